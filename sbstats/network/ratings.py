"""The rows behind a network's edges, with their values and times."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats.network.times import Times
from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import ObservedPairs, is_among


@dataclass(frozen=True, eq=False)
class Ratings:
    """Rows in the order of the input, with zeros and repeats but without self-loops.

    An undirected row stands twice, once in each direction.

    Attributes
    ----------
    source, target, value : (rows,)
        The positions of both ends, and a number.
    row : (rows,) or None
        The position of each row in the input table; None if the rows stem from no table.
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
        return self.source.astype(np.int64, copy=False) * n + self.target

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

    def among(self, keep: Array) -> "Ratings":
        """The rows among the nodes marked in `keep`, renumbered."""
        position, rows = np.cumsum(keep) - 1, self.take(keep[self.source] & keep[self.target])
        return replace(rows, source=position[rows.source], target=position[rows.target])

    def state(self) -> dict[str, Any]:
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
    def restore(cls, state: dict[str, Any]) -> "Ratings":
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

    def state(self) -> dict[str, Any]:
        """Plain data for `restore`."""
        return {"rows": self.rows.state(), "possible": self.possible.state()}

    @classmethod
    def restore(cls, state: dict[str, Any], n: int) -> "Blanks":
        """The inverse of `state`."""
        return cls(Ratings.restore(state["rows"]), ObservedPairs.restore(state["possible"], n))
