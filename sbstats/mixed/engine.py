"""Expectation propagation for any response and any terms. `fit_mixed` lists its steps.

1. Sweeps, with Newton's steps in θ between them, go on until nothing moves (`sweep`, `stepping`).
   Where statuses drift, each sweep also moves their `jumps`, whose sites then stay as they are.
2. Finite differences give the information of θ, and the slopes of all estimates in θ
   (`sensitivity`).
3. Parts that were too large to be inverted in every sweep are inverted once, if they can be. Their
   exact score gives θ a last step, which the other estimates follow by those slopes. If the
   messages were too far off for that, as they are for sparse signs, steps 1 and 2 go on exactly.
4. The covariance of the effects u is Q⁻¹ + BVB' + DI⁻¹D'. Q and B are those of `sweep`. V is the
   covariance of the fixed effects, which is `_widened`. D is du/dθ, and I the information of θ.
   The fixed effects are reported with V, plus what they take on of θ's error in the same way.

The sites of a normal response do not depend on the state. So step 2 has closed forms, and step 3
simply goes on with exact sweeps. Its V is not widened, since its tests have Satterthwaite's degrees
of freedom, and V alone is reported. Its Q is taken at the `_plausible` θ.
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
from sbstats.mixed.effects_covariance import EffectsCovariance
from sbstats.mixed.jumps import Jumping
from sbstats.mixed.normal import NormalResponse, Orthogonalised
from sbstats.mixed.observations import TOLERANCE, Observations, Standardised
from sbstats.mixed.posterior import Estimate, Posterior, Variances
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.responses import LOGISTIC_VARIANCE, Response
from sbstats.mixed.sensitivity import FOR_DIFFERENCES, Centre, Estimates, sensitivity
from sbstats.mixed.solvers.parts import is_worth_inverting
from sbstats.mixed.stepping import Controller, Coordinates
from sbstats.mixed.sweep import Problem, State, Sweep
from sbstats.mixed.terms import Parameter
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import MAX_ITERATIONS

# If an inversion moves each variance by more standard errors, one step would miss the way.
_LINEAR = 0.5
# `TOLERANCE` over the relative error that the variances of a normal response may have.
_THREE_DIGITS = 40


class _Solution(NamedTuple):
    """A `sweep` at or near the fixed point, and the `step` in θ that is still to be taken.

    Attributes
    ----------
    slopes, information
        Those of the estimates in the free parameters, and that of θ.
    distance
        How far the last sweep of the iteration moved the state.
    """

    sweep: Sweep
    step: Array
    slopes: Estimates
    information: Array
    iterations: int
    distance: float


class _Converged(NamedTuple):
    """The `state` at which the last `sweep` began, and the `step` in θ that it proposes."""

    state: State
    sweep: Sweep
    step: Array
    iterations: int
    distance: float


def _distance(state: State, sweep: Sweep, step: Array, information: Array) -> float:
    """How far a sweep and a `step` in θ move a state, in standard errors.

    For a normal response it is the relative error that Newton's step is expected to leave.
    """
    if not len(state.mean):
        free = sweep.terms.is_free
        changes = sweep.terms.directions(state.theta, sweep.scales)[:, free].diagonal()
        se = np.sqrt(np.linalg.inv(information[np.ix_(free, free)]).diagonal())
        share, error = np.abs(np.array([step[free], se]) / changes)
        return float(_THREE_DIGITS * np.max(share * (share + np.minimum(error, 1))))
    moved = sweep.after.fixed - state.fixed
    # A mean over all ratings would hide a few that are still on their way.
    of_cavities = 100 * np.mean(sweep.weights * (sweep.after.mean - state.mean) ** 2)
    of_parameters = max(step @ information @ step, moved @ sweep.fixed_information @ moved)
    return float(np.sqrt(max(of_parameters, of_cavities)))


def _is_near(distance: float, options: FitOptions) -> bool:
    return distance < max(options.tol, TOLERANCE)


def _converge(problem: Problem, state: State, options: FitOptions) -> _Converged:
    """Step 1."""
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
        jumps = sweep.next_jumps()
        step = problem.step(state.theta, sweep.scores.estimating - jumps.taken, information)
        distance = max(_distance(state, sweep, step, information), jumps.distance)
        if (has_arrived := _is_near(distance, options)) or count == most:
            problem.settle(sweep, jumps.vector)
            state, sweep.after = (x._replace(jumps=np.empty(0)) for x in (state, sweep.after))
            return _Converged(state, sweep, step * has_arrived, count, distance)
        proposed = sweep.after._replace(jumps=jumps.vector, theta=state.theta + step)
        del sweep  # Two at once would double the memory.
        state = controller.next(state, proposed, information)


def _by_differences(problem: Problem, state: State, options: FitOptions) -> _Solution:
    """Steps 1 and 2."""
    state, sweep, step, iterations, distance = _converge(problem, state, options)
    # The last step is taken whole, so that a variance whose estimate is 0 arrives there.
    state = sweep.after._replace(theta=state.theta + step) if _is_near(distance, options) else state
    problem.shrunk = FOR_DIFFERENCES
    del sweep
    sweep = Sweep(problem, state)
    state, centre = sweep.after, Centre.of(state, sweep, Coordinates(problem, state))
    problem.forget("information")
    problem.kept_probes = sweep.probes
    del sweep
    slopes, of_free = sensitivity(problem, centre)
    problem.kept_probes = None
    information, is_free = np.zeros((len(state.theta),) * 2), problem.terms.is_free
    information[np.ix_(is_free, is_free)] = of_free
    del centre
    if not is_worth_inverting(problem.solver(state.theta)):
        return _Solution(Sweep(problem, state), 0 * step, slopes, information, iterations, distance)

    # Step 3.
    problem = problem.thorough()
    sweep = Sweep(problem, state)
    step = problem.step(state.theta, sweep.scores.estimating, information)
    moved = _distance(state, sweep, step, information)
    if moved < _LINEAR * np.sqrt(max(is_free.sum(), 2)) or not _is_near(distance, options):
        return _Solution(sweep, step, slopes, information, iterations, distance)
    del sweep
    exact = _by_differences(problem, state, options)
    return exact._replace(iterations=iterations + exact.iterations)


def _by_closed_forms(problem: Problem, state: State, options: FitOptions) -> _Solution:
    """Steps 1 to 3 for a normal response."""
    state, sweep, step, iterations, distance = _converge(problem, state, options)
    if is_worth_inverting(sweep.solver):
        state = sweep.after._replace(theta=state.theta + step)
        exact = _by_closed_forms(problem.thorough(), state, options)
        return exact._replace(iterations=iterations + exact.iterations)
    free, information = problem.terms.is_free, sweep.information(estimating=False)
    slopes = Estimates(np.empty(0), *(x[free] for x in sweep.slopes()))
    return _Solution(sweep, step, slopes, information, iterations, distance)


def _widened(root: Array, slopes: Array) -> Array:
    """The `root` of a covariance that is itself uncertain, with these `slopes` in unit errors.

    An estimate whose variance has ν degrees of freedom follows Student's law, whose variance is
    ν / (ν − 2) times as large, here at most threefold. That matters for a covariate of groups.
    """
    relative = np.linalg.solve(root, np.linalg.solve(root, slopes).transpose(0, 2, 1))
    values, vectors = np.linalg.eigh((relative @ relative).sum(axis=0))
    return root @ vectors / np.sqrt(1 - np.minimum(values, 2 / 3))


def _bounded(terms: RandomTerms, theta: Array, root: Array) -> Array:
    """For each free parameter, the share of its error that an added slope's bound at 0 leaves.

    That is the standard deviation of max(0, t + Z), where t is the variance over its error. Slopes
    are added to many fits that need none, whose tests would otherwise lose much of their power.
    """
    are_added = [terms.families[k].is_added for k in terms.family_of]
    is_bounded = np.isin(np.arange(len(theta)), terms.of_variances[are_added])[terms.is_free]
    t = (theta[terms.is_free] / np.linalg.norm(root, axis=1)).clip(0, 10)
    above, density = stats.norm.cdf(t), stats.norm.pdf(t)
    variance = (t**2 + 1) * above + t * density - (t * above + density) ** 2
    return np.where(is_bounded, np.sqrt(variance), 1)


def _plausible(terms: RandomTerms, theta: Array, root: Array) -> Array:
    """θ, with each variance of effects at the mean of its estimate's normal law above 0.

    At an estimated variance of 0 every effect would seem known, though the data allow a larger one.
    Where θ has priors, those see to that, and θ stays as it is.
    """
    places = terms.of_variances[terms.row_of[: len(terms.shown)]]
    places = places[terms.is_free[places] & (places != terms.of_dyads)]
    se, plausible = np.linalg.norm(root[places], axis=1), theta.copy()
    rise = se * stats.norm.pdf(theta[places] / se) / stats.norm.cdf(theta[places] / se)
    plausible[places] += rise
    is_worthwhile = not terms.is_penalised and (rise > 1e-3 * theta[places]).any()
    return plausible if is_worthwhile else theta


def _jumping(rows: Observations[Response], options: FitOptions) -> dict[str, Jumping]:
    """By name, the families that may jump: statuses whose speed is estimated."""
    # A normal response's unit includes the effects, so about half of its variance is noise.
    noise = np.sqrt(0.5 if rows.response.is_normal else LOGISTIC_VARIANCE)
    return {
        family.name: Jumping(family.gaps, noise * family.unit)
        for family in rows.terms.families
        if family.are_statuses and family.gaps is not None and family.gaps.any()
        if Parameter(family.name, family.name, is_speed=True) not in options.held
    }


def fit_mixed(given: Observations[Response], options: FitOptions) -> Estimate:
    """The posterior of ratings that have any number of effects."""
    terms, is_normal = given.terms.holding(options.held), given.response.is_normal
    rows = replace(given, terms=terms)
    standardised = (
        Orthogonalised(cast("Observations[NormalResponse]", rows))
        if is_normal
        else Standardised(rows)
    )
    problem = Problem(standardised.observations, reml=options.reml, jumping=_jumping(rows, options))
    solve = _by_closed_forms if is_normal else _by_differences
    sweep, step, slopes, information, iterations, distance = solve(
        problem, problem.start(), options
    )
    terms, free, theta = sweep.terms, terms.is_free, sweep.theta + step
    effects = sweep.effects + step[free] @ slopes.effects
    fixed = sweep.after.fixed + step[free] @ slopes.fixed
    left_out, scores, scales = float(sweep.log_chance.sum()), sweep.residuals, sweep.scales
    jumps = {name: own for name, (own, _) in problem.jumps.items() if own.law.rate}
    marginal = sweep.log_marginal_of_sites() + sum(x for _, x in problem.jumps.values())
    marginal += float((sweep.scores.of_likelihood - information @ step / 2) @ step)

    # Step 4. The factor has a column for each fixed effect, and then one for each free parameter.
    of_theta = np.linalg.inv(np.linalg.cholesky(information[np.ix_(free, free)])).T
    covariance_errors = np.tensordot(
        of_theta.T * _bounded(terms, theta, of_theta), slopes.fixed_covariance, 1
    )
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
    posterior = Posterior.of(
        np.append(expansion @ effects, reported),
        PlusLowRank(base, factor),
        terms,
        Variances(theta, theta_root, scales, plausible, of_params),
        log_marginal,
        jumps,
    )
    return Estimate(
        posterior,
        {"converged": _is_near(distance, options), "iterations": iterations, "residual": distance},
        left_out,
        # A jump's site is fitted to its ratings, so each jump counts as a parameter.
        root.shape[1] + sum(3 + own.chance.sum() for own in jumps.values()),
        standardised.unbounded(fixed, root),
        scores,
    )


def _covariance_of(sweep: Sweep, expansion: sparse.csr_array) -> EffectsCovariance:
    design = sweep.solver.design
    covariance = EffectsCovariance(design, sweep.weights, sweep.precision, expansion, sweep.moments)
    covariance.keep(sweep.solver)
    return covariance
