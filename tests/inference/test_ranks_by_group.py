"""Ranks within groups, the bottom set, and tests against chosen nodes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import sbstats as sb

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


def school(seed, count=4, size=12):
    """Classes with levels of their own, the true in-statuses, and each pupil's class."""
    rng, room = np.random.default_rng(seed), pd.Series(np.repeat(np.arange(count), size))
    source, target = np.nonzero(
        np.equal.outer(*[room.to_numpy()] * 2) & ~np.eye(len(room), dtype=bool)
    )
    out, truth = rng.normal(0, 1.2, (2, len(room)))
    rating = np.searchsorted(
        [-2, -1, 1, 2], out[source] + truth[target] + rng.logistic(size=len(source))
    )
    rows = pd.DataFrame({"source": source, "target": target, "sign": rating - 2})
    return sb.SignedNetwork.from_edges(rows).restrict(within=room), pd.Series(truth), room


@pytest.fixture(scope="module")
def ordinal():
    return sb.OrdinalRatingModel(school(0)[0]).fit()


ROOM = school(0)[2]


def test_estimates_and_errors_are_those_of_a_status_less_its_groups_mean(ordinal):
    table = ordinal.ranking(by=ROOM).sort_index()
    same = np.equal.outer(*[ROOM.to_numpy()] * 2)
    contrasts = pd.DataFrame(np.eye(48) - same / 12, columns=[f"in_status[{k}]" for k in range(48)])
    test = ordinal.t_test(contrasts)
    assert_allclose(table[["estimate", "se"]].T, [test.effect, test.sd], atol=1e-9)
    assert table["rank"].equals(
        table.groupby("group")["estimate"].rank(ascending=False).astype(int)
    )
    assert ordinal.ranking(by=ROOM.to_dict(), top=2).groupby("group").size().eq(2).all()


def test_intervals_of_statuses_and_ranks_cover_within_groups():
    statuses, ranks, together = [], [], []
    for seed in range(30):
        network, truth, room = school(seed)
        results = sb.OrdinalRatingModel(network).fit()
        table, joint = (
            results.ranking(by=room).sort_index(),
            results.rank_intervals(by=room).sort_index(),
        )
        centred, rank = (
            truth - truth.groupby(room).transform("mean"),
            truth.groupby(room).rank(ascending=False),
        )
        statuses.append(centred.between(table["ci_low"], table["ci_high"]))
        ranks.append(rank.between(table["rank_low"], table["rank_high"]))
        together.append(rank.between(joint["rank_low"], joint["rank_high"]).all())
    assert 0.93 < np.mean(statuses) < 0.97 and 0.95 < np.mean(ranks) < 0.995
    assert np.mean(together) >= 0.9


def test_groups_must_be_comparable_and_a_node_without_one_is_named(ordinal):
    beta = sb.SignedBetaModel(school(0)[0]).fit()
    assert beta.ranking(by=ROOM).iloc[:, :-2].equals(beta.ranking())
    assert beta.ranking(by=pd.Series(np.arange(48) // 6))["rank_high"].max() == 6
    with pytest.raises(sb.OptionError, match="different groups"):
        beta.ranking(by=ROOM % 2)
    with pytest.warns(sb.DataWarning, match="having no group: 0, 1"):
        table = ordinal.ranking(by=ROOM[2:].mask(ROOM.index[2:] == 47, 9))
    assert len(table) == 46 and table.loc[47, ["rank", "rank_high", "se"]].tolist() == [1, 1, 0]
    with pytest.raises(sb.OptionError, match="Give a Series"):
        ordinal.ranking(by="class")


@pytest.mark.parametrize("model", [sb.OrdinalRatingModel, sb.SignedBetaModel])
def test_the_bottom_set_is_the_top_set_from_below(model):
    results = model(school(1, count=1, size=30)[0]).fit()
    bottom, top = results.bottom_set(8), results.top_set(22).iloc[::-1]
    assert bottom.index.equals(top.index) and bottom["possible"].any()
    assert bottom["certain"].equals(~top["possible"]) and bottom["possible"].equals(~top["certain"])
    if "probability" in top:
        assert_allclose(bottom["probability"], 1 - top["probability"], atol=1e-12)


def test_each_group_has_its_own_bottom(ordinal):
    assert_allclose(ordinal.bottom_set(3, by=ROOM).groupby("group")["probability"].sum(), 3)


def test_a_comparison_among_some_nodes_adjusts_for_those_alone():
    results = sb.SignedBetaModel(school(1, count=1, size=30)[0]).fit()
    edges = results.ranking()[["positive", "negative"]].sum(axis=1).sort_index()
    chosen = [node for node in range(1, 20) if edges[node] >= edges.median()]
    found = results.compare(0, among=range(20), min_edges=int(np.ceil(edges.median())))
    assert 1 < len(chosen) < 19 and found.frame.equals(results.compare(0, chosen).frame)
    with pytest.raises(sb.OptionError, match="no other node"):
        results.compare(0, among=[0])


def test_each_group_is_drawn_in_a_panel_of_its_own(ordinal):
    table = ordinal.ranking(by=ROOM)
    for draw, column in ((ordinal.plot_ranking, "estimate"), (ordinal.plot_rank_intervals, "rank")):
        figure = draw(by=ROOM)
        for panel, (name, part) in zip(figure.axes, table.groupby("group"), strict=True):
            assert panel.get_title("left") == str(name)
            assert [x.get_text() for x in panel.get_yticklabels()] == list(map(str, part.index))
            assert_allclose(panel.lines[0].get_xdata(), part[column])
        assert len({panel.get_xlim() for panel in figure.axes}) == 1
        pyplot.close(figure)


def test_dropped_nodes_take_their_edges_and_pairs_with_them():
    network = school(0)[0]
    rest = network.drop([0, 13])
    kept = network.ratings.query("source not in (0, 13) and target not in (0, 13)")
    assert rest.ratings.equals(kept.reset_index(drop=True)) and rest.n_pairs == 2 * 110 + 2 * 132
    assert "Nodes dropped: 2 (0, 13)" in str(rest.report) and network.drop(0).n_nodes == 47
    with pytest.raises(sb.UnknownNodeError):
        network.drop([99])
    with pytest.raises(sb.NetworkError, match="every node"):
        network.drop(network.nodes)
