"""What ordinal ratings and signs share: the ordered logit, and the choice of its engine."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from sbstats.errors import OptionError
from sbstats.interface.layers import FitOptions, Measure
from sbstats.mixed.diagnostics import drift_notes
from sbstats.mixed.engine import fit_mixed
from sbstats.mixed.fitting import FittableLayer
from sbstats.mixed.layer import RatingSettings, Rule
from sbstats.mixed.observations import INTERCEPT, Observations
from sbstats.mixed.ordered_logit import RatingLikelihood, filling
from sbstats.mixed.posterior import Estimate, Posterior
from sbstats.mixed.prediction import Quadrature, equivalent_shifts, level_chances
from sbstats.mixed.propagation.beliefs import MAX_GIVEN_SD
from sbstats.mixed.propagation.engine import propagate
from sbstats.mixed.responses import LOGISTIC, OrderedResponse
from sbstats.mixed.skew import with_skew
from sbstats.network.contents import NetworkData
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Note, Tool


class OrderedLayer(FittableLayer):
    """`levels` are the increasing values that a rating can take."""

    noise = LOGISTIC

    def __init__(
        self, data: NetworkData, levels: Array, names: Sequence[str], settings: RatingSettings
    ) -> None:
        self.levels = levels
        super().__init__(data, names, settings)

    # Fitting

    def rows(self) -> Observations[OrderedResponse]:
        """The ratings as an engine takes them."""
        rated, design = self.rated, self.design
        level = np.searchsorted(self.levels, rated.value)
        counts = np.bincount(level, minlength=len(self.levels))
        covariates = design.matrix if design else np.empty((len(rated), 0))
        return Observations(
            OrderedResponse((np.cumsum(counts > 0) - 1)[level], covariates, self.powers()),
            self.random_terms,
            self.all_effects(rated.source, rated.target),
            design.lower_order if design else (),
            filling(counts) if len(self.cut_points) else INTERCEPT,
        )

    def estimate(self, options: FitOptions) -> Estimate:
        if max(self.settings.prior_sd or [0]) > MAX_GIVEN_SD:
            text = f" above {MAX_GIVEN_SD:g}, which cannot be integrated. Build it again without."
            raise OptionError(Message("This stored model has a ", Tool("prior_sd"), text))
        rows = self.rows()
        if not self.settings.has_effects:
            return propagate(rows, options)
        estimate = fit_mixed(rows, options)
        is_linked = any(term.links for term in rows.terms.terms) or any(
            x.centre for x in self.families
        )
        if self.settings.every_row or is_linked or options.held:
            return estimate
        return with_skew(estimate, rows, options)

    def misfit_notes(self, posterior: Posterior, time: Array) -> list[Note]:
        level, values = np.searchsorted(self.levels, self.rated.value), posterior.means
        bounds = np.r_[-np.inf, self.thresholds(values), np.inf][[level, level + 1]]
        low, high = np.exp(
            np.clip((bounds - self.own_predictor() @ values) * [[1], [-1]], -300, 300)
        )

        def loglikes(rows: Array, shift: float) -> Array:
            return -np.log((1 + low[rows] / np.exp(shift)) * (1 + high[rows] * np.exp(shift)))

        ends = self.effects(self.rated.source, self.rated.target)
        return [*drift_notes(ends, level, time, loglikes, posterior, self.data.nodes)]

    # The law

    def thresholds(self, values: Array) -> Array:
        """They are 0 where the predictor holds an intercept instead."""
        fixed = values[-len(self._terms.names) :]
        thresholds = fixed[: self.n_thresholds] if len(self.cut_points) else np.zeros(1)
        if (np.diff(thresholds) <= 0).any():
            raise OptionError("The thresholds in params must increase.")
        return thresholds

    def offsets(self, values: Array, ratings: Array, linear: Array) -> Array:
        level = np.searchsorted(self.levels, ratings).clip(max=len(self.levels) - 1)
        bounds = np.r_[-np.inf, self.thresholds(values), np.inf][[level, level + 1]]
        return linear + self.intercept(values) - bounds

    def at_means(self, count: int) -> Rule:
        return Quadrature.at_means(self.n_effects)

    def outcome_of(
        self, values: Array, rng: np.random.Generator, count: int
    ) -> tuple[Array, Callable[[Array], Array]]:
        thresholds = self.thresholds(values)
        return -rng.logistic(size=count), lambda x: self.levels[np.searchsorted(thresholds, x)]

    def sides(self, chances: Array) -> tuple[Array, Array]:
        side = self.levels - self.outcomes.neutral
        return (side < 0) @ chances, (side > 0) @ chances

    def measure(self, which: str) -> Measure:
        return replace(self.outcomes, values=tuple(self.levels)).measure(which)

    def with_stranger(self, values: Array, linear: Array, sd: float) -> Array:
        return level_chances(self.thresholds(values), linear, sd)

    def equivalent_shifts(self, values: Array, which: str, linear: Array, sd: float) -> Array:
        return equivalent_shifts(self.measure(which), self.thresholds(values), linear, sd)

    def mean_scores(self, chances: Array) -> Array:
        return np.einsum("km,km->m", np.sign(self.rated.value - self.levels[:, None]), chances)

    def _likelihood(self, values: Array, *pairs: Array) -> RatingLikelihood:
        """That of some (source, target, value), by default of the fitted ratings."""
        self._refuse_rolled()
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
