"""The estimators of the statuses, for a known κ.

Each returns all 2n statuses with none pinned: only sums α_i + β_j and differences mean anything.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sbstats.beta.law import (
    INFORMATION,
    INFORMATION_SLOPE,
    MEAN_SLOPE,
    OBSERVED_INFORMATION,
    SCORE,
)
from sbstats.beta.likelihood import Border, Likelihood, read_border, remainder_requests
from sbstats.numerics.pairs import Array, ObservedPairs, pair_ends, pair_keys
from sbstats.numerics.solvers import MAX_ITERATIONS, TOLERANCE, Local, maximise
from sbstats.numerics.sums.grid import Product, Quantity, Total

#: A one-step estimate has settled if every score is below this many standard errors.
SETTLED = 0.5


@dataclass(frozen=True)
class Solution:
    """The outcome of an estimator.

    Attributes
    ----------
    method : str
        The estimator.
    theta : (2n + k,)
        The estimate.
    converged, iterations, residual
        Of the equations that were solved; the residual is the largest, in standard errors.
    absorbed : (2n, k)
        The solver's last regression of the covariates on the statuses.
    level : (parts,)
        What ``firth`` added to the α's of each connected part after the penalised fit.
    kept_levels : int
        In how many parts it added nothing, because the likelihood puts their level at infinity.
    unsettled, unsettled_at
        For ``onestep``, the largest score left at the estimate, in standard errors, and its place.
    """

    method: str
    theta: Array
    converged: bool
    iterations: int
    residual: float
    absorbed: Array | None = None
    level: Array | None = None
    kept_levels: int = 0
    unsettled: float = 0.0
    unsettled_at: int = 0

    @property
    def settled(self) -> bool:
        """False only for a one-step estimate that has not settled."""
        return self.unsettled < SETTLED


def _climb(
    method: str,
    likelihood: Likelihood,
    start: Solution | None,
    tol: float,
    maxiter: int,
    is_final: bool = True,
) -> Solution:
    objective = Objective(
        likelihood,
        moments=method == "moments",
        penalised=method == "firth",
        absorbed=start.absorbed if start else None,
    )
    theta = likelihood.start() if start is None else start.theta
    if start and start.level is not None and method == "firth":
        theta = likelihood.raised(theta, -start.level)

    def watch(theta: Array, local: Local, is_last: bool) -> None:
        if is_final or not is_last:
            objective.watch(theta, local, is_last)

    top = maximise(objective, theta, tol=tol, maxiter=maxiter, watch=watch)
    return Solution(
        method, top.theta, top.converged, top.iterations, top.local.residual, objective.absorbed
    )


def moments(
    likelihood: Likelihood,
    start: Solution | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int = MAX_ITERATIONS,
) -> Solution:
    """The root of the paper's estimating equation (3)."""
    check_degree_range(likelihood)
    return _climb("moments", likelihood, start, tol, maxiter)


def onestep(
    likelihood: Likelihood,
    start: Solution | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int = MAX_ITERATIONS,
) -> Solution:
    """The paper's update (6) from the root of the estimating equation.

    With the reference's score and information written out as those of a 2n-th status, θ + H ∂l/∂θ
    adds score_k / u_k to every status and then pins the reference again.
    """
    root = moments(likelihood, start, tol=tol, maxiter=maxiter)
    score, information = likelihood.at(root.theta).sums(SCORE, OBSERVED_INFORMATION)
    information[~likelihood.two_way.exists] = 1
    wild = np.abs(score) >= 1e8 * np.abs(information)
    if wild.any():
        raise NoSolution("their observed information is zero at the root", np.flatnonzero(wild))
    theta = root.theta + score / information
    score, expected = likelihood.at(theta).sums(SCORE, INFORMATION)
    left = np.abs(score) / np.sqrt(np.maximum(expected, 1e-200))
    worst = int(left.argmax())
    return replace(
        root, method="onestep", theta=theta, unsettled=float(left[worst]), unsettled_at=worst
    )


def mle(
    likelihood: Likelihood,
    start: Solution | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int = MAX_ITERATIONS,
    is_final: bool = True,
) -> Solution:
    """The maximum of the likelihood. Only if it `is_final` is it checked to be finite."""
    if is_final:
        check_mle_can_exist(likelihood)
    return _climb("mle", likelihood, start, tol, maxiter, is_final)


