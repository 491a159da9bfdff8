"""The sociometric model, as users call it."""

import io
import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sbstats as sb
from sbstats.evaluation.cross_validation import sign_scores
from sbstats.report.class_report import verdict
from tests.classes import LABELS, classical, recens, school
from tests.examples import ODD_LABELS, labelled

Model = sb.SociometricModel
PUPILS = pd.DataFrame({"gender": np.arange(90) % 2, "age": np.arange(90) % 7})


@pytest.fixture(scope="module")
def data():
    return school(0, 5, 18, same=(1, -0.7))


@pytest.fixture(scope="module")
def results(data):
    return Model(data.network).fit()


@pytest.fixture(scope="module")
def with_terms(data):
    return Model.from_formula(
        "sign ~ same(gender) + absdiff(age)", data.network, nodes=PUPILS
    ).fit()


# Status groups


def test_recens_has_the_classical_labels_and_chances_that_foretell_the_next_wave(real_file):
    path = real_file("recens-ratings.csv.gz")
    rows = pd.read_csv(path).dropna().assign(L=lambda x: x.rating == 2, D=lambda x: x.rating < 0)
    shares = rows.groupby(["wave", "class", "target"])[["L", "D"]].mean()
    wanted = pd.concat(classical(x.L, x.D) for _, x in shares.groupby(level=[0, 1]))
    first, later = (wanted.loc[wave].droplevel("class") for wave in (1, 2))
    found = Model(recens(path, 1)).fit().status_groups().dropna()
    assert found.label.to_dict() == first.label.to_dict() and found.group.nunique() == 43
    assert_allclose(found[["preference", "impact"]], first.iloc[:, :2].loc[found.index], atol=1e-8)
    both = found.join(later.label.rename("later"), how="inner")
    for label, sign in (("popular", 1), ("rejected", -1)):
        is_so = (both.later == label).to_numpy()
        ours, theirs = (sign_scores(is_so, x)["auc"] for x in (both[label], sign * both.preference))
        assert ours > theirs - 0.01 > 0.75


def test_an_absent_pupil_is_rated_and_shares_are_of_actual_raters(data):
    present = data.truth.index.difference([0, 1, 2])
    rows = data.rows[data.rows.source.isin(present)]
    with pytest.warns(sb.DataWarning, match="dropped"):
        results = Model(data.network.restrict(senders=present)).fit()
    found, y = results.status_groups().iloc[:18], rows.set_index(["source", "target"]).sign
    assert found.raters.tolist() == [15] * 3 + [14] * 15
    assert results.out_status.isna().sum() == 3 and results.in_status.notna().all()
    for j in range(18):
        for side, sign in (("liked", 1), ("disliked", -1)):
            givers = [i for i in range(18) if y.get((i, j)) == sign]
            mutual = sum(y.get((j, i)) == sign for i in givers)
            assert found.loc[j, [side, f"mutual_{side}"]].tolist() == [len(givers), mutual]
    wanted = classical(found.liked / found.raters, found.disliked / found.raters)
    assert found.label.tolist() == wanted.label.tolist()
    assert_allclose(found[LABELS].sum(axis=1), 1)
    silent = sb.SignedNetwork.from_edges(rows).restrict(within=data.truth.group)
    assert "If they were absent" in " ".join(str(Model(silent).fit().summary()).split())


RING = [(k, (k + d) % 8, sign) for k in range(8) for d, sign in ((1, 1), (2, -1))]


@pytest.mark.parametrize(
    ("rows", "text", "has_labels"),
    [
        ([(k, (k * k) % 7 + 8, 1) for k in range(8)], "Nobody is disliked in the class 9", False),
        ([(k, (k * k) % 7 + 8, -1) for k in range(8)], "Nobody is liked", False),
        (RING, "no spread", False),
        ([(0, 1, 1), (1, 0, -1)], "no spread|Fewer than 5", False),
        ([(0, 1, 1), (2, 1, 1), (3, 2, 1), (1, 3, -1), (0, 2, -1)], "Fewer than 5", True),
    ],
)
def test_an_odd_class_gets_a_warning_and_leaves_the_others(data, results, rows, text, has_labels):
    odd = pd.DataFrame(np.add(rows, [100, 100, 0]), columns=data.rows.columns)
    network = sb.SignedNetwork.from_edges(pd.concat([data.rows, odd]))
    with pytest.warns(sb.DataWarning, match=text):
        fit = Model(
            network.restrict(within={x: data.truth.group.get(x, 9) for x in network.nodes})
        ).fit()
    found, before = fit.status_groups(), results.status_groups()
    own = found[found.group == 9]
    assert (own[["label", *LABELS]].notna() == has_labels).all(axis=None)
    assert not np.isinf(own.select_dtypes("number")).any(axis=None)
    assert fit.converged and fit.in_status.notna().all()
    assert_frame_equal(found.loc[before.index, :"label"], before.loc[:, :"label"])
    assert_allclose(found.loc[before.index, LABELS], before[LABELS], atol=0.1)
    assert ("no label" in fit.as_html()) != has_labels
    if not has_labels:
        with pytest.raises(sb.EstimationError, match="do not exist"):
            fit.plot_status_groups(9)


