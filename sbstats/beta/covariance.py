"""How precise an estimate is: the paper's H and Σ, what they leave out, and the bias of γ."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sbstats.beta.estimators import NoSolution, Solution
from sbstats.beta.law import INFORMATION, MEAN_SLOPE, OBSERVED_INFORMATION, SCORE, VARIANCE
from sbstats.beta.likelihood import Likelihood, exact_border
from sbstats.numerics.covariance.forms import (
    Covariance,
    DenseCovariance,
    PairedCovariance,
    StructuredCovariance,
    invert_from_cholesky,
)
from sbstats.numerics.pairs import Array, ObservedPairs, common_pairs
from sbstats.numerics.solvers import positive
from sbstats.numerics.sums.grid import Product, Quantity
from sbstats.numerics.sums.pair_sums import PairMatrix, reciprocal_sums

# --------------------------------------------------------------------------------------------------
# How far the statuses are from independent.
#
# Scaled to a unit diagonal, the information of the statuses is [[I, M], [Mᵀ, I]]. The largest
# singular value of M is 1, and belongs to the common level. The paper's H takes all others as 0.
# Each that is σ instead makes the variance of some contrast of groups 1 / (1 − σ²) times as large.
# That happens in a steep hierarchy, wherever covariates tie nodes closely to their own kind, and
# where few observed pairs join two groups.

#: Above this σ, an ignored direction leaves some standard error about 10% too small.
TOO_STRONG = 0.4
RANK = 64

_NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class Couplings:
    """Some singular values `sigma` of M, from the common level's down, with their vectors.

    `left_out` is about the largest σ that is not among them.
    """

    senders: Array
    receivers: Array
    sigma: Array
    left_out: float

    def directions(self, least: float = 0.0) -> tuple[Array, Array, Array]:
        """The scaled inverse information is I + U diag(gain) Uᵀ, with orthonormal columns U.

        Returns U, the gains, and the place in `sigma` that each column belongs to. Moving the two
        sides apart along the common level changes nothing, so that direction is left out. So
        is every σ up to `least`.
        """
        place = np.flatnonzero(self.sigma > least)
        sigma, senders, receivers = (
            self.sigma[place],
            self.senders[:, place],
            self.receivers[:, place],
        )
        together, apart = (np.vstack([senders, side * receivers]) for side in (1, -1))
        gain = np.append(-sigma / (1 + sigma), sigma[1:] / np.maximum(1 - sigma[1:], 1e-12))
        return np.hstack([together, apart[:, 1:]]) / np.sqrt(2), gain, np.append(place, place[1:])


def ignored_couplings(likelihood: Likelihood, theta: Array) -> Couplings:
    """No directions, as in the paper's H, with a lower bound on the σ that this leaves out."""
    strongest = _along_statuses(likelihood, theta)
    if _has_large_gaps(likelihood.observed):
        strongest = strongest_couplings(likelihood, theta, 8).sigma[1:].max(initial=strongest)
    none = np.empty((likelihood.n, 0))
    return Couplings(none, none, np.empty(0), float(strongest))


def _has_large_gaps(observed: ObservedPairs) -> bool:
    """Whether some status lacks a quarter of the pairs of its group."""
    whole = ObservedPairs(observed.sends, observed.receives).counts
    return bool(((observed.counts > 0) & (observed.counts < 0.75 * whole)).any())


def _along_statuses(likelihood: Likelihood, theta: Array) -> float:
    """In a hierarchy, the second σ is close to its value along the statuses themselves."""
    n, pairs, parts = likelihood.n, likelihood.at(theta), likelihood.two_way
    information = np.maximum(pairs.sums(INFORMATION)[0], 1e-200)
    gaps = np.zeros((2, 2 * n))
    for gap, side in zip(gaps, np.repeat(np.eye(2), n, axis=1), strict=True):
        mean = parts.totals(side * information * theta) / parts.totals(side * information)
        gap += side * (theta - parts.spread(mean))
    sizes = gaps**2 @ information
    if sizes.min() < 1e-6:
        return 0.0
    (product,) = pairs.sums(Product(INFORMATION, gaps[1]))
    return float(abs(gaps[0] @ product) / np.sqrt(sizes.prod()))


def strongest_couplings(likelihood: Likelihood, theta: Array, rank: int = RANK) -> Couplings:
    """The largest singular values of M, by subspace iteration.

    Each connected part has a level of its own. Those of several parts are kept out of the search,
    which they would fill, and their common level stands for them.
    """
    n, parts = likelihood.n, likelihood.two_way
    matrix = PairMatrix(likelihood.at(theta), INFORMATION)
    information = np.maximum(matrix.across(np.ones((2 * n, 1))), 1e-200) * parts.exists[:, None]
    root = np.sqrt(information)
    scale = np.divide(1, root, out=np.zeros_like(root), where=root > 0)

    def off_levels(basis: Array) -> Array:
        if parts.count == 1:
            return basis
        means = parts.totals(np.vstack([0 * basis, root[n:] * basis])) / parts.totals(information)
        return basis - 2 * root[n:] * parts.spread(means)[n:]

    start = np.random.default_rng(0).standard_normal((n, min(n, rank)))
    basis = root[n:] * start
    for _ in range(2):
        image = scale[:n] * matrix.times(scale[n:] * off_levels(basis))
        back = scale[n:] * matrix.times(None, scale[:n] * image)
        basis = np.linalg.qr(back)[0]
    basis = off_levels(basis)
    image = scale[:n] * matrix.times(scale[n:] * basis)
    senders, sigma, turn = np.linalg.svd(image, full_matrices=False)
    kept, left_out = sigma > _NEGLIGIBLE, float(sigma[-1]) if n > rank else 0.0
    senders, receivers, sigma = senders[:, kept], basis @ turn[kept].T, sigma[kept]
    if parts.count > 1:
        level = root / np.sqrt(information.sum() / 2)
        senders, receivers = np.hstack([level[:n], senders]), np.hstack([level[n:], receivers])
        sigma = np.append(1.0, sigma)
    return Couplings(senders, receivers, sigma, left_out)


