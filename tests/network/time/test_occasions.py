"""Where statuses drift by default, and where they stay constant."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats._facade import inner
from tests.markets import drifting, live_contest, trades, waves

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
Hurdle, Ordinal, Linear = sb.SignedHurdleModel, sb.OrdinalRatingModel, sb.LinearRatingModel
PANEL = drifting(0, waves(2, 8)).rows
MARKET = drifting(0, trades(0, 400, 30, 700), speeds=(0, 0, 0), cuts=[-1]).rows
GUIDES_MARKET = Path(__file__).parents[3] / "docs/guide/data/market.csv"


def dated(rows, unit):
    return rows.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(rows.time, unit))


def why_constant(model):
    assert not inner(model).drifts
    return " ".join(inner(model).input_notes)


@pytest.mark.parametrize(
    "rows",
    [PANEL, PANEL.replace({"time": {0: "pre", 1: "post"}}), MARKET, dated(MARKET, "D")],
    ids=["waves", "named waves", "numbers", "dates"],
)
def test_nodes_that_are_rated_again_drift_unless_that_is_switched_off(rows):
    for make in (Ordinal, Linear, partial(Ordinal.from_formula, "rating ~ 1")):
        assert inner(make(rows)).drifts and why_constant(make(rows, drift=False)) == ""


def test_without_times_there_is_nothing_to_say():
    assert why_constant(Ordinal.from_formula("rating ~ 1", MARKET, time=False)) == ""
    assert why_constant(Ordinal(MARKET.drop(columns="time"))) == ""


@pytest.mark.parametrize(
    "rows, reason",
    [
        (live_contest(0)[0], "few nodes"),
        (live_contest(0, lag=2)[0], "few nodes"),
        (live_contest(0, entries=6)[0], "few nodes"),
        (dated(live_contest(0)[0], "h"), "few nodes"),
        (live_contest(0, rounds=2)[0], "one node is rated at a time"),
        (dated(MARKET, "min"), "few nodes"),
        (PANEL.assign(time=np.where(PANEL.target < 4, "spring", "autumn")), "few nodes"),
    ],
    ids=["live", "late judges", "six entries", "over days", "two rounds", "one day", "cohorts"],
)
def test_other_data_are_constant_and_the_summary_says_why(rows, reason):
    assert reason in why_constant(Ordinal(rows))


def test_a_timed_contest_ranks_as_it_does_without_its_times():
    rows = live_contest(0)[0]
    timed, plain = (sb.fit(x) for x in (rows, rows.drop(columns="time")))
    assert timed.params.equals(plain.params) and "constant in time" in str(timed.summary())


@pytest.mark.parametrize(
    "make, reason",
    [
        (partial(Ordinal, complete=False), "as written"),
        (partial(Ordinal.from_formula, "rating ~ 1", duplicates="last"), "only the last rating"),
        (partial(Linear.from_formula, "rating ~ x + (1 + x | source)"), "random slopes"),
        (partial(Linear.from_formula, "rating + x ~ 1"), "one trait"),
        (partial(Ordinal.from_formula, "rating ~ x"), "tests of covariates"),
        (
            lambda x: Ordinal(MARKET, unrated=0),
            "no time",
        ),
    ],
)
def test_a_model_that_drift_would_change_is_constant(make, reason):
    assert reason in why_constant(
        make(PANEL.assign(x=np.random.default_rng(0).normal(size=len(PANEL))))
    )


@pytest.mark.parametrize(
    "times, cause",
    [
        (("01/02/2024", "03/04/2024"), "is ambiguous"),
        (("2024-01-02", None), "have no time"),
        (("spring", "autumn"), "order of the times"),
    ],
)
def test_unclear_times_are_an_error_that_names_the_way_out(times, cause):
    rows = PANEL.assign(time=np.take(times, PANEL.time))
    for make in (Ordinal, sb.fit):
        with pytest.raises(sb.NetworkError, match=f"{cause}.*drift=False"):
            make(rows)
    assert sb.fit(rows, drift=False).nobs == len(rows)


@pytest.fixture(scope="module")
def guide():
    return sb.fit(GUIDES_MARKET)


def test_with_no_option_the_guides_swindler_is_last(guide):
    constant = sb.fit(GUIDES_MARKET, drift=False)
    assert guide.ranking(which="sign").index[-1] == 7 not in constant.ranking().index[-3:]
    assert inner(guide).spec.choice == inner(constant).spec.choice


@pytest.mark.parametrize("model", ["auto", "hurdle", "ordinal"])
def test_one_whom_all_liked_last_year_and_dislike_now_is_at_the_bottom(model):
    rows = drifting(0, waves(1, 12), cuts=[-1]).rows.replace({"rating": {1: 4, -1: -2}})
    rows = rows.assign(date="2023-01-01").drop(columns="time")
    rows.loc[rows.target == 0, "rating"] = 5
    turned = rows[rows.target == 0].assign(rating=-3, date="2024-01-01")
    assert 0 in sb.fit(pd.concat([rows, turned]), model=model).ranking().index[-2:]


def test_a_beta_model_that_wins_says_that_it_does_not_drift():
    rows = sb.datasets.paper_design(n=60, rng=0).network.to_frame()
    results = sb.fit(rows.assign(time=np.arange(len(rows)) % 7))
    assert "They would drift with model='hurdle'" in " ".join(str(results.summary()).split())


def test_the_fits_of_single_waves_are_constant():
    years = sb.read_network(GUIDES_MARKET).waves("YS")
    fits = sb.fit_waves(years, partial(Hurdle.from_formula, "sign ~ 1"))
    assert not any(isinstance(x, sb.DriftResults) for x in fits.values())


def test_fits_with_drift_are_compared_and_cross_validated(guide):
    network = guide.model.network
    rivals = {
        "constant": Hurdle(network, drift=False).fit(),
        "beta": sb.SignedBetaModel(network).fit(),
    }
    assert sb.compare_models(rivals | {"drift": guide})["aic"].idxmin() == "drift"
    scores = sb.cross_validate(network, {"drift": guide, "constant": rivals["constant"]}, folds=2)
    assert scores.log_loss["drift"] < scores.log_loss["constant"] - 0.003


def test_repeated_signs_with_drift_are_compared_with_the_beta_model_on_its_edges():
    rows = pd.concat([MARKET, MARKET[:60].assign(time=MARKET.time[:60] + 600)])
    fits = {"beta": sb.SignedBetaModel(rows).fit()}
    tables = (sb.compare_models(fits | {"": Hurdle(rows, drift=x).fit()}) for x in (None, False))
    drifts, constant = (x.aic[""] for x in tables)
    assert drifts == pytest.approx(constant, abs=0.5)
