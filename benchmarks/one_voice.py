"""How far one account's repeated ratings move a trader. Alpha needs the folder in SBSTATS_DATA."""

import os
import warnings
from pathlib import Path

import pandas as pd
from common import table

import sbstats as sb

NEW = 900_000
COLUMNS = ["source", "target", "sign", "time"]


def markets():
    rows = pd.read_csv(
        Path(__file__).parents[1] / "docs/guide/data/market.csv", parse_dates=["date"]
    )
    yield "the guide's market", rows.set_axis(COLUMNS, axis=1)
    rows = pd.read_csv(
        Path(os.environ["SBSTATS_DATA"], "soc-sign-bitcoinalpha.csv.gz"), names=COLUMNS
    )
    yield (
        "Alpha",
        rows.assign(sign=rows["sign"].clip(-1, 1), time=pd.to_datetime(rows["time"], unit="s")),
    )


def chances(results):
    return results.ranking(which="sign")["estimate"]


def shifts(rows):
    """For each way of taking ratings in: the trader's chance after each of some sets of them."""

    def fit(more, **options):
        both = pd.concat([rows, more], ignore_index=True)
        return sb.SignedHurdleModel(both, **{"drift": True} | options).fit()

    def one_by_one(more):
        results = base
        for k in range(len(more)):
            results = results.update(more[k : k + 1])
        return results

    def later(trader, accounts, signs):
        times = rows["time"].max() + pd.to_timedelta(range(1, len(accounts) + 1), unit="h")
        return pd.DataFrame({"source": accounts, "target": trader, "sign": signs, "time": times})

    base = fit(rows[:0])
    worst, best = chances(base).idxmin(), chances(base).idxmax()
    ways = {
        "fit": fit,
        "`update`": base.update,
        "`update`, row by row": one_by_one,
        "fit without drift": lambda more: fit(more, drift=False),
        "fit with `complete=False`": lambda more: fit(more, complete=False),
    }
    for name, way in ways.items():
        cells = []
        for trader, sign in ((worst, 1), (best, -1)):
            sets = [NEW] * 30, [NEW, NEW + 1, NEW + 2]
            cells += [chances(way(later(trader, x, sign)))[trader] for x in sets]
        good, one, other = (
            way(later(best, x, [1] * 29 + [-1] * (len(x) - 29))).in_status[best]
            for x in ([NEW] * 29, [NEW] * 30, [NEW] * 29 + [NEW + 1])
        )
        yield name, *(f"{x:.2f}" for x in (*cells, (one - good) / (other - good)))
    print(f"\nBefore, their chances are {chances(base)[worst]:.2f} and {chances(base)[best]:.2f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for title, market in markets():
        header = [title, "worst: 30 good", "3 accounts", "best: 30 bad", "3 accounts", "customer"]
        table(header, list(shifts(market)))
