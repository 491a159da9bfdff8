"""The normal priors of the families of effects. A new kind of family is one more subclass.

The parameters θ of all priors are variances and covariances. The likelihood is smooth in them at 0,
so a variance of 0 is an estimate like any other.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import linalg, sparse

from sbstats.layers.rating.ordered_logit import Family
from sbstats.layers.rating.propagation.beliefs import MAX_SD
from sbstats.numerics.chains import LEAST_STEP, Chains
from sbstats.numerics.pairs import Array

#: Drifting statuses can follow signs so closely that the likelihood hardly bounds their scale. So
#: with drift, the sum of all estimated variances has a half-normal prior with this scale.
TOTAL_VARIANCE = 5.0

# Nearer to the edge of its range than this, θ may lie beyond it after rounding.
_ROUNDING = 1e-12

#: A limit on θ: the matrix ``constant + θ @ slopes`` must stay positive definite.
Limit = tuple[Array, Array]


class Prior:
    """Independent effects with one variance.

    In general, each of `count` members has an effect in each of `families`, and these have the
    covariance ``θ @ basis``. Arrays of effects have the shape (families, count, ...).
    """

    basis: ClassVar[Array] = np.ones((1, 1, 1))
    #: The share of the variance that the score takes for noise, since every rating has it.
    of_noise: ClassVar[Array] = np.zeros(1)
    least: ClassVar[float] = 1e-6

    def __init__(self, *families: Family) -> None:
        self.families, self.count = families, families[0].size

    @property
    def given(self) -> Array:
        """θ where the user has fixed it, and otherwise NaN."""
        return np.array([np.nan if x.prior_sd is None else x.prior_sd**2 for x in self.families])

    def start(self) -> Array:
        """Where the search for θ begins."""
        return np.where(np.isnan(self.given), 0.5, self.given)

    def limits(self) -> list[Limit]:
        """The range of θ."""
        given = self.given[: self.basis.shape[1]]
        is_free = np.isnan(given)
        least = np.where(is_free, self.least, given / 50)
        upper = [
            (np.array([[MAX_SD**2]]), -self.basis[:, [[k]], [[k]]]) for k in np.flatnonzero(is_free)
        ]
        return [(-np.diag(least), self.basis), *upper]

    def slopes(self, theta: Array) -> Array:
        """The derivatives of `covariance`."""
        return self.basis

    def covariance(self, theta: Array) -> Array:
        """That of one member's effects."""
        return np.tensordot(theta, self.basis, 1)

    def steps(self, theta: Array, scale: Array) -> Array:
        """A row for each parameter: a change of θ, of the size of `scale`, that stays in range."""
        return np.diag(scale)

    def hyperprior(self, theta: Array) -> tuple[Array, Array]:
        """The score and the information of the prior of θ itself."""
        return np.zeros(len(theta)), np.zeros((len(theta),) * 2)

    def expansion(self, theta: Array) -> sparse.sparray:
        """The matrix that gives the effects as they are reported."""
        return sparse.eye_array(len(self.families) * self.count)

    @property
    def follows(self) -> Array:
        """For each effect, whether it adds a step to the one before. Priors are those of steps."""
        return np.zeros(len(self.families) * self.count, dtype=bool)

    def precision(self, theta: Array) -> Array:
        """A row of the effects' own precisions, and any row of their links to their partners."""
        inverse = np.linalg.inv(self.covariance(theta))
        own = inverse.diagonal()
        return np.repeat([own, inverse.sum(axis=0) - own], self.count, 1)

    def log_det(self, theta: Array) -> float:
        """That of the covariance of all effects."""
        return float(self.count * np.linalg.slogdet(self.covariance(theta))[1])

    def draws(self, theta: Array, scores: Array) -> Array:
        """Effects, given standard normal `scores`."""
        return np.tensordot(np.linalg.cholesky(self.covariance(theta)), scores, 1)

    # The derivatives of the covariance of all effects in each parameter are called E below.

    def spread(self, theta: Array, vector: Array) -> Array:
        """E times a vector: (parameters, effects)."""
        return (self.slopes(theta) @ vector).reshape(len(theta), -1)

    def traces(self, theta: Array, entries: Array) -> Array:
        """The trace of E times a matrix, whose `entries` are arranged as in `precision`."""
        diagonal, links = entries.sum(axis=1).T[[0, -1]]
        total = np.diag(diagonal) + links * (1 - np.eye(len(links)))
        return np.tensordot(self.slopes(theta), total)

    def scales(self, theta: Array, information: Array) -> Array:
        """Each variance, plus that of the noise in which a typical effect is seen."""
        information = np.maximum(information, 1e-8)
        return (information**2).sum(axis=1) / (information**3).sum(axis=1)


