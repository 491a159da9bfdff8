"""The parametric bootstrap, for the parameters and for likelihood ratios."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from sbstats._options import Seed, check_choice
from sbstats._running import replicate, seeds
from sbstats.beta.fitting import METHODS
from sbstats.errors import (
    ApproximationWarning,
    EstimationError,
    NotSupportedError,
    OptionError,
    SbstatsWarning,
    warn,
)
from sbstats.fits.comparable import (
    by_likelihood,
    check_same_data,
    marginal_within,
    nested_in,
    weigh_alike,
)
from sbstats.fits.fit import Fit
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option, Tool

_FIRTH = Option("method", "firth")


def _run(task: Callable[[Any], Any], count: int, rng: Seed, n_jobs: int | None) -> Array:
    outcomes = list(replicate(task, seeds(rng, count), n_jobs=n_jobs, label="bootstrap"))
    done = [outcome for outcome in outcomes if outcome is not None]
    problem = f"{count - len(done)} of the {count} bootstrap fits failed"
    if len(done) < min(2, count):
        raise EstimationError(Message(f"{problem}. Use the default estimator or ", _FIRTH, "."))
    if len(done) < count:
        warn(f"{problem} and are left out, which may bias the result.", ApproximationWarning)
    return np.array(done)


def _parameters(fit: Fit, seed: Any) -> Array | None:
    truth, data = fit.replicate(np.random.default_rng(seed))
    again = fit.again(data)
    # A replicate is the estimate plus the error of the refit.
    return None if again is None else (again.values + (fit.values - truth))[fit.parameters.free]


def bootstrap(fit: Fit, count: int, method: str | None, rng: Seed, n_jobs: int | None) -> Array:
    """``params`` from each of `count` simulated networks."""
    if method is not None and not fit.has_beta_layer:
        if check_choice("method", method, (*METHODS, "posterior")) not in ("auto", "posterior"):
            text = " is not used: this model has one estimator. Leave it out."
            warn(Message(Option("method", method), text), SbstatsWarning)
    elif method is not None:
        options = replace(fit.options, method=check_choice("method", method, METHODS), optimizer={})
        fit = replace(fit, options=options)
    if fit.spec.keeps_edges:
        text = "The terms exist for the rated pairs only, so the bootstrap keeps the edges."
        warn(f"{text} For activity and popularity use bse.", ApproximationWarning)
    replicates = _run(partial(_parameters, fit), count, rng, n_jobs)
    # The draws take the two directions of a pair as independent. Answered ties widen the spread.
    for name, place in fit.parameters.coefficients.items():
        for effect in fit.design_effects([name]):
            own = replicates[:, np.searchsorted(fit.parameters.free, place)]
            own += (np.sqrt(effect) - 1) * (own - own.mean())
    return replicates


def _ratio(full: Fit, restricted: Fit, seed: Any) -> float | None:
    data = restricted.replicate(np.random.default_rng(seed))[1]
    larger, smaller = full.again(data), restricted.again(data)
    return (
        None
        if larger is None or smaller is None
        else 2 * (larger.llf_marginal - smaller.llf_marginal)
    )


def marginal_llf(fit: Fit) -> float:
    """The log-likelihood on which ratios are formed, or the error for a fit that has none."""
    if np.isnan(fit.llf_marginal):
        raise NotSupportedError(
            "This fit has no marginal likelihood: it was saved by an earlier release, or it comes "
            "from update(). Fit it again, or judge a variance by its interval."
        )
    return fit.llf_marginal


def lr_test(
    full: Fit, restricted: Fit, count: int, rng: Seed, n_jobs: int | None
) -> tuple[float, float, float]:
    """The statistic, its p-value, and the difference in degrees of freedom."""
    check_same_data({"the full fit": full, "the restricted fit": restricted})
    restricted = nested_in(full, restricted)
    df = full.nested_df(restricted)
    if _added_coefficients(full, restricted) or full.options.reml != restricted.options.reml:
        full, restricted = by_likelihood(full), by_likelihood(restricted)
    if "moments" in (full.method, restricted.method):
        raise OptionError("The 'moments' estimate is far from the likelihood's maximum; refit.")
    is_alike = weigh_alike(full, restricted)
    if df is None and not is_alike:
        text = "The fits weigh a pair's repeats differently. Give both the same "
        raise OptionError(Message(text, Tool("complete"), "."))
    if (full.ranked.has_simulated_marginal or not is_alike) and df is not None:
        statistic = 2 * (full.llf_marginal - marginal_within(full, restricted))
    else:
        statistic = 2 * (marginal_llf(full) - marginal_llf(restricted))
    # Variances are estimated as in REML, so a term that does nothing may even lower the likelihood.
    statistic = max(statistic, 0.0) if full.ratings else statistic
    if df is not None:
        _warn_of_unequal_estimators(full, restricted)
        effects = _design_effects(full, restricted, df)
        statistic /= float(effects.mean())
        if not (count := full.ranked.added_variances(restricted.ranked)):
            # One chi-square with the mean and the variance of the weighted sum stands for it.
            spread = (effects**2).mean() / effects.mean() ** 2
            return statistic, float(stats.chi2.sf(statistic / spread, df / spread)), float(df)
        # A needless variance is estimated as 0 half of the time, and then costs no degree.
        zeros = np.arange(count + 1)
        tails = np.where(
            zeros < df, stats.chi2.sf(statistic, np.maximum(df - zeros, 1)), statistic == 0
        )
        return statistic, float(stats.binom.pmf(zeros, count, 0.5) @ tails), float(df)
    ratios = _run(partial(_ratio, full, restricted), count, rng, n_jobs)
    pvalue = (1 + np.sum(ratios >= statistic - 1e-6)) / (1 + len(ratios))
    return statistic, float(pvalue), float(full.df_marginal - restricted.df_marginal)


def _added_coefficients(full: Fit, restricted: Fit) -> list[str]:
    return [x for x in full.parameters.coefficients if x not in restricted.parameters.coefficients]


def _design_effects(full: Fit, restricted: Fit, df: int) -> Array:
    """With answered ties, the ratio is a sum of `df` chi-squares with these weights.

    That is Rao and Scott's result (1981). A parameter that is no coefficient has the weight 1.
    """
    effects = full.design_effects(_added_coefficients(full, restricted))
    return np.append(effects, np.ones(df - len(effects)))


def _warn_of_unequal_estimators(*fits: Fit) -> None:
    """Firth's estimate lies below the likelihood's top. That cancels only if both fits use it."""
    penalised = [fit.by_layer[0] for fit in fits if fit.method == "firth"]
    if len(penalised) == 1:
        score = penalised[0].spec.score(penalised[0].values)
        shortfall = score @ penalised[0].covariance.dot(score[:, None])[:, 0]
        if shortfall > 0.5:
            text = (
                f"Only one of the two fits is 'firth', which shifts the statistic by about "
                f"{shortfall:.2g}. Fit both with "
            )
            warn(Message(text, _FIRTH, ", or both with 'mle'."), ApproximationWarning)
