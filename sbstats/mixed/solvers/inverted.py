"""Small parts, which are inverted exactly.

The `Leaves` are eliminated first, level by level. Write D for their block-diagonal part of Q, C for
its entries with the other effects, which are *kept*, and K for those among the kept effects. With
the slopes S = D⁻¹C, the blocks of Q⁻¹ are

    V = (K − C'S)⁻¹,    −SV,    D⁻¹ + SVS'.

Only V is dense. Of the others, only the entries that some rating needs are formed.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import linalg, sparse

from sbstats.mixed.solvers.design import CELLS, Design, Moments, Start
from sbstats.numerics.chains import Chains
from sbstats.numerics.covariance.forms import invert_from_cholesky
from sbstats.numerics.pairs import Array


class Inverted:
    """Some parts of about one size. The kept effects come first, sorted by `part`.

    Each part is padded to one width, so that all their matrices stand below each other in one
    array. A *cell* is a level of the leaves and a kept effect that some rating has together.
    """

    def __init__(self, design: Design, leaf_slots: list[int], part: Array) -> None:
        number = np.cumsum(np.diff(part, prepend=-1) != 0) - 1
        self._kept, self._width = len(part), int(np.bincount(number).max())
        self._place = number * self._width + np.arange(len(part)) - np.searchsorted(number, number)
        self._size = (number[-1] + 1) * self._width
        self._partners = self._place[design.partners[:, : len(part)]] % self._width
        follows = np.zeros(self._size, dtype=bool)
        follows[self._place] = design.chains.follows[: len(part)]
        self._chains = Chains(follows)
        self._at = self._place[np.delete(design.members, leaf_slots, axis=0)].astype(np.int32)
        self._loads = np.delete(design.loads, leaf_slots, axis=0)

        # The effects of the leaves, as (k, levels); and each rating's level and k loadings.
        firsts = np.unique(design.levels[self._kept :])
        k = (design.size - self._kept) // max(len(firsts), 1)
        self._leaves = np.array([firsts, *design.partners[:, firsts]])[:k]
        row_of, level_of = np.zeros((2, design.size), dtype=np.intp)
        row_of[self._leaves], level_of[self._leaves] = np.indices(self._leaves.shape)
        count = design.members.shape[1]
        self._level = level_of[design.members[leaf_slots[0] if k else 0]]
        self._leaf_loads = np.zeros((k, count), design.loads.dtype)
        for slot in leaf_slots:
            self._leaf_loads[row_of[design.members[slot]], np.arange(count)] += design.loads[slot]
        cells, cell = np.unique(self._level * self._size + self._at, return_inverse=True)
        self._cell = cell.reshape(self._at.shape)
        self._cell_level, self._cell_kept = np.divmod(cells, self._size)

    def _by_leaf(self, values: Array, width: int) -> sparse.csr_array:
        """From values (k, cells), a row for each leaf, with the kept effects modulo `width`."""
        counts = np.bincount(self._cell_level, minlength=self._leaves.shape[1])
        starts = np.append(0, np.cumsum(np.tile(counts, len(values))))
        columns = np.tile(self._cell_kept % width, len(values))
        return sparse.csr_array((values.ravel(), columns, starts), (self._leaves.size, width))

    def factor(self, weights: Array, prior: Array) -> Moments:
        """Take on a new Q."""
        (k, n_levels), width, loads = self._leaves.shape, self._width, self._loads
        weighted, in_level = weights * self._leaf_loads, list(np.ndindex(k, k))
        own, cross = np.empty((n_levels or 1, k, k)), np.empty((k, len(self._cell_level)))
        for i, j in in_level:
            own[:, i, j] = np.bincount(self._level, weighted[i] * self._leaf_loads[j], n_levels)
            own[:, i, j] += prior[(j - i) % k, self._leaves[i]]
        for i in range(k):
            cross[i] = np.bincount(self._cell.ravel(), (weighted[i] * loads).ravel())
        self._own_inverse = 1 / own if k == 1 else np.linalg.inv(own)
        slopes = np.einsum("cij,jc->ic", self._own_inverse[self._cell_level], cross)
        self._slopes = self._by_leaf(slopes, self._size)

        pairs = list(product(range(len(loads)), repeat=2))
        entries = np.array([self._at[s] * width + self._at[t] % width for s, t in pairs])
        products = np.array([loads[s] * loads[t] for s, t in pairs])
        matrix = np.bincount(entries.ravel(), (products * weights).ravel(), self._size * width)
        reduced = matrix.reshape(-1, width).astype(float, copy=False)
        if k:
            reduced -= (self._by_leaf(cross, self._size).T @ self._by_leaf(slopes, width)).toarray()
        of_kept = self._invert(reduced, prior[:, : self._kept])

        shared = self._at_cells(self._slopes).reshape(slopes.shape)
        of_leaves = self._own_inverse.copy()
        rows = (self._inverse.ravel()[entries] * products).sum(axis=0)
        for i, j in in_level:
            of_leaves[:, i, j] += np.bincount(self._cell_level, slopes[i] * shared[j], n_levels)
            rows += self._leaf_loads[i] * self._leaf_loads[j] * of_leaves[self._level, i, j]
        effects = np.pad(of_kept, ((0, 0), (0, self._leaves.size)))
        for i in range(k):
            rows -= 2 * self._leaf_loads[i] * (shared[i, self._cell] * loads).sum(axis=0)
            shifts = np.arange(len(prior))
            effects[:, self._leaves[i]] = of_leaves[:, i, (i + shifts * (shifts < k)) % k].T
        self._variances = effects[0]
        return Moments(rows, effects)

    def _invert(self, matrix: Array, prior: Array) -> Array:
        """Keep V, given its inverse without the prior. Return the steps' `Moments.effects`."""
        width, place = self._width, self._place
        # In terms of steps the prior is diagonal, so a precise step costs no accuracy.
        matrix, diagonal = _on_both_sides(self._chains.later_sums, matrix), np.ones(self._size)
        diagonal[place] = prior[0]
        matrix[np.arange(self._size), np.arange(self._size) % width] += diagonal
        for partner, link in zip(self._partners, prior[1:], strict=True):
            matrix[place, partner] += link
        inverses, self._log_det = _inverses(matrix.reshape(-1, width, width))
        of_steps = inverses.reshape(-1, width)
        self._inverse = _on_both_sides(self._chains.accumulated, of_steps)
        return of_steps[place, np.vstack([place % width, self._partners])]

    def _at_cells(self, slopes: sparse.csr_array) -> Array:
        """SV, where S has its entries."""
        values, step = np.empty(slopes.nnz), max(1, CELLS // self._width)
        row = np.repeat(np.arange(slopes.shape[0]), np.diff(slopes.indptr))
        for start in range(0, slopes.shape[0], step):
            some = slice(*slopes.indptr[[start, min(start + step, slopes.shape[0])]])
            dense = slopes[start : start + step] @ self._inverse
            values[some] = dense[row[some] - start, slopes.indices[some] % self._width]
        return values

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        """Q⁻¹ times a matrix."""
        width, count, leaves = self._width, columns.shape[1], self._leaves.ravel()
        reduced = -(self._slopes.T @ columns[leaves])
        reduced[self._place] += columns[: self._kept]
        kept = self._inverse.reshape(-1, width, width) @ reduced.reshape(-1, width, count)
        kept, solution = kept.reshape(self._size, count), np.empty(columns.shape)
        solution[: self._kept] = kept[self._place]
        solution[self._leaves] = np.einsum("nij,jnc->inc", self._own_inverse, columns[self._leaves])
        solution[leaves] -= self._slopes @ kept
        return solution

    def covariances(self, earlier: Array, later: Array) -> Array:
        """Q⁻¹ for pairs of states, each of one walk."""
        values, is_kept = self._variances[later], later < self._kept
        row, column = self._place[earlier[is_kept]], self._place[later[is_kept]] % self._width
        values[is_kept] = self._inverse[row, column]
        return values

    def log_det(self) -> float:
        """That of Q."""
        return float(self._log_det() - np.linalg.slogdet(self._own_inverse)[1].sum())


def _on_both_sides(transform: Callable[[Array], Array], matrices: Array) -> Array:
    """L M Lᵀ for symmetric matrices that stand below each other. `transform` applies L to rows."""
    if (once := transform(matrices)) is matrices:
        return matrices
    width = matrices.shape[1]
    return transform(once.reshape(-1, width, width).transpose(0, 2, 1).reshape(-1, width))


def _inverses(matrices: Array) -> tuple[Array, Callable[[], float]]:
    """Those of positive definite matrices, and what gives the sum of their log determinants."""
    if matrices.shape[1] < 100:
        scale = matrices.diagonal(0, 1, 2) ** -0.5
        scale = scale[:, :, None] * scale[:, None]
        return np.linalg.inv(matrices * scale) * scale, lambda: np.linalg.slogdet(matrices)[1].sum()
    total = 0.0
    for matrix in matrices:
        root = linalg.cholesky(matrix, check_finite=False)
        total += 2 * np.log(root.diagonal()).sum()
        matrix[:] = invert_from_cholesky(root)
    return matrices, lambda: total
