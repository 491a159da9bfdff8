"""Jumps, against exact computations on a grid and the truth of simulations."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit

import sbstats as sb
from sbstats._facade import inner
from sbstats.mixed.drift.filtering import Belief, Factors, filtered
from sbstats.mixed.jump_law import JumpLaw
from sbstats.mixed.jumps import Steps, Tilted
from sbstats.mixed.responses import LOGISTIC
from sbstats.mixed.terms import Effect
from tests.markets import drifting, falling, trades, waves

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
GRID = np.linspace(-20, 12, 321)


def stepped(belief, gap, speed, law):
    """A law on the grid after one step: without a jump, and with one."""
    moves, held = np.linspace(-32, 32, 641), np.exp(-law.expected(gap, 1))
    walk = np.exp(-(moves**2) / (2 * speed * gap + 1e-9))
    jump = np.exp(-(((moves - law.mean) / law.sd) ** 2) / 2)
    belief = np.convolve(belief, walk / walk.sum(), "valid")
    return held * belief, (1 - held) * np.convolve(belief, jump / jump.sum(), "valid")


def moments(belief):
    mean = np.average(GRID, weights=belief)
    return mean, np.average((GRID - mean) ** 2, weights=belief)


@pytest.fixture(scope="module")
def markets():
    """Each has its rows, its truth and its fit. The first three traders fall."""
    return [(*x, sb.SignedHurdleModel(x[0]).fit()) for x in map(falling, range(6))]


def test_the_chance_of_one_step_and_its_site_are_those_of_the_grid():
    law, site, mean, variance = JumpLaw(0.02, -2, 3), 0.7, -2.4, 0.8
    information = np.array([1 / (variance + site)])
    tilted = Tilted(law, np.array([0.02]), Steps(mean * information, information), np.array([site]))
    likelihood = stats.norm.pdf(GRID, mean, np.sqrt(variance))
    jumped = np.expm1(0.02) * 0.1 * stats.norm.pdf(GRID, -2, 3) * likelihood
    total = jumped.sum() + likelihood[200]
    assert tilted.chance[0] == pytest.approx(jumped.sum() / total)
    assert (tilted.mean[0], tilted.variance[0]) == pytest.approx(moments(jumped))
    with_site = likelihood * stats.norm.pdf(GRID, 0, np.sqrt(tilted.site()))
    assert np.average(GRID**2, weights=with_site) == pytest.approx(GRID**2 @ jumped / total)


def test_each_traders_status_and_chance_of_a_jump_come_near_the_exact_ones(markets):
    """The grid takes the raters, the level and the law of the steps from the fit."""
    rows, _, results = markets[0]
    pace, exact = inner(results).drifting.course.pace, []
    others = results.params["Intercept"] + results.out_status[rows.source].to_numpy()
    for _, own in rows.assign(others=others).groupby("target"):
        both = np.tile(stats.norm.pdf(GRID, 0, pace.prior_sd[1]), (2, 1))
        for gap, sign, known in zip(own.time.diff(), own.sign, own.others, strict=True):
            if gap > 0:
                every, never = (stepped(x, gap, pace.speeds[1], pace.laws[1]) for x in both)
                both = np.array([sum(every), never[0]])
            both = both * expit(sign * (GRID + known))
        exact.append([*moments(both[0]), 1 - both[1].sum() / both[0].sum()])
    mean, variance, chance = np.transpose(exact)
    table, found = results.ranking().sort_index(), results.jumps().probability.sort_index()
    errors = (table.estimate - mean + mean.mean()) / np.sqrt(variance)
    assert abs(errors).max() < 0.7 and errors.std() < 0.2
    assert np.median(table.se / np.sqrt(variance)) == pytest.approx(1, abs=0.15)
    assert (chance[:3] > 0.9).all() and abs(found - chance).max() < 0.25


def test_the_filter_ends_where_a_loop_on_the_grid_does():
    """After each rating, the loop replaces a status's law by the normal law with its moments."""
    rows = falling(0, traders=8, each=7, after=3, fall=7)[0].sort_values("time")
    law, laws, wanted = JumpLaw(0.05, -3, 3, gap=0.3), {}, []
    for _, trader, sign, time in rows.itertuples(index=False):
        mean, variance, last = laws.get(trader, (0, 1.5, None))
        belief = stats.norm.pdf(GRID, mean, np.sqrt(variance))
        belief = belief if last is None else sum(stepped(belief, time - last, 0.4, law))
        laws[trader] = *moments(belief * expit(sign * (GRID + 2.5))), time
        wanted.append(laws[trader][:2])

    raters, traders = (Belief.about(np.zeros(8), np.full(8, x), x, 1.0) for x in (1e-8, 1.5))
    ends, times = (rows.source.to_numpy(), rows.target.to_numpy()), rows.time.to_numpy()
    offsets = np.where(rows.sign > 0, [[2.5], [-np.inf]], [[np.inf], [2.5]])
    found = filtered(
        [raters, traders._replace(speed=0.4, law=law)],
        list(map(Effect, (0, 1), ends)),
        Factors(np.arange(len(times)), offsets, np.ones(len(times)), LOGISTIC),
        times,
        [times] * 2,
    )
    # The loop's step has at most one jump.
    assert_allclose(np.transpose(found.tracks[1].at(ends[1], times)[:2]), wanted, 0.12, 0.05)


