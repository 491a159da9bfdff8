"""Error rates, coverage and speed of fits with effects. Name the sections to run, or none for all.

The sections `clmm` and `speed` need SBSTATS_DATA, and Rscript with the package ordinal for `clmm`.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sbstats as sb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.studies import CUTS, panel, round_robins

RUNS = int(os.environ.get("RUNS", "600"))
DATA = Path(os.environ.get("SBSTATS_DATA", "."))


def fit(terms: str, rows: pd.DataFrame, people: Any = None, **options: Any) -> Any:
    return sb.OrdinalRatingModel.from_formula(
        f"rating ~ {terms}", rows, nodes=people, complete=False, **options
    ).fit(cov_type="nonrobust")


def table(run: Callable[..., dict[str, float]], settings: list[tuple[Any, ...]]) -> None:
    with ProcessPoolExecutor(2) as pool:
        found = {
            str(x): pd.DataFrame(pool.map(partial(run, *x), range(RUNS), chunksize=20)).mean()
            for x in settings
        }
    print((100 * pd.DataFrame(found)).round(1).to_string(), f"\nPercent of {RUNS} runs.\n")


def covered(results: Any, people: pd.DataFrame, sd: dict[str, float]) -> dict[str, float]:
    found = results.variance_components()
    other = results.t_test([f"in_status[{k}] = in_status[{k + 1}]" for k in (0, 2)]).conf_int()
    gaps = -np.diff(people.gets)[[0, 2]]
    return {
        "converged": results.mle_retvals["converged"],
        **{f"covers sd of {x}": found.sd_low[x] <= sd[x] <= found.sd_high[x] for x in sd},
        "covers a difference of statuses": np.mean((other[:, 0] <= gaps) & (gaps <= other[:, 1])),
    }


def one_treatment(teams: int, sd: float, seed: int) -> dict[str, float]:
    rows, people = round_robins(seed, teams, 8, team=sd)
    plain = fit("receiver(arm)", rows, people)
    results = fit("receiver(arm) + (1 | team)", rows, people)
    low, high = results.conf_int().loc["threshold[2]"]
    share = results.variance_components().loc["team"]
    return {
        "rejects the treatment": results.pvalues["receiver(arm)"] < 0.05,
        "the same without (1 | team)": plain.pvalues["receiver(arm)"] < 0.05,
        "rejects the variance": results.compare_lr_test(plain)[1] < 0.05,
        "covers a threshold": low <= CUTS[1] <= high,
        "covers the teams' share": share.share_low
        <= sd**2 / (sd**2 + 1.64 + np.pi**2 / 3)
        <= share.share_high,
    } | covered(results, people, {"sender": 0.8, "receiver": 1, "team": sd})


def one_class(dyadic: float, seed: int) -> dict[str, float]:
    rows, people = round_robins(seed, 1, 30, generalised=0.3, dyadic=dyadic)
    results = fit("same(x)", rows, people, correlated=True)
    found, truth = results.correlations(), {"generalised": 0.3, "dyadic": dyadic}
    return {
        "rejects same(x)": results.pvalues["same(x)"] < 0.05,
        "the same without correlated": fit("same(x)", rows, people).pvalues["same(x)"] < 0.05,
        **{f"covers {x}": found.ci_low[x] <= truth[x] <= found.ci_high[x] for x in truth},
    } | covered(results, people, {"sender": 0.8, "receiver": 1})


def one_with_tasks(items: int, seed: int) -> dict[str, float]:
    rows, people = round_robins(
        seed, 15, 5, items, team=0.5, item=0.6, pair=0.8, generalised=0.3, dyadic=0.2
    )
    results = fit("(1 | team) + (1 | item) + (1 | source:target)", rows, people, correlated=True)
    found, truth = results.correlations(), {"generalised": 0.3, "dyadic": 0.2}
    sd = {"sender": 0.8, "receiver": 1, "team": 0.5, "item": 0.6, "source:target": 0.8}
    return {
        f"covers {x}": found.ci_low[x] <= truth[x] <= found.ci_high[x] for x in truth
    } | covered(results, people, sd)


def teams() -> None:
    table(one_treatment, [(10, 0.7), (20, 0.7), (40, 0.7), (20, 0.0)])


def pairs() -> None:
    table(one_class, [(0.5,), (-0.3,), (0.0,)])


def tasks() -> None:
    table(one_with_tasks, [(6,)])


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return job(), time.process_time() - start


def by_clmm(terms: str, rows: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Its table of coefficients, and its time."""
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder, "rows.csv"), index=False)
        code = (
            "d <- read.csv('rows.csv', stringsAsFactors=TRUE); for (x in c('rating', 'source')) "
            f"d[[x]] <- factor(d[[x]]); t <- system.time(m <- ordinal::clmm(rating ~ {terms} + "
            "(1|source) + (1|target), data=d))[1]; write.csv(cbind(coef(summary(m))[, 1:2], t), "
            "'out.csv')"
        )
        subprocess.run(["Rscript", "-e", code], cwd=folder, check=True, capture_output=True)
        found = pd.read_csv(Path(folder, "out.csv"), index_col=0)
    return found.set_axis(["estimate", "se", "time"], axis=1), found.iloc[0, 2]


