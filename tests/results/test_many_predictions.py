"""Errors of predictions that are not solved for pair by pair, against those that are."""

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.results import prediction
from tests.markets import drifting, trades
from tests.studies import round_robins

pytestmark = [
    pytest.mark.usefixtures("constant"),
    pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning"),
]
Hurdle, Ordinal = sb.SignedHurdleModel, sb.OrdinalRatingModel
TEAMS = round_robins(0, teams=6, size=7, team=1).rows.sample(frac=1, random_state=0)
MARKET = drifting(0, trades(0, 500, 60, 4), speeds=(0.3, 0.6, 0.3)).rows
SIGNS = MARKET.assign(rating=np.where(MARKET["rating"] > 2, 1, -1))
CASES = {
    "plain": (lambda: Ordinal.from_formula("rating ~ hour", TEAMS), None, 0.03),
    "correlated": (lambda: Ordinal(TEAMS, correlated=True), TEAMS[:50], 1e-4),
    "hurdle": (lambda: Hurdle(SIGNS), SIGNS[:50], 0.03),
    "drift": (lambda: Ordinal(MARKET, drift=True), None, 0.1),
    "drift, given pairs": (lambda: Hurdle(SIGNS, drift=True), SIGNS[:50], 0.15),
}


@pytest.mark.parametrize("case", CASES)
def test_the_errors_come_near_the_solved_ones(case, monkeypatch):
    model, pairs, rtol = CASES[case]
    results = model().fit()
    monkeypatch.setattr(prediction, "MAX_SOLVED", np.inf)
    solved = results.get_prediction(pairs).se
    monkeypatch.setattr(prediction, "MAX_SOLVED", 0)
    np.testing.assert_allclose(results.get_prediction(pairs).se, solved, rtol=rtol)


def test_fitted_rows_are_predicted_with_drift_in_separate_groups():
    rows = MARKET.assign(source=MARKET["source"] + 100, target=MARKET["target"] + 100)
    rows = pd.concat([MARKET.assign(team=0), rows.assign(team=1)], ignore_index=True)
    assert Ordinal(rows, drift=True).fit().predict().shape == (len(rows), 5)
