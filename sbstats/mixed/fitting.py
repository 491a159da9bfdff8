"""From a rating layer to its fit: the choice of engine, the errors, and the notes."""

from sbstats.mixed.skew import with_skew
from dataclasses import replace
from typing import Any

import numpy as np

from sbstats.errors import OptionError
from sbstats.formula.earlier_ratings import RECIPROCITY
from sbstats.interface.layers import FitOptions
from sbstats.mixed import answers
from sbstats.mixed.diagnostics import (
    drift_notes,
    fit_notes,
    prior_facts,
    repeat_notes,
    spread_notes,
)
from sbstats.mixed.engine import fit_mixed
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.normal_posterior import EffectsPosterior
from sbstats.mixed.observations import Observations
from sbstats.mixed.posterior import Estimate, Posterior, SkewedPosterior
from sbstats.mixed.propagation.beliefs import MAX_GIVEN_SD
from sbstats.mixed.propagation.engine import propagate
from sbstats.mixed.responses import OrderedResponse
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Note, Tool


class FittableLayer(RatingLayer):
    """What ordinal ratings and signs share beside their law."""

    def fit(self, options: FitOptions) -> FittedRating:
        if max(self.settings.prior_sd or [0]) > MAX_GIVEN_SD:
            text = f" above {MAX_GIVEN_SD:g}, which cannot be integrated. Build it again without."
            raise OptionError(Message("This stored model has a ", Tool("prior_sd"), text))
        rows = self.rows()
        found = (fit_mixed if self.settings.has_effects else propagate)(rows, options)
        if self.groupings and not (self.settings.every_row or self.is_correlated or options.held):
            found = with_skew(found, rows, options)
        posterior, notes = found.posterior, [*fit_notes(found, self.unit, self.design)]
        notes += repeat_notes(rows.response.powers)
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

    def restore_fit(self, shared: dict[str, Any], details: dict[str, Any]) -> FittedRating:
        own, sd = dict(details), np.array(shared["retvals"]["prior_sd"])
        counts, known = own.pop("tallies", None), (shared["values"], shared["covariance"])
        if self.settings.has_effects:
            posterior: Posterior = EffectsPosterior.restore(*known, self.random_terms, own)
        else:
            posterior = (SkewedPosterior if own else Posterior)(*known, self.families, sd, **own)
        return FittedRating(self, **shared, posterior=posterior, counts=counts)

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

    def _drift_notes(self, rows: Observations[OrderedResponse], posterior: Posterior) -> list[Note]:
        if (time := self.time_order()) is None:
            return []
        level, values = np.searchsorted(self.levels, self.rated.value), posterior.means
        bounds = np.r_[-np.inf, self.thresholds(values), np.inf][[level, level + 1]]
        return [
            *drift_notes(
                rows, time, bounds - self.own_predictor() @ values, posterior, self.data.nodes
            )
        ]
