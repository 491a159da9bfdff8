"""The times of a network's rows: kept as they were written, and parsed when they are needed."""

import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbstats._state import State
from sbstats.errors import NetworkError, first_few, show
from sbstats.network.signs import MISSING, number
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# From what people write in a column of times to numbers, dates or the names of waves.

# A date from 1973 on, in each unit since 1970, lies between this number and the next unit's.
_UNIX_UNITS = {"ns": 1e17, "us": 1e14, "ms": 1e11, "s": 1e8}
# Excel counts days; these are the years 1954 to 2119.
EXCEL_DAYS = (20_000, 80_000)
_YEAR_LAST = re.compile(
    r"(?<![\d:./-])(\d{1,2})(?:[./-] ?| )(\d{1,2})(?:[./-] ?| )(\d{4}|\d{2})(?=$|[ ,T])"
)
_SHORT_YEAR = re.compile(r"\d\d-(0[1-9]|1[0-2])-([0-2]\d|3[01])(?!\d)")
_MONTH_YEAR = r"(?:0?[1-9]|1[0-2])[./](?:19|20)[0-9]{2}"
_QUARTER = re.compile(r"^(\d{4})[ -]?[Qq]([1-4])$")
_HAS_YEAR = re.compile(r"\d{4}|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d\d")
_OFFSET = re.compile(r" ?(?:GMT|UTC) ?([+-])(\d\d?):?(\d\d)?(?: \(.*\))?\Z")
_ZONE_NAME = r"(?<=[0-9Mm]) ((?!GMT)[A-Z]{1,3}[A-Z]T)$"
# The usual names of waves, from the first to the last.
_STAGES = ("pre|before|baseline", "mid|during", "post|after|endline", "follow")
_NUMBERED = re.compile(r"^(\D*)(\d{1,9})(\D*)$")
_AS_ISO = "Write dates as 2021-03-31, or convert the column with pandas.to_datetime and a format"


class Parsed(NamedTuple):
    """One time for each cell.

    Attributes
    ----------
    values
        Numbers, or dates in UTC (``datetime64[us]``). They sort as the times do.
    names
        For waves with names, such as ``"T1"``, the names. `values` are positions among them.
    is_ordered
        False for names such as ``"pre"`` and ``"post"``, which stand in order of appearance.
    """

    values: Array
    names: pd.Index | None = None
    is_ordered: bool = True


def parse_times(cells: pd.Index, column: str, has_months: bool = True) -> Parsed:
    """Read the cells of a column together, since one cell may settle the meaning of the others.

    With `has_months`, a number such as 202301 is a month.
    """
    if cells.hasnans:
        raise _unusable(column, "Some rows have no time. Fill them in or drop them")
    if isinstance(cells, pd.CategoricalIndex):
        if cells.ordered and cells.categories.inferred_type == "string":
            return Parsed(np.asarray(cells.codes, dtype=np.int64), cells.categories)
        cells = pd.Index(np.asarray(cells))
    if isinstance(cells, pd.PeriodIndex):
        cells = cells.to_timestamp()
    if cells.dtype.kind in "iuf":
        return Parsed(_from_numbers(cells.to_numpy(dtype=float), column, has_months))
    if cells.dtype.kind == "m":
        return Parsed(np.asarray(cells / pd.Timedelta(days=1)))
    if cells.dtype.kind == "M":
        return Parsed(as_dates(cells))
    if has_months and cells.inferred_type == "string" and cells.str.fullmatch(_MONTH_YEAR).all():
        return Parsed(as_dates(cells.str.replace("/", ".", regex=False), format="%m.%Y"))
    if cells.inferred_type == "string" and cells.str.fullmatch(r"[0-9]+(\.[0-9]*)?").all():
        # Unix times can be as many as the rows, so they are not read one by one.
        return Parsed(_from_numbers(cells.to_numpy(dtype=float), column, has_months))
    return _from_text(pd.Series([str(cell).strip() for cell in cells], dtype=object), column)


def as_dates(values: Iterable[object], **options: object) -> Array:
    """Dates in UTC; those without a time zone are taken as they stand."""
    dates = pd.DatetimeIndex(pd.to_datetime(values, utc=True, **options))
    return np.asarray(dates.tz_localize(None).as_unit("us"))


