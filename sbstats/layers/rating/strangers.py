"""Ratings by or of a stranger: a node about which only the prior says anything."""

import numpy as np
from scipy import sparse
from scipy.special import expit

from sbstats.layers.interface import LayerFit, Measure
from sbstats.layers.rating.marginals import diluted
from sbstats.numerics.edges import Array
from sbstats.numerics.low_rank_sum import PlusLowRank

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
