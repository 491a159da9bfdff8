"""Whether nodes of two kinds differ in general: each node is then one observation.

The difference is the coefficient of the kind in a weighted regression of the statuses with a level
for each class. Its variance is the HC2 sandwich, with the degrees of freedom of Bell and McCaffrey
(2002). In one class and with equal weights, that is Welch's standard error.
"""

import numpy as np

from sbstats.numerics.edges import Array


def population_difference(
    values: Array, weights: Array, is_first: Array, classes: Array
) -> tuple[float, float, float]:
    """The first kind minus the other, its standard error and its degrees of freedom.

    All three are NaN unless the classes that hold both kinds have two or more nodes of each.
    """
    cell = np.unique(classes, return_inverse=True)[1]
    total = np.bincount(cell, weights)[cell]

    def within(x: Array) -> Array:
        """The deviation from the class's mean, scaled to the regression without weights."""
        return np.sqrt(weights) * (x - np.bincount(cell, weights * x)[cell] / total)

    kind, outcome = within(is_first.astype(float)), within(values)
    is_telling = np.abs(kind) > 1e-9
    if min(np.sum(is_telling & is_first), np.sum(is_telling & ~is_first)) < 2:
        return np.nan, np.nan, np.nan
    size = np.linalg.norm(kind)
    unit, share = kind / size, weights / total
    residual, leverage = outcome - unit * (unit @ outcome), share + unit**2
    scale = unit**2 / np.maximum(1 - leverage, 1e-12)
    # The squared norm of the matrix whose quadratic form in the errors is the variance.
    squares = np.sum(scale**2 * (1 - 2 * leverage)) + (scale @ unit**2) ** 2
    squares += np.sum(np.bincount(cell, scale * share) ** 2)
    squares += 2 * np.sum(np.bincount(cell, scale * np.sqrt(share) * unit) ** 2)
    return unit @ outcome / size, np.sqrt(scale @ residual**2) / size, 1 / squares
