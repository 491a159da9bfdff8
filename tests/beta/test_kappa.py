import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import sbstats as sb
from tests import examples, reference


def profile_maximum(y):
    def loss(value):
        kappa = np.full(len(y), value)
        return -reference.loglike(reference.mle(y, kappa), y, kappa)

    return optimize.minimize_scalar(loss, bounds=(0.01, 0.5), options={"xatol": 1e-8}).x


def test_a_common_kappa_maximises_the_likelihood():
    y = reference.example(30, -0.3, 0.25, seed=0)[0]
    results = sb.SignedBetaModel(y, kappa="common").fit(method="mle")
    assert_allclose(results.kappa, profile_maximum(y), atol=1e-5)
    assert results.df_model == 60


@pytest.mark.parametrize(("xi", "low"), [(0.0, None), (0.06, 0.001)])
def test_the_threshold_estimate_is_the_maximum_on_the_subnetwork(xi, low):
    y = reference.example(40, -0.3, 0.3, seed=1)[0]
    high = (y < 0).sum(axis=1) / 40 > xi
    kappa = sb.SignedBetaModel(y, kappa=sb.ThresholdKappa(xi=xi, low=low)).fit().kappa
    assert_allclose(kappa[high], profile_maximum(y[np.ix_(high, high)]), atol=1e-5)
    assert_allclose(kappa[~high], low or np.log(40) / 40)


def test_the_threshold_estimate_respects_the_box_on_the_statuses():
    y = reference.example(16, -1.0, 0.3, seed=2)[0]
    high = (y < 0).any(axis=1)
    inner, n = y[np.ix_(high, high)], high.sum()
    top = optimize.minimize(
        lambda t: -reference.loglike(t[:-1], inner, np.full(n, t[-1])),
        np.append(np.zeros(2 * n - 1), 0.2),
        bounds=[(-0.2 * np.log(n), 0.2 * np.log(n))] * (2 * n - 1) + [(0.01, 0.99)],
        tol=1e-13,
    )
    kappa = sb.SignedBetaModel(y, kappa=sb.ThresholdKappa(tau=0.2, low=0.001)).fit().kappa
    assert_allclose(kappa[high], top.x[-1], atol=1e-4)


def test_the_mixture_finds_both_classes_and_both_values():
    truth = sb.datasets.paper_design(400, 0.25, kappa00=0.01, rng=0)
    results = sb.SignedBetaModel(truth.network).fit()
    assert ((results.kappa > 0.1) == (truth.kappa > 0.1)).all()
    assert_allclose(np.unique(results.kappa), [0.01, 0.25], rtol=0.2)
    assert results.df_model == pytest.approx(799 + 2, abs=1)
    known = sb.SignedBetaModel(truth.network, kappa=results.kappa[::-1]).fit()
    assert_allclose(known.params, results.params, atol=1e-7)


def test_the_mixture_uses_one_class_where_there_is_one():
    network = sb.datasets.paper_design(150, 0.1, kappa00=0.1, rng=0).network
    results = sb.SignedBetaModel(network).fit()
    assert results.kappa.nunique() == 1
    assert "one class only" in " ".join(str(results.summary2()).split())


def test_without_negative_edges_kappa_is_zero():
    results = sb.SignedBetaModel(sb.datasets.paper_design(40, 0, kappa00=0, rng=0).network).fit()
    assert (results.kappa == 0).all()
    assert results.df_model == 79


def test_a_kappa_at_its_bound_warns_and_shows():
    y = np.random.default_rng(0).choice([-1, 0, 1], (20, 20), p=[0.4, 0.2, 0.4])
    with pytest.warns(sb.BoundaryWarning, match="bound"):
        results = sb.SignedBetaModel(y).fit()
    assert (results.kappa == 1).all()
    assert results.converged
    assert "at a bound" in str(results.summary())


def test_a_node_with_far_too_many_negative_edges_warns_and_names_the_way_out():
    y = examples.sparse(300, seed=0).to_sparse().toarray()
    y[100:130, 7] = -1
    with pytest.warns(sb.MisfitWarning, match="Node 7 has 3.*SignedHurdleModel"):
        results = sb.SignedBetaModel(y).fit()
    assert "Misfit" in str(results.summary())


TRIANGLE = pd.DataFrame({"source": list("abc"), "target": list("bca"), "sign": [1, -1, 1]})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros((4, 4)), {}, "no edges"),
        (np.eye(4), {}, "no edges. Self-ratings, kept apart: 4"),
        (np.ones((2, 2)), {}, "at least three nodes"),
        (np.ones((3, 4)), {}, "must be square"),
        ("edges.csv", {}, "read_network"),
        (TRIANGLE.assign(sign=[1, None, 1]), {}, "missing"),
        (TRIANGLE, {"kappa": 1.5}, "between 0 and 1"),
        (TRIANGLE, {"kappa": -0.1}, "between 0 and 1"),
        (TRIANGLE, {"kappa": np.nan}, "missing or infinite"),
        (TRIANGLE, {"kappa": None}, "missing or infinite"),
        (TRIANGLE, {"kappa": [0.1, 0.1]}, "each of the 3 nodes"),
        (TRIANGLE, {"kappa": {"a": 0.1, "b": 0.1}}, "no value for 'c'"),
        (TRIANGLE, {"kappa": 0}, "send negative edges.*'b'"),
        (TRIANGLE, {"kappa": "mixed"}, "'mixture', 'common'"),
        (TRIANGLE, {"reference": "A"}, "'A' is not a node.*Did you mean 'a'"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(sb.SbstatsError, match=message) as caught:
        sb.SignedBetaModel(data, **options)
    assert isinstance(caught.value, ValueError)


def test_bad_threshold_settings_are_named():
    with pytest.raises(sb.OptionError, match="xi must lie"):
        sb.ThresholdKappa(xi=-1)
    with pytest.raises(sb.EstimationError, match="three or more"):
        sb.SignedBetaModel(TRIANGLE, kappa=sb.ThresholdKappa()).fit()


def test_blocks_that_drift_apart_are_blamed_and_not_kappa():
    y = reference.example(24, 0, 0.1, seed=0)[0]
    y[:10, 10:], y[10:, :10] = 1, -1
    with pytest.raises(sb.EstimationError, match="10 nodes.*too one-sided"):
        sb.SignedBetaModel(y).fit()
