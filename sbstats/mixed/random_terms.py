"""All random terms of a model: the prior of all effects, and the range and the prior of θ."""

import copy
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse

from sbstats.mixed.jump_law import JumpLaw
from sbstats.mixed.jumps import Steps
from sbstats.mixed.terms import Blocks, Dyads, Family, Limit, Prior, Residuals, Term, Walk
from sbstats.numerics.chains import Chains
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import inverse

#: Drifting statuses can follow signs so closely that the likelihood hardly bounds their scale. So
#: with drift, the sum of the estimated variances, but for the common level's, has a half-normal
#: prior with this scale.
TOTAL_VARIANCE = 5.0
# Nearer to the edge of its range than this, θ may lie beyond it after rounding.
_ROUNDING = 1e-12


def product(left: Blocks, right: Array) -> Array:
    """Level by level, `left` times more `Blocks`."""
    return np.einsum("ijn,jkn->ikn", left, right)


def times(blocks: Blocks, effects: Array) -> Array:
    """Level by level, some `blocks` times effects of shape (k, levels, columns)."""
    return np.einsum("ijn,jnc->inc", blocks, effects)


def _root(blocks: Blocks) -> Blocks:
    return np.sqrt(blocks) if len(blocks) == 1 else np.linalg.cholesky(blocks.T).transpose(1, 2, 0)


