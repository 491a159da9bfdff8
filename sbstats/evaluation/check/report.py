"""`check`, and its report as text, as LaTeX and as a page."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from sbstats._facade import Facade, inner
from sbstats._options import Seed, check_level
from sbstats.errors import OptionError
from sbstats.evaluation.check.evidence import FOLDS, MIN_ALPHA, Evidence, gather
from sbstats.evaluation.check.wording import Advice, advise
from sbstats.inference.estimates import NodeEstimates
from sbstats.inference.gof.report import GoodnessOfFit
from sbstats.inference.ranks import ranking
from sbstats.models.names import BETA, HURDLE, OF_RATINGS, SOCIOMETRIC
from sbstats.network.signed import SignedNetwork, as_network
from sbstats.report import page
from sbstats.report.escapes import latex, printable
from sbstats.report.frames import ends_shown, first_groups, follows_gap
from sbstats.report.remedies import Speller, joined, spell
from sbstats.report.tables import TextSummary, TextTable, frame_table, paragraph
from sbstats.results.network_results import NetworkResults
from sbstats.results.summary import ranking_note, ranking_table

# --------------------------------------------------------------------------------------------------
# What `check` returns.


class CheckReport(Facade[Advice]):
    """A recommendation with its evidence, as `check` returns it. Printed, it is brief.

    Examples
    --------
    >>> import sbstats as sb
    >>> report = sb.check(sb.datasets.paper_design(n=40, rng=1).network)
    >>> report.fits[report.model].ranking(top=3).index.size
    3
    """

    def __init__(self, findings: Advice) -> None:
        self._inner = findings

    @property
    def model(self) -> str:
        """The name in `fits` of the recommended model, which is the one that `fit` takes."""
        return self._inner.model

    @property
    def recommendation(self) -> str:
        """The `reasons` and the `caveats` as one text."""
        return joined([*self.reasons, *self.caveats])

    @property
    def reasons(self) -> list[str]:
        """The verdict, followed by what speaks for it."""
        return list(self._inner.reasons)

    @property
    def caveats(self) -> list[str]:
        """What to bear in mind when reading the recommended model's ranking."""
        return list(self._inner.caveats)

    @property
    def skipped(self) -> list[str]:
        """A sentence for each model or check that the data did not allow."""
        return list(self._inner.evidence.skipped)

    @property
    def fits(self) -> dict[str, NetworkResults]:
        """The fits, by name: those in `criteria`, and the recommended model."""
        return dict(self._inner.evidence.fits)

    @property
    def criteria(self) -> pd.DataFrame:
        """The table of `compare_models` for the models of signs."""
        return self._inner.evidence.criteria

    @property
    def gof(self) -> dict[str, GoodnessOfFit]:
        """The checks of fit, by the model's name."""
        return dict(self._inner.evidence.gof)

    @property
    def held_out_signs(self) -> pd.DataFrame | None:
        """The table of `cross_validate` for the models of signs; None if it could not run."""
        return self._inner.evidence.held_out_signs

    @property
    def held_out_ratings(self) -> pd.DataFrame | None:
        """The table of `cross_validate` for the ordinal model; None if it did not run."""
        return self._inner.evidence.held_out_ratings

    def as_text(self) -> str:
        """The verdict, the call to make next, and the evidence in brief."""
        return as_text(self._inner, str, next_call(self._inner), "as_html()")

    def as_latex(self) -> str:
        """All words and tables in LaTeX, for a document that loads booktabs."""
        return as_latex(self._inner, str)

    def as_html(self) -> str:
        """One page that needs no other file, with all tables, the rankings and the figures."""
        return as_page(self._inner, str, "Which model suits the network?")

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return page.fragment(sections(self._inner, str))


# --------------------------------------------------------------------------------------------------
# Which model suits a network.


