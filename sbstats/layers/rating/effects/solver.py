"""The linear algebra of the engine: Q = AᵀWA + P, the precision of all effects.

A has a row for each rating, W holds the ratings' weights, and P is the precision of the priors.
Parts of the network that share no effect are independent. Each part that is small enough gets its
full covariance (`_Inverted`), and the rest is swept (`_Swept`). Both are a `Piece`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from sbstats.numerics.covariance.forms import invert_from_cholesky
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import conjugate_gradients

#: A part is inverted if it has at most this many effects, beside those of its largest family.
MAX_PART = 2000
_CELLS = 1 << 21


@dataclass(frozen=True, eq=False)
class Design:
    """The matrix A, and the pattern of P.

    Attributes
    ----------
    members, loads : (slots, m)
        Each rating's effects, and ±1 for each.
    partner : (effects,)
        The effect that the prior ties each one to; or itself.
    """

    members: Array
    loads: Array
    partner: Array

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A."""
        slots, count = self.members.shape
        cells = (
            self.loads.T.ravel().astype(float),
            self.members.T.ravel(),
            np.arange(count + 1) * slots,
        )
        return sparse.csr_array(cells, shape=(count, len(self.partner)))

    def precision(self, weights: Array, prior: Array) -> sparse.csr_array:
        """Q. `prior` (2, effects) holds P's diagonal, and each effect's link to its partner."""
        own = np.arange(len(self.partner))
        cells = prior.ravel(), (np.tile(own, 2), np.append(own, self.partner))
        of_rows = self.matrix.T @ (sparse.diags_array(weights) @ self.matrix)
        return sparse.csr_array(of_rows + sparse.csr_array(cells, shape=of_rows.shape))

    def take(self, rows: Array, effects: Array) -> "Design":
        """Some rows, with all their effects, which are numbered in the order given."""
        place = np.empty(len(self.partner), dtype=np.intp)
        place[effects] = np.arange(len(effects))
        return Design(
            place[self.members[:, rows]], self.loads[:, rows], place[self.partner[effects]]
        )


class Moments(NamedTuple):
    """The variance of each rating's predictor; and Q⁻¹ where P has entries, arranged as those."""

    rows: Array
    effects: Array


class Piece(Protocol):
    """Some parts of the network."""

    def factor(self, weights: Array, prior: Array) -> Moments:
        """Take on a new Q."""

    def solve(self, columns: Array) -> Array:
        """Q⁻¹ times a matrix."""

    def log_det(self) -> float:
        """That of Q; NaN if it is not known."""


class Solver:
    """All pieces of a design, as one.

    Attributes
    ----------
    part : (effects,)
    is_swept : (effects,)
    """

    def __init__(self, design: Design) -> None:
        self.design, members, size = design, design.members, len(design.partner)
        ends = np.append(members[:-1], np.arange(size)), np.append(members[1:], design.partner)
        links = sparse.coo_array((np.ones(len(ends[0]), dtype=bool), ends), (size, size))
        self.part = part = connected_components(links, directed=False)[1]
        slot, is_leaf = _leaves(design)
        kept, leaves = (np.bincount(part, x).astype(np.intp) for x in (~is_leaf, is_leaf))
        self.is_swept, self._pieces = (kept > MAX_PART)[part], list[tuple[Piece, Array, Array]]()
        batch, rank = _batches(kept, leaves)
        of_effects = np.lexsort((rank[part], is_leaf, batch[part]))
        place = np.argsort(of_effects)
        of_rows = np.argsort(place[members[slot]], kind="stable")
        for effects, rows in zip(
            _runs(of_effects, batch[part], batch.max()),
            _runs(of_rows, batch[part[members[0]]], batch.max()),
            strict=True,
        ):
            own = design.take(rows, effects)
            piece: Piece = (
                _Swept(own)
                if self.is_swept[effects[0]]
                else _Inverted(own, slot, part[effects[~is_leaf[effects]]])
            )
            self._pieces.append((piece, rows, effects))

    def factor(self, weights: Array, prior: Array) -> Moments:
        """Take on a new Q."""
        found = Moments(np.empty(len(weights)), np.empty(prior.shape))
        for piece, rows, effects in self._pieces:
            found.rows[rows], found.effects[:, effects] = piece.factor(
                weights[rows], prior[:, effects]
            )
        return found

    def solve(self, columns: Array) -> Array:
        """Q⁻¹ times a matrix."""
        found = np.empty(columns.shape)
        for piece, _, effects in self._pieces:
            found[effects] = piece.solve(columns[effects])
        return found

    def log_det(self) -> float:
        """That of Q; NaN if a part is swept."""
        return sum(piece.log_det() for piece, _, _ in self._pieces)


