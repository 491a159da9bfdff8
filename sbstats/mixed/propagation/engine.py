"""The engine: from rows of ratings to their posterior. `propagate` is the whole of it, in order.

1. The covariates are standardised.
2. Sweeps find each status's belief, and the mode of the *shared* parameters ψ = (τ, γ, log σ) with
   the statuses integrated out (`beliefs`).
3. The curvature I at that mode, and the slopes B of the statuses' means in ψ, follow from the
   beliefs (`curvature`). So does the sparse inverse covariance Q of the statuses given ψ.
4. A σ near its bound is moved to its posterior mean, and steps 2 and 3 are repeated.
5. The covariance of the statuses is Q⁻¹ + B I⁻¹ Bᵀ. Each keeps the skew of its belief.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.special import exprel, ndtri

from sbstats.interface.layers import FitOptions
from sbstats.mixed.observations import TOLERANCE, Observations, Standardised
from sbstats.mixed.posterior import Estimate, Posterior, with_cycles
from sbstats.mixed.propagation.beliefs import (
    Beliefs,
    Propagation,
    send,
)
from sbstats.mixed.propagation.curvature import Curvature
from sbstats.mixed.responses import OrderedResponse
from sbstats.mixed.shapes import SCORES, Skew, standard_shapes
from sbstats.mixed.terms import MAX_SD
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.covariance.sparse_inverse import SparseInverse
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import MAX_ITERATIONS, chunks, positive

_KNOTS = np.linspace(-4.55, 4.55, 15)


def propagate(rows: Observations[OrderedResponse], options: FitOptions) -> Estimate:
    """The posterior of rows that have two effects each, of two families or of one."""
    standardised = Standardised(rows)
    fit, count = Propagation(standardised.observations), len(rows.families)
    ratings, n_fixed = fit.once, rows.response.n_fixed
    is_free = np.append(np.ones(n_fixed, dtype=bool), fit.estimates_sd[:count])
    converged, at_bound, marginal, curvature, information, slopes = _solve(fit, options)
    (root, is_peak), sd = _root(information, is_free), fit.prior_sd[:count]

    # An effect that no row has keeps its prior.
    rated = np.concatenate(
        [x + block.nodes for x, block in zip(rows.starts, curvature.blocks, strict=False)]
    )
    means, own_sd = np.zeros(rows.starts[-1]), np.repeat(sd, np.diff(rows.starts))
    means[rated] = np.concatenate([block.mean for block in curvature.blocks])
    own_sd[rated] = np.concatenate([block.sd for block in curvature.blocks])
    table = np.repeat(SCORES.astype(np.float32)[:, None], len(means), axis=1)
    table[:, rated] = np.hstack([_shapes(fit, role) for role in range(count)])
    factor = np.zeros((len(means), root.shape[1]))
    factor[rated] = slopes @ root

    fixed, fixed_factor = standardised.reported(fit.fixed, root[:n_fixed])
    factor = np.vstack([factor, fixed_factor])
    precision = _precision(curvature, rated, own_sd, safely=not (converged and is_peak))
    covariance = PlusLowRank(SparseInverse(precision, own_sd**2), factor)
    posterior = Posterior.independent(
        np.append(means, fixed),
        covariance,
        rows.families,
        sd,
        root[n_fixed:],
        at_bound=at_bound,
        marginal=partial(with_cycles, marginal, covariance),
        skew=Skew(own_sd, table),
    )
    return Estimate(
        posterior,
        retvals={
            "converged": converged and is_peak,
            "iterations": fit.sweeps,
            "residual": fit.distance,
        },
        left_out=float(curvature.left_out.sum()),
        n_shared=root.shape[1],
        unbounded=standardised.unbounded(fit.fixed, root[:n_fixed]),
        scores=ratings.weighted((ratings.side * curvature.moments.tails).sum(axis=0, dtype=float)),
    )


def _solve(
    fit: Propagation, options: FitOptions
) -> tuple[bool, Array, float, Curvature, Array, Array]:
    """Steps 2 to 4: whether they converged, which modes lie at the bound, the marginal likelihood
    at the mode, the curvature, I and B.

    A σ stays at its mode, unless the bound cuts off so much that the posterior mean is lower.
    """
    tol, maxiter = max(options.tol, TOLERANCE), options.maxiter or MAX_ITERATIONS
    converged, curvature = fit.run(tol, maxiter), Curvature(fit)
    (information, slopes), count = _curvature(curvature, tol), 1 + fit.directed
    mode, held = fit.prior_sd[:count].copy(), np.zeros(count, dtype=bool)
    at_bound = fit.estimates_sd[:count] & (mode > MAX_SD * (1 - 1e-6))
    marginal = float(fit.once.weighted(curvature.left_out).sum())
    marginal += sum(map(Beliefs.free_energy, curvature.blocks, mode))
    # The second round expands the posterior around its mean, where that is more accurate.
    for _ in range(2 * (converged and bool(fit.estimates_sd.all()))):
        score = fit.sd_scores()[:count] * (at_bound | held)
        mean, spread = bounded_moments(fit.prior_sd[:count], score, _marginal(information, count))
        if not (held := held | (mean < mode)).any():
            break
        fit.hold(np.resize(held, 2), np.resize(np.minimum(mean, mode), 2))
        converged, curvature = fit.run(tol, fit.sweeps + maxiter), Curvature(fit)
        information, slopes = _curvature(curvature, tol)
    if held.any():
        _set_variances(
            information, fit.once.n_fixed + np.flatnonzero(held), spread[np.ix_(held, held)]
        )
    return converged, at_bound, marginal, curvature, information, slopes


def _curvature(curvature: Curvature, tol: float) -> tuple[Array, Array]:
    """The information of the shared parameters, and the statuses' slopes in them."""
    try:
        return curvature.information(tol / 50)
    except np.linalg.LinAlgError:
        count = curvature.n_shared
        return np.zeros((count, count)), np.zeros((curvature.size, count))


