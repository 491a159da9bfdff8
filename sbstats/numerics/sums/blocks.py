"""Pairs in blocks that are small enough to stay in the processor's cache."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sbstats.numerics.pairs import Array, ObservedPairs, pair_ends, pair_keys

# A transform of nodes in a formula sees them once per block, so a spline's knots depend on this.
BLOCK_PAIRS = 1 << 15
#: A group with no more pairs than this is cheaper to visit than to put on a grid.
SMALL_GROUP = 4096


@dataclass(frozen=True, eq=False)
class PairBlock:
    """A list of pairs; rows of a large group; or a stack of small groups of one shape.

    Attributes
    ----------
    source, target
        They broadcast to the shape (pairs,), (senders, receivers) or (senders, receivers, groups).
        In a stack the groups come last, so that NumPy's inner loops are long.
    holes
        The places in the flattened block that are no observed pair, in increasing order.
    weight
        How often each pair of a list counts, if not once. It may be negative.
    z : (k, pairs)
        The covariates, if there are any.
    """

    source: Array
    target: Array
    holes: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    weight: Array | None = None
    z: Array | None = None

    @property
    def is_list(self) -> bool:
        """Whether the pairs are listed one by one."""
        return len(self.shape) == 1

    @property
    def is_rows(self) -> bool:
        """Whether the block is a matrix of senders by receivers."""
        return len(self.shape) == 2

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array with a value for each pair."""
        return np.broadcast_shapes(self.source.shape, self.target.shape)

    @property
    def turned(self) -> "PairBlock":
        """The reverse of each pair, in the same places."""
        return PairBlock(self.target, self.source, self.holes)

    def flat(self, values: Array) -> Array:
        """A value for each pair, flattened. The first observed pair stands in for the holes.

        An array of the block's full shape is changed in place, unless it is one of the two ends.
        """
        if self.is_list:
            return values
        is_spare = (
            values.shape == self.shape and values is not self.source and values is not self.target
        )
        values = values.reshape(-1) if is_spare else np.broadcast_to(values, self.shape).flatten()
        values[self.holes] = values[self._first_pair]
        return values

    @cached_property
    def _first_pair(self) -> int:
        return int(np.sum(self.holes == np.arange(len(self.holes))))

    def listed(self) -> tuple[Array, Array]:
        """The source and the target of each observed pair."""
        source, target = (np.delete(self.flat(x), self.holes) for x in (self.source, self.target))
        return source, target

    def linear(self, weights: Array, n: int) -> Array:
        """``X w`` for these pairs."""
        x = weights.take(self.source) + weights[n:].take(self.target)
        if self.z is not None and weights[2 * n :].any():
            x += (weights[2 * n :] @ self.z).reshape(self.shape)
        return x

    def counted(self, values: Any) -> Array:
        """Each pair's value times how often it counts. Holes are set to 0 in place."""
        if self.weight is not None:
            return values * self.weight
        if np.shape(values) != self.shape or not values.flags.writeable:
            values = np.full(self.shape, values)
        if len(self.holes):
            values.flat[self.holes] = 0
        return values

    def by_sender(self, f: Array) -> tuple[Array, Array]:
        """The block's senders, and the sum of `f` for each. A list must be sorted by them."""
        if self.is_list:
            return self.source[self._starts], np.add.reduceat(f, self._starts)
        return self.source[:, 0], f @ np.ones(f.shape[1]) if self.is_rows else f.sum(axis=1)

    def add_to(self, result: Array, f: Array, n: int) -> None:
        """Add ``Xᵀ f`` for these pairs to `result`."""
        if self.is_list:
            np.add.at(result, self.source, f)
            np.add.at(result[n:], self.target, f)
        else:
            senders, sums = self.by_sender(f)
            result[senders] += sums
            result[n + self.target.ravel()] += np.ones(len(f)) @ f.reshape(len(f), -1)
        if self.z is not None:
            result[2 * n :] += self.z @ f.ravel()

    def times(self, f: Array, columns: Array) -> Array:
        """For each sender of `by_sender`, the sum of `f` times the receiver's row of `columns`."""
        if self.is_rows:
            return f @ columns[self.target]
        if self.is_list:
            starts = np.append(self._starts, len(f))
            return (
                sparse.csr_array((f, self.target, starts), (len(starts) - 1, len(columns)))
                @ columns
            )
        return np.einsum("srg,rgc->sgc", f, columns[self.target], optimize=True)

    @cached_property
    def _starts(self) -> Array:
        return np.flatnonzero(np.diff(self.source, prepend=-1))

    def with_covariates(self, z: Array) -> "PairBlock":
        """The same pairs with the given covariates."""
        return replace(self, z=z)


