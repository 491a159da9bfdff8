"""Estimating the prior variances of the sign layer, by expectation propagation (Minka, 2001).

Most nodes have a handful of edges, nearly all positive, so their posteriors are far from normal.
Variances estimated from the posterior mode (penalised quasi-likelihood) then come out at about
half their size, and intervals are much too short. Expectation propagation matches each edge's
posterior moments instead, in O(m) a sweep.
"""

from collections import deque
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit, logit

from sbstats.numerics.edges import Array, Edges

#: On the log-odds scale this already spans all probabilities.
MAX_SD = 5.0

_STEP, _MEAN_RANGE, _SD_RANGE = 0.1, 25.0, 7.2
_DAMPING = 0.8
_TOLERANCE = 1e-5
_MAX_SWEEPS = 600
_CHUNK = 1 << 14


@dataclass(frozen=True)
class PriorFit:
    """The two prior standard deviations, and the posterior means of z = (a, b, μ) under them."""

    prior_sd: tuple[float, float]
    means: Array
    converged: bool


@cache
def _table() -> Array:
    """The slope and minus the curvature of log E[expit(mean + sd Z)] in the mean, on a grid."""
    means = np.arange(-_MEAN_RANGE, _MEAN_RANGE + 1.5 * _STEP, _STEP)
    knots = np.arange(-7, 7 + _SD_RANGE, 0.2)
    weights, rows = np.exp(-(knots**2) / 2), []
    for sd in np.arange(0, _SD_RANGE + 1.5 * _STEP, _STEP):
        p = expit(means[:, None] + sd * knots)
        total, rise = p @ weights, p * (1 - p)
        slope = rise @ weights / total
        rows.append([slope, np.maximum(slope**2 - (rise * (1 - 2 * p)) @ weights / total, 0)])
    return np.ascontiguousarray(np.swapaxes(rows, 0, 1))


def tilted_derivatives(mean: Array, sd: Array) -> list[Array]:
    """The two entries of the table, interpolated."""
    across = (np.clip(mean, -_MEAN_RANGE, _MEAN_RANGE) + _MEAN_RANGE) / _STEP
    down = np.minimum(sd, _SD_RANGE) / _STEP
    column, row = across.astype(np.intp), down.astype(np.intp)
    across, down = across - column, down - row
    width = _table().shape[2]
    corner, found = row * width + column, []
    for values in _table().reshape(2, -1):
        near, far = values[corner], values[width:][corner]
        near += across * (values[1:][corner] - near)
        far += across * (values[width + 1 :][corner] - far)
        found.append(near + down * (far - near))
    return found


