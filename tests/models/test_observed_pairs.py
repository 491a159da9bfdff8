import io
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sbstats as sb
from sbstats._facade import inner
from tests import designs, examples, reference
from tests.examples import succeeding
from tests.reference_rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.ApproximationWarning")
each_mask = pytest.mark.parametrize("name", designs.MASKS)


def study(name, n, kappa=0.2, seed=0):
    rng = np.random.default_rng(seed)
    mask, rates = designs.mask_of(name, n, rng), np.where(rng.random(n) < 0.7, kappa, kappa / 4)
    y = reference.draw(rng.normal(0.1, 0.2, (n, 1)) + rng.normal(0, 0.2, n), rates, rng) * mask
    return designs.restricted(y, mask), rates, Rows(y, rates, mask)


def values(results):
    return results.model.expandparams(results.params)


def pinned(results, matrix):
    """The covariance of ``params`` from any generalised inverse."""
    parameters = inner(results).parameters
    rows = np.array([parameters.pin(unit) for unit in np.eye(parameters.size)]).T[parameters.free]
    return rows @ matrix @ rows.T


@pytest.mark.parametrize(
    ("name", "n"), [*((name, 72) for name in designs.MASKS), ("classes with gaps", 130)]
)
def test_the_estimators_and_exact_covariances_are_the_dense_ones(name, n):
    network, kappa, rows = study(name, n)
    model = sb.SignedBetaModel(network, kappa=kappa)
    mle, moments = (model.fit(method=m, cov_type="exact") for m in ("mle", "moments"))
    top, root = rows.mle(), rows.moments()
    assert_allclose(mle.params, model.reduceparams(top), atol=1e-7)
    assert_allclose(moments.params, model.reduceparams(root), atol=1e-7)
    assert_allclose(
        model.fit(method="onestep").params, model.reduceparams(rows.onestep()), atol=1e-7
    )
    assert mle.llf == pytest.approx(rows.loglike(top), abs=1e-7)
    assert (mle.nobs, mle.df_model) == (len(rows.y), np.linalg.matrix_rank(rows.gram(rows.y**0)))
    assert_allclose(mle.cov_params(), pinned(mle, rows.inverse(-rows.slopes(top)[1])), atol=1e-7)
    _, slope, variance = rows.moment_terms(root)
    sandwich = rows.inverse(slope) @ rows.gram(variance) @ rows.inverse(slope)
    assert_allclose(moments.cov_params(), pinned(mle, sandwich), atol=1e-7)
    assert_allclose(model.fit(method="mle").bse, mle.bse, rtol=0.1)


@each_mask
def test_at_kappa_zero_the_fit_is_logit_on_the_observed_pairs(name):
    network, _, rows = study(name, 60, kappa=0.0, seed=1)
    results = sb.SignedBetaModel(network).fit(method="mle", cov_type="exact")
    logit = sm.Logit(rows.y, rows.x[:, inner(results).parameters.free]).fit(disp=0, tol=1e-12)
    for member in ("params", "bse", "llf", "aic", "bic", "nobs", "df_resid"):
        assert_allclose(getattr(results, member), getattr(logit, member), atol=1e-7)


@each_mask
def test_firths_estimate_is_the_penalised_top_with_each_parts_level_by_likelihood(name):
    network, kappa, rows = study(name, 24)
    results = sb.SignedBetaModel(network, kappa=kappa).fit(method="firth")
    theta, part = values(results), inner(network).observed.parts
    assert_allclose(np.bincount(part[rows.i], rows.slopes(theta)[0]), 0, atol=1e-6)
    theta[:24] -= np.append(inner(results).ranked.level, 0)[part[:24]]
    assert_allclose(reference.gradient(rows.penalised, theta), 0, atol=1e-6)


@pytest.mark.parametrize("name", ["absent senders", "classes with gaps", "few pairs"])
def test_a_common_kappa_maximises_the_likelihood_of_the_observed_pairs(name):
    network, _, rows = study(name, 72)
    results = sb.SignedBetaModel(network, kappa="common").fit(method="mle")

    def loglike(kappa):
        rows.kappa = np.full(len(rows.y), kappa[0])
        return rows.loglike(values(results))

    assert abs(reference.gradient(loglike, np.array([results.kappa.max()]))[0]) < 0.02


