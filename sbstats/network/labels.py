"""Nodes and pairs as users name them: building an index of labels, and finding them in one."""

import difflib
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from sbstats._tables import as_pandas
from sbstats.errors import (
    NetworkError,
    OptionError,
    UnknownNodeError,
    first_few,
    show,
)
from sbstats.numerics.pairs import Array, pair_ends

# --------------------------------------------------------------------------------------------------
# Node labels: building an index of them, and finding them in one.

#: One label or several. None is among them, and each function says what it stands for.
Labels: TypeAlias = Hashable | Iterable[Hashable]
#: The group of each node, by its label.
Groups: TypeAlias = pd.Series | Mapping[Hashable, Hashable]


def as_index(labels: Iterable[Hashable]) -> pd.Index:
    """An index that keeps each label's type: tuples stay tuples, and 1 beside 2.5 stays 1."""
    if isinstance(labels := as_pandas(labels), pd.MultiIndex):
        return labels.to_flat_index()
    if isinstance(labels, pd.Index | pd.Series | np.ndarray) and labels.dtype != object:
        if isinstance(labels.dtype, pd.CategoricalDtype):
            return as_index(np.asarray(labels))
        return pd.Index(labels).rename(None)
    index = pd.Index(list(labels), dtype=object, tupleize_cols=False)
    return index if index.inferred_type.startswith("mixed") else index.infer_objects()


def node_index(labels: Iterable[Hashable]) -> pd.Index:
    """The index of a network's nodes, checked for missing and repeated labels."""
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise NetworkError(f"nodes must be a list of labels, not {show(labels)}.")
    # An index can share memory with the caller's array, which may change later.
    index = as_index(labels).copy(deep=True)
    if isinstance(labels, set | frozenset):
        # The order of a set of text differs from one run of Python to the next.
        index = index[sort_order(index)]
    try:
        hash(tuple(index) if index.dtype == object else ())
    except TypeError as error:
        raise NetworkError(f"Node labels must be hashable: {error}.") from None
    if index.hasnans:
        raise NetworkError(
            f"Node labels are missing at positions {first_few(np.flatnonzero(index.isna()))}."
        )
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        raise NetworkError(f"Node labels must be distinct; repeated: {first_few(repeated)}.")
    return index.rename("node")


def plain_labels(labels: pd.Index) -> Array | list[Hashable]:
    """Labels as plain data, from which `as_index` builds them again."""
    is_numeric = isinstance(labels.dtype, np.dtype) and labels.dtype != object
    return labels.to_numpy() if is_numeric else labels.tolist()


def sort_order(labels: pd.Index) -> Array:
    """The order that sorts labels; of mixed types, numbers come first and then each other type."""
    try:
        return np.asarray(labels.argsort())
    except TypeError:
        keys = [
            ("", float(label), "")
            if isinstance(label, Real)
            else (type(label).__name__, 0.0, str(label))
            for label in labels
        ]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__))


def is_one_label(nodes: pd.Index, value: object) -> bool:
    """Whether `value` is a single label rather than a collection; a tuple can be either."""
    if isinstance(value, tuple):
        return value in nodes
    return isinstance(value, str | bytes) or not isinstance(value, Iterable)


def several(nodes: pd.Index, value: object) -> Iterable[Hashable]:
    """One label or several, as several."""
    return value if isinstance(value, Iterable) and not is_one_label(nodes, value) else [value]


def locate(nodes: pd.Index, labels: Iterable[Hashable]) -> Array:
    """The positions of `labels` in `nodes`; an unknown one raises, with its near matches."""
    wanted = as_index(labels)
    try:
        found = np.asarray(nodes.get_indexer(wanted))
    except TypeError:
        raise UnknownNodeError(f"These cannot be node labels: {first_few(wanted)}.") from None
    if (found >= 0).all():
        return found
    unknown = wanted[found < 0].unique()
    message = f"{show(unknown[0])} is not a node of the network.{suggestion(nodes, unknown[0])}"
    if len(unknown) > 1:
        message += f" Also unknown: {first_few(unknown[1:])}."
    raise UnknownNodeError(message)


def cell_text(value: object) -> str:
    """A typed value as it would be written in a CSV file."""
    if value is None or value is pd.NA or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return f"{value:z.0f}" if is_whole else str(value)