class WithinNode(Prior):
    """A node's two statuses: θ holds their variances, and their covariance."""

    basis = np.array([[[1.0, 0], [0, 0]], [[0, 0], [0, 1]], [[0, 1], [1, 0]]])
    of_noise, least = np.zeros(3), 1e-4

    @property
    def given(self) -> Array:
        return np.append(super().given, np.nan)

    def start(self) -> Array:
        return super().start() * [1, 1, 0]

    def steps(self, theta: Array, scale: Array) -> Array:
        is_free = np.isnan(self.given[:2])
        # With a given variance, only a smaller covariance is sure to be in range.
        shared = np.sqrt(np.where(is_free, scale, theta[:2]).prod()) * (-1 if theta[2] > 0 else 1)
        return np.array([[scale[0], 0, 0], [0, scale[1], 0], [*scale * is_free, shared]])


class Twins(WithinNode):
    """A member's two effects, whose covariance has a weak Wishart prior.

    One small class often has its likeliest correlation at −1. Its two effects would then be one,
    and nobody could be both liked and disliked. This prior's density is 0 there.
    """

    _SCALE = 4.0

    def hyperprior(self, theta: Array) -> tuple[Array, Array]:
        relative = np.linalg.solve(self.covariance(theta), self.basis)
        score = np.trace(relative - self.basis / self._SCALE, 0, 1, 2)
        return score / 2, np.einsum("aij,bji->ab", relative, relative) / 2


class WithinPair(Prior):
    """One effect for each pair: θ is the covariance that it gives to the pair's two ratings.

    The second rating takes the effect with the sign of θ. That it also widens the noise of each is
    no evidence for it, since wider thresholds would do the same.
    """

    of_noise = np.ones(1)

    def __init__(self, family: Family) -> None:
        self.families, self.count = (family,), family.size // 2

    def start(self) -> Array:
        return np.array([0.3])

    def limits(self) -> list[Limit]:
        return [(np.array([[MAX_SD**2]]), side * self.basis) for side in (1, -1)]

    def slopes(self, theta: Array) -> Array:
        return np.copysign(self.basis, theta[0])

    def covariance(self, theta: Array) -> Array:
        return np.array([[abs(theta[0]) + self.least]])

    def steps(self, theta: Array, scale: Array) -> Array:
        return np.copysign(np.diag(scale), theta[0])

    def expansion(self, theta: Array) -> sparse.sparray:
        return sparse.kron(sparse.eye_array(self.count), [[1], [np.copysign(1, theta[0])]])


