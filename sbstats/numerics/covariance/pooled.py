"""A covariance without its entries for single pairs of estimates, which show who rated whom.

The estimates fall into *cells*: those of one family, such as the in-statuses, in one group. Let G
hold the cells' indicators. Any covariance V splits into what goes through the cells' sums, and the
covariance given those sums:

    V = U Uᵀ + R,    U = V G (Gᵀ V G)^(−1/2).

U is kept. R is replaced by that of independent estimates given the same sums, S − W Wᵀ, where W is
to S as U is to V. S is diagonal but for a link between each estimate and its `partner`, and is
chosen so that those entries of V stay as they were. So does V G, and with it the standard error of
an estimate less the mean of its cell or its family.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from sbstats._state import State
from sbstats.numerics.covariance.forms import Covariance
from sbstats.numerics.covariance.sparse_inverse import Clusters, Derived, centroid_loadings
from sbstats.numerics.pairs import Array

_ROUNDS = 60


class Cells(NamedTuple):
    """Each estimate's family and group, counted from 0, and its partner's position or its own."""

    family: Array
    group: Array
    partner: Array

    def indicators(self) -> Array:
        """Those of the families. Groups share no covariance, so one column serves them all."""
        return np.eye(self.family.max() + 1)[self.family]

    def through_sums(self, with_sums: Array) -> Array:
        """U, from V G: each estimate's covariances with the sums of its group's cells."""
        count = with_sums.shape[1]
        of_sums = np.zeros((self.group.max() + 1, count, count))
        np.add.at(of_sums, (self.group, self.family), with_sums)
        sd = np.sqrt(np.maximum(of_sums.diagonal(0, 1, 2), 1e-300))[:, :, None]
        values, vectors = np.linalg.eigh(of_sums / sd / sd.swapaxes(1, 2))
        root = vectors / sd * np.where(values > 1e-12, values, np.inf)[:, None] ** -0.5
        return np.einsum("nf,nfk->nk", with_sums, root[self.group])

    def entries(self, factor: Array) -> Array:
        """The diagonal of a factor times its transpose, and its links to the partners."""
        is_linked = self.partner != np.arange(len(factor))
        return np.array([(factor**2).sum(1), (factor * factor[self.partner]).sum(1) * is_linked])

    def times(self, entries: Array, columns: Array) -> Array:
        """A matrix that has only such `entries`, times some columns."""
        return entries[0, :, None] * columns + entries[1, :, None] * columns[self.partner]

    def spread(self, factor: Array) -> sparse.csr_array:
        """A factor with columns of its own for each group."""
        size, count = factor.shape
        columns = self.group[:, None] * count + np.arange(count)
        return sparse.csr_array((factor.ravel(), columns.ravel(), np.arange(size + 1) * count))


class PooledCovariance(Derived, form="pooled"):
    """S + U Uᵀ − W Wᵀ, with S's entries `own`, and the factors `shared` (U) and `taken` (W)."""

    is_pooled = True

    def __init__(
        self, cells: Cells, own: Array, shared: Array, taken: Array, exact_diagonal: bool
    ) -> None:
        self.cells, self.own, self.shared, self.taken = cells, own, shared, taken
        self.size = self.n_solved = len(shared)
        self.exact_diagonal, self.partner, self.parts = exact_diagonal, cells.partner, cells.group
        self._factors = cells.spread(shared), cells.spread(taken)

    @classmethod
    def of(cls, cells: Cells, entries: Array, with_sums: Array, exact_diagonal: bool) -> Self:
        """From V's diagonal and links, as `entries`, and from V times the cells' `indicators`."""
        shared = cells.through_sums(with_sums)
        rest = entries - cells.entries(shared)
        rest[0] = np.maximum(rest[0], 1e-12 * entries[0] + 1e-300)
        most = np.sqrt(rest[0] * rest[0, cells.partner])
        own = rest = np.array([rest[0], rest[1].clip(-most, most)])
        for _ in range(_ROUNDS):
            taken = cells.through_sums(cells.times(own, cells.indicators()))
            own = rest + cells.entries(taken)
        return cls(cells, own, shared, taken, exact_diagonal)

    def state(self) -> State:
        arrays = {"own": self.own, "shared": self.shared, "taken": self.taken}
        return {"form": "pooled", "cells": list(self.cells), "exact": self.exact_diagonal, **arrays}

    @classmethod
    def from_state(cls, state: State) -> Self:
        cells = Cells(*state["cells"])
        return cls(cells, state["own"], state["shared"], state["taken"], state["exact"])

    @cached_property
    def twins(self) -> Array:
        """Each estimate's variance, and its covariance with its partner."""
        return self.own + self.cells.entries(self.shared) - self.cells.entries(self.taken)

    def dot(self, columns: Array) -> Array:
        shared, taken = (x @ (x.T @ columns) for x in self._factors)
        return self.cells.times(self.own, columns) + shared - taken

    def variances(self, rows: sparse.csr_array) -> Array:
        shared, taken = ((rows @ x).power(2).sum(axis=1) for x in self._factors)
        linked = rows.multiply(rows[:, self.partner]) @ self.own[1]
        return rows.power(2) @ self.own[0] + linked + np.ravel(shared - taken)

    def of_sums(self, members: Array, loads: Array) -> Array:
        """The variances of sums, given as (slots, sums). A member of −1 adds nothing."""
        slot, row = np.nonzero(members >= 0)
        shape = members.shape[1], self.size
        return self.variances(
            sparse.csr_array((loads[slot, row] * 1.0, (row, members[slot, row])), shape)
        )

    @cached_property
    def clusters(self) -> Clusters:
        """The groups. Within one, the estimates of each family share the error of a level."""
        (family, group, _), variance = self.cells, self.twins[0]
        with_others = self.dot(self.cells.indicators())[np.arange(self.size), family] - variance
        cell = group * (family.max() + 1) + family
        total, size = (np.bincount(cell, x)[cell] for x in (with_others, None))
        return Clusters(group, variance, centroid_loadings(with_others, total, size))

    def links(self, first: Array, second: Array) -> Array:
        return np.zeros(len(first))

    def cycles_term(self) -> float:
        return 0.0

    def draw(self, rng: np.random.Generator) -> Array:
        """A joint draw of the errors: independent ones given the cells' sums, and then the sums."""
        (variance, link), scores = self.own, rng.standard_normal(self.size)
        sd = np.sqrt(variance)
        correlation = link / sd / sd[self.partner] * (self.partner < np.arange(self.size))
        errors = sd * (
            np.sqrt(np.maximum(1 - correlation**2, 0)) * scores + correlation * scores[self.partner]
        )
        cells, indicators = self.cells, self.cells.indicators()
        sums, of_sums = np.zeros((2, cells.group.max() + 1, *[indicators.shape[1]] * 2))
        np.add.at(sums[:, :, 0], (cells.group, cells.family), errors)
        np.add.at(
            of_sums, (cells.group, cells.family), with_sums := cells.times(self.own, indicators)
        )
        weights = (np.linalg.pinv(of_sums, hermitian=True) @ sums)[cells.group, :, 0]
        shared = self._factors[0]
        return (
            errors
            - (with_sums * weights).sum(axis=1)
            + shared @ rng.standard_normal(shared.shape[1])
        )


def pooled(
    whole: Covariance, kept: Array, cells: Cells, links: Array | float = 0.0
) -> PooledCovariance:
    """That of the estimates at the positions `kept`. `links` holds their partners' covariances."""
    indicators = np.zeros((whole.size, cells.family.max() + 1))
    indicators[kept] = cells.indicators()
    is_linked = cells.partner != np.arange(len(kept))
    entries = np.array([whole.diagonal()[kept], links * is_linked])
    return PooledCovariance.of(cells, entries, whole.dot(indicators)[kept], whole.exact_diagonal)
