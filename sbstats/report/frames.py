"""Data frames as tables for a paper, and the rows that a ranking's table holds."""

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sbstats._options import check_count
from sbstats._tables import as_pandas
from sbstats.errors import OptionError
from sbstats.report.tables import TextSummary, TextTable

# --------------------------------------------------------------------------------------------------
# Any of the package's data frames as a table for a paper.


def format_table(frame: pd.DataFrame | pd.Series, *, title: str = "", digits: int = 3) -> Summary:
    r"""Set a ranking, or any other data frame, as text, HTML or LaTeX.

    Unlike that of ``DataFrame.to_latex``, the LaTeX compiles under pdflatex whatever the labels
    are. It needs the package booktabs.

    Parameters
    ----------
    frame : DataFrame or Series
        Its index becomes the first columns. A missing value is left blank.
    title : str
        A line above the table.
    digits : int
        The decimals of numbers that are not integers.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        It has ``as_text()``, ``as_html()``, ``as_latex()`` and ``as_csv()``.

    Examples
    --------
    >>> import sbstats as sb
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"ci_low": [-0.5]}, index=["NF-κB"])
    >>> print(sb.format_table(frame, digits=2).as_latex())
    \begin{center}
    \begin{tabular}{lr}
    \toprule
     & ci\_low \\
    \midrule
    NF-$\kappa$B & $-$0.50 \\
    \bottomrule
    \end{tabular}
    \end{center}
    """
    if isinstance(frame := as_pandas(frame), pd.Series):
        frame = frame.to_frame("" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise OptionError(f"format_table takes a DataFrame, not {type(frame).__name__}.")
    return TextSummary([whole_table(frame, title, check_count("digits", digits, 0))], [])


def whole_table(
    frame: pd.DataFrame, title: str = "", digits: int = 3, *, with_names: bool = False
) -> TextTable:
    """All columns of a frame behind its index, each in the format that its values call for."""
    levels = range(frame.index.nlevels)
    labels = [
        map(label_text if with_names else str, frame.index.get_level_values(level))
        for level in levels
    ]
    columns = [[_cell(value, digits) for value in column] for _, column in frame.items()]
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame]
    return TextTable(
        zip(*labels, *columns, strict=True),
        header=[str(x) * with_names for x in frame.index.names] + names,
        title=title,
        aligns="l" * len(labels) + "r" * len(columns),
    )


def label_text(value: object) -> str:
    """A value of a variable, without needless digits."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _cell(value: object, digits: int) -> str:
    if pd.isna(value) is True:
        return ""
    return f"{value:z.{digits}f}" if isinstance(value, float) else str(value)


# --------------------------------------------------------------------------------------------------
# Which rows of a whole ranking a table holds.


def ranked_by(ranking: pd.DataFrame, status: str) -> str:
    """What the estimates of a ranking are, given the name of its status."""
    way = {"in-status": " received", "out-status": " given"}.get(status, "")
    names = {"sign": f"chance of a positive sign{way}", "mean": f"mean rating{way}"}
    return names.get(ranking.attrs.get("which", ""), status)


def opens_group(ranking: pd.DataFrame) -> np.ndarray:
    """For each row, whether it is the first of its group."""
    group = pd.factorize(ranking["group"])[0] if "group" in ranking else np.zeros(len(ranking))
    return np.append(True, group[1:] != group[:-1])


def follows_gap(ranking: pd.DataFrame) -> np.ndarray:
    """For each row, whether the nodes just above it in its group are left out."""
    rank, opens = ranking["rank"].to_numpy(), opens_group(ranking)
    # Tied nodes share the rank of the first of them, so the rank after them jumps.
    tied_before = ranking.groupby([np.cumsum(opens), rank]).cumcount().to_numpy()
    return rank > np.where(opens, 1, np.roll(rank + tied_before + 1, 1))


def ends_shown(ranking: pd.DataFrame) -> str:
    """``Highest``, ``Lowest`` or ``Highest and lowest``."""
    gap = follows_gap(ranking)
    if (gap & opens_group(ranking)).any():
        return "Lowest"
    return "Highest and lowest" if gap.any() else "Highest"


def first_groups(ranking: pd.DataFrame, count: int = 1) -> pd.DataFrame:
    """The rows of the first `count` groups. If there are more, ``attrs`` has ``n_groups``."""
    group = np.cumsum(opens_group(ranking))
    if group[-1] <= count:
        return ranking
    shown = ranking[group <= count]
    shown.attrs = ranking.attrs | {"n_groups": int(group[-1])}
    return shown