class Walk(Prior):
    """Random walks: θ holds the variance of their beginnings, and that which drift adds by `age`.

    Attributes
    ----------
    age
        The mean time from the beginning of a walk to a state of it.
    """

    basis = np.array([[[1.0, 0], [0, 0]], [[0, 0], [0, 1]]])
    of_noise = np.zeros(2)

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        assert family.gaps is not None
        self._gaps, self._chains = family.gaps, Chains(family.gaps > 0)
        self.age = float(self._chains.accumulated(family.gaps).mean()) or 1.0
        self._n_explained = 0.0
        if family.freedom is not None:
            self._gaps, self._n_explained = family.gaps * family.freedom, (1 - family.freedom).sum()

    @property
    def given(self) -> Array:
        return np.append(super().given, np.nan)

    @property
    def follows(self) -> Array:
        return self._chains.follows

    def hyperprior(self, theta: Array) -> tuple[Array, Array]:
        """One walk alone often has its likeliest speed at 0, and its changes would then seem known.

        So its drift has a weak gamma prior, whose density is 0 there (Chung and others, 2013). A
        fixed term for time takes the place of that prior, since its coefficient carries an error.
        """
        score, information = super().hyperprior(theta)
        if len(self._chains.starts) == 1:
            shape = max(1 - self._n_explained, 0)
            score[1], information[1, 1] = (shape / theta[1] - 1) / 2, shape / 2 / theta[1] ** 2
        return score, information

    @property
    def _exposures(self) -> Array:
        """The derivatives of the steps' variances."""
        return np.array([~self.follows, self._gaps / self.age])

    def _variances(self, theta: Array) -> Array:
        return np.where(self.follows, theta[1] / self.age * self._gaps + LEAST_STEP, theta[0])

    def precision(self, theta: Array) -> Array:
        return 1 / self._variances(theta)[None]

    def log_det(self, theta: Array) -> float:
        return float(np.log(self._variances(theta)).sum())

    def draws(self, theta: Array, scores: Array) -> Array:
        return (np.sqrt(self._variances(theta)) * scores[0].T).T[None]

    def spread(self, theta: Array, vector: Array) -> Array:
        return self._exposures * vector

    def traces(self, theta: Array, entries: Array) -> Array:
        return self._exposures @ entries[0, :, 0]

    def scales(self, theta: Array, information: Array) -> Array:
        # The steps of one walk are seen together, so each walk counts as one effect.
        by_walk = np.add.reduceat(self._exposures * information, self._chains.starts, axis=1)
        by_walk[1] /= 1 + theta[1] * np.maximum(by_walk[1], 0)
        return np.minimum(super().scales(theta, by_walk), theta + MAX_SD**2)


