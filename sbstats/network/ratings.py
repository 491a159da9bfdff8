"""The rows behind a network's edges, and the rules for pairs that stand in several rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats._state import State
from sbstats.errors import NetworkError
from sbstats.network.time.times import Times
from sbstats.numerics.pairs import Array, Edges, ObservedPairs, is_among, pair_keys
from sbstats.report.remedies import Message, Option, message_of

# --------------------------------------------------------------------------------------------------
# The rows behind a network's edges, with their values and times.


@dataclass(frozen=True, eq=False)
class Ratings:
    """Rows in the order of the input, with zeros and repeats but without self-loops.

    An undirected row stands twice, once in each direction.

    Attributes
    ----------
    source, target, value : (rows,)
        The positions of both ends, and a number.
    row : (rows,) or None
        The position of each row in the input table. None for plain signs, unless they are needed.
    times
        None without times. ``times.values`` parses them.
    words
        The values as they were written, where they were words or ``signs=`` translated them.
    from_matrix
        Whether the rows are the cells of a matrix, whose zeros are no ratings.
    """

    source: Array
    target: Array
    value: Array
    row: Array | None = None
    times: Times | None = None
    words: pd.Categorical | None = None
    from_matrix: bool = False

    def __len__(self) -> int:
        return len(self.value)

    def keys(self, n: int) -> Array:
        """The key ``source * n + target`` of each row."""
        return pair_keys(n, self.source, self.target)

    def take(self, rows: Array) -> "Ratings":
        """Some rows, given by a mask or by positions."""
        return Ratings(
            self.source[rows],
            self.target[rows],
            self.value[rows],
            None if self.row is None else self.row[rows],
            None if self.times is None else self.times.take(rows),
            None if self.words is None else self.words[rows],
            self.from_matrix,
        )

    def mirrored(self, marked: Array) -> "Ratings":
        """With the reverse of each marked row right after it, so that both keep one order."""
        rows = np.repeat(np.arange(len(self)), 1 + marked)
        both, is_reverse = self.take(rows), np.diff(rows, prepend=-1) == 0
        return replace(
            both,
            source=np.where(is_reverse, both.target, both.source),
            target=np.where(is_reverse, both.source, both.target),
        )

    def followed_by(self, other: "Ratings") -> "Ratings":
        """These rows and then others of the same input."""
        both = Ratings(
            np.append(self.source, other.source),
            np.append(self.target, other.target),
            np.append(self.value, other.value),
        )
        if self.row is not None and other.row is not None:
            both = replace(both, row=np.append(self.row, other.row))
        if self.times is not None and other.times is not None:
            codes = np.append(self.times.codes, other.times.codes)
            both = replace(both, times=replace(self.times, codes=codes))
        if self.words is not None and other.words is not None:
            both = replace(both, words=pd.api.types.union_categoricals([self.words, other.words]))
        return both

    def among(self, keep: Array) -> "Ratings":
        """The rows among the nodes marked in `keep`, renumbered."""
        position, rows = np.cumsum(keep) - 1, self.take(keep[self.source] & keep[self.target])
        return replace(rows, source=position[rows.source], target=position[rows.target])

    def state(self) -> State:
        """Plain data for `restore`."""
        words = self.words
        return {
            "source": self.source,
            "target": self.target,
            "value": self.value,
            "row": self.row,
            "times": None if self.times is None else self.times.state(),
            "words": None if words is None else [words.codes, words.categories.tolist()],
            "from_matrix": self.from_matrix,
        }

    @classmethod
    def restore(cls, state: State) -> "Ratings":
        """The inverse of `state`."""
        times = state["times"] and Times.restore(state["times"])
        words = state["words"] and pd.Categorical.from_codes(*state["words"])
        source, target, value, row = (state[key] for key in ("source", "target", "value", "row"))
        return cls(source, target, value, row, times, words, state["from_matrix"])


@dataclass(frozen=True, eq=False)
class Blanks:
    """Rows without a value, which mark their pairs as not observed.

    A network with times keeps them, since a pair may be blank in one wave and observed in the next.
    `possible` holds the pairs that would be observed if no row were blank.
    """

    rows: Ratings
    possible: ObservedPairs

    def unfilled(self, ratings: Ratings) -> Array:
        """The increasing keys of the blank pairs that none of `ratings` fills."""
        blank, rated = (np.sort(rows.keys(self.possible.n)) for rows in (self.rows, ratings))
        return blank[(np.diff(blank, prepend=-1) > 0) & ~is_among(blank, rated)]

    def observed(self, ratings: Ratings) -> ObservedPairs:
        """The possible pairs, less the `unfilled` ones."""
        unfilled = self.unfilled(ratings)
        return self.possible.without(unfilled) if len(unfilled) else self.possible

    def state(self) -> State:
        """Plain data for `restore`."""
        return {"rows": self.rows.state(), "possible": self.possible.state()}

    @classmethod
    def restore(cls, state: State, n: int) -> "Blanks":
        """The inverse of `state`."""
        return cls(Ratings.restore(state["rows"]), ObservedPairs.restore(state["possible"], n))


# --------------------------------------------------------------------------------------------------
# From ratings to distinct signed edges: the rules for pairs that stand in several rows.

DUPLICATE_RULES = ("sum", "first", "last", "error")
#: The default rule for rows with times: the sum of a pair's values at its latest time.
LATEST = "latest"
#: The rules by which the user chooses one row of each pair.
BY_POSITION = ("first", "last")
_NO_KEYS = np.empty(0, dtype=np.int64)


class Merged(NamedTuple):
    """Edges, and what it took to get them. The arrays hold the keys of pairs.

    Attributes
    ----------
    repeated
        Pairs in several rows, rows of 0 included.
    conflicting
        Pairs with both signs.
    undecided
        Those of them that no later row decides.
    repeated_rows
        The number of signed rows beyond the first of their pair.
    cancelled_pairs
        The number of pairs that have a signed row but no edge.
    merged_times
        The number of pairs whose rows have different times.
    """

    edges: Edges
    repeated: Array = _NO_KEYS
    conflicting: Array = _NO_KEYS
    repeated_rows: int = 0
    cancelled_pairs: int = 0
    merged_times: int = 0
    undecided: Array = _NO_KEYS


def merge(ratings: Ratings, n: int, rule: str) -> Merged:
    """Give each pair the sign of the sum of its values, or of its first, last or latest row."""
    keys, value = ratings.keys(n), ratings.value
    edges = Edges.from_keys(n, keys, value)
    if (np.diff(edges.keys) != 0).all():
        signed = value != 0
        return Merged(edges if signed.all() else Edges.from_keys(n, keys[signed], value[signed]))
    by_position = rule in BY_POSITION
    # Summing in order of value makes the rounding independent of the order of the rows.
    order = _by_pair(ratings, n, rule) if by_position else np.lexsort((value, keys))
    value = value[order]
    pairs, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    lowest, highest = _ranges(value, starts)
    has_times = np.zeros(len(pairs), dtype=bool)
    if ratings.times is not None:
        has_times = np.not_equal(*_ranges(ratings.times.codes[order], starts))
    counted = value
    if rule == LATEST and (has_times & (np.sign(lowest) != np.sign(highest))).any():
        time = _known_times(ratings)[order]
        counted = value * (time == np.repeat(np.maximum.reduceat(time, starts), counts))
    if by_position:
        merged = value[starts if rule == "first" else starts + counts - 1]
    else:
        merged = np.add.reduceat(counted, starts)
        # 0.1 + 0.2 − 0.3 is zero, whatever the last bit says.
        merged[np.abs(merged) <= 1e-13 * np.add.reduceat(np.abs(counted), starts)] = 0
    n_signed = int(((lowest < 0) | (highest > 0)).sum())
    return Merged(
        Edges.from_keys(n, pairs[merged != 0], merged[merged != 0]),
        repeated=pairs[counts > 1],
        conflicting=pairs[(lowest < 0) & (highest > 0)],
        repeated_rows=int(np.count_nonzero(value)) - n_signed,
        cancelled_pairs=n_signed - int(np.count_nonzero(merged)),
        merged_times=int(has_times.sum()),
        undecided=pairs[np.prod(np.sign(_ranges(counted, starts)), axis=0) < 0],
    )


def _known_times(ratings: Ratings) -> Array:
    assert ratings.times is not None
    try:
        return ratings.times.values
    except NetworkError as error:
        text = (
            " Pairs change their sign, and the latest row gives the edge. If the rows are in order "
        )
        way_out = Message(text, "of time, pass ", Option("duplicates", "last"), ".")
        raise NetworkError(message_of(error) + way_out) from None


def one_per_pair(ratings: Ratings, n: int, rule: str) -> Ratings:
    """The first row of each pair under the rule "first", else its last; sorted like edges."""
    keys = ratings.keys(n)
    order = np.argsort(keys, kind="stable")
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    if len(starts) < len(keys):
        order = _by_pair(ratings, n, rule)
    return ratings.take(order[starts if rule == "first" else starts + counts - 1])


def _by_pair(ratings: Ratings, n: int, rule: str) -> Array:
    """The order that sorts rows by pair, and then from first to last.

    "first" and "last" go by the order of the rows if that of the times is not known.
    """
    times, keys = ratings.times, ratings.keys(n)
    if times is None or (rule in BY_POSITION and not times.column.is_named):
        return np.argsort(keys, kind="stable")
    return np.lexsort((times.values, keys))


def _ranges(values: Array, starts: Array) -> tuple[Array, Array]:
    return np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
