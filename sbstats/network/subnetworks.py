"""A network on other pairs or nodes: restricted, trimmed or extended."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats.errors import NetworkError, OptionError, first_few
from sbstats.network.contents import NetworkData
from sbstats.network.kept import SEVERAL, agreed, joint
from sbstats.network.labels import (
    Labels,
    as_index,
    locate,
    node_index,
    pair_positions,
    several,
    suggestion,
)
from sbstats.network.ratings import Blanks, Ratings
from sbstats.numerics.pairs import (
    Array,
    Edges,
    ObservedPairs,
    common_pairs,
    either_way,
    pair_ends,
    pair_keys,
    reverse_keys,
)
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# From a user's conditions to the pairs that meet them.


#: Smaller islands are common in any sparse network.
ISLAND = 5
#: A larger group is no school class.
LARGEST_CLASS = 50


def restricted(
    data: NetworkData,
    senders: object,
    receivers: object,
    within: object,
    pairs: object,
    exclude: object,
) -> NetworkData:
    """The network on the pairs that meet every condition that is not None."""
    nodes, n, rows = data.nodes, data.edges.n, data.ratings()
    groups = None if within is None else _groups(nodes, groups_of(data, within))
    code = np.zeros(n, dtype=np.intp) if groups is None else pd.factorize(groups)[0]
    sends = np.where(marked(nodes, senders, rows.source, "senders"), code, -1)
    receives = np.where(marked(nodes, receivers, rows.target, "receivers"), code, -1)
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
    if groups is None or (data.groups is not None and not code.any()):
        return data
    if data.groups is not None and SEVERAL in agreed(n, code, pd.factorize(data.groups)[0]):
        groups = as_index(zip(data.groups.tolist(), groups.tolist(), strict=True))
    return replace(data, groups=groups)


def in_own_groups(data: NetworkData, *, drops_rows: bool) -> NetworkData:
    """The network within the groups of its column, unless a node is in several at these times.

    Rows that cross the groups are left out, or without `drops_rows` leave the network as it is.
    """
    name, kept, rows = data.rules and data.rules.within, data.kept, data.ratings()
    if name is None or kept is None or data.groups is not None or rows.row is None:
        return data
    codes = pd.factorize(joint(kept.frame, name))[0][rows.row]
    if data.directed and SEVERAL in agreed(len(data.nodes), rows.source, codes):
        return data
    groups = kept.groups(name, rows.times).reindex(data.nodes)
    group = pd.factorize(groups)[0]
    if not drops_rows and (group.min() < 0 or (group[rows.source] != group[rows.target]).any()):
        return data
    return replace(data.narrowed(ObservedPairs(group, group), warns=False), groups=as_index(groups))


def marked(nodes: pd.Index, chosen: Labels, active: Array, option: str) -> Array:
    """A mask of the nodes that `chosen` names. The word "active" names those at `active`."""
    if chosen is None:
        return np.ones(len(nodes), dtype=bool)
    if isinstance(chosen, str) and chosen == "active":
        positions = active
    else:
        labels = as_index(several(nodes, chosen))
        if labels.dtype.kind == "b" and nodes.dtype.kind != "b":
            raise OptionError(
                Message(
                    Option(option),
                    " takes labels, not True and False. For a mask, pass mask.index[mask].",
                )
            )
        positions = locate(nodes, labels)
    return np.bincount(positions, minlength=len(nodes)) > 0


def groups_of(data: NetworkData, groups: object) -> object:
    """The group of each node, if `groups` names a column of the rows; otherwise `groups`."""
    if not isinstance(groups, str):
        return groups
    if data.kept is None or groups not in data.kept.frame:
        held = first_few(data.columns, 10) or "none"
        text = (
            f"The network has no column {groups!r}; it has {held}. Give a Series by node. A saved "
        )
        raise OptionError(
            Message(text, "fit has only the columns of its formula and of ", Option("keep"), ".")
        )
    if data.rules and data.rules.has_modes and not data.rules.id_columns:
        return data.kept.attribute(groups)
    return data.kept.groups(groups, data.ratings().times)


def _groups(nodes: pd.Index, within: object) -> pd.Index:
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


def _keys(data: NetworkData, pairs: object) -> Array:
    source, target = pair_positions(data.nodes, pairs)
    keys = pair_keys(data.edges.n, source, target)
    return keys if data.directed else np.append(keys, reverse_keys(keys, data.edges.n))


# --------------------------------------------------------------------------------------------------
# Removing nodes: those that are named, or as the paper does, those with few or mostly negative
# edges.


def without_nodes(data: NetworkData, nodes: Labels) -> NetworkData:
    """The network of the other nodes. Its report says who is gone."""
    labels = as_index(several(data.nodes, nodes))
    is_gone = marked(data.nodes, labels, np.empty(0), "nodes")
    if is_gone.all():
        raise NetworkError("That drops every node.")
    rest = data.among(~is_gone)
    note = (
        f"Nodes dropped: {is_gone.sum():,} ({first_few(data.nodes[is_gone])}), with "
        f"{len(data.edges) - len(rest.edges):,} edges."
    )
    notes = (*rest.report.notes, note)
    return replace(rest, report=replace(rest.report, notes=notes)) if is_gone.any() else data


def trimmed(data: NetworkData, min_degree: int) -> NetworkData:
    """Remove nodes until each passes the rule in every role in which it was observed."""
    # Roles are those of the whole network: a node whose partners are all removed goes too.
    has_role = (data.observed.counts > 0).reshape(2, -1)
    kept, edges = np.arange(data.edges.n), data.edges
    while edges.n:
        positive, negative = np.array(edges.degrees[::2]), np.array(edges.degrees[1::2])
        passes = (positive + negative >= min_degree) & (positive >= negative)
        roles = has_role[:, kept]
        keep = (passes | ~roles).all(axis=0) & (roles.any(axis=0) | (min_degree == 0))
        if keep.all():
            rest = data.among(np.isin(np.arange(data.edges.n), kept))
            report = replace(
                rest.report,
                trimmed_nodes=data.report.trimmed_nodes + data.edges.n - edges.n,
                trimmed_edges=data.report.trimmed_edges + len(data.edges) - len(edges),
            )
            return replace(rest, report=report)
        kept, edges = kept[keep], edges.among(keep)
    raise NetworkError(
        Message(
            "Trimming with ",
            Option("min_degree", min_degree),
            " removes every node. Lower it, or do not trim: the default estimator needs no "
            "trimming.",
        )
    )


# --------------------------------------------------------------------------------------------------
# A network on more nodes, or on its nodes in another order.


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
        edges=Edges.from_keys(
            n, pair_keys(n, place[edges.source], place[edges.target]), edges.sign
        ),
        observed=observed,
        report=replace(data.report, notes=notes, unobserved_pairs=n * (n - 1) - observed.count),
        stored=None if data.stored is None else moved(data.stored),
        blanks=blanks and Blanks(moved(blanks.rows), _widened(blanks.possible, place, n)),
        groups=groups,
        selves=data.selves and moved(data.selves),
    )


def _widened(pairs: ObservedPairs, place: Array, n: int) -> ObservedPairs:
    def moved(keys: Array) -> Array:
        source, target = pair_ends(pairs.n, keys)
        return pair_keys(n, place[source], place[target])

    if pairs.listed is not None:
        return ObservedPairs.everything(n).only(moved(pairs.listed))
    roles = []
    for group in (pairs.sends, pairs.receives):
        roles.append(np.full(n, -1 if group.any() else 0))
        roles[-1][place] = group
    return ObservedPairs.everything(n).within(*roles).without(moved(pairs.excluded))


def islands(data: NetworkData) -> Array | None:
    """Each node's connected part of the rows, if there are several of some size and no giant."""
    part = data.connected(data.ratings())
    sizes = np.bincount(part)
    has_giant = sizes.max() > 0.9 * sizes[sizes > 1].sum()
    return None if has_giant or np.sum(sizes >= ISLAND) < 2 else part


def as_classes(data: NetworkData) -> Array | None:
    """Each node's class, if the data look like choices of both kinds within small groups."""
    degrees = data.edges.degrees
    if not (degrees.in_positive.any() and degrees.in_negative.any()) or data.is_symmetric:
        return None
    room = pd.factorize(data.classes(data.ratings()), use_na_sentinel=False)[0]
    # Judges and entries are no classmates: none is in both roles.
    has_both = (np.sum(degrees[:2], axis=0) > 0) & (np.sum(degrees[2:], axis=0) > 0)
    is_small = ISLAND <= np.bincount(room).max() <= LARGEST_CLASS
    return room if is_small and has_both.mean() > 0.5 else None
