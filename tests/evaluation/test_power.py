"""Power against the noncentral t, and the draws against the truth that they are to have."""

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import sbstats as sb
from sbstats.datasets import panel_design, round_robin_design
from sbstats.evaluation.power.plan import Analysis
from sbstats.fits.fit import Fit
from sbstats.models.base import results_of
from tests import markets, studies

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
SD = {"team": 0.5, "sender": 0.5, "receiver": 0.7}


def teams(count, size=4):
    return round_robin_design(count, size).eval("arm = team % 2")


def test_the_designs_are_balanced_and_connected():
    rows = round_robin_design(3, 4)
    assert len(rows.drop_duplicates(["source", "target"])) == 36
    assert (rows["source"] != rows["target"]).all() and (rows["target"] // 4 == rows["team"]).all()
    rows = panel_design(entries=31, judges=8, per_entry=2)
    assert (rows.groupby("target")["source"].nunique() == 2).all()
    assert np.ptp(rows["source"].value_counts().to_numpy()) <= 1
    together = pd.crosstab(rows["source"], rows["target"]).to_numpy()
    assert np.linalg.matrix_power(together @ together.T, 4).all()
    with pytest.raises(sb.OptionError, match="only 8 judges"):
        panel_design(10, 8, 9)


def test_power_is_that_of_the_noncentral_t():
    """The benchmark has more draws, and no effect too."""
    study = sb.power(teams(10), "y ~ arm", effects={"arm": 1}, sd=SD | {"pair": 1}, nrep=100, rng=0)
    se = np.sqrt(4 * (0.25 + 0.74 / 4 + 1 / 12) / 10)
    exact = stats.ncf.sf(stats.t.isf(0.025, 8) ** 2, 1, 8, se**-2)
    effect, power, error, failed = study.frame.loc["design", "arm"]
    assert abs(power - exact) < 2.5 * error and (effect, failed) == (1, 0)
    assert error == pytest.approx(np.sqrt(power * (1 - power) / 100))


def planned(rows, formula=None, *, like=None, model=None, sd=None, effects=None):
    return Analysis.of(like, formula, model, sd, {}).planned(rows, effects or {})


@pytest.mark.parametrize("model", ["ordinal", "linear", "hurdle"])
def test_a_draw_is_judged_as_its_plain_analysis_would_be(model):
    sd = SD | {"pair": 1} if model == "linear" else SD
    plan = planned(teams(12, 5), "y ~ arm", model=model, sd=sd)
    true, data = plan.simulator.draw(np.random.default_rng(0))
    rows = sb.SignedNetwork(data).ratings.assign(arm=lambda x: x["source"] // 5 % 2)
    rows = rows.set_axis(["source", "target", "y", *rows.columns[3:]], axis=1)
    results = sb.fit(rows.assign(team=rows["source"] // 5), "y ~ arm", model=model)
    for factor in (0.99, 1.01):
        verdict, reliability, _ = plan.run(
            np.random.default_rng(0), results.pvalues["arm"] * factor
        )
        assert verdict == (factor > 1)
    within = [
        x.reshape(12, 5) - x.reshape(12, 5).mean(1, keepdims=True)
        for x in (true, results.in_status.to_numpy())
    ]
    assert reliability == pytest.approx(np.corrcoef(*map(np.ravel, within))[0, 1] ** 2, abs=1e-3)


def refitted(plan):
    data = plan.simulator.draw(np.random.default_rng(0))[1]
    return results_of(None, Fit.of(plan.analysis.on(data), plan.options))


def test_a_large_draw_has_the_stated_truth_and_equally_frequent_levels():
    rows = round_robin_design(120, 6)
    rows["x"] = np.random.default_rng(0).normal(size=len(rows))
    sd = SD | {"x | target": 0.6}
    plan = planned(rows, "y ~ x + (1 | team)", sd=sd, effects={"x": 0.3})
    results = refitted(plan)
    assert_allclose(results.variance_components()["sd"][list(sd)], list(sd.values()), atol=0.13)
    assert results.params["x"] == pytest.approx(0.3, abs=0.1)
    assert_allclose(
        pd.Series(results._inner.mixed.layer.rated.value).value_counts(True), 0.2, atol=0.04
    )


def test_a_pilot_hands_on_its_variances_correlations_and_name_for_groups():
    rows = studies.round_robins(0, teams=12, size=8, team=0.6, generalised=0.5, dyadic=0.4).rows
    rows = rows[["source", "target", "rating"]].assign(room=rows["source"] // 8)
    pilot = sb.LinearRatingModel.from_formula("rating ~ (1 | room)", rows, correlated=True).fit()
    results = refitted(planned(round_robin_design(150, 8), like=pilot))
    assert_allclose(*(x.variance_components()["sd"] for x in (results, pilot)), atol=0.06)
    assert_allclose(*(x.correlations()["estimate"] for x in (results, pilot)), atol=0.1)
    changed = planned(round_robin_design(3, 8), like=pilot, sd={"sender": 2}).simulator
    (out, shared), (_, into) = changed.terms.on_scale(changed.theta)[:2, :2]
    assert [out, shared / np.sqrt(out * into)] == pytest.approx(
        [4, pilot.correlations().iloc[0, 0]], rel=1e-3
    )


def test_a_pilots_speeds_hold_for_a_longer_study():
    rows = markets.drifting(0, markets.waves(4, 10, 3), speeds=(0.4, 0.6, 0.1)).rows
    pilot = sb.LinearRatingModel(rows, drift=True, complete=False).fit()
    results = refitted(planned(markets.waves(9, 8, 12), like=pilot))
    assert_allclose(*(x.speeds()["sd"][:2] for x in (results, pilot)), rtol=0.2)


def test_the_papers_model_tells_more_nodes_apart_in_a_larger_network():
    study = sb.power({"small": 30, "large": 120}, model="beta", nrep=6, rng=0)
    # A status has the information n / 4.6 or so, against a variance of 1 / 4.
    assert_allclose(study.ranking["reliability"], [0.6, 0.86], atol=0.12)
    assert study.ranking["told_apart"].is_monotonic_increasing and study.frame.empty
    assert study.plot().axes[0].get_ylabel() == "Share"
    pilot = sb.SignedBetaModel(
        sb.simulate(*np.random.default_rng(0).normal(0, 0.5, (2, 40)), 0.1, rng=0)
    )
    assert "sender 0.4" in str(sb.power(20, like=pilot.fit(), nrep=2, rng=0))
    rows = round_robin_design(1, 40).eval("x = (source + target) % 2")
    study = sb.power(rows, "sign ~ x", model="beta", effects={"x": 0.6}, nrep=2, rng=0)
    assert study.frame["power"].tolist() == [1]
    pyplot.close("all")


def test_likes_and_dislikes_have_a_coefficient_each():
    rows = round_robin_design(2, 15).eval("x = (source + target) % 2")
    truth = {"effects": {"liked:x": 2, "liked:Intercept": -2}, "sd": {"liked": 0.5}}
    study = sb.power(rows, "sign ~ x", model="sociometric", **truth, nrep=2, alpha=1e-3, rng=0)
    assert study.frame["power"]["design"].to_dict() == {"liked:x": 1, "disliked:x": 0}


def test_failed_fits_count_as_finding_nothing():
    rows = teams(6).assign(x=lambda rows: rows.index % 2)
    with pytest.warns(sb.ApproximationWarning, match="4 of 4 fits failed.* separates the data"):
        study = sb.power(rows, "y ~ x", effects={"x": 40}, sd=SD, nrep=4, rng=0)
    assert study.frame.loc["design", "x"].tolist() == [40, 0, 0, 4]
    assert "failed" in study.summary().as_html() and study.ranking["reliability"].tolist() == [0]


def test_workers_and_other_designs_change_no_number():
    designs, truth = {"a": teams(6), "b": teams(8)}, {"effects": {"arm": 1}, "sd": SD, "nrep": 3}
    alone = sb.power({"b": designs["b"]}, "y ~ arm", **truth, rng=1)
    with joblib.parallel_config(backend="threading"):
        both = sb.power(designs, "y ~ arm", **truth, rng=1, n_jobs=2)
    assert both.ranking.loc[["b"]].equals(alone.ranking)
    assert both.plot().axes[0].lines[0].get_ydata().tolist() == both.frame["power"].tolist()
    pyplot.close("all")


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"effects": {"dose": 1}}, "effects names 'dose', which the formula lacks"),
        ({"effects": {"arm": "large"}}, "effects must hold numbers"),
        ({"effects": {"threshold[1]": 9}}, "thresholds must increase"),
        ({"sd": None}, "Give a pilot's results"),
        ({"sd": {"tema": 1}}, "'tema' .* is not in the edge list"),
        ({"sd": {"team": -1}}, "negative"),
        ({"sd": {"pair": 1}, "model": "ordinal"}, "sd names 'pair', which this model lacks"),
        ({"model": "linear"}, "needs its noise"),
        ({"like": "pilot.csv"}, "must be the result of fit"),
        ({"designs": [teams(4)]}, "A design is a frame"),
        ({"designs": {"a": teams(4), "b": teams(4).drop(columns="arm")}}, "Design 'b': 'arm'"),
    ],
)
def test_a_mistaken_call_is_told_why(arguments, message):
    with pytest.raises(sb.OptionError, match=message):
        sb.power(**{"designs": teams(4), "formula": "y ~ arm", "sd": SD} | arguments)
