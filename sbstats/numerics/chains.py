"""Many random walks at once. Their states stand in one array, walk after walk, in order of time.

The precision of all states is one tridiagonal matrix, so LAPACK filters and smooths them all.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from sbstats.numerics.pairs import Array

#: Every step has at least this variance, since a larger precision would swamp that of the data.
LEAST_STEP = 1e-9
_CACHED = 1 << 15


class Chains:
    """`follows` marks the states that continue the walk of the one before.

    A *step* is a state less the one that it follows. The first step of a walk is its first state.
    """

    def __init__(self, follows: Array) -> None:
        self.follows, self.is_trivial = follows, not follows.any()

    @cached_property
    def starts(self) -> Array:
        """Where each walk begins."""
        return np.flatnonzero(~self.follows)

    @cached_property
    def lengths(self) -> Array:
        """The number of states of each walk."""
        return np.diff(self.starts, append=len(self.follows))

    @cached_property
    def pieces(self) -> list[tuple[slice, "Chains"]]:
        """Runs of whole walks that are short enough for the processor's cache."""
        firsts = self.starts[np.unique(self.starts // _CACHED, return_index=True)[1]]
        spans = (slice(*ends) for ends in pairwise([*firsts, len(self.follows)]))
        return [(span, Chains(self.follows[span])) for span in spans]

    def smoothed(
        self, precision: Array, weights: Array, wanted: Callable[["Smoother"], Array]
    ) -> Array:
        """What is `wanted` of a `Smoother` for each state, worked out piece by piece."""
        found = np.empty(len(weights))
        for span, own in self.pieces:
            found[span] = wanted(Smoother(own, precision[span], weights[span]))
        return found

    def steps(self, states: Array) -> Array:
        """Those of some states, along the first axis."""
        if self.is_trivial:
            return states
        found = np.empty(states.shape)
        np.subtract(states[1:], states[:-1], out=found[1:])
        found[self.starts] = states[self.starts]
        return found

    def pulls(self, precision: Array, states: Array) -> Array:
        """The precision matrix of walks whose steps have the `precision`, times some columns."""
        found = np.empty(states.shape)
        for span, own in self.pieces:
            found[span] = own.less_next(precision[span, None] * own.steps(states[span]))
        return found

    def less_next(self, columns: Array) -> Array:
        """The transpose of `steps`: each row less the next of its walk. It overwrites `columns`."""
        columns[:-1] -= columns[1:] * self.follows[1:, None]
        return columns

    def accumulated(self, steps: Array) -> Array:
        """The states that some steps lead to, along the first axis."""
        if self.is_trivial:
            return steps
        total = np.cumsum(steps, axis=0)
        total -= np.repeat(total[self.starts] - steps[self.starts], self.lengths, axis=0)
        return total

    def later_sums(self, values: Array) -> Array:
        """The transpose of `accumulated`: each value plus the later ones of its walk."""
        if self.is_trivial:
            return values
        total = np.cumsum(values, axis=0)
        total -= np.repeat(total[self.starts + self.lengths - 1], self.lengths, axis=0)
        return np.subtract(values, total, out=total)


class Smoother:
    """The normal law of walks whose steps have the `precision`, and whose states are observed.

    `weights` holds the precision of those observations.

    Attributes
    ----------
    filtered
        The precision of each state, given its own and the earlier observations.
    """

    def __init__(self, chains: Chains, precision: Array, weights: Array) -> None:
        self._chains, self._precision = chains, precision
        # One more state, which stands alone, spares LAPACK an empty array.
        self._links = np.append(precision[1:] * chains.follows[1:], 0)
        self._diagonal = np.append(weights + precision + self._links, 1)
        self._pivots, self._multipliers, _ = lapack.dpttrf(self._diagonal, -self._links)
        self.filtered = self._pivots[:-1] - self._links

    @cached_property
    def _carried(self) -> Array:
        """The variance that each state takes over from the one before, as that was filtered."""
        return np.append(0, self._chains.follows[1:] / self.filtered[:-1])

    @cached_property
    def _predicted(self) -> Array:
        """The variance of each state, given the earlier observations."""
        return self._carried + 1 / self._precision

    @cached_property
    def _later(self) -> Array:
        """The precision that its own and the later observations give to each state."""
        pivots = lapack.dpttrf(self._diagonal[::-1], -self._links[::-1])[0]
        return np.maximum(pivots[:0:-1] - self._precision, 0)

    @cached_property
    def variances(self) -> Array:
        """Those of the states."""
        return 1 / (1 / self._predicted + self._later)

    def step_variances(self) -> Array:
        """Those of the steps."""
        return 1 / (self._precision + self.step_weights())

    def step_weights(self) -> Array:
        """The precision that all observations give to each step."""
        return self._later / (1 + self._later * self._carried)

    def covariances(self) -> Callable[[Array, Array], Array]:
        """What gives those of pairs of an earlier and a later state, each pair of one walk."""
        regressions = np.where(self._chains.follows, self._carried / self._predicted, 1)
        variances, logs = self.variances, np.cumsum(np.log(regressions))
        return lambda earlier, later: variances[later] * np.exp(logs[later] - logs[earlier])

    def solver(self) -> Callable[[Array], Array]:
        """What multiplies a matrix by the covariance of the states. It holds only the factors."""
        factors = self._pivots[:-1], self._multipliers[:-1]
        return lambda columns: lapack.dpttrs(*factors, columns)[0]

    def whitening(self) -> tuple[Callable[[Array, str], Array], float]:
        """For the precision RR', what multiplies by R⁻¹ ("N") or R⁻ᵀ ("T"); and its log det."""
        root = np.sqrt(self._pivots[:-1])
        bands = np.array([root, root * self._multipliers], order="F")
        return lambda x, side: lapack.dtbtrs(bands, x, "L", side)[0], 2 * float(np.log(root).sum())

    def filtered_means(self, totals: Array) -> Array:
        """Those that go with `filtered`. `totals` holds each observation times its weight."""
        bands = np.array([self._pivots, np.append(self._multipliers, 0)], order="F")
        sums = lapack.dtbtrs(bands, np.append(totals, 0)[:, None], "L", "N", "U")[0]
        return sums[:-1, 0] / self.filtered
