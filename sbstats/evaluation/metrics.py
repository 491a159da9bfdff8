"""What the paper's section 5.1 measures of each fit to a simulated network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbstats._facade import inner
from sbstats.datasets.paper import SimulatedNetwork
from sbstats.errors import EstimationError, NetworkError
from sbstats.inference.estimates import critical_value
from sbstats.layers.beta.kappa import per_node
from sbstats.layers.interface import FitOptions
from sbstats.layers.record import Fit
from sbstats.models.base import results_of
from sbstats.models.signed_beta import SignedBetaModel
from sbstats.numerics.edges import Array
from sbstats.results.network_results import NetworkResults

METRICS = ("max_error", "mse", "coverage", "fdp", "power", "variance")


class _Questions:
    """The truth, and the random pairs and nodes on which every fit to one network is judged."""

    def __init__(self, truth: SimulatedNetwork, alpha: float, rng: np.random.Generator) -> None:
        nodes, n = truth.network.nodes, truth.network.n_nodes
        self._alpha = alpha
        self._out = per_node("out_status", truth.out_status, nodes)
        self._in = per_node("in_status", truth.in_status, nodes)
        self._first = rng.integers(n, size=100)
        self._second = (self._first + rng.integers(1, n, size=100)) % n
        labels = self._in if truth.group is None else pd.Series(truth.group).loc[nodes].to_numpy()
        groups = pd.Series(self._in).groupby(labels)
        top = labels == groups.median().idxmax()
        # The paper's last node has in-status 0 whatever its group, so it is no typical member.
        distance = np.where(top, np.abs(self._in - groups.median().max()), np.inf)
        self._focal = int(rng.choice(np.flatnonzero(distance == distance.min())))
        others = top | (groups.cumcount() < 10).to_numpy()
        self._others: Array = np.flatnonzero(others & (np.arange(n) != self._focal))

    def measure(self, results: NetworkResults) -> dict[str, float | None]:
        fit = inner(results)
        parameters = fit.parameters
        truth = parameters.pin(np.concatenate([self._out, self._in]))
        error = fit.values - truth
        variance = fit.covariance.diagonal()
        gap = np.abs(error[self._first] - error[self._second])
        margin = critical_value(self._alpha) * np.sqrt(
            variance[self._first] + variance[self._second]
        )
        others = parameters.nodes[self._others]
        frame = results.compare(parameters.nodes[self._focal], others, alpha=self._alpha).frame
        reject, null = frame["reject"].to_numpy(), self._in[self._others] == self._in[self._focal]
        return {
            "max_error": float(np.abs(error).max()),
            "mse": float(np.mean(error[parameters.free] ** 2)),
            "coverage": float(np.mean(gap <= margin)),
            "fdp": float((reject & null).sum() / max(reject.sum(), 1)),
            "power": None if null.all() else float(reject[~null].mean()),
            "variance": float(np.mean(results.bse**2)),
        }


def measure_fits(
    truth: SimulatedNetwork, kappas: Mapping[str, Any], alpha: float, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """A row of plain data for each fit. One that fails is a row too."""
    questions = _Questions(truth, alpha, rng)
    plan = [(name, kappas[name], method) for name in kappas for method in ("moments", "onestep")]
    models: dict[str, SignedBetaModel] = {}
    rows = []
    for name, kappa, method in [*plan, ("mixture", "mixture", "auto")]:
        row: dict[str, Any] = {"kappa": name, "estimator": method, "method": None}
        row |= {"failed": True, "error": None, "converged": False} | dict.fromkeys(METRICS)
        # A model estimates its κ once, so fits with the same setting share one.
        key = kappa if isinstance(kappa, str) else f"custom {name}"
        try:
            if key not in models:
                setting = truth.kappa if key == "known" else kappa
                models[key] = SignedBetaModel(truth.network, kappa=setting)
            results = results_of(models[key], Fit.of(inner(models[key]), FitOptions(method=method)))
        except (EstimationError, NetworkError) as error:
            row["error"] = str(error)
        else:
            row |= {"failed": False, "method": results.method, "converged": results.converged}
            row |= questions.measure(results)
        rows.append(row)
    return rows
