"""The rows and columns in which `write_network` stores what is no edge.

Rows ``a,a,0`` at the top list the nodes in order. ``sends_in`` and ``receives_in`` give each node
its groups, and a pair is observed if its source sends in the group in which its target receives.
``observed`` is "no" for the exceptions, or else "yes" for every pair that was observed.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats.errors import ReadError
from sbstats.io.text.table import Table
from sbstats.network.assemble import Rows
from sbstats.numerics.pairs import Array, ObservedPairs, reverse_keys

PLAIN = ["source", "target", "sign"]
DIRECTION = ["type"]
PAIRS = ["sends_in", "receives_in", "observed"]


def is_own_header(header: list[str]) -> bool:
    """Whether `write_network` could have written this header."""
    return header[:3] == PLAIN and header[3:] in ([], DIRECTION, PAIRS, DIRECTION + PAIRS)


def split_own_rows(
    rows: Rows, header: list[str], body: Table, notes: list[str]
) -> tuple[Rows, Table]:
    """The rows with their nodes in order and their observed pairs, and the table of edges."""
    n, has_pairs = len(rows.nodes), header[-3:] == PAIRS
    order = rows.source[:n]
    is_listed = (order == rows.target[:n]).all() and np.array_equal(np.sort(order), np.arange(n))
    if not (is_listed and (body[:n].column(2) == "0").all()):
        if has_pairs:
            raise ReadError(
                f"The columns {', '.join(PAIRS)} need a row a,a,0 for each node a at the top. "
                "Add those rows, or remove the columns."
            )
        return rows, body
    notes.append(f"Rows at the top that only list the nodes, in order: {n:,}.")
    position = np.argsort(order)
    source, target = position[rows.source], position[rows.target]
    keep, observed = np.arange(len(body)) >= n, None
    undirected = bool(np.all(rows.undirected))
    if has_pairs:
        marks, keys = body.column(body.width - 1), source * np.int64(n) + target
        both = (np.append(keys, reverse_keys(keys, n)), np.tile(marks, 2))
        observed = _observed(body[:n], *(both if undirected else (keys, marks)))
        keep &= (marks == "") | (body.column(2) != "0")
        notes.append("The last three columns say which pairs were observed.")
    marked = undirected or (keep & rows.undirected)[keep]
    edges = replace(rows, source=source[keep], target=target[keep], undirected=marked)
    return replace(edges, nodes=rows.nodes[order], observed=observed), body[keep]


def _observed(listing: Table, keys: Array, marks: Array) -> ObservedPairs:
    if odd := set(marks) - {"", "yes", "no"}:
        raise ReadError(f"The column 'observed' holds {min(odd)!r}. Write yes, no or nothing.")
    cells = listing.codes[:, -3:-1].T.ravel()
    sends, receives = np.where(cells == 0, -1, pd.factorize(cells)[0]).reshape(2, -1)
    pairs = ObservedPairs(sends, receives)
    if (marks == "yes").any():
        return pairs.only(keys[marks == "yes"])
    return pairs.without(keys[marks == "no"])
