import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sbstats as sb
from sbstats._facade import inner
from tests import designs, reference
from tests.reference_rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.ApproximationWarning")
FORMULA = "sign ~ same(team) + absdiff(age)"


def tribes(n, kappa=0.2, mask="all pairs", seed=0):
    rng = np.random.default_rng(seed)
    status, team, age = rng.normal(0, 0.2, n), rng.integers(2, size=n), rng.normal(size=n)
    z = np.dstack([team[:, None] == team, np.abs(age[:, None] - age)])
    y = designs.answered(status[:, None] + status + z @ [0.5, -0.2], kappa, 1.0, rng)
    mask = designs.mask_of(mask, n, rng)
    mask = mask | mask.T
    people = pd.DataFrame({"team": team, "age": age})
    return designs.restricted(y, mask), people, (y, kappa, mask, z)


@pytest.mark.parametrize("formula", ["sign ~ 1", FORMULA])
@pytest.mark.parametrize("mask", ["all pairs", "two modes", "classes", "most pairs"])
def test_the_fit_is_the_dense_one_with_a_row_for_each_unordered_pair(mask, formula):
    network, people, (y, kappa, mask, z) = tribes(64, mask=mask)
    rows = Rows(y, kappa, mask, None if formula == "sign ~ 1" else z, directed=False)
    model = sb.SignedBetaModel.from_formula(
        formula, network, nodes=people, kappa=kappa, directed=False
    )
    results, top = model.fit(method="mle", cov_type="exact"), rows.mle()
    free = inner(results).parameters.free
    assert_allclose(results.params, model.reduceparams(top), atol=1e-7)
    assert (results.nobs, results.df_model) == (len(rows.y), np.linalg.matrix_rank(rows.x))
    assert results.llf == pytest.approx(rows.loglike(top), abs=1e-7)
    information = rows.gram(-rows.slopes(top)[1])[np.ix_(free, free)]
    assert_allclose(model.information(results.params), information, atol=1e-5)
    assert_allclose(results.cov_params(), np.linalg.inv(information), atol=1e-7)
    assert_allclose(
        model.score(0 * results.params), (rows.slopes(0 * top)[0] @ rows.x)[free], atol=1e-7
    )
    default = model.fit(method="mle")
    # The diagonal form leaves a variance too small by about 1 / n, and one class has 16 nodes.
    assert_allclose(default.bse, results.bse, rtol=0.05)
    assert_allclose(
        default.bse[64 - len(top) + len(free) :],
        results.bse[64 - len(top) + len(free) :],
        rtol=1e-5,
    )
    for fit in (results, default):
        assert_allclose(pickle.loads(pickle.dumps(fit)).bse, fit.bse, rtol=1e-9)


def test_at_kappa_zero_a_formula_is_logit():
    network, people, data = tribes(40, kappa=0.0)
    rows = Rows(*data, directed=False)
    logit = sm.Logit(rows.y, rows.x).fit(disp=0, tol=1e-12)
    model = sb.SignedBetaModel.from_formula(FORMULA, network, nodes=people, directed=False)
    results = model.fit(method="mle", cov_type="exact")
    for name in ("params", "bse", "llf", "aic", "bic", "nobs", "df_resid"):
        assert_allclose(getattr(results, name), getattr(logit, name), atol=1e-7)


def test_the_papers_estimators_and_firths_are_those_of_one_status():
    network, _, (y, kappa, mask, _) = tribes(30)
    rows, model = (
        Rows(y, kappa, mask, directed=False),
        sb.SignedBetaModel(network, kappa=kappa, directed=False),
    )
    assert_allclose(model.fit(method="moments").status, rows.moments(), atol=1e-7)
    assert_allclose(model.fit(method="onestep").status, rows.onestep(), atol=1e-7)
    firth = model.fit(method="firth")
    top = firth.status.to_numpy() - inner(firth).ranked.level / 2
    assert_allclose(reference.gradient(rows.penalised, top), 0, atol=1e-6)
    assert firth.in_status.equals(firth.status) and firth.out_status.equals(firth.status)
    assert firth.compare(0, 1, test="lr").frame["z"][1] == pytest.approx(
        firth.compare(0, 1).frame["z"][1], rel=0.1
    )


def test_one_kappa_is_estimated_and_nested_fits_are_compared():
    network, people, _ = tribes(60)
    options = {"nodes": people, "directed": False}
    full = sb.SignedBetaModel.from_formula(FORMULA, network, **options).fit(method="mle")
    assert full.kappa.nunique() == 1 and full.kappa[0] == pytest.approx(0.2, abs=0.07)
    assert full.df_model == 63
    smaller = sb.SignedBetaModel.from_formula("sign ~ absdiff(age)", network, **options)
    statistic, _, df = full.compare_lr_test(smaller.fit(method="mle"))
    assert df == 1 and statistic == pytest.approx(full.tvalues["same(team)"] ** 2, rel=0.05)
    drawn = full.simulate(rng=0)
    assert not drawn.directed and drawn.n_negative == pytest.approx(network.n_negative, rel=0.35)


def test_what_has_a_direction_is_refused():
    network, people, _ = tribes(110)
    for kappa in (np.linspace(0.1, 0.2, 110), sb.ThresholdKappa()):
        with pytest.raises(sb.OptionError, match="share one kappa"):
            sb.SignedBetaModel(network, kappa=kappa, directed=False)
    for term in ("sender(age):same(team)", "I(sender(team) > receiver(team))"):
        with pytest.raises(sb.FormulaError, match="not symmetric"):
            sb.SignedBetaModel.from_formula(f"sign ~ {term}", network, nodes=people, directed=False)
    with pytest.raises(sb.OptionError, match="True or False"):
        sb.SignedBetaModel(network, directed="no")


def test_symmetric_data_count_each_tie_once_unless_the_model_is_made_directed():
    network, _, _ = tribes(20)
    twice = sb.SignedBetaModel(network, kappa=0.2, directed=True).fit()
    once = sb.SignedBetaModel(network, kappa=0.2).fit()
    assert twice.llf == pytest.approx(2 * once.llf) and (twice.nobs, once.nobs) == (380, 190)
    assert not hasattr(twice, "status")
