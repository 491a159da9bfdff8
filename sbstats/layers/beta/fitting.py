"""Running an estimator of the statuses, and saying in words what happened."""

from functools import partial
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats._options import check_dense
from sbstats.errors import (
    ApproximationWarning,
    BoundaryWarning,
    EstimationError,
    NotSupportedError,
    first_few,
    show,
)
from sbstats.layers.beta import covariance as standard_errors
from sbstats.layers.beta import estimators
from sbstats.layers.beta.coupling import TOO_STRONG
from sbstats.layers.beta.estimators import ESTIMATORS, SETTLED, Solution
from sbstats.layers.beta.existence import NoSolution
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.layers.beta.optimizers import OPTIMIZERS, optimise
from sbstats.layers.interface import FitOptions, LayerFit
from sbstats.layers.parameters import Parameters
from sbstats.numerics.covariance.forms import Covariance
from sbstats.numerics.solvers import MAX_ITERATIONS
from sbstats.report.remedies import Message, Note, Option, Tool, message_of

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


def fit_statuses(
    likelihood: Likelihood,
    parameters: Parameters,
    options: FitOptions,
    start: Solution | None = None,
) -> LayerFit:
    """Fit θ = (α, β, γ) for a known κ. `parameters` names the nodes and terms in messages."""
    if options.start is not None:
        start = Solution("start", options.start, False, 0, np.inf)
    retvals: dict[str, Any] = {}
    try:
        if options.method == "auto":
            solution, notes = _auto(likelihood, options, start)
        elif options.method in OPTIMIZERS:
            solution, notes, retvals = optimise(likelihood, parameters, options)
        else:
            solution = ESTIMATORS[options.method](likelihood, start, **_limits(options))
            notes = [Note(f"Estimator: {solution.method}, as requested.")]
    except NoSolution as error:
        raise no_solution(error, parameters, options.method) from None
    notes += _convergence_notes(solution, parameters)
    corrects = options.bias_correction or (
        options.bias_correction is None and solution.method == "firth"
    )
    if likelihood.design and corrects:
        solution = standard_errors.correct_bias(likelihood, solution)
        notes.append(
            Note("The covariates' coefficients are corrected for incidental-parameter bias.")
        )
    elif likelihood.design:
        notes.append(_uncorrected(solution.method))
    covariance, cov_type, details, fallback = _covariance(likelihood, parameters, solution, options)
    llf = likelihood.value(solution.theta)
    converged = bool(solution.converged and solution.settled)
    retvals |= {
        "converged": converged,
        "iterations": solution.iterations,
        "residual": solution.residual,
    }
    if solution.method == "onestep":
        retvals |= {"settled": solution.settled, "largest_score": solution.unsettled}
    return LayerFit(
        values=parameters.pin(solution.theta),
        covariance=covariance,
        method=solution.method,
        cov_type=cov_type,
        llf=llf,
        df=len(parameters.free),
        retvals=retvals,
        notes=(*notes, *fallback),
        details=details | {"level": solution.level},
        rebuildable=cov_type == "exact" and likelihood.design is None,
    )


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
                return solution, [Note(text)]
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
    return solution, [Note(f"Estimator: {_FIRTH}, because {why}.")]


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


def _covariance(
    likelihood: Likelihood, parameters: Parameters, solution: Solution, options: FitOptions
) -> tuple[Covariance, str, dict[str, Any], list[Note]]:
    """The covariance, its name, what to remember of it, and its notes."""
    default = "dyadic" if likelihood.design else None
    wanted = None if options.cov_type == "nonrobust" else options.cov_type or default
    observed = wanted in ("observed", "exact") or (
        wanted != "expected" and solution.method != "firth"
    )
    notes = [Note("Standard errors allow the two directions of a pair to depend on each other.")]
    notes *= wanted == "dyadic"
    if solution.method == "moments":
        observed = False
        notes.append(Note("Standard errors are from the sandwich of the paper's Theorem 1."))
    while True:
        try:
            found, coupling, of_gamma = standard_errors.covariance(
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
    if coupling > TOO_STRONG:
        text = Message(
            "The statuses are far from independent, as in a steep hierarchy, among many close "
            "groups, or where few pairs were observed. Standard errors between distant nodes, "
            "and between groups, are then too small. Use ",
            _EXACT,
            ".",
        )
        notes.append(Note(text, ApproximationWarning))
    details = {"observed": observed, "nonrobust": of_gamma}
    return found, wanted or ("observed" if observed else "expected"), details, notes
