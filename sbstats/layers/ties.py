"""A network as the unsigned, undirected model takes it."""

from dataclasses import replace

import numpy as np

from sbstats.network.contents import NetworkData
from sbstats.network.symmetry import either_way
from sbstats.numerics.edges import Degrees, Edges
from sbstats.numerics.pairs import distinct
from sbstats.report.remedies import Message, Option, Tool


def as_ties(given: NetworkData) -> tuple[NetworkData, Degrees, tuple[str, ...]]:
    """The ties, each node's count of them by sign, and a note if signs or directions are lost."""
    edges, notes = given.edges, []
    ties, hostile = _both_ways(edges), _both_ways(edges.negative).degrees.out_positive
    one_way = len(ties) - len(edges)
    # A list of ties names each once; only a mix of one-way and mutual edges has directions.
    if hostile.any() or 0 < one_way < len(edges):
        text = Message(
            f"Signs and directions are ignored: {one_way:,} one-way and "
            f"{len(edges.negative):,} negative edges count as ties."
        )
        signed = Message(Tool("SignedBetaModel"), " with ", Option("directed", False))
        notes.append(text + " " + signed + " keeps the signs." if hostile.any() else text)
    observed = either_way(given.observed)
    data = replace(given.with_edges(ties), directed=False, observed=observed, report=given.report)
    friendly = ties.degrees.out_positive - hostile
    return data, Degrees(friendly, hostile, friendly, hostile), tuple(notes)


def _both_ways(edges: Edges) -> Edges:
    keys = distinct(np.append(edges.keys, edges.target * edges.n + edges.source))
    return Edges.from_keys(edges.n, keys, np.ones(len(keys)))
