"""Coverage, forecasts and speed of fits with drift. Name the sections to run, or none for all.

Most sections need SBSTATS_DATA. `forecasts` and `speed` install scikit-learn and kickscore into an
environment of their own, unless PEER_PYTHON names a Python that has them. RUNS sets the number of
simulations, and DESIGN keeps the designs whose name holds that text.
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
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import isolated, peak_mb, timed

import sbstats as sb
from sbstats.evaluation.cross_validation import sign_scores

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.markets import CUTS, drifting, falling, trades, waves

RUNS = int(os.environ.get("RUNS", "100"))
DATA = Path(os.environ.get("SBSTATS_DATA", "."))
WORKER = str(Path(__file__).with_name("drift_peers.py"))
PEERS = ["kickscore==0.2.0", "scikit-learn==1.9.1", "pandas"]
FOLDER = tempfile.TemporaryDirectory()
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


def as_walk(model):
    """The fit without jumps."""
    with patch("sbstats.mixed.engine._jumping", return_value={}):
        return model.fit()


def width(res):
    return res.ranking("in", min_edges=1).eval("ci_high - ci_low").mean()


def show(found):
    print(pd.DataFrame(found).round(3).to_string(), end="\n\n", flush=True)


# Coverage

ALPHA = {"starts": (1, 1.5), "speeds": (0.7, 1, 0.5)}
JUMPS = {"starts": (1, 2), "speeds": (0, 0, 0.5), "cuts": [-5], "jumps": (0.06, 0.004, -5, 4)}
#: The edges, the model, the truth, and the two times of a change.
DESIGNS = {
    "Alpha, signs": (alphas_edges, Hurdle, ALPHA | {"cuts": [-4]}, (2, 3)),
    "Alpha, 5 levels": (alphas_edges, Ordinal, ALPHA, (2, 3)),
    "Alpha, jumps": (alphas_edges, Hurdle, JUMPS, (2, 3)),
    "a fast level": (partial(trades, 0, 8000, 110, 5), Ordinal, {"speeds": (0.2, 0.3, 2)}, (2, 3)),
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
    # A change is measured against the nodes that did not jump, and those do not walk either.
    moved = market.into if "jumps" in truth else into
    change = res.change(*times)
    level = market.level + market.out.mean() + (market.into - moved).mean()
    now, gives = res.ranking("in", min_edges=1), res.ranking("out", min_edges=1)
    known = res.paths(smooth=False).groupby("node").last().loc[now.index]
    speeds = res.speeds()
    walk = as_walk(res.model) if speeds.jump_rate.any() else res
    true = dict(zip(speeds.index, truth.get("speeds", (0.2, 0.3, 0.2)), strict=True))
    cut = res.conf_int().loc[["Intercept" if model is Hurdle else "threshold[2]"]]
    latest = market.level.iloc[-1]
    wanted = latest - truth["cuts"][0] if model is Hurdle else CUTS[1] - latest
    return {
        "in-status now": holds(now, into.iloc[:, -1][now.index]),
        "out-status now": holds(gives, out.iloc[:, -1][gives.index]),
        "in-status as known": holds(known, into.iloc[:, -1][now.index]),
        "change": holds(change.frame, (moved[times[1]] - moved[times[0]])[change.frame.index]),
        "change of the level": holds(change.common, level[times[1]] - level[times[0]]),
        "intercept or threshold": holds(cut, wanted, 0, 1),
        **{f"speed of {x}": holds(speeds.loc[x], true[x], "sd_low", "sd_high") for x in true},
        "in-speed less the truth": speeds.sd["in_status"] - true["in_status"],
        "first in-statuses' sd": res.prior_sd["in_status"],
        "rate of the in-statuses' jumps": speeds.jump_rate["in_status"],
        "some node probably jumped": res.jumps().probability.max() > 0.5,
        "width over the walk's": width(res) / width(walk),
        "converged": res.converged,
    }


def without_drift(design, seed):
    edges, model, truth, times = DESIGNS[design]
    rows = drifting(seed, edges(), **truth | {"speeds": (0, 0, 0), "jumps": None}).rows
    res, terms = model(rows, drift=True).fit(), "(1 | source:target)" if "pair" in truth else "1"
    constant = model.from_formula(f"rating ~ {terms}", rows, drift=False).fit()
    change = res.change(*times)
    return {
        "any change found": change.frame.reject.any(),
        "p below 0.05": (change.frame.pvalue < 0.05).mean(),
        "level's change found": change.common.pvalue < 0.05,
        "in-speed above 0": res.speeds().sd_low["in_status"] > 0,
        "width over the constant model's": width(res) / width(constant),
        "some node probably jumped": res.jumps().probability.max() > 0.5,
        "converged": res.converged,
    }


def simulated(run, names):
    names = [x for x in names if os.environ.get("DESIGN", "") in x]
    with ProcessPoolExecutor(2) as pool:
        runs = {x: range(max(RUNS // 10, 2) if x.endswith("90") else RUNS) for x in names}
        show({x: pd.DataFrame(pool.map(partial(run, x), runs[x])).mean() for x in names})


def coverage():
    simulated(covered, DESIGNS)


def level():
    simulated(without_drift, [x for x in DESIGNS if "jumps" not in x])


def with_jumps(size, seed):
    """In 12 waves of 20, two in-statuses jump at once, and all else stays."""
    rng, rows = np.random.default_rng(seed), waves(12, 20)
    jump = np.append([size, -size], np.zeros(18))
    out, into, pair = rng.normal(0, 0.8, 20), rng.normal(size=20), rng.normal(size=(20, 20))
    i, j, time = rows.to_numpy().T
    latent = out[i] + into[j] + pair[i, j] + jump[j] * (time >= 6) + rng.logistic(size=len(rows))
    res = Ordinal(rows.assign(rating=np.searchsorted(CUTS, latent)), drift=True).fit()
    change, now = res.change(3, 8).frame.sort_index(), res.ranking("in", min_edges=0).sort_index()
    return {
        "jump found": change.reject[:2].mean(),
        "jump covered": holds(change[:2], jump[:2]),
        "estimate over the jump": np.mean(change.difference[:2] / jump[:2]),
        "no change covered": holds(change[2:], 0),
        "FDR": change.reject[2:].sum() / max(change.reject.sum(), 1),
        "in-status now": holds(now, into + jump - into.mean()),
    }


def with_falls(fall, after, spread, seed):
    """The guide's market, in which the first three of 60 traders fall."""
    rows, truth = falling(seed, fall=fall, after=after, spread=spread)
    res = Hurdle(rows).fit()
    now, jumped = res.ranking("in").sort_index(), res.jumps().probability.sort_index() > 0.5
    change = res.change(0.5, rows.time.max()).frame.reject
    return {
        "the fallen are covered": holds(now[:3], truth[:3]),
        "the same by the walk": holds(as_walk(res.model).ranking().sort_index()[:3], truth[:3]),
        "the others are covered": holds(now[3:], truth[3:]),
        "the fallen probably jumped": jumped[:3].mean(),
        "the others probably jumped": jumped[3:].mean(),
        "change finds the fallen": change[change.index < 3].sum() / 3,
        "change finds the others": change[change.index >= 3].sum() / 57,
        "converged": res.converged,
    }


