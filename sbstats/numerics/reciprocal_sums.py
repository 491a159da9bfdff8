"""Sums of c_ij = f_ij f_ji over the pairs that were observed in both directions.

Without edges, c_ij is a function of α_i + β_j times one of α_j + β_i. For large rectangles the
nodes are therefore spread on a grid in the plane of (α, β), where the sum over all partners is
two small matrix products. Lists and edges are then corrected as in `PairSums`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from sbstats.numerics.edges import Array, Edges
from sbstats.numerics.interpolation import ORDER, SPACING, Axis, Levels, members
from sbstats.numerics.pairs import ObservedPairs
from sbstats.numerics.sums.blocks import BLOCK_PAIRS, PairBlock, list_blocks
from sbstats.numerics.sums.grid import column_batches, linked
from sbstats.numerics.sums.layout import PairLayout, Tiling
from sbstats.numerics.sums.pair_sums import PairSums
from sbstats.numerics.sums.requests import Quantity
from sbstats.numerics.two_directions import both_directions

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
    tiling = layout.tiling if pairs.is_tiled else None
    if tiling and tiling.sheets:
        _add_rectangles(totals, pairs, tiling, quantity)
    for block in tiling.lists if tiling else layout.blocks():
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

    def __init__(self, alpha: Array, beta: Array, sets: sparse.csr_array, levels: Levels) -> None:
        first = Axis.of_sets(alpha * SPACING / _COARSE, sets, levels)
        second = Axis(beta[members(sets)] * SPACING / _COARSE)
        self.points = [(axis.first + np.arange(axis.size)) * _COARSE for axis in (first, second)]
        self.shape = (sets.shape[1], len(levels.values), first.size, second.size)
        u, v = first.matrix, second.matrix
        weights = u.data.reshape(-1, ORDER, 1) * v.data.reshape(-1, 1, ORDER)
        places = u.indices.reshape(-1, ORDER, 1) * second.size + v.indices.reshape(-1, 1, ORDER)
        entries = (weights.ravel(), places.ravel(), u.indptr * ORDER)
        self.matrix = sparse.csr_array(entries, shape=(len(alpha), int(np.prod(self.shape))))


def _add_rectangles(totals: _Totals, pairs: PairSums, tiling: Tiling, quantity: Quantity) -> None:
    n, k, cover = pairs.layout.n, pairs.layout.k, tiling.cover
    alpha, beta, gamma = np.split(pairs.theta, [n, 2 * n])
    own, other = (_Plane(alpha, beta, s, pairs.levels) for s in (cover.senders, cover.receivers))
    levels = pairs.levels.values[:, None, None]
    there = np.add.outer(own.points[0], other.points[1])
    back = np.add.outer(other.points[0], own.points[1])
    tables = [
        [
            quantity.at(pairs.law(x + z @ gamma, levels), 0)
            for x, z in ((there, s.z[:k]), (back, s.z[k:]))
        ]
        for s in tiling.sheets
    ]

    def by_sheet(columns: Array) -> Iterator[Array]:
        """For each sheet, the sums over partners: (its senders, levels, columns, α, β)."""
        mass = (other.matrix.T @ columns).reshape(*other.shape, -1).transpose(0, 1, 4, 3, 2).copy()
        for sheet, (first, second) in zip(tiling.sheets, tables, strict=True):
            partners = (linked(sheet.links, mass[sheet.receivers]) @ second[:, None]).sum(axis=1)
            yield first[:, None] @ partners[:, None]

    def gathered(on_grids: Array) -> Array:
        return own.matrix @ on_grids.transpose(0, 1, 3, 4, 2).reshape(-1, on_grids.shape[2])

    def zeros(columns: int) -> Array:
        return np.zeros((*own.shape[:2], columns, *own.shape[2:]))

    mass, on_grids = own.matrix.sum(axis=0).reshape(zeros(1).shape), zeros(1 + 2 * k)
    for sheet, sums in zip(tiling.sheets, by_sheet(np.ones((n, 1))), strict=True):
        on_grids[sheet.senders] += sums * np.append(1, sheet.z)[:, None, None]
        totals.products += np.vdot(mass[sheet.senders], sums) * np.outer(sheet.z[:k], sheet.z[k:])
    found = gathered(on_grids)
    totals.plain += found[:, 0]
    totals.with_z += found[:, 1:]
    done = 0
    for columns in column_batches(totals.columns, own.matrix.shape[1] + other.matrix.shape[1]):
        on_grids = zeros(columns.shape[1])
        for sheet, sums in zip(tiling.sheets, by_sheet(columns), strict=True):
            on_grids[sheet.senders] += sums
        totals.with_columns[:, done : done + columns.shape[1]] += gathered(on_grids)
        done += columns.shape[1]
