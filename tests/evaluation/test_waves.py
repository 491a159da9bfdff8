from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit

import sbstats as sb
from sbstats._facade import inner
from sbstats.errors import (
    ApproximationWarning,
    DataWarning,
    EstimationError,
    NetworkError,
    OptionError,
    UnknownNodeError,
)
from sbstats.fits import persistence

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.errors.MisfitWarning")
BETA = partial(sb.SignedBetaModel, kappa=0.05)


def two_waves(n, carried, rng, shift=0.0, hurdle=False):
    """Two matrices, in which a pair keeps its random numbers with the chance `carried`."""
    rng = np.random.default_rng(rng)
    linear = -0.5 + rng.normal(0, 0.5, (n, 1)) + rng.normal(0, 0.5, n)
    first = rng.random((2, n, n))
    second = np.where(rng.random((n, n)) < carried, first, rng.random((2, n, n)))
    for (u, v), p in ((first, expit(linear)), (second, expit(linear + shift))):
        y = (u < 0.8) * np.sign(p - v) if hurdle else 1.0 * (u < p) - (v < 0.05 * (1 - p))
        yield pd.DataFrame(y * (1 - np.eye(n)))


def fit(frames, model=BETA, **options):
    networks = [sb.SignedNetwork.from_adjacency(y, missing="unobserved") for y in frames]
    return sb.fit_waves(dict(enumerate(networks, 1)), model, **options)


def z_values(runs, carried, model=BETA, cut=lambda frames: frames, **design):
    waves = (cut(list(two_waves(60, carried, run, **design))) for run in range(runs))
    return np.concatenate([fit(frames, model).change(1, 2).frame["z"] for frames in waves])


@pytest.mark.parametrize("carried", [0, 0.7, 0.95])
def test_a_test_of_no_change_keeps_its_level(carried):
    assert 0.035 <= np.mean(np.abs(z_values(40, carried)) > 1.96) <= 0.065


def test_pairs_of_one_wave_alone_add_their_noise():
    def cut(frames):
        frames[0].iloc[15:25] = np.nan
        return [frames[0].iloc[:-10, :-10], frames[1].iloc[:9:-1, :9:-1]]

    assert 0.9 < z_values(25, 0.95, cut=cut).std() < 1.08


def test_with_priors_the_level_is_at_most_the_stated_one():
    model = partial(sb.SignedHurdleModel, prior_sd=(0.5, 0.5))
    assert 0.4 < z_values(8, 0.7, model, hurdle=True).std() < 1

    def other_raters(frames):
        frames[0].iloc[:20] = frames[1].iloc[40:] = np.nan
        return frames

    assert 0.4 < z_values(8, 0.95, model, other_raters, hurdle=True).std() < 1


def test_each_node_gets_its_own_persistence_where_they_differ():
    carried = 0.95 * (np.arange(200) % 2)
    fits = fit(two_waves(200, carried, 0))
    both, same = (inner(fits[1]), inner(fits[2])), (np.arange(200),) * 2
    found = persistence.persistence(both, "in_status", same).of_nodes
    assert found[::2].mean() == pytest.approx(0, abs=0.05)
    assert found[1::2].mean() == pytest.approx(0.95, abs=0.05)


@pytest.mark.parametrize("method", ["mle", "moments"])
def test_the_sum_over_edges_agrees_with_the_sum_over_all_pairs(method):
    frames = list(two_waves(120, 0.6, 1))
    fits = fit(frames, BETA(frames[0]).fit(method=method))
    scores = []
    for results in fits.values():
        model, y = results.model, results.model.endog
        rows = inner(model).observations()
        source, target = rows.source, rows.target
        slope = inner(model).layers[0].derivatives(inner(results).values, source, target, y)[1]
        scores.append(slope if method == "mle" else y - results.predict(which="mean"))
    assert fits.change(1, 2).persistence == pytest.approx(np.corrcoef(scores)[0, 1], abs=0.005)


def test_last_waves_tie_as_a_covariate_leaves_no_correlation():
    first, second = two_waves(60, 0.7, 2)

    def model(network):
        if network == sb.SignedNetwork.from_adjacency(first):
            return BETA(network)
        tie = {"tie": (first > 0).astype(float)}
        return sb.SignedBetaModel.from_formula("sign ~ tie", network, dyads=tie, kappa=0.05)

    assert abs(fit([first, second], model).change(1, 2).persistence) < 0.05


