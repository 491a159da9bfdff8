"""Expectation propagation for any response and any terms. `fit_mixed` lists its steps.

1. Sweeps, with Newton's steps in θ between them, go on until nothing moves (`sweep`, `stepping`).
2. Finite differences give the information of θ, and the slopes of all estimates in θ
   (`sensitivity`).
3. Parts that were too large to be inverted in every sweep are inverted once, if they can be. Their
   exact score gives θ a last step, which the other estimates follow by those slopes. If the
   messages were too far off for that, as they are for sparse signs, steps 1 and 2 go on exactly.
4. The covariance of the effects u is Q⁻¹ + BVB' + DI⁻¹D'. Q and B are those of `sweep`. V is the
   covariance of the fixed effects, which is `_widened`. D is du/dθ, and I the information of θ.

A normal response differs in what it reports. Its fixed effects have the covariance V as it is, and
their tests have Satterthwaite's degrees of freedom. And Q is taken at the `_plausible` θ.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple, cast

import numpy as np
from scipy import linalg, sparse, stats

from sbstats._running import tick
from sbstats.interface.layers import FitOptions
from sbstats.mixed.normal import NormalResponse, Orthogonalised
from sbstats.mixed.normal_posterior import EffectsCovariance, EffectsPosterior, Variances
from sbstats.mixed.observations import TOLERANCE, Observations, Standardised
from sbstats.mixed.posterior import Estimate
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.responses import Response
from sbstats.mixed.sensitivity import FOR_DIFFERENCES, Centre, Estimates, sensitivity
from sbstats.mixed.solvers.parts import is_worth_inverting
from sbstats.mixed.stepping import Controller, Coordinates
from sbstats.mixed.sweep import Problem, State, Sweep
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import MAX_ITERATIONS

# If an inversion moves each variance by more standard errors, one step would miss the way.
_LINEAR = 0.5
# A normal response takes exact steps until no variance moves by this share of its scale.
_LAST_STEP, _MOST_INVERSIONS = 0.03, 10


class _Converged(NamedTuple):
    """The state at which the last `sweep` began, and how far that still moved it, in errors."""

    state: State
    sweep: Sweep
    coordinates: Coordinates
    iterations: int
    distance: float


def _distance(state: State, sweep: Sweep, step: Array, information: Array) -> float:
    """How far a sweep and a `step` in θ move a state, in standard errors."""
    moved = sweep.after.fixed - state.fixed
    # A mean over all ratings would hide a few that are still on their way.
    of_cavities = 100 * np.sum(
        sweep.weights[: len(state.mean)] * (sweep.after.mean - state.mean) ** 2
    )
    of_cavities /= len(sweep.weights)
    of_parameters = max(step @ information @ step, moved @ sweep.fixed_information @ moved)
    return float(np.sqrt(max(of_parameters, of_cavities)))


def _converge(problem: Problem, state: State, options: FitOptions) -> _Converged:
    controller, informed_at = Controller(problem, state), state.theta
    information = np.eye(len(state.theta))
    most, count = options.maxiter or MAX_ITERATIONS, 0
    while True:
        tick()
        count += 1
        sweep = Sweep(problem, state)
        # In a swept part the information costs more than a sweep, so it serves while θ is near.
        near = 0.3 * (
            np.abs(informed_at) + np.minimum(np.abs(information.diagonal()) ** -0.5, 0.05)
        )
        is_stale = (np.abs(state.theta - informed_at) > near).any()
        if count <= 3 or is_stale or not sweep.solver.is_swept.any():
            information, informed_at = sweep.information(), state.theta
        step = problem.terms.best_step(state.theta, sweep.scores.estimating, information)
        distance = _distance(state, sweep, step, information)
        proposed = sweep.after._replace(theta=state.theta + step)
        del sweep  # Two at once would double the memory.
        if (has_arrived := distance < max(options.tol, TOLERANCE)) or count == most:
            # The last step is taken whole, so that a variance whose estimate is 0 arrives there.
            state, problem.shrunk = proposed if has_arrived else state, FOR_DIFFERENCES
            return _Converged(state, Sweep(problem, state), controller.coordinates, count, distance)
        state = controller.next(state, proposed, information)


class _Solution(NamedTuple):
    """A fixed point, with the `slopes` of the estimates in θ, and the `information` of θ."""

    state: State
    slopes: Estimates
    information: Array
    iterations: int
    distance: float


def _solved(problem: Problem, state: State, options: FitOptions) -> _Solution:
    """Steps 1 and 2."""
    start, sweep, coordinates, iterations, distance = _converge(problem, state, options)
    state, centre = sweep.after, Centre.of(start, sweep, coordinates)
    problem.forget("information")
    del sweep
    slopes, of_free = sensitivity(problem, centre)
    information, is_free = np.zeros((len(state.theta),) * 2), problem.terms.is_free
    information[np.ix_(is_free, is_free)] = of_free
    return _Solution(state, slopes, information, iterations, distance)


def _widened(root: Array, slopes: Array) -> Array:
    """The `root` of a covariance that is itself uncertain, with these `slopes` in unit errors.

    An estimate whose variance has ν degrees of freedom follows Student's law, whose variance is
    ν / (ν − 2) times as large, here at most threefold. That matters for a covariate of groups.
    """
    relative = np.linalg.solve(root, np.linalg.solve(root, slopes).transpose(0, 2, 1))
    values, vectors = np.linalg.eigh((relative @ relative).sum(axis=0))
    return root @ vectors / np.sqrt(1 - np.minimum(values, 2 / 3))


def _refined(
    problem: Problem, solution: _Solution, options: FitOptions
) -> tuple[_Solution, Sweep, Array]:
    """Step 3: the solution, the most exact sweep there, and the last step in θ."""
    terms, no_step = problem.terms, 0 * solution.state.theta
    if not is_worth_inverting(problem.solver(solution.state.theta)):
        return solution, Sweep(problem, solution.state), no_step
    problem = Problem(problem.rows, thorough=True, reml=options.reml)
    for _ in range(_MOST_INVERSIONS):
        state = solution.state
        sweep = Sweep(problem, state)
        step = terms.best_step(state.theta, sweep.scores.estimating, solution.information)
        if len(state.mean) or (abs(step[terms.of_variances]) < _LAST_STEP * sweep.scales).all():
            break
        solution = solution._replace(state=state._replace(theta=state.theta + step))
    moved = _distance(state, sweep, step, solution.information)
    is_linear = moved < _LINEAR * np.sqrt(max(terms.is_free.sum(), 2))
    if is_linear or solution.distance >= max(options.tol, TOLERANCE):
        return solution._replace(state=state), sweep, step
    del sweep
    exact = _solved(problem, state, options)
    exact = exact._replace(iterations=solution.iterations + exact.iterations)
    return exact, Sweep(problem, exact.state), no_step


def _plausible(terms: RandomTerms, theta: Array, root: Array) -> Array:
    """θ, with each variance at the mean of its estimate's normal law above 0.

    At an estimated variance of 0 every effect would seem known, though the data allow a larger one.
    """
    places = terms.of_variances[terms.row_of[: len(terms.shown)]]
    places = places[terms.is_free[places] & (places != terms.of_dyads)]
    se, plausible = np.linalg.norm(root[places], axis=1), theta.copy()
    rise = se * stats.norm.pdf(theta[places] / se) / stats.norm.cdf(theta[places] / se)
    plausible[places] += rise
    is_worthwhile = not terms.is_penalised and (rise > 1e-3 * theta[places]).any()
    return plausible if is_worthwhile else theta


def fit_mixed(given: Observations[Response], options: FitOptions) -> Estimate:
    """The posterior of ratings that have any number of effects."""
    terms, is_normal = given.terms.holding(options.held), given.response.is_normal
    rows = replace(given, terms=terms)
    standardised = (
        Orthogonalised(cast("Observations[NormalResponse]", rows))
        if is_normal
        else Standardised(rows)
    )
    problem = Problem(standardised.observations, reml=options.reml)
    solution, sweep, step = _refined(problem, _solved(problem, problem.start(), options), options)
    slopes, free, theta = solution.slopes, terms.is_free, solution.state.theta + step
    effects = sweep.effects + step[free] @ slopes.effects
    fixed = sweep.after.fixed + step[free] @ slopes.fixed
    left_out, scores, scales = float(sweep.log_chance.sum()), sweep.residuals, sweep.scales
    marginal = sweep.log_marginal_of_sites()
    marginal += float((sweep.scores.of_likelihood - solution.information @ step / 2) @ step)

    # Step 4. The factor has a column for each fixed effect, and then one for each free parameter.
    of_theta = np.linalg.inv(np.linalg.cholesky(solution.information[np.ix_(free, free)])).T
    covariance_errors = np.tensordot(of_theta.T, slopes.fixed_covariance, 1)
    if is_normal:
        change = np.tensordot(step[free], slopes.fixed_covariance, 1)
        of_fixed = np.linalg.cholesky(sweep.fixed_root @ sweep.fixed_root.T + change)
        restriction = np.log(np.sqrt(2 * np.pi) * sweep.fixed_root.diagonal()).sum()
        marginal += options.reml * (restriction + standardised.log_jacobian)
    else:
        of_fixed = _widened(sweep.fixed_root, covariance_errors)
    root = np.hstack([of_fixed, slopes.fixed.T @ of_theta * (not is_normal)])
    reported, reported_root = standardised.reported(fixed, root)
    to_params = standardised.reported(fixed, np.eye(len(fixed)))[1]
    expansion = terms.expansion(theta)[: sum(family.size for family in terms.shown)]
    factor = np.empty((expansion.shape[0] + len(reported), root.shape[1]))
    columns = chain(
        (-sweep.absorbed @ x for x in of_fixed.T), (x @ slopes.effects for x in of_theta.T)
    )
    for k, column in enumerate(columns):
        factor[:, k] = np.append(expansion @ column, reported_root[:, k])
    theta_root = np.zeros((len(theta), root.shape[1]))
    theta_root[free] = linalg.block_diag(of_fixed[:0], of_theta)

    base = _covariance_of(sweep, expansion)
    log_marginal: Callable[[], float] = partial(base.log_marginal, marginal)
    if (plausible := _plausible(terms, theta, theta_root)) is not theta:
        log_marginal = partial(float, log_marginal())
        base = _covariance_of(sweep.at(plausible), expansion)
    of_params = to_params @ covariance_errors @ to_params.T if is_normal else None
    posterior = EffectsPosterior.of(
        np.append(expansion @ effects, reported),
        PlusLowRank(base, factor),
        terms,
        Variances(theta, theta_root, scales, plausible, of_params),
        log_marginal,
    )
    converged = solution.distance < max(options.tol, TOLERANCE)
    return Estimate(
        posterior,
        {"converged": converged, "iterations": solution.iterations, "residual": solution.distance},
        left_out,
        root.shape[1],
        standardised.unbounded(fixed, root),
        scores,
    )


def _covariance_of(sweep: Sweep, expansion: sparse.csr_array) -> EffectsCovariance:
    design = sweep.solver.design
    covariance = EffectsCovariance(design, sweep.weights, sweep.precision, expansion, sweep.moments)
    covariance.keep(sweep.solver)
    return covariance