def list_blocks(
    source: Array,
    target: Array,
    weight: Array | None = None,
    z: Array | None = None,
    size: int = BLOCK_PAIRS,
) -> list[PairBlock]:
    """A list of pairs that is sorted by source, in pieces."""
    parts = [slice(start, start + size) for start in range(0, len(source), size)]
    return [
        PairBlock(
            source[part],
            target[part],
            weight=None if weight is None or (weight[part] == 1).all() else weight[part],
            z=None if z is None else z[:, part],
        )
        for part in parts
    ]


def group_sizes(group: Array) -> Array:
    """For each status, the numbers of senders and of receivers in its group: (2, 2n).

    Groups are given for the n senders and then the n receivers, with −1 for none.
    """
    count = group.max(initial=0) + 2
    sizes = [np.bincount(side + 1, minlength=count) for side in group.reshape(2, -1)]
    return np.array(sizes).take(group + 1, axis=1)


def split_by_size(group: Array) -> tuple[Array, Array]:
    """The large groups, and the small ones. A network's only group counts as large."""
    if group.max() == 0 and group.reshape(2, -1).max(axis=1).min() == 0:
        return group, np.full_like(group, -1)
    is_large = group_sizes(group).prod(axis=0) > SMALL_GROUP
    return np.where(is_large, group, -1), np.where(is_large, -1, group)


def keys_within(group: Array) -> Array:
    """The increasing keys of all pairs of distinct nodes within the groups."""
    if group.max() < 0:
        return np.empty(0, dtype=np.int64)
    return ObservedPairs(*group.reshape(2, -1)).keys()


def roles_of(observed: ObservedPairs) -> Array:
    """The group of each sender and then of each receiver; −1 if it has no pair."""
    return np.where(observed.counts > 0, np.append(observed.sends, observed.receives), -1)


