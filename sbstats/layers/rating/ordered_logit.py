"""The law of a rating: logit P(level ≤ k) = τ_k − x, where x = a_i + b_j + z'γ.

Here a_i and b_j are *effects*, of the *families* of senders and of receivers. The law takes any
number of them.

A rating says that x plus logistic noise lies between two thresholds. Its probability is the
product of one logistic factor for each of these *bounds*, and of a factor that depends only on the
gap between them. A sign has a single bound, and no gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows


class Family(NamedTuple):
    """Effects with a common normal prior. `prior_sd` is None unless the user has fixed it.

    With `gaps` they are the states of random walks. A gap is the time since the state before, and
    is 0 where a walk begins. `prior_sd` is then that of the beginnings. `freedom` holds the share
    of its variance that each step keeps, where a fixed term for time explains the rest.

    A family that `is_twin` has the members of the one before, and a member's two effects are
    correlated. An `Effect` of the first reaches the twin by adding `size` to the member.
    """

    name: str
    size: int
    prior_sd: float | None = None
    gaps: Array | None = None
    is_twin: bool = False
    freedom: Array | None = None


class Effect(NamedTuple):
    """One summand of every row's predictor: the number of a family, and each row's member of it."""

    family: int
    member: Array


@dataclass(frozen=True, eq=False)
class Observations:
    """Ratings as rows, which is all that an engine knows of them. Two rows may share all effects.

    The *common* parameters, which belong to no family, are (τ, γ).

    Attributes
    ----------
    level : (m,)
        Counted from 0. Each of the `n_levels` occurs.
    covariates : (m, p)
    families, effects
        An undirected tie has two effects of one family.
    time : (m,) or None
        Each row's place in the order of time. Equal times share a place.
    lower_order
        For each covariate, those of the terms that its own term contains.
    reported
        The matrix and the shift that turn τ into the thresholds, or the intercept, of ``params``.
    correlated
        Whether the first two families are correlated within a node. The last then has the members
        2k and 2k + 1 for the two directions of pair k.
    weights : (m,) or None
        The power of each row's likelihood, unless all are 1.
    """

    level: Array
    n_levels: int
    covariates: Array
    families: tuple[Family, ...] = ()
    effects: tuple[Effect, ...] = ()
    time: Array | None = None
    lower_order: Sequence[Sequence[int]] = ()
    reported: tuple[Any, Any] = ([[-1.0]], [0.0])
    correlated: bool = False
    weights: Array | None = None

    @property
    def starts(self) -> Array:
        """Where each family begins among all effects, and where the last ends."""
        return np.cumsum([0, *(family.size for family in self.families)])

    def __len__(self) -> int:
        return len(self.level)

    @property
    def n_thresholds(self) -> int:
        """The number of thresholds."""
        return self.n_levels - 1

    @property
    def n_common(self) -> int:
        """The number of thresholds and coefficients."""
        return self.n_thresholds + self.covariates.shape[1]

    @cached_property
    def counts(self) -> Array:
        """The weighted number of ratings at each level."""
        return np.bincount(self.level, self.weights, self.n_levels)

    def weighted(self, values: Array) -> Array:
        """Some values with a last axis of rows, times the rows' `weights`."""
        return values if self.weights is None else values * self.weights.astype(values.dtype)

    @cached_property
    def side(self) -> Array:
        """Shape (bounds, m): +1 where the rating lies above a bound, and −1 where below."""
        if len(self.bound) == 1:
            return (2 * self.level[None] - 1).astype(np.int8)
        return np.broadcast_to(np.array([[1], [-1]], dtype=np.int8), (2, len(self)))

    @cached_property
    def bound(self) -> Array:
        """Shape (bounds, m): the position of each bound in (−∞, τ, +∞)."""
        if self.n_levels == 2:
            return np.ones((1, len(self)), dtype=np.intp)
        return np.array([self.level, self.level + 1], dtype=np.intp)

    def both_ways(self) -> "Observations":
        """Every rating, followed by every rating with its two effects' members exchanged."""
        first, second = (effect.member for effect in self.effects)
        return replace(
            self,
            effects=(Effect(0, np.append(first, second)), Effect(0, np.append(second, first))),
            level=np.tile(self.level, 2),
            weights=None if self.weights is None else np.tile(self.weights, 2),
            covariates=np.asfortranarray(np.vstack([self.covariates] * 2)),
        )

    def null_thresholds(self) -> Array:
        """The thresholds that fit if x is 0."""
        return logit(np.cumsum(self.counts)[:-1] / self.counts.sum())

    def offsets(self, common: Array, dtype: Any = float) -> Array:
        """Shape (bounds, m): z'γ minus each bound."""
        thresholds, coefficients = np.split(common, [self.n_thresholds])
        offsets = np.concatenate([[np.inf], -thresholds, [-np.inf]], dtype=dtype).take(self.bound)
        if len(coefficients):
            offsets += self.covariates @ coefficients
        return offsets

    def overshoot(self, step: Array, common: Array, statuses: Array | float) -> float:
        """How many times too long a step in the coefficients is; at least 1.

        It may take no rating further to the wrong side of a bound by more than 2. From 2.18 on,
        Newton's steps can swing for ever, and a rare column gets there by a small change.
        """
        if np.abs(shift := self.covariates @ step[self.n_thresholds :]).max() <= 2:
            return 1.0
        room = 2 + np.maximum(self.side * (statuses + self.offsets(common)), 0)
        return float((-self.side * shift / room).max(initial=1))

    def sums(self, values: Array, group: Array, count: int) -> Array:
        """Σ values × ∂offsets/∂common within `count` groups of ratings: (count, common)."""
        width = self.n_levels + 1
        cells = (group * width + self.bound).ravel()
        thresholds = np.bincount(cells, values.ravel(), count * width).reshape(count, width)
        total = values.sum(axis=0)
        terms = [np.bincount(group, total * column, count) for column in self.covariates.T]
        return np.column_stack([-thresholds[:, 1:-1], *terms])

    def by_row(self, values: Array) -> Array:
        """`sums` for each rating alone."""
        found = np.zeros((len(self), self.n_levels + 1), order="F")
        found[np.arange(len(self)), self.bound] = -values
        return np.hstack([found[:, 1:-1], values.sum(axis=0)[:, None] * self.covariates])

    def total(self, values: Array) -> Array:
        """`sums` over all ratings."""
        thresholds = np.bincount(self.bound.ravel(), values.ravel(), self.n_levels + 1)
        return np.append(-thresholds[1:-1], values.sum(axis=0) @ self.covariates)

    def gram(self, weights: Array) -> Array:
        """Σ (∂offsets/∂common)ᵀ weights (∂offsets/∂common), for weights (bounds, bounds, m)."""
        width, by_bound = self.n_levels + 1, weights.sum(axis=1)
        cells = (self.bound[:, None] * width + self.bound).ravel()
        own = np.bincount(cells, weights.ravel(), width**2).reshape(width, width)[1:-1, 1:-1]
        matrix = np.zeros((self.n_common, self.n_common))
        matrix[: self.n_thresholds, : self.n_thresholds] = own
        for place, column in enumerate(self.covariates.T, self.n_thresholds):
            matrix[place] = matrix[:, place] = self.total(by_bound * column)
        return matrix

    def gaps(self, common: Array) -> tuple[Array, Array, Array]:
        """The log of each level's gap factor, its score, and the information of all of them."""
        difference = np.diff(np.eye(self.n_thresholds, self.n_common), axis=0)
        gap, count = difference @ common, self.counts[1:-1]
        slope = 1 / np.expm1(np.minimum(gap, 700))
        information = (difference.T * count * slope * (1 + slope)) @ difference
        log, score = np.zeros(self.n_levels), np.zeros((self.n_levels, self.n_common))
        log[1:-1], score[1:-1] = np.log(-np.expm1(-gap)), slope[:, None] * difference
        return log, score, information

    def derivatives(self, statuses: Array, common: Array) -> tuple[Array, Array, Array]:
        """For given a_i + b_j: each rating's log-likelihood; each bound's slope and curvature."""
        margin = self.side * (statuses + self.offsets(common))
        miss = expit(-margin)
        loglike = self.gaps(common)[0][self.level] - np.logaddexp(0, -margin).sum(axis=0)
        return loglike, self.side * miss, miss * expit(margin)


