"""Round robins in teams, drawn with plain NumPy, and a slow sampler for their posterior."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import expit

import sbstats as sb

NOISE = np.pi**2 / 3
CUTS = np.array([-2.2, -0.7, 0.7, 2.2])


class Study(NamedTuple):
    rows: pd.DataFrame
    people: pd.DataFrame


def round_robins(
    rng,
    teams=8,
    size=5,
    items=1,
    *,
    team=0.0,
    item=0.0,
    pair=0.0,
    generalised=0.0,
    dyadic=0.0,
    by_item=0.0,
):
    """`team`, `item` and `pair` are standard deviations. Half of the teams are treated, in vain.

    The senders' standard deviation is 0.8, and the receivers' 1. `by_item` is that of each sender
    and of each receiver on each item.
    """
    rng, n = np.random.default_rng(rng), teams * size
    within = np.array(list(permutations(range(size), 2)))
    source, target = (within + size * np.arange(teams)[:, None, None]).reshape(-1, 2).T
    shared = 0.8 * generalised
    sends, gets = rng.multivariate_normal([0, 0], [[0.64, shared], [shared, 1]], n).T
    dyad = np.unique(np.minimum(source, target) * n + np.maximum(source, target), False, True)[1]
    sd = np.sqrt((NOISE + pair**2) * abs(dyadic) / (1 - abs(dyadic)))
    of_dyad = rng.normal(0, sd, dyad.max() + 1)[dyad] * np.where(
        source > target, np.sign(dyadic), 1
    )
    latent = sends[source] + gets[target] + rng.normal(0, team, teams)[source // size] + of_dyad
    latent = (latent + rng.normal(0, pair, len(source)))[:, None] + rng.normal(0, item, items)
    for end in (source, target) if by_item else ():
        latent += rng.normal(0, by_item, (n, items))[end]
    rows = pd.DataFrame(
        {
            "source": source.repeat(items),
            "target": target.repeat(items),
            "item": np.tile(np.arange(items), len(source)),
            "hour": rng.normal(size=latent.size),
            "rating": 1 + np.searchsorted(CUTS, latent.ravel() + rng.logistic(size=latent.size)),
        }
    )
    number = np.arange(n) // size
    people = pd.DataFrame(
        {"team": number, "school": number // 2, "arm": number % 2, "x": rng.integers(2, size=n)}
    )
    return Study(rows, people.assign(sends=sends, gets=gets))


def hamiltonian(level, design, covariates, prior, rng, draws=1500):
    """Draws of (effects, thresholds, coefficients) in an ordered logit.

    `design` has a column for each effect, and `prior` is their covariance.
    """
    rng, cuts = np.random.default_rng(rng), np.eye(level.max() + 2)[:, 1:-1]
    lower, upper = (np.hstack([design, -cuts[level + k], covariates]) for k in (0, 1))
    has_lower, has_upper = level > 0, level < level.max()
    precision = np.pad(np.linalg.inv(prior), (0, lower.shape[1] - len(prior)))

    def density(z):
        above = np.where(has_lower, expit(lower @ z), 1), np.where(has_upper, expit(upper @ z), 0)
        chance = np.maximum(above[0] - above[1], 1e-300)
        slopes = [x * (1 - x) / chance for x in above]
        gradient = slopes[0] @ lower - slopes[1] @ upper - precision @ z
        return np.log(chance).sum() - z @ precision @ z / 2, gradient

    z = np.zeros(lower.shape[1])
    z[len(prior) : len(prior) + level.max()] = np.linspace(-2, 2, level.max() + 2)[1:-1]
    # The scale of the steps. It bears on the speed alone.
    scale = linalg.inv(linalg.cholesky(precision + (lower.T @ lower + upper.T @ upper) / 8))
    (height, gradient), found = density(z), []
    for k in range(draws + 100):
        step, speed = rng.uniform(0.05, 0.1 if k < 50 else 0.3), rng.standard_normal(len(z))
        new, slope, energy = z, gradient, height - speed @ speed / 2
        for _ in range(8):
            speed = speed + step / 2 * slope @ scale
            new = new + step * scale @ speed
            reached, slope = density(new)
            speed = speed + step / 2 * slope @ scale
        if np.log(rng.uniform()) < reached - speed @ speed / 2 - energy:
            z, height, gradient = new, reached, slope
        found.append(z)
    return np.array(found[100:])


def panel(seed, sd, judges=8, entries=10):
    """Each judge scores each entry, on days that do not differ; and the entries' true statuses."""
    rng, names = np.random.default_rng(seed), [f"entry {k}" for k in range(entries)]
    judge, entry = np.divmod(np.arange(judges * entries), entries)
    truth = rng.normal(0, sd, entries)
    latent = rng.normal(0, 0.7, judges)[judge] + truth[entry] + rng.logistic(size=len(judge))
    rows = pd.DataFrame({"source": judge, "target": np.take(names, entry)})
    rows = rows.assign(
        rating=1 + np.searchsorted(CUTS, latent), day=rng.integers(4, size=len(rows))
    )
    network = sb.SignedNetwork.from_edges(rows, sign="rating", two_mode=True, keep=["day"])
    return network, pd.Series(truth - truth.mean(), names)
