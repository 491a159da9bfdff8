"""Cutting a network by the times of its rows."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sbstats.errors import NetworkError, OptionError, first_few, show
from sbstats.network.contents import NetworkData
from sbstats.network.labels import Labels
from sbstats.network.ratings import Blanks, Ratings
from sbstats.network.signs import number
from sbstats.network.subnetworks import in_own_groups, marked
from sbstats.network.time.times import Times, as_dates, parse_times
from sbstats.numerics.pairs import Array, ObservedPairs
from sbstats.report.remedies import Message, Option

MAX_WAVES = 1000


def window(data: NetworkData, start: Hashable, end: Hashable, present: Labels) -> NetworkData:
    """The rows with ``start <= time < end``. None leaves that side open."""
    times = times_of(data.ratings())
    low, high = (None if bound is None else _bound(times, bound) for bound in (start, end))

    def inside(rows: Ratings) -> Array:
        values, keep = times_of(rows).values, np.ones(len(rows), dtype=bool)
        if low is not None:
            keep &= values >= low
        return keep if high is None else keep & (values < high)

    keep = inside(data.ratings())
    span = f"from {'the start' if start is None else start} to "
    span += "the end" if end is None else f"before {end}"
    if not keep.any():
        ends = times.labels[np.argsort(times.values)[[0, -1]]] if len(keep) else []
        raise NetworkError(
            f"The window {span} is empty. A window holds its start but not its end."
            + (f" The times run from {ends[0]} to {ends[1]}." if len(ends) else "")
        )
    return _cut(data, inside, present, f"Rows {span}")


def waves(data: NetworkData, freq: object, present: object) -> dict[Hashable, NetworkData]:
    """A network for each distinct time, or for each period that has a row, in order of time."""
    times = times_of(data.ratings())
    values, names, _ = times.column.parsed
    if freq is not None:
        values = periods(values, freq, times.column.name)
    starts = np.unique(values[times.codes])
    if len(starts) > MAX_WAVES:
        by_period = Message("Group them into periods, such as years with ", Option("freq", "YS"))
        raise NetworkError(
            Message(
                f"The times make {len(starts):,} waves, and the limit is {MAX_WAVES:,}. ",
                by_period if values.dtype.kind == "M" else "Number the waves in a column",
                ".",
            )
        )
    keys = (pd.Index(starts) if names is None else names[starts]).tolist()
    who = _presence_by_wave(keys, present)

    def is_at(start: np.generic, rows: Ratings) -> Array:
        return (values == start)[times_of(rows).codes]

    return {
        key: _cut(data, partial(is_at, start), who[key], f"Rows of wave {wave_name(key)}")
        for key, start in zip(keys, starts, strict=True)
    }


def times_of(ratings: Ratings) -> Times:
    """The times of some rows, or the error for a network that has none."""
    if ratings.times is None:
        raise NetworkError(
            Message(
                "The network has no times. Name their column with ",
                Option("time"),
                " when you read or build it.",
            )
        )
    return ratings.times


def find_wave(keys: list[Hashable], wanted: object) -> Hashable:
    """The key that `wanted` stands for: itself, its text, or a date such as "2013" or 2013."""
    for key in keys:
        if isinstance(wanted, Hashable) and key == wanted:
            return key
    for key in keys:
        if str(wanted) in (str(key), wave_name(key)) or _is_date_of(key, wanted):
            return key
    names = ", ".join(map(wave_name, keys[:12])) + (", ..." if len(keys) > 12 else "")
    raise UnknownWaveError(f"There is no wave {show(wanted)}. The waves are {names}.")


class UnknownWaveError(OptionError, KeyError):
    """A key names no wave."""

    # KeyError would print the message in quotes.
    __str__ = Exception.__str__


def wave_name(key: Hashable) -> str:
    """A wave's key as short text: a date at midnight goes without its time."""
    is_day = isinstance(key, pd.Timestamp) and key == key.normalize()
    return str(key)[:10] if is_day else str(key)


def _is_date_of(key: Hashable, wanted: object) -> bool:
    if not isinstance(key, pd.Timestamp):
        return False
    try:
        date = _date(wanted)
        return key == (pd.Period(str(wanted)).start_time if date is None else date)
    except ValueError:
        return False


