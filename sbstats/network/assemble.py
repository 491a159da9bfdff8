"""From rows of (source, target, value) to a network, with an account of each row."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats._options import check_choice
from sbstats.errors import DataWarning, NetworkError, first_few, warn
from sbstats.network.contents import NetworkData, counted
from sbstats.network.kept import Kept
from sbstats.network.labels import (
    as_index,
    name_senders,
    node_index,
    sort_order,
    suggestion,
    warn_of_look_alikes,
)
from sbstats.network.origin import Places, ReadingRules
from sbstats.network.ratings import DUPLICATE_RULES, Blanks, Merged, Ratings, merge
from sbstats.network.report import NetworkReport, merged_times_note
from sbstats.network.time.times import Times
from sbstats.numerics.pairs import (
    Array,
    ObservedPairs,
    either_way,
    is_among,
    pair_keys,
    reverse_keys,
)
from sbstats.report.remedies import Message, Option, Tool, joined

__all__ = ["DUPLICATE_RULES", "MISSING_RULES", "MergeWarning", "Rows", "encode", "from_rows"]

MISSING_RULES = ("error", "skip", "unobserved")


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

    def name(self, keys: Array) -> str:
        """For a message, the number and the rows of some pairs, given by their increasing keys."""
        if self.places is None:
            return name_senders(self.nodes, keys)
        rows = np.flatnonzero(is_among(pair_keys(len(self.nodes), self.source, self.target), keys))
        return f"{len(keys):,}, in {self.places.name(rows)}"


def encode(
    source: Any, target: Any, nodes: Iterable[Hashable] | None = None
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
    duplicates: str = "sum",
    notes: Iterable[str] = (),
    *,
    missing: str = "error",
    keep_rows: bool = False,
) -> NetworkData:
    """The contents of a network: self-loops dropped, undirected rows mirrored and repeats merged.

    `notes` say how the input was understood. `missing` says what a NaN does to its pair; with
    "error" the caller has refused missing values, and what remains is marked as unknown. Ratings
    are stored if they say more than the edges do, or if `keep_rows` asks for them.
    """
    check_choice("duplicates", duplicates, DUPLICATE_RULES)
    check_choice("missing", missing, MISSING_RULES)
    if rows.declared is None:
        warn_of_look_alikes(rows.nodes)
    elif duplicates == "sum":
        duplicates = rows.declared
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
    )
    if missing != "error" and (is_pair & is_blank).any():
        data = _with_blanks(data, rows, ratings, is_pair & is_blank, missing)
    if rows.observed is None:
        return data
    return data.narrowed(rows.observed if directed else either_way(rows.observed))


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
    if len(unfilled := blanks.unfilled(ratings)):
        warn(
            Message(
                f"Pairs without a value count as no edge: {rows.name(unfilled)}. If they were not "
                "observed, pass ",
                Option("missing", "unobserved"),
                ".",
            ),
            DataWarning,
        )
    return data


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
    sentences = []
    if len(merged.conflicting):
        outcome = (
            f"the sign of the sum of its values ({merged.cancelled_pairs:,} cancel to no edge)"
            if rule == "sum"
            else f"the sign of its {rule} row"
        )
        sentences += [
            f"Pairs with conflicting signs: {rows.name(merged.conflicting)}.",
            Message(f"Each takes {outcome}; ", Option("duplicates"), " chooses the rule."),
        ]
    # Whoever named the column of times, or chose a rule, knows that there are several.
    is_unaware = rule == "sum" and rows.times is not None and not rows.times.column.is_named
    if merged.merged_times and (sentences or is_unaware):
        sentences.append(merged_times_note(merged.merged_times))
    if sentences:
        warn(joined(sentences), MergeWarning)
