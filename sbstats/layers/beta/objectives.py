"""The functions that the estimators maximise."""

from functools import partial

import numpy as np

from sbstats.layers.beta.existence import NoSolution, check_drift
from sbstats.layers.beta.information import Border, read_border, remainder_requests
from sbstats.layers.beta.law import INFORMATION, INFORMATION_SLOPE, MEAN_SLOPE, SCORE
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.numerics.edges import Array
from sbstats.numerics.solvers import Local
from sbstats.numerics.sums.requests import Product, Quantity, Total

_CUMULANT = Quantity(lambda law: (1 + law.kappa) * law.softplus)
_SHIFTED_MEAN = Quantity(lambda law: law.p if law.is_unsigned else (1 + law.kappa) * law.p)
_TINY = 1e-100


class Objective:
    """The log-likelihood, or one of its two relatives.

    With `moments`, it is the concave function whose gradient is the paper's estimating equation
    F. With `penalised`, it is l(θ) + ½ Σ_k log u_k(θ).
    """

    def __init__(
        self,
        likelihood: Likelihood,
        *,
        moments: bool = False,
        penalised: bool = False,
        absorbed: Array | None = None,
    ) -> None:
        self.likelihood, self._penalised = likelihood, penalised
        # At κ = 0 the two functions are the same, and that of the moments needs no edges.
        self._moments = moments or not likelihood.kappa.any()
        self._curvature = MEAN_SLOPE if moments else INFORMATION
        self._size = 2 * likelihood.n
        if absorbed is None:
            absorbed = (
                likelihood.design.absorption.absorbed
                if likelihood.design
                else np.empty((self._size, 0))
            )
        # Each evaluation refines this regression by one step, so it converges along with θ.
        self.absorbed = absorbed
        self._border: Border | None = None

    def _value(self, theta: Array, information: Array) -> float:
        if self._moments:
            (cumulant,) = self.likelihood.at(theta).sums(Total(_CUMULANT))
            value = self.likelihood.sufficient_statistics @ theta - cumulant
        else:
            value = self.likelihood.value(theta)
        exists = self.likelihood.two_way.exists
        return float(value + self._penalised * 0.5 * np.log(information[exists]).sum())

    def __call__(self, theta: Array) -> Local:
        pairs, two_way = self.likelihood.at(theta), self.likelihood.two_way
        requests = (_SHIFTED_MEAN if self._moments else SCORE, self._curvature)
        gradient, information, *answers = pairs.sums(
            *requests,
            *remainder_requests(INFORMATION, self.absorbed),
            next_up=INFORMATION_SLOPE if self._penalised else None,
        )
        if self._moments:
            gradient = self.likelihood.sufficient_statistics - gradient
        information = np.maximum(information[: self._size], _TINY)
        value, curvature = partial(self._value, theta, information), information
        if self._penalised:
            inverse = np.zeros_like(theta)
            inverse[: self._size] = 0.5 * two_way.exists / information
            (penalty,) = pairs.sums(Product(INFORMATION_SLOPE, inverse))
            gradient = gradient + penalty
            # In a sparse network the penalty's slope is ½ plus a part that grows like u itself,
            # and that part flattens the objective.
            curvature = information - np.clip(penalty[: self._size] - 0.5, 0, information / 2)
        if not answers:
            return Local(value, gradient, information, partial(two_way.solve, curvature))
        border, left = read_border(self.absorbed, answers)
        self.absorbed = self.absorbed + two_way.solve(information, left)
        self._border = border
        scale = np.diag(border.information)
        # A covariate may move the typical pair by a few units, and the statuses must follow it.
        limit = 2 * np.sqrt(information.sum() / 2 / scale)
        return Local(
            value,
            gradient,
            np.concatenate([information, scale]),
            partial(border.solve, two_way, curvature),
            np.concatenate([2 + np.abs(border.absorbed) @ limit, limit]),
        )

    def watch(self, theta: Array, local: Local, is_last: bool) -> None:
        """Raise `NoSolution` if the climb is heading for infinity."""
        if self._border is None:
            check_drift(self.likelihood.observed, theta, local.gradient, is_last)
            return
        spread = self.likelihood.design.absorption.spread  # type: ignore[union-attr]
        strengths, directions = np.linalg.eigh(self._border.information / np.outer(spread, spread))
        if strengths[0] < 1e-7:
            weight = np.abs(directions[:, 0])
            culprits = self._size + np.flatnonzero(weight > 0.2 * weight.max())
            raise NoSolution("they separate the data, so their coefficients are infinite", culprits)
        adrift = (local.information[: self._size] < 1e-7) & self.likelihood.two_way.exists
        if adrift.any():
            raise NoSolution("their statuses run off to infinity", np.flatnonzero(adrift))
