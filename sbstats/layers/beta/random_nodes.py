"""The chance of an edge with a stranger, who is taken to be like a random node of the fit."""

import numpy as np
from scipy.special import expit

from sbstats.numerics.edges import Array

_BANDS = 200


def edge_chances(statuses: Array, part: Array, ends: Array, linear: Array) -> Array:
    """`ends` (2, pairs) holds positions in `statuses`, or −1. `linear` leaves those ends out.

    A stranger joins the connected `part` of its partner. Two strangers join any one part together.
    """
    statuses, parts = statuses.reshape(2, -1), part.reshape(2, -1)
    found, home = np.empty(len(linear)), np.where(ends < 0, -1, part[ends]).max(axis=0)
    cases = np.vstack([home, ends[0] < 0])
    for place, is_sender in np.unique(cases, axis=1).T:
        if place < 0:
            sums = [_two_nodes(statuses, parts == k) for k in range(part.max() + 1)]
            points, weights = _banded(*map(np.concatenate, zip(*sums, strict=True)))
        else:
            points, weights = _banded(statuses[1 - is_sender, parts[1 - is_sender] == place])
        rows = np.flatnonzero((home == place) & (cases[1] == is_sender))
        found[rows] = sum(w * expit(linear[rows] + x) for x, w in zip(points, weights, strict=True))
        found[rows] /= weights.sum()
    return found


def _two_nodes(statuses: Array, is_member: Array) -> tuple[Array, Array]:
    (first, own), (second, other) = (
        _banded(x[y]) for x, y in zip(statuses, is_member, strict=True)
    )
    return np.add.outer(first, second).ravel(), np.outer(own, other).ravel()


def _banded(values: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """The mean and the weight of the values in each of some narrow bands."""
    weights = np.ones(len(values)) if weights is None else weights
    total, sums = (np.histogram(values, _BANDS, weights=x)[0] for x in (weights, weights * values))
    return sums[total > 0] / total[total > 0], total[total > 0]
