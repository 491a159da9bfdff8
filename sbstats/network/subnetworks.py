"""From a user's conditions to the pairs that meet them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import NetworkError, OptionError, first_few
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index, is_one_label, locate, node_index, suggestion
from sbstats.network.pair_lists import pair_positions
from sbstats.network.symmetry import common_pairs, either_way, reverse_keys
from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import ObservedPairs
from sbstats.report.remedies import Message, Option


def restricted(
    data: NetworkData, senders: Any, receivers: Any, within: Any, pairs: Any, exclude: Any
) -> NetworkData:
    """The network on the pairs that meet every condition that is not None."""
    nodes, n = data.nodes, data.edges.n
    groups = None if within is None else _groups(nodes, within)
    code = np.zeros(n, dtype=np.intp) if groups is None else pd.factorize(groups)[0]
    sends = np.where(marked(nodes, senders, data.edges.source, "senders"), code, -1)
    receives = np.where(marked(nodes, receivers, data.edges.target, "receivers"), code, -1)
    observed = ObservedPairs.everything(n).within(sends, receives)
    if not data.directed:
        observed = either_way(observed)
    if pairs is not None:
        observed = observed.only(_keys(data, pairs))
    if exclude is not None:
        observed = observed.without(_keys(data, exclude))
    if not common_pairs(data.observed, observed).count:
        raise NetworkError("No observed pair meets all the conditions. Loosen one of them.")
    data = data.narrowed(observed)
    if groups is None or not code.any():
        return data
    if data.groups is not None and not data.groups.equals(groups):
        groups = as_index(zip(data.groups.tolist(), groups.tolist(), strict=True))
    return replace(data, groups=groups)


def marked(nodes: pd.Index, chosen: Any, active: Array, option: str) -> Array:
    """A mask of the nodes that `chosen` names. The word "active" names those at `active`."""
    if chosen is None:
        return np.ones(len(nodes), dtype=bool)
    if isinstance(chosen, str) and chosen == "active":
        positions = active
    else:
        labels = as_index([chosen] if is_one_label(nodes, chosen) else chosen)
        if labels.dtype.kind == "b" and nodes.dtype.kind != "b":
            raise OptionError(
                Message(
                    Option(option),
                    " takes labels, not True and False. For a mask, pass mask.index[mask].",
                )
            )
        positions = locate(nodes, labels)
    return np.bincount(positions, minlength=len(nodes)) > 0


def _groups(nodes: pd.Index, within: Any) -> pd.Index:
    if not isinstance(within, pd.Series | Mapping):
        raise OptionError(
            Message(
                Option("within"),
                f" must be a Series or a dict from node to group, not a {type(within).__name__}.",
            )
        )
    keys, values = within.keys(), within if isinstance(within, pd.Series) else within.values()
    named = node_index(keys if isinstance(keys, pd.Index) else list(keys))
    groups, position = as_index(values), named.get_indexer(nodes)
    lacking = np.append(groups.isna(), True)[position]
    if lacking.any():
        first = nodes[lacking][0]
        raise NetworkError(
            Message(
                Option("within"),
                f" gives no group for {first_few(nodes[lacking])}. It must be indexed by node and "
                "cover all nodes; a node that met nobody can have a group of its own.",
                "" if first in named else suggestion(named, first),
            )
        )
    return groups[position]


def _keys(data: NetworkData, pairs: Any) -> Array:
    source, target = pair_positions(data.nodes, pairs)
    keys = source.astype(np.int64) * data.edges.n + target
    return keys if data.directed else np.append(keys, reverse_keys(keys, data.edges.n))
