import pytest
from matplotlib import pyplot

import sbstats as sb


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def network():
    return sb.datasets.paper_design(60, rng=1).network


@pytest.fixture(scope="session")
def fit(network):
    return sb.SignedBetaModel(network).fit()


@pytest.fixture(scope="session")
def relabelled(network):
    """The fit to the same network, with some of its nodes under other names."""

    def make(names):
        labels = [*names, *(f"n{k}" for k in range(len(names), network.n_nodes))]
        renamed = sb.SignedNetwork.from_adjacency(network.to_sparse(), nodes=labels)
        return sb.SignedBetaModel(renamed).fit()

    return make
