"""The rating layer: how well each node rates and is rated, given who rates whom."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from sbstats.errors import NetworkError, NotSupportedError, OptionError
from sbstats.formula.earlier_ratings import RECIPROCITY, Ledger, TimedRows
from sbstats.formula.groupings import DYAD, Grouping
from sbstats.formula.rows import RowDesign
from sbstats.interface.layers import (
    NOT_NESTED,
    BlockPosterior,
    Chances,
    FitOptions,
    FittedLayer,
    Layer,
    Measure,
    Totals,
)
from sbstats.interface.parameters import Block, Parameters
from sbstats.mixed import answers
from sbstats.mixed.components import components, correlations, variance_parts
from sbstats.mixed.diagnostics import (
    EMPIRICAL_BAYES,
    drift_notes,
    fit_notes,
    prior_facts,
    repeat_notes,
    spread_notes,
)
from sbstats.mixed.drift.timeline import Timeline
from sbstats.mixed.engine import fit_mixed
from sbstats.mixed.normal_posterior import EffectsPosterior
from sbstats.mixed.observations import INTERCEPT, Observations
from sbstats.mixed.ordered_logit import RatingLikelihood, filling
from sbstats.mixed.posterior import (
    ALL_WEIGHTS,
    Estimate,
    NormalPosterior,
    Posterior,
    SkewedPosterior,
    at_scores,
)
from sbstats.mixed.prediction import Quadrature, equivalent_shifts, level_chances
from sbstats.mixed.propagation.beliefs import MAX_GIVEN_SD
from sbstats.mixed.propagation.engine import propagate
from sbstats.mixed.responses import NormalRule, OrderedResponse
from sbstats.mixed.terms import Dyads, Effect, Family, RandomTerms, Term
from sbstats.mixed.totals import at_levels, totals_of, with_terms
from sbstats.mixed.without_rows import dropped_notes, shows_pairs, without_rows
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.network.repeats import Voices
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.pairs import Array, Degrees, degrees_of
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Message, Note, Tool
from sbstats.report.tables import TextTable, frame_table, percent

Rule: TypeAlias = Quadrature | NormalRule
#: The column in which the pairs to predict bring `RatingLayer.asked_times`.
ASKED_TIME = "<count on the fit's clock>"
# The common level begins at the intercept, and has as good as no spread of its own there.
_LEVEL_AT_START = 1e-3


class RatingSettings(NamedTuple):
    """What a model tells its rating layer.

    Attributes
    ----------
    prior_sd
        That of the out- and of the in-statuses, if they are given.
    design
        The covariates. One that comes with ratings must have been made from the layer's own.
    drift
        Whether the statuses are random walks. There is then a design, on every row.
    complete
        Whether the design has completed the formula, and a pair's repeats weigh as about one.
    """

    prior_sd: tuple[float, float] | None = None
    design: RowDesign | None = None
    drift: bool = False
    complete: bool = False

    @property
    def has_effects(self) -> bool:
        """Whether belief propagation is ruled out: by further effects, or by repeats in full."""
        has_terms = bool(self.design and self.design.groupings)
        return self.drift or has_terms or (self.every_row and not self.complete)

    @property
    def every_row(self) -> bool:
        """Whether a pair may be rated many times."""
        return self.design is not None and self.design.every_row

    def without_ratings(self) -> "RatingSettings":
        """The settings for other ratings."""
        return self._replace(design=self.design and self.design.without_ratings())

    @classmethod
    def restore(cls, state: dict[str, Any], nodes: pd.Index) -> "RatingSettings":
        """Those in a `RatingLayer.state`."""
        sd, design = state["prior_sd"], state["design"]
        design = design and RowDesign.restore(design, nodes)
        return cls(sd and tuple(sd), design, state["drift"], state["complete"])


class RatingLayer(Layer):
    """An ordered logit over rows of ratings, in a sum of effects with normal priors and z'γ.

    The full vector holds the effects of each of `families`, then the intercept or the thresholds,
    then γ. `levels` are the increasing values that a rating can take.
    """

    #: What one observation is called.
    unit: ClassVar[str]
    #: Set in an `unrolled` layer.
    timeline: Timeline | None = None
    #: With drift, the count at the time of each pair that is to be predicted, if they have one.
    asked_times: Array | None = None

    def __init__(
        self, data: NetworkData, levels: Array, names: Sequence[str], settings: RatingSettings
    ) -> None:
        self.data, self.levels, self.settings, design = data, levels, settings, settings.design
        if design and design.rated is not None:
            vars(self)["rated"] = design.rated
        elif design and len(data.edges):
            design = design.on(self.rated)
        self.settings, self.n_roles = settings._replace(design=design), 1 + data.directed
        self._terms = Block("rating_terms", names=(*names, *(design.names if design else ())))
        self.lay_out()

    def lay_out(self) -> None:
        """Set the families and the parameters."""
        data, line = self.data, self.timeline
        blocks = [Block("out_status", "sender"), Block("in_status", "receiver")]
        blocks = blocks if data.directed else [Block("status", "either")]
        given = zip(blocks, self.settings.prior_sd or (None, None), strict=False)
        families = [
            Family(block.name, len(data.nodes), sd, are_statuses=True) for block, sd in given
        ]
        self.n_statuses = len(blocks) * len(data.nodes)
        # The priors make all statuses comparable that have an observed pair.
        part = np.where(data.observed.counts[: self.n_statuses] > 0, 0, -1)
        for term in self.groupings:
            families.append(Family(term.name, len(term)))
            blocks.append(Block(term.name, levels=partial(term.labels, data.nodes), size=len(term)))
        if line is not None:
            families.append(Family("common level", 1, _LEVEL_AT_START))
            for k in (*range(self.n_roles), line.level):
                families[k] = families[k]._replace(
                    size=len(line.families[k]), gaps=line.families[k].gaps
                )
            families[-1] = families[-1]._replace(freedom=line.freedom)
            blocks = [
                Block(x.name, levels=partial(pd.RangeIndex, x.size), size=x.size) for x in families
            ]
            part = part[:0]
        self.families, self.n_effects = tuple(families), sum(family.size for family in families)
        self.cut_points = self.n_effects + np.arange(len(self.cut_points))
        self.parameters = Parameters.of_statuses(data.nodes, [*blocks, self._terms], part)

    # Drift

    def unrolled(self, timeline: Timeline) -> Self:
        """The layer with an effect for each state, and a common level. It serves `rated` alone."""
        other = copy.copy(self)
        other.timeline = timeline
        other.lay_out()
        return other

    @cached_property
    def _states(self) -> tuple[Effect, ...]:
        """The effects of `rated` in an unrolled layer."""
        rated, line = self.rated, self.timeline
        assert line is not None
        return line.states_of(
            self._members(rated.source, rated.target), TimedRows.of(rated, line.clock).time
        )

    def as_of(self, ledger: Ledger | None) -> Self:
        """The layer whose terms count the ratings of a `ledger`."""
        return self.with_design(self.design and self.design.changed(ledger=ledger))

    def resized(self, data: NetworkData, groupings: tuple[Grouping, ...], count: int) -> Self:
        """The layer without its edges, on more nodes and levels, after `count` ratings in all."""
        assert self.design is not None
        rules = self.design.rules._replace(n=len(data.nodes))
        other = self.with_design(self.design.changed(groupings=groupings, rules=rules))
        vars(other).pop("rated", None)
        vars(other).update(data=data, _count=count)
        other.lay_out()
        return other

    @abstractmethod
    def later_ratings(self, data: NetworkData) -> Ratings:
        """Every rating of another network, on this layer's scale."""

    @property
    def level_signs(self) -> Array:
        """What a rise of all ratings does to the intercept or the thresholds, and to γ."""
        signs = np.full(len(self.levels) - 1, -1.0 if len(self.cut_points) else 1.0)
        return np.pad(signs, (0, len(self._terms.names) - len(signs)))

    def slopes(self, values: Array) -> Array:
        """γ, which ends a full vector."""
        return values[len(values) - len(self._terms.names) + len(self.levels) - 1 :]

    def bounds(self, values: Array) -> Array:
        """The thresholds, or minus the intercept, from the end of a full vector."""
        return -(values[-len(self._terms.names) :] * self.level_signs)[: len(self.levels) - 1]

    def offsets(self, values: Array, ratings: Array, linear: Array) -> Array:
        """Those of `sites`, for some `ratings` whose z'γ is `linear`."""
        level = np.searchsorted(self.levels, ratings).clip(max=len(self.levels) - 1)
        return linear - np.r_[-np.inf, self.bounds(values), np.inf][[level, level + 1]]

    # The data

    @property
    def design(self) -> RowDesign | None:
        """The covariates, set on `rated`."""
        return self.settings.design

    @property
    def groupings(self) -> tuple[Grouping, ...]:
        """The terms whose families follow those of the statuses."""
        return self.design.groupings if self.design else ()

    @property
    @abstractmethod
    def rated(self) -> Ratings:
        """A row for each observation. An undirected tie has one row."""

    def observations(self) -> Ratings:
        return self.rated

    def effects(self, source: Array, target: Array) -> tuple[Effect, ...]:
        """The two statuses in the rows of some pairs."""
        if self.timeline is not None:
            return self.all_effects(source, target)[:2]
        return Effect(0, source), Effect(int(self.data.directed), target)

    def _members(self, source: Array, target: Array) -> tuple[Effect, ...]:
        members = self.design.members(source, target) if self.design else []
        further = (Effect(k, x) for k, x in enumerate(members, self.n_roles))
        return Effect(0, source), Effect(int(self.data.directed), target), *further

    def all_effects(self, source: Array, target: Array) -> tuple[Effect, ...]:
        """`effects`, and those of `groupings`. The member of a new level is −1."""
        if self.timeline is None:
            return self._members(source, target)
        assert len(source) == len(self.rated)
        return self._states

    def places(self, effects: Sequence[Effect]) -> list[Array]:
        """Where some effects stand in the full vector; −1 for a new one."""
        starts = [self.parameters.slices[family.name].start for family in self.families]
        return [np.where(x < 0, -1, starts[family] + x) for family, x, _ in effects]

    def positions(self, source: Array, target: Array) -> list[Array]:
        """The `places` of the two statuses."""
        return self.places(self.effects(source, target))

    def new_levels(self, source: Array, target: Array) -> str | None:
        return self.design.new_levels(source, target) if self.design else None

    @property
    def random_terms(self) -> RandomTerms:
        """Those of the `families`."""
        terms = RandomTerms.independent(self.families)
        if not (self.design and self.design.is_correlated):
            return terms
        return RandomTerms([Term(*self.families[:2]), *terms.terms[2:-1], Dyads(self.families[-1])])

    def rows(self) -> Observations[OrderedResponse]:
        """The ratings as an engine takes them."""
        rated, design = self.rated, self.design
        level = np.searchsorted(self.levels, rated.value)
        counts = np.bincount(level, minlength=len(self.levels))
        covariates = design.matrix if design else np.empty((len(rated), 0))
        return Observations(
            OrderedResponse((np.cumsum(counts > 0) - 1)[level], covariates, self._weights()),
            self.random_terms,
            self.all_effects(rated.source, rated.target),
            design.lower_order if design else (),
            filling(counts) if len(self.cut_points) else INTERCEPT,
        )

    def _time_order(self) -> Array | None:
        """Each rating's place in the order of time, if that is clear. Equal times share a place."""
        with suppress(NetworkError):
            if times := self.rated.times:
                return np.unique(times.values, return_inverse=True)[1]
        return None

    def _weights(self) -> Array | None:
        """Those of a pair's repeats, unless all count in full."""
        if not (self.settings.complete and self.design and self.design.every_row):
            return None
        keys, time = (
            self.rated.keys(len(self.data.nodes)),
            self._time_order() if self.design.rules.uses_times else None,
        )
        # Wherever many pairs repeat, a completed design has an effect for each pair.
        weights = Voices.of(keys, time, has_pair_effects=True).final
        return None if np.allclose(weights, 1) else weights

    def as_stored(self, rows: Ratings) -> Ratings:
        """Some observations as a network holds them."""
        return rows if self.data.directed else rows.mirrored(np.ones(len(rows), dtype=bool))

    @property
    def terms(self) -> dict[str, list[str]]:
        return self.design.terms if self.design else {}

    def coding(self, term: str) -> pd.DataFrame | None:
        return self.design and self.design.patsy_columns.coding(term)

    def with_design(self, design: RowDesign | None) -> Self:
        """A copy with a design that has the same columns."""
        return self.with_settings(self.settings._replace(design=design))

    def with_settings(self, settings: RatingSettings) -> Self:
        """A copy that keeps its parameters. For those of other terms, set it `on` its data."""
        other = copy.copy(self)
        other.settings = settings
        return other

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        design, times = self.design, frame[ASKED_TIME].to_numpy() if ASKED_TIME in frame else None
        if design and design.ledger and times is not None:
            design = design.changed(ledger=design.ledger._replace(before=times))
        other = self.with_design(design and design.bringing(frame, source, target))
        other.asked_times = times
        return other

    def for_rows(self, rated: Ratings) -> Self:
        return (
            self.with_design(self.design.on(rated))
            if self.design and self.design.every_row
            else self
        )

    def for_fitting(self) -> Self:
        return self.with_design(self.design.for_fitting()) if self.design else self

    def in_random_order(self) -> Self:
        return self.with_design(self.design and self.design.in_random_order())

    def without_rows(self, data: NetworkData, is_kept: Array) -> Self:
        """The layer on `data` that have no rows, with the members of some of its families only."""
        terms = is_kept[self.n_roles :].tolist()
        other = self.with_design(self.design and self.design.without_rows(terms))
        vars(other).pop("rated", None)
        vars(other).update(data=data, _count=self.nobs if self.outcomes.are_ratings else None)
        other.lay_out()
        return other

    def lasting_families(self, members: Array) -> Array:
        """Mark the families that may outlive the data, given each rating's `members` by slot."""
        terms = [
            bool(len(term)) and not term.has_ends and not shows_pairs(*members[[0, 1, slot]])
            for slot, term in enumerate(self.groupings, 2)
        ]
        return np.array([True] * self.n_roles + terms)

    def own_terms(
        self, block: str, *, pools: bool
    ) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
        """The rows that give each node its own covariates' part, and those of its own effects.

        The last array marks the `groupings` that these effects are of. See `FittedLayer.totals`.
        """
        size, groups = self.parameters.size, self.data.groups
        covariates, effects = (sparse.csr_array((len(self.data.nodes), size)) for _ in range(2))
        is_own = np.zeros(len(self.groupings), dtype=bool)
        if not (own := self.design and self.design.own_terms(self.parameters.roles[block])):
            return covariates, effects, is_own
        for k, (term, members) in enumerate(zip(self.groupings, own.members, strict=True)):
            levels = pd.Series(members).where(members >= 0)
            is_own[k] = levels.count() and (
                pools or groups is None or levels.groupby(np.asarray(groups)).nunique().max() > 1
            )
            if is_own[k]:
                effects += at_levels(size, self.parameters.slices[term.name].start, members)
        # The two ends of a tie share its effects.
        return self.with_slopes(own.covariates), effects * self.n_roles / 2, is_own

    def with_slopes(self, covariates: Array) -> sparse.csr_array:
        """The rows that multiply some covariates by γ."""
        size = self.parameters.size
        return sparse.csr_array(covariates) @ pair_rows(size, self.slopes(np.arange(size)))

    # The law

    def thresholds(self, values: Array) -> Array:
        """Those against which `predictor` is set; 0 where that holds an intercept instead."""
        thresholds = values[self.cut_points] if len(self.cut_points) else np.zeros(1)
        if (np.diff(thresholds) <= 0).any():
            raise OptionError("The thresholds in params must increase.")
        return thresholds

    def predictor_with(
        self, effects: Sequence[Effect], covariates: Array | None
    ) -> sparse.csr_array:
        """`predictor`, for given effects and covariates. A new effect adds nothing."""
        places = self.places(effects)
        intercept = [] if len(self.cut_points) else [np.full(len(places[0]), self.n_effects)]
        transposed = None if covariates is None else covariates.T
        rows = pair_rows(self.parameters.size, *places, *intercept, covariates=transposed)
        is_new = rows.indices < 0
        rows.data[is_new], rows.indices[is_new] = 0, 0
        return rows

    def predictor(self, source: Array, target: Array) -> sparse.csr_array:
        covariates = self.design.rows(source, target) if self.design else None
        return self.predictor_with(self.all_effects(source, target), covariates)

    def own_predictor(self) -> sparse.csr_array:
        """`predictor` for the fitted rows."""
        covariates = self.design.matrix if self.design else None
        return self.predictor_with(
            self.all_effects(self.rated.source, self.rated.target), covariates
        )

    @abstractmethod
    def of_outcomes(self, levels: Array, before: Array | None) -> Array:
        """The chances of `outcomes`, from those of `levels` and those of the layer before."""

    def law(
        self,
        source: Array,
        target: Array,
        rule: Rule | None = None,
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
        latent: Any = sum(
            values[at] * (at >= 0)
            for at in self.places(self.all_effects(pairs.source, pairs.target))
        )
        latent += 0 if len(self.cut_points) else values[self.n_effects]
        latent -= rng.logistic(size=len(pairs))

        def rating(x: Array) -> Array:
            return self.levels[np.searchsorted(thresholds, x)]

        if self.design:
            return self.design.draw(pairs, latent, values[first_term:], rating, rng)
        return replace(pairs, value=rating(latent), words=None)

    def expected_degrees(self, values: Array, rule: Rule, before: FittedLayer | None) -> Degrees:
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
        if self.settings.drift and self.timeline is None:
            raise NotSupportedError(
                "With drift, params holds the statuses of one time, and the ratings are of many. "
                "So the likelihood is no function of params. Use llf, fittedvalues or backtest()."
            )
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
        if max(self.settings.prior_sd or [0]) > MAX_GIVEN_SD:
            text = f" above {MAX_GIVEN_SD:g}, which cannot be integrated. Build it again without."
            raise OptionError(Message("This stored model has a ", Tool("prior_sd"), text))
        rows = self.rows()
        found = (fit_mixed if self.settings.has_effects else propagate)(rows, options)
        posterior, notes = found.posterior, [*fit_notes(found, self.unit, self.design)]
        notes += repeat_notes(rows.response.weights)
        if found.retvals["converged"] and not self.settings.drift:
            notes += self._drift_notes(rows, posterior)
        allowed = self._allowance(found) if answers.is_wanted(options) else answers.Allowance()
        posterior = replace(posterior, covariance=allowed.of(posterior.covariance))
        llf, sd = (
            self.loglike(posterior.means),
            posterior.prior_sd[: self.n_roles].tolist(),
        )
        return FittedRating(
            self,
            posterior.means,
            posterior.covariance,
            "posterior",
            allowed.cov_type,
            llf,
            # The effects count by what leaving each rating out costs, as a free parameter does.
            llf - found.left_out + found.n_shared,
            found.retvals | {"prior_sd": sd} | (allowed.retvals or {}),
            posterior,
            self._tallies(),
            notes=(*notes, *allowed.notes, *spread_notes(posterior, len(sd))),
            facts=prior_facts(sd),
        )

    def _tallies(self) -> Array | None:
        """`FittedRating.counts`."""
        if not (self.outcomes.are_ratings or self.settings.every_row):
            return None
        rows, n = self.as_stored(self.rated), len(self.data.nodes)
        ends = rows.source, rows.target
        return np.array([[np.bincount(end, x, n) for x in (None, rows.value)] for end in ends])

    def _allowance(self, found: Estimate) -> answers.Allowance:
        """That for answered ratings, unless the model itself has their dependence."""
        design, rated, covariance = self.design, self.rated, found.posterior.covariance
        if not (design and design.names and self.data.directed) or found.scores is None:
            return answers.Allowance()
        if design.is_correlated or RECIPROCITY in design.sequential_terms:
            return answers.Allowance()
        assert isinstance(covariance, PlusLowRank)
        predictor = self.from_middle(self.own_predictor())
        rows = answers.ScoredRows(rated.source, rated.target, found.scores, predictor)
        places = self.slopes(np.arange(self.parameters.size))
        return answers.allowance(rows, covariance.factor, places, design.names)

    def from_middle(self, rows: sparse.csr_array) -> sparse.csr_array:
        """A predictor less the middle threshold, whose error stands for that of all."""
        if not len(cuts := self.cut_points):
            return rows
        return rows - pair_rows(rows.shape[1], np.full(rows.shape[0], cuts[len(cuts) // 2]))

    def _drift_notes(self, rows: Observations[OrderedResponse], posterior: Posterior) -> list[Note]:
        if (time := self._time_order()) is None:
            return []
        level, values = np.searchsorted(self.levels, self.rated.value), posterior.means
        bounds = np.r_[-np.inf, self.thresholds(values), np.inf][[level, level + 1]]
        return [
            *drift_notes(
                rows, time, bounds - self.own_predictor() @ values, posterior, self.data.nodes
            )
        ]

    def state(self) -> dict[str, Any]:
        return self.settings._asdict() | {"design": self.design and self.design.state()}

    def restore_fit(self, shared: dict[str, Any], details: dict[str, Any]) -> "FittedRating":
        own, sd = dict(details), np.array(shared["retvals"]["prior_sd"])
        counts, known = own.pop("tallies", None), (shared["values"], shared["covariance"])
        if self.settings.has_effects:
            posterior: Posterior = EffectsPosterior.restore(*known, self.random_terms, own)
        else:
            posterior = (SkewedPosterior if own else Posterior)(*known, self.families, sd, **own)
        return FittedRating(self, **shared, posterior=posterior, counts=counts)


@dataclass(frozen=True, eq=False)
class FittedRating(FittedLayer):
    """A rating layer with its posterior.

    `counts` (2, 2, n) holds the number and the sum of the ratings that each node sends and
    receives, if the network's edges do not show them.
    """

    layer: RatingLayer
    posterior: Posterior
    counts: Array | None = None
    caveat = EMPIRICAL_BAYES
    needs_ratings = True

    def law(self, source: Array, target: Array) -> Chances:
        return self.layer.law(source, target, *self._integration(source, target))

    def without_data(self, data: NetworkData) -> "FittedRating":
        if self.covariance.is_pooled:
            return self
        is_kept, whole = np.ones(len(self.layer.families), dtype=bool), self.posterior
        if isinstance(whole, EffectsPosterior):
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
        if isinstance(self.posterior, NormalPosterior):
            return self._normal_rule(layer.all_effects(source, target), rows), 1
        return self.posterior.quadrature(), self.posterior.stretches(
            layer.positions(source, target), rows
        )

    def _normal_rule(self, effects: Sequence[Effect], rows: sparse.csr_array) -> NormalRule:
        assert isinstance(self.posterior, NormalPosterior)
        places, families = np.array(self.layer.places(effects)), [x.family for x in effects]
        return NormalRule(self.posterior.variances(places, families, rows))

    def prior_sd(self, block: str) -> float:
        """That of a block of statuses."""
        return float(self.posterior.prior_sd[list(self.layer.parameters.roles).index(block)])

    def residuals(self, block: str) -> tuple[Array, Array, Array]:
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

        All pairs have their strangers at the same end or ends. `noise` is a further variance. Any
        further effects are new ones. What
        the errors of the thresholds and of the priors do to `measure` counts toward the quantiles.
        """
        layer, is_stranger, (source, target) = self.layer, ends[:, 0] < 0, ends.clip(0)
        effects = layer.effects(*ends)
        rows = layer.predictor_with(effects, covariates)
        count = np.bincount([effect.family for effect in effects], is_stranger)
        variances = self.posterior.prior_sd**2 * np.append(count, np.ones(len(layer.groupings)))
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
        if isinstance(self.posterior, NormalPosterior):
            effects = layer.all_effects(source, target)
            rows = layer.predictor_with(effects, covariates)
            rule, linear = (
                self._normal_rule(effects, layer.from_middle(rows)),
                rows @ self.values,
            )
            return linear, layer.of_outcomes(
                rule.chances(layer.thresholds(self.values), linear), before
            )
        linear, levels = np.empty(len(source)), np.empty((len(layer.levels), len(source)))
        case, measure = (ends < 0).T @ [1, 2], self._measure("mean")
        for some in (case == k for k in np.unique(case)):
            own = None if covariates is None else covariates[some]
            linear[some], points, sd = self._without_strangers(ends[:, some], own, measure)
            levels[:, some] = ALL_WEIGHTS @ level_chances(layer.thresholds(self.values), points, sd)
        return linear, layer.of_outcomes(levels, before)

    def from_random_partner(self, block: str, which: str, shares: Array, with_own: bool) -> Array:
        layer, role, n = self.layer, self.layer.parameters.roles[block], len(self.layer.data.nodes)
        ends = np.array([np.arange(n), np.full(n, -1)])[:: -1 if role == "receiver" else 1]
        covariates, noise = None, 0.0
        if layer.design and layer.design.columns:
            covariates, of_partner = layer.design.typical_rows(role)
            noise = float(np.var(of_partner @ self.values[-of_partner.shape[1] :]))
        measure, thresholds = self._measure(which), layer.thresholds(self.values)
        fit = self
        if with_own and layer.groupings and isinstance(self.posterior, SkewedPosterior):
            _, effects, is_own = layer.own_terms(block, pools=True)
            known = with_terms(self.posterior, layer.parameters.block(block), effects)
            # A node's own level is no new one, so it adds no variance from its prior.
            known = replace(known, prior_sd=known.prior_sd * ~np.pad(is_own, (layer.n_roles, 0)))
            fit = replace(self, values=known.means, posterior=known)
        _, points, sd = fit._without_strangers(ends, covariates, measure, noise)  # noqa: SLF001
        values = measure(chances := level_chances(thresholds, points, sd))
        se = np.sqrt(ALL_WEIGHTS @ (values - ALL_WEIGHTS @ values) ** 2)
        limits = measure(level_chances(thresholds, at_scores(points, ndtri(shares)[:, None]), sd))
        return np.vstack([measure(ALL_WEIGHTS @ chances), se, limits])

    def plausible_values(self, rng: np.random.Generator) -> Array:
        return self.posterior.draw(rng)

    def bootstrap_values(self, rng: np.random.Generator) -> Array:
        return self.posterior.draw(rng, from_priors=True)

    def expected_degrees(self, before: FittedLayer | None) -> Degrees:
        rule: Rule = self.posterior.quadrature()
        if isinstance(self.posterior, EffectsPosterior):
            rule = NormalRule(self.posterior.base.moments.rows)
        return self.layer.expected_degrees(self.values, rule, before)

    def posterior_of(self, block: str) -> BlockPosterior | None:
        positions = self.layer.parameters.block(block)
        return self.posterior.of_block(positions, self.layer.parameters.part[positions] >= 0)

    def totals(self, block: str, *, pools: bool, typical: bool = False) -> Totals | None:
        layer = self.layer
        if not (layer.design and isinstance(self.posterior, SkewedPosterior)):
            return None
        covariates, effects, _ = layer.own_terms(block, pools=pools)
        if typical and layer.design.columns:
            rows = layer.design.typical_rows(layer.parameters.roles[block])[0]
            covariates = layer.with_slopes(rows)
        return totals_of(self.posterior, layer.parameters, block, covariates + effects)

    def learnt(self, block: str) -> Array:
        return self.posterior.learnt()[self.layer.parameters.block(block)]

    def has_data(self, block: str) -> Array:
        layer, rated = self.layer, self.layer.rated
        used = np.concatenate(layer.positions(rated.source, rated.target))
        return np.bincount(used, minlength=layer.n_effects)[layer.parameters.block(block)] > 0

    def classes(self) -> Array:
        if self.layer.data.groups is not None:
            return super().classes()
        return self.layer.data.classes(self.layer.rated)

    @property
    def llf_marginal(self) -> float:
        return self.posterior.log_marginal

    @property
    def has_simulated_marginal(self) -> bool:
        return self.layer.settings.has_effects and not self.covariance.exact_diagonal

    @property
    def is_correlated(self) -> bool:
        """Whether the fit has the two correlations."""
        return self.layer.design is not None and self.layer.design.is_correlated

    @property
    def _n_speeds(self) -> int:
        return (self.layer.n_roles + 1) * self.layer.settings.drift

    @property
    def df_marginal(self) -> float:
        estimated = [family for family in self.layer.families if family.prior_sd is None]
        return (
            len(self.layer.parameters.coefficients)
            + len(estimated)
            + self.is_correlated
            + self._n_speeds
        )

    def nested_df(self, restricted: "FittedRating") -> int | None:
        full, small = self.layer, restricted.layer
        designs: Any = small.design, full.design
        added = self._added_terms(restricted, lambda: RowDesign.differs_from(*designs))
        added += self.added_variances(restricted) + 2 * (
            self.is_correlated - restricted.is_correlated
        )
        if full.settings.prior_sd == small.settings.prior_sd:
            return added
        if full.settings.prior_sd is None:
            return None  # A given prior of no width is a boundary, and one near it acts as such.
        text = " is given in the full fit, so it must be the same in the restricted one. "
        raise OptionError(Message(Tool("prior_sd"), text, NOT_NESTED))

    def added_variances(self, restricted: "FittedRating") -> int:
        own, theirs = (
            {(x.name == DYAD, x.variables): x.name for x in fit.layer.groupings}
            for fit in (self, restricted)
        )
        if extra := [theirs[key] for key in theirs if key not in own]:
            what = "correlations" if extra == [DYAD] else f"term (1 | {extra[0]})"
            raise OptionError(f"The full fit lacks the {what}. " + NOT_NESTED)
        if (speeds := self._n_speeds - restricted._n_speeds) < 0:  # noqa: SLF001
            raise OptionError("The full fit lacks the drift. " + NOT_NESTED)
        return speeds + sum(key not in theirs and own[key] != DYAD for key in own)

    def components(self, alpha: float) -> pd.DataFrame:
        """The table of ``variance_components``."""
        return components(variance_parts(self.posterior, self.layer.n_roles), alpha)

    def correlations(self, alpha: float) -> pd.DataFrame:
        """Those of a fit that `is_correlated`."""
        assert isinstance(self.posterior, EffectsPosterior)
        of_pairs = [k for k, x in enumerate(self.layer.groupings[:-1], 2) if x.is_of_pairs]
        return correlations(self.posterior, of_pairs, alpha)

    def tallies(self, block: str) -> dict[str, Array]:
        if self.counts is None:
            return {}
        count, total = self.counts[int(self.layer.parameters.roles[block] == "receiver")]
        if not self.layer.outcomes.are_ratings:
            positive, negative = (np.array([count + total, count - total]) / 2).astype(np.int64)
            return {"positive": positive, "negative": negative}
        return {
            "ratings": count.astype(np.int64),
            "mean_rating": total / np.where(count > 0, count, np.nan),
        }

    def tables(self, alpha: float) -> list[TextTable]:
        frames = {"Variance on the log-odds scale": self.components(alpha)}
        frames |= {"Correlations": self.correlations(alpha)} if self.is_correlated else {}
        titled = {f"{x}, with {percent(1 - alpha)} intervals": frame for x, frame in frames.items()}
        tables = [frame_table(x, dict.fromkeys(x, ".3f"), title) for title, x in titled.items()]
        return tables if self.method == "posterior" else []

    def state(self) -> dict[str, Any]:
        counts = {} if self.counts is None else {"tallies": self.counts}
        return super().state() | {"details": self.posterior.state() | counts}
