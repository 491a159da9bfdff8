"""A random *term* gives each of its levels k effects, which are normal with a k × k covariance.

The effects of one kind, one for each level, are a `Family`. A term has k families. An `Effect` says
which member of a family each rating has, and with which loading.

The parameters θ of all terms are variances and covariances, so the covariance of the effects is
linear in θ, and the likelihood is smooth at 0. A variance may therefore end at its lower bound,
`Term.least`, which is as good as 0. Only priors keep some variances, such as the statuses', off it.
The `Dyads` are the exception to linearity: their variance is the absolute value of their parameter.

In a `Walk` the effects follow each other in time. What is independent there is each *step*: an
effect less the one before. In every other term an effect is its own step.
"""

import copy
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import linalg, sparse

from sbstats.numerics.chains import LEAST_STEP, Chains
from sbstats.numerics.pairs import Array

#: The largest standard deviation of a family. On the log-odds scale it spans all probabilities.
MAX_SD = 5.0
#: Drifting statuses can follow signs so closely that the likelihood hardly bounds their scale. So
#: with drift, the sum of all estimated variances has a half-normal prior with this scale.
TOTAL_VARIANCE = 5.0
#: The labels of the parameters that are not the variance of a family.
SPEED, COVARIANCE = "<speed>", "<covariance>"

# Nearer to the edge of its range than this, θ may lie beyond it after rounding.
_ROUNDING = 1e-12

#: A k × k matrix for each level of a term: (k, k, levels), or (k, k, 1) if all are the same.
Blocks: TypeAlias = Array


class Family(NamedTuple):
    """Effects of one kind. `prior_sd` is None unless the user has fixed it.

    With `gaps` they are the states of random walks. A gap is the time since the state before, and
    is 0 where a walk begins. `prior_sd` is then that of the beginnings. `freedom` holds the share
    of its variance that each step keeps, where a fixed term for time explains the rest.
    """

    name: str
    size: int
    prior_sd: float | None = None
    gaps: Array | None = None
    freedom: Array | None = None
    are_statuses: bool = False


class Effect(NamedTuple):
    """One summand of every rating's predictor: a `member` of a family, times any `loading`.

    A member beyond the family's size belongs to the next family. A loading must be centred and of
    about unit size, since the bounds of θ and the messages in a swept part take that for granted.
    """

    family: int
    member: Array
    loading: Array | None = None


class Prior(NamedTuple):
    """The slope of the log density of θ, and minus its second derivative."""

    score: Array
    information: Array


class Limit(NamedTuple):
    """The matrix ``constant + θ · slopes`` must stay positive definite."""

    constant: Array
    slopes: Array


