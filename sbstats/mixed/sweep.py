"""One sweep of expectation propagation, in which a response, its terms and a solver meet.

Write u for the effects, A for the matrix that gives each rating's sum of them, η = Au, and P for
the precision of their prior. A sweep begins at a `State`, and does three things.

1. The response replaces each rating's likelihood by its site exp(sη − wη²/2). The `Sites` also have
   terms in the fixed effects β: the matrix C that links them to η, an information J and a score g.
2. That leaves a linear mixed model, whose effects have the precision Q = A'WA + P. With B = Q⁻¹A'C
   and the weak prior precision Λ of β, Newton's step d in β solves

       (J − C'AB + Λ) d = g − B'A's − Λβ.

   Then u = Q⁻¹A's − Bd, and the residuals are r = s − wη − Cd. A rating's new cavity is the law of
   its η without its own site:

       variance = v / (1 − w v),  mean = η − variance r,  where v = (A Q⁻¹ A')ᵢᵢ.

3. With E the derivative of P⁻¹ in one of the parameters θ, that parameter has the score

       ½ [(Pu)' E (Pu) − tr E (P − P Q⁻¹ P)].

   The fixed effects are integrated out of it, as in REML, since a few groups would otherwise seem
   too alike. With V = (J − C'AB + Λ)⁻¹, that adds ½ tr(E P B V B' P) to the score.
   The noise of one normal trait has the score ½ Σ [r² − w (1 − w v)] + ½ tr(K V K'), where
   K = C − WAB. Any prior of θ, which is in `random_terms`, adds its own score.
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbstats.formula.groupings import partition
from sbstats.mixed.jumps import Jumping, Jumps, Proposal, Speed, Steps
from sbstats.mixed.observations import Observations
from sbstats.mixed.random_terms import RandomTerms, times
from sbstats.mixed.responses import Response
from sbstats.mixed.solvers.design import Design, Solver, Start
from sbstats.mixed.solvers.parts import solver_for
from sbstats.mixed.terms import Blocks, Parameter, Prior
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import positive

#: Where a part is swept, the trace in the score is the mean of so many simulations.
PROBES = 16
# For each so many effects, the columns of the information are solved in one more batch.
_AT_ONCE = 50_000


class State(NamedTuple):
    """Where a sweep begins: each rating's cavity, the fixed effects, and the terms' parameters.

    A normal response has no use for cavities, and its state has none. `jumps` holds the vectors of
    `Problem.jumping`, one after the other.
    """

    mean: Array
    variance: Array
    fixed: Array
    jumps: Array
    theta: Array


class Probes(NamedTuple):
    """What outcomes y were drawn with, and the `effects` that they gave then."""

    theta: Array
    weights: Array
    effects: Array


class Problem:
    """What stays the same from sweep to sweep. With `thorough`, as much is inverted as may be.

    Without `reml`, θ maximises the likelihood at the estimated fixed effects.
    """

    def __init__(
        self,
        rows: Observations[Response],
        *,
        thorough: bool = False,
        reml: bool = True,
        jumping: dict[str, Jumping] | None = None,
    ) -> None:
        self.reml = reml
        self.rows, self.response, self.terms = rows, rows.response, rows.terms
        members = [rows.starts[effect.family] + effect.member for effect in rows.effects]
        self._members, self._thorough = np.array(members, dtype=np.int32), thorough
        self._solvers: dict[bool, Solver] = {}
        self._solutions: dict[str, Array] = {}
        # Each sweep goes on with the solutions of the last, so none needs to finish them.
        self.shrunk = 1e-4
        #: If it is set, every sweep keeps these outcomes instead of drawing its own.
        self.kept_probes: Probes | None = None
        self.drifts = bool(self.terms.is_of_drift.any())
        #: By name, the families whose jumps are being estimated.
        self.jumping = jumping or {}
        #: `Jumping.fitted` of those families, once the iteration has ended.
        self.jumps: dict[str, tuple[Jumps, float]] = {}
        #: From then on, what `Sweep.lacking_scores` last added to the score of θ.
        self.lacking_scores: Array | float = 0.0

    def thorough(self) -> "Problem":
        """The same, with as much inverted as may be."""
        other = Problem(replace(self.rows, terms=self.terms), thorough=True, reml=self.reml)
        other.lacking_scores = self.lacking_scores
        return other

    def settle(self, sweep: "Sweep", proposed: Array) -> None:
        """From here on, keep the jumps' sites of a `sweep` as they are."""
        pieces = zip(self.vectors(sweep.after.jumps), self.vectors(proposed), strict=True)
        for (name, own, vector), (_, _, after) in pieces:
            self.jumps[name] = own.fitted(vector, after, sweep.steps[name])
        if self.jumping:
            self.terms = self.terms.with_jumps({x: own.site for x, (own, _) in self.jumps.items()})
            self.lacking_scores, self.jumping = sweep.lacking_scores, {}

    def step(self, theta: Array, score: Array, information: Array) -> Array:
        """Newton's step in θ. For scores, a pair's own variance gives up what its dyad takes."""
        step, dyads = self.terms.best_step(theta, score, information), self.terms.of_dyads
        if dyads is None or not self.response.is_normal:
            return step
        taken = np.zeros(len(theta))
        taken[self.pair_parameter] = abs(theta[dyads] + step[dyads]) - abs(theta[dyads])
        return step - taken * self.terms.allows(theta + step - taken)

    def start(self) -> State:
        """The first state."""
        count = 0 if self.response.is_normal else len(self.response)
        jumps = np.concatenate([[], *(x.start() for x in self.jumping.values())])
        cavities = np.zeros(count), np.full(count, 0.5)
        return State(*cavities, self.response.start(), jumps, self.terms.start())

    def vectors(self, jumps: Array) -> Iterator[tuple[str, Jumping, Array]]:
        """Each of `jumping`, with its part of `State.jumps`."""
        ends = np.cumsum([len(x) for x in self.jumping.values()], dtype=np.intp)
        return zip(self.jumping, self.jumping.values(), np.split(jumps, ends), strict=False)

    def terms_at(self, state: State) -> RandomTerms:
        """The terms with the jumps' sites of a state."""
        sites = {name: own.sites(vector) for name, own, vector in self.vectors(state.jumps)}
        return self.terms.with_jumps(sites) if sites else self.terms

    def solver(self, theta: Array) -> Solver:
        """That for A, which depends on θ through the sign of the dyads' covariance."""
        dyads = self.terms.of_dyads
        is_opposed = dyads is not None and bool(np.signbit(theta[dyads]))
        if is_opposed not in self._solvers:
            members, loadings = self._members, np.array([x.loads for x in self.rows.effects])
            if dyads is not None:
                expansion = self.terms.expansion(theta)
                loadings = loadings * expansion.data.astype(np.int8)[members]
                members = expansion.indices[members]
            follows = self.terms.chains.follows if self.drifts else None
            design = Design(members, loadings, self.terms.partners, follows)
            self._solvers = {is_opposed: solver_for(design, each_sweep=not self._thorough)}
        return self._solvers[is_opposed]

    def solved(self, name: str, solver: Solver, columns: Array) -> Array:
        """Solve a system that each sweep has. A swept part goes on from the last solution."""
        if not solver.is_swept.any():
            return solver.solve(columns)
        last = self._solutions.pop(name, None)
        solution = solver.solve(columns, None if last is None else Start(last, self.shrunk))
        self._solutions[name] = solution if name == "effects" else solution.astype(np.float32)
        return solution

    def forget(self, prefix: str) -> None:
        """Free the solutions of some systems."""
        self._solutions = {k: x for k, x in self._solutions.items() if not k.startswith(prefix)}

    @cached_property
    def normal_scores(self) -> tuple[Array, Array]:
        """Normal scores for the effects and for the ratings, whatever the order of either."""

        def scores(name: str, count: int) -> Array:
            return np.random.default_rng(zlib.crc32(name.encode())).standard_normal((count, PROBES))

        terms, families, response = self.terms, self.terms.families, self.response
        of_effects = terms.joined(
            np.array([scores(x.name, term.n_levels) for x in term.families]) for term in terms.terms
        )
        effects = sorted(self.rows.effects, key=lambda effect: families[effect.family].name)
        keys = [response.covariates.sum(axis=1), response.outcome, *(x.member for x in effects)]
        return of_effects, scores("", len(response))[np.argsort(np.lexsort(keys))]

    @cached_property
    def pair_parameter(self) -> int | None:
        """Beside dyads, the place in θ of the variance of directed pairs, or else of the noise."""
        terms = self.terms
        levels = {
            int(terms.of_variances[terms.row_of[x.family]]): partition(x.member)
            for x in self.rows.effects[2:]
            if x.loading is None
        }
        dyads = levels.pop(terms.of_dyads or -1)
        of_noise = len(terms.given) - 1 if terms.residuals else None
        return next((place for place, own in levels.items() if own == dyads), of_noise)


