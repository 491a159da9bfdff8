"""Importing the packages that only some conversions and file formats need."""

from importlib import import_module
from typing import Any

from sbstats.errors import SbstatsError


class MissingPackageError(SbstatsError, ImportError):
    """An optional package is not installed."""


def require(module: str, purpose: str) -> Any:
    """Import `module`, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingPackageError(
            f"{purpose} needs {package}, which the extra 'all' adds: pip install 'sbstats[all]'."
        ) from error
