"""Which model suits a network."""

from typing import Any

from sbstats._options import Seed, check_level
from sbstats._running import progress
from sbstats.errors import OptionError
from sbstats.evaluation.check.evidence import MIN_ALPHA, gather
from sbstats.evaluation.check.wording import advise
from sbstats.evaluation.check_report import CheckReport
from sbstats.network.signed import as_network


def check(
    network: Any, *, alpha: float = 0.05, rng: Seed = 0, n_jobs: int | None = None
) -> CheckReport:
    """Fit the models that the data allow, check and compare them, and recommend one.

    The signed β-model and the hurdle model are compared by AIC, by their fit to the degrees and
    by their predictions of held-out signs. The hurdle model is also tried with ``reciprocity()``
    and ``triads()``, and the ordinal model if the ratings have more than two levels. Symmetric
    data get the undirected models.

    Parameters
    ----------
    network : SignedNetwork
        The data.
    alpha : float
        The level of each model's check of fit, 0.001 or more, and of the report's intervals.
    rng : int or numpy.random.Generator
        The seed of the simulations and the folds.
    n_jobs : int, optional
        joblib's number of workers. It does not change the result.

    Returns
    -------
    CheckReport

    Examples
    --------
    >>> import sbstats as sb
    >>> report = sb.check(sb.datasets.paper_design(n=40, rng=1).network)
    >>> report.model
    'beta'
    """
    if check_level(alpha) < MIN_ALPHA:
        raise OptionError(f"check works by simulation, so alpha must be {MIN_ALPHA} or more.")
    with progress("check"):
        evidence = gather(as_network(network), alpha=alpha, rng=rng, n_jobs=n_jobs)
    return CheckReport(advise(evidence))
