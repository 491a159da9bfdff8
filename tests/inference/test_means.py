"""Means and their contrasts, against emmeans, plain averages and simulation."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import sbstats as sb
from sbstats.inference.tukey import tukey_critical, tukey_pvalues
from tests import examples, panels
from tests.experiments import three_arms

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
Ordinal, Linear = sb.OrdinalRatingModel, sb.LinearRatingModel
AS_WRITTEN = {"complete": False, "drift": False}


@pytest.fixture(scope="module")
def scores():
    formula = "score ~ arm * C(wave) + (1 | room) + (1 | room:wave)"
    return Linear.from_formula(formula, three_arms(0)[0], **AS_WRITTEN).fit()


@pytest.fixture(scope="module")
def classroom():
    rows, nodes = panels.with_main_effects(0, effect=1)
    nodes["age"] = np.linspace(8, 14, len(nodes))
    rows["hour"] = np.random.default_rng(0).uniform(0, 4, len(rows))
    formula = "rating ~ same(x) + receiver(x) + receiver(center(age)) + hour + I(hour**2)"
    formula += " + (1 + hour | target)"
    return rows, nodes, Ordinal.from_formula(formula, rows, nodes=nodes, complete=False).fit()


@pytest.fixture(scope="module")
def office():
    edges, people, _, _ = examples.office(120, 0.2, 2)
    return edges, people.assign(sex=np.resize(["f", "m", "m"], 120))


def test_a_balanced_linear_design_gives_the_numbers_of_emmeans(scores):
    """They are from emmeans with Satterthwaite's degrees of freedom; see the benchmark."""
    means = scores.means("arm", by="wave")
    assert_allclose(means.frame.loc["c", 2], [0.64933, 0.34793, -0.07856, 1.37722], atol=1e-4)
    theirs = [[-0.35100, 0.49205, 0.75866, -1.60031, 0.89831]]
    theirs += [[0.77658, 0.49205, 0.27877, -0.47273, 2.02590]]
    assert_allclose(means.contrasts().loc[[("b - a", 2), ("c - b", 2)]], theirs, atol=1e-4)
    change = means.contrasts("none", interaction=True).loc["c - a", "2 - 1"]
    name = "arm[T.c]:C(wave)[T.2]"
    own = [
        scores.params[name],
        scores.bse[name],
        scores.pvalues[name],
        *scores.conf_int().loc[name],
    ]
    assert_allclose(change, own, rtol=1e-5)


def test_other_adjustments_apply_within_each_level(scores):
    means = scores.means("arm", by="wave")
    plain, adjusted = (means.contrasts(x) for x in ("none", "bonferroni"))
    assert_allclose(adjusted["pvalue"], (3 * plain["pvalue"]).clip(upper=1))
    assert (adjusted["ci_high"] > means.contrasts()["ci_high"]).all()
    assert len(scores.means(["arm", "wave"]).contrasts()) == 15


@pytest.mark.parametrize("k, df", [(2, 7), (3, 3.5), (10, 40), (200, np.inf)])
def test_tukeys_law_is_scipys(k, df):
    t = np.array([0.3, 2, 4.5])
    theirs = stats.studentized_range.sf(np.sqrt(2) * t, k, df)
    assert_allclose(tukey_pvalues(t, k, np.full(3, df)), theirs, rtol=1e-4)
    critical = tukey_critical(0.05, k, np.array([df]))
    assert stats.studentized_range.sf(np.sqrt(2) * critical, k, df) == pytest.approx(0.05, rel=1e-4)


def test_t_test_pairwise_takes_tukeys_method():
    results = Linear.from_formula("score ~ arm", three_arms(0)[0].query("wave == 2")).fit()
    table = results.t_test_pairwise("arm", "tukey").result_frame
    assert_allclose(table["pvalue-tukey"], results.means("arm").contrasts()["pvalue"], rtol=1e-5)
    table = examples.fit("signed").t_test_pairwise("in_status", "tukey").result_frame
    theirs = stats.studentized_range.sf(np.sqrt(2) * table["z"].abs()[:3], 14, np.inf)
    assert_allclose(table["pvalue-tukey"][:3], theirs, rtol=1e-4)


def simulated_mean(results, rows, nodes, hour, x, rng):
    """Of ratings by new people, where every receiver has the attribute x."""
    p, sd = results.params, results.variance_components()["sd"]
    same, age = nodes["x"][rows["source"]].to_numpy() == x, nodes["age"][rows["target"]].to_numpy()
    fixed = p["same(x)"] * same + p["receiver(x)"] * x + p["hour"] * hour
    fixed += p["I(hour ** 2)"] * hour**2 + p["receiver(center(age))"] * (age - nodes["age"].mean())
    own, slope = sd["receiver"], hour * sd["hour | target"]
    shared = 2 * results.correlations()["estimate"]["hour | target"] * own * slope
    spread = np.sqrt(sd["sender"] ** 2 + own**2 + slope**2 + shared)
    latent = fixed + rng.normal(0, spread, (1500, len(rows))) + rng.logistic(size=(1500, len(rows)))
    return 1 + np.searchsorted(results.thresholds, latent).mean()


