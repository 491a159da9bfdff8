"""Whether a further term changes how well a ranking agrees with the truth."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import table

import sbstats as sb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.inference.test_own_terms import FORMULA, contest

RUNS, TEAMS, SIZE = 60, 12, 6


def teams(seed, quality_sd, leniency_sd):
    """Round robins whose teams differ in their members' quality, or in their leniency."""
    rng = np.random.default_rng(seed)
    team = np.arange(TEAMS * SIZE) // SIZE
    quality, leniency = (
        rng.normal(size=len(team)) + rng.normal(0, sd, TEAMS)[team]
        for sd in (quality_sd, leniency_sd)
    )
    source, target = np.nonzero((team == team[:, None]) & ~np.eye(len(team), dtype=bool))
    latent = quality[target] + leniency[source] + rng.logistic(size=len(source))
    rating = 1 + np.digitize(latent, [-2, -0.7, 0.7, 2])
    rows = {"source": source, "target": target, "rating": rating, "team": team[source]}
    return pd.DataFrame(rows), quality


def agreement(ranking, truth):
    """The correlation with the truth, and the coverage; within groups if they are ranked apart."""
    truth = pd.Series(truth)[ranking.index]
    truth -= (
        truth.groupby(ranking["group"]).transform("mean") if "group" in ranking else truth.mean()
    )
    return ranking["estimate"].corr(truth), truth.between(
        ranking["ci_low"], ranking["ci_high"]
    ).mean()


def main():
    warnings.simplefilter("ignore")
    studies = {
        "entries differ by age and maker": (contest, FORMULA),
        "teams differ in quality": (lambda seed: teams(seed, 1, 0), "rating ~ (1 | team)"),
        "teams differ in leniency": (lambda seed: teams(seed, 0, 1), "rating ~ (1 | team)"),
    }
    rows = []
    for name, (draw, formula) in studies.items():
        found = []
        for data, truth in map(draw, range(RUNS)):
            full = sb.fit(data, formula)
            each = sb.fit(data).ranking(), full.ranking(), full.ranking(by=False)
            found.append([agreement(x, truth) for x in (*each, full.ranking(adjusted=True))])
        rows.append([name, *(f"{x:.3f} ({y:.0%})" for x, y in np.mean(found, axis=0))])
    table(["study", "without the terms", "with them", "`by=False`", "`adjusted=True`"], rows)

    results = sb.fit(contest(0)[0], FORMULA)
    whole = results.ranking()["se"]
    results.remove_data()
    ratio = results.ranking()["se"] / whole
    print(
        f"Without the data, the errors are {ratio.min():.2f} to {ratio.max():.2f} times as large."
    )


if __name__ == "__main__":
    main()
