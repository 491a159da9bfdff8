"""Tables whose cells have types: Parquet, Stata, SPSS and Excel."""

import datetime
import io
import re
import tempfile
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from sbstats.errors import DataWarning, ReadError, SbstatsError, first_few, warn
from sbstats.io.decoding import refuse_entities
from sbstats.io.source import Content
from sbstats.network.convert import require
from sbstats.network.table import names
from sbstats.network.table.cells import TOP_ROWS, Table, cell_text
from sbstats.network.table.options import Options, check_bytes, check_cells
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# The table of a file that is no text.


def binary_table(
    content: Content, options: Options, notes: list[str], *, edges: bool
) -> Table | None:
    """The table of a workbook, or of a Parquet, Stata or SPSS file; None for any other content."""
    if options.sheet is not None and content.format != "xlsx":
        raise ReadError(
            Message(Option("sheet"), " was given, but the file is not an xlsx workbook.")
        )
    if isinstance(content.data, str) or content.format in (None, "npz"):
        return None
    if content.format == "xlsx":
        return read_workbook(content.data, options.sheet, notes, edges=edges)
    options.header = True
    read = {"parquet": read_parquet, "stata": read_stata, "spss": read_spss}[content.format or ""]
    return read(content.data, notes)


# --------------------------------------------------------------------------------------------------
# Tables from Parquet, Stata and SPSS files, with their column names as row 0.


