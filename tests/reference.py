"""Slow, dense, plainly correct versions of the paper's formulas. They share no code with sbstats.

`theta` is the paper's (α_1..α_n, β_1..β_{n−1}), followed by γ if there are covariates `z` of
shape (n, n, k). `y` is the adjacency matrix and `kappa` has one value per sender.
"""

import numpy as np


def linear(theta, n, z=None):
    x = theta[:n, None] + np.append(theta[n : 2 * n - 1], 0)[None, :]
    return x if z is None else x + z @ theta[2 * n - 1 :]


def pmf(x, kappa):
    """Equation (1), as {outcome: probability}."""
    e, k = np.exp(x), np.asarray(kappa)[:, None]
    return {
        1: (e**2 + e * (1 - k)) / (1 + e) ** 2,
        0: (e * (1 + k) + (1 - k)) / (1 + e) ** 2,
        -1: k / (1 + e) ** 2,
    }


def pmf_derivatives(x, kappa):
    """The first two derivatives of equation (1), by the quotient rule."""
    e, k = np.exp(x), np.asarray(kappa)[:, None]
    tops = {
        1: (e**2 + e * (1 - k), 2 * e**2 + e * (1 - k), 4 * e**2 + e * (1 - k)),
        0: (e * (1 + k) + 1 - k, e * (1 + k), e * (1 + k)),
        -1: (k + 0 * e, 0 * e, 0 * e),
    }
    b, b1, b2 = (1 + e) ** 2, 2 * e + 2 * e**2, 2 * e + 4 * e**2
    first = {y: t1 / b - t * b1 / b**2 for y, (t, t1, _) in tops.items()}
    second = {
        y: t2 / b - 2 * t1 * b1 / b**2 - t * b2 / b**2 + 2 * t * b1**2 / b**3
        for y, (t, t1, t2) in tops.items()
    }
    return first, second


def observed(by_outcome, y):
    return np.select([y == 1, y == 0, y == -1], [by_outcome[1], by_outcome[0], by_outcome[-1]])


def off_diagonal(matrix):
    return matrix * (1 - np.eye(len(matrix)))


def margins(matrix):
    """Row sums, then column sums: 2n values."""
    matrix = off_diagonal(matrix)
    return np.concatenate([matrix.sum(axis=1), matrix.sum(axis=0)])


def design(n, z=None):
    """Sender dummies, receiver dummies without the last, and covariates; a row per pair."""
    i, j = np.nonzero(1 - np.eye(n))
    return np.hstack([np.eye(n)[i], np.eye(n)[j, :-1], *([] if z is None else [z[i, j]])])


def pairs(matrix):
    return matrix[~np.eye(len(matrix), dtype=bool)]


def gram(weights, z=None):
    x = design(len(weights), z)
    return x.T @ (pairs(weights)[:, None] * x)


def loglike(theta, y, kappa, z=None):
    return np.log(pairs(observed(pmf(linear(theta, len(y), z), kappa), y))).sum()


def slopes(theta, y, kappa, z=None):
    """l'_ij and l''_ij."""
    x = linear(theta, len(y), z)
    p = observed(pmf(x, kappa), y)
    first, second = (observed(d, y) / p for d in pmf_derivatives(x, kappa))
    return first, second - first**2


def score(theta, y, kappa, z=None):
    return design(len(y), z).T @ pairs(slopes(theta, y, kappa, z)[0])


def hessian(theta, y, kappa, z=None):
    return gram(slopes(theta, y, kappa, z)[1], z)


def expected_information(x, kappa):
    p, first = pmf(x, kappa), pmf_derivatives(x, kappa)[0]
    return sum(first[y] ** 2 / np.maximum(p[y], 1e-300) for y in p)


def paper_matrix(variances):
    """H or Σ from its 2n variances, the last being that of the reference."""
    n = len(variances) // 2
    signs = np.concatenate([np.ones(n), -np.ones(n - 1)])
    return np.diag(variances[:-1]) + variances[-1] * np.outer(signs, signs)


def h_matrix(theta, y, kappa):
    """Equation (5)."""
    n = len(y)
    u = -margins(slopes(theta, y, kappa)[1])[:-1]
    return paper_matrix(1 / np.append(u, u[:n].sum() - u[n:].sum()))


def moment_terms(theta, kappa):
    """E[y], its derivative, and var(y)."""
    x = linear(theta, len(kappa))
    e, k, p = np.exp(x), kappa[:, None], pmf(x, kappa)
    mean = (e - k) / (1 + e)
    return mean, (1 + k) * e / (1 + e) ** 2, p[1] + p[-1] - mean**2


def sigma_matrix(theta, kappa):
    """Theorem 1."""
    _, v, w = moment_terms(theta, kappa)
    return paper_matrix(margins(w) / margins(v) ** 2)


def newton(step, start):
    theta = start
    for _ in range(200):
        move = step(theta)
        theta = theta + move / max(1, np.abs(move).max())
        if np.abs(move).max() < 1e-12:
            return theta
    raise AssertionError("the reference did not converge")


def moment_root(y, kappa):
    """Equation (3)."""

    def step(theta):
        mean, v, _ = moment_terms(theta, kappa)
        return np.linalg.solve(gram(v), margins(y - mean)[:-1])

    return newton(step, np.zeros(2 * len(y) - 1))


def onestep(y, kappa):
    """Equation (6)."""
    root = moment_root(y, kappa)
    return root + h_matrix(root, y, kappa) @ score(root, y, kappa)


def mle(y, kappa, z=None):
    def step(theta):
        information = gram(expected_information(linear(theta, len(y), z), kappa), z)
        return np.linalg.solve(information, score(theta, y, kappa, z))

    return newton(step, np.zeros(2 * len(y) - 1 + (0 if z is None else z.shape[2])))


def penalised(theta, y, kappa, z=None):
    information = margins(expected_information(linear(theta, len(y), z), kappa))
    return loglike(theta, y, kappa, z) + np.log(information).sum() / 2


def gradient(function, point, step=1e-5):
    """Central differences, with a row per coordinate."""
    units = step * np.eye(len(point))
    return np.array([(function(point + u) - function(point - u)) / (2 * step) for u in units])


def draw(x, kappa, rng):
    """The paper's y = z⁺ − z⁻."""
    p = 1 / (1 + np.exp(-x))
    plus, minus = rng.random(x.shape) < p, rng.random(x.shape) < kappa[:, None] * (1 - p)
    return off_diagonal(plus * 1 - minus).astype(int)


def example(n, level, kappa01, seed):
    """Data, κ and the true θ. `level` is the mean of the linear predictor."""
    rng = np.random.default_rng(seed)
    theta = np.concatenate([rng.normal(level, 0.3, n), rng.normal(0, 0.3, n - 1)])
    kappa = np.where(rng.random(n) < 0.7, kappa01, 0.001)
    return draw(linear(theta, n), kappa, rng), kappa, theta


def rank_sets(values, covariance, errors, tail, pairs_open):
    """Mogstad et al.'s step-down by brute force; `pairs_open` marks the family of (j, k)."""
    variance = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
    se = np.sqrt(variance + np.eye(len(values)))
    statistic = (values[:, None] - values) / se
    null = (errors[:, :, None] - errors[:, None, :]) / se
    still = pairs_open & ~np.eye(len(values), dtype=bool)
    rejected = np.zeros_like(still)
    while True:
        critical = np.sort(null[:, still].max(axis=1))[-tail]
        new = still & (statistic > critical)
        if not new.any():
            return 1 + rejected.sum(axis=0), len(values) - rejected.sum(axis=1)
        rejected, still = rejected | new, still & ~new
