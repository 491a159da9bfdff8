"""Ratings that come after a fit: reading them, taking them in, and what the fit then believes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sbstats._state import State
from sbstats.formula.earlier_ratings import Ledger, TimedRows
from sbstats.formula.groupings import Grouping
from sbstats.mixed.drift.filtering import Belief, Factors, Filtered, filtered
from sbstats.mixed.drift.timeline import Timeline, vars_of
from sbstats.mixed.drift.walks import Pace, Snapshot, Walks
from sbstats.mixed.effects_covariance import EffectsCovariance
from sbstats.mixed.jump_law import JumpLaw
from sbstats.mixed.jumps import Jumps, Tilted
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.posterior import Posterior
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.solvers.design import Design
from sbstats.mixed.terms import Effect
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.network.repeats import Voices
from sbstats.network.time.clock import Clock
from sbstats.numerics.covariance.forms import PlusLowRank, StructuredCovariance
from sbstats.numerics.pairs import Array, pair_keys

_JUMP_SWEEPS = 12


class Reading(NamedTuple):
    """Later rows in a layer's terms.

    Attributes
    ----------
    groupings
        The layer's, with the levels that these rows add.
    members : (slots, m)
    covariates : (m, p)
    loadings
        `RatingLayer.loadings`.
    """

    groupings: tuple[Grouping, ...]
    members: Array
    covariates: Array
    loadings: list[Array | None]


def columns_of(rated: Ratings, columns: pd.DataFrame) -> pd.DataFrame:
    """The rows of a network's `columns` that belong to some of its ratings."""
    return columns.iloc[rated.row].reset_index(drop=True) if len(columns) else columns


def read_later(
    layer: RatingLayer,
    earlier: Sequence[TimedRows],
    rows: TimedRows,
    frame: pd.DataFrame,
    known: Array | None = None,
) -> Reading:
    """`frame` has the rows' other columns. Each row sees those before its own time, or `known`."""
    source, target, design = rows.source, rows.target, layer.design
    if design is None:
        return Reading((), np.array([source, target]), np.empty((len(source), 0)), [])
    ledger = Ledger((*earlier, rows), rows.time if known is None else known)
    design = design.changed(ledger=ledger).bringing(frame, source, target)
    design = design.changed(groupings=design.groupings_with(source, target))
    members = np.array([source, target, *design.members(source, target)])
    loadings = layer.with_design(design).loadings(source, target)
    return Reading(design.groupings, members, design.rows(source, target), loadings)


def factors_of(
    layer: RatingLayer, values: Array, earlier: Sequence[TimedRows], rows: TimedRows, linear: Array
) -> Factors:
    """What some `rows` with the z'γ `linear` add to the likelihood of the `earlier` ratings.

    A rating adds itself, and takes back what the pair's previous rating no longer weighs.
    """
    own, offsets = np.arange(len(rows.time)), layer.offsets(values, rows.value, linear)
    if not layer.settings.complete:
        return Factors(own, offsets, np.ones(len(own)), layer.noise)
    n, directed = len(layer.data.nodes), layer.data.directed
    has_pair_effects = any(term.is_of_pairs for term in layer.groupings)
    if not has_pair_effects:  # Other pairs then have no say in the weights.
        is_asked = np.bincount(np.append(rows.source, rows.target), minlength=n) > 0
        earlier = [x.take(np.flatnonzero(is_asked[x.source] & is_asked[x.target])) for x in earlier]
    known = TimedRows.joined([*earlier, rows])
    keys, first = pair_keys(n, known.source, known.target, directed), len(known.time) - len(own)
    voices = Voices.of(keys, known.time, has_pair_effects=has_pair_effects)
    lost = voices.afterwards - voices.at_first
    previous = np.flatnonzero((voices.successor >= first) & (lost < 0))
    successor = voices.successor[previous] - first
    return Factors(
        np.append(own, successor),
        np.hstack([offsets, layer.offsets(values, known.value[previous], linear[successor])]),
        np.append(voices.at_first[first:], lost[previous]),
        layer.noise,
    )


