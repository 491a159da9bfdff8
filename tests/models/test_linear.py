"""The linear model against lme4, against dense algebra, and as users call it."""

import io
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import sbstats as sb
from sbstats.mixed.solvers import parts
from tests import scores
from tests.markets import waves
from tests.scores import same

Linear = sb.LinearRatingModel


def as_written(formula, rows, reml=True, **options):
    return Linear.from_formula(formula, rows, complete=False, **options).fit(reml=reml)


def saved(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return sb.load_results(io.BytesIO(file.getvalue()))


# lme4 2.0 and lmerTest


@pytest.fixture(scope="module")
def real(real_file):
    def read(name, source, target):
        rows = pd.read_csv(real_file(name))
        labels = rows[target].astype(str).agg(" ".join, axis=1) if target[1:] else -rows[target[0]]
        return rows.assign(source=rows[source], target=labels)

    return {
        "InstEval": read("insteval.csv.gz", "s", ["d"]),
        "sensochoc": read("sensochoc.csv", "Panelist", ["Product", "Product"]),
        "TVbo": read("TVbo.csv", "Assessor", ["TVset", "Picture"]),
    }


@pytest.mark.parametrize(
    ("name", "formula", "coefficient", "sds", "criterion"),
    [
        ("InstEval", "y ~ service", (-0.091132, 0.013271), [0.32505, 0.52104, 1.17755], 237743.58),
        (
            "InstEval",
            "y ~ service + (1 + service | target)",
            (-0.068776, 0.022895),
            [0.32309, 0.52319, 0.42880, 1.17085],
            237342.30,
        ),
        (
            "sensochoc",
            "CocoaA ~ C(Session) + (1 | source:target)",
            (-0.206897, 0.180945),
            [0.96157, 0.81642, 0, 1.68774],
            1412.28,
        ),
        (
            "TVbo",
            "Sharpness ~ (1 | source:target)",
            (8.58125, 0.585003),
            [1.09435, 1.45419, 0.88860, 1.24558],
            741.27,
        ),
    ],
)
def test_the_estimates_are_lmers(real, name, formula, coefficient, sds, criterion):
    results = as_written(formula, real[name])
    test = results.t_test({results.params.index[-1]: 0})
    assert_allclose([test.effect.item(), test.sd.item()], coefficient, rtol=2e-4)
    assert_allclose(results.variance_components()["sd"], sds, rtol=2e-4)
    assert -2 * results.llf_marginal == pytest.approx(criterion, abs=0.02)
    assert results.scale == pytest.approx(sds[-1] ** 2, rel=2e-4)
    if "service |" in formula:
        estimate = results.correlations().loc["service | target", "estimate"]
        assert estimate == pytest.approx(-0.3887, abs=2e-4)


def test_the_tests_have_lmertests_degrees_of_freedom(real):
    formula = "Sharpness ~ TVset + Repeat + (1 + Repeat | source) + (1 | source:target)"
    results, names = as_written(formula, real["TVbo"]), ["TVset[T.TV3]", "Repeat"]
    assert_allclose(results.t_test(dict.fromkeys(names, 0)).df_denom, [9, 7], rtol=0.01)
    assert_allclose(results.pvalues[names], [0.0093, 0.9237], rtol=0.01)
    assert_allclose(results.conf_int().loc["Repeat"], [-1.0458, 1.1374], atol=1e-3)
    joint = results.f_test("TVset[T.TV2] = 0, TVset[T.TV3] = 0")
    assert_allclose([joint.fvalue, joint.df_denom, joint.pvalue], [9.4161, 9, 0.006218], rtol=0.01)
    pairs = results.t_test_pairwise("TVset").result_frame
    assert pairs.loc["TV3-TV1", "P>|t|"] == pytest.approx(0.0093, rel=0.01)
    assert "   7.0 " in str(results.summary())


# Dense algebra


@cache
def study():
    """Two items in eight round robins, with some rows lost. x is far from 0."""
    rows, rng = scores.two_traits(0, 8, 4, 2, lasting=1), np.random.default_rng(0)
    own = rng.normal(size=(4, 32))
    slope = own[0, rows.target] + own[1, rows.group] + own[2, rows.source]
    rows["y"] = rows.ex + own[3, rows.group] + 0.6 * slope * (rows.x + 1)
    return rows.assign(x=rows.x + 2).sample(frac=0.9, random_state=0)


def pieces_of(rows):
    x, one = rows.x.to_numpy(), np.ones(len(rows))
    squares, mixed = np.outer(x, x), np.outer(x, one) + np.outer(one, x)
    by = {name: same(rows[name]) for name in ("source", "target", "group")}
    crossed = same(rows.source, rows.target)
    pieces = {"sender": by["source"], "receiver": by["target"], "group": by["group"]}
    pieces |= {f"x | {name}": own * squares for name, own in by.items()}
    pieces |= {f"with x | {name}": own * mixed for name, own in by.items()}
    pieces |= {"source:target": by["source"] * by["target"], "pair": np.eye(len(rows))}
    return pieces | {"generalised": crossed + crossed.T, "dyadic": crossed * crossed.T}


@pytest.mark.parametrize(
    ("terms", "covariances", "options"),
    [
        ("(1 | group) + (1 | source:target)", [], {}),
        ("(1 | group) + (1 | source:target)", [], {"reml": False}),
        ("(1 + x | target)", ["with x | target"], {}),
        ("(x || source) + (0 + x | group)", [], {}),
        ("(x | group) + (0 + x | target)", ["with x | group"], {"reml": False}),
        (
            "(x | source) + (1 | source:target)",
            ["generalised", "with x | source", "dyadic"],
            {"correlated": True},
        ),
    ],
)
def test_every_kind_of_term_agrees_with_dense_algebra(terms, covariances, options):
    rows = study()
    results, pieces = as_written(f"y ~ x + {terms}", rows, **options), pieces_of(rows)
    variances = results.variance_components()["sd"] ** 2
    theta, b, se, criterion = scores.dense_fit(
        rows.y.to_numpy(),
        np.column_stack([np.ones(len(rows)), rows.x]),
        [pieces[name] for name in (*variances.index, *covariances)],
        np.pad(variances + 0.1, (0, len(covariances))),
        reml=options.get("reml", True),
    )
    theta = pd.Series(theta, [*variances.index, *covariances])
    assert_allclose(variances, theta[variances.index], rtol=3e-3, atol=1e-3)
    assert_allclose([results.params[-2:], results.bse[-2:]], [b, se], rtol=1e-3)
    assert -2 * results.llf_marginal == pytest.approx(criterion, abs=2e-3)
    ends = {"source": "sender", "target": "receiver", "group": "group"}
    sizes = {f"with x | {k}": [x, f"x | {k}"] for k, x in ends.items()}
    for name in covariances:
        size = theta[sizes.get(name, ["sender", "receiver"])].prod() ** 0.5
        size = theta[["source:target", "pair"]].sum() if name == "dyadic" else size
        estimate = results.correlations().loc[name.removeprefix("with "), "estimate"]
        assert estimate == pytest.approx(theta[name] / size, abs=2e-3)
    # The statuses are the best linear predictors, at the mean of x.
    covariance = np.tensordot(theta, [pieces[name] for name in theta.index], 1)
    residuals = np.linalg.solve(covariance, rows.y - b[0] - b[1] * rows.x)
    fitted = rows.y - theta["pair"] * residuals
    assert_allclose(results.fittedvalues[rows.index], fitted, atol=5e-3)


def test_drift_agrees_with_dense_algebra_at_its_estimates():
    rows, rng = waves(4, 7), np.random.default_rng(0)
    walks = rng.normal(size=(2, 7, 4)).cumsum(axis=2)
    rows["rating"] = walks[0, rows.source, rows.time] + walks[1, rows.target, rows.time]
    rows["rating"] = 50 + 20 * (rows.rating + rng.normal(size=len(rows)))
    results = Linear(rows, drift=True, complete=False).fit()
    sd, speed, age = (
        results.variance_components()["sd"],
        results.speeds()["sd"],
        np.minimum.outer(*[rows.time.to_numpy()] * 2),
    )
    of_signal = speed["common"] ** 2 * age
    for end, role, block in (
        ("source", "sender", "out_status"),
        ("target", "receiver", "in_status"),
    ):
        of_signal += same(rows[end]) * (sd[role] ** 2 + speed[block] ** 2 * age)
    inverse = np.linalg.inv(of_signal + results.scale * np.eye(len(rows)))
    mean = inverse.sum(axis=0) @ rows.rating / inverse.sum()
    assert_allclose(results.predict(), mean + of_signal @ inverse @ (rows.rating - mean), atol=0.02)


def test_a_swept_fit_comes_near_the_exact_one(monkeypatch):
    rows = scores.judged(0, 150, 150, 12, slopes=(0.5, 0.7)).assign(day=lambda x: x.index % 9)
    for formula in ("y ~ x + (x | target)", "y ~ x + (x || source) + (1 | day)"):
        monkeypatch.undo()
        exact = as_written(formula, rows)
        monkeypatch.setattr(parts, "MAX_PART", 10)
        swept = as_written(formula, rows)
        assert "approximate" in str(swept.summary2()) and "approximate" not in str(exact.summary2())
        assert (abs(swept.params - exact.params) / exact.bse).max() < 0.25
        assert_allclose(swept.ranking().se, exact.ranking().se[swept.ranking().index], rtol=0.05)
        table = exact.variance_components()
        assert (
            abs(swept.variance_components().sd - table.sd) < (table.sd_high - table.sd_low) / 6
        ).all()


# Inference


def test_a_treatment_of_balanced_teams_has_the_t_test_of_their_means():
    rows = scores.two_traits(1, 8, 4).assign(arm=lambda x: x.group % 2)
    rows["ex"] += np.random.default_rng(0).normal(0, 2, 8)[rows.group]
    results, means = (
        Linear.from_formula("ex ~ arm", rows).fit(cov_type="nonrobust"),
        rows.groupby("group").ex.mean(),
    )
    assert results.pvalues["arm"] == pytest.approx(
        stats.ttest_ind(means[1::2], means[::2]).pvalue, rel=2e-3
    )
    assert results.t_test("arm = 0").df_denom == pytest.approx(6, rel=2e-3)


def test_a_variance_of_0_is_reported_so_but_its_statuses_keep_their_errors():
    covered = []
    for rows in (scores.judged(seed, 8, 10, sds=(0.6, 0.25)) for seed in range(40)):
        results = as_written("y ~ 1", rows)
        if results.variance_components().loc["receiver", "sd"] == 0:
            table, truth = results.ranking(), rows.groupby("target").quality.first()
            covered += (
                (truth - truth.mean())[table.index].between(table.ci_low, table.ci_high).tolist()
            )
    assert len(covered) >= 40 and np.mean(covered) > 0.8


def test_a_likelihood_ratio_of_coefficients_is_never_that_of_reml_fits():
    rows = scores.judged(0, effect=0.5).assign(x=lambda x: 1000 * x.x)
    by_reml, by_ml = (
        [as_written(f"y ~ {x}", rows, reml) for x in ("x", "1")] for reml in (True, False)
    )
    statistic = 2 * (by_ml[0].llf_marginal - by_ml[1].llf_marginal)
    assert statistic > 2 > 0 > by_reml[0].llf_marginal - by_reml[1].llf_marginal
    for full, small in (by_reml, by_ml, (by_reml[0], by_ml[1])):
        assert_allclose(full.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, 1), 1])
    table = sb.compare_models(dict(enumerate(by_reml)))
    assert 2 * (table.llf_marginal[0] - table.llf_marginal[1]) == pytest.approx(statistic)


