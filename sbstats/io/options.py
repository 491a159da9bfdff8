"""The options of `read_network`, checked once and handed to every reader."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Literal

from sbstats._options import check_choice
from sbstats.errors import OptionError, show
from sbstats.network.signs import Vocabulary

_SPELT = {"tab": "\t", r"\t": "\t", "space": " ", r"\s+": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Options:
    """See `read_network` for their meaning."""

    source: str | int | None = None
    target: str | int | None = None
    sign: str | int | Literal[False] | None = None
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    missing: str = "error"
    header: bool | int | None = None
    delimiter: str | None = None
    comments: bool = True
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("error", "skip"))
        for name in ("source", "target", "sign", "sheet"):
            value = getattr(self, name)
            if not (value is None or isinstance(value, str) or _is_count(value, 0)) and not (
                name == "sign" and value is False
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
    def names_columns(self) -> bool:
        """Whether the user chose any column, which only an edge list has."""
        return any(choice is not None for choice in (self.source, self.target, self.sign))

    def is_sign(self, text: str) -> bool:
        """Whether a cell can be read as a sign."""
        return self.vocabulary.value(text) is not None


def _is_count(value: object, minimum: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= minimum