def taken_in(
    layer: RatingLayer,
    beliefs: Sequence[Belief],
    pace: Pace | None,
    reading: Reading,
    factors: Factors,
    times: Array,
) -> Filtered:
    """Filter some rows. Without a `pace` the statuses are constant, and have no level."""
    sizes = [len(layer.data.nodes)] * layer.n_roles + list(map(len, reading.groupings))
    beliefs = [x.with_size(size) for x, size in zip(beliefs, [*sizes, 1], strict=False)]
    effects, paces = (
        [*layer.effects_with(reading.members, reading.loadings)],
        [times] * len(beliefs),
    )
    if pace is not None:
        effects.append(Effect(len(beliefs) - 1, np.zeros(len(times), dtype=np.intp)))
        paces[-1] = pace.step_of(times)
    return filtered(beliefs, effects, factors, times, paces)


class Batch(NamedTuple):
    """The rows of one update. `linear` is their z'γ, and the next two are as in `Filtered`."""

    rows: TimedRows
    members: Array
    linear: Array
    weights: Array
    totals: Array
    loadings: list[Array | None] | None = None


@dataclass(frozen=True, eq=False)
class Present:
    """All that later ratings change. None of it but the `batches` has an entry for each rating.

    Attributes
    ----------
    data
        The nodes and the observed pairs.
    time
        That of the latest rating.
    counts : (2, 4, n)
        For senders and receivers: the positive and the negative ratings, all, and their sum.
    """

    data: NetworkData
    groupings: tuple[Grouping, ...]
    clock: Clock
    time: float
    beliefs: list[Belief]
    counts: Array
    llf: float
    df: float
    batches: tuple[Batch, ...] = ()

    def state(self) -> State:
        """Plain data for `restore`."""
        return vars_of(self) | {
            "data": self.data.state(),
            "groupings": [term.state() for term in self.groupings],
            "clock": vars_of(self.clock),
        }

    @classmethod
    def restore(cls, state: State) -> Self:
        """The inverse of `state`."""
        records: dict[str, Any] = {
            "data": NetworkData.restore(state["data"]),
            "groupings": tuple(map(Grouping.restore, state["groupings"])),
            "clock": Clock(**state["clock"]),
            "beliefs": [Belief(*x)._replace(law=JumpLaw(*x[-1])) for x in state["beliefs"]],
            "batches": tuple(Batch(TimedRows(*x[0]), *x[1:]) for x in state["batches"]),
        }
        return cls(**state | records)

    def snapshot(self, pace: Pace, origin: Snapshot, time: float, signs: Array) -> Snapshot:
        """The posterior at the latest time or after it. The shared errors are those of `origin`."""
        *beliefs, level = self.beliefs
        *pieces, common = np.split(origin.covariance.factor, origin.starts[1:])
        rows = (
            np.pad(x, ((0, len(y.mean) - len(x)), (0, 0)))
            for x, y in zip(pieces, beliefs, strict=True)
        )
        factor = np.vstack([*rows, common])
        drift = level.speed * level.elapsed(slice(None), pace.step_of(time))
        factor[-len(signs) :, -1] = signs * np.sqrt(drift + pace.within_step(time))
        unseen = [x.law.expected(x.elapsed(slice(None), time)) for x in beliefs]
        beliefs = [x.moved_to(time) for x in beliefs]
        means = [x.mean for x in beliefs] + [origin.means[-len(signs) :] + signs * level.mean]
        variance = np.concatenate([x.variance + x.lasting for x in beliefs])
        ages = [np.maximum(time - x.begins, 0) for x in beliefs]
        covariance = PlusLowRank(StructuredCovariance(variance), factor)
        return Snapshot.aged(pace, origin.families, np.concatenate(means), covariance, ages, unseen)

    def all_loadings(self, fitted: Array, layer: RatingLayer) -> list[Array | None]:
        """`RatingLayer.loadings` of all ratings, given the `fitted` ones' as (slots, m)."""
        later = [batch.loadings or [] for batch in self.batches]
        return [
            np.hstack([fitted[k + 2], *(np.asarray(x[k]) for x in later)]) if term.slope else None
            for k, term in enumerate(layer.groupings)
        ]

    def walks(self, fitted: Walks, layer: RatingLayer) -> Walks:
        """All states given all ratings, each of which keeps the site that it has."""
        old, whole, design = fitted.timeline, fitted.posterior, fitted.posterior.base.design
        of_states = np.concatenate([x.member for x in old.families])
        members = np.hstack([of_states[design.members[:-1]], *(x.members for x in self.batches)])
        times = np.concatenate(
            [old.families[0].time[design.members[0]], *(x.rows.time for x in self.batches)]
        )
        loadings = self.all_loadings(design.loads, layer)
        effects = layer.effects_with(members, loadings)
        sizes = [len(x.mean) for x in self.beliefs[:-1]]
        line = Timeline.of(self.clock, effects[:2], times, sizes, old.width)
        line = replace(line, has_means=old.has_means)
        families = tuple(
            x._replace(size=len(line.families[k]), gaps=None if x.gaps is None else line.gaps(k))
            for k, x in enumerate(whole.families)
        )
        if old.freedom is not None:
            freedom = np.append(old.freedom, np.ones(families[-1].size - len(old.freedom)))
            families = *families[:-1], families[-1]._replace(freedom=freedom)
        terms, states = whole.terms.of_families(families), line.states_of(effects, times)
        slots = np.array([line.starts[k] + x for k, x, _ in states])
        merged = Design(
            slots, np.array([x.loads for x in states]), terms.partners, terms.chains.follows
        )

        # Each old state has its place among the new ones, and each new one an old one before it.
        pairs = list(zip(old.families, line.families, line.starts, old.starts, strict=False))
        places = np.concatenate(
            [
                start + y.around(x.member, np.where(np.isinf(x.time), 0, x.time))[0]
                for x, y, start, _ in pairs
            ]
        )
        factor = np.zeros((terms.size, whole.covariance.factor.shape[1]))
        for x, y, start, first in pairs:
            is_old = np.flatnonzero(y.member <= x.member[-1])
            before = x.around(y.member[is_old], np.nan_to_num(y.time[is_old], posinf=0))[0]
            factor[start + is_old] = whole.covariance.factor[first + before]

        # The later ratings took the level from its value at the fit's end, and not at its start.
        level = fitted.means(fitted.level_at(old.marks[-1]))
        weights = np.concatenate([whole.base.weights, *(x.weights for x in self.batches)])
        later = np.concatenate([x.totals + x.weights * level for x in self.batches])
        totals = merged.matrix.T @ np.pad(later, (len(whole.base.weights), 0))
        totals[places] += whole.base.precision @ whole.means[: whole.n_effects]
        theta = terms.with_speeds(whole.theta, fitted.speeds)
        sites = np.zeros(terms.size)
        for k, family in enumerate(whole.families):
            if family.name in whole.jumps:
                sites[places[old.starts[k] : old.starts[k + 1]]] = whole.jumps[family.name].site
        base, of_states, jumps = _with_jumps(
            terms, theta, whole.laws, sites, (merged, weights, totals)
        )
        means = np.append(of_states, whole.means[whole.n_effects :])
        factor = np.vstack([factor, whole.covariance.factor[whole.n_effects :]])
        posterior = Posterior.of(
            means,
            PlusLowRank(base, factor),
            terms,
            whole.estimated._replace(theta=theta, plausible=theta),
            whole.marginal,
            jumps,
        )
        return replace(fitted, posterior=posterior, timeline=line)


