"""How far the statuses are from independent.

Scaled to a unit diagonal, the information of the statuses is [[I, M], [Mᵀ, I]]. The largest
singular value of M is 1, and belongs to the common level. The paper's H takes all others as 0.
Each that is σ instead makes the variance of some contrast of groups 1 / (1 − σ²) times as large.
That happens in a steep hierarchy, wherever covariates tie nodes closely to their own kind, and
where few observed pairs join two groups.
"""

from dataclasses import dataclass

import numpy as np

from sbstats.layers.beta.law import INFORMATION
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import ObservedPairs
from sbstats.numerics.sums.pair_sums import PairMatrix
from sbstats.numerics.sums.requests import Product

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
