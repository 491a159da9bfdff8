"""The commands that fit one model: ``rank``, ``compare`` and ``change``."""

from argparse import Namespace
from collections.abc import Hashable
from functools import partial
from typing import Any

import pandas as pd

import sbstats as sb
from sbstats._facade import inner
from sbstats.cli import inputs, output
from sbstats.cli.commands import fitting
from sbstats.cli.inputs import find_nodes, listed, load
from sbstats.cli.messages import CommandError, UsageError, as_flags, plain_warnings, say
from sbstats.models.names import HURDLE
from sbstats.network.time.windows import wave_name
from sbstats.report.frames import ends_shown, first_groups
from sbstats.report.remedies import Message, Option, message_of
from sbstats.report.safe_csv import csv_text
from sbstats.report.tables import TextSummary, percent
from sbstats.results.summary import (
    FEW_NODES,
    brief_notes,
    head_tables,
    input_note,
    ranking_table,
)

# --------------------------------------------------------------------------------------------------
# ``sbstats rank``.

_SHOWN = 10


def run_rank(args: Namespace) -> None:
    """Fit, and write the ranking."""
    data = load(args)
    among = None if args.among is None else listed(data.network, args.among, "--among")
    results = fitting.fit(args, data)
    status = fitting.status_of(args, results)
    args.which = args.which or _usual_measure(args, results)
    ranking = partial(_ranking, args, results, among, args.by and data.by)
    is_default = args.top is None and args.bottom is None
    shown = _SHOWN if is_default else args.top
    if args.format in output.FOR_READING:
        spec = inner(results).spec
        both = ["in", "out"] if "in" in spec.statuses else spec.statuses
        blocks = map(spec.block_of, [status] if args.status else both)
        first, *other = dict.fromkeys(blocks)
        tables = {first: ranking(first, shown)}
        tables |= {x: ranking(x, FEW_NODES if is_default else shown) for x in other}
        if is_default:
            tables = {block: first_groups(table) for block, table in tables.items()}
        text = output.summary_text(args, _summary(args, results, tables))
    else:
        table = ranking(status, args.top)
        if args.format == "csv":
            text = csv_text(table)
            for note in _notes(args, table):
                say(f"note: {note}")
        else:
            content: dict[str, Any] = {"network": data.facts()}
            content |= {"fit": fitting.facts(args, results)}
            content |= {
                "status": args.status or "in",
                "alpha": args.alpha,
                "interval": args.interval,
            }
            content |= {
                "among": among,
                "min_edges": args.min_edges,
                "which": args.which,
                "by": args.by,
                "adjusted": args.adjusted,
            }
            content |= {"rank_intervals": table.attrs.get("rank_intervals")}
            text = output.json_text(content | {"ranking": output.records(table)})

    def figure() -> Any:
        name = inner(results).spec.block_of(status).replace("_", "-")
        return _figure(args, ranking(status, shown), name)

    output.deliver(
        args,
        text,
        figure,
        private=fitting.is_private(results),
    )


def _usual_measure(args: Namespace, results: sb.NetworkResults) -> str:
    """A market is ranked by chances, since good signs alone hardly bound a log-odds."""
    is_market = inner(results).spec.drifts and fitting.name_of(results) == HURDLE
    is_of_edges = args.status in ("activity", "popularity")
    needs_statuses = is_of_edges or args.rank_intervals or args.paper_figure
    return "sign" if is_market and not needs_statuses else "status"


def _ranking(
    args: Namespace,
    results: sb.NetworkResults,
    among: object,
    by: object,
    status: str,
    top: int | None,
) -> pd.DataFrame:
    """The table. If it has rank intervals, its ``attrs`` say how they were made."""
    ranked = {"alpha": args.alpha, "among": among, "min_edges": args.min_edges, "by": by}
    ranked["adjusted"] = args.adjusted
    table = results.ranking(
        status, top=top, bottom=args.bottom, interval=args.interval, which=args.which, **ranked
    )
    if args.rank_intervals:
        simultaneous = args.rank_intervals == "simultaneous"
        intervals = results.rank_intervals(
            status, nodes=table.index, simultaneous=simultaneous, rng=args.seed, **ranked
        )
        table = table.drop(columns=["rank_low", "rank_high"], errors="ignore")
        for position, name in enumerate(("rank_low", "rank_high"), list(table).index("rank") + 1):
            table.insert(position, name, intervals[name])
        table.attrs["rank_intervals"] = intervals.attrs | {"seed": args.seed}
    return table


