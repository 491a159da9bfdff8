"""The rating layer of the hurdle model: the sign of each edge."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import expit

from sbstats._state import State
from sbstats.errors import REMOVED, EstimationError, NotSupportedError
from sbstats.interface.layers import FitOptions, FittedLayer, Layer, strength_notes
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.layer import RatingSettings, Rule
from sbstats.mixed.ordered_layer import OrderedLayer
from sbstats.mixed.ordinal import given_ratings
from sbstats.mixed.responses import NormalRule
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.pairs import Array, Degrees, Edges, degrees_of, pair_ends, pair_keys
from sbstats.numerics.sums.grid import SPACING, Axis
from sbstats.report.remedies import Message, Tool

SIGNS = np.array([-1.0, 1.0])


def signs_of(data: NetworkData, with_rows: bool = True, every_row: bool = False) -> Ratings:
    """The sign of each edge or tie; `with_rows` also finds its time and its row of the input.

    With `every_row`, they are the signs of all rows that have one.
    """
    if every_row:
        rows = given_ratings(data, every_row)
        return replace(rows, value=np.sign(rows.value), words=None).take(rows.value != 0)
    edges = data.edges
    rows = Ratings(edges.source, edges.target, edges.sign.astype(float))
    if with_rows:
        rows = replace(data.edge_ratings(), value=rows.value, words=None)
    return rows if data.directed else rows.take(rows.source < rows.target)


class SignLayer(OrderedLayer):
    """P(+1 | edge) = expit(μ + a_i + b_j + z'γ)."""

    kind, unit = "rating", "sign"

    def __init__(self, data: NetworkData, settings: RatingSettings) -> None:
        super().__init__(data, SIGNS, ["Intercept"], settings)

    def on(self, data: NetworkData) -> Self:
        return type(self)(data, self.settings.without_ratings())

    @cached_property
    def rated(self) -> Ratings:
        if not len(self.data.edges):
            raise NotSupportedError(REMOVED)
        stored = self.data.stored
        has_rows = stored is not None and (stored.times is not None or stored.row is not None)
        return signs_of(self.data, self.design is not None or has_rows, self.settings.every_row)

    @property
    def needs_edges(self) -> bool:
        """Whether a term, or the time of a rating, exists for the rated pairs only."""
        return self.settings.drift or (self.design is not None and self.design.needs_edges)

    def later_ratings(self, data: NetworkData) -> Ratings:
        return signs_of(data.as_fitted(self.data.directed), every_row=True)

    @property
    def nobs(self) -> int:
        return len(self.rated)

    def fit(self, options: FitOptions) -> FittedRating:
        sign = self.rated.value
        if (sign == sign[:1]).all():
            text = "All edges have the same sign, so the sign layer has nothing to fit. Use "
            graded = Message(", or for the ratings' strength ", Tool("OrdinalRatingModel"))
            graded = graded if self.data.has_strength else Message()
            raise EstimationError(Message(text, Tool("SignedBetaModel"), graded, "."))
        fit = super().fit(options)
        return replace(fit, notes=(*fit.notes, *strength_notes(self.data)))

    def of_outcomes(self, levels: Array, before: Array | None) -> Array:
        _, none, edge = (0, np.zeros(levels.shape[1]), 1) if before is None else before
        return np.array([edge * levels[0], none, edge * levels[1]])

    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        if self.needs_edges:
            before = self.data
        pairs = self.rated if before is self.data else signs_of(before, with_rows=False)
        drawn, n = self.as_stored(self.rate(values, rng, pairs)), len(before.nodes)
        if self.design:
            return before.with_ratings(drawn)
        return before.with_edges(Edges.from_keys(n, drawn.keys(n), drawn.value))

    def expected_degrees(self, values: Array, rule: Rule, before: FittedLayer | None) -> Degrees:
        if self.design or isinstance(rule, NormalRule) or before is None or before.layer.terms:
            return super().expected_degrees(values, rule, before)

        def signs(source: Array, target: Array) -> Array:
            linear = self.predictor(source, target) @ values
            return rule.chances(np.zeros(1), linear, self.positions(source, target))

        points, n = values[:-1] + rule.deviations, len(self.data.nodes)
        statuses = points[:, :n] + values[-1], points[:, -n:]
        return hurdle_degrees(before.layer, before.values, statuses, rule.weights, signs)

    @classmethod
    def restore(cls, state: State, data: NetworkData) -> Self:
        return cls(data, RatingSettings.restore(state, data.nodes))


# --------------------------------------------------------------------------------------------------
# The expected signed degrees of the hurdle model, without visiting all pairs.
#
# A pair's chance of a negative edge is expit(α_i + β_j) expit(−μ − a_i − b_j). Each factor is a
# smooth function of a sum, so the nodes are spread on a grid in the plane of (α, a) or (β, b), and
# the sum over a rectangle of pairs is two small matrix products.

# A grid this much coarser than that of the likelihood is good to about 1e-5.
_COARSE = 0.25
# A rectangle with fewer pairs is summed pair by pair.
_SMALL = 20_000


class _Plane:
    """Nodes interpolated onto the product of two grids, each with several weighted statuses."""

    def __init__(self, edge_status: Array, statuses: Array, weights: Array) -> None:
        axes = [Axis(values * SPACING / _COARSE) for values in (edge_status, statuses.ravel())]
        self.points = [(axis.first + np.arange(axis.size)) * _COARSE for axis in axes]
        average = sparse.kron(weights[None], sparse.eye_array(len(edge_status)), format="csr")
        self._first, self._second = axes[0].matrix, sparse.csr_array(average @ axes[1].matrix)

    @property
    def mass(self) -> Array:
        return (self._first.T @ self._second).toarray()

    def gather(self, on_grid: Array) -> Array:
        chunks = (slice(start, start + 20_000) for start in range(0, self._first.shape[0], 20_000))
        products = (
            sparse.csr_array(self._second[chunk].multiply(self._first[chunk] @ on_grid))
            for chunk in chunks
        )
        return np.concatenate([product.sum(axis=1) for product in products])


def hurdle_degrees(
    edge_layer: Layer,
    theta: Array,
    statuses: tuple[Array, Array],
    weights: Array,
    signs: Callable[[Array, Array], Array],
) -> Degrees:
    """The expected degrees under the values `theta` of an edge layer without covariates.

    `statuses` holds the points (points, n) of μ + a and of b, with their `weights`, and
    ``signs(source, target)`` the chances of both signs that follow from them.
    """
    observed, n = edge_layer.data.observed, len(edge_layer.data.nodes)

    def over(source: Array, target: Array) -> Array:
        edge = expit(edge_layer.predictor(source, target) @ theta)
        return degrees_of(n, source, target, *edge * signs(source, target))

    def total(keys: Iterator[Array]) -> Array:
        return sum((over(*pair_ends(n, block)) for block in keys), np.zeros((4, n)))

    block_size = max(1 << 16, n)
    if observed.listed is not None:
        return Degrees(*total(observed.key_blocks(block_size)))
    count = max(observed.sends.max(), observed.receives.max()) + 2
    sizes = np.bincount(observed.sends + 1, minlength=count)
    is_large = sizes * np.bincount(observed.receives + 1, minlength=count) > _SMALL
    is_large[0] = False
    on_grid = is_large[observed.sends + 1]
    small = observed.within(np.where(on_grid, -1, 0), np.zeros(n, dtype=np.intp))
    itself = np.flatnonzero(on_grid & (observed.sends == observed.receives))
    left_out = np.append(
        pair_keys(n, itself, itself), observed.excluded[on_grid[pair_ends(n, observed.excluded)[0]]]
    )
    found = total(small.key_blocks(block_size)) - total(iter([left_out]))
    # Without directions there is one block of statuses, which serves both ends.
    activity, popularity = theta[:n], theta[-n:]
    for group in np.flatnonzero(is_large) - 1:
        rows, columns = observed.sends == group, observed.receives == group
        senders = _Plane(activity[rows], statuses[0][:, rows], weights)
        receivers = _Plane(popularity[columns], statuses[1][:, columns], weights)
        edge, sign = map(np.add.outer, senders.points, receivers.points)
        for k, chance in enumerate((expit(sign), expit(-sign))):
            found[k, rows] += senders.gather(expit(edge) @ receivers.mass @ chance.T)
            found[2 + k, columns] += receivers.gather(expit(edge).T @ senders.mass @ chance)
    return Degrees(*np.maximum(found, 0))