def test_changes_are_found_with_the_right_sign_and_few_false_ones():
    shift, found = np.repeat([1.5, -1.5, 0], [4, 4, 52]), []
    for run in range(10):
        frame = fit(two_waves(60, 0.7, run, shift)).change(1, 2).frame
        found.append(frame["reject"] * np.sign(frame["difference"]))
    found = np.array(found)
    assert (found * shift > 0).sum() > 0.7 * 80
    assert (found[:, 8:] != 0).sum() < 0.05 * (found != 0).sum()


def test_the_interval_of_a_node_that_changed_covers_and_agrees_with_the_test():
    shift = np.repeat([1.0, -1.0, 0], [1, 1, 28])
    frames = [fit(two_waves(30, 0.9, run, shift)).change(1, 2).frame for run in range(100)]
    rows, truth = pd.concat(frames), np.tile(shift, 100)
    covered = (rows["ci_low"] <= truth) & (truth <= rows["ci_high"])
    assert 0.93 <= covered[truth != 0].mean() < 1
    assert covered[truth == 0].equals(rows["pvalue"][truth == 0] >= 0.05)


def test_the_table_is_relative_to_the_shared_nodes_with_their_error():
    first, second = two_waves(30, 0.5, 3)
    frames = [first.iloc[:-6, :-6], second.iloc[4:, 4:]]
    fits = fit(frames, lambda net: sb.SignedHurdleModel(net, prior_sd=(1, 1)))
    shared = range(4, 24)
    for status in ("in", "popularity"):
        table = fits.table(status).xs(1, level="wave")
        assert table.loc[shared, "estimate"].mean() == pytest.approx(0, abs=1e-12)
        block = inner(fits[1]).spec.block_of(status)
        positions = inner(fits[1]).parameters.block(block)
        covariance = inner(fits[1]).covariance.restrict(positions)
        rows = np.eye(24) - np.isin(range(24), shared) / 20
        dense = covariance.dense()
        np.fill_diagonal(dense, covariance.diagonal())
        assert table["se"].to_numpy() == pytest.approx(np.diag(rows @ dense @ rows.T) ** 0.5, 0.01)
    estimate = fits.table("in")["estimate"].unstack().loc[shared]
    change = fits.change(1, 2)
    assert change.frame["difference"].tolist() == pytest.approx(list(estimate[2] - estimate[1]))
    assert "not tested, with no data in a wave: 10" in str(change)


def test_a_change_has_the_columns_of_a_comparison_and_turns_with_the_waves():
    fits = fit(two_waves(30, 0.5, 4))
    forth, back = fits.change(1, 2, "out").frame, fits.change("2", "1", "out").frame
    assert list(forth.columns) == list(fits[1].compare(0).frame.columns)
    assert forth["z"].tolist() == pytest.approx(list(-back["z"]))
    rise = fits.change(1, 2, "out", alternative="larger").frame
    assert (rise["pvalue"] < 0.5).equals(forth["difference"] > 0)
    edges = fits.table()[["positive", "negative"]].sum(axis=1).groupby("node").sum()
    assert list(fits.change(1, 2, min_edges=25).frame.index) == list(edges.index[edges >= 25])


def test_the_ordinal_model_counts_ratings_for_min_edges():
    frames = [(y != 0) * (y + 3) for y in two_waves(15, 0.5, 4, hurdle=True)]
    received = sum((y != 0).sum() for y in frames)
    rated = [sparse.csr_array(y) for y in frames]
    tested = fit(rated, partial(sb.OrdinalRatingModel, prior_sd=(1, 1))).change(1, 2, min_edges=23)
    assert list(tested.frame.index) == list(received.index[received >= 23]) != list(range(15))


def test_equal_waves_show_no_change():
    first, _ = two_waves(30, 0, 5)
    assert fit([first, first]).change(1, 2).frame["pvalue"].tolist() == pytest.approx([1] * 30)


def test_a_function_may_fit_its_own_model():
    fits = fit(two_waves(30, 0, 5), lambda network: BETA(network).fit(method="firth"))
    assert [results.method for results in fits.values()] == ["firth", "firth"]


def test_workers_change_no_number():
    from joblib import parallel_config

    frames = list(two_waves(20, 0.5, 6))
    with parallel_config("threading"):
        pd.testing.assert_frame_equal(fit(frames, n_jobs=2).table(), fit(frames).table())


