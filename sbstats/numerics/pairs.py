"""Pairs of nodes as arrays: their keys, the edges, and the pairs that were observed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sbstats._state import State
from sbstats.errors import REMOVED, LimitError, NotSupportedError

# --------------------------------------------------------------------------------------------------
# The observed edges, as arrays of node positions.

Array: TypeAlias = NDArray[Any]


def pair_keys(n: int, source: Array, target: Array, directed: bool = True) -> Array:
    """One number for each pair, which sorts by source; without direction, the same both ways.

    Saved files hold these keys.
    """
    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    return np.asarray(source, dtype=np.int64) * n + target


def pair_ends(n: int, keys: Array) -> tuple[Array, Array]:
    """The source and the target of each key."""
    return np.divmod(keys, n)


def reverse_keys(keys: Array, n: int) -> Array:
    """The key of (j, i) for each key of (i, j)."""
    return pair_keys(n, *pair_ends(n, keys)[::-1])


def sums_by_pair(n: int, source: Array, target: Array, values: Array) -> tuple[Array, Array, Array]:
    """The source and target of each distinct pair, in order, and the sum of its rows' values."""
    keys, pair = np.unique(pair_keys(n, source, target), return_inverse=True)
    return *pair_ends(n, keys), np.bincount(pair, values)


def positions(keys: Array, wanted: Array) -> Array:
    """Where each wanted key stands among distinct `keys`; −1 if it does not."""
    order = np.append(np.argsort(keys, kind="stable"), -1)
    place = order[np.searchsorted(keys[order[:-1]], wanted)]
    return np.where(np.append(keys, -1)[place] == wanted, place, -1)


class Degrees(NamedTuple):
    """The four signed degrees, each of shape (n,)."""

    out_positive: Array
    out_negative: Array
    in_positive: Array
    in_negative: Array


def degrees_of(n: int, source: Array, target: Array, negative: Array, positive: Array) -> Array:
    """The four signed degrees that some pairs' chances add up to: (4, n)."""
    return np.array([np.bincount(e, x, n) for e in (source, target) for x in (positive, negative)])


@dataclass(frozen=True, eq=False)
class Edges:
    """Edges among `n` nodes: distinct, without self-loops, and sorted by source, then target.

    `source` and `target` are positions and `sign` is +1 or −1, each of shape (m,).
    """

    n: int
    source: Array
    target: Array
    sign: Array

    def __post_init__(self) -> None:
        for name, dtype in (("source", np.intp), ("target", np.intp), ("sign", np.int8)):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype=dtype))

    @classmethod
    def from_keys(cls, n: int, keys: Array, sign: Array) -> "Edges":
        """Build from distinct keys ``source * n + target`` in any order."""
        # The sign rides in the lowest bit, since sorting is much faster than argsort. A stable
        # sort takes next to no time on rows that are in order already, as published files are.
        packed = np.sort(2 * keys + (sign > 0), kind="stable")
        source, target = pair_ends(n, packed >> 1)
        return cls(n, source, target, 2 * (packed & 1).astype(np.int8) - 1)

    def __len__(self) -> int:
        return len(self.sign)

    @property
    def keys(self) -> Array:
        """One increasing integer per edge: ``source * n + target``."""
        return pair_keys(self.n, self.source, self.target)

    @cached_property
    def starts(self) -> Array:
        """Where the edges of each source begin, with m at the end: shape (n + 1,)."""
        return np.concatenate([[0], np.cumsum(np.bincount(self.source, minlength=self.n))])

    @cached_property
    def positive(self) -> "Edges":
        """The positive edges."""
        return self.select(self.sign > 0)

    @cached_property
    def negative(self) -> "Edges":
        """The negative edges."""
        return self.select(self.sign < 0)

    @cached_property
    def degrees(self) -> Degrees:
        """The four signed degrees."""
        negative = self.sign < 0
        counts = []
        for ends in (self.source, self.target):
            minus = np.bincount(ends[negative], minlength=self.n)
            counts += [np.bincount(ends, minlength=self.n) - minus, minus]
        return Degrees(*counts)

    def sign_of(self, source: Array, target: Array) -> Array:
        """The sign of each of some pairs, which is 0 without an edge."""
        (keys, signs), wanted = self._lookup, pair_keys(self.n, source, target)
        place = np.searchsorted(keys, wanted)
        return np.where(keys[place] == wanted, signs[place], 0)

    @cached_property
    def _lookup(self) -> tuple[Array, Array]:
        """The keys and signs, with one more entry behind every possible key."""
        return np.append(self.keys, self.n**2), np.append(self.sign, np.int8(0))

    def select(self, keep: Array) -> "Edges":
        """The edges marked in `keep`, on the same nodes."""
        return Edges(self.n, self.source[keep], self.target[keep], self.sign[keep])

    def among(self, keep: Array) -> "Edges":
        """The subnetwork on the nodes marked in `keep`, renumbered."""
        position = np.cumsum(keep) - 1
        inner = self.select(keep[self.source] & keep[self.target])
        return Edges(int(keep.sum()), position[inner.source], position[inner.target], inner.sign)

    def unsigned(self) -> "Edges":
        """The same edges, all positive."""
        return Edges(self.n, self.source, self.target, np.ones_like(self.sign))

    def matrix(self, values: Array | None = None) -> sparse.csr_array:
        """The sparse n × n matrix with one value per edge, by default its sign."""
        data = self.sign.copy() if values is None else values
        return sparse.csr_array((data, self.target.copy(), self.starts.copy()), (self.n, self.n))


