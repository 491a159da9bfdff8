"""The data and κ of a signed β-model, ready to be summed over the observed pairs."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import logit

from sbstats.beta.law import LOGLIKE, NEGATIVE, POSITIVE, EdgeLaw
from sbstats.formula.pairs import PairDesign
from sbstats.numerics.pairs import Array, Degrees, Edges, ObservedPairs
from sbstats.numerics.solvers import conjugate_gradients
from sbstats.numerics.sums.blocks import TwoWay
from sbstats.numerics.sums.grid import DistinctValues, Product, Quantity, Total
from sbstats.numerics.sums.layout import Outcomes, PairLayout
from sbstats.numerics.sums.pair_sums import PairMatrix, PairSums


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Edges, one κ per sender, the observed pairs, and the covariates if there are any."""

    outcomes: Outcomes
    kappa: Array
    design: PairDesign | None = None
    _last: list[PairSums] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def of(
        cls, edges: Edges, kappa: Array, pairs: PairLayout | PairDesign | None = None
    ) -> "Likelihood":
        """On the pairs of a layout or of a design; by default on all pairs."""
        if isinstance(pairs, PairDesign):
            return cls(Outcomes(pairs.layout, edges), kappa, pairs)
        return cls(Outcomes(pairs or PairLayout(ObservedPairs.everything(edges.n)), edges), kappa)

    def with_kappa(self, kappa: Array) -> "Likelihood":
        """The same data under another κ."""
        return replace(self, kappa=kappa)

    @property
    def edges(self) -> Edges:
        """The edges."""
        return self.outcomes.edges

    @property
    def layout(self) -> PairLayout:
        """The observed pairs with their covariates."""
        return self.outcomes.layout

    @property
    def n(self) -> int:
        """The number of nodes."""
        return self.edges.n

    @property
    def observed(self) -> ObservedPairs:
        """The pairs that the likelihood runs over."""
        return self.layout.observed

    @property
    def two_way(self) -> TwoWay:
        """Their connected parts."""
        return self.layout.two_way

    @cached_property
    def _levels(self) -> DistinctValues:
        return DistinctValues.of(self.kappa)

    @property
    def positive_degrees(self) -> Array:
        """The number of positive edges of each of the 2n statuses."""
        return np.concatenate([self.edges.degrees.out_positive, self.edges.degrees.in_positive])

    @cached_property
    def sufficient_statistics(self) -> Array:
        """``Xᵀ(y + κ)``: all that the estimating equation, or a fit at κ = 0, takes from the data.

        Covariates are allowed for at κ = 0 only.
        """
        n, degrees, kappa = self.n, self.edges.degrees, self.kappa
        sent = degrees.out_positive - degrees.out_negative + self.observed.counts[:n] * kappa
        received = degrees.in_positive - degrees.in_negative
        if kappa.any():
            received = received + self.two_way.partners(np.append(kappa, 0 * kappa))[n:]
        return np.concatenate([sent, received, self.design.positive_sums if self.design else []])

    def at(self, theta: Array) -> PairSums:
        """The sums at θ, by whichever method is faster."""
        # A solver's last point is usually the next one asked for, and its grid can serve again.
        if not (self._last and np.array_equal(self._last[0].theta, theta)):
            self._last[:] = [PairSums(self.outcomes, theta.copy(), EdgeLaw, self._levels)]
        return self._last[0]

    def exactly_at(self, theta: Array) -> PairSums:
        """The sums at θ by visiting every pair."""
        return replace(self.at(theta), exactly=True)

    def value(self, theta: Array) -> float:
        """The log-likelihood."""
        return float(self.at(theta).sums(Total(LOGLIKE))[0])

    def part_totals(self, theta: Array, *quantities: Quantity) -> list[Array]:
        """The sum of each quantity within each connected part."""
        if self.two_way.count == 1:
            return [np.ravel(total) for total in self.at(theta).sums(*map(Total, quantities))]
        return [self.two_way.totals(x[: 2 * self.n]) / 2 for x in self.at(theta).sums(*quantities)]

    def raised(self, theta: Array, level: Array) -> Array:
        """θ with the senders of each connected part raised by its `level`."""
        moved = theta.copy()
        moved[: self.n] += self.two_way.spread(level)[: self.n]
        return moved

    def expected_degrees(self, theta: Array) -> Degrees:
        """The expectations of the four signed degrees."""
        n = self.n
        positive, negative = np.maximum(self.at(theta).sums(POSITIVE, NEGATIVE), 0)
        return Degrees(positive[:n], negative[:n], positive[n : 2 * n], negative[n : 2 * n])

    def start(self) -> Array:
        """Rough statuses from the positive degrees, and γ = 0."""
        parts = self.two_way
        share = (self.positive_degrees + 0.5) / (self.observed.counts + 1)
        mean = parts.totals(share) / parts.totals(np.ones_like(share))
        return np.append(logit(share) - parts.spread(logit(mean)) / 2, np.zeros(self.layout.k))


