"""Sets of nodes: all pairs among them, and the difference between groups."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from statsmodels.stats.contrast import MultiCompResult

from sbstats._options import check_level
from sbstats.errors import (
    ApproximationWarning,
    LimitError,
    OptionError,
    first_few,
    show,
    warn,
)
from sbstats.fits.fit import Fit
from sbstats.inference.estimates import NOT_IDENTIFIED, NodeEstimates, normal_tests
from sbstats.inference.multiple_tests import adjust
from sbstats.inference.tukey import TUKEY, tukey_pvalues
from sbstats.interface.parameters import Parameters
from sbstats.network.labels import as_index
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# All pairs among some nodes, and contrasts between groups of nodes.

MAX_PAIRWISE_NODES = 1000
_QUESTIONS = (
    "Do these very nodes differ in their mean status? For such nodes in general, use "
    "population=True.",
    "Do such nodes differ in general, within a class?",
)


def _check_pairs(count: int, what: str, way_out: str) -> None:
    if count > MAX_PAIRWISE_NODES:
        limit = MAX_PAIRWISE_NODES * (MAX_PAIRWISE_NODES - 1) // 2
        raise LimitError(
            f"{count:,} {what} make {count * (count - 1) // 2:,} pairs; the limit is "
            f"{MAX_PAIRWISE_NODES:,} {what} ({limit:,} pairs). " + way_out
        )


def _all_pairs(values: Array, covariance: Array) -> tuple[Array, Array, Array, Array]:
    """For every j < k: j, k, value k minus value j, and its standard error."""
    j, k = np.triu_indices(len(values), 1)
    variance = covariance[j, j] + covariance[k, k] - 2 * covariance[j, k]
    return j, k, values[k] - values[j], np.sqrt(variance)


def pairwise_tests(
    estimates: NodeEstimates,
    parameters: Parameters,
    nodes: object,
    methods: Sequence[str],
    alpha: float,
    labels: Sequence[object] | None,
    df_resid: float | None,
) -> MultiCompResult:
    """The `_pairwise_table` of some nodes. By default, of all that lie in one group."""
    chosen = estimates.everyone() if nodes is None else estimates.select(nodes, "nodes", minimum=2)
    _check_pairs(
        len(chosen),
        "nodes",
        Message("Choose some with ", Option("nodes"), ", or use compare or rank_intervals."),
    )
    if nodes is not None:
        estimates.check_comparable(chosen)
    places = parameters.nodes.get_indexer(estimates.nodes[chosen])
    if labels is None:
        labels = [parameters.label_texts[place] for place in places]
    if estimates.covariance.exact_diagonal:
        covariance = estimates.covariance.restrict(chosen).dense()
    else:
        covariance = estimates.covariance.quadratic(pair_rows(len(estimates.nodes), chosen))
    units = pair_rows(parameters.size, parameters.block(estimates.name)[places])[:, parameters.free]
    group = estimates.codes[chosen] * (nodes is None)
    levels = _Levels(estimates.name, labels, estimates.values[chosen], covariance, units, group)
    return _pairwise_table(levels, methods, alpha, df_resid)


def factor_tests(
    fit: Fit,
    term: str,
    methods: Sequence[str],
    alpha: float,
    labels: Sequence[object] | None,
    df_resid: float | None,
) -> MultiCompResult:
    """The `_pairwise_table` of the levels of a factor in the formula."""
    parameters, coding = fit.parameters, fit.spec.coding(term)
    if coding is None:
        raise OptionError(
            f"The term {term} is no single factor, so it has no levels to compare. Write C(x) in "
            "the formula, or use t_test."
        )
    places = np.array([parameters.coefficients[name] for name in coding])
    units = sparse.csr_array(coding.to_numpy()) @ pair_rows(parameters.size, places)
    levels = _Levels(
        term,
        list(coding.index) if labels is None else labels,
        units @ fit.values,
        fit.covariance.quadratic(units),
        units[:, parameters.free],
        np.zeros(len(coding)),
    )
    first, second = np.triu_indices(len(coding), 1)
    df = None if df_resid is None else fit.student_df(units[second] - units[first])
    return _pairwise_table(levels, methods, alpha, df)


class _Levels(NamedTuple):
    """Nodes or levels. `units` turns ``params`` into their `values`."""

    term: str
    labels: Sequence[Any]
    values: Array
    covariance: Array
    units: sparse.csr_array
    group: Array


def _pairwise_table(
    levels: _Levels, methods: Sequence[str], alpha: float, df_resid: Array | float | None
) -> MultiCompResult:
    """statsmodels' table of all pairs within a group: the row ``B-A`` is the later B minus A.

    With `df_resid` the tests use Student's law.
    """
    alpha, labels = check_level(alpha), levels.labels
    if len(labels) != len(levels.values):
        raise OptionError(
            f"factor_labels has {len(labels)} labels for {len(levels.values)} levels."
        )
    j, k, difference, se = _all_pairs(levels.values, levels.covariance)
    together = levels.group[j] == levels.group[k]
    j, k, difference, se = (column[together] for column in (j, k, difference, se))
    law, letter = (stats.norm, "z") if df_resid is None else (stats.t(df_resid), "t")
    tests = normal_tests(difference, se, alpha, law=law)
    names = [f"{labels[b]}-{labels[a]}" for a, b in zip(j, k, strict=True)]
    titles = ["coef", "std err", letter, f"P>|{letter}|", "Conf. Int. Low", "Conf. Int. Upp."]
    frame = pd.DataFrame(dict(zip(titles, tests.values(), strict=True)), index=names)
    for method in methods:
        if method == TUKEY:
            df = np.broadcast_to(np.inf if df_resid is None else df_resid, len(j))
            adjusted = _by_tukey(tests["z"], df, levels.group, j)
            reject = adjusted <= alpha
        else:
            reject, adjusted, _ = adjust(tests["pvalue"], method, alpha)
        frame[f"pvalue-{method}"], frame[f"reject-{method}"] = adjusted, reject
    return MultiCompResult(
        result_frame=frame,
        contrasts=levels.units[k] - levels.units[j],
        term=levels.term,
        contrast_labels=names,
        term_encoding_matrix=levels.units,
    )


def _by_tukey(t: Array, df: Array, group: Array, first: Array) -> Array:
    """Tukey's p-values within the group of each pair's `first` level, and Šidák's across groups."""
    sizes, pvalues = np.bincount(group.astype(np.intp)), np.empty(len(t))
    size = sizes[group[first].astype(np.intp)]
    for k in np.unique(size):
        pvalues[size == k] = tukey_pvalues(t[size == k], int(k), df[size == k])
    return -np.expm1(np.sum(sizes > 1) * np.log1p(-pvalues.clip(max=1 - 1e-16)))


