"""The observed pairs with their covariates, arranged once for all the sums over them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sbstats.numerics.cover import Cover
from sbstats.numerics.edges import Array, Edges
from sbstats.numerics.pairs import ObservedPairs
from sbstats.numerics.sums.blocks import (
    BLOCK_PAIRS,
    PairBlock,
    blocks_of,
    list_blocks,
    roles_of,
    split_by_size,
)
from sbstats.numerics.two_way import TwoWay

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
