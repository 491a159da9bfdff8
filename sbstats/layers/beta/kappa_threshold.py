"""The paper's estimate of κ (Appendix D): a threshold, then restricted maximum likelihood."""

import numpy as np
import pandas as pd
from scipy import optimize

from sbstats.layers.beta.existence import NoSolution, unbounded_statuses
from sbstats.layers.beta.kappa_likelihood import KAPPA_SLOPE, KappaFit, alternate
from sbstats.layers.beta.law import INFORMATION, LOGLIKE, SCORE
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.layers.parameters import Parameters
from sbstats.numerics.edges import Array, Edges
from sbstats.numerics.pairs import ObservedPairs
from sbstats.numerics.sums.layout import PairLayout
from sbstats.numerics.sums.requests import Total


def negative_shares(edges: Edges, observed: ObservedPairs) -> Array:
    """Each sender's negative out-degree over n, where n − 1 is its number of observed pairs."""
    return edges.degrees.out_negative / (observed.counts[: edges.n] + 1)


def threshold_kappa(
    data: Likelihood, *, xi: float, low: float | None, tau: float, gamma: float
) -> KappaFit:
    """Give `low` to senders whose negative out-degree is at most ξn, and estimate the others' κ.

    That κ maximises the likelihood of the subnetwork among those others (the paper's arg min is
    a slip), over statuses within ±τ log n₁ and κ in [γ, 1 − γ].
    """
    if low is None:
        size = 1 + data.observed.count / np.count_nonzero(data.observed.counts[: data.n])
        low = np.log(size) / size
    high = negative_shares(data.edges, data.observed) > xi
    if not high.any():
        return KappaFit(np.full(data.n, low))
    observed = data.observed.take(np.flatnonzero(high))
    if observed.n < 3 or not observed.count:
        raise NoSolution(
            "only they pass the threshold xi, and kappa needs a subnetwork of three or more nodes "
            "with observed pairs among them",
            np.flatnonzero(high),
        )
    inner = Likelihood.of(data.edges.among(high), np.zeros(observed.n), PairLayout(observed))
    radius = tau * np.log(inner.n)
    value, converged = _free_maximum(inner, radius, gamma) or _boxed_maximum(inner, radius, gamma)
    at_bound = not gamma * (1 + 1e-9) < value < 1 - gamma * (1 + 1e-6)
    return KappaFit(np.where(high, value, low), df=1, converged=converged, at_bound=at_bound)


def _parameters(data: Likelihood) -> Parameters:
    """The statuses, measured from the last receiver of each part."""
    sides = np.repeat([1, -1], data.n)
    return Parameters.of_statuses(pd.RangeIndex(data.n), [], data.observed.parts, sides)


def _free_maximum(data: Likelihood, radius: float, gamma: float) -> tuple[float, bool] | None:
    """The unrestricted maximum if it lies inside the restrictions, as it does in dense networks."""
    if not len(data.edges.negative) or len(unbounded_statuses(data)):
        return None
    fit = alternate(data, mixture=False, penalised=False)
    assert fit.statuses is not None
    value, largest = float(fit.kappa[0]), np.abs(_parameters(data).pin(fit.statuses.theta)).max()
    is_inside = largest <= radius and gamma <= value <= 1 - gamma
    return (value, True) if fit.converged and is_inside else None


def _boxed_maximum(data: Likelihood, radius: float, gamma: float) -> tuple[float, bool]:
    n, negatives, parameters = data.n, len(data.edges.negative), _parameters(data)
    kappa = float(np.clip(negatives / data.observed.count, gamma, 1 - gamma))
    first, free = data.with_kappa(np.full(n, kappa)), parameters.free
    start = np.append(np.clip(parameters.pin(first.start())[free], -radius, radius), np.log(kappa))
    # The optimiser works in standard errors, with κ on the log scale.
    scale = np.sqrt(np.append(first.at(first.start()).sums(INFORMATION)[0][free], negatives) + 0.1)
    lower = np.append(np.full(len(free), -radius), np.log(gamma)) * scale
    upper = np.append(np.full(len(free), radius), np.log1p(-gamma)) * scale

    def loss(scaled: Array) -> tuple[float, Array]:
        point, theta = scaled / scale, np.zeros(2 * n)
        kappa, theta[free] = np.exp(point[-1]), point[:-1]
        pairs = data.with_kappa(np.full(n, kappa)).at(theta)
        value, score, slope = pairs.sums(Total(LOGLIKE), SCORE, Total(KAPPA_SLOPE))
        return -float(value), -np.append(score[free], negatives + kappa * slope) / scale

    top = optimize.minimize(
        loss,
        start * scale,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"maxiter": 5000, "ftol": 1e-15, "gtol": 1e-5},
    )
    residual = np.abs(np.clip(top.x - top.jac, lower, upper) - top.x).max()
    return float(np.exp(top.x[-1] / scale[-1])), bool(residual < 1e-2)
