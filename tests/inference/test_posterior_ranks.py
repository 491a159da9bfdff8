import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sbstats as sb
from sbstats.inference.estimates import NodeEstimates
from sbstats.inference.rank_bounds import posterior_rank_intervals
from sbstats.numerics.covariance.forms import StructuredCovariance
from tests import examples


class Skewed:
    """Independent Gumbel laws, some far narrower than others."""

    def __init__(self, n):
        rng = np.random.default_rng(0)
        self.centre, self.scale = rng.normal(0, 2, n), rng.lognormal(-1.5, 1, n)

    def quantiles(self, shares):
        return self.centre + self.scale * stats.gumbel_r.ppf(shares)[:, None]

    def batches(self, size, rng):
        for start in range(0, size, 30):
            yield rng.gumbel(self.centre, self.scale, (min(30, size - start), len(self.centre)))


def intervals(law, alpha=0.1, **options):
    n = len(law.centre)
    covariance = StructuredCovariance(law.scale**2)
    estimates = NodeEstimates("status", pd.RangeIndex(n), law.centre, covariance, posterior=law)
    options = {"chosen": np.arange(n), "draws": 400, "rng": 1, "k": None} | options
    return posterior_rank_intervals(estimates, alpha=alpha, **options)


def new_ranks(law, count):
    return stats.rankdata(-np.vstack(list(law.batches(count, np.random.default_rng(2)))), axis=1)


def test_intervals_hold_together_when_the_nodes_far_outnumber_the_draws():
    law = Skewed(4000)
    ranks = new_ranks(law, 600)
    together, alone = (intervals(law, simultaneous=x)[0] for x in (True, False))
    holds = [(x["rank_low"] <= ranks) & (ranks <= x["rank_high"]) for x in (together, alone)]
    assert holds[0].all(axis=1).mean() == pytest.approx(0.9, abs=0.05)
    assert holds[1].mean() == pytest.approx(0.9, abs=0.01)
    assert (together["rank_low"] <= alone["rank_low"]).all()
    assert (together["rank_high"] >= alone["rank_high"]).all()
    # Holding is not enough: [1, n] would hold too.
    widths = [np.median(x["rank_high"] - x["rank_low"]) for x in (together, alone)]
    assert widths[0] < 4 * widths[1]


def test_a_level_too_small_for_the_draws_gets_a_bound_or_an_error():
    law = Skewed(50)
    columns, method = intervals(law, 1e-6, simultaneous=True, draws=None, k=5)
    ranks = new_ranks(law, 3000)
    assert method == "single-step bound" and columns["rank_high"].min() < 50
    assert ((columns["rank_low"] <= ranks) & (ranks <= columns["rank_high"])).all()
    assert_allclose(columns["probability"], (ranks <= 5).mean(axis=0), atol=0.04)
    with pytest.raises(sb.OptionError, match="at least 1,000 draws"):
        intervals(law, 0.001, simultaneous=True)


def test_a_fits_ranks_come_from_its_draws():
    results = sb.SignedHurdleModel(examples.hurdle(30, seed=0, level=0, sd=1.5)[0]).fit()
    drawn, ranking = results.draws(size=4000, rng=5), results.ranking().sort_index()
    assert drawn.shape == (4000, 30) and drawn.equals(results.draws(size=4000, rng=5))
    assert_allclose(drawn.mean(axis=1), 0, atol=1e-6)
    assert_allclose(drawn.quantile([0.025, 0.975]).T, ranking[["ci_low", "ci_high"]], atol=0.2)
    among = list(range(0, 30, 3))
    top = results.top_set(3, among=among)
    in_top = drawn[among].rank(axis=1, ascending=False) <= 3
    assert_allclose(top["probability"], in_top.mean()[top.index], atol=0.035)
    assert top.attrs["method"] == "posterior draws" and top["rank_high"].max() == 10
    whole = results.rank_intervals()
    assert results.rank_intervals(nodes=[4, 7]).equals(whole[whole.index.isin([4, 7])])
    assert results.top_set(1, among=[4]).iloc[0].tolist() == [1, 1, 1, 1, True, True]
