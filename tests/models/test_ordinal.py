import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sbstats as sb
from tests import reference, sampler

pytestmark = pytest.mark.filterwarnings("ignore:Edge layer", "ignore:Pairs with conflicting")

WORDS = ["awful", "poor", "fair", "good"]
PEOPLE = pd.DataFrame({"age": np.linspace(-1, 1, 15), "team": np.arange(15) % 3})


@pytest.fixture(scope="module")
def edges():
    """Ratings from −1 to 2 among 15 nodes, with a covariate x."""
    frame = sampler.ratings(15, 140, [-1.5, 0, 1.5], 1, 0, slope=1)[0]
    return frame.assign(rating=frame.pop("level") - 1)


@pytest.fixture(scope="module")
def results(edges):
    options = {"nodes": PEOPLE, "complete": False}
    return sb.OrdinalRatingModel.from_formula("rating ~ receiver(age)", edges, **options).fit()


def notes(results):
    return " ".join(str(results.summary2()).split())


def test_the_likelihood_and_its_derivatives_are_the_plain_ones(edges, results):
    model = results.model
    source, target, level = edges["source"], edges["target"], edges["rating"] + 1

    def each(params):
        x = params[source] + params[15 + target] + params[-1] * PEOPLE["age"].to_numpy()[target]
        bounds = np.r_[-np.inf, params[30:33], np.inf]
        return np.log(expit(bounds[level + 1] - x) - expit(bounds[level] - x))

    params = results.params.to_numpy() + np.random.default_rng(0).normal(0, 0.2, 34)
    assert_allclose(model.loglikeobs(params), each(params), atol=1e-10)
    assert_allclose(model.score(params), reference.gradient(lambda p: each(p).sum(), params), 1e-5)
    assert_allclose(
        model.score_obs(params)[7], reference.gradient(lambda p: each(p)[7], params), atol=1e-6
    )
    assert_allclose(model.hessian(params), reference.gradient(model.score, params), atol=1e-6)
    assert results.llf == pytest.approx(each(results.params.to_numpy()).sum())
    assert results.nobs == 140 and (model.endog == edges["rating"]).all()
    with pytest.raises(sb.OptionError, match="thresholds in params must increase"):
        model.loglike(np.zeros(34))


def test_without_statuses_it_is_statsmodels_ordered_logit(edges):
    ours = sb.OrdinalRatingModel.from_formula(
        "rating ~ x", edges, prior_sd=1e-6, complete=False
    ).fit()
    theirs = OrderedModel(edges["rating"], edges[["x"]], distr="logit").fit(method="bfgs", disp=0)
    thresholds = theirs.model.transform_threshold_params(theirs.params)[1:-1]
    assert_allclose(ours.thresholds, thresholds, atol=0.003)
    assert ours.thresholds.index.tolist() == [-1, 0, 1]
    assert_allclose([ours.params["x"], ours.bse["x"]], [theirs.params["x"], theirs.bse["x"]], 0.003)
    assert ours.aic == pytest.approx(theirs.aic, abs=0.01)


def test_two_levels_are_the_hurdle_models_sign_layer(edges):
    signs = edges.assign(rating=np.where(edges["rating"] > 0, 1, -1))
    ordinal, hurdle = sb.OrdinalRatingModel(signs).fit(), sb.SignedHurdleModel(signs).fit()
    assert_allclose(ordinal.in_status, hurdle.in_status, atol=1e-9)
    assert ordinal.thresholds.item() == pytest.approx(-hurdle.params["Intercept"])


def test_predictions_have_a_column_per_level_and_simulations_follow_them(edges, results):
    chances = results.predict().set_axis(pd.MultiIndex.from_frame(edges[["source", "target"]]))
    assert chances.columns.tolist() == [-1, 0, 1, 2]
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(results.predict(which="mean"), chances @ chances.columns)
    rng = np.random.default_rng(0)
    drawn = pd.concat([results.simulate(rng=rng).ratings for _ in range(150)])
    assert set(zip(drawn["source"], drawn["target"], strict=True)) == set(chances.index)
    assert_allclose(drawn["rating"].value_counts(normalize=True).sort_index(), chances.mean(), 0.05)
    expected = results.node_residuals()["in_negative_expected"]
    assert_allclose(expected, chances[-1].groupby(level="target").sum(), rtol=0.08)
    frame = results.get_prediction([(0, 1)]).summary_frame()
    assert (
        -1 <= frame["ci_lower"].item() < frame["predicted"].item() < frame["ci_upper"].item() <= 2
    )


