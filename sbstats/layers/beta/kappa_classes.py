"""Sorting senders into those that rarely and those that often send negative edges.

A sender's number of negative edges is nearly Poisson, with mean κ_i times its exposure Σ_j q_ij².
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sbstats.numerics.edges import Array

#: A class with no negative edge is given half of one: κ = 0 would call them impossible.
LEAST_COUNT = 0.5


@dataclass(frozen=True)
class Classes:
    """`high` marks the senders in the class of high κ; none if the data show one class only.

    `effective_df` is how many parameters the choice of classes is worth: the sum over senders of
    the derivative of the posterior mean count in the observed count. A sender whose class is
    beyond doubt adds nothing.
    """

    high: Array
    effective_df: float = 0.0


def classify(count: Array, exposure: Array) -> Classes:
    """Fit a two-class Poisson mixture by EM, and keep it if BIC prefers it to one class."""
    one_class, exposure = Classes(np.zeros(len(count), dtype=bool)), np.maximum(exposure, 1e-100)
    gain, share, low, high = _mixture(count, exposure)
    if gain <= 0 or high <= low:
        return one_class
    posterior = expit(_log_odds(count, exposure, share, low, high))
    is_high = posterior > 0.5
    if is_high.all() or not count[is_high].any():
        return one_class
    slope = posterior * (1 - posterior) * np.log(high / low)
    return Classes(is_high, float(np.minimum(slope * (high - low) * exposure, 1).sum()))


def rival_rates(count: Array, exposure: Array, swapped: Array, kappa: Array) -> Array:
    """The κ that one negative edge more or less could give each sender in place of its own.

    `swapped` is the exposure that a sender would have in the other class. That class moves its
    status, and so can confirm itself: such a sender's class depends on where the search began.
    """
    exposure = np.maximum(exposure, 1e-100)
    gain, share, low, high = _mixture(count, exposure)
    if high <= low:
        return kappa
    # One edge adds this to a sender's log odds, and at most this to the mixture's gain.
    step = math.log(high / low)
    odds, odds_there = (_log_odds(count, x, share, low, high) for x in (exposure, swapped))
    if not np.ptp(kappa):
        return np.minimum(np.where(odds > 0, high, low), 1) if gain > -min(step, 2) else kappa
    side = np.where(kappa > kappa.min(), 1, -1)
    is_torn = (side * odds < step) | (side * odds_there < 0)
    rest = min(count.sum() / exposure.sum(), 1) if gain < min(step, 2) else kappa
    return np.where(is_torn, np.where(side > 0, kappa.min(), kappa.max()), rest)


def _mixture(count: Array, exposure: Array) -> tuple[float, float, float, float]:
    """What two classes gain over one by BIC, the share of the high class, and the two rates."""
    # Senders with the same count and exposures within 1% are pooled, to make EM's cost constant.
    band = np.rint(100 * np.log(exposure)).astype(np.int64)
    band -= band.min()
    _, cell, size = np.unique(
        count * (band.max() + 1) + band, return_inverse=True, return_counts=True
    )
    counts, exposures = np.bincount(cell, count) / size, np.bincount(cell, exposure) / size
    rate = count.sum() / exposure.sum()
    single = count.sum() * (np.log(rate) - 1)
    # Either class may be the rare one, so EM starts from both sides of the common rate.
    above = counts / (rate * exposures)
    fits = [_em(counts, exposures, size, above > cut) for cut in (0.3, 2.0)]
    value, share, low, high = max(fits)
    return value - single - np.log(len(count)), share, low, high


def _log_odds(count: Array, exposure: Array, share: float, low: float, high: float) -> Array:
    return math.log(share / (1 - share)) + count * math.log(high / low) - exposure * (high - low)


def _rate(count: float, exposure: float) -> float:
    return max(count, LEAST_COUNT) / max(exposure, 1e-100)


def _em(
    count: Array, exposure: Array, size: Array, is_high: Array
) -> tuple[float, float, float, float]:
    """The log-likelihood up to a constant, the share of the high class, and the two rates."""
    columns = np.array([size, size * count, size * exposure])
    totals, posterior = columns.sum(axis=1), is_high.astype(float)
    senders, counted, exposed = totals.tolist()
    best = (-np.inf, 0.5, 1.0, 1.0)
    for _ in range(300):
        upper = columns @ posterior
        lower = totals - upper
        if min(upper[0], lower[0]) < 1e-6:
            break
        share = upper[0] / totals[0]
        low, high = _rate(*lower[1:].tolist()), _rate(*upper[1:].tolist())
        odds = _log_odds(count, exposure, share, low, high)
        value = senders * math.log1p(-share) + counted * math.log(low) - exposed * low
        value += size @ np.logaddexp(0, odds)
        previous, best = best[0], (float(value), share, low, high)
        if abs(value - previous) < 1e-5:
            break
        posterior = expit(odds)
    return best
