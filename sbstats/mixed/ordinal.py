"""The rating layer of the ordinal model: its scale, and the level of each rating."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from sbstats._state import State
from sbstats.errors import (
    REMOVED,
    EstimationError,
    LimitError,
    NetworkError,
    NotSupportedError,
    OptionError,
    first_few,
    show,
)
from sbstats.formula.earlier_ratings import neutral_point
from sbstats.formula.rows import neutral_note
from sbstats.interface.layers import FitOptions, Scale
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.layer import RatingSettings
from sbstats.mixed.ordered_layer import OrderedLayer
from sbstats.network.assemble import turned_note
from sbstats.network.contents import NetworkData
from sbstats.network.labels import name_senders
from sbstats.network.ratings import Ratings
from sbstats.network.signs import fold
from sbstats.numerics.pairs import Array, pair_ends
from sbstats.report.remedies import Message, Note, Option, Tool, routine

# --------------------------------------------------------------------------------------------------
# From a network's ratings to the observations of an ordinal model, and their scale.

#: The most levels that are found in the data, and that can be named.
MAX_FOUND, MAX_NAMED = 50, 200
#: With `unrated`, every observed pair is a row.
MAX_FILLED = 5_000_000
_LEVELS, _UNRATED = Option("levels"), Option("unrated", 0)


@dataclass(frozen=True)
class LevelNames:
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
    def read(cls, levels: object, unrated: object) -> "LevelNames":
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

    def or_those_of(self, data: NetworkData, unrated: object) -> "LevelNames":
        """These names, or else the scale that the data know, if that has room for `unrated`."""
        if self.labels is not None or not 2 <= len(data.levels or ()) <= MAX_NAMED:
            return self
        return self.read(data.levels, unrated) if unrated in (None, *(data.levels or ())) else self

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
        if ratings is None or np.array_equal(value := self.values_of(ratings), ratings.value):
            return data
        return replace(data.with_ratings(replace(ratings, value=value)), report=data.report)

    def values_of(self, ratings: Ratings) -> Array:
        """The values of some ratings, by their words if the levels are such."""
        if not self.are_words or ratings.words is None:
            return ratings.value
        meaning = {fold(str(x)): value for x, value in self.values.items()}
        meaning |= {str(x): value for x, value in self.values.items()}
        words = ratings.words.remove_unused_categories()
        found = [meaning.get(word, meaning.get(fold(word))) for word in words.categories]
        if unknown := [w for w, x in zip(words.categories, found, strict=True) if x is None]:
            raise _outside(unknown)
        return np.array(found)[words.codes]

    def observations(self, data: NetworkData, every_row: bool = False) -> Ratings:
        """One row for each observation, sorted by pair."""
        rated = given_ratings(data, every_row)
        if self.unrated is not None:
            if every_row:
                text = (
                    " gives a pair one rating, and here every row counts. Add those rows instead."
                )
                raise OptionError(Message(Option("unrated"), text))
            rated = _filled(data, rated, self.unrated)
        distinct = pd.unique(rated.value)
        if self.labels is not None:
            if len(outside := np.setdiff1d(distinct, list(self.values.values()))):
                raise _outside([LevelNames().label(x) for x in outside])
        elif len(distinct) > MAX_FOUND:
            raise NetworkError(
                Message(
                    f"The ratings take {len(distinct):,} different values, and the model has a "
                    "threshold between each two. Take them as numbers with ",
                    Tool("LinearRatingModel"),
                    f", or name up to {MAX_NAMED} levels with ",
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
        elif zeros := np.count_nonzero(rated.value == 0):
            yield routine(f"The zeros are ratings: {zeros:,}.")
        if data.rules and data.rules.mirror is not None and not self.are_words:
            yield Note(turned_note(data.rules.mirror))
        used = set(pd.unique(rated.value))
        if unused := [label for label, value in self.values.items() if value not in used]:
            yield Note(
                f"No rating has the level {first_few(unused, 10)}. Such a level has no threshold, "
                "and is predicted with probability 0."
            )


def unrated_of_matrix(data: NetworkData) -> int | None:
    """0 if a matrix's zeros lie between its two signs. On any other scale they are unclear."""
    if not data.from_matrix or not (zeros := data.observed.count - len(data.ratings())):
        return None
    if data.edges.sign.min() < 0 < data.edges.sign.max():
        return 0
    text = (
        f"The matrix has {zeros:,} zeros, which may be ratings or stand for none. If they are "
        "ratings, pass "
    )
    unknown = Message(Option("signs", {0: None}), " and ", Option("missing", "unobserved"))
    raise NetworkError(
        Message(text, _UNRATED, ". If not, leave them empty or read the file with ", unknown, ".")
    )


