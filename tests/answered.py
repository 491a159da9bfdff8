"""Round robins whose pairs' two ratings share their noise, with an attribute that does nothing."""

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr

import sbstats as sb

FORMULA = "rating ~ same(x) + sender(x) + receiver(x)"
#: For each model: the values of a rating, and the cuts between them on the log-odds scale.
SCALES = {
    "ordinal": ([1, 2, 3, 4, 5], [-2, -0.7, 0.7, 2]),
    "hurdle": ([-1, 1], [-0.5]),
    "sociometric": ([-1, 0, 1], [-1.5, 1.2]),
}


def study(seed, model, n=30, correlation=0.6, effect=0.0):
    """The network and its people. `effect` is that of an equal x."""
    rng = np.random.default_rng(seed)
    first, second = np.triu_indices(n, 1)
    source, target = np.append(first, second), np.append(second, first)
    noise = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], len(first))
    x, (lenient, liked) = rng.permutation(n) % 2, rng.normal(0, 0.8, (2, n))
    latent = lenient[source] + liked[target] + effect * (x[source] == x[target])
    values, cuts = SCALES[model]
    rating = np.array(values)[np.digitize(latent + logit(ndtr(noise.T.ravel())), cuts)]
    rows = pd.DataFrame({"source": source, "target": target, "rating": rating})
    return sb.SignedNetwork.from_edges(rows, nodes=range(n)), pd.DataFrame({"x": x})


def fitted(seed, model, formula=FORMULA, cov_type=None, **design):
    network, people = study(seed, model, **design)
    return sb.fit(network, formula, model=model, nodes=people, cov_type=cov_type, complete=False)


def term(model):
    return "liked:" * (model == "sociometric") + "same(x)"