def _summary(
    args: Namespace, results: sb.NetworkResults, rankings: dict[str, pd.DataFrame]
) -> TextSummary:
    fit = inner(results)
    tables, notes = head_tables(fit, args.alpha), brief_notes(fit)
    for block, table in rankings.items():
        tables.append(ranking_table(table, block, args.alpha, ends_shown(table)))
        notes += _notes(args, table)
    if args.format != "text" or args.output:
        notes += input_note(fit)  # On the screen, standard error has said it.
    if args.by is not None:
        of_groups = Option("by"), Option("by", False)
        notes = [note for note in notes if not any(x in Message(note).parts for x in of_groups)]
    if args.adjusted:
        notes = [note for note in notes if Option("adjusted", True) not in Message(note).parts]
    if args.top is None and args.bottom is None:
        notes.append("--top K lists more nodes, of all groups, and --format csv all of them.")
    return TextSummary(tables, list(dict.fromkeys(notes)), fit.spec.choice)


def _notes(args: Namespace, table: pd.DataFrame) -> list[str]:
    """What the flags did to a ranking."""
    notes = ["The nodes' own covariates and effects are left out."] * args.adjusted
    if args.among is not None:
        notes.append("Only the nodes of --among are ranked.")
    if args.min_edges:
        notes.append(f"Only nodes with {args.min_edges:,} or more edges in that role are ranked.")
    if args.interval == "profile":
        notes.append("The intervals are those of the profile likelihood.")
    if about := table.attrs.get("rank_intervals"):
        level = percent(1 - args.alpha)
        notes.append(f"Rank intervals: {level} {args.rank_intervals}, by {about['method']}.")
    return notes


def _figure(args: Namespace, table: pd.DataFrame, name: str) -> Any:
    from sbstats.plots.rankings import plot_rank_intervals, plot_ranking, plot_top

    if args.paper_figure:
        return plot_top(table, name=name)
    if args.rank_intervals:
        table.attrs = table.attrs["rank_intervals"]
        return plot_rank_intervals(table, name=name)
    return plot_ranking(table, name=name, alpha=args.alpha)


# --------------------------------------------------------------------------------------------------
# ``sbstats compare``.

_COMPARE_FACTS = (
    *("node", "status", "alpha", "alternative", "n_above", "n_below"),
    *("cutoff_rank", "threshold", "fdr_bound"),
)


def run_compare(args: Namespace) -> None:
    """Fit, and write the tests of one node against others."""
    data = load(args)
    node, *others = find_nodes(data.network, [args.node, *args.others])
    among = None if args.among is None else listed(data.network, args.among, "--among")
    results = fitting.fit(args, data)
    comparison = results.compare(
        node,
        others or None,
        status=fitting.status_of(args, results),
        method=args.adjust,
        alpha=args.alpha,
        alternative=args.alternative,
        test=args.test,
        among=among,
        min_edges=args.min_edges,
        adjusted=args.adjusted,
    )
    table = comparison.frame
    if args.top:
        # All the tests count in the adjustment, however few are shown.
        table = table.nsmallest(args.top, "difference")
    if args.format in output.FOR_READING:
        text = output.summary_text(args, comparison.summary(top=args.top or max(20, len(others))))
    elif args.format == "csv":
        text = csv_text(table)
    else:
        text = output.json_text(
            {
                "network": data.facts(),
                "fit": fitting.facts(args, results),
                **{name: getattr(comparison, name) for name in _COMPARE_FACTS},
                "adjust": args.adjust,
                "test": comparison.test,
                "among": among,
                "min_edges": args.min_edges,
                "n_tests": len(comparison.frame),
                "notes": comparison.summary().notes,
                "comparisons": output.records(table),
            }
        )
    output.deliver(args, text, comparison.plot, private=fitting.is_private(results))


