"""Studies with scores as numbers, drawn with plain NumPy, and slow references for their fits."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy import linalg, optimize

#: Among out[ex], out[ne], in[ex] and in[ne].
STATUSES = np.array(
    [[0.5, 0.2, 0.1, 0], [0.2, 0.4, 0.1, -0.1], [0.1, 0.1, 0.9, -0.35], [0, -0.1, -0.35, 0.6]]
)
#: Among the noise of ex and ne, and of the same two in the pair's answer.
NOISE = np.array(
    [[1, 0.3, 0.3, 0.1], [0.3, 0.8, 0.1, 0.1], [0.3, 0.1, 1, 0.3], [0.1, 0.1, 0.3, 0.8]]
)


def judged(seed, judges=12, entries=20, each=None, *, sds=(0.6, 1), slopes=(0, 0), effect=0.0):
    """Each judge scores `each` entries, or all, with noise of sd 1. x is 0 or 1, at random.

    `sds` are those of the judges and of the entries, and `slopes` those of their slopes in x.
    """
    rng = np.random.default_rng(seed)
    judge = np.repeat(np.arange(judges), each or entries)
    entry = np.concatenate([rng.permutation(entries)[:each] for _ in range(judges)])
    x, quality = rng.integers(2, size=len(judge)), rng.normal(0, sds[1], entries)
    slope = rng.normal(0, slopes[0], judges)[judge] + rng.normal(0, slopes[1], entries)[entry]
    y = rng.normal(0, sds[0], judges)[judge] + quality[entry] + (effect + slope) * (x - 0.5)
    columns = {"x": x, "quality": quality[entry], "y": y + rng.normal(size=len(judge))}
    return pd.DataFrame({"source": judge, "target": [f"e{k}" for k in entry]} | columns)


def banded(rows, cuts=(-1.5, -0.5, 0.5, 1.5)):
    """The same rows with ratings from 1 to 5."""
    return rows.assign(y=1 + np.searchsorted(cuts, rows["y"]))


def reversing(rows, judge=0):
    """The rows in which one judge has the scale upside down."""
    return rows.assign(y=rows["y"] - 2 * rows["quality"] * (rows["source"] == judge))


def two_traits(seed, groups=10, size=6, items=1, *, lasting=0.0):
    """Round robins with the traits ex and ne. A pair's `lasting` effect is that large in each."""
    rng, within = np.random.default_rng(seed), np.array(list(permutations(range(size), 2)))
    source, target = (within + size * np.arange(groups)[:, None, None]).reshape(-1, 2).T
    own = rng.multivariate_normal(np.zeros(4), STATUSES, groups * size)
    dyad = np.unique(np.sort([source, target], axis=0), axis=1, return_inverse=True)[1].ravel()

    def of_pairs():
        drawn = rng.multivariate_normal(np.zeros(4), NOISE, dyad.max() + 1)
        return drawn.reshape(-1, 2, 2)[dyad, (source > target) * 1]

    stable = own[source, :2] + own[target, 2:] + np.sqrt(lasting) * of_pairs()
    frames = []
    for item in range(items):
        noise = of_pairs() if items == 1 else rng.normal(size=stable.shape)
        columns = {"group": source // size, "item": item, "x": rng.normal(size=len(source))}
        traits = dict(zip(["ex", "ne"], (stable + noise).T, strict=True))
        frames.append(pd.DataFrame({"source": source, "target": target} | columns | traits))
    return pd.concat(frames, ignore_index=True)


def same(first, second=None):
    """The matrix that marks the pairs of rows in which two columns agree."""
    return np.equal.outer(np.asarray(first), np.asarray(first if second is None else second)) * 1.0


def dense_fit(y, x, pieces, start, *, reml=True):
    """Maximise the likelihood of y ~ N(x b, Σ θ piece): θ, b, its errors, and −2 log-likelihood."""

    def at(theta):
        try:
            root = linalg.cholesky(np.tensordot(theta, pieces, 1), lower=True)
        except linalg.LinAlgError:
            return 1e12, None, None
        white, columns = (linalg.solve_triangular(root, z, lower=True) for z in (y, x))
        covariance = np.linalg.inv(columns.T @ columns)
        b = covariance @ columns.T @ white
        value = np.sum((white - columns @ b) ** 2) + 2 * np.log(root.diagonal()).sum()
        value += (len(y) - reml * len(b)) * np.log(2 * np.pi)
        return value - reml * np.linalg.slogdet(covariance)[1], b, covariance.diagonal() ** 0.5

    theta = optimize.minimize(lambda theta: at(theta)[0], start, method="BFGS").x
    value, b, se = at(theta)
    return theta, b, se, value


def by_moments(rows, traits):
    """The analysis of variance of round robins (Warner, Kenny and Stoto, 1979), as TripleR has it.

    A person who never rates, or is never rated, is left out. Other gaps are filled from the means.
    It gives the covariances of the statuses, as in `STATUSES`, and those of the `NOISE`.
    """
    statuses, noises, weights = [], [], []
    for _, group in rows[rows["source"] != rows["target"]].dropna().groupby("group"):
        people = np.intersect1d(group["source"], group["target"])
        n, effects, rests = len(people), [], []
        for trait in traits:
            table = group.pivot(index="source", columns="target", values=trait)
            given = table.loc[people, people].to_numpy()
            gaps, y = np.isnan(given) & ~np.eye(n, dtype=bool), given.copy()
            for _ in range(20):
                y[gaps] = np.add.outer(np.nanmean(y, axis=1), np.nanmean(y, axis=0))[gaps] / 2
            y = y - np.nanmean(y)
            means = np.array([np.nanmean(y, axis=1), np.nanmean(y, axis=0)])
            effects.append((n - 1) / (n * (n - 2)) * ((n - 1) * means + means[::-1]))
            rests.append(np.nan_to_num(y - np.add.outer(*effects[-1])))
        own, answered = (np.einsum(f"aij,b{x}->ab", rests, rests) for x in ("ij", "ji"))
        alike = (own + answered) / ((n - 1) * (n - 2) - 2)
        apart = (own - answered) / ((n - 1) * (n - 2))
        own, answered = (alike + apart) / 2, (alike - apart) / 2
        noises.append(np.block([[own, answered], [answered, own]]))
        of_noise = ((n - 1) * noises[-1] + np.roll(noises[-1], len(traits), 0)) / (n * (n - 2))
        statuses.append(np.cov(np.swapaxes(effects, 0, 1).reshape(-1, n)) - of_noise)
        weights.append(n - 1)
    return np.average(statuses, 0, weights), np.average(noises, 0, weights)


def correlation(covariance, first, second):
    return covariance[first, second] / np.sqrt(
        covariance[first, first] * covariance[second, second]
    )


def trait_correlations(statuses=STATUSES, noise=NOISE):
    """Those of two such covariances, under the names of ``correlations()``."""
    names = (
        ["out[ex]", "out[ne]", "in[ex]", "in[ne]"],
        ["pair[ex]", "pair[ne]", "answer[ex]", "answer[ne]"],
    )
    cells = [(0, i, j) for i, j in zip(*np.triu_indices(4, 1), strict=True)]
    cells += [(1, 0, 1), (1, 0, 2), (1, 1, 3), (1, 0, 3)]
    return pd.Series(
        {
            f"{names[k][i]}:{names[k][j]}": correlation((statuses, noise)[k], i, j)
            for k, i, j in cells
        }
    )


def multi_group(path):
    """TripleR's data of that name."""
    return pd.read_csv(path, sep=" ").set_axis(["source", "target", "group", "ex", "ne"], axis=1)
