"""Where each parameter lies in a vector, which of them exist, and which are pinned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats.numerics.covariance.forms import Covariance
from sbstats.numerics.pairs import Array


@dataclass(frozen=True)
class Block:
    """Parameters of one kind.

    A block of statuses has one for each node, and the `role` in which the node has it:
    ``"sender"``, ``"receiver"`` or, without directions, ``"either"``. Any other block has `names`,
    or else `levels`: a function that gives the labels of its `size` effects.
    """

    name: str
    role: str | None = None
    names: tuple[str, ...] = ()
    levels: Callable[[], pd.Index] | None = None
    size: int = 0

    @cached_property
    def titles(self) -> Sequence[str]:
        """`names`, or those of the effects."""
        if self.levels is None or not self.size:
            return self.names
        labels = self.levels()
        each = labels if isinstance(labels, pd.MultiIndex) else zip(labels)
        return [f"{self.name}[{':'.join(map(str, level))}]" for level in each]


@dataclass(frozen=True, eq=False)
class Parameters:
    """The full vector: its blocks, one after the other.

    statsmodels' ``params`` is that vector without the statuses that do not exist or are pinned.

    Attributes
    ----------
    part : (size,)
        For a status, the connected part of the observed pairs that it lies in, counted from 0; or
        −1 if it has no observed pair, and so does not exist. Other parameters have any part.
    side : (size,)
        Adding `side` to all statuses of one part changes no probability. It is 0 where the data or
        a prior leave no such freedom.
    pinned
        For each part that has that freedom, the position of the status that is fixed at 0.
    """

    nodes: pd.Index
    blocks: tuple[Block, ...]
    part: Array
    side: Array
    pinned: Array = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    @classmethod
    def of_statuses(
        cls,
        nodes: pd.Index,
        blocks: Sequence[Block],
        part: Array,
        side: Array | int = 0,
        reference: int | None = None,
    ) -> "Parameters":
        """Statuses with the given `part` and `side`, followed by any blocks that have names.

        In each free part the last status is pinned, or the one at the position `reference`.
        """
        others = (0, sum(len(block.names) + block.size for block in blocks))
        side = np.pad(np.where(part >= 0, side, 0).astype(np.int8), others)
        last = np.full(part.max(initial=0) + 1, -1)
        np.maximum.at(last, part[side[: len(part)] != 0], np.flatnonzero(side))
        if reference is not None and side[reference]:
            last[part[reference]] = reference
        return cls(nodes, tuple(blocks), np.pad(part, others), side, last[last >= 0])

    @classmethod
    def joined(cls, pieces: Sequence["Parameters"]) -> "Parameters":
        """The parameters of several layers as one vector."""
        if len(pieces) == 1:
            return pieces[0]
        parts, pinned, start, first_part = [], [], 0, 0
        for piece in pieces:
            parts.append(np.where(piece.part < 0, -1, piece.part + first_part))
            pinned.append(piece.pinned + start)
            start, first_part = start + piece.size, first_part + piece.part.max() + 1
        blocks = tuple(block for piece in pieces for block in piece.blocks)
        sides = np.concatenate([piece.side for piece in pieces])
        return cls(pieces[0].nodes, blocks, np.concatenate(parts), sides, np.concatenate(pinned))

    @property
    def size(self) -> int:
        """The length of the full vector."""
        return len(self.part)

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each block lies in the full vector."""
        sizes = [
            len(self.nodes) if block.role else len(block.names) + block.size
            for block in self.blocks
        ]
        spans = zip(self.blocks, np.cumsum(sizes).tolist(), sizes, strict=True)
        return {block.name: slice(end - size, end) for block, end, size in spans}

    def block(self, name: str) -> Array:
        """The positions of a block in the full vector."""
        return np.arange(self.slices[name].start, self.slices[name].stop)

    def groups(self, block: str) -> tuple[Array, Array]:
        """The ranking group of each status that exists, and whether each group's level is open.

        A group is a connected part, or one of the two modes of an undirected part, since those can
        shift against each other.
        """
        part, side = self.part[self.slices[block]], self.side[self.slices[block]]
        cell = (3 * part + side)[part >= 0]
        if (cell == cell[0]).all():
            return np.zeros(len(cell), dtype=np.intp), cell[:1] % 3 != 0
        group, found = pd.factorize(cell)
        return group, found % 3 != 0

    @cached_property
    def roles(self) -> dict[str, str]:
        """The role of each block of statuses."""
        return {block.name: block.role for block in self.blocks if block.role}

    @cached_property
    def coefficients(self) -> dict[str, int]:
        """The position of each parameter that is no status."""
        return {
            name: self.slices[block.name].start + k
            for block in self.blocks
            for k, name in enumerate(block.names)
        }

    def owner(self, position: int) -> tuple[str, int]:
        """The block that holds a position, and the place within it."""
        name = next(name for name, where in self.slices.items() if position < where.stop)
        return name, int(position - self.slices[name].start)

    @cached_property
    def free(self) -> Array:
        """The positions of ``params`` in the full vector."""
        is_free = self.part >= 0
        is_free[self.pinned] = False
        return np.flatnonzero(is_free)

    @cached_property
    def label_texts(self) -> list[str]:
        """Each node as it is written in a parameter's name."""
        labels = self.nodes.tolist()
        texts = list(map(str, labels))
        if self.nodes.dtype == object and len(set(texts)) < len(texts):
            return list(map(repr, labels))  # 1 beside "1"
        return texts

    def name(self, position: int) -> str:
        """The name of one entry of the full vector."""
        block, place = self.owner(position)
        if block in self.roles:
            return f"{block}[{self.label_texts[place]}]"
        return next(x.titles[place] for x in self.blocks if x.name == block)

    @cached_property
    def names(self) -> pd.Index:
        """The names of ``params``."""
        names: list[str] = []
        for block in self.blocks:
            names += (
                [f"{block.name}[{t}]" for t in self.label_texts] if block.role else block.titles
            )
        return pd.Index(names).take(self.free)

    @cached_property
    def shifts(self) -> sparse.csr_array:
        """The directions that change no probability: a column for each pinned status."""
        column = np.zeros(self.part.max(initial=0) + 1, dtype=np.intp)
        column[self.part[self.pinned]] = np.arange(len(self.pinned))
        moving = np.flatnonzero(self.side)
        columns = column[self.part[moving]]
        # Each is scaled to raise its own pinned status by 1.
        values = self.side[moving] / self.side[self.pinned][columns]
        return sparse.csr_array((values, (moving, columns)), shape=(self.size, len(self.pinned)))

    def pin(self, values: Array) -> Array:
        """Shift a full vector so that every pinned status is 0, as are those that do not exist."""
        return np.where(self.part < 0, 0.0, values - self.shifts @ values[self.pinned])

    def unpin(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Rewrite contrasts of the pinned vector as contrasts that no shift changes."""
        moved = sparse.coo_array(rows @ self.shifts)
        place = (moved.row, self.pinned[moved.col])
        return rows - sparse.csr_array((moved.data, place), shape=rows.shape)

    def pinned_variances(self, covariance: Covariance) -> Array:
        """The variance of every entry of the pinned full vector."""
        variance, shifts = covariance.diagonal(), sparse.coo_array(self.shifts)
        own = self.pinned[shifts.col]
        change = variance[own] - 2 * shifts.data * covariance.entries(shifts.row, own)
        return variance + np.bincount(shifts.row, change, self.size)
