"""The likelihood of some ratings at given values, for statsmodels' methods."""

import numpy as np
from scipy import sparse

from sbstats.layers.rating.ordered_logit import Observations
from sbstats.numerics.edges import Array
from sbstats.numerics.sums.requests import pair_rows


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
        self._ratings = Observations(rated, rated, level, no_terms, len(thresholds) + 1)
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
