"""Simulated experiments on teams, with their true cell means."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.panels import CUTS, _effects, _rated, round_robins

SDS = {"source": 0.7, "target": 0.9, "room": 0.5, "source:target": 0.6}
SDS |= {f"{unit}:wave": 0.3 for unit in ("room", "source", "target")}
ARMS = np.array(["a", "b", "c"])


def three_arms(seed, *, rooms=18, size=5, gains=(0.2, 0.2, 0.9)):
    """Rooms in three arms and two waves: a rating, a score, and the true mean of each by cell."""
    rng, rows = np.random.default_rng(seed), round_robins(rooms, size, 2)
    arm = rows["room"].to_numpy() % 3
    latent = _effects(rows, SDS, rng) + np.take(gains, arm) * rows["post"]
    rows = rows.assign(arm=ARMS[arm], rating=_rated(latent, rng))
    rows["score"] = (latent + rng.normal(size=len(rows))).round(2)
    linear = np.ravel([(0, gain) for gain in gains])
    scores = np.linspace(-6, 6, 201)
    spread = linear[:, None] + np.linalg.norm(list(SDS.values())) * scores
    ratings = 1 + expit(spread[..., None] - CUTS).sum(axis=2)
    truth = {"score": linear, "rating": np.average(ratings, 1, np.exp(-(scores**2) / 2))}
    return rows.drop(columns=["treat", "post"]), pd.DataFrame(truth)
