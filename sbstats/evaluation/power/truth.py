"""What is true in a planned study, from a pilot or as stated, and how to draw ratings from it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Self

import numpy as np
from scipy import optimize, sparse

from sbstats.errors import OptionError, first_few, show
from sbstats.fits.fit import Fit
from sbstats.fits.specification import Specification
from sbstats.formula.groupings import DYAD
from sbstats.interface.layers import Layer
from sbstats.mixed.choices.layer import ChoiceLayer, FittedChoices
from sbstats.mixed.choices.posterior import to_statuses
from sbstats.mixed.drift.fitted import unrolled
from sbstats.mixed.fitting import FittableLayer
from sbstats.mixed.jump_law import JumpLaw
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.linear import LinearLayer
from sbstats.mixed.normal import NormalNoise
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.responses import LOGISTIC
from sbstats.mixed.terms import Family, Parameter
from sbstats.mixed.variances import RESIDUAL
from sbstats.network.contents import NetworkData
from sbstats.numerics.pairs import Array

#: The names that ``sd=`` takes for the families that have no term in a formula.
ALIASES = dict.fromkeys(("sender", "source", "out"), "out_status")
ALIASES |= dict.fromkeys(("receiver", "target", "in"), "in_status")
ALIASES |= {"nodes": "status", "pair": RESIDUAL}
SHOWN = {name: alias for alias, name in reversed(ALIASES.items())}
KAPPA, INTERCEPT = "kappa", "Intercept"


@dataclass(frozen=True)
class Truth:
    """The `effects` by name, and the `covariances` of the random effects on the data's scale.

    Attributes
    ----------
    covariances
        A speed is what one unit of time adds.
    bars
        For each family that needs a term with a bar, that term.
    kappa
        The β-model's, which are dealt out to the nodes.
    stated
        The families to which the user gave a standard deviation above 0.
    is_dated, laws
        For a pilot with drift: whether its times are dates, and how its statuses jump.
    """

    effects: dict[str, float] = field(default_factory=dict)
    covariances: dict[Parameter, float] = field(default_factory=dict)
    bars: dict[str, str] = field(default_factory=dict)
    kappa: tuple[float, ...] = (0.1,)
    stated: tuple[str, ...] = ()
    is_dated: bool | None = None
    laws: dict[str, JumpLaw] = field(default_factory=dict)

    @classmethod
    def of_paper(cls) -> Self:
        """That of the paper's simulations."""
        return cls({INTERCEPT: -0.5}, {Parameter(x, x): 0.25 for x in ("out_status", "in_status")})

    @classmethod
    def of_pilot(cls, fit: Fit) -> Self:
        """The estimates of a fit. A β-model's statuses count less the variance of their errors."""
        fit.spec.require_data()
        own = fit.unrolled.ranked
        parameters = own.layer.parameters
        effects = {name: float(own.values[k]) for name, k in parameters.coefficients.items()}
        if fit.edges and not fit.ratings:
            covariances, effects[INTERCEPT] = {}, 0.0
            for block in parameters.roles:
                places = parameters.block(block)[own.has_data(block)]
                values, part = (
                    own.values[places],
                    np.unique(parameters.part[places], return_inverse=True)[1],
                )
                within = values - (np.bincount(part, values) / np.bincount(part))[part]
                variance = within @ within / max(len(part) - part.max() - 1, 1)
                noise = own.covariance.diagonal()[places].mean()
                covariances[Parameter(block, block)] = max(variance - noise, 0)
                effects[INTERCEPT] += values.mean() * 2 / len(parameters.roles)
            return cls(effects, covariances, {}, tuple(np.sort(fit.edges.beta.kappa_fit.kappa)))
        posterior = own.raw if isinstance(own, FittedChoices) else fit.unrolled.mixed.posterior
        terms, design = posterior.terms, fit.spec.row_design
        covariances = dict(
            zip(terms.parameters, posterior.estimated.theta * terms.units, strict=True)
        )
        bars = {x.name: x.spelled for x in (design.groupings if design else ()) if x.name != DYAD}
        is_dated = fit.drifting.clock.is_dated if fit.spec.drifts else None
        return cls(effects, covariances, bars, is_dated=is_dated, laws=posterior.laws)

    def with_sd(self, sd: object) -> Self:
        """With some standard deviations, named as in ``variance_components``. Correlations stay."""
        covariances, bars, stated = dict(self.covariances), dict(self.bars), []
        for key, value in numbers("sd", sd).items():
            if value < 0:
                raise OptionError(f"sd gives {key!r} the negative standard deviation {value:g}.")
            name = re.sub(r"\s*\|\s*", " | ", ALIASES.get(key, key).strip())
            before = covariances.get(own := Parameter(name, name), 0)
            for other in (x for x in covariances if name in x[:2] and not x.is_speed and before):
                covariances[other] *= value / np.sqrt(before)
            covariances[own] = value**2
            stated += [name] * bool(value)
            slope, _, levels = name.rpartition(" | ")
            if name not in ALIASES.values():
                bars.setdefault(
                    name, f"(0 + center({slope}) | {levels})" if slope else f"(1 | {name})"
                )
        bars = {name: bar for name, bar in bars.items() if covariances.get(Parameter(name, name))}
        return replace(self, covariances=covariances, bars=bars, stated=tuple(stated))

    @property
    def variance(self) -> float:
        """Roughly that of a rating's random part."""
        return sum(x for key, x in self.covariances.items() if key == (key.first, key.first, False))