def jumps():
    runs = {f"a jump of {x}": partial(with_jumps, x) for x in (1, 3)}
    falls = {
        f"{fall}, {after}, {spread}": partial(with_falls, fall, after, spread)
        for fall, after, spread in ((5, 9, 0), (5, 15, 0), (5, 9, 1), (3, 9, 0))
    }
    with ProcessPoolExecutor(2) as pool:
        for cases in (runs, falls):
            show({x: pd.DataFrame(pool.map(run, range(RUNS))).mean() for x, run in cases.items()})


def slices():
    """Each half-year of the two markets alone, and the young markets."""
    found = {}
    for name in ("otc", "alpha"):
        rows = bitcoin(name)
        parts = dict(list(rows.groupby((rows.time - rows.time.min()) // (YEAR / 2))))
        parts |= {f"first {count}": rows[:count] for count in (3000, 6000, 10_000)}
        for (part, own), model in product(parts.items(), (Hurdle, Ordinal)):
            if (own.rating < 0).any():
                res = model(own, drift=True).fit()
                found[name, part, model.__name__] = {
                    "rows": len(own),
                    "converged": res.converged,
                    "largest se": res.bse.max(),
                    "at a bound": "its bound" in " ".join(str(res.summary()).split()),
                }
    print(pd.DataFrame(found).T.to_string(), end="\n\n", flush=True)


# Forecasts and updates


@cache
def peer_python():
    if "PEER_PYTHON" in os.environ:
        return os.environ["PEER_PYTHON"]
    venv.create(FOLDER.name, with_pip=True)
    python = f"{FOLDER.name}/bin/python"
    subprocess.run([python, "-m", "pip", "install", "-q", *PEERS], check=True)
    return python


def by_peer(program, rows):
    rows = rows.assign(time=(rows.time - rows.time.min()) / YEAR)
    rows.to_csv(path := f"{FOLDER.name}/rows.csv", index=False)
    return isolated(WORKER, program, path, python=peer_python())


def by_trees(rows, freq):
    """On the ratings that `backtest` predicts. They are trained on forecasts as far ahead."""
    starts = np.flatnonzero(np.diff(rows.time)) + 1
    later = rows.index >= starts[np.abs(starts - 0.8 * len(rows)).argmin()]
    years = (rows.time - rows.time.min()) / YEAR
    period = pd.to_datetime(rows.time, unit="s").dt.to_period("Q") if freq else rows.time
    known = years.groupby([period, later]).transform("min")
    chance = np.array(by_peer("trees", rows.assign(known=known, later=later)))
    return sign_scores(rows.rating[later].to_numpy() > 0, chance) | {
        "predicted_negative": 1 - chance.mean()
    }


def forecasts():
    models = {
        "drift, with terms": partial(WITH_TERMS, drift=True),
        "drift": partial(Hurdle, drift=True),
    }
    models |= {"constant, with terms": partial(WITH_TERMS, drift=False)}
    models |= {"constant": partial(Hurdle, drift=False)}
    for name, freq in product(("otc", "alpha"), (None, "QS")):
        print(name, "by quarter" if freq else "rating by rating")
        found = sb.backtest(bitcoin(name), models, freq=freq, n_jobs=2).drop(columns="log_loss_se")
        found.loc["boosted trees"] = pd.Series(by_trees(bitcoin(name), freq))
        show(found)
    rows = bitcoin("otc").copy()
    later = rows.index[len(rows) * 4 // 5 :]
    rows.loc[later, "rating"] = np.random.default_rng(0).permutation(rows.rating[later])
    print("otc, with the later signs shuffled")
    show(sb.backtest(rows, {"drift, with terms": models["drift, with terms"]}))


def silent_after_bad(rows):
    """The ratings whose receiver had five bad ones in a row, and then none for half a year."""
    bad = (rows.rating < 0).groupby(rows.target).transform(lambda x: x.shift().rolling(5).sum())
    return rows[(bad == 5) & (rows.groupby("target").time.diff() > YEAR / 2)]


def traders():
    """OTC's intervals, and the chances of those who went silent, from earlier ratings alone."""
    rows = bitcoin("otc")
    fits = {"jumps": Hurdle(rows).fit(), "walk": as_walk(Hurdle(rows))}
    for name, res in (fits | {"constant": Hurdle(rows, drift=False).fit()}).items():
        table = res.ranking("in", min_edges=1)
        print(name, (table.ci_low * table.ci_high > 0).sum(), "intervals exclude 0")
        print(table.loc[[35]].round(1), res.ranking(which="sign").loc[[2028]].round(2), sep="\n")
    show(fits["jumps"].speeds())
    cases, found = silent_after_bad(rows), []
    quarters = pd.to_datetime(cases.time, unit="s").dt.to_period("Q").dt.start_time
    for start, own in cases.groupby(quarters):
        model = Hurdle(rows[rows.time < start.timestamp()])
        for name, res in {"jumps": model.fit(), "walk": as_walk(model)}.items():
            for target, rating, time in own[["target", "rating", "time"]].itertuples(index=False):
                row = res.ranking(which="sign", min_edges=1, at=pd.Timestamp(time, unit="s"))
                found.append(dict(row.loc[target, "estimate":"ci_high"], fit=name, good=rating > 0))
    print(len(cases), "ratings after five bad ones and half a year of silence")
    show(pd.DataFrame(found).groupby("fit").mean())


def updates():
    cases = {
        "OTC, signs": (bitcoin("otc"), partial(Hurdle, drift=True)),
        "OTC, with terms": (bitcoin("otc"), partial(WITH_TERMS, drift=True)),
        "Alpha, signs": (bitcoin("alpha"), partial(Hurdle, drift=True)),
        "simulated, 5 levels": (
            drifting(0, alphas_edges(), **ALPHA).rows,
            partial(Ordinal, drift=True),
        ),
        "12 waves of 20": (drifting(0, waves(12, 20), pair=1).rows, partial(Ordinal, drift=True)),
    }
    found = {}
    for name, (rows, model) in cases.items():
        refit, found[name] = model(rows).fit(), {}
        for share in (0.95, 0.8):
            is_later = rows.time > rows.time.quantile(share, "lower") - 1e-9 * (share > 0.9)
            res, later = model(rows[~is_later]).fit(), rows[is_later]
            order = later.time.rank(method="dense") - 1
            for _, batch in later.groupby(20 * order // (order.max() + 1)):
                res = res.update(batch)
            for status in ("in", "out"):
                ours, theirs = (x.ranking(status, min_edges=1) for x in (res, refit))
                gaps = ((ours.estimate - theirs.estimate) / theirs.se).abs()
                what = f"last {1 - share:.0%}, {status}"
                found[name][f"{what}: within 0.25 se"] = np.mean(gaps < 0.25)
                found[name][f"{what}: se over the refit's"] = np.median(ours.se / theirs.se)
    show(found)


# Speed


def market(count):
    return drifting(0, trades(0, count, count // 10, 5), **ALPHA, cuts=[-3]).rows


def at_size(path):
    """In a process of its own, so that the peak of memory is this fit's."""
    rows = pd.read_pickle(path)
    seconds, res = timed(lambda: Hurdle(rows[:-100], drift=True).fit())
    peak, update = peak_mb(), timed(lambda: res.update(rows[-100:]), 3)[0]
    found = {"seconds": seconds, "MB": peak, "converged": res.converged, "update": update}
    print(json.dumps(found | {"sweeps": res.mle_retvals["iterations"]}))


def scaling():
    found = {}
    for count in (20_000, 200_000, 2_000_000):
        market(count).to_pickle(path := f"{FOLDER.name}/market.pickle")
        found[count] = isolated(__file__, "at_size", path)
    show(found)


def speed():
    for name in ("alpha", "otc"):
        rows = bitcoin(name)
        ours, theirs = (
            timed(lambda x=rows: Hurdle(x, drift=True).fit(), 2)[0],
            by_peer("kickscore", rows),
        )
        walk = timed(lambda x=rows: as_walk(Hurdle(x)), 2)[0]
        print(f"{name}: {ours / walk:.2f} times the {walk:.1f} s of a walk without jumps")
        print(f"{name}: {ours:.1f} s, kickscore {theirs}: {theirs['seconds'] / ours:.1f} times")
    make = partial(WITH_TERMS, drift=True)
    fit, test = timed(lambda: make(rows).fit())[0], timed(lambda: sb.backtest(rows, {"": make}))[0]
    print(f"A backtest of OTC takes {test / fit:.1f} fits ({test:.1f} s)")


SECTIONS = {
    x.__name__: x
    for x in (coverage, level, jumps, slices, forecasts, traders, updates, scaling, speed)
}

warnings.simplefilter("ignore", sb.SbstatsWarning)
if __name__ == "__main__" and sys.argv[1:2] == ["at_size"]:
    at_size(sys.argv[2])
elif __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
