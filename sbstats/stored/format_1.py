"""Saved results of format 1, rewritten as format 2. No number changes."""

import numpy as np

from sbstats._state import State
from sbstats.numerics.pairs import Degrees, Edges

_UNSIGNED = {
    "kappa_setting": None,
    "threshold": None,
    "kappa": None,
    "kappa_df": 0.0,
    "kappa_converged": True,
    "kappa_at_bound": False,
    "design": None,
}


def upgrade(old: State) -> State:
    """Format 1 holds one fit for the whole model, and only complete directed networks."""
    n, kind, model = len(old["nodes"]), old["kind"], old["model"]
    directed, has_edges = kind != "undirected_beta", old["edges"] is not None
    edges = old["edges"] if has_edges else [np.empty(0, dtype=np.int64), np.empty(0)]
    degrees = Edges.from_keys(n, *edges).degrees if has_edges else Degrees(*old["degrees"])
    beta = (model if kind == "signed_beta" else _UNSIGNED) | {"reference": old["reference"]}
    layers = [{"kind": "beta" if directed else "undirected_beta", "state": beta}]
    fit: State = dict(old["fit"], notes=old["notes"], facts={})
    fit["details"] = {"observed": fit.pop("observed")}
    fits, covariances = [fit], old["covariance"].get("parts", [old["covariance"]])
    if kind == "signed_beta":
        fit["facts"] = {"Kappa": model["kappa_setting"]}
    if kind == "signed_hurdle":
        layers.append({"kind": "rating", "state": model})
        fits = _split_hurdle(fit, n)
    for fit, covariance in zip(fits, covariances, strict=True):
        is_left_out = covariance["form"] == "dense" and covariance["matrix"] is None
        fit["covariance"] = None if is_left_out else covariance
    data = {"nodes": old["nodes"], "edges": edges, "report": old["report"], "directed": directed}
    data |= dict.fromkeys(("observed", "ratings", "blanks", "groups")) | {"from_matrix": False}
    return {
        **{key: old[key] for key in ("kind", "input_notes", "options", "use_t", "bootstrap")},
        "data": data,
        "network": {"directed": directed, "own": None} if has_edges else None,
        "degrees": degrees,
        "formula": model.get("formula"),
        "outcome": "sign",
        "layers": layers,
        "fits": fits,
    }


def _split_hurdle(fit: State, n: int) -> list[State]:
    """The totals go to the edge layer, and the notes, which name their layer, to the sign layer."""
    sd = fit["retvals"]["prior_sd"]
    signs: State = fit | {"values": fit["values"][2 * n :], "llf": 0.0, "df": 0.0, "details": {}}
    signs |= {"method": "mode", "cov_type": "posterior"}
    signs["facts"] = {"Prior SD (out, in)": f"{sd[0]:.3g}, {sd[1]:.3g}"}
    return [fit | {"values": fit["values"][: 2 * n], "notes": []}, signs]
