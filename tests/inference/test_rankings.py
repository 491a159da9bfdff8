"""Rankings among some nodes, from the bottom, and within groups that share no pair."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from sbstats.inference import rank_bounds
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

CLASSES = pd.Series(np.repeat(["a", "b", "c"], 20))


@pytest.fixture(scope="module")
def whole():
    return sb.SignedBetaModel(sb.datasets.paper_design(60, 0.2, rng=1).network, kappa=0.2).fit()


@pytest.fixture(scope="module")
def school(whole):
    """Three classes, in which pupil 3 was absent."""
    senders = [node for node in range(60) if node != 3]
    network = whole.model.network.restrict(within=CLASSES, senders=senders)
    return sb.SignedBetaModel(network, kappa=0.2).fit(method="firth", cov_type="exact")


@pytest.fixture(scope="module")
def class_b(whole):
    matrix = whole.model.network.to_sparse().toarray()[20:40, 20:40]
    network = sb.SignedNetwork.from_adjacency(matrix, nodes=range(20, 40))
    return sb.SignedBetaModel(network, kappa=0.2).fit(method="firth", cov_type="exact")


def test_the_bottom_is_the_end_of_the_ranking(whole):
    full = whole.ranking()
    assert whole.ranking(bottom=4).equals(full.tail(4))
    assert whole.ranking(top=2, bottom=3).equals(full.iloc[[0, 1, -3, -2, -1]])
    assert whole.ranking(top=50, bottom=50).equals(full)


def test_among_and_min_edges_change_the_ranks_but_not_the_estimates(whole):
    full = whole.ranking()
    enough = full[full["positive"] + full["negative"] >= 25]
    wanted = enough[enough.index < 30]
    found = whole.ranking(among=range(30), min_edges=25)
    assert 2 < len(found) < 30
    assert found.drop(columns="rank").equals(wanted.drop(columns="rank"))
    assert found["rank"].tolist() == list(range(1, len(found) + 1))
    intervals = whole.top_set(2, among=range(30), min_edges=25)
    assert intervals["rank"].equals(found["rank"]) and intervals["rank_high"].max() == len(found)
    with pytest.raises(sb.OptionError, match="the most is"):
        whole.ranking(min_edges=1000)
    with pytest.raises(sb.OptionError, match="not among the ranked"):
        whole.rank_intervals(among=[1, 2], nodes=[3])


def test_figures_show_the_bottom(whole):
    lowest = list(map(str, whole.ranking(bottom=3).index))
    for plot in (whole.plot_ranking, whole.plot_rank_intervals):
        labels = [text.get_text() for text in plot(bottom=3).axes[0].get_yticklabels()]
        assert labels == lowest


def test_a_group_is_ranked_as_if_it_were_fitted_alone(school, class_b):
    table = school.ranking().query("group == 'b'").drop(columns="group")
    assert table.index.equals(class_b.ranking().index)
    assert_allclose(table, class_b.ranking(), atol=1e-6)
    assert_allclose(
        school.compare(20).frame.astype(float), class_b.compare(20).frame.astype(float), atol=1e-6
    )
    assert_allclose(school.bse[class_b.bse.index], class_b.bse, atol=1e-6)
    assert school.ranking(top=2)["group"].tolist() == list("aabbcc")
    assert school.rank_intervals()["rank_high"].max() == 20
    assert school.test_equal().df_denom == 57
    assert len(school.t_test_pairwise("in_status").result_frame) == 3 * 190


def test_the_joint_test_is_the_sum_of_the_groups_own(school):
    for results in (school, school.model.fit()):
        own = [results.test_equal(CLASSES.index[name == CLASSES]).statistic for name in "abc"]
        assert results.test_equal().statistic == pytest.approx(sum(own))


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.compare(0, 20),
        lambda r: r.t_test("in_status[0] = in_status[20]"),
        lambda r: r.wald_test("out_status[0] = out_status[1] = out_status[59]"),
        lambda r: r.test_equal([0, 1, 40]),
        lambda r: r.t_test_pairwise("in_status", nodes=[0, 20]),
        lambda r: r.compare_groups(CLASSES, population=False),
        lambda r: r.ranking(by=False),
        lambda r: r.predict([(0, 20)]),
    ],
)
def test_a_contrast_across_groups_is_an_error_that_says_why(school, call):
    with pytest.raises(sb.OptionError, match="No observed pairs connect them"):
        call(school)


def test_sets_that_are_balanced_over_the_groups_can_be_compared(school):
    found = school.compare_groups([0, 20], [1, 21]).iloc[0]
    test = school.t_test("in_status[0] + in_status[20] = in_status[1] + in_status[21]")
    assert found["z"] == pytest.approx(test.tvalue.item())


def test_a_status_without_an_observed_pair_does_not_exist(school):
    assert np.isnan(school.out_status[3]) and "out_status[3]" not in school.params
    assert 3 not in school.ranking("out").index and 3 in school.ranking("in").index
    assert_allclose(school.ranking("out").groupby("group")["estimate"].mean(), 0, atol=1e-12)
    assert "out-status of 1 node" in " ".join(str(school.summary2()).split())
    for call in (lambda: school.compare(3, status="out"), lambda: school.t_test("out_status[3]")):
        with pytest.raises(sb.OptionError, match="no observed pair"):
            call()


def test_draws_have_the_estimates_mean_and_standard_error(school):
    draws, table = school.draws("in", size=4000, rng=0), school.ranking().sort_index()
    assert_allclose(draws.mean(), table["estimate"], atol=0.1)
    assert_allclose(draws.std(), table["se"], rtol=0.06)


def test_a_sender_of_negative_edges_alone_is_warned_of():
    edges = examples.sparse(800, seed=0, level=-6.5, kappa=1e-4).to_frame().query("source != 0")
    repressed = pd.DataFrame({"source": 0, "target": range(1, 84), "sign": -1})
    network = sb.SignedNetwork.from_edges(pd.concat([edges, repressed]))
    for kappa in ("mixture", "common"):
        with pytest.warns(sb.MisfitWarning, match="sends? far more.*Node 0 has 83"):
            sb.SignedBetaModel(network, kappa=kappa).fit()


@pytest.fixture(scope="module")
def ties(whole):
    return sb.SignedNetwork.from_edges(whole.model.network.to_frame().query("source < target"))


def test_the_two_modes_of_undirected_ties_cannot_be_compared(ties):
    network = ties.restrict(senders=range(30), receivers=range(30, 60))
    results = sb.SignedBetaModel(network, kappa=0.2, directed=False).fit()
    assert results.t_test("status[1] + status[40]").sd > 0
    for call in (lambda: results.t_test("status[1] = status[40]"), lambda: results.compare(1, 40)):
        with pytest.raises(sb.OptionError, match="different groups"):
            call()


@pytest.mark.parametrize("formula", ["sign ~ 1", "sign ~ same(odd)"])
@pytest.mark.parametrize("directed", [True, False])
def test_the_level_of_each_group_is_counted_once(whole, ties, directed, formula):
    network = (whole.model.network if directed else ties).restrict(within=CLASSES)
    nodes = pd.DataFrame({"odd": np.arange(60) % 2})
    model = sb.SignedBetaModel.from_formula(
        formula, network, nodes=nodes, kappa=0.2, directed=directed
    )
    fits = [model.fit(method="firth", cov_type=kind) for kind in ("observed", "exact")]
    pairs = [(i, j) for i in range(20) for j in range(20) if i != j]
    assert_allclose(*(fit.get_prediction(pairs, average=True).se for fit in fits), rtol=0.04)
    if not directed:
        assert_allclose(
            *(fit.compare_groups(CLASSES, population=False)["se"] for fit in fits), rtol=0.04
        )
        assert_allclose(*(fit.ranking()["se"] for fit in fits), rtol=0.06)
        own = [fits[0].test_equal(CLASSES.index[name == CLASSES]).statistic for name in "abc"]
        assert fits[0].test_equal().statistic == pytest.approx(sum(own), rel=0.01)
        assert_allclose(np.diag(fits[0].cov_params()), pickle.loads(pickle.dumps(fits[0])).bse ** 2)


def test_many_groups_get_a_bound_that_is_nearly_as_sharp(school, monkeypatch):
    sharp = school.rank_intervals()
    monkeypatch.setattr(rank_bounds, "_MAX_DEFAULT_DRAWS", 5000)
    bound = school.rank_intervals()
    assert (sharp.attrs["method"], bound.attrs["method"]) == ("step-down", "single-step bound")
    assert (bound["rank_high"] - sharp["rank_high"]).between(0, 3).all()
    with pytest.raises(sb.OptionError, match="0.05, shared by 3 groups, needs at least 60"):
        school.rank_intervals(draws=30)


@pytest.mark.parametrize(
    "make", [sb.UndirectedBetaModel, partial(sb.SignedBetaModel, directed=False)]
)
def test_a_model_that_is_used_again_shows_the_counts_of_its_ties(ties, make):
    again = sb.fit_waves({"only": ties}, make(ties))["only"]
    assert again.ranking().equals(make(ties).fit().ranking())


def test_answers_from_the_other_mode_do_not_shrink_the_error_of_a_mean(ties):
    both = ties.to_frame()
    both = pd.concat([both, both.rename(columns={"source": "target", "target": "source"})])
    across = [(i, j) for i in range(60) for j in range(60) if (i < 30) != (j < 30)]
    model = sb.SignedBetaModel(sb.SignedNetwork.from_edges(both).restrict(pairs=across), kappa=0.2)
    fits = (model.fit(method="firth", cov_type=kind) for kind in ("dyadic", "expected"))
    assert_allclose(*(fit.get_prediction(across[:900], average=True).se for fit in fits), rtol=0.05)
