"""Large parts, which are solved by conjugate gradients, with variances from belief propagation.

A rating with the weight w sends each of its effects a *message*: the precision l² w / (1 + w c).
Here l is its loading on that effect, and c the variance that its other effects add to the
predictor without this rating's messages. An effect's precision is its prior's plus all messages.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sbstats.mixed.solvers.design import CELLS, Design, Moments, Start
from sbstats.numerics.chains import Chains, Smoother
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import conjugate_gradients, log_det_by_lanczos

_LOG_DET_PROBES = 16
_CACHED = 1 << 15


class Swept:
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
        totals = np.zeros(self.design.size)
        for members, own in zip(self.design.members, values, strict=True):
            totals += np.bincount(members, own, len(totals))
        return totals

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
        """Take on a new Q."""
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
                self._times, self._precondition, rest, enough=enough, overwrite=True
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

    def _alone(self, totals: Array) -> Array:
        """The prior precision of each step, with what the ratings say of its partners taken in."""
        if not self.design.has_links:
            return self._prior[0]
        weights = self._step_weights(totals)
        return 1 / super()._of_steps(weights)[0] - weights

    def _step_weights(self, totals: Array) -> Array:
        marginal = 1 / super()._of_steps(0 * totals)[0]
        return self.design.chains.smoothed(marginal, totals, Smoother.step_weights)

    def _variances(self, totals: Array, slot: int) -> Array:
        span, chains, precision = self._spans[slot], self._chains[slot], self._alone(totals)
        variances = chains.smoothed(precision[span], totals[span], lambda x: x.variances)
        return variances[self.design.members[slot] - span.start]

    def _of_steps(self, totals: Array) -> Array:
        if self.design.has_links:
            return super()._of_steps(self._step_weights(totals))
        variances = self.design.chains.smoothed(self._prior[0], totals, Smoother.step_variances)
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
        return super().factor(weights, prior)

    @cached_property
    def _covariances(self) -> Callable[[Array, Array], Array]:
        totals = self._sums(self._messages)
        return Smoother(self.design.chains, self._alone(totals), totals).covariances()

    def covariances(self, earlier: Array, later: Array) -> Array:
        return self._covariances(earlier, later)
