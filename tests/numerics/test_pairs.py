import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from sbstats.numerics.pairs import ObservedPairs


def narrowed_at_random(rng):
    """Observed pairs after a few random conditions, beside the same as a plain matrix."""
    n = int(rng.integers(2, 12))
    pairs, mask = ObservedPairs.everything(n), ~np.eye(n, dtype=bool)
    for kind in rng.integers(3, size=rng.integers(4)):
        chosen = rng.random((n, n)) < rng.random()
        if kind == 0:
            sends, receives = rng.integers(-1, rng.integers(1, 4), size=(2, n))
            pairs = pairs.within(sends, receives)
            mask &= (sends[:, None] == receives) & (receives >= 0)
        elif kind == 1:
            pairs, mask = pairs.only(np.flatnonzero(chosen)), mask & chosen
        else:
            pairs, mask = pairs.without(np.flatnonzero(chosen)), mask & ~chosen
    return pairs, mask


@pytest.mark.parametrize("seed", range(4))
def test_observed_pairs_agree_with_a_plain_matrix(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        pairs, mask = narrowed_at_random(rng)
        n, nodes = pairs.n, np.arange(pairs.n)
        assert np.array_equal(pairs.keys(), np.flatnonzero(mask))
        assert np.array_equal(pairs.contains(nodes[:, None], nodes), mask)
        assert np.array_equal(pairs.counts, np.append(mask.sum(axis=1), mask.sum(axis=0)))
        assert np.array_equal(pairs.transposed.keys(), np.flatnonzero(mask.T))
        some = rng.permutation(n)[: max(2, n - 2)]
        assert np.array_equal(pairs.take(some).keys(), np.flatnonzero(mask[np.ix_(some, some)]))
        again = ObservedPairs.everything(n).without(np.flatnonzero(~mask))
        assert pairs.equals(again) and again.equals(pairs)
        assert pairs.equals(pairs.transposed) == np.array_equal(mask, mask.T)
        assert ObservedPairs.restore(pairs.state(), n).equals(pairs)


@pytest.mark.parametrize("seed", range(4))
def test_parts_are_the_components_of_senders_and_receivers(seed):
    rng = np.random.default_rng(seed)
    for _ in range(150):
        pairs, mask = narrowed_at_random(rng)
        graph = np.block([[0 * mask, mask], [mask.T, 0 * mask]])
        exists = graph.any(axis=1)
        right, found = connected_components(graph)[1][exists], pairs.parts[exists]
        assert np.array_equal(pairs.parts >= 0, exists)
        assert np.array_equal(found[:, None] == found, right[:, None] == right)
