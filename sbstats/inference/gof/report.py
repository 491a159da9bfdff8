"""Goodness of fit by simulation: running it, and its report."""

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sbstats._options import Seed, check_count, check_level
from sbstats._running import replicate, seeds
from sbstats.errors import OptionError, show
from sbstats.fits.fit import Fit
from sbstats.inference.gof.statistics import (
    DEGREES,
    Sampler,
    Statistics,
    Tally,
    adjusted_pvalues,
    deviance_residuals,
    plug_in_bias,
    with_allowance,
)
from sbstats.numerics.pairs import Array, Degrees
from sbstats.report.remedies import Message, Option
from sbstats.report.tables import TextSummary, frame_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_REFITS, _DRAWS_PER_REFIT = 8, 2
# From so many edges on, half of the refits measure the bias well enough.
_LARGE = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """A network's statistics beside those of networks simulated from a fit.

    Attributes
    ----------
    tests : DataFrame
        A row per check: ``observed``, ``sim_mean``, ``sim_low``, ``sim_high``, ``pvalue_adj``
        (adjusted for all checks together) and ``misfit``. The rows ``out_positive``, ...,
        ``in_negative`` are the deviance of that degree from each node's own expectation. The rest
        count mutual pairs (``reciprocity ++``, ...) and triangles (``triangles ++-``, ...).
        A hurdle model with a formula adds ``edges mutual`` and ``edges triangles``, for its edge
        layer. A model of ratings adds ``levels extreme`` (ratings at either end of the scale),
        ``repeats`` (pairs of equal ratings by one rater), ``answers equal`` (mutual pairs with the
        same rating both ways) and ``answers apart`` (the levels between the two, summed).
    table : DataFrame
        The same first four columns for the number of nodes in each band of each degree, and for
        the counts of patterns and levels, by ``statistic`` and ``value``. The range holds the
        middle 1 − `alpha` of the simulations. It is descriptive: `tests` gives the verdict.
    misfits : dict
        One sentence for each check that fails.
    residuals : DataFrame
        The results' ``node_residuals()``.
    nrep, alpha
        As asked for.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=50, kappa01=0.2, rng=0).network
    >>> sb.SignedBetaModel(net).fit().gof(nrep=39).passed
    True
    """

    tests: pd.DataFrame
    table: pd.DataFrame
    misfits: dict[str, str]
    residuals: pd.DataFrame
    nrep: int
    alpha: float
    _title: str = field(kw_only=True)
    _notes: tuple[str, ...] = field(kw_only=True)
    _row_notes: dict[str, str] = field(kw_only=True)
    _directed: bool = field(kw_only=True)

    @property
    def passed(self) -> bool:
        """Whether no check fails."""
        return not self.misfits

    def summary(self) -> Summary:
        """The checks, and the misfits in words."""
        formats = dict.fromkeys(("observed", "sim_mean", "sim_low", "sim_high"), ",.0f")
        title = f"Goodness of fit: {self._title}, {self.nrep:,} simulations"
        verdict = list(self.misfits.values()) or [f"No misfit is found at level {self.alpha:g}."]
        notes = [*verdict, *dict.fromkeys(self._row_notes.values()), *self._notes]
        marks = {check: f"[{notes.index(note) + 1}]" for check, note in self._row_notes.items()}
        low = self.tests["sim_low"].mask(self.tests.index.isin(DEGREES))
        shown = self.tests.assign(sim_low=low, see=pd.Series(marks))
        formats |= {"pvalue_adj": ".3f", "misfit": "", "see": ""}
        return TextSummary([frame_table(shown, formats, title)], notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw `table`, a panel per statistic. The panels take the place of `ax`."""
        from sbstats.plots.gof import plot_gof

        return plot_gof(
            self.table,
            self.tests,
            model=self._title,
            directed=self._directed,
            alpha=self.alpha,
            ax=ax,
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def node_residuals(fit: Fit) -> pd.DataFrame:
    """Each signed degree with its expectation and its deviance residual."""
    return _residuals(fit, *Sampler(fit).degrees())


def _residuals(fit: Fit, observed: Degrees, expected: Degrees) -> pd.DataFrame:
    has_role = fit.spec.data.observed.counts.reshape(2, -1) > 0
    columns: dict[str, Any] = {}
    for k, (name, count, mean) in enumerate(zip(DEGREES, observed, expected, strict=True)):
        residual = np.where(has_role[k // 2], deviance_residuals(count, mean), np.nan)
        columns |= {name: count, f"{name}_expected": mean, f"{name}_residual": residual}
    return pd.DataFrame(columns, index=fit.parameters.nodes)


def goodness_of_fit(
    fit: Fit, *, nrep: int, alpha: float, rng: Seed, n_jobs: int | None
) -> GoodnessOfFit:
    """Simulate from the fit, and test."""
    fit.spec.require_data()
    alpha, nrep = check_level(alpha), check_count("nrep", nrep, 10)
    if alpha * (nrep + 1) < 1 - 1e-9:
        problem = f"With {nrep} simulations no p-value can reach {alpha:g}; raise "
        raise OptionError(Message(problem, Option("nrep"), "."))
    sampler = Sampler(fit)
    sample, (degrees, expected) = sampler.observed(), sampler.degrees()
    statistics = Statistics.chosen_for(sampler, sample, expected)
    observed, refits = statistics.of(sample), 0
    if fit.has_beta_layer:
        refits = _REFITS if len(sample.edges) < _LARGE else _REFITS // 2
    jobs = [(seed, k < refits) for k, seed in enumerate(seeds(rng, nrep))]
    task = partial(_run, statistics, sampler)
    runs = list(replicate(task, jobs, n_jobs=n_jobs, label="simulating networks"))

    checks, simulated = _values(observed.checks), np.array([_values(x.checks) for x, _ in runs])
    second = [(_values(own.checks), mean) for own, mean in runs if mean is not None]
    is_biased = [statistics.is_biased(name) for name in observed.checks]
    bias = np.where(is_biased, plug_in_bias(second), 1)
    is_count = np.array([name not in statistics.degrees for name in observed.checks])
    pvalues = adjusted_pvalues(checks, simulated, bias, is_count)
    tests = _ranges(checks, simulated, alpha, pd.Index(list(observed.checks), name="check"))
    tests = tests.assign(pvalue_adj=pvalues, misfit=pvalues <= alpha)

    rows = pd.MultiIndex.from_tuples(list(observed.table), names=["statistic", "value"])
    bands = np.array([_values(own.table) for own, _ in runs])
    residuals, notes = _residuals(fit, degrees, expected), reading_notes(sampler, statistics)
    if len(second) < refits:
        notes.append(f"{refits - len(second)} of the {refits} refits that allow for bias failed.")
    tested = pd.Series(with_allowance(checks, simulated, bias), tests.index)
    failed = tests[tests["misfit"]].iterrows()
    return GoodnessOfFit(
        tests,
        _ranges(_values(observed.table), bands, alpha, rows),
        {name: misfit_sentence(name, row, residuals, statistics) for name, row in failed},
        residuals,
        nrep,
        alpha,
        _title=fit.spec.kind.title,
        _notes=tuple(notes),
        _row_notes=row_notes(tests, tested, statistics),
        _directed=statistics.directed,
    )


def _values(statistics: dict[Any, float]) -> Array:
    return np.array(list(statistics.values()))


def _run(statistics: Statistics, sampler: Sampler, job: Any) -> tuple[Tally, Array | None]:
    """One simulated network's statistics and, if asked, their mean under a fit to that network."""
    seed, with_refit = job
    rng = np.random.default_rng(seed)
    sample, second = sampler.draw(rng), None
    if with_refit and sample.network and (again := sampler.refitted(sample.network)):
        drawn = (statistics.of(again.draw(rng)) for _ in range(_DRAWS_PER_REFIT))
        second = np.mean([_values(tally.checks) for tally in drawn], axis=0)
    return statistics.of(sample), second


def _ranges(observed: Any, simulated: Any, alpha: float, index: pd.Index) -> pd.DataFrame:
    low = np.quantile(simulated, alpha / 2, axis=0, method="lower")
    high = np.quantile(simulated, 1 - alpha / 2, axis=0, method="higher")
    columns = {"observed": observed, "sim_mean": simulated.mean(axis=0)}
    return pd.DataFrame(columns | {"sim_low": low, "sim_high": high}, index=index)


# --------------------------------------------------------------------------------------------------
# A check of fit in words.

_FAR = 4.0
_ONE_SIDED = (
    "The degree rows are no counts, but deviances from each node's own expectation. Only a large "
    "one is a misfit, so they have no lower limit. A small one is usual, since the model was "
    "fitted to these very degrees."
)
_ALLOWANCE = (
    "A fit absorbs its network's noise, so its simulations can miss a count even if the model is "
    "right. The test allows for that bias, as measured by refits, and the range does not."
)
_COUNTED = {
    "reciprocity ++": "pairs exchange positive edges",
    "reciprocity +-": "pairs answer a positive edge with a negative one",
    "reciprocity --": "pairs exchange negative edges",
    "triangles +++": "triangles are all positive",
    "triangles ++-": "triangles have one negative side",
    "triangles +--": "triangles have two negative sides",
    "triangles ---": "triangles are all negative",
    "edges mutual": "pairs have edges both ways, whatever their signs,",
    "edges triangles": "triangles are closed, whatever their signs,",
    "levels extreme": "ratings lie at the two ends of the scale",
    "repeats": "pairs of ratings by one rater are equal",
    "answers equal": "pairs give each other the same rating",
    "answers apart": "levels lie between ratings and their answers",
}


def misfit_sentence(
    name: str, row: pd.Series, residuals: pd.DataFrame, statistics: Statistics
) -> str:
    """What a failed check found."""
    noun = "rating" if statistics.levels else "edge"
    if name in _COUNTED:
        side = "More" if row["observed"] > row["sim_mean"] else "Fewer"
        return (
            f"{side} {_COUNTED[name].replace('edge', noun)} than the model gives: "
            f"{row['observed']:,.0f}, against {row['sim_low']:,.0f} to {row['sim_high']:,.0f}."
        )
    direction, sign = name.split("_")
    degree, verb = f"{direction}-degree", "receives" if direction == "in" else "sends"
    if not statistics.directed:
        degree, verb, noun = "degree", "has", "tie"
    size = residuals[f"{name}_residual"].abs().fillna(0).to_numpy()
    worst, far = residuals.iloc[size.argmax()], int((size > _FAR).sum())
    count, mean = worst[name], worst[f"{name}_expected"]
    expected = "fewer than 0.01" if mean < 0.01 else f"{mean:,.{2 if mean < 0.1 else 1}f}"
    return (
        f"{sign.capitalize()} {degree} varies more than the model allows: node {show(worst.name)} "
        f"{verb} {count:,.0f} {sign} {noun}{'s' * int(count != 1)} where {expected} are expected"
        + (f", and {far:,} nodes are far off." if far > 1 else ".")
    )


def row_notes(tests: pd.DataFrame, tested: pd.Series, statistics: Statistics) -> dict[str, str]:
    """By check, the note without which its range and its p-value seem to disagree.

    `tested` holds each statistic after the allowance for bias.
    """
    notes = dict.fromkeys(statistics.degrees, _ONE_SIDED)
    is_outside = ~tests["observed"].between(tests["sim_low"], tests["sim_high"])
    is_moved = tested.round() != tests["observed"].round()
    if len(excused := tests[is_outside & is_moved & ~tests["misfit"]]):
        moves = "; ".join(
            f"{name} as {tested[name]:,.0f}, not {count:,.0f}"
            for name, count in excused["observed"].items()
        )
        notes |= dict.fromkeys(excused.index, f"{_ALLOWANCE} It takes {moves}.")
    return notes


def reading_notes(sampler: Sampler, statistics: Statistics) -> list[str]:
    """How to read the table of checks."""
    notes = [
        "The p-values are adjusted for all checks together, and the ranges are not. So a row can "
        "lie outside its range and be no misfit."
    ]
    if not statistics.directed:
        notes.append("Ties have no direction, so the rows for out-degrees are those of degrees.")
    if statistics.levels:
        notes.append(
            "The same pairs are rated in every simulation. A rating above "
            f"{sampler.neutral:g} counts as positive, and one below it as negative."
        )
    if statistics.checks_edges:
        notes.append(
            "The signs are drawn on the observed edges. The rows named edges check the edge layer, "
            "which says who rates whom."
        )
    if statistics.has_triangles and not statistics.triangles:
        notes.append("Triangles are not counted: the network is too large for that.")
    return notes
