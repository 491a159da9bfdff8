"""The rows of planned studies, for `sbstats.power`."""

import numpy as np
import pandas as pd

from sbstats._options import check_count
from sbstats.errors import OptionError


def round_robin_design(teams: int, size: int) -> pd.DataFrame:
    """Everybody rates everybody else in each of some `teams` of one `size`.

    Returns
    -------
    DataFrame
        ``source``, ``target`` and ``team``. The people and the teams are numbered from 0.

    Examples
    --------
    >>> import sbstats as sb
    >>> sb.datasets.round_robin_design(teams=10, size=4).shape
    (120, 3)
    """
    teams, size = check_count("teams", teams), check_count("size", size, 2)
    team, source, target = np.nonzero(
        np.broadcast_to(~np.eye(size, dtype=bool), (teams, size, size))
    )
    return pd.DataFrame(
        {"source": size * team + source, "target": size * team + target, "team": team}
    )


def panel_design(entries: int, judges: int, per_entry: int) -> pd.DataFrame:
    """Each of some `entries` is rated by `per_entry` of the `judges`.

    The judges' loads differ by at most one. Their panels change from entry to entry, so that the
    judges can be compared. The layout is the same at every call.

    Returns
    -------
    DataFrame
        The judge is the ``source``, and the entry the ``target``. The entries are numbered from 0,
        and the judges are ``"judge 1"``, ``"judge 2"``, ...

    Examples
    --------
    >>> import sbstats as sb
    >>> set(sb.datasets.panel_design(entries=20, judges=6, per_entry=3).value_counts("source"))
    {10}
    """
    entries, judges = check_count("entries", entries), check_count("judges", judges)
    if check_count("per_entry", per_entry) > judges:
        raise OptionError(f"per_entry is {per_entry}, but there are only {judges} judges.")
    rng, load, panels = np.random.default_rng(0), np.zeros(judges), []
    for _ in range(entries):
        panels.append(np.sort(np.argsort(load + rng.random(judges))[:per_entry]))
        load[panels[-1]] += 1
    source = [f"judge {k + 1}" for k in np.concatenate(panels)]
    return pd.DataFrame({"source": source, "target": np.repeat(np.arange(entries), per_entry)})
