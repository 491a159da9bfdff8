"""Matrices of numbers: Matrix Market, and the files of SciPy and NumPy."""

import io
import re

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats.errors import ReadError
from sbstats.io.formats.delimited import split
from sbstats.io.formats.members import choose_member
from sbstats.io.source import damage_errors
from sbstats.network.assemble import Rows
from sbstats.network.labels import cell_text
from sbstats.network.table.cells import Table
from sbstats.network.table.options import Options, check_nodes
from sbstats.network.table.values import sign_values, written_words
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Tool

# --------------------------------------------------------------------------------------------------
# Matrix Market files.
#
# `scipy.io.mmread` does not say which entries a symmetric file really holds, which the report
# needs, and it passes over stray text after a number.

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
    table = split(text, " ")
    size = table.row(0) if len(table) else []
    if len(size) != 2 + is_sparse or not all(re.fullmatch("[0-9]{1,30}", cell) for cell in size):
        raise ReadError(f"The Matrix Market file has no valid size line, but {' '.join(size)!r}.")
    n, body = int(size[0]), table[1:]
    if n != int(size[1]):
        raise ReadError(f"{table.where(0)} declares a matrix that is not square.")
    check_nodes(n)
    triangle = n * (n + 1) // 2 - n * is_skew
    declared = int(size[2]) if is_sparse else n * n if symmetry == "general" else triangle
    if declared != len(body):
        raise ReadError(
            f"{table.where(0)} declares {declared:,} entries, but {len(body):,} follow. "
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
        value = sign_values(*body.distinct(body.codes[:, 2 * is_sparse]), body.where, options)
    notes.append(f"Matrix Market file, {symmetry}: nodes numbered from 1, rows send.")
    if is_skew:
        source, target = np.concatenate([source, target]), np.concatenate([target, source])
        value = np.concatenate([value, -value])
    return Rows(
        pd.RangeIndex(1, n + 1),
        source,
        target,
        value,
        symmetry == "symmetric",
        from_matrix=not is_sparse,
    )


def _positions(body: Table, column: int, n: int) -> Array:
    codes, texts = body.distinct(body.codes[:, column])
    numbers = [int(text) if text.isdecimal() and len(text) < 19 else 0 for text in texts]
    position = np.array(numbers, dtype=np.intp)[codes] - 1
    outside = (position < 0) | (position >= n)
    if outside.any():
        row = int(np.argmax(outside))
        raise ReadError(f"{body.where(row)} does not name two nodes between 1 and {n:,}.")
    return position


# --------------------------------------------------------------------------------------------------
# Matrices that SciPy's ``save_npz`` or NumPy's ``save`` and ``savez`` wrote.


def read_npz(data: bytes, options: Options, notes: list[str]) -> Rows:
    """The entries of a square matrix that are not zero, on the nodes 0 to n − 1."""
    with damage_errors("NumPy file"):
        matrix = _load(data, options)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ReadError(
                Message(
                    f"An adjacency matrix must be square, but the shape is {matrix.shape}. For an "
                    "array of edges use ",
                    Tool("SignedNetwork.from_edges"),
                    ".",
                )
            )
        check_nodes(matrix.shape[0])
        if hasattr(matrix, "check_format"):
            # SciPy trusts the indices otherwise, and would read beyond its arrays.
            matrix.check_format(full_check=True)
        cells = sparse.coo_array(matrix).astype(float, casting="same_kind")
    cells.sum_duplicates()
    keep = (cells.data != 0) & ~(np.isnan(cells.data) & (cells.row == cells.col))
    row, column = cells.row[keep].astype(np.intp), cells.col[keep].astype(np.intp)
    distinct, codes = np.unique(cells.data[keep], return_inverse=True)
    texts = list(map(cell_text, distinct.tolist()))
    value = sign_values(codes, texts, lambda i: f"Row {row[i]}, column {column[i]},", options)
    notes.append("NumPy matrix: nodes numbered from 0, rows send.")
    nodes, words = pd.RangeIndex(cells.shape[0]), written_words(codes, texts, options)
    return Rows(nodes, row, column, value, words=words, from_matrix=not sparse.issparse(matrix))


def _load(data: bytes, options: Options) -> Array | sparse.sparray:
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    with loaded:
        if {"format", "shape", "data"} <= set(loaded.files):
            return sparse.load_npz(io.BytesIO(data))
        return loaded[loaded.files[choose_member(loaded.files, "arrays", options)]]
