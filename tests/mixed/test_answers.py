"""The errors of coefficients allow for answered ratings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import answered

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


@pytest.mark.parametrize("model", answered.SCALES)
def test_errors_match_the_spread_of_the_estimates(model):
    name, found = answered.term(model), []
    for seed in range(50):
        results = answered.fitted(seed, model, n=16, correlation=0.95)
        plain = results.mle_retvals["nonrobust_cov"]
        found.append(
            [results.params[name], results.bse[name] ** 2, plain[name][list(plain).index(name)]]
        )
    estimate, robust, plain = np.transpose(found)
    assert robust.mean() > 1.35 * plain.mean()
    assert np.mean(estimate**2) == pytest.approx(robust.mean(), rel=0.35)


@pytest.mark.parametrize("model", answered.SCALES)
def test_it_moves_no_estimate_and_the_likelihood_ratio_follows(model, tmp_path):
    robust, plain = (answered.fitted(0, model, cov_type=x, effect=0.4) for x in (None, "nonrobust"))
    name = answered.term(model)
    assert_allclose(robust.params, plain.params)
    assert robust.bse[name] > 1.05 * plain.bse[name] and (robust.bse >= plain.bse - 1e-9).all()
    small = answered.fitted(0, model, "rating ~ sender(x) + receiver(x)", effect=0.4)
    robust.save(tmp_path / "fit.npz")
    statistic, pvalue, _ = sb.load_results(tmp_path / "fit.npz").compare_lr_test(small)
    assert pvalue > plain.compare_lr_test(small)[1]
    if model != "sociometric":
        assert statistic == pytest.approx(robust.tvalues[name] ** 2, rel=0.05)


def test_a_model_that_has_the_dependence_itself_needs_no_allowance():
    network, people = answered.study(0, "ordinal", n=12)
    assert sb.fit(network, answered.FORMULA, nodes=people).cov_type == "dyadic"
    assert sb.fit(network, answered.FORMULA, nodes=people, correlated=True).cov_type == "posterior"
