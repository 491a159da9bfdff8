"""The observed pairs with their covariates, arranged once for all the sums over them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sbstats.numerics.pairs import (
    Array,
    Edges,
    ObservedPairs,
    distinct,
    is_among,
    pair_ends,
    pair_keys,
    reverse_keys,
    spans,
)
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
# Covariate patterns: classes of pairs within which all covariates are the same.


@dataclass(frozen=True, eq=False)
class CovariatePatterns:
    """All that the covariates of a pair depend on.

    Attributes
    ----------
    cell : (n,)
        Each node's category. A pair's pattern tells the cells of both its ends.
    matches
        More categories, each of shape (n,). The pattern tells only whether the two ends share them.
    special
        The increasing keys of pairs that are each a pattern of their own.
    """

    cell: Array
    matches: tuple[Array, ...] = ()
    special: Array = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The ordinary patterns: which matches hold, as bits; the sender's cell; the receiver's."""
        cells = int(self.cell.max()) + 1
        return 2 ** len(self.matches), cells, cells

    @property
    def ordinary(self) -> int:
        """The number of ordinary patterns. Those of the special pairs follow them."""
        return int(np.prod(self.shape))

    def of(self, source: Array, target: Array) -> Array:
        """The pattern of each pair."""
        matched = sum((x[source] == x[target]) << bit for bit, x in enumerate(self.matches))
        pattern = self.number(matched, self.cell[source], self.cell[target])
        if len(self.special):
            keys = pair_keys(len(self.cell), source, target)
            own = self.ordinary + np.searchsorted(self.special, keys)
            pattern = np.where(is_among(keys, self.special), own, pattern)
        return pattern

    def number(self, matched: Array | int, sender_cell: Array, receiver_cell: Array) -> Array:
        """The pattern with the given places in `shape`."""
        return (matched * self.shape[1] + sender_cell) * self.shape[2] + receiver_cell


# --------------------------------------------------------------------------------------------------
# The observed pairs as rectangles and a list, in each of which the covariates are known.
#
# Covariates of categories are the same for all pairs of one pattern, so the pairs fall into
# rectangles of senders × receivers with one pattern each. Rectangles may overlap and count
# negatively. For an attribute with many levels, all pairs are first counted as unmatched; then
# those within each level are taken off, and added again as matched. Small rectangles, the pairs
# that were not observed and any other exceptions go into the list.


