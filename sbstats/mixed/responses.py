"""A *response* is the law of one rating, given its predictor.

The predictor of a rating is η + z'γ, where η is the sum of its random effects. The *fixed effects*
are the response's thresholds τ, followed by the coefficients γ.

The engine asks a response for its `Sites`. All other ratings give η a normal law, the *cavity*. The
rating's *site* is the normal factor whose product with the cavity has the same mean and variance as
the product of the rating's likelihood with the cavity.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import logit, ndtr

from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import chunks

# Beyond this many log-odds a chance is as good as 0, and would soon underflow.
_FAR = 100.0


class Sites(NamedTuple):
    """The logs of all sites, as a quadratic in η and in the change d of the fixed effects:

        Σ (slope η − weight η² / 2 − η cross·d) + score·d − d' information d / 2.

    Attributes
    ----------
    log_chance : (m,)
        The log-likelihood of each rating, integrated over its cavity.
    weights, slopes : (m,)
    cross : (m, fixed)
    information : (fixed, fixed)
    score : (fixed,)
    """

    log_chance: Array
    weights: Array
    slopes: Array
    cross: Array
    information: Array
    score: Array


@dataclass(frozen=True, eq=False)
class Response(ABC):
    """Some ratings with their `covariates` (m, p).

    `powers` holds the power ω of each rating's likelihood, unless all are 1. A site is matched to
    the likelihood itself, and then raised to that power. A cavity lacks the whole of that power.
    """

    outcome: Array
    covariates: Array
    powers: Array | None = None

    def __len__(self) -> int:
        return len(self.outcome)

    def weighted(self, values: Array) -> Array:
        """Some values with a last axis of ratings, times the ratings' `powers`."""
        return values if self.powers is None else values * self.powers.astype(values.dtype)

    @property
    @abstractmethod
    def n_thresholds(self) -> int:
        """The number of thresholds. An intercept counts as one, with its sign turned."""

    @property
    def n_fixed(self) -> int:
        """The number of thresholds and coefficients."""
        return self.n_thresholds + self.covariates.shape[1]

    @abstractmethod
    def null_thresholds(self) -> Array:
        """The thresholds that fit if all predictors are 0."""

    @abstractmethod
    def sites(self, fixed: Array, mean: Array, variance: Array) -> Sites:
        """The sites at some `fixed` effects, for cavities with this `mean` and `variance`."""

    def safe_share(self, step: Array, fixed: Array, mean: Array) -> float:
        """How much of a `step` in the fixed effects may be taken at once; at most 1."""
        return 1.0


class BoundSites(NamedTuple):
    """A site as a quadratic in the rating's two bounds.

    Attributes
    ----------
    log_chance, centre : (m,)
        `centre` is the mean of η, given the cavity and the rating.
    slopes : (2, m)
        The slopes where η is at `centre`.
    curvatures : (2, 2, m)
        Minus the second derivatives.
    """

    log_chance: Array
    centre: Array
    slopes: Array
    curvatures: Array


