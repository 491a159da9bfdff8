import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import sbstats as sb
from sbstats.inference.gof.report import misfit_sentence, row_notes
from sbstats.inference.gof.statistics import Statistics, adjusted_pvalues, plug_in_bias
from tests import examples, studies

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.MisfitWarning")

TRUE_MODELS = {
    "dense": lambda s: sb.SignedBetaModel(sb.datasets.paper_design(50, 0.2, rng=s).network),
    "sparse": lambda s: sb.SignedBetaModel(examples.sparse(400, seed=s)),
    "hurdle": lambda s: sb.SignedHurdleModel(examples.hurdle(50, seed=s)[0]),
}


@pytest.mark.parametrize("kind", TRUE_MODELS)
def test_the_true_model_passes(kind):
    passed = [TRUE_MODELS[kind](seed).fit().gof(nrep=39, rng=seed).passed for seed in range(10)]
    assert sum(passed) >= 9


def test_the_joint_test_has_its_level_for_exchangeable_statistics():
    rng = np.random.default_rng(0)
    runs = rng.poisson([300, 50, 4, 0.02, 1000], size=(3000, 40, 5)).astype(float)
    is_count = np.arange(5) > 0
    failed = [adjusted_pvalues(run[0], run[1:], 1.0, is_count).min() <= 0.05 for run in runs]
    assert np.mean(failed) == pytest.approx(0.05, abs=0.012)


def test_disliked_nodes_are_flagged_in_words_and_in_the_residuals():
    y = examples.sparse(300, seed=0).to_sparse().toarray()
    y[100:140, 7] = -1
    found = sb.SignedBetaModel(y).fit().gof()
    assert "node 7 receives 40 negative edges" in found.misfits["in_negative"]
    assert found.residuals["in_negative_residual"].idxmax() == 7
    assert found.table.loc["in_negative", "observed"].sum() == 300
    assert found.table.loc["in_negative", "sim_mean"].sum() == pytest.approx(300)
    assert "Negative in-degree" in str(found)


def test_reciprocity_is_flagged_and_workers_change_nothing():
    y = np.triu(sb.datasets.paper_design(50, 0.2, rng=0).network.to_sparse().toarray())
    results = sb.SignedBetaModel(y + y.T, directed=True).fit()
    found = results.gof(nrep=39)
    assert found.misfits["reciprocity ++"].startswith("More pairs exchange positive edges")
    assert found.tests.equals(results.gof(nrep=39, n_jobs=2).tests)
    with pytest.raises(sb.OptionError, match="raise nrep"):
        results.gof(nrep=10)


def test_the_limits_of_the_bias_hold_the_true_factor():
    rng = np.random.default_rng(0)
    runs = rng.poisson([[300, 3000], [200, 4000]], size=(500, 8, 2, 2))
    limits = np.array([plug_in_bias(list(map(tuple, run))) for run in runs])
    holds = (limits[:, 0] < [1.5, 0.75]) & (limits[:, 1] > [1.5, 0.75])
    assert holds.mean(axis=0) == pytest.approx(0.92, abs=0.04)


def test_without_the_allowance_a_true_sparse_model_would_fail(monkeypatch):
    status = np.random.default_rng(0).normal(-5, 1.7, 1500)
    results = sb.SignedBetaModel(sb.simulate(status, status, 1e-4, rng=0)).fit()
    assert results.gof(nrep=39).passed
    monkeypatch.setattr("sbstats.inference.gof.report.plug_in_bias", lambda pairs: 1.0)
    assert "triangles +++" in results.gof(nrep=39).misfits


def test_nodes_without_an_observed_pair_are_not_checked():
    with pytest.warns(sb.DataWarning):
        network = sb.datasets.paper_design(40, 0.2, rng=0).network.restrict(senders=range(1, 31))
    found = sb.SignedBetaModel(network).fit().gof(nrep=39)
    assert found.passed
    assert found.table.loc["out_positive", ["observed", "sim_mean"]].sum().round(9).eq(30).all()
    assert found.residuals["out_positive_residual"].isna().sum() == 10
    assert found.residuals["in_positive_residual"].notna().all()


