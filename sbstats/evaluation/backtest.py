"""Backtests: each later rating is predicted from strictly earlier ones."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats._running import replicate
from sbstats.errors import ApproximationWarning, OptionError, SbstatsWarning, warn
from sbstats.evaluation.cross_validation import (
    BASELINES,
    MEASURES,
    Factories,
    Forecast,
    Scores,
    build_models,
    rating_baselines,
    rating_scores,
    read_rivals,
    sign_baselines,
    sign_scores,
)
from sbstats.fits.forecasts import can_follow, following
from sbstats.fits.specification import Specification
from sbstats.fits.updates import SETTLED
from sbstats.formula.earlier_ratings import TimedRows, neutral_point
from sbstats.interface.layers import Scale
from sbstats.mixed.ordinal import given_ratings
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.network.time.clock import Clock
from sbstats.network.time.windows import periods, times_of
from sbstats.numerics.pairs import Array, Edges, distinct
from sbstats.report.remedies import Message, Option

#: What cannot take in single ratings is fitted at most so many times.
MAX_FITS = 8
#: Standard errors are from the scores of so many stretches of time.
_PARTS = 5


class Forecasts(NamedTuple):
    """One model's: all ratings on its scale, and the chances of the later ones' outcomes."""

    scale: Scale
    values: Array
    chances: Array
    converged: bool
    is_refitted: bool


@dataclass(frozen=True, eq=False)
class Backtest:
    """All `rows` by their `times`. The last are predicted, each from those before `known`."""

    data: NetworkData
    factories: Factories
    clock: Clock
    rows: Ratings
    times: Array
    known: Array

    @classmethod
    def planned(cls, network: Any, models: Any, start: object, freq: object) -> "Backtest":
        """That of the ratings from `start` on."""
        data, factories = read_rivals(network, models)
        clock = Clock.of(data.ratings(), "backtest")
        data = _with_direction(data, factories)
        rows = data.ratings() if data.directed else given_ratings(data, every_row=True)
        rows = rows.take(np.argsort(times_of(rows).values, kind="stable"))
        times = TimedRows.of(rows, clock).time
        if start is None:
            starts = np.flatnonzero(np.diff(times)) + 1
            first = starts[np.abs(starts - 0.8 * len(times)).argmin()]
        elif not 0 < (first := np.searchsorted(times, clock.count(start))) < len(times):
            text = f" must leave ratings on both sides. They run from {clock.text(0)} to "
            raise OptionError(Message(Option("start"), text, f"{clock.text(times[-1])}."))
        known = times[first:]
        if freq is not None:
            period = periods(times_of(rows).values[first:], freq, clock.column)
            known = known[np.searchsorted(period, period)]
        return cls(data, factories, clock, rows, times, known)

    @property
    def first(self) -> int:
        """The first row that is predicted."""
        return len(self.times) - len(self.known)

    @property
    def blocks(self) -> list[Array]:
        """The predicted rows in up to `MAX_FITS` runs of about one size. None splits a period."""
        limits = np.unique(self.known)
        if len(limits) > MAX_FITS:
            limits = np.unique(self.known[np.arange(MAX_FITS) * len(self.known) // MAX_FITS])
        return np.split(
            np.arange(self.first, len(self.times)), np.searchsorted(self.known, limits[1:])
        )

    def _fitted(self, name: Hashable, time: float) -> tuple[Specification, Forecast]:
        rows = self.data.ratings()
        train = self.data.with_ratings(rows.take(TimedRows.of(rows, self.clock).time < time))
        spec = build_models({name: self.factories[name]}, train)[name].of_last_layer()
        # In waves the earlier rows have all pairs, so only the times give such a model away.
        if _n_times(spec.data) > _n_times(train):
            raise OptionError(f"{name!r} must build its model on the network that it is given.")
        where = f"before {self.clock.text(time)}"
        return spec, Forecast(name, spec, self.factories[name][1], self.data.nodes, where)

    def run(self, name: Hashable) -> Forecasts:
        """Those of one model."""
        spec, forecast = self._fitted(name, self.known[0])
        values, scale = spec.values_of(self.rows), spec.outcomes
        if can_follow(spec):
            # A rating of 0 has no sign, and tells a model of signs nothing.
            used = np.flatnonzero(scale.are_ratings | (values[self.first :] != 0))
            rows = forecast.placed(replace(self.rows, value=values).take(self.first + used))
            chances = np.ones((len(scale.values) or 3, len(self.known)))
            chances[:, used], moved = following(
                forecast.fit,
                rows,
                self.data.columns_for([self.clock.column]),
                self.clock,
                self.known[used],
            )
            return Forecasts(scale, values, chances, forecast.converged and moved <= SETTLED, False)
        found, converged = list[Array](), True
        for block in self.blocks:
            forecast = self._fitted(name, self.times[block[0]])[1] if found else forecast
            found.append(forecast.chances(self.rows.take(block)))
            converged &= forecast.converged
        return Forecasts(scale, values, np.hstack(found), converged, True)

    def predictions(
        self, runs: Mapping[Hashable, Forecasts]
    ) -> tuple[dict[Any, Array], dict[Any, Array]]:
        """The chances of a positive sign, and the mean ratings. The key None has the truth."""
        rows, n = self.rows, len(self.data.nodes)
        of_ratings = {name: run for name, run in runs.items() if run.scale.are_ratings}
        neutral = neutral_point(rows.value, len(of_ratings) < len(runs) or not runs)
        signs = np.sign(rows.value - neutral).astype(np.int8)
        values = next((run.values for run in of_ratings.values()), rows.value)
        if any(not np.array_equal(run.values, values) for run in of_ratings.values()):
            text = "The models read different ratings, so their errors cannot be compared."
            raise OptionError(Message(text, " Give them the same ", Option("levels"), "."))
        chances: dict[Any, Array] = {None: signs[self.first :]}
        means: dict[Any, Array] = {None: values[self.first :]}
        for name, run in runs.items():
            if run.scale.are_scores:
                chances[name], means[name] = (
                    run.scale.measure(x)(run.chances) for x in ("sign", "mean")
                )
                continue
            sign_of = dict(zip(run.values, signs, strict=True))
            sides = np.array([sign_of.get(x, x - run.scale.neutral) for x in run.scale.values])
            chances[name] = (sides > 0) @ run.chances / ((sides != 0) @ run.chances)
            if name in of_ratings:
                # That there is a rating is given, so a level that only unrated= has is left out.
                given = run.chances * np.isin(run.scale.values, run.values)[:, None]
                means[name] = run.scale.values @ given / given.sum(axis=0)
        by_block = []
        for block in self.blocks:
            earlier = np.arange(block[0])
            edges = (
                Edges(n, rows.source[x], rows.target[x], signs[x])
                for x in (np.flatnonzero(signs[earlier]), block)
            )
            rated = (replace(rows, value=values).take(x) for x in (earlier, block))
            by_block.append(
                (sign_baselines(*edges), rating_baselines(n, *rated) if of_ratings else {})
            )
        for found, parts in zip((chances, means), zip(*by_block, strict=True), strict=True):
            found |= {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
        return chances, means


def _n_times(data: NetworkData) -> int:
    times = data.ratings().times
    return 0 if times is None else len(distinct(times.codes))


def _with_direction(data: NetworkData, factories: Factories) -> NetworkData:
    """The data as the models take them. An undirected one must not take in a tie twice."""
    with warnings.catch_warnings(action="ignore", category=SbstatsWarning):
        kinds = {x.directed for x in build_models(factories, data).values()}
    if len(kinds) > 1:
        raise OptionError("Models that are directed and undirected need a backtest each.")
    return data.as_fitted(kinds.pop()) if kinds else data


def _scores(
    chances: dict[Any, Array], means: dict[Any, Array], rows: Array
) -> dict[Hashable, Scores]:
    found: dict[Hashable, Scores] = {}
    signed = rows[chances[None][rows] != 0]
    positive = chances[None][signed] > 0
    for name in chances.keys() - {None} if 0 < positive.sum() < len(signed) else ():
        chance = chances[name][signed]
        shares = {"predicted_negative": 1 - chance.mean(), "observed_negative": 1 - positive.mean()}
        found[name] = sign_scores(positive, chance) | shares
    for name in means.keys() - {None} if len(rows) > 1 else ():
        found.setdefault(name, {}).update(rating_scores(means[None][rows], means[name][rows]))
    return found


def backtest(
    network: object,
    models: Mapping[Any, Any],
    *,
    start: object = None,
    freq: object = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Score models, and some baselines, on forecasts: each rating from strictly earlier ones.

    A model is fitted to the ratings before `start`. It then takes in the later ones as they come,
    as ``update`` does, whether its statuses drift or not. ``reciprocity()`` and ``triads()`` count
    the earlier ratings too. Who rates whom, and when, is taken as given.

    The β-model, a correlated fit and a fit with ``unrated=`` cannot take in single ratings. They
    and the baselines of `cross_validate` are fitted again instead, up to eight times.

    Parameters
    ----------
    network : SignedNetwork
        The data, with times.
    models : dict
        As in `cross_validate`.
    start : time, optional
        The first that is predicted. By default the latest fifth of the ratings is.
    freq : str, optional
        A frequency of pandas, such as ``"QS"`` for quarters. Each rating is then predicted from
        those before its period.
    n_jobs : int, optional
        joblib's number of workers. It does not change the result.

    Returns
    -------
    DataFrame
        A row per model and baseline, with the columns of `cross_validate`. The standard errors are
        from the scores of five stretches of time. Then come ``predicted_negative``, the mean chance
        of a negative sign, and ``observed_negative``, their share. On a scale without negative
        values, a rating below the middle is negative.

    Examples
    --------
    >>> import sbstats as sb
    >>> rows = sb.datasets.paper_design(n=40, kappa01=0.25, rng=0).network.to_frame()
    >>> net = sb.SignedNetwork.from_edges(rows.assign(time=rows.index % 10))
    >>> scores = sb.backtest(net, {"hurdle": sb.SignedHurdleModel})
    >>> bool(scores.loc["hurdle", "auc"] > 0.6)
    True
    """
    test = Backtest.planned(network, models, start, freq)
    found = replicate(test.run, list(models), n_jobs=n_jobs, label="predicting later ratings")
    runs = dict(zip(models, list(found), strict=True))
    for name, run in runs.items():
        if not run.converged:
            warn(f"{name!r} has not converged.", ConvergenceWarning)
        if run.is_refitted and len(test.blocks) < len(np.unique(test.known)):
            text = (
                f"{name!r} cannot take in single ratings, and was fitted {len(test.blocks)} times "
            )
            warn(f"{text}instead. So it knows less than the models that can.", ApproximationWarning)
    predictions, rows = test.predictions(runs), np.arange(len(test.known))
    whole, *parts = (_scores(*predictions, x) for x in (rows, *np.array_split(rows, _PARTS)))
    if not whole:
        text = "The later ratings all have one sign, so there is nothing to score. Give an earlier "
        raise OptionError(Message(text, Option("start"), "."))
    names = [name for name in (*models, *BASELINES) if name in whole]
    table, *of_parts = (pd.DataFrame([x.get(name, {}) for name in names]) for x in (whole, *parts))
    errors = pd.concat(of_parts).groupby(level=0).sem().reindex_like(table)
    columns: dict[str, pd.Series] = {}
    for measure in (x for x in MEASURES if x in table):
        columns |= {measure: table[measure], f"{measure}_se": errors[measure]}
    table = pd.DataFrame(columns).join(table.filter(like="_negative"))
    return table.set_axis(pd.Index(names, name="model", tupleize_cols=False))
