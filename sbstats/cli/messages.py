"""What the command line says on standard error, with the library's remedies as flags."""

import re
import shlex
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from sbstats.report.escapes import printable
from sbstats.report.remedies import Option, Remedy, Tool, message_of, spell

# --------------------------------------------------------------------------------------------------
# The library's remedies as flags. One that has no flag says that it needs Python.

THRESHOLD_SETTINGS = {
    "xi": "a node is in the high class if its negative out-degree over n exceeds this (0)",
    "low": "the low kappa (log(n)/n)",
    "tau": "the bound on the subnetwork's statuses, in units of the log of its size (2)",
    "gamma": "the high kappa stays this far from 0 and 1 (1e-6)",
}
_SAME_NAME = (
    *("source", "target", "sign", "signs", "duplicates", "missing", "directed", "header"),
    *("delimiter", "encoding", "sheet", "member", "time", "senders", "receivers", "within"),
    *("method", "cov_type", "kappa", "reference", "nodes", "formula", "edge_formula"),
    *("freq", "present", "levels", "unrated", "status", "alpha", "alternative", "test", "interval"),
    *("top", "bottom", "among", "min_edges", "prior_sd", "which", "by", "ids_within", "keep"),
    *("two_mode", "correlated", "drift", "at", "group", "accept", "comments"),
    *("lower_is_better", "transpose", "model", "adjusted", "complete", "reml"),
)
_KAPPA_SETTINGS = {name: f"--kappa-{name}" for name in THRESHOLD_SETTINGS}
#: The flag for each keyword.
FLAGS = {
    **{name: "--" + name.replace("_", "-") for name in _SAME_NAME},
    **_KAPPA_SETTINGS,
    "format": "--input-format",
    "min_degree": "--trim",
    "start": "--from",
    "end": "--until",
    "n_jobs": "--jobs",
    "rng": "--seed",
}
# For False these have a flag that begins with --no, and for True the flag alone.
_SWITCHES = (
    *("sign", "time", "comments", "two_mode", "lower_is_better", "transpose", "within"),
    *("ids_within", "correlated", "drift", "by", "adjusted", "complete", "reml"),
)
_TOOLS = {
    "SignedBetaModel": "--model beta",
    "SignedHurdleModel": "--model hurdle",
    "LinearRatingModel": "--model linear",
    "OrdinalRatingModel": "--model ordinal",
    "SociometricModel": "sbstats sociometry",
    "ThresholdKappa": "--kappa threshold",
    "trim()": "--trim",
    "gof()": "sbstats check",
    "waves()": "--wave",
    "window()": "--from and --until",
    "restrict()": "--senders, --receivers or --within",
    "restrict(within=...)": "--within",
    "restrict(senders=...)": "--senders",
    **_KAPPA_SETTINGS,
    "nodes": "--nodes",
    "prior_sd": "--prior-sd",
    "compare_models": "sbstats check",
}


def as_flags(text: str) -> str:
    """A message for the command line: ``method='firth'`` reads ``--method firth``."""
    return spell(text, as_flag)


def as_flag(remedy: Remedy) -> str:
    """One remedy for the command line."""
    if isinstance(remedy, Tool):
        return _TOOLS.get(remedy.name) or in_python(remedy)
    if isinstance(remedy.value, bool) and remedy.name in _SWITCHES:
        return FLAGS[remedy.name].replace("--", "--" if remedy.value else "--no-")
    if remedy.name not in FLAGS or remedy.value is None:
        return in_python(remedy)
    return _with_value(FLAGS[remedy.name], remedy)


def in_python(remedy: Remedy) -> str:
    """A remedy that the command line does not offer."""
    return f"{remedy} (in Python)"


def _with_value(flag: str, option: Option) -> str:
    if option.value is ...:
        return flag
    text = _value_text(option.value)
    # After a space, a value that begins with a dash would be taken for a flag.
    return f"{flag}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"


def _value_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return ",".join(f"{key}={'skip' if sign is None else sign}" for key, sign in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return {"\t": "tab", " ": "space"}.get(str(value), str(value))


# --------------------------------------------------------------------------------------------------
# Short lines on standard error.

# matplotlib's words, which it repeats for every character.
_MISSING_GLYPH = re.compile(r"Glyph \d+ .* missing from")


#: The warnings of this run, as the library worded them.
WARNED: set[str] = set()


class CommandError(Exception):
    """A failure that only the command line can have."""


class UsageError(CommandError):
    """The flags are wrong, whatever the data."""


def say(line: str) -> None:
    """Write a line to standard error. If nobody is listening there, the work goes on."""
    if sys.stderr is None:
        return
    encoding = sys.stderr.encoding or "utf-8"
    with suppress(OSError):
        text = printable(as_flags(line)).encode(encoding, "backslashreplace").decode(encoding)
        if sys.stderr.isatty():
            # A progress bar may stand on this line.
            text = " " * (shutil.get_terminal_size().columns - 1) + "\r" + text
        print(text, file=sys.stderr, flush=True)


@contextmanager
def plain_warnings(word: Callable[[str], str] = as_flags) -> Iterator[None]:
    """Show each distinct warning of the block once, without its class, file and line."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        given = message if isinstance(message, str) else message_of(message)
        text = word(given)
        WARNED.add(given)
        if _MISSING_GLYPH.match(text):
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
