"""The whole fit of the rating layer, on arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sbstats.layers.rating.ordered_logit import Observations
from sbstats.layers.rating.posterior import SCORES, shapes
from sbstats.layers.rating.propagation.beliefs import COEFFICIENT_SD, MAX_SD, Propagation
from sbstats.layers.rating.propagation.curvature import Response
from sbstats.numerics.pairs import Array

#: The sweeps stop this far from their limit, a small part of a standard error.
TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class MarginalFit:
    """The posterior of the statuses (a, then b; without directions, one block) and of (τ, γ).

    Given the common parameters and the prior variances, the statuses have the inverse covariance
    `precision`, the standard deviations `sd` and the `shapes` of `marginals`. The uncertainty of
    those parameters adds ``factor @ factor.T``, where `factor` has a row for each status, then for
    each common parameter, then for the log of each prior standard deviation.

    Attributes
    ----------
    at_bound : (blocks,)
        Whether the mode of a prior standard deviation lies at `MAX_SD`.
    unbounded : (p,)
        Whether a coefficient owes a part that matters to its prior.
    left_out : float
        The sum over ratings of the log of each one's chance, given all the others.
    scores : (m,)
        The posterior mean of each rating's score.
    """

    means: Array
    common: Array
    prior_sd: Array
    precision: sparse.csr_array
    sd: Array
    shapes: Array
    factor: Array
    at_bound: Array
    unbounded: Array
    left_out: float
    scores: Array
    sweeps: int
    distance: float
    converged: bool


def fit_ratings(
    ratings: Observations,
    n: int,
    *,
    directed: bool,
    prior_sd: tuple[float, float] | None,
    lower_order: Sequence[Sequence[int]] = (),
    tol: float,
    maxiter: int,
) -> MarginalFit:
    """Fit ratings among `n` nodes. Every level must occur.

    `lower_order` is as in `standardised`. A prior standard deviation is set to its mode, unless the
    bound cuts off so much of its posterior that the mean lies lower.
    """
    ratings, to_original = standardised(ratings, lower_order)
    fit = Propagation(ratings, directed, prior_sd)
    tol, n_common = max(tol, TOLERANCE), ratings.n_common
    converged, response = fit.run(tol, maxiter), Response(fit, ratings)
    blocks, (information, slopes) = response.blocks, _curvature(response, tol)
    at_bound = (fit.estimates_sd & (fit.prior_sd > MAX_SD * (1 - 1e-6)))[: len(blocks)]
    mode = fit.prior_sd[: len(blocks)].copy()
    # The second round expands the posterior around its mean, where that is more accurate.
    for _ in range(2 * (converged and prior_sd is None)):
        score = fit.sd_scores()[: len(blocks)] * (at_bound | ~fit.estimates_sd[: len(blocks)])
        of_sd = _marginal(information, len(blocks))
        mean, spread = bounded_moments(fit.prior_sd[: len(blocks)], score, of_sd)
        if not (held := (mean < mode) | ~fit.estimates_sd[: len(blocks)]).any():
            break
        fit.hold(np.resize(held, 2), np.resize(np.minimum(mean, mode), 2))
        converged, response = fit.run(tol, fit.sweeps + maxiter), Response(fit, ratings)
        information, slopes = _curvature(response, tol)
    if prior_sd is None and (held := ~fit.estimates_sd[: len(blocks)]).any():
        _set_variances(information, n_common + np.flatnonzero(held), spread[np.ix_(held, held)])
    is_free = np.arange(len(information)) < (len(information) if prior_sd is None else n_common)
    (root, is_peak), sd = _root(information, is_free), fit.prior_sd[: len(blocks)]
    rated = np.concatenate([k * n + block.nodes for k, block in enumerate(blocks)])
    means, own_sd = np.zeros(n * len(blocks)), np.repeat(sd, n)
    means[rated] = np.concatenate([block.mean for block in blocks])
    own_sd[rated] = np.concatenate([block.sd for block in blocks])
    table = np.repeat(SCORES.astype(np.float32)[:, None], len(means), axis=1)
    table[:, rated] = np.hstack([shapes(fit, role) for role in range(len(blocks))])
    factor = np.zeros((len(means), root.shape[1]))
    factor[rated] = slopes @ root
    coefficient_sd = np.linalg.norm(root[ratings.n_thresholds : n_common], axis=1)
    # By how many standard errors the prior has moved each coefficient.
    shrinkage = np.abs(fit.common[ratings.n_thresholds :]) * coefficient_sd / COEFFICIENT_SD**2
    left_out = np.log(response.moments.left_out).sum(dtype=float)
    return MarginalFit(
        means=means,
        common=to_original @ fit.common,
        prior_sd=sd,
        precision=_precision(response, rated, own_sd, safely=not (converged and is_peak)),
        sd=own_sd,
        shapes=table,
        factor=np.vstack([factor, to_original @ root[:n_common], root[n_common:]]),
        at_bound=at_bound,
        unbounded=(coefficient_sd > COEFFICIENT_SD / 3) | (shrinkage > 0.25),
        left_out=float(left_out + ratings.counts @ ratings.gaps(fit.common)[0]),
        scores=(ratings.side * response.moments.tails).sum(axis=0, dtype=float),
        sweeps=fit.sweeps,
        distance=fit.distance,
        converged=converged and is_peak,
    )


def _curvature(response: Response, tol: float) -> tuple[Array, Array]:
    """The information of the shared parameters, and the statuses' slopes in them."""
    try:
        return response.information(tol / 50)
    except np.linalg.LinAlgError:
        count = response.n_shared
        return np.zeros((count, count)), np.zeros((response.size, count))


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


