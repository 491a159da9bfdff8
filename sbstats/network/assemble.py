"""From rows of (source, target, value) to a network, with an account of each row."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats._options import check_choice
from sbstats.errors import DataWarning, NetworkError, OptionError, first_few, show, warn
from sbstats.network.contents import NetworkData, counted
from sbstats.network.kept import Kept
from sbstats.network.labels import (
    as_index,
    name_senders,
    node_index,
    sort_order,
    suggestion,
)
from sbstats.network.origin import Places, ReadingRules
from sbstats.network.ratings import (
    BY_POSITION,
    DUPLICATE_RULES,
    LATEST,
    Blanks,
    Merged,
    Ratings,
    merge,
)
from sbstats.network.report import NetworkReport
from sbstats.network.spellings import doubtful, spelling_error
from sbstats.network.time.times import Times
from sbstats.numerics.pairs import (
    Array,
    ObservedPairs,
    either_way,
    is_among,
    pair_ends,
    pair_keys,
    reverse_keys,
)
from sbstats.report.remedies import Message, Option, Tool

MISSING_RULES = ("error", "skip", "unobserved")
#: So many pairs with equal rows both ways are no accident.
SYMMETRIC_FROM = 10


class MergeWarning(DataWarning):
    """Rows that differ became one edge. That does not concern a part that is cut from them."""


@dataclass(frozen=True)
class Rows:
    """Input rows with their labels turned into positions in `nodes`.

    Attributes
    ----------
    value
        Numbers, with NaN for a value that is missing or marked as unknown.
    undirected
        Marks the rows, or all rows, that stand for both directions. If all do, the network is
        undirected.
    observed
        The pairs that could have had an edge, such as those across two modes; None for all.
    times, words, from_matrix
        As in `Ratings`.
    skipped_lines
        As in `NetworkReport`.
    value_name
        The name of the column or attribute that holds the values, if it has one.
    levels, groups, kept, places, rules
        As in `NetworkData`.
    declared
        The rule for repeated pairs, in a file of our own. Such rows are taken without any doubt.
    are_typed
        Whether the labels come from the rows alone, so that a slip would make a new node.
    lower_is_better
        Whether the scale is still to be turned round.
    """

    nodes: pd.Index
    source: Array
    target: Array
    value: Array
    undirected: Array | bool = False
    observed: ObservedPairs | None = None
    times: Times | None = None
    words: pd.Categorical | None = None
    from_matrix: bool = False
    skipped_lines: int = 0
    value_name: str | None = None
    levels: tuple[Hashable, ...] | None = None
    groups: pd.Index | None = None
    kept: Kept | None = None
    places: Places | None = None
    rules: ReadingRules = field(default_factory=ReadingRules)
    declared: str | None = None
    are_typed: bool = False
    lower_is_better: bool = False

    def counts(self) -> Array:
        """How many rows each node sends, and how many it receives: (2, n)."""
        return np.array(
            [np.bincount(x, minlength=len(self.nodes)) for x in (self.source, self.target)]
        )

    def where(self, node: int | np.integer, *, as_sender: bool = True) -> str:
        """The first row that a node sends, or that it is in, to begin a message with."""
        rows = np.flatnonzero((self.source == node) | ((self.target == node) & (not as_sender)))
        if self.places is None or not len(rows):
            return f"The row of {first_few(self.nodes[[node]])}"
        return self.places.name(rows[:1]).capitalize()

    def name(self, keys: Array) -> str:
        """For a message, the number and the rows of some pairs, given by their increasing keys."""
        if self.places is None:
            return name_senders(self.nodes, keys)
        rows = np.flatnonzero(is_among(pair_keys(len(self.nodes), self.source, self.target), keys))
        return f"{len(keys):,}, in {self.places.name(rows)}"


def encode(
    source: Iterable[Hashable], target: Iterable[Hashable], nodes: Iterable[Hashable] | None = None
) -> tuple[pd.Index, Array, Array]:
    """The node index, sorted unless `nodes` gives it, and both columns as positions in it."""
    ends = [as_index(source), as_index(target)]
    if ends[0].dtype != ends[1].dtype:
        ends = [end.astype(object) for end in ends]
    try:
        codes, uniques = pd.factorize(np.concatenate([_values(end) for end in ends]))
    except TypeError as error:
        raise NetworkError(f"Node labels must be hashable: {error}.") from None
    missing = np.flatnonzero((codes < 0).reshape(2, -1).any(axis=0))
    if missing.size:
        raise NetworkError(
            f"A source or target label is missing in rows {first_few(missing)} (counted from 0)."
        )
    seen = as_index(uniques)
    index = node_index(seen[sort_order(seen)] if nodes is None else nodes)
    position = index.get_indexer(seen)
    if (position < 0).any():
        absent = seen[position < 0]
        raise NetworkError(
            f"The edges name nodes that are not in nodes: {first_few(absent)}."
            + suggestion(index, absent[0])
        )
    return index, *position[codes].reshape(2, -1)


def _values(labels: pd.Index) -> Array:
    return np.asarray(labels if isinstance(labels.dtype, np.dtype) else labels.astype(object))


def from_rows(
    rows: Rows,
    duplicates: str | None = None,
    notes: Iterable[str] = (),
    *,
    missing: str = "error",
    directed: bool | None = None,
    keep_rows: bool = False,
) -> NetworkData:
    """The contents of a network: self-ratings apart, undirected rows mirrored and repeats merged.

    `notes` say how the input was understood. `missing` says what a NaN does to its pair; with
    "error" the caller has refused missing values, and what remains is marked as unknown. Ratings
    are stored if they say more than the edges do, or if `keep_rows` asks for them.
    """
    check_choice("missing", missing, MISSING_RULES)
    if duplicates is not None:
        check_choice("duplicates", duplicates, DUPLICATE_RULES)
    if directed not in (None, True, False):
        raise OptionError(f"directed must be True, False or None, not {show(directed)}.")
    duplicates = duplicates or rows.declared or ("sum" if rows.times is None else LATEST)
    notes, may_be_symmetric = (
        list(notes),
        directed is None and not (rows.rules.is_sheet or rows.declared),
    )
    rows = rows if directed is None else replace(rows, undirected=not directed)
    if duplicates in BY_POSITION and rows.times is not None and not rows.declared:
        rows = replace(rows, times=rows.times.ordering())
    refuse_slips(rows)
    rows = _turned(_with_zeros(rows, notes), notes)
    if np.any(rows.undirected):
        notes.append("Undirected edges are taken in both directions.")
    n, value = len(rows.nodes), np.asarray(rows.value, dtype=float)
    keep_rows = keep_rows or rows.kept is not None or rows.times is not None
    is_pair, is_blank = rows.source != rows.target, np.isnan(value)
    positive, negative = value > 0, value < 0
    directed = not (np.size(rows.undirected) and np.all(rows.undirected))
    keep, mirrored = is_pair & ~is_blank, (positive | negative) & is_pair & rows.undirected
    if not (directed or rows.declared) and _lists_both_ways(_select(rows, keep, False), n):
        keep, mirrored = keep & (rows.source < rows.target), np.zeros_like(mirrored)
    ratings = _select(rows, keep, rows.undirected, numbered=keep_rows)
    merged = merge(ratings, n, duplicates)
    if may_be_symmetric and not np.any(rows.undirected) and _is_symmetric(rows, merged):
        notes.append("Each pair has the same value both ways, so the network is undirected.")
        directed = False
    if duplicates != rows.declared:
        _report_repeats(rows, merged, duplicates)
    report = NetworkReport(
        rows=len(value),
        positive_rows=int(positive.sum()),
        negative_rows=int(negative.sum()),
        zero_rows=int((value == 0).sum()),
        unknown_rows=int(is_blank.sum()),
        self_loops=int(((positive | negative) & ~is_pair).sum()),
        mirrored_rows=int(mirrored.sum()),
        duplicates=duplicates,
        notes=tuple(notes),
        skipped_lines=rows.skipped_lines,
    )
    data = NetworkData(
        rows.nodes.rename("node"),
        merged.edges,
        ObservedPairs.everything(n),
        counted(report, merged),
        directed,
        stored=ratings if keep_rows or rows.levels or _says_more(ratings, merged) else None,
        from_matrix=rows.from_matrix,
        groups=rows.groups,
        value_name=rows.value_name,
        levels=rows.levels,
        kept=rows.kept,
        places=rows.places if keep_rows else None,
        rules=rows.rules,
        selves=_select(rows, ~is_pair & ~is_blank, False, keep_rows) if not is_pair.all() else None,
    )
    if missing != "error" and (is_pair & is_blank).any():
        data = _with_blanks(data, rows, ratings, is_pair & is_blank, missing)
    if rows.observed is None:
        return data
    observed = rows.observed if directed else either_way(rows.observed)
    return data.narrowed(observed, warns=rows.groups is None)


def refuse_slips(rows: Rows) -> None:
    """Refuse labels that may be slips, unless the user has accepted them."""
    if rows.are_typed and not rows.declared and "spellings" not in rows.rules.accepted:
        sent, got = rows.counts()
        if doubt := doubtful(rows.nodes, sent + got, sent > 0 if rows.rules.two_mode else None):
            where = rows.where(doubt.node, as_sender=False).lower() if rows.places else ""
            raise spelling_error(doubt.problem, where)


def _with_zeros(rows: Rows, notes: list[str]) -> Rows:
    """A matrix's zeros are ratings if they lie between its negative and its positive values.

    Those among plain signs can be very many, so only a model that needs them fills them in.
    """
    n, value = len(rows.nodes), rows.value
    if not (
        rows.from_matrix
        and (value < 0).any()
        and (value > 0).any()
        and (abs(abs(value) - 1) > 0).any()
    ):
        return rows
    keys, taken = (
        (rows.observed or ObservedPairs.everything(n)).keys(),
        pair_keys(n, rows.source, rows.target),
    )
    are_ties = np.broadcast_to(rows.undirected, taken.shape)
    keys = np.setdiff1d(keys, np.append(taken, reverse_keys(taken[are_ties], n)))
    # A half matrix has each tie once.
    is_half = are_ties.all() and not _lists_both_ways(
        _select(rows, rows.source != rows.target, False), n
    )
    if len(keys := keys[keys < reverse_keys(keys, n)] if is_half else keys):
        notes.append("The zeros lie between negative and positive values, so they are ratings.")
    order = np.argsort(np.append(taken, keys), kind="stable")

    def filled(cells: Array, zero: object) -> Array:
        return np.append(cells, np.full(len(keys), zero))[order]

    source, target = pair_ends(n, np.append(taken, keys)[order])
    words = None if rows.words is None else pd.Categorical(filled(np.array(rows.words), "0"))
    rows = replace(rows, source=source, target=target, value=filled(value, 0), words=words)
    return replace(rows, undirected=filled(are_ties, are_ties.all()), from_matrix=False)


def _turned(rows: Rows, notes: list[str]) -> Rows:
    """Signed values change their sign. A scale without negative values keeps its two ends."""
    if not rows.lower_is_better:
        return rows
    levels: Any = rows.levels or ()
    are_words = any(isinstance(level, str) for level in levels)
    known = np.append(rows.value, [1, len(levels)] if are_words else levels)
    low, high = np.nanmin(known), np.nanmax(known)
    mirror = rows.rules.mirror
    if mirror is None:
        mirror = float(low + high) if 0 <= low < high else 0.0
    notes.append(turned_note(mirror))
    levels = tuple(x if are_words else type(x)(mirror - x) for x in reversed(levels)) or None
    rules = rows.rules._replace(mirror=mirror)
    return replace(rows, value=mirror - rows.value, levels=levels, rules=rules)


def turned_note(mirror: float) -> str:
    """The sentence that says how a scale was turned round."""
    turned = f"{mirror:g} - v" if mirror else "-v"
    return f"Lower values are better, so a value v counts as {turned}."


def _is_symmetric(rows: Rows, merged: Merged) -> bool:
    """Whether many pairs have rows, and each has its reverse, with the same value and time."""
    n, is_pair, degrees = len(rows.nodes), rows.source != rows.target, merged.edges.degrees
    if not np.array_equal(degrees[:2], degrees[2:]):
        return False
    ratings = _select(replace(rows, value=np.nan_to_num(rows.value, nan=np.inf)), is_pair, False)
    return len(np.unique(ratings.keys(n))) >= 2 * SYMMETRIC_FROM and _lists_both_ways(ratings, n)


def _select(rows: Rows, keep: Array, mirror: Array | bool, numbered: bool = False) -> Ratings:
    ratings = Ratings(
        rows.source,
        rows.target,
        np.asarray(rows.value, dtype=float),
        np.arange(len(keep)) if numbered else None,
        rows.times,
        rows.words,
        rows.from_matrix,
    ).take(keep)
    return ratings.mirrored((keep & mirror)[keep]) if np.any(mirror) else ratings


def _lists_both_ways(ratings: Ratings, n: int) -> bool:
    """Whether each row has its reverse, as in a symmetric matrix: the two are then one tie."""
    is_upward = ratings.source < ratings.target
    if 2 * is_upward.sum() != len(ratings):
        return False
    keys = ratings.keys(n)
    columns = [np.minimum(keys, reverse_keys(keys, n)), ratings.value]
    table = np.array(columns if ratings.times is None else [*columns, ratings.times.codes])
    upward, downward = table[:, is_upward], table[:, ~is_upward]
    return np.array_equal(upward[:, np.lexsort(upward)], downward[:, np.lexsort(downward)])


def _says_more(ratings: Ratings, merged: Merged) -> bool:
    if len(ratings) != len(merged.edges):
        return True
    has_shades = ratings.words is not None and len(ratings.words.unique()) > 2
    return has_shades or bool((np.abs(ratings.value) != 1).any())


def _blanks(rows: Rows, is_blank: Array) -> Ratings:
    if not (rows.from_matrix and np.any(rows.undirected)):
        return _select(rows, is_blank, rows.undirected)
    # The opposite cell of a matrix may hold a 0, which is no row, and yet tells about the tie.
    n, cells = len(rows.nodes), _select(rows, is_blank, False)
    return cells.take(np.isin(cells.keys(n), reverse_keys(cells.keys(n), n)))


def _with_blanks(
    data: NetworkData, rows: Rows, ratings: Ratings, is_blank: Array, missing: str
) -> NetworkData:
    blanks = Blanks(_blanks(rows, is_blank), data.observed)
    if missing == "unobserved":
        data = data.narrowed(blanks.observed(ratings))
        return data if rows.times is None else replace(data, blanks=blanks)
    if not len(unfilled := blanks.unfilled(ratings)):
        return data
    notes = (*data.report.notes, f"Pairs without a value count as no edge: {len(unfilled):,}.")
    return replace(data, report=replace(data.report, notes=notes))


def _report_repeats(rows: Rows, merged: Merged, rule: str) -> None:
    if rule == "error" and len(merged.repeated):
        by_time: list[str | Tool] = [", and then cut the network by time with ", Tool("waves()")]
        raise NetworkError(
            Message(
                f"Pairs appear more than once: {rows.name(merged.repeated)}. Choose ",
                Option("duplicates", "sum"),
                ", 'first' or 'last' to merge them",
                *(by_time if merged.merged_times else []),
                ".",
            )
        )
    if len(merged.undecided) and rule not in BY_POSITION:
        text = (
            f"Pairs with conflicting signs: {rows.name(merged.undecided)}. Each takes the sign of "
            f"the sum of its values ({merged.cancelled_pairs:,} cancel to no edge); "
        )
        warn(Message(text, Option("duplicates"), " chooses the rule."), MergeWarning)
