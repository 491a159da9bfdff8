"""The marginal posterior of each status, as a table of its quantiles.

A *shape* holds a status's quantiles at the normal scores `SCORES`, in standard deviations from its
mean. So a normal law has the shape `SCORES`, and a shape turns normal draws into skewed ones.
"""

import numpy as np
from scipy.special import exprel, ndtri

from sbstats.layers.rating.propagation.beliefs import parts, send
from sbstats.layers.rating.propagation.sweeps import Propagation
from sbstats.numerics.edges import Array

_STEP = 0.5
SCORES = np.arange(-4, 4 + _STEP, _STEP)

#: The rows of a shape that serve as a quadrature rule, and their weights.
RULE = slice(None, None, 2)
WEIGHTS = np.exp(-(SCORES[RULE] ** 2) / 2) / np.exp(-(SCORES[RULE] ** 2) / 2).sum()

#: The weights of all rows.
ALL_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_KNOTS = np.linspace(-4.55, 4.55, 15)


def shapes(fit: Propagation, role: int) -> Array:
    """The shapes of the beliefs at one end, from one more round of messages on finer points."""
    own, other = fit.ends[role], fit.ends[1 - role]
    points = own.points(_KNOTS)
    messages = send(other, own, points, fit.offset_odds())[0]
    density = own.log_density(points, messages, fit.prior_sd[role]) + np.log(points.spacing)
    found = np.empty((len(SCORES), own.size), np.float32)
    for part in parts(own.size, len(_KNOTS)):
        found[:, part] = _quantiles(points.standard[:, part], np.maximum(density[:, part], -60))
    return standardised(found)


def _quantiles(points: Array, log_density: Array) -> Array:
    """The quantiles at `SCORES`, from the log density at even steps, taken as linear between."""
    mass = np.exp(log_density[:-1]) * exprel(np.diff(log_density, axis=0))
    below, above = np.cumsum(mass, axis=0)[:-1], np.cumsum(mass[::-1], axis=0)[-2::-1]
    scores = np.copysign(ndtri(np.minimum(below, above) / (below + above)), below - above)
    cell = (scores[1:-1] < SCORES[:, None, None].astype(scores.dtype)).sum(axis=1)
    low, high = (np.take_along_axis(scores, cell + k, axis=0) for k in (0, 1))
    left, right = (np.take_along_axis(points[1:-1], cell + k, axis=0) for k in (0, 1))
    return left + (right - left) * (SCORES[:, None] - low) / np.maximum(high - low, 1e-3)


def standardised(quantiles: Array) -> Array:
    """Quantiles at `SCORES`, moved and scaled to mean 0 and standard deviation 1."""
    weights = ALL_WEIGHTS.astype(quantiles.dtype)
    centred = quantiles - weights @ quantiles
    return centred / np.sqrt(weights @ centred**2)


def diluted(shape: Array, own_sd: Array, sd: Array) -> Array:
    """The shapes of beliefs to which the shared parameters have added normal noise, up to `sd`."""
    kept = np.minimum(own_sd / sd, 1) ** 3
    return standardised(SCORES[:, None] + kept * (shape - SCORES[:, None]))


def at_scores(table: Array, scores: Array) -> Array:
    """Interpolate quantiles (`SCORES`, nodes) at normal scores (..., nodes), linearly beyond."""
    n, flat = table.shape[1], table.ravel()
    place = (scores - float(SCORES[0])) / _STEP
    cell = np.floor(place).clip(0, len(SCORES) - 2)
    place -= cell
    at = cell.astype(np.intp) * n + np.arange(n)
    low, high = flat.take(at, mode="wrap"), flat[n:].take(at, mode="wrap")
    return low + place * (high - low)
