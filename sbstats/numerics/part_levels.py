"""A covariance less the variance of each part's common level."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from sbstats.numerics.covariance.forms import Covariance, group_means
from sbstats.numerics.edges import Array


class LessPartLevels(Covariance, form="less_part_levels"):
    """`base`, less `excess` between any two estimates of one `part`, and on the diagonal.

    `part` counts from 0, and `excess` has a value for each estimate, the same within a part.
    """

    def __init__(self, base: Covariance, part: Array, excess: Array) -> None:
        self.base, self.part, self.excess, self.size = base, part, excess, base.size
        columns = np.unique(part, return_inverse=True)[1]
        self._root = sparse.csr_array((np.sqrt(excess), (np.arange(self.size), columns)))

    def state(self) -> dict[str, Any]:
        own = {"part": self.part, "excess": self.excess}
        return {"form": "less_part_levels", "base": self.base.state(), **own}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(Covariance.restore(state["base"]), state["part"], state["excess"])

    @property
    def within_parts(self) -> Covariance:
        return self.base

    def dot(self, columns: Array) -> Array:
        return self.base.dot(columns) - self._root @ (self._root.T @ columns)

    def diagonal(self) -> Array:
        return self.base.diagonal() - self.excess

    def entries(self, rows: Array, columns: Array) -> Array:
        together = self.part[rows] == self.part[columns]
        return self.base.entries(rows, columns) - together * self.excess[rows]

    def with_group_means(self, group: Array, weights: Array | None = None) -> Array:
        shared = self._root.multiply((group_means(group, weights) @ self._root)[group]).sum(axis=1)
        return self.base.with_group_means(group, weights) - np.ravel(shared)

    def restrict(self, positions: Array) -> Covariance:
        base = self.base.restrict(positions)
        return LessPartLevels(base, self.part[positions], self.excess[positions])

    def solve(self, columns: Array) -> Array:
        both = self.base.solve(np.hstack([columns, self._root.toarray()]))
        plain, scaled = np.split(both, [columns.shape[1]], axis=1)
        core = np.eye(scaled.shape[1]) - self._root.T @ scaled
        return plain + scaled @ np.linalg.solve(core, self._root.T @ plain)

    def quadratic(self, rows: sparse.csr_array) -> Array:
        loading = rows @ self._root
        return self.base.quadratic(rows) - (loading @ loading.T).toarray()

    def variances(self, rows: sparse.csr_array) -> Array:
        return self.base.variances(rows) - np.ravel((rows @ self._root).power(2).sum(axis=1))
