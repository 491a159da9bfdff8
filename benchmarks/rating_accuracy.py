"""Coverage and calibration of the rating layer's posterior, by seeded simulation.

Signs are fitted as ratings with two levels. That is the hurdle model's sign layer, whose intercept
is minus the threshold, and spares fitting the same edges again and again.
"""

import argparse
import warnings
from functools import cache

import numpy as np
import pandas as pd
from common import table
from scipy.stats import rankdata

import sbstats as sb

TERMS = {"same(team)": 0.5, "receiver(age)": -0.3}
FIVE_LEVELS = (-4, -2.5, -1, 1.5)
CHANCES = [0, 0.01, 0.05, 0.2, 0.5, 0.8, 1.01]


@cache
def pairs(design):
    """The source and target of the rated pairs, and the number of nodes."""
    if design == "Alpha":
        cells = sb.datasets.load("bitcoin_alpha").to_sparse().tocoo()
        return cells.row, cells.col, cells.shape[0]
    groups, size, share = design
    group = np.arange(groups * size) // size
    is_rated = (group[:, None] == group) & ~np.eye(len(group), dtype=bool)
    is_rated &= np.random.default_rng(0).random(is_rated.shape) < share
    return *np.nonzero(is_rated), len(group)


def simulated_fit(rng, design, sd, thresholds, has_terms=False, directed=True):
    """The fit to simulated ratings, and the true in-statuses."""
    source, target, n = pairs(design)
    if not directed:
        source, target = np.unique(np.sort([source, target], axis=0), axis=1)
    people = pd.DataFrame({"team": rng.integers(3, size=n), "age": rng.normal(size=n)})
    out_status, in_status = rng.normal(0, sd, (2, n))
    x = (out_status if directed else in_status)[source] + in_status[target]
    if has_terms:
        team, age = people.to_numpy().T
        x += np.dot(list(TERMS.values()), [team[source] == team[target], age[target]])
    level = np.searchsorted(thresholds, x + rng.logistic(size=len(x)))
    edges = pd.DataFrame({"source": source, "target": target, "y": level + 1})
    formula = "y ~ " + (" + ".join(TERMS) if has_terms else "1")
    model = sb.OrdinalRatingModel.from_formula(
        formula, edges, nodes=people, directed=directed, complete=False
    )
    return model.fit(), in_status


def inside(truth, low, high):
    return (np.asarray(low) <= truth) & (truth <= np.asarray(high))


def coverages(rng, design, sd, thresholds, has_terms=False, directed=True):
    results, truth = simulated_fit(rng, design, sd, thresholds, has_terms, directed)
    first = len(results.params) - len(thresholds) - 2 * has_terms
    tests = results.t_test(list(results.params.index[first:]))
    common = list(thresholds)
    covered = inside(common + list(TERMS.values()) * has_terms, *tests.conf_int().T)
    parts, ranking = (
        results.variance_components().iloc[:-1],
        results.ranking(min_edges=0).sort_index(),
    )
    focal = rng.choice(len(truth), 5, replace=False)
    others = pd.concat(
        {node: results.compare(node, method="none", min_edges=0).frame for node in focal}
    )
    gaps = np.subtract(*(truth[others.index.get_level_values(end)] for end in (0, 1)))
    return {
        "intercept or thresholds": covered[: len(common)].mean(),
        "coefficients": covered[len(common) :].mean() if has_terms else np.nan,
        "prior sd": inside(sd, parts["sd_low"], parts["sd_high"]).mean(),
        "statuses": inside(truth - truth.mean(), ranking["ci_low"], ranking["ci_high"]).mean(),
        "differences": inside(gaps, others["ci_low"], others["ci_high"]).mean(),
        "converged": results.converged,
    }


def with_error(values):
    """A mean over runs, with its Monte Carlo error."""
    values = np.asarray(values, dtype=float)
    if np.isnan(values).all():
        return ""
    values = values[~np.isnan(values)]
    return f"{values.mean():.3f} ({values.std(ddof=1) / np.sqrt(len(values)):.3f})"


def repeated(task, runs, *case):
    return pd.DataFrame([task(np.random.default_rng([2025, seed]), *case) for seed in range(runs)])


def coverage_table(cases, runs):
    rows = []
    for name, case in cases.items():
        found = repeated(coverages, runs, *case)
        rows.append([name, runs, *(with_error(found[column]) for column in found)])
    table(["case", "runs", *found], rows)


def alpha(runs):
    """95% intervals, with ratings simulated on the edges of Bitcoin Alpha."""
    cases = {
        "signs, sd 1, intercept 2, two terms": ("Alpha", 1, [-2], True),
        "signs, sd 2, intercept 5, two terms": ("Alpha", 2, [-5], True),
        "signs, sd 2, intercept 5": ("Alpha", 2, [-5]),
    }
    coverage_table(cases, runs)


def small(runs):
    """The same in small networks, and in many small groups."""
    cases = {
        "18 nodes, half of the pairs, signs, sd 1": ((1, 18, 0.5), 1, [-0.5]),
        "30 nodes, all pairs, five levels, sd 1, two terms": ((1, 30, 1), 1, FIVE_LEVELS, True),
        "40 groups of 5, all pairs, five levels, sd 1": ((40, 5, 1), 1, FIVE_LEVELS),
        "100 nodes, undirected, signs, sd 1.5": ((1, 100, 0.05), 1.5, [-2], False, False),
    }
    coverage_table(cases, runs)


def rank_checks(rng, design, sd, thresholds, min_edges, chances):
    results, truth = simulated_fit(rng, design, sd, thresholds)
    options = {"min_edges": min_edges, "draws": 400, "rng": rng}
    alone = results.rank_intervals(simultaneous=False, **options)
    together = results.top_set(10, **options).loc[alone.index]
    rank = rankdata(-truth[alone.index])
    chances.append(together[["probability"]].assign(share=rank <= 10))
    return {
        "one at a time": inside(rank, alone["rank_low"], alone["rank_high"]).mean(),
        "all together": inside(rank, together["rank_low"], together["rank_high"]).all(),
    }


def ranks(runs):
    """Rank intervals from 400 draws, and the chances of being in the top ten."""
    cases = {
        "Alpha, signs, sd 2, all 3,783 nodes": ("Alpha", 2, [-5], None),
        "Alpha, five levels, sd 1, nodes with 20 ratings": ("Alpha", 1, FIVE_LEVELS, 20),
        "30 nodes, all pairs, five levels, sd 1": ((1, 30, 1), 1, FIVE_LEVELS, None),
    }
    rows, calibration = [], []
    for name, case in cases.items():
        chances = []
        found = repeated(rank_checks, runs, *case, chances)
        rows.append([name, runs, *(with_error(found[column]) for column in found)])
        nodes = pd.concat(chances)
        bins = nodes.groupby(pd.cut(nodes["probability"], CHANCES, right=False), observed=False)
        means = zip(*bins.mean().to_numpy().T, bins.size(), strict=True)
        calibration.append([name, *(f"{p:.3f}, {x:.3f}" if k >= 100 else "" for p, x, k in means)])
    table(["case", "runs", *found], rows)
    print("The mean stated chance of the top ten, and the share of those nodes that were in it:\n")
    table(["case", *(f"from {low:g}" for low in CHANCES[:-1])], calibration)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["alpha", "small", "ranks"])
    parser.add_argument("--runs", type=int, default=400)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sb.SbstatsWarning)
    for section in arguments.sections:
        print(f"## {section}\n", flush=True)
        globals()[section](arguments.runs)
