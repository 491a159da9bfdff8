"""The posterior of all states, and from it that of the statuses at any time or between two."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sbstats.mixed.drift.filtering import Belief, unseen_variances
from sbstats.mixed.drift.timeline import Timeline
from sbstats.mixed.jump_law import JumpLaw
from sbstats.mixed.posterior import Posterior, Sums
from sbstats.mixed.shapes import SCORES, clusters_of
from sbstats.mixed.terms import Family
from sbstats.numerics.chains import Chains
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.covariance.sparse_inverse import (
    Clusters,
    Derived,
    centroid_loadings,
)
from sbstats.numerics.pairs import Array

#: The one member of the common level's family.
_LEVEL = np.zeros(1, dtype=np.intp)


class Points(NamedTuple):
    """Values of walks: each a weighted sum of one walk's states, plus independent noise.

    Attributes
    ----------
    states, weights : (terms, points)
    noise : (points,)
        The variance of the drift between the states or after them, which no rating has seen.
    shift : (points,)
        The mean of that drift.
    """

    states: Array
    weights: Array
    noise: Array
    shift: Array

    def matrix(self, size: int) -> sparse.csr_array:
        """The rows that give the sums from all states."""
        terms, count = self.states.shape
        cells = self.weights.T.ravel(), self.states.T.ravel(), np.arange(count + 1) * terms
        return sparse.csr_array(cells, shape=(count, size))

    def variances(self, covariances: Callable[[Array, Array], Array]) -> Array:
        """The points', from a `Solver`'s `covariances`."""
        states, weights, found, _ = self
        for k, other in zip(*np.triu_indices(len(states)), strict=True):
            ends = np.sort(states[[k, other]], axis=0)
            found = found + (1 + (k != other)) * weights[k] * weights[other] * covariances(*ends)
        return np.maximum(found, 0)


class Pace(NamedTuple):
    """What a fit knows of its walks beside their states. None of it belongs to a single rating.

    Attributes
    ----------
    end, width
        The time of the last fitted rating, and that between two steps of the common level.
    within
        The share of the level's speed that moves it within a step: 0 if each step is a wave.
    speeds, prior_sd, log_sd_root
        For each family: the variance that a unit of time adds, and those of `Posterior`.
    laws
        For each family, that of its jumps.
    """

    end: float
    width: float
    within: float
    speeds: Array
    prior_sd: Array
    log_sd_root: Array
    laws: list[JumpLaw]

    def step_of(self, times: Any) -> Any:
        """The time of the level's step in which each time lies."""
        return np.round(times / self.width) * self.width

    def within_step(self, times: Array | float) -> Array:
        """The variance of the level at some times, around the mean over their step that is fitted.

        It is 0 where the ratings of each step have one time, as in waves.
        """
        offset = (times - self.step_of(times)) / self.width
        return self.within * self.speeds[-1] * self.width * (1 / 12 + offset**2)


