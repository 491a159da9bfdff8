"""The maximiser behind every estimator, conjugate gradients, and the acceleration of sweeps."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sbstats._running import tick
from sbstats.numerics.pairs import Array

# --------------------------------------------------------------------------------------------------
# The one maximiser behind every estimator: scoring steps, accelerated and line-searched.
#
# Scoring with the structured information converges in a few steps on large networks. On small or
# very uneven ones the structure is rougher, so the steps are corrected by the curvature seen along
# the way (L-BFGS, with the scoring step as its initial inverse). SciPy's L-BFGS cannot take that
# initial inverse, and needs several times as many passes over the pairs without it.

TOLERANCE = 1e-8
MAX_ITERATIONS = 500
_MAX_GRADIENT_STEPS = 2000
_LANCZOS_STEPS = 30


@dataclass(frozen=True)
class Local:
    """An objective at one point.

    Attributes
    ----------
    value
        Computes the objective itself. Slopes decide most steps, so it is rarely called.
    gradient
        The equations that the maximum solves.
    information
        The positive curvature in each coordinate, which puts the gradient on a standard scale.
    solve
        Multiplies a gradient by an approximate inverse of the information matrix.
    largest_step
        How far a single step may move each coordinate.
    """

    value: Callable[[], float]
    gradient: Array
    information: Array
    solve: Callable[[Array], Array]
    largest_step: Array | float = 2.0

    @cached_property
    def residual(self) -> float:
        """The largest gradient, in standard errors."""
        return float(np.sqrt(np.max(self.gradient**2 / self.information)))


@dataclass(frozen=True)
class Ascent:
    """Where `maximise` stopped. `converged` is judged by the residual of the equations alone."""

    theta: Array
    local: Local
    iterations: int
    converged: bool


def maximise(
    objective: Callable[[Array], Local],
    start: Array,
    *,
    tol: float = TOLERANCE,
    maxiter: int = MAX_ITERATIONS,
    watch: Callable[[Array, Local, bool], None] | None = None,
    newton: bool = False,
) -> Ascent:
    """Climb from `start` until every gradient is below `tol` standard errors.

    ``watch(theta, local, is_last)`` is called now and then and at the end. It may raise to stop a
    climb that runs away. With `newton`, the objective's own steps are exact and left uncorrected.
    """
    theta, here = start, objective(start)
    memory = 0 if newton else 30 if len(start) < 20_000 else 4
    history: deque[tuple[Array, Array, float]] = deque(maxlen=memory)
    iteration = 0
    while here.residual > tol and iteration < maxiter:
        tick()
        moved = _search(objective, theta, here, _direction(here, history))
        if moved is None:
            if not history:
                break
            history.clear()
            continue
        step, there = moved
        change = here.gradient - there.gradient
        curvature = float(step @ change)
        # A long step says little about the curvature near its end.
        if curvature > 0 and np.max(np.abs(step) / here.largest_step) < 0.5:
            history.append((step, change, curvature))
        theta, here, iteration = theta + step, there, iteration + 1
        if watch and iteration % 20 == 0:
            watch(theta, here, False)
    if watch:
        watch(theta, here, True)
    return Ascent(theta, here, iteration, here.residual <= tol)


def _direction(here: Local, history: deque[tuple[Array, Array, float]]) -> Array:
    gradient, shares = here.gradient.copy(), []
    for step, change, curvature in reversed(history):
        shares.append(step @ gradient / curvature)
        gradient -= shares[-1] * change
    direction = here.solve(gradient)
    for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - change @ direction / curvature) * step
    # Clipping lets one wild coordinate not hold back the rest, but may turn the direction.
    clipped = np.clip(direction, -here.largest_step, here.largest_step)
    shrunk = direction / max(1.0, np.max(np.abs(direction) / here.largest_step))
    return clipped if clipped @ here.gradient >= shrunk @ here.gradient else shrunk


def _search(
    objective: Callable[[Array], Local], theta: Array, here: Local, step: Array
) -> tuple[Array, Local] | None:
    """Halve the step until it is an improvement; None if it never is."""
    start_value = cache(here.value)
    for _ in range(20):
        slope = float(step @ here.gradient)
        if not slope > 0:
            return None
        there = objective(theta + step)
        end_slope = float(step @ there.gradient)
        # Over a short step the objective is nearly quadratic, so the two slopes tell the gain,
        # which near the top would drown in rounding.
        if np.max(np.abs(step) / here.largest_step) < 0.1:
            is_better = end_slope > -0.9 * slope
        else:
            is_better = end_slope > 0 or there.value() - start_value() > 1e-4 * slope
        if is_better:
            return step, there
        step = step / 2
    return None


def chunks(count: int, cells: int) -> Iterator[slice]:
    """Some rows in pieces that stay in the processor's cache, if each row has so many `cells`."""
    step = max((1 << 15) // cells, 64)
    return (slice(start, start + step) for start in range(0, count, step))


def log_det_by_lanczos(multiply: Callable[[Array], Array], probes: Array) -> float:
    """That of a positive definite matrix B whose trace is its size, from columns of random signs.

    The mean of z' log(B) z is the trace of log B, and Lanczos's recursion gives that form by
    quadrature (Ubaru, Chen and Saad, 2017). z' (B − I) z has the mean 0, and takes out most noise.
    """
    size, count = probes.shape
    vector, previous, length = probes / np.sqrt(size), 0 * probes, np.zeros(count)
    matrices = np.zeros((count, _LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1))
    for step in range(_LANCZOS_STEPS):
        tick()
        image = multiply(vector) - length * previous
        matrices[:, step, step] = diagonal = np.einsum("ij,ij->j", vector, image)
        image -= diagonal * vector
        matrices[:, step + 1, step] = length = np.linalg.norm(image, axis=0)
        previous, vector = vector, image / np.maximum(length, 1e-12)
    values, vectors = np.linalg.eigh(matrices[:, :-1, :-1])
    terms = np.log(np.maximum(values, 1e-12)) - values + 1
    return float(size * (vectors[:, 0] ** 2 * terms).sum(axis=1).mean())


def inverse(blocks: Array) -> Array:
    """Those of many small positive definite matrices, (k, k, count), by Gauss and Jordan's sweeps.

    LAPACK would take them one at a time, which is several times as slow.
    """
    blocks = blocks.astype(float)
    for k in range(len(blocks)):
        pivot = 1 / blocks[k, k]
        row = blocks[k] * pivot
        if len(blocks) > 1:
            blocks -= blocks[:, k, None] * row
        blocks[k] = blocks[:, k] = row
        blocks[k, k] = -pivot
    return np.negative(blocks, out=blocks)


def positive(matrix: Array, least: float = 0, power: float = 1) -> Array:
    """A `power` of a symmetric matrix, whose eigenvalues are first raised to `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, least) ** power) @ vectors.T


def conjugate_gradients(
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    rhs: Array,
    *,
    enough: Array | float,
    overwrite: bool = False,
) -> Array:
    """Solve ``A x = rhs`` for all columns at once, which SciPy's solver cannot.

    A column is done when its squared residual, in the preconditioner's norm, is below `enough`.
    With `overwrite`, that residual is left in `rhs`.
    """
    solution, residual = np.zeros_like(rhs), rhs if overwrite else rhs.copy()
    direction = precondition(residual)
    size = np.einsum("ij,ij->j", residual, direction)
    for _ in range(_MAX_GRADIENT_STEPS):
        active = size > enough
        if not active.any():
            return solution
        image = multiply(direction)
        curvature = np.einsum("ij,ij->j", direction, image)
        if (curvature[active] <= 0).any():
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        length = np.divide(size, curvature, out=np.zeros_like(size), where=active)
        residual -= length * image
        del image
        solution += length * direction
        improved = precondition(residual)
        previous, size = size, np.einsum("ij,ij->j", residual, improved)
        direction *= np.divide(size, previous, out=np.zeros_like(size), where=active)
        direction += improved
        del improved
    raise np.linalg.LinAlgError("conjugate gradients did not converge")


# --------------------------------------------------------------------------------------------------
# Anderson's acceleration of a fixed-point iteration (Walker and Ni, 2011).
#
# SciPy's version owns the loop, and calls the map at trial points. Ours must not: the maps that it
# serves carry a state of their own from one call to the next.


class Anderson:
    """Mixes the last few images of a map so that their residuals cancel as far as they can."""

    def __init__(self, size: int, memory: int) -> None:
        self._images, self._residuals = np.zeros((2, memory, size), dtype=np.float32)
        self._products = np.zeros((memory, memory))
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def forget(self) -> None:
        """Start afresh."""
        self._last, self._count = None, 0

    def extrapolation(self, image: Array, residual: Array) -> Array:
        """What to add to the latest `image`, whose `residual` may be on any fixed scale."""
        last, self._last = self._last, (image, residual)
        if last is None:
            return np.zeros_like(image)
        slot, self._count = self._count % len(self._images), self._count + 1
        self._images[slot], self._residuals[slot] = image - last[0], residual - last[1]
        changes = self._residuals[: self._count]
        used = len(changes)
        self._products[slot, :used] = self._products[:used, slot] = changes @ changes[slot]
        products = self._products[:used, :used]
        ridge = np.diag(1e-5 * products.diagonal() + 1e-30)
        weights = np.linalg.solve(products + ridge, changes @ residual.astype(np.float32))
        return -(weights.astype(np.float32) @ self._images[:used]).astype(float)
