"""Which parts of a design are inverted, and the solver of them all.

Where statuses drift, a common level joins all parts. If all can be inverted without it, it is
eliminated last (`_Bordered`). Otherwise the whole is swept, walk by walk.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from sbstats.mixed.solvers.design import CELLS, Design, Moments, Piece, Solver, Start
from sbstats.mixed.solvers.inverted import Inverted
from sbstats.mixed.solvers.swept import Swept, SweptWalks
from sbstats.numerics.pairs import Array

#: A part is inverted if it has at most this many effects, beside its `Leaves`.
MAX_PART = 2500
#: The same where there are only statuses and their level, for which sweeping is nearly as exact.
MAX_PLAIN_PART = 400
#: The inverses of all parts that are not cheap have at most so many entries together.
BUDGET = 1 << 25
# An inverse is cheap, and costs no more than sweeping, up to so many operations for each rating.
_CHEAP = 60_000
# Sweeping has a cost that does not grow with the ratings: that of so many for a part, and for all.
_FOR_A_PART, _FOR_ALL = 100, 1000
_BORDER_CELLS = 1 << 25


def solver_for(design: Design, *, each_sweep: bool = False, by_messages: bool = False) -> Solver:
    """The most exact solver that is affordable once, or in `each_sweep`; or that `by_messages`."""
    if design.follows is None:
        return _Parts(design, _is_inverted(design, each_sweep))
    return (
        _Bordered(design)
        if not by_messages and _is_bordered(design, each_sweep)
        else SweptWalks(design)
    )


def is_worth_inverting(solver: Solver) -> bool:
    """Whether a part that is swept could be inverted once."""
    design = solver.design
    if not solver.is_swept.any():
        return False
    if design.follows is not None:
        return _is_bordered(design, each_sweep=False)
    return bool(solver.is_swept[_is_inverted(design, each_sweep=False)[design.parts]].any())


def _is_inverted(design: Design, each_sweep: bool, largest: int | None = None) -> Array:
    """For each part, whether it is inverted. The smaller parts come first to the `BUDGET`."""
    width = np.bincount(design.parts, ~design.leaves.is_leaf)
    rows = np.bincount(design.parts[design.members[0]], minlength=len(width))
    # Further terms need simulations, which are most of the cost of a sweep.
    rows = rows // (1 if len(design.slot_groups) > 2 or design.follows is not None else 10)
    of_sweeping = _CHEAP * (np.maximum(rows, _FOR_A_PART) + _FOR_ALL / len(rows))
    is_small, is_cheap = width <= (largest or MAX_PART), width**3 <= of_sweeping
    order, cells = np.argsort(width, kind="stable"), width**2 * ~is_cheap
    is_afforded = np.cumsum(cells[order])[np.argsort(order)] <= BUDGET * (not each_sweep)
    return is_small & (is_cheap | is_afforded)


def _is_bordered(design: Design, each_sweep: bool) -> bool:
    rest = design.without_level
    largest = MAX_PART if len(rest.members) > 2 else MAX_PLAIN_PART
    has_room = rest.size * design.chains.lengths[-1] <= _BORDER_CELLS
    return bool(has_room and _is_inverted(rest, each_sweep, largest).all())


class _Parts:
    """The pieces of a design, as one."""

    def __init__(self, design: Design, is_inverted: Array) -> None:
        self.design, members, part = design, design.members, design.parts
        slots, is_leaf = design.leaves
        kept, leaves = (np.bincount(part, x).astype(np.intp) for x in (~is_leaf, is_leaf))
        self.is_swept, self._pieces = ~is_inverted[part], list[tuple[Piece, Array, Array]]()
        batch, rank = _batches(kept, leaves, is_inverted)
        of_effects = np.lexsort((rank[part], is_leaf, batch[part]))
        place = np.argsort(of_effects)
        of_rows = np.argsort(place[members[min(slots, default=0)]], kind="stable")
        for effects, rows in zip(
            _runs(of_effects, batch[part], batch.max()),
            _runs(of_rows, batch[part[members[0]]], batch.max()),
            strict=True,
        ):
            own = design.take(rows, effects)
            piece: Piece = (
                Swept(own)
                if self.is_swept[effects[0]]
                else Inverted(own, slots, part[effects[~is_leaf[effects]]])
            )
            self._pieces.append((piece, rows, effects))

    def factor(self, weights: Array, prior: Array) -> Moments:
        moments = Moments(np.empty(len(weights)), np.empty(prior.shape))
        for piece, rows, effects in self._pieces:
            moments.rows[rows], moments.effects[:, effects] = piece.factor(
                weights[rows], prior[:, effects]
            )
        return moments

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        solution = np.empty(columns.shape)
        for piece, _, effects in self._pieces:
            own = start and start._replace(solution=start.solution[effects])
            solution[effects] = piece.solve(columns[effects], own)
        return solution

    def covariances(self, earlier: Array, later: Array) -> Array:
        values = np.empty(len(earlier))
        for piece, _, effects in self._pieces:
            place = np.full(len(self.is_swept), -1)
            place[effects] = np.arange(len(effects))
            own = place[earlier] >= 0
            values[own] = piece.covariances(place[earlier[own]], place[later[own]])
        return values

    def log_det(self) -> float:
        return sum(piece.log_det() for piece, _, _ in self._pieces)


def _batches(kept: Array, leaves: Array, is_inverted: Array) -> tuple[Array, Array]:
    """Each part's batch, and its rank. A batch has inverted parts of one size, or the rest."""
    order = np.lexsort((kept, ~is_inverted))
    size, cells = kept[order], ((kept + leaves) * kept)[order]
    band = np.where(is_inverted[order], np.log(size + 4) // np.log(1.25), -1)
    filled = np.where(is_inverted[order], np.cumsum(cells) // CELLS, -1)
    batch = np.cumsum(np.r_[0, (np.diff(band) != 0) | (np.diff(filled) != 0)])
    rank = np.argsort(order)
    return batch[rank], rank


def _runs(order: Array, batch: Array, last: int) -> Iterator[Array]:
    return iter(np.split(order, np.searchsorted(batch[order], np.arange(1, last + 1))))


class _Bordered:
    """Small parts and the level that joins them: Q⁻¹ is theirs, plus a `_root` times itself."""

    def __init__(self, design: Design) -> None:
        self.design, self.is_swept = design, np.zeros(design.size, dtype=bool)
        rest, self._first = design.without_level, design.chains.starts[-1]
        self._parts = _Parts(rest, np.ones(rest.parts.max() + 1, dtype=bool))
        self._level = design.matrix[:, self._first :]

    def factor(self, weights: Array, prior: Array) -> Moments:
        design, first = self.design, self._first
        rows, effects = self._parts.factor(weights, prior[:, :first])
        cross = (design.matrix.T @ (sparse.diags_array(weights) @ self._level)).toarray()
        slopes, to_states = self._parts.solve(cross[:first]), np.tri(cross.shape[1])
        own = to_states.T @ (cross[first:] - cross[:first].T @ slopes) @ to_states
        self._upper = linalg.cholesky(own + np.diag(prior[0, first:]))
        root = linalg.solve_triangular(self._upper, to_states.T, trans="T").T
        self._root = root = np.vstack([-slopes @ root, root])
        steps = design.chains.steps(root)
        effects = np.pad(effects, ((0, 0), (0, len(root) - first)))
        effects += [np.einsum("ij,ij->i", steps, steps[x]) for x in (slice(None), *design.partners)]
        return Moments(rows + sum((design.matrix @ x) ** 2 for x in root.T), effects)

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        solution = self._root @ (self._root.T @ columns)
        solution[: self._first] += self._parts.solve(columns[: self._first])
        return solution

    def covariances(self, earlier: Array, later: Array) -> Array:
        values = np.zeros(len(later))
        for column in self._root.T:
            values += column[earlier] * column[later]
        own = later < self._first
        values[own] += self._parts.covariances(earlier[own], later[own])
        return values

    def log_det(self) -> float:
        return self._parts.log_det() + 2 * float(np.log(self._upper.diagonal()).sum())
