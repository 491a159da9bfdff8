"""Error rates of the comparison of groups in general, and of the warnings that rest on a test."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import table

import sbstats as sb

sys.path.insert(0, str(Path(__file__).parents[1]))
from convergence import market

from tests import designs, sampler

MODELS = {
    "beta": sb.SignedBetaModel,
    "hurdle": sb.SignedHurdleModel,
    "ordinal": sb.OrdinalRatingModel,
}


def rate(found):
    return f"{np.mean(found):.1%}"


def random_groups(fits, rng, splits):
    """How often two random groups of pupils, of equal sizes or not, differ in general."""
    found = []
    for results in fits:
        for share in np.resize([0.5, 0.3], splits):
            nodes = results.in_status.dropna().index
            groups = pd.Series(rng.permutation(len(nodes)) < share * len(nodes), nodes)
            found.append(
                results.compare_groups(groups, population=True, method="none")["reject"].item()
            )
    return rate(found)


def group_rates(real):
    rng = np.random.default_rng(0)
    schools = {
        "one simulated class of 36": [designs.classes(seed, 1) for seed in range(100)],
        "six simulated classes": [designs.classes(seed, 6, class_sd=1) for seed in range(20)],
    }
    studies = {
        name: [
            sb.SignedNetwork.from_edges(rows, sign="rating").restrict(within=pupils["class"])
            for rows, pupils in each
        ]
        for name, each in schools.items()
    }
    parts = [rows for _, rows in real.groupby("class")]
    studies["each class of RECENS"], studies["all 43 classes"] = (
        [sb.SignedNetwork.from_edges(rows, sign="rating").restrict(pairs=rows) for rows in each]
        for each in (parts, [real])
    )
    for name, networks in studies.items():
        splits = 4000 // len(networks)
        yield (
            name,
            *(
                random_groups([model(x).fit() for x in networks], rng, splits)
                for model in MODELS.values()
            ),
        )


def false_alarms(runs=200):
    alpha = market("alpha")[:12_000]
    ends = np.unique(alpha[["source", "target"]], return_inverse=True)[1].reshape(-1, 2).T
    class_of_30 = sampler.ratings(30, 870, [0], 1, 0)[0][["source", "target"]].to_numpy().T
    for name, (source, target), thresholds, sd in (
        ("a class of 30, five levels", class_of_30, [-2, -1, 0.5, 2], 1),
        ("Alpha's first 12,000 edges, signs", ends, [-5], 2),
    ):
        found, n = [], max(source.max(), target.max()) + 1
        for seed in range(runs):
            rng = np.random.default_rng(seed)
            latent = (
                rng.normal(0, sd, n)[source]
                + rng.normal(0, sd, n)[target]
                + rng.logistic(size=len(source))
            )
            rows = {
                "source": source,
                "target": target,
                "rating": np.searchsorted(thresholds, latent) + 1,
            }
            rows = pd.DataFrame(rows).rename_axis("time").reset_index()
            notes = sb.OrdinalRatingModel(rows, drift=False).fit().summary(top=1).notes
            found.append("change over time" in " ".join(notes))
        yield name, rate(found)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    recens = pd.read_csv(Path(os.environ["SBSTATS_DATA"], "recens-ratings.csv.gz"))
    table(
        ["random groups differ in general", *MODELS],
        group_rates(recens.query("wave == 1").dropna()),
    )
    table(["data without drift", "warns of drift"], false_alarms())
