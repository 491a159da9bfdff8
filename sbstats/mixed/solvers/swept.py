"""Large parts, which are solved by conjugate gradients, with variances from belief propagation.

A rating with the weight w sends each of its levels a *message*: the precision l l' w / (1 + w c).
Here l holds its loadings on the level's effects, and c is the variance that its other levels add to
the predictor without its messages. A level's precision is its prior's plus all messages to it.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import product

import numpy as np

from sbstats.mixed.solvers.coarse import CoarseGrid
from sbstats.mixed.solvers.design import CELLS, Design, Moments, Start
from sbstats.numerics.chains import Chains, Smoother
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import conjugate_gradients, inverse, log_det_by_lanczos

_LOG_DET_PROBES = 16
_CACHED = 1 << 15


class Swept:
    """Large parts. Solutions are exact, and variances come from messages, family by family.

    Messages do not see cycles. They are near enough for a rating's weight. For the variances of the
    priors they are so only if there are no effects but statuses and their level.
    """

    _coarse: Callable[[Array], Array] | None = None

    def __init__(self, design: Design) -> None:
        self.design, self._transposed = design, design.matrix.T
        self._messages = np.zeros((len(design.slot_groups), design.members.shape[1]))
        cycle = np.array([design.members[:, 0], *design.partners[:, design.members[:, 0]]])
        # For each pair of slots in a group: the first, the second's place by partner, and l l'.
        self._cells = [
            [
                (a, int((cycle[:, a] == cycle[0, b]).argmax()), design.loads[a] * design.loads[b])
                for a, b in product(slots, repeat=2)
            ]
            for slots in design.slot_groups
        ]
        self._width = len(cycle) if max(map(len, self._cells)) > 1 else 1

    def _variances(self, totals: Array, group: int) -> Array:
        """What a group of slots adds to each rating's predictor, given the sums of all messages."""
        covariances, members = self._of_steps(totals), self.design.members
        return np.sum([x * covariances[d, members[a]] for a, d, x in self._cells[group]], axis=0)

    def _add(self, totals: Array, group: int, values: Array) -> None:
        """Add each rating's l l' times a value to some sums by partner."""
        for slot, shift, loads in self._cells[group]:
            totals[shift] += np.bincount(self.design.members[slot], loads * values, len(totals[0]))

    def _sums(self, values: Iterable[Array]) -> Array:
        """The sums by partner of some values for each group of slots and each rating."""
        totals = np.zeros((self._width, self.design.size))
        for group, own in enumerate(values):
            self._add(totals, group, own)
        return totals

    def _of_steps(self, totals: Array) -> Array:
        """`Moments.effects`, given the sums of the messages."""
        if not self.design.has_links:
            return np.broadcast_to(1 / (self._prior[0] + totals[0]), self._prior.shape)
        precision = self._prior.copy()
        precision[: len(totals)] += totals
        covariances = np.empty(precision.shape)
        for places in self._levels:
            row, column = np.indices((len(places),) * 2)
            blocks = inverse(precision[((column - row) % len(places))[..., None], places[row]])
            for i, d in np.ndindex(len(places), len(precision)):
                covariances[d, places[i]] = blocks[i, (i + d * (d < len(places))) % len(places)]
        return covariances

    @cached_property
    def _levels(self) -> list[Array]:
        """For each number k of effects in a level, those effects as an array (k, levels)."""
        firsts = np.unique(self.design.levels)
        places = np.array([firsts, *self.design.partners[:, firsts]])
        counts = 1 + (places[1:] != firsts).sum(axis=0)
        return [places[:k, counts == k] for k in np.unique(counts)]

    def _preconditioner(self, of_rows: Array) -> Callable[[Array], Array]:
        diagonal = (self._prior[0] + of_rows)[:, None]
        return lambda columns: columns / diagonal

    @cached_property
    def _precondition(self) -> Callable[[Array], Array]:
        return self._preconditioner(self._of_rows())

    def _with_coarse(self, columns: Array) -> Array:
        """`_precondition`, plus the solution on any `CoarseGrid`."""
        solution = self._precondition(columns)
        return solution if self._coarse is None else solution + self._coarse(columns)

    def _of_rows(self) -> Array:
        """The diagonal of A'WA."""
        return self._sums([self._weights] * len(self._cells))[0]

    def factor(self, weights: Array, prior: Array) -> Moments:
        """Take on a new Q."""
        self._weights, self._prior, messages = weights, prior, self._messages
        vars(self).pop("_precondition", None)
        self._times_prior = self.design.times_prior(prior)
        totals = self._sums(messages)

        def cavity_of(group: int) -> Array:
            """`_variances`, without each rating's own message."""
            variances = self._variances(totals, group)
            return variances / (1 - variances * messages[group])

        without = np.array(list(map(cavity_of, range(len(messages)))))
        for _ in range(100):
            before = without.sum(axis=0)
            for group in range(len(messages)):
                without[group] = 0
                new = weights / (1 + weights * without.sum(axis=0))
                self._add(totals, group, new - messages[group])
                messages[group] = new
                without[group] = cavity_of(group)
            if (np.abs((cavity := without.sum(axis=0)) - before) <= 1e-4 * before).all():
                break
        return Moments(cavity / (1 + weights * cavity), self._of_steps(totals))

    def _times(self, columns: Array) -> Array:
        of_rows = self.design.matrix @ columns
        of_rows *= self._weights[:, None]
        image = self._transposed @ of_rows
        del of_rows
        image += self._times_prior(columns)
        return image

    def solve(self, columns: Array, start: Start | None = None) -> Array:
        """Q⁻¹ times a matrix."""

        def size(vectors: Array) -> Array:
            return np.einsum("ij,ij->j", vectors, self._precondition(vectors))

        solution, step = np.empty(columns.shape), max(1, _CACHED // len(columns))
        for some in (slice(k, k + step) for k in range(0, columns.shape[1], step)):
            rest = columns[:, some].copy()
            enough, first = 1e-11 * size(rest), 0 if start is None else start.solution[:, some]
            if start is not None:
                rest -= self._times(np.ascontiguousarray(first, float))
                enough = np.maximum(enough, start.shrunk * size(rest))
            more = conjugate_gradients(
                self._times, self._with_coarse, rest, enough=enough, overwrite=True
            )
            # The norm hardly sees a step whose prior is precise. One more pass sets those right.
            more += self._precondition(rest)
            np.add(first, more, out=solution[:, some])
            del more
        return solution

    def covariances(self, earlier: Array, later: Array) -> Array:
        """Only walks have those."""
        raise NotImplementedError

    def log_det(self) -> float:
        """If RR' is Q without the ratings' links, the trace of R⁻¹QR⁻ᵀ is its size."""
        whiten, of_root = self._whitening()
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_LOG_DET_PROBES, self.design.size)).T

        def multiply(columns: Array) -> Array:
            return whiten(self._times(np.ascontiguousarray(whiten(columns, "T"))), "N")

        batches = np.array_split(signs, min(1 + signs.size // CELLS, _LOG_DET_PROBES), axis=1)
        return (
            of_root
            + sum(log_det_by_lanczos(multiply, x) * x.shape[1] for x in batches) / _LOG_DET_PROBES
        )

    def _whitening(self) -> tuple[Callable[[Array, str], Array], float]:
        """As `Smoother.whitening`."""
        diagonal = self._prior[0] + self._of_rows()
        root = np.sqrt(diagonal)[:, None]
        return lambda columns, side: columns / root, float(np.log(diagonal).sum())


class SweptWalks(Swept):
    """Each family's walks are one tridiagonal system, given the messages to their states."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.is_swept, chains = np.ones(design.size, dtype=bool), design.chains
        ends = np.append(chains.starts, len(self.is_swept))
        walks = np.searchsorted(ends, [[x.min(), x.max()] for x in design.members], "right")
        self._spans = [slice(ends[first - 1], ends[last]) for first, last in walks]
        self._chains = [Chains(chains.follows[span]) for span in self._spans]
        self._grid = CoarseGrid(design) if CoarseGrid.is_cheap(design) else None

    def _alone(self, totals: Array) -> Array:
        """The prior precision of each step, with what the ratings say of its partners taken in."""
        if not self.design.has_links:
            return self._prior[0]
        weights = self._step_weights(totals)
        return 1 / super()._of_steps(weights)[0] - weights[0]

    def _step_weights(self, totals: Array) -> Array:
        marginal = 1 / super()._of_steps(0 * totals)[0]
        return self.design.chains.smoothed(marginal, totals[0], Smoother.step_weights)[None]

    def _variances(self, totals: Array, group: int) -> Array:
        ((slot, _, squares),) = self._cells[group]
        span, chains, precision = self._spans[slot], self._chains[slot], self._alone(totals)
        variances = chains.smoothed(precision[span], totals[0, span], lambda x: x.variances)
        return squares * variances[self.design.members[slot] - span.start]

    def _of_steps(self, totals: Array) -> Array:
        if self.design.has_links:
            return super()._of_steps(self._step_weights(totals))
        variances = self.design.chains.smoothed(self._prior[0], totals[0], Smoother.step_variances)
        return np.broadcast_to(variances, self._prior.shape)

    def _preconditioner(self, of_rows: Array) -> Callable[[Array], Array]:
        solvers = [
            (span, Smoother(own, self._prior[0, span], of_rows[span]).solver())
            for span, own in self.design.chains.pieces
        ]

        def solved(columns: Array) -> Array:
            solution = np.empty(columns.shape)
            for span, solve in solvers:
                solution[span] = solve(columns[span])
            return solution

        return solved

    def _whitening(self) -> tuple[Callable[[Array, str], Array], float]:
        return Smoother(self.design.chains, self._prior[0], self._of_rows()).whitening()

    def factor(self, weights: Array, prior: Array) -> Moments:
        vars(self).pop("_covariances", None)
        self._coarse = self._grid.solver(weights, prior) if self._grid else None
        return super().factor(weights, prior)

    @cached_property
    def _covariances(self) -> Callable[[Array, Array], Array]:
        totals = self._sums(self._messages)
        return Smoother(self.design.chains, self._alone(totals), totals[0]).covariances()

    def covariances(self, earlier: Array, later: Array) -> Array:
        return self._covariances(earlier, later)
