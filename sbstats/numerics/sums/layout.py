"""The observed pairs with their covariates, arranged once for all the sums over them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sbstats.numerics.pairs import Array, Edges, ObservedPairs, distinct, is_among, spans
from sbstats.numerics.sums.blocks import (
    BLOCK_PAIRS,
    PairBlock,
    TwoWay,
    blocks_of,
    keys_within,
    list_blocks,
    roles_of,
    split_by_size,
)

# --------------------------------------------------------------------------------------------------
# Kinds of pair: classes of pairs within which all covariates are the same.


@dataclass(frozen=True, eq=False)
class Kinds:
    """All that the covariates of a pair depend on.

    Attributes
    ----------
    cell : (n,)
        Each node's category. A pair's kind tells the cells of both its ends.
    matches
        More categories, each of shape (n,). The kind tells only whether the two ends share them.
    special
        The increasing keys of pairs that are each a kind of their own.
    """

    cell: Array
    matches: tuple[Array, ...] = ()
    special: Array = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The ordinary kinds: which matches hold, as bits; the sender's cell; the receiver's."""
        cells = int(self.cell.max()) + 1
        return 2 ** len(self.matches), cells, cells

    @property
    def ordinary(self) -> int:
        """The number of ordinary kinds. Those of the special pairs follow them."""
        return int(np.prod(self.shape))

    def of(self, source: Array, target: Array) -> Array:
        """The kind of each pair."""
        matched = sum((x[source] == x[target]) << bit for bit, x in enumerate(self.matches))
        kind = self.number(matched, self.cell[source], self.cell[target])
        if len(self.special):
            keys = source * len(self.cell) + target
            own = self.ordinary + np.searchsorted(self.special, keys)
            kind = np.where(is_among(keys, self.special), own, kind)
        return kind

    def number(self, matched: Array | int, sender_cell: Array, receiver_cell: Array) -> Array:
        """The kind with the given places in `shape`."""
        return (matched * self.shape[1] + sender_cell) * self.shape[2] + receiver_cell


# --------------------------------------------------------------------------------------------------
# The observed pairs as rectangles and a list, in each of which the covariates are known.
#
# Covariates of categories are the same for all pairs of one kind, so the pairs fall into rectangles
# of senders × receivers with one kind each. Rectangles may overlap and count negatively. For an
# attribute with many levels, all pairs are first counted as unmatched; then those within each level
# are taken off, and added again as matched. Small rectangles, the pairs that were not observed and
# any other exceptions go into the list.


class Entries(NamedTuple):
    """Pairs of nodes, or pairs of sets of nodes, each with its kind and how often it counts."""

    source: Array
    target: Array
    kind: Array
    sign: Array

    @classmethod
    def of(cls, source: Array, target: Array, kind: Array, sign: int) -> "Entries":
        """Entries that all count alike."""
        return cls(source, target, kind, np.full(len(source), sign, dtype=np.int8))

    @classmethod
    def joined(cls, pieces: "list[Entries]") -> "Entries":
        """One after the other."""
        if not pieces:
            return cls(*np.empty((4, 0), dtype=np.intp))
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))


