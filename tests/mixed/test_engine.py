"""The engines take rows, in any order, of which several may share their effects."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from sbstats.interface.layers import FitOptions
from sbstats.mixed.engine import fit_mixed
from sbstats.mixed.observations import INTERCEPT, Observations
from sbstats.mixed.propagation.engine import propagate
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.responses import OrderedResponse
from sbstats.mixed.terms import Effect, Family


def judged(seed, judges=40, entries=25, m=3000, sd=None):
    """Rows for two families of unequal size, with about three rows for each pair."""
    rng = np.random.default_rng(seed)
    judge, entry = rng.integers(judges, size=m), rng.integers(entries, size=m)
    truth = rng.normal(size=judges + entries)
    level = (rng.random(m) < expit(0.5 + truth[judge] + truth[judges + entry])).astype(int)
    families = Family("judge", judges, sd), Family("entry", entries, sd)
    effects = Effect(0, judge), Effect(1, entry)
    response = OrderedResponse(level, np.empty((m, 0)))
    return Observations(response, RandomTerms.independent(families), effects, (), INTERCEPT), truth


def test_the_order_of_the_rows_does_not_matter():
    rows, _ = judged(0)
    order = np.random.default_rng(1).permutation(len(rows.response))
    effects = tuple(Effect(family, member[order]) for family, member, _ in rows.effects)
    response = replace(rows.response, outcome=rows.response.outcome[order])
    found = [
        propagate(x, FitOptions()).posterior.means
        for x in (rows, replace(rows, response=response, effects=effects))
    ]
    assert_allclose(*found, atol=0.01)


@pytest.mark.parametrize("engine", [propagate, fit_mixed])
def test_repeated_rows_give_the_posterior_of_a_dense_logit(engine):
    rows, _ = judged(0, sd=1.0)
    judge, entry = (x.member for x in rows.effects)
    x = np.column_stack([np.eye(40)[judge], np.eye(25)[entry], np.ones(len(rows.response))])
    prior, mode = np.diag([1.0] * 65 + [0.0]), np.zeros(66)
    for _ in range(30):
        p = expit(x @ mode)
        information = x.T * (p * (1 - p)) @ x + prior
        mode += np.linalg.solve(information, x.T @ (rows.response.outcome - p) - prior @ mode)
    se = np.sqrt(np.linalg.inv(information).diagonal())
    posterior = engine(rows, FitOptions()).posterior
    # With 75 rows for each effect, the mean lies near the mode.
    assert np.abs((posterior.means - mode) / se).max() < 0.3
    assert_allclose(np.sqrt(posterior.covariance.diagonal()), se, rtol=0.05)
