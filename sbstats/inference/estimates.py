"""Labelled estimates with their covariance: all that inference knows about a model."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.stats.distributions import rv_continuous, rv_frozen

from sbstats._options import check_count
from sbstats.errors import DataWarning, OptionError, first_few, show, warn
from sbstats.fits.fit import Fit
from sbstats.interface.layers import BlockPosterior, Curves, FittedLayer
from sbstats.network.labels import Groups, Labels, as_index, locate, several, sort_order
from sbstats.numerics.covariance.forms import Covariance, group_means
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

NOT_IDENTIFIED = (
    "No observed pairs connect them, so the data say nothing about how their levels differ. "
    "Compare nodes within one group."
)


@dataclass(frozen=True, eq=False)
class NodeEstimates:
    """One estimate per node, such as the in-statuses. Only differences between them are used.

    Attributes
    ----------
    degrees
        The ``positive`` and ``negative`` counts that go with this status, and any further tallies.
    group
        Each node's group, counted from 0, where groups share no pair and are ranked apart.
    group_names
        What the ranking calls each group.
    floating
        For each group, whether the data leave its level open.
    absent
        The nodes that have no such status, for want of an observed pair.
    caveat, posterior
        Of statuses with priors; see `FittedLayer`.
    places, curves
        The positions of the nodes in the network, and a function that gives their `Curves`.
    overlap
        Two undirected statuses share a pair, which the curves and the paper's H leave out. With m
        pairs, that makes a variance larger by this factor, m / (m − 1).
    origin
        The fitted layer that has these statuses.
    ungrouped
        The estimates before they were put `within` groups. A node without one is in a last group,
        which has no name.
    is_there
        See `FittedLayer.is_there`.
    adjusted
        Whether the user asked to leave out the nodes' own covariates and effects.
    """

    name: str
    nodes: pd.Index
    values: Array
    covariance: Covariance
    degrees: pd.DataFrame = field(default_factory=pd.DataFrame)
    group: Array | None = None
    group_names: pd.Index | None = None
    floating: Array | None = None
    absent: pd.Index = field(default_factory=lambda: pd.Index([]))
    caveat: str | None = None
    posterior: BlockPosterior | None = None
    places: Array | None = None
    curves: Callable[[], Curves] | None = None
    overlap: Array | None = None
    origin: FittedLayer | None = None
    ungrouped: "NodeEstimates | None" = None
    is_there: Array | None = None
    adjusted: bool = False

    @classmethod
    def of(cls, fit: Fit, block: str) -> "NodeEstimates":
        """The statuses of one block that exist."""
        own = fit.layer_of(block)
        layer = own.layer
        parameters, positions = layer.parameters, layer.parameters.block(block)
        exists = parameters.part[positions] >= 0
        positions, degrees = positions[exists], fit.spec.degrees
        counts = degrees[2:] if parameters.roles[block] == "receiver" else degrees[:2]
        table = pd.DataFrame({"positive": counts[0], "negative": counts[1]}, parameters.nodes)
        table = table.assign(**own.tallies(block))
        posterior = own.posterior_of(block)
        if posterior is not None and not exists.all():
            posterior = posterior.restrict(np.flatnonzero(exists))

        observed = layer.data.observed.counts.reshape(2, -1)[
            int(parameters.roles[block] == "receiver")
        ]
        overlap = np.ones(len(positions))
        if not layer.data.directed and not layer.terms and own.cov_type != "exact":
            pairs = np.maximum(observed[exists], 2)
            overlap += (parameters.side[positions] == 0) / (pairs - 1)

        @cache
        def curves() -> Curves:
            fit.spec.require_data()
            return own.curves(block)

        estimates = cls(
            block,
            parameters.nodes[exists],
            own.values[positions],
            own.covariance.restrict(positions),
            table if exists.all() else table[exists],
            absent=parameters.nodes[~exists],
            caveat=own.caveat,
            posterior=posterior,
            places=np.flatnonzero(exists),
            curves=curves,
            overlap=overlap,
            origin=own,
            is_there=own.is_there(block)[exists],
        )
        group, floating = parameters.groups(block)
        if len(floating) == 1:
            return estimates
        labels = layer.data.groups
        names = _group_names(group, None if labels is None else np.asarray(labels)[exists])
        return replace(estimates, group=group, group_names=names, floating=floating)

    def as_ranked(
        self, by: object = None, *, adjusted: bool = False, typical: bool = False
    ) -> "NodeEstimates":
        """The answer to "who is best?": with each node's own terms, and `within` groups.

        `adjusted` leaves those terms out. `typical` is that of `FittedLayer.totals`.
        """
        if adjusted:
            return replace(self, adjusted=True).within(by)
        own = self.origin
        if own is None or not (
            totals := own.totals(self.name, pools=by is not None, typical=typical)
        ):
            return self.within(by)
        positions = own.layer.parameters.block(self.name)[self.places]
        return replace(
            self,
            values=totals.values[positions],
            covariance=totals.covariance.restrict(positions),
            posterior=totals.posterior.restrict(np.asarray(self.places)),
        ).within(by)

    @property
    def title(self) -> str:
        """The name as it reads in a sentence."""
        return self.name.replace("_", "-")

    @cached_property
    def n_edges(self) -> Array:
        """What ``min_edges=`` counts for each node: its ratings, or else its edges."""
        counted = ["ratings"] if "ratings" in self.degrees else ["positive", "negative"]
        return self.degrees[counted].sum(axis=1).to_numpy()

    @cached_property
    def is_unrated(self) -> Array:
        """A mask of the nodes whose status is the prior's alone."""
        needs_ratings = self.origin is not None and self.origin.needs_ratings
        return self.n_edges == 0 if needs_ratings else np.zeros(len(self.nodes), dtype=bool)

    def unrated_note(self) -> str:
        """What to say if some nodes are not ranked, for want of a rating; else nothing."""
        if not (count := int(self.is_unrated.sum())):
            return ""
        return f"Nodes without a rating, whose {self.title} is not ranked: {count:,}."

    def to_rank(self, among: Labels, min_edges: int | None) -> Array:
        """Those that are `eligible` and, unless `min_edges` is given, have been rated."""
        eligible = self.eligible(among, min_edges)
        if min_edges is None and not len(eligible := eligible[~self.is_unrated[eligible]]):
            raise OptionError("None of these nodes has a rating.")
        return eligible

    @cached_property
    def codes(self) -> Array:
        """`group`, or 0 for all."""
        return np.zeros(len(self.values), dtype=np.intp) if self.group is None else self.group

    @cached_property
    def centred(self) -> Array:
        """Each estimate minus the mean over the nodes of its group."""
        return self.values - self._group_mean(self.values)

    def _group_mean(self, values: Array) -> Array | float:
        if self.group is None:
            return float(values.mean())
        return (group_means(self.group) @ values)[self.group]

    @cached_property
    def centred_se(self) -> Array:
        """The standard errors of `centred`."""
        with_mean = self.covariance.with_group_means(self.codes)
        of_mean = self._group_mean(with_mean)
        return np.sqrt(np.maximum(self.covariance.diagonal() - 2 * with_mean + of_mean, 0))

    @cached_property
    def rank(self) -> Array:
        """1 for a group's highest. Estimates that differ by rounding only share the better rank."""
        return ranks_within(self.values, self.codes)

    def drop(self, chosen: Array, shifts: Array) -> tuple[Array, Array, Array]:
        """`Curves.at`, for positions among these estimates."""
        assert self.curves is not None and self.places is not None
        return self.curves().at(self.places[chosen], shifts)

    def by_rank(self, positions: Array) -> Array:
        """Positions by group, from the highest rank down, with ties in the order of the nodes."""
        positions = np.sort(positions)
        return positions[np.lexsort((self.rank[positions], self.codes[positions]))]

    def select(self, labels: Hashable | Iterable[Hashable], what: str, minimum: int = 1) -> Array:
        """The positions of one label or of a set of distinct labels, called `what` in errors."""
        index = self._index(labels)
        if len(index) < minimum:
            need = "is empty" if not len(index) else f"needs at least {minimum} nodes"
            raise OptionError(f"{what} {need}: there is nothing to compare.")
        if len(self.absent) and (lacking := index.isin(self.absent)).any():
            raise OptionError(
                f"There is no {self.title} for {first_few(index[lacking])}: no observed pair bears "
                "on it."
            )
        positions = locate(self.nodes, index)
        if index.has_duplicates:
            repeated = first_few(index[index.duplicated()].unique())
            raise OptionError(f"{what} repeats {repeated}; name each node once.")
        if self.is_there is not None and len(early := positions[~self.is_there[positions]]):
            raise OptionError(f"{first_few(self.nodes[early])} had no rating by that time.")
        return positions

    def everyone(self) -> Array:
        """The positions of all nodes that may be selected."""
        return np.arange(len(self.nodes)) if self.is_there is None else self.eligible(None, None)

    @property
    def _at_any_time(self) -> "NodeEstimates":
        """The same, from which nodes may be selected before their first rating too."""
        return replace(self, is_there=None)

    def _index(self, labels: object) -> pd.Index:
        is_absent = isinstance(labels, tuple) and labels in self.absent
        return as_index([labels] if is_absent else several(self.nodes, labels))

    def members(self, groups: Groups, what: str) -> dict[Hashable, Array]:
        """The positions of each group's nodes, from a Series or a dict, with the groups sorted."""
        if isinstance(groups, Mapping):
            groups = pd.Series(list(groups.values()), index=as_index(groups))
        index = as_index(groups.index)
        known = index.isin(self.nodes[self.everyone()])
        if not known.any():
            locate(self.nodes, index)
        usable = known & groups.notna().to_numpy()
        if not usable.all():
            text = f"Left out, for having no group or no such status: {first_few(index[~usable])}."
            warn(text, DataWarning)
        positions = self.select(index[usable], what)
        codes, levels = pd.factorize(groups[usable])
        levels, order = as_index(levels), np.argsort(codes, kind="stable")
        each = np.split(positions[order], np.cumsum(np.bincount(codes))[:-1])
        return {levels[code]: each[code] for code in sort_order(levels)}

    def within(self, by: Any) -> "NodeEstimates":
        """The same estimates in groups that are ranked apart: the user's, or else the design's.

        False pools the design's groups.
        """
        if by is False:
            self.check_comparable(np.arange(len(self.nodes)))
            return self
        if by is None:
            return self._in_own_groups
        if not isinstance(by, pd.Series | Mapping):
            text = f" must be a Series or a dict from node to group, not {show(by)}."
            raise OptionError(Message(Option("by"), text))
        by = pd.Series(list(by.values()), as_index(by)) if isinstance(by, Mapping) else by
        index = as_index(by.index)
        if index.isin(self.nodes).any():
            # A table of nodes may list more than the fit has, and nothing is lost by that.
            by = by[index.isin(self.nodes) & by.notna().to_numpy()]
            if by.empty:
                text = f" gives no group to {first_few(self.nodes, 3)}: each needs one value."
                raise OptionError(Message(Option("by"), text))
        members = self._at_any_time.members(by, "by")
        group = np.full(len(self.nodes), len(members))
        for code, positions in enumerate(members.values()):
            self.check_comparable(positions)
            group[positions] = code
        if (lacking := group == len(members)).any():
            warn(f"Not ranked, for having no group: {first_few(self.nodes[lacking])}.", DataWarning)
        names = as_index(members)
        return replace(self, group=group, group_names=names, floating=None, ungrouped=self)

    @cached_property
    def _in_own_groups(self) -> "NodeEstimates":
        """Priors make groups comparable that share no rater, but a level may be the raters'."""
        if self.origin is None or not self.caveat or self.origin.layer.data.groups is None:
            return self
        codes, names = pd.factorize(self.origin.layer.data.groups[self.places])
        if len(names := as_index(names)) < 2:
            return self
        order = np.asarray(sort_order(names))
        group = np.append(np.argsort(order), len(names))[codes]
        return replace(self, group=group, group_names=names[order], ungrouped=self)

    def quantiles(self, rows: Array, shares: Array) -> Array:
        """Those of the posterior of some `centred` statuses."""
        assert self.posterior is not None
        found, whole = self.posterior.restrict(rows).quantiles(shares), self.ungrouped
        if whole is None:
            return found
        # A status keeps its skew when another mean is taken off.
        stretch = self.centred_se[rows] / np.maximum(whole.centred_se[rows], 1e-300)
        return self.centred[rows] + stretch * (found - whole.centred[rows])

    def check_comparable(self, positions: Array) -> None:
        """Raise unless the data identify the differences between these nodes."""
        if self.floating is None:
            return
        group = self.codes[positions]
        apart = (group != group[0]) & (self.floating[group] | self.floating[group[0]])
        if apart.any():
            first, other = self.nodes[positions[[0, apart.argmax()]]]
            raise OptionError(
                f"The {self.title}es of {show(first)} and {show(other)} cannot be compared: they "
                f"lie in different groups. {NOT_IDENTIFIED}"
            )

    def eligible(self, among: Labels, min_edges: int | None) -> Array:
        """The increasing positions of the nodes that are `among` and have `min_edges` edges."""
        keep = np.ones(len(self.nodes), dtype=bool)
        if among is not None:
            if pd.api.types.is_bool_dtype(getattr(among, "dtype", None)):
                if not isinstance(among, pd.Series):
                    raise OptionError("among takes labels, or a boolean Series indexed by node.")
                among = among.index[among.to_numpy(dtype=bool, na_value=False)]
            index = self._index(among)
            keep[:] = False
            keep[self._at_any_time.select(index[~index.isin(self.absent)], "among")] = True
        if self.is_there is not None and not (keep := keep & self.is_there).any():
            raise OptionError("None of these nodes had a rating by that time.")
        if (
            self.group_names is not None
            and not (keep := keep & (self.codes < len(self.group_names))).any()
        ):
            raise OptionError("None of these nodes has a group.")
        if min_edges is not None:
            most = self.n_edges[keep].max()
            keep &= self.n_edges >= check_count("min_edges", min_edges, 0)
            if not keep.any():
                text = f"No node has {min_edges:,} edges; the most is {most:,}. Lower "
                raise OptionError(Message(text, Option("min_edges"), "."))
        return np.flatnonzero(keep)

    def subset(self, positions: Array) -> "NodeEstimates":
        """Some nodes of one group, in increasing order, to be ranked among themselves."""
        if len(positions) == len(self.values):
            return self
        return NodeEstimates(
            self.name,
            self.nodes[positions],
            self.values[positions],
            self.covariance.within_parts.restrict(positions),
            posterior=self.posterior and self.posterior.restrict(positions),
        )

    def split(self, positions: Array) -> Iterator[Array]:
        """The given positions, group by group."""
        positions = positions[np.argsort(self.codes[positions], kind="stable")]
        yield from np.split(positions, np.flatnonzero(np.diff(self.codes[positions])) + 1)


