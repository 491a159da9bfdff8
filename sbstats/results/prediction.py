"""Predictions for pairs of nodes, and their intervals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.special import expit, logit

from sbstats._options import check_choice, check_level
from sbstats._tables import as_pandas
from sbstats.errors import NotSupportedError, OptionError
from sbstats.fits.fit import Fit
from sbstats.fits.specification import Specification
from sbstats.inference.estimates import tail_area
from sbstats.inference.wald import check_identified
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.ordered_layer import OrderedLayer
from sbstats.network.labels import read_pairs, read_pairs_with_strangers
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Message, Option

_SCALARS = ("mean", "linear", "sign", "var")
#: statsmodels' other names.
_ALIASES = {"linpred": "linear", "cum": "cumprob"}
_STEP = 1e-5
#: Up to so many pairs times parameters, each prediction's variance is solved for exactly.
MAX_SOLVED = 1_000_000


class Pairs:
    """Some pairs, ready to be predicted. With a `fit`, their uncertainty may be integrated out.

    `unseen` is a variance of their predictors that the fit's covariance does not hold.
    """

    def __init__(self, spec: Specification, source: Array, target: Array, fit: Fit | None) -> None:
        self._spec, self.rows = spec, spec.predictors(source, target)
        self._ends = source, target
        self._known: tuple[Array | None, dict[tuple[int | None, float], Array]] = None, {}
        self._law = spec.law(source, target, fit.on(spec).layer_fits if fit else None)
        self._shift, self.unseen = fit.on(spec).ranked.moved(source, target) if fit else (0.0, 0.0)

    def predict(self, values: Array, which: str, linear: list[Array] | None = None) -> Array:
        """The chances of all outcomes for ``"prob"``, and otherwise one number per pair."""
        if which == "linear":
            return self.rows[self._spec.ranked_predictor] @ values + self._shift
        chances = self._law(values, linear) if linear else self._chances(values, None, 0)
        return self._spec.outcomes.measure(which)(chances)

    def _chances(self, values: Array, moved: int | None, step: float) -> Array:
        """Those with one predictor moved by a step. All measures and slopes share them."""
        if values is not self._known[0]:
            self._known = values, {}
        if (moved, step) not in (known := self._known[1]):
            linear = [rows @ values + step * (k == moved) for k, rows in enumerate(self.rows)]
            known[moved, step] = self._law(values, linear)
        return known[moved, step]

    def slopes(self, values: Array, which: str, moved: int) -> Array:
        """Each prediction's derivative in one of its predictors."""
        if which == "linear":
            return np.full(self.rows[0].shape[0], float(moved == self._spec.ranked_predictor))
        layer, measure = self._spec.ratings, self._spec.outcomes.measure(which)
        step = _STEP * (layer.latent_unit if isinstance(layer, RatingLayer) else 1)
        up, down = (measure(self._chances(values, moved, x)) for x in (step, -step))
        return (up - down) / (2 * step)

    def gradient(self, values: Array, which: str) -> sparse.csr_array:
        """The derivative of each prediction in the full vector, by central differences."""
        count, size = self.rows[0].shape
        gradient = sparse.csr_array((count, size))
        for k, rows in enumerate(self.rows):
            gradient += sparse.diags_array(self.slopes(values, which, k)) @ rows
        if len(places := self._spec.cut_points) and which != "linear":
            slopes = self._threshold_slopes(values, which)
            gradient += sparse.csr_array(slopes.T) @ pair_rows(size, places)
        return gradient

    def _threshold_slopes(self, values: Array, which: str) -> Array:
        """A rising threshold moves chance to the level below, as a falling predictor does."""
        layer, measure = self._spec.ratings, self._spec.outcomes.measure(which)
        assert isinstance(layer, OrderedLayer)
        chances, levels = (
            self.predict(values, "prob"),
            np.searchsorted(layer.outcomes.values, layer.levels),
        )
        moved = -_STEP * self.slopes(values, "prob", 0).cumsum(axis=0)[levels[:-1]]
        changes = -np.diff(np.eye(len(chances))[levels], axis=0)[:, :, None]
        pieces = zip(changes, moved, strict=True)
        return np.array(
            [measure(chances + x * y) - measure(chances - x * y) for x, y in pieces]
        ) / (2 * _STEP)

    def variances(self, fit: Fit, which: str, gradient: sparse.csr_array) -> Array:
        """Those of all predictions, from their `gradient`."""
        ratings, first = fit.on(self._spec).ratings, fit.edges.covariance.size if fit.edges else 0
        if not isinstance(ratings, FittedRating) or np.prod(gradient.shape) <= MAX_SOLVED:
            return fit.covariance.variances(gradient)
        slopes = self.slopes(fit.values, which, self._spec.ranked_predictor)
        of_edges = fit.edges.covariance.variances(gradient[:, :first]) if fit.edges else 0
        return of_edges + ratings.prediction_variances(*self._ends, gradient[:, first:], slopes)


