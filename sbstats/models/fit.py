"""What a fit is asked for, and what it gives: plain records between a model and its results."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sbstats.numerics.ascent import TOLERANCE
from sbstats.numerics.covariance import Covariance
from sbstats.numerics.edges import Array


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of ``fit``. `start` is a full vector, as in `Layout`."""

    method: str = "auto"
    cov_type: str | None = None
    maxiter: int | None = None
    tol: float = TOLERANCE
    bias_correction: bool | None = None
    start: Array | None = None
    disp: bool = False
    callback: Callable[..., Any] | None = None
    retall: bool = False
    optimizer: dict[str, Any] = field(default_factory=dict)


class Note(NamedTuple):
    """A line of the summary. With a `category`, it is also raised as a warning."""

    text: str
    category: type[Warning] | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, before labels are put on it.

    Attributes
    ----------
    values, covariance
        The full vector with the reference pinned, and its covariance with nothing pinned.
    method, cov_type
        The estimator and the covariance that were used.
    observed : bool
        Whether the covariance is from observed rather than expected information.
    llf, df
        The log-likelihood, and the effective number of parameters.
    retvals : dict
        statsmodels' ``mle_retvals``.
    """

    values: Array
    covariance: Covariance
    method: str
    cov_type: str
    observed: bool
    llf: float
    df: float
    retvals: dict[str, Any]
    options: FitOptions
    notes: tuple[Note, ...]
