"""Belief propagation between senders and receivers, by adaptive quadrature.

A rating tells each of its ends the likelihood of that end's status, with the other end integrated
out over its *cavity*: its posterior without this rating. A node's *belief* is its prior times these
messages. On a network without cycles the beliefs are the exact marginal posteriors.

Most nodes have a few ratings, nearly all good, so their beliefs are skewed. Taking them as normal,
as expectation propagation does, makes the prior variances and the intercept too small by more than
their standard errors. So each belief is held on Gauss-Hermite points that follow its mean, its
standard deviation and its skew.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sbstats.numerics.edges import Array

#: Keeps a message that underflows from being divided by.
TINY = 1e-30
#: The shares of the floating-point range for the odds of a status and of an offset. The product of
#: two of the first and one of the second must be finite.
STATUS_RANGE, OFFSET_RANGE = 0.28, 0.42

# Work is done in pieces that stay in the processor's cache.
_CHUNK_CELLS = 1 << 15
# Knots a little closer than Gauss and Hermite's resolve the steep side of a belief better.
_CLOSER = 0.95


class Points(NamedTuple):
    """Some normal knots, bent to each node's skew. Both arrays have the shape (knots, nodes).

    `standard` is in standard deviations from the mean, and `spacing` is in proportion to its
    derivative in the knot.
    """

    standard: Array
    spacing: Array


class Beliefs:
    """The beliefs of the nodes at one end of the ratings.

    Attributes
    ----------
    nodes, end
        The nodes that have a rating at this end, and for each rating its place among them.
    mean, sd : (nodes,)
        Changing them moves the beliefs without changing their shape.
    standard, weights : (knots, nodes)
        The points, in standard deviations from the mean, and their probabilities.
    messages : (knots, m)
        What each rating last told its node.
    """

    def __init__(self, end: Array, side: Array, n_knots: int, dtype: Any) -> None:
        is_used = np.bincount(end) > 0
        self.nodes, self.end = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[end]
        self.size, self.dtype = len(self.nodes), dtype
        self._signed_end = self.end + self.size * (side < 0)
        starts = np.arange(len(end) + 1, dtype=np.int32)
        self._by_node = sparse.csc_array(
            (np.ones(len(end), dtype), self.end.astype(np.int32), starts)
        )
        self.set_knots(n_knots)
        self.mean, self.sd = np.zeros(self.size), np.ones(self.size)
        self._skew = np.zeros(self.size, dtype)
        self.standard = np.repeat(self.knots[:, None], self.size, axis=1)
        self.weights = np.repeat(self._normal, self.size, axis=1)
        self.messages = np.ones((n_knots, len(end)), dtype)

    def set_knots(self, count: int) -> None:
        """Choose the number of knots. The beliefs move onto them with the next `update`."""
        knots, normal = np.polynomial.hermite_e.hermegauss(count)
        self.knots = (_CLOSER * knots).astype(self.dtype)
        self._widths = (normal * np.exp(knots**2 / 2)).astype(self.dtype)[:, None]
        self._normal = self._widths * np.exp(-(self.knots[:, None] ** 2) / 2)
        self._normal /= self._normal.sum()

    def points(self, knots: Array) -> Points:
        """Points that suit the present beliefs: the quantiles of a shifted log-normal law."""
        bend = np.clip(0.2 * self._skew, -0.3, 0.3)
        bend[np.abs(bend) < 1e-6] = 1e-6
        rise = np.expm1((knots.astype(self.dtype)[:, None] - bend / 2) * bend)
        return Points(rise / np.copysign(np.sqrt(np.expm1(bend**2)), bend), rise + 1)

    def odds(self, standard: Array) -> Array:
        """exp(−status) and then exp(status) at some points, with shape (2 × nodes, knots)."""
        statuses = self.mean.astype(self.dtype) + self.sd.astype(self.dtype) * standard
        rising = capped_odds(statuses, STATUS_RANGE)
        # A node's points lie side by side, since most nodes are reached in random order.
        return np.concatenate(
            [1 / rising.T, rising.T], out=np.empty((2 * self.size, len(rising)), self.dtype)
        )

    def gather(self, odds: Array, part: slice) -> Array:
        """exp(−side × status) for some ratings, from `odds`: (bounds, knots, ratings)."""
        return odds.take(self._signed_end[:, part], axis=0).swapaxes(1, 2).copy()

    def cavity(self, part: slice) -> Array:
        """The weights without each of some ratings: (knots, ratings)."""
        # No index wraps, but that mode is the fastest.
        cavity = self.weights.take(self.end[part], axis=1, mode="wrap")
        cavity /= self.messages[:, part]
        cavity *= 1 / cavity.sum(axis=0)
        return cavity

    def by_node(self, values: Array) -> Array:
        """Sum one value per rating by node."""
        return np.bincount(self.end, values, self.size)

    def log_density(self, points: Points, messages: Array, prior_sd: float) -> Array:
        """The log of prior times `messages` on `points`, with 0 at each node's highest."""
        logs = np.empty(messages.shape[::-1], self.dtype)
        for part in parts(len(logs), len(messages)):
            logs[part] = np.log(messages[:, part]).T
        found = np.ascontiguousarray((self._by_node @ logs).T)
        mean, sd = ((x / prior_sd).astype(self.dtype) for x in (self.mean, self.sd))
        beyond = points.standard * sd
        found -= beyond * (mean + beyond / 2)
        return found - found.max(axis=0)

    def update(self, points: Points, messages: Array, prior_sd: float) -> None:
        """Take in new messages, which were worked out on `points`."""
        density = self.log_density(points, messages, prior_sd)
        weights = np.exp(np.maximum(density, -60)) * self._widths * points.spacing
        weights *= 1 / weights.sum(axis=0)
        move = np.einsum("kn,kn->n", weights, points.standard)
        standard = points.standard - move
        squares = weights * standard**2
        stretch = np.sqrt(squares.sum(axis=0)) + 1e-9
        standard /= stretch
        skew = np.einsum("kn,kn->n", squares, standard) / stretch**2
        # Points that missed their belief give no moments, but still a Newton step toward it.
        if len(missed := np.flatnonzero((np.abs(move) > 1.5) | (stretch < 0.5))):
            sd, knots = self.sd[missed], self.knots
            slope, curvature = ([knots, 1 - knots**2] * self._normal.T) @ density[:, missed]
            curvature, limit = np.maximum(curvature, (sd / prior_sd) ** 2), np.maximum(1 / sd, 1)
            move[missed] = np.clip(slope / curvature, -limit, limit)
            stretch[missed], skew[missed] = np.clip(curvature**-0.5, 0.25, 2), 0
            standard[:, missed], weights[:, missed] = knots[:, None], self._normal
        self.mean, self.sd, self._skew = self.mean + self.sd * move, self.sd * stretch, skew
        self.standard, self.weights, self.messages = standard, weights, messages


