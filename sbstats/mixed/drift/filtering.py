"""What was known at each time: ratings are taken in as they come, and none acts on an earlier one.

Each effect has a normal law of its own, and the shared parameters are given. Where a status can
jump, its ratings at one time are weighed with and without a jump. The mixture of the two laws is
then replaced by the normal law with its moments.

A loop over the times would be slow, so all ratings are swept at once, with messages that go forward
only. The sweeps end where that loop would. Their number is fixed, so that not even it depends on
later ratings.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax, logsumexp

from sbstats._running import tick
from sbstats.mixed.drift.timeline import States
from sbstats.mixed.jump_law import JumpLaw, Mixture
from sbstats.mixed.responses import RatingNoise
from sbstats.mixed.terms import Effect
from sbstats.numerics.chains import LEAST_STEP, Chains, Smoother
from sbstats.numerics.pairs import Array

_SWEEPS, _DAMPING = 40, 0.7


class Belief(NamedTuple):
    """The law of each member of a family at its `time`, which is ∞ if its walk has not begun.

    Attributes
    ----------
    begins
        When each walk began.
    lasting
        A further variance, which no rating lessens: the member is confounded with other effects.
    speed, prior
        The variance that a unit of time adds, and that of a new member.
    unit
        As in `Family`.
    law
        That of the members' jumps.
    """

    mean: Array
    variance: Array
    time: Array
    begins: Array
    lasting: Array
    speed: float
    prior: float
    unit: float = 1.0
    law: JumpLaw = JumpLaw()

    @classmethod
    def about(cls, mean: Array, variance: Array, prior: float, unit: float) -> "Belief":
        """That about effects which do not drift."""
        never = np.full(len(mean), np.inf)
        return cls(mean, variance, never, never, 0 * mean, 0.0, prior, unit)

    def with_size(self, size: int) -> "Belief":
        """The same with new members."""
        fills = {"mean": 0, "variance": self.prior, "time": np.inf, "begins": np.inf, "lasting": 0}
        more = size - len(self.mean)
        wider: Any = {x: np.append(getattr(self, x), np.full(more, y)) for x, y in fills.items()}
        return self._replace(**wider)

    def moved_to(self, times: Array | float) -> "Belief":
        """The belief at other times, with no rating between. Any jumps leave it normal."""
        has_begun = np.isfinite(self.time)
        times = np.where(has_begun, times, np.inf)
        elapsed = np.subtract(times, self.time, out=np.zeros(len(times)), where=has_begun)
        count = self.law.expected(elapsed)
        variance = self.variance + self.speed * elapsed + count * self.law.square
        return self._replace(mean=self.mean + count * self.law.mean, variance=variance, time=times)

    def anew(self, time: float, keep: bool) -> "Belief":
        """The belief at a later time, as if each walk began then. Unless `keep`, of no member."""
        moved = self.moved_to(time)
        own = (x[: None if keep else 0] for x in moved._replace(begins=moved.time)[:5])
        return self._replace(**dict(zip(self._fields, own, strict=False)))  # type: ignore[arg-type]

    def elapsed(self, members: Array | slice, times: Array | float) -> Array:
        """The time for which some members have drifted since this belief."""
        return np.maximum(times - self.time[members], 0)


class Known(NamedTuple):
    """The normal law of some statuses, but for any jumps in the time that has `elapsed`."""

    mean: Array
    variance: Array
    elapsed: Array


@dataclass(frozen=True, eq=False)
class Track:
    """A family's law at each of its `states`, given the ratings up to then.

    `pace` holds the states' times as the family takes them, and so do those of a `Belief`.
    """

    before: Belief
    states: States
    pace: Array
    mean: Array
    variance: Array

    def at(self, members: Array, times: Array, known: Array | None = None) -> Known:
        """The laws at `times`, from the ratings up to them or before `known`."""
        before, is_strict = self.before, known is not None
        last = self.states.last(members, times if known is None else known, strictly=is_strict)
        elapsed = np.where(last < 0, before.elapsed(members, times), times - self.pace[last])
        variance = np.where(last < 0, before.variance[members], self.variance[last])
        mean = np.where(last < 0, before.mean[members], self.mean[last])
        return Known(mean, variance + before.speed * elapsed + before.lasting[members], elapsed)

    def after(self) -> Belief:
        """The belief once all ratings are taken in."""
        chains, found = self.states.chains, {}
        ends, begins = chains.starts + chains.lengths - 1, self.before.begins.copy()
        np.minimum.at(begins, self.states.member[ends], self.states.begins)
        for name, own in {"mean": self.mean, "variance": self.variance, "time": self.pace}.items():
            found[name] = getattr(self.before, name).copy()
            found[name][self.states.member[ends]] = own[ends]
        return self.before._replace(**found, begins=begins)


class Factors(NamedTuple):
    """Powers of ratings' likelihoods, each on the predictor of a `row`. Each row's own comes first.

    `offsets` is as in the sites of the `noise`. A negative weight takes back a part of an earlier
    rating.
    """

    row: Array
    offsets: Array
    weights: Array
    noise: RatingNoise


class Filtered(NamedTuple):
    """A `Track` for each family; and each rating as a normal observation of its effects' sum.

    Attributes
    ----------
    weights, totals
        The precision of that observation, and the observation times it.
    log_chance, fitted
        The rating's, given the others up to its time; and the mean of that sum, given it too.
    moved
        By how many standard errors the last sweep still changed such a mean.
    """

    tracks: list[Track]
    weights: Array
    totals: Array
    log_chance: Array
    fitted: Array
    moved: float


def _log_integral(site: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """That of exp(c + t x − w x² / 2) under a normal law, for a `site` (w, t, c); and its slope and
    minus its curvature in the mean.
    """
    weight, total, constant = site
    gain, pull = 1 + weight * variance, total - weight * mean
    value = constant + mean * (total + pull) / 2 + (pull**2 * variance / gain - np.log(gain)) / 2
    return value, pull / gain, weight / gain


def _collapsed(log_share: Array, mean: Array, variance: Array, axis: tuple[int, ...]) -> Mixture:
    """The log of the total of a mixture, its mean and its variance. The axes stay."""
    if all(mean.shape[k] == 1 for k in axis):
        return Mixture(log_share, mean, variance)
    top = log_share.max(axis, keepdims=True)
    shares = np.exp(log_share - top)
    shares /= (total := shares.sum(axis, keepdims=True))
    centre = (shares * mean).sum(axis, keepdims=True)
    spread = (shares * (variance + (mean - centre) ** 2)).sum(axis, keepdims=True)
    return Mixture(top + np.log(total), centre, spread)


class _Family:
    """One family's states, as departures from the means before.

    An array (k, states) has a row for a step without a jump and, if there can be one, for one with.
    """

    def __init__(self, before: Belief, members: Array, times: Array, paces: Array) -> None:
        self.before, self.states = before, States.of(members, times)
        self.of_rows, self._follows = self.states.last(members, times), self.states.chains.follows
        self.pace = pace = np.empty(len(self.states))
        pace[self.of_rows] = paces
        member = self.states.member
        gaps = np.where(self._follows, np.diff(pace, prepend=0), before.elapsed(member, pace))
        least = np.where(self._follows, LEAST_STEP * before.unit**2, before.variance[member])
        self._steps = before.speed * gaps + least
        self._jumps = before.law.mixture(before.law.expected(gaps, gaps > 0))
        self.mean, self.variance = np.zeros(len(pace)), self.states.chains.accumulated(self._steps)

    @property
    def width(self) -> int:
        """The number k."""
        return len(self._jumps.mean)

    def _carried(self) -> Array:
        """The mean and the variance that each state takes over from the one before."""
        return np.roll([self.mean, self.variance], 1, axis=1) * self._follows

    def _posteriors(self, sums: Array) -> tuple[Mixture, Array]:
        """The states given the sums of their messages; and their variances before those."""
        mean, variance = self._carried()
        mean, variance = mean + self._jumps.mean, variance + self._steps + self._jumps.variance
        log_integral, slope, _ = _log_integral(sums, mean, variance)
        log_share, precision = self._jumps.log_share + log_integral, 1 / variance + sums[0]
        return Mixture(log_share, mean + variance * slope, 1 / precision), variance

    def take(self, messages: Array) -> Mixture:
        """From the ratings' messages, which are sites (3, k, ratings), to their cavities."""
        count = len(self.states)
        sums = np.array([[np.bincount(self.of_rows, x, count) for x in row] for row in messages])
        steps, (weights, totals, _) = self._steps, sums[:, 0]
        # Before any messages, the expected jumps of a long walk would add up without a limit.
        if self.width > 1 and messages.any():
            # A wider step and one normal observation lead to the moments of the mixture. Its
            # dependence on the state before is kept too, so that one pass carries a change along.
            (carried, spread), (each, predicted) = self._carried(), self._posteriors(sums)
            (total,), (mean,), (variance,) = _collapsed(*each, (0,))
            gain = (np.exp(each.log_share - total) * each.variance / predicted).sum(axis=0)
            steps = np.maximum(variance / gain - spread, steps)
            weights = np.maximum(1 / variance - 1 / (spread + steps), 0)
            totals = mean / variance - carried / (spread + steps)
        smoother = Smoother(self.states.chains, 1 / steps, weights)
        self.mean, self.variance = smoother.filtered_means(totals), 1 / smoother.filtered
        log_share, mean, variance = (x[:, self.of_rows] for x in self._posteriors(sums)[0])
        lost, slope, _ = _log_integral(-messages, mean, variance)
        shares = log_softmax(log_share + lost, axis=0) if self.width > 1 else 0 * lost
        return Mixture(shares, mean + variance * slope, variance / (1 - variance * messages[0]))


