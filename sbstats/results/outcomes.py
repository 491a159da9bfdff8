"""A fit beside its own observations: the null model, residuals, and the table of predictions."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import xlogy

from sbstats.errors import NotSupportedError, OptionError, show
from sbstats.fits.comparable import by_likelihood
from sbstats.fits.fit import Fit
from sbstats.inference.estimates import NodeEstimates
from sbstats.inference.wald import warn_if_unreliable
from sbstats.numerics.pairs import Array
from sbstats.results.prediction import Pairs
from sbstats.results.resampling import marginal_llf

# --------------------------------------------------------------------------------------------------
# The null model: no statuses and no covariates, so that all observations have the same chances.


def _counts(fit: Fit) -> list[Array]:
    """How often each outcome occurs. Where every row has a sign, edges and signs count apart."""
    spec = fit.spec
    if spec.outcomes.are_ratings:
        return [np.unique(spec.observations().value, return_counts=True)[1]]
    signed = np.sum(spec.fitted_degrees[:2], axis=1) // (1 if spec.directed else 2)
    if not spec.every_row:
        return [np.append(signed, spec.nobs - signed.sum())]
    signs = np.unique(fit.rated_rows()[0].value, return_counts=True)[1]
    return [np.array([signed.sum(), spec.nobs - signed.sum()]), signs]


def null_llf(fit: Fit) -> float:
    """The log-likelihood when each outcome's chance is its share of the observations."""
    if fit.spec.outcomes.are_scores:
        scores = Fitted(fit.unrolled, "llnull").rows.value
        return float(stats.norm.logpdf(scores, scores.mean(), scores.std()).sum())
    return float(sum(xlogy(x, x / x.sum()).sum() for x in _counts(fit)))


def null_ratio(fit: Fit) -> float:
    """The likelihood-ratio statistic against the null model."""
    return 2 * (marginal_llf(by_likelihood(fit)) - null_llf(fit))


def null_pvalue(fit: Fit) -> float:
    """Its p-value. A variance of 0 lies on a boundary, which makes that somewhat too large."""
    for block in fit.parameters.roles:
        if not (estimates := NodeEstimates.of(fit, block)).caveat:
            warn_if_unreliable(estimates, np.arange(len(estimates.nodes)))
    of_null = (
        2 if fit.spec.outcomes.are_scores else sum(np.count_nonzero(x) - 1 for x in _counts(fit))
    )
    df = fit.df_marginal - of_null
    return float(stats.chi2.sf(null_ratio(fit), df))


# --------------------------------------------------------------------------------------------------
# The observations of one layer.


class Fitted:
    """The observations of a fit with one layer, with what it predicts for each.

    Where only two signs can occur, they count as 0 and 1, as in a logistic regression.

    Attributes
    ----------
    labels, values
        Of the outcomes that can occur.
    """

    def __init__(self, fit: Fit, what: str) -> None:
        spec, scale = fit.spec, fit.spec.outcomes
        spec.require_data()
        self.fit, self.rows = fit, spec.observations(what)
        self.pairs = Pairs(spec, self.rows.source, self.rows.target, fit)
        self.linear = self.pairs.rows[0] @ fit.values
        chances = self.pairs.predict(fit.values, "prob")
        self.are_scores = scale.are_scores
        if self.are_scores:
            self.chances, self.is_binary = chances, False
            return
        self._possible = chances.any(axis=1) | scale.are_ratings
        self.chances = chances[self._possible]
        self.is_binary = len(self.chances) == 2 and not scale.are_ratings
        self.labels = pd.Index(scale.labels)[self._possible]
        self._coded = np.array(scale.values, dtype=float)[self._possible]
        self.values = np.array([0.0, 1.0]) if self.is_binary else self._coded

    def chances_at(self, values: Array, linear: Array) -> Array:
        """`chances`, for other values and linear predictors, of which each has a row.

        Scores have their mean instead.
        """
        if self.are_scores:
            return linear
        return self.pairs.predict(values, "prob", list(linear))[self._possible]

    @cached_property
    def _observed(self) -> Array:
        """The position of each observation among the outcomes."""
        return np.searchsorted(self._coded, self.rows.value)

    def series(self, values: Array, name: str) -> pd.Series:
        """One number for each observation, under its row or its pair."""
        order, index = self.fit.spec.listing(self.rows)
        return pd.Series(values[order], index, name=name)

    def residuals(self, kind: str) -> pd.Series:
        """statsmodels' residuals of a `kind`, such as ``"pearson"``."""
        if self.are_scores:
            return self.series(self._of_scores(kind), f"resid_{kind}")
        rows, observed, chances = self.rows, self._observed, self.chances
        mean = self.values @ chances
        found = self.values[observed] - mean
        if kind == "pearson":
            found /= np.sqrt(np.sum((self.values[:, None] - mean) ** 2 * chances, axis=0))
        elif kind == "dev":
            found = np.sign(found) * np.sqrt(-2 * np.log(chances[observed, np.arange(len(rows))]))
        elif kind == "prob":
            found = np.sum(np.sign(observed - np.arange(len(chances))[:, None]) * chances, axis=0)
        elif kind == "generalized":
            spec = self.fit.spec
            found = spec.derivatives(self.fit.values, rows.source, rows.target, rows.value)[0, 1]
        return self.series(found, f"resid_{kind}")

    def _of_scores(self, kind: str) -> Array:
        errors, variance = self.rows.value - self.linear, self.fit.mixed.layer.noise.variance
        standard = errors / np.sqrt(variance)
        others = {"response": errors, "generalized": errors / variance}
        return 2 * stats.norm.cdf(standard) - 1 if kind == "prob" else others.get(kind, standard)

    def table(self, threshold: object) -> pd.DataFrame:
        """The counts of observed against predicted outcomes."""
        if self.are_scores:
            raise NotSupportedError("Scores have no levels to count. Use resid and fittedvalues.")
        count, predicted = len(self.labels), self.chances.argmax(axis=0)
        if threshold is not None:
            if count != 2:
                raise OptionError(
                    f"threshold needs two outcomes, and there are {count}. Without it, each "
                    "observation is predicted by its likeliest outcome."
                )
            if not (isinstance(threshold, int | float | np.floating) and 0 <= threshold <= 1):
                raise OptionError(f"threshold must lie between 0 and 1, not {show(threshold)}.")
            predicted = self.chances[1] > threshold
        cells = np.bincount(self._observed * count + predicted, minlength=count**2)
        table = pd.DataFrame(cells.reshape(count, count), self.labels, self.labels)
        if not self.is_binary:
            table["All"] = table.sum(axis=1)
            table.loc["All"] = table.sum()
        return table.rename_axis(index="observed", columns="predicted")
