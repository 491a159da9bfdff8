"""The simulated networks of the benchmarks."""

import numpy as np
import pandas as pd
from scipy.special import expit

import sbstats as sb

FORMULA = "sign ~ same(team) + absdiff(age)"
GAMMA = {"same(team)": 0.8, "absdiff(age)": -0.03}


def sparse(n, rng=0):
    """Ten edges per node on average, a tenth of them negative, with log-normal degrees."""
    rng = np.random.default_rng(rng)
    out_status, in_status = rng.normal(0, 1, (2, n))
    out_status += np.log(9 * n / np.exp(out_status).sum() / np.exp(in_status).sum())
    kappa = np.where(rng.random(n) < 0.1, 9.1 / n, 0.1 / n)
    return sb.simulate(out_status, in_status, kappa, rng=rng)


def with_covariates(n, kappa, rng=0, gamma=GAMMA):
    """Edges and attributes for `FORMULA`. About a third of all pairs have a positive edge."""
    rng = np.random.default_rng(rng)
    team, age = rng.integers(4, size=n), rng.normal(40, 10, n)
    out_status, in_status = rng.normal(-0.5, 0.5, n), rng.normal(0, 0.5, n)
    rates = np.where(rng.random(n) < 0.8, kappa, min(kappa, 0.001))
    y = np.zeros((n, n), dtype=np.int8)
    for i in range(n):
        z = gamma["same(team)"] * (team == team[i]) + gamma["absdiff(age)"] * np.abs(age - age[i])
        p = expit(out_status[i] + in_status + z)
        y[i] = 1 * (rng.random(n) < p) - (rng.random(n) < rates[i] * (1 - p))
    np.fill_diagonal(y, 0)
    source, target = np.nonzero(y)
    edges = pd.DataFrame({"source": source, "target": target, "sign": y[source, target]})
    return edges, pd.DataFrame({"team": team, "age": age, "height": rng.normal(170, 10, n)})


def hurdle(n, rng, sd=1.0):
    """A dense network from the hurdle model."""
    rng = np.random.default_rng(rng)
    edge = rng.normal(-0.5, 0.5, (n, 1)) + rng.normal(0, 0.5, n) + rng.logistic(size=(n, n)) > 0
    sign = np.sign(2 + rng.normal(0, sd, (n, 1)) + rng.normal(0, sd, n) + rng.logistic(size=(n, n)))
    return sb.SignedNetwork.from_adjacency(edge * sign * (1 - np.eye(n)))
