"""The law of one pair in the signed β-model, and its derivatives.

With x = α_i + β_j and e = exp(x), each outcome has the probability N_y / (1 + e)², where

    N₊ = e (e + 1 − κ),    N₀ = (1 + κ) e + 1 − κ,    N₋ = κ.

So the log-likelihood and each derivative is a part of the outcome's own, from N_y, plus a part
that all outcomes share. Sums over all pairs use that split to correct for the edges cheaply.
"""

from functools import cached_property

import numpy as np

from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import Quantity

# Keeps e and its square inside the range of a double.
_LARGEST = 300.0


class EdgeLaw:
    """The law at linear predictors `x`, with `kappa` broadcast against them."""

    def __init__(self, x: Array, kappa: Array | float) -> None:
        self.x = x.clip(-_LARGEST, _LARGEST)
        self.kappa = kappa
        self.e = np.exp(self.x)
        self.shape = np.broadcast(x, kappa).shape

    @cached_property
    def q(self) -> Array:
        """expit(−x)."""
        return 1 / (1 + self.e)

    @cached_property
    def p(self) -> Array:
        """expit(x)."""
        return self.e * self.q

    @cached_property
    def pq(self) -> Array:
        """The derivative of p."""
        return self.p * self.q

    @cached_property
    def softplus(self) -> Array:
        """log(1 + e)."""
        return np.log1p(self.e)

    @cached_property
    def is_unsigned(self) -> bool:
        """Whether κ is the one number 0, for which the law is logistic and has shorter formulas."""
        return np.size(self.kappa) == 1 and not self.kappa

    @cached_property
    def _rest(self) -> Array | float:
        return 1 - self.kappa

    @cached_property
    def _plus(self) -> Array:
        return self.e + self._rest

    @cached_property
    def _rising(self) -> Array:
        return (1 + self.kappa) * self.e

    @cached_property
    def _none(self) -> Array:
        return self._rising + self._rest

    @cached_property
    def _r(self) -> Array:
        return self.e / self._plus

    @cached_property
    def _s(self) -> Array:
        return self._rising / self._none

    @cached_property
    def _not_r(self) -> Array:
        return self._rest / self._plus

    @cached_property
    def _not_s(self) -> Array:
        return self._rest / self._none

    def probability(self, y: int) -> Array:
        """P(y), the paper's equation (1)."""
        if y > 0:
            return self.p * (self._plus * self.q)
        return (self.kappa if y < 0 else self._none) * self.q * self.q

    def log_numerator(self, y: int) -> Array | float:
        """log N_y."""
        if y > 0:
            return self.x + np.log(self._plus)
        if y < 0:
            # Only an expectation over all outcomes asks for this at κ = 0, and gives it no weight.
            return np.log(np.maximum(self.kappa, 1e-300))
        if self.is_unsigned:
            return self.softplus
        # A sparse network adds up n² of these, each nearly zero: keep their relative accuracy.
        if np.max(self.kappa, initial=0) < 0.5:
            return np.log1p(self._rising - self.kappa)
        return np.log(self._none)

    def slope(self, y: int) -> Array | float:
        """The first derivative of log N_y in x."""
        return 1 + self._r if y > 0 else 0.0 if y < 0 else self._s

    def curvature(self, y: int) -> Array | float:
        """The second derivative of log N_y in x."""
        return self._r * self._not_r if y > 0 else 0.0 if y < 0 else self._s * self._not_s

    def kappa_slope(self, y: int) -> Array | float:
        """The derivative of log P(y) in κ, leaving out the 1/κ of a negative edge."""
        return -1 / self._plus if y > 0 else 0.0 if y < 0 else (self.e - 1) / self._none

    def score(self, y: int) -> Array:
        """The derivative of log P(y) in x."""
        return self.slope(y) - 2 * self.p

    @cached_property
    def _information_shares(self) -> tuple[Array, Array]:
        """The information over pq is the sum of these two."""
        return self._rest * self._not_r, (1 + self.kappa) * self._s

    @cached_property
    def information(self) -> Array:
        """The expected information about x, as a sum of positive terms."""
        return self.pq if self.is_unsigned else self.pq * np.add(*self._information_shares)

    @cached_property
    def information_slope(self) -> Array:
        """The derivative of `information` in x."""
        logistic = (self.q - self.p) * self.information
        if self.is_unsigned:
            return logistic
        first, second = self._information_shares
        return logistic + self.pq * (second * self._not_s - first * self._r)

    @property
    def score_curvature_covariance(self) -> Array:
        """E[l' l''], which the bias of an estimator needs; 0 in the logistic case."""
        return sum(self.probability(y) * self.score(y) * self.curvature(y) for y in (0, 1))  # type: ignore[return-value]

    @property
    def mean_slope(self) -> Array:
        """The derivative of E[y] = (1 + κ) p − κ in x; its sums are the paper's v."""
        return (1 + self.kappa) * self.pq

    @property
    def variance(self) -> Array:
        """var(y); its sums are the paper's w."""
        return self.pq + self.kappa * self.q * (self._plus * self.q)


LOGLIKE = Quantity(lambda law: -2 * law.softplus, EdgeLaw.log_numerator)
SCORE = Quantity(lambda law: -2 * law.p, EdgeLaw.slope)
OBSERVED_INFORMATION = Quantity(lambda law: 2 * law.pq, lambda law, y: -law.curvature(y))
INFORMATION = Quantity(lambda law: law.information)
INFORMATION_SLOPE = Quantity(lambda law: law.information_slope)
MEAN_SLOPE = Quantity(lambda law: law.mean_slope)
VARIANCE = Quantity(lambda law: law.variance)
POSITIVE = Quantity(lambda law: law.probability(1))
NEGATIVE = Quantity(lambda law: law.probability(-1))


def derivatives(x: Array, kappa: Array, y: Array) -> Array:
    """Each pair's log-likelihood and its first two derivatives in x, with shape (3, pairs)."""
    found = np.empty((3, len(x)))
    for outcome in (-1, 0, 1):
        chosen = y == outcome
        law = EdgeLaw(x[chosen], kappa[chosen])
        value, slope, information = (
            q.at(law, outcome) for q in (LOGLIKE, SCORE, OBSERVED_INFORMATION)
        )
        found[:, chosen] = value, slope, -information
    return found
