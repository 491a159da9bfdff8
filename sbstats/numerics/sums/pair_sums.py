"""Sums over the observed pairs at one θ.

Every pair is first taken as having no edge: on a grid for large rectangles where that is faster,
and otherwise one by one. The edges are then corrected.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from sbstats.numerics.pairs import Array, Edges, ObservedPairs
from sbstats.numerics.sums.blocks import BLOCK_PAIRS, SMALL_GROUP, PairBlock, list_blocks
from sbstats.numerics.sums.grid import (
    ORDER,
    SPACING,
    Axis,
    DistinctValues,
    Grid,
    Law,
    Product,
    Quantity,
    Request,
    Total,
    column_batches,
    grid_is_cheaper,
    linked,
    members,
    quantity_of,
)
from sbstats.numerics.sums.layout import Outcomes, PairLayout, PatternDesign, both_directions


@dataclass(frozen=True, eq=False)
class PairSums:
    """The observed pairs under a law, ready to be summed.

    Attributes
    ----------
    levels
        The law's parameter for each sender.
    exactly
        Whether to visit every pair even where a grid would be faster.
    """

    outcomes: Outcomes
    theta: Array
    law: Law
    levels: DistinctValues
    exactly: bool = False
    _ready: dict[Quantity, list[Array]] = field(default_factory=dict, init=False, repr=False)

    @property
    def layout(self) -> PairLayout:
        """The observed pairs."""
        return self.outcomes.layout

    @cached_property
    def is_tiled(self) -> bool:
        """Whether the sums go by rectangles and lists, not by all blocks."""
        layout, pairs = self.layout, self.layout.observed.count
        if (
            self.exactly
            or pairs <= SMALL_GROUP
            or not layout.has_large_groups
            or not layout.by_pattern
        ):
            return False
        return grid_is_cheaper(layout.by_pattern, pairs, self.theta, self.levels)

    @cached_property
    def grid(self) -> Grid | None:
        """The pairs that are not visited."""
        by_pattern = self.layout.by_pattern if self.is_tiled else None
        if by_pattern is None:
            return None
        latest = self.outcomes.latest
        latest[:] = [Grid(by_pattern, self.theta, self.law, self.levels, *latest)]
        return latest[0]

    @property
    def fits_in_memory(self) -> bool:
        """Whether a value for each visited pair may be kept."""
        return self.is_tiled or self.outcomes.has_room_for(1)

    def blocks(self) -> Iterable[PairBlock]:
        """The pairs that are visited."""
        by_pattern = self.layout.by_pattern if self.is_tiled else None
        return by_pattern.lists if by_pattern else self.outcomes.blocks()

    def law_of(self, block: PairBlock) -> Any:
        """The law of some pairs."""
        own = self.levels.of_senders(block.source)
        return self.law(block.linear(self.theta, self.layout.n), own)

    def visit(
        self, quantities: Iterable[Quantity], next_up: Quantity | None = None, rows: bool = True
    ) -> Iterator[tuple[PairBlock, dict[Quantity, Array]]]:
        """Each block with what its pairs add to the quantities, apart from the grid's share.

        The values of `next_up` are worked out along the way, and serve the next visit.
        Without `rows`, the large groups that are not on the grid are passed over.
        """
        quantities, ready = list(dict.fromkeys(quantities)), dict(self._ready)
        self._ready.clear()
        kept = []
        for place, block in enumerate(self.blocks()):
            if block.is_rows and not rows:
                continue
            if all(quantity in ready for quantity in quantities):
                yield block, {q: ready[q][place] for q in quantities}
                continue
            law = self.law_of(block)
            yield block, {q: block.counted(q.at(law, 0)) for q in quantities}
            if next_up and self.fits_in_memory:
                kept.append(block.counted(next_up.at(law, 0)))
        if next_up and kept:
            self._ready[next_up] = kept
        quantities = [quantity for quantity in quantities if quantity.own]
        for sign, block in self.outcomes.edge_blocks if quantities else ():
            law = self.law_of(block)
            yield block, {q: block.counted(q.change(law, sign)) for q in quantities}

    def sums(self, *requests: Request, next_up: Quantity | None = None) -> list[Array]:
        """Answer all requests in one pass. A bare quantity f asks for ``Xᵀ f``."""
        n, size = self.layout.n, len(self.theta)
        results = [np.zeros(() if isinstance(r, Total) else size) for r in requests]
        if self.grid:
            self.grid.add_to(results, requests)
        for block, values in self.visit(map(quantity_of, requests), next_up):
            for result, request in zip(results, requests, strict=True):
                if (f := values.get(quantity_of(request))) is None:
                    continue
                if isinstance(request, Total):
                    result += f.sum()
                elif isinstance(request, Product):
                    block.add_to(result, f * block.linear(request.weights, n), n)
                else:
                    block.add_to(result, f, n)
        return results

    def border(self, quantity: Quantity) -> tuple[Array, Array]:
        """``Xᵀ f``, and the covariates' columns of ``Xᵀ diag(f) X``."""
        units = np.eye(self.layout.k, len(self.theta), 2 * self.layout.n)
        plain, *columns = self.sums(quantity, *(Product(quantity, unit) for unit in units))
        return plain, np.reshape(columns, units.shape).T

    def gram(self, quantity: Quantity) -> Array:
        """The full matrix ``Xᵀ diag(f) X``, of shape (2n + k, 2n + k)."""
        n, (diagonal, border) = self.layout.n, self.border(quantity)
        gram, f = np.diag(diagonal), PairMatrix(self, quantity).dense()
        gram[:n, n : 2 * n], gram[n : 2 * n, :n] = f, f.T
        gram[2 * n :], gram[:, 2 * n :] = border.T, border
        return gram


