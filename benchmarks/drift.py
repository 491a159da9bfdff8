"""Coverage, forecasts and speed of fits with drift. Name the sections to run, or none for all.

Most sections need SBSTATS_DATA. `forecasts` and `kickscore` install scikit-learn and kickscore into
an environment of their own, unless PEER_PYTHON names a Python that has them.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import isolated, peak_mb, timed

import sbstats as sb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.markets import CUTS, drifting, trades, waves

RUNS = int(os.environ.get("RUNS", "100"))
DATA = Path(os.environ.get("SBSTATS_DATA", "."))
WORKER = str(Path(__file__).with_name("drift_peers.py"))
YEAR = 365.25 * 86_400
Hurdle, Ordinal = sb.SignedHurdleModel, sb.OrdinalRatingModel
WITH_TERMS = partial(Hurdle.from_formula, "rating ~ reciprocity() + triads()")


@cache
def bitcoin(name):
    columns = ["source", "target", "rating", "time"]
    rows = pd.read_csv(DATA / f"soc-sign-bitcoin{name}.csv.gz", header=None, names=columns)
    return rows.sort_values("time", kind="stable", ignore_index=True)


def alphas_edges():
    rows = bitcoin("alpha")
    source, target = pd.factorize(np.append(rows.source, rows.target))[0].reshape(2, -1)
    years = (rows.time - rows.time.min()) / YEAR
    return pd.DataFrame({"source": source, "target": target, "time": years})


def show(found):
    print(pd.DataFrame(found).round(3).to_string(), end="\n\n", flush=True)


# Coverage

ALPHA = {"starts": (1, 1.5), "speeds": (0.7, 1, 0.5)}
#: The edges, the model, the truth, and the two times of a change.
DESIGNS = {
    "Alpha, signs": (alphas_edges, Hurdle, ALPHA | {"cuts": [-4]}, (2, 3)),
    "Alpha, 5 levels": (alphas_edges, Ordinal, ALPHA, (2, 3)),
    "12 waves of 20": (partial(waves, 12, 20), Ordinal, {"pair": 1}, (3, 8)),
    "3 waves of 10 classes": (partial(waves, 3, 15, 10), Ordinal, {"pair": 1}, (0, 2)),
    "12 waves of 90": (partial(waves, 12, 90), Ordinal, {"pair": 1}, (3, 8)),
}


def holds(table, truth, low="ci_low", high="ci_high"):
    return np.mean((table[low] <= truth) & (truth <= table[high]))


def covered(design, seed):
    edges, model, truth, times = DESIGNS[design]
    market = drifting(seed, edges(), **truth, at=times)
    res, (out, into) = model(market.rows, drift=True).fit(), (x - x.mean() for x in market[1:3])
    change, level = res.change(*times), market.level + market.out.mean() + market.into.mean()
    now, gives = res.ranking("in", min_edges=1), res.ranking("out", min_edges=1)
    known = res.paths(smooth=False).groupby("node").last().loc[now.index]
    speeds = res.speeds()
    true = dict(zip(speeds.index, truth.get("speeds", (0.2, 0.3, 0.2)), strict=True))
    cut = res.conf_int().loc[["Intercept" if model is Hurdle else "threshold[2]"]]
    wanted = market.level.iloc[-1] + 4 if model is Hurdle else CUTS[1] - market.level.iloc[-1]
    return {
        "in-status now": holds(now, into.iloc[:, -1][now.index]),
        "out-status now": holds(gives, out.iloc[:, -1][gives.index]),
        "in-status as known": holds(known, into.iloc[:, -1][now.index]),
        "change": holds(change.frame, (into[times[1]] - into[times[0]])[change.frame.index]),
        "change of the level": holds(change.common, level[times[1]] - level[times[0]]),
        "intercept or threshold": holds(cut, wanted, 0, 1),
        **{f"speed of {x}": holds(speeds.loc[x], true[x], "sd_low", "sd_high") for x in true},
        "in-speed over the truth": speeds.sd["in_status"] / true["in_status"],
        "converged": res.converged,
    }


def without_drift(design, seed):
    edges, model, truth, times = DESIGNS[design]
    rows = drifting(seed, edges(), **truth | {"speeds": (0, 0, 0)}).rows
    res, terms = model(rows, drift=True).fit(), "(1 | source:target)" if "pair" in truth else "1"
    constant, change = model.from_formula(f"rating ~ {terms}", rows).fit(), res.change(*times)
    widths = [x.ranking("in", min_edges=1).eval("ci_high - ci_low").mean() for x in (res, constant)]
    return {
        "any change found": change.frame.reject.any(),
        "p below 0.05": (change.frame.pvalue < 0.05).mean(),
        "level's change found": change.common.pvalue < 0.05,
        "in-speed above 0": res.speeds().sd_low["in_status"] > 0,
        "width over the constant model's": widths[0] / widths[1],
        "converged": res.converged,
    }


def simulated(run):
    names = [x for x in DESIGNS if os.environ.get("DESIGN", "") in x]
    with ProcessPoolExecutor(2) as pool:
        runs = {x: range(max(RUNS // 10, 2) if x.endswith("90") else RUNS) for x in names}
        show({x: pd.DataFrame(pool.map(partial(run, x), runs[x])).mean() for x in names})


def coverage():
    simulated(covered)


def level():
    simulated(without_drift)


SECTIONS = {x.__name__: x for x in (coverage, level)}

warnings.simplefilter("ignore", sb.SbstatsWarning)
if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
