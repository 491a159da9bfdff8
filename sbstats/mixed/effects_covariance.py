"""The covariance of the effects given the fixed effects and θ, as the engine leaves it."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from sbstats._state import State
from sbstats.mixed.solvers.design import Design, Moments, Solver
from sbstats.mixed.solvers.parts import solver_for
from sbstats.numerics.covariance.forms import Covariance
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

    def __reduce__(self) -> tuple[object, ...]:
        return self.from_state, (self.state(),)

    def state(self) -> State:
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
    def from_state(cls, state: State) -> Self:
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
