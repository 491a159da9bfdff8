"""The times of a network's rows, kept as they were written until they are needed."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import NetworkError, first_few
from sbstats.network.time.times import Parsed, parse_times
from sbstats.numerics.edges import Array
from sbstats.report.remedies import Message, Option

# In order of preference.
TIME_NAMES = ("wave", "time", "timestamp", "date")


def time_column(names: Iterable[Hashable]) -> int | None:
    """The position of the column that its name marks as the times, if there is one."""
    folded = [str(name).strip().casefold() for name in names]
    found = [name for name in TIME_NAMES if name in folded]
    return folded.index(found[0]) if found else None


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """The distinct cells of a column. `is_named` says that the user chose it with ``time=``."""

    cells: pd.Index
    name: str
    is_named: bool

    @cached_property
    def parsed(self) -> Parsed:
        """The time that each cell stands for."""
        return parse_times(self.cells, self.name)


@dataclass(frozen=True, eq=False)
class Times:
    """One time for each row: its position in `column`. Subsets share its parsing."""

    column: TimeColumn
    codes: Array

    @classmethod
    def of(
        cls, cells: Any, name: str, *, is_named: bool = False, codes: Array | None = None
    ) -> "Times":
        """From a cell for each row, or from distinct cells and each row's position among them."""
        if codes is None:
            column = pd.Series(cells)
            if column.dtype == object:
                column = column.map(str, na_action="ignore")
            codes, cells = pd.factorize(column, use_na_sentinel=False)
        return cls(TimeColumn(pd.Index(cells), name, is_named), np.asarray(codes))

    def take(self, rows: Array) -> "Times":
        """The times of some rows, given by a mask or by positions."""
        return Times(self.column, self.codes[rows])

    @property
    def values(self) -> Array:
        """An array that sorts as the times do. It is an error if they have no clear order."""
        parsed = self.column.parsed
        if parsed.names is not None and not parsed.is_ordered:
            raise NetworkError(
                Message(
                    f"The order of the times in {self.column.name!r} is not known: "
                    f"{first_few(parsed.names)}. Number them, or make the column an ordered "
                    "pandas.Categorical. To go without times, pass ",
                    Option("time", False),
                    ".",
                )
            )
        return parsed.values[self.codes]

    @property
    def labels(self) -> pd.Index:
        """The times as users know them: numbers, dates or names."""
        values, names, _ = self.column.parsed
        return pd.Index(values[self.codes]) if names is None else names[values[self.codes]]

    def state(self) -> dict[str, Any]:
        """Plain data for `restore`. Times that cannot be parsed are stored as they were written."""
        cells, order = self.column.cells, None
        if isinstance(cells, pd.CategoricalIndex):
            order = cells.categories.tolist() if cells.ordered else None
            cells = pd.Index(np.asarray(cells))
        is_plain = isinstance(cells.dtype, np.dtype) and cells.dtype != object
        texts = (None if pd.isna(cell) else str(cell) for cell in cells)
        return {
            "cells": cells.to_numpy() if is_plain else list(texts),
            "order": None if order is None else list(map(str, order)),
            "name": self.column.name,
            "is_named": self.column.is_named,
            "codes": self.codes,
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Times":
        """The inverse of `state`."""
        cells = state["cells"]
        if state["order"] is not None:
            texts = [None if pd.isna(cell) else str(cell) for cell in cells]
            cells = pd.CategoricalIndex(texts, state["order"], ordered=True)
        return cls.of(cells, state["name"], is_named=state["is_named"], codes=state["codes"])
