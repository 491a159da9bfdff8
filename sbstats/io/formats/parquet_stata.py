"""Tables from Parquet and Stata files, with their column names as row 0."""

import io
import warnings
from itertools import permutations

import numpy as np
import pandas as pd

from sbstats.errors import ReadError, SbstatsError, first_few
from sbstats.io import limits
from sbstats.io.text import names
from sbstats.io.text.table import Table, cell_text
from sbstats.network.convert import require


def read_parquet(data: bytes, notes: list[str]) -> Table:
    """The table of a Parquet file."""
    parquet = require("pyarrow.parquet", "Reading Parquet")
    arrow = require("pyarrow", "Reading Parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        size = file.metadata
        limits.check_cells(size.num_rows, size.num_columns)
        groups = map(size.row_group, range(size.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        # Arrow's own types keep large integers exact beside nulls.
        frame = file.read().to_pandas(types_mapper=pd.ArrowDtype)
    except SbstatsError:
        raise
    except (arrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise ReadError(f"The Parquet file is truncated or damaged ({error}).") from None
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name or frame.index.start:
        titles = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=titles, allow_duplicates=True)
    notes.append("Parquet file.")
    return _table(frame)


def read_stata(data: bytes, notes: list[str]) -> Table:
    """The table of a Stata file. Value labels replace their codes, unless the codes say more."""
    try:
        with warnings.catch_warnings():
            # They are about codes without a label, which stay numbers.
            warnings.filterwarnings("ignore", category=pd.errors.CategoricalConversionWarning)
            frame = pd.read_stata(io.BytesIO(data))
        codes = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    except Exception as error:
        # pandas lets through whatever its unpacking of the bytes raises.
        raise ReadError(
            f"The Stata file is damaged or cannot be read ({str(error).strip()[:200]}). Export it "
            "as CSV."
        ) from None
    limits.check_cells(*frame.shape)
    notes.append("Stata file.")
    labelled = frame.select_dtypes("category").columns
    kept = [name for name in labelled if _are_ratings(codes[name], frame[name])]
    # Labels on one end only would make two nodes of each person.
    for name, other in permutations(codes.select_dtypes("number").columns[:50], 2):
        are_ends = names.is_header([name, other]) or names.are_in_order(*sorted([name, other]))
        if are_ends and name in labelled and other not in labelled:
            kept.append(name)
    if kept:
        notes.append(f"Read as codes, without their value labels: {first_few(kept)}.")
    return _table(frame.assign(**{name: codes[name] for name in kept}))


def _are_ratings(codes: pd.Series, labels: pd.Series) -> bool:
    """Whether the codes have the signs of their labels, as -2 for "dislike" has."""
    signs = {
        (names.polarity(str(label)), np.sign(code))
        for label, code in set(zip(labels, codes, strict=True))
    }
    return (-1, -1) in signs and all(said in (0, coded) for said, coded in signs)


def _table(frame: pd.DataFrame) -> Table:
    texts = [cell_text(name) for name in frame.columns]
    codes = np.empty((len(frame) + 1, len(texts)), dtype=np.int32)
    codes[0] = np.arange(len(texts))
    for position in range(frame.shape[1]):
        column = frame.iloc[:, position]
        try:
            found, distinct = pd.factorize(column)
        except (TypeError, NotImplementedError):
            # Lists and structures cannot be hashed, and are of no use here but as text.
            found, distinct = pd.factorize(column.map(str))
        codes[1:, position] = found + len(texts) + 1
        texts += ["", *map(cell_text, distinct.tolist())]
    return Table.from_codes(codes, texts, np.arange(len(codes)), unit="row").compact()
