"""CSV in which a spreadsheet finds no formula."""

import re
from collections.abc import Iterable

import pandas as pd

#: A spreadsheet runs a cell that begins with one of these.
FORMULA_STARTS = ("=", "+", "-", "@")
# Semicolons too, since a spreadsheet in many countries would start a new cell there.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^#')
_PLAIN_NUMBER = re.compile(r"-([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def quote(cell: str) -> str:
    """The cell, in quotes if it needs them."""
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def csv_text(frame: pd.DataFrame) -> str:
    """A table with its index as CSV in which a spreadsheet finds no formula.

    Parameters
    ----------
    frame : DataFrame
        Text that begins with ``=``, ``+``, ``-`` or ``@`` gets an apostrophe in front, in the
        cells, the index and the header alike. Numbers are written in full, and missing values as
        empty cells.

    Returns
    -------
    str
    """
    titles = ["" if name is None else name for name in frame.index.names]
    columns = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns += [frame.iloc[:, position] for position in range(frame.shape[1])]
    cells = (column.tolist() for column in columns)
    return csv_rows([[*titles, *frame.columns], *zip(*cells, strict=True)])


def csv_rows(rows: Iterable[Iterable[object]]) -> str:
    """Rows of cells as CSV, with the care of `csv_text`."""
    return "".join(",".join(map(_safe_cell, row)) + "\n" for row in rows)


def _safe_cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    text = str(value)
    is_active = text.lstrip().startswith(FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return quote(f"'{text}" if is_active and not _PLAIN_NUMBER.fullmatch(text) else text)