def given_ratings(data: NetworkData, every_row: bool = False) -> Ratings:
    """One row for each pair that has a rating of its own, or all its rows, sorted by pair."""
    rated = data.every_rating() if every_row else data.distinct_ratings()
    return rated if data.directed else _once(data.nodes, rated, by_time=every_row)


def _read_labels(levels: object) -> tuple[Hashable, ...]:
    if isinstance(levels, str | set | frozenset | dict) or not np.iterable(levels):
        raise OptionError(f"levels must be a list, from the lowest level up, not {show(levels)}.")
    labels = tuple(x.item() if isinstance(x, np.generic) else x for x in islice(levels, 10_001))
    if len(labels) > 10_000:
        raise LimitError(f"levels names over 10,000 levels, and the limit is {MAX_NAMED}.")
    if not all(isinstance(x, str) or (isinstance(x, Real) and math.isfinite(x)) for x in labels):
        raise OptionError(f"levels must be words or finite numbers, not {first_few(labels, 10)}.")
    if len(set(labels)) < len(labels) or not 2 <= len(labels) <= MAX_NAMED:
        raise OptionError(
            f"levels must name 2 to {MAX_NAMED} levels, each once, not {first_few(labels, 10)}."
        )
    if (np.diff(list(LevelNames(labels).values.values())) <= 0).any():
        raise OptionError(
            "Numbers in levels must increase. To turn a scale round, read it with "
            "lower_is_better=True."
        )
    return labels


def _outside(values: list[Any]) -> NetworkError:
    text = f"The ratings hold {first_few(values, 10)}, which is not among "
    return NetworkError(Message(text, _LEVELS, ". Add it there, or drop those rows."))


