"""Error rates of reciprocity(), triads() and gof, by seeded simulation.

python benchmarks/balance.py [level orders coverage alarms] [--runs N] [--jobs N]
"""

import argparse
from functools import cache

import networks
import numpy as np
import pandas as pd
from common import table
from error_rates import repeat
from joblib import parallel_config

import sbstats as sb

FORMULA = "rating ~ reciprocity() + triads()"
TERMS = ["reciprocity()", "triads()"]
#: The coefficients of a positive and a negative answer, and of the paths ++, +−, −+ and −−.
ANSWERS, PATHS = np.array([1.0, -1.0]), np.array([[0.4, -0.4], [-0.4, 0.3]])


@cache
def alpha_edges():
    return sb.datasets.load("bitcoin_alpha").ratings


def needless_terms(rng, sd, time):
    edges = alpha_edges()
    out_status, in_status = rng.normal(0, sd, (2, edges[["source", "target"]].max(axis=None) + 1))
    linear = 2 * sd + out_status[edges["source"]] + in_status[edges["target"]]
    edges = edges.assign(rating=np.sign(rng.logistic(linear)))
    fit = sb.SignedHurdleModel.from_formula(FORMULA, edges, time=time, drift=False).fit()
    return fit.wald_test_terms().table.loc[TERMS, "pvalue"].to_numpy(float) < 0.05


def level(runs):
    """How often each term is rejected at 5%, with independent signs on Bitcoin Alpha's edges."""
    rows = [
        [order, sd, runs, *repeat(needless_terms, runs, sd, time)]
        for order, sd, time in (("random", 1, False), ("by time", 2, "time"))
    ]
    table(["order", "prior sd", "runs", *TERMS], rows)


def orders(runs):
    """How far the coefficients move with the seed of the order, on Bitcoin Alpha, in ten fits."""
    fits = [
        sb.SignedHurdleModel.from_formula(FORMULA, alpha_edges(), time=False, rng=seed).fit()
        for seed in range(10)
    ]
    coefficients = pd.DataFrame([fit.params[-6:] for fit in fits])
    spread = coefficients.std() / np.mean([fit.bse[-6:] for fit in fits], axis=0)
    table(["column", "sd over orders / standard error"], spread.round(2).items())


def rated_in_turn(rng, n=60, levels=(-1, 1), strength=1.0, density=0.3):
    """An edge list with times, rated one pair after the other by the plain definition."""
    pairs = rng.permutation(np.argwhere((rng.random((n, n)) < density) & ~np.eye(n, dtype=bool)))
    out_status, in_status = rng.normal(0, 1, (2, n))
    thresholds = 1.2 * (np.arange(1, len(levels)) - len(levels) / 2) - 0.5
    sent, ratings = np.zeros((2, n, n)), []
    for i, j in pairs:
        paths = (sent[:, i] + sent[:, :, i]) @ (sent[:, j] + sent[:, :, j]).T
        earlier = ANSWERS @ sent[:, j, i] + np.sum(PATHS * np.log1p(paths))
        latent = rng.logistic(out_status[i] + in_status[j] + strength * earlier)
        ratings.append(levels[np.searchsorted(thresholds, latent)])
        sent[:, i, j] = ratings[-1] > np.mean(levels), ratings[-1] < np.mean(levels)
    edges = pd.DataFrame(pairs, columns=["source", "target"])
    return edges.assign(rating=ratings, time=edges.index)


def covered(rng):
    limits = (
        sb.SignedHurdleModel.from_formula(FORMULA, rated_in_turn(rng), drift=False).fit().conf_int()
    )
    truth = np.append(ANSWERS, PATHS)
    low, high = limits[-len(truth) :].to_numpy().T
    is_covered = (low <= truth) & (truth <= high)
    return is_covered[:2].mean(), is_covered[2:].mean()


def warned(rng, strength):
    edges = rated_in_turn(rng, strength=strength)
    fit = sb.SignedHurdleModel.from_formula("rating ~ time", edges, drift=False).fit()
    return ("Add reciprocity()" in " ".join(str(fit.summary()).split()),)


