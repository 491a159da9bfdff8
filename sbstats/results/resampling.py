"""The parametric bootstrap, for the parameters and for likelihood ratios."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from sbstats._options import Seed, check_choice
from sbstats._running import replicate, seeds
from sbstats.errors import ApproximationWarning, EstimationError, OptionError, SbstatsWarning, warn
from sbstats.layers.beta.covariance import bootstrap_warning, dependence_warning
from sbstats.layers.beta.fitting import METHODS
from sbstats.layers.stack import Fit, LayerStack
from sbstats.numerics.pairs import Array, Edges
from sbstats.report.remedies import Message, Option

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
    rng = np.random.default_rng(seed)
    pieces = zip(fit.stack.layers, fit.layer_fits, strict=True)
    truth = np.concatenate([layer.bootstrap_values(own, rng) for layer, own in pieces])
    again = fit.again(fit.stack.draw(truth, rng))
    # A replicate is the estimate plus the error of the refit.
    return None if again is None else (again.values + (fit.values - truth))[fit.parameters.free]


def bootstrap(fit: Fit, count: int, method: str | None, rng: Seed, n_jobs: int | None) -> Array:
    """``params`` from each of `count` simulated networks."""
    if method is not None and fit.method == "posterior":
        if check_choice("method", method, (*METHODS, "posterior")) not in ("auto", "posterior"):
            text = " is not used: the ordinal model has one estimator. Leave it out."
            warn(Message(Option("method", method), text), SbstatsWarning)
    elif method is not None:
        options = replace(fit.options, method=check_choice("method", method, METHODS), optimizer={})
        fit = replace(fit, options=options)
    if doubt := bootstrap_warning(fit.stack.layers[0], fit.layer_fits[0]):
        warn(doubt, ApproximationWarning)
    return _run(partial(_parameters, fit), count, rng, n_jobs)


def _ratio(full: Fit, restricted: Fit, seed: Any) -> float | None:
    data = restricted.draw(np.random.default_rng(seed))
    larger, smaller = full.again(data), restricted.again(data)
    return None if larger is None or smaller is None else 2 * (larger.llf - smaller.llf)


def lr_test(
    full: Fit, restricted: Fit, count: int, rng: Seed, n_jobs: int | None
) -> tuple[float, float, float]:
    """The statistic, its p-value, and the difference in degrees of freedom."""
    check_same_data({"the full fit": full, "the restricted fit": restricted})
    larger, smaller = full.stack.layers[-1], restricted.stack.layers[-1]
    df = larger.nested_df(smaller)
    if "moments" in (full.method, restricted.method):
        raise OptionError("The 'moments' estimate is far from the likelihood's maximum; refit.")
    statistic = 2 * (full.llf - restricted.llf)
    if df is not None:
        _warn_of_unequal_estimators(full, restricted)
        if text := dependence_warning(larger, full.layer_fits[-1], smaller, statistic):
            warn(text, ApproximationWarning)
        return statistic, float(stats.chi2.sf(statistic, df)), float(df)
    ratios = _run(partial(_ratio, full, restricted), count, rng, n_jobs)
    pvalue = (1 + np.sum(ratios >= statistic - 1e-6)) / (1 + len(ratios))
    return statistic, float(pvalue), float(full.df - restricted.df)


def _warn_of_unequal_estimators(*fits: Fit) -> None:
    """Firth's estimate lies below the likelihood's top. That cancels only if both fits use it."""
    penalised = [fit for fit in fits if fit.method == "firth"]
    if len(penalised) == 1:
        score = penalised[0].stack.score(penalised[0].values)
        shortfall = score @ penalised[0].covariance.dot(score[:, None])[:, 0]
        if shortfall > 0.5:
            text = (
                f"Only one of the two fits is 'firth', which shifts the statistic by about "
                f"{shortfall:.2g}. Fit both with "
            )
            warn(Message(text, _FIRTH, ", or both with 'mle'."), ApproximationWarning)


# --------------------------------------------------------------------------------------------------
# Whether two fits can be compared at all.


def check_same_data(fits: Mapping[object, Fit]) -> None:
    """Likelihoods can be compared only on the same outcomes. The order of the nodes is free."""
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if not _same_outcomes(first.stack, fit.stack):
            raise OptionError(
                f"{first_name!r} and {name!r} are fits to different data, so their likelihoods "
                f"cannot be compared: {_described(first.stack)}, against {_described(fit.stack)}."
            )


def _described(stack: LayerStack) -> str:
    edges = stack.layers[0].data.edges
    return (
        f"{stack.nobs:,} observations of {stack.outcome} among {edges.n:,} nodes, with "
        f"{len(edges.positive):,} positive and {len(edges.negative):,} negative edges"
    )


def _same_outcomes(first: LayerStack, second: LayerStack) -> bool:
    first.require_data(), second.require_data()
    ours, theirs = first.layers[0].data, second.layers[0].data
    position, n = ours.nodes.get_indexer(theirs.nodes), len(ours.nodes)
    if first.nobs != second.nobs or (position < 0).any() or len(position) != n:
        return False
    if first.layers[-1].outcomes != second.layers[-1].outcomes:
        return False
    source, target = position[theirs.edges.source], position[theirs.edges.target]
    edges = Edges.from_keys(n, source * n + target, theirs.edges.sign)
    return (
        np.array_equal(edges.keys, ours.edges.keys)
        and ours.observed.take(position).equals(theirs.observed)
        and np.array_equal(
            first.layers[-1].outcome_of(source, target),
            second.layers[-1].outcome_of(theirs.edges.source, theirs.edges.target),
        )
    )
