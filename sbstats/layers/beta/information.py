"""The structure of the information matrix: diagonal plus rank one, bordered by the covariates."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sbstats.numerics.edges import Array
from sbstats.numerics.solvers import conjugate_gradients
from sbstats.numerics.sums.pair_sums import PairMatrix, PairSums
from sbstats.numerics.sums.requests import Product, Quantity
from sbstats.numerics.two_way import TwoWay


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
