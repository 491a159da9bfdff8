"""The sweeps that find the beliefs, the common parameters and the prior variances.

The common parameters and the logs of the prior standard deviations are set to the mode of their
marginal posterior, in which the statuses are integrated out. Its score is the mean of the ordinary
score under the beliefs.

An undirected tie is taken as two directed ratings. At the solution each node then has the same
belief as a sender and as a receiver, and it is the undirected model's.
"""

import numpy as np

from sbstats.layers.rating.ordered_logit import Observations
from sbstats.layers.rating.propagation.beliefs import OFFSET_RANGE, Beliefs, capped_odds, send
from sbstats.numerics.anderson import Anderson
from sbstats.numerics.edges import Array

#: On the log-odds scale this already spans all probabilities.
MAX_SD = 5.0
#: The widest prior that the quadrature resolves.
MAX_GIVEN_SD = 10.0
#: The prior standard deviation of the coefficient of a standardised covariate.
COEFFICIENT_SD = 10.0

# Sweeps are extrapolated once they move less than this, and no leap is longer than the second.
_NEARLY_LINEAR, _LONGEST_LEAP = 0.6, 0.7
# Two steps of this length, there and back, make all later ones shorter.
_SWING = 0.05
# From so many ratings on, narrow priors get eight knots and not twelve.
_MANY = 2000


def knots_for(prior_sd: float) -> int:
    """Against a wide prior a rating is a steep step, which must not fall between two knots."""
    return min(4 * round(prior_sd**2 / 4.8), 48)


