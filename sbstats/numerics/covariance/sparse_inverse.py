"""The covariance of statuses with priors: the inverse of a sparse precision matrix."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from sbstats._state import State
from sbstats.numerics.covariance.forms import Covariance, DenseCovariance, invert_from_cholesky
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import conjugate_gradients
from sbstats.numerics.sums.grid import pair_rows

#: Up to this many parameters the precision is simply inverted.
MAX_INVERTED = 3001
# In a larger network, so is each cluster of at most this many.
_MAX_PART = MAX_INVERTED
# A block of the inverse is written out if its columns times the precision's entries are no more.
_MAX_SOLVED = 10_000_000


class Clusters(NamedTuple):
    """For each status: its cluster, its variance, and its loading on its cluster's level.

    The product of two loadings is about the covariance of two statuses of one side and cluster.
    """

    cluster: Array
    variance: Array
    loading: Array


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

    def state(self) -> State:
        matrix = self.precision
        csr = [matrix.data, matrix.indices, matrix.indptr]
        return {"form": "sparse_inverse", "csr": csr, "variance": self._variance}

    @classmethod
    def from_state(cls, state: State) -> Self:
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
        return Part(self, positions)

    def links(self, first: Array, second: Array) -> Array:
        """The precision's entries for some pairs of statuses. They are 0 without a rating."""
        return self.precision[first, second]

    def cycles_term(self) -> float:
        """What the cycles add to belief propagation's log integral of this normal law.

        It is exact for the connected parts that are small enough to be inverted. In a larger one
        it is that of the one weak direction: raising the senders and lowering the receivers.
        """
        diagonal, scale = self.precision.diagonal(), sparse.diags_array(np.sqrt(self._variance))
        scaled = sparse.csr_array(scale @ self.precision @ scale)
        links = sparse.csr_array(scaled - sparse.diags_array(scaled.diagonal()))
        part, side = _parts_and_sides(links)
        is_small = np.bincount(part)[part] <= MAX_INVERTED
        small = np.flatnonzero(is_small)
        pivots = splu(sparse.csc_array(scaled[small][:, small]), "MMD_AT_PLUS_A", 0).U.diagonal()
        # Without cycles, each link of correlation c multiplies the determinant by 1 / (1 − c²).
        by_links = np.log(0.5 + np.sqrt(0.25 + links[small].data ** 2)).sum() / 2
        level = _level_variances(self.precision, part, side) * np.bincount(part, diagonal)[part]
        level = level[~is_small & (level > 1)]
        squares = (1 - 1 / np.unique(level)) ** 2
        return (
            float(by_links - np.log(np.abs(pivots)).sum() - (np.log1p(-squares) + squares).sum())
            / 2
        )


class ModeCovariance(SparseInverse, form="precision"):
    """The inverse curvature at the joint mode of z = (a, b, μ)."""

    def __init__(self, precision: sparse.csr_array) -> None:
        super().__init__(precision, np.empty(0))

    def state(self) -> State:
        matrix = self.precision
        return {"form": "precision", "csr": [matrix.data, matrix.indices, matrix.indptr]}

    @classmethod
    def from_state(cls, state: State) -> Self:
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


class Part(Covariance):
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
        rest = np.setdiff1d(np.arange(precision.shape[0]), own)
        link = precision[rest][:, own]
        through_rest = link.T @ _solve(precision[rest][:, rest], link @ columns)
        return precision[own][:, own] @ columns - through_rest


class Derived(SparseInverse):
    """That of sums of effects, which have no sparse precision.

    A subclass gives `dot`, `clusters`, and as `n_solved` the number of the effects themselves.
    """

    n_solved: int

    def diagonal(self) -> Array:
        return self.clusters.variance

    def restrict(self, positions: Array) -> Covariance:
        return written_out(self, positions, self.n_solved) or _DerivedPart(self, positions)


class _DerivedPart(Part):
    def solve(self, columns: Array) -> Array:
        diagonal = self.diagonal()[:, None]
        enough = 1e-10 * (columns**2 / diagonal).sum(axis=0)
        return conjugate_gradients(self.dot, lambda x: x / diagonal, columns, enough=enough)


def written_out(whole: Covariance, positions: Array, n_solved: int) -> DenseCovariance | None:
    """Some entries of a covariance whose columns are each a solution, if they are few enough."""
    is_cheap = whole.exact_diagonal and len(positions) * n_solved <= 3 * _MAX_SOLVED
    if len(positions) > (MAX_INVERTED if is_cheap else 11):
        return None
    return DenseCovariance(whole.quadratic(pair_rows(whole.size, positions)))


# --------------------------------------------------------------------------------------------------
# The variances under a large sparse precision matrix, cluster by cluster.
#
# Belief propagation gives each variance as if the graph had no cycles. A class, in which everybody
# rates everybody, is full of them: raising its senders and lowering its receivers changes no
# rating, and only cycles show that. So each cluster of closely tied statuses is inverted as a
# whole, and belief propagation serves only between clusters. That is exact where the clusters form
# a tree.

_ROUNDS = 4
# A connected part of so many statuses is one cluster.
_ONE_CLASS = 100
# A cluster joins the one to which it has most links, if those are this share of all its own.
_TIED = 0.15


