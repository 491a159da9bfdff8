"""The simulation design of the paper's section 5.1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbstats._options import Seed, check_count, generator
from sbstats.models.signed_beta import simulate
from sbstats.network.signed import SignedNetwork


@dataclass(frozen=True, eq=False)
class SimulatedNetwork:
    """A network with the truth behind it.

    Attributes
    ----------
    network : SignedNetwork
        The data.
    out_status, in_status, kappa : Series
        The true values, by node.
    group : Series or None
        A label per node; nodes of one group have the same statuses.

    Examples
    --------
    >>> import sbstats as sb
    >>> truth = sb.datasets.paper_design(n=60, rng=0)
    >>> truth.network.n_nodes, truth.in_status.shape
    (60, (60,))
    """

    network: SignedNetwork
    out_status: pd.Series
    in_status: pd.Series
    kappa: pd.Series
    group: pd.Series | None = None


def paper_design(
    n: int = 200, kappa01: float = 0.1, *, kappa00: float = 0.001, rng: Seed = None
) -> SimulatedNetwork:
    """Draw statuses and a network as in the paper's section 5.1.

    Each node falls into one of ten groups, five with probability 0.15 and five with 0.05. A
    group's out-status is normal with mean −0.5, its in-status with mean 0, and both with standard
    deviation 0.5. The last node's in-status is then set to 0, which takes it out of its group's.

    Parameters
    ----------
    n : int
        The number of nodes, labelled 0 to n − 1.
    kappa01, kappa00 : float
        A node has the first κ with probability 0.8, and the second otherwise.
    rng : int or numpy.random.Generator, optional
        The seed.

    Examples
    --------
    >>> import sbstats as sb
    >>> sb.datasets.paper_design(n=60, kappa01=0.1, rng=0).network
    <SignedNetwork: 60 nodes, 1,650 positive and 72 negative edges>
    """
    n, random = check_count("n", n, 3), generator(rng)
    group = random.choice(10, size=n, p=[0.15] * 5 + [0.05] * 5)
    out_status = random.normal(-0.5, 0.5, 10)[group]
    in_status = random.normal(0, 0.5, 10)[group]
    in_status[-1] = 0
    kappa = np.where(random.random(n) < 0.8, kappa01, kappa00)
    network = simulate(out_status, in_status, kappa, rng=random)
    truth = {"out_status": out_status, "in_status": in_status, "kappa": kappa, "group": group}
    series = {name: pd.Series(values, network.nodes, name=name) for name, values in truth.items()}
    return SimulatedNetwork(network, **series)
