"""``sbstats compare``."""

from argparse import Namespace

from sbstats.cli import output
from sbstats.cli.commands import fitting as model_choice
from sbstats.cli.inputs import load
from sbstats.cli.node_lists import find_nodes
from sbstats.report.spreadsheet import csv_text

_COMPARE_FACTS = (
    *("node", "status", "alpha", "alternative", "n_above", "n_below"),
    *("cutoff_rank", "threshold", "fdr_bound"),
)


def run_compare(args: Namespace) -> None:
    """Fit, and write the tests of one node against others."""
    data = load(args)
    node, *others = find_nodes(data.network, [args.node, *args.others])
    results = model_choice.fit(args, data)
    comparison = results.compare(
        node,
        others or None,
        status=args.status or "in",
        method=args.adjust,
        alpha=args.alpha,
        alternative=args.alternative,
        test=args.test,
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
                "fit": model_choice.facts(args, results),
                **{name: getattr(comparison, name) for name in _COMPARE_FACTS},
                "adjust": args.adjust,
                "test": args.test,
                "n_tests": len(comparison.frame),
                "notes": comparison.summary().notes,
                "comparisons": output.records(table),
            }
        )
    output.deliver(args, text, comparison.plot)
