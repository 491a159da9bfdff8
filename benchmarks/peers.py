"""sbstats beside NEMtropy, pyfixest and a dense Newton fit: time, peak memory and agreement.

The peers are installed into an environment of their own. Every fit runs in its own process.
"""

import argparse
import subprocess
import tempfile
import venv
import warnings
from pathlib import Path

import networks
import numpy as np
from common import isolated, table
from matplotlib.figure import Figure

import sbstats as sb

WORKER = str(Path(__file__).with_name("peer_worker.py"))
PEERS = ["NEMtropy==4.0.0", "pyfixest==0.60.0"]
SIZES = [1000, 10_000, 100_000, 1_000_000]


class Case:
    """A network on disk, with the fits that have run on it."""

    def __init__(self, folder, python, network, **extra):
        self.path, self.python, self.fits = tempfile.mkstemp(".npz", dir=folder)[1], python, {}
        cells = network.to_sparse().tocoo()
        self.in_degree = np.bincount(cells.col, minlength=network.n_nodes)
        np.savez(
            self.path,
            n=network.n_nodes,
            source=cells.row,
            target=cells.col,
            sign=cells.data.astype(np.int8),
            **extra,
        )

    def __getitem__(self, program):
        if program not in self.fits:
            where = {"python": self.python} if program in ("nemtropy", "pyfixest") else {}
            self.fits[program] = isolated(WORKER, program, self.path, **where)
        return self.fits[program]

    def cell(self, program):
        fit = self[program]
        return f"{fit['seconds']:.3g} s, {fit['mb']:,.0f} MB" if "seconds" in fit else "not run"

    def gap(self, first, second, least_degree=0):
        """The largest difference of the estimates; of statuses, after removing their mean."""
        _ = self[first], self[second]
        a, b = (np.load(f"{self.path}.{program}.npy") for program in (first, second))
        if len(a) != len(self.in_degree):
            return f"{np.abs(a - b).max():.1g}"
        gap = (a - b)[self.in_degree >= least_degree]
        return f"{np.abs(gap - gap.mean()).max():.1g}"


def against_nemtropy(cases):
    rows = []
    for name, case in cases.items():
        ours, theirs = case["signed"]["seconds"], case["nemtropy"]
        whole = f"{theirs['seconds'] / ours:.1f}" if "seconds" in theirs else ""
        solver = [f"{theirs['solver_seconds']:.3g} s", f"{theirs['solver_seconds'] / ours:.2f}"]
        ours_cells = [case.cell("signed"), case.cell("unsigned")]
        rows.append(
            [
                name,
                *ours_cells,
                case.cell("nemtropy"),
                whole,
                *solver,
                case.gap("unsigned", "nemtropy", 20),
            ]
        )
        print(f"NEMtropy's fastest setting on {name}: {theirs['solver']}", flush=True)
    header = [
        "network",
        "sbstats, signed",
        "sbstats, unsigned",
        "NEMtropy",
        "ratio",
        "its solver alone",
    ]
    print()
    table([*header, "ratio", "largest gap"], rows)


def same_estimator(pairs):
    rows = []
    for name, case, ours, theirs in pairs:
        ratio = f"{case[theirs]['seconds'] / case[ours]['seconds']:.1f}"
        rows.append(
            [name, theirs, case.cell(ours), case.cell(theirs), ratio, case.gap(ours, theirs)]
        )
    table(["fit", "peer", "sbstats", "the peer", "ratio", "largest gap"], rows, 2)


def plot(cases, path):
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    lines = {
        "sbstats, signed default fit": ("signed", "seconds", "o-", "black"),
        "sbstats, unsigned": ("unsigned", "seconds", "o:", "grey"),
        "NEMtropy, unsigned": ("nemtropy", "seconds", "s--", "#D55E00"),
        "NEMtropy, its solver alone": ("nemtropy", "solver_seconds", "^-.", "#0072B2"),
    }
    for label, (program, key, style, colour) in lines.items():
        points = [(n, case[program][key]) for n, case in cases.items() if key in case[program]]
        ax.loglog(*zip(*points, strict=True), style, color=colour, label=label)
    ax.set(xlabel="Nodes, with ten edges each", ylabel="Seconds")
    ax.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main(folder, python, figure):
    def case(network, **extra):
        return Case(folder, python, network, **extra)

    otc = sb.datasets.load("bitcoin_otc")
    simulated = {n: case(networks.sparse(n)) for n in SIZES}
    real = {"Bitcoin OTC": case(otc), "Epinions": case(sb.datasets.load("epinions"))}
    against_nemtropy(real | {f"{n:,} nodes": each for n, each in simulated.items()})
    plot(simulated, figure)
    trimmed = case(otc.trim(), kappa=sb.SignedBetaModel(otc.trim()).fit().kappa)
    truth = sb.datasets.paper_design(1000, 0.25, rng=0)
    edges, people = networks.with_covariates(1000, 0)
    office = case(sb.SignedNetwork.from_edges(edges), team=people["team"], age=people["age"])
    same_estimator(
        [
            ("trimmed OTC, unsigned `mle`", trimmed, "unsigned-mle", "nemtropy"),
            ("trimmed OTC, unsigned `mle`", trimmed, "unsigned-mle", "pyfixest"),
            ("two covariates, n = 1000, κ = 0, `mle`", office, "unsigned-mle", "pyfixest"),
            ("the same, default fit", office, "unsigned", "pyfixest"),
            ("trimmed OTC, signed `mle`", trimmed, "signed-mle", "dense"),
            (
                "paper's design, n = 1000, `mle`",
                case(truth.network, kappa=truth.kappa),
                "signed-mle",
                "dense",
            ),
        ]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environment", type=Path, default=Path("build/peers"))
    parser.add_argument("--figure", type=Path, default=Path("docs/evidence/scaling.png"))
    options = parser.parse_args()
    interpreter = options.environment / "bin" / "python"
    if not interpreter.exists():
        venv.create(options.environment, with_pip=True)
    subprocess.run([interpreter, "-m", "pip", "install", "--quiet", *PEERS], check=True)
    warnings.simplefilter("ignore", sb.SbstatsWarning)
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch, str(interpreter), options.figure)
