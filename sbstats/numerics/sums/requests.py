"""What can be asked of a sum over the observed pairs.

Write X for the design with one row per observed pair: an indicator of its sender, one of its
receiver, and its k covariates. The parameters θ = (α, β, γ) have shape (2n + k,), with no status
pinned. Every sum that the estimators need is ``Xᵀ f`` or ``Xᵀ diag(f) X w`` for a `Quantity` f.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sbstats.numerics.edges import Array

#: Makes what a `Quantity` is computed from, out of the pairs' linear predictors and a parameter of
#: their senders. The result has the ``shape`` of the two together.
Law: TypeAlias = Callable[[Array, Array | float], Any]


@dataclass(frozen=True)
class Quantity:
    """A number for each pair: ``shared(law)``, plus ``own(law, y)`` if the outcome y matters."""

    shared: Callable[[Any], Array | float]
    own: Callable[[Any, int], Array | float] | None = None

    def at(self, law: Any, y: int) -> Array:
        """The value for pairs with the outcome `y`."""
        value: Any = self.shared(law) if self.own is None else self.shared(law) + self.own(law, y)
        return value if np.shape(value) == law.shape else np.broadcast_to(value, law.shape)

    def change(self, law: Any, y: int) -> Array | float:
        """What the outcome `y` adds to the value for no edge."""
        return 0.0 if self.own is None else self.own(law, y) - self.own(law, 0)


@dataclass(frozen=True)
class Total:
    """Asks for the plain sum of a quantity over all pairs."""

    quantity: Quantity


@dataclass(frozen=True, eq=False)
class Product:
    """Asks for ``Xᵀ diag(f) X w``, with `weights` w of shape (2n + k,)."""

    quantity: Quantity
    weights: Array


Request = Quantity | Total | Product


def quantity_of(request: Request) -> Quantity:
    """The quantity that a request sums."""
    return request if isinstance(request, Quantity) else request.quantity


def pair_rows(size: int, *columns: Array, covariates: Array | None = None) -> sparse.csr_array:
    """Rows with a 1 in each of `columns`, and any `covariates` (k, pairs) in the last places."""
    count = len(columns[0])
    covariates = np.empty((0, count)) if covariates is None else covariates
    last = np.arange(size - len(covariates), size)
    places = np.column_stack([*columns, np.broadcast_to(last, (count, len(last)))])
    values = np.column_stack([np.ones((count, len(columns))), covariates.T])
    starts = np.arange(count + 1) * places.shape[1]
    return sparse.csr_array((values.ravel(), places.ravel(), starts), shape=(count, size))
