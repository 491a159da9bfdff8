"""The linear model, random slopes and the raters' measures: their error rates and their speed.

    python benchmarks/scores.py coverage | judges | placebos | peers | scaling

`placebos` and `peers` need the folder in SBSTATS_DATA. `peers` needs Rscript with lme4.
"""

import argparse
import json
import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import isolated, peak_mb, table, timed
from joblib import Parallel, delayed
from statsmodels.regression.mixed_linear_model import MixedLM

import sbstats as sb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import scores

Linear, Ordinal = sb.LinearRatingModel, sb.OrdinalRatingModel
MODELS = {"linear": Linear, "ordinal": Ordinal}


def means(task, runs):
    def quietly(seed):
        warnings.simplefilter("ignore")
        return task(seed)

    return np.mean(Parallel(-1)(delayed(quietly)(seed) for seed in range(runs)), axis=0)


def percents(values):
    return [f"{x:.1%}" for x in values]


def fit(model, formula, rows, **options):
    """An ordinal model gets the same scores in five bands, with logistic noise of the same size."""
    return model.from_formula(
        formula, rows if model is Linear else scores.banded(rows), **options
    ).fit()


def with_logistic_noise(seed, *design, **options):
    """`scores.judged` in log-odds: its own noise is negligible beside the logistic one."""
    large = {name: tuple(100 * x for x in sds) for name, sds in options.items()}
    rows = scores.judged(seed, *design, **large)
    return rows.assign(y=rows.y / 100 + np.random.default_rng([seed, 1]).logistic(size=len(rows)))


def of_slopes(model, design, seed):
    draw = scores.judged if model is Linear else with_logistic_noise
    rows = draw(seed, *design, sds=(0.6, 1), slopes=(0.6, 1))
    results = fit(model, "y ~ x + (x | source) + (x | target)", rows)
    sd = results.variance_components().loc[["x | source", "x | target"]]
    return [*((sd.sd_low <= [0.6, 1]) & (sd.sd_high >= [0.6, 1])), results.converged]


def of_agreement(model, design, seed):
    draw, noise = (scores.judged, 1) if model is Linear else (with_logistic_noise, np.pi**2 / 3)
    results = fit(model, "y ~ 1", draw(seed, *design, sds=(0.6, 1)))
    found, single = results.agreement(), 1 / (1.36 + noise)
    truth = [single, found.attrs["raters"] * single / (1 + (found.attrs["raters"] - 1) * single)]
    return [*((found.ci_low <= truth) & (truth <= found.ci_high)), results.converged]


def of_traits(design, seed):
    results, truth = (
        fit(Linear, "ex + ne ~ 1", scores.two_traits(seed, *design)),
        scores.trait_correlations(),
    )
    found = results.correlations().loc[truth.index]
    return [*truth.between(found.ci_low, found.ci_high), results.converged]


def coverage(runs):
    cases = [(name, x) for name in MODELS for x in ((12, 20), (30, 60, 20))]
    rows = (
        [*case, *percents(means(partial(of_slopes, MODELS[case[0]], case[1]), runs))]
        for case in cases
    )
    table(["slopes", "judges, entries", "of judges", "of entries", "converged"], rows, 2)
    cases = [(name, x) for name in MODELS for x in ((4, 30), (8, 12), (20, 50, 25))]
    rows = (
        [*case, *percents(means(partial(of_agreement, MODELS[case[0]], case[1]), runs))]
        for case in cases
    )
    table(["agreement", "judges, entries", "single", "mean", "converged"], rows, 2)
    found = {x: means(partial(of_traits, x), runs) for x in ((10, 6), (30, 4), (4, 15))}
    rows = (
        [x, *percents([y[:-1].min(), y[:-1].mean(), y[:-1].max(), y[-1]])] for x, y in found.items()
    )
    table(["traits: groups, size", "least", "mean", "most", "converged"], rows)


def of_judges(model, sd, seed):
    rows = scores.judged(seed, 20, 50, 25, sds=(0.6, sd))
    careless = rows.assign(y=rows.y - rows.quality * (rows.source == 0))
    marked = [
        fit(model, "y ~ 1", x).raters().marked for x in (scores.reversing(rows), careless, rows)
    ]
    return marked[0][0], marked[1][0], marked[2].any()


def judges(runs):
    cases = [(name, sd) for name in MODELS for sd in (0.7, 1)]
    rows = ([*x, *percents(means(partial(of_judges, MODELS[x[0]], x[1]), runs))] for x in cases)
    table(["model", "entries' sd", "reversed", "careless", "any of honest ones"], rows, 2)


def insteval():
    rows = pd.read_csv(Path(os.environ["SBSTATS_DATA"], "insteval.csv.gz"))
    return rows.assign(source=rows.s, target=-rows.d)[["source", "target", "service", "y"]]


def flipped(seed):
    """Forty lecturers who have both kinds of lecture. For each, a coin says which kind is 1."""
    rng, rows = np.random.default_rng(seed), insteval()
    share = rows.groupby("target").service.mean()
    coin = pd.Series(
        rng.integers(2, size=40), rng.choice(share.index[share.between(0.2, 0.8)], 40, False)
    )
    rows = rows[rows.target.isin(coin.index)]
    return rows.assign(x=rows.service ^ rows.target.map(coin))


