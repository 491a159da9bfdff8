"""Lists of pairs as users give them: a frame, a dict of columns, a list of tuples or one tuple."""

from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import OptionError, first_few
from sbstats.network.labels import as_index, is_one_label, locate
from sbstats.numerics.edges import Array


def read_pairs(nodes: pd.Index, pairs: Any) -> tuple[Array, Array, pd.Index]:
    """The positions of both ends, and an index for results: a frame's own, or the pairs."""
    source, target = pair_positions(nodes, pairs)
    if (loops := source == target).any():
        raise OptionError(
            f"The model has no self-loops, but {first_few(nodes[source[loops]])} is paired with "
            "itself."
        )
    if isinstance(pairs, pd.DataFrame | dict):
        return source, target, pd.DataFrame(pairs).index
    return source, target, pair_index(nodes, source, target)


def read_pairs_with_strangers(nodes: pd.Index, pairs: Any) -> tuple[Array, Array, pd.Index]:
    """`read_pairs`, with the position −1 for a label that is not among `nodes`."""
    source, target = map(as_index, _ends(nodes, pairs))
    labels = source.append(target).unique()
    strangers = labels[nodes.get_indexer(labels) < 0]
    if strangers.hasnans:
        raise OptionError("A source or target of the pairs is missing.")
    if len(mistyped := strangers[strangers.map(str).isin(nodes.map(str))]):
        locate(nodes, mistyped)  # "7" for 7 is a slip, and no stranger.
    *ends, index = read_pairs(nodes.append(strangers) if len(strangers) else nodes, pairs)
    return (
        np.where(ends[0] < len(nodes), ends[0], -1),
        np.where(ends[1] < len(nodes), ends[1], -1),
        index,
    )


def pair_index(nodes: pd.Index, source: Array, target: Array) -> pd.MultiIndex:
    """The labels of pairs, from their positions."""
    return pd.MultiIndex([nodes, nodes], [source, target], names=["source", "target"])


def pair_positions(nodes: pd.Index, pairs: Any) -> tuple[Array, Array]:
    """The positions of both ends, which may be the same node."""
    source, target = _ends(nodes, pairs)
    return locate(nodes, source), locate(nodes, target)


def name_pairs(nodes: pd.Index, keys: Array, shown: int = 3) -> str:
    """The first few of some pairs, given by their keys, for a message."""
    source, target = (nodes[end].tolist() for end in divmod(keys[:shown], len(nodes)))
    more = f" and {len(keys) - shown:,} more" if len(keys) > shown else ""
    return first_few(zip(source, target, strict=True), shown) + more


def _ends(nodes: pd.Index, pairs: Any) -> list[Any]:
    if isinstance(pairs, dict):
        try:
            pairs = pd.DataFrame(pairs)
        except ValueError:
            raise OptionError(
                "A dict of pairs needs a list of equal length under each key."
            ) from None
    if isinstance(pairs, pd.DataFrame):
        if not {"source", "target"} <= set(pairs.columns):
            raise OptionError(
                f"pairs needs the columns 'source' and 'target'; it has {first_few(pairs.columns)}."
            )
        return [pairs["source"], pairs["target"]]
    if isinstance(pairs, tuple) and pairs and all(is_one_label(nodes, end) for end in pairs):
        pairs = [pairs]
    try:
        listed: list[Any] = [() if isinstance(pair, str) else pair for pair in pairs]
        return [[source for source, _ in listed], [target for _, target in listed]]
    except (TypeError, ValueError):
        raise OptionError(
            "pairs must be a DataFrame with the columns source and target, or a list of "
            "(source, target)."
        ) from None