class Noise(NamedTuple):
    """A mixture of centred normal laws. Its sum with a normal variable is such a mixture too."""

    shares: Array
    variances: Array

    @property
    def variance(self) -> float:
        """That of the mixture."""
        return float(self.shares @ self.variances)

    def _scores(self, bounds: Array, variance: Array) -> tuple[Array, Array, Array]:
        """The side on which both tails are small; the normal scores (2, laws, m) there; 1 / sd."""
        bounds = np.clip(bounds, -_FAR, _FAR)
        side = np.where(bounds[0] + bounds[1] > 0, -1.0, 1.0)
        scale = 1 / np.sqrt(self.variances[:, None] + variance)
        return side, (side * bounds)[:, None] * scale, scale

    def chances(self, bounds: Array, variance: Array) -> Array:
        """F(bounds[0]) − F(bounds[1]), where F is the law of the noise plus a normal variable.

        Here `bounds` holds the predictor minus each rating's lower and upper threshold.
        """
        side, scores, _ = self._scores(bounds, variance)
        return side * (self.shares @ (ndtr(scores[0]) - ndtr(scores[1])))

    def sites(self, offsets: Array, mean: Array, variance: Array) -> BoundSites:
        """`offsets` (2, m) holds z'γ minus each rating's lower and upper threshold.

        Let Z be the rating's chance under the cavity, and g and −H the first two derivatives of
        log Z in the two bounds. The site has the slopes g at η = mean + variance Σg, and the
        curvatures H + h h' variance / (1 − variance Σh), where h holds the row sums of H.
        """
        count = len(mean)
        chance, slopes, seconds = np.empty(count), np.empty((2, count)), np.empty((2, count))
        for rows in chunks(count, 2 * len(self.shares)):
            side, scores, scale = self._scores(offsets[:, rows] + mean[rows], variance[rows])
            below = ndtr(scores)
            chance[rows] = side * (self.shares @ (below[0] - below[1]))
            density = np.exp(np.maximum(-0.5 * scores**2, -600)) * scale
            slopes[:, rows] = self.shares @ density
            seconds[:, rows] = side * (self.shares @ (density * scores * scale))
        chance = np.maximum(chance, 1e-250)
        unit = np.array([[1.0], [-1.0]]) / (np.sqrt(2 * np.pi) * chance)
        slopes *= unit
        curvatures = slopes[:, None] * slopes
        curvatures[[0, 1], [0, 1]] += seconds * unit
        # Far out, the log of a mixture is convex in places, where the logistic law's is straight.
        curvatures *= curvatures.sum(axis=(0, 1)) > 0
        sums = curvatures.sum(axis=1)
        left = np.maximum(1 - variance * sums.sum(axis=0), 1e-6)
        curvatures += sums[:, None] * (sums * variance / left)
        return BoundSites(np.log(chance), mean + variance * slopes.sum(axis=0), slopes, curvatures)


#: Fitted to the logistic tail: within 0.1% of it up to 6, and within 1.5% up to 14.
LOGISTIC = Noise(
    np.array([0.16137091, 0.48462331, 0.29640755, 0.05546224, 0.00213599]),
    np.array([1.06812554, 2.33897317, 4.83572352, 9.27419072, 16.97522079]),
)
#: That of the logistic law itself.
LOGISTIC_VARIANCE = np.pi**2 / 3


