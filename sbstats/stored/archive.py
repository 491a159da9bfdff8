"""The file of saved results.

It is a pickle, so that ``statsmodels.load`` opens it too, but one that holds nothing except a call
of `RESTORE` on an archive of plain data. `read` takes that one call apart, and unpickles nothing.
The keys of the ``state`` methods are the format: renaming a member must not change them.
"""

import datetime
import io
import json
import os
import pickle
import pickletools
import uuid
from collections.abc import Callable
from contextlib import nullcontext
from decimal import Decimal
from pkgutil import resolve_name
from typing import IO, Any

import numpy as np
import pandas as pd

from sbstats._facade import FORMAT_VERSION
from sbstats._files import atomic_write
from sbstats._state import State
from sbstats.errors import NotSupportedError, ReadError, SbstatsError
from sbstats.fits.fit import Fit
from sbstats.formula.variables import IN_PICKLES_ONLY
from sbstats.io.source import file_errors
from sbstats.numerics.pairs import Array

#: The function that every saved file names. It knows the classes of the models.
RESTORE = ("sbstats.models.storage", "restore")

_BOOKKEEPING = {"PROTO", "FRAME", "MEMOIZE", "BINPUT"}
_BYTES = {"SHORT_BINBYTES", "BINBYTES", "BINBYTES8"}
# How pickle's protocols 4 and 3 name a function.
_NAMINGS = (
    [*(("SHORT_BINUNICODE", part) for part in RESTORE), ("STACK_GLOBAL", None)],
    [("GLOBAL", " ".join(RESTORE))],
)


def reduce(fit: Fit, use_t: bool, bootstrap: Array | None) -> tuple[object, ...]:
    """What ``pickle`` stores for results."""
    state = fit.state() | {"version": FORMAT_VERSION, "use_t": bool(use_t), "bootstrap": bootstrap}
    return resolve_name(":".join(RESTORE)), (pack(state),)


def write(results: object, file: Any, *, private: bool) -> None:
    """Write to a path or an open binary file. A `private` path is for its owner alone."""
    data = pickle.dumps(results, protocol=4)
    is_path = isinstance(file, str | os.PathLike)
    with (
        file_errors(f"write {file}"),
        atomic_write(file, private=private) if is_path else nullcontext(file) as handle,
    ):
        handle.write(data)


def read(file: Any) -> Any:
    """The results in a path or an open binary file."""
    is_path = isinstance(file, str | os.PathLike)
    with file_errors(f"read {file}"), open(file, "rb") if is_path else nullcontext(file) as handle:
        try:
            return resolve_name(":".join(RESTORE))(_only_argument(handle))
        except SbstatsError:
            raise
        except Exception as error:
            # Damage can make zipfile and NumPy raise nearly anything, an OSError included.
            text = f"{file} is damaged, or is not saved sbstats results: {error}."
            raise ReadError(text) from None


def _only_argument(handle: IO[bytes]) -> bytes:
    """The archive in a pickle that is exactly ``restore(archive)``."""
    steps: list[tuple[str, Any]] = []
    for opcode, argument, _ in pickletools.genops(handle):
        if opcode.name not in _BOOKKEEPING:
            steps.append((opcode.name, argument))
        if len(steps) > 7:
            break
    ending = [name for name, _ in steps[-3:]]
    if (
        steps[:-4] not in _NAMINGS
        or steps[-4][0] not in _BYTES
        or ending != ["TUPLE1", "REDUCE", "STOP"]
    ):
        raise ValueError("it holds something other than the one call that save() writes")
    return steps[-4][1]


# --------------------------------------------------------------------------------------------------
# Plain data to and from bytes: a NumPy archive with one JSON entry. No code is stored in it.

# Values that JSON lacks, by the tag under which their text is stored. Subclasses come first.
_AS_TEXT: dict[str, tuple[type, Callable[[str], object]]] = {
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "uuid": (uuid.UUID, uuid.UUID),
    "decimal": (Decimal, Decimal),
}


def pack(state: State) -> bytes:
    """Nested dicts, lists, tuples, arrays and scalars, as bytes."""
    arrays: dict[str, Any] = {}

    def encode(value: object) -> object:
        if isinstance(value, np.ndarray):
            if value.dtype == object:
                return {"objects": encode(value.tolist())}
            # NumPy 1 cannot save the type of dates that NumPy 2 has pickled.
            arrays[f"array{len(arrays)}"] = value.view(value.dtype.str)
            return {"array": len(arrays) - 1}
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list):
            return [encode(item) for item in value]
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {"dict": {key: encode(x) for key, x in value.items() if key != IN_PICKLES_ONLY}}
        if isinstance(value, dict):
            return {"items": encode(list(value.items()))}
        if isinstance(value, tuple | frozenset):
            return {"tuple" if isinstance(value, tuple) else "frozenset": encode(list(value))}
        if isinstance(value, bytes):
            return {"bytes": value.hex()}
        for tag, (kind, _) in _AS_TEXT.items():
            if isinstance(value, kind):
                return {tag: str(value)}
        raise NotSupportedError(
            f"A {type(value).__name__} ({value!r}) cannot be saved as plain data. Use numbers, "
            "text, dates or tuples of them."
        )

    text = json.dumps(encode(state)).encode()
    buffer = io.BytesIO()
    np.savez(buffer, state=np.frombuffer(text, dtype=np.uint8), **arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> State:
    """The inverse of `pack`."""
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:

        def decode(value: object) -> Any:
            if isinstance(value, list):
                return [decode(item) for item in value]
            if not isinstance(value, dict):
                return value
            ((tag, content),) = value.items()
            if tag == "array":
                return arrays[f"array{content}"]
            if tag == "dict":
                return {key: decode(item) for key, item in content.items()}
            if tag == "items":
                return dict(decode(content))
            if tag == "objects":
                return np.fromiter(decode(content), dtype=object, count=len(content))
            if tag in ("tuple", "frozenset"):
                return (tuple if tag == "tuple" else frozenset)(decode(content))
            return bytes.fromhex(content) if tag == "bytes" else _AS_TEXT[tag][1](content)

        return decode(json.loads(arrays["state"].tobytes()))
