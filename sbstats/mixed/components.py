"""The variances and correlations of a rating fit, with their intervals.

A variance is seen through noise, as a mean square of an analysis of variance is. The sum of the two
follows a chi-square law. The interval of the variance is that of the sum, less the noise, so it can
reach 0.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sbstats.formula.groupings import DYAD
from sbstats.mixed.normal_posterior import EffectsPosterior
from sbstats.mixed.posterior import Posterior
from sbstats.mixed.responses import LOGISTIC_VARIANCE
from sbstats.numerics.pairs import Array

#: Ends the name of what drift has added to a variance by the time of a typical rating.
DRIFT = " drift"
PAIR = "pair"


class Covariances(NamedTuple):
    """The estimates of some covariances, the `names` of their two parts, and their `root`."""

    names: list[tuple[str, str]]
    estimate: Array
    root: Array


class VarianceParts(NamedTuple):
    """The variances of the statuses, of any terms and any drift, and last of the pair.

    Attributes
    ----------
    root : (variances, shared)
        A root of the covariance of the estimates. A row of zeros gives no interval.
    scale
        Each variance plus that of the noise in which it is seen.
    covariances
        That of the pair with itself is the covariance of its two ratings.
    """

    names: list[str]
    variance: Array
    root: Array
    scale: Array
    covariances: Covariances | None = None

    @classmethod
    def restore(cls, state: Sequence[Any]) -> "VarianceParts":
        """From the fields as a saved file has them."""
        parts = cls(*state)
        return parts._replace(covariances=parts.covariances and Covariances(*parts.covariances))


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
    terms, estimated = posterior.terms, posterior.estimated
    names = [*roles, *(x.name for x in terms.families[n_roles:])]
    is_shown = np.ones(len(terms.family_of), dtype=bool)
    if terms.is_of_drift.any():
        # The common level has no variance at its beginning: that is the intercept.
        names[-1], is_shown[terms.row_of[-1]] = "common", False
    is_dyads = terms.of_variances == terms.of_dyads
    rows = np.lexsort((terms.family_of, terms.is_of_drift, is_dyads))
    rows, theta_root = rows[is_shown[rows]], estimated.theta_root * terms.units[:, None]
    places = terms.of_variances[rows]
    variance, scale = np.array([terms.variances(estimated.theta), estimated.scales])[:, rows]
    name_of = dict(zip((x.name for x in terms.families), names, strict=True)) | {DYAD: PAIR}
    # With drift, a covariance is that of the beginnings plus that of the drift.
    linked = [(x.first, x.second) for x in terms.parameters]
    pairs = [(a, b) for a, b in dict.fromkeys(linked) if a != b or a == DYAD]
    sums = np.reshape([[x == pair for x in linked] for pair in pairs], (-1, len(linked)))
    parts = VarianceParts(
        [name_of[x.first] + DRIFT * x.is_speed for x in (terms.parameters[k] for k in places)],
        variance * terms.units[places],
        theta_root[places],
        scale * terms.units[places],
        Covariances(
            [(name_of[a], name_of[b]) for a, b in pairs],
            sums @ (estimated.theta * terms.units),
            sums @ theta_root,
        ),
    )
    if terms.of_dyads is None:
        return _with_pair(*parts[:4])._replace(covariances=parts.covariances)
    parts.variance[-1] += LOGISTIC_VARIANCE
    parts.root[-1] *= np.copysign(1, estimated.theta[terms.of_dyads])
    return parts


def _with_pair(names: list[str], variance: Array, root: Array, scale: Array) -> VarianceParts:
    """The parts, followed by the pair's noise, which is known."""
    variance, root = np.append(variance, LOGISTIC_VARIANCE), np.pad(root, ((0, 1), (0, 0)))
    return VarianceParts([*names, "pair"], variance, root, np.append(scale, 1))


def components(parts: VarianceParts, alpha: float) -> pd.DataFrame:
    """Standard deviations and shares of variance on the log-odds scale, beyond any covariates."""
    names, variance, root, scale = parts[:4]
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


def correlations(parts: VarianceParts, of_pairs: list[str], alpha: float) -> pd.DataFrame:
    """That of a node's two statuses, and that of what is particular to a pair's two ratings.

    `of_pairs` names the terms with an effect for each directed pair, which belong to the pair.
    Fisher's transformation applies to a correlation as it is seen, that is, weakened by noise.
    """
    assert parts.covariances is not None
    names, covariance, root = parts.covariances
    is_part = np.array(
        [[np.isin(parts.names, [x, x + DRIFT, *of_pairs * (x == PAIR)]) for x in two] for two in names]
    )
    variances, is_of_pairs = is_part @ parts.variance, np.array([x == PAIR for x, _ in names])
    size = np.sqrt(variances.prod(axis=1))
    estimate, of_log_size = covariance / size, (is_part @ parts.root / variances[..., None]).mean(1)
    se = np.linalg.norm(root / size[:, None] - estimate[:, None] * of_log_size, axis=1)
    seen = np.maximum(np.minimum(size / np.sqrt((is_part @ parts.scale).prod(1)), 1), is_of_pairs)
    margin = stats.norm.isf(alpha / 2) * seen * se / (1 - (seen * estimate) ** 2)
    limits = np.tanh(np.arctanh(seen * estimate) + np.outer([-1, 1], margin)) / seen
    low, high = limits.clip(-1, 1)
    columns = {"estimate": estimate, "se": se, "ci_low": low, "ci_high": high}
    return pd.DataFrame(columns, index=["generalised", "dyadic"])