@dataclass(frozen=True, eq=False)
class Cover:
    """Rectangles and listed pairs that together count each observed pair once, under its kind.

    Attributes
    ----------
    senders, receivers : (n, sets)
        Indicators of the sets of nodes that are the sides of the rectangles.
    rectangles
        Each as a set of senders and a set of receivers.
    listed
        Sorted by source.
    """

    kinds: Kinds
    senders: sparse.csr_array
    receivers: sparse.csr_array
    rectangles: Entries
    listed: Entries

    @classmethod
    def of(cls, observed: ObservedPairs, kinds: Kinds | None = None) -> "Cover":
        """The cover of the observed pairs. By default they are all of one kind."""
        n = observed.n
        kinds = kinds or Kinds(np.zeros(n, dtype=np.intp))
        if observed.listed is not None:
            none, listed = sparse.csr_array((n, 0)), [_entries(kinds, observed.listed, 1)]
            return cls(kinds, none, none, Entries.joined([]), Entries.joined(listed))
        # A special pair is taken off under its ordinary kind, and added again under its own.
        special = kinds.special[observed.contains(*np.divmod(kinds.special, n))]
        ordinary = Kinds(kinds.cell, kinds.matches)
        listed = [
            _entries(ordinary, np.append(observed.excluded, special), -1),
            _entries(kinds, special, 1),
        ]
        senders, receivers, rectangles = _Sets(kinds), _Sets(kinds), []
        for shared in range(kinds.shape[0]):
            large, small = split_by_size(_groups(observed, kinds, shared))
            rows, columns = _in_same_group(senders.add(large[:n]), receivers.add(large[n:]))
            visited = np.divmod(keys_within(small), n)
            itself = np.flatnonzero((large[:n] == large[n:]) & (large[:n] >= 0))
            for matched, sign in _inclusions(shared):
                kind = kinds.number(matched, rows.cell, columns.cell)
                rectangles.append(Entries.of(rows.number, columns.number, kind, sign))
                for (i, j), count in ((visited, sign), ((itself, itself), -sign)):
                    kind = kinds.number(matched, kinds.cell[i], kinds.cell[j])
                    listed.append(Entries.of(i, j, kind, count))
        sides = senders.indicators(), receivers.indicators()
        return cls(kinds, *sides, Entries.joined(rectangles), _netted(listed, n))

    @cached_property
    def members(self) -> list[list[Array]]:
        """The nodes of each set of senders, and of each set of receivers."""
        sides = (side.tocsc() for side in (self.senders, self.receivers))
        return [np.split(side.indices.astype(np.int64), side.indptr[1:-1]) for side in sides]

    @cached_property
    def counts(self) -> Array:
        """The number of observed pairs of each kind."""
        size = self.kinds.ordinary + len(self.kinds.special)
        source, target, kind, sign = self.rectangles
        heights, widths = np.bincount(self.senders.indices), np.bincount(self.receivers.indices)
        listed = np.bincount(self.listed.kind, self.listed.sign, size)
        return np.bincount(kind, sign * heights[source] * widths[target], size) + listed


def _entries(kinds: Kinds, keys: Array, sign: int) -> Entries:
    source, target = np.divmod(keys, len(kinds.cell))
    return Entries.of(source, target, kinds.of(source, target), sign)


def _groups(observed: ObservedPairs, kinds: Kinds, shared: int) -> Array:
    """The observed groups, cut up by the matches whose bits are set in `shared`."""
    group = roles_of(observed)
    for bit, codes in enumerate(kinds.matches):
        if shared >> bit & 1:
            both = group * (codes.max() + 1) + np.tile(codes, 2)
            group = np.where(group < 0, -1, np.unique(both, return_inverse=True)[1])
    return group


def _inclusions(shared: int) -> list[tuple[int, int]]:
    """By inclusion and exclusion: each subset of the `shared` matches, with its sign."""
    subsets = [matched for matched in range(shared + 1) if matched & shared == matched]
    return [(matched, (-1) ** (shared ^ matched).bit_count()) for matched in subsets]


class _Labels(NamedTuple):
    """The number, the group and the cell of some sets of nodes, in the order of their groups."""

    number: Array
    group: Array
    cell: Array


class _Sets:
    """Collects sets of nodes."""

    def __init__(self, kinds: Kinds) -> None:
        self._kinds = kinds
        self._pieces: list[sparse.csr_array] = []

    def add(self, group: Array) -> _Labels:
        """Add a set for each cell of each group."""
        cells, before = self._kinds.shape[1], sum(piece.shape[1] for piece in self._pieces)
        label = (group * cells + self._kinds.cell)[group >= 0]
        used = np.flatnonzero(np.bincount(label))
        starts = np.append(0, np.cumsum(group >= 0))
        entries = (np.ones(len(label)), np.searchsorted(used, label), starts)
        self._pieces.append(sparse.csr_array(entries, (len(group), len(used))))
        return _Labels(before + np.arange(len(used)), *np.divmod(used, cells))

    def indicators(self) -> sparse.csr_array:
        """A column for each set."""
        first, *others = self._pieces
        return sparse.csr_array(sparse.hstack(self._pieces, "csr")) if others else first


