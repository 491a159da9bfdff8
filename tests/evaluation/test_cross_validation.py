from dataclasses import replace
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import sbstats as sb
from sbstats._facade import inner
from sbstats.evaluation.cross_validation import CrossValidation, hold_out, sign_scores
from tests import examples

pytestmark = pytest.mark.usefixtures("constant")
MODELS = {"beta": partial(sb.SignedBetaModel, kappa="common"), "hurdle": sb.SignedHurdleModel}


@pytest.fixture(scope="module")
def network():
    return examples.hurdle(60, seed=0, sd=1.5)[0]


def test_auc_and_log_loss_follow_their_definitions():
    positive, chance = np.array([True, True, False, False]), np.array([0.9, 0.5, 0.5, 0.2])
    expected = {"auc": 3.5 / 4, "log_loss": -np.log(0.9 * 0.25 * 0.8) / 4}
    assert sign_scores(positive, chance) == pytest.approx(expected)


def test_the_true_model_beats_the_baselines(network):
    table = sb.cross_validate(network, MODELS)
    assert list(table.index) == ["beta", "hurdle", "base rate", "fairness-goodness"]
    assert table["auc"].idxmax() == table["log_loss"].idxmin() == "hurdle"
    assert table.loc["base rate", "auc"] == 0.5
    share = network.n_positive / network.n_edges
    entropy = -share * np.log(share) - (1 - share) * np.log(1 - share)
    assert table.loc["base rate", "log_loss"] == pytest.approx(entropy, abs=1e-3)


def test_random_signs_cannot_be_predicted_so_nothing_leaks():
    y = abs(examples.sparse(500, seed=0).to_sparse())
    y.data = np.random.default_rng(0).choice([-1, 1], y.nnz)
    table = sb.cross_validate(y, {"hurdle": partial(sb.SignedHurdleModel, prior_sd=3)})
    assert (table["auc"] - 0.5).abs().max() < 0.03


def test_each_edge_is_held_out_once(network):
    seen = []
    sb.cross_validate(
        network, {"spy": lambda train: seen.append(train) or MODELS["beta"](train)}, folds=4
    )
    assert (sum(train.to_sparse() for train in seen) != 3 * network.to_sparse()).nnz == 0


def test_a_fit_lends_its_settings_but_not_its_estimates(network):
    table = sb.cross_validate(
        network, {"maker": MODELS["beta"], "fit": MODELS["beta"](network).fit(method="auto")}
    )
    assert table.loc["maker"].tolist() == table.loc["fit"].tolist()


def test_processes_and_a_dask_cluster_give_the_same_numbers(network):
    edges, people, _, _ = examples.office(30, 0.1, 0)
    results = sb.SignedBetaModel.from_formula(
        "sign ~ absdiff(np.log(age))", edges, nodes=people
    ).fit()
    alone, replicates = sb.cross_validate(network, MODELS), results.bootstrap(4, rng=0)[2]
    assert alone.equals(sb.cross_validate(network, MODELS, n_jobs=2))
    rows = sb.datasets.round_robin_design(6, 4).eval("arm = team % 2")
    power = partial(sb.power, rows, "y ~ C(arm)", sd={"team": 1, "receiver": 1}, nrep=2, rng=0)
    planned = power().ranking
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert alone.equals(sb.cross_validate(network, MODELS))
        assert np.array_equal(replicates, results.bootstrap(4, rng=0)[2])
        assert planned.equals(power().ranking)
        assert cluster.scheduler.n_tasks > 0


def test_unusable_requests_are_named(network):
    with pytest.raises(sb.NetworkError, match="edges of each sign"):
        sb.cross_validate(abs(network.to_sparse()), MODELS)
    with pytest.raises(sb.OptionError, match="must be a model"):
        sb.cross_validate(network, {"beta": "SignedBetaModel"})
    with pytest.raises(sb.OptionError, match="network that it is given"):
        sb.cross_validate(network, {"peeks": lambda _: sb.SignedHurdleModel(network)})


def predictions(frame, model, formula, plan=None):
    """The first fold's chances of a positive sign, on given folds if there are any."""
    network = sb.SignedNetwork.from_edges(frame, nodes=range(60))
    contest, _ = CrossValidation.planned(network, {"m": model.from_formula(formula, network)}, 5, 0)
    plan = replace(plan or contest.plan, data=inner(network))
    return replace(contest, plan=plan).run((0, None)).chances["m"], plan


@pytest.mark.parametrize("model", [sb.SignedHurdleModel, sb.OrdinalRatingModel])
def test_changing_held_out_signs_cannot_change_their_predictions(network, model):
    formula, frame = "sign ~ reciprocity() + triads()", network.to_frame()
    frame["time"] = np.random.default_rng(0).random(len(frame))
    before, plan = predictions(frame, model, formula)
    fold = plan.of(frame["source"].to_numpy(), frame["target"].to_numpy())
    for flipped in (0, 1):
        changed = frame.assign(sign=np.where(fold == flipped, -frame["sign"], frame["sign"]))
        after, _ = predictions(changed, model, formula, plan)
        assert np.array_equal(before, after) == (flipped == 0)