def test_thousands_of_good_ratings_keep_a_status_that_could_fall_high():
    count, belief = 3000, Belief.about(np.zeros(1), np.ones(1), 1.0, 1.0)
    beliefs = [belief.with_size(count), belief._replace(law=JumpLaw(0.02, -6, 3, gap=1))]
    times, nobody = np.arange(count, dtype=float), np.zeros(count, dtype=int)
    factors = Factors(np.arange(count), np.tile([[3], [-np.inf]], count), np.ones(count), LOGISTIC)
    found = filtered(
        beliefs, [Effect(0, np.arange(count)), Effect(1, nobody)], factors, times, [times] * 2
    )
    assert found.moved < 0.01 and found.tracks[1].mean.min() > -1


def test_the_quantiles_of_a_silent_status_are_those_of_its_draws():
    law, rng = JumpLaw(0.2, -4, 3), np.random.default_rng(0)
    draws = rng.normal(size=200_000) + law.drawn(np.ones(200_000), rng)
    found = law.quantiles(np.array([0.2]), np.array([draws.var()]), np.array([-1.96, 0, 1.96]))
    assert_allclose(found[:, 0], np.quantile(draws - draws.mean(), [0.025, 0.5, 0.975]), atol=0.25)


def test_the_fallen_are_found_and_covered_and_the_others_left_alone(markets):
    covered, jumped, fell = [], [], []
    for rows, truth, results in markets:
        table = results.ranking().sort_index()
        covered.append(truth.between(table.ci_low, table.ci_high))
        jumped.append(results.jumps().probability.sort_index() > 0.5)
        fell += results.change(0.8, rows.time.max()).frame.query("reject").index.tolist()
    covered, jumped = np.array(covered), np.array(jumped)
    assert covered[:, :3].mean() > 0.75 and covered[:, 3:].mean() > 0.93
    assert jumped[:, :3].mean() > 0.7 and jumped[:, 3:].sum() <= 1
    assert len(fell) > 9 and max(fell) == 2


def test_a_jump_has_its_time_its_size_and_its_mark(markets):
    import matplotlib.pyplot as plt

    rows, _, results = markets[0]
    top, times = results.jumps().head(3).sort_index(), rows.time.to_numpy().reshape(60, 29)
    assert top.index.tolist() == [0, 1, 2] and top.estimate.between(-9, -3).all()
    assert top.time.between(times[:3, 17] - 1e-9, times[:3, 23] + 1e-9).all()
    marks = [x for x in results.plot_paths([0, 9]).axes[0].lines if x.get_markersize() == 10]
    assert [(x.get_marker(), *x.get_xdata()) for x in marks] == [("v", top.time[0])]
    plt.close("all")
    rate, mean, _ = results.speeds().loc["in_status"].filter(like="jump")
    assert rate * 2 * 60 == pytest.approx(3, abs=2.5) and mean < -2


