"""One rater is one voice, in the weights, in both engines, and in updates."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from sbstats._facade import inner
from sbstats.interface.layers import FitOptions
from sbstats.mixed.engine import fit_mixed
from sbstats.mixed.propagation.engine import propagate
from sbstats.mixed.responses import OrderedResponse
from sbstats.mixed.terms import Effect
from sbstats.network.repeats import Voices, are_common
from tests.markets import drifting, trades

Hurdle, Ordinal = sb.SignedHurdleModel, sb.OrdinalRatingModel
MARKET = drifting(0, trades(0, 700, 40, 5), cuts=[-1], speeds=(0, 0.5, 0)).rows
pytestmark = [
    pytest.mark.usefixtures("constant"),
    pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning"),
]


def test_the_weights_are_those_of_a_loop_over_the_pairs():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"key": rng.integers(60, size=200), "time": rng.integers(4, size=200)})
    counts, wanted = rows["key"].value_counts(), np.empty(200)
    for _, own in rows.sort_values("time").groupby("key"):
        trust = [np.clip((counts > j).sum() / (len(counts) / 4) - 1, 0, 1) for j in range(len(own))]
        each = [trust[j] + (1 - trust[j]) / (j * (j + 1)) for j in range(1, len(own))]
        wanted[own.index] = pd.Series([*each, 1], own.index).groupby(own["time"]).transform("mean")
    assert_allclose(Voices.of(*rows.to_numpy().T, has_pair_effects=True).final, wanted)
    assert wanted.min() < 0.3


def test_a_balanced_design_counts_in_full_and_one_long_pair_as_less_than_two():
    keys = np.repeat(np.arange(12), 5)
    assert are_common(keys) and (Voices.of(keys, None, has_pair_effects=True).final == 1).all()
    keys = np.append(np.arange(1, 12), np.zeros(500, dtype=int))
    assert not are_common(keys)
    assert 1.9 < Voices.of(keys, None, has_pair_effects=True).final[11:].sum() < 2


@pytest.mark.parametrize("engine", [propagate, fit_mixed])
def test_two_half_weights_make_one_rating(engine):
    rows = drifting(1, trades(1, 500, 30)).rows.assign(x=np.arange(500) % 2)
    once = inner(Ordinal.from_formula("rating ~ x", rows, complete=False)).ratings.rows()
    level, covariates = np.tile(once.response.outcome, 2), np.tile(once.response.covariates, (2, 1))
    twice = replace(
        once,
        response=OrderedResponse(level, covariates, np.full(1000, 0.5)),
        effects=tuple(Effect(k, np.tile(x, 2)) for k, x, _ in once.effects),
    )
    one, other = (engine(x, FitOptions()).posterior for x in (once, twice))
    se = np.sqrt(one.covariance.diagonal())
    assert np.abs((other.means - one.means) / se).max() < 0.1
    assert_allclose(np.sqrt(other.covariance.diagonal()), se, rtol=0.02)
    assert other.log_marginal == pytest.approx(one.log_marginal, abs=0.5)


def test_a_fit_with_weights_is_compared_with_one_without_on_the_same_weights():
    rows = drifting(1, trades(1, 500, 30)).rows
    rows = pd.concat([rows, rows[:20].assign(time=9)]).assign(
        x=np.arange(520) % 2, g=np.arange(520) % 7
    )
    full, small, written = (
        Ordinal.from_formula(f"rating ~ {x} + (1 | g)", rows, complete=complete).fit()
        for x, complete in (("x", True), ("1", True), ("1", False))
    )
    assert small.llf_marginal > written.llf_marginal + 5
    assert full.compare_lr_test(written) == pytest.approx(full.compare_lr_test(small), abs=0.02)
    assert sb.compare_models([full, written])["llf_marginal"].isna().tolist() == [False, True]


def later(trader, accounts, signs):
    time = 5 + np.arange(1, len(accounts) + 1) / 1000
    return pd.DataFrame({"source": accounts, "target": trader, "rating": signs, "time": time})


@cache
def market():
    return Hurdle(MARKET, drift=True).fit()


def in_two_updates(rows):
    return market().update(rows[:2]).update(rows[2:])


WAYS = {
    "fit": lambda rows: Hurdle(pd.concat([MARKET, rows]), drift=True).fit(),
    "constant": lambda rows: Hurdle(pd.concat([MARKET, rows])).fit(),
    "update": lambda rows: market().update(rows),
    "updates": in_two_updates,
}


@pytest.mark.parametrize("way", WAYS)
def test_thirty_ratings_of_one_account_move_a_trader_less_than_three_accounts(way):
    worst = market().in_status.idxmin()
    one, three = (WAYS[way](later(worst, x, 1)) for x in ([900] * 30, [900, 901, 902]))
    before = WAYS[way](later(worst, [900] * 3, 1)).in_status[worst] - 0.2
    assert before < one.in_status[worst] < three.in_status[worst]


def test_as_written_the_thirty_count_in_full_and_by_default_the_summary_says_why_not():
    rows = pd.concat([MARKET, later(worst := market().in_status.idxmin(), [900] * 30, 1)])
    plain, written = (Hurdle(rows, complete=x).fit() for x in (True, False))
    assert written.in_status[worst] > plain.in_status[worst] + 0.2
    assert "one voice" not in str(written.summary()) and "one voice" in str(plain.summary())
    assert plain.ranking().loc[worst, "positive"] >= 30


@pytest.mark.parametrize("way", ["fit", "update", "updates"])
def test_a_customers_bad_rating_after_many_good_ones_counts(way):
    best = market().in_status.idxmax()
    good, own, strangers = (
        WAYS[way](later(best, x, [1] * 29 + [-1] * (len(x) - 29))).in_status[best]
        for x in ([900] * 29, [900] * 30, [900] * 29 + [901])
    )
    assert good - own > 0.75 * (good - strangers) > 0


def test_the_chances_do_not_jump_where_the_pairs_get_an_effect():
    again = drifting(1, MARKET[["source", "target"]].assign(time=6), cuts=[-1]).rows
    below, above = (Hurdle(pd.concat([MARKET, again[:k]])).fit() for k in (34, 35))
    assert ["source:target" in x.variance_components().index for x in (below, above)] == [0, 1]
    one, other = (x.ranking(which="sign") for x in (below, above))
    assert ((one["estimate"] - other["estimate"]) / one["se"]).abs().max() < 0.3


def test_repeats_without_times_count_each_and_in_any_order():
    rows = MARKET.drop(columns="time")
    fans = [(i, 99, sign) for i in range(11) for sign in (1, 1, 1, -1, -1)]
    rows = pd.concat([rows, pd.DataFrame(fans, columns=rows.columns)])
    one, other = (Hurdle(x).fit() for x in (rows, rows.sample(frac=1, random_state=0)))
    low, high = one.ranking(which="sign").loc[99, ["ci_low", "ci_high"]]
    assert low < 0.6 < high < 0.9
    assert_allclose(other.in_status[one.in_status.index], one.in_status, atol=1e-3)


def test_terms_of_earlier_ratings_take_repeated_pairs():
    rows = pd.concat([MARKET, MARKET[:5].assign(time=6)])
    results = Ordinal.from_formula("rating ~ reciprocity() + triads()", rows).fit()
    assert results.converged and results.nobs == len(rows) == len(results.predict())
    assert len(results.simulate(rng=0).ratings) == len(rows)
