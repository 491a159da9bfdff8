"""One model fitted to each of several waves."""

from collections.abc import Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from sbstats._facade import inner, with_inner
from sbstats._options import check_level
from sbstats._running import replicate
from sbstats.errors import (
    DataWarning,
    EstimationError,
    FormulaError,
    NetworkError,
    OptionError,
    warn,
)
from sbstats.fits.fit import Fit
from sbstats.fits.specification import Specification
from sbstats.inference.change import StatusChange, change, status_table
from sbstats.inference.estimates import NodeEstimates
from sbstats.interface.layers import FitOptions
from sbstats.models.base import NetworkModel, model_factory, results_of
from sbstats.network.labels import Labels, as_index, locate, several
from sbstats.network.signed import as_network
from sbstats.network.time.occasions import constant_by_default
from sbstats.network.time.windows import UnknownWaveError, find_wave, wave_name
from sbstats.report.remedies import Message, Note, Tool, message_of
from sbstats.report.tables import TextSummary, frame_table
from sbstats.results.network_results import NetworkResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What the data of one wave can cause. A wrong option is the same in all waves, and is raised.
_FAILURES = (EstimationError, FormulaError, NetworkError)


class WaveFits(Mapping[Hashable, NetworkResults]):
    """The results of `fit_waves`: a mapping from each fitted wave to its results.

    A wave of dates can also be named by text or by its year, as ``fits["2013"]``.

    Attributes
    ----------
    failures : dict
        For each wave that could not be fitted, the reason.

    Examples
    --------
    >>> import sbstats as sb
    >>> first = sb.datasets.paper_design(n=60, rng=0).network
    >>> second = sb.SignedBetaModel(first).fit().simulate(rng=1)
    >>> fits = sb.fit_waves({1: first, 2: second}, sb.SignedBetaModel)
    >>> list(fits), fits[2].method
    ([1, 2], 'onestep')
    """

    def __init__(
        self, results: dict[Hashable, NetworkResults], failures: dict[Hashable, str]
    ) -> None:
        self._results, self.failures = results, failures

    def _key(self, wave: Hashable) -> Hashable:
        key = find_wave([*self._results, *self.failures], wave)
        if key in self.failures:
            raise UnknownWaveError(f"Wave {wave_name(key)} was not fitted. " + self.failures[key])
        return key

    def __getitem__(self, wave: Hashable) -> NetworkResults:
        return self._results[self._key(wave)]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def _estimates(self, status: str) -> dict[Hashable, NodeEstimates]:
        fits = {wave: inner(results) for wave, results in self._results.items()}
        return {w: NodeEstimates.of(fit, fit.spec.block_of(status)) for w, fit in fits.items()}

    def table(self, status: str = "in", *, alpha: float = 0.05) -> pd.DataFrame:
        """Each status by wave, relative to the mean of the nodes that have one in every wave.

        Returns
        -------
        DataFrame
            Indexed by ``node`` and ``wave``: ``estimate``, ``se``, ``ci_low``, ``ci_high``, and the
            counts that ``ranking`` shows. Two waves' intervals may overlap although `change`
            finds a difference, since their errors are correlated.
        """
        return status_table(self._estimates(status), check_level(alpha))

    def plot(
        self, nodes: Labels, status: str = "in", *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the paths of up to eight nodes through the waves, with the intervals of `table`.

        A path has a gap where the node has no status, or has one from the prior alone.
        """
        from sbstats.plots.comparisons import plot_paths

        estimates = self._estimates(status)
        table = status_table(estimates, check_level(alpha))
        known = table.index.levels[0]
        chosen = known[locate(known, several(known, nodes))].unique()
        by_wave = []
        for place, (wave, own) in enumerate(estimates.items()):
            fit, rows = inner(self._results[wave]), table[table.index.codes[1] == place]
            rated = fit.parameters.nodes[fit.layer_of(own.name).has_data(own.name)]
            rows = rows.set_axis(known[rows.index.codes[0]])
            by_wave.append(rows[rows.index.isin(rated)].reindex(chosen))
        return plot_paths(by_wave, as_index(self._results), name=own.title, alpha=alpha, ax=ax)

    def change(
        self,
        before: Hashable,
        after: Hashable,
        status: str = "in",
        *,
        method: str = "stepup",
        alpha: float = 0.05,
        alternative: str = "two-sided",
        min_edges: int | None = None,
    ) -> StatusChange:
        """Test every node's change in status between two waves, allowing for ties that persist.

        The nodes with data in both waves are tested, each relative to their mean. In sparse waves
        of the β-model that mean gives more weight to the well-connected nodes.

        Parameters
        ----------
        before, after : wave
            The difference is `after` minus `before`.
        method, alpha, alternative
            As in the results' ``compare``. ``"larger"`` tests for a rise.
        min_edges : int, optional
            Test only the nodes with at least this many edges, or ratings, in both waves together.
        """
        keys = self._key(before), self._key(after)
        if keys[0] == keys[1]:
            raise OptionError(f"A change needs two waves, but both are {wave_name(keys[0])}.")
        fits = {key: inner(self._results[key]) for key in keys}
        for fit in fits.values():
            fit.spec.require_data()
        return change(
            fits,
            status=status,
            method=method,
            alpha=alpha,
            alternative=alternative,
            min_edges=min_edges,
        )

    def _overview(self) -> TextSummary:
        fits = [inner(results) for results in self._results.values()]
        degrees = [fit.spec.degrees for fit in fits]
        columns = {
            "nodes": [len(fit.parameters.nodes) for fit in fits],
            "observations": [fit.spec.nobs for fit in fits],
            "positive": [each.in_positive.sum() for each in degrees],
            "negative": [each.in_negative.sum() for each in degrees],
        }
        frame = pd.DataFrame(columns, list(map(wave_name, self._results)))
        table = frame_table(
            frame, dict.fromkeys(columns, ","), f"{fits[0].spec.kind.title} by wave"
        )
        return TextSummary([table], [_not_fitted(*failure) for failure in self.failures.items()])

    def __repr__(self) -> str:
        return str(self._overview())

    def _repr_html_(self) -> str:
        return self._overview().as_html()


def fit_waves(waves: Mapping[Any, object], model: object, *, n_jobs: int | None = None) -> WaveFits:
    """Fit one model to each of several networks.

    A wave that cannot be fitted is warned about and listed in ``failures``; the others are kept.
    Within a wave the statuses are constant, unless the model says ``drift=True``.

    Parameters
    ----------
    waves : dict
        Networks by wave, in order, as from `SignedNetwork.waves`. Their nodes may differ, and are
        matched by label.
    model
        A model class; any function from a network to a model; or a model or fitted results on the
        same nodes, whose settings are used again. A function may also fit its model, with any
        options, and return the results; those fits do not run in parallel.
    n_jobs : int, optional
        joblib's number of workers. It does not change the result.

    Examples
    --------
    >>> import sbstats as sb
    >>> first = sb.datasets.paper_design(n=60, rng=0).network
    >>> second = sb.SignedBetaModel(first).fit().simulate(rng=1)
    >>> fits = sb.fit_waves({"spring": first, "autumn": second}, sb.SignedBetaModel)
    >>> fits.table("in").shape
    (120, 6)
    >>> int(fits.change("spring", "autumn").frame["reject"].sum())
    0
    """
    if not isinstance(waves, Mapping) or not waves:
        text = "waves must be a dict of at least one network, such as "
        raise OptionError(Message(text, Tool("waves()"), " gives."))
    models: dict[Hashable, NetworkModel] = {}
    outcomes: dict[Hashable, Fit | Exception] = {}
    jobs = {}
    for wave, data in waves.items():
        network = as_network(data)
        make, options = model_factory("model", model, network)
        try:
            with constant_by_default():
                made = make(network)
        except _FAILURES as error:
            outcomes[wave] = error
            continue
        if isinstance(made, NetworkResults):
            models[wave], outcomes[wave] = made.model, inner(made)
        elif isinstance(made, NetworkModel):
            models[wave], jobs[wave] = made, (inner(made), options)
        else:
            raise OptionError(f"model must give a model or results, not a {type(made).__name__}.")
    if len({(inner(each).kind, inner(each).directed) for each in models.values()}) > 1:
        raise OptionError("All waves must have one kind of model, either directed or undirected.")
    found = replicate(_fit, list(jobs.values()), n_jobs=n_jobs, label="waves")
    outcomes.update(zip(jobs, found, strict=True))
    fits = {wave: fit for wave in waves if isinstance(fit := outcomes[wave], Fit)}
    errors = {wave: fault for wave in waves if isinstance(fault := outcomes[wave], Exception)}
    if not fits:
        wave, first = next(iter(errors.items()))
        raise type(first)(f"No wave can be fitted. Wave {wave_name(wave)}: " + message_of(first))
    failures = {wave: message_of(error) for wave, error in errors.items()}
    _warn({wave: fit for wave, fit in fits.items() if wave in jobs}, failures)
    results = {w: results_of(with_inner(models[w], fit.spec), fit) for w, fit in fits.items()}
    return WaveFits(results, failures)


def _fit(job: tuple[Specification, FitOptions]) -> Fit | Exception:
    try:
        return Fit.of(*job)
    except _FAILURES as error:
        return error


def _not_fitted(wave: Hashable, reason: str) -> str:
    return f"Wave {wave_name(wave)} is left out, since it cannot be fitted. " + reason


def _warn(fits: dict[Hashable, Fit], failures: dict[Hashable, str]) -> None:
    """Raise each warning once, with the waves that it is about."""
    for failure in failures.items():
        warn(_not_fitted(*failure), DataWarning)
    about: dict[Note, list[str]] = {}
    for wave, fit in fits.items():
        for note in fit.notes:
            about.setdefault(note, []).append(wave_name(wave))
    for (text, category, _), names in about.items():
        if category:
            warn(f"Wave{'s' * (len(names) > 1)} {', '.join(names)}: " + text, category)
