"""Times as plain numbers, for a model in which the time between two ratings matters."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sbstats.errors import NetworkError, OptionError, first_few, show
from sbstats.network.contents import NetworkData
from sbstats.network.labels import name_senders
from sbstats.network.ratings import Ratings
from sbstats.network.signs import number
from sbstats.network.time.times import Times, parse_times
from sbstats.network.time.windows import instant, times_of, wave_name
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

_DAY = 86_400e6
_UNITS = {"year": 365.25 * _DAY, "month": 365.25 * _DAY / 12, "day": _DAY, "hour": _DAY / 24}


@dataclass(frozen=True, eq=False)
class Clock:
    """It counts from `origin`: dates in microseconds, numbers as they are, and `names` in steps."""

    column: str
    origin: Array
    names: tuple[str, ...] | None = None

    @classmethod
    def of(cls, rows: Ratings, what: str) -> Self:
        """That which starts at the first of some rows. `what` needs them to have several times."""
        if rows.times is None:
            text = " needs the time of each rating, and there are none. Name their column with "
            raise NetworkError(Message(what, text, Option("time"), " when you read the network."))
        values, names = rows.times.values, rows.times.column.parsed.names
        if values.min() == values.max():
            time = wave_name(rows.times.labels[0])
            raise NetworkError(
                Message(what, f" needs several times, and all ratings are of {time}.")
            )
        is_coded = values.dtype.kind == "i" and 190_000 < values.min() <= values.max() < 220_000
        if is_coded and rows.times.column.has_months and np.ptp(values // 100):
            text = f" cannot tell how far apart times such as {values.min()} are: they look like a "
            raise NetworkError(
                Message(what, text, "year and a week or a term. Write them as dates.")
            )
        names = None if names is None else tuple(names.tolist())
        return cls(rows.times.column.name, np.array([values.min()]), names)

    @property
    def is_dated(self) -> bool:
        """Whether the times are dates."""
        return self.origin.dtype.kind == "M"

    def since(self, values: Array | np.datetime64 | float) -> Array:
        """The count at some values of `Times`."""
        return np.asarray(values - self.origin).astype(float)

    def labels(self, times: Array) -> pd.Index:
        """The times as users know them."""
        if self.is_dated:
            return pd.Index(self.origin + np.round(times).astype("timedelta64[us]"), name="time")
        values = self.origin + times
        if self.origin.dtype.kind == "i" and (values % 1 == 0).all():
            values = values.astype(np.int64)
        return pd.Index(values if self.names is None else np.take(self.names, values), name="time")

    def text(self, time: float) -> str:
        """One time, in short."""
        label = self.labels(np.array([time]))[0]
        return wave_name(label.floor("s") if self.is_dated else label)

    def count(self, when: Hashable) -> float:
        """The count at a time that the user gives."""
        names = None if self.names is None else pd.Index(self.names)
        time = float(self.since(instant(when, self.labels(np.zeros(1)), names))[0])
        if not 0 <= time < 2**61:
            problem = (
                f"before the first rating, of {self.text(0)}" if time < 0 else "no finite time"
            )
            raise OptionError(f"{show(when)} is {problem}.")
        return time

    def unit(self, span: float) -> tuple[float, str]:
        """A length of time that suits data of this `span`, and its name."""
        if self.is_dated:
            name = next((name for name, x in _UNITS.items() if 2 * x <= span), "hour")
            return _UNITS[name], name
        if self.names is not None or (span < 100 and "wave" in self.column.casefold()):
            return 1.0, "wave"
        length = 1.0 if 1 <= span < 100 else 10 ** np.floor(np.log10(span / 2))
        return length, f"{'unit' if length == 1 else f'{length:,.15g} units'} of {self.column!r}"

    def continued(self, times: Times) -> tuple[Self, Array]:
        """The clock with any new names, and its count at the times of further rows."""
        cells, parsed = times.column.cells, times.column.parsed
        if self.names is not None and parsed.names is not None:
            clock = self._with_names(times)
            return clock, self.since(pd.Index(clock.names or ()).get_indexer(times.labels))
        if self.is_dated and parsed.values.dtype.kind == "M":
            return self, self.since(times.values)
        # Among a few rows, numbers can look like dates that did not among all.
        numbers = [number(str(x)) for x in cells] if cells.dtype.kind not in "iuf" else cells
        if self.is_dated or self.names is not None or pd.isna(numbers).any():
            raise NetworkError(
                f"The fit's times are such as {self.text(0)}, and those of these rows such as "
                f"{first_few(map(str, cells[:2]))}. Write them in one way."
            )
        return self, self.since(np.asarray(numbers, dtype=float)[times.codes])

    def counts(self, times: Times) -> Array:
        """The count at the times of some rows to predict. Each must be one that `count` takes."""
        found = self.continued(times)[1]
        if (is_unknown := (found < 0) | (found >= (len(self.names or ()) or np.inf))).any():
            self.count(times.labels[is_unknown][0])  # This says what is wrong with it.
        return found

    def _with_names(self, times: Times) -> Self:
        known = self.names or ()
        in_order = times.labels[np.unique(times.values, return_index=True)[1]]
        names = (*known, *(x for x in in_order if x not in known))
        numbered = parse_times(pd.Index(names), self.column)
        if numbered.is_ordered and (np.diff(numbered.values[len(known) - 1 :]) < 0).any():
            raise NetworkError(
                f"{first_few(names[len(known) :])} comes before {known[-1]!r}, the fit's last "
                "time. Fit the model again, on all rows."
            )
        return replace(self, names=names)


# --------------------------------------------------------------------------------------------------
# A mistyped time. A walk would drift through all the years up to it.

#: At most this share of the rows, at either end of the period, can count as lone.
_LONE_SHARE = 0.01
_FEWEST_ROWS = 10


def lone(times: Array, count: int, span: tuple[float, float] | None = None) -> Array:
    """Mark the few times that a gap parts from all others, if it is longer than their whole period.

    `count` is the number of all rows. `span` is the period of those that are not among `times`.
    """
    if count < _FEWEST_ROWS:
        return np.zeros(len(times), dtype=bool)
    ordered, few = np.sort(times), math.ceil(_LONE_SHARE * count)
    first, last = span or (ordered[few], ordered[-1 - few])
    last = max(last, ordered[-1 - few]) if len(ordered) > few else last
    while (is_near := (ordered >= 2 * first - last) & (ordered <= 2 * last - first)).any():
        reached = min(first, ordered[is_near][0]), max(last, ordered[is_near][-1])
        if reached == (first, last):
            break
        first, last = reached
    return (times < first) | (times > last)


def refuse_lone_times(data: NetworkData, rated: Ratings, is_lone: Array | None = None) -> None:
    """Refuse the `lone` times of some of a network's ratings, unless the user has accepted them."""
    if data.rules and "lone_time" in data.rules.accepted:
        return
    times = times_of(rated)
    if is_lone is None:
        is_lone = lone(Clock.of(rated, "").since(times.values), len(rated))
    if not is_lone.any():
        return
    where = name_senders(data.nodes, rated.keys(len(data.nodes))[is_lone])
    if data.places is not None and rated.row is not None:
        where = data.places.name(rated.row[is_lone])
    text = (
        f"The time {first_few(map(wave_name, times.labels[is_lone].unique()), 3)} ({where}) lies "
        "far from all others, and the statuses would drift through the whole gap. Correct it; or, "
        "if it is right, pass "
    )
    raise NetworkError(Message(text, Option("accept", ["lone_time"]), " where the rows are read."))
