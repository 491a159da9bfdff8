"""Young markets: nearly all signs are good, and the few bad ones fall on the same nodes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import sbstats as sb
from sbstats._facade import inner
from tests import sampler

pytestmark = [
    pytest.mark.usefixtures("constant"),
    pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning"),
]


def young_market(seed, n=500, m=2500):
    edges, _ = sampler.ratings(n, m, [0], 1, seed)
    rng = np.random.default_rng(seed)
    latent = 11 + rng.normal(0, 1.5, n)[edges["source"]] + rng.normal(0, 5, n)[edges["target"]]
    level = 1 * (latent + rng.logistic(size=m) > 0)
    return edges.assign(level=level, sign=2 * level - 1)


@pytest.mark.parametrize("seed", range(8))
def test_a_young_market_converges(seed):
    results = sb.SignedHurdleModel(young_market(seed)).fit()
    assert results.converged and results.mle_retvals["iterations"] < 150


def test_a_gap_between_the_quadratures_of_the_two_ends_is_no_failure_to_converge():
    """Here the halves of a sweep move the intercept to and fro by 0.02 for ever."""
    assert sb.SignedHurdleModel(young_market(4, n=900, m=3500)).fit(maxiter=100).converged


def test_near_its_bound_a_prior_and_the_intercept_are_the_samplers():
    edges = young_market(1, n=300, m=1800)
    results = sb.SignedHurdleModel(sb.SignedNetwork.from_edges(edges, nodes=range(300))).fit()
    drawn = sampler.sample(edges, 300, chains=4, rounds=400, steps=40)
    draws = np.column_stack([-drawn["thresholds"], drawn["sd"]])[:, [0, 2]]
    ours = [results.params["Intercept"], results.prior_sd["in_status"]]
    assert np.quantile(draws[:, 1], 0.9) > 4.8
    assert_allclose((ours - draws.mean(axis=0)) / draws.std(axis=0), 0, atol=0.3)
    assert 0.9 < results.bse["Intercept"] / draws[:, 0].std() < 1.4


@pytest.mark.parametrize("sd", [4, 5, 8])
def test_a_wide_prior_gives_the_intercept_of_fine_quadrature(sd):
    # The senders are alike, so only the receivers' effects need integrating out.
    rng, n = np.random.default_rng(0), 3000
    source, target = np.repeat(range(5), n - 5), np.tile(range(5, n), 5)
    positive = rng.random(len(source)) < expit(2 * sd + rng.normal(0, sd, n)[target])
    counts, z = np.bincount(np.bincount(target, positive)[5:].astype(int)), np.linspace(-8, 8, 801)

    def loss(intercept):
        chances = stats.binom.pmf(np.arange(6)[:, None], 5, expit(intercept + sd * z))
        return -counts @ np.log(chances @ stats.norm.pdf(z))

    edges = pd.DataFrame({"source": source, "target": target, "sign": 2 * positive - 1})
    results = sb.SignedHurdleModel(edges, prior_sd=(1e-6, sd)).fit()
    gap = results.params["Intercept"] - optimize.minimize_scalar(loss, (sd, 3 * sd)).x
    # `bse` would work out the errors of all 6,000 statuses too.
    assert abs(gap) < 0.25 * results.t_test("Intercept = 0").sd.item()


def test_iterations_are_those_of_the_layer_that_took_most():
    results = sb.SignedHurdleModel(young_market(0)).fit()
    edges, signs = (fit.retvals["iterations"] for fit in inner(results).layer_fits)
    assert results.mle_retvals["iterations"] == signs > edges


def test_the_first_ratings_of_otc_give_the_samplers_answer(real_file):
    names = ["source", "target", "sign", "time"]
    rows = pd.read_csv(real_file("soc-sign-bitcoinotc.csv.gz"), names=names)[:10_543]
    results = sb.SignedHurdleModel(rows).fit()
    # From `benchmarks/convergence.py --sampler`.
    mean, sd = np.array([[10.52, 1.64, 4.66], [0.56, 0.23, 0.25]])
    assert results.converged and results.bse["Intercept"] == pytest.approx(sd[0], rel=0.15)
    assert_allclose(([results.params["Intercept"], *results.prior_sd] - mean) / sd, 0, atol=0.25)


def test_the_first_ratings_of_alpha_give_the_samplers_intercept(real_file):
    names = ["source", "target", "sign", "time"]
    rows = pd.read_csv(real_file("soc-sign-bitcoinalpha.csv.gz"), names=names)
    results = sb.SignedHurdleModel(rows.sort_values("time", kind="stable")[:3500]).fit()
    # From `benchmarks/convergence.py --sampler`.
    assert results.converged and results.params["Intercept"] == pytest.approx(12.54, abs=0.25)
    assert results.bse["Intercept"] == pytest.approx(1.11, rel=0.15)