class Term:
    """Independent levels, each with one effect in each of the `families`.

    θ holds the k variances and then the covariances, and a level's covariance is ``θ · basis``.
    """

    def __init__(self, *families: Family) -> None:
        self.families, self.k, self.n_levels = families, len(families), families[0].size

    @cached_property
    def basis(self) -> Array:
        """Shape (parameters, k, k)."""
        unit = np.eye(self.k)
        cells = [*zip(unit, unit, strict=True), *combinations(unit, 2)]
        return np.array([np.maximum(np.outer(a, b), np.outer(b, a)) for a, b in cells])

    @property
    def labels(self) -> list[str]:
        """What each parameter is."""
        return [x.name for x in self.families] + [COVARIANCE] * (len(self.basis) - self.k)

    @property
    def given(self) -> Array:
        """θ where the user has fixed it, and otherwise NaN."""
        variances = [np.nan if x.prior_sd is None else x.prior_sd**2 for x in self.families]
        return np.pad(variances, (0, len(self.basis) - self.k), constant_values=np.nan)

    @property
    def least(self) -> float:
        """The smallest variance of any combination of a level's effects."""
        return 1e-6 if self.k == 1 else 1e-4

    def start(self) -> Array:
        """Where the search for θ begins."""
        return np.where(np.isnan(self.given), 0.5 * np.trace(self.basis, 0, 1, 2), self.given)

    def limits(self) -> list[Limit]:
        """The range of θ."""
        given = self.given[: self.basis.shape[1]]
        lower = Limit(-np.diag(np.where(np.isnan(given), self.least, given / 50)), self.basis)
        free, most = np.flatnonzero(np.isnan(given)), np.array([[MAX_SD**2]])
        return [lower, *(Limit(most, -self.basis[:, [[k]], [[k]]]) for k in free)]

    def prior(self, theta: Array) -> Prior:
        """That of θ itself, which is flat."""
        return Prior(np.zeros(len(theta)), np.zeros((len(theta),) * 2))

    def covariance(self, theta: Array) -> Array:
        """That of one level's effects."""
        return np.tensordot(theta, self.basis, 1)

    def step_covariances(self, theta: Array) -> Blocks:
        """That of each level's steps."""
        return self.covariance(theta)[:, :, None]

    def derivatives(self, theta: Array) -> Array:
        """Those of `step_covariances`, with a first axis for the parameters."""
        return self.basis[..., None]

    @property
    def follows(self) -> Array:
        """For each effect, whether it adds a step to the one before."""
        return np.zeros(self.k * self.n_levels, dtype=bool)

    def expansion(self, theta: Array) -> sparse.sparray:
        """The matrix from the term's effects to the members of its families."""
        return sparse.eye_array(self.k * self.n_levels)

    def scales(self, theta: Array, information: Array) -> Array:
        """Each variance, plus that of the noise in which a typical effect is seen.

        `information` (k, levels) holds the inverse of that sum for each effect.
        """
        information = np.maximum(information, 1e-8)
        return (information**2).sum(axis=1) / (information**3).sum(axis=1)

    def directions(self, theta: Array, scales: Array) -> Array:
        """A row for each parameter: a change of θ, of the size of `scales`, that stays in range."""
        count, is_free = len(scales), np.isnan(self.given[: len(scales)])
        rows = np.diag(np.pad(scales, (0, len(theta) - count)))
        for place, pair in enumerate(map(list, combinations(range(self.k), 2)), count):
            # With a given variance, only a smaller covariance is sure to be in range.
            size = np.sqrt(np.where(is_free, scales, theta[:count])[pair].prod())
            rows[place, pair] = (scales * is_free)[pair]
            rows[place, place] = -size if theta[place] > 0 else size
        return rows


class Twins(Term):
    """A level's effects on likes and on dislikes, whose covariance has a weak Wishart prior.

    One small class often has its likeliest correlation at −1. Its two effects would then be one,
    and nobody could be both liked and disliked. This prior's density is 0 there.
    """

    _SCALE = 4.0

    def prior(self, theta: Array) -> Prior:
        relative = np.linalg.solve(self.covariance(theta), self.basis)
        score = np.trace(relative - self.basis / self._SCALE, 0, 1, 2)
        return Prior(score / 2, np.einsum("aij,bji->ab", relative, relative) / 2)


class Dyads(Term):
    """One effect for each pair of nodes: θ is the covariance that it gives to their two ratings.

    The family has the members 2j and 2j + 1 for the two directions of pair j. The second is the
    first times the sign of θ.
    """

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self.n_levels = family.size // 2

    @property
    def labels(self) -> list[str]:
        return [COVARIANCE]

    def start(self) -> Array:
        return np.array([0.3])

    def limits(self) -> list[Limit]:
        return [Limit(np.array([[MAX_SD**2]]), side * self.basis) for side in (1, -1)]

    def covariance(self, theta: Array) -> Array:
        return np.array([[abs(theta[0]) + self.least]])

    def derivatives(self, theta: Array) -> Array:
        return np.copysign(super().derivatives(theta), theta[0])

    def directions(self, theta: Array, scales: Array) -> Array:
        return np.copysign(np.diag(scales), theta[0])

    def expansion(self, theta: Array) -> sparse.sparray:
        return sparse.kron(sparse.eye_array(self.n_levels), [[1], [np.copysign(1, theta[0])]])