def test_the_page_of_a_single_class_says_that_its_chances_are_rough(results):
    assert "rough chances" in Model(school(0).network).fit().as_html()
    assert "rough chances" not in results.as_html()


def test_likes_alone_still_give_a_ranking(data):
    likes = sb.SignedNetwork.from_edges(data.rows.query("sign > 0 and source < 18"))
    with pytest.warns(sb.DataWarning, match="Nobody is disliked, so"):
        results = Model(likes).fit()
    found = results.status_groups()
    assert results.converged and found.label.isna().all()
    assert results.ranking("liked").index[0] == found.liked.idxmax()


def test_classes_that_nobody_named_are_found(data, results):
    fit = Model(sb.SignedNetwork.from_edges(data.rows, nodes=range(91), within=False)).fit()
    assert re.search("No row links 5 groups.*no class for 90", " ".join(fit.summary().notes))
    found = fit.status_groups()
    assert_allclose(found[LABELS][:90], results.status_groups()[LABELS], atol=0.01)
    assert pd.isna(found.group[90]) and "nor be chosen: 90" in fit.as_html()
    assert "<h2>Unnamed class 1" in fit.as_html() and "<h2>Class 1" in results.as_html()


# As the other models


def test_preference_is_the_in_status_and_tests_go_by_name(results):
    params = results.params
    assert results.in_status[3] == pytest.approx(params["liked[3]"] - params["disliked[3]"])
    assert params["impact[3]"] == pytest.approx(params["liked[3]"] + params["disliked[3]"])
    tests = [
        results.t_test(x)
        for x in (
            "preference[0] = preference[1]",
            "liked[0] - disliked[0] = liked[1] - disliked[1]",
        )
    ]
    assert_allclose(tests[0].summary_frame(), tests[1].summary_frame())
    assert_allclose(results.bse, np.sqrt(np.diag(results.cov_params())))
    assert results.compare(0, [1]).frame.se.item() == pytest.approx(tests[0].sd.item())
    assert 0.2 < results.reliability("disliked") < 0.7 and results.llr_pvalue < 1e-6


@pytest.mark.parametrize("status", ["preference", "impact", "disliked", "out"])
def test_draws_have_the_spread_of_the_ranking_also_in_a_large_school(data, status, monkeypatch):
    monkeypatch.setattr("sbstats.numerics.covariance.sparse_inverse.MAX_INVERTED", 20)
    results = Model(data.network).fit()
    table, draws = results.ranking(status, by=False).sort_index(), results.draws(status, 4000)
    assert_allclose(draws.std(), table.se, rtol=0.07)
    gap = results.compare(0, [1], status=status).frame.se.item()
    assert (draws[0] - draws[1]).std() == pytest.approx(gap, rel=0.1)
    ranks = results.ranking(status, by=data.truth.group)
    assert ranks["rank"].between(ranks.rank_low, ranks.rank_high).all()


def test_a_strangers_choice_is_the_mean_over_the_prior(results):
    pairs = [("new", 3), (3, "new"), ("new", "newer")]
    found = results.predict(pairs, unknown="prior", which="sign")
    for k, status in enumerate(["in", "out"]):
        table = results.ranking(status, which="sign")
        assert table.estimate[3] == pytest.approx(found.iloc[k])
        assert table.estimate.between(table.ci_low, table.ci_high).all()
    assert found.iloc[2] == pytest.approx(
        (results.model.endog > 0).sum() / (results.model.endog != 0).sum(), abs=0.06
    )


def test_a_formula_has_two_coefficients_for_each_term(results, with_terms):
    limits = with_terms.conf_int().loc[["liked:same(gender)", "disliked:same(gender)"]]
    assert pd.Series([1, -0.7], limits.index).between(limits[0], limits[1]).all()
    assert with_terms.compare_lr_test(results)[1:] == (pytest.approx(0, abs=1e-6), 4)
    pairs = with_terms.predict().index.to_frame(index=False)
    is_same = (pairs.source % 2 == pairs.target % 2).to_numpy()
    raw = with_terms.model.endog > 0
    effects = with_terms.get_margeff(dummy=True).summary_frame().loc["positive"].iloc[0]
    assert effects["dy/dx"] == pytest.approx(raw[is_same].mean() - raw[~is_same].mean(), abs=0.02)
    z = with_terms.tvalues["liked:same(gender)"]
    assert effects["z"] == pytest.approx(z, rel=0.15)


