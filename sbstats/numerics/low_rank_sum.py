"""A covariance with a part of low rank added."""

from typing import Any, Self

import numpy as np

from sbstats.numerics.covariance.forms import Covariance, DenseCovariance
from sbstats.numerics.edges import Array


class PlusLowRank(Covariance, form="plus_low_rank"):
    """``base + factor factorᵀ``. Any rows of `factor` beyond `base` have no other variance."""

    def __init__(self, base: Covariance, factor: Array) -> None:
        self.base, self.factor, self.size = base, factor, len(factor)
        self.exact_diagonal = base.exact_diagonal

    def state(self) -> dict[str, Any]:
        return {"form": "plus_low_rank", "base": self.base.state(), "factor": self.factor}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(Covariance.restore(state["base"]), state["factor"])

    def dot(self, columns: Array) -> Array:
        product, count = self.factor @ (self.factor.T @ columns), self.base.size
        if columns[:count].any():
            product[:count] += self.base.dot(columns[:count])
        return product

    def diagonal(self) -> Array:
        own = np.pad(self.base.diagonal(), (0, self.size - self.base.size))
        return own + np.einsum("ij,ij->i", self.factor, self.factor)

    def restrict(self, positions: Array) -> Covariance:
        """Some of the estimates that `base` covers."""
        base, factor = self.base.restrict(positions), self.factor[positions]
        if isinstance(base, DenseCovariance):
            return DenseCovariance(base.matrix + factor @ factor.T)
        return PlusLowRank(base, factor)

    def solve(self, columns: Array) -> Array:
        """By Woodbury's identity, where `base` covers everything."""
        both = self.base.solve(np.hstack([columns, self.factor]))
        plain, scaled = np.split(both, [columns.shape[1]], axis=1)
        core = np.eye(scaled.shape[1]) + self.factor.T @ scaled
        return plain - scaled @ np.linalg.solve(core, self.factor.T @ plain)
