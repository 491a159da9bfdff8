"""Tests of every node's change in status between two waves."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sbstats._options import check_choice, check_count, check_level
from sbstats.errors import NetworkError, OptionError
from sbstats.inference.change_intervals import ChangeErrors
from sbstats.inference.comparison import ALTERNATIVES, FORMATS
from sbstats.inference.estimates import NodeEstimates, normal_tests
from sbstats.inference.footing import WELL_CONNECTED, baseline_weights, relative
from sbstats.inference.multiple_tests import adjust, method_title
from sbstats.layers.persistence import is_rated, persistence
from sbstats.layers.record import Fit
from sbstats.network.time.windows import wave_name
from sbstats.numerics.edges import Array
from sbstats.report.remedies import Message, Option
from sbstats.report.tables import TextSummary, facts_table, frame_table, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEP_UP = (
    "A change is significant if its p-value is at most the threshold. The FDR bound limits the "
    "expected share of false ones among those; it is that of the paper's Theorem 4, and is "
    "conservative."
)
_NO_THRESHOLD = "The threshold is 0 because no p-value is small enough."
_WITH_PRIORS = (
    "These statuses have priors, and are shrunk toward their wave's mean. Error rates hold on "
    "average over nodes, and the tests are conservative. A node with an extreme status and far "
    "fewer ratings in one wave is shrunk more there, which can look like a change. A large true "
    "change is shrunk too, and its interval often falls short of it."
)


@dataclass(frozen=True, eq=False, repr=False)
class StatusChange:
    """The tests of each node's change between two waves.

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
        near 1 if nearly all are carried over.
    cutoff_rank, threshold, fdr_bound
        For the step-up methods, as in `StepUpResult`; otherwise None.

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
    _title: str = field(kw_only=True)
    _statuses: pd.DataFrame = field(kw_only=True)
    _notes: tuple[str, ...] = field(kw_only=True)

    def summary(self, *, top: int = 20) -> Summary:
        """The hypotheses, the adjustment and the counts, with the `top` changes by p-value."""
        check_count("top", top)
        frame, size = self.frame, len(self.frame)
        before, after = wave_name(self.before), wave_name(self.after)
        rose, fell = ((frame["reject"] & (way * frame["difference"] > 0)).sum() for way in (1, -1))
        left = {"Alternative": self.alternative, "Adjustment": self.method}
        left |= {"Level": f"{self.alpha:g}", "Family size": f"{size:,}"}
        right = {"Rose significantly": f"{rose:,}", "Fell significantly": f"{fell:,}"}
        right |= {"No clear change": f"{size - rose - fell:,}"}
        right |= {"Persistence of ties": f"{self.persistence:z.2f}"}
        relation = {"two-sided": "changed", "larger": "risen", "smaller": "fallen"}
        notes = [
            f"H0 for each row: the node's {self._title} is the same in both waves. H1: it has "
            f"{relation[self.alternative]}. The difference is wave {after} minus wave {before}.",
            f"Adjustment for the {size:,} tests: {method_title(self.method)}. The "
            f"{percent(1 - self.alpha)} intervals hold one at a time.",
            "Standard errors allow for ties that persist. Their persistence is the correlation of "
            "a pair's scores between the waves. A node that changed keeps fewer of its ties, so an "
            "interval is wider than the standard error suggests, most of all away from 0.",
            *self._notes,
        ]
        if self.cutoff_rank is not None:
            left["FDR bound"] = f"{self.fdr_bound:.4g}"
            right["Threshold"] = f"{self.threshold:.4g}"
            notes.insert(2, _STEP_UP if self.cutoff_rank else f"{_STEP_UP} {_NO_THRESHOLD}")
        shown = frame.nsmallest(top, "pvalue")
        title = f"The {top} clearest changes among {size:,} nodes" if size > top else ""
        head = facts_table(
            f"Change of {self._title}: wave {after} against wave {before}", left, right
        )
        return TextSummary([head, frame_table(shown, FORMATS, title)], notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each node's status after against its status before, marked by significance."""
        from sbstats.plots.changes import plot_change

        waves = wave_name(self.before), wave_name(self.after)
        return plot_change(
            self._statuses, self.frame, name=self._title, waves=waves, alpha=self.alpha, ax=ax
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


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
    block = first.stack.block_of(status)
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
    reject, adjusted, stepup = adjust(columns["pvalue"], method, alpha)
    notes = _notes(old, weights, n_left_out, min_edges)
    notes += [
        f"The fit of wave {wave_name(wave)} has not converged."
        for wave, fit in waves.items()
        if not fit.converged
    ]
    return StatusChange(
        pd.DataFrame(columns | {"pvalue_adj": adjusted, "reject": reject}, old.nodes),
        before,
        after,
        status,
        method,
        alpha,
        alternative,
        persists.pooled,
        stepup.cutoff_rank if stepup else None,
        stepup.threshold if stepup else None,
        stepup.fdr_bound if stepup else None,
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
    return is_rated(fit, estimates.name)[fit.parameters.nodes.get_indexer(estimates.nodes)]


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
