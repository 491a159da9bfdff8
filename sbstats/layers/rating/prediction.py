"""The chances of each level, with the uncertainty of the two statuses integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sbstats.layers.interface import LayerFit
from sbstats.layers.rating.marginals import RULE, WEIGHTS
from sbstats.layers.rating.propagation.beliefs import parts
from sbstats.numerics.covariance.sparse_inverse import SparseInverse
from sbstats.numerics.edges import Array
from sbstats.numerics.low_rank_sum import PlusLowRank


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
        for part in parts(len(linear) or 1, len(weights)):
            first, second = (self.deviations[:, end[part]] * stretch[part] for end in ends)
            odds = (_odds(first + linear[part])[:, None] * _odds(second)).reshape(len(weights), -1)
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
