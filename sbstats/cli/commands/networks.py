"""The commands about a whole network: ``describe``, ``check``, ``sociometry`` and ``simulate``."""

import secrets
import shlex
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

import sbstats as sb
from sbstats._facade import inner
from sbstats.cli import output
from sbstats.cli.commands.fitting import no_variables
from sbstats.cli.inputs import load
from sbstats.cli.messages import WARNED, CommandError, UsageError, as_flag, as_flags, say
from sbstats.evaluation.check.evidence import FOLDS, MIN_ALPHA
from sbstats.evaluation.check.report import CheckReport, account, as_latex, as_page, as_text, check
from sbstats.evaluation.check.wording import Advice
from sbstats.inference import status_groups
from sbstats.models.names import BETA, OF_RATINGS, SOCIOMETRIC
from sbstats.network.table.options import MAX_NODES
from sbstats.report import class_report
from sbstats.report.escapes import printable
from sbstats.report.safe_csv import csv_text
from sbstats.report.tables import TextSummary, TextTable, frame_table
from sbstats.results.summary import all_notes

# --------------------------------------------------------------------------------------------------
# ``sbstats describe``.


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


def _degrees(network: sb.SignedNetwork) -> list[TextTable]:
    if not network.n_nodes:
        return []
    spread = network.degrees().agg(["min", "median", "mean", "max"]).T
    formats = {"min": ",.0f", "median": ",.1f", "mean": ",.1f", "max": ",.0f"}
    return [frame_table(spread, formats, "Degrees")]


# --------------------------------------------------------------------------------------------------
# ``sbstats check``.

_OF_CHECK_ALONE = ("--format", "--output", "--plot", "--jobs")


def run_check(args: Namespace) -> None:
    """Compare and check the models, and write a recommendation."""
    if args.alpha < MIN_ALPHA:
        raise UsageError(f"check works by simulation, so --alpha must be {MIN_ALPHA} or more.")
    data = load(args)
    report = check(data.network, alpha=args.alpha, rng=args.seed, n_jobs=args.jobs)
    advice = inner(report)
    if report.model not in OF_RATINGS:
        for line in sb.NetworkReport(zero_rows=data.network.report.zero_rows).changes():
            say("note: " + line)
    if args.format == "text":
        text = as_text(advice, as_flag, _next_command(args, advice), "--output report.html")
    elif args.format == "latex":
        text = output.latex_file(as_latex(advice, as_flag))
    elif args.format == "html":
        output.use_no_window()
        text = as_page(advice, as_flag, output.title(args))
    elif args.format == "csv":
        text = csv_text(_by_model(report))
        for line in (*report.skipped, *report.reasons, *report.caveats):
            say("note: " + line)
    else:
        asked = {"network": data.facts(), "alpha": args.alpha, "seed": args.seed}
        text = output.json_text(asked | _content(report))
    gof = report.gof.get(report.model) or report.gof.get(BETA)
    output.deliver(args, text, gof.plot if gof else None, private=report.model == SOCIOMETRIC)
    if args.plot and not gof:
        raise CommandError("There is no figure, because the fit could not be checked.")


def _next_command(args: Namespace, advice: Advice) -> str:
    """``sbstats rank`` with the recommended options, and with the flags that read this network."""
    words, kept = iter(args.words), []
    for word in words:
        if word in _OF_CHECK_ALONE:
            next(words, None)
        elif word.partition("=")[0] not in _OF_CHECK_ALONE:
            kept.append(word)
    flags = list(map(as_flag, advice.options))
    before, after = ([], flags) if "--" not in kept else (flags, [])
    return " ".join(["sbstats rank", *before, shlex.join(kept), *after])


def _by_model(report: CheckReport) -> pd.DataFrame:
    """A row for each model and baseline, empty where it was not measured."""
    misfits = {name: len(gof.misfits) for name, gof in report.gof.items()}
    criteria = report.criteria.drop(columns="llf_marginal", errors="ignore")
    parts = [criteria, pd.Series(misfits, name="misfits", dtype="Int64")]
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