def capped_odds(x: Array, share: float) -> Array:
    """exp(x), using at most a `share` of the range of its floating-point type on either side."""
    limit = share * float(np.log(np.finfo(x.dtype).max))
    return np.exp(x.clip(-limit, limit))


def parts(count: int, cells: int) -> Iterator[slice]:
    """The ratings in pieces of a size that suits so many `cells` for each."""
    step = max(_CHUNK_CELLS // cells, 64)
    return (slice(start, start + step) for start in range(0, count, step))


def send(
    other: Beliefs, own: Beliefs, points: Points, offset_odds: Array, *, with_misses: bool = False
) -> tuple[Array, Array]:
    """The messages from the `other` end to some `points` of the `own` end: (knots, m).

    `offset_odds` is exp(−side × offset) for each bound and rating. `with_misses` also gives, for
    each bound and point, the posterior chance that a second rating of the pair would fall beyond
    that bound: (bounds, knots, m).
    """
    here, there = own.odds(points.standard), other.odds(other.standard)
    messages = np.empty((len(points.standard), len(own.end)), own.dtype)
    misses = np.empty((len(offset_odds) if with_misses else 0, *messages.shape), own.dtype)
    ones = np.ones(len(other.knots), own.dtype)
    for part in parts(len(own.end), len(other.knots)):
        own_odds = own.gather(here, part)
        own_odds *= offset_odds[:, None, part]
        other_odds, cavity = other.gather(there, part), other.cavity(part)
        factors, joint = np.empty_like(other_odds), np.empty_like(cavity)
        found = messages[:, part]
        for knot, message in enumerate(found):
            np.multiply(other_odds, own_odds[:, knot, None], out=factors)
            factors += 1
            np.divide(cavity, factors[0], out=joint)
            if len(factors) == 2:
                joint /= factors[1]
            np.dot(ones, joint, out=message)
            if with_misses:
                misses[:, knot, part] = ones @ np.divide(joint, factors, out=factors)
        found += TINY
        if with_misses:
            misses[:, :, part] = 1 - misses[:, :, part] / found
        # A hub's messages then have small logs, whose sum keeps its digits.
        found *= 1 / found[len(found) // 2]
    return messages, misses
