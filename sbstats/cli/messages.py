"""Short lines on standard error, in which options read as flags."""

import re
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any


class CommandError(Exception):
    """A failure whose message is already worded for the command line."""


class UsageError(CommandError):
    """The flags are wrong, whatever the data."""


_FLAGS = {
    **{
        name: "--" + name.replace("_", "-")
        for name in (
            *("source", "target", "sign", "signs", "duplicates", "missing", "header", "delimiter"),
            *("encoding", "sheet", "member", "method", "cov_type", "kappa", "reference", "alpha"),
            "nodes",
        )
    },
    "format": "--input-format",
    "min_degree": "--trim",
    "low": "--kappa-low",
}
# Longer phrases come before any that they contain.
_PHRASES = {
    "sign=False": "--no-sign",
    "comments=False": "--no-comments",
    "header=True": "--header yes",
    "header=False": "--header no",
    "directed=True": "--directed yes",
    "directed=False": "--directed no",
    "trim() the network": "--trim",
    "trim()": "--trim",
    "gof()": "sbstats check",
    "SignedHurdleModel (--model hurdle)": "--model hurdle",
    "SignedHurdleModel": "--model hurdle",
    "SignedBetaModel": "--model beta",
    "The paper's ThresholdKappa": "--kappa threshold",
    "use 'mixture'": "use --kappa mixture",
    "Use 'mixture'": "Use --kappa mixture",
    "Raise maxiter, or use": "Use",
    "Raise maxiter, or set prior_sd=": "In Python, raise maxiter or set prior_sd=",
    "Set prior_sd=": "In Python, set prior_sd=",
    "SignedNetwork.from_edges": "SignedNetwork.from_edges in Python",
    "an attribute of nodes": "a column of --nodes",
    ", and a matrix in dyads=": "",
    "in nodes or dyads (they have": "in --nodes (it has",
    "no row in nodes": "no row in --nodes",
    "write_network writes": "simulate writes",
    "with network.to_frame() or network.to_networkx()": "it afterwards",
    "compare_groups": "compare_groups in Python",
}
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Text in quotes is the user's own, and a path may hold anything: both are matched to be kept.
_PYTHON = re.compile(
    rf"(?<![\w-])(?:(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})"
    rf"|(?P<name>{'|'.join(_FLAGS)})=(?P<value>{_QUOTED}|\{{[^}}]*\}}|\d+(?:\.\d+)?(?:e-?\d+)?)?"
    rf"|{_QUOTED}|^Cannot (?:read|write) .*)"
)


def as_flags(message: str) -> str:
    """Reword a message of the library: ``method='firth'`` becomes ``--method firth``."""
    return _PYTHON.sub(_reword, message)


def _reword(found: re.Match[str]) -> str:
    if found["phrase"]:
        return _PHRASES[found["phrase"]]
    if not found["name"]:
        return found[0]
    flag, value = _FLAGS[found["name"]], found["value"]
    if not value:
        return flag
    if value == "{value: 1, -1 or 0}":
        return f"{flag} VALUE=1, VALUE=-1 or VALUE=0"
    if value.startswith("{"):
        pairs = re.findall(rf"({_QUOTED}|[^\s:,{{]+): (\w+|-\d+)", value)
        value = ",".join(f"{_bare(key)}={sign.replace('None', 'skip')}" for key, sign in pairs)
    else:
        value = _bare(value)
    # After a space, a value that begins with a dash would be taken for a flag.
    return f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def _bare(text: str) -> str:
    return text[1:-1] if text[0] in "'\"" else text


def printable(text: str) -> str:
    """Text on one line, with nothing in it that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(line: str) -> None:
    """Write a line to standard error. If nobody is listening there, the work goes on."""
    if sys.stderr is None:
        return
    encoding = sys.stderr.encoding or "utf-8"
    with suppress(OSError):
        text = printable(line).encode(encoding, "backslashreplace").decode(encoding)
        print(text, file=sys.stderr, flush=True)


@contextmanager
def plain_warnings(reword: Callable[[str], str] = as_flags) -> Iterator[None]:
    """Show each distinct warning of the block once, without its class, file and line."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text = reword(str(message))
        if re.match(r"Glyph \d+ .* missing from", text):
            text = (
                "The font lacks some characters of the labels. An .svg figure is drawn with them."
            )
        if text not in seen:
            seen.add(text)
            say(f"warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
