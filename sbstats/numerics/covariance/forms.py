"""Covariance matrices that are used without being written out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import linalg, sparse

from sbstats.numerics.edges import Array


class Covariance(ABC):
    """A covariance V of `size` estimates.

    Attributes
    ----------
    independent : bool
        Whether V is diagonal.
    exact_diagonal : bool
        Whether `diagonal` is that of V, not an approximation to it.
    """

    size: int
    independent = False
    exact_diagonal = True
    _FORMS: ClassVar[dict[str, type["Covariance"]]] = {}

    def __init_subclass__(cls, form: str | None = None) -> None:
        """A class that can be saved names its `form`, which must never change."""
        if form is not None:
            cls._FORMS[form] = cls

    def state(self) -> dict[str, Any]:
        """Plain data, with the ``form`` among it, from which `restore` gives the same numbers."""
        raise NotImplementedError

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Covariance":
        """The inverse of `state`, for any form."""
        return cls._FORMS[state["form"]].from_state(state)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """The inverse of this form's `state`."""
        raise NotImplementedError

    @abstractmethod
    def dot(self, columns: Array) -> Array:
        """V times a matrix of shape (size, c)."""

    @abstractmethod
    def diagonal(self) -> Array:
        """The variances."""

    @abstractmethod
    def restrict(self, positions: Array) -> "Covariance":
        """The covariance of some of the estimates, in the order given."""

    def solve(self, columns: Array) -> Array:
        """The inverse of V times a matrix of shape (size, c)."""
        return linalg.solve(self.dense(), columns, assume_a="pos")

    def dense(self) -> Array:
        """V itself."""
        return self.dot(np.eye(self.size))

    def entries(self, rows: Array, columns: Array) -> Array:
        """``V[rows, columns]``, at the cost of one `dot` for each distinct column."""
        found = np.empty(len(rows))
        for column in np.unique(columns):
            wanted = columns == column
            found[wanted] = self.dot(np.eye(self.size, 1, -column))[rows[wanted], 0]
        return found

    def with_group_means(self, group: Array, weights: Array | None = None) -> Array:
        """The covariance of each estimate with its group's entry of `group_means`."""
        found, first = np.empty(self.size), 0
        for part in self._batches(group_means(group, weights)):
            members = np.flatnonzero((group >= first) & (group < first + part.shape[0]))
            found[members] = self.dot(part.T.toarray())[members, group[members] - first]
            first += part.shape[0]
        return found

    def quadratic(self, rows: sparse.csr_array) -> Array:
        """R V Rᵀ."""
        return np.hstack([rows @ self.dot(part.T.toarray()) for part in self._batches(rows)])

    def variances(self, rows: sparse.csr_array) -> Array:
        """The diagonal of R V Rᵀ."""
        columns = (part.T.toarray() for part in self._batches(rows))
        return np.concatenate([np.einsum("ij,ij->j", part, self.dot(part)) for part in columns])

    def level_excess(self, row: Array, part: Array) -> float:
        """By how much V overstates the variance of a contrast that moves with the common levels.

        Independent statuses count that level's variance twice, once for each end of a pair. For
        one pair that is negligible; for a mean over many it is half of the whole. Each connected
        `part` has its own level.
        """
        return 0.0

    @property
    def within_parts(self) -> "Covariance":
        """The simplest covariance that gives the same for differences within a connected part."""
        return self

    def _batches(self, rows: sparse.csr_array) -> list[sparse.csr_array]:
        step = max(1, 2_000_000 // self.size)
        return [rows[start : start + step] for start in range(0, rows.shape[0], step)]


class StructuredCovariance(Covariance, form="structured"):
    """``diag(variance) + factor diag(signs) factorᵀ``, with signs of ±1.

    The paper's H and Σ are the diagonal case: their rank-one part comes from pinning a status.
    """

    def __init__(
        self, variance: Array, factor: Array | None = None, signs: Array | None = None
    ) -> None:
        self.variance, self.size = variance, len(variance)
        self.factor = np.empty((self.size, 0)) if factor is None else factor
        self.signs = np.ones(self.factor.shape[1]) if signs is None else signs
        self.independent = not len(self.signs)

    def state(self) -> dict[str, Any]:
        low_rank = {"factor": self.factor, "signs": self.signs}
        return {"form": "structured", "variance": self.variance, **low_rank}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(state["variance"], state["factor"], state["signs"])

    def entries(self, rows: Array, columns: Array) -> Array:
        shared = (self.factor[rows] * self.factor[columns]) @ self.signs
        return shared + np.where(rows == columns, self.variance[rows], 0)

    def with_group_means(self, group: Array, weights: Array | None = None) -> Array:
        means = group_means(group, weights)
        shared = (self.factor * (means @ self.factor)[group]) @ self.signs
        return shared + self.variance * means.sum(axis=0)

    def dot(self, columns: Array) -> Array:
        loading = self.signs[:, None] * (self.factor.T @ columns)
        return self.variance[:, None] * columns + self.factor @ loading

    def diagonal(self) -> Array:
        return self.variance + self.factor**2 @ self.signs

    def restrict(self, positions: Array) -> Covariance:
        return StructuredCovariance(self.variance[positions], self.factor[positions], self.signs)

    def solve(self, columns: Array) -> Array:
        scaled = self.factor / self.variance[:, None]
        core = np.diag(self.signs) + self.factor.T @ scaled
        return columns / self.variance[:, None] - scaled @ np.linalg.solve(core, scaled.T @ columns)

    def quadratic(self, rows: sparse.csr_array) -> Array:
        loading = rows @ self.factor
        own = (rows @ sparse.diags_array(self.variance) @ rows.T).toarray()
        return own + (loading * self.signs) @ loading.T

    def variances(self, rows: sparse.csr_array) -> Array:
        # The loadings of all rows at once could be far larger than the rows themselves.
        parts = (rows[start : start + 10_000] for start in range(0, rows.shape[0], 10_000))
        shared = np.concatenate([(part @ self.factor) ** 2 @ self.signs for part in parts])
        return rows.power(2) @ self.variance + shared

    def level_excess(self, row: Array, part: Array) -> float:
        return self.grown_level_excess(row, part, sparse.coo_array((self.size, self.size)))

    def grown_level_excess(self, row: Array, part: Array, extra: sparse.coo_array) -> float:
        """`level_excess` where `extra` covariances add to the variance of the levels."""
        is_status, part = self.variance > 0, np.maximum(part, 0)
        precision = np.divide(1, self.variance, out=np.zeros(self.size), where=is_status)
        sums, information = np.bincount(part, row * is_status), np.bincount(part, precision)
        added = extra.data * precision[extra.row] * precision[extra.col]
        within = np.bincount(
            part[extra.row], added * (part[extra.row] == part[extra.col]), len(sums)
        )
        has = information > 0
        excess = np.sum((sums[has] / information[has]) ** 2 * (information + within)[has])
        # Couplings of the statuses allow for the level that is common to all parts.
        if not self.independent:
            excess -= (sums.sum() / information.sum()) ** 2 * (information.sum() + added.sum())
        return float(excess / 2)


class DenseCovariance(Covariance, form="dense"):
    """A matrix that is written out."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.size = matrix, len(matrix)

    def state(self) -> dict[str, Any]:
        return {"form": "dense", "matrix": self.matrix}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(state["matrix"])

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.matrix[rows, columns]

    def dot(self, columns: Array) -> Array:
        return self.matrix @ columns

    def diagonal(self) -> Array:
        return self.matrix.diagonal().copy()

    def restrict(self, positions: Array) -> Covariance:
        return DenseCovariance(self.matrix[np.ix_(positions, positions)])

    def dense(self) -> Array:
        return self.matrix.copy()

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return rows @ (rows @ self.matrix).T


class DeferredCovariance(DenseCovariance):
    """A matrix that is written out on first use."""

    def __init__(self, size: int, compute: Callable[[], Array]) -> None:
        self.size, self._compute = size, compute

    @cached_property
    def matrix(self) -> Array:  # type: ignore[override]
        return self._compute()


class StackedCovariance(Covariance):
    """Independent groups of estimates, one after the other."""

    def __init__(self, parts: Sequence[Covariance]) -> None:
        self.parts = list(parts)
        self._starts = np.cumsum([0, *(part.size for part in parts)])
        self.size = int(self._starts[-1])
        self.exact_diagonal = all(part.exact_diagonal for part in parts)

    def entries(self, rows: Array, columns: Array) -> Array:
        found = np.zeros(len(rows))
        for part, at in zip(self.parts, self._slices, strict=True):
            inside = (np.minimum(rows, columns) >= at.start) & (np.maximum(rows, columns) < at.stop)
            if inside.any():
                found[inside] = part.entries(rows[inside] - at.start, columns[inside] - at.start)
        return found

    @cached_property
    def _slices(self) -> list[slice]:
        return [slice(*ends) for ends in zip(self._starts[:-1], self._starts[1:], strict=True)]

    def dot(self, columns: Array) -> Array:
        pieces = zip(self.parts, self._slices, strict=True)
        return np.vstack([part.dot(columns[where]) for part, where in pieces])

    def diagonal(self) -> Array:
        return np.concatenate([part.diagonal() for part in self.parts])

    def restrict(self, positions: Array) -> Covariance:
        for part, where in zip(self.parts, self._slices, strict=True):
            if where.start <= positions.min() and positions.max() < where.stop:
                return part.restrict(positions - where.start)
        raise ValueError("the positions span several groups")

    def quadratic(self, rows: sparse.csr_array) -> Array:
        pieces = zip(self.parts, self._slices, strict=True)
        return np.sum([part.quadratic(rows[:, where]) for part, where in pieces], axis=0)

    def variances(self, rows: sparse.csr_array) -> Array:
        pieces = zip(self.parts, self._slices, strict=True)
        return np.sum([part.variances(rows[:, where]) for part, where in pieces], axis=0)

    def level_excess(self, row: Array, part: Array) -> float:
        pieces = zip(self.parts, self._slices, strict=True)
        return sum(each.level_excess(row[where], part[where]) for each, where in pieces)


def group_means(group: Array, weights: Array | None = None) -> sparse.csr_array:
    """The rows that average each group. Groups count from 0, and any `weights` add to 1 in each."""
    weights = 1 / np.bincount(group)[group] if weights is None else weights
    return sparse.csr_array((weights, (group, np.arange(len(group)))))


def invert_from_cholesky(upper: Array) -> Array:
    """The inverse of ``upperᵀ upper``."""
    inverse = np.triu(linalg.lapack.dpotri(upper)[0])
    return inverse + np.triu(inverse, 1).T
