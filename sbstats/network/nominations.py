"""Nomination sheets: a row for each respondent, with the names of those liked and disliked."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from sbstats._options import check_choice
from sbstats.errors import DataWarning, NetworkError, first_few, warn
from sbstats.network.assemble import MISSING_RULES, Rows, encode
from sbstats.network.labels import as_index, is_one_label, suggestion
from sbstats.network.signs import MISSING, fold
from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import ObservedPairs
from sbstats.report.remedies import Message, Option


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
