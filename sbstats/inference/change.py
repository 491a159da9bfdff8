"""Statuses in several waves: their common baseline, and tests of change."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import Summary

from sbstats._options import check_choice, check_count, check_level
from sbstats.errors import ApproximationWarning, NetworkError, OptionError, warn
from sbstats.fits.fit import Fit
from sbstats.fits.persistence import persistence
from sbstats.inference.comparison import ALTERNATIVES, FORMATS, TableOfTests, adjusted_tests
from sbstats.inference.estimates import NodeEstimates, critical_value, normal_tests
from sbstats.network.labels import as_index
from sbstats.network.time.windows import wave_name
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option
from sbstats.report.tables import TextSummary, facts_table, frame_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# --------------------------------------------------------------------------------------------------
# Statuses of several fits on a common baseline: relative to the nodes that the fits share.

# With fewer shared nodes than this, their own noise dominates every status.
_FEW_SHARED = 5
#: A node counts as well connected by half with so many positive edges in two waves together, and
#: wholly with half as many more.
WELL_CONNECTED = 10
# The shares of nodes without a positive edge between which the baseline passes to those nodes.
_DENSE, _SPARSE = 0.1, 0.25
_ENOUGH_NODES = 10


def status_table(waves: Mapping[Hashable, NodeEstimates], alpha: float) -> pd.DataFrame:
    """A row for each node and wave in which it has a status, by node and then by wave."""
    indexes = [estimates.nodes for estimates in waves.values()]
    shared = reduce(lambda first, other: first[first.isin(other)], indexes)
    way_out = "Fit fewer waves at a time, and check that each writes the labels in the same way."
    if not len(shared):
        raise NetworkError(
            f"No node has a status in all waves: they have no common baseline. {way_out}"
        )
    if len(shared) < min(_FEW_SHARED, *map(len, indexes)):
        warn(
            f"Nodes that have a status in all waves: only {len(shared)}. Every status is relative "
            f"to their mean, and so moves with them. {way_out}",
            ApproximationWarning,
        )
    counts = [each.degrees["positive"][shared].to_numpy() for each in waves.values()]
    totals = np.sum(counts, axis=1)
    has_priors = any(each.caveat for each in waves.values())
    if not has_priors and _sparseness(counts) == 1 and totals.max() > 4 / 3 * totals.min():
        warn(
            "Many nodes have no positive edge in some wave, and the waves differ in density. The "
            "mean of such nodes hardly follows the density, so well-connected nodes all seem to "
            "rise in a denser wave. change() allows for that; or keep the well-connected nodes.",
            ApproximationWarning,
        )
    frames = []
    for estimates in waves.values():
        value, se = relative(estimates, estimates.nodes.isin(shared))
        low, high = value + se * _standard_limits(estimates, alpha)
        columns = {"estimate": value, "se": se, "ci_low": low, "ci_high": high}
        columns |= {name: column.to_numpy() for name, column in estimates.degrees.items()}
        frames.append(pd.DataFrame(columns))
    node, nodes = pd.factorize(indexes[0].append(indexes[1:]))
    wave = np.repeat(np.arange(len(waves)), list(map(len, indexes)))
    index = pd.MultiIndex([nodes, as_index(waves)], [node, wave], names=["node", "wave"])
    return pd.concat(frames).set_index(index).iloc[np.lexsort((wave, node))]


def _sparseness(positive: list[Array]) -> float:
    """From 0, if nearly all nodes have a positive edge in every wave, to 1."""
    return float(np.interp(np.mean(np.min(positive, axis=0) == 0), [_DENSE, _SPARSE], [0, 1]))


def baseline_weights(old: NodeEstimates, new: NodeEstimates) -> Array:
    """The weights of the mean from which a change is measured. They are equal in dense waves.

    The estimate of a node without a positive edge lies at a floor, however dense its wave is. A
    mean over many such nodes stays behind, and all other nodes would seem to move with the density.
    So the weight passes to the well-connected nodes, by degrees: no single edge moves it far.
    """
    counts, group = [each.degrees["positive"].to_numpy() for each in (old, new)], old.codes
    connected = np.clip(np.sum(counts, axis=0) / WELL_CONNECTED - 0.5, 0, 1)
    # A group with few such nodes cannot pass all the weight to them.
    passed = connected / np.maximum(np.bincount(group, connected)[group], _ENOUGH_NODES)
    passed *= 0 if old.caveat else _sparseness(counts)
    return passed + (1 - np.bincount(group, passed)[group]) / np.bincount(group)[group]


def _standard_limits(estimates: NodeEstimates, alpha: float) -> Array:
    """The ends of each interval, in standard errors. A posterior keeps its skew."""
    if estimates.posterior is None:
        return critical_value(alpha) * np.array([[-1], [1]])
    ends = estimates.posterior.quantiles(np.array([alpha / 2, 1 - alpha / 2]))
    return (ends - estimates.centred) / estimates.centred_se


def relative(estimates: NodeEstimates, weights: Array) -> tuple[Array, Array]:
    """Each estimate minus its group's weighted mean, or NaN without weights; and the errors."""
    group, covariance = estimates.codes, estimates.covariance
    total = np.bincount(group, weights)[group]
    weights = weights / np.where(total > 0, total, 1)

    def mean(values: Array) -> Array:
        return np.where(total > 0, np.bincount(group, weights * values)[group], np.nan)

    with_mean = covariance.with_group_means(group, weights)
    variance = covariance.diagonal() - 2 * with_mean + mean(with_mean)
    return estimates.values - mean(estimates.values), np.sqrt(np.maximum(variance, 0))


