"""A formula on all observed pairs, as the β layer needs it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sbstats._state import State
from sbstats.errors import EstimationError, FormulaError, LimitError, first_few, show
from sbstats.formula.coding import FormulaColumns, PairData, ToPairs, on_pairs, restored_columns
from sbstats.formula.learnt import outlives_rows
from sbstats.formula.variables import (
    SparseMatrix,
)
from sbstats.network.contents import NetworkData
from sbstats.numerics.pairs import Array, Edges, ObservedPairs, distinct, pair_ends, pair_keys
from sbstats.numerics.solvers import conjugate_gradients
from sbstats.numerics.sums.blocks import PairBlock, blocks_of, list_blocks
from sbstats.numerics.sums.grid import DistinctValues, Product, Quantity
from sbstats.numerics.sums.layout import (
    CovariatePatterns,
    Decomposition,
    Outcomes,
    PairLayout,
    PatternDesign,
    both_directions,
)
from sbstats.numerics.sums.pair_sums import PairSums
from sbstats.report.remedies import Message, Option, Tool

# --------------------------------------------------------------------------------------------------
# The columns of a formula on all observed pairs, by covariate pattern wherever that can be.

#: All pairs of 10,000 nodes. A fit that visits so many takes several minutes.
MAX_VISITED = 10_000 * 9_999
_FEW_PAIRS = 10_000
_FINGERPRINT_PAIRS = 1 << 17


class PairColumns(FormulaColumns):
    """A formula that patsy codes on the `observed` pairs.

    If it `is_restored` from a file with a `saved` fingerprint, it refuses to give other values
    than it gave then. Files of format 1 have no fingerprint.
    """

    def __init__(
        self,
        plain: FormulaColumns,
        observed: ObservedPairs,
        saved: Array | None = None,
        is_restored: bool = False,
    ) -> None:
        super().__init__(*plain.arguments)
        self._plain, self.observed, self._saved = plain, observed, saved
        self._is_restored = is_restored

    def __reduce__(self) -> tuple[object, ...]:
        return PairColumns, (self._plain, self.observed, self._saved, self._is_restored)

    @property
    def k(self) -> int:
        """The number of columns."""
        return len(self.names)

    def bringing(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        _ = self._is_unchanged
        return super().bringing(frame, source, target)

    def with_changed_data(self, change: Callable[[PairData], None]) -> Self:
        _ = self._is_unchanged, self._decomposition
        return super().with_changed_data(change)

    def values(self, block: PairBlock) -> Array:
        """The covariates of a block, with shape (k, pairs)."""
        _ = self._is_unchanged
        return self._evaluated(self._on(block))

    def finite_rows(self, source: Array, target: Array) -> Array:
        _ = self._is_unchanged
        return super().finite_rows(source, target)

    def _all_pairs(self) -> Iterator[PairData]:
        # Stateful transforms count every pair. Otherwise patsy only looks for the levels.
        if self._stateless is not None and self._decomposition:
            yield from (data for _, data in self._by_pattern(self._decomposition))
            return
        check_size(self.observed)
        for block in blocks_of(self.observed):
            yield self.data_of(*block.listed())

    @cached_property
    def _patterns(self) -> CovariatePatterns | None:
        """Found by watching what the terms pass to same(), absdiff(), sender() and receiver()."""
        matrices = [x for x in self.dyads.values() if isinstance(x, SparseMatrix)]
        if self.observed.count <= _FEW_PAIRS or len(matrices) < len(self.dyads):
            return None
        calls = []

        def watched(function: str, values: Array, pairs: PairBlock) -> Array:
            calls.append((function, values))
            return on_pairs(function, values, pairs)

        self._run_factors(self._on(next(blocks_of(self.observed)), watched))
        return covariate_patterns(self.n, calls, matrices)

    @cached_property
    def _decomposition(self) -> Decomposition | None:
        return None if self._patterns is None else Decomposition.of(self.observed, self._patterns)

    def _by_pattern(self, decomposition: Decomposition) -> Iterator[tuple[Array, PairData]]:
        """The patterns that occur, with a stand-in for a pair of each."""
        patterns, occurring = decomposition.patterns, np.flatnonzero(decomposition.counts)
        ordinary, special = np.split(occurring, [np.searchsorted(occurring, patterns.ordinary)])
        if len(ordinary):
            pairs, to_pairs = representatives(patterns, ordinary), pretending(patterns, ordinary)
            zeros = {name: matrix.emptied() for name, matrix in self.dyads.items()}  # type: ignore[union-attr]
            yield (
                ordinary,
                PairData(self.attributes, zeros, self.nodes, pairs, to_pairs, None, self._days),
            )
        if len(special):
            yield (
                special,
                self.data_of(*pair_ends(self.n, patterns.special[special - patterns.ordinary])),
            )

    def by_pattern(self, observed: ObservedPairs) -> PatternDesign | None:
        """The pairs by pattern, if the terms depend on categories and on sparse matrices only."""
        _ = self._is_unchanged
        if self._decomposition is None:
            return None
        decomposition = (
            self._decomposition
            if observed is self.observed
            else Decomposition.of(observed, self._patterns)
        )
        z = np.empty((self.k, len(decomposition.counts)))
        for patterns, data in self._by_pattern(decomposition):
            z[:, patterns] = self._evaluated(data)
        # What is added for a pattern that never occurs is taken off again, so any value will do.
        z[:, decomposition.counts == 0] = z[:, [decomposition.counts.argmax()]]
        return PatternDesign(decomposition, z)

    def _sampled_pairs(self) -> Iterator[tuple[Array, Array]]:
        sparse = [x.keys for x in self.dyads.values() if isinstance(x, SparseMatrix)]
        keys = np.concatenate([_sample(self.observed), *sparse])
        keys = keys[self.observed.contains(*pair_ends(self.n, keys))]
        return (pair_ends(self.n, x) for x in np.array_split(keys, len(keys) // _FEW_PAIRS + 1))

    def sample(self) -> tuple[Array, Array]:
        """All pairs, or many that reach every node."""
        source, target = map(np.concatenate, zip(*self._sampled_pairs(), strict=True))
        return source, target

    def telling_pairs(self) -> Iterator[tuple[Array, Array]]:
        """All pairs; or, for terms of categories, a large sample that reaches every node."""
        if self._patterns is None:
            return (block.listed() for block in blocks_of(self.observed))
        return self._sampled_pairs()

    @cached_property
    def _fingerprint(self) -> Array:
        """For each column, a few weighted sums that almost any change of its values would move."""
        sums = np.zeros((3, self.k))
        for source, target in self._sampled_pairs():
            z, keys = self.rows(source, target), pair_keys(self.n, source, target)
            sums += [np.abs(z).sum(axis=1), z @ np.sin(keys), z @ np.cos(keys)]
        return sums

    @cached_property
    def _is_unchanged(self) -> bool:
        if self._saved is None:
            return True
        changed = self.names
        if self._saved.shape == self._fingerprint.shape:
            is_same = np.abs(self._fingerprint - self._saved) <= 1e-10 * self._saved[0]
            changed = [name for name, same in zip(changed, is_same.all(0), strict=True) if not same]
        if changed:
            raise FormulaError(
                f"The saved formula gives other values for {first_few(changed)} than when it was "
                "fitted. A function in it has changed. Define it as it was and load the results "
                "again, or fit the model again."
            )
        return True

    def state(self) -> State:
        """Plain data for `restore`."""
        return super().state() | {
            "fingerprint": self._saved if self._is_restored else self._fingerprint
        }

    @classmethod
    def restore(cls, state: State, nodes: pd.Index, observed: ObservedPairs) -> "PairColumns":
        """The inverse of `state`. The formula does not run until its covariates are needed."""
        return cls(restored_columns(state, nodes), observed, state["fingerprint"], is_restored=True)


def check_size(observed: ObservedPairs) -> None:
    """Refuse to visit too many pairs."""
    if observed.count > MAX_VISITED:
        raise LimitError(
            Message(
                f"This formula needs a visit to each of the {observed.count:,} observed "
                "pairs, and that is limited to as many as there are among 10,000 nodes. Terms "
                "of categories, such as same(team), have no limit, as long as they need no "
                "center() or the like. Cut numbers into a few bands, or use ",
                Tool("trim()"),
                ".",
            )
        )


def _sample(observed: ObservedPairs) -> Array:
    """The keys of all pairs, or of some that reach every node. Saved files depend on the choice."""
    if observed.listed is not None or observed.count <= _FINGERPRINT_PAIRS:
        return observed.keys()
    n = observed.n
    keys: list[Array] = []
    turns = np.arange(max(2, _FINGERPRINT_PAIRS // (2 * n)))[:, None]
    for own, other in ((observed.sends, observed.receives), (observed.receives, observed.sends)):
        order = np.argsort(other, kind="stable")
        first, last = (np.searchsorted(other[order], own, side) for side in ("left", "right"))
        node = np.flatnonzero((own >= 0) & (last > first))
        partner = order[first[node] + (7919 * node + 104_729 * turns) % (last - first)[node]]
        keys.append(pair_keys(n, *((partner, node) if keys else (node, partner))).ravel())
    return np.concatenate(keys)


# --------------------------------------------------------------------------------------------------
# Telling when a formula depends on categories only, so that its pairs are of a few patterns.

#: The most combinations of attributes that the nodes may have, apart from the matches.
MAX_CELLS = 128
# Beyond this many cells, same(x) is cheaper as a match. Each match triples the rectangles.
_FEW_CELLS = 32
_MAX_MATCHES = 3
_MAX_SPECIAL = 5_000_000


def covariate_patterns(
    n: int, calls: Sequence[tuple[str, Array]], matrices: Sequence[SparseMatrix]
) -> CovariatePatterns | None:
    """The covariate patterns, from each function of nodes with the values that it was called on."""
    cell, compared = np.zeros(n, dtype=np.intp), {}
    for function, values in calls:
        if function == "same":
            compared[values.tobytes()] = values
            values = values < 0
        for column in np.asarray(values).reshape(n, -1).T:
            cell = _crossed(cell, column)
    by_size, matches = sorted(compared.values(), key=np.max), []
    for place, codes in enumerate(by_size):
        finer = _crossed(cell, codes)
        if finer.max() < _FEW_CELLS or len(by_size) - place > _MAX_MATCHES:
            cell = finer
        elif finer.max() > cell.max():
            matches.append(codes)
    special = distinct(np.concatenate([np.empty(0, np.int64), *(x.keys for x in matrices)]))
    if cell.max() >= MAX_CELLS or len(special) > _MAX_SPECIAL:
        return None
    return CovariatePatterns(cell, tuple(codes + 1 for codes in matches), special)


def _crossed(cell: Array, values: Array) -> Array:
    codes = pd.factorize(values)[0] + 1
    return pd.factorize(cell * (codes.max() + 1) + codes)[0]


def representatives(patterns: CovariatePatterns, chosen: Array) -> PairBlock:
    """For each of some ordinary patterns, a node from the sender's and from the receiver's cell."""
    _, sender, receiver = np.unravel_index(chosen, patterns.shape)
    first = np.unique(patterns.cell, return_index=True)[1]
    last = len(patterns.cell) - 1 - np.unique(patterns.cell[::-1], return_index=True)[1]
    return PairBlock(first[sender], last[receiver])


def pretending(patterns: CovariatePatterns, chosen: Array) -> ToPairs:
    """The functions of nodes on `representatives`, with each match as the patterns have it."""
    matched = np.unravel_index(chosen, patterns.shape)[0]

    def to_pairs(function: str, values: Array, pairs: PairBlock) -> Array:
        for bit, codes in enumerate(patterns.matches if function == "same" else ()):
            if np.array_equal(codes, values + 1):
                return (matched >> bit & 1).astype(float)
        return on_pairs(function, values, pairs)

    return to_pairs


# --------------------------------------------------------------------------------------------------
# What the statuses leave of a formula's covariates, and whether that is enough to estimate.

_ONE = Quantity(lambda law: 1.0)


class _NoLaw(NamedTuple):
    shape: tuple[int, ...]


class Absorption:
    """The least-squares regression of each covariate on sender and receiver indicators."""

    def __init__(self, layout: PairLayout, names: tuple[str, ...]) -> None:
        self.layout, self.names = layout, names

    def _sums(self) -> PairSums:
        n, k = self.layout.n, self.layout.k
        theta, levels = np.zeros(2 * n + k), DistinctValues.of(np.zeros(n))
        outcomes = Outcomes(self.layout, Edges(n, *np.empty((3, 0))))
        return PairSums(outcomes, theta, lambda x, _: _NoLaw(x.shape), levels)

    @cached_property
    def absorbed(self) -> Array:
        """The coefficients, with shape (2n, k)."""
        two_way, (counts, border) = self.layout.two_way, self._sums().border(_ONE)
        counts = np.maximum(np.rint(counts[: 2 * self.layout.n]), 1)
        sums, squares = np.split(border, [len(counts)])
        try:
            return conjugate_gradients(
                lambda columns: counts[:, None] * columns + two_way.partners(columns),
                lambda columns: two_way.solve(counts, columns),
                sums,
                enough=1e-24 * squares.diagonal(),
            )
        except np.linalg.LinAlgError:
            raise FormulaError(
                "The observed pairs hang together too loosely to tell the terms from the "
                "statuses. Fit the well-connected groups one at a time."
            ) from None

    @cached_property
    def spread(self) -> Array:
        """The standard deviation of each residual. It raises if a term is not identified."""
        weights, count = (
            np.vstack([-self.absorbed, np.eye(self.layout.k)]),
            self.layout.observed.count,
        )
        sums = self._sums().sums(*(Product(_ONE, column) for column in weights.T.copy()))
        gram = np.array(sums) @ weights / count
        self._check_rank(
            (gram + gram.T) / 2, self.layout.observed.counts @ self.absorbed**2 / (2 * count)
        )
        return np.sqrt(gram.diagonal())

    def _check_rank(self, gram: Array, absorbed_square: Array) -> None:
        names = np.array(self.names, dtype=object)
        if (gone := gram.diagonal() <= 1e-13 * absorbed_square).any():
            where = "" if self.layout.observed.is_complete else " on the observed pairs"
            raise FormulaError(
                f"The statuses absorb {first_few(names[gone])}: a term that is constant{where}, or "
                "a sum of a sender's and a receiver's value, cannot be told from them. Use it in "
                "an interaction only, such as sender(x):same(g), or use compare_groups."
            )
        if (swamped := gram.diagonal() < 1e-8 * absorbed_square).any():
            raise FormulaError(
                f"The statuses absorb all but a ten-thousandth of {first_few(names[swamped])}, "
                "which leaves too few digits. Centre its variables, as in sender(center(year))."
            )
        scale = np.sqrt(gram.diagonal())
        strengths, directions = np.linalg.eigh(gram / np.outer(scale, scale))
        if strengths[0] < 1e-10:
            tied = np.abs(directions[:, 0]) > 1e-4
            raise FormulaError(
                f"The terms {first_few(names[tied], 8)} are collinear, given the statuses. Drop "
                "one."
            )


# --------------------------------------------------------------------------------------------------
# A formula's covariates as the solvers need them, checked against the statuses and the edges.


class SeparationError(FormulaError, EstimationError):
    """A covariate tells the positive edges from all other pairs."""


class PairDesign:
    """The columns of a formula, on the observed pairs and the edges of one network."""

    def __init__(
        self,
        columns: PairColumns,
        terms: dict[str, list[str]],
        edges: Edges,
        absorption: Absorption,
    ) -> None:
        self.columns, self.terms, self._edges = columns, terms, edges
        self.absorption, self.layout = absorption, absorption.layout
        self.names, self.k = absorption.names, len(absorption.names)

    @classmethod
    def of(
        cls,
        columns: PairColumns,
        terms: dict[str, list[str]],
        edges: Edges,
        observed: ObservedPairs,
    ) -> "PairDesign":
        """A design for which nothing is worked out yet."""
        names = tuple(name for names in terms.values() for name in names)
        return cls(columns, terms, edges, Absorption(PairLayout(observed, columns), names))

    def on(self, edges: Edges, observed: ObservedPairs) -> "PairDesign":
        """The same covariates for other data. What does not depend on the edges is shared.

        Other pairs keep the coding of the first, so that the coefficients mean the same.
        """
        if observed is self.layout.observed:
            is_same = edges is self._edges
            return self if is_same else PairDesign(self.columns, self.terms, edges, self.absorption)
        design = PairDesign.of(self.columns, self.terms, edges, observed)
        design.check_values()
        return design

    def without_pairs(self, edges: Edges, observed: ObservedPairs) -> "PairDesign":
        """The design for the same pairs as `withheld`, and with no value of any single pair."""
        columns = self.columns
        is_plain = observed is columns.observed and outlives_rows(columns.variables, functions=True)
        if not is_plain or columns.dyads:
            columns = PairColumns(columns.without_pairs(), observed, is_restored=True)
        return PairDesign.of(columns, self.terms, edges, observed)

    def bringing(self, frame: pd.DataFrame, source: Array, target: Array) -> "PairDesign":
        """The design for the pairs of a frame, whose own columns stand for the dyads."""
        columns = self.columns.bringing(frame, source, target)
        return PairDesign(columns, self.terms, self._edges, self.absorption)

    def rows(self, source: Array, target: Array) -> Array:
        """The covariates of the given pairs, with shape (k, pairs)."""
        return self.columns.finite_rows(source, target)

    def check(self, directed: bool) -> None:
        """Raise if a term is unusable, absorbed, collinear with others or separates the data."""
        self.check_values()
        self._check_pairwise()
        if not directed:
            self._check_symmetric()
        _ = self.absorption.spread, self.positive_sums

    def check_values(self) -> None:
        """Raise unless every observed pair has finite covariates, and can be reached in time."""
        by_pattern = self.layout.by_pattern
        if by_pattern is None:
            check_size(self.layout.observed)
            for block in self.layout.blocks():
                self._refuse_missing(block, block.z, "from {} to {}")
            return
        patterns, ordinary = (
            by_pattern.decomposition.patterns,
            np.arange(by_pattern.decomposition.patterns.ordinary),
        )
        z = np.where(by_pattern.decomposition.counts > 0, by_pattern.z, 0)
        special = PairBlock(*pair_ends(self.layout.n, patterns.special))
        self._refuse_missing(special, z[:, patterns.ordinary :], "from {} to {}")
        like = "from nodes like {} to nodes like {}"
        self._refuse_missing(representatives(patterns, ordinary), z[:, ordinary], like)

    def _refuse_missing(self, block: PairBlock, z: Any, where: str) -> None:
        if not np.isfinite(z).all():
            column, place = np.argwhere(~np.isfinite(z))[0]
            ends = (self.columns.nodes[block.flat(x)[place]] for x in (block.source, block.target))
            pair = where.format(*map(show, ends))
            raise FormulaError(f"The term {self.names[column]} is missing or infinite {pair}.")

    def _check_pairwise(self) -> None:
        source, target = next(blocks_of(self.layout.observed)).listed()
        z, by_pattern = self.rows(source, target), self.layout.by_pattern
        others = [self.columns.rows(source[:2], target[:2])]
        others += (
            [by_pattern.z[:, by_pattern.decomposition.patterns.of(source, target)]]
            if by_pattern
            else []
        )
        for other in others:
            differs = ~np.isclose(other, z[:, : other.shape[1]], rtol=1e-9, atol=1e-12).all(axis=1)
            if differs.any():
                raise FormulaError(
                    f"The term {self.names[differs.argmax()]} changes with the other pairs that "
                    "are evaluated with it. Use a stateful transform such as center() or "
                    "standardize()."
                )

    def _check_symmetric(self) -> None:
        for z, _ in both_directions(self.layout, self.layout.observed).distinct_values():
            differs = ~np.isclose(z[: self.k], z[self.k :], rtol=1e-9, atol=1e-12).all(axis=1)
            if differs.any():
                raise FormulaError(
                    Message(
                        f"The term {first_few(np.array(self.names, dtype=object)[differs])} is "
                        "not symmetric: it differs between (i, j) and (j, i), which are one pair "
                        "with ",
                        Option("directed", False),
                        ". Use same(), absdiff(), a symmetric matrix, or a product such as "
                        "I(sender(x) * receiver(x)).",
                    )
                )

    @cached_property
    def positive_sums(self) -> Array:
        """The sum of each covariate over the positive edges. It raises if one separates them."""
        positive = self._edges.positive
        blocks = list_blocks(positive.source, positive.target)
        z = np.hstack([np.empty((self.k, 0)), *map(self.columns.values, blocks)])
        margin = 1e-12 * np.abs(z).max(axis=1, initial=0, keepdims=True)
        low = z.min(axis=1, initial=np.inf, keepdims=True) + margin
        high = z.max(axis=1, initial=-np.inf, keepdims=True) - margin
        # How many other pairs lie above the least of the positive edges, and below the greatest.
        others = -np.array([(z > low).sum(axis=1), (z < high).sum(axis=1)], dtype=float)
        for values, counts in self.layout.distinct_values():
            others += [(values > low) @ counts, (values < high) @ counts]
            if (others > 0).all():
                break
        if (separates := (others <= 0).any(axis=0)).any():
            raise SeparationError(
                f"The term {first_few(np.array(self.names, dtype=object)[separates])} separates "
                "the data: the positive edges all lie on one side of some value, and all other "
                "pairs on the other. Its coefficient is infinite; drop it or merge categories."
            )
        return z.sum(axis=1)

    def differs_from(self, other: "PairDesign") -> list[str]:
        """The columns whose namesakes in `other`, on the same nodes, have other values."""
        columns = [other.names.index(name) for name in self.names]
        position = other.columns.nodes.get_indexer(self.columns.nodes)
        differs, limit = np.zeros(self.k, dtype=bool), 1e-8 * self.absorption.spread[:, None]
        for source, target in self.columns.telling_pairs():
            theirs = other.rows(position[source], position[target])[columns]
            differs |= (np.abs(self.rows(source, target) - theirs) > limit).any(axis=1)
        return [name for name, bad in zip(self.names, differs, strict=True) if bad]

    def state(self) -> State:
        """Plain data from which `restore` makes this again."""
        state, coded_on = self.columns.state() | {"terms": self.terms}, self.columns.observed
        return state if coded_on is self.layout.observed else state | {"coded_on": coded_on.state()}

    @classmethod
    def restore(cls, state: State, data: NetworkData) -> "PairDesign":
        """The inverse of `state`. The formula does not run until its covariates are needed."""
        coded_on = data.observed
        if "coded_on" in state:
            coded_on = ObservedPairs.restore(state["coded_on"], len(data.nodes))
        columns = PairColumns.restore(state, data.nodes, coded_on)
        return cls.of(columns, state["terms"], data.edges, data.observed)
