"""What the engine returns: a normal law of all effects, and the parameters of their priors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from sbstats.errors import REMOVED, NotSupportedError
from sbstats.mixed.posterior import SCORES, NormalPosterior, Sums
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.solvers.design import Design, Moments, Solver
from sbstats.mixed.solvers.parts import solver_for
from sbstats.mixed.terms import MAX_SD
from sbstats.numerics.covariance.forms import Covariance, PlusLowRank
from sbstats.numerics.covariance.pooled import PooledCovariance
from sbstats.numerics.covariance.sparse_inverse import (
    Clusters,
    Part,
    SparseInverse,
    centroid_loadings,
    written_out,
)
from sbstats.numerics.pairs import Array


class EffectsCovariance(SparseInverse, form="effects"):
    """Q⁻¹ of the `Solver`, for the effects as they are reported: `expansion` times its own.

    The two differ only from the dyads on, so the positions of statuses are the same in both.
    """

    def __init__(
        self,
        design: Design,
        weights: Array,
        prior: Array,
        expansion: sparse.csr_array,
        moments: Moments,
    ) -> None:
        self.design, self.weights, self._prior = design, weights, prior
        self._expansion, self.moments, self.size = expansion, moments, expansion.shape[0]

    @classmethod
    def of(cls, design: Design, weights: Array, prior: Array, expansion: sparse.csr_array) -> Self:
        """That of a design which no solver has seen yet."""
        solver = solver_for(design)
        covariance = cls(design, weights, prior, expansion, solver.factor(weights, prior))
        covariance.solver = solver
        return covariance

    def keep(self, solver: Solver) -> None:
        """Spare a second inversion. Messages begin anew, so that a saved fit has the same ones."""
        if not solver.is_swept.any():
            self.solver = solver

    def log_marginal(self, of_sites: float) -> float:
        """`Sweep.log_marginal_of_sites`, with the summand that it lacks."""
        return of_sites - self.solver.log_det() / 2

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_state, (self.state(),)

    def state(self) -> dict[str, Any]:
        design, each = self.design, self._expansion
        return {
            "form": "effects",
            "design": [design.members, design.loads, design.partners, design.follows],
            "weights": self.weights,
            "prior": self._prior,
            "expansion": [each.data, each.indices, each.indptr],
            "moments": list(self.moments),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        design, moments = Design(*state["design"]), Moments(*state["moments"])
        shape = len(state["expansion"][-1]) - 1, design.size
        expansion = sparse.csr_array(tuple(state["expansion"]), shape)
        return cls(design, state["weights"], state["prior"], expansion, moments)

    @cached_property
    def solver(self) -> Solver:
        """That of Q."""
        solver = solver_for(self.design)
        solver.factor(self.weights, self._prior)
        return solver

    @property
    def partner(self) -> Array:
        """For each effect, its member's other one; or itself."""
        return self.design.partners[0]

    @property
    def parts(self) -> Array:
        """Each effect's connected part."""
        return self.design.parts

    @property
    def twins(self) -> Array:
        """Each effect's variance, and its covariance with its partner."""
        return self.moments.effects

    def covariances(self, earlier: Array, later: Array, *, by_messages: bool = False) -> Array:
        """Where statuses drift, those of pairs of states, each of one walk.

        `by_messages` gives those that a filter works with.
        """
        solver, own = self._swept if by_messages else self.solver, self._expansion.indices
        return solver.covariances(own[earlier], own[later])

    @cached_property
    def _swept(self) -> Solver:
        if not self.exact_diagonal:
            return self.solver
        solver = solver_for(self.design, by_messages=True)
        solver.factor(self.weights, self._prior)
        return solver

    @cached_property
    def precision(self) -> sparse.csr_array:  # type: ignore[override]
        """Q."""
        return self.design.precision(self.weights, self._prior)

    @property
    def exact_diagonal(self) -> bool:  # type: ignore[override]
        return not self.solver.is_swept.any()

    def dot(self, columns: Array) -> Array:
        return self._expansion @ self.solver.solve(self._expansion.T @ columns)

    def diagonal(self) -> Array:
        if self.design.follows is not None:
            return self.covariances(*[np.arange(self.size)] * 2)
        return self.moments.effects[0, self._expansion.indices]

    def restrict(self, positions: Array) -> Covariance:
        return written_out(self, positions, self.size) or Part(self, positions)

    @cached_property
    def clusters(self) -> Clusters:
        """The connected parts. Within one, the statuses of each role share the error of a level."""
        part, variance = self.design.parts, self.moments.effects[0]
        loading = np.zeros(len(part))
        for members in self.design.members[:2]:
            is_own = np.bincount(members, minlength=len(part)) > 0
            with_others = (self.solver.solve(is_own[:, None] * 1.0)[:, 0] - variance) * is_own
            total, size = (np.bincount(part, x)[part] for x in (with_others, is_own))
            loading = np.where(is_own, centroid_loadings(with_others, total, size), loading)
        return Clusters(part, variance, loading)

    def errors(self, of_priors: Array, rng: np.random.Generator) -> Array:
        """A joint draw of the errors of all effects, given one of the solver's from the priors."""
        design, root = self.design.matrix, np.sqrt(self.weights)
        outcome = root * (root * (design @ of_priors) + rng.standard_normal(len(root)))
        return self._expansion @ (of_priors - self.solver.solve(design.T @ outcome[:, None])[:, 0])

    def of_sums(self, members: Array, loads: Array) -> Array:
        """The variances of sums of effects, given as (slots, sums). A member of −1 adds nothing.

        Each sum joins the design as a rating without weight, where one pass gives them all.
        """
        design, is_absent, each = self.design, members < 0, self._expansion
        own, loads = each.indices[members], each.data.astype(np.int8)[members] * loads * ~is_absent
        if np.array_equal(own, design.members) and np.array_equal(loads, design.loads):
            return self.moments.rows
        # An absent member takes the place of a like rating's, so that no two parts are joined.
        rating_of = np.zeros(design.size, dtype=np.intp)
        rating_of[design.members] = np.arange(len(self.weights))
        like = rating_of[own[is_absent.argmin(axis=0), np.arange(own.shape[1])]]
        own = np.where(is_absent, design.members[:, like], own)
        wider = Design(
            np.hstack([design.members, own]), np.hstack([design.loads, loads]), design.partners
        )
        moments = solver_for(wider).factor(np.pad(self.weights, (0, len(like))), self._prior)
        return moments.rows[len(self.weights) :]