class _Sweeps:
    """The ratings' sites, and their messages to each *slot*, which is one of their effects.

    A rating has a site for each way in which its two statuses may have jumped or not. So arrays of
    ratings have the shape (k of the first slot, k of the second, ratings).
    """

    def __init__(
        self, families: list[_Family], effects: Sequence[Effect], factors: Factors
    ) -> None:
        self._families, self._effects, self._factors = families, effects, factors
        count = len(effects[0].member)
        self.before = np.sum(
            [families[x.family].before.mean[x.member] * x.loads for x in effects], 0
        )
        self._messages = [np.zeros((3, families[x.family].width, count)) for x in effects]
        self.sites = np.zeros((3, *(len(x[0]) for x in self._messages[:2]), count))
        self._cavities = [np.empty(0)] * len(effects)
        self.log_chances = np.empty(self.sites.shape[1:])
        for family in range(len(families)):
            self._take(family)

    def _slots(self, family: int) -> list[int]:
        return [slot for slot, effect in enumerate(self._effects) if effect.family == family]

    def _take(self, family: int) -> None:
        slots = self._slots(family)
        cavities = self._families[family].take(np.dstack([self._messages[k] for k in slots]))
        for slot, own in zip(slots, np.dsplit(np.array(cavities), len(slots)), strict=True):
            self._cavities[slot] = own[:, None] if slot == 1 else own[:, :, None]

    def predictors(self) -> Mixture:
        """The cavities of the ratings' predictors."""
        pieces = list(zip(self._cavities, self._effects, strict=True))
        sums = ([own[k] * x.loads**k for own, x in pieces] for k in range(3))
        return Mixture(*(reduce(np.add, x) for x in sums))

    def pass_messages(self) -> None:
        """Update one slot after the other."""
        for slot, effect in enumerate(self._effects):
            (log_share, mean, variance), own = self.predictors(), self._cavities[slot]
            value, slope, curvature = _log_integral(self.sites, mean, variance)
            others = tuple({0, 1} - {slot})
            value, slope, spread = _collapsed(log_share - own[0] + value, slope, -curvature, others)
            slope, curvature = slope * effect.loads, np.maximum(-spread, 0) * effect.loads**2
            left = 1 - own[2] * curvature
            message = np.array([curvature / left, (slope + curvature * own[1]) / left, 0 * left])
            message[2] = value - _log_integral(message, own[1], own[2])[0]
            self._messages[slot] = message.reshape(self._messages[slot].shape)
            self._take(effect.family)

    def match_sites(self, share: float) -> None:
        """Move the sites a `share` of the way to those of the present cavities."""
        (row, offsets, powers, noise), (_, mean, variance) = self._factors, self.predictors()
        count = mean.shape[-1]
        for way in np.ndindex(mean.shape[:2]):
            own = noise.sites(offsets + self.before[row], mean[way][row], variance[way][row])
            centre, curvatures = own.centre[:count], own.curvatures.sum(axis=(0, 1))
            # Each factor is a quadratic. Their sum keeps its slope, and must not bend upward.
            slopes = own.slopes.sum(axis=0) + curvatures * (own.centre - centre[row])
            weights, slopes, value = (
                np.bincount(row, powers * x) for x in (curvatures, slopes, own.log_chance)
            )
            weights = np.maximum(weights, 3e-12 / noise.variance)
            site = np.array([weights, slopes + weights * centre, 0 * value])
            site[2] = value - _log_integral(site, mean[way], variance[way])[0]
            self.sites[:, *way] += share * (site - self.sites[:, *way])
            self.log_chances[way] = own.log_chance[:count]

    def fitted(self) -> tuple[Mixture, Array]:
        """The predictors given their own ratings too, and the ratings' sites averaged likewise."""
        log_share, mean, variance = self.predictors()
        value, slope, curvature = _log_integral(self.sites, mean, variance)
        each = log_share + value, mean + variance * slope, variance * (1 - variance * curvature)
        whole = _collapsed(*each, (0, 1))
        sites = (np.exp(each[0] - whole.log_share) * self.sites).sum(axis=(1, 2))
        return Mixture(*(x[0, 0] for x in whole)), sites


