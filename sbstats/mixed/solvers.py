"""A *solver* does the linear algebra of Q = A'WA + P, and knows nothing of ratings or terms.

A has a row for each rating, W holds the ratings' weights, and P is the precision of the effects'
prior. Parts of the network that share no effect are independent. A part is either inverted
(`_Inverted`), at a cost that grows with the cube of its effects, or swept (`_Swept`), at a cost
that is linear in its ratings. *Swept* means that it is solved by conjugate gradients, with
variances from Gaussian belief propagation. Both are a `Piece`.

Where statuses drift, a common level joins all parts. If all can be inverted without it, it is
eliminated last (`_Bordered`). Otherwise the whole is swept, walk by walk (`_SweptWalks`).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from sbstats.numerics.chains import Chains, Smoother
from sbstats.numerics.covariance.forms import invert_from_cholesky
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import conjugate_gradients, log_det_by_lanczos

#: A part is inverted if it has at most this many effects, beside those of its largest family.
MAX_PART = 2000
#: The same where there are only statuses and their level, for which sweeping is nearly as exact.
MAX_PLAIN_PART = 400
#: The inverses of all parts that are not cheap have at most so many entries together.
BUDGET = 1 << 25
# An inverse is cheap, and costs no more than sweeping, up to so many operations for each rating.
_CHEAP = 60_000
# Sweeping has a cost that does not grow with the ratings: that of so many for a part, and for all.
_FOR_A_PART, _FOR_ALL = 100, 1000
_LOG_DET_PROBES = 16
_CACHED, _CELLS, _BORDER_CELLS = 1 << 15, 1 << 21, 1 << 25


@dataclass(frozen=True, eq=False)
class Design:
    """The matrix A, and the pattern of P.

    Attributes
    ----------
    members, loads : (slots, m)
        Each rating's effects, and its loading on each.
    partners : (width − 1, effects)
        The effects that the prior ties each one to, as in `RandomTerms`. A `prior` below is the
        precision of the steps, by partner.
    follows : (effects,) or None
        Where statuses drift, as in `Chains`. The last slot is then the common level.
    """

    members: Array
    loads: Array
    partners: Array
    follows: Array | None = None

    @property
    def size(self) -> int:
        """The number of effects."""
        return self.partners.shape[1]

    @cached_property
    def chains(self) -> Chains:
        """The walks. An effect that does not drift is a walk of one state."""
        return Chains(np.zeros(self.size, bool) if self.follows is None else self.follows)

    @cached_property
    def has_links(self) -> bool:
        """Whether any effect has another for its partner."""
        return bool((self.partners[0] != np.arange(self.size)).any())

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A."""
        slots, count = self.members.shape
        starts = np.arange(count + 1, dtype=self.members.dtype) * slots
        cells = self.loads.T.ravel().astype(float), self.members.T.ravel(), starts
        return sparse.csr_array(cells, shape=(count, self.size))

    def prior_precision(self, prior: Array) -> sparse.csr_array:
        """P."""
        if self.follows is not None:
            links = -(prior[0] * self.follows)[1:]
            own = prior[0] - np.append(links, 0)
            return sparse.csr_array(sparse.diags_array([links, own, links], offsets=[-1, 0, 1]))
        own = np.arange(self.size)
        cells = prior.ravel(), (np.tile(own, len(prior)), np.append(own, self.partners))
        return sparse.csr_array(cells, shape=(len(own), len(own)))

    def times_prior(self, prior: Array) -> Callable[[Array], Array]:
        """What multiplies a matrix by P."""
        if self.follows is None:
            return self.prior_precision(prior).dot
        return partial(self.chains.pulls, prior[0])

    def precision(self, weights: Array, prior: Array) -> sparse.csr_array:
        """Q."""
        of_rows = self.matrix.T @ (sparse.diags_array(weights) @ self.matrix)
        return sparse.csr_array(of_rows + self.prior_precision(prior))

    def take(self, rows: Array, effects: Array) -> "Design":
        """Some rows, with all their effects, which are numbered in the order given."""
        place = np.empty(self.size, dtype=np.intp)
        place[effects] = np.arange(len(effects))
        return Design(
            place[self.members[:, rows]],
            self.loads[:, rows],
            place[self.partners[:, effects]],
            None if self.follows is None else self.follows[effects],
        )

    @cached_property
    def parts(self) -> Array:
        """For each effect, its connected part."""
        members, own = self.members, np.arange(self.size)
        tied = self.partners[0] if self.follows is None else own - self.follows
        ends = np.append(members[:-1], own), np.append(members[1:], tied)
        links = sparse.coo_array((np.ones(len(ends[0]), dtype=bool), ends), (len(own),) * 2)
        return connected_components(links, directed=False)[1]

    @cached_property
    def without_level(self) -> "Design":
        """That of the other families, where statuses drift."""
        first = self.chains.starts[-1]
        follows = self.chains.follows[:first]
        return Design(self.members[:-1], self.loads[:-1], self.partners[:, :first], follows)


