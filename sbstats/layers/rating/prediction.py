"""The chances of each level, with the uncertainty of the two statuses integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit

from sbstats.layers.interface import LayerFit, Measure
from sbstats.layers.rating.posterior import RULE, WEIGHTS, diluted
from sbstats.layers.rating.propagation.beliefs import chunks
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.covariance.sparse_inverse import SparseInverse
from sbstats.numerics.pairs import Array


def has_posterior(fit: LayerFit | None) -> bool:
    """Whether there is a fit with beliefs. A joint mode, as in files of format 1, has none."""
    return fit is not None and "shapes" in fit.details


@dataclass(frozen=True, eq=False)
class Spread:
    """A quadrature rule for each status: `deviations` (points, statuses) with common `weights`."""

    deviations: Array
    weights: Array

    @classmethod
    def of(cls, fit: LayerFit | None, size: int) -> "Spread":
        """That of a fit's beliefs; without any, a single point for each of `size` statuses."""
        if fit is None or not has_posterior(fit):
            return cls(np.zeros((1, size)), np.ones(1))
        return cls(fit.details["shapes"][RULE] * fit.details["sd"], WEIGHTS)

    def chances(
        self,
        thresholds: Array,
        linear: Array,
        ends: tuple[Array, Array],
        stretch: Array | float = 1,
    ) -> Array:
        """Shape (levels, pairs). `ends` holds the positions of each pair's two statuses."""
        weights, found = np.outer(self.weights, self.weights).ravel(), []
        # With a covariate such as a year, both can be too large to be exponentiated.
        middle = thresholds[len(thresholds) // 2]
        linear, cuts = linear - middle, _odds(thresholds - middle)
        stretch = np.broadcast_to(stretch, len(linear))
        for chunk in chunks(len(linear) or 1, len(weights)):
            first, second = (self.deviations[:, end[chunk]] * stretch[chunk] for end in ends)
            odds = (_odds(first + linear[chunk])[:, None] * _odds(second)).reshape(len(weights), -1)
            # As a product of two tails, a small chance keeps its relative precision.
            levels, above = [], np.ones_like(odds)
            for cut in cuts:
                inverse = 1 / (odds + cut)
                levels.append(cut * (weights @ (above * inverse)))
                above = odds * inverse
            found.append([*levels, weights @ above])
        return np.hstack(found) * np.r_[1, -np.expm1(-np.diff(thresholds)), 1][:, None]


def _odds(x: Array) -> Array:
    return np.exp(np.clip(x, -300, 300))


def stretches(fit: LayerFit, ends: tuple[Array, Array], rows: sparse.csr_array) -> Array:
    """The posterior standard deviation of ``rows @ values``, over that of two independent beliefs.

    The shared parameters add to it. A rating of the pair itself takes from it, since it fixes the
    sum of the two statuses better than either.
    """
    covariance = fit.covariance
    assert isinstance(covariance, PlusLowRank) and isinstance(covariance.base, SparseInverse)
    first, second = (fit.details["sd"][end] for end in ends)
    if not len(first):
        return first
    link = covariance.base.precision[ends] * first * second
    correlation = -2 * link / (1 + np.sqrt(1 + 4 * link**2))
    shared = sum((rows @ column) ** 2 for column in covariance.factor.T)
    return np.sqrt(1 + (2 * correlation * first * second + shared) / (first**2 + second**2))


# --------------------------------------------------------------------------------------------------
# Ratings by or of a stranger: a node about which only the prior says anything.

_NORMAL = np.linspace(-6, 6, 97)
_WEIGHTS = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()
_GRID, _STEP = 1001, 1e-4


def level_chances(thresholds: Array, linear: Array, sd: float) -> Array:
    """The chance of each level, with normal noise of `sd` on the predictor: (levels, *shape)."""
    grid = np.linspace(linear.min() - 1e-6, linear.max() + 1e-6, _GRID)
    gaps = (grid[:, None] + sd * _NORMAL) - thresholds[:, None, None]
    # As a product of two tails, a small chance keeps its relative precision.
    above, below = np.pad(expit(gaps), ((1, 0), (0, 0), (0, 0)), constant_values=1), expit(-gaps)
    below = np.pad(below, ((0, 1), (0, 0), (0, 0)), constant_values=1)
    table = (above * below) @ _WEIGHTS * np.r_[1, -np.expm1(-np.diff(thresholds)), 1][:, None]
    return np.array([np.interp(linear, grid, row) for row in table])


def equivalent_shifts(measure: Measure, thresholds: Array, linear: Array, sd: float) -> Array:
    """What raising each threshold, and then log `sd`, does to a measure, in units of the predictor.

    The result has a row for each of those parameters, and a column for each of `linear`.
    """
    now = measure(level_chances(thresholds, linear, sd))
    moved = [(thresholds + step, sd) for step in _STEP * np.eye(len(thresholds))]
    changes = np.array(
        [
            measure(level_chances(cuts, linear, x)) - now
            for cuts, x in [*moved, (thresholds, sd * np.exp(_STEP))]
        ]
    )
    # Raising the predictor is lowering all thresholds.
    return changes / np.maximum(-changes[:-1].sum(axis=0), 1e-14)


def predictor_quantiles(
    fit: LayerFit,
    rows: sparse.csr_array,
    known: Array,
    cut_points: Array,
    partner: tuple[Array, float],
    measure: Measure,
) -> Array:
    """The posterior of some linear predictors without their strangers, at `SCORES`.

    `rows` hold the status at `known`, or none if that is −1. `partner` has the share of each prior
    in the stranger's variance, and the standard deviation of all that is random about the stranger.
    What the errors of the thresholds and of that deviation do to `measure` is counted too.
    """
    covariance, details, (shares, sd) = fit.covariance, fit.details, partner
    assert isinstance(covariance, PlusLowRank)
    mean, thresholds = rows @ fit.values, fit.values[cut_points] if len(cut_points) else np.zeros(1)
    shifts = equivalent_shifts(measure, thresholds, mean, sd)
    loadings = rows @ covariance.factor + np.outer(shifts[-1], shares @ details["log_sd_root"])
    loadings += shifts[: len(cut_points)].T @ covariance.factor[cut_points]
    own = covariance.base.diagonal()[known] * (known >= 0)
    spread = np.sqrt(own + (loadings**2).sum(axis=1))
    return mean + spread * diluted(
        details["shapes"][:, known], details["sd"][known] * (known >= 0), spread
    )
