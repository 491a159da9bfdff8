"""The marginal posterior of each status, as a table of its quantiles.

A *shape* holds a status's quantiles at the normal scores `SCORES`, in standard deviations from its
mean. So a normal law has the shape `SCORES`, and a shape turns normal draws into skewed ones.
"""

import copy
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.special import exprel, ndtri

from sbstats.layers.interface import LayerFit
from sbstats.layers.rating.propagation.beliefs import Propagation, chunks, send
from sbstats.numerics.covariance.forms import Covariance, PlusLowRank
from sbstats.numerics.covariance.sparse_inverse import SparseInverse
from sbstats.numerics.pairs import Array

_STEP = 0.5
SCORES = np.arange(-4, 4 + _STEP, _STEP)

#: The rows of a shape that serve as a quadrature rule, and their weights.
RULE = slice(None, None, 2)
WEIGHTS = np.exp(-(SCORES[RULE] ** 2) / 2) / np.exp(-(SCORES[RULE] ** 2) / 2).sum()

#: The weights of all rows.
ALL_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_KNOTS = np.linspace(-4.55, 4.55, 15)


def shapes(fit: Propagation, role: int) -> Array:
    """The shapes of the beliefs at one end, from one more round of messages on finer points."""
    own, other = fit.ends[role], fit.ends[1 - role]
    points = own.points(_KNOTS)
    messages = send(other, own, points, fit.offset_odds())[0]
    density = own.log_density(points, messages, fit.prior_sd[role]) + np.log(points.spacing)
    found = np.empty((len(SCORES), own.size), np.float32)
    for chunk in chunks(own.size, len(_KNOTS)):
        found[:, chunk] = _quantiles(points.standard[:, chunk], np.maximum(density[:, chunk], -60))
    return standardised(found)


def _quantiles(points: Array, log_density: Array) -> Array:
    """The quantiles at `SCORES`, from the log density at even steps, taken as linear between."""
    mass = np.exp(log_density[:-1]) * exprel(np.diff(log_density, axis=0))
    below, above = np.cumsum(mass, axis=0)[:-1], np.cumsum(mass[::-1], axis=0)[-2::-1]
    scores = np.copysign(ndtri(np.minimum(below, above) / (below + above)), below - above)
    cell = (scores[1:-1] < SCORES[:, None, None].astype(scores.dtype)).sum(axis=1)
    low, high = (np.take_along_axis(scores, cell + k, axis=0) for k in (0, 1))
    left, right = (np.take_along_axis(points[1:-1], cell + k, axis=0) for k in (0, 1))
    return left + (right - left) * (SCORES[:, None] - low) / np.maximum(high - low, 1e-3)


def standardised(quantiles: Array) -> Array:
    """Quantiles at `SCORES`, moved and scaled to mean 0 and standard deviation 1."""
    weights = ALL_WEIGHTS.astype(quantiles.dtype)
    centred = quantiles - weights @ quantiles
    return centred / np.sqrt(weights @ centred**2)


def diluted(shape: Array, own_sd: Array, sd: Array) -> Array:
    """The shapes of beliefs to which the shared parameters have added normal noise, up to `sd`."""
    kept = np.minimum(own_sd / sd, 1) ** 3
    return standardised(SCORES[:, None] + kept * (shape - SCORES[:, None]))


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
# The posterior of one block of statuses: skewed marginals, joined by a normal copula.

_BATCH_CELLS = 1 << 17


class _Block:
    """The statuses at some `positions` of a fit, minus their mean. All is computed on demand."""

    def __init__(self, fit: LayerFit, positions: Array) -> None:
        self._fit, self._positions, self.size = fit, positions, len(positions)

    @cached_property
    def _covariance(self) -> Covariance:
        return self._fit.covariance.restrict(self._positions)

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
        details, means = self._fit.details, self._fit.values[self._positions]
        own, sd = self._positions[rows], self._sd[rows]
        shape = diluted(details["shapes"][:, own], details["sd"][own], sd)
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
        whole = self._fit.covariance
        assert isinstance(whole, PlusLowRank) and isinstance(whole.base, SparseInverse)
        cluster, _, loading = (x[self._positions] for x in whole.base.clusters)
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
    """The `Posterior` of the block at `positions`, of which only some statuses may exist."""

    def __init__(self, fit: LayerFit, positions: Array, exists: Array) -> None:
        self._block, self._rows = _Block(fit, positions[exists]), np.cumsum(exists) - 1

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
