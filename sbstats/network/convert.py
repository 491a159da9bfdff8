"""Rows from the objects that users hold in memory: frames, matrices and graphs."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._options import check_choice
from sbstats._tables import as_matrix, as_pandas
from sbstats.errors import (
    DataWarning,
    NetworkError,
    OptionError,
    ReadError,
    SbstatsError,
    first_few,
    warn,
)
from sbstats.network.assemble import MISSING_RULES, Rows, encode
from sbstats.network.labels import as_index, is_one_label, node_index, suggestion
from sbstats.network.origin import Places
from sbstats.network.signs import MISSING, SignMap, Vocabulary, fold
from sbstats.network.table.cells import Table
from sbstats.network.table.options import Options, listed
from sbstats.network.table.roles import assign
from sbstats.network.table.rows import with_ends, with_identities, with_values
from sbstats.network.time.times import time_column
from sbstats.numerics.pairs import Array, ObservedPairs
from sbstats.report.remedies import Message, Option, Tool, message_of

_IF_UNOBSERVED = Message(
    " If those pairs were not observed, pass ", Option("missing", "unobserved"), "."
)
_IF_EDGE_LIST = Message("For an edge list use ", Tool("SignedNetwork.from_edges"), ".")


def edge_rows(
    edges: Any,
    source: Hashable,
    target: Hashable,
    sign: Hashable | None,
    nodes: Iterable[Hashable] | None,
    signs: SignMap | None = None,
    *,
    time: Hashable | None = None,
    missing: str = "error",
    two_mode: bool = False,
    ids_within: Hashable | None = None,
    keep: Any = (),
    accept: Any = (),
    notes: list[str] | None = None,
) -> Rows:
    """Rows of a frame, a dict of columns, or a list of (source, target, sign) tuples.

    If a column has the default name of a role, it has that role. Otherwise the rules find one.
    """
    if nodes is not None and (two_mode or ids_within is not None):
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
    chosen["keep"] = [_position(frame, "keep", name) for name in listed(keep)]
    if ids_within is not None:
        chosen["ids_within"] = _position(frame, "ids_within", ids_within)
    options = Options(vocabulary=Vocabulary(signs), missing=missing, two_mode=two_mode, **chosen)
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
    rows = options.noted_in(with_identities(rows, table, roles, options, notes))
    return replace(rows, rules=rows.rules.accepting(accept))


def _position(frame: pd.DataFrame, option: str, name: Hashable) -> int:
    if (count := list(frame.columns).count(name)) != 1:
        text = (
            f"The edge list has {'several columns' if count else 'no column'} {name!r}; its "
            f"columns are {first_few(frame.columns, 10)}. Name one with "
        )
        raise NetworkError(Message(text, Option(option), "."))
    return list(frame.columns).index(name)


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
    return Rows(index, row[keep], column[keep], cells.data[keep], from_matrix=True)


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
    graph: Any, sign: Hashable | None, signs: SignMap | None = None, time: Hashable | None = None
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
    rows = edge_rows(frame, "end 0", "end 1", names[0], list(graph), signs, time=names[1])
    rules = rows.rules._replace(source=None, target=None)
    return replace(rows, undirected=not graph.is_directed(), places=None, rules=rules)


def is_graph(data: Any) -> bool:
    """Whether `data` is a networkx graph, without importing networkx."""
    return hasattr(data, "is_directed") and hasattr(data, "edges")


# --------------------------------------------------------------------------------------------------
# Nomination sheets: a row for each respondent, with the names of those liked and disliked.


def nomination_rows(
    sheet: Any,
    node: Hashable,
    positive: Any,
    negative: Any,
    nodes: Iterable[Hashable] | None,
    missing: str | None,
    notes: list[str],
    unit: str = "row",
) -> Rows:
    """A row for each name in the sheet. Only those who answered are observed as senders.

    `unit` is what the sheet's index counts.
    """
    if not isinstance(sheet := as_pandas(sheet), pd.DataFrame | dict):
        raise NetworkError(f"The sheet must be a DataFrame, not a {type(sheet).__name__}.")
    frame = pd.DataFrame(sheet)
    liked, disliked = (
        [names] if is_one_label(frame.columns, names) else list(names)
        for names in (() if side is None else side for side in (positive, negative))
    )
    _check_columns(frame, node, liked + disliked)
    respondents = _respondents(frame[node])
    known = set(respondents)
    cells = frame[liked + disliked].to_numpy(dtype=object)
    is_name: Any = [[_is_name(cell, known) for cell in line] for line in cells]
    row, column = np.nonzero(is_name)
    # Each respondent is first paired with itself, so that those who name nobody are nodes too.
    index, source, target = encode(
        respondents + [respondents[k] for k in row],
        respondents + [_label(cell) for cell in cells[row, column]],
        nodes,
    )
    count = len(respondents)
    has_row, source, target = source[:count], source[count:], target[count:]
    answered = _answered(index, has_row, source, missing, warn_of_strangers=nodes is None)
    if not answered.all():
        notes.append(
            f"Nodes that did not answer, and are not observed as senders: {(~answered).sum():,} "
            f"({first_few(index[~answered])})."
        )
    observed = ObservedPairs(np.where(answered, 0, -1), np.zeros(len(index), dtype=np.intp))
    value, places = np.where(column < len(liked), 1.0, -1.0), Places(frame.index[row], unit)
    return Rows(index, source, target, value, observed=observed, places=places)


def _check_columns(frame: pd.DataFrame, node: Hashable, named: list[Hashable]) -> None:
    if not named:
        raise NetworkError(
            Message(
                "Name the columns of nominations with ",
                Option("positive"),
                " and ",
                Option("negative"),
                f"; the sheet has {first_few(frame.columns, 10)}.",
            )
        )
    for column in (node, *named):
        if (found := list(frame.columns).count(column)) != 1:
            raise NetworkError(
                f"The sheet has {'several columns' if found else 'no column'} {column!r}; its "
                f"columns are {first_few(frame.columns, 10)}."
            )
    if len({node, *named}) <= len(named):
        raise NetworkError(f"A column can have one role only, but they are {[node, *named]}.")
    if frame.empty:
        raise NetworkError("The sheet has no rows, so there are no edges.")


def _respondents(column: pd.Series) -> list[Hashable]:
    lacking = column.isna() | (column.astype(str).str.strip() == "")
    if lacking.any():
        raise NetworkError(f"The respondent is missing in rows {first_few(column.index[lacking])}.")
    labels = as_index([_label(cell) for cell in column])
    if not labels.is_unique:
        raise NetworkError(
            f"Respondents have several rows: {first_few(labels[labels.duplicated()].unique())}. "
            "Give each person a label of their own, and build a network for each wave."
        )
    return list(labels.tolist())


def _is_name(cell: Any, respondents: set[Hashable]) -> bool:
    if isinstance(cell, str):
        return cell in respondents or fold(cell) not in MISSING
    if not isinstance(cell, Hashable):
        raise NetworkError(
            f"A cell must hold one name, not a {type(cell).__name__}. Give each a column."
        )
    return not pd.isna(cell)


def _label(cell: Any) -> Any:
    """pandas turns whole numbers into floats in a column that has an empty cell."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _answered(
    nodes: pd.Index, has_row: Array, source: Array, missing: str | None, warn_of_strangers: bool
) -> Array:
    """A mask of the nodes whose choices were observed."""
    if missing is not None:
        check_choice("missing", missing, MISSING_RULES)
    answered = np.bincount(has_row, minlength=len(nodes)) > 0
    if warn_of_strangers and not answered.all():
        strangers = nodes[~answered]
        if hint := suggestion(nodes[answered], strangers[0]) * isinstance(strangers[0], str):
            warn(
                f"Names that have no row count as absent respondents: {first_few(strangers)}. "
                f"The first may be misspelt.{hint}",
                DataWarning,
            )
    silent = np.setdiff1d(has_row, source)
    if len(silent) and missing != "skip":
        found = f"Respondents who name nobody: {len(silent):,} ({first_few(nodes[silent])})."
        choice = Message(
            " Pass ",
            Option("missing", "unobserved"),
            " if they were absent, or ",
            Option("missing", "skip"),
            " if they chose nobody.",
        )
        if missing == "error":
            raise NetworkError(found + choice)
        if missing is None:
            warn(f"{found} They count as absent." + choice, DataWarning)
        answered[silent] = False
    return answered


# --------------------------------------------------------------------------------------------------
# Importing the packages that only some conversions and file formats need.


class MissingPackageError(SbstatsError, ImportError):
    """An optional package is not installed."""


def require(module: str, purpose: str, extra: str = "all") -> Any:
    """Import `module`, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingPackageError(
            f"{purpose} needs {package}, which the extra '{extra}' adds: pip install "
            f"'sbstats[{extra}]'."
        ) from error
