"""The estimators of the statuses, for a known κ.

Each returns all 2n statuses with none pinned: only sums α_i + β_j and differences mean anything.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sbstats.layers.beta.existence import NoSolution, check_degree_range, unbounded_statuses
from sbstats.layers.beta.law import INFORMATION, OBSERVED_INFORMATION, SCORE
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.layers.beta.objectives import Objective
from sbstats.numerics.edges import Array
from sbstats.numerics.solvers import MAX_ITERATIONS, TOLERANCE, Local, maximise

#: A one-step estimate has settled if every score is below this many standard errors.
SETTLED = 0.5


@dataclass(frozen=True)
class Solution:
    """The outcome of an estimator.

    Attributes
    ----------
    method : str
        The estimator.
    theta : (2n + k,)
        The estimate.
    converged, iterations, residual
        Of the equations that were solved; the residual is the largest, in standard errors.
    absorbed : (2n, k)
        The solver's last regression of the covariates on the statuses.
    level : (parts,)
        What ``firth`` added to the α's of each connected part after the penalised fit.
    kept_levels : int
        In how many parts it added nothing, because the likelihood puts their level at infinity.
    unsettled, unsettled_at
        For ``onestep``, the largest score left at the estimate, in standard errors, and its place.
    """

    method: str
    theta: Array
    converged: bool
    iterations: int
    residual: float
    absorbed: Array | None = None
    level: Array | None = None
    kept_levels: int = 0
    unsettled: float = 0.0
    unsettled_at: int = 0

    @property
    def settled(self) -> bool:
        """False only for a one-step estimate that has not settled."""
        return self.unsettled < SETTLED


def _climb(
    method: str,
    likelihood: Likelihood,
    start: Solution | None,
    tol: float,
    maxiter: int,
    is_final: bool = True,
) -> Solution:
    objective = Objective(
        likelihood,
        moments=method == "moments",
        penalised=method == "firth",
        absorbed=start.absorbed if start else None,
    )
    theta = likelihood.start() if start is None else start.theta
    if start and start.level is not None and method == "firth":
        theta = likelihood.raised(theta, -start.level)

    def watch(theta: Array, local: Local, is_last: bool) -> None:
        if is_final or not is_last:
            objective.watch(theta, local, is_last)

    top = maximise(objective, theta, tol=tol, maxiter=maxiter, watch=watch)
    return Solution(
        method, top.theta, top.converged, top.iterations, top.local.residual, objective.absorbed
    )


def moments(
    likelihood: Likelihood,
    start: Solution | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int = MAX_ITERATIONS,
) -> Solution:
    """The root of the paper's estimating equation (3)."""
    check_degree_range(likelihood)
    return _climb("moments", likelihood, start, tol, maxiter)


def onestep(
    likelihood: Likelihood,
    start: Solution | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int = MAX_ITERATIONS,
) -> Solution:
    """The paper's update (6) from the root of the estimating equation.

    With the reference's score and information written out as those of a 2n-th status, θ + H ∂l/∂θ
    adds score_k / u_k to every status and then pins the reference again.
    """
    root = moments(likelihood, start, tol=tol, maxiter=maxiter)
    score, information = likelihood.at(root.theta).sums(SCORE, OBSERVED_INFORMATION)
    information[~likelihood.two_way.exists] = 1
    wild = np.abs(score) >= 1e8 * np.abs(information)
    if wild.any():
        raise NoSolution("their observed information is zero at the root", np.flatnonzero(wild))
    theta = root.theta + score / information
    score, expected = likelihood.at(theta).sums(SCORE, INFORMATION)
    left = np.abs(score) / np.sqrt(np.maximum(expected, 1e-200))
    worst = int(left.argmax())
    return replace(
        root, method="onestep", theta=theta, unsettled=float(left[worst]), unsettled_at=worst
    )


def mle(
    likelihood: Likelihood,
    start: Solution | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int = MAX_ITERATIONS,
    is_final: bool = True,
) -> Solution:
    """The maximum of the likelihood. Only if it `is_final` is it checked to be finite."""
    if is_final:
        check_mle_can_exist(likelihood)
    return _climb("mle", likelihood, start, tol, maxiter, is_final)


def check_mle_can_exist(likelihood: Likelihood) -> None:
    """Raise if the pattern of positive edges alone puts the maximum at infinity."""
    # Above 1/3, P(0) peaks at a finite x, which can hold a node that has no positive edge.
    if likelihood.kappa.max() <= 1 / 3 and len(loose := unbounded_statuses(likelihood)):
        raise NoSolution(
            "the likelihood rises without end as their statuses go to infinity, as it does for a "
            "node with no positive edge, or with nothing else",
            loose,
        )


def firth(
    likelihood: Likelihood,
    start: Solution | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int = MAX_ITERATIONS,
    is_final: bool = True,
) -> Solution:
    """The maximum of l(θ) + ½ Σ_k log u_k(θ), with the common level then set by likelihood.

    The penalty adds about half an edge to every status, which inflates the expected number of
    edges. Refitting the level of each connected part undoes that and changes no difference.
    """
    top, parts = _climb("firth", likelihood, start, tol, maxiter, is_final), likelihood.two_way
    positive = parts.totals(likelihood.positive_degrees)
    is_finite = (positive > 0) & (positive < parts.totals(likelihood.observed.counts))

    def along_level(level: Array) -> Local:
        theta = likelihood.raised(top.theta, level)
        score, information = likelihood.part_totals(theta, SCORE, INFORMATION)
        value = partial(likelihood.value, theta)
        return Local(value, score * is_finite, information, lambda g: g / information)

    guess = -np.log1p(parts.totals(np.ones(2 * likelihood.n)) / np.maximum(positive, 1))
    if start and start.level is not None:
        guess = start.level
    # The parts do not depend on each other, and have nothing to learn from each other's steps.
    level = maximise(along_level, guess * is_finite, tol=tol, newton=parts.count > 1)
    return replace(
        top,
        theta=likelihood.raised(top.theta, level.theta),
        level=level.theta,
        kept_levels=int(np.sum(~is_finite)),
        converged=top.converged and level.converged,
        residual=max(top.residual, level.local.residual),
    )


ESTIMATORS: dict[str, Callable[..., Solution]] = {
    "moments": moments,
    "onestep": onestep,
    "mle": mle,
    "firth": firth,
}
