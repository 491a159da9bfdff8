"""Calibration, forecasts and speed of the sociometric model. Name the sections to run, or none.

`forecasts` and `speed` need SBSTATS_DATA.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import table, timed

import sbstats as sb
from sbstats.evaluation.cross_validation import sign_scores

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.classes import LABELS, classical, recens, school

RECENS = Path(os.environ.get("SBSTATS_DATA", ".")) / "recens-ratings.csv.gz"
TRUE_SD = {"liked": 0.5, "disliked": 0.85}
#: The number of studies, and their design. A class has 25 pupils. Where the correlation is None,
#: each study draws its own, evenly between −0.9 and 0.
DESIGNS = {
    "40 classes": (20, {"classes": 40}),
    "40 classes, cap of 3": (20, {"classes": 40, "cap": 3}),
    "one class": (400, {}),
    "one class, cap of 3": (400, {"cap": 3}),
    "one class, cap of 3, any correlation": (400, {"cap": 3, "rho": None}),
}


def study(design, seed):
    true_rho = design.get("rho", -0.6) or np.random.default_rng([seed, 1]).uniform(-0.9, 0)
    data = school(seed, **design | {"rho": true_rho})
    results = sb.SociometricModel(data.network).fit()
    found = results.status_groups().assign(truth=data.truth.label)
    for status in ("liked", "disliked"):
        limits, truth = (
            results.ranking(status, by=False, adjusted=True).sort_index(),
            data.truth[status],
        )
        found[f"{status} covered"] = (truth - truth.mean()).between(limits.ci_low, limits.ci_high)
    spreads, rho = results.variance_components(), results.correlations().loc["liked, disliked"]
    shared = {
        "sd": np.mean([spreads.sd_low[x] < y < spreads.sd_high[x] for x, y in TRUE_SD.items()]),
        "correlation": rho.ci_low < true_rho < rho.ci_high,
        "cap found": "none found" not in str(results.summary()),
    }
    # A cap sets the level, so only without one is there a true intercept; one class adds its own.
    if "classes" in design and "cap" not in design:
        limits = results.conf_int().iloc[-2:]
        shared["intercept"] = np.mean((limits[0] < [-1.7, -2.1]) & (limits[1] > [-1.7, -2.1]))
    return found.dropna(), shared


def studies(count, design):
    with ProcessPoolExecutor(2) as pool:
        pupils, shared = zip(*pool.map(partial(study, design), range(count)), strict=True)
    return pd.concat(pupils), pd.DataFrame(shared).mean()


def worst_gap(chance, happened):
    """Between the mean chance and the share of cases, over the fifths that hold 100 pupils."""
    gaps = (happened - chance).groupby(np.minimum(chance // 0.2, 4)).agg(["mean", "size"])
    return gaps["mean"][gaps["size"] >= 100].abs().max()


def calibration():
    found = {}
    for name, (count, design) in DESIGNS.items():
        pupils, shared = studies(count, design)
        gaps = {f"gap: {x}": worst_gap(pupils[x], pupils.truth == x) for x in LABELS}
        found[name] = pd.concat([pd.Series(gaps), pupils.filter(like="covered").mean(), shared])
    print(pd.DataFrame(found).round(3).to_string(), end="\n\n")


def controversial():
    """One pupil in each class lies two standard deviations up on both sides."""
    rows = []
    for name, (count, design) in DESIGNS.items():
        pupils = studies(count // 4, design | {"both": 1})[0]
        own = pupils[(pupils.index % 25 == 0) & (pupils.truth == "controversial")]
        is_found = own.label == "controversial", own[LABELS].idxmax(axis=1) == "controversial"
        rows.append([name, len(own), *(f"{x.mean():.2f}" for x in (*is_found, own.controversial))])
    table(["", "pupils", "by the classical label", "as the likeliest group", "mean chance"], rows)


def beta_warnings():
    counts = np.zeros(3, dtype=int)
    for seed in range(200):
        network = school(seed, cap=3, rho=-0.3).network
        fit, degrees = sb.SignedBetaModel(network).fit(), network.degrees()
        worst = classical(degrees.in_positive, degrees.in_negative).preference.idxmin()
        again = sb.SignedBetaModel(fit.simulate(rng=seed)).fit()
        counts[0] += (fit.in_status < fit.in_status[worst] - 1e-9).sum() >= 3
        counts[1:] += ["SociometricModel" in str(x.summary()) for x in (fit, again)]
    table(["of 200: the most rejected is not in the last 3", "warned", "false alarms"], [counts], 0)


def forecasts():
    first, later = (sb.SociometricModel(recens(RECENS, k)).fit().status_groups() for k in (1, 2))
    both, rows = first.assign(later=later.label).dropna(), []
    scores = [both.preference, -both.preference, -both.impact, both.impact]
    for label, score in zip(LABELS, scores, strict=False):
        is_so, has_label = (both.later == label).to_numpy(), both.label == label
        areas = [sign_scores(is_so, 1.0 * x)["auc"] for x in (has_label, score, both[label])]
        kept = [is_so[has_label & x].mean() for x in (both[label] >= 0, both[label] >= 2 / 3)]
        rows.append([label, *(f"{x:.3f}" for x in (*areas, *kept))])
    table(["", "AUC: label", "classical score", "chance", "label kept", "kept if likely"], rows)


def speed():
    rows = pd.read_csv(RECENS).query("wave == 1")
    scale = sb.SignedNetwork.from_edges(rows, sign="rating", missing="unobserved", keep=["class"])
    scale, network = scale.restrict(within="class"), recens(RECENS, 1)
    plain = timed(lambda: sb.OrdinalRatingModel(scale).fit(), 3)[0]
    ours = timed(lambda: sb.SociometricModel(network).fit().status_groups(), 3)[0]
    print(f"RECENS: {ours:.1f} s with the status groups, or {ours / plain:.1f} ordinal fits")
    for classes in (43, 430, 4300):
        network = school(0, classes, cap=3).network
        seconds = timed(lambda x=network: sb.SociometricModel(x).fit().status_groups())[0]
        print(f"{classes} classes: {seconds:.1f} s", flush=True)


SECTIONS = {x.__name__: x for x in (calibration, controversial, beta_warnings, forecasts, speed)}

warnings.simplefilter("ignore")
if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
