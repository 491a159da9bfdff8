"""Cross-validation: folds, baselines, and the scores of held-out signs and ratings."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats._facade import inner
from sbstats._options import Seed, check_count, generator
from sbstats._running import replicate
from sbstats.errors import DataWarning, EstimationError, NetworkError, OptionError, warn
from sbstats.fits.fit import Fit
from sbstats.fits.specification import Specification
from sbstats.formula.earlier_ratings import scrambled
from sbstats.interface.layers import FitOptions
from sbstats.mixed.ordinal import given_ratings
from sbstats.mixed.signs import signs_of
from sbstats.models.base import NetworkModel, model_factory
from sbstats.network.contents import NetworkData
from sbstats.network.labels import name_senders
from sbstats.network.ratings import Ratings
from sbstats.network.signed import SignedNetwork, as_network
from sbstats.network.subnetworks import on_nodes
from sbstats.numerics.pairs import Array, Edges, pair_keys, positions
from sbstats.report.remedies import Message, Option, Tool, message_of
from sbstats.results.network_results import NetworkResults
from sbstats.results.prediction import Pairs
from sbstats.results.timed import chances_in_time

# --------------------------------------------------------------------------------------------------
# Dealing the rated pairs of a network into folds.


@dataclass(frozen=True, eq=False)
class Folds:
    """The fold of every pair. Unless `directed`, a pair and its reverse are in the same one.

    The pairs with an edge (`keys`) are dealt evenly, sign by sign. Any other pair, such as one
    rated 0, gets its fold from `seed`.
    """

    data: NetworkData
    count: int
    directed: bool
    keys: Array
    fold: Array
    seed: int

    @classmethod
    def dealt(
        cls, data: NetworkData, count: int, directed: bool, rng: np.random.Generator
    ) -> "Folds":
        """Folds with equal shares of each sign."""
        edges = data.edges
        keys = pair_keys(edges.n, edges.source, edges.target, directed)
        keys, first = np.unique(keys, return_index=True)
        shuffled, fold = rng.permutation(len(keys)), np.empty(len(keys), dtype=np.intp)
        by_sign = shuffled[np.argsort(edges.sign[first][shuffled], kind="stable")]
        fold[by_sign] = np.arange(len(keys)) % count
        return cls(data, count, directed, keys, fold, int(rng.integers(2**62)))

    def of(self, source: Array, target: Array) -> Array:
        """The fold of each of some pairs."""
        keys = pair_keys(self.data.edges.n, source, target, self.directed)
        place = positions(self.keys, keys)
        other = (scrambled(keys, self.seed) % np.uint64(self.count)).astype(np.intp)
        return np.where(place < 0, other, self.fold[place])

    def training(self, k: int) -> NetworkData:
        """The network without the ratings of fold `k`, whose pairs look like any unrated ones."""
        edges = self.data.edges
        kept = self.data.keep_edges(self.of(edges.source, edges.target) != k)
        if (rows := kept.stored) is None:
            return kept
        return replace(kept, stored=rows.take(self.of(rows.source, rows.target) != k))


# --------------------------------------------------------------------------------------------------
# Fairness and goodness (Kumar, Spezzano, Subrahmanian and Faloutsos, 2016).


def fairness_goodness(n: int, source: Array, target: Array, weight: Array) -> tuple[Array, Array]:
    """Solve the two defining equations by iteration, which is a contraction.

    Each edge has a weight between −1 and 1. A node's goodness is the mean of the weights that it
    receives, each times its sender's fairness. A node's fairness is 1 less half the mean distance
    of the weights that it sends from their receivers' goodness. A node without such edges has
    fairness 1 and goodness 0, as in the authors' program.
    """
    sent, received = (np.maximum(np.bincount(end, minlength=n), 1) for end in (source, target))
    fairness = np.ones(n)
    for _ in range(100):
        goodness = np.bincount(target, fairness[source] * weight, n) / received
        errors = np.bincount(source, np.abs(weight - goodness[target]), n)
        previous, fairness = fairness, 1 - errors / (2 * sent)
        if np.abs(fairness - previous).max() < 1e-10:
            break
    return fairness, goodness


# --------------------------------------------------------------------------------------------------
# One fold of cross-validation: fitting without it, and scoring the predictions for it.

Scores: TypeAlias = dict[str, float]

# One confident miss must not make the mean log-loss infinite.
_CLIP = 1e-12


class Forecast:
    """What a model, fitted to the training data, expects of an edge if there is one."""

    def __init__(
        self, name: Hashable, spec: Specification, options: FitOptions, nodes: pd.Index, where: str
    ) -> None:
        try:
            self.fit = Fit.of(spec, options)
        except EstimationError as error:
            text = f"{name!r}, {where}: " + message_of(error)
            raise EstimationError(text, error.nodes) from None
        self._name, self._nodes, self.converged = name, nodes, self.fit.converged
        self._position = spec.parameters.nodes.get_indexer(nodes)
        self._outcomes = np.array(spec.outcomes.values, dtype=float)

    def placed(self, pairs: Ratings) -> Ratings:
        """Some rows of the whole network, on the model's nodes."""
        source, target = self._position[pairs.source], self._position[pairs.target]
        is_outside = (source < 0) | (target < 0)
        if is_outside.any():
            keys = pair_keys(len(self._nodes), pairs.source, pairs.target)[is_outside]
            raise OptionError(
                Message(
                    f"{self._name!r} leaves out pairs that it must predict: "
                    f"{name_senders(self._nodes, keys)}. Apply ",
                    Tool("trim()"),
                    " to the network first, not to each fold.",
                )
            )
        return replace(pairs, source=source, target=target)

    def chances(self, pairs: Ratings) -> Array:
        """Those of each pair's outcomes."""
        pairs = self.placed(pairs)
        if self.fit.spec.drifts:
            return chances_in_time(self.fit, pairs)
        asked = Pairs(self.fit.spec.for_rows(pairs), pairs.source, pairs.target, self.fit)
        return asked.predict(self.fit.values, "prob")

    def positive(self, pairs: Ratings, level_signs: Mapping[float, int]) -> Array:
        """The chance that each pair's edge is positive, given that it has one.

        An outcome that is not in `level_signs` has the sign of its own value.
        """
        chances, scale = self.chances(pairs), self.fit.spec.outcomes
        if scale.are_scores:
            return scale.measure("sign")(chances)
        signs = np.array([level_signs.get(value, value) for value in self._outcomes])
        return (signs > 0) @ chances / ((signs != 0) @ chances)

    def mean(self, pairs: Ratings) -> Array:
        """Each pair's expected rating."""
        return self.fit.spec.outcomes.measure("mean")(self.chances(pairs))


