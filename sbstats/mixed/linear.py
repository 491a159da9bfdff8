"""The rating layer of the linear model: a score is its predictor plus normal noise."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sbstats._state import State
from sbstats.errors import REMOVED, EstimationError, NotSupportedError
from sbstats.formula.earlier_ratings import neutral_point
from sbstats.formula.rows import RowDesign
from sbstats.interface.layers import FitOptions, Measure, Scale
from sbstats.mixed.diagnostics import drift_notes
from sbstats.mixed.engine import fit_mixed
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.fitting import FittableLayer
from sbstats.mixed.layer import RatingSettings, Rule
from sbstats.mixed.normal import NormalNoise, NormalResponse
from sbstats.mixed.observations import Observations
from sbstats.mixed.ordinal import given_ratings
from sbstats.mixed.posterior import Estimate, Posterior
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.responses import NormalRule
from sbstats.mixed.terms import Family, Residuals
from sbstats.mixed.variances import RESIDUAL
from sbstats.network.assemble import turned_note
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Note, routine


def unit_of(scores: Array, design: RowDesign | None) -> float:
    """The standard deviation of what the fixed terms leave of some scores."""
    rest = scores - scores.mean()
    if design and design.columns:
        columns = (design.matrix - design.matrix.mean(axis=0)) / design.matrix.std(axis=0)
        rest = rest - columns @ np.linalg.lstsq(columns, rest, None)[0]
    if rest.std() <= 1e-10 * np.abs(scores).max():
        cause = "follow exactly from the fixed terms" if np.ptp(scores) else "are all the same"
        raise EstimationError(f"The scores {cause}, so there is nothing to fit.")
    return float(rest.std())


class ScoreScale(NamedTuple):
    """What a model's first scores fix for any others: the `neutral` score and the `unit`."""

    neutral: float
    unit: float

    @classmethod
    def of(cls, scores: Array, design: RowDesign | None) -> "ScoreScale":
        """That of some scores."""
        return cls(neutral_point([scores.min(), scores.max()], False), unit_of(scores, design))


