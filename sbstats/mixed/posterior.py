"""What an engine returns: the posterior of all effects, and the estimate of θ.

An *engine* is a function from `Observations` and the options of a fit to an `Estimate`. The
*shared* parameters are the fixed effects and θ, whose errors all effects share.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from sbstats._state import State
from sbstats.errors import REMOVED, NotSupportedError
from sbstats.interface.layers import BlockPosterior
from sbstats.mixed.effects_covariance import EffectsCovariance
from sbstats.mixed.jump_law import JumpLaw
from sbstats.mixed.jumps import Jumps
from sbstats.mixed.prediction import Quadrature
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.shapes import (
    RULE,
    SCORES,
    WEIGHTS,
    Skew,
    StatusPosterior,
    at_scores,
    standard_shapes,
)
from sbstats.mixed.terms import MAX_SD, Family
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.covariance.pooled import PooledCovariance
from sbstats.numerics.covariance.sparse_inverse import SparseInverse
from sbstats.numerics.pairs import Array


class Variances(NamedTuple):
    """The estimate of θ, its rows in the covariance's factor, and its `RandomTerms.scales`.

    Attributes
    ----------
    plausible
        The θ for which the effects' errors hold, and from which new effects are drawn.
    of_fixed : (free parameters, fixed, fixed) or None
        For a normal response, what unit errors of θ do to the covariance of the fixed effects.
    """

    theta: Array
    theta_root: Array
    scales: Array
    plausible: Array
    of_fixed: Array | None


class Sums(NamedTuple):
    """Sums of effects, as arrays (slots, sums), and the family of each slot.

    A place of −1 stands for a new effect, which has the prior of its family.
    """

    places: Array
    loads: Array
    families: list[int]

    @classmethod
    def plain(cls, places: Array, families: Iterable[int]) -> "Sums":
        """Sums whose loadings are all 1."""
        return cls(places, np.ones(places.shape, np.int8), list(families))


@dataclass(frozen=True, eq=False)
class Posterior:
    """The effects of all `families`, one after the other, and then the fixed effects.

    Their law is normal, unless belief propagation has given each status its `skew`. The skewed
    marginals are then joined by a normal copula.

    Attributes
    ----------
    covariance
        Its ``base`` is the covariance of the effects given the shared parameters. Its ``factor``
        holds what the errors of the shared parameters add.
    prior_sd, log_sd_root
        Each family's standard deviation, and the row that its log would have in that factor.
    at_bound : (families,)
        Whether a standard deviation lies at the end of its range.
    marginal
        Gives `log_marginal`, which in a swept part costs as much as several sweeps.
    jumps
        Those of each family of walks that has any. The `terms` have their sites.
    is_mode
        Early saved fits hold a joint mode. A mode is no guide to the spread of an effect with few
        ratings, so such a fit predicts and draws at the mode itself.
    """

    means: Array
    covariance: PlusLowRank
    terms: RandomTerms
    estimated: Variances
    prior_sd: Array
    log_sd_root: Array
    at_bound: Array | bool = False
    marginal: Callable[[], float] = field(default=partial(float, "nan"))
    skew: Skew | None = None
    is_mode: bool = False
    jumps: dict[str, Jumps] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        means: Array,
        covariance: PlusLowRank,
        terms: RandomTerms,
        estimated: Variances,
        marginal: Callable[[], float],
        jumps: dict[str, Jumps],
    ) -> Self:
        """The posterior, with the fields that follow from the `estimated` θ."""
        terms = terms.with_jumps({name: own.site for name, own in jumps.items()})
        is_large = terms.variances(estimated.theta) > 0.999 * MAX_SD**2
        rows = terms.row_of[: len(terms.shown)]
        variance = terms.on_scale(estimated.plausible)[rows, rows]
        roots = terms.errors_on_scale(estimated.theta, estimated.theta_root)[rows, rows]
        # Near 0 the log of a variance is no guide to what its error does to a prediction.
        log_root = roots / (2 * np.maximum(variance, np.linalg.norm(roots, axis=1)))[:, None]
        at_bound = terms.is_free[terms.of_variances] & is_large
        return cls(
            means,
            covariance,
            terms,
            estimated,
            np.sqrt(variance),
            log_root,
            at_bound,
            marginal,
            jumps=jumps,
        )

    @classmethod
    def independent(
        cls,
        means: Array,
        covariance: PlusLowRank,
        families: Sequence[Family],
        prior_sd: Array,
        log_sd_root: Array,
        **fields: Any,
    ) -> Self:
        """The posterior of families that are a term each. Its θ follows from `prior_sd`."""
        theta = (prior_sd / [family.unit for family in families]) ** 2
        # An interval that the bound has cut short would be the prior's word, not the data's.
        is_bounded = np.reshape(fields.get("at_bound", False), (-1, 1))
        root, scales = np.where(is_bounded, 0, 2 * theta[:, None] * log_sd_root), theta
        if skew := fields.get("skew"):
            family = np.repeat(np.arange(len(theta)), [x.size for x in families])
            learnt = (1 - skew.sd**2 / theta[family]).clip(1e-9)
            scales = theta * np.bincount(family, learnt) / np.bincount(family, learnt**2)
        terms, estimated = (
            RandomTerms.independent(families),
            Variances(theta, root, scales, theta, None),
        )
        return cls(means, covariance, terms, estimated, prior_sd, log_sd_root, **fields)

    @classmethod
    def restore(
        cls, means: Array, covariance: PlusLowRank, terms: RandomTerms, state: State
    ) -> Self:
        """The inverse of `state`."""
        marginal = partial(float, state["marginal"])
        if "theta" in state:
            estimated = Variances(*(state[name] for name in Variances._fields))
            jumps = {x: Jumps(JumpLaw(*law), *rest) for x, (law, *rest) in state["jumps"].items()}
            return cls.of(means, covariance, terms, estimated, marginal, jumps)
        fields = {key: state[key] for key in ("prior_sd", "log_sd_root", "at_bound", "is_mode")}
        skew = state["skew"] and Skew(*state["skew"])
        if state["lacks_cycles"]:
            marginal = partial(with_cycles, state["marginal"], covariance)
        return cls.independent(
            means, covariance, terms.families, **fields, skew=skew, marginal=marginal
        )

    def state(self) -> State:
        """What `restore` needs beside its other arguments, as plain data."""
        if self.is_normal:
            return self.estimated._asdict() | {"marginal": self.log_marginal, "jumps": self.jumps}
        keys = ("prior_sd", "log_sd_root", "at_bound", "is_mode")
        more = {"skew": self.skew and tuple(self.skew), "lacks_cycles": False}
        return {key: getattr(self, key) for key in keys} | more | {"marginal": self.log_marginal}

    @property
    def is_normal(self) -> bool:
        """Whether every sum of effects is normal."""
        return self.skew is None and not self.is_mode

    @property
    def families(self) -> tuple[Family, ...]:
        """The families whose effects are reported."""
        return self.terms.shown

    @cached_property
    def starts(self) -> Array:
        """Where each family begins, and where the last ends."""
        return np.cumsum([0, *(family.size for family in self.families)])

    @property
    def n_effects(self) -> int:
        """The number of effects."""
        return int(self.starts[-1])

    @property
    def theta(self) -> Array:
        """`Variances.plausible`."""
        return self.estimated.plausible

    @property
    def laws(self) -> dict[str, JumpLaw]:
        """By family, the law of its `jumps`."""
        return {name: own.law for name, own in self.jumps.items()}

    @property
    def base(self) -> EffectsCovariance:
        """The engine's covariance of the effects given the shared parameters, with its ratings."""
        if not isinstance(self.covariance.base, EffectsCovariance):
            raise NotSupportedError(REMOVED)
        return self.covariance.base

    @property
    def given_shared(self) -> EffectsCovariance | PooledCovariance:
        """`base`, or what is left of it once the data are removed."""
        return base if isinstance(base := self.covariance.base, PooledCovariance) else self.base

    @cached_property
    def log_marginal(self) -> float:
        """The log-likelihood with the effects integrated out; NaN if that is not known."""
        return self.marginal()

    @property
    def of_priors(self) -> Array:
        """Each effect's prior standard deviation."""
        return np.repeat(self.prior_sd, np.diff(self.starts))

    @cached_property
    def _own_variances(self) -> Array:
        return self.skew.sd**2 if self.skew else self.covariance.base.diagonal()[: self.n_effects]

    def learnt(self) -> Array:
        """The share of each effect's prior variance that its own ratings take away."""
        return np.clip(1 - self._own_variances / self.of_priors**2, 0, 1)

    def shapes(self, effects: Array, sd: Array) -> Array:
        """See `Shapes`."""
        return self.skew.with_noise(effects, sd) if self.skew else standard_shapes(SCORES[:, None])

    def of_block(self, positions: Array, exists: Array) -> BlockPosterior | None:
        """The joint law of some effects minus their mean. A mode has its covariance alone."""
        if self.is_mode:
            return None
        return StatusPosterior(self.means, self.covariance, self.shapes, positions, exists)

    def draw(self, rng: np.random.Generator, *, from_priors: bool = False) -> Array:
        """`means`, with the effects drawn from their posterior, or from their priors."""
        values = self.means.copy()
        if not self.is_mode:
            values[: self.n_effects] *= not from_priors
            values[: self.n_effects] += self._errors(rng, from_priors)
        return values

    def _errors(self, rng: np.random.Generator, from_priors: bool) -> Array:
        """Normal effects are drawn jointly, since a team's trades off against its members'."""
        if from_priors:
            return self.terms.new_effects(self.theta, self.laws, rng)[: self.n_effects]
        scores = rng.standard_normal(self.terms.size)
        if self.skew:
            return self.skew.sd * at_scores(self.skew.shapes, scores)
        base, drawn = self.given_shared, self.terms.draws(self.theta, scores[:, None])[:, 0]
        return base.draw(rng) if isinstance(base, PooledCovariance) else base.errors(drawn, rng)

    def variances(self, sums: Sums, rows: sparse.csr_array | None = None) -> Array:
        """The variances of some `sums`, plus what the shared parameters add to their `rows`."""
        own, are_linked = self.terms.of_new_levels(sums.families)
        prior = self.terms.on_scale(self.theta)[np.ix_(own, own)] * are_linked
        loads = sums.loads * (sums.places < 0)
        shared = 0 if rows is None else sum((rows @ x) ** 2 for x in self.covariance.factor.T)
        return self._of_known(sums) + (prior @ loads * loads).sum(axis=0) + shared

    def _of_known(self, sums: Sums) -> Array:
        """The part of `variances` that the fit's own effects have."""
        if self.is_normal:
            return self.given_shared.of_sums(sums.places, sums.loads)
        # A rating between these very statuses fixes their sum better than either of them.
        assert isinstance(self.covariance.base, SparseInverse)
        first, second = np.sqrt(self._own_variances[sums.places])
        link = self.covariance.base.links(*sums.places) * first * second if len(first) else first
        correlation = -2 * link / (1 + np.sqrt(1 + 4 * link**2))
        return first**2 + second**2 + 2 * correlation * first * second

    def quadrature(self) -> Quadrature:
        """Unless the law is normal, a rule that integrates each status out."""
        if self.skew is None:
            return Quadrature.at_means(self.n_effects)
        return Quadrature(self.skew.shapes[RULE] * self.skew.sd, WEIGHTS)

    def stretches(self, sums: Sums, rows: sparse.csr_array) -> Array:
        """The root of `variances`, over the standard deviation of the two `quadrature` rules."""
        return np.sqrt(self.variances(sums, rows) / self._own_variances[sums.places].sum(axis=0))

    def deviations(self, rows: sparse.csr_array, effect: Array, of_log_sd: Array) -> Array:
        """The quantiles at `SCORES` of some contrasts, less their means.

        Each holds the one `effect`, or none for −1, and the logs of `prior_sd` with these weights.
        """
        if self.is_mode:
            raise NotSupportedError("This saved fit is a joint mode. Fit the model again.")
        loadings = rows @ self.covariance.factor + of_log_sd @ self.log_sd_root
        own = self.covariance.base.diagonal()[effect] * (effect >= 0)
        sd = np.sqrt(own + (loadings**2).sum(axis=1))
        return sd * self.shapes(effect, sd)

    def student_df(self, rows: sparse.csr_array) -> Array:
        """Satterthwaite's degrees of freedom for contrasts of a normal response's fixed effects.

        A contrast with the variance v has 2 v² / var(v) of them. Any other contrast has ∞.
        """
        if (errors := self.estimated.of_fixed) is None:
            return np.full(rows.shape[0], np.inf)
        fixed = rows[:, self.n_effects :].toarray()
        variance = ((fixed @ self.covariance.factor[self.n_effects :]) ** 2).sum(axis=1)
        of_variance = (np.einsum("ci,kij,cj->kc", fixed, errors, fixed) ** 2).sum(axis=0)
        is_fixed = (abs(rows[:, : self.n_effects]).sum(axis=1) == 0) & (of_variance > 0)
        return np.where(is_fixed, np.maximum(2 * variance**2 / (of_variance + 1e-300), 1), np.inf)


def with_cycles(without_cycles: float, covariance: PlusLowRank) -> float:
    """The log marginal likelihood, from belief propagation's for a network without cycles."""
    assert isinstance(covariance.base, SparseInverse)
    return without_cycles + covariance.base.cycles_term()


class Estimate(NamedTuple):
    """An engine's posterior, with its account of the fit.

    Attributes
    ----------
    retvals
        ``converged``, ``iterations`` and ``residual``.
    left_out
        The sum over rows of the log of each one's chance, given all the others.
    n_shared
        The number of common parameters and prior variances that `left_out` takes as known.
    unbounded : (p,)
        Whether a coefficient owes a part that matters to its prior.
    scores : (m,) or None
        The posterior mean of each row's score, if the engine has it.
    """

    posterior: Posterior
    retvals: dict[str, Any]
    left_out: float
    n_shared: float = 0
    unbounded: Array = np.empty(0, dtype=bool)
    scores: Array | None = None