def check(
    network: object, *, alpha: float = 0.05, rng: Seed = 0, n_jobs: int | None = None
) -> CheckReport:
    """Show the evidence for the model that `fit` takes, beside the others that the data allow.

    The signed β-model and the hurdle model are compared by AIC, by their fit to the degrees and
    by their predictions of held-out signs. The hurdle model is also tried with ``reciprocity()``
    and ``triads()``, and the ordinal model if the ratings have more than two levels. Where the
    data suggest them, effects of groups, correlations and drift are tried too.

    Parameters
    ----------
    network : SignedNetwork
        The data.
    alpha : float
        The level of each model's check of fit, 0.001 or more, and of the report's intervals.
    rng : int or numpy.random.Generator
        The seed of the simulations and the folds.
    n_jobs : int, optional
        joblib's number of workers. It does not change the result.

    Returns
    -------
    CheckReport

    Examples
    --------
    >>> import sbstats as sb
    >>> report = sb.check(sb.datasets.paper_design(n=40, rng=1).network)
    >>> report.model
    'beta'
    """
    if check_level(alpha) < MIN_ALPHA:
        raise OptionError(f"check works by simulation, so alpha must be {MIN_ALPHA} or more.")
    evidence = gather(as_network(network), alpha=alpha, rng=rng, n_jobs=n_jobs)
    return CheckReport(advise(evidence))


# --------------------------------------------------------------------------------------------------
# The findings of `check` as text, as LaTeX and as a page.

_CRITERIA = dict.fromkeys(("llf", "df", "aic", "delta_aic", "delta_bic"), ",.1f")
_MEANINGS = {
    BETA: "A node with a high status {verb} many positive edges, and few negative ones.",
    HURDLE: "When a node with a high status {verb} an edge, that edge is likely to be positive.",
    **dict.fromkeys(
        OF_RATINGS,
        "When a node with a high status {verb} a rating, that rating is likely to be high.",
    ),
    SOCIOMETRIC: "A pupil with a high status {verb} many likes, and few dislikes.",
}
_ROLES = {"in": ("Receivers", "gets"), "out": ("Senders", "gives")}
#: The page shows this many nodes from each end of a ranking, and from each end of so many groups.
_EACH_END, _EACH_END_OF_GROUP, _GROUPS = 10, 3, 6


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


def next_call(advice: Advice) -> str:
    """The line of Python that follows the advice, for a network called net."""
    arguments = ", ".join(["net", *map(str, advice.options)])
    return f"sb.fit({arguments}).ranking()"


def as_text(advice: Advice, speller: Speller, call: str, whole: str) -> str:
    """One screen. `call` follows the advice, and `whole` says how to get the page."""
    words = _words(advice, speller, advice.details)
    parts = [paragraph(words.pop("Recommendation")[0]) + f"\nNext: {printable(call)}"]
    for heading, lines in words.items():
        parts.append("\n".join([f"{heading}:", *(paragraph(line, "- ") for line in lines)]))
    parts.append(_overview(advice.evidence).as_text())
    return "\n\n".join(parts) + f"\n{whole} gives all the evidence, with rankings and figures."


def _overview(evidence: Evidence) -> TextTable:
    """A row for each model that was measured, with the main figure of each check."""
    misfits = {name: f"{len(x.misfits)} of {len(x.tests)}" for name, x in evidence.gof.items()}
    parts = [evidence.criteria, pd.Series(misfits, name="misfits", dtype=object)]
    table = pd.concat([*parts, evidence.held_out_signs, evidence.held_out_ratings])
    table = table.groupby(level=0, sort=False).first().drop("fairness-goodness", errors="ignore")
    formats = {"delta_aic": ",.1f", "misfits": "", "auc": ".3f", "log_loss": ".3f", "rmse": ".3f"}
    shown = {name: spec for name, spec in formats.items() if name in table}
    return frame_table(
        table, shown, "AIC above the best, failed checks of fit, and held-out scores"
    )


