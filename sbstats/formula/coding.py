"""From a formula's terms to columns of numbers, coded once by patsy and then made on demand."""

import ast
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache, partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import patsy

from sbstats._state import State
from sbstats.errors import (
    DataWarning,
    FormulaError,
    NotSupportedError,
    SbstatsError,
    first_few,
    warn,
)
from sbstats.formula.learnt import outlives_rows, plain_coding, restored_coding
from sbstats.formula.variables import (
    Matrix,
    from_plain,
    like,
    picklable,
    plain_matrix,
    resolve,
    restored_matrix,
    to_plain,
)
from sbstats.network.kept import plain_column, restored_column
from sbstats.network.labels import name_pairs
from sbstats.numerics.pairs import Array, pair_keys
from sbstats.numerics.sums.blocks import PairBlock
from sbstats.report.remedies import Note

# --------------------------------------------------------------------------------------------------
# The functions that turn attributes of nodes into covariates of pairs.

MAX_COLUMNS = 200
FUNCTIONS = ("same", "absdiff", "sender", "receiver")
_COMPUTES = re.compile(r"[*+-]|square|power")

# What patsy's C() returns: the data, with the coding that was asked for.
_Coded: Any = type(patsy.builtins.C([0]))


#: Takes the name of a function of nodes, its values for the nodes, and some pairs.
ToPairs: TypeAlias = Callable[[str, Any, PairBlock], Any]


Days: TypeAlias = Callable[[Any], Any]


def uncoded(values: Any) -> Any:
    """Some values without any ``C()`` around them."""
    return values.data if isinstance(values, _Coded) else values


def on_pairs(function: str, values: Any, pairs: PairBlock) -> Any:
    """A function of nodes for some pairs, from what `_for_nodes` gave."""
    if function == "same":
        return pairs.flat(values[pairs.source] == values[pairs.target]).astype(float)
    if function == "absdiff":
        gaps = pairs.flat(values[pairs.source] - values[pairs.target])
        return np.abs(gaps, out=gaps)
    return values[pairs.flat(pairs.source if function == "sender" else pairs.target)]


class PairData(dict[str, Any]):
    """The names that a formula sees for some pairs.

    An attribute is a column over all n nodes, so that ``absdiff(np.log(age))`` costs O(n) before
    it is spread over the pairs. A dyadic matrix is its values at the pairs. `known` keeps what
    the functions make of the attributes themselves, for use with other pairs. `days` turns
    durations into numbers.
    """

    def __init__(
        self,
        attributes: Mapping[str, pd.Series],
        dyads: Mapping[str, Matrix],
        nodes: pd.Index,
        pairs: PairBlock,
        to_pairs: ToPairs = on_pairs,
        known: dict[tuple[str, int], Any] | None = None,
        days: Days = lambda values: values,
    ) -> None:
        super().__init__(attributes)
        self.days, self.pairs = days, pairs
        self.count, memo = math.prod(pairs.shape), {} if known is None else known
        self.update({name: pairs.flat(x[pairs.source, pairs.target]) for name, x in dyads.items()})

        # A function, not a method: a cycle would keep every block alive.
        def call(function: str, x: Any) -> Any:
            data = uncoded(x)
            if (values := memo.get((function, id(data)))) is None:
                values = _for_nodes(function, data, nodes, days)
                if any(data is column for column in attributes.values()):
                    memo[function, id(data)] = values
            if function == "same" and values.min() < 0:
                _refuse_missing(values < 0, pairs, nodes)
            found = to_pairs(function, values, pairs)
            is_coded = isinstance(x, _Coded) and function in ("sender", "receiver")
            return _categorical(found, x.contrast, x.levels) if is_coded else found

        self.update({name: partial(call, name) for name in FUNCTIONS}, C=_categorical)


