"""Expectation propagation, in which `Priors`, the likelihood's `sites` and a `Solver` meet.

A *sweep* does three things:

1. Each rating is replaced by the quadratic that acts as it does, given all the other ratings.
2. That leaves a linear mixed model with known weights, which is solved for the effects and for the
   common parameters (τ, γ).
3. The score of that model moves the parameters θ of the priors. The common parameters are
   integrated out of it, as in REML, since a few groups would otherwise seem too alike.

At the end θ is nudged in each direction. The sweeps that follow show its information, and how
everything else depends on it.
"""

import zlib
from dataclasses import fields
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from sbstats._running import tick
from sbstats.formula.groupings import partition
from sbstats.layers.interface import FitOptions
from sbstats.layers.rating.effects.likelihood import sites
from sbstats.layers.rating.effects.posterior import EffectsCovariance, EffectsPosterior
from sbstats.layers.rating.effects.priors import Priors
from sbstats.layers.rating.effects.solver import Design, Solver, solver_for
from sbstats.layers.rating.effects.stepping import LONGEST_STEP, Extrapolated, Paced, State
from sbstats.layers.rating.ordered_logit import Observations
from sbstats.layers.rating.posterior import Estimate
from sbstats.layers.rating.propagation.beliefs import COEFFICIENT_SD
from sbstats.layers.rating.propagation.engine import TOLERANCE, reported, standardised, unbounded
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import MAX_ITERATIONS, positive

#: Where a part is swept, the expectation of the score is the mean of so many simulations.
PROBES = 16
_NUDGE, _NUDGED_SWEEPS = 0.02, 3
# For each so many effects, the columns of the information are solved in one more batch.
_AT_ONCE = 50_000


class _Bounded(Observations):
    """Ratings with two bounds each, even if they are signs."""

    @cached_property
    def bound(self) -> Array:
        return np.array([self.level, self.level + 1], dtype=np.int32)


