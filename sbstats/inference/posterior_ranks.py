"""Credible intervals for ranks, from posterior draws.

A node's own interval holds the middle of its drawn ranks. Intervals that hold together cannot be
read off so: with many more nodes than draws, every draw is the most extreme for some node. So the
intervals are given a form in advance, and the draws only set the one factor by which all are
widened. That makes them hold for any number of nodes.
"""

import math

import numpy as np

from sbstats._options import Seed, check_count, generator
from sbstats._running import progress
from sbstats.errors import OptionError
from sbstats.inference.estimates import NodeEstimates, critical_value
from sbstats.inference.rank_bounds import _MAX_DEFAULT_DRAWS
from sbstats.layers.interface import Posterior
from sbstats.numerics.edges import Array

_PILOT_DRAWS = 50


class _Bands:
    """Intervals for all ranks, with one free factor.

    A rank is translated into the status that typically has it. A node's band reaches from its
    median toward its far quantiles, with room for the noise in that translation.
    """

    def __init__(self, posterior: Posterior, pilot: Array, share: float) -> None:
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


def posterior_rank_intervals(
    estimates: NodeEstimates,
    *,
    alpha: float,
    simultaneous: bool,
    chosen: Array,
    draws: int | None,
    rng: Seed,
    k: int | None,
) -> tuple[dict[str, Array], str]:
    """``rank_low``, ``rank_high`` and with `k` the ``probability`` of the top; and the method."""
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
        raise OptionError(f"alpha={alpha:g} needs at least {math.ceil(1 / alpha):,} draws.")
    share = max(alpha / (2 * n), 1e-15)
    pilot = np.vstack(list(posterior.batches(_PILOT_DRAWS, random)))
    bands, tails = _Bands(posterior, pilot, share), _Tails(len(chosen), max(tail // 2, 1))
    factors, in_top = [], np.zeros(n)
    with progress("drawing ranks", total=count, unit=" draws") as task:
        for drawn in posterior.batches(count, random):
            ranks = _ranks(drawn)
            tails.add(ranks.take(chosen, axis=1))
            factors += [bands.factor(ranks)] if simultaneous else []
            in_top += 0 if k is None else (ranks <= k).sum(axis=0)
            task.update(len(ranks))
    (low, high), method = tails.limits(), "posterior draws"
    if tail < 2 - simultaneous:
        (low, high), method = _by_overlap(posterior, share, chosen), "single-step bound"
    elif simultaneous:
        wide = bands.ranks(float(np.sort(np.concatenate(factors))[-tail]))
        low, high = np.minimum(low, wide[0][chosen]), np.maximum(high, wide[1][chosen])
    columns = {"rank_low": low.astype(np.int64), "rank_high": high.astype(np.int64)}
    return columns | ({} if k is None else {"probability": in_top[chosen] / count}), method


def _by_overlap(posterior: Posterior, share: float, chosen: Array) -> tuple[Array, Array]:
    """Bonferroni's bound, for a level that is too small for the draws."""
    low, high = posterior.quantiles(np.array([share, 1 - share]))
    above = len(low) - np.searchsorted(np.sort(low), high[chosen], "right")
    return 1 + above, len(low) - np.searchsorted(np.sort(high), low[chosen], "left")
