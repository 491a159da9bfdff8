"""Studies that did not observe every pair, or whose ties are answered or undirected."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import sbstats as sb
from sbstats._facade import inner

MASKS = (
    "absent senders",
    "classes",
    "two modes",
    "most pairs",
    "few pairs",
    "classes with gaps",
    "small classes",
)


def mask_of(name, n, rng):
    """A matrix that marks the observed pairs."""
    node, noise = rng.permutation(n), rng.random((n, n))
    in_class = (node % 4 == 0)[:, None] == (node % 4 == 0)
    mask = {
        "all pairs": True,
        "absent senders": (node % 5 > 0)[:, None],
        "classes": in_class,
        "small classes": (node[:, None] // 24 == node // 24) & (noise < 0.98) & (node > 0)[:, None],
        "two modes": (node % 2 == 0)[:, None] & (node % 2 == 1),
        "most pairs": noise < 0.8,
        "few pairs": noise < 0.45,
        "classes with gaps": in_class & (noise < 0.95) & (node % 11 > 0)[:, None] & (node != 1),
    }[name]
    return mask & ~np.eye(n, dtype=bool)


def restricted(y, mask):
    """The network of `y` in which only the pairs of `mask` were observed."""
    network = sb.SignedNetwork.from_adjacency(y * mask)
    sends, receives = mask.any(axis=1), mask.any(axis=0)
    # Nodes of one class get the least receiver that any of them has, or that they are.
    group = np.argmax(np.linalg.matrix_power(1.0 * (mask | mask.T) + np.eye(len(y)), 16) > 0, 1)
    network = network.restrict(
        senders=np.flatnonzero(sends),
        receivers=np.flatnonzero(receives),
        within=dict(enumerate(group)),
    )
    gaps = np.argwhere(inner(network).observed.contains(*np.indices(y.shape)) & ~mask)
    return network.restrict(exclude=list(map(tuple, gaps))) if len(gaps) else network


def answered(x, kappa, correlation, rng):
    """Outcomes of the signed β-model, whose two directions have a latent normal correlation."""
    own, shared = rng.standard_normal((2, *x.shape))
    shared = np.triu(shared) + np.triu(shared, 1).T
    uniform = stats.norm.cdf(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)
    p = expit(x)
    y = 1 * (uniform < p * (1 - kappa * (1 - p))) - (1 - uniform < kappa * (1 - p) ** 2)
    return y * ~np.eye(len(x), dtype=bool)


def classes(seed, n_classes, effects=(0, 0), sizes=(26, 10), class_sd=0.0):
    """Ratings from −2 to 2 within classes of girls and boys, and a table of the pupils.

    Girls give and get ratings that are higher by the two `effects`. There is no homophily.
    """
    rng, size = np.random.default_rng(seed), sum(sizes)
    group, is_girl = (
        np.arange(n_classes * size) // size,
        np.tile(np.arange(size) < sizes[0], n_classes),
    )
    source, target = np.nonzero((group[:, None] == group) & ~np.eye(len(group), dtype=bool))
    gives, gets = rng.normal(0, 0.7, (2, len(group))) + np.outer(effects, is_girl)
    latent = gives[source] + gets[target] + rng.normal(0, class_sd, n_classes)[group[source]]
    rating = np.searchsorted([-2, -1, 0.5, 2], latent + rng.logistic(size=len(source))) - 2
    pupils = pd.DataFrame({"class": group, "sex": np.where(is_girl, "girl", "boy")})
    return pd.DataFrame({"source": source, "target": target, "rating": rating}), pupils
