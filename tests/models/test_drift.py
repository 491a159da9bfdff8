"""Fits with drift, as users call them."""

import io
import pickle
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sbstats as sb
from tests.markets import CUTS, drifting, trades, waves

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.errors.MisfitWarning")
Hurdle, Ordinal = sb.SignedHurdleModel, sb.OrdinalRatingModel
FAST = {"speeds": (0.4, 0.7, 0.4)}
START = pd.Timestamp("2020-01-01")


def dated(rows):
    return rows.assign(time=START + pd.to_timedelta((rows.time * 365.25 * 86_400).round(), "s"))


@pytest.fixture(scope="module")
def market():
    """Five years of signs. Nodes from 150 on arrive in the last one."""
    edges = trades(0, 3000, 160, 5)
    edges = edges[(edges.time > 4) | (edges[["source", "target"]].max(axis=1) < 150)]
    rows = dated(drifting(0, edges, cuts=[-1], **FAST).rows)
    return rows.assign(price=np.sin(np.arange(len(rows))), shop=np.arange(len(rows)) % 7)


@pytest.fixture(scope="module")
def signs(market):
    return Hurdle(market, drift=True).fit()


@pytest.fixture(scope="module")
def panel():
    return drifting(0, waves(6, 10), pair=1, **FAST).rows.rename(columns={"time": "wave"})


@pytest.fixture(scope="module")
def ratings(panel):
    return Ordinal(panel, drift=True).fit()


