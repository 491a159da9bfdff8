import pickle
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import sbstats as sb
from tests import examples, reference

FORMULA = "sign ~ same(team) + absdiff(age)"
NAMES = ["same(team)", "absdiff(age)"]


def model_of(n, true_kappa, seed=0, formula=FORMULA, **options):
    edges, people, _, _ = examples.office(n, true_kappa, seed)
    return sb.SignedBetaModel.from_formula(formula, edges, nodes=people, **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "exact"])
def test_at_kappa_zero_the_mle_is_logit_on_dummies(cov_type):
    _, _, y, z = examples.office(40, 0, 0)
    logit = sm.Logit(reference.pairs(y), reference.design(40, z)).fit(disp=0, tol=1e-12)
    results = model_of(40, 0).fit(method="mle", cov_type=cov_type)
    assert list(results.params.index[-2:]) == NAMES
    assert_allclose(results.params, logit.params, atol=1e-7)
    assert_allclose(results.bse[NAMES], logit.bse[-2:], rtol=1e-7)
    assert_allclose(results.bse, logit.bse, rtol=1e-7 if cov_type == "exact" else 0.03)


def test_with_negative_edges_the_mle_is_the_dense_one():
    _, _, y, z = examples.office(40, 0.2, 0)
    kappa, results = (
        np.full(40, 0.2),
        model_of(40, 0.2, kappa=0.2).fit(method="mle", cov_type="observed"),
    )
    top = reference.mle(y, kappa, z)
    assert_allclose(results.params, top, atol=1e-7)
    assert results.llf == pytest.approx(reference.loglike(top, y, kappa, z), abs=1e-8)
    inverse = np.linalg.inv(-reference.hessian(top, y, kappa, z))
    assert_allclose(results.cov_params().iloc[-2:], inverse[-2:], atol=1e-7)


def test_a_network_of_several_blocks_solves_the_dense_equations():
    _, _, y, z = examples.office(200, 0.2, 0)
    results = model_of(200, 0.2).fit(method="mle")
    first, _ = reference.slopes(results.params.to_numpy(), y, results.kappa.to_numpy(), z)
    assert_allclose(reference.margins(first), 0, atol=1e-6)
    assert_allclose(np.einsum("ij,ijk->k", reference.off_diagonal(first), z), 0, atol=1e-4)


def test_the_default_removes_the_bias_that_the_mle_has_and_covers():
    shifts, covered = [], []
    for seed in range(60):
        model = model_of(50, 0.15, seed, kappa=0.15)
        default, mle = model.fit(), model.fit(method="mle")
        corrected = model.fit(method="mle", bias_correction=True)
        se = default.bse[NAMES]
        assert_allclose(corrected.params[NAMES] / se, default.params[NAMES] / se, atol=0.1)
        shifts.append([(fit.params[NAMES] - [0.8, -0.04]) / se for fit in (default, mle)])
        covered.append(np.abs(shifts[-1][0]) < 1.96)
    default, mle = np.mean(shifts, axis=0) @ [0.5, -0.5]
    assert abs(default) < 0.2 < mle - default
    assert np.mean(covered) > 0.9


def test_columns_are_those_that_patsy_builds_for_all_pairs():
    edges, people, _, _ = examples.office(30, 0.1, 0)
    distance, cutoff = np.random.default_rng(0).random((30, 30)) * (1 - np.eye(30)), 40
    terms = (
        "standardize(absdiff(age)) + I(np.log(D) ** 2) + C(absdiff(grade), Sum) + same(age > "
        "cutoff) + bs(D, df=3):same(team) + sender(center(age)):D + "
        "receiver(team):absdiff(np.log(age))"
    )
    shuffled = pd.DataFrame(distance).iloc[::-1, np.roll(range(30), 3)]
    model = sb.SignedBetaModel.from_formula(
        f"sign ~ {terms}", edges, nodes=people, dyads={"D": shuffled}
    )
    i, j = np.nonzero(1 - np.eye(30))
    data = {name: people[name].to_numpy() for name in people} | {
        "D": distance[i, j],
        "cutoff": cutoff,
    }
    data |= {"sender": lambda x: x[i], "receiver": lambda x: x[j]}
    data |= {
        "same": lambda x: 1.0 * (x[i] == x[j]),
        "absdiff": lambda x: pd.Series(1.0 * np.abs(x[i] - x[j])),
    }
    wanted = patsy.dmatrix(terms, data, return_type="dataframe").drop(columns="Intercept")
    names = model.exog_names[59:]
    assert sorted(names) == sorted(wanted)
    params = np.append(np.zeros(59), np.arange(len(names)) / 100)
    linear = wanted[names].to_numpy() @ params[59:]
    assert_allclose(model.predict(params, which="linear"), linear)
    assert_allclose(model.predict(params, [(i[77], j[77])], which="linear"), linear[77])


def test_an_interaction_of_two_factors_is_coded_around_the_statuses():
    results = model_of(40, 0.1, formula="sign ~ sender(team):receiver(C(grade))").fit()
    assert results.params.index[79] == "sender(team)[T.green]:receiver(C(grade))[T.1]"
    table = results.wald_test_terms().table
    assert table.loc["sender(team):receiver(C(grade))", "df_constraint"] == 4


def test_the_intercept_formula_is_the_plain_model():
    edges = examples.office(30, 0.1, 0)[0]
    renamed = edges.rename(columns={"sign": "my vote"})
    results = sb.SignedBetaModel.from_formula("Q('my vote') ~ 1", renamed).fit()
    assert results.params.equals(sb.SignedBetaModel(edges).fit().params)


