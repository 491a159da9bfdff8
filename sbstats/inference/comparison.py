"""One node against others (the paper's sections 4.1 and 4.2)."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sbstats._options import check_choice, check_count, check_level
from sbstats.errors import OptionError, show
from sbstats.inference.estimates import NodeEstimates, normal_tests
from sbstats.inference.multiple_tests import adjust, method_title
from sbstats.inference.profiles import lr_tests
from sbstats.network.labels import Labels, is_one_label
from sbstats.numerics.pairs import Array, is_among
from sbstats.report.tables import TextSummary, facts_table, frame_table, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ALTERNATIVES = {
    "two-sided": "two-sided",
    "larger": "larger",
    "smaller": "smaller",
    "greater": "larger",
    "less": "smaller",
}
FORMATS = {
    "difference": ".3f",
    "se": ".3f",
    "z": ".2f",
    "pvalue": ".2g",
    "ci_low": ".3f",
    "ci_high": ".3f",
    "pvalue_adj": ".2g",
    "reject": "",
}


class TableOfTests(ABC):
    """What `Comparison` and `StatusChange` share: a test per node, adjusted for their number."""

    frame: pd.DataFrame
    method: str
    alpha: float
    alternative: str

    @abstractmethod
    def summary(self, *, top: int = 20) -> Summary:
        """The hypotheses, the adjustment, the counts and the `top` rows."""

    def _significant(self, sign: int) -> int:
        return int((self.frame["reject"] & (sign * self.frame["difference"] > 0)).sum())

    def _settings(self) -> dict[str, str]:
        settings = {"Alternative": self.alternative, "Adjustment": self.method}
        return settings | {"Level": f"{self.alpha:g}", "Family size": f"{len(self.frame):,}"}

    def _adjustment(self) -> str:
        return (
            f"Adjustment for the {len(self.frame):,} tests: {method_title(self.method)}. The "
            f"{percent(1 - self.alpha)} intervals hold one at a time"
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def adjusted_tests(
    columns: dict[str, Array], nodes: pd.Index, method: str, alpha: float
) -> dict[str, Any]:
    """The fields of a `TableOfTests` that follow from the unadjusted tests."""
    reject, adjusted, stepup = adjust(columns["pvalue"], method, alpha)
    frame = pd.DataFrame(columns | {"pvalue_adj": adjusted, "reject": reject}, nodes)
    steps = {
        name: getattr(stepup, name, None) for name in ("cutoff_rank", "threshold", "fdr_bound")
    }
    return {"frame": frame, "method": method, "alpha": alpha, **steps}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(TableOfTests):
    """The tests of one node against others.

    Attributes
    ----------
    frame : DataFrame
        A row per other node: ``difference`` (the focal node minus it), ``se``, ``z``, ``pvalue``,
        ``ci_low``, ``ci_high``, ``pvalue_adj`` and ``reject``. The intervals are not adjusted.
    node, status, method, alpha, alternative, test
        What was asked.
    cutoff_rank, threshold, fdr_bound
        For the step-up methods, as in `StepUpResult`; otherwise None.

    Examples
    --------
    >>> import sbstats as sb
    >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
    >>> found = res.compare(0, method="none")
    >>> found.n_above, found.n_below
    (0, 28)
    """

    frame: pd.DataFrame
    node: Hashable
    status: str
    method: str
    alpha: float
    alternative: str
    cutoff_rank: int | None
    threshold: float | None
    fdr_bound: float | None
    test: str = field(default="wald", kw_only=True)
    _title: str = field(kw_only=True)
    _ranking: pd.DataFrame = field(kw_only=True)
    _notes: tuple[str, ...] = field(kw_only=True)

    @property
    def n_above(self) -> int:
        """How many of the other nodes are significantly above the focal one."""
        return self._significant(-1)

    @property
    def n_below(self) -> int:
        """How many of the other nodes are significantly below the focal one."""
        return self._significant(1)

    def summary(self, *, top: int = 20) -> Summary:
        """The hypotheses, the adjustment and the counts, with the `top` highest other nodes."""
        check_count("top", top)
        size, node = len(self.frame), show(self.node)
        left = self._settings()
        right = {
            "Significantly above": f"{self.n_above:,}",
            "Significantly below": f"{self.n_below:,}",
            "Not told apart": f"{size - self.n_above - self.n_below:,}",
        }
        if self.cutoff_rank is not None and size > 1:
            left["FDR bound"] = f"{self.fdr_bound:.4g}"
            right |= {
                "Cutoff rank r": f"{self.cutoff_rank:,}",
                "Threshold": f"{self.threshold:.4g}",
            }
        relation = {"two-sided": "differs from", "larger": "is above", "smaller": "is below"}
        adjustment = (
            f"One test needs no adjustment. The interval has {percent(1 - self.alpha)} confidence"
        )
        if size > 1:
            adjustment = self._adjustment()
        notes = [
            f"H0 for each row: {node} and that node have equal {self._title}. H1: {node} "
            f"{relation[self.alternative]} it. The difference is {node} minus that node.",
            adjustment
            + (
                "."
                if self.alternative == "two-sided"
                else f", and {'are' if size > 1 else 'is'} one-sided."
            ),
            *self._notes,
        ]
        if self.fdr_bound is not None and size > 1:
            notes.insert(2, "The FDR bound is that of the paper's Theorem 4, and is conservative.")
        shown, title = self.frame, ""
        if size > top:
            shown = self.frame.nsmallest(top, "difference")
            title = f"The {top} highest of the {size:,} other nodes"
        head = facts_table(f"Comparison of {self._title}: node {self.node}", left, right)
        return TextSummary([head, frame_table(shown, FORMATS, title)], notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the paper's Figure 2: the focal node among the others, marked by significance."""
        from sbstats.plots.comparisons import plot_comparison

        return plot_comparison(self._ranking, self.frame, name=self._title, alpha=self.alpha, ax=ax)


