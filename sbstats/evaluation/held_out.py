"""One fold of cross-validation: fitting without it, and scoring the predictions for it."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from sbstats.errors import EstimationError, OptionError
from sbstats.evaluation.fairness import fairness_goodness
from sbstats.layers.interface import FitOptions, Layer
from sbstats.layers.rating.layer import RatingLayer
from sbstats.layers.stack import LayerStack
from sbstats.network.contents import NetworkData
from sbstats.network.pair_lists import name_pairs
from sbstats.network.ratings import Ratings
from sbstats.numerics.edges import Array, Edges
from sbstats.report.remedies import Message, Tool, message_of

Scores: TypeAlias = dict[str, float]

# One confident miss must not make the mean log-loss infinite.
_CLIP = 1e-12


def rating_layer(stack: LayerStack) -> RatingLayer | None:
    """The layer of a model that predicts ratings, not only signs."""
    first = stack.layers[0]
    return first if isinstance(first, RatingLayer) else None


class Forecast:
    """A model's last layer, fitted to the training data. An edge layer says nothing of signs."""

    def __init__(
        self, name: Hashable, layer: Layer, options: FitOptions, nodes: pd.Index, fold: int
    ) -> None:
        if isinstance(layer, RatingLayer) and layer.design:
            # A held-out edge comes last in a random order. In time it does not.
            design, layer = layer.design.in_random_order(), copy.copy(layer)
            layer.design = design
        try:
            self._fit = layer.fit(options)
        except EstimationError as error:
            text = f"{name!r}, fold {fold + 1}: " + message_of(error)
            raise EstimationError(text, error.nodes) from None
        self._name, self._layer, self._nodes = name, layer, nodes
        self._position = layer.parameters.nodes.get_indexer(nodes)
        self._outcomes = np.array(list(layer.outcomes.values()), dtype=float)
        self.converged = bool(self._fit.retvals["converged"])

    def _chances(self, pairs: Edges | Ratings) -> Array:
        layer, values = self._layer, self._fit.values
        source, target = self._position[pairs.source], self._position[pairs.target]
        is_outside = (source < 0) | (target < 0)
        if is_outside.any():
            keys = (pairs.source * len(self._nodes) + pairs.target)[is_outside]
            raise OptionError(
                Message(
                    f"{self._name!r} leaves out pairs that it must predict: "
                    f"{name_pairs(self._nodes, keys)}. Apply ",
                    Tool("trim()"),
                    " to the network first, not to each fold.",
                )
            )
        linear = layer.predictor(source, target) @ values
        return layer.law(source, target, self._fit)(values, linear, None)

    def positive(self, pairs: Edges, level_signs: Mapping[float, int]) -> Array:
        """The chance that each pair's edge is positive, given that it has one.

        An outcome that is not in `level_signs` has the sign of its own value.
        """
        chances = self._chances(pairs)
        signs = np.array([level_signs.get(value, value) for value in self._outcomes])
        return (signs > 0) @ chances / ((signs != 0) @ chances)

    def mean(self, pairs: Ratings) -> Array:
        """Each pair's expected rating."""
        return self._outcomes @ self._chances(pairs)


def hiding(data: NetworkData, held: Ratings) -> NetworkData:
    """The data with some pairs unobserved, for a model that would take them as rated 0."""
    n = len(data.nodes)
    keys = held.keys(n)
    if not data.directed:
        keys = np.append(keys, held.target * n + held.source)
    return data.narrowed(data.observed.without(keys))


def sign_baselines(train: Edges, test: Edges) -> dict[Hashable, Array]:
    """The chances of a positive sign by the share of such edges, and by fairness times goodness."""
    fairness, goodness = fairness_goodness(train.n, train.source, train.target, train.sign)
    return {
        "base rate": np.full(len(test), np.mean(train.sign > 0)),
        "fairness-goodness": (1 + fairness[test.source] * goodness[test.target]) / 2,
    }


def rating_baselines(n: int, train: Ratings, test: Ratings) -> dict[Hashable, Array]:
    """The mean rating, and fairness times goodness on the ratings scaled from −1 to 1."""
    middle, half = (train.value.max() + train.value.min()) / 2, np.ptp(train.value) / 2
    weight = (train.value - middle) / (half or 1)
    fairness, goodness = fairness_goodness(n, train.source, train.target, weight)
    return {
        "mean rating": np.full(len(test), train.value.mean()),
        "fairness-goodness": middle + half * fairness[test.source] * goodness[test.target],
    }


@dataclass
class FoldResult:
    """A fold's signs and ratings, with each model's and baseline's predictions of them."""

    signs: Array
    ratings: Array
    chances: dict[Hashable, Array] = field(default_factory=dict)
    means: dict[Hashable, Array] = field(default_factory=dict)
    unconverged: list[Hashable] = field(default_factory=list)

    def scores(self, part: int = 0, parts: int = 1) -> dict[Hashable, Scores]:
        """The scores on one of some parts, each with an equal share of every outcome."""
        found: dict[Hashable, Scores] = {}
        for truth, predictions, score in (
            (self.signs > 0, self.chances, sign_scores),
            (self.ratings, self.means, rating_scores),
        ):
            # The rows go by sender; unshuffled, the parts would be more alike than chance.
            shuffled = np.random.default_rng(0).permutation(len(truth))
            rows = shuffled[np.argsort(truth[shuffled], kind="stable")][part::parts]
            for name, predicted in predictions.items():
                found.setdefault(name, {}).update(score(truth[rows], predicted[rows]))
        return found


def sign_scores(positive: Array, chance: Array) -> Scores:
    """The AUC, in its Mann-Whitney form with ties shared, and the log-loss."""
    hits, misses = positive.sum(), (~positive).sum()
    auc = (stats.rankdata(chance)[positive].sum() - hits * (hits + 1) / 2) / (hits * misses)
    given = np.clip(np.where(positive, chance, 1 - chance), _CLIP, None)
    return {"auc": float(auc), "log_loss": float(-np.log(given).mean())}


def rating_scores(rating: Array, predicted: Array) -> Scores:
    """The root mean squared error, and Pearson's correlation, which a constant does not have."""
    varies = np.ptp(rating) > 0 and np.ptp(predicted) > 0
    return {
        "rmse": float(np.sqrt(np.mean((rating - predicted) ** 2))),
        "correlation": float(np.corrcoef(rating, predicted)[0, 1]) if varies else np.nan,
    }