def _for_nodes(function: str, values: Any, nodes: pd.Index, days: Days) -> Any:
    """A function's argument in the order of the nodes: as codes for same(), else as it is."""
    if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(nodes):
        values = _aligned(values, nodes)
    if np.ndim(values) == 0 or len(values) != len(nodes):
        raise ValueError(f"{function}() takes an attribute of the nodes")
    if function == "same":
        return pd.factorize(pd.Series(values))[0]
    if function == "absdiff" and pd.api.types.is_datetime64_any_dtype(values):
        values = pd.Series(values) - pd.Series(values).min()
    values = days(values)
    if function == "absdiff":
        if not _is_numeric(values):
            raise ValueError("absdiff() takes a numeric attribute; for categories use same()")
        return np.asarray(values, dtype=float)
    if np.ndim(values) > 1:
        return np.asarray(values)
    if _is_numeric(values):
        plain = np.asarray(values)
        return plain.astype(float) if plain.dtype == object else plain
    return pd.Categorical(values).remove_unused_categories()


def _refuse_missing(is_missing: Array, pairs: PairBlock, nodes: pd.Index) -> None:
    ends = np.union1d(pairs.source, pairs.target)
    if is_missing[ends].any():
        raise ValueError(f"it is missing for {first_few(nodes[ends[is_missing[ends]]])}")


def _aligned(values: Any, nodes: pd.Index) -> Any:
    position = values.index.get_indexer(nodes)
    if (position < 0).any():
        raise ValueError(f"it is not indexed by node, or lacks {first_few(nodes[position < 0])}")
    return values.iloc[position]


def _categorical(data: object, contrast: object = None, levels: object = None) -> Any:
    """patsy's C(), on a Series: the levels of a bare array get names like ``np.int64(1)``."""
    return patsy.builtins.C(
        pd.Series(data) if isinstance(data, np.ndarray) else data, contrast, levels
    )


def _is_numeric(values: object) -> bool:
    return pd.api.types.is_numeric_dtype(getattr(values, "dtype", None) or np.asarray(values))


def category_codes(value: object, categories: tuple[Any, ...]) -> Array:
    """The position of each value of a categorical factor among patsy's categories."""
    value = uncoded(value)
    codes, seen = pd.factorize(value if hasattr(value, "dtype") else np.asarray(value))
    position = {category: k for k, category in enumerate(categories)}
    # A saved coding has intervals as text.
    texts = (str(x) if isinstance(x, pd.Interval) and x not in position else x for x in seen)
    known = np.array([position.get(level, -1) for level in texts] + [-1])[codes]
    if (known < 0).any():
        raise ValueError(f"it has a value that is missing, or is not among the levels {categories}")
    return known


# --------------------------------------------------------------------------------------------------
# The columns of a formula for any pairs, coded once by patsy and then made on demand.


_read_once = lru_cache(maxsize=256)(patsy.ModelDesc.from_formula)


def parse(formula: str) -> patsy.ModelDesc:
    """patsy's terms of a formula. All who ask for one text share one record."""
    try:
        return _read_once(formula)
    except (patsy.PatsyError, TypeError, SyntaxError) as error:
        raise FormulaError(f"Cannot read the formula {formula!r}: {error}") from None


def factor_codes(terms: Sequence[patsy.Term]) -> list[str]:
    """The code of each distinct factor of some terms, in order."""
    return list(dict.fromkeys(factor.code for term in terms for factor in term.factors))


def uses_in(code: str) -> set[tuple[str, str]]:
    """Each name in a factor, with the function of nodes that it stands in, or ""."""
    found: set[tuple[str, str]] = set()

    class Remover(ast.NodeTransformer):
        def visit_Call(self, call: ast.Call) -> ast.AST:
            function = getattr(call.func, "id", "")
            if function not in FUNCTIONS:
                return self.generic_visit(call)
            found.update((name, function) for name in names_in(ast.unparse(call)))
            return ast.Constant(0)

    rest = ast.unparse(Remover().visit(ast.parse(code, mode="eval")))
    found.update((name, "") for name in names_in(rest))
    return {(name, function) for name, function in found if name not in FUNCTIONS}


