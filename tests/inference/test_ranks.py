import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.inference import rank_bounds, ranks
from sbstats.inference.estimates import NodeEstimates
from sbstats.inference.rank_bounds import Differences
from sbstats.numerics.covariance.forms import StructuredCovariance
from tests import reference


def made_up(n, seed, correlated=False, spread=3):
    rng = np.random.default_rng(seed)
    factor = rng.normal(0, 0.4, (n, 2)) if correlated else None
    covariance = StructuredCovariance(np.exp(rng.normal(-1.5, 1.5, n)), factor)
    return NodeEstimates("in_status", pd.RangeIndex(n), rng.normal(0, spread, n), covariance)


def intervals(estimates, simultaneous=True, draws=399, alpha=0.05):
    options = {
        "alpha": alpha,
        "simultaneous": simultaneous,
        "nodes": None,
        "draws": draws,
        "rng": 1,
    }
    return ranks.rank_intervals(estimates, **options).sort_index()


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("n", "seed"), [(3, 0), (8, 1), (25, 2), (60, 3)])
def test_both_kinds_of_interval_are_the_brute_force_ones_on_the_same_draws(n, seed, correlated):
    estimates = made_up(n, seed, correlated)
    errors = np.array(list(rank_bounds.Draws(Differences(estimates), 399, 1).each()))
    given = (estimates.values, estimates.covariance.dense(), errors, 20)
    low, high = reference.rank_sets(*given, np.ones((n, n), dtype=bool))
    found = intervals(estimates)
    assert (found["rank_low"].tolist(), found["rank_high"].tolist()) == (
        low.tolist(),
        high.tolist(),
    )
    marginal = intervals(estimates, simultaneous=False)
    for j in range(0, n, 4):
        own = np.arange(n) == j
        low, high = reference.rank_sets(*given, own[:, None] | own)
        assert marginal.loc[j, ["rank_low", "rank_high"]].tolist() == [low[j], high[j]]


def test_correlated_draws_have_the_covariance_of_the_differences():
    estimates = made_up(6, 0, correlated=True)
    errors = Differences(estimates).draw(40_000, np.random.SeedSequence(0))
    contrasts = np.eye(6)[1:] - np.eye(6)[0]
    wanted = contrasts @ estimates.covariance.dense() @ contrasts.T
    assert np.cov(contrasts @ errors.T) == pytest.approx(wanted, abs=0.03 * wanted.max())


def test_counting_by_buckets_equals_counting_every_pair():
    estimates = made_up(1500, 0)
    values, variance = estimates.values.round(1), estimates.covariance.diagonal()
    wanted = (values - values[:, None] > 3 * np.sqrt(variance[:, None] + variance)).sum(axis=1)
    assert (
        Differences(estimates).count_above(values, np.arange(1500), 3).tolist() == wanted.tolist()
    )


@pytest.mark.parametrize(
    ("limit", "simultaneous"), [("MAX_INDEPENDENT", True), ("MAX_MARGINAL_WORK", False)]
)
def test_beyond_a_limit_the_result_says_that_it_is_a_wider_bound(monkeypatch, limit, simultaneous):
    estimates = made_up(60, 0)
    sharp = intervals(estimates, simultaneous, draws=4000)
    monkeypatch.setattr(rank_bounds, limit, 10)
    bound = intervals(estimates, simultaneous)
    assert (sharp.attrs["method"], bound.attrs["method"]) == ("step-down", "single-step bound")
    assert "single-step bound" in str(bound)
    assert (bound["rank_low"] <= sharp["rank_low"]).all()
    assert (bound["rank_high"] >= sharp["rank_high"]).all()
    assert (bound["rank_high"] - bound["rank_low"]).mean() < 40


def test_with_all_values_tied_the_level_is_met_and_not_wasted():
    truth, rng, held = made_up(10, 0), np.random.default_rng(0), []
    sd = np.sqrt(truth.covariance.diagonal())
    for seed in range(300):
        noisy = NodeEstimates("x", truth.nodes, rng.normal(0, sd), truth.covariance)
        frame = ranks.rank_intervals(
            noisy, alpha=0.2, simultaneous=True, nodes=None, draws=49, rng=seed
        )
        held.append((frame["rank_low"] == 1).all())
    assert np.mean(held) == pytest.approx(0.8, abs=0.06)


def test_the_top_set_brackets_the_true_top():
    in_status = np.concatenate([[2.5, 2.4, 1.0, 1.0], np.linspace(0.9, -1.5, 196)])
    results = sb.SignedBetaModel(sb.simulate(np.full(200, -1.0), in_status, 0.1, rng=0)).fit()
    found = results.top_set(3)
    assert set(found.index[found["certain"]]) == {0, 1}
    assert found["possible"][[0, 1, 2, 3]].all()
    assert not found["possible"][199]
    assert results.rank_intervals(nodes=[199, 0]).equals(results.rank_intervals().loc[[0, 199]])


def test_nodes_that_the_data_cannot_tell_apart_share_a_rank():
    star = [(0, leaf, 1) for leaf in range(1, 5)] + [(leaf, 0, 1) for leaf in range(1, 5)]
    assert sb.SignedBetaModel(star).fit().ranking()["rank"].tolist() == [1, 2, 2, 2, 2]
