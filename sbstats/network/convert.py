"""Rows from the objects that users hold in memory: frames, matrices and graphs."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._options import listed
from sbstats._tables import as_matrix, as_pandas
from sbstats.errors import (
    NetworkError,
    OptionError,
    ReadError,
    SbstatsError,
    first_few,
)
from sbstats.network.assemble import Rows, encode
from sbstats.network.labels import as_index, node_index
from sbstats.network.signs import SignMap, Vocabulary
from sbstats.network.table.cells import Table
from sbstats.network.table.options import Options
from sbstats.network.table.roles import assign
from sbstats.network.table.rows import with_design, with_ends, with_values
from sbstats.network.time.times import time_column
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option, Tool, message_of

if TYPE_CHECKING:
    from networkx import Graph

_IF_UNOBSERVED = Message(
    " If those pairs were not observed, pass ", Option("missing", "unobserved"), "."
)
_IF_EDGE_LIST = Message("For an edge list use ", Tool("SignedNetwork.from_edges"), ".")


def edge_rows(
    edges: object,
    source: Hashable,
    target: Hashable,
    sign: Hashable | None,
    nodes: Iterable[Hashable] | None,
    signs: SignMap | None = None,
    *,
    time: Hashable | None = None,
    notes: list[str] | None = None,
    **design: object,
) -> Rows:
    """Rows of a frame, a dict of columns, or a list of (source, target, sign) tuples.

    If a column has the default name of a role, it has that role. Otherwise the rules find one.
    `design` holds further fields of `Options`, with columns by their names.
    """
    if nodes is not None and (design.get("two_mode") or listed(design.get("ids_within"))):
        raise OptionError(
            "nodes cannot go with two_mode or ids_within, which make new labels. Give a node "
            "without ratings a row with a missing value, and pass missing='unobserved'."
        )
    asked = {"source": source, "target": target, "sign": sign, "time": time}
    asked = {role: name for role, name in asked.items() if name is not None and name is not False}
    edges = as_pandas(edges)
    frame = edges if isinstance(edges, pd.DataFrame) else _as_frame(edges, list(asked.values()))
    if frame.empty and nodes is None:
        raise NetworkError("The edge list has no rows, so there are no edges.")
    chosen: dict[str, Any] = {"sign": sign is not None and None, "time": time is not False and None}
    for role, name in asked.items():
        if name != role or name in frame or role == "time":
            chosen[role] = _position(frame, role, name)
    options = frame_options(frame, vocabulary=Vocabulary(signs), **chosen, **design)
    table, notes = Table.from_frame(frame), [] if notes is None else notes
    try:
        roles = assign(list(map(str, frame.columns)), table, options)
    except ReadError as error:
        # For a frame, that option has another spelling.
        parts = Message(message_of(error)).parts
        swapped = (Option("sign", None) if x == Option("sign", False) else x for x in parts)
        raise ReadError(Message(*swapped)) from None
    if any(roles.reasons[role] != "option" for role in ("source", "target", "sign")):
        notes.append(f"Edge list: {roles}. {roles.why}")
    rows = with_values(with_ends(table, roles, notes, nodes), table, roles, options)
    return options.noted_in(with_design(rows, table, roles, options, notes))


@contextmanager
def without_options() -> Iterator[None]:
    """For a model that is given a frame: a refusal says where the options of reading belong."""
    try:
        yield
    except NetworkError as error:
        text, tool = Message(message_of(error)), Tool("SignedNetwork.from_edges")
        if tool.name in text or not any(isinstance(part, Option) for part in text.parts):
            raise
        raise type(error)(
            Message(text, " To pass options of reading, build the network with ", tool, ".")
        ) from None


def frame_options(frame: pd.DataFrame, **given: Any) -> Options:
    """The options, with the columns for groups and for keeping by their positions in a frame."""
    for option in ("ids_within", "within", "keep"):
        if names := listed(given.get(option)):
            given[option] = [_position(frame, option, name) for name in names]
    return Options(**given)


def _position(frame: pd.DataFrame, option: str, name: Hashable) -> int:
    if (count := list(frame.columns).count(name)) != 1:
        text = (
            f"The edge list has {'several columns' if count else 'no column'} {name!r}; its "
            f"columns are {first_few(frame.columns, 10)}. Name one with "
        )
        raise NetworkError(Message(text, Option(option), "."))
    return list(frame.columns).index(name)


def _as_frame(edges: Iterable[object], columns: list[Hashable]) -> pd.DataFrame:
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


def adjacency_rows(matrix: Any, nodes: Iterable[Hashable] | None, missing: str = "error") -> Rows:
    """The non-zero cells of a square matrix. A missing value on the diagonal is no edge."""
    matrix = as_matrix(matrix)
    frame = matrix if isinstance(matrix, pd.DataFrame) else None
    try:
        if frame is not None:
            matrix = frame.to_numpy(dtype=float, na_value=np.nan)
        elif not sparse.issparse(matrix):
            masked = np.ma.isMaskedArray(matrix)
            matrix = matrix.astype(float).filled(np.nan) if masked else np.asarray(matrix, float)
    except (TypeError, ValueError) as error:
        raise NetworkError(
            f"An adjacency matrix must be a square table of numbers ({error}). " + _IF_EDGE_LIST
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise NetworkError(
            f"An adjacency matrix must be square, but its shape is {matrix.shape}. " + _IF_EDGE_LIST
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
    off_diagonal = (bad if missing == "error" else np.isinf(cells.data)) & (row != column)
    if off_diagonal.any():
        ends = (index[end[off_diagonal]].tolist() for end in (row, column))
        raise NetworkError(
            Message(
                "The matrix has missing or infinite values at "
                f"{first_few(zip(*ends, strict=True))}. Use 0 for no edge.",
                _IF_UNOBSERVED if np.isnan(cells.data[off_diagonal]).any() else "",
            )
        )
    keep = ~(bad & (row == column)) & (cells.data != 0)
    return Rows(
        index, row[keep], column[keep], cells.data[keep], from_matrix=not sparse.issparse(matrix)
    )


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


def graph_rows(
    graph: object, sign: Hashable | None, signs: SignMap | None = None, time: Hashable | None = None
) -> Rows:
    """The edges of a networkx graph, with its nodes in its own order."""
    if not is_graph(graph):
        raise NetworkError(f"Expected a networkx graph, not {type(graph).__name__}.")
    edges = list(graph.edges(data=True))
    keys = list(dict.fromkeys(key for *_, data in edges for key in data))
    for option, name in (("sign", sign), ("time", time)):
        if edges and name is not None and name is not False and name not in keys:
            hint = Message(", or pass ", Option("sign", None), " if all are positive")
            text = f"The {option}s are missing: no edge has the attribute {name!r}. They have "
            raise NetworkError(
                Message(
                    text,
                    f"{keys}. Name one with ",
                    Option(option),
                    hint if option == "sign" else "",
                    ".",
                )
            )
    times = [key for key in keys if key == time or (time is None and time_column([key]) == 0)]
    columns = {
        key: [data.get(key) for *_, data in edges] for key in [sign, *times] if key is not None
    }
    # A message names an edge by its pair.
    ends = {f"end {k}": as_index([edge[k] for edge in edges]) for k in (0, 1)}
    frame = pd.DataFrame({str(key): x for key, x in (ends | columns).items()})
    frame.index = pd.Index([edge[:2] for edge in edges], tupleize_cols=False)
    names = [None if name is None else name and str(name) for name in (sign, time)]
    rows = edge_rows(
        frame, "end 0", "end 1", names[0], list(graph), signs, time=names[1], two_mode=False
    )
    rules = rows.rules._replace(source=None, target=None)
    return replace(rows, undirected=not graph.is_directed(), places=None, rules=rules)


def is_graph(data: object) -> TypeGuard["Graph"]:
    """Whether `data` is a networkx graph, without importing networkx."""
    return hasattr(data, "is_directed") and hasattr(data, "edges")


# --------------------------------------------------------------------------------------------------
# Importing the packages that only some conversions and file formats need.


class MissingPackageError(SbstatsError, ImportError):
    """An optional package is not installed."""


def require(module: str, purpose: str, extra: str = "all") -> ModuleType:
    """Import `module`, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingPackageError(
            f"{purpose} needs {package}, which the extra '{extra}' adds: pip install "
            f"'sbstats[{extra}]'."
        ) from error
