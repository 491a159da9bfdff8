"""Predictions of a fit with drift for rows that each have a time of their own.

The posterior at one time costs a pass over the whole fit, so it is formed at a limited number of
the rows' times. A row in between adds its own statuses' exact change since the last of those, and
about the change in their variance.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats._running import progress
from sbstats.errors import OptionError
from sbstats.fits.fit import Fit
from sbstats.mixed.drift.timeline import LEVEL_STEPS
from sbstats.mixed.layer import ASKED_TIME
from sbstats.network.ratings import Ratings
from sbstats.network.time.clock import Clock
from sbstats.network.time.times import Times, time_column
from sbstats.network.time.windows import times_of
from sbstats.numerics.pairs import Array
from sbstats.results.prediction import Pairs, Prediction


def times_in(rows: object, clock: Clock) -> Array | None:
    """The count at each row's time, if the rows are a frame with a column of times."""
    if not isinstance(rows, pd.DataFrame | dict) or (frame := pd.DataFrame(rows)).empty:
        return None
    titles = list(map(str, frame.columns))
    place = titles.index(clock.column) if clock.column in titles else time_column(titles)
    if place is None:
        return None
    if (column := frame.iloc[:, place]).isna().any():
        raise OptionError(f"Some rows have no {titles[place]!r}. Fill it in, or give all one at=.")
    return clock.counts(Times.of(column, titles[place]))


def _by_anchor(times: Array, latest: float) -> dict[float, Array]:
    """The times at which the posterior is formed, each with the rows that go on from it.

    A forecast goes on from the fit's `latest` time or after it, and never from an earlier one.
    """
    distinct = np.unique(times)
    anchors = distinct[:: -(-len(distinct) // (LEVEL_STEPS + 1))]
    anchors = np.union1d(anchors, distinct[distinct >= latest][:1])
    return pd.Series(times).groupby(anchors[np.searchsorted(anchors, times, "right") - 1]).indices


def chances_in_time(fit: Fit, rated: Ratings) -> Array:
    """Those of the outcomes of some rows that were held out of the fit's network."""
    times, parts = fit.drifting.clock.since(times_of(rated).values).clip(0), []
    groups = _by_anchor(times, fit.drifting.time)
    for anchor, rows in groups.items():
        then, own = fit.at_count(anchor), rated.take(rows)
        spec = replace(then.spec, ratings=then.mixed.layer.for_rows(own).asked_at(times[rows]))
        parts.append(Pairs(spec, own.source, own.target, then).predict(then.values, "prob"))
    return np.hstack(parts)[:, np.argsort(np.concatenate(list(groups.values())))]


def each_at_its_time(
    predict: Callable[[float, pd.DataFrame], Any],
    frame: pd.DataFrame,
    times: Array,
    latest: float,
    labels: object,
) -> Any:
    """What ``predict(time, rows)`` gives for some rows at a time, for all rows in their order."""
    groups, frame, parts = _by_anchor(times, latest), frame.assign(**{ASKED_TIME: times}), []
    with progress("predicting", total=len(frame), unit=" rows") as task:
        for anchor, rows in groups.items():
            parts.append(predict(anchor, frame.iloc[rows]))
            task.update(len(rows))
    back = np.argsort(np.concatenate(list(groups.values())))
    if not isinstance(first := parts[0], Prediction):
        return pd.concat(parts).iloc[back]
    if len(parts) > 1:
        predicted, variance = np.hstack([[x.predicted, x.var_pred] for x in parts])[:, back]
        first = replace(first, predicted=predicted, var_pred=variance, row_labels=frame.index)
    return first if labels is None else replace(first, row_labels=labels)
