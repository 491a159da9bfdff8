"""ranking(which=) and predict(unknown="prior"): ratings with a partner whom nobody knows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import sbstats as sb
from tests import release, sampler

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

NORMAL, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def above(thresholds, status, sd):
    """The chance of lying above each threshold, with a partner from the prior."""
    return expit((status - thresholds)[..., None] + np.asarray(sd)[..., None] * NORMAL) @ WEIGHTS


def test_the_mean_rating_and_its_interval_are_the_samplers():
    edges, _ = sampler.ratings(50, 500, [-2, 0, 2], 1.2, 1)
    results = sb.OrdinalRatingModel(edges.rename(columns={"level": "rating"})).fit()
    drawn = {name: x[::4] for name, x in sampler.sample(edges, 50).items()}
    means = above(drawn["thresholds"].T[..., None], drawn["in"], drawn["sd"][:, :1]).sum(axis=0)
    table, sd = results.ranking(which="mean").sort_index(), means.std(axis=0)
    expected = np.vstack([means.mean(axis=0), np.quantile(means, [0.025, 0.975], axis=0)])
    gaps = (table[["estimate", "ci_low", "ci_high"]].T - expected) / sd
    assert gaps.abs().mean(axis=1).max() < 0.12
    assert_allclose(table["se"], sd, rtol=0.12)


@pytest.mark.parametrize("level, sd", [(1, 1), (4, 2)])
def test_intervals_hold_the_true_chance_of_a_positive_sign(level, sd):
    held = []
    for seed in range(25):
        edges, truth = sampler.ratings(200, 1600, [-level], sd, seed)
        network = sb.SignedNetwork.from_edges(
            edges.assign(sign=2 * edges["level"] - 1), nodes=range(200)
        )
        table = sb.SignedHurdleModel(network).fit().ranking(which="sign", min_edges=0)
        assert table["estimate"].diff().max() < 1e-9
        chance = above(-level, truth, sd)[table.index]
        held.append((table["ci_low"] < chance) & (chance < table["ci_high"]))
    assert 0.935 < np.mean(held) < 0.965


MODELS = {name: release.MODELS[name] for name in ("hurdle", "hurdle, balance")} | {
    "hurdle, undirected": lambda: sb.SignedHurdleModel(release.network(False), directed=False),
    "ordinal": lambda: sb.OrdinalRatingModel(release.network()),
    "ordinal, balance": lambda: release.with_formula(
        sb.OrdinalRatingModel, "rating ~ reciprocity()", time=False
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("status", ["in", "out"])
def test_a_ranking_is_the_prediction_for_a_stranger(name, status):
    results = MODELS[name]().fit()
    table = results.ranking(status, which="sign")
    pairs = [("new", node) if status == "in" else (node, "new") for node in table.index]
    assert_allclose(
        results.predict(pairs, which="sign", unknown="prior"), table["estimate"], atol=2e-3
    )


@pytest.mark.parametrize("model", [sb.SignedHurdleModel, sb.OrdinalRatingModel])
def test_a_stranger_is_predicted_like_a_node_of_the_fit_without_a_rating(model):
    rows, _ = release.study()
    results = model(sb.SignedNetwork.from_edges(rows, sign="rating", nodes=range(38))).fit()
    idle, new = ([(a, 0), (1, a), (a, b), (2, 3)] for a, b in ((36, 37), ("x", "y")))
    found = results.predict(new, which="sign", unknown="prior")
    assert_allclose(found, results.predict(idle, which="sign"), atol=0.006)
    assert list(found.index) == new
    assert_allclose(results.predict(new, unknown="prior").sum(axis=1), 1)
    with pytest.raises(sb.UnknownNodeError):
        results.predict(new)


def test_in_the_edge_layer_a_stranger_is_a_random_node():
    results = release.MODELS["hurdle"]().fit()
    edge = expit(np.add.outer(results.activity.to_numpy(), results.popularity.to_numpy()))
    chances = results.predict([("x", 4), (4, "x"), ("x", "y")], unknown="prior")
    assert_allclose(
        1 - chances["none"], [edge[:, 4].mean(), edge[4].mean(), edge.mean()], atol=1e-4
    )


def test_a_nodes_own_covariates_count_in_its_ranking():
    rows, people = release.study()
    rows["rating"] = (rows["rating"] + 2 * (rows["target"] % 3 == 0)).clip(upper=2)
    plain = sb.OrdinalRatingModel(rows).fit().ranking(which="mean")["estimate"]
    results = sb.OrdinalRatingModel.from_formula(
        "rating ~ receiver(team) + x", rows, nodes=people
    ).fit()
    own = results.ranking(which="mean")["estimate"]
    assert own.corr(plain) > 0.95 and own.mean() == pytest.approx(plain.mean(), abs=0.05)
    pairs = pd.DataFrame({"source": "new", "target": [5, 5], "x": [0, 1]})
    assert results.predict(pairs, which="mean", unknown="prior").mean() == pytest.approx(
        own[5], abs=0.02
    )
    with pytest.raises(sb.FormulaError, match="'receiver.team.' needs the attributes"):
        results.predict(pairs.assign(source=5, target="new"), unknown="prior")
    with pytest.raises(sb.FormulaError, match="has no 'x'"):
        results.predict([("new", 5)], unknown="prior")


def test_what_has_no_prior_is_refused_and_a_mistyped_label_is_no_stranger():
    beta, hurdle = (release.MODELS[name]().fit() for name in ("beta", "hurdle"))
    for call in (
        lambda: beta.ranking(which="sign"),
        lambda: beta.predict([("new", 0)], unknown="prior"),
        lambda: hurdle.ranking("popularity", which="sign"),
    ):
        with pytest.raises(sb.NotSupportedError, match="Only a prior"):
            call()
    with pytest.raises(sb.UnknownNodeError, match="'7'"):
        hurdle.predict([("7", 0)], unknown="prior")


def test_a_column_of_the_rows_that_belongs_to_the_entry_counts_toward_its_mean():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame([(f"j{i}", f"e{j}", j % 2) for i in range(12) for j in range(8)])
    rows = rows.set_axis(["source", "target", "oaked"], axis=1)
    rows["rating"] = 1 + np.searchsorted([0, 1.5, 3], 3 * rows.oaked + rng.logistic(size=96))
    results = sb.OrdinalRatingModel.from_formula("rating ~ oaked", rows).fit()
    table = results.ranking(which="mean")
    assert sorted(table.index[:4]) == ["e1", "e3", "e5", "e7"]
    assert (table.estimate - table.mean_rating).abs().max() < 0.6
