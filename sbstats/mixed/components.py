"""The tables of a rating fit's variances and correlations, with their intervals.

A variance is seen through noise, as a mean square of an analysis of variance is. The sum of the two
follows a chi-square law. The interval of the variance is that of the sum, less the noise, so it can
reach 0. The interval of a share is formed in the same way for its odds.
"""

import numpy as np
import pandas as pd
from scipy import stats

from sbstats.mixed.layer import OF_GROUPS, OF_RECEIVERS
from sbstats.mixed.variances import Estimates, VarianceParts
from sbstats.numerics.pairs import Array


def _limits(estimates: Estimates, alpha: float) -> Array:
    """The lower and the upper one of each variance."""
    variance, root, scale = estimates
    se = np.linalg.norm(root, axis=1)
    df = np.maximum(2 * (scale / np.where(se > 0, se, np.nan)) ** 2, 1)
    quantiles = stats.chi2.isf([[alpha / 2], [1 - alpha / 2]], df)
    return np.maximum(variance + scale * (df / quantiles - 1), 0)


def _shares(parts: VarianceParts, own: Array, among: Array, alpha: float) -> Array:
    """The shares (3, sums) that some sums of parts have `among` others, with their two limits.

    Each row of the mask `own` marks one sum.
    """
    own, rest = own * parts.weights, (among & ~own) * parts.weights
    # The pair's variance is seen best, so its limits are formed for the odds against it.
    is_turned = own[:, -1] > 0
    own, rest = np.where(is_turned[:, None], [rest, own], [own, rest])
    below = np.maximum(rest @ parts.variance, 1e-300)
    odds = own @ parts.variance / below
    root = (own - odds[:, None] * rest) @ parts.root / below[:, None]
    odds = np.vstack([odds, _limits(Estimates(odds, root, own @ parts.scale / below), alpha)])
    shares = odds / (1 + odds)
    return np.where(is_turned, 1 - shares[[0, 2, 1]], shares)


def components(parts: VarianceParts, alpha: float) -> pd.DataFrame:
    """Standard deviations and shares of variance, beyond any covariates."""
    limits = _limits(parts.at_zero, alpha)
    limits[:, -1] = np.maximum(limits[:, -1], parts.known)
    each, is_within = np.eye(len(parts.names), dtype=bool), parts.holders != OF_GROUPS
    columns = {"sd": np.sqrt([parts.at_zero.variance, *limits])}
    columns["share"] = _shares(parts, each, each.diagonal(), alpha)
    if not is_within.all():
        columns["within"] = np.where(is_within, _shares(parts, each, is_within, alpha), np.nan)
    names = [name + end for name in columns for end in ("", "_low", "_high")]
    return pd.DataFrame(np.vstack(list(columns.values())).T, parts.names, names)


def agreement(parts: VarianceParts, raters: float, alpha: float) -> pd.DataFrame:
    """The intraclass correlations of one rating, and of the mean of so many raters' ratings."""
    own, among = parts.holders[None] == OF_RECEIVERS, parts.holders != OF_GROUPS
    single = _shares(parts, own, among, alpha)[:, 0]
    mean = raters * single / (1 + (raters - 1) * single)
    return pd.DataFrame([single, mean], ["single", "mean"], ["estimate", "ci_low", "ci_high"])


def correlations(parts: VarianceParts, alpha: float) -> pd.DataFrame:
    """Fisher's transformation applies to a correlation as it is seen, weakened by noise."""
    estimate, se, seen = np.reshape([x[1:] for x in parts.correlations], (-1, 3)).T
    margin = stats.norm.isf(alpha / 2) * seen * se / (1 - (seen * estimate) ** 2)
    limits = np.tanh(np.arctanh(seen * estimate) + np.outer([-1, 1], margin)) / seen
    low, high = limits.clip(-1, 1)
    columns = {"estimate": estimate, "se": se, "ci_low": low, "ci_high": high}
    return pd.DataFrame(columns, index=[x.name for x in parts.correlations])
