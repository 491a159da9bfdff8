"""Drawing a network from given statuses."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbstats._options import Seed, generator
from sbstats.errors import LimitError, OptionError
from sbstats.layers.beta.kappa import known_kappa, per_node
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.layers.beta.sampling import draw_signed
from sbstats.network.contents import NetworkData
from sbstats.network.labels import node_index
from sbstats.network.signed import SignedNetwork
from sbstats.numerics.edges import Edges
from sbstats.numerics.pairs import ObservedPairs
from sbstats.numerics.sums.layout import PairLayout

MAX_EDGES = 200_000_000


def simulate(
    out_status: Any,
    in_status: Any,
    kappa: Any,
    *,
    nodes: Iterable[Hashable] | None = None,
    rng: Seed = None,
) -> SignedNetwork:
    """Draw a network from the signed β-model, in time proportional to its nodes and edges.

    Parameters
    ----------
    out_status, in_status : array-like or Series
        One value per node. Series are matched by label.
    kappa : float, array-like or Series
        Between 0 and 1.
    nodes : list, optional
        The labels. By default those of the first Series, or else 0 to n − 1.
    rng : int or numpy.random.Generator, optional
        The seed.

    Examples
    --------
    >>> import sbstats as sb
    >>> sb.simulate([30, -30, -30], [0, 0, 0], 0.0, nodes=["a", "b", "c"], rng=0).n_positive
    2
    """
    given = (out_status, in_status, kappa)
    if nodes is None:
        labelled = [values.keys() for values in given if isinstance(values, pd.Series | Mapping)]
        listed: list[Any] = [values for values in given if np.iterable(values)]
        nodes = labelled[0] if labelled else range(len(listed[0]) if listed else 0)
    index = node_index(nodes)
    if len(index) < 2:
        raise OptionError("The statuses must have one value per node, for at least two nodes.")
    theta = np.append(
        per_node("out_status", out_status, index), per_node("in_status", in_status, index)
    )
    rates = known_kappa(kappa, index)
    _check_size(theta, rates.mean())
    layout = PairLayout(ObservedPairs.everything(len(index)))
    return SignedNetwork(NetworkData.of(index, draw_signed(layout, theta, rates, generator(rng))))


def _check_size(theta: np.ndarray, kappa: float) -> None:
    n = len(theta) // 2
    if n * n > MAX_EDGES:
        empty = Likelihood.of(Edges(n, *np.empty((3, 0))), np.full(n, kappa))
        expected = np.sum(empty.expected_degrees(np.clip(theta, -100, 100))[:2])
        if expected > MAX_EDGES:
            raise LimitError(
                f"These statuses give about {expected:.2g} edges, and the limit is {MAX_EDGES:,}. "
                "Lower the statuses or kappa."
            )