class Variances(NamedTuple):
    """The estimate of θ, its rows in the covariance's factor, and its `RandomTerms.scales`.

    Attributes
    ----------
    plausible
        The θ for which the effects' errors hold, and from which new effects are drawn.
    of_fixed : (free parameters, fixed, fixed) or None
        For a normal response, what unit errors of θ do to the covariance of the fixed effects.
    """

    theta: Array
    theta_root: Array
    scales: Array
    plausible: Array
    of_fixed: Array | None


@dataclass(frozen=True, eq=False)
class EffectsPosterior(NormalPosterior):
    """That of all effects, with the `estimated` parameters of their `terms`.

    `marginal` gives `log_marginal`, which in a swept part costs as much as several sweeps.
    """

    terms: RandomTerms = field(kw_only=True)
    estimated: Variances = field(kw_only=True)
    marginal: Callable[[], float] = field(kw_only=True)

    @classmethod
    def of(
        cls,
        means: Array,
        covariance: PlusLowRank,
        terms: RandomTerms,
        estimated: Variances,
        marginal: Callable[[], float],
    ) -> Self:
        """The posterior, with the fields that follow from these."""
        sd, variance = np.sqrt(covariance.base.diagonal()), terms.variances(estimated.theta)
        shapes = np.broadcast_to(SCORES[:, None], (len(SCORES), len(sd)))
        at_bound = terms.is_free[terms.of_variances] & (variance > 0.999 * MAX_SD**2)
        rows = terms.row_of[: len(terms.shown)]
        variance = terms.on_scale(estimated.plausible)[rows, rows]
        roots = terms.errors_on_scale(estimated.theta, estimated.theta_root)[rows, rows]
        # Near 0 the log of a variance is no guide to what its error does to a prediction.
        log_root = roots / (2 * np.maximum(variance, np.linalg.norm(roots, axis=1)))[:, None]
        inherited = means, covariance, terms.shown, np.sqrt(variance), sd, shapes, log_root
        return cls(*inherited, at_bound, terms=terms, estimated=estimated, marginal=marginal)

    @classmethod
    def restore(
        cls, means: Array, covariance: PlusLowRank, terms: RandomTerms, state: dict[str, Any]
    ) -> Self:
        """The inverse of `state`."""
        estimated = Variances(*(state[name] for name in Variances._fields))
        return cls.of(means, covariance, terms, estimated, partial(float, state["marginal"]))

    @property
    def theta(self) -> Array:
        """`Variances.plausible`."""
        return self.estimated.plausible

    @property
    def base(self) -> EffectsCovariance:
        """The covariance of the effects, given the shared parameters. It holds the rated pairs."""
        if not isinstance(self.covariance.base, EffectsCovariance):
            raise NotSupportedError(REMOVED)
        return self.covariance.base

    @property
    def given_shared(self) -> EffectsCovariance | PooledCovariance:
        """`base`, or what is left of it once the data are removed."""
        return base if isinstance(base := self.covariance.base, PooledCovariance) else self.base

    @cached_property
    def log_marginal(self) -> float:
        return self.marginal()

    def draw(self, rng: np.random.Generator, *, from_priors: bool = False) -> Array:
        """Effects that trade off against each other, as a group's and its members' do, move so."""
        values, terms = self.means.copy(), self.terms
        drawn = terms.draws(self.theta, rng.standard_normal((terms.size, 1)))[:, 0]
        if from_priors:
            values[: self.n_effects] = (terms.expansion(self.theta) @ drawn)[: self.n_effects]
        elif isinstance(base := self.given_shared, PooledCovariance):
            values[: self.n_effects] += base.draw(rng)
        else:
            values[: self.n_effects] += base.errors(drawn, rng)
        return values

    def variances(self, sums: Sums, rows: sparse.csr_array) -> Array:
        shared = sum((rows @ column) ** 2 for column in self.covariance.factor.T)
        # A new level's intercept and slopes are correlated. Two new nodes are not.
        families, rows_of = np.array(sums.families), self.terms.row_of[sums.families]
        level = np.array([self.families[k].slopes_of or self.families[k].name for k in families])
        is_linked = (level[:, None] == level) & (families[:, None] != families)
        prior = self.terms.on_scale(self.theta)[np.ix_(rows_of, rows_of)]
        prior *= is_linked | np.eye(len(level), dtype=bool)
        loads = sums.loads * (sums.places < 0)
        of_new = (prior @ loads * loads).sum(axis=0)
        return self.given_shared.of_sums(sums.places, sums.loads) + of_new + shared

    def student_df(self, rows: sparse.csr_array) -> Array:
        """Satterthwaite's degrees of freedom for contrasts of a normal response's fixed effects.

        A contrast with the variance v has 2 v² / var(v) of them. Any other contrast has ∞.
        """
        if (errors := self.estimated.of_fixed) is None:
            return np.full(rows.shape[0], np.inf)
        fixed = rows[:, self.n_effects :].toarray()
        variance = ((fixed @ self.covariance.factor[self.n_effects :]) ** 2).sum(axis=1)
        of_variance = (np.einsum("ci,kij,cj->kc", fixed, errors, fixed) ** 2).sum(axis=0)
        is_fixed = (abs(rows[:, : self.n_effects]).sum(axis=1) == 0) & (of_variance > 0)
        return np.where(is_fixed, np.maximum(2 * variance**2 / (of_variance + 1e-300), 1), np.inf)

    def state(self) -> dict[str, Any]:
        return self.estimated._asdict() | {"marginal": self.log_marginal}
