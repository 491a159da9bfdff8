"""What the summary of a rating fit says: its variances, its solver, and any misfit."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats.errors import (
    BoundaryWarning,
    MisfitWarning,
    first_few,
)
from sbstats.formula.rows import RowDesign
from sbstats.mixed.components import components
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.posterior import Estimate, Posterior
from sbstats.mixed.terms import MAX_SD, Effect
from sbstats.mixed.variances import DRIFT, VarianceParts
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Note, Option, Tool, routine

# --------------------------------------------------------------------------------------------------
# What the summary of a rating layer's fit must say.

EMPIRICAL_BAYES = (
    "Statuses are shrunk toward their mean, and their intervals and tests are empirical-Bayes "
    "ones. Coverage and error rates hold on average over nodes, not for each given node: one with "
    "few edges and an extreme true status is covered less often."
)
_PRIOR_SD = Option("prior_sd")


def prior_facts(prior_sd: Sequence[float]) -> dict[str, str]:
    """The line for the head of the summary."""
    name = "Prior SD (out, in)" if len(prior_sd) == 2 else "Prior SD"
    return {name: ", ".join(f"{sd:.3g}" for sd in prior_sd)}


def fit_notes(fit: Estimate, what: str, design: RowDesign | None) -> Iterator[Note]:
    """`what` is "sign", "rating", "score" or "choice". The priors of choices cannot be given."""
    posterior, can_be_given = fit.posterior, what != "choice"
    yield routine(EMPIRICAL_BAYES)
    if np.any(posterior.at_bound):
        level = "thresholds" if what == "rating" else "intercept"
        text = (
            f"The {what}s are too few, or too consistent, to keep a prior standard deviation "
            f"below its bound of {MAX_SD:g}. The size of the statuses and of the {level} rests "
            "on that bound."
        )
        more = " To see what else does, try other values of ", _PRIOR_SD, "."
        yield Note(Message(text, *more * can_be_given), BoundaryWarning)
    if not fit.retvals["converged"]:
        text = Message(f"The {what} layer has not converged. Raise ", Option("maxiter"))
        yield Note(Message(text, *(", or set ", _PRIOR_SD) * can_be_given, "."), ConvergenceWarning)
    if not posterior.covariance.exact_diagonal:
        yield routine("Standard errors in rankings are approximate; t_test solves for exact ones.")
    if design is None:
        return
    yield from (notes := design.notes)
    # The design warns of a column that separates the ratings by itself. Several may do so together.
    is_unbounded = (
        fit.unbounded & [x.term not in design.added for x in design.columns]
        if design.columns
        else fit.unbounded
    )
    if is_unbounded.any() and BoundaryWarning not in [note.category for note in notes]:
        names = first_few(compress(design.names, is_unbounded))
        text = (
            f"The data hardly bound the coefficient of {names}. Its estimate and its interval rest "
            "in part on the wide normal prior that keeps it finite. Few ratings may bear on it, or "
            "the covariate may have outliers."
        )
        yield Note(text, BoundaryWarning)


def repeat_notes(weights: Array | None) -> list[Note]:
    """Say so if some repeated ratings do not count in full."""
    if weights is None:
        return []
    lighter = weights[weights < 1 - 1e-9]
    text = (
        f"One rater is one voice: {len(lighter):,} ratings of pairs with unusually many weigh as "
        f"{lighter.sum():,.1f} together. To count each in full, pass "
    )
    return [Note(Message(text, Option("complete", False), "."))]


def slope_notes(layer: RatingLayer) -> list[Note]:
    """Where the intercepts beside some slopes hold."""
    if layer.settings.drift and any(x.slope and x.slope.linked for x in layer.groupings):
        return [Note("With drift, each slope is uncorrelated with its intercept at its mean.")]
    text = (
        "Beside a slope, an intercept's sd and correlation hold where the covariate is 0. The "
        "statuses, the effects and the shares hold at the covariate's mean."
    )
    return [Note(text)] * any(family.centre for family in layer.families)


def spread_notes(parts: VarianceParts, n_roles: int) -> list[Note]:
    """Say so if the ranking of some statuses may be noise alone."""
    lows = components(parts, 0.05)["sd_low"]
    low = lows.iloc[:n_roles] + [lows.get(role + DRIFT, 0) for role in lows.index[:n_roles]]
    names = {"sender": "out-statuses", "receiver": "in-statuses", "nodes": "statuses"}
    return [
        Note(f"The {names[role]} may not differ at all, so their ranking may be noise.")
        for role in low.index[low == 0]
    ]


# --------------------------------------------------------------------------------------------------
# The test of constant statuses.

#: How often the warning may be raised for data that do come from the model.
FALSE_ALARM = 0.01
# Fewer ratings cannot show a change of status.
_LEAST_RATINGS = 8
# The points of a status, in prior standard deviations from its estimate. They are closest where
# the likelihood of a node with many ratings peaks.
_POINTS = np.sinh(np.linspace(-2.5, 2.5, 17)) / 2


def drift_notes(
    ends: Sequence[Effect],
    outcome: Array,
    time: Array,
    loglikes: Callable[[Array, float], Array],
    posterior: Posterior,
    nodes: pd.Index,
) -> Iterator[Note]:
    """A warning if the order of some node's ratings contradicts a constant status.

    `ends` are the ratings' two statuses. `loglikes` gives the log-likelihoods of some rows, but
    for a constant, if their predictors are shifted.

    For a node, the evidence is the Bayes factor for a new status from some time on. Its mean is at
    most 1 if the status is constant, however lopsided the ratings are. So Markov's inequality
    bounds the chance that the mean over all nodes is large.
    """
    found = [
        _log_bayes_factors(ends, outcome, time, loglikes, posterior, k)
        for k in range(ends[1].family + 1)
    ]
    tested, evidence = map(np.concatenate, zip(*found, strict=True))
    limit = np.log(max(len(tested), 1) / FALSE_ALARM)
    if not len(tested) or logsumexp(evidence) < limit:
        return
    is_named = evidence >= min(limit, evidence.max())
    role = np.repeat(np.arange(len(found)), [len(each[0]) for each in found])
    whose = []
    for k, word in reversed(list(enumerate(["by", "of"] if len(found) == 2 else ["of"]))):
        if len(own := np.flatnonzero(is_named & (role == k))):
            whose.append(f"{word} {first_few(nodes[tested[own[np.argsort(-evidence[own])]]], 3)}")
    text = Message(
        f"The ratings {', and those '.join(whose)}{',' * (len(whose) - 1)} change over time more "
        "than a constant status allows. Pass ",
        Option("drift", True),
        ", or fit the latest ",
        Tool("window()"),
        ".",
    )
    yield Note(text, MisfitWarning)


def _log_bayes_factors(
    statuses: Sequence[Effect],
    outcome: Array,
    time: Array,
    loglikes: Callable[[Array, float], Array],
    posterior: Posterior,
    family: int,
) -> tuple[Array, Array]:
    """The members of a family whose ratings could show a change, and the evidence of each."""
    node = np.concatenate([effect.member for effect in statuses if effect.family == family])
    status, prior_sd = (
        posterior.means[family * posterior.families[0].size :],
        posterior.prior_sd[family],
    )
    rows = np.resize(np.arange(len(time)), len(node))
    count, total, squares = (np.bincount(node, outcome[rows] ** k) for k in range(3))
    varies = (count >= _LEAST_RATINGS) & (squares * count > total**2 * (1 + 1e-12))
    order = np.flatnonzero(varies[node])
    order = order[np.lexsort((time[rows[order]], node[order]))]
    node, rows = node[order], rows[order]
    is_last = np.diff(node, append=-1) != 0
    # A change can lie between any two different times of a node.
    cuts, ends = (
        np.flatnonzero(~is_last & (np.diff(time[rows], append=-1) != 0)),
        np.flatnonzero(is_last),
    )
    if not len(cuts):
        return np.empty(0, dtype=np.intp), np.empty(0)
    owner = np.searchsorted(ends, cuts)
    shifts = prior_sd * _POINTS[:, None]
    prior = (
        np.log(np.gradient(_POINTS))[:, None] - ((status[node[ends]] + shifts) / prior_sd) ** 2 / 2
    )
    prior -= logsumexp(prior, axis=0)
    before, after, whole = np.zeros(len(cuts)), np.zeros(len(cuts)), np.zeros(len(ends))
    # Each likelihood is taken relative to that at the estimate, which cancels from the factor.
    at_estimate = loglikes(rows, 0)
    for weight, shift in zip(prior, shifts[:, 0], strict=True):
        sums = np.cumsum(loglikes(rows, shift) - at_estimate)
        start, end = np.append(0, sums[ends[:-1]]), sums[ends]
        before += np.exp(np.minimum(weight[owner] + sums[cuts] - start[owner], 300))
        after += np.exp(np.minimum(weight[owner] + end[owner] - sums[cuts], 300))
        whole += np.exp(np.minimum(weight + end - start, 300))
    n_cuts = np.bincount(owner, minlength=len(ends))
    factor = np.bincount(owner, before * after, len(ends)) / whole / n_cuts.clip(1)
    return node[ends][n_cuts > 0], np.log(factor[n_cuts > 0] + 1e-300)
