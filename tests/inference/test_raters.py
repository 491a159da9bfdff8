"""How far raters agree, and which of them stand out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import scores

Linear, Ordinal = sb.LinearRatingModel, sb.OrdinalRatingModel


def test_the_intraclass_correlations_are_those_of_the_analysis_of_variance():
    rows = scores.judged(0, 6, 15)
    y = rows.pivot(index="target", columns="source", values="y").to_numpy()
    entries, judges = 6 * y.mean(axis=1).var(ddof=1), 15 * y.mean(axis=0).var(ddof=1)
    error = ((y - y.mean(axis=0) - y.mean(axis=1)[:, None] + y.mean()) ** 2).sum() / (5 * 14)
    single = (entries - error) / (entries + 5 * error + 6 * (judges - error) / 15)
    mean = (entries - error) / (entries + (judges - error) / 15)
    results = Linear.from_formula("y ~ 1", rows).fit()
    assert_allclose(results.agreement().estimate, [single, mean], rtol=1e-3)
    assert_allclose(results.agreement(1).loc["mean"], results.agreement().loc["single"])
    with pytest.raises(sb.OptionError, match="from 1 up"):
        results.agreement(0)


def test_their_intervals_cover():
    single, covered = 1 / (1 + 0.36 + 1), []
    truth = np.array([single, 6 * single / (1 + 5 * single)])
    for seed in range(80):
        table = Linear.from_formula("y ~ 1", scores.judged(seed, 6, 15)).fit().agreement()
        covered += [*((table.ci_low < truth) & (truth < table.ci_high))]
    assert 0.88 < np.mean(covered) < 0.995


def test_what_a_brand_or_a_team_shares_is_no_disagreement():
    rows = scores.two_traits(0, 12, 5).assign(brand=lambda x: x.target % 7)
    rows["ex"] += rows.group % 4 + rows.brand / 2
    results = Linear.from_formula("ex ~ (1 | group) + (1 | brand)", rows).fit()
    variance = results.variance_components().sd ** 2
    expected = variance[["receiver", "brand"]].sum() / variance.drop("group").sum()
    assert results.agreement().estimate["single"] == pytest.approx(expected)


def on_scale(model, rows):
    rows = {Linear: rows, Ordinal: scores.banded(rows)}.get(model, rows.assign(y=np.sign(rows.y)))
    return model.from_formula("y ~ 1", rows).fit()


@pytest.mark.parametrize("model", [Linear, Ordinal])
def test_a_reversed_judge_is_marked_and_honest_ones_are_not(model):
    studies = [scores.judged(seed, 20, 50, 25) for seed in range(15)]
    found = [on_scale(model, scores.reversing(rows)).raters().marked[0] for rows in studies]
    alarms = [on_scale(model, rows).raters().marked.any() for rows in studies]
    assert sum(found) >= 14 and sum(alarms) <= 2


@pytest.mark.parametrize("model", [Linear, Ordinal, sb.SignedHurdleModel])
def test_each_kind_of_judge_shows_in_her_own_column(model):
    rows, rng = scores.reversing(scores.judged(0, 12, 150)), np.random.default_rng(0)
    rows["y"] += 2.5 * (rows.source == 1) + rng.normal(0, 3, len(rows)) * (rows.source == 2)
    rows["y"] -= rows.quality * (rows.source == 3)
    results = on_scale(model, rows)
    before, table = results.params.copy(), results.raters()
    assert (
        table.leniency.idxmax() == 1
        and table.noise.idxmax() in (2, 3)[: 1 if model is Linear else 2]
    )
    assert (
        table.discrimination[0] < -0.5
        and abs(table.discrimination[3]) < 3 * table.discrimination_se[3]
    )
    assert (
        table.marked[[0, 3]].all() and not table.marked[4:].any() and (table.ratings == 150).all()
    )
    assert results.params.equals(before) and 0 < results.agreement().estimate["single"] < 1


def test_raters_with_few_ratings_or_no_agreement_get_no_discrimination():
    rows = scores.judged(0)
    table = on_scale(Linear, rows[(rows.source > 0) | (rows.index < 2)]).raters()
    assert table.discrimination.isna().tolist() == [True] + [False] * 11 and not table.marked[0]
    with pytest.warns(sb.ApproximationWarning, match="hardly agree"):
        table = on_scale(Linear, scores.judged(1, sds=(0.6, 0))).raters()
    assert table.discrimination.isna().all() and table.leniency.notna().all()


def test_the_plot_puts_the_marked_judge_first():
    results = on_scale(Linear, scores.reversing(scores.judged(0, 12, 40), judge=7))
    for figure in (results.plot_raters(), results.plot_top("out", 12)):
        assert [ax.get_xlabel() for ax in figure.axes] == ["Leniency", "Discrimination", "Noise"]
        assert figure.axes[0].get_yticklabels()[0].get_text() == "7"