def hiding(data: NetworkData, held: Ratings) -> NetworkData:
    """The data with some pairs unobserved, for a model that would take them as rated 0."""
    n = len(data.nodes)
    keys = held.keys(n)
    if not data.directed:
        keys = np.append(keys, pair_keys(n, held.target, held.source))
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


# --------------------------------------------------------------------------------------------------
# The rival models of a cross-validation, the folds that suit them, and what they must predict.

BASELINES = ("base rate", "mean rating", "fairness-goodness")

Factories = Mapping[Hashable, tuple[Callable[[SignedNetwork], Any], FitOptions]]
_Specs = dict[Hashable, Specification]


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Some models and folds. `ratings` is None unless a model predicts ratings."""

    plan: Folds
    factories: Factories
    has_signs: bool
    ratings: Ratings | None
    #: Whether some model takes every row of a pair. All are then scored on the signs of rows.
    every_row: bool

    @classmethod
    def planned(
        cls, network: object, models: Mapping[Hashable, Any], folds: int, rng: Seed
    ) -> tuple["CrossValidation", _Specs]:
        """The study, and the models of its first fold: only they show what a function makes."""
        (data, factories), folds = read_rivals(network, models), check_count("folds", folds, 2)
        rng = generator(rng)
        plan = Folds.dealt(data, folds, data.directed, rng)
        # These folds may yet be given up. If they are not, the others warn as this one would.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            first = build_models(factories, plan.training(0))
        if plan.directed and not all(spec.directed for spec in first.values()):
            plan = Folds.dealt(data, folds, False, rng)
            first = build_models(factories, plan.training(0))
        return cls(
            plan,
            factories,
            _has_signs(plan, first),
            _ratings_to_predict(plan, first),
            any(x.every_row for x in first.values()),
        ), first

    @property
    def _level_signs(self) -> dict[float, int]:
        """The sign that each level has in the network. Words count 1, 2, ... whatever they mean."""
        assert self.ratings is not None
        levels, first = np.unique(self.ratings.value, return_index=True)
        signs = self.plan.data.edges.sign_of(self.ratings.source[first], self.ratings.target[first])
        if self.every_row:
            signs = np.sign(given_ratings(self.plan.data, every_row=True).value[first])
        return dict(zip(levels, signs, strict=True))

    def run(self, job: tuple[int, _Specs | None]) -> FoldResult:
        """Predict one fold, given its number and its models if they are built."""
        (k, specs), plan, data = job, self.plan, self.plan.data
        train = plan.training(k)
        rows = signs_of(data, every_row=True) if self.every_row else signs_of(data.as_fitted(True))
        rows = rows.take(plan.of(rows.source, rows.target) == k)
        edges = Edges(data.edges.n, rows.source, rows.target, rows.value.astype(np.int8))
        result = FoldResult(edges.sign, np.empty(0))
        if self.has_signs:
            result.chances = sign_baselines(train.edges, edges)
        if self.ratings is not None:
            is_held = plan.of(self.ratings.source, self.ratings.target) == k
            held, kept = self.ratings.take(is_held), self.ratings.take(~is_held)
            result.ratings, result.means = held.value, rating_baselines(len(data.nodes), kept, held)
        for name, spec in (specs or build_models(self.factories, train)).items():
            rates = spec.outcomes.are_ratings
            is_filled = rates and spec.nobs > len(kept)
            fitted = spec.on(hiding(spec.data, held)) if is_filled else spec
            # A held-out edge comes last in a random order. In time it does not.
            fitted = fitted if spec.drifts else fitted.in_random_order()
            fitted, options = fitted.of_last_layer(), self.factories[name][1]
            forecast = Forecast(name, fitted, options, data.nodes, f"fold {k + 1}")
            if rates:
                result.means[name] = forecast.mean(held)
            if self.has_signs:
                result.chances[name] = forecast.positive(rows, self._level_signs if rates else {})
            if not forecast.converged:
                result.unconverged.append(name)
        return result


def read_rivals(network: object, models: Mapping[Hashable, Any]) -> tuple[NetworkData, Factories]:
    """The data on the nodes of the models that are built, and a way to make each model."""
    if not isinstance(models, Mapping) or any(name in BASELINES for name in models):
        raise OptionError(f"models must be a dict by name, without the names {BASELINES}.")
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
    return data, {name: model_factory(name, x, SignedNetwork(data)) for name, x in models.items()}


def _check_pairs(name: Hashable, model: NetworkModel, data: NetworkData) -> None:
    own = inner(model).data.observed
    if own.n == data.observed.n and own.count < data.observed.count:
        raise OptionError(
            Message(
                f"{name!r} has fewer observed pairs than the network. Apply ",
                Tool("restrict()"),
                " to the network that you pass, so that every model is scored on the same pairs.",
            )
        )


def build_models(factories: Factories, train: NetworkData) -> _Specs:
    """Each model, on some training data."""
    specs = {}
    for name, (make, _) in factories.items():
        model = make(SignedNetwork(train))
        if not isinstance(model, NetworkModel) or not inner(model).kind.signed:
            raise OptionError(f"{name!r} must give an unfitted model that has signs to predict.")
        if model.network.n_edges > len(train.edges):
            raise OptionError(f"{name!r} must build its model on the network that it is given.")
        _check_pairs(name, model, train)
        specs[name] = inner(model)
    return specs


def _has_signs(plan: Folds, specs: _Specs) -> bool:
    """Whether every fold has both signs. Only models of ratings can do without."""
    edges = plan.data.edges
    fold = plan.of(edges.source, edges.target)
    if all(len(np.unique(fold[edges.sign == sign])) == plan.count for sign in (1, -1)):
        return True
    if specs and all(spec.outcomes.are_ratings for spec in specs.values()):
        return False
    raise NetworkError(
        f"{plan.count} folds need at least {plan.count} edges of each sign, but there are "
        f"{len(edges.positive):,} positive and {len(edges.negative):,} negative ones"
        + ("." if plan.directed else ", of which two make one tie.")
    )


def _ratings_to_predict(plan: Folds, specs: _Specs) -> Ratings | None:
    """The ratings of the whole network as its models read them, if any model predicts ratings."""
    found = [x.on(plan.data).observations() for x in specs.values() if x.outcomes.are_ratings]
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


# --------------------------------------------------------------------------------------------------
# Predicting the signs and ratings of held-out edges.

MEASURES = ("auc", "log_loss", "rmse", "correlation")
# The tolerance of a single fold's fits, whose error is small beside that of its scores.
_ROUGH = 0.05


def cross_validate(
    network: object,
    models: Mapping[Any, Any],
    *,
    folds: int = 5,
    rng: Seed = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Score models, and some baselines, on signs and ratings that they have not seen.

    The edges of each sign are dealt into folds. Each fold is taken out of the network in turn, so
    that its pairs look like any without an edge. Everything is estimated anew from the rest, which
    is also all that ``reciprocity()`` and ``triads()`` count. Then P(+1 | edge) is predicted for
    the fold, and by an `OrdinalRatingModel` the mean rating too. If the network or any model is
    undirected, both directions of a pair are taken out together.

    The folds are random, so they test how well gaps are filled in. To match, those two terms take
    the training edges in a random order, even where there are times. A model with drift keeps the
    order of time, and predicts each rating at its own time, in hindsight. `backtest` tests
    forecasts.

    The baselines are the share of positive training edges, the mean training rating, and
    Fairness × Goodness (Kumar et al., 2016), whose score s is read as the probability (1 + s) / 2.

    Parameters
    ----------
    network : SignedNetwork
        The data.
    models : dict
        By name: a model class, any function from a network to a model (such as
        ``functools.partial(SignedBetaModel, kappa="common")``), or a model or fitted results on
        the same nodes, whose formula and settings are used again.
    folds : int
        The number of folds.
    rng : int or numpy.random.Generator
        The seed of the folds.
    n_jobs : int, optional
        joblib's number of workers. It does not change the result.

    Returns
    -------
    DataFrame
        A row per model and baseline. The means over folds are ``auc`` and ``log_loss`` if there
        are edges of both signs, and ``rmse`` and ``correlation`` if a model predicts ratings. Each
        has its standard error, such as ``auc_se``. Probabilities are kept 1e-12 from 0 and 1.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=60, kappa01=0.25, rng=0).network
    >>> scores = sb.cross_validate(net, {"beta": sb.SignedBetaModel}, folds=3)
    >>> bool(scores.loc["beta", "auc"] > scores.loc["base rate", "auc"])
    True
    """
    study, first = CrossValidation.planned(network, models, folds, rng)
    jobs = [(k, None if k else first) for k in range(folds)]
    runs = list(replicate(study.run, jobs, n_jobs=n_jobs, label="predicting held-out edges"))
    _warn_unless_converged(models, runs)
    return _table([*models, *BASELINES], [run.scores() for run in runs])