# As users call it


@cache
def timed():
    rows = scores.two_traits(2, 1, 9, 5, lasting=0.5).drop(columns=["group", "ne"])
    rows["ex"] += (
        np.random.default_rng(0).normal(size=(9, 5)).cumsum(axis=1)[rows.target, rows.item]
    )
    return rows.rename(columns={"item": "wave"})


@pytest.mark.filterwarnings("ignore::sbstats.errors.MisfitWarning")
@pytest.mark.parametrize("options", [{}, {"drift": True}, {"correlated": True}])
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e7, 1e12)])
def test_the_unit_and_the_origin_of_the_scores_change_nothing_else(options, factor, shift):
    def numbers(rows):
        results = Linear.from_formula("ex ~ x", rows[rows.wave < 4], **options).fit()
        later = results.update(rows[rows.wave == 4]) if "drift" in options else results
        spread = results.variance_components()[["sd", "sd_high"]].to_numpy().ravel()
        errors = results.get_prediction(rows[:5]).se, later.ranking(which="mean").se
        return np.r_[
            results.params["x"], results.bse["x"], later.ranking().estimate, spread, *errors
        ]

    rows = timed()
    assert_allclose(
        numbers(rows.assign(ex=shift + factor * rows.ex)) / factor, numbers(rows), atol=2e-3
    )