def _in_same_group(first: _Labels, second: _Labels) -> tuple[_Labels, _Labels]:
    """Every pairing of two sets of one group."""
    low, high = (np.searchsorted(second.group, first.group, side) for side in ("left", "right"))
    places = spans(low, high)
    return _Labels(*np.repeat(first, high - low, axis=1)), _Labels(*(x[places] for x in second))


def _netted(pieces: list[Entries], n: int) -> Entries:
    """One sorted list, in which entries of the same pair and kind are added up."""
    pieces = [piece for piece in pieces if len(piece.source)]
    source, target, kind, sign = joined = Entries.joined(pieces)
    keys = source * n + target
    if (np.diff(keys) > 0).all():
        return joined
    order = np.lexsort((kind, keys))
    is_new = (np.diff(keys[order], prepend=-1) != 0) | (np.diff(kind[order], prepend=-1) != 0)
    total = np.add.reduceat(sign[order], np.flatnonzero(is_new))
    kept = order[is_new][total != 0]
    return Entries(source[kept], target[kept], kind[kept], total[total != 0])


# --------------------------------------------------------------------------------------------------
# The observed pairs with their covariates, arranged once for all the sums over them.

_FEW_VALUES, _MOST_VALUES = 1 << 18, 1 << 23
_DENSE_LINKS = 10_000


class Sheet(NamedTuple):
    """The rectangles that share their covariates `z`.

    `links` says how often each of the sets `senders` is paired with each of the sets `receivers`.
    """

    z: Array
    senders: Array
    receivers: Array
    links: Array | sparse.csr_array


@dataclass(frozen=True, eq=False)
class Tiling:
    """A cover, and the covariates `z` of each of its kinds in shape (k, kinds)."""

    cover: Cover
    z: Array

    @cached_property
    def sheets(self) -> list[Sheet]:
        """The rectangles, gathered by their covariates."""
        source, target, kind, sign = self.cover.rectangles
        kinds, place = np.unique(kind, return_inverse=True)
        rows, pattern = np.unique(self.z[:, kinds].T, axis=0, return_inverse=True)
        pattern, sheets = pattern.ravel()[place], []
        order = np.argsort(pattern, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(pattern[order])) + 1)
        for z, chosen in zip(rows, members, strict=False):
            senders, i = np.unique(source[chosen], return_inverse=True)
            receivers, j = np.unique(target[chosen], return_inverse=True)
            links = sparse.csr_array((sign[chosen].astype(float), (i, j)))
            is_small = len(senders) * len(receivers) <= _DENSE_LINKS
            sheets.append(Sheet(z, senders, receivers, links.toarray() if is_small else links))
        return sheets

    @cached_property
    def lists(self) -> list[PairBlock]:
        """The listed pairs."""
        source, target, kind, sign = self.cover.listed
        z = self.z.take(kind, axis=1) if len(self.z) else None
        return list_blocks(source, target, sign, z)

    @cached_property
    def strips(self) -> int:
        """How many sets of senders there are in all sheets, which is what a grid's work goes by."""
        return sum(len(sheet.senders) for sheet in self.sheets)


class Covariates(Protocol):
    """Covariates of pairs, made on demand."""

    @property
    def k(self) -> int:
        """Their number."""

    def values(self, block: PairBlock) -> Array:
        """The covariates of a block, with shape (k, pairs)."""

    def tiling(self, observed: ObservedPairs) -> Tiling | None:
        """The pairs by kind, if the covariates depend on a few categories only."""


