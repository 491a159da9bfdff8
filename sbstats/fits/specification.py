"""A model before its fit: its edge layer, its rating layer or both, and what to call it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from sbstats._options import MAX_DENSE_NODES, check_choice, check_dense
from sbstats._state import State
from sbstats.beta.layer import BetaLayer
from sbstats.beta.undirected import UndirectedLayer
from sbstats.errors import REMOVED, NotSupportedError
from sbstats.formula.rows import RowDesign
from sbstats.interface.layers import FittedLayer, Layer, Scale
from sbstats.interface.parameters import Parameters
from sbstats.mixed.choices.layer import ChoiceLayer
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.linear import LinearLayer
from sbstats.mixed.ordinal import OrdinalLayer
from sbstats.mixed.signs import SignLayer
from sbstats.mixed.traits import TraitsLayer
from sbstats.network.contents import NetworkData
from sbstats.network.labels import pair_index
from sbstats.network.ratings import Ratings
from sbstats.numerics.pairs import (
    Array,
    Degrees,
    Edges,
    degrees_of,
    distinct,
    either_way,
    pair_keys,
)
from sbstats.report.remedies import Message, Option, Tool

_LAYERS: dict[str, type[Layer]] = {
    x.kind: x
    for x in (
        BetaLayer,
        UndirectedLayer,
        SignLayer,
        OrdinalLayer,
        LinearLayer,
        TraitsLayer,
        ChoiceLayer,
    )
}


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
class Specification:
    """The record behind a model. `values` is the full vector of all its layers.

    Attributes
    ----------
    edges, ratings
        The β-model over the observed pairs, and the mixed model of what the rows say. The hurdle
        model has both.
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
    edges: BetaLayer | UndirectedLayer | None
    ratings: RatingLayer | ChoiceLayer | None
    network: NetworkData | None
    degrees: Degrees
    formula: str | None = None
    outcome: str = "sign"
    input_notes: tuple[str, ...] = ()
    follows_rows: bool = False
    choice: str = ""

    @classmethod
    def of(cls, kind: ModelKind, layers: Sequence[Layer], *about: Any, **more: Any) -> Self:
        """From the one or two layers that there are."""
        edges = next((x for x in layers if isinstance(x, BetaLayer | UndirectedLayer)), None)
        ratings = next((x for x in layers if isinstance(x, RatingLayer | ChoiceLayer)), None)
        return cls(kind, edges, ratings, *about, **more)

    @property
    def layers(self) -> tuple[Layer, ...]:
        """Those that there are, in the order of the full vector."""
        return tuple(layer for layer in (self.edges, self.ratings) if layer is not None)

    def _mapped(self, change: Callable[[Any], Any]) -> Self:
        """The model with the same change in each layer."""
        edges = self.edges and change(self.edges)
        return replace(self, edges=edges, ratings=self.ratings and change(self.ratings))

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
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
        if isinstance(self.ratings, TraitsLayer):
            return {x: x for x in sorted(blocks, key=lambda x: x.startswith("out"))}
        return {"in": blocks[-1], "out": blocks[0]}

    def block_of(self, status: str) -> str:
        """The block that ``status=`` names: ``"in"``, ``"out"``, or any block of statuses."""
        check_choice("status", status, [*dict.fromkeys([*self.statuses, *self.parameters.roles])])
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
        other = self._mapped(lambda layer: layer.on(fitted))
        degrees = signed_degrees(other.layers[-1]) if self.kind.signed else degrees
        about: dict[str, Any] = {"degrees": degrees, "input_notes": notes, "follows_rows": False}
        return replace(other, network=data, choice="", **about)

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        """The model for predicting the rows of a frame, which may bring covariates."""
        return self._mapped(lambda layer: layer.for_pairs(frame, source, target))

    def for_rows(self, rated: Ratings) -> Self:
        """`Layer.for_rows`."""
        return self._mapped(lambda layer: layer.for_rows(rated))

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
        return isinstance(self.ratings, SignLayer) and self.ratings.needs_edges

    @property
    def drifts(self) -> bool:
        """Whether the ranked statuses are random walks."""
        return isinstance(self.ratings, RatingLayer) and self.ratings.settings.drift

    @property
    def every_row(self) -> bool:
        """Whether a pair may have many observations."""
        return isinstance(self.ratings, RatingLayer) and self.ratings.settings.every_row

    @property
    def row_design(self) -> RowDesign | None:
        """The terms of the rating layer."""
        return self.ratings and self.ratings.design

    def of_last_layer(self) -> Self:
        """The model of what the edges say, given which there are."""
        return replace(self, edges=None) if self.ratings else self

    def in_random_order(self) -> Self:
        """`Layer.in_random_order`."""
        return self._mapped(lambda layer: layer.in_random_order())

    def values_of(self, rows: Ratings) -> Array:
        """The outcomes that some rows of the network are to the last layer."""
        last = self.layers[-1]
        if isinstance(last, OrdinalLayer):
            return last.names.values_of(rows)
        return rows.value if last.outcomes.are_scores else np.sign(rows.value)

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
        if self.every_row and self.edges:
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
        self, source: Array, target: Array, fitted: Sequence[FittedLayer] | None = None
    ) -> Callable[[Array, list[Array]], Array]:
        """The function from the values and the linear predictors to the outcomes' chances.

        With its `fitted` layers, whatever has a prior is integrated out.
        """
        laws = [x.law(source, target) for x in fitted or self.layers]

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

    def state(self) -> State:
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
    def restore(cls, kind: ModelKind, state: State) -> Self:
        """The inverse of `state`."""
        data = NetworkData.restore(state["data"])
        network = state["network"] and replace(data, directed=state["network"]["directed"])
        if network and state["network"]["own"]:
            network = NetworkData.restore(state["network"]["own"])
        layers = tuple(_LAYERS[x["kind"]].restore(x["state"], data) for x in state["layers"])
        about = (state[x] for x in ("formula", "outcome", "input_notes", "follows_rows", "choice"))
        return cls.of(kind, layers, network, Degrees(*state["degrees"]), *about)


def signed_degrees(layer: Layer) -> Degrees:
    """Each node's positive and negative edges, or ratings on either side of the neutral point."""
    if not isinstance(layer, OrdinalLayer | LinearLayer):
        return layer.data.edges.degrees
    rows, neutral = layer.as_stored(layer.rated), layer.outcomes.neutral
    found = degrees_of(
        layer.data.edges.n, rows.source, rows.target, rows.value < neutral, rows.value > neutral
    )
    return Degrees(*found.astype(np.int64))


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
