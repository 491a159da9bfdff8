"""From the flags to a fitted model, and from that to plain facts."""

from argparse import Namespace
from typing import Any

import numpy as np
from patsy import EvalEnvironment

import sbstats as sb
from sbstats._facade import inner
from sbstats._state import State
from sbstats.cli.inputs import Data, find_nodes, needs
from sbstats.cli.messages import THRESHOLD_SETTINGS, UsageError, say
from sbstats.cli.output import FOR_READING, records
from sbstats.mixed.drift.fitted import AS_OF
from sbstats.models.names import BETA, MODELS_OF
from sbstats.models.one_call import CLASSES, fit_network
from sbstats.report.remedies import message_of
from sbstats.results.drift import seen_at
from sbstats.results.summary import all_notes, ranking_note, wald_frame


def fit(args: Namespace, data: Data, like: sb.NetworkResults | None = None) -> sb.NetworkResults:
    """Fit the model that the flags describe, or the model of an earlier wave that is given."""
    settings = _settings(args, data.network)
    settings |= {"nodes": data.attributes, "eval_env": no_variables(), "rng": args.seed}
    model = args.model if like is None else name_of(like)
    results = fit_network(data.network, args.formula, model, settings, needs(args))
    has_summary = args.command == "rank" and args.format in FOR_READING
    if not has_summary and (choice := inner(results).spec.choice):
        say("note: " + choice)
    return seen_at(results, getattr(args, "at", None))


def name_of(results: sb.NetworkResults) -> str:
    """The model of some results, as ``--model`` names it."""
    return next(name for name in CLASSES if isinstance(results.model, CLASSES[name]))


def is_private(results: sb.NetworkResults) -> bool:
    """Whether files with these results are for their owner alone."""
    return inner(results).spec.kind.is_confidential


def no_variables() -> EvalEnvironment:
    """A formula from a flag must not see the variables of the function that fits it."""
    return EvalEnvironment([{}])


def status_of(args: Namespace, results: sb.NetworkResults) -> str:
    """What ``--status`` asks for. Without directions a node's activity is its popularity."""
    is_folded = args.status == "activity" and not inner(results).spec.directed
    return "popularity" if is_folded else args.status or "in"


def _settings(args: Namespace, network: sb.SignedNetwork) -> dict[str, Any]:
    """The model's arguments that are not left to their defaults. The parser has refused misuse."""
    settings = {name: getattr(args, name, None) for name in (*MODELS_OF, "cov_type", "complete")}
    settings["kappa"] = _kappa(args)
    if args.reference is not None:
        (settings["reference"],) = find_nodes(network, [args.reference])
    # The threshold rule is for directed networks. It takes a file of ties as two edges for each.
    if args.kappa == "threshold" and args.directed is None:
        settings["directed"] = True
    return {name: value for name, value in settings.items() if value is not None}


def _kappa(args: Namespace) -> Any:
    if args.kappa != "threshold":
        return args.kappa
    settings = {name: getattr(args, f"kappa_{name}") for name in THRESHOLD_SETTINGS}
    try:
        return sb.ThresholdKappa(**{name: x for name, x in settings.items() if x is not None})
    except sb.OptionError as error:
        raise UsageError(message_of(error)) from None


def facts(args: Namespace, results: Any) -> State:
    """What the summary says about a fit, as plain data."""
    record = inner(results)
    names = ("method", "cov_type", "converged", "nobs", "df_model", "llf", "aic", "bic")
    found = {"model": name_of(results), **{name: getattr(results, name) for name in names}}
    found |= {"reference": results.model.reference, "formula": args.formula}
    found |= {"edge_formula": args.edge_formula, "directed": record.spec.directed}
    if found["model"] == BETA:
        classes = results.kappa.value_counts().sort_index()
        found["kappa"] = [{"value": value, "n_nodes": size} for value, size in classes.items()]
    else:
        sd = results.prior_sd
        found["prior_sd"] = sd.to_dict()
        if args.correlated:
            found["correlations"] = records(results.correlations(args.alpha), "kind")
        if (
            len(components := results.variance_components(args.alpha)) > len(sd) + 1
            or args.correlated
        ):
            found["variance_components"] = records(components, "part")
    found["coefficients"] = []
    if positions := list(record.parameters.coefficients.values()):
        found["coefficients"] = records(wald_frame(record, np.array(positions), args.alpha), "term")
    found["notes"] = all_notes(record, ranking_note(args.alpha, getattr(args, "which", "status")))
    if record.spec.drifts:
        speeds = results.speeds(args.alpha)
        found["drift"] = {
            "at": record.facts[AS_OF],
            **speeds.attrs,
            "speeds": records(speeds, "of"),
        }
    return found
