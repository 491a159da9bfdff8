"""Marginal effects: what a covariate does to the chance of each outcome, on average."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from statsmodels.iolib.summary import Summary

from sbstats._options import check_choice, check_level
from sbstats.errors import (
    ApproximationWarning,
    NotSupportedError,
    OptionError,
    first_few,
    show,
    warn,
)
from sbstats.fits.fit import Fit
from sbstats.inference.cells import Terms
from sbstats.inference.estimates import critical_value, tail_area
from sbstats.numerics.pairs import Array
from sbstats.report.tables import TextSummary, facts_table, wald_table
from sbstats.results.outcomes import Fitted

_METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_CENTRES: dict[str, Any] = {"mean": np.mean, "median": np.median, "zero": lambda z, axis: 0.0}
# Standard errors take a difference of differences, so the steps cannot be much shorter.
_STEP = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects:
    """Marginal effects, with the members of statsmodels' ``DiscreteMargins``.

    `margeff` has a row for each of `names`, and a column for each of `outcomes` unless that is
    None. `covariance` takes them outcome by outcome, and is None for ``at="all"``.
    """

    margeff: Array
    covariance: Array | None
    names: list[str]
    outcomes: pd.Index | None
    margeff_options: dict[str, str]
    facts: dict[str, str]
    notes: list[str]

    @property
    def margeff_cov(self) -> Array:
        """The covariance of `margeff`, flattened column by column."""
        if self.covariance is None:
            raise NotSupportedError("With at='all' there is only margeff, a row per observation.")
        return self.covariance

    @property
    def margeff_se(self) -> Array:
        """The standard errors, by the delta method."""
        return np.sqrt(self.margeff_cov.diagonal()).reshape(self.margeff.shape, order="F")

    @property
    def tvalues(self) -> Array:
        """`margeff` over `margeff_se`; NaN for an outcome that cannot occur."""
        return self.margeff / np.where(self.margeff_se > 0, self.margeff_se, np.nan)

    @property
    def pvalues(self) -> Array:
        """The two-sided p-values of `tvalues`."""
        return tail_area(self.tvalues, "two-sided")

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and the upper limits, in the second axis."""
        margin = critical_value(check_level(alpha)) * self.margeff_se
        return np.stack([self.margeff - margin, self.margeff + margin], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each covariate and outcome, with statsmodels' names for the columns."""
        limits = np.moveaxis(self.conf_int(alpha), 1, 0)
        columns = (self.margeff, self.margeff_se, self.tvalues, self.pvalues, *limits)
        names = [_METHODS[self.margeff_options["method"]], "Std. Err.", "z", "Pr(>|z|)"]
        index = pd.Index(self.names)
        if self.outcomes is not None:
            index = pd.MultiIndex.from_product([self.outcomes, index], names=["endog", "exog"])
        table = np.column_stack([column.ravel("F") for column in columns])
        return pd.DataFrame(table, index, [*names, "Conf. Int. Low", "Cont. Int. Hi."])

    def summary(self, alpha: float = 0.05) -> Summary:
        """`summary_frame` as a table."""
        frame = self.summary_frame(alpha)
        if self.outcomes is not None:
            frame.index = [f"{name} on {outcome}" for outcome, name in frame.index]
        options = {name.capitalize(): value for name, value in self.margeff_options.items()}
        head = facts_table("Marginal Effects", self.facts, options)
        return TextSummary([head, wald_table(frame, alpha, estimate=frame.columns[0])], self.notes)

    def __repr__(self) -> str:
        if self.covariance is None:
            return f"<MarginalEffects of {len(self.margeff):,} observations; see margeff>"
        return str(self.summary())


def marginal_effects(
    fit: Fit, at: str, method: str, atexog: object, dummy: bool, count: bool
) -> MarginalEffects:
    """Each layer's covariates act on that layer's outcomes, among its own observations."""
    at = check_choice("at", str(at).lower(), ("overall", *_CENTRES, "all"))
    method = check_choice("method", str(method).lower(), _METHODS)
    if (dummy or count) and (method in ("eyex", "dyex") or at in ("median", "zero")):
        raise OptionError(f"dummy and count do not go with method={method!r} and at={at!r}.")
    if not (names := list(fit.spec.covariates)):
        raise NotSupportedError(
            "Marginal effects are those of covariates, and this fit has none. For the statuses on "
            "the scale of chances, use predict() or ranking(which=)."
        )
    fixed = _read_atexog(atexog, [*{"Intercept"} & {*fit.parameters.coefficients}, *names])
    layers = [
        _Layer(own, at, method, fixed, dummy, count) for own in fit.by_layer if own.spec.terms
    ]
    effects, covariance = [layer.effects(layer.fit.values) for layer in layers], None
    if at != "all":
        effects = [effect.mean(axis=-1) for effect in effects]
        covariance = linalg.block_diag(*(layer.covariance() for layer in layers))
    elif len(layers) > 1:
        raise OptionError("at='all' needs one set of observations, but both layers have terms.")
    found, outcomes = np.concatenate(effects), layers[0].outcomes
    found = found[:, 0] if outcomes is None else found
    if at == "all":
        spec = layers[0].fit.spec
        found = np.moveaxis(found, -1, 0)[spec.listing(spec.observations())[0]]
    facts = {"Dep. Variable": fit.spec.outcome, "Model": fit.spec.kind.name}
    options, notes = {"method": method, "at": at}, _shared_variables(fit)
    for note in notes:
        warn(note, ApproximationWarning)
    return MarginalEffects(found, covariance, names, outcomes, options, facts, notes)


def _shared_variables(fit: Fit) -> list[str]:
    """A note if a variable stands in several terms."""
    layers = filter(None, map(Terms.of, fit.unrolled.layer_fits))
    counts = [Counter(x for own in terms.variables.values() for x in own) for terms in layers]
    shared = [str(x) for count in counts for x in count if count[x] > 1]
    text = (
        f"Several terms hold {first_few(shared)}, and get_margeff moves each column alone. To move "
        "a variable in all its terms at once, use means()."
    )
    return [text] * bool(shared)


def _read_atexog(atexog: object, columns: list[str]) -> dict[str, float]:
    """The values at which covariates are held. Positions count the coefficients."""
    if atexog is None:
        return {}
    if not isinstance(atexog, Mapping):
        raise OptionError("atexog must be a dict from a covariate's name to its value.")
    known = dict(enumerate(columns)) | {name: name for name in columns}
    for key, value in atexog.items():
        if known.get(key, "Intercept") == "Intercept":
            raise OptionError(f"{show(key)} in atexog is none of {first_few(columns, 10)}.")
        if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
            raise OptionError(f"atexog must hold numbers, not {show(value)}.")
    return {known[key]: float(value) for key, value in atexog.items()}


class _Layer:
    """The effects of one layer's covariates. Wherever those are held, each pair keeps its statuses.

    `outcomes` is None where only the chance of the higher of two is of interest.
    """

    def __init__(
        self, fit: Fit, at: str, method: str, fixed: dict[str, float], dummy: bool, count: bool
    ) -> None:
        self.fit, self._method, self._fitted = fit, method, Fitted(fit, "get_margeff")
        self.outcomes = (
            None if self._fitted.is_binary or self._fitted.are_scores else self._fitted.labels
        )
        names, each = list(fit.spec.covariates), self._fitted.pairs.rows
        # A row for each covariate, and a column for each predictor.
        self._places = np.array(
            [[fit.parameters.coefficients[x] for x in own] for own in fit.spec.covariates.values()]
        )
        z = each[0][:, self._places[:, 0]].toarray()
        is_count = ((z % 1 == 0) & (z >= 0)).all(axis=0)
        self._is_dummy = is_count & (z.max(axis=0) == 1) & dummy
        self._is_count = is_count & (z.max(axis=0) > 1) & count
        self._unit = np.abs(z).max(axis=0)
        if at in _CENTRES:
            z[:] = _CENTRES[at](z, axis=0)
        for name in fixed.keys() & set(names):
            z[:, names.index(name)] = fixed[name]
        self._z = z
        self._rows = [
            sparse.hstack([rows[:, : own[0]], z, rows[:, own[-1] + 1 :]], format="csr")
            for rows, own in zip(each, self._places.T, strict=True)
        ]

    def _linear(self, values: Array) -> Array:
        return np.array([rows @ values for rows in self._rows])

    def effects(self, values: Array, linear: Array | None = None) -> Array:
        """Shape (covariates, outcomes, observations)."""
        linear = self._linear(values) if linear is None else linear

        def change(low: object, high: object) -> Array:
            before, after = (self._fitted.chances_at(values, linear + x) for x in (low, high))
            if self._method.startswith("ey"):
                before, after = np.log(before + 1e-300), np.log(after + 1e-300)
            return (after - before)[int(self._fitted.is_binary) :]

        steps, found = _STEP * np.eye(len(linear))[:, :, None], []
        slopes = np.array([change(-step, step) for step in steps]) / (2 * _STEP)
        for k, z in enumerate(self._z.T):
            coefficient = values[self._places[k], None]
            if self._is_dummy[k]:
                found.append(change(-z * coefficient, (1 - z) * coefficient))
            elif self._is_count[k]:
                found.append(change(-coefficient, coefficient) / 2)
            else:
                slope = np.tensordot(coefficient[:, 0], slopes, 1)
                found.append(slope * (z if self._method.endswith("ex") else 1))
        return np.array(found)

    def covariance(self) -> Array:
        """That of the mean effects, outcome by outcome, through every parameter."""
        fit, linear = self.fit, self._linear(self.fit.values)

        def derivative(move: Array | float, shift: Array | float) -> Array:
            up, down = (self.effects(fit.values + s * move, linear + s * shift) for s in (1, -1))
            return (up - down).swapaxes(0, 1).reshape(-1, len(self._z)) / (2 * _STEP)

        pieces = zip(_STEP * np.eye(len(linear))[:, :, None], self._rows, strict=True)
        gradient: Any = sum(derivative(0.0, step) @ rows for step, rows in pieces) / len(self._z)
        units = dict.fromkeys(fit.spec.cut_points, 1.0)
        units |= zip(self._places.ravel(), self._unit.repeat(len(linear)), strict=True)
        for place, unit in units.items():
            move = np.eye(1, fit.parameters.size, place)[0] * _STEP / unit
            gradient[:, place] += derivative(move, 0.0).mean(axis=1) * unit
        return fit.covariance.of_averages(sparse.csr_array(gradient), fit.parameters.part)
