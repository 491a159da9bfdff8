"""A formula's covariates as the solvers need them, checked against the statuses and the edges."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import EstimationError, FormulaError, first_few, show
from sbstats.formula.absorption import Absorption
from sbstats.formula.categories import representatives
from sbstats.formula.pairs import PairColumns, check_size
from sbstats.network.contents import NetworkData
from sbstats.numerics.edges import Array, Edges
from sbstats.numerics.pairs import ObservedPairs
from sbstats.numerics.sums.blocks import PairBlock, blocks_of, list_blocks
from sbstats.numerics.sums.layout import PairLayout
from sbstats.numerics.two_directions import both_directions
from sbstats.report.remedies import Message, Option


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
        tiling = self.layout.tiling
        if tiling is None:
            check_size(self.layout.observed)
            for block in self.layout.blocks():
                self._refuse_missing(block, block.z, "from {} to {}")
            return
        kinds, ordinary = tiling.cover.kinds, np.arange(tiling.cover.kinds.ordinary)
        z = np.where(tiling.cover.counts > 0, tiling.z, 0)
        special = PairBlock(*np.divmod(kinds.special, self.layout.n))
        self._refuse_missing(special, z[:, kinds.ordinary :], "from {} to {}")
        like = "from nodes like {} to nodes like {}"
        self._refuse_missing(representatives(kinds, ordinary), z[:, ordinary], like)

    def _refuse_missing(self, block: PairBlock, z: Any, where: str) -> None:
        if not np.isfinite(z).all():
            column, place = np.argwhere(~np.isfinite(z))[0]
            ends = (self.columns.nodes[block.flat(x)[place]] for x in (block.source, block.target))
            pair = where.format(*map(show, ends))
            raise FormulaError(f"The term {self.names[column]} is missing or infinite {pair}.")

    def _check_pairwise(self) -> None:
        source, target = next(blocks_of(self.layout.observed)).listed()
        z, tiling = self.rows(source, target), self.layout.tiling
        others = [self.columns.rows(source[:2], target[:2])]
        others += [tiling.z[:, tiling.cover.kinds.of(source, target)]] if tiling else []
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

    def state(self) -> dict[str, Any]:
        """Plain data from which `restore` makes this again."""
        state, coded_on = self.columns.state() | {"terms": self.terms}, self.columns.observed
        return state if coded_on is self.layout.observed else state | {"coded_on": coded_on.state()}

    @classmethod
    def restore(cls, state: dict[str, Any], data: NetworkData) -> "PairDesign":
        """The inverse of `state`. The formula does not run until its covariates are needed."""
        coded_on = data.observed
        if "coded_on" in state:
            coded_on = ObservedPairs.restore(state["coded_on"], len(data.nodes))
        columns = PairColumns.restore(state, data.nodes, coded_on)
        return cls.of(columns, state["terms"], data.edges, data.observed)