def called(code: str) -> set[str]:
    """Names that are called, or passed as a type such as ``float``."""
    calls = (node for node in ast.walk(ast.parse(code, mode="eval")) if isinstance(node, ast.Call))
    return {getattr(call.func, "id", "") for call in calls} | {"int", "float", "bool", "str"}


def names_in(code: str) -> set[str]:
    """The variables that a factor's code refers to, those in ``Q("...")`` included."""
    try:
        tree = ast.parse(code, mode="eval")
    except SyntaxError as error:
        raise FormulaError(f"The term {code} is not valid Python: {error.msg}.") from None
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            found.add(node.id)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q":
            found |= {str(arg.value) for arg in node.args if isinstance(arg, ast.Constant)}
    return found


def refuse_empty(terms: Mapping[str, list[str]]) -> None:
    """Refuse a term without columns."""
    if empty := [term for term, names in terms.items() if not names]:
        raise FormulaError(
            f"The term {empty[0]} has no columns: a factor in it has one level only."
        )


@contextmanager
def _blaming(what: str) -> Iterator[None]:
    """Turn whatever the user's code raises into an error that names the term."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (SbstatsError, MemoryError):
        raise
    except Exception as error:
        origin = getattr(error, "origin", None)
        term = origin.relevant_code() if origin else what
        reason = error.__cause__ or getattr(error, "message", error)
        raise FormulaError(f"Cannot evaluate {term}: {reason}") from error


class FormulaColumns:
    """A formula with its data.

    Parameters
    ----------
    attributes, dyads
        By name: a column indexed by `nodes`, or an n × n matrix.
    variables
        The other names that the formula uses, as they were when it was given.
    in_days
        Whether durations count in days. Fits of formats 1 and 2 took the unit of their storage.
    learnt
        Set once the rows are gone: patsy's ``coding``, the names of the ``dyads``, and whether the
        formula still ``runs``.
    """

    _name_pairs = staticmethod(name_pairs)
    _change: Callable[[PairData], None] | None = None

    def __init__(
        self,
        formula: str,
        nodes: pd.Index,
        attributes: Mapping[str, pd.Series],
        dyads: Mapping[str, Matrix],
        variables: Mapping[str, object],
        in_days: bool = False,
        learnt: dict[str, Any] | None = None,
    ) -> None:
        self.formula, self.nodes, self.n = formula, nodes, len(nodes)
        self.attributes, self.dyads, self.variables = attributes, dyads, variables
        self._known: dict[tuple[str, int], Any] = {}
        self._brought: Mapping[str, pd.Series] = {}
        self.in_days, self.learnt, self._has_durations = in_days, learnt, False

    def __reduce__(self) -> tuple[object, ...]:
        # patsy's objects do not pickle; they are made again on first use.
        return FormulaColumns, (*self.arguments[:4], picklable(self.variables), *self.arguments[5:])

    @property
    def arguments(self) -> tuple[Any, ...]:
        """Those of the constructor."""
        data = self.nodes, self.attributes, self.dyads, self.variables
        return self.formula, *data, self.in_days, self.learnt

    def without_pairs(self) -> "FormulaColumns":
        """The formula with its coding and the nodes' attributes, and with no value of any pair."""
        if self.learnt:
            return FormulaColumns(*self.arguments)
        runs = outlives_rows(self.variables)
        learnt = {"coding": plain_coding(self._coding[0]), "dyads": list(self.dyads), "runs": runs}
        variables = self.variables if runs else {}
        return FormulaColumns(
            self.formula, self.nodes, self.attributes, {}, variables, self.in_days, learnt
        )

    def state(self) -> State:
        """Plain data for `restored_columns`."""
        return {
            "formula": self.formula,
            "attributes": {name: plain_column(x) for name, x in self.attributes.items()},
            "dyads": {name: plain_matrix(x) for name, x in self.dyads.items()},
            "variables": to_plain(self.variables),
            "in_days": self.in_days,
            "learnt": self.learnt,
        }

    @cached_property
    def names(self) -> list[str]:
        """patsy's name for each column."""
        return [name for names in self.terms.values() for name in names]

    def _on(self, pairs: PairBlock, to_pairs: ToPairs = on_pairs) -> PairData:
        data = PairData(
            self.attributes, self.dyads, self.nodes, pairs, to_pairs, self._known, self._days
        )
        names = self.learnt["dyads"] if self.learnt else self.dyads
        data.update({x: self._brought[x].to_numpy() for x in names if x in self._brought})
        if self.learnt and not self.learnt["runs"]:
            raise NotSupportedError(
                "The formula calls a function or reads a matrix of your own, which cannot be "
                "checked or kept after remove_data(). Make its values a column, and fit again."
            )
        if self.learnt:
            self._require_brought(names)
        return data

    def _require_brought(self, names: Iterable[str]) -> None:
        if lacking := [name for name in names if name not in self._brought]:
            raise NotSupportedError(
                f"The values of {first_few(lacking)} went with remove_data(). To predict, give the "
                "pairs as a frame with such columns."
            )

    def _days(self, values: object) -> Any:
        if not self.in_days or getattr(getattr(values, "dtype", None), "kind", "") != "m":
            return values
        self._has_durations = True
        return np.asarray(values) / np.timedelta64(1, "D")

    @property
    def notes(self) -> list[Note]:
        """What the summary must say, once the covariates have been worked out."""
        return [Note("Durations in the formula count in days.")] * self._has_durations

    def bringing(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        """A copy that takes what has a value for each pair from `frame`, where that has it."""
        _ = self.terms  # patsy must be coded on the fitted values, not on these.
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        fitted = self.of_pairs
        other._brought = {x: like(frame[x], fitted[x]) for x in fitted if x in frame}
        for name in (name for name in self.attributes if name in frame):
            own = self.attributes[name]
            given = like(frame[name], own).to_numpy(object)
            if not any(
                (own.to_numpy(object)[end] == given)[end >= 0].all() for end in (source, target)
            ):
                warn(
                    f"The column {name!r} of the pairs is not used: it is an attribute of nodes, "
                    "and predictions take those as they were fitted.",
                    DataWarning,
                )
        return other

    def with_changed_data(self, change: Callable[[PairData], None]) -> Self:
        """A copy that applies a `change` to its variables before it works out the columns."""
        _ = self.terms  # patsy must be coded on the fitted values.
        other = object.__new__(type(self))
        vars(other).update(vars(self), _change=change)
        return other

    @property
    def of_pairs(self) -> Mapping[str, Any]:
        """By name, what has a value for each pair."""
        return dict.fromkeys(self.learnt["dyads"]) if self.learnt else self.dyads

    def _needed_of_pairs(self) -> list[str]:
        """Those of `of_pairs` that the columns need."""
        return list(self.of_pairs)

    def stand_ins(self, source: Array, target: Array) -> tuple[Array, Array]:
        """The pairs with a node in place of each stranger, if no term can tell the difference."""
        codes = factor_codes(parse(self.formula).rhs_termlist)
        needed = {"same", "absdiff"} | {
            f for f, x in (("sender", source), ("receiver", target)) if x.min() < 0
        }
        if terms := [code for code in codes if names_in(code) & needed]:
            raise FormulaError(
                f"The term {first_few(terms)} needs the attributes of a node that is not in the "
                "fit. Give it a row in nodes= and fit again: it needs no rating."
            )
        if lacking := [name for name in self._needed_of_pairs() if name not in self._brought]:
            raise FormulaError(
                f"The formula has no {first_few(lacking)} for a node that is not in the fit. Give "
                "the pairs as a frame with the columns "
                f"{first_few(['source', 'target', *lacking], 10)}."
            )
        return source.clip(0), target.clip(0)

    def data_of(self, source: Array, target: Array) -> PairData:
        """The formula's names, for some pairs."""
        return self._on(PairBlock(source, target))

    def _all_pairs(self) -> Iterator[PairData]:
        """The pairs from which patsy learns the levels of factors and the state of transforms."""
        raise NotImplementedError

    @cached_property
    def _scope(self) -> patsy.EvalEnvironment:
        return patsy.EvalEnvironment([resolve(self.variables)])

    @cached_property
    def _stateless(self) -> dict[Any, Any] | None:
        """Each factor's state; None if a transform must first learn from the pairs."""
        states: dict[Any, Any] = {
            f: {} for t in parse(self.formula).rhs_termlist for f in t.factors
        }
        with _blaming(self.formula):
            passes = [f.memorize_passes_needed(state, self._scope) for f, state in states.items()]
        return None if any(passes) else states

    def _run_factors(self, data: PairData) -> None:
        """Run the code of every factor. Stateless ones can run before patsy has coded them."""
        states = self._stateless or {f: x.state for f, x in self._coding[0].factor_infos.items()}
        for factor, state in states.items():
            with _blaming(factor.name()):
                factor.eval(state, data)

    def _role(self, factor: Any) -> set[str]:
        used = names_in(factor.code)
        return used & set(FUNCTIONS) | used & set(self.dyads)

    @cached_property
    def _coding(self) -> tuple[patsy.DesignInfo, list[patsy.Term]]:
        """patsy's coding, and the terms that the user wrote.

        The statuses hold an intercept and every effect of the sender or the receiver alone.
        patsy is told of those too, so that it codes interactions without repeating them.
        """
        written = [term for term in parse(self.formula).rhs_termlist if term.factors]
        if self.learnt:
            scope = self._scope if self.learnt["runs"] else None
            return restored_coding(self.learnt["coding"], scope), written
        implied = [
            patsy.Term([factor for factor in term.factors if self._role(factor) == {end}])
            for term in written
            for end in ("sender", "receiver")
        ]
        terms = list(dict.fromkeys([patsy.INTERCEPT, *implied, *written]))
        with _blaming(self.formula):
            (info,) = patsy.design_matrix_builders(
                [terms], self._all_pairs, self._scope, NA_action="raise"
            )
        return info, written

    @property
    def terms(self) -> dict[str, list[str]]:
        """patsy's column names for each term, in the order of the formula."""
        info, written = self._coding
        return {term.name(): info.column_names[info.term_slices[term]] for term in written}

    def coding(self, term: str) -> pd.DataFrame | None:
        """If the term is one factor: a row for each level, with its values in the columns."""
        info, written = self._coding
        (own,) = (x for x in written if x.name() == term)
        factor = info.factor_infos[own.factors[0]]
        if len(own.factors) > 1 or factor.type != "categorical":
            return None
        matrix = info.term_codings[own][0].contrast_matrices[factor.factor].matrix
        return pd.DataFrame(matrix, list(map(str, factor.categories)))

    def of_nodes(self, code: str) -> pd.Series:
        """Each node's value in the argument of a function of nodes."""
        with _blaming(code):
            scope = self._scope.with_outer_namespace(vars(patsy.builtins))
            values = scope.eval(code, inner_namespace=dict(self.attributes))
            values = _for_nodes("", uncoded(values), self.nodes, self._days)
            return pd.Series(values, self.nodes)

    def rows(self, source: Array, target: Array) -> Array:
        """The covariates of some pairs, with shape (k, pairs)."""
        return self._evaluated(self.data_of(source, target))

    def finite_rows(self, source: Array, target: Array) -> Array:
        """`rows`, which must be numbers."""
        found = (
            self.rows(source, target)
            if len(source) and self.names
            else np.empty((len(self.names), len(source)))
        )
        if (bad := ~np.isfinite(found)).any():
            column = bad.any(axis=1).argmax()
            pairs = self._name_pairs(self.nodes, pair_keys(self.n, source, target)[bad[column]])
            raise FormulaError(f"The term {self.names[column]} is missing or infinite for {pairs}.")
        return found

    def refuse_wrapping(self, pairs: Callable[[], tuple[Array, Array]]) -> None:
        """Refuse a term whose whole numbers overflow for some pairs, or whose truth values add up.

        NumPy does both in silence, so each term is worked out once more in floating point.
        """
        infos = self._coding[0].factor_infos.values()
        numeric = (x for x in infos if x.categories in (None, (False, True)))
        doubtful = [x for x in numeric if _COMPUTES.search(x.factor.code)]
        if not doubtful:
            return
        source, target = pairs()
        data = self.data_of(source, target)
        floats = PairData(
            {name: _as_floats(x) for name, x in self.attributes.items()},
            {},
            self.nodes,
            PairBlock(source, target),
            days=self._days,
        )
        floats.update({name: _as_floats(x) for name, x in data.items() if name not in floats})
        for info in doubtful:
            try:
                with np.errstate(all="ignore"):
                    as_given, exact = (
                        np.asarray(self._days(info.factor.eval(info.state, x)), dtype=float)
                        for x in (data, floats)
                    )
            except (patsy.PatsyError, TypeError, ValueError):
                continue  # It needs whole numbers, as an index does; or has its own error later.
            if not np.allclose(as_given, exact, rtol=1e-9, atol=1e-12, equal_nan=True):
                raise FormulaError(
                    f"The term {info.factor.code} comes out wrong: whole numbers overflow in it, "
                    "or True + True gives True. Write 1.0 * x for such a variable x."
                )

    def _evaluated(self, data: PairData) -> Array:
        """The columns as patsy has coded them. Its ``build_design_matrices`` gives the same, but
        looks at each value of a factor in turn, and so takes thirty times as long.
        """
        if self._change:
            self._change(data)
        (info, written), values, columns = self._coding, {}, []
        for factor in {factor for term in written for factor in term.factors}:
            with _blaming(factor.name()):
                values[factor] = _evaluate(info.factor_infos[factor], data)
        for subterm in (subterm for term in written for subterm in info.term_codings[term]):
            product: Any = None
            for factor in subterm.factors:
                coding = subterm.contrast_matrices.get(factor)
                part = values[factor] if coding is None else coding.matrix.T[:, values[factor]]
                # patsy lets the leftmost factor vary fastest.
                product = part if product is None else np.concatenate(part[:, None] * product)
            columns.append(product)
        return np.concatenate(columns, dtype=float)


def _as_floats(values: Any) -> Any:
    is_whole = getattr(getattr(values, "dtype", None), "kind", "") in ("b", "i", "u")
    return values.astype(float) if is_whole else values


def _evaluate(info: patsy.FactorInfo, data: PairData) -> Array:
    value = info.factor.eval(info.state, data)
    if info.type == "categorical":
        found = category_codes(value, info.categories)
    else:
        found = np.atleast_2d(np.asarray(data.days(value), dtype=float).T)
    if found.shape[-1] != data.count:
        raise ValueError("it does not give one value for each pair")
    return found


def restored_columns(state: State, nodes: pd.Index) -> FormulaColumns:
    """The inverse of `FormulaColumns.state`. It runs no formula."""
    attributes = {
        name: restored_column(x).set_axis(nodes) for name, x in state["attributes"].items()
    }
    dyads = {name: restored_matrix(x) for name, x in state["dyads"].items()}
    variables, in_days = from_plain(state["variables"]), state["in_days"]
    learnt = state["learnt"]
    return FormulaColumns(state["formula"], nodes, attributes, dyads, variables, in_days, learnt)
