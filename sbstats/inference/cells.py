"""From the arguments of ``means`` to its cells, and from those to `Means`."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats

from sbstats._options import listed
from sbstats.beta import averages as of_pairs
from sbstats.beta.layer import FittedBeta
from sbstats.errors import LimitError, NotSupportedError, OptionError, first_few, show
from sbstats.fits.fit import Fit
from sbstats.formula.coding import FormulaColumns
from sbstats.formula.setting import (
    BOTH,
    ROLES,
    Variable,
    bare,
    distinct_values,
    values_of,
    variables_of,
)
from sbstats.inference.means import Means, means_frame
from sbstats.interface.layers import FittedLayer, Measure
from sbstats.mixed import averages as of_rows
from sbstats.mixed.fitted import FittedMixed
from sbstats.mixed.traits import TraitsLayer
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.frames import label_text

#: A number with more values is continuous. Without ``at=`` it gets one more, evenly spaced.
FEW_VALUES = 10
MAX_CELLS = 1000


class Terms(NamedTuple):
    """A fitted layer with its formula, the variables of each term, and its pairs in blocks."""

    fit: FittedBeta | FittedMixed
    columns: FormulaColumns
    variables: dict[str, list[Variable]]
    pairs: Callable[[], Iterable[tuple[Array, Array]]]

    @classmethod
    def of(cls, fit: FittedLayer) -> "Terms | None":
        """Those of a layer that has a formula."""
        if isinstance(fit, FittedBeta) and (pairs := fit.beta.design):
            return cls(fit, pairs.columns, variables_of(pairs.columns), pairs.columns.telling_pairs)
        if isinstance(fit, FittedMixed) and (rows := fit.layer.design):
            rated, used = rows.history.rated, variables_of(rows.patsy_columns)
            terms = {term: used[term] for term in rows.terms}
            return cls(fit, rows.patsy_columns, terms, lambda: [(rated.source, rated.target)])
        return None

    @property
    def by_name(self) -> dict[str, Variable]:
        """What can be set. An attribute's own name stands for it at each end that has a term."""
        every = list(dict.fromkeys(x for own in self.variables.values() for x in own))
        named = {str(x): x for x in every if self.fit.layer.data.directed or not x.roles}
        for variable in (x for x in every if x.roles):
            is_both = all(Variable(role, variable.name) in every for role in ROLES)
            named[variable.name] = variable._replace(function=BOTH) if is_both else variable
        return named

    def values(self, variable: Variable) -> pd.Series:
        """`distinct_values` of a variable."""
        if variable.function == "same":
            return pd.Series([0, 1])
        return distinct_values(values_of(self.columns, variable, *x) for x in self.pairs())

    def is_continuous(self, variable: Variable, values: pd.Series) -> bool:
        """Whether a variable has values between those that occur."""
        is_coded = re.search(
            rf"\bC\((\w+\()?(Q\(.)?{re.escape(variable.name)}\b", self.columns.formula
        )
        return values.dtype.kind in "iufmM" and variable.function != "same" and not is_coded


def _find(fit: Fit, names: list[str]) -> tuple[Terms, list[Variable]]:
    """The layer that has all the variables. In the hurdle model the signs come first."""
    layers = [x for layer in reversed(fit.unrolled.layer_fits) if (x := Terms.of(layer))]
    offered = [
        {
            "edge:" * (x.fit is fit.edges and bool(fit.ratings)) + name: y
            for name, y in x.by_name.items()
        }
        for x in layers
    ]
    if not any(offered):
        raise NotSupportedError("means sets the variables of a formula, and this fit has none.")
    for terms, known in zip(layers, offered, strict=True):
        known = terms.by_name | known
        wanted = [x if x in known else bare(x.strip()) for x in names]
        if all(x in known for x in wanted):
            return terms, [known[x] for x in wanted]
    every = [name for known in offered for name in known]
    unknown = [x for x in names if bare(x) not in every and f"edge:{bare(x)}" not in every]
    problem = f"no fixed term of {first_few(unknown)}" if unknown else "them in different formulas"
    raise OptionError(f"The fit has {problem}. Its variables are {first_few(every, 12)}.")