def test_the_error_of_a_prediction_counts_both_sides(results):
    rng, found = np.random.default_rng(0), results.get_prediction([(0, 1)], which="mean")
    cov = results.cov_params() / 1e4
    draws = rng.multivariate_normal(results.params, cov, 300, method="eigh", check_valid="ignore")
    spread = np.std([results.model.predict(x, [(0, 1)], which="mean").item() for x in draws])
    assert found.se.item() == pytest.approx(100 * spread, rel=0.2)


@pytest.mark.parametrize("cap", [0, 3])
def test_simulations_keep_a_cap_and_nothing_else(cap):
    network = school(1, 3, 20, cap=cap).network
    results = Model(network).fit()
    drawn = results.simulate(rng=0)
    assert drawn.n_pairs == network.n_pairs and drawn != network
    assert drawn.degrees().iloc[:, :2].equals(network.degrees().iloc[:, :2]) == bool(cap)
    assert ("3 likes, 3 dislikes" in str(results.summary())) == bool(cap)
    assert results.gof(nrep=60).passed


def test_gof_finds_what_the_model_lacks_and_cross_validation_scores_it(data, results, with_terms):
    likes = data.rows.query("sign > 0 and source < target")
    answered = pd.concat(
        [data.rows, likes.rename(columns={"source": "target", "target": "source"})]
    )
    answered = sb.SignedNetwork.from_edges(answered.drop_duplicates(["source", "target"]))
    misfits = Model(answered.restrict(within=data.truth.group)).fit().gof(nrep=60).misfits
    assert "reciprocity ++" in misfits and with_terms.gof(nrep=60).passed
    scores = sb.cross_validate(data.network, {"plain": Model, "terms": with_terms}, folds=3).auc
    assert scores["terms"] > scores["plain"] > 0.7