class Walk(Term):
    """Random walks: θ holds the variance of their beginnings, and that which drift adds by `age`.

    A step that follows another after a gap g has the variance θ₂ g / age.

    Attributes
    ----------
    age
        The mean time from the beginning of a walk to a state of it.
    """

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        assert family.gaps is not None
        self._chains = Chains(family.gaps > 0)
        self.age = float(self._chains.accumulated(family.gaps).mean()) or 1.0
        self._gaps = family.gaps if family.freedom is None else family.gaps * family.freedom

    @cached_property
    def basis(self) -> Array:
        return np.array([np.diag([1.0, 0]), np.diag([0, 1.0])])

    @property
    def labels(self) -> list[str]:
        return [self.families[0].name, SPEED]

    @property
    def follows(self) -> Array:
        return self._chains.follows

    def prior(self, theta: Array) -> Prior:
        """One walk alone often has its likeliest speed at 0, and its changes would then seem known.

        So its drift has a weak gamma prior, whose density is 0 there (Chung and others, 2013). A
        fixed term for time takes the place of that prior, since its coefficient carries an error.
        """
        if len(self._chains.starts) > 1:
            return super().prior(theta)
        freedom = self.families[0].freedom
        shape = 1 if freedom is None else max(1 - (1 - freedom).sum(), 0)
        return Prior(
            np.array([0, shape / theta[1] - 1]) / 2, np.diag([0, shape / 2 / theta[1] ** 2])
        )

    def step_covariances(self, theta: Array) -> Blocks:
        of_steps = theta[1] / self.age * self._gaps + LEAST_STEP
        return np.where(self.follows, of_steps, theta[0])[None, None]

    def derivatives(self, theta: Array) -> Array:
        return np.array([~self.follows, self._gaps / self.age])[:, None, None]

    def scales(self, theta: Array, information: Array) -> Array:
        # The steps of one walk are seen together, so each walk counts as one effect.
        of_steps = self.derivatives(theta)[:, 0, 0] * information
        by_walk = np.add.reduceat(of_steps, self._chains.starts, axis=1)
        by_walk[1] /= 1 + theta[1] * np.maximum(by_walk[1], 0)
        return np.minimum(super().scales(theta, by_walk), theta + MAX_SD**2)


def product(left: Blocks, right: Array) -> Array:
    """Level by level, `left` times more `Blocks`."""
    return np.einsum("ijn,jkn->ikn", left, right)


def times(blocks: Blocks, effects: Array) -> Array:
    """Level by level, some `blocks` times effects of shape (k, levels, columns)."""
    return np.einsum("ijn,jnc->inc", blocks, effects)


def _inverse(blocks: Blocks) -> Blocks:
    return 1 / blocks if len(blocks) == 1 else np.linalg.inv(blocks.T).T


def _root(blocks: Blocks) -> Blocks:
    return np.sqrt(blocks) if len(blocks) == 1 else np.linalg.cholesky(blocks.T).transpose(1, 2, 0)


