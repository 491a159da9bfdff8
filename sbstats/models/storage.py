"""From a saved archive back to a model and its results. `results.saving` writes the archive."""

from typing import Any

from sbstats._facade import check_version, with_inner
from sbstats.layers.rating.layer import RatingSettings
from sbstats.layers.rating.ordinal import OrdinalLayer
from sbstats.layers.rating.signs import SignLayer
from sbstats.layers.stack import Fit
from sbstats.layers.updates import restored
from sbstats.models import format_1, hurdle, ordinal, signed_beta, sociometric, undirected_beta
from sbstats.models.base import results_of
from sbstats.results import saving
from sbstats.results.network_results import NetworkResults

_MODELS = {
    signed_beta.KIND.key: (signed_beta.SignedBetaModel, signed_beta.KIND),
    hurdle.KIND.key: (hurdle.SignedHurdleModel, hurdle.KIND),
    ordinal.KIND.key: (ordinal.OrdinalRatingModel, ordinal.KIND),
    sociometric.KIND.key: (sociometric.SociometricModel, sociometric.KIND),
    undirected_beta.KIND.key: (undirected_beta.UndirectedBetaModel, undirected_beta.KIND),
}


def restore(data: bytes) -> NetworkResults:
    """Results from an archive. Saved files call this by name, so it must stay where it is."""
    state = saving.unpack(data)
    check_version(state)
    if state["version"] == 1:
        state = format_1.upgrade(state)
    model_class, kind = _MODELS[state["kind"]]
    fit = restored(Fit.restore(kind, state), state)
    results = results_of(with_inner(object.__new__(model_class), fit.stack), fit)
    results.use_t = state["use_t"]
    if state["bootstrap"] is not None:
        results.bootstrap_results = state["bootstrap"]
    return results


class ReleasedSignLayer(SignLayer):
    """The layer in a model that release 26a8ca9 pickled."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        super().__init__(old["data"], _released_settings(old))
        self.__class__ = SignLayer  # type: ignore[assignment]


class ReleasedOrdinalLayer(OrdinalLayer):
    """The layer in a model that release 26a8ca9 pickled."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        super().__init__(
            old["data"], old["levels"], _released_settings(old), old["scale"], old["_count"]
        )
        self.__class__ = OrdinalLayer  # type: ignore[assignment]


def _released_settings(old: dict[str, Any]) -> RatingSettings:
    return RatingSettings(old["prior_sd"], old["design"])


def load_results(file: Any) -> NetworkResults:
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
    return saving.read(file)