def _chosen(terms: Terms, variable: Variable, given: object) -> tuple[list[pd.Series], bool]:
    """A variable's values, each as a Series of one; and whether they sample a continuum."""
    values = terms.values(variable)
    is_continuous = terms.is_continuous(variable, values)
    is_curve, ends = is_continuous and len(values) > FEW_VALUES, values.iloc[[0, -1]]
    if given is None:
        given = ends.quantile(np.linspace(0, 1, FEW_VALUES + 1)) if is_curve else values
    if not (wanted := list(dict.fromkeys((given,) if given is False else listed(given)))):
        raise OptionError(f"at= gives {variable} no value.")
    chosen = []
    for value in wanted:
        try:
            own = values[values.map(lambda x, value=value: x == value).to_numpy(bool)]
            is_within = is_continuous and bool(ends.iloc[0] <= value <= ends.iloc[1])
        except (TypeError, ValueError):
            own, is_within = values[:0], False
        if not (len(own) or is_within):
            span = "run from {} to {}".format(*map(label_text, ends))
            span = span if is_continuous else f"are {first_few(values, 12)}"
            raise OptionError(
                f"{variable} = {show(value)} is outside the data, whose values {span}."
            )
        chosen.append(own if len(own) else pd.Series([value]))
    return chosen, is_curve


def _check_estimable(terms: Terms, variables: list[Variable]) -> None:
    for name in {x.name for x in variables}:
        own = [x for x in variables if x.name == name]
        roles = [role for x in own for role in x.roles]
        is_fixed = len(roles) > 1 and not all(x.roles for x in own)
        if is_fixed or len(set(roles)) < len(roles) or len(set(own)) < len(own):
            raise OptionError(f"{first_few(map(str, own))} cannot be set apart. Leave one out.")
    design = terms.fit.layer.design if isinstance(terms.fit, FittedMixed) else None
    for column, variable in product(design.left_out if design else (), variables):
        if re.search(rf"\b{re.escape(variable.name)}\b", column):
            raise OptionError(
                f"The means of {variable} need the column {column}, which the data cannot "
                "estimate. Drop that interaction from the formula."
            )


def _measures(fit: Fit, layer: FittedLayer, which: object) -> tuple[str, dict[Hashable, Measure]]:
    """A title, and what is taken of the averaged chances: one measure, or one for each level."""
    scale, name = layer.layer.outcomes, fit.spec.outcome
    if isinstance(layer.layer, TraitsLayer):
        labels: list[Hashable] = [trait.name for trait in layer.layer.traits]
        titles: dict[object, str] = {x: f"Mean {x}" for x in labels} | {"mean": "Mean score"}
        whole, default = "mean", "mean"
    else:
        labels = list(scale.labels)
        kind = "an edge" if layer is fit.edges and fit.ratings else "a positive edge"
        titles = {"mean": f"Mean {name}", "sign": "Chance of a positive sign"}
        titles |= {x: f"Chance of {show(x)}" for x in labels}
        titles |= {} if scale.are_ratings else {"positive": f"Chance of {kind}"}
        titles |= {"prob": "Chance of each level"} if labels else {}
        is_sign = layer is fit.ratings and fit.edges is not None
        whole, default = "prob", "mean" if scale.are_ratings else "sign" if is_sign else "positive"
    which = default if which is None else which
    if not isinstance(which, Hashable) or which not in titles:
        raise OptionError(f"which must be one of {first_few(titles, 12)}, not {show(which)}.")
    each: dict[Hashable, Measure] = {x: np.eye(len(labels))[k].dot for k, x in enumerate(labels)}
    if which == whole:
        return titles[which], each
    return titles[which], {which: each.get(which) or scale.measure(str(which))}


