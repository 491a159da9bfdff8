import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import sbstats as sb
from sbstats.mixed.propagation import engine
from tests import examples, reference, sampler


def dense_loglike(params, y):
    n = len(y)
    edge = expit(reference.linear(params, n))
    z = params[2 * n - 1 :]
    positive = expit(z[:n, None] + z[n:-1] + z[-1])
    chances = {1: edge * positive, 0: 1 - edge, -1: edge * (1 - positive)}
    return np.log(reference.pairs(reference.observed(chances, y))).sum()


@pytest.fixture(scope="module")
def network():
    return examples.hurdle(25, seed=0, level=0)[0]


def test_the_likelihood_and_its_gradient_are_the_dense_ones(network):
    y, model = network.to_sparse().toarray(), sb.SignedHurdleModel(network)
    params = np.random.default_rng(0).normal(size=100)
    assert model.loglike(params) == pytest.approx(dense_loglike(params, y), abs=1e-9)
    assert_allclose(
        model.score(params), reference.gradient(lambda p: dense_loglike(p, y), params), atol=1e-6
    )


def test_the_edge_layer_is_the_directed_beta_model(network):
    results = sb.SignedHurdleModel(network).fit()
    unsigned = sb.SignedBetaModel(abs(network.to_sparse()), kappa=0).fit()
    assert_allclose(results.popularity, unsigned.in_status, atol=1e-8)
    assert_allclose(results.activity, unsigned.out_status, atol=1e-8)
    assert_allclose(results.ranking("popularity")["se"], unsigned.ranking("in")["se"], atol=1e-8)


def test_priors_are_recovered_and_differences_are_covered_on_sparse_edges():
    covered, spreads = [], []
    for seed in range(3):
        network, truth = examples.hurdle(700, seed, level=-4.7, sd=1.5)
        results = sb.SignedHurdleModel(network).fit()
        spreads.append(results.prior_sd)
        for node in range(0, 700, 14):
            frame = results.compare(node).frame
            gap = truth[node] - truth[frame.index]
            covered.append(np.mean((frame["ci_low"] <= gap) & (gap <= frame["ci_high"])))
    assert_allclose(np.mean(spreads, axis=0), 1.5, rtol=0.1)
    assert 0.93 < np.mean(covered) < 0.97


def test_simulated_networks_have_the_predicted_signs(network):
    results, rng = sb.SignedHurdleModel(network).fit(), np.random.default_rng(0)
    counts = np.mean(
        [results.simulate(rng=rng).degrees()["in_negative"] for _ in range(400)], axis=0
    )
    expected = results.node_residuals()["in_negative_expected"]
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected / 400)).all()


def test_the_summaries_say_that_the_intervals_are_empirical_bayes(network):
    results = sb.SignedHurdleModel(network).fit()
    assert "empirical-Bayes" in str(results.summary2())
    assert "empirical-Bayes" in str(results.compare(0).summary())
    with pytest.warns(sb.ApproximationWarning, match="conservative"):
        results.test_equal()


def test_unusable_input_is_named(network):
    with pytest.raises(sb.EstimationError, match="same sign"):
        sb.SignedHurdleModel(abs(network.to_sparse())).fit()
    with pytest.raises(sb.OptionError, match="prior_sd"):
        sb.SignedHurdleModel(network, prior_sd=0)
    by_receiver = abs(network.to_sparse().toarray()) * np.where(np.arange(25) % 2, 1, -1)
    with pytest.warns(sb.BoundaryWarning, match="bound of 5"):
        sb.SignedHurdleModel(by_receiver).fit()


def test_priors_too_wide_to_integrate_are_refused(network):
    with pytest.raises(sb.OptionError, match=r"prior_sd must be .* in \[1e-06, 10\]"):
        sb.SignedHurdleModel(network, prior_sd=(0.5, 10.01))


def test_the_intercepts_interval_holds_on_sparse_and_mostly_positive_signs():
    tests = []
    for seed in range(12):
        edges, _ = sampler.ratings(500, 3000, [-5], 2, seed)
        results = sb.SignedHurdleModel(edges.assign(sign=2 * edges["level"] - 1)).fit()
        tests.append(results.t_test("Intercept = 5").statistic.item())
    assert abs(np.mean(tests)) < 0.75 and 0.5 < np.std(tests) < 1.5