class _Sweep:
    """One update of everything. A state holds, for each end of each edge, the precision and the
    precision-weighted mean of its message to that node, followed by the two log variances."""

    def __init__(self, edges: Edges) -> None:
        self._edges, self._ends = edges, (edges.source, edges.target)

    def _unpack(self, state: Array) -> Array:
        return state[:-2].reshape(2, 2, len(self._edges))

    def start(self) -> Array:
        state = np.zeros(4 * len(self._edges) + 2)
        share = np.mean(self._edges.sign > 0)
        weight = share * (1 - share) / 2
        self._unpack(state)[:, 0] = weight
        self._unpack(state)[1, 1] = weight * logit(share)
        return state

    def totals(self, state: Array) -> Array:
        """The messages summed by node, with shape (end, kind, n)."""
        sides = zip(self._ends, self._unpack(state), strict=True)
        return np.array([[np.bincount(end, m, self._edges.n) for m in side] for end, side in sides])

    @staticmethod
    def posterior(totals: Array, log_variance: Array) -> tuple[Array, Array, float]:
        """The precisions and means of a and of b + μ, and the estimate of μ."""
        prior = np.exp(-log_variance)[:, None]
        precision = totals[:, 0] + prior
        intercept = (totals[1, 1] / precision[1]).sum() / (totals[1, 0] / precision[1]).sum()
        return precision, (totals[:, 1] + prior * [[0], [intercept]]) / precision, float(intercept)

    def __call__(self, state: Array, totals: Array) -> Array:
        precision, mean, intercept = self.posterior(totals, state[-2:])
        shift, new = precision * mean, state.copy()
        for start in range(0, len(self._edges), _CHUNK):
            part = slice(start, start + _CHUNK)
            messages, sign = self._unpack(new)[:, :, part], self._edges.sign[part]
            variances, means = [], []
            for side, end in enumerate(self._ends):
                variances.append(1 / (precision[side][end[part]] - messages[side, 0]))
                means.append((shift[side][end[part]] - messages[side, 1]) * variances[side])
            slope, bend = tilted_derivatives(
                sign * (means[0] + means[1]), np.sqrt(variances[0] + variances[1])
            )
            messages *= 1 - _DAMPING
            for side in (0, 1):
                gain = _DAMPING / np.maximum(1 - variances[side] * bend, 0.01)
                messages[side, 0] += gain * bend
                messages[side, 1] += gain * (sign * slope + means[side] * bend)
        squares = ((mean - [[0], [intercept]]) ** 2).sum(axis=1)
        effective = (totals[:, 0] / precision).sum(axis=1)
        # Adding the variance itself is a log σ penalty (Chung et al., 2013). It keeps σ off 0,
        # where every interval would have no width.
        updated = np.log((squares + np.exp(state[-2:])) / np.maximum(effective, 1e-12))
        new[-2:] = np.clip(updated, state[-2:] - 0.5, state[-2:] + 0.5)
        return self.admissible(new)

    def admissible(self, state: Array) -> Array:
        precisions = self._unpack(state)[:, 0]
        np.maximum(precisions, 1e-12, out=precisions)
        state[-2:] = np.clip(state[-2:], -20, 2 * np.log(MAX_SD))
        return state


def estimate_priors(edges: Edges) -> PriorFit:
    """Maximise the approximate marginal likelihood of the signs over the two prior variances.

    Plain sweeps need hundreds of rounds. They are combined by Anderson's method, with weights
    found from the node totals alone, which are far shorter than the state.
    """
    sweep = _Sweep(edges)
    state = sweep.start()
    totals = sweep.totals(state)
    history: deque[tuple[Array, Array]] = deque(maxlen=6)
    converged, smallest = False, np.inf
    for count in range(_MAX_SWEEPS):
        new = sweep(state, totals)
        before, after = (
            sweep.posterior(*pair) for pair in ((totals, state[-2:]), (sweep.totals(new), new[-2:]))
        )
        moves = [(after[1] - before[1]) * np.sqrt(before[0]), np.log(after[0] / before[0])]
        residual = np.append(np.ravel(moves) / np.sqrt(edges.n), new[-2:] - state[-2:])
        size = float(np.linalg.norm(residual))
        if converged := size < _TOLERANCE:
            break
        if size > 3 * smallest or count < 4:
            history.clear()
            smallest = size
        smallest = min(smallest, size)
        history.append((new, residual))
        state = sweep.admissible(_extrapolate(history))
        totals = sweep.totals(state)
    _, mean, intercept = after
    sd = np.exp(new[-2:] / 2)
    means = np.concatenate([mean[0], mean[1] - intercept, [intercept]])
    return PriorFit((float(sd[0]), float(sd[1])), means, converged)


def _extrapolate(history: deque[tuple[Array, Array]]) -> Array:
    """The mix of past states, with weights that sum to 1, whose mix of residuals is least."""
    residuals = np.array([residual for _, residual in history])
    gram = residuals @ residuals.T
    weights = np.linalg.solve(gram + 1e-9 * np.diag(gram.diagonal()), np.ones(len(gram)))
    weights /= weights.sum()
    latest = history[-1][0]
    # A leap in the variances leaves the range in which the sweep is nearly linear.
    leap = np.abs(weights @ [state[-2:] for state, _ in history] - latest[-2:]).max()
    share = min(1.0, 0.5 / max(leap, 1e-12))
    mixed = (1 - share) * latest
    for weight, (state, _) in zip(weights, history, strict=True):
        mixed += share * weight * state
    return mixed
