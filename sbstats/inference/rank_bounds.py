"""Bounds on ranks: confidence sets from normal errors, and credible intervals from a posterior."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from sbstats._options import Seed, check_count, generator
from sbstats._running import progress, seeds
from sbstats.errors import OptionError
from sbstats.inference.estimates import NodeEstimates, critical_value
from sbstats.interface.layers import BlockPosterior
from sbstats.numerics.pairs import Array

# --------------------------------------------------------------------------------------------------
# Studentised pairwise differences of normal errors, without listing all pairs.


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


# --------------------------------------------------------------------------------------------------
# Confidence sets for ranks (Mogstad, Romano, Shaikh and Wilhelm, 2024).
#
# A node's rank is at least one more than the number of nodes that are significantly above it, and
# at most n less the number significantly below. The sets cover if no claim "j is above k" is
# wrong, so the claims are made with the familywise error rate under control, by stepping down on
# the largest studentised difference among the pairs that are still open.

MAX_INDEPENDENT = 250_000
MAX_CORRELATED = 2000
#: The most nodes × chosen nodes × draws for which marginal sets are stepped down.
MAX_MARGINAL_WORK = 500_000_000
_MAX_MARGINAL_CELLS = 12_000_000
_MAX_DEFAULT_DRAWS = 50_000


class Draws:
    """Draws of the errors in batches, any of which can be made again instead of being kept."""

    def __init__(self, differences: Differences, count: int, rng: Seed) -> None:
        self.count, self._differences = count, differences
        self._batch = max(1, (1 << 17) // differences.n)
        self._seeds = seeds(rng, math.ceil(count / self._batch))

    def each(self, wanted: Array | None = None) -> Iterator[Array]:
        """All draws, or those at the increasing positions `wanted`."""
        batches, rows = np.divmod(np.arange(self.count) if wanted is None else wanted, self._batch)
        for batch in np.unique(batches):
            size = min(self._batch, self.count - batch * self._batch)
            yield from self._differences.draw(size, self._seeds[batch])[rows[batches == batch]]


def normal_rank_intervals(
    estimates: NodeEstimates,
    *,
    alpha: float,
    simultaneous: bool,
    chosen: Array,
    draws: int | None,
    rng: Seed,
    groups: int = 1,
) -> tuple[dict[str, Array], str]:
    """``rank_low`` and ``rank_high`` of the `chosen` in one group, and the method's name.

    For the sets of several `groups` to hold together, those share the level.
    """
    n, asked, alpha = len(estimates.values), alpha, alpha / groups
    count = max(2000, math.ceil(50 / alpha)) if draws is None else check_count("draws", draws)
    # The critical value is this many from the top among the draws, which makes it valid for any
    # number of them.
    tail = math.floor(alpha * (count + 1) + 1e-9)
    if tail < 1:
        shared = f", shared by {groups:,} groups," if groups > 1 else ""
        raise OptionError(f"alpha={asked:g}{shared} needs at least {math.ceil(1 / alpha):,} draws.")
    affordable = draws is not None or count * groups <= _MAX_DEFAULT_DRAWS
    covariance, method = estimates.covariance, "single-step bound"
    if n == 1:
        return {"rank_low": np.ones_like(chosen), "rank_high": np.ones_like(chosen)}, "step-down"
    limit = MAX_INDEPENDENT if covariance.independent else MAX_CORRELATED
    if n > limit or not covariance.exact_diagonal:
        above, below = _count_by_overlap(estimates, chosen, _sidak(alpha, n))
    else:
        differences, values = Differences(estimates), estimates.values
        cells = n * count
        if simultaneous and not affordable:
            critical = _sidak(alpha, n * (n - 1) // 2)
            above, below = (differences.count_above(v, chosen, critical) for v in (values, -values))
        elif simultaneous:
            method = "step-down"
            critical = step_down(differences, values, Draws(differences, count, rng), tail)
            above, below = (differences.count_above(v, chosen, critical) for v in (values, -values))
        elif cells <= _MAX_MARGINAL_CELLS and cells * len(chosen) <= MAX_MARGINAL_WORK:
            method = "step-down"
            errors = np.array(list(Draws(differences, count, rng).each()))
            above, below = _marginal_step_down(differences, values, chosen, errors, tail)
        else:
            critical = _sidak(alpha, n - 1)
            above, below = (differences.count_above(v, chosen, critical) for v in (values, -values))
    return {"rank_low": 1 + above, "rank_high": n - below}, method


def step_down(differences: Differences, values: Array, draws: Draws, tail: int) -> float:
    """The critical value at which the step-down over all ordered pairs stops.

    Half of the pairs, those in the wrong order, always stay open. So the critical value cannot
    fall far, and only the largest draws and their largest pairs can ever decide it.
    """
    largest = np.array([differences.largest(draw) for draw in draws.each()])
    order = np.argsort(-largest)
    kept = np.sort(order[: 4 * tail + 10])
    floor, critical = float(largest[kept].min()), float(largest[order[tail - 1]])
    records = []
    for draw in draws.each(kept):
        j, k, value = differences.exceeding(draw, floor)
        records.append(((values[j] - values[k]) / differences.se(j, k), value))
    while True:
        still = [value[observed <= critical].max(initial=floor) for observed, value in records]
        lower = float(np.sort(still)[-tail])
        if lower >= critical:
            return critical
        critical = lower


def _marginal_step_down(
    differences: Differences, values: Array, chosen: Sequence[int] | Array, errors: Array, tail: int
) -> tuple[Array, Array]:
    everyone, errors = np.arange(differences.n), np.ascontiguousarray(errors.T)
    above, below = [], []
    for j in chosen:
        se = differences.se(j, everyone)
        observed = (values - values[j]) / se
        order = np.argsort(observed)
        observed, null = observed[order], (errors[order] - errors[j]) / se[order, None]
        # "k is above j" stays open for a prefix of this order, "k is below j" for a suffix.
        stop, start, last = len(order), 0, None
        while (stop, start) != last:
            last = (stop, start)
            largest = np.maximum(null[:stop].max(axis=0), -null[start:].min(axis=0))
            critical = np.partition(largest, -tail)[-tail]
            stop = int(np.searchsorted(observed, critical, "right"))
            start = int(np.searchsorted(observed, -critical, "left"))
        above.append(len(order) - stop)
        below.append(start)
    return np.array(above), np.array(below)


def _sidak(alpha: float, count: int) -> float:
    """A bound on `count` absolute normal variables that holds under any correlation."""
    return critical_value(-math.expm1(math.log1p(-alpha) / count))


def _count_by_overlap(
    estimates: NodeEstimates, chosen: Array, critical: float
) -> tuple[Array, Array]:
    margin = critical * estimates.centred_se
    return _clear_of(estimates.values - margin, estimates.values + margin, chosen)


def _clear_of(low: Array, high: Array, chosen: Array) -> tuple[Array, Array]:
    """How many intervals lie wholly above, and wholly below, that of each chosen node."""
    above = len(low) - np.searchsorted(np.sort(low), high[chosen], "right")
    return above, np.searchsorted(np.sort(high), low[chosen], "left")


# --------------------------------------------------------------------------------------------------
# Credible intervals for ranks, from posterior draws.
#
# A node's own interval holds the middle of its drawn ranks. Intervals that hold together cannot be
# read off so: with many more nodes than draws, every draw is the most extreme for some node. So the
# intervals are given a form in advance, and the draws only set the one factor by which all are
# widened. That makes them hold for any number of nodes.

_PILOT_DRAWS = 50


class _Bands:
    """Intervals for all ranks, with one free factor.

    A rank is translated into the status that typically has it. A node's band reaches from its
    median toward its far quantiles, with room for the noise in that translation.
    """

    def __init__(self, posterior: BlockPosterior, pilot: Array, share: float) -> None:
        pilot = np.sort(pilot, axis=1)
        self._typical, noise = pilot.mean(axis=0), critical_value(2 * share) * pilot.std(axis=0)
        low, median, high = posterior.quantiles(np.array([share, 0.5, 1 - share]))
        self._median = median.astype(np.float32)
        self._below, self._above = (
            np.hypot(end - median, np.interp(end, self._typical, noise)).astype(np.float32)
            for end in (low, high)
        )

    def factor(self, ranks: Array) -> Array:
        """For each draw of all ranks, the least factor at which the bands hold it."""
        gap = self._typical[::-1].take(ranks - 1, mode="wrap") - self._median
        return np.maximum((gap / self._above).max(axis=1), -(gap / self._below).min(axis=1))

    def ranks(self, factor: float) -> tuple[Array, Array]:
        """The lowest and the highest rank within each band."""
        n, factor = len(self._typical), factor * (1 + 1e-4) + 1e-6
        low = n + 1 - np.searchsorted(self._typical, self._median + factor * self._above, "right")
        return low, n - np.searchsorted(self._typical, self._median - factor * self._below, "left")


class _Tails:
    """The `tail` smallest and largest of each node's ranks, without keeping all draws."""

    def __init__(self, n: int, tail: int) -> None:
        self._tail, self._kept, self._waiting = tail, np.empty((n, 0), np.int32), list[Array]()

    def add(self, ranks: Array) -> None:
        self._waiting.append(ranks)
        if len(self._waiting) * len(ranks) >= 3 * self._tail + 20:
            self._merge()

    def _merge(self) -> None:
        kept = np.vstack([self._kept.T, *self._waiting]).T.copy()
        kept.sort(axis=1)
        self._kept, self._waiting = np.delete(kept, np.s_[self._tail : -self._tail], axis=1), []

    def limits(self) -> tuple[Array, Array]:
        self._merge()
        return self._kept[:, self._tail - 1], self._kept[:, -self._tail]


