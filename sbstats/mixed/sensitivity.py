"""How the estimates depend on θ, and the information of θ, by finite differences of sweeps.

A sweep takes the state x to G(x, θ), and the fit is a fixed point of G. A change d of θ moves that
point by the δ that solves

    (I − ∂G/∂x) δ = (∂G/∂θ) d.

Anything that a sweep gives then changes directly with d, and indirectly with δ. For the score, the
indirect part is what ratings say less about θ than normal outcomes would. It can take away nearly
all information, since a wider scale of everything leaves a network of signs almost as likely.

One sweep from a changed state gives one finite difference of G. The δ of all parameters are sought
by least squares among the same few changes, as in GMRES.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from sbstats._running import tick
from sbstats.mixed.stepping import Coordinates
from sbstats.mixed.sweep import Problem, State, Sweep
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import positive

#: `Problem.shrunk` for the sweeps whose differences are taken.
FOR_DIFFERENCES = 1e-7
# A difference in θ is this share of a variance plus its noise.
_OF_THETA = 0.02
# A difference in the state has this length, in the metric of `Coordinates`.
_OF_STATE = 0.03
# The search ends when the information may be wrong by about this share in any direction.
_ACCURACY = 0.1
# Where the data say next to nothing, the range of θ is what bounds its error.
_LEAST_INFORMATION = 0.01


class Estimates(NamedTuple):
    """What a sweep gives that depends on θ. With a first axis more, their slopes."""

    score: Array
    effects: Array
    fixed: Array
    fixed_covariance: Array

    @classmethod
    def of(cls, sweep: Sweep) -> Self:
        """Those of one sweep."""
        covariance = sweep.fixed_root @ sweep.fixed_root.T
        return cls(sweep.scores.of_likelihood, sweep.effects, sweep.after.fixed, covariance)


class Centre(NamedTuple):
    """What is kept of the sweep at the fixed point.

    Attributes
    ----------
    state, image
        Where the sweep began, and the coordinates of where it led.
    beside_slope
        The information of θ is this, less the slope of the likelihood's score.
    """

    state: State
    coordinates: Coordinates
    image: Array
    estimates: Estimates
    scales: Array
    beside_slope: Array

    @classmethod
    def of(cls, state: State, sweep: Sweep, coordinates: Coordinates) -> Self:
        """From the sweep that began at `state`."""
        terms = sweep.terms
        score = sweep.scores.of_likelihood + sweep.prior.score
        beside_slope = sweep.prior.information - terms.observed_excess(sweep.scales, score)
        about = coordinates.of(sweep.after), Estimates.of(sweep), sweep.scales
        return cls(state, coordinates, *about, beside_slope)


class _Difference(NamedTuple):
    """What a changed state changes: G, in the metric and without θ; and the estimates."""

    image: Array
    estimates: Estimates


def _difference(problem: Problem, centre: Centre, changed: State) -> _Difference:
    tick()
    sweep, coordinates = Sweep(problem, changed), centre.coordinates
    image = (coordinates.of(sweep.after) - centre.image).astype(np.float32) * coordinates.metric
    score, effects, *others = map(np.subtract, Estimates.of(sweep), centre.estimates)
    return _Difference(
        image[: -len(changed.theta)], Estimates(score, effects.astype(np.float32), *others)
    )


def sensitivity(problem: Problem, centre: Centre) -> tuple[Estimates, Array]:
    """The slopes of the estimates in each free parameter, and the information of those."""
    state, coordinates, free = centre.state, centre.coordinates, problem.terms.is_free
    if not free.any():
        return Estimates(*(np.empty((0, *x.shape)) for x in centre.estimates)), np.empty((0, 0))
    metric = coordinates.metric[: -len(free)]
    steps = _OF_THETA * problem.terms.directions(state.theta, centre.scales)
    direct = [_difference(problem, centre, state._replace(theta=state.theta + x)) for x in steps]
    per_unit, wanted = np.linalg.inv(steps[:, free]), [x.image for x in direct]
    slope = per_unit @ np.array([x.estimates.score[free] for x in direct])
    with_fixed_sites = _definite(centre.beside_slope[np.ix_(free, free)] - slope)
    of_wanted = per_unit @ _products(wanted, wanted) @ per_unit.T
    # Among directions that have lost nothing, the order of the terms would otherwise decide.
    tie_break = 0.01 * of_wanted / (np.trace(np.linalg.solve(with_fixed_sites, of_wanted)) + 1e-300)

    # The first change is the widening of everything, which plain sweeps would follow slowly.
    change = np.concatenate([state.mean, np.full(len(state.mean), 2.0), state.fixed]) * metric
    columns, indirect = list[Array](), list[Estimates]()
    for _ in range(3 * len(steps) + 3):
        change *= _OF_STATE / (np.linalg.norm(change) + 1e-300)
        changed = coordinates.state(coordinates.of(state) + np.pad(change / metric, (0, len(free))))
        image, estimates = _difference(problem, centre, changed._replace(theta=state.theta))
        columns.append((change - image).astype(np.float32))
        indirect.append(estimates)
        cross = per_unit @ _products(wanted, columns)
        shares = np.linalg.lstsq(_products(columns, columns), cross.T, 1e-6)[0].T
        information = _definite(with_fixed_sites - shares @ [x.score[free] for x in indirect])
        # The more information a direction has lost, the more its unexplained share matters.
        losses, directions = linalg.eigh(with_fixed_sites + tie_break, information)
        whole, explained = (
            (x @ directions * directions).sum(axis=0) for x in (of_wanted, shares @ cross.T)
        )
        errors = (
            np.sqrt(np.maximum(1 - explained / (whole + 1e-300), 0)) * np.maximum(losses, 1) / 2
        )
        if errors.max() < _ACCURACY:
            break
        worst = directions[:, errors.argmax()]
        change = _mixed(np.append(worst @ per_unit, -worst @ shares), [*wanted, *columns])
        change *= np.copysign(1, change.sum())
    del wanted, columns
    every = zip(*(x.estimates for x in direct), *indirect, strict=True)
    mixtures = np.hstack([per_unit, shares])
    return Estimates(*(np.array([_mixed(row, x) for row in mixtures]) for x in every)), information


def _products(left: list[Array], right: list[Array]) -> Array:
    return np.array([[x @ y for y in right] for x in left], dtype=float)


def _mixed(weights: Array, arrays: Sequence[Array]) -> Array:
    return np.asarray(sum(weight * array for weight, array in zip(weights, arrays, strict=True)))


def _definite(information: Array) -> Array:
    return positive((information + information.T) / 2, _LEAST_INFORMATION)
