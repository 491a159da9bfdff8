"""The law of a status's rare jumps, and what the jumps that no rating has seen do to a status."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtr

from sbstats.numerics.pairs import Array


class Mixture(NamedTuple):
    """Normal laws in the first axis, with the logs of their shares."""

    log_share: Array
    mean: Array
    variance: Array


class JumpLaw(NamedTuple):
    """How often a status jumps, and the `mean` and the `sd` of a jump. By default it never does.

    Half of all jumps come with time and half with ratings, since a trader can turn bad in a busy
    week. So a step over a gap g has `rate` (1 + g / `gap`) / 2 jumps on average, where `gap` is
    that of the mean step. In waves, `rate` is simply the number of jumps in a wave.
    """

    rate: float = 0.0
    mean: float = 0.0
    sd: float = 1.0
    gap: float = 1.0

    def expected(self, time: Array | float, steps: Array | float = 0.0) -> Array:
        """The expected number of jumps in some time, in which a status takes so many `steps`."""
        return self.rate * (steps + np.divide(time, self.gap)) / 2

    @property
    def square(self) -> float:
        """The mean square of a jump. Each expected jump adds this much variance."""
        return self.mean**2 + self.sd**2

    def mixture(self, count: Array) -> Mixture:
        """The sum of a Poisson number of jumps: none, or a normal law with the right moments."""
        if not self.rate:
            return Mixture(*np.zeros((3, 1, *np.shape(count))))
        number, nothing = 1 / exprel(-count), np.zeros(np.shape(count))
        variance = number * (self.square + (count - number) * self.mean**2)
        shares = -count, np.log(np.maximum(count / number, 1e-300))
        return Mixture(*map(np.array, (shares, (nothing, number * self.mean), (nothing, variance))))

    def quantiles(self, count: Array, variance: Array, scores: Array) -> Array:
        """Those at some normal `scores` of statuses, less their means: (scores, statuses).

        Each is normal but for `count` expected jumps, which its whole `variance` includes.
        """
        log_share, mean, added = self.mixture(count)
        sd = np.sqrt(np.maximum(variance - count * self.square, 1e-6 * variance + 1e-300) + added)
        each = (mean - count * self.mean)[:, None] + sd[:, None] * scores[:, None]
        low, high, shares = each.min(axis=0), each.max(axis=0), np.exp(log_share)[:, None]
        for _ in range(18 * bool(self.rate)):
            middle = (low + high) / 2
            below = shares * ndtr((middle - each) / sd[:, None] + scores[:, None])
            is_low = below.sum(axis=0) < ndtr(scores)[:, None]
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return (low + high) / 2

    def drawn(self, gaps: Array, rng: np.random.Generator) -> Array:
        """The jumps before some states. A gap of 0 begins a walk."""
        number = rng.poisson(self.expected(gaps, gaps > 0))
        return rng.normal(number * self.mean, np.sqrt(number) * self.sd)