def read_parquet(data: bytes, notes: list[str]) -> Table:
    """The table of a Parquet file."""
    parquet = require("pyarrow.parquet", "Reading Parquet")
    arrow = require("pyarrow", "Reading Parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        size = file.metadata
        check_cells(size.num_rows, size.num_columns)
        groups = map(size.row_group, range(size.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups))
        # Nullable types keep large integers exact beside nulls.
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow", dtype_backend="numpy_nullable")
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
    """The table of a Stata file."""
    try:
        with StataReader(io.BytesIO(data), convert_categoricals=False) as reader:
            frame, sets, questions = reader.read(), reader.value_labels(), reader.variable_labels()
            # pandas tells in no other way which set of labels belongs to which column.
            used = getattr(reader, "_lbllist", frame.columns)
    except Exception as error:
        raise _damaged("Stata", error) from None
    notes.append("Stata file.")
    return _table(
        frame, {x: sets.get(own, {}) for x, own in zip(frame, used, strict=True)}, questions
    )


def read_spss(data: bytes, notes: list[str]) -> Table:
    """The table of an SPSS file. A value that it declares as missing is missing."""
    pyreadstat = require("pyreadstat", "Reading SPSS", extra="spss")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data.sav")).write_bytes(data)
        try:
            size = pyreadstat.read_sav(str(path), metadataonly=True)[1]
            check_cells(size.number_rows or 0, size.number_columns)
            frame, about = pyreadstat.read_sav(str(path))
        except SbstatsError:
            raise
        except Exception as error:
            raise _damaged("SPSS", error) from None
    notes.append("SPSS file.")
    numeric = {
        x: labels for x, labels in about.variable_value_labels.items() if frame[x].dtype.kind == "f"
    }
    return _table(frame, numeric, about.column_names_to_labels)


def _damaged(kind: str, error: Exception) -> ReadError:
    # The libraries let through whatever their unpacking of the bytes raises.
    reason = str(error).strip()[:200]
    return ReadError(f"The {kind} file is damaged or cannot be read ({reason}). Export it as CSV.")


def _table(frame: pd.DataFrame, labels: Any = None, questions: Any = None) -> Table:
    """The frame's cells below its names. Text has no type, so it is read as in any other file."""
    check_cells(*frame.shape)
    body, titles = Table.from_frame(frame, labels).with_texts(), list(map(cell_text, frame.columns))
    typed = [x if x and _has_type(x.values) else None for x in body.typed]
    asked = tuple((questions or {}).get(name) or "" for name in frame)
    whole = Table.from_rows([titles], [0]).above(body, 0)
    return replace(whole, lengths=None, unit="row", typed=tuple(typed), questions=asked).compact()


def _has_type(column: pd.Series) -> bool:
    is_ordered = getattr(column.dtype, "ordered", False)
    return is_ordered or column.dtype.kind in "biufmM" or isinstance(column.dtype, pd.PeriodDtype)


# --------------------------------------------------------------------------------------------------
# Tables from Excel workbooks.

_FORMULA_ALONE = re.compile(rb"(?:</f>|<f [^>]*/>)\s*(?:<v\s*/>|<v></v>|</c>)")


def read_workbook(data: bytes, sheet: str | int | None, notes: list[str], *, edges: bool) -> Table:
    """The sheet that was asked for, or the only table, or with `edges` the only edge list."""
    openpyxl = require("openpyxl", "Reading xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            may_lack_values = False
            for part in map(archive.read, archive.namelist()):
                refuse_entities(part)
                may_lack_values |= bool(_FORMULA_ALONE.search(part))
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions, which do not bear on the cells.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {each.title: _cells(each) for each in _candidates(book, sheet)}
            title = _choose(sheets, edges)
            if may_lack_values:
                formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
                _refuse_uncomputed(book[title], formulas[title])
    except SbstatsError:
        raise
    except Exception as error:
        # openpyxl lets through whatever its XML and zip readers raise.
        raise ReadError(f"The workbook is damaged ({error}). Save it again.") from None
    notes.append(f"Excel workbook, sheet {title!r}.")
    table, dates = sheets[title]
    table = replace(table, day_zero=1462 * (book.epoch.year == 1904))
    for column in range(table.width if dates else 0):
        is_date = np.isin(table.column(column)[1:], list(dates))
        if is_date.any() and is_date.sum() < np.count_nonzero(table.codes[1:, column]) / 2:
            warn(
                f"{table.where(int(np.argmax(is_date)) + 1)} has a date among other values. "
                "Excel turns names such as SEPT2 into dates unless the column is set to text.",
                DataWarning,
            )
    return table


def _candidates(book: Any, sheet: str | int | None) -> list[Any]:
    sheets = book.worksheets
    if sheet is None:
        return [each for each in sheets if each.sheet_state == "visible"] or sheets
    found = [each for i, each in enumerate(sheets) if sheet in (i, each.title)]
    if not found:
        raise ReadError(
            Message(
                Option("sheet", sheet),
                f", but the sheets are {first_few((s.title for s in sheets), 10)}.",
            )
        )
    return found


def _cells(sheet: Any) -> tuple[Table, set[str]]:
    # Some programs declare a wrong extent, and openpyxl would trust it.
    sheet.reset_dimensions()
    rows, lines, dates, width = [], [], set(), 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        check_cells(line, max(width, 100))
        if row:
            rows.append([cell_text(value) for value in row])
            lines.append(line)
            dates |= {str(value) for value in row if isinstance(value, datetime.date)}
    return Table.from_rows(rows, lines, unit="row").compact(), dates


def _refuse_uncomputed(values: Any, formulas: Any) -> None:
    """Refuse formulas without a stored value, unless they stand beside the columns of the edges."""
    formulas.reset_dimensions()
    top = list(values.iter_rows(max_row=TOP_ROWS, values_only=True))
    roles = ([names.role(cell_text(value)) for value in row] for row in top)
    header = next((row for row in roles if {"source", "target", "sign"} <= set(row)), [])
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
        for position, (cell, formula) in enumerate(zip(row, written, strict=False)):
            # A formula whose value is an empty text has that type, and has been computed.
            is_uncomputed = (
                formula.data_type == "f" and cell.value is None and cell.data_type == "n"
            )
            if is_uncomputed and (not header or any(header[position : position + 1])):
                raise ReadError(
                    f"Cell {formula.coordinate} holds a formula without a stored value, as in a "
                    "workbook that a script wrote. Open it in Excel or LibreOffice and save it "
                    "again, or write the values themselves."
                )


def _choose(sheets: dict[str, tuple[Table, set[str]]], edges: bool) -> str:
    tables = {
        title: table for title, (table, _) in sheets.items() if table.width > 1 and len(table)
    }
    if len(tables) <= 1:
        return next(iter(tables or sheets))
    headed = [
        title
        for title, table in tables.items()
        if any(names.is_header(table.row(i)) for i in range(min(len(table), TOP_ROWS)))
    ]
    if len(headed) != 1 or not edges:
        raise ReadError(
            Message(
                f"Several sheets hold a table: {first_few(tables, 10)}. Choose one with ",
                Option("sheet"),
                ".",
            )
        )
    return headed[0]
