"""The entries of ``dyads=``: a value for every pair, as a matrix or as a list of exceptions."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._facade import inner
from sbstats.errors import DataWarning, FormulaError, first_few, warn
from sbstats.network.contents import NetworkData
from sbstats.network.labels import node_index, suggestion
from sbstats.network.signed import SignedNetwork
from sbstats.network.symmetry import common_pairs
from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import ObservedPairs


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """A matrix over `n` nodes that is 0 except at the increasing `keys`, ``row * n + column``."""

    n: int
    keys: Array
    values: Array

    def __getitem__(self, pairs: tuple[Array, Array]) -> Array:
        wanted = pairs[0] * self.n + pairs[1]
        if not len(self.keys):
            return np.zeros(wanted.shape, dtype=self.values.dtype)
        place = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[place] == wanted, self.values[place], self.values.dtype.type(0))

    def emptied(self) -> "SparseMatrix":
        """The matrix of zeros of the same type."""
        return SparseMatrix(self.n, self.keys[:0], self.values[:0])


Matrix: TypeAlias = Array | SparseMatrix


def is_labelled(matrix: Any) -> bool:
    """Whether an entry of ``dyads=`` is matched by label, not by the order of the nodes."""
    return isinstance(matrix, pd.DataFrame | SignedNetwork)


def read_matrix(
    name: str, matrix: Any, nodes: pd.Index, needed: ObservedPairs | None = None
) -> Matrix:
    """One entry of ``dyads=``, in the order of `nodes`. What is sparse stays so.

    A warning counts the `needed` pairs that a network did not observe.
    """
    n = len(nodes)
    if isinstance(matrix, SignedNetwork):
        return _signs(name, inner(matrix), nodes, needed)
    if isinstance(matrix, pd.DataFrame):
        places = [node_index(axis).get_indexer(nodes) for axis in matrix.axes]
        if (absent := (places[0] < 0) | (places[1] < 0)).any():
            raise FormulaError(
                f"dyads[{name!r}] has no row or column for {first_few(nodes[absent])}."
            )
        return matrix.to_numpy()[np.ix_(*places)]
    values = sparse.coo_array(matrix, copy=True) if sparse.issparse(matrix) else np.array(matrix)
    if values.shape != (n, n):
        raise FormulaError(
            f"dyads[{name!r}] must have a row and a column for each of the {n:,} nodes, "
            f"but its shape is {values.shape}."
        )
    if isinstance(values, np.ndarray):
        return values
    values.sum_duplicates()
    return _sorted(n, values.row.astype(np.int64) * n + values.col, values.data)


def _sorted(n: int, keys: Array, values: Array) -> SparseMatrix:
    order = np.argsort(keys)
    return SparseMatrix(n, keys[order], values[order])


def _signs(
    name: str, other: NetworkData, nodes: pd.Index, needed: ObservedPairs | None
) -> SparseMatrix:
    """The sign of each pair's edge in another network. Where that has no edge, it is 0."""
    place, n, edges = nodes.get_indexer(other.nodes), len(nodes), other.edges
    lacking = nodes[~np.isin(np.arange(n), place)]
    if len(lacking) == n:
        raise FormulaError(
            f"The network in dyads[{name!r}] has none of the nodes {first_few(nodes)}."
            + suggestion(other.nodes, nodes[0])
        )
    if len(lacking):
        warn(
            f"The network in dyads[{name!r}] lacks {len(lacking):,} of the {n:,} nodes "
            f"({first_few(lacking, 3)}). Their pairs count as having no edge there.",
            DataWarning,
        )
    if needed is not None and not other.observed.is_complete:
        ours = needed.take(place[place >= 0])
        both = common_pairs(ours, other.observed.take(np.flatnonzero(place >= 0)))
        if unseen := ours.count - both.count:
            warn(
                f"The network in dyads[{name!r}] did not observe {unseen:,} of the ordered pairs "
                "that are fitted. They count as having no edge there.",
                DataWarning,
            )
    source, target = place[edges.source], place[edges.target]
    shared = (source >= 0) & (target >= 0)
    return _sorted(n, (source * n + target)[shared], edges.sign[shared].astype(np.int64))


def plain_matrix(matrix: Matrix) -> Any:
    """Plain data for `restored_matrix`."""
    if isinstance(matrix, SparseMatrix):
        return {"n": matrix.n, "keys": matrix.keys, "values": matrix.values}
    return matrix


def restored_matrix(saved: Any) -> Matrix:
    """The inverse of `plain_matrix`."""
    return SparseMatrix(**saved) if isinstance(saved, dict) else saved
