"""What the joint posterior of its two ends says about each rating.

A status enters through its *features*: the first Hermite polynomials of its knot. They stand for
the location, the spread and the skew of its belief.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy import linalg, sparse

from sbstats.mixed.propagation.beliefs import TINY, Beliefs, Propagation, knots_for
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import chunks, conjugate_gradients


class PairMoments(NamedTuple):
    """One entry for each rating, in the last axis.

    Attributes
    ----------
    tails : (bounds, m)
        The posterior chance that a second rating would fall beyond each bound.
    covariance : (d, d, m), where d is twice the number of features, plus the bounds
        Of the sender's features, the receiver's features, and those chances.
    statuses : (2, 2, m)
        The covariance of the two statuses themselves.
    left_out : (m,)
        The chance of the rating given all the others, without its gap factor.
    """

    tails: Array
    covariance: Array
    statuses: Array
    left_out: Array


def features(beliefs: Beliefs, count: int) -> Array:
    """The features of each knot: (count, knots)."""
    return hermevander(beliefs.knots, count).T[1:]


def pair_moments(
    ends: list[Beliefs], offset_odds: Array, count: int, n_features: int
) -> PairMoments:
    """The moments of the first `count` ratings."""
    senders, receivers = ends
    rows, columns = len(senders.knots), len(receivers.knots)
    both, dtype = 2 * n_features, senders.dtype
    size = both + len(offset_odds)
    odds = [end.odds(end.standard) for end in ends]
    first, second = (features(end, n_features) for end in ends)
    basis = np.vstack([np.repeat(first, columns, axis=1), np.tile(second, rows)])
    products = (basis[:, None] * basis).reshape(both**2, -1)
    shapes = ((len(offset_odds),), (size, size), (2, 2), ())
    found = PairMoments(*(np.empty((*shape, count), dtype) for shape in shapes))
    for whole in chunks(count, rows * columns // 4):
        chunk = slice(whole.start, min(whole.stop, count))
        within = (senders.gather(odds[0], chunk) * offset_odds[:, None, chunk])[:, :, None]
        within = within * receivers.gather(odds[1], chunk)[:, None]
        within += 1
        np.reciprocal(within, out=within)
        joint = senders.cavity(chunk)[:, None] * receivers.cavity(chunk)
        for factor in within:
            joint *= factor
        total = found.left_out[chunk] = joint.sum(axis=(0, 1)) + TINY
        joint *= 1 / total
        found.statuses[..., chunk] = _status_covariance(ends, joint, chunk)
        joint = joint.reshape(rows * columns, -1)
        tails = np.subtract(1, within, out=within).reshape(len(offset_odds), *joint.shape)
        weighted, second = tails * joint, found.covariance[..., chunk]
        second[:both, :both] = (products @ joint).reshape(both, both, -1)
        second[both:, :both] = basis @ weighted
        second[:both, both:] = second[both:, :both].swapaxes(0, 1)
        second[both:, both:] = np.einsum("akm,bkm->abm", weighted, tails)
        mean = np.vstack([basis @ joint, weighted.sum(axis=1)])
        second -= mean[:, None] * mean
        found.tails[:, chunk] = mean[both:]
    return found


def _status_covariance(ends: list[Beliefs], joint: Array, chunk: slice) -> Array:
    """From the joint weights of some ratings, with shape (knots, knots, ratings)."""
    centred, variances = [], []
    for end, weights in zip(ends, (joint.sum(axis=1), joint.sum(axis=0)), strict=True):
        points = end.standard.take(end.end[chunk], axis=1, mode="wrap")
        points -= np.einsum("km,km->m", weights, points)
        points *= end.sd[end.end[chunk]].astype(end.dtype)
        centred.append(points)
        variances.append(np.einsum("km,km->m", weights * points, points))
    shared = np.einsum("km,km->m", np.einsum("klm,lm->km", joint, centred[1]), centred[0])
    return np.array([[variances[0], shared], [shared, variances[1]]])


def swept(matrices: Array, count: int) -> Array:
    """Goodnight's sweep of the first `count` variables, for covariances of shape (d, d, m).

    In place, it leaves minus their inverse, the regressions of the others on them, and what those
    leave. LAPACK would take a call for each matrix.
    """
    for chunk in chunks(matrices.shape[-1], 4):
        piece = matrices[..., chunk]
        for k in range(count):
            inverse = 1 / np.maximum(piece[k, k], 1e-4)
            row = piece[k] * inverse
            piece -= piece[k][:, None] * row
            piece[k], piece[:, k], piece[k, k] = row, row, -inverse
    return matrices


# --------------------------------------------------------------------------------------------------
# The curvature of the marginal posterior, and how the statuses follow what they all depend on.
#
# By Louis's identity, the marginal information is the mean of the ordinary information less the
# posterior variance of the score. That variance needs the covariances between nodes. Beliefs do not
# hold them, but imply them: by the linear response of belief propagation (Welling and Teh, 2004),
# their inverse is sparse, with one term for each node and one for each rating.
#
# The *shared* parameters are the fixed effects, and the log of each prior standard deviation.

# From so many ratings on, only two features are kept. More change standard errors by a few
# percent, and double the time and memory of this step.
_MANY = 200_000


class Curvature:
    """The second moments of a finished fit. Its *statuses* are those that have a rating.

    Attributes
    ----------
    blocks
        The beliefs of senders and receivers; without directions, just one of the two.
    places
        For each end of each rating, the position of its status.
    left_out
        The log of each rating's chance, given all the others.
    """

    def __init__(self, fit: Propagation) -> None:
        self._fit, self._ratings, ratings, count = fit, fit.once, fit.once, len(fit.once)
        senders, receivers = fit.ends
        self.blocks = fit.ends if fit.directed else [senders]
        self.size = sum(block.size for block in self.blocks)
        self.places = [senders.end[:count], receivers.end[:count] + senders.size * fit.directed]
        self.n_shared = ratings.n_fixed + len(self.blocks)
        # A wide prior makes beliefs so lopsided that three features miss much of their variance.
        needed = np.clip(knots_for(fit.prior_sd.max()) // 2 - 2, 3, 6)
        self._n_features = int(needed) if count < _MANY else 2
        self.moments = pair_moments(fit.ends, fit.offset_odds(), count, self._n_features)
        self.left_out = np.log(self.moments.left_out) + ratings.gaps(fit.fixed)[0][ratings.outcome]

    def _by_status(self, first: Array, second: Array) -> Array:
        """Sum a value for each end of each rating by status."""
        (source, target), weighted = self.places, self._ratings.weighted
        first, second = weighted(first), weighted(second)
        return np.bincount(source, first, self.size) + np.bincount(target, second, self.size)

    def precision(self) -> tuple[Array, Array]:
        """The inverse covariance of the statuses, given the shared parameters.

        Returns its diagonal, and its entry for each rating.
        """
        (first, shared), (_, second) = self.moments.statuses.astype(float)
        link = -shared / np.maximum(first * second - shared**2, 1e-4 * first * second + 1e-300)
        own = np.concatenate([block.sd**-2 for block in self.blocks])
        excess = (-link * shared / (variance + 1e-300) for variance in (first, second))
        return own + self._by_status(*excess), self._ratings.weighted(link)

    def information(self, tolerance: float) -> tuple[Array, Array]:
        """The marginal information of the shared parameters, and each status's slope in them.

        `tolerance` is the relative residual of its equations. The call uses up the covariances of
        `moments`, so it can be made once.
        """
        ratings, covariance, tails = self._ratings, self.moments.covariance, self.moments.tails
        count, n_fixed = self._n_features, ratings.n_fixed
        ends, bounds = (slice(count), slice(count, 2 * count)), slice(2 * count, None)
        curvatures = tails * (1 - tails) - covariance[bounds, bounds].diagonal().T
        alone = [swept(covariance[end, end].copy(), count) for end in ends]
        pairs = swept(covariance, 2 * count)

        # Each score is split into its regression on the features, and a rest that is its own.
        loadings = np.zeros((count, self.size, self.n_shared))
        for end, place in zip(ends, self.places, strict=True):
            for loading, slopes in zip(loadings, pairs[end, bounds], strict=True):
                signed = ratings.weighted(slopes * ratings.side)
                loading[:, :n_fixed] += ratings.sums(signed, place, self.size)
        weights = -pairs[bounds, bounds] * ratings.side[:, None] * ratings.side
        weights[np.diag_indices(len(tails))] += curvatures
        of_fixed = ratings.gram(ratings.weighted(weights)) + ratings.gaps(self._fit.fixed)[2]
        nodes = [_of_nodes(*x, count) for x in zip(self.blocks, self._fit.prior_sd, strict=False)]
        start = 0
        for column, (block, found) in enumerate(zip(self.blocks, nodes, strict=True), n_fixed):
            loadings[:, start : start + block.size, column] = found.of_prior_score
            start += block.size
        information = linalg.block_diag(
            of_fixed + np.diag(self._fit.penalty), *(found.information for found in nodes)
        )

        blocks = np.concatenate([found.precision for found in nodes], axis=-1)
        excess = [own - pairs[end, end] for own, end in zip(alone, ends, strict=True)]
        for cell in np.ndindex(count, count):
            blocks[cell] += self._by_status(excess[0][cell], excess[1][cell])
        moved = self._solve(blocks, ratings.weighted(-pairs[ends]), loadings, tolerance)
        information -= np.tensordot(loadings, moved, axes=([0, 1], [0, 1]))
        of_status = np.hstack([found.of_status for found in nodes])
        return (information + information.T) / 2, np.einsum("an,anc->nc", of_status, moved)

    def _solve(self, blocks: Array, links: Array, loadings: Array, tolerance: float) -> Array:
        """The covariance of the features times `loadings`, which has the shape (features, size, c).

        Its inverse has a small matrix in `blocks` for each status, and in `links` for each rating.
        """
        shape, (source, target) = loadings.shape, self.places
        if (np.diff(source) < 0).any():
            order = np.argsort(source, kind="stable")
            source, target, links = source[order], target[order], links[..., order]
        starts = np.searchsorted(source, np.arange(self.size + 1)).astype(np.int32)
        target, cells = target.astype(np.int32), list(np.ndindex(links.shape[:2]))
        matrices = [sparse.csr_array((links[x], target, starts), (self.size,) * 2) for x in cells]
        inverse = -swept(blocks.copy(), len(blocks))

        def by_blocks(matrix: Array, columns: Array) -> Array:
            return np.einsum("abn,bnc->anc", matrix, columns.reshape(shape)).reshape(columns.shape)

        def multiply(columns: Array) -> Array:
            rounded = columns.astype(links.dtype).reshape(shape)
            product = np.zeros_like(rounded)
            for (a, b), matrix in zip(cells, matrices, strict=True):
                product[a] += matrix @ rounded[b]
                product[b] += matrix.T @ rounded[a]
            return by_blocks(blocks, columns) + product.reshape(columns.shape)

        columns, precondition = loadings.reshape(-1, shape[2]), partial(by_blocks, inverse)
        enough = tolerance**2 * np.einsum("ij,ij->j", columns, precondition(columns))
        return conjugate_gradients(multiply, precondition, columns, enough=enough).reshape(shape)


class _OfNodes(NamedTuple):
    """What the beliefs of one block say, each on its own.

    `precision` is that of each status's features. `of_status` and `of_prior_score` are regressions
    on them: of the status, and of the score of log σ. `information` is that of log σ, less the
    variance of what the features leave of its score.
    """

    precision: Array
    of_status: Array
    of_prior_score: Array
    information: float


def _of_nodes(block: Beliefs, prior_sd: float, n_features: int) -> _OfNodes:
    basis, chances = features(block, n_features).astype(float), block.weights.astype(float)
    mean = basis @ chances
    precision = -swept((basis[:, None] * basis) @ chances - mean[:, None] * mean, n_features)
    # The score of log σ is the sum of (status / σ)², less a constant.
    deviation = block.sd * block.standard
    score = ((block.mean + deviation) / prior_sd) ** 2
    expected = (score * chances).sum(axis=0)
    score -= expected
    with_status, with_score = (basis @ (x * chances) for x in (deviation, score))
    of_status, of_score = (np.einsum("abn,bn->an", precision, x) for x in (with_status, with_score))
    rest = np.sum(score**2 * chances) - np.sum(of_score * with_score)
    return _OfNodes(precision, of_status, of_score, 2 * expected.sum() - rest)
