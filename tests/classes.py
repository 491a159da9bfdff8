"""Classes of pupils who like and dislike each other, drawn with plain NumPy, and their truth."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import sbstats as sb

LABELS = ["popular", "rejected", "neglected", "controversial", "average"]


def classical(liked, disliked):
    """The rule of Coie and Dodge, for one class's Series of shares."""

    def z(x):
        return ((x - x.mean()) / x.std(ddof=1)).round(10)

    def label(like, dislike, preference, impact):
        if preference > 1 and like > 0 and dislike < 0:
            return "popular"
        if preference < -1 and like < 0 and dislike > 0:
            return "rejected"
        if impact < -1 and like < 0 and dislike < 0:
            return "neglected"
        if impact > 1 and like > 0 and dislike > 0:
            return "controversial"
        return "average"

    like, dislike = z(liked), z(disliked)
    found = pd.DataFrame({"preference": z(like - dislike), "impact": z(like + dislike)})
    return found.assign(label=list(map(label, like, dislike, found.preference, found.impact)))


def _choices(rng, appeal, cap, count):
    """Some surveys of one class: (2, count, raters, pupils). With a cap, each names that many."""
    n = appeal.shape[1]
    noisy = np.where(np.eye(n), -np.inf, appeal[:, None] + rng.logistic(size=(2, count, n, n)))
    likes = noisy[0] >= (np.sort(noisy[0])[..., [-cap]] if cap else 0)
    noisy[1][likes] = -np.inf
    return np.array([likes, noisy[1] >= (np.sort(noisy[1])[..., [-cap]] if cap else 0)])


class School(NamedTuple):
    """`truth` holds each pupil's class, her two effects, and the label of her expected shares."""

    rows: pd.DataFrame
    truth: pd.DataFrame

    @property
    def network(self):
        whole = sb.SignedNetwork.from_edges(self.rows, nodes=self.truth.index)
        return whole.restrict(within=self.truth.group)


def school(seed, classes=1, size=25, *, cap=0, sd=(0.5, 0.85), rho=-0.6, both=0, same=(0, 0)):
    """The first `both` pupils of a class are much liked and much disliked.

    `same` is what an equal parity of two pupils' numbers adds on each side.
    """
    rng, rows, truth = np.random.default_rng(seed), [], []
    for group in range(classes):
        covariance = np.outer(sd, sd) * [[1, rho], [rho, 1]]
        effects = rng.multivariate_normal([0, 0], covariance, size).T
        effects[:, :both] = 2 * np.array(sd)[:, None]
        raters = rng.normal(0, [[0.7], [0.9]], (2, size)) + rng.normal([[-1.7], [-2.1]], 0.3)
        pupils = group * size + np.arange(size)
        is_same = pupils[:, None] % 2 == pupils % 2
        appeal = raters[:, :, None] + effects[:, None] + np.multiply.outer(same, is_same)
        likes, dislikes = _choices(rng, appeal, cap, 1)[:, 0]
        source, target = np.nonzero(likes | dislikes)
        ends = {"source": pupils[source], "target": pupils[target]}
        rows.append(pd.DataFrame(ends).assign(sign=np.where(likes, 1, -1)[source, target]))
        expected = _choices(rng, appeal, cap, 200).mean(axis=(1, 2))
        own = classical(*(pd.Series(x, pupils) for x in expected))
        truth.append(own.assign(group=group, liked=effects[0], disliked=effects[1]))
    return School(pd.concat(rows, ignore_index=True), pd.concat(truth))


def recens(path, wave):
    """One wave, with "friend" as the only like and both negative answers as dislikes."""
    rows = pd.read_csv(path).query("wave == @wave")
    signs = {2: 1, 1: 0, 0: 0, -1: -1, -2: -1}
    options = {"sign": "rating", "signs": signs, "missing": "unobserved", "keep": ["class"]}
    return sb.SignedNetwork.from_edges(rows, **options).restrict(within="class")