def _precision(response: Response, rated: Array, sd: Array, safely: bool) -> sparse.csr_array:
    """That of all statuses. `safely` makes it positive definite, as it is at a solution."""
    diagonal, (own, link) = sd**-2, response.precision()
    diagonal[rated] = own
    places = tuple(rated[place] for place in response.places)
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
    values, vectors = np.linalg.eigh(information)
    # On the bound the posterior may still rise as a straight line, or faster.
    information = (vectors * np.maximum(values, 0.25)) @ vectors.T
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


# --------------------------------------------------------------------------------------------------
# Covariates on the scale on which their coefficients have a common, weak prior.


def standardised(
    ratings: Observations, lower_order: Sequence[Sequence[int]]
) -> tuple[Observations, Array]:
    """The ratings with standardised covariates, and the matrix that undoes that for (τ, γ).

    Each column is taken less its regression on the intercept and on the columns that `lower_order`
    lists for it. Shifting a variable adds only such columns to an interaction, so it leaves the
    prior as it was.

    The unit is the step of a covariate with two values, or of a product of such. For others it is
    2.5 mean absolute deviations: two standard deviations of a normal law (Gelman, 2008), but less
    moved by outliers.
    """
    given, count = ratings.covariates, ratings.n_thresholds
    centres, to_original = given.mean(axis=0), np.eye(ratings.n_common)
    centred = np.asfortranarray(given - centres)
    is_binary = np.array([((x == x.min()) | (x == x.max())).all() for x in given.T], dtype=bool)
    covariates = centred.copy(order="F")
    for place, lower in enumerate(map(list, lower_order)):
        column, weights = covariates[:, place], np.eye(len(centres))[place]
        if lower:
            norms = np.maximum(np.linalg.norm(centred[:, lower], axis=0), 1e-300)
            weights[lower] = -np.linalg.lstsq(centred[:, lower] / norms, column, 1e-12)[0] / norms
            # In a fold or a simulation the others may determine the column, which then stays.
            if (rest := centred @ weights).std() > 1e-9 * column.std():
                column[:] = rest
            else:
                weights[lower] = 0
        deviation = np.abs(column).mean()
        # For two values, twice the variance over the mean deviation is the step between them.
        is_step = deviation > 0 and is_binary[_simplest(lower_order, place)].all()
        unit = (2 * column.var() / deviation if is_step else 2.5 * deviation) or 1.0
        column /= unit
        to_original[:count, count + place] = centres @ weights / unit
        to_original[count:, count + place] = weights / unit
    return replace(ratings, covariates=covariates), to_original


def _simplest(lower_order: Sequence[Sequence[int]], place: int) -> list[int]:
    """The main effects that a column is made of; or the column itself, if it is one."""
    return [k for k in lower_order[place] if not lower_order[k]] or [place]
