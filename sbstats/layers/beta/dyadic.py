"""The covariance that allows the two directions of a pair to depend on each other.

A sandwich whose scores are summed within each unordered pair (Aronow, Samii and Assenova 2015)
has the filling Σ s_ij² x_ij x_ijᵀ + Σ s_ij s_ji x_ij x_jiᵀ. Residuals are too small in small
networks, and useless for a node without edges, so the sandwich is not used as it stands. The
model's own covariance is multiplied by the ratio of the whole filling to its first sum: a design
effect between 0 and 2, in which that shrinkage cancels.

The ratio is taken in full for the coefficients and the strongest couplings of statuses. For the
rest it is one number per node, the correlation of its two statuses.
"""

import numpy as np
from scipy import linalg, stats

from sbstats.layers.beta.coupling import Couplings
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.layers.interface import Layer, LayerFit
from sbstats.network.symmetry import common_pairs
from sbstats.numerics.covariance.forms import Covariance, StructuredCovariance
from sbstats.numerics.edges import Array
from sbstats.numerics.paired_covariance import PairedCovariance
from sbstats.numerics.reciprocal_sums import reciprocal_sums
from sbstats.numerics.sums.pair_sums import PairMatrix
from sbstats.numerics.sums.requests import Quantity
from sbstats.report.remedies import Message, Tool

# A node's correlation is pooled with that of all nodes, which counts for this much information.
_POOLED = 5.0
_LEAST_EFFECT = 0.02
# Couplings below the first σ change hardly any standard error, and are left out.
_WEAK, _STRONG, _MAX_STRONG = 0.05, 0.1, 12
_NOTABLE_EFFECT = 1.15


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
    factor[:, : chosen.shape[1]] = chosen @ _power(effect, 0.5, _LEAST_EFFECT)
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
    scale = linalg.block_diag(_power(own[:k, :k], -0.5, 1e-12), _power(own[k:, k:], -0.5, 1e-12))
    return correlation, scale @ (own + cross) @ scale


def _power(matrix: Array, exponent: float, least: float) -> Array:
    """A power of a symmetric matrix, with its eigenvalues raised to `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least) ** exponent) @ vectors.T


def _notable_effects(layer: Layer, fit: LayerFit, chosen: list[int]) -> Array | None:
    """The design effects of some coefficients, unless they are near 1 or unknown."""
    if fit.cov_type != "dyadic" or not chosen:
        return None
    positions = np.array(list(layer.parameters.coefficients.values()))[chosen]
    robust = fit.covariance.restrict(positions).dense()
    effects = linalg.eigvalsh(robust, fit.details["nonrobust"][np.ix_(chosen, chosen)])
    return None if effects.mean() < _NOTABLE_EFFECT else effects


def bootstrap_warning(layer: Layer, fit: LayerFit) -> str | None:
    """What to say of a bootstrap of coefficients whose dyadic errors are not the model's."""
    effects = _notable_effects(layer, fit, list(range(len(layer.parameters.coefficients))))
    if effects is None:
        return None
    return (
        "The bootstrap draws the two directions of a pair independently, but ties are answered: "
        f"the coefficients' variances are about {effects.mean():.2f} times its own. Use bse."
    )


def dependence_warning(
    layer: Layer, fit: LayerFit, restricted: Layer, statistic: float
) -> str | None:
    """What to say of a likelihood ratio of covariates whose dyadic errors are not the model's.

    The ratio is then a sum of chi-squares weighted by the design effects, which is approximated
    by one chi-square with the same mean and variance (Rao and Scott 1981).
    """
    own, theirs = layer.parameters.coefficients, restricted.parameters.coefficients
    added = [k for k, name in enumerate(own) if name not in theirs]
    if (effects := _notable_effects(layer, fit, added)) is None:
        return None
    scale = (effects**2).sum() / effects.sum()
    pvalue = stats.chi2.sf(statistic / scale, effects.sum() / scale)
    return Message(
        "The likelihood ratio takes the two directions of a pair as independent, but ties are "
        f"answered: that makes it about {effects.mean():.2f} times too large. Allowing for this, "
        f"the p-value is {pvalue:.3g}. ",
        Tool("wald_test_terms()"),
        " allows for it too.",
    )
