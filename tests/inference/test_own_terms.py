"""A ranking answers "who is best?", whatever terms the formula has."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import answered, classes

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


def contest(seed, entries=40, judges=12):
    """Entries differ by their age and their maker, and the true quality has both."""
    rng = np.random.default_rng(seed)
    age, maker = rng.normal(size=entries), np.arange(entries) % 8
    truth = age + rng.normal(size=8)[maker] + rng.normal(0, 0.7, entries)
    entry, judge = np.nonzero(rng.random((entries, judges)).argsort(axis=1) < 6)
    late = rng.integers(2, size=len(entry))
    latent = truth[entry] + rng.normal(size=judges)[judge] - late + rng.logistic(size=len(entry))
    rows = {"judge": judge + 100, "entry": entry, "score": 1 + np.digitize(latent, [-2, -1, 0, 1])}
    return pd.DataFrame(rows | {"age": age[entry], "maker": maker[entry], "late": late}), truth


FORMULA = "score ~ age + late + (1 | maker)"
ROWS = contest(0)[0]


@pytest.fixture(scope="module")
def results():
    return sb.fit(ROWS, FORMULA)


@pytest.mark.parametrize("is_large", [False, True])
def test_estimates_and_errors_are_those_of_the_written_out_contrast(is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr("sbstats.numerics.covariance.sparse_inverse.MAX_INVERTED", 11)
    results = sb.fit(ROWS, FORMULA)
    own, names = ROWS.groupby("entry").first(), results.params.index
    rows = pd.DataFrame(0.0, own.index, names).assign(age=own["age"])
    for entry, maker in own["maker"].items():
        rows.loc[entry, [f"in_status[{entry}]", f"maker[{maker}]"]] = 1
    assert list(rows) == list(names)
    test, table = results.t_test((rows - rows.mean()).to_numpy()), results.ranking().sort_index()
    assert_allclose(table[["estimate", "se"]].T, [test.effect, test.sd], atol=1e-6)
    one = results.t_test((rows.loc[0] - rows.loc[1]).to_numpy())
    found = results.compare(0, 1).frame.iloc[0]
    assert_allclose(found[["difference", "se"]].astype(float), [one.effect.item(), one.sd.item()])
    adjusted = results.ranking(adjusted=True)["estimate"].sort_index()
    assert_allclose(adjusted, (x := results.in_status.dropna().sort_index()) - x.mean(), atol=1e-9)


def test_adding_terms_keeps_the_question_and_the_intervals_cover():
    found = []
    for seed in range(12):
        rows, truth = contest(seed)
        full, truth = sb.fit(rows, FORMULA), pd.Series(truth - truth.mean())
        tables = sb.fit(rows).ranking(), full.ranking(), full.ranking(adjusted=True)
        covered = truth.between(*(tables[1][x].sort_index() for x in ("ci_low", "ci_high")))
        found.append([*(x["estimate"].corr(truth) for x in tables), covered.mean()])
    plain, whole, adjusted, coverage = np.mean(found, axis=0)
    assert whole > plain > adjusted + 0.2 and 0.91 < coverage < 0.985


def test_all_kinds_of_ranks_follow(results):
    order = results.ranking().index
    assert order.equals(results.rank_intervals().index)
    assert not order.equals(results.top_set(5, adjusted=True).index)
    best = results.top_set(5, which="mean").nlargest(3, "probability").index
    assert best.isin(order[:5]).all()
    assert best.isin(results.ranking(which="mean", top=5).index).all()
    means = results.ranking(which="mean")["estimate"]
    assert means.corr(results.ranking()["estimate"], "spearman") > 0.995
    assert "mean rating" in results.plot_ranking(which="mean").axes[0].get_xlabel().lower()
    assert "adjusted=True leaves them out" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize("drift", [False, True])
def test_the_ranking_outlives_the_data_and_the_file(drift, tmp_path):
    results = sb.fit(ROWS.assign(wave=ROWS["judge"] % 3), FORMULA, drift=drift)
    whole = results.ranking()
    assert whole["estimate"].corr(ROWS.groupby("entry")["score"].mean()) > 0.85
    results.save(tmp_path / "fit.npz", remove_data=True)
    again = sb.load_results(tmp_path / "fit.npz").ranking()
    assert_allclose(again["estimate"], whole["estimate"], atol=1e-9)
    assert (again["se"] / whole["se"]).between(1, 2).all()


def test_a_saved_fit_ranks_without_running_its_formula(tmp_path):
    def twice(x):
        return 2 * x

    results = sb.fit(ROWS, "score ~ twice(age)")
    results.save(tmp_path / "fit.npz")
    pd.testing.assert_frame_equal(
        sb.load_results(tmp_path / "fit.npz").ranking(), results.ranking()
    )


def test_an_undirected_node_has_its_half_of_a_tie():
    rng = np.random.default_rng(0)
    x, (source, target) = rng.normal(size=20), np.triu_indices(20, 1)
    rating = 1 + np.digitize(x[source] + x[target] + rng.logistic(size=190), [-1, 1])
    rows = pd.DataFrame({"source": source, "target": target, "rating": rating})
    formula, nodes = "rating ~ I(sender(x) + receiver(x))", pd.DataFrame({"x": x})
    results = sb.fit(rows, formula, nodes=nodes, directed=False)
    gap = results.ranking()["estimate"] - results.ranking(adjusted=True)["estimate"]
    assert_allclose(gap.sort_index(), results.params.iloc[-1] * (x - x.mean()), atol=1e-7)


def test_groups_that_share_no_rater_are_ranked_apart_unless_they_are_pooled():
    teams = [answered.study(k, "ordinal", n=6)[0].ratings.assign(team=k) for k in range(8)]
    rows = pd.concat(teams, ignore_index=True).eval("rating = rating + 2 * (team == 3)")
    results = sb.fit(rows, "rating ~ (1 | team)", ids_within="team")
    apart, pooled = results.ranking(), results.ranking(by=False)
    assert (apart["rank"] == 1).sum() == 8 and apart["group"].nunique() == 8
    assert pooled.index[:5].str.startswith("3 ").all() and "group" not in pooled
    assert len(results.compare("3 0").frame) == 5
    means = results.ranking(which="mean").groupby("group")["estimate"].mean()
    assert_allclose(means, rows.groupby("team")["rating"].mean(), atol=0.6)
    gap = results.compare("3 0", "4 0").frame["difference"].item()
    assert gap == pytest.approx(pooled["estimate"]["3 0"] - pooled["estimate"]["4 0"])
    assert_allclose(apart["se"], results.ranking(by="team")["se"], rtol=1e-6)


def test_a_pupil_has_her_covariates_of_both_sides_and_is_ranked_without_a_choice():
    network = classes.school(0, classes=3, size=12, cap=1).network
    age = pd.Series(np.random.default_rng(0).normal(size=36), network.nodes, name="age")
    results = sb.fit(network, "sign ~ receiver(age)", nodes=age.to_frame())
    table = results.ranking()
    slope = results.params["liked:receiver(age)"] - results.params["disliked:receiver(age)"]
    gap = table["estimate"] - results.ranking(adjusted=True)["estimate"]
    centred = age - age.groupby(table["group"]).transform("mean")
    assert_allclose(gap[centred.index], slope * centred, atol=1e-9)
    assert len(table) == 36 and (table["positive"] + table["negative"] == 0).any()
