"""The rating layer: how well each node rates and is rated, given who rates whom."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._state import State
from sbstats.errors import NetworkError, NotSupportedError
from sbstats.formula.earlier_ratings import Ledger, TimedRows
from sbstats.formula.groupings import DYAD, Grouping
from sbstats.formula.rows import RowDesign
from sbstats.interface.layers import (
    Chances,
    FittedLayer,
    Layer,
    Measure,
)
from sbstats.interface.parameters import Block, Parameters
from sbstats.mixed.drift.timeline import Timeline
from sbstats.mixed.prediction import Quadrature
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.responses import NormalRule, RatingNoise
from sbstats.mixed.terms import Dyads, Effect, Family, Term, Walk
from sbstats.mixed.totals import at_levels
from sbstats.mixed.without_rows import shows_pairs
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.network.repeats import Voices
from sbstats.numerics.pairs import Array, Degrees, degrees_of
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Message, Option

Rule: TypeAlias = Quadrature | NormalRule
#: The column in which the pairs to predict bring `RatingLayer.asked_times`.
ASKED_TIME = "<count on the fit's clock>"
#: The name of the family that all ratings share, where statuses drift.
LEVEL = "common level"
# The common level begins at the intercept, and has as good as no spread of its own there.
_LEVEL_AT_START = 1e-3
#: Whose a term's levels are: each rated node has one level, or every node has, as in teams.
OF_RECEIVERS, OF_GROUPS = 1, 2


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
    def restore(cls, state: State, nodes: pd.Index) -> "RatingSettings":
        """Those in a `RatingLayer.state`."""
        sd, design = state["prior_sd"], state["design"]
        design = design and RowDesign.restore(design, nodes)
        return cls(sd and tuple(sd), design, state["drift"], state["complete"])


class RatingLayer(Layer):
    """A model of rows of ratings, whose predictor is a sum of effects with normal priors and z'γ.

    The full vector holds the effects of each of `families`, then the intercept or the thresholds,
    then γ. The law of a rating given its predictor is left to a subclass.
    """

    #: What one observation is called.
    unit: ClassVar[str]
    #: The size of the effects that the engine expects. Log-odds have the unit 1.
    latent_unit = 1.0
    #: The words for the scale of the predictor.
    latent_scale = "the log-odds scale"
    noise: RatingNoise
    #: The number of ratings, once they are removed.
    count: int | None = None
    #: Set in an `unrolled` layer.
    timeline: Timeline | None = None
    #: With drift, the count at the time of each pair that is to be predicted, if they have one.
    asked_times: Array | None = None

    def __init__(self, data: NetworkData, names: Sequence[str], settings: RatingSettings) -> None:
        self.data, self.settings, design = data, settings, settings.design
        self.n_thresholds = len(names)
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
            Family(block.name, len(data.nodes), sd, are_statuses=True, unit=self.latent_unit)
            for block, sd in given
        ]
        self.n_statuses = len(blocks) * len(data.nodes)
        # The priors make all statuses comparable that have an observed pair.
        part = np.where(data.observed.counts[: self.n_statuses] > 0, 0, -1)
        for term in self.groupings:
            families.append(self._family_of(term))
            blocks.append(Block(term.name, levels=partial(term.labels, data.nodes), size=len(term)))
        if line is not None:
            families.append(
                Family(LEVEL, 1, _LEVEL_AT_START * self.latent_unit, unit=self.latent_unit)
            )
            for k in (*range(self.n_roles), line.level):
                families[k] = families[k]._replace(size=len(line.families[k]), gaps=line.gaps(k))
            families[-1] = families[-1]._replace(freedom=line.freedom)
            blocks = [
                Block(x.name, levels=partial(pd.RangeIndex, x.size), size=x.size) for x in families
            ]
            part = part[:0]
        self.families, self.n_effects = tuple(families), sum(family.size for family in families)
        self.cut_points = self.n_effects + np.arange(len(self.cut_points))
        self.parameters = Parameters.of_statuses(data.nodes, [*blocks, self._terms], part)

    def _intercepts_of(self, term: Grouping) -> str | None:
        """The family with the same levels and no loading, if there is one."""
        if term.is_of_nodes:
            return "out_status" if term.parts[0].kind == "source" else "in_status"
        alike = (x for x in self.groupings if x.key == replace(term, slope=None).key)
        return next((x.name for x in alike), None)

    def centre_of(self, term: Grouping) -> float:
        """What is taken off a slope's column. So an intercept holds at the column's mean."""
        is_centred = term.slope and (term.slope.is_centred or self._intercepts_of(term))
        return term.slope.mean if term.slope and is_centred else 0.0

    def mean_square(self, term: Grouping) -> float:
        """That of a family's loadings."""
        slope = term.slope
        return slope.sd**2 + (slope.mean - self.centre_of(term)) ** 2 if slope else 1.0

    def _family_of(self, term: Grouping) -> Family:
        family = Family(term.name, len(term), unit=self.latent_unit / self.mean_square(term) ** 0.5)
        if term.slope is None:
            return family
        # With drift a slope is independent of its intercept, at the column's mean.
        centre = self.centre_of(term) * (not (term.slope.is_centred or self.settings.drift))
        level = self._intercepts_of(term) or repr(sorted(term.variables))
        is_added = self.design is not None and term.spelled in self.design.added
        return family._replace(slopes_of=level, centre=centre, is_added=is_added)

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
        other.data, other.count = data, count
        other.lay_out()
        return other

    @abstractmethod
    def later_ratings(self, data: NetworkData) -> Ratings:
        """Every rating of another network, on this layer's scale."""

    @property
    def level_signs(self) -> Array:
        """What a rise of all ratings does to the intercept or the thresholds, and to γ."""
        signs = np.full(self.n_thresholds, -1.0 if len(self.cut_points) else 1.0)
        return np.pad(signs, (0, len(self._terms.names) - len(signs)))

    def slopes(self, values: Array) -> Array:
        """γ, which ends a full vector."""
        return values[len(values) - len(self._terms.names) + self.n_thresholds :]

    def intercept(self, values: Array) -> float:
        """That in the end of a full vector; 0 where there are thresholds instead."""
        return 0.0 if len(self.cut_points) else float(values[-len(self._terms.names)])

    @abstractmethod
    def offsets(self, values: Array, ratings: Array, linear: Array) -> Array:
        """Those of `RatingNoise.sites`, for some `ratings` whose z'γ is `linear`."""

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
    def is_correlated(self) -> bool:
        """Whether the model has the two reciprocities."""
        return self.design is not None and self.design.is_correlated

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
        design = self.design
        members = design.members(source, target) if design else []
        return self.effects_with([source, target, *members], self.loadings(source, target))

    def loadings(self, source: Array, target: Array) -> list[Array | None]:
        """For each of `groupings`, those of some pairs."""
        columns = self.design.slope_columns(source, target) if self.design else []
        pieces = zip(self.groupings, columns, strict=True)
        return [None if x is None else x - self.centre_of(term) for term, x in pieces]

    def effects_with(
        self, members: Iterable[Array], loadings: Iterable[Array | None]
    ) -> tuple[Effect, ...]:
        """The `members` in each slot, with their families, and the `loadings` of the groupings."""
        families = 0, *range(self.n_roles - 1, self.n_roles + len(self.groupings))
        return tuple(map(Effect, families, members, (None, None, *loadings)))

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
        return RandomTerms(self._joined_terms(), self.families)

    def _joined_terms(self) -> list[Term]:
        """A term for the families of each kind of level. Correlated statuses share theirs."""
        # Later ratings move each effect on its own, so with drift no slope joins a term.
        joins = not self.settings.drift
        level_of = {x.name: (joins and x.slopes_of) or x.name for x in self.families}
        links = [("out_status", "in_status")] * self.is_correlated
        if self.is_correlated:
            level_of = {k: "out_status" if x == "in_status" else x for k, x in level_of.items()}
        for term in (x for x in self.groupings if joins):
            named = {
                x.slope.name: x.name
                for x in self.groupings
                if x.slope and x.variables == term.variables
            }
            named[""] = self._intercepts_of(term) or ""
            links += [
                (named.get(x, ""), term.name) for x in (term.slope.linked if term.slope else ())
            ]
        terms = []
        for level in dict.fromkeys(level_of.values()):
            families = [x for x in self.families if level_of[x.name] == level]
            names = [x.name for x in families]
            own = [(names.index(a), names.index(b)) for a, b in links if {a, b} <= {*names}]
            kind = Dyads if level == DYAD else Term if families[0].gaps is None else Walk
            terms.append(kind(*families, links=own))
        return terms

    def time_order(self) -> Array | None:
        """Each rating's place in the order of time, if that is clear. Equal times share a place."""
        with suppress(NetworkError):
            if times := self.rated.times:
                return np.unique(times.values, return_inverse=True)[1]
        return None

    def powers(self) -> Array | None:
        """Each rating's weight, which is a power of its likelihood; None if all count in full."""
        if not (self.settings.complete and self.design and self.design.every_row):
            return None
        keys, time = (
            self.rated.keys(len(self.data.nodes)),
            self.time_order() if self.design.rules.uses_times else None,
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

    def asked_at(self, times: Array | None) -> Self:
        """The layer for predicting pairs at these `asked_times`."""
        design = self.design
        if design and design.ledger and times is not None:
            design = design.changed(ledger=design.ledger._replace(before=times))
        other = self.with_design(design)
        other.asked_times = times
        return other

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        other = self.with_design(self.design and self.design.bringing(frame, source, target))
        return other.asked_at(frame[ASKED_TIME].to_numpy() if ASKED_TIME in frame else None)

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
        other.data, other.count = data, self.nobs if self.outcomes.are_ratings else None
        other.lay_out()
        return other

    def lasting_families(self, members: Array) -> Array:
        """Mark the families that may outlive the data, given each rating's `members` by slot."""
        terms = [
            bool(len(term))
            and not term.has_ends
            and (term.is_of_nodes or not shows_pairs(*members[[0, 1, slot]]))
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

    def holders(self) -> list[int]:
        """For each of `groupings`: `OF_RECEIVERS`, `OF_GROUPS` or 0."""
        has_roles = self.design and self.groupings and self.data.directed
        own = [
            self.design.own_terms(x) if self.design and has_roles else None
            for x in ("receiver", "sender")
        ]
        if own[0] is None or own[1] is None:
            return [0] * len(self.groupings)
        of_receivers, of_senders = ((x.members >= 0).any(axis=1) for x in (own[0], own[1]))
        return list(of_receivers * np.where(of_senders, OF_GROUPS, OF_RECEIVERS))

    def with_slopes(self, covariates: Array) -> sparse.csr_array:
        """The rows that multiply some covariates by γ."""
        size = self.parameters.size
        return sparse.csr_array(covariates) @ pair_rows(size, self.slopes(np.arange(size)))

    # The law

    @abstractmethod
    def thresholds(self, values: Array) -> Array:
        """Those against which `predictor` is set, from the end of a full vector."""

    def predictor_with(
        self, effects: Sequence[Effect], covariates: Array | None
    ) -> sparse.csr_array:
        """`predictor`, for given effects and covariates. A new effect adds nothing."""
        places = self.places(effects)
        intercept = [] if len(self.cut_points) else [np.full(len(places[0]), self.n_effects)]
        transposed = None if covariates is None else covariates.T
        rows = pair_rows(self.parameters.size, *places, *intercept, covariates=transposed)
        for slot, effect in enumerate(effects):
            if effect.loading is not None:
                rows.data[rows.indptr[:-1] + slot] = effect.loading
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
        chances = (rule or self.at_means(len(source))).chances
        ends = self.positions(source, target)
        return lambda values, x, before: self.of_outcomes(
            chances(self.thresholds(values), x, ends, stretch), before
        )

    @abstractmethod
    def at_means(self, count: int) -> Rule:
        """The rule for so many pairs that integrates nothing out."""

    @abstractmethod
    def outcome_of(
        self, values: Array, rng: np.random.Generator, count: int
    ) -> tuple[Array, Callable[[Array], Array]]:
        """So many draws of the noise, and what turns a predictor plus its noise into a rating."""

    @abstractmethod
    def sides(self, chances: Array) -> tuple[Array, Array]:
        """From what a `Rule` gives, the chances of a negative and of a positive rating."""

    @abstractmethod
    def measure(self, which: str) -> Measure:
        """`Scale.measure`, of what a `Rule` gives."""

    @abstractmethod
    def mean_scores(self, chances: Array) -> Array:
        """From what a `Rule` gives for the fitted ratings, each one's expected score."""

    @abstractmethod
    def with_stranger(self, values: Array, linear: Array, sd: float) -> Array:
        """What a `Rule` gives, for predictors of any shape to which a stranger adds this `sd`."""

    @abstractmethod
    def equivalent_shifts(self, values: Array, which: str, linear: Array, sd: float) -> Array:
        """What raising each threshold, and then log `sd`, does to a measure of `with_stranger`.

        It has a row for each of those parameters, in units of the predictor.
        """

    def rate(self, values: Array, rng: np.random.Generator, pairs: Ratings) -> Ratings:
        """Draw a new value for each of `pairs`."""
        noise, rating = self.outcome_of(values, rng, len(pairs))
        effects = self.all_effects(pairs.source, pairs.target)
        latent = noise + self.intercept(values)
        for at, effect in zip(self.places(effects), effects, strict=True):
            latent += values[at] * (at >= 0) * effect.loads
        if self.design:
            return self.design.draw(pairs, latent, self.slopes(values), rating, rng)
        return replace(pairs, value=rating(latent), words=None)

    def expected_degrees(self, values: Array, rule: Rule, before: FittedLayer | None) -> Degrees:
        """The expected degrees, given which pairs are rated and their covariates."""
        source, target = self.rated.source, self.rated.target
        linear, ends = self.own_predictor() @ values, self.positions(source, target)
        sides = self.sides(rule.chances(self.thresholds(values), linear, ends))
        found = degrees_of(len(self.data.nodes), source, target, *sides)
        return Degrees(*(found if self.data.directed else np.tile(found[:2] + found[2:], (2, 1))))

    def _refuse_rolled(self) -> None:
        if self.settings.drift and self.timeline is None:
            text = (
                "With drift, params holds the statuses of one time, and the ratings are of many. "
                "So the likelihood is no function of params. Use llf, fittedvalues or backtest(), "
                "or fit with "
            )
            raise NotSupportedError(Message(text, Option("drift", False), "."))

    def from_middle(self, rows: sparse.csr_array) -> sparse.csr_array:
        """A predictor less the middle threshold, whose error stands for that of all."""
        if not len(cuts := self.cut_points):
            return rows
        return rows - pair_rows(rows.shape[1], np.full(rows.shape[0], cuts[len(cuts) // 2]))

    def state(self) -> State:
        return self.settings._asdict() | {"design": self.design and self.design.state()}