class RandomTerms:
    """All terms of a model. Their effects follow each other, and so do their parts of θ.

    A solver knows no terms, so it takes their `Blocks` *by partner*: as an array (width, effects),
    whose row d holds each effect's entry with the d-th next effect of its level, in a cycle.

    Attributes
    ----------
    given
        θ where it is not estimated, and otherwise NaN.
    of_variances, of_covariances
        The places in θ of the variances, and of the covariances.
    is_of_drift
        For each of those variances, whether it is that of a walk's steps.
    """

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = tuple(terms)
        self.families = tuple(family for term in terms for family in term.families)
        self._effect_ends = np.cumsum([term.k * term.n_levels for term in terms])
        self._theta_ends = np.cumsum([len(term.basis) for term in terms])
        self.size, self._width = int(self._effect_ends[-1]), max(2, *(x.k for x in terms))
        self.given = np.concatenate([term.given for term in terms])
        self.labels = np.array([label for term in terms for label in term.labels], dtype=object)
        is_variance = np.concatenate([np.trace(term.basis, 0, 1, 2) for term in terms]) > 0
        self.of_variances, self.of_covariances = map(np.flatnonzero, (is_variance, ~is_variance))
        self.is_of_drift = self.labels[self.of_variances] == SPEED

    @classmethod
    def independent(cls, families: Sequence[Family]) -> Self:
        """A term for each family."""
        return cls([(Term if family.gaps is None else Walk)(family) for family in families])

    def of_families(self, families: Sequence[Family]) -> Self:
        """The same kinds of term, for families of other sizes."""
        remaining = iter(families)
        return type(self)([type(x)(*(next(remaining) for _ in x.families)) for x in self.terms])

    def holding(self, labels: Collection[str]) -> Self:
        """The terms with some parameters held at 0, or as near to it as their range allows."""
        other = copy.copy(self)
        other.given = np.where([x in labels for x in self.labels], 2e-6, self.given)
        return other

    @property
    def is_free(self) -> Array:
        """Which parameters are estimated."""
        return np.isnan(self.given)

    @property
    def has_dyads(self) -> bool:
        """Whether the last term is that of the `Dyads`."""
        return isinstance(self.terms[-1], Dyads)

    def with_theta(self, theta: Array) -> list[tuple[Term, Array]]:
        """Each term with its own part of θ."""
        return list(zip(self.terms, np.split(theta, self._theta_ends[:-1]), strict=True))

    def split(self, effects: Array) -> list[Array]:
        """Each term's part of an array of all effects, as (k, levels, ...)."""
        pieces = zip(self.terms, np.split(effects, self._effect_ends[:-1]), strict=True)
        return [x.reshape(term.k, term.n_levels, *x.shape[1:]) for term, x in pieces]

    # The effects

    @cached_property
    def chains(self) -> Chains:
        """`Term.follows`, for all effects."""
        return Chains(np.concatenate([term.follows for term in self.terms]))

    @cached_property
    def partners(self) -> Array:
        """Shape (width − 1, effects): the next effects of each one's level, and then itself."""
        places = self.split(np.arange(self.size, dtype=np.int32))
        shifted = [
            [np.roll(x, -d * (d < len(x)), axis=0).ravel() for x in places]
            for d in range(1, self._width)
        ]
        return np.array(list(map(np.concatenate, shifted)))

    def precisions(self, theta: Array) -> list[Blocks]:
        """The inverse of each term's `Term.step_covariances`."""
        return [_inverse(term.step_covariances(own)) for term, own in self.with_theta(theta)]

    def precision(self, theta: Array) -> Array:
        """`precisions`, by partner."""
        entries = np.zeros((self._width, self.size))
        for blocks, part in zip(self.precisions(theta), self.split(entries.T), strict=True):
            for i, d in np.ndindex(len(blocks), len(blocks)):
                part[i, :, d] = blocks[i, (i + d) % len(blocks)]
        return entries

    def blocks(self, by_partner: Array) -> Iterator[Blocks]:
        """Each term's, from an array by partner."""
        for part in self.split(by_partner.T):
            row, column = np.indices((len(part),) * 2)
            yield part[row, :, (column - row) % len(part)]

    def log_det(self, theta: Array) -> float:
        """That of the covariance of all effects."""
        total = 0.0
        for term, own in self.with_theta(theta):
            diagonal = _root(term.step_covariances(own)).diagonal()
            total += 2 * np.log(diagonal).sum() * term.n_levels / max(len(diagonal), 1)
        return float(total)

    def draws(self, theta: Array, scores: Array) -> Array:
        """Effects from their prior, given standard normal `scores` of shape (effects, columns)."""
        pieces = zip(self.with_theta(theta), self.split(scores), strict=True)
        steps = [times(_root(term.step_covariances(own)), x) for (term, own), x in pieces]
        return self.chains.accumulated(np.vstack([x.reshape(-1, scores.shape[1]) for x in steps]))

    def expansion(self, theta: Array) -> sparse.csr_array:
        """`Term.expansion`, for all effects."""
        each = [term.expansion(own) for term, own in self.with_theta(theta)]
        return sparse.csr_array(sparse.block_diag(each))

    # Below, E stands for the derivative of the steps' covariance in one parameter.

    def traces(self, theta: Array, blocks: Sequence[Blocks]) -> Array:
        """For each parameter, the trace of E times a matrix that has these `blocks`."""
        pieces = zip(self.with_theta(theta), blocks, strict=True)
        each = (np.einsum("aijn,ijn->a", term.derivatives(own), x) for (term, own), x in pieces)
        return np.concatenate(list(each))

    def times_derivatives(self, theta: Array, vector: Array) -> Iterator[Array]:
        """For each parameter, the effects whose steps are E times a vector."""
        pieces = zip(self.with_theta(theta), self.split(vector[:, None]), strict=True)
        for ((term, own), part), stop in zip(pieces, self._effect_ends, strict=True):
            for steps in (times(x, part).ravel() for x in term.derivatives(own)):
                yield self.chains.accumulated(np.pad(steps, (stop - len(steps), self.size - stop)))

    # The parameters

    def start(self) -> Array:
        """Where the search for θ begins."""
        return np.where(self.is_free, np.concatenate([x.start() for x in self.terms]), self.given)

    def variances(self, theta: Array) -> Array:
        """One for each of `of_variances`."""
        return np.concatenate([x.covariance(own).diagonal() for x, own in self.with_theta(theta)])

    def scales(self, theta: Array, information: Sequence[Blocks]) -> Array:
        """`Term.scales`: one for each of `of_variances`."""
        pieces = zip(self.with_theta(theta), information, strict=True)
        return np.concatenate([term.scales(own, x.diagonal().T) for (term, own), x in pieces])

    def _with_scales(self, theta: Array, scales: Array) -> Iterator[tuple[Term, Array, Array]]:
        ends = np.cumsum([term.basis.shape[1] for term in self.terms])[:-1]
        for (term, own), scale in zip(self.with_theta(theta), np.split(scales, ends), strict=True):
            yield term, own, scale

    def directions(self, theta: Array, scales: Array) -> Array:
        """`Term.directions`, for the free parameters."""
        each = (
            term.directions(own, scale) for term, own, scale in self._with_scales(theta, scales)
        )
        return (linalg.block_diag(*each) * self.is_free)[self.is_free]

    def prior(self, theta: Array, scales: Array) -> Prior:
        """That of θ: the product of each term's own, `TOTAL_VARIANCE`'s, and the statuses'."""
        scores, each = zip(*(term.prior(own) for term, own in self.with_theta(theta)), strict=True)
        of_total = self.is_of_drift.any() * np.outer(*[self.is_free] * 2) / TOTAL_VARIANCE**2
        of_statuses = self._prior_of_statuses(theta, scales)
        return Prior(
            np.concatenate(scores) - of_total @ theta + of_statuses.score,
            linalg.block_diag(*each) + of_total + of_statuses.information,
        )

    def _prior_of_statuses(self, theta: Array, scales: Array) -> Prior:
        """At a variance of 0 every status would seem known, though the data allow a far larger one.

        So a variance v whose statuses are seen in noise of variance c has the density
        √(v / (v + c)), the root of their reliability. That is next to flat wherever the data show
        the statuses. With drift, v includes what drift adds.
        """
        score, information = np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        family = np.cumsum(~self.is_of_drift) - 1
        for is_own in (family == k for k, x in enumerate(self.families) if x.are_statuses):
            places = self.of_variances[is_own]
            if self.is_free[places].all():
                variance = theta[places].sum()
                with_noise = variance + max(scales[is_own.argmax()] - theta[places[0]], 0)
                score[places] = (1 / variance - 1 / with_noise) / 2
                information[np.ix_(places, places)] = (variance**-2 - with_noise**-2) / 2
        return Prior(score, information)

    def observed_excess(self, scales: Array, score: Array) -> Array:
        """What the observed information of θ exceeds the expected one by, if the score is not 0.

        In a balanced design that is 2 score / scale for a variance, and this is its k × k form.
        """
        each = []
        for term, own, scale in self._with_scales(score, scales):
            gradient = np.tensordot(own / (term.basis**2).sum(axis=(1, 2)), term.basis, 1)
            half = np.einsum("aij,j,bjk,ki->ab", term.basis, 1 / scale, term.basis, gradient)
            each.append((half + half.T) * (not isinstance(term, Dyads)))
        return linalg.block_diag(*each)

    @cached_property
    def ages(self) -> Array:
        """`Walk.age`, for each family that drifts."""
        return np.array([term.age for term in self.terms if isinstance(term, Walk)])

    def speeds(self, theta: Array) -> Array:
        """For each family, the variance that a unit of time adds."""
        speeds = np.zeros(len(self.families))
        speeds[[x.gaps is not None for x in self.families]] = (
            theta[self.labels == SPEED] / self.ages
        )
        return speeds

    def with_speeds(self, theta: Array, speeds: Array) -> Array:
        """θ, changed to give these `speeds`."""
        theta = theta.copy()
        theta[self.labels == SPEED] = (
            speeds[[x.gaps is not None for x in self.families]] * self.ages
        )
        return theta

    # The range of θ

    @cached_property
    def _limit(self) -> Limit:
        """All limits as one matrix."""
        constants, slopes = [], []
        for term, stop in zip(self.terms, self._theta_ends, strict=True):
            around = (stop - len(term.basis), self._theta_ends[-1] - stop), (0, 0), (0, 0)
            for limit in term.limits():
                constants.append(limit.constant)
                slopes.append(np.pad(limit.slopes, around))
        by_parameter = [linalg.block_diag(*x) for x in zip(*slopes, strict=True)]
        return Limit(linalg.block_diag(*constants), np.array(by_parameter))

    def _slack(self, theta: Array) -> Array:
        return self._limit.constant + np.tensordot(theta, self._limit.slopes, 1)

    def allows(self, theta: Array) -> bool:
        """Whether θ is in range."""
        return bool(np.linalg.eigvalsh(self._slack(theta))[0] > _ROUNDING)

    def best_step(self, theta: Array, score: Array, information: Array) -> Array:
        """The step d that maximises score·d − d' information d / 2 within the range of θ.

        If the maximum lies outside, a barrier that shrinks to nothing finds the best point on the
        edge: Newton's method maximises the quadratic plus weight × log det(slack).
        """
        free, step = self.is_free, np.zeros(len(theta))
        score, information = score[free], information[np.ix_(free, free)]
        step[free] = np.linalg.solve(information, score)
        if self.allows(theta + step):
            return step
        step[:] = 0
        for weight in (1e-1, 1e-3, 1e-5, 1e-7):
            for _ in range(40):
                root = np.linalg.inv(np.linalg.cholesky(self._slack(theta + step)))
                scaled = root @ self._limit.slopes[free] @ root.T
                gradient = score - information @ step[free] + weight * np.trace(scaled, 0, 1, 2)
                hessian = information + weight * np.tensordot(scaled, scaled, ((1, 2), (1, 2)))
                move = np.linalg.solve(hessian, gradient)
                share_of_room = -np.linalg.eigvalsh(np.tensordot(move, scaled, 1))[0]
                further = step.copy()
                further[free] += move / max(1, share_of_room / 0.9)
                if not self.allows(theta + further):
                    return step
                step = further
                if move @ gradient < 0.1 * weight:
                    break
        return step