def hold_out(
    network: object, models: Mapping[Any, Any], *, folds: int = 5, rng: Seed = 0
) -> pd.DataFrame:
    """`cross_validate` on its first fold alone, with standard errors over `folds` parts of that.

    It is for large networks: each part must have edges of both signs.
    """
    study, first = CrossValidation.planned(network, models, folds, rng)
    factories = {
        name: (make, replace(options, tol=max(options.tol, _ROUGH)))
        for name, (make, options) in study.factories.items()
    }
    study = replace(study, factories=factories)
    (run,) = replicate(study.run, [(0, first)], n_jobs=None, label="predicting held-out edges")
    _warn_unless_converged(models, [run])
    return _table([*models, *BASELINES], [run.scores(part, folds) for part in range(folds)])


def _warn_unless_converged(models: Mapping[Any, Any], runs: Sequence[FoldResult]) -> None:
    for name in models:
        if failures := sum(name in run.unconverged for run in runs):
            warn(f"{name!r} has not converged in {failures} of the folds.", ConvergenceWarning)


def _table(names: list[Hashable], runs: list[dict[Hashable, Scores]]) -> pd.DataFrame:
    names, columns = [name for name in names if name in runs[0]], {}
    for measure in MEASURES:
        if any(measure in scores for scores in runs[0].values()):
            values = np.array([[run[name].get(measure, np.nan) for name in names] for run in runs])
            columns[measure] = values.mean(axis=0)
            columns[f"{measure}_se"] = values.std(axis=0, ddof=1) / np.sqrt(len(runs))
    return pd.DataFrame(columns, index=pd.Index(names, name="model", tupleize_cols=False))
