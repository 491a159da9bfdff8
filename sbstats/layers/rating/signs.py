"""The rating layer of the hurdle model: the sign of each edge."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sbstats.errors import EstimationError, NotSupportedError
from sbstats.formula.rows import EdgeDesign
from sbstats.layers.interface import FitOptions, Layer, LayerFit
from sbstats.layers.rating.hurdle_degrees import hurdle_degrees
from sbstats.layers.rating.joint_mode import fit_mode
from sbstats.layers.rating.layer import REMOVED, RatingLayer, restored_settings
from sbstats.layers.rating.prediction import Spread
from sbstats.layers.rating.propagation.sweeps import MAX_GIVEN_SD
from sbstats.layers.strength import strength_notes
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.edges import Array, Degrees, Edges
from sbstats.report.remedies import Message, Tool

SIGNS = np.array([-1.0, 1.0])


def signs_of(data: NetworkData, with_rows: bool = True) -> Ratings:
    """The sign of each edge or tie; `with_rows` also finds its time and its row of the input."""
    edges = data.edges
    rows = Ratings(edges.source, edges.target, edges.sign.astype(float))
    if with_rows:
        rows = replace(data.edge_ratings(), value=rows.value, words=None)
    return rows if data.directed else rows.take(rows.source < rows.target)


class SignLayer(RatingLayer):
    """P(+1 | edge) = expit(μ + a_i + b_j + z'γ)."""

    kind, unit = "rating", "sign"

    def __init__(
        self,
        data: NetworkData,
        prior_sd: tuple[float, float] | None = None,
        design: EdgeDesign | None = None,
    ) -> None:
        self._has_terms = design is not None
        super().__init__(data, SIGNS, ["Intercept"], prior_sd, design)

    def on(self, data: NetworkData) -> Self:
        return type(self)(data, self.prior_sd, self.design and self.design.without_ratings())

    @cached_property
    def rated(self) -> Ratings:
        if not len(self.data.edges):
            raise NotSupportedError(REMOVED)
        has_times = self.data.stored is not None and self.data.stored.times is not None
        return signs_of(self.data, self._has_terms or has_times)

    def fit(self, options: FitOptions) -> LayerFit:
        sign = self.data.edges.sign
        if (sign == sign[:1]).all():
            text = "All edges have the same sign, so the sign layer has nothing to fit. Use "
            graded = Message(", or for the ratings' strength ", Tool("OrdinalRatingModel"))
            graded = graded if strength_notes(self.data) else Message()
            raise EstimationError(Message(text, Tool("SignedBetaModel"), graded, "."))
        if self.prior_sd and max(self.prior_sd) > MAX_GIVEN_SD:
            fit = fit_mode(self._own_predictor(), sign, self.prior_sd, options)
        else:
            fit = super().fit(options)
        retvals = fit.retvals | {"sign_residual": fit.retvals["residual"]}
        return replace(fit, retvals=retvals, notes=(*fit.notes, *strength_notes(self.data)))

    def _of_outcomes(self, levels: Array, before: Array | None) -> Array:
        _, none, edge = (0, np.zeros(levels.shape[1]), 1) if before is None else before
        return np.array([edge * levels[0], none, edge * levels[1]])

    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        if self.design and self.design.needs_edges:
            before = self.data
        pairs = self.rated if before is self.data else signs_of(before, with_rows=False)
        drawn, n = self._as_stored(self.rate(values, rng, pairs)), len(before.nodes)
        if self.design:
            return before.with_ratings(drawn)
        return before.with_edges(Edges.from_keys(n, drawn.keys(n), drawn.value))

    def _degrees(
        self, values: Array, spread: Spread, before: tuple[Layer, Array] | None
    ) -> Degrees:
        if self.design or before is None or before[0].terms:
            return super()._degrees(values, spread, before)

        def signs(source: Array, target: Array) -> Array:
            linear = self.predictor(source, target) @ values
            return spread.chances(np.zeros(1), linear, self._ends(source, target))

        points, n = values[:-1] + spread.deviations, len(self.data.nodes)
        statuses = points[:, :n] + values[-1], points[:, -n:]
        return hurdle_degrees(*before, statuses, spread.weights, signs)

    @classmethod
    def restore(cls, state: dict[str, Any], data: NetworkData) -> Self:
        return cls(data, *restored_settings(state, data))
