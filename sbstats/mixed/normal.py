"""The normal response: a score is its predictor plus normal noise.

Its site is its likelihood, so a sweep is exact, and the engine's iteration is REML by average
information. The variance of the noise is the parameter of the `Residuals`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from sbstats.errors import EstimationError
from sbstats.mixed.observations import Observations
from sbstats.mixed.responses import BoundSites, Response, Sites
from sbstats.numerics.pairs import Array


def _log_density(errors: Array, variance: Array | float) -> Array:
    return -(errors**2 / variance + np.log(2 * np.pi * variance)) / 2


@dataclass(frozen=True, eq=False)
class NormalResponse(Response):
    """The `covariates` hold any intercept. The noise has the variance `noise` times `unit`²."""

    unit: Array | float = 1.0
    noise: float = 1.0
    is_normal = True

    @property
    def n_thresholds(self) -> int:
        return 0

    def start(self) -> Array:
        return np.zeros(self.n_fixed)

    @property
    def penalty(self) -> Array:
        return np.zeros(self.n_fixed)

    def with_noise(self, variance: float) -> Self:
        return replace(self, noise=variance)

    def sites(self, fixed: Array, mean: Array, variance: Array) -> Sites:
        weights = self.weighted(np.ones(len(self)) / (self.noise * self.unit**2))
        slopes = weights * (self.outcome - self.covariates @ fixed)
        cross = weights[:, None] * self.covariates
        return Sites(weights, slopes, cross, self.covariates.T @ cross, slopes @ self.covariates)

    def log_chance(self, fixed: Array, mean: Array, variance: Array) -> Array:
        errors = self.outcome - self.covariates @ fixed - mean
        return _log_density(errors, variance + self.noise * self.unit**2)


class Orthogonalised:
    """`Standardised` for a normal response, whose coefficients have a flat prior.

    The scores are taken less their least-squares fit, and the covariates become orthogonal columns
    of the size of the unit. In a fold or a simulation some columns may determine another. Then the
    coefficients are the shortest that fit.

    Attributes
    ----------
    log_jacobian
        What the restricted likelihood of the given covariates exceeds that of the new ones by.
    """

    def __init__(self, given: Observations[NormalResponse]) -> None:
        response, count = given.response, len(given.response)
        unit = np.broadcast_to(response.unit, count)
        columns = response.covariates / unit[:, None]
        lengths = np.linalg.norm(columns, axis=0) + 1e-300
        basis, values, turn = np.linalg.svd(columns / lengths, full_matrices=False)
        rank = np.count_nonzero(values > 1e-12 * values[0])
        if rank >= count:
            raise EstimationError("There are as many coefficients as scores, so no noise is left.")
        basis, values, turn = basis[:, :rank], values[:rank], turn[:rank]
        self._to_params = np.sqrt(count) * turn.T / values / lengths[:, None]
        covariates = np.sqrt(count) * unit[:, None] * basis
        fitted = (response.outcome / unit) @ basis / np.sqrt(count)
        self._shift = self._to_params @ fitted
        self.log_jacobian = float(np.log(count**0.5 / values).sum() - np.log(lengths).sum())
        rest = replace(
            response, outcome=response.outcome - covariates @ fitted, covariates=covariates
        )
        self.observations = replace(given, response=rest)

    def reported(self, fixed: Array, root: Array) -> tuple[Array, Array]:
        """The fixed effects and a root of their covariance, as they stand in ``params``."""
        return self._to_params @ fixed + self._shift, self._to_params @ root

    def unbounded(self, fixed: Array, root: Array) -> Array:
        """No coefficient owes anything to a prior."""
        return np.zeros(1, dtype=bool)


class NormalNoise(NamedTuple):
    """What `Noise` is to an ordinal rating. Its one threshold is the neutral score."""

    variance: float

    def outcomes(self, thresholds: Array, linear: Array, variance: Array | float) -> Array:
        """The first two moments of a score less the neutral one, and the chance that it is above.

        Like the chances of levels, they are averaged over whatever else is uncertain.
        """
        mean, variance = linear - thresholds[0], variance + self.variance
        return np.array([mean, mean**2 + variance, ndtr(mean / np.sqrt(variance))])

    def sites(self, offsets: Array, mean: Array, variance: Array) -> BoundSites:
        """`offsets` (1, m) holds each score's fixed effects, less the score."""
        errors, whole = -offsets[0] - mean, variance + self.variance
        slopes, curvatures = errors / whole, np.full((1, 1, len(errors)), 1 / self.variance)
        return BoundSites(
            _log_density(errors, whole), mean + variance * slopes, slopes[None], curvatures
        )
