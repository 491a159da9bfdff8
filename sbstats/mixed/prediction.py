"""The chances of each level, with the uncertainty of the two statuses integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sbstats.interface.layers import Measure
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import chunks


@dataclass(frozen=True, eq=False)
class Quadrature:
    """A rule for each status: `deviations` (points, statuses) from its mean, and `weights`."""

    deviations: Array
    weights: Array

    @classmethod
    def at_means(cls, size: int) -> "Quadrature":
        """The rule that integrates nothing out."""
        return cls(np.zeros((1, size)), np.ones(1))

    def chances(
        self,
        thresholds: Array,
        linear: Array,
        ends: Sequence[Array],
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


# --------------------------------------------------------------------------------------------------
# Ratings by or of a stranger: a node about which only the prior says anything.

_NORMAL = np.linspace(-6, 6, 97)
_WEIGHTS = np.exp(-(_NORMAL**2) / 2) / np.exp(-(_NORMAL**2) / 2).sum()
_GRID, _STEP = 1001, 1e-4


def _grid(linear: Array) -> Array:
    return np.linspace(linear.min() - 1e-6, linear.max() + 1e-6, _GRID)


def _at(linear: Array, table: Array) -> Array:
    """Each row of a table on the `_grid`, at the predictors themselves."""
    grid = _grid(linear)
    return np.array([np.interp(linear, grid, row) for row in table])


def _chances_on(grid: Array, thresholds: Array, sd: float) -> Array:
    gaps = (grid[:, None] + sd * _NORMAL) - thresholds[:, None, None]
    # As a product of two tails, a small chance keeps its relative precision.
    above, below = np.pad(expit(gaps), ((1, 0), (0, 0), (0, 0)), constant_values=1), expit(-gaps)
    below = np.pad(below, ((0, 1), (0, 0), (0, 0)), constant_values=1)
    return (above * below) @ _WEIGHTS * np.r_[1, -np.expm1(-np.diff(thresholds)), 1][:, None]


def level_chances(thresholds: Array, linear: Array, sd: float) -> Array:
    """The chance of each level, with normal noise of `sd` on the predictor: (levels, *shape)."""
    return _at(linear, _chances_on(_grid(linear), thresholds, sd))


def equivalent_shifts(measure: Measure, thresholds: Array, linear: Array, sd: float) -> Array:
    """What raising each threshold, and then log `sd`, does to a measure, in units of the predictor.

    The result has a row for each of those parameters, and a column for each of `linear`.
    """
    grid, unit = _grid(linear), np.eye(len(thresholds) + 1)[:, :, None]
    chances = _chances_on(grid, thresholds, sd)
    # A threshold that rises moves some chance from the level above it to the level below.
    gaps = (grid[:, None] + sd * _NORMAL) - thresholds[:, None, None]
    moved = _STEP * (expit(gaps) * expit(-gaps)) @ _WEIGHTS
    changed = [measure(chances + x * (unit[k] - unit[k + 1])) for k, x in enumerate(moved)]
    wider = measure(_chances_on(grid, thresholds, sd * np.exp(_STEP)))
    changes = np.array([*changed, wider]) - measure(chances)
    # Raising the predictor is lowering all thresholds.
    return _at(linear, changes / np.maximum(-changes[:-1].sum(axis=0), 1e-14))
