"""The summary of a fit, in pieces that the command line can put together in its own way."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import OptionError
from sbstats.inference import wald
from sbstats.inference.estimates import NodeEstimates
from sbstats.inference.ranks import ranking
from sbstats.layers.stack import Fit
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.frames import first_groups, ranked_by
from sbstats.report.remedies import joined
from sbstats.report.tables import TextSummary, TextTable, facts_table, frame_table, percent

#: Up to this many nodes the summary lists every parameter.
SMALL_NETWORK = 30

_FORMATS = {
    "group": "",
    **dict.fromkeys(("rank", "rank_low", "rank_high", "positive", "negative", "ratings"), "d"),
    "mean_rating": ".2f",
    **dict.fromkeys(("estimate", "se", "ci_low", "ci_high"), ".3f"),
}


def summarise(
    fit: Fit,
    *,
    alpha: float,
    top: int | None,
    use_t: bool,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
) -> TextSummary:
    """The facts of the fit, any covariates, the statuses or their top, and the notes."""
    parameters = fit.parameters
    if xname is not None and len(xname) != len(parameters.free):
        raise OptionError(f"xname has {len(xname):,} names for {len(parameters.free):,} params.")
    tables = head_tables(fit, alpha, use_t=use_t, yname=yname, xname=xname, title=title)
    estimates = [NodeEstimates.of(fit, x) for x in dict.fromkeys(fit.stack.statuses.values())]
    unrated = [each.unrated_note() for each in estimates]
    if top is None and len(parameters.nodes) <= SMALL_NETWORK:
        statuses = np.setdiff1d(parameters.free, list(parameters.coefficients.values()))
        tables.append(_wald_table(fit, statuses, xname, alpha, use_t))
        return TextSummary(tables, summary_notes(fit, _reference_note(fit), *unrated))
    notes = [ranking_note(alpha), *unrated]
    for each in estimates:
        table = ranking(each, top=10 if top is None else top, alpha=alpha)
        table, note = first_groups(table)
        tables.append(ranking_table(table, each.name))
        notes.append(note)
    return TextSummary(tables, summary_notes(fit, *dict.fromkeys(notes)))


def head_tables(
    fit: Fit,
    alpha: float,
    *,
    use_t: bool = False,
    yname: str | None = None,
    xname: Sequence[str] | None = None,
    title: str | None = None,
) -> list[TextTable]:
    """The facts of the fit, the parameters that are no statuses, and the layers' own tables."""
    tables = [facts_table(title or f"{fit.stack.kind.title} Results", *_facts(fit, yname))]
    if positions := list(fit.parameters.coefficients.values()):
        tables.append(_wald_table(fit, np.array(positions), xname, alpha, use_t))
    return tables + fit.tables(alpha)


def ranking_table(table: pd.DataFrame, block: str, which: str = "Highest") -> TextTable:
    """Some rows of a ranking, with or without their rank intervals."""
    where = " in each group" if "group" in table else ""
    title = ranked_by(table, block.replace("_", "-"))
    heading = f"{which} {title}{where}: {len(table):,} of {table.attrs['n_nodes']:,}"
    shown = table.columns.drop(["positive", "negative"] if "ratings" in table else [])
    return frame_table(table, {name: _FORMATS.get(name, ".3f") for name in shown}, heading)


def ranking_note(alpha: float, which: str = "status") -> str:
    """How to read a `ranking_table`."""
    what = {
        "status": "statuses minus their mean over nodes",
        "sign": "chances of a positive sign with a random partner",
        "mean": "mean ratings with a random partner",
    }
    return (
        f"Estimates are {what[which]}, with {percent(1 - alpha)} intervals that hold one at a time."
    )


def summary_notes(fit: Fit, *on_tables: str) -> list[str]:
    """All that a reader must know: about the fit, the tables, the observed pairs and the input."""
    stack = fit.stack
    notes = [f"Formula: {stack.formula}"] if stack.formula else []
    notes += [note.text for note in fit.notes]
    notes += [*filter(None, on_tables), *_observed_notes(fit)]
    report = stack.data.report
    if changes := (
        replace(report, zero_rows=0) if fit.stack.outcomes.are_ratings else report
    ).changes():
        notes.append(joined(["Input.", *changes]))
    return [*notes, *stack.input_notes]


