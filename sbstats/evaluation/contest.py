"""The rival models of a cross-validation, the folds that suit them, and what they must predict."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbstats._facade import inner
from sbstats._options import Seed, check_count, generator
from sbstats.errors import DataWarning, NetworkError, OptionError
from sbstats.evaluation.folds import Folds
from sbstats.evaluation.held_out import (
    FoldResult,
    Forecast,
    hiding,
    rating_baselines,
    rating_layer,
    sign_baselines,
)
from sbstats.evaluation.makers import model_maker
from sbstats.layers.interface import FitOptions
from sbstats.layers.stack import LayerStack
from sbstats.models.base import NetworkModel
from sbstats.network.contents import NetworkData
from sbstats.network.extension import on_nodes
from sbstats.network.ratings import Ratings
from sbstats.network.signed import SignedNetwork, as_network
from sbstats.report.remedies import Message, Option, Tool, message_of
from sbstats.results.network_results import NetworkResults

BASELINES = ("base rate", "mean rating", "fairness-goodness")

_Makers = Mapping[Hashable, tuple[Callable[[SignedNetwork], Any], FitOptions]]
_Stacks = dict[Hashable, LayerStack]


@dataclass(frozen=True, eq=False)
class Contest:
    """Some models and folds. `ratings` is None unless a model predicts ratings."""

    plan: Folds
    makers: _Makers
    has_signs: bool
    ratings: Ratings | None

    @classmethod
    def planned(
        cls, network: Any, models: Mapping[Hashable, Any], folds: int, rng: Seed
    ) -> tuple["Contest", _Stacks]:
        """The contest, and the models of its first fold: only they show what a function makes."""
        if not isinstance(models, Mapping) or any(name in BASELINES for name in models):
            raise OptionError(f"models must be a dict by name, without the names {BASELINES}.")
        data, folds = _read(network, models), check_count("folds", folds, 2)
        makers = {name: model_maker(name, x, SignedNetwork(data)) for name, x in models.items()}
        rng = generator(rng)
        plan = Folds.dealt(data, folds, data.directed, rng)
        # These folds may yet be given up. If they are not, the others warn as this one would.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            first = _build(makers, plan.training(0))
        if plan.directed and not all(stack.directed for stack in first.values()):
            plan = Folds.dealt(data, folds, False, rng)
            first = _build(makers, plan.training(0))
        return cls(plan, makers, _has_signs(plan, first), _ratings_to_predict(plan, first)), first

    @property
    def _level_signs(self) -> dict[float, int]:
        """The sign that each level has in the network. Words count 1, 2, ... whatever they mean."""
        assert self.ratings is not None
        levels, first = np.unique(self.ratings.value, return_index=True)
        signs = self.plan.data.edges.sign_of(self.ratings.source[first], self.ratings.target[first])
        return dict(zip(levels, signs, strict=True))

    def run(self, job: tuple[int, _Stacks | None]) -> FoldResult:
        """Predict one fold, given its number and its models if they are built."""
        (k, stacks), plan, data = job, self.plan, self.plan.data
        train = plan.training(k)
        edges = data.edges.select(plan.of(data.edges.source, data.edges.target) == k)
        result = FoldResult(edges.sign, np.empty(0))
        if self.has_signs:
            result.chances = sign_baselines(train.edges, edges)
        if self.ratings is not None:
            is_held = plan.of(self.ratings.source, self.ratings.target) == k
            held, kept = self.ratings.take(is_held), self.ratings.take(~is_held)
            result.ratings, result.means = held.value, rating_baselines(len(data.nodes), kept, held)
        for name, stack in (stacks or _build(self.makers, train)).items():
            layer, rates = stack.layers[-1], rating_layer(stack)
            if rates and len(rates.rated) > len(kept):
                layer = rates.on(hiding(rates.data, held))
            forecast = Forecast(name, layer, self.makers[name][1], data.nodes, k)
            if rates:
                result.means[name] = forecast.mean(held)
            if self.has_signs:
                result.chances[name] = forecast.positive(edges, self._level_signs if rates else {})
            if not forecast.converged:
                result.unconverged.append(name)
        return result


def _read(network: Any, models: Mapping[Hashable, Any]) -> NetworkData:
    """The data on the nodes of the models that are built, which ``nodes=`` may have changed."""
    given = {name: x.model if isinstance(x, NetworkResults) else x for name, x in models.items()}
    built = {name: model for name, model in given.items() if isinstance(model, NetworkModel)}
    try:
        data = inner(as_network(network))
    except NetworkError as error:
        hint = " Or pass a model's own model.network." if built else ""
        raise NetworkError(message_of(error) + hint) from None
    for name, model in built.items():
        nodes = inner(model).parameters.nodes
        if not nodes.equals(data.nodes) and data.nodes.isin(nodes).all():
            data = on_nodes(data, nodes)
        _check_pairs(name, model, data)
    return data


def _check_pairs(name: Hashable, model: NetworkModel, data: NetworkData) -> None:
    own = inner(model).layers[0].data.observed
    if own.n == data.observed.n and own.count < data.observed.count:
        raise OptionError(
            Message(
                f"{name!r} has fewer observed pairs than the network. Apply ",
                Tool("restrict()"),
                " to the network that you pass, so that every model is scored on the same pairs.",
            )
        )


def _build(makers: _Makers, train: NetworkData) -> _Stacks:
    stacks = {}
    for name, (make, _) in makers.items():
        model = make(SignedNetwork(train))
        if not isinstance(model, NetworkModel) or not inner(model).kind.signed:
            raise OptionError(f"{name!r} must give an unfitted model that has signs to predict.")
        if model.network.n_edges > len(train.edges):
            raise OptionError(f"{name!r} must build its model on the network that it is given.")
        _check_pairs(name, model, train)
        stacks[name] = inner(model)
    return stacks


def _has_signs(plan: Folds, stacks: _Stacks) -> bool:
    """Whether every fold has both signs. Only models of ratings can do without."""
    edges = plan.data.edges
    fold = plan.of(edges.source, edges.target)
    if all(len(np.unique(fold[edges.sign == sign])) == plan.count for sign in (1, -1)):
        return True
    if stacks and all(map(rating_layer, stacks.values())):
        return False
    raise NetworkError(
        f"{plan.count} folds need at least {plan.count} edges of each sign, but there are "
        f"{len(edges.positive):,} positive and {len(edges.negative):,} negative ones"
        + ("." if plan.directed else ", of which two make one tie.")
    )


def _ratings_to_predict(plan: Folds, stacks: _Stacks) -> Ratings | None:
    """The ratings of the whole network as its models read them, if any model predicts ratings."""
    layers = [rating_layer(stack.on(plan.data)) for stack in stacks.values() if rating_layer(stack)]
    found = [layer.rated for layer in layers if layer]
    if not found:
        return None
    if any(not np.array_equal(rated.value, found[0].value) for rated in found):
        raise OptionError(
            Message(
                "The models read different ratings, so their errors cannot be compared. Give them "
                "the same ",
                Option("levels"),
                " and ",
                Option("unrated"),
                ".",
            )
        )
    if len(np.unique(plan.of(found[0].source, found[0].target))) < plan.count:
        raise NetworkError(f"{len(found[0]):,} ratings are too few for {plan.count} folds.")
    return found[0]
