"""Time and peak memory against the project's targets. Each case runs in a process of its own."""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import networks
from common import isolated, peak_mb, table, timed

import sbstats as sb


def default_fit(network, model=sb.SignedBetaModel):
    results = model(network).fit()
    assert results.converged and results.bse.notna().all()
    return results


def fitting(make, model=sb.SignedBetaModel, repeats=3):
    network = make()
    return timed(lambda: default_fit(network, model), repeats)[0]


def epinions():
    return sb.datasets.load("epinions")


def on_epinions(call):
    """One call on fresh results, so that nothing is cached."""
    results = sb.SignedBetaModel(epinions()).fit()
    return timed(lambda: call(results))[0]


def covariates():
    edges, people = networks.with_covariates(2000, 0.2)
    formula = networks.FORMULA + " + absdiff(height)"
    return timed(lambda: sb.SignedBetaModel.from_formula(formula, edges, nodes=people).fit().bse)[0]


def command(*words):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "otc.csv")
        sb.write_network(sb.datasets.load("bitcoin_otc"), path)
        call = [
            sys.executable,
            "-m",
            "sbstats",
            *(str(path) if word == "OTC" else word for word in words),
        ]
        return timed(lambda: subprocess.run(call, check=True, capture_output=True))[0]


CASES = {
    "fit, paper's design, n = 1000": (
        lambda: fitting(lambda: sb.datasets.paper_design(1000, 0.25, rng=0).network),
        "0.3 s",
    ),
    "fit, Epinions": (lambda: fitting(epinions), "3 s, 1 GB"),
    "fit, 10,000 nodes": (lambda: fitting(lambda: networks.sparse(10_000)), ""),
    "fit, 100,000 nodes": (lambda: fitting(lambda: networks.sparse(100_000)), "15 × the row above"),
    "fit, 1,000,000 nodes": (
        lambda: fitting(lambda: networks.sparse(1_000_000), repeats=2),
        "40 s, 3 GB, 15 × the row above",
    ),
    "string `t_test`, Epinions": (
        lambda: on_epinions(lambda r: r.t_test("in_status[25] = in_status[366]")),
        "0.1 s, 1 GB",
    ),
    "one node against all, Epinions": (lambda: on_epinions(lambda r: r.compare(25)), "0.5 s, 1 GB"),
    "simultaneous rank intervals, Epinions": (
        lambda: on_epinions(lambda r: r.rank_intervals()),
        "20 s, 1 GB",
    ),
    "hurdle fit, Epinions": (lambda: fitting(epinions, sb.SignedHurdleModel, 1), "10 s, 1 GB"),
    "three covariates, 2,000 nodes": (covariates, "20 s, 500 MB"),
    "`sbstats check`, Bitcoin OTC": (lambda: command("check", "OTC"), "30 s"),
    "`sbstats --help`": (lambda: command("--help"), ""),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.SbstatsWarning)
    if len(sys.argv) > 1:
        print(json.dumps([CASES[sys.argv[1]][0](), peak_mb()]))
    else:
        rows = []
        for name, (_, target) in CASES.items():
            seconds, memory = isolated(__file__, name)
            rows.append(
                [
                    name,
                    f"{seconds:.3g} s",
                    "" if "`sbstats" in name else f"{memory:,.0f} MB",
                    target,
                ]
            )
        table(["task", "time", "peak memory", "target"], rows)