def test_a_wave_that_cannot_be_fitted_is_reported_and_the_others_are_kept():
    first, second = two_waves(30, 0.5, 7, hurdle=True)
    model = partial(sb.SignedHurdleModel, prior_sd=(1, 1))
    with pytest.warns(DataWarning, match="Wave 2 is left out.*same sign"):
        fits = fit([first, first.abs(), second], model)
    assert (list(fits), list(fits.failures), 2 in fits) == ([1, 3], [2], False)
    assert "same sign" in repr(fits).replace("\n    ", " ")
    with pytest.raises(OptionError, match="Wave 2 was not fitted.*same sign"):
        fits.change(1, 2)
    with pytest.raises(KeyError, match="no wave 4"):
        fits[4]
    with pytest.raises(EstimationError, match="No wave can be fitted"):
        fit([first.abs()], model)


def test_waves_that_share_few_nodes_or_none_say_so():
    first, second = two_waves(20, 0, 8)
    apart = fit([first, second.rename(index=str, columns=str)])
    for ask in (apart.table, partial(apart.change, 1, 2)):
        with pytest.raises(NetworkError, match="labels in the same way"):
            ask()
    later = second.set_axis(range(18, 38)).set_axis(range(18, 38), axis=1)
    with pytest.warns(ApproximationWarning, match="only 2"):
        fit([first, later]).table()


def test_bad_arguments_are_named():
    frames = list(two_waves(20, 0, 9))
    with pytest.raises(OptionError, match=r"dict.*waves\(\)"):
        sb.fit_waves(frames, BETA)
    with pytest.raises(OptionError, match="not a str"):
        fit(frames, str)
    with pytest.raises(OptionError, match="both are 1"):
        fit(frames).change(1, 1)
    with pytest.raises(UnknownNodeError):
        fit(frames).plot([99])


def test_the_figures_show_the_numbers_of_the_tables():
    from matplotlib.figure import Figure

    first, second = two_waves(30, 0.9, 10, shift=3 * np.eye(30)[7])
    fits = fit([first, second.iloc[1:, 1:]])
    paths, changes = Figure().subplots(2)
    fits.plot([0, 7], ax=paths)
    lines = {line.get_label(): line.get_ydata() for line in paths.lines}
    assert list(lines["7"]) == fits.table().loc[7, "estimate"].tolist()
    assert np.isnan(lines["0"]).tolist() == [False, True]
    change = fits.change(1, 2)
    change.plot(ax=changes)
    ((before, after),) = changes.lines[2].get_xydata()
    assert after - before == pytest.approx(change.frame.loc[7, "difference"])
    assert changes.texts[0].get_text() == "7"


def test_the_dutch_college_runs_from_its_nearly_empty_first_wave(real_file):
    frame = pd.read_csv(real_file("dutch-college-ratings.csv"))
    network = sb.SignedNetwork.from_edges(frame, sign="rating", signs={1: 0})
    fits = sb.fit_waves(network.waves(), sb.SignedBetaModel)
    with pytest.warns(sb.ApproximationWarning, match="differ in density"):
        assert fits.table().shape == (32 * 7, 6)
    assert fits.change(1, 2).persistence < fits.change(4, 5).persistence


def test_the_summary_of_a_change_goes_by_evidence_and_explains_its_threshold():
    waves = {k: sb.datasets.paper_design(30, rng=k).network for k in (1, 2)}
    change = sb.fit_waves(waves, lambda net: sb.SignedBetaModel(net).fit()).change(1, 2, alpha=1e-9)
    summary = change.summary(top=8)
    shown = [int(row[0]) for row in summary.tables[1].data[1:]]
    assert shown == list(change.frame["pvalue"].sort_values().index[:8])
    assert "FDR bound limits" in summary.notes[2] and "threshold is 0 because" in summary.notes[2]


def test_a_quarter_names_its_wave_without_a_warning_from_pandas():
    edges = sb.datasets.paper_design(30, rng=0).network.to_frame()
    both = pd.concat([edges.assign(time="2013-02-01"), edges.assign(time="2013-05-01")])
    fits = sb.fit_waves(
        sb.SignedNetwork.from_edges(both, time="time").waves("QS"), sb.SignedHurdleModel
    )
    assert len(fits.change("2013Q1", "2013Q2").frame) == 30