class Priors:
    """The priors of all families. Their effects, and their parts of θ, follow each other.

    Attributes
    ----------
    of_variances, of_covariances
        The places in θ of the variances, and of the covariances of a node's two statuses.
    is_of_drift
        For each of those variances, whether it is drift's, and not the one that a family has.
    """

    def __init__(self, families: Sequence[Family], correlated: bool) -> None:
        self.each: list[Prior] = []
        for x in families:
            if x.is_twin:
                self.each[-1] = Twins(*self.each[-1].families, x)
            else:
                self.each.append((Prior if x.gaps is None else Walk)(x))
        if correlated:
            self.each = [WithinNode(*families[:2]), *self.each[2:-1], WithinPair(families[-1])]
        self._sizes = np.cumsum([len(x.families) * x.count for x in self.each])
        self._counts = np.cumsum([len(x.basis) for x in self.each])
        self.size = int(self._sizes[-1])
        self.is_free = np.isnan(np.concatenate([x.given for x in self.each]))
        self.of_noise = np.concatenate([x.of_noise for x in self.each])
        is_variance = np.concatenate([np.trace(x.basis, 0, 1, 2) for x in self.each]) > 0
        self.of_variances, self.of_covariances = map(np.flatnonzero, (is_variance, ~is_variance))
        self.is_of_drift = np.concatenate(
            [np.arange(x.basis.shape[1]) >= len(x.families) for x in self.each]
        )

    def parts(self, theta: Array) -> list[tuple[Prior, Array]]:
        """Each prior with its own part of θ."""
        return list(zip(self.each, np.split(theta, self._counts[:-1]), strict=True))

    def split(self, effects: Array) -> list[Array]:
        """Each prior's part of an array of all effects, as (families, count, ...)."""
        pieces = zip(self.each, np.split(effects, self._sizes[:-1]), strict=True)
        return [x.reshape(len(prior.families), prior.count, *x.shape[1:]) for prior, x in pieces]

    def start(self) -> Array:
        """Where the search for θ begins."""
        return np.concatenate([x.start() for x in self.each])

    def hyperprior(self, theta: Array) -> tuple[Array, Array]:
        """`Prior.hyperprior`, and with drift that of `TOTAL_VARIANCE`."""
        scores, each = zip(*(x.hyperprior(own) for x, own in self.parts(theta)), strict=True)
        of_total = self.is_of_drift.any() * np.outer(*[self.is_free] * 2) / TOTAL_VARIANCE**2
        return np.concatenate(scores) - of_total @ theta, linalg.block_diag(*each) + of_total

    def away_from_zero(self, theta: Array, scales: Array, n_roles: int) -> tuple[Array, Array]:
        """The score and the information of a prior that keeps the statuses' variances above 0.

        At a variance of 0 every status would seem known, though the data allow a far larger one. So
        a variance v whose statuses are seen in noise of variance c has the density √(v / (v + c)),
        the root of their reliability. That is next to flat wherever the data show the statuses.
        With drift, v includes what drift adds. `scales` holds each variance plus its noise.
        """
        score, information = np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        family = np.cumsum(~self.is_of_drift) - 1
        for own in (family == k for k in range(n_roles)):
            places, first = self.of_variances[own], own.argmax()
            if self.is_free[places].all():
                variance = theta[places].sum()
                seen = variance + max(scales[first] - theta[places[0]], 0)
                score[places] = (1 / variance - 1 / seen) / 2
                information[np.ix_(places, places)] = (variance**-2 - seen**-2) / 2
        return score, information

    def variances(self, theta: Array) -> Array:
        """One for each of `of_variances`."""
        return np.concatenate([x.covariance(own).diagonal() for x, own in self.parts(theta)])

    @cached_property
    def ages(self) -> Array:
        """`Walk.age`, for each family that drifts."""
        return np.array([x.age for x in self.each if isinstance(x, Walk)])

    def speeds(self, theta: Array) -> Array:
        """For each family, the variance that a unit of time adds."""
        return np.array(
            [own[1] / x.age if isinstance(x, Walk) else 0.0 for x, own in self.parts(theta)]
        )

    def with_speeds(self, theta: Array, speeds: Array) -> Array:
        """θ, changed to give these `speeds`."""
        found, is_walk = theta.copy(), [isinstance(x, Walk) for x in self.each]
        found[self.of_variances[self.is_of_drift]] = speeds[is_walk] * self.ages
        return found

    def _by_prior(self, theta: Array, effects: Array) -> Iterator[tuple[Prior, Array, Array]]:
        for (prior, own), part in zip(self.parts(theta), self.split(effects), strict=True):
            yield prior, own, part

    def _of_each(self, scales: Array) -> list[Array]:
        """Each prior's part of an array with an entry for each variance."""
        return np.split(scales, np.cumsum([x.basis.shape[1] for x in self.each])[:-1])

    @cached_property
    def partner(self) -> Array:
        """For each effect, its member's other one; or itself."""
        return np.concatenate(
            [x[::-1].ravel() for x in self.split(np.arange(self.size, dtype=np.int32))]
        )

    @cached_property
    def chains(self) -> Chains:
        """`Prior.follows`, for all effects."""
        return Chains(np.concatenate([x.follows for x in self.each]))

    def precision(self, theta: Array) -> Array:
        """`Prior.precision`, for all effects."""
        found = np.zeros((2, self.size))
        for (prior, own), stop in zip(self.parts(theta), self._sizes, strict=True):
            rows = prior.precision(own)
            found[: len(rows), stop - rows.shape[1] : stop] = rows
        return found

    def log_det(self, theta: Array) -> float:
        """That of the covariance of all effects."""
        return sum(x.log_det(own) for x, own in self.parts(theta))

    def draws(self, theta: Array, scores: Array) -> Array:
        """Effects from the priors, given standard normal `scores` of shape (effects, ...)."""
        found = [x.draws(own, part) for x, own, part in self._by_prior(theta, scores)]
        steps = np.concatenate([x.reshape(-1, *scores.shape[1:]) for x in found])
        return self.chains.accumulated(steps)

    def expansion(self, theta: Array) -> sparse.csr_array:
        """`Prior.expansion`, for all effects."""
        return sparse.csr_array(
            sparse.block_diag([x.expansion(own) for x, own in self.parts(theta)])
        )

    def signs(self, theta: Array) -> Array:
        """What `expansion` depends on."""
        return np.copysign(1, theta[self.of_noise > 0])

    def spread(self, theta: Array, vector: Array) -> Iterator[Array]:
        """The effects that the steps of `Prior.spread` lead to, for each parameter."""
        pieces = self._by_prior(theta, vector)
        for (prior, own, part), stop in zip(pieces, self._sizes, strict=True):
            for steps in prior.spread(own, part):
                yield self.chains.accumulated(np.pad(steps, (stop - len(steps), self.size - stop)))

    def traces(self, theta: Array, entries: Array) -> Array:
        """`Prior.traces`, for `entries` that are arranged as in `precision`."""
        pieces = self._by_prior(theta, entries.T)
        return np.concatenate([x.traces(own, part) for x, own, part in pieces])

    def scales(self, theta: Array, information: Array) -> Array:
        """`Prior.scales`: one for each of `of_variances`."""
        pieces = self._by_prior(theta, information)
        return np.concatenate([x.scales(own, part) for x, own, part in pieces])

    def steps(self, theta: Array, scales: Array) -> Array:
        """`Prior.steps`, for the free parameters."""
        pieces = zip(self.parts(theta), self._of_each(scales), strict=True)
        steps = linalg.block_diag(*(x.steps(part, scale) for (x, part), scale in pieces))
        return steps[self.is_free]

    def bend(self, scales: Array, score: Array) -> Array:
        """What the observed information exceeds the expected one by, where the score is not 0."""
        own, found = self._of_each(scales), []
        for (prior, part), scale in zip(self.parts(score * (1 - self.of_noise)), own, strict=True):
            gradient = np.tensordot(part / (prior.basis**2).sum(axis=(1, 2)), prior.basis, 1)
            product = np.einsum("aij,j,bjk,ki->ab", prior.basis, 1 / scale, prior.basis, gradient)
            found.append(product + product.T)
        return linalg.block_diag(*found)

    @cached_property
    def _limit(self) -> Limit:
        """All limits as one matrix."""
        constants, slopes = [], []
        for prior, stop in zip(self.each, self._counts, strict=True):
            around = (stop - len(prior.basis), self._counts[-1] - stop), (0, 0), (0, 0)
            for constant, own in prior.limits():
                constants.append(constant)
                slopes.append(np.pad(own, around))
        return linalg.block_diag(*constants), np.array(
            [linalg.block_diag(*x) for x in zip(*slopes, strict=True)]
        )

    def allows(self, theta: Array) -> bool:
        """Whether θ is in range."""
        slack = np.linalg.eigvalsh(self._limit[0] + np.tensordot(theta, self._limit[1], 1))[0]
        return bool(slack > _ROUNDING)

    def toward(self, theta: Array, wanted: Array) -> Array:
        """Some variances, moved to `wanted` as far as keeps each well inside its range."""
        is_near = self.is_free & (theta > 10 * Prior.least)
        return np.where(is_near, np.clip(wanted, theta / 3, (theta + MAX_SD**2) / 2), theta)

    def best_step(self, theta: Array, score: Array, information: Array) -> Array:
        """The step to the top of a quadratic in the free parameters, within their range.

        If the top lies outside, a barrier that shrinks to nothing finds the best point on the edge.
        """
        free, step, (constant, slopes) = self.is_free, np.zeros(len(theta)), self._limit
        score, information = score[free], information[np.ix_(free, free)]
        step[free] = np.linalg.solve(information, score)
        if self.allows(theta + step):
            return step
        step[:] = 0
        for weight in (1e-1, 1e-3, 1e-5, 1e-7):
            for _ in range(40):
                root = np.linalg.inv(
                    np.linalg.cholesky(constant + np.tensordot(theta + step, slopes, 1))
                )
                scaled = root @ slopes[free] @ root.T
                slope = score - information @ step[free] + weight * np.trace(scaled, 0, 1, 2)
                move = np.linalg.solve(
                    information + weight * np.tensordot(scaled, scaled, ((1, 2), (1, 2))), slope
                )
                nearest = -np.linalg.eigvalsh(np.tensordot(move, scaled, 1))[0]
                further = step.copy()
                further[free] += move / max(1, nearest / 0.9)
                if not self.allows(theta + further):
                    return step
                step = further
                if move @ slope < 0.1 * weight:
                    break
        return step
