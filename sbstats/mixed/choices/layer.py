"""The layer of choices: each side has effects of the rater, of the rated and of their class.

The engine sees a row for each observed pair, on whether it is a like, and one more for each pair
that is none, on whether it is a dislike.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, ndtri

from sbstats._state import State
from sbstats.errors import DataWarning, EstimationError, NotSupportedError, first_few
from sbstats.formula.rows import RowDesign
from sbstats.interface.layers import Chances, FitOptions, FittedLayer, Layer, Totals
from sbstats.interface.parameters import Block, Parameters
from sbstats.mixed import answers
from sbstats.mixed.choices import law, posterior
from sbstats.mixed.choices.groups import Scores, TrueShares, by_class
from sbstats.mixed.choices.law import SIDES, SIGNS
from sbstats.mixed.choices.posterior import Reported
from sbstats.mixed.diagnostics import fit_notes
from sbstats.mixed.engine import fit_mixed
from sbstats.mixed.fitted import FittedMixed
from sbstats.mixed.observations import INTERCEPT, Observations
from sbstats.mixed.posterior import Posterior, Sums
from sbstats.mixed.responses import OrderedResponse
from sbstats.mixed.shapes import ALL_WEIGHTS, SCORES
from sbstats.mixed.terms import Effect
from sbstats.mixed.totals import at_levels, totals_of
from sbstats.mixed.without_rows import without_rows
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index, sort_order
from sbstats.numerics.pairs import Array, Degrees, Edges, pair_keys, reverse_signs
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Message, Note, Option, Tool, routine
from sbstats.report.tables import TextTable, frame_table, percent

FEW_RATERS = 5


class Counts(NamedTuple):
    """Each pupil's likes and dislikes, as arrays of shape (2, n).

    The first two outlive the edges. `mutual` is then None, since it can prove a named dislike.
    """

    given: Array
    received: Array
    mutual: Array | None = None

    @classmethod
    def of(cls, edges: Edges) -> "Counts":
        """Those of a network."""
        is_mutual = (edges.sign == SIGNS) & (reverse_signs(edges) == edges.sign)
        mutual = [np.bincount(edges.target[x], minlength=edges.n) for x in is_mutual]
        return cls(*np.array([edges.degrees[:2], edges.degrees[2:], mutual], dtype=np.int64))


class ChoiceLayer(Layer):
    """Its vector holds `posterior.STATUSES`, any levels of classes, and each side's coefficients.

    The law does not read impact and preference, which follow from the two blocks before them.

    Attributes
    ----------
    classes
        A number for each node's group, or else for its connected part of the observed pairs.
    room, rooms
        The class of each node, or −1 if it is in no observed pair; and the classes' names.
    """

    kind = "choices"

    def __init__(
        self,
        data: NetworkData,
        design: RowDesign | None,
        counts: Counts | None = None,
        classes: Array | None = None,
    ) -> None:
        self.data, self.counts = data, counts or Counts.of(data.edges)
        self.design = design.on(self.observations()) if design and len(data.edges) else design
        if classes is None:
            classes = pd.factorize(data.classes(self.observations()))[0]
        self.classes = classes
        self.classmates, self.raters = has_pairs = data.observed.counts.reshape(2, -1)
        is_there, self.room = has_pairs.any(axis=0), np.full(len(data.nodes), -1)
        codes, names = pd.factorize((classes if data.groups is None else data.groups)[is_there])
        names = pd.RangeIndex(1, len(names) + 1) if data.groups is None else as_index(names)
        order = np.asarray(sort_order(names))
        self.room[is_there], self.rooms = np.argsort(order)[codes], names[order]
        self.random_terms = posterior.random_terms(len(data.nodes), len(names))
        self.families = self.random_terms.families
        is_sent = [any(weights[:2]) for weights in posterior.STATUSES.values()]
        roles = zip(
            posterior.STATUSES, np.where(is_sent, "sender", "receiver").tolist(), strict=True
        )
        blocks = [Block(*x) for x in roles]
        blocks += [Block(x.name, levels=self.rooms.copy, size=x.size) for x in self.families[4:]]
        own = ("Intercept", *(design.names if design else ()))
        blocks += [Block(f"{x} terms", names=tuple(f"{x}:{y}" for y in own)) for x in SIDES]
        part = np.where(has_pairs[1 - np.array(is_sent)].ravel() > 0, 0, -1)
        self.parameters = Parameters.of_statuses(data.nodes, blocks, part)

    # The data

    @property
    def terms(self) -> dict[str, list[str]]:
        terms = self.design.terms if self.design else {}
        return {f"{x}:{term}": [f"{x}:{y}" for y in terms[term]] for x in SIDES for term in terms}

    @property
    def covariates(self) -> dict[str, list[str]]:
        return {y: [f"{x}:{y}" for x in SIDES] for y in (self.design.names if self.design else ())}

    def coding(self, term: str) -> pd.DataFrame | None:
        return self.design and self.design.patsy_columns.coding(term.partition(":")[2])

    def on(self, data: NetworkData) -> Self:
        return type(self)(data, self.design)

    def _changed(self, **fields: object) -> Self:
        other = copy.copy(self)
        vars(other).update(fields)
        return other

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        return self._changed(design=self.design and self.design.bringing(frame, source, target))

    def for_fitting(self) -> Self:
        return self._changed(design=self.design.for_fitting()) if self.design else self

    def without_rows(self, data: NetworkData) -> Self:
        """The layer on `data` that have no rows."""
        design, counts = self.design and self.design.without_rows([]), Counts(*self.counts[:2])
        return type(self)(data, design, counts, self.classes)

    @cached_property
    def caps(self) -> list[int]:
        """`law.cap_of`, for each side."""
        rates = self.classmates > 0
        about = self.classmates[rates], self.room[rates]
        return [law.cap_of(x[rates], *about) for x in self.counts.given]

    def classical(self) -> Iterator[tuple[Array, Scores]]:
        """Each class's rated pupils, with the scores of the shares that they received."""
        for pupils in by_class(self.room, self.raters > 0):
            yield pupils, Scores.of(self.counts.received[:, pupils] / self.raters[pupils])

    def members(self, source: Array, target: Array) -> Array:
        """The rater, the rated and any class of some pairs. A stranger is −1."""
        room = np.append(self.room, -1)
        own = np.where(room[target] < 0, room[source], room[target])
        return np.array([source, target, own][: len(self.families) // 2])

    def columns(self, source: Array, target: Array) -> Array:
        """What each side's coefficients multiply: (pairs, coefficients)."""
        ones = np.ones((len(source), 1))
        if self.design is None:
            return ones
        has_strangers = np.min([source, target], initial=0) < 0
        rows = self.design.stranger_rows if has_strangers else self.design.rows
        return np.hstack([ones, rows(source, target)])

    def rows(self) -> Observations[OrderedResponse]:
        """The choices as the engine takes them."""
        pairs = self.observations()
        pair = np.append(np.arange(len(pairs)), np.flatnonzero(pairs.value <= 0))
        side = np.repeat([0, 1], [len(pairs), len(pair) - len(pairs)])
        columns = self.columns(pairs.source, pairs.target)[pair]
        width = columns.shape[1]
        lower = [
            [],
            *([0, *np.add(x, 1)] for x in (self.design.lower_order if self.design else ())),
        ]
        return Observations(
            OrderedResponse(
                (pairs.value[pair] == SIGNS[side, 0]).astype(np.intp),
                np.hstack([columns * (side == k)[:, None] for k in (0, 1)])[:, 1:],
            ),
            self.random_terms,
            tuple(
                Effect(2 * k, x[pair] + side * self.families[2 * k].size)
                for k, x in enumerate(self.members(pairs.source, pairs.target))
            ),
            # The engine's own intercept stands in for the first column.
            lower_order=[
                [start + k - 1 for k in own if start + k] for start in (0, width) for own in lower
            ][1:],
            reporting=INTERCEPT,
        )

    # The law

    def predictors_with(self, members: Array, columns: Array) -> list[sparse.csr_array]:
        """`predictors`, for given `members` and `columns`. A stranger adds nothing."""
        slices, found = self.parameters.slices, []
        for k, side in enumerate(SIDES):
            # A rater's effect on a side is half of her activity, plus or minus her out-status.
            blocks = ["activity", "out_status", side, *(x.name for x in self.families[4 + k :: 2])]
            own = members[[0, *range(len(members))]].T
            places = np.maximum(own, 0) + [slices[x].start for x in blocks]
            weights = (own >= 0) * np.array([0.5, 0.5 - k, 1, 1][: len(blocks)])
            terms = np.broadcast_to(self.parameters.block(f"{side} terms"), columns.shape)
            rows = pair_rows(self.parameters.size, *places.T, *terms.T)
            rows.data = np.hstack([weights, columns]).ravel()
            found.append(rows)
        return found

    def predictors(self, source: Array, target: Array) -> list[sparse.csr_array]:
        return self.predictors_with(self.members(source, target), self.columns(source, target))

    def predictor(self, source: Array, target: Array) -> sparse.csr_array:
        return self.predictors(source, target)[0]

    def linear(self, values: Array, source: Array, target: Array) -> Array:
        """The two predictors of some pairs."""
        return np.array([rows @ values for rows in self.predictors(source, target)])

    def law(self, source: Array, target: Array) -> Chances:
        return lambda values, linear, before: law.chances(linear)

    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        n, pairs = len(before.nodes), self.observations()
        kept = [x if cap else None for x, cap in zip(self.counts.given, self.caps, strict=True)]
        sign = law.draw(self.linear(values, pairs.source, pairs.target), pairs.source, kept, rng)
        keys = pair_keys(n, pairs.source, pairs.target)
        return before.with_edges(Edges.from_keys(n, keys[sign != 0], sign[sign != 0]))

    def derivatives(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        return law.derivatives(self.linear(values, source, target), y).reshape(6, len(y))

    def _of_own(self, values: Array) -> list[tuple[sparse.csr_array, Array]]:
        """Each side's predictor for the observed pairs, with its `law.derivatives`."""
        pairs = self.observations()
        each = self.predictors(pairs.source, pairs.target)
        found = law.derivatives(np.array([rows @ values for rows in each]), pairs.value)
        return list(zip(each, found, strict=True))

    def loglike(self, values: Array) -> float:
        return float(sum(own[0].sum() for _, own in self._of_own(values)))

    def score(self, values: Array) -> Array:
        return np.sum([own[1] @ rows for rows, own in self._of_own(values)], axis=0)

    def information(self, values: Array) -> Array:
        first, second = (x.T @ sparse.diags_array(-own[2]) @ x for x, own in self._of_own(values))
        return (first + second).toarray()

    # Fitting and saving

    def fit(self, options: FitOptions) -> "FittedChoices":
        rows = self.rows()
        if rows.response.outcome.all():
            raise EstimationError("Everyone likes everyone, so there is nothing to fit.")
        found = fit_mixed(rows, options)
        allowed = answers.Allowance()
        if answers.is_wanted(options) and found.scores is not None:
            allowed = self._allowance(found.posterior, found.scores)
        raw = replace(found.posterior, covariance=allowed.of(found.posterior.covariance))
        shown = posterior.reported(raw)
        # Each covariate has two coefficients, and the second intercept stands between them.
        unbounded: Any = np.append(False, found.unbounded).reshape(2, -1)[:, 1:].any(axis=0)
        notes = fit_notes(found._replace(unbounded=unbounded), "choice", self.design)
        llf, names = self.loglike(shown.means), ("likes", "dislikes")
        caps = [f"{cap} {name}" for cap, name in zip(self.caps, names, strict=True) if cap]
        return FittedChoices(
            self,
            shown.means,
            shown.covariance,
            "posterior",
            allowed.cov_type,
            llf,
            llf - found.left_out + found.n_shared,
            found.retvals | (allowed.retvals or {}),
            shown,
            notes=(*self.doubts(), *notes, *allowed.notes, *self._design_notes()),
            facts={"Classes": f"{len(self.rooms):,}", "Cap": ", ".join(caps) or "none found"},
        )

    def _allowance(self, raw: Posterior, scores: Array) -> answers.Allowance:
        """That for answered choices. The `scores` follow `rows`: all likes, then the dislikes."""
        if not (names := [name for own in self.covariates.values() for name in own]):
            return answers.Allowance()
        pairs = self.observations()
        likes, dislikes = self.predictors(pairs.source, pairs.target)
        unliked = np.flatnonzero(pairs.value <= 0)
        source, target = (np.append(end, end[unliked]) for end in (pairs.source, pairs.target))
        rows = answers.ScoredRows(source, target, scores, sparse.vstack([likes, dislikes[unliked]]))
        places = np.array([self.parameters.coefficients[name] for name in names])
        factor = posterior.to_reported(raw) @ raw.covariance.factor
        return answers.allowance(rows, factor, places, names)

    def _design_notes(self) -> Iterator[Note]:
        if len(self.rooms) == 1:
            yield Note(
                "One class alone gives rough chances of the status groups: a high one may be too "
                "high by ten points or more. Several classes together give sound ones."
            )
        if any(self.caps):
            yield routine("The numbers of choices pile up at a cap, so simulations keep them.")
        is_silent = (self.classmates > 0) & ~self.counts.given.any(axis=0)
        if is_silent.any() and self.data.observed.counts.reshape(2, -1).all():
            text = (
                f"Raters who name nobody count as passing everyone over: {is_silent.sum():,}. "
                "If they were absent, name the others with "
            )
            yield Note(Message(text, Tool("restrict(senders=...)"), "."))

    def problems(self) -> dict[str, Array]:
        """The classes whose labels are lacking or rest on little, by what is wrong with them."""
        count, is_rated = len(self.rooms), self.raters > 0
        likes, dislikes = (
            np.bincount(self.room[is_rated], x[is_rated], count) for x in self.counts.received
        )
        is_flat = np.zeros(count, dtype=bool)
        for pupils, scores in self.classical():
            is_flat[self.room[pupils[0]]] = not scores.groups().any()
        raters = np.bincount(self.room[self.classmates > 0], minlength=count)
        lacking = ", so the classical scores and the labels do not exist"
        found = {
            "Nobody is liked" + lacking: likes == 0,
            "Nobody is disliked" + lacking: (likes > 0) & (dislikes == 0),
            "Likes, dislikes, their sum or their difference have no spread" + lacking: (
                is_flat & (likes * dislikes > 0)
            ),
            f"Fewer than {FEW_RATERS} pupils rate, so one choice can change a label": (
                raters < FEW_RATERS
            ),
        }
        return {text: np.flatnonzero(x) for text, x in found.items() if x.any()}

    def doubts(self) -> list[Note]:
        """`problems`, as warnings."""
        notes = []
        for text, own in self.problems().items():
            where = f" in the class{'es' * (len(own) > 1)} {first_few(self.rooms[own])}"
            cause, effect = text.split(", so ")
            notes.append(Note(f"{cause}{where * (len(self.rooms) > 1)}, so {effect}.", DataWarning))
        return notes

    def state(self) -> State:
        counts = np.array([x for x in self.counts if x is not None])
        design = self.design and self.design.state()
        return {"design": design, "counts": counts, "classes": self.classes}

    @classmethod
    def restore(cls, state: State, data: NetworkData) -> Self:
        design = state["design"] and RowDesign.restore(state["design"], data.nodes)
        return cls(data, design, Counts(*state["counts"]), state["classes"])

    def restore_fit(self, shared: State, details: State) -> "FittedChoices":
        own = dict(details)
        shares = (saved := own.pop("shares", None)) and TrueShares(*saved)
        raw = Posterior.restore(own["means"], shared["covariance"], self.random_terms, own)
        shown = posterior.reported(raw)
        shared = shared | {"covariance": shown.covariance}
        return FittedChoices(self, **shared, posterior=shown, shares=shares)


@dataclass(frozen=True, eq=False)
class FittedChoices(FittedMixed):
    """The fit of two predictors for each pair. `shares` stands in for pairs that are removed."""

    layer: ChoiceLayer
    posterior: Reported
    shares: TrueShares | None = None

    @property
    def raw(self) -> Posterior:
        """The engine's posterior."""
        return self.posterior.raw

    def without_data(self, data: NetworkData) -> "FittedChoices":
        if self.covariance.is_pooled:
            return self
        raw = without_rows(self.raw, np.ones(len(self.raw.families), dtype=bool))
        shown, layer = posterior.reported(raw), self.layer.without_rows(data)
        return replace(
            self,
            layer=layer,
            covariance=shown.covariance,
            posterior=shown,
            shares=self.true_shares,
        )

    # Predictions and draws

    def _covariance(self, members: Array, predictors: list[sparse.csr_array]) -> Array:
        """That of the two predictors: (2, 2, pairs). Their correlation is that of the twins."""
        raw, starts = self.raw, self.raw.starts
        places = [np.where(members < 0, -1, members + starts[k:-1:2, None]) for k in (0, 1)]
        of_priors = posterior.prior_covariances(raw)[:, :, :, None] * (members < 0)[:, None, None]
        own, shared = raw.given_shared.twins[:, np.array(places)] * (members >= 0)
        apart = own.sum(axis=1) + of_priors.sum(axis=0)[[0, 1], [0, 1]]
        correlation = (shared[0] + of_priors[:, 0, 1]).sum(axis=0) / np.sqrt(apart.prod(axis=0))
        sd = np.sqrt(
            [
                raw.variances(Sums.plain(x, range(k, len(raw.families), 2)), rows @ self._from_raw)
                for k, (x, rows) in enumerate(zip(places, predictors, strict=True))
            ]
        )
        return sd[:, None] * sd * np.where(np.eye(2, dtype=bool)[:, :, None], 1, correlation)

    @cached_property
    def _from_raw(self) -> sparse.csr_array:
        return posterior.to_reported(self.raw)

    def _law_of(self, members: Array, columns: Array) -> tuple[Array, Array]:
        """The mean and the covariance of the predictors."""
        predictors = self.layer.predictors_with(members, columns)
        return np.array([x @ self.values for x in predictors]), self._covariance(
            members, predictors
        )

    def _of_pairs(self, source: Array, target: Array) -> tuple[Array, Array]:
        return self._law_of(self.layer.members(source, target), self.layer.columns(source, target))

    def law(self, source: Array, target: Array) -> Chances:
        covariance = self._of_pairs(source, target)[1]
        return lambda values, linear, before: law.chances(linear, covariance)

    def with_strangers(
        self, source: Array, target: Array, before: Array | None
    ) -> tuple[Array, Array]:
        linear, covariance = self._of_pairs(source, target)
        return linear[0], law.chances(linear, covariance)

    def from_random_partner(self, block: str, which: str, shares: Array, with_own: bool) -> Array:
        """The quantiles lie on the line along which the node's own error moves the measure most."""
        layer, role, n = self.layer, self.layer.parameters.roles[block], len(self.layer.room)
        step = -1 if role == "receiver" else 1
        members = layer.members(*[np.arange(n), np.full(n, -1)][::step])
        typical = layer.design.typical_rows(role)[0] if layer.design else np.empty((n, 0))
        linear, whole = self._law_of(members, np.hstack([np.ones((n, 1)), typical]))
        partner = posterior.prior_covariances(self.raw)[int(role == "sender")][:, :, None]
        measure = layer.outcomes.measure(which)

        def at(shift: Array) -> Array:
            return measure(law.chances(linear + shift, partner))

        slopes = np.array([at(x) - at(-x) for x in 1e-4 * np.eye(2)[:, :, None]])
        line = np.einsum("ijn,jn->in", whole - partner, slopes)
        line /= np.sqrt(np.maximum((line * slopes).sum(axis=0), 1e-300))
        values = np.array([at(z * line) for z in SCORES])
        se = np.sqrt(ALL_WEIGHTS @ (values - ALL_WEIGHTS @ values) ** 2)
        limits = [at(z * line) for z in ndtri(shares)]
        return np.vstack([measure(law.chances(linear, whole)), se, *limits])

    def expected_degrees(self, before: FittedLayer | None) -> Degrees:
        layer, pairs, n = self.layer, self.layer.observations(), len(self.layer.room)
        sides = law.chances(*self._of_pairs(pairs.source, pairs.target))[::-2]
        for own, cap, given in zip(sides, layer.caps, layer.counts.given, strict=True):
            if cap:
                own *= given[pairs.source] / np.bincount(pairs.source, own)[pairs.source]
        ends = pairs.source, pairs.target
        return Degrees(*(np.bincount(end, own, n) for end in ends for own in sides))

    @cached_property
    def true_shares(self) -> TrueShares:
        """A share's logit is taken as linear in the pupil's two effects."""
        if self.shares is not None:
            return self.shares
        layer, pairs, n = self.layer, self.layer.observations(), len(self.layer.room)
        predictors = layer.predictors(pairs.source, pairs.target)
        like, dislike = expit([rows @ self.values for rows in predictors])
        dislike, neither = (1 - like) * dislike, 1 - dislike
        mean = sparse.diags_array(1 / layer.raters.clip(1)) @ pair_rows(n, pairs.target).T
        shares = np.clip([mean @ like, mean @ dislike], 1e-12, 1 - 1e-12)
        # By pair: the derivative of each side's chance in each predictor.
        of_pairs = np.array([[like * (1 - like), 0 * like], [-like * dislike, dislike * neither]])
        of_pairs /= (shares * (1 - shares))[:, None, pairs.target]
        slopes = np.array([[mean @ x for x in row] for row in of_pairs])
        loadings = [
            sum(mean @ sparse.diags_array(x) @ y for x, y in zip(row, predictors, strict=True))
            @ self.posterior.covariance.factor
            for row in of_pairs
        ]
        own = posterior.own_covariances(self.raw)
        covariance = np.einsum("ain,ijn,bjn->abn", slopes, own, slopes)
        return TrueShares(shares, covariance, np.array(loadings))

    # Inference

    def totals(self, block: str, *, pools: bool, typical: bool = False) -> Totals | None:
        if typical:
            text = "A pupil's expected choice rests on two statuses. Rank one, and leave out "
            raise NotSupportedError(Message(text, Option("which"), "."))
        layer, parameters = self.layer, self.layer.parameters
        own = layer.design and layer.design.own_terms(parameters.roles[block])
        terms = sparse.csr_array((len(layer.room), parameters.size))
        weights = np.reshape(posterior.STATUSES[block], (2, 2)).sum(axis=0)
        for k, (side, weight) in enumerate(zip(SIDES, weights, strict=True)):
            if own:
                slopes = pair_rows(parameters.size, parameters.block(f"{side} terms")[1:])
                terms += sparse.csr_array(weight * own.covariates) @ slopes
            for family in layer.families[4 + k :: 2] if pools or layer.data.groups is None else ():
                start = parameters.slices[family.name].start
                terms += weight * at_levels(parameters.size, start, layer.room)
        return totals_of(self.posterior, parameters, block, terms)

    def residuals(self, block: str) -> tuple[Array, Array, Array]:
        """The source and target of each pair, and what its choice adds to a typical status."""
        pairs, weights = self.layer.observations(), np.reshape(posterior.STATUSES[block], (2, 2))
        role, n = int(weights[1].any()), len(self.layer.room)
        effects = self.raw.base.moments.effects[:, : 4 * n].reshape(2, 2, 2, n)
        own, shared = effects[:, role].mean(axis=2)
        linear = self.layer.linear(self.values, pairs.source, pairs.target)
        moves = weights[role] * own + weights[role, ::-1] * shared
        return pairs.source, pairs.target, moves @ law.derivatives(linear, pairs.value)[:, 1]

    def classes(self) -> Array:
        return self.layer.room + 1

    @property
    def df_marginal(self) -> float:
        return len(self.layer.parameters.coefficients) + len(self.raw.theta)

    def nested_df(self, restricted: "FittedChoices") -> int | None:
        designs: Any = restricted.layer.design, self.layer.design
        return self._added_terms(restricted, lambda: RowDesign.differs_from(*designs))

    # Summaries and saving

    def tables(self, alpha: float) -> list[TextTable]:
        frames = {
            "Spread on the log-odds scale": posterior.spreads(self.raw, alpha),
            "Correlations": posterior.correlations(self.raw, alpha),
        }
        return [
            frame_table(x, dict.fromkeys(x, ".3f"), f"{title}, with {percent(1 - alpha)} intervals")
            for title, x in frames.items()
        ]

    def state(self) -> State:
        own = {"means": self.raw.means, "shares": self.shares and list(self.shares)}
        return super().state() | {"details": self.raw.state() | own}

    def _saved_covariance(self) -> State | None:
        return self.raw.covariance.state()
