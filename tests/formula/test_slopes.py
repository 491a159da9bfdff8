"""Random slopes: their notation, their completion, and their place in every rating model."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import scores
from tests.models.test_linear import as_written, saved

Linear, Ordinal = sb.LinearRatingModel, sb.OrdinalRatingModel


@cache
def study():
    rows = scores.judged(0, 30, 30, slopes=(0.6, 1.2), effect=0.5)
    return rows.assign(
        kind=np.resize([*"abc"], 900), panel=rows.source % 6, z=np.sin(np.arange(900))
    )


@pytest.mark.parametrize(
    ("terms", "variances", "correlations"),
    [
        ("(1 + x | target)", ["x | target"], ["x | target"]),
        ("(x || source)", ["x | source"], []),
        ("(0 + x | panel)", ["x | panel"], []),
        ("(x - 1 | panel) + (1 | panel)", ["panel", "x | panel"], []),
        ("(0 + x + z | source)", ["x | source", "z | source"], ["x | source:z | source"]),
        ("(I(x * (z + 1)) || target)", ["I(x * (z + 1)) | target"], []),
        ("(kind || target)", ["kind[T.b] | target", "kind[T.c] | target"], []),
    ],
)
def test_lme4s_notation_names_the_rows(terms, variances, correlations):
    results = as_written(f"y ~ x + {terms}", study())
    assert results.variance_components().index[2:-1].tolist() == variances
    assert results.params.index[-2:].tolist() == ["Intercept", "x"]
    assert [x.name for x in results._inner.mixed.variance_parts[0].correlations] == correlations
    assert len(results.effects(variances[-1])) in (6, 30)


@pytest.mark.parametrize(
    ("terms", "text"),
    [
        ("(0 + kind | target)", r"\(1 \+ kind \| target\), which is the same"),
        ("(quality | target)", "never varies within one"),
        ("(x | target) + (0 + x | target)", "twice"),
        ("(0 | panel)", "has no effect"),
        ("(nothing | target)", "'nothing'"),
        ("(x | nobody)", "'nobody'"),
        ("x:(z | target)", "a term of its own"),
    ],
)
def test_a_slope_that_cannot_be_fitted_is_refused_with_the_cause(terms, text):
    with pytest.raises(sb.FormulaError, match=text):
        Linear.from_formula(f"y ~ {terms}", study())


@pytest.mark.parametrize("terms", ["(x | target)", "1"])
def test_the_origin_and_the_unit_of_a_covariate_change_no_ranking(terms):
    rows = study()
    plain, years = (
        Linear.from_formula(f"y ~ x + {terms}", x).fit()
        for x in (rows, rows.assign(x=2000 + rows.x / 10))
    )
    assert_allclose(years.ranking().estimate, plain.ranking().estimate, atol=1e-3)
    assert_allclose(years.variance_components().share, plain.variance_components().share, atol=1e-4)
    assert years.tvalues["x"] == pytest.approx(plain.tvalues["x"], rel=1e-3)


def test_the_completed_formula_has_the_slopes_and_can_be_fitted_as_written():
    results = Linear.from_formula("y ~ x + quality", study()).fit()
    whole = (
        "y ~ x + quality + (0 + center(x) | source) + (0 + center(quality) | source)"
        " + (0 + center(x) | target)"
    )
    assert whole in " ".join(str(results.summary()).split())
    assert_allclose(as_written(whole, study()).bse, results.bse, rtol=1e-3)
    assert results.bse["x"] > 2 * as_written("y ~ x + quality", study()).bse["x"]
    assert "x" in Linear.from_formula("y ~ (x | target)", study()).exog_names


@pytest.mark.parametrize(
    ("terms", "wanted"),
    [
        ("rare", []),
        ("kind", ["source:kind", "target:kind"]),
        ("kind + (kind || source)", ["kind[T.b] | source", "kind[T.c] | source", "target:kind"]),
        ("x * odd", ["x | source", "x | target", "odd | target", "x:odd | target"]),
    ],
)
def test_which_slopes_are_added(terms, wanted):
    rows = (
        study()
        .assign(rare=1.0 * (np.arange(900) % 220 == 0), odd=study().source % 2)
        .drop(columns="panel")
    )
    results = Linear.from_formula(f"y ~ {terms}", rows).fit()
    assert sorted(results.variance_components().index[2:-1]) == sorted(wanted)


def test_added_slopes_depend_on_neither_the_origin_nor_the_reference_level():
    plain, recoded = (
        Linear.from_formula(f"y ~ x * z + {kind}", rows).fit()
        for kind, rows in [
            ("kind", study()),
            ("C(kind, Treatment('c'))", study().eval("z = z + 1990")),
        ]
    )
    assert "x:z | target" in plain.variance_components().index
    assert recoded.tvalues["x:z"] == pytest.approx(plain.tvalues["x:z"], abs=1e-3)
    assert_allclose(recoded.ranking().se, plain.ranking().se, rtol=1e-3)


@pytest.mark.parametrize("model", [Linear, Ordinal])
def test_a_placebo_whose_slopes_differ_keeps_its_level_only_when_completed(model):
    rejected = []
    for seed in range(24):
        rows = scores.judged(seed, 10, 40, slopes=(1.2, 0))
        rows = rows if model is Linear else scores.banded(rows)
        fits = (model.from_formula("y ~ x", rows, complete=x).fit() for x in (False, True))
        rejected.append([results.pvalues["x"] < 0.05 for results in fits])
    written, completed = np.sum(rejected, axis=0)
    assert written >= 8 and completed <= 3


def test_with_too_many_covariates_for_slopes_the_errors_are_clustered():
    controls = np.random.default_rng(0).normal(size=(4, 900))
    rows = study().assign(**{f"z{k}": x for k, x in enumerate(controls)})
    formula = "y ~ x + z0 + z1 + z2 + z3"
    clustered = Linear.from_formula(formula, rows).fit()
    assert len(clustered.variance_components()) == 3
    with_slopes = as_written(f"{formula} + (x | source) + (x | target)", rows)
    assert clustered.bse["x"] == pytest.approx(with_slopes.bse["x"], rel=0.2)
    assert clustered.bse["x"] > 2 * as_written(formula, rows).bse["x"]


def test_an_ordinal_slope_is_clmms():
    """The figures are those of R's ordinal 2025.12."""
    results = Ordinal.from_formula(
        "y ~ x + (1 + x | target)", scores.banded(study()), complete=False
    ).fit()
    assert results.params["x"] == pytest.approx(1.718, abs=0.332 / 4)
    table = results.variance_components()
    assert (
        abs(table.sd[:3] - [0.686, 1.855, 1.620]) < (table.sd_high - table.sd_low)[:3] / 16
    ).all()
    plain = Ordinal.from_formula("y ~ x", scores.banded(study()), complete=False).fit()
    statistic, _, df = results.compare_lr_test(plain)
    assert statistic == pytest.approx(84.83, abs=1) and df == 2


