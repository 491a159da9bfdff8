"""The results of a fit whose statuses drift: at any time, through time, and with later ratings."""

import inspect
from collections.abc import Callable, Hashable, Iterable
from functools import wraps
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from sbstats._facade import inner, with_inner
from sbstats._options import check_choice, check_level
from sbstats._running import one_thread, progress
from sbstats._tables import as_pandas
from sbstats.errors import DataWarning, NotSupportedError, warn
from sbstats.fits.fit import Fit
from sbstats.fits.updates import updated
from sbstats.inference.change import StatusChange
from sbstats.inference.paths import change_between, jump_table, path_table
from sbstats.network.further import read_further
from sbstats.network.signed import SignedNetwork
from sbstats.network.signs import scale_of
from sbstats.results import timed
from sbstats.results.network_results import NetworkResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_AT = "With drift, ``at`` is the time, such as a date or a wave. By default it is the latest."
_AT_OWN = (
    "With drift, ``at`` is the time, such as a date or a wave. By default each row is predicted at "
    "the time in its column of times, or without such a column at the latest."
)


def _at_any_time(method: Callable[..., Any]) -> Any:
    """The method, with the further keyword ``at``."""

    @wraps(method)
    def at_a_time(self: "DriftResults", *args: object, at: object = None, **options: object) -> Any:
        return method(seen_at(self, at), *args, **options)

    signature = inspect.signature(method)
    at = inspect.Parameter("at", inspect.Parameter.KEYWORD_ONLY, default=None)
    vars(at_a_time)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values(), at]
    )
    head, _, rest = (inspect.getdoc(method) or "").partition("\n\n")
    at_a_time.__doc__ = "\n\n".join([head, _AT, rest.partition("Examples\n---")[0]]).strip()
    return at_a_time


def _at_own_times(method: Callable[..., Any]) -> Any:
    """`_at_any_time` for a prediction. Without ``at``, each row is predicted at its own time."""
    at_one_time, signature = _at_any_time(method), inspect.signature(method)

    @wraps(at_one_time)
    def predicting(
        self: "DriftResults", *args: object, at: object = None, **options: object
    ) -> Any:
        fit, given = inner(self), signature.bind(self, *args, **options).arguments
        del given["self"]
        name = "exog" if given.get("pairs") is None else "pairs"
        rows = as_pandas(given.get(name))
        if at is None and rows is None and fit.spec.outcomes.are_ratings:
            return method(_around(self, fit.unrolled), **given)
        times = None if at is not None else timed.times_in(rows, fit.drifting.clock)
        if times is None:
            return at_one_time(self, at=at, **given)
        if given.get("average") and np.ptp(times):
            raise NotSupportedError("average=True takes the rows of one time. Choose it with at=.")
        labels, frame = given.pop("row_labels", None), pd.DataFrame(rows)

        def predict(time: float, some: pd.DataFrame) -> Any:
            return method(_around(self, fit.at_count(time)), **given | {name: some})

        latest = fit.drifting.course.present.time
        return timed.each_at_its_time(predict, frame, times, latest, labels)

    predicting.__doc__ = at_one_time.__doc__.replace(_AT, _AT_OWN)
    return predicting


def seen_at(results: Any, when: Any) -> Any:
    """Results with drift, set on a time; or any results as they are, for None."""
    return results if when is None else _around(results, inner(results).at(when))


def _around(results: Any, fit: Fit) -> Any:
    """Results of the same kind for another fit."""
    found = type(results)(with_inner(results.model, fit.spec), fit)
    found.use_t = results.use_t
    return found


