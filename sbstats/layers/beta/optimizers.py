"""Maximum likelihood by statsmodels' general optimisers, for small networks."""

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel

from sbstats.layers.beta import estimators
from sbstats.layers.beta.estimators import Solution
from sbstats.layers.beta.law import OBSERVED_INFORMATION, SCORE
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.layers.interface import FitOptions
from sbstats.layers.parameters import Parameters
from sbstats.numerics.edges import Array
from sbstats.numerics.solvers import MAX_ITERATIONS
from sbstats.report.remedies import Note

#: Each optimiser with its own keywords, and a value where statsmodels' default is too loose.
OPTIMIZERS: dict[str, dict[str, Any]] = {
    "newton": {"ridge_factor": None},
    "bfgs": {"gtol": 1e-8, "norm": None, "epsilon": None},
    "lbfgs": {"pgtol": 1e-8, "factr": 1e3, "m": None, "maxfun": None},
    "cg": {"gtol": 1e-8, "norm": None, "epsilon": None},
    "ncg": {"avextol": 1e-9},
    "nm": {"xtol": None, "ftol": None, "maxfun": None},
    "powell": {"xtol": None, "ftol": None, "maxfun": None, "start_direc": None},
    "minimize": {"min_method": None},
    "basinhopping": {"niter": 5, "T": None, "stepsize": None, "seed": 0, "minimizer": None},
}


class _Problem(LikelihoodModel):
    """The likelihood as a function of ``params``, for statsmodels' own ``fit``."""

    def __init__(self, likelihood: Likelihood, parameters: Parameters) -> None:
        self._likelihood, self._free, self._size = likelihood, parameters.free, parameters.size
        self.endog = np.broadcast_to(0.0, likelihood.observed.count)

    def expand(self, params: Array) -> Array:
        theta = np.zeros(self._size)
        theta[self._free] = params
        return theta

    def loglike(self, params: Array) -> float:
        return self._likelihood.value(self.expand(params))

    def score(self, params: Array) -> Array:
        return self._likelihood.at(self.expand(params)).sums(SCORE)[0][self._free]

    def hessian(self, params: Array) -> Array:
        gram = self._likelihood.exactly_at(self.expand(params)).gram(OBSERVED_INFORMATION)
        return -gram[np.ix_(self._free, self._free)]


def optimise(
    likelihood: Likelihood, parameters: Parameters, options: FitOptions
) -> tuple[Solution, list[Note], dict[str, Any]]:
    """Run the optimiser, then let scoring steps close the gap that its own stopping rule leaves.

    An optimiser that runs out of a ``maxiter`` set by the user is left where it stopped.
    """
    estimators.check_mle_can_exist(likelihood)
    problem, name = _Problem(likelihood, parameters), options.method
    start = parameters.pin(likelihood.start() if options.start is None else options.start)
    settings = {key: value for key, value in OPTIMIZERS[name].items() if value is not None}
    if name == "newton":
        settings["tol"] = options.tol
    try:
        found = problem.fit(
            start[parameters.free],
            method=name,
            maxiter=options.maxiter or 1000,
            disp=options.disp,
            callback=options.callback,
            retall=options.retall,
            skip_hessian=True,
            warn_convergence=False,
            **settings | options.optimizer,
        )
        theta, retvals = problem.expand(found.params), dict(found.mle_retvals)
    except np.linalg.LinAlgError:
        theta, retvals = np.full(parameters.size, np.nan), {}
    text = f"Estimator: mle, by statsmodels' {name!r} optimiser."
    # Newton's method has no line search, and this likelihood is not concave.
    if not (
        np.abs(theta).max() < 100 and likelihood.value(theta) >= likelihood.value(start) - 1e-8
    ):
        theta, text = start, f"{text} It failed, and scoring took over from its start."
    stopped = options.maxiter is not None and not retvals.get("converged")
    solution = estimators.mle(
        likelihood,
        Solution(name, theta, False, 0, np.inf),
        tol=options.tol,
        maxiter=0 if stopped else MAX_ITERATIONS,
    )
    if solution.iterations:
        text += f" {solution.iterations} scoring steps finished the climb."
    own_steps = retvals.get("iterations") or retvals.get("gcalls") or 0
    kept = {key: retvals[key] for key in ("allvecs", "fcalls", "gcalls") if key in retvals}
    return replace(solution, iterations=solution.iterations + int(own_steps)), [Note(text)], kept
