"""The solvers against dense algebra, on designs that no model has made."""

import numpy as np
import pytest

from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.solvers import parts as solvers
from sbstats.mixed.solvers.design import Design
from sbstats.mixed.terms import Family, Term


def problem(sizes, k, rows_each):
    """Parts whose nodes have k correlated effects, and twice as many further effects."""
    rng, n, counts = np.random.default_rng(0), sum(sizes), np.multiply(sizes, rows_each)
    first, width = np.repeat(np.cumsum([0, *sizes[:-1]]), counts), np.repeat(sizes, counts)
    members = [x * n + first + rng.integers(width) for x in range(k)]
    members.append(k * n + 2 * first + rng.integers(2 * width))
    loads = np.ones((k + 1, len(first)))
    loads[k - 1], loads[k] = rng.normal(size=len(first)), rng.choice([-1, 1], len(first))
    terms = RandomTerms([Term(*(Family(str(x), n) for x in range(k))), Term(Family("", 2 * n))])
    theta = np.r_[rng.uniform(0.8, 1.2, k), rng.uniform(-0.3, 0.3, k * (k - 1) // 2), 0.7]
    design = Design(np.array(members), loads, terms.partners)
    return design, rng.uniform(0.1, 0.5, len(first)), terms.precision(theta)


def dense(design, weights, prior):
    inverse, own = np.linalg.inv(design.precision(weights, prior).toarray()), np.arange(design.size)
    rows = ((design.matrix @ inverse) * design.matrix.toarray()).sum(axis=1)
    return inverse, rows, inverse[own, [own, *design.partners]]


@pytest.mark.parametrize("k", [2, 3])
def test_inverted_parts_of_many_sizes_are_exact(k):
    design, weights, prior = problem([1, 2, 3, 3, 9, 10, 70], k, 6)
    inverse, rows, effects = dense(design, weights, prior)
    solver = solvers.solver_for(design)
    moments = solver.factor(weights, prior)
    assert not solver.is_swept.any()
    np.testing.assert_allclose(moments.rows, rows)
    np.testing.assert_allclose(moments.effects, effects, atol=1e-12)
    np.testing.assert_allclose(solver.solve(np.eye(design.size)), inverse, atol=1e-12)
    assert solver.log_det() == pytest.approx(-np.linalg.slogdet(inverse)[1])


@pytest.mark.parametrize("k", [2, 3])
def test_a_swept_part_solves_exactly_and_comes_near_the_rest(k, monkeypatch):
    monkeypatch.setattr(solvers, "MAX_PART", 10)
    design, weights, prior = problem([2, 150], k, 6)
    inverse, rows, effects = dense(design, weights, prior)
    solver = solvers.solver_for(design)
    moments = solver.factor(weights, prior)
    assert solver.is_swept.any() and not solver.is_swept.all()
    np.testing.assert_allclose(
        solver.solve(np.eye(design.size, 5, -7)), inverse[:, 7:12], atol=1e-5
    )
    assert np.median(abs(moments.rows / rows - 1)) < 0.02
    assert np.median(abs(moments.effects[0] / effects[0] - 1)) < 0.02
    np.testing.assert_allclose(moments.effects[1:, : 152 * k], effects[1:, : 152 * k], atol=0.12)
    assert solver.log_det() == pytest.approx(-np.linalg.slogdet(inverse)[1], rel=0.01)


def test_all_inverses_that_are_not_cheap_share_one_budget(monkeypatch):
    design, _, _ = problem([3, 200, 210, 220], 2, 2)
    monkeypatch.setattr(solvers, "BUDGET", 400_000)
    swept = solvers.solver_for(design).is_swept[[0, 100, 300, 500]]
    assert swept.tolist() == [False, False, False, True]