def filling(counts: Array) -> tuple[Array, Array]:
    """The matrix and the shift that give all thresholds from those between the levels that occur.

    A fold or a simulation may lack a level. It is then given the room of about half a rating.
    """
    filled = np.where(counts > 0, counts, 0.5)
    wanted = logit(np.cumsum(filled)[:-1] / filled.sum())
    known = wanted[np.flatnonzero(counts)[:-1]]
    matrix = np.transpose([np.interp(wanted, known, row) for row in np.eye(len(known))])
    return matrix, wanted - matrix @ known


# --------------------------------------------------------------------------------------------------
# The likelihood of some ratings at given values, for statsmodels' methods.


class RatingLikelihood:
    """The ratings at the positions `rated` among `count` pairs. The other pairs add nothing.

    `predictor` has a row for each rating, and `cut_points` are the positions of the `thresholds`
    in `values`, if they are parameters.
    """

    def __init__(
        self,
        predictor: sparse.csr_array,
        level: Array,
        cut_points: Array,
        values: Array,
        thresholds: Array,
        rated: Array,
        count: int,
    ) -> None:
        self._predictor, self._cut_points, self._thresholds = predictor, cut_points, thresholds
        self._rated, self._count = rated, count
        no_terms = np.empty((len(level), 0))
        self._ratings = Observations(level, len(thresholds) + 1, no_terms)
        self.loglikes, self._slopes, self._curvatures = self._ratings.derivatives(
            predictor @ values, thresholds
        )

    def derivatives(self) -> Array:
        """Each pair's log-likelihood and two derivatives in its linear predictor: (3, pairs)."""
        found = np.zeros((3, self._count))
        sums = self._slopes.sum(axis=0), -self._curvatures.sum(axis=0)
        found[:, self._rated] = self.loglikes, *sums
        return found

    def _threshold_rows(self) -> sparse.csr_array:
        """The derivative of the thresholds in the values."""
        size = self._predictor.shape[1]
        if not len(self._cut_points):
            return sparse.csr_array((1, size))
        return pair_rows(size, self._cut_points)

    def _margin_rows(self) -> list[sparse.csr_array]:
        """For each bound, the derivative of the linear predictor minus that bound."""
        width, thresholds = self._ratings.n_levels + 1, self._threshold_rows()
        bounds = (pair_rows(width, bound)[:, 1:-1] @ thresholds for bound in self._ratings.bound)
        return [self._predictor - rows for rows in bounds]

    def score_rows(self) -> sparse.csr_array:
        """The score of each pair."""
        by_level = sparse.csr_array(self._ratings.gaps(self._thresholds)[1])
        scores = (by_level @ self._threshold_rows())[self._ratings.level]
        for slope, rows in zip(self._slopes, self._margin_rows(), strict=True):
            scores = scores + sparse.diags_array(slope) @ rows
        return sparse.csr_array(pair_rows(self._count, self._rated).T @ scores)

    def information(self) -> Array:
        """Minus the Hessian, written out."""
        thresholds = self._threshold_rows()
        total = (
            thresholds.T @ sparse.csr_array(self._ratings.gaps(self._thresholds)[2]) @ thresholds
        )
        for curvature, rows in zip(self._curvatures, self._margin_rows(), strict=True):
            total = total + rows.T @ sparse.diags_array(curvature) @ rows
        return total.toarray()
