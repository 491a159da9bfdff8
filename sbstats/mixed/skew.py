"""Where further terms add next to nothing, the estimates are those of the statuses alone.

Statuses with few ratings have skewed posteriors. Belief propagation keeps that skew and normal
sites do not, so their estimates can differ by a standard error. A needless term would then move the
intercept only by changing the engine. So belief propagation is run too, with the further effects
taken as known, and the estimate is a weighted mean of the two. The covariance stays as it is.
"""

from dataclasses import replace

import numpy as np

from sbstats.interface.layers import FitOptions
from sbstats.mixed.observations import Observations
from sbstats.mixed.posterior import Estimate
from sbstats.mixed.propagation.engine import propagate
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.responses import OrderedResponse

# The weight falls to 0 as the further terms reach this variance, since they are then not known.
_FURTHER_VARIANCE = 0.1
# It rises from 0 to 1 between these posterior variances of a typical predictor.
_WIDE = (0.75, 1.5)


def with_skew(
    estimate: Estimate, rows: Observations[OrderedResponse], options: FitOptions
) -> Estimate:
    """The `estimate` of independent terms that do not drift, moved toward belief propagation's."""
    posterior, count = estimate.posterior, rows.effects[1].family + 1
    terms, theta = posterior.terms, posterior.theta.copy()
    places = terms.of_variances[terms.row_of]
    weight = max(1 - theta[places[count:]].sum() / _FURTHER_VARIANCE, 0)
    weight *= np.interp(posterior.base.moments.rows.mean(), _WIDE, (0, 1))
    if not weight:
        return estimate
    starts, means = rows.starts, posterior.means.copy()
    known = np.sum([means[starts[x.family] + x.member] * x.loads for x in rows.effects[2:]], axis=0)
    statuses = replace(
        rows,
        response=replace(rows.response, known=known),
        terms=RandomTerms.independent(rows.families[:count]),
        effects=rows.effects[:2],
    )
    if not (plain := propagate(statuses, options)).retvals["converged"]:
        return estimate
    shared = np.r_[: starts[count], starts[-1] : len(means)]
    means[shared] += weight * (plain.posterior.means - means[shared])
    theta[places[:count]] += weight * (plain.posterior.prior_sd**2 - theta[places[:count]])
    if not terms.allows(theta):
        return estimate
    estimated = posterior.estimated._replace(theta=theta, plausible=theta)
    moved = posterior.of(means, posterior.covariance, terms, estimated, posterior.marginal, {})
    return estimate._replace(posterior=moved)
