"""compare_groups(population=True): do such nodes differ in general?"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import sbstats as sb
from sbstats.inference.groups import _in_general, population_difference
from tests import designs

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

MODELS = [sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel]


def fitted(model, n_classes, seed=0, **design):
    rows, pupils = designs.classes(seed, n_classes, **design)
    network = sb.SignedNetwork.from_edges(rows, sign="rating").restrict(within=pupils["class"])
    return model(network).fit(), pupils


def test_it_is_the_dense_regression_with_its_hc2_sandwich_and_degrees_of_freedom():
    rng = np.random.default_rng(0)
    y, weights, kind, group = (
        rng.normal(size=40),
        rng.random(40),
        rng.random(40) < 0.3,
        np.arange(40) % 5,
    )
    x = np.column_stack([kind, np.eye(5)[group]])
    dense = sm.WLS(y, x, weights).fit(cov_type="HC2")
    x = x * np.sqrt(weights)[:, None]
    residual = np.eye(40) - x @ np.linalg.pinv(x)
    root = residual * np.linalg.pinv(x)[0] / np.sqrt(residual.diagonal())
    values = np.linalg.eigvalsh(root.T @ root)
    expected = [dense.params[0], dense.bse[0], values.sum() ** 2 / (values**2).sum()]
    assert_allclose(population_difference(y, weights, kind, group), expected)


def test_in_one_class_the_beta_model_has_welchs_statistic():
    results, pupils = fitted(sb.SignedBetaModel, 1)
    boys, girls = (status for _, status in results.in_status.groupby(pupils["sex"]))
    table = results.compare_groups(pupils["sex"])
    assert table["z"].item() == pytest.approx(
        stats.ttest_ind(boys, girls, equal_var=False).statistic
    )
    assert "in general" in str(table) and "these very nodes" in str(
        results.compare_groups(boys.index, girls.index)
    )


@pytest.mark.parametrize("model, n_classes", [*zip(MODELS, [6, 1, 6], strict=True)])
def test_random_groups_differ_at_the_stated_level(model, n_classes):
    rng, general, these = np.random.default_rng(0), [], []
    for seed in range(8):
        results, pupils = fitted(model, n_classes, seed, class_sd=1.0)
        estimates = results._hypotheses.estimates("in")
        for k in range(250):
            # Classes differ in their mix and in their level, which must not pass for a difference.
            share = rng.uniform(0.25, 0.75, n_classes)[pupils["class"]]
            groups = pd.Series(rng.random(len(pupils)) < share)
            # The table costs several times as much as its numbers, so only some draws get one.
            is_first = groups.to_numpy()[estimates.nodes]
            members = {0: np.flatnonzero(is_first), 1: np.flatnonzero(~is_first)}
            difference, se, df = _in_general(estimates, members).ravel()
            pvalue = 2 * stats.t.sf(abs(difference) / se, df)
            general.append(pvalue < 0.05)
            if k % 10 == 0 or 0.04 < pvalue < 0.06:
                table = results.compare_groups(groups, method="none")
                assert table["pvalue"].item() == pytest.approx(pvalue)
                assert table["reject"].item() == general[-1]
            if n_classes == 1 and k < 50:
                table = results.compare_groups(groups, population=False, method="none")
                these.append(table["reject"].item())
    assert 0.035 <= np.mean(general) <= 0.065
    assert n_classes > 1 or np.mean(these) > 0.1


def test_the_priors_do_not_shrink_the_difference():
    found = []
    for seed in range(40):
        rows, pupils = designs.classes(seed, 6, effects=(0, 0.9))
        results = sb.OrdinalRatingModel(rows.sample(frac=0.2, random_state=seed)).fit()
        found.append(results.compare_groups(pupils["sex"], population=True, method="none").iloc[0])
    table = pd.DataFrame(found)
    assert table["difference"].mean() == pytest.approx(-0.9, abs=0.07)
    assert ((table["ci_low"] < -0.9) & (table["ci_high"] > -0.9)).mean() >= 0.875


@pytest.mark.parametrize("model", MODELS)
def test_whole_classes_and_single_nodes_are_refused(model):
    results, pupils = fitted(model, 4)
    for groups in (pupils["class"] % 2, [0]):
        with pytest.raises(sb.OptionError, match="within classes"):
            results.compare_groups(groups, population=True)
