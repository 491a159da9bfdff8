from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import sbstats as sb
from sbstats._facade import inner
from sbstats.evaluation.check import evidence
from sbstats.evaluation.check.wording import advise
from tests import scores

CHANCE = "no better than chance"


def signed(chance, density=0.3, seed=0):
    """A matrix of random edges, each positive with its own chance."""
    rng, n = np.random.default_rng(seed), len(chance)
    is_edge = (rng.random((n, n)) < density) & ~np.eye(n, dtype=bool)
    return is_edge * np.where(rng.random((n, n)) < chance, 1, -1)


@pytest.fixture(scope="module")
def by_receiver():
    """Signs that depend on who receives them, with a first node that sends nothing."""
    matrix = signed(np.where(np.arange(30) < 4, 0.05, 0.9) * np.ones((30, 1)))
    matrix[0] = 0
    return sb.SignedNetwork.from_adjacency(matrix)


@pytest.fixture(scope="module")
def report(by_receiver):
    return sb.check(by_receiver)


def test_a_model_that_predicts_is_recommended_without_a_word_of_chance(report):
    assert report.model == "hurdle" and report.reasons[0].startswith("Use SignedHurdleModel,")
    assert "chance" not in report.reasons[0] and "does not clearly improve" in report.recommendation
    assert list(report.criteria.index) == list(report.fits) and "ordinal" not in report.fits


def test_a_respondent_without_edges_is_pointed_out(report):
    assert any("1 of 30" in text and "senders='active'" in text for text in report.caveats)
    assert "list those with a chance in senders=" in report.recommendation


def test_the_report_shows_as_text_as_a_page_and_in_a_notebook(report):
    assert repr(report).startswith("Use SignedHurdleModel,")
    assert r"delta\_aic" in report.as_latex()
    page, cell = report.as_html(), report._repr_html_()
    assert page.startswith("<!DOCTYPE html>") and "<html" not in cell
    assert "Lowest in-status: 10 of 30" in page and "<img" in cell
    assert not pyplot.get_fignums()


def test_signs_that_are_pure_noise_get_the_warning_in_the_verdict():
    assert CHANCE in sb.check(signed(np.full((30, 30), 0.6))).reasons[0]


