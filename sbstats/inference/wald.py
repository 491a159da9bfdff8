"""Wald tests, returned as statsmodels' own result objects."""

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.tools.sm_exceptions import ValueWarning

from sbstats.errors import ApproximationWarning, LimitError, OptionError, first_few, warn
from sbstats.inference.estimates import NodeEstimates
from sbstats.numerics.covariance.forms import Covariance, group_means
from sbstats.numerics.edges import Array

#: Joint tests of K statuses warn where (sum of their variances) / √K is above this. Each term of
#: the statistic is off by about its variance, and the statistic's own spread grows like √K.
UNRELIABLE = 1.0
_MAX_CELLS = 50_000_000


def _require_variance(variance: Array) -> None:
    if (variance <= 0).any():
        raise OptionError(
            f"Constraint {first_few(np.flatnonzero(variance <= 0))} has nothing to test: its terms "
            "cancel, or it names only the reference, which is 0 by definition."
        )


def t_result(
    effect: Array, null: Array, variance: Array, df_resid: float, use_t: bool
) -> ContrastResults:
    """One test for each contrast."""
    _require_variance(variance)
    sd = np.sqrt(variance)
    statistic = (effect - null) / sd
    if use_t:
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df_resid)
    return ContrastResults(
        effect=effect, statistic=statistic, sd=sd, df_denom=df_resid, distribution="norm"
    )


def wald_statistic(gap: Array, covariance: Array) -> tuple[float, int]:
    """gapᵀ covariance⁻¹ gap and its degrees of freedom; redundant constraints count once."""
    _require_variance(covariance.diagonal())
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > 1e-11 * values[-1]
    parts = (gap / scale) @ vectors
    if not kept.all():
        if np.abs(parts[~kept]).max() > 1e-5 * (1 + np.abs(parts).max()):
            raise OptionError("The constraints contradict one another.")
        warn(
            f"The {len(gap)} constraints have rank {kept.sum()}; the test has that many degrees of "
            "freedom.",
            ValueWarning,
        )
    return float((parts[kept] ** 2 / values[kept]).sum()), int(kept.sum())


def joint_result(statistic: float, df: float, df_resid: float | None = None) -> ContrastResults:
    """A chi-square test, or with `df_resid` its F form."""
    if df_resid is not None:
        return ContrastResults(F=statistic / df, df_denom=df_resid, df_num=df)
    return ContrastResults(
        chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
    )


def equality_test(values: Array, covariance: Covariance, group: Array) -> ContrastResults:
    """The Wald test that the estimates of each group are equal, in time linear in their number."""
    means = group_means(group)
    values, count = values - (means @ values)[group], means.shape[0]
    if count == len(values):
        raise OptionError("No two of these nodes lie in one group: there is nothing to compare.")
    if covariance.independent:
        weights = 1 / covariance.diagonal()
        explained = np.sum(np.bincount(group, weights * values) ** 2 / np.bincount(group, weights))
        statistic = weights @ values**2 - explained
    else:
        if count * len(values) > _MAX_CELLS:
            raise LimitError(f"{count:,} groups are too many for one joint test. Name one's nodes.")
        solved = covariance.solve(np.column_stack([values, means.T.toarray()]))
        by_group = means @ solved
        explained = by_group[:, 0] @ np.linalg.solve(by_group[:, 1:], by_group[:, 0])
        statistic = values @ solved[:, 0] - explained
    return joint_result(max(float(statistic), 0.0), len(values) - count)


def warn_if_unreliable(estimates: NodeEstimates, chosen: Array) -> None:
    """Warn if the chi-square law does not hold for a joint test of the chosen statuses."""
    if len(chosen) <= 2:
        return
    subject, variances = estimates.name, estimates.covariance.diagonal()[chosen]
    if estimates.caveat:
        warn(
            f"The joint test of {subject} is conservative, because the statuses are shrunk "
            "toward equality. prior_sd estimates how much they differ.",
            ApproximationWarning,
        )
    elif variances.sum() / np.sqrt(len(variances)) > UNRELIABLE:
        warn(
            f"The chi-square p-value for {subject} is unreliable: its {len(variances):,} statuses "
            f"rest on too few edges each (mean variance {variances.mean():.2g}). Test fewer or "
            "better-connected nodes, or calibrate the statistic on networks from simulate().",
            ApproximationWarning,
        )


def term_table(tests: dict[str, ContrastResults]) -> WaldTestResults:
    """Joint tests as the table that ``wald_test_terms`` returns."""
    rows = [(float(t.statistic), float(t.pvalue), int(t.df_denom)) for t in tests.values()]
    table = pd.DataFrame(rows, index=list(tests), columns=["statistic", "pvalue", "df_constraint"])
    return WaldTestResults(None, "chi2", None, table=table)
