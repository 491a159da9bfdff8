"""A new response and a new term need nothing of the package but its classes."""

import numpy as np
import pytest
from scipy import optimize, special

from sbstats.interface.layers import FitOptions
from sbstats.mixed.engine import fit_mixed
from sbstats.mixed.observations import Observations
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.responses import Noise, OrderedResponse
from sbstats.mixed.terms import Effect, Family, Term

JUDGES, EACH = 150, 30


class Probit(OrderedResponse):
    noise = Noise(shares=np.ones(1), variances=np.ones(1))


class InterceptAndSlope(Term):
    def __init__(self, levels):
        super().__init__(Family("intercept", levels), Family("slope", levels))


@pytest.fixture(scope="module")
def study():
    """Judges whose severity and whose slope in x are correlated."""
    rng, judge = np.random.default_rng(0), np.repeat(np.arange(JUDGES), EACH)
    effects = rng.multivariate_normal([0, 0], [[0.6, 0.2], [0.2, 0.3]], JUDGES)[judge]
    x = rng.normal(size=len(judge))
    latent = effects[:, 0] + (0.5 + effects[:, 1]) * x + rng.normal(size=len(judge))
    return judge, x, np.searchsorted([-0.7, 0.6], latent)


def by_quadrature(x, level, start):
    """The maximum likelihood, with each judge's two effects integrated on a grid."""
    nodes = np.linspace(-4, 4, 23)
    scores = np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    weights = special.softmax(-(scores**2).sum(axis=0) / 2)

    def minus_loglike(values):
        cuts, slope, (a, b, c) = np.r_[-np.inf, values[:2], np.inf], values[2], values[3:]
        effects = np.linalg.cholesky([[a, c], [c, b]]) @ scores
        linear = effects[0] + (slope + effects[1]) * x[:, None]
        above, below = (special.ndtr(cuts[k, None] - linear) for k in (level + 1, level))
        return -np.log((above - below).reshape(JUDGES, EACH, -1).prod(axis=1) @ weights).sum()

    return minus_loglike, optimize.approx_fprime(start, minus_loglike, 1e-5)


def test_a_probit_with_a_random_slope_maximises_its_likelihood(study):
    judge, x, level = study
    terms = RandomTerms([InterceptAndSlope(JUDGES)])
    effects = Effect(0, judge), Effect(1, judge, loading=x)
    fit = fit_mixed(Observations(Probit(level, x[:, None]), terms, effects), FitOptions())
    posterior = fit.posterior
    estimates = np.r_[posterior.means[-3:], posterior.theta]
    root = np.vstack([posterior.covariance.factor[-3:], posterior.estimated.theta_root])
    minus_loglike, gradient = by_quadrature(x, level, estimates)
    assert fit.retvals["converged"]
    # Newton's step to the exact maximum is a small part of a standard error.
    assert np.abs(root.T @ gradient).max() < 0.25
    assert posterior.log_marginal == pytest.approx(-minus_loglike(estimates), abs=0.5)
    errors = (estimates - [-0.7, 0.6, 0.5, 0.6, 0.3, 0.2]) / np.linalg.norm(root, axis=1)
    assert np.abs(errors).max() < 2.5
    # The likelihood falls by a half at one standard error, in each of its directions.
    for column in root.T:
        fall = sum(minus_loglike(estimates + side * column) for side in (1, -1)) / 2
        assert fall - minus_loglike(estimates) == pytest.approx(0.5, rel=0.25)
