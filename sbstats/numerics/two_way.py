"""The two-way layout of senders and receivers: its connected parts, and sums that need no law."""

from functools import cached_property

import numpy as np
from scipy import sparse

from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import ObservedPairs
from sbstats.numerics.sums.blocks import roles_of


class TwoWay:
    """Operations on a value for each of the 2n statuses: (2n,), or (2n, columns).

    Each connected part of the observed pairs has a common level of its own. A status without an
    observed pair lies in no part.
    """

    def __init__(self, observed: ObservedPairs) -> None:
        self._observed, self.part = observed, observed.parts
        self.exists, self.count = self.part >= 0, int(self.part.max()) + 1
        self._is_whole = self.count == 1 and bool(self.exists.all())

    @cached_property
    def _members(self) -> sparse.csr_array:
        return _indicators(self.part)

    def totals(self, values: Array) -> Array:
        """The sum within each part."""
        return values.sum(axis=0, keepdims=True) if self._is_whole else self._members.T @ values

    def spread(self, by_part: Array) -> Array:
        """Each status's value of its part, or 0, in a shape that broadcasts over the statuses."""
        return by_part if self._is_whole else self._members @ by_part

    def solve(self, information: Array, gradient: Array) -> Array:
        """Multiply by the inverse information, taken as diagonal plus rank one in each part.

        Dividing by the diagonal alone moves senders and receivers by the whole common level each.
        That is harmless in a single step from a root, but makes repeated steps oscillate, so half
        of it is taken off here.
        """
        step = (gradient.T / information).T
        step -= self.spread((self.totals(gradient).T / (2 * self.totals(information))).T)
        return step

    @cached_property
    def _pairs(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Indicators of the rectangles' sides, and the corrections to them as a matrix."""
        observed, n = self._observed, self._observed.n
        group, keys, sign = np.full(2 * n, -1), observed.listed, 1.0
        if keys is None:
            group = roles_of(observed)
            itself = np.flatnonzero((group[:n] == group[n:]) & (group[:n] >= 0))
            keys, sign = np.append(observed.excluded, itself * (n + 1)), -1.0
        listed = sparse.csr_array((np.full(len(keys), sign), np.divmod(keys, n)), (n, n))
        return _indicators(group), listed

    def partners(self, values: Array) -> Array:
        """For each status, the sum of the values at the other ends of its observed pairs."""
        n = self._observed.n
        if self._observed.is_complete:
            return np.concatenate([other.sum(axis=0) - other for other in (values[n:], values[:n])])
        sides, listed = self._pairs
        sent, received = np.zeros((2, *values.shape))
        sent[:n], received[n:] = values[:n], values[n:]
        by_sender = (sides @ (sides.T @ received))[:n] + listed @ values[n:]
        return np.concatenate([by_sender, (sides @ (sides.T @ sent))[n:] + listed.T @ values[:n]])


def _indicators(group: Array) -> sparse.csr_array:
    inside = group >= 0
    entries = (np.ones(inside.sum()), group[inside], np.append(0, np.cumsum(inside)))
    return sparse.csr_array(entries, (len(group), group.max() + 1))
