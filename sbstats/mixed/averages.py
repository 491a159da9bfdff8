"""The chances of the outcomes, averaged over a fit's rows and over all its random effects.

A row's predictor is its fixed part plus a normal variable, whose variance v is linear in θ. Its
chances C follow the heat equation ∂C/∂v = ½ ∂²C/∂η². So three evaluations give all their slopes.
"""

import numpy as np
import pandas as pd

from sbstats.formula.earlier_ratings import TimedRows
from sbstats.formula.setting import Setting, values_of
from sbstats.formula.slopes import within_share
from sbstats.interface.layers import Average
from sbstats.mixed.choices import law
from sbstats.mixed.choices.layer import FittedChoices
from sbstats.mixed.choices.posterior import prior_covariances
from sbstats.mixed.fitted import FittedMixed, FittedRating
from sbstats.mixed.jump_law import JumpLaw
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.traits import TraitsLayer
from sbstats.numerics.covariance.forms import Covariance, PlusLowRank
from sbstats.numerics.pairs import Array

_STEP = 1e-3


def covariance_with_theta(fit: FittedMixed) -> Covariance:
    """The covariance of a fit's values followed by θ, in which an `Average` has its gradient."""
    posterior = fit.raw if isinstance(fit, FittedChoices) else fit.posterior
    base, factor = fit.posterior.covariance.base, fit.posterior.covariance.factor
    return PlusLowRank(base, np.vstack([factor, posterior.estimated.theta_root]))


def averaged(fit: FittedMixed, setting: Setting) -> Average:
    """With some variables set. In place of chances, several traits have their means."""
    if isinstance(fit, FittedChoices):
        return _of_choices(fit, setting)
    assert isinstance(fit, FittedRating) and fit.layer.design is not None
    layer = fit.layer.with_design(fit.layer.design.set_to(setting))
    if isinstance(layer, TraitsLayer):
        own = np.kron(np.eye(len(layer.traits)), layer.columns().mean(axis=0))
        gradient = np.pad(own, ((0, 0), (layer.n_effects, len(fit.posterior.theta))))
        return Average(own @ fit.values[layer.n_effects :], gradient)
    return _of_ratings(fit, layer, _weights(fit.layer, setting))


def _weights(layer: RatingLayer, setting: Setting) -> Array:
    """Equal ones. With drift, a variable that marks some times takes only the rows of those."""
    rated, is_taken = layer.rated, np.ones(len(layer.rated), dtype=bool)
    for variable, value in setting.items() if layer.timeline and layer.design else ():
        assert layer.design is not None
        values = values_of(layer.design.patsy_columns, variable, rated.source, rated.target)
        has_value = (values == value.iloc[0]).to_numpy()
        step = layer.all_effects(rated.source, rated.target)[-1].member
        if (is_taken & has_value).any() and within_share(has_value * 1.0, step) < 0.1:
            is_taken &= has_value
    return is_taken / is_taken.sum()


def _of_ratings(fit: FittedRating, layer: RatingLayer, weights: Array) -> Average:
    rated, terms, theta = layer.rated, fit.posterior.terms, fit.posterior.theta
    new = [np.full(len(rated), -1)] * (2 + len(layer.groupings))
    effects = layer.effects_with(new, layer.loadings(rated.source, rated.target))
    rows, are_linked = terms.of_new_levels([x.family for x in effects])
    loads, of_jumps = [x.loads for x in effects], np.zeros((2, len(rated)))
    if line := layer.timeline:
        # A status has also drifted since its node's first rating. The common level is no new one.
        time = TimedRows.of(rated, line.clock).time
        for k, end in zip((0, layer.n_roles - 1), (rated.source, rated.target), strict=True):
            states, age = line.families[k], time - line.families[k].begins[end]
            loads.append(np.sqrt(age / terms.ages[k]))
            law = fit.posterior.laws.get(terms.families[k].name, JumpLaw())
            count = law.expected(age, states.last(end, time) - states.chains.starts[end])
            of_jumps += np.outer([law.mean, law.square], count)
            rows = np.append(rows, terms.row_of[k] + 1)
        are_linked = np.pad(are_linked, (0, 2)) | np.eye(len(rows), dtype=bool)
        effects = (*effects, fit.layer.all_effects(rated.source, rated.target)[-1])
    assert layer.design is not None
    predictor, loadings = layer.predictor_with(effects, layer.design.matrix), np.array(loads, float)
    prior = terms.on_scale(theta)[np.ix_(rows, rows)] * are_linked
    mean, variance = np.add(
        of_jumps, [predictor @ fit.values, (prior @ loadings * loadings).sum(0)]
    )
    kind, laws = pd.factorize(mean + 1j * variance)
    step, thresholds = _STEP * layer.latent_unit, layer.thresholds(fit.values)
    below, chances, above = (
        layer.noise.outcomes(thresholds, laws.real + x, laws.imag) for x in (-step, 0, step)
    )
    slopes = (above - below)[:, kind] * weights / (2 * step)
    of_variance = (above + below - 2 * chances)[:, kind] * weights / (2 * step**2)
    gradient = slopes @ predictor
    for k, place in enumerate(layer.cut_points):
        # A rising threshold moves chance to the level below, as a falling predictor does.
        gradient[k : k + 2, place] = slopes[: k + 1].sum() * np.array([-1, 1])
    of_theta = terms.errors_on_scale(theta, np.eye(len(theta)))
    of_prior = np.array([loadings * x @ loadings.T for x in of_variance]) * are_linked
    in_theta = np.tensordot(of_prior, of_theta[np.ix_(rows, rows)], 2)
    if terms.residuals:
        in_theta += np.outer(of_variance.sum(axis=1), of_theta[-1, -1])
    return Average(
        layer.of_outcomes(chances @ np.bincount(kind, weights)[:, None], None)[:, 0],
        layer.of_outcomes(np.hstack([gradient, in_theta]), None),
    )


def _of_choices(fit: FittedChoices, setting: Setting) -> Average:
    """Each term's θ holds the variances on likes and on dislikes, and then their covariance."""
    layer, priors = fit.layer, prior_covariances(fit.raw)
    assert layer.design is not None
    matrix = layer.design.set_to(setting).matrix
    new = np.full((len(priors), len(matrix)), -1)
    predictors = layer.predictors_with(new, np.insert(matrix, 0, 1, axis=1))
    kind, laws = pd.factorize(predictors[0] @ fit.values + 1j * (predictors[1] @ fit.values))
    linear, covariance = np.array([laws.real, laws.imag]), priors.sum(axis=0)[:, :, None]
    shares, chances = np.bincount(kind) / len(kind), law.chances(linear, covariance)
    moves = _STEP / 100 * np.eye(2)[:, :, None]
    gradient = sum(
        (law.chances(linear + move, covariance) - chances)[:, kind] @ rows / len(kind)
        for move, rows in zip(moves, predictors, strict=True)
    )
    changes = _STEP / 100 * fit.raw.terms.terms[0].basis[..., None]
    in_theta = [(law.chances(linear, covariance + x) - chances) @ shares for x in changes]
    slopes = np.column_stack([gradient, *in_theta * len(priors)]) / (_STEP / 100)
    return Average(chances @ shares, slopes)
