"""What an engine is given: a response, its random terms, and each rating's effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import linalg

from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.responses import COEFFICIENT_SD, Response
from sbstats.mixed.terms import Effect, Family
from sbstats.numerics.pairs import Array

#: An engine stops when a step is below this many standard errors, even if `tol` is smaller.
TOLERANCE = 0.01

R_co = TypeVar("R_co", bound=Response, covariant=True)


class Reporting(NamedTuple):
    """``matrix @ τ + shift`` gives the thresholds, or the intercept, of ``params``."""

    matrix: Array
    shift: Array


#: An intercept is minus the only threshold.
INTERCEPT = Reporting(-np.ones((1, 1)), np.zeros(1))


@dataclass(frozen=True, eq=False)
class Observations(Generic[R_co]):
    """Ratings as rows. Two rows may share all effects, and a tie has two effects of one family.

    Attributes
    ----------
    lower_order
        For each covariate, those of the terms that its own term contains.
    reporting
        By default the thresholds are reported as they are.
    """

    response: R_co
    terms: RandomTerms
    effects: tuple[Effect, ...]
    lower_order: Sequence[Sequence[int]] = ()
    reporting: Reporting | None = None

    @property
    def families(self) -> tuple[Family, ...]:
        """Those of all terms."""
        return self.terms.families

    @property
    def starts(self) -> Array:
        """Where each family begins among all effects, and where the last ends."""
        return np.cumsum([0, *(family.size for family in self.families)])


class Standardised(Generic[R_co]):
    """The `observations` with covariates on the scale on which γ has a common, weak prior.

    Each column is taken less its regression on the intercept and on the columns that `lower_order`
    lists for it. Shifting a variable adds only such columns to an interaction, so it leaves the
    prior as it was.

    The unit is the step of a covariate with two values, or of a product of such. For others it is
    2.5 mean absolute deviations: two standard deviations of a normal law (Gelman, 2008), but less
    moved by outliers.
    """

    log_jacobian = 0.0

    def __init__(self, given: Observations[R_co]) -> None:
        original, count = given.response.covariates, given.response.n_thresholds
        lower_order = given.lower_order or [()] * original.shape[1]
        centres, to_original = original.mean(axis=0), np.eye(given.response.n_fixed)
        centred = np.asfortranarray(original - centres)
        is_binary = np.array([((x == x.min()) | (x == x.max())).all() for x in original.T], bool)
        covariates = centred.copy(order="F")
        for place, lower in enumerate(map(list, lower_order)):
            column, weights = covariates[:, place], np.eye(len(centres))[place]
            if lower:
                norms = np.maximum(np.linalg.norm(centred[:, lower], axis=0), 1e-300)
                slopes = np.linalg.lstsq(centred[:, lower] / norms, column, 1e-12)[0]
                weights[lower] = -slopes / norms
                # In a fold or a simulation the others may determine the column, which then stays.
                if (rest := centred @ weights).std() > 1e-9 * column.std():
                    column[:] = rest
                else:
                    weights[lower] = 0
            deviation = np.abs(column).mean()
            main_effects = [k for k in lower if not lower_order[k]] or [place]
            # For two values, twice the variance over the mean deviation is the step between them.
            is_step = deviation > 0 and is_binary[main_effects].all()
            unit = (2 * column.var() / deviation if is_step else 2.5 * deviation) or 1.0
            column /= unit
            to_original[:count, count + place] = centres @ weights / unit
            to_original[count:, count + place] = weights / unit
        self.observations = replace(given, response=replace(given.response, covariates=covariates))
        matrix, shift = given.reporting or Reporting(np.eye(count), np.zeros(count))
        self._count, self._shift = count, np.pad(shift, (0, len(centres)))
        self._to_params = linalg.block_diag(matrix, np.eye(len(centres))) @ to_original

    def reported(self, fixed: Array, root: Array) -> tuple[Array, Array]:
        """The fixed effects and a root of their covariance, as they stand in ``params``."""
        return self._to_params @ fixed + self._shift, self._to_params @ root

    def unbounded(self, fixed: Array, root: Array) -> Array:
        """Mark the coefficients that owe a part that matters to their prior."""
        sd = np.linalg.norm(root[self._count :], axis=1)
        # By how many standard errors the prior has moved each coefficient.
        shrinkage = np.abs(fixed[self._count :]) * sd / COEFFICIENT_SD**2
        return np.asarray((sd > COEFFICIENT_SD / 3) | (shrinkage > 0.25))
