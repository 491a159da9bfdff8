"""A formula on rows of ratings, as the rating layer needs it."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sbstats._state import State
from sbstats.errors import (
    REMOVED,
    ApproximationWarning,
    BoundaryWarning,
    FormulaError,
    NotSupportedError,
    first_few,
)
from sbstats.formula.coding import (
    FUNCTIONS,
    MAX_COLUMNS,
    FormulaColumns,
    PairData,
    factor_codes,
    names_in,
    parse,
    refuse_empty,
    restored_columns,
)
from sbstats.formula.earlier_ratings import RECIPROCITY, TRIADS, Covariates, History, Ledger, Rules
from sbstats.formula.groupings import DYAD, ENDS, Grouping, Part
from sbstats.formula.own_terms import OwnTerms
from sbstats.formula.pairs import SeparationError
from sbstats.formula.setting import Setting, with_setting
from sbstats.network.kept import plain_column, restored_column
from sbstats.network.labels import as_index, name_pairs, name_senders
from sbstats.network.ratings import Ratings
from sbstats.numerics.pairs import Array, pair_ends, pair_keys, positions
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Message, Note, Option, routine

# --------------------------------------------------------------------------------------------------
# The columns of a formula on rated pairs, apart from what they owe to earlier ratings.


class RowColumns(FormulaColumns):
    """A formula that patsy codes on the rated pairs alone.

    patsy sees ``reciprocity()`` and ``triads()`` as the number 1. A column that holds one of them
    is then the weight by which each of that term's own columns is multiplied.

    Parameters
    ----------
    keys
        The `pair_keys` of the pairs that set the levels of factors and the state of transforms.
    table
        By name, the columns of the edge list that the formula uses, with a value for each key.
    row
        If every row of a pair counts, so that keys may repeat: each one's `Ratings.row`.
    """

    _name_pairs = staticmethod(name_senders)

    def __init__(
        self,
        plain: FormulaColumns,
        keys: Array,
        table: Mapping[str, pd.Series],
        directed: bool,
        row: Array | None = None,
    ) -> None:
        super().__init__(*plain.arguments)
        self._plain, self.keys, self.table, self.directed = plain, keys, table, directed
        self.row, self._own = row, np.arange(len(keys))

    def __reduce__(self) -> tuple[object, ...]:
        return RowColumns, (self._plain, self.keys, self.table, self.directed, self.row)

    def with_formula(self, formula: str) -> "RowColumns":
        """The columns of another formula in the same variables."""
        plain = FormulaColumns(formula, *self.arguments[1:])
        return RowColumns(plain, self.keys, self.table, self.directed, self.row)

    def with_variables(
        self, table: Mapping[str, pd.Series], attributes: Mapping[str, pd.Series]
    ) -> "RowColumns":
        """A copy with more variables for the terms with a bar. It keeps patsy's coding."""
        other = object.__new__(RowColumns)
        vars(other).update(vars(self), table={**table, **self.table})
        other.attributes = {**attributes, **self.attributes}
        other._plain = FormulaColumns(*other.arguments)
        return other

    def at(self, rated: Ratings) -> "RowColumns":
        """A copy that takes the pairs of `rated`, if it is asked for them all, as those rows."""
        if self.row is None or not self.table:
            return self
        own = positions(self.row, np.full(len(rated), -1) if rated.row is None else rated.row)
        if (self.keys[own] != pair_keys(self.n, rated.source, rated.target, self.directed)).any():
            raise FormulaError(
                f"The formula takes {first_few(self.table)} from other rows than these. Use the "
                "model's own network, model.network."
            )
        other = object.__new__(RowColumns)
        vars(other).update(vars(self), _own=own)
        return other

    def values_of(self, part: Part, source: Array, target: Array) -> Any:
        """A variable after a bar, for some pairs. It is missing for a stranger, at position −1."""
        if part.kind in ENDS:
            return (source, target)[ENDS.index(part.kind)]
        if part.kind == "row":
            return self._columns([part.name], source, target)[part.name]
        column = self.attributes[part.name]
        codes, levels = pd.factorize(column)
        first, second = (np.append(codes, -1)[end] for end in (source, target))
        if part.kind == "same":
            is_one = (first == second) | (source < 0) | (target < 0)
            first = np.where(is_one, np.maximum(first, second), -1)
        return pd.Categorical.from_codes(
            second if part.kind == "receiver" else first, as_index(levels)
        )

    @property
    def of_pairs(self) -> Mapping[str, Any]:
        return {**super().of_pairs, **self.table}

    def _needed_of_pairs(self) -> list[str]:
        return [name for name in self.of_pairs if name in self._in_fixed]

    def without_rows(self, in_terms: Collection[str]) -> "RowColumns":
        """The coding alone. Of the columns, only those `in_terms` keep their categories."""
        table = {
            name: (x if name in in_terms else x.astype(object))[:0].copy()
            for name, x in self.table.items()
        }
        nothing = np.empty(0, dtype=np.int64)
        row = None if self.row is None else nothing
        return RowColumns(self.without_pairs(), nothing, table, self.directed, row)

    def _all_pairs(self) -> Iterator[PairData]:
        yield self.data_of(*pair_ends(self.n, self.keys))

    def _role(self, factor: object) -> set[str]:
        # Priors keep the statuses from absorbing the effect of a sender or a receiver.
        return set()

    def data_of(self, source: Array, target: Array) -> PairData:
        data, ones = super().data_of(source, target), np.ones(len(source))
        data.update(reciprocity=lambda: ones, triads=lambda: ones)
        data.update({end: _without_unused_levels(data[end]) for end in ("sender", "receiver")})
        data.update(self._columns([x for x in self.table if x in self._in_fixed], source, target))
        return data

    @cached_property
    def _in_fixed(self) -> set[str]:
        """The names in the terms without a bar."""
        return set().union(*map(names_in, factor_codes(parse(self.formula).rhs_termlist)))

    def _columns(self, names: list[str], source: Array, target: Array) -> dict[str, pd.Series]:
        if self.learnt:
            self._require_brought(names)
        found = {name: self._brought[name] for name in names if name in self._brought}
        if lacking := [name for name in names if name not in found]:
            rows = self._rows_of(source, target, lacking)
            found |= {x: self.table[x].iloc[rows].reset_index(drop=True) for x in lacking}
        return found

    def _rows_of(self, source: Array, target: Array, names: list[str]) -> Array:
        keys = pair_keys(self.n, source, target, self.directed)
        for own in (self._own, np.arange(len(self.keys))):
            if np.array_equal(keys, self.keys[own]):
                return own
        rows = positions(self.keys, keys)
        is_unclear, what = (rows < 0) | (source < 0) | (target < 0), "no row"
        if self.row is not None and not is_unclear.any():
            codes = np.array([pd.factorize(self.table[name])[0] for name in names])
            differ = (np.diff(self.keys) == 0) & np.diff(codes).any(axis=0)
            is_unclear, what = np.isin(keys, self.keys[1:][differ]), "several values"
        if is_unclear.any():
            raise FormulaError(
                f"The formula takes {first_few(names)} from the edge list, which has {what} for "
                f"{name_pairs(self.nodes, keys[is_unclear])}. Ask for rated pairs only, or give "
                "the pairs as a frame with the columns "
                f"{first_few(['source', 'target', *names], 10)}."
            )
        return rows

    def fingerprint(self) -> Array:
        """For each column, a few weighted sums that almost any change of its values would move."""
        values = self.finite_rows(*pair_ends(self.n, self.keys))
        weights = np.sin(np.arange(1, len(self.keys) + 1))
        return np.array([np.abs(values).sum(axis=1), values.sum(axis=1), values @ weights])

    def state(self) -> State:
        """Plain data for `restore`."""
        table = {name: plain_column(x) for name, x in self.table.items()}
        return super().state() | {
            "keys": self.keys,
            "table": table,
            "directed": self.directed,
            "row": self.row,
        }

    @classmethod
    def restore(cls, state: State, nodes: pd.Index) -> Self:
        """The inverse of `state`. It runs no formula."""
        table = {name: restored_column(x) for name, x in state["table"].items()}
        return cls(
            restored_columns(state, nodes),
            state["keys"],
            table,
            state["directed"],
            state["row"],
        )