def saved(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return sb.load_results(io.BytesIO(file.getvalue()))


# At any time


def test_the_summary_gives_the_speeds_in_a_unit_and_says_what_the_edge_layer_does(signs, ratings):
    text, speeds = " ".join(str(signs.summary()).split()), signs.speeds(alpha=0.01)
    assert "Speeds per year" in text and "Activity and popularity do not drift" in text
    assert pd.Series(FAST["speeds"], speeds.index).between(speeds.sd_low, speeds.sd_high).all()
    assert "Speeds per wave" in str(ratings.summary())
    assert "Statuses as of: 2022-06-01" in " ".join(str(signs.summary(at="2022-06")).split())
    assert isinstance(signs, sb.DriftResults) and isinstance(signs, sb.SignedHurdleResults)


def test_only_repeated_pairs_get_an_effect_of_their_own(signs, ratings, panel):
    assert ratings.nobs == len(panel) and len(ratings.effects("source:target")) == 90
    assert "source:target" not in signs.variance_components().index


def test_the_unit_of_time_changes_nothing_but_the_speeds(panel, ratings):
    other = Ordinal(
        panel.assign(time=3000.0 * panel.wave + 7).drop(columns="wave"), drift=True
    ).fit()
    assert_allclose(other.params, ratings.params, atol=1e-5)
    assert other.speeds().attrs["unit"] == "1,000 units of 'time'"
    assert_allclose(other.speeds() * np.sqrt(3), ratings.speeds(), atol=1e-4)
    named = Ordinal(panel.assign(wave=[f"T{k + 1}" for k in panel.wave]), drift=True).fit()
    assert_frame_equal(named.ranking(at="T3"), ratings.ranking(at=2))
    assert named.paths(0).index.get_level_values("time").tolist()[:2] == ["T1", "T2"]


def test_params_and_rankings_are_the_ends_of_the_paths(ratings):
    paths = ratings.paths()
    for wave in range(6):
        ranking = ratings.ranking(at=wave).sort_index()
        assert_allclose(paths.xs(wave, level="time"), ranking[list(paths)], atol=2e-3)
    assert_allclose(ratings.in_status - ratings.in_status.mean(), ranking.estimate)
    change = ratings.change(1, 4)
    ends = paths.estimate.unstack()
    assert_allclose(change.frame.difference, ends[4] - ends[1], atol=1e-9)
    level = ratings.paths(status="common").estimate
    assert change.common.difference == pytest.approx(level[4] - level[1])
    assert_allclose(
        ratings.change(4, 1).frame[["difference", "se"]],
        change.frame[["difference", "se"]] * [-1, 1],
    )


def test_a_path_at_a_rating_is_the_ranking_at_that_time(signs, market):
    row = market.iloc[1500]
    ranking = signs.ranking(at=row.time, min_edges=1).loc[row.target]
    assert_allclose(signs.paths(row.target).loc[row.target, row.time], ranking.iloc[1:5], rtol=0.02)
    earlier = market[(market.target == row.target) & (market.time <= row.time)]
    assert ranking.positive + ranking.negative == len(earlier)


def test_an_idle_node_grows_less_certain_and_no_worse(signs):
    now, later = (signs.ranking(at=x, min_edges=1).sort_index() for x in (None, "2029"))
    assert_allclose(later.estimate, now.estimate, atol=1e-9)
    assert_allclose(later.se**2 - now.se**2, 4 * signs.speeds().sd["in_status"] ** 2, rtol=0.02)
    sure, unsure = (
        signs.predict([(0, now.estimate.idxmax())], which="sign", at=x) for x in (None, "2029")
    )
    assert 0.5 < unsure.item() < sure.item()


def test_a_node_is_not_ranked_before_its_first_rating(signs):
    assert (
        signs.ranking(at="2023", min_edges=0).index.max()
        < 150
        <= signs.ranking(min_edges=1).index.max()
    )


def test_every_method_that_takes_a_time_heeds_it(ratings):
    same = "in_status[0] = in_status[1]"
    calls = [
        lambda **at: ratings.t_test(same, **at).effect,
        lambda **at: ratings.wald_test(same, **at).statistic,
        lambda **at: ratings.f_test(same, **at).statistic,
        lambda **at: ratings.test_equal(**at).statistic,
        lambda **at: ratings.wald_test_terms(**at).table.statistic,
        lambda **at: ratings.t_test_pairwise("in_status", **at).result_frame.coef,
        lambda **at: ratings.compare(0, **at).frame.difference,
        lambda **at: ratings.compare_groups([0, 1], **at).difference,
        lambda **at: ratings.rank_intervals(**at).sort_index(),
        lambda **at: ratings.top_set(3, **at).probability,
        lambda **at: ratings.bottom_set(3, **at).probability,
        lambda **at: ratings.draws(size=5, **at),
        lambda **at: ratings.ranking(which="mean", **at).estimate,
        lambda **at: ratings.predict([(0, 1), (0, "new")], unknown="prior", **at),
        lambda **at: ratings.get_prediction([(0, 1)], **at).se,
        lambda **at: ratings.plot_ranking(**at).axes[0].get_xlim(),
    ]
    for call in calls:
        assert_allclose(call(at=5), call())
        assert not np.allclose(call(at=0), call())


def test_what_was_known_then_does_not_fall_before_the_event():
    rows = drifting(2, waves(12, 12), speeds=(0, 0, 0)).rows
    rows.loc[(rows.target == 3) & (rows.time < 8), "rating"] = 4
    rows.loc[(rows.target == 3) & (rows.time >= 8), "rating"] = 1
    results = Ordinal(rows, drift=True).fit()
    smooth, known = (results.paths(3, smooth=x).estimate[3] for x in (True, False))
    assert known[7] > known[4] - 0.3 and known[8] < known[7] - 1
    assert smooth[8] < known[8] - 0.1 and smooth[7] == pytest.approx(smooth[4], abs=0.2)
    assert known[11] == pytest.approx(smooth[11], abs=0.15)
    assert results.change(4, 11).frame.query("reject").index.tolist() == [3]


def test_plots_draw_a_line_for_each_node(signs, ratings):
    import matplotlib.pyplot as plt

    for results, smooth in ((signs, True), (ratings, False)):
        line = results.plot_paths([2, 1], smooth=smooth).axes[0].lines[0]
        assert_allclose(line.get_ydata(), results.paths(2, smooth=smooth).estimate)
    assert "Common level" in ratings.plot_paths(status="common").axes[0].get_title("left")
    assert "at 4" in ratings.change(1, 4).plot().axes[0].get_ylabel()
    with pytest.raises(sb.OptionError, match="1 to 8 nodes"):
        ratings.plot_paths(range(10))
    plt.close("all")


def test_residuals_and_simulations_take_each_rating_at_its_own_time(ratings, panel, signs, market):
    by_wave = ratings.resid.groupby(panel.sort_values(["source", "target"]).wave.to_numpy()).mean()
    assert by_wave.abs().max() < 0.1 < panel.groupby("wave").rating.mean().std()
    assert ratings.gof(nrep=40).passed and len(signs.fittedvalues) == len(market)
    again = Hurdle(signs.simulate(rng=0), drift=True).fit()
    assert np.corrcoef(again.in_status, signs.in_status)[0, 1] > 0.6
    assert ratings.bootstrap(3, rng=0)[2].shape == (3, len(ratings.params))
    with pytest.raises(sb.NotSupportedError, match="no function of params"):
        ratings.model.loglike(ratings.params)


def test_the_likelihood_ratio_tells_drift_from_none(ratings, panel):
    constant = Ordinal.from_formula("rating ~ (1 | source:target)", panel, drift=False).fit()
    _, pvalue, df = ratings.compare_lr_test(constant)
    assert pvalue < 1e-6 and df == 3
    with pytest.raises(sb.OptionError, match="lacks the drift"):
        constant.compare_lr_test(ratings)


def test_no_drift_is_a_result_at_the_boundary():
    rows = drifting(3, waves(4, 14), speeds=(0, 0, 0), pair=1).rows
    results = Ordinal(rows, drift=True).fit()
    constant = Ordinal.from_formula("rating ~ (1 | source:target)", rows, drift=False).fit()
    assert results.converged and (results.speeds().sd_low == 0).all()
    assert "show no drift" in str(results.summary()) and not results.change(0, 3).frame.reject.any()
    assert 0.97 < results.ranking().se.mean() / constant.ranking().se.mean() < 1.15


def test_intervals_cover_statuses_and_changes():
    covered = []
    for seed in range(12):
        market = drifting(seed, trades(seed, 1500, 100, 4), **FAST, at=[1, 3])
        results, truth = Ordinal(market.rows, drift=True).fit(), market.into - market.into.mean()
        tables = results.ranking(min_edges=1), results.change(1, 3).frame
        pieces = zip(tables, (truth.iloc[:, -1], truth[3] - truth[1]), strict=True)
        covered.append([y[x.index].between(x.ci_low, x.ci_high).mean() for x, y in pieces])
    assert_allclose(np.mean(covered, axis=0), 0.945, atol=0.025)


def test_a_fast_level_has_its_speed_and_its_change_is_covered_between_its_steps():
    """Many ratings fix the mean of each step far better than the level at one time in it."""
    z, speeds = [], []
    for seed in range(3):
        edges, times = trades(seed, 8000, 110, 5), np.linspace(0.13, 4.87, 13)
        market = drifting(seed, edges, speeds=(0, 0, 3), at=times)
        results = Ordinal(market.rows, drift=True).fit()
        speeds.append(results.speeds().sd["common"])
        for before, after in pairwise(times):
            found = results.change(before, after).common
            z.append((found.difference - market.level[after] + market.level[before]) / found.se)
    assert 0.75 < np.std(z) < 1.25 and np.mean(speeds) == pytest.approx(3, rel=0.12)


def test_thresholds_and_the_level_as_known_allow_for_its_drift_within_a_step():
    """The statuses are all 0, or the error of their mean would hide that of the level."""
    thresholds, as_known = [], []
    for seed in range(2):
        edges = trades(seed, 8000, 110, 5)
        market = drifting(seed, edges, starts=(0, 0), speeds=(0, 0, 1), at=edges.time)
        results, level = Ordinal(market.rows, drift=True).fit(), market.level
        path = results.paths(status="common", smooth=False)
        truth = level.reindex(path.index, method="nearest")
        as_known += list((path.estimate - truth + truth.mean()) / path.se)
        for time in path.index[::2]:
            test = results.t_test(f"threshold[2] = {CUTS[1] - truth[time]}", at=time)
            thresholds.append(test.tvalue)
    assert_allclose([np.std(thresholds), np.std(as_known)], 1, atol=0.25)


def test_undirected_ties_drift_too():
    edges = waves(6, 14).query("source < target")
    market = drifting(0, edges, starts=(0, 0), speeds=(0, 0, 0.3))
    rises = (edges.time - 2.5) * ((edges.source == 0) * 1.0 - (edges.target == 13))
    rows = market.rows.assign(rating=np.clip(market.rows.rating + rises.round(), 1, 5))
    results = Ordinal(rows[rows.time < 5], drift=True, directed=False).fit()
    results = results.update(rows[rows.time == 5])
    difference = results.change(0, 5).frame.difference
    assert (difference.idxmax(), difference.idxmin(), results.nobs) == (0, 13, len(rows))
    assert results.speeds().index.tolist() == ["status", "common"]
    assert results.ranking().ratings.eq(6 * 13).all()


def test_reciprocity_and_triads_count_a_pairs_latest_earlier_rating():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        rng.integers([9, 9, 30], size=(260, 3)), columns=["source", "target", "time"]
    )
    rows = (
        rows.query("source != target")
        .drop_duplicates()
        .sort_values(["source", "target"], kind="stable")
    )
    rows["rating"] = rng.choice([-1, 0, 1], len(rows))
    wanted = []
    for i, j, time, _ in rows.itertuples(index=False):
        last = (
            rows[rows.time < time].sort_values("time").groupby(["source", "target"]).rating.last()
        )
        friends = [
            sum(last.get(x) == 1 for x in ((end, k), (k, end))) for end in (i, j) for k in range(9)
        ]
        wanted.append([last.get((j, i)) == 1, np.log1p(np.dot(friends[:9], friends[9:]))])
    rows[["answered", "friends"]] = np.array(wanted, dtype=float)
    built_in = Ordinal.from_formula("rating ~ reciprocity() + triads()", rows, drift=True)
    design = built_in._inner.layers[0].design
    columns = [design.names.index(x) for x in ("reciprocity[positive]", "triads[friend of friend]")]
    assert_allclose(design.matrix[:, columns], rows[["answered", "friends"]])