def as_latex(advice: Advice, speller: Speller) -> str:
    """All words, and then all tables."""
    parts = []
    for heading, lines in _words(advice, speller).items():
        items = "".join(f"\\item {latex(line)}\n" for line in lines)
        parts.append(f"\\noindent {heading}:\n\\begin{{itemize}}\n{items}\\end{{itemize}}")
    parts += [summary.spelt(speller).as_latex() for summary in _summaries(advice.evidence)]
    return "\n\n".join(parts)


def as_page(advice: Advice, speller: Speller, title: str) -> str:
    """The `sections` as a whole page."""
    return page.page(title, sections(advice, speller))


def sections(advice: Advice, speller: Speller) -> Iterator[str]:
    """Markup for the answer, its caveats and the ranking, and then for the evidence."""
    evidence, (verdict, *reasons) = advice.evidence, advice.reasons
    yield page.element("h2", "Recommendation")
    yield page.element("p", verdict, speller, "verdict")
    yield page.bullets(reasons, speller)
    for heading, lines in (
        ("Caveats", advice.caveats),
        ("Left out", evidence.skipped),
        (
            "How the input was read",
            account(evidence.network, zeros_are_ratings=evidence.needs_levels),
        ),
    ):
        if lines:
            yield page.element("h2", heading)
            yield page.bullets(lines, speller)
    for status, (who, verb) in list(_ROLES.items())[: 1 + evidence.directed]:
        yield page.element(
            "h2", f"{who if evidence.directed else 'Nodes'}, ranked by the recommended model"
        )
        yield page.element("p", _MEANINGS[advice.model].format(verb=verb))
        yield from _ranking(advice, status, speller)
    yield page.element("h2", "Comparison of the models")
    for summary in (*_criteria(evidence), *_held_out(evidence)):
        yield page.scrolling(summary.as_html())
    for name in sorted(evidence.gof, key=lambda name: name != advice.model):
        yield page.element("h2", f"Fit of the model '{name}'")
        yield from _fit(evidence.gof[name], speller)


def _words(advice: Advice, speller: Speller, without: Collection[str] = ()) -> dict[str, list[str]]:
    words = {"Recommendation": advice.reasons[:1], "Reasons": advice.reasons[1:]}
    words |= {"Caveats": advice.caveats, "Left out": advice.evidence.skipped}
    kept = {key: [spell(x, speller) for x in words[key] if x not in without] for key in words}
    return {key: lines for key, lines in kept.items() if lines}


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


def _ranking(advice: Advice, status: str, speller: Speller) -> Iterator[str]:
    from sbstats.plots.rankings import plot_ranking

    fit, alpha = inner(advice.evidence.fits[advice.model]), advice.evidence.alpha
    block = fit.spec.block_of(status)
    estimates = NodeEstimates.of(fit, block).as_ranked()
    count = _EACH_END if estimates.group is None else _EACH_END_OF_GROUP
    table = first_groups(ranking(estimates, top=count, bottom=count, alpha=alpha), _GROUPS)
    notes = list(filter(None, [ranking_note(alpha), estimates.unrated_note()]))
    is_split = "group" not in table and follows_gap(table).any()
    parts = [table.head(_EACH_END), table.tail(_EACH_END)] if is_split else [table]
    summary = TextSummary(
        [ranking_table(part, block, alpha, ends_shown(part)) for part in parts], notes
    )
    yield page.scrolling(summary.spelt(speller).as_html())
    draw = partial(plot_ranking, table, name=block.replace("_", "-"), alpha=alpha)
    yield _figure(draw, "The estimates of the table above, with their intervals")


def _fit(gof: GoodnessOfFit, speller: Speller) -> Iterator[str]:
    summary: Any = gof.summary()
    yield page.scrolling(summary.spelt(speller).as_html())
    yield _figure(gof.plot, "The network's statistics beside those of simulated networks")


def _figure(draw: Callable[[], Any], description: str) -> str:
    from sbstats.plots.canvas import render

    return page.image(render(draw, "svg"), description)
