"""Every public member that the models and results inherit from statsmodels."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import sbstats as sb
from tests import examples, reference

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


@pytest.fixture(params=["signed", "formula", "hurdle", "ordinal", "linear", "undirected"])
def results(request):
    return examples.fit(request.param)


def public(cls):
    return {name for name in dir(cls) if not name.startswith("_")}


def same(actual, desired, tol=1e-8):
    return np.allclose(actual, desired, rtol=tol, atol=tol)


def refuses(call):
    with pytest.raises(sb.SbstatsError):
        call()
    return True


def test_every_inherited_member_of_the_model_is_right_or_refuses(results):
    model, params = results.model, results.params.to_numpy()
    source, target = np.array(results.predict().index.tolist()).T
    # Results integrate the uncertainty of statuses with priors out, which a model cannot.
    which = "linear" if hasattr(results, "prior_sd") else "prob"
    method = True if isinstance(model, sb.LinearRatingModel) else results.method
    checks = {
        "endog_names": lambda: model.endog_names in ("sign", "rating"),
        "exog_names": lambda: model.exog_names == list(results.params.index),
        "expandparams": lambda: same(
            model.expandparams(results.params[::-1]), model.expandparams(params)
        ),
        "reduceparams": lambda: same(model.reduceparams(model.expandparams(params)), params),
        "fit": lambda: same(model.fit(params + 0.1, method).params, params, 1e-4),
        "from_formula": lambda: refuses(lambda: model.from_formula("~ 1", model.network)),
        "initialize": lambda: model.initialize() is None,
        "loglike": lambda: same(model.loglike(params), results.llf),
        "nloglike": lambda: same(model.nloglike(params), -results.llf),
        "loglikeobs": lambda: same(model.loglikeobs(params).sum(), results.llf),
        "score": lambda: same(
            model.score(params + 0.1), reference.gradient(model.loglike, params + 0.1), 1e-6
        ),
        "score_obs": lambda: same(model.score_obs(params).sum(axis=0), model.score(params)),
        "hessian": lambda: same(
            model.hessian(params), reference.gradient(model.score, params), 1e-6
        ),
        "information": lambda: same(model.information(params), -model.hessian(params)),
        "hessian_factor": lambda: (
            same(
                model.hessian_factor(params)
                .reshape(model.nobs, -1)[
                    (source == 0) | (target == 0) & isinstance(model, sb.UndirectedBetaModel), 0
                ]
                .sum(),
                model.hessian(params)[0, 0],
                # The linear model's Hessian has a further term, as its variance is profiled out.
                0.01 if isinstance(model, sb.LinearRatingModel) else 1e-8,
            )
            and (model.hessian_factor(params, observed=False) < 0).all()
        ),
        "predict": lambda: same(
            model.predict(params, [(0, 1)], which=which), results.predict([(0, 1)], which=which)
        ),
    }
    assert isinstance(model, GenericLikelihoodModel)
    assert public(GenericLikelihoodModel) <= set(checks)
    assert [name for name, check in checks.items() if not check()] == []


def test_every_inherited_member_of_the_results_is_right_or_refuses(results):
    r, model, k = results, results.model, len(results.params)
    params, cov = r.params.to_numpy(), r.cov_params().to_numpy()
    z, units, block = (
        params / np.sqrt(cov.diagonal()),
        np.eye(2, k),
        r.params.index[0].partition("[")[0],
    )
    chi2 = params[:2] @ np.linalg.solve(cov[:2, :2], params[:2])
    scores, hessian = model.score_obs(params), model.hessian(params)
    is_linear = isinstance(model, sb.LinearRatingModel)
    law = stats.t([r.t_test(row).df_denom for row in np.eye(k)]) if is_linear else stats.norm

    def from_scores(name, wanted):
        if hasattr(r, "prior_sd"):
            return refuses(lambda: getattr(r, name))
        bread = np.linalg.inv(hessian)
        jac, jhj = np.linalg.inv(scores.T @ scores), bread @ scores.T @ scores @ bread
        return same(getattr(r, name), wanted(jac, jhj), 1e-6)

    def reloaded():
        file = io.BytesIO()
        r.save(file)
        return type(r).load(io.BytesIO(file.getvalue()))

    def without_data():
        other = reloaded()
        other.remove_data()
        return same(other.ranking()["se"], r.ranking()["se"]) and refuses(
            lambda: other.model.network
        )

    checks = {
        "aic": lambda: same(r.aic, -2 * r.llf + 2 * r.df_model),
        "bic": lambda: same(r.bic, -2 * r.llf + np.log(r.nobs) * r.df_model),
        "df_modelwc": lambda: same([r.df_modelwc, r.nobs - r.df_resid], r.df_model),
        "llf": lambda: same(r.llf, model.loglike(params)),
        "bse": lambda: same(r.bse**2, cov.diagonal()) and r.bse.index.equals(r.params.index),
        "tvalues": lambda: same(r.tvalues, z),
        "pvalues": lambda: same(r.pvalues, 2 * law.sf(np.abs(z))),
        "conf_int": lambda: same(r.conf_int(0.1)[1], params + law.ppf(0.95) * r.bse),
        "cov_params": lambda: (
            same(r.cov_params(units, other=units[::-1], scale=2), 2 * cov[:2, 1::-1])
            and same(r.cov_params(column=[r.params.index[2], 0]), cov[np.ix_([2, 0], [2, 0])])
        ),
        "normalized_cov_params": lambda: same(r.normalized_cov_params, cov),
        "use_t": lambda: r.use_t is is_linear,
        "hessv": lambda: same(r.hessv, hessian),
        "score_obsv": lambda: same(r.score_obsv, scores),
        "covjac": lambda: from_scores("covjac", lambda jac, _: jac),
        "covjhj": lambda: from_scores("covjhj", lambda _, jhj: jhj),
        "bsejac": lambda: from_scores("bsejac", lambda jac, _: np.sqrt(jac.diagonal())),
        "bsejhj": lambda: from_scores("bsejhj", lambda _, jhj: np.sqrt(jhj.diagonal())),
        "t_test": lambda: same(r.t_test(units).tvalue, z[:2]),
        "wald_test": lambda: same(r.wald_test(units).statistic, chi2),
        "f_test": lambda: same(r.f_test(units).fvalue, chi2 / 2),
        "wald_test_terms": lambda: r.wald_test_terms().table.loc[block, "df_constraint"] == 13,
        "t_test_pairwise": lambda: same(
            r.t_test_pairwise(block).result_frame.loc["1-0", "coef"], params[1] - params[0]
        ),
        "predict": lambda: (
            (is_linear or same(r.predict().sum(axis=1), 1)) and len(r.predict()) == r.nobs
        ),
        "get_prediction": lambda: same(
            r.get_prediction([(0, 1)]).predicted, r.predict([(0, 1)], which="mean")
        ),
        "bootstrap": lambda: r.bootstrap(3, method="firth", rng=0)[2].shape == (3, k),
        "summary": lambda: isinstance(r.summary(), Summary),
        "get_nlfun": lambda: refuses(lambda: r.get_nlfun(sum)),
        "initialize": lambda: refuses(lambda: r.initialize(model, params)),
        "save": lambda: reloaded().params.equals(r.params),
        "load": lambda: type(reloaded()) is type(r),
        "remove_data": without_data,
    }
    assert isinstance(r, GenericLikelihoodModelResults)
    assert public(GenericLikelihoodModelResults) <= set(checks)
    assert [name for name, check in checks.items() if not check()] == []


@pytest.mark.parametrize(
    "call",
    [
        lambda r: sb.SignedBetaModel(r.model.network, kapa=0.1),
        lambda r: r.model.fit(methd="mle"),
        lambda r: r.model.fit(method="bfgs", gtoll=1e-3),
        lambda r: r.model.fit(method="mle", gtol=1e-3),
        lambda r: r.predict(wich="mean"),
        lambda r: r.summary(alhpa=0.1),
        lambda r: r.ranking(tp=3),
    ],
)
def test_a_misspelt_keyword_is_a_type_error(call):
    with pytest.raises(TypeError, match="unexpected keyword"):
        call(examples.fit("signed"))


def test_statsmodels_own_table_maker_takes_the_results():
    table = summary_col([examples.fit("formula")])
    assert "same(team)" in str(table)


def test_predictions_are_the_papers_probabilities():
    y, kappa, _ = reference.example(12, 0, 0.3, seed=3)
    results = sb.SignedBetaModel(y, kappa=kappa).fit(method="firth")
    x = reference.linear(results.params.to_numpy(), 12)
    p = {outcome: chance[[0, 5], [11, 2]] for outcome, chance in reference.pmf(x, kappa).items()}
    pairs = pd.DataFrame({"source": [0, 5], "target": [11, 2]}, index=["u", "v"])
    chances = results.predict(pairs)
    assert (list(chances), list(chances.index)) == (["negative", "none", "positive"], ["u", "v"])
    assert_allclose(chances.T, [p[-1], p[0], p[1]])
    assert_allclose(results.predict(pairs, which="mean"), p[1] - p[-1])
    assert_allclose(results.predict(pairs, which="sign"), p[1] / (p[1] + p[-1]))
    assert results.predict([(5, 2)], which="linear")[5, 2] == pytest.approx(x[5, 2])
    se = results.t_test("out_status[5] + in_status[2]").sd
    slope = reference.moment_terms(results.params.to_numpy(), kappa)[1][5, 2]
    assert_allclose(results.get_prediction([(5, 2)]).se, slope * se, rtol=1e-7)
    for bad, message in [
        ([(0, 0)], "itself"),
        ([(0, 99)], "99 is not a node"),
        ([1, 2, 3], "pairs must"),
    ]:
        with pytest.raises(sb.SbstatsError, match=message):
            results.predict(bad)


def test_the_bootstrap_is_parametric_and_the_same_for_any_number_of_workers():
    results = sb.SignedBetaModel(sb.datasets.paper_design(60, 0.1, rng=0).network, kappa=0.1).fit()
    _, std, replicates = results.bootstrap(80, rng=1)
    assert np.median(std / results.bse) == pytest.approx(1, abs=0.15)
    assert np.array_equal(results.bootstrap(6, rng=1, n_jobs=2)[2], replicates[:6])


def test_failed_bootstrap_fits_are_counted():
    results = sb.SignedBetaModel(examples.labelled(), kappa=0.2).fit(method="mle")
    with pytest.warns(sb.ApproximationWarning, match="of the 30 bootstrap fits failed"):
        assert len(results.bootstrap(30, rng=0)[2]) < 30


def test_matrices_over_all_parameters_are_refused_for_a_large_network():
    model = sb.SignedBetaModel(examples.sparse(3000, seed=0, level=-7.5, kappa=1e-4))
    results = model.fit()
    calls = [results.cov_params, results.predict, lambda: model.fit(cov_type="exact")]
    for call in [
        *calls,
        lambda: results.hessv,
        lambda: results.endog,
        lambda: model.fit(method="bfgs"),
    ]:
        with pytest.raises(sb.LimitError, match="limited to"):
            call()
    assert results.cov_params(column="in_status[3]") == pytest.approx(
        results.bse["in_status[3]"] ** 2
    )


def test_the_mean_prediction_counts_the_common_level_once():
    model = sb.SignedBetaModel(sb.datasets.paper_design(60, 0.1, rng=0).network, kappa=0.1)
    fits = (model.fit(method="mle", cov_type=cov_type) for cov_type in (None, "exact"))
    assert_allclose(*(fit.get_prediction(average=True).se for fit in fits), rtol=0.01)


def test_statsmodels_habits_are_accepted():
    model = sb.SignedBetaModel(examples.labelled(list("abcdefghijkl")), kappa=0.2)
    plain, results = model.fit(), model.fit(use_t=True, skip_hessian=True, cov_type="nonrobust")
    assert results.bse.equals(plain.bse) and results.cov_type == plain.cov_type
    assert results.predict([("a", "b")], transform=False).equals(plain.predict([("a", "b")]))
    row = results.t_test_pairwise("in_status").result_frame.loc["b-a"]
    single = results.t_test("in_status[b] = in_status[a]")
    assert row["P>|t|"] == pytest.approx(2 * stats.t.sf(abs(row["t"]), results.df_resid))
    assert_allclose(row[["Conf. Int. Low", "Conf. Int. Upp."]].astype(float), single.conf_int()[0])
    assert "<table" in results._repr_html_() and "0x" not in repr(results) + repr(model)


@pytest.mark.parametrize("kind", ["signed", "hurdle", "undirected"])
def test_intervals_for_predictions_stay_within_their_range(kind):
    results = examples.fit(kind)
    for which, least in (("sign", 0), ("mean", 0 if kind == "undirected" else -1)):
        frame = results.get_prediction(which=which).summary_frame(alpha=1e-4)
        assert frame[["ci_lower", "ci_upper"]].stack().between(least, 1).all()
        assert frame["predicted"].between(frame["ci_lower"] - 1e-9, frame["ci_upper"] + 1e-9).all()
    if kind == "signed":
        assert (frame["predicted"] + 3.89 * frame["se"]).max() > 1


def test_the_sign_of_a_rating_is_its_side_of_the_scales_middle():
    edges = examples.labelled().to_frame()
    edges["sign"] = np.random.default_rng(0).integers(1, 6, len(edges))
    results = sb.OrdinalRatingModel(edges).fit()
    chances = results.predict()
    assert_allclose(results.predict(which="sign"), (chances[4] + chances[5]) / (1 - chances[3]))