class Moments(NamedTuple):
    """The variance of each rating's predictor; and the covariances of the steps, by partner."""

    rows: Array
    effects: Array


class Start(NamedTuple):
    """A `solution` from which a swept part goes on, until the squared residual has `shrunk`."""

    solution: Array
    shrunk: float


class Piece(Protocol):
    """Some parts of the network."""

    def factor(self, weights: Array, prior: Array) -> Moments:
        """Take on a new Q."""

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        """Q⁻¹ times a matrix."""

    def covariances(self, earlier: Array, later: Array) -> Array:
        """Where statuses drift, Q⁻¹ for pairs of states, each of one walk."""

    def log_det(self) -> float:
        """That of Q. Where a part is swept, it is estimated by simulation."""


class Solver(Piece, Protocol):
    """All of a design. `is_swept` (effects,) marks where the variances are approximate."""

    design: Design
    is_swept: Array


def solver_for(design: Design, *, each_sweep: bool = False, by_messages: bool = False) -> Solver:
    """The most exact solver that is affordable once, or in `each_sweep`; or that `by_messages`."""
    if design.follows is None:
        return _Parts(design, _is_inverted(design, each_sweep))
    return (
        _Bordered(design)
        if not by_messages and _is_bordered(design, each_sweep)
        else _SweptWalks(design)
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
    width = np.bincount(design.parts, ~_leaves(design)[1])
    rows = np.bincount(design.parts[design.members[0]], minlength=len(width))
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
        slot, is_leaf = _leaves(design)
        kept, leaves = (np.bincount(part, x).astype(np.intp) for x in (~is_leaf, is_leaf))
        self.is_swept, self._pieces = ~is_inverted[part], list[tuple[Piece, Array, Array]]()
        batch, rank = _batches(kept, leaves, is_inverted)
        of_effects = np.lexsort((rank[part], is_leaf, batch[part]))
        place = np.argsort(of_effects)
        of_rows = np.argsort(place[members[slot or 0]], kind="stable")
        for effects, rows in zip(
            _runs(of_effects, batch[part], batch.max()),
            _runs(of_rows, batch[part[members[0]]], batch.max()),
            strict=True,
        ):
            own = design.take(rows, effects)
            piece: Piece = (
                _Swept(own)
                if self.is_swept[effects[0]]
                else _Inverted(own, slot, part[effects[~is_leaf[effects]]])
            )
            self._pieces.append((piece, rows, effects))

    def factor(self, weights: Array, prior: Array) -> Moments:
        found = Moments(np.empty(len(weights)), np.empty(prior.shape))
        for piece, rows, effects in self._pieces:
            found.rows[rows], found.effects[:, effects] = piece.factor(
                weights[rows], prior[:, effects]
            )
        return found

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        found = np.empty(columns.shape)
        for piece, _, effects in self._pieces:
            own = start and start._replace(solution=start.solution[effects])
            found[effects] = piece.solve(columns[effects], own)
        return found

    def covariances(self, earlier: Array, later: Array) -> Array:
        found = np.empty(len(earlier))
        for piece, _, effects in self._pieces:
            place = np.full(len(self.is_swept), -1)
            place[effects] = np.arange(len(effects))
            own = place[earlier] >= 0
            found[own] = piece.covariances(place[earlier[own]], place[later[own]])
        return found

    def log_det(self) -> float:
        return sum(piece.log_det() for piece, _, _ in self._pieces)


def _leaves(design: Design) -> tuple[int | None, Array]:
    """The slot with the most effects that no prior and no rating ties to each other, and those.

    Its loadings must be ±1.
    """
    size = design.size
    used = np.array([np.bincount(slot, minlength=size) > 0 for slot in design.members])
    is_tied = (
        (used.sum(axis=0) > 1) | (design.partners[0] != np.arange(size)) | design.chains.follows
    )
    counts = used.sum(axis=1) * ~(used & is_tied).any(axis=1) * (abs(design.loads) == 1).all(axis=1)
    slot = int(counts.argmax())
    return (slot, used[slot]) if counts[slot] else (None, np.zeros(size, dtype=bool))


def _batches(kept: Array, leaves: Array, is_inverted: Array) -> tuple[Array, Array]:
    """Each part's batch, and its rank. A batch has inverted parts of one size, or the rest."""
    order = np.lexsort((kept, ~is_inverted))
    size, cells = kept[order], ((kept + leaves) * kept)[order]
    band = np.where(is_inverted[order], np.log(size + 4) // np.log(1.25), -1)
    filled = np.where(is_inverted[order], np.cumsum(cells) // _CELLS, -1)
    batch = np.cumsum(np.r_[0, (np.diff(band) != 0) | (np.diff(filled) != 0)])
    rank = np.argsort(order)
    return batch[rank], rank


def _runs(order: Array, batch: Array, last: int) -> Iterator[Array]:
    return iter(np.split(order, np.searchsorted(batch[order], np.arange(1, last + 1))))


class _Inverted:
    """Small parts. The effects of one slot, the *leaves*, are eliminated first.

    The other effects come first, sorted by `part`, and the rows are sorted by their leaf. Each part
    is padded to one `width`, so that all their matrices stand below each other in one array.
    Without a `slot`, all rows share a leaf that its prior holds at 0.
    """

    def __init__(self, design: Design, slot: int | None, part: Array) -> None:
        number = np.cumsum(np.diff(part, prepend=-1) != 0) - 1
        self._kept, self._width = len(part), int(np.bincount(number).max())
        self._place = number * self._width + np.arange(len(part)) - np.searchsorted(number, number)
        self._size, self._leaves = (number[-1] + 1) * self._width, design.size - len(part)
        self._partners = self._place[design.partners[:, : len(part)]] % self._width
        follows = np.zeros(self._size, dtype=bool)
        follows[self._place] = design.chains.follows[: len(part)]
        self._chains, members, loads = Chains(follows), design.members, design.loads
        self._padding = int(slot is None)
        if slot is None:
            members = np.pad(members, ((1, 0), (0, 0)), constant_values=len(part))
            slot, loads, self._leaves = 0, np.pad(loads, ((1, 0), (0, 0)), constant_values=1), 1
        self._leaf = members[slot] - len(part)
        self._at = self._place[np.delete(members, slot, axis=0)].astype(np.int32)
        self._column = self._at % self._width
        # Only the products of two loads matter, so the leaf's is taken as 1.
        self._loads = np.delete(loads, slot, axis=0) * loads[slot]
        cells, self._cell = np.unique(self._leaf * self._size + self._at, return_inverse=True)
        self._of_leaf, self._of_kept = np.divmod(cells, self._size)
        self._starts = np.searchsorted(self._of_leaf, np.arange(self._leaves + 1))

    def _by_leaf(self, values: Array, is_local: bool = False) -> sparse.csr_array:
        width = self._width if is_local else self._size
        return sparse.csr_array(
            (values, self._of_kept % width, self._starts), (self._leaves, width)
        )

    def factor(self, weights: Array, prior: Array) -> Moments:
        kept, width, place, loads = self._kept, self._width, self._place, self._loads
        of_leaves = np.append(prior[0, kept:], [np.inf] * self._padding)
        self._own = np.bincount(self._leaf, weights, self._leaves) + of_leaves
        cross = np.bincount(self._cell.ravel(), (weights * loads).ravel()).astype(float)
        slopes = cross / self._own[self._of_leaf]
        self._slopes = self._by_leaf(slopes)
        pairs = [(s, t) for s in range(len(loads)) for t in range(len(loads))]
        cells = [self._at[s] * width + self._column[t] for s, t in pairs]
        products = [loads[s] * loads[t] for s, t in pairs]
        size = self._size * width
        matrix: Array = np.bincount(np.ravel(cells), np.ravel(products * weights), size)
        matrix = matrix.reshape(-1, width).astype(float, copy=False)
        if not self._padding:
            matrix -= (self._by_leaf(cross).T @ self._by_leaf(slopes, True)).toarray()
        # In terms of steps the prior is diagonal, so a precise step costs no accuracy.
        matrix, diagonal = _on_both_sides(self._chains.later_sums, matrix), np.ones(self._size)
        diagonal[place] = prior[0, :kept]
        matrix[np.arange(self._size), np.arange(self._size) % width] += diagonal
        for partner, link in zip(self._partners, prior[1:, :kept], strict=True):
            matrix[place, partner] += link
        inverse, self._log_det = _inverses(matrix.reshape(-1, width, width))
        del matrix
        inverse = inverse.reshape(-1, width)
        of_kept = inverse[place, np.vstack([place % width, self._partners])]
        self._inverse = inverse = _on_both_sides(self._chains.accumulated, inverse)

        # A leaf's covariance with another effect is minus this, which is needed where they meet.
        shared, step = np.empty(len(slopes)), max(1, _CELLS // width)
        for start in range(0, self._leaves, step):
            some = slice(*self._starts[[start, min(start + step, self._leaves)]])
            product = self._slopes[start : start + step] @ inverse
            shared[some] = product[self._of_leaf[some] - start, self._of_kept[some] % width]
        of_leaves = 1 / self._own + np.bincount(self._of_leaf, slopes * shared, self._leaves)
        rows = (inverse.ravel()[cells] * products).sum(axis=0) + of_leaves[self._leaf]
        rows -= 2 * (shared[self._cell].reshape(loads.shape) * loads).sum(axis=0)
        self._of_leaves = of_leaves[: self._leaves - self._padding]
        return Moments(rows, np.hstack([of_kept, [self._of_leaves] * len(prior)]))

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        width, of_leaves = self._width, np.pad(columns[self._kept :], ((0, self._padding), (0, 0)))
        reduced = -(self._slopes.T @ of_leaves)
        reduced[self._place] += columns[: self._kept]
        found = self._inverse.reshape(-1, width, width) @ reduced.reshape(
            -1, width, columns.shape[1]
        )
        found = found.reshape(self._size, -1)
        of_leaves = of_leaves / self._own[:, None] - self._slopes @ found
        return np.vstack([found[self._place], of_leaves])[: len(columns)]

    def covariances(self, earlier: Array, later: Array) -> Array:
        found, is_kept = np.empty(len(later)), later < self._kept
        row, column = self._place[earlier[is_kept]], self._place[later[is_kept]] % self._width
        found[is_kept] = self._inverse[row, column]
        found[~is_kept] = self._of_leaves[later[~is_kept] - self._kept]
        return found

    def log_det(self) -> float:
        of_leaves = np.log(self._own[: len(self._of_leaves)]).sum()
        return float(of_leaves + self._log_det())


def _on_both_sides(transform: Callable[[Array], Array], matrices: Array) -> Array:
    """L M Lᵀ for symmetric matrices that stand below each other. `transform` applies L to rows."""
    if (once := transform(matrices)) is matrices:
        return matrices
    width = matrices.shape[1]
    return transform(once.reshape(-1, width, width).transpose(0, 2, 1).reshape(-1, width))


def _inverses(matrices: Array) -> tuple[Array, Callable[[], float]]:
    """Those of positive definite matrices, and what gives the sum of their log determinants."""
    if matrices.shape[1] < 100:
        scale = matrices.diagonal(0, 1, 2) ** -0.5
        scale = scale[:, :, None] * scale[:, None]
        return np.linalg.inv(matrices * scale) * scale, lambda: np.linalg.slogdet(matrices)[1].sum()
    total = 0.0
    for matrix in matrices:
        root = linalg.cholesky(matrix, check_finite=False)
        total += 2 * np.log(root.diagonal()).sum()
        matrix[:] = invert_from_cholesky(root)
    return matrices, lambda: total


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
        effects = np.pad(effects, ((0, 0), (0, len(root) - first))) + (steps**2).sum(axis=1)
        return Moments(rows + sum((design.matrix @ x) ** 2 for x in root.T), effects)

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        found = self._root @ (self._root.T @ columns)
        found[: self._first] += self._parts.solve(columns[: self._first])
        return found

    def covariances(self, earlier: Array, later: Array) -> Array:
        found: Any = sum(x[earlier] * x[later] for x in self._root.T)
        own = later < self._first
        found[own] += self._parts.covariances(earlier[own], later[own])
        return found

    def log_det(self) -> float:
        return self._parts.log_det() + 2 * float(np.log(self._upper.diagonal()).sum())


class _Swept:
    """Large parts. Solutions are exact, and variances come from messages, family by family.

    Messages do not see cycles. They are near enough for a rating's weight. For the variances of the
    priors they are so only if there are no effects but statuses and their level.
    """

    def __init__(self, design: Design) -> None:
        self.design, self._messages = design, np.zeros(design.members.shape)
        self._transposed, self._squares = design.matrix.T, design.loads**2

    def _variances(self, totals: Array, slot: int) -> Array:
        """Those of each rating's member in a slot, given the sums of the messages to all."""
        return self._of_steps(totals)[0, self.design.members[slot]]

    def _sums(self, values: Array) -> Array:
        """For each effect, the sum of some values (slots, m) of its ratings."""
        size = self.design.size
        found: Any = sum(map(partial(np.bincount, minlength=size), self.design.members, values))
        return found

    def _of_steps(self, totals: Array) -> Array:
        """`Moments.effects`: the first row of the inverse of each block, by elimination."""
        prior, own = self._prior, self._prior[0] + totals
        if not self.design.has_links:
            return np.broadcast_to(1 / own, prior.shape)
        places = [slice(None), *self.design.partners]
        block = [
            [own[places[a]] if a == b else link for b, link in enumerate(row)]
            for a, row in enumerate(self._links)
        ]
        slopes = []
        for last in reversed(range(1, len(prior))):
            slopes.append([x / block[last][last] for x in block[last][:last]])
            block = [
                [block[a][b] - block[a][last] * slopes[-1][b] for b in range(last)]
                for a in range(last)
            ]
        row = [1 / block[0][0]]
        for regression in reversed(slopes):
            row.append(-sum(map(np.multiply, regression, row)))
        return np.array(row)

    @cached_property
    def _links(self) -> list[list[Array]]:
        """For each effect, the prior's entry between its a-th and its b-th partner, or 0."""
        own = np.arange(self.design.size)
        places, count = [own, *self.design.partners], 1 + (self.design.partners != own).sum(axis=0)
        width = range(len(places))
        return [
            [self._prior[(b - a) % count, places[a]] * (max(a, b) < count) for b in width]
            for a in width
        ]

    def _preconditioner(self, of_rows: Array) -> Callable[[Array], Array]:
        diagonal = (self._prior[0] + of_rows)[:, None]
        return lambda columns: columns / diagonal

    @cached_property
    def _precondition(self) -> Callable[[Array], Array]:
        return self._preconditioner(self._of_rows())

    def _of_rows(self) -> Array:
        """The diagonal of A'WA."""
        return self._sums(self._weights * self._squares)

    def factor(self, weights: Array, prior: Array) -> Moments:
        members, messages, size = self.design.members, self._messages, prior.shape[1]
        self._weights, self._prior = weights, prior
        for stale in ("_precondition", "_links"):
            vars(self).pop(stale, None)
        self._times_prior = self.design.times_prior(prior)
        totals = self._sums(messages)

        def cavity_of(slot: int) -> Array:
            """The variance that a slot adds to each rating's predictor, without its own message."""
            return self._squares[slot] / (1 / self._variances(totals, slot) - messages[slot])

        without = np.array(list(map(cavity_of, range(len(members)))))
        for _ in range(100):
            before = without.sum(axis=0)
            for slot, own in enumerate(members):
                without[slot] = 0
                new = self._squares[slot] * weights / (1 + weights * without.sum(axis=0))
                totals += np.bincount(own, new - messages[slot], size)
                messages[slot] = new
                without[slot] = cavity_of(slot)
            if np.abs((cavity := without.sum(axis=0)) / before - 1).max() < 1e-4:
                break
        return Moments(cavity / (1 + weights * cavity), self._of_steps(totals))

    def _times(self, columns: Array) -> Array:
        of_rows = self.design.matrix @ columns
        of_rows *= self._weights[:, None]
        found = self._transposed @ of_rows
        del of_rows
        found += self._times_prior(columns)
        return found

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        def size(vectors: Array) -> Array:
            return np.einsum("ij,ij->j", vectors, self._precondition(vectors))

        found, step = np.empty(columns.shape), max(1, _CACHED // len(columns))
        for some in (slice(k, k + step) for k in range(0, columns.shape[1], step)):
            rest = columns[:, some].copy()
            enough, first = 1e-11 * size(rest), 0 if start is None else start.solution[:, some]
            if start is not None:
                rest -= self._times(np.ascontiguousarray(first, float))
                enough = np.maximum(enough, start.shrunk * size(rest))
            more = conjugate_gradients(
                self._times, self._precondition, rest, enough=enough, overwrite=True
            )
            # The norm hardly sees a step whose prior is precise. One more pass sets those right.
            more += self._precondition(rest)
            np.add(first, more, out=found[:, some])
            del more
        return found

    def covariances(self, earlier: Array, later: Array) -> Array:
        raise NotImplementedError

    def log_det(self) -> float:
        """If RR' is Q without the ratings' links, the trace of R⁻¹QR⁻ᵀ is its size."""
        whiten, of_root = self._whitening()
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_LOG_DET_PROBES, self.design.size)).T

        def multiply(columns: Array) -> Array:
            return whiten(self._times(np.ascontiguousarray(whiten(columns, "T"))), "N")

        batches = np.array_split(signs, min(1 + signs.size // _CELLS, _LOG_DET_PROBES), axis=1)
        return (
            of_root
            + sum(log_det_by_lanczos(multiply, x) * x.shape[1] for x in batches) / _LOG_DET_PROBES
        )

    def _whitening(self) -> tuple[Callable[[Array, str], Array], float]:
        """As `Smoother.whitening`."""
        diagonal = self._prior[0] + self._of_rows()
        root = np.sqrt(diagonal)[:, None]
        return lambda columns, side: columns / root, float(np.log(diagonal).sum())


class _SweptWalks(_Swept):
    """Each family's walks are one tridiagonal system, given the messages to their states."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.is_swept, chains = np.ones(design.size, dtype=bool), design.chains
        ends = np.append(chains.starts, len(self.is_swept))
        walks = np.searchsorted(ends, [[x.min(), x.max()] for x in design.members], "right")
        self._spans = [slice(ends[first - 1], ends[last]) for first, last in walks]
        self._chains = [Chains(chains.follows[span]) for span in self._spans]

    def _variances(self, totals: Array, slot: int) -> Array:
        span, chains = self._spans[slot], self._chains[slot]
        found = chains.smoothed(self._prior[0, span], totals[span], lambda x: x.variances)
        return found[self.design.members[slot] - span.start]

    def _of_steps(self, totals: Array) -> Array:
        found = self.design.chains.smoothed(self._prior[0], totals, Smoother.step_variances)
        return np.broadcast_to(found, self._prior.shape)

    def _preconditioner(self, of_rows: Array) -> Callable[[Array], Array]:
        solvers = [
            (span, Smoother(own, self._prior[0, span], of_rows[span]).solver())
            for span, own in self.design.chains.pieces
        ]

        def solved(columns: Array) -> Array:
            found = np.empty(columns.shape)
            for span, solve in solvers:
                found[span] = solve(columns[span])
            return found

        return solved

    def _whitening(self) -> tuple[Callable[[Array, str], Array], float]:
        return Smoother(self.design.chains, self._prior[0], self._of_rows()).whitening()

    def factor(self, weights: Array, prior: Array) -> Moments:
        vars(self).pop("_covariances", None)
        return super().factor(weights, prior)

    @cached_property
    def _covariances(self) -> Callable[[Array, Array], Array]:
        return Smoother(
            self.design.chains, self._prior[0], self._sums(self._messages)
        ).covariances()

    def covariances(self, earlier: Array, later: Array) -> Array:
        return self._covariances(earlier, later)
