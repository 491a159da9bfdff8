"""Node labels: building an index of them, and finding them in one."""

import difflib
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import NetworkError, UnknownNodeError, first_few, show
from sbstats.numerics.edges import Array


def as_index(labels: Iterable[Hashable]) -> pd.Index:
    """An index that keeps each label's type: tuples stay tuples, and 1 beside 2.5 stays 1."""
    if isinstance(labels, pd.MultiIndex):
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


def is_one_label(nodes: pd.Index, value: Any) -> bool:
    """Whether `value` is a single label rather than a collection; a tuple can be either."""
    if isinstance(value, tuple):
        return value in nodes
    return isinstance(value, str | bytes) or not isinstance(value, Iterable)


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