def _marginal(information: Array, count: int) -> Array:
    """The information of the last `count` parameters, with the others integrated out."""
    cross = information[:-count, -count:]
    return (
        information[-count:, -count:]
        - cross.T @ np.linalg.pinv(information[:-count, :-count]) @ cross
    )


def _set_variances(information: Array, places: Array, covariance: Array) -> None:
    """Give some parameters this marginal covariance, and keep how the others follow them."""
    order = np.append(np.setdiff1d(np.arange(len(information)), places), places)
    present = _marginal(information[np.ix_(order, order)], len(places))
    information[np.ix_(places, places)] += np.linalg.inv(covariance) - present


def _root(information: Array, is_free: Array) -> tuple[Array, bool]:
    """A root of the free parameters' covariance, and whether they lie at a peak.

    Short of the peak the curvature may have the wrong sign. The fit then has not converged, and
    its standard errors only need to be numbers.
    """
    values, vectors = np.linalg.eigh(information[np.ix_(is_free, is_free)])
    root = np.zeros((len(is_free), len(values)))
    root[is_free] = vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))
    return root, bool(values[0] > 0)


def _shapes(fit: Propagation, role: int) -> Array:
    """The shapes of the beliefs at one end, from one more round of messages on finer points."""
    own, other = fit.ends[role], fit.ends[1 - role]
    points = own.points(_KNOTS)
    messages = send(other, own, points, fit.offset_odds())[0]
    density = own.log_density(points, messages, fit.prior_sd[role]) + np.log(points.spacing)
    found = np.empty((len(SCORES), own.size), np.float32)
    for chunk in chunks(own.size, len(_KNOTS)):
        found[:, chunk] = _quantiles(points.standard[:, chunk], np.maximum(density[:, chunk], -60))
    return standard_shapes(found)


def _quantiles(points: Array, log_density: Array) -> Array:
    """The quantiles at `SCORES`, from the log density at even steps, taken as linear between."""
    mass = np.exp(log_density[:-1]) * exprel(np.diff(log_density, axis=0))
    below, above = np.cumsum(mass, axis=0)[:-1], np.cumsum(mass[::-1], axis=0)[-2::-1]
    scores = np.copysign(ndtri(np.minimum(below, above) / (below + above)), below - above)
    cell = (scores[1:-1] < SCORES[:, None, None].astype(scores.dtype)).sum(axis=1)
    low, high = (np.take_along_axis(scores, cell + k, axis=0) for k in (0, 1))
    left, right = (np.take_along_axis(points[1:-1], cell + k, axis=0) for k in (0, 1))
    return left + (right - left) * (SCORES[:, None] - low) / np.maximum(high - low, 1e-3)


def _precision(curvature: Curvature, rated: Array, sd: Array, safely: bool) -> sparse.csr_array:
    """That of all statuses. `safely` makes it positive definite, as it is at a solution."""
    diagonal, (own, link) = sd**-2, curvature.precision()
    diagonal[rated] = own
    places = tuple(rated[place] for place in curvature.places)
    links = sparse.csr_array((link, places), shape=(len(sd), len(sd)))
    links = links + links.T
    if safely:
        diagonal = np.maximum(diagonal, abs(links).sum(axis=1) + sd.max() ** -2)
    return sparse.csr_array(links + sparse.diags_array(diagonal))


# --------------------------------------------------------------------------------------------------
# The posterior of the prior standard deviations, whose own flat prior ends at a bound.
#
# Near that bound the posterior is cut off, so its mode is no summary of it: taken as the estimate,
# it is too large, and the curvature there says nothing of its spread.

_POINTS = 200


def bounded_moments(sd: Array, score: Array, information: Array) -> tuple[Array, Array]:
    """The mean of each σ and the covariance of their logs, by quadrature below `MAX_SD`.

    The log posterior is taken as quadratic in log σ, with this `score` and `information` at `sd`.
    """
    # On the bound the posterior may still rise as a straight line, or faster.
    information = positive(information, 0.25)
    score, room = np.maximum(score, 0), np.log(MAX_SD / sd)
    width = 1 / (np.linalg.inv(information).diagonal() ** -0.5 + score / 2)
    middles = (np.arange(_POINTS) + 0.5) / _POINTS
    axes = [
        -6 * w + middles * (6 * w + min(6 * w, top)) for w, top in zip(width, room, strict=True)
    ]
    shifts = np.array([axis.ravel() for axis in np.meshgrid(*axes)])
    log_density = score @ shifts - np.einsum("ik,ij,jk->k", shifts, information, shifts) / 2
    weights = np.exp(log_density - log_density.max())
    mean = sd * np.average(np.exp(shifts), axis=1, weights=weights)
    return mean, np.atleast_2d(np.cov(shifts, aweights=weights, ddof=0))
