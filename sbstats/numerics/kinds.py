"""Kinds of pair: classes of pairs within which all covariates are the same."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import is_among


@dataclass(frozen=True, eq=False)
class Kinds:
    """All that the covariates of a pair depend on.

    Attributes
    ----------
    cell : (n,)
        Each node's category. A pair's kind tells the cells of both its ends.
    matches
        More categories, each of shape (n,). The kind tells only whether the two ends share them.
    special
        The increasing keys of pairs that are each a kind of their own.
    """

    cell: Array
    matches: tuple[Array, ...] = ()
    special: Array = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The ordinary kinds: which matches hold, as bits; the sender's cell; the receiver's."""
        cells = int(self.cell.max()) + 1
        return 2 ** len(self.matches), cells, cells

    @property
    def ordinary(self) -> int:
        """The number of ordinary kinds. Those of the special pairs follow them."""
        return int(np.prod(self.shape))

    def of(self, source: Array, target: Array) -> Array:
        """The kind of each pair."""
        matched = sum((x[source] == x[target]) << bit for bit, x in enumerate(self.matches))
        kind = self.number(matched, self.cell[source], self.cell[target])
        if len(self.special):
            keys = source * len(self.cell) + target
            own = self.ordinary + np.searchsorted(self.special, keys)
            kind = np.where(is_among(keys, self.special), own, kind)
        return kind

    def number(self, matched: Array | int, sender_cell: Array, receiver_cell: Array) -> Array:
        """The kind with the given places in `shape`."""
        return (matched * self.shape[1] + sender_cell) * self.shape[2] + receiver_cell
