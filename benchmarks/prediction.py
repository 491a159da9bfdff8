"""Held-out signs and ratings on published networks, and the cost of reciprocity and triads.

    python benchmarks/prediction.py [cost signs ratings forecast] [--networks NAME ...] [--jobs N]

Wiki-RfA is read from wiki-rfa.csv.gz in the folder SBSTATS_DATA, and skipped without it.
"""

import argparse
import os
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import peak_mb, table
from scipy import stats

import sbstats as sb

TERMS = "reciprocity() + triads()"
NETWORKS = ["bitcoin_alpha", "bitcoin_otc", "wiki-rfa", "epinions"]
BITCOIN = NETWORKS[:2]


def load(name):
    if name != "wiki-rfa":
        return sb.datasets.load(name)
    path = Path(os.environ.get("SBSTATS_DATA", "")) / "wiki-rfa.csv.gz"
    return sb.read_network(path, time=False) if path.exists() else None


def scores(model, names, jobs, measures):
    models = {"statuses": model, "with both terms": partial(model.from_formula, f"y ~ {TERMS}")}
    if model is sb.OrdinalRatingModel:
        models["and their interaction"] = partial(
            model.from_formula, "y ~ reciprocity() * triads()"
        )
    else:
        models["signed β"] = sb.SignedBetaModel
    rows = []
    for name in names:
        if (network := load(name)) is not None:
            found = sb.cross_validate(network, models, n_jobs=jobs)
            for label, row in found.dropna(subset=measures[0]).iterrows():
                cells = [f"{row[x]:.4f} ({row[f'{x}_se']:.4f})" for x in measures]
                rows.append([name, label, *cells])
    table(["network", "model", *measures], rows, 2)


def signs(names, jobs):
    scores(sb.SignedHurdleModel, names, jobs, ["auc", "log_loss"])


def ratings(names, jobs):
    """The errors are in points of the scale from −10 to 10."""
    scores(sb.OrdinalRatingModel, [x for x in names if x in BITCOIN], jobs, ["rmse", "correlation"])


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def cost(names, jobs):
    """Processor time, from the network to the fit. Memory is the process's peak so far."""
    rows = []
    for name in names:
        if (net := load(name)) is not None:
            beta = seconds(lambda net=net: sb.SignedBetaModel(net).fit())
            build = partial(sb.SignedHurdleModel.from_formula, f"sign ~ {TERMS}", net)
            both = seconds(lambda build=build: build().fit())
            rows.append(
                [name, f"{beta:.2f}", f"{both:.2f}", f"{both / beta:.1f}", f"{peak_mb():.0f}"]
            )
    table(["network", "signed β, s", "hurdle with both terms, s", "ratio", "peak MB"], rows)


def forecast(names, jobs):
    """The AUC of ``predict`` for a fifth of the ratings, with either order of the rest."""
    rows = []
    for name in [x for x in names if x in BITCOIN]:
        network = load(name)
        ratings, nodes = network.ratings, network.degrees()
        cuts = {
            "the last fifth": ratings["time"] > ratings["time"].quantile(0.8),
            "a random fifth": np.random.default_rng(0).random(len(ratings)) < 0.2,
        }
        for label, is_held in cuts.items():
            held, areas = ratings[is_held], []
            for terms, times in (("1", False), (TERMS, "time"), (TERMS, False)):
                model = sb.SignedHurdleModel.from_formula(
                    f"rating ~ {terms}", ratings[~is_held], nodes=nodes, time=times, drift=False
                )
                chance = model.fit().predict(held, which="sign")
                good, bad = chance[held["rating"] > 0], chance[held["rating"] < 0]
                areas.append(stats.mannwhitneyu(good, bad).statistic / len(good) / len(bad))
            rows.append([name, label, *(f"{area:.3f}" for area in areas)])
    table(["network", "held out", "statuses", "terms by time", "terms in random order"], rows, 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["cost", "signs", "ratings", "forecast"])
    parser.add_argument("--networks", nargs="+", default=NETWORKS, choices=NETWORKS)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sb.SbstatsWarning)
    for section in arguments.sections:
        print(f"## {section}\n", flush=True)
        globals()[section](arguments.networks, arguments.jobs)
