"""Errors of the file system, as errors of the package."""

from collections.abc import Iterator
from contextlib import contextmanager

from sbstats.errors import SbstatsError


class FileError(SbstatsError, OSError):
    """A file cannot be opened, read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """There is no such file."""


class ForbiddenFileError(FileError, PermissionError):
    """The file may not be read or written."""


class FolderError(FileError, IsADirectoryError):
    """A folder was given in place of a file."""


class NotAFolderError(FileError, NotADirectoryError):
    """Part of the path is not a folder."""


_KINDS: dict[type[OSError], type[FileError]] = {
    FileNotFoundError: MissingFileError,
    PermissionError: ForbiddenFileError,
    IsADirectoryError: FolderError,
    NotADirectoryError: NotAFolderError,
}


@contextmanager
def file_errors(action: str) -> Iterator[None]:
    """Raise an `OSError` of the block as the package's error of the same kind."""
    try:
        yield
    except (SbstatsError, BrokenPipeError):
        # A closed pipe is no fault of the input, and callers end quietly on it.
        raise
    except OSError as error:
        failure = _KINDS.get(type(error), FileError)(f"Cannot {action}: {error.strerror or error}.")
        failure.errno = error.errno
        raise failure from None
