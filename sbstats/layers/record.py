"""The complete record of a fit, from which every result is read."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sbstats.errors import EstimationError, FormulaError
from sbstats.layers.interface import FitOptions, Layer, LayerFit
from sbstats.layers.parameters import Parameters
from sbstats.layers.stack import LayerStack
from sbstats.network.contents import NetworkData
from sbstats.numerics.covariance.forms import Covariance, StackedCovariance
from sbstats.numerics.edges import Array, Degrees
from sbstats.report.remedies import Note


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, what its fit was asked for, and the fit of each of its layers."""

    stack: LayerStack
    options: FitOptions
    layer_fits: tuple[LayerFit, ...]

    @classmethod
    def of(cls, stack: LayerStack, options: FitOptions) -> Self:
        """Fit each layer. They share no parameter, so none needs another's estimate."""
        stack.require_data()
        starts: list[Any] = [None] * len(stack.layers)
        if options.start is not None:
            starts = [own for _, own in stack.split(options.start)]
        pieces = zip(stack.layers, starts, strict=True)
        fits = tuple(layer.fit(replace(options, start=start)) for layer, start in pieces)
        plain = replace(options, start=None, callback=None, disp=False, retall=False)
        return cls(stack, plain, fits)

    def again(self, data: NetworkData) -> "Fit | None":
        """The same fit to other edges, with the cheapest covariance; None if that fails."""
        if not len(data.edges):
            return None
        try:
            fit = Fit.of(self.stack.on(data), replace(self.options, cov_type="expected"))
        except (EstimationError, FormulaError):
            return None
        return fit if fit.converged else None

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # It cannot change.

    @property
    def parameters(self) -> Parameters:
        """Where each parameter lies in `values`."""
        return self.stack.parameters

    @cached_property
    def values(self) -> Array:
        """The full vector, pinned."""
        return np.concatenate([fit.values for fit in self.layer_fits])

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance of the full vector, with nothing pinned."""
        parts = [fit.covariance for fit in self.layer_fits]
        return parts[0] if len(parts) == 1 else StackedCovariance(parts)

    @property
    def method(self) -> str:
        """The estimator of the first layer."""
        return self.layer_fits[0].method

    @property
    def cov_type(self) -> str:
        """The covariance of the first layer."""
        return self.layer_fits[0].cov_type

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return sum(fit.llf for fit in self.layer_fits)

    @property
    def df(self) -> float:
        """The effective number of parameters."""
        return sum(fit.df for fit in self.layer_fits)

    @property
    def converged(self) -> bool:
        """Whether every layer's fit converged."""
        return all(fit.retvals["converged"] for fit in self.layer_fits)

    @property
    def retvals(self) -> dict[str, Any]:
        """statsmodels' ``mle_retvals``. Where layers use the same key, it is the first layer's.

        ``iterations`` are those of the layer that took the most.
        """
        merged = {key: x for fit in reversed(self.layer_fits) for key, x in fit.retvals.items()}
        fopt = -self.llf / self.stack.nobs
        return merged | {
            "converged": self.converged,
            "iterations": max(fit.retvals.get("iterations", 0) for fit in self.layer_fits),
            "warnflag": int(not self.converged),
            "fopt": fopt,
        }

    @property
    def facts(self) -> dict[str, str]:
        """The layers' lines for the head of the summary."""
        return {name: text for fit in self.layer_fits for name, text in fit.facts.items()}

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes of the last layer, whose statuses are ranked, then those of any edge layer."""
        *earlier, last = self.layer_fits
        marked = (Note("Edge layer. " + text, kind) for fit in earlier for text, kind in fit.notes)
        return (*last.notes, *marked)

    def draw(self, rng: np.random.Generator) -> NetworkData:
        """Draw a network from the fit, with a posterior draw of whatever has a prior."""
        pieces = zip(self.stack.layers, self.layer_fits, strict=True)
        values = [layer.plausible_values(fit, rng) for layer, fit in pieces]
        return self.stack.draw(np.concatenate(values), rng)

    def expected_degrees(self) -> Degrees:
        """The expectations of the four signed degrees of `draw`."""
        *earlier, (last, _) = self.stack.split(self.values)
        return last.fitted_degrees(self.layer_fits[-1], earlier[-1] if earlier else None)

    def layer_of(self, block: str) -> tuple[Layer, LayerFit]:
        """The layer that has a block of parameters, and its fit."""
        pieces = zip(self.stack.layers, self.layer_fits, strict=True)
        return next((layer, fit) for layer, fit in pieces if block in layer.parameters.slices)
