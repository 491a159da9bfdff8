"""The ways in which users name a model that is to be fitted to several networks."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from sbstats._facade import inner, with_inner
from sbstats.errors import OptionError
from sbstats.layers.interface import FitOptions
from sbstats.models.base import NetworkModel
from sbstats.network.signed import SignedNetwork
from sbstats.results.network_results import NetworkResults


def model_maker(
    name: Hashable, model: Any, network: SignedNetwork
) -> tuple[Callable[[SignedNetwork], Any], FitOptions]:
    """A function from a network to a model, and the options of its fit.

    `model` is such a function or a class; or a model, or results, on the nodes of `network`.
    """
    options = FitOptions()
    if isinstance(model, NetworkResults):
        model, options = model.model, inner(model).options
    if isinstance(model, NetworkModel):
        if not inner(model).parameters.nodes.equals(network.nodes):
            raise OptionError(
                f"The model {name!r} is on other nodes than the network. Give its class, or a "
                "function from a network to a model."
            )
        return partial(_on, model), options
    if not callable(model):
        raise OptionError(f"{name!r} must be a model, or a function from a network to one.")
    return model, options


def _on(model: NetworkModel, network: SignedNetwork) -> NetworkModel:
    return with_inner(model, inner(model).on(inner(network)))
