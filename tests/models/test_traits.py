"""The whole social relations analysis: several traits, several items, and self-ratings."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sbstats as sb
from tests import scores
from tests.models.test_linear import as_written, saved
from tests.scores import same

Linear = sb.LinearRatingModel


@cache
def fitted():
    return as_written("ex + ne ~ x", scores.two_traits(0, 8, 5))


@pytest.mark.parametrize("is_correlated", [True, False])
def test_two_traits_agree_with_dense_algebra(is_correlated):
    rows = (
        scores.two_traits(3, 5, 6).sample(frac=0.9, random_state=0).assign(ne=lambda x: 3 * x["ne"])
    )
    results = as_written("ex + ne ~ x", rows, correlated=is_correlated)
    crossed, ex, ne = same(rows.source, rows.target), *np.eye(2)
    traits = {
        "[ex]:[ex]": np.outer(ex, ex),
        "[ne]:[ne]": np.outer(ne, ne),
        "[ex]:[ne]": np.outer(ex, ne),
        "[ne]:[ex]": np.outer(ne, ex),
    }
    parts = {
        ("out", "out"): same(rows.source),
        ("in", "in"): same(rows.target),
        ("out", "in"): crossed,
    }
    parts |= {("pair", "pair"): np.eye(len(rows)), ("pair", "answer"): crossed * crossed.T}

    def piece(name):
        first, second = (x.partition("[") for x in name.split(":"))
        half = np.kron(traits[f"[{first[2]}:[{second[2]}"], parts[first[0], second[0]])
        return half if (half == half.T).all() else half + half.T

    sd, estimates = results.variance_components()["sd"], results.correlations()["estimate"]
    sd.index = sd.index.str.replace("sender", "out").str.replace("receiver", "in")
    sizes = [sd[name.replace("answer", "pair").split(":")].prod() for name in estimates.index]
    theta = np.r_[sd**2, estimates * sizes]
    dense, b, se, criterion = scores.dense_fit(
        np.r_[rows.ex, rows["ne"]],
        np.kron(np.eye(2), np.column_stack([np.ones(len(rows)), rows.x])),
        [piece(name) for name in (*(f"{x}:{x}" for x in sd.index), *estimates.index)],
        theta * 1.02,
    )
    assert len(estimates) == (10 if is_correlated else 3)
    assert_allclose(theta, dense, rtol=2e-3, atol=2e-3)
    assert_allclose([results.params[-4:], results.bse[-4:]], [b, se], rtol=2e-3, atol=1e-4)
    assert -2 * results.llf_marginal == pytest.approx(criterion, abs=2e-3)


@pytest.fixture(scope="module")
def multi_group(real_file):
    return scores.multi_group(real_file("multiGroup.tab"))


def test_multigroup_comes_out_as_in_tripler(multi_group):
    # The reference is within 0.01 of TripleR's shares, so it can stand for its correlations too.
    statuses, noise = scores.by_moments(multi_group, ["ex", "ne"])
    variances = np.array([statuses[0, 0], statuses[2, 2], noise[0, 0]])
    assert_allclose(variances / variances.sum(), [0.103, 0.370, 0.527], atol=0.01)
    results = Linear.from_formula("ex + ne ~ (1 | group)", multi_group).fit()
    within = results.variance_components()["within"].dropna()
    assert_allclose(within[:3], [0.103, 0.370, 0.527], atol=0.02)
    assert_allclose(results.self_correlations()["estimate"][:2], [0.307, 0.609], atol=0.03)
    theirs = scores.trait_correlations(statuses, noise)
    ours = results.correlations().loc[theirs.index]
    assert (abs(ours.estimate - theirs) < ours.se.clip(lower=0.05)).all()


def test_the_intervals_of_the_correlations_cover():
    truth, covered = scores.trait_correlations(), []
    for seed in range(20):
        table = as_written("ex + ne ~ 1", scores.two_traits(seed)).correlations().loc[truth.index]
        covered += truth.between(table.ci_low, table.ci_high).tolist()
    assert 0.9 < np.mean(covered) < 0.99


def test_each_trait_has_its_statuses_and_coefficients():
    results, rows = fitted(), scores.two_traits(0, 8, 5)
    alone = as_written("ne ~ x", rows, correlated=True)
    joint, own = results.ranking("in[ne]"), alone.ranking()
    assert np.corrcoef(joint.estimate[own.index], own.estimate)[0, 1] > 0.9
    assert_allclose(joint.mean_rating, own.mean_rating[joint.index])
    assert results.params["ne:x"] == pytest.approx(alone.params["x"], abs=0.3 * alone.bse["x"])
    assert 0 < results.t_test("ex:x = ne:x").pvalue < 1 and results.reliability("out[ex]") > 0.3
    assert results.top_set(1, status="in[ex]").possible.any()
    assert results.compare_lr_test(as_written("ex + ne ~ 1", rows))[2] == 2
    with pytest.raises(sb.OptionError, match=r"'in\[ex\]'"):
        results.ranking("in")


def test_a_saved_fit_of_traits_answers_as_it_did():
    rows = scores.two_traits(0, 7, 5, 2, lasting=1)
    results = as_written("ex + ne ~ x + (1 | group) + (x || target)", rows)
    for other in (saved(results), saved(results, remove_data=True)):
        assert_frame_equal(other.correlations(), results.correlations())
        assert_frame_equal(other.variance_components(), results.variance_components())
        assert_frame_equal(other.ranking("in[ne]"), results.ranking("in[ne]"), atol=0.02)
        assert len(other.effects("group[ex]")) == 7 and "ex:x" in str(other.summary())


def test_one_call_reads_several_traits_from_a_file(tmp_path):
    scores.two_traits(0, 8, 5).to_csv(tmp_path / "rows.csv", index=False)
    results = sb.fit(tmp_path / "rows.csv", "ex + ne ~ x", complete=False)
    assert_frame_equal(results.correlations(), fitted().correlations(), atol=1e-3)


def test_a_row_that_lacks_one_trait_is_refused_or_dropped():
    rows = scores.two_traits(0, 8, 5)
    rows.loc[3, "ne"] = np.nan
    with pytest.raises(sb.FormulaError, match=r"'ne' is missing.*missing='drop'"):
        Linear.from_formula("ex + ne ~ 1", rows)
    with pytest.warns(sb.DataWarning, match="1 rows that lack 'ne'"):
        assert Linear.from_formula("ex + ne ~ 1", rows, missing="drop").nobs == len(rows) - 1


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda x: sb.OrdinalRatingModel.from_formula("ex + ne ~ 1", x), "LinearRatingModel"),
        (lambda x: sb.SignedHurdleModel.from_formula("ex + ne ~ 1", x), "LinearRatingModel"),
        (lambda x: sb.SignedBetaModel.from_formula("ex + ne ~ 1", x), "LinearRatingModel"),
        (lambda x: Linear.from_formula("ex + mood ~ 1", x), "'mood'"),
        (lambda x: Linear.from_formula("ex + ne ~ ne", x), "follow exactly"),
        (lambda x: Linear.from_formula("ex + ne ~ 1", x.assign(ne="high")), "finite numbers"),
        (lambda x: Linear.from_formula("ex + ne ~ 1", x.assign(ne=1 - x.ex)), "follows from"),
        (lambda x: Linear.from_formula("ex + ne ~ 1", x, drift=True), "one trait"),
        (lambda x: fitted().predict(), "several traits"),
        (lambda x: fitted().resid, "several traits"),
        (lambda x: fitted().simulate(), "several traits"),
        (lambda x: fitted().gof(), "several traits"),
        (lambda x: fitted().raters(), "several traits"),
        (lambda x: fitted().llnull, "several traits"),
        (lambda x: fitted().model.score(fitted().params), "several traits"),
        (lambda x: fitted().compare_lr_test(as_written("ex ~ x", x)), "different data"),
    ],
)
def test_what_takes_one_trait_refuses_several_by_name(call, text):
    with pytest.raises(sb.SbstatsError, match=text):
        call(scores.two_traits(0, 8, 5))


def test_several_items_show_the_lasting_relationship_apart_from_error():
    results = Linear.from_formula(
        "ex ~ C(item)", scores.two_traits(0, 40, 6, 3, lasting=0.5), correlated=True
    ).fit()
    table = results.variance_components()
    for name, variance in (("source:target", 0.5), ("pair", 1)):
        assert table.sd_low[name] < variance**0.5 < table.sd_high[name] < 1.15 * variance**0.5
    assert results.reliability("pair") == pytest.approx(0.5 / (0.5 + 1 / 3), abs=0.05)
    with pytest.raises(sb.NotSupportedError, match="several times"):
        as_written("ex ~ 1", scores.two_traits(0)).reliability("pair")


@pytest.mark.parametrize("model", [Linear, sb.OrdinalRatingModel])
def test_self_ratings_are_correlated_with_the_statuses_within_groups(model):
    rows = scores.two_traits(0, 30, 5)
    rows["ex"] = (rows.ex + rows.group % 3).round().clip(-2, 4)
    people = rows.groupby("target").agg(group=("group", "first"), ex=("ex", "first"))
    selves = people.assign(source=people.index, target=people.index)
    results = model.from_formula(
        "ex ~ (1 | group)", pd.concat([rows, selves], ignore_index=True)
    ).fit()
    within = (
        people.assign(out=results.out_status, into=results.in_status)
        .groupby("group")
        .transform(lambda x: x - x.mean())
    )
    table = results.self_correlations()
    assert_allclose(table.estimate, within.corr().ex[["out", "into"]])
    assert table.ci_low["assumed similarity"] < 0 < table.ci_low["self-other agreement"]
    with pytest.raises(sb.NotSupportedError, match="self-ratings"):
        saved(results).self_correlations()