def test_two_hostile_camps_get_the_undirected_models_and_triads():
    camp = np.arange(24) % 2
    upper = np.triu(signed(np.where(camp[:, None] == camp, 0.97, 0.03), density=0.5))
    found = sb.check(upper + upper.T)
    assert CHANCE in found.reasons[0]
    assert {fit.nobs for fit in found.fits.values()} == {24 * 23 // 2}
    assert abs(found.criteria["aic"]["hurdle"] - found.criteria["aic"]["beta"]) < 40
    assert "formula='sign ~ triads()'" in found.recommendation
    assert found.held_out_signs["auc"]["hurdle with balance"] > 0.9
    assert found.reasons[0].startswith("Signs depend on other signs more than")
    assert "For a ranking, use" in found.reasons[0] and "random order" not in found.recommendation


def test_in_a_large_network_held_out_signs_alone_show_balance(monkeypatch):
    monkeypatch.setattr(evidence, "LARGE", 10)
    camp = np.arange(30) % 2
    found = sb.check(signed(np.where(camp[:, None] == camp, 0.95, 0.05), density=0.5))
    assert "hurdle with balance" not in found.fits
    assert "formula='sign ~ reciprocity() + triads()'" in found.recommendation


@pytest.mark.parametrize(("spread", "warns"), [(1.5, False), (0, True)])
def test_a_round_robin_on_a_scale_gets_the_ordinal_model(spread, warns):
    rng = np.random.default_rng(1)
    source, target = np.nonzero(~np.eye(15, dtype=bool))
    latent = spread * np.linspace(-1, 1, 15)[target] + rng.normal(size=len(target))
    rating = np.digitize(latent, [-1.5, -0.5, 0.5, 1.5]) + 1
    found = sb.check(pd.DataFrame({"source": source, "target": target, "rating": rating}))
    assert found.model == "ordinal" and found.fits["ordinal"].nobs == 210
    assert (CHANCE in found.reasons[0]) == warns and "symmetric" not in found.recommendation
    assert "5 values, and none is negative" in found.reasons[0]
    assert "don't know" not in found.recommendation


def test_classes_that_never_met_are_pointed_out():
    matrix = signed(np.full((24, 24), 0.8), density=0.5) * np.kron(np.eye(2), np.ones((12, 12)))
    assert any("2 separate groups" in text for text in sb.check(matrix).caveats)


def test_the_shorter_checks_of_a_large_network_reach_the_same_verdict(
    by_receiver, report, monkeypatch
):
    monkeypatch.setattr(evidence, "LARGE", 10)
    short = sb.check(by_receiver)
    assert short.gof["beta"].nrep == 40 and short.model == report.model
    assert "does not clearly improve" in short.recommendation
    assert "in_negative" in short.gof["beta"].misfits
    assert "one fold of 5" in short.as_latex() and "5 folds" in report.as_latex()


def test_too_small_a_level_is_refused(by_receiver):
    with pytest.raises(sb.OptionError, match="0.001 or more"):
        sb.check(by_receiver, alpha=1e-6)


def test_coefficients_stand_side_by_side_without_the_statuses(by_receiver):
    people = pd.DataFrame({"team": np.arange(30) % 3})
    fits = {
        "plain": sb.SignedHurdleModel(by_receiver).fit(),
        "teams": sb.SignedHurdleModel.from_formula(
            "sign ~ same(team)", by_receiver, nodes=people, complete=False
        ).fit(),
    }
    summary = sb.compare_models(fits, coefficients=True)
    rows, teams = summary.tables[0].data, fits["teams"]
    assert [row[0] for row in rows[:6]] == ["", "Intercept", "", "same(team)", "", "Model"]
    assert rows[3][1:] == ["", f"{teams.params['same(team)']:.3f}"]
    assert rows[4][1:] == ["", f"({teams.bse['same(team)']:.3f})"]
    assert "different data" not in summary.as_text()
    fits["other"] = sb.SignedBetaModel(sb.datasets.paper_design(20, rng=0).network).fit()
    assert "different data" in sb.compare_models(fits, coefficients=True).as_latex()


def test_scores_with_many_values_are_checked_in_the_linear_model():
    report = sb.check(scores.judged(0).eval("score = 50 + 10 * y")[["source", "target", "score"]])
    assert report.model == "linear" and list(report.fits) == ["linear"]
    text = " ".join(str(report).split())
    assert "Use LinearRatingModel" in text and "the linear model has RMSE" in text
    assert "ordinal" not in text


def test_repeated_ratings_in_a_list_are_checked_as_they_are_fitted():
    rows = [(i, j, 1 + (i * j + k) % 4) for i in range(6) for j in range(i) for k in (0, 1)]
    assert "With only 30 ratings" in " ".join(str(sb.check(rows)).split())


def test_reciprocity_in_the_beta_model_is_told_with_what_survives_it():
    upper = np.triu(np.random.default_rng(0).random((30, 30)) < 0.2, 1)
    matrix = (upper | upper.T).astype(int)
    matrix[0] = np.arange(30) % 2
    caveats = " ".join(sb.check(matrix).caveats)
    assert "rank intervals keep their guarantees" in caveats and "cov_type='dyadic'" in caveats


@pytest.mark.parametrize("n_times", [1, 5])
def test_held_out_scores_are_said_to_ignore_times_that_a_fit_follows(n_times):
    camp = np.arange(16) % 2
    matrix = signed(np.where(camp[:, None] == camp, 0.95, 0.05), density=0.6)
    rows = sb.SignedNetwork.from_adjacency(matrix).to_frame()
    rows["time"] = np.arange(len(rows)) % n_times
    found = sb.check(sb.SignedNetwork.from_edges(rows, time="time"))
    assert ("in a random order" in found.recommendation) == (n_times > 1)


@pytest.mark.parametrize(
    ("auc", "place", "words"),
    [
        (0.751, -1, "Other signs add little"),
        (0.8, 2, "Signs depend on other signs:"),
    ],
)
def test_the_terms_are_placed_and_worded_by_what_they_add(report, auc, place, words):
    evidence, terms = inner(report).evidence, "hurdle with balance"
    criteria, scores = evidence.criteria.copy(), evidence.held_out_signs.copy()
    criteria.loc[terms, "aic"] = criteria["aic"]["hurdle"] - 11
    scores.loc[terms] = scores.loc["hurdle"]
    scores.loc[["hurdle", terms], "auc"] = 0.75, auc
    reason = advise(replace(evidence, criteria=criteria, held_out_signs=scores)).reasons[place]
    assert reason.startswith(words) and f"from 0.750 to {auc:.3f}" in reason


@pytest.mark.parametrize(
    ("count", "excess", "is_slight"), [(1, 1, True), (9, 1, False), (1, 500, False)]
)
def test_the_verdict_says_when_a_misfit_rests_on_few_edges(report, count, excess, is_slight):
    evidence, gof = inner(report).evidence, report.gof["hurdle"]
    tests, residuals = gof.tests.copy(), gof.residuals.copy()
    tests.loc["out_negative", "observed"] = tests["sim_high"]["out_negative"] + excess
    residuals.loc[7, residuals.columns.str.startswith("out_negative")] = count, 0.001, 5
    failing = replace(gof, tests=tests, residuals=residuals, misfits={"out_negative": ""})
    verdict = advise(replace(evidence, gof={"hurdle": failing})).reasons[0]
    assert ("rests on only 1 negative edge from node 7" in verdict) == is_slight
    assert ("with care" in verdict) != is_slight
