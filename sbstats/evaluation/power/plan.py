"""From a planned design to the model that draws its ratings, and the model that fits them."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sbstats._facade import inner
from sbstats._options import check_choice
from sbstats._tables import as_pandas
from sbstats.datasets.designs import round_robin_design
from sbstats.errors import (
    NotSupportedError,
    OptionError,
    SbstatsError,
)
from sbstats.evaluation.power.truth import KAPPA, Simulator, Truth, by_coefficient
from sbstats.fits.fit import Fit
from sbstats.fits.specification import Specification
from sbstats.formula.bars import parsed
from sbstats.formula.coding import factor_codes, names_in, parse
from sbstats.formula.rows import checked
from sbstats.interface.layers import FitOptions
from sbstats.mixed.layer import RatingLayer
from sbstats.mixed.terms import Parameter
from sbstats.mixed.variances import RESIDUAL
from sbstats.models.names import BETA, LINEAR, ORDINAL, SOCIOMETRIC, TITLES, WITH_EFFECTS
from sbstats.models.one_call import CLASSES
from sbstats.network.signed import SignedNetwork
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows
from sbstats.results.network_results import NetworkResults, record_of

# So many random pairs of nodes are compared in each draw.
_PAIRS = 50


class Plan(NamedTuple):
    """One design: what draws its ratings, and the analysis that they get."""

    simulator: Simulator
    analysis: Specification
    options: FitOptions
    use_t: bool

    @property
    def names(self) -> list[str]:
        """The coefficients that are tested."""
        return [name for own in self.analysis.terms.values() for name in own]

    def run(self, rng: np.random.Generator, alpha: float) -> Array | str:
        """Each coefficient's verdict and then the ranking's measures; or why the fit failed."""
        true, data = self.simulator.draw(rng)
        try:
            spec = self.analysis.on(data)
            if spec.row_design:
                checked(spec.row_design)
            fit = Fit.of(spec, self.options)
        except SbstatsError as error:
            return str(error)
        if not fit.converged:
            return "The fit has not converged."
        tested = [fit.parameters.coefficients[name] for name in self.names]
        places = fit.parameters.block(block := spec.block_of("in"))
        nodes = np.flatnonzero(fit.ranked.has_data(block))
        groups = spec.data.groups
        group = 0 * nodes if groups is None else pd.factorize(groups[nodes])[0]
        both = pd.DataFrame({"true": true[nodes], "fitted": fit.values[places[nodes]]})
        (first, shared), (_, second) = np.cov((both - both.groupby(group).transform("mean")).T)
        order = np.lexsort((rng.random(len(nodes)), group))
        chosen = rng.permutation(np.flatnonzero(np.diff(group[order]) == 0))[:_PAIRS]
        one, other = (
            np.append(tested, places[nodes[order[chosen + k]]]).astype(int) for k in (0, 1)
        )
        rows = pair_rows(len(fit.values), one, other)
        rows.data[1::2] = np.where(one == other, 0, -1)
        t = rows @ fit.values / np.sqrt(fit.covariance.variances(rows))
        is_found = np.abs(t) > stats.t.isf(
            alpha / 2, fit.student_df(rows) if self.use_t else np.inf
        )
        reliability = shared**2 / (first * second) if first * second > 0 else 0
        return np.append(is_found[: len(tested)], [reliability, is_found[len(tested) :].mean()])


def planned_rows(design: object) -> pd.DataFrame:
    """A design as a frame."""
    if isinstance(design, Integral):
        return round_robin_design(1, int(design)).drop(columns="team")
    if not (
        isinstance(rows := as_pandas(design), pd.DataFrame) and {"source", "target"} <= {*rows}
    ):
        raise OptionError(
            "A design is a frame of planned rows with the columns source and target, or a number "
            "of nodes."
        )
    return rows


class Analysis(NamedTuple):
    """What is the same for all designs. `group` is the pilot's name for the column of groups."""

    model: str
    formula: str
    truth: Truth
    options: dict[str, Any]
    pilot: NetworkResults | None
    group: Hashable

    @classmethod
    def of(
        cls,
        like: NetworkResults | None,
        formula: str | None,
        model: str | None,
        sd: object,
        options: dict[str, Any],
    ) -> "Analysis":
        """From the arguments of ``power``."""
        if like is None:
            stated = Truth().with_sd(sd)
            has_noise = bool(stated.covariances.get(Parameter(RESIDUAL, RESIDUAL)))
            model = check_choice("model", model or (LINEAR if has_noise else ORDINAL), TITLES)
            if model != BETA and (sd is None or (model == LINEAR and not has_noise)):
                raise OptionError(
                    "Power depends on how much people and groups differ. Give a pilot's results as "
                    "like=, or state that as in sd={'sender': 0.7, 'receiver': 1, 'team': 0.4}. "
                    "The linear model also needs its noise there, as 'pair'."
                )
            truth = Truth.of_paper().with_sd(sd) if model == BETA else stated
            defaults: dict[str, object] = {"directed": True} | (
                {"levels": range(1, 6)} if model == ORDINAL else {}
            )
            return cls(model, formula or "rating ~ 1", truth, defaults | options, None, None)
        spec = record_of("like", like).spec
        own = next((name for name, x in CLASSES.items() if isinstance(like.model, x)), None)
        if own is None or model not in (None, own) or "in" not in spec.statuses:
            raise NotSupportedError(
                "like= takes a fit of one trait, by the model that the study will use."
            )
        defaults = {"directed": spec.directed}
        if isinstance(layer := spec.ratings, RatingLayer):
            defaults |= {"correlated": layer.is_correlated, "complete": layer.settings.complete}
            # A pilot without times says nothing about drift.
            defaults |= {"drift": spec.drifts or (False if spec.data.ratings().times else None)}
        if own == ORDINAL:
            is_used = np.isin(spec.outcomes.values, inner(like).mixed.layer.levels)  # type: ignore[attr-defined]
            defaults["levels"] = [
                x for x, y in zip(spec.outcomes.labels, is_used, strict=True) if y
            ]
        truth, rules = Truth.of_pilot(inner(like)).with_sd(sd), spec.data.rules
        formula = formula or spec.formula or "rating ~ 1"
        return cls(own, formula, truth, defaults | options, like, rules and rules.within)

    def planned(self, rows: pd.DataFrame, effects: dict[str, float]) -> Plan:
        """The plan for some rows. Both its models are built on ratings that are pure noise."""
        if isinstance(self.group, str) and self.group not in rows and "team" not in self.formula:
            rows = rows.rename(columns={"team": self.group})
        rng, (outcome, *_) = np.random.default_rng(0), parsed(self.formula).outcomes
        noise = rng.normal(0, np.sqrt(self.truth.variance), len(rows))
        levels = np.resize(list(self.options.get("levels") or [-1, 1]), len(rows))
        rows = rows.assign(**{outcome: noise if self.model == LINEAR else rng.permutation(levels)})
        spec = self._built(self.formula, rows, {})
        truth = replace(self.truth, effects=self.truth.effects | by_coefficient(effects, spec))
        design, formula = spec.row_design, self.formula
        if self.model in WITH_EFFECTS:
            written = (
                [x.name for x in design.groupings if x.spelled not in design.added]
                if design
                else []
            )
            fixed = [x for x in design.terms if x in design.added] if design else []
            more = [bar for name, bar in truth.bars.items() if name not in written]
            formula = " + ".join([formula, *fixed, *dict.fromkeys(more)])
            changed: dict[str, object] = {"complete": False, "prior_sd": None}
            changed["drift"] = spec.drifts and any(x.is_speed for x in truth.covariances)
        elif self.model == BETA:
            n, kappa = len(spec.data.nodes), truth.kappa
            dealt = np.take(kappa, ((np.arange(n) + 0.5) * len(kappa) / n).astype(int))
            changed = {KAPPA: truth.effects.get(KAPPA, dealt if spec.directed else dealt[0])}
        drawn = spec if self.model == SOCIOMETRIC else self._built(formula, rows, changed)
        is_plain = self.model == LINEAR and not self.options.get("complete", True)
        options = (
            inner(self.pilot).options
            if self.pilot
            else FitOptions(cov_type="nonrobust" if is_plain else None)
        )
        use_t = self.pilot.use_t if self.pilot else self.model == LINEAR
        return Plan(Simulator.of(drawn, truth), spec, options, use_t)

    def _built(self, formula: str, rows: pd.DataFrame, changed: dict[str, object]) -> Specification:
        """A model of all pairs gets the planned ones as its observed pairs."""
        options: dict[str, Any] = self.options | changed
        data = rows
        if self.model in (BETA, SOCIOMETRIC):
            outcome, directed = parsed(formula).outcomes[0], options.pop("directed")
            data = SignedNetwork.from_edges(rows, sign=outcome, directed=directed)
            data = data if data.n_pairs <= len(rows) else data.restrict(pairs=rows)
        if self.model == BETA:
            used = {x for code in factor_codes(parse(formula).rhs_termlist) for x in names_in(code)}
            by_pair = rows.set_index(["source", "target"])
            square = {"index": data.nodes, "columns": data.nodes, "fill_value": 0}
            dyads = {
                x: by_pair[x].unstack(fill_value=0).reindex(**square) for x in used & {*by_pair}
            }
            options["dyads"] = dyads | (options.get("dyads") or {})
        return inner(CLASSES[self.model].from_formula(formula, data, **options)).of_last_layer()