def coverage(runs):
    """95% intervals for true effects, and the warning that reciprocity() is lacking."""
    table(["runs", *TERMS], [[runs, *repeat(covered, runs)]], 0)
    rows = [[truth, runs, *repeat(warned, runs, k)] for k, truth in enumerate(["none", "both"])]
    table(["true terms", "runs", "warned"], rows)


def restricted(rng):
    network = sb.datasets.paper_design(60, 0.2, rng=rng).network
    groups = pd.Series(np.arange(60) % 2, network.nodes)
    return sb.SignedBetaModel(network.restrict(within=groups, senders=network.nodes[12:]))


def undirected(rng):
    status = rng.normal(-0.3, 0.5, 50)
    upper = np.triu(sb.simulate(status, status, 0.2, rng=rng).to_sparse().toarray())
    return sb.SignedBetaModel(upper + upper.T, directed=False)


def with_covariates(rng):
    edges, people = networks.with_covariates(50, 0.2, rng)
    return sb.SignedBetaModel.from_formula(networks.FORMULA, edges, nodes=people)


def heavy_tailed(rng, n, degree):
    status = rng.normal(0, 1.7, n)
    level = np.log(degree * n / np.exp(status).sum() ** 2)
    return sb.simulate(status + level, status, 0.1 * degree / n, rng=rng)


def sparse_hurdle(rng):
    edges = heavy_tailed(rng, 1000, 4).to_frame().query("sign > 0")
    out_status, in_status = rng.normal(0, 2, (2, 1000))
    linear = 3 + out_status[edges["source"]] + in_status[edges["target"]]
    edges = edges.assign(sign=np.sign(rng.logistic(linear)))
    return sb.SignedHurdleModel(sb.SignedNetwork.from_edges(edges, nodes=range(1000)))


SEVEN = tuple(range(1, 8))
#: By name: a model of data for which it is true, and the share of the runs that it gets.
TRUE_MODELS = {
    "β, two groups, a fifth absent": (restricted, 1),
    "β, undirected": (undirected, 1),
    "β with covariates": (with_covariates, 1),
    "β, 2 edges a node": (lambda rng: sb.SignedBetaModel(heavy_tailed(rng, 2000, 2)), 1),
    "β, 25,000 edges": (lambda rng: sb.SignedBetaModel(heavy_tailed(rng, 5000, 6)), 0.4),
    "hurdle, 4 edges a node": (sparse_hurdle, 1),
    "hurdle with both terms": (
        lambda rng: sb.SignedHurdleModel.from_formula(FORMULA, rated_in_turn(rng), drift=False),
        1,
    ),
    "ordinal": (
        lambda rng: sb.OrdinalRatingModel(rated_in_turn(rng, 60, SEVEN, 0), drift=False),
        1,
    ),
    "ordinal with both terms": (
        lambda rng: sb.OrdinalRatingModel.from_formula(
            FORMULA, rated_in_turn(rng, 60, SEVEN), drift=False
        ),
        1,
    ),
}
WRONG_MODELS = {
    "hurdle, lacking both terms": (
        lambda rng: sb.SignedHurdleModel(rated_in_turn(rng), drift=False),
        0.4,
    ),
    "ordinal, lacking both terms": (
        lambda rng: sb.OrdinalRatingModel(rated_in_turn(rng, 60, SEVEN), drift=False),
        0.4,
    ),
}


def alarm(rng, make):
    return (not make(rng).fit().gof(nrep=39, rng=rng).passed,)


def alarms(runs):
    """How often gof finds a misfit at 5%, with 39 simulations. These take a third of the runs."""
    rows = []
    for name, (make, share) in (TRUE_MODELS | WRONG_MODELS).items():
        count = max(round(share * runs / 3), 2)
        rows.append([name, count, *repeat(alarm, count, make)])
    table(["model", "runs", "misfit found"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["level", "orders", "coverage", "alarms"])
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    with parallel_config(n_jobs=arguments.jobs):
        for section in arguments.sections:
            print(f"## {section}\n", flush=True)
            globals()[section](arguments.runs)