# --------------------------------------------------------------------------------------------------
# ``sbstats change``.

_CHANGE_FACTS = (
    "status",
    "alpha",
    "alternative",
    "persistence",
    "cutoff_rank",
    "threshold",
    "fdr_bound",
)


def run_change(args: Namespace) -> None:
    """Fit two waves, or one model with drift, and write the tests of each node's change."""
    if args.drift:
        whole = load(args)
        tested: Any = fitting.fit(args, whole)
        fits: list[tuple[Any, Any]] = [(args.before, tested), (args.after, tested)]
    else:
        args.drift = False
        whole, waves = _two_files(args) if args.after is None else _two_waves(args)
        (before, earlier), (after, later) = waves.items()
        first = _fit(args, before, earlier, None)
        fits = [(before, first), (after, _fit(args, after, later, first))]
        tested = sb.WaveFits(dict(fits), {})
    change = tested.change(
        *(wave for wave, _ in fits),
        status=fitting.status_of(args, fits[0][1]),
        method=args.adjust,
        alpha=args.alpha,
        alternative=args.alternative,
        min_edges=args.min_edges,
    )
    # All the tests count in the adjustment, however few are shown.
    table = change.frame.nsmallest(args.top, "pvalue") if args.top else change.frame
    summary: Any = change.summary(top=args.top or 20)
    if args.format in output.FOR_READING:
        text = output.summary_text(args, summary)
    elif args.format == "csv":
        text = csv_text(table)
    else:
        content: dict[str, Any] = {"network": whole.facts()}
        for name, (wave, results) in zip(("before", "after"), fits, strict=True):
            content[name] = {
                "wave": wave if isinstance(wave, int | float) else wave_name(wave),
                "network": inputs.Data(results.model.network).facts(),
                "fit": fitting.facts(args, results),
            }
        content |= {name: getattr(change, name) for name in _CHANGE_FACTS}
        content |= {"adjust": args.adjust, "n_tests": len(change.frame), "notes": summary.notes}
        content |= {"changes": output.records(table)}
        text = output.json_text(
            content | ({"common": change.common.to_dict()} if args.drift else {})
        )
    output.deliver(args, text, change.plot, private=fitting.is_private(fits[0][1]))


def _two_waves(args: Namespace) -> tuple[inputs.Data, dict[Hashable, inputs.Data]]:
    """The whole file, and its two waves."""
    whole = inputs.read(args)
    inputs.say_reading(args, whole.network)
    waves = inputs.waves(args, whole, [args.before, args.after])
    if len(waves) < 2:
        raise UsageError("BEFORE and AFTER are the same wave.")
    return whole, waves


def _two_files(args: Namespace) -> tuple[inputs.Data, dict[Hashable, inputs.Data]]:
    """The first file, and both by their names. The same flags read them."""
    waves: dict[Hashable, inputs.Data] = {}
    for file in (args.file, args.before):
        waves[file] = data = inputs.read(Namespace(**vars(args) | {"file": file}))
        inputs.say_reading(args, data.network, f"{file}: ")
    return waves[args.file], waves


def _fit(
    args: Namespace, wave: Hashable, data: inputs.Data, like: sb.NetworkResults | None
) -> sb.NetworkResults:
    """The fit of one wave. Whatever is said about it names the wave."""
    where = f"Wave {wave_name(wave)}: "
    try:
        with plain_warnings(lambda text: where + as_flags(text)):
            data = inputs.narrow(args, data)
            inputs.say_changes(args, data.network, where)
            return fitting.fit(args, data, like)
    except sb.SbstatsError as error:
        raise CommandError(where + message_of(error)) from None
