"""The columns of a formula on rated pairs, apart from what they owe to earlier ratings."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sbstats.errors import FormulaError, first_few
from sbstats.formula import environment
from sbstats.formula.coding import Columns
from sbstats.formula.earlier_ratings import pair_keys, positions
from sbstats.formula.environment import plain_column, restored_column
from sbstats.formula.terms import PairData
from sbstats.formula.variables import plain_matrix, restored_matrix
from sbstats.network.pair_lists import name_pairs
from sbstats.numerics.edges import Array


class EdgeColumns(Columns):
    """A formula that patsy codes on the rated pairs alone.

    patsy sees ``reciprocity()`` and ``triads()`` as the number 1. A column that holds one of them
    is then the weight by which each of that term's own columns is multiplied.

    Parameters
    ----------
    keys
        The `pair_keys` of the pairs that set the levels of factors and the state of transforms.
    table
        By name, the columns of the edge list that the formula uses, with a value for each key.
    """

    def __init__(
        self, plain: Columns, keys: Array, table: Mapping[str, pd.Series], directed: bool
    ) -> None:
        super().__init__(
            plain.formula,
            plain.nodes,
            plain.attributes,
            plain.dyads,
            plain.variables,
            plain.in_days,
        )
        self._plain, self.keys, self.table, self.directed = plain, keys, table, directed

    def __reduce__(self) -> tuple[Any, ...]:
        return EdgeColumns, (self._plain, self.keys, self.table, self.directed)

    @property
    def _of_pairs(self) -> Mapping[str, Any]:
        return {**self.dyads, **self.table}

    def _all_pairs(self) -> Iterator[PairData]:
        yield self._data(*np.divmod(self.keys, self.n))

    def _role(self, factor: Any) -> set[str]:
        # Priors keep the statuses from absorbing the effect of a sender or a receiver.
        return set()

    def _data(self, source: Array, target: Array) -> PairData:
        data, ones = super()._data(source, target), np.ones(len(source))
        data.update(reciprocity=lambda: ones, triads=lambda: ones)
        data.update({end: _without_unused_levels(data[end]) for end in ("sender", "receiver")})
        data.update({name: x for name, x in self._brought.items() if name in self.table})
        if lacking := [name for name in self.table if name not in self._brought]:
            rows = self._rows_of(source, target, lacking)
            data.update({x: self.table[x].iloc[rows].reset_index(drop=True) for x in lacking})
        return data

    def _rows_of(self, source: Array, target: Array, names: list[str]) -> Array:
        keys = pair_keys(self.n, source, target, self.directed)
        rows = positions(self.keys, keys)
        if (rows < 0).any():
            raise FormulaError(
                f"The formula takes {first_few(names)} from the edge list, which has no row for "
                f"{name_pairs(self.nodes, keys[rows < 0])}. Ask for rated pairs only, or give the "
                f"pairs as a frame with the columns {first_few(['source', 'target', *names], 10)}."
            )
        return rows

    def finite_rows(self, source: Array, target: Array) -> Array:
        """`rows`, which must be numbers."""
        found = self.rows(source, target) if len(source) else np.empty((len(self.names), 0))
        if (bad := ~np.isfinite(found)).any():
            column = bad.any(axis=1).argmax()
            pairs = name_pairs(self.nodes, (source * self.n + target)[bad[column]])
            raise FormulaError(f"The term {self.names[column]} is missing or infinite for {pairs}.")
        return found

    @cached_property
    def names(self) -> list[str]:
        """patsy's name for each column."""
        return [name for names in self.terms.values() for name in names]

    def fingerprint(self) -> Array:
        """For each column, a few weighted sums that almost any change of its values would move."""
        values = self.finite_rows(*np.divmod(self.keys, self.n))
        weights = np.sin(np.arange(1, len(self.keys) + 1))
        return np.array([np.abs(values).sum(axis=1), values.sum(axis=1), values @ weights])

    def state(self) -> dict[str, Any]:
        """Plain data for `restore`."""
        return {
            "formula": self.formula,
            "attributes": {name: plain_column(x) for name, x in self.attributes.items()},
            "dyads": {name: plain_matrix(x) for name, x in self.dyads.items()},
            "variables": environment.to_plain(self.variables),
            "in_days": self.in_days,
            "keys": self.keys,
            "table": {name: plain_column(x) for name, x in self.table.items()},
            "directed": self.directed,
        }

    @classmethod
    def restore(cls, state: dict[str, Any], nodes: pd.Index) -> Self:
        """The inverse of `state`. It runs no formula."""
        saved = state["attributes"].items()
        attributes = {name: restored_column(x).set_axis(nodes) for name, x in saved}
        variables = environment.from_plain(state["variables"])
        dyads = {name: restored_matrix(x) for name, x in state["dyads"].items()}
        plain = Columns(
            state["formula"], nodes, attributes, dyads, variables, state.get("in_days", False)
        )
        table = {name: restored_column(x) for name, x in state["table"].items()}
        return cls(plain, state["keys"], table, state["directed"])


def _without_unused_levels(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A category that never sends, or never receives, gets no column in that role."""

    def trimmed(x: Any) -> Any:
        values = function(x)
        return values.remove_unused_categories() if isinstance(values, pd.Categorical) else values

    return trimmed