@pytest.mark.parametrize(
    ("change", "options", "error", "text"),
    [
        (lambda x: x.drop(columns="wave"), {}, sb.NetworkError, "needs the time of each rating"),
        (lambda x: x[x.wave == 2], {}, sb.NetworkError, "several times, and all ratings are of 2"),
        (
            lambda x: x.assign(wave=x.wave.where(x.index > 0)),
            {},
            sb.NetworkError,
            "Some rows have no time",
        ),
        (
            lambda x: x.assign(wave=np.where(x.wave < 3, "wet", "dry")),
            {},
            sb.NetworkError,
            "order of the times",
        ),
        (lambda x: x, {"unrated": 0}, sb.OptionError, "every row counts"),
        (lambda x: x, {"drift": "yes"}, sb.OptionError, "True or False"),
    ],
)
def test_data_that_cannot_drift_are_refused_with_the_cause(panel, change, options, error, text):
    for make in (Ordinal, partial(Ordinal.from_formula, "rating ~ 1")):
        with pytest.raises(error, match=text):
            make(change(panel), **{"drift": True} | options)


def test_times_that_cannot_be_meant_are_refused(signs):
    for call, text in {
        lambda: signs.ranking(at="2019"): "before the first rating, of 2020-01",
        lambda: signs.ranking(at="soon"): "no clear time",
        lambda: signs.change("2021", "2021-01-01"): "two times",
        lambda: signs.change("2026", "2027"): "No node has a rating by 2026",
        lambda: signs.paths(status="activity"): "status",
        lambda: signs.paths([1], status="common"): "belongs to no node",
    }.items():
        with pytest.raises(sb.OptionError, match=text):
            call()


