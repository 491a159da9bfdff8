"""Fits side by side: by information criteria, or with their coefficients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import NotSupportedError, OptionError
from sbstats.fits.comparable import by_likelihood, check_same_data, on_equal_terms, weigh_alike
from sbstats.fits.fit import Fit
from sbstats.report.tables import TextSummary, TextTable
from sbstats.results.network_results import NetworkResults, record_of
from sbstats.results.summary import wald_frame

# --------------------------------------------------------------------------------------------------
# Comparing fits by information criteria.


def compare_models(
    fits: Mapping[Any, NetworkResults] | Sequence[NetworkResults],
    *,
    coefficients: bool = False,
) -> Any:
    """Set fits to the same network side by side. Lower AIC and BIC are better.

    The log-likelihood is that of the pairs at the estimates, given the estimated κ classes and
    without any prior. ``df`` counts each free status, coefficient, κ value and prior variance as
    one. The choice of κ classes adds the sensitivity of the fitted counts to the observed ones,
    which is nearly 0 for a node whose class is clear. Statuses under a prior count by what the
    log-likelihood loses when each rating is predicted from all the others. AIC then aims at
    predicting new edges among the same nodes. BIC charges log(nobs) for each parameter, although a
    status rests on only n pairs, so it leans to the smaller model.

    A random term that the design has added to one formula is added to the others, which are fitted
    again. Beside a β-model, so is a hurdle model with repeated pairs, on one sign for each pair. A
    column ``refitted`` then marks those fits.

    Parameters
    ----------
    fits : dict or list
        Fitted results, by name.
    coefficients : bool
        Give a table for a paper instead: a column for each fit, with its coefficients and their
        standard errors but no statuses. These fits may be to different data.

    Returns
    -------
    DataFrame
        A row per fit, in the order given: ``model``, ``method``, ``llf``, ``df``, ``aic``, ``bic``,
        and ``delta_aic`` and ``delta_bic``, the excess over the best. If a fit has priors, also
        ``llf_marginal``: compare such fits on that, and not on ``llf``. With `coefficients`, a
        statsmodels summary that has ``as_text()``, ``as_html()`` and ``as_latex()``.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=60, rng=0).network
    >>> fits = {"beta": sb.SignedBetaModel(net).fit(), "hurdle": sb.SignedHurdleModel(net).fit()}
    >>> sb.compare_models(fits)["aic"].idxmin()
    'beta'
    """
    if not isinstance(fits, Mapping | Sequence) or not len(fits):
        raise OptionError("compare_models takes a dict of fitted results, by name.")
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))
    records = {name: record_of(name, fit) for name, fit in named.items()}
    if coefficients:
        return side_by_side(records)
    given, records = records, on_equal_terms(records)
    rows = [(x.spec.kind.name, x.method, x.llf, x.df, x.aic, x.bic) for x in records.values()]
    index = pd.Index(list(named), name="fit", tupleize_cols=False)
    table = pd.DataFrame(rows, index, columns=["model", "method", "llf", "df", "aic", "bic"])
    table = table.assign(
        **{f"delta_{name}": table[name] - table[name].min() for name in ("aic", "bic")}
    )
    if first := next((fit for fit in records.values() if fit.ratings), None):
        table["llf_marginal"] = [
            _marginal(by_likelihood(fit)) if weigh_alike(first, fit) else np.nan
            for fit in records.values()
        ]
    if any(is_new := [records[name] is not fit for name, fit in given.items()]):
        table["refitted"] = is_new
    return table


def _marginal(fit: Fit) -> float:
    return fit.llf_marginal if fit.ratings else np.nan


# --------------------------------------------------------------------------------------------------
# The coefficients of several fits in one table, as a paper shows them.


def side_by_side(fits: Mapping[object, Fit]) -> TextSummary:
    """A column for each fit: each coefficient above its standard error, and then its facts."""
    columns = [_coefficients(fit) for fit in fits.values()]
    rows = []
    for term in dict.fromkeys(term for column in columns for term in column):
        estimates, errors = zip(*(column.get(term, ("", "")) for column in columns), strict=True)
        rows += [[term, *estimates], ["", *errors]]
    facts = [_facts(fit) for fit in fits.values()]
    for name in dict.fromkeys(name for column in facts for name in column):
        rows.append([name, *(column.get(name, "") for column in facts)])
    notes = ["Standard errors are in parentheses. The statuses of the nodes are not shown."]
    notes += [f"{name!r} has not converged." for name, fit in fits.items() if not fit.converged]
    try:
        check_same_data(fits)
    except OptionError:
        notes.append("The fits are to different data, so their likelihoods cannot be compared.")
    except NotSupportedError:
        notes.append("The likelihoods can be compared only if the fits are to the same data.")
    table = TextTable(rows, header=["", *map(str, fits)], aligns="l" + "r" * len(fits))
    return TextSummary([table], notes)


def _coefficients(fit: Fit) -> dict[str, tuple[str, str]]:
    positions = list(fit.parameters.coefficients.values())
    if not positions:
        return {}
    cells = {}
    for term, row in wald_frame(fit, np.array(positions), alpha=0.05).iterrows():
        # Two digits of the standard error show, whatever the covariate's unit.
        digits = int(np.clip(1 - np.floor(np.log10(row["se"])), 3, 12)) if row["se"] > 0 else 3
        cells[term] = f"{row['estimate']:z.{digits}f}", f"({row['se']:.{digits}f})"
    return cells


def _facts(fit: Fit) -> dict[str, str]:
    llf = {"Log-Likelihood": f"{fit.llf:,.1f}"}
    if not np.isnan(_marginal(fit)):
        kind = "REML" if fit.method == "REML" else "Marginal"
        llf = {f"{kind} Log-Likelihood": f"{fit.llf_marginal:,.1f}"}
    return {
        "Model": fit.spec.kind.name,
        "Covariance Type": fit.cov_type,
        "No. Nodes": f"{len(fit.parameters.nodes):,}",
        "No. Observations": f"{fit.spec.nobs:,}",
        "AIC": f"{fit.aic:,.1f}",
        **llf,
    }
