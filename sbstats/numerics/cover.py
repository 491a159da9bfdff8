"""The observed pairs as rectangles and a list, in each of which the covariates are known.

Covariates of categories are the same for all pairs of one kind, so the pairs fall into rectangles
of senders × receivers with one kind each. Rectangles may overlap and count negatively. For an
attribute with many levels, all pairs are first counted as unmatched; then those within each level
are taken off, and added again as matched. Small rectangles, the pairs that were not observed and
any other exceptions go into the list.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbstats.numerics.edges import Array
from sbstats.numerics.kinds import Kinds
from sbstats.numerics.pairs import ObservedPairs, spans
from sbstats.numerics.sums.blocks import keys_within, roles_of, split_by_size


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
