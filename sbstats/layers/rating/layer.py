"""The rating layer: how well each node rates and is rated, given who rates whom."""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from sbstats.errors import NetworkError, OptionError
from sbstats.formula.earlier_ratings import RECIPROCITY
from sbstats.formula.rows import RowDesign
from sbstats.layers.interface import (
    NOT_NESTED,
    BlockPosterior,
    Chances,
    FitOptions,
    FittedLayer,
    Layer,
    Measure,
)
from sbstats.layers.parameters import Block, Parameters
from sbstats.layers.rating.diagnostics import (
    EMPIRICAL_BAYES,
    components_table,
    drift_notes,
    fit_notes,
    main_effect_notes,
    prior_facts,
    reciprocity_notes,
    spread_notes,
)
from sbstats.layers.rating.joint_mode import joint_mode
from sbstats.layers.rating.ordered_logit import (
    Effect,
    Family,
    Observations,
    RatingLikelihood,
    filling,
)
from sbstats.layers.rating.posterior import (
    ALL_WEIGHTS,
    Engine,
    Posterior,
    SkewedPosterior,
    at_scores,
)
from sbstats.layers.rating.prediction import Quadrature, equivalent_shifts, level_chances
from sbstats.layers.rating.propagation.engine import propagate
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.pairs import Array, Degrees, degrees_of
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Message, Note, Tool
from sbstats.report.tables import TextTable

#: By the names under which they are saved.
ENGINES: dict[str, Engine] = {"propagation": propagate, "mode": joint_mode}


class RatingSettings(NamedTuple):
    """What a model tells its rating layer.

    Attributes
    ----------
    engine
        A key of `ENGINES`.
    prior_sd
        That of the out- and of the in-statuses, if they are given.
    design
        The covariates. One that comes with ratings must have been made from the layer's own.
    """

    engine: str
    prior_sd: tuple[float, float] | None = None
    design: RowDesign | None = None

    def without_ratings(self) -> "RatingSettings":
        """The settings for other ratings."""
        return self._replace(design=self.design and self.design.without_ratings())

    @classmethod
    def restore(cls, state: dict[str, Any], nodes: pd.Index) -> "RatingSettings":
        """Those in a `RatingLayer.state`."""
        sd, design = state["prior_sd"], state.get("design")
        return cls(state["engine"], sd and tuple(sd), design and RowDesign.restore(design, nodes))