def _asked_for(spec: Specification, pairs: object, fit: Fit | None) -> tuple[Pairs, Any, pd.Index]:
    """The user's pairs, by default all observations; and the order and the index of the result."""
    order: Any = slice(None)
    if pairs is None:
        rows = spec.observations("predict without pairs")
        source, target, (order, index) = rows.source, rows.target, spec.listing(rows)
    else:
        source, target, index = read_pairs(spec.parameters.nodes, pairs)
        spec = _bringing(spec, pairs, source, target)
        if new := spec.new_levels(source, target):
            text = f"{new} To give a new one its prior, call predict with "
            raise OptionError(Message(text, Option("unknown", "prior"), "."))
    return _ready(spec, source, target, fit), order, index


def _bringing(spec: Specification, pairs: object, source: Array, target: Array) -> Specification:
    """The model with any covariates that the pairs bring."""
    if not isinstance(pairs, pd.DataFrame | dict):
        return spec
    return spec.for_pairs(pd.DataFrame(pairs), source, target)


def _ready(spec: Specification, source: Array, target: Array, fit: Fit | None) -> Pairs:
    asked = Pairs(spec, source, target, fit)
    if not spec.data.observed.is_complete:
        for rows in asked.rows:
            check_identified(spec.parameters, rows, allowed=0)
    return asked


def _with_strangers(
    spec: Specification, values: Array, pairs: object, which: str, fit: Fit
) -> tuple[Array, pd.Index]:
    """Predictions for pairs in which a node may be unknown, or lack the status of its role."""
    *ends, index = read_pairs_with_strangers(spec.parameters.nodes, pairs)
    has_status = spec.data.observed.counts.reshape(2, -1) > 0
    source, target = (
        np.where(has[end], end, -1) for has, end in zip(has_status, ends, strict=True)
    )
    is_known = (source >= 0) & (target >= 0)
    found = np.empty((len(spec.outcomes.values) if which == "prob" else 1, len(index)))
    for rows in (rows for rows in (is_known, ~is_known) if rows.any()):
        some = source[rows], target[rows]
        frame = pd.DataFrame(pairs)[rows] if isinstance(pairs, pd.DataFrame | dict) else None
        own = _bringing(spec, frame, *some)
        if rows is is_known:
            found[:, rows] = _ready(own, *some, fit).predict(values, which)
            continue
        linear, chances = fit.on(own).with_strangers(*some)
        linear = linear + fit.on(own).ranked.moved(*some)[0]
        found[:, rows] = linear if which == "linear" else spec.outcomes.measure(which)(chances)
    return found if which == "prob" else found[0], index


def refuse_offset(offset: object) -> None:
    """statsmodels' models take an offset, and these do not."""
    if offset is not None:
        raise NotSupportedError(
            "offset has no meaning here: the model was fitted without one. Put the variable in "
            "the formula, and give it as a column of the pairs."
        )


def predict(
    spec: Specification,
    values: Array,
    pairs: object,
    which: str | None,
    fit: Fit | None = None,
    unknown: str = "error",
) -> Any:
    """A frame with the probability of each outcome, or a series."""
    which = which or ("mean" if spec.outcomes.are_scores else "prob")
    check_choice("which", which, ("prob", "cumprob", *_SCALARS, *_ALIASES))
    if spec.outcomes.are_scores and which in ("prob", "cumprob", "cum"):
        raise NotSupportedError("Scores have no levels, and so no chances. Use 'mean' and 'var'.")
    which, pairs = _ALIASES.get(which, which), as_pandas(pairs)
    if which == "cumprob":
        return predict(spec, values, pairs, "prob", fit, unknown).cumsum(axis=1).clip(upper=1)
    if (
        check_choice("unknown", unknown, ("error", "prior")) == "prior"
        and fit
        and pairs is not None
    ):
        found, index = _with_strangers(spec, values, pairs, which, fit)
    else:
        asked, order, index = _asked_for(spec, pairs, fit)
        found = asked.predict(values, which)[..., order]
    if which == "prob":
        return pd.DataFrame(found.T, index=index, columns=list(spec.outcomes.labels))
    return pd.Series(found, index=index, name=which)


