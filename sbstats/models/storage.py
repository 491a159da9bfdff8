"""From a saved archive back to a model and its results. `stored.archive` writes the archive."""

from sbstats._facade import with_inner
from sbstats.fits.fit import Fit
from sbstats.fits.updates import restored
from sbstats.models import hurdle, linear, ordinal, signed_beta, sociometric, undirected_beta
from sbstats.models.base import results_of
from sbstats.results.network_results import NetworkResults
from sbstats.stored import archive
from sbstats.stored.level import with_stored_speed
from sbstats.stored.migrations import upgraded

_MODELS = {
    signed_beta.KIND.key: (signed_beta.SignedBetaModel, signed_beta.KIND),
    hurdle.KIND.key: (hurdle.SignedHurdleModel, hurdle.KIND),
    ordinal.KIND.key: (ordinal.OrdinalRatingModel, ordinal.KIND),
    linear.KIND.key: (linear.LinearRatingModel, linear.KIND),
    sociometric.KIND.key: (sociometric.SociometricModel, sociometric.KIND),
    undirected_beta.KIND.key: (undirected_beta.UndirectedBetaModel, undirected_beta.KIND),
}


def restore(data: bytes) -> NetworkResults:
    """Results from an archive. Saved files call this by name, so it must stay where it is."""
    state = upgraded(archive.unpack(data))
    model_class, kind = _MODELS[state["kind"]]
    fit = restored(with_stored_speed(Fit.restore(kind, state)), state)
    results = results_of(with_inner(object.__new__(model_class), fit.spec), fit)
    results.use_t = state["use_t"]
    if state["bootstrap"] is not None:
        results.bootstrap_results = state["bootstrap"]
    return results


def load_results(file: object) -> NetworkResults:
    """Read results that ``save`` wrote, from a path or an open binary file.

    Opening a file runs no code from it. The formula of a fit with covariates is code, though, and
    runs when ``predict``, ``simulate`` or a new fit needs the covariates.

    Examples
    --------
    >>> import io
    >>> import sbstats as sb
    >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=30, rng=0).network).fit()
    >>> file = io.BytesIO()
    >>> res.save(file)
    >>> sb.load_results(io.BytesIO(file.getvalue())).params.equals(res.params)
    True
    """
    return archive.read(file)
