"""The covariates and the effects that belong to a node, since all its ratings share them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import lsqr

from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows


class OwnTerms(NamedTuple):
    """What each node brings to all its ratings in one role.

    Attributes
    ----------
    covariates : (n, columns)
        A column that does not belong to the nodes is 0. A node without a rating has the mean.
    members : (terms, n)
        The node's level of each term with a bar; −1 if it has no one level.
    """

    covariates: Array
    members: Array

    @classmethod
    def of(cls, n: int, ends: Sequence[Array], matrix: Array, members: Array) -> "OwnTerms":
        """From the ratings' covariates and levels. `ends` holds their node, or both of a tie.

        A tie's covariate belongs to the nodes if it is the sum of a value for each end.
        """
        incidence = pair_rows(n, *ends)
        count = incidence.sum(axis=0)
        own = incidence.T @ matrix / count.clip(1)[:, None]
        for k in range(matrix.shape[1] * (len(ends) > 1)):
            own[:, k] = lsqr(incidence, matrix[:, k], atol=1e-12, btol=1e-12)[0]
        error = np.abs(incidence @ own - matrix).max(axis=0)
        own *= error <= 1e-7 * np.ptp(matrix, axis=0)
        own[count == 0] = own[count > 0].mean(axis=0)

        levels = np.full((len(members), n), -1)
        for end in ends:
            levels[:, end] = members
        is_shared = np.all([(levels[:, end] == members).all(axis=1) for end in ends], axis=0)
        return cls(own, np.where(is_shared[:, None], levels, -1))

    def padded(self, n: int) -> "OwnTerms":
        """The same with nodes that came after the fit."""
        more = (0, n - len(self.covariates))
        return OwnTerms(
            np.pad(self.covariates, (more, (0, 0)), "mean"),
            np.pad(self.members, ((0, 0), more), constant_values=-1),
        )
