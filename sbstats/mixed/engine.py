"""Expectation propagation for any response and any terms. `fit_mixed` lists its steps.

1. Sweeps, with Newton's steps in θ between them, go on until nothing moves (`sweep`, `stepping`).
2. Finite differences give the information of θ, and the slopes of all estimates in θ
   (`sensitivity`).
3. Parts that were too large to be inverted in every sweep are inverted once, if they can be. Their
   exact score gives θ a last step, which the other estimates follow by those slopes. If the
   messages were too far off for that, as they are for sparse signs, steps 1 and 2 go on exactly.
4. The covariance of the effects u is Q⁻¹ + BVB' + DI⁻¹D'. Q and B are those of `sweep`. V is the
   covariance of the fixed effects, which is `_widened`. D is du/dθ, and I the information of θ.
"""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sbstats._running import tick
from sbstats.interface.layers import FitOptions
from sbstats.mixed.normal_posterior import EffectsCovariance, EffectsPosterior, Variances
from sbstats.mixed.observations import TOLERANCE, Observations, Standardised
from sbstats.mixed.posterior import Estimate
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
    of_cavities = 100 * np.mean(sweep.weights * (sweep.after.mean - state.mean) ** 2)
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


def fit_mixed(given: Observations[Response], options: FitOptions) -> Estimate:
    """The posterior of ratings that have any number of effects."""
    terms = given.terms.holding(options.held)
    standardised = Standardised(replace(given, terms=terms))
    problem, tolerance = Problem(standardised.observations), max(options.tol, TOLERANCE)
    solution = _solved(problem, problem.start(), options)
    step, iterations = np.zeros(len(terms.given)), solution.iterations
    if not is_worth_inverting(problem.solver(solution.state.theta)):
        sweep = Sweep(problem, solution.state)
    else:
        problem = Problem(standardised.observations, thorough=True)
        sweep = Sweep(problem, solution.state)
        step = terms.best_step(sweep.theta, sweep.scores.estimating, solution.information)
        moved = _distance(solution.state, sweep, step, solution.information)
        if solution.distance < tolerance and moved > _LINEAR * np.sqrt(max(terms.is_free.sum(), 2)):
            del sweep
            solution, step = _solved(problem, solution.state, options), 0 * step
            sweep, iterations = Sweep(problem, solution.state), iterations + solution.iterations
    (_, slopes, whole, _, distance), theta = solution, solution.state.theta
    information = whole[np.ix_(terms.is_free, terms.is_free)]
    effects = sweep.effects + step[terms.is_free] @ slopes.effects
    fixed = sweep.after.fixed + step[terms.is_free] @ slopes.fixed

    of_theta = np.linalg.inv(np.linalg.cholesky(information)).T
    of_fixed = _widened(sweep.fixed_root, np.tensordot(of_theta.T, slopes.fixed_covariance, 1))
    root = np.hstack([of_fixed, slopes.fixed.T @ of_theta])
    expansion, (reported, reported_root) = (
        terms.expansion(theta),
        standardised.reported(fixed, root),
    )
    factor = np.empty((expansion.shape[0] + len(reported), root.shape[1]))
    columns = chain(
        (-sweep.absorbed @ x for x in of_fixed.T), (x @ slopes.effects for x in of_theta.T)
    )
    for k, column in enumerate(columns):
        factor[:, k] = np.append(expansion @ column, reported_root[:, k])
    theta_root = np.zeros((len(theta), root.shape[1]))
    theta_root[terms.is_free] = linalg.block_diag(of_fixed[:0], of_theta)
    base = EffectsCovariance(
        sweep.solver.design, sweep.weights, sweep.precision, expansion, sweep.moments
    )
    base.keep(sweep.solver)
    marginal = sweep.log_marginal_of_sites()
    marginal += float((sweep.scores.of_likelihood - whole @ step / 2) @ step)
    posterior = EffectsPosterior.of(
        np.append(expansion @ effects, reported),
        PlusLowRank(base, factor),
        terms,
        Variances(theta + step, theta_root, sweep.scales),
        partial(base.log_marginal, marginal),
    )
    return Estimate(
        posterior,
        {"converged": distance < tolerance, "iterations": iterations, "residual": distance},
        float(sweep.log_chance.sum()),
        root.shape[1],
        standardised.unbounded(fixed, root),
        sweep.residuals,
    )
