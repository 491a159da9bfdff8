"""The paths of two earlier edges that join the ends of a pair, whatever their directions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbstats.numerics.edges import Array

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

        keys, place = np.unique(node * n + other, return_inverse=True)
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
