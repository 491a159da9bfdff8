"""The posterior of all states, and from it that of the statuses at any time or between two."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sbstats.mixed.drift.filtering import Belief, unseen_variances
from sbstats.mixed.drift.timeline import Timeline
from sbstats.mixed.posterior import Posterior, Sums
from sbstats.mixed.shapes import clusters_of
from sbstats.mixed.terms import Family
from sbstats.numerics.chains import LEAST_STEP, Chains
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
        The variance of the drift between the states, which no rating has seen.
    """

    states: Array
    weights: Array
    noise: Array

    def matrix(self, size: int) -> sparse.csr_array:
        """The rows that give the sums from all states."""
        terms, count = self.states.shape
        cells = self.weights.T.ravel(), self.states.T.ravel(), np.arange(count + 1) * terms
        return sparse.csr_array(cells, shape=(count, size))

    def variances(self, covariances: Callable[[Array, Array], Array]) -> Array:
        """The points', from a `Solver`'s `covariances`."""
        states, weights, found = self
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
    has_many_times
        Whether some step of the level holds ratings of several times, unlike a wave.
    speeds, prior_sd, log_sd_root
        For each family: the variance that a unit of time adds, and those of `Posterior`.
    """

    end: float
    width: float
    has_many_times: bool
    speeds: Array
    prior_sd: Array
    log_sd_root: Array

    def step_of(self, times: Any) -> Any:
        """The time of the level's step in which each time lies."""
        return np.round(times / self.width) * self.width

    def within_step(self, times: Array | float) -> Array:
        """The variance of the level at some times, around the mean over their step that is fitted.

        It is 0 where the ratings of each step have one time, as in waves.
        """
        offset = (times - self.step_of(times)) / self.width
        # Where this matters, the fit sees the steps' means well. They move by 2/3 of the variance.
        return self.has_many_times * 1.5 * self.speeds[-1] * self.width * (1 / 12 + offset**2)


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
            has_many,
            self.speeds,
            whole.prior_sd,
            whole.log_sd_root,
        )

    # Points

    def at(self, family: int, members: Array, times: Array | float) -> Points:
        """Some members at some times."""
        line = self.timeline
        left, right, share, since = line.families[family].around(
            members, line.own_times(family, times)
        )
        states, noise = line.starts[family] + np.array([left, right]), since * (1 - share)
        return Points(states, np.array([1 - share, share]), self.speeds[family] * noise)

    def between(self, family: int, members: Array, before: float, after: float) -> Points:
        """The changes of some members from one time to a later one."""
        first, second = self.at(family, members, before), self.at(family, members, after)
        since = self.timeline.families[family].around(
            members, self.timeline.own_times(family, before)
        )[3]
        # Between the same two states, the two points share some of their noise.
        shared = (
            self.speeds[family] * since * second.weights[0] * (first.states[0] == second.states[0])
        )
        return Points(
            np.vstack([first.states, second.states]),
            np.vstack([-first.weights, second.weights]),
            np.maximum(first.noise + second.noise - 2 * shared, 0),
        )

    def level_at(self, time: float) -> Points:
        """The common level."""
        step = self.at(self.timeline.level, _LEVEL, time)
        return step._replace(noise=step.noise + self.pace.within_step(time))

    def level_between(self, before: float, after: float) -> Points:
        """Its change from one time to a later one."""
        steps = self.between(self.timeline.level, _LEVEL, before, after)
        return steps._replace(noise=steps.noise + sum(map(self.pace.within_step, (before, after))))

    @cached_property
    def share_in_steps(self) -> float:
        """The share of the level's drift that its fitted variance holds.

        The fit takes the level's means over its steps for a walk. But they are a walk *less* white
        noise, whose variance is that of a sixth of a step's span. In Whittle's score this weighs by
        the reliability of a change, so the share falls from 1 to 2/3 as the means are seen better.
        """
        line = self.timeline
        gaps, spans = line.families[line.level].gaps[1:], np.diff(line.spans, axis=0)[0]
        after = line.starts[line.level] + 1 + np.arange(len(gaps))
        changes = Points(np.array([after - 1, after]), np.array([[-1], [1]]), np.zeros(len(gaps)))
        free = gaps if line.freedom is None else gaps * line.freedom[1:]
        seen = 1 - self.variances(changes) / (
            self.speeds[line.level] * free + LEAST_STEP * self.posterior.families[-1].unit ** 2
        )
        reliability = 2 * seen**2 / (1 + seen**2)
        lost = reliability * (spans[:-1] + spans[1:]) / (6 * gaps)
        return float(1 - np.average(lost, weights=seen**2 + LEAST_STEP))

    def means(self, points: Points) -> Array:
        """Their posterior means."""
        return (self.posterior.means[points.states] * points.weights).sum(axis=0)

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

    def with_sum(self, points: Points) -> Array:
        """The covariance of each with the sum of all, given the shared parameters."""
        matrix = points.matrix(self.posterior.base.size)
        return matrix @ self.posterior.base.dot(matrix.sum(axis=0)[:, None])[:, 0] + points.noise

    def clusters(self, points: Points, less: Array | float = 0.0) -> tuple[Clusters, Array]:
        """The connected parts of points of one family, and `with_sum`.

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
        return Clusters(part, np.maximum(variance, 0), loading), with_sum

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

    def centred(self, points: Points, *, quickly: bool = False) -> tuple[Array, Array]:
        """The means and variances of points of one family, each less the mean of them all.

        Messages already leave out most of what the points share, so `quickly` spares their solver.
        """
        means, loadings, count = self.means(points), self.loadings(points), len(points.noise)
        if quickly and not self.is_exact:
            variance = with_sum = self.variances(points)
        else:
            (_, variance, _), with_sum = self.clusters(points)
        variance = np.maximum(variance + (with_sum.mean() - 2 * with_sum) / count, 0)
        return means - means.mean(), variance + ((loadings - loadings.mean(axis=0)) ** 2).sum(
            axis=1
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
        unseen = np.pad(signs * np.sqrt(level.noise), (base.size, 0))[:, None]
        factor = np.hstack([self.rolled(whole.covariance.factor, time, signs), column, unseen])
        ages = [np.maximum(time - x.begins, 0) for x in self.timeline.families[:-1]]
        means = self.rolled(whole.means, time, signs)
        return Snapshot.aged(self.pace, whole.families, means, PlusLowRank(base, factor), ages)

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
                )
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
                found.append(walks.clusters(points, less)[0])
            else:
                variance = walks.variances(points) - self.exact_diagonal * less**2
                found.append(Clusters(0 * points.states[0], variance, 0 * variance))
        return Clusters(*map(np.concatenate, zip(*found, strict=True)))


@dataclass(frozen=True, eq=False)
class Snapshot(Posterior):
    """The posterior of a layer's own parameters at one time.

    `prior_sd` is that of a newcomer, and `spreads` holds each effect's own by now.
    """

    spreads: Array = field(kw_only=True)

    @classmethod
    def aged(
        cls,
        pace: Pace,
        families: tuple[Family, ...],
        means: Array,
        covariance: PlusLowRank,
        ages: list[Array],
    ) -> "Snapshot":
        """`ages` holds, for each family, the time for which each member has drifted."""
        pieces = list(zip(families, ages, pace.prior_sd, pace.speeds, strict=False))
        families = tuple(x._replace(size=len(age), gaps=None) for x, age, _, _ in pieces)
        spreads = np.concatenate([np.sqrt(sd**2 + speed * age) for _, age, sd, speed in pieces])
        more = covariance.factor.shape[1] - pace.log_sd_root.shape[1]
        root = np.pad(pace.log_sd_root[:-1], ((0, 0), (0, more)))
        return cls.independent(
            means, covariance, families, pace.prior_sd[:-1], root, spreads=spreads
        )

    @property
    def of_priors(self) -> Array:
        return self.spreads

    @cached_property
    def apart(self) -> Array:
        """Each effect's variance without what its cluster shares, which cancels in a rating."""
        _, variance, loading = clusters_of(self.covariance.base)
        return np.maximum(variance - loading**2, 0)

    def _of_known(self, sums: Sums) -> Array:
        return (sums.loads**2 * self.apart[sums.places] * (sums.places >= 0)).sum(axis=0)

    def _errors(self, rng: np.random.Generator, from_priors: bool) -> Array:
        sd = self.spreads if from_priors else np.sqrt(self._own_variances)
        return sd * rng.standard_normal(self.n_effects)