# --------------------------------------------------------------------------------------------------
# ``sbstats sociometry``.


def run_sociometry(args: Namespace) -> None:
    """Write each pupil's status group, and how sure it is."""
    if args.show_choices and args.format in ("text", "latex"):
        raise UsageError("--show-choices is for the page, CSV or JSON; give --output report.html.")
    data = load(args)
    model = sb.SociometricModel.from_formula(
        args.formula or "sign ~ 1",
        data.network,
        nodes=data.attributes,
        eval_env=no_variables(),
        complete=args.complete is not False,
    )
    results = model.fit()
    fit, hidden = inner(results), [] if args.show_choices else status_groups.MUTUAL
    if args.format in output.FOR_READING:
        sections = status_groups.sections(fit, show_choices=args.show_choices)
        caveats = status_groups.caveats(fit)
        if args.format == "html":
            title = f"Status groups: {output.source(args)}"
            text = class_report.as_page(title, sections, caveats, as_flag)
        else:
            text = output.summary_text(args, class_report.as_summary(sections, caveats))
    elif args.format == "csv":
        text = csv_text(results.status_groups().drop(columns=hidden))
        for line in (class_report.CONFIDENTIAL, *status_groups.caveats(fit)):
            if line not in WARNED:
                say("note: " + line)
    else:
        notes = [class_report.CONFIDENTIAL, class_report.NO_DIAGNOSIS, *all_notes(fit)]
        about = {"formula": args.formula, "converged": results.converged, "notes": notes}
        pupils = output.records(results.status_groups().drop(columns=hidden))
        text = output.json_text({"network": data.facts(), "fit": about, "pupils": pupils})
    output.deliver(args, text, lambda: results.plot_status_groups(args.group), private=True)


# --------------------------------------------------------------------------------------------------
# ``sbstats simulate``.

_STATUS_SD = 0.5
_NEGATIVE_SHARE = 0.1


def run_simulate(args: Namespace) -> None:
    """Draw a network, and write its edge list."""
    n = args.n_nodes
    if n > MAX_NODES:  # More could not be read back.
        raise UsageError(f"--n-nodes is limited to {MAX_NODES:,}.")
    seed = secrets.randbits(32) if args.seed is None else args.seed
    try:
        if args.mean_degree is not None:
            network = _sparse(n, args.mean_degree, args.kappa, np.random.default_rng(seed))
        else:
            kappa = {} if args.kappa is None else {"kappa01": args.kappa}
            network = sb.datasets.paper_design(n, rng=seed, **kappa).network
    except sb.LimitError:
        raise UsageError(
            "That network would have too many edges. Give fewer --n-nodes, or a low --mean-degree."
        ) from None
    if args.seed is None:
        say(f"note: To draw this network again, give --seed {seed}.")
    sb.write_network(network, args.output or "-")


def _sparse(
    n: int, mean_degree: float, kappa: float | None, rng: np.random.Generator
) -> sb.SignedNetwork:
    """Normal statuses, shifted until a node is expected to send `mean_degree` edges."""
    density = mean_degree / (n - 1)
    if not 1e-12 < density < 1 - 1e-12:
        raise UsageError(f"--mean-degree must lie above 0 and below {n - 1:,}, for {n:,} nodes.")
    rate = _NEGATIVE_SHARE * mean_degree / n if kappa is None else kappa
    if rate >= density:
        raise UsageError(
            f"--kappa {rate:g} alone gives about {rate * (n - 1):,.3g} negative edges per node. "
            "Lower it, or raise --mean-degree."
        )
    statuses = rng.normal(0, _STATUS_SD, (2, n))
    # A grid of quantiles stands for all n² pairs.
    linear = np.add.outer(*np.quantile(statuses, (np.arange(500) + 0.5) / 500, axis=1).T)

    def excess(shift: float) -> float:
        p = expit(linear + shift)
        return float(np.mean(p + rate * (1 - p) * (1 - 2 * p))) - density

    return sb.simulate(statuses[0] + brentq(excess, -80, 80), statuses[1], rate, rng=rng)
