"""Ratings whose statuses drift, drawn with plain NumPy, and their truth."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

CUTS = np.array([-2.2, -0.7, 0.7, 2.2])


class Market(NamedTuple):
    """`out` and `into` hold each node's status, and `level` the common one, at some times."""

    rows: pd.DataFrame
    out: pd.DataFrame
    into: pd.DataFrame
    level: pd.Series


def _walks(rng, member, time, asked, n, start, speed, jumps=None):
    """Walks that begin at their first rating: at the ratings, and at the `asked` times."""
    who = np.concatenate([member, np.repeat(np.arange(n), len(asked))])
    when = np.concatenate([time, np.tile(asked, n)])
    first = (
        pd.Series(time, dtype=float)
        .groupby(member)
        .min()
        .reindex(range(n), fill_value=np.inf)
        .to_numpy()
    )
    order = np.lexsort((when, who))
    age = pd.Series(np.maximum(when - first[who], 0)[order])
    gaps = age.groupby(who[order]).diff().fillna(age)
    steps = np.sqrt(gaps) * rng.normal(0, speed, len(who))
    if jumps:
        by_time, by_rating, mean, sd = jumps
        number = rng.poisson(by_time * gaps + by_rating * (gaps > 0) * (order < len(time)))
        steps += rng.normal(number * mean, np.sqrt(number) * sd)
    values = np.empty(len(who))
    values[order] = steps.groupby(who[order]).cumsum() + rng.normal(0, start, n)[who[order]]
    return values[: len(time)], pd.DataFrame(values[len(time) :].reshape(n, -1), columns=asked)


def drifting(
    rng, edges, *, starts=(0.8, 1), speeds=(0.2, 0.3, 0.2), pair=0.0, cuts=CUTS, at=(), jumps=None
):
    """Rate `edges`, a frame of source, target and time. With one cut the ratings are signs.

    `speeds` are the standard deviations in one unit of time: of senders, receivers and the level.
    `jumps` is of the receivers: their number in a unit of time and at a rating, their mean and sd.
    """
    rng, time = np.random.default_rng(rng), edges.time.to_numpy()
    asked, n = np.unique([*at, time.max()]), max(edges.source.max(), edges.target.max()) + 1
    (sends, out), (gets, into), (common, level) = (
        _walks(rng, member, time, asked, *law)
        for member, *law in zip(
            (edges.source.to_numpy(), edges.target.to_numpy(), np.zeros(len(time), dtype=int)),
            (n, n, 1),
            (*starts, 0),
            speeds,
            (None, jumps, None),
            strict=True,
        )
    )
    of_pair = edges.groupby(["source", "target"]).ngroup().to_numpy()
    latent = sends + gets + common + rng.normal(0, pair, len(time))[of_pair]
    rating = np.searchsorted(cuts, latent + rng.logistic(size=len(time)))
    rows = edges.assign(rating=2 * rating - 1 if len(cuts) == 1 else rating + 1)
    return Market(rows, out, into, level.iloc[0])


def waves(count, size, classes=1):
    """Round robins, again and again."""
    pairs = np.array(list(permutations(range(size), 2)))
    source, target = (pairs + size * np.arange(classes)[:, None, None]).reshape(-1, 2).T
    frames = (pd.DataFrame({"source": source, "target": target, "time": k}) for k in range(count))
    return pd.concat(frames, ignore_index=True)


def trades(rng, count, n, span=10.0):
    """Distinct pairs at distinct times. Some nodes trade far more than others."""
    rng = np.random.default_rng(rng)
    weight = np.arange(1, n + 1) ** -0.5
    source, target = rng.choice(n, (2, 2 * count), p=weight / weight.sum())
    edges = pd.DataFrame({"source": source, "target": target})[source != target]
    edges = edges.drop_duplicates().head(count).reset_index(drop=True)
    return edges.assign(time=np.sort(rng.uniform(0, span, len(edges))))


def falling(seed, *, after=9, fall=5.0, traders=60, each=29, fallen=3, spread=0.0):
    """The guide's market. The first traders fall, and are then rated `after` more times.

    Until then they are average traders, or with a `spread` of 1 they differ as much as the others.
    It gives the rows, and each trader's latest in-status less the mean of all.
    """
    rng, target = np.random.default_rng(seed), np.repeat(np.arange(traders), each)
    source = (target + 1 + rng.random((traders, traders - 1)).argsort()[:, :each].ravel()) % traders
    time = np.sort(rng.uniform(0, 2, (traders, each))).ravel()
    out, into = rng.normal(0, 0.5, traders), rng.normal(0, 1, traders)
    into[:fallen] *= spread
    change = -fall * ((target < fallen) & (np.arange(len(target)) % each >= each - after))
    latent = 2.5 + out[source] + into[target] + change + rng.logistic(size=len(target))
    rows = pd.DataFrame({"source": source, "target": target, "sign": np.sign(latent), "time": time})
    into[:fallen] -= fall
    return rows, pd.Series(into - into.mean())


def live_contest(seed, *, entries=30, judges=9, rounds=1, lag=0.0):
    """Entries take the stage in turn, and the judges score each within `lag` turns of it.

    It gives the rows, with their minutes as the time, and the entries' quality.
    """
    rng = np.random.default_rng(seed)
    turn, judge = np.divmod(np.arange(rounds * entries * judges), judges)
    quality, harshness = rng.normal(size=entries), rng.normal(0, 0.7, judges)
    latent = quality[turn % entries] - harshness[judge] + rng.logistic(size=len(turn))
    rows = pd.DataFrame({"source": entries + judge, "target": turn % entries})
    minutes = 5 * (turn + rng.uniform(0, 0.9 + lag, len(turn)))
    return rows.assign(rating=1 + np.searchsorted(CUTS, latent), time=minutes), quality
