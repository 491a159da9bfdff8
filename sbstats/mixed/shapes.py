"""Marginal posteriors that keep their skew, and joint draws of a block of statuses.

A *shape* holds an effect's quantiles at the normal scores `SCORES`, in standard deviations from its
mean. So a normal law has the shape `SCORES`, and a shape turns normal draws into skewed ones.
"""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from sbstats.numerics.covariance.forms import Covariance, PlusLowRank
from sbstats.numerics.covariance.sparse_inverse import Clusters, SparseInverse
from sbstats.numerics.pairs import Array

_STEP = 0.5
SCORES = np.arange(-4, 4 + _STEP, _STEP)

#: The rows of a shape that serve as a quadrature rule, and their weights.
RULE = slice(None, None, 2)
WEIGHTS = np.exp(-(SCORES[RULE] ** 2) / 2) / np.exp(-(SCORES[RULE] ** 2) / 2).sum()

#: The weights of all rows.
ALL_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


def standard_shapes(quantiles: Array) -> Array:
    """Quantiles at `SCORES`, moved and scaled to mean 0 and standard deviation 1."""
    weights = ALL_WEIGHTS.astype(quantiles.dtype)
    centred = quantiles - weights @ quantiles
    return centred / np.sqrt(weights @ centred**2)


class Skew(NamedTuple):
    """Each effect's standard deviation and shape, given the shared parameters."""

    sd: Array
    shapes: Array

    def with_noise(self, effects: Array, sd: Array) -> Array:
        """`Shapes`, if the skew of a sum is that of its effect."""
        kept = np.minimum(self.sd[effects] * (effects >= 0) / sd, 1) ** 3
        return standard_shapes(SCORES[:, None] + kept * (self.shapes[:, effects] - SCORES[:, None]))


#: Gives the shapes of some effects, to which normal noise is added until they have a given standard
#: deviation. The effect −1 stands for none, which leaves the noise alone.
Shapes: TypeAlias = Callable[[Array, Array], Array]


def clusters_of(covariance: Covariance) -> Clusters:
    """The clusters of some effects. Where the covariance knows none, each effect is its own."""
    if isinstance(covariance, SparseInverse):
        return covariance.clusters
    return Clusters(np.arange(covariance.size), covariance.diagonal(), np.zeros(covariance.size))


def at_scores(table: Array, scores: Array) -> Array:
    """Interpolate quantiles (`SCORES`, nodes) at normal scores (..., nodes), linearly beyond."""
    n, flat = table.shape[1], table.ravel()
    place = (scores - float(SCORES[0])) / _STEP
    cell = np.floor(place).clip(0, len(SCORES) - 2)
    place -= cell
    at = cell.astype(np.intp) * n + np.arange(n)
    low, high = flat.take(at, mode="wrap"), flat[n:].take(at, mode="wrap")
    return low + place * (high - low)


# --------------------------------------------------------------------------------------------------
# One block of statuses, each minus their mean.

_BATCH_CELLS = 1 << 17