# Updates

TERMS = "rating ~ price + reciprocity() + triads() + (1 | shop)"


@pytest.fixture(scope="module")
def chain(market):
    """A fit to four years, and the rest of the ratings."""
    is_early = market.time < "2024"
    return Hurdle.from_formula(TERMS, market[is_early], drift=True).fit(), market[~is_early]


def test_a_chain_of_saved_updates_stays_near_a_refit(chain, market):
    (results, later), refit = chain, Hurdle.from_formula(TERMS, market, drift=True).fit()
    before, at_once = results.params.copy(), results.update(later)
    for _, batch in later.groupby(later.time.dt.quarter):
        results = saved(results.update(batch))
    assert chain[0].params.equals(before) and results.in_status.index.max() == 159
    ours, theirs = (x.ranking(min_edges=1).sort_index() for x in (results, refit))
    assert (abs(ours.estimate - theirs.estimate) < 0.25 * theirs.se).mean() >= 0.95
    assert (ours.se / theirs.se).mean() == pytest.approx(1, abs=0.1)
    assert_frame_equal(ours[["positive", "negative"]], theirs[["positive", "negative"]])
    assert_allclose(at_once.in_status.sort_index(), results.in_status.sort_index(), atol=1e-3)

    pairs = later[["source", "target", "price", "shop"]].tail(50)
    assert_allclose(*(x.predict(pairs, which="sign") for x in (results, refit)), atol=0.08)
    assert results.predict(pairs).notna().all(axis=None)
    for table in (
        lambda x: x.paths([0, 155]),
        lambda x: x.paths(0, smooth=False),
        lambda x: x.ranking(at="2024-06", min_edges=1),
    ):
        ours, theirs = table(results).align(table(refit), "inner")
        assert len(ours) > 20 and (abs(ours.estimate - theirs.estimate) < 0.5 * theirs.se).all()
    assert f"taken in by update(): {len(later):,}" in str(results.summary())
    assert len(results.rank_intervals(min_edges=1)) == len(
        results.ranking(which="sign", min_edges=1)
    )


