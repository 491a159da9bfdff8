"""Running an estimator of the statuses, and saying in words what happened."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats._options import MAX_DENSE_NODES, check_dense
from sbstats.beta import estimators
from sbstats.beta.covariance import TOO_STRONG, correct_bias, covariance
from sbstats.beta.estimators import ESTIMATORS, SETTLED, NoSolution, Solution
from sbstats.beta.law import OBSERVED_INFORMATION, SCORE
from sbstats.beta.likelihood import Likelihood
from sbstats.errors import (
    ApproximationWarning,
    BoundaryWarning,
    EstimationError,
    NotSupportedError,
    first_few,
    show,
)
from sbstats.interface.layers import FitOptions
from sbstats.interface.parameters import Parameters
from sbstats.numerics.covariance.forms import Covariance
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import MAX_ITERATIONS
from sbstats.report.remedies import Message, Note, Option, Tool, message_of, routine

# --------------------------------------------------------------------------------------------------
# Maximum likelihood by statsmodels' general optimisers, for small networks.

#: Each optimiser with its own keywords, and a value where statsmodels' default is too loose.
OPTIMIZERS: dict[str, dict[str, float | None]] = {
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
) -> tuple[Solution, list[Note], dict[str, object]]:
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


# --------------------------------------------------------------------------------------------------
# Running an estimator of the statuses, and saying in words what happened.

METHODS = ("auto", *ESTIMATORS, *OPTIMIZERS)

_FIRTH = "Firth's penalised likelihood"
_USE_FIRTH, _USE_MLE = Option("method", "firth"), Option("method", "mle")
_EXACT, _EXPECTED = Option("cov_type", "exact"), Option("cov_type", "expected")


def check_feasible(n: int, has_covariates: bool, options: FitOptions) -> None:
    """Refuse at once what cannot be done, before any time goes into κ."""
    if options.cov_type == "exact":
        check_dense(
            n,
            Message(_EXACT),
            Message("Use ", Option("cov_type", "observed"), " or ", _EXPECTED, "."),
        )
    if options.method in OPTIMIZERS:
        check_dense(
            n, Message(Option("method", options.method)), Message("Use ", _USE_MLE, "."), limit=500
        )
    if has_covariates and options.method in ("moments", "onestep"):
        raise NotSupportedError(
            Message(
                f"The paper's {options.method!r} estimator does not extend to covariates. "
                "Use the default, ",
                _USE_FIRTH,
                " or ",
                _USE_MLE,
                ".",
            )
        )
    if options.bias_correction and not has_covariates:
        text = " applies to covariates, and the model has none."
        raise NotSupportedError(Message(Option("bias_correction", True), text))


def explain(
    error: NoSolution, parameters: Parameters, problem: str, way_out: str
) -> EstimationError:
    """Put names on the positions at fault."""
    n, positions = len(parameters.nodes), error.at_fault
    nodes = parameters.nodes[np.unique(positions[positions < 2 * n] % n)].tolist()
    terms = [parameters.name(k) for k in positions[positions >= 2 * n]]
    if terms:
        message = f"{problem} for the terms {first_few(terms)}: {error.reason}. Drop or merge them."
        return EstimationError(message)
    where = (
        f" for {len(nodes):,} node{'s' * (len(nodes) > 1)} ({first_few(nodes)})" if nodes else ""
    )
    return EstimationError(f"{problem}{where}: {error.reason}. " + way_out, nodes)


def estimate(
    likelihood: Likelihood, parameters: Parameters, options: FitOptions, start: Solution | None
) -> tuple[Solution, dict[str, object], list[Note]]:
    """θ = (α, β, γ) for a known κ, with its ``mle_retvals`` and its notes.

    `parameters` names the nodes and terms in messages.
    """
    if options.start is not None:
        start = Solution("start", options.start, False, 0, np.inf)
    retvals: dict[str, object] = {}
    try:
        if options.method == "auto":
            solution, notes = _auto(likelihood, options, start)
        elif options.method in OPTIMIZERS:
            solution, notes, retvals = optimise(likelihood, parameters, options)
        else:
            solution = ESTIMATORS[options.method](likelihood, start, **_limits(options))
            notes = [routine(f"Estimator: {solution.method}, as requested.")]
    except NoSolution as error:
        raise no_solution(error, parameters, options.method) from None
    notes += _convergence_notes(solution, parameters)
    corrects = options.bias_correction or (
        options.bias_correction is None and solution.method == "firth"
    )
    if likelihood.design and corrects:
        solution = correct_bias(likelihood, solution)
        notes.append(
            routine("The covariates' coefficients are corrected for incidental-parameter bias.")
        )
    elif likelihood.design:
        notes.append(_uncorrected(solution.method))
    converged = bool(solution.converged and solution.settled)
    retvals |= {
        "converged": converged,
        "iterations": solution.iterations,
        "residual": solution.residual,
    }
    if solution.method == "onestep":
        retvals |= {"settled": solution.settled, "largest_score": solution.unsettled}
    return solution, retvals, notes


def _limits(options: FitOptions) -> dict[str, Any]:
    return {"tol": options.tol, "maxiter": options.maxiter or MAX_ITERATIONS}


def _uncorrected(method: str) -> Note:
    if method == "firth":
        return Note("Only Firth's penalty corrects the coefficients for incidental-parameter bias.")
    return Note(
        Message(
            "The covariates' coefficients are not corrected for incidental-parameter bias; ",
            Option("bias_correction", True),
            " or the default estimator does that.",
        )
    )


def no_solution(error: NoSolution, parameters: Parameters, method: str) -> EstimationError:
    """The error for an estimator that has failed, with the ways out."""
    if method in ("auto", "firth"):
        way_out = "The pairs between these nodes and the rest are too one-sided to compare them."
        return explain(error, parameters, f"{_FIRTH} has no finite maximum", way_out)
    way_out = Message(
        "Use ",
        _USE_FIRTH,
        " or the default 'auto', which keep every node, or use ",
        Tool("trim()"),
        ".",
    )
    return explain(error, parameters, f"The {method!r} estimator has no finite solution", way_out)


def _auto(
    likelihood: Likelihood, options: FitOptions, start: Solution | None
) -> tuple[Solution, list[Note]]:
    try:
        if likelihood.design:
            why = "the paper's one-step estimate does not extend to covariates"
        else:
            solution = estimators.onestep(likelihood, start, **_limits(options))
            if solution.converged and solution.settled:
                text = (
                    "Estimator: the paper's one-step estimate, because it exists and has settled."
                )
                return solution, [routine(text)]
            why = (
                f"the paper's one-step estimate has not settled (a score of "
                f"{solution.unsettled:.3g} standard errors is left)"
                if solution.converged
                else "the paper's estimating equation was not solved"
            )
    except NoSolution as error:
        count = len(np.unique(error.at_fault % likelihood.n))
        why = (
            f"the paper's one-step estimate does not exist for {count:,} "
            f"node{'s' * (count > 1)}: {error.reason}"
        )
    solution = estimators.firth(likelihood, start, **_limits(options))
    # The head of the summary names the estimator, and the statuses mean the same with either.
    return solution, [routine(f"Estimator: {_FIRTH}, because {why}.")]


def _convergence_notes(solution: Solution, parameters: Parameters) -> list[Note]:
    notes = []
    if not solution.converged:
        text: str = Message(
            f"The solver has not converged: after {solution.iterations} iterations its equations "
            f"are off by {solution.residual:.2g} standard errors. Use ",
            _USE_FIRTH,
            ", or raise ",
            Option("maxiter"),
            ".",
        )
        notes.append(Note(text, ConvergenceWarning))
    if not solution.settled:
        worst = show(parameters.nodes[solution.unsettled_at % len(parameters.nodes)])
        text = Message(
            f"The one-step estimate has not settled: at node {worst} a score of "
            f"{solution.unsettled:.3g} standard errors is left, against a limit of {SETTLED}. Do "
            "not rely on it; use ",
            _USE_MLE,
            " or ",
            _USE_FIRTH,
            ".",
        )
        notes.append(Note(text, ConvergenceWarning))
    if solution.kept_levels:
        where = "No" if len(parameters.pinned) == 1 else "In some groups no"
        text = (
            f"{where} pair, or every pair, has a positive edge. The likelihood then puts the "
            "common level at infinity, so the penalised level is kept."
        )
        notes.append(Note(text, BoundaryWarning))
    return notes


def choose_covariance(
    likelihood: Likelihood, parameters: Parameters, solution: Solution, options: FitOptions
) -> tuple[Covariance, str, bool, Array, list[Note]]:
    """The covariance, its name, whether it is observed, the model's own of γ, and the notes."""
    default = "dyadic" if likelihood.design else None
    wanted = None if options.cov_type == "nonrobust" else options.cov_type or default
    observed = wanted in ("observed", "exact") or (
        wanted != "expected" and solution.method != "firth"
    )
    notes = [routine("Standard errors allow the two directions of a pair to depend on each other.")]
    notes *= wanted == "dyadic"
    if solution.method == "moments":
        observed = False
        notes.append(routine("Standard errors are from the sandwich of the paper's Theorem 1."))
    while True:
        try:
            found, coupling, of_gamma = covariance(
                likelihood, solution, observed=observed, cov_type=wanted
            )
            break
        except NoSolution as error:
            if not observed:
                raise explain(
                    error, parameters, "There is no covariance", Message("Use ", _USE_FIRTH, ".")
                ) from None
            problem = partial(explain, error, parameters, "There is no observed covariance")
            if wanted == "observed":
                raise problem(Message("Use ", _EXPECTED, ".")) from None
            notes.append(
                Note(message_of(problem("Expected information is used.")), ApproximationWarning)
            )
            observed = False
    is_free = options.cov_type is None and wanted is None and likelihood.n <= MAX_DENSE_NODES
    if coupling > TOO_STRONG and is_free:
        with suppress(NoSolution):
            exact = covariance(likelihood, solution, observed=observed, cov_type="exact")
            (found, coupling, of_gamma), wanted = exact, "exact"
            notes.append(routine("The statuses are far from independent, so errors are exact."))
    if coupling > TOO_STRONG:
        text = Message(
            "The statuses are far from independent, as in a steep hierarchy, among many close "
            "groups, or where few pairs were observed. Standard errors between distant nodes, "
            "and between groups, are then too small. Use ",
            _EXACT,
            ".",
        )
        notes.append(Note(text, ApproximationWarning))
    return found, wanted or ("observed" if observed else "expected"), observed, of_gamma, notes
