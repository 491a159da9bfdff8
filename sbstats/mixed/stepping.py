"""From one sweep to the state at which the next begins.

This is a damped iteration with Anderson's acceleration. A sweep and Newton's step in θ propose a
state. The one rule is to go a share of the way there, and to add the extrapolation of the last few
sweeps. The share halves when a proposal undoes over half of the one before, and otherwise grows
back to `_LARGEST_SHARE`.

Newton's step holds the sites fixed. So it cannot see that a wider scale of all effects and
thresholds leaves the ratings nearly as likely, and it creeps in that direction. The extrapolation
follows it.

Where the proposals grow, they extrapolate back to the point that they are leaving. Mostly they are
on their way to the estimate, and such an extrapolation is dropped. But they may also circle round
the estimate. So it is dropped for `_PATIENCE` sweeps, and then taken for as many, in turn.
"""

import numpy as np

from sbstats.mixed.responses import LONGEST_STEP
from sbstats.mixed.sweep import Problem, State
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import Anderson

# The sweeps before the first extrapolation, and those that it draws on.
_FROM, _MEMORY = 3, 5
# Effects with few ratings overshoot if all their sites move the whole way at once.
_LARGEST_SHARE = 0.75
_PATIENCE = 40
# A much larger variance is measured by its log, and a much smaller one as it is.
_SMALL = 0.2


class Coordinates:
    """A state as one vector, in which a change of scale is a straight line.

    A cavity's variance is measured by its log. θ is measured by asinh(θ / `_SMALL`), which is like
    a log, but passes through 0. `metric` makes the entries' changes comparable.
    """

    def __init__(self, problem: Problem, state: State) -> None:
        sizes = list(map(len, state))
        self._ends = np.cumsum(sizes)[:-1]
        of_rows = 3 / np.sqrt(sizes[0] or 1)
        self.metric = np.repeat(np.array([of_rows, of_rows, 1, 1, 1], dtype=np.float32), sizes)
        self.split(self.metric)[3][:] = np.hstack(
            [[], *(x.metric for x in problem.jumping.values())]
        )

    def of(self, state: State) -> Array:
        """The vector of a state."""
        mean, variance, fixed, jumps, theta = state
        return np.concatenate([mean, np.log(variance), fixed, jumps, np.arcsinh(theta / _SMALL)])

    def split(self, vector: Array) -> list[Array]:
        """Views of a vector's parts."""
        return np.split(vector, self._ends)

    def state(self, vector: Array) -> State:
        """The inverse of `of`."""
        mean, variance, fixed, jumps, theta = self.split(vector)
        return State(mean, np.exp(variance), fixed, jumps, _SMALL * np.sinh(theta))


class Controller:
    """Applies the rule."""

    def __init__(self, problem: Problem, start: State) -> None:
        self._response, self._terms = problem.response, problem.terms
        self.coordinates = Coordinates(problem, start)
        self._anderson = Anderson(len(self.coordinates.metric), _MEMORY)
        self._largest = 1.0 if problem.response.is_normal else _LARGEST_SHARE
        self._share, self._count, self._last = self._largest, 0, 0 * self.coordinates.metric

    def next(self, state: State, proposed: State, information: Array) -> State:
        """`information` is that of θ."""
        coordinates, terms = self.coordinates, self._terms
        # Far from its estimate, a variance changes by a limited factor at a time.
        step = proposed.theta - state.theta
        room = 0.05 + np.abs(state.theta) * np.where(step * state.theta < 0, 0.7, 1.5)
        proposed = proposed._replace(theta=state.theta + step / max(1, np.max(np.abs(step) / room)))
        residual = (coordinates.of(proposed) - coordinates.of(state)).astype(np.float32)
        residual *= coordinates.metric
        undoes_last = residual @ self._last < -0.5 * self._last @ self._last
        self._share = self._share / 2 if undoes_last else min(self._largest, 1.3 * self._share)
        self._count, self._last = self._count + 1, residual
        damped = _between(state, proposed, self._share)
        if self._count <= _FROM:
            return damped

        image = coordinates.of(damped)
        further = self._anderson.extrapolation(image, residual)
        goes_back = (further * coordinates.metric) @ residual < -self._share * residual @ residual
        if goes_back and self._count // _PATIENCE % 2 == 0:
            return damped
        mean, variance, fixed, jumps, theta = coordinates.split(further)
        further /= max(1, np.abs(fixed).max() / LONGEST_STEP, np.abs(theta).max() / 0.5)
        further *= self._response.safe_share(fixed, damped.fixed, damped.mean)
        for of_rows in (mean, variance, jumps):
            of_rows.clip(-1, 1, out=of_rows)
        extrapolated = coordinates.state(image + further)
        wanted = information @ (extrapolated.theta - damped.theta)
        theta = damped.theta + terms.best_step(damped.theta, wanted, information)
        return extrapolated._replace(theta=theta)


def _between(state: State, other: State, share: float) -> State:
    """A state a `share` of the way. Cavities are mixed by their precision, as sites would be."""
    precision = (1 - share) / state.variance + share / other.variance
    weight = share / other.variance / precision
    return State(
        state.mean + weight * (other.mean - state.mean),
        1 / precision,
        state.fixed + share * (other.fixed - state.fixed),
        state.jumps + share * (other.jumps - state.jumps),
        state.theta + share * (other.theta - state.theta),
    )
