"""Estimating κ by likelihood, in one class or two, alternating with the fit of the statuses."""

from dataclasses import dataclass

import numpy as np

from sbstats.layers.beta.estimators import Solution, firth, mle
from sbstats.layers.beta.existence import unbounded_statuses
from sbstats.layers.beta.kappa_classes import LEAST_COUNT, Classes, classify
from sbstats.layers.beta.law import EdgeLaw
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.numerics.edges import Array
from sbstats.numerics.sums.layout import PairLayout
from sbstats.numerics.sums.requests import Quantity

EXPOSURE = Quantity(lambda law: law.q**2)
KAPPA_SLOPE = Quantity(lambda law: 0.0, EdgeLaw.kappa_slope)
_KAPPA_CURVATURE = Quantity(lambda law: 0.0, lambda law, y: law.kappa_slope(y) ** 2)

# κ is solved to this many of its standard errors, and the statuses then exactly for that κ.
_TOLERANCE = 1e-4
_MAX_ROUNDS = 200
# A sender on the border could change class for ever.
_CLASSIFYING_ROUNDS = 12


@dataclass(frozen=True)
class KappaFit:
    """An estimate of κ.

    Attributes
    ----------
    kappa : (n,)
        One value per sender.
    df : float
        The effective number of parameters that were estimated.
    converged : bool
        Whether the likelihood equations for κ are solved.
    at_bound : bool
        Whether an estimated value lies on the edge of its range.
    statuses : Solution or None
        The last fit of the statuses, a good start for any estimator.
    """

    kappa: Array
    df: float = 0.0
    converged: bool = True
    at_bound: bool = False
    statuses: Solution | None = None


def estimate_kappa(data: Likelihood, *, mixture: bool) -> KappaFit:
    """Maximise the likelihood over one κ, or with `mixture` over one for each class of senders.

    The statuses are those of `mle` where that is sure to be finite, and of `firth` otherwise.
    `data` has κ = 0.
    """
    if not len(data.edges.negative):
        return KappaFit(data.kappa)
    return alternate(data, mixture=mixture, penalised=len(unbounded_statuses(data)) > 0)


def alternate(data: Likelihood, *, mixture: bool, penalised: bool) -> KappaFit:
    """Fit the statuses and κ in turn, until the equations for both hold."""
    n, count, sends = data.n, data.edges.degrees.out_negative, data.two_way.exists[: data.n]
    classes = Classes(np.zeros(n, dtype=bool))
    plain = (
        Likelihood.of(data.edges, data.kappa, PairLayout(data.observed))
        if data.design
        else data.with_kappa(data.kappa)
    )
    exposure = plain.at(plain.start()).sums(EXPOSURE)[0][:n]
    if mixture:
        classes = _classify(count, exposure, sends)
    group = classes.high.astype(np.intp)
    levels = np.minimum(_counts(count, group) / np.bincount(group, exposure), 0.9)
    fit, residual, last = None, 1.0, None
    for round_ in range(_MAX_ROUNDS):
        likelihood = data.with_kappa(levels[group])
        tol = float(np.clip(0.02 * residual, _TOLERANCE / 10, 0.05))
        # The errors of separate parts add up in κ, so each is held to a smaller one.
        tol /= np.sqrt(data.two_way.count)
        fit = (firth if penalised else mle)(likelihood, fit, tol=tol, is_final=False)
        exposure, slope, curvature = (
            sums[:n]
            for sums in likelihood.at(fit.theta).sums(EXPOSURE, KAPPA_SLOPE, _KAPPA_CURVATURE)
        )
        # At κ = 1 the edges take nearly all of this sum off again, and rounding may take more.
        curvature, before = np.maximum(curvature, 0), group
        if mixture and round_ < _CLASSIFYING_ROUNDS:
            classes = _classify(count, exposure, sends)
            group = classes.high.astype(np.intp)
        negatives = _counts(count, group)
        target = _solve(negatives, group, likelihood.kappa, slope, curvature)
        if not np.array_equal(group, before):
            levels, last = np.minimum(target, 0.9), None
            continue
        score = negatives / levels + np.bincount(group, slope)
        score[(levels == 1) & (score > 0)] = 0
        information = negatives / levels**2 + np.bincount(group, curvature)
        residual = float(np.max(np.abs(score) / np.sqrt(information)))
        if residual < _TOLERANCE and fit.residual < _TOLERANCE:
            break
        step = target - levels
        levels, last = _advance(levels, step, last), (levels, step)
    return KappaFit(
        likelihood.kappa,
        df=len(levels) + classes.effective_df,
        converged=residual < _TOLERANCE and fit is not None and fit.converged,
        at_bound=bool(likelihood.kappa.max() == 1),
        statuses=fit,
    )


def _classify(count: Array, exposure: Array, sends: Array) -> Classes:
    """Nodes that send in no observed pair have no say, and go with the low class."""
    classes, high = classify(count[sends], exposure[sends]), np.zeros(len(count), dtype=bool)
    high[sends] = classes.high
    return Classes(high, classes.effective_df)


def _counts(count: Array, group: Array) -> Array:
    return np.maximum(np.bincount(group, count), LEAST_COUNT)


def _solve(negatives: Array, group: Array, kappa: Array, slope: Array, curvature: Array) -> Array:
    """Solve N/κ + Σ_i [slope_i − curvature_i (κ − κ_i)] = 0 in each class, a quadratic in κ."""
    linear, quadratic = np.bincount(group, slope + curvature * kappa), np.bincount(group, curvature)
    root = np.sqrt(linear**2 + 4 * quadratic * negatives)
    return 2 * negatives / np.maximum(root - linear, negatives / 1e6)


def _advance(levels: Array, step: Array, last: tuple[Array, Array] | None) -> Array:
    """Take the step, lengthened by the secant rule for the statuses' response to it."""
    if last is not None:
        moved, shrunk = levels - last[0], last[1] - step
        usable = moved * shrunk > 0
        step = step * np.clip(
            np.divide(moved, shrunk, out=np.ones_like(step), where=usable), 0.5, 4
        )
    # The likelihood is very steep at κ = 1, so that bound is approached in stages.
    ceiling = np.where(levels > 0.99, 1.0, 1 - (1 - levels) / 4)
    return np.clip(levels + step, levels / 10, ceiling)