@dataclass(frozen=True, eq=False)
class Walks:
    """The `posterior` of the states of a `timeline`. `pairs` is the family of pairs, if any."""

    posterior: Posterior
    timeline: Timeline
    pairs: int | None

    @property
    def size(self) -> int:
        """The length of the posterior's vector."""
        return len(self.posterior.means)

    @property
    def is_exact(self) -> bool:
        """Whether the variances are those of the full covariance, and not of messages."""
        return self.posterior.base.exact_diagonal

    @cached_property
    def speeds(self) -> Array:
        """For each family, the variance that a unit of time adds."""
        return self.posterior.terms.speeds(self.posterior.theta)

    @cached_property
    def pace(self) -> Pace:
        """What of these walks may outlive their ratings."""
        line, whole = self.timeline, self.posterior
        has_many = bool(np.isfinite(line.families[0].times).sum() > len(line.marks))
        return Pace(
            float(line.marks[-1]),
            line.width,
            has_many * (1.0 if line.has_means else 1.5),
            self.speeds,
            whole.prior_sd,
            whole.log_sd_root,
            [whole.laws.get(family.name, JumpLaw()) for family in whole.families],
        )

    # Points

    def _speeds_before(self, family: int, states: Array, is_last: Array) -> Array:
        """The variance that a unit of time adds in the gaps before some states, or after the last.

        The time of a jump within its gap is not known, so its site is spread over the gap.
        """
        if (jumps := self.posterior.jumps.get(self.posterior.families[family].name)) is None:
            return np.full(len(states), self.speeds[family])
        gaps = np.where(is_last, np.inf, self.timeline.families[family].gaps[states])
        unseen = is_last * jumps.law.expected(1) * jumps.law.square
        return self.speeds[family] + jumps.site[states] / gaps + unseen

    def unseen(self, family: int, members: Array, times: Array | float) -> Array:
        """The expected number of jumps between some members' last ratings and some times."""
        ends = self.timeline.families[family].ends[members]
        return self.pace.laws[family].expected(np.maximum(times - ends, 0))

    def at(self, family: int, members: Array, times: Array | float) -> Points:
        """Some members at some times."""
        line = self.timeline
        left, right, share, since = line.families[family].around(
            members, line.own_times(family, times)
        )
        noise = self._speeds_before(family, right, left == right) * since * (1 - share)
        shift = self.unseen(family, members, times) * self.pace.laws[family].mean
        states = line.starts[family] + np.array([left, right])
        return Points(states, np.array([1 - share, share]), noise, shift)

    def between(self, family: int, members: Array, before: float, after: float) -> Points:
        """The changes of some members from one time to a later one."""
        first, second = self.at(family, members, before), self.at(family, members, after)
        # Between the same two states, the two points share some of their noise.
        is_shared = first.states[0] == second.states[0]
        shared = first.noise / first.weights[0] * second.weights[0] * is_shared
        return Points(
            np.vstack([first.states, second.states]),
            np.vstack([-first.weights, second.weights]),
            np.maximum(first.noise + second.noise - 2 * shared, 0),
            second.shift - first.shift,
        )

    def level_at(self, time: float) -> Points:
        """The common level."""
        step = self.at(self.timeline.level, _LEVEL, time)
        return step._replace(noise=step.noise + self.pace.within_step(time))

    def level_between(self, before: float, after: float) -> Points:
        """Its change from one time to a later one."""
        steps = self.between(self.timeline.level, _LEVEL, before, after)
        return steps._replace(noise=steps.noise + sum(map(self.pace.within_step, (before, after))))

    def means(self, points: Points) -> Array:
        """Their posterior means."""
        return (self.posterior.means[points.states] * points.weights).sum(axis=0) + points.shift

    def loadings(self, points: Points) -> Array:
        """Their rows in the factor of the shared parameters' errors."""
        return points.matrix(self.size) @ self.posterior.covariance.factor

    def variances(self, points: Points) -> Array:
        """Those given the shared parameters. From messages, they lack what all nodes share."""
        found = points.variances(self.posterior.base.covariances)
        if not self.is_exact and self.pairs is not None:
            found = found + self._unseen[points.states[0]] * points.weights.sum(axis=0) ** 2
        return found

    @cached_property
    def _unseen(self) -> Array:
        """`unseen_variances` at the end of each walk, as far as the ratings reveal the walk."""
        assert self.pairs is not None
        design, prior = self.posterior.base.design, self.posterior.of_priors**2
        count = self.timeline.starts[self.timeline.n_roles]
        chains = Chains(design.chains.follows[:count])
        pairs = np.tile(design.members[self.pairs - self.timeline.n_roles + 2], 2)
        variances = prior[:count], prior[self.timeline.starts[self.pairs]]
        unseen = unseen_variances(chains, design.members[:2].ravel(), pairs, variances)
        of_walks = unseen[chains.starts + chains.lengths - 1]
        of_walks *= self.posterior.learnt()[chains.starts] ** 2
        return np.pad(np.repeat(of_walks, chains.lengths), (0, len(prior) - count))

    def with_sum(self, points: Points, weights: Array | float = 1.0) -> Array:
        """The covariance of each with the weighted sum of all, given the shared parameters."""
        matrix, weights = points.matrix(self.posterior.base.size), weights + 0 * points.noise
        of_states = self.posterior.base.dot((weights @ matrix)[:, None])[:, 0]
        return matrix @ of_states + weights * points.noise

    def clusters(self, points: Points, less: Array | float = 0.0) -> Clusters:
        """The connected parts of points of one family.

        `less` holds the loadings on an error that is to be left out, since it is counted elsewhere.
        """
        part, cycles = self._parts
        part, variance = part[points.states[0]], self.variances(points) - self.is_exact * less**2
        with_sum = self.with_sum(points) - less * np.sum(less)
        with_others = with_sum - variance
        total, size = (np.bincount(part, x)[part] for x in (with_others, np.ones(len(part))))
        loading = centroid_loadings(with_others, total, size)
        # Messages miss the error that a part shares, unless it has no cycles.
        variance = variance + (not self.is_exact) * cycles[part] * loading**2
        return Clusters(part, np.maximum(variance, 0), loading)

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        """Each state's connected part without the level, and each part's share of cycles."""
        design = self.posterior.base.design.without_level
        starts = design.chains.starts[
            design.chains.starts < self.timeline.starts[self.timeline.n_roles]
        ]
        size = design.parts.max() + 1
        walks, rows = (
            np.bincount(design.parts[x], minlength=size) for x in (starts, design.members[0])
        )
        return design.parts, np.maximum(1 - (walks - 1) / rows.clip(1), 0) * (rows > 0)

    def centred_variances(self, points: Points, shares: Array, *, quickly: bool = False) -> Array:
        """Those of points of one family, each less the mean of them all with these `shares`.

        Messages already leave out most of what the points share, so `quickly` spares their solver.
        """
        if quickly and not self.is_exact:
            variance = self.variances(points)
            with_mean = shares * variance
        else:
            variance, with_mean = self.clusters(points).variance, self.with_sum(points, shares)
        variance, loadings = variance + shares @ with_mean - 2 * with_mean, self.loadings(points)
        return np.maximum(variance, 0) + ((loadings - shares @ loadings) ** 2).sum(axis=1)

    def chances_of_holding(self, family: int, changes: Points) -> Array:
        """For some points of `between`, the chance that the ratings have seen no jump."""
        if (own := self.posterior.jumps.get(self.posterior.families[family].name)) is None:
            return np.ones(len(changes.noise))
        logs = self.timeline.families[family].chains.accumulated(own.log_chance_of_none)
        return np.exp(
            (logs[changes.states - self.timeline.starts[family]] * changes.weights).sum(0)
        )

    # All effects at one time

    def everything_at(self, time: float) -> list[Points]:
        """For each family but the level, all its members."""
        sizes = (len(x.chains.starts) for x in self.timeline.families[:-1])
        return [self.at(family, np.arange(size), time) for family, size in enumerate(sizes)]

    def rolled(self, values: Array, time: float, signs: Array) -> Array:
        """From a vector of all states, the layer's at one time. `signs` puts the level into it."""
        points = [*self.everything_at(time), self.level_at(time)]
        *effects, level = (x.matrix(self.size) @ values for x in points)
        common = values[self.timeline.starts[-1] :] + np.multiply.outer(signs, level[0])
        return np.concatenate([*effects, common])

    def snapshot(self, time: float, signs: Array) -> "Snapshot":
        """The posterior of `rolled`. The level's error joins those of the shared parameters."""
        whole, points, level = self.posterior, self.everything_at(time), self.level_at(time)
        row = level.matrix(whole.base.size)
        with_level = whole.base.dot(row.T.toarray())
        with_level /= np.sqrt(row @ with_level)
        column = self.rolled(np.pad(with_level, ((0, len(signs)), (0, 0))), time, signs)
        base = _AtOneTime(self, points, column[: -len(signs), 0])
        of_level = np.pad(signs * np.sqrt(level.noise), (base.size, 0))[:, None]
        factor = np.hstack([self.rolled(whole.covariance.factor, time, signs), column, of_level])
        ages = [np.maximum(time - x.begins, 0) for x in self.timeline.families[:-1]]
        means = self.rolled(whole.means, time, signs)
        means[: base.size] += np.concatenate([x.shift for x in points])
        unseen = [self.unseen(k, np.arange(len(age)), time) for k, age in enumerate(ages)]
        covariance = PlusLowRank(base, factor)
        return Snapshot.aged(self.pace, whole.families, means, covariance, ages, unseen)

    def beliefs(self, latest: "Snapshot") -> list[Belief]:
        """Those from which later ratings go on. The level counts from its latest value."""
        line, time, found = self.timeline, self.timeline.marks[-1], []
        covariances = partial(self.posterior.base.covariances, by_messages=True)
        own = np.split(
            np.array([latest.means[: latest.n_effects], latest.apart]), latest.starts[1:-1], 1
        )
        # Later ratings, like the fitted ones, go by the level's mean over a step.
        step = self.at(line.level, _LEVEL, time)
        for family, points in enumerate([*self.everything_at(time), step]):
            variance = points.variances(covariances)
            mean, apart = own[family] if family < line.level else (np.zeros(1), variance)
            begins = line.families[family].begins
            since = np.where(np.isinf(begins), np.inf, line.own_times(family, time))
            lasting, prior = np.maximum(apart - variance, 0), self.posterior.prior_sd[family] ** 2
            found.append(
                Belief(
                    mean,
                    variance,
                    since,
                    begins,
                    lasting,
                    self.speeds[family],
                    prior,
                    self.posterior.families[family].unit,
                    self.pace.laws[family],
                ).moved_to(line.families[family].ends)
            )
        return found


