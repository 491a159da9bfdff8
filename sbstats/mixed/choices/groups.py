"""The status groups of Coie and Dodge (1983): their rule, and each group's chance under a fit.

Arrays of `shares` have the shape (2, pupils, ...), for the likes and the dislikes of one class.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from sbstats.mixed.choices.law import root_of
from sbstats.numerics.pairs import Array

LABELS = ("popular", "rejected", "neglected", "controversial", "average")
# A score that is 0 or 1 but for rounding is not beyond it.
_ROUNDING = 1e-9
_DRAWS = 2039


def _standardised(values: Array) -> tuple[Array, Array]:
    """The z-scores along the first axis, which are NaN without spread, and the sample's sd."""
    centred = values - values.mean(axis=0)
    sd = np.sqrt((centred**2).sum(axis=0) / max(len(values) - 1, 1))
    return centred / np.where(sd > _ROUNDING, sd, np.nan), sd


class Scores(NamedTuple):
    """The four z-scores within a class. `spreads` holds the sd of L − D, and that of L + D."""

    liked: Array
    disliked: Array
    preference: Array
    impact: Array
    spreads: tuple[Array, Array]

    @classmethod
    def of(cls, shares: Array) -> "Scores":
        """Standardise each side, and then their difference and their sum."""
        liked, disliked = (_standardised(x)[0] for x in shares)
        preference, impact = _standardised(liked - disliked), _standardised(liked + disliked)
        return cls(liked, disliked, preference[0], impact[0], (preference[1], impact[1]))

    def groups(self) -> Array:
        """For each of `LABELS`, a mask of its pupils. A pupil without scores has none."""
        sides = np.array([self.liked, self.disliked])
        high, low, far = sides > _ROUNDING, sides < -_ROUNDING, 1 + _ROUNDING
        extreme = [
            (self.preference > far) & high[0] & low[1],
            (self.preference < -far) & low[0] & high[1],
            (self.impact < -far) & low[0] & low[1],
            (self.impact > far) & high[0] & high[1],
        ]
        is_known = ~np.isnan(self.preference + self.impact)
        return np.array([*extreme, ~np.any(extreme, axis=0)]) & is_known


def by_class(room: Array, is_rated: Array) -> Iterator[Array]:
    """The positions of each class's rated pupils."""
    pupils = np.flatnonzero(is_rated)
    pupils = pupils[np.argsort(room[pupils], kind="stable")]
    return iter(np.split(pupils, np.flatnonzero(np.diff(room[pupils])) + 1))


class TrueShares(NamedTuple):
    """The posterior of the shares that each pupil can expect from her raters.

    Attributes
    ----------
    means : (2, n)
    covariance : (2, 2, n)
        That of their logits, as far as a pupil's errors are her own.
    loadings : (2, n, shared)
        Those of the logits on the errors of the priors and the coefficients.
    """

    means: Array
    covariance: Array
    loadings: Array

    def draws(self, pupils: Array) -> Array:
        """Joint draws for one class: (2, pupils, draws). They are the same at every call."""
        own, shared = _points(self.loadings.shape[2])
        x, y = own[:, (np.arange(len(pupils))[:, None] + np.arange(_DRAWS)) % _DRAWS]
        first, both, second = (z[:, None] for z in root_of(self.covariance[:, :, pupils]))
        errors = np.array([first * x, both * x + second * y]) + self.loadings[:, pupils] @ shared
        return expit(logit(self.means[:, pupils, None]) + errors)


@cache
def _points(n_shared: int) -> tuple[Array, Array]:
    """An even lattice of normal pairs in a random order, and normal scores for what is shared.

    Each pupil goes through the whole lattice from another start. That is far more exact than
    independent draws are.
    """
    rng = np.random.default_rng(0)
    k = rng.permutation(_DRAWS) + 0.5
    shared = rng.standard_normal((n_shared, _DRAWS))
    return ndtri([k / _DRAWS, k * (np.sqrt(5) - 1) / 2 % 1]), shared