def test_a_fallen_trader_who_keeps_silent_stays_low(markets):
    results = markets[0][2]
    now, later = (results.ranking(which="sign", at=x).loc[:, "estimate":] for x in (2, 2.5))
    assert (later.loc[[0, 1, 2]].ci_high < 0.7).all()
    assert later.estimate.mean() < now.estimate.mean()


@pytest.mark.parametrize("remove_data", [False, True])
def test_jumps_are_saved(markets, remove_data):
    results, file = markets[0][2], io.BytesIO()
    results.save(file, remove_data=remove_data)
    loaded = sb.load_results(io.BytesIO(file.getvalue()))
    assert_frame_equal(loaded.speeds(), results.speeds())
    ours, theirs = (x.ranking(at=3).sort_index().filter(regex="est|ci") for x in (loaded, results))
    assert_allclose(ours, theirs, atol=0.25 if remove_data else 1e-6)
    if not remove_data:
        assert_frame_equal(loaded.jumps(), results.jumps())


def test_an_update_sees_a_new_fall_within_the_interval_of_a_refit(markets):
    rows, _, results = markets[0]
    best = results.ranking().index[0]
    strangers = np.setdiff1d(np.arange(3, 60), [best, *rows.source[rows.target == best]])[:8]
    later = pd.DataFrame({"source": strangers, "target": best, "sign": -1})
    later = later.assign(time=np.linspace(2.01, 2.2, 8))
    updated, refit = results.update(later), sb.SignedHurdleModel(pd.concat([rows, later])).fit()
    ours, theirs = (x.ranking().loc[best] for x in (updated, refit))
    assert theirs.estimate < -3 and theirs.ci_low < ours.estimate < theirs.ci_high
    assert updated.jumps().probability[best] > 0.5 > results.jumps().probability[best]


@pytest.mark.parametrize("model", [sb.OrdinalRatingModel, sb.LinearRatingModel])
def test_in_waves_a_jump_keeps_its_size_and_simulations_have_jumps(model):
    rows = drifting(1, waves(8, 14), speeds=(0, 0, 0), cuts=np.linspace(-9, 9, 19)).rows
    rows["rating"] -= 4 * ((rows.target == 0) & (rows.time >= 4))
    results = model(rows).fit()
    change, (chance, time, size) = results.change(1, 6).frame, results.jumps().iloc[0]
    assert change.index[change.reject].tolist() == [0] and chance > 0.99 and time == 4
    assert change.ci_low[0] < -4 < change.ci_high[0] and size == pytest.approx(-4, abs=0.8)
    assert model(results.simulate(rng=0)).fit().jumps().index[0] == 0


def test_a_walk_has_no_jumps_and_keeps_its_speed():
    """Many small jumps could pass for this walk."""
    rows = drifting(0, waves(9, 8, 12), speeds=(0.4, 0.6, 0.1)).rows
    results = sb.OrdinalRatingModel(rows).fit()
    speeds = results.speeds()[:2]
    assert (speeds.jump_rate < 0.003).all() and results.jumps().probability.max() < 0.5
    assert_allclose(speeds.sd, [0.4, 0.6], rtol=0.15)


def test_jumps_leave_the_first_statuses_their_spread():
    """Without `Jumping.lacking_scores` it comes out below 1."""
    found = []
    for seed in range(2):
        law = {"starts": (0.5, 2), "speeds": (0, 0, 0), "jumps": (0.04, 0.02, -5, 3)}
        rows = drifting(seed, trades(seed, 4000, 500, 5), cuts=[-4], **law).rows
        found.append(sb.SignedHurdleModel(rows).fit().prior_sd["in_status"])
    assert np.mean(found) == pytest.approx(2, abs=0.5)
