"""The arguments that ``from_formula`` shares with statsmodels: scope, subset and missing values."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy

from sbstats._facade import inner
from sbstats._tables import as_pandas
from sbstats.errors import FormulaError, NotSupportedError, OptionError, first_few, show
from sbstats.formula.variables import read_matrix
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index, node_index
from sbstats.network.ratings import Blanks
from sbstats.network.signed import SignedNetwork
from sbstats.network.subnetworks import on_nodes
from sbstats.numerics.pairs import ObservedPairs, common_pairs, pair_keys
from sbstats.report.remedies import Message, Option, Tool

_UNUSED = {
    "drop_cols": "the formula's columns are checked together. Leave the term out of the formula",
    "offset": "the statuses would take up a part of it. Put the variable in the formula",
    "distr": "each model has its own law of one rating",
    **dict.fromkeys(
        ("groups", "re_formula", "vc_formula"),
        "a random effect stands in the formula, as in lme4. Write 'rating ~ x + (1 | team)', in "
        "LinearRatingModel, OrdinalRatingModel or SignedHurdleModel",
    ),
}

#: ``eval_env``: a dict of names, or how many calls up the names stand.
Scope: TypeAlias = Mapping[str, object] | patsy.EvalEnvironment | int | None


def callers_scope(eval_env: Scope) -> patsy.EvalEnvironment:
    """Where a formula's other names stand, for the function that calls this."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([dict(eval_env)])
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env
    if not isinstance(eval_env, int | np.integer | None) or (eval_env or 0) < -1:
        raise OptionError(f"eval_env must be a dict, None or a depth, not {show(eval_env)}.")
    if eval_env == -1:
        return patsy.EvalEnvironment([{}])
    return patsy.EvalEnvironment.capture(int(eval_env or 0), reference=2)


def refuse_unused(**arguments: object) -> None:
    """Those of statsmodels' arguments that have no meaning here may only have their defaults."""
    for name, value in arguments.items():
        if name not in _UNUSED:
            raise TypeError(f"from_formula() got an unexpected keyword argument {name!r}")
        if value is not None and not (name == "distr" and value == "logit"):
            raise NotSupportedError(f"{name} has no meaning here: {_UNUSED[name]}.")


def node_table(nodes: object, names: Collection[str]) -> pd.DataFrame | None:
    """``nodes=`` as a frame. A dict holds columns if the formula `names` one, or else rows."""
    if (table := as_pandas(nodes)) is not nodes and isinstance(table, pd.DataFrame):
        # These tables have no index, so their labels stand in a column.
        return table.set_index("node") if "node" in table else table
    if isinstance(nodes, Mapping):
        are_rows = all(isinstance(x, Mapping | pd.Series) for x in nodes.values())
        try:
            if are_rows and not nodes.keys() & names:
                return pd.DataFrame(list(map(dict, nodes.values())), as_index(nodes))
            table = pd.DataFrame(dict(nodes))
            return table.set_index("node") if "node" in table and not are_rows else table
        except ValueError:
            pass
    if not isinstance(nodes, pd.DataFrame | None):
        raise FormulaError(
            "nodes must be a DataFrame of attributes, indexed by node, or a dict such as "
            "{'age': {'Ann': 9, 'Bo': 10}}."
        )
    return nodes


def subset_of(data: object, subset: object) -> Any:
    """The rows of an edge list that `subset` marks or names, as ``data.loc`` takes them."""
    if subset is None:
        return data
    if not isinstance(data, pd.DataFrame | dict):
        text = " chooses rows of an edge list. For a network use "
        raise OptionError(Message(Option("subset"), text, Tool("restrict()"), " or drop()."))
    try:
        rows = pd.DataFrame(data).loc[as_pandas(subset)]
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError):
        rows = None
    if not isinstance(rows, pd.DataFrame):
        raise OptionError("subset must hold True or False for each row, or labels of rows.")
    if rows.empty:
        raise OptionError("subset keeps no row.")
    return rows


# --------------------------------------------------------------------------------------------------
# ``missing="drop"``. A pair that lacks a value becomes one that was not observed: to take it for a
# pair without an edge would be to fill the value in. `uses` holds each name of the formula, with
# the function of nodes that it stands in.