@dataclass(eq=False)
class Prediction:
    """Predictions with their variances, with the members of statsmodels' prediction results.

    `bounds` is the range that the predictions cannot leave. With `df`, they follow Student's law.
    """

    predicted: Array
    var_pred: Array
    row_labels: Any
    bounds: tuple[float, float]
    df: float | None = None

    func = deriv = None

    @property
    def dist(self) -> Any:
        """The law of `tvalues`, which takes `dist_args`."""
        return stats.norm if self.df is None else stats.t

    @property
    def dist_args(self) -> tuple[float, ...]:
        """Any degrees of freedom."""
        return () if self.df is None else (self.df,)

    @cached_property
    def se(self) -> Array:
        """The standard errors."""
        return np.sqrt(self.var_pred)

    @property
    def tvalues(self) -> Array:
        """`predicted` over `se`."""
        return self.predicted / self.se

    def t_test(self, value: object = 0, alternative: str = "two-sided") -> tuple[Array, Array]:
        """The z statistics and p-values for the hypotheses that the predictions equal `value`."""
        short = {"2-sided": "two-sided", "2s": "two-sided", "l": "larger", "s": "smaller"}
        alternative = short.get(alternative, alternative)
        check_choice("alternative", alternative, ("two-sided", "larger", "smaller"))
        z = (self.predicted - value) / self.se
        return z, tail_area(z, alternative, self.dist(*self.dist_args))

    def conf_int(self, *, alpha: float = 0.05, **_: object) -> Array:
        """The lower and upper limits. Those of a probability are formed on the logit scale."""
        centre = self.predicted[:, None]
        margin = np.outer(self.se, [-1, 1]) * self.dist.isf(check_level(alpha) / 2, *self.dist_args)
        if self.bounds != (0, 1):
            return np.clip(centre + margin, *self.bounds)
        centre = np.clip(centre, 1e-300, 1 - 1e-16)
        return expit(logit(centre) + margin / (centre * (1 - centre)))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``predicted``, ``se``, ``ci_lower`` and ``ci_upper``."""
        low, high = self.conf_int(alpha=alpha).T
        self.table = {"predicted": self.predicted, "se": self.se, "ci_lower": low, "ci_upper": high}
        return pd.DataFrame(self.table, index=self.row_labels)


def with_standard_errors(
    fit: Fit,
    pairs: object,
    which: str,
    weights: object,
    average: bool,
    labels: object,
    df: float | None,
) -> Prediction:
    """Predictions with variances by the delta method."""
    if which in ("prob", "cumprob", "cum"):
        raise NotSupportedError(
            f"get_prediction gives one number for each pair, and {which!r} has one for each "
            "outcome. Use predict for those, or which='mean', 'sign' or 'linear' here."
        )
    which = _ALIASES.get(check_choice("which", which, (*_SCALARS, "linpred")), which)
    asked, order, index = _asked_for(fit.spec, as_pandas(pairs), fit)
    if not len(index):
        raise OptionError("There are no pairs to predict.")
    predicted = asked.predict(fit.values, which)[order]
    gradient = asked.gradient(fit.values, which)
    bounds = {"sign": (0.0, 1.0), "var": (0.0, np.inf)}.get(which, (-np.inf, np.inf))
    if which == "mean" and not fit.spec.outcomes.are_scores:
        possible = np.array(fit.spec.outcomes.values, dtype=float)[
            asked.predict(fit.values, "prob").any(axis=1)
        ]
        bounds = (possible.min(), possible.max())
    if average:
        fit.require_covariances("average=True")
        count = len(index)
        weights = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
        if weights.shape != (count,):
            raise OptionError(f"agg_weights needs one weight for each of the {count:,} pairs.")
        if weights.min() < 0 or not np.isclose(weights.mean(), 1):
            bounds = (-np.inf, np.inf)
        mean = sparse.csr_array(weights[None, :] / count)
        predicted, gradient, index = mean @ predicted, mean @ gradient[order], pd.Index(["average"])
        variance = fit.covariance.variances(gradient)
    else:
        variance = asked.variances(fit, which, gradient)[order]
    if np.any(asked.unseen):
        slopes = asked.slopes(fit.values, which, fit.spec.ranked_predictor)
        variance = np.maximum(variance + slopes**2 * asked.unseen, 0)
    if average:
        variance -= fit.covariance.level_excess(gradient.toarray()[0], fit.parameters.part)
    return Prediction(predicted, variance, index if labels is None else labels, bounds, df)
