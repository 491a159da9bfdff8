"""The likelihood as a function of one status at a time, with all the others held fixed.

A sender's information and a receiver's overlap in one pair only, so holding the others fixed
differs from fitting them again by a share of about 1/n. For Firth's estimate the curves are those
of the penalised likelihood (Heinze and Schemper, 2002).
"""

import numpy as np

from sbstats.errors import OptionError
from sbstats.layers.beta.law import (
    INFORMATION,
    INFORMATION_SLOPE,
    LOGLIKE,
    SCORE,
    EdgeLaw,
    derivatives,
)
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.numerics.edges import Array
from sbstats.numerics.sums.requests import Product
from sbstats.report.remedies import Message, Option


class StatusCurves:
    """The `Curves` of the senders' or the receivers' statuses.

    `theta` is the maximum of the function that `method` maximises: for Firth's estimate, the one
    before its common level is set again.
    """

    def __init__(self, likelihood: Likelihood, theta: Array, method: str, role: str) -> None:
        if method == "moments":
            text = "The 'moments' estimate is far from the likelihood's maximum. Fit with "
            raise OptionError(Message(text, Option("method", "firth"), " or the default."))
        n, self._sends = likelihood.n, role == "sender"
        self._likelihood, self._theta, self._penalised = likelihood, theta, method == "firth"
        self._own = slice(0, n) if self._sends else slice(n, 2 * n)
        # The penalty of the statuses at the other ends, ½ log u, is taken as linear in u.
        (information,) = likelihood.at(theta).sums(INFORMATION)
        self._weights = np.zeros_like(theta)
        np.divide(
            0.5, information[: 2 * n], out=self._weights[: 2 * n], where=information[: 2 * n] > 0
        )
        self._weights[self._own] = 0
        self._top = self._objective(self._all_sums(np.arange(n), np.zeros(n)))

    def at(self, nodes: Array, shifts: Array) -> tuple[Array, Array, Array]:
        """See `Curves`. A node may be asked for several times."""
        pairs = self._likelihood.observed.counts[self._own][nodes].sum()
        is_few = pairs < max(20 * len(self._likelihood.edges), 50_000)
        repeats = len(np.unique(nodes)) < len(nodes)
        sums = (self._own_sums if is_few or repeats else self._all_sums)(nodes, shifts)
        value, slope, information = self._objective(sums)
        # A one-step or bias-corrected estimate is only nearly the top. The tilt makes it so.
        top, tilt = self._top[0][nodes], self._top[1][nodes]
        return np.maximum(top + tilt * shifts - value, 0), tilt - slope, information

    def _objective(self, sums: Array) -> tuple[Array, Array, Array]:
        value, slope, information, information_slope, others, others_slope = sums
        information = np.maximum(information, 1e-200)
        if self._penalised:
            value = value + 0.5 * np.log(information) + others
            slope = slope + 0.5 * information_slope / information + others_slope
        return value, slope, information

    def _all_sums(self, nodes: Array, shifts: Array) -> Array:
        """Statuses of one role share no pair, so one pass moves them all."""
        theta = self._theta.copy()
        theta[self._own][nodes] += shifts
        curvature = (INFORMATION, INFORMATION_SLOPE)
        weighted = (Product(quantity, self._weights) for quantity in curvature)
        sums = self._likelihood.at(theta).sums(LOGLIKE, SCORE, *curvature, *weighted)
        return np.array(sums)[:, self._own][:, nodes]

    def _own_sums(self, nodes: Array, shifts: Array) -> Array:
        """The same by visiting the pairs of these nodes alone, some at a time."""
        likelihood, n, theta = self._likelihood, self._likelihood.n, self._theta
        observed = likelihood.observed if self._sends else likelihood.observed.transposed
        sums, batch = np.empty((6, len(nodes))), np.cumsum(observed.counts[nodes]) >> 18
        for asked in np.split(np.arange(len(nodes)), np.flatnonzero(np.diff(batch)) + 1):
            own, other = observed.pairs_from(nodes[asked])
            query = np.repeat(np.arange(len(asked)), observed.counts[nodes[asked]])
            source, target = (own, other) if self._sends else (other, own)
            x = theta[source] + theta[n + target] + shifts[asked][query]
            if likelihood.design:
                x += theta[2 * n :] @ likelihood.design.rows(source, target)
            kappa, weight = (
                likelihood.kappa[source],
                self._weights[source] + self._weights[n + target],
            )
            value, slope, _ = derivatives(x, kappa, likelihood.edges.sign_of(source, target))
            law = EdgeLaw(x, kappa)
            curvature = np.array([law.information, law.information_slope])
            terms = (value, slope, *curvature, *(curvature * weight))
            sums[:, asked] = [np.bincount(query, term, len(asked)) for term in terms]
        return sums
