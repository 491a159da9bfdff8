"""The complete record of a fit, from which every result is read."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from sbstats._state import State
from sbstats.beta.layer import FittedBeta
from sbstats.errors import EstimationError, FormulaError, NotSupportedError, OptionError
from sbstats.fits.specification import ModelKind, Specification
from sbstats.interface.layers import NOT_NESTED, FitOptions, FittedLayer
from sbstats.interface.parameters import Parameters
from sbstats.mixed.choices.layer import ChoiceLayer, FittedChoices
from sbstats.mixed.drift.fitted import FittedDrift, fit_drifting, restore_drifting
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.fitting import FittableLayer
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.covariance.forms import Covariance, StackedCovariance
from sbstats.numerics.pairs import (
    Array,
    Degrees,
)
from sbstats.report.remedies import Note
from sbstats.report.tables import TextTable

_POOLED = Note(
    "The data were removed, so a comparison of two statuses has an approximate standard error."
)


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, what its fit was asked for, and the fits of its edge layer and its rating layer."""

    spec: Specification
    options: FitOptions
    edges: FittedBeta | None
    ratings: FittedRating | FittedChoices | None

    @classmethod
    def of(cls, spec: Specification, options: FitOptions) -> Self:
        """Fit each layer. They share no parameter, so neither needs the other's estimate."""
        spec.require_data()
        layer, start = spec.ratings and spec.ratings.for_fitting(), options.start
        start = None if start is None else spec.split(start)[0][1]
        try:
            edges = spec.edges and spec.edges.fit(replace(options, start=start))
            ratings: FittedRating | FittedChoices | None = None
            if isinstance(layer, FittableLayer):
                ratings = fit_drifting(layer, options) if spec.drifts else layer.fit(options)
            elif isinstance(layer, ChoiceLayer):
                ratings = layer.fit(options)
        except np.linalg.LinAlgError as error:
            raise EstimationError(
                "The data say too little about some parameter of this model, so its information is "
                "singular. Fit a simpler model: with fewer terms, or without correlations or drift."
            ) from error
        plain = replace(options, start=None, callback=None, disp=False, retall=False)
        return cls(spec, plain, edges, None).with_ratings(ratings)

    @property
    def layer_fits(self) -> tuple[FittedLayer, ...]:
        """Those that there are, in the order of the full vector."""
        return tuple(fit for fit in (self.edges, self.ratings) if fit is not None)

    def with_ratings(self, ratings: FittedRating | FittedChoices | None) -> Self:
        """The fit with another fit of its rating layer, such as that at another time."""
        if ratings is self.ratings:
            return self
        spec = replace(self.spec, ratings=ratings and ratings.layer)
        return replace(self, spec=spec, ratings=ratings)

    def state(self) -> State:
        """Plain data for `restore`."""
        keys = ("method", "cov_type", "maxiter", "tol", "bias_correction", "optimizer", "reml")
        options = {key: getattr(self.options, key) for key in keys}
        return self.spec.state() | {
            "fits": [x.state() for x in self.layer_fits],
            "options": options,
        }

    @classmethod
    def restore(cls, kind: ModelKind, state: State) -> Self:
        """The inverse of `state`."""
        spec, fits = Specification.restore(kind, state), list[Any]()
        for layer, saved in zip(spec.layers, state["fits"], strict=True):
            shared = {key: x for key, x in saved.items() if key not in ("details", "routine")}
            shared["covariance"] = saved["covariance"] and Covariance.restore(saved["covariance"])
            notes = zip(saved["notes"], saved["routine"], strict=True)
            shared["notes"] = tuple(Note(text, None, is_routine) for text, is_routine in notes)
            if isinstance(layer, FittableLayer) and spec.drifts:
                fits.append(restore_drifting(layer, shared, saved["details"]))
            else:
                fits.append(layer.restore_fit(shared, saved["details"]))
        fit = cls(spec, FitOptions(**state["options"]), spec.edges and fits[0], None)
        return fit.with_ratings(spec.ratings and fits[-1])

    def at(self, when: object) -> Self:
        """A fit with drift, at a time that the user gives."""
        return self.at_count(self.drifting.clock.count(when))

    def at_count(self, time: float) -> Self:
        """A fit with drift, at a count of its clock."""
        return self.with_ratings(FittedDrift.seen(self.drifting.course, time))

    @property
    def unrolled(self) -> Self:
        """`FittedLayer.unrolled`: the fit that explains or draws its own observations."""
        return self.with_ratings(self.ratings and self.ratings.unrolled)

    def rolled(self, values: Array) -> Array:
        """`FittedLayer.rolled`."""
        pieces = zip(self.layer_fits, self.unrolled.spec.split(values), strict=True)
        return np.concatenate([fit.rolled(own) for fit, (_, own) in pieces])

    def without_data(self) -> "Fit":
        """The same estimates, with nothing that is indexed by pair or row, or that shows a pair."""
        data = self.spec.data.without_edges()
        data = replace(data, observed=data.observed.withheld(with_parts=self.has_beta_layer))
        edges = self.edges and self.edges.without_data(data)
        spec = replace(self.spec, edges=edges and edges.layer, network=None)
        fit = Fit(spec, self.options, edges, None)
        return fit.with_ratings(self.ratings and self.ratings.without_data(data))

    def require_covariances(self, what: str) -> None:
        """Refuse `what` if the data are removed, since it weighs many statuses together."""
        if self.covariance.is_pooled:
            raise NotSupportedError(
                f"{what} needs the covariances of many statuses. They show who rated whom, so "
                "remove_data() dropped them."
            )

    def on(self, spec: Specification) -> Self:
        """The same estimates for the model with other covariates."""
        edges = self.edges and spec.edges and replace(self.edges, layer=spec.edges)
        ratings = self.ratings and replace(self.ratings, layer=spec.ratings)  # type: ignore[arg-type]
        return replace(self, spec=spec, edges=edges, ratings=ratings)

    def again(self, data: NetworkData) -> "Fit | None":
        """The same fit to other edges, with the cheapest covariance; None if that fails."""
        if not len(data.edges):
            return None
        try:
            fit = Fit.of(self.spec.on(data), replace(self.options, cov_type="expected"))
        except (EstimationError, FormulaError):
            return None
        return fit if fit.converged else None

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # It cannot change.

    @property
    def parameters(self) -> Parameters:
        """Where each parameter lies in `values`."""
        return self.spec.parameters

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
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * (self.df - self.llf)

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return float(np.log(self.spec.nobs) * self.df - 2 * self.llf)

    @property
    def llf_marginal(self) -> float:
        """The log-likelihood with whatever has a prior integrated out; NaN if it is not known."""
        return sum(fit.llf_marginal for fit in self.layer_fits)

    @property
    def df_marginal(self) -> float:
        """The number of its parameters."""
        return sum(fit.df_marginal for fit in self.layer_fits)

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
        fopt = -self.llf / self.spec.nobs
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
        marked = (x._replace(text="Edge layer. " + x.text) for fit in earlier for x in fit.notes)
        return (*last.notes, *marked, *[_POOLED] * self.covariance.is_pooled)

    @property
    def has_beta_layer(self) -> bool:
        """Whether some statuses have no priors, and so absorb the network's noise."""
        return self.edges is not None

    @property
    def ranked(self) -> FittedLayer:
        """The fit of the layer whose statuses ``"in"`` and ``"out"`` name."""
        return self.layer_fits[-1]

    @cached_property
    def by_layer(self) -> tuple["Fit", ...]:
        """Each layer as an `unrolled` fit of its own. The sign layer then observes the edges."""
        whole = self.unrolled
        each = (
            Fit(replace(whole.spec, ratings=None), self.options, whole.edges, None),
            Fit(replace(whole.spec, edges=None), self.options, None, whole.ratings),
        )
        return tuple(fit for fit in each if fit.layer_fits)

    def layer_of(self, block: str) -> FittedLayer:
        """The fit of the layer that has a block of parameters."""
        return next(fit for fit in self.layer_fits if block in fit.layer.parameters.slices)

    # Each kind of model knows which of these it has.

    @property
    def mixed(self) -> FittedRating:
        """The rating layer of a hurdle or an ordinal fit."""
        assert isinstance(self.ratings, FittedRating)
        return self.ratings

    @property
    def drifting(self) -> FittedDrift:
        """The rating layer of a fit with drift."""
        assert isinstance(self.ratings, FittedDrift)
        return self.ratings

    @property
    def choices(self) -> FittedChoices:
        """The rating layer of a sociometric fit."""
        assert isinstance(self.ratings, FittedChoices)
        return self.ratings

    def tables(self, alpha: float) -> list[TextTable]:
        """The layers' own tables for the summary."""
        return [table for fit in self.layer_fits for table in fit.tables(alpha)]

    def student_df(self, rows: sparse.csr_array) -> Array:
        """The degrees of freedom with which Student's law tests some contrasts of `values`."""
        df = self.ranked.student_df(rows[:, -len(self.ranked.values) :])
        return np.where(np.isinf(df), self.spec.nobs - self.df, df)

    def design_effects(self, names: Collection[str]) -> Array:
        """`FittedLayer.design_effects`, of all layers."""
        return np.concatenate([fit.design_effects(names) for fit in self.layer_fits])

    def nested_df(self, restricted: "Fit") -> int | None:
        """`FittedLayer.nested_df`, over all layers."""
        if [x.kind for x in self.spec.layers] != [x.kind for x in restricted.spec.layers]:
            raise OptionError("Only fits of one kind of model can be nested. " + NOT_NESTED)
        pairs = zip(self.layer_fits, restricted.layer_fits, strict=True)
        added: list[Any] = [full.nested_df(small) for full, small in pairs]
        if None in added:
            return None
        if not sum(added):
            raise OptionError(
                "The full fit has nothing that the restricted fit lacks. " + NOT_NESTED
            )
        return sum(added)

    def with_strangers(self, source: Array, target: Array) -> tuple[Array, Array]:
        """`FittedLayer.with_strangers`, through all layers."""
        chances: Any = None
        for fit in self.layer_fits:
            linear, chances = fit.with_strangers(source, target, chances)
        return linear, chances

    def replicate(self, rng: np.random.Generator) -> tuple[Array, NetworkData]:
        """The truth of one bootstrap replicate, and the network that is drawn from it."""
        truth = np.concatenate([fit.bootstrap_values(rng) for fit in self.unrolled.layer_fits])
        return self.rolled(truth), self.unrolled.spec.draw(truth, rng)

    def draw(self, rng: np.random.Generator) -> NetworkData:
        """Draw a network from the fit, with a posterior draw of whatever has a prior."""
        values = np.concatenate([x.plausible_values(rng) for x in self.unrolled.layer_fits])
        return self.unrolled.spec.draw(values, rng)

    def expected_degrees(self) -> Degrees:
        """The expectations of the four signed degrees of `draw`."""
        *earlier, last = self.layer_fits
        return last.expected_degrees(earlier[-1] if earlier else None)

    def rated_rows(
        self, rng: np.random.Generator | None = None
    ) -> tuple[Ratings, NetworkData | None]:
        """The rows of a rating layer, and the network of any edge layer.

        With `rng` both are drawn, each on its own: the same pairs are rated.
        """
        signs, edges = self.unrolled.mixed, self.edges
        if rng is None:
            return signs.layer.rated, edges and self.spec.data
        network = edges and edges.layer.draw(edges.values, rng, edges.layer.data)
        return signs.layer.rate(signs.plausible_values(rng), rng, signs.layer.rated), network

    def with_edges_refitted(self, data: NetworkData, tol: float) -> "Fit | None":
        """The fit with its β layer alone fitted to other edges, from here; None if that fails."""
        own = self.edges
        assert own is not None
        # Where the data needed the penalty, so will a network that is drawn to be like them.
        method = "firth" if own.method == "firth" else self.options.method
        options = replace(
            self.options, method=method, cov_type="expected", tol=tol, start=own.values
        )
        try:
            again = own.layer.on(data).fit(options) if len(data.edges) else None
        except (EstimationError, FormulaError):
            return None
        if again is None or not again.retvals["converged"]:
            return None
        return Fit(replace(self.spec, edges=again.layer), options, again, self.ratings)
