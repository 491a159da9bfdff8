"""The power of planned studies, by drawing ratings and fitting them as the real ones will be."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sbstats._options import Seed, check_count, check_level
from sbstats._running import entropy_of, generator_for, replicate
from sbstats.errors import (
    ApproximationWarning,
    OptionError,
    SbstatsError,
    warn,
)
from sbstats.evaluation.power.plan import Analysis, Plan, planned_rows
from sbstats.evaluation.power.truth import SHOWN, numbers
from sbstats.formula.arguments import callers_scope
from sbstats.models.names import TITLES
from sbstats.models.one_call import held_warnings
from sbstats.numerics.pairs import Array
from sbstats.report.frames import whole_table
from sbstats.report.remedies import message_of
from sbstats.report.tables import TextSummary, percent
from sbstats.results.network_results import NetworkResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OF_RANKING = ["reliability", "told_apart"]


@dataclass(frozen=True, eq=False, repr=False)
class PowerStudy:
    """The outcome of `power`. A draw whose fit fails counts as finding nothing.

    Attributes
    ----------
    frame : DataFrame
        A row for each ``design`` and ``coefficient``: its true ``effect``, the ``power`` of its
        two-sided test, the Monte Carlo error ``mc_se``, and the number of fits that ``failed``.
    ranking : DataFrame
        A row for each design, on the in-statuses beyond any covariates and within any groups:
        ``reliability``, their squared correlation with the truth; and ``told_apart``, the share of
        pairs whose unadjusted test is significant. Each has a Monte Carlo error, ``..._mc_se``.

    Examples
    --------
    >>> import sbstats as sb
    >>> study = sb.power({"small": 30, "large": 90}, model="beta", nrep=3, rng=0)
    >>> study.ranking["reliability"].idxmax()
    'large'
    """

    frame: pd.DataFrame
    ranking: pd.DataFrame
    _alpha: float
    _notes: tuple[str, ...]

    def summary(self) -> Summary:
        """Both tables for text, HTML or LaTeX, with notes on what was simulated."""
        titled = {f"Power at the {percent(self._alpha)} level": self.frame, "Ranking": self.ranking}
        tables = [whole_table(x, title, with_names=True) for title, x in titled.items() if len(x)]
        return TextSummary(tables, self._notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw each coefficient's power by design; without coefficients, the `ranking`."""
        from sbstats.plots.experiments import plot_power

        if len(self.frame):
            return plot_power(self.frame["power"], self.frame["mc_se"], self._alpha, ax)
        errors = self.ranking[[f"{x}_mc_se" for x in _OF_RANKING]].set_axis(_OF_RANKING, axis=1)
        return plot_power(self.ranking[_OF_RANKING].stack(), errors.stack(), self._alpha, ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def power(
    designs: object,
    formula: str | None = None,
    *,
    like: NetworkResults | None = None,
    effects: Mapping[str, float] | None = None,
    sd: Mapping[str, float] | None = None,
    model: str | None = None,
    nrep: int = 400,
    alpha: float = 0.05,
    rng: Seed = None,
    n_jobs: int | None = None,
    **options: Any,
) -> PowerStudy:
    """Simulate planned studies: each coefficient's power, and what the ranking will be worth.

    Every draw has new people and groups. It is fitted as the real data will be, with the terms that
    the design adds to the formula.

    Parameters
    ----------
    designs : DataFrame, int, or a dict of them
        The planned rows: ``source``, ``target`` and the columns of the formula. A number n stands
        for all pairs among n nodes. `datasets.round_robin_design` and `datasets.panel_design` lay
        out rows.
    formula : str, optional
        The analysis. By default the pilot's, or one without covariates.
    like : results, optional
        A pilot, whose estimates are the truth wherever `effects` and `sd` say nothing. Its model,
        scale, correlations and drift carry over.
    effects : dict, optional
        True coefficients, named as in ``params``; any other is 0. By default the levels of an
        ordinal scale are equally frequent. The β-model also takes ``"Intercept"``, the mean
        log-odds of an edge, and ``"kappa"``. Its defaults are the paper's: −0.5 and 0.1.
    sd : dict, optional
        True standard deviations, named as in ``variance_components()``, such as ``"sender"``,
        ``"receiver"``, ``"team"`` and ``"x | target"``; any other is 0. The linear model needs
        ``"pair"``, its noise. The β-model's statuses have 0.5 by default.
    model : {"ordinal", "linear", "hurdle", "sociometric", "beta"}, optional
        By default the pilot's. Without one it is linear if `sd` has the noise, and else ordinal.
    nrep : int
        The draws for each design.
    alpha : float
        The level of the tests.
    rng : int or numpy.random.Generator, optional
        The seed. A draw depends only on it, the design's name and its own number.
    n_jobs : int, optional
        joblib's number of workers. It does not change the result.
    **options
        Those of the model's ``from_formula``, such as ``nodes=`` or ``levels=``, which is 1 to 5 by
        default.

    Examples
    --------
    >>> import sbstats as sb
    >>> rows = sb.datasets.round_robin_design(teams=20, size=4).eval("arm = team % 2")
    >>> sd = {"team": 0.3, "sender": 0.5, "receiver": 0.5, "pair": 1}
    >>> study = sb.power(rows, "y ~ arm", effects={"arm": 2}, sd=sd, nrep=5, rng=0)
    >>> study.frame["power"].tolist()
    [1.0]
    """
    nrep, alpha = check_count("nrep", nrep, 2), check_level(alpha)
    options["eval_env"] = callers_scope(options.get("eval_env", 0))
    analysis = Analysis.of(like, formula, model, sd, options)
    named = dict(designs) if isinstance(designs, Mapping) else {"design": designs}
    if not named:
        raise OptionError("designs is empty. Give a frame of planned rows, or a dict of such.")
    plans = {}
    for name, rows in named.items():
        try:
            with held_warnings():
                plans[name] = analysis.planned(planned_rows(rows), numbers("effects", effects))
        except SbstatsError as error:
            raise type(error)(f"Design {name!r}: " * (len(named) > 1) + message_of(error)) from None
    entropy = entropy_of(rng)
    runs = {
        name: list(
            replicate(
                partial(_run, plan, alpha, entropy, str(name)),
                range(nrep),
                n_jobs=n_jobs,
                label=f"power of {name}",
            )
        )
        for name, plan in plans.items()
    }
    return _study(plans, runs, alpha, analysis.model)


def _run(plan: Plan, alpha: float, entropy: list[int], name: str, number: int) -> Array | str:
    return plan.run(generator_for(entropy, name, number), alpha)


def _study(
    plans: dict[Hashable, Plan], runs: dict[Hashable, list[Array | str]], alpha: float, model: str
) -> PowerStudy:
    frames, ranking, notes = {}, {}, []
    for name, plan in plans.items():
        failures = [run for run in runs[name] if isinstance(run, str)]
        nothing = np.zeros(len(plan.names) + 2)
        table = pd.DataFrame([nothing if isinstance(x, str) else x for x in runs[name]])
        mean, error = table.mean().to_numpy(), table.sem(ddof=0).to_numpy()
        truth, places = plan.simulator.fixed, plan.simulator.layer.parameters.coefficients
        columns: dict[str, object] = {
            "effect": [truth[places[x]] if x in places else 0 for x in plan.names]
        }
        columns |= {"power": mean[:-2], "mc_se": error[:-2], "failed": len(failures)}
        frames[name] = pd.DataFrame(columns, plan.names)
        ranking[name] = [mean[-2], error[-2], mean[-1], error[-1], len(failures)]
        if failures:
            text = f"In {name!r}, {len(failures):,} of {len(table):,} fits failed, and count as "
            notes.append(f"{text}finding nothing. The first said: {failures[0]}")
            warn(notes[-1], ApproximationWarning)
    titles = [*(x + end for x in _OF_RANKING for end in ("", "_mc_se")), "failed"]
    return PowerStudy(
        pd.concat(frames, names=["design", "coefficient"]),
        pd.DataFrame(ranking.values(), pd.Index([*ranking], name="design"), titles),
        alpha,
        (_described(next(iter(plans.values())), len(table), model), *notes),
    )


def _described(plan: Plan, nrep: int, model: str) -> str:
    terms, design = plan.simulator.terms, plan.analysis.row_design
    sd = np.sqrt(terms.on_scale(plan.simulator.theta).diagonal()[terms.row_of])
    stated = [
        f"{SHOWN.get(x.name, x.name)} {y:.2g}"
        for x, y in zip(terms.families, sd, strict=True)
        if y > 2e-3 * x.unit
    ]
    text = f"Each design has {nrep:,} draws, fitted by {TITLES[model]}"
    text += f" with {', '.join(design.added)} added" if design and design.added else ""
    return f"{text}. The true standard deviations are: {', '.join([*stated, 'any other 0'])}."
