"""Terms with a bar and correlated ratings, as a user meets them."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbstats as sb
from sbstats.mixed.random_terms import RandomTerms
from tests.studies import panel, round_robins

Ordinal, Hurdle = sb.OrdinalRatingModel, sb.SignedHurdleModel
TASKS = round_robins(0, teams=8, size=5, items=3, team=0.8, item=0.6, pair=0.7, dyadic=0.3)
TEAMS = round_robins(1, teams=20, size=6, team=1.0)
FULL = "hour + receiver(arm) + (1 | team) + (1 | item) + (1 | source:target)"


def build(terms, study=TASKS, model=Ordinal, **options):
    rows = study.rows.assign(rating=study.rows.rating - 2.5) if model is Hurdle else study.rows
    return model.from_formula(f"rating ~ {terms}", rows, nodes=study.people, **options)


def quietly(model):
    with warnings.catch_warnings(action="ignore", category=sb.SbstatsWarning):
        return model.fit()


@pytest.fixture(scope="module", params=[Ordinal, Hurdle])
def full(request):
    return quietly(build(FULL, model=request.param, correlated=True, complete=False))


@pytest.fixture(scope="module")
def teams():
    return build("(1 | team)", TEAMS).fit()


def test_every_row_counts_and_each_term_has_a_row(full):
    assert full.mle_retvals["converged"] and len(full.fittedvalues) == len(TASKS.rows)
    table = full.variance_components()
    assert list(table.index) == ["sender", "receiver", "team", "item", "source:target", "pair"]
    assert table.share.sum() == pytest.approx(1)
    assert ((table.share_low <= table.share) & (table.share <= table.share_high)).all()
    assert list(full.prior_sd.index) == ["out_status", "in_status"]
    text = str(full.summary())
    assert "merged" not in text + str(full.summary2())
    assert "generalised" in text and "include each node's own covariates and effects" in " ".join(
        text.split()
    )


def test_the_order_of_terms_and_of_rows_changes_nothing():
    first = quietly(build(FULL, correlated=True, complete=False))
    shuffled = TASKS._replace(rows=TASKS.rows.sample(frac=1, random_state=0))
    terms = "(1|source:target) + (1|item) + receiver(arm) + (1|team) + hour"
    second = quietly(build(terms, shuffled, correlated=True, complete=False))
    np.testing.assert_allclose(second.params[first.params.index], first.params, atol=1e-6)
    np.testing.assert_allclose(second.bse[first.params.index], first.bse, rtol=1e-4)


def test_one_term_has_many_spellings(teams):
    rows = TEAMS.rows.assign(**{"class": "c" + (TEAMS.rows.source // 6).map("{:02}".format)})
    study = TEAMS._replace(rows=rows)
    for terms in ("(1|class)", "(1 | sender(team))", '(1 | Q("class")) + (1|source)', "(1|group)"):
        np.testing.assert_allclose(build(terms, study).fit().params, teams.params, atol=1e-8)
    network = sb.read_network(
        io.StringIO(rows.assign(rating=rows.rating - 3).to_csv()), keep="class"
    )
    found = Ordinal.from_formula("rating ~ (1 | class)", network).fit()
    np.testing.assert_allclose(found.effects("class"), teams.effects("team"), atol=1e-8)


def test_effects_are_parameters_that_can_be_tested(teams):
    table = teams.effects("team")
    assert np.allclose(table.se, teams.bse.filter(like="team["))
    contrast = teams.t_test("team[0] = team[1]")
    assert contrast.effect[0] == pytest.approx(table.estimate[0] - table.estimate[1])
    with pytest.raises(sb.OptionError, match="'team'"):
        teams.effects("tem")
    with pytest.raises(sb.NotSupportedError, match="correlated=True"):
        teams.correlations()


def test_reliability_is_the_squared_correlation_with_the_truth():
    study = round_robins(0, teams=150, size=6, team=0.5)
    results = build("(1 | team)", study).fit()
    for status, truth in (("in", study.people.gets), ("out", study.people.sends)):
        seen = results.params.filter(like=f"{status}_status").to_numpy()
        wanted = np.corrcoef(seen, truth)[0, 1] ** 2
        assert results.reliability(status) == pytest.approx(wanted, abs=0.06)


def test_predictions_integrate_over_the_joint_posterior(full):
    rows = TASKS.rows.iloc[[0, 1, 70, 300]]
    names = [
        [
            f"out_status[{x.source}]",
            f"in_status[{x.target}]",
            f"team[{x.source // 5}]",
            f"item[{x.item}]",
            f"source:target[{x.source}:{x.target}]",
            f"dyad[{x.source}:{x.target}]",
            "hour",
            "receiver(arm)",
        ]
        for x in rows.itertuples()
    ]
    is_ordinal = isinstance(full, sb.OrdinalRatingResults)
    found = (
        full.predict(rows, which="cumprob")[3]
        if is_ordinal
        else 1 - full.predict(rows, which="sign")
    )
    for own, x, chance in zip(names, rows.itertuples(), found, strict=True):
        own = [*own, "threshold[3]" if is_ordinal else "Intercept"]
        weights = np.array([1] * 6 + [x.hour, x.source // 5 % 2, -1 if is_ordinal else 1])
        mean, variance = weights @ full.params[own], weights @ full.cov_params(column=own) @ weights
        wanted = stats.norm(mean, np.sqrt(variance)).expect(stats.logistic.sf)
        assert chance == pytest.approx(wanted, abs=1e-3)
    np.testing.assert_allclose(full.predict(TASKS.rows, which="linear"), full.fittedvalues)


def test_a_new_item_or_team_takes_its_prior_only_when_asked():
    results = quietly(build("(1 | school/team) + (1 | item)"))
    sd = results.variance_components().sd
    old, new = (pd.DataFrame({"source": [0], "target": [1], "item": [k]}) for k in (0, 9))
    with pytest.raises(sb.OptionError, match="without the 'item' 9.*unknown='prior'"):
        results.predict(new)
    gap = (
        results.predict(old, which="linear").iloc[0]
        - results.predict(new, which="linear", unknown="prior").iloc[0]
    )
    assert gap == pytest.approx(results.effects("item").estimate[0])
    strangers = new.assign(source="p", target="q")
    law = stats.norm(
        -results.thresholds[3], np.hypot(np.linalg.norm(sd[:-1]), results.bse["threshold[3]"])
    )
    found = results.predict(strangers, which="cumprob", unknown="prior").iloc[0][3]
    assert found == pytest.approx(law.expect(stats.logistic.sf), abs=1e-3)
    with pytest.raises(sb.FormulaError, match="'item'.*several values"):
        results.predict([(0, 1)])


def test_saved_and_pickled_fits_give_the_same(full):
    file = io.BytesIO()
    full.save(file)
    for other in (sb.load_results(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(full))):
        assert str(other.summary()) == str(full.summary())
        assert other.predict(TASKS.rows[:9]).equals(full.predict(TASKS.rows[:9]))
        assert other.effects("item").equals(full.effects("item"))
        assert other.ranking().equals(full.ranking())
    assert np.allclose(quietly(pickle.loads(pickle.dumps(full.model))).params, full.params)


def test_simulations_keep_the_rows_and_the_correlation():
    study = round_robins(0, teams=1, size=40, dyadic=-0.5)
    results = build("1", study, correlated=True).fit()
    again = Ordinal(results.simulate(rng=0), correlated=True).fit()
    assert again.correlations().estimate["dyadic"] == pytest.approx(
        results.correlations().estimate["dyadic"], abs=0.12
    )
    assert len(quietly(build(FULL)).simulate(rng=0).ratings) == len(TASKS.rows)


@pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
def test_the_other_tools_take_such_a_fit(full):
    assert "reciprocity" in str(full.gof(rng=0).summary()).lower()
    assert full.ranking(which="mean" if hasattr(full, "thresholds") else "sign").se.gt(0).all()
    assert (
        len(full.compare(0).frame) == 39 and len(full.top_set(3)) and full.test_equal().pvalue < 1
    )
    assert (
        np.isfinite(full.get_margeff().margeff_se).all()
        and np.isfinite(full.resid_generalized).all()
    )
    assert np.isfinite(full.get_prediction(TASKS.rows[:3], which="linear").se).all()
    assert np.isfinite(full.llr) and np.isfinite(full.bootstrap(3, rng=0)[1]).all()


@pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
def test_cross_validation_predicts_each_row_with_its_own_item():
    study = round_robins(0, teams=4, size=6, items=4, item=2.0)
    models = {"pairs": build("(1 | source:target)", study), "items": build("(1 | item)", study)}
    table = sb.cross_validate(models["items"].network, models, folds=3)
    assert table.rmse["items"] < 0.9 * table.rmse["pairs"]
    signed = study._replace(rows=study.rows.assign(rating=study.rows.rating - 3))
    rivals = {
        "levels": build("(1 | item)", signed),
        "signs": build(
            "(1 | item)",
            study._replace(rows=study.rows.assign(rating=study.rows.rating - 0.5)),
            Hurdle,
        ),
    }
    assert (
        sb.cross_validate(rivals["levels"].network, rivals, folds=3).auc[list(rivals)] > 0.8
    ).all()
    with pytest.raises(sb.FormulaError, match="other rows"):
        sb.cross_validate(study.rows[::-1].reset_index(drop=True), models, folds=3)


def test_a_variance_is_tested_on_its_boundary(teams):
    plain = quietly(build("1", TEAMS))
    statistic, pvalue, df = teams.compare_lr_test(plain)
    assert statistic == pytest.approx(2 * (teams.llf_marginal - plain.llf_marginal))
    assert (df, pvalue) == (1, pytest.approx(stats.chi2.sf(statistic, 1) / 2)) and pvalue < 0.05
    correlated = build("(1 | team)", TEAMS, correlated=True).fit()
    statistic, pvalue, df = correlated.compare_lr_test(teams)
    assert (df, pvalue) == (2, pytest.approx(stats.chi2.sf(statistic, 2)))
    with pytest.raises(sb.OptionError, match=r"lacks the term \(1 \| team\)"):
        plain.compare_lr_test(teams)
    assert sb.compare_models({"plain": plain, "teams": teams}).llf_marginal.idxmax() == "teams"


@pytest.mark.parametrize("model", [Ordinal, Hurdle])
def test_undirected_ties_take_effects_and_many_rows(model):
    study = TASKS._replace(rows=TASKS.rows.query("source < target"))
    results = quietly(build("(1 | team) + (1 | item)", study, model, directed=False))
    assert list(results.variance_components().index) == [
        "nodes",
        "team",
        "item",
        "source:target",
        "pair",
    ]
    assert len(results.fittedvalues) == len(study.rows)
    turned = study.rows[:5].rename(columns={"source": "target", "target": "source"})
    np.testing.assert_allclose(
        results.predict(turned, which="linear"), results.predict(study.rows[:5], which="linear")
    )


@pytest.mark.parametrize(
    ("terms", "options", "cause"),
    [
        ("(1 | one)", {}, r"\(1 \| one\) has one level"),
        ("(1 | source:target)", {}, r"\(1 \| source:target\) has a level for each rating"),
        ("(1 | gap)", {}, r"\(1 \| gap\): The column 'gap' is missing"),
        ("(1 | x)", {}, r"\(1 \| x\) needs both ends.*sender\(x\)"),
        ("(1 | tem)", {}, r"'tem' in \(1 \| tem\) is not in"),
        ("(1 | rating)", {}, "what the model explains"),
        ("(1 | team:target)", {}, "same ratings together as the receivers"),
        ("(1 | team) + (1 | school:team)", {}, r"same ratings together as \(1 \| team\)"),
        ("hour:(1 | team)", {}, "a term of its own"),
        ("(1 | team + x)", {}, "After the bar"),
        ("reciprocity()", {"correlated": True}, "Keep one"),
        ("1", {"correlated": "yes"}, "True or False"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_named(terms, options, cause):
    rows = TEAMS.rows.assign(one=1, gap=(TEAMS.rows.source % 3).mask(TEAMS.rows.index == 5))
    with pytest.raises(sb.SbstatsError, match=cause):
        build(terms, TEAMS._replace(rows=rows), **options)


def test_correlations_need_two_directions():
    once = TEAMS.rows.query("source < target")
    with pytest.raises(sb.OptionError, match="both directions"):
        Ordinal(once, correlated=True)
    with pytest.raises(sb.OptionError, match="needs directions"):
        Ordinal(once, correlated=True, directed=False)


def test_rows_that_lack_a_level_can_be_dropped():
    rows = TASKS.rows.assign(item=TASKS.rows.item.mask(TASKS.rows.index < 2))
    with pytest.warns(sb.DataWarning, match="2 rows that lack 'item'"):
        model = build("(1 | item)", TASKS._replace(rows=rows), missing="drop")
    assert quietly(model).nobs == len(rows) - 2


@pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
def test_check_names_the_terms_that_the_data_show_in_a_call_that_runs():
    rows = round_robins(1, teams=12, size=6, items=3, team=1.5, item=1.5, dyadic=0.4).rows
    net = sb.SignedNetwork.from_edges(rows, keep="item")
    report = sb.check(net)
    call = report.as_text().split("Next: ")[1].split("\n")[0]
    assert report.model == "ordinal" and "correlated=True" in call
    assert "(1 | group) + (1 | item)" in call
    assert len(eval(call, {"sb": sb, "net": net})) == 72
    assert "(1 |" not in sb.check(round_robins(0, teams=12, size=6).rows).recommendation


@pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
def test_every_class_of_recens_converges_alone_and_with_the_others(real_file):
    rows = pd.read_csv(real_file("recens-ratings.csv.gz")).query("wave == 1").dropna()
    fits = [Ordinal(own, correlated=True).fit() for _, own in rows.groupby("class")]
    fits.append(Ordinal.from_formula("rating ~ (1 | class)", rows, correlated=True).fit())
    assert [x.mle_retvals["converged"] for x in fits] == [True] * 44


def test_what_a_rater_repeats_is_no_dyadic_correlation():
    study = round_robins(0, teams=10, size=6, items=4, pair=1.5)
    results = quietly(build("(1 | item)", study, correlated=True))
    assert abs(results.correlations().estimate["dyadic"]) < 0.12
    assert results.variance_components().sd["source:target"] == pytest.approx(1.5, abs=0.3)


@pytest.mark.parametrize("seed", range(12))
def test_tiny_studies_converge(seed):
    study = round_robins(seed, teams=2 + seed % 3, size=4, items=2, team=seed % 2, item=1)
    model = build(
        "hour + (1 | team) + (1 | item)", study, (Ordinal, Hurdle)[seed > 7], correlated=True
    )
    assert quietly(model).mle_retvals["converged"]


@pytest.mark.parametrize("name", ["status", "activity", "pair"])
def test_a_term_with_a_bar_cannot_take_the_name_of_the_models_own_parameters(name):
    rows = sb.datasets.paper_design(12, rng=0).network.to_frame()
    with pytest.raises(sb.FormulaError, match=f"Rename '{name}'"):
        sb.SignedHurdleModel.from_formula(
            f"sign ~ (1 | {name})", rows.assign(**{name: rows.index % 3})
        )


def test_statuses_are_covered_where_a_needless_term_would_put_their_variance_at_0():
    covered = []
    for seed in range(60):
        network, truth = panel(seed, 0.4)
        ranking = sb.OrdinalRatingModel.from_formula("rating ~ (1 | day)", network).fit().ranking()
        covered.append(truth[ranking.index].between(ranking.ci_low, ranking.ci_high).mean())
        assert ranking.se.min() > 0.15
    assert np.mean(covered) > 0.92


def test_several_items_keep_their_relationship_variance_in_the_completed_formula():
    rows, _ = round_robins(0, 30, 5, 3, pair=0.9, by_item=1.0)
    lacking, whole = (
        Ordinal.from_formula(x, rows).fit().variance_components().loc["source:target"]
        for x in ("rating ~ 1", "rating ~ C(item)")
    )
    assert lacking.sd_high < 0.9 and whole.sd_low < 0.9 < whole.sd_high


def test_raters_who_each_give_one_value_end_at_the_bound():
    rows = pd.DataFrame([(i, j, 1 + 3 * i % 5) for i in range(10) for j in range(10) if i != j])
    rows.columns = ["source", "target", "rating"]
    with pytest.warns(sb.BoundaryWarning, match="bound of 5"):
        results = sb.OrdinalRatingModel(rows, correlated=True).fit()
    assert results.prior_sd["out_status"] == pytest.approx(5, abs=1e-3)


def test_a_singular_matrix_is_a_named_error(monkeypatch):
    model = sb.OrdinalRatingModel(round_robins(0).rows, correlated=True)
    monkeypatch.setattr(
        RandomTerms, "precision", lambda self, theta: np.linalg.inv(np.zeros((2, 2)))
    )
    with pytest.raises(sb.EstimationError, match="simpler model"):
        model.fit()