def test_predictions_residuals_and_the_likelihood_are_those_of_scores():
    rows = scores.judged(0, effect=1)
    results = Linear.from_formula("y ~ x", rows).fit()
    assert_allclose(results.predict() + results.resid, rows.y)
    assert_allclose(results.resid_pearson, results.resid / results.scale**0.5)
    band = results.get_prediction()
    assert_allclose(results.predict(which="var"), results.scale + band.se**2, rtol=1e-6)
    new = pd.DataFrame({"source": ["new"], "target": ["newer"], "x": rows.x.mean()})
    assert results.predict(new, unknown="prior").item() == pytest.approx(rows.y.mean(), abs=0.02)
    assert results.get_margeff().margeff.item() == pytest.approx(results.params["x"])
    model, params = results.model, results.params.to_numpy()
    assert model.loglike(params) == pytest.approx(results.llf) == model.loglikeobs(params).sum()
    step = 1e-5 * np.random.default_rng(0).normal(size=len(params))
    slope = (model.loglike(params + step) - model.loglike(params - step)) / 2
    assert (
        slope == pytest.approx(model.score(params) @ step) == model.score_obs(params).sum(0) @ step
    )
    assert_allclose(
        model.score(params + step) - model.score(params), model.hessian(params) @ step, atol=1e-7
    )
    assert results.llr_pvalue < 1e-6
    table = results.ranking(which="mean")
    assert_allclose(table.estimate - rows.y.mean(), results.ranking().estimate, atol=0.05)
    for refused in (lambda: results.predict(which="prob"), results.pred_table):
        with pytest.raises(sb.NotSupportedError, match="no levels"):
            refused()


