"""``reciprocity()`` and ``triads()``: what the earlier ratings say about a pair.

Each rating is explained by earlier ones only. The product of these conditional laws is a
likelihood, which a regression on all other ratings would not be.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from sbstats._running import progress
from sbstats.errors import LimitError
from sbstats.network.ratings import Ratings
from sbstats.network.time.clock import Clock
from sbstats.network.time.windows import times_of
from sbstats.numerics.motifs import Paths, TimedEdges
from sbstats.numerics.pairs import Array, pair_keys, positions
from sbstats.report.remedies import Message, Tool

RECIPROCITY, TRIADS = "reciprocity()", "triads()"
#: The most edges that are walked to count paths, and the most paths that a simulation holds.
MAX_STEPS, MAX_PATHS = 2_000_000_000, 50_000_000

POSITIVE, NEGATIVE, NEUTRAL = range(3)
# What j is to i, by the signs of the edges between i and k, and between k and j.
_PATH_NAMES = {
    (POSITIVE, POSITIVE): "triads[friend of friend]",
    (POSITIVE, NEGATIVE): "triads[enemy of friend]",
    (NEGATIVE, POSITIVE): "triads[friend of enemy]",
    (NEGATIVE, NEGATIVE): "triads[enemy of enemy]",
}

Covariates: TypeAlias = dict[str, Array]


class Rules(NamedTuple):
    """How ratings are ordered and read.

    Attributes
    ----------
    scale, neutral
        The possible ratings, and the point between the negative and the positive ones.
    seed
        The seed of the random order, which holds without times or unless `uses_times`.
    """

    n: int
    directed: bool
    scale: list[float]
    neutral: float
    seed: int
    uses_times: bool = True

    def signs(self, value: Array) -> Array:
        """`POSITIVE`, `NEGATIVE` or `NEUTRAL` for each rating."""
        return (value < self.neutral).astype(np.int8) + np.int8(NEUTRAL) * (value == self.neutral)

    def of_answers(self, answer: Array) -> Covariates:
        """The columns of ``reciprocity()``, from the rating in the other direction or NaN."""
        gaps, gap = np.array(self.scale) - self.neutral, answer - self.neutral
        columns = {"reciprocity[positive]": gap > 0, "reciprocity[negative]": gap < 0}
        if (gaps == 0).any():
            columns["reciprocity[neutral]"] = gap == 0
        for name, side in (("positive", 1), ("negative", -1)):
            sizes = side * gaps[side * gaps > 0]
            if len(sizes) > 1:
                columns[f"reciprocity[{name} size]"] = np.log(np.fmax(side * gap / sizes.min(), 1))
        return columns

    def of_paths(self, counts: Array) -> Covariates:
        """The columns of ``triads()``, from the paths of each two signs: (pairs, 3, 3)."""
        found = {signs: counts[:, signs[0], signs[1]] for signs in _PATH_NAMES}
        if not self.directed:
            found[POSITIVE, NEGATIVE] = found[POSITIVE, NEGATIVE] + found.pop((NEGATIVE, POSITIVE))
        return {_PATH_NAMES[signs]: np.log1p(count) for signs, count in found.items()}

    def column_names(self, term: str) -> list[str]:
        """The columns of one of the two terms."""
        if term == RECIPROCITY:
            return list(self.of_answers(np.empty(0)))
        return list(self.of_paths(np.empty((0, 3, 3))))


def neutral_point(scale: Sequence[float] | Array, zero_is_neutral: bool) -> float:
    """The point between negative and positive ratings: 0 if there are both, else the middle."""
    low, high = min(scale), max(scale)
    return 0.0 if zero_is_neutral or low < 0 < high else float(low + high) / 2


def scrambled(keys: Array, seed: int) -> Array:
    """A seeded one-to-one hash (SplitMix64), so that any subset of pairs keeps its order."""
    x = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def _count(paths: Paths, signs: Array, pairs: int) -> Array:
    cell = 9 * paths.pair + (3 * signs[paths.first] + signs[paths.second])
    return np.bincount(cell, minlength=9 * pairs).reshape(pairs, 3, 3)


class History:
    """Ratings in their order. `terms` holds `RECIPROCITY`, `TRIADS` or both.

    Of a pair's several ratings, the latest earlier one counts.
    """

    def __init__(self, rated: Ratings, rules: Rules, terms: Collection[str]) -> None:
        self.rated, self.rules, self.terms = rated, rules, terms
        self.keys = pair_keys(rules.n, rated.source, rated.target, rules.directed)

    @cached_property
    def by_time(self) -> bool:
        """Whether there are times that tell any ratings apart."""
        times = self.rated.times if self.rules.uses_times else None
        return times is not None and bool((times.values[1:] != times.values[:-1]).any())

    @cached_property
    def time(self) -> Array:
        """Each rating's place in the order. Equal times share a place."""
        if self.by_time and self.rated.times is not None:
            return np.unique(self.rated.times.values, return_inverse=True)[1]
        return np.unique(scrambled(self.keys, self.rules.seed), return_inverse=True)[1]

    @cached_property
    def _stamps(self) -> tuple[Array, Array, Array]:
        """The distinct pairs; the ratings by pair and time; and a number that sorts them so."""
        keys, pair = np.unique(self.keys, return_inverse=True)
        order = np.argsort(stamps := pair * (len(pair) + 1) + self.time, kind="stable")
        return keys, order, stamps[order]

    def latest(self, keys: Array, time: Array) -> Array:
        """The position of each pair's latest rating before a place in the order; −1 without one."""
        known, order, stamps = self._stamps
        start = positions(known, keys) * (len(order) + 1)
        found = np.searchsorted(stamps, start + time) - 1
        return np.where((start >= 0) & (found >= 0) & (stamps[found] >= start), order[found], -1)

    def answers(self, time: Array) -> Array:
        """For each rating, the `latest` in the other direction."""
        return self.latest(pair_keys(self.rules.n, self.rated.target, self.rated.source), time)

    def covariates(self, source: Array, target: Array, time: Array | None = None) -> Covariates:
        """The columns for pairs at given places in the order; by default after all ratings."""
        rated, rules = self.rated, self.rules
        found: Covariates = {}
        time = np.full(len(source), len(rated)) if time is None else time
        if RECIPROCITY in self.terms:
            answer = self.latest(pair_keys(rules.n, target, source), time)
            found |= rules.of_answers(np.append(rated.value, np.nan)[answer])
        if TRIADS in self.terms:
            signs, counts = rules.signs(rated.value), np.zeros((len(source), 3, 3), dtype=np.int32)
            signed = np.flatnonzero(signs != NEUTRAL)
            for block, paths in self._paths(signed, source, target, time):
                counts[block] = _count(paths, signs, len(block))
            found |= rules.of_paths(counts.astype(float))
        return found

    def _paths(
        self, among: Array, source: Array, target: Array, time: Array
    ) -> Iterator[tuple[Array, Paths]]:
        """The paths of some pairs over the ratings at the positions `among`."""
        known, order, stamps = self._stamps
        if repeats := len(known) < len(order):
            among = order[np.diff(stamps // (len(order) + 1), prepend=-1) > 0]
        places, asked = np.sort(self.time[among]), time
        own, time = np.searchsorted(places, self.time[among]), np.searchsorted(places, time)
        edges = TimedEdges(self.rules.n, self.rated.source[among], self.rated.target[among], own)
        if (steps := edges.steps(source, target, time)) > MAX_STEPS:
            raise LimitError(_too_dense(f"walk {steps:,} edges, and the limit is {MAX_STEPS:,}"))
        with progress("counting triads", total=len(source), unit=" pairs") as task:
            for block, (pair, *sides) in edges.paths(source, target, time):
                sides = [among[x] for x in sides]
                if repeats:
                    sides = [self.latest(self.keys[x], asked[block][pair]) for x in sides]
                yield block, Paths(pair, *sides)
                task.update(len(block))

    @cached_property
    def _all_paths(self) -> Paths:
        """All paths, since a rating that is neutral may be drawn with a sign."""
        found, total, rated = [np.empty((3, 0), dtype=np.int32)], 0, self.rated
        if TRIADS in self.terms:
            everything = np.arange(len(rated))
            for block, paths in self._paths(everything, rated.source, rated.target, self.time):
                found.append(np.array([block[paths.pair], *paths[1:]], dtype=np.int32))
                if (total := total + len(paths.pair)) > MAX_PATHS:
                    raise LimitError(_too_dense(f"hold over {MAX_PATHS:,} paths to simulate"))
        return Paths(*np.hstack(found))

    def draw(self, rate: Callable[[Array, Covariates], Array]) -> Array:
        """The ratings that follow, one after the other, from a rule without chance.

        ``rate(rows, covariates)`` gives the ratings of some rows. All rows are rated at once, and
        then again wherever an earlier rating has changed. After k rounds every rating with a
        chain of fewer than k earlier ones is final, so the end is what a loop would give; it
        comes early, since a change seldom tips the next rating.
        """
        m, rules, paths = len(self.rated), self.rules, self._all_paths
        answer = np.full(m, -1)
        if RECIPROCITY in self.terms:
            answer = self.answers(self.time)
        # The last entry stands for the answer that is not there.
        value, signs = np.full(m + 1, np.nan), np.full(m, NEUTRAL, dtype=np.int8)
        counts, rows = np.zeros((m, 3, 3)), np.arange(m)
        while len(rows):
            covariates = rules.of_answers(value[answer[rows]]) if RECIPROCITY in self.terms else {}
            if TRIADS in self.terms:
                covariates |= rules.of_paths(counts[rows])
            new = rate(rows, covariates)
            is_changed, before = np.zeros(m + 1, dtype=bool), signs.copy()
            is_changed[rows] = new != value[rows]
            value[rows], signs[rows] = new, rules.signs(new)
            is_turned, is_stale = signs != before, is_changed[answer]
            touched = np.flatnonzero(is_turned.take(paths.first) | is_turned.take(paths.second))
            pair, first, second = (part[touched] for part in paths)
            for state, change in ((before, -1.0), (signs, 1.0)):
                cell = 9 * pair.astype(np.intp) + (3 * state[first] + state[second])
                np.add.at(counts.reshape(-1), cell, change)
            is_stale[pair] = True
            rows = np.flatnonzero(is_stale)
        return value[:-1]


class TimedRows(NamedTuple):
    """Ratings with their times on a `Clock`."""

    source: Array
    target: Array
    value: Array
    time: Array

    @classmethod
    def of(cls, rated: Ratings, clock: Clock) -> Self:
        """Some that have times."""
        return cls(rated.source, rated.target, rated.value, clock.since(times_of(rated).values))

    @classmethod
    def joined(cls, pieces: Iterable["TimedRows"]) -> Self:
        """Several, one after the other."""
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def take(self, rows: Array) -> "TimedRows":
        """Some rows."""
        return TimedRows(*(x[rows] for x in self))


class Ledger(NamedTuple):
    """Ratings in some `pieces`, of which a pair that is asked about sees those `before` a time."""

    pieces: tuple[TimedRows, ...]
    before: Array | float

    def covariates(
        self, source: Array, target: Array, rules: Rules, terms: Collection[str]
    ) -> Covariates:
        """`History.covariates`. Only the ratings of these very nodes are indexed for it."""
        is_asked = np.bincount(np.append(source, target), minlength=rules.n) > 0
        near = [
            x.take(np.flatnonzero(is_asked[x.source] | is_asked[x.target])) for x in self.pieces
        ]
        *rated, time = TimedRows.joined(near)
        if not len(time):
            return {
                name: np.zeros(len(source)) for term in terms for name in rules.column_names(term)
            }
        history = History(Ratings(rated[0], rated[1], rated[2]), rules, terms)
        times, vars(history)["time"] = np.unique(time, return_inverse=True)
        return history.covariates(
            source, target, np.searchsorted(times, np.broadcast_to(self.before, len(source)))
        )


def _too_dense(problem: str) -> Message:
    return Message(
        f"triads() would have to {problem}. Drop the term, or take a part of the network with ",
        Tool("window()"),
        " or ",
        Tool("restrict()"),
        ".",
    )