def compare_groups(
    estimates: NodeEstimates,
    groups: object,
    other: object,
    *,
    method: str,
    alpha: float,
    population: bool,
) -> pd.DataFrame:
    """The mean of each group against that of each later one."""
    alpha, n = check_level(alpha), len(estimates.nodes)
    members = _members(estimates, groups, other)
    _check_pairs(len(members), "groups", "Merge some, or leave their nodes out.")
    sizes = np.array([len(group) for group in members.values()])
    cells = (np.repeat(np.arange(len(sizes)), sizes), np.concatenate(list(members.values())))
    means = sparse.csr_array((np.repeat(1 / sizes, sizes), cells), shape=(len(sizes), n))
    j, k = np.triu_indices(len(sizes), 1)
    law, more = stats.norm, {}
    if population:
        difference, se, df = _in_general(estimates, members)
        law, more = stats.t(df), {"df": df}
    else:
        _check_balanced(estimates, means)
        _, _, gap, se = _all_pairs(means @ estimates.values, estimates.covariance.quadratic(means))
        difference = -gap
    # A status is biased by up to half its variance. That does not average out, as noise does.
    noise = means @ estimates.covariance.diagonal()
    if (np.abs(noise[j] - noise[k]) > se).any():
        warn(
            "The groups differ in how many edges their statuses rest on, and the bias of such "
            "estimates does not average out: it may be as large as the standard error of the "
            "difference. Compare well-connected nodes, or fit the group as a covariate.",
            ApproximationWarning,
        )
    columns = normal_tests(difference, se, alpha, law=law)
    reject, adjusted, _ = adjust(columns["pvalue"], method, alpha)
    columns |= {"pvalue_adj": adjusted, "reject": reject, "n_group": sizes[j], "n_other": sizes[k]}
    names = as_index(members)
    index = pd.MultiIndex.from_arrays([names[j], names[k]], names=["group", "other"])
    table = pd.DataFrame(columns | more, index=index)
    table.columns.name = "such nodes in general" if population else "these very nodes"
    table.attrs = {"population": bool(population), "question": _QUESTIONS[bool(population)]}
    return table


