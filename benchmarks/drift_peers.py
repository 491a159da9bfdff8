"""The other programs of drift.py: `drift_peers.py trees|kickscore FILE`. It prints JSON.

FILE is a CSV of source, target, rating and time, in order of time. Times are in years.
"""

import json
import sys
import time
from collections import defaultdict

import numpy as np
import pandas as pd


def features(rows, known):
    """For each rating, what the ratings before its time in `known` say of its two ends."""
    got, gave, sign, partners = defaultdict(list), defaultdict(list), {}, defaultdict(dict)
    found, taken, listed = [], 0, list(rows.itertuples(index=False))
    for (source, target, _, now), limit in zip(listed, known, strict=True):
        while listed[taken].time < limit:
            i, j, rating, then = listed[taken]
            got[j].append((then, rating)), gave[i].append((then, rating))
            sign[i, j] = partners[i][j] = partners[j][i] = rating
            taken += 1
        own = [sign.get((target, source), np.nan)]
        shared = partners[source].keys() & partners[target].keys()
        paths = [2 * (partners[source][k] > 0) + (partners[target][k] > 0) for k in shared]
        own += np.bincount(paths, minlength=4).tolist()
        for past in (got[target], gave[source], got[source], gave[target]):
            when, value = np.transpose(past or [(np.nan, np.nan)])
            own += [len(past), (value < 0).sum(), value.mean(), value[-1], value[-5:].mean()]
            own += [now - when[-1], now - when[0], (value[when > now - 1 / 12] < 0).sum()]
        found.append(
            [*own, np.mean([x.rating < 0 for x in listed[max(taken - 200, 0) : taken]] or 0)]
        )
    return np.array(found)


def trees(rows):
    """Boosted trees, trained once on the rows that are not `later`."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    x = features(rows[["source", "target", "rating", "time"]], rows.known)
    model = HistGradientBoostingClassifier(learning_rate=0.05, max_iter=300, random_state=0)
    model.fit(x[~rows.later], rows.rating[~rows.later] > 0)
    return model.predict_proba(x[rows.later])[:, 1].tolist()


def kickscore(rows):
    """The seconds for the same walks, with their priors given, and whether 100 sweeps converged."""
    import kickscore as ks

    def fit(rows, sweeps):
        model = ks.BinaryModel(obs_type="probit")
        model.add_item("level", kernel=ks.kernel.Wiener(1.0, -1e-3, 25.0))
        for role, start, speed in (("source", 2.0, 2.0), ("target", 10.0, 10.0)):
            for node, first in rows.groupby(role).time.min().items():
                model.add_item(f"{role}{node}", kernel=ks.kernel.Wiener(speed, first - 1e-3, start))
        for row in rows.itertuples():
            items = ["level", f"source{row.source}", f"target{row.target}"]
            # It cannot take two ratings of one item at the same time.
            model.observe(
                *([items, []] if row.rating > 0 else [[], items]), row.time + 1e-9 * row.Index
            )
        return model.fit(lr=0.5, max_iter=sweeps)

    fit(rows.head(50), 2)  # Its compiler is not timed.
    start = time.perf_counter()
    converged = fit(rows, 100)
    return {"seconds": time.perf_counter() - start, "converged": bool(converged)}


if __name__ == "__main__":
    print(
        json.dumps({"trees": trees, "kickscore": kickscore}[sys.argv[1]](pd.read_csv(sys.argv[2])))
    )
