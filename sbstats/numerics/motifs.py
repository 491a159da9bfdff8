"""Counts of mutual pairs and of triangles, by sign."""

from functools import cached_property

import numpy as np

from sbstats.numerics.edges import Array, Edges

_BLOCK = 1 << 15
# Most triangles close among the best-connected nodes, so the ties among so many stand in a table.
_CORE = 1024


class Patterns:
    """The patterns of a network, with its nodes numbered by falling degree.

    A tie belongs to its less connected end, so that no node has many, not even a hub. Each triangle
    is then one *fork*, two ties of one node, closed by a tie between their other ends.

    Attributes
    ----------
    mutual_pairs
        The pairs with edges both ways: both positive, one of each sign, both negative.
    """

    def __init__(self, edges: Edges) -> None:
        n = self._n = edges.n
        rank = np.empty(n, dtype=np.int64)
        rank[np.argsort(-np.sum(edges.degrees, axis=0), kind="stable")] = np.arange(n)
        ends = rank[edges.source], rank[edges.target]
        # The sign rides in the lowest bit, and the two edges of a pair come to stand together.
        packed = np.sort(2 * (np.maximum(*ends) * n + np.minimum(*ends)) + (edges.sign < 0))
        keys, negative = packed >> 1, (packed & 1).astype(np.int8)
        mutual = np.flatnonzero(keys[1:] == keys[:-1])
        negatives = negative[mutual] + negative[mutual + 1]
        self.mutual_pairs = np.bincount(negatives, minlength=3)
        is_tie = np.ones(len(keys), dtype=bool)
        is_tie[mutual + 1] = is_tie[mutual[negatives == 1]] = False
        self._keys, self._negative = keys[is_tie], negative[is_tie]
        self._owner = self._keys // n
        self._other = self._keys - n * self._owner
        sizes = np.bincount(self._owner)
        #: For each tie, how many ties of its owner stand before it.
        self._before = np.arange(len(self._keys)) - (np.cumsum(sizes) - sizes)[self._owner]

    @property
    def forks(self) -> int:
        """The number of forks, to which the time of `triangles` is proportional."""
        return int(self._before.sum())

    def triangles(self) -> Array:
        """Triangles with 0, 1, 2 and 3 negative sides.

        Direction is ignored. A side has the sign of the sum of its two edges; 0 is no side.
        """
        counts, before = np.zeros(4, dtype=np.int64), self._before
        cuts = np.searchsorted(np.cumsum(before), np.arange(_BLOCK, self.forks, _BLOCK))
        for ties in np.split(np.arange(len(before)), cuts):
            size = before[ties]
            first = np.repeat(ties, size)
            second = np.arange(len(first)) + np.repeat(ties - np.cumsum(size), size)
            third = self._side(self._other.take(first), self._other.take(second))
            closed = np.flatnonzero(third >= 0)
            negatives = self._negative.take(first[closed]) + self._negative.take(second[closed])
            counts += np.bincount(negatives + third[closed], minlength=4)
        return counts

    @cached_property
    def _core(self) -> Array:
        table, inside = np.full(_CORE**2, -1, dtype=np.int8), self._owner < _CORE
        table[(self._owner * _CORE + self._other)[inside]] = self._negative[inside]
        return table

    def _side(self, owner: Array, other: Array) -> Array:
        """0 for a positive tie, 1 for a negative one, and −1 for none."""
        found = self._core.take(owner * _CORE + other, mode="clip")
        outside = np.flatnonzero(owner >= _CORE)
        wanted = owner[outside] * self._n + other[outside]
        place = np.minimum(np.searchsorted(self._keys, wanted), len(self._keys) - 1)
        found[outside] = np.where(self._keys[place] == wanted, self._negative[place], -1)
        return found
