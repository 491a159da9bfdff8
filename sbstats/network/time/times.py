"""The times of a network's rows: kept as they were written, and parsed when they are needed."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, NetworkError, first_few, show, warn
from sbstats.network.signs import MISSING, fold, number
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
_QUARTER = re.compile(r"(\d{4})[ -]?[Qq]([1-4])")
_HAS_YEAR = re.compile(r"\d{4}|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d\d")
_OFFSET = re.compile(r" ?(?:GMT|UTC) ?([+-])(\d\d?):?(\d\d)?(?: \(.*\))?\Z")
_ZONE = re.compile(r"\d:\d\d.*([+-]\d\d(:?\d\d)?|Z|UTC|GMT)\Z")
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D*)")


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


def parse_times(cells: pd.Index, column: str) -> Parsed:
    """Read the cells of a column together, since one cell may settle the meaning of the others."""
    if cells.hasnans:
        raise _unusable(column, "Some rows have no time. Fill them in or drop them")
    if isinstance(cells, pd.CategoricalIndex):
        if cells.ordered and cells.categories.inferred_type == "string":
            return Parsed(np.asarray(cells.codes, dtype=np.int64), cells.categories)
        cells = pd.Index(np.asarray(cells))
    if isinstance(cells, pd.PeriodIndex):
        cells = cells.to_timestamp()
    if cells.dtype.kind in "iuf":
        return Parsed(_from_numbers(cells.to_numpy(dtype=float), column))
    if cells.dtype.kind == "m":
        return Parsed(np.asarray(cells / pd.Timedelta(days=1)))
    if cells.dtype.kind == "M":
        return Parsed(as_dates(cells))
    if cells.inferred_type == "string" and cells.str.fullmatch(r"[0-9]+(\.[0-9]*)?").all():
        # Unix times can be as many as the rows, so they are not read one by one.
        return Parsed(_from_numbers(cells.to_numpy(dtype=float), column))
    return _from_text([str(cell).strip() for cell in cells.tolist()], column)


def as_dates(values: Any, **options: Any) -> Array:
    """Dates in UTC; those without a time zone are taken as they stand."""
    dates = pd.DatetimeIndex(pd.to_datetime(values, utc=True, **options))
    return np.asarray(dates.tz_localize(None).as_unit("us"))


def _from_numbers(values: Array, column: str) -> Array:
    if not np.isfinite(values).all():
        raise _unusable(column, "Some times are infinite. Correct them")
    if not len(values):
        return values
    low, high, is_whole = values.min(), values.max(), bool((values % 1 == 0).all())
    for digits, spelling in ((8, "%Y%m%d"), (14, "%Y%m%d%H%M%S")):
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
    return values.astype(np.int64) if is_whole and max(high, -low) < 2**53 else values


def _from_text(texts: list[str], column: str) -> Parsed:
    if any(fold(text) in MISSING for text in texts if len(text) < 5):
        raise _unusable(column, "Some rows have no time. Fill them in or drop them")
    if (numbers := _all(number, texts)) is not None:
        return Parsed(_from_numbers(np.array(numbers, dtype=float), column))
    if (quarters := _all(_QUARTER.fullmatch, texts)) is not None:
        texts = [f"{match[1]}-{3 * int(match[2]) - 2:02}" for match in quarters]
    # dateutil takes GMT+2 for two hours behind, as POSIX does. Survey tools mean two ahead.
    texts = [_OFFSET.sub(lambda x: f" {x[1]}{x[2]:0>2}:{x[3] or '00'}", text) for text in texts]
    spelt = pd.Index(_year_first(texts, column), dtype=object)
    # pandas would complete "May" or "T1" to a date, so a date must show its year.
    has_year = np.array([bool(_HAS_YEAR.search(text)) for text in spelt])
    dates = np.full(len(spelt), np.datetime64("NaT", "us"))
    # Some versions of pandas give a time without a zone the offset of the one before.
    has_zone = np.array([bool(_ZONE.search(text)) for text in spelt])
    for spelling, is_zoned in product(("ISO8601", "mixed"), (True, False)):
        rest = has_year & np.isnat(dates) & (has_zone == is_zoned)
        dates[rest] = as_dates(spelt[rest], format=spelling, errors="coerce")
    failed = np.isnat(dates)
    if not failed.any():
        return Parsed(dates)
    looks_like_date = any(re.match(r"\d+[./-]\d+[./-]\d", text) for text in texts)
    if looks_like_date or not failed.all():
        bad = first_few(dict.fromkeys(np.array(texts, dtype=object)[failed]))
        raise _unusable(column, f"These are no dates: {bad}. Write dates as 2021-03-31")
    return _from_names(texts)


def _all(read: Callable[[str], Any], texts: list[str]) -> list[Any] | None:
    """What `read` makes of each text, or None as soon as it makes nothing of one."""
    found = []
    for text in texts:
        if (item := read(text)) is None:
            return None
        found.append(item)
    return found


def _year_first(texts: list[str], column: str) -> list[str]:
    """Rewrite dates such as 31/03/2021, in the one order of day and month that suits them all."""
    found = [match for text in texts if (match := _YEAR_LAST.search(text))]
    if found and all(_SHORT_YEAR.match(match[0]) for match in found):
        raise _unusable(
            column,
            f"The date {found[0][0]!r} is ambiguous: the year may come first or last. Write dates "
            "as 2021-03-31",
        )
    day_first = next((match[0] for match in found if int(match[1]) > 12), None)
    month_first = next((match[0] for match in found if int(match[2]) > 12), None)
    if day_first and month_first:
        raise _unusable(
            column,
            f"Day and month stand in no one order: see {day_first!r} and {month_first!r}. "
            "Write dates as 2021-03-31",
        )
    unsettled = [match[0] for match in found if int(match[1]) != int(match[2])]
    if unsettled and not (day_first or month_first):
        raise _unusable(
            column,
            f"The date {unsettled[0]!r} is ambiguous: the day or the month may come first, and no "
            "other date settles it. Write dates as 2021-03-31, or convert the column with "
            "pandas.to_datetime, whose dayfirst says which it is",
        )

    if doubtful := [match[0] for match in found if len(match[3]) == 2 and 35 <= int(match[3]) < 69]:
        text = "Years of two digits were read as 1950 to 2049"
        warn(f"{text}, as in {doubtful[0]!r}. Write them with four digits.", DataWarning)

    def rewrite(match: re.Match[str]) -> str:
        day, month = (match[1], match[2]) if day_first else (match[2], match[1])
        year = int(match[3])
        if len(match[3]) == 2:
            year += 1900 if year >= 50 else 2000
        return f"{year}-{int(month):02}-{int(day):02}"

    return [_YEAR_LAST.sub(rewrite, text) for text in texts] if found else texts


def _from_names(texts: list[str]) -> Parsed:
    names = list(dict.fromkeys(texts))
    parts = _all(_NUMBERED.fullmatch, names)
    is_numbered = parts is not None and len({(part[1], part[3]) for part in parts}) == 1
    if parts is not None and is_numbered:
        names = [part[0] for part in sorted(parts, key=lambda part: int(part[2]))]
    index = pd.Index(names)
    return Parsed(np.asarray(index.get_indexer(texts)), index, is_numbered or len(names) == 1)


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
