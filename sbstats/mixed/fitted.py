"""A fitted rating layer: predictions, draws, tables and comparisons from its posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from sbstats._state import State
from sbstats.errors import OptionError
from sbstats.formula.groupings import DYAD
from sbstats.formula.rows import RowDesign
from sbstats.interface.layers import (
    NOT_NESTED,
    BlockPosterior,
    Chances,
    FittedLayer,
    Totals,
)
from sbstats.mixed.components import components, correlations
from sbstats.mixed.diagnostics import (
    EMPIRICAL_BAYES,
)
from sbstats.mixed.layer import RatingLayer, Rule
from sbstats.mixed.posterior import Posterior, Sums
from sbstats.mixed.responses import NormalRule
from sbstats.mixed.shapes import ALL_WEIGHTS, at_scores
from sbstats.mixed.terms import Effect
from sbstats.mixed.totals import totals_of, with_terms
from sbstats.mixed.variances import VarianceParts, variance_parts
from sbstats.mixed.without_rows import dropped_notes, without_rows
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.pairs import Array, Degrees
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Message, Option, Tool
from sbstats.report.tables import TextTable, frame_table, percent


@dataclass(frozen=True, eq=False)
class FittedMixed(FittedLayer):
    """Any mixed model with its posterior, whose vector is the layer's own."""

    layer: Any
    posterior: Posterior
    caveat = EMPIRICAL_BAYES

    def prior_sd(self, block: str) -> float:
        """The prior standard deviation of a block of statuses."""
        return float(self.posterior.prior_sd[list(self.layer.parameters.roles).index(block)])

    def plausible_values(self, rng: np.random.Generator) -> Array:
        return self.posterior.draw(rng)

    def bootstrap_values(self, rng: np.random.Generator) -> Array:
        return self.posterior.draw(rng, from_priors=True)

    def posterior_of(self, block: str) -> BlockPosterior | None:
        positions = self.layer.parameters.block(block)
        return self.posterior.of_block(positions, self.layer.parameters.part[positions] >= 0)

    def learnt(self, block: str) -> Array:
        return self.posterior.learnt()[self.layer.parameters.block(block)]

    @property
    def llf_marginal(self) -> float:
        return self.posterior.log_marginal

    def student_df(self, rows: sparse.csr_array) -> Array:
        return self.posterior.student_df(rows)


