"""Node labels as cells of a file: reading them as typed, and writing them so that they return.

A label that a spreadsheet would run, or that must stay text although it is a number, is written
after an apostrophe. One that reading would otherwise alter is written between two. Reading removes
apostrophes in exactly those cases, so that a name such as 't Hooft keeps its own.
"""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sbstats.network.labels import as_index, sort_order
from sbstats.network.table.cells import trim
from sbstats.numerics.pairs import Array
from sbstats.report.safe_csv import FORMULA_STARTS

_INTEGER = r"0|-?[1-9][0-9]{0,99}"
is_integer = re.compile(_INTEGER).fullmatch
_is_guardable = re.compile(rf"'*(?:[=+\-@]|(?:{_INTEGER})\Z)").match


def _is_fragile(label: str) -> bool:
    return (
        not label
        or label != unicodedata.normalize("NFC", trim(label))
        or any(mark in label for mark in "\r\n")
        or (label.endswith("'") and label.startswith(("'", *FORMULA_STARTS)))
    )


def guard(label: str, *, integers: bool) -> str:
    """The cell for a text label. With `integers`, one that spells an integer is guarded too."""
    if _is_fragile(label):
        return f"'{label}'"
    if _is_guardable(label) and (integers or not label.isdigit()):
        return f"'{label}"
    return label


def unguard(cell: str) -> str:
    """The label in a cell. An accent is the same whether or not it was stored apart."""
    if len(cell) > 1 and cell[0] == cell[-1] == "'" and _is_fragile(cell[1:-1]):
        return cell[1:-1]
    if cell[:1] == "'" and _is_guardable(cell[1:]):
        cell = cell[1:]
    return unicodedata.normalize("NFC", cell)


def parse_labels(cells: Sequence[str]) -> pd.Index:
    """One label per cell: integers if every cell is a plain integer, and text otherwise."""
    # One look at all cells together is several times faster than one at each.
    text = "\n".join([*cells, ""])
    is_unbroken = text.count("\n") == len(cells) and "\r" not in text
    if is_unbroken and re.fullmatch(rf"(?:(?:{_INTEGER})\n)*+", text):
        try:
            return pd.Index(np.fromiter(map(int, cells), np.int64, len(cells)))
        except OverflowError:
            return pd.Index(list(map(int, cells)), dtype=object)
    if is_unbroken and "'" not in text and unicodedata.is_normalized("NFC", text):
        return pd.Index(cells)
    return as_index([unguard(cell) for cell in cells])


def sorted_nodes(cells: Sequence[str]) -> tuple[pd.Index, Array]:
    """The sorted distinct labels of the cells, and the position of each cell among them."""
    labels = parse_labels(cells)
    order = sort_order(labels)
    labels = labels[order]
    is_new = np.concatenate([[True], labels[1:] != labels[:-1]])[: len(labels)]
    position = np.empty(len(labels), dtype=np.intp)
    position[order] = np.cumsum(is_new) - 1
    return labels[is_new], position