@pytest.mark.parametrize("kappa", ["mixture", sb.ThresholdKappa(0.02, low=0.001)])
def test_classes_of_kappa_are_found_among_the_senders_and_the_absent_have_none(kappa):
    truth = sb.datasets.paper_design(250, 0.25, rng=0)
    with pytest.warns(sb.DataWarning, match="dropped"):
        network = truth.network.restrict(senders=range(150))
    results = sb.SignedBetaModel(network, kappa=kappa).fit()
    assert results.kappa[150:].isna().all() and results.out_status[150:].isna().all()
    assert np.mean(np.abs(results.kappa - truth.kappa)[:150] < 0.02) > 0.95
    for known in (results.kappa, results.kappa.dropna()):
        assert_allclose(
            sb.SignedBetaModel(network, kappa=known).fit().params, results.params, atol=1e-6
        )


def test_restricting_to_all_pairs_changes_nothing():
    network = examples.sparse(300, seed=0, level=-4)
    everything = network.restrict(senders=network.nodes, within=dict.fromkeys(network.nodes, "a"))
    plain, same = (sb.SignedBetaModel(x).fit() for x in (network, everything))
    assert plain.params.equals(same.params) and plain.bse.equals(same.bse)


def test_classes_fitted_together_get_what_each_gets_alone():
    network, _, _ = study("classes", 40)
    both, part = (
        sb.SignedBetaModel(network, kappa=0.2).fit(method="firth"),
        inner(network).observed.parts,
    )
    for nodes in (np.flatnonzero(part[:40] == k) for k in (0, 1)):
        y = network.to_sparse().toarray()[np.ix_(nodes, nodes)]
        alone = sb.SignedBetaModel(sb.SignedNetwork.from_adjacency(y, nodes=nodes), kappa=0.2)
        alone, columns = alone.fit(method="firth"), ["estimate", "se"]
        assert_allclose(
            both.ranking().loc[nodes, columns], alone.ranking().loc[nodes, columns], atol=1e-7
        )
        assert_allclose(both.out_status[nodes], alone.out_status, atol=1e-7)


@each_mask
def test_draws_and_expected_degrees_keep_to_the_observed_pairs(name):
    network, kappa, rows = study(name, 100)
    results = sb.SignedBetaModel(network, kappa=kappa).fit(method="firth")
    chances = results.predict()
    expected = results.node_residuals()["in_negative_expected"]
    assert_allclose(expected, np.bincount(rows.j, chances["negative"], 100), atol=1e-7)
    draws = np.array([results.simulate(rng=seed).to_sparse().toarray() for seed in range(30)])
    assert np.abs(draws).sum() == np.abs(draws[:, rows.i, rows.j]).sum()
    for sign, column in ((1, "positive"), (-1, "negative")):
        count = np.bincount(rows.j, (draws[:, rows.i, rows.j] == sign).sum(axis=0), 100)
        low, high = stats.poisson.interval(
            1 - 1e-5, 30 * np.bincount(rows.j, chances[column], 100) + 1e-9
        )
        assert ((low <= count) & (count <= high)).all()


@succeeding(10)
@given(
    st.integers(3, 8),
    st.integers(0, 10_000),
    st.sampled_from([0.2, 0.5, 0.9]),
    st.sampled_from(["auto", "mle", "moments", "firth"]),
    st.sampled_from(["mixture", 0.3, sb.ThresholdKappa()]),
    st.sampled_from([None, "exact", "dyadic"]),
    st.booleans(),
)
def test_odd_masks_get_a_finite_fit_or_a_named_error(
    done, n, seed, share, method, kappa, cov_type, directed
):
    rng = np.random.default_rng(seed)
    mask = (rng.random((n, n)) < share) & (rng.random((n, 1)) < 0.8) & ~np.eye(n, dtype=bool)
    y = rng.choice([-1, 0, 1], (n, n), p=[0.15, 0.45, 0.4])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            network = designs.restricted(y if directed else np.triu(y) + np.triu(y).T, mask)
            model = sb.SignedBetaModel(network, kappa=kappa, directed=directed)
            results = model.fit(method=method, cov_type=cov_type)
        except sb.SbstatsError:
            return
        assert np.isfinite([*results.params, *results.bse, results.llf]).all()
        assert "No. Observations" in str(results.summary())
        done.append(method)