@pytest.mark.filterwarnings("ignore::sbstats.BoundaryWarning")
@pytest.mark.parametrize("model", [sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel])
def test_two_hostile_camps_show_in_the_triangles_of_an_undirected_fit(model):
    rng, camp = np.random.default_rng(0), np.resize([1, -1], 30)
    upper = np.triu(np.outer(camp, camp) * (rng.random((30, 30)) < 0.6), 1)
    found = model(upper + upper.T, directed=False).fit().gof(nrep=39)
    assert found.misfits["triangles ++-"].startswith("Fewer triangles have one negative side")
    assert not found.tests.index.str.match("in_|reciprocity|answers").any()
    expected = found.residuals[["out_positive_expected", "out_negative_expected"]]
    assert expected.to_numpy().sum() == pytest.approx(2 * np.abs(upper).sum(), rel=0.1)


def round_robin(noise):
    """Ratings from 1 to 5 among 25 people, whose noise is ``noise(rng)``."""
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(25, 1)) + rng.normal(size=25) + noise(rng)
    return (1 + np.searchsorted([-2.5, -1, 1, 2.5], latent)) * (1 - np.eye(25))


def test_ratings_are_checked_by_level_and_against_their_answers():
    y = round_robin(lambda rng: rng.logistic(size=(25, 25)))
    found = sb.OrdinalRatingModel(y).fit().gof(nrep=39)
    assert found.passed
    assert found.table.loc["levels", "observed"].tolist() == [np.sum(y == k) for k in range(1, 6)]
    assert found.tests.loc["answers apart", "observed"] == np.abs(y - y.T).sum() / 2
    assert found.residuals["in_positive"].tolist() == (y > 3).sum(axis=0).tolist()
    assert found.residuals["in_positive_expected"].sum() == pytest.approx(np.sum(y > 3), rel=0.05)
    shared = round_robin(lambda rng: (x := np.triu(rng.logistic(size=(25, 25)))) + x.T)
    assert "Fewer levels lie between" in str(sb.OrdinalRatingModel(shared).fit().gof(nrep=39))


def test_raters_who_each_use_the_scale_in_their_own_way_are_flagged():
    y = round_robin(lambda rng: np.resize([0.1, 10], (25, 1)) * rng.logistic(size=(25, 25)))
    assert "repeats" in sb.OrdinalRatingModel(y).fit().gof(nrep=39).misfits


def test_a_formula_is_checked_on_the_observed_edges_and_the_edge_layer_apart():
    rng = np.random.default_rng(0)
    source, target = np.nonzero(np.triu(rng.random((50, 50)) < 0.3, 1))
    sign = rng.choice([-1, 1], len(source))
    first = pd.DataFrame({"source": source, "target": target, "sign": sign, "time": 0})
    answer = np.where(rng.random(len(sign)) < 0.9, sign, -sign)
    edges = pd.concat([first, first.assign(source=target, target=source, sign=answer, time=1)])
    lacking, right = (
        sb.SignedHurdleModel.from_formula(f"sign ~ {terms}", edges).fit().gof(nrep=39).misfits
        for terms in ("time", "reciprocity()")
    )
    assert {"reciprocity +-", "edges mutual"} <= set(lacking)
    assert all(check.startswith("edges") for check in right)
    assert "edges mutual" in right


def test_a_level_that_nobody_chose_keeps_its_row_and_its_side():
    y = round_robin(lambda rng: rng.logistic(size=(25, 25)))
    y = np.where(y > 0, y + 2, 0)
    found = sb.OrdinalRatingModel(y, levels=range(1, 8)).fit().gof(nrep=39)
    assert found.table.loc["levels", "observed"].tolist() == [np.sum(y == k) for k in range(1, 8)]
    assert found.residuals["in_positive"].sum() == np.sum(y > 4)
    assert found.residuals["in_positive_expected"].sum() == pytest.approx(np.sum(y > 4), rel=0.05)


