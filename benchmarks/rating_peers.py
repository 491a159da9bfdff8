"""The rating layer beside GPBoost, glmmTMB and ordinal::clmm, and its cost on large networks.

The peers are no dependencies: pass a Python that has gpboost, and install R with glmmTMB and
ordinal. Times are processor times on one thread, without start-up and without reading the data.
"""

import argparse
import json
import os
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import networks
import numpy as np
import pandas as pd
from common import isolated, peak_mb, table

import sbstats as sb

# Each peer fits every file that it is given, and prints one line of JSON.
GPBOOST = """
import json, sys, time
import gpboost, numpy as np, pandas as pd
fits = []
for path in sys.argv[1:]:
    d, start = pd.read_csv(path), time.process_time()
    groups = d[["source", "target"]].to_numpy()
    model = gpboost.GPModel(group_data=groups, likelihood="bernoulli_logit", num_parallel_threads=1)
    model.fit(y=1.0 * (d["y"] > 0), X=np.ones((len(d), 1)))
    seconds, sd = time.process_time() - start, np.ravel(model.get_cov_pars())[:2] ** 0.5
    fits.append({"seconds": seconds, "coef": [np.ravel(model.get_coef())[0]], "sd": list(sd)})
print(json.dumps(fits))
"""
R = """
arguments <- commandArgs(TRUE)
is_ordinal <- arguments[1] == "clmm"
suppressMessages(library(if (is_ordinal) "ordinal" else "glmmTMB", character.only = TRUE))
listed <- function(x) paste0("[", paste(x, collapse = ","), "]")
one <- function(path) {
  d <- transform(read.csv(path), source = factor(source), target = factor(target))
  d$y <- factor(if (is_ordinal) d$y else d$y > 0)
  formula <- reformulate(c(names(d)[-(1:3)], "(1 | source)", "(1 | target)"), "y")
  time <- system.time(
    fit <- if (is_ordinal) clmm(formula, data = d) else glmmTMB(formula, d, binomial)
  )
  coef <- if (is_ordinal) coef(summary(fit)) else coef(summary(fit))$cond
  variances <- if (is_ordinal) VarCorr(fit) else VarCorr(fit)$cond
  sprintf('{"seconds": %f, "coef": %s, "se": %s, "sd": %s}', time[[1]] + time[[2]],
    listed(coef[, 1]), listed(coef[, 2]), listed(sqrt(c(variances$source, variances$target))))
}
cat(listed(sapply(arguments[-1], one)), "\n")
"""
TERMS = "sign ~ reciprocity() + triads()"


def peer(name, frames, python=None):
    """A peer's fit of each frame, whose columns are source, target, y and any covariates."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{k}.csv") for k in range(len(frames))]
        for frame, path in zip(frames, paths, strict=True):
            frame.to_csv(path, index=False)
        script = Path(folder, "script")
        script.write_text(GPBOOST if name == "GPBoost" else R)
        if name == "GPBoost":
            return isolated(script, *paths, python=python)
        return isolated(script, name, *paths, python="Rscript")


def cpu(call, repeats=1):
    """The least processor time of some calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = call()
        times.append(time.process_time() - start)
    return min(times), result


def rating_data():
    """TripleR's ten groups and the last wave of the Dutch college, each with two covariates."""
    folder = Path(os.environ["SBSTATS_DATA"])
    groups = pd.read_csv(folder / "multiGroup.tab", sep=" ").dropna()
    groups.columns = ["source", "target", "group", "y", "neuroticism"]
    groups["narcissism"] = groups["target"].map(
        pd.read_csv(folder / "multiNarc.tab", sep=" ").set_index("id")["narc"]
    )
    college = pd.read_csv(folder / "dutch-college-ratings.csv").query("wave == 7")
    students = pd.read_csv(folder / "dutch-college-students.csv", index_col="node")
    ends = [students.loc[college[end]].to_numpy() for end in ("source", "target")]
    college["same_sex"], _, college["same_programme"] = 1 * (ends[0] == ends[1]).T
    college = college.drop(columns="wave").rename(columns={"rating": "y"})
    frames = {"multiGroup.tab": groups.drop(columns="group"), "Dutch college, wave 7": college}
    return {name: frame.dropna().query("source != target") for name, frame in frames.items()}


def clmm(_):
    rows, frames = [], rating_data()
    for (name, frame), theirs in zip(frames.items(), peer("clmm", frames.values()), strict=True):
        formula = "y ~ " + " + ".join(frame.columns[3:])
        model = sb.OrdinalRatingModel.from_formula(formula, frame, complete=False)
        fit = partial(model.fit, cov_type="nonrobust")
        seconds, ours = cpu(fit, 5)
        count, se = len(theirs["coef"]), np.array(theirs["se"])
        gap = np.abs(ours.params[-count:] - theirs["coef"]) / se
        ratio = ours.bse[-count:] / se
        # clmm can exchange the names of two factors that have as many levels as each other.
        sds = [", ".join(f"{x:.3f}" for x in sorted(sd)) for sd in (ours.prior_sd, theirs["sd"])]
        times = [
            f"{seconds:.3g} s",
            f"{theirs['seconds']:.3g} s",
            f"{theirs['seconds'] / seconds:.0f}",
        ]
        rows.append(
            [name, f"{gap.max():.3f}", f"{ratio.min():.3f} to {ratio.max():.3f}", *sds, *times]
        )
    header = ["largest gap, in se", "our se over clmm's", "our sd", "clmm's sd"]
    table(["data", *header, "our time", "clmm's time", "ratio"], rows)


