"""Telling when an estimator has no finite solution, and which parameters are at fault."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sbstats.layers.beta.likelihood import Likelihood
from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import ObservedPairs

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
    source, target = np.divmod(likelihood.observed.keys(), n)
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
            count = reached.sum()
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
        keys, sign = np.append(observed.excluded, np.arange(n) * (n + 1)), -1
    source, target = np.divmod(keys, n)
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