def test_ordinal_means_are_plain_averages_over_simulated_ratings(classroom):
    rows, nodes, results = classroom
    means, rng = results.means("receiver(x)", at={"hour": [0.5, 3.5]}), np.random.default_rng(0)
    theirs = [simulated_mean(results, rows, nodes, hour, x, rng) for x, hour in means.frame.index]
    assert_allclose(means.frame["estimate"], theirs, atol=0.005)
    levels = results.means("receiver(x)", at={"hour": [0.5, 3.5]}, which="prob").frame["estimate"]
    assert_allclose(levels.unstack() @ np.arange(1, 6), means.frame["estimate"])


def test_an_attribute_is_set_within_its_transform_and_a_number_gets_a_curve(classroom):
    results = classroom[2]
    curve = results.means("age").frame["estimate"]
    assert_allclose(curve.index, np.linspace(8, 14, 11))
    assert (np.sign(np.diff(curve)) == np.sign(results.params["receiver(center(age))"])).all()
    assert curve[11] == pytest.approx(results.predict(which="mean").mean(), abs=0.03)


@pytest.mark.parametrize("drift", [False, True])
def test_the_means_of_a_saturated_formula_are_near_the_datas(drift):
    rows = panels.before_and_after(0, effect=1, waves=4, rooms=8, size=5)
    rows["rating"] = (rows["rating"] + (rows["wave"] == 4)).clip(upper=5)
    terms = "treat * post + (1 | room)"
    results = Ordinal.from_formula(f"rating ~ {terms}", rows, complete=False, drift=drift).fit()
    own = results.means("treat", by="post").frame["estimate"]
    assert_allclose(own, rows.groupby(["treat", "post"])["rating"].mean(), atol=0.1)


def test_intervals_cover_and_need_the_errors_of_the_teams():
    z = []
    for seed in range(40):
        rows, truth = three_arms(seed, rooms=12, size=4)
        results = Ordinal.from_formula("rating ~ arm", rows.query("wave == 2")).fit()
        frame = results.means("arm").frame
        z += list((frame["estimate"] - truth["rating"].to_numpy()[1::2]) / frame["se"])
    assert abs(np.mean(z)) < 0.25 and 0.75 < np.std(z) < 1.15


@pytest.mark.parametrize("directed", [True, False])
def test_the_beta_models_means_are_averages_of_its_predictions(office, directed):
    edges, people = office
    edges = edges if directed else edges.query("source < target")
    options = {"nodes": people, "directed": directed, "kappa": 0.2}
    results = sb.SignedBetaModel.from_formula("sign ~ same(team)", edges, **options).fit()
    same = (people["team"].to_numpy()[:, None] == people["team"].to_numpy()) * 1.0
    as_dyad = sb.SignedBetaModel.from_formula("sign ~ d", edges, dyads={"d": same}, **options).fit()
    pairs = results.predict().index.to_frame(index=False)
    for value in (0, 1):
        theirs = as_dyad.get_prediction(pairs.assign(d=value), average=True).summary_frame()
        for fit, name in ((results, "same(team)"), (as_dyad, "d")):
            own = fit.means(name, which="mean").frame.loc[value]
            assert_allclose(own, theirs.iloc[0], rtol=2e-3)


def test_in_the_beta_model_an_attribute_chooses_the_pairs(office):
    edges, people = office
    formula = "sign ~ same(team) + same(team):receiver(sex)"
    results = sb.SignedBetaModel.from_formula(formula, edges, nodes=people).fit()
    chances = results.predict(which="linear")
    source, target = (people.loc[chances.index.get_level_values(k)].to_numpy() for k in (0, 1))
    team, sex = (people.columns.get_loc(x) for x in ("team", "sex"))
    slope = results.params["same(team)"] + results.params.iloc[-1]
    p = expit(chances + slope * (source[:, team] != target[:, team]))[target[:, sex] == "m"]
    kappa = results.kappa[p.index.get_level_values(0)].to_numpy()
    own = results.means("same(team)", by="receiver(sex)").frame["estimate"][1, "m"]
    assert own == pytest.approx((p * (1 - kappa * (1 - p))).mean(), rel=1e-5)


