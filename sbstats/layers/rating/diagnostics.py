"""Tests of what the rating layer assumes: independent ratings, and statuses from one fixed law."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from sbstats.errors import MisfitWarning, NetworkError, first_few
from sbstats.formula.edge_variables import MAX_COLUMNS
from sbstats.network.ratings import Ratings
from sbstats.numerics.edges import Array
from sbstats.report.remedies import Message, Note, Option, Tool

#: How often each warning may be raised for data that do come from the model.
FALSE_ALARM = 0.01
# Fewer ratings cannot show a change of status.
_LEAST_RATINGS = 8
# The points of a status, in prior standard deviations from its estimate. They are closest where
# the likelihood of a node with many ratings peaks.
_POINTS = np.sinh(np.linspace(-2.5, 2.5, 17)) / 2


def reciprocity_notes(rated: Ratings, n: int, residual: Array, outcome: str) -> Iterator[Note]:
    """A warning if the two ratings of a pair depend on each other.

    `residual` is each rating's score. Under the model, the products of the two scores of each
    mutual pair have mean 0 and are nearly independent, so their sum is tested against their spread.
    """
    forward, back = (
        np.flatnonzero(rated.source < rated.target),
        np.flatnonzero(rated.source > rated.target),
    )
    keys = rated.keys(n)[forward], rated.target[back] * n + rated.source[back]
    _, first, second = np.intersect1d(*keys, assume_unique=True, return_indices=True)
    products = residual[forward[first]] * residual[back[second]]
    z = products.sum() / np.sqrt(products @ products) if products.any() else 0.0
    if 2 * stats.norm.sf(abs(z)) <= FALSE_ALARM:
        text = Message(
            f"The two ratings of a pair {'agree' if z > 0 else 'disagree'} more than the model "
            f"allows (z = {z:.1f}, over {len(products):,} mutual pairs), so standard errors may "
            "be off. Add reciprocity() to the formula, as in ",
            Option("formula", f"{outcome} ~ reciprocity()"),
            ".",
        )
        yield Note(text, MisfitWarning)


def main_effect_notes(
    compared: dict[tuple[str, str], pd.Series], standardised: Array, learnt: Array
) -> Iterator[Note]:
    """A warning for each attribute in ``same()`` or ``absdiff()`` on which the statuses depend.

    The prior keeps the statuses from absorbing such an effect, so a part of it passes for
    homophily. `standardised` (blocks, n) holds each posterior mean over its prior's standard
    deviation. Under the model it has mean 0 and the variance `learnt`, which gives a score test.
    """
    for (function, name), values in compared.items():
        is_numeric = pd.api.types.is_numeric_dtype(values)
        codes, levels = pd.factorize(values)
        is_slope = function == "absdiff" and is_numeric
        if not is_slope and len(levels) > MAX_COLUMNS // 2:
            continue
        statistic, df, known = 0.0, 0, codes >= 0
        for mean, variance in zip(standardised[:, known], learnt[:, known], strict=True):
            if is_slope:
                x = values[known].to_numpy(float)
                x = x - np.average(x, weights=variance + 1e-300)
                statistic, df = statistic + (x @ mean) ** 2 / (x**2 @ variance + 1e-300), df + 1
            else:
                sums, sizes = (np.bincount(codes[known], x) for x in (mean, variance))
                sums, sizes = sums[sizes > 0], sizes[sizes > 0]
                statistic += np.sum(sums**2 / sizes) - sums.sum() ** 2 / (sizes.sum() + 1e-300)
                df += max(len(sizes) - 1, 0)
        if df and (pvalue := stats.chi2.sf(statistic, df)) <= FALSE_ALARM / len(compared):
            term = name if name.isidentifier() else f"Q({name!r})"
            own = f"C({term})" if is_numeric and not is_slope and len(levels) > 2 else term
            advice = f"sender({own}) + receiver({own})"
            if len(learnt) == 1:
                advice = f"I(sender({term}) + receiver({term}))"
                advice += "" if is_slope else ", with a column of 0 and 1 for each level but one,"
            yield Note(
                f"The statuses differ with {name} (p = {pvalue:.1g}), and {function}({term}) "
                f"takes up a part of that: it can show homophily that is not there. Add {advice} "
                "to the formula.",
                MisfitWarning,
            )


def drift_notes(
    rated: Ratings, bounds: Array, roles: list[tuple[Array, Array, float]], nodes: pd.Index
) -> Iterator[Note]:
    """A warning if the order of some node's ratings contradicts a constant status.

    `bounds` (2, m) holds the lower and the upper bound of each rating, less its predictor. Each of
    `roles` has the ratings' nodes in that role, all nodes' statuses, and the prior's deviation.

    For a node, the evidence is the Bayes factor for a new status from some time on. Its mean is at
    most 1 if the status is constant, however lopsided the ratings are. So Markov's inequality
    bounds the chance that the mean over all nodes is large.
    """
    try:
        time = np.unique(rated.times.values, return_inverse=True)[1] if rated.times else None
    except NetworkError:
        return  # Times without a clear order say nothing.
    if time is None:
        return
    found = [_log_bayes_factors(*role, time, bounds, rated.value) for role in roles]
    tested, evidence = map(np.concatenate, zip(*found, strict=True))
    limit = np.log(max(len(tested), 1) / FALSE_ALARM)
    if not len(tested) or logsumexp(evidence) < limit:
        return
    is_named = evidence >= min(limit, evidence.max())
    role = np.repeat(np.arange(len(found)), [len(each[0]) for each in found])
    whose = []
    for k, word in reversed(list(enumerate(["by", "of"] if len(roles) == 2 else ["of"]))):
        if len(own := np.flatnonzero(is_named & (role == k))):
            whose.append(f"{word} {first_few(nodes[tested[own[np.argsort(-evidence[own])]]], 3)}")
    text = Message(
        f"The ratings {', and those '.join(whose)}{',' * (len(whose) - 1)} change over time more "
        "than a constant status allows. A status is an average over all times, and may not hold "
        "now. Fit the latest ratings, with ",
        Tool("window()"),
        ".",
    )
    yield Note(text, MisfitWarning)


def _log_bayes_factors(
    node: Array, status: Array, prior_sd: float, time: Array, bounds: Array, value: Array
) -> tuple[Array, Array]:
    """The nodes whose ratings could show a change, and the evidence of each."""
    rows = np.resize(np.arange(len(time)), len(node))
    count, total, squares = (np.bincount(node, value[rows] ** k) for k in range(3))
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
    low, high = np.exp(np.clip(bounds[:, rows] * [[1], [-1]], -300, 300))
    before, after, whole = np.zeros(len(cuts)), np.zeros(len(cuts)), np.zeros(len(ends))
    # Each likelihood is taken relative to that at the estimate, which cancels from the factor.
    at_estimate = np.log((1 + low) * (1 + high))
    for weight, odds in zip(prior, np.exp(shifts[:, 0]), strict=True):
        sums = np.cumsum(at_estimate - np.log((1 + low / odds) * (1 + high * odds)))
        start, end = np.append(0, sums[ends[:-1]]), sums[ends]
        before += np.exp(np.minimum(weight[owner] + sums[cuts] - start[owner], 300))
        after += np.exp(np.minimum(weight[owner] + end[owner] - sums[cuts], 300))
        whole += np.exp(np.minimum(weight + end - start, 300))
    n_cuts = np.bincount(owner, minlength=len(ends))
    factor = np.bincount(owner, before * after, len(ends)) / whole / n_cuts.clip(1)
    return node[ends][n_cuts > 0], np.log(factor[n_cuts > 0] + 1e-300)
