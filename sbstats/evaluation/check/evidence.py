"""The fits and checks behind `check`. A part that cannot run is noted and left out."""

import math
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sbstats._facade import inner
from sbstats._options import Seed
from sbstats.errors import (
    ApproximationWarning,
    BoundaryWarning,
    EstimationError,
    MisfitWarning,
    SbstatsError,
)
from sbstats.evaluation.check.effects import (
    Drift,
    Effects,
    has_times,
    possible_terms,
    select,
)
from sbstats.evaluation.criteria import compare_models
from sbstats.evaluation.cross_validation import cross_validate, hold_out
from sbstats.inference.gof.report import GoodnessOfFit
from sbstats.models.base import fittable
from sbstats.models.choice import MOST_LEVELS, Choice, Shortlist, by_aic, shortlist
from sbstats.models.hurdle import SignedHurdleModel
from sbstats.models.linear import LinearRatingModel
from sbstats.models.names import BETA, HURDLE, LINEAR, ORDINAL, SOCIOMETRIC
from sbstats.models.one_call import CLASSES
from sbstats.models.ordinal import OrdinalRatingModel
from sbstats.models.signed_beta import SignedBetaModel
from sbstats.models.sociometric import SociometricModel
from sbstats.network.signed import SignedNetwork
from sbstats.network.time.occasions import constant_by_default
from sbstats.numerics.motifs import Motifs
from sbstats.report.remedies import joined, message_of
from sbstats.results.network_results import NetworkResults

COMMON, BALANCE = "beta, common kappa", "hurdle with balance"
FOLDS = 5
MIN_ALPHA = 0.001
#: A smaller difference in AIC is no reason to leave a default.
CLEAR_AIC = 10
_MANY_FORKS = 1_000_000
#: From this many edges on, fewer simulations and one fold tell the models apart.
LARGE = 20_000


@dataclass
class Evidence:
    """All by the model's name. `skipped` has a sentence for each part that could not run.

    Two models are always cross-validated, but fitted to all the data only where that adds
    something: `of_ratings` if it is the `choice`, and `balance` if the network is too small for
    held-out signs to settle its worth.
    """

    network: SignedNetwork
    alpha: float
    fits: dict[str, NetworkResults] = field(default_factory=dict)
    criteria: pd.DataFrame = field(default_factory=pd.DataFrame)
    gof: dict[str, GoodnessOfFit] = field(default_factory=dict)
    balance: SignedHurdleModel | None = None
    of_ratings: OrdinalRatingModel | LinearRatingModel | None = None
    effects: Effects | None = None
    drift: Drift | None = None
    held_out_signs: pd.DataFrame | None = None
    held_out_ratings: pd.DataFrame | None = None
    skipped: list[str] = field(default_factory=list)

    @property
    def directed(self) -> bool:
        """Whether the models take the two directions of a pair as two observations."""
        return self.network.directed

    @cached_property
    def candidates(self) -> Shortlist:
        """The models that suit the design and the scale."""
        return shortlist(fittable(inner(self.network)), {})

    @property
    def choice(self) -> Choice:
        """The model that `fit` takes."""
        fitted = [name for name in self.candidates.models if name in self.fits]
        is_compared = len(self.candidates.models) > 1
        return by_aic(self.candidates, dict(self.criteria["aic"][fitted]) if is_compared else {})

    @property
    def signs(self) -> tuple[int, int]:
        """The numbers of positive and of negative observations."""
        times = 1 if self.directed else 2
        return self.network.n_positive // times, self.network.n_negative // times

    @cached_property
    def is_large(self) -> bool:
        """Whether few simulations and one fold suffice. That fold needs enough of each sign."""
        return sum(self.signs) >= LARGE and (self.needs_levels or min(self.signs) >= LARGE / 40)

    @cached_property
    def levels(self) -> np.ndarray:
        """The distinct ratings."""
        return np.unique(inner(self.network).ratings().value)

    @property
    def needs_levels(self) -> bool:
        """Whether the choice is a model of the ratings themselves."""
        return self.candidates.models == (self.rating_model,)

    @property
    def rating_model(self) -> str:
        """The name of that model of the ratings which suits their scale."""
        return LINEAR if len(self.levels) > MOST_LEVELS else ORDINAL

    def aic_gain(self, rival: str, over: str = BETA) -> float:
        """By how much the rival's AIC is lower."""
        return float(self.criteria["aic"][over] - self.criteria["aic"][rival])