class Entries(NamedTuple):
    """Pairs of nodes, or pairs of sets of nodes, each with its pattern and how often it counts."""

    source: Array
    target: Array
    pattern: Array
    sign: Array

    @classmethod
    def of(cls, source: Array, target: Array, pattern: Array, sign: int) -> "Entries":
        """Entries that all count alike."""
        return cls(source, target, pattern, np.full(len(source), sign, dtype=np.int8))

    @classmethod
    def joined(cls, pieces: "list[Entries]") -> "Entries":
        """One after the other."""
        if not pieces:
            return cls(*np.empty((4, 0), dtype=np.intp))
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Rectangles and listed pairs that together count each observed pair once, under its pattern.

    Attributes
    ----------
    senders, receivers : (n, sets)
        Indicators of the sets of nodes that are the sides of the rectangles.
    rectangles
        Each as a set of senders and a set of receivers.
    listed
        Sorted by source.
    """

    patterns: CovariatePatterns
    senders: sparse.csr_array
    receivers: sparse.csr_array
    rectangles: Entries
    listed: Entries

    @classmethod
    def of(
        cls, observed: ObservedPairs, patterns: CovariatePatterns | None = None
    ) -> "Decomposition":
        """The decomposition of the observed pairs. By default they are all of one pattern."""
        n = observed.n
        patterns = patterns or CovariatePatterns(np.zeros(n, dtype=np.intp))
        if observed.listed is not None:
            none, listed = sparse.csr_array((n, 0)), [_entries(patterns, observed.listed, 1)]
            return cls(patterns, none, none, Entries.joined([]), Entries.joined(listed))
        # A special pair is taken off under its ordinary pattern, and added again under its own.
        special = patterns.special[observed.contains(*pair_ends(n, patterns.special))]
        ordinary = CovariatePatterns(patterns.cell, patterns.matches)
        listed = [
            _entries(ordinary, np.append(observed.excluded, special), -1),
            _entries(patterns, special, 1),
        ]
        senders, receivers, rectangles = _Sets(patterns), _Sets(patterns), []
        for shared in range(patterns.shape[0]):
            large, small = split_by_size(_groups(observed, patterns, shared))
            rows, columns = _in_same_group(senders.add(large[:n]), receivers.add(large[n:]))
            visited = pair_ends(n, keys_within(small))
            itself = np.flatnonzero((large[:n] == large[n:]) & (large[:n] >= 0))
            for matched, sign in _inclusions(shared):
                pattern = patterns.number(matched, rows.cell, columns.cell)
                rectangles.append(Entries.of(rows.number, columns.number, pattern, sign))
                for (i, j), count in ((visited, sign), ((itself, itself), -sign)):
                    pattern = patterns.number(matched, patterns.cell[i], patterns.cell[j])
                    listed.append(Entries.of(i, j, pattern, count))
        sides = senders.indicators(), receivers.indicators()
        return cls(patterns, *sides, Entries.joined(rectangles), _netted(listed, n))

    @cached_property
    def members(self) -> list[list[Array]]:
        """The nodes of each set of senders, and of each set of receivers."""
        sides = (side.tocsc() for side in (self.senders, self.receivers))
        return [np.split(side.indices.astype(np.int64), side.indptr[1:-1]) for side in sides]

    @cached_property
    def counts(self) -> Array:
        """The number of observed pairs of each pattern."""
        size = self.patterns.ordinary + len(self.patterns.special)
        source, target, pattern, sign = self.rectangles
        heights, widths = np.bincount(self.senders.indices), np.bincount(self.receivers.indices)
        listed = np.bincount(self.listed.pattern, self.listed.sign, size)
        return np.bincount(pattern, sign * heights[source] * widths[target], size) + listed


def _entries(patterns: CovariatePatterns, keys: Array, sign: int) -> Entries:
    source, target = pair_ends(len(patterns.cell), keys)
    return Entries.of(source, target, patterns.of(source, target), sign)


def _groups(observed: ObservedPairs, patterns: CovariatePatterns, shared: int) -> Array:
    """The observed groups, cut up by the matches whose bits are set in `shared`."""
    group = roles_of(observed)
    for bit, codes in enumerate(patterns.matches):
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

    def __init__(self, patterns: CovariatePatterns) -> None:
        self._patterns = patterns
        self._pieces: list[sparse.csr_array] = []

    def add(self, group: Array) -> _Labels:
        """Add a set for each cell of each group."""
        cells, before = self._patterns.shape[1], sum(piece.shape[1] for piece in self._pieces)
        label = (group * cells + self._patterns.cell)[group >= 0]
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
    """One sorted list, in which entries of the same pair and pattern are added up."""
    pieces = [piece for piece in pieces if len(piece.source)]
    source, target, pattern, sign = joined = Entries.joined(pieces)
    keys = pair_keys(n, source, target)
    if (np.diff(keys) > 0).all():
        return joined
    order = np.lexsort((pattern, keys))
    is_new = (np.diff(keys[order], prepend=-1) != 0) | (np.diff(pattern[order], prepend=-1) != 0)
    total = np.add.reduceat(sign[order], np.flatnonzero(is_new))
    kept = order[is_new][total != 0]
    return Entries(source[kept], target[kept], pattern[kept], total[total != 0])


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
class PatternDesign:
    """A decomposition, and the covariates `z` of each of its patterns in shape (k, patterns)."""

    decomposition: Decomposition
    z: Array

    @cached_property
    def sheets(self) -> list[Sheet]:
        """The rectangles, gathered by their covariates."""
        source, target, pattern, sign = self.decomposition.rectangles
        patterns, place = np.unique(pattern, return_inverse=True)
        rows, pattern = np.unique(self.z[:, patterns].T, axis=0, return_inverse=True)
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
        source, target, pattern, sign = self.decomposition.listed
        z = self.z.take(pattern, axis=1) if len(self.z) else None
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

    def by_pattern(self, observed: ObservedPairs) -> PatternDesign | None:
        """The pairs by pattern, if the covariates depend on a few categories only."""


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

    def __reduce__(self) -> tuple[object, ...]:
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
    def by_pattern(self) -> PatternDesign | None:
        """The rectangles and lists; None if the covariates differ from pair to pair."""
        if self.covariates:
            return self.covariates.by_pattern(self.observed)
        return PatternDesign(Decomposition.of(self.observed), np.empty((0, 1)))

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
        if self.by_pattern:
            counts = self.by_pattern.decomposition.counts
            yield self.by_pattern.z[:, counts > 0], counts[counts > 0]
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
    one_way: PatternDesign | None

    @property
    def k(self) -> int:
        return 2 * self.covariates.k

    def values(self, block: PairBlock) -> Array:
        return np.vstack([self.covariates.values(block), self.covariates.values(block.turned)])

    def by_pattern(self, observed: ObservedPairs) -> PatternDesign | None:
        if self.one_way is None:
            return None
        patterns, z, n = self.one_way.decomposition.patterns, self.one_way.z, observed.n
        special = distinct(np.append(patterns.special, reverse_keys(patterns.special, n)))
        ordinary, (source, target) = np.arange(patterns.ordinary), pair_ends(n, special)
        there = np.append(ordinary, patterns.of(source, target))
        back = np.append(
            ordinary.reshape(patterns.shape).swapaxes(1, 2), patterns.of(target, source)
        )
        decomposition = Decomposition.of(observed, replace(patterns, special=special))
        return PatternDesign(decomposition, np.vstack([z[:, there], z[:, back]]))


def both_directions(
    layout: PairLayout, mutual: ObservedPairs, block_size: int = BLOCK_PAIRS
) -> PairLayout:
    """The layout of the `mutual` pairs, which were observed in both directions."""
    if layout.covariates is None:
        return layout if mutual is layout.observed else PairLayout(mutual)
    covariates = _BothDirections(layout.covariates, layout.by_pattern)
    return PairLayout(mutual, covariates, block_size)
