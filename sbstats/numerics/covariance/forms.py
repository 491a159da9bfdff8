"""Covariance matrices that are used without being written out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np
from scipy import linalg, sparse

from sbstats._state import State
from sbstats.numerics.pairs import Array


class Covariance(ABC):
    """A covariance V of `size` estimates.

    Attributes
    ----------
    independent : bool
        Whether V is diagonal.
    exact_diagonal : bool
        Whether `diagonal` is that of V, not an approximation to it.
    is_pooled : bool
        Whether the covariances of single pairs of statuses have given way to those of groups.
    """

    size: int
    independent = False
    exact_diagonal = True
    is_pooled = False
    _FORMS: ClassVar[dict[str, type["Covariance"]]] = {}

    def __init_subclass__(cls, form: str | None = None) -> None:
        """A class that can be saved names its `form`, which must never change."""
        if form is not None:
            cls._FORMS[form] = cls

    def state(self) -> State:
        """Plain data, with the ``form`` among it, from which `restore` gives the same numbers."""
        raise NotImplementedError

    @classmethod
    def restore(cls, state: State) -> "Covariance":
        """The inverse of `state`, for any form."""
        return cls._FORMS[state["form"]].from_state(state)

    @classmethod
    def from_state(cls, state: State) -> Self:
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

    def of_averages(self, rows: sparse.csr_array, part: Array) -> Array:
        """`quadratic` for averages over many pairs, which is less by the `level_excess`."""
        matrix = self.quadratic(rows)
        if not any(self.level_excess(row.toarray().ravel(), part) for row in rows):
            return matrix
        halves, excess = rows.toarray() / 2, partial(self.level_excess, part=part)
        return matrix - [[excess(a + b) - excess(a - b) for a in halves] for b in halves]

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

    def state(self) -> State:
        low_rank = {"factor": self.factor, "signs": self.signs}
        return {"form": "structured", "variance": self.variance, **low_rank}

    @classmethod
    def from_state(cls, state: State) -> Self:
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

    def restrict(self, positions: Array) -> "StructuredCovariance":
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

    def state(self) -> State:
        return {"form": "dense", "matrix": self.matrix}

    @classmethod
    def from_state(cls, state: State) -> Self:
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
        self.is_pooled = any(part.is_pooled for part in parts)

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
    inverse = linalg.lapack.dpotri(upper)[0]
    return np.where(np.tri(len(upper), dtype=bool), inverse.T, inverse)


# --------------------------------------------------------------------------------------------------
# A covariance with a part of low rank added.


class PlusLowRank(Covariance, form="plus_low_rank"):
    """``base + factor factorᵀ``. Any rows of `factor` beyond `base` have no other variance."""

    def __init__(self, base: Covariance, factor: Array) -> None:
        self.base, self.factor, self.size = base, factor, len(factor)
        self.exact_diagonal, self.is_pooled = base.exact_diagonal, base.is_pooled

    def state(self) -> State:
        return {"form": "plus_low_rank", "base": self.base.state(), "factor": self.factor}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(Covariance.restore(state["base"]), state["factor"])

    def dot(self, columns: Array) -> Array:
        product, count = self.factor @ (self.factor.T @ columns), self.base.size
        if columns[:count].any():
            product[:count] += self.base.dot(columns[:count])
        return product

    def diagonal(self) -> Array:
        own = np.pad(self.base.diagonal(), (0, self.size - self.base.size))
        return own + np.einsum("ij,ij->i", self.factor, self.factor)

    def restrict(self, positions: Array) -> Covariance:
        """Some of the estimates that `base` covers."""
        base, factor = self.base.restrict(positions), self.factor[positions]
        if isinstance(base, DenseCovariance):
            return DenseCovariance(base.matrix + factor @ factor.T)
        return PlusLowRank(base, factor)

    def solve(self, columns: Array) -> Array:
        """By Woodbury's identity, where `base` covers everything."""
        both = self.base.solve(np.hstack([columns, self.factor]))
        plain, scaled = np.split(both, [columns.shape[1]], axis=1)
        core = np.eye(scaled.shape[1]) + self.factor.T @ scaled
        return plain - scaled @ np.linalg.solve(core, self.factor.T @ plain)


# --------------------------------------------------------------------------------------------------
# A structured covariance with a few more entries, such as between a node's two statuses.


class PairedCovariance(Covariance, form="paired"):
    """`base`, plus the covariances `shared` between the estimates at `first` and at `second`."""

    def __init__(
        self, base: StructuredCovariance, first: Array, second: Array, shared: Array
    ) -> None:
        self.base, self.size = base, base.size
        self.first, self.second, self.shared = first, second, shared
        upper = sparse.csr_array((shared, (first, second)), shape=(self.size, self.size))
        self._extra = sparse.csr_array(upper + upper.T)

    def state(self) -> State:
        pairs = {"first": self.first, "second": self.second, "shared": self.shared}
        return self.base.state() | {"form": "paired", **pairs}

    @classmethod
    def from_state(cls, state: State) -> Self:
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
        base = self.base.restrict(positions)
        left = sparse.coo_array(sparse.triu(self._extra[positions][:, positions]))
        return PairedCovariance(base, left.row, left.col, left.data) if left.nnz else base

    def quadratic(self, rows: sparse.csr_array) -> Array:
        return self.base.quadratic(rows) + (rows @ self._extra @ rows.T).toarray()

    def variances(self, rows: sparse.csr_array) -> Array:
        return self.base.variances(rows) + np.ravel((rows @ self._extra).multiply(rows).sum(axis=1))

    def level_excess(self, row: Array, part: Array) -> float:
        return self.base.grown_level_excess(row, part, sparse.coo_array(self._extra))


# --------------------------------------------------------------------------------------------------
# A covariance less the variance of each part's common level.


class LessPartLevels(Covariance, form="less_part_levels"):
    """`base`, less `excess` between any two estimates of one `part`, and on the diagonal.

    `part` counts from 0, and `excess` has a value for each estimate, the same within a part.
    """

    def __init__(self, base: Covariance, part: Array, excess: Array) -> None:
        self.base, self.part, self.excess, self.size = base, part, excess, base.size
        columns = np.unique(part, return_inverse=True)[1]
        self._root = sparse.csr_array((np.sqrt(excess), (np.arange(self.size), columns)))

    def state(self) -> State:
        own = {"part": self.part, "excess": self.excess}
        return {"form": "less_part_levels", "base": self.base.state(), **own}

    @classmethod
    def from_state(cls, state: State) -> Self:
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