def _in_general(estimates: NodeEstimates, members: dict[Hashable, Array]) -> Array:
    """For each pair of groups: the difference within classes, its error and degrees of freedom."""
    assert estimates.origin is not None
    classes = estimates.origin.classes()[estimates.places] * len(estimates.nodes) + estimates.codes
    # A prior shrinks a status to this share of what the data alone say, which is undone here.
    learnt = estimates.origin.learnt(estimates.name)[estimates.places]
    found = []
    for (one, first), (other, second) in combinations(members.items(), 2):
        both = np.append(first, second)
        is_first, has_data = np.arange(len(both)) < len(first), learnt[both] > 1e-6 * learnt.max()
        both, is_first = both[has_data], is_first[has_data]
        values = estimates.values[both] / learnt[both]
        found.append(population_difference(values, learnt[both], is_first, classes[both]))
        if np.isnan(found[-1][0]):
            raise OptionError(
                f"{show(one)} and {show(other)} cannot be compared in general. That is done within "
                "classes, and those that hold both must have two or more nodes of each, with data. "
                "If whole classes differ in this attribute, test it in a formula with (1 | group). "
                "To compare these very nodes, pass population=False."
            )
    return np.transpose(found)


def _check_balanced(estimates: NodeEstimates, means: sparse.csr_array) -> None:
    """The levels of groups that share no pair must cancel from every difference of means."""
    if estimates.floating is None:
        return
    shares = (means @ pair_rows(len(estimates.floating), estimates.codes)).toarray()
    if np.ptp(shares[:, estimates.floating], axis=0).max(initial=0) > 1e-10:
        raise OptionError(
            "The sets to be compared draw in different shares on groups of nodes that share no "
            f"pair. {NOT_IDENTIFIED}"
        )


def _members(estimates: NodeEstimates, groups: object, other: object) -> dict[Hashable, Array]:
    if other is not None or not isinstance(groups, pd.Series | Mapping):
        first = estimates.select(groups, "The first group")
        if other is None:
            second = np.setdiff1d(estimates.everyone(), first)
            other = estimates.nodes[second]
        second = estimates.select(other, "The other group")
        if len(shared := np.intersect1d(first, second)):
            raise OptionError(f"The groups overlap in {first_few(estimates.nodes[shared])}.")
        return {"first": first, "second": second}
    members = estimates.members(groups, "groups")
    if len(members) < 2:
        raise OptionError("groups must hold at least two different values.")
    return members


# --------------------------------------------------------------------------------------------------
# Whether nodes of two kinds differ in general: each node is then one observation.
#
# The difference is the coefficient of the kind in a weighted regression of the statuses with a
# level for each class. Its variance is the HC2 sandwich, with the degrees of freedom of Bell and
# McCaffrey (2002). In one class and with equal weights, that is Welch's standard error.


def population_difference(
    values: Array, weights: Array, is_first: Array, classes: Array
) -> tuple[float, float, float]:
    """The first kind minus the other, its standard error and its degrees of freedom.

    All three are NaN unless the classes that hold both kinds have two or more nodes of each.
    """
    cell = np.unique(classes, return_inverse=True)[1]
    total = np.bincount(cell, weights)[cell]

    def within(x: Array) -> Array:
        """The deviation from the class's mean, scaled to the regression without weights."""
        return np.sqrt(weights) * (x - np.bincount(cell, weights * x)[cell] / total)

    kind, outcome = within(is_first.astype(float)), within(values)
    is_telling = np.abs(kind) > 1e-9
    if min(np.sum(is_telling & is_first), np.sum(is_telling & ~is_first)) < 2:
        return np.nan, np.nan, np.nan
    size = np.linalg.norm(kind)
    unit, share = kind / size, weights / total
    residual, leverage = outcome - unit * (unit @ outcome), share + unit**2
    scale = unit**2 / np.maximum(1 - leverage, 1e-12)
    # The squared norm of the matrix whose quadratic form in the errors is the variance.
    squares = np.sum(scale**2 * (1 - 2 * leverage)) + (scale @ unit**2) ** 2
    squares += np.sum(np.bincount(cell, scale * share) ** 2)
    squares += 2 * np.sum(np.bincount(cell, scale * np.sqrt(share) * unit) ** 2)
    difference, se = unit @ outcome / size, np.sqrt(scale @ residual**2) / size
    return float(difference), float(se), float(1 / squares)