def filtered(
    beliefs: Sequence[Belief],
    effects: Sequence[Effect],
    factors: Factors,
    times: Array,
    paces: Sequence[Array],
) -> Filtered:
    """Take in ratings.

    `paces` holds their times as each family takes them, which for the common level is in steps.
    """
    families = []
    for family, (belief, pace) in enumerate(zip(beliefs, paces, strict=True)):
        members = [effect.member for effect in effects if effect.family == family]
        both = (np.tile(x, len(members)) for x in (times, pace))
        families.append(_Family(belief, np.concatenate(members), *both))
    sweeps = _Sweeps(families, effects, factors)
    for count in range(_SWEEPS):
        tick()
        earlier = sweeps.fitted()[0].mean if count == _SWEEPS - 1 else 0
        sweeps.match_sites(_DAMPING)
        sweeps.pass_messages()
    sweeps.match_sites(0)
    (_, mean, variance), (weights, totals, _) = sweeps.fitted()
    tracks = [
        Track(x.before, x.states, x.pace, x.mean + x.before.mean[x.states.member], x.variance)
        for x in families
    ]
    log_chance = logsumexp(sweeps.predictors().log_share + sweeps.log_chances, axis=(0, 1))
    moved = float(np.max(np.abs(mean - earlier) / np.sqrt(variance)))
    totals = totals + weights * sweeps.before
    return Filtered(tracks, weights, totals, log_chance, mean + sweeps.before, moved)


def unseen_variances(chains: Chains, states: Array, pairs: Array, variances: Any) -> Array:
    """For each state, the variance that messages miss because its pairs are rated again and again.

    A status and the mean of its pairs' effects can move against each other without changing any
    rating. Messages see that at a pair's first rating, and take the others for news. `states` and
    `pairs` are those of some ratings, and `variances` the prior's of a status and of a pair.
    """
    size = len(chains.follows)
    walk = np.cumsum(~chains.follows)[states]
    order = np.argsort(states, kind="stable")
    firsts = order[np.unique((walk * (pairs.max() + 1) + pairs)[order], return_index=True)[1]]
    rows, distinct = (
        chains.accumulated(np.bincount(x, minlength=size)) for x in (states, states[firsts])
    )
    return (1 - distinct / rows.clip(1)) * (rows > 0) / (1 / variances[0] + distinct / variances[1])
