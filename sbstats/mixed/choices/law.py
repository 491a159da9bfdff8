"""The law of one choice: a rater likes a classmate, or else dislikes her, or passes her over.

`linear` (2, pairs) holds the log-odds of a like, and those of a dislike if there is no like. So no
pair is both.
"""

from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special, stats
from scipy.special import expit

from sbstats.numerics.pairs import Array

SIDES = ("liked", "disliked")
#: The sign of each side's edges.
SIGNS = np.array([[1], [-1]])
_POINTS, _WEIGHTS = hermegauss(9)


def root_of(covariance: Array) -> tuple[Array, Array, Array]:
    """The three entries of the Cholesky factors of covariances with the shape (2, 2, ...)."""
    first = np.sqrt(np.maximum(covariance[0, 0], 1e-12))
    second = np.sqrt(np.maximum(covariance[1, 1], 0))
    shared = np.clip(covariance[0, 1] / first, -second, second)
    return first, shared, np.sqrt(second**2 - shared**2)


def chances(linear: Array, covariance: Array | None = None) -> Array:
    """Those of a dislike, of neither and of a like. `linear` may have normal noise."""
    if covariance is None:
        rest = expit(-linear[0])
        return np.array([rest * expit(linear[1]), rest * expit(-linear[1]), expit(linear[0])])
    first, shared, second = root_of(covariance)
    found = np.zeros((3, *linear.shape[1:]))
    for (x, u), (y, v) in product(zip(_POINTS, _WEIGHTS, strict=True), repeat=2):
        if u * v > 1e-4:
            moved = [linear[0] + first * x, linear[1] + shared * x + second * y]
            found += u * v * chances(np.array(moved))
    return found / found.sum(axis=0)


def derivatives(linear: Array, sign: Array) -> Array:
    """Each side's log-likelihood, and two derivatives in its predictor: (2, 3, pairs)."""
    is_chosen, chance = sign == SIGNS, expit(linear)
    found = special.log_expit(np.where(is_chosen, linear, -linear)), is_chosen - chance
    is_open = np.array([np.ones(len(sign)), sign <= 0])
    return np.stack([*found, -chance * expit(-linear)], axis=1) * is_open[:, None]


# --------------------------------------------------------------------------------------------------
# A cap: "name three", or "up to three".


def cap_of(counts: Array, classmates: Array, room: Array) -> int:
    """The number of choices at which the raters' `counts` pile up, or 0 if there is none.

    Few raters lie above a cap, and clearly fewer than would if each chose as readily as her class.
    """
    at = np.bincount(counts, minlength=2)
    above = len(counts) - np.cumsum(at)
    cap = 1 + int(np.argmax((at - 4 * above)[1:]))
    rate = np.bincount(room, counts)[room] / np.bincount(room, classmates)[room]
    expected = stats.binom.sf(cap, classmates, rate).sum()
    return cap * bool(at[cap] > 4 * above[cap] and stats.poisson.cdf(above[cap], expected) < 0.05)


def draw(linear: Array, source: Array, kept: list[Array | None], rng: np.random.Generator) -> Array:
    """The sign of each pair, which are sorted by `source`.

    On a side whose counts are `kept`, each rater names that many: those who appeal to her most.
    """
    sign = np.zeros(len(source), dtype=np.int8)
    for own, counts, (value,) in zip(linear, kept, SIGNS, strict=True):
        appeal = np.where(sign == 0, own + rng.logistic(size=len(own)), -np.inf)
        if counts is None:
            sign[appeal > 0] = value
            continue
        order = np.lexsort((-appeal, source))
        named = order[np.arange(len(source)) - np.searchsorted(source, source) < counts[source]]
        sign[named[sign[named] == 0]] = value
    return sign
