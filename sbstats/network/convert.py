"""Rows from the objects that users hold in memory: frames, matrices and graphs."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats.errors import NetworkError, first_few
from sbstats.network.assemble import Rows, encode
from sbstats.network.labels import node_index
from sbstats.network.signs import SignMap, Vocabulary
from sbstats.numerics.edges import Array


def edge_rows(
    edges: Any,
    source: Hashable,
    target: Hashable,
    sign: Hashable | None,
    nodes: Iterable[Hashable] | None,
    signs: SignMap | None = None,
) -> Rows:
    """Rows of a frame, a dict of columns, or a list of (source, target, sign) tuples."""
    columns = [source, target] if sign is None else [source, target, sign]
    frame = edges if isinstance(edges, pd.DataFrame) else _as_frame(edges, columns)
    if frame.empty and nodes is None:
        raise NetworkError("The edge list has no rows, so there are no edges.")
    for role, column in zip(("source", "target", "sign"), columns, strict=False):
        found = list(frame.columns).count(column)
        if found != 1:
            hint = ", or pass sign=None if all edges are positive" if role == "sign" else ""
            raise NetworkError(
                f"The edge list has {'several columns' if found else 'no column'} {column!r}; "
                f"its columns are {first_few(frame.columns, 10)}. Name one with {role}={hint}."
            )
    if len(set(columns)) < len(columns):
        raise NetworkError(f"source, target and sign must be different columns, not {columns}.")
    value = np.ones(len(frame)) if sign is None else _sign_values(frame[sign], "rows", signs)
    return Rows(*encode(frame[source], frame[target], nodes), value)


def _as_frame(edges: Any, columns: list[Hashable]) -> pd.DataFrame:
    try:
        if isinstance(edges, dict):
            return pd.DataFrame(edges)
        if isinstance(edges, np.ndarray):
            return pd.DataFrame(edges, columns=columns)
        return pd.DataFrame(list(edges), columns=columns, dtype=object)
    except (TypeError, ValueError):
        raise NetworkError(
            f"Edges must be a DataFrame, or rows of {len(columns)} values: {first_few(columns)}."
        ) from None


def _sign_values(column: pd.Series, where: str, signs: SignMap | None) -> Array:
    value, missing, unreadable = Vocabulary(signs).read_column(column)
    if missing.any():
        raise NetworkError(
            f"The sign is missing in {where} {first_few(column.index[missing])}. "
            "Drop them, or give them 0 for no edge."
        )
    if unreadable.any():
        raise NetworkError(
            f"Signs must be finite numbers or known words, but {where} "
            f"{first_few(column.index[unreadable])} hold {first_few(column[unreadable])}. "
            "Say what they mean with signs={value: 1, -1 or 0}."
        )
    return value


def adjacency_rows(matrix: Any, nodes: Iterable[Hashable] | None) -> Rows:
    """The non-zero cells of a square matrix. A missing value on the diagonal is no edge."""
    frame = matrix if isinstance(matrix, pd.DataFrame) else None
    try:
        if frame is not None:
            matrix = frame.to_numpy(dtype=float, na_value=np.nan)
        elif not sparse.issparse(matrix):
            masked = np.ma.isMaskedArray(matrix)
            matrix = matrix.astype(float).filled(np.nan) if masked else np.asarray(matrix, float)
    except (TypeError, ValueError) as error:
        raise NetworkError(
            f"An adjacency matrix must be a square table of numbers ({error}). "
            "For an edge list use SignedNetwork.from_edges."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise NetworkError(
            f"An adjacency matrix must be square, but its shape is {matrix.shape}. "
            "For an edge list use SignedNetwork.from_edges."
        )
    n = matrix.shape[0]
    index = node_index(pd.RangeIndex(n) if frame is None else frame.index)
    cells = sparse.coo_array(matrix, dtype=float, copy=True)
    cells.sum_duplicates()
    row, column = cells.row, cells.col
    if frame is not None:
        column = _column_positions(index, node_index(frame.columns))[column]
    if nodes is not None:
        given = node_index(nodes)
        if len(given) != n:
            raise NetworkError(f"nodes has {len(given):,} labels, but the matrix has {n:,} rows.")
        if frame is not None and not isinstance(frame.index, pd.RangeIndex):
            # The frame has labels of its own, so nodes can only give their order.
            _, position, _ = encode(index, index, given)
            row, column = position[row], position[column]
        index = given
    bad = ~np.isfinite(cells.data)
    off_diagonal = bad & (row != column)
    if off_diagonal.any():
        ends = (index[end[off_diagonal]].tolist() for end in (row, column))
        raise NetworkError(
            f"The matrix has missing or infinite values at {first_few(zip(*ends, strict=True))}. "
            "Use 0 for no edge."
        )
    keep = ~bad & (cells.data != 0)
    return Rows(index, row[keep], column[keep], cells.data[keep])


def _column_positions(rows: pd.Index, columns: pd.Index) -> Array:
    position = rows.get_indexer(columns)
    if (position < 0).any():
        # pandas.read_csv leaves a header as text beside an index of integers.
        as_text = rows.astype(str)
        if as_text.is_unique:
            position = as_text.get_indexer(columns.astype(str))
    if (position < 0).any() or len(set(position)) < len(position):
        raise NetworkError(
            "The rows and columns of the matrix must have the same labels. Only in the columns: "
            f"{first_few(columns[~columns.isin(rows)])}; only in the rows: "
            f"{first_few(rows[~rows.isin(columns)])}."
        )
    return position


def graph_rows(graph: Any, sign: Hashable | None, signs: SignMap | None = None) -> Rows:
    """The edges of a networkx graph, with its nodes in its own order."""
    if not is_graph(graph):
        raise NetworkError(f"Expected a networkx graph, not {type(graph).__name__}.")
    listed = list(graph.edges(data=True))
    pairs = pd.Index([edge[:2] for edge in listed], tupleize_cols=False)
    values = [1 if sign is None else data.get(sign) for *_, data in listed]
    if listed and all(value is None for value in values):
        raise NetworkError(
            f"The signs are missing: no edge has the attribute {sign!r}. The first edge has "
            f"{list(listed[0][2])}. Name one with sign=, or pass sign=None if all are positive."
        )
    value = _sign_values(pd.Series(values, index=pairs, dtype=object), "edges", signs)
    ends = ([edge[end] for edge in listed] for end in (0, 1))
    return Rows(*encode(next(ends), next(ends), list(graph)), value, not graph.is_directed())


def is_graph(data: Any) -> bool:
    """Whether `data` is a networkx graph, without importing networkx."""
    return hasattr(data, "is_directed") and hasattr(data, "edges")
