"""Matrix Market files.

`scipy.io.mmread` does not say which entries a symmetric file really holds, which the report
needs, and it passes over stray text after a number.
"""

import re

import numpy as np
import pandas as pd

from sbstats.errors import ReadError
from sbstats.io import limits
from sbstats.io.options import Options
from sbstats.io.text.delimited import split
from sbstats.io.text.sign_cells import sign_values
from sbstats.io.text.table import Table
from sbstats.network.assemble import Rows
from sbstats.numerics.pairs import Array

_BANNER = re.compile(
    r"\s*%+MatrixMarket\s+matrix\s+(coordinate|array)\s+"
    r"(real|double|integer|unsigned-integer|pattern)\s+"
    r"(general|symmetric|skew-symmetric)\b",
    re.IGNORECASE,
)


def read_market(text: str, options: Options, notes: list[str]) -> Rows:
    """The entries of the matrix, on the nodes 1 to n."""
    banner = _BANNER.match(text)
    if not banner:
        raise ReadError(
            f"Line 1 is {text.strip()[:70].splitlines()[0]!r}, but a Matrix Market file of real "
            "values begins like '%%MatrixMarket matrix coordinate integer general'."
        )
    storage, field, symmetry = (word.lower() for word in banner.groups())
    is_sparse, is_skew = storage == "coordinate", symmetry == "skew-symmetric"
    table = split(text, " ").compact()
    size = table.row(0) if len(table) else []
    if len(size) != 2 + is_sparse or not all(re.fullmatch("[0-9]{1,30}", cell) for cell in size):
        raise ReadError(f"The Matrix Market file has no valid size line, but {' '.join(size)!r}.")
    n, body = int(size[0]), table[1:]
    if n != int(size[1]):
        raise ReadError(f"{table.quote(0)} declares a matrix that is not square.")
    limits.check_nodes(n)
    triangle = n * (n + 1) // 2 - n * is_skew
    declared = int(size[2]) if is_sparse else n * n if symmetry == "general" else triangle
    if declared != len(body):
        raise ReadError(
            f"{table.quote(0)} declares {declared:,} entries, but {len(body):,} follow. "
            "The file is cut short, or that line is wrong."
        )
    if is_sparse:
        source, target = (_positions(body, column, n) for column in (0, 1))
    elif symmetry == "general":
        target, source = np.divmod(np.arange(n * n), n)
    else:
        target, source = np.triu_indices(n, int(is_skew))
    if not is_sparse:
        codes, texts = body.distinct(body.codes[:, 0])
        keep = options.vocabulary.read(texts).value[codes] != 0
        body, source, target = body[keep], source[keep], target[keep]
    if field == "pattern":
        value = np.ones(len(body))
    else:
        value = sign_values(*body.distinct(body.codes[:, 2 * is_sparse]), body.quote, options)
    notes.append(f"Matrix Market file, {symmetry}: nodes numbered from 1, rows send.")
    if is_skew:
        source, target = np.concatenate([source, target]), np.concatenate([target, source])
        value = np.concatenate([value, -value])
    return Rows(
        pd.RangeIndex(1, n + 1), source, target, value, symmetry == "symmetric", from_matrix=True
    )


def _positions(body: Table, column: int, n: int) -> Array:
    codes, texts = body.distinct(body.codes[:, column])
    numbers = [int(text) if text.isdecimal() and len(text) < 19 else 0 for text in texts]
    position = np.array(numbers, dtype=np.intp)[codes] - 1
    outside = (position < 0) | (position >= n)
    if outside.any():
        row = int(np.argmax(outside))
        raise ReadError(f"{body.quote(row)} does not name two nodes between 1 and {n:,}.")
    return position
