"""Counts of mutual pairs and of triangles, by sign."""

import numpy as np
from scipy import sparse

from sbstats.numerics.edges import Array, Edges


def mutual_pairs(edges: Edges) -> Array:
    """Pairs with edges both ways: both positive, one of each sign, both negative."""
    matrix = edges.matrix(np.where(edges.sign > 0, 1, 2).astype(np.int8))
    return (
        np.bincount(sparse.csr_array(matrix.multiply(matrix.T)).data, minlength=5)[[1, 2, 4]] // 2
    )


def _oriented(edges: Edges) -> list[sparse.csr_array]:
    """The positive and the negative ties, each pointing to its better-connected end.

    That way round every triangle is one path and its shortcut, and there are few paths.
    """
    rank = np.argsort(np.argsort(np.sum(edges.degrees, axis=0), kind="stable"))
    ends = np.sort([rank[edges.source], rank[edges.target]], axis=0)
    ties = sparse.csr_array((edges.sign.astype(np.int32), tuple(ends)), shape=(edges.n, edges.n))
    return [(ties > 0).astype(np.int32), (ties < 0).astype(np.int32)]


def triangle_work(edges: Edges) -> float:
    """The number of two-step paths that `triangles` walks."""
    positive, negative = _oriented(edges)
    ties = positive + negative
    return float(ties.sum(axis=0) @ ties.sum(axis=1).astype(float))


def triangles(edges: Edges) -> Array:
    """Triangles with 0, 1, 2 and 3 negative sides.

    Direction is ignored. A side has the sign of the sum of its two edges; 0 is no side.
    """
    sides, counts = _oriented(edges), np.zeros(4, dtype=np.int64)
    for first, second in np.ndindex(2, 2):
        paths = sides[first] @ sides[second]
        for third in (0, 1):
            counts[first + second + third] += paths.multiply(sides[third]).sum()
    return counts