def test_the_printed_table_explains_rows_that_pass_outside_their_range():
    found = sb.SignedHurdleModel(examples.hurdle(50, seed=0)[0]).fit().gof(nrep=39)
    summary = found.summary()
    header, *rows = summary.tables[0].data
    degree = dict(zip(header, rows[0], strict=True))
    assert degree["sim_low"] == "" and found.tests["sim_low"].notna().all()
    assert "Only a large one" in summary.notes[int(degree["see"].strip("[]")) - 1]
    assert "see" not in found.tests


def test_a_count_that_passes_by_its_allowance_is_given_as_it_was_tested():
    tests = pd.DataFrame(
        {"observed": [1315, 900, 5000], "sim_low": 785, "sim_high": 1187, "misfit": [0, 0, 1]},
        index=["triangles +--", "triangles +++", "triangles ---"],
    ).astype({"misfit": bool})
    notes = row_notes(
        tests, tests["observed"] / 1.315, Statistics({}, True, True, True, (), [], False)
    )
    assert list(notes) == ["triangles +--"] and "as 1,000, not 1,315" in notes["triangles +--"]


@pytest.mark.parametrize(("mean", "words"), [(0.002, "fewer than 0.01"), (0.04, "0.04")])
def test_one_unexpected_edge_is_told_in_the_singular_and_not_against_zero(mean, words):
    row = {"in_negative": 1, "in_negative_expected": mean, "in_negative_residual": 3.0}
    statistics = Statistics({}, True, True, True, (), [], False)
    sentence = misfit_sentence("in_negative", pd.Series(), pd.DataFrame([row]), statistics)
    assert f"1 negative edge where {words} are expected" in sentence


def test_the_figure_of_an_undirected_fit_names_the_model_and_no_direction():
    y = np.triu(sb.datasets.paper_design(20, 0.2, rng=0).network.to_sparse().toarray())
    figure = sb.SignedBetaModel(y + y.T, directed=False).fit().gof(nrep=19).plot()
    pyplot.close(figure)
    assert [text.get_text() for text in figure.texts] == ["Goodness of fit: Signed Beta Model"]
    assert figure.axes[0].get_title("left").startswith("Positive degree")


@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
def test_judges_and_entries_have_no_reciprocity_however_often_they_meet():
    rows = studies.panel(0, 1.0)[0].ratings
    again = pd.concat([rows.assign(day=0), rows.assign(day=1)]).assign(
        rating=lambda x: x.rating - 2.5
    )
    network = sb.SignedNetwork.from_edges(again, sign="rating", two_mode=True, keep=["day"])
    for results in (
        sb.OrdinalRatingModel.from_formula("rating ~ (1 | day)", network).fit(),
        sb.SignedHurdleModel.from_formula("rating ~ (1 | day)", network).fit(),
        sb.SignedBetaModel(network, kappa=0.5).fit(),
    ):
        gof = results.gof(nrep=19)
        assert not gof.tests.index.str.contains("reciprocity|answers|triangles|mutual").any()
        assert "too large" not in str(gof.summary())


@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
def test_a_pairs_repeats_are_no_answers():
    rows = studies.round_robins(0, 4, 5, 3).rows
    gof = sb.OrdinalRatingModel.from_formula("rating ~ (1 | item)", rows).fit().gof(nrep=19)
    last = rows.query("item == 2").set_index(["source", "target"])["rating"]
    back = last.swaplevel().reindex(last.index).to_numpy()
    observed = gof.tests["observed"]
    assert observed["answers equal"] == (last == back).sum() / 2
    assert observed["reciprocity ++"] == ((last > 3) & (back > 3)).sum() / 2
