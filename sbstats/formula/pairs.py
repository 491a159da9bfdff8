"""The columns of a formula on all observed pairs, by kind of pair wherever that can be."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sbstats.errors import FormulaError, LimitError, first_few
from sbstats.formula import environment
from sbstats.formula.categories import kinds_of, pretending, representatives
from sbstats.formula.coding import Columns
from sbstats.formula.terms import PairData, on_pairs
from sbstats.formula.variables import SparseMatrix, plain_matrix, restored_matrix
from sbstats.network.pair_lists import name_pairs
from sbstats.numerics.cover import Cover
from sbstats.numerics.edges import Array
from sbstats.numerics.kinds import Kinds
from sbstats.numerics.pairs import ObservedPairs
from sbstats.numerics.sums.blocks import PairBlock, blocks_of
from sbstats.numerics.sums.layout import Tiling
from sbstats.report.remedies import Message, Tool

#: All pairs of 10,000 nodes. A fit that visits so many takes several minutes.
MAX_VISITED = 10_000 * 9_999
_FEW_PAIRS = 10_000
_FINGERPRINT_PAIRS = 1 << 17


class PairColumns(Columns):
    """A formula that patsy codes on the `observed` pairs.

    If it `is_restored` from a file with a `saved` fingerprint, it refuses to give other values
    than it gave then. Files of format 1 have no fingerprint.
    """

    def __init__(
        self,
        plain: Columns,
        observed: ObservedPairs,
        saved: Array | None = None,
        is_restored: bool = False,
    ) -> None:
        super().__init__(
            plain.formula,
            plain.nodes,
            plain.attributes,
            plain.dyads,
            plain.variables,
            plain.in_days,
        )
        self._plain, self.observed, self._saved = plain, observed, saved
        self._is_restored = is_restored

    def __reduce__(self) -> tuple[Any, ...]:
        return PairColumns, (self._plain, self.observed, self._saved, self._is_restored)

    @cached_property
    def names(self) -> list[str]:
        """patsy's name for each column."""
        return [name for names in self.terms.values() for name in names]

    @property
    def k(self) -> int:
        """The number of columns."""
        return len(self.names)

    def bringing(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        _ = self._is_unchanged
        return super().bringing(frame, source, target)

    def values(self, block: PairBlock) -> Array:
        """The covariates of a block, with shape (k, pairs)."""
        _ = self._is_unchanged
        return self._evaluated(self._on(block))

    def finite_rows(self, source: Array, target: Array) -> Array:
        """The covariates of some pairs, which must be numbers."""
        z = self.values(PairBlock(source, target)) if len(source) else np.empty((self.k, 0))
        if (bad := ~np.isfinite(z)).any():
            column = bad.any(axis=1).argmax()
            pairs = name_pairs(self.nodes, (source * self.n + target)[bad[column]])
            raise FormulaError(f"The term {self.names[column]} is missing or infinite for {pairs}.")
        return z

    def _all_pairs(self) -> Iterator[PairData]:
        # Stateful transforms count every pair. Otherwise patsy only looks for the levels.
        if self._stateless is not None and self._cover:
            yield from (data for _, data in self._by_kind(self._cover))
            return
        check_size(self.observed)
        for block in blocks_of(self.observed):
            yield self._data(*block.listed())

    @cached_property
    def _kinds(self) -> Kinds | None:
        """Found by watching what the terms pass to same(), absdiff(), sender() and receiver()."""
        matrices = [x for x in self.dyads.values() if isinstance(x, SparseMatrix)]
        if self.observed.count <= _FEW_PAIRS or len(matrices) < len(self.dyads):
            return None
        calls = []

        def watched(function: str, values: Any, pairs: PairBlock) -> Any:
            calls.append((function, values))
            return on_pairs(function, values, pairs)

        self._run_factors(self._on(next(blocks_of(self.observed)), watched))
        return kinds_of(self.n, calls, matrices)

    @cached_property
    def _cover(self) -> Cover | None:
        return None if self._kinds is None else Cover.of(self.observed, self._kinds)

    def _by_kind(self, cover: Cover) -> Iterator[tuple[Array, PairData]]:
        """The kinds that occur, with a stand-in for a pair of each."""
        kinds, occurring = cover.kinds, np.flatnonzero(cover.counts)
        ordinary, special = np.split(occurring, [np.searchsorted(occurring, kinds.ordinary)])
        if len(ordinary):
            pairs, spread = representatives(kinds, ordinary), pretending(kinds, ordinary)
            zeros = {name: matrix.emptied() for name, matrix in self.dyads.items()}  # type: ignore[union-attr]
            yield (
                ordinary,
                PairData(self.attributes, zeros, self.nodes, pairs, spread, None, self._days),
            )
        if len(special):
            yield special, self._data(*np.divmod(kinds.special[special - kinds.ordinary], self.n))

    def tiling(self, observed: ObservedPairs) -> Tiling | None:
        """The pairs by kind, if the terms depend on categories and on sparse matrices only."""
        _ = self._is_unchanged
        if self._cover is None:
            return None
        cover = self._cover if observed is self.observed else Cover.of(observed, self._kinds)
        z = np.empty((self.k, len(cover.counts)))
        for kinds, data in self._by_kind(cover):
            z[:, kinds] = self._evaluated(data)
        # What is added for a kind that never occurs is taken off again, so any value will do.
        z[:, cover.counts == 0] = z[:, [cover.counts.argmax()]]
        return Tiling(cover, z)

    def _sampled_pairs(self) -> Iterator[tuple[Array, Array]]:
        sparse = [x.keys for x in self.dyads.values() if isinstance(x, SparseMatrix)]
        keys = np.concatenate([_sample(self.observed), *sparse])
        keys = keys[self.observed.contains(*np.divmod(keys, self.n))]
        return (np.divmod(x, self.n) for x in np.array_split(keys, len(keys) // _FEW_PAIRS + 1))

    def telling_pairs(self) -> Iterator[tuple[Array, Array]]:
        """All pairs; or, for terms of categories, a large sample that reaches every node."""
        if self._kinds is None:
            return (block.listed() for block in blocks_of(self.observed))
        return self._sampled_pairs()

    @cached_property
    def _fingerprint(self) -> Array:
        """For each column, a few weighted sums that almost any change of its values would move."""
        sums = np.zeros((3, self.k))
        for source, target in self._sampled_pairs():
            z, keys = self.rows(source, target), source * self.n + target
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

    def state(self) -> dict[str, Any]:
        """Plain data for `restore`."""
        return {
            "formula": self.formula,
            "attributes": {k: environment.plain_column(x) for k, x in self.attributes.items()},
            "dyads": {name: plain_matrix(matrix) for name, matrix in self.dyads.items()},
            "variables": environment.to_plain(self.variables),
            "in_days": self.in_days,
            "fingerprint": self._saved if self._is_restored else self._fingerprint,
        }

    @classmethod
    def restore(
        cls, state: dict[str, Any], nodes: pd.Index, observed: ObservedPairs
    ) -> "PairColumns":
        """The inverse of `state`. The formula does not run until its covariates are needed."""
        saved = state["attributes"].items()
        attributes = {name: environment.restored_column(x).set_axis(nodes) for name, x in saved}
        dyads = {name: restored_matrix(matrix) for name, matrix in state["dyads"].items()}
        variables = environment.from_plain(state["variables"])
        plain = Columns(
            state["formula"], nodes, attributes, dyads, variables, state.get("in_days", False)
        )
        return cls(plain, observed, state.get("fingerprint"), is_restored=True)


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
        keys.append((partner * n + node if keys else node * n + partner).ravel())
    return np.concatenate(keys)