def _cut(
    data: NetworkData, inside: Callable[[Ratings], Array], present: Labels, what: str
) -> NetworkData:
    ratings, selves = data.ratings().take(keep := inside(data.ratings())), data.selves
    part = replace(data.with_ratings(ratings), selves=selves and selves.take(inside(selves)))
    if data.blanks is not None:
        blanks = Blanks(data.blanks.rows.take(inside(data.blanks.rows)), data.blanks.possible)
        part = replace(part, observed=blanks.possible).narrowed(blanks.observed(ratings))
        part = replace(part, blanks=blanks)
    part = in_own_groups(part, drops_rows=False)
    if present is not None:
        is_there = marked(data.nodes, present, np.append(ratings.source, ratings.target), "present")
        group = np.where(is_there, 0, -1)
        part = part.narrowed(ObservedPairs(group, group))
    # The part counts only rows that have a value, so the others go into its notes.
    whole, notes = data.report, data.report.notes
    if whole.unknown_rows:
        share = f"{whole.unknown_rows:,} of {whole.rows:,}"
        notes += (f"Rows of unknown sign in the whole file, skipped: {share}.",)
    notes += (f"{what}: {len(ratings):,} of {len(keep):,}.",)
    return replace(part, report=replace(part.report, notes=notes))


def _presence_by_wave(keys: list[Hashable], present: object) -> dict[Hashable, Labels]:
    if present is None or (isinstance(present, str) and present == "active"):
        return dict.fromkeys(keys, present)
    if not isinstance(present, Mapping | pd.Series):
        raise OptionError(
            Message(
                Option("present"),
                f" must be 'active' or a dict from wave to labels, not {show(present)}.",
            )
        )
    return dict.fromkeys(keys) | {find_wave(keys, wave): who for wave, who in present.items()}


def _bound(times: Times, bound: Hashable) -> np.datetime64 | float:
    examples = times.take(np.arange(len(times.codes))[:50]).labels
    return instant(bound, examples, times.column.parsed.names)


def instant(bound: Hashable, examples: pd.Index, names: pd.Index | None) -> np.datetime64 | float:
    """A time that the user gives, on the scale of the values of times such as `examples`."""
    if names is not None:
        return names.get_loc(find_wave(names.tolist(), bound))
    is_dated = examples.dtype.kind == "M"
    time = _date(bound) if is_dated else _number(bound)
    if time is None:
        wanted = "a date such as '2021-03-31', or a year" if is_dated else "a number"
        raise OptionError(
            f"{show(bound)} is no clear time for a column that holds "
            f"{first_few(map(str, examples.unique()[:2]))} and so on. Give {wanted}."
        )
    return time


def _number(bound: object) -> float | None:
    return bound if isinstance(bound, float) and np.isinf(bound) else number(str(bound))


def _date(bound: object) -> np.datetime64 | None:
    value = _number(bound)
    if value is not None and (value == 0 or np.isinf(value)):
        return np.datetime64(int(np.clip(value, -(2**62), 2**62)), "us")
    if value is not None and value % 1 == 0 and 1000 <= value <= 9999:
        return as_dates([str(int(value))])[0]
    try:
        cell = bound.to_timestamp() if isinstance(bound, pd.Period) else bound
        date = parse_times(pd.Index([str(cell)]), "").values[0]
    except NetworkError:
        return None
    return date if isinstance(date, np.datetime64) else None


def periods(values: Array, freq: object, column: str) -> Array:
    """The label of the period of each of some dates."""
    if values.dtype.kind != "M":
        raise OptionError(
            Message(
                Option("freq"),
                f" groups dates, but the times in {column!r} are none. Without it, each distinct "
                "time is a wave.",
            )
        )
    if isinstance(freq, str) and freq in ("Y", "Q", "M"):
        freq += "S"  # Versions of pandas disagree on the short forms.
    order = np.argsort(values)
    try:
        dates, offset = pd.DatetimeIndex(values[order]), to_offset(freq)
        if isinstance(offset, pd.offsets.Tick) and offset.nanos > 0:
            # resample would make a bin for every second between the first row and the last.
            return values - (values - dates[0].normalize().to_numpy()) % np.timedelta64(
                max(offset.nanos // 1000, 1), "us"
            )
        sizes = pd.Series(0, dates).resample(freq).size()
    except (TypeError, ValueError, AttributeError, NotImplementedError, ZeroDivisionError):
        raise OptionError(
            Message(
                Option("freq"),
                " must be a frequency of pandas, such as 'YS' for years, 'QS' for quarters, 'MS' "
                f"for months or '7D', not {show(freq)}.",
            )
        ) from None
    labels = np.empty_like(values)
    labels[order] = np.repeat(sizes.index.to_numpy(), sizes.to_numpy())
    return labels
