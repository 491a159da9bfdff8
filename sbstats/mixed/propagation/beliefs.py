"""Belief propagation between senders and receivers, by adaptive quadrature.

Write L_r(a + b) for the likelihood of rating r, given its sender's status a and its receiver's b.

    message    m_r(b) = ∫ L_r(a + b) cavity_r(a) da          `send`
    belief     q(b) ∝ N(b; 0, σ²) Π_r m_r(b)                 `Beliefs.update`
    cavity     cavity_r(b) ∝ q(b) / m_r(b)                   `Beliefs.cavity`

The same holds with the two ends exchanged. A node's cavity is its posterior without one rating. On
a network without cycles the beliefs are the exact marginal posteriors. A rating with a weight
enters the belief, and every sum over ratings, with that power (Wiegerinck and Heskes, 2003).

Most nodes have a few ratings, nearly all good, so their beliefs are skewed. Taking them as normal,
as expectation propagation does, makes the prior variances and the intercept too small by more than
their standard errors. So each belief is held on Gauss-Hermite points that follow its mean, its
standard deviation and its skew.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sbstats._running import tick
from sbstats.mixed.observations import Observations
from sbstats.mixed.ordered_logit import OrderedLogit
from sbstats.mixed.responses import COEFFICIENT_SD, OrderedResponse
from sbstats.mixed.terms import MAX_SD
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import Anderson, chunks

#: Keeps a message that underflows from being divided by.
TINY = 1e-30
#: The shares of the floating-point range for the odds of a status and of an offset. The product of
#: two of the first and one of the second must be finite.
STATUS_RANGE, OFFSET_RANGE = 0.28, 0.42

# Knots a little closer than Gauss and Hermite's resolve the steep side of a belief better.
_CLOSER = 0.95


class Points(NamedTuple):
    """Some normal knots, bent to each node's skew. Both arrays have the shape (knots, nodes).

    `standard` is in standard deviations from the mean, and `spacing` is its derivative in the knot.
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

    def __init__(self, end: Array, ratings: OrderedLogit, n_knots: int, dtype: Any) -> None:
        is_used = np.bincount(end) > 0
        self.nodes, self.end = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[end]
        self.size, self.dtype = len(self.nodes), dtype
        self._signed_end = self.end + self.size * (ratings.side < 0)
        self._weighted = ratings.weighted
        starts = np.arange(len(end) + 1, dtype=np.int32)
        self._by_node = sparse.csc_array(
            (ratings.weighted(np.ones(len(end), dtype)), self.end.astype(np.int32), starts)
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
        asymmetry = np.clip(0.2 * self._skew, -0.3, 0.3)
        asymmetry[np.abs(asymmetry) < 1e-6] = 1e-6
        rise = np.expm1((knots.astype(self.dtype)[:, None] - asymmetry / 2) * asymmetry)
        scale = np.copysign(np.sqrt(np.expm1(asymmetry**2)), asymmetry)
        return Points(rise / scale, (rise + 1) * (asymmetry / scale))

    def odds(self, standard: Array) -> Array:
        """exp(−status) and then exp(status) at some points, with shape (2 × nodes, knots)."""
        statuses = self.mean.astype(self.dtype) + self.sd.astype(self.dtype) * standard
        rising = capped_odds(statuses, STATUS_RANGE)
        # A node's points lie side by side, since most nodes are reached in random order.
        return np.concatenate(
            [1 / rising.T, rising.T], out=np.empty((2 * self.size, len(rising)), self.dtype)
        )

    def gather(self, odds: Array, chunk: slice) -> Array:
        """exp(−side × status) for some ratings, from `odds`: (bounds, knots, ratings)."""
        return odds.take(self._signed_end[:, chunk], axis=0).swapaxes(1, 2).copy()

    def cavity(self, chunk: slice) -> Array:
        """The weights without each of some ratings: (knots, ratings)."""
        # No index wraps, but that mode is the fastest.
        cavity = self.weights.take(self.end[chunk], axis=1, mode="wrap")
        cavity /= self.messages[:, chunk]
        cavity *= 1 / cavity.sum(axis=0)
        return cavity

    def by_node(self, values: Array) -> Array:
        """Sum one value per rating by node."""
        return np.bincount(self.end, values, self.size)

    def log_density(self, points: Points, messages: Array, prior_sd: float) -> Array:
        """The log of prior times `messages` on `points`, with 0 at each node's highest."""
        logs = np.empty(messages.shape[::-1], self.dtype)
        for chunk in chunks(len(logs), len(messages)):
            logs[chunk] = np.log(messages[:, chunk]).T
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
        self._spacing = points.spacing / stretch

    def free_energy(self, prior_sd: float) -> float:
        """These nodes' terms of the log marginal likelihood, in Bethe's approximation.

        Each is the log of ∫ prior × messages, with every message scaled to have mean 1 under its
        cavity. Written through the belief, it changes only to second order when that is moved.
        """
        weights = self.weights.astype(float)
        width = self._widths * _CLOSER * self._spacing * self.sd
        scaled = (self.mean + self.sd * self.standard) / prior_sd
        log_ratio = np.log(width / (weights * prior_sd * np.sqrt(2 * np.pi))) - scaled**2 / 2
        total = float(np.sum(weights * log_ratio))
        of_ratings = np.empty(len(self.end))
        for chunk in chunks(len(self.end), len(weights)):
            own, messages = weights[:, self.end[chunk]], self.messages[:, chunk].astype(float)
            of_ratings[chunk] = (own * np.log(messages)).sum(axis=0)
            of_ratings[chunk] += np.log((own / messages).sum(axis=0))
        return total + float(self._weighted(of_ratings).sum())


def capped_odds(x: Array, share: float) -> Array:
    """exp(x), using at most a `share` of the range of its floating-point type on either side."""
    limit = share * float(np.log(np.finfo(x.dtype).max))
    return np.exp(x.clip(-limit, limit))


def send(
    other: Beliefs, own: Beliefs, points: Points, offset_odds: Array, *, with_tails: bool = False
) -> tuple[Array, Array]:
    """The messages from the `other` end to some `points` of the `own` end: (knots, m).

    `offset_odds` is exp(−side × offset) for each bound and rating. `with_tails` also gives, for
    each bound and point, the posterior chance that a second rating of the pair would fall beyond
    that bound: (bounds, knots, m).
    """
    here, there = own.odds(points.standard), other.odds(other.standard)
    messages = np.empty((len(points.standard), len(own.end)), own.dtype)
    tails = np.empty((len(offset_odds) if with_tails else 0, *messages.shape), own.dtype)
    ones = np.ones(len(other.knots), own.dtype)
    for chunk in chunks(len(own.end), len(other.knots)):
        own_odds = own.gather(here, chunk)
        own_odds *= offset_odds[:, None, chunk]
        other_odds, cavity = other.gather(there, chunk), other.cavity(chunk)
        factors, joint = np.empty_like(other_odds), np.empty_like(cavity)
        found = messages[:, chunk]
        for knot, message in enumerate(found):
            np.multiply(other_odds, own_odds[:, knot, None], out=factors)
            factors += 1
            np.divide(cavity, factors[0], out=joint)
            if len(factors) == 2:
                joint /= factors[1]
            np.dot(ones, joint, out=message)
            if with_tails:
                tails[:, knot, chunk] = ones @ np.divide(joint, factors, out=factors)
        found += TINY
        if with_tails:
            tails[:, :, chunk] = 1 - tails[:, :, chunk] / found
        # A hub's messages then have small logs, whose sum keeps its digits.
        found *= 1 / found[len(found) // 2]
    return messages, tails


# --------------------------------------------------------------------------------------------------
# The sweeps that find the beliefs, the fixed effects and the prior variances.
#
# The fixed effects and the logs of the prior standard deviations are set to the mode of their
# marginal posterior, in which the statuses are integrated out. Its score is the mean of the
# ordinary score under the beliefs.
#
# With m and s a belief's mean and standard deviation, the score of log σ is 0 where
#
#     σ² = (Σ m² + σ²) / Σ (1 − s² / σ²),
#
# which is iterated. The fixed effects take Newton's steps, with the statuses eliminated.
#
# An undirected tie is taken as two directed ratings. At the solution each node then has the same
# belief as a sender and as a receiver, and it is the undirected model's.

#: The widest prior that the quadrature resolves.
MAX_GIVEN_SD = 10.0

# Sweeps are extrapolated once they move less than this, and no extrapolation is longer than the
# second.
_NEARLY_LINEAR, _LONGEST_EXTRAPOLATION = 0.6, 0.7
# Two steps of this length, there and back, make all later ones shorter.
_SWING = 0.05
# From so many ratings on, narrow priors get eight knots and not twelve.
_MANY = 2000


def knots_for(prior_sd: float) -> int:
    """Against a wide prior a rating is a steep step, which must not fall between two knots."""
    return min(4 * round(prior_sd**2 / 4.8), 48)


class Propagation:
    """The state of the sweeps, for rows that have two effects each.

    Attributes
    ----------
    once, ratings
        The ratings; and the same with each undirected tie in both directions.
    ends
        The beliefs of senders and of receivers.
    fixed
        The thresholds and coefficients.
    penalty
        The precision of their priors.
    estimates_sd : (2,)
        Whether the sweeps move each prior standard deviation.
    """

    def __init__(self, rows: Observations[OrderedResponse]) -> None:
        first, second = (rows.families[effect.family] for effect in rows.effects)
        self.directed, given = first is not second, (first.prior_sd, second.prior_sd)
        response, ends = rows.response, [effect.member for effect in rows.effects]
        self.once = ratings = OrderedLogit(
            response.outcome, response.covariates, response.powers, response.known
        )
        self.ratings = ratings if self.directed else ratings.doubled()
        ends = ends if self.directed else [np.append(*ends), np.append(*ends[::-1])]
        self.estimates_sd = np.array([sd is None for sd in given])
        self.sweeps, self.distance, self._damping = 0, np.inf, 1.0
        self.prior_sd = np.array([sd or 1.5 for sd in given], dtype=float)
        self._least_knots = 12 if len(ratings) < _MANY else 8
        # Only priors that the user has set are wide enough to need more digits.
        dtype = np.float32 if self.prior_sd.max() <= MAX_SD else np.float64
        self.ends = [Beliefs(end, self.ratings, self._least_knots, dtype) for end in ends]
        n_terms = ratings.covariates.shape[1]
        # The statuses add to the noise, whose variance is π²/3, and so move the thresholds apart.
        spread = np.sqrt(1 + 3 * np.sum(np.minimum(self.prior_sd, 2) ** 2) / np.pi**2)
        self.fixed = np.append(spread * ratings.null_thresholds(), np.zeros(n_terms))
        self.penalty = np.repeat([0, COEFFICIENT_SD**-2], [ratings.n_thresholds, n_terms])
        information = (1 - np.sum((ratings.counts / ratings.counts.sum()) ** 3)) / 3
        for end, sd in zip(self.ends, self.prior_sd, strict=True):
            end.sd = (information * np.bincount(end.end) + min(sd, 2) ** -2) ** -0.5

    def offset_odds(self) -> Array:
        """exp(−side × offset) for each bound and rating, at the present parameters."""
        offsets = self.ratings.offsets(self.fixed, self.ends[0].dtype)
        return capped_odds(offsets * -self.ratings.side, OFFSET_RANGE)

    def run(self, tolerance: float, max_sweeps: int) -> bool:
        """Sweep until the distance left is below `tolerance`, and say whether that happened.

        The distance is in log-odds for the fixed effects, and in standard deviations, as a
        root mean square, for the statuses.
        """
        state, shared = self._state(), slice(-len(self.fixed) - 2, None)
        anderson, last_step = Anderson(len(state), memory=5), np.zeros_like(state[shared])
        while self.sweeps < max_sweeps:
            tick()
            self._update(1)
            halfway = self.fixed
            self._update(0)
            self.sweeps += 1
            image, scale = self._state(), self._scale()
            residual = (image - state) * scale
            moved, step = np.linalg.norm(residual), residual[shared].copy()
            if step @ last_step < -max(last_step @ last_step / 2, _SWING**2):
                # A wide prior's standard deviation and the intercept can overshoot in turn.
                self._damping = max(self._damping / 2, 0.25)
            last_step = step
            if moved > _NEARLY_LINEAR:
                anderson.forget()
            # The slow directions show in the shared parameters, so those count for more.
            residual[shared] *= 4
            extrapolation = anderson.extrapolation(image, residual)
            length = float(np.linalg.norm(extrapolation * scale))
            # An extrapolation can fall short. On sparse signs a sweep goes about a tenth of the way
            # left.
            self.distance = float(moved + max(length, 10 * np.linalg.norm(step) / self._damping))
            # A mean over many nodes would hide a single one that is still on its way.
            is_still = self.distance < tolerance and self._largest(residual) < 20 * tolerance
            # The halves of a sweep always undo each other a little, since their quadratures differ.
            # Steps that come near their limit are a cycle.
            if is_still and self._safe_share(5 * (halfway - self.fixed)) == 1:
                return True
            if step @ step > 4e-4 and extrapolation[shared] @ step < -(step @ step) / 2:
                # Sweeps from too far away advise undoing this one.
                anderson.forget()
                extrapolation = anderson.extrapolation(image, residual)
            share = self._safe_share(extrapolation[shared][:-2])
            extrapolation *= min(
                share, _LONGEST_EXTRAPOLATION / max(length, _LONGEST_EXTRAPOLATION)
            )
            self._set_state(image + extrapolation.clip(-1, 1))
            state = self._state()
        return False

    def _update(self, role: int) -> None:
        """New beliefs at one end, and a step in the fixed effects that those follow."""
        own, other, sd = self.ends[role], self.ends[1 - role], self.prior_sd[role]
        # A lone intercept is right when the statuses have mean 0, so it needs no score.
        is_lone = len(self.fixed) == 1 and np.mean((own.sd / sd) ** 2) < 0.98
        if (count := knots_for(sd)) > len(own.knots):
            own.set_knots(count)
        points = own.points(own.knots)
        messages, tails = send(other, own, points, self.offset_odds(), with_tails=not is_lone)
        own.update(points, messages, sd)
        learnt = 1 - (own.sd / sd) ** 2
        if self.estimates_sd[role]:
            # MacKay's update. Adding sd² is a flat prior on σ, which keeps the mode of log σ
            # away from −∞, where every interval would have no width (Chung et al., 2013).
            ratio = np.sqrt((np.var(own.mean) * own.size / sd**2 + 1) / max(learnt.sum(), 1e-12))
            roles = role if self.directed else slice(None)
            self.prior_sd[roles] = min(sd * np.clip(ratio, 0.6, 1.5) ** self._damping, MAX_SD)
        learnt = np.clip(learnt, 1e-4, 1)
        if is_lone:
            step = -np.clip(own.mean.sum(keepdims=True) / learnt.sum(), -1, 1)
            response = -learnt[:, None]
        else:
            step, response = self._newton_step(own, tails, learnt, sd)
        own.mean, self.fixed = own.mean - response @ step, self.fixed + step

    def _newton_step(
        self, own: Beliefs, tails: Array, learnt: Array, sd: float
    ) -> tuple[Array, Array]:
        """A step with the statuses of one end eliminated, and by how much each falls with it."""
        ratings, penalty = self.ratings, self.penalty * (1 if self.directed else 2)
        weighted = tails * own.weights.take(own.end, axis=1, mode="wrap")
        tail = weighted.sum(axis=1)
        curvature = np.maximum(tail - np.einsum("bkm,bkm->bm", weighted, tails), 1e-12)
        tail, curvature = ratings.weighted(tail), ratings.weighted(curvature)
        # That overstates the curvature. Each node's variance shows by how much.
        total = own.by_node(curvature.sum(axis=0))
        factor = np.clip(learnt / own.sd**2 / total, 0.2, 1)
        curvature = curvature * factor[own.end]
        cross = ratings.sums(curvature, own.end, own.size)
        response = cross / (total * factor + sd**-2)[:, None]
        _, by_level, information = ratings.gaps(self.fixed)
        slope = ratings.side * tail
        # A node's own score is 0 but for the error of its quadrature, which this takes out.
        own_score = own.by_node(slope.sum(axis=0)) - own.mean / sd**2
        score = ratings.total(slope) + ratings.counts @ by_level - penalty * self.fixed
        score -= own_score @ response
        information += ratings.gram(np.eye(len(tail))[:, :, None] * curvature)
        step = np.linalg.solve(information + np.diag(penalty + 1e-9) - cross.T @ response, score)
        return step * self._safe_share(step), response

    def _safe_share(self, step: Array) -> float:
        """`Response.safe_share`. No step moves a parameter by over 1 either."""
        has_terms = len(step) > self.ratings.n_thresholds
        statuses = sum(end.mean[end.end] for end in self.ends) if has_terms else np.zeros(1)
        share = self.ratings.safe_share(step, self.fixed, np.asarray(statuses))
        return min(share, 1 / max(1, np.abs(step).max()))

    def _state(self) -> Array:
        statuses = [x for end in self.ends for x in (end.mean, np.log(end.sd))]
        return np.concatenate([*statuses, self.fixed, np.log(self.prior_sd)])

    def _scale(self) -> Array:
        root = np.sqrt(sum(end.size for end in self.ends))
        statuses = [x / root for end in self.ends for x in (1 / end.sd, np.ones(end.size))]
        return np.concatenate([*statuses, np.ones(len(self.fixed) + 2)])

    def _largest(self, residual: Array) -> float:
        """The largest move of any one status, in its standard deviations."""
        count = sum(end.size for end in self.ends)
        return float(np.abs(residual[: 2 * count]).max() * np.sqrt(count))

    def _set_state(self, state: Array) -> None:
        sizes = [end.size for end in self.ends for _ in range(2)] + [len(self.fixed)]
        *statuses, self.fixed, log_sd = np.split(state, np.cumsum(sizes))
        self.prior_sd = np.where(
            self.estimates_sd, np.minimum(np.exp(log_sd), MAX_SD), self.prior_sd
        )
        for end, mean, log in zip(self.ends, statuses[::2], statuses[1::2], strict=True):
            end.mean, end.sd = mean, np.exp(log)

    def sd_scores(self) -> Array:
        """The slope of the marginal posterior in each log σ. It is 0 unless σ is held."""
        return np.array(
            [
                (np.var(end.mean) * end.size + end.sd @ end.sd) / sd**2 - end.size + 1
                for end, sd in zip(self.ends, self.prior_sd, strict=True)
            ]
        )

    def hold(self, held: Array, sd: Array) -> None:
        """Keep the marked prior standard deviations at `sd` in all further sweeps."""
        self.prior_sd = np.where(held, sd, self.prior_sd)
        self.estimates_sd = self.estimates_sd & ~held
