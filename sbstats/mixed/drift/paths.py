"""Statuses and their common level through time: in hindsight, and as they were known then.

A status is centred on the mean of all nodes at its time, and the common level takes that mean up.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbstats.mixed.drift.filtering import Belief, Factors, Track, filtered, unseen_variances
from sbstats.mixed.drift.timeline import States
from sbstats.mixed.drift.walks import Points, Walks
from sbstats.mixed.terms import MAX_SD, Effect
from sbstats.numerics.pairs import Array

# Over a whole long walk, some jump would be likely even if no rating showed it.
_NEARBY = 5


class Path(NamedTuple):
    """Estimates at some members' times, and the number of `unseen` jumps that they allow for."""

    member: Array
    time: Array
    mean: Array
    variance: Array
    unseen: Array


def _equal(members: Array) -> Array:
    return np.full(len(members), 1 / len(members))


def _shown(walks: Walks, family: int, members: Array) -> States:
    """Each member at the times of its ratings, and at the marks from its first rating on."""
    states, marks = walks.timeline.families[family], walks.timeline.marks
    is_own = np.isin(states.member, members) & np.isfinite(states.time)
    who, when = np.nonzero(np.minimum(states.begins[members], marks[-1])[:, None] <= marks)
    return States.of(
        np.append(states.member[is_own], members[who]), np.append(states.time[is_own], marks[when])
    )


def smoothed(walks: Walks, family: int, members: Array, everyone: Array) -> Path:
    """The paths of some `members`, less the mean of `everyone`, given all ratings."""
    line, shown = walks.timeline, _shown(walks, family, members)
    points = walks.at(family, shown.member, shown.time)
    # What centring and the shared parameters do to a variance changes slowly. The marks give it.
    added, place = np.empty(len(shown)), np.searchsorted(everyone, shown.member)
    mark = np.searchsorted(line.marks, shown.time)
    for k in np.unique(mark):
        of_all = walks.at(family, everyone, line.marks[k])
        change = walks.centred_variances(of_all, _equal(everyone), quickly=True) - walks.variances(
            of_all
        )
        added[mark == k] = change[place[mark == k]]
    means = walks.posterior.means[line.starts[family] : line.starts[family + 1]]
    states, law = line.families[family], walks.pace.laws[family]
    ends = states.ends[np.isfinite(states.ends)]
    shifts = law.mean * law.expected(_silences(ends, np.ones(len(ends)), ends, shown.time))
    centre = (_total(states, means, shown.time) + shifts) / len(everyone)
    variance = np.maximum(walks.variances(points) + added, 0)
    unseen = walks.unseen(family, shown.member, shown.time)
    return Path(shown.member, shown.time, walks.means(points) - centre, variance, unseen)


def _up_to(events: Array, values: Array, times: Array) -> Array:
    """For each of some times, the sum of the values of all events up to it."""
    order = np.argsort(events, kind="stable")
    return np.append(0, np.cumsum(values[order]))[np.searchsorted(events[order], times, "right")]


def _silences(events: Array, is_first: Array, gaps: Array, times: Array) -> Array:
    """The sum over walks of the time since their latest event. A first event's gap is its time."""
    return _up_to(events, is_first, times) * times - _up_to(events, gaps, times)


def _total(states: States, means: Array, times: Array) -> Array:
    """The sum of all walks, each of which runs straight from one state to the next."""
    grid, moves = states.times[np.isfinite(states.times)], np.flatnonzero(states.chains.follows)
    slopes = (means[moves] - means[moves - 1]) / states.gaps[moves]
    begin, end = (
        np.bincount(np.searchsorted(grid, states.time[x]), slopes, len(grid))
        for x in (moves - 1, moves)
    )
    rises = np.append(0, np.cumsum(np.cumsum(begin - end)[:-1] * np.diff(grid)))
    return means[states.chains.starts].sum() + np.interp(times, grid, rises)


def _shared(
    walks: Walks, level: Points, statuses: list[Points], shares: list[Array]
) -> tuple[sparse.csr_array, float, float]:
    """The row that gives the level plus the mean of both ends' statuses; its noise; its shift."""
    row, noise, shift = level.matrix(walks.size), float(level.noise[0]), 0.0
    for points, own in zip(statuses, shares, strict=True):
        weights = 2 / len(statuses) * own
        row = row + sparse.csr_array(weights[None]) @ points.matrix(walks.size)
        noise, shift = (
            noise + float(weights**2 @ points.noise),
            shift + float(weights @ points.shift),
        )
    return row, noise, shift


def _common_rows(walks: Walks, everyone: list[Array]) -> tuple[sparse.csr_array, Array, Array]:
    shares = list(map(_equal, everyone))
    found = [
        _shared(walks, walks.level_at(t), [walks.at(*x, t) for x in enumerate(everyone)], shares)
        for t in walks.timeline.marks
    ]
    rows, noise, shift = zip(*found, strict=True)
    return sparse.csr_array(sparse.vstack(rows)), np.array(noise), np.array(shift)


def smoothed_level(walks: Walks, everyone: list[Array]) -> Path:
    """The common level at the marks, less its mean over them."""
    (rows, noise, shift), marks = _common_rows(walks, everyone), walks.timeline.marks
    centring = np.eye(len(marks)) - 1 / len(marks)
    covariance = walks.posterior.covariance.quadratic(rows) + np.diag(noise)
    variance = (centring @ covariance @ centring).diagonal()
    nobody = np.zeros(len(marks), np.intp)
    return Path(
        nobody, marks, centring @ (rows @ walks.posterior.means + shift), variance, 0 * marks
    )


