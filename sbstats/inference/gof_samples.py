"""The networks that a check of fit compares: the observed one, and those drawn from the fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbstats.errors import EstimationError, FormulaError
from sbstats.layers.rating.layer import RatingLayer
from sbstats.layers.record import Fit
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.edges import Degrees, Edges

# A refit only measures a bias, for which a twentieth of a standard error is close enough.
_REFIT_TOLERANCE = 0.05


class Sample(NamedTuple):
    """One network, as far as it is checked.

    Attributes
    ----------
    edges
        The edges with their signs. Ratings have the sign of their side of the neutral point.
    ratings
        For a model of ratings, all of them, with each value as the position of its level.
    network
        What the β layer explains, if there is one.
    """

    edges: Edges
    ratings: Ratings | None = None
    network: NetworkData | None = None


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws from a fit. Statuses with priors are drawn from their posterior each time."""

    fit: Fit

    @cached_property
    def rating_layer(self) -> RatingLayer | None:
        """The rating layer, if it is checked on the pairs that were rated.

        That is so without an edge layer, and with a formula: the edge layer draws its pairs
        independently, which would hide what ``reciprocity()`` and ``triads()`` achieve.
        """
        *earlier, last = self.fit.stack.layers
        is_apart = not earlier or bool(self.fit.stack.terms)
        return last if isinstance(last, RatingLayer) and is_apart else None

    @property
    def has_levels(self) -> bool:
        """Whether the model is one of ratings."""
        return isinstance(self.fit.stack.layers[0], RatingLayer)

    @property
    def _levels(self) -> list[float]:
        """The whole scale, with any level that was named but never chosen."""
        return list(self.fit.stack.layers[-1].outcomes.values())

    @property
    def neutral(self) -> float:
        """The point between negative and positive ratings."""
        layer = self.rating_layer
        return 0.0 if layer is None else layer.neutral

    def observed(self) -> Sample:
        """The data."""
        data = self.fit.stack.layers[0].data
        if self.rating_layer is None:
            return Sample(data.edges, network=data)
        return self._of_ratings(self.rating_layer.rated, None if self.has_levels else data)

    def draw(self, rng: np.random.Generator) -> Sample:
        """A simulated network."""
        fit, layer, network = self.fit, self.rating_layer, None
        if layer is None:
            network = fit.draw(rng)
            return Sample(network.edges, network=network)
        if not self.has_levels:
            first = fit.stack.layers[0]
            network = first.draw(fit.layer_fits[0].values, rng, first.data)
        values = layer.plausible_values(fit.layer_fits[-1], rng)
        return self._of_ratings(layer.rate(values, rng, layer.rated), network)

    def _of_ratings(self, rated: Ratings, network: NetworkData | None) -> Sample:
        n = len(self.fit.parameters.nodes)
        if not self.fit.stack.directed:
            rated = rated.mirrored(np.ones(len(rated), dtype=bool))
        side = rated.value - self.neutral
        edges = Edges.from_keys(n, rated.keys(n)[side != 0], side[side != 0])
        if not self.has_levels:
            return Sample(edges, network=network)
        return Sample(edges, replace(rated, value=np.searchsorted(self._levels, rated.value)))

    def refitted(self, network: NetworkData) -> "Sampler | None":
        """The sampler with its β layer fitted to a simulated network; None if that fails."""
        fit, (own, *other_fits) = self.fit, self.fit.layer_fits
        first, *others = fit.stack.layers
        # Where the data needed the penalty, so will a network that is drawn to be like them.
        method = "firth" if own.method == "firth" else fit.options.method
        options = replace(
            fit.options, method=method, cov_type="expected", tol=_REFIT_TOLERANCE, start=own.values
        )
        if not len(network.edges):
            return None
        try:
            layer = first.on(network)
            again = layer.fit(options)
        except (EstimationError, FormulaError):
            return None
        if not again.retvals["converged"]:
            return None
        stack = replace(fit.stack, layers=(layer, *others))
        return Sampler(Fit(stack, options, (again, *other_fits)))

    def degrees(self) -> tuple[Degrees, Degrees]:
        """The observed signed degrees, and their expectations."""
        if self.rating_layer is None:
            return self.fit.stack.fitted_degrees, self.fit.expected_degrees()
        return self.observed().edges.degrees, self.fit.expected_degrees()
