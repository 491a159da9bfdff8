from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sbstats._facade import inner
from sbstats.beta import law
from sbstats.beta.likelihood import Likelihood
from sbstats.numerics.pairs import common_pairs
from sbstats.numerics.sums.grid import Product, Total
from sbstats.numerics.sums.layout import CovariatePatterns, Decomposition, PairLayout, PatternDesign
from sbstats.numerics.sums.pair_sums import PairMatrix, reciprocal_sums
from tests import designs, reference


def setup(n, level, spread=1.5):
    y, kappa, _ = reference.example(n, -2, 0.2, seed=1)
    theta = np.random.default_rng(2).normal(level / 2, spread, 2 * n)
    edges = inner(designs.restricted(y, ~np.eye(n, dtype=bool))).edges
    return Likelihood.of(edges, kappa), theta


@pytest.mark.parametrize("level", [3, -1, -8, -20, -40])
def test_the_grid_keeps_its_relative_accuracy_far_into_the_tail(level):
    likelihood, theta = setup(200, level)
    grid, exact = likelihood.at(theta), likelihood.exactly_at(theta)
    assert grid.grid and not exact.grid
    weights = np.random.default_rng(0).random(400)
    positive = [Total(law.LOGLIKE), law.INFORMATION, law.POSITIVE, Product(law.VARIANCE, weights)]
    for fast, slow in zip(grid.sums(*positive), exact.sums(*positive), strict=True):
        assert_allclose(fast, slow, rtol=1e-9)
    signed = [law.SCORE, law.INFORMATION_SLOPE, Product(law.OBSERVED_INFORMATION, weights)]
    for fast, slow in zip(grid.sums(*signed), exact.sums(*signed), strict=True):
        assert_allclose(fast, slow, atol=1e-9 * np.abs(slow).max())


def test_many_distinct_kappas_are_summed_exactly_and_few_on_the_grid():
    likelihood, theta = setup(200, -1, spread=0.5)
    assert likelihood.at(theta).grid
    assert not likelihood.with_kappa(np.linspace(0.1, 0.2, 200)).at(theta).grid


@dataclass
class ByKind:
    """Covariates that are drawn at random for each kind of pair."""

    kinds: CovariatePatterns
    z: np.ndarray
    k = 2

    def values(self, block):
        return self.z[
            :, block.flat(self.kinds.of(*np.broadcast_arrays(block.source, block.target)))
        ]

    def by_pattern(self, observed):
        return PatternDesign(Decomposition.of(observed, self.kinds), self.z)


@pytest.mark.parametrize("exactly", [False, True])
@pytest.mark.parametrize("name", ["all pairs", *designs.MASKS])
def test_every_sum_equals_the_one_over_full_matrices(name, exactly, monkeypatch):
    monkeypatch.setattr("sbstats.numerics.sums.pair_sums.grid_is_cheaper", lambda *_: True)
    monkeypatch.setattr("sbstats.numerics.sums.layout.Outcomes.has_room_for", lambda *_: False)
    n, rng = 260, np.random.default_rng(0)
    (y, kappa, _), mask = reference.example(n, -1, 0.2, seed=1), designs.mask_of(name, n, rng)
    data = inner(designs.restricted(y, mask))
    matches = tuple(rng.choice(9, n, p=[0.6, *[0.05] * 8]) for _ in range(2))
    kinds = CovariatePatterns(
        rng.integers(2, size=n), matches, np.sort(rng.choice(n * n, 300, replace=False))
    )
    table = rng.normal(size=(2, kinds.ordinary + 300))
    likelihood = Likelihood.of(data.edges, kappa, PairLayout(data.observed, ByKind(kinds, table)))
    theta, w, z = (
        rng.normal(0, 0.6, 2 * n + 2),
        rng.normal(size=(2 * n + 2, 3)),
        table[:, kinds.of(*np.indices((n, n)))],
    )

    def linear(v):
        return v[:n, None] + v[n : 2 * n] + np.tensordot(v[2 * n :], z, 1)

    def margins(f):
        return np.concatenate([f.sum(axis=1), f.sum(axis=0), np.tensordot(z, f, 2)])

    p = reference.observed(reference.pmf(linear(theta), kappa), y)
    score = mask * reference.observed(reference.pmf_derivatives(linear(theta), kappa)[0], y) / p
    pairs = likelihood.exactly_at(theta) if exactly else likelihood.at(theta)
    total, plain, product = pairs.sums(Total(law.LOGLIKE), law.SCORE, Product(law.SCORE, w[:, 0]))
    assert total == pytest.approx(np.log(p)[mask].sum(), abs=1e-6)
    assert_allclose(plain, margins(score), atol=1e-7)
    assert_allclose(product, margins(score * linear(w[:, 0])), atol=1e-7)
    across = np.vstack([score @ w[n : 2 * n], score.T @ w[:n]])
    assert_allclose(PairMatrix(pairs, law.SCORE).across(w[: 2 * n]), across, atol=1e-8)
    counts = np.bincount(kinds.of(*np.nonzero(mask)), minlength=table.shape[1])
    assert np.array_equal(likelihood.layout.by_pattern.decomposition.counts, counts)
    if (mutual := common_pairs(data.observed, data.observed.transposed)).count:
        by_node, cross = reciprocal_sums(pairs, mutual, law.SCORE, w)
        moved = np.array([score * linear(column) for column in w.T])
        assert_allclose(by_node, (score * score.T).sum(axis=1), atol=1e-4)
        assert_allclose(cross, np.einsum("aij,bji->ab", moved, moved), rtol=1e-6, atol=1e-3)
