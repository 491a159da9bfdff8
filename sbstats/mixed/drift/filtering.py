"""What was known at each time: ratings are taken in as they come, and none acts on an earlier one.

Each effect has a normal law of its own, and the shared parameters are given. A loop over the times
would be slow, so all ratings are swept at once, with messages that go forward only. The sweeps end
where that loop would. Their number is fixed, so that not even it depends on later ratings.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sbstats._running import tick
from sbstats.mixed.drift.timeline import States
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
    """

    mean: Array
    variance: Array
    time: Array
    begins: Array
    lasting: Array
    speed: float
    prior: float
    unit: float = 1.0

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

    def at(self, time: float, keep: bool) -> "Belief":
        """The belief at a later time, as if each walk began then. Unless `keep`, of no member."""
        since = np.where(np.isinf(self.time), np.inf, time)
        own = self.mean, self.variance_at(slice(None), time), since, since, self.lasting
        mean, variance, since, begins, lasting = (x[: None if keep else 0] for x in own)
        return Belief(mean, variance, since, begins, lasting, self.speed, self.prior, self.unit)

    def variance_at(self, members: Array | slice, times: Array | float) -> Array:
        """The variance at later times, without `lasting`."""
        return self.variance[members] + self.speed * np.maximum(times - self.time[members], 0)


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

    def at(self, members: Array, times: Array, known: Array | None = None) -> tuple[Array, Array]:
        """Means and variances at `times`, from the ratings up to them or before `known`."""
        last = self.states.last(
            members, times if known is None else known, strictly=known is not None
        )
        own = self.variance[last] + self.before.speed * (times - self.pace[last])
        return (
            np.where(last < 0, self.before.mean[members], self.mean[last]),
            np.where(last < 0, self.before.variance_at(members, times), own)
            + self.before.lasting[members],
        )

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


class _Family:
    """One family's states, as departures from the means before."""

    def __init__(self, before: Belief, members: Array, times: Array, paces: Array) -> None:
        self.before, self.states = before, States.of(members, times)
        self.of_rows, follows = self.states.last(members, times), self.states.chains.follows
        self.pace = pace = np.empty(len(self.states))
        pace[self.of_rows] = paces
        steps = before.speed * np.diff(pace, prepend=0) + LEAST_STEP * before.unit**2
        self._precision = 1 / np.where(follows, steps, before.variance_at(self.states.member, pace))
        self.take(np.zeros((2, len(members))))

    def take(self, messages: Array) -> Array:
        """From each rating's message, a weight and a total, to the mean and variance without it."""
        weights, totals = (np.bincount(self.of_rows, x, len(self.states)) for x in messages)
        smoother = Smoother(self.states.chains, self._precision, weights)
        self.precision, self.mean = smoother.filtered, smoother.filtered_means(totals)
        variance = 1 / (self.precision[self.of_rows] - messages[0])
        total = (self.mean * self.precision)[self.of_rows] - messages[1]
        return np.array([total * variance, variance])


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
    slots = [[k for k, x in enumerate(effects) if x.family == own] for own in range(len(beliefs))]
    families = [
        _Family(
            belief,
            np.concatenate([effects[k].member for k in own]),
            np.tile(times, len(own)),
            np.tile(pace, len(own)),
        )
        for belief, own, pace in zip(beliefs, slots, paces, strict=True)
    ]
    loads = np.array([[x.loads, x.loads**2] for x in effects]).swapaxes(0, 1)
    before = np.sum([beliefs[x.family].mean[x.member] * x.loads for x in effects], axis=0)
    messages, cavities = np.zeros((2, 2, len(effects), len(times)))
    site, fitted = np.zeros((2, len(times))), np.zeros(len(times))
    row = factors.row

    def sweep(family: _Family, own: list[int]) -> None:
        for slot in own:
            mean, variance = cavities.sum(axis=1) - cavities[:, slot]
            messages[:, slot] = [site[0], site[1] - site[0] * mean] / (1 + site[0] * variance)
            messages[:, slot] *= loads[::-1, slot]
            cavities[:, own] = family.take(messages[:, own].reshape(2, -1)).reshape(2, len(own), -1)
            cavities[:, own] *= loads[:, own]

    for count in range(_SWEEPS + 1):
        tick()
        for family, own in zip(families, slots, strict=True):
            sweep(family, own)
        found = factors.noise.sites(factors.offsets + before[row], *cavities.sum(axis=1)[:, row])
        centre, curvatures = found.centre[: len(times)], found.curvatures.sum(axis=(0, 1))
        moved, fitted = np.abs(centre - fitted) / np.sqrt(cavities[1].sum(axis=0)), centre
        # Each factor is a quadratic. Their sum keeps its slope, and must not bend upward.
        slopes = found.slopes.sum(axis=0) + curvatures * (found.centre - fitted[row])
        weights, slopes = (np.bincount(row, factors.weights * x) for x in (curvatures, slopes))
        weights = np.maximum(weights, 3e-12 / factors.noise.variance)
        if count < _SWEEPS:
            site += _DAMPING * ([weights, slopes + weights * fitted] - site)
    tracks = [
        Track(x.before, x.states, x.pace, x.mean + x.before.mean[x.states.member], 1 / x.precision)
        for x in families
    ]
    totals, log_chance = site[1] + site[0] * before, found.log_chance[: len(times)]
    return Filtered(tracks, site[0], totals, log_chance, fitted + before, float(moved.max()))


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
