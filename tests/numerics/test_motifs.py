from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from sbstats._facade import inner
from sbstats.evaluation.cross_validation import fairness_goodness
from sbstats.numerics import motifs
from tests import reference

Y = reference.example(16, -0.5, 0.6, seed=0)[0]
EDGES = inner(sb.SignedNetwork.from_adjacency(Y)).edges


@pytest.mark.parametrize(("core", "block"), [(1024, 1 << 15), (6, 5)])
def test_mutual_pairs_and_triangles_equal_a_count_by_hand(monkeypatch, core, block):
    monkeypatch.setattr(motifs, "_CORE", core)
    monkeypatch.setattr(motifs, "_BLOCK", block)
    found = motifs.Motifs(EDGES)
    sums = [Y[i, j] + Y[j, i] for i, j in combinations(range(16), 2) if Y[i, j] and Y[j, i]]
    assert found.mutual_pairs.tolist() == [sums.count(total) for total in (2, 0, -2)]
    side = np.sign(Y + Y.T)
    triples = [[side[i, j], side[j, k], side[i, k]] for i, j, k in combinations(range(16), 3)]
    negatives = [sides.count(-1) for sides in triples if 0 not in sides]
    assert found.triangles().tolist() == [negatives.count(k) for k in range(4)]


def test_fairness_and_goodness_solve_their_defining_equations():
    fairness, goodness = fairness_goodness(16, EDGES.source, EDGES.target, EDGES.sign)
    for v in range(16):
        raters, rated = np.flatnonzero(Y[:, v]), np.flatnonzero(Y[v])
        assert_allclose(goodness[v], np.mean(fairness[raters] * Y[raters, v]), atol=1e-9)
        assert_allclose(fairness[v], 1 - np.mean(np.abs(Y[v, rated] - goodness[rated])) / 2)