def _once(nodes: pd.Index, rated: Ratings, *, by_time: bool) -> Ratings:
    """The rows of one direction of each tie, from its lower position to its higher.

    With `by_time`, a row mirrors another only if they have the same time.
    """
    source, target = np.sort([rated.source, rated.target], axis=0)
    turned, is_back = replace(rated, source=source, target=target), rated.source > rated.target
    keys, tie = np.unique(turned.keys(len(nodes)), return_inverse=True)
    if by_time and rated.times is not None:
        count = np.int64(rated.times.codes.max(initial=0)) + 1
        cells, tie = np.unique(tie * count + rated.times.codes, return_inverse=True)
        keys = keys[cells // count]
    sums = np.array(
        [
            [np.bincount(tie, side * rated.value**k) for k in range(3)]
            for side in (~is_back, is_back)
        ]
    )
    has_both = np.min(sums[:, 0], axis=0) > 0
    differs = has_both & ~np.isclose(sums[0], sums[1], rtol=1e-12, atol=0).all(axis=0)
    if differs.any():
        raise NetworkError(
            Message(
                "An undirected tie has one rating, but the two directions differ for "
                f"{name_senders(nodes, np.unique(keys[differs]))}. Fit the directed model, with ",
                Option("directed", True),
                ".",
            )
        )
    kept = np.flatnonzero(~(is_back & has_both[tie]))
    return turned.take(kept[np.argsort(keys[tie[kept]], kind="stable")])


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
    keys = keys if data.directed else keys[np.less(*pair_ends(n, keys))]
    values = np.full(len(keys), value)
    values[np.searchsorted(keys, rated.keys(n))] = rated.value
    return Ratings(*pair_ends(n, keys), values, from_matrix=rated.from_matrix)


# --------------------------------------------------------------------------------------------------
# The rating layer of the ordinal model: the level of each rating.


class OrdinalLayer(OrderedLayer):
    """logit P(rating ≤ k) = τ_k − (a_i + b_j + z'γ).

    The `levels` are those that occur, and any more that are given: a fit to other ratings must keep
    the parameters of the first. `count` stands in for the ratings once they are removed.
    `rated` saves finding the observations again.
    """

    kind, unit = "ordinal", "rating"

    def __init__(
        self,
        data: NetworkData,
        names: LevelNames,
        settings: RatingSettings,
        levels: Sequence[float] | Array = (),
        count: int | None = None,
        rated: Ratings | None = None,
    ) -> None:
        self.data, self.names, self.count = names.numbered(data), names, count
        self.settings = settings
        if rated is not None:
            vars(self)["rated"] = rated
        levels = np.union1d(levels, pd.unique(self.rated.value) if count is None else [])
        super().__init__(
            self.data, levels, [f"threshold[{names.label(x)}]" for x in levels[:-1]], settings
        )
        self.cut_points = self.n_effects + np.arange(len(levels) - 1)
        values = names.values or {names.label(x): float(x) for x in levels}
        neutral = neutral_point(list(values.values()), zero_is_neutral=names.unrated == 0)
        self.outcomes = Scale(tuple(values), tuple(values.values()), neutral, are_ratings=True)

    def on(self, data: NetworkData) -> Self:
        return type(self)(data, self.names, self.settings.without_ratings(), self.levels)

    @cached_property
    def rated(self) -> Ratings:
        if self.count is not None:
            raise NotSupportedError(REMOVED)
        return self.names.observations(self.data, self.settings.every_row)

    def later_ratings(self, data: NetworkData) -> Ratings:
        rated = given_ratings(
            self.names.numbered(data).as_fitted(self.data.directed), every_row=True
        )
        if len(new := np.setdiff1d(rated.value, self.levels)):
            names = self.names if set(new) <= set(self.names.values.values()) else LevelNames()
            raise NetworkError(
                f"The fitted ratings never had the level {first_few(map(names.label, new))}, so it "
                "has no threshold. Fit the model again, on all rows."
            )
        return rated

    @property
    def nobs(self) -> int:
        return len(self.rated) if self.count is None else self.count

    def fit(self, options: FitOptions) -> FittedRating:
        value, label, neutral = self.rated.value, self.names.label, self.outcomes.neutral
        if (value == value[0]).all():
            text = (
                f"All ratings are {show(label(value[0]))}, so there is nothing to fit. "
                "If a pair without a rating stands for a lower level, pass "
            )
            raise EstimationError(Message(text, Option("unrated", 0), "."))
        fit = super().fit(options)
        middle = {neutral_note(neutral)} - {*fit.notes} if neutral else set()
        scale = f"{len(self.levels)} ({label(self.levels[0])} to {label(self.levels[-1])})"
        return replace(
            fit,
            notes=(*fit.notes, *self.names.notes(self.data, self.rated), *middle),
            facts={"Levels": scale, **fit.facts},
        )

    def of_outcomes(self, levels: Array, before: Array | None) -> Array:
        found = np.zeros((len(self.outcomes.values), levels.shape[1]))
        found[np.isin(self.outcomes.values, self.levels)] = levels
        return found

    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        drawn = self.rate(values, rng, self.rated)
        if self.names.unrated is not None:
            drawn = drawn.take(drawn.value != self.names.unrated)
        if self.names.are_words:
            words = list(map(str, self.outcomes.labels))
            drawn = replace(
                drawn, words=pd.Categorical.from_codes(drawn.value.astype(int) - 1, words)
            )
        return before.with_ratings(self.as_stored(drawn))

    def state(self) -> State:
        names = {"levels": self.names.labels, "unrated": self.names.unrated}
        return super().state() | names | {"scale": self.levels, "count": self.count}

    @classmethod
    def restore(cls, state: State, data: NetworkData) -> Self:
        names, settings = (
            LevelNames(state["levels"], state["unrated"]),
            RatingSettings.restore(state, data.nodes),
        )
        return cls(data, names, settings, state["scale"], state["count"])
