"""The normal priors of the families of effects. A new kind of family is one more subclass.

The parameters θ of all priors are variances and covariances. The likelihood is smooth in them at 0,
so a variance of 0 is an estimate like any other.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import linalg, sparse

from sbstats.layers.rating.ordered_logit import Family
from sbstats.layers.rating.propagation.beliefs import MAX_SD
from sbstats.numerics.pairs import Array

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
        size, is_free = len(self.families), np.isnan(self.given[: len(self.families)])
        least = np.where(is_free, self.least, self.given[:size] / 50)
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

    def expansion(self, theta: Array) -> sparse.sparray:
        """The matrix that gives the effects as they are reported."""
        return sparse.eye_array(len(self.families) * self.count)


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


class Priors:
    """The priors of all families. Their effects, and their parts of θ, follow each other."""

    def __init__(self, families: Sequence[Family], correlated: bool) -> None:
        self.each = [Prior(family) for family in families]
        if correlated:
            self.each = [WithinNode(*families[:2]), *self.each[2:-1], WithinPair(families[-1])]
        self._sizes = np.cumsum([len(x.families) * x.count for x in self.each])
        self._counts = np.cumsum([len(x.basis) for x in self.each])
        self.size = int(self._sizes[-1])
        self.is_free = np.isnan(np.concatenate([x.given for x in self.each]))
        self.of_noise = np.concatenate([x.of_noise for x in self.each])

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

    def covariances(self, theta: Array) -> list[Array]:
        """Each prior's `Prior.covariance`."""
        return [x.covariance(own) for x, own in self.parts(theta)]

    def variances(self, theta: Array) -> Array:
        """That of each family."""
        return np.concatenate([x.diagonal() for x in self.covariances(theta)])

    @cached_property
    def partner(self) -> Array:
        """For each effect, the one that its prior ties it to; or itself."""
        return np.concatenate([x[::-1].ravel() for x in self.split(np.arange(self.size))])

    def precision(self, theta: Array) -> Array:
        """Shape (2, effects): each one's own precision, and its link to its `partner`."""
        inverses = zip(self.each, map(np.linalg.inv, self.covariances(theta)), strict=True)
        return np.hstack(
            [
                np.repeat([x.diagonal(), x.sum(axis=0) - x.diagonal()], prior.count, 1)
                for prior, x in inverses
            ]
        )

    def log_det(self, theta: Array) -> float:
        """That of the covariance of all effects."""
        pieces = zip(self.each, self.covariances(theta), strict=True)
        return float(sum(prior.count * np.linalg.slogdet(x)[1] for prior, x in pieces))

    def draws(self, theta: Array, scores: Array) -> Array:
        """Effects from the priors, given standard normal `scores` of shape (effects, ...)."""
        pieces = zip(self.covariances(theta), self.split(scores), strict=True)
        found = [np.tensordot(np.linalg.cholesky(x), own, 1) for x, own in pieces]
        return np.concatenate([x.reshape(-1, *scores.shape[1:]) for x in found])

    def expansion(self, theta: Array) -> sparse.csr_array:
        """`Prior.expansion`, for all effects."""
        return sparse.csr_array(
            sparse.block_diag([x.expansion(own) for x, own in self.parts(theta)])
        )

    def signs(self, theta: Array) -> Array:
        """What `expansion` depends on."""
        return np.copysign(1, theta[self.of_noise > 0])

    # The derivatives of the covariance of all effects in each parameter are called E below.

    def spread(self, theta: Array, vector: Array) -> Array:
        """E times a vector: (effects, parameters)."""
        pieces = zip(self.parts(theta), self.split(vector), strict=True)
        return linalg.block_diag(
            *((x.slopes(own) @ part).reshape(len(own), -1).T for (x, own), part in pieces)
        )

    def traces(self, theta: Array, entries: Array) -> Array:
        """The trace of E times a matrix with these `entries`, arranged as in `precision`."""
        found = []
        for (prior, own), part in zip(self.parts(theta), self.split(entries.T), strict=True):
            diagonal, links = part.sum(axis=1).T
            total = np.diag(diagonal) + links * (1 - np.eye(len(links)))
            found.append(np.tensordot(prior.slopes(own), total))
        return np.concatenate(found)

    def scales(self, information: Array) -> Array:
        """Each family's variance, plus that of the noise in which a typical effect is seen."""
        each = [x for part in self.split(np.maximum(information, 1e-8)) for x in part]
        return np.array([(x**2).sum() / (x**3).sum() for x in each])

    def steps(self, theta: Array, scales: Array) -> Array:
        """`Prior.steps`, for the free parameters."""
        own = np.split(scales, np.cumsum([len(x.families) for x in self.each])[:-1])
        pieces = zip(self.parts(theta), own, strict=True)
        return linalg.block_diag(*(x.steps(part, scale) for (x, part), scale in pieces))[
            self.is_free
        ]

    def bend(self, scales: Array, score: Array) -> Array:
        """What the observed information exceeds the expected one by, where the score is not 0."""
        own, found = np.split(scales, np.cumsum([len(x.families) for x in self.each])[:-1]), []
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
        return bool(
            np.linalg.eigvalsh(self._limit[0] + np.tensordot(theta, self._limit[1], 1))[0] > 0
        )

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
                step[free] += move / max(1, nearest / 0.9)
                if move @ slope < 0.1 * weight:
                    break
        return step
