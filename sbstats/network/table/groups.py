"""Groups, such as classes: which column holds them, and whether the ids start again in each."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sbstats._options import listed
from sbstats.errors import ReadError, first_few
from sbstats.network.assemble import Rows
from sbstats.network.kept import SEVERAL, Kept, agreed, joint, plurality
from sbstats.network.labels import as_index
from sbstats.network.spellings import doubtful, spelling_error
from sbstats.network.table import names
from sbstats.network.table.cells import factorized
from sbstats.network.table.identity import only_on
from sbstats.network.table.options import Options
from sbstats.numerics.pairs import Array, ObservedPairs, pair_keys
from sbstats.report.remedies import Message, Option

#: A sheet whose choices cross its groups more often than this did not ask within them.
_FEW_CROSSING = 0.1
#: Beyond this, the pairs of groups that change are not listed, and linked groups count as one.
_MOST_LISTED = 5_000_000

# --------------------------------------------------------------------------------------------------
# The groups, and the pairs that they let be observed.


def with_groups(rows: Rows, options: Options, notes: list[str], *, is_sheet: bool = False) -> Rows:
    """The rows with the groups that their kept columns give, if the network has one mode."""
    kept = rows.kept
    if kept is None or options.within is False or (rows.rules.has_modes and not options.within):
        return rows
    found = [options.within] if options.within else _group_columns(kept.frame)
    found = [name for name in found if name not in rows.rules.id_columns]
    columns = {name: _codes(rows, name) for name in found}
    allowed = _FEW_CROSSING * len(rows.source) * is_sheet
    crossing = {name: _crossing(kept, codes) for name, codes in columns.items()}
    closed = [name for name, count in crossing.items() if count is not None and count <= allowed]
    if not closed or len(np.union1d(kept.source, kept.target)) < len(rows.nodes):
        # Nothing says whom a node without any row could meet.
        known = [name for name, count in crossing.items() if count is not None]
        if not known or rows.groups is not None:
            return rows
        name = min(known, key=lambda name: crossing[name] or 0)
        notes.append(f"Rows across {name!r}: {crossing[name]:,}. All pairs count as observed.")
        return replace(rows, rules=rows.rules._replace(within=name))
    within = _finest(kept.frame, [*rows.rules.id_columns, *closed])
    rows = replace(rows, rules=rows.rules._replace(within=within))
    codes, labels = pd.factorize(joint(kept.frame, within))
    said = f"Groups: {len(labels):,}, by {first_few(listed(within))}"
    group = _groups_of_slots(np.array([kept.source, kept.target]), codes)
    if (agreed(len(group), kept.source, codes) == SEVERAL).any() or (
        not is_sheet and (group[kept.target] != codes).any()
    ):
        notes.append(f"{said}, wave by wave. Only pairs that shared a group are observed.")
        return only_on(rows, _pairs_that_met(kept, codes))
    groups = kept.groups(within, None).reindex(rows.nodes)
    group = pd.factorize(groups)[0]
    count = np.count_nonzero(group[rows.source] != group[rows.target])
    left_out = f" Choices across groups, left out: {count:,}." * bool(count)
    notes.append(f"{said}. Only pairs within a group are observed.{left_out}")
    return replace(only_on(rows, ObservedPairs(group, group)), groups=as_index(groups))


def _group_columns(frame: pd.DataFrame) -> list[Hashable]:
    return [name for name in frame if names.is_group(str(name)) and frame[name].notna().any()]


def _codes(rows: Rows, name: Hashable) -> Array:
    """Each kept row's group as a number. A missing or misspelt group is refused."""
    assert rows.kept is not None
    codes, labels = pd.factorize(rows.kept.frame[name])
    if (codes < 0).any():
        text = (
            f"{rows.where(rows.kept.source[codes < 0][0])} has no group in {name!r}. Fill it in; "
        )
        raise ReadError(
            Message(text, "or, to go without groups, pass ", Option("within", False), ".")
        )
    if "spellings" not in rows.rules.accepted and (
        doubt := doubtful(as_index(labels), np.bincount(codes))
    ):
        raise spelling_error(doubt.problem, f"the column {name!r}")
    return codes


def _crossing(kept: Kept, codes: Array) -> int | None:
    """The number of rows that cross groups; None if a sender is in several at once."""
    n, ends = len(kept.nodes), np.array([kept.source, kept.target])
    if (agreed(n, kept.source, codes) == SEVERAL).any() and not _are_waves(kept, codes):
        return None
    count = np.count_nonzero(_groups_of_slots(ends, codes)[ends[1]] != codes)
    if count and _are_waves(kept, codes):
        ends = _slots(kept)
        count = np.count_nonzero(_groups_of_slots(ends, codes)[ends[1]] != codes)
    return int(count)


def _groups_of_slots(ends: Array, codes: Array) -> Array:
    """A sender's group is that of its rows. Any other's is that of most rows that name it."""
    own = agreed(ends.max() + 1, ends[0], codes)
    return np.where(own >= 0, own, plurality(len(own), ends[1], codes))


def _slots(kept: Kept) -> Array:
    """A number for each node at each time, at both ends of the rows."""
    assert kept.time is not None
    keys = np.array([kept.source, kept.target]) + kept.time * np.int64(len(kept.nodes))
    return pd.factorize(keys.ravel())[0].reshape(2, -1)


