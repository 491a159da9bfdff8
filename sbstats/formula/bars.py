"""lme4's notation, such as ``(1 + x | team)``, taken out of a formula that patsy is to read."""

import re
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

from sbstats.errors import FormulaError
from sbstats.formula.coding import factor_codes, names_in, parse
from sbstats.formula.groupings import ENDS, Part

_QUOTED = r"""Q\(\s*(?:"[^"]*"|'[^']*')\s*\)"""
_PART = re.compile(rf"\s*(?:(sender|receiver)\(\s*)?({_QUOTED}|[\w.]+)(?(1)\s*\))\s*([:/]|$)")
STRING = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""")
_BAR = re.compile(r"(?<=[~+])\s*\(([^()|]+)(\|\|?)([^()]*)\)(?=\s*(?:[+-]|$))")


class Bar(NamedTuple):
    """One term with a bar.

    Attributes
    ----------
    name, parts
        What stands after the bar, as it was written, and its variables.
    slopes
        patsy's names for the terms before the bar, but for the intercept.
    """

    name: str
    parts: tuple[Part, ...]
    has_intercept: bool = True
    slopes: tuple[str, ...] = ()
    is_correlated: bool = True

    @property
    def is_of_nodes(self) -> bool:
        """Whether its intercepts are statuses, which all fits have."""
        return len(self.parts) == 1 and self.parts[0].kind in ENDS


class Parsed(NamedTuple):
    """A formula: its text without the terms with a bar, and those terms."""

    fixed: str
    bars: tuple[Bar, ...] = ()

    @property
    def outcomes(self) -> list[str]:
        """The columns that the left side names."""
        text = self.fixed
        left = text.partition("~")[0] + "~ 1" if isinstance(text, str) else text
        terms = parse(left).lhs_termlist if "~" in str(text) else []
        names = list(map(_column, factor_codes(terms)))
        if not names or "" in names or any(len(term.factors) != 1 for term in terms):
            raise FormulaError(
                f"The left side of {text!r} must name the sign column, as in 'sign ~ 1'."
            )
        return names


def _column(code: str) -> str:
    if all(part.isidentifier() for part in code.split(".")):
        return code
    names = names_in(code) - {"Q"}
    return min(names) if code.startswith("Q(") and len(names) == 1 else ""


def parsed(formula: str, ends: tuple[Hashable, ...] = ENDS) -> Parsed:
    """Read a formula. `ends` names the columns of the nodes."""
    return _parsed(formula, tuple(map(str, ends))) if isinstance(formula, str) else Parsed(formula)


@lru_cache(maxsize=64)
def _parsed(formula: str, ends: tuple[str, ...]) -> Parsed:
    of_end = dict(zip((*ENDS, *ends), ENDS * 2, strict=True))
    fixed, bars = formula, list[Bar]()
    for match in reversed(list(_BAR.finditer(_outer_level(formula)))):
        before, after = (formula[slice(*match.span(k))] for k in (1, 3))
        terms = parse(before).rhs_termlist
        slopes = tuple(term.name() for term in terms if term.factors)
        if not terms:
            raise FormulaError(f"({before}|{after}) has no effect. Write (1 |{after}).")
        about = len(slopes) < len(terms), slopes, match[2] == "|"
        bars[:0] = [Bar(name, parts, *about) for name, parts in _groups(after, of_end)]
        fixed = f"{fixed[: match.start()]} 1{fixed[match.end() :]}"
    return Parsed(fixed, tuple(x for x in dict.fromkeys(bars) if x.slopes or not x.is_of_nodes))


def _outer_level(formula: str) -> str:
    """The text with all strings, and all that stands within two brackets, blotted out."""
    depth, letters = 0, []
    for letter in STRING.sub(lambda string: "_" * len(string[0]), formula):
        depth += letter in "(["
        letters.append("_" if depth > 1 else letter)
        depth -= letter in ")]"
    return "".join(letters)


def _groups(text: str, of_end: dict[str, str]) -> list[tuple[str, tuple[Part, ...]]]:
    """The name and the variables of each grouping after a bar; ``a/b`` has two."""
    matches, parts, written, groups = list(_PART.finditer(text)), list[Part](), [], []
    if "".join(x[0] for x in matches) != text or not matches or matches[-1][3]:
        raise FormulaError(
            f"After the bar of (1 |{text}) may stand a column, an attribute, sender(x), "
            "receiver(x), source or target, or several of these joined by : or /."
        )
    for match in matches:
        name = re.sub(r"""^Q\(\s*.|.\s*\)$""", "", match[2])
        parts.append(Part(match[1] or of_end.get(name, ""), name))
        written.append(match[0].strip().rstrip(":/").strip())
        if match[3] != ":":
            groups.append((":".join(written), tuple(parts)))
    return groups
