"""The rating layer: how well each node rates and is rated, given who rates whom."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from sbstats.errors import NotSupportedError, OptionError
from sbstats.formula.earlier_ratings import RECIPROCITY, neutral_point
from sbstats.formula.rows import RowDesign
from sbstats.layers.interface import FitOptions, Layer, LayerFit, Measure, measure_of
from sbstats.layers.parameters import Block, Parameters
from sbstats.layers.rating.diagnostics import (
    EMPIRICAL_BAYES,
    components_table,
    drift_notes,
    fit_notes,
    main_effect_notes,
    prior_facts,
    reciprocity_notes,
    spread_notes,
)
from sbstats.layers.rating.ordered_logit import Observations, RatingLikelihood, filling
from sbstats.layers.rating.posterior import ALL_WEIGHTS, StatusPosterior, at_scores
from sbstats.layers.rating.prediction import (
    Spread,
    has_posterior,
    level_chances,
    predictor_quantiles,
    stretches,
)
from sbstats.layers.rating.propagation.engine import fit_ratings
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.covariance.sparse_inverse import SparseInverse
from sbstats.numerics.pairs import Array, Degrees, degrees_of
from sbstats.numerics.solvers import MAX_ITERATIONS
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Note
from sbstats.report.tables import TextTable

REMOVED = "This needs the network's edges, which remove_data() dropped."


class RatingLayer(Layer):
    """An ordered logit in a_i + b_j + z'γ over the rated pairs, with normal priors on a and b.

    The full vector holds the statuses, then the intercept or the thresholds, then γ.

    Attributes
    ----------
    scale
        The increasing values that a rating can take.
    prior_sd
        That of a and of b, if they are given.
    design
        The covariates. One that comes with ratings must have been made from the layer's own.
    """

    #: What one observation is called.
    unit: ClassVar[str]
    zero_is_neutral = False

    def __init__(
        self,
        data: NetworkData,
        scale: Array,
        names: Sequence[str],
        prior_sd: tuple[float, float] | None,
        design: RowDesign | None,
    ) -> None:
        self.data, self.scale, self.prior_sd, n = data, scale, prior_sd, len(data.nodes)
        if design and design.rated is not None:
            vars(self)["rated"] = design.rated
        elif design and len(data.edges):
            design = design.on(self.rated)
        self.design = design
        blocks = [Block("out_status", "sender"), Block("in_status", "receiver")]
        blocks = blocks if data.directed else [Block("status", "either")]
        self._n_statuses = n * len(blocks)
        blocks.append(Block("rating_terms", names=(*names, *(design.names if design else ()))))
        # The priors make all statuses comparable that have an observed pair.
        part = np.where(data.observed.counts[: self._n_statuses] > 0, 0, -1)
        self.parameters = Parameters.of_statuses(data.nodes, blocks, part)

    @property
    @abstractmethod
    def rated(self) -> Ratings:
        """A row for each observation, sorted by pair. An undirected tie has one row."""

    @property
    def neutral(self) -> float:
        return neutral_point(list(self.outcomes.values()), self.zero_is_neutral)

    def _ends(self, source: Array, target: Array) -> tuple[Array, Array]:
        """The positions of the two statuses of some pairs."""
        return source, target + (self._n_statuses - len(self.data.nodes))

    def _thresholds(self, values: Array) -> Array:
        """Those against which `predictor` is set; 0 where that holds an intercept instead."""
        thresholds = values[self.cut_points] if len(self.cut_points) else np.zeros(1)
        if (np.diff(thresholds) <= 0).any():
            raise OptionError("The thresholds in params must increase.")
        return thresholds

    def fit(self, options: FitOptions) -> LayerFit:
        rated, design, count = self.rated, self.design, self._n_statuses
        level = np.searchsorted(self.scale, rated.value)
        counts = np.bincount(level, minlength=len(self.scale))
        covariates = design.matrix if design else np.empty((len(rated), 0))
        level = (np.cumsum(counts > 0) - 1)[level]
        found = fit_ratings(
            Observations(rated.source, rated.target, level, covariates, int(level.max()) + 1),
            len(self.data.nodes),
            directed=self.data.directed,
            prior_sd=self.prior_sd,
            lower_order=design.lower_order if design else (),
            tol=options.tol,
            maxiter=options.maxiter or MAX_ITERATIONS,
        )
        # An intercept is minus the only threshold.
        thresholds, shift = filling(counts) if len(self.cut_points) else ([[-1.0]], [0.0])
        to_terms = linalg.block_diag(thresholds, np.eye(covariates.shape[1]))
        terms = to_terms @ found.common + np.pad(shift, (0, covariates.shape[1]))
        values = np.append(found.means, terms)
        statuses, common, log_sd = np.split(found.factor, [count, count + len(found.common)])
        factor = np.vstack([statuses, to_terms @ common])
        notes = fit_notes(found, self.unit, design)
        llf, sd = self.loglike(values), found.prior_sd.tolist()
        fit = LayerFit(
            values,
            PlusLowRank(SparseInverse(found.precision, found.sd**2), factor),
            method="posterior",
            cov_type="posterior",
            llf=llf,
            # The statuses count by what leaving each rating out costs, as a free parameter does.
            df=llf - found.left_out + factor.shape[1],
            retvals={
                "converged": found.converged,
                "iterations": found.sweeps,
                "residual": found.distance,
                "prior_sd": sd,
            },
            notes=tuple(notes),
            facts=prior_facts(sd),
            details={
                "sd": found.sd,
                "shapes": found.shapes,
                "log_sd_root": log_sd,
                "at_bound": found.at_bound,
            },
        )
        doubts = self._misfit_notes(fit, found.scores) if found.converged else ()
        return replace(fit, notes=(*fit.notes, *doubts, *spread_notes(fit)))

    def _misfit_notes(self, fit: LayerFit, scores: Array) -> Iterator[Note]:
        rated, design, nodes = self.rated, self.design, self.data.nodes
        has_term = design is not None and RECIPROCITY in design.sequential_terms
        # Symmetric data, which are undirected ones in disguise, have a warning of their own.
        if not has_term and self.data.directed and not self.data.is_symmetric:
            yield from reciprocity_notes(rated, len(nodes), scores, self.unit)
        sd, statuses = (
            np.array(fit.retvals["prior_sd"]),
            fit.values[: self._n_statuses].reshape(-1, len(nodes)),
        )
        if design:
            learnt = np.array([self.learnt(fit, block) for block in self.parameters.roles])
            yield from main_effect_notes(design.compared, statuses / sd[:, None], learnt)
        if rated.times is not None:
            level, cuts = np.searchsorted(self.scale, rated.value), self._thresholds(fit.values)
            bounds = (
                np.r_[-np.inf, cuts, np.inf][[level, level + 1]]
                - self._own_predictor() @ fit.values
            )
            ends = [rated.source, rated.target]
            ends = ends if self.data.directed else [np.concatenate(ends)]
            yield from drift_notes(rated, bounds, list(zip(ends, statuses, sd, strict=True)), nodes)

    def learnt(self, fit: LayerFit, block: str) -> Array:
        variance = fit.details["sd"] ** 2 if has_posterior(fit) else fit.covariance.diagonal()
        prior_sd = fit.retvals["prior_sd"][list(self.parameters.roles).index(block)]
        return np.clip(1 - variance[self.parameters.block(block)] / prior_sd**2, 0, 1)

    def classes(self) -> Array:
        if self.data.groups is not None:
            return super().classes()
        rated, n = self.rated, len(self.data.nodes)
        links = sparse.coo_array((np.ones(len(rated)), (rated.source, rated.target)), (n, n))
        return connected_components(links, directed=False)[1]

    def _likelihood(self, values: Array, *pairs: Array) -> RatingLikelihood:
        """That of some (source, target, value), by default of the fitted ratings."""
        source, target, y = pairs or (self.rated.source, self.rated.target, self.rated.value)
        level = np.searchsorted(self.scale, y).clip(max=len(self.scale) - 1)
        rows = np.flatnonzero(self.scale[level] == y)
        predictor = self.predictor(source[rows], target[rows]) if pairs else self._own_predictor()
        return RatingLikelihood(
            predictor, level[rows], self.cut_points, values, self._thresholds(values), rows, len(y)
        )

    def loglike(self, values: Array) -> float:
        return float(self._likelihood(values).loglikes.sum())

    def score(self, values: Array) -> Array:
        return self._likelihood(values).score_rows().sum(axis=0)

    def information(self, values: Array) -> Array:
        return self._likelihood(values).information()

    def derivatives(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        return self._likelihood(values, source, target, y).derivatives()

    def score_rows(self, values: Array, source: Array, target: Array, y: Array) -> sparse.csr_array:
        return self._likelihood(values, source, target, y).score_rows()

    def _rows(self, source: Array, target: Array, covariates: Array | None) -> sparse.csr_array:
        intercept = [] if len(self.cut_points) else [np.full(len(source), self._n_statuses)]
        columns = (*self._ends(source, target), *intercept)
        transposed = None if covariates is None else covariates.T
        return pair_rows(self.parameters.size, *columns, covariates=transposed)

    def predictor(self, source: Array, target: Array) -> sparse.csr_array:
        return self._rows(source, target, self.design.rows(source, target) if self.design else None)

    def _own_predictor(self) -> sparse.csr_array:
        covariates = self.design.matrix if self.design else None
        return self._rows(self.rated.source, self.rated.target, covariates)

    def _level_law(
        self, source: Array, target: Array, fit: LayerFit | None
    ) -> Callable[[Array, Array], Array]:
        """The function from the values and the linear predictor to the chances of `scale`."""
        spread, ends = Spread.of(fit, self._n_statuses), self._ends(source, target)
        stretch: Array | float = 1.0
        if fit is not None and has_posterior(fit):
            rows = self.predictor(source, target)
            if len(cuts := self.cut_points):
                rows = rows - pair_rows(rows.shape[1], np.full(len(source), cuts[len(cuts) // 2]))
            stretch = stretches(fit, ends, rows)
        return lambda values, x: spread.chances(self._thresholds(values), x, ends, stretch)

    @abstractmethod
    def _of_outcomes(self, levels: Array, before: Array | None) -> Array:
        """The chances of `outcomes`, from those of `scale` and those of the layer before."""

    def law(
        self, source: Array, target: Array, fit: LayerFit | None
    ) -> Callable[[Array, Array, Array | None], Array]:
        levels = self._level_law(source, target, fit)
        return lambda values, linear, before: self._of_outcomes(levels(values, linear), before)

    def _stranger_law(
        self,
        fit: LayerFit,
        ends: Array,
        covariates: Array | None,
        measure: Measure,
        noise: float = 0,
    ) -> tuple[Array, Array, float]:
        """For pairs whose strangers stand at the same end or ends: the predictor's mean and its
        quantiles without them, and the standard deviation that they and other `noise` add.
        """
        if not has_posterior(fit):
            raise NotSupportedError(
                "This fit is a joint mode. Fit again with narrower priors, or none."
            )
        is_stranger, positions = ends[:, 0] < 0, np.array(self._ends(*ends))
        rows = self._rows(ends[0].clip(0), ends[1].clip(0), covariates)
        rows.data.reshape(ends.shape[1], -1)[:, :2] *= ~is_stranger
        sd = np.array(fit.retvals["prior_sd"])
        variances = sd**2 * (is_stranger if self.data.directed else is_stranger.sum())
        partner = variances / (variances.sum() + noise), float(np.sqrt(variances.sum() + noise))
        known = np.where(ends < 0, -1, positions).max(axis=0)
        points = predictor_quantiles(fit, rows, known, self.cut_points, partner, measure)
        return rows @ fit.values, points, partner[1]

    def with_strangers(
        self, fit: LayerFit, source: Array, target: Array, before: Array | None
    ) -> tuple[Array, Array]:
        ends, thresholds = np.array([source, target]), self._thresholds(fit.values)
        covariates = self.design.stranger_rows(source, target) if self.design else None
        linear, levels = np.empty(len(source)), np.empty((len(self.scale), len(source)))
        case, measure = (ends < 0).T @ [1, 2], measure_of("mean", self.scale, self.neutral)
        for rows in (case == k for k in np.unique(case)):
            own = None if covariates is None else covariates[rows]
            linear[rows], points, sd = self._stranger_law(fit, ends[:, rows], own, measure)
            levels[:, rows] = ALL_WEIGHTS @ level_chances(thresholds, points, sd)
        return linear, self._of_outcomes(levels, before)

    def from_random_partner(self, fit: LayerFit, block: str, which: str, shares: Array) -> Array:
        role, n = self.parameters.roles[block], len(self.data.nodes)
        ends = np.array([np.arange(n), np.full(n, -1)])[:: -1 if role == "receiver" else 1]
        covariates, noise = None, 0.0
        if self.design:
            covariates, of_partner = self.design.typical_rows(role)
            noise = float(np.var(of_partner @ fit.values[-of_partner.shape[1] :]))
        measure, thresholds = (
            measure_of(which, self.scale, self.neutral),
            self._thresholds(fit.values),
        )
        _, points, sd = self._stranger_law(fit, ends, covariates, measure, noise)
        chances = level_chances(thresholds, points, sd)
        values = measure(chances)
        se = np.sqrt(ALL_WEIGHTS @ (values - ALL_WEIGHTS @ values) ** 2)
        limits = measure(level_chances(thresholds, at_scores(points, ndtri(shares)[:, None]), sd))
        return np.vstack([measure(ALL_WEIGHTS @ chances), se, limits])

    def residuals(self, fit: LayerFit) -> tuple[Array, Array, Array]:
        """The source, target and posterior mean score of each rating; of a tie, both ways."""
        rated, values = self.rated, fit.values
        law = self._level_law(rated.source, rated.target, fit)
        chances = law(values, self._own_predictor() @ values)
        score = np.einsum("km,km->m", np.sign(rated.value - self.scale[:, None]), chances)
        both = self._as_stored(replace(rated, value=score))
        return both.source, both.target, both.value

    def _as_stored(self, rows: Ratings) -> Ratings:
        """Some observations as a network holds them."""
        return rows if self.data.directed else rows.mirrored(np.ones(len(rows), dtype=bool))

    def plausible_values(self, fit: LayerFit, rng: np.random.Generator) -> Array:
        values = fit.values.copy()
        if has_posterior(fit):
            standard = at_scores(fit.details["shapes"], rng.standard_normal(self._n_statuses))
            values[: self._n_statuses] += fit.details["sd"] * standard
        return values

    def bootstrap_values(self, fit: LayerFit, rng: np.random.Generator) -> Array:
        values = fit.values.copy()
        if has_posterior(fit):
            sd = np.repeat(fit.retvals["prior_sd"], len(self.data.nodes))
            values[: self._n_statuses] = rng.normal(0, sd)
        return values

    def rate(self, values: Array, rng: np.random.Generator, pairs: Ratings) -> Ratings:
        """Draw a new value for each of `pairs`."""
        thresholds, first_term = self._thresholds(values), self._n_statuses + len(self.scale) - 1
        senders, receivers = self._ends(pairs.source, pairs.target)
        latent = values[senders] + values[receivers]
        latent += 0 if len(self.cut_points) else values[self._n_statuses]
        latent -= rng.logistic(size=len(pairs))

        def rating(x: Array) -> Array:
            return self.scale[np.searchsorted(thresholds, x)]

        if self.design:
            return self.design.draw(pairs, latent, values[first_term:], rating, rng)
        return replace(pairs, value=rating(latent), words=None)

    def expected_degrees(self, values: Array, before: tuple[Layer, Array] | None) -> Degrees:
        return self._degrees(values, Spread.of(None, self._n_statuses), before)

    def fitted_degrees(self, fit: LayerFit, before: tuple[Layer, Array] | None) -> Degrees:
        return self._degrees(fit.values, Spread.of(fit, self._n_statuses), before)

    def _degrees(
        self, values: Array, spread: Spread, before: tuple[Layer, Array] | None
    ) -> Degrees:
        """The expected degrees, given which pairs are rated and their covariates."""
        source, target = self.rated.source, self.rated.target
        linear, ends = self._own_predictor() @ values, self._ends(source, target)
        chances = spread.chances(self._thresholds(values), linear, ends)
        side = self.scale - self.neutral
        signs = (side < 0) @ chances, (side > 0) @ chances
        found = degrees_of(len(self.data.nodes), source, target, *signs)
        return Degrees(*(found if self.data.directed else np.tile(found[:2] + found[2:], (2, 1))))

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        other = copy.copy(self)
        other.design = self.design and self.design.bringing(frame, source, target)
        return other

    def without_edges(self) -> Self:
        other = super().without_edges()
        other.design = self.design and self.design.without_ratings()
        vars(other).pop("rated", None)
        return other

    @property
    def terms(self) -> dict[str, list[str]]:
        return self.design.terms if self.design else {}

    @property
    def caveat(self) -> str:
        return EMPIRICAL_BAYES

    def posterior(self, fit: LayerFit, block: str) -> StatusPosterior | None:
        positions = self.parameters.block(block)
        exists = self.parameters.part[positions] >= 0
        return StatusPosterior(fit, positions, exists) if has_posterior(fit) else None

    def extra_tables(self, fit: LayerFit, alpha: float) -> list[TextTable]:
        return [components_table(fit, alpha)] if has_posterior(fit) else []

    def state(self) -> dict[str, Any]:
        return {"prior_sd": self.prior_sd, "design": self.design and self.design.state()}


def restored_settings(
    state: dict[str, Any], data: NetworkData
) -> tuple[tuple[float, float] | None, RowDesign | None]:
    """The prior standard deviations and the design in a `RatingLayer.state`."""
    prior_sd, design = state["prior_sd"], state.get("design")
    return prior_sd and tuple(prior_sd), design and RowDesign.restore(design, data.nodes, None)