def test_ordered_words_fit_as_their_numbers_do(edges):
    numbers = sb.OrdinalRatingModel(edges).fit()
    worded = edges.assign(rating=np.array(WORDS)[edges["rating"] + 1])
    ordered = worded.astype({"rating": pd.CategoricalDtype(WORDS, ordered=True)})
    signs = dict(zip(WORDS, [-1, -1, 0, 1], strict=True))
    network = sb.SignedNetwork.from_edges(worded, sign="rating", signs=signs)
    for model in (
        sb.OrdinalRatingModel(worded, levels=WORDS),
        sb.OrdinalRatingModel(ordered),
        sb.OrdinalRatingModel.from_formula("rating ~ 1", ordered),
        sb.OrdinalRatingModel(network, levels=WORDS),
    ):
        results = model.fit()
        assert_allclose(results.params, numbers.params, atol=1e-9)
        assert results.predict([(0, 1)]).columns.tolist() == WORDS
        assert results.t_test("threshold[poor] = 0").effect.item() == results.thresholds["poor"]
        assert sb.OrdinalRatingModel(results.simulate(rng=0), levels=WORDS).nobs == 140


def test_zeros_between_negative_and_positive_values_are_ratings(edges):
    zeros, matrix = (edges["rating"] == 0).sum(), np.zeros((15, 15))
    matrix[edges["source"], edges["target"]] = edges["rating"]
    listed, cells = sb.OrdinalRatingModel(edges).fit(), sb.OrdinalRatingModel(matrix).fit()
    assert (listed.nobs, cells.nobs) == (140, 210)
    assert sb.OrdinalRatingModel(np.sign(matrix)).nobs == 210
    assert f"zeros are ratings: {zeros}" in notes(listed)
    filled = sb.OrdinalRatingModel(sparse.csr_array(matrix), unrated=0).fit()
    assert_allclose(cells.params, filled.params, atol=1e-9)
    assert f"without a rating count as 0: {70 + zeros}" in notes(filled)
    table = filled.ranking().sort_index()
    assert table["ratings"].tolist() == [14] * 15
    assert_allclose(table["mean_rating"] * table["ratings"], matrix.sum(axis=0), atol=1e-12)
    sent = edges.groupby("source").size()
    assert len(listed.ranking("out", min_edges=10)) == (sent >= 10).sum()
    every = [(i, j, matrix[i, j]) for i in range(15) for j in range(15) if i != j]
    assert_allclose(filled.params, sb.OrdinalRatingModel(every).fit().params, atol=1e-9)


def test_unrated_fills_the_observed_pairs_only(edges):
    network = sb.SignedNetwork.from_edges(edges[edges["source"] < 10], sign="rating")
    results = sb.OrdinalRatingModel(network.restrict(senders="active"), unrated=0).fit()
    assert results.nobs == 10 * 14 and results.out_status.isna().sum() == 5
    assert len(results.rank_intervals("out")) == results.draws("out", 5).shape[1] == 10
    large = sb.SignedNetwork.from_edges(edges, sign="rating", nodes=range(3000))
    with pytest.raises(sb.LimitError, match="8,997,000 observed pairs"):
        sb.OrdinalRatingModel(large, unrated=0)


def test_an_undirected_tie_is_one_rating(edges):
    ties = edges[edges["source"] < edges["target"]]
    mirrored = pd.concat([ties, ties.rename(columns={"source": "target", "target": "source"})])
    once, twice = (sb.OrdinalRatingModel(x, directed=False).fit() for x in (ties, mirrored))
    assert once.nobs == twice.nobs == len(ties)
    assert_allclose(once.in_status, twice.out_status[once.in_status.index], atol=1e-9)
    assert_allclose(*once.predict([(0, 1), (1, 0)]).to_numpy())
    assert once.variance_components().index.tolist() == ["nodes", "pair"]
    assert sb.OrdinalRatingModel(once.simulate(rng=0), directed=False).nobs == len(ties)
    assert sb.OrdinalRatingModel(mirrored).nobs == len(ties)
    with pytest.raises(sb.NetworkError, match="two directions differ"):
        sb.OrdinalRatingModel([(0, 1, 2), (1, 0, 3), (1, 2, 1), (2, 1, 1)], directed=False)