class _Block:
    """The statuses at some `positions` of a fit, minus their mean. All is computed on demand."""

    def __init__(
        self, means: Array, covariance: PlusLowRank, shapes: Shapes, positions: Array
    ) -> None:
        self._means, self._whole, self._shapes = means[positions], covariance, shapes
        self._positions, self.size = positions, len(positions)

    @cached_property
    def _covariance(self) -> Covariance:
        return self._whole.restrict(self._positions)

    @cached_property
    def _with_mean(self) -> Array:
        """Adding this for both nodes turns a covariance into that of the centred statuses."""
        with_mean = self._covariance.with_group_means(np.zeros(self.size, dtype=np.intp))
        return with_mean.mean() / 2 - with_mean

    @cached_property
    def _sd(self) -> Array:
        return np.sqrt(np.maximum(self._covariance.diagonal() + 2 * self._with_mean, 1e-300))

    def quantiles(self, rows: Array) -> Array:
        """The table of quantiles at `SCORES`."""
        means, sd = self._means, self._sd[rows]
        shape = self._shapes(self._positions[rows], sd)
        return np.ascontiguousarray(means[rows] - means.mean() + sd * shape)

    def scores(self, rows: Array) -> Callable[[int, np.random.Generator], Array]:
        """A function that draws so many rows of correlated standard normal scores."""
        covariance, sd = self._covariance, self._sd[rows, None]
        if isinstance(covariance, PlusLowRank):
            return self._through_levels(rows, covariance.factor)
        centred = covariance.restrict(rows).dense() + np.add.outer(*[self._with_mean[rows]] * 2)
        correlation = centred / sd / sd.T + 1e-6 * np.eye(len(rows))
        root = linalg.cholesky(correlation).astype(np.float32)
        return lambda count, rng: rng.standard_normal((count, len(rows)), np.float32) @ root

    def _through_levels(
        self, rows: Array, factor: Array
    ) -> Callable[[int, np.random.Generator], Array]:
        """In a large network, statuses share only common parameters and their cluster's level."""
        cluster, _, loading = (x[self._positions] for x in clusters_of(self._whole.base))
        is_shared = np.bincount(cluster)[cluster] > 1
        cluster, loading = (
            np.unique(cluster * is_shared + is_shared, return_inverse=True)[1],
            loading * is_shared,
        )
        in_mean, sd = np.bincount(cluster, loading) / self.size, self._sd[rows]
        cluster, loading, factor = cluster[rows], loading[rows], factor[rows] - factor.mean(axis=0)
        shared = (
            (factor**2).sum(axis=1) + loading * (loading - 2 * in_mean[cluster]) + in_mean @ in_mean
        )
        own = np.sqrt(np.maximum(1 - shared / sd**2, 0)).astype(np.float32)
        # The mean's part is one more shared factor, made of the levels.
        factors = (np.column_stack([factor, -np.ones(len(rows))]) / sd[:, None]).astype(np.float32)
        loading, in_mean = (loading / sd).astype(np.float32), in_mean.astype(np.float32)

        def draw(count: int, rng: np.random.Generator) -> Array:
            common, levels, scores = (
                rng.standard_normal((count, k), np.float32)
                for k in (factor.shape[1], len(in_mean), len(rows))
            )
            scores *= own
            scores += np.column_stack([common, levels @ in_mean]) @ factors.T
            return scores + loading * levels.take(cluster, axis=1, mode="wrap")

        return draw


class StatusPosterior:
    """The `BlockPosterior` of the block at `positions`, of which only some statuses may exist."""

    def __init__(
        self,
        means: Array,
        covariance: PlusLowRank,
        shapes: Shapes,
        positions: Array,
        exists: Array,
    ) -> None:
        self._block = _Block(means, covariance, shapes, positions[exists])
        self._rows = np.cumsum(exists) - 1

    def restrict(self, positions: Array) -> "StatusPosterior":
        """The same for some of the nodes, in the order given."""
        other = copy.copy(self)
        other.__dict__.update(_rows=self._rows[positions])
        return other

    def quantiles(self, shares: Array) -> Array:
        """The quantiles of every status, with shape (shares, nodes)."""
        return at_scores(self._block.quantiles(self._rows), ndtri(shares)[:, None])

    def batches(self, size: int, rng: np.random.Generator) -> Iterator[Array]:
        """`size` joint draws, as some arrays of shape (draws, nodes)."""
        n = len(self._rows)
        table, scores = (
            self._block.quantiles(self._rows).astype(np.float32),
            self._block.scores(self._rows),
        )
        step = max(1, _BATCH_CELLS // n)
        for start in range(0, size, step):
            drawn = at_scores(table, scores(min(step, size - start), rng))
            yield drawn - drawn.mean(axis=1, keepdims=True) if n == self._block.size else drawn
