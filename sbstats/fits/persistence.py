"""How strongly the errors of a status are correlated between two waves, because ties persist.

To first order a status's error is its variance times the sum of its pairs' scores. So two waves'
errors are correlated as those sums are, and their covariance is a sum of products s₁s₂ over the
pairs that both waves observed.

That sum needs only the edges. Write a score as s = s⁰ + e, where s⁰ is the score of no edge, which
is not random, and e is 0 on a pair without an edge. Scores have mean 0, so E[s₁s₂] = E[e₁s₂] =
E[s₁e₂], and likewise E[s²] = E[es].
"""

from typing import Any, NamedTuple

import numpy as np

from sbstats.fits.fit import Fit
from sbstats.numerics.pairs import (
    Array,
    ObservedPairs,
    common_pairs,
    distinct,
    pair_ends,
    pair_keys,
    sums_by_pair,
)
from sbstats.numerics.sums.blocks import TwoWay

# Scores are computed in pieces that stay in the processor's cache.
_CHUNK = 1 << 15


class Persistence(NamedTuple):
    """The correlation of a pair's scores over all pairs, and of each shared node's two errors.

    `unchanged` is `of_nodes`, raised for each node whose ties are less steady than the average.
    """

    pooled: float
    of_nodes: Array
    unchanged: Array


class _Wave(NamedTuple):
    """A fitted layer, with the positions in it of the nodes that both waves have."""

    fit: Any
    shared: Array

    @property
    def layer(self) -> Any:
        """The layer itself."""
        return self.fit.layer

    def keys(self, source: Array, target: Array) -> Array:
        """The keys of pairs among the shared nodes; −1 for a pair with any other node."""
        place = np.full(self.layer.data.edges.n, -1)
        place[self.shared] = np.arange(len(self.shared))
        source, target = place[source], place[target]
        return np.where(
            (source < 0) | (target < 0), -1, pair_keys(len(self.shared), source, target)
        )


class _Scores(NamedTuple):
    """One wave's s and e on some common pairs, and the share of each node's variance from those."""

    whole: Array
    of_edge: Array
    share: Array


def persistence(fits: tuple[Fit, Fit], block: str, shared: tuple[Array, Array]) -> Persistence:
    """The correlations for a block of statuses. `shared` holds the same nodes' places in each."""
    waves = [_Wave(fit.layer_of(block), nodes) for fit, nodes in zip(fits, shared, strict=True)]
    receives = waves[0].layer.parameters.roles[block] == "receiver"
    find = _rated_pairs if waves[0].fit.caveat else _observed_pairs
    keys, (first, second) = find(waves, block, receives)
    n = len(shared[0])
    owner = pair_ends(n, keys)[receives]
    sizes = [scores.of_edge @ scores.whole for scores in (first, second)]
    if min(sizes) <= 0:
        return Persistence(0.0, np.zeros(n), np.zeros(n))
    (s1, e1), (s2, e2) = (
        (scores.whole / np.sqrt(size), scores.of_edge / np.sqrt(size))
        for scores, size in zip((first, second), sizes, strict=True)
    )
    # One minus the correlation is var(s₁ − s₂) / (var s₁ + var s₂). Only the pairs that changed
    # add to the numerator, so it is precise even where nearly all ties persist.
    pooled, own = _pooled_ratios((e1 - e2) * (s1 - s2), e1 * s1 + e2 * s2, owner, n)
    # Two equal networks do not prove that no tie could have changed.
    correlation = np.clip(1 - np.append(own, pooled), -1, 1 - 1 / (len(keys) + 1))
    if pooled < 1 and any(wave.layer.terms for wave in waves):
        # If one wave's ties are a covariate of the other, that one's s⁰ is random, and only the
        # smaller of the two forms of the covariance holds.
        correlation *= max(min(float(e1 @ s2), float(s1 @ e2)), 0) / (1 - pooled)
    overlap = np.sqrt(first.share * second.share)
    own, pooled = correlation[:-1], float(correlation[-1])
    return Persistence(pooled, own * overlap, np.maximum(own, max(pooled, 0)) * overlap)


