"""What a solver is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sbstats.numerics.chains import Chains
from sbstats.numerics.pairs import Array

#: Work arrays have at most about so many entries.
CELLS = 1 << 21


class Leaves(NamedTuple):
    """The largest set of levels that neither the prior nor a rating ties to each other.

    Every rating has one of those levels, in each of the `slots`. `is_leaf` marks their effects.
    """

    slots: list[int]
    is_leaf: Array


@dataclass(frozen=True, eq=False)
class Design:
    """The matrix A, and the pattern of P.

    Attributes
    ----------
    members, loads : (slots, m)
        Each rating's effects, and its loading on each.
    partners : (width − 1, effects)
        The effects that the prior ties each one to, as in `RandomTerms`. A `prior` below is the
        precision of the steps, by partner.
    follows : (effects,) or None
        Where statuses drift, as in `Chains`. The last slot is then the common level.
    """

    members: Array
    loads: Array
    partners: Array
    follows: Array | None = None

    @property
    def size(self) -> int:
        """The number of effects."""
        return self.partners.shape[1]

    @cached_property
    def chains(self) -> Chains:
        """The walks. An effect that does not drift is a walk of one state."""
        return Chains(np.zeros(self.size, bool) if self.follows is None else self.follows)

    @cached_property
    def has_links(self) -> bool:
        """Whether any effect has another for its partner."""
        return bool((self.partners[0] != np.arange(self.size)).any())

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A."""
        slots, count = self.members.shape
        starts = np.arange(count + 1, dtype=self.members.dtype) * slots
        cells = self.loads.T.ravel().astype(float), self.members.T.ravel(), starts
        return sparse.csr_array(cells, shape=(count, self.size))

    def of_steps(self, prior: Array) -> sparse.csr_array:
        """The precision of the steps."""
        shift, own = np.nonzero(prior)
        partner = np.where(shift, self.partners[shift - 1, own], own)
        return sparse.csr_array((prior[shift, own], (own, partner)), shape=(self.size, self.size))

    def prior_precision(self, prior: Array) -> sparse.csr_array:
        """P."""
        if self.follows is None:
            return self.of_steps(prior)
        return sparse.csr_array(self.to_steps.T @ self.of_steps(prior) @ self.to_steps)

    @property
    def to_steps(self) -> sparse.sparray:
        """`Chains.steps`, as a matrix."""
        bands = [np.ones(self.size), -1.0 * self.chains.follows[1:]]
        return sparse.diags_array(bands, offsets=[0, -1])

    def times_prior(self, prior: Array) -> Callable[[Array], Array]:
        """What multiplies a matrix by P. A precise step costs no accuracy in it."""
        if self.follows is None:
            return self.of_steps(prior).dot
        if not self.has_links:
            return partial(self.chains.pulls, prior[0])
        of_steps, chains = self.of_steps(prior), self.chains
        return lambda columns: chains.less_next(of_steps @ chains.steps(columns))

    def precision(self, weights: Array, prior: Array) -> sparse.csr_array:
        """Q."""
        of_rows = self.matrix.T @ (sparse.diags_array(weights) @ self.matrix)
        return sparse.csr_array(of_rows + self.prior_precision(prior))

    def take(self, rows: Array, effects: Array) -> "Design":
        """Some rows, with all their effects, which are numbered in the order given."""
        place = np.empty(self.size, dtype=np.intp)
        place[effects] = np.arange(len(effects))
        return Design(
            place[self.members[:, rows]],
            self.loads[:, rows],
            place[self.partners[:, effects]],
            None if self.follows is None else self.follows[effects],
        )

    @cached_property
    def parts(self) -> Array:
        """For each effect, its connected part."""
        members, own = self.members, np.arange(self.size)
        tied = np.where(self.chains.follows, own - 1, self.partners[0])
        ends = np.append(members[:-1], own), np.append(members[1:], tied)
        links = sparse.coo_array((np.ones(len(ends[0]), dtype=bool), ends), (len(own),) * 2)
        return connected_components(links, directed=False)[1]

    @property
    def levels(self) -> Array:
        """For each effect, the first effect of its level."""
        return np.minimum(np.arange(self.size, dtype=np.int32), self.partners.min(axis=0))

    @cached_property
    def slot_groups(self) -> list[list[int]]:
        """The slots, grouped where each rating has one level in them, as intercept and slope do."""
        of_rows = self.levels[self.members]
        firsts = [
            next(k for k, x in enumerate(of_rows) if np.array_equal(x, own)) for own in of_rows
        ]
        return [[k for k, x in enumerate(firsts) if x == first] for first in dict.fromkeys(firsts)]

    @property
    def has_further_terms(self) -> bool:
        """Whether a rating has a level beyond its two nodes and any common level."""
        return len(self.slot_groups) > 2 + (self.follows is not None)

    @cached_property
    def leaves(self) -> Leaves:
        """What an inversion eliminates first."""
        level, best = self.levels, Leaves([], np.zeros(self.size, dtype=bool))
        for slots in self.slot_groups:
            is_leaf = (np.bincount(level[self.members[slots[0]]], minlength=self.size) > 0)[level]
            others = np.delete(self.members, slots, axis=0)
            is_tied = (is_leaf & self.chains.follows).any() or is_leaf[others].any()
            if len(others) and not is_tied and is_leaf.sum() > best.is_leaf.sum():
                best = Leaves(slots, is_leaf)
        return best

    @cached_property
    def without_level(self) -> "Design":
        """That of the other families, where statuses drift."""
        first = self.chains.starts[-1]
        follows = self.chains.follows[:first]
        return Design(self.members[:-1], self.loads[:-1], self.partners[:, :first], follows)


class Moments(NamedTuple):
    """The variance of each rating's predictor; and the covariances of the steps, by partner."""

    rows: Array
    effects: Array


class Start(NamedTuple):
    """A `solution` from which a swept part goes on, until the squared residual has `shrunk`."""

    solution: Array
    shrunk: float


class Piece(Protocol):
    """Some parts of the network."""

    def factor(self, weights: Array, prior: Array) -> Moments:
        """Take on a new Q."""

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        """Q⁻¹ times a matrix."""

    def covariances(self, earlier: Array, later: Array) -> Array:
        """Where statuses drift, Q⁻¹ for pairs of states, each of one walk."""

    def log_det(self) -> float:
        """That of Q. Where a part is swept, it is estimated by simulation."""


class Solver(Piece, Protocol):
    """All of a design. `is_swept` (effects,) marks where the variances are approximate."""

    design: Design
    is_swept: Array