def ranks_within(values: Array, group: Array) -> Array:
    """The rank of each value within its group, from the highest."""
    order, place = np.lexsort((-values, group)), np.arange(len(values))
    starts = np.diff(group[order], prepend=-1) != 0
    is_new = starts | (np.diff(values[order], prepend=np.inf) < -1e-10)
    rank = np.empty(len(order), dtype=np.int64)
    rank[order] = 1 + np.maximum.accumulate(place * is_new) - np.maximum.accumulate(place * starts)
    return rank


def _group_names(group: Array, labels: Array | None) -> pd.Index:
    """The user's own names if they are one to a group, and otherwise numbers from 1."""
    first = np.unique(group, return_index=True)[1]
    if labels is not None:
        names = as_index(labels[first])
        if names.is_unique and names[group].equals(as_index(labels)):
            return names
    return pd.RangeIndex(1, len(first) + 1)


def critical_value(alpha: float) -> float:
    """The two-sided normal critical value."""
    return float(stats.norm.isf(alpha / 2))


def normal_tests(
    difference: Array,
    se: Array,
    alpha: float,
    alternative: str = "two-sided",
    law: rv_continuous | rv_frozen = stats.norm,
) -> dict[str, Array]:
    """The columns of a table of z-tests. A one-sided test has a one-sided interval."""
    z, margin = difference / se, se * law.isf(alpha / 2 if alternative == "two-sided" else alpha)
    unbounded = np.full(len(z), np.inf)
    return {
        "difference": difference,
        "se": se,
        "z": z,
        "pvalue": tail_area(z, alternative, law),
        "ci_low": -unbounded if alternative == "smaller" else difference - margin,
        "ci_high": unbounded if alternative == "larger" else difference + margin,
    }


def tail_area(z: Array, alternative: str, law: rv_continuous | rv_frozen = stats.norm) -> Array:
    """The p-values of standardised statistics."""
    beyond = np.abs(z) if alternative == "two-sided" else z if alternative == "larger" else -z
    # The special function alone is several times faster than the distribution around it.
    tail = special.ndtr(-beyond) if law is stats.norm else law.sf(beyond)
    return 2 * tail if alternative == "two-sided" else tail