def test_a_level_that_no_rating_has_is_named_and_changes_nothing(edges):
    results = sb.OrdinalRatingModel(edges, levels=[-2, -1, 0, 0.5, 1, 2]).fit()
    assert_allclose(results.params, sb.OrdinalRatingModel(edges).fit().params)
    assert "No rating has the level -2, 0.5" in notes(results)
    assert (results.predict()[[-2, 0.5]] == 0).all(axis=None)


def test_the_bootstrap_keeps_a_level_that_a_replicate_lacks(edges):
    rare = edges.assign(rating=np.r_[5, 0.5, -3, edges["rating"][3:]])
    results = sb.OrdinalRatingModel(rare).fit()
    mean, sd, replicates = results.bootstrap(25, rng=0)
    assert replicates.shape == (25, 36) and (np.diff(replicates[:, 30:]) > 0).all()
    assert 0.75 < np.median(sd / results.bse) < 1.25
    assert np.abs((mean - results.params) / results.bse).max() < 1


def test_the_bootstrap_lets_other_nodes_come(results):
    # With the fitted statuses kept, these standard errors would come out at half their size.
    ratio = (results.bootstrap(40, rng=0)[1] / results.bse)[-4:]
    assert ratio.between(0.75, 1.35).all()


def test_a_covariate_far_from_0_changes_no_prediction(edges):
    near, far = (
        sb.OrdinalRatingModel.from_formula("rating ~ x", edges.assign(x=edges["x"] + year)).fit()
        for year in (0, 2000)
    )
    assert far.thresholds.min() > 1000
    assert_allclose(far.predict(), near.predict(), atol=1e-4)


def test_an_outlier_does_not_hand_a_coefficient_to_its_prior(edges):
    x = np.random.default_rng(0).normal(edges["rating"], 1)
    far = np.where(edges.index == edges["rating"].idxmax(), 100, x)
    near, far = (
        sb.OrdinalRatingModel.from_formula(
            "rating ~ x", edges.assign(x=column), complete=False
        ).fit()
        for column in (np.minimum(far, 15), far)
    )
    assert far.params["x"] == pytest.approx(near.params["x"], abs=0.15 * near.bse["x"])


def test_the_bands_that_pandas_cuts_are_levels(edges):
    bands = pd.qcut(edges["rating"] + np.linspace(0, 0.5, 140), 5)
    results = sb.OrdinalRatingModel(edges.assign(rating=bands)).fit()
    numbers = sb.OrdinalRatingModel(edges.assign(rating=bands.cat.codes)).fit()
    assert_allclose(results.params, numbers.params, atol=1e-9)


def test_fits_to_other_ratings_cannot_be_compared(edges, results):
    plain = sb.OrdinalRatingModel(edges).fit()
    assert len(sb.compare_models({"age": results, "plain": plain})) == 2
    with pytest.raises(sb.OptionError, match="different data"):
        sb.compare_models({"ordinal": plain, "hurdle": sb.SignedHurdleModel(edges).fit()})


def test_saved_results_open_whole(edges, tmp_path):
    worded = edges.assign(rating=np.array(WORDS)[edges["rating"] + 1])
    results = sb.OrdinalRatingModel.from_formula(
        "rating ~ same(team)", worded, nodes=PEOPLE, levels=[*WORDS, "superb"], unrated="poor"
    ).fit()
    results.save(tmp_path / "fit.pkl")
    loaded = pickle.loads(pickle.dumps(sb.load_results(tmp_path / "fit.pkl")))
    assert str(loaded.summary()) == str(results.summary()) and loaded.nobs == 210
    assert loaded.top_set(3).equals(results.top_set(3))
    assert loaded.predict([(0, 1)]).equals(results.predict([(0, 1)]))
    assert loaded.simulate(rng=0) == results.simulate(rng=0)
    assert loaded.model.fit().params.equals(results.params)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"levels": [0, 1, 2]}, sb.NetworkError, "hold -1, which is not among levels"),
        ({"levels": [2, 1, 0, -1]}, sb.OptionError, "must increase"),
        ({"levels": 5}, sb.OptionError, "must be a list"),
        ({"levels": [1, 1, 2]}, sb.OptionError, "each once"),
        ({"levels": [-1, 0, 1, 2], "unrated": 7}, sb.OptionError, "not among levels"),
        ({"unrated": "none"}, sb.OptionError, "unrated must be a number"),
        ({"prior_sd": 20}, sb.OptionError, r"\[1e-06, 10\]"),
        ({"directed": "no"}, sb.OptionError, "True or False"),
    ],
)
def test_bad_options_are_named(edges, options, error, words):
    with pytest.raises(error, match=words):
        sb.OrdinalRatingModel(edges, **options)


