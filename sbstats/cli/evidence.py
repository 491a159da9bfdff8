"""The fits and checks behind ``sbstats check``. A part that cannot run is noted and left out."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

import sbstats as sb
from sbstats.cli.messages import as_flags, say

BETA, COMMON, HURDLE = "beta", "beta, common kappa", "hurdle"
FOLDS = 5


@dataclass
class Evidence:
    """All by the model's name. `skipped` has a sentence for each part that could not run."""

    network: sb.SignedNetwork
    criteria: pd.DataFrame
    gof: dict[str, sb.GoodnessOfFit] = field(default_factory=dict)
    held_out: pd.DataFrame | None = None
    skipped: list[str] = field(default_factory=list)


def gather(network: sb.SignedNetwork, *, alpha: float, seed: int, jobs: int | None) -> Evidence:
    """Fit the three models, check two of them by simulation, and cross-validate those."""
    fits, skipped = {}, list[str]()
    # Without the default fit there is nothing to check, so its failure is the command's.
    with _step(f"Fitting the model '{BETA}'"):
        fits[BETA] = sb.SignedBetaModel(network).fit()
    with _step(f"Fitting the model '{COMMON}'", skipped):
        fits[COMMON] = sb.SignedBetaModel(network, kappa="common").fit()
    with _step(f"Fitting the model '{HURDLE}'", skipped):
        fits[HURDLE] = sb.SignedHurdleModel(network).fit()
    evidence = Evidence(network, sb.compare_models(fits), skipped=skipped)
    rivals = {name: fit for name, fit in fits.items() if name != COMMON}
    # With fewer simulations, hardly any p-value could reach alpha.
    nrep = max(100, math.ceil(2 / alpha))
    for name, fit in rivals.items():
        with _step(f"Checking the fit of '{name}'", skipped):
            evidence.gof[name] = fit.gof(nrep=nrep, alpha=alpha, rng=seed, n_jobs=jobs)
    with _step("Predicting held-out signs", skipped):
        evidence.held_out = sb.cross_validate(network, rivals, folds=FOLDS, rng=seed, n_jobs=jobs)
    return evidence


@contextmanager
def _step(task: str, skipped: list[str] | None = None) -> Iterator[None]:
    say(f"{task} ...")
    try:
        with warnings.catch_warnings():
            # The report goes into misfit at length.
            warnings.simplefilter("ignore", sb.MisfitWarning)
            yield
    except sb.SbstatsError as error:
        if skipped is None:
            raise
        skipped.append(f"{task} is not possible. {as_flags(str(error))}")
