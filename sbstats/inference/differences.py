"""Studentised pairwise differences of normal errors, without listing all pairs."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from sbstats.inference.estimates import NodeEstimates
from sbstats.numerics.edges import Array


class Differences:
    """The errors of some estimates: how to draw them, and the standard error of each pair.

    Independent errors take O(n) memory; correlated ones are written out as a matrix.
    """

    def __init__(self, estimates: NodeEstimates) -> None:
        self.n, covariance = len(estimates.values), estimates.covariance
        self._matrix: Array | None = None
        self.variance = covariance.diagonal()
        #: No pair's variance is below this share of the sum of its two variances.
        self._least_share = 1.0
        if not covariance.independent:
            # Taking out the precision-weighted mean leaves the errors as nearly independent as
            # any shift can, and changes no difference.
            # A node that is alone in its group has no centred error, and gets no weight.
            se = estimates.centred_se
            precision = np.divide(1, se**2, out=np.zeros_like(se), where=se > 1e-7)
            matrix, weights = covariance.dense(), precision / precision.sum()
            with_mean = matrix @ weights
            matrix += weights @ with_mean + 1 / precision.sum()
            matrix -= with_mean[:, None] + with_mean
            self._matrix, self.variance = matrix, matrix.diagonal().copy()
            share = 1 - 2 * matrix / (self.variance[:, None] + self.variance)
            np.fill_diagonal(share, 1)
            self._least_share = float(share.min())
        self._sd = np.sqrt(self.variance)
        self._tail = -ndtri(min(12 / self.n, 0.5))

    @cached_property
    def _root(self) -> Array:
        assert self._matrix is not None
        values, vectors = np.linalg.eigh(self._matrix)
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def draw(self, count: int, seed: np.random.SeedSequence | np.random.Generator) -> Array:
        """`count` draws of the errors, with shape (count, n)."""
        normal = np.random.default_rng(seed).standard_normal((count, self.n))
        return normal * self._sd if self._matrix is None else normal @ self._root

    def se(self, j: Array | int, k: Array) -> Array:
        """The standard errors of j minus k, broadcast; infinite for a node with itself."""
        variance = self.variance[j] + self.variance[k]
        if self._matrix is not None:
            variance = variance - 2 * self._matrix[j, k]
        return np.sqrt(np.where(j == k, np.inf, variance))

    def largest(self, errors: Array) -> float:
        """The largest studentised difference of one draw."""
        z = errors / self._sd
        # Any pair gives a floor; the best among the dozen nodes in each tail gives a high one.
        j, k = (np.flatnonzero(side >= min(self._tail, side.max())) for side in (z, -z))
        floor = np.max((errors[j, None] - errors[k]) / self.se(j[:, None], k))
        return float(self.exceeding(errors, floor)[2].max(initial=floor))

    def exceeding(self, errors: Array, floor: float) -> tuple[Array, Array, Array]:
        """The pairs (j, k) whose studentised difference is at least `floor`, with its values.

        With z the standardised errors, Cauchy-Schwarz bounds a pair's squared value by
        (z_j⁺)² + (z_k⁻)². So both nodes must be fairly far out in their tails, and one of them
        must supply half of the floor's square. That leaves few pairs to look at.
        """
        z = errors / self._sd
        needed = max(floor, 0) ** 2 * self._least_share - 1e-9
        high = _beyond(z, needed - min(z.min(), 0) ** 2)
        low = _beyond(-z, needed - max(z.max(), 0) ** 2)
        half = np.sqrt(needed / 2) if needed > 0 else -np.inf
        is_far, found = z[high] >= half, []
        for j, k in ((high[is_far], low), (high[~is_far], low[-z[low] >= half])):
            value = (errors[j, None] - errors[k]) / self.se(j[:, None], k)
            rows, columns = np.nonzero(value >= floor)
            found.append((j[rows], k[columns], value[rows, columns]))
        j, k, value = map(np.concatenate, zip(*found, strict=True))
        return j, k, value

    def count_above(self, values: Array, chosen: Array, critical: float) -> Array:
        """For each chosen node, how many lie more than `critical` standard errors above it."""
        if self._matrix is None and len(chosen) > 500:
            return self._count_by_buckets(values, chosen, critical)
        everyone = np.arange(self.n)
        return np.array(
            [np.sum(values - values[j] > critical * self.se(j, everyone)) for j in chosen]
        )

    def _count_by_buckets(self, values: Array, chosen: Array, critical: float) -> Array:
        """Sort nodes of similar variance by value, and bisect with their extreme variances.

        Only the nodes between the two answers are compared one by one: O(n^1.5) in all.
        """
        # Sorted queries make the bisections predictable, and several times faster.
        order = np.argsort(values[chosen] + critical * self._sd[chosen])
        own_value, own_variance = values[chosen[order]], self.variance[chosen[order]]
        counts = np.zeros(len(chosen), dtype=np.int64)
        for bucket in np.array_split(np.argsort(self.variance), int(np.sqrt(self.n) / 2) + 1):
            bucket = bucket[np.argsort(values[bucket])]
            value, variance = values[bucket], self.variance[bucket]
            first, last = (
                np.searchsorted(value, own_value + critical * np.sqrt(own_variance + v), "right")
                for v in (variance.min(), variance.max())
            )
            counts += len(bucket) - last
            doubtful = np.flatnonzero(last > first)
            while len(doubtful):
                k = first[doubtful]
                margin = critical * np.sqrt(own_variance[doubtful] + variance[k])
                counts[doubtful] += value[k] - own_value[doubtful] > margin
                first[doubtful] += 1
                doubtful = doubtful[k + 1 < last[doubtful]]
        return counts[np.argsort(order)]


def _beyond(z: Array, square: float) -> Array:
    return np.flatnonzero(z >= np.sqrt(square)) if square > 0 else np.arange(len(z))
