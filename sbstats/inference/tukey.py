"""Tukey's method for all pairs among k estimates, in Kramer's form for unequal errors.

SciPy's ``studentized_range`` integrates anew for each value, which takes longer than a whole fit.
Here the tail of the range of k normal scores is tabulated once, and then mixed over the law of the
estimated error.
"""

from functools import lru_cache

import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline

from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import chunks

TUKEY = "tukey"
# Normal scores for the law of the estimated error, with their weights.
_SCORES = np.linspace(-8, 8, 65)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
_LARGEST = 40.0


@lru_cache(maxsize=32)
def _log_tail(k: int) -> CubicSpline:
    """log P(range > q) = log k ∫ φ(z) [Φ(z)ᵏ⁻¹ − (Φ(z) − Φ(z − q))ᵏ⁻¹] dz, in q."""
    q, z = _LARGEST * np.linspace(0, 1, 201) ** 1.5, np.linspace(-8, 30, 381)[:, None]
    below = np.minimum(special.ndtr(z - q) / special.ndtr(z), 1 - 1e-16)
    inner = special.ndtr(z) ** (k - 1) * -np.expm1((k - 1) * np.log1p(-below))
    return CubicSpline(q, np.log(k * 0.1 * (stats.norm.pdf(z) * inner).sum(axis=0)))


def _errors(df: Array) -> Array:
    """The estimated error over the true one, at `_SCORES`: (scores, tests)."""
    distinct, place = np.unique(np.minimum(df, 1e9), return_inverse=True)
    return np.sqrt(stats.chi2.isf(special.ndtr(_SCORES)[:, None], distinct) / distinct)[:, place]


def _tail(t: Array, k: int, errors: Array) -> Array:
    return _WEIGHTS @ np.exp(_log_tail(k)(np.minimum(np.sqrt(2) * t * errors, _LARGEST)))


def tukey_pvalues(t: Array, k: int, df: Array) -> Array:
    """The adjusted p-values of some t statistics. `df` is ∞ for the normal law."""
    each = (_tail(np.abs(t[x]), k, _errors(df[x])) for x in chunks(len(t), 1))
    return np.concatenate(list(each)).clip(max=1)


def tukey_critical(alpha: float, k: int, df: Array) -> Array:
    """The t at which `tukey_pvalues` equal `alpha`. It lies between the plain and Bonferroni's."""
    low, high = (stats.t.isf(alpha / x, df) for x in (2, k * (k - 1)))
    errors = _errors(df)
    for _ in range(30):
        middle = (low + high) / 2
        low, high = np.where(_tail(middle, k, errors) > alpha, [middle, high], [low, middle])
    return (low + high) / 2