def check_mle_can_exist(likelihood: Likelihood) -> None:
    """Raise if the pattern of positive edges alone puts the maximum at infinity."""
    # Above 1/3, P(0) peaks at a finite x, which can hold a node that has no positive edge.
    if likelihood.kappa.max() <= 1 / 3 and len(loose := unbounded_statuses(likelihood)):
        raise NoSolution(
            "the likelihood rises without end as their statuses go to infinity, as it does for a "
            "node with no positive edge, or with nothing else",
            loose,
        )


def firth(
    likelihood: Likelihood,
    start: Solution | None = None,
    *,
    tol: float = TOLERANCE,
    maxiter: int = MAX_ITERATIONS,
    is_final: bool = True,
) -> Solution:
    """The maximum of l(θ) + ½ Σ_k log u_k(θ), with the common level then set by likelihood.

    The penalty adds about half an edge to every status, which inflates the expected number of
    edges. Refitting the level of each connected part undoes that and changes no difference.
    """
    top, parts = _climb("firth", likelihood, start, tol, maxiter, is_final), likelihood.two_way
    positive = parts.totals(likelihood.positive_degrees)
    is_finite = (positive > 0) & (positive < parts.totals(likelihood.observed.counts))

    def along_level(level: Array) -> Local:
        theta = likelihood.raised(top.theta, level)
        score, information = likelihood.part_totals(theta, SCORE, INFORMATION)
        value = partial(likelihood.value, theta)
        return Local(value, score * is_finite, information, lambda g: g / information)

    guess = -np.log1p(parts.totals(np.ones(2 * likelihood.n)) / np.maximum(positive, 1))
    if start and start.level is not None:
        guess = start.level
    # The parts do not depend on each other, and have nothing to learn from each other's steps.
    level = maximise(along_level, guess * is_finite, tol=tol, newton=parts.count > 1)
    return replace(
        top,
        theta=likelihood.raised(top.theta, level.theta),
        level=level.theta,
        kept_levels=int(np.sum(~is_finite)),
        converged=top.converged and level.converged,
        residual=max(top.residual, level.local.residual),
    )


ESTIMATORS: dict[str, Callable[..., Solution]] = {
    "moments": moments,
    "onestep": onestep,
    "mle": mle,
    "firth": firth,
}


# --------------------------------------------------------------------------------------------------
# The functions that the estimators maximise.

_CUMULANT = Quantity(lambda law: (1 + law.kappa) * law.softplus)
_SHIFTED_MEAN = Quantity(lambda law: law.p if law.is_unsigned else (1 + law.kappa) * law.p)
_TINY = 1e-100