# --------------------------------------------------------------------------------------------------
# The pairs of nodes that were observed: those that could have had an edge.


@dataclass(frozen=True, eq=False)
class ObservedPairs:
    """Ordered pairs of distinct nodes: some rectangles less a list of pairs, or just a list.

    A pair (i, j) has the key ``i * n + j``. It lies in a rectangle if i sends in the group in which
    j receives. Start from `everything`, and narrow that down.

    Attributes
    ----------
    sends, receives : (n,)
        The group in which each node has that role, counted from 0; −1 if it has not.
    excluded
        The increasing keys of the pairs inside the rectangles that were not observed.
    listed
        If not None, the increasing keys of all observed pairs. `excluded` is then empty.
    """

    sends: Array
    receives: Array
    excluded: Array = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    listed: Array | None = None

    @classmethod
    def everything(cls, n: int) -> "ObservedPairs":
        """All pairs of `n` nodes."""
        one_group = np.broadcast_to(np.intp(0), n)
        return cls(one_group, one_group)

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.sends)

    @cached_property
    def counts(self) -> Array:
        """The number of pairs in which each node sends, then in which it receives: (2n,)."""
        if self.listed is not None:
            return self._ends(self.listed)
        size = max(self.sends.max(initial=0), self.receives.max(initial=0)) + 2
        with_itself, counts = self.sends == self.receives, []
        for own, other in ((self.sends, self.receives), (self.receives, self.sends)):
            partners = np.bincount(other + 1, minlength=size)[own + 1]
            counts.append(np.where(own < 0, 0, partners - with_itself))
        return np.concatenate(counts) - self._ends(self.excluded)

    def _ends(self, keys: Array) -> Array:
        return np.concatenate(
            [np.bincount(end, minlength=self.n) for end in pair_ends(self.n, keys)]
        )

    @cached_property
    def count(self) -> int:
        """The number of ordered pairs."""
        return int(self.counts[: self.n].sum())

    @property
    def is_complete(self) -> bool:
        """Whether every pair was observed."""
        return self.count == self.n * (self.n - 1)

    def contains(self, source: Array, target: Array) -> Array:
        """Whether each pair was observed. The two ends are broadcast."""
        if self.listed is not None:
            return is_among(pair_keys(self.n, source, target), self.listed)
        inside = (self.sends[source] == self.receives[target]) & (self.sends[source] >= 0)
        inside &= source != target
        if len(self.excluded):
            inside &= ~is_among(pair_keys(self.n, source, target), self.excluded)
        return inside

    def keys(self) -> Array:
        """The increasing keys of all observed pairs. That takes memory for each of them."""
        return np.concatenate([np.empty(0, dtype=np.int64), *self.key_blocks()])

    def key_blocks(self, size: int = 1 << 15) -> Iterator[Array]:
        """`keys`, about `size` at a time."""
        if self.listed is not None:
            yield from (self.listed[k : k + size] for k in range(0, len(self.listed), size))
            return
        block = np.cumsum(self.counts[: self.n]) // size
        for senders in np.split(np.arange(self.n), np.flatnonzero(np.diff(block)) + 1):
            source, target = self.pairs_from(senders)
            if len(source):
                yield pair_keys(self.n, source, target)

    @cached_property
    def _receivers_by_group(self) -> tuple[Array, Array]:
        order = np.argsort(self.receives, kind="stable")
        return order, self.receives[order]

    def pairs_from(self, senders: Array) -> tuple[Array, Array]:
        """The source and target of every observed pair of some senders, in their order."""
        if self.listed is not None:
            first, last = (np.searchsorted(self.listed, (senders + k) * self.n) for k in (0, 1))
            return pair_ends(self.n, self.listed[spans(first, last)])
        senders, (order, groups) = senders[self.counts[senders] > 0], self._receivers_by_group
        first, last = (np.searchsorted(groups, self.sends[senders], s) for s in ("left", "right"))
        source = np.repeat(senders, last - first)
        target = order[spans(first, last)]
        observed = self.contains(source, target)
        return source[observed], target[observed]

    def within(self, sends: Array, receives: Array) -> "ObservedPairs":
        """The pairs that also lie in other rectangles, given by groups as in the attributes."""
        old, new = np.append(self.sends, self.receives), np.append(sends, receives).astype(np.intp)
        has_role, group = (old >= 0) & (new >= 0), np.full(2 * self.n, -1, dtype=np.intp)
        both = old * (new.max(initial=0) + 1) + new
        group[has_role] = np.unique(both[has_role], return_inverse=True)[1]
        return _narrowed(group[: self.n], group[self.n :], self.excluded, self.listed)

    def only(self, keys: Array) -> "ObservedPairs":
        """The pairs that are also among `keys`."""
        keys = distinct(keys)
        kept = keys[self.contains(*pair_ends(self.n, keys))]
        return _tidy(ObservedPairs(self.sends, self.receives, listed=kept))

    def without(self, keys: Array) -> "ObservedPairs":
        """The pairs that are not among `keys`."""
        if self.listed is not None:
            return self.only(self.listed[~is_among(self.listed, distinct(keys))])
        excluded = distinct(np.append(self.excluded, keys))
        return _narrowed(self.sends, self.receives, excluded, None)

    def take(self, positions: Array) -> "ObservedPairs":
        """The pairs among the nodes at `positions`, numbered in that order."""
        place = np.full(self.n, -1)
        place[positions] = np.arange(len(positions))

        def renumbered(keys: Array) -> Array:
            source, target = (place[end] for end in pair_ends(self.n, keys))
            return np.sort(pair_keys(len(positions), source, target)[(source >= 0) & (target >= 0)])

        listed = None if self.listed is None else renumbered(self.listed)
        groups = self.sends[positions], self.receives[positions]
        return _narrowed(*groups, renumbered(self.excluded), listed)

    @cached_property
    def transposed(self) -> "ObservedPairs":
        """The reverse of every pair."""

        def turned(keys: Array) -> Array:
            return np.sort(reverse_keys(keys, self.n))

        listed = None if self.listed is None else turned(self.listed)
        return ObservedPairs(self.receives, self.sends, turned(self.excluded), listed)

    @cached_property
    def parts(self) -> Array:
        """The connected part of each sender, then of each receiver: (2n,), −1 without a pair.

        Parts are numbered from 0. Statuses in different parts share no pair, not even by way of
        others.
        """
        n, exists = self.n, self.counts > 0
        if self.is_complete and n > 2:
            return np.zeros(2 * n, dtype=np.intp)
        if self.listed is None:
            first, second = self._spanning_links()
        else:
            first, second = pair_ends(n, self.listed) + np.array([[0], [n]])
        graph = sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), (2 * n, 2 * n))
        parts = np.full(2 * n, -1, dtype=np.intp)
        component = connected_components(graph, directed=False)[1]
        parts[exists] = np.unique(component[exists], return_inverse=True)[1]
        return parts

    def _spanning_links(self) -> tuple[Array, Array]:
        """Links that connect what the pairs connect, without listing the rectangles.

        A group's hub is its sender with most pairs. It misses few receivers, so their pairs can be
        listed. A sender with any other pair shares a receiver with the hub.
        """
        n, sent = self.n, self.counts[: self.n]
        hub = np.zeros(max(self.sends.max(), self.receives.max()) + 2, dtype=np.intp)
        order = np.lexsort((-sent, self.sends))
        groups, starts = np.unique(self.sends[order], return_index=True)
        hub[groups] = order[starts]
        receivers = np.flatnonzero(self.counts[n:])
        reached = self.contains(hub[self.receives[receivers]], receivers)
        target, source = self.transposed.pairs_from(receivers[~reached])
        near = np.flatnonzero(sent > np.bincount(source, minlength=n))
        first = [hub[self.receives[receivers[reached]]], source, hub[self.sends[near]]]
        return np.concatenate(first), np.concatenate([n + receivers[reached], n + target, near])

    def equals(self, other: "ObservedPairs") -> bool:
        """Whether both hold the same pairs, however they are written."""
        if self.n != other.n or not np.array_equal(self.counts, other.counts):
            return False
        if other.listed is not None:
            return bool(self.contains(*pair_ends(self.n, other.listed)).all())
        return self.within(other.sends, other.receives).without(other.excluded).count == self.count

    def state(self) -> State | None:
        """Plain data for `restore`; None for all pairs."""
        names = ("sends", "receives", "excluded", "listed")
        return None if self.is_complete else {name: getattr(self, name) for name in names}

    @classmethod
    def restore(cls, state: State | None, n: int) -> "ObservedPairs":
        """The inverse of `state`."""
        if state is None:
            return cls.everything(n)
        return WithheldPairs(**state) if "counts" in state else cls(**state)

    def withheld(self, *, with_parts: bool) -> "ObservedPairs":
        """The rectangles and the counts, without any list of single pairs."""
        if self.listed is None and not len(self.excluded):
            return self
        parts = self.parts if with_parts else np.where(self.counts > 0, 0, -1)
        return WithheldPairs(self.sends, self.receives, self.counts, parts)