def invert_clusters(precision: sparse.csr_array, without_cycles: Array, largest: int) -> Clusters:
    """`without_cycles` holds belief propagation's variances. Up to `largest` are inverted."""
    cells = sparse.coo_array(precision)
    is_link = (cells.row != cells.col) & (cells.data != 0)
    row, column, link = cells.row[is_link], cells.col[is_link], cells.data[is_link]
    links = sparse.csr_array((link, (row, column)), precision.shape)
    part, side = _parts_and_sides(links)
    cluster = part
    if (is_large := np.bincount(part)[part] > _ONE_CLASS).any():
        cluster = np.where(is_large, len(part) + _communities(abs(links), side), part)
    cluster = np.unique(cluster, return_inverse=True)[1]

    # What a link to another cluster takes off the diagonal, by belief propagation.
    is_cut = cluster[row] != cluster[column]
    scaled = link[is_cut] ** 2 * without_cycles[row[is_cut]] * without_cycles[column[is_cut]]
    taken = np.bincount(row[is_cut], np.sqrt(0.25 + scaled) - 0.5, len(part)) / without_cycles
    within = sparse.csr_array((link[~is_cut], (row[~is_cut], column[~is_cut])), precision.shape)
    within = sparse.csr_array(within + sparse.diags_array(precision.diagonal() - taken))

    size, level = np.bincount(cluster)[cluster], _level_variances(within, cluster, side)
    variance, loading = without_cycles + level * (size > largest), side * np.sqrt(level)
    for count in np.unique(size[size <= largest]):
        chosen = np.flatnonzero(size == count)
        members = chosen[np.argsort(cluster[chosen], kind="stable")].reshape(-1, count)
        for some in np.array_split(members, min(members.size * count // 10**7 + 1, len(members))):
            variance[some], loading[some] = _inverted(within, some, side[some])

    # Clusters that are firmly tied to each other also share a level, which none of them sees.
    share = size / np.bincount(part)[part]
    seen = np.bincount(part, level * share**2 / size)[part]
    unseen = np.maximum(_level_variances(precision, part, side) - seen, 0)
    return Clusters(cluster, variance + unseen * (share < 1), loading)


def _parts_and_sides(links: sparse.csr_array) -> tuple[Array, Array]:
    """Each status's connected part, and ±1 for its side if that has two, or else 0."""
    # In the graph's double cover, a part with two sides falls into one piece for each.
    double = sparse.block_array([[None, links], [links, None]], format="csr")
    piece = connected_components(double, directed=False)[1].reshape(2, -1)
    return piece.min(axis=0), np.sign(piece[0] - piece[1])


def _communities(weights: sparse.csr_array, side: Array) -> Array:
    """Each status takes the label that weighs most among its neighbours.

    The two sides take turns, or else they would only exchange their labels. Pieces of one class
    can hold out against each other, so they are joined afterwards.
    """
    label, n = np.arange(len(side)), len(side)
    turns = [(nodes, weights[nodes]) for nodes in map(np.flatnonzero, (side > 0, side <= 0))]
    for nodes, rows in turns * _ROUNDS:
        voters, choice, _ = _heaviest(rows @ pair_rows(n, label))
        label[nodes[voters]] = choice
    for _ in range(2):
        members = pair_rows(n, label)
        between = sparse.csr_array(members.T @ (weights @ members))
        own, other, weight = _heaviest(between - sparse.diags_array(between.diagonal()))
        joins = weight > _TIED * between.sum(axis=1)[own]
        ties = sparse.coo_array((weight[joins], (own[joins], other[joins])), (n, n))
        label = connected_components(ties, directed=False)[1][label]
    return label


def _heaviest(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """The rows that have entries, each with the column and the value of its largest."""
    counts = np.diff(matrix.indptr)
    rows = np.flatnonzero(counts)
    top = np.maximum.reduceat(matrix.data, matrix.indptr[rows])
    columns = np.where(matrix.data == np.repeat(top, counts[rows]), matrix.indices, matrix.shape[1])
    return rows, np.minimum.reduceat(columns, matrix.indptr[rows]), top


def _level_variances(precision: sparse.csr_array, group: Array, side: Array) -> Array:
    """For each status, the variance of a shift of its group's two sides against each other."""
    information = np.bincount(group, side * (precision @ side))[group]
    return np.divide(1, information, out=np.zeros(len(side)), where=information > 0)


def centroid_loadings(with_others: Array, total: Array, size: Array) -> Array:
    """Loadings whose products are about the covariances within a set of `size` estimates.

    `with_others` is each one's covariance with the sum of the rest, and `total` the sum of those.
    """
    square = np.divide(size, total * (size - 1), out=0 * total, where=(total > 0) & (size > 1))
    return with_others * np.sqrt(square)


def _inverted(precision: sparse.csr_array, members: Array, side: Array) -> tuple[Array, Array]:
    """The variances and loadings of clusters of one size. `members` has a row for each."""
    count = members.shape[1]
    cells = sparse.coo_array(precision[members.ravel()][:, members.ravel()])
    matrices = np.zeros((members.size, count))
    matrices[cells.row, cells.col % count] = cells.data
    inverses = np.linalg.inv(matrices.reshape(-1, count, count))
    variance, loading = inverses.diagonal(0, 1, 2), np.zeros(members.shape)
    for sign in (1, -1):
        is_own = side == sign
        with_others = (np.einsum("cij,cj->ci", inverses, is_own) - variance) * is_own
        total, size = (x.sum(axis=1, keepdims=True) for x in (with_others, is_own))
        loading += sign * centroid_loadings(with_others, total, size)
    return variance, loading
