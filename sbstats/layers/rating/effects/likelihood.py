"""What one rating says about its predictor, when all else gives that a normal law.

The logistic law is a mixture of normal ones. So its integral against a normal law has a closed
form, which holds however wide that law is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sbstats.layers.rating.propagation.beliefs import chunks
from sbstats.numerics.pairs import Array

# Fitted to the logistic tail: within 0.1% of it up to 6, and within 1.5% up to 14.
_SHARES = np.array([0.16137091, 0.48462331, 0.29640755, 0.05546224, 0.00213599])
_VARIANCES = np.array([1.06812554, 2.33897317, 4.83572352, 9.27419072, 16.97522079])[:, None]
# Beyond this many log-odds a chance is as good as 0, and would soon underflow.
_FAR = 100.0


class Sites(NamedTuple):
    """The quadratic in each rating's two bounds that acts on a normal law as the rating does.

    Attributes
    ----------
    log_chance : (m,)
    slopes : (2, m)
        Its slopes where the predictor is at `centre`, its mean given the rating.
    curvatures : (2, 2, m)
        Minus its second derivatives.
    """

    log_chance: Array
    centre: Array
    slopes: Array
    curvatures: Array


def _standardised(bounds: Array, variance: Array) -> tuple[Array, Array, Array]:
    """The side on which tails are small, and the scores (2, laws, m) there, with their scales."""
    bounds = np.clip(bounds, -_FAR, _FAR)
    side = np.where(bounds[0] + bounds[1] > 0, -1.0, 1.0)
    scale = 1 / np.sqrt(_VARIANCES + variance)
    return side, (side * bounds)[:, None] * scale, scale


def sites(offsets: Array, mean: Array, variance: Array) -> Sites:
    """`offsets` (2, m) holds z'γ minus each bound; the effects add a normal variable to both."""
    count = len(mean)
    chance, slopes, bends = np.empty(count), np.empty((2, count)), np.empty((2, count))
    for rows in chunks(count, 2 * len(_SHARES)):
        side, scores, scale = _standardised(offsets[:, rows] + mean[rows], variance[rows])
        below = ndtr(scores)
        chance[rows] = side * (_SHARES @ (below[0] - below[1]))
        density = np.exp(np.maximum(-0.5 * scores**2, -600)) * scale
        slopes[:, rows], bends[:, rows] = (
            _SHARES @ density,
            side * (_SHARES @ (density * scores * scale)),
        )
    chance = np.maximum(chance, 1e-250)
    unit = np.array([[1.0], [-1.0]]) / (np.sqrt(2 * np.pi) * chance)
    slopes *= unit
    curvatures = slopes[:, None] * slopes
    curvatures[[0, 1], [0, 1]] += bends * unit
    # Far out, the mixture bends the wrong way in places, where the logistic law is straight.
    curvatures *= curvatures.sum(axis=(0, 1)) > 0
    # So far these are the curvatures after the integral, which has flattened them.
    both = curvatures.sum(axis=1)
    curvatures += both[:, None] * (
        both * variance / np.maximum(1 - variance * both.sum(axis=0), 1e-6)
    )
    return Sites(np.log(chance), mean + variance * slopes.sum(axis=0), slopes, curvatures)


@dataclass(frozen=True)
class NormalRule:
    """Stands in for a `Quadrature` where each predictor is normal, with this `variance`.

    Its mean is the one that `chances` is given, plus `shift`.
    """

    variance: Array
    shift: Array | float = 0.0

    def chances(self, thresholds: Array, linear: Array, *unused: object) -> Array:
        """Shape (levels, pairs)."""
        cuts, variance = np.r_[-np.inf, thresholds, np.inf], self.variance
        linear = linear + self.shift
        found = np.empty((len(cuts) - 1, len(linear)))
        for level, rows in ((k, x) for k in range(len(found)) for x in chunks(len(linear), 10)):
            side, scores, _ = _standardised(
                linear[rows] - cuts[level : level + 2, None], variance[rows]
            )
            found[level, rows] = side * (_SHARES @ (ndtr(scores[0]) - ndtr(scores[1])))
        return found / found.sum(axis=0)