def _pooled_ratios(top: Array, bottom: Array, owner: Array, n: int) -> tuple[float, Array]:
    """The ratio of two sums over all pairs, and each node's own ratio shrunk toward it.

    A node has too few changed pairs to estimate its own ratio, but nodes may truly differ. The
    weights are those of a random-effects mean, with the variance between nodes by moments.
    """
    pooled = top.sum() / bottom.sum()
    excess = top - pooled * bottom
    residual, weight = (np.bincount(owner, values, n) for values in (excess, bottom))
    has_weight, total = weight > 0, bottom.sum()
    within = excess @ excess / total
    spread = np.sum(residual[has_weight] ** 2 / weight[has_weight])
    spread -= within * (has_weight.sum() - 1)
    if spread <= 0 or has_weight.sum() < 2:
        return pooled, np.full(n, pooled)
    between = spread / (total - weight @ weight / total)
    return pooled, pooled + has_weight * between * residual / (between * np.abs(weight) + within)


def _observed_pairs(waves: list[_Wave], block: str, receives: bool) -> tuple[Array, list[_Scores]]:
    """For a β layer: the pairs that both waves observed, and that have an edge in either."""
    common = common_pairs(*(wave.layer.data.observed.take(wave.shared) for wave in waves))
    edges = [wave.layer.data.edges for wave in waves]
    listed = [w.keys(e.source, e.target) for w, e in zip(waves, edges, strict=True)]
    keys = distinct(np.concatenate([own[own >= 0] for own in listed]))
    keys = keys[common.contains(*pair_ends(common.n, keys))]
    pairs = np.array(pair_ends(common.n, keys))
    chunks = np.array_split(pairs, len(keys) // _CHUNK + 1, axis=1)
    found = []
    for wave in waves:
        whole, of_edge = np.hstack([_beta_scores(wave, *wave.shared[ends]) for ends in chunks])
        found.append(_Scores(whole, of_edge, _common_share(wave, common, receives)))
    return keys, found


def _beta_scores(wave: _Wave, source: Array, target: Array) -> tuple[Array, Array]:
    law = wave.layer.pair_law(wave.fit.values, source, target)
    y = wave.layer.data.edges.sign_of(source, target)
    if law.is_unsigned:
        of_edge = np.abs(y).astype(float)
        return of_edge - law.p, of_edge
    if wave.fit.method == "moments":
        # The estimating equation sums y − E[y] in place of the score.
        return y - (law.probability(1) - law.probability(-1)), y.astype(float)
    own = np.select([y > 0, y < 0], [law.slope(1), law.slope(-1)], law.slope(0))
    of_edge = own - law.slope(0)
    return law.score(0) + of_edge, of_edge


def _common_share(wave: _Wave, common: ObservedPairs, receives: bool) -> Array:
    """The share of each node's information that lies in the common pairs.

    A pair's information is taken to be in proportion to the partner's rate of edges.
    """
    edges, observed = wave.layer.data.edges, wave.layer.data.observed
    if receives:
        observed, common = observed.transposed, common.transposed
    degree = np.bincount(edges.source if receives else edges.target, minlength=edges.n)
    rate = (degree + 0.5) / (observed.counts[edges.n :] + 1)
    whole = _partner_sums(observed, rate)[wave.shared]
    return np.clip(_partner_sums(common, rate[wave.shared]) / np.maximum(whole, 1e-300), 0, 1)


def _partner_sums(pairs: ObservedPairs, weight: Array) -> Array:
    """For each sender, the sum of `weight` over the receivers of its pairs."""
    return TwoWay(pairs).partners(np.append(0 * weight, weight))[: pairs.n]


def _rated_pairs(waves: list[_Wave], block: str, receives: bool) -> tuple[Array, list[_Scores]]:
    """For statuses with priors: the pairs that were rated in both waves.

    The share leaves out the prior's part of the error. That part is nearly the same in both waves
    if a status has not changed, so leaving it out makes the test conservative.
    """
    rows = [sums_by_pair(wave.layer.data.edges.n, *wave.fit.residuals(block)) for wave in waves]
    own = [wave.keys(*row[:2]) for wave, row in zip(waves, rows, strict=True)]
    keys, *places = np.intersect1d(own[0], own[1], return_indices=True)
    found = []
    for wave, (source, target, score), place in zip(waves, rows, places, strict=True):
        ends, n, place = target if receives else source, wave.layer.data.edges.n, place[keys >= 0]
        in_common = np.bincount(ends[place], minlength=n) / np.bincount(ends, minlength=n).clip(1)
        variance = wave.fit.covariance.diagonal()[wave.layer.parameters.block(block)]
        from_data = np.clip(1 - variance / wave.fit.prior_sd(block) ** 2, 0, 1)
        found.append(_Scores(score[place], score[place], (in_common * from_data)[wave.shared]))
    return keys[keys >= 0], found