def _leaves(design: Design) -> tuple[int, Array]:
    """The slot with the most effects that no prior and no rating ties to each other, and those."""
    size = len(design.partner)
    used = np.array([np.bincount(slot, minlength=size) > 0 for slot in design.members])
    is_tied = (used.sum(axis=0) > 1) | (design.partner != np.arange(size))
    slot = int(np.argmax(used.sum(axis=1) * ~(used & is_tied).any(axis=1)))
    return slot, used[slot]


def _batches(kept: Array, leaves: Array) -> tuple[Array, Array]:
    """Each part's batch, and its rank by size. A batch holds parts of about one size."""
    order = np.argsort(kept, kind="stable")
    size, cells = kept[order], ((kept + leaves) * kept)[order]
    band = np.where(size > MAX_PART, -1, np.log(size + 4) // np.log(1.25))
    filled = np.where(size > MAX_PART, -1, np.cumsum(cells) // _CELLS)
    batch = np.cumsum(np.r_[0, (np.diff(band) != 0) | (np.diff(filled) != 0)])
    rank = np.argsort(order)
    return batch[rank], rank


def _runs(order: Array, batch: Array, last: int) -> Iterator[Array]:
    return iter(np.split(order, np.searchsorted(batch[order], np.arange(1, last + 1))))


class _Inverted:
    """Small parts. The effects of one slot, the *leaves*, are eliminated first.

    The other effects come first, sorted by `part`, and the rows are sorted by their leaf. Each part
    is padded to one `width`, so that all their matrices stand below each other in one array.
    """

    def __init__(self, design: Design, slot: int, part: Array) -> None:
        number = np.cumsum(np.diff(part, prepend=-1) != 0) - 1
        self._kept, self._width = len(part), int(np.bincount(number).max())
        self._place = number * self._width + np.arange(len(part)) - np.searchsorted(number, number)
        self._size, self._leaves = (number[-1] + 1) * self._width, len(design.partner) - len(part)
        self._partner = self._place[design.partner[: len(part)]] % self._width
        self._leaf = design.members[slot] - len(part)
        self._at = self._place[np.delete(design.members, slot, axis=0)].astype(np.int32)
        self._column = self._at % self._width
        # Only the products of two loads matter, so the leaf's is taken as 1.
        self._loads = np.delete(design.loads, slot, axis=0) * design.loads[slot]
        cells, self._cell = np.unique(self._leaf * self._size + self._at, return_inverse=True)
        self._of_leaf, self._of_kept = np.divmod(cells, self._size)
        self._starts = np.searchsorted(self._of_leaf, np.arange(self._leaves + 1))

    def _by_leaf(self, values: Array, is_local: bool = False) -> sparse.csr_array:
        width = self._width if is_local else self._size
        return sparse.csr_array(
            (values, self._of_kept % width, self._starts), (self._leaves, width)
        )

    def factor(self, weights: Array, prior: Array) -> Moments:
        kept, width, place, loads = self._kept, self._width, self._place, self._loads
        self._own = np.bincount(self._leaf, weights, self._leaves) + prior[0, kept:]
        cross = np.bincount(self._cell.ravel(), (weights * loads).ravel()).astype(float)
        slopes = cross / self._own[self._of_leaf]
        self._slopes = self._by_leaf(slopes)
        pairs = [(s, t) for s in range(len(loads)) for t in range(len(loads))]
        cells = [self._at[s] * width + self._column[t] for s, t in pairs]
        products = [loads[s] * loads[t] for s, t in pairs]
        matrix = np.bincount(np.ravel(cells), np.ravel(products * weights), self._size * width)
        matrix = (
            matrix.reshape(-1, width)
            - (self._by_leaf(cross).T @ self._by_leaf(slopes, True)).toarray()
        )
        diagonal = np.ones(self._size)
        diagonal[place] = prior[0, :kept]
        matrix[np.arange(self._size), np.arange(self._size) % width] += diagonal
        matrix[place, self._partner] += prior[1, :kept]
        self._matrix = matrix.reshape(-1, width, width)
        self._inverse = inverse = _inverses(self._matrix).reshape(-1, width)

        # A leaf's covariance with another effect is minus this, which is needed where they meet.
        shared, step = np.empty(len(slopes)), max(1, _CELLS // width)
        for start in range(0, self._leaves, step):
            some = slice(*self._starts[[start, min(start + step, self._leaves)]])
            product = self._slopes[start : start + step] @ inverse
            shared[some] = product[self._of_leaf[some] - start, self._of_kept[some] % width]
        of_leaves = 1 / self._own + np.bincount(self._of_leaf, slopes * shared, self._leaves)
        rows = (inverse.ravel()[cells] * products).sum(axis=0) + of_leaves[self._leaf]
        rows -= 2 * (shared[self._cell].reshape(loads.shape) * loads).sum(axis=0)
        of_kept = inverse[place, [place % width, self._partner]]
        return Moments(rows, np.hstack([of_kept, [of_leaves, of_leaves]]))

    def solve(self, columns: Array) -> Array:
        width, of_leaves = self._width, columns[self._kept :]
        reduced = -(self._slopes.T @ of_leaves)
        reduced[self._place] += columns[: self._kept]
        found = self._inverse.reshape(-1, width, width) @ reduced.reshape(
            -1, width, columns.shape[1]
        )
        found = found.reshape(self._size, -1)
        return np.vstack(
            [found[self._place], of_leaves / self._own[:, None] - self._slopes @ found]
        )

    def log_det(self) -> float:
        return float(np.log(self._own).sum() + np.linalg.slogdet(self._matrix)[1].sum())


def _inverses(matrices: Array) -> Array:
    if matrices.shape[1] < 100:
        return np.linalg.inv(matrices)
    return np.array(
        [invert_from_cholesky(linalg.cholesky(x, check_finite=False)) for x in matrices]
    )


class _Swept:
    """Large parts. Solutions are exact, and variances come from messages, family by family.

    Messages do not see cycles. They are near enough for a rating's weight, but not for the
    variances of the priors, which the engine therefore does not take from them.
    """

    def __init__(self, design: Design) -> None:
        self._design, self._messages = design, np.zeros(design.members.shape)

    def factor(self, weights: Array, prior: Array) -> Moments:
        members, partner, messages = self._design.members, self._design.partner, self._messages
        self._precision, size = self._design.precision(weights, prior), len(partner)
        total = prior[0] + np.bincount(members.ravel(), messages.ravel(), size)

        def variances() -> Array:
            return 1 / (total - prior[1] ** 2 / total[partner])

        without = 1 / (1 / variances()[members] - messages)
        for _ in range(100):
            before = total.copy()
            for slot, own in enumerate(members):
                without[slot] = 0
                new = weights / (1 + weights * without.sum(axis=0))
                total += np.bincount(own, new - messages[slot], size)
                messages[slot], without[slot] = new, 1 / (1 / variances()[own] - new)
            if np.abs(total / before - 1).max() < 1e-5:
                break
        cavity, variance = without.sum(axis=0), variances()
        return Moments(
            cavity / (1 + weights * cavity),
            np.array([variance, -prior[1] * variance / total[partner]]),
        )

    def solve(self, columns: Array) -> Array:
        diagonal = self._precision.diagonal()[:, None]
        enough = 1e-11 * (columns**2 / diagonal).sum(axis=0)
        return conjugate_gradients(
            self._precision.__matmul__, lambda x: x / diagonal, columns, enough=enough
        )

    def log_det(self) -> float:
        return np.nan
