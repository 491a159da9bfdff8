"""``sbstats describe``."""

from argparse import Namespace

import pandas as pd

import sbstats as sb
from sbstats.cli import output
from sbstats.cli.inputs import load
from sbstats.cli.spelling import as_flags
from sbstats.evaluation.check.report import account
from sbstats.report.escapes import printable
from sbstats.report.spreadsheet import csv_text
from sbstats.report.tables import Table, TextSummary, frame_table


def run_describe(args: Namespace) -> None:
    """Write what was read and dropped, and the size of what is left."""
    data = load(args, quiet=True)
    network = data.network
    isolated = int((network.degrees().sum(axis=1) == 0).sum())
    facts = {"n_nodes": network.n_nodes, "n_isolated": isolated} | data.facts()
    if args.format == "json":
        text = output.json_text({"network": facts})
    elif args.format == "csv":
        facts["notes"] = " ".join(map(as_flags, facts["notes"]))
        text = csv_text(pd.Series(facts, name="value").rename_axis("fact").to_frame())
    elif args.format == "text":
        lines = "\n".join(printable(as_flags(line)) for line in account(network))
        text = "\n\n".join([lines, *(table.as_text() for table in _degrees(network))])
    else:
        text = output.summary_text(args, TextSummary(_degrees(network), account(network)))
    output.deliver(args, text)


def _degrees(network: sb.SignedNetwork) -> list[Table]:
    if not network.n_nodes:
        return []
    spread = network.degrees().agg(["min", "median", "mean", "max"]).T
    formats = {"min": ",.0f", "median": ",.1f", "mean": ",.1f", "max": ",.0f"}
    return [frame_table(spread, formats, "Degrees")]
