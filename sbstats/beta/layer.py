"""The β layer of a directed network: the paper's model, with any covariates."""

import copy
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._state import State
from sbstats.beta.covariance import full_covariance
from sbstats.beta.diagnostics import (
    class_notes,
    estimator_notes,
    kappa_class_notes,
    misfit_notes,
)
from sbstats.beta.estimators import NoSolution
from sbstats.beta.fitting import (
    check_feasible,
    choose_covariance,
    estimate,
    explain,
    no_solution,
)
from sbstats.beta.kappa import (
    KappaFit,
    KappaSetting,
    ThresholdKappa,
    kappa_facts,
    kappa_notes,
    resolve,
    setting_name,
)
from sbstats.beta.law import (
    INFORMATION,
    INFORMATION_SLOPE,
    LOGLIKE,
    OBSERVED_INFORMATION,
    SCORE,
    EdgeLaw,
    derivatives,
)
from sbstats.beta.likelihood import Likelihood
from sbstats.beta.sampling import draw_signed, edge_chances
from sbstats.errors import ApproximationWarning, FormulaError, OptionError
from sbstats.formula.pairs import PairDesign
from sbstats.interface.layers import (
    NOT_NESTED,
    Chances,
    Curves,
    FitOptions,
    FittedLayer,
    Layer,
    strength_notes,
)
from sbstats.interface.parameters import Block, Parameters
from sbstats.network.contents import NetworkData
from sbstats.numerics.covariance.forms import Covariance, DeferredCovariance, PlusLowRank
from sbstats.numerics.covariance.pooled import Cells, PooledCovariance
from sbstats.numerics.pairs import Array, Degrees
from sbstats.numerics.sums.grid import Product, pair_rows
from sbstats.numerics.sums.layout import PairLayout
from sbstats.report.remedies import Message, Note, Option

_LARGE_KAPPA = 0.6