class Scores(NamedTuple):
    """Those of θ. `of_likelihood` is the REML score. The estimate is the root of `estimating`,
    which adds the score of θ's prior, and the corrections for dyads and for jumps.
    """

    of_likelihood: Array
    estimating: Array


class Sweep:
    """Steps 1 and 2 happen at once, and step 3 on demand.

    Attributes
    ----------
    after
        The state that the sweep leads to, with θ as it was.
    fixed_information, fixed_root
        The information of the fixed effects with u integrated out, and a root of its inverse.
    effects, absorbed
        u, and by how much it falls as each fixed effect rises.
    probes
        The simulated outcomes, once `scores` has needed any.
    """

    probes: Probes | None = None

    def __init__(self, problem: Problem, state: State) -> None:
        self.terms, self.theta = problem.terms_at(state), state.theta
        self._response = response = problem.response.with_noise(self.terms.noise(state.theta))
        self._problem, self.solver = problem, problem.solver(state.theta)
        sites = response.sites(state.fixed, state.mean, state.variance)
        design, self.weights = self.solver.design, sites.weights
        self.precision = self.terms.precision(state.theta)
        self.moments = self.solver.factor(self.weights, self.precision)

        # The first column gives u at the present fixed effects, and the others give `absorbed`.
        totals = design.matrix.T @ np.column_stack([sites.slopes, sites.cross])
        solved = problem.solved("effects", self.solver, totals)
        explained = totals[:, 1:].T @ solved
        if self.solver.is_swept.any():
            # In this form, what an unfinished solution is off by counts only with its square.
            fitted = np.sqrt(self.weights)[:, None] * (design.matrix @ solved)
            of_prior = solved[:, 1:].T @ design.times_prior(self.precision)(solved)
            explained += solved[:, 1:].T @ totals - fitted[:, 1:].T @ fitted - of_prior
        penalty = response.penalty
        self.fixed_information = sites.information - explained[:, 1:] + np.diag(penalty)
        self.fixed_root = np.linalg.inv(np.linalg.cholesky(self.fixed_information)).T
        score = sites.score - explained[:, 0] - penalty * state.fixed
        step = self.fixed_root @ (self.fixed_root.T @ score)
        step *= response.safe_share(step, state.fixed, state.mean)

        self.effects, self.absorbed = solved[:, 0] - solved[:, 1:] @ step, solved[:, 1:]
        predictor = design.matrix @ self.effects
        self.residuals = sites.slopes - self.weights * predictor - sites.cross @ step
        # What the error of the fixed effects does to the residuals.
        unexplained = sites.cross - self.weights[:, None] * (design.matrix @ self.absorbed)
        self._fixed_errors = unexplained @ self.fixed_root
        variance = self.moments.rows / np.maximum(1 - self.weights * self.moments.rows, 1e-6)
        self._cavities = predictor - variance * self.residuals, variance
        mean, variance = (x[: len(state.mean)] for x in self._cavities)
        self.after = State(mean, variance, state.fixed + step, state.jumps, state.theta)

    def at(self, theta: Array) -> "Sweep":
        """The next sweep, with another θ. It takes this one's solver over."""
        return Sweep(self._problem, self.after._replace(theta=theta))

    @property
    def is_probed(self) -> bool:
        """Whether the trace is simulated. Messages give it well for nodes alone."""
        return self.solver.design.has_further_terms and bool(self.solver.is_swept.any())

    @cached_property
    def steps(self) -> dict[str, Steps]:
        """`RandomTerms.steps`."""
        return self.terms.steps(self.theta, self.effects, self.moments.effects)

    @cached_property
    def lacking_scores(self) -> Array | float:
        """`Jumping.lacking_scores`, for all of θ."""
        problem, terms = self._problem, self.terms
        if not problem.jumping:
            return problem.lacking_scores
        score = np.zeros(len(self.theta))
        weights = self.solver.design.matrix.T @ (
            self.weights * (1 - self.weights * self.moments.rows)
        )
        for name, own, vector in problem.vectors(self.after.jumps):
            states = terms.places(name)
            places = [terms.parameters.index(Parameter(name, name, x)) for x in (False, True)]
            walks = self.steps[name], 1 / self.precision[0, states], weights[states]
            score[places] = own.lacking_scores(vector, *walks)
        return score * terms.units

    def next_jumps(self) -> Proposal:
        """That of all families, with what it takes from each score of θ."""
        terms, score = self.terms, self.scores.estimating
        found = Proposal(np.empty(0), 0.0, np.zeros(len(score)))
        for name, own, vector in self._problem.vectors(self.after.jumps):
            place = terms.parameters.index(Parameter(name, name, is_speed=True))
            speed = Speed(self.theta[place], score[place], terms.units[place])
            vector, distance, taken = own.proposal(vector, self.steps[name], speed)
            found.taken[place] = taken[0]
            found = Proposal(
                np.append(found.vector, vector), max(found.distance, distance), found.taken
            )
        return found

    def _squares(self, effects: Array) -> list[Blocks]:
        """Σ (Pu)(Pu)' over some columns of effects."""
        return [
            np.einsum("inc,jnc->ijn", pull, pull) for pull in self.terms.pulls(self.theta, effects)
        ]

    def _simulated(self) -> tuple[list[Blocks], Array]:
        """The means of (Pu)(Pu)' and of r², over outcomes y that are drawn from the linear model.

        They estimate `RandomTerms.expected_squares` and w (1 − w v). A draw is not smooth in a
        variance near 0, so finite differences keep the y of one sweep. One factor of each product
        is then that sweep's, which leaves the expectation as it is.
        """
        problem, design = self._problem, self.solver.design.matrix
        (of_effects, of_rows), kept = problem.normal_scores, problem.kept_probes
        theta, weights = kept[:2] if kept else (self.theta, self.weights)
        outcomes = design @ self.terms.draws(theta, of_effects)
        outcomes += of_rows / np.sqrt(weights)[:, None]
        effects = problem.solved(
            "probes", self.solver, design.T @ (self.weights[:, None] * outcomes)
        )
        self.probes = kept or Probes(theta, weights, effects)
        pulls = zip(
            self.terms.pulls(self.theta, effects),
            self.terms.pulls(theta, self.probes.effects),
            strict=True,
        )
        errors = outcomes - design @ effects
        others = np.subtract(outcomes, design @ kept.effects, out=outcomes) if kept else errors
        return (
            [np.einsum("inc,jnc->ijn", *pair) / PROBES for pair in pulls],
            self.weights * weights * np.einsum("ij,ij->i", errors, others) / PROBES,
        )

    @cached_property
    def scales(self) -> Array:
        """`RandomTerms.scales`."""
        return self.terms.scales(
            self.theta, self.terms.expected_squares(self.theta, self.moments.effects)
        )

    @cached_property
    def prior(self) -> Prior:
        """That of θ."""
        return self.terms.prior(self.theta, self.scales)

    @cached_property
    def scores(self) -> Scores:
        """Step 3.

        A dyad's effect also widens the noise of each of its ratings. That is no evidence for it,
        since wider thresholds would do the same. So its estimating score lacks that of the noise.
        """
        terms, is_swept, reml = self.terms, self.solver.is_swept, self._problem.reml
        expected, of_rows = (
            self.terms.expected_squares(self.theta, self.moments.effects),
            self.weights * (1 - self.weights * self.moments.rows),
        )
        if self.is_probed:
            of_effects, of_residuals = self._simulated()
            pieces = zip(terms.split(is_swept), of_effects, expected, strict=True)
            expected = [np.where(swept[0], drawn, exact) for swept, drawn, exact in pieces]
            is_drawn = is_swept[self.solver.design.members[0]]
            of_rows = np.where(is_drawn, of_residuals, of_rows)
        squares = self._squares(
            np.column_stack([self.effects, self.absorbed @ self.fixed_root * reml])
        )
        score = terms.traces(self.theta, list(map(np.subtract, squares, expected))) / 2
        of_noise = self.residuals**2 + reml * np.sum(self._fixed_errors**2, axis=1) - of_rows
        if self._has_bare_noise:
            # A likelihood that is raised to a power also has less of its normalising constant.
            powers = self._response.weighted(np.ones(len(of_rows)))
            score[-1] = np.sum((of_noise + self.weights * (1 - powers)) * self._noise_slopes) / 2
        estimating = score + self.prior.score + self.lacking_scores
        if (dyads := terms.of_dyads) is not None:
            pairs = self._problem.pair_parameter
            of_pairs = of_noise.sum() / 2 if pairs is None else score[pairs]
            estimating[dyads] -= np.copysign(1, self.theta[dyads]) * of_pairs
        return Scores(score, estimating)

    @property
    def _has_bare_noise(self) -> bool:
        """Whether the last parameter is the variance of a noise that has no effects."""
        return self.terms.residuals is not None and not self.terms.residuals.n_levels

    @property
    def _noise_slopes(self) -> Array:
        """The derivative of each site's variance 1 / w in the parameter of a bare noise."""
        return self.terms.families[-1].unit ** 2 / self._response.weighted(
            np.ones(len(self.weights))
        )

    def _growths(self) -> Iterator[Array]:
        """E P u, for each parameter."""
        return self.terms.times_derivatives(
            self.theta, self.terms.pulls(self.theta, self.effects[:, None])
        )

    def _columns(self) -> Array:
        """For each parameter, the derivative of the outcomes' covariance times the residuals."""
        columns = np.column_stack([self.solver.design.matrix @ x for x in self._growths()])
        if self._has_bare_noise:
            columns[:, -1] = self.residuals * self._noise_slopes
        return columns

    def slopes(self) -> tuple[Array, Array, Array]:
        """Those in θ of the effects, the fixed effects and their covariance, if the sites stay."""
        design, root, columns = self.solver.design.matrix, self.fixed_root, self._columns()
        of_fixed = -root @ (self._fixed_errors.T @ columns)
        taken_back = self.solver.solve(design.T @ (self.weights[:, None] * columns))
        of_effects = np.array(list(self._growths())) - (taken_back + self.absorbed @ of_fixed).T
        pieces = zip(
            self.terms.with_theta(self.theta),
            self.terms.pulls(self.theta, self.absorbed @ root),
            strict=True,
        )
        relative = [
            np.tensordot(pulls, times(derivative, pulls), ((0, 1), (0, 1)))
            for (term, own), pulls in pieces
            for derivative in term.derivatives(own)
        ]
        if self._has_bare_noise:
            relative[-1] = self._fixed_errors.T * self._noise_slopes @ self._fixed_errors
        return of_effects, of_fixed.T, root @ np.array(relative) @ root.T

    def information(self, *, estimating: bool = True) -> Array:
        """That of θ if the sites stayed as they are, for either of the `scores`, with θ's prior.

        It is the average information of Gilmour and others (1995): ½ X' R X, where X has the
        column A E P u for each parameter, and R = W − W A Q⁻¹ A' W − K V K' gives residuals.
        """
        terms, design, weights = self.terms, self.solver.design.matrix, self.weights[:, None]
        columns = self._columns()
        if (dyads := terms.of_dyads) is not None and estimating:
            pairs = self._problem.pair_parameter
            of_noise = self.residuals if pairs is None else columns[:, pairs]
            columns[:, dyads] -= np.copysign(1, self.theta[dyads]) * of_noise
        average, free = np.zeros((len(self.theta),) * 2), np.flatnonzero(terms.is_free)
        for some in filter(len, np.array_split(free, 1 + terms.size // _AT_ONCE)):
            totals = design.T @ (weights * columns[:, some])
            effects = self._problem.solved(f"information {some}", self.solver, totals)
            average[:, some] = columns.T @ (weights * (columns[:, some] - design @ effects))
            del totals, effects
        through_fixed = columns.T @ self._fixed_errors
        average = (average - through_fixed @ through_fixed.T) / 2
        # It lies halfway between the observed and the expected information. Where the effects are
        # smaller than expected, only the latter keeps a step from overshooting.
        shortfall = positive(-terms.observed_excess(self.scales, self.scores.estimating) / 2)
        return average + shortfall + self.prior.information + 1e-8 * np.eye(len(average))

    @cached_property
    def log_chance(self) -> Array:
        """The log-likelihood of each rating, given all the others."""
        return self._response.log_chance(self.after.fixed, *self._cavities)

    def log_marginal_of_sites(self) -> float:
        """The log-likelihood with all effects integrated out, but for its summand −½ log det Q.

        It is taken at the estimated fixed effects, so it is not that of REML. Let c be a cavity's
        variance, and Z the rating's chance under its cavity. If all powers ω are 1, then

            log L = Σ log Z + ½ Σ [log(1 + wc) + cr²] − ½ u'Pu + ½ log det P − ½ log det Q.

        Otherwise each site is scaled so that its ω-th root gives the cavity the chance Z.
        """
        response, variance = self._response, self._cavities[1]
        powers, gain = 1.0 if response.powers is None else response.powers, self.weights * variance
        share = 1 + (1 + gain) * (powers - 1) / (powers + gain)
        of_sites = np.sum(powers * np.log1p(gain / powers) + share * variance * self.residuals**2)
        totals = self.solver.design.matrix.T @ self.residuals
        of_effects = self.effects @ totals + self.terms.log_det(self.theta)
        return float(response.weighted(self.log_chance).sum() + (of_sites - of_effects) / 2)
