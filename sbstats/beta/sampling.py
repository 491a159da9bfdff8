"""Drawing networks, and averaging over random nodes, without a visit to every pair."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import expit

from sbstats.beta.law import EdgeLaw
from sbstats.numerics.pairs import Array, Edges, distinct, pair_ends, pair_keys
from sbstats.numerics.sums.blocks import PairBlock, list_blocks
from sbstats.numerics.sums.layout import PairLayout, PatternDesign

# --------------------------------------------------------------------------------------------------
# Drawing networks, in time that grows with their edges rather than with their pairs.

# Nodes whose statuses lie within this width share one upper bound on their probabilities.
_WIDTH = 0.5
_BATCH = 1 << 21


def draw_signed(layout: PairLayout, theta: Array, kappa: Array, rng: np.random.Generator) -> Edges:
    """Draw y = z⁺ − z⁻, with independent z⁺ ~ Bernoulli(p) and z⁻ ~ Bernoulli(κq)."""
    n, by_pattern = layout.n, layout.by_pattern if layout.has_large_groups else None
    if by_pattern is None:
        pieces = [_draw_block(block, theta, kappa, rng) for block in layout.blocks()]
        return Edges.from_keys(n, *np.hstack(pieces))
    kept = [np.empty((2, 0), dtype=np.int64)]
    # The pieces of a decomposition overlap, so each keeps only the observed pairs that are of its
    # pattern.
    for own_pattern, drawn in _draw_rectangles(by_pattern, theta, kappa, rng):
        source, target = pair_ends(n, drawn[0])
        is_own = by_pattern.decomposition.patterns.of(source, target) == own_pattern
        kept.append(drawn.compress(is_own & layout.observed.contains(source, target), axis=1))
    source, target, pattern, sign = by_pattern.decomposition.listed
    is_own = (sign > 0) & (by_pattern.decomposition.patterns.of(source, target) == pattern)
    is_own &= layout.observed.contains(source, target)
    blocks = list_blocks(source[is_own], target[is_own], z=by_pattern.z[:, pattern[is_own]])
    kept += [_draw_block(block, theta, kappa, rng) for block in blocks]
    return Edges.from_keys(n, *np.hstack(kept))


def _draw_block(block: PairBlock, theta: Array, kappa: Array, rng: np.random.Generator) -> Array:
    """The keys of the edges that are drawn, above their signs."""
    n = len(kappa)
    law, uniform = EdgeLaw(block.linear(theta, n), kappa[block.source]), rng.random(block.shape)
    y = (uniform < law.probability(1)).astype(np.int8) - (1 - uniform < law.probability(-1))
    y = block.counted(y)
    return np.array([pair_keys(n, block.source, block.target)[y != 0], y[y != 0]])


def _draw_rectangles(
    by_pattern: PatternDesign, theta: Array, kappa: Array, rng: np.random.Generator
) -> Iterator[tuple[int, Array]]:
    """For each rectangle that counts positively, its pattern and what `_draw_block` would give."""
    n, decomposition = len(kappa), by_pattern.decomposition
    for row, column, pattern, sign in zip(*decomposition.rectangles, strict=True):
        if sign < 0 or not decomposition.counts[pattern]:
            continue
        senders, receivers = decomposition.members[0][row], decomposition.members[1][column]
        a, b = theta[senders] + theta[2 * n :] @ by_pattern.z[:, pattern], theta[n + receivers]
        plus = _draw_keys(a, b, np.ones(len(a)), rng)
        minus = _draw_keys(-a, -b, kappa[senders], rng)
        # Sorted together, with the sign in the lowest bit, a pair drawn in both is adjacent.
        packed = np.sort(np.concatenate([2 * plus + 1, 2 * minus]), kind="stable")
        both = np.diff(packed >> 1) == 0
        packed = packed[~(np.append(both, False) | np.insert(both, 0, False))[: len(packed)]]
        i, j = np.divmod(packed >> 1, len(b))
        yield pattern, np.array([pair_keys(n, senders[i], receivers[j]), 2 * (packed & 1) - 1])


class _Groups:
    """Nodes in the order of a label, with where each group starts."""

    def __init__(self, label: Array) -> None:
        # Sorting with the position in the low digits is much faster than a stable argsort.
        ordered, self.members = np.divmod(
            np.sort(label * len(label) + np.arange(len(label))), len(label)
        )
        self.starts = np.flatnonzero(np.diff(ordered, prepend=ordered[0] - 1))
        self.sizes = np.diff(self.starts, append=len(label))

    def largest(self, values: Array) -> Array:
        return np.maximum.reduceat(values[self.members], self.starts)


def _band(values: Array) -> Array:
    return np.floor(np.clip(values, -60, 60) / _WIDTH).astype(np.int64)


def _draw_keys(a: Array, b: Array, scale: Array, rng: np.random.Generator) -> Array:
    """The places, in a table of a by b, of independent pairs with
    probabilities ``scale_i * expit(a_i + b_j)``.

    Pairs fall into cells of similar senders and similar receivers. A sparse cell is hit by a
    Poisson number of candidates at the rate of its likeliest pair, and each stays in proportion to
    its own pair's rate −log(1 − probability). Every pair of a dense cell is visited.
    """
    senders = _Groups(1000 * _band(a) + _band(np.log(np.maximum(scale, 1e-300))))
    receivers = _Groups(_band(b))
    bound = senders.largest(scale)[:, None] * expit(
        senders.largest(a)[:, None] + receivers.largest(b)
    )
    size = np.outer(senders.sizes, receivers.sizes).ravel()
    row, column = np.divmod(np.arange(len(size)), len(receivers.sizes))
    dense = bound.ravel() > 0.3
    rate = -np.log1p(-np.where(dense, 0, bound.ravel()))

    def keep(count: Array, is_dense: bool) -> list[Array]:
        ends, found = np.cumsum(count), []
        for start in range(0, ends[-1], _BATCH):
            stop = min(start + _BATCH, ends[-1])
            each = partial(np.repeat, repeats=np.diff(np.clip(ends, start, stop), prepend=start))
            if is_dense:
                within = np.arange(start, stop) - each(ends - count)
            else:
                within = rng.integers(each(size))
            i, j = np.divmod(within, each(receivers.sizes[column]))
            i = senders.members[each(senders.starts[row]) + i]
            j = receivers.members[each(receivers.starts[column]) + j]
            chance = scale[i] * expit(a[i] + b[j])
            if not is_dense:
                chance = -np.log1p(-chance) / each(rate)
            found.append((i * len(b) + j)[rng.random(len(i)) < chance])
        return found

    candidates, visited = keep(rng.poisson(size * rate), False), keep(size * dense, True)
    return distinct(np.concatenate([np.empty(0, dtype=np.int64), *candidates, *visited]))


# --------------------------------------------------------------------------------------------------
# The chance of an edge with a stranger, who is taken to be like a random node of the fit.

_BANDS = 200


def edge_chances(statuses: Array, part: Array, ends: Array, linear: Array) -> Array:
    """`ends` (2, pairs) holds positions in `statuses`, or −1. `linear` leaves those ends out.

    A stranger joins the connected `part` of its partner. Two strangers join any one part together.
    """
    statuses, parts = statuses.reshape(2, -1), part.reshape(2, -1)
    found, home = np.empty(len(linear)), np.where(ends < 0, -1, part[ends]).max(axis=0)
    cases = np.vstack([home, ends[0] < 0])
    for place, is_sender in np.unique(cases, axis=1).T:
        if place < 0:
            sums = [_two_nodes(statuses, parts == k) for k in range(part.max() + 1)]
            points, weights = _banded(*map(np.concatenate, zip(*sums, strict=True)))
        else:
            points, weights = _banded(statuses[1 - is_sender, parts[1 - is_sender] == place])
        rows = np.flatnonzero((home == place) & (cases[1] == is_sender))
        found[rows] = sum(w * expit(linear[rows] + x) for x, w in zip(points, weights, strict=True))
        found[rows] /= weights.sum()
    return found


def _two_nodes(statuses: Array, is_member: Array) -> tuple[Array, Array]:
    (first, own), (second, other) = (
        _banded(x[y]) for x, y in zip(statuses, is_member, strict=True)
    )
    return np.add.outer(first, second).ravel(), np.outer(own, other).ravel()


def _banded(values: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """The mean and the weight of the values in each of some narrow bands."""
    weights = np.ones(len(values)) if weights is None else weights
    total, sums = (np.histogram(values, _BANDS, weights=x)[0] for x in (weights, weights * values))
    return sums[total > 0] / total[total > 0], total[total > 0]