def _from_numbers(values: Array, column: str, has_months: bool = True) -> Array:
    if not np.isfinite(values).all():
        raise _unusable(column, "Some times are infinite. Correct them")
    if not len(values):
        return values
    low, high, is_whole = values.min(), values.max(), bool((values % 1 == 0).all())
    for digits, spelling in [(6, "%Y%m")] * has_months + [(8, "%Y%m%d"), (14, "%Y%m%d%H%M%S")]:
        if is_whole and low >= 18 * 10 ** (digits - 2) and high < 22 * 10 ** (digits - 2):
            dates = as_dates(values.astype(np.int64).astype(str), format=spelling, errors="coerce")
            if not np.isnat(dates).any():
                return dates
    for unit, least in _UNIX_UNITS.items():
        if least <= high < min(1000 * least, 9e18):
            microseconds = values * (pd.Timedelta(1, unit).value / 1000)
            return np.round(microseconds).astype(np.int64).astype("datetime64[us]")
    if "wave" not in column.casefold() and EXCEL_DAYS[0] <= low and high <= EXCEL_DAYS[1]:
        seconds = np.round(values * 86_400).astype("timedelta64[s]")
        return np.asarray(np.datetime64("1899-12-30", "us") + seconds)
    # Such as 311223. A year and a week, such as 202252, are at least in order.
    is_short_date = (
        is_whole and low > 10_000 and high < 311_300 and not 190_000 < low <= high < 220_000
    )
    if has_months and is_short_date and "date" in column.casefold():
        raise _unusable(column, f"Numbers such as {high:.0f} are no clear dates. {_AS_ISO}")
    return values.astype(np.int64) if is_whole and max(high, -low) < 2**53 else values


def _from_text(texts: pd.Series, column: str) -> Parsed:
    if texts.str.lower().isin(MISSING).any():
        raise _unusable(column, "Some rows have no time. Fill them in or drop them")
    if number(texts[0]) is not None and (numbers := texts.map(number)).notna().all():
        return Parsed(_from_numbers(numbers.to_numpy(dtype=float), column))
    # A name such as EST or CST stands for several zones, so such a time is taken as it stands.
    zones = texts.str.extract(_ZONE_NAME)[0].dropna().unique()
    if len({zone[0] for zone in zones}) > 1:
        raise _unusable(
            column, f"They are in the zones {first_few(zones)}. Write offsets as +02:00"
        )
    spelt = texts.str.replace(_ZONE_NAME, "", regex=True)
    spelt = spelt.str.replace(_QUARTER, lambda x: f"{x[1]}-{3 * int(x[2]) - 2:02}", regex=True)
    # pandas takes GMT+2 for two hours behind, as POSIX does. Survey tools mean two ahead.
    spelt = spelt.str.replace(_OFFSET, lambda x: f" {x[1]}{x[2]:0>2}:{x[3] or '00'}", regex=True)
    spelt = _year_first(spelt, column)
    # pandas would complete "May" or "T1" to a date, so a date must show its year.
    dates = as_dates(spelt.where(spelt.str.contains(_HAS_YEAR)), format="mixed", errors="coerce")
    if not (failed := np.isnat(dates)).any():
        return Parsed(dates)
    if texts.str.match(r"\d+[./-]\d+[./-]\d").any() or not failed.all():
        bad = first_few(texts[failed].unique())
        raise _unusable(column, f"These are no dates: {bad}. {_AS_ISO}")
    return _from_names(texts)


def _year_first(texts: pd.Series, column: str) -> pd.Series:
    """Rewrite dates such as 31/03/2021, in the one order of day and month that suits them all.

    Left to itself, pandas would choose that order anew for each date.
    """
    found = texts.str.extract(_YEAR_LAST).dropna().astype(int)
    is_day_first, is_month_first = (found[[0, 1]] > 12).any()
    if len(found) and texts[found.index].str.match(_SHORT_YEAR).all():
        problem = "is ambiguous: the year may come first or last"
    elif is_day_first and is_month_first:
        problem = "and others have day and month in no one order"
    elif not (is_day_first or is_month_first) and len(found := found[found[0] != found[1]]):
        problem = "is ambiguous: the day or the month may come first, and no other date settles it"
    else:
        return texts.str.replace(_YEAR_LAST, partial(_iso, is_day_first), regex=True)
    raise _unusable(column, f"The date {texts[found.index[0]]!r} {problem}. {_AS_ISO}")


