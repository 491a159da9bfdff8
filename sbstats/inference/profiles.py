"""Likelihood-ratio tests and profile intervals, from each status's own curve of likelihood.

A Wald test takes that curve for a parabola. For a node with hardly any positive edges, or hardly
anything else, it is far from one, and the Wald test loses its power (Hauck and Donner, 1977).
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from sbstats._running import progress
from sbstats.errors import OptionError
from sbstats.inference.estimates import NodeEstimates, critical_value, tail_area
from sbstats.numerics.pairs import Array

#: A limit that lies further than this from its estimate is infinite.
_FAR = 25.0
#: Newton's error after a step of this size is about its square.
_LAST_STEP = 3e-3
#: The error of a minimum, as the parabola at a step of this size foretells it, is about its cube.
_LAST_STEP_TO_MINIMUM = 0.05
#: The shifts at which a curve is tabulated. They are closest near 0, where it matters most.
_KNOTS = np.sinh(np.arange(-24, 25) / 4) / 2


def _root(
    function: Callable[[Array], tuple[Array, Array]],
    low: Array,
    high: Array,
    x: Array,
    last_step: float = _LAST_STEP,
) -> Array:
    """Where increasing functions cross 0: Newton's steps, or else bisection."""
    for _ in range(60):
        value, slope = function(x)
        low, high = np.where(value <= 0, x, low), np.where(value >= 0, x, high)
        step = x - value / np.maximum(slope, 1e-100)
        x, previous = np.where((low <= step) & (step <= high), step, (low + high) / 2), x
        if np.abs(x - previous).max() < last_step:
            break
    return x


def _limits(drop: Callable[[Array], tuple[Array, Array]], root: Array, se: Array) -> list[Array]:
    """The shifts down and up at which √(2 drop), the root of the LR statistic, reaches `root`."""
    found = []
    for side in (-1, 1):

        def excess(distance: Array, side: int = side) -> tuple[Array, Array]:
            value, slope = drop(side * distance)
            reached = np.sqrt(2 * value)
            return reached - root, side * slope / np.maximum(reached, 1e-8)

        distance = _root(excess, 0 * se, _FAR + 0 * se, np.minimum(root * se, 3))
        found.append(side * np.where(distance > _FAR - 2 * _LAST_STEP, np.inf, distance))
    return found


def _own_variance(estimates: NodeEstimates, chosen: Array) -> Array:
    """The variances that the curves know of. Any excess over them comes from other parameters."""
    assert estimates.overlap is not None
    if estimates.covariance.independent:
        return estimates.covariance.diagonal()[chosen] / estimates.overlap[chosen]
    return 1 / estimates.drop(chosen, np.zeros(len(chosen)))[2] / estimates.overlap[chosen]


def profile_margins(estimates: NodeEstimates, chosen: Array, critical: float) -> list[Array]:
    """How far the profile intervals of the centred statuses reach down and up."""
    sd = np.sqrt(_own_variance(estimates, chosen))
    root = critical * estimates.centred_se[chosen] / sd
    return _limits(lambda shifts: estimates.drop(chosen, shifts)[:2], root, sd)


class DifferenceCurves:
    """The profile likelihood of one node's status minus each of some others'."""

    def __init__(self, estimates: NodeEstimates, focal: int, others: Array, se: Array) -> None:
        self._estimates, self._focal, self._others = estimates, focal, others
        variance = _own_variance(estimates, np.append(focal, others))
        self._sd = np.sqrt(variance[0] + variance[1:])
        self._share, self._inflation = variance[0] / self._sd**2, se / self._sd
        self._table = np.full((2, len(_KNOTS)), np.nan)

    def _focal_curve(self, shifts: Array) -> CubicHermiteSpline:
        """The focal node is needed at a different shift for each other one, so it is tabulated."""
        first, last = np.searchsorted(_KNOTS, [min(shifts.min(), 0), max(shifts.max(), 0)])
        needed = np.arange(len(_KNOTS))[max(first - 1, 0) : last + 1]
        if len(new := needed[np.isnan(self._table[0, needed])]):
            self._table[:, new] = self._estimates.drop(np.full(len(new), self._focal), _KNOTS[new])[
                :2
            ]
        return CubicHermiteSpline(_KNOTS[needed], *self._table[:, needed])

    def drop(self, change: Array) -> tuple[Array, Array]:
        """The least loss of likelihood at which each difference changes so much, and its slope."""
        last: list[Array] = []

        def imbalance(shift: Array) -> tuple[Array, Array]:
            own = self._focal_curve(shift)
            value, slope, information = self._estimates.drop(self._others, shift - change)
            gradient, curvature = own(shift, 1) + slope, np.maximum(own(shift, 2), 0) + information
            step = np.clip(-gradient / curvature, -_LAST_STEP_TO_MINIMUM, _LAST_STEP_TO_MINIMUM)
            last[:] = own(shift) + value + gradient * step / 2, -slope - information * step
            return gradient, curvature

        ends = np.minimum(change, 0), np.maximum(change, 0)
        shift = _root(imbalance, *ends, self._share * change, _LAST_STEP_TO_MINIMUM)
        # The focal node's share of this change is a good start for the next.
        np.divide(shift, change, out=self._share, where=change != 0)
        return np.maximum(last[0], 0), last[1]

    def signed_roots(self, difference: Array) -> Array:
        """The roots of the LR statistics for no difference, which are standard normal."""
        return np.sign(difference) * np.sqrt(2 * self.drop(-difference)[0]) / self._inflation

    def margins(self, critical: float) -> list[Array]:
        """How far the profile intervals reach down and up."""
        return _limits(self.drop, critical * self._inflation, self._sd)


@progress("profiling the likelihood")
def lr_tests(
    estimates: NodeEstimates, nodes: Array, wald: dict[str, Array], alpha: float, alternative: str
) -> dict[str, Array]:
    """The first of `nodes` against each other one: the columns that differ from `wald`."""
    if alternative != "two-sided" and alpha >= 0.5:
        raise OptionError("A one-sided likelihood-ratio test needs an alpha below 0.5.")
    curves = DifferenceCurves(estimates, nodes[0], nodes[1:], wald["se"])
    z = curves.signed_roots(wald["difference"])
    down, up = curves.margins(critical_value(alpha if alternative == "two-sided" else 2 * alpha))
    columns = {"z": z, "pvalue": tail_area(z, alternative)}
    if alternative != "smaller":
        columns["ci_low"] = wald["difference"] + down
    if alternative != "larger":
        columns["ci_high"] = wald["difference"] + up
    return columns
