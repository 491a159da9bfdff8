"""The posterior of the prior standard deviations, whose own flat prior ends at a bound.

Near that bound the posterior is cut off, so its mode is no summary of it: taken as the estimate, it
is too large, and the curvature there says nothing of its spread.
"""

import numpy as np

from sbstats.layers.rating.propagation.sweeps import MAX_SD
from sbstats.numerics.edges import Array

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
