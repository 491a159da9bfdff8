"""The findings of `check` as text, as LaTeX and as a page."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from sbstats._facade import inner
from sbstats.evaluation.check.evidence import BETA, FOLDS, HURDLE, ORDINAL, Evidence
from sbstats.evaluation.check.wording import Findings
from sbstats.inference.gof.report import GoodnessOfFit
from sbstats.network.signed import SignedNetwork
from sbstats.report import page
from sbstats.report.escapes import latex
from sbstats.report.ranking_rows import ends_shown, first_groups, follows_gap
from sbstats.report.remedies import Speller, spell
from sbstats.report.tables import TextSummary, frame_table, paragraph
from sbstats.results.summary import ranking_note, ranking_table

_CRITERIA = dict.fromkeys(("llf", "df", "aic", "delta_aic", "delta_bic"), ",.1f")
_MEANINGS = {
    BETA: "A node with a high status gets many positive edges, and few negative ones.",
    HURDLE: "When a node with a high status gets an edge, that edge is likely to be positive.",
    ORDINAL: "When a node with a high status is rated, that rating is likely to be high.",
}
#: The page shows this many nodes from each end of a ranking, and from each end of a group.
_EACH_END, _EACH_END_OF_GROUP = 10, 3


def account(network: SignedNetwork, *, zeros_are_ratings: bool = False) -> list[str]:
    """How the input was read and changed, and the size of the network."""
    report, isolated = network.report, (network.degrees().sum(axis=1) == 0).sum()
    if zeros_are_ratings:
        report = replace(report, zero_rows=0)
    unit, times = ("Edges", 1) if network.directed else ("Undirected ties", 2)
    positive, negative = network.n_positive // times, network.n_negative // times
    return [
        *report.notes,
        f"Rows read: {report.rows:,} "
        f"({report.positive_rows:,} positive, {report.negative_rows:,} negative).",
        *(report.changes() or ["Nothing was dropped."]),
        f"Nodes: {network.n_nodes:,} ({isolated:,} without edges).",
        f"{unit}: {positive + negative:,} ({positive:,} positive, {negative:,} negative).",
    ]


def as_text(findings: Findings, speller: Speller) -> str:
    """The tables, and then the words, which a terminal thus leaves in sight."""
    parts = [summary.spelt(speller).as_text() for summary in _summaries(findings.evidence)]
    for heading, lines in _words(findings, speller).items():
        parts.append("\n".join([f"{heading}:", *(paragraph(line, "- ") for line in lines)]))
    return "\n\n".join(parts)


def as_latex(findings: Findings, speller: Speller) -> str:
    """The same as `as_text`."""
    parts = [summary.spelt(speller).as_latex() for summary in _summaries(findings.evidence)]
    for heading, lines in _words(findings, speller).items():
        items = "".join(f"\\item {latex(line)}\n" for line in lines)
        parts.append(f"\\noindent {heading}:\n\\begin{{itemize}}\n{items}\\end{{itemize}}")
    return "\n\n".join(parts)


def as_page(findings: Findings, speller: Speller, title: str) -> str:
    """The `sections` as a whole page."""
    return page.page(title, sections(findings, speller))


def sections(findings: Findings, speller: Speller) -> Iterator[str]:
    """Markup for the answer, its caveats and the ranking, and then for the evidence."""
    evidence, (verdict, *reasons) = findings.evidence, findings.reasons
    yield page.element("h2", "Recommendation")
    yield page.element("p", verdict, speller, "verdict")
    yield page.bullets(reasons, speller)
    for heading, lines in (
        ("Caveats", findings.caveats),
        ("Left out", evidence.skipped),
        (
            "How the input was read",
            account(evidence.network, zeros_are_ratings=evidence.needs_levels),
        ),
    ):
        if lines:
            yield page.element("h2", heading)
            yield page.bullets(lines, speller)
    yield page.element("h2", "Ranking by the recommended model")
    yield page.element("p", _MEANINGS[findings.model])
    yield from _ranking(findings)
    yield page.element("h2", "Comparison of the models")
    for summary in (*_criteria(evidence), *_held_out(evidence)):
        yield page.scrolling(summary.as_html())
    for name in sorted(evidence.gof, key=lambda name: name != findings.model):
        yield page.element("h2", f"Fit of the model '{name}'")
        yield from _fit(evidence.gof[name], speller)


def _words(findings: Findings, speller: Speller) -> dict[str, list[str]]:
    words = {"Left out": findings.evidence.skipped, "Recommendation": findings.reasons}
    words["Caveats"] = findings.caveats
    return {key: [spell(line, speller) for line in lines] for key, lines in words.items() if lines}


def _summaries(evidence: Evidence) -> list[TextSummary]:
    checks: list[Any] = [gof.summary() for gof in evidence.gof.values()]
    return [*_criteria(evidence), *checks, *_held_out(evidence)]


def _criteria(evidence: Evidence) -> Iterator[TextSummary]:
    title = "Information criteria (lower is better)"
    if len(evidence.criteria):
        yield TextSummary([frame_table(evidence.criteria, _CRITERIA, title)], [])


def _held_out(evidence: Evidence) -> Iterator[TextSummary]:
    for what, better, scores in (
        ("signs", "higher AUC and lower log-loss are", evidence.held_out_signs),
        ("ratings", "lower RMSE is", evidence.held_out_ratings),
    ):
        if scores is not None:
            folds = f"one fold of {FOLDS}" if evidence.is_large else f"{FOLDS} folds"
            title = f"Held-out {what}, {folds} ({better} better)"
            yield TextSummary([frame_table(scores, dict.fromkeys(scores, ".3f"), title)], [])


def _ranking(findings: Findings) -> Iterator[str]:
    from sbstats.plots.rankings import plot_ranking

    results, alpha = findings.evidence.fits[findings.model], findings.evidence.alpha
    block, notes = inner(results).stack.block_of("in"), [ranking_note(alpha)]
    table: pd.DataFrame = results.ranking(top=_EACH_END, bottom=_EACH_END, alpha=alpha)
    if "group" in table:
        table = results.ranking(top=_EACH_END_OF_GROUP, bottom=_EACH_END_OF_GROUP, alpha=alpha)
        table, note = first_groups(table)
        notes += filter(None, [note])
    is_split = "group" not in table and follows_gap(table).any()
    parts = [table.head(_EACH_END), table.tail(_EACH_END)] if is_split else [table]
    summary = TextSummary([ranking_table(part, block, ends_shown(part)) for part in parts], notes)
    yield page.scrolling(summary.as_html())
    draw = partial(plot_ranking, table, name=block.replace("_", "-"), alpha=alpha)
    yield _figure(draw, "The estimates of the table above, with their intervals")


def _fit(gof: GoodnessOfFit, speller: Speller) -> Iterator[str]:
    summary: Any = gof.summary()
    yield page.scrolling(summary.spelt(speller).as_html())
    yield _figure(gof.plot, "The network's statistics beside those of simulated networks")


def _figure(draw: Callable[[], Any], description: str) -> str:
    from sbstats.plots.images import render

    return page.image(render(draw, "svg"), description)
