"""The variances and correlations of a rating fit, with their intervals.

A variance is seen through noise, as a mean square of an analysis of variance is. The sum of the two
follows a chi-square law. The interval of the variance is that of the sum, less the noise, so it can
reach 0.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sbstats.mixed.normal_posterior import EffectsPosterior
from sbstats.mixed.posterior import Posterior
from sbstats.mixed.responses import LOGISTIC_VARIANCE
from sbstats.numerics.pairs import Array

#: Ends the name of what drift has added to a variance by the time of a typical rating.
DRIFT = " drift"


class VarianceParts(NamedTuple):
    """The variances of the statuses, of any terms and any drift, and last of the pair.

    Attributes
    ----------
    root : (variances, shared)
        A root of the covariance of the estimates. A row of zeros gives no interval.
    scale
        Each variance plus that of the noise in which it is seen.
    """

    names: list[str]
    variance: Array
    root: Array
    scale: Array


def _limits(estimate: Array, root: Array, scale: Array, alpha: float) -> Array:
    """`scale` is each estimate plus its noise."""
    se = np.linalg.norm(root, axis=1)
    df = np.maximum(2 * (scale / np.where(se > 0, se, np.nan)) ** 2, 1)
    return np.maximum(
        estimate + scale * (df / stats.chi2.isf([[alpha / 2], [1 - alpha / 2]], df) - 1), 0
    )


def variance_parts(posterior: Posterior, n_roles: int) -> VarianceParts:
    """The variances of a posterior whose first `n_roles` families are statuses."""
    roles = ["sender", "receiver"] if n_roles == 2 else ["nodes"]
    if not isinstance(posterior, EffectsPosterior):
        variance, learnt = posterior.prior_sd**2, posterior.learnt().reshape(n_roles, -1).clip(1e-9)
        reliability = (learnt**2).sum(axis=1) / learnt.sum(axis=1)
        root = 2 * variance[:, None] * posterior.prior_sd_root()
        return _with_pair(roles, variance, root, variance / reliability)
    priors = posterior.terms
    # The common level has no variance at its beginning: that is the intercept.
    shown = np.flatnonzero(~priors.is_of_drift)[: -1 if priors.is_of_drift.any() else None]
    shown = np.append(shown, np.flatnonzero(priors.is_of_drift))
    variance, scale = priors.variances(posterior.theta)[shown], posterior.estimated.scales[shown]
    root = posterior.estimated.theta_root[priors.of_variances[shown]]
    drifts = [x + DRIFT for x in (*roles, "common")] * bool(priors.is_of_drift.any())
    terms = posterior.families[n_roles : len(variance) - len(drifts) - posterior.terms.has_dyads]
    names = [*roles, *(x.name for x in terms), *drifts]
    if not posterior.terms.has_dyads:
        return _with_pair(names, variance, root, scale)
    variance[-1] += LOGISTIC_VARIANCE
    root[-1] *= np.copysign(1, posterior.theta[-1])
    return VarianceParts([*names, "pair"], variance, root, scale)


def _with_pair(names: list[str], variance: Array, root: Array, scale: Array) -> VarianceParts:
    """The parts, followed by the pair's noise, which is known."""
    variance, root = np.append(variance, LOGISTIC_VARIANCE), np.pad(root, ((0, 1), (0, 0)))
    return VarianceParts([*names, "pair"], variance, root, np.append(scale, 1))


def components(parts: VarianceParts, alpha: float) -> pd.DataFrame:
    """Standard deviations and shares of variance on the log-odds scale, beyond any covariates."""
    names, variance, root, scale = parts
    limits = _limits(variance, root, scale, alpha)
    limits[:, -1] = np.maximum(limits[:, -1], LOGISTIC_VARIANCE)
    # An undirected tie holds two statuses of the one kind.
    copies = 1 + np.isin(names, ["nodes", "nodes" + DRIFT])
    total, whole = copies @ variance, copies @ root
    share, rest = copies * variance / total, (total - copies * variance) / copies
    # The limits are formed for the odds of a share; for the pair's, for the odds against it.
    odds, odds_scale = variance / rest, scale / rest
    odds_root = (root - odds[:, None] * (whole / copies[:, None] - root)) / rest[:, None]
    odds_root[-1] /= odds[-1] ** 2
    odds[-1], odds_scale[-1] = 1 / odds[-1], (copies * scale)[:-1].sum() / variance[-1]
    of_odds = _limits(odds, odds_root, odds_scale, alpha)
    of_share = of_odds / (1 + of_odds)
    of_share[:, -1] = 1 - of_share[::-1, -1]
    return pd.DataFrame(
        np.transpose([np.sqrt(variance), *np.sqrt(limits), share, *of_share]),
        index=names,
        columns=["sd", "sd_low", "sd_high", "share", "share_low", "share_high"],
    )


def correlations(posterior: EffectsPosterior, of_pairs: list[int], alpha: float) -> pd.DataFrame:
    """That of a node's two statuses, and that of what is particular to a pair's two ratings.

    `of_pairs` holds the families with an effect for each directed pair, which belong to the second.
    Fisher's transformation applies to a correlation as it is seen, that is, weakened by noise.
    """
    (_, variance, root, scale), theta = variance_parts(posterior, 2), posterior.theta
    own = [*of_pairs, -1]
    sizes = np.array([np.sqrt(variance[0] * variance[1]), variance[own].sum()])
    of_log_sizes = np.array(
        [(root[:2] / variance[:2, None]).mean(axis=0), root[own].sum(axis=0) / sizes[1]]
    )
    places = [*posterior.terms.of_covariances, -1]
    estimate = theta[places] / sizes
    errors = (
        posterior.estimated.theta_root[places] / sizes[:, None] - estimate[:, None] * of_log_sizes
    )
    se, seen = (
        np.linalg.norm(errors, axis=1),
        np.array([min(sizes[0] / np.sqrt(scale[0] * scale[1]), 1), 1]),
    )
    margin = stats.norm.isf(alpha / 2) * seen * se / (1 - (seen * estimate) ** 2)
    low, high = np.clip(
        np.tanh(np.arctanh(seen * estimate) + np.outer([-1, 1], margin)) / seen, -1, 1
    )
    columns = {"estimate": estimate, "se": se, "ci_low": low, "ci_high": high}
    return pd.DataFrame(columns, index=["generalised", "dyadic"])
