"""Mutual pairs, triangles and paths of two edges."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbstats.numerics.pairs import Array, Edges, pair_ends, pair_keys

# --------------------------------------------------------------------------------------------------
# Counts of mutual pairs and of triangles, by sign.

_BLOCK = 1 << 15
# Most triangles close among the best-connected nodes, so the ties among so many stand in a table.
_CORE = 1024


class Motifs:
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
        packed = np.sort(2 * pair_keys(n, np.maximum(*ends), np.minimum(*ends)) + (edges.sign < 0))
        keys, negative = packed >> 1, (packed & 1).astype(np.int8)
        mutual = np.flatnonzero(keys[1:] == keys[:-1])
        negatives = negative[mutual] + negative[mutual + 1]
        self.mutual_pairs = np.bincount(negatives, minlength=3)
        is_tie = np.ones(len(keys), dtype=bool)
        is_tie[mutual + 1] = is_tie[mutual[negatives == 1]] = False
        self._keys, self._negative = keys[is_tie], negative[is_tie]
        self._owner = pair_ends(n, self._keys)[0]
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
        wanted = pair_keys(self._n, owner[outside], other[outside])
        place = np.minimum(np.searchsorted(self._keys, wanted), len(self._keys) - 1)
        found[outside] = np.where(self._keys[place] == wanted, self._negative[place], -1)
        return found


# --------------------------------------------------------------------------------------------------
# The paths of two earlier edges that join the ends of a pair, whatever their directions.

_PATH_BLOCK = 1 << 18


class Paths(NamedTuple):
    """Paths i – k – j: the pair (i, j) that each joins, its edge at i, and its edge at j."""

    pair: Array
    first: Array
    second: Array


class TimedEdges:
    """Distinct directed edges, indexed by node and time. Times are whole numbers from 0 to m − 1.

    The paths of a pair are found from the end that has fewer earlier edges. So a hub's edges are
    not walked once for each of its neighbours, and all m pairs take O(m^1.5) steps at worst.
    """

    def __init__(self, n: int, source: Array, target: Array, time: Array) -> None:
        m = len(source)
        node, other = np.append(source, target), np.append(target, source)
        edge = np.tile(np.arange(m), 2)
        self._n, self._span = n, m + 1
        # The position m stands for a missing edge, which is earlier than nothing.
        self._time = np.append(time, m)

        stamps = node * self._span + time[edge]
        by_time = np.argsort(stamps)
        self._stamps, self._other, self._edge = stamps[by_time], other[by_time], edge[by_time]
        self._starts = np.append(0, np.cumsum(np.bincount(node, minlength=n)))

        keys, place = np.unique(pair_keys(n, node, other), return_inverse=True)
        self._keys = np.append(keys, n * n)
        self._between = np.full((2, len(keys)), m)
        self._between[np.repeat([0, 1], m), place] = edge

    def _earlier(self, node: Array, time: Array) -> Array:
        """How many edges each node has before a time."""
        return np.searchsorted(self._stamps, node * self._span + time) - self._starts[node]

    def steps(self, source: Array, target: Array, time: Array) -> int:
        """The number of edges that `paths` walks."""
        return int(np.minimum(self._earlier(source, time), self._earlier(target, time)).sum())

    def paths(self, source: Array, target: Array, time: Array) -> Iterator[tuple[Array, Paths]]:
        """Block by block: the positions of some pairs, and their paths, numbered within the block.

        Both edges of a path are strictly earlier than the pair's `time`, which is at most m.
        """
        at_source, at_target = self._earlier(source, time), self._earlier(target, time)
        turned, count = at_target < at_source, np.minimum(at_source, at_target)
        near, far = np.where(turned, target, source), np.where(turned, source, target)
        # Pairs with the same far end search the same few keys, which then stay in the cache.
        order = np.flatnonzero(count)[np.argsort(far[count > 0])]
        cuts = np.flatnonzero(np.diff(np.cumsum(count[order]) // _PATH_BLOCK)) + 1
        for block in np.split(order, cuts) if len(order) else ():
            pair, own, closing = self._walk(near[block], far[block], count[block], time[block])
            swap = turned[block][pair]
            yield block, Paths(pair, np.where(swap, closing, own), np.where(swap, own, closing))

    def _walk(self, near: Array, far: Array, count: Array, time: Array) -> Paths:
        """Follow the first `count` edges of each near end, and look for an edge to the far end."""
        pair = np.repeat(np.arange(len(near)), count)
        step = np.arange(len(pair)) + (self._starts[near] - np.cumsum(count) + count)[pair]
        wanted = (far * self._n)[pair] + self._other[step]
        low, high = np.searchsorted(self._keys, [far[0] * self._n, (far[-1] + 1) * self._n])
        place = low + np.searchsorted(self._keys[low:high], wanted)
        found = np.flatnonzero(self._keys[place] == wanted)
        closing = self._between[:, place[found]]
        direction, kept = np.nonzero(self._time[closing] < time[pair[found]])
        return Paths(pair[found[kept]], self._edge[step[found[kept]]], closing[direction, kept])