def linked_classes(signs):
    """Two classes of 30, and a few observed pairs from the first to the second."""
    rng = np.random.default_rng(0)
    mask = (np.arange(60)[:, None] // 30 == np.arange(60) // 30) & ~np.eye(60, dtype=bool)
    y = reference.draw(np.zeros((60, 60)), np.zeros(60), rng)
    for k, sign in enumerate(signs):
        mask[k, 30 + k], y[k, 30 + k] = True, sign
    return sb.SignedBetaModel(designs.restricted(y, mask))


@pytest.mark.parametrize("method", ["mle", "moments", "auto"])
def test_classes_that_only_pairs_without_an_edge_join_have_no_estimate(method):
    with pytest.raises(sb.EstimationError, match="30 nodes"):
        linked_classes([0, 0]).fit(method=method)


def test_classes_that_few_pairs_join_get_the_exact_covariance():
    model = linked_classes([0, 1])
    with pytest.warns(sb.ApproximationWarning, match="few pairs were observed"):
        diagonal = model.fit(cov_type="nonrobust")
    assert model.fit().bse["in_status[0]"] > 2 * diagonal.bse["in_status[0]"]


def test_a_class_without_edges_keeps_its_penalised_level_and_says_so():
    network, _, _ = study("classes", 24)
    y = network.to_sparse().toarray()
    mask = inner(network).observed.contains(*np.indices(y.shape))
    y[mask.sum(axis=1) == 5] = 0
    with pytest.warns(sb.BoundaryWarning, match="In some groups no pair"):
        results = sb.SignedBetaModel(designs.restricted(y, mask)).fit(method="firth")
    assert results.converged


@pytest.mark.parametrize("name", ["absent senders", "classes with gaps", "few pairs"])
def test_a_formula_may_lack_values_on_unobserved_pairs_and_is_the_dense_fit(name):
    rng, (_, people, y, z) = np.random.default_rng(0), examples.office(90, 0.2, 0, (0.8, 0.01))
    mask = designs.mask_of(name, 90, rng)
    people["own"] = people["age"].where(mask.any(axis=1)) / 40
    z = np.dstack([z, people["own"].to_numpy()[:, None] * z[:, :, 0]])
    model = sb.SignedBetaModel.from_formula(
        "sign ~ same(team) + gap + sender(own):same(team)",
        designs.restricted(y, mask),
        nodes=people,
        dyads={"gap": np.where(mask, z[:, :, 1], np.nan)},
        kappa=0.2,
    )
    rows, results = Rows(y, 0.2, mask, z), model.fit(method="mle", cov_type="observed")
    top = rows.mle()
    assert_allclose(results.params, model.reduceparams(top), atol=1e-7)
    exact = pinned(results, rows.inverse(-rows.slopes(top)[1]))
    assert_allclose(model.fit(method="mle", cov_type="exact").cov_params(), exact, atol=1e-7)
    assert_allclose(results.cov_params().iloc[-3:], exact[-3:], atol=1e-6)
    assert_allclose(results.bse, np.sqrt(exact.diagonal()), rtol=0.03)
    file = io.BytesIO()
    model.fit().save(file)
    assert sb.load_results(io.BytesIO(file.getvalue())).predict().equals(model.fit().predict())


def test_terms_are_checked_on_the_observed_pairs():
    _, people, y, _ = examples.office(30, 0.1, 0)
    in_team = (people["team"].to_numpy(str)[:, None] == people["team"].to_numpy(str)) & ~np.eye(
        30, dtype=bool
    )
    network, dyads = designs.restricted(y, in_team), {"liked": np.where(in_team, y > 0, 1.0)}
    for term, message in (("same(team)", "constant on the observed"), ("liked", "separates")):
        with pytest.raises(sb.FormulaError, match=message):
            sb.SignedBetaModel.from_formula(f"sign ~ {term}", network, nodes=people, dyads=dyads)


def test_many_small_classes_take_a_continuous_term_and_no_memory_for_all_pairs():
    n, rng = 12_000, np.random.default_rng(0)
    i = np.repeat(np.arange(n), 7)
    j, age = i // 8 * 8 + (i + np.tile(np.arange(1, 8), n)) % 8, rng.normal(size=n)
    liked = rng.logistic(size=len(i)) < 0.3 - 0.5 * np.abs(age[i] - age[j])
    edges = pd.DataFrame({"source": i, "target": j, "sign": 1})[liked]
    network = sb.SignedNetwork.from_edges(edges, nodes=range(n))
    network = network.restrict(within=pd.Series(np.arange(n) // 8))
    tracemalloc.start()
    model = sb.SignedBetaModel.from_formula(
        "sign ~ absdiff(age)", network, nodes=pd.DataFrame({"age": age})
    )
    results = model.fit(cov_type="nonrobust")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert results.converged and peak < n * n
    assert results.params["absdiff(age)"] == pytest.approx(-0.5, abs=0.08)