class DriftResults(NetworkResults):
    """What the results of a model with drift have beside those of the model itself.

    ``params`` and the summary hold the statuses at the latest time. The tests, ranks, draws,
    predictions and plots take ``at=`` for another: an earlier one is seen in hindsight, and at a
    later one the statuses are less certain, and allow for jumps that no rating has seen. Residuals,
    ``simulate``, ``gof`` and the predictions for rows with times take each rating at its own time.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import sbstats as sb
    >>> wave, i, j = np.nonzero(np.tile(1 - np.eye(8), (9, 1, 1)))
    >>> rating = np.random.default_rng(0).binomial(4, np.where((j == 0) & (wave > 4), 0.2, 0.7))
    >>> rows = pd.DataFrame({"source": i, "target": j, "rating": rating, "wave": wave})
    >>> res = sb.OrdinalRatingModel(rows).fit()
    >>> res.jumps().query("probability > 0.5")["time"].to_dict()
    {0: 5}
    >>> res.change(2, 8).frame.query("reject").index.tolist()
    [0]
    """

    summary = _at_any_time(NetworkResults.summary)
    t_test = _at_any_time(NetworkResults.t_test)
    wald_test = _at_any_time(NetworkResults.wald_test)
    f_test = _at_any_time(NetworkResults.f_test)
    test_equal = _at_any_time(NetworkResults.test_equal)
    wald_test_terms = _at_any_time(NetworkResults.wald_test_terms)
    t_test_pairwise = _at_any_time(NetworkResults.t_test_pairwise)
    compare = _at_any_time(NetworkResults.compare)
    compare_groups = _at_any_time(NetworkResults.compare_groups)
    ranking = _at_any_time(NetworkResults.ranking)
    rank_intervals = _at_any_time(NetworkResults.rank_intervals)
    top_set = _at_any_time(NetworkResults.top_set)
    bottom_set = _at_any_time(NetworkResults.bottom_set)
    draws = _at_any_time(NetworkResults.draws)
    predict = _at_own_times(NetworkResults.predict)
    get_prediction = _at_own_times(NetworkResults.get_prediction)
    plot_top = _at_any_time(NetworkResults.plot_top)
    plot_ranking = _at_any_time(NetworkResults.plot_ranking)
    plot_rank_intervals = _at_any_time(NetworkResults.plot_rank_intervals)

    def speeds(self, alpha: float = 0.05) -> pd.DataFrame:
        """How fast the statuses and their common level move, on the log-odds scale.

        Returns
        -------
        DataFrame
            ``sd``, the standard deviation of the change in the unit of time that ``attrs["unit"]``
            names, with an interval of level 1 − `alpha`. In k units it is √k times as large.
            That is the walk alone. A typical node also has ``jump_rate`` jumps in that time, whose
            sizes have the mean ``jump_mean`` and the standard deviation ``jump_sd``.
        """
        return self._inner.drifting.speeds(check_level(alpha))

    def jumps(self, status: str = "in") -> pd.DataFrame:
        """Who probably jumped, when, and how far. The likeliest come first.

        Returns
        -------
        DataFrame
            A row for each node, on its likeliest jump: the ``time`` of the first rating after it;
            the ``probability`` of such a jump within five ratings or waves of that time; and the
            ``estimate`` of its size, if there was one. Where the data show no jumps, all
            probabilities are 0.
        """
        return jump_table(self._inner, self._block(status))

    def _block(self, status: str, *others: str) -> str:
        spec = self._inner.spec
        names = [*spec.statuses, *dict.fromkeys(spec.statuses.values()), *others]
        return spec.statuses.get(check_choice("status", status, names), status)

    def paths(
        self,
        nodes: Hashable | Iterable[Hashable] | None = None,
        status: str = "in",
        smooth: bool = True,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The statuses through time, each less the mean of all nodes at its time.

        Parameters
        ----------
        nodes : label or list, optional
            By default all.
        status : {"in", "out", "common"}
            ``"common"`` is the level that all ratings share, less its own mean over time.
        smooth : bool
            A smooth path draws on all ratings, and so begins to fall before the first bad one. With
            False it is what was known then: it rests on the ratings up to each time. The speeds and
            the coefficients are those of the whole fit either way.
        alpha : float
            The intervals have the level 1 − `alpha`, one at a time.

        Returns
        -------
        DataFrame
            Indexed by ``node`` and ``time``: ``estimate``, ``se``, ``ci_low`` and ``ci_high``. A
            node has a row at each of its ratings, and from the first on at each wave, or at about
            50 times of the period. The common level is indexed by those times alone.
        """
        block = self._block(status, "common")
        return path_table(self._inner, block, nodes, bool(smooth), check_level(alpha))

    def plot_paths(
        self,
        nodes: Hashable | Iterable[Hashable] | None = None,
        status: str = "in",
        smooth: bool = True,
        *,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the `paths` of up to eight nodes; by default of the four with the most ratings.

        A triangle marks each jump whose probability is above a half.
        """
        from sbstats.plots.comparisons import plot_walks

        block = self._block(status, "common")
        if nodes is None and block != "common":
            estimates = self._hypotheses.estimates(block)
            nodes = pd.Series(estimates.n_edges, estimates.nodes).nlargest(4).index
        table = self.paths(nodes, status, smooth, alpha=alpha)
        jumps = None if block == "common" else self.jumps(status).query("probability > 0.5")
        name = block.replace("_", "-")
        return plot_walks(table, jumps, name=name, smooth=smooth, alpha=alpha, ax=ax)

    def change(
        self,
        before: object,
        after: object,
        status: str = "in",
        *,
        method: str = "stepup",
        alpha: float = 0.05,
        alternative: str = "two-sided",
        min_edges: int | None = None,
    ) -> StatusChange:
        """Test each node's change between two times, relative to that of the mean of all nodes.

        A node is tested if it has a rating by the earlier time, and another after it. What all
        share is in the result's ``common``.

        Parameters
        ----------
        before, after : time
            The difference is `after` minus `before`.
        method, alpha, alternative
            As in `compare`. ``"larger"`` tests for a rise.
        min_edges : int, optional
            Test only the nodes with at least this many ratings in all.
        """
        options: dict[str, Any] = {"method": method, "alpha": alpha, "alternative": alternative}
        return change_between(
            self._inner, before, after, self._block(status), status, min_edges=min_edges, **options
        )

    def update(self, rows: object, *, accept: Iterable[str] = ()) -> Self:
        """New results, with later ratings and any new nodes taken in. These stay as they are.

        The ratings move the statuses and their level. The speeds, the coefficients and the hurdle's
        edge layer stay as they were fitted, so fit again once the data have grown by half or so.
        The new results have no network of their own, as after `remove_data`.

        Parameters
        ----------
        rows : DataFrame or SignedNetwork
            Ratings from the latest time on, with the columns that the formula uses. A frame is read
            as the first data were, with their modes, groups, ``signs=``, ``missing=`` and
            ``lower_is_better=``. A network is taken as it is.
        accept : list of str, optional
            ``"lone_time"`` confirms that a time far beyond all others is no slip, and
            ``"spellings"`` that a new label is no other spelling of a known one.

        Raises
        ------
        NetworkError
            If a row is from the past, or has a lone time far beyond the rest.
        """
        fit, rows = self._inner, as_pandas(rows)
        time = fit.drifting.clock.column
        with progress("taking in the ratings"), one_thread():
            if isinstance(rows, SignedNetwork):
                data = inner(rows)
            else:
                scale = fit.spec.outcomes
                words = scale_of(scale.labels) if scale.are_ratings else None
                data = read_further(fit.spec.data, rows, time, words, accept)
            data = data.accepting(accept)
            if lost := data.report.self_loops + data.report.unknown_rows:
                warn(f"Left out, as self-loops or for having no value: {lost:,} rows.", DataWarning)
            columns = rows if isinstance(rows, pd.DataFrame) else data.columns_for([time])
            return _around(self, updated(fit, data, columns))
