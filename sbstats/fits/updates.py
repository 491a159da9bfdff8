"""A fit with later ratings taken in. It has new nodes and statuses, but no network of its own."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats._state import State
from sbstats.beta.layer import BetaLayer, FittedBeta
from sbstats.beta.undirected import UndirectedLayer
from sbstats.errors import (
    DataWarning,
    FormulaError,
    NetworkError,
    NotSupportedError,
    first_few,
    warn,
)
from sbstats.fits.fit import Fit
from sbstats.formula.earlier_ratings import TimedRows
from sbstats.mixed.drift.fitted import FittedDrift
from sbstats.mixed.drift.later import Present, columns_of
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index, node_index
from sbstats.network.spellings import doubtful, spelling_error
from sbstats.network.time.clock import lone, refuse_lone_times
from sbstats.network.time.windows import times_of
from sbstats.numerics.covariance.forms import StructuredCovariance
from sbstats.numerics.pairs import Array, Degrees, Edges, ObservedPairs, pair_ends, pair_keys

#: A filter whose last sweep moves a rating's predictor by more standard errors has not settled.
SETTLED = 0.05


@dataclass(frozen=True, eq=False)
class UpdatedFit(Fit):
    """`base` is the fit before any update."""

    base: Fit = field(kw_only=True)

    @classmethod
    def at_present(cls, base: Fit, present: Present) -> Self:
        """The fit that has come to a `present`."""
        own = base.drifting
        count = own.course.whole.layer.nobs if own.layer.outcomes.are_ratings else 0
        count += sum(len(batch.rows.time) for batch in present.batches)
        layer = own.course.layer.resized(present.data, present.groupings, count)
        last = FittedDrift.seen(replace(own.course, layer=layer, present=present), present.time)
        edges = base.edges and _with_new_nodes(base.edges, present.data)
        more = len(present.data.nodes) - len(base.spec.data.nodes)
        degrees = present.counts[:, :2].reshape(4, -1).astype(np.int64)
        degrees = np.pad(base.spec.degrees, ((0, 0), (0, more))) if edges else degrees
        spec = replace(
            base.spec, edges=edges and edges.layer, network=None, degrees=Degrees(*degrees)
        )
        return cls(spec, base.options, edges, None, base=base).with_ratings(last)

    def without_data(self) -> Fit:
        return Fit(self.spec, self.options, self.edges, self.ratings).without_data()

    def state(self) -> State:
        return self.base.state() | {"present": self.drifting.course.present.state()}


def restored(base: Fit, state: State) -> Fit:
    """The fit of a saved `state`, with any updates that it has beside `base`."""
    if not state["present"]:
        return base
    present = Present.restore(state["present"])
    data = replace(present.data, rules=base.spec.data.rules)
    return UpdatedFit.at_present(base, replace(present, data=data))


def updated(fit: Fit, later: NetworkData, columns: pd.DataFrame) -> UpdatedFit:
    """The fit with the ratings of another network. ``Ratings.row`` indexes its `columns`."""
    own, base = fit.drifting, fit.base if isinstance(fit, UpdatedFit) else fit
    rated, present = own.layer.later_ratings(later), own.course.present
    if lost := [term.name for term in present.groupings if not len(term)]:
        raise NotSupportedError(
            f"update() needs the effects of (1 | {lost[0]}), which remove_data() dropped."
        )
    if not len(rated):
        raise NetworkError("These rows hold no rating that the model could take in.")
    clock, times = present.clock.continued(times_of(rated))
    total = int(present.counts[0, 2].sum()) + len(times)
    refuse_lone_times(later, rated, lone(times, total, (0.0, present.time)) & (times > 0))
    data, source, target = _with_nodes(present.data, later.nodes, rated.source, rated.target)
    _refuse_new_spellings(present.data, data.nodes, later)
    layer = own.course.layer.resized(data, present.groupings, 0)
    assert layer.design is not None
    if lacking := [name for name in layer.design.patsy_columns.table if name not in columns]:
        raise FormulaError(f"The formula needs the column {first_few(lacking)} of the new rows.")
    frame = columns_of(rated, columns)
    present, moved = own.taking_in(
        layer, clock, TimedRows(source, target, rated.value, times), frame
    )
    if moved > SETTLED:
        warn("The update has not converged. Fit the model again, on all rows.", ConvergenceWarning)
    return UpdatedFit.at_present(base, present)


def _refuse_new_spellings(known: NetworkData, nodes: pd.Index, later: NetworkData) -> None:
    rules = [x.rules for x in (known, later) if x.rules]
    if len(nodes) > len(known.nodes) and not any("spellings" in x.accepted for x in rules):
        is_known = np.arange(len(nodes)) < len(known.nodes)
        if doubt := doubtful(nodes, is_known, only=~is_known):
            raise spelling_error(doubt.problem)


def _with_nodes(
    data: NetworkData, labels: pd.Index, source: Array, target: Array
) -> tuple[NetworkData, Array, Array]:
    """The data with the nodes that some ratings add, and the ratings' ends among them all."""
    n, place = len(data.nodes), data.nodes.get_indexer(labels)
    is_used = np.bincount(np.append(source, target), minlength=len(labels)) > 0
    is_new = is_used & (place < 0)
    place[is_new] = n + np.arange(is_new.sum())
    source, target = place[source], place[target]
    are_unlike = is_new.any() and as_index(labels[is_new]).dtype.kind != data.nodes.dtype.kind
    if are_unlike or is_new.sum() == is_used.sum() > 2:
        warn(
            f"These rows bring new nodes such as {first_few(labels[is_new], 2)}, and the fit has "
            f"such as {first_few(data.nodes, 2)}. Check that both write labels in one way.",
            DataWarning,
        )
    # A node that was absent during the fit joins as a new one does.
    was_there = np.pad(_is_present(data), (0, is_new.sum()))
    joins = ~was_there & (np.bincount(np.append(source, target), minlength=len(was_there)) > 0)
    if joins.any():
        nodes = node_index(data.nodes.append(labels[is_new])) if is_new.any() else data.nodes
        observed, groups = _observed(data, joins, source, target)
        edges = Edges.from_keys(len(nodes), np.empty(0, dtype=np.int64), np.empty(0))
        data = replace(data, nodes=nodes, edges=edges, observed=observed, groups=groups)
    has_role = data.observed.counts.reshape(2, -1) > 0
    if (
        data.rules
        and data.rules.are_apart
        and not (has_role[0, source] & has_role[1, target]).all()
    ):
        # Only the earlier rows made two modes of these nodes.
        data = replace(data, observed=ObservedPairs.everything(len(data.nodes)))
        has_role[:] = True
    if len(lacking := np.append(source[~has_role[0, source]], target[~has_role[1, target]])):
        raise NetworkError(
            f"These rows give a role to {first_few(data.nodes[np.unique(lacking)])} for which the "
            "fitted network has no observed pair. Fit the model again, on all rows."
        )
    return data, source, target


