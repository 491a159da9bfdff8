import networkx as nx
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import sbstats as sb
from tests import examples


@pytest.mark.parametrize("n", [20, 110])
def test_the_fit_is_logit_on_dummies(n):
    rng = np.random.default_rng(0)
    status, (i, j) = rng.normal(-0.2, 0.4, n), np.triu_indices(n, 1)
    y = np.zeros((n, n))
    y[i, j] = status[i] + status[j] + rng.logistic(size=len(i)) > 0
    logit = sm.Logit(y[i, j], np.eye(n)[i] + np.eye(n)[j]).fit(disp=0, tol=1e-12)
    model = sb.UndirectedBetaModel(y + y.T)
    results = model.fit(method="mle", cov_type="exact")
    for name in ("params", "bse", "llf", "aic", "bic", "nobs", "df_resid"):
        assert_allclose(getattr(results, name), getattr(logit, name), atol=1e-7)
    assert_allclose(model.score(status), logit.model.score(status), atol=1e-7)
    assert_allclose(model.fit().bse ** -2, -logit.model.hessian(logit.params).diagonal(), rtol=1e-7)
    assert results.in_status.equals(results.status)


def test_a_plain_graph_needs_no_signs_and_simulates_symmetric_networks():
    results = sb.UndirectedBetaModel(nx.karate_club_graph()).fit()
    assert results.ranking().index[0] == 33
    draws = [results.simulate(rng=seed).to_sparse() for seed in range(50)]
    assert (draws[0] != draws[0].T).nnz == 0
    assert np.mean([draw.nnz / 2 for draw in draws]) == pytest.approx(78, abs=4)
    assert list(results.gof().tests.index) == ["out_positive", "triangles +++"]


def test_losing_signs_and_directions_is_announced():
    with pytest.warns(sb.DataWarning, match="Signs and directions are ignored"):
        model = sb.UndirectedBetaModel(examples.sparse(200, seed=0))
    assert "Signs and directions are ignored" in str(model.fit().summary())