def test_an_update_moves_a_node_the_way_of_its_ratings_and_leaves_the_others(signs):
    rows = pd.DataFrame({"source": range(1, 9), "target": 0, "rating": -1, "time": "2025-02-01"})
    moved = signs.update(rows).in_status - signs.in_status
    assert moved[0] < -0.3 and (moved.drop(0) == 0).all()


def test_waves_with_names_and_words_are_updated_by_name(panel):
    words = ["awful", "poor", "fair", "good", "great"]
    rows = panel.assign(
        wave=[f"T{k + 1}" for k in panel.wave], rating=np.take(words, panel.rating - 1)
    )
    results = (
        Ordinal(rows[rows.wave != "T6"], levels=words, drift=True)
        .fit()
        .update(rows[rows.wave == "T6"])
    )
    plain = Ordinal(panel[panel.wave < 5], drift=True).fit().update(panel[panel.wave == 5])
    assert_allclose(results.change("T2", "T6").frame.z, plain.change(1, 5).frame.z)
    with pytest.raises(sb.NetworkError, match="comes before 'T6'"):
        results.update(rows.head(3).assign(wave="T0"))


@pytest.mark.parametrize("model", [Hurdle, Ordinal])
def test_a_node_that_was_absent_from_the_window_joins_as_a_new_one_does(market, model):
    whole, now = sb.SignedNetwork.from_edges(market, sign="rating"), "2023-12-01"
    of_rows = model(market[market.time < now], drift=True).fit()
    of_rows = of_rows.update(market[market.time >= now])
    of_window = model(whole.window(end=now, present="active"), drift=True).fit()
    assert np.isnan(of_window.in_status[155])
    of_window = saved(of_window.update(whole.window(now, present="active")))
    assert_allclose(of_window.in_status[of_rows.in_status.index], of_rows.in_status, atol=0.02)
    pairs = [(155, 3), (3, 155), (2, 3)]
    assert_allclose(of_window.predict(pairs), of_rows.predict(pairs), atol=0.002)


def test_new_nodes_keep_to_their_mode():
    rows = drifting(0, trades(0, 500, 30, 4), **FAST).rows
    read = partial(sb.SignedNetwork.from_edges, sign="rating", two_mode=True)
    results = Ordinal(read(rows), drift=True).fit()
    later = pd.DataFrame({"source": [99, 1], "target": [1, 99], "rating": 5, "time": 5.0})
    results = results.update(read(later))
    assert (results.in_status.isna() == results.out_status.notna()).all()
    assert results.in_status.notna().sum() == results.out_status.notna().sum() == 31
    assert results.update(later.assign(time=6.0)).in_status.index.equals(results.in_status.index)