def numbers(option: str, given: object) -> dict[str, float]:
    """Check a dict of numbers."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise OptionError(f"{option} must be a dict of numbers by name, not {show(given)}.")
    for key, value in given.items():
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise OptionError(f"{option} must hold numbers, but {show(key)} is {show(value)}.")
    return {str(key): float(value) for key, value in given.items()}


def by_coefficient(effects: dict[str, float], spec: Specification) -> dict[str, float]:
    """Stated effects under the names of ``params``. A term with one column may stand for it."""
    known = {name: name for name in spec.parameters.coefficients}
    known |= {term: own[0] for term, own in spec.terms.items() if len(own) == 1}
    known |= {x: x for x in (INTERCEPT, KAPPA) if spec.ratings is None}
    if unknown := [name for name in effects if name not in known]:
        raise OptionError(
            f"effects names {first_few(unknown)}, which the formula lacks. It has "
            f"{first_few(dict.fromkeys(known.values()), 12)}."
        )
    return {known[name]: value for name, value in effects.items()}


@dataclass(frozen=True, eq=False)
class Simulator:
    """A layer whose values are `fixed`, plus `to_values` times a draw from the `terms`.

    `ranked` holds the position of each node's latest in-status.
    """

    layer: Layer
    terms: RandomTerms
    theta: Array
    laws: dict[str, JumpLaw]
    to_values: sparse.csr_array
    fixed: Array
    ranked: Array

    @classmethod
    def of(cls, spec: Specification, truth: Truth) -> Self:
        """That of a model which has all the terms of the truth."""
        layer, n, block = spec.layers[-1], len(spec.data.nodes), spec.block_of("in")
        if isinstance(layer, FittableLayer) and spec.drifts:
            layer = unrolled(layer)
        if isinstance(layer, RatingLayer | ChoiceLayer):
            terms = layer.random_terms
        else:
            terms = RandomTerms.independent([Family(x, n) for x in layer.parameters.roles])
        names = {x.first for x in terms.parameters}
        if extra := [name for name in truth.stated if name not in names]:
            shown = first_few(SHOWN.get(x, x) for x in extra)
            own = first_few((SHOWN.get(x.name, x.name) for x in terms.families), 10)
            raise OptionError(f"sd names {shown}, which this model lacks. It has {own}.")
        theta = np.array([truth.covariances.get(x, 0) for x in terms.parameters]) / terms.units
        theta[terms.of_variances] += 1e-10
        count = terms.expansion(theta).shape[0]
        to_values = sparse.eye_array(layer.parameters.size, count, format="csr")
        if isinstance(layer, ChoiceLayer):
            to_values = to_statuses(n, count)
            to_values.resize(layer.parameters.size, count)
        if isinstance(layer, LinearLayer):
            layer.noise = NormalNoise(truth.covariances[Parameter(RESIDUAL, RESIDUAL)])
        ranked = layer.parameters.block(block)
        if isinstance(layer, RatingLayer) and (line := layer.timeline):
            if truth.is_dated != line.clock.is_dated:
                kind = "dates" if truth.is_dated else "waves or numbers"
                raise OptionError(f"The pilot's times are {kind}. Plan the times in the same way.")
            chains = line.families[layer.n_roles - 1].chains
            ranked = ranked[chains.starts + chains.lengths - 1]
        return cls(layer, terms, theta, truth.laws, to_values, _fixed(layer, truth), ranked)

    def draw(self, rng: np.random.Generator) -> tuple[Array, NetworkData]:
        """The true in-statuses of one study, and its ratings."""
        values = self.fixed + self.to_values @ self.terms.new_effects(self.theta, self.laws, rng)
        return values[self.ranked], self.layer.draw(values, rng, self.layer.data)


def _fixed(layer: Layer, truth: Truth) -> Array:
    """Thresholds that are not given make all levels equally frequent where the covariates are 0."""
    parameters, values = layer.parameters, np.zeros(layer.parameters.size)
    for k, place in enumerate(layer.cut_points, 1):

        def excess(cut: float, share: float = k / (len(layer.cut_points) + 1)) -> float:
            chances = LOGISTIC.outcomes(np.array([cut]), np.zeros(1), np.array([truth.variance]))
            return chances[0, 0] - share

        values[place] = optimize.brentq(excess, -99, 99)
    for name, place in parameters.coefficients.items():
        values[place] = truth.effects.get(name, values[place])
    if (np.diff(values[layer.cut_points]) <= 0).any():
        raise OptionError("The thresholds must increase. Give all of them in effects, or none.")
    if not isinstance(layer, RatingLayer | ChoiceLayer):
        first = next(iter(parameters.roles))
        values[parameters.block(first)] = truth.effects[INTERCEPT] * len(parameters.roles) / 2
    return values