def _without_unused_levels(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A category that never sends, or never receives, gets no column in that role."""

    def trimmed(x: object) -> Any:
        values = function(x)
        return values.remove_unused_categories() if isinstance(values, pd.Categorical) else values

    return trimmed


# --------------------------------------------------------------------------------------------------
# The covariates of the rating layer: for the fitted ratings, for new pairs and for simulation.


def _ends(rated: Ratings, role: str) -> list[Array]:
    """Each rating's node in a role; of an undirected tie, both nodes."""
    ends = {"sender": [rated.source], "receiver": [rated.target]}
    return ends.get(role, [rated.source, rated.target])


#: The level of an added term for a rating that has none, as one across two groups has no group.
NO_LEVEL = "(none)"


class Column(NamedTuple):
    """A column of the design: patsy's column `weight`, times the named columns of a `History`."""

    name: str
    term: str
    weight: int
    earlier: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RowDesign:
    """A formula on some ratings. Nothing is computed until it is needed.

    Attributes
    ----------
    rated
        One row for each observation; None once the data are removed.
    fingerprint
        That of `patsy_columns` when the formula was given.
    left_out
        The columns of built-in terms that said nothing about the ratings then.
    groupings
        The terms with a bar, and last the dyads of a correlated fit.
    ledger
        If it is set, `rows` are those of new ratings, which follow the ledger's. They may be of
        nodes that came after the fit, and for which the formula has no attributes.
    of_nodes
        The `own_terms` of each role, in a design that was saved or has lost its data. So a ranking
        needs no formula to run. Earlier releases saved none, and their rankings have none.
    added
        The terms that the user did not write, as they would stand in the formula.
    """

    patsy_columns: RowColumns
    columns: tuple[Column, ...]
    rules: Rules
    rated: Ratings | None
    fingerprint: Array
    left_out: tuple[str, ...] = ()
    groupings: tuple[Grouping, ...] = ()
    ledger: Ledger | None = None
    of_nodes: dict[str, OwnTerms] | None = None
    added: tuple[str, ...] = ()
    #: Marks that the formula was found to give the same values as ever. Copies share it.
    _verified: set[bool] = field(default_factory=set)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the columns."""
        return tuple(column.name for column in self.columns)

    @property
    def terms(self) -> dict[str, list[str]]:
        """The names of each term's columns."""
        terms = dict.fromkeys(column.term for column in self.columns)
        return {term: [x.name for x in self.columns if x.term == term] for term in terms}

    @property
    def _uses(self) -> dict[str, set[str]]:
        """The variables and the functions of nodes in each term."""
        data = self.patsy_columns
        known = {*data.attributes, *data.dyads, *data.table, *FUNCTIONS, "reciprocity", "triads"}
        return {
            term.name(): known & {name for factor in term.factors for name in names_in(factor.code)}
            for term in parse(data.formula).rhs_termlist
        }

    @property
    def lower_order(self) -> list[list[int]]:
        """For each column, those of the terms that its own term contains.

        ``x`` is of lower order than ``x:z``, and than a later ``I(x**2)``.
        """
        uses = self._uses
        terms = [column.term for column in self.columns]

        def is_lower(one: str, other: str) -> bool:
            is_earlier = terms.index(one) < terms.index(other)
            return uses[one] < uses[other] or (uses[one] == uses[other] and is_earlier)

        return [[k for k, one in enumerate(terms) if is_lower(one, other)] for other in terms]

    @property
    def needs_edges(self) -> bool:
        """Whether a term exists for the rated pairs only, as a column of the edge list does."""
        return bool(self.patsy_columns.table) or any(term.has_ends for term in self.groupings)

    @property
    def every_row(self) -> bool:
        """Whether a pair may be rated many times."""
        return self.patsy_columns.row is not None

    @property
    def is_correlated(self) -> bool:
        """Whether the last of `groupings` is that of the dyads."""
        return any(term.name == DYAD for term in self.groupings)

    def _variables(self, term: Grouping, source: Array, target: Array) -> list[Any]:
        if not self.rules.directed:
            source, target = np.minimum(source, target), np.maximum(source, target)
        known = self._known(source, target)

        def values(part: Part) -> Any:
            ends = (source, target) if part.kind in ENDS else known
            return self.patsy_columns.values_of(part, *ends)

        def or_none(part: Part) -> Any:
            """Nobody must bring a level for a term that they did not write."""
            try:
                given = values(part)
            except (FormulaError, NotSupportedError):
                return np.full(len(source), NO_LEVEL, dtype=object)
            lacks = np.asarray(pd.isna(given))
            return np.where(lacks, NO_LEVEL, np.asarray(given, object)) if lacks.any() else given

        return list(map(or_none if term.spelled in self.added else values, term.parts))

    def _known(self, *ends: Array) -> list[Array]:
        """Some positions, with −1 for the nodes that came after the fit."""
        return [np.where(end < self.patsy_columns.n, end, -1) for end in ends]

    def groupings_with(self, source: Array, target: Array) -> tuple[Grouping, ...]:
        """`groupings`, with the levels that some new ratings add."""
        return tuple(x.with_levels(self._variables(x, source, target)) for x in self.groupings)

    def members(self, source: Array, target: Array) -> list[Array]:
        """For each of `groupings`, the level of each pair; −1 for a new one."""
        return [
            x.members(self._variables(x, source, target)) if len(x) else np.full(len(source), -1)
            for x in self.groupings
        ]

    def slope_columns(self, source: Array, target: Array) -> list[Array | None]:
        """For each of `groupings`, any `Slope`'s column. A stranger is at position −1."""
        slopes = [term.slope for term in self.groupings]
        if not any(slopes):
            return [None] * len(slopes)
        if self.rated is not None and source is self.rated.source:
            weights = self._own_weights
        elif np.min([source, target], initial=0) < 0:
            weights = self._weights(*self.patsy_columns.stand_ins(*self._known(source, target)))
        else:
            weights = self._weights(source, target)
        return [slope and slope.values(weights) for slope in slopes]

    def new_levels(self, source: Array, target: Array) -> str | None:
        """A sentence on the first thing, such as a team, that some pairs have and the fit lacks."""
        kept = (x for x in self.groupings if len(x) and x.spelled not in self.added)
        found = (x.what_is_new(self._variables(x, source, target)) for x in kept)
        return next(filter(None, found), None)

    @property
    def sequential_terms(self) -> set[str]:
        """Which of ``reciprocity()`` and ``triads()`` the formula holds."""
        return {name.split("[")[0] + "()" for column in self.columns for name in column.earlier}

    @property
    def notes(self) -> tuple[Note, ...]:
        """What the summary must say."""
        said = readings(self.history, self.terms, self.patsy_columns.table)
        doubted = doubts(self.names, self.matrix, self.history.rated.value, self.left_out)
        return (*said, *self.patsy_columns.notes, *doubted)

    def on(self, rated: Ratings) -> Self:
        """The same columns for other ratings, such as a fold or a simulation."""
        return replace(self, rated=rated, ledger=None, patsy_columns=self.patsy_columns.at(rated))

    def in_random_order(self) -> Self:
        """The design that ignores any times."""
        if not self.sequential_terms or self.history.rated.times is None:
            return self
        return replace(self, rules=self.rules._replace(uses_times=False))

    def without_ratings(self) -> Self:
        """The design without the ratings. It keeps the pairs on which patsy codes the formula."""
        return replace(self, rated=None, ledger=None)

    def without_rows(self, is_kept: Sequence[bool]) -> Self:
        """The design with nothing of any pair or row, and the levels of some `groupings` only."""
        pieces, stays = zip(self.groupings, is_kept, strict=True), np.array(is_kept, dtype=bool)
        return replace(
            self.without_ratings(),
            of_nodes={
                role: own._replace(members=np.where(stays[:, None], own.members, -1))
                for role, own in self._all_own_terms().items()
            },
            patsy_columns=self.patsy_columns.without_rows(set().union(*self._uses.values())),
            fingerprint=self.fingerprint[:0],
            groupings=tuple(term if keep else term.emptied() for term, keep in pieces),
        )

    def changed(self, **fields: object) -> Self:
        """A copy that keeps what was computed for the fitted ratings."""
        other = object.__new__(type(self))
        vars(other).update(vars(self) | fields)
        return other

    def set_to(self, setting: Setting) -> Self:
        """The design with some variables set. What earlier ratings contribute stays as it is."""
        self._verify()
        rated, _ = self.history.rated, self._own_earlier
        other = self.changed(
            patsy_columns=with_setting(self.patsy_columns, setting, rated.source, rated.target)
        )
        for name in ("matrix", "_own_weights"):
            vars(other).pop(name, None)
        return other

    def bringing(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        """The design for the pairs of a frame, which may bring columns of rows and dyads."""
        self._verify()
        if self.sequential_terms and self.ledger is None:
            _ = self._own_earlier  # Computed here, it serves the next frame too.
        return self.changed(
            patsy_columns=self.patsy_columns.bringing(frame, *self._known(source, target))
        )

    @cached_property
    def history(self) -> History:
        """The fitted ratings in their order."""
        if self.rated is None:
            raise NotSupportedError(REMOVED)
        return History(self.rated, self.rules, self.sequential_terms)

    @cached_property
    def _own_earlier(self) -> Covariates:
        rated = self.history.rated
        if not self.sequential_terms:
            return {}
        return self.history.covariates(rated.source, rated.target, self.history.time)

    @cached_property
    def _own_weights(self) -> Array:
        return self._weights(self.history.rated.source, self.history.rated.target)

    @cached_property
    def matrix(self) -> Array:
        """The covariates of the fitted ratings: (ratings, columns)."""
        if not self.columns:
            return np.empty((len(self.history.rated), 0))
        return self._product(self._own_weights, self._own_earlier)

    def rows(self, source: Array, target: Array) -> Array:
        """The covariates of any pairs: (pairs, columns).

        A fitted pair has its own place in the order. For any other, all ratings are earlier.
        """
        weights, earlier = self._weights(source, target), {}
        if self.sequential_terms and self.ledger is not None:
            earlier = self.ledger.covariates(source, target, self.rules, self.sequential_terms)
        elif self.sequential_terms and self.every_row:
            rated = self.history.rated
            is_own = np.array_equal([source, target], [rated.source, rated.target])
            earlier = self._own_earlier if is_own else self.history.covariates(source, target)
        elif self.sequential_terms:
            keys = pair_keys(self.rules.n, source, target, self.rules.directed)
            fitted = positions(self.history.keys, keys)
            is_new = fitted < 0
            for name, values in self.history.covariates(source[is_new], target[is_new]).items():
                earlier[name] = self._own_earlier[name][fitted]
                earlier[name][is_new] = values
        return self._product(weights, earlier)

    def stranger_rows(self, source: Array, target: Array) -> Array:
        """`rows` for pairs with a stranger, at position −1, who has no earlier rating."""
        nothing = {
            name: np.zeros(len(source)) for column in self.columns for name in column.earlier
        }
        return self._product(
            self._weights(*self.patsy_columns.stand_ins(*self._known(source, target))), nothing
        )

    def own_terms(self, role: str) -> OwnTerms | None:
        """What belongs to the nodes in a role, if that is known."""
        if (rated := self.rated) is None or self.of_nodes is not None:
            own = (self.of_nodes or {}).get(role)
            return own and own.padded(self.rules.n)
        members = np.reshape(self.members(rated.source, rated.target), (-1, len(rated)))
        members[[term.has_ends or bool(term.slope) for term in self.groupings]] = -1
        return OwnTerms.of(self.rules.n, _ends(rated, role), self.without_earlier(), members)

    def without_earlier(self) -> Array:
        """`matrix`, with 0 in the columns that count earlier ratings."""
        return self.matrix * [not column.earlier for column in self.columns]

    def _all_own_terms(self) -> dict[str, OwnTerms]:
        roles = ("sender", "receiver") if self.rules.directed else ("either",)
        return {role: own for role in roles if (own := self.own_terms(role))}

    def for_fitting(self) -> Self:
        """The design whose `own_terms` follow from its ratings."""
        return self if self.of_nodes is None else self.changed(of_nodes=None)

    def typical_rows(self, role: str) -> tuple[Array, Array]:
        """Each node's covariates with a random stranger, and what varies with that partner.

        A column that depends on the node, or never varies within one, has its mean over the node's
        own ratings. Any other has its mean over all ratings, and stands in the second array for
        each of those.
        """
        rated, n, uses = self.history.rated, self.rules.n, self._uses
        matrix, ends = self.without_earlier(), _ends(rated, role)
        functions = set(FUNCTIONS) - {{"sender": "receiver", "receiver": "sender"}.get(role)}
        is_own = np.array([bool(uses[x.term] & functions) for x in self.columns], dtype=bool)
        members = pair_rows(n, *ends).T
        count = members.sum(axis=1)[:, None]
        own = members @ matrix / count.clip(1)
        if len(ends) == 1 and count.max() > 1:
            is_own |= np.isclose(matrix, own[ends[0]], atol=0).all(axis=0)
        return np.where(is_own & (count > 0), own, matrix.mean(axis=0)), matrix * ~is_own

    def _weights(self, source: Array, target: Array) -> Array:
        self._verify()
        if (
            self.rules.n > self.patsy_columns.n
            and np.min(known := self._known(source, target), initial=0) < 0
        ):
            source, target = self.patsy_columns.stand_ins(*known)
        return self.patsy_columns.finite_rows(source, target)

    def _product(self, weights: Array, earlier: Covariates) -> Array:
        found = weights[[column.weight for column in self.columns]]
        for values, column in zip(found, self.columns, strict=True):
            for name in column.earlier:
                values *= earlier[name]
        return found.T

    def _verify(self) -> None:
        if self._verified or self.patsy_columns.learnt:
            return
        now, then = self.patsy_columns.fingerprint(), self.fingerprint
        changed = np.ones(then.shape[1], dtype=bool)
        if now.shape == then.shape:
            changed = (np.abs(now - then) > 1e-9 * then[0]).any(axis=0)
        if changed.any():
            terms = dict.fromkeys(x.term for x in self.columns if changed[x.weight])
            raise FormulaError(
                f"The term {first_few(terms)} no longer has the values that it was fitted with. A "
                "function that it calls has changed: define it as it was, or fit again."
            )
        self._verified.add(True)

    def draw(
        self,
        pairs: Ratings,
        latent: Array,
        coefficients: Array,
        rate: Callable[[Array], Array],
        rng: np.random.Generator,
    ) -> Ratings:
        """Rate `pairs` in order, each given the ratings drawn before it.

        `latent` is each pair's predictor without the covariates, plus its noise, and `rate` turns
        such a number into a rating. If the fitted ratings went by time and the pairs have none,
        the fitted times are dealt out to them at random.
        """
        if self.sequential_terms and pairs.times is None and self.history.by_time:
            times = self.history.rated.times
            assert times is not None
            dealt = np.resize(rng.permutation(len(times.codes)), len(pairs))
            pairs = replace(pairs, times=times.take(rng.permutation(dealt)))
        if pairs is self.rated:
            history, weights = self.history, self._own_weights
        else:
            history, weights = self.on(pairs).history, self._weights(pairs.source, pairs.target)

        def rate_rows(rows: Array, earlier: Covariates) -> Array:
            return rate(latent[rows] + self._product(weights[:, rows], earlier) @ coefficients)

        return replace(pairs, value=history.draw(rate_rows), words=None)

    def __getstate__(self) -> State:
        # What was computed is larger than what it was computed from.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def state(self) -> State:
        """Plain data for `restore`."""
        return {
            "patsy": self.patsy_columns.state(),
            "columns": [tuple(column) for column in self.columns],
            "rules": tuple(self.rules),
            "fingerprint": self.fingerprint,
            "left_out": self.left_out,
            "groupings": [term.state() for term in self.groupings],
            "of_nodes": {role: list(own) for role, own in self._all_own_terms().items()},
            "added": self.added,
        }

    @classmethod
    def restore(cls, state: State, nodes: pd.Index) -> Self:
        """The inverse of `state`. The formula does not run until its covariates are needed."""
        return cls(
            RowColumns.restore(state["patsy"], nodes),
            tuple(Column(*column) for column in state["columns"]),
            Rules(*state["rules"]),
            None,
            state["fingerprint"],
            state["left_out"],
            tuple(map(Grouping.restore, state["groupings"])),
            of_nodes={role: OwnTerms(*own) for role, own in state["of_nodes"].items()},
            added=tuple(state["added"]),
        )

    def differs_from(self, other: "RowDesign") -> list[str]:
        """The columns whose namesakes in `other`, on the same ratings, have other values."""
        rated = self.history.rated
        if not self.columns:
            return []
        place = other.patsy_columns.nodes.get_indexer(self.patsy_columns.nodes)
        # With a ledger, rows are those of its own time, and not of each rating's.
        ends, other = (place[rated.source], place[rated.target]), other.changed(ledger=None)
        theirs = other.matrix if self.every_row else other.rows(*ends)
        theirs = theirs[:, [other.names.index(name) for name in self.names]]
        is_same: Any = np.isclose(self.matrix, theirs, rtol=1e-9, atol=1e-12).all(axis=0)
        return [name for name, same in zip(self.names, is_same, strict=True) if not same]

    def only(self, names: Collection[str], groupings: Sequence[Grouping]) -> Self:
        """The design with the named columns and some of its `groupings`."""
        columns = tuple(x for x in self.columns if x.name in names)
        terms = {x.term for x in columns} | {x.spelled for x in groupings}
        added = tuple(term for term in self.added if term in terms)
        return replace(self, columns=columns, groupings=tuple(groupings), added=added, ledger=None)

    def keeping(self, columns: Array) -> Self:
        """The design with the marked columns only."""
        kept = tuple(x for x, keep in zip(self.columns, columns, strict=True) if keep)
        left_out = tuple(x.name for x in self.columns if x not in kept)
        other = replace(self, columns=kept, left_out=left_out)
        # Counting the paths again would double the time.
        other.__dict__["_own_earlier"] = self._own_earlier
        return other


# --------------------------------------------------------------------------------------------------
# Whether the coefficients of a formula on edges can be estimated.


def columns_of(coded: RowColumns, rules: Rules) -> tuple[Column, ...]:
    """patsy's columns, each repeated for every column of the built-in terms that it holds."""
    if len(coded.names) > MAX_COLUMNS:
        raise FormulaError(
            f"The formula has {len(coded.names):,} columns, and the limit is {MAX_COLUMNS}. Merge "
            "categories, or drop an interaction."
        )
    refuse_empty(coded.terms)
    columns: list[Column] = []
    for term in (term for term in parse(coded.formula).rhs_termlist if term.factors):
        built_in = [x.code for x in term.factors if x.code in (RECIPROCITY, TRIADS)]
        for name in coded.terms[term.name()]:
            for earlier in product(*map(rules.column_names, built_in)):
                title = name
                for code, own in zip(built_in, earlier, strict=True):
                    title = title.replace(code, own)
                columns.append(Column(title, term.name(), coded.names.index(name), earlier))
    return tuple(columns)


def checked(design: RowDesign) -> RowDesign:
    """The design without the columns of a built-in term that say nothing.

    A user cannot drop one column of ``triads()``, so what is an error for other terms is a note.
    """
    if not design.columns:
        return design
    _check_each_pair_alone(design)
    rated = design.history.rated
    design.patsy_columns.refuse_wrapping(lambda: (rated.source, rated.target))
    names = np.array(design.names, dtype=object)
    is_built_in = np.array([bool(column.earlier) for column in design.columns])
    keep = _independent_columns(design.matrix, names, is_built_in)
    if not keep.any():
        raise FormulaError(
            f"The formula says nothing here: {first_few(design.terms)} is the same for every "
            "rating, since none has an earlier answer or path. Drop it."
        )
    separates = keep & separating(design.matrix, design.history.rated.value)
    if (separates & ~is_built_in).any():
        raise SeparationError(
            f"The term {first_few(names[separates & ~is_built_in])} separates the data: the "
            "ratings rise or fall with it without exception, so its coefficient is infinite. Drop "
            "it, or merge categories."
        )
    _refuse_spanned(design, design.matrix[:, keep])
    return design.keeping(keep)


def _refuse_spanned(design: RowDesign, matrix: Array) -> None:
    """Refuse a random term whose every level has a fixed effect already: nothing is left of it."""
    rated = design.history.rated
    levels = design.members(rated.source, rated.target)
    for term, members in zip(design.groupings, levels, strict=True):
        if not term.slope and is_spanned(members, matrix):
            raise FormulaError(
                f"The fixed terms already give each level of (1 | {term.name}) an effect of its "
                "own, so its variance cannot be estimated. Keep the fixed or the random term."
            )


def is_spanned(members: Array, matrix: Array) -> bool:
    """Whether the intercept and some independent columns give each level an effect of its own."""
    if (count := members.max() + 1) > matrix.shape[1] + 1:
        return False
    basis = np.linalg.qr(np.column_stack([np.ones(len(matrix)), matrix - matrix.mean(axis=0)]))[0]
    return bool(((pair_rows(count, members).T @ basis) ** 2).sum() > len(members) * (1 - 1e-9))


def _check_each_pair_alone(design: RowDesign) -> None:
    """A term's value must depend on its pair only and, without direction, not on which is first."""
    columns, rated = design.patsy_columns, design.history.rated
    values, names = columns.finite_rows(rated.source, rated.target), np.array(columns.names, object)

    def differing(some: slice, source: Array, target: Array) -> Array:
        again = columns.at(rated.take(np.arange(len(rated))[some])).finite_rows(
            source[some], target[some]
        )
        return names[~np.isclose(again, values[:, some], rtol=1e-9, atol=1e-12).all(axis=1)]

    for some in (slice(0, 2), slice(-2, None)):
        if len(unstable := differing(some, rated.source, rated.target)):
            raise FormulaError(
                f"The term {first_few(unstable)} changes with the other pairs that are evaluated "
                "with it. Use a stateful transform such as center() or standardize()."
            )
    if not design.rules.directed and len(bad := differing(slice(None), rated.target, rated.source)):
        raise FormulaError(
            f"An undirected tie has no sender, but {first_few(bad)} depends on the direction. Use "
            "same(x), absdiff(x), I(sender(x) + receiver(x)) or a symmetric matrix."
        )


def _independent_columns(matrix: Array, names: Array, may_go: Array) -> Array:
    """Mark the columns that the intercept and the columns before them do not determine."""
    centred = matrix - matrix.mean(axis=0)
    gram, square = centred.T @ centred, np.einsum("ij,ij->j", matrix, matrix)
    is_constant = gram.diagonal() <= 1e-20 * square
    if (is_constant & ~may_go).any():
        raise FormulaError(
            f"The term {first_few(names[is_constant & ~may_go])} is the same for every rating, so "
            "it cannot be told from the intercept. Drop it, or merge categories."
        )
    spread = np.sqrt(np.where(is_constant, 1, gram.diagonal()))
    correlation, kept = gram / np.outer(spread, spread), list[int]()
    for k in np.argsort(may_go, kind="stable"):
        slopes = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, k])
        if not is_constant[k] and 1 - slopes @ correlation[kept, k] > 1e-10:
            kept.append(int(k))
        elif not may_go[k]:
            tied = [*names[kept][np.abs(slopes) > 1e-4], names[k]]
            raise FormulaError(
                f"The terms {first_few(tied, 8)} are collinear on the rated pairs. Drop one."
            )
    return np.isin(np.arange(len(names)), kept)


