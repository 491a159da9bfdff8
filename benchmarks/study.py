"""The paper's simulation study (section 5.1), beside the paper's Tables 1 to 5."""

import argparse
import itertools
from pathlib import Path

import numpy as np
from common import table

import sbstats as sb

CELLS = list(itertools.product((200, 600, 1000), (0.05, 0.1, 0.2, 0.25)))

# The paper's means, in the order of CELLS: for its initial estimate, then for its one-step one.
PAPER = {
    "max_error": """.6087 .6210 .6873 .7483 .3756 .4415 .6474 .7528 .3057 .3929 .6352 .7445
                    .5905 .5908 .6196 .6616 .3603 .3820 .5070 .5939 .2899 .3133 .4666 .5690""",
    "mse": """.0467 .0473 .0508 .0525 .0147 .0156 .0180 .0195 .0091 .0093 .0107 .0114
              .0449 .0449 .0468 .0478 .0141 .0144 .0157 .0168 .0088 .0087 .0096 .0100""",
    "coverage": """.9371 .9341 .9051 .8886 .9423 .9206 .8887 .8852 .9431 .9319 .9248 .9211
                   .9441 .9419 .9218 .9043 .9477 .9353 .8979 .8895 .9466 .9399 .9262 .9217""",
    "fdp": """.0013 .0015 .0030 .0051 .0027 .0065 .0289 .0341 .0053 .0077 .0182 .0240
              .0014 .0014 .0027 .0042 .0025 .0048 .0225 .0296 .0050 .0065 .0154 .0227""",
    "power": """.6610 .6440 .6553 .6652 .7871 .7935 .8029 .8042 .8370 .8388 .8432 .8468
                .6531 .6428 .6558 .6670 .7863 .7935 .8041 .8071 .8375 .8395 .8438 .8494""",
}
TITLES = ["Maximum error", "Mean squared error", "Coverage", "False discovery proportion", "Power"]
KAPPAS = ["known", "threshold", "mixture"]


def paper_tables(study: sb.SimulationStudy) -> None:
    for number, (measure, title) in enumerate(zip(PAPER, TITLES, strict=True), 1):
        ours, theirs = study.table(measure), np.array(PAPER[measure].split(), float).reshape(2, -1)
        print(f"### Table {number}. {title}\n")
        rows = []
        for paper, method, label in zip(
            theirs, ("moments", "onestep"), ("initial", "one-step"), strict=True
        ):
            for cell, value, (_, row) in zip(CELLS, paper, ours.iterrows(), strict=True):
                default = row["mixture", "auto"] if method == "onestep" else ""
                rows.append(
                    [label, *cell, f"{value:.4f}", *(row[k, method] for k in KAPPAS), default]
                )
        table(
            ["estimate", "n", "κ01", "paper", "κ known", "threshold", "mixture", "default fit"],
            rows,
        )


def checks(study: sb.SimulationStudy) -> bool:
    """Print the claims about the default fit and Proposition 1, and say whether all hold."""
    rows, holds = [], True
    for cell, (_, runs) in zip(CELLS, study.runs.groupby("design", sort=False), strict=True):
        fits = {
            key: fit.set_index("replicate") for key, fit in runs.groupby(["kappa", "estimator"])
        }
        default, initial, known = (
            fits["mixture", "auto"],
            fits["known", "moments"],
            fits["known", "onestep"],
        )
        coverage, fdp = default["coverage"].mean(), default["fdp"].mean()
        ratio = default["max_error"].mean() / known["max_error"].mean()
        gain = 100 * (initial["mse"] - known["mse"]) / initial["mse"].mean()
        promised = 100 * (1 - known["variance"].mean() / initial["variance"].mean())
        holds &= 0.94 <= coverage <= 0.96 and fdp < 0.05 and ratio <= 1.05 and gain.mean() > 0
        counts = [(default["method"] == "firth").sum(), runs["failed"].sum()]
        counts.append((~runs["failed"] & ~runs["converged"]).sum())
        gains = [f"{gain.mean():.1f}% ({gain.sem():.1f})", f"{promised:.1f}%"]
        rows.append([*cell, f"{coverage:.4f}", f"{fdp:.4f}", f"{ratio:.3f}", *gains, *counts])
    print("### The default fit, and Proposition 1\n")
    header = ["n", "κ01", "coverage", "FDP", "max error / κ known", "MSE saved by one step"]
    table([*header, "variance saved", "firth", "failed", "unsettled"], rows, labels=0)
    return holds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nrep", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--checkpoint", type=Path, default=Path("build/study.jsonl"))
    options = parser.parse_args()
    options.checkpoint.parent.mkdir(parents=True, exist_ok=True)
    found = sb.simulation_study(
        nrep=options.nrep, n_jobs=options.jobs, checkpoint=options.checkpoint
    )
    passed = checks(found)
    paper_tables(found)
    raise SystemExit(None if passed else "Not every claim holds in every cell.")