def test_both_directions_of_a_tie_are_held_out_together(network):
    upper, seen = np.triu(network.to_sparse().toarray()), []

    def undirected(train):
        seen.append(train.to_sparse().toarray())
        return sb.SignedHurdleModel(train, directed=False)

    both = sb.SignedNetwork.from_edges(
        sb.SignedNetwork.from_adjacency(upper + upper.T).to_frame(), directed=True
    )
    sb.cross_validate(both, {"undirected": undirected}, folds=3)
    assert all(np.array_equal(train, train.T) for train in seen[1:])
    assert np.array_equal(sum(seen[1:]), 2 * (upper + upper.T))


def test_folds_keep_the_restriction_and_a_model_may_not_drop_pairs(network):
    with pytest.warns(sb.DataWarning):
        restricted = network.restrict(senders=range(40))
    seen = []
    sb.cross_validate(restricted, {"spy": lambda x: seen.append(x.n_pairs) or MODELS["beta"](x)})
    assert seen == [40 * 59] * 5
    with pytest.raises(sb.OptionError, match="leaves out pairs that it must predict"):
        sb.cross_validate(
            network,
            {"drops": lambda x: MODELS["beta"](x.to_frame().query("source != 0 and target != 0"))},
        )


@pytest.fixture(scope="module")
def scored():
    """Ratings from 1 to 5 that follow a column of the edge list, and the nodes in reverse."""
    rng = np.random.default_rng(0)
    frame = examples.hurdle(40, seed=0)[0].to_frame()[["source", "target"]]
    frame["price"] = rng.normal(size=len(frame))
    latent = (
        2 * frame["price"] + rng.normal(0, 2, 40)[frame["target"]] + rng.logistic(size=len(frame))
    )
    return frame.assign(rating=1 + np.searchsorted([-3, -1, 1, 3], latent))


def test_ratings_are_scored_and_a_fold_brings_its_edge_columns(scored):
    nodes = pd.DataFrame(index=range(39, -1, -1))
    priced = sb.OrdinalRatingModel.from_formula("rating ~ price", scored, nodes=nodes)
    table = sb.cross_validate(scored, {"plain": sb.OrdinalRatingModel, "priced": priced}, folds=3)
    assert list(table) == ["rmse", "rmse_se", "correlation", "correlation_se"]
    assert table.loc[["priced", "plain", "mean rating"], "rmse"].is_monotonic_increasing
    assert table.loc["mean rating", "rmse"] == pytest.approx(scored["rating"].std(), rel=0.01)
    assert table.loc["priced", "correlation"] > 0.65
    with pytest.raises(sb.NetworkError, match="none is negative"):
        sb.cross_validate(scored, {"priced": priced, "hurdle": sb.SignedHurdleModel})


def test_unrated_pairs_are_predicted_too_and_hidden_from_the_fit(scored):
    model = partial(sb.OrdinalRatingModel, unrated=0)
    contest, _ = CrossValidation.planned(scored, {"m": model}, 2, 0)
    runs = [contest.run((k, None)) for k in range(2)]
    assert sum(len(run.ratings) for run in runs) == 40 * 39
    # Held-out ratings that counted as 0 would halve the predictions.
    assert runs[0].means["m"].mean() == pytest.approx(runs[1].ratings.mean(), rel=0.1)
    with pytest.raises(sb.OptionError, match="read different ratings"):
        sb.cross_validate(scored, {"zeros": model, "plain": sb.OrdinalRatingModel})


def test_one_fold_gives_nearly_the_scores_of_all(network):
    one, every = hold_out(network, MODELS), sb.cross_validate(network, MODELS)
    assert list(one) == list(every)
    assert ((one["log_loss"] - every["log_loss"]).abs() <= 3 * one["log_loss_se"] + 1e-3).all()


def test_a_model_with_fewer_observed_pairs_than_the_network_is_refused(network):
    def restricted(whole):
        return sb.SignedHurdleModel(whole.restrict(exclude=[unrated]))

    unrated = tuple(np.argwhere(np.triu(network.to_sparse().toarray() == 0, 1))[0].tolist())
    for model in (restricted, restricted(network)):
        with pytest.raises(sb.OptionError, match="fewer observed pairs"):
            sb.cross_validate(network, {"part": model})


def test_words_have_the_signs_that_they_have_in_the_network(scored):
    words, numbers = ["dislike", "neutral", "like"], np.sign(scored["rating"] - 3)
    as_words = scored.assign(rating=np.array(words)[numbers + 1])
    found = sb.cross_validate(as_words, {"m": partial(sb.OrdinalRatingModel, levels=words)})
    expected = sb.cross_validate(scored.assign(rating=numbers), {"m": sb.OrdinalRatingModel})
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
