"""The rating layer of the ordinal model: the level of each rating."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sbstats.errors import EstimationError, NotSupportedError, show
from sbstats.formula.earlier_ratings import pair_keys, positions
from sbstats.formula.edge_notes import neutral_note
from sbstats.formula.rows import EdgeDesign
from sbstats.layers.interface import FitOptions, LayerFit
from sbstats.layers.rating.hurdle_degrees import degrees_of
from sbstats.layers.rating.layer import REMOVED, RatingLayer, restored_settings
from sbstats.layers.rating.ordinal import Levels
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.edges import Array, Degrees
from sbstats.report.remedies import Message, Note, Option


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
        design: EdgeDesign | None = None,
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