@dataclass(frozen=True, eq=False)
class FittedRating(FittedMixed):
    """A rating layer with its posterior.

    `counts` (2, 2, n) holds the number and the sum of the ratings that each node sends and
    receives, if the network's edges do not show them.
    """

    layer: RatingLayer
    counts: Array | None = None
    needs_ratings = True

    def law(self, source: Array, target: Array) -> Chances:
        return self.layer.law(source, target, *self._integration(source, target))

    def without_data(self, data: NetworkData) -> "FittedRating":
        if self.covariance.is_pooled:
            return self
        is_kept, whole = np.ones(len(self.layer.families), dtype=bool), self.posterior
        if whole.is_normal:
            members = whole.base.design.members.copy()
            members[:2] %= len(data.nodes)
            is_kept = self.layer.lasting_families(members)
        layer, posterior = self.layer.without_rows(data, is_kept), without_rows(whole, is_kept)
        return replace(
            self,
            layer=layer,
            values=posterior.means,
            covariance=posterior.covariance,
            posterior=posterior,
            notes=(*self.notes, *dropped_notes(layer.groupings)),
        )

    def _integration(self, source: Array, target: Array) -> tuple[Rule, Array | float]:
        layer, rows = self.layer, self.layer.from_middle(self.layer.predictor(source, target))
        effects = layer.all_effects(source, target)
        if self.posterior.is_normal:
            return self._normal_rule(effects, rows), 1
        return self.posterior.quadrature(), self.posterior.stretches(self._sums(effects), rows)

    def _normal_rule(self, effects: Sequence[Effect], rows: sparse.csr_array) -> NormalRule:
        variances = self.posterior.variances(self._sums(effects), rows)
        return NormalRule(variances, noise=self.layer.noise)

    def _sums(self, effects: Sequence[Effect]) -> Sums:
        places, loads = np.array(self.layer.places(effects)), np.array([x.loads for x in effects])
        return Sums(places, loads, [x.family for x in effects])

    def prediction_variances(
        self, source: Array, target: Array, gradient: sparse.csr_array, slopes: Array
    ) -> Array:
        """Those of some pairs' predictions, without solving a system for each pair.

        A prediction has the `gradient` in all parameters, and the `slopes` in its predictor. The
        variance of the predictor's effects is the one over which `law` integrates.
        """
        if self.posterior.is_mode:
            return self.covariance.variances(gradient)
        sums = self._sums(self.layer.all_effects(source, target))
        shared = sum((gradient @ x) ** 2 for x in self.posterior.covariance.factor.T)
        return slopes**2 * self.posterior.variances(sums) + shared

    def residuals(self, block: str) -> tuple[Array, Array, Array]:
        """The source, target and posterior mean score of each rating; of a tie, both ways."""
        layer, rated, values = self.layer, self.layer.rated, self.values
        rule, stretch = self._integration(rated.source, rated.target)
        linear, ends = layer.own_predictor() @ values, layer.positions(rated.source, rated.target)
        chances = rule.chances(layer.thresholds(values), linear, ends, stretch)
        both = layer.as_stored(replace(rated, value=layer.mean_scores(chances)))
        return both.source, both.target, both.value

    def _without_strangers(
        self, ends: Array, covariates: Array | None, which: str, noise: float = 0
    ) -> tuple[Array, Array, float]:
        """The predictor's mean and quantiles, and the standard deviation that the strangers add.

        All pairs have their strangers at the same end or ends. `noise` is a further variance. Any
        further effects are new ones. What the errors of the thresholds and of the priors do to the
        measure `which` counts toward the quantiles.
        """
        layer, is_stranger, (source, target) = self.layer, ends[:, 0] < 0, ends.clip(0)
        effects = layer.effects(*ends)
        rows = layer.predictor_with(effects, covariates)
        count = np.bincount([effect.family for effect in effects], is_stranger)
        variances = (
            self.posterior.prior_sd**2 * np.r_[count, list(map(layer.mean_square, layer.groupings))]
        )
        mean, sd = rows @ self.values, float(np.sqrt(variances.sum() + noise))
        shifts = layer.equivalent_shifts(self.values, which, mean, sd)
        rows += sparse.csr_array(shifts[: len(layer.cut_points)].T) @ pair_rows(
            rows.shape[1], layer.cut_points
        )
        known = np.where(ends < 0, -1, layer.positions(source, target)).max(axis=0)
        return (
            mean,
            mean + self.posterior.deviations(rows, known, np.outer(shifts[-1], variances / sd**2)),
            sd,
        )

    def with_strangers(
        self, source: Array, target: Array, before: Array | None
    ) -> tuple[Array, Array]:
        layer, ends = self.layer, np.array([source, target])
        covariates = layer.design.stranger_rows(source, target) if layer.design else None
        if self.posterior.is_normal:
            effects = layer.all_effects(source, target)
            rows = layer.predictor_with(effects, covariates)
            rule, linear = (
                self._normal_rule(effects, layer.from_middle(rows)),
                rows @ self.values,
            )
            return linear, layer.of_outcomes(
                rule.chances(layer.thresholds(self.values), linear), before
            )
        linear, levels = np.empty(len(source)), np.empty((layer.n_thresholds + 1, len(source)))
        case = (ends < 0).T @ [1, 2]
        for some in (case == k for k in np.unique(case)):
            own = None if covariates is None else covariates[some]
            linear[some], points, sd = self._without_strangers(ends[:, some], own, "mean")
            levels[:, some] = ALL_WEIGHTS @ layer.with_stranger(self.values, points, sd)
        return linear, layer.of_outcomes(levels, before)

    def from_random_partner(self, block: str, which: str, shares: Array, with_own: bool) -> Array:
        layer, role, n = self.layer, self.layer.parameters.roles[block], len(self.layer.data.nodes)
        ends = np.array([np.arange(n), np.full(n, -1)])[:: -1 if role == "receiver" else 1]
        covariates, noise = None, 0.0
        if layer.design and layer.design.columns:
            covariates, of_partner = layer.design.typical_rows(role)
            noise = float(np.var(of_partner @ self.values[-of_partner.shape[1] :]))
        measure, fit = layer.measure(which), self
        if with_own and layer.groupings:
            _, effects, is_own = layer.own_terms(block, pools=True)
            known = with_terms(self.posterior, layer.parameters.block(block), effects)
            # A node's own level is no new one, so it adds no variance from its prior.
            known = replace(known, prior_sd=known.prior_sd * ~np.pad(is_own, (layer.n_roles, 0)))
            fit = replace(self, values=known.means, posterior=known)
        _, points, sd = fit._without_strangers(ends, covariates, which, noise)  # noqa: SLF001
        values = measure(chances := layer.with_stranger(self.values, points, sd))
        se = np.sqrt(ALL_WEIGHTS @ (values - ALL_WEIGHTS @ values) ** 2)
        limits = measure(
            layer.with_stranger(self.values, at_scores(points, ndtri(shares)[:, None]), sd)
        )
        return np.vstack([measure(ALL_WEIGHTS @ chances), se, limits])

    def expected_degrees(self, before: FittedLayer | None) -> Degrees:
        rule: Rule = self.posterior.quadrature()
        if self.posterior.is_normal:
            rule = NormalRule(self.posterior.base.moments.rows, noise=self.layer.noise)
        return self.layer.expected_degrees(self.values, rule, before)

    def totals(self, block: str, *, pools: bool, typical: bool = False) -> Totals | None:
        layer = self.layer
        if not layer.design:
            return None
        covariates, effects, _ = layer.own_terms(block, pools=pools)
        if typical and layer.design.columns:
            rows = layer.design.typical_rows(layer.parameters.roles[block])[0]
            covariates = layer.with_slopes(rows)
        return totals_of(self.posterior, layer.parameters, block, covariates + effects)

    def has_data(self, block: str) -> Array:
        layer, rated = self.layer, self.layer.rated
        used = np.concatenate(layer.positions(rated.source, rated.target))
        return np.bincount(used, minlength=layer.n_effects)[layer.parameters.block(block)] > 0

    def classes(self) -> Array:
        if self.layer.data.groups is not None:
            return super().classes()
        return self.layer.data.classes(self.layer.rated)

    @property
    def has_simulated_marginal(self) -> bool:
        return self.posterior.is_normal and not self.covariance.exact_diagonal

    @property
    def is_correlated(self) -> bool:
        """Whether the fit has the two correlations."""
        return self.layer.is_correlated

    @property
    def _n_speeds(self) -> int:
        return (self.layer.n_roles + 1) * self.layer.settings.drift

    @property
    def _n_covariances(self) -> int:
        if self.layer.settings.drift:
            return 3 * self.is_correlated
        return 2 * self.is_correlated + sum(
            len(x.slope.linked) for x in self.layer.groupings if x.slope
        )

    @property
    def df_marginal(self) -> float:
        estimated = [family for family in self.layer.families if family.prior_sd is None]
        return (
            len(self.layer.parameters.coefficients)
            + len(estimated)
            + self._n_covariances
            - self.is_correlated
            + self.layer.outcomes.are_scores
            + self._n_speeds
        )

    def nested_df(self, restricted: "FittedRating") -> int | None:
        full, small = self.layer, restricted.layer
        designs: Any = small.design, full.design
        added = self._added_terms(restricted, lambda: RowDesign.differs_from(*designs))
        added += self.added_variances(restricted) + self._n_covariances - restricted._n_covariances  # noqa: SLF001
        if full.settings.prior_sd == small.settings.prior_sd:
            return added
        if full.settings.prior_sd is None:
            return None  # A given prior of no width is a boundary, and one near it acts as such.
        text = " is given in the full fit, so it must be the same in the restricted one. "
        raise OptionError(Message(Tool("prior_sd"), text, NOT_NESTED))

    def added_variances(self, restricted: "FittedRating") -> int:
        own, theirs = ({x.key: x for x in fit.layer.groupings} for fit in (self, restricted))
        if extra := [theirs[key] for key in theirs if key not in own]:
            what = "correlations" if extra[0].name == DYAD else f"term {extra[0].spelled}"
            raise OptionError(f"The full fit lacks the {what}. " + NOT_NESTED)
        if (speeds := self._n_speeds - restricted._n_speeds) < 0:  # noqa: SLF001
            text = "The full fit lacks the drift, so give both fits the same "
            raise OptionError(Message(text, Option("drift"), ". ", NOT_NESTED))
        return speeds + sum(key not in theirs and own[key].name != DYAD for key in own)

    def components(self, alpha: float) -> pd.DataFrame:
        """The table of ``variance_components``."""
        return self.by_trait([components(parts, alpha) for parts in self.variance_parts])

    @property
    def traits(self) -> list[str]:
        """What follows the name of a row for each trait."""
        return [""]

    def by_trait(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """A table for each trait, as one."""
        return pd.concat(
            [x.add_suffix(y, axis=0) for x, y in zip(tables, self.traits, strict=True)]
        )

    @cached_property
    def variance_parts(self) -> list[VarianceParts]:
        """The estimated variances of each trait."""
        return [variance_parts(self.posterior, self.layer)]

    def self_ratings(self) -> list[Ratings | None]:
        """Those of each trait."""
        return [self.layer.data.selves]

    def correlations(self, alpha: float) -> pd.DataFrame:
        """The table of that name, which is empty if the fit has none."""
        return correlations(self.variance_parts[0], alpha)

    def tallies(self, block: str) -> dict[str, Array]:
        if self.counts is None:
            return {}
        return self.tallies_of(*self.counts[int(self.layer.parameters.roles[block] == "receiver")])

    def tallies_of(self, count: Array, total: Array) -> dict[str, Array]:
        """`tallies`, from the number and the sum of each node's ratings."""
        if not self.layer.outcomes.are_ratings:
            positive, negative = (np.array([count + total, count - total]) / 2).astype(np.int64)
            return {"positive": positive, "negative": negative}
        return {
            "ratings": count.astype(np.int64),
            "mean_rating": total / np.where(count > 0, count, np.nan),
        }

    def tables(self, alpha: float) -> list[TextTable]:
        parts = self.components(alpha).drop(columns=["within_low", "within_high"], errors="ignore")
        frames = {f"Variance on {self.layer.latent_scale}": parts}
        frames |= {"Correlations": table} if len(table := self.correlations(alpha)) else {}
        titled = {f"{x}, with {percent(1 - alpha)} intervals": frame for x, frame in frames.items()}
        return [frame_table(x, dict.fromkeys(x, ".3f"), title) for title, x in titled.items()]

    def state(self) -> State:
        counts = {} if self.counts is None else {"tallies": self.counts}
        return super().state() | {"details": self.posterior.state() | counts}