def sparse(seed):
    """Most of 600 entries have one or two scores, and a few have very many."""
    rng, weight = np.random.default_rng(seed), 1 / np.arange(1, 601)
    rows = pd.DataFrame(
        {
            "source": rng.integers(900, size=2500),
            "entry": rng.choice(600, 2500, p=weight / weight.sum()),
        }
    )
    rows = rows.drop_duplicates().assign(x=lambda x: rng.integers(2, size=len(x)))
    y = (
        rng.normal(0, 0.6, 900)[rows.source]
        + rng.normal(size=600)[rows.entry]
        + rng.normal(size=len(rows))
    )
    return rows.assign(
        target=-1 - rows.entry, y=y + rng.normal(0, 0.7, 600)[rows.entry] * (rows.x - 0.5)
    ).drop(columns="entry")


def with_controls(seed, **truth):
    """Five further covariates that do nothing, so that slopes would be too many."""
    rows = scores.judged(seed, entries=30, **truth)
    controls = np.random.default_rng([seed, 2]).normal(size=(5, len(rows)))
    return rows.assign(**{f"z{k}": x for k, x in enumerate(controls)})


STUDIES = {
    "12 judges whose slopes differ": partial(scores.judged, entries=30, slopes=(0.7, 0)),
    "30 entries whose slopes differ": partial(scores.judged, entries=30, slopes=(0, 0.7)),
    "no slopes differ": partial(scores.judged, entries=30),
    "that, with an effect": partial(scores.judged, entries=30, effect=0.3),
    "six covariates; judges' slopes differ": partial(with_controls, slopes=(0.7, 0)),
    "six covariates; no slopes differ": with_controls,
    "six covariates; that, with an effect": partial(with_controls, effect=0.3),
    "a sparse market": sparse,
    "InstEval": flipped,
}


def of_placebo(model, study, seed):
    rows = study(seed)
    rows = rows if model is Linear or study is flipped else scores.banded(rows)
    formula = " + ".join(["y ~ x", *rows.filter(regex="^z")])
    fits = [
        model.from_formula(formula, rows.drop(columns="quality", errors="ignore"), complete=x).fit()
        for x in (False, True)
    ]
    return [*(x.pvalues["x"] < 0.05 for x in fits), fits[1].converged]


def placebos(runs, only=""):
    cases = [(name, model) for name in STUDIES if only in name for model in MODELS]
    rows = (
        [*x, *percents(means(partial(of_placebo, MODELS[x[1]], STUDIES[x[0]]), runs))]
        for x in cases
    )
    table(["study", "model", "as written", "completed", "converged"], rows, 2)


def peers(largest):
    found = []
    for terms in ("(1 | target)", "(1 + service | target)"):
        formula, path = (
            f"y ~ service + (1 | source) + {terms}",
            Path(os.environ["SBSTATS_DATA"], "insteval.csv.gz"),
        )
        program = (
            "suppressMessages(library(lme4));"
            f"d <- transform(read.csv('{path}'), source = s, target = d);"
            f"cat(min(replicate(3, system.time(lmer({formula}, d))[['elapsed']])))"
        )
        theirs = float(
            subprocess.run(["Rscript", "-e", program], check=True, capture_output=True).stdout
        )
        ours = timed(partial(fit, Linear, formula, insteval(), complete=False), 3)[0]
        found.append([f"lmer, {terms}", len(insteval()), theirs, ours])
    rows, crossed = (
        insteval()[:largest].assign(all=1),
        {x: f"0 + C({x})" for x in ("source", "target")},
    )
    theirs = timed(
        lambda: MixedLM.from_formula("y ~ service", rows, groups="all", vc_formula=crossed).fit()
    )[0]
    found.append(
        [
            "MixedLM",
            largest,
            theirs,
            timed(partial(fit, Linear, "y ~ service", rows, complete=False), 3)[0],
        ]
    )
    table(
        ["peer", "ratings", "its seconds", "ours", "ratio"],
        ([*x[:2], *np.round([*x[2:], x[2] / x[3]], 2)] for x in found),
    )


def at_size(count, formula):
    rng, n = np.random.default_rng(0), count // 20
    source, target = np.divmod(np.unique(rng.integers(n * n, size=count)), n)
    own, x = rng.normal(size=(3, n)), rng.normal(size=len(source))
    y = own[0, source] + own[1, target] + own[2, target] * x / 2 + rng.normal(size=len(x))
    rows, before = (
        pd.DataFrame({"source": source, "target": -1 - target, "x": x, "y": y}),
        peak_mb(),
    )
    seconds = timed(partial(fit, Linear, formula, rows, complete=False))[0]
    print(json.dumps([round(seconds, 2), round(peak_mb() - before)]))


def scaling():
    cases = [
        (x, count) for x in ("y ~ x", "y ~ x + (x | target)") for count in (10**4, 10**5, 10**6)
    ]
    table(
        ["formula", "ratings", "seconds", "MB"],
        ([*x, *isolated(__file__, "at_size", x[1], x[0])] for x in cases),
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["at_size"]:
        sys.exit(at_size(int(sys.argv[2]), sys.argv[3]))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["coverage", "judges", "placebos", "peers", "scaling"])
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--only", default="", help="a part of a placebo's name")
    parser.add_argument("--slice", type=int, default=8000, help="the ratings that MixedLM gets")
    args = parser.parse_args()
    given = {"peers": [args.slice], "scaling": [], "placebos": [args.runs, args.only]}
    globals()[args.what](*given.get(args.what, [args.runs]))