def _reference_note(fit: Fit) -> str:
    names = list(map(fit.parameters.name, fit.parameters.pinned))
    if len(names) == 1:
        return f"{names[0]} is the reference, fixed at 0. ranking() does not depend on it."
    text = "are the references of their groups, fixed at 0. ranking() does not depend on them."
    return f"{', '.join(names)} {text}" if names else ""


def _observed_notes(fit: Fit) -> list[str]:
    data, parameters = fit.stack.data, fit.parameters
    if data.observed.is_complete:
        return []
    n, times = len(data.nodes), 1 if data.directed else 2
    text = f"Observed: {data.observed.count // times:,} of the {n * (n - 1) // times:,} pairs."
    absent = {
        block: np.sum(parameters.part[parameters.slices[block]] < 0) for block in parameters.roles
    }
    if counts := [
        f"{block.replace('_', '-')} of {k:,} node{'s' * int(k > 1)}"
        for block, k in absent.items()
        if k
    ]:
        text += f" Not estimated, for want of an observed pair: the {', the '.join(counts)}."
    for block in dict.fromkeys(fit.stack.statuses.values()):
        if (count := len(parameters.groups(block)[1])) > 1:
            return [
                text,
                f"The nodes fall into {count:,} groups whose statuses no observed pair "
                "compares. Ranks, and the means that estimates start from, are each group's own.",
            ]
    if data.observed.parts.max() > 0 and fit.ranked.caveat:
        text += (
            " Some groups share no pair. The priors rank them together, on the assumption that "
            "all groups have the same mean status."
        )
    return [text]


def _facts(fit: Fit, yname: str | None) -> tuple[dict[str, str], dict[str, str]]:
    stack = fit.stack
    left = {
        "Dep. Variable": yname or stack.outcome,
        "Model": stack.kind.name,
        "Method": fit.method,
        "Covariance Type": fit.cov_type,
        "Converged": str(fit.converged),
        **fit.facts,
        "Df Model": f"{fit.df:,.1f}".removesuffix(".0"),
    }
    unit, times = ("Edges", 1) if stack.directed else ("Ties", 2)
    positive, negative = (int(degree.sum()) // times for degree in stack.degrees[:2])
    counts = {f"Positive {unit}": f"{positive:,}", f"Negative {unit}": f"{negative:,}"}
    if not stack.directed and not negative:
        counts = {"No. Ties": f"{positive:,}"}
    right = {
        "No. Nodes": f"{len(fit.parameters.nodes):,}",
        **({} if fit.stack.outcomes.are_ratings else counts),
        "No. Observations": f"{stack.nobs:,}",
        "Log-Likelihood": f"{fit.llf:,.1f}",
        "AIC": f"{2 * (fit.df - fit.llf):,.1f}",
        "BIC": f"{np.log(stack.nobs) * fit.df - 2 * fit.llf:,.1f}",
    }
    return left, right


def wald_frame(fit: Fit, positions: Array, alpha: float, use_t: bool = False) -> pd.DataFrame:
    """The test that each of some entries of the full vector is 0, with its interval."""
    rows = fit.parameters.unpin(pair_rows(fit.parameters.size, positions))
    effect, variance = fit.values[positions], fit.covariance.variances(rows)
    test = wald.t_result(effect, 0 * effect, variance, fit.stack.nobs - fit.df, use_t)
    low, high = test.conf_int(alpha).T
    columns = {"estimate": effect, "se": test.sd, "z": test.statistic, "pvalue": test.pvalue}
    names = list(map(fit.parameters.name, positions))
    return pd.DataFrame(columns | {"ci_low": low, "ci_high": high}, index=names)


def _wald_table(
    fit: Fit, positions: Array, xname: Sequence[str] | None, alpha: float, use_t: bool
) -> TextTable:
    frame, letter = wald_frame(fit, positions, alpha, use_t), "t" if use_t else "z"
    names: Any = frame.index
    if xname is not None:
        names = [xname[k] for k in np.searchsorted(fit.parameters.free, positions)]
    header = [
        "",
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    columns = [
        [
            f"{x:.3f}" if name == "pvalue" else _number(x, 4 if name == "estimate" else 3)
            for x in column
        ]
        for name, column in frame.items()
    ]
    return TextTable(zip(map(str, names), *columns, strict=True), header=header, aligns="lrrrrrr")


def _number(value: float, digits: int) -> str:
    """Fixed decimals, unless they would show too little or too much of the number."""
    plain = abs(value) < 1e-12 or 2e-3 <= abs(value) < 1e5
    return f"{value:z.{digits}f}" if plain else f"{value:.2e}"
