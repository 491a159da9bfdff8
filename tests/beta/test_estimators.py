import contextlib
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sbstats as sb
from tests import examples, reference
from tests.examples import succeeding

# The first is summed in blocks, the others on the grid.
DESIGNS = {
    "small": (25, -0.3, 0.2, 0),
    "dense": (100, -0.5, 0.25, 1),
    "sparse": (130, -2.4, 0.01, 2),
}


@pytest.fixture(scope="module", params=DESIGNS)
def case(request):
    y, kappa, theta = reference.example(*DESIGNS[request.param])
    return y, kappa, theta, sb.SignedBetaModel(y, kappa=kappa)


def close(actual, desired):
    assert_allclose(actual, desired, rtol=1e-7, atol=1e-7)


def test_loglike_score_and_hessian_are_the_dense_ones(case):
    y, kappa, theta, model = case
    assert_allclose(model.loglike(theta), reference.loglike(theta, y, kappa), rtol=0, atol=1e-7)
    close(model.score(theta), reference.score(theta, y, kappa))
    close(model.hessian(theta), reference.hessian(theta, y, kappa))


def test_moments_is_the_root_with_the_covariance_of_theorem_1(case):
    y, kappa, _, model = case
    results, root = model.fit(method="moments"), reference.moment_root(y, kappa)
    close(results.params, root)
    close(results.cov_params(), reference.sigma_matrix(root, kappa))
    _, v, w = reference.moment_terms(root, kappa)
    bread = np.linalg.inv(reference.gram(v))
    exact = model.fit(method="moments", cov_type="exact")
    close(exact.cov_params(), bread @ reference.gram(w) @ bread)


@pytest.mark.filterwarnings("ignore:The one-step estimate has not settled")
def test_onestep_is_the_papers_update_with_its_h(case):
    y, kappa, _, model = case
    results, update = model.fit(method="onestep"), reference.onestep(y, kappa)
    close(results.params, update)
    h = reference.h_matrix(update, y, kappa)
    close(results.cov_params(), h)
    close(results.bse, np.sqrt(h.diagonal()))


def test_mle_and_its_three_covariances_are_the_dense_ones(case):
    y, kappa, _, model = case
    top = reference.mle(y, kappa)
    expected = reference.margins(
        reference.expected_information(reference.linear(top, len(y)), kappa)
    )
    wanted = {
        "observed": reference.h_matrix(top, y, kappa),
        "expected": reference.paper_matrix(1 / expected),
        "exact": np.linalg.inv(-reference.hessian(top, y, kappa)),
    }
    for cov_type, matrix in wanted.items():
        results = model.fit(method="mle", cov_type=cov_type)
        close(results.params, top)
        close(results.cov_params(), matrix)
        close(results.bse, np.sqrt(matrix.diagonal()))


@pytest.mark.parametrize("kappa01", [0.0, 0.02])
def test_firth_is_the_penalised_maximum_with_the_level_refitted(kappa01):
    y, kappa, _ = reference.example(14, -2, kappa01, seed=5)
    y, kappa = (y, kappa) if kappa01 else (np.abs(y), 0 * kappa)
    assert not (y > 0).any(axis=1).all()
    top = optimize.minimize(lambda t: -reference.penalised(t, y, kappa), np.zeros(27), tol=1e-7).x
    results = sb.SignedBetaModel(y, kappa=kappa).fit(method="firth")
    params = results.params.to_numpy()
    assert_allclose(params[14:], top[14:], atol=1e-4)
    assert_allclose(params[:14] - params[0], top[:14] - top[0], atol=1e-4)
    assert abs(reference.score(params, y, kappa)[:14].sum()) < 1e-6


def test_at_kappa_zero_the_mle_is_logit_on_dummies():
    y = np.abs(reference.example(30, -0.5, 0.1, seed=0)[0])
    logit = sm.Logit(reference.pairs(y), reference.design(30)).fit(disp=0, tol=1e-12)
    results = sb.SignedBetaModel(y, kappa=0).fit(method="mle", cov_type="exact")
    for name in ("params", "bse", "tvalues", "pvalues", "llf", "aic", "bic", "nobs", "df_resid"):
        close(getattr(results, name), getattr(logit, name))
    close(results.conf_int(0.1), logit.conf_int(0.1))
    close(
        results.bsejac,
        np.sqrt(np.diag(np.linalg.inv((s := logit.model.score_obs(logit.params)).T @ s))),
    )


@pytest.mark.parametrize(
    "name", ["newton", "bfgs", "lbfgs", "cg", "ncg", "nm", "powell", "minimize", "basinhopping"]
)
def test_statsmodels_optimisers_reach_the_same_maximum(name):
    model = sb.SignedBetaModel(examples.labelled(list("abcdefghijkl")), kappa=0.2)
    results, top = model.fit(method=name), model.fit(method="mle")
    assert results.method == "mle"
    assert results.mle_retvals["converged"]
    assert_allclose(results.params, top.params, atol=1e-6)
    assert name in str(results.summary())


@pytest.mark.parametrize(("method", "level"), [("mle", -0.5), ("firth", -0.5), ("firth", -3.5)])
def test_rankings_depend_on_neither_the_reference_nor_the_order_of_nodes(method, level):
    y = reference.example(90, level, 0.2 * np.exp(level), seed=1)[0]
    order = np.random.default_rng(0).permutation(90)
    shuffled = sb.SignedNetwork.from_adjacency(y[np.ix_(order, order)], nodes=order)
    first = sb.SignedBetaModel(y).fit(method=method)
    second = sb.SignedBetaModel(shuffled, reference=7).fit(method=method)
    assert second.in_status[7] == 0
    for status in ("in", "out"):
        tables = [r.ranking(status).sort_index()[["estimate", "se"]] for r in (first, second)]
        close(*tables)
        close(*(r.compare(7, status=status).frame.sort_index()["se"] for r in (first, second)))


