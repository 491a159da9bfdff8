"""Rows from the objects that users hold in memory: frames, matrices and graphs."""

from collections.abc import Hashable, Iterable
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._options import check_choice
from sbstats.errors import DataWarning, NetworkError, SbstatsError, first_few, warn
from sbstats.network.assemble import MISSING_RULES, Rows, encode
from sbstats.network.labels import as_index, is_one_label, node_index, suggestion
from sbstats.network.signs import MISSING, SignMap, Vocabulary, fold, written_words
from sbstats.network.time.times import Times, time_column
from sbstats.numerics.pairs import Array, ObservedPairs
from sbstats.report.remedies import Message, Option, Tool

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
) -> Rows:
    """Rows of a frame, a dict of columns, or a list of (source, target, sign) tuples."""
    roles = {"source": source, "target": target, "sign": sign, "time": time}
    roles = {role: name for role, name in roles.items() if name is not None and name is not False}
    columns = list(roles.values())
    frame = edges if isinstance(edges, pd.DataFrame) else _as_frame(edges, columns)
    if frame.empty and nodes is None:
        raise NetworkError("The edge list has no rows, so there are no edges.")
    for role, column in roles.items():
        found = list(frame.columns).count(column)
        if found != 1:
            hint = Message(", or pass ", Option("sign", None), " if all edges are positive")
            if "rating" in frame.columns:
                hint = Message(", such as ", Option("sign", "rating"), hint)
            raise NetworkError(
                Message(
                    f"The edge list has {'several columns' if found else 'no column'} {column!r}; "
                    f"its columns are {first_few(frame.columns, 10)}. Name one with ",
                    Option(role),
                    hint if role == "sign" else "",
                    ".",
                )
            )
    if len(set(columns)) < len(columns):
        raise NetworkError(f"{', '.join(roles)} must be different columns, not {columns}.")
    value, words = np.ones(len(frame)), None
    if "sign" in roles:
        value = _sign_values(frame[sign], "rows", signs, missing)
        words = written_words(frame[sign], signs)
    times = None if time is False else _times(frame, time, columns)
    name = str(sign) if "sign" in roles else None
    ends = encode(frame[source], frame[target], nodes)
    return Rows(*ends, value, times=times, words=words, value_name=name)


def _times(frame: pd.DataFrame, time: Hashable | None, taken: list[Hashable]) -> Times | None:
    if time is not None:
        return Times.of(frame[time], str(time), is_named=True)
    found = time_column(None if name in taken else name for name in frame.columns)
    return None if found is None else Times.of(frame.iloc[:, found], str(frame.columns[found]))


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


def _sign_values(
    column: pd.Series, where: str, signs: SignMap | None, missing: str | None = None
) -> Array:
    """The numbers in a column. `missing` is None where the caller has no such option."""
    value, is_missing, unreadable = Vocabulary(signs).read_column(column)
    if is_missing.any() and missing in ("error", None):
        raise NetworkError(
            Message(
                f"The sign is missing in {where} {first_few(column.index[is_missing])}. "
                "Drop them, or give them 0 for no edge.",
                _IF_UNOBSERVED if missing else "",
            )
        )
    if unreadable.any():
        raise NetworkError(
            Message(
                f"Signs must be finite numbers or known words, but {where} "
                f"{first_few(column.index[unreadable])} hold "
                f"{first_few(dict.fromkeys(map(_hashable, column[unreadable])), 10)}. "
                "Say what they mean with ",
                Option("signs"),
                "{value: 1, -1 or 0}; words on a scale may take any numbers in their order.",
            )
        )
    return value


def _hashable(value: Any) -> Hashable:
    return value if isinstance(value, Hashable) else str(value)


def adjacency_rows(matrix: Any, nodes: Iterable[Hashable] | None, missing: str = "error") -> Rows:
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


def graph_rows(graph: Any, sign: Hashable | None, signs: SignMap | None = None) -> Rows:
    """The edges of a networkx graph, with its nodes in its own order."""
    if not is_graph(graph):
        raise NetworkError(f"Expected a networkx graph, not {type(graph).__name__}.")
    listed = list(graph.edges(data=True))
    pairs = pd.Index([edge[:2] for edge in listed], tupleize_cols=False)
    values = [1 if sign is None else data.get(sign) for *_, data in listed]
    if listed and all(value is None for value in values):
        raise NetworkError(
            Message(
                f"The signs are missing: no edge has the attribute {sign!r}. The first edge has "
                f"{list(listed[0][2])}. Name one with ",
                Option("sign"),
                ", or pass ",
                Option("sign", None),
                " if all are positive.",
            )
        )
    value = _sign_values(pd.Series(values, index=pairs, dtype=object), "edges", signs)
    ends = ([edge[end] for edge in listed] for end in (0, 1))
    return Rows(
        *encode(next(ends), next(ends), list(graph)),
        value,
        not graph.is_directed(),
        value_name=None if sign is None else str(sign),
    )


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
) -> Rows:
    """A row for each name in the sheet. Only those who answered are observed as senders."""
    if not isinstance(sheet, pd.DataFrame | dict):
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
    row, column = np.nonzero([[_is_name(cell, known) for cell in line] for line in cells])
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
    return Rows(index, source, target, np.where(column < len(liked), 1.0, -1.0), observed=observed)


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
        raise NetworkError(f"A cell must hold one name, not {cell!r}. Give each a column.")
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


def require(module: str, purpose: str) -> Any:
    """Import `module`, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingPackageError(
            f"{purpose} needs {package}, which the extra 'all' adds: pip install 'sbstats[all]'."
        ) from error