@pytest.mark.parametrize(
    ("change", "error", "text"),
    [
        (
            lambda x: x.assign(time=START),
            sb.NetworkError,
            "from before 2023-12.*Fit the model again",
        ),
        (lambda x: x.drop(columns="time"), sb.NetworkError, "has no times"),
        (lambda x: x.assign(time=7), sb.NetworkError, "Write them in one way"),
        (lambda x: x.drop(columns="price"), sb.FormulaError, "needs the column 'price'"),
        (lambda x: x.assign(price=np.nan), sb.FormulaError, "price"),
        (lambda x: x.assign(shop=np.nan), sb.FormulaError, "no one 'shop'"),
        (lambda x: x.assign(rating=0), sb.NetworkError, "no rating"),
        (lambda x: x.head(0), sb.NetworkError, "at least one row"),
        (lambda x: "later.csv", sb.NetworkError, "DataFrame or a SignedNetwork"),
    ],
)
def test_rows_that_cannot_be_taken_in_are_refused_with_the_cause(chain, change, error, text):
    with pytest.raises(error, match=text):
        chain[0].update(change(chain[1].head(5)))


def test_the_last_wave_cannot_be_given_twice_nor_a_new_level(ratings, panel):
    with pytest.raises(sb.NetworkError, match="already has the rating"):
        ratings.update(panel[panel.wave == 5])
    with pytest.raises(sb.NetworkError, match="never had the level 9"):
        ratings.update(panel.head(2).assign(wave=6, rating=9))
    with pytest.raises(sb.NotSupportedError, match="results of update"):
        ratings.update(panel.head(2).assign(wave=6)).gof()


def test_a_new_node_needs_its_attributes(panel):
    nodes = pd.DataFrame({"age": np.arange(11) % 3})
    results = Ordinal.from_formula("rating ~ receiver(age)", panel, nodes=nodes, drift=True).fit()
    later = pd.DataFrame({"source": [0], "target": [10], "rating": [5], "wave": [6]})
    assert results.update(later).in_status[10] > 0
    with pytest.raises(sb.FormulaError, match="Give it a row in nodes="):
        results.update(later.assign(target=11))


def test_saved_results_answer_as_before(ratings, panel):
    later = panel[panel.wave == 0].assign(wave=6)
    for results in (ratings, ratings.update(later)):
        again = saved(results)
        assert type(again) is type(results) and str(again.summary()) == str(results.summary())
        assert_frame_equal(again.paths(), results.paths())
        assert_allclose(
            again.update(later.assign(wave=8)).bse, results.update(later.assign(wave=8)).bse
        )
    assert pickle.loads(pickle.dumps(ratings.model)).fit().params.equals(ratings.params)


@pytest.mark.parametrize("seed", [6, 11, 15, 20, 23])
def test_a_rare_sign_and_a_poorly_known_scale_leave_the_errors_in_bounds(seed):
    """In these markets the information of the variances is all but indefinite."""
    rows = drifting(seed, trades(seed, 1500, 60, 2), starts=(0, 0), speeds=(0, 1.2, 0), cuts=[-3.5])
    results = Hurdle(rows.rows, drift=True).fit()
    assert results.bse["Intercept"] < 2.5
    assert results.ranking(which="sign").query("negative == 0").estimate.min() > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_a_common_level_of_few_waves_converges_and_is_never_taken_as_known(seed):
    results = Ordinal(drifting(seed, waves(3, 15, 10), pair=1, at=(0, 2)).rows, drift=True).fit()
    assert results.converged and results.speeds().sd["common"] > 0.05


# Where drift meets the rest


@pytest.fixture(scope="module")
def signed_panel(panel):
    return panel.query("(source + 2 * target) % 5 > 0").assign(
        rating=lambda x: np.where(x.rating > 2, 1, -1)
    )


@pytest.mark.parametrize(
    "make",
    [partial(Hurdle, drift=True), partial(Hurdle.from_formula, "rating ~ (1 | source:target)")],
)
def test_residuals_and_the_null_model_count_every_row_of_signs(signed_panel, make):
    results, signs = make(signed_panel).fit(), signed_panel.rating.value_counts()
    totals = results.node_residuals().sum()
    assert totals[["in_positive", "in_negative"]].tolist() == [signs[1], signs[-1]]
    assert totals.in_negative_expected == pytest.approx(signs[-1], rel=0.05)
    edges = results.model.network.n_edges
    counts = np.array([signs, [edges, 90 - edges]])
    assert results.llnull == pytest.approx(np.sum(counts * np.log(counts.T / counts.sum(1)).T))
    assert 0 < results.prsquared < 1 and results.llr > 0 and results.gof(nrep=30).passed


