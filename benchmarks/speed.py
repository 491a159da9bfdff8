"""Time and peak memory, beside those of another checkout. Each case runs in a process of its own.

python benchmarks/speed.py [OTHER_CHECKOUT]
"""

import json
import os
import sys
import warnings
from functools import partial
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


def on_epinions(call, repeats=3):
    """Calls on fresh results, so that nothing is cached."""
    model = sb.SignedBetaModel(epinions())
    return min(timed(partial(call, model.fit()))[0] for _ in range(repeats))


def covariates():
    edges, people = networks.with_covariates(2000, 0.2)
    formula = networks.FORMULA + " + absdiff(height)"
    return timed(lambda: sb.SignedBetaModel.from_formula(formula, edges, nodes=people).fit().bse)[0]


CASES = {
    "fit, paper's design, n = 1000": lambda: fitting(
        lambda: sb.datasets.paper_design(1000, 0.25, rng=0).network, repeats=7
    ),
    "fit, Epinions": lambda: fitting(epinions),
    "fit, 10,000 nodes": lambda: fitting(lambda: networks.sparse(10_000), repeats=7),
    "fit, 100,000 nodes": lambda: fitting(lambda: networks.sparse(100_000)),
    "fit, 1,000,000 nodes": lambda: fitting(lambda: networks.sparse(1_000_000), repeats=1),
    "string `t_test`, Epinions": lambda: on_epinions(
        lambda r: r.t_test("in_status[25] = in_status[366]")
    ),
    "one node against all by Wald's test, Epinions": lambda: on_epinions(
        lambda r: r.compare(25, test="wald")
    ),
    "simultaneous rank intervals, Epinions": lambda: on_epinions(lambda r: r.rank_intervals(), 1),
    "hurdle fit, Epinions": lambda: fitting(epinions, sb.SignedHurdleModel, 1),
    "three covariates, 2,000 nodes": covariates,
}


def main(other):
    """The other checkout runs straight after ours in each case, so both meet the same machine."""
    rows = []
    for name in CASES:
        os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
        seconds, memory = isolated(__file__, "--case", name)
        rows.append([name, f"{seconds:.3g} s", f"{memory:,.0f} MB"])
        if other:
            os.environ["PYTHONPATH"] = other
            then = isolated(__file__, "--case", name)
            rows[-1] += [f"{seconds / then[0]:.2f}", f"{memory / then[1]:.2f}"]
    table(["task", "time", "peak memory", *["time ratio", "memory ratio"] * bool(other)], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.SbstatsWarning)
    if sys.argv[1:2] == ["--case"]:
        print(json.dumps([CASES[sys.argv[2]](), peak_mb()]))
    else:
        main("".join(sys.argv[1:2]))