# --------------------------------------------------------------------------------------------------
# How precise an estimate of the signed β-model is: its covariance, and the bias of γ.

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


# --------------------------------------------------------------------------------------------------
# The covariance that allows the two directions of a pair to depend on each other.
#
# A sandwich whose scores are summed within each unordered pair (Aronow, Samii and Assenova 2015)
# has the filling Σ s_ij² x_ij x_ijᵀ + Σ s_ij s_ji x_ij x_jiᵀ. Residuals are too small in small
# networks, and useless for a node without edges, so the sandwich is not used as it stands. The
# model's own covariance is multiplied by the ratio of the whole filling to its first sum: a design
# effect between 0 and 2, in which that shrinkage cancels.
#
# The ratio is taken in full for the coefficients and the strongest couplings of statuses. For the
# rest it is one number per node, the correlation of its two statuses.

# A node's correlation is pooled with that of all nodes, which counts for this much information.
_POOLED = 5.0
_LEAST_EFFECT = 0.02
# Couplings below the first σ change hardly any standard error, and are left out.
_WEAK, _STRONG, _MAX_STRONG = 0.05, 0.1, 12


def dyadic_covariance(
    likelihood: Likelihood,
    theta: Array,
    score: Quantity,
    variance: Array,
    from_gamma: Array,
    couplings: Couplings,
) -> Covariance:
    """The model's covariance, given in its three parts, times the design effect.

    Parameters
    ----------
    score
        Each pair's term in the estimator's equations.
    variance : (2n,)
        That of each status on its own.
    from_gamma : (2n + k, k)
        How the errors in γ, made independent with variance 1, move all of θ.
    """
    n, k, sd = likelihood.n, from_gamma.shape[1], np.sqrt(variance)[:, None]
    directions, gain, place = couplings.directions(_WEAK)
    is_strong = (couplings.sigma[place] > _STRONG) & (place < _MAX_STRONG)
    strong = np.pad(sd * directions[:, is_strong] * np.sqrt(1 + gain[is_strong]), [(0, k), (0, 0)])
    chosen = np.hstack([from_gamma, strong])
    correlation, effect = _design_effects(likelihood, theta, score, chosen, k)
    # Scaled to variance 1, the rest is S (I + U G Uᵀ) S, where S² holds the nodes' correlations.
    # G takes the strong directions out and allows for the weak ones, so the whole stays positive.
    gain = np.where(is_strong, -1, gain)
    wider, narrower = (np.sqrt(1 + side * np.tile(correlation, 2))[:, None] for side in (1, -1))
    factor = np.zeros((2 * n + k, chosen.shape[1] + len(gain)))
    factor[:, : chosen.shape[1]] = chosen @ positive(effect, _LEAST_EFFECT, 0.5)
    rest = factor[: 2 * n, chosen.shape[1] :]
    np.multiply(np.roll(directions, n, axis=0), wider - narrower, out=rest)
    rest += directions * (wider + narrower)
    rest *= sd / 2 * np.sqrt(np.abs(gain))
    signs = np.append(np.ones(chosen.shape[1]), np.sign(gain))
    base, nodes = StructuredCovariance(np.pad(variance, (0, k)), factor, signs), np.arange(n)
    return PairedCovariance(base, nodes, n + nodes, correlation * sd[:n, 0] * sd[n:, 0])


def _design_effects(
    likelihood: Likelihood, theta: Array, score: Quantity, chosen: Array, k: int
) -> tuple[Array, Array]:
    """Each node's correlation, and the ratio for the `chosen` directions, whose first k are γ's."""
    n, pairs, observed = likelihood.n, likelihood.at(theta), likelihood.observed
    square = Quantity(lambda law: 0.0, lambda law, y: score.at(law, y) ** 2)
    mutual = observed if observed.is_complete else common_pairs(observed, observed.transposed)
    by_node, cross = np.zeros(n), np.zeros((chosen.shape[1],) * 2)
    if mutual.count:
        by_node, cross = reciprocal_sums(pairs, mutual, score, chosen)
    squares, border = pairs.border(square)
    size = np.sqrt(np.maximum(squares[:n] * squares[n : 2 * n], 0))
    pooled = by_node.sum() / max(size.sum(), 1e-100)
    limit = 1 - _LEAST_EFFECT
    correlation = np.clip((by_node + _POOLED * pooled) / (size + _POOLED), -limit, limit)
    if not chosen.size:
        return correlation, cross
    statuses, gamma = np.split(chosen, [2 * n])
    half = statuses[:n].T @ PairMatrix(pairs, square).times(statuses[n:])
    half += statuses.T @ border[: 2 * n] @ gamma
    own = (
        half
        + half.T
        + (statuses.T * squares[: 2 * n]) @ statuses
        + gamma.T @ border[2 * n :] @ gamma
    )
    scale = linalg.block_diag(*(positive(x, 1e-12, -0.5) for x in (own[:k, :k], own[k:, k:])))
    return correlation, scale @ (own + cross) @ scale
