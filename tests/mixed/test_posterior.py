"""The fast posterior against the slow sampler, against quadrature, and against itself."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit

import sbstats as sb
from sbstats.numerics.covariance import sparse_inverse
from tests import sampler
from tests.examples import succeeding

# Nodes, ratings, thresholds, the true sd, and the keywords of the model.
CASES = {
    "skewed signs": (40, 200, [-3.5], 2, {"prior_sd": 2}),
    "skewed signs, estimated priors": (60, 400, [-3], 1.5, {"covariate": True}),
    "five levels": (30, 250, [-2, 0, 0.5, 3], 1.2, {"covariate": True}),
    "undirected": (50, 250, [-2, 1], 1.5, {"prior_sd": 1.5, "directed": False}),
}


def fit(edges, n, covariate=False, **options):
    is_sign = edges["level"].max() == 1
    edges = edges.assign(y=2 * edges["level"] + (-1 if is_sign else 1))
    model = sb.SignedHurdleModel if is_sign else sb.OrdinalRatingModel
    network = sb.SignedNetwork.from_edges(edges, sign="y", nodes=range(n), signs={9: 9})
    formula, nodes = "y ~ x" if covariate else "y ~ 1", pd.DataFrame(index=range(n))
    return model.from_formula(formula, network, nodes=nodes, complete=False, **options).fit()


@cache
def both(case):
    n, m, thresholds, sd, options = CASES[case]
    slope, directed = options.get("covariate", 0), options.get("directed", True)
    edges, _ = sampler.ratings(n, m, thresholds, sd, 1, slope, directed)
    drawn = sampler.sample(edges, n, **options)
    drawn["centred"] = drawn["in"] - drawn["in"].mean(axis=1, keepdims=True)
    return edges, fit(edges, n, **options), drawn


def slack(case):
    """Estimated priors are taken at their mode, which in so small a network is below their mean.

    The gap is widest where some forty negative signs are all that sets them.
    """
    return {"five levels": 2, "skewed signs, estimated priors": 4}.get(case, 1)


@pytest.mark.parametrize("case", CASES)
def test_the_common_parameters_are_the_samplers(case):
    _, results, drawn = both(case)
    common = drawn["thresholds"] * (-1 if "Intercept" in results.params else 1)
    if "x" in results.params:
        common = np.column_stack([common, drawn["slope"]])
    count, sd = common.shape[1], common.std(axis=0)
    assert_allclose((results.params[-count:] - common.mean(axis=0)) / sd, 0, atol=0.1 * slack(case))
    assert_allclose(results.bse[-count:], sd, rtol=0.04 * slack(case))


@pytest.mark.parametrize("case", CASES)
def test_the_statuses_and_their_intervals_are_the_samplers(case):
    _, results, drawn = both(case)
    table, centred = results.ranking(min_edges=0).sort_index(), drawn["centred"]
    sd = centred.std(axis=0)
    assert_allclose((table["estimate"] - centred.mean(axis=0)) / sd, 0, atol=0.1 * slack(case))
    assert_allclose(table["se"], sd, rtol=0.07 * slack(case))
    for missed in (centred < table["ci_low"].to_numpy(), centred > table["ci_high"].to_numpy()):
        assert missed.mean() == pytest.approx(0.025, abs=0.004 * slack(case))


def test_intervals_and_draws_keep_the_skew_of_a_node_with_only_good_ratings():
    _, results, drawn = both("skewed signs")
    table = results.ranking().sort_index()
    skew = stats.skew(drawn["centred"])
    best = table["positive"].where(table["negative"] == 0).idxmax()
    low, high = np.quantile(drawn["centred"][:, best], [0.025, 0.975])
    row = table.loc[best]
    assert skew[best] > 0.3
    assert_allclose(row[["ci_low", "ci_high"]].to_numpy(float), [low, high], atol=0.12 * row["se"])
    assert row["ci_high"] - row["estimate"] > 1.2 * (row["estimate"] - row["ci_low"])
    assert np.abs(stats.skew(results.draws(size=20_000)) - skew).mean() < 0.07 < skew.mean() / 2


@pytest.mark.parametrize("case", CASES)
def test_ranks_and_chances_of_the_top_are_the_samplers(case):
    _, results, drawn = both(case)
    ranks = stats.rankdata(-drawn["centred"], axis=1)
    alone, together = (
        results.rank_intervals(simultaneous=False, min_edges=0),
        results.top_set(5, min_edges=0).sort_index(),
    )
    limits = np.quantile(ranks, [0.025, 0.975], axis=0).T
    assert np.abs(
        alone.sort_index()[["rank_low", "rank_high"]] - limits
    ).mean().max() < 0.5 * slack(case)
    low, high = together[["rank_low", "rank_high"]].to_numpy().T
    assert 0.93 < ((low <= ranks) & (ranks <= high)).all(axis=1).mean() < 0.99
    assert_allclose(together["probability"], (ranks <= 5).mean(axis=0), atol=0.045)


@pytest.mark.parametrize("case", CASES)
def test_predictions_are_the_samplers_with_the_uncertainty_integrated_out(case):
    edges, results, drawn = both(case)
    x = drawn["out"][:, edges["source"]] + drawn["in"][:, edges["target"]]
    x += np.outer(drawn["slope"], edges["x"]) * ("x" in results.params)
    lowest = expit(drawn["thresholds"][:, :1] - x).mean(axis=0)

    def error(chances):
        chances = chances.drop(columns="none", errors="ignore")
        return np.abs(chances.iloc[:, 0] / chances.sum(axis=1) - lowest).mean()

    assert error(results.predict(edges)) < 0.003 * slack(case)
    assert error(results.model.predict(results.params, edges)) > 2 * error(results.predict(edges))


def test_the_intervals_of_the_prior_standard_deviations_are_near_the_samplers():
    _, results, drawn = both("five levels")
    parts, variances = results.variance_components(), drawn["sd"] ** 2
    variances = np.column_stack([variances, np.full(len(variances), np.pi**2 / 3)])
    shares = variances / variances.sum(axis=1, keepdims=True)
    levels = [0.5, 0.025, 0.975]
    assert_allclose(parts.iloc[:2, :3], np.quantile(drawn["sd"], levels, axis=0).T, rtol=0.13)
    assert_allclose(parts.iloc[:, 3:], np.quantile(shares, levels, axis=0).T, atol=0.06)
    assert list(parts.index) == ["sender", "receiver", "pair"]


def test_many_small_receivers_give_the_marginal_maximum_and_curvature_of_quadrature():
    # The senders are alike, so only the receivers' effects need integrating out.
    rng, n, raters = np.random.default_rng(0), 3000, 5
    source, target = np.repeat(range(raters), n - raters), np.tile(range(raters, n), raters)
    positive = rng.random(len(source)) < expit(4 + rng.normal(0, 2.5, n)[target])
    counts = np.bincount(np.bincount(target, positive)[raters:].astype(int))
    knots, weights = np.polynomial.hermite_e.hermegauss(100)

    def loss(intercept, sd=2.5):
        chances = stats.binom.pmf(np.arange(6)[:, None], 5, expit(intercept + sd * knots))
        return -counts @ np.log(chances @ weights)

    best = optimize.minimize_scalar(loss, (3, 5)).x
    curvature = (loss(best + 0.01) - 2 * loss(best) + loss(best - 0.01)) / 1e-4
    edges = pd.DataFrame({"source": source, "target": target, "level": 1 * positive})
    results = fit(edges, n, prior_sd=(1e-6, 2.5))
    assert results.params["Intercept"] == pytest.approx(best, abs=0.005)
    assert results.t_test("Intercept = 0").sd.item() == pytest.approx(curvature**-0.5, rel=0.04)


def test_minus_half_the_aic_is_the_likelihood_of_each_rating_left_out():
    edges, _ = sampler.ratings(12, 50, [-1, 1], 1.5, 0)
    results, left_out = fit(edges, 12, prior_sd=1.5), 0
    for row in edges.index:
        chances = fit(edges.drop(row), 12, prior_sd=1.5).predict(edges.loc[[row]])
        left_out += np.log(chances.iloc[0, edges["level"][row]])
    assert results.df_model > 10
    assert -results.aic / 2 == pytest.approx(left_out, abs=1.5)


@pytest.mark.parametrize("groups", [1, 30])
def test_a_large_network_solves_contrasts_exactly_and_variances_closely(groups, monkeypatch):
    n = 600 // groups
    pieces = [sampler.ratings(n, 9 * n, [-2, 0], 1.5, seed)[0] for seed in range(groups)]
    edges = pd.concat([piece.add([k * n, k * n, 0, 0]) for k, piece in enumerate(pieces)])
    exact = fit(edges, 600)
    monkeypatch.setattr(sparse_inverse, "MAX_INVERTED", 0)
    monkeypatch.setattr(sparse_inverse, "_MAX_SOLVED", 0)
    large = fit(edges, 600)
    names = ["in_status[3]", "out_status[500]", "threshold[1]"]
    assert_allclose(large.cov_params(column=names), exact.cov_params(column=names), atol=1e-8)
    assert_allclose(large.bse, exact.bse, rtol=0.02 if groups == 1 else 1e-6)
    assert_allclose(
        large.draws(size=3000).std(), exact.ranking(min_edges=0).sort_index()["se"], rtol=0.07
    )
    with pytest.warns(sb.ApproximationWarning, match="conservative"):
        statistics = [results.test_equal().statistic for results in (large, exact)]
    assert statistics[0] == pytest.approx(statistics[1], rel=1e-6)


@succeeding(15)
@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
@settings(max_examples=20)
@given(
    n=st.integers(5, 25),
    density=st.floats(0.3, 1),
    thresholds=st.sampled_from([(0,), (-3,), (-1, 1), (-4, -3.9, 0, 2, 5)]),
    sd=st.sampled_from([0.01, 1, 8]),
    slope=st.sampled_from([0, 1]),
    directed=st.booleans(),
    prior_sd=st.sampled_from([None, None, 1e-6, 4]),
)
def test_odd_networks_get_a_finite_fit_or_a_named_error(
    done, n, density, thresholds, sd, slope, directed, prior_sd
):
    m = int(density * n * (n - 1) / 2)
    edges, _ = sampler.ratings(n, m, thresholds, sd, m, slope, directed)
    try:
        results = fit(edges, n, bool(slope), directed=directed, prior_sd=prior_sd)
    except sb.SbstatsError as error:
        assert any(cause in str(error) for cause in ("nothing to fit", "separates", "the same"))
    else:
        done.append(table := results.ranking())
        assert results.converged and np.isfinite(results.aic) and (results.bse > 0).all()
        assert (
            (table["ci_low"] < table["estimate"]) & (table["estimate"] < table["ci_high"])
        ).all()
