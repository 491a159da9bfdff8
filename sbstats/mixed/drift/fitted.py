"""The fit of a rating layer whose statuses drift.

It is fitted *unrolled*: with an effect for each state, like any other effects. Seen at one time, it
has the parameters of a constant model, so that all inference serves it as it is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._state import State
from sbstats.errors import REMOVED, NetworkError, NotSupportedError
from sbstats.formula.earlier_ratings import Ledger, TimedRows
from sbstats.formula.groupings import DYAD
from sbstats.interface.layers import FitOptions, FittedLayer
from sbstats.mixed.components import components
from sbstats.mixed.drift import paths
from sbstats.mixed.drift.later import (
    Batch,
    Present,
    factors_of,
    read_later,
    taken_in,
)
from sbstats.mixed.drift.timeline import LEVEL_STEPS, Timeline
from sbstats.mixed.drift.walks import Pace, Snapshot, Walks
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.fitting import FittableLayer
from sbstats.mixed.jump_law import JumpLaw
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.responses import NormalRule
from sbstats.mixed.terms import Effect
from sbstats.mixed.variances import DRIFT, VarianceParts
from sbstats.mixed.without_rows import cells_of, dropped_notes, kept_places
from sbstats.network.contents import NetworkData
from sbstats.network.labels import name_senders
from sbstats.network.time.clock import Clock
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.covariance.pooled import pooled
from sbstats.numerics.pairs import Array, Degrees, is_among, pair_keys
from sbstats.report.remedies import Message, Note, Option, routine
from sbstats.report.tables import TextTable, frame_table, percent

#: The line of a summary's head that gives the time.
AS_OF = "Statuses as of"
_LATEST_ONLY = "Only the latest statuses are left after remove_data(), and no earlier ones."


def unrolled(layer: FittableLayer) -> FittableLayer:
    """The layer with an effect for each state of its walks."""
    rated = layer.rated
    clock = Clock.of(rated, Message(Option("drift", True)))
    times, sizes = TimedRows.of(rated, clock).time, [family.size for family in layer.families]
    ends = layer.effects(rated.source, rated.target)
    timeline = Timeline.of(clock, ends, times, sizes, times.max() / LEVEL_STEPS)
    assert layer.design is not None
    timeline = timeline.joined() if layer.is_correlated else timeline
    return layer.unrolled(timeline.beside(layer.design.matrix, times))


def fit_drifting(layer: FittableLayer, options: FitOptions) -> "FittedDrift":
    """The fit, at its latest time."""
    whole = unrolled(layer).fit(options)
    if (
        (timeline := whole.layer.timeline)
        and timeline.freedom is not None
        and (1 - timeline.freedom).sum() > 0.5
    ):
        note = Note(
            "The common level holds only the changes that the terms for time do not explain."
        )
        whole = replace(whole, notes=(*whole.notes, note))
    return FittedDrift.of(layer.given(whole.posterior), whole)


def restore_drifting(layer: FittableLayer, shared: State, details: State) -> "FittedDrift":
    """The fit of a saved layer."""
    if "pace" in details:
        return FittedDrift.of_latest(layer, shared, details)
    own = dict(details)
    timeline, counts = Timeline.restore(own.pop("timeline")), own.pop("counts")
    return FittedDrift.of(layer, layer.unrolled(timeline).restore_fit(shared, own), counts)


def _refuse_correlated(layer: RatingLayer, what: str) -> None:
    if layer.is_correlated:
        text = f"{what} takes each effect on its own, so it would lose the correlations. Fit the "
        raise NotSupportedError(
            Message(text, "rows up to that time, or leave out ", Option("correlated", True), ".")
        )


def _counts(layer: RatingLayer, rows: TimedRows) -> Array:
    """`Present.counts` of some rows."""
    side, n = rows.value - layer.outcomes.neutral, len(layer.data.nodes)
    each = side > 0, side < 0, None, rows.value
    found = np.array([[np.bincount(end, x, n) for x in each] for end in rows[:2]], dtype=float)
    return found if layer.data.directed else found + found[::-1]


class Spreads(NamedTuple):
    """The estimated variances; and once the data are removed, the marginal likelihood.

    `per_time` turns the variance that a walk adds by a typical rating into that of a unit of time.
    """

    parts: VarianceParts
    per_time: Array
    llf_marginal: float


@dataclass(frozen=True, eq=False)
class Course:
    """What a fit has, whatever the time at which it is seen.

    Attributes
    ----------
    whole, fitted, origin
        The unrolled fit, its walks, and their snapshot at its end. No update changes them. Once the
        data are removed, `whole` is the fit at the latest time, and there are no walks.
    pace, spreads
        What is kept of the walks in any case.
    rows
        Its ratings; None once they are removed.
    layer
        The layer on the nodes and levels of the `present`.
    """

    whole: FittedRating
    fitted: Walks | None
    origin: Snapshot
    pace: Pace
    spreads: Spreads
    rows: TimedRows | None
    layer: RatingLayer
    present: Present

    @cached_property
    def walks(self) -> Walks:
        """Those of all ratings. After an update, this goes through the history once."""
        if self.fitted is None:
            raise NotSupportedError(_LATEST_ONLY)
        return self.present.walks(self.fitted, self.layer) if self.present.batches else self.fitted

    @cached_property
    def still_roles(self) -> list[str]:
        """The blocks of statuses that have no jumps, and for which a speed of 0 fits."""
        low = components(self.spreads.parts, 0.05)["sd_low"].iloc[-self.layer.n_roles - 2 :]
        each = zip(self.layer.parameters.roles, low, self.pace.laws, strict=False)
        return [block for block, speed, law in each if not (speed or law.rate)]

    @property
    def ledger(self) -> tuple[TimedRows, ...]:
        """The fitted rows, and those of each update."""
        if self.rows is None:
            raise NotSupportedError(REMOVED)
        return self.rows, *(batch.rows for batch in self.present.batches)

    def snapshot(self, time: float) -> Snapshot:
        """The posterior at a time."""
        signs, present = self.layer.level_signs, self.present
        if time == present.time and not present.batches:
            return self.origin
        if time >= present.time and (present.batches or self.fitted is None):
            return present.snapshot(self.pace, self.origin, time, signs)
        return self.walks.snapshot(time, signs)

    @cached_property
    def as_known(self) -> paths.AsKnown:
        """The ratings of the `ledger`, filtered from the start."""
        _refuse_correlated(self.layer, "smooth=False")
        layer, batches, values = self.whole.layer, self.present.batches, self.whole.values
        rows = TimedRows.joined(self.ledger)
        assert layer.design is not None
        own = [layer.rated.source, layer.rated.target]
        members = np.hstack([[*own, *layer.design.members(*own)], *(x.members for x in batches)])
        linear = np.concatenate(
            [layer.design.matrix @ layer.slopes(values), *(x.linear for x in batches)]
        )
        factors = factors_of(self.layer, values, (), rows, linear)
        loadings = self.present.all_loadings(
            self.walks.posterior.base.design.loads[:, : len(own[0])], layer
        )
        return paths.AsKnown(self.walks, layer.effects_with(members, loadings), factors, rows.time)


@dataclass(frozen=True, eq=False)
class FittedDrift(FittedRating):
    """The fit as it is seen at one `time`. Its intercept, or thresholds, hold the common level."""

    posterior: Snapshot
    course: Course = field(kw_only=True)
    time: float = field(kw_only=True)

    @classmethod
    def of(cls, layer: RatingLayer, whole: FittedRating, counts: Array | None = None) -> Self:
        """From the unrolled fit. `counts` are given if the ratings may have been removed."""
        timeline, terms = whole.layer.timeline, enumerate(layer.groupings, layer.n_roles)
        assert timeline is not None
        pairs = next((k for k, x in terms if x.is_of_pairs and x.name != DYAD), None)
        walks = Walks(whole.posterior, timeline, pairs)
        rows = TimedRows.of(layer.rated, timeline.clock) if len(layer.data.edges) else None
        time = float(timeline.marks[-1])
        origin = walks.snapshot(time, layer.level_signs)
        counts = _counts(layer, rows) if rows else counts
        assert counts is not None
        about = walks.beliefs(origin), counts, whole.llf, whole.df
        present = Present(layer.data.without_edges(), layer.groupings, timeline.clock, time, *about)
        spreads = Spreads(whole.variance_parts[0], 1 / whole.posterior.terms.ages, np.nan)
        return cls.seen(
            Course(whole, walks, origin, walks.pace, spreads, rows, layer, present), time
        )

    @classmethod
    def of_latest(cls, layer: RatingLayer, shared: State, details: State) -> Self:
        """The fit without data, from the fields of all fits and the details of its `state`."""
        pace, present = Pace(*details["pace"]), Present.restore(details["present"])
        pace = pace._replace(laws=[JumpLaw(*law) for law in pace.laws])
        spreads = Spreads(VarianceParts.restore(details["spreads"][0]), *details["spreads"][1:])
        ages = [np.zeros(family.size) for family in layer.families]
        origin = Snapshot.aged(
            pace, layer.families, shared["values"], shared["covariance"], ages, ages
        )
        whole = FittedRating(layer, **shared, posterior=origin)
        return cls.seen(
            Course(whole, None, origin, pace, spreads, None, layer, present), present.time
        )

    @classmethod
    def seen(cls, course: Course, time: float) -> Self:
        """A course at a time."""
        whole, present, posterior = course.whole, course.present, course.snapshot(time)
        layer = course.layer.as_of(
            Ledger(course.ledger, np.nextafter(time, np.inf)) if course.rows else None
        )
        fit = cls(
            layer,
            posterior.means,
            posterior.covariance,
            whole.method,
            whole.cov_type,
            present.llf,
            present.df,
            whole.retvals,
            posterior,
            facts=whole.facts | {AS_OF: present.clock.text(time)},
            course=course,
            time=time,
        )
        return replace(fit, notes=(*whole.notes, *fit._notes()))

    def without_data(self, data: NetworkData) -> Self:
        """Only the latest statuses stay. Two nodes' times of a rating would show them as a pair."""
        course, present = self.course, self.course.present
        if course.fitted is None and not present.batches:
            return self
        is_kept, latest = self._lasting_families(), course.snapshot(present.time)
        layer = course.layer.without_rows(data, is_kept)
        places = kept_places(latest.families, is_kept, len(latest.means))
        base = pooled(latest.covariance.base, places[: layer.n_effects], cells_of(layer.families))
        covariance = PlusLowRank(base, latest.covariance.factor[places])
        *of_effects, level = present.beliefs
        beliefs = [x.anew(present.time, keep) for x, keep in zip(of_effects, is_kept, strict=True)]
        # The snapshot has taken the level into its intercept or its thresholds.
        beliefs.append(level._replace(mean=np.zeros(1)))
        fields: dict[str, Any] = {"data": data, "groupings": layer.groupings, "beliefs": beliefs}
        notes = (*course.whole.notes, *self._update_notes(), *dropped_notes(layer.groupings))
        whole = course.whole
        shared = {key: getattr(whole, key) for key in ("method", "cov_type", "retvals", "facts")}
        shared |= {"values": latest.means[places], "covariance": covariance, "notes": notes}
        spreads = course.spreads._replace(llf_marginal=self.llf_marginal)
        details = _latest_state(course.pace, spreads, replace(present, batches=(), **fields))
        return self.of_latest(layer, shared | {"llf": present.llf, "df": present.df}, details)

    def _lasting_families(self) -> Array:
        course = self.course
        members = [batch.members for batch in course.present.batches]
        if course.fitted is not None:
            of_states = np.concatenate([x.member for x in course.fitted.timeline.families])
            members.append(of_states[course.fitted.posterior.base.design.members[:-1]])
        return course.layer.lasting_families(np.hstack(members))

    # Pairs that are predicted at their own times, which are `time` or a little later

    def _drift_of(self, effects: Sequence[Effect]) -> tuple[Array, Array, Array]:
        """The change since `time` of the two statuses' sum, of the level, and of their variance."""
        course, times, n_roles = self.course, self.layer.asked_times, self.layer.n_roles
        statuses, level, variance = np.zeros((3, len(effects[0].member)))
        if times is None:
            return statuses, level, variance
        if self.time >= course.present.time:
            for family, members, _ in effects[:2]:
                belief = course.present.beliefs[family]
                has_begun = (members >= 0) & np.isfinite(belief.time[members])
                count = has_begun * belief.law.expected(times - self.time)
                statuses += count * belief.law.mean
                variance += (
                    has_begun * belief.speed * (times - self.time) + count * belief.law.square
                )
            return (
                statuses,
                level,
                variance + course.present.beliefs[-1].speed * (times - self.time),
            )
        walks = course.walks
        for family, members, _ in (
            *effects[:2],
            Effect(walks.timeline.level, 0 * effects[0].member),
        ):
            now, then = (
                walks.at(family, members.clip(0), x + 0 * times) for x in (times, self.time)
            )
            change = (members >= 0) * (walks.means(now) - walks.means(then))
            (statuses if family < n_roles else level)[:] += change
            variance += (members >= 0) * (walks.variances(now) - walks.variances(then))
        return statuses, level, variance

    def moved(self, source: Array, target: Array) -> tuple[Array, Array]:
        statuses, level, variance = self._drift_of(self.layer.effects(source, target))
        # The level is a part of the intercept, or else of the thresholds.
        return statuses + level * (not len(self.layer.cut_points)), variance

    def _normal_rule(self, effects: Sequence[Effect], rows: sparse.csr_array) -> NormalRule:
        statuses, level, variance = self._drift_of(effects)
        variance, jumps = super()._normal_rule(effects, rows).variance + variance, []
        shift, asked = statuses + level, self.layer.asked_times
        for effect, places in zip(effects, self.layer.places(effects[:2]), strict=False):
            # The jumps that no rating has seen leave the normal law, and join that of the step.
            law, count = (
                self.course.pace.laws[effect.family],
                self.posterior.unseen[places] * (places >= 0),
            )
            count += (count > 0) * law.expected(0 if asked is None else asked - self.time)
            shift, variance = shift - count * law.mean, variance - count * law.square
            jumps.append(law.mixture(count + law.expected(0, count > 0)))
        return NormalRule(np.maximum(variance, 0), shift, self.layer.noise, tuple(jumps))

    # The fitted ratings, each at its own time

    @property
    def unrolled(self) -> FittedRating:
        if self.course.present.batches or self.course.fitted is None:
            raise NotSupportedError(REMOVED)
        return self.course.whole

    def rolled(self, values: Array) -> Array:
        return self.course.walks.rolled(values, self.time, self.layer.level_signs)

    def residuals(self, block: str) -> tuple[Array, Array, Array]:
        return self.unrolled.residuals(block)

    def expected_degrees(self, before: FittedLayer | None) -> Degrees:
        return self.unrolled.expected_degrees(before)

    @property
    def llf_marginal(self) -> float:
        course = self.course
        if course.present.batches:
            return np.nan
        return course.whole.llf_marginal if course.fitted else course.spreads.llf_marginal

    @property
    def df_marginal(self) -> float:
        return super().df_marginal + 3 * sum(law.rate > 0 for law in self.course.pace.laws)

    # The nodes

    @cached_property
    def _counts(self) -> Array:
        """`Present.counts`, up to `time`."""
        if self.time >= self.course.present.time:
            return self.course.present.counts
        return np.sum(
            [_counts(self.layer, x.take(x.time <= self.time)) for x in self.course.ledger], axis=0
        )

    def _of_block(self, counts: Array, block: str) -> Array:
        return counts[int(self.layer.parameters.roles[block] == "receiver")]

    def tallies(self, block: str) -> dict[str, Array]:
        positive, negative, count, total = self._of_block(self._counts, block)
        found = {"positive": positive.astype(np.int64), "negative": negative.astype(np.int64)}
        if self.layer.outcomes.are_ratings:
            mean = total / np.where(count > 0, count, np.nan)
            found |= {"ratings": count.astype(np.int64), "mean_rating": mean}
        return found

    def has_data(self, block: str) -> Array:
        return self._of_block(self._counts, block)[2] > 0

    def is_there(self, block: str) -> Array:
        return self.has_data(block) | (self._of_block(self.course.present.counts, block)[2] == 0)

    def classes(self) -> Array:
        if self.layer.data.groups is not None:
            return FittedLayer.classes(self)
        whole = self.course.whole.classes()
        new = np.arange(len(self.layer.data.nodes) - len(whole))
        return np.append(whole, whole.max() + 1 + new)

    # Through time

    @property
    def clock(self) -> Clock:
        """That of all ratings."""
        return self.course.present.clock

    @cached_property
    def _everyone(self) -> list[Array]:
        """For each role, the nodes that have such a status."""
        parameters = self.layer.parameters
        return [
            np.flatnonzero(parameters.part[parameters.slices[x]] >= 0) for x in parameters.roles
        ]

    def _family(self, block: str) -> int:
        return list(self.layer.parameters.roles).index(block)

    def path(self, block: str, members: Array, smooth: bool) -> paths.Path:
        """The statuses of some nodes, in hindsight or as they were known."""
        family = self._family(block)
        trace = (
            partial(paths.smoothed, self.course.walks) if smooth else self.course.as_known.statuses
        )
        return trace(family, members, self._everyone[family])

    def level_path(self, smooth: bool) -> paths.Path:
        """The same for the common level."""
        if smooth:
            return paths.smoothed_level(self.course.walks, self._everyone)
        return self.course.as_known.level(self._everyone)

    def jumps(self, block: str) -> Array:
        """`paths.jumps`, for all nodes."""
        return paths.jumps(self.course.walks, self._family(block))

    def jump_law(self, block: str) -> JumpLaw:
        """That of a block of statuses."""
        return self.course.pace.laws[self._family(block)]

    def change(self, block: str, before: float, after: float) -> paths.Change:
        """That of all nodes that have a status in a block."""
        return paths.change(self.course.walks, self._family(block), self._everyone, before, after)

    # Later ratings

    def taking_in(
        self, layer: RatingLayer, clock: Clock, rows: TimedRows, frame: pd.DataFrame
    ) -> tuple[Present, float]:
        """The present after some rows, and `Filtered.moved`. `layer` has all their nodes."""
        course, present, values = self.course, self.course.present, self.course.origin.means
        _refuse_correlated(layer, "update()")
        self._refuse_past(layer, clock, rows)
        is_counted = layer.design is not None and layer.design.sequential_terms
        reading = read_later(layer, course.ledger if is_counted else (), rows, frame)
        linear = reading.covariates @ layer.slopes(values)
        earlier = course.ledger if course.rows else [batch.rows for batch in present.batches]
        factors = factors_of(layer, values, earlier, rows, linear)
        found = taken_in(layer, present.beliefs, course.pace, reading, factors, rows.time)
        offsets = factors.offsets[:, : len(linear)]
        llf = float(layer.noise.sites(offsets, found.fitted, 0 * found.fitted).log_chance.sum())
        more = len(layer.data.nodes) - len(present.data.nodes)
        later = Present(
            layer.data,
            reading.groupings,
            clock,
            float(rows.time.max()),
            [track.after() for track in found.tracks],
            np.pad(present.counts, ((0, 0), (0, 0), (0, more))) + _counts(layer, rows),
            present.llf + llf,
            present.df + llf - float(found.log_chance.sum()),
            (
                *present.batches,
                Batch(rows, reading.members, linear, found.weights, found.totals, reading.loadings),
            ),
        )
        return later, found.moved

    def _refuse_past(self, layer: RatingLayer, clock: Clock, rows: TimedRows) -> None:
        latest, nodes = self.course.present.time, layer.data.nodes
        if (is_past := rows.time < latest).any():
            raise NetworkError(
                f"update() takes later ratings, but {is_past.sum():,} of these are from before "
                f"{clock.text(latest)}, the fit's latest time. Fit the model again, on all rows."
            )
        if (rows.time == latest).any() and self.course.rows:
            *old, new = (
                pair_keys(len(nodes), *x.take(x.time == latest)[:2], layer.data.directed)
                for x in (*self.course.ledger, rows)
            )
            if (again := is_among(new, np.sort(np.concatenate(old)))).any():
                raise NetworkError(
                    f"The fit already has the rating of {name_senders(nodes, new[again])}, at "
                    f"{clock.text(latest)}. Give update() each row once; to correct one, fit again."
                )

    # Summaries and saving

    @cached_property
    def variance_parts(self) -> list[VarianceParts]:
        return [self.course.spreads.parts]

    def student_df(self, rows: sparse.csr_array) -> Array:
        whole, count = self.course.whole, len(self.layer.level_signs)
        # The intercept holds the common level here, which is an effect of the unrolled fit.
        others = abs(rows[:, : rows.shape[1] - count + 1]).sum(axis=1)[:, None]
        padding = sparse.csr_array((rows.shape[0], len(whole.values) - count - 1))
        return whole.student_df(sparse.hstack([others, padding, rows[:, -count:]], format="csr"))

    def speeds(self, alpha: float) -> pd.DataFrame:
        """How far each walk goes and how often it jumps, in a unit of time that ``attrs`` name."""
        length, unit = self.clock.unit(self.course.pace.end)
        found = self.components(alpha).iloc[-self.layer.n_roles - 2 : -1, :3]
        found = found.mul(np.sqrt(length * self.course.spreads.per_time), axis=0)
        found = found.set_axis([*self.layer.parameters.roles, "common"])
        for block in self.layer.parameters.roles:
            rate, mean, sd, gap = self.jump_law(block)
            sizes = (mean, sd) if rate else (np.nan, np.nan)
            found.loc[block, ["jump_rate", "jump_mean", "jump_sd"]] = rate * length / gap, *sizes
        found.attrs["unit"] = unit
        return found

    def tables(self, alpha: float) -> list[TextTable]:
        parts, speeds = self.components(alpha), self.speeds(alpha)
        level, shown = f"with {percent(1 - alpha)} intervals", ~parts.index.str.endswith(DRIFT)
        titled = {
            f"Standard deviations at the first rating, {level}": parts[shown].iloc[
                : None if self.layer.outcomes.are_scores else -1, :3
            ],
            f"Speeds per {speeds.attrs['unit']}: sd of the walk, {level}, and jumps": speeds,
        }
        if len(table := self.correlations(alpha)):
            titled[f"Correlations, {level}"] = table
        return [frame_table(x, dict.fromkeys(x, ".3f"), title) for title, x in titled.items()]

    def _notes(self) -> Iterator[Note]:
        if still := [name.replace("_", "-") + "es" for name in self.course.still_roles]:
            yield Note(
                f"The data show no drift of the {' or the '.join(still)}: a speed of 0 fits."
            )
        yield routine(
            "Each status is a random walk with rare jumps, from the node's first rating. The "
            "intercept or the thresholds include a common level, which walks too."
        )
        if not self.layer.outcomes.are_ratings:
            yield Note(
                "Activity and popularity do not drift: they describe the whole fitted period."
            )
        yield from self._update_notes()

    def _update_notes(self) -> Iterator[Note]:
        if count := sum(len(x.rows.time) for x in self.course.present.batches):
            yield Note(
                f"Ratings taken in by update(): {count:,}. They move the statuses and their level. "
                f"All else is as it was fitted up to {self.clock.text(self.course.pace.end)}."
            )

    def state(self) -> State:
        course = self.course
        if course.fitted is None:
            details = _latest_state(course.pace, course.spreads, course.present)
            return FittedLayer.state(course.whole) | {"details": details}
        state = course.whole.state()
        more = {"timeline": course.fitted.timeline.state(), "counts": course.present.counts}
        return state | {"details": state["details"] | more}


def _latest_state(pace: Pace, spreads: Spreads, present: Present) -> State:
    return {"pace": pace, "spreads": spreads, "present": present.state()}
