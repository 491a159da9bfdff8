"""The command line: arguments in, tables out."""

from sbstats.cli.run import main

__all__ = ["main"]