class RatingLayer(Layer):
    """An ordered logit over rows of ratings, in a sum of effects with normal priors and z'γ.

    The full vector holds the effects of each of `families`, then the intercept or the thresholds,
    then γ. `levels` are the increasing values that a rating can take.
    """

    #: What one observation is called.
    unit: ClassVar[str]

    def __init__(
        self, data: NetworkData, levels: Array, names: Sequence[str], settings: RatingSettings
    ) -> None:
        self.data, self.levels, self.settings, design = data, levels, settings, settings.design
        if design and design.rated is not None:
            vars(self)["rated"] = design.rated
        elif design and len(data.edges):
            design = design.on(self.rated)
        self.settings = settings._replace(design=design)
        blocks = [Block("out_status", "sender"), Block("in_status", "receiver")]
        blocks = blocks if data.directed else [Block("status", "either")]
        given = zip(blocks, settings.prior_sd or (None, None), strict=False)
        self.families = tuple(Family(block.name, len(data.nodes), sd) for block, sd in given)
        self.n_effects = sum(family.size for family in self.families)
        blocks.append(Block("rating_terms", names=(*names, *(design.names if design else ()))))
        # The priors make all statuses comparable that have an observed pair.
        part = np.where(data.observed.counts[: self.n_effects] > 0, 0, -1)
        self.parameters = Parameters.of_statuses(data.nodes, blocks, part)

    # The data

    @property
    def design(self) -> RowDesign | None:
        """The covariates, set on `rated`."""
        return self.settings.design

    @property
    @abstractmethod
    def rated(self) -> Ratings:
        """A row for each observation. An undirected tie has one row."""

    def observations(self) -> Ratings:
        return self.rated

    def effects(self, source: Array, target: Array) -> tuple[Effect, ...]:
        """The effects of the rows of some pairs."""
        return Effect(0, source), Effect(int(self.data.directed), target)

    def positions(self, source: Array, target: Array) -> list[Array]:
        """Where those `effects` stand in the full vector."""
        starts = [self.parameters.slices[family.name].start for family in self.families]
        return [starts[family] + member for family, member in self.effects(source, target)]

    def rows(self) -> Observations:
        """The ratings as an engine takes them."""
        rated, design, time = self.rated, self.design, None
        level = np.searchsorted(self.levels, rated.value)
        counts = np.bincount(level, minlength=len(self.levels))
        with suppress(NetworkError):  # Times without a clear order say nothing.
            time = np.unique(rated.times.values, return_inverse=True)[1] if rated.times else None
        return Observations(
            (np.cumsum(counts > 0) - 1)[level],
            int(np.count_nonzero(counts)),
            design.matrix if design else np.empty((len(rated), 0)),
            self.families,
            self.effects(rated.source, rated.target),
            time,
            design.lower_order if design else (),
            # An intercept is minus the only threshold.
            filling(counts) if len(self.cut_points) else ([[-1.0]], [0.0]),
        )

    def as_stored(self, rows: Ratings) -> Ratings:
        """Some observations as a network holds them."""
        return rows if self.data.directed else rows.mirrored(np.ones(len(rows), dtype=bool))

    @property
    def terms(self) -> dict[str, list[str]]:
        return self.design.terms if self.design else {}

    def coding(self, term: str) -> pd.DataFrame | None:
        return self.design and self.design.patsy_columns.coding(term)

    def _with(self, design: RowDesign | None) -> Self:
        other = copy.copy(self)
        other.settings = self.settings._replace(design=design)
        return other

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        return self._with(self.design and self.design.bringing(frame, source, target))

    def in_random_order(self) -> Self:
        return self._with(self.design and self.design.in_random_order())

    def without_edges(self) -> Self:
        other = self._with(self.design and self.design.without_ratings())
        other.data = self.data.without_edges()
        vars(other).pop("rated", None)
        return other

    # The law

    def thresholds(self, values: Array) -> Array:
        """Those against which `predictor` is set; 0 where that holds an intercept instead."""
        thresholds = values[self.cut_points] if len(self.cut_points) else np.zeros(1)
        if (np.diff(thresholds) <= 0).any():
            raise OptionError("The thresholds in params must increase.")
        return thresholds

    def predictor_with(
        self, source: Array, target: Array, covariates: Array | None
    ) -> sparse.csr_array:
        """`predictor`, for given covariates. Each row begins with its effects."""
        intercept = [] if len(self.cut_points) else [np.full(len(source), self.n_effects)]
        columns = (*self.positions(source, target), *intercept)
        transposed = None if covariates is None else covariates.T
        return pair_rows(self.parameters.size, *columns, covariates=transposed)

    def predictor(self, source: Array, target: Array) -> sparse.csr_array:
        return self.predictor_with(
            source, target, self.design.rows(source, target) if self.design else None
        )

    def own_predictor(self) -> sparse.csr_array:
        """`predictor` for the fitted rows."""
        covariates = self.design.matrix if self.design else None
        return self.predictor_with(self.rated.source, self.rated.target, covariates)

    @abstractmethod
    def of_outcomes(self, levels: Array, before: Array | None) -> Array:
        """The chances of `outcomes`, from those of `levels` and those of the layer before."""

    def law(
        self,
        source: Array,
        target: Array,
        rule: Quadrature | None = None,
        stretch: Array | float = 1,
    ) -> Chances:
        """With a `rule`, the effects are integrated out."""
        chances = (rule or Quadrature.at_means(self.n_effects)).chances
        ends = self.positions(source, target)
        return lambda values, x, before: self.of_outcomes(
            chances(self.thresholds(values), x, ends, stretch), before
        )

    def rate(self, values: Array, rng: np.random.Generator, pairs: Ratings) -> Ratings:
        """Draw a new value for each of `pairs`."""
        thresholds, first_term = self.thresholds(values), self.n_effects + len(self.levels) - 1
        latent: Any = sum(values[at] for at in self.positions(pairs.source, pairs.target))
        latent += 0 if len(self.cut_points) else values[self.n_effects]
        latent -= rng.logistic(size=len(pairs))

        def rating(x: Array) -> Array:
            return self.levels[np.searchsorted(thresholds, x)]

        if self.design:
            return self.design.draw(pairs, latent, values[first_term:], rating, rng)
        return replace(pairs, value=rating(latent), words=None)

    def expected_degrees(
        self, values: Array, rule: Quadrature, before: FittedLayer | None
    ) -> Degrees:
        """The expected degrees, given which pairs are rated and their covariates."""
        source, target = self.rated.source, self.rated.target
        linear, ends = self.own_predictor() @ values, self.positions(source, target)
        chances, side = (
            rule.chances(self.thresholds(values), linear, ends),
            self.levels - self.outcomes.neutral,
        )
        found = degrees_of(
            len(self.data.nodes), source, target, (side < 0) @ chances, (side > 0) @ chances
        )
        return Degrees(*(found if self.data.directed else np.tile(found[:2] + found[2:], (2, 1))))

    def _likelihood(self, values: Array, *pairs: Array) -> RatingLikelihood:
        """That of some (source, target, value), by default of the fitted ratings."""
        source, target, y = pairs or (self.rated.source, self.rated.target, self.rated.value)
        level = np.searchsorted(self.levels, y).clip(max=len(self.levels) - 1)
        rows = np.flatnonzero(self.levels[level] == y)
        predictor = self.predictor(source[rows], target[rows]) if pairs else self.own_predictor()
        return RatingLikelihood(
            predictor, level[rows], self.cut_points, values, self.thresholds(values), rows, len(y)
        )

    def loglike(self, values: Array) -> float:
        return float(self._likelihood(values).loglikes.sum())

    def score(self, values: Array) -> Array:
        return self._likelihood(values).score_rows().sum(axis=0)

    def information(self, values: Array) -> Array:
        return self._likelihood(values).information()

    def derivatives(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        return self._likelihood(values, source, target, y).derivatives()

    def score_rows(self, values: Array, source: Array, target: Array, y: Array) -> sparse.csr_array:
        return self._likelihood(values, source, target, y).score_rows()

    # Fitting and saving

    def fit(self, options: FitOptions) -> "FittedRating":
        rows = self.rows()
        found = ENGINES[self.settings.engine](rows, options)
        posterior, notes = found.posterior, [*fit_notes(found, self.unit, self.design)]
        if found.retvals["converged"] and found.scores is not None:
            notes += self._misfit_notes(rows, posterior, found.scores)
        llf, sd = self.loglike(posterior.means), posterior.prior_sd.tolist()
        return FittedRating(
            self,
            posterior.means,
            posterior.covariance,
            found.method,
            "posterior",
            llf,
            # The effects count by what leaving each rating out costs, as a free parameter does.
            llf - found.left_out + found.n_shared,
            found.retvals | {"prior_sd": sd},
            posterior,
            notes=(*notes, *spread_notes(posterior)),
            facts=prior_facts(sd),
        )

    def _misfit_notes(
        self, rows: Observations, posterior: Posterior, scores: Array
    ) -> Iterator[Note]:
        design, nodes, values = self.design, self.data.nodes, posterior.means
        has_term = design is not None and RECIPROCITY in design.sequential_terms
        # Symmetric data, which are undirected ones in disguise, have a warning of their own.
        if not has_term and self.data.directed and not self.data.is_symmetric:
            yield from reciprocity_notes(
                self.rated, len(nodes), scores, None if design else self.unit
            )
        if design:
            by_node = (values[: self.n_effects] / posterior.of_priors, posterior.learnt())
            yield from main_effect_notes(
                design.compared, *(x.reshape(-1, len(nodes)) for x in by_node)
            )
        if rows.time is not None:
            level = np.searchsorted(self.levels, self.rated.value)
            bounds = np.r_[-np.inf, self.thresholds(values), np.inf][[level, level + 1]]
            yield from drift_notes(rows, bounds - self.own_predictor() @ values, posterior, nodes)

    def state(self) -> dict[str, Any]:
        return self.settings._asdict() | {"design": self.design and self.design.state()}

    def restore_fit(self, shared: dict[str, Any], details: dict[str, Any]) -> "FittedRating":
        own, sd = dict(details), np.array(shared["retvals"]["prior_sd"])
        counts, kind = own.pop("tallies", None), SkewedPosterior if own else Posterior
        posterior = kind(shared["values"], shared["covariance"], self.families, sd, **own)
        return FittedRating(self, **shared, posterior=posterior, counts=counts)


@dataclass(frozen=True, eq=False)
class FittedRating(FittedLayer):
    """A rating layer with its posterior.

    `counts` (2, 2, n) holds the number and the sum of the ratings that each node sends and
    receives, if they are more than signs.
    """

    layer: RatingLayer
    posterior: Posterior
    counts: Array | None = None
    caveat = EMPIRICAL_BAYES

    def law(self, source: Array, target: Array) -> Chances:
        return self.layer.law(source, target, *self._integration(source, target))

    def _integration(self, source: Array, target: Array) -> tuple[Quadrature, Array | float]:
        layer, cuts = self.layer, self.layer.cut_points
        rows = layer.predictor(source, target)
        if len(cuts):
            rows = rows - pair_rows(rows.shape[1], np.full(len(source), cuts[len(cuts) // 2]))
        return self.posterior.quadrature(), self.posterior.stretches(
            layer.positions(source, target), rows
        )

    def residuals(self) -> tuple[Array, Array, Array]:
        """The source, target and posterior mean score of each rating; of a tie, both ways."""
        layer, rated, values = self.layer, self.layer.rated, self.values
        rule, stretch = self._integration(rated.source, rated.target)
        linear, ends = layer.own_predictor() @ values, layer.positions(rated.source, rated.target)
        chances = rule.chances(layer.thresholds(values), linear, ends, stretch)
        score = np.einsum("km,km->m", np.sign(rated.value - layer.levels[:, None]), chances)
        both = layer.as_stored(replace(rated, value=score))
        return both.source, both.target, both.value

    def _measure(self, which: str) -> Measure:
        """On the chances of the layer's `levels`."""
        return replace(self.layer.outcomes, values=tuple(self.layer.levels)).measure(which)

    def _without_strangers(
        self, ends: Array, covariates: Array | None, measure: Measure, noise: float = 0
    ) -> tuple[Array, Array, float]:
        """The predictor's mean and quantiles, and the standard deviation that the strangers add.

        All pairs have their strangers at the same end or ends. `noise` is a further variance. What
        the errors of the thresholds and of the priors do to `measure` counts toward the quantiles.
        """
        layer, is_stranger, (source, target) = self.layer, ends[:, 0] < 0, ends.clip(0)
        rows = layer.predictor_with(source, target, covariates)
        rows.data.reshape(len(source), -1)[:, :2] *= ~is_stranger
        families = [effect.family for effect in layer.effects(source, target)]
        variances = self.posterior.prior_sd**2 * np.bincount(families, is_stranger)
        mean, sd = rows @ self.values, float(np.sqrt(variances.sum() + noise))
        shifts = equivalent_shifts(measure, layer.thresholds(self.values), mean, sd)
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
        linear, levels = np.empty(len(source)), np.empty((len(layer.levels), len(source)))
        case, measure = (ends < 0).T @ [1, 2], self._measure("mean")
        for rows in (case == k for k in np.unique(case)):
            own = None if covariates is None else covariates[rows]
            linear[rows], points, sd = self._without_strangers(ends[:, rows], own, measure)
            levels[:, rows] = ALL_WEIGHTS @ level_chances(layer.thresholds(self.values), points, sd)
        return linear, layer.of_outcomes(levels, before)

    def from_random_partner(self, block: str, which: str, shares: Array) -> Array:
        layer, role, n = self.layer, self.layer.parameters.roles[block], len(self.layer.data.nodes)
        ends = np.array([np.arange(n), np.full(n, -1)])[:: -1 if role == "receiver" else 1]
        covariates, noise = None, 0.0
        if layer.design:
            covariates, of_partner = layer.design.typical_rows(role)
            noise = float(np.var(of_partner @ self.values[-of_partner.shape[1] :]))
        measure, thresholds = self._measure(which), layer.thresholds(self.values)
        _, points, sd = self._without_strangers(ends, covariates, measure, noise)
        values = measure(chances := level_chances(thresholds, points, sd))
        se = np.sqrt(ALL_WEIGHTS @ (values - ALL_WEIGHTS @ values) ** 2)
        limits = measure(level_chances(thresholds, at_scores(points, ndtri(shares)[:, None]), sd))
        return np.vstack([measure(ALL_WEIGHTS @ chances), se, limits])

    def plausible_values(self, rng: np.random.Generator) -> Array:
        return self.posterior.draw(rng)

    def bootstrap_values(self, rng: np.random.Generator) -> Array:
        return self.posterior.draw(rng, from_priors=True)

    def expected_degrees(self, before: FittedLayer | None) -> Degrees:
        return self.layer.expected_degrees(self.values, self.posterior.quadrature(), before)

    def posterior_of(self, block: str) -> BlockPosterior | None:
        positions = self.layer.parameters.block(block)
        return self.posterior.of_block(positions, self.layer.parameters.part[positions] >= 0)

    def learnt(self, block: str) -> Array:
        return self.posterior.learnt()[self.layer.parameters.block(block)]

    def has_data(self, block: str) -> Array:
        layer, rated = self.layer, self.layer.rated
        used = np.concatenate(layer.positions(rated.source, rated.target))
        return np.bincount(used, minlength=layer.n_effects)[layer.parameters.block(block)] > 0

    def classes(self) -> Array:
        if self.layer.data.groups is not None:
            return super().classes()
        rated, n = self.layer.rated, len(self.layer.data.nodes)
        links = sparse.coo_array((np.ones(len(rated)), (rated.source, rated.target)), (n, n))
        return connected_components(links, directed=False)[1]

    @property
    def llf_marginal(self) -> float:
        return self.posterior.log_marginal

    @property
    def df_marginal(self) -> float:
        estimated = [family for family in self.layer.families if family.prior_sd is None]
        return len(self.layer.parameters.coefficients) + len(estimated)

    def nested_df(self, restricted: "FittedRating") -> int | None:
        full, small = self.layer, restricted.layer
        designs: Any = small.design, full.design
        added = self._added_terms(restricted, lambda: RowDesign.differs_from(*designs))
        if full.settings.prior_sd == small.settings.prior_sd:
            return added
        if full.settings.prior_sd is None:
            return None  # A given prior of no width is a boundary, and one near it acts as such.
        text = " is given in the full fit, so it must be the same in the restricted one. "
        raise OptionError(Message(Tool("prior_sd"), text, NOT_NESTED))

    def tallies(self, block: str) -> dict[str, Array]:
        if self.counts is None:
            return {}
        count, total = self.counts[int(self.layer.parameters.roles[block] == "receiver")]
        return {
            "ratings": count.astype(np.int64),
            "mean_rating": total / np.where(count > 0, count, np.nan),
        }

    def tables(self, alpha: float) -> list[TextTable]:
        return [components_table(self.posterior, alpha)] if self.method == "posterior" else []

    def state(self) -> dict[str, Any]:
        counts = {} if self.counts is None else {"tallies": self.counts}
        return super().state() | {"details": self.posterior.state() | counts}