def test_signs_choices_edges_and_traits_have_means_near_the_datas(office):
    edges, people = office
    edges, people = edges.query("source < 40 and target < 40"), people.head(40)
    is_same = people["team"][edges["source"]].to_numpy() == people["team"][edges["target"]]
    pairs = np.bincount((people["team"].to_numpy()[:, None] == people["team"].to_numpy()).ravel())
    pairs -= [0, 40]
    counts = pd.crosstab(is_same.to_numpy(), edges["sign"].to_numpy())
    about = "sign ~ same(team)", edges
    hurdle = sb.SignedHurdleModel.from_formula(
        *about, nodes=people, edge_formula="same(team)"
    ).fit()
    choices = sb.SociometricModel.from_formula(*about, nodes=people).fit()
    for means, shares in (
        (hurdle.means("same(team)"), counts[1] / counts.sum(axis=1)),
        (hurdle.means("edge:same(team)"), counts.sum(axis=1) / pairs),
        (choices.means("same(team)"), counts[1] / pairs),
        (choices.means("same(team)", which="negative"), counts[-1] / pairs),
    ):
        assert_allclose(means.frame["estimate"], shares, atol=0.025)
        assert means.frame["se"].between(0.005, 0.07).all()
    rows = three_arms(0, rooms=6)[0].query("wave == 2")
    traits = Linear.from_formula("score + rating ~ arm", rows).fit().means("arm").frame["estimate"]
    assert_allclose(traits, rows.groupby("arm")[["score", "rating"]].mean().stack(), atol=1e-4)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"variables": "room"}, "no fixed term of 'room'. Its variables are 'same"),
        ({"variables": "hour", "at": {"hour": [1, 9]}}, "hour = 9 is outside the data"),
        ({"variables": "hour", "at": {"hour": "noon"}}, "hour = 'noon' is outside the data"),
        ({"variables": "hour", "at": {"hour": []}}, "no value"),
        ({"variables": "hour", "at": [1]}, "at must be a dict"),
        ({"variables": "hour", "by": "hour"}, "cannot be set apart"),
        ({"variables": "hour", "which": 7}, "which must be one of"),
        ({"variables": []}, "Name the variable"),
    ],
)
def test_a_mistaken_call_is_told_why(classroom, arguments, message):
    with pytest.raises(sb.OptionError, match=message):
        classroom[2].means(**arguments)


def test_what_cannot_be_estimated_is_refused(office):
    edges, people = office
    people = people.assign(boss=(people["sex"] == "f") & (people.index < 30))
    formula = "sign ~ same(team):receiver(sex) + same(team):receiver(boss)"
    results = sb.SignedBetaModel.from_formula(formula, edges, nodes=people).fit()
    with pytest.raises(sb.OptionError, match="No observed pair has .*'m'.* True"):
        results.means("sex", by="boss")
    rows, nodes = panels.with_main_effects(0)
    model = Ordinal.from_formula("rating ~ receiver(x - x.mean())", rows, nodes=nodes, **AS_WRITTEN)
    with pytest.raises(sb.FormulaError, match="depends on the values of all nodes"):
        model.fit().means("x")
    with pytest.raises(sb.NotSupportedError, match="this fit has none"):
        examples.fit("signed").means("x")


def test_saved_results_give_the_same_means_unless_their_data_are_removed(classroom):
    results, file = classroom[2], io.BytesIO()
    results.save(file)
    loaded = sb.load_results(io.BytesIO(file.getvalue()))
    assert_allclose(loaded.means("same(x)").frame, results.means("same(x)").frame)
    loaded.remove_data()
    with pytest.raises(sb.NotSupportedError, match="remove_data"):
        loaded.means("same(x)")


def test_labels_stay_text_in_tables_and_figures(classroom):
    rows = three_arms(0, rooms=6)[0].replace({"arm": {"a": "<b>$a_1$"}})
    means = (
        Linear.from_formula("score ~ arm * C(wave)", rows, **AS_WRITTEN).fit().means("arm", "wave")
    )
    assert "&lt;b&gt;$a_1$" in means.summary().as_html()
    assert r"\$a\_1\$" in means.summary().as_latex() and "integrated out" in str(means)
    (ax,) = means.plot().axes
    assert [x.get_text() for x in ax.get_legend().get_texts()] == ["<b>$a_1$", "b", "c"]
    assert_allclose(ax.lines[2].get_ydata(), means.frame["estimate"]["c"])
    curve = classroom[2].means("hour")
    assert_allclose(
        curve.plot().axes[0].lines[0].get_xydata(), curve.frame["estimate"].reset_index()
    )
    pyplot.close("all")


def test_marginal_effects_name_means_where_a_variable_is_in_several_terms(classroom):
    with pytest.warns(sb.ApproximationWarning, match=r"Several terms hold 'hour', .*means\(\)"):
        assert "means()" in str(classroom[2].get_margeff().summary())
