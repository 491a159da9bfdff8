"""A column as cells of text, with a note of its type from which it comes back as it was."""

import ast
import datetime
import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, NetworkError, first_few, warn
from sbstats.network.labels import cell_text
from sbstats.network.table.cells import factorized
from sbstats.network.table.labels import guard, unguard
from sbstats.numerics.pairs import Array

_UNWRITABLE = re.compile("[\0\ud800-\udfff]")
_LONGEST = 100_000
#: How one value is read, by what pandas calls the values of its column.
_READERS: dict[str, Callable[[str], object]] = {
    "string": str,
    "integer": int,
    "floating": float,
    "boolean": lambda text: {"true": True, "false": False}[text.lower()],
    "decimal": Decimal,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "datetime64": lambda text: pd.Timestamp(_year_first(text)),
    "timedelta64": pd.Timedelta,
    "period": str,
    "mixed": ast.literal_eval,
}
_ALIKE = {"mixed-integer-float": "floating", "mixed-integer": "mixed", "empty": "string"}


def _year_first(text: str) -> str:
    """A spreadsheet may have rewritten a date as 01/02/2024, which can be read in two ways."""
    if not re.match(r"\d{4}-", text):
        raise ValueError(text)
    return text


def refuse_unwritable(texts: Sequence[str], what: str) -> None:
    """Refuse text that no CSV file can hold."""
    if bad := [text[:40] for text in texts if _UNWRITABLE.search(text) or len(text) > _LONGEST]:
        raise NetworkError(
            f"These {what} hold a NUL or a lone surrogate, or have over {_LONGEST:,} characters, "
            f"and cannot be written: {first_few(bad)}. Change them."
        )


def to_cells(column: pd.Series) -> tuple[Array, dict[str, object]]:
    """A cell for each value, which is empty for a missing one; and the column's type."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels, of_levels = to_cells(pd.Series(column.cat.categories, name=column.name))
        about = {"levels": levels.tolist(), "ordered": bool(column.cat.ordered)}
        return np.append(levels, "")[column.cat.codes], of_levels | about
    codes, distinct = factorized(column)
    kind = pd.api.types.infer_dtype(distinct)
    kind, dtype = _ALIKE.get(kind, kind), str(column.dtype)
    if kind == "mixed" and all(map(_is_literal, distinct)):
        distinct = distinct.map(repr)
    elif kind == "mixed" or kind not in _READERS:
        warn(f"The values of {column.name!r} will be read back as text.", DataWarning)
        kind, dtype = "string", "object"
    if kind in ("integer", "floating", "decimal"):
        cells = list(map(cell_text, distinct.tolist()))
    else:
        refuse_unwritable(texts := [str(x) for x in distinct.astype(str)], "cells")
        cells = [guard(text, integers=False) for text in texts]
    return np.array([*cells, ""], dtype=object)[codes], {"kind": kind, "dtype": dtype}


def _is_literal(value: object) -> bool:
    """Whether it is a number, a text, or a tuple of those, such as the groups of two columns."""
    if isinstance(value, tuple):
        return all(map(_is_literal, value))
    return type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value))


def from_cells(cells: Array, about: dict[str, Any]) -> pd.Series:
    """The inverse of `to_cells`. A cell that is not of its column's type raises a ValueError."""
    if "levels" in about:
        plain = {key: about[key] for key in ("kind", "dtype")}
        levels = pd.Index(about["levels"], dtype=object)
        codes = levels.get_indexer(cells)
        if len(unknown := cells[(codes < 0) & (cells != "")]):
            raise ValueError(f"{unknown[0]!r} is not one of its levels")
        values = pd.Index(from_cells(levels.to_numpy(), plain))
        return pd.Series(pd.Categorical.from_codes(codes, values, about["ordered"]))
    codes, distinct = pd.factorize(cells)
    read, values = _READERS[about["kind"]], []
    for cell in distinct:
        try:
            values.append(read(unguard(cell)) if cell else None)
        except (ArithmeticError, KeyError, RecursionError, SyntaxError, ValueError):
            raise ValueError(f"{cell!r} is no {about['kind']} value") from None
    # The name of pandas' type for text differs between its versions.
    is_text = about["kind"] == "string" and about["dtype"] != "object"
    found = pd.Series(values, dtype=None if is_text else pd.api.types.pandas_dtype(about["dtype"]))
    return found.iloc[codes].reset_index(drop=True)
