"""The covariance of statuses with priors: the inverse of a sparse precision matrix."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from sbstats.numerics.clusters import Clusters, invert_clusters
from sbstats.numerics.covariance.forms import Covariance, DenseCovariance, invert_from_cholesky
from sbstats.numerics.edges import Array
from sbstats.numerics.solvers import conjugate_gradients
from sbstats.numerics.sums.requests import pair_rows

#: Up to this many parameters the precision is simply inverted.
MAX_INVERTED = 3001
# In a larger network, so is each cluster of at most this many.
_MAX_PART = MAX_INVERTED
# A block of the inverse is written out if its columns times the precision's entries are no more.
_MAX_SOLVED = 10_000_000


def _solve(matrix: sparse.csr_array, columns: Array) -> Array:
    diagonal = matrix.diagonal()[:, None]
    enough = 1e-18 * (columns**2 / diagonal).sum(axis=0)
    return conjugate_gradients(matrix.__matmul__, lambda v: v / diagonal, columns, enough=enough)


class SparseInverse(Covariance, form="sparse_inverse"):
    """The inverse of a `precision`, whose diagonal belief propagation gives as `variance`.

    Any contrast is solved for exactly. Only the list of all variances of a large network is
    approximate.
    """

    def __init__(self, precision: sparse.csr_array, variance: Array) -> None:
        self.precision, self._variance, self.size = precision, variance, precision.shape[0]
        self.exact_diagonal = self.size <= MAX_INVERTED

    def state(self) -> dict[str, Any]:
        matrix = self.precision
        csr = [matrix.data, matrix.indices, matrix.indptr]
        return {"form": "sparse_inverse", "csr": csr, "variance": self._variance}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(sparse.csr_array(tuple(state["csr"])), state["variance"])

    @cached_property
    def _inverse(self) -> Array:
        return invert_from_cholesky(linalg.cholesky(self.precision.toarray()))

    def dot(self, columns: Array) -> Array:
        return self._inverse @ columns if self.exact_diagonal else _solve(self.precision, columns)

    def diagonal(self) -> Array:
        return self._inverse.diagonal() if self.exact_diagonal else self._approximate_diagonal

    @cached_property
    def clusters(self) -> Clusters:
        """The closely tied statuses of a large network, with their variances."""
        return invert_clusters(self.precision, self._variance, _MAX_PART)

    @property
    def _approximate_diagonal(self) -> Array:
        return self.clusters.variance

    def restrict(self, positions: Array) -> Covariance:
        if self.exact_diagonal:
            return DenseCovariance(self._inverse[np.ix_(positions, positions)])
        if len(positions) <= max(11, _MAX_SOLVED // self.precision.nnz):
            return DenseCovariance(self.quadratic(pair_rows(self.size, positions)))
        return _Part(self, positions)


class ModeCovariance(SparseInverse, form="precision"):
    """The inverse curvature at the joint mode of z = (a, b, μ)."""

    def __init__(self, precision: sparse.csr_array) -> None:
        super().__init__(precision, np.empty(0))

    def state(self) -> dict[str, Any]:
        matrix = self.precision
        return {"form": "precision", "csr": [matrix.data, matrix.indices, matrix.indptr]}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(sparse.csr_array(tuple(state["csr"])))

    @cached_property
    def _approximate_diagonal(self) -> Array:
        """Belief propagation, which is exact on a tree, plus the part of three common levels.

        The levels of a, of b and of μ trade off against each other through long cycles, which
        belief propagation does not see.
        """
        n = self.size // 2
        links = sparse.coo_array(self.precision[:n, n : 2 * n])
        own, squares = self.precision.diagonal()[:-1].reshape(2, n), links.data**2
        to_sender, to_receiver = np.zeros((2, links.nnz))
        senders, receivers = own
        for _ in range(100):
            previous = receivers
            to_receiver = squares / (senders[links.row] + to_sender)
            receivers = own[1] - np.bincount(links.col, to_receiver, n)
            to_sender = squares / (receivers[links.col] + to_receiver)
            senders = own[0] - np.bincount(links.row, to_sender, n)
            if np.abs(receivers / previous - 1).max() < 1e-8:
                break
        levels = np.repeat(np.eye(3), [n, n, 1], axis=0)
        with_levels = self.dot(levels)
        common = np.sum(with_levels * np.linalg.solve(levels.T @ with_levels, with_levels.T).T, 1)
        return np.concatenate([1 / senders, 1 / receivers, [0]]) + common


class _Part(Covariance):
    """Some entries of a `SparseInverse`, too many to write out."""

    exact_diagonal = False

    def __init__(self, whole: SparseInverse, positions: Array) -> None:
        self._whole, self._positions, self.size = whole, positions, len(positions)

    def dot(self, columns: Array) -> Array:
        padded = np.zeros((self._whole.size, columns.shape[1]))
        padded[self._positions] = columns
        return self._whole.dot(padded)[self._positions]

    def diagonal(self) -> Array:
        return self._whole.diagonal()[self._positions]

    def restrict(self, positions: Array) -> Covariance:
        return self._whole.restrict(self._positions[positions])

    def solve(self, columns: Array) -> Array:
        """By the Schur complement of the other entries in the precision."""
        precision, own = self._whole.precision, self._positions
        rest = np.setdiff1d(np.arange(self._whole.size), own)
        link = precision[rest][:, own]
        through_rest = link.T @ _solve(precision[rest][:, rest], link @ columns)
        return precision[own][:, own] @ columns - through_rest