@pytest.mark.parametrize("kept", [0.0, 0.8])
def test_change_between_waves_keeps_its_level_and_finds_a_fall(kept):
    first = Model(school(3, 8, 24).network).fit()
    before, fresh = np.zeros((2, 192, 192), dtype=int)
    rng, chances = np.random.default_rng(0), first.predict()
    ends = tuple(chances.index.get_level_values(k) for k in (0, 1))
    for y in (before, fresh):
        y[ends] = (rng.random((len(chances), 1)) > chances.cumsum(axis=1).to_numpy()).sum(
            axis=1
        ) - 1
    after = np.where(rng.random(before.shape) < kept, before, fresh)
    after[1:24, 0] = -1
    room = pd.Series(np.arange(192) // 24)
    waves = [sb.SignedNetwork.from_adjacency(y).restrict(within=room) for y in (before, after)]
    change = sb.fit_waves(dict(enumerate(waves)), Model).change(0, 1)
    assert change.persistence == pytest.approx(kept, abs=0.1)
    assert change.frame.z[0] < -3 and not change.frame.reject.drop(0).any()
    assert change.frame.z.drop(0).std() < 1.05


@pytest.mark.parametrize("remove_data", [False, True])
def test_saved_results_answer_as_before(with_terms, remove_data):
    file = io.BytesIO()
    with_terms.save(file, remove_data=remove_data)
    again = sb.load_results(io.BytesIO(file.getvalue()))
    mutual = ["mutual_liked", "mutual_disliked"] * remove_data
    assert_frame_equal(again.status_groups(), with_terms.status_groups().drop(columns=mutual))
    assert again.as_html() == with_terms.as_html()
    if remove_data:
        assert again.simulate(rng=1).n_edges == pytest.approx(with_terms.model.network.n_edges, 0.2)
        with pytest.raises(sb.NotSupportedError, match="remove_data"):
            again.as_html(show_choices=True)
    else:
        assert str(again.summary()) == str(with_terms.summary())
        assert again.simulate(rng=1) == with_terms.simulate(rng=1)
        assert_allclose(pickle.loads(pickle.dumps(again.model)).fit().params, again.params)


def test_what_the_model_cannot_take_is_refused_with_the_cause(data):
    waves = pd.concat([data.rows.assign(wave=1), data.rows.assign(wave=2)])
    for call, error, text in (
        (lambda: Model.from_formula("sign ~ (1 | group)", data.network), sb.FormulaError, "Drop"),
        (lambda: Model.from_formula("sign ~ triads()", data.network), sb.FormulaError, "one time"),
        (lambda: Model(1 - np.eye(4)).fit(), sb.EstimationError, "Everyone likes everyone"),
        (lambda: Model([(k, k + 1, 1) for k in range(3000)]), sb.LimitError, "Name the classes"),
        (lambda: Model(data.network).fit(method="mle"), sb.OptionError, "one posterior"),
    ):
        with pytest.raises(error, match=text):
            call()
    with pytest.raises(sb.NetworkError, match="waves"):
        Model(waves)


# Pictures and the page


def test_the_pictures_name_every_pupil_of_one_class_and_mark_mutual_ties(data, results):
    names = [str(x) for x in range(18, 36)]
    figure = results.plot_status_groups(1)
    assert sorted(x.get_text() for x in figure.axes[1].get_yticklabels()) == names
    likes = results.plot_sociogram("1").axes[0]
    mutual, one_way = (len(x.get_segments()) for x in likes.collections[:2])
    own = results.status_groups().query("group == 1")
    assert (2 * mutual, 2 * mutual + one_way) == (own.mutual_liked.sum(), own.liked.sum())
    assert sorted(x.get_text() for x in likes.texts) == names
    for group, text in ((None, "one class"), (7, "no class 7")):
        with pytest.raises(sb.OptionError, match=f"{text}.*0, 1, 2"):
            results.plot_sociogram(group)
    odd = Model(labelled()).fit()
    for figure in (odd.plot_status_groups(), odd.plot_sociogram(ax=pyplot.subplots()[1])):
        figure.savefig(io.BytesIO())
    pyplot.close("all")


@pytest.mark.parametrize("name", ["Ada {}", "Maximiliane Featherstonehaugh {}"])
def test_nothing_is_cut_off_the_pictures_of_36_pupils(name):
    rows = school(0, size=36, cap=3).rows
    names = rows[["source", "target"]].map(name.format)
    results = Model(names.assign(sign=rows.sign)).fit()
    for figure in (results.plot_status_groups(), results.plot_sociogram()):
        figure.draw_without_rendering()
        drawn = figure.get_tightbbox()
        pyplot.close(figure)
        assert (drawn.min >= 0).all() and (drawn.max <= figure.get_size_inches()).all()


def parsed(page):
    parser, tags, texts = HTMLParser(), [], []
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.handle_data = texts.append
    parser.feed(page)
    return tags, texts


def test_the_page_keeps_names_as_text_and_tells_choices_only_when_asked(results):
    fit = Model(labelled()).fit()
    tags, texts = parsed(fit.as_html(title="<i>"))
    assert not {"script", "i", "link", "img"} & set(tags)
    assert [texts.count(name) for name in ODD_LABELS] == [1] * len(ODD_LABELS)
    assert "Confidential" in "".join(texts) and "no diagnosis" in "".join(texts)
    chosen = labelled().to_frame().query("source == 'e' and sign > 0").target
    assert "; ".join(chosen) in parsed(fit.as_html(show_choices=True))[1]
    assert parsed(results.as_html())[0].count("section") == 5


def test_a_verdict_is_never_certain_and_says_when_it_is_too_close():
    assert verdict({"average": 0.22, "rejected": 0.78}) == "likely rejected (78%)"
    assert verdict({"average": 0.0, "popular": 1.0}) == "likely popular (99%)"
    assert verdict({"popular": 0.4, "average": 0.6}) == "too close to call: average or popular"


# The obvious call


@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
def test_a_beta_fit_says_when_dislikes_tell_another_story_and_seldom_otherwise():
    hidden, said, false = [], [], []
    for seed in range(30):
        network = school(seed, cap=3, rho=-0.3).network
        fit, degrees = sb.SignedBetaModel(network).fit(), network.degrees()
        worst = classical(degrees.in_positive, degrees.in_negative).preference.idxmin()
        hidden.append((fit.in_status < fit.in_status[worst] - 1e-9).sum() >= 3)
        said.append("SociometricModel" in str(fit.summary()))
        again = sb.SignedBetaModel(fit.simulate(rng=seed)).fit()
        false.append("SociometricModel" in str(again.summary()))
    assert sum(hidden) >= 8 and sum(said) >= 0.8 * sum(hidden) and sum(false) <= 3
    assert not np.any(np.array(said) & ~np.array(hidden))


def test_check_sends_a_class_here_and_not_a_larger_network():
    assert "SociometricModel" in sb.check(school(0, cap=3).network).reasons[0]
    assert "SociometricModel" not in str(sb.check(sb.datasets.paper_design(60, rng=0).network))


def test_a_fit_that_stops_early_advises_only_what_the_model_has(data):
    with pytest.warns(ConvergenceWarning, match=r"Raise maxiter=?\.$"):
        Model(data.network).fit(maxiter=1)