def test_auto_is_onestep_on_the_papers_design_and_warns_of_nothing():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = sb.SignedBetaModel(sb.datasets.paper_design(200, 0.1, rng=0).network).fit()
    assert results.method == "onestep"
    assert "exists and has settled" in " ".join(str(results.summary2()).split())


def test_auto_is_firth_on_a_sparse_network_and_says_why():
    results = sb.SignedBetaModel(examples.sparse(300, seed=0)).fit()
    assert (results.method, results.cov_type) == ("firth", "expected")
    assert np.isfinite(results.bse).all()
    assert "one-step estimate does not exist" in " ".join(str(results.summary2()).split())


@pytest.mark.parametrize("method", ["moments", "onestep", "mle", "bfgs"])
def test_a_named_estimator_without_a_solution_names_the_node_and_the_way_out(method):
    y = reference.example(20, 0, 0.1, seed=0)[0]
    y[4] = np.where(np.arange(20) == 4, 0, -1)
    model = sb.SignedBetaModel(y, kappa=0.1)
    with pytest.raises(sb.EstimationError, match=r"1 node \(4\).*'firth'") as caught:
        model.fit(method=method)
    assert caught.value.nodes == [4]


@pytest.mark.parametrize(("method", "kappa"), [("moments", 0), ("mle", 0), ("firth", 0)])
def test_two_blocks_that_drift_apart_are_an_error_though_every_degree_is_in_range(method, kappa):
    y = np.abs(reference.example(24, 0, 0.1, seed=0)[0])
    y[:10, 10:], y[10:, :10] = 1, 0
    with pytest.raises(sb.EstimationError, match="infinity") as caught:
        sb.SignedBetaModel(y, kappa=kappa).fit(method=method)
    assert caught.value.nodes == list(range(10))


def test_an_unsettled_step_warns_and_auto_avoids_it():
    y = reference.example(60, -0.5, 0.1, seed=0)[0]
    y[0, 1:], y[0, 1:8], y[0, 8:19] = 0, 1, -1
    model = sb.SignedBetaModel(y, kappa=0.1)
    with pytest.warns(ConvergenceWarning, match="has not settled: at node 0"):
        results = model.fit(method="onestep", cov_type="expected")
    assert not results.mle_retvals["converged"]
    assert "has not settled" in str(results.summary())
    assert model.fit().method == "firth"


@pytest.mark.parametrize("method", ["moments", "mle", "firth", "auto", "bfgs"])
def test_a_solver_that_is_stopped_early_warns_and_shows_it(method):
    model = sb.SignedBetaModel(reference.example(30, -0.5, 0.2, seed=0)[0], kappa=0.2)
    with pytest.warns(ConvergenceWarning, match="has not converged"):
        results = model.fit(method=method, maxiter=1)
    assert not results.converged
    assert results.mle_retvals["residual"] > 1e-8
    assert "has not converged" in str(results.summary())


@st.composite
def odd_networks(draw):
    n = draw(st.integers(3, 8))
    cells = draw(st.lists(st.sampled_from([-1, 0, 1]), min_size=n * n, max_size=n * n))
    y, shape = np.reshape(cells, (n, n)), draw(st.sampled_from(range(7)))
    hub, halves = np.arange(n) == 0, np.arange(n) < n // 2
    shapes = [y, hub[:, None] * np.ones(n), y * hub, np.ones((n, n)), -np.ones((n, n)), -np.abs(y)]
    return [*shapes, y * (halves[:, None] == halves)][shape]


@succeeding(30)
@settings(max_examples=100)
@given(
    odd_networks(),
    st.sampled_from(["auto", "moments", "onestep", "mle", "firth", "newton"]),
    st.sampled_from(["mixture", "common", 0.1, 0.7, 1.0, sb.ThresholdKappa()]),
    st.sampled_from([None, "exact"]),
)
def test_odd_networks_get_a_finite_fit_or_a_named_error(done, y, method, kappa, cov_type):
    with warnings.catch_warnings(), contextlib.suppress(sb.EstimationError, sb.NetworkError):
        warnings.simplefilter("ignore", UserWarning)
        results = sb.SignedBetaModel(y, kappa=kappa, directed=True).fit(
            method=method, cov_type=cov_type
        )
        assert np.isfinite([*results.params, *results.bse, results.llf]).all()
        assert np.isfinite(results.ranking()).all(axis=None)
        done.append(method)
        assert (
            results.converged
            or results.method == "onestep"
            or "not converged" in str(results.summary())
        )
        assert results.method == "onestep" or results.params.abs().max() < 30


@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
@pytest.mark.parametrize(
    "y", [np.ones((5, 5)), -np.ones((5, 5)), np.eye(6, k=1), np.eye(6)[[0] * 6]]
)
def test_the_default_fits_complete_negative_path_and_star_networks(y):
    results = sb.SignedBetaModel(y).fit()
    assert results.converged
    assert np.isfinite(results.bse).all()


def test_a_steep_hierarchy_gets_exact_errors_since_the_papers_are_too_small():
    status = np.linspace(-4, 4, 60)
    model = sb.SignedBetaModel(sb.simulate(-status, status, 0, rng=0))
    with pytest.warns(sb.ApproximationWarning, match="cov_type='exact'"):
        papers = model.fit(cov_type="nonrobust")
    ends = (range(20), range(40, 60))
    exact = model.fit()
    assert exact.cov_type == "exact"
    assert (
        exact.compare_groups(*ends)["se"].item() > 1.1 * papers.compare_groups(*ends)["se"].item()
    )
