"""The posterior of statuses to which their nodes' own covariates and effects are added."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sbstats.interface.layers import Totals
from sbstats.interface.parameters import Parameters
from sbstats.mixed.posterior import Posterior
from sbstats.numerics.covariance.forms import Covariance, PlusLowRank
from sbstats.numerics.covariance.sparse_inverse import Clusters, Derived, centroid_loadings
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows


def with_terms(posterior: Posterior, positions: Array, terms: sparse.csr_array) -> Posterior:
    """The posterior in which the statuses at `positions` are larger by ``terms @ values``."""
    added = sparse.csr_array(pair_rows(len(posterior.means), positions).T @ terms)
    base, factor = posterior.covariance.base, posterior.covariance.factor
    if (of_effects := added[: base.size, : base.size]).count_nonzero():
        base = _WithEffects(base, of_effects)
    means = posterior.means + added @ posterior.means
    return replace(posterior, means=means, covariance=PlusLowRank(base, factor + added @ factor))


def totals_of(
    posterior: Posterior, parameters: Parameters, block: str, terms: sparse.csr_array
) -> Totals | None:
    """`with_terms`, for one block of a layer; None if there is nothing to add."""
    if not terms.count_nonzero():
        return None
    positions = parameters.block(block)
    total = with_terms(posterior, positions, terms)
    joint = total.of_block(positions, parameters.part[positions] >= 0)
    return Totals(total.means, total.covariance, joint) if joint else None


def at_levels(size: int, start: int, members: Array) -> sparse.csr_array:
    """A row for each node that picks the effect of its level, or nothing for the member −1."""
    nodes = np.flatnonzero(members >= 0)
    return sparse.csr_array(
        (np.ones(len(nodes)), (nodes, start + members[nodes])), (len(members), size)
    )


class _WithEffects(Derived):
    """(I + A) V (I + A)ᵀ, where A adds to each status the effects of its node's levels."""

    def __init__(self, base: Covariance, added: sparse.csr_array) -> None:
        added.eliminate_zeros()
        self._base, self._added = base, added.sorted_indices()
        self.size = self.n_solved = base.size
        self.exact_diagonal, self.is_pooled = base.exact_diagonal, base.is_pooled

    def dot(self, columns: Array) -> Array:
        product = self._base.dot(columns + self._added.T @ columns)
        return product + self._added @ product

    @cached_property
    def clusters(self) -> Clusters:
        """The nodes of one level share its error. That costs two solutions for each level."""
        added, variance = self._added, self._base.diagonal().copy()
        for some in self._in_batches(np.unique(added.indices)):
            with_levels = self._base.dot(pair_rows(self.size, some).T.toarray())
            variance += added[:, some].multiply(2 * with_levels + added @ with_levels).sum(axis=1)
        cluster, with_others = np.arange(self.size) + self.size, np.zeros(self.size)
        nodes = np.flatnonzero(np.diff(added.indptr))
        cluster[nodes] = added.indices[added.indptr[nodes]]
        for some in self._in_batches(np.unique(cluster[nodes])):
            members = cluster[:, None] == some
            with_others += ((self.dot(members * 1.0) - variance[:, None]) * members).sum(axis=1)
        total, size = (np.bincount(cluster, x)[cluster] for x in (with_others, None))
        return Clusters(cluster, variance, centroid_loadings(with_others, total, size))

    def _in_batches(self, levels: Array) -> list[Array]:
        return [rows.indices for rows in self._batches(pair_rows(self.size, levels))]
