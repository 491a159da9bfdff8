"""How often a covariate that does nothing is significant, with the completed formula and without.

The real classes need the folder in SBSTATS_DATA.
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
from joblib import Parallel, delayed

import sbstats as sb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import panels

#: A study, the terms beside the one that is tested, that one, and an effect that can be found.
SIMULATED = {
    "a treatment of 6 in 12 teams": (panels.treated_rooms, "1", "treat", 0.9),
    "the same, before and after": (panels.before_and_after, "treat + post", "treat:post", 0.8),
    "that, with drift": (panels.before_and_after, "treat + post", "treat:post", 0.8),
    "a property of judge and entry": (panels.judged_prompts, "1", "kin", 0.25),
    "`same(x)`, 2 levels": (panels.with_main_effects, "1", "same(x)", 0.45),
    "`same(x)`, 9 levels": (partial(panels.with_main_effects, levels=9), "1", "same(x)", 0.6),
}


def recens():
    rows = pd.read_csv(Path(os.environ["SBSTATS_DATA"], "recens-ratings.csv.gz")).dropna()
    return rows[rows["source"] != rows["target"]].rename(columns={"class": "room"})


def real_classes(seed, *, waves, rooms=20, size=10):
    """Some pupils of some classes, with a coin for each class, each pair and each pupil."""
    rng, rows = np.random.default_rng(seed), recens()
    rows = rows[rows["room"].isin(chosen := rng.choice(rows["room"].unique(), rooms, False))]
    pupils = rows[rows["wave"] == 1].drop_duplicates("source").sample(frac=1, random_state=rng)
    pupils = pupils.groupby("room").head(size).set_index("source")["room"]
    is_kept = [rows[end].map(pupils) == rows["room"] for end in ("source", "target")]
    rows = rows[is_kept[0] & is_kept[1] & (rows["wave"] <= waves)]
    pair = rows.groupby(["source", "target"]).ngroup()
    rows = rows.assign(
        treat=rows["room"].isin(chosen[::2]).astype(int),
        post=rows["wave"] - 1,
        kin=rng.integers(2, size=len(rows))[pair],
    )
    return rows, pd.DataFrame({"x": rng.random(len(pupils)) < 0.25}, pupils.index).astype(int)


REAL = {
    "a treatment of 10 in 20 classes": (partial(real_classes, waves=1), "1", "treat"),
    "the same, before and after": (partial(real_classes, waves=2), "treat + post", "treat:post"),
    "that, with drift": (partial(real_classes, waves=2), "treat + post", "treat:post"),
    "a property of the pair, in two waves": (partial(real_classes, waves=2, rooms=8), "1", "kin"),
    "`same(x)` of a coin": (partial(real_classes, waves=1, rooms=2, size=40), "1", "same(x)"),
}


def outcomes(seed, study, others, term, drift, with_ratio):
    """Whether it is rejected as written, completed, and by the ratio; and convergence."""
    warnings.simplefilter("ignore")
    rows, nodes = drawn if isinstance(drawn := study(seed), tuple) else (drawn, None)

    def fit(terms, complete=True):
        options = {"nodes": nodes, "drift": drift, "complete": complete}
        return sb.OrdinalRatingModel.from_formula(f"rating ~ {terms}", rows, **options).fit()

    written, whole = (fit(f"{others} + {term}", complete) for complete in (False, True))
    ratio = whole.compare_lr_test(fit(others))[1] if with_ratio and not drift else np.nan
    pvalues = np.array([written.pvalues[term], whole.pvalues[term], ratio])
    return [*np.where(np.isnan(pvalues), np.nan, pvalues < 0.05), whole.converged]


def rates(name, study, others, term, runs, with_ratio=True):
    jobs = (
        delayed(outcomes)(k, study, others, term, "drift" in name, with_ratio) for k in range(runs)
    )
    return ["" if np.isnan(x) else f"{x:.1%}" for x in np.mean(Parallel(-1)(jobs), axis=0)]


def simulated(runs, only):
    for name in (name for name in SIMULATED if only in name):
        study, others, term, effect = SIMULATED[name]
        needless = partial(study, spread=0, effect=effect)
        power = rates(name, needless, others, term, runs // 2, with_ratio=False)[:2]
        yield name, *rates(name, study, others, term, runs), *power


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--real", action="store_true", help="use the classes of RECENS")
    parser.add_argument("--only", default="", help="a part of a study's name")
    args, header = parser.parse_args(), ["placebo", "as written", "completed", "ratio", "converged"]
    if args.real:
        table(
            header,
            ((name, *rates(name, *x, args.runs)) for name, x in REAL.items() if args.only in name),
        )
    else:
        table([*header, "power as written", "completed"], simulated(args.runs, args.only))


if __name__ == "__main__":
    main()
