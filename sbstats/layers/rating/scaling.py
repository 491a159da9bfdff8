"""Covariates on the scale on which their coefficients have a common, weak prior."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbstats.layers.rating.ordered_logit import Observations
from sbstats.numerics.edges import Array


def standardised(
    ratings: Observations, lower_order: Sequence[Sequence[int]]
) -> tuple[Observations, Array]:
    """The ratings with standardised covariates, and the matrix that undoes that for (τ, γ).

    Each column is taken less its regression on the intercept and on the columns that `lower_order`
    lists for it. Shifting a variable adds only such columns to an interaction, so it leaves the
    prior as it was.

    The unit is the step of a covariate with two values, or of a product of such. For others it is
    2.5 mean absolute deviations: two standard deviations of a normal law (Gelman, 2008), but less
    moved by outliers.
    """
    given, count = ratings.covariates, ratings.n_thresholds
    centres, to_original = given.mean(axis=0), np.eye(ratings.n_common)
    centred = np.asfortranarray(given - centres)
    is_binary = np.array([((x == x.min()) | (x == x.max())).all() for x in given.T], dtype=bool)
    covariates = centred.copy(order="F")
    for place, lower in enumerate(map(list, lower_order)):
        column, weights = covariates[:, place], np.eye(len(centres))[place]
        if lower:
            norms = np.maximum(np.linalg.norm(centred[:, lower], axis=0), 1e-300)
            weights[lower] = -np.linalg.lstsq(centred[:, lower] / norms, column, 1e-12)[0] / norms
            # In a fold or a simulation the others may determine the column, which then stays.
            if (rest := centred @ weights).std() > 1e-9 * column.std():
                column[:] = rest
            else:
                weights[lower] = 0
        deviation = np.abs(column).mean()
        # For two values, twice the variance over the mean deviation is the step between them.
        is_step = deviation > 0 and is_binary[_simplest(lower_order, place)].all()
        unit = (2 * column.var() / deviation if is_step else 2.5 * deviation) or 1.0
        column /= unit
        to_original[:count, count + place] = centres @ weights / unit
        to_original[count:, count + place] = weights / unit
    return replace(ratings, covariates=covariates), to_original


def _simplest(lower_order: Sequence[Sequence[int]], place: int) -> list[int]:
    """The main effects that a column is made of; or the column itself, if it is one."""
    return [k for k in lower_order[place] if not lower_order[k]] or [place]
