"""Sums over the observed pairs at one θ.

Every pair is first taken as having no edge: on a grid for large rectangles where that is faster,
and otherwise one by one. The edges are then corrected.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sbstats.numerics.edges import Array
from sbstats.numerics.interpolation import Levels
from sbstats.numerics.sums.blocks import SMALL_GROUP, PairBlock
from sbstats.numerics.sums.grid import Grid, grid_is_cheaper
from sbstats.numerics.sums.layout import Outcomes, PairLayout
from sbstats.numerics.sums.requests import Law, Product, Quantity, Request, Total, quantity_of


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
    levels: Levels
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
        if self.exactly or pairs <= SMALL_GROUP or not layout.has_large_groups or not layout.tiling:
            return False
        return grid_is_cheaper(layout.tiling, pairs, self.theta, self.levels)

    @cached_property
    def grid(self) -> Grid | None:
        """The pairs that are not visited."""
        tiling = self.layout.tiling if self.is_tiled else None
        if tiling is None:
            return None
        latest = self.outcomes.latest
        latest[:] = [Grid(tiling, self.theta, self.law, self.levels, *latest)]
        return latest[0]

    @property
    def fits_in_memory(self) -> bool:
        """Whether a value for each visited pair may be kept."""
        return self.is_tiled or self.outcomes.has_room_for(1)

    def blocks(self) -> Iterable[PairBlock]:
        """The pairs that are visited."""
        tiling = self.layout.tiling if self.is_tiled else None
        return tiling.lists if tiling else self.outcomes.blocks()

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