@pytest.mark.parametrize("model", [Linear, Ordinal, sb.SignedHurdleModel])
def test_predictions_and_simulations_follow_each_nodes_slope(model):
    rows = {Linear: study(), Ordinal: scores.banded(study())}.get(
        model, study().assign(y=lambda x: np.sign(x.y))
    )
    results = model.from_formula("y ~ x + (x | target)", rows, complete=False).fit()
    slopes = results.effects("x | target").estimate + results.params["x"]
    asked = pd.DataFrame(
        {"source": 0, "target": slopes.dropna().index[slopes.index.isin(rows.target)]}
    )
    for other in (results, saved(results), saved(results, remove_data=True)):
        low, high = (other.predict(asked.assign(x=x), which="linear") for x in (0, 1))
        assert_allclose(high - low, slopes[asked.target])
    drawn = results.simulate(rng=0).ratings.merge(
        rows[["source", "target", "x"]], on=["source", "target"], suffixes=("_", "")
    )
    means = drawn.groupby(["target", "x"]).rating.mean().unstack()
    assert np.corrcoef(means[1] - means[0], slopes[means.index])[0, 1] > 0.4


def test_a_new_node_has_the_variance_of_its_intercept_and_slope():
    results = as_written("y ~ x + (x | target)", study())
    sd, r = results.variance_components().sd, results.correlations().estimate.item()
    x = np.array([0, 1, 5])
    asked = pd.DataFrame({"source": "new", "target": "newer", "x": x})
    of_target = (
        sd.receiver**2 + 2 * r * sd.receiver * sd["x | target"] * x + (sd["x | target"] * x) ** 2
    )
    covariance = results.cov_params(column=["Intercept", "x"]).to_numpy()
    of_fixed = covariance[0, 0] + 2 * covariance[0, 1] * x + covariance[1, 1] * x**2
    expected = of_target + sd.sender**2 + results.scale + of_fixed
    assert_allclose(results.predict(asked, which="var", unknown="prior"), expected, rtol=1e-3)


def test_later_ratings_move_the_slopes():
    rows = study().assign(wave=np.arange(900) % 4)
    whole, earlier = (
        Ordinal.from_formula("y ~ x", scores.banded(x), drift=True).fit()
        for x in (rows, rows[rows.wave < 2])
    )
    later = earlier.update(scores.banded(rows[rows.wave >= 2]))
    before, after = (
        abs(x.effects("x | target").estimate - whole.effects("x | target").estimate).mean()
        for x in (earlier, later)
    )
    assert after < before / 2
