"""Backtests: nothing leaks, and the forecasts are those of updates."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from sbstats.evaluation.backtest import Backtest
from tests.markets import drifting, trades, waves
from tests.models.test_drift import dated

pytestmark = pytest.mark.usefixtures("constant")
Hurdle, Ordinal = sb.SignedHurdleModel, sb.OrdinalRatingModel
TERMS = partial(Hurdle.from_formula, "rating ~ reciprocity() + triads()")
MODELS = {"drift": partial(TERMS, drift=True), "constant": TERMS}


@pytest.fixture(scope="module")
def rows():
    """Times are whole days, so that some ratings share one."""
    rows = dated(drifting(0, trades(0, 2500, 100, 4), cuts=[-1], speeds=(0.4, 1, 0.5)).rows)
    return rows.assign(time=rows.time.dt.floor("D"))


def chances(rows, model, freq=None):
    return Backtest.planned(rows, {"": model}, "2023", freq).run("").chances[-1]


@pytest.mark.parametrize("freq", [None, "QS"])
@pytest.mark.parametrize("name", MODELS)
def test_a_rating_changes_no_prediction_at_or_before_its_time(rows, name, freq):
    later = rows[rows.time >= "2023"]
    day = later.time[later.time.duplicated()].iloc[100]
    changed = rows.assign(rating=rows.rating.where(rows.time != day, -rows.rating))
    moved = chances(rows, MODELS[name], freq) != chances(changed, MODELS[name], freq)
    blind = later.time <= (day.to_period("Q").end_time if freq else day)
    assert not moved[blind].any() and moved[~blind].any()


def test_shuffled_later_signs_cannot_be_foretold_and_true_ones_can(rows):
    scores = sb.backtest(rows, MODELS)
    assert scores.auc["drift"] > scores.auc["constant"] > 0.7
    assert scores.log_loss["drift"] < scores.log_loss["constant"] < scores.log_loss["base rate"]
    assert list(scores)[-2:] == ["predicted_negative", "observed_negative"]
    assert_allclose(scores.observed_negative, (rows.rating.tail(500) < 0).mean(), atol=0.005)
    assert scores.predicted_negative["drift"] == pytest.approx(
        scores.observed_negative["drift"], abs=0.03
    )
    shuffled = rows.copy()
    shuffled.loc[1990:, "rating"] = np.random.default_rng(0).permutation(rows.rating[1990:])
    assert abs(sb.backtest(shuffled, MODELS, n_jobs=2).auc[list(MODELS)] - 0.5).max() < 0.07


@pytest.mark.filterwarnings("ignore::sbstats.errors.MisfitWarning")
def test_a_forecast_is_what_an_update_predicts(rows):
    found, later = chances(rows, MODELS["drift"]), rows[rows.time >= "2023"]
    results = MODELS["drift"](rows[rows.time < "2023"]).fit()
    day = later.time.iloc[400]
    results = results.update(later[later.time < day])
    asked = later[later.time == day][["source", "target"]]
    assert_allclose(
        results.predict(asked, which="sign", at=day), found[later.time == day], atol=0.02
    )


def test_a_model_that_cannot_follow_is_fitted_again_and_says_so(rows):
    with pytest.warns(
        sb.ApproximationWarning, match="'beta' cannot take in single ratings.* 8 times"
    ):
        assert sb.backtest(rows, {"beta": sb.SignedBetaModel}).auc["beta"] > 0.55
    assert "beta" in sb.backtest(rows, {"beta": sb.SignedBetaModel}, freq="QS").index


@pytest.mark.filterwarnings("ignore:.*more than once|.*repeated")
def test_waves_of_ratings_are_scored_around_the_middle_of_their_scale():
    rows = drifting(0, waves(6, 12), pair=1, speeds=(0.4, 0.8, 0.3)).rows.assign(
        hour=lambda x: x.index % 5
    )
    built = Ordinal.from_formula("rating ~ hour", rows, drift=True)
    constant = partial(Ordinal.from_formula, "rating ~ (1 | source:target)")
    scores = sb.backtest(built.network, {"drift": built, "constant": constant}, start=4)
    assert scores.rmse["drift"] < scores.rmse["constant"] < scores.rmse["mean rating"]
    signed = rows.query("time >= 4 and rating != 3")
    assert scores.observed_negative["drift"] == (signed.rating < 3).mean()


def test_what_cannot_be_backtested_is_refused(rows):
    with pytest.raises(sb.NetworkError, match="backtest needs the time"):
        sb.backtest(rows.drop(columns="time"), MODELS)
    with pytest.raises(sb.OptionError, match="ratings on both sides"):
        sb.backtest(rows, MODELS, start="2030")
    with pytest.raises(sb.OptionError, match="one sign"):
        sb.backtest(
            rows.assign(rating=rows.rating.where(rows.time < "2023", 1)), MODELS, start="2023"
        )


def test_a_model_that_ignores_its_network_cannot_see_the_later_waves():
    rows = drifting(0, waves(5, 8)).rows
    with pytest.raises(sb.OptionError, match="on the network that it is given"):
        sb.backtest(rows, {"": lambda network: Ordinal(rows, drift=True)}, start=3)


def test_an_undirected_model_takes_in_each_tie_once(rows):
    ties = rows.query("source < target")
    both = pd.concat([ties, ties.rename(columns={"source": "target", "target": "source"})])
    model = {"": partial(Hurdle, directed=False)}
    undirected = sb.SignedHurdleModel(ties, directed=False).network
    assert_allclose(*(sb.backtest(x, model, start="2023") for x in (both, undirected)))
    with pytest.raises(sb.OptionError, match="directed and undirected"):
        sb.backtest(ties, model | {"directed": Hurdle})


@pytest.mark.filterwarnings("ignore::sbstats.ApproximationWarning")
def test_a_model_with_unrated_pairs_is_scored_given_that_there_is_a_rating():
    rows = drifting(0, trades(0, 300, 40, 4)).rows
    scores = sb.backtest(rows, {"filled": partial(Ordinal, unrated=0)})
    assert scores.rmse["filled"] < 1.15 * scores.rmse["mean rating"]
