"""What results keep and what they give away once their data are removed. It needs SBSTATS_DATA."""

import copy
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import table

import sbstats as sb

sys.path.insert(0, str(ROOT := Path(__file__).parents[1]))
from tests import classes, snooping, studies

DATA, GUIDE = Path(os.environ.get("SBSTATS_DATA", ".")), ROOT / "docs/guide/data"


def stripped(results: Any) -> Any:
    other = copy.copy(results)
    other.remove_data()
    return other


def guide_classes() -> sb.SignedNetwork:
    return sb.read_network(GUIDE / "classes.csv", missing="unobserved")


def fits() -> Iterator[tuple[str, Any]]:
    ordinal, hurdle = sb.OrdinalRatingModel, sb.SignedHurdleModel
    yield "the guide's classes, sociometric", sb.SociometricModel(guide_classes())
    yield (
        "RECENS, sociometric",
        sb.SociometricModel(classes.recens(DATA / "recens-ratings.csv.gz", 1)),
    )
    ends = {"source": "rater", "target": "ratee"}
    teams = pd.read_csv(GUIDE / "teams.csv")
    yield (
        "the guide's teams, correlated",
        ordinal.from_formula("rating ~ trained + (1 | team)", teams, correlated=True, **ends),
    )
    rows = studies.round_robins(0, 20, 4, 3, team=0.7, item=0.5).rows
    rows["team"] = rows["source"] // 4
    yield (
        "simulated teams of 4, which items join",
        ordinal.from_formula("rating ~ (1 | team) + (1 | item)", rows),
    )
    wine = {"source": "judge", "target": "bottle", "sign": "rating", "two_mode": True}
    yield "wine", ordinal(sb.read_network(DATA / "wine.csv", **wine))
    alpha = sb.read_network(DATA / "soc-sign-bitcoinalpha.csv.gz")
    yield "Bitcoin Alpha, hurdle", hurdle(alpha)
    yield "Bitcoin Alpha, with drift", hurdle(alpha, drift=True)
    monks = sb.read_network(DATA / "out.moreno_sampson_sampson")
    yield "Sampson's monks, exact β covariance", sb.SignedBetaModel(monks)


def accuracy() -> None:
    rows = []
    for name, model in fits():
        whole = model.fit(**{"cov_type": "exact"} if "exact" in name else {})
        without = stripped(whole)
        rated, block = model.network.ratings, whole.in_status.name
        # The covariance that is lost is largest for two nodes who share a rater.
        two = rated.merge(rated.groupby("source").sample(1, random_state=0), on="source")
        two = two.query("target_x != target_y").sample(400, replace=True, random_state=0)
        tests = [
            f"{block}[{a}] = {block}[{b}]" for a, b in zip(two.target_x, two.target_y, strict=True)
        ]
        ratio = without.t_test(tests).sd / whole.t_test(tests).sd
        ranked = np.abs(without.ranking()["se"] / whole.ranking()["se"] - 1).max()
        limits = np.quantile(ratio, [0, 0.5, 1])
        rows.append([name, f"{ranked:.1%}", *(f"{x:.2f}" for x in limits)])
    table(["fit", "change of a ranking's errors", "least ratio", "median", "greatest"], rows)


def snooped() -> None:
    network = guide_classes()
    signs, rows = pd.DataFrame(network.to_sparse().toarray(), network.nodes, network.nodes), []
    for name, model, links, is_there in [
        ("likes, sociometric", sb.SociometricModel, snooping.like_links, signs > 0),
        ("chosen pairs, hurdle", sb.SignedHurdleModel, snooping.rated_links, signs != 0),
    ]:
        results, found = model(network).fit(), np.zeros(4)
        for _, pupils in signs.groupby(signs.index.str[:2]).groups.items():
            present = pupils[is_there.loc[pupils].any(axis=1)]
            own = is_there.loc[present, present].to_numpy()
            shares = [
                snooping.share_found(links(x, present), own) for x in (results, stripped(results))
            ]
            found += own.sum() * np.array([1, *shares, snooping.by_counts(own)])
        rows.append([name, *(f"{x:.0f}" for x in found)])
    table(["among those present", "all", "with the data", "without", "from the counts alone"], rows)


warnings.simplefilter("ignore", sb.SbstatsWarning)
if __name__ == "__main__":
    accuracy()
    snooped()
