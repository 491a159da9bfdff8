"""Whether nodes are rated on separate occasions, so that their statuses drift by default."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
import pandas as pd

from sbstats.errors import NetworkError
from sbstats.network.contents import NetworkData
from sbstats.network.time.clock import Clock, refuse_lone_times
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option, message_of

# This share of the ratings must go to nodes that are rated on separate occasions.
_MANY = 1 / 3
# Two occasions are separate if so many ratings of others, for each of the node's own, lie between.
_BETWEEN = 5
_FEW = "few nodes are rated on separate occasions"
_IS_OFF = ContextVar("drift is off by default", default=False)


@contextmanager
def constant_by_default(is_off: bool = True) -> Iterator[None]:
    """In this block, a model has drift only if it asks for it."""
    token = _IS_OFF.set(is_off or _IS_OFF.get())
    try:
        yield
    finally:
        _IS_OFF.reset(token)


def default_drift(data: NetworkData, obstacle: str) -> tuple[bool, tuple[str, ...]]:
    """Whether statuses drift by default; and if there are times and they do not, a note on why.

    An `obstacle` is a reason that lies in the model.
    """
    times = data.ratings().times
    if _IS_OFF.get() or times is None or not len(times.codes) or not np.ptp(times.codes):
        return False, ()
    try:
        reason = obstacle or _reason_in(data)
    except NetworkError as error:
        text = " Statuses drift by default. For constant ones, pass "
        raise NetworkError(Message(message_of(error), text, Option("drift", False), ".")) from None
    return not reason, (f"The statuses are constant in time, because {reason}.",) * bool(reason)


def would_drift(data: NetworkData) -> bool:
    """Whether a plain rating model would drift by default, and can use the times."""
    try:
        return default_drift(data, "")[0]
    except NetworkError:
        return False


def _reason_in(data: NetworkData) -> str:
    rows = data.ratings()
    assert rows.times is not None
    if np.mean(np.not_equal(*_span(rows.target, rows.times.codes))) < _MANY:
        return _FEW  # So it does not matter what the times mean.
    times = rows.times.values
    days = times.astype("datetime64[D]") if times.dtype.kind == "M" else times
    if np.mean(_are_rated_again(rows.target, np.unique(days, return_inverse=True)[1])) < _MANY:
        return _FEW
    if _share_in_a_row(rows.target, np.unique(times, return_inverse=True)[1]) >= 0.5:
        return "one node is rated at a time, and a common level would take up their differences"
    Clock.of(rows, "Drift")
    refuse_lone_times(data, rows)
    return ""


def _span(node: Array, occasion: Array) -> tuple[Array, Array]:
    """For each rating, the first and the last occasion of its node."""
    of_nodes = pd.Series(occasion).groupby(node)
    return of_nodes.transform("min").to_numpy(), of_nodes.transform("max").to_numpy()


def _are_rated_again(node: Array, occasion: Array) -> Array:
    """For each rating, whether its node has separate occasions. They are counted in order."""
    (first, last), own = _span(node, occasion), np.bincount(node)[node]
    before = np.append(0, np.cumsum(np.bincount(occasion)))
    of_others = before[last + 1] - before[first] - own
    return (first < last) & (of_others >= np.minimum(_BETWEEN * own, _MANY * (len(node) - own)))


def _share_in_a_row(node: Array, time: Array) -> float:
    """The share of ratings whose node is that of the rating before. Ties come in a random order."""
    order = np.lexsort((node, time))  # So the order of the rows has no say.
    order = order[np.lexsort((np.random.default_rng(0).random(len(node)), time[order]))]
    return float(np.mean(np.diff(node[order]) == 0))
