"""The time and memory of rating fits from 200 to 200,000 ratings, across every switch of method.

Each fit runs in a process of its own. Memory is the peak beyond that of the imports and the data.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from common import isolated, peak_mb, table, timed

import sbstats as sb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.markets import drifting, trades, waves

SIZES = [200, 630, 2_000, 6_300, 20_000, 63_000, 200_000]


def market(count, speeds=(0, 0, 0)):
    rows = drifting(0, trades(0, count, max(count // 10, 30), 5), speeds=speeds).rows
    return rows.assign(g=np.arange(len(rows)) % 10)


def classes(count):
    return drifting(0, waves(1, 15, max(count // 210, 1))).rows.drop(columns="time")


def panel(count):
    """Fifteen people, in more and more waves."""
    return drifting(0, waves(max(count // 210, 2), 15), pair=1, speeds=(0.1, 0.1, 0.1)).rows


KINDS = {
    "statuses alone": (lambda count: market(count).drop(columns="time"), "1", {}),
    "one part, with a further term": (
        lambda count: market(count).drop(columns="time"),
        "(1 | g)",
        {},
    ),
    "correlated classes": (classes, "1", {"correlated": True}),
    "a market with drift": (lambda count: market(count, (0.2, 0.3, 0.2)), "1", {"drift": True}),
    "waves with drift": (panel, "1", {"drift": True}),
}


def at_size(kind, count):
    warnings.simplefilter("ignore")
    draw, terms, options = KINDS[kind]

    def fit(rows):
        return sb.OrdinalRatingModel.from_formula(f"rating ~ {terms}", rows, **options).fit()

    fit(draw(200))
    rows, before = draw(count), peak_mb()
    seconds, results = timed(lambda: fit(rows))
    memory = peak_mb() - before
    print(json.dumps([seconds, memory, timed(results.get_prediction)[0] / seconds]))


def main():
    found = {
        x: np.array([isolated(__file__, x, count) for count in SIZES]).T
        for x in KINDS
        if sys.argv[1:] in ([], [x])
    }
    for k, title in enumerate(["seconds", "MB", "get_prediction, in fits"]):
        table([title, *SIZES], ([kind, *x[k].round(2)] for kind, x in found.items()))
    ratios = (
        (
            kind,
            (x[0] / np.maximum.accumulate(x[0])).min(),
            (x[0, 2:] / x[0, :-2]).max(),
            x[1, -1] / x[1, -3],
        )
        for kind, x in found.items()
    )
    header = [
        "",
        "least time, over a smaller problem's",
        "most time, for tenfold",
        "memory, last tenfold",
    ]
    table(header, ([kind, *np.round(x, 2)] for kind, *x in ratios))


if __name__ == "__main__":
    at_size(sys.argv[1], int(sys.argv[2])) if sys.argv[2:] else main()
