"""Further rows of a network, read by the rules by which its own were read."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from sbstats._options import listed
from sbstats.errors import NetworkError, first_few
from sbstats.network.assemble import MergeWarning, from_rows
from sbstats.network.contents import NetworkData
from sbstats.network.convert import edge_rows
from sbstats.network.kept import joint
from sbstats.network.origin import ReadingRules
from sbstats.network.signs import SignMap, number
from sbstats.network.table.identity import prefixed
from sbstats.report.remedies import Message, Option

_AS_NETWORK = "pass a network that was read as the first rows were."


def read_further(
    data: NetworkData, rows: Any, time: str, words: SignMap | None, accept: object
) -> NetworkData:
    """The network of a frame, or of a list of (source, target, value, time).

    A frame's columns may have the names that those of `data` had. `time` is the name of that
    column, and `words` gives the levels of a scale in words their numbers.
    """
    if not isinstance(rows, pd.DataFrame | list):
        kind = type(rows).__name__
        raise NetworkError(f"update() takes a DataFrame or a SignedNetwork, not a {kind}.")
    if not len(rows):
        raise NetworkError("update() needs at least one row.")
    if (rules := data.rules) is None:
        raise NetworkError(f"This saved fit does not say how its data were read, so {_AS_NETWORK}")
    if isinstance(rows, list):
        rows = _as_frame(rows, data.value_name or "sign", time)
    titles = {str(name): name for name in rows.columns}
    source = titles.get(rules.source or "", "source")
    target = titles.get(rules.target or "", "target")
    if rules.prefixes or rules.ids_within is not None:
        rows = _with_full_labels(rows, (source, target), data.nodes, rules)
    elif rules.two_mode and source in rows and target in rows:
        _refuse_shared_labels(rows[source], rows[target])
    signs = {**(words or {}), **dict(rules.signs)}
    options: dict[str, Any] = {"time": titles.get(time), "missing": rules.missing}
    # The design is the fit's, and a few rows would only mislead about it.
    options |= dict.fromkeys(("two_mode", "ids_within", "within", "lower_is_better"), False)
    options |= {"accept": (*rules.accepted, *listed(accept)), "keep": (), "is_part": True}
    with warnings.catch_warnings():
        # Every row counts.
        warnings.simplefilter("ignore", MergeWarning)
        values = _value_column(titles, data.value_name, rules)
        later = edge_rows(rows, source, target, values, None, signs or None, **options)
        if rules.mirror is not None and (not words or rules.signs):
            later = replace(later, value=rules.mirror - later.value)
        return from_rows(replace(later, are_typed=False), "sum", directed=True, keep_rows=True)


def _as_frame(rows: list[object], *names: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(rows, columns=["source", "target", *names], dtype=object)
    except (TypeError, ValueError):
        raise NetworkError("Each row must be a tuple (source, target, value, time).") from None


def _value_column(titles: dict[str, Hashable], name: str | None, rules: ReadingRules) -> Hashable:
    """Under another name, numbers may have been recoded already, and must not be recoded twice."""
    if name in titles:
        return titles[name]
    if name is not None and any(number(str(cell)) is not None for cell, _ in rules.signs):
        text = f", so these rows need that column too. If they are recoded already, {_AS_NETWORK}"
        raise NetworkError(Message(f"The fit read {name!r} with ", Option("signs"), text))
    return "rating" if "rating" in titles and "sign" not in titles else "sign"


def _with_full_labels(
    rows: pd.DataFrame, ends: tuple[Hashable, Hashable], nodes: pd.Index, rules: ReadingRules
) -> pd.DataFrame:
    """The rows with the mode and the group in front of each label that does not have them yet."""
    if not all(end in rows for end in ends):
        raise NetworkError(f"These rows need the columns {rules.source!r} and {rules.target!r}.")
    rows, within = rows.copy(), rules.ids_within
    for k, end in enumerate(ends):
        given = rows[end].to_numpy(dtype=object)
        fronts = [rules.prefixes[k]] * len(rows) if rules.prefixes else []
        if within is not None and {*listed(within)} <= {*rows}:
            if (groups := joint(rows, within)).isna().any():
                raise NetworkError(f"Some of these rows have no group in {within!r}.")
            fronts = prefixed(groups, fronts) if fronts else groups.tolist()
        elif within is not None:
            if not rows[end].isin(nodes).all():
                raise NetworkError(f"The ids start again in each {within!r}: add that column.")
            continue
        full, starts = prefixed(fronts, given), prefixed(fronts, [""] * len(rows))
        rows[end] = [
            own if pd.isna(own) or (new not in nodes and str(own).startswith(start)) else new
            for own, new, start in zip(given, full, starts, strict=True)
        ]
    return rows


def _refuse_shared_labels(senders: pd.Series, receivers: pd.Series) -> None:
    if len(shared := senders[senders.isin(receivers)].unique()):
        raise NetworkError(
            f"The two modes had no label in common, and here both have {first_few(shared)}. Fit "
            "the model again, on all rows."
        )