def blocks_of(observed: ObservedPairs, size: int = BLOCK_PAIRS) -> Iterator[PairBlock]:
    """Every observed pair once. The rows of a large group come about `size` pairs at a time."""
    n = observed.n
    if observed.listed is not None:
        yield from list_blocks(*pair_ends(n, observed.listed))
        return
    large, small = split_by_size(roles_of(observed))
    for senders, receivers in _members(large, large):
        step = max(1, size // len(receivers))
        for start in range(0, len(senders), step):
            rows = senders[start : start + step]
            yield PairBlock(rows[:, None], receivers, _holes(observed, rows, receivers))
    if small.max() < 0:
        return
    sizes = group_sizes(small)
    shape = np.where((small < 0) | (sizes.min(axis=0) == 0), -1, sizes[0] * 2 * n + sizes[1])
    for senders, receivers in _members(shape, small):
        height, width = sizes[:, senders[0]]
        if len(senders) * width > SMALL_GROUP:
            small[senders] = small[n + receivers] = -1
            yield from _stacks(observed, senders.reshape(-1, height), receivers.reshape(-1, width))
    source, target = pair_ends(n, keys_within(small))
    is_observed = observed.contains(source, target)
    yield from list_blocks(source[is_observed], target[is_observed])


def _members(label: Array, group: Array) -> list[tuple[Array, Array]]:
    """The senders and the receivers of each label from 0 up, in the order of their groups."""
    n, order = len(label) // 2, np.lexsort((group, label))[np.sum(label < 0) :]
    pieces = np.split(order, np.flatnonzero(np.diff(label[order])) + 1) if len(order) else []
    return [(piece[piece < n], piece[piece >= n] - n) for piece in pieces]


def _stacks(observed: ObservedPairs, senders: Array, receivers: Array) -> Iterator[PairBlock]:
    """Groups of one shape, each given as a row of senders and a row of receivers."""
    # A stack's many short sums cost more than its size does, so it is twice as large as a block.
    step = 2 * BLOCK_PAIRS // (senders.shape[1] * receivers.shape[1])
    for start in range(0, len(senders), step):
        source, target = (x[start : start + step].T.copy() for x in (senders, receivers))
        holes = np.flatnonzero(~observed.contains(source[:, None], target))
        yield PairBlock(source[:, None], target, holes)


def _holes(observed: ObservedPairs, senders: Array, receivers: Array) -> Array:
    n, excluded = observed.n, observed.excluded
    first, last = np.searchsorted(excluded, [senders[0] * n, (senders[-1] + 1) * n])
    source, target = pair_ends(n, np.append(excluded[first:last], pair_keys(n, senders, senders)))
    row = np.searchsorted(senders, source)
    column = np.minimum(np.searchsorted(receivers, target), len(receivers) - 1)
    inside = (senders[row] == source) & (receivers[column] == target)
    return np.sort((row * len(receivers) + column)[inside])


# --------------------------------------------------------------------------------------------------
# The two-way layout of senders and receivers: its connected parts, and sums that need no law.


class TwoWay:
    """Operations on a value for each of the 2n statuses: (2n,), or (2n, columns).

    Each connected part of the observed pairs has a common level of its own. A status without an
    observed pair lies in no part.
    """

    def __init__(self, observed: ObservedPairs) -> None:
        self._observed, self.part = observed, observed.parts
        self.exists, self.count = self.part >= 0, int(self.part.max()) + 1
        self._is_whole = self.count == 1 and bool(self.exists.all())

    @cached_property
    def _members(self) -> sparse.csr_array:
        return _indicators(self.part)

    def totals(self, values: Array) -> Array:
        """The sum within each part."""
        return values.sum(axis=0, keepdims=True) if self._is_whole else self._members.T @ values

    def spread(self, by_part: Array) -> Array:
        """Each status's value of its part, or 0, in a shape that broadcasts over the statuses."""
        return by_part if self._is_whole else self._members @ by_part

    def solve(self, information: Array, gradient: Array) -> Array:
        """Multiply by the inverse information, taken as diagonal plus rank one in each part.

        Dividing by the diagonal alone moves senders and receivers by the whole common level each.
        That is harmless in a single step from a root, but makes repeated steps oscillate, so half
        of it is taken off here.
        """
        step = (gradient.T / information).T
        step -= self.spread((self.totals(gradient).T / (2 * self.totals(information))).T)
        return step

    @cached_property
    def _pairs(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Indicators of the rectangles' sides, and the corrections to them as a matrix."""
        observed, n = self._observed, self._observed.n
        group, keys, sign = np.full(2 * n, -1), observed.listed, 1.0
        if keys is None:
            group = roles_of(observed)
            itself = np.flatnonzero((group[:n] == group[n:]) & (group[:n] >= 0))
            keys, sign = np.append(observed.excluded, pair_keys(n, itself, itself)), -1.0
        listed = sparse.csr_array((np.full(len(keys), sign), pair_ends(n, keys)), (n, n))
        return _indicators(group), listed

    def partners(self, values: Array) -> Array:
        """For each status, the sum of the values at the other ends of its observed pairs."""
        n = self._observed.n
        if self._observed.is_complete:
            return np.concatenate([other.sum(axis=0) - other for other in (values[n:], values[:n])])
        sides, listed = self._pairs
        sent, received = np.zeros((2, *values.shape))
        sent[:n], received[n:] = values[:n], values[n:]
        by_sender = (sides @ (sides.T @ received))[:n] + listed @ values[n:]
        return np.concatenate([by_sender, (sides @ (sides.T @ sent))[n:] + listed.T @ values[:n]])


def _indicators(group: Array) -> sparse.csr_array:
    inside = group >= 0
    entries = (np.ones(inside.sum()), group[inside], np.append(0, np.cumsum(inside)))
    return sparse.csr_array(entries, (len(group), group.max() + 1))
