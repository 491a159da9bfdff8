"""Running a command, and turning however it ends into a message and an exit status."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from sbstats import SbstatsError
from sbstats.cli.destinations import check_paths
from sbstats.cli.messages import CommandError, UsageError, plain_warnings, say
from sbstats.cli.parser import parse
from sbstats.cli.spelling import as_flags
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
