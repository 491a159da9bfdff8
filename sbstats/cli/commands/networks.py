"""``sbstats check``."""

from argparse import Namespace
from typing import Any

import pandas as pd

import sbstats as sb
from sbstats._facade import inner
from sbstats.cli import output
from sbstats.cli.inputs import load
from sbstats.cli.messages import CommandError, UsageError, say
from sbstats.cli.spelling import as_flag
from sbstats.evaluation.check import report as check_layout
from sbstats.evaluation.check.evidence import BETA, FOLDS, MIN_ALPHA, ORDINAL
from sbstats.evaluation.check.run import check
from sbstats.evaluation.check_report import CheckReport
from sbstats.report.spreadsheet import csv_text


def run_check(args: Namespace) -> None:
    """Compare and check the models, and write a recommendation."""
    if args.alpha < MIN_ALPHA:
        raise UsageError(f"check works by simulation, so --alpha must be {MIN_ALPHA} or more.")
    data = load(args)
    report = check(data.network, alpha=args.alpha, rng=args.seed, n_jobs=args.jobs)
    findings = inner(report)
    if report.model != ORDINAL:
        for line in sb.NetworkReport(zero_rows=data.network.report.zero_rows).changes():
            say("note: " + line)
    if args.format == "text":
        text = check_layout.as_text(findings, as_flag)
    elif args.format == "latex":
        text = output.latex_file(check_layout.as_latex(findings, as_flag))
    elif args.format == "html":
        output.use_no_window()
        text = check_layout.as_page(findings, as_flag, output.title(args))
    elif args.format == "csv":
        text = csv_text(_by_model(report))
        for line in (*report.skipped, *report.reasons, *report.caveats):
            say("note: " + line)
    else:
        asked = {"network": data.facts(), "alpha": args.alpha, "seed": args.seed}
        text = output.json_text(asked | _content(report))
    gof = report.gof.get(report.model) or report.gof.get(BETA)
    output.deliver(args, text, gof.plot if gof else None)
    if args.plot and not gof:
        raise CommandError("There is no figure, because the fit could not be checked.")


def _by_model(report: CheckReport) -> pd.DataFrame:
    """A row for each model and baseline, empty where it was not measured."""
    misfits = {name: len(gof.misfits) for name, gof in report.gof.items()}
    parts = [report.criteria, pd.Series(misfits, name="misfits", dtype="Int64")]
    table = pd.concat([*parts, report.held_out_signs, report.held_out_ratings], axis=1)
    return table.rename_axis("fit").assign(recommended=table.index == report.model)


def _content(report: CheckReport) -> dict[str, Any]:
    def rows(scores: pd.DataFrame | None) -> list[dict[str, Any]] | None:
        return None if scores is None else output.records(scores, "fit")

    return {
        "models": rows(report.criteria),
        "gof": {name: _gof_content(gof) for name, gof in report.gof.items()},
        "cross_validation": rows(report.held_out_signs),
        "folds_scored": 1 if inner(report).evidence.is_large else FOLDS,
        "cross_validation_of_ratings": rows(report.held_out_ratings),
        "skipped": report.skipped,
        "recommendation": {"model": report.model, "reasons": [*report.reasons, *report.caveats]},
    }


def _gof_content(gof: sb.GoodnessOfFit) -> dict[str, Any]:
    tests = output.records(gof.tests, "check")
    return {"passed": gof.passed, "nrep": gof.nrep, "tests": tests, "misfits": gof.misfits}