class RandomTerms:
    """θ has the `terms` one after the other. The effects follow the order of the `families`.

    A solver knows no terms, so it takes their `Blocks` *by partner*: as an array (width, effects),
    whose row d holds each effect's entry with the d-th next effect of its level, in a cycle.

    Attributes
    ----------
    given
        θ where it is not estimated, and otherwise NaN.
    of_variances
        The place in θ of each *row*: each row of each term's covariance.
    family_of, is_of_drift
        For each row, its family's number, and whether it is that of a walk's steps.
    of_dyads
        The place in θ of the `Dyads`, if there are any.
    residuals, shown
        Any `Residuals`, whose term and families come last; and the other families.
    """

    def __init__(self, terms: Sequence[Term], families: Sequence[Family] | None = None) -> None:
        self.terms = tuple(terms)
        self.families = tuple(families or (x for term in terms for x in term.families))
        number = {family.name: k for k, family in enumerate(self.families)}
        self._numbers = [[number[x.name] for x in term.families] for term in terms]
        self._order = np.argsort(np.concatenate(self._numbers))
        sizes = np.array([term.n_levels for term in terms for _ in term.families])
        self._starts = np.append(0, np.cumsum(sizes[self._order]))
        self.size, self._width = int(self._starts[-1]), max(2, *(x.k for x in terms))

        self._theta_ends = np.cumsum([len(term.basis) for term in terms])
        firsts = list(zip(terms, np.append(0, self._theta_ends), strict=False))
        self.given = np.concatenate([term.given for term in terms])
        self.parameters = [parameter for term in terms for parameter in term.parameters]
        self.of_variances = np.concatenate([first + x.of_diagonal for x, first in firsts])
        self.family_of = np.array([number[x.name] for term in terms for x in term.rows])
        self.is_of_drift = np.array([self.parameters[k].is_speed for k in self.of_variances])
        self.of_dyads = next((int(k) for x, k in firsts if isinstance(x, Dyads)), None)
        self.residuals = terms[-1] if isinstance(terms[-1], Residuals) else None
        self.shown = self.families[: -terms[-1].k if self.residuals else None]

    @classmethod
    def independent(cls, families: Sequence[Family]) -> Self:
        """A term for each family."""
        return cls([(Term if family.gaps is None else Walk)(family) for family in families])

    def of_families(self, families: Sequence[Family]) -> Self:
        """The same kinds of term, for `shown` families of other sizes."""
        families = *families, *self.families[len(families) :]
        pieces = zip(self.terms, self._numbers, strict=True)
        return type(self)([x.of(families[k] for k in numbers) for x, numbers in pieces], families)

    def holding(self, held: Collection[Hashable]) -> Self:
        """The terms with some parameters held at 0, or as near to it as their range allows."""
        other = copy.copy(self)
        lowest = np.concatenate([2 * x.least * np.trace(x.basis, 0, 1, 2) for x in self.terms])
        other.given = np.where([x in held for x in self.parameters], lowest, self.given)
        return other

    def places(self, name: str) -> Array:
        """Those of a family's effects."""
        family = [x.name for x in self.families].index(name)
        return np.arange(*self._starts[family : family + 2])

    def with_jumps(self, variances: Mapping[str, Array]) -> Self:
        """The terms whose walks have these `Walk.of_jumps`."""
        other = copy.copy(self)
        other.terms = tuple(map(copy.copy, self.terms))
        for term in (x for x in other.terms if isinstance(x, Walk)):
            term.of_jumps = variances
        return other

    @property
    def is_free(self) -> Array:
        """Which parameters are estimated."""
        return np.isnan(self.given)

    def with_theta(self, theta: Array) -> list[tuple[Term, Array]]:
        """Each term with its own part of θ."""
        return list(zip(self.terms, np.split(theta, self._theta_ends[:-1]), strict=True))

    # The effects

    def split(self, effects: Array) -> list[Array]:
        """Each term's part of an array of all effects, as (k, levels, ...)."""
        each = np.split(effects, self._starts[1:-1])
        return [
            each[numbers[0]][None] if len(numbers) == 1 else np.array([each[k] for k in numbers])
            for numbers in self._numbers
        ]

    def joined(self, parts: Iterable[Array]) -> Array:
        """The inverse of `split`."""
        each = [of_family for part in parts for of_family in part]
        return np.concatenate([each[k] for k in self._order])

    @cached_property
    def chains(self) -> Chains:
        """`Term.follows`, for all effects."""
        return Chains(self.joined(term.follows for term in self.terms))

    @cached_property
    def partners(self) -> Array:
        """Shape (width − 1, effects): the next effects of each one's level, and then itself."""
        places = self.split(np.arange(self.size, dtype=np.int32))
        shifted = (
            self.joined(np.roll(x, -d * (d < len(x)), axis=0) for x in places)
            for d in range(1, self._width)
        )
        return np.array(list(shifted))

    def precisions(self, theta: Array) -> list[Blocks]:
        """The inverse of each term's `Term.step_covariances`."""
        return [inverse(term.step_covariances(own)) for term, own in self.with_theta(theta)]

    def precision(self, theta: Array) -> Array:
        """`precisions`, by partner."""
        entries = np.zeros((self._width, self.size))
        each = np.split(entries, self._starts[1:-1], axis=1)
        for blocks, numbers in zip(self.precisions(theta), self._numbers, strict=True):
            for i, d in np.ndindex(len(blocks), len(blocks)):
                each[numbers[i]][d] = blocks[i, (i + d) % len(blocks)]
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
        steps = (times(_root(term.step_covariances(own)), x) for (term, own), x in pieces)
        return self.chains.accumulated(self.joined(steps))

    def expansion(self, theta: Array) -> sparse.csr_array:
        """`Term.expansion`, for all effects."""
        each = [term.expansion(own) for term, own in self.with_theta(theta) for _ in term.families]
        return sparse.csr_array(sparse.block_diag([each[k] for k in self._order]))

    def pulls(self, theta: Array, effects: Array) -> list[Array]:
        """Pu for some columns of effects, as each term's (k, levels, columns) of steps."""
        return list(map(times, self.precisions(theta), self.split(self.chains.steps(effects))))

    def expected_squares(self, theta: Array, covariances: Array) -> list[Blocks]:
        """P − P Q⁻¹ P, as far as the steps' `covariances` by partner give it."""
        pieces = zip(self.precisions(theta), self.blocks(covariances), strict=True)
        return [prior - product(product(prior, own), prior) for prior, own in pieces]

    def steps(self, theta: Array, effects: Array, covariances: Array) -> dict[str, Steps]:
        """By family, `pulls` and the diagonal of `expected_squares`."""
        each = self.pulls(theta, effects[:, None]), self.expected_squares(theta, covariances)
        return {
            family.name: Steps(pulls[k, :, 0], information[k, k])
            for term, pulls, information in zip(self.terms, *each, strict=True)
            for k, family in enumerate(term.families)
        }

    def new_effects(
        self, theta: Array, laws: Mapping[str, JumpLaw], rng: np.random.Generator
    ) -> Array:
        """The reported effects of a new study, in which some families jump by their `laws`."""
        effects = self.with_jumps({}).draws(theta, rng.standard_normal((self.size, 1)))[:, 0]
        for family, own in zip(self.families, np.split(effects, self._starts[1:-1]), strict=True):
            if family.gaps is not None and family.name in laws:
                own += Chains(family.gaps > 0).accumulated(
                    laws[family.name].drawn(family.gaps, rng)
                )
        return self.expansion(theta) @ effects

    # Below, E stands for the derivative of the steps' covariance in one parameter.

    def traces(self, theta: Array, blocks: Sequence[Blocks]) -> Array:
        """For each parameter, the trace of E times a matrix that has these `blocks`."""
        pieces = zip(self.with_theta(theta), blocks, strict=True)
        each = (np.einsum("aijn,ijn->a", term.derivatives(own), x) for (term, own), x in pieces)
        return np.concatenate(list(each))

    def times_derivatives(self, theta: Array, parts: Sequence[Array]) -> Iterator[Array]:
        """For each parameter, the effects whose steps are E times a vector that is `split`."""
        for (term, own), part, numbers in zip(
            self.with_theta(theta), parts, self._numbers, strict=True
        ):
            for derivative in term.derivatives(own):
                steps = np.zeros(self.size)
                for k, values in zip(numbers, times(derivative, part)[..., 0], strict=True):
                    steps[self._starts[k] : self._starts[k + 1]] = values
                yield self.chains.accumulated(steps)

    # The parameters

    def start(self) -> Array:
        """Where the search for θ begins."""
        return np.where(self.is_free, np.concatenate([x.start() for x in self.terms]), self.given)

    def variances(self, theta: Array) -> Array:
        """That of each row, in its unit."""
        return np.concatenate([x.covariance(own).diagonal() for x, own in self.with_theta(theta)])

    @cached_property
    def row_of(self) -> Array:
        """For each family its row, which for a walk is that of its beginnings."""
        return np.unique(self.family_of, return_index=True)[1]

    def of_new_levels(self, families: Sequence[int]) -> tuple[Array, Array]:
        """The rows of a rating's new effects, one of each family, and a mask of those that covary.

        A new level's intercept and slopes are correlated. Two new nodes are not.
        """
        level = np.array([self.families[k].slopes_of or self.families[k].name for k in families])
        are_linked = (level[:, None] == level) & np.not_equal.outer(families, families)
        return self.row_of[families], are_linked | np.eye(len(level), dtype=bool)

    @property
    def units(self) -> Array:
        """What turns θ into covariances on the data's scale, and its speeds into ones per time."""
        return np.concatenate([term.units for term in self.terms])

    def scales(self, theta: Array, information: Sequence[Blocks]) -> Array:
        """`Term.scales`, for all rows."""
        pieces = zip(self.with_theta(theta), information, strict=True)
        return np.concatenate([term.scales(own, term.in_units(x)) for (term, own), x in pieces])

    def rounded(self, theta: Array) -> Array:
        """θ, with 0 for a variance that no prior keeps off its lower bound, as lme4 reports it."""
        least = np.concatenate([np.full(len(x.basis), 2 * x.least) for x in self.terms])
        is_zero = (np.abs(theta) < least) & self.is_free & (not self.is_penalised)
        is_zero[-len(self.terms[-1].basis) :] = False
        return np.where(is_zero, 0, theta)

    def on_scale(self, theta: Array) -> Array:
        """`Term.on_scale`, for all rows."""
        return linalg.block_diag(*(term.on_scale(own) for term, own in self.with_theta(theta)))

    def errors_on_scale(self, theta: Array, root: Array) -> Array:
        """From a `root` of the covariance of θ, that of `on_scale`: (rows, rows, columns)."""
        errors, first = np.zeros((len(self.family_of),) * 2 + root.shape[1:]), 0
        for (term, own), (_, of_own) in zip(
            self.with_theta(theta), self.with_theta(root), strict=True
        ):
            rows, first = slice(first, first + len(term.rows)), first + len(term.rows)
            errors[rows, rows] = np.tensordot(term.slopes(own), of_own, (0, 0))
        return errors

    def scales_on_scale(self, theta: Array, scales: Array) -> Array:
        """`Term.scales_on_scale`, for all rows."""
        return np.concatenate(
            [x.scales_on_scale(own) for x, _, own in self._with_scales(theta, scales)]
        )

    def noise(self, theta: Array) -> float:
        """`Residuals.floor`; NaN if the response knows its own noise."""
        return self.residuals.floor(self.with_theta(theta)[-1][1]) if self.residuals else np.nan

    @property
    def is_penalised(self) -> bool:
        """Whether priors keep the statuses' variances off 0. Otherwise the estimates are lme4's."""
        return self.residuals is None or bool(self.is_of_drift.any())

    def _with_scales(self, theta: Array, scales: Array) -> Iterator[tuple[Term, Array, Array]]:
        ends = np.cumsum([len(term.rows) for term in self.terms])[:-1]
        for (term, own), scale in zip(self.with_theta(theta), np.split(scales, ends), strict=True):
            yield term, own, scale

    def directions(self, theta: Array, scales: Array) -> Array:
        """`Term.directions`, for the free parameters."""
        each = (x.directions(own, scale) for x, own, scale in self._with_scales(theta, scales))
        return (linalg.block_diag(*each) * self.is_free)[self.is_free]

    def prior(self, theta: Array, scales: Array) -> Prior:
        """That of θ: the product of each term's own, `TOTAL_VARIANCE`'s, and the statuses'."""
        scores, each = zip(*(term.prior(own) for term, own in self.with_theta(theta)), strict=True)
        is_summed = self.is_free & np.isin(np.arange(len(theta)), self.of_variances)
        is_status = np.array([self.families[k].are_statuses for k in self.family_of])
        is_summed[self.of_variances[self.is_of_drift & ~is_status]] = False
        if self.of_dyads is not None:
            is_summed[self.of_dyads] = False
        of_total = self.is_of_drift.any() * np.outer(is_summed, is_summed) / TOTAL_VARIANCE**2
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
        for is_own in (self.family_of == k for k, x in enumerate(self.families) if x.are_statuses):
            places = self.of_variances[is_own]
            if self.is_free[places].all() and self.is_penalised:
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

    # Drift

    @cached_property
    def ages(self) -> Array:
        """`Walk.age`, for each family that drifts."""
        return np.array([x.age for x in self.terms if isinstance(x, Walk) for _ in x.families])

    def speeds(self, theta: Array) -> Array:
        """For each family that is `shown`, the variance that a unit of time adds."""
        speeds, added = np.zeros(len(self.shown)), self.on_scale(theta).diagonal()
        speeds[self.family_of[self.is_of_drift]] = added[self.is_of_drift] / self.ages
        return speeds

    def with_speeds(self, theta: Array, speeds: Array) -> Array:
        """θ, changed to give these `speeds`."""
        theta, drifting = theta.copy(), self.family_of[self.is_of_drift]
        theta[self.of_variances[self.is_of_drift]] *= (
            speeds[drifting] / self.speeds(theta)[drifting]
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
        # On the edge itself, the barrier's Hessian would drown the information in rounding.
        step = (self.start() - theta) / 100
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
