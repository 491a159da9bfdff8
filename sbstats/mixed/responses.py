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
from itertools import product
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np
from scipy.special import logit, ndtr

from sbstats.mixed.jump_law import Mixture
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import chunks

# Beyond this many log-odds a chance is as good as 0, and would soon underflow.
_FAR = 100.0
#: The prior standard deviation of the coefficient of a standardised covariate, in log-odds.
COEFFICIENT_SD = 10.0
#: Of a threshold or a standardised coefficient, whose likelihood may be nearly flat.
LONGEST_STEP = 2.0


class Sites(NamedTuple):
    """The logs of all sites, as a quadratic in η and in the change d of the fixed effects:

        Σ (slope η − weight η² / 2 − η cross·d) + score·d − d' information d / 2.

    Attributes
    ----------
    weights, slopes : (m,)
    cross : (m, fixed)
    information : (fixed, fixed)
    score : (fixed,)
    """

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
    #: Whether the sites are the likelihood itself, so that they need no cavities.
    is_normal: ClassVar[bool] = False

    def __len__(self) -> int:
        return len(self.outcome)

    def weighted(self, values: Array) -> Array:
        """Some values with a last axis of ratings, times the ratings' `powers`."""
        return values if self.powers is None else values * self.powers.astype(values.dtype)

    @property
    @abstractmethod
    def n_thresholds(self) -> int:
        """The number of thresholds. The intercept of signs counts as one, with its sign turned.

        A normal response has none: its intercept is a covariate.
        """

    @property
    def n_fixed(self) -> int:
        """The number of thresholds and coefficients."""
        return self.n_thresholds + self.covariates.shape[1]

    @abstractmethod
    def start(self) -> Array:
        """The fixed effects at which the iteration begins."""

    @property
    @abstractmethod
    def penalty(self) -> Array:
        """The precision of each fixed effect's prior."""

    def with_noise(self, variance: float) -> Self:
        """The response whose noise has this variance, if that is estimated."""
        return self

    @abstractmethod
    def log_chance(self, fixed: Array, mean: Array, variance: Array) -> Array:
        """The log-likelihood of each rating, integrated over its cavity."""

    @abstractmethod
    def sites(self, fixed: Array, mean: Array, variance: Array) -> Sites:
        """The sites at some `fixed` effects, for cavities with this `mean` and `variance`."""

    def safe_share(self, step: Array, fixed: Array, mean: Array) -> float:
        """How much of a `step` in the fixed effects may be taken at once; at most 1."""
        return 1.0


class BoundSites(NamedTuple):
    """A site as a quadratic in the rating's two offsets.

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


class RatingNoise(Protocol):
    """What a fitted model knows of the noise of one rating."""

    @property
    def variance(self) -> float:
        """That of the noise."""

    def outcomes(self, thresholds: Array, linear: Array, variance: Array) -> Array:
        """What `Scale.measure` takes, for normal predictors with the mean `linear`."""

    def sites(self, offsets: Array, mean: Array, variance: Array) -> BoundSites:
        """Those of ratings with these `offsets`, and these cavities."""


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

    def outcomes(self, thresholds: Array, linear: Array, variance: Array) -> Array:
        """The chance of each level: (levels, pairs)."""
        chances = np.empty((len(thresholds) + 1, len(linear)))
        for rows in chunks(len(linear), 10):
            scale = 1 / np.sqrt(self.variances[:, None] + variance[rows])
            # Each threshold's smaller tail keeps its relative precision.
            gaps = np.clip(thresholds[:, None] - linear[rows], -_FAR, _FAR)
            tails = np.array([self.shares @ ndtr(-np.abs(gap) * scale) for gap in gaps])
            signed, is_above = (
                np.where(gaps > 0, -tails, tails),
                np.vstack([gaps > 0, gaps[0] <= _FAR]),
            )
            chances[:, rows] = np.diff(signed, axis=0, prepend=0, append=0)
            chances[:, rows] += np.diff(is_above, axis=0, prepend=False)
        return chances

    def sites(self, offsets: Array, mean: Array, variance: Array) -> BoundSites:
        """`offsets` (2, m) holds z'γ minus each rating's lower and upper threshold.

        Let Z be the rating's chance under the cavity, and g and −H the first two derivatives of
        log Z in the two offsets. The site has the slopes g at η = mean + variance Σg, and the
        curvatures H + h h' variance / (1 − variance Σh). Here h holds the row sums of H, and Σ adds
        a vector's two entries.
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

    def start(self) -> Array:
        """The effects add to the noise, and so move the thresholds apart."""
        return np.pad(1.2 * self.null_thresholds(), (0, self.covariates.shape[1]))

    @property
    def penalty(self) -> Array:
        counts = self.n_thresholds, self.covariates.shape[1]
        return np.repeat([1e-6, COEFFICIENT_SD**-2], counts)

    def log_chance(self, fixed: Array, mean: Array, variance: Array) -> Array:
        return self.noise.sites(self.offsets(fixed), mean, variance).log_chance

    def null_thresholds(self) -> Array:
        """The thresholds that fit if all predictors are 0."""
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
            np.maximum(by_bound.sum(axis=0), 1e-12),
            slopes_at_zero.sum(axis=0),
            self.by_row(by_bound),
            self.gram(curvatures),
            self.total(slopes_at_zero),
        )

    def safe_share(self, step: Array, fixed: Array, mean: Array) -> float:
        """No step is too long, closes over half of a gap between thresholds, or overshoots."""
        share = 1 / max(1, np.abs(step).max() / LONGEST_STEP)
        closing = -np.diff(share * step[: self.n_thresholds]) / np.diff(fixed[: self.n_thresholds])
        return share / max(2 * closing.max(initial=0), self.overshoot(share * step, fixed, mean))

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

    Its mean is the one that `chances` is given, plus `shift`. Its statuses' `jumps` add to it.
    """

    variance: Array
    shift: Array | float = 0.0
    noise: RatingNoise = LOGISTIC
    jumps: tuple[Mixture, ...] = ()

    def chances(self, thresholds: Array, linear: Array, *unused: object) -> Array:
        """`RatingNoise.outcomes`."""
        chances = np.zeros(1)
        for way in product(*(zip(*own, strict=True) for own in self.jumps)):
            log_share, mean, variance = np.sum(way, axis=0) if way else (0, 0, 0)
            law = linear + self.shift + mean, self.variance + variance
            chances = chances + np.exp(log_share) * self.noise.outcomes(thresholds, *law)
        return chances