class WithheldPairs(ObservedPairs):
    """Observed pairs of which only each node's groups, `counts` and `parts` are still known."""

    def __init__(self, sends: Array, receives: Array, counts: Array, parts: Array) -> None:
        vars(self).update(sends=sends, receives=receives, counts=counts, parts=parts)

    @property
    def listed(self) -> NoReturn:  # type: ignore[override]
        raise NotSupportedError(REMOVED)

    excluded = listed  # type: ignore[assignment]

    def state(self) -> State:
        return {name: getattr(self, name) for name in ("sends", "receives", "counts", "parts")}

    def withheld(self, *, with_parts: bool) -> ObservedPairs:
        return self


def _narrowed(
    sends: Array, receives: Array, excluded: Array, listed: Array | None
) -> ObservedPairs:
    """Rectangles with lists that may reach beyond them."""
    rectangles = ObservedPairs(sends, receives)
    if listed is not None:
        return rectangles.only(listed)
    inside = rectangles.contains(*pair_ends(rectangles.n, excluded))
    return _tidy(replace(rectangles, excluded=excluded[inside]))


def _tidy(pairs: ObservedPairs) -> ObservedPairs:
    """Take roles without a pair out of their groups, and keep the shorter of the two lists."""
    roles = np.where(pairs.counts > 0, np.append(pairs.sends, pairs.receives), -1)
    rectangles = ObservedPairs(roles[: pairs.n], roles[pairs.n :])
    if 2 * pairs.count < rectangles.count:
        return replace(rectangles, listed=pairs.keys())
    if pairs.listed is not None:
        keys = rectangles.keys()
        return replace(rectangles, excluded=keys[~is_among(keys, pairs.listed)])
    inside = rectangles.contains(*pair_ends(pairs.n, pairs.excluded))
    return replace(rectangles, excluded=pairs.excluded[inside])


