"""From a rating layer to its fit: the errors, and the notes."""

from abc import abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np

from sbstats._state import State
from sbstats.formula.completion import without_slopes
from sbstats.formula.earlier_ratings import RECIPROCITY
from sbstats.interface.layers import FitOptions
from sbstats.mixed import answers
from sbstats.mixed.diagnostics import (
    fit_notes,
    prior_facts,
    repeat_notes,
    slope_notes,
    spread_notes,
)
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.posterior import Estimate, Posterior
from sbstats.mixed.variances import VarianceParts, variance_parts
from sbstats.network.ratings import Ratings
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Note


class FittableLayer(RatingLayer):
    """A rating layer that knows the record of its fit."""

    @abstractmethod
    def estimate(self, options: FitOptions) -> Estimate:
        """What its engine finds."""

    @abstractmethod
    def misfit_notes(self, posterior: Posterior, time: Array) -> list[Note]:
        """`drift_notes`, given each rating's place in time."""

    def given(self, posterior: Posterior) -> Self:
        """The layer that knows what was estimated of its noise."""
        return self

    @property
    def fitted_class(self) -> type[FittedRating]:
        """That of its fit."""
        return FittedRating

    def variance_parts(self, posterior: Posterior) -> list[VarianceParts]:
        """Those of each trait."""
        return [variance_parts(posterior, self)]

    def fit(self, options: FitOptions) -> FittedRating:
        estimate = self.estimate(options)
        layer, posterior = self.given(estimate.posterior), estimate.posterior
        notes = [*fit_notes(estimate, self.unit, self.design), *repeat_notes(self.powers())]
        is_tested = estimate.retvals["converged"] and not self.settings.drift
        if is_tested and (time := self.time_order()) is not None:
            notes += layer.misfit_notes(posterior, time)
        allowed = self.allowance(estimate) if answers.is_wanted(options) else answers.Allowance()
        posterior = replace(posterior, covariance=allowed.of(posterior.covariance))
        llf, parts = self.loglike(posterior.means), layer.variance_parts(posterior)
        sd = np.sqrt([x.variance[: self.n_roles] for x in parts]).T.ravel().tolist()
        of_spread = dict.fromkeys(note for x in parts for note in spread_notes(x, self.n_roles))
        return self.fitted_class(
            layer,
            posterior.means,
            posterior.covariance,
            "posterior",
            allowed.cov_type,
            llf,
            # The effects count by what leaving each rating out costs, as a free parameter does.
            llf - estimate.left_out + estimate.n_shared,
            estimate.retvals | {"prior_sd": sd} | (allowed.retvals or {}),
            posterior,
            self.tallies(),
            notes=(*notes, *allowed.notes, *of_spread, *slope_notes(layer)),
            facts=prior_facts(sd) if len(parts) == 1 else {},
        )

    def restore_fit(self, shared: State, details: State) -> FittedRating:
        known, counts = (shared["values"], shared["covariance"]), details.get("tallies")
        posterior = Posterior.restore(*known, self.random_terms, details)
        return self.fitted_class(self, **shared, posterior=posterior, counts=counts)

    def tallies(self) -> Array | None:
        """`FittedRating.counts`."""
        is_needed = self.outcomes.are_ratings or self.settings.every_row
        return self.tallies_of(self.rated) if is_needed else None

    def tallies_of(self, rated: Ratings) -> Array:
        """The number and the sum of some ratings, by sender and by receiver."""
        rows, n = self.as_stored(rated), len(self.data.nodes)
        ends = rows.source, rows.target
        return np.array([[np.bincount(end, x, n) for x in (None, rows.value)] for end in ends])

    def allowance(self, estimate: Estimate) -> answers.Allowance:
        """That for answered ratings, unless the model has their dependence; and for slopes."""
        design, rated, covariance = self.design, self.rated, estimate.posterior.covariance
        if not (design and design.names and self.data.directed) or estimate.scores is None:
            return answers.Allowance()
        of_pairs = not (design.is_correlated or RECIPROCITY in design.sequential_terms)
        units = without_slopes(design, self.data) if self.settings.complete else []
        if not (of_pairs or units):
            return answers.Allowance()
        predictor = self.from_middle(self.own_predictor())
        rows = answers.ScoredRows(rated.source, rated.target, estimate.scores, predictor)
        places = self.slopes(np.arange(self.parameters.size))
        return answers.allowance(
            rows, covariance.factor, places, design.names, of_pairs=of_pairs, units=units
        )
