"""Forecasts of a fit for later ratings, each from the ratings before it."""

import numpy as np
import pandas as pd

from sbstats.fits.fit import Fit
from sbstats.fits.specification import Specification
from sbstats.formula.earlier_ratings import TimedRows
from sbstats.mixed.drift.filtering import Belief
from sbstats.mixed.drift.fitted import FittedDrift
from sbstats.mixed.drift.later import (
    columns_of,
    factors_of,
    read_later,
    taken_in,
)
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.responses import NormalRule
from sbstats.network.ratings import Ratings
from sbstats.network.time.clock import Clock
from sbstats.numerics.pairs import Array


def can_follow(spec: Specification) -> bool:
    """Whether a fit of the model can take in ratings: its effects have independent priors."""
    layer = spec.ratings
    if not isinstance(layer, RatingLayer) or layer.rated.times is None:
        return False
    return not any(
        term.links or any(x.centre for x in term.families) for term in layer.random_terms.terms
    )


def _beliefs(fit: FittedRating) -> list[Belief]:
    if isinstance(fit, FittedDrift):
        return fit.course.present.beliefs
    posterior = fit.posterior
    variance = (1 - posterior.learnt()) * posterior.of_priors**2
    ends = np.cumsum([family.size for family in posterior.families])
    means, variances = (np.split(x, ends) for x in (posterior.means, variance))
    return list(
        map(
            Belief.about,
            means,
            variances,
            posterior.prior_sd**2,
            [x.unit for x in posterior.families],
        )
    )


def following(
    fit: Fit, rated: Ratings, columns: pd.DataFrame, clock: Clock, known: Array
) -> tuple[Array, float]:
    """The chances of each rating's outcomes, and `Filtered.moved`.

    They are from the fit, and from the ratings before each one's time in `known`. ``rated.row``
    indexes any `columns`, and `clock` begins at the first fitted rating.
    """
    own = fit.mixed
    layer, pace = own.layer, own.course.pace if isinstance(own, FittedDrift) else None
    earlier, slopes = [TimedRows.of(layer.rated, clock)], layer.slopes(own.values)
    rows, frame = TimedRows.of(rated, clock), columns_of(rated, columns)
    if (design := layer.design) and not set(design.patsy_columns.table) <= set(frame):
        # A model that was built on all rows has their columns itself.
        layer = layer.with_design(design.changed(patsy_columns=design.patsy_columns.at(rated)))
    reading = read_later(layer, earlier, rows, frame)
    factors = factors_of(layer, own.values, earlier, rows, reading.covariates @ slopes)
    found = taken_in(layer, _beliefs(own), pace, reading, factors, rows.time)
    if not np.array_equal(known, rows.time):
        reading = read_later(layer, earlier, rows, frame, known)
    mean = layer.intercept(own.values) + reading.covariates @ slopes
    variance, jumps = np.zeros(len(mean)), []
    for effect in layer.effects_with(reading.members, reading.loadings):
        track = found.tracks[effect.family]
        law, elapsed = track.before.law, (then := track.at(effect.member, rows.time, known)).elapsed
        mean, variance = mean + then.mean * effect.loads, variance + then.variance * effect.loads**2
        jumps.append(law.mixture(law.expected(elapsed, elapsed > 0)))
    if pace is not None:
        level = found.tracks[-1].at(np.zeros(len(mean), np.intp), pace.step_of(rows.time), known)
        mean, variance = mean + level.mean, variance + level.variance
    rule = NormalRule(variance, noise=layer.noise, jumps=tuple(jumps))
    levels = rule.chances(layer.thresholds(own.values), mean)
    return layer.of_outcomes(levels, None), found.moved
