"""Telling when a formula depends on categories only, so that its pairs are of a few kinds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbstats.formula.terms import Spread, on_pairs
from sbstats.formula.variables import SparseMatrix
from sbstats.numerics.edges import Array
from sbstats.numerics.kinds import Kinds
from sbstats.numerics.pairs import distinct
from sbstats.numerics.sums.blocks import PairBlock

#: The most combinations of attributes that the nodes may have, apart from the matches.
MAX_CELLS = 128
# Beyond this many cells, same(x) is cheaper as a match. Each match triples the rectangles.
_FEW_CELLS = 32
_MAX_MATCHES = 3
_MAX_SPECIAL = 5_000_000


def kinds_of(
    n: int, calls: Sequence[tuple[str, Any]], matrices: Sequence[SparseMatrix]
) -> Kinds | None:
    """The kinds of pair, from each function of nodes with the values that it was called on."""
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
    return Kinds(cell, tuple(codes + 1 for codes in matches), special)


def _crossed(cell: Array, values: Array) -> Array:
    codes = pd.factorize(values)[0] + 1
    return pd.factorize(cell * (codes.max() + 1) + codes)[0]


def representatives(kinds: Kinds, chosen: Array) -> PairBlock:
    """For each of some ordinary kinds, a node from the sender's and from the receiver's cell."""
    _, sender, receiver = np.unravel_index(chosen, kinds.shape)
    first = np.unique(kinds.cell, return_index=True)[1]
    last = len(kinds.cell) - 1 - np.unique(kinds.cell[::-1], return_index=True)[1]
    return PairBlock(first[sender], last[receiver])


def pretending(kinds: Kinds, chosen: Array) -> Spread:
    """The functions of nodes on `representatives`, with each match as the kinds have it."""
    matched = np.unravel_index(chosen, kinds.shape)[0]

    def spread(function: str, values: Any, pairs: PairBlock) -> Any:
        for bit, codes in enumerate(kinds.matches if function == "same" else ()):
            if np.array_equal(codes, values + 1):
                return (matched >> bit & 1).astype(float)
        return on_pairs(function, values, pairs)

    return spread
