"""Combining edges and observed pairs with their reverses, and with each other."""

import numpy as np

from sbstats.errors import LimitError
from sbstats.numerics.edges import Array, Edges
from sbstats.numerics.pairs import ObservedPairs

MAX_LISTED_PAIRS = 50_000_000


def reverse_keys(keys: Array, n: int) -> Array:
    """The key of (j, i) for each key of (i, j)."""
    return keys % n * n + keys // n


def reverse_signs(edges: Edges) -> Array:
    """For each edge, the sign of the edge in the other direction; 0 where there is none."""
    return edges.sign_of(edges.target, edges.source)


def common_pairs(first: ObservedPairs, second: ObservedPairs) -> ObservedPairs:
    """The pairs that are in both."""
    if first.is_complete or second.is_complete:
        return first if second.is_complete else second
    if second.listed is not None:
        return first.only(second.listed)
    return first.within(second.sends, second.receives).without(second.excluded)


def either_way(observed: ObservedPairs) -> ObservedPairs:
    """The pairs that were observed in at least one direction, in both directions."""
    if observed.is_complete or observed.equals(observed.transposed):
        return observed
    n, sends, receives = observed.n, observed.sends, observed.receives
    has_both = (sends >= 0) & (receives >= 0)
    if observed.listed is not None or (sends != receives)[has_both].any():
        keys = _listed(observed)
        return ObservedPairs.everything(n).only(np.append(keys, reverse_keys(keys, n)))
    group = np.maximum(sends, receives)
    # A group in which nobody has both roles has two modes, and each sends to the other.
    two_modes = (group >= 0) & ~np.isin(group, group[has_both])
    rectangles = ObservedPairs.everything(n).within(
        2 * group + (two_modes & (sends < 0)), 2 * group + (two_modes & (sends >= 0))
    )
    # In the other groups, two nodes that both only send, or both only receive, never met.
    one_role = np.where(two_modes | has_both | (group < 0), -1, 2 * group + (sends < 0))
    doubtful = np.append(observed.excluded, reverse_keys(observed.excluded, n))
    source, target = np.divmod(doubtful, n)
    unseen = doubtful[~observed.contains(source, target) & ~observed.contains(target, source)]
    return rectangles.without(np.append(unseen, _listed(ObservedPairs(one_role, one_role))))


def _listed(pairs: ObservedPairs) -> Array:
    if pairs.listed is None and pairs.count > MAX_LISTED_PAIRS:
        raise LimitError(
            f"Without direction, these observed pairs need a list of {pairs.count:,} pairs, and "
            f"the limit is {MAX_LISTED_PAIRS:,}. Restrict senders and receivers to the same nodes, "
            "or to two sets that share none."
        )
    return pairs.keys()
