"""Errors of coefficients that allow the two ratings of a pair to depend on each other.

The covariance of a fit is ``base + F Fᵀ``, and the coefficients γ have rows in F alone. A rating
with the score s and the row x of the predictor moves them by ``F_γ u``, where ``u = s Fᵀ x``. So x
counts less what the effects explain of it. If a pair's two directions depend on each other, the
variance of the sum of all u is no longer I, but ``I + Σ (u_ij u_jiᵀ + u_ji u_ijᵀ)`` over the pairs.

The same sum over all pairs of ratings of one node or group stands in for its random slopes, where
those would be too many. It is widened as Student's law for so many units would be.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sbstats.interface.layers import NONROBUST, FitOptions
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.pairs import Array, pair_keys, positions
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Note, routine


class Allowance(NamedTuple):
    """What answered ratings change in a fit. F becomes ``F @ stretch``."""

    stretch: Array | None = None
    cov_type: str = "posterior"
    retvals: dict[str, Any] | None = None
    notes: tuple[Note, ...] = ()

    def of(self, covariance: Any) -> PlusLowRank:
        """The covariance with the allowance."""
        if self.stretch is None:
            return covariance
        return PlusLowRank(covariance.base, covariance.factor @ self.stretch)


class ScoredRows(NamedTuple):
    """Each rating's pair, the posterior mean of its score, and its row of the predictor."""

    source: Array
    target: Array
    scores: Array
    predictor: sparse.csr_array


def is_wanted(options: FitOptions) -> bool:
    """Whether ``cov_type=`` asks for the allowance, as the default does."""
    return options.cov_type in (None, "dyadic")


def allowance(
    rows: ScoredRows,
    factor: Array,
    places: Array,
    names: Sequence[str],
    *,
    of_pairs: bool = True,
    units: Sequence[Array] = (),
) -> Allowance:
    """That for the coefficients at `places`. Each of `units` gives every rating's level.

    It never makes an error smaller. In a small study the sum over pairs is noisy, and a variance
    that shrank by chance would make the tests liberal.
    """
    n = int(max(rows.source.max(), rows.target.max())) + 1
    keys, first, pair = np.unique(pair_keys(n, rows.source, rows.target), True, True)
    back = positions(keys, pair_keys(n, rows.target[first], rows.source[first]))
    is_answered = (back >= 0) & of_pairs
    if not (is_answered.any() or units):
        return Allowance()
    basis = np.linalg.qr(factor[places].T)[0]
    moves = rows.scores[:, None] * (rows.predictor @ (factor @ basis))
    by_pair = pair_rows(len(keys), pair).T @ moves
    products = by_pair[is_answered].T @ by_pair[back[is_answered]]
    for unit in units:
        levels, members = np.unique(unit, return_inverse=True)
        by_unit = pair_rows(len(levels), members).T @ moves
        products += by_unit.T @ by_unit * len(levels) / (len(levels) - 3) - by_pair.T @ by_pair
    excess, directions = np.linalg.eigh(products)
    directions = basis @ directions
    stretch = np.eye(len(basis)) + directions * (np.sqrt(1 + excess.clip(0)) - 1) @ directions.T
    nonrobust = dict(zip(names, (factor[places] @ factor[places].T).tolist(), strict=True))
    whose = ["the two ratings of a pair"] * int(is_answered.any())
    whose += ["the ratings of one node or group"] * bool(units)
    note = routine(f"Coefficients' errors allow {', and '.join(whose)} to depend on each other.")
    return Allowance(stretch, "dyadic", {NONROBUST: nonrobust}, (note,))
