"""Small data sets that several test modules use."""

import numpy as np
import pandas as pd

import sbstats as sb
from tests import reference

ODD_LABELS = [
    "a b",
    "c,d",
    "e[1]",
    "e",
    "f-g",
    "Zoë",
    "h]",
    "x = y",
    "<script>",
    "a_b & 50%",
    "$x^$",
    "=1+1",
]


def labelled(labels=ODD_LABELS, seed=3):
    """A dense network on the given labels, with an MLE."""
    y, _, _ = reference.example(len(labels), 0.0, 0.2, seed)
    return sb.SignedNetwork.from_adjacency(y, nodes=labels)


def office(n, kappa, seed, gamma=(0.8, -0.04)):
    """Edges, attributes, and the covariates same(team) and absdiff(age) in shape (n, n, 2)."""
    rng = np.random.default_rng(seed)
    team, age = rng.choice(["red", "green", "blue"], n), rng.normal(40, 10, n).round(1)
    z = np.stack([team[:, None] == team, np.abs(age[:, None] - age)], axis=2)
    x = rng.normal(-0.4, 0.4, (n, 1)) + rng.normal(0, 0.4, n) + z @ gamma
    y = reference.draw(x, np.full(n, kappa), rng)
    people = pd.DataFrame({"team": team, "age": age, "grade": rng.integers(3, size=n)})
    return sb.SignedNetwork.from_adjacency(y).to_frame(), people, y, z


def hurdle(n, seed, level=-0.8, sd=1.0):
    """A network from the hurdle model, and its true in-statuses."""
    rng = np.random.default_rng(seed)
    edge = rng.normal(level, 0.5, (n, 1)) + rng.normal(0, 0.5, n) + rng.logistic(size=(n, n)) > 0
    standing = rng.normal(0, sd, n)
    sign = np.sign(1.5 + rng.normal(0, sd, (n, 1)) + standing + rng.logistic(size=(n, n)))
    return sb.SignedNetwork.from_adjacency(reference.off_diagonal(edge * sign)), standing


def sparse(n, seed, level=-5.0, kappa=0.001):
    """A network with a few edges per node, and nodes that have none."""
    rng = np.random.default_rng(seed)
    common = rng.normal(0, 0.9, n)
    truth = level + common + rng.normal(0, 0.3, n), common + rng.normal(0, 0.3, n)
    return sb.simulate(*truth, kappa, rng=rng)


def fit(kind):
    """A new fit of one kind of model, on 14 nodes."""
    edges, people, _, _ = office(14, 0.2, 4)
    network = sb.SignedNetwork.from_edges(edges, nodes=people.index)
    ties = network.to_sparse() > 0
    formula = "sign ~ same(team) + absdiff(np.log(age))"
    if kind == "signed":
        return sb.SignedBetaModel(network, reference=3).fit(method="mle", cov_type="exact")
    if kind == "formula":
        return sb.SignedBetaModel.from_formula(formula, edges, nodes=people).fit()
    models = {
        "hurdle": lambda: sb.SignedHurdleModel(network),
        "ordinal": lambda: sb.OrdinalRatingModel(network, unrated=0),
        "linear": lambda: sb.LinearRatingModel(network),
        "undirected": lambda: sb.UndirectedBetaModel(ties + ties.T),
    }
    return models[kind]().fit()


def succeeding(least):
    """For a property test that accepts errors: it must add to `done` at least so often."""

    def decorate(test):
        def run():
            test(done := [])
            assert len(done) >= least, f"Only {len(done)} examples ended without an error."

        return run

    return decorate