# --------------------------------------------------------------------------------------------------
# What the summary of a fit with a formula on edges must say.


def readings(
    history: History, terms: Mapping[str, list[str]], edge_columns: Collection[str]
) -> list[Note]:
    """How the terms were counted, and how to read the statuses beside them."""
    notes = []
    if history.terms:
        counted = " and ".join(sorted(history.terms))
        text = f"Only earlier ratings count in {counted}. " + _order(history)
        notes.append(Note(text, is_routine=history.by_time))
        notes += [neutral_note(history.rules.neutral)] if history.rules.neutral else []
    if TRIADS in history.terms:
        text = (
            "Each column of triads() is log(1 + the number of two-step paths with those signs), "
            "whatever their direction."
        )
        notes.append(routine(text))
    if edge_columns:
        text = (
            f"The edge list gives {first_few(edge_columns)} for the rated pairs only. Simulations "
            "keep those pairs. To predict others, give a frame of pairs with their values."
        )
        notes.append(routine(text))
    if any(name.endswith(" size]") for names in terms.values() for name in names):
        text = (
            "reciprocity[positive] and [negative] are the effects of the mildest such rating. The "
            "columns of size add to them for a stronger one."
        )
        notes.append(routine(text))
    return [*notes, *_many_ties(history)]


def neutral_note(neutral: float) -> Note:
    """Where the signs part on a scale whose middle is not 0."""
    return routine(f"A rating above {neutral:g} is positive, and one below it negative.")


