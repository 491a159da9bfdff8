"""Two-mode networks, in which only pairs across the modes can have an edge."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats.io.text.label_text import sorted_nodes
from sbstats.network.assemble import Rows
from sbstats.numerics.pairs import Array, ObservedPairs, either_way


def across_modes(rows: Rows, is_first: Array, notes: list[str]) -> Rows:
    """The rows with only the pairs across the modes observed, in the directions that they use."""
    sends = is_first[rows.source]
    if len(sends) and not sends.any():
        is_first, sends = ~is_first, ~sends
    observed = ObservedPairs(np.where(is_first, 0, -1), np.where(is_first, -1, 0))
    notes.append(
        f"Two modes, of {is_first.sum():,} and {(~is_first).sum():,} nodes: only pairs across "
        "them are observed."
    )
    return replace(rows, observed=observed if sends.all() else either_way(observed))


def mode_labels(
    first: list[str], second: list[str], modes: tuple[str, str], notes: list[str]
) -> list[str]:
    """The cells that label both modes. If one is in both, each gets its mode in front."""
    if set(first).isdisjoint(second):
        return first + second
    notes.append(f"The modes share labels, so these begin with {modes[0]!r} or {modes[1]!r}.")
    return [f"{modes[0]} {cell}" for cell in first] + [f"{modes[1]} {cell}" for cell in second]


def two_mode_nodes(
    codes: Array, cells: list[str], modes: tuple[str, str], notes: list[str]
) -> tuple[pd.Index, Array, Array]:
    """The nodes, sources and targets of two columns of `codes` that have nodes of their own."""
    (first, source), (second, target) = (np.unique(end, return_inverse=True) for end in codes)
    labels = mode_labels([cells[i] for i in first], [cells[i] for i in second], modes, notes)
    nodes, position = sorted_nodes(labels)
    return nodes, position[source], position[len(first) + target]