def _with_jumps(
    terms: RandomTerms,
    theta: Array,
    laws: dict[str, JumpLaw],
    start: Array,
    ratings: tuple[Design, Array, Array],
) -> tuple[EffectsCovariance, Array, dict[str, Jumps]]:
    """The effects given some ratings' design, weights and totals, with their jumps matched anew."""
    design, weights, totals = ratings
    starts = np.cumsum([family.size for family in terms.families])
    pieces = zip(terms.families, np.split(start, starts), strict=False)
    sites = {family.name: own for family, own in pieces if family.name in laws}
    gaps, jumps = {family.name: family.gaps for family in terms.families}, {}
    for _ in range(_JUMP_SWEEPS if laws else 1):
        own = terms.with_jumps(sites)
        base = EffectsCovariance.of(design, weights, own.precision(theta), own.expansion(theta))
        effects = base.dot(totals[:, None])[:, 0]
        steps = own.steps(theta, effects, base.moments.effects)
        for name, law in laws.items():
            gap, site = np.asarray(gaps[name]), sites[name]
            tilted = Tilted(law, law.expected(gap, gap > 0), steps[name], site)
            jumps[name] = Jumps(law, site, tilted.chance, tilted.mean)
            # A new step begins at the variance of its prior, and each goes half of the way.
            site = np.where(site > 0, site, law.expected(gap, gap > 0) * law.square)
            sites[name] = np.sqrt(site * tilted.site())
    return base, effects, jumps
