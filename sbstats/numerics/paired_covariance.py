"""A structured covariance with a few more entries, such as between a node's two statuses."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from sbstats.numerics.covariance.forms import Covariance, StructuredCovariance, group_means
from sbstats.numerics.edges import Array


class PairedCovariance(Covariance, form="paired"):
    """`base`, plus the covariances `shared` between the estimates at `first` and at `second`."""

    def __init__(
        self, base: StructuredCovariance, first: Array, second: Array, shared: Array
    ) -> None:
        self.base, self.size = base, base.size
        self.first, self.second, self.shared = first, second, shared
        upper = sparse.csr_array((shared, (first, second)), shape=(self.size, self.size))
        self._extra = sparse.csr_array(upper + upper.T)

    def state(self) -> dict[str, Any]:
        pairs = {"first": self.first, "second": self.second, "shared": self.shared}
        return self.base.state() | {"form": "paired", **pairs}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        base = StructuredCovariance.from_state(state)
        return cls(base, state["first"], state["second"], state["shared"])

    def dot(self, columns: Array) -> Array:
        return self.base.dot(columns) + self._extra @ columns

    def diagonal(self) -> Array:
        return self.base.diagonal()

    def entries(self, rows: Array, columns: Array) -> Array:
        extra = np.ravel(self._extra[rows, columns]) if len(rows) else 0.0
        return self.base.entries(rows, columns) + extra

    def with_group_means(self, group: Array, weights: Array | None = None) -> Array:
        shared = np.tile(self.shared * (group[self.first] == group[self.second]), 2)
        shared *= group_means(group, weights).sum(axis=0)[np.append(self.second, self.first)]
        extra = np.bincount(np.append(self.first, self.second), shared, self.size)
        return self.base.with_group_means(group, weights) + extra

    def restrict(self, positions: Array) -> Covariance:
        base: Any = self.base.restrict(positions)
        left = sparse.coo_array(sparse.triu(self._extra[positions][:, positions]))
        return PairedCovariance(base, left.row, left.col, left.data) if left.nnz else base

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return self.base.quadratic(rows) + (rows @ self._extra @ rows.T).toarray()

    def variances(self, rows: sparse.csr_array) -> Array:
        return self.base.variances(rows) + np.ravel((rows @ self._extra).multiply(rows).sum(axis=1))

    def level_excess(self, row: Array, part: Array) -> float:
        return self.base.grown_level_excess(row, part, sparse.coo_array(self._extra))
