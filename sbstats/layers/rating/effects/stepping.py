"""From one sweep of the engine to the state at which the next begins."""

from typing import NamedTuple

import numpy as np

from sbstats.layers.rating.effects.priors import Priors
from sbstats.layers.rating.ordered_logit import Observations
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import Anderson

#: Of a threshold or a standardised coefficient, whose likelihood may be nearly flat.
LONGEST_STEP = 2.0


class State(NamedTuple):
    """Where a sweep begins: each predictor's law given the other ratings, and the parameters."""

    mean: Array
    variance: Array
    common: Array
    theta: Array

    def toward(self, other: "State", share: float) -> "State":
        """A state in between. The laws are mixed by their precision, as their sites would be."""
        precision = (1 - share) / self.variance + share / other.variance
        weight = share / other.variance / precision
        return State(
            self.mean + weight * (other.mean - self.mean),
            1 / precision,
            self.common + share * (other.common - self.common),
            self.theta + share * (other.theta - self.theta),
        )


class Paced:
    """The state that a sweep leads to, with steps in θ and in the rows that shrink in a cycle."""

    damping = 1.0

    def __init__(self, rows: Observations, priors: Priors) -> None:
        self._pace, self._last = 1.0, np.zeros(len(priors.is_free))
        self._rows_pace, self._last_move = 1.0, np.zeros(len(rows))

    def needs_information(self, theta: Array) -> bool:
        """Whether that of θ must be worked out anew."""
        return True

    def next(self, state: State, after: State, information: Array) -> State:
        """`after` is where the sweep and a full step lead from `state`."""
        step, last = after.theta - state.theta, self._last
        undoes_last = step @ information @ last < -0.5 * last @ information @ last
        self._pace, self._last = _paced(self._pace, undoes_last), step
        # A node whose ratings all lie far out in a tail can be thrown to and fro.
        move, last = after.mean - state.mean, self._last_move
        undoes_last = move @ last < -0.5 * last @ last
        self._rows_pace, self._last_move = _paced(self._rows_pace, undoes_last), move
        return state.toward(after, self._rows_pace)._replace(theta=state.theta + self._pace * step)


def _paced(pace: float, undoes_last: bool) -> float:
    return pace / 2 if undoes_last else min(1, 1.3 * pace)


class Extrapolated:
    """The same where statuses drift. All their variances then grow together, and only slowly.

    A sweep holds the weights fixed, and so cannot see that a wider scale leaves the ratings nearly
    as likely. The last few sweeps together show that direction. A variance is measured by its log,
    after a `_floor` is added that is of the size of its standard error at most.
    """

    #: Walks are seen through few ratings each, whose sites overshoot if they all move at once.
    damping = 0.7
    # The sweeps before the first extrapolation, and those that it draws on.
    _FROM, _MEMORY = 3, 5
    # Where a variance creeps toward 0, extrapolations can wander for ever. Plain sweeps finish.
    _UNTIL = 60

    def __init__(self, rows: Observations, priors: Priors) -> None:
        self._priors, self._thresholds, self._count = priors, rows.n_thresholds, 0
        self._sizes = [len(rows), len(rows), rows.n_common, len(priors.is_free)]
        self._floor, self._informed = np.full((2, len(priors.is_free)), 0.05)
        self._anderson = Anderson(sum(self._sizes), self._MEMORY)

    def needs_information(self, theta: Array) -> bool:
        """It costs more than the rest of a sweep, and serves until θ has moved by a third."""
        moved = np.abs(np.log((theta + self._floor) / (self._informed + self._floor))).max()
        if is_stale := bool(self._count < self._FROM or moved > 0.3):
            self._informed = theta
        return is_stale

    def _flat(self, state: State) -> Array:
        mean, variance, common, theta = state
        return np.concatenate([mean, np.log(variance), common, np.log(theta + self._floor)])

    def next(self, state: State, after: State, information: Array) -> State:
        """As in `Paced`."""
        errors = np.where(self._priors.is_free, information.diagonal(), 1e-8) ** -0.5
        if (errors < self._floor / 3).any():
            self._floor = np.minimum(self._floor, errors)
            self._anderson.forget()
        step = after.theta - state.theta
        step /= max(1, np.max(np.abs(step) / (0.05 + state.theta * np.where(step < 0, 0.7, 1.5))))
        after = state.toward(after._replace(theta=state.theta + step), self.damping)
        self._count += 1
        if not self._FROM < self._count <= self._UNTIL:
            return after

        image, weights = self._flat(after), [*[3 / np.sqrt(self._sizes[0])] * 2, 1, 5]
        residual = ((image - self._flat(state)) * np.repeat(weights, self._sizes)).astype(
            np.float32
        )
        more, longest = self._anderson.extrapolation(image, residual), [LONGEST_STEP, 0.5]
        # Far from its top, a variance falls by a steady factor. The last sweeps then show no way.
        own = slice(-self._sizes[3], None)
        more[own] *= (residual[own] > -0.5) | (more[own] < 0)
        more /= max(
            1, np.max(np.abs(more[2 * self._sizes[0] :]) / np.repeat(longest, self._sizes[2:]))
        )
        # A variance that is far too small recovers at a steady rate, which extrapolates to no end.
        more[: 2 * self._sizes[0]] = more[: 2 * self._sizes[0]].clip(-1, 1)
        mean, variance, common, theta = np.split(image + more, np.cumsum(self._sizes)[:-1])
        if (np.diff(common[: self._thresholds]) <= 0).any():
            return after
        theta = self._priors.toward(after.theta, np.exp(theta) - self._floor)
        return State(mean, np.exp(variance), common, theta)
