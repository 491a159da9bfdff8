"""A coarse grid for conjugate gradients, where a few walks are long.

All senders can rise and all receivers fall, or a status can rise and its pairs' effects fall,
without changing any rating. Only the prior resists such a move, and the longer the walks, the less
it resists a slow one. Conjugate gradients would need ever more steps for those moves. So they are
solved for exactly, in the few directions Z that span them: the preconditioner gains Z (Z'QZ)⁻¹ Z'.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sbstats.mixed.solvers.design import Design
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows


class CoarseGrid:
    """Z has a column for each walk, and for each role a tent over each step of the common level."""

    def __init__(self, design: Design) -> None:
        chains = design.chains
        walk, step = np.cumsum(~chains.follows) - 1, design.members[-1] - chains.starts[-1]
        columns = [pair_rows(len(chains.starts), walk)]
        columns += [_tents(members, step, walk) for members in design.members[[0, 1, -1]]]
        self._design, self._basis = design, sparse.hstack(columns, format="csr")
        self._of_rows, self._of_steps = design.matrix @ self._basis, design.to_steps @ self._basis

    @staticmethod
    def is_cheap(design: Design) -> bool:
        """Whether a product with the inverse of Z'QZ costs no more than one with Q."""
        return len(design.chains.starts) ** 2 <= 8 * design.members.size

    def solver(self, weights: Array, prior: Array) -> Callable[[Array], Array]:
        """What multiplies a matrix by Z (Z'QZ)⁻¹ Z'."""
        basis, rows, steps = self._basis, self._of_rows, self._of_steps
        matrix = rows.T @ (sparse.diags_array(weights) @ rows)
        matrix = (matrix + steps.T @ self._design.of_steps(prior) @ steps).toarray()
        # A role's tents add up to its walks, so the columns are not independent.
        inverse = np.linalg.inv(matrix + np.diag(1e-8 * matrix.diagonal() + 1e-300))
        return lambda columns: basis @ (inverse @ (basis.T @ columns))


def _tents(members: Array, step: Array, walk: Array) -> sparse.csr_array:
    """Linear interpolation for some states, which are spread evenly within each step."""
    states, first = np.unique(members, return_index=True)
    step = step[first]
    run = np.cumsum((np.diff(step, prepend=-1) != 0) | (np.diff(walk[states], prepend=-1) != 0))
    share = (np.arange(len(run)) - np.searchsorted(run, run) + 0.5) / np.bincount(run)[run]
    cells = np.tile(states, 2), np.append(step, step + 1)
    return sparse.csr_array((np.append(1 - share, share), cells), (len(walk), step.max() + 2))