@constant_by_default()
def gather(network: SignedNetwork, *, alpha: float, rng: Seed, n_jobs: int | None) -> Evidence:
    """Fit the models, check them by simulation, and cross-validate them. Drift is tried apart."""
    evidence = Evidence(network, alpha)
    _fit(evidence, rng)
    if SOCIOMETRIC not in evidence.fits:
        _try_effects(evidence)
        _try_drift(evidence)
    fits, rated = evidence.fits, evidence.rating_model
    if of_signs := {name: fit for name, fit in fits.items() if name not in (rated, SOCIOMETRIC)}:
        evidence.criteria = compare_models(of_signs)
    # With fewer simulations than 2 / alpha, hardly any p-value could reach alpha.
    nrep = max(math.ceil(2 / alpha), 10 if evidence.is_large else 100)
    for name in (rated,) if evidence.needs_levels else (BETA, HURDLE, SOCIOMETRIC):
        if name in fits:
            with _step(f"checking the fit of '{name}'", evidence.skipped):
                evidence.gof[name] = fits[name].gof(nrep=nrep, alpha=alpha, rng=rng, n_jobs=n_jobs)
    if not evidence.needs_levels:
        with _step("predicting held-out signs", evidence.skipped):
            models = {BETA: fits.get(BETA), HURDLE: fits.get(HURDLE), BALANCE: evidence.balance}
            rivals = {name: model for name, model in models.items() if model is not None}
            evidence.held_out_signs = _held_out(evidence, rivals, rng, n_jobs)
    if evidence.of_ratings is not None:
        with _step("predicting held-out ratings", evidence.skipped):
            scores = _held_out(evidence, {rated: evidence.of_ratings}, rng, n_jobs)
            evidence.held_out_ratings = scores.filter(regex="rmse|correlation").dropna(how="all")
    return evidence


def _fit(evidence: Evidence, rng: Seed) -> None:
    network, fits, skipped = evidence.network, evidence.fits, evidence.skipped

    def fitting(name: str) -> AbstractContextManager[None]:
        """Where the only candidate fails, there is no model to recommend."""
        is_needed = evidence.candidates.models == (name,)
        return _step(f"fitting the model '{name}'", None if is_needed else skipped)

    if evidence.needs_levels or inner(network).has_strength:
        with fitting(rated := evidence.rating_model):
            model_class: Any = CLASSES[rated]
            evidence.of_ratings = of_ratings = model_class(network)
            if evidence.needs_levels:
                fits[rated] = of_ratings.fit()
    if SOCIOMETRIC in evidence.candidates.models:
        with fitting(SOCIOMETRIC):
            fits[SOCIOMETRIC] = SociometricModel(network).fit()
    if evidence.needs_levels and not min(evidence.signs):
        return  # The signs say only who rated whom.
    with fitting(BETA):
        fits[BETA] = SignedBetaModel(network).fit()
    if evidence.directed:  # Without directions there is one kappa in any case.
        with fitting(COMMON):
            fits[COMMON] = SignedBetaModel(network, kappa="common").fit()
    with fitting(HURDLE):
        fits[HURDLE] = SignedHurdleModel(network).fit()
    if not fits.keys() & evidence.candidates.models:
        raise EstimationError(joined(skipped))
    if HURDLE in fits and (terms := _possible_terms(evidence)):
        with fitting(BALANCE):
            model = SignedHurdleModel.from_formula(f"sign ~ {terms}", network, rng=rng)
            if not evidence.is_large:
                fits[BALANCE] = model.fit()
            evidence.balance = model


def _try_effects(evidence: Evidence) -> None:
    """In the model of ratings if there is one, and else in the hurdle model."""
    network, name = evidence.network, evidence.rating_model if evidence.of_ratings else HURDLE
    model_class: Any = CLASSES[name]
    possible = possible_terms(inner(network))

    def fit(formula: str, correlated: bool = False) -> NetworkResults:
        return model_class.from_formula(formula, network, correlated=correlated).fit()

    if possible and (evidence.of_ratings or HURDLE in evidence.fits):
        with _step("trying effects and correlations", evidence.skipped):
            evidence.effects = select(name, fit, possible, evidence.alpha)


def _try_drift(evidence: Evidence) -> None:
    """In the model of ratings if signs say little or pairs repeat, else in the hurdle model."""
    network = evidence.network
    is_rated = evidence.needs_levels or (
        evidence.of_ratings is not None and inner(network).has_repeats
    )
    name = evidence.rating_model if is_rated else HURDLE
    model_class: Any = CLASSES[name]
    if has_times(inner(network)) and (is_rated or HURDLE in evidence.fits):
        with _step("trying drift", evidence.skipped):
            fit = model_class(network, drift=True).fit()
            evidence.drift = Drift.of(name, fit, evidence.alpha)


def _possible_terms(evidence: Evidence) -> str:
    """The terms on earlier edges for which the network has mutual pairs, and triangles."""
    motifs = Motifs(inner(evidence.network).edges)
    terms = {
        "reciprocity()": evidence.directed and motifs.mutual_pairs.any(),
        "triads()": motifs.forks > _MANY_FORKS or motifs.triangles().any(),
    }
    return " + ".join(term for term, is_possible in terms.items() if is_possible)


def _held_out(
    evidence: Evidence, rivals: dict[Any, Any], rng: Seed, n_jobs: int | None
) -> pd.DataFrame:
    if evidence.is_large:
        return hold_out(evidence.network, rivals, folds=FOLDS, rng=rng)
    return cross_validate(evidence.network, rivals, folds=FOLDS, rng=rng, n_jobs=n_jobs)


@contextmanager
def _step(task: str, skipped: list[str] | None = None) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # Those of the recommended fit become caveats of the report.
            for category in (MisfitWarning, BoundaryWarning, ApproximationWarning):
                warnings.simplefilter("ignore", category)
            yield
    except SbstatsError as error:
        if skipped is None:
            raise
        skipped.append(f"{task.capitalize()} is not possible. " + message_of(error))