def means(
    fit: Fit, compared: object, by: object, at: object, which: object, alpha: float, use_t: bool
) -> Means:
    """See `NetworkResults.means`."""
    fit.spec.require_data()
    if not isinstance(at := {} if at is None else at, Mapping):
        raise OptionError("at must be a dict of values by variable, such as {'age': [8, 10, 12]}.")
    if not (first := list(map(str, listed(compared)))):
        raise OptionError("Name the variable whose means you want, such as 'arm'.")
    names = [*first, *map(str, listed(by))]
    terms, every = _find(fit, [*names, *map(str, at)])
    given = dict(zip(every[len(names) :], at.values(), strict=True))
    variables = [*every[: len(names)], *(x for x in given if x not in every[: len(names)])]
    names += [str(x) for x, y in zip(at, given, strict=True) if y in variables[len(names) :]]
    _check_estimable(terms, variables)
    values, curves = zip(*(_chosen(terms, x, given.get(x)) for x in variables), strict=True)
    if (count := np.prod(list(map(len, values)))) > MAX_CELLS:
        raise LimitError(
            f"That is {count:,} cells, and the limit is {MAX_CELLS:,}. Choose with at=."
        )

    own, (title, measures) = terms.fit, _measures(fit, terms.fit, which)
    settings = [dict(zip(variables, cell, strict=True)) for cell in product(*values)]
    if isinstance(own, FittedBeta):
        averages = [of_pairs.averaged(own, setting) for setting in settings]
        covariance = of_pairs.covariance_with_kappa(own)
    else:
        averages = [of_rows.averaged(own, setting) for setting in settings]
        covariance = of_rows.covariance_with_theta(own)
    measured = [average.measured(measure) for average in averages for measure in measures.values()]
    estimate = np.array([value for value, _ in measured])
    gradient = sparse.csr_array(sparse.vstack([row for _, row in measured]))
    matrix = covariance.of_averages(
        gradient, np.pad(own.layer.parameters.part, (0, covariance.size - len(own.values)))
    )

    def df(weights: Array) -> Array:
        """With drift, the common level has no say in them."""
        if not use_t:
            return np.full(len(weights), np.inf)
        fixed = pair_rows(len(own.values), np.array([*own.layer.parameters.coefficients.values()]))
        rows = sparse.csr_array(weights) @ gradient[:, : len(own.values)]
        return own.student_df(rows @ fixed.T @ fixed)

    cells = {name: [x.iloc[0] for x in chosen] for name, chosen in zip(names, values, strict=True)}
    if len(measures) > 1:
        cells["trait" if isinstance(own.layer, TraitsLayer) else "level"] = list(measures)
    se, critical = (
        np.sqrt(matrix.diagonal().clip(0)),
        stats.t.isf(alpha / 2, df(np.eye(len(matrix)))),
    )
    frame = means_frame(cells, estimate, se, critical, are_chances=title.startswith("Chance"))
    cov, notes = pd.DataFrame(matrix, frame.index, frame.index), _notes(fit, own, variables)
    return Means(frame, cov, title, notes, alpha, len(first), curves[0], df)


def _notes(fit: Fit, own: FittedLayer, variables: list[Variable]) -> tuple[str, ...]:
    """Which average it is."""
    is_beta = isinstance(own, FittedBeta)
    held, chosen = (
        [str(x) for x in variables if (is_beta and x.roles != []) is y] for y in (False, True)
    )
    rows = "observed pairs" if is_beta or own.layer.kind == "choices" else "ratings"
    text = f"Each mean averages the prediction over the fit's {own.layer.nobs:,} {rows}"
    text += f", or rather those with its value of {' and '.join(chosen)}" * bool(chosen)
    text += f", with {' and '.join(held)} set and all other covariates as observed" * bool(held)
    if is_beta:
        return f"{text}.", "The statuses are the fitted ones, so the errors hold for these nodes."
    population = (
        "The random effects are integrated out, so the means and their errors are those of the "
        "population of such nodes and groups."
    )
    of_drift = "A variable that marks times takes the ratings and the common level of those times."
    return (f"{text}.", population, *[of_drift] * fit.spec.drifts)