def jumps(walks: Walks, family: int) -> Array:
    """For each walk, the chance, the time and the size of its likeliest jump.

    The time is that of the first rating after the likeliest step. The chance and the size are those
    of a jump that way within `_NEARBY` steps of it. Without a chance, time and size are NaN.
    """
    states, own = (
        walks.timeline.families[family],
        walks.posterior.jumps.get(walks.posterior.families[family].name),
    )
    if own is None:
        return np.outer([0, np.nan, np.nan], np.ones(len(states.ends)))
    best = np.lexsort((-own.chance, states.member))[states.chains.starts]
    nearest = best[states.member]
    is_alike = np.sign(own.size) == np.sign(own.size[nearest])
    is_alike &= abs(np.arange(len(states)) - nearest) <= _NEARBY
    chance = -np.expm1(np.bincount(states.member, own.log_chance_of_none * is_alike))
    size = np.bincount(states.member, own.chance * own.size * is_alike) / (chance + 1e-300)
    return np.vstack([chance + 0.0, np.where(chance > 0, [states.time[best], size], np.nan)])


class Change(NamedTuple):
    """Each node's centred status at two times, and the standard error of their difference.

    Attributes
    ----------
    is_seen
        Whether a node has a rating by the earlier time, and another after it.
    common
        The change of the common level, and its standard error.
    """

    before: Array
    after: Array
    se: Array
    is_seen: Array
    common: tuple[float, float]


def change(walks: Walks, family: int, everyone: list[Array], before: float, after: float) -> Change:
    """That of `everyone` in one family.

    Statuses are centred on the nodes that did not jump in between. Otherwise one node's fall would
    be a rise of all the others.
    """
    times, line, members = sorted([before, after]), walks.timeline, everyone[family]
    steps = [walks.between(k, own, *times) for k, own in enumerate(everyone)]
    shares = [x / x.sum() for x in map(walks.chances_of_holding, range(len(steps)), steps)]
    row, noise, _ = _shared(walks, walks.level_between(*times), steps, shares)
    common = np.sign(after - before) * (row @ walks.posterior.means)[0]
    common_se = np.sqrt(walks.posterior.covariance.variances(row)[0] + noise)
    was, now = (
        walks.means(x) - shares[family] @ (walks.means(x) - x.shift)
        for x in (walks.at(family, members, time) for time in (before, after))
    )
    left, right, _, _ = line.families[family].around(members, times[0])
    se = np.sqrt(walks.centred_variances(steps[family], shares[family]))
    return Change(was, now, se, right > left, (common, common_se))


class AsKnown:
    """The same paths from the ratings up to each time. The shared parameters are the whole fit's.

    `effects` holds the members of all ratings.
    """

    def __init__(
        self, walks: Walks, effects: Sequence[Effect], factors: Factors, times: Array
    ) -> None:
        self._walks, self._effects, self._times, line = walks, effects, times, walks.timeline
        beliefs = [
            Belief.about(np.empty(0), np.empty(0), sd**2, family.unit)
            ._replace(speed=speed, law=law)
            .with_size(len(x.chains.starts))
            for x, law, speed, sd, family in zip(
                line.families,
                walks.pace.laws,
                walks.speeds,
                walks.posterior.prior_sd,
                walks.posterior.families,
                strict=True,
            )
        ]
        # The fitted intercept is only a first guess at the level.
        beliefs[-1].variance[:] = (MAX_SD * beliefs[-1].unit) ** 2
        level = Effect(line.level, np.zeros(len(times), dtype=np.intp))
        paces = [line.own_times(family, times) for family in range(len(beliefs))]
        self.found = filtered(beliefs, [*effects, level], factors, times, paces)

    def _mean(self, track: Track, times: Array, count: int) -> Array:
        events, chains, law = track.states.time, track.states.chains, track.before.law
        silences = _silences(events, ~chains.follows, chains.steps(events), times)
        return (
            _up_to(events, chains.steps(track.mean), times) + law.mean * law.expected(silences)
        ) / count

    def statuses(self, family: int, members: Array, everyone: Array) -> Path:
        """As `smoothed`."""
        walks, track, shown = (
            self._walks,
            self.found.tracks[family],
            _shown(self._walks, family, members),
        )
        (mean, variance, elapsed), law = track.at(shown.member, shown.time), track.before.law
        if walks.pairs is not None:
            ends = [x.member for x in self._effects if x.family == family]
            states = np.concatenate([track.states.last(x, self._times) for x in ends])
            pairs = next(x.member for x in self._effects if x.family == walks.pairs)
            priors = walks.posterior.prior_sd[[family, walks.pairs]] ** 2
            unseen = unseen_variances(
                track.states.chains, states, np.tile(pairs, len(ends)), priors
            )
            learnt = np.maximum(1 - variance / priors[0], 0)
            variance += (
                np.append(unseen, 0)[track.states.last(shown.member, shown.time)] * learnt**2
            )
        count = law.expected(elapsed)
        mean += count * law.mean - self._mean(track, shown.time, len(everyone))
        return Path(shown.member, shown.time, mean, variance + count * law.square, count)

    def level(self, everyone: list[Array]) -> Path:
        """As `smoothed_level`, and from the same zero."""
        walks, tracks, marks = self._walks, self.found.tracks, self._walks.timeline.marks
        nobody, line = np.zeros(len(marks), dtype=np.intp), walks.timeline
        steps = line.own_times(line.level, marks)
        mean, variance, _ = tracks[-1].at(nobody, steps, np.nextafter(marks, np.inf))
        for track, members in zip(tracks, everyone, strict=False):
            mean += 2 / len(everyone) * self._mean(track, marks, len(members))
        rows, _, shift = _common_rows(walks, everyone)
        zero = np.mean(rows @ walks.posterior.means + shift)
        return Path(nobody, marks, mean - zero, variance + walks.pace.within_step(marks), 0 * marks)
