"""Running a command, and turning however it ends into a message and an exit status."""

import os
import sys
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from sbstats import SbstatsError
from sbstats.cli.messages import WARNED, CommandError, UsageError, as_flags, plain_warnings, say
from sbstats.cli.parser import parse
from sbstats.report.remedies import message_of

# What a shell reports for a program that SIGINT or SIGPIPE has ended.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``sbstats`` with these arguments, by default the process's. Returns the exit status."""
    try:
        try:
            _run(sys.argv[1:] if argv is None else list(argv))
        finally:
            _flush()
    except SystemExit as done:
        return int(done.code or 0)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    except CommandError as error:
        say("error: " + message_of(error))
        return 2 if isinstance(error, UsageError) else 1
    except SbstatsError as error:
        # patsy points at a mistake in a formula on lines of their own.
        for line in f"error: {as_flags(message_of(error))}".split("\n"):
            say(line)
    except OSError as error:
        say(f"error: {error}")
    except MemoryError:
        say("error: There is not enough memory for this network.")
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        say(f"error: Unexpected {type(error).__name__}: {error}")
        say("This is a fault in sbstats. Set PYTHONDEVMODE=1 to see where it happens.")
    else:
        return 0
    return 1


def _run(argv: list[str]) -> None:
    args = parse(argv)
    check_paths(args)
    WARNED.clear()
    with plain_warnings():
        # Imported only now, so that help and mistakes in the flags do not wait for statsmodels.
        module = "ranking" if "model" in args else "networks"
        getattr(import_module(f"sbstats.cli.commands.{module}"), f"run_{args.command}")(args)


def _flush() -> None:
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        # Python would try again on exit, and complain in its own words.
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise


# --------------------------------------------------------------------------------------------------
# Refusing, before any work is done, a file that cannot or must not be written.

_FIGURES = (".png", ".pdf", ".svg")
_FORMATS = {".csv": "csv", ".json": "json", ".tex": "latex", ".html": "html", ".htm": "html"}
# A table of ours under one of these names would not open.
_NOT_TEXT = (*_FIGURES, ".xlsx", ".xls", ".parquet", ".zip", ".gz", ".bz2", ".xz")


def check_paths(args: Namespace) -> None:
    """Check ``--output`` and ``--plot``, turn them into paths, and settle ``--format``."""
    output = None if args.output in (None, "-") else _path(args.output)
    plot = None if getattr(args, "plot", None) is None else _path(args.plot)
    if plot and plot.suffix.lower() not in _FIGURES:
        raise UsageError(f"--plot {plot}: the name must end in .png, .pdf or .svg.")
    if "format" in args:
        suffix = output.suffix.lower() if output else ""
        if suffix in _NOT_TEXT:
            kinds = "text, CSV, JSON, HTML or LaTeX"
            raise UsageError(f"--output {output}: results are {kinds}, not {suffix}.")
        args.format = args.format or _FORMATS.get(suffix, "text")
    inputs = {"the input": "file", "the --nodes file": "nodes"}
    inputs |= {f"the --{name} file": name for name in ("senders", "receivers", "among")}
    if args.command == "change" and args.after is None:
        inputs["the second input"] = "before"
    given = {role: getattr(args, name, None) for role, name in inputs.items()}
    taken = {
        role: sys.stdin if x == "-" else os.path.expanduser(x) for role, x in given.items() if x
    }
    if output is None:
        if sys.stdout is None:
            raise UsageError("Standard output is closed; give --output.")
        taken["where standard output goes"] = sys.stdout
    for flag, path in (("--output", output), ("--plot", plot)):
        if path is not None:
            _check_writable(flag, path, taken)
    if output and plot and output.resolve() == plot.resolve():
        raise UsageError(f"--plot {plot} is also the --output file; choose another name.")
    args.output, args.plot = output, plot


def _path(name: str) -> Path:
    if not name or "\0" in name:
        raise UsageError(f"{name!r} is not the name of a file.")
    # Path would drop the slash, and a file would be written in place of the folder that was meant.
    if name.endswith(("/", os.sep)):
        raise UsageError(f"{name} names a folder, not a file.")
    return Path(os.path.expanduser(name))


def _check_writable(flag: str, path: Path, taken: dict[str, Any]) -> None:
    """`taken` holds the names and streams that must not be overwritten, by their role."""
    for role, other in taken.items() if os.path.isfile(path) else ():
        with suppress(AttributeError, OSError, ValueError):
            if os.path.samefile(path, other if isinstance(other, str) else other.fileno()):
                raise UsageError(f"{flag} {path} is also {role}; choose another name.")
    try:
        if path.is_dir():
            raise UsageError(f"{flag} {path} is a folder, not a file.")
        if path.is_file():
            path.open("ab").close()
        if path.is_file() or not path.exists():
            # The draft is written beside the file, so the folder must take a new one.
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except (OSError, RuntimeError) as error:
        raise UsageError(f"{flag} {path} cannot be written: {error}.") from None
