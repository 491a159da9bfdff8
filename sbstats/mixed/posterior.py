"""What an engine returns: a posterior of effects and common parameters, whatever was observed.

An *engine* is a function from `Observations` and the options of a fit to an `Estimate`.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtri

from sbstats.errors import NotSupportedError
from sbstats.interface.layers import BlockPosterior
from sbstats.mixed.prediction import Quadrature
from sbstats.mixed.terms import Family
from sbstats.numerics.covariance.forms import Covariance, PlusLowRank
from sbstats.numerics.covariance.sparse_inverse import Clusters, SparseInverse
from sbstats.numerics.pairs import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """The effects of all `families`, one after the other, and then the fixed effects.

    By itself this class serves the saved fits that hold a joint mode. A mode is no guide to the
    spread of an effect with few rows, so it predicts and draws at the mode itself.
    """

    means: Array
    covariance: Covariance
    families: tuple[Family, ...]
    prior_sd: Array

    @property
    def n_effects(self) -> int:
        """The number of effects."""
        return sum(family.size for family in self.families)

    @property
    def of_priors(self) -> Array:
        """Each effect's prior standard deviation."""
        return np.repeat(self.prior_sd, [family.size for family in self.families])

    def learnt(self) -> Array:
        """The share of each effect's prior variance that its own rows take away."""
        return np.clip(1 - self._own_variances() / self.of_priors**2, 0, 1)

    def _own_variances(self) -> Array:
        return self.covariance.diagonal()[: self.n_effects]

    def prior_sd_root(self) -> Array:
        """A root of the covariance of the logs of `prior_sd`; 0 for one without an interval."""
        return np.zeros((len(self.families), 1))

    def draw(self, rng: np.random.Generator, *, from_priors: bool = False) -> Array:
        """`means`, with each effect drawn from its marginal posterior, or from its prior."""
        return self.means.copy()

    def quadrature(self) -> Quadrature:
        """A rule for integrating each effect out."""
        return Quadrature.at_means(self.n_effects)

    def stretches(self, ends: Sequence[Array], rows: sparse.csr_array) -> Array | float:
        """The standard deviation of ``rows @ means``, over that of its two `quadrature` rules."""
        return 1.0

    def deviations(self, rows: sparse.csr_array, effect: Array, of_log_sd: Array) -> Array:
        """The quantiles at `SCORES` of some contrasts, less their means.

        Each holds the one `effect`, or none for −1, and the logs of `prior_sd` with these weights.
        """
        raise NotSupportedError("This saved fit is a joint mode. Fit the model again.")

    @cached_property
    def log_marginal(self) -> float:
        """The log-likelihood with the effects integrated out; NaN if that is not known."""
        return np.nan

    def of_block(self, positions: Array, exists: Array) -> BlockPosterior | None:
        """The joint law of some effects minus their mean, unless `covariance` says all of it."""
        return None

    def state(self) -> dict[str, Any]:
        """The fields beyond those of this class, as plain data."""
        return {}


