"""From what any release has stored to the plain data that today's classes restore."""

import numpy as np

from sbstats._facade import FORMAT_VERSION
from sbstats._state import State
from sbstats.errors import ReadError
from sbstats.mixed.responses import LOGISTIC_VARIANCE
from sbstats.mixed.variances import Estimates, VarianceParts
from sbstats.network.contents import NetworkData
from sbstats.network.origin import ReadingRules
from sbstats.network.signs import number
from sbstats.stored import format_1


def unpickled(fields: State) -> State:
    """The fields of a pickled network or model, with today's plain data under ``_inner``."""
    fields = dict(fields)
    if "_inner" not in fields:  # 831ddf9 had no record around the nodes, edges and report.
        fields["_inner"] = NetworkData.of(*map(fields.pop, ("_nodes", "_edges", "_report")))
    if not isinstance(record := fields["_inner"], dict):  # 26a8ca9 pickled the record itself.
        fields["_inner"] = record.state() | {"version": 2}
        if "rules" not in vars(record):
            fields["_inner"].pop("rules", None)
    return fields | {"_inner": upgraded(fields["_inner"])}


def upgraded(state: State) -> State:
    """The state of saved results, of a pickled model or of a pickled network, in today's format."""
    if state["version"] > FORMAT_VERSION:
        raise ReadError(
            f"This was saved in format {state['version']}, and this sbstats reads up to "
            f"{FORMAT_VERSION}. Upgrade sbstats."
        )
    state = format_1.upgrade(state) if state["version"] == 1 else state
    if "layers" not in state:
        return _network(state)
    _fill(state, follows_rows=False, choice="", present=None)
    _network(state["data"])
    if state["network"] and state["network"]["own"]:
        _network(state["network"]["own"])
    if state["present"]:
        _present(state["present"])
    for layer in state["layers"]:
        _layer(layer["kind"], layer["state"])
    for fit, layer in zip(state.get("fits", ()), state["layers"], strict=False):
        _fit(fit)
        if layer["kind"] in ("rating", "ordinal"):
            _of_statuses_alone(fit)
    return state


def _fill(state: State, **defaults: object) -> None:
    """Add the keys that later formats brought."""
    state |= defaults | state


def _network(state: State) -> State:
    _fill(state, value_name=None, levels=None, kept=None, places=None, selves=None)
    for rows in (state["ratings"], state["blanks"] and state["blanks"]["rows"], state["selves"]):
        if rows and rows["times"]:
            _fill(rows["times"], has_months=False)
    if "rules" not in state:
        state["rules"] = ReadingRules()._asdict() if _was_read_plainly(state) else None
    return state


def _was_read_plainly(network: State) -> bool:
    """Whether a network that was stored without its rules of reading shows none but the plain."""
    rows, report = network["ratings"], network["report"]
    return not (
        rows is None
        or report["unknown_rows"]
        or any(number(str(word)) is not None for word in (rows["words"] or [(), ()])[1])
        or (network["kept"] and network["kept"]["ids_within"])
        or any(note.startswith("The modes share labels") for note in report["notes"])
    )


def _layer(kind: str, state: State) -> None:
    _fill(state, design=None)
    is_of_pairs = kind in ("beta", "undirected_beta")
    if is_of_pairs:
        _fill(state, name="status")
    else:
        _fill(state, drift=False, complete=False, classes=None)
    if (design := state["design"]) is None:
        return
    # Formats 1 and 2 counted a duration in the unit of its storage.
    _fill(design if is_of_pairs else design["patsy"], in_days=False, learnt=None)
    if is_of_pairs:
        _fill(design, fingerprint=None)
    else:
        _fill(design["patsy"], row=None)
        _fill(design, groupings=(), of_nodes={}, added=())
        _groupings(design)


def _groupings(state: State) -> None:
    for term in state["groupings"]:
        _fill(term, slope=None)


def _fit(state: State) -> None:
    state.pop("rebuildable", None)
    _fill(state, routine=[False] * len(state["notes"]))
    _covariance(state["covariance"])
    details = state["details"]
    if "theta" in details:
        _fill(details, plausible=details["theta"], of_fixed=None, jumps={})
    if "spreads" in details and len(parts := details["spreads"][0]) == 4:
        parts = VarianceParts.plain(list(parts[0]), Estimates(*parts[1:]), LOGISTIC_VARIANCE)
        details["spreads"] = [parts, *details["spreads"][1:]]
    if "timeline" in details:
        _fill(details["timeline"], freedom=None, has_means=False)
    if "pace" in details and len(pace := list(details["pace"])) == 6:
        pace[2] *= 1.5
        details["pace"] = [*pace, [()] * len(pace[3])]
    if "present" in details:
        _present(details["present"])


def _of_statuses_alone(fit: State) -> None:
    """A fit by belief propagation, or a joint mode, which had no details."""
    old, prior_sd = fit["details"], np.array(fit["retvals"]["prior_sd"])
    if old.keys() & {"theta", "pace", "skew"}:
        return
    if is_mode := "shapes" not in old:
        factor = np.empty((len(fit["values"]), 0))
        fit["covariance"] = {"form": "plus_low_rank", "base": fit["covariance"], "factor": factor}
    _fill(
        old,
        prior_sd=prior_sd,
        log_sd_root=np.empty((len(prior_sd), 0)),
        at_bound=False,
        is_mode=is_mode,
        skew=None if is_mode else (old.pop("sd"), old.pop("shapes")),
        marginal=old.pop("without_cycles", np.nan),
        lacks_cycles=not is_mode,
    )


def _present(state: State) -> None:
    state["beliefs"] = [[*x, *[1.0, ()][len(x) - 7 :]] for x in state["beliefs"]]
    _network(state["data"])
    _groupings(state)


def _covariance(state: State | None) -> None:
    if state and "base" in state:
        _covariance(state["base"])
    if state and state["form"] == "effects":  # Format 3 had one partner for each effect.
        state["design"][2] = np.atleast_2d(state["design"][2])
