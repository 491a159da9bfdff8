"""Linear constraints Rθ = q, from strings, arrays or sparse matrices.

patsy parses the strings, but it would take seconds to compile the names of a large network and
would trip over some labels. So the names that a string uses are found here, and patsy gets
placeholders for those few.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from scipy import sparse

from sbstats.errors import OptionError, UnknownNodeError, first_few, show
from sbstats.inference.estimates import NOT_IDENTIFIED
from sbstats.layers.parameters import Parameters
from sbstats.network.labels import suggestion
from sbstats.numerics.edges import Array

_LONGEST_LABEL = 2000


class Constraints:
    """Reads constraints on the parameters of a model."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._nodes = dict(zip(parameters.label_texts, range(len(parameters.nodes)), strict=True))
        blocks = "|".join(map(re.escape, parameters.roles))
        extra = (
            "|".join(map(re.escape, sorted(parameters.coefficients, key=len, reverse=True)))
            or "(?!)"
        )
        self._start = re.compile(rf"(?<!\w)(?:(?P<block>{blocks})\[|(?P<extra>{extra})(?!\w))")

    def read(self, constraints: Any) -> tuple[sparse.csr_array, Array]:
        """R, with a column for each entry of the full vector, and q."""
        if isinstance(constraints, str):
            constraints = [constraints]
        if isinstance(constraints, Mapping):
            return self._checked(self._units(constraints), list(constraints.values()))
        if isinstance(constraints, list | tuple) and len(constraints):
            if all(isinstance(text, str) for text in constraints):
                return self._checked(*self._parse(constraints))
            if isinstance(constraints, tuple) and len(constraints) == 2:
                return self._checked(self._matrix(constraints[0]), constraints[1])
        return self._checked(self._matrix(constraints), 0.0)

    def position(self, name: str) -> int:
        """The place of one parameter in the full vector."""
        found = self._start.match(name) if isinstance(name, str) else None
        if found:
            position, end = self._resolve(name, found)
            if end == len(name):
                return position
        raise OptionError(f"{show(name)} is not the name of a parameter. {self._example}")

    @property
    def _example(self) -> str:
        parameters = self._parameters
        kinds = [f"{block}[{parameters.label_texts[0]}]" for block in parameters.roles]
        return f"Parameters are named like {', '.join([*kinds, *parameters.coefficients])}."

    def _resolve(self, text: str, found: re.Match[str]) -> tuple[int, int]:
        """The position of the name that starts at `found`, and where in `text` it ends."""
        parameters, start = self._parameters, found.end()
        if found["extra"]:
            return parameters.coefficients[found["extra"]], start
        tail = text[start : start + _LONGEST_LABEL]
        ends = [bracket.start() for bracket in re.finditer(r"\]", tail)]
        if not ends:
            raise OptionError(f"The bracket after {found['block']} is not closed in {text!r}.")
        # The longest label wins, so that a label may hold a bracket. Spaces or quotes around a
        # label are forgiven only if it is not found as it stands.
        for tidy in (str, str.strip, lambda label: label.strip().strip("'\"")):
            for end in reversed(ends):
                node = self._nodes.get(tidy(tail[:end]))
                if node is not None:
                    offset = parameters.slices[found["block"]].start
                    return offset + node, start + end + 1
        label = tail[: ends[0]]
        raise UnknownNodeError(
            f"{label!r} in {text!r} is not a node of the network."
            f"{suggestion(parameters.nodes, label)}"
        )

    def _parse(self, texts: Any) -> tuple[sparse.csr_array, Array]:
        used: dict[int, str] = {}
        rewritten = []
        for text in texts:
            if not text.strip():
                raise OptionError(f"Cannot read an empty constraint. {self._example}")
            pieces, end = [], 0
            while found := self._start.search(text, end):
                pieces.append(text[end : found.start()])
                position, end = self._resolve(text, found)
                pieces.append(used.setdefault(position, f" θ{len(used)}θ "))
            rewritten.append("".join([*pieces, text[end:]]))
        try:
            names = [name.strip() for name in used.values()] or ["θ"]
            parsed = DesignInfo(names).linear_constraint(rewritten)
        except (PatsyError, ZeroDivisionError) as error:
            raise OptionError(
                f"Cannot read the constraint {', '.join(texts)!r}: "
                f"{getattr(error, 'message', error)}. {self._example}"
            ) from None
        return self._widen(parsed.coefs, np.array(list(used))), parsed.constants

    def _units(self, names: Any) -> sparse.csr_array:
        positions = np.array([self.position(name) for name in names], dtype=np.intp)
        return self._widen(sparse.eye_array(len(positions)), positions)

    def _matrix(self, matrix: Any) -> sparse.csr_array:
        if isinstance(matrix, pd.Series):
            matrix = matrix.to_frame().T
        free = self._parameters.free
        if isinstance(matrix, pd.DataFrame) and matrix.columns.inferred_type == "string":
            free = np.array([self.position(name) for name in matrix.columns])
        try:
            if not sparse.issparse(matrix):
                matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
            elif matrix.ndim == 1:
                matrix = matrix.reshape(1, -1)
        except (TypeError, ValueError):
            raise OptionError(
                "Constraints must be strings, a matrix R, or a pair (R, q)."
            ) from None
        if matrix.ndim != 2 or matrix.shape[1] != len(free):
            raise OptionError(
                f"R needs one column for each of the {len(free):,} params, but its shape is "
                f"{matrix.shape}."
            )
        return self._widen(matrix, free)

    def _widen(self, matrix: Any, positions: Array) -> sparse.csr_array:
        cells = sparse.coo_array(matrix, dtype=float)
        shape = (cells.shape[0], self._parameters.size)
        return sparse.csr_array((cells.data, (cells.row, positions[cells.col])), shape=shape)

    def _checked(self, rows: sparse.csr_array, constants: Any) -> tuple[sparse.csr_array, Array]:
        count = rows.shape[0]
        try:
            constants = np.broadcast_to(np.asarray(constants, dtype=float).ravel(), count)
        except (TypeError, ValueError):
            raise OptionError(f"q must be a number, or one for each of R's {count} rows.") from None
        if not count:
            raise OptionError("There are no constraints to test.")
        if not (np.isfinite(rows.data).all() and np.isfinite(constants).all()):
            raise OptionError("The constraints hold missing or infinite numbers.")
        check_identified(self._parameters, rows, allowed=1)
        return rows, constants


def check_identified(parameters: Parameters, rows: sparse.csr_array, allowed: int) -> None:
    """Raise if a row uses a status that does not exist, or moves with the levels of its groups.

    A row may move with `allowed` levels. With one, it is measured from that group's reference.
    """
    used = np.unique(rows.indices[rows.data != 0])
    if len(lacking := used[parameters.part[used] < 0]):
        names = first_few(map(parameters.name, lacking[:100]))
        raise OptionError(f"There is no estimate of {names}: no observed pair bears on it.")
    small = 1e-10 * np.abs(rows.data).max(initial=0)
    levels = np.ravel((abs(rows @ parameters.shifts) > small).sum(axis=1))
    # A difference between statuses of one kind must never depend on a reference.
    sums = [rows[:, parameters.slices[block]].sum(axis=1) for block in parameters.roles]
    is_difference = np.abs(sums).max(axis=0) <= small
    if (bad := levels > allowed * ~is_difference).any():
        row = rows[[int(bad.argmax())]]
        names = first_few(map(parameters.name, row.indices[:100]), 3)
        raise OptionError(f"{names} lie in different groups. {NOT_IDENTIFIED}")
