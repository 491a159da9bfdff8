"""What can be asked of a sum over pairs, and how a grid gives it in linear time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial
from scipy import sparse

from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.layout import PatternDesign

# --------------------------------------------------------------------------------------------------
# What can be asked of a sum over the observed pairs.
#
# Write X for the design with one row per observed pair: an indicator of its sender, one of its
# receiver, and its k covariates. The parameters θ = (α, β, γ) have shape (2n + k,), with no status
# pinned. Every sum that the estimators need is ``Xᵀ f`` or ``Xᵀ diag(f) X w`` for a `Quantity` f.

#: Makes what a `Quantity` is computed from, out of the pairs' linear predictors and a parameter of
#: their senders. The result has the ``shape`` of the two together.
Law: TypeAlias = Callable[[Array, Array | float], Any]


@dataclass(frozen=True)
class Quantity:
    """A number for each pair: ``shared(law)``, plus ``own(law, y)`` if the outcome y matters."""

    shared: Callable[[Any], Array | float]
    own: Callable[[Any, int], Array | float] | None = None

    def at(self, law: Any, y: int) -> Array:
        """The value for pairs with the outcome `y`."""
        value: Any = self.shared(law) if self.own is None else self.shared(law) + self.own(law, y)
        return value if np.shape(value) == law.shape else np.broadcast_to(value, law.shape)

    def change(self, law: object, y: int) -> Array | float:
        """What the outcome `y` adds to the value for no edge."""
        return 0.0 if self.own is None else self.own(law, y) - self.own(law, 0)


@dataclass(frozen=True)
class Total:
    """Asks for the plain sum of a quantity over all pairs."""

    quantity: Quantity


@dataclass(frozen=True, eq=False)
class Product:
    """Asks for ``Xᵀ diag(f) X w``, with `weights` w of shape (2n + k,)."""

    quantity: Quantity
    weights: Array


Request = Quantity | Total | Product


def quantity_of(request: Request) -> Quantity:
    """The quantity that a request sums."""
    return request if isinstance(request, Quantity) else request.quantity


def pair_rows(size: int, *columns: Array, covariates: Array | None = None) -> sparse.csr_array:
    """Rows with a 1 in each of `columns`, and any `covariates` (k, pairs) in the last places."""
    count = len(columns[0])
    covariates = np.empty((0, count)) if covariates is None else covariates
    last = np.arange(size - len(covariates), size)
    places = np.column_stack([*columns, np.broadcast_to(last, (count, len(last)))])
    values = np.column_stack([np.ones((count, len(columns))), covariates.T])
    starts = np.arange(count + 1) * places.shape[1]
    return sparse.csr_array((values.ravel(), places.ravel(), starts), shape=(count, size))


# --------------------------------------------------------------------------------------------------
# Interpolation of values onto a regular grid, by local polynomials.

# The law has no singularity within π of the real axis. These then give a relative error of
# about 1e-10 in each term, however far out in the tails it lies.
SPACING = 1 / 32
ORDER = 6

_KNOTS = np.arange(ORDER) - (ORDER // 2 - 1)
_LAGRANGE = np.linalg.inv(polynomial.polyvander(_KNOTS, ORDER - 1))
# Elementwise work is done in pieces that stay in the processor's cache.
_CHUNK = 1 << 14


class DistinctValues(NamedTuple):
    """A parameter of the senders, and its distinct values: `by_sender` is ``values[place]``."""

    by_sender: Array
    values: Array
    place: Array

    @classmethod
    def of(cls, by_sender: Array) -> "DistinctValues":
        """The distinct values, without sorting where there are at most two."""
        low, high = by_sender.min(), by_sender.max()
        is_high = by_sender > low
        if not is_high.any() or (by_sender[is_high] == high).all():
            return cls(by_sender, np.unique([low, high]), is_high.astype(np.intp))
        return cls(by_sender, *np.unique(by_sender, return_inverse=True))

    def of_senders(self, source: Array) -> Array | float:
        """The parameter of some senders; one number if all share it."""
        return float(self.values[0]) if len(self.values) == 1 else self.by_sender.take(source)


class Axis:
    """Interpolation of values onto `n_grids` copies of a grid, each value on its own copy.

    `matrix` has a row for each value. With `starts`, row i holds the values from ``starts[i]`` up
    to ``starts[i + 1]``, so that a node can be on several grids or on none.
    """

    def __init__(
        self, values: Array, grid: Array | int = 0, n_grids: int = 1, starts: Array | None = None
    ) -> None:
        n = len(values)
        scaled = values / SPACING
        cell = np.floor(scaled)
        self.first = int(cell.min()) + _KNOTS[0]
        self.size = int(cell.max()) + _KNOTS[-1] + 1 - self.first
        lowest = (cell + (_KNOTS[0] - self.first) + grid * self.size).astype(np.int32)
        weights, columns = np.empty((n, ORDER)), np.empty((n, ORDER), dtype=np.int32)
        for start in range(0, n, _CHUNK):
            part = slice(start, start + _CHUNK)
            fraction = scaled[part] - cell[part]
            powers = np.ones((ORDER, len(fraction)))
            for k in range(ORDER):
                np.add(lowest[part], k, out=columns[part, k])
                if k:
                    np.multiply(powers[k - 1], fraction, out=powers[k])
            np.matmul(powers.T, _LAGRANGE, out=weights[part])
        starts = ORDER * (np.arange(n + 1) if starts is None else starts).astype(np.int32)
        self.matrix = sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), shape=(len(starts) - 1, n_grids * self.size)
        )

    @classmethod
    def of_sets(
        cls, values: Array, sets: sparse.csr_array, levels: DistinctValues | None = None
    ) -> "Axis":
        """A grid for each set of nodes, and within it for each level."""
        node, grid, count = members(sets), sets.indices, sets.shape[1]
        if levels is not None and len(levels.values) > 1:
            grid, count = grid * len(levels.values) + levels.place[node], count * len(levels.values)
        return cls(values[node], grid, count, sets.indptr)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.matrix.T

    @cached_property
    def mass(self) -> Array:
        """The weight of each point of each grid when every node counts once."""
        return self.spread(np.ones(self.matrix.shape[0]))

    def spread(self, weights: Array) -> Array:
        """From (nodes,) to (grids, points). Any columns stay as the last axis."""
        return (self._transposed @ weights).reshape(-1, self.size, *weights.shape[1:])

    def gather(self, on_grid: Array) -> Array:
        """The transpose of `spread`."""
        return self.matrix @ on_grid.reshape(-1, *on_grid.shape[2:])


def members(sets: sparse.csr_array) -> Array | slice:
    """The node of each entry of a matrix of indicators."""
    counts = sets.indptr[1:] - sets.indptr[:-1]
    return (
        slice(None)
        if sets.nnz == len(counts) and counts.all()
        else np.repeat(np.arange(len(counts)), counts)
    )


# --------------------------------------------------------------------------------------------------
# Sums over rectangles of pairs in linear time, by interpolation on a grid.
#
# A function f(α_i + β_j; κ_i) of all pairs is A F Bᵀ, where the sparse matrices A and B
# interpolate the α's (one grid per distinct κ) and the β's by local polynomials. Both grids have
# the same spacing, so F depends on the sum of its indices and multiplying by it is a correlation.
# Each set of senders or of receivers has a grid of its own, and covariates shift the table F.

# The most values on grids that exist at a time.
_MAX_CELLS = 1 << 22


class Grid:
    """The rectangles of a `PatternDesign` at one θ, with every pair taken as having no edge.

    `like` is an earlier grid of the same design, whose work is used again where it can be.
    """

    def __init__(
        self,
        by_pattern: PatternDesign,
        theta: Array,
        law: Law,
        levels: DistinctValues,
        like: "Grid | None" = None,
    ) -> None:
        decomposition, self._sheets, self._levels = (
            by_pattern.decomposition,
            by_pattern.sheets,
            len(levels.values),
        )
        self._n = n = decomposition.senders.shape[0]
        self.senders, self.beta = (
            Axis.of_sets(theta[:n], decomposition.senders, levels),
            theta[n : 2 * n],
        )
        # Setting the common level moves the senders only.
        self.receivers: Axis = (
            like.receivers
            if like and np.array_equal(like.beta, self.beta)
            else Axis.of_sets(self.beta, decomposition.receivers)
        )
        steps = np.arange(self.senders.size + self.receivers.size - 1)
        x = (self.senders.first + self.receivers.first + steps) * SPACING
        self._z = np.array([sheet.z for sheet in self._sheets])
        self._law = law(x + (self._z @ theta[2 * n :])[:, None, None], levels.values[:, None])

    def add_to(self, results: Sequence[Array], requests: Sequence[Request]) -> None:
        """Add the rectangles' share to the answers of `PairSums.sums`."""
        n, senders, receivers = self._n, self.senders, self.receivers
        for quantity in dict.fromkeys(map(quantity_of, requests)):
            pairs = zip(results, requests, strict=True)
            own = [(result, r) for result, r in pairs if quantity_of(r) is quantity]
            tables = np.ascontiguousarray(quantity.at(self._law, 0))
            rows = list(self._rows(tables, receivers.mass))
            if all(isinstance(request, Total) for _, request in own):
                total = self._totals(senders.mass, rows).sum()
                for result, _ in own:
                    result += total
                continue
            columns = list(self._columns(tables, senders.mass))
            margins = np.concatenate([self._by_sender(rows), self._by_receiver(columns)])
            totals = self._totals(senders.mass, rows)
            for result, request in own:
                if isinstance(request, Total):
                    result += totals.sum()
                elif isinstance(request, Product):
                    result[: 2 * n] += margins * request.weights[: 2 * n]
                    self._add_others(result, request.weights, tables, rows, columns)
                else:
                    result[: 2 * n] += margins
                    result[2 * n :] += totals @ self._z

    def _add_others(
        self, result: Array, w: Array, tables: Array, rows: list[Array], columns: list[Array]
    ) -> None:
        """The part of ``Xᵀ diag(f) X w`` that is due to the other end and to the covariates."""
        n, k = self._n, self._z.shape[1]
        sent, received = self.senders.spread(w[:n]), self.receivers.spread(w[n : 2 * n])
        new_rows, new_columns = (
            list(self._rows(tables, received)),
            list(self._columns(tables, sent)),
        )
        if k:
            for sheet, shift in enumerate(self._z @ w[2 * n :]):
                new_rows[sheet] += shift * rows[sheet]
                new_columns[sheet] += shift * columns[sheet]
            totals = self._totals(self.senders.mass, new_rows) + self._totals(sent, rows)
            result[2 * n :] += totals @ self._z
        result[:n] += self._by_sender(new_rows)
        result[n : 2 * n] += self._by_receiver(new_columns)

    def times(self, quantity: Quantity, columns: Array, transposed: bool) -> Array:
        """The n × n matrix of a quantity, or its transpose, times `columns`."""
        tables = np.ascontiguousarray(quantity.at(self._law, 0))
        found = [
            self._by_receiver(self._columns(tables, self.senders.spread(part)))
            if transposed
            else self._by_sender(self._rows(tables, self.receivers.spread(part)))
            for part in column_batches(columns, self.senders.mass.size + self.receivers.mass.size)
        ]
        return np.hstack(found)

    def _rows(self, tables: Array, received: Array) -> Iterator[Array]:
        """For each sheet, the sums over its receivers: (its senders, levels, points, ...)."""
        for sheet, table in zip(self._sheets, tables, strict=True):
            mass = linked(sheet.links, received[sheet.receivers])
            yield np.array([_correlate(row, mass) for row in table]).swapaxes(0, 1)

    def _columns(self, tables: Array, sent: Array) -> Iterator[Array]:
        """For each sheet, the sums over its senders: (its receivers, points, ...)."""
        for sheet, table in zip(self._sheets, tables, strict=True):
            mass = self._by_level(sent)[sheet.senders].swapaxes(0, 1)
            yield linked(sheet.links.T, reduce(np.add, map(_correlate, table, mass)))

    def _by_level(self, on_grids: Array) -> Array:
        return on_grids.reshape(-1, self._levels, *on_grids.shape[1:])

    def _totals(self, sent: Array, rows: list[Array]) -> Array:
        """The sum over each sheet."""
        pieces = zip(self._sheets, rows, strict=True)
        return np.array([np.vdot(self._by_level(sent)[s.senders], row) for s, row in pieces])

    def _by_sender(self, rows: Iterable[Array]) -> Array:
        places = (sheet.senders for sheet in self._sheets)
        total = _summed(len(self.senders.mass) // self._levels, places, rows)
        return self.senders.gather(total.reshape(-1, *total.shape[2:]))

    def _by_receiver(self, columns: Iterable[Array]) -> Array:
        places = (sheet.receivers for sheet in self._sheets)
        return self.receivers.gather(_summed(len(self.receivers.mass), places, columns))


def _summed(count: int, places: Iterable[Array], pieces: Iterable[Array]) -> Array:
    total = np.empty(0)
    for place, piece in zip(places, pieces, strict=True):
        if not total.size:
            total = np.zeros((count, *piece.shape[1:]))
        total[place] += piece
    return total


def column_batches(columns: Array, cells: int) -> Iterator[Array]:
    """Some columns at a time, if each takes up `cells` values on the grids."""
    step = max(1, _MAX_CELLS // cells)
    return (columns[:, start : start + step] for start in range(0, columns.shape[1], step))


def linked(links: Array | sparse.sparray, on_grids: Array) -> Array:
    """Sums of whole grids, which lie along the first axis."""
    return (links @ on_grids.reshape(len(on_grids), -1)).reshape(-1, *on_grids.shape[1:])


def _correlate(table: Array, masses: Array) -> Array:
    """Along the second axis. Unlike an FFT, this keeps the relative accuracy of tiny entries."""
    if masses.ndim == 2 and len(masses) < 16:
        return np.array([np.correlate(table, mass) for mass in masses])
    hankel = np.ascontiguousarray(sliding_window_view(table, masses.shape[1]))
    return np.tensordot(hankel, masses, (1, 1)).swapaxes(0, 1)


def grid_is_cheaper(
    by_pattern: PatternDesign, pairs: int, theta: Array, levels: DistinctValues
) -> bool:
    """Whether interpolation beats visiting all pairs, by a rough count of operations."""
    n, count = len(levels.place), len(levels.values)
    points = (np.ptp(theta[:n]) / SPACING + ORDER) * (np.ptp(theta[n : 2 * n]) / SPACING + ORDER)
    # Many correlations with one table are a matrix product, which is several times faster.
    work = len(by_pattern.sheets) * (points + 50_000) + (by_pattern.strips - 1) * points / 4
    return bool(
        count * work + 200_000 < 40 * (pairs + 2 * n - len(by_pattern.decomposition.listed.source))
    )