class PairMatrix:
    """The n × n matrix of a quantity, with 0 for a pair that was not observed."""

    def __init__(self, pairs: PairSums, quantity: Quantity) -> None:
        self._pairs, self._quantity, self._n = pairs, quantity, pairs.layout.n
        lists: list[tuple[Array, ...]] = [(np.empty(0), *np.empty((2, 0), dtype=np.int32))]
        self._rows: list[tuple[Array, Array, Array]] | None = [] if pairs.fits_in_memory else None
        # Rows that cannot be kept are worked out when they are needed.
        for block, values in pairs.visit([quantity], rows=self._rows is not None):
            if not block.is_rows:
                ends = (
                    np.broadcast_to(x, block.shape).astype(np.int32).ravel()
                    for x in (block.source, block.target)
                )
                lists.append((values[quantity].ravel(), *ends))
            elif self._rows is not None:
                self._rows.append((block.source[:, 0], block.target, values[quantity]))
        entries, source, target = map(np.concatenate, zip(*lists, strict=True))
        self._listed = sparse.csr_array((entries, (source, target)), shape=(self._n, self._n))

    def _row_blocks(self) -> Iterable[tuple[Array, Array, Array]]:
        if self._rows is not None:
            return self._rows
        pairs, quantity = self._pairs, self._quantity
        return (
            (block.source[:, 0], block.target, block.counted(quantity.at(pairs.law_of(block), 0)))
            for block in pairs.blocks()
            if block.is_rows
        )

    def times(self, right: Array | None, left: Array | None = None) -> Array:
        """The matrix times `right`, above its transpose times `left`. Either may be None."""
        sides = [(turned, x) for turned, x in ((False, right), (True, left)) if x is not None]
        found = [(self._listed.T if turned else self._listed) @ x for turned, x in sides]
        for result, (turned, x) in zip(found, sides, strict=True):
            if self._pairs.grid:
                result += self._pairs.grid.times(self._quantity, x, turned)
        for senders, receivers, f in self._row_blocks():
            receivers = slice(None) if len(receivers) == self._n else receivers  # type: ignore[assignment]
            for result, (turned, x) in zip(found, sides, strict=True):
                if turned:
                    result[receivers] += f.T @ x[senders]
                else:
                    result[senders] += f @ x[receivers]
        return found[0] if len(found) == 1 else np.vstack(found)

    def across(self, columns: Array) -> Array:
        """The statuses' block of ``Xᵀ diag(f) X``, less its diagonal, times (2n, columns)."""
        return self.times(columns[self._n :], columns[: self._n])

    def dense(self) -> Array:
        """The matrix itself."""
        matrix = self._listed.toarray()
        if self._pairs.grid:
            matrix += self._pairs.grid.times(self._quantity, np.eye(self._n), False)
        for senders, receivers, f in self._row_blocks():
            matrix[np.ix_(senders, receivers)] += f
        return matrix


