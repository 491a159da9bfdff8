"""From a saved archive back to a model and its results. `results.saving` writes the archive."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sbstats._facade import with_inner
from sbstats.errors import FormulaError, ReadError
from sbstats.layers.beta.layer import BetaLayer
from sbstats.layers.beta.undirected import UndirectedLayer
from sbstats.layers.interface import FitOptions, Layer, LayerFit
from sbstats.layers.rating.ordinal import OrdinalLayer
from sbstats.layers.rating.signs import SignLayer
from sbstats.layers.stack import Fit, LayerStack
from sbstats.models import format_1, hurdle, ordinal, signed_beta, undirected_beta
from sbstats.models.base import results_of
from sbstats.network.contents import NetworkData
from sbstats.numerics.covariance.forms import Covariance, DeferredCovariance
from sbstats.numerics.pairs import Array, Degrees
from sbstats.report.remedies import Note
from sbstats.results import saving
from sbstats.results.network_results import NetworkResults

_MODELS = {
    signed_beta.KIND.key: (signed_beta.SignedBetaModel, signed_beta.KIND),
    hurdle.KIND.key: (hurdle.SignedHurdleModel, hurdle.KIND),
    ordinal.KIND.key: (ordinal.OrdinalRatingModel, ordinal.KIND),
    undirected_beta.KIND.key: (undirected_beta.UndirectedBetaModel, undirected_beta.KIND),
}
_LAYERS: dict[str, type[Layer]] = {
    k.kind: k for k in (BetaLayer, UndirectedLayer, SignLayer, OrdinalLayer)
}


def restore(data: bytes) -> NetworkResults:
    """Results from an archive. Saved files call this by name, so it must stay where it is."""
    state = saving.unpack(data)
    if state["version"] > saving.FORMAT_VERSION:
        raise ReadError(
            f"These results are in format {state['version']}, and this sbstats reads up to "
            f"{saving.FORMAT_VERSION}. Upgrade sbstats."
        )
    if state["version"] == 1:
        state = format_1.upgrade(state)
    model_class, kind = _MODELS[state["kind"]]
    fitted = NetworkData.restore(state["data"])
    network = state["network"] and replace(fitted, directed=state["network"]["directed"])
    if network and state["network"]["own"]:
        network = NetworkData.restore(state["network"]["own"])
    layers = tuple(
        _LAYERS[saved["kind"]].restore(saved["state"], fitted) for saved in state["layers"]
    )
    about = {key: state[key] for key in ("formula", "outcome", "input_notes")}
    stack = LayerStack(kind, layers, network, Degrees(*state["degrees"]), **about)
    fits = tuple(map(_layer_fit, layers, state["fits"]))
    model: Any = with_inner(object.__new__(model_class), stack)
    results = results_of(model, Fit(stack, FitOptions(**state["options"]), fits))
    results.use_t = state["use_t"]
    if state["bootstrap"] is not None:
        results.bootstrap_results = state["bootstrap"]
    return results


def _layer_fit(layer: Layer, saved: dict[str, Any]) -> LayerFit:
    covariance: Covariance = DeferredCovariance(
        len(saved["values"]), partial(_rebuilt, layer, saved)
    )
    if saved["covariance"] is not None:
        covariance = Covariance.restore(saved["covariance"])
    return replace(LayerFit(**saved), covariance=covariance, notes=tuple(map(Note, saved["notes"])))


def _rebuilt(layer: Layer, saved: dict[str, Any]) -> Array:
    """The exact covariance. Only in format 1 can that take a formula, which may have changed."""
    if layer.terms and not np.isclose(
        llf := layer.loglike(saved["values"]), saved["llf"], 1e-9, 1e-8
    ):
        raise FormulaError(
            f"The file holds no covariance matrix, and its formula cannot give it again: the "
            f"log-likelihood comes out as {llf:,.6f}, where {saved['llf']:,.6f} was saved. A "
            "function in the formula has changed. Define it as it was, or fit the model again."
        )
    return layer.rebuilt_covariance(saved["values"], saved["method"], saved["details"])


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