class Objective:
    """The log-likelihood, or one of its two relatives.

    With `moments`, it is the concave function whose gradient is the paper's estimating equation
    F. With `penalised`, it is l(θ) + ½ Σ_k log u_k(θ).
    """

    def __init__(
        self,
        likelihood: Likelihood,
        *,
        moments: bool = False,
        penalised: bool = False,
        absorbed: Array | None = None,
    ) -> None:
        self.likelihood, self._penalised = likelihood, penalised
        # At κ = 0 the two functions are the same, and that of the moments needs no edges.
        self._moments = moments or not likelihood.kappa.any()
        self._curvature = MEAN_SLOPE if moments else INFORMATION
        self._size = 2 * likelihood.n
        if absorbed is None:
            absorbed = (
                likelihood.design.absorption.absorbed
                if likelihood.design
                else np.empty((self._size, 0))
            )
        # Each evaluation refines this regression by one step, so it converges along with θ.
        self.absorbed = absorbed
        self._border: Border | None = None

    def _value(self, theta: Array, information: Array) -> float:
        if self._moments:
            (cumulant,) = self.likelihood.at(theta).sums(Total(_CUMULANT))
            value = self.likelihood.sufficient_statistics @ theta - cumulant
        else:
            value = self.likelihood.value(theta)
        exists = self.likelihood.two_way.exists
        return float(value + self._penalised * 0.5 * np.log(information[exists]).sum())

    def __call__(self, theta: Array) -> Local:
        pairs, two_way = self.likelihood.at(theta), self.likelihood.two_way
        requests = (_SHIFTED_MEAN if self._moments else SCORE, self._curvature)
        gradient, information, *answers = pairs.sums(
            *requests,
            *remainder_requests(INFORMATION, self.absorbed),
            next_up=INFORMATION_SLOPE if self._penalised else None,
        )
        if self._moments:
            gradient = self.likelihood.sufficient_statistics - gradient
        information = np.maximum(information[: self._size], _TINY)
        value, curvature = partial(self._value, theta, information), information
        if self._penalised:
            inverse = np.zeros_like(theta)
            inverse[: self._size] = 0.5 * two_way.exists / information
            (penalty,) = pairs.sums(Product(INFORMATION_SLOPE, inverse))
            gradient = gradient + penalty
            # In a sparse network the penalty's slope is ½ plus a part that grows like u itself,
            # and that part flattens the objective.
            curvature = information - np.clip(penalty[: self._size] - 0.5, 0, information / 2)
        if not answers:
            return Local(value, gradient, information, partial(two_way.solve, curvature))
        border, left = read_border(self.absorbed, answers)
        self.absorbed = self.absorbed + two_way.solve(information, left)
        self._border = border
        scale = np.diag(border.information)
        # A covariate may move the typical pair by a few units, and the statuses must follow it.
        limit = 2 * np.sqrt(information.sum() / 2 / scale)
        return Local(
            value,
            gradient,
            np.concatenate([information, scale]),
            partial(border.solve, two_way, curvature),
            np.concatenate([2 + np.abs(border.absorbed) @ limit, limit]),
        )

    def watch(self, theta: Array, local: Local, is_last: bool) -> None:
        """Raise `NoSolution` if the climb is heading for infinity."""
        if self._border is None:
            check_drift(self.likelihood.observed, theta, local.gradient, is_last)
            return
        spread = self.likelihood.design.absorption.spread  # type: ignore[union-attr]
        strengths, directions = np.linalg.eigh(self._border.information / np.outer(spread, spread))
        if strengths[0] < 1e-7:
            weight = np.abs(directions[:, 0])
            culprits = self._size + np.flatnonzero(weight > 0.2 * weight.max())
            raise NoSolution("they separate the data, so their coefficients are infinite", culprits)
        adrift = (local.information[: self._size] < 1e-7) & self.likelihood.two_way.exists
        if adrift.any():
            raise NoSolution("their statuses run off to infinity", np.flatnonzero(adrift))


# --------------------------------------------------------------------------------------------------
# Telling when an estimator has no finite solution, and which parameters are at fault.

# At this distance on the line of statuses, a pair has no information left at all.
_FAR = 1000.0


class NoSolution(Exception):
    """An estimator has no usable solution. `at_fault` holds positions in θ = (α, β, γ)."""

    def __init__(self, reason: str, at_fault: Array) -> None:
        super().__init__(reason)
        self.reason, self.at_fault = reason, at_fault


def check_degree_range(likelihood: Likelihood) -> None:
    """The estimating equation needs each net degree strictly inside the range of its mean."""
    full = likelihood.positive_degrees == likelihood.observed.counts
    outside = ((likelihood.sufficient_statistics <= 1e-12) | full) & likelihood.two_way.exists
    if outside.any():
        raise NoSolution(
            "their net degrees lie outside the range that the model can give",
            np.flatnonzero(outside),
        )


def unbounded_statuses(likelihood: Likelihood) -> Array:
    """Statuses that can run to infinity while the likelihood stays above zero.

    Draw an arrow from sender i to receiver j for a positive edge, and from j to i for any other
    observed pair. If every status can reach every other of its part, the likelihood has a finite
    maximum; for κ up to 1/3 it has none otherwise. This is Fischer's (1981) condition for the
    Rasch model.
    """
    degree, observed, parts = likelihood.positive_degrees, likelihood.observed, likelihood.two_way
    extreme = ((degree == 0) | (degree == observed.counts)) & parts.exists
    if extreme.any():
        return np.flatnonzero(extreme)
    roots = np.unique(parts.part, return_index=True)[1][-parts.count :]
    searches = _reached_in_rectangles if observed.listed is None else _reached_in_list
    for reached in searches(likelihood, roots):
        if (parts.exists & ~reached).any():
            return _smaller_side(reached, parts.part)
    return np.empty(0, dtype=np.intp)


