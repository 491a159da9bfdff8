"""The options and the limits of reading, for files and frames alike."""

from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from sbstats._options import check_choice, listed
from sbstats.errors import LimitError, OptionError, show
from sbstats.network.assemble import MISSING_RULES, Rows
from sbstats.network.origin import ReadingRules
from sbstats.network.signs import Vocabulary
from sbstats.report.remedies import Message, Tool

# --------------------------------------------------------------------------------------------------
# The options of `read_network`, checked once and handed to every reader.

_COLUMNS = ("source", "target", "sign", "time")
_SPELT = {"tab": "\t", r"\t": "\t", "space": " ", r"\s+": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Options:
    """See `read_network` for their meaning.

    `by_row` says that only a row makes a pair observed, and `is_part` that the rows are too few to
    show their scale. `used` names a formula's columns.
    """

    source: str | int | None = None
    target: str | int | None = None
    sign: str | int | Literal[False] | None = None
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    missing: str = "error"
    header: bool | int | None = None
    delimiter: str | None = None
    comments: bool | None = None
    sheet: str | int | None = None
    time: str | int | Literal[False] | None = None
    member: str | int | None = None
    two_mode: bool | None = None
    ids_within: object = None
    within: object = None
    keep: object = None
    lower_is_better: bool | None = None
    transpose: bool | None = None
    accept: Any = ()
    by_row: bool = False
    is_part: bool = False
    used: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, MISSING_RULES)
        for name in ("two_mode", "lower_is_better", "transpose", "comments"):
            if not isinstance(value := getattr(self, name), bool | np.bool_ | None):
                raise OptionError(f"{name} must be True or False, not {show(value)}.")
        self.accept = ReadingRules().accepting(self.accept).accepted
        self.keep = None if self.keep is None else listed(self.keep)
        chosen = [(x, getattr(self, x)) for x in (*_COLUMNS, "sheet", "member")]
        for name, value in [*chosen, *self.kept]:
            if not (value is None or isinstance(value, str) or _is_count(value, 0)) and not (
                name in ("sign", "time") and value is False
            ):
                raise OptionError(
                    f"{name} must be a name, or a position counted from 0, not {show(value)}."
                )
        if not (self.header is None or isinstance(self.header, bool) or _is_count(self.header, 1)):
            raise OptionError(
                "header must be True, False, or the number of the header's line counted from 1, "
                f"not {show(self.header)}."
            )
        if self.delimiter is not None:
            mark = _SPELT.get(self.delimiter, self.delimiter) if type(self.delimiter) is str else ""
            if len(mark) != 1 or mark in '"\r\n\0':
                raise OptionError(
                    "delimiter must be one character, such as ',' or ';', or 'tab' or 'space', "
                    f"not {show(self.delimiter)}."
                )
            self.delimiter = mark

    @property
    def columns(self) -> dict[str, str | int]:
        """The columns that the user chose, by role."""
        chosen = {role: getattr(self, role) for role in _COLUMNS}
        return {role: c for role, c in chosen.items() if c is not None and c is not False}

    @property
    def kept(self) -> list[tuple[str, str | int]]:
        """The columns that the user named for groups or for keeping, each after its option."""
        return [
            (x, choice)
            for x in ("ids_within", "within", "keep")
            for choice in listed(getattr(self, x))
        ]

    def noted_in(self, rows: Rows) -> Rows:
        """The rows, with those of these options that any format can have."""
        rules = rows.rules._replace(signs=self.vocabulary.own, missing=self.missing)
        return replace(rows, rules=rules, lower_is_better=bool(self.lower_is_better))

    def is_sign(self, text: str) -> bool:
        """Whether a cell can be read as a sign."""
        return self.vocabulary.value(text) is not None


def _is_count(value: object, minimum: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= minimum


# --------------------------------------------------------------------------------------------------
# Sizes beyond which a file is refused. Each is far above real use.

MAX_BYTES = 2**30
# Above this size, content that was packed more tightly than the ratio is refused.
RATIO_FROM, MAX_RATIO = 2**27, 500
MAX_LINE = 1_000_000
MAX_NODES, MAX_NAMED_NODES = 20_000_000, 3_000_000
MAX_CELLS = 200_000_000


def check_bytes(size: int) -> None:
    """Refuse content that is too large once unpacked."""
    if size > MAX_BYTES:
        text = f"The file holds more than {MAX_BYTES:,} bytes once unpacked, which is the limit. "
        raise LimitError(Message(text, "Load it and use ", Tool("SignedNetwork.from_edges"), "."))


def check_ratio(size: int, packed: int) -> None:
    """Refuse an archive that swells out of all proportion, before it fills the memory."""
    if size > max(RATIO_FROM, MAX_RATIO * packed):
        raise LimitError(
            f"The archive grows more than {MAX_RATIO} times, which is the "
            "limit. If it does hold a network, unpack it first."
        )


def check_nodes(declared: int, *, are_named: bool = False) -> None:
    """Refuse a declared number of nodes before they are built. A name takes more than a number."""
    if declared > (limit := MAX_NAMED_NODES if are_named else MAX_NODES):
        raise LimitError(f"The file declares {declared:,} nodes; the limit is {limit:,}.")


def check_cells(rows: int, columns: int) -> None:
    """Refuse a table with too many cells."""
    if rows * columns > MAX_CELLS:
        raise LimitError(
            f"The table has {rows:,} rows and {columns:,} columns; "
            f"the limit is {MAX_CELLS:,} cells."
        )


def check_lines(text: str) -> None:
    """Refuse text with an overlong line, in steps of the limit rather than line by line."""
    start = 0
    while len(text) - start > MAX_LINE:
        end = text.rfind("\n", start, start + MAX_LINE + 1)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise LimitError(f"Line {line} is longer than the limit of {MAX_LINE:,} characters.")
        start = end + 1