class _AtOneTime(Derived):
    """The covariance of some `Points` for each family, less the product of `less` with itself."""

    def __init__(self, walks: Walks, points: list[Points], less: Array) -> None:
        self._walks, self._points, self._less = walks, points, less
        self.size, self.exact_diagonal, self.n_solved = len(less), walks.is_exact, walks.size
        joined = Points(*map(np.hstack, zip(*points, strict=True)))
        self._matrix, self._noise = joined.matrix(walks.posterior.base.size), joined.noise[:, None]

    def dot(self, columns: Array) -> Array:
        found = self._matrix @ self._walks.posterior.base.dot(self._matrix.T @ columns)
        return found + self._noise * columns - np.outer(self._less, self._less @ columns)

    @cached_property
    def clusters(self) -> Clusters:
        found, walks = [], self._walks
        cuts = np.cumsum([len(x.noise) for x in self._points])[:-1]
        for family, (points, less) in enumerate(
            zip(self._points, np.split(self._less, cuts), strict=True)
        ):
            if family < walks.timeline.n_roles:
                found.append(walks.clusters(points, less))
            else:
                variance = walks.variances(points) - self.exact_diagonal * less**2
                found.append(Clusters(0 * points.states[0], variance, 0 * variance))
        return Clusters(*map(np.concatenate, zip(*found, strict=True)))


