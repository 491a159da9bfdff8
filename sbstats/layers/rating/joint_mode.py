"""The plain sign layer under priors that are too wide to be integrated.

Against such a prior a rating is a step, which no quadrature resolves. The user then wants next to
no shrinkage, and the joint mode is what comes nearest to the maximum of the likelihood.
"""

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from sbstats.layers.interface import FitOptions, LayerFit
from sbstats.layers.rating.diagnostics import mode_notes, prior_facts
from sbstats.numerics.covariance.sparse_inverse import ModeCovariance
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import MAX_ITERATIONS, Local, conjugate_gradients, maximise


def fit_mode(
    design: sparse.csr_array, sign: Array, prior_sd: tuple[float, float], options: FitOptions
) -> LayerFit:
    """The mode of z = (a, b, μ), with Laplace's covariance. `design` has a row for each sign."""
    n = design.shape[1] // 2
    prior = np.append(np.repeat(np.power(prior_sd, -2.0), n), 0)

    def loglike(z: Array) -> float:
        return -float(np.logaddexp(0, -sign * (design @ z)).sum())

    def precision(z: Array) -> sparse.csr_array:
        x = design @ z
        information = design.T @ sparse.diags_array(expit(x) * expit(-x)) @ design
        return sparse.csr_array(information + sparse.diags_array(prior))

    def posterior(z: Array) -> Local:
        matrix = precision(z)
        diagonal = matrix.diagonal()

        def solve(gradient: Array) -> Array:
            enough = 1e-4 * float(gradient @ (gradient / diagonal))
            return conjugate_gradients(
                matrix.__matmul__, lambda v: v / diagonal[:, None], gradient[:, None], enough=enough
            )[:, 0]

        score = design.T @ (sign * expit(-sign * (design @ z))) - prior * z
        return Local(lambda: loglike(z) - prior @ z**2 / 2, score, diagonal, solve)

    start = np.append(np.zeros(2 * n), logit(np.mean(sign > 0)))
    top = maximise(
        posterior,
        start if options.start is None else options.start,
        tol=options.tol,
        maxiter=options.maxiter or MAX_ITERATIONS,
        newton=True,
    )
    covariance, sd = ModeCovariance(precision(top.theta)), list(prior_sd)
    return LayerFit(
        top.theta,
        covariance,
        method="mode",
        cov_type="posterior",
        llf=loglike(top.theta),
        # The trace of (information + prior)⁻¹ information.
        df=float(len(prior) - prior @ covariance.diagonal()),
        retvals={
            "converged": top.converged,
            "iterations": top.iterations,
            "residual": top.local.residual,
            "prior_sd": sd,
        },
        notes=tuple(mode_notes(top.converged, 2 * n)),
        facts=prior_facts(sd),
    )