def suggestion(nodes: pd.Index, label: Hashable) -> str:
    """A sentence that offers the nodes most like `label`, or nothing."""
    by_text = {str(node).strip().casefold(): node for node in nodes.tolist()}
    text = str(label).strip().casefold()
    if text in by_text:
        node = by_text[text]
        if isinstance(node, str) != isinstance(label, str):
            kind = "text" if isinstance(node, str) else "a number"
            return f" Did you mean {show(node)}? That label is {kind}."
        return f" Did you mean {show(node)}?"
    # difflib is slow, so a long list is cut to the labels that begin or end alike.
    pool = list(by_text)
    if len(pool) > 5000:
        pool = [key for key in pool if key[:3] == text[:3] or key[-3:] == text[-3:]][:5000]
    near = [by_text[key] for key in difflib.get_close_matches(text, pool)]
    return f" Did you mean {' or '.join(map(show, near))}?" if near else ""


# --------------------------------------------------------------------------------------------------
# Lists of pairs as users give them: a frame, a dict of columns, a list of tuples or one tuple.


def read_pairs(nodes: pd.Index, pairs: object) -> tuple[Array, Array, pd.Index]:
    """The positions of both ends, and an index for results: a frame's own, or the pairs."""
    pairs = as_pandas(pairs)
    source, target = pair_positions(nodes, pairs)
    if (loops := source == target).any():
        raise OptionError(
            f"The model has no self-loops, but {first_few(nodes[source[loops]])} is paired with "
            "itself."
        )
    if isinstance(pairs, pd.DataFrame | dict):
        return source, target, pd.DataFrame(pairs).index
    return source, target, pair_index(nodes, source, target)


def read_pairs_with_strangers(nodes: pd.Index, pairs: object) -> tuple[Array, Array, pd.Index]:
    """`read_pairs`, with the position −1 for a label that is not among `nodes`."""
    source, target = map(as_index, _ends(nodes, pairs))
    labels = source.append(target).unique()
    strangers = labels[nodes.get_indexer(labels) < 0]
    if strangers.hasnans:
        raise OptionError("A source or target of the pairs is missing.")
    if len(mistyped := strangers[strangers.map(str).isin(nodes.map(str))]):
        locate(nodes, mistyped)  # "7" for 7 is a slip, and no stranger.
    *ends, index = read_pairs(nodes.append(strangers) if len(strangers) else nodes, pairs)
    return (
        np.where(ends[0] < len(nodes), ends[0], -1),
        np.where(ends[1] < len(nodes), ends[1], -1),
        index,
    )


def pair_index(nodes: pd.Index, source: Array, target: Array) -> pd.MultiIndex:
    """The labels of pairs, from their positions."""
    return pd.MultiIndex([nodes, nodes], [source, target], names=["source", "target"])


def pair_positions(nodes: pd.Index, pairs: object) -> tuple[Array, Array]:
    """The positions of both ends, which may be the same node."""
    source, target = _ends(nodes, pairs)
    return locate(nodes, source), locate(nodes, target)


def name_senders(nodes: pd.Index, keys: Array) -> str:
    """Some pairs of the data, given by their keys, for a message: their number, and who sends.

    It does not name the receivers, since who chose whom may be confidential.
    """
    senders = first_few(nodes[pd.unique(pair_ends(len(nodes), keys)[0])], 3)
    return f"{len(keys):,} pair{'s' * (len(keys) > 1)}, from {senders}"


def name_pairs(nodes: pd.Index, keys: Array) -> str:
    """The first few of some pairs, if their being listed shows nobody's choice."""
    shown = 3
    source, target = (nodes[end].tolist() for end in pair_ends(len(nodes), keys[:shown]))
    more = f" and {len(keys) - shown:,} more" if len(keys) > shown else ""
    return first_few(zip(source, target, strict=True), shown) + more


def _ends(nodes: pd.Index, pairs: pd.DataFrame | Iterable[Hashable]) -> list[Iterable[Hashable]]:
    if isinstance(pairs := as_pandas(pairs), dict):
        try:
            pairs = pd.DataFrame(pairs)
        except ValueError:
            raise OptionError(
                "A dict of pairs needs a list of equal length under each key."
            ) from None
    if isinstance(pairs, pd.DataFrame):
        if not {"source", "target"} <= set(pairs.columns):
            raise OptionError(
                f"pairs needs the columns 'source' and 'target'; it has {first_few(pairs.columns)}."
            )
        return [pairs["source"], pairs["target"]]
    if isinstance(pairs, tuple) and pairs and all(is_one_label(nodes, end) for end in pairs):
        pairs = [pairs]
    try:
        listed: list[Iterable[Hashable]] = [() if isinstance(pair, str) else pair for pair in pairs]
        return [[source for source, _ in listed], [target for _, target in listed]]
    except (TypeError, ValueError):
        raise OptionError(
            "pairs must be a DataFrame with the columns source and target, or a list of "
            "(source, target)."
        ) from None