def test_drift_is_tested_against_none_with_terms_that_count_earlier_ratings():
    rows = drifting(0, trades(0, 170, 20, 4), **FAST).rows
    drift, constant = (
        Ordinal.from_formula("rating ~ reciprocity()", rows, drift=x).fit() for x in (True, False)
    )
    assert drift.compare_lr_test(constant)[2] == 3


def test_a_node_that_is_named_before_its_first_rating_is_refused(signs):
    for nodes in ((0, [1, 155]), (155,)):
        with pytest.raises(sb.OptionError, match="155 had no rating by that time"):
            signs.compare(*nodes, at="2021")
    assert signs.compare(0, at="2021").frame.index.max() < 150
    for call in (
        partial(signs.compare_groups, [0, 1], [2, 155]),
        partial(signs.test_equal, [0, 1, 155]),
        partial(signs.t_test_pairwise, "in_status", nodes=[0, 155]),
    ):
        with pytest.raises(sb.OptionError, match="155 had no rating by that time"):
            call(at="2021")


def test_tests_of_all_nodes_take_those_that_are_ranked_at_the_time(signs):
    there, half = signs.ranking(at="2021").index, pd.Series(np.arange(160) % 2)
    assert len(there) <= 150
    with pytest.warns(sb.ApproximationWarning):
        assert signs.test_equal(at="2021").df_denom == len(there) - 1
    rest = signs.compare_groups([0, 1], there.drop([0, 1]), at="2021")
    assert_frame_equal(signs.compare_groups([0, 1], at="2021"), rest)
    with pytest.warns(sb.DataWarning, match="Left out"):
        halves = signs.compare_groups(half, at="2021")
    assert_frame_equal(halves, signs.compare_groups(half[there], at="2021"))
    # A table of groups, or among=, may list later nodes too.
    assert set(signs.ranking(by=half, among=half.index, at="2021").index) == set(there)


def test_an_undirected_tie_may_be_written_either_way_round_at_each_time():
    rows = drifting(0, waves(4, 8).query("source < target"), **FAST).rows
    is_odd = rows.time % 2 == 1
    turned = rows.assign(
        source=rows.source.mask(is_odd, rows.target), target=rows.target.mask(is_odd, rows.source)
    )
    backward = sb.SignedNetwork.from_edges(turned, sign="rating", nodes=range(7, -1, -1))
    plain, other = (Ordinal(x, drift=True, directed=False).fit() for x in (rows, backward))
    assert other.nobs == len(rows)
    assert_allclose(other.in_status.sort_index(), plain.in_status, atol=1e-3)
    with pytest.raises(sb.NetworkError, match="already has the rating"):
        other.update(rows[rows.time == 3])


def test_many_small_updates_leave_the_level_as_sure_as_one_does(signs, market):
    days = market.time.max() + pd.to_timedelta(np.arange(18, 30), "D")
    rows = pd.DataFrame({"source": range(12), "target": range(1, 13), "rating": 1, "time": days})
    one_by_one = signs
    for k in range(12):
        one_by_one = one_by_one.update(rows[k : k + 1])
    assert_allclose(one_by_one.params, signs.update(rows).params, atol=1e-6)


def test_new_nodes_join_the_group_of_those_whom_they_reach():
    rows = drifting(0, waves(3, 6, 2), **FAST).rows
    network = sb.SignedNetwork.from_edges(rows, sign="rating")
    results = Ordinal(network.restrict(within=pd.Series(np.arange(12) // 6)), drift=True).fit()
    later = pd.DataFrame({"source": [20, 21], "target": [11, 20], "rating": 5, "time": 3})
    fit = results.update(later)._inner
    assert fit.spec.data.groups[-2:].tolist() == [1, 1]
    assert len(set(fit.ranked.classes()[6:])) == 1
