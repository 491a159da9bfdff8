"""Which rows of a whole ranking a table holds."""

import numpy as np
import pandas as pd

_SHORT_TABLE = 40


def ranked_by(ranking: pd.DataFrame, status: str) -> str:
    """What the estimates of a ranking are, given the name of its status."""
    way = {"in-status": " received", "out-status": " given"}.get(status, "")
    names = {"sign": f"chance of a positive sign{way}", "mean": f"mean rating{way}"}
    return names.get(ranking.attrs.get("which", ""), status)


def opens_group(ranking: pd.DataFrame) -> np.ndarray:
    """For each row, whether it is the first of its group."""
    group = pd.factorize(ranking["group"])[0] if "group" in ranking else np.zeros(len(ranking))
    return np.append(True, group[1:] != group[:-1])


def follows_gap(ranking: pd.DataFrame) -> np.ndarray:
    """For each row, whether the nodes just above it in its group are left out."""
    rank, opens = ranking["rank"].to_numpy(), opens_group(ranking)
    # Tied nodes share the rank of the first of them, so the rank after them jumps.
    tied_before = ranking.groupby([np.cumsum(opens), rank]).cumcount().to_numpy()
    return rank > np.where(opens, 1, np.roll(rank + tied_before + 1, 1))


def ends_shown(ranking: pd.DataFrame) -> str:
    """``Highest``, ``Lowest`` or ``Highest and lowest``."""
    gap = follows_gap(ranking)
    if (gap & opens_group(ranking)).any():
        return "Lowest"
    return "Highest and lowest" if gap.any() else "Highest"


def first_groups(ranking: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """As many whole groups as make a short table, and a note if there are more."""
    if "group" not in ranking:
        return ranking, ""
    group = ranking["group"]
    shown = group.isin(group.iloc[:_SHORT_TABLE])
    note = f"Only the first {group[shown].nunique()} of the {group.nunique():,} groups are shown."
    return ranking[shown], "" if shown.all() else note
