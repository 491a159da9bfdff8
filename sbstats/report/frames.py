"""Any of the package's data frames as a table for a paper."""

from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from sbstats._options import check_count
from sbstats.errors import OptionError
from sbstats.report.tables import Table, TextSummary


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
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise OptionError(f"format_table takes a DataFrame, not {type(frame).__name__}.")
    return TextSummary([whole_table(frame, title, check_count("digits", digits, 0))], [])


def whole_table(frame: pd.DataFrame, title: str = "", digits: int = 3) -> Table:
    """All columns of a frame behind its index, each in the format that its values call for."""
    levels = range(frame.index.nlevels)
    labels = [map(str, frame.index.get_level_values(level)) for level in levels]
    columns = [[_cell(value, digits) for value in column] for _, column in frame.items()]
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame]
    return Table(
        zip(*labels, *columns, strict=True),
        header=[""] * len(labels) + names,
        title=title,
        aligns="l" * len(labels) + "r" * len(columns),
    )


def _cell(value: Any, digits: int) -> str:
    if pd.isna(value) is True:
        return ""
    return f"{value:z.{digits}f}" if isinstance(value, float) else str(value)
