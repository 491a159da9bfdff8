"""Simulated studies with a covariate that is constant within some cells of their design."""

import numpy as np
import pandas as pd

CUTS = [-2.0, -0.7, 0.7, 2.0]


def _rated(latent, rng):
    return 1 + np.searchsorted(CUTS, latent + rng.logistic(size=len(latent)))


def _effects(rows, sds, rng):
    """The sum of a normal effect for each cell of each set of columns."""
    total = np.zeros(len(rows))
    for columns, sd in sds.items():
        cell = rows.groupby(columns.split(":")).ngroup().to_numpy()
        total += rng.normal(0, sd, cell.max() + 1)[cell]
    return total


def round_robins(rooms, size, waves=1):
    """Everyone rates everyone else in each room, in each wave. Every other room is treated."""
    cells = np.ndindex(rooms, size, size, waves)
    rows = [(r, f"p{r}.{i}", f"p{r}.{j}", w + 1) for r, i, j, w in cells if i != j]
    rows = pd.DataFrame(rows, columns=["room", "source", "target", "wave"])
    rows = rows.assign(treat=rows["room"] % 2, post=(rows["wave"] > waves / 2).astype(int))
    return rows if waves > 1 else rows.drop(columns=["wave", "post"])


def treated_rooms(seed, *, spread=0.6, effect=0.0, rooms=12, size=7):
    """Rooms differ by `spread`, and half of them get a treatment."""
    rng, rows = np.random.default_rng(seed), round_robins(rooms, size)
    latent = _effects(rows, {"source": 0.7, "target": 0.9, "room": spread}, rng)
    return rows.assign(rating=_rated(latent + effect * rows["treat"], rng))


def before_and_after(seed, *, spread=0.5, effect=0.0, rooms=12, size=6, waves=2):
    """Rooms, raters and the rated each change by `spread` from wave to wave."""
    rng, rows = np.random.default_rng(seed), round_robins(rooms, size, waves)
    sds = {"source": 0.7, "target": 0.9, "room": 0.5, "source:target": 0.8}
    sds |= {f"{unit}:wave": spread for unit in ("room", "source", "target")}
    latent = _effects(rows, sds, rng) + (0.3 + effect * rows["treat"]) * rows["post"]
    return rows.assign(rating=_rated(latent, rng))


def judged_prompts(seed, *, spread=0.5, effect=0.0, judges=9, entries=8, prompts=30):
    """Judges rate each entry on many prompts. ``kin`` belongs to the pair."""
    rng = np.random.default_rng(seed)
    cells = [(f"j{i}", f"e{j}", k) for i, j, k in np.ndindex(judges, entries, prompts)]
    rows = pd.DataFrame(cells, columns=["source", "target", "prompt"])
    rows["kin"] = np.repeat(rng.permutation(judges * entries) % 3 == 0, prompts).astype(int)
    latent = _effects(rows, {"source": 0.7, "target": 0.9, "source:target": spread}, rng)
    return rows.assign(rating=_rated(latent + effect * rows["kin"], rng))


def with_main_effects(seed, *, spread=0.8, effect=0.0, size=24, levels=2):
    """One class and its attribute x, whose commonest level both gives and gets more."""
    rng, rows = np.random.default_rng(seed), round_robins(1, size).drop(columns=["room", "treat"])
    values = np.where(np.arange(size) < 0.6 * size, 0, 1 + np.arange(size) % (levels - 1))
    nodes = pd.DataFrame({"x": values}, index=[f"p0.{i}" for i in range(size)])
    first, second = (nodes["x"][rows[end]].to_numpy() for end in ("source", "target"))
    latent = _effects(rows, {"source": 0.4, "target": 0.4}, rng) + effect * (first == second)
    latent += spread * ((first == 0) - 1.2 + (second == 0))
    return rows.assign(rating=_rated(latent, rng)), nodes