class BetaLayer(Layer):
    """The paper's law for every observed ordered pair, with θ = (α, β, γ).

    Parameters
    ----------
    setting
        How κ is set. None leaves the signs to a later layer: the statuses are then called
        activity and popularity, and every edge counts as positive.
    reference
        The position of the node whose β is pinned.
    kappa_fit
        κ, if it has been estimated already.
    layout
        That of the observed pairs, if it is at hand.
    """

    kind = "beta"

    def __init__(
        self,
        data: NetworkData,
        setting: KappaSetting | None,
        design: PairDesign | None = None,
        reference: int | None = None,
        kappa_fit: KappaFit | None = None,
        layout: PairLayout | None = None,
    ) -> None:
        self.data, self.setting, self.reference = data, setting, reference
        self._edges = data.edges.unsigned() if setting is None else data.edges
        self.design, self._kappa_fit = design and design.on(self._edges, data.observed), kappa_fit
        self._layout = self.design.layout if self.design else layout or PairLayout(data.observed)
        n = len(data.nodes)
        names = ("activity", "popularity") if setting is None else ("out_status", "in_status")
        blocks = [Block(names[0], "sender"), Block(names[1], "receiver")]
        blocks += [Block("pair_terms", names=design.names)] if design else []
        self.parameters = Parameters.of_statuses(
            data.nodes,
            blocks,
            data.observed.parts,
            np.repeat([1, -1], n),
            None if reference is None else n + reference,
        )

    def on(self, data: NetworkData) -> Self:
        layout = self._layout if data.observed is self.data.observed else None
        has_role = (
            self.reference is not None and data.observed.counts[len(data.nodes) + self.reference]
        )
        return type(self)(
            data, self.setting, self.design, self.reference if has_role else None, None, layout
        )

    def without_edges(self, data: NetworkData) -> Self:
        """The layer with its κ, on the same nodes and pairs without the edges."""
        design = self.design and self.design.without_pairs(data.edges, data.observed)
        return type(self)(data, self.setting, design, self.reference, self.kappa_fit)

    @property
    def kappa_fit(self) -> KappaFit:
        """κ, which is estimated once and serves every estimator."""
        if self.setting is None:
            return KappaFit(np.zeros(self._edges.n))
        if self._kappa_fit is None:
            try:
                self._kappa_fit = resolve(self.setting, self._with(np.zeros(self._edges.n)))
            except NoSolution as error:
                # The other settings fail only where Firth's fit, with which they alternate, does.
                if not isinstance(self.setting, ThresholdKappa):
                    raise no_solution(error, self.parameters, "firth") from None
                problem = "Kappa cannot be estimated"
                way_out = Message("Set ", Option("kappa"), " in another way, such as to a number.")
                raise explain(error, self.parameters, problem, way_out) from None
        return self._kappa_fit

    @property
    def likelihood(self) -> Likelihood:
        """The data and κ, ready to be summed."""
        return self._with(self.kappa_fit.kappa)

    def _with(self, kappa: Array) -> Likelihood:
        return Likelihood.of(self._edges, kappa, self.design or self._layout)

    def fit(self, options: FitOptions) -> "FittedBeta":
        check_feasible(self._edges.n, self.design is not None, options)
        likelihood, kappa, parameters = self.likelihood, self.kappa_fit, self.parameters
        solution, retvals, notes = estimate(likelihood, parameters, options, kappa.statuses)
        covariance, cov_type, observed, nonrobust, more = choose_covariance(
            likelihood, parameters, solution, options
        )
        llf, values = likelihood.value(solution.theta), parameters.pin(solution.theta)
        notes += [*more, *(self.design.columns.notes if self.design else ())]
        return FittedBeta(
            self,
            values,
            covariance,
            solution.method,
            cov_type,
            llf,
            len(parameters.free) + (kappa.df or 0),
            retvals | {"converged": retvals["converged"] and kappa.converged},
            observed,
            nonrobust,
            solution.level,
            notes=(*notes, *self._sign_notes(likelihood, values, solution.method, options)),
            facts={} if self.setting is None else kappa_facts(self.setting, kappa, self.data),
        )

    def _sign_notes(
        self, likelihood: Likelihood, values: Array, method: str, options: FitOptions
    ) -> list[Note]:
        """What there is to say of κ and of the signs, unless a later layer has those."""
        if self.setting is None:
            return []
        kappa = self.kappa_fit
        doubts = misfit_notes(likelihood, values, self.data.nodes, directed=self.data.directed)
        doubts += (of_class := class_notes(likelihood, values, self.data))
        if options.method == "auto" and not self.design:
            doubts += estimator_notes(likelihood, values, method, self.data.nodes)
        if setting_name(self.setting) == "mixture":
            # Beside advice to leave this model, the summary need not dwell on its κ.
            jumps = kappa_class_notes(likelihood, values, self.data.nodes)
            doubts += [note._replace(is_routine=bool(of_class)) for note in jumps]
        if self.design and kappa.df and kappa.kappa.max() > _LARGE_KAPPA:
            text = (
                f"With an estimated kappa above {_LARGE_KAPPA}, its error passes into the "
                "covariates' coefficients, and their intervals are somewhat too short."
            )
            doubts.append(Note(text, ApproximationWarning))
        return [*kappa_notes(self.setting, kappa, self.data), *doubts, *strength_notes(self.data)]

    def loglike(self, values: Array) -> float:
        return self.likelihood.value(values)

    def score(self, values: Array) -> Array:
        return self.likelihood.at(values).sums(SCORE)[0]

    def information(self, values: Array) -> Array:
        return self.likelihood.exactly_at(values).gram(OBSERVED_INFORMATION)

    def exact_covariance(self, values: Array, method: str, observed: bool) -> Array:
        """The matrix of ``cov_type="exact"``."""
        return full_covariance(self.likelihood, values, method, observed)

    def predictor(self, source: Array, target: Array) -> sparse.csr_array:
        covariates = self.design.rows(source, target) if self.design else None
        size, n = self.parameters.size, self._edges.n
        return pair_rows(size, source, n + target, covariates=covariates)

    def law(self, source: Array, target: Array) -> Chances:
        kappa = self.kappa_fit.kappa[source]

        def chances(values: Array, linear: Array, before: Array | None) -> Array:
            law = EdgeLaw(linear, kappa)
            return np.array([law.probability(y) for y in (-1, 0, 1)])

        return chances

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        other = copy.copy(self)
        other.design = self.design and self.design.bringing(frame, source, target)
        return other

    def pair_law(self, values: Array, source: Array, target: Array) -> EdgeLaw:
        """The law of some pairs."""
        linear = values[source] + values[self._edges.n + target]
        if self.design:
            linear += values[2 * self._edges.n :] @ self.design.rows(source, target)
        kappa = self.kappa_fit.kappa
        return EdgeLaw(linear, kappa[source] if np.ptp(kappa) else kappa[0])

    def derivatives(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        linear = self.predictor(source, target) @ values
        y = np.abs(y) if self.setting is None else y
        return derivatives(linear, self.kappa_fit.kappa[source], y)

    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        return before.with_edges(draw_signed(self._layout, values, self.kappa_fit.kappa, rng))

    @property
    def terms(self) -> dict[str, list[str]]:
        return self.design.terms if self.design else {}

    def coding(self, term: str) -> pd.DataFrame | None:
        return self.design and self.design.columns.coding(term.removeprefix("edge:"))

    def state(self) -> State:
        # A model that has not been fitted is stored without its κ.
        setting, fit = self.setting, self._kappa_fit or KappaFit(np.empty(0))
        return {
            "kappa_setting": None if setting is None else setting_name(setting),
            "threshold": asdict(setting) if isinstance(setting, ThresholdKappa) else None,
            "kappa": setting if isinstance(setting, np.ndarray) else fit.kappa,
            "kappa_df": fit.df,
            "kappa_converged": fit.converged,
            "kappa_at_bound": fit.at_bound,
            "design": self.design.state() if self.design else None,
            "reference": self.reference,
        }

    @classmethod
    def restore(cls, state: State, data: NetworkData) -> Self:
        name = state["kappa_setting"]
        setting = state["kappa"] if name == "known" else name
        if name == "threshold":
            setting = ThresholdKappa(**state["threshold"])
        design = PairDesign.restore(state["design"], data) if state["design"] else None
        keys = ("kappa", "kappa_df", "kappa_converged", "kappa_at_bound")
        kappa_fit = KappaFit(*(state[key] for key in keys)) if np.size(state["kappa"]) else None
        return cls(data, setting, design, state["reference"], kappa_fit)

    def restore_fit(self, shared: State, details: State) -> "FittedBeta":
        return FittedBeta.restore(self, shared, details)

    @property
    def doubled(self) -> "BetaLayer":
        """The layer of the directed network, which is this one."""
        return self

    def doubled_values(self, values: Array) -> Array:
        """The parameters as `doubled` has them."""
        return values


@dataclass(frozen=True, eq=False)
class FittedBeta(FittedLayer):
    """A β layer with its estimates. An undirected one answers through its ``doubled`` layer.

    Attributes
    ----------
    observed
        Whether the covariance rests on observed information.
    nonrobust
        The covariance of γ if the two directions of a pair are independent.
    level
        What Firth's fit added to the α's of each connected part. Format 1 has neither of these two.
    """

    layer: Any
    observed: bool
    nonrobust: Array | None = None
    level: Array | None = None

    @property
    def beta(self) -> BetaLayer:
        """The layer of the directed network."""
        return self.layer.doubled

    @property
    def theta(self) -> Array:
        """Its parameters."""
        return self.layer.doubled_values(self.values)

    def without_data(self, data: NetworkData) -> "FittedBeta":
        # The paper's covariance has one number for each status. Any other is made from the pairs.
        is_of_pairs = self.cov_type == "exact" or self.beta.design is not None
        covariance = self._pooled() if is_of_pairs else self.covariance
        return replace(self, layer=self.layer.without_edges(data), covariance=covariance)

    def _pooled(self) -> Covariance:
        """The error of γ, which ties all parts together, and the rest pooled within each part."""
        whole, parameters, n = self.covariance, self.layer.parameters, len(self.layer.data.nodes)
        if whole.is_pooled:
            return whole
        count, place = n * len(parameters.roles), np.arange(whole.size)
        with_gamma = whole.dot(np.eye(whole.size, whole.size - count, -count))
        factor = np.linalg.solve(np.linalg.cholesky(with_gamma[count:]), with_gamma.T).T
        partner = np.where(place < count, (place + n) % count, place)
        group = np.where(place < count, parameters.part + 1, 0)
        cells = Cells(np.minimum(place, count - 1) // n, group, partner)
        sums = cells.indicators()
        entries = np.array([whole.diagonal(), whole.entries(place, partner) * (partner != place)])
        entries = entries - cells.entries(factor)
        with_sums = (whole.dot(sums) - factor @ (factor.T @ sums)) * (group > 0)[:, None]
        return PlusLowRank(
            PooledCovariance.of(cells, entries * (group > 0), with_sums, True), factor
        )

    def with_strangers(
        self, source: Array, target: Array, before: Array | None
    ) -> tuple[Array, Array]:
        if self.beta.setting is not None:
            return super().with_strangers(source, target, before)
        n, theta, design = len(self.beta.data.nodes), self.theta, self.beta.design
        ends = np.array([source, np.where(target < 0, -1, n + target)])
        linear = np.where(ends < 0, 0, theta[ends]).sum(axis=0)
        if design:
            linear += theta[2 * n :] @ design.rows(*design.columns.stand_ins(source, target))
        edge = edge_chances(theta[: 2 * n], self.beta.data.observed.parts, ends, linear)
        return linear, np.array([0 * edge, 1 - edge, edge])

    def expected_degrees(self, before: FittedLayer | None) -> Degrees:
        return self.beta.likelihood.expected_degrees(self.theta)

    def curves(self, block: str) -> Curves:
        likelihood, theta, level = self.beta.likelihood, self.theta, self.level
        if self.method == "firth":
            if level is None:
                level = self.beta.fit(FitOptions("firth", "expected")).level
            theta = likelihood.raised(theta, -np.asarray(level))
        return StatusCurves(likelihood, theta, self.method, self.layer.parameters.roles[block])

    def _nonrobust(self) -> tuple[list[str], Array]:
        if self.cov_type != "dyadic" or self.nonrobust is None:
            return [], np.empty((0, 0))
        return list(self.layer.parameters.coefficients), self.nonrobust

    def nested_df(self, restricted: "FittedBeta") -> int | None:
        full, small = self.beta, restricted.beta
        designs: Any = small.design, full.design
        added = self._added_terms(restricted, lambda: PairDesign.differs_from(*designs))
        if full.setting is None or small.setting is None:
            return added
        outer, inner = setting_name(full.setting), setting_name(small.setting)
        kappa = small.kappa_fit.kappa[small.data.nodes.get_indexer(full.data.nodes)]
        levels = np.unique(kappa)
        if outer == inner and (outer != "known" or np.array_equal(kappa, full.kappa_fit.kappa)):
            return added
        if (outer, inner) == ("common", "known") and len(levels) == 1:
            return added + 1 if 0 < levels[0] < 1 else None
        if outer == "mixture" and inner in ("common", "known") and len(levels) <= 2:
            return None
        raise OptionError(
            f"That kappa ({inner}) is no special case of this one ({outer}). " + NOT_NESTED
        )

    def _saved_covariance(self) -> State | None:
        """The exact matrix is large, and can be computed again unless that would run a formula."""
        is_left_out = (
            self.cov_type == "exact" and not self.beta.design and len(self.beta.data.edges)
        )
        return None if is_left_out else self.covariance.state()

    def state(self) -> State:
        details = {key: getattr(self, key) for key in ("observed", "nonrobust", "level")}
        return super().state() | {"details": details}

    @classmethod
    def restore(cls, layer: Any, shared: State, details: State) -> "FittedBeta":
        """The fit of a saved layer. A matrix that was left out is computed at first need."""
        values, saved = shared["values"], shared["llf"]

        def computed() -> Array:
            # Only in format 1 can that take a formula, which may have changed.
            if layer.terms and not np.isclose(llf := layer.loglike(values), saved, 1e-9, 1e-8):
                raise FormulaError(
                    "The file holds no covariance matrix, and its formula cannot give it again: "
                    f"the log-likelihood comes out as {llf:,.6f}, where {saved:,.6f} was saved. A "
                    "function in the formula has changed. Define it as it was, or fit the model "
                    "again."
                )
            return layer.exact_covariance(values, shared["method"], details["observed"])

        covariance = shared["covariance"] or DeferredCovariance(len(values), computed)
        fields: State = shared | details | {"covariance": covariance}
        return cls(layer, **fields)


# --------------------------------------------------------------------------------------------------
# The likelihood as a function of one status at a time, with all the others held fixed.
#
# A sender's information and a receiver's overlap in one pair only, so holding the others fixed
# differs from fitting them again by a share of about 1/n. For Firth's estimate the curves are those
# of the penalised likelihood (Heinze and Schemper, 2002).


class StatusCurves:
    """The `Curves` of the senders' or the receivers' statuses.

    `theta` is the maximum of the function that `method` maximises: for Firth's estimate, the one
    before its common level is set again.
    """

    def __init__(self, likelihood: Likelihood, theta: Array, method: str, role: str) -> None:
        if method == "moments":
            text = "The 'moments' estimate is far from the likelihood's maximum. Fit with "
            raise OptionError(Message(text, Option("method", "firth"), " or the default."))
        n, self._sends = likelihood.n, role == "sender"
        self._likelihood, self._theta, self._penalised = likelihood, theta, method == "firth"
        self._own = slice(0, n) if self._sends else slice(n, 2 * n)
        # The penalty of the statuses at the other ends, ½ log u, is taken as linear in u.
        (information,) = likelihood.at(theta).sums(INFORMATION)
        self._weights = np.zeros_like(theta)
        np.divide(
            0.5, information[: 2 * n], out=self._weights[: 2 * n], where=information[: 2 * n] > 0
        )
        self._weights[self._own] = 0
        self._top = self._objective(self._all_sums(np.arange(n), np.zeros(n)))

    def at(self, nodes: Array, shifts: Array) -> tuple[Array, Array, Array]:
        """See `Curves`. A node may be asked for several times."""
        pairs = self._likelihood.observed.counts[self._own][nodes].sum()
        is_few = pairs < max(20 * len(self._likelihood.edges), 50_000)
        repeats = np.bincount(nodes).max(initial=0) > 1
        sums = (self._own_sums if is_few or repeats else self._all_sums)(nodes, shifts)
        value, slope, information = self._objective(sums)
        # A one-step or bias-corrected estimate is only nearly the top. The tilt makes it so.
        top, tilt = self._top[0][nodes], self._top[1][nodes]
        return np.maximum(top + tilt * shifts - value, 0), tilt - slope, information

    def _objective(self, sums: Array) -> tuple[Array, Array, Array]:
        value, slope, information, information_slope, others, others_slope = sums
        information = np.maximum(information, 1e-200)
        if self._penalised:
            value = value + 0.5 * np.log(information) + others
            slope = slope + 0.5 * information_slope / information + others_slope
        return value, slope, information

    def _all_sums(self, nodes: Array, shifts: Array) -> Array:
        """Statuses of one role share no pair, so one pass moves them all."""
        theta = self._theta.copy()
        theta[self._own][nodes] += shifts
        curvature = (INFORMATION, INFORMATION_SLOPE)
        weighted = (Product(quantity, self._weights) for quantity in curvature)
        sums = self._likelihood.at(theta).sums(LOGLIKE, SCORE, *curvature, *weighted)
        return np.array(sums)[:, self._own][:, nodes]

    def _own_sums(self, nodes: Array, shifts: Array) -> Array:
        """The same by visiting the pairs of these nodes alone, some at a time."""
        likelihood, n, theta = self._likelihood, self._likelihood.n, self._theta
        observed = likelihood.observed if self._sends else likelihood.observed.transposed
        sums, batch = np.empty((6, len(nodes))), np.cumsum(observed.counts[nodes]) >> 18
        for asked in np.split(np.arange(len(nodes)), np.flatnonzero(np.diff(batch)) + 1):
            own, other = observed.pairs_from(nodes[asked])
            query = np.repeat(np.arange(len(asked)), observed.counts[nodes[asked]])
            source, target = (own, other) if self._sends else (other, own)
            x = theta[source] + theta[n + target] + shifts[asked][query]
            if likelihood.design:
                x += theta[2 * n :] @ likelihood.design.rows(source, target)
            kappa, weight = (
                likelihood.kappa[source],
                self._weights[source] + self._weights[n + target],
            )
            value, slope, _ = derivatives(x, kappa, likelihood.edges.sign_of(source, target))
            law = EdgeLaw(x, kappa)
            curvature = np.array([law.information, law.information_slope])
            terms = (value, slope, *curvature, *(curvature * weight))
            sums[:, asked] = [np.bincount(query, term, len(asked)) for term in terms]
        return sums
