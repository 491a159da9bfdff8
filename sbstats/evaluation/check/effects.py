"""Which effects, correlations and drift a study's design allows, and which its data show."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import NetworkError
from sbstats.formula.groupings import GROUP, partition
from sbstats.network.contents import NetworkData
from sbstats.network.time.clock import Clock
from sbstats.numerics.motifs import Motifs
from sbstats.results.drift import DriftResults
from sbstats.results.network_results import NetworkResults

CORRELATED = "correlated"
_LEAST_LEVELS = 3
# In a larger group, the fits with effects would take most of the check's time.
_LARGEST_GROUP = 1000


class Effects(NamedTuple):
    """The terms after a bar, and `CORRELATED`, that a rating model `needs`."""

    model: str
    needs: tuple[str, ...]


class Drift(NamedTuple):
    """What a rating model with drift gave: the status that moves fastest, if any does."""

    model: str
    status: str | None
    speed: float
    unit: str

    @classmethod
    def of(cls, model: str, results: DriftResults, alpha: float) -> "Drift":
        """A status moves if its speed is clearly above 0, or if some node has clearly jumped."""
        speeds = results.speeds(alpha).drop("common").fillna(0)
        largest = np.array([results.jumps(x).probability.max() for x in speeds.index])
        whole = np.sqrt(speeds.eval("sd**2 + jump_rate * (jump_mean**2 + jump_sd**2)"))
        moving = whole[(speeds["sd_low"] > 0) | (largest > 1 - alpha)]
        status = str(moving.idxmax()) if len(moving) else None
        return cls(model, status, moving.max(), speeds.attrs["unit"])


def has_times(data: NetworkData) -> bool:
    """Whether the ratings are of several times, in a known order."""
    try:
        return bool(Clock.of(data.ratings(), ""))
    except NetworkError:
        return False


def formula_of(terms: tuple[str, ...]) -> str:
    """The formula with those of the terms that stand after a bar."""
    bars = [
        x if x.replace(":", "").isidentifier() else f"Q({x!r})" for x in terms if x != CORRELATED
    ]
    return "rating ~ " + (" + ".join(f"(1 | {x})" for x in bars) or "1")


def possible_terms(data: NetworkData) -> tuple[str, ...]:
    """Separate groups, factors that the user named, and the correlations of mutual pairs."""
    rows = data.ratings()
    group = pd.factorize(data.classes(rows))[0]
    if np.bincount(group).max() > _LARGEST_GROUP:
        return ()
    columns = data.as_saved().columns
    partitions = {GROUP: group[rows.source]} if GROUP not in columns else {}
    for name, column in columns.items():
        if column.dtype.kind != "f" and not column.hasnans:
            partitions[str(name)] = column.to_numpy()[rows.row]
    # Of equal partitions the last stands, so that a column gives the groups their name.
    named = {partition(x): name for name, x in partitions.items()}
    for end in (rows.source, rows.target):
        named.pop(partition(end), None)
    sizes = {name: np.bincount(pd.factorize(partitions[name])[0]) for name in named.values()}
    terms = [name for name in sizes if np.count_nonzero(sizes[name] > 5) >= _LEAST_LEVELS]
    is_mutual = data.directed and Motifs(data.edges).mutual_pairs.any()
    return (*terms, *[CORRELATED] * bool(is_mutual))


def select(
    name: str,
    fit: Callable[..., Any],
    possible: tuple[str, ...],
    alpha: float,
) -> Effects:
    """Add each possible term in turn, and keep it if the likelihood ratio is significant."""
    needed: tuple[str, ...] = ()
    best: NetworkResults = fit(formula_of(needed))
    for term in possible:
        terms = (*needed, term)
        larger = fit(formula_of(terms), correlated=CORRELATED in terms)
        if larger.compare_lr_test(best)[1] < alpha:
            best, needed = larger, terms
    return Effects(name, needed)