def sign_fits(frames, python):
    """Each program's fits to some frames of signs."""
    ours = []
    for frame in frames:
        network = sb.SignedNetwork.from_edges(frame, sign="y")
        seconds, fit = cpu(sb.SignedHurdleModel(network).fit, 5 if len(frames) == 1 else 1)
        ours.append({"seconds": seconds, "coef": [fit.params["Intercept"]], "sd": fit.prior_sd})
    peers = ["GPBoost"] * bool(python) + ["glmmTMB"]
    return {"sbstats": ours} | {name: peer(name, frames, python) for name in peers}


def otc(arguments):
    frame = sb.datasets.load("bitcoin_otc").to_frame().rename(columns={"sign": "y"})
    fits = {name: fit for name, (fit,) in sign_fits([frame], arguments.python).items()}
    rows = [
        [name, *(f"{x:.2f}" for x in (*fit["coef"], *fit["sd"])), f"{fit['seconds']:.3g} s"]
        for name, fit in fits.items()
    ]
    for row, fit in zip(rows, fits.values(), strict=True):
        row.append(f"{fit['seconds'] / fits['sbstats']['seconds']:.0f}")
    table(["program", "intercept", "sd, out", "sd, in", "time", "over ours"], rows)


def errors(arguments):
    """Signs on 600 nodes with ten edges each on average, intercept 5 and both sds 2."""
    frames = []
    for seed in range(arguments.runs):
        rng = np.random.default_rng(seed)
        frame = networks.sparse(600, rng).to_frame()
        a, b = rng.normal(0, 2, (2, 600))
        x = 5 + a[frame["source"]] + b[frame["target"]] + rng.logistic(size=len(frame))
        frames.append(frame.drop(columns="sign").assign(y=np.sign(x)))
    rows = []
    for name, fits in sign_fits(frames, arguments.python).items():
        error = np.array([[*fit["coef"], *fit["sd"]] for fit in fits]) - [5, 2, 2]
        rows.append([name, *(f"{x.mean():+.2f}, {np.mean(x**2) ** 0.5:.2f}" for x in error.T)])
    print(f"The mean error and the root mean squared error, in {arguments.runs} runs:\n")
    table(["program", "intercept", "sd, out", "sd, in"], rows)


def graded(network):
    """The same edges with ratings from 1 to 5."""
    frame, rng = network.to_frame(), np.random.default_rng(1)
    a, b = rng.normal(0, 1, (2, network.n_nodes))
    x = a[frame["source"]] + b[frame["target"]] + rng.logistic(size=len(frame))
    return frame.assign(sign=1 + np.searchsorted([-3, -1, 1, 3], x))


def worker(task, size):
    """One task in a process of its own, so that the peak of its memory is its own."""
    network = sb.datasets.load(size) if size == "epinions" else networks.sparse(int(size))
    if task == "ordinal":
        network = sb.SignedNetwork.from_edges(graded(network))
    elif size != "epinions":
        frame = graded(network)
        network = sb.SignedNetwork.from_edges(frame.assign(sign=np.sign(frame["sign"] - 1.5)))
    sb.SignedHurdleModel(networks.hurdle(30, 0)).fit()
    calls = {
        "signed β": lambda: sb.SignedBetaModel(network).fit(),
        "hurdle": lambda: sb.SignedHurdleModel(network).fit(),
        "hurdle, both terms": lambda: sb.SignedHurdleModel.from_formula(TERMS, network).fit(),
        "ordinal": lambda: sb.OrdinalRatingModel(network).fit(),
    }
    if task not in calls:
        results = calls["hurdle"]()
        calls[task] = lambda: results.rank_intervals(simultaneous="together" in task)
    return {"seconds": cpu(calls[task], 3 if task == "signed β" else 1)[0], "mb": peak_mb()}


def epinions(_):
    tasks = ["signed β", "hurdle", "hurdle, both terms", "ranks, together", "ranks, one at a time"]
    costs = {task: isolated(__file__, "--worker", task, "epinions") for task in tasks}
    unit = costs["signed β"]["seconds"]
    rows = [
        [task, f"{x['seconds']:.3g} s", f"{x['seconds'] / unit:.1f}", f"{x['mb']:,.0f} MB"]
        for task, x in costs.items()
    ]
    table(["task", "time", "over the signed β fit", "peak memory"], rows)


def scaling(_):
    rows = []
    for task in ("hurdle", "ordinal"):
        small, large = (isolated(__file__, "--worker", task, n) for n in (10_000, 100_000))
        cells = [f"{x['seconds']:.3g} s, {x['mb']:,.0f} MB" for x in (small, large)]
        rows.append([task, *cells, *(f"{large[key] / small[key]:.1f}" for key in small)])
    table(["fit", "10,000 nodes", "100,000 nodes", "ratio of times", "ratio of memory"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    sections = ["clmm", "otc", "errors", "epinions", "scaling"]
    parser.add_argument("sections", nargs="*", default=sections)
    parser.add_argument("--python", help="an interpreter that has gpboost")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--worker", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sb.SbstatsWarning)
    if arguments.worker:
        print(json.dumps(worker(*arguments.worker)))
    for section in [] if arguments.worker else arguments.sections:
        print(f"## {section}\n", flush=True)
        globals()[section](arguments)
