"""What the statuses leave of a formula's covariates, and whether that is enough to estimate."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbstats.errors import FormulaError, first_few
from sbstats.numerics.edges import Array, Edges
from sbstats.numerics.interpolation import Levels
from sbstats.numerics.solvers import conjugate_gradients
from sbstats.numerics.sums.layout import Outcomes, PairLayout
from sbstats.numerics.sums.pair_sums import PairSums
from sbstats.numerics.sums.requests import Product, Quantity

_ONE = Quantity(lambda law: 1.0)


class _NoLaw(NamedTuple):
    shape: tuple[int, ...]


class Absorption:
    """The least-squares regression of each covariate on sender and receiver indicators."""

    def __init__(self, layout: PairLayout, names: tuple[str, ...]) -> None:
        self.layout, self.names = layout, names

    def _sums(self) -> PairSums:
        n, k = self.layout.n, self.layout.k
        theta, levels = np.zeros(2 * n + k), Levels.of(np.zeros(n))
        outcomes = Outcomes(self.layout, Edges(n, *np.empty((3, 0))))
        return PairSums(outcomes, theta, lambda x, _: _NoLaw(x.shape), levels)

    @cached_property
    def absorbed(self) -> Array:
        """The coefficients, with shape (2n, k)."""
        two_way, (counts, border) = self.layout.two_way, self._sums().border(_ONE)
        counts = np.maximum(np.rint(counts[: 2 * self.layout.n]), 1)
        sums, squares = np.split(border, [len(counts)])
        try:
            return conjugate_gradients(
                lambda columns: counts[:, None] * columns + two_way.partners(columns),
                lambda columns: two_way.solve(counts, columns),
                sums,
                enough=1e-24 * squares.diagonal(),
            )
        except np.linalg.LinAlgError:
            raise FormulaError(
                "The observed pairs hang together too loosely to tell the terms from the "
                "statuses. Fit the well-connected groups one at a time."
            ) from None

    @cached_property
    def spread(self) -> Array:
        """The standard deviation of each residual. It raises if a term is not identified."""
        weights, count = (
            np.vstack([-self.absorbed, np.eye(self.layout.k)]),
            self.layout.observed.count,
        )
        sums = self._sums().sums(*(Product(_ONE, column) for column in weights.T.copy()))
        gram = np.array(sums) @ weights / count
        self._check_rank(
            (gram + gram.T) / 2, self.layout.observed.counts @ self.absorbed**2 / (2 * count)
        )
        return np.sqrt(gram.diagonal())

    def _check_rank(self, gram: Array, absorbed_square: Array) -> None:
        names = np.array(self.names, dtype=object)
        if (gone := gram.diagonal() <= 1e-13 * absorbed_square).any():
            where = "" if self.layout.observed.is_complete else " on the observed pairs"
            raise FormulaError(
                f"The statuses absorb {first_few(names[gone])}: a term that is constant{where}, or "
                "a sum of a sender's and a receiver's value, cannot be told from them. Use it in "
                "an interaction only, such as sender(x):same(g), or use compare_groups."
            )
        if (swamped := gram.diagonal() < 1e-8 * absorbed_square).any():
            raise FormulaError(
                f"The statuses absorb all but a ten-thousandth of {first_few(names[swamped])}, "
                "which leaves too few digits. Centre its variables, as in sender(center(year))."
            )
        scale = np.sqrt(gram.diagonal())
        strengths, directions = np.linalg.eigh(gram / np.outer(scale, scale))
        if strengths[0] < 1e-10:
            tied = np.abs(directions[:, 0]) > 1e-4
            raise FormulaError(
                f"The terms {first_few(names[tied], 8)} are collinear, given the statuses. Drop "
                "one."
            )
