"""How precise an estimate of the signed β-model is: its covariance, and the bias of γ."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from sbstats.layers.beta.coupling import ignored_couplings, strongest_couplings
from sbstats.layers.beta.dyadic import dyadic_covariance
from sbstats.layers.beta.estimators import Solution
from sbstats.layers.beta.existence import NoSolution
from sbstats.layers.beta.information import exact_border
from sbstats.layers.beta.law import INFORMATION, MEAN_SLOPE, OBSERVED_INFORMATION, SCORE, VARIANCE
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.numerics.covariance.forms import (
    Covariance,
    DenseCovariance,
    StructuredCovariance,
    invert_from_cholesky,
)
from sbstats.numerics.edges import Array
from sbstats.numerics.sums.requests import Product, Quantity

_NOT_POSITIVE = "the information matrix is not positive definite at the estimate"
# The paper's estimating equation sums y − E[y].
_RESIDUAL = Quantity(lambda law: law.kappa - (1 + law.kappa) * law.p, lambda law, y: y)


def covariance(
    likelihood: Likelihood, solution: Solution, *, observed: bool, cov_type: str | None
) -> tuple[Covariance, float, Array]:
    """The covariance of all of θ, the strongest coupling that it ignores, and the model's for γ.

    For ``moments`` it is the sandwich Σ of Theorem 1, otherwise the inverse information H of
    Theorem 2. For ``"exact"`` the matrices are inverted as they are, not by their diagonals. It is
    right for every contrast that the data identify.
    """
    theta, size, k = solution.theta, 2 * likelihood.n, likelihood.layout.k
    if cov_type == "exact":
        matrix = full_covariance(likelihood, theta, solution.method, observed)
        return DenseCovariance(matrix), 0.0, matrix[size:, size:].copy()
    variance, from_gamma = _separately(likelihood, solution, observed)
    couplings = (strongest_couplings if k else ignored_couplings)(likelihood, theta)
    found: Covariance
    if cov_type == "dyadic":
        score = _RESIDUAL if solution.method == "moments" else SCORE
        found = dyadic_covariance(likelihood, theta, score, variance, from_gamma, couplings)
    else:
        directions, gain, _ = couplings.directions()
        coupled = np.pad(directions * np.sqrt(np.outer(variance, np.abs(gain))), [(0, k), (0, 0)])
        signs = np.append(np.ones(k), np.sign(gain))
        found = StructuredCovariance(
            np.pad(variance, (0, k)), np.hstack([from_gamma, coupled]), signs
        )
    return found, couplings.left_out, from_gamma[size:] @ from_gamma[size:].T


def _separately(likelihood: Likelihood, solution: Solution, observed: bool) -> tuple[Array, Array]:
    """Each status's variance if all else were known, and a root of what the error in γ adds."""
    pairs, exists, k = likelihood.at(solution.theta), likelihood.two_way.exists, likelihood.layout.k
    quantity, nothing = (
        OBSERVED_INFORMATION if observed else INFORMATION,
        np.empty((len(exists), 0)),
    )
    if solution.method == "moments":
        slope, variance = pairs.sums(MEAN_SLOPE, VARIANCE)
        return variance * _reciprocal(slope, exists, observed=False) ** 2, nothing
    if not k:
        return _reciprocal(pairs.sums(quantity)[0], exists, observed), nothing
    assert solution.absorbed is not None
    try:
        information, border = exact_border(pairs, quantity, solution.absorbed)
        root = linalg.cholesky(border.information)
    except linalg.LinAlgError:
        raise NoSolution(_NOT_POSITIVE, np.empty(0, dtype=np.intp)) from None
    from_gamma = np.vstack([-border.absorbed, np.eye(k)]) @ linalg.solve_triangular(root, np.eye(k))
    return _reciprocal(information, exists, observed), from_gamma


def full_covariance(likelihood: Likelihood, theta: Array, method: str, observed: bool) -> Array:
    """The matrix of `covariance` for ``"exact"``."""
    pairs, part = likelihood.exactly_at(theta), likelihood.two_way.part
    if method != "moments":
        return _invert(pairs.gram(OBSERVED_INFORMATION if observed else INFORMATION), part)
    bread = _invert(pairs.gram(MEAN_SLOPE), part)
    return bread @ pairs.gram(VARIANCE) @ bread


def _reciprocal(information: Array, exists: Array, observed: bool) -> Array:
    """A status that does not exist is held at 0, and has no variance."""
    if observed and (bad := (information <= 0) & exists).any():
        raise NoSolution("their observed information is not positive", np.flatnonzero(bad))
    return exists / np.maximum(information, 1e-200)


def _invert(gram: Array, part: Array) -> Array:
    """A generalised inverse: raising the α's of a part as its β's fall changes nothing."""
    size, exists = len(part), np.pad(part >= 0, (0, len(gram) - len(part)), constant_values=True)
    scale = np.sqrt(_reciprocal(gram.diagonal(), exists, observed=True))
    # A status that does not exist is a null direction by itself.
    group = np.where(part >= 0, part, size + np.arange(size))
    null = np.repeat([1, -1], size // 2) / np.where(part >= 0, scale[:size], 1)
    null /= np.sqrt(np.bincount(group, null**2))[group]
    gram *= np.outer(scale, scale)
    gram[:size, :size] += np.outer(null, null) * (group[:, None] == group)
    try:
        root = linalg.cholesky(gram, overwrite_a=True)
    except linalg.LinAlgError:
        raise NoSolution(_NOT_POSITIVE, np.empty(0, dtype=np.intp)) from None
    return invert_from_cholesky(root) * np.outer(scale, scale)


def correct_bias(likelihood: Likelihood, solution: Solution) -> Solution:
    """Take the incidental-parameter bias off γ, and move the statuses along.

    Estimating 2n statuses biases γ by as much as its standard error. By Cox and Snell's (1968)
    formula the score is off by −½ Xᵀ[h (I′ − E l′l″)], where h = 1/u_i + 1/u_j is a pair's
    leverage and I′ the slope of its information. Firth's penalty already cancels the part in I′,
    which is all there is at κ = 0.
    """
    assert solution.absorbed is not None
    (size, k), penalised = solution.absorbed.shape, solution.method == "firth"
    if penalised and not likelihood.kappa.any():
        return solution
    drift = Quantity(
        lambda law: law.score_curvature_covariance - (0 if penalised else law.information_slope)
    )
    pairs = likelihood.at(solution.theta)
    information, border = exact_border(pairs, INFORMATION, solution.absorbed)
    leverage = _reciprocal(information, likelihood.two_way.exists, observed=False)
    (offset,) = pairs.sums(Product(drift, np.append(leverage / 2, np.zeros(k))))
    bias = border.solve(likelihood.two_way, np.maximum(information, 1e-100), offset)[size:]
    theta = solution.theta + np.concatenate([border.absorbed @ bias, -bias])
    return replace(solution, theta=theta, absorbed=border.absorbed)
