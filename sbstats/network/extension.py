"""A network on more nodes, or on its nodes in another order."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index, locate
from sbstats.network.ratings import Blanks, Ratings
from sbstats.numerics.edges import Array, Edges
from sbstats.numerics.pairs import ObservedPairs


def on_nodes(data: NetworkData, nodes: pd.Index) -> NetworkData:
    """The same network on `nodes`, which hold all of its own.

    A new node is observed in a role only if all others are, and in one group. Otherwise nothing
    says whom it could meet, and the report notes that.
    """
    n, place = len(nodes), locate(nodes, data.nodes)

    def moved(rows: Ratings) -> Ratings:
        return replace(rows, source=place[rows.source], target=place[rows.target])

    observed, notes = _widened(data.observed, place, n), data.report.notes
    is_new = np.bincount(place, minlength=n) == 0
    for role, counts in zip(("senders", "receivers"), observed.counts.reshape(2, n), strict=True):
        if unseen := int((counts[is_new] == 0).sum()):
            notes += (f"Added nodes that are not observed as {role}: {unseen:,}.",)
    groups = None
    if data.groups is not None:
        groups = as_index(pd.Series(data.groups, place, dtype=object).reindex(range(n)))
    edges, blanks = data.edges, data.blanks
    return replace(
        data,
        nodes=nodes.rename("node"),
        edges=Edges.from_keys(n, place[edges.source] * n + place[edges.target], edges.sign),
        observed=observed,
        report=replace(data.report, notes=notes, unobserved_pairs=n * (n - 1) - observed.count),
        stored=None if data.stored is None else moved(data.stored),
        blanks=blanks and Blanks(moved(blanks.rows), _widened(blanks.possible, place, n)),
        groups=groups,
    )


def _widened(pairs: ObservedPairs, place: Array, n: int) -> ObservedPairs:
    def moved(keys: Array) -> Array:
        return place[keys // pairs.n] * n + place[keys % pairs.n]

    if pairs.listed is not None:
        return ObservedPairs.everything(n).only(moved(pairs.listed))
    roles = []
    for group in (pairs.sends, pairs.receives):
        roles.append(np.full(n, -1 if group.any() else 0))
        roles[-1][place] = group
    return ObservedPairs.everything(n).within(*roles).without(moved(pairs.excluded))
