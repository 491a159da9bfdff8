"""The file from which a simulation study resumes: a line of settings, then one per replicate."""

import json
import os
from pathlib import Path
from typing import Any

from sbstats._files import atomic_write
from sbstats.errors import OptionError, ReadError
from sbstats.io.failures import file_errors

_MARK = {"sbstats_study": 1}


class Checkpoint:
    """The finished replicates by (design, number), kept on disk too if there is a `path`."""

    def __init__(self, path: str | os.PathLike[str] | None, settings: dict[str, Any]) -> None:
        self.records: dict[tuple[str, int], dict[str, Any]] = {}
        self._path = None if path is None else Path(path)
        if self._path is None:
            return
        with file_errors(f"use the checkpoint {path}"):
            if self._path.exists() and self._path.stat().st_size:
                self._resume(self._path, _MARK | settings)
            else:
                with atomic_write(self._path) as file:
                    file.write(_line(_MARK | settings))

    def _resume(self, path: Path, settings: dict[str, Any]) -> None:
        data = path.read_bytes()
        whole = data[: data.rfind(b"\n") + 1]
        try:
            stored, *records = map(json.loads, whole.splitlines())
            changed = [name for name in settings if stored[name] != settings[name]]
            self.records = {(record["design"], record["replicate"]): record for record in records}
        except (ValueError, KeyError, TypeError):
            raise ReadError(f"{path} is not a study's checkpoint; choose another name.") from None
        if changed:
            raise OptionError(f"The checkpoint {path} has another {changed[0]}; use a new file.")
        # An interruption may have cut the last line short. That replicate is run again.
        os.truncate(path, len(whole))

    def designs(self) -> set[str]:
        """The designs that have replicates."""
        return {design for design, _ in self.records}

    def add(self, record: dict[str, Any]) -> None:
        """Keep a replicate."""
        self.records[record["design"], record["replicate"]] = record
        if self._path is not None:
            with file_errors(f"write {self._path}"), self._path.open("ab") as file:
                file.write(_line(record))


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"
