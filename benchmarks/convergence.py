"""Whether the rating models converge on young markets and on school classes, and to what.

It needs the folder in SBSTATS_DATA, with both Bitcoin networks and RECENS's ratings. With
`--sampler`, some slices are also set beside the Hamiltonian sampler of the tests.
"""

import argparse
import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import table

import sbstats as sb

MODELS = {"hurdle": sb.SignedHurdleModel, "ordinal": sb.OrdinalRatingModel}
CORRELATED = {f"{kind}, correlated": partial(x, correlated=True) for kind, x in MODELS.items()}
SAMPLED = [("otc", size) for size in (5500, 10_543, 15_000)]
SAMPLED += [("alpha", size) for size in (3500, 7500, 9500)]


def market(name):
    """The ratings in the order of time."""
    path = Path(os.environ["SBSTATS_DATA"], f"soc-sign-bitcoin{name}.csv.gz")
    rows = pd.read_csv(path, names=["source", "target", "rating", "time"])
    return rows.sort_values("time", kind="stable").drop(columns="time")


def slices():
    for name in ("otc", "alpha"):
        rows = market(name)
        yield f"Bitcoin {name}", [rows[:end] for end in range(500, len(rows) + 500, 500)]
    rows = pd.read_csv(Path(os.environ["SBSTATS_DATA"], "recens-ratings.csv.gz"))
    yield "RECENS", [part.drop(columns="wave") for _, part in rows.groupby(["class", "wave"])]


def fit(model, rows):
    """A lone −1 among a market's first ratings is a rating, and no code for a missing one."""
    options = {"sign": "rating", "missing": "unobserved", "signs": {-1: -1}}
    return model(sb.SignedNetwork.from_edges(rows, **options)).fit()


def convergence():
    for name, parts in slices():
        parts = [rows for rows in parts if rows["rating"].min() < 0 < rows["rating"].max()]
        for kind, model in (MODELS | CORRELATED if name == "RECENS" else MODELS).items():
            fits = [fit(model, rows) for rows in parts]
            steps = [results.mle_retvals["iterations"] for results in fits]
            converged = sum(results.converged for results in fits)
            yield name, kind, len(fits), converged, f"{np.median(steps):.0f}", max(steps)


def beside_the_sampler(name, end):
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests import sampler

    results = fit(sb.SignedHurdleModel, market(name)[:end])
    cells = results.model.network.to_sparse().tocoo()
    edges = pd.DataFrame({"source": cells.row, "target": cells.col, "level": 1 * (cells.data > 0)})
    drawn = sampler.sample(edges.assign(x=0), cells.shape[0], chains=2, rounds=2400, steps=50)
    draws = np.column_stack([-drawn["thresholds"], drawn["sd"]])
    mean, sd = draws.mean(axis=0), draws.std(axis=0)
    ours = np.append(results.params["Intercept"], results.prior_sd)
    errors = draws.reshape(30, -1, 3).mean(axis=1).std(axis=0) / np.sqrt(30) / sd
    return (
        f"{name}, {end:,}",
        f"{ours[0]:.2f} ± {results.bse['Intercept']:.2f}",
        f"{mean[0]:.2f} ± {sd[0]:.2f}",
        *(
            f"{gap:+.2f} ({error:.2f})"
            for gap, error in zip((ours - mean) / sd, errors, strict=True)
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sampler", action="store_true")
    warnings.simplefilter("ignore")
    if parser.parse_args().sampler:
        header = ["rows", "intercept", "sampler's", "gap: intercept", "sd, out", "sd, in"]
        table(header, (beside_the_sampler(*each) for each in SAMPLED))
    else:
        table(["data", "model", "slices", "converged", "median steps", "most"], convergence(), 2)
