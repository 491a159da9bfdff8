"""The caller's own names in a formula, such as ``np``, in a form that can be saved."""

import inspect
import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import FormulaError
from sbstats.network.labels import as_index


class Named(NamedTuple):
    """A module, or something in one, that is looked up when the formula first runs."""

    module: str
    attribute: str


def picklable(variables: Mapping[str, Any]) -> dict[str, Any]:
    """The variables with each module by name, which is how it travels to another process."""
    return {
        name: Named(value.__name__, "") if inspect.ismodule(value) else value
        for name, value in variables.items()
    }


def to_plain(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Values as they are, and modules and functions by name."""
    plain: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, Named):
            plain[name] = {"import": tuple(value)}
        elif inspect.ismodule(value):
            plain[name] = {"import": (value.__name__, "")}
        elif callable(value):
            plain[name] = {"import": _home(name, value)}
        elif isinstance(value, pd.Series | pd.DataFrame):
            frame = pd.DataFrame(value)
            columns = [(title, column.to_numpy()) for title, column in frame.items()]
            plain[name] = {"index": frame.index.tolist(), "columns": columns, "ndim": value.ndim}
        else:
            is_array = isinstance(value, pd.Index | range)
            plain[name] = {"value": np.asarray(value) if is_array else value}
    return plain


def _home(name: str, function: Any) -> tuple[str, str]:
    own_name = getattr(function, "__name__", name)
    for module in (getattr(function, "__module__", None) or "", "numpy", "scipy.special"):
        if getattr(sys.modules.get(module), own_name, None) is function:
            return module, own_name
    return "__main__", name


def from_plain(plain: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `to_plain`. It imports nothing."""
    return {name: _variable(entry) for name, entry in plain.items()}


def _variable(entry: Mapping[str, Any]) -> Any:
    if "columns" in entry:
        frame = pd.DataFrame(dict(entry["columns"]), index=as_index(entry["index"]))
        return frame.iloc[:, 0] if entry["ndim"] == 1 else frame
    return Named(*entry["import"]) if "import" in entry else entry["value"]


def resolve(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Import what is only named."""
    found = dict(variables)
    for name, value in variables.items():
        if isinstance(value, Named):
            try:
                module = import_module(value.module)
                found[name] = getattr(module, value.attribute) if value.attribute else module
            except (ImportError, AttributeError):
                where = "your script" if value.module == "__main__" else value.module
                raise FormulaError(
                    f"The saved formula uses {name}, which cannot be saved. Define "
                    f"{value.attribute or name} at the top level of {where} and try again."
                ) from None
    return found


def plain_column(column: pd.Series) -> dict[str, Any]:
    """A column of attributes as plain data."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        # Intervals, as pandas.cut gives, are stored as the text that patsy names them by.
        levels = levels.map(str) if isinstance(levels, pd.IntervalIndex) else levels
        return {
            "codes": column.cat.codes.to_numpy(),
            "levels": levels.tolist(),
            "ordered": column.cat.ordered,
        }
    return {"values": column.to_numpy()}


def like(column: pd.Series, fitted: Any) -> pd.Series:
    """A new column, numbered from 0, with intervals as text if the `fitted` one was saved so."""
    levels = getattr(getattr(fitted, "dtype", None), "categories", None)
    if levels is not None and levels.inferred_type == "string":
        column = column.astype(object).map(lambda x: str(x) if isinstance(x, pd.Interval) else x)
    return column.reset_index(drop=True)


def restored_column(saved: dict[str, Any]) -> pd.Series:
    """The inverse of `plain_column`."""
    if "codes" in saved:
        return pd.Series(
            pd.Categorical.from_codes(saved["codes"], saved["levels"], saved["ordered"])
        )
    return pd.Series(saved["values"])
