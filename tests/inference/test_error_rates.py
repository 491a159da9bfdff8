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


# Each procedure is also run broken, to show that the bound can tell.


def test_intervals_for_differences_cover_on_the_papers_design(paper_runs):
    def coverage(alpha):
        covered, (j, k) = [], np.triu_indices(60, 1)
        for truth, results in paper_runs:
            frame = results.t_test_pairwise(
                "out_status", "none", alpha, nodes=range(60)
            ).result_frame
            gap = truth.out_status.to_numpy()[k] - truth.out_status.to_numpy()[j]
            covered.append((frame["Conf. Int. Low"] < gap) & (gap < frame["Conf. Int. Upp."]))
        return np.mean(covered)

    assert 0.94 < coverage(0.05) < 0.96
    assert coverage(0.08) < 0.94


def test_the_false_discovery_rate_is_below_alpha_on_the_papers_design(paper_runs):
    """Each family holds the focal node's equals and one other, so that few discoveries are true."""

    def rates(method):
        shares, found = [], []
        for truth, results in paper_runs:
            for node in range(0, 200, 40):
                gap = (truth.in_status - truth.in_status[node]).abs().drop(node)
                others = [*gap.index[gap == 0], gap.idxmax()]
                rejected = results.compare(node, others, method=method).frame.query("reject").index
                shares.append((gap[rejected] == 0).sum() / max(len(rejected), 1))
                found.append(gap.idxmax() in rejected)
        return np.mean(shares), np.mean(found)

    fdr, power = rates("stepup")
    assert fdr < 0.05 and power > 0.8
    assert rates("none")[0] > 0.1


def test_simultaneous_intervals_hold_all_true_ranks(paper_runs, null_runs):
    """Only tied statuses put the level to the test: every false claim then shows."""

    def share_held(runs, alpha):
        held = []
        for truth, results in runs:
            frame = results.rank_intervals(alpha=alpha, draws=99).sort_index()
            best, worst = (truth.rank(ascending=False, method=m) for m in ("min", "max"))
            held.append(((frame["rank_low"] <= best) & (worst <= frame["rank_high"])).all())
        return np.mean(held)

    tied = [(0 * results.in_status, results) for results in null_runs]
    assert share_held([(truth.in_status, fit) for truth, fit in paper_runs[:20]], 0.05) >= 0.95
    assert share_held(tied, 0.05) >= 0.93
    assert share_held(tied[:60], 0.5) < 0.8


def test_the_false_discovery_rate_is_below_alpha_when_all_statuses_are_equal(null_runs):
    def fdr(method):
        return np.mean([r.compare(0, method=method).frame["reject"].any() for r in null_runs])

    assert fdr("stepup") < 0.05 < 0.5 < fdr("none")


def test_joint_tests_hold_their_level_without_a_warning(null_runs):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pvalues = np.ravel([results.wald_test_terms().pvalues for results in null_runs])
    assert 0.02 < np.mean(pvalues < 0.05) < 0.075