def spans(first: Array, last: Array) -> Array:
    """``range(first, last)`` for each pair of ends, one after the other."""
    sizes = last - first
    return np.arange(sizes.sum()) + np.repeat(last - np.cumsum(sizes), sizes)


def distinct(keys: Array) -> Array:
    """``np.unique`` for keys, by sorting, which is many times faster than its hashing."""
    keys = np.sort(np.ravel(keys).astype(np.int64), kind="stable")
    return keys[np.diff(keys, prepend=-1) > 0]


def is_among(keys: Array, increasing: Array) -> Array:
    """``np.isin`` for keys that are sorted already."""
    if not len(increasing):
        return np.zeros(np.shape(keys), dtype=bool)
    return increasing[np.minimum(np.searchsorted(increasing, keys), len(increasing) - 1)] == keys


# --------------------------------------------------------------------------------------------------
# Combining edges and observed pairs with their reverses, and with each other.

MAX_LISTED_PAIRS = 50_000_000


def reverse_signs(edges: Edges) -> Array:
    """For each edge, the sign of the edge in the other direction; 0 where there is none."""
    return edges.sign_of(edges.target, edges.source)


def common_pairs(first: ObservedPairs, second: ObservedPairs) -> ObservedPairs:
    """The pairs that are in both."""
    if first.is_complete or second.is_complete:
        return first if second.is_complete else second
    if second.listed is not None:
        return first.only(second.listed)
    return first.within(second.sends, second.receives).without(second.excluded)