@dataclass(frozen=True, eq=False)
class OrderedResponse(Response):
    """A rating is at most k if its predictor plus `noise` is below τ_k.

    `outcome` holds each rating's level, counted from 0. Every level occurs. The two thresholds
    around a rating are its *bounds*, and z'γ minus a bound is an *offset*. Any `known` part of
    each predictor adds to its offsets.
    """

    known: Array | None = None
    noise: ClassVar[Noise] = LOGISTIC

    @cached_property
    def counts(self) -> Array:
        """The weighted number of ratings at each level."""
        return np.bincount(self.outcome, self.powers)

    @property
    def n_thresholds(self) -> int:
        return len(self.counts) - 1

    @cached_property
    def bound(self) -> Array:
        """Shape (bounds, m): the position of each bound in (−∞, τ, +∞)."""
        return np.array([self.outcome, self.outcome + 1], dtype=np.int32)

    @cached_property
    def side(self) -> Array:
        """Shape (bounds, m): +1 where the rating lies above a bound, and −1 where below."""
        return np.broadcast_to(np.array([[1], [-1]], dtype=np.int8), (2, len(self)))

    def null_thresholds(self) -> Array:
        scale = np.sqrt(self.noise.variance / LOGISTIC.variance)
        return scale * logit(np.cumsum(self.counts)[:-1] / self.counts.sum())

    def offsets(self, fixed: Array, dtype: type = float) -> Array:
        """Shape (bounds, m)."""
        thresholds, coefficients = np.split(fixed, [self.n_thresholds])
        cuts: Array = np.concatenate([[np.inf], -thresholds, [-np.inf]], dtype=dtype)
        offsets = cuts.take(self.bound)
        if len(coefficients):
            offsets += self.covariates @ coefficients
        if self.known is not None:
            offsets += self.known
        return offsets

    def sites(self, fixed: Array, mean: Array, variance: Array) -> Sites:
        sites = self.noise.sites(self.offsets(fixed), mean, variance)
        curvatures = self.weighted(sites.curvatures)
        by_bound = curvatures.sum(axis=1)
        slopes_at_zero = self.weighted(sites.slopes) + by_bound * sites.centre
        return Sites(
            sites.log_chance,
            np.maximum(by_bound.sum(axis=0), 1e-12),
            slopes_at_zero.sum(axis=0),
            self.by_row(by_bound),
            self.gram(curvatures),
            self.total(slopes_at_zero),
        )

    def safe_share(self, step: Array, fixed: Array, mean: Array) -> float:
        """No step closes more than half of the gap between two thresholds, or overshoots."""
        closing = -np.diff(step[: self.n_thresholds]) / np.diff(fixed[: self.n_thresholds])
        return 1 / max(2 * closing.max(initial=0), self.overshoot(step, fixed, mean))

    def overshoot(self, step: Array, fixed: Array, mean: Array) -> float:
        """How many times too long a step in the coefficients is; at least 1.

        It may take no rating further to the wrong side of a bound by more than 2. From 2.18 on,
        Newton's steps can swing for ever, and a rare column gets there by a small change.
        """
        if np.abs(shift := self.covariates @ step[self.n_thresholds :]).max() <= 2:
            return 1.0
        room = 2 + np.maximum(self.side * (mean + self.offsets(fixed)), 0)
        return float((-self.side * shift / room).max(initial=1))

    # Below, D is the derivative of a rating's offsets in the fixed effects.

    def sums(self, values: Array, group: Array, count: int) -> Array:
        """Σ values' D within `count` groups of ratings, for values (bounds, m): (count, fixed)."""
        width = self.n_thresholds + 2
        cells = (group * width + self.bound).ravel()
        thresholds = np.bincount(cells, values.ravel(), count * width).reshape(count, width)
        total = values.sum(axis=0)
        terms = [np.bincount(group, total * column, count) for column in self.covariates.T]
        return np.column_stack([-thresholds[:, 1:-1], *terms])

    def by_row(self, values: Array) -> Array:
        """`sums` for each rating alone."""
        thresholds = np.zeros((len(self), self.n_thresholds + 2), order="F")
        thresholds[np.arange(len(self)), self.bound] = -values
        return np.hstack([thresholds[:, 1:-1], values.sum(axis=0)[:, None] * self.covariates])

    def total(self, values: Array) -> Array:
        """`sums` over all ratings."""
        thresholds = np.bincount(self.bound.ravel(), values.ravel(), self.n_thresholds + 2)
        return np.append(-thresholds[1:-1], values.sum(axis=0) @ self.covariates)

    def gram(self, weights: Array) -> Array:
        """Σ D' weights D, for weights (bounds, bounds, m)."""
        count, by_bound = self.n_thresholds, weights.sum(axis=1)
        cells = (self.bound[:, None] * (count + 2) + self.bound).ravel()
        of_bounds = np.bincount(cells, weights.ravel(), (count + 2) ** 2).reshape(count + 2, -1)
        matrix = np.zeros((self.n_fixed, self.n_fixed))
        matrix[:count, :count] = of_bounds[1:-1, 1:-1]
        for place, column in enumerate(self.covariates.T, count):
            matrix[place] = matrix[:, place] = self.total(by_bound * column)
        return matrix


@dataclass(frozen=True)
class NormalRule:
    """Stands in for a `Quadrature` where each predictor is normal, with this `variance`.

    Its mean is the one that `chances` is given, plus `shift`.
    """

    variance: Array
    shift: Array | float = 0.0

    def chances(self, thresholds: Array, linear: Array, *unused: object) -> Array:
        """Shape (levels, pairs)."""
        cuts, linear = np.r_[-np.inf, thresholds, np.inf], linear + self.shift
        chances = np.empty((len(cuts) - 1, len(linear)))
        for level, rows in ((k, x) for k in range(len(chances)) for x in chunks(len(linear), 10)):
            bounds = linear[rows] - cuts[level : level + 2, None]
            chances[level, rows] = LOGISTIC.chances(bounds, self.variance[rows])
        return chances / chances.sum(axis=0)
