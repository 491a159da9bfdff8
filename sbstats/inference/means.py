"""Expected ratings for chosen values of a formula's variables, and their contrasts."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.iolib.summary import Summary

from sbstats._options import check_level
from sbstats.errors import OptionError
from sbstats.inference.multiple_tests import adjust
from sbstats.inference.tukey import TUKEY, tukey_critical, tukey_pvalues
from sbstats.numerics.pairs import Array
from sbstats.report.frames import label_text, whole_table
from sbstats.report.tables import TextSummary, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Means:
    """The outcome of ``means``: an expected rating or a chance for each cell of some variables.

    Attributes
    ----------
    frame : DataFrame
        ``estimate``, ``se``, ``ci_low`` and ``ci_high``. The index has the variables, and then
        those of ``by``. The interval of a chance is formed for its log-odds.
    cov : DataFrame
        The covariance of the estimates.
    title : str
        What the estimates are.

    Examples
    --------
    >>> import numpy as np
    >>> import sbstats as sb
    >>> rows = sb.datasets.round_robin_design(teams=12, size=4).eval("arm = team % 3")
    >>> rows["y"] = rows["arm"] + np.random.default_rng(0).normal(size=len(rows))
    >>> means = sb.LinearRatingModel.from_formula("y ~ C(arm)", rows).fit().means("arm")
    >>> means.contrasts()["estimate"].round(1).to_dict()
    {'1 - 0': 0.7, '2 - 0': 1.8, '2 - 1': 1.1}
    """

    frame: pd.DataFrame
    cov: pd.DataFrame
    title: str
    _notes: tuple[str, ...]
    _alpha: float
    #: How many of the index's levels are compared, and whether the first is continuous.
    _n_compared: int
    _is_curve: bool
    #: Gives the degrees of freedom of some contrasts of the means.
    _df: Callable[[Array], Array]

    def contrasts(
        self, method: str = TUKEY, *, interaction: bool = False, alpha: float | None = None
    ) -> pd.DataFrame:
        """Test all pairs of means within each level of ``by``. ``B - A`` is B minus A.

        Parameters
        ----------
        method : str
            How the tests within one level are adjusted: ``"tukey"``, ``"none"``, or as in
            `NetworkResults.compare`. Tukey's intervals hold together too. With any other adjustment
            the intervals are Bonferroni's.
        interaction : bool
            Test how each of those differences changes from one level of ``by`` to another.
        alpha : float, optional
            The intervals have the level 1 − `alpha`, by default that of the means.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, the adjusted ``pvalue``, ``ci_low`` and ``ci_high``.
        """
        alpha, index = self._alpha if alpha is None else check_level(alpha), self.frame.index
        names = index.names[: self._n_compared], index.names[self._n_compared :]
        cells, groups = (index.to_frame()[x].drop_duplicates() for x in map(list, names))
        groups = groups if names[1] else groups.head(1)
        if len(cells) < 2 or (interaction and len(groups) < 2):
            needed = "two levels of by=" if len(cells) > 1 else "two values of the variable"
            raise OptionError(f"These contrasts need {needed} or more.")
        within, labels = _differences(cells)
        across, groups = _differences(groups) if interaction else (np.eye(len(groups)), groups)
        weights = np.kron(within, across)
        estimate = weights @ self.frame["estimate"].to_numpy()
        se = np.sqrt(np.maximum((weights @ self.cov.to_numpy() * weights).sum(axis=1), 1e-300))
        t, df = estimate / se, self._df(weights)
        if method == TUKEY:
            pvalue, critical = (
                tukey_pvalues(t, len(cells), df),
                tukey_critical(alpha, len(cells), df),
            )
        else:
            plain = 2 * stats.t.sf(np.abs(t), df).reshape(len(within), -1)
            pvalue = np.ravel([adjust(x, method, alpha)[1] for x in plain.T], "F")
            critical = stats.t.isf(alpha / 2 / (1 if method == "none" else len(within)), df)
        table = labels.merge(groups.reset_index(drop=True), "cross")
        keys = list(table)
        table = table.assign(estimate=estimate, se=se, pvalue=pvalue)
        table = table.assign(ci_low=estimate - critical * se, ci_high=estimate + critical * se)
        by_group = np.argsort(np.arange(len(table)) % len(across), kind="stable")
        return table.iloc[by_group].set_index(keys)

    def summary(self) -> Summary:
        """`frame` as a table for text, HTML or LaTeX, with notes on which average it is."""
        title = f"{self.title}, with {percent(1 - self._alpha)} intervals"
        return TextSummary([whole_table(self.frame, title, with_names=True)], self._notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the interaction plot, or for a continuous variable a curve with its band."""
        from sbstats.plots.experiments import plot_means

        return plot_means(self.frame, self.title, self._alpha, is_curve=self._is_curve, ax=ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _differences(cells: pd.DataFrame) -> tuple[Array, pd.DataFrame]:
    """The rows that take each cell from each later one, and a column of their labels."""
    texts = [", ".join(map(label_text, cell)) for cell in cells.itertuples(index=False)]
    first, second = np.transpose(list(combinations(range(len(cells)), 2)))
    labels = [f"{texts[k]} - {texts[j]}" for j, k in zip(first, second, strict=True)]
    units = np.eye(len(cells))
    return units[second] - units[first], pd.DataFrame({", ".join(cells): labels})


def means_frame(
    cells: Mapping[str, list[Hashable]],
    estimate: Array,
    se: Array,
    critical: Array,
    *,
    are_chances: bool,
) -> pd.DataFrame:
    """`Means.frame`. The last of the variables in `cells` varies fastest."""
    index = pd.MultiIndex.from_product(list(cells.values()), names=list(cells))
    margin = np.outer([-1, 1], critical * se)
    low, high = estimate + margin
    if are_chances:
        inner = estimate.clip(1e-300, 1 - 1e-16)
        low, high = special.expit(special.logit(inner) + margin / (inner * (1 - inner)))
    columns = {"estimate": estimate, "se": se, "ci_low": low, "ci_high": high}
    return pd.DataFrame(columns, index if index.nlevels > 1 else index.get_level_values(0))