# --------------------------------------------------------------------------------------------------
# Intervals for changes of status, which allow that a node that changed has changed its ties.

_BISECTIONS = 30


@dataclass(frozen=True, eq=False)
class ChangeErrors:
    """Each node's two standard errors, and their `correlation` as it was estimated.

    `unchanged` is what the correlation may be if the status has not changed. Two yes-or-no outcomes
    whose log odds differ by δ are correlated by exp(−|δ| / 2) at most, so a change of δ lowers it
    by that factor.
    """

    before: Array
    after: Array
    correlation: Array
    unchanged: Array

    def se(self, change: Array | float = 0.0) -> Array:
        """The standard error of the difference, if the true change is `change`."""
        correlation = np.minimum(self.correlation, self.unchanged * np.exp(-np.abs(change) / 2))
        return np.sqrt(self.before**2 + self.after**2 - 2 * correlation * self.before * self.after)

    def interval(self, difference: Array, alpha: float, alternative: str) -> dict[str, Array]:
        """The changes that a z-test with their own standard error would not reject."""
        critical = stats.norm.isf(alpha / 2 if alternative == "two-sided" else alpha)
        low, high = (self._end(difference, way, critical) for way in (-1, 1))
        return {
            "ci_low": np.where(alternative == "smaller", -np.inf, low),
            "ci_high": np.where(alternative == "larger", np.inf, high),
        }

    def _end(self, difference: Array, way: int, critical: float) -> Array:
        # The interval holds 0 exactly if the test of no change does not reject.
        to_zero = -way * difference
        is_rejected = to_zero > critical * self.se()
        inside = np.where(is_rejected, 0, np.maximum(to_zero, 0))
        outside = np.where(is_rejected, to_zero, critical * self.se(np.inf))
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            is_inside = middle < critical * self.se(difference + way * middle)
            inside, outside = (
                np.where(is_inside, middle, inside),
                np.where(is_inside, outside, middle),
            )
        return difference + way * inside


# --------------------------------------------------------------------------------------------------
# Tests of every node's change in status between two waves.


_STEP_UP = (
    "A change is significant if its p-value is at most the threshold. The FDR bound limits the "
    "expected share of false ones among those; it is that of the paper's Theorem 4, and is "
    "conservative."
)
_PERSISTENCE = (
    "Standard errors allow for ties that persist. Their persistence is the correlation of a pair's "
    "scores between the waves. A node that changed keeps fewer of its ties, so an interval is "
    "wider than the standard error suggests, most of all away from 0."
)
_NO_THRESHOLD = "The threshold is 0 because no p-value is small enough."
_WITH_PRIORS = (
    "These statuses have priors, and are shrunk toward their wave's mean. Error rates hold on "
    "average over nodes, and the tests are conservative. A node with an extreme status and far "
    "fewer ratings in one wave is shrunk more there, which can look like a change. A large true "
    "change is shrunk too, and its interval often falls short of it."
)


