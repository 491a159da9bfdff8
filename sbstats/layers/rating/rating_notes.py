"""What the summary of a rating layer's fit must say."""

from collections.abc import Iterator, Sequence
from itertools import compress

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats.errors import ApproximationWarning, BoundaryWarning, first_few
from sbstats.formula.rows import EdgeDesign
from sbstats.layers.rating.propagation.engine import MarginalFit
from sbstats.layers.rating.propagation.sweeps import MAX_GIVEN_SD, MAX_SD
from sbstats.numerics.covariance.sparse_inverse import MAX_INVERTED
from sbstats.report.remedies import Message, Note, Option

EMPIRICAL_BAYES = (
    "Statuses are shrunk toward their mean, and their intervals and tests are empirical-Bayes "
    "ones. Coverage and error rates hold on average over nodes, not for each given node: one with "
    "few edges and an extreme true status is covered less often."
)
_PRIOR_SD = Option("prior_sd")


def prior_facts(prior_sd: Sequence[float]) -> dict[str, str]:
    """The line for the head of the summary."""
    name = "Prior SD (out, in)" if len(prior_sd) == 2 else "Prior SD"
    return {name: ", ".join(f"{sd:.3g}" for sd in prior_sd)}


def fit_notes(fit: MarginalFit, what: str, design: EdgeDesign | None) -> Iterator[Note]:
    """`what` is "sign" or "rating"."""
    yield Note(EMPIRICAL_BAYES)
    if fit.at_bound.any():
        text = (
            f"The {what}s are too few, or too consistent, to keep a prior standard deviation below "
            f"its bound of {MAX_SD:g}. The size of the statuses and of the "
            f"{'intercept' if what == 'sign' else 'thresholds'} rests on that bound. To see what "
            "else does, try other values of "
        )
        yield Note(Message(text, _PRIOR_SD, "."), BoundaryWarning)
    yield from _solver_notes(what, fit.converged, len(fit.means))
    if design is None:
        return
    yield from (notes := design.notes)
    # The design warns of a column that separates the ratings by itself. Several may do so together.
    if fit.unbounded.any() and BoundaryWarning not in [note.category for note in notes]:
        names = first_few(compress(design.names, fit.unbounded))
        text = (
            f"The data hardly bound the coefficient of {names}. Its estimate and its interval rest "
            "in part on the wide normal prior that keeps it finite. Few ratings may bear on it, or "
            "the covariate may have outliers."
        )
        yield Note(text, BoundaryWarning)


def mode_notes(converged: bool, n_statuses: int) -> Iterator[Note]:
    """The notes of a joint mode."""
    text = (
        f"A prior standard deviation above {MAX_GIVEN_SD:g} is too wide to be integrated, so the "
        "estimates are the posterior's joint mode, with normal intervals. Those of the intercept, "
        "and of nodes whose signs are all alike, do not hold. Lower "
    )
    yield Note(Message(text, _PRIOR_SD, ", or leave it out."), ApproximationWarning)
    yield from _solver_notes("sign", converged, n_statuses)


def _solver_notes(what: str, converged: bool, n_statuses: int) -> Iterator[Note]:
    if not converged:
        text = Message(f"The {what} layer has not converged. Raise ", Option("maxiter"))
        yield Note(Message(text, ", or set ", _PRIOR_SD, "."), ConvergenceWarning)
    if n_statuses > MAX_INVERTED:
        yield Note("Standard errors in rankings are approximate; t_test solves for exact ones.")