def test_coefficients_lead_the_summary_and_work_in_tests():
    results, plain = model_of(50, 0.1).fit(), model_of(50, 0.1, formula="sign ~ same(team)").fit()
    text = str(results.summary())
    assert text.index("same(team)") < text.index("Highest in-status")
    assert "corrected for incidental-parameter bias" in str(results.summary2())
    z = results.tvalues["absdiff(age)"]
    assert results.t_test("absdiff(age) = 0").tvalue[0] == pytest.approx(z)
    terms = results.wald_test_terms(combine_terms=["("]).table
    assert terms.loc["absdiff(age)", "statistic"] == pytest.approx(z**2)
    assert terms.loc["(", "df_constraint"] == 2
    statistic, pvalue, df = results.compare_lr_test(plain)
    assert (df, pvalue) == (1, stats.chi2.sf(statistic, 1))
    assert statistic == pytest.approx(z**2, rel=0.15)
    assert sb.compare_models([plain, results])["aic"].idxmin() == 1
    assert results.gof(nrep=19).passed
    assert results.rank_intervals(draws=99).attrs["method"] == "step-down"


def test_simulated_networks_carry_the_covariates():
    results = model_of(60, 0.1).fit()
    people = examples.office(60, 0.1, 0)[1]
    again = sb.SignedBetaModel.from_formula(FORMULA, results.simulate(rng=0), nodes=people).fit()
    assert (np.abs(again.params - results.params)[NAMES] < 3 * results.bse[NAMES]).all()


def test_a_saved_fit_keeps_its_transforms_and_names_a_function_that_it_lost():
    edges, people, _, _ = examples.office(30, 0.1, 0)
    people["band"], scale = pd.qcut(people["age"], 3), 7.0  # noqa: F841
    formula = "sign ~ center(absdiff(age / scale)) + sender(band):same(team)"
    results = sb.SignedBetaModel.from_formula(formula, edges, nodes=people).fit()
    assert pickle.loads(pickle.dumps(results)).predict().equals(results.predict())

    def halve(x):
        return x / 2

    results = sb.SignedBetaModel.from_formula(
        "sign ~ absdiff(halve(age))", edges, nodes=people
    ).fit()
    loaded = pickle.loads(pickle.dumps(results))
    assert loaded.bse.equals(results.bse)
    with pytest.raises(sb.FormulaError, match="Define halve"):
        loaded.predict()


def test_the_design_over_all_pairs_is_never_held():
    edges, people, _, _ = examples.office(700, 0, 0, gamma=(0.8, -0.2))
    tracemalloc.start()
    sb.SignedBetaModel.from_formula(FORMULA + " + same(grade)", edges, nodes=people).fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 700**2 * 3 * 8


def test_strong_homophily_gets_the_standard_errors_of_the_full_inverse():
    rng, team = np.random.default_rng(0), np.arange(120) % 3
    y = reference.draw(-4 + 3.5 * (team[:, None] == team), np.full(120, 0.01), rng)
    people = pd.DataFrame({"team": team})
    model = sb.SignedBetaModel.from_formula("sign ~ same(team)", y, nodes=people, kappa=0.01)
    default, exact = model.fit(cov_type="nonrobust"), model.fit(cov_type="exact")
    assert_allclose(*(r.compare_groups(people["team"])["se"] for r in (default, exact)), rtol=0.03)
    assert_allclose(*(r.test_equal().statistic for r in (default, exact)), rtol=0.03)


def test_more_close_groups_than_the_covariance_can_hold_warn():
    rng, team = np.random.default_rng(0), np.arange(400) // 5
    y = reference.draw(-7 + 7.0 * (team[:, None] == team), np.zeros(400), rng)
    model = sb.SignedBetaModel.from_formula(
        "sign ~ same(team)", y, nodes=pd.DataFrame({"team": team})
    )
    with pytest.warns(sb.ApproximationWarning, match="far from independent"):
        model.fit()


def test_a_series_of_the_callers_is_matched_by_label_and_saved():
    edges, people, _, _ = examples.office(30, 0.1, 0)
    other = people.sample(frac=1, random_state=0)  # noqa: F841
    results = sb.SignedBetaModel.from_formula(
        "sign ~ same(other.team) + absdiff(age + 0 * other.age)", edges, nodes=people
    ).fit()
    assert_allclose(results.params, model_of(30, 0.1).fit().params, atol=1e-7)
    assert pickle.loads(pickle.dumps(results)).predict().equals(results.predict())


def test_a_likelihood_ratio_needs_the_same_values_and_warns_of_unequal_estimators():
    edges, people, _, _ = examples.office(24, 0.1, 0)
    full = model_of(24, 0.1, kappa=0.1).fit()
    moved = people.assign(team=np.roll(people["team"], 1))
    other = sb.SignedBetaModel.from_formula("sign ~ same(team)", edges, nodes=moved, kappa=0.1)
    with pytest.raises(sb.OptionError, match="different values under the name 'same"):
        full.compare_lr_test(other.fit())
    with pytest.warns(sb.ApproximationWarning, match="Only one of the two fits is 'firth'"):
        full.compare_lr_test(sb.SignedBetaModel(edges, kappa=0.1).fit(method="mle"))


def test_a_large_estimated_kappa_warns():
    with pytest.warns(sb.ApproximationWarning, match="kappa above"):
        model_of(40, 0.8).fit()


def test_a_large_offset_below_the_limit_changes_nothing():
    plain, shifted = (
        model_of(60, 0.1, formula=f"sign ~ I(absdiff(age) + {c})").fit() for c in (0, 1e5)
    )
    assert shifted.converged
    assert_allclose(
        *(r.ranking().sort_index()[["estimate", "se"]] for r in (plain, shifted)), atol=1e-4
    )