def _ranks(drawn: Array) -> Array:
    # Each node's place rides in the low half of a key that sorts as its draw does, since sorting
    # is twice as fast as argsort.
    bits, n = drawn.astype(np.float32, copy=False).view(np.int32), drawn.shape[1]
    keys = (bits ^ ((bits >> 31) & 0x7FFFFFFF)).astype(np.int64) << 32 | np.arange(n)
    keys.sort(axis=1)
    ranks, from_top = np.empty(drawn.shape, np.int32), np.arange(n, 0, -1, dtype=np.int32)
    for row, order in zip(ranks, keys & 0xFFFFFFFF, strict=True):
        row[order] = from_top
    return ranks


def is_in_set(rank: Array, k: int, n: int) -> Array:
    """Whether a rank among `n` is in the top `k`, or for a negative `k` in the bottom −`k`."""
    return rank <= k if k > 0 else rank > n + k


def posterior_rank_intervals(
    estimates: NodeEstimates,
    *,
    alpha: float,
    simultaneous: bool,
    chosen: Array,
    draws: int | None,
    rng: Seed,
    k: int | None,
    groups: int = 1,
) -> tuple[dict[str, Array], str]:
    """As `normal_rank_intervals`. With `k`, also the ``probability`` of `is_in_set`."""
    asked, alpha = alpha, alpha / groups
    posterior, n, random = estimates.posterior, len(estimates.values), generator(rng)
    assert posterior is not None
    count = int(np.clip(20_000_000 // n, 1000, 4000))
    if draws is not None:
        count = check_count("draws", draws)
    elif 20 / alpha <= _MAX_DEFAULT_DRAWS:
        count = max(count, math.ceil(20 / alpha))
    # A limit that is this many from the end among the draws is valid for any number of them.
    tail = math.floor(alpha * (count + 1) + 1e-9)
    if tail < 1 and draws is not None:
        raise OptionError(f"alpha={asked:g} needs at least {math.ceil(1 / alpha):,} draws.")
    if n == 1:
        columns: dict[str, Array] = dict.fromkeys(("rank_low", "rank_high"), np.ones_like(chosen))
        return columns | ({} if k is None else {"probability": np.ones(1)}), "posterior draws"
    share = max(alpha / (2 * n), 1e-15)
    pilot = np.vstack(list(posterior.batches(_PILOT_DRAWS, random)))
    bands, tails = _Bands(posterior, pilot, share), _Tails(len(chosen), max(tail // 2, 1))
    factors, in_top = [], np.zeros(n)
    with progress("drawing ranks", total=count, unit=" draws") as task:
        for drawn in posterior.batches(count, random):
            ranks = _ranks(drawn)
            tails.add(ranks.take(chosen, axis=1))
            factors += [bands.factor(ranks)] if simultaneous else []
            in_top += 0 if k is None else is_in_set(ranks, k, n).sum(axis=0)
            task.update(len(ranks))
    (low, high), method = tails.limits(), "posterior draws"
    if tail < 2 - simultaneous:
        (low, high), method = _by_overlap(posterior, share, chosen), "single-step bound"
    elif simultaneous:
        wide = bands.ranks(float(np.sort(np.concatenate(factors))[-tail]))
        low, high = np.minimum(low, wide[0][chosen]), np.maximum(high, wide[1][chosen])
    columns = {"rank_low": low.astype(np.int64), "rank_high": high.astype(np.int64)}
    return columns | ({} if k is None else {"probability": in_top[chosen] / count}), method


def _by_overlap(posterior: BlockPosterior, share: float, chosen: Array) -> tuple[Array, Array]:
    """Bonferroni's bound, for a level that is too small for the draws."""
    low, high = posterior.quantiles(np.array([share, 1 - share]))
    above, below = _clear_of(low, high, chosen)
    return 1 + above, len(low) - below