def blanked(
    frame: pd.DataFrame, ends: list[Hashable], outcome: str, uses: Collection[tuple[str, str]]
) -> tuple[pd.DataFrame, list[str]]:
    """The rows that have both ends, without an outcome where a column lacks a value; and notes."""
    if not {*ends, outcome} <= {*frame} or not frame.columns.is_unique:
        return frame, []  # Reading the rows says what is wrong.
    used = [name for name, function in sorted(uses) if not function and name in frame]
    lacks = frame[list(dict.fromkeys([*ends, outcome, *used]))].isna()
    if not (is_lacking := lacks.any(axis=1)).any():
        return frame, []
    note = f"{is_lacking.sum():,} rows that lack {first_few(lacks.columns[lacks.any()])}"
    frame = frame.assign(**{outcome: frame[outcome].mask(is_lacking.to_numpy())})
    return frame[~lacks[ends].any(axis=1).to_numpy()], [note]


def with_empty_rows(table: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    """The table of nodes, with a row of missing values for each label that it lacks.

    If it lacks all of them, or has one in another spelling, it is rather indexed wrongly.
    """
    index = node_index(table.index)
    absent = labels[index.get_indexer(labels) < 0]
    lacking, known = ({str(x).strip().casefold() for x in some} for some in (absent, index))
    if not 0 < len(absent) < len(labels) or lacking & known:
        return table
    return table.set_axis(index).reindex(index.append(absent))


def without_lacking(
    data: NetworkData, uses: Collection[tuple[str, str]]
) -> tuple[NetworkData, list[str]]:
    """`blanked`, for a network with kept columns."""
    rows = data.ratings()
    lacks = data.columns[[x for x in data.columns if (x, "") in uses]].isna()
    if not lacks.size or not (is_lacking := lacks.any(axis=1).to_numpy()[rows.row]).any():
        return data, []
    rest = data.with_ratings(rows.take(~is_lacking))
    observed = Blanks(rows.take(is_lacking), data.observed).observed(rest.ratings())
    note = f"{is_lacking.sum():,} rows that lack {first_few(lacks.columns[lacks.any()])}"
    return rest.narrowed(observed), [note]


def complete_pairs(
    data: NetworkData,
    uses: Collection[tuple[str, str]],
    attributes: pd.DataFrame,
    dyads: Mapping[str, object],
) -> tuple[ObservedPairs, list[str]]:
    """The pairs that have all `attributes`, which are in the nodes' order, and dyads; and notes."""
    n, notes = len(data.nodes), []
    roles, keys = np.zeros((2, n), dtype=np.intp), [np.empty(0, dtype=np.int64)]
    seen = ObservedPairs.everything(n)
    for name, function in sorted(uses):
        if function and name in attributes and (lacks := attributes[name].isna().to_numpy()).any():
            role = {"sender": 0, "receiver": 1}.get(function, slice(None))
            roles[role if data.directed else slice(None), lacks] = -1
            notes.append(f"pairs of {first_few(data.nodes[lacks], 3)}, for want of {name!r}")
        elif name in dyads and isinstance(as_pandas(dyads[name]), pd.DataFrame | np.ndarray | list):
            lacks = pd.isna(np.asarray(read_matrix(name, dyads[name], data.nodes)))
            source, target = np.nonzero(lacks if data.directed else lacks | lacks.T)
            keys.append(pair_keys(n, source, target)[data.observed.contains(source, target)])
            notes += [f"{len(keys[-1]):,} pairs that lack {name!r}"] * bool(len(keys[-1]))
        elif isinstance(network := dyads.get(name), SignedNetwork):
            other = inner(network)
            lacks = ~data.nodes.isin(other.nodes)
            roles[:, lacks] = -1
            own = on_nodes(other.among(other.nodes.isin(data.nodes)), data.nodes).observed
            seen, is_whole = (
                common_pairs(seen, own),
                common_pairs(data.observed, own).count == data.observed.count,
            )
            notes += [f"pairs that {name!r} did not observe"] * bool(lacks.any() or not is_whole)
    complete = seen.within(*roles).without(np.concatenate(keys))
    return complete, list(dict.fromkeys(notes))
