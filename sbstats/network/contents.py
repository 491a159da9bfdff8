"""What a network holds, as the rest of the package sees it."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sbstats._state import State
from sbstats.errors import DataWarning, NetworkError, warn
from sbstats.network.kept import Kept
from sbstats.network.labels import as_index, name_senders, plain_labels
from sbstats.network.origin import Places, ReadingRules
from sbstats.network.ratings import BY_POSITION, Blanks, Merged, Ratings, merge, one_per_pair
from sbstats.network.report import NetworkReport
from sbstats.numerics.pairs import (
    Array,
    Edges,
    ObservedPairs,
    common_pairs,
    distinct,
    either_way,
    is_among,
    reverse_keys,
    reverse_signs,
)
from sbstats.report.remedies import Message, Option, Tool

_PLAIN_RULES = ReadingRules()


@dataclass(frozen=True, eq=False)
class NetworkData:
    """The record behind a `SignedNetwork`. Every edge and rating lies on an observed pair.

    An undirected network holds each tie, and each observed pair, in both directions. `stored` is
    None where the ratings are just the edges' signs: ask `ratings` for them. `groups` holds
    each node's group from ``restrict(within=)`` or ``ids_within=``, and `value_name` the column
    that gave the values. `levels` is the whole scale if that column knew it: numbers, or words
    that count 1, 2, ... `places` goes with ``Ratings.row``. `rules` is None for a network from an
    earlier release, if what it holds does not show how it was read. `selves` are the self-ratings.
    """

    nodes: pd.Index
    edges: Edges
    observed: ObservedPairs
    report: NetworkReport
    directed: bool = True
    stored: Ratings | None = None
    from_matrix: bool = False
    blanks: Blanks | None = None
    groups: pd.Index | None = None
    value_name: str | None = None
    levels: tuple[Hashable, ...] | None = None
    kept: Kept | None = None
    places: Places | None = None
    rules: ReadingRules | None = _PLAIN_RULES
    selves: Ratings | None = None

    @classmethod
    def of(
        cls, nodes: pd.Index, edges: Edges, report: NetworkReport | None = None
    ) -> "NetworkData":
        """A directed network in which every pair was observed."""
        everything = ObservedPairs.everything(edges.n)
        return cls(nodes.rename("node"), edges, everything, report or _untouched(edges.sign))

    def ratings(self) -> Ratings:
        """The rows with their values and any times."""
        if self.stored is not None:
            return self.stored
        source, target, sign = self.edges.source, self.edges.target, self.edges.sign
        return Ratings(source, target, sign.astype(float), from_matrix=self.from_matrix)

    @property
    def columns(self) -> pd.DataFrame:
        """The kept columns, which ``ratings().row`` indexes; empty if that is no longer so."""
        has_rows = self.stored is not None and self.stored.row is not None
        return self.kept.frame if self.kept and has_rows else pd.DataFrame()

    def columns_for(self, names: Collection[Hashable]) -> pd.DataFrame:
        """The `columns`, and the times too if `names` holds the name of their column."""
        rows, frame = self.ratings(), self.columns
        if rows.times is None or rows.row is None:
            return frame
        if (name := rows.times.column.name) not in names or name in frame:
            return frame
        place = np.zeros(len(frame) or rows.row.max(initial=0) + 1, dtype=np.intp)
        place[rows.row] = np.arange(len(rows))
        return frame.assign(**{name: rows.times.labels[place]})

    def as_saved(self) -> "NetworkData":
        """What a saved fit holds: no self-ratings, and only the columns that are in use."""
        kept = self.kept and self.kept.in_use(self.rules and self.rules.within)
        return replace(self, kept=kept, selves=None)

    def edge_ratings(self) -> Ratings:
        """A row for each edge, in their order: the one that ``duplicates=`` chose, or its last."""
        if self.stored is None:
            return self.ratings()
        rows = one_per_pair(self.stored, self.edges.n, self.report.duplicates)
        return rows.take(is_among(rows.keys(self.edges.n), self.edges.keys))

    @cached_property
    def has_repeats(self) -> bool:
        """Whether a pair has several ratings, and no rule chooses one of them."""
        if self.stored is None or self.report.duplicates in BY_POSITION:
            return False
        return len(distinct(self.stored.keys(self.edges.n))) < len(self.stored)

    def distinct_ratings(self) -> Ratings:
        """One rating for each rated pair, sorted by pair. Repeats need "first" or "last"."""
        n, ratings = self.edges.n, self.ratings()
        if self.has_repeats:
            keys = np.sort(ratings.keys(n))
            repeated = name_senders(self.nodes, np.unique(keys[1:][np.diff(keys) == 0]))
            text = (
                f"Pairs are rated more than once: {repeated}. The model was built on one rating a "
                "pair. Build it on this network, or choose a row with "
            )
            raise NetworkError(Message(text, Option("duplicates", "last"), "."))
        return one_per_pair(ratings, n, self.report.duplicates)

    def every_rating(self) -> Ratings:
        """All rows, sorted by pair."""
        ratings = self.ratings()
        return ratings.take(np.argsort(ratings.keys(self.edges.n), kind="stable"))

    def classes(self, rated: Ratings) -> Array:
        """Each node's group; or else a number for its connected part of some ratings."""
        return self.connected(rated) if self.groups is None else np.asarray(self.groups)

    def connected(self, rated: Ratings) -> Array:
        """Each node's connected part of some ratings."""
        links = sparse.coo_array(
            (np.ones(len(rated)), (rated.source, rated.target)), (self.edges.n,) * 2
        )
        return connected_components(links, directed=False)[1]

    def with_edges(self, edges: Edges) -> "NetworkData":
        """The same nodes and observed pairs with other edges, such as simulated ones."""
        report = replace(_untouched(edges.sign), unobserved_pairs=self.report.unobserved_pairs)
        return replace(
            self, edges=edges, report=report, stored=None, blanks=None, levels=None, selves=None
        )

    def with_ratings(self, ratings: Ratings) -> "NetworkData":
        """The same nodes and observed pairs with other ratings, from which the edges follow."""
        rule, unobserved = self.report.duplicates, self.report.unobserved_pairs
        merged = merge(ratings, self.edges.n, rule)
        report = replace(_untouched(ratings.value), duplicates=rule, unobserved_pairs=unobserved)
        return replace(
            self,
            edges=merged.edges,
            report=counted(report, merged),
            stored=ratings,
            from_matrix=ratings.from_matrix,
            blanks=None,
            selves=None,
        )

    def keep_edges(self, keep: Array) -> "NetworkData":
        """Only the edges marked in `keep`. The others go with all their rows, and stay observed."""
        kept = self.with_edges(self.edges.select(keep))
        if self.stored is None:
            return kept
        gone = is_among(self.stored.keys(self.edges.n), self.edges.keys[~keep])
        report = replace(kept.report, duplicates=self.report.duplicates)
        return replace(kept, stored=self.stored.take(~gone), report=report, levels=self.levels)

    def without_edges(self) -> "NetworkData":
        """The nodes, observed pairs and report alone."""
        nothing = self.edges.select(np.zeros(len(self.edges), dtype=bool))
        return replace(
            self, edges=nothing, stored=None, blanks=None, kept=None, places=None, selves=None
        )

    def accepting(self, accept: object) -> "NetworkData":
        """The data, with the refusals that ``accept=`` overrules among their rules."""
        return replace(self, rules=(self.rules or _PLAIN_RULES).accepting(accept))

    def narrowed(self, observed: ObservedPairs, *, warns: bool = True) -> "NetworkData":
        """Only the pairs that are also in `observed`. A warning counts the edges dropped."""
        n, stored, blanks = self.edges.n, self.stored, self.blanks
        inside = observed.contains(self.edges.source, self.edges.target)
        edges = self.edges if inside.all() else self.edges.select(inside)
        outside, what = self.edges.keys[~inside], "Edges"
        if (
            stored is not None
            and not (kept := observed.contains(stored.source, stored.target)).all()
        ):
            if not len(outside):
                outside, what = stored.keys(n)[~kept], "Ratings that are no edge and lie"
            stored = stored.take(kept)
        if len(outside) and warns:
            warn(
                f"{what} outside the observed pairs are dropped: "
                f"{name_senders(self.nodes, outside)}.",
                DataWarning,
            )
        both = common_pairs(self.observed, observed)
        report = replace(
            self.report,
            unobserved_pairs=n * (n - 1) - both.count,
            outside_edges=self.report.outside_edges + len(self.edges) - len(edges),
        )
        blanks = blanks and Blanks(blanks.rows, common_pairs(blanks.possible, observed))
        return replace(
            self, edges=edges, observed=both, report=report, stored=stored, blanks=blanks
        )

    def among(self, keep: Array) -> "NetworkData":
        """The network of the nodes marked in `keep`."""
        positions, blanks = np.flatnonzero(keep), self.blanks
        n, observed = len(positions), self.observed.take(positions)
        return replace(
            self,
            nodes=self.nodes[keep],
            edges=self.edges.among(keep),
            observed=observed,
            groups=None if self.groups is None else self.groups[keep],
            report=replace(self.report, unobserved_pairs=n * (n - 1) - observed.count),
            stored=None if self.stored is None else self.stored.among(keep),
            selves=self.selves and self.selves.among(keep),
            blanks=blanks and Blanks(blanks.rows.among(keep), blanks.possible.take(positions)),
        )

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether there are edges, and each is answered by one of the same sign and value."""
        degrees = self.edges.degrees
        if not len(self.edges) or not np.array_equal(degrees[:2], degrees[2:]):
            return False
        if not self.directed:
            return True
        rows = self.ratings()
        values = sparse.csr_array((rows.value, (rows.source, rows.target)), (self.edges.n,) * 2)
        same_signs = np.array_equal(reverse_signs(self.edges), self.edges.sign)
        return same_signs and not (values != values.T).nnz

    @cached_property
    def has_strength(self) -> bool:
        """Whether two ratings of one sign differ, so that the signs leave something out."""
        value = np.empty(0) if self.stored is None else self.stored.value
        return any(len(x) and np.ptp(x) > 0 for x in (value[value > 0], value[value < 0]))

    def as_fitted(self, directed: bool | None) -> "NetworkData":
        """The data as a directed model takes them, as an undirected one does, or as they are."""
        if directed is None:
            return self
        return replace(self, directed=True) if directed else self.undirected()

    def undirected(self) -> "NetworkData":
        """The network in which an edge in either direction is a tie.

        A pair is observed if either direction is. Warns if some edges are answered and others not.
        """
        if not self.directed:
            return self
        n, edges, answer = self.edges.n, self.edges, reverse_signs(self.edges)
        _refuse_opposite_signs(self.nodes, edges.keys[(answer < 0) & (edges.sign > 0)])
        one_way, notes, stored = edges.select(answer == 0), self.report.notes, self.stored
        added = reverse_keys(one_way.keys, n)
        if len(one_way):
            notes += (f"One-way edges, taken as ties in both directions: {len(one_way):,}.",)
        # A list of ties names each once; only a mix of one-way and mutual edges has directions.
        unanswered = one_way.keys[self.observed.contains(one_way.target, one_way.source)]
        if len(unanswered) and len(one_way) < len(edges):
            warn(
                f"Directions are ignored: {len(unanswered):,} of {len(edges):,} edges are not "
                f"answered ({name_senders(self.nodes, unanswered)}), but count as ties.",
                DataWarning,
            )
        if stored is not None:
            stored = stored.take(~is_among(stored.keys(n), np.sort(added)))
            stored = stored.mirrored(is_among(stored.keys(n), one_way.keys))
        ties = Edges.from_keys(n, np.append(edges.keys, added), np.append(edges.sign, one_way.sign))
        observed = either_way(self.observed)
        report = replace(
            self.report,
            notes=notes,
            mirrored_rows=self.report.mirrored_rows + len(one_way),
            unobserved_pairs=n * (n - 1) - observed.count,
        )
        changed = replace(self, edges=ties, observed=observed, report=report, stored=stored)
        return replace(changed, directed=False, blanks=None)

    def state(self) -> State:
        """Plain data for `restore`."""
        report = {part.name: getattr(self.report, part.name) for part in fields(self.report)}
        return {
            "nodes": plain_labels(self.nodes),
            "edges": [self.edges.keys, self.edges.sign],
            "observed": self.observed.state(),
            "report": report | {"notes": tuple(map(str, self.report.notes))},
            "directed": self.directed,
            "ratings": None if self.stored is None else self.stored.state(),
            "from_matrix": self.from_matrix,
            "blanks": self.blanks and self.blanks.state(),
            "groups": None if self.groups is None else plain_labels(self.groups),
            "value_name": self.value_name,
            "levels": self.levels,
            "kept": self.kept and self.kept.state(),
            "places": self.places and self.places.state(),
            "rules": self.rules and self.rules._asdict(),
            "selves": self.selves.state() if self.selves else None,
        }

    @classmethod
    def restore(cls, state: State) -> "NetworkData":
        """The inverse of `state`."""
        n = len(state["nodes"])
        return cls(
            as_index(state["nodes"]).rename("node"),
            Edges.from_keys(n, *state["edges"]),
            ObservedPairs.restore(state["observed"], n),
            NetworkReport(**state["report"]),
            state["directed"],
            state["ratings"] and Ratings.restore(state["ratings"]),
            state["from_matrix"],
            state["blanks"] and Blanks.restore(state["blanks"], n),
            None if state["groups"] is None else as_index(state["groups"]),
            state["value_name"],
            state["levels"],
            state["kept"] and Kept.restore(state["kept"]),
            state["places"] and Places.restore(state["places"]),
            state["rules"] and ReadingRules(**state["rules"]),
            state["selves"] and Ratings.restore(state["selves"]),
        )


def counted(report: NetworkReport, merged: Merged) -> NetworkReport:
    """The report with the counts of a merger."""
    return replace(
        report,
        repeated_rows=merged.repeated_rows,
        conflicting_pairs=len(merged.conflicting),
        cancelled_pairs=merged.cancelled_pairs,
        merged_times=merged.merged_times,
    )


def _untouched(value: Array) -> NetworkReport:
    positive, negative = int((value > 0).sum()), int((value < 0).sum())
    return NetworkReport(len(value), positive, negative, len(value) - positive - negative)


def _refuse_opposite_signs(nodes: pd.Index, keys: Array) -> None:
    if len(keys):
        raise NetworkError(
            Message(
                "An undirected tie has one sign, but some pairs are positive one way and "
                f"negative the other: {name_senders(nodes, keys)}. Fit the directed model, with ",
                Option("directed", True),
                "; or leave those pairs out in both directions, with ",
                Tool("restrict(exclude=...)"),
                "; or let ",
                Tool("read_network"),
                " add up the two directions, with ",
                Option("directed", False),
                ".",
            )
        )
