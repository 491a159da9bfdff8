"""Pairs with the covariates of both their directions: those of (i, j) above those of (j, i)."""

from dataclasses import dataclass, replace

import numpy as np

from sbstats.numerics.cover import Cover
from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import ObservedPairs, distinct
from sbstats.numerics.sums.blocks import BLOCK_PAIRS, PairBlock
from sbstats.numerics.sums.layout import Covariates, PairLayout, Tiling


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
