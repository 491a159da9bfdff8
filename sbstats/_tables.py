"""The tables of polars and Arrow, which serve wherever a pandas frame does."""

from typing import Any

import pandas as pd

from sbstats.errors import NetworkError


def as_pandas(table: object) -> Any:
    """A polars or Arrow table or column as pandas has it, and anything else as it is."""
    if not hasattr(table, "to_pandas") or isinstance(table, pd.DataFrame | pd.Series):
        return table
    try:
        return table.to_pandas()
    except ImportError:
        raise NetworkError("A polars table needs pyarrow: pip install pyarrow.") from None


def as_matrix(table: object) -> Any:
    """`as_pandas` for a square table. Its rows have no labels, so they take the columns'."""
    frame = as_pandas(table)
    is_square = frame is not table and frame.shape == (len(frame),) * 2
    return frame.set_axis(frame.columns) if is_square else frame
