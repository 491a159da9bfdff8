"""Many random walks at once. Their states stand in one array, walk after walk, in order of time.

The precision of all states is one tridiagonal matrix, so LAPACK filters and smooths them all.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sbstats.numerics.pairs import Array

#: Every step has at least this variance, since a larger precision would swamp that of the data.
LEAST_STEP = 1e-9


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

    def steps(self, states: Array) -> Array:
        """Those of some states, along the first axis."""
        if self.is_trivial:
            return states
        found = np.diff(states, axis=0, prepend=0)
        found[self.starts] = states[self.starts]
        return found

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
        prior = 1 / self._precision
        return prior - prior**2 * self._later / (1 + self._later * self._predicted)

    @cached_property
    def _log_slopes(self) -> Array:
        """The running sum of the log of each state's regression on the next."""
        return np.cumsum(np.log(np.where(self._chains.follows, self._carried / self._predicted, 1)))

    def covariances(self, earlier: Array, later: Array) -> Array:
        """Those of pairs of states, each of one walk."""
        return self.variances[later] * np.exp(self._log_slopes[later] - self._log_slopes[earlier])

    def solve(self, columns: Array) -> Array:
        """The covariance of the states times a matrix."""
        return lapack.dpttrs(self._pivots[:-1], self._multipliers[:-1], columns)[0]

    def filtered_means(self, totals: Array) -> Array:
        """Those that go with `filtered`. `totals` holds each observation times its weight."""
        bands = np.array([self._pivots, np.append(self._multipliers, 0)], order="F")
        sums = lapack.dtbtrs(bands, np.append(totals, 0)[:, None], "L", "N", "U")[0]
        return sums[:-1, 0] / self.filtered
