"""Labels that may be slips: two spellings of one name, or a name that a spreadsheet spoilt."""

import difflib
import re
import unicodedata
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import ReadError, show
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

#: A spreadsheet's value for a formula that failed.
CELL_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_SPOILT = re.compile(
    rf"\n({CELL_ERROR.pattern}|\d{{4}}-\d\d-\d\d( 00:00:00)?|\d\d?-(Mar|Sep|Oct|Nov|Dec))(?=\n)"
)
_TOTAL = re.compile(r"\n((?i:(?:sub|grand )?total|average|mean))(?=\n)")
# What two spellings of one label differ by, apart from case. Each begins with a plain character,
# which makes a search through all labels quick.
_SLIPS = (
    r"\.0*(?=\n)",
    r"0(?<![\d.]0)0*(?=\d)",
    r"[-_ .](?:(?<=[^\W\d].)[-_ .]*(?=\w)|(?<=\d.)[-_ .]*(?=[^\W\d])|(?<=[ \n] )| *(?=\n))",
)
_POWER = re.compile(r"e\+(?<=\de\+)(\d\d)(?=\n)")
_NEAR = 0.8


class Doubt(NamedTuple):
    """What is wrong with some labels, and the position of the rarer one."""

    problem: str
    node: int


def spelling_error(problem: str, where: str = "") -> ReadError:
    """The refusal of a label. `where` names a place that has it."""
    place = f" (see {where})" if where else ""
    text = f"{problem}{place}. Correct that; or, if the labels are meant as they are, pass "
    return ReadError(Message(text, Option("accept", ["spellings"]), "."))


def doubtful(
    labels: pd.Index, counts: Array, sides: Array | None = None, only: Array | bool = True
) -> Doubt | None:
    """The first doubt about labels that occur `counts` times, or about those marked in `only`.

    Labels of two `sides` may be alike.
    """
    if labels.dtype.kind in "biufmM":
        return None
    listed = labels.tolist()
    are_texts = labels.inferred_type == "string"
    text = "\n".join(["", *(listed if are_texts else map(str, listed)), ""])
    if text.count("\n") > len(listed) + 1:
        text = "\n".join(["", *(str(label).replace("\n", "\r") for label in listed), ""])
    spoilt = _SPOILT.findall(text) if "#" in text or "-" in text else []
    if are_texts and 0 < 2 * len(spoilt) < len(listed):
        problem = f"The label {spoilt[0][0]!r} looks like a spreadsheet's error, or like a name "
        return Doubt(problem + "that it took for a date", listed.index(spoilt[0][0]))
    if are_texts and (total := _TOTAL.search(text)):
        return Doubt(f"The label {total[1]!r} looks like a row of totals", listed.index(total[1]))
    plain = unicodedata.normalize("NFKC", text)
    plain = _POWER.sub(lambda x: "0" * int(x[1]), plain) if "+" in plain else plain
    for slip in _SLIPS:
        plain = re.sub(slip, "", plain)
    if are_texts and plain == text and text in (text.lower(), text.upper()):
        return None
    keys = pd.DataFrame({"key": plain.casefold().split("\n")[1:-1], "side": sides})
    if not len(repeats := np.flatnonzero(keys.duplicated() & only)):
        return None
    alike = np.flatnonzero(keys["key"] == keys["key"][repeats[0]])
    rare, usual = alike[np.argsort(counts[alike])[[0, -1]]]
    return _two_spellings(listed[rare], listed[usual], int(rare))


def misspelt_nominee(nodes: pd.Index, has_row: Array, source: Array, target: Array) -> Doubt | None:
    """A nominee without a row whose name is nearly a respondent's, unless both are named.

    Names that differ in a number, or no more than those of two respondents do, are no slips.
    """
    if nodes.inferred_type != "string":
        return None
    numbers = nodes.str.replace(r"\D", "", regex=True)
    for stranger in np.flatnonzero(~has_row)[:200]:
        pool = nodes[has_row & (numbers == numbers[stranger])].tolist()
        for near in difflib.get_close_matches(nodes[stranger], pool, 1, _NEAR):
            known = nodes.get_loc(near)
            is_beside = np.isin(source[target == stranger], [known, *source[target == known]]).any()
            if not is_beside and len(difflib.get_close_matches(near, pool, 2, _NEAR)) < 2:
                return _two_spellings(nodes[stranger], near, int(stranger))
    return None


def _two_spellings(rare: Hashable, usual: Hashable, node: int) -> Doubt:
    return Doubt(f"{show(rare)} may be another spelling of {show(usual)}", node)