def test_unusable_ratings_are_named_with_the_way_out(edges):
    twice = pd.concat([edges, edges[:1].assign(rating=2)])
    assert sb.OrdinalRatingModel(twice).nobs == 141
    assert sb.OrdinalRatingModel.from_formula("rating ~ 1", twice, duplicates="last").nobs == 140
    with pytest.raises(sb.NetworkError, match="140 different values.*LinearRatingModel"):
        sb.OrdinalRatingModel(edges.assign(rating=np.linspace(1, 2, 140)))
    with pytest.raises(sb.EstimationError, match="All ratings are 3.*unrated=0"):
        sb.OrdinalRatingModel(edges.assign(rating=3)).fit()
    with pytest.raises(sb.OptionError, match="method='firth' does not apply"):
        sb.OrdinalRatingModel(edges).fit(method="firth")
    with pytest.warns(ConvergenceWarning, match="rating layer has not converged"):
        assert "Converged: False" in notes(sb.OrdinalRatingModel(edges).fit(maxiter=1))


def test_the_ratings_of_bitcoin_otc_single_out_two_traders(real_file):
    network = sb.read_network(real_file("soc-sign-bitcoinotc.csv.gz"))
    results = sb.OrdinalRatingModel(network, drift=False).fit()
    top = results.top_set(10, min_edges=20)
    assert len(top) == 333 and top.index[top["probability"] > 0.98].tolist() == [1201, 1]
    assert results.ranking().loc[1, "se"] == pytest.approx(0.12, abs=0.015)


def test_the_zeros_of_a_matrix_without_negative_values_need_a_meaning(edges):
    matrix = np.zeros((15, 15))
    matrix[edges["source"], edges["target"]] = edges["rating"].abs()
    with pytest.raises(sb.NetworkError, match=f"{(matrix == 0).sum() - 15} zeros.*unrated=0"):
        sb.OrdinalRatingModel(matrix)
    filled = sb.OrdinalRatingModel(matrix, unrated=0).fit()
    assert len(filled.ranking(min_edges=14)) == 15
    assert_allclose(filled.ranking().sort_index()["mean_rating"], matrix.sum(axis=0) / 14)
    text = pd.DataFrame(matrix).to_csv()
    for options, count in (
        ({"signs": {0: None}, "missing": "unobserved"}, np.count_nonzero(matrix)),
        ({"signs": {0: 0}}, 210),
    ):
        assert sb.OrdinalRatingModel(sb.read_network(io.StringIO(text), **options)).nobs == count


def test_on_a_scale_without_zero_only_ratings_above_the_middle_count_as_positive(edges):
    shifted = edges.assign(rating=edges["rating"].clip(-1, 1) + 4, wave=1)
    results = sb.OrdinalRatingModel(shifted).fit()
    sides = pd.crosstab(shifted["target"], shifted["rating"])
    assert_allclose(results.ranking().sort_index()[["negative", "positive"]], sides[[3, 5]])
    assert "above 4 is positive" in notes(results)
    overview = str(sb.fit_waves({1: shifted}, results)).split()
    assert [str(sides[k].sum()) in overview for k in (3, 5)] == [True, True]


@pytest.mark.filterwarnings("error::sbstats.DataWarning")
@pytest.mark.parametrize("model", [sb.OrdinalRatingModel, sb.SignedHurdleModel])
def test_nodes_without_a_rating_are_not_ranked(edges, model):
    results = model(edges[edges["target"] != 3]).fit()
    assert "whose in-status is not ranked: 1" in notes(results)
    for table in (results.ranking(), results.rank_intervals(), results.compare(0).frame):
        assert 3 not in table.index and 4 in table.index
    assert 3 in results.ranking(min_edges=0).index
    assert len(results.ranking("out")) == 15
