"""The β layer of an undirected network, by way of the directed one that counts each tie twice."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._state import State
from sbstats.beta.law import EdgeLaw
from sbstats.beta.layer import BetaLayer, FittedBeta
from sbstats.interface.layers import Chances, FitOptions, Layer
from sbstats.interface.parameters import Block, Parameters
from sbstats.network.contents import NetworkData
from sbstats.numerics.covariance.forms import (
    Covariance,
    DenseCovariance,
    LessPartLevels,
    StructuredCovariance,
)
from sbstats.numerics.pairs import Array, Edges, pair_keys
from sbstats.numerics.sums.grid import pair_rows


class UndirectedLayer(Layer):
    """One status per node, and the linear predictor θ_i + θ_j + z_ij'γ.

    At α = β the `doubled` layer's log-likelihood is twice this one's, and so is its penalty. Both
    therefore have the same estimates. `name` is that of the block of statuses. None is pinned,
    except in a part with two modes, where one mode can rise as the other falls.
    """

    kind = "undirected_beta"

    def __init__(self, doubled: BetaLayer, name: str = "status") -> None:
        self.doubled, self.data, self._n = doubled, doubled.data, doubled.data.edges.n
        self._name = name
        # Two modes make two parts of the doubled layer, each the mirror image of the other.
        sends, receives = self.data.observed.parts.reshape(2, self._n)
        lower = np.minimum(sends, receives)
        part = np.where(lower < 0, -1, np.searchsorted(np.unique(lower[lower >= 0]), lower))
        blocks = [Block(name, "either"), *doubled.parameters.blocks[2:]]
        self.parameters = Parameters.of_statuses(
            self.data.nodes, blocks, part, np.sign(receives - sends), doubled.reference
        )

    @cached_property
    def _unfold(self) -> sparse.csr_array:
        """The matrix that takes (θ, γ) to (θ, θ, γ)."""
        size = self.parameters.size
        return pair_rows(size, np.append(np.arange(self._n), np.arange(size)))

    @cached_property
    def _mean(self) -> sparse.csr_array:
        """The matrix that takes (α, β, γ) to ((α + β) / 2, γ)."""
        return sparse.csr_array(sparse.diags_array(1 / self._unfold.sum(axis=0)) @ self._unfold.T)

    def doubled_values(self, values: Array) -> Array:
        """The same parameters as the `doubled` layer has them."""
        return np.append(values[: self._n], values)

    def on(self, data: NetworkData) -> Self:
        return type(self)(self.doubled.on(data), self._name)

    def without_edges(self, data: NetworkData) -> Self:
        """As in `BetaLayer`."""
        return type(self)(self.doubled.without_edges(data), self._name)

    def fit(self, options: FitOptions) -> FittedBeta:
        start = None if options.start is None else self.doubled_values(options.start)
        # A pair is one observation, so the model's own covariance is the dyadic one.
        wanted = options.cov_type or ("dyadic" if self.terms else None)
        cov_type = "nonrobust" if wanted == "dyadic" else wanted
        fit = self.doubled.fit(replace(options, start=start, cov_type=cov_type))
        of_kappa = fit.df - len(self.doubled.parameters.free)
        return replace(
            fit,
            layer=self,
            values=self.parameters.pin(self._mean @ fit.values),
            covariance=self._folded(fit.covariance),
            cov_type="dyadic" if options.cov_type == "dyadic" else fit.cov_type,
            llf=fit.llf / 2,
            df=len(self.parameters.free) + of_kappa,
            nonrobust=2 * np.asarray(fit.nonrobust),
        )

    def _folded(self, doubled: Covariance) -> Covariance:
        """The doubled layer takes each tie for two, and so gives the mean half its variance."""
        if not isinstance(doubled, StructuredCovariance):
            return DenseCovariance(2 * doubled.quadratic(self._mean))
        factor = np.sqrt(2) * (self._mean @ doubled.factor)
        variance, signs, part = self._mean @ doubled.variance, doubled.signs, self.parameters.part
        if part.max() < 1:
            return StructuredCovariance(variance, factor, signs)
        # Independent statuses count the level of their part twice. With one part that is as in
        # the paper's H, but with several it would widen every comparison between parts.
        precision = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)
        information = np.bincount(part + 1, precision)[part + 1]
        excess = np.divide(0.5, information, out=np.zeros_like(variance), where=variance > 0)
        if not doubled.independent:
            # The couplings have taken the parts' common level off already.
            common = (variance > 0) / np.sqrt(2 * precision.sum())
            factor, signs = np.column_stack([factor, common]), np.append(signs, 1)
        base = StructuredCovariance(variance, factor, signs)
        return LessPartLevels(base, np.where(variance > 0, part + 1, 0), excess)

    def exact_covariance(self, values: Array, method: str, observed: bool) -> Array:
        """The matrix of ``cov_type="exact"``."""
        doubled = self.doubled.exact_covariance(self.doubled_values(values), method, observed)
        return 2 * DenseCovariance(doubled).quadratic(self._mean)

    def loglike(self, values: Array) -> float:
        return self.doubled.loglike(self.doubled_values(values)) / 2

    def score(self, values: Array) -> Array:
        return self.doubled.score(self.doubled_values(values)) @ self._unfold / 2

    def information(self, values: Array) -> Array:
        doubled = self.doubled.information(self.doubled_values(values))
        return self._unfold.T @ doubled @ self._unfold / 2

    def predictor(self, source: Array, target: Array) -> sparse.csr_array:
        return self.doubled.predictor(source, target) @ self._unfold

    def law(self, source: Array, target: Array) -> Chances:
        return self.doubled.law(source, target)

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        other = copy.copy(self)
        other.doubled = self.doubled.for_pairs(frame, source, target)
        return other

    def pair_law(self, values: Array, source: Array, target: Array) -> EdgeLaw:
        """The law of some pairs."""
        return self.doubled.pair_law(self.doubled_values(values), source, target)

    def derivatives(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        return self.doubled.derivatives(self.doubled_values(values), source, target, y)

    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        edges = self.doubled.draw(self.doubled_values(values), rng, before).edges
        once = edges.select(edges.source < edges.target)
        keys = np.append(once.keys, pair_keys(self._n, once.target, once.source))
        return before.with_edges(Edges.from_keys(self._n, keys, np.tile(once.sign, 2)))

    @property
    def terms(self) -> dict[str, list[str]]:
        return self.doubled.terms

    def coding(self, term: str) -> pd.DataFrame | None:
        return self.doubled.coding(term)

    def state(self) -> State:
        return self.doubled.state() | {"name": self._name}

    @classmethod
    def restore(cls, state: State, data: NetworkData) -> Self:
        return cls(BetaLayer.restore(state, data), state["name"])

    def restore_fit(self, shared: State, details: State) -> FittedBeta:
        return FittedBeta.restore(self, shared, details)
