"""The law of a rating: logit P(level ≤ k) = τ_k − x, where x = a_i + b_j + z'γ.

Belief propagation and statsmodels' methods take this law exactly, and not by a mixture.

A rating says that x plus logistic noise lies between two thresholds. Its probability is the
product of one logistic factor for each of these *bounds*, and of a factor that depends only on the
gap between them. A sign has a single bound, and no gap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from sbstats.mixed.observations import Reporting
from sbstats.mixed.responses import OrderedResponse
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows


@dataclass(frozen=True, eq=False)
class OrderedLogit(OrderedResponse):
    """The response with logistic noise. A sign has one bound only."""

    @cached_property
    def side(self) -> Array:
        if self.n_thresholds == 1:
            return (2 * self.outcome[None] - 1).astype(np.int8)
        return super().side

    @cached_property
    def bound(self) -> Array:
        if self.n_thresholds == 1:
            return np.ones((1, len(self)), dtype=np.intp)
        return np.array([self.outcome, self.outcome + 1], dtype=np.intp)

    def doubled(self) -> "OrderedLogit":
        """Every rating twice."""
        covariates = np.asfortranarray(np.vstack([self.covariates] * 2))
        powers, known = (None if x is None else np.tile(x, 2) for x in (self.powers, self.known))
        return OrderedLogit(np.tile(self.outcome, 2), covariates, powers, known)

    def gaps(self, fixed: Array) -> tuple[Array, Array, Array]:
        """The log of each level's gap factor, its score, and the information of all of them."""
        difference = np.diff(np.eye(self.n_thresholds, self.n_fixed), axis=0)
        gap, count = difference @ fixed, self.counts[1:-1]
        slope = 1 / np.expm1(np.minimum(gap, 700))
        information = (difference.T * count * slope * (1 + slope)) @ difference
        log, score = np.zeros(len(self.counts)), np.zeros((len(self.counts), self.n_fixed))
        log[1:-1], score[1:-1] = np.log(-np.expm1(-gap)), slope[:, None] * difference
        return log, score, information

    def derivatives(self, statuses: Array, fixed: Array) -> tuple[Array, Array, Array]:
        """For given a_i + b_j: each rating's log-likelihood; each bound's slope and curvature."""
        margin = self.side * (statuses + self.offsets(fixed))
        miss = expit(-margin)
        loglike = self.gaps(fixed)[0][self.outcome] - np.logaddexp(0, -margin).sum(axis=0)
        return loglike, self.side * miss, miss * expit(margin)


def filling(counts: Array) -> Reporting:
    """The matrix and the shift that give all thresholds from those between the levels that occur.

    A fold or a simulation may lack a level. It is then given the room of about half a rating.
    """
    filled = np.where(counts > 0, counts, 0.5)
    wanted = logit(np.cumsum(filled)[:-1] / filled.sum())
    known = wanted[np.flatnonzero(counts)[:-1]]
    matrix = np.transpose([np.interp(wanted, known, row) for row in np.eye(len(known))])
    return Reporting(matrix, wanted - matrix @ known)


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
        self._ratings = OrderedLogit(level, no_terms)
        vars(self._ratings)["counts"] = np.bincount(level, minlength=len(thresholds) + 1)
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
        width, thresholds = self._ratings.n_thresholds + 2, self._threshold_rows()
        bounds = (pair_rows(width, bound)[:, 1:-1] @ thresholds for bound in self._ratings.bound)
        return [self._predictor - rows for rows in bounds]

    def score_rows(self) -> sparse.csr_array:
        """The score of each pair."""
        by_level = sparse.csr_array(self._ratings.gaps(self._thresholds)[1])
        scores = (by_level @ self._threshold_rows())[self._ratings.outcome]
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
