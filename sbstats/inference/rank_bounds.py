"""Confidence sets for ranks (Mogstad, Romano, Shaikh and Wilhelm, 2024).

A node's rank is at least one more than the number of nodes that are significantly above it, and
at most n less the number significantly below. The sets cover if no claim "j is above k" is
wrong, so the claims are made with the familywise error rate under control, by stepping down on
the largest studentised difference among the pairs that are still open.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sbstats._options import Seed, check_count
from sbstats._parallel import seeds
from sbstats.errors import OptionError
from sbstats.inference.differences import Differences
from sbstats.inference.estimates import NodeEstimates, critical_value
from sbstats.numerics.edges import Array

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
    low, high = estimates.values - margin, estimates.values + margin
    above = len(low) - np.searchsorted(np.sort(low), high[chosen], "right")
    return above, np.searchsorted(np.sort(high), low[chosen], "left")
