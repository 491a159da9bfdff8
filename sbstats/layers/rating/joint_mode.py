"""The engine for the plain sign layer under priors that are too wide to be integrated.

Against such a prior a rating is a step, which no quadrature resolves. The user then wants next to
no shrinkage, and the joint mode is what comes nearest to the maximum of the likelihood.
"""

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from sbstats.layers.interface import FitOptions
from sbstats.layers.rating.ordered_logit import Observations
from sbstats.layers.rating.posterior import Estimate, Posterior
from sbstats.numerics.covariance.sparse_inverse import ModeCovariance
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import MAX_ITERATIONS, Local, conjugate_gradients, maximise
from sbstats.numerics.sums.grid import pair_rows


def joint_mode(ratings: Observations, options: FitOptions) -> Estimate:
    """The mode of z = (a, b, μ), with Laplace's covariance, for signs without covariates."""
    starts, sign = ratings.starts, 2 * ratings.level - 1
    columns = [starts[effect.family] + effect.member for effect in ratings.effects]
    design = pair_rows(starts[-1] + 1, *columns, np.full(len(sign), starts[-1]))
    prior_sd = np.array([family.prior_sd for family in ratings.families])
    prior = np.append(np.repeat(prior_sd**-2.0, np.diff(starts)), 0)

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

    start = np.append(np.zeros(starts[-1]), logit(np.mean(sign > 0)))
    top = maximise(
        posterior,
        start if options.start is None else options.start,
        tol=options.tol,
        maxiter=options.maxiter or MAX_ITERATIONS,
        newton=True,
    )
    covariance = ModeCovariance(precision(top.theta))
    retvals = {
        "converged": top.converged,
        "iterations": top.iterations,
        "residual": top.local.residual,
    }
    # The trace of (information + prior)⁻¹ information is what leaving each row out costs.
    left_out = loglike(top.theta) - float(len(prior) - prior @ covariance.diagonal())
    return Estimate(
        Posterior(top.theta, covariance, ratings.families, prior_sd), "mode", retvals, left_out
    )