def compare(
    estimates: NodeEstimates,
    node: Hashable,
    others: Hashable | Iterable[Hashable] | None,
    *,
    status: str,
    method: str,
    alpha: float,
    alternative: str,
    test: str = "wald",
    among: Labels = None,
    min_edges: int | None = None,
) -> Comparison:
    """Test `node` against each of `others`, by default all, and adjust for their number."""
    alpha = check_level(alpha)
    alternative = ALTERNATIVES[check_choice("alternative", alternative, ALTERNATIVES)]
    if not isinstance(node, tuple) and not is_one_label(estimates.nodes, node):
        raise OptionError("compare takes one focal node; for sets use compare_groups.")
    focal = estimates.select([node], "node")
    if others is None:
        rest = np.flatnonzero(estimates.codes == estimates.codes[focal])
        rest = rest[rest != focal]
        if not len(rest):
            raise OptionError(f"{show(node)} is alone in its group: there is nothing to compare.")
    else:
        rest = estimates.select(others, "others")
        if focal[0] in rest:
            raise OptionError(
                f"{show(node)} cannot be compared with itself; leave it out of the other nodes."
            )
    admitted = (estimates.to_rank if others is None else estimates.eligible)(among, min_edges)
    if not len(rest := rest[is_among(rest, admitted)]):
        raise OptionError("among and min_edges leave no other node: there is nothing to compare.")
    everyone = np.concatenate([focal, rest])
    estimates.check_comparable(everyone)
    notes = [estimates.caveat] if estimates.caveat else []
    if others is None and estimates.group is not None:
        notes.append(f"Only the nodes in the group of {show(node)} are compared with it.")
    if min_edges:
        notes.append(f"Only nodes with {min_edges:,} or more edges in that role are compared.")
    covariance = estimates.covariance.restrict(everyone)
    with_focal = covariance.dot(np.eye(len(everyone), 1))[:, 0]
    se = np.sqrt(with_focal[0] + covariance.diagonal()[1:] - 2 * with_focal[1:])
    columns = normal_tests(estimates.values[focal] - estimates.values[rest], se, alpha, alternative)
    if check_choice("test", test, ("wald", "lr")) == "lr":
        columns |= lr_tests(estimates, everyone, columns, alpha, alternative)
        notes.append(
            "The tests are likelihood-ratio tests, penalised if the fit is. z is the signed root "
            "of the statistic, and the intervals are profile intervals."
        )
    tests = adjusted_tests(columns, estimates.nodes[rest], method, alpha)
    if not covariance.exact_diagonal:
        notes.append("The other nodes' variances are approximate; a short list gets exact ones.")
    return Comparison(
        node=estimates.nodes[focal].tolist()[0],
        status=status,
        alternative=alternative,
        **tests,
        test=test,
        _title=estimates.title,
        _ranking=estimates.degrees.iloc[everyone].assign(estimate=estimates.centred[everyone]),
        _notes=tuple(notes),
    )
