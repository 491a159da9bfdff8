"""Quick seeded simulations. `benchmarks/error_rates.py` runs them at full size."""

import warnings

import numpy as np
import pytest

import sbstats as sb


@pytest.fixture(scope="module")
def paper_runs():
    truths = [sb.datasets.paper_design(200, 0.1, rng=seed) for seed in range(40)]
    return [(truth, sb.SignedBetaModel(truth.network).fit()) for truth in truths]


@pytest.fixture(scope="module")
def null_runs():
    rng = np.random.default_rng(0)
    networks = (sb.simulate(np.full(100, -0.5), 0, 0.1, rng=rng) for _ in range(200))
    return [sb.SignedBetaModel(network).fit() for network in networks]


def test_intervals_for_differences_cover_on_the_papers_design(paper_runs):
    covered = []
    for truth, results in paper_runs:
        frame = results.t_test_pairwise("out_status", nodes=range(100)).result_frame
        j, k = np.triu_indices(100, 1)
        gap = truth.out_status.to_numpy()[k] - truth.out_status.to_numpy()[j]
        covered.append(np.mean(np.abs(frame["coef"] - gap) < 1.96 * frame["std err"]))
    assert 0.94 < np.mean(covered) < 0.96


def test_the_false_discovery_rate_is_below_alpha_on_the_papers_design(paper_runs):
    shares, found = [], []
    for truth, results in paper_runs:
        rejected = results.compare(0).frame.query("reject").index
        shares.append(
            (truth.in_status[rejected] == truth.in_status[0]).sum() / max(len(rejected), 1)
        )
        found.append(len(rejected))
    assert np.mean(shares) < 0.05
    assert np.mean(found) > 10


def test_simultaneous_intervals_hold_all_true_ranks(paper_runs):
    held = []
    for truth, results in paper_runs:
        frame = results.rank_intervals(draws=199).sort_index()
        best, worst = (truth.in_status.rank(ascending=False, method=m) for m in ("min", "max"))
        held.append(((frame["rank_low"] <= best) & (worst <= frame["rank_high"])).all())
    assert np.mean(held) >= 0.95


def test_the_false_discovery_rate_is_below_alpha_when_all_statuses_are_equal(null_runs):
    assert np.mean([results.compare(0).frame["reject"].any() for results in null_runs]) < 0.05


def test_joint_tests_hold_their_level_without_a_warning(null_runs):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pvalues = np.ravel([results.wald_test_terms().pvalues for results in null_runs])
    assert 0.02 < np.mean(pvalues < 0.05) < 0.075