# --------------------------------------------------------------------------------------------------
# The structure of the information matrix: diagonal plus rank one, bordered by the covariates.


@dataclass(frozen=True)
class Border:
    """What the statuses leave of the covariates.

    Attributes
    ----------
    absorbed : (2n, k)
        The weighted regression of each covariate on the sender and receiver indicators.
    information : (k, k)
        The information in what remains: that about γ, allowing for the statuses.
    """

    absorbed: Array
    information: Array

    def solve(self, two_way: TwoWay, status_information: Array, gradient: Array) -> Array:
        """Multiply a gradient of shape (2n + k,) by the inverse of the whole information."""
        statuses, covariates = np.split(gradient, [len(self.absorbed)])
        scale = np.sqrt(np.diag(self.information))
        inverse = np.linalg.pinv(self.information / np.outer(scale, scale), 1e-14, hermitian=True)
        gamma = inverse @ ((covariates - statuses @ self.absorbed) / scale) / scale
        step = two_way.solve(status_information, statuses) - self.absorbed @ gamma
        return np.concatenate([step, gamma])


def remainder_requests(quantity: Quantity, absorbed: Array) -> list[Product]:
    """The sums of `quantity` times each covariate less its absorbed part."""
    weights = np.vstack([-absorbed, np.eye(absorbed.shape[1])])
    return [Product(quantity, column) for column in weights.T.copy()]


def read_border(absorbed: Array, answers: list[Array]) -> tuple[Border, Array]:
    """The border from the answers to `remainder_requests`, and what is still to be absorbed."""
    left, covariates = np.split(np.column_stack(answers), [len(absorbed)])
    information = covariates - absorbed.T @ left
    information = (information + information.T) / 2
    np.fill_diagonal(information, np.maximum(np.diag(information), 1e-200))
    return Border(absorbed, information), left


def exact_border(pairs: PairSums, quantity: Quantity, guess: Array) -> tuple[Array, Border]:
    """The information of each status and the border, with the regression solved to convergence."""
    diagonal, *answers = pairs.sums(quantity, *remainder_requests(quantity, guess))
    diagonal, (rough, left) = diagonal[: len(guess)], read_border(guess, answers)
    scale, matrix = np.maximum(np.abs(diagonal), 1e-100), cache(lambda: PairMatrix(pairs, quantity))
    extra = conjugate_gradients(
        lambda columns: diagonal[:, None] * columns + matrix().across(columns),
        partial(pairs.layout.two_way.solve, scale),
        left,
        # Below the second term, what is left of a covariate is rounding error.
        enough=1e-11 * np.diag(rough.information) + 1e-24 * (scale @ guess**2),
    )
    explained = left.T @ extra
    return diagonal, Border(guess + extra, rough.information - (explained + explained.T) / 2)