class Propagation:
    """The state of the fit. `prior_sd` is that of senders and of receivers, if they are given.

    Attributes
    ----------
    ends
        The beliefs of senders and of receivers.
    common
        The thresholds and coefficients.
    penalty
        The precision of their priors.
    estimates_sd : (2,)
        Whether the sweeps move each prior standard deviation.
    """

    def __init__(
        self, ratings: Observations, directed: bool, prior_sd: tuple[float, float] | None
    ) -> None:
        self.ratings = ratings if directed else ratings.both_ways()
        self.directed, self.estimates_sd = directed, np.full(2, prior_sd is None)
        self.sweeps, self.distance, self._damping = 0, np.inf, 1.0
        self.prior_sd = np.array(prior_sd or (1.5, 1.5), dtype=float)
        self._least_knots = 12 if len(ratings) < _MANY else 8
        # Only priors that the user has set are wide enough to need more digits.
        dtype = np.float32 if self.prior_sd.max() <= MAX_SD else np.float64
        ends = self.ratings.source, self.ratings.target
        self.ends = [Beliefs(end, self.ratings.side, self._least_knots, dtype) for end in ends]
        n_terms = ratings.covariates.shape[1]
        # The statuses add to the noise, whose variance is π²/3, and so move the thresholds apart.
        spread = np.sqrt(1 + 3 * np.sum(np.minimum(self.prior_sd, 2) ** 2) / np.pi**2)
        self.common = np.append(spread * ratings.null_thresholds(), np.zeros(n_terms))
        self.penalty = np.repeat([0, COEFFICIENT_SD**-2], [ratings.n_thresholds, n_terms])
        information = (1 - np.sum((ratings.counts / len(ratings)) ** 3)) / 3
        for end, sd in zip(self.ends, self.prior_sd, strict=True):
            end.sd = (information * np.bincount(end.end) + min(sd, 2) ** -2) ** -0.5

    def offset_odds(self) -> Array:
        """exp(−side × offset) for each bound and rating, at the present parameters."""
        offsets = self.ratings.offsets(self.common, self.ends[0].dtype)
        return capped_odds(offsets * -self.ratings.side, OFFSET_RANGE)

    def run(self, tolerance: float, max_sweeps: int) -> bool:
        """Sweep until the distance left is below `tolerance`, and say whether that happened.

        The distance is in log-odds for the common parameters, and in standard deviations, as a
        root mean square, for the statuses.
        """
        state, shared = self._state(), slice(-len(self.common) - 2, None)
        anderson, last_step = Anderson(len(state), memory=5), np.zeros_like(state[shared])
        while self.sweeps < max_sweeps:
            self._update(1)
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
            leap = anderson.leap(image, residual)
            length = float(np.linalg.norm(leap * scale))
            # A leap can fall short. On sparse signs a sweep goes about a tenth of the way left.
            self.distance = float(moved + max(length, 10 * np.linalg.norm(step) / self._damping))
            # A mean over many nodes would hide a single one that is still on its way.
            if self.distance < tolerance and self._largest(residual) < 20 * tolerance:
                return True
            if step @ step > 4e-4 and leap[shared] @ step < -(step @ step) / 2:
                # Sweeps from too far away advise undoing this one.
                anderson.forget()
                leap = anderson.leap(image, residual)
            share = self._safe_share(leap[shared][:-2])
            leap *= min(share, _LONGEST_LEAP / max(length, _LONGEST_LEAP))
            self._set_state(image + leap.clip(-1, 1))
            state = self._state()
        return False

    def _update(self, role: int) -> None:
        """New beliefs at one end, and a step in the common parameters that those follow."""
        own, other, sd = self.ends[role], self.ends[1 - role], self.prior_sd[role]
        # A lone intercept is right when the statuses have mean 0, so it needs no score.
        is_lone = len(self.common) == 1 and np.mean((own.sd / sd) ** 2) < 0.98
        if (count := knots_for(sd)) > len(own.knots):
            own.set_knots(count)
        points = own.points(own.knots)
        messages, misses = send(other, own, points, self.offset_odds(), with_misses=not is_lone)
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
            step, response = self._newton_step(own, misses, learnt, sd)
        own.mean, self.common = own.mean - response @ step, self.common + step

    def _newton_step(
        self, own: Beliefs, misses: Array, learnt: Array, sd: float
    ) -> tuple[Array, Array]:
        """A step with the statuses of one end eliminated, and by how much each falls with it."""
        ratings, penalty = self.ratings, self.penalty * (1 if self.directed else 2)
        weighted = misses * own.weights.take(own.end, axis=1, mode="wrap")
        miss = weighted.sum(axis=1)
        curvature = np.maximum(miss - np.einsum("bkm,bkm->bm", weighted, misses), 1e-12)
        # That overstates the curvature. Each node's variance shows by how much.
        total = own.by_node(curvature.sum(axis=0))
        factor = np.clip(learnt / own.sd**2 / total, 0.2, 1)
        curvature = curvature * factor[own.end]
        cross = ratings.sums(curvature, own.end, own.size)
        response = cross / (total * factor + sd**-2)[:, None]
        _, by_level, information = ratings.gaps(self.common)
        slope = ratings.side * miss
        # A node's own score is 0 but for the error of its quadrature, which this takes out.
        own_score = own.by_node(slope.sum(axis=0)) - own.mean / sd**2
        score = ratings.total(slope) + ratings.counts @ by_level - penalty * self.common
        score -= own_score @ response
        information += ratings.gram(np.eye(len(miss))[:, :, None] * curvature)
        step = np.linalg.solve(information + np.diag(penalty + 1e-9) - cross.T @ response, score)
        return step * self._safe_share(step), response

    def _safe_share(self, step: Array) -> float:
        """The share of a step that moves nothing by more than 1, and closes at most half a gap."""
        count = self.ratings.n_thresholds
        closing = -np.diff(step[:count]) / np.diff(self.common[:count])
        return 1 / max(1, np.abs(step).max(), 2 * closing.max(initial=0))

    def _state(self) -> Array:
        statuses = [x for end in self.ends for x in (end.mean, np.log(end.sd))]
        return np.concatenate([*statuses, self.common, np.log(self.prior_sd)])

    def _scale(self) -> Array:
        root = np.sqrt(sum(end.size for end in self.ends))
        statuses = [x / root for end in self.ends for x in (1 / end.sd, np.ones(end.size))]
        return np.concatenate([*statuses, np.ones(len(self.common) + 2)])

    def _largest(self, residual: Array) -> float:
        """The largest move of any one status, in its standard deviations."""
        count = sum(end.size for end in self.ends)
        return float(np.abs(residual[: 2 * count]).max() * np.sqrt(count))

    def _set_state(self, state: Array) -> None:
        sizes = [end.size for end in self.ends for _ in range(2)] + [len(self.common)]
        *statuses, self.common, log_sd = np.split(state, np.cumsum(sizes))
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