def _linearised(
    rows: Observations, state: State
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Step 1. It gives, in this order:

    - the log-likelihood of each rating given all others;
    - each rating's weight, its slope if all effects were 0, and minus that slope's derivatives in
      (τ, γ);
    - the information and the score of (τ, γ), if all effects were known to be 0.
    """
    found = sites(rows.offsets(state.common), state.mean, state.variance)
    curvatures = rows.weighted(found.curvatures)
    by_bound = curvatures.sum(axis=1)
    at_zero = rows.weighted(found.slopes) + by_bound * found.centre
    return (
        found.log_chance,
        np.maximum(by_bound.sum(axis=0), 1e-12),
        at_zero.sum(axis=0),
        rows.by_row(by_bound),
        rows.gram(curvatures),
        rows.total(at_zero),
    )


class _Sweep:
    """Steps 1 and 2. `after` is the state that they lead to."""

    def __init__(self, problem: "_Problem", state: State) -> None:
        rows, priors, self.theta = problem.rows, problem.priors, state.theta
        self._problem, self.solver = problem, problem.solver(state.theta)
        self.left_out, weights, at_zero, cross, gram, total = _linearised(rows, state)
        design, self.weights = self.solver.design.matrix, weights
        self.prior = priors.precision(state.theta)
        self.moments = self.solver.factor(weights, self.prior)

        totals = design.T @ np.column_stack([at_zero, cross])
        solved = problem.solved("sweep", self.solver, totals)
        reduced = totals[:, 1:].T @ solved
        if self.solver.is_swept.any():
            # What an unfinished solution is off by then counts only with its square.
            moved = np.sqrt(weights)[:, None] * (design @ solved)
            of_prior = solved[:, 1:].T @ self.solver.design.times_prior(self.prior)(solved)
            reduced += solved[:, 1:].T @ totals - moved[:, 1:].T @ moved - of_prior
        weak = np.repeat([1e-6, COEFFICIENT_SD**-2], [rows.n_thresholds, rows.covariates.shape[1]])
        self.information = gram - reduced[:, 1:] + np.diag(weak)
        self.root = np.linalg.inv(np.linalg.cholesky(self.information)).T
        step = self.root @ (self.root.T @ (total - reduced[:, 0] - weak * state.common))
        overshoot = rows.overshoot(step, state.common, state.mean)
        step /= max(overshoot, np.abs(step).max() / LONGEST_STEP)
        while (np.diff((state.common + 2 * step)[: rows.n_thresholds]) <= 0).any():
            step /= 2
        # The effects fall by these `slopes` as the common parameters rise.
        self.effects, self.slopes = solved[:, 0] - solved[:, 1:] @ step, solved[:, 1:]
        linear = design @ self.effects
        self.residuals = at_zero - weights * linear - cross @ step
        # What the error of the common parameters does to the residuals.
        self._errors = (cross - weights[:, None] * (design @ self.slopes)) @ self.root
        variance = self.moments.rows / np.maximum(1 - weights * self.moments.rows, 1e-6)
        self.after = State(
            linear - variance * self.residuals, variance, state.common + step, state.theta
        )

    def _slopes_of(self, effects: Array) -> Array:
        """The prior's precision of the steps, times the steps of some columns of effects.

        That equals the sums of their residuals, but suffers far less from an unfinished solution.
        """
        design, (own, link) = self.solver.design, self.prior[:, :, None]
        steps = design.chains.steps(effects)
        return own * steps + link * steps[design.partner] if design.has_links else own * steps

    def _squares(self, effects: Array, residuals: Array) -> tuple[Array, Array]:
        """Sums of products: of `_slopes_of`, arranged as a prior's precision; and of residuals.

        The row of links is left out if the prior has none.
        """
        slopes, design = self._slopes_of(effects), self.solver.design
        others = [slopes, slopes[design.partner]] if design.has_links else [slopes]
        return np.array([np.einsum("ij,ij->i", slopes, x) for x in others]), np.einsum(
            "ij,ij->i", residuals, residuals
        )

    def expected(self) -> tuple[Array, Array]:
        """The expectation of `_squares`, as far as the solver's moments give it."""
        (own, link), (variance, shared) = self.prior, self.moments.effects
        of_rows = self.weights * (1 - self.weights * self.moments.rows)
        if not self.solver.design.has_links:
            return (own - own**2 * variance)[None], of_rows
        partner = self.solver.design.partner
        first, second = own * variance + link * shared, own * shared + link * variance[partner]
        taken = [first * own + second * link, first * link + second * own[partner]]
        return self.prior - taken, of_rows

    @cached_property
    def scores(self) -> tuple[Array, Array]:
        """Step 3: that of θ; and what moves θ: with its prior, less what `of_noise` discounts."""
        priors, solver = self._problem.priors, self.solver
        found = self._squares(self.slopes @ self.root, self._errors)
        for total, more in zip(
            found, self._squares(self.effects[:, None], self.residuals[:, None]), strict=True
        ):
            total += more
        of_effects, of_rows = self.expected()
        if self._problem.is_probed(self.theta):
            effects, noise = self._problem.probes
            design = solver.design.matrix
            linear = design @ priors.draws(self.theta, effects)
            root = np.sqrt(self.weights)[:, None]
            outcomes = root * (root * linear + noise) / np.sqrt(PROBES)
            effects = self._problem.solved("probes", solver, design.T @ outcomes)
            drawn = self._squares(effects, outcomes - self.weights[:, None] * (design @ effects))
            of_effects = np.where(solver.is_swept, drawn[0], of_effects)
            of_rows = np.where(solver.is_swept[solver.design.members[0]], drawn[1], of_rows)
        traces = priors.traces(self.theta, found[0] - of_effects)
        of_pairs = self._problem.of_pairs
        noise = (found[1] - of_rows).sum() if of_pairs is None else traces[of_pairs]
        moving = (traces - np.copysign(priors.of_noise, self.theta) * noise) / 2
        return traces / 2, moving + self._problem.hyperprior(self.theta, self.scales)[0]

    @cached_property
    def scales(self) -> Array:
        """`Priors.scales`."""
        return self._problem.priors.scales(self.theta, self.expected()[0][0])

    def rough_information(self) -> Array:
        """That of θ at fixed weights: the average information of Gilmour and others (1995)."""
        priors, design = self._problem.priors, self.solver.design.matrix
        free, weights = np.flatnonzero(priors.is_free), self.weights[:, None]
        spread = priors.spread(self.theta, self._slopes_of(self.effects[:, None])[:, 0])
        columns, found = (
            np.column_stack([design @ x for x in spread]),
            np.zeros((len(self.theta),) * 2),
        )
        if priors.of_noise.any():
            of_pairs = self._problem.of_pairs
            noise = self.residuals if of_pairs is None else columns[:, of_pairs]
            columns -= np.outer(noise, np.copysign(priors.of_noise, self.theta))
        for some in filter(len, np.array_split(free, 1 + priors.size // _AT_ONCE)):
            totals = design.T @ (weights * columns[:, some])
            effects = self._problem.solved(f"information {some}", self.solver, totals)
            found[:, some] = columns.T @ (weights * (columns[:, some] - design @ effects))
            del totals, effects
        found = (found - (columns.T @ self._errors) @ (self._errors.T @ columns)) / 2
        # Where the effects are smaller than expected, so is this, and the step would overshoot.
        return (
            found
            + self._problem.hyperprior(self.theta, self.scales)[1]
            + positive(-priors.bend(self.scales, self.scores[1]) / 2)
            + 1e-8 * np.eye(len(found))
        )

    def log_marginal(self) -> float:
        """The log-likelihood with all effects integrated out."""
        variance, totals = self.after.variance, self.solver.design.matrix.T @ self.residuals
        of_sites = np.log1p(self.weights * variance).sum() + variance @ self.residuals**2
        volume = self.solver.log_det() + self._problem.priors.log_det(self.theta)
        left_out = self._problem.rows.weighted(self.left_out).sum()
        return float(left_out + (of_sites - self.effects @ totals - volume) / 2)


class _Problem:
    """What stays the same from sweep to sweep.

    If a correlated fit has repeated ratings, `of_pairs` is the place in θ of the variance of the
    directed pairs, whose effects are then the noise that `Prior.of_noise` means.
    """

    def __init__(self, ratings: Observations) -> None:
        self.rows = _Bounded(**{x.name: getattr(ratings, x.name) for x in fields(ratings)})
        self.priors = Priors(ratings.families, ratings.correlated)
        members = [ratings.starts[family] + x for family, x in ratings.effects]
        self._members = np.array(members, dtype=np.int32)
        self._solvers: dict[bytes, Solver] = {}
        self._solutions: dict[str, Array] = {}
        self.drifts = drifts = bool(self.priors.is_of_drift.any())
        self._follows = self.priors.chains.follows if drifts else None
        self.stepping: type[Extrapolated | Paced] = Extrapolated if drifts else Paced
        self.has_terms = len(self._members) > 2 + drifts
        further = list(map(partition, self._members[2:])) if ratings.correlated else []
        alike = (
            k
            for k, x in zip(self.priors.of_variances[2:], further[:-1], strict=False)
            if x == further[-1]
        )
        self.of_pairs = next(alike, None)

    def hyperprior(self, theta: Array, scales: Array) -> tuple[Array, Array]:
        """The score and the information of the prior of θ. Twins are kept from 0 by their own."""
        families, effects = self.rows.families, self.rows.effects
        n_roles = 0 if families[1].is_twin else effects[1].family + 1
        score, information = self.priors.hyperprior(theta)
        more = self.priors.away_from_zero(theta, scales, n_roles)
        return score + more[0], information + more[1]

    def solver(self, theta: Array) -> Solver:
        if (key := self.priors.signs(theta).tobytes()) not in self._solvers:
            each = self.priors.expansion(theta)
            loads = each.data.astype(np.int8)[self._members]
            members = each.indices[self._members] if self.rows.correlated else self._members
            design = Design(members, loads, self.priors.partner, self._follows)
            self._solvers = {key: solver_for(design)}
        return self._solvers[key]

    def is_probed(self, theta: Array) -> bool:
        """Whether the expectation of the score is simulated."""
        return self.has_terms and bool(self.solver(theta).is_swept.any())

    def solved(self, name: str, solver: Solver, columns: Array) -> Array:
        """That of a system which each sweep has. An iterative solver goes on from the last."""
        if not solver.is_swept.any():
            return solver.solve(columns)
        found = solver.solve(columns, self._solutions.pop(name, None))
        self._solutions[name] = found if name == "sweep" else found.astype(np.float32)
        return found

    def forget(self, prefix: str) -> None:
        """Free the solutions of some systems."""
        self._solutions = {k: x for k, x in self._solutions.items() if not k.startswith(prefix)}

    def start(self) -> State:
        rows, theta = self.rows, self.priors.start()
        common = np.pad(1.2 * rows.null_thresholds(), (0, rows.covariates.shape[1]))
        return State(np.zeros(len(rows)), np.full(len(rows), 0.5), common, theta)

    @cached_property
    def probes(self) -> tuple[Array, Array]:
        """Normal scores for the effects and for the rows, whatever the order of either."""

        def scores(name: str, count: int) -> Array:
            return np.random.default_rng(zlib.crc32(name.encode())).standard_normal((count, PROBES))

        rows = self.rows
        effects = [
            scores(x.name, prior.count) for prior in self.priors.each for x in prior.families
        ]
        slots = sorted(rows.effects, key=lambda effect: rows.families[effect.family].name)
        order = np.lexsort([rows.covariates.sum(axis=1), rows.level, *(x.member for x in slots)])
        return np.vstack(effects), scores("", len(rows))[np.argsort(order)]


def _converge(problem: _Problem, options: FitOptions) -> tuple[_Sweep, Array, int, float]:
    """The last sweep, the rough information, the sweeps' number, and the last step in errors."""
    state, rule = problem.start(), problem.stepping(problem.rows, problem.priors)
    most, count = options.maxiter or MAX_ITERATIONS, 0
    while True:
        tick()
        count += 1
        sweep = _Sweep(problem, state)
        if rule.needs_information(state.theta):
            information = sweep.rough_information()
        moved = sweep.after.common - state.common
        step = problem.priors.best_step(state.theta, sweep.scores[1], information)
        of_rows = np.sqrt(np.mean(sweep.weights * (sweep.after.mean - state.mean) ** 2))
        distance = max(
            np.sqrt(step @ information @ step),
            np.sqrt(moved @ sweep.information @ moved),
            10 * of_rows,
        )
        if distance < max(options.tol, TOLERANCE) or count == most:
            return sweep, information, count, float(distance)
        after = sweep.after._replace(theta=state.theta + step)
        del sweep  # Two at once would double the memory.
        state = rule.next(state, after, information)


class _Response(NamedTuple):
    """What depends on θ, after some sweeps without a step in it."""

    score: Array
    effects: Array
    common: Array
    covariance: Array

    @classmethod
    def at(cls, problem: _Problem, state: State) -> "_Response":
        for _ in range(_NUDGED_SWEEPS - 1):
            state = state.toward(_Sweep(problem, state).after, problem.stepping.damping)
        sweep = _Sweep(problem, state)
        return cls(sweep.scores[0], sweep.effects, sweep.after.common, sweep.root @ sweep.root.T)


def _responses(
    problem: _Problem, state: State, scales: Array, rough: Array
) -> tuple[_Response, _Response, Array]:
    """What depends on θ; its slopes in the free parameters; and the information of those.

    With drift, one nudge widens the scale of everything, since a few sweeps would not follow that.
    It takes the place of the parameter that is best seen, by the `rough` information.
    """
    priors, free = problem.priors, problem.priors.is_free
    nudges = _NUDGE * priors.steps(state.theta, scales)
    states = [state._replace(theta=state.theta + x) for x in nudges]
    seen = (state.theta**2 * rough.diagonal())[free]
    if is_scaled := bool(problem.drifts and free[0] and seen.max() > 4):
        wide, k = np.sqrt(1 + _NUDGE), np.argmax(seen)
        nudges[k] = _NUDGE * state.theta * free
        mean, variance, common, theta = state
        states[k] = State(wide * mean, wide**2 * variance, wide * common, theta + nudges[k])
    centre, to_theta = _Response.at(problem, state), np.linalg.inv(nudges[:, free])
    changes = _Response(*(np.empty((len(states), *x.shape)) for x in centre))
    for place, own in enumerate(states):
        for change, x, y in zip(changes, _Response.at(problem, own), centre, strict=True):
            change[place] = x - y
    score, of_prior = problem.hyperprior(state.theta, scales)
    along = (
        nudges @ (of_prior - priors.bend(scales, centre.score + score)) - changes.score
    ) @ nudges.T
    if is_scaled:
        # The other scores have not settled after that nudge, and would make this indefinite. So the
        # rough information serves, shrunk as it is for the scale itself.
        expected = nudges @ rough @ nudges[k]
        along[k] = along[:, k] = expected * along[k, k] / expected[k]
    information = to_theta @ (along + along.T) @ to_theta.T / 2
    if problem.is_probed(state.theta):
        # The probes' noise grows with the root of a variance, so near 0 it swamps the nudge.
        is_faint = (seen < 1) & np.isin(np.flatnonzero(free), priors.of_variances)
        information = np.where(is_faint | is_faint[:, None], rough[np.ix_(free, free)], information)
    return centre, _Response(*(np.tensordot(to_theta, x, 1) for x in changes)), information


def _widened(root: Array, slopes: Array) -> Array:
    """The `root` of a covariance that is itself uncertain, with these `slopes` in unit errors.

    An estimate whose variance has ν degrees of freedom follows Student's law, whose variance is
    ν / (ν − 2) times as large. That matters for a covariate of a few groups.
    """
    relative = np.linalg.solve(root, np.linalg.solve(root, slopes).transpose(0, 2, 1))
    values, vectors = np.linalg.eigh((relative @ relative).sum(axis=0))
    return root @ vectors / np.sqrt(1 - np.minimum(values, 2 / 3))


def expectation_propagation(ratings: Observations, options: FitOptions) -> Estimate:
    """The posterior of rows that have any number of effects."""
    ratings, to_original = standardised(ratings)
    problem = _Problem(ratings)
    (sweep, rough, count, distance), priors = _converge(problem, options), problem.priors
    problem.forget("information")
    state, design, weights, moments = sweep.after, sweep.solver.design, sweep.weights, sweep.moments
    about: dict[str, Any] = {
        "theta": state.theta,
        "scales": sweep.scales,
        "marginal": sweep.log_marginal(),
    }
    left_out, residuals = float(sweep.left_out.sum()), sweep.residuals
    root, in_common = sweep.root, -sweep.slopes
    del sweep

    centre, slopes, information = _responses(problem, state, about["scales"], rough)
    del problem
    expansion = priors.expansion(state.theta)
    base = EffectsCovariance(design, weights, priors.precision(state.theta), expansion, moments)
    # Where the data say next to nothing, the range of θ is what bounds its error.
    of_theta = np.linalg.inv(np.linalg.cholesky(positive(information, 0.01))).T
    root = _widened(root, np.tensordot(of_theta.T, slopes.covariance, 1))
    common_root = np.hstack([root, slopes.common.T @ of_theta])
    common, common_factor = reported(ratings, to_original, centre.common, common_root)
    factor = np.empty((expansion.shape[0] + len(common), common_root.shape[1]))
    columns = chain((in_common @ x for x in root.T), (x @ slopes.effects for x in of_theta.T))
    for k, column in enumerate(columns):
        factor[:, k] = np.append(expansion @ column, common_factor[:, k])
    del slopes, in_common
    theta_root = np.zeros((len(priors.is_free), common_root.shape[1]))
    theta_root[priors.is_free] = linalg.block_diag(root[:0], of_theta)
    covariance = PlusLowRank(base, factor)
    posterior = EffectsPosterior.of(
        np.append(expansion @ centre.effects, common),
        covariance,
        ratings.families,
        about | {"theta_root": theta_root, "correlated": ratings.correlated},
    )
    converged = distance < max(options.tol, TOLERANCE)
    return Estimate(
        posterior,
        "posterior",
        {"converged": converged, "iterations": count, "residual": distance},
        left_out,
        common_root.shape[1],
        unbounded(ratings, centre.common, common_root),
        residuals,
    )
