"""Statuses of several fits on a common footing: relative to the nodes that the fits share."""

from collections.abc import Hashable, Mapping
from functools import reduce

import numpy as np
import pandas as pd

from sbstats.errors import ApproximationWarning, NetworkError, warn
from sbstats.inference.estimates import NodeEstimates, critical_value
from sbstats.network.labels import as_index
from sbstats.numerics.edges import Array

# With fewer shared nodes than this, their own noise dominates every status.
_FEW_SHARED = 5
#: A node counts as well connected by half with so many positive edges in two waves together, and
#: wholly with half as many more.
WELL_CONNECTED = 10
# The shares of nodes without a positive edge between which the baseline passes to those nodes.
_DENSE, _SPARSE = 0.1, 0.25
_ENOUGH_NODES = 10


def status_table(waves: Mapping[Hashable, NodeEstimates], alpha: float) -> pd.DataFrame:
    """A row for each node and wave in which it has a status, by node and then by wave."""
    indexes = [estimates.nodes for estimates in waves.values()]
    shared = reduce(lambda first, other: first[first.isin(other)], indexes)
    way_out = "Fit fewer waves at a time, and check that each writes the labels in the same way."
    if not len(shared):
        raise NetworkError(f"No node has a status in all waves: they have no footing. {way_out}")
    if len(shared) < min(_FEW_SHARED, *map(len, indexes)):
        warn(
            f"Nodes that have a status in all waves: only {len(shared)}. Every status is relative "
            f"to their mean, and so moves with them. {way_out}",
            ApproximationWarning,
        )
    counts = [each.degrees["positive"][shared].to_numpy() for each in waves.values()]
    totals = np.sum(counts, axis=1)
    has_priors = any(each.caveat for each in waves.values())
    if not has_priors and _sparseness(counts) == 1 and totals.max() > 4 / 3 * totals.min():
        warn(
            "Many nodes have no positive edge in some wave, and the waves differ in density. The "
            "mean of such nodes hardly follows the density, so well-connected nodes all seem to "
            "rise in a denser wave. change() allows for that; or keep the well-connected nodes.",
            ApproximationWarning,
        )
    frames = []
    for estimates in waves.values():
        value, se = relative(estimates, estimates.nodes.isin(shared))
        low, high = value + se * _standard_limits(estimates, alpha)
        columns = {"estimate": value, "se": se, "ci_low": low, "ci_high": high}
        columns |= {name: column.to_numpy() for name, column in estimates.degrees.items()}
        frames.append(pd.DataFrame(columns))
    node, nodes = pd.factorize(indexes[0].append(indexes[1:]))
    wave = np.repeat(np.arange(len(waves)), list(map(len, indexes)))
    index = pd.MultiIndex([nodes, as_index(waves)], [node, wave], names=["node", "wave"])
    return pd.concat(frames).set_index(index).iloc[np.lexsort((wave, node))]


def _sparseness(positive: list[Array]) -> float:
    """From 0, if nearly all nodes have a positive edge in every wave, to 1."""
    return float(np.interp(np.mean(np.min(positive, axis=0) == 0), [_DENSE, _SPARSE], [0, 1]))


def baseline_weights(old: NodeEstimates, new: NodeEstimates) -> Array:
    """The weights of the mean from which a change is measured. They are equal in dense waves.

    The estimate of a node without a positive edge lies at a floor, however dense its wave is. A
    mean over many such nodes stays behind, and all other nodes would seem to move with the density.
    So the weight passes to the well-connected nodes, by degrees: no single edge moves it far.
    """
    counts, group = [each.degrees["positive"].to_numpy() for each in (old, new)], old.codes
    connected = np.clip(np.sum(counts, axis=0) / WELL_CONNECTED - 0.5, 0, 1)
    # A group with few such nodes cannot pass all the weight to them.
    passed = connected / np.maximum(np.bincount(group, connected)[group], _ENOUGH_NODES)
    passed *= 0 if old.caveat else _sparseness(counts)
    return passed + (1 - np.bincount(group, passed)[group]) / np.bincount(group)[group]


def _standard_limits(estimates: NodeEstimates, alpha: float) -> Array:
    """The ends of each interval, in standard errors. A posterior keeps its skew."""
    if estimates.posterior is None:
        return critical_value(alpha) * np.array([[-1], [1]])
    ends = estimates.posterior.quantiles(np.array([alpha / 2, 1 - alpha / 2]))
    return (ends - estimates.centred) / estimates.centred_se


def relative(estimates: NodeEstimates, weights: Array) -> tuple[Array, Array]:
    """Each estimate minus its group's weighted mean, or NaN without weights; and the errors."""
    group, covariance = estimates.codes, estimates.covariance
    total = np.bincount(group, weights)[group]
    weights = weights / np.where(total > 0, total, 1)

    def mean(values: Array) -> Array:
        return np.where(total > 0, np.bincount(group, weights * values)[group], np.nan)

    with_mean = covariance.with_group_means(group, weights)
    variance = covariance.diagonal() - 2 * with_mean + mean(with_mean)
    return estimates.values - mean(estimates.values), np.sqrt(np.maximum(variance, 0))