class LinearLayer(FittableLayer):
    """score = μ + a_i + b_j + z'γ + noise.

    The variance of the `noise` is NaN until the layer is fitted. `count` stands in for the scores
    once they are removed.
    """

    kind, unit, latent_scale = "linear", "score", "the scale of the scores"
    noise: NormalNoise

    def __init__(
        self,
        data: NetworkData,
        settings: RatingSettings,
        scale: ScoreScale,
        count: int | None = None,
    ) -> None:
        self.latent_unit, self.count, self.noise = scale.unit, count, NormalNoise(np.nan)
        self.scale, self.outcomes = scale, Scale((), (), scale.neutral, are_ratings=True)
        super().__init__(data, ["Intercept"], settings)

    def on(self, data: NetworkData) -> Self:
        return type(self)(data, self.settings.without_ratings(), self.scale)

    @cached_property
    def rated(self) -> Ratings:
        if self.count is not None:
            raise NotSupportedError(REMOVED)
        return given_ratings(self.data, self.settings.every_row)

    def later_ratings(self, data: NetworkData) -> Ratings:
        return given_ratings(data.as_fitted(self.data.directed), every_row=True)

    @property
    def nobs(self) -> int:
        return len(self.rated) if self.count is None else self.count

    # Fitting

    @property
    def random_terms(self) -> RandomTerms:
        noise = Family(RESIDUAL, 0, unit=self.latent_unit)
        return RandomTerms([*self._joined_terms(), Residuals(noise)], (*self.families, noise))

    def columns(self) -> Array:
        """The intercept's and the covariates'."""
        ones = np.ones((len(self.rated), 1))
        return np.hstack([ones, self.design.matrix]) if self.design else ones

    def rows(self) -> Observations[NormalResponse]:
        """The scores as the engine takes them."""
        rated = self.rated
        response = NormalResponse(rated.value, self.columns(), self.powers(), self.latent_unit)
        return Observations(
            response, self.random_terms, self.all_effects(rated.source, rated.target)
        )

    def estimate(self, options: FitOptions) -> Estimate:
        return fit_mixed(self.rows(), options)

    def given(self, posterior: Posterior) -> Self:
        other, (term, theta) = copy.copy(self), posterior.terms.with_theta(posterior.theta)[-1]
        other.noise = NormalNoise(float(term.on_scale(theta)[0, 0]))
        return other

    def fit(self, options: FitOptions) -> FittedRating:
        fit, rules = super().fit(options), self.data.rules
        notes = [routine("Tests of coefficients have Satterthwaite's degrees of freedom.")]
        notes += [Note(turned_note(rules.mirror))] if rules and rules.mirror is not None else []
        return replace(fit, method="REML" if options.reml else "ML", notes=(*fit.notes, *notes))

    def misfit_notes(self, posterior: Posterior, time: Array) -> list[Note]:
        errors, variance = self._errors(posterior.means), self.noise.variance

        def loglikes(rows: Array, shift: float) -> Array:
            return -((errors[rows] - shift) ** 2) / (2 * variance)

        ends, scores = self.effects(self.rated.source, self.rated.target), self.rated.value
        outcome = (scores - self.scale.neutral) / self.scale.unit
        return [*drift_notes(ends, outcome, time, loglikes, posterior, self.data.nodes)]

    # The law

    def thresholds(self, values: Array) -> Array:
        return np.array([self.scale.neutral])

    def offsets(self, values: Array, ratings: Array, linear: Array) -> Array:
        return (linear + self.intercept(values) - ratings)[None]

    def at_means(self, count: int) -> Rule:
        return NormalRule(np.zeros(count), noise=self.noise)

    def outcome_of(
        self, values: Array, rng: np.random.Generator, count: int
    ) -> tuple[Array, Callable[[Array], Array]]:
        return rng.normal(0, np.sqrt(self.noise.variance), count), np.asarray

    def of_outcomes(self, levels: Array, before: Array | None) -> Array:
        return levels

    def sides(self, chances: Array) -> tuple[Array, Array]:
        return 1 - chances[2], chances[2]

    def measure(self, which: str) -> Measure:
        return self.outcomes.measure(which)

    def with_stranger(self, values: Array, linear: Array, sd: float) -> Array:
        return self.noise.outcomes(self.thresholds(values), linear, sd**2)

    def equivalent_shifts(self, values: Array, which: str, linear: Array, sd: float) -> Array:
        score = (linear - self.scale.neutral) * sd**2 / (sd**2 + self.noise.variance)
        return -score[None] * (which == "sign")

    def mean_scores(self, chances: Array) -> Array:
        return (self.rated.value - self.measure("mean")(chances)) / self.noise.variance

    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        return before.with_ratings(self.as_stored(self.rate(values, rng, self.rated)))

    # The likelihood, in which the noise's variance is concentrated out, as in statsmodels' OLS

    def _errors(self, values: Array) -> Array:
        self._refuse_rolled()
        return self.rated.value - self.own_predictor() @ values

    def loglike(self, values: Array) -> float:
        return float(-self.nobs / 2 * (np.log(2 * np.pi * np.mean(self._errors(values) ** 2)) + 1))

    def score(self, values: Array) -> Array:
        errors = self._errors(values)
        return errors @ self.own_predictor() / np.mean(errors**2)

    def information(self, values: Array) -> Array:
        rows, score = self.own_predictor(), self.score(values)
        of_errors = (rows.T @ rows).toarray() / np.mean(self._errors(values) ** 2)
        return of_errors - 2 * np.outer(score, score) / self.nobs

    def derivatives(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        noise = NormalNoise(float(np.mean(self._errors(values) ** 2)))
        sites = noise.sites((self.predictor(source, target) @ values - y)[None], 0 * y, 0 * y)
        return np.array([sites.log_chance, sites.slopes[0], -sites.curvatures[0, 0]])

    # Saving

    def state(self) -> State:
        own = {"scale": tuple(self.scale), "count": self.count, "noise": self.noise.variance}
        return super().state() | own

    @classmethod
    def restore(cls, state: State, data: NetworkData) -> Self:
        settings = RatingSettings.restore(state, data.nodes)
        layer = cls(data, settings, ScoreScale(*state["scale"]), state["count"])
        layer.noise = NormalNoise(state["noise"])
        return layer
