"""``sbstats change``."""

from argparse import Namespace
from collections.abc import Hashable
from typing import Any

import sbstats as sb
from sbstats.cli import inputs, output
from sbstats.cli.commands import fitting as model_choice
from sbstats.cli.messages import CommandError, UsageError, plain_warnings
from sbstats.cli.spelling import as_flags
from sbstats.network.time.windows import wave_name
from sbstats.report.remedies import message_of
from sbstats.report.spreadsheet import csv_text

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
    """Fit two waves, and write the tests of each node's change."""
    whole = inputs.read(args)
    inputs.say_reading(args, whole.network.report)
    waves = inputs.waves(args, whole, [args.before, args.after])
    if len(waves) < 2:
        raise UsageError("BEFORE and AFTER are the same wave.")
    fits = {wave: _fit(args, wave, data) for wave, data in waves.items()}
    change = sb.WaveFits(fits, {}).change(
        *fits,
        status=args.status or "in",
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
        for name, (wave, results) in zip(("before", "after"), fits.items(), strict=True):
            content[name] = {
                "wave": wave if isinstance(wave, int | float) else wave_name(wave),
                "network": inputs.Data(results.model.network).facts(),
                "fit": model_choice.facts(args, results),
            }
        content |= {name: getattr(change, name) for name in _CHANGE_FACTS}
        content |= {"adjust": args.adjust, "n_tests": len(change.frame), "notes": summary.notes}
        text = output.json_text(content | {"changes": output.records(table)})
    output.deliver(args, text, change.plot)


def _fit(args: Namespace, wave: Hashable, data: inputs.Data) -> sb.NetworkResults:
    """The fit of one wave. Whatever is said about it names the wave."""
    where = f"Wave {wave_name(wave)}: "
    try:
        with plain_warnings(lambda text: where + as_flags(text)):
            data = inputs.narrow(args, data)
            inputs.say_changes(args, data.network.report, where)
            return model_choice.fit(args, data)
    except sb.SbstatsError as error:
        raise CommandError(where + message_of(error)) from None
