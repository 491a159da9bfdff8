"""Simulate the small files of the guide: ``python -m tools.guide_data``. Nobody in them exists."""

from itertools import permutations, product

import numpy as np
import pandas as pd

from tools.examples import DATA


def classes(rng: np.random.Generator) -> pd.DataFrame:
    """Three classes of 20 name three classmates each way. One pupil of each is absent."""
    sheets = []
    for room in ("7A", "7B", "7C"):
        names = np.array([f"{room}-{k:02}" for k in range(1, 21)])
        effects = rng.multivariate_normal([0, 0], [[0.5, -0.4], [-0.4, 1.2]], 20).T
        appeal = effects[:, None] + rng.logistic(size=(2, 20, 20)) - 99 * np.eye(20)
        likes = np.argsort(-appeal[0])[:, :3]
        np.put_along_axis(appeal[1], likes, -99, axis=1)
        chosen = names[np.hstack([likes, np.argsort(-appeal[1])[:, :3]])]
        columns = [f"{word} {k}" for word in ("like", "dislike") for k in (1, 2, 3)]
        sheet = pd.DataFrame(chosen, pd.MultiIndex.from_product([[room], names]), columns)
        sheet.iloc[rng.integers(5, 20)] = None
        sheets.append(sheet.rename_axis(["class", "pupil"]).reset_index())
    return pd.concat(sheets)


def teams(rng: np.random.Generator) -> pd.DataFrame:
    """Twelve teams of six. Training, which every other one had, adds 0.5."""
    pairs = [(team, *pair) for team in range(12) for pair in permutations(range(6), 2)]
    team, rater, ratee = np.transpose(pairs)
    (gives, gets), shared = rng.normal(size=(2, 12, 6)), rng.normal(0, 0.9, (12, 6, 6))
    latent = gives[team, rater] + gets[team, ratee] + rng.normal(size=12)[team] + team % 2 / 2
    latent += (shared + shared.swapaxes(1, 2))[team, rater, ratee] + rng.logistic(size=360)
    columns = {"team": team + 1, "trained": team % 2, "rater": rater + 1, "ratee": ratee + 1}
    return pd.DataFrame(columns).assign(rating=np.digitize(latent, [-3.5, -1, 1, 3.5]) + 1)


def contest(rng: np.random.Generator) -> pd.DataFrame:
    """Each of 24 entries is scored by 6 of 12 judges. Scoring late in the day costs 0.8."""
    rows = pd.DataFrame(product(range(12), range(24)), columns=["judge", "entry"])
    rows = rows.groupby("entry").sample(6, random_state=rng).sort_values(["judge", "entry"])
    late = rng.integers(2, size=len(rows))
    latent = rng.normal(0, 1.3, 12)[rows.judge] + rng.normal(0, 1.6, 24)[rows.entry] - 0.8 * late
    score = np.digitize(latent + rng.logistic(size=len(rows)), [-3.5, -1.5, 0.5, 2.5]) + 1
    return (rows + 1).assign(late=late, score=score)


def tasting(rng: np.random.Generator) -> pd.DataFrame:
    """Ten tasters mark 14 coffees twice on a line from 0 to 15. Taster 4 has it upside down."""
    taster, coffee, cup = np.indices((10, 14, 2)).reshape(3, -1)
    body = rng.normal(0, 1.5, 14)[coffee] * np.where(taster == 3, -1, 1)
    body += rng.normal(7.5, 1, 10)[taster] + rng.normal(0, 0.7, (10, 14))[taster, coffee]
    score = (body + rng.normal(size=len(body))).clip(0, 15).round(1)
    names = np.array([*"ABCDEFGHIJKLMN"])[coffee]
    return pd.DataFrame({"taster": taster + 1, "coffee": names, "cup": cup + 1, "body": score})


def traits(rng: np.random.Generator) -> pd.DataFrame:
    """Fifteen groups of six rate each other, and themselves, on two sliders from 0 to 100."""
    group, rater, ratee = np.indices((15, 6, 6)).reshape(3, -1)
    own = rng.multivariate_normal(
        np.zeros(4), np.kron(np.diag([0.5, 1]), [[1, 0.5], [0.5, 1]]), (15, 6)
    )
    noise = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], (15, 6, 6))
    noise += noise.swapaxes(1, 2) * [0.2, 0.05]
    latent = own[group, rater, :2] + own[group, ratee, 2:] + noise[group, rater, ratee]
    warm, able = (55 + 9 * (latent + rng.normal(0, 0.4, (15, 2))[group])).clip(0, 100).round().T
    columns = {"group": group + 1, "rater": 6 * group + rater + 1, "ratee": 6 * group + ratee + 1}
    return pd.DataFrame(columns | {"warm": warm, "able": able}).astype(int)


def market(rng: np.random.Generator) -> pd.DataFrame:
    """Sixty traders over two years. Trader 7 turns bad in the last months."""
    rows = pd.DataFrame(rng.integers(60, size=(2400, 2)), columns=["source", "target"])
    rows = rows.query("source != target").drop_duplicates()
    date = pd.date_range("2023-01-01", "2024-12-31", len(rows)).floor("D")
    turned = (rows.target == 7) & (date > "2024-07-01")
    walks = rng.normal(0, 0.4, (60, 24)).cumsum(axis=1) + rng.normal(3, 1, (60, 1))
    odds = walks[rows.target, 12 * (date.year - 2023) + date.month - 1] - 12 * turned
    return rows.assign(sign=np.where(odds + rng.logistic(size=len(rows)) > 0, 1, -1), date=date)


if __name__ == "__main__":
    DATA.mkdir(exist_ok=True)
    for make in (classes, teams, contest, tasting, traits, market):
        rows = make(np.random.default_rng(2))
        rows.to_csv(DATA / f"{make.__name__}.csv", index=False, lineterminator="\n")