def restricted(network, how):
    groups = pd.Series(np.arange(240) // 200)
    return {
        "all": lambda: network,
        "a large and a small group": lambda: network.restrict(within=groups, exclude=[(0, 1)]),
        "some senders": lambda: network.restrict(senders=range(150)),
        "a list": lambda: network.restrict(pairs=network.to_frame()[::2]),
    }[how]()


@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
@pytest.mark.parametrize("how", ["all", "a large and a small group", "some senders", "a list"])
def test_expected_degrees_are_sums_of_the_predictions(how):
    network = restricted(examples.hurdle(240, seed=0, level=-3.5, sd=1.5)[0], how)
    check_degrees(sb.SignedHurdleModel(network).fit(), 0.04)


def check_degrees(results, tolerance):
    """Predictions also allow for the intercept's uncertainty and for each pair's own sign."""
    chances, residuals = results.predict(), results.node_residuals()
    turned = chances.rename_axis(["target", "source"]).swaplevel()
    chances = pd.concat([chances, turned]) if "status" in results.prior_sd else chances
    for end, side in (("source", "out"), ("target", "in")):
        for sign in ("positive", "negative"):
            total = chances[sign].groupby(level=end).sum().reindex(residuals.index, fill_value=0)
            assert_allclose(residuals[f"{side}_{sign}_expected"], total, tolerance, 0.03)


def test_the_edge_formula_gives_the_edge_layer_terms_of_its_own():
    edges, people, _, _ = examples.office(40, 0.3, 0)
    results = sb.SignedHurdleModel.from_formula(
        "sign ~ same(team)", edges, nodes=people, edge_formula="same(team) + absdiff(age)"
    ).fit()
    formula, ties = "sign ~ same(team) + absdiff(age)", edges.assign(sign=1)
    alone = sb.SignedBetaModel.from_formula(formula, ties, nodes=people, kappa=0).fit()
    signs = sb.SignedHurdleModel.from_formula("sign ~ same(team)", edges, nodes=people).fit()
    assert results.params["edge:same(team)"] == pytest.approx(alone.params["same(team)"])
    assert results.params["same(team)"] == pytest.approx(signs.params["same(team)"])
    loaded = pickle.loads(pickle.dumps(results))
    assert loaded.predict().equals(results.predict())
    assert loaded.simulate(rng=0) == results.simulate(rng=0)


def test_an_undirected_tie_is_one_observation_in_both_layers():
    y = np.triu(examples.hurdle(160, seed=1, level=-2, sd=1.5)[0].to_sparse().toarray())
    results = sb.SignedHurdleModel(y + y.T, directed=False).fit()
    ties = sb.UndirectedBetaModel(abs(y + y.T)).fit()
    assert_allclose(results.popularity, ties.in_status, atol=1e-8)
    assert results.activity.equals(results.popularity) and results.nobs == 160 * 159 // 2
    x = np.add.outer(*[results.in_status.to_numpy()] * 2) + results.params["Intercept"]
    assert results.llf == pytest.approx(ties.llf + np.log(expit(y * x))[y != 0].sum())
    drawn = results.simulate(rng=0).to_sparse().toarray()
    assert (drawn == drawn.T).all()
    check_degrees(results, 0.04)
    assert sb.SignedHurdleModel(y + y.T).nobs == results.nobs
    with pytest.raises(sb.OptionError, match="one number"):
        sb.SignedHurdleModel(y + y.T, directed=False, prior_sd=(1, 2))


def test_the_sweeps_stop_near_their_limit_although_they_creep(monkeypatch):
    edges, _ = sampler.ratings(1500, 8000, [-6], 3, 0)
    model = sb.SignedHurdleModel(edges.assign(sign=2 * edges["level"] - 1))
    usual = model.fit().params["Intercept"]
    monkeypatch.setattr(engine, "TOLERANCE", 5e-4)
    assert usual == pytest.approx(model.fit().params["Intercept"], abs=0.01)


def test_a_fit_of_signs_says_when_it_leaves_strength_out(network):
    edges = network.to_frame()
    graded = edges.assign(sign=edges["sign"] * (1 + edges.index % 3))
    assert "fits their strength" not in " ".join(sb.SignedHurdleModel(edges).fit().summary().notes)
    assert "fits their strength" in " ".join(sb.SignedHurdleModel(graded).fit().summary().notes)


def test_bitcoin_otc_has_the_intercept_and_the_ranks_of_a_long_sampler_run(real_file):
    network = sb.read_network(real_file("soc-sign-bitcoinotc.csv.gz"))
    results = sb.SignedHurdleModel(network, drift=False).fit()
    assert results.params["Intercept"] == pytest.approx(5.74, abs=0.05)
    assert_allclose(results.prior_sd, [2.33, 2.65], atol=0.03)
    ranks = results.rank_intervals(simultaneous=False, nodes=[35, 3744], draws=1000)
    assert ranks.loc[35, "rank_high"] < 2000 and ranks.loc[3744, "rank_low"] > 5781