def _tied_pairs(history: History) -> tuple[int, int]:
    """The mutual pairs whose two times are equal, and all mutual pairs, for reciprocity()."""
    if RECIPROCITY not in history.terms:
        return 0, 0
    is_answered = history.answers(np.full(len(history.time), len(history.time))) >= 0
    at_once = history.answers(history.time + 1) != history.answers(history.time)
    return int(at_once.sum()) // 2, int(is_answered.sum()) // 2


def _many_ties(history: History) -> list[Note]:
    at_once, mutual = _tied_pairs(history) if history.terms and history.by_time else (0, 0)
    if at_once <= mutual / 4:
        return []
    text = Message(
        f"In {at_once / mutual:.0%} of the mutual pairs both ratings have the same time, so "
        "reciprocity() does not see that they agree. Its coefficients are those of later answers "
        "alone, and can even differ in sign from those of all answers. For these use ",
        Option("time", False),
        ".",
    )
    return [Note(text, ApproximationWarning)]


def _order(history: History) -> str:
    if not history.by_time:
        has_times = history.rules.uses_times and history.rated.times is not None
        reason = ", since all times are equal" * has_times
        return Message(f"The order is random{reason}: ", Option("rng"), " sets it.")
    at_once, mutual = _tied_pairs(history)
    if not at_once:
        return "The order is by time."
    return (
        f"The order is by time. In {at_once:,} of the {mutual:,} mutual pairs the "
        "times are equal, and neither rating is earlier."
    )


def separating(matrix: Array, value: Array) -> Array:
    """Mark the columns in which no two levels of the rating overlap, constant ones included."""
    order = np.argsort(value, kind="stable")
    starts = np.unique(value[order], return_index=True)[1]
    if len(starts) < 2:
        return np.zeros(matrix.shape[1], dtype=bool)
    low, high = (extreme.reduceat(matrix[order], starts) for extreme in (np.minimum, np.maximum))
    rises, falls = high[:-1] <= low[1:], low[:-1] >= high[1:]
    return np.asarray(rises.all(axis=0) | falls.all(axis=0))


def doubts(
    names: Sequence[str], matrix: Array, value: Array, left_out: Sequence[str]
) -> list[Note]:
    """The columns about which the data say nothing, or too little."""
    notes = []
    if left_out:
        text = f"Left out, as constant or fixed by the other columns: {first_few(left_out, 10)}."
        notes.append(Note(text))
    if (unbounded := separating(matrix, value)).any():
        text = (
            f"No rating is an exception to {first_few(np.array(names)[unbounded])}, so the data "
            "give at most the direction of its effect. Its estimate and its interval rest on a "
            "wide prior, and its z-test understates the evidence."
        )
        notes.append(Note(text, BoundaryWarning))
    return notes