def either_way(observed: ObservedPairs) -> ObservedPairs:
    """The pairs that were observed in at least one direction, in both directions."""
    if observed.is_complete or observed.equals(observed.transposed):
        return observed
    n, sends, receives = observed.n, observed.sends, observed.receives
    has_both = (sends >= 0) & (receives >= 0)
    if observed.listed is not None or (sends != receives)[has_both].any():
        keys = _listed(observed)
        return ObservedPairs.everything(n).only(np.append(keys, reverse_keys(keys, n)))
    group = np.maximum(sends, receives)
    # A group in which nobody has both roles has two modes, and each sends to the other.
    two_modes = (group >= 0) & ~np.isin(group, group[has_both])
    rectangles = ObservedPairs.everything(n).within(
        2 * group + (two_modes & (sends < 0)), 2 * group + (two_modes & (sends >= 0))
    )
    # In the other groups, two nodes that both only send, or both only receive, never met.
    one_role = np.where(two_modes | has_both | (group < 0), -1, 2 * group + (sends < 0))
    doubtful = np.append(observed.excluded, reverse_keys(observed.excluded, n))
    source, target = pair_ends(n, doubtful)
    unseen = doubtful[~observed.contains(source, target) & ~observed.contains(target, source)]
    return rectangles.without(np.append(unseen, _listed(ObservedPairs(one_role, one_role))))


def _listed(pairs: ObservedPairs) -> Array:
    if pairs.listed is None and pairs.count > MAX_LISTED_PAIRS:
        raise LimitError(
            f"Without direction, these observed pairs need a list of {pairs.count:,} pairs, and "
            f"the limit is {MAX_LISTED_PAIRS:,}. Restrict senders and receivers to the same nodes, "
            "or to two sets that share none."
        )
    return pairs.keys()
