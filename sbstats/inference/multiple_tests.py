"""Adjusting for many tests: the paper's step-up procedure, and statsmodels' methods."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.stats.multitest import multipletests, multitest_alias, multitest_methods_names

from sbstats._options import check_level
from sbstats.errors import LimitError, OptionError, first_few, show
from sbstats.numerics.pairs import Array

_OWN_METHODS = {
    "stepup": "step-up FDR (Benjamini-Yekutieli)",
    "stepup_strict": "strict step-up FDR",
    "none": "none",
}
# Hommel's method takes time quadratic in the number of tests.
_MAX_HOMMEL = 20_000


@dataclass(frozen=True, eq=False)
class StepUpResult:
    """The outcome of `fdr_stepup`.

    Attributes
    ----------
    reject : ndarray of bool
        Which hypotheses are rejected, in the order given.
    pvalues_adj : ndarray
        The smallest `alpha` at which each would be.
    cutoff_rank : int
        The paper's r: the number of rejections.
    threshold : float
        α r / (K L). The p-values up to it are rejected, unless r is 0.
    fdr_bound : float
        Theorem 4's bound α (1 + 1/L) on the false discovery rate, at the level that was used.

    Examples
    --------
    >>> import sbstats as sb
    >>> sb.fdr_stepup([0.001, 0.2, 0.004]).cutoff_rank
    2
    """

    reject: Array
    pvalues_adj: Array
    cutoff_rank: int
    threshold: float
    fdr_bound: float


def fdr_stepup(pvalues: ArrayLike, alpha: float = 0.05, *, strict: bool = False) -> StepUpResult:
    """Control the false discovery rate by the step-up procedure of the paper's section 4.2.

    With K p-values and L = 1 + 1/2 + ... + 1/K, it finds the largest r for which the r-th
    smallest is at most α r / (K L), and rejects those r. This is the procedure of Benjamini and
    Yekutieli (2001). If there is no such r, nothing is rejected.

    Parameters
    ----------
    pvalues : array-like
        One p-value per hypothesis.
    alpha : float
        The level.
    strict : bool
        Run at α / (1 + 1/L), so that Theorem 4's bound is α itself.

    Examples
    --------
    >>> import sbstats as sb
    >>> sb.fdr_stepup([0.001, 0.2, 0.004]).reject.tolist()
    [True, False, True]
    """
    alpha, p = check_level(alpha), _checked(pvalues)
    ranks = np.arange(1, len(p) + 1)
    harmonic = np.sum(1 / ranks)
    inflation = 1 + 1 / harmonic
    lowering = inflation if strict else 1.0
    shares = ranks / len(p) / harmonic
    order = np.argsort(p, kind="stable")
    limits = shares * (alpha / lowering)
    passed = np.flatnonzero(p[order] <= limits)
    cutoff = int(passed[-1]) + 1 if len(passed) else 0
    reject, adjusted = np.zeros(len(p), dtype=bool), np.empty(len(p))
    reject[order[:cutoff]] = True
    adjusted[order] = np.minimum.accumulate((p[order] / shares * lowering)[::-1])[::-1]
    threshold = float(limits[cutoff - 1]) if cutoff else 0.0
    bound = alpha if strict else float(alpha * inflation)
    return StepUpResult(reject, np.minimum(adjusted, 1), cutoff, threshold, bound)


def _checked(pvalues: ArrayLike) -> Array:
    try:
        p = np.atleast_1d(np.asarray(pvalues, dtype=float))
    except (TypeError, ValueError):
        raise OptionError("pvalues must be numbers.") from None
    if p.ndim != 1 or not len(p):
        raise OptionError(f"pvalues must be a non-empty list, but its shape is {p.shape}.")
    bad = ~((p >= 0) & (p <= 1))
    if bad.any():
        raise OptionError(f"p-values lie between 0 and 1, but these do not: {first_few(p[bad])}.")
    return p


def method_title(method: str) -> str:
    """The name of an adjustment in words. An unknown method raises."""
    if isinstance(method, str) and method in _OWN_METHODS:
        return _OWN_METHODS[method]
    if isinstance(method, str) and method.lower() in multitest_alias:
        return multitest_methods_names.get(multitest_alias[method.lower()], method)
    raise OptionError(
        f"Unknown method {show(method)}. Use 'stepup', 'stepup_strict', 'none', or a method of "
        "statsmodels' multipletests, such as 'fdr_by', 'fdr_bh', 'holm' or 'bonferroni'."
    )


def adjust(pvalues: Array, method: str, alpha: float) -> tuple[Array, Array, StepUpResult | None]:
    """The rejections and adjusted p-values by any method, with the step-up's details if it ran."""
    method_title(method)
    if method == "none":
        return pvalues <= alpha, pvalues, None
    if method in _OWN_METHODS:
        stepup = fdr_stepup(pvalues, alpha, strict=method == "stepup_strict")
        return stepup.reject, stepup.pvalues_adj, stepup
    if multitest_alias[method.lower()] == "ho" and len(pvalues) > _MAX_HOMMEL:
        raise LimitError(f"Hommel's method is limited to {_MAX_HOMMEL:,} tests; use 'holm'.")
    # Šidák's formula takes log(1 − p), which is −∞ at p = 1 and gives the right answer.
    with np.errstate(divide="ignore"):
        reject, adjusted, *_ = multipletests(pvalues, alpha=alpha, method=method)
    return reject, adjusted, None