# --------------------------------------------------------------------------------------------------
# Sums of c_ij = f_ij f_ji over the pairs that were observed in both directions.
#
# Without edges, c_ij is a function of α_i + β_j times one of α_j + β_i. For large rectangles the
# nodes are therefore spread on a grid in the plane of (α, β), where the sum over all partners is
# two small matrix products. Lists and edges are then corrected as in `PairSums`.

# Each term is then good to about 1e-6.
_COARSE = 0.2


@dataclass
class _Totals:
    """By sender, Σ_j c_ij times 1, z_ij, z_ji and row j of `columns`; and Σ c_ij z_ij z_jiᵀ."""

    columns: Array
    plain: Array
    with_z: Array
    with_columns: Array
    products: Array

    def add_block(self, block: PairBlock, c: Array) -> None:
        senders, sums = block.by_sender(c)
        self.plain[senders] += sums
        self.with_columns[senders] += block.times(c, self.columns)
        if block.z is not None:
            k = len(self.products)
            for column, z in enumerate(block.z):
                weighted = c * z.reshape(c.shape)
                self.with_z[senders, column] += block.by_sender(weighted)[1]
                if column < k:
                    self.products[column] += block.z[k:] @ weighted.ravel()


def reciprocal_sums(
    pairs: PairSums, mutual: ObservedPairs, quantity: Quantity, directions: Array
) -> tuple[Array, Array]:
    """Σ_j c_ij for each node; and Σ c_ij (x_ijᵀ B)ᵀ (x_jiᵀ B) for `directions` B, (2n + k, some).

    x_ij is the row of the design for the pair (i, j).
    """
    edges = pairs.outcomes.edges
    # A block with both directions takes much memory, which should stay below that of the edges.
    size = min(max(len(edges) // 16, BLOCK_PAIRS // 8), BLOCK_PAIRS)
    n, k, layout = edges.n, pairs.layout.k, both_directions(pairs.layout, mutual, size)
    a, b, g = np.split(directions, [n, 2 * n])
    shapes = [(n,), (n, 2 * k), (n, 2 * a.shape[1]), (k, k)]
    totals = _Totals(np.hstack([a, b]), *(np.zeros(shape) for shape in shapes))
    by_pattern = layout.by_pattern if pairs.is_tiled else None
    if by_pattern and by_pattern.sheets:
        _add_rectangles(totals, pairs, by_pattern, quantity)
    for block in by_pattern.lists if by_pattern else layout.blocks():
        there, back = (quantity.at(law, 0) for law in _laws(pairs, block))
        totals.add_block(block, block.counted(there * back))
    for signs, block in _with_edges(layout, edges):
        actual = without = np.ones(block.shape)
        for law, y in zip(_laws(pairs, block), signs, strict=True):
            none = quantity.at(law, 0)
            actual, without = actual * (quantity.at(law, y) if y else none), without * none
        totals.add_block(block, block.counted(actual - without))
    (with_a, with_b), (with_own, with_other) = (
        np.hsplit(x, 2) for x in (totals.with_columns, totals.with_z)
    )
    half = (a.T * totals.plain) @ b + (a.T @ with_other + b.T @ with_own) @ g
    return totals.plain, half + half.T + a.T @ with_a + b.T @ with_b + g.T @ totals.products @ g


def _with_edges(layout: PairLayout, edges: Edges) -> Iterator[tuple[tuple[int, int], PairBlock]]:
    """The pairs that have an edge in either direction, by the signs of (i, j) and of (j, i)."""
    small = np.int32 if 2 * len(edges) < 2**31 else np.int64
    entries = (edges.sign, edges.target.astype(small), edges.starts.astype(small))
    both = sparse.csr_array(entries, shape=(edges.n, edges.n))
    both = sparse.coo_array(both + 3 * both.T.tocsr())
    for there, back in product((-1, 0, 1), repeat=2):
        chosen = both.data == there + 3 * back
        source, target = both.row[chosen], both.col[chosen]
        for piece in list_blocks(source, target, size=layout.block_size):
            i, j = piece.source.astype(np.int64), piece.target.astype(np.int64)
            is_mutual = layout.observed.contains(i, j)
            for block in layout.filled(list_blocks(i[is_mutual], j[is_mutual])):
                yield (there, back), block


def _laws(pairs: PairSums, block: PairBlock) -> Iterator[object]:
    """The law of each pair, and then that of its reverse."""
    n = pairs.layout.n
    alpha, beta, gamma = np.split(pairs.theta, [n, 2 * n])
    there, back = (0.0, 0.0)
    if block.z is not None:
        there, back = (gamma @ block.z.reshape(2, len(gamma), -1)).reshape(2, *block.shape)
    for i, j, offset in ((block.source, block.target, there), (block.target, block.source, back)):
        yield pairs.law(alpha[i] + beta[j] + offset, pairs.levels.of_senders(i))


class _Plane:
    """Nodes interpolated in the plane of (α, β), with a grid for each set and each level."""

    def __init__(
        self, alpha: Array, beta: Array, sets: sparse.csr_array, levels: DistinctValues
    ) -> None:
        first = Axis.of_sets(alpha * SPACING / _COARSE, sets, levels)
        second = Axis(beta[members(sets)] * SPACING / _COARSE)
        self.points = [(axis.first + np.arange(axis.size)) * _COARSE for axis in (first, second)]
        self.shape = (sets.shape[1], len(levels.values), first.size, second.size)
        u, v = first.matrix, second.matrix
        weights = u.data.reshape(-1, ORDER, 1) * v.data.reshape(-1, 1, ORDER)
        places = u.indices.reshape(-1, ORDER, 1) * second.size + v.indices.reshape(-1, 1, ORDER)
        entries = (weights.ravel(), places.ravel(), u.indptr * ORDER)
        self.matrix = sparse.csr_array(entries, shape=(len(alpha), int(np.prod(self.shape))))


def _add_rectangles(
    totals: _Totals, pairs: PairSums, by_pattern: PatternDesign, quantity: Quantity
) -> None:
    n, k, decomposition = pairs.layout.n, pairs.layout.k, by_pattern.decomposition
    alpha, beta, gamma = np.split(pairs.theta, [n, 2 * n])
    own, other = (
        _Plane(alpha, beta, s, pairs.levels)
        for s in (decomposition.senders, decomposition.receivers)
    )
    levels = pairs.levels.values[:, None, None]
    there = np.add.outer(own.points[0], other.points[1])
    back = np.add.outer(other.points[0], own.points[1])
    tables = [
        [
            quantity.at(pairs.law(x + z @ gamma, levels), 0)
            for x, z in ((there, s.z[:k]), (back, s.z[k:]))
        ]
        for s in by_pattern.sheets
    ]

    def by_sheet(columns: Array) -> Iterator[Array]:
        """For each sheet, the sums over partners: (its senders, levels, columns, α, β)."""
        mass = (other.matrix.T @ columns).reshape(*other.shape, -1).transpose(0, 1, 4, 3, 2).copy()
        for sheet, (first, second) in zip(by_pattern.sheets, tables, strict=True):
            partners = (linked(sheet.links, mass[sheet.receivers]) @ second[:, None]).sum(axis=1)
            yield first[:, None] @ partners[:, None]

    def gathered(on_grids: Array) -> Array:
        return own.matrix @ on_grids.transpose(0, 1, 3, 4, 2).reshape(-1, on_grids.shape[2])

    def zeros(columns: int) -> Array:
        return np.zeros((*own.shape[:2], columns, *own.shape[2:]))

    mass, on_grids = own.matrix.sum(axis=0).reshape(zeros(1).shape), zeros(1 + 2 * k)
    for sheet, sums in zip(by_pattern.sheets, by_sheet(np.ones((n, 1))), strict=True):
        on_grids[sheet.senders] += sums * np.append(1, sheet.z)[:, None, None]
        totals.products += np.vdot(mass[sheet.senders], sums) * np.outer(sheet.z[:k], sheet.z[k:])
    found = gathered(on_grids)
    totals.plain += found[:, 0]
    totals.with_z += found[:, 1:]
    done = 0
    for columns in column_batches(totals.columns, own.matrix.shape[1] + other.matrix.shape[1]):
        on_grids = zeros(columns.shape[1])
        for sheet, sums in zip(by_pattern.sheets, by_sheet(columns), strict=True):
            on_grids[sheet.senders] += sums
        totals.with_columns[:, done : done + columns.shape[1]] += gathered(on_grids)
        done += columns.shape[1]