def _iso(is_day_first: bool, date: re.Match[str]) -> str:
    """A year of two digits lies between 1950 and 2049."""
    year = date[3] if len(date[3]) == 4 else 1950 + (int(date[3]) - 50) % 100
    return f"{year}-{date[1 + is_day_first]:0>2}-{date[2 - is_day_first]:0>2}"


def _from_names(texts: pd.Series) -> Parsed:
    """Waves are in order if they are numbered, or named as stages such as pre and post."""
    names = pd.Series(texts.unique(), dtype=object)
    parts = names.str.extract(_NUMBERED)
    stages = np.array([names.str.match(stage, case=False) for stage in _STAGES])
    order = pd.Series(stages.argmax(axis=0)).where(stages.any(axis=0))
    if parts[1].notna().all() and len(parts[[0, 2]].drop_duplicates()) == 1:
        order = parts[1].astype(float)
    is_ordered = bool(order.notna().all() and order.is_unique) or len(names) == 1
    index = pd.Index(list(names[order.sort_values().index] if is_ordered else names))
    return Parsed(np.asarray(index.get_indexer(texts)), index, is_ordered)


def _unusable(column: str, problem: str) -> NetworkError:
    return NetworkError(
        Message(
            f"The times in {show(column)} cannot be used. {problem}. To go without times, pass ",
            Option("time", False),
            ".",
        )
    )


# --------------------------------------------------------------------------------------------------
# The times of a network's rows, kept as they were written until they are needed.

# In order of preference.
TIME_NAMES = (
    "wave",
    "time",
    "timestamp",
    "date",
    "datetime",
    "createdat",
    "ratingdate",
    "daterated",
)


def time_column(names: Iterable[Hashable]) -> int | None:
    """The position of the column that its name marks as the times, if there is one."""
    folded = [re.sub(r"[\W_]|(?<=wave).?(id|no)$", "", str(name).casefold()) for name in names]
    found = [name for name in TIME_NAMES if name in folded]
    return folded.index(found[0]) if found else None


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """The distinct cells of a column. `is_named` says that "first" and "last" go by it.

    `has_months` is False in what was stored while 202301 was a plain number.
    """

    cells: pd.Index
    name: str
    is_named: bool
    has_months: bool = False

    @cached_property
    def parsed(self) -> Parsed:
        """The time that each cell stands for."""
        return parse_times(self.cells, self.name, self.has_months)


@dataclass(frozen=True, eq=False)
class Times:
    """One time for each row: its position in `column`. Subsets share its parsing."""

    column: TimeColumn
    codes: Array

    @classmethod
    def of(
        cls, cells: ArrayLike, name: str, *, is_named: bool = False, codes: Array | None = None
    ) -> "Times":
        """From a cell for each row, or from distinct cells and each row's position among them."""
        if codes is None:
            column = pd.Series(cells)
            if column.dtype == object:
                column = column.map(str, na_action="ignore")
            codes, cells = pd.factorize(column, use_na_sentinel=False)
        return cls(TimeColumn(pd.Index(cells), name, is_named, has_months=True), np.asarray(codes))

    def ordering(self) -> "Times":
        """The same times, which now say which row is a pair's last, if their order is clear."""
        with suppress(NetworkError):
            if self.column.parsed.is_ordered:
                return replace(self, column=replace(self.column, is_named=True))
        return self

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

    def state(self) -> State:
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
            "has_months": self.column.has_months,
            "codes": self.codes,
        }

    @classmethod
    def restore(cls, state: State) -> "Times":
        """The inverse of `state`."""
        cells = state["cells"]
        if state["order"] is not None:
            texts = [None if pd.isna(cell) else str(cell) for cell in cells]
            cells = pd.CategoricalIndex(texts, state["order"], ordered=True)
        about = state["name"], state["is_named"], state["has_months"]
        return cls(TimeColumn(pd.Index(cells), *about), np.asarray(state["codes"]))
