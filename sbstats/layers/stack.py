"""A model as a list of layers, and a fit as the list of their fits."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any, NamedTuple, Self, TypeGuard, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from sbstats._options import MAX_DENSE_NODES, check_choice, check_dense
from sbstats.errors import REMOVED, EstimationError, FormulaError, NotSupportedError, OptionError
from sbstats.formula.rows import RowDesign
from sbstats.layers.beta.layer import BetaLayer
from sbstats.layers.beta.undirected import UndirectedLayer
from sbstats.layers.interface import NOT_NESTED, FitOptions, FittedLayer, Layer, Scale
from sbstats.layers.parameters import Parameters
from sbstats.layers.rating.drift.fitted import FittedDrift, fit_drifting, restore_drifting
from sbstats.layers.rating.layer import FittedRating, RatingLayer
from sbstats.layers.rating.ordinal import OrdinalLayer
from sbstats.layers.rating.signs import SignLayer
from sbstats.layers.sociometry.layer import ChoiceLayer
from sbstats.network.contents import NetworkData
from sbstats.network.labels import pair_index
from sbstats.network.ratings import Ratings
from sbstats.numerics.covariance.forms import Covariance, StackedCovariance
from sbstats.numerics.pairs import (
    Array,
    Degrees,
    Edges,
    degrees_of,
    distinct,
    either_way,
    pair_keys,
)
from sbstats.report.remedies import Message, Note, Option, Tool
from sbstats.report.tables import TextTable

# --------------------------------------------------------------------------------------------------
# A model as the package sees it: a list of layers, and what to call it.


_LAYERS: dict[str, type[Layer]] = {
    x.kind: x for x in (BetaLayer, UndirectedLayer, SignLayer, OrdinalLayer, ChoiceLayer)
}
F = TypeVar("F", bound=FittedLayer)
_POOLED = Note(
    "The data were removed, so a comparison of two statuses has an approximate standard error."
)


class ModelKind(NamedTuple):
    """What a model is called: for ever in saved files, as a class, and over its summary."""

    key: str
    name: str
    title: str
    #: The class of its results.
    results: type
    #: Whether it tells positive from negative edges.
    signed: bool = True
    #: The class of its results with drift.
    drifting: type | None = None
    #: Whether its files are for their owner alone.
    is_confidential: bool = False


@dataclass(frozen=True, eq=False)
class LayerStack:
    """The record behind a model. `values` is the full vector of all its layers.

    Attributes
    ----------
    network
        The data as the user knows them; None once they are removed.
    degrees
        The counts that are shown beside the statuses.
    input_notes
        What the model itself left out of its input.
    follows_rows
        Whether the model was built from a frame, whose rows any value for each rating then follows.
    choice
        Why this model was chosen, if the user did not name it.
    """

    kind: ModelKind
    layers: tuple[Layer, ...]
    network: NetworkData | None
    degrees: Degrees
    formula: str | None = None
    outcome: str = "sign"
    input_notes: tuple[str, ...] = ()
    follows_rows: bool = False
    choice: str = ""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # It cannot change, and a formula's modules cannot be copied.

    @cached_property
    def parameters(self) -> Parameters:
        """The parameters of all layers."""
        return Parameters.joined([layer.parameters for layer in self.layers])

    @property
    def data(self) -> NetworkData:
        """The data as the layers take them. They may have lost their edges."""
        return self.layers[0].data

    @property
    def outcomes(self) -> Scale:
        """What the model predicts for a pair."""
        return self.layers[-1].outcomes

    @property
    def directed(self) -> bool:
        """Whether the model takes the two directions of a pair as two observations."""
        return self.data.directed

    @property
    def fitted_degrees(self) -> Degrees:
        """The degrees as the model takes them: as `degrees`, unless it ignores the signs."""
        if self.kind.signed:
            return self.degrees
        ties = self.degrees.out_positive + self.degrees.out_negative
        return Degrees(ties, 0 * ties, ties, 0 * ties)

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self.layers[0].nobs

    @cached_property
    def statuses(self) -> dict[str, str]:
        """The blocks that ``status="in"`` and ``"out"`` name: those of the last layer."""
        blocks = list(self.layers[-1].parameters.roles)
        return {"in": blocks[-1], "out": blocks[0]}

    def block_of(self, status: str) -> str:
        """The block that ``status=`` names: ``"in"``, ``"out"``, or any block of statuses."""
        check_choice("status", status, [*self.statuses, *self.parameters.roles])
        return self.statuses.get(status, status)

    @property
    def terms(self) -> dict[str, list[str]]:
        """The columns of each formula term."""
        return {term: names for layer in self.layers for term, names in layer.terms.items()}

    @property
    def covariates(self) -> dict[str, list[str]]:
        """`Layer.covariates`, of all layers."""
        return {name: own for layer in self.layers for name, own in layer.covariates.items()}

    def coding(self, term: str) -> pd.DataFrame | None:
        """`Layer.coding`, with the columns named as in ``params``."""
        found = next(layer for layer in self.layers if term in layer.terms).coding(term)
        return None if found is None else found.set_axis(self.terms[term], axis=1)

    def split(self, values: Array) -> list[tuple[Layer, Array]]:
        """Each layer with its own part of a full vector."""
        ends = np.cumsum([layer.parameters.size for layer in self.layers])
        return list(zip(self.layers, np.split(values, ends[:-1]), strict=True))

    def require_data(self) -> NetworkData:
        """The data, unless they were removed."""
        if self.network is None:
            raise NotSupportedError(REMOVED)
        return self.network

    def on(self, data: NetworkData) -> Self:
        """The same model, with nothing estimated, for other edges among the same nodes."""
        notes: tuple[str, ...] = ()
        if self.kind.signed:
            fitted = data.as_fitted(self.directed)
        else:
            fitted, degrees, notes = as_ties(data)
            data = fitted
        layers = tuple(layer.on(fitted) for layer in self.layers)
        degrees = signed_degrees(layers[-1]) if self.kind.signed else degrees
        about: dict[str, Any] = {"degrees": degrees, "input_notes": notes, "follows_rows": False}
        return replace(self, layers=layers, network=data, choice="", **about)

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        """The model for predicting the rows of a frame, which may bring covariates."""
        return replace(self, layers=tuple(x.for_pairs(frame, source, target) for x in self.layers))

    def for_rows(self, rated: Ratings) -> Self:
        """`Layer.for_rows`."""
        return replace(self, layers=tuple(x.for_rows(rated) for x in self.layers))

    def new_levels(self, source: Array, target: Array) -> str | None:
        """`Layer.new_levels`."""
        return self.layers[-1].new_levels(source, target)

    @property
    def repeated_rows(self) -> int:
        """How many observations follow another of the same pair."""
        if not self.every_row:
            return 0
        rows = self.layers[-1].observations()
        return len(rows) - len(distinct(rows.keys(len(self.data.nodes))))

    @property
    def keeps_edges(self) -> bool:
        """Whether `draw` keeps the edges that a first layer is about, since a term needs them."""
        last = self.layers[-1]
        return isinstance(last, SignLayer) and last.needs_edges

    @property
    def drifts(self) -> bool:
        """Whether the ranked statuses are random walks."""
        return _drifts(self.layers[-1])

    @property
    def every_row(self) -> bool:
        """Whether a pair may have many observations."""
        return isinstance(last := self.layers[-1], RatingLayer) and last.settings.every_row

    @property
    def row_design(self) -> RowDesign | None:
        """The terms of the last layer, if its statuses have priors."""
        last = self.layers[-1]
        return last.design if isinstance(last, RatingLayer | ChoiceLayer) else None

    def of_last_layer(self) -> Self:
        """The model of what the edges say, given which there are."""
        return replace(self, layers=self.layers[-1:])

    def in_random_order(self) -> Self:
        """`Layer.in_random_order`."""
        return replace(self, layers=tuple(layer.in_random_order() for layer in self.layers))

    def values_of(self, rows: Ratings) -> Array:
        """The outcomes that some rows of the network are to the last layer."""
        last = self.layers[-1]
        return last.names.values_of(rows) if isinstance(last, OrdinalLayer) else np.sign(rows.value)

    def loglike(self, values: Array) -> float:
        """The log-likelihood, without any penalty or prior."""
        self.require_data()
        return sum(layer.loglike(own) for layer, own in self.split(values))

    def score(self, values: Array) -> Array:
        """The gradient of `loglike`."""
        self.require_data()
        return np.concatenate([layer.score(own) for layer, own in self.split(values)])

    def information(self, values: Array) -> Array:
        """Minus the Hessian of `loglike`."""
        self.require_data()
        return linalg.block_diag(*(layer.information(own) for layer, own in self.split(values)))

    def derivatives(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        """Shape (predictors, 3, pairs): see `Layer.derivatives`."""
        self._refuse_two_units()
        found = np.vstack([x.derivatives(own, source, target, y) for x, own in self.split(values)])
        return found.reshape(len(found) // 3, 3, len(y))

    def score_rows(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        """The score of each pair."""
        self._refuse_two_units()
        rows = [layer.score_rows(own, source, target, y) for layer, own in self.split(values)]
        return sparse.hstack(rows).toarray()

    def _refuse_two_units(self) -> None:
        if self.every_row and len(self.layers) > 1:
            raise NotSupportedError(
                "This has a value for each observation, but here one layer observes pairs and "
                "the other rows."
            )

    def observations(self, what: str | None = None) -> Ratings:
        """Every observation. Their number is limited for `what`, a result with a row for each."""
        if what and self.nobs > MAX_DENSE_NODES * (MAX_DENSE_NODES - 1) // (
            1 if self.directed else 2
        ):
            what = f"{what}, with a row for every pair,"
            check_dense(len(self.parameters.nodes), what, "Ask for the pairs that you need.")
        return self.layers[0].observations()

    def listing(self, rows: Ratings) -> tuple[Array, pd.Index]:
        """The order in which the user gets values of the `observations`, and their index."""
        places = self.data.places
        if self.follows_rows and places is not None and rows.row is not None:
            order = np.argsort(rows.row, kind="stable")
            return order, places.labels[rows.row[order]]
        return np.arange(len(rows)), pair_index(self.parameters.nodes, rows.source, rows.target)

    @property
    def cut_points(self) -> Array:
        """The positions of the parameters that enter `law` beside the linear predictors."""
        return self.layers[-1].cut_points + self.parameters.size - self.layers[-1].parameters.size

    def predictors(self, source: Array, target: Array) -> list[sparse.csr_array]:
        """The rows that turn the full vector into each linear predictor, layer by layer."""
        found, start = [], 0
        for layer in self.layers:
            shape = len(source), self.parameters.size
            for x in layer.predictors(source, target):
                found.append(sparse.csr_array((x.data, x.indices + start, x.indptr), shape))
            start += layer.parameters.size
        return found

    @property
    def ranked_predictor(self) -> int:
        """The place among `predictors` of the last layer's first."""
        return len(self.layers) - 1

    def law(
        self, source: Array, target: Array, fit: "Fit | None" = None
    ) -> Callable[[Array, list[Array]], Array]:
        """The function from the values and the linear predictors to the outcomes' chances.

        With a `fit`, whatever has a prior is integrated out.
        """
        laws = [x.law(source, target) for x in (fit.on(self).layer_fits if fit else self.layers)]

        def chances(values: Array, linear: list[Array]) -> Array:
            found: Any = None
            if len(linear) > len(laws):
                linear = [*linear[: len(laws) - 1], np.array(linear[len(laws) - 1 :])]
            for law, (_, own), x in zip(laws, self.split(values), linear, strict=True):
                found = law(own, x, found)
            return found

        return chances

    def draw(self, values: Array, rng: np.random.Generator) -> NetworkData:
        """Draw a network on the same observed pairs."""
        data = self.data
        for layer, own in self.split(values):
            data = layer.draw(own, rng, data)
        return data

    def state(self) -> dict[str, Any]:
        """Plain data for `restore`. The user's network is stored only if it has other edges."""
        network: Any = self.network
        if network is not None:
            own = None if network.edges is self.data.edges else network.as_saved().state()
            network = {"directed": network.directed, "own": own}
        return {
            "kind": self.kind.key,
            "data": self.data.as_saved().state(),
            "network": network,
            "degrees": np.array(self.degrees),
            "formula": self.formula,
            "outcome": self.outcome,
            "input_notes": tuple(map(str, self.input_notes)),
            "follows_rows": self.follows_rows,
            "choice": str(self.choice),
            "layers": [{"kind": layer.kind, "state": layer.state()} for layer in self.layers],
        }

    @classmethod
    def restore(cls, kind: ModelKind, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        data = NetworkData.restore(state["data"])
        network = state["network"] and replace(data, directed=state["network"]["directed"])
        if network and state["network"]["own"]:
            network = NetworkData.restore(state["network"]["own"])
        layers = tuple(_LAYERS[x["kind"]].restore(x["state"], data) for x in state["layers"])
        about = {key: state[key] for key in ("formula", "outcome", "input_notes")}
        about |= {
            "follows_rows": state.get("follows_rows", False),
            "choice": state.get("choice", ""),
        }
        return cls(kind, layers, network, Degrees(*state["degrees"]), **about)


def _drifts(layer: Layer) -> TypeGuard[RatingLayer]:
    return isinstance(layer, RatingLayer) and layer.settings.drift


def signed_degrees(layer: Layer) -> Degrees:
    """Each node's positive and negative edges, or ratings on either side of the neutral point."""
    if not isinstance(layer, OrdinalLayer):
        return layer.data.edges.degrees
    rows, neutral = layer.as_stored(layer.rated), layer.outcomes.neutral
    found = degrees_of(
        layer.data.edges.n, rows.source, rows.target, rows.value < neutral, rows.value > neutral
    )
    return Degrees(*found.astype(np.int64))


# --------------------------------------------------------------------------------------------------
# The complete record of a fit, from which every result is read.


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, what its fit was asked for, and the fit of each of its layers."""

    stack: LayerStack
    options: FitOptions
    layer_fits: tuple[FittedLayer, ...]

    @classmethod
    def of(cls, stack: LayerStack, options: FitOptions) -> Self:
        """Fit each layer. They share no parameter, so none needs another's estimate."""
        stack.require_data()
        stack = replace(stack, layers=tuple(layer.for_fitting() for layer in stack.layers))
        starts: list[Any] = [None] * len(stack.layers)
        if options.start is not None:
            starts = [own for _, own in stack.split(options.start)]
        pieces = zip(stack.layers, starts, strict=True)
        try:
            fits = [
                fit_drifting(layer, options)
                if _drifts(layer)
                else layer.fit(replace(options, start=start))
                for layer, start in pieces
            ]
        except np.linalg.LinAlgError as error:
            raise EstimationError(
                "The data say too little about some parameter of this model, so its information is "
                "singular. Fit a simpler model: with fewer terms, or without correlations or drift."
            ) from error
        plain = replace(options, start=None, callback=None, disp=False, retall=False)
        return cls._around(stack, plain, fits)

    @classmethod
    def _around(cls, stack: LayerStack, options: FitOptions, fits: list[FittedLayer]) -> Self:
        """The last layer of a fit with drift is set on a time, so the stack takes that one."""
        layers = (*stack.layers[:-1], fits[-1].layer)
        return cls(replace(stack, layers=layers) if stack.drifts else stack, options, tuple(fits))

    def state(self) -> dict[str, Any]:
        """Plain data for `restore`."""
        keys = ("method", "cov_type", "maxiter", "tol", "bias_correction", "optimizer")
        options = {key: getattr(self.options, key) for key in keys}
        return self.stack.state() | {
            "fits": [x.state() for x in self.layer_fits],
            "options": options,
        }

    @classmethod
    def restore(cls, kind: ModelKind, state: dict[str, Any]) -> Self:
        """The inverse of `state`."""
        stack, fits = LayerStack.restore(kind, state), []
        for layer, saved in zip(stack.layers, state["fits"], strict=True):
            shared = {key: x for key, x in saved.items() if key not in ("details", "rebuildable")}
            shared["covariance"] = saved["covariance"] and Covariance.restore(saved["covariance"])
            flags: Any = zip_longest(saved["notes"], shared.pop("routine", ()), fillvalue=False)
            shared["notes"] = tuple(Note(text, None, flag) for text, flag in flags)
            restore = partial(restore_drifting, layer) if _drifts(layer) else layer.restore_fit
            fits.append(restore(shared, saved["details"]))
        return cls._around(stack, FitOptions(**state["options"]), fits)

    def _with_last(self, last: FittedLayer) -> Self:
        if last is self.ranked:
            return self
        stack = replace(self.stack, layers=(*self.stack.layers[:-1], last.layer))
        return replace(self, stack=stack, layer_fits=(*self.layer_fits[:-1], last))

    def at(self, when: Any) -> Self:
        """A fit with drift, at a time that the user gives."""
        return self.at_count(self.find(FittedDrift).clock.count(when))

    def at_count(self, time: float) -> Self:
        """A fit with drift, at a count of its clock."""
        return self._with_last(FittedDrift.seen(self.find(FittedDrift).course, time))

    @property
    def unrolled(self) -> Self:
        """`FittedLayer.unrolled`: the fit that explains or draws its own observations."""
        return self._with_last(self.ranked.unrolled)

    def rolled(self, values: Array) -> Array:
        """`FittedLayer.rolled`."""
        pieces = zip(self.layer_fits, self.unrolled.stack.split(values), strict=True)
        return np.concatenate([fit.rolled(own) for fit, (_, own) in pieces])

    def without_data(self) -> "Fit":
        """The same estimates, with nothing that is indexed by pair or row, or that shows a pair."""
        data = self.stack.data.without_edges()
        data = replace(data, observed=data.observed.withheld(with_parts=self.has_beta_layer))
        fits = tuple(fit.without_data(data) for fit in self.layer_fits)
        stack = replace(self.stack, layers=tuple(fit.layer for fit in fits), network=None)
        return Fit(stack, self.options, fits)

    def require_covariances(self, what: str) -> None:
        """Refuse `what` if the data are removed, since it weighs many statuses together."""
        if self.covariance.is_pooled:
            raise NotSupportedError(
                f"{what} needs the covariances of many statuses. They show who rated whom, so "
                "remove_data() dropped them."
            )

    def on(self, stack: LayerStack) -> Self:
        """The same estimates for the model with other covariates."""
        pieces = zip(self.layer_fits, stack.layers, strict=True)
        return replace(
            self, stack=stack, layer_fits=tuple(replace(x, layer=layer) for x, layer in pieces)
        )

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
        marked = (x._replace(text="Edge layer. " + x.text) for fit in earlier for x in fit.notes)
        return (*last.notes, *marked, *[_POOLED] * self.covariance.is_pooled)

    @property
    def has_beta_layer(self) -> bool:
        """Whether the first layer's statuses have no priors, and so absorb the network's noise."""
        return self.layer_fits[0].caveat is None

    @property
    def ranked(self) -> FittedLayer:
        """The fit of the layer whose statuses ``"in"`` and ``"out"`` name."""
        return self.layer_fits[-1]

    @cached_property
    def by_layer(self) -> tuple["Fit", ...]:
        """Each layer as an `unrolled` fit of its own. The sign layer then observes the edges."""
        return tuple(
            Fit(replace(self.stack, layers=(fit.layer,)), self.options, (fit,))
            for fit in self.unrolled.layer_fits
        )

    def layer_of(self, block: str) -> FittedLayer:
        """The fit of the layer that has a block of parameters."""
        return next(fit for fit in self.layer_fits if block in fit.layer.parameters.slices)

    def find(self, kind: type[F]) -> F:
        """The fitted layer of a kind that the model is known to have."""
        return next(fit for fit in self.layer_fits if isinstance(fit, kind))

    def tables(self, alpha: float) -> list[TextTable]:
        """The layers' own tables for the summary."""
        return [table for fit in self.layer_fits for table in fit.tables(alpha)]

    def design_effects(self, names: Collection[str]) -> Array:
        """`FittedLayer.design_effects`, of all layers."""
        return np.concatenate([fit.design_effects(names) for fit in self.layer_fits])

    def nested_df(self, restricted: "Fit") -> int | None:
        """`FittedLayer.nested_df`, over all layers."""
        if [x.kind for x in self.stack.layers] != [x.kind for x in restricted.stack.layers]:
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
        return self.rolled(truth), self.unrolled.stack.draw(truth, rng)

    def draw(self, rng: np.random.Generator) -> NetworkData:
        """Draw a network from the fit, with a posterior draw of whatever has a prior."""
        values = np.concatenate([x.plausible_values(rng) for x in self.unrolled.layer_fits])
        return self.unrolled.stack.draw(values, rng)

    def expected_degrees(self) -> Degrees:
        """The expectations of the four signed degrees of `draw`."""
        *earlier, last = self.layer_fits
        return last.expected_degrees(earlier[-1] if earlier else None)

    def ratings(self, rng: np.random.Generator | None = None) -> tuple[Ratings, NetworkData | None]:
        """The rows of a rating layer, and the network of any edge layer.

        With `rng` both are drawn, each on its own: the same pairs are rated.
        """
        *earlier, last = self.unrolled.layer_fits
        rating, network = (
            self.unrolled.find(FittedRating).layer,
            self.stack.data if earlier else None,
        )
        if rng is None:
            return rating.rated, network
        for fit in earlier:
            network = fit.layer.draw(fit.values, rng, fit.layer.data)
        return rating.rate(last.plausible_values(rng), rng, rating.rated), network

    def with_edges_refitted(self, data: NetworkData, tol: float) -> "Fit | None":
        """The fit with its β layer alone fitted to other edges, from here; None if that fails."""
        own, *others = self.layer_fits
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
        stack = replace(self.stack, layers=(again.layer, *self.stack.layers[1:]))
        return Fit(stack, options, (again, *others))


# --------------------------------------------------------------------------------------------------
# A network as the unsigned, undirected model takes it.


def as_ties(given: NetworkData) -> tuple[NetworkData, Degrees, tuple[str, ...]]:
    """The ties, each node's count of them by sign, and a note if signs or directions are lost."""
    edges, notes = given.edges, []
    ties, hostile = _both_ways(edges), _both_ways(edges.negative).degrees.out_positive
    one_way = len(ties) - len(edges)
    # A list of ties names each once; only a mix of one-way and mutual edges has directions.
    if hostile.any() or 0 < one_way < len(edges):
        text = Message(
            f"Signs and directions are ignored: {one_way:,} one-way and "
            f"{len(edges.negative):,} negative edges count as ties."
        )
        signed = Message(Tool("SignedBetaModel"), " with ", Option("directed", False))
        notes.append(text + " " + signed + " keeps the signs." if hostile.any() else text)
    observed = either_way(given.observed)
    data = replace(given.with_edges(ties), directed=False, observed=observed, report=given.report)
    friendly = ties.degrees.out_positive - hostile
    return data, Degrees(friendly, hostile, friendly, hostile), tuple(notes)


def _both_ways(edges: Edges) -> Edges:
    keys = distinct(np.append(edges.keys, pair_keys(edges.n, edges.target, edges.source)))
    return Edges.from_keys(edges.n, keys, np.ones(len(keys)))
