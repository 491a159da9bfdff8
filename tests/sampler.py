"""A slow, plainly correct sampler for the rating layer's posterior: Hamiltonian Monte Carlo.

It shares no code with the package. Each move is accepted by Metropolis's rule on the exact log
posterior, so the gradient can only make it faster or slower, never wrong.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, logit


def ratings(n, m, thresholds, sd, seed, slope=0.0, directed=True):
    """An edge list with levels 0, 1, ... and a binary covariate x; and the true in-statuses.

    A few nodes have most of the ratings, as in real networks.
    """
    rng = np.random.default_rng(seed)
    weight = rng.lognormal(0, 0.8, n)
    chance = np.outer(weight, weight) * (1 - np.eye(n) if directed else np.tri(n, k=-1))
    source, target = np.divmod(rng.choice(n * n, m, False, chance.ravel() / chance.sum()), n)
    out_status, in_status = rng.normal(0, sd, (2, n))
    x = rng.integers(2, size=m)
    latent = (out_status if directed else in_status)[source] + in_status[target] + slope * x
    level = np.searchsorted(thresholds, latent + rng.logistic(size=m))
    return pd.DataFrame({"source": source, "target": target, "level": level, "x": x}), in_status


def sample(
    edges, n, prior_sd=None, covariate=False, directed=True, chains=32, rounds=160, steps=20
):
    """Draws of "out" and "in" (draws, n), "thresholds", "slope" and "sd".

    The thresholds have a flat prior, the slope a normal one with standard deviation 10, and the
    prior standard deviations, unless given, a flat one up to 5. Each of the `rounds` takes `steps`
    steps, and the first quarter of them is dropped.
    """
    rng, level = np.random.default_rng(0), edges["level"].to_numpy()
    blocks, cuts, x = 1 + directed, level.max(), edges["x"].to_numpy() * covariate
    units = sparse.eye_array(blocks * n, format="csr")
    design = units[edges["source"].to_numpy()] + units[edges["target"].to_numpy() + directed * n]
    upper, lower = np.eye(cuts + 2)[level + 1, 1:-1], np.eye(cuts + 2)[level, 1:-1]
    of_block, transposed = np.repeat(np.eye(blocks), n, axis=1), design.T.tocsr()
    has_upper, has_lower = np.flatnonzero(level < cuts), np.flatnonzero(level > 0)

    def unpack(point):
        """Each status is a standard normal variable times its prior standard deviation."""
        normal, thresholds, slope, sd = np.split(point, np.cumsum([blocks * n, cuts, 1]), axis=1)
        return normal, thresholds, slope, sd if prior_sd is None else 0 * sd + prior_sd

    def log_posterior(point, with_value=True):
        normal, thresholds, slope, sd = unpack(point)
        scale, slope_sd = sd @ of_block, 10 if covariate else 1
        # These have a row for each rating and a column for each chain.
        linear = design @ (normal * scale).T
        if covariate:
            linear += np.outer(x, slope)
        high, low = np.ones_like(linear), np.zeros_like(linear)
        for chances, rows, cut in ((high, has_upper, level), (low, has_lower, level - 1)):
            chances[rows] = expit(thresholds.T.take(cut[rows], 0) - linear.take(rows, 0))
        chance = np.maximum(high - low, 1e-12)
        up, down = (f * (1 - f) / chance for f in (high, low))
        of_status = (transposed @ (pull := down - up)).T
        gradient = [
            of_status * scale - normal,
            up.T @ upper - down.T @ lower,
            pull.T @ x[:, None] - slope / slope_sd**2,
            (of_status * normal) @ of_block.T * (prior_sd is None),
        ]
        if not with_value:
            return None, np.hstack(gradient)
        value = np.log(np.maximum(high - low, 1e-300)).sum(0)
        value -= (normal**2).sum(1) / 2 + slope[:, 0] ** 2 / slope_sd**2 / 2
        value[(np.abs(sd) > 5).any(axis=1)] = -np.inf
        return value, np.hstack(gradient)

    start = logit(np.cumsum(np.bincount(level))[:-1] / len(level))
    point = np.tile(np.r_[np.zeros(blocks * n), start, 0, np.ones(blocks)], (chains, 1))
    (value, gradient), step, kept = log_posterior(point), 0.03, []
    for round_ in range(rounds):
        momentum = rng.normal(size=point.shape)
        energy, trial, slope = value - (momentum**2).sum(axis=1) / 2, point, gradient
        length = step * rng.uniform(0.5, 1.5, (chains, 1))
        for k in range(steps):
            momentum = momentum + length * slope / 2
            trial = trial + length * momentum
            # A standard deviation bounces off the end of its prior.
            beyond = np.abs(trial[:, -blocks:]) > 5
            trial[:, -blocks:] += (
                beyond * 2 * (np.clip(trial[:, -blocks:], -5, 5) - trial[:, -blocks:])
            )
            momentum[:, -blocks:] *= 1 - 2 * beyond
            trial_value, slope = log_posterior(trial, with_value=k == steps - 1)
            momentum = momentum + length * slope / 2
        moves = np.log(rng.random(chains)) < trial_value - (momentum**2).sum(axis=1) / 2 - energy
        point = np.where(moves[:, None], trial, point)
        value = np.where(moves, trial_value, value)
        gradient = np.where(moves[:, None], slope, gradient)
        if round_ < rounds // 4:
            step *= np.exp((moves.mean() - 0.75) / 2)
        else:
            kept.append(point)
    normal, thresholds, slope, sd = unpack(np.vstack(kept))
    statuses = normal * (sd @ of_block)
    found = {"out": statuses[:, :n], "in": statuses[:, -n:], "thresholds": thresholds}
    return found | {"slope": slope[:, 0], "sd": np.abs(sd)}