def _is_present(data: NetworkData) -> Array:
    """Whether each node is in any observed pair."""
    return data.observed.counts.reshape(2, -1).sum(axis=0) > 0


def _observed(
    data: NetworkData, joins: Array, source: Array, target: Array
) -> tuple[ObservedPairs, pd.Index | None]:
    """A node that `joins` takes the group of a partner, in the roles that the others have."""
    old, n, size = data.observed, len(data.nodes), len(joins)
    like = np.where(joins, np.argmax(old.counts[:n] > 0), np.arange(size))
    own, other, is_placed = np.append(source, target), np.append(target, source), ~joins
    while (is_met := ~is_placed[own] & is_placed[other]).any():
        like[own[is_met]], is_placed[own[is_met]] = like[other[is_met]], True
    if not is_placed.all() and len(np.unique(old.sends[old.sends >= 0])) > 1:
        raise NetworkError(
            "Some new nodes meet no node of the fit, so their group is not known. Fit the model "
            "again, on all rows."
        )
    group = np.maximum(old.sends, old.receives)[like]
    has_both = ((old.sends >= 0) & (old.receives >= 0)).any()
    sends, receives = (
        np.where(joins, np.where(has_both | np.isin(np.arange(size), end), group, -1), known[like])
        for known, end in ((old.sends, source), (old.receives, target))
    )
    excluded, listed = (
        None if keys is None else pair_keys(size, *pair_ends(n, keys))
        for keys in (old.excluded, old.listed)
    )
    if listed is not None:
        back = pair_keys(size, target, source)[: 0 if data.directed else None]
        listed = np.union1d(listed, np.append(pair_keys(size, source, target), back))
    assert excluded is not None
    excluded = np.setdiff1d(
        excluded, pair_keys(size, source, target)[joins[source] | joins[target]]
    )
    groups = None if data.groups is None else data.groups[like]
    return ObservedPairs(sends, receives, excluded, listed), groups


def _with_new_nodes(fit: FittedBeta, data: NetworkData) -> FittedBeta:
    """The hurdle's edge layer. A new node is as active and popular as a random one of the fit."""
    old, n = fit.layer.parameters, len(fit.layer.data.nodes)
    more = len(data.nodes) - n
    joins = _is_present(data) & ~np.pad(_is_present(fit.layer.data), (0, more))
    if not joins.any():
        return fit
    if fit.layer.terms:
        raise FormulaError(
            f"edge_formula has no values for the new nodes {first_few(data.nodes[joins])}. Give "
            "them a row in nodes= and fit again: they need no rating."
        )
    reference = int(old.pinned[0]) % n if len(old.pinned) else None
    layer: Any = BetaLayer(data, None, None, reference)
    layer = layer if data.directed else UndirectedLayer(layer, "popularity")
    exists = (old.part >= 0).reshape(-1, n)
    known = fit.values.reshape(-1, n), fit.covariance.diagonal().reshape(-1, n)
    typical = (
        like(known[0], axis=1, where=exists, keepdims=True)
        for like in (np.ndarray.mean, np.ndarray.var)
    )
    values, variances = (
        np.where(joins, y, np.pad(x, ((0, 0), (0, more)))).ravel()
        for x, y in zip(known, typical, strict=True)
    )
    return replace(
        fit,
        layer=layer,
        values=layer.parameters.pin(values),
        covariance=StructuredCovariance(variances),
    )