def groups_of_triple_r() -> pd.DataFrame:
    names = {"perceiver.id": "source", "target.id": "target", "group.id": "team", "ex": "rating"}
    rows = pd.read_csv(DATA / "multiGroup.tab", sep=" ").rename(columns=names)
    return rows.query("source != target").dropna()


def crossed() -> pd.DataFrame:
    rng, count = np.random.default_rng(0), 15_000
    rows = pd.DataFrame(
        rng.integers([300, 300, 50], size=(count, 3)), columns=["source", "target", "item"]
    )
    latent = sum(rng.normal(size=300)[rows[x]] for x in rows) + rng.logistic(size=count)
    rows["x"] = rng.normal(size=count)
    rows["rating"] = np.searchsorted(CUTS, latent + 0.3 * rows.x)
    return rows.assign(target=rows.target + 300)


def clmm() -> None:
    if not shutil.which("Rscript"):
        sys.exit("The section clmm needs Rscript.")
    wine = pd.read_csv(DATA / "wine.csv").assign(
        source=lambda x: x.judge, target=lambda x: x.bottle + 10
    )
    school = pd.read_csv(DATA / "recens-ratings.csv.gz").query("wave == 1").dropna()
    school = school.assign(room=school["class"], near=(abs(school.source - school.target) < 4) * 1)
    for name, terms, rows in (
        ("wine", "temp + contact", wine),
        ("wine by judge and temperature", "temp + contact + (1|source:temp)", wine),
        ("multiGroup", "ne + (1|team)", groups_of_triple_r()),
        ("crossed", "x + (1|item)", crossed()),
        ("RECENS", "near + (1|room)", school),
    ):
        ours, seconds = timed(partial(fit, terms, rows))
        theirs, their_seconds = by_clmm(terms, rows)
        gap = (ours.params[-len(theirs) :].to_numpy() - theirs.estimate) / theirs.se
        ratio = ours.bse[-len(theirs) :].to_numpy() / theirs.se
        print(
            f"{name}: largest gap {gap.abs().max():.2f} se; errors {ratio.min():.2f} to "
            f"{ratio.max():.2f} times clmm's; {their_seconds / seconds:.0f} times as fast",
            flush=True,
        )


def one_construct(by_item: float, seed: int) -> dict[str, float]:
    rows, _ = round_robins(seed, 12, 5, 3, pair=0.9, by_item=by_item)
    found = {}
    for name, more in (("without", ""), ("with", " + (1 | source:item) + (1 | target:item)")):
        own = fit("C(item) + (1 | source:target)" + more, rows).variance_components()
        sd, low, high = own.loc["source:target"].iloc[:3]
        found |= {f"{name}: sd over its truth": sd / 0.9, f"{name}: covers": low <= 0.9 <= high}
    return found


def construct() -> None:
    """The pairs' standard deviation on three items, by that of the people on each item."""
    table(one_construct, [(0.0,), (1.0,)])


def small_panel(sd: float, seed: int) -> dict[str, float]:
    network, truth = panel(seed, sd)
    found = {}
    for terms in ("1", "(1 | day)"):
        ranking = fit(terms, network).ranking(by=False, adjusted=True).loc[truth.index]
        found[f"~ {terms}: covers a status"] = truth.between(ranking.ci_low, ranking.ci_high).mean()
    return found


def judges() -> None:
    """Eight judges and ten entries, by the entries' standard deviation. The days do not differ."""
    table(small_panel, [(0.2,), (0.4,), (0.8,)])


def triple_r() -> None:
    results = fit("(1 | team)", groups_of_triple_r(), correlated=True)
    print(results.variance_components().round(3), results.correlations().round(3), sep="\n")
    print("Reliabilities:", [round(results.reliability(x), 2) for x in ("out", "in")])
    print(
        "TripleR: shares 0.103, 0.370, 0.527; correlations -0.024, 0.088; reliabilities 0.80, 0.94"
    )


def speed() -> None:
    rows = pd.read_csv(DATA / "insteval.csv.gz")
    rows = rows.assign(source=rows.s, target=-rows.d, rating=rows.y)
    plain, ours = (timed(partial(fit, x, rows))[1] for x in ("service", "service + (1 | dept)"))
    print(f"insteval with (1 | dept): {ours / plain:.1f} plain fits ({ours:.1f} s)")
    seconds = []
    for count in (200, 2000):
        rows, people = round_robins(0, count, 25, team=0.5, generalised=0.3, dyadic=0.4)
        seconds.append(timed(partial(fit, "(1 | team)", rows, people, correlated=True))[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    plain = timed(partial(fit, "1", rows))[1]
    print(f"2,000 classes: {seconds[1] / plain:.1f} plain fits ({seconds[1]:.0f} s), {peak:.1f} GB")
    print(f"Ten times the classes: {seconds[1] / seconds[0]:.1f} times the time")


SECTIONS = {x.__name__: x for x in (teams, pairs, tasks, construct, judges, triple_r, clmm, speed)}

warnings.simplefilter("ignore", sb.SbstatsWarning)
if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
