"""The summary of a fit, in pieces that the command line can put together in its own way."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sbstats.errors import OptionError
from sbstats.fits.fit import Fit
from sbstats.formula.completion import completed_formula
from sbstats.formula.groupings import Part, spelled
from sbstats.inference import wald
from sbstats.inference.estimates import NodeEstimates, normal_tests
from sbstats.inference.ranks import ranking
from sbstats.network.report import NetworkReport, merged_times_note, without_merging
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.frames import first_groups, ranked_by
from sbstats.report.remedies import Message, Note, Option, joined, routine
from sbstats.report.tables import (
    FrameSummary,
    TextSummary,
    TextTable,
    facts_table,
    frame_table,
    percent,
    wald_table,
)

#: By default a summary shows this many nodes of each ranking, and at most so many thresholds.
FEW_NODES, _FEW_THRESHOLDS = 3, 6
# With ``top=`` it shows so many groups, and otherwise one.
_FEW_GROUPS = 10

_FORMATS = {
    "group": "",
    **dict.fromkeys(("rank", "rank_low", "rank_high", "positive", "negative", "ratings"), "d"),
    "mean_rating": ".2f",
    **dict.fromkeys(("estimate", "se", "ci_low", "ci_high"), ".3f"),
}

# --------------------------------------------------------------------------------------------------
# The short summary, and the full one.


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
    """The facts of the fit, its coefficients and variances, a few statuses, and what to do."""
    tables = head_tables(fit, alpha, use_t=use_t, yname=yname, xname=xname, title=title)
    notes, count = brief_notes(fit), FEW_NODES if top is None else top
    for block in dict.fromkeys(fit.spec.statuses.values()):
        estimates = NodeEstimates.of(fit, block).as_ranked()
        table = ranking(estimates, top=count, alpha=alpha)
        table = first_groups(table, 1 if top is None else _FEW_GROUPS)
        tables.append(ranking_table(table, block, alpha))
    rest = "ranking() lists all statuses, and summary2() all parameters and notes."
    return TextSummary(tables, [*notes, *input_note(fit), rest], fit.spec.choice)


def full_summary(
    fit: Fit,
    bse: pd.Series,
    *,
    alpha: float,
    use_t: bool,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    float_format: str,
) -> FrameSummary:
    """Every parameter and every note, with statsmodels' names for the columns."""
    _check_names(fit, xname)
    law, letter = law_of_params(fit, use_t), "t" if use_t else "z"
    tests = normal_tests(fit.values[fit.parameters.free], bse.to_numpy(), alpha, law=law)
    columns = [
        "Coef.",
        "Std.Err.",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    frame = pd.DataFrame(dict(zip(columns, tests.values(), strict=True)))
    frame.index = bse.index if xname is None else list(xname)
    blocks = dict.fromkeys(fit.spec.statuses.values())
    unrated = [NodeEstimates.of(fit, block).unrated_note() for block in blocks]
    notes = all_notes(fit, _reference_note(fit), *unrated)
    return FrameSummary(_head(fit, yname, title), frame, fit.tables(alpha), notes, float_format)


def law_of_params(fit: Fit, use_t: bool) -> Any:
    """The law of each of ``params`` over its standard error."""
    if not use_t:
        return stats.norm
    parameters, df = fit.parameters, np.full(fit.parameters.size, fit.spec.nobs - fit.df)
    places = np.array(list(parameters.coefficients.values()), dtype=np.intp)
    df[places] = fit.student_df(pair_rows(parameters.size, places))
    return stats.t(df[parameters.free])


def _check_names(fit: Fit, xname: Sequence[str] | None) -> None:
    if xname is not None and len(xname) != (count := len(fit.parameters.free)):
        raise OptionError(f"xname has {len(xname):,} names for {count:,} params.")


# --------------------------------------------------------------------------------------------------
# Tables.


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
    _check_names(fit, xname)
    tables, cuts = [_head(fit, yname, title)], fit.spec.cut_points
    if len(positions := np.array(list(fit.parameters.coefficients.values()))):
        hidden = cuts[1:-1] if len(cuts) > _FEW_THRESHOLDS else cuts[:0]
        positions = np.setdiff1d(positions, hidden)
        frame = wald_frame(fit, positions, alpha, use_t)
        if xname is not None:
            frame.index = [xname[k] for k in np.searchsorted(fit.parameters.free, positions)]
        heading = f"Coefficients, with the first and the last of {len(cuts)} thresholds"
        heading *= bool(len(hidden))
        if use_t and fit.spec.outcomes.are_scores:
            frame["df"] = fit.student_df(pair_rows(fit.parameters.size, positions))
        tables.append(wald_table(frame, alpha, use_t, title=heading))
    return tables + fit.tables(alpha)


def _head(fit: Fit, yname: str | None, title: str | None) -> TextTable:
    spec, is_fallback = fit.spec, fit.options.method == "auto" and fit.method == "firth"
    left = {
        "Dep. Variable": yname or spec.outcome,
        "Model": spec.kind.name,
        "Method": fit.method + ", not onestep" * is_fallback,
        "Covariance Type": fit.cov_type,
        "Converged": str(fit.converged),
        **fit.facts,
        "Df Model": f"{fit.df:,.1f}".removesuffix(".0"),
    }
    unit, times = ("Edges", 1) if spec.directed else ("Ties", 2)
    positive, negative = (int(degree.sum()) // times for degree in spec.degrees[:2])
    counts = {f"Positive {unit}": f"{positive:,}", f"Negative {unit}": f"{negative:,}"}
    if not spec.directed and not negative:
        counts = {"No. Ties": f"{positive:,}"}
    # A simulated one would invite a difference between two summaries, whose errors do not cancel.
    is_exact = fit.ratings and not fit.ratings.has_simulated_marginal
    has_marginal = is_exact and not np.isnan(fit.llf_marginal)
    right = {
        "No. Nodes": f"{len(fit.parameters.nodes):,}",
        **({} if fit.spec.outcomes.are_ratings else counts),
        "No. Observations": f"{spec.nobs:,}",
        "Log-Likelihood": f"{fit.llf:,.1f}",
        **(
            {
                "REML Log-Lik."
                if fit.method == "REML"
                else "Marginal Log-Lik.": f"{fit.llf_marginal:,.1f}"
            }
            if has_marginal
            else {}
        ),
        "AIC": f"{fit.aic:,.1f}",
        "BIC": f"{fit.bic:,.1f}",
    }
    return facts_table(title or f"{spec.kind.title} Results", left, right)


def wald_frame(fit: Fit, positions: Array, alpha: float, use_t: bool = False) -> pd.DataFrame:
    """The test that each of some entries of the full vector is 0, with its interval."""
    rows = fit.parameters.unpin(pair_rows(fit.parameters.size, positions))
    effect, variance = fit.values[positions], fit.covariance.variances(rows)
    test = wald.t_result(effect, 0 * effect, variance, fit.student_df(rows), use_t)
    low, high = test.conf_int(alpha).T
    columns = {"estimate": effect, "se": test.sd, "z": test.statistic, "pvalue": test.pvalue}
    names = list(map(fit.parameters.name, positions))
    return pd.DataFrame(columns | {"ci_low": low, "ci_high": high}, index=names)


def ranking_table(
    table: pd.DataFrame, block: str, alpha: float, which: str = "Highest"
) -> TextTable:
    """Some rows of a ranking, with or without their rank intervals."""
    where = " in each group" if "group" in table else ""
    if "n_groups" in table.attrs:
        where = f" in {table['group'].nunique():,} of {table.attrs['n_groups']:,} groups"
    title = ranked_by(table, block.replace("_", "-"))
    heading = f"{which} {title}{where}: {len(table):,} of {table.attrs['n_nodes']:,}"
    shown = table.columns.drop(["positive", "negative"] if "ratings" in table else [])
    formats = {name: _FORMATS.get(name, ".3f") for name in shown}
    return frame_table(table, formats, f"{heading}, {percent(1 - alpha)} intervals")


# --------------------------------------------------------------------------------------------------
# Notes.


def brief_notes(fit: Fit) -> list[str]:
    """The notes that change what to do."""
    notes = _notes(fit, ())
    return [*(note.text for note in notes if not note.is_routine), *fit.spec.input_notes]


def _report(fit: Fit) -> NetworkReport:
    report = fit.spec.data.report
    return without_merging(report) if fit.spec.every_row else report


def input_note(fit: Fit) -> list[str]:
    """One short note if rows of the input were dropped or merged."""
    report = _report(fit)
    counts = {
        "Zeros, which are no edge": 0 if fit.spec.outcomes.are_ratings else report.zero_rows,
        "Rows without a value": report.unknown_rows,
        "Self-loops, not fitted": report.self_loops,
        "Repeated rows merged": report.repeated_rows,
        "Edges on unobserved pairs dropped": report.outside_edges,
        "Nodes trimmed": report.trimmed_nodes,
        "Lines taken for comments": report.skipped_lines,
    }
    listed = [f"{fate}: {count:,}." for fate, count in counts.items() if count]
    listed += [merged_times_note(report.merged_times)] if report.merged_times else []
    return [joined(["Input.", *listed])] if listed else []


def all_notes(fit: Fit, *on_tables: str) -> list[str]:
    """All there is to say: about the fit, the tables, the observed pairs and the input."""
    notes, report = [note.text for note in _notes(fit, on_tables)], _report(fit)
    if fit.spec.outcomes.are_ratings:
        report = replace(report, zero_rows=0)
    if changes := report.changes():
        notes.append(joined(["Input.", *changes]))
    return list(filter(None, [fit.spec.choice, *notes, *fit.spec.input_notes]))


def _notes(fit: Fit, on_tables: Iterable[str]) -> list[Note]:
    return [
        *_formula_notes(fit),
        *fit.notes,
        *map(Note, filter(None, on_tables)),
        *_own_terms_notes(fit),
        *_observed_notes(fit),
    ]


def _formula_notes(fit: Fit) -> list[Note]:
    written, design = fit.spec.formula, fit.spec.row_design
    if not (design and design.added):
        return [Note(f"Formula: {written}")] if written else []
    whole = completed_formula(written or f"{spelled(Part('', fit.spec.outcome))} ~ 1", design)
    text = f"Formula, as the design completes it: {whole}. To fit it as written, pass "
    options = [Option("complete", False), *[Option("drift", True)] * fit.spec.drifts]
    return [Note(Message(text, joined(options, " and "), "."))]


def _own_terms_notes(fit: Fit) -> list[Note]:
    if not any(fit.ranked.totals(block, pools=False) for block in fit.spec.statuses.values()):
        return []
    text = "Rankings include each node's own covariates and effects; "
    return [Note(Message(text, Option("adjusted", True), " leaves them out."))]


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


def _reference_note(fit: Fit) -> str:
    names = list(map(fit.parameters.name, fit.parameters.pinned))
    if len(names) == 1:
        return f"{names[0]} is the reference, fixed at 0. ranking() does not depend on it."
    text = "are the references of their groups, fixed at 0. ranking() does not depend on them."
    return f"{', '.join(names)} {text}" if names else ""


def _observed_notes(fit: Fit) -> list[Note]:
    data, parameters = fit.spec.data, fit.parameters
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
    for block in dict.fromkeys(fit.spec.statuses.values()):
        if (count := len(parameters.groups(block)[1])) > 1:
            apart = f"No pair links the {count:,} groups, so each is ranked on its own."
            return [routine(text), Note(apart)]
    if fit.ratings and data.groups is not None and data.groups.nunique() > 1:
        own = "Each group is ranked on its own, since its level may be its raters' doing. "
        return [routine(text), Note(Message(own, Option("by", False), " pools the groups."))]
    if fit.ratings and data.observed.parts.max() > 0:
        together = "Separate parts of the network are ranked together, as if alike; "
        return [routine(text), Note(Message(together, Option("by"), " ranks within each."))]
    return [routine(text)]
