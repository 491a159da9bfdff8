"""Nomination sheets: a row for each respondent, with the names of those liked and disliked."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats._options import check_choice, listed
from sbstats._tables import as_pandas
from sbstats.errors import NetworkError, ReadError, first_few
from sbstats.network.assemble import MISSING_RULES, Rows, encode, refuse_slips
from sbstats.network.convert import frame_options
from sbstats.network.kept import joint
from sbstats.network.labels import Labels, as_index, several
from sbstats.network.origin import Places, ReadingRules
from sbstats.network.signs import MISSING, fold
from sbstats.network.spellings import misspelt_nominee, spelling_error
from sbstats.network.table import names
from sbstats.network.table.cells import Table, factorized
from sbstats.network.table.groups import with_groups
from sbstats.network.table.identity import prefixed, within_groups
from sbstats.network.table.options import Options
from sbstats.network.table.rows import keeping, kept_columns, limited
from sbstats.network.time.times import time_column
from sbstats.numerics.pairs import Array, ObservedPairs
from sbstats.report.remedies import Message, Option


class Sheet(NamedTuple):
    """The respondents, the labels that they chose, each column's sign, and the further columns.

    `chosen` has a row for each respondent, and its index counts in `unit`.
    """

    respondents: pd.Series
    chosen: pd.DataFrame
    signs: list[int]
    kept: pd.DataFrame
    unit: str = "row"


def frame_sheet(
    sheet: object, node: Hashable, positive: Labels, negative: Labels, **design: object
) -> tuple[Sheet, Options]:
    """The sheet in a frame whose columns the user has named, and the options of its `design`."""
    if not isinstance(sheet := as_pandas(sheet), pd.DataFrame | dict):
        raise NetworkError(f"The sheet must be a DataFrame, not a {type(sheet).__name__}.")
    frame = pd.DataFrame(sheet)
    liked, disliked = (
        [] if side is None else list(several(frame.columns, side)) for side in (positive, negative)
    )
    _check_columns(frame, node, named := liked + disliked)
    unused = [k for k, name in enumerate(frame) if name not in (node, *named)]
    header, options = [*map(str, frame)], frame_options(frame, **design)
    kept, options = kept_columns(Table.from_frame(frame), header, unused, options)
    return Sheet(frame[node], frame[named], [1] * len(liked) + [-1] * len(disliked), kept), options


def nomination_rows(
    sheet: Sheet,
    options: Options,
    nodes: Iterable[Hashable] | None,
    missing: str | None,
    notes: list[str],
) -> Rows:
    """A row for each name in the sheet. Only those who answered are observed as senders."""
    respondents, cells = _respondents(sheet.respondents), sheet.chosen.to_numpy(dtype=object)
    known, count = set(respondents), len(respondents)
    row, column = np.array([[_is_name(cell, known) for cell in line] for line in cells]).nonzero()
    # Each respondent is first paired with itself, so that those who name nobody are nodes too.
    labels: Sequence[Hashable] = [*respondents, *map(_label, cells[row, column])]
    of_row = np.append(np.arange(count), row)
    if options.ids_within:
        groups = joint(sheet.kept, options.ids_within).iloc[of_row]
        labels = prefixed(groups, labels)
    _refuse_repeats(as_index(labels[:count]), sheet, options)
    index, source, target = encode([labels[k] for k in of_row.tolist()], labels, nodes)
    rules, places = (
        ReadingRules(accepted=options.accept, is_sheet=True),
        Places(sheet.chosen.index[row], sheet.unit),
    )
    value = np.array(sheet.signs, dtype=float)[column]
    rows = Rows(index, source[count:], target[count:], value, places=places, rules=rules)
    has_row = np.bincount(source[:count], minlength=len(index)) > 0
    if nodes is None and "spellings" not in options.accept:
        refuse_slips(replace(rows, are_typed=True))
        if doubt := misspelt_nominee(index, has_row, rows.source, rows.target):
            raise spelling_error(doubt.problem, rows.where(doubt.node, as_sender=False).lower())
    answered = _answered(index, has_row, rows.source, missing, notes)
    if not answered.all():
        notes.append(
            f"Nodes that did not answer, and are not observed as senders: {(~answered).sum():,} "
            f"({first_few(index[~answered])})."
        )
    rows = replace(rows, observed=ObservedPairs(np.where(answered, 0, -1), 0 * answered))
    if options.ids_within:
        of_nodes = as_index(groups)[np.unique(target, return_index=True)[1]]
        rows = within_groups(rows, of_nodes, options.ids_within, notes)
    # The choices come first, as among the rows. One who names nobody has a group too.
    order = np.roll(np.arange(len(of_row)), -count)
    kept = sheet.kept.iloc[of_row[order]].reset_index(drop=True) if sheet.kept.size else sheet.kept
    rows = keeping(rows, kept, source[order], target[order], options)
    return limited(with_groups(rows, options, notes, is_sheet=True), options, notes)


def _refuse_repeats(labels: pd.Index, sheet: Sheet, options: Options) -> None:
    """Refuse respondents with several rows, and name the columns that tell those rows apart."""
    if labels.is_unique:
        return
    line = sheet.chosen.index[np.argmax(labels.duplicated())]
    problem = (
        f"Respondents have several rows: {first_few(labels[labels.duplicated()].unique())} "
        f"({sheet.unit} {line})."
    )
    given, kept = listed(options.ids_within), sheet.kept.apply(lambda x: factorized(x)[0])
    others = [x for x in kept if x not in given and 2 * kept[x].nunique() <= len(kept)]
    groups = [x for x in others if names.is_group(x)]
    for columns in [*([x] for x in groups), groups, *([x] for x in others)] * (
        time_column(kept) is None
    ):
        if columns and kept[columns].set_index(labels).reset_index().duplicated().mean() < 0.02:
            columns = [*given, *columns]
            restart = Option("ids_within", columns if len(columns) > 1 else columns[0])
            raise ReadError(
                Message(
                    f"{problem} If ids start again in each {first_few(columns)}, pass ",
                    restart,
                    ".",
                )
            )
    raise ReadError(
        f"{problem} Give each person a label of their own, and build a network for each wave."
    )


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
    return [_label(cell) for cell in column]


def _is_name(cell: object, respondents: set[Hashable]) -> bool:
    if isinstance(cell, str):
        return cell in respondents or fold(cell) not in MISSING
    if not isinstance(cell, Hashable):
        raise NetworkError(
            f"A cell must hold one name, not a {type(cell).__name__}. Give each a column."
        )
    return not pd.isna(cell)


def _label(cell: Hashable) -> Hashable:
    """pandas turns whole numbers into floats in a column that has an empty cell."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _answered(
    nodes: pd.Index, has_row: Array, source: Array, missing: str | None, notes: list[str]
) -> Array:
    """A mask of the nodes whose choices were observed."""
    if missing is not None:
        check_choice("missing", missing, MISSING_RULES)
    answered, silent = has_row.copy(), np.setdiff1d(np.flatnonzero(has_row), source)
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
            text = f"{found} They count as absent; if they chose nobody, pass "
            notes.append(Message(text, Option("missing", "skip"), "."))
        answered[silent] = False
    return answered