class PairLayout:
    """Two ways through the observed pairs: block by block, or by rectangles where that can be."""

    def __init__(
        self,
        observed: ObservedPairs,
        covariates: Covariates | None = None,
        block_size: int = BLOCK_PAIRS,
    ) -> None:
        self.block_size = block_size
        self.observed, self.covariates, self.n = observed, covariates, observed.n

    def __reduce__(self) -> tuple[Any, ...]:
        return PairLayout, (self.observed, self.covariates, self.block_size)

    @property
    def k(self) -> int:
        """The number of covariates."""
        return self.covariates.k if self.covariates else 0

    @cached_property
    def two_way(self) -> TwoWay:
        """The connected parts."""
        return TwoWay(self.observed)

    @cached_property
    def tiling(self) -> Tiling | None:
        """The rectangles and lists; None if the covariates differ from pair to pair."""
        if self.covariates:
            return self.covariates.tiling(self.observed)
        return Tiling(Cover.of(self.observed), np.empty((0, 1)))

    @cached_property
    def has_large_groups(self) -> bool:
        """Whether there are rectangles worth a grid. If not, the pairs are few for each node."""
        return self.observed.listed is None and split_by_size(roles_of(self.observed))[0].max() >= 0

    @cached_property
    def _bare_blocks(self) -> list[PairBlock]:
        return list(blocks_of(self.observed, self.block_size))

    def blocks(self) -> Iterator[PairBlock]:
        """Every observed pair once. The covariates exist for one block at a time."""
        return self.filled(self._bare_blocks)

    def filled(self, blocks: Iterable[PairBlock]) -> Iterator[PairBlock]:
        """Blocks with their covariates."""
        for block in blocks:
            yield block.with_covariates(self.covariates.values(block)) if self.covariates else block

    def distinct_values(self) -> Iterator[tuple[Array, Array]]:
        """Values of the covariates in shape (k, some), with how many observed pairs have each."""
        if self.tiling:
            counts = self.tiling.cover.counts
            yield self.tiling.z[:, counts > 0], counts[counts > 0]
            return
        for block in self.blocks():
            assert block.z is not None
            yield block.z, block.counted(1.0).ravel()


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Edges on a layout, with what is worth keeping while they are fitted.

    `latest` holds the last grid that was built for them.
    """

    layout: PairLayout
    edges: Edges
    latest: list[Any] = field(default_factory=list, repr=False)

    @cached_property
    def edge_blocks(self) -> list[tuple[int, PairBlock]]:
        """The positive and then the negative edges, in blocks that come with their sign."""
        return [
            (sign, block)
            for sign, chosen in ((1, self.edges.positive), (-1, self.edges.negative))
            for block in self.layout.filled(list_blocks(chosen.source, chosen.target))
        ]

    def has_room_for(self, columns: int) -> bool:
        """Whether some values may be kept for every pair: in dense networks of moderate size.

        There they take about as much memory as the edges do.
        """
        count = self.layout.observed.count
        is_dense = count <= 4 * len(self.edges) and columns * count <= _MOST_VALUES
        return is_dense or columns * count <= _FEW_VALUES or not self.layout.has_large_groups

    @cached_property
    def _kept_blocks(self) -> list[PairBlock]:
        return list(self.layout.blocks())

    def blocks(self) -> Iterable[PairBlock]:
        """`PairLayout.blocks`, with the covariates evaluated once if there is room."""
        return self._kept_blocks if self.has_room_for(self.layout.k) else self.layout.blocks()


# --------------------------------------------------------------------------------------------------
# Pairs with the covariates of both their directions: those of (i, j) above those of (j, i).


@dataclass(frozen=True, eq=False)
class _BothDirections:
    covariates: Covariates
    one_way: Tiling | None

    @property
    def k(self) -> int:
        return 2 * self.covariates.k

    def values(self, block: PairBlock) -> Array:
        return np.vstack([self.covariates.values(block), self.covariates.values(block.turned)])

    def tiling(self, observed: ObservedPairs) -> Tiling | None:
        if self.one_way is None:
            return None
        kinds, z, n = self.one_way.cover.kinds, self.one_way.z, observed.n
        special = distinct(np.append(kinds.special, kinds.special % n * n + kinds.special // n))
        ordinary, (source, target) = np.arange(kinds.ordinary), np.divmod(special, n)
        there = np.append(ordinary, kinds.of(source, target))
        back = np.append(ordinary.reshape(kinds.shape).swapaxes(1, 2), kinds.of(target, source))
        cover = Cover.of(observed, replace(kinds, special=special))
        return Tiling(cover, np.vstack([z[:, there], z[:, back]]))


def both_directions(
    layout: PairLayout, mutual: ObservedPairs, block_size: int = BLOCK_PAIRS
) -> PairLayout:
    """The layout of the `mutual` pairs, which were observed in both directions."""
    if layout.covariates is None:
        return layout if mutual is layout.observed else PairLayout(mutual)
    covariates = _BothDirections(layout.covariates, layout.tiling)
    return PairLayout(mutual, covariates, block_size)
