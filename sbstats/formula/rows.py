"""The covariates of the rating layer: for the fitted ratings, for new pairs and for simulation."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sbstats.errors import FormulaError, NotSupportedError, first_few
from sbstats.formula.coding import names_in, parse
from sbstats.formula.earlier_ratings import Covariates, History, Rules, pair_keys, positions
from sbstats.formula.edge_columns import EdgeColumns
from sbstats.formula.edge_notes import doubts, readings
from sbstats.formula.edge_variables import uses_in
from sbstats.formula.terms import FUNCTIONS
from sbstats.network.ratings import Ratings
from sbstats.numerics.edges import Array
from sbstats.numerics.sums.requests import pair_rows
from sbstats.report.remedies import Note


class Column(NamedTuple):
    """A column of the design: patsy's column `weight`, times the named columns of a `History`."""

    name: str
    term: str
    weight: int
    earlier: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class EdgeDesign:
    """A formula on some ratings. Nothing is computed until it is needed.

    Attributes
    ----------
    rated
        One row for each observation; None once the data are removed.
    fingerprint
        That of `patsy_columns` when the formula was given.
    left_out
        The columns of built-in terms that said nothing about the ratings then.
    """

    patsy_columns: EdgeColumns
    columns: tuple[Column, ...]
    rules: Rules
    rated: Ratings | None
    fingerprint: Array
    left_out: tuple[str, ...] = ()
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
    def compared(self) -> dict[tuple[str, str], pd.Series]:
        """The attributes in ``same()`` and ``absdiff()``, by that function and their name."""
        data = self.patsy_columns
        terms = parse(data.formula).rhs_termlist
        return {
            (function, name): data.attributes[name]
            for factor in (factor for term in terms for factor in term.factors)
            for name, function in sorted(uses_in(factor.code))
            if function in ("same", "absdiff") and name in data.attributes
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
        """Whether a covariate is a column of the edge list, and so exists for rated pairs only."""
        return bool(self.patsy_columns.table)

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
        return replace(self, rated=rated)

    def in_random_order(self) -> Self:
        """The design that ignores any times."""
        if not self.sequential_terms or self.history.rated.times is None:
            return self
        return replace(self, rules=self.rules._replace(uses_times=False))

    def without_ratings(self) -> Self:
        """The design without the ratings. It keeps the pairs on which patsy codes the formula."""
        return replace(self, rated=None)

    def bringing(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        """The design for the pairs of a frame, which may bring columns of rows and dyads."""
        self._verify()
        other = copy.copy(self)
        vars(other).update(
            vars(self), patsy_columns=self.patsy_columns.bringing(frame, source, target)
        )
        if self.sequential_terms:
            vars(other).update(history=self.history, _own_earlier=self._own_earlier)
        return other

    @cached_property
    def history(self) -> History:
        """The fitted ratings in their order."""
        if self.rated is None:
            raise NotSupportedError("This needs the network's edges, which remove_data() dropped.")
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
        return self._product(self._own_weights, self._own_earlier)

    def rows(self, source: Array, target: Array) -> Array:
        """The covariates of any pairs: (pairs, columns).

        A fitted pair has its own place in the order. For any other, all ratings are earlier.
        """
        weights, earlier = self._weights(source, target), {}
        if self.sequential_terms:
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
        return self._product(self._weights(*self.patsy_columns.stand_ins(source, target)), nothing)

    def typical_rows(self, role: str) -> tuple[Array, Array]:
        """Each node's covariates with a random stranger, and what varies with that partner.

        A column that depends on the node has its mean over the node's own ratings. Any other has
        its mean over all ratings, and stands in the second array for each of those.
        """
        rated, n, uses = self.history.rated, self.rules.n, self._uses
        matrix = self.matrix * [not column.earlier for column in self.columns]
        functions = set(FUNCTIONS) - {{"sender": "receiver", "receiver": "sender"}.get(role)}
        is_own = np.array([bool(uses[column.term] & functions) for column in self.columns])
        ends = {"sender": [rated.source], "receiver": [rated.target]}
        members = pair_rows(n, *ends.get(role, [rated.source, rated.target])).T
        count = members.sum(axis=1)[:, None]
        own = members @ matrix / count.clip(1)
        return np.where(is_own & (count > 0), own, matrix.mean(axis=0)), matrix * ~is_own

    def _weights(self, source: Array, target: Array) -> Array:
        self._verify()
        return self.patsy_columns.finite_rows(source, target)

    def _product(self, weights: Array, earlier: Covariates) -> Array:
        found = weights[[column.weight for column in self.columns]]
        for values, column in zip(found, self.columns, strict=True):
            for name in column.earlier:
                values *= earlier[name]
        return found.T

    def _verify(self) -> None:
        if self._verified:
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

    def __getstate__(self) -> dict[str, Any]:
        # What was computed is larger than what it was computed from.
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}

    def state(self) -> dict[str, Any]:
        """Plain data for `restore`."""
        return {
            "patsy": self.patsy_columns.state(),
            "columns": [tuple(column) for column in self.columns],
            "rules": tuple(self.rules),
            "fingerprint": self.fingerprint,
            "left_out": self.left_out,
        }

    @classmethod
    def restore(cls, state: dict[str, Any], nodes: pd.Index, rated: Ratings | None) -> Self:
        """The inverse of `state`. The formula does not run until its covariates are needed."""
        return cls(
            EdgeColumns.restore(state["patsy"], nodes),
            tuple(Column(*column) for column in state["columns"]),
            Rules(*state["rules"]),
            rated,
            state["fingerprint"],
            state["left_out"],
        )

    def keeping(self, columns: Array) -> Self:
        """The design with the marked columns only."""
        kept = tuple(x for x, keep in zip(self.columns, columns, strict=True) if keep)
        left_out = tuple(x.name for x in self.columns if x not in kept)
        other = replace(self, columns=kept, left_out=left_out)
        # Counting the paths again would double the time.
        other.__dict__["_own_earlier"] = self._own_earlier
        return other
