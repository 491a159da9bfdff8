"""Predictions for pairs of nodes, and their standard errors."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.base._prediction_inference import PredictionResultsBase

from sbstats._options import check_choice
from sbstats.errors import OptionError, first_few
from sbstats.models.fit import Fit
from sbstats.network.labels import is_one_label, locate
from sbstats.numerics.edges import Array

if TYPE_CHECKING:
    from sbstats.models.base import NetworkModel

_SCALARS = ("mean", "linear", "sign")


def read_pairs(model: "NetworkModel", pairs: Any) -> tuple[Array, Array, pd.Index]:
    """The positions of both ends, and the index of the result: a frame's own, or the pairs."""
    nodes = model._layout.nodes
    if isinstance(pairs, dict):
        try:
            pairs = pd.DataFrame(pairs)
        except ValueError:
            raise OptionError(
                "A dict of pairs needs a list of equal length under each key."
            ) from None
    if pairs is None:
        source, target = model._all_pairs("predict without pairs")
    else:
        source, target = (locate(nodes, end) for end in _ends(nodes, pairs))
    if (loops := source == target).any():
        raise OptionError(
            f"The model has no self-loops, but {first_few(nodes[source[loops]])} is paired with "
            "itself."
        )
    if isinstance(pairs, pd.DataFrame):
        return source, target, pairs.index
    return (
        source,
        target,
        pd.MultiIndex([nodes, nodes], [source, target], names=["source", "target"]),
    )


def _ends(nodes: pd.Index, pairs: Any) -> list[Any]:
    if isinstance(pairs, pd.DataFrame):
        if not {"source", "target"} <= set(pairs.columns):
            raise OptionError(
                f"pairs needs the columns 'source' and 'target'; it has {first_few(pairs.columns)}."
            )
        return [pairs["source"], pairs["target"]]
    if isinstance(pairs, tuple) and all(is_one_label(nodes, end) for end in pairs):
        pairs = [pairs]
    try:
        listed: list[Any] = [() if isinstance(pair, str) else pair for pair in pairs]
        return [[source for source, _ in listed], [target for _, target in listed]]
    except (TypeError, ValueError):
        raise OptionError(
            "pairs must be a DataFrame with the columns source and target, or a list of "
            "(source, target)."
        ) from None


def scalar(model: "NetworkModel", linear: list[Array], source: Array, which: str) -> Array:
    """The prediction `which`, from the linear predictors."""
    if which == "linear":
        return linear[-1]
    negative, _, positive = model._probabilities(linear, source)
    return positive - negative if which == "mean" else positive / (positive + negative)


def predict(model: "NetworkModel", values: Array, pairs: Any, which: str) -> Any:
    """A frame of the three probabilities, or a series."""
    check_choice("which", which, ("prob", *_SCALARS))
    source, target, index = read_pairs(model, pairs)
    linear = [rows @ values for rows in model._predictors(source, target)]
    if which == "prob":
        chances = model._probabilities(linear, source)
        return pd.DataFrame(chances.T, index=index, columns=["negative", "none", "positive"])
    return pd.Series(scalar(model, linear, source, which), index=index, name=which)


def with_standard_errors(
    model: "NetworkModel",
    fit: Fit,
    pairs: Any,
    which: str,
    weights: Any,
    average: bool,
    labels: Any,
) -> PredictionResultsBase:
    """Predictions with variances by the delta method."""
    check_choice("which", which, _SCALARS)
    source, target, index = read_pairs(model, pairs)
    if not len(source):
        raise OptionError("There are no pairs to predict.")
    predictors = model._predictors(source, target)
    linear = [rows @ fit.values for rows in predictors]
    predicted = scalar(model, linear, source, which)
    gradient, step = sparse.csr_array(predictors[0].shape), 1e-5
    for k, rows in enumerate(predictors):
        up, down = (
            scalar(model, [x + shift * (j == k) for j, x in enumerate(linear)], source, which)
            for shift in (step, -step)
        )
        gradient += sparse.diags_array((up - down) / (2 * step)) @ rows
    if average:
        weights = np.ones(len(source)) if weights is None else np.asarray(weights, dtype=float)
        if weights.shape != source.shape:
            raise OptionError(
                f"agg_weights needs one weight for each of the {len(source):,} pairs."
            )
        mean = sparse.csr_array(weights[None, :] / len(source))
        predicted, gradient, index = mean @ predicted, mean @ gradient, pd.Index(["average"])
    variance = fit.covariance.variances(gradient)
    if average:
        variance -= fit.covariance.level_excess(gradient.toarray()[0])
    return PredictionResultsBase(
        predicted, variance, row_labels=index if labels is None else labels
    )
