"""The classic β-model of an undirected, unsigned network."""

import pandas as pd

from sbstats.beta.layer import BetaLayer
from sbstats.beta.undirected import UndirectedLayer
from sbstats.errors import DataWarning, warn
from sbstats.fits.specification import ModelKind, Specification, as_ties
from sbstats.models.base import NetworkModel, read_data
from sbstats.network import convert
from sbstats.network.signed import SignedNetwork
from sbstats.results.network_results import NetworkResults


class UndirectedBetaResults(NetworkResults):
    """The fit of an `UndirectedBetaModel`.

    Examples
    --------
    >>> import sbstats as sb
    >>> liked = sb.datasets.paper_design(n=60, rng=0).network.to_sparse() > 0
    >>> sb.UndirectedBetaModel(liked + liked.T).fit().status.shape
    (60,)
    """

    @property
    def status(self) -> pd.Series:
        """Each node's status."""
        return self._statuses("status")


KIND = ModelKind(
    "undirected_beta",
    "UndirectedBetaModel",
    "Undirected Beta Model",
    UndirectedBetaResults,
    signed=False,
)


class UndirectedBetaModel(NetworkModel):
    """The β-model of Chatterjee, Diaconis and Sly (2011): P(tie) = expit(status_i + status_j).

    It is the signed β-model with κ = 0 and equal in- and out-statuses, and ``status="in"`` and
    ``"out"`` both mean its one status. Its observations are the n (n − 1) / 2 unordered pairs.

    Parameters
    ----------
    network : SignedNetwork
        Or an edge list, a matrix or a graph. Two nodes are tied if there is an edge of either
        sign in either direction. A warning says so if signs or directions are lost by that.
        Rankings count a tie as negative if it is negative in either direction.

    Examples
    --------
    >>> import sbstats as sb
    >>> ties = [("a", "b", 1), ("b", "c", 1), ("c", "d", 1), ("d", "e", 1), ("b", "d", 1)]
    >>> sb.UndirectedBetaModel(ties).fit().nobs
    10
    """

    _kind = KIND

    def __init__(self, network: object) -> None:
        if convert.is_graph(network) and not any("sign" in e[2] for e in network.edges(data=True)):
            network = SignedNetwork.from_networkx(network, sign=None)
        data, degrees, notes = as_ties(read_data(network))
        for text in notes:
            warn(text, DataWarning)
        layer = UndirectedLayer(BetaLayer(data, None))
        super().__init__(Specification(KIND, layer, None, data, degrees, input_notes=notes))
