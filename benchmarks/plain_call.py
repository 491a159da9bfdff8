"""What `sb.fit` makes of real files and of the paper's design, and what its choice costs.

Run with SBSTATS_DATA set to the folder of the real data.
"""

import os
import time
import warnings
from pathlib import Path

from common import table

import sbstats as sb

#: Each file, the options that its refusals ask for, and a node that is known to be rated badly.
FILES = [
    ("soc-sign-epinions.txt.gz", {}, 2475),
    ("wiki-rfa.csv.gz", {}, 817),
    ("soc-sign-bitcoinotc.csv.gz", {}, 3744),
    ("soc-sign-bitcoinalpha.csv.gz", {}, None),
    ("SAM_AFF4.NET", {}, "Peter"),
    ("out.moreno_sampson_sampson", {}, None),
    ("trrust_rawdata.human.tsv", {"missing": "skip"}, None),
    ("LiverPKNDREAM.sif", {}, None),
    ("GAMA.NET", {}, None),
    ("insteval.csv.gz", {"source": "s", "target": "d", "sign": "y", "two_mode": True}, "d 1780"),
    ("wine.csv", {}, None),
    ("sensochoc.csv", {"sign": "CocoaA"}, None),
    ("multiGroup.tab", {"sign": "ex"}, None),
    ("HallmarkKenny.csv", {"sign": "calm", "ids_within": "rrgroup.id"}, None),
    ("dutch-college-ratings.csv", {}, None),
    ("recens-ratings.csv.gz", {"missing": "unobserved"}, None),
]
GUIDE = Path(__file__).parents[1] / "docs/guide/data"
FILES += [(GUIDE / f"{name}.csv", {}, None) for name in ("classes", "contest", "market")]
FILES += [(GUIDE / "teams.csv", {"ids_within": "team"}, None)]


def seconds(*jobs):
    """The best processor time of each job, in three turns."""
    times = [[], [], []]
    for turn in times:
        for job in jobs:
            start = time.process_time()
            job()
            turn.append(time.process_time() - start)
    return list(map(min, zip(*times, strict=True)))


def main():
    warnings.simplefilter("ignore")
    folder, rows = Path(os.environ["SBSTATS_DATA"]), []
    for name, options, node in FILES:
        with warnings.catch_warnings(record=True, action="always") as said:
            results = sb.fit(folder / name, **options)
        ranks = results.ranking(min_edges=1)["rank"]
        place = "" if node is None else f"{node}: {ranks[node]:,} of {len(ranks):,}"
        rows.append([name, type(results.model).__name__, results.converged, place])
        rows[-1].append(", ".join(x.category.__name__ for x in said))
    table(["file", "model", "converged", "rank among the rated", "warnings"], rows)

    shares = []
    for n in (20, 40, 100):
        draws = (sb.datasets.paper_design(n, rng=seed).network for seed in range(100))
        shares.append([n, sum(isinstance(sb.fit(x).model, sb.SignedBetaModel) for x in draws)])
    table(["nodes", "of 100 draws, get the beta-model"], shares)

    time_choice(sb.read_network(folder / FILES[0][0]))


def time_choice(network):
    """Each fit builds its model anew, since a model keeps its estimate of kappa."""
    results = sb.SignedBetaModel(network).fit()
    one, other, both, test = seconds(
        lambda: sb.SignedBetaModel(network).fit(),
        lambda: sb.SignedHurdleModel(network).fit(),
        lambda: sb.fit(network),
        lambda: results.compare(2475),
    )
    print(f"Epinions: sb.fit takes {both / (one + other):.2f} times as long as its candidates.")
    print(f"compare takes {test / one:.1f} times as long as the beta fit ({one:.1f} s).")


if __name__ == "__main__":
    main()
