"""Likelihood-ratio tests and profile intervals, against refits of the whole dense model."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import sbstats as sb
from tests import examples, reference

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

N = 20


def group(seed, in_status=(0.0, 0.0), kappa=0.3):
    rng = np.random.default_rng(seed)
    standing = np.append(in_status, rng.normal(0, 0.5, N - 2))
    return sb.simulate(rng.normal(-1, 0.4, N), standing, kappa, rng=rng)


def refitted(objective, start, gap):
    """The top of the objective where node 0's in-status is node 1's plus `gap`, or anywhere."""

    def loss(theta):
        theta = theta.copy()
        if gap is not None:
            theta[N] = theta[N + 1] + gap
        return -objective(theta)

    return -optimize.minimize(loss, start, method="L-BFGS-B", options={"ftol": 1e-11}).fun


@pytest.mark.parametrize(("method", "low"), [("firth", -3.0), ("mle", -0.3)])
def test_holding_the_others_fixed_agrees_with_a_full_refit(method, low):
    network = group(2, (1.2, low))
    y, kappa = network.to_sparse().toarray(), np.full(N, 0.3)
    results = sb.SignedBetaModel(network, kappa=0.3).fit(method=method)
    function = reference.penalised if method == "firth" else reference.loglike
    start = results.params.to_numpy()

    def root(gap):
        top, held = (refitted(lambda t: function(t, y, kappa), start, g) for g in (None, gap))
        return np.sqrt(2 * (top - held))

    row = results.compare(0, 1, test="lr").frame.iloc[0]
    assert row["z"] == pytest.approx(root(0.0), rel=0.04)
    assert_allclose([root(row["ci_low"]), root(row["ci_high"])], 1.96, rtol=0.04)


def test_a_penalised_fit_takes_the_likelihood_ratio_and_finds_a_hidden_difference():
    results = sb.SignedBetaModel(group(4, (0.7, -6.0)), kappa=0.3).fit()
    default, wald = results.compare(0, 1), results.compare(0, 1, test="wald")
    assert (results.method, default.test) == ("firth", "lr")
    assert default.frame["pvalue"][1] < 0.01 and wald.frame["pvalue"][1] > 0.05
    results.remove_data()
    assert results.compare(0, 1).test == "wald"


def test_a_well_connected_network_gets_no_warning_and_nearly_the_wald_numbers():
    results = sb.SignedBetaModel(sb.datasets.paper_design(300, 0.1, rng=0).network).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        wald, lr = (results.compare(0, test=test).frame for test in ("wald", "lr"))
    assert results.compare(0).test == "wald"
    assert_allclose(lr[["ci_low", "ci_high"]], wald[["ci_low", "ci_high"]], atol=0.03)
    assert ((lr["pvalue"] < 0.05) == (lr["ci_low"] * lr["ci_high"] > 0)).all()
    assert_allclose(results.ranking(interval="profile"), results.ranking(), atol=0.03)


def test_one_pass_over_the_network_gives_the_same_as_each_node_alone():
    results = sb.SignedBetaModel(examples.sparse(600, seed=0)).fit()
    for status in ("in", "out"):
        together = results.ranking(status, interval="profile")
        ends = results.ranking(status, interval="profile", top=3, bottom=3)
        assert_allclose(ends, together.loc[ends.index], atol=1e-4)
    lowest = together.iloc[-1]
    assert lowest["estimate"] - lowest["ci_low"] > 2 * (lowest["ci_high"] - lowest["estimate"])


def test_at_twenty_nodes_the_test_keeps_its_level_and_beats_walds_power():
    def rejections(in_status, runs):
        fits = (sb.SignedBetaModel(group(s, in_status), kappa=0.3).fit() for s in range(runs))
        frames = [[r.compare(0, 1, test=test).frame for test in ("wald", "lr")] for r in fits]
        return np.mean([[frame["reject"][1] for frame in both] for both in frames], axis=0)

    assert 0.015 < rejections((0.0, 0.0), 150)[1] < 0.085
    wald, lr = rejections((0.5, -2.5), 40)
    assert lr > wald + 0.08


def test_one_sided_tests_and_covariates_work():
    results = examples.fit("formula")
    both = results.compare(0, test="lr", alpha=0.1).frame
    larger = results.compare(0, test="lr", alternative="larger").frame
    assert_allclose(larger["ci_low"], both["ci_low"], atol=1e-4)
    assert np.isposinf(larger["ci_high"]).all()
    assert_allclose(np.minimum(larger["pvalue"], 1 - larger["pvalue"]), both["pvalue"] / 2)


def test_fits_without_a_likelihood_to_profile_refuse():
    with pytest.raises(sb.NotSupportedError, match="priors"):
        examples.fit("hurdle").ranking(interval="profile")
    with pytest.raises(sb.OptionError, match="moments"):
        sb.SignedBetaModel(examples.labelled()).fit(method="moments").compare("e", test="lr")
    results = examples.fit("signed")
    results.remove_data()
    with pytest.raises(sb.NotSupportedError, match="remove_data"):
        results.compare(0, test="lr")


def test_undirected_profiles_allow_for_the_pair_that_two_statuses_share():
    upper = np.triu(reference.example(12, 0.0, 0.0, seed=1)[0].clip(0), 1)
    model = sb.UndirectedBetaModel(upper + upper.T)
    results = model.fit(method="mle")
    first, last = results.ranking().index[[0, -1]]

    def loss(values):
        values[first] = values[last]
        return -model.loglike(values)

    held = optimize.minimize(lambda x: loss(x.copy()), results.params.to_numpy()).fun
    z = results.compare(first, last, test="lr").frame["z"].iloc[0]
    assert z == pytest.approx(np.sqrt(2 * (results.llf + held)), rel=0.03)
