"""The rating layer of the ordinal model: its scale, and the level of each rating."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from sbstats.errors import (
    DataWarning,
    EstimationError,
    LimitError,
    NetworkError,
    NotSupportedError,
    OptionError,
    first_few,
    show,
)
from sbstats.formula.earlier_ratings import pair_keys, positions
from sbstats.formula.rows import RowDesign, neutral_note
from sbstats.layers.interface import FitOptions, LayerFit
from sbstats.layers.rating.layer import REMOVED, RatingLayer, restored_settings
from sbstats.network.contents import NetworkData
from sbstats.network.labels import name_pairs
from sbstats.network.ratings import Ratings
from sbstats.network.signs import fold
from sbstats.numerics.pairs import Array, Degrees, degrees_of
from sbstats.report.remedies import Message, Note, Option, Tool

# --------------------------------------------------------------------------------------------------
# From a network's ratings to the observations of an ordinal model, and their scale.

#: The most levels that are found in the data, and that can be named.
MAX_FOUND, MAX_NAMED = 50, 200
#: With `unrated`, every observed pair is a row.
MAX_FILLED = 5_000_000
_LEVELS, _UNRATED = Option("levels"), Option("unrated", 0)


@dataclass(frozen=True)
class Levels:
    """What the user has said about the scale.

    Attributes
    ----------
    labels
        The levels from the lowest up, or None if they are to be found in the data.
    unrated
        The value of an observed pair without a rating, or None if that is no observation.
    """

    labels: tuple[Hashable, ...] | None = None
    unrated: float | None = None

    @classmethod
    def read(cls, levels: Any, unrated: Any) -> "Levels":
        """Check the arguments of the same names."""
        found = cls(None if levels is None else _read_labels(levels))
        if unrated is None:
            return found
        if found.labels is not None:
            if unrated not in found.labels:
                raise OptionError(f"unrated is {show(unrated)}, which is not among levels.")
            return cls(found.labels, found.values[unrated])
        if isinstance(unrated, bool) or not isinstance(unrated, Real) or not math.isfinite(unrated):
            raise OptionError(f"unrated must be a number or one of levels, not {show(unrated)}.")
        return cls(None, float(unrated))

    @property
    def are_words(self) -> bool:
        """Whether the levels are words, which count 1, 2, ... in their order."""
        return any(isinstance(label, str) for label in self.labels or ())

    @property
    def values(self) -> dict[Any, float]:
        """The number that each named level stands for."""
        labels: Any = self.labels or ()
        return {x: float(k if self.are_words else x) for k, x in enumerate(labels, 1)}

    def label(self, value: float) -> Hashable:
        """What a level is called."""
        if self.labels is not None:
            return self.labels[list(self.values.values()).index(value)]
        return int(value) if value.is_integer() else float(value)

    def numbered(self, data: NetworkData) -> NetworkData:
        """The network with the words among `labels` replaced by their numbers."""
        ratings = data.stored
        if not self.are_words or ratings is None or ratings.words is None:
            return data
        meaning = {fold(str(x)): value for x, value in self.values.items()}
        meaning |= {str(x): value for x, value in self.values.items()}
        words = ratings.words.remove_unused_categories()
        found = [meaning.get(word, meaning.get(fold(word))) for word in words.categories]
        if unknown := [w for w, x in zip(words.categories, found, strict=True) if x is None]:
            raise _outside(unknown)
        value = np.array(found)[words.codes]
        if np.array_equal(value, ratings.value):
            return data
        return replace(data.with_ratings(replace(ratings, value=value)), report=data.report)

    def observations(self, data: NetworkData) -> Ratings:
        """One row for each observation, sorted by pair."""
        rated = given_ratings(data)
        if self.unrated is not None:
            rated = _filled(data, rated, self.unrated)
        distinct = pd.unique(rated.value)
        if self.labels is not None:
            if len(outside := np.setdiff1d(distinct, list(self.values.values()))):
                raise _outside([Levels().label(x) for x in outside])
        elif len(distinct) > MAX_FOUND:
            raise NetworkError(
                Message(
                    f"The ratings take {len(distinct):,} different values, and the model has a "
                    f"threshold between each two. Round them or cut them into at most {MAX_FOUND} "
                    f"bands (pandas.qcut does), or name up to {MAX_NAMED} with ",
                    _LEVELS,
                    ".",
                )
            )
        return rated

    def notes(self, data: NetworkData, rated: Ratings) -> Iterator[Note]:
        """What the summary must say about zeros, and about levels that no rating has."""
        if self.unrated is not None:
            count = len(rated) - len(given_ratings(data))
            label = show(self.label(self.unrated))
            yield Note(f"Observed pairs without a rating count as {label}: {count:,}.")
        elif data.from_matrix:
            if empty := data.observed.count // (1 if data.directed else 2) - len(rated):
                text = Message(
                    f"The input is a matrix, so its zeros are taken as no rating, and left out: "
                    f"{empty:,}. If they are ratings, pass ",
                    _UNRATED,
                    ".",
                )
                yield Note(text, DataWarning)
        elif zeros := np.count_nonzero(rated.value == 0):
            yield Note(f"The zeros of the edge list are ratings: {zeros:,}.")
        used = set(pd.unique(rated.value))
        if unused := [label for label, value in self.values.items() if value not in used]:
            yield Note(
                f"No rating has the level {first_few(unused, 10)}. Such a level has no threshold, "
                "and is predicted with probability 0."
            )


def given_ratings(data: NetworkData) -> Ratings:
    """One row for each pair that has a rating of its own, sorted by pair."""
    rated = data.distinct_ratings()
    return rated if data.directed else _once(data.nodes, rated)


def _read_labels(levels: Any) -> tuple[Hashable, ...]:
    if isinstance(levels, str | set | frozenset | dict) or not np.iterable(levels):
        raise OptionError(f"levels must be a list, from the lowest level up, not {show(levels)}.")
    labels = tuple(x.item() if isinstance(x, np.generic) else x for x in levels)
    if not all(isinstance(x, str) or (isinstance(x, Real) and math.isfinite(x)) for x in labels):
        raise OptionError(f"levels must be words or finite numbers, not {first_few(labels, 10)}.")
    if len(set(labels)) < len(labels) or not 2 <= len(labels) <= MAX_NAMED:
        raise OptionError(
            f"levels must name 2 to {MAX_NAMED} levels, each once, not {first_few(labels, 10)}."
        )
    if (np.diff(list(Levels(labels).values.values())) <= 0).any():
        raise OptionError("Numbers in levels must increase. To turn a scale round, negate it.")
    return labels


def _outside(values: list[Any]) -> NetworkError:
    text = f"The ratings hold {first_few(values, 10)}, which is not among "
    return NetworkError(Message(text, _LEVELS, ". Add it there, or drop those rows."))


def _once(nodes: pd.Index, rated: Ratings) -> Ratings:
    """One row for each tie, from its lower position to its higher."""
    source, target = np.sort([rated.source, rated.target], axis=0)
    turned = replace(rated, source=source, target=target)
    keys, first, row = np.unique(turned.keys(len(nodes)), return_index=True, return_inverse=True)
    if len(differing := np.unique(row[rated.value != rated.value[first][row]])):
        raise NetworkError(
            Message(
                "An undirected tie has one rating, but the two directions differ for "
                f"{name_pairs(nodes, keys[differing])}. Fit the directed model, with ",
                Option("directed", True),
                ".",
            )
        )
    return turned.take(first)


def _filled(data: NetworkData, rated: Ratings, value: float) -> Ratings:
    """A row for every observed pair. The times go, since only the rated pairs have one."""
    n, count = len(data.nodes), data.observed.count // (1 if data.directed else 2)
    if count > MAX_FILLED:
        raise LimitError(
            Message(
                Option("unrated"),
                f" makes a rating of each of the {count:,} observed pairs, and the limit is "
                f"{MAX_FILLED:,}. Say which pairs were observed, with ",
                Tool("restrict(within=...)"),
                "; or use ",
                Tool("SignedHurdleModel"),
                ", which also models who rates whom.",
            )
        )
    keys = data.observed.keys()
    keys = keys if data.directed else keys[keys // n < keys % n]
    values = np.full(len(keys), value)
    values[np.searchsorted(keys, rated.keys(n))] = rated.value
    return Ratings(*np.divmod(keys, n), values, from_matrix=rated.from_matrix)


# --------------------------------------------------------------------------------------------------
# The rating layer of the ordinal model: the level of each rating.


class OrdinalLayer(RatingLayer):
    """logit P(rating ≤ k) = τ_k − (a_i + b_j + z'γ).

    `scale` holds the levels that occur, and any more that are given: a fit to other ratings must
    keep the parameters of the first. `count` stands in for the ratings once they are removed.
    """

    kind, unit = "ordinal", "rating"

    def __init__(
        self,
        data: NetworkData,
        levels: Levels,
        prior_sd: tuple[float, float] | None = None,
        design: RowDesign | None = None,
        scale: Sequence[float] | Array = (),
        count: int | None = None,
    ) -> None:
        self.data, self.levels, self._count = levels.numbered(data), levels, count
        self.zero_is_neutral = levels.unrated == 0
        scale = np.union1d(scale, pd.unique(self.rated.value) if count is None else [])
        names = [f"threshold[{levels.label(value)}]" for value in scale[:-1]]
        super().__init__(self.data, scale, names, prior_sd, design)

    def on(self, data: NetworkData) -> Self:
        design = self.design and self.design.without_ratings()
        return type(self)(data, self.levels, self.prior_sd, design, self.scale)

    def without_edges(self) -> Self:
        other = super().without_edges()
        vars(other).update(_count=self.nobs)
        return other

    @cached_property
    def rated(self) -> Ratings:
        if self._count is not None:
            raise NotSupportedError(REMOVED)
        return self.levels.observations(self.data)

    @property
    def nobs(self) -> int:
        return len(self.rated) if self._count is None else self._count

    def observations(self) -> tuple[Array, Array]:
        return self.rated.source, self.rated.target

    @property
    def outcomes(self) -> dict[Hashable, float]:
        return self.levels.values or {self.levels.label(x): float(x) for x in self.scale}

    def outcome_of(self, source: Array, target: Array) -> Array:
        n = len(self.data.nodes)
        row = positions(self.rated.keys(n), pair_keys(n, source, target, self.data.directed))
        return np.where(row < 0, np.nan, self.rated.value[row])

    @property
    def cut_points(self) -> Array:
        return self._n_statuses + np.arange(len(self.scale) - 1)

    def fit(self, options: FitOptions) -> LayerFit:
        value = self.rated.value
        if (value == value[0]).all():
            text = (
                f"All ratings are {show(self.levels.label(value[0]))}, so there is nothing to fit. "
                "If a pair without a rating stands for a lower level, pass "
            )
            raise EstimationError(Message(text, Option("unrated", 0), "."))
        fit = super().fit(options)
        neutral = {Note(neutral_note(self.neutral))} - {*fit.notes} if self.neutral else set()
        first, last = (self.levels.label(x) for x in self.scale[[0, -1]])
        return replace(
            fit,
            notes=(*fit.notes, *self.levels.notes(self.data, self.rated), *neutral),
            facts={"Levels": f"{len(self.scale)} ({first} to {last})", **fit.facts},
            details=fit.details | {"tallies": self._tallies()},
        )

    @property
    def degrees(self) -> Degrees:
        rated = self._as_stored(self.rated)
        signs = rated.value < self.neutral, rated.value > self.neutral
        return Degrees(
            *degrees_of(len(self.data.nodes), rated.source, rated.target, *signs).astype(np.int64)
        )

    def _tallies(self) -> Array:
        """The number and the sum of the ratings that each node sends and receives: (2, 2, n)."""
        given, n = self._as_stored(self.rated), len(self.data.nodes)
        ends = (given.source, given.target)
        return np.array([[np.bincount(end, x, n) for x in (None, given.value)] for end in ends])

    def tallies(self, fit: LayerFit, role: str) -> dict[str, Array]:
        count, total = fit.details["tallies"][int(role == "receiver")]
        mean = total / np.where(count > 0, count, np.nan)
        return {"ratings": count.astype(np.int64), "mean_rating": mean}

    def _of_outcomes(self, levels: Array, before: Array | None) -> Array:
        found = np.zeros((len(self.outcomes), levels.shape[1]))
        found[np.isin(list(self.outcomes.values()), self.scale)] = levels
        return found

    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        drawn = self.rate(values, rng, self.rated)
        if self.levels.unrated is not None:
            drawn = drawn.take(drawn.value != self.levels.unrated)
        if self.levels.are_words:
            words = list(map(str, self.outcomes))
            drawn = replace(
                drawn, words=pd.Categorical.from_codes(drawn.value.astype(int) - 1, words)
            )
        return before.with_ratings(self._as_stored(drawn))

    def state(self) -> dict[str, Any]:
        levels = {"levels": self.levels.labels, "unrated": self.levels.unrated}
        return super().state() | levels | {"scale": self.scale, "count": self._count}

    @classmethod
    def restore(cls, state: dict[str, Any], data: NetworkData) -> Self:
        levels = Levels(state["levels"], state["unrated"])
        return cls(data, levels, *restored_settings(state, data), state["scale"], state["count"])