@dataclass(frozen=True, eq=False, repr=False)
class StatusChange(TableOfTests):
    """The tests of each node's change between two waves, or two times of a fit with drift.

    Attributes
    ----------
    frame : DataFrame
        A row per node: ``difference`` (after minus before), ``se``, ``z``, ``pvalue``, ``ci_low``,
        ``ci_high``, ``pvalue_adj`` and ``reject``. The intervals are not adjusted. They hold
        the changes that a test would not reject, and need not be symmetric.
    before, after, status, method, alpha, alternative
        What was asked.
    persistence : float
        The correlation between a pair's scores in the two waves: 0 if ties are drawn afresh, and
        near 1 if nearly all are carried over. With drift it is NaN.
    cutoff_rank, threshold, fdr_bound
        For the step-up methods, as in `StepUpResult`; otherwise None.
    common : Series or None
        With drift, the test of the change in the level that all ratings share.

    Examples
    --------
    >>> import sbstats as sb
    >>> first = sb.datasets.paper_design(n=60, rng=0).network
    >>> second = sb.SignedBetaModel(first).fit().simulate(rng=1)
    >>> fits = sb.fit_waves({1: first, 2: second}, sb.SignedBetaModel)
    >>> fits.change(1, 2).frame.shape
    (60, 8)
    """

    frame: pd.DataFrame
    before: Hashable
    after: Hashable
    status: str
    method: str
    alpha: float
    alternative: str
    persistence: float
    cutoff_rank: int | None
    threshold: float | None
    fdr_bound: float | None
    common: pd.Series | None = None
    _title: str = field(kw_only=True)
    _statuses: pd.DataFrame = field(kw_only=True)
    _notes: tuple[str, ...] = field(kw_only=True)

    @property
    def _names(self) -> tuple[str, str]:
        word = "wave " if self.common is None else ""
        return word + wave_name(self.before), word + wave_name(self.after)

    def summary(self, *, top: int = 20) -> Summary:
        """The hypotheses, the adjustment and the counts, with the `top` changes by p-value."""
        check_count("top", top)
        frame, size = self.frame, len(self.frame)
        before, after = self._names
        left, rose, fell = self._settings(), self._significant(1), self._significant(-1)
        right = {"Rose significantly": f"{rose:,}", "Fell significantly": f"{fell:,}"}
        right |= {"No clear change": f"{size - rose - fell:,}"}
        relation = {"two-sided": "changed", "larger": "risen", "smaller": "fallen"}
        notes = [
            f"H0 for each row: the node's {self._title} is the same "
            f"{'in both waves' if self.common is None else 'at both times'}. H1: it has "
            f"{relation[self.alternative]}. The difference is {after} minus {before}.",
            self._adjustment() + ".",
            *[_PERSISTENCE] * (self.common is None),
            *self._notes,
        ]
        if self.common is None:
            right["Persistence of ties"] = f"{self.persistence:z.2f}"
        else:
            right["Common level (se)"] = "{difference:+z.2f} ({se:.2f})".format(**self.common)
        if self.cutoff_rank is not None:
            left["FDR bound"] = f"{self.fdr_bound:.4g}"
            right["Threshold"] = f"{self.threshold:.4g}"
            notes.insert(2, _STEP_UP if self.cutoff_rank else f"{_STEP_UP} {_NO_THRESHOLD}")
        shown = frame.nsmallest(top, "pvalue")
        title = f"The {top} clearest changes among {size:,} nodes" if size > top else ""
        head = facts_table(f"Change of {self._title}: {after} against {before}", left, right)
        return TextSummary([head, frame_table(shown, FORMATS, title)], notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each node's status after against its status before, marked by significance."""
        from sbstats.plots.comparisons import plot_change

        return plot_change(
            self._statuses, self.frame, name=self._title, times=self._names, alpha=self.alpha, ax=ax
        )


def change(
    waves: dict[Hashable, Fit],
    *,
    status: str,
    method: str,
    alpha: float,
    alternative: str,
    min_edges: int | None,
) -> StatusChange:
    """Test the change from the first of two fits to the second, and adjust for the many nodes."""
    alpha = check_level(alpha)
    alternative = ALTERNATIVES[check_choice("alternative", alternative, ALTERNATIVES)]
    (before, first), (after, second) = waves.items()
    block = first.spec.block_of(status)
    old, new, n_left_out = _matched(first, second, block, min_edges)
    places = first.parameters.nodes.get_indexer(second.parameters.nodes)
    shared = places[places >= 0], np.flatnonzero(places >= 0)
    persists = persistence((first, second), block, shared)
    at = first.parameters.nodes[shared[0]].get_indexer(old.nodes)
    weights = baseline_weights(old, new)
    (was, was_se), (now, now_se) = (relative(each, weights) for each in (old, new))
    errors = ChangeErrors(was_se, now_se, persists.of_nodes[at], persists.unchanged[at])
    difference = now - was
    columns = normal_tests(difference, errors.se(), alpha, alternative)
    columns |= errors.interval(difference, alpha, alternative)
    notes = _notes(old, weights, n_left_out, min_edges)
    notes += [
        f"The fit of wave {wave_name(wave)} has not converged."
        for wave, fit in waves.items()
        if not fit.converged
    ]
    return StatusChange(
        **adjusted_tests(columns, old.nodes, method, alpha),
        before=before,
        after=after,
        status=status,
        alternative=alternative,
        persistence=persists.pooled,
        _title=old.title,
        _statuses=pd.DataFrame({"before": was, "after": now}, old.nodes),
        _notes=tuple(notes),
    )


def _matched(
    first: Fit, second: Fit, block: str, min_edges: int | None
) -> tuple[NodeEstimates, NodeEstimates, int]:
    """Both fits' estimates of the nodes that can be tested, and the number of the others.

    Two nodes are in one group if they are in both waves.
    """
    old, new = (NodeEstimates.of(fit, block) for fit in (first, second))
    in_new = new.nodes.get_indexer(old.nodes)
    in_old = np.flatnonzero(in_new >= 0)
    in_new = in_new[in_old]
    n_nodes = len(old.nodes) + len(new.nodes) - len(in_old)
    keep = _has_data(first, old)[in_old] & _has_data(second, new)[in_new]
    if min_edges is not None:
        together = old.n_edges[in_old] + new.n_edges[in_new]
        keep &= together >= check_count("min_edges", min_edges, 0)
    cell = pd.factorize(old.codes[in_old] * len(new.nodes) + new.codes[in_new])[0]
    keep &= np.bincount(cell, keep)[cell] > 1
    if not keep.any():
        if min_edges:
            text = (
                f"Fewer than two nodes of a group have {min_edges:,} edges in these waves. Lower "
            )
            raise OptionError(Message(text, Option("min_edges"), "."))
        raise NetworkError(
            f"Fewer than two nodes of a group have data on their {old.title} in both waves, so no "
            "change can be measured. Check that both waves write the labels in the same way."
        )
    group = pd.factorize(cell[keep])[0]
    old, new = (
        NodeEstimates(
            block,
            each.nodes[at],
            each.values[at],
            each.covariance.restrict(at),
            each.degrees.iloc[at],
            group=group,
            caveat=each.caveat,
        )
        for each, at in ((old, in_old[keep]), (new, in_new[keep]))
    )
    return old, new, n_nodes - len(group)


def _has_data(fit: Fit, estimates: NodeEstimates) -> Array:
    return fit.layer_of(estimates.name).has_data(estimates.name)[
        fit.parameters.nodes.get_indexer(estimates.nodes)
    ]


def _notes(
    tested: NodeEstimates, weights: Array, n_left_out: int, min_edges: int | None
) -> list[str]:
    among = " of its group" if tested.codes.any() else ""
    notes = [
        f"In each wave a status is taken relative to the mean of the tested nodes{among}. A rise "
        "or fall of all of them together is not measured."
    ]
    if not np.allclose(weights * np.bincount(tested.codes)[tested.codes], 1):
        notes[0] += (
            " Since many nodes have no positive edge in a wave, that mean gives more weight to "
            f"those with at least {WELL_CONNECTED} or so in both together."
        )
    if n_left_out:
        few = f", or fewer than {min_edges:,} edges in both together" if min_edges else ""
        alone = ", or nobody of their group to be compared with" if among else ""
        notes.append(f"Nodes not tested, with no data in a wave{few}{alone}: {n_left_out:,}.")
    return [*notes, _WITH_PRIORS] if tested.caveat else notes