def _reached_in_list(likelihood: Likelihood, roots: Array) -> Iterator[Array]:
    """The statuses that can reach the root of their part, and be reached from it."""
    n = likelihood.n
    source, target = pair_ends(n, likelihood.observed.keys())
    ends = np.array([source, n + target])
    ends = np.where(likelihood.edges.sign_of(source, target) > 0, ends, ends[::-1])
    arrows = sparse.coo_array((np.ones(len(source), dtype=bool), tuple(ends)), (2 * n, 2 * n))
    component = connected_components(arrows, connection="strong")[1]
    yield np.isin(component, component[roots])


def _reached_in_rectangles(likelihood: Likelihood, roots: Array) -> Iterator[Array]:
    """The statuses that the roots reach, and those that reach them. Arrows back are counted."""
    n, positive, parts = likelihood.n, likelihood.edges.positive, likelihood.two_way
    matrix, is_receiver = positive.matrix(np.ones(len(positive))), np.arange(2 * n) >= n
    for by_edge in (is_receiver, ~is_receiver):
        reached, count = np.zeros(2 * n), 0
        reached[roots] = 1
        while count < reached.sum() < parts.exists.sum():
            count = int(reached.sum())
            edges = np.concatenate([matrix @ reached[n:], matrix.T @ reached[:n]])
            reached[np.where(by_edge, edges, parts.partners(reached) - edges) > 0] = 1
        yield reached > 0


def check_drift(observed: ObservedPairs, theta: Array, gradient: Array, is_last: bool) -> None:
    """Raise if some statuses have drifted so far from the rest that no pair ties them together.

    Place each α_i and each −β_j on a line. A pair's information falls as exp(−distance), so the
    information across each gap in that line can be summed in linear time. At a true solution the
    gradient across a weak gap vanishes; in a drift it stays as large as that information.
    """
    n, part = observed.n, observed.parts
    place = np.concatenate([theta[:n], -theta[n:]])
    order = np.argsort(place)
    order = order[np.argsort(part[order], kind="stable")][np.sum(part < 0) :]
    is_inside = np.diff(part[order]) == 0
    line = np.append(0, np.cumsum(np.where(is_inside, np.diff(place[order]), _FAR)))
    across = np.where(is_inside, _information_across(observed, order, line), np.inf)
    slope = np.abs(np.cumsum(np.where(order < n, gradient[order], -gradient[order])))[:-1]
    is_adrift = (across < 1e-10) | (is_last & (across < 1e-4) & (slope > 1e-3 * across))
    if is_adrift.any():
        gap = int(np.argmin(np.where(is_adrift, across, np.inf)))
        below = np.isin(np.arange(2 * n), order[: gap + 1])
        at_fault = _smaller_side(below, np.where(part == part[order[gap]], 0, -1))
        raise NoSolution("their statuses run off to infinity", at_fault)


def _information_across(observed: ObservedPairs, order: Array, line: Array) -> Array:
    """For each gap, the sum of exp(−distance) over the observed pairs that span it."""
    n, part, across = observed.n, observed.parts, np.zeros(len(line) - 1)
    keys, sign = observed.listed, 1
    if keys is None:
        for side in (order < n, order >= n):
            below = np.logaddexp.accumulate(np.where(side, line, -np.inf))[:-1]
            above = np.logaddexp.accumulate(np.where(side, -np.inf, -line)[::-1])[-2::-1]
            across += np.exp(below + above)
        keys, sign = np.append(observed.excluded, pair_keys(n, np.arange(n), np.arange(n))), -1
    source, target = pair_ends(n, keys)
    position = np.zeros(2 * n, dtype=np.intp)
    position[order] = np.arange(len(order))
    counts = (part[source] == part[n + target]) & (part[source] >= 0)
    ends = position[source[counts]], position[n + target[counts]]
    first, last = np.minimum(*ends), np.maximum(*ends)
    weight = np.exp(line[first] - line[last])
    change = np.bincount(first, weight, len(line)) - np.bincount(last, weight, len(line))
    return across + sign * np.cumsum(change)[:-1]


def _smaller_side(side: Array, part: Array) -> Array:
    """In each part, the statuses on the smaller of its two sides."""
    is_smaller = 2 * np.bincount(part + 1, side) <= np.bincount(part + 1)
    return np.flatnonzero((side == is_smaller[part + 1]) & (part >= 0))