@dataclass(frozen=True, eq=False)
class Snapshot(Posterior):
    """The posterior of a layer's own parameters at one time.

    `prior_sd` is that of a newcomer, and `spreads` holds each effect's own by now. `unseen` holds
    the expected number of each effect's jumps since its last rating, by its family's law.
    """

    spreads: Array = field(kw_only=True)
    unseen: Array = field(kw_only=True)
    family_laws: list[JumpLaw] = field(kw_only=True)

    @classmethod
    def aged(
        cls,
        pace: Pace,
        families: tuple[Family, ...],
        means: Array,
        covariance: PlusLowRank,
        ages: list[Array],
        unseen: list[Array],
    ) -> "Snapshot":
        """`ages` holds, for each family, the time for which each member has drifted."""
        speeds = pace.speeds + [law.rate / law.gap * law.square for law in pace.laws]
        pieces = list(zip(families, ages, pace.prior_sd, speeds, strict=False))
        families = tuple(x._replace(size=len(age), gaps=None) for x, age, _, _ in pieces)
        spreads = np.concatenate([np.sqrt(sd**2 + speed * age) for _, age, sd, speed in pieces])
        more = covariance.factor.shape[1] - pace.log_sd_root.shape[1]
        root = np.pad(pace.log_sd_root[:-1], ((0, 0), (0, more)))
        own = {"spreads": spreads, "unseen": np.concatenate(unseen), "family_laws": pace.laws}
        return cls.independent(means, covariance, families, pace.prior_sd[:-1], root, **own)

    @property
    def of_priors(self) -> Array:
        return self.spreads

    @cached_property
    def apart(self) -> Array:
        """Each effect's variance without what its cluster shares, which cancels in a rating."""
        _, variance, loading = clusters_of(self.covariance.base)
        return np.maximum(variance - loading**2, 0)

    def shapes(self, effects: Array, sd: Array) -> Array:
        """A jump that no rating has seen is rare and large, so it skews a status."""
        shapes = np.repeat(super().shapes(effects, sd), len(effects), axis=1)
        family = np.searchsorted(self.starts, effects, "right") - 1
        for k, law in enumerate(self.family_laws):
            if len(own := np.flatnonzero((family == k) & (self.unseen[effects] > 0))):
                quantiles = law.quantiles(self.unseen[effects[own]], sd[own] ** 2, SCORES)
                shapes[:, own] = quantiles / sd[own]
        return shapes

    def _of_known(self, sums: Sums) -> Array:
        return (sums.loads**2 * self.apart[sums.places] * (sums.places >= 0)).sum(axis=0)

    def _errors(self, rng: np.random.Generator, from_priors: bool) -> Array:
        sd = self.spreads if from_priors else np.sqrt(self._own_variances)
        return sd * rng.standard_normal(self.n_effects)