def _are_waves(kept: Kept, codes: Array) -> bool:
    """Whether the times are surveys of several groups, in each of which a sender has one group."""
    if kept.time is None:
        return False
    source, target = slots = _slots(kept)
    own = agreed(slots.max() + 1, source, codes)
    has_several = agreed(kept.time.max() + 1, kept.time, codes) == SEVERAL
    is_survey = has_several[kept.time] & (own[target] >= 0)
    return bool((own != SEVERAL).all() and is_survey.mean() > 0.5)


def _finest(frame: pd.DataFrame, columns: Sequence[Hashable]) -> Hashable:
    """The column that splits the rows as all of `columns` together do, or else all of them."""
    count = joint(frame, tuple(columns)).nunique()
    return next((name for name in columns if frame[name].nunique() == count), tuple(columns))


def _pairs_that_met(kept: Kept, codes: Array) -> ObservedPairs:
    assert kept.time is not None
    cell = np.tile(pd.factorize(kept.time * np.int64(codes.max() + 1) + codes)[0], 2)
    n, nodes = len(kept.nodes), np.append(kept.source, kept.target)
    members = sparse.csr_array((np.ones(len(cell), bool), (nodes, cell)), (n, cell.max() + 1))
    if np.sum(members.sum(axis=0) ** 2.0) > _MOST_LISTED:
        linked = connected_components(sparse.block_array([[None, members], [members.T, None]]))[1]
        return ObservedPairs(linked[:n], linked[:n])
    return ObservedPairs.everything(n).only(pair_keys(n, *(members @ members.T).nonzero()))


# --------------------------------------------------------------------------------------------------
# Ids that may start again in each group, so that equal labels are different people.


def refuse_restarts(rows: Rows, options: Options) -> None:
    """Refuse labels that stand in several groups, and pairs that repeat across some column."""
    kept, given = rows.kept, rows.rules.id_columns
    if kept is None or options.ids_within is False or (given and options.within is not None):
        return
    columns = [x for x in kept.frame if x not in given and kept.frame[x].notna().any()]
    groups = [x for x in columns if names.is_group(str(x)) or x == options.within]
    if split := [x for x in groups if _may_restart(kept, kept.frame[x], rows.rules.has_modes)]:
        codes = pd.factorize(kept.frame[split[0]])[0]
        node = np.argmax(agreed(len(kept.nodes), kept.source, codes) == SEVERAL)
        example = f"{first_few(kept.nodes[[node]])} ({rows.where(node).lower()})"
        problem = f"Labels such as {example} stand in more than one {split[0]!r}."
        same = Option("within" if given else "ids_within", False)
        raise _restart_error(problem, [*given, *_needed(kept, split)], same)
    # Whoever names a column, as in a formula, knows that pairs repeat across it.
    others = [x for x in columns if x not in (*groups, *(kept.named or ()))]
    others = [x for x in others if not names.is_occasion(str(x))]
    if others and not (given or rows.rules.has_modes) and (name := _separating(kept, others)):
        times = Message(" If it holds waves, pass ", Option("time", name), ".")
        problem = f"Pairs repeat, but hardly ever within one {name!r}."
        raise _restart_error(problem, [name], Option("ids_within", False), times)


def _may_restart(kept: Kept, column: pd.Series, has_modes: bool) -> bool:
    """A column that is constant for each sender, or for each receiver, is just an attribute.

    Judges may well sit in several rooms, so with two modes a pair must be in several too.
    """
    codes, pairs = pd.factorize(column)[0], _pairs(kept)
    known, size = codes >= 0, max(len(kept.nodes), len(pairs))
    cells = [kept.source, kept.target, pairs][: 2 + has_modes]
    are_in_several = all(SEVERAL in agreed(size, cell[known], codes[known]) for cell in cells)
    return are_in_several and not _are_waves(kept, codes.clip(0))


def _needed(kept: Kept, columns: list[Hashable]) -> tuple[Hashable, ...]:
    """The coarsest of some columns, if the others are constant for each sender within it."""
    coarsest = min(columns, key=lambda name: kept.frame[name].nunique())
    counts = kept.frame[columns].groupby([kept.frame[coarsest].to_numpy(), kept.source]).nunique()
    return (coarsest,) if counts.max().max() == 1 else listed(_finest(kept.frame, columns))


def _pairs(kept: Kept) -> Array:
    return pd.factorize(pair_keys(len(kept.nodes), kept.source, kept.target))[0]


def _separating(kept: Kept, columns: list[Hashable]) -> Hashable | None:
    """If many pairs repeat at one time: the coarsest column that tells most of their rows apart.

    Its levels must be sets of nodes that rate each other, unlike those of a covariate.
    """
    pairs = _pairs(kept)
    if kept.time is not None:
        pairs = pd.factorize(pairs * np.int64(kept.time.max() + 1) + kept.time)[0]
    if (repeats := len(pairs) - len(pd.unique(pairs))) <= len(pairs) / 10:
        return None
    coded = {name: factorized(kept.frame[name])[0] + np.int64(1) for name in columns}
    for name, codes in sorted(coded.items(), key=lambda item: item[1].max()):
        source, target, cells = (
            x * (codes.max() + 1) + codes for x in (kept.source, kept.target, pairs)
        )
        if (
            len(cells) - len(pd.unique(cells)) <= repeats / 10
            and np.isin(target, source).mean() > 0.7
        ):
            return name
    return None


def _restart_error(
    problem: str, columns: list[Hashable], same: Option, more: str = ""
) -> ReadError:
    restart = Option("ids_within", columns[0] if len(columns) == 1 else columns)
    text = Message(f"{problem} If the ids start again in each, pass ", restart)
    return ReadError(Message(text, ". If equal labels are one person, pass ", same, ".", more))