@dataclass(frozen=True, eq=False)
class SkewedPosterior(Posterior):
    """Marginal posteriors that keep their skew, joined by a normal copula.

    Attributes
    ----------
    covariance
        That of the effects given the shared parameters, plus what the error of those adds.
    sd, shapes
        Of each effect, given the shared parameters.
    log_sd_root : (families, shared)
        The rows that the logs of `prior_sd` would have in the covariance's factor.
    at_bound : (families,)
        Whether the mode of a prior standard deviation lies at the end of its range.
    without_cycles
        `log_marginal` if the network had no cycles. Files of format 2 do not have it.
    """

    covariance: PlusLowRank
    sd: Array
    shapes: Array
    log_sd_root: Array
    at_bound: Array | bool = False
    without_cycles: float = np.nan

    @cached_property
    def log_marginal(self) -> float:
        assert isinstance(self.covariance.base, SparseInverse)
        return self.without_cycles + self.covariance.base.cycles_term()

    @property
    def clusters(self) -> Clusters:
        """Those of the effects, given the shared parameters."""
        if isinstance(base := self.covariance.base, SparseInverse):
            return base.clusters
        return Clusters(np.arange(base.size), base.diagonal(), np.zeros(base.size))

    def _own_variances(self) -> Array:
        return self.sd**2

    def prior_sd_root(self) -> Array:
        # An interval that the bound has cut short would be the prior's word, not the data's.
        return np.where(np.reshape(self.at_bound, (-1, 1)), 0, self.log_sd_root)

    def draw(self, rng: np.random.Generator, *, from_priors: bool = False) -> Array:
        values, scores = self.means.copy(), rng.standard_normal(self.n_effects)
        if from_priors:
            values[: self.n_effects] = self.of_priors * scores
        else:
            values[: self.n_effects] += self.sd * at_scores(self.shapes, scores)
        return values

    def quadrature(self) -> Quadrature:
        return Quadrature(self.shapes[RULE] * self.sd, WEIGHTS)

    def stretches(self, ends: Sequence[Array], rows: sparse.csr_array) -> Array | float:
        """The shared parameters add to it. A row with these very effects takes from it, since it
        fixes their sum better than either.
        """
        assert isinstance(self.covariance.base, SparseInverse)
        first, second = (self.sd[end] for end in ends)
        if not len(first):
            return first
        link = self.covariance.base.links(*ends) * first * second
        correlation = -2 * link / (1 + np.sqrt(1 + 4 * link**2))
        shared = sum((rows @ column) ** 2 for column in self.covariance.factor.T)
        return np.sqrt(1 + (2 * correlation * first * second + shared) / (first**2 + second**2))

    def deviations(self, rows: sparse.csr_array, effect: Array, of_log_sd: Array) -> Array:
        loadings = rows @ self.covariance.factor + of_log_sd @ self.log_sd_root
        own = self.covariance.base.diagonal()[effect] * (effect >= 0)
        sd = np.sqrt(own + (loadings**2).sum(axis=1))
        return sd * diluted(self.shapes[:, effect], self.sd[effect] * (effect >= 0), sd)

    def of_block(self, positions: Array, exists: Array) -> BlockPosterior:
        return StatusPosterior(self, positions, exists)

    def state(self) -> dict[str, Any]:
        keys = ("sd", "shapes", "log_sd_root", "at_bound", "without_cycles")
        return {key: getattr(self, key) for key in keys}


class Sums(NamedTuple):
    """Sums of effects, as arrays (slots, sums), and the family of each slot.

    A place of −1 stands for a new effect, which has the prior of its family.
    """

    places: Array
    loads: Array
    families: list[int]

    @classmethod
    def plain(cls, places: Array, families: Iterable[int]) -> "Sums":
        """Those whose loadings are all 1."""
        return cls(places, np.ones(places.shape, np.int8), list(families))


class NormalPosterior(SkewedPosterior, ABC):
    """A posterior whose shapes are all normal, so that any sum of effects is."""

    @abstractmethod
    def variances(self, sums: Sums, rows: sparse.csr_array) -> Array:
        """Those of predictors: of their `sums`, and of the shared parameters in their `rows`."""


class Estimate(NamedTuple):
    """An engine's posterior, with its account of the fit.

    Attributes
    ----------
    retvals
        ``converged``, ``iterations`` and ``residual``.
    left_out
        The sum over rows of the log of each one's chance, given all the others.
    n_shared
        The number of common parameters and prior variances that `left_out` takes as known.
    unbounded : (p,)
        Whether a coefficient owes a part that matters to its prior.
    scores : (m,) or None
        The posterior mean of each row's score, if the engine has it.
    """

    posterior: Posterior
    retvals: dict[str, Any]
    left_out: float
    n_shared: int = 0
    unbounded: Array = np.empty(0, dtype=bool)
    scores: Array | None = None


# --------------------------------------------------------------------------------------------------
# A *shape* holds an effect's quantiles at the normal scores `SCORES`, in standard deviations from
# its mean. So a normal law has the shape `SCORES`, and a shape turns normal draws into skewed ones.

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


def diluted(shape: Array, own_sd: Array, sd: Array) -> Array:
    """The shapes of beliefs to which the shared parameters have added normal noise, up to `sd`."""
    kept = np.minimum(own_sd / sd, 1) ** 3
    return standard_shapes(SCORES[:, None] + kept * (shape - SCORES[:, None]))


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

    def __init__(self, posterior: SkewedPosterior, positions: Array) -> None:
        self._posterior, self._positions, self.size = posterior, positions, len(positions)

    @cached_property
    def _covariance(self) -> Covariance:
        return self._posterior.covariance.restrict(self._positions)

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
        posterior, means = self._posterior, self._posterior.means[self._positions]
        own, sd = self._positions[rows], self._sd[rows]
        shape = diluted(posterior.shapes[:, own], posterior.sd[own], sd)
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
        cluster, _, loading = (x[self._positions] for x in self._posterior.clusters)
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

    def __init__(self, posterior: SkewedPosterior, positions: Array, exists: Array) -> None:
        self._block, self._rows = _Block(posterior, positions[exists]), np.cumsum(exists) - 1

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
