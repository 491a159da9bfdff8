"""The file of saved results.

It is a pickle, so that ``statsmodels.load`` opens it too, but one that holds nothing except a call
of `RESTORE` on an archive of plain data. `read` takes that one call apart, and unpickles nothing.
The keys below are the format: they are spelt out, so that renaming a member cannot change them.
"""

import os
import pickle
import pickletools
from contextlib import nullcontext
from pkgutil import resolve_name
from typing import IO, Any

import numpy as np

from sbstats._files import atomic_write
from sbstats.errors import ReadError, SbstatsError
from sbstats.io.failures import file_errors
from sbstats.layers.interface import LayerFit
from sbstats.layers.record import Fit
from sbstats.layers.stack import LayerStack
from sbstats.numerics.edges import Array
from sbstats.results import archive

FORMAT_VERSION = 3

#: The function that every saved file names. It knows the classes of the models.
RESTORE = ("sbstats.models.storage", "restore")

_FIT_KEYS = (
    "values",
    "method",
    "cov_type",
    "llf",
    "df",
    "retvals",
    "facts",
    "details",
    "rebuildable",
)
_OPTION_KEYS = ("method", "cov_type", "maxiter", "tol", "bias_correction", "optimizer")
_BOOKKEEPING = {"PROTO", "FRAME", "MEMOIZE", "BINPUT"}
_BYTES = {"SHORT_BINBYTES", "BINBYTES", "BINBYTES8"}
# How pickle's protocols 4 and 3 name a function.
_NAMINGS = (
    [*(("SHORT_BINUNICODE", part) for part in RESTORE), ("STACK_GLOBAL", None)],
    [("GLOBAL", " ".join(RESTORE))],
)


def reduce(fit: Fit, use_t: bool, bootstrap: Array | None) -> tuple[Any, ...]:
    """What ``pickle`` stores for results."""
    stack = fit.stack
    state = {
        "version": FORMAT_VERSION,
        "kind": stack.kind.key,
        "data": stack.layers[0].data.state(),
        "network": _network_state(stack),
        "degrees": np.array(stack.degrees),
        "formula": stack.formula,
        "outcome": stack.outcome,
        "input_notes": stack.input_notes,
        "layers": [{"kind": layer.kind, "state": layer.state()} for layer in stack.layers],
        "fits": [_fit_state(own, stack.network is not None) for own in fit.layer_fits],
        "options": {key: getattr(fit.options, key) for key in _OPTION_KEYS},
        "use_t": bool(use_t),
        "bootstrap": bootstrap,
    }
    return resolve_name(":".join(RESTORE)), (archive.pack(state),)


def _network_state(stack: LayerStack) -> dict[str, Any] | None:
    """The user's network, which is stored apart only if the layers have other edges."""
    if stack.network is None:
        return None
    is_own = stack.network.edges is not stack.layers[0].data.edges
    return {"directed": stack.network.directed, "own": stack.network.state() if is_own else None}


def _fit_state(fit: LayerFit, has_edges: bool) -> dict[str, Any]:
    return {key: getattr(fit, key) for key in _FIT_KEYS} | {
        "notes": [note.text for note in fit.notes],
        "covariance": None if fit.rebuildable and has_edges else fit.covariance.state(),
    }


def write(results: Any, file: Any) -> None:
    """Write to a path or an open binary file."""
    data = pickle.dumps(results, protocol=4)
    is_path = isinstance(file, str | os.PathLike)
    with (
        file_errors(f"write {file}"),
        atomic_write(file) if is_path else nullcontext(file) as handle,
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