def test_the_checks_pass_on_normal_scores_and_fail_on_skewed_ones():
    rows = scores.judged(0, 20, 25)
    results = Linear.from_formula("y ~ 1", rows).fit()
    assert results.gof(nrep=60).passed
    assert not Linear.from_formula("y ~ 1", rows.assign(y=np.exp(rows.y))).fit().gof(nrep=60).passed
    held_out = sb.cross_validate(results.model.network, {"linear": Linear}, folds=3)
    assert held_out.loc["linear", "rmse"] < 1.15 < held_out.loc["mean rating", "rmse"]
    spread = results.bootstrap(30, rng=0)[1][-1]
    assert spread == pytest.approx(results.bse["Intercept"], rel=0.4)


def test_drift_is_found_followed_and_foretold():
    rows = timed().rename(columns={"ex": "rating"})
    with pytest.warns(sb.MisfitWarning, match="drift=True"):
        Linear(rows, drift=False).fit()
    whole, earlier = (
        Linear.from_formula("rating ~ x", x, drift=True).fit() for x in (rows, rows[rows.wave < 4])
    )
    later = saved(earlier).update(rows[rows.wave == 4])
    for results in (later, saved(later)):
        table = results.ranking().loc[whole.ranking().index]
        assert (abs(table.estimate - whole.ranking().estimate) < whole.ranking().se).all()
    assert_allclose(later.paths().estimate, whole.paths().estimate, atol=0.2)
    assert whole.change(0, 4).frame.reject.any() and len(whole.paths(smooth=False)) == 45
    scored = sb.backtest(rows, {"drift": Linear, "constant": lambda x: Linear(x, drift=False)})
    assert scored.loc["drift", "rmse"] < scored.loc["constant", "rmse"]


@pytest.mark.parametrize("reml", [True, False])
def test_a_saved_fit_answers_as_it_did(reml):
    results = as_written("y ~ x + (x | target) + (1 | group)", study(), reml)
    bare = saved(results, remove_data=True)
    for other in (saved(results), pickle.loads(pickle.dumps(results.model)).fit(reml=reml), bare):
        assert_allclose(other.pvalues[-2:], results.pvalues[-2:])
        assert_frame_equal(other.variance_components(), results.variance_components())
        assert_allclose(other.predict(study()[:9]), results.predict(study()[:9]))
        assert other.method == ("REML" if reml else "ML") and other.scale == results.scale


def test_without_directions_a_tie_has_two_statuses_of_one_kind():
    rows = scores.two_traits(0, 1, 14).query("source < target")
    results = as_written("ex ~ 1", rows, directed=False)
    ends = np.eye(14)[rows.source] + np.eye(14)[rows.target]
    theta = scores.dense_fit(
        rows.ex.to_numpy(), np.ones((91, 1)), [ends @ ends.T, np.eye(91)], [1, 1]
    )[0]
    assert_allclose(results.variance_components().sd ** 2, theta, rtol=2e-3)
    with pytest.raises(sb.NotSupportedError, match="no rater"):
        results.agreement()


def test_one_call_chooses_it_for_scores_with_many_values():
    rows = scores.judged(0).assign(y=lambda x: (50 + 15 * x.y).round().clip(0, 100))
    results = sb.fit(rows, "y ~ 1")
    assert isinstance(results, sb.LinearRatingResults) and "different values" in str(
        results.summary()
    )
    assert isinstance(sb.fit(rows.assign(y=rows.y // 10), "y ~ 1"), sb.OrdinalRatingResults)
    assert sb.fit(rows.assign(y=rows.y // 10), "y ~ 1", reml=False).method == "ML"


@pytest.mark.parametrize(
    ("change", "error", "text"),
    [
        (lambda x: x.assign(y=3.0), sb.EstimationError, "all the same"),
        (lambda x: x.assign(y=1 + x.x), sb.FormulaError, "separates"),
        (lambda x: x.assign(y=np.where(x.y > 0, "positive", "negative")), sb.NetworkError, "words"),
    ],
)
def test_scores_that_cannot_be_fitted_are_refused_with_the_cause(change, error, text):
    with pytest.raises(error, match=text):
        Linear.from_formula("y ~ x", change(scores.judged(0))).fit()
