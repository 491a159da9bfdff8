"""What the joint posterior of its two ends says about each rating.

A status enters through its *features*: the first Hermite polynomials of its knot. They stand for
the location, the spread and the skew of its belief.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from sbstats.layers.rating.propagation.beliefs import TINY, Beliefs, parts
from sbstats.numerics.edges import Array


class PairMoments(NamedTuple):
    """One entry for each rating, in the last axis.

    Attributes
    ----------
    misses : (bounds, m)
        The posterior chance that a second rating would fall beyond each bound.
    covariance : (d, d, m), where d is twice the number of features, plus the bounds
        Of the sender's features, the receiver's features, and those chances.
    statuses : (2, 2, m)
        The covariance of the two statuses themselves.
    left_out : (m,)
        The chance of the rating given all the others, without its gap factor.
    """

    misses: Array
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
    for whole in parts(count, rows * columns // 4):
        part = slice(whole.start, min(whole.stop, count))
        hits = (senders.gather(odds[0], part) * offset_odds[:, None, part])[:, :, None]
        hits = hits * receivers.gather(odds[1], part)[:, None]
        hits += 1
        np.reciprocal(hits, out=hits)
        joint = senders.cavity(part)[:, None] * receivers.cavity(part)
        for hit in hits:
            joint *= hit
        total = found.left_out[part] = joint.sum(axis=(0, 1)) + TINY
        joint *= 1 / total
        found.statuses[..., part] = _status_covariance(ends, joint, part)
        joint = joint.reshape(rows * columns, -1)
        misses = np.subtract(1, hits, out=hits).reshape(len(offset_odds), *joint.shape)
        weighted, second = misses * joint, found.covariance[..., part]
        second[:both, :both] = (products @ joint).reshape(both, both, -1)
        second[both:, :both] = basis @ weighted
        second[:both, both:] = second[both:, :both].swapaxes(0, 1)
        second[both:, both:] = np.einsum("akm,bkm->abm", weighted, misses)
        mean = np.vstack([basis @ joint, weighted.sum(axis=1)])
        second -= mean[:, None] * mean
        found.misses[:, part] = mean[both:]
    return found


def _status_covariance(ends: list[Beliefs], joint: Array, part: slice) -> Array:
    """From the joint weights of some ratings, with shape (knots, knots, ratings)."""
    centred, variances = [], []
    for end, weights in zip(ends, (joint.sum(axis=1), joint.sum(axis=0)), strict=True):
        points = end.standard.take(end.end[part], axis=1, mode="wrap")
        points -= np.einsum("km,km->m", weights, points)
        points *= end.sd[end.end[part]].astype(end.dtype)
        centred.append(points)
        variances.append(np.einsum("km,km->m", weights * points, points))
    shared = np.einsum("km,km->m", np.einsum("klm,lm->km", joint, centred[1]), centred[0])
    return np.array([[variances[0], shared], [shared, variances[1]]])


def swept(matrices: Array, count: int) -> Array:
    """Goodnight's sweep of the first `count` variables, for covariances of shape (d, d, m).

    In place, it leaves minus their inverse, the regressions of the others on them, and what those
    leave. LAPACK would take a call for each matrix.
    """
    for part in parts(matrices.shape[-1], 4):
        piece = matrices[..., part]
        for k in range(count):
            inverse = 1 / np.maximum(piece[k, k], 1e-4)
            row = piece[k] * inverse
            piece -= piece[k][:, None] * row
            piece[k], piece[:, k], piece[k, k] = row, row, -inverse
    return matrices
