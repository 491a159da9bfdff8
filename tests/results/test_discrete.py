"""The members of statsmodels' results for discrete outcomes."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.discrete.discrete_model import Logit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import sbstats as sb
from tests import examples, sampler

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

TERMS = "price + x + C(kind) + visits"
#: A predicted chance allows for the error of the coefficients, and statsmodels' does not.
CHANCE = 0.008
CLOSE = {"rtol": 5e-3, "atol": 3e-4}


@pytest.fixture(scope="module")
def rows():
    frame, rng = sampler.ratings(60, 1500, [0], 0.0, seed=1)[0], np.random.default_rng(1)
    frame = frame.sort_values(["source", "target"], ignore_index=True)
    frame["price"], frame["visits"] = rng.lognormal(0, 0.4, 1500), rng.poisson(2, 1500)
    frame["kind"] = rng.choice(list("abc"), 1500)
    latent = frame.eval("0.8 * price - 0.5 * x + 0.1 * visits") + 0.4 * (frame["kind"] == "b")
    frame["rating"] = 1 + np.searchsorted([-0.5, 0.8, 2], latent + rng.logistic(size=1500))
    return frame.assign(good=1 * (frame["rating"] > 2), sign=np.where(frame["rating"] > 2, 1, -1))


@pytest.fixture(scope="module")
def ordinal(rows):
    model = sb.OrdinalRatingModel.from_formula(
        f"rating ~ {TERMS}", rows, prior_sd=1e-4, complete=False
    )
    return model.fit(cov_type="nonrobust")


@pytest.fixture(scope="module")
def ordered(rows):
    model = OrderedModel.from_formula(f"rating ~ {TERMS}", rows, distr="logit")
    return model.fit(method="bfgs", gtol=1e-8, disp=False)


@pytest.fixture(scope="module")
def hurdle(rows):
    model = sb.SignedHurdleModel.from_formula(
        f"sign ~ {TERMS}", rows, prior_sd=1e-4, complete=False
    )
    return model.fit(cov_type="nonrobust")


@pytest.fixture(scope="module")
def logit(rows):
    return Logit.from_formula(f"good ~ {TERMS}", rows).fit(disp=False)


@pytest.mark.parametrize("kind", ["signed", "formula", "hurdle", "ordinal", "undirected"])
def test_each_member_of_statsmodels_results_is_offered_or_refused(logit, ordered, kind):
    names = {name for theirs in (logit, ordered) for name in dir(theirs._results) if name[0] != "_"}
    assert {"llnull", "resid_prob", "get_margeff", "t_test_pairwise"} < names
    results, refused = examples.fit(kind), {}
    without_arguments = {"get_margeff", "pred_table", "summary2", "score_test", "set_null_options"}
    for name in names:
        try:
            member = getattr(results, name)
            if name in without_arguments or name in ("get_distribution", "get_influence"):
                member()
        except sb.NotSupportedError as error:
            refused[name] = str(error)
    always = {"get_distribution", "get_influence", "im_ratio", "score_test", "set_null_options"}
    assert always <= refused.keys()
    assert refused.keys() - always <= {"bsejac", "bsejhj", "covjac", "covjhj", "get_margeff"}
    assert all("se " in reason for reason in refused.values())


@pytest.mark.parametrize("theirs", [Logit, OrderedModel])
def test_each_argument_of_from_formula_and_predict_is_taken(theirs, ordinal):
    def named(function):
        parameters = inspect.signature(function).parameters.values()
        return [x.name for x in parameters if x.kind is x.POSITIONAL_OR_KEYWORD]

    for model in (sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel):
        assert named(model.from_formula) == named(theirs.from_formula)
        assert {*named(theirs.predict)} - {"linear"} <= {
            *inspect.signature(model.predict).parameters
        }
    with pytest.raises(sb.NotSupportedError, match="offset has no meaning"):
        ordinal.predict(offset=1.0)


@pytest.mark.parametrize("name", ["llnull", "llr", "prsquared", "resid_prob"])
def test_without_statuses_a_figure_is_ordered_models(ordinal, ordered, name):
    assert_allclose(getattr(ordinal, name), getattr(ordered, name), rtol=1e-4, atol=CHANCE)


def test_without_statuses_predictions_and_tests_are_ordered_models(ordinal, ordered):
    assert_allclose(ordinal.llf_marginal, ordered.llf, atol=0.01)
    assert_allclose(np.log(ordinal.llr_pvalue), np.log(ordered.llr_pvalue), rtol=1e-3)
    for which in ("cumprob", "cum", "linpred"):
        assert_allclose(ordinal.predict(which=which), ordered.predict(which=which), atol=CHANCE)
    assert_allclose(ordinal.pred_table(), ordered.pred_table(), atol=8)
    assert ordinal.pred_table().index.tolist() == [1, 2, 3, 4, "All"]
    assert_allclose(ordinal.resid, ordinal.endog - ordinal.predict(which="mean"))
    assert ordinal.info_criteria("aic", 1) == pytest.approx(ordinal.aic + 2)
    assert ordinal.info_criteria("bic") == pytest.approx(ordinal.bic)


@pytest.mark.parametrize(
    "name", ["fittedvalues", "resid_response", "resid_pearson", "resid_dev", "resid_generalized"]
)
def test_without_statuses_the_signs_residuals_are_logits(hurdle, logit, name):
    assert_allclose(getattr(hurdle, name), getattr(logit, name), rtol=0.04, atol=CHANCE)


def test_without_statuses_the_signs_table_and_contrasts_are_logits(hurdle, logit):
    for threshold in (0.5, 0.7):
        assert_allclose(hurdle.pred_table(threshold), logit.pred_table(threshold), atol=3)
    ours, theirs = (x.t_test_pairwise("C(kind)").result_frame for x in (hurdle, logit))
    assert ours.index.equals(theirs.index) and ours.columns.equals(theirs.columns)
    assert_allclose(ours.astype(float), theirs.astype(float), atol=3e-3)
    with pytest.raises(sb.OptionError, match="no single factor"):
        hurdle.t_test_pairwise("price")


def test_pairs_of_levels_do_not_depend_on_the_coding(rows, ordinal):
    formula = "rating ~ " + TERMS.replace("C(kind)", "C(kind, Sum)")
    other = sb.OrdinalRatingModel.from_formula(formula, rows, prior_sd=1e-4, complete=False).fit(
        cov_type="nonrobust"
    )
    frames = (
        x.t_test_pairwise(t).result_frame
        for x, t in ((ordinal, "C(kind)"), (other, "C(kind, Sum)"))
    )
    assert_allclose(*(frame.astype(float) for frame in frames), atol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"at": "mean"},
        {"at": "median", "method": "eydx"},
        {"at": "zero"},
        {"method": "eyex"},
        {"method": "dyex"},
        {"dummy": True},
        {"count": True},
    ],
    ids=str,
)
def test_without_statuses_marginal_effects_are_logits(hurdle, logit, options):
    ours, theirs = (x.get_margeff(**options).summary_frame() for x in (hurdle, logit))
    assert ours.columns.equals(theirs.columns)
    assert_allclose(ours.iloc[:, :2], theirs.loc[ours.index].iloc[:, :2], **CLOSE)


def test_a_covariate_is_held_by_its_name_or_position(hurdle, logit):
    theirs = logit.get_margeff(atexog={logit.model.exog_names.index("price"): 2.0}).summary_frame()
    for key in ("price", 1):
        ours = hurdle.get_margeff(atexog={key: 2.0}).summary_frame()
        assert_allclose(ours.iloc[:, :2], theirs.loc[ours.index].iloc[:, :2], **CLOSE)


def test_marginal_effects_on_each_level_are_those_of_a_plain_formula(ordinal, ordered):
    def effects(params):
        cuts, exog = ordered.model.transform_threshold_params(params), ordered.model.exog
        below = expit(cuts - (exog @ params[:5])[:, None])
        return np.outer(params[:5], -np.diff(below * (1 - below)).mean(axis=0))

    params = ordered.params.to_numpy()
    steps = 1e-5 * np.eye(len(params))
    slopes = np.array([effects(params + h) - effects(params - h) for h in steps]) / 2e-5
    se = np.sqrt(np.einsum("ajk,ab,bjk->jk", slopes, ordered.cov_params(), slopes))
    found = ordinal.get_margeff()
    order = [list(ordered.params.index).index(name) for name in found.names]
    assert_allclose(found.margeff, effects(params)[order], **CLOSE)
    assert_allclose(found.margeff_se, se[order], rtol=0.01)
    assert found.summary_frame().loc[(4, "price"), "dy/dx"] == found.margeff[0, 3]
    assert_allclose(ordinal.get_margeff("all").margeff.mean(axis=0), found.margeff)
    assert "price on 4" in str(found.summary())


def test_with_kappa_zero_marginal_effects_are_those_of_a_logit_on_dummies():
    edges, people, y, z = examples.office(25, 0.0, seed=2)
    model = sb.SignedBetaModel.from_formula(
        "sign ~ same(team) + absdiff(age)", edges, nodes=people, kappa=0
    )
    ours = model.fit(method="mle", cov_type="exact")
    source, target = np.nonzero(1 - np.eye(25))
    exog = np.hstack([z[source, target], np.eye(25)[source], np.eye(25)[target, 1:]])
    theirs = Logit(y[source, target], exog).fit(disp=False)
    for name in ("margeff", "margeff_se"):
        assert_allclose(*(getattr(x.get_margeff(), name)[:2] for x in (ours, theirs)), rtol=1e-4)
    assert_allclose([ours.llnull, ours.prsquared], [theirs.llnull, theirs.prsquared], rtol=1e-6)
    assert ours.llr_pvalue == pytest.approx(stats.chi2.sf(theirs.llr, exog.shape[1] - 1))


def test_intervals_of_marginal_effects_cover_where_statuses_differ():
    covered = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        source, target = np.divmod(rng.choice(1600, 500, replace=False), 40)
        x = rng.normal(size=500)
        linear = rng.normal(0, 1, 40)[source] + rng.normal(0, 1, 40)[target] + 0.7 * x
        level = np.searchsorted([-1, 1], linear + rng.logistic(size=500))
        frame = pd.DataFrame({"source": source, "target": target + 40, "y": level + 1, "x": x})
        below = expit(np.array([-np.inf, -1, 1, np.inf]) - linear[:, None])
        truth = -0.7 * np.diff(below * (1 - below)).mean(axis=0)
        low, high = (
            sb.OrdinalRatingModel.from_formula("y ~ x", frame, complete=False)
            .fit()
            .get_margeff()
            .conf_int()[0]
        )
        covered += list((low < truth) & (truth < high))
    assert 0.9 <= np.mean(covered) < 1


def test_students_law_reaches_term_tests_and_predictions(rows):
    model = sb.OrdinalRatingModel.from_formula("rating ~ C(kind)", rows.iloc[::25], prior_sd=0.5)
    normal, student = model.fit(), model.fit(use_t=True)
    chi2, f = (x.wald_test_terms().table.loc["C(kind)"] for x in (normal, student))
    assert f["statistic"] == pytest.approx(chi2["statistic"] / 2)
    assert f["pvalue"] == pytest.approx(stats.f.sf(f["statistic"], 2, student.df_resid))
    assert normal.wald_test_terms(use_t=True).table.equals(student.wald_test_terms().table)
    narrow, wide = (
        np.diff(x.get_prediction(which="linpred").conf_int()) for x in (normal, student)
    )
    assert_allclose(wide / narrow, stats.t.isf(0.025, student.df_resid) / stats.norm.isf(0.025))


def test_the_full_summary_has_statsmodels_frame(ordinal):
    frame = ordinal.summary2().tables[1]
    assert_allclose(
        frame[["Coef.", "Std.Err.", "P>|z|"]].T, [ordinal.params, ordinal.bse, ordinal.pvalues]
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: x.get_margeff(at="top"), "at must"),
        (lambda x: x.get_margeff(dummy=True, method="eyex"), "do not go with"),
        (lambda x: x.get_margeff(atexog={"prize": 1}), "'prize' in atexog"),
        (lambda x: x.get_margeff("all").margeff_se, "only margeff"),
        (lambda x: x.pred_table(0.5), "needs two outcomes"),
        (lambda x: x.get_prediction(which="prob"), "Use predict"),
        (lambda x: x.info_criteria("tic"), "no meaning"),
    ],
)
def test_a_wrong_argument_is_named(ordinal, call, cause):
    with pytest.raises(sb.SbstatsError, match=cause):
        call(ordinal)
