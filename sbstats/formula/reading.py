"""From the arguments of ``from_formula`` to a network and its design.

One reader finds what a formula's names stand for. Its two back ends set the terms on all observed
pairs (`pairs`, for the β layer) or on the rows of ratings (`rows`).
"""

import builtins
import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sbstats._facade import inner
from sbstats._options import Seed, check_choice, generator, listed, read_flag
from sbstats._tables import as_pandas
from sbstats.errors import DataWarning, FormulaError, OptionError, first_few, warn
from sbstats.formula.arguments import (
    blanked,
    complete_pairs,
    node_table,
    subset_of,
    with_empty_rows,
    without_lacking,
)
from sbstats.formula.bars import Bar, Parsed, parsed
from sbstats.formula.coding import (
    FUNCTIONS,
    MAX_COLUMNS,
    FormulaColumns,
    called,
    factor_codes,
    names_in,
    parse,
    refuse_empty,
    uses_in,
)
from sbstats.formula.completion import SOURCE, TARGET, Study, Variable, completed, with_random
from sbstats.formula.earlier_ratings import RECIPROCITY, TRIADS, Rules, neutral_point
from sbstats.formula.groupings import (
    ENDS,
    GROUP,
    Grouping,
    Part,
    refuse_equal,
)
from sbstats.formula.notation import (
    check_dotted_names,
    check_operators,
    refuse_r_function,
    syntax_tree,
)
from sbstats.formula.pairs import PairColumns, PairDesign
from sbstats.formula.rows import RowColumns, RowDesign, checked, columns_of
from sbstats.formula.slopes import of_nodes, slope_terms, with_written
from sbstats.formula.variables import (
    is_labelled,
    plain_values,
    read_matrix,
    refuse_odd_text,
    widened,
)
from sbstats.network.assemble import MISSING_RULES, MergeWarning, from_rows
from sbstats.network.contents import NetworkData
from sbstats.network.convert import edge_rows, without_options
from sbstats.network.labels import as_index, name_senders, node_index, suggestion
from sbstats.network.origin import ReadingRules
from sbstats.network.ratings import BY_POSITION, Ratings, one_per_pair
from sbstats.network.signed import SignedNetwork, as_network
from sbstats.network.signs import scale_of
from sbstats.network.table.identity import matched
from sbstats.network.time.clock import Clock, refuse_lone_times
from sbstats.network.time.occasions import default_drift
from sbstats.numerics.pairs import Array, ObservedPairs, pair_keys, positions
from sbstats.report.remedies import Message, Option, Tool, message_of

_NO_TERMS = Parsed("rating ~ 1")
_NODES, _DYADS = Tool("nodes"), Tool("dyads")
#: The rule for a missing outcome, by our names and by statsmodels'.
_MISSING = {x: x for x in MISSING_RULES} | {"drop": "unobserved", "raise": "error", "none": "error"}
#: How a term gets a value, by whether it is set on rows.
_NO_VALUE = {
    False: Message(
        "pair. Put an attribute from ",
        _NODES,
        " in same(), absdiff(), sender() or receiver(), and a matrix in ",
        Option("dyads"),
        ".",
    ),
    True: (
        "rating. Make it a column of the edge list, or put an attribute of nodes in same(), "
        "absdiff(), sender() or receiver()."
    ),
}


def read_formula(
    formula: str,
    data: Any,
    scope: patsy.EvalEnvironment,
    *,
    subset: Any = None,
    nodes: Any = None,
    dyads: Mapping[str, Any] | None = None,
    source: Hashable = "source",
    target: Hashable = "target",
    duplicates: str | None = None,
    time: Hashable | None = None,
    missing: str = "error",
    levels: Iterable[Hashable] | None = None,
    rng: Seed = 0,
    has_rows: bool = True,
    more_terms: Any = None,
    accept: Any = (),
    counts_rows: bool = False,
    has_traits: bool = False,
) -> "Formula":
    """Read the network of a formula. That of an edge list has a node for each row of `nodes`.

    Only a model that `has_rows` of ratings takes terms with a bar. One that `counts_rows` merges
    no repeated pair. `more_terms` is a second formula on the same data. Only a model that
    `has_traits` takes several columns on the left side.
    """
    written = parsed(formula, (source, target)) if has_rows else Parsed(formula)
    more_texts = [more_terms] * isinstance(more_terms, str)
    for text in (written.fixed, *more_texts):
        check_operators(text)
    (outcome, *traits), frame = written.outcomes, pd.DataFrame()
    if traits and not has_traits:
        text = f"The left side names several traits: {first_few([outcome, *traits])}. Only "
        raise FormulaError(Message(text, Tool("LinearRatingModel"), " fits those together."))
    texts = [_with_slopes(written), *more_texts]
    codes = [code for text in texts for code in factor_codes(parse(text).rhs_termlist)]
    for code in codes:
        syntax_tree(code)
    uses = {use for code in codes for use in uses_in(code)}
    uses |= {(name, "") for name in traits}
    parts = [part for bar in written.bars for part in bar.parts if part.kind not in ENDS]
    nodes = node_table(nodes, {name for name, _ in uses} | {part.name for part in parts})
    data = subset_of(as_pandas(data), subset)
    used = sorted({name for name, function in uses if not function} | {x.name for x in parts})
    columns = (
        data
        if isinstance(data, pd.DataFrame | dict)
        else inner(data).columns_for(used)
        if isinstance(data, SignedNetwork)
        else {}
    )
    of_rows = list(dict.fromkeys(x.name for x in parts if not x.kind and x.name in columns))
    uses |= {(x.name, x.kind or "same" * (x.name not in of_rows)) for x in parts}
    drops = check_choice("missing", missing, _MISSING) == "drop"
    missing, dropped = _MISSING[missing], list[str]()
    if drops and isinstance(data, pd.DataFrame | dict):
        data, dropped = blanked(pd.DataFrame(data), [source, target], outcome, uses)
    if not isinstance(dyads, Mapping | None):
        raise FormulaError("dyads must be a dict of matrices by name, such as {'distance': D}.")
    if is_frame := isinstance(data, pd.DataFrame | dict):
        labels = None
        if nodes is not None and source in data and target in data:
            ends = pd.concat([pd.Series(data[source]), pd.Series(data[target])])
            named = as_index(ends.dropna().unique())
            nodes = _with_empty_rows(nodes, named) if drops else nodes
            rows_of(nodes, named)
            labels = nodes.index
        signs = scale_of(levels)
        more: dict[str, Any] = {"time": time, "missing": missing, "used": tuple(used)}
        with without_options(), warnings.catch_warnings():
            rows = edge_rows(data, source, target, outcome, labels, signs, accept=accept, **more)
            frame = pd.DataFrame(data)
            # Where every row counts, how they merge into edges is no matter for a warning.
            if counts_rows:
                warnings.simplefilter("ignore", MergeWarning)
            network = from_rows(rows, duplicates, missing=missing, keep_rows=has_rows)
    else:
        network = inner(as_network(data, levels=levels))
        network = replace(network, kept=network.kept and network.kept.naming(used))
        times = network.stored and network.stored.times
        frame = network.columns_for([*used, times.column.name] if times and counts_rows else used)
        nodes = matched(nodes, network)
        if drops and nodes is not None:
            nodes = _with_empty_rows(nodes, network.nodes)
        _refuse_unused(network, (source, target), duplicates, time, "error" if drops else missing)
        _check_outcome(network, outcome)
    if accept:
        network = network.accepting(accept)
    table, seed = pd.DataFrame() if nodes is None else nodes, int(generator(rng).integers(2**62))
    if drops:
        if not is_frame:
            network, dropped = without_lacking(network, uses)
        attributes = table.iloc[rows_of(table, network.nodes)] if len(table) else table
        network = _without_incomplete(
            network, dropped, *complete_pairs(network, uses, attributes, dyads or {})
        )
    return Formula(
        texts[0],
        network,
        outcome,
        frame,
        table,
        dyads or {},
        scope,
        seed,
        time is not False,
        written,
        is_frame,
        counts_rows,
    )


def _with_slopes(written: Parsed) -> str:
    """The fixed terms, and those that the random slopes need."""
    return " + ".join([written.fixed, *slope_terms(written.fixed, written.bars).values()])


def no_formula(network: object, levels: Iterable[Hashable] | None = None) -> "Formula":
    """A rating model's formula without terms, on anything that stands for a network."""
    with warnings.catch_warnings(action="ignore", category=MergeWarning):
        data = inner(as_network(network, levels=levels, keep_rows=True))
    is_frame = data.places is not None and not isinstance(network, SignedNetwork | list)
    nothing, scope = pd.DataFrame(), patsy.EvalEnvironment([{}])
    plain = Formula("rating ~ 1", data, "rating", nothing, nothing, {}, scope, 0, True)
    return replace(plain, is_frame=is_frame)


def _with_empty_rows(table: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    _refuse_row_numbers(table, labels)
    return with_empty_rows(table, labels)


def _counts_rows(bars: Mapping[str, tuple[Part, ...]], rows: pd.DataFrame, keys: Array) -> bool:
    """Whether a term groups the rows of a pair, or tells them apart."""
    if any(set(ENDS) <= {part.kind for part in term} for term in bars.values()):
        return True
    names = {x.name for term in bars.values() for x in term if not x.kind and x.name in rows}
    return any(
        _one_column(rows, x, "The edge list").groupby(keys).nunique().max() > 1 for x in names
    )


def _without_incomplete(
    network: NetworkData, of_rows: list[str], complete: ObservedPairs, of_pairs: list[str]
) -> NetworkData:
    """The network on the `complete` pairs, with one warning for all that was left out."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        network = network.narrowed(complete) if of_pairs else network
    if left_out := [*of_rows, *of_pairs]:
        text = f" leaves out, as not observed: {'; '.join(left_out)}."
        warn(Message(Option("missing", "drop"), text), DataWarning)
    return network


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula with its network as it was given, and with the places where its names may stand.

    `text` is what patsy reads. `frame` and `nodes` are empty unless an edge list and attributes
    were given. `is_frame` says that the user gave the rows themselves, and not a network.
    `counts_rows` says that the model takes a pair's repeats as observations, and random terms with
    them.
    """

    text: str
    data: NetworkData
    outcome: str
    frame: pd.DataFrame
    nodes: pd.DataFrame
    dyads: Mapping[str, Any]
    scope: patsy.EvalEnvironment
    seed: int
    uses_times: bool
    written: Parsed = _NO_TERMS
    is_frame: bool = False
    counts_rows: bool = True
    drift: bool = False
    notes: tuple[str, ...] = ()

    def in_time(self, drift: object, complete: bool, obstacle: str = "") -> "Formula":
        """The formula with the `drift` that was asked for, or else with `default_drift`."""
        if drift is not None or not self.uses_times:
            return replace(self, drift=drift is not None and read_flag("drift", drift))
        report = self.data.report
        if not complete:
            obstacle = "the formula is fitted as written"
        elif report.duplicates in BY_POSITION and report.repeated_rows:
            obstacle = f"only the {report.duplicates} rating of each pair counts"
        elif any(bar.slopes for bar in self.written.bars):
            obstacle = "drift would leave the random slopes uncorrelated with their intercepts"
        elif self.data.has_repeats and factor_codes(parse(self.text).rhs_termlist):
            obstacle = obstacle or "with drift, tests of covariates in repeated pairs are too bold"
        drifts, notes = default_drift(self.data, obstacle)
        return replace(self, drift=drifts, notes=notes)

    @property
    def bars(self) -> dict[str, tuple[Part, ...]]:
        """The variables of what stands after each bar."""
        return {bar.name: bar.parts for bar in self.written.bars}

    @property
    def has_terms(self) -> bool:
        """Whether the right side holds more than the intercept, or every row counts."""
        return bool(self.bars or self.every_row or factor_codes(parse(self.text).rhs_termlist))

    @cached_property
    def every_row(self) -> bool:
        """Whether each of a pair's rows is an observation."""
        rows = self.data.ratings()
        if (counts := self.counts_rows and (self.drift or self.data.has_repeats)) or not self.bars:
            return counts
        has_columns = len(self.frame) and rows.row is not None
        columns = self.frame.iloc[rows.row] if has_columns else pd.DataFrame()
        return _counts_rows(self.bars, columns, rows.keys(len(self.data.nodes)))

    def on_pairs(self, data: NetworkData, prefix: str = "") -> PairDesign | None:
        """The checked design for all observed pairs of the data as they are fitted, if any."""
        if not (codes := factor_codes(parse(self.text).rhs_termlist)):
            return None
        # A node that lacks a role may lack an attribute too, unless an observed pair needs it.
        needed = np.flatnonzero(data.observed.counts.reshape(2, -1).min(axis=0) > 0)
        plain, _ = self._gather(codes, data.observed, lambda _: needed)
        columns = PairColumns(plain, data.observed)
        refuse_empty(columns.terms)
        columns.refuse_wrapping(columns.sample)
        terms = {
            prefix + term: [prefix + x for x in names] for term, names in columns.terms.items()
        }
        design = PairDesign.of(columns, terms, data.edges, data.observed)
        design.check(data.directed)
        return design

    def on_rows(
        self,
        rated: Ratings,
        scale: Sequence[float],
        *,
        directed: bool = True,
        zero_is_neutral: bool = False,
        correlated: bool = False,
        complete: bool = True,
    ) -> RowDesign | None:
        """The checked and completed design for a row per observation, if it has any terms."""
        terms = parse(self.text).rhs_termlist
        if not (self.has_terms or correlated):
            return None
        codes = factor_codes(terms)
        if self.drift:
            Clock.of(
                rated if self.uses_times else replace(rated, times=None),
                Message(Option("drift", True)),
            )
            refuse_lone_times(self.data, rated)
        if correlated and RECIPROCITY in codes:
            text = " both say that a pair's two ratings agree. Keep one of them."
            raise FormulaError(Message("reciprocity() and ", Option("correlated", True), text))
        if RECIPROCITY in codes and not directed:
            raise FormulaError("An undirected tie has no answer, so drop reciprocity().")
        n, neutral = len(self.data.nodes), neutral_point(scale, zero_is_neutral)
        rules = Rules(n, directed, list(map(float, scale)), neutral, self.seed, self.uses_times)
        keys = np.sort(pair_keys(n, rated.source, rated.target, directed))
        ends = {"sender": rated.source, "receiver": rated.target} if directed else {}

        def needed(function: str) -> Array:
            return np.unique(ends.get(function, [rated.source, rated.target]))

        def of_rows(name: str) -> pd.Series:
            return (
                self._row_column(name, rated)
                if self.every_row
                else self._edge_column(name, keys, directed)
            )

        plain, table = self._gather(
            [code for code in codes if code not in (RECIPROCITY, TRIADS)],
            ObservedPairs.everything(n).only(keys) if self.dyads else None,
            needed,
            of_rows,
        )
        bars, attributes = self._placed(directed), dict(plain.attributes)
        for term, part in ((name, x) for name in bars for x in bars[name] if x.kind not in ENDS):
            try:
                if part.kind == "row":
                    table[part.name] = of_rows(part.name)
                elif part.name in self.nodes:
                    attributes[part.name] = self._attribute(part.name, needed(part.kind), True)
                else:
                    attributes[part.name] = pd.Series(self.data.classes(rated), self.data.nodes)
            except FormulaError as error:
                raise FormulaError(f"(1 | {term}): " + message_of(error)) from None
        plain.attributes = attributes
        row = np.arange(len(rated)) if rated.row is None else rated.row
        coded = RowColumns(plain, keys, table, directed, row if self.every_row else None)
        design = RowDesign(coded, columns_of(coded, rules), rules, rated, coded.fingerprint())
        design = self._with_bars(design, bars, correlated=correlated, complete=complete)
        if correlated and self.every_row:
            # Otherwise what a rater repeats would pass for what the two ends share.
            design = with_random(design, [SOURCE, TARGET])
        if not complete:
            return design
        study = self._study(design, of_rows) if self.counts_rows else None
        return completed(design, study, drift=self.drift)

    def _with_bars(
        self,
        design: RowDesign,
        placed: Mapping[str, tuple[Part, ...]],
        *,
        correlated: bool,
        complete: bool,
    ) -> RowDesign:
        """The checked design with its random terms. A slope's fixed term counts as added."""
        bars, coded, rated = self.written.bars, design.patsy_columns, design.history.rated
        levels = _levels(coded, [x._replace(parts=placed[x.name]) for x in bars], rated)
        intercepts = {x.name: levels[x.name] for x in bars if x.has_intercept and not x.is_of_nodes}
        dyads = [_dyads(coded, rated)] if correlated else []
        design = checked(replace(design, groupings=(*intercepts.values(), *dyads)))
        if not (terms := slope_terms(self.written.fixed, bars)):
            return design
        for bar in bars:
            design = with_written(design, bar, levels[bar.name], terms)
        fixed = {term.name() for term in parse(self.written.fixed).rhs_termlist}
        if complete:
            return design.changed(added=tuple(x for x in design.terms if x not in fixed))
        return design.only([x.name for x in design.columns if x.term in fixed], design.groupings)

    def trait(self, name: str, rated: Ratings) -> tuple[Array, Ratings | None]:
        """A further column of the left side: for some ratings, and as the self-ratings."""
        if name not in self.frame:
            have = first_few(self.frame, 10)
            raise FormulaError(f"The left side names {name!r}, and the rows have only {have}.")
        column = self._row_column(name, rated)
        if not pd.api.types.is_numeric_dtype(column) or not np.isfinite(column).all():
            raise FormulaError(f"The trait {name!r} must hold finite numbers.")
        selves = self.data.selves
        if selves is not None:
            own = pd.to_numeric(self.frame[name].iloc[selves.row], errors="coerce")
            selves = replace(selves, value=own.to_numpy(float, na_value=np.nan))
        return column.to_numpy(float), selves

    def _study(self, design: RowDesign, of_rows: Callable[[str], pd.Series]) -> Study:
        """The groups, the times and the other columns, under names that are free in the design."""
        data, rated, coded = self.data, design.rated, design.patsy_columns
        assert rated is not None

        def of_columns(names: Iterable[Hashable]) -> Iterator[Variable]:
            taken = {self.outcome, data.value_name, *coded.attributes, *coded.dyads, *ENDS}
            for name in (x for x in names if isinstance(x, str) and x in self.frame):
                # A column that is incomplete, or holds lists, describes no design.
                with suppress(FormulaError, TypeError):
                    if name not in taken and (values := of_rows(name)).nunique() > 1:
                        yield Variable(Part("row", name), values)

        if not design.columns:
            return Study([], None, list)
        within = [*listed(data.rules and (data.rules.within or data.rules.ids_within))]
        # An attribute of the nodes serves any pair, and a column only the rated ones.
        is_of_rows = data.groups is None or coded.table.keys() >= {*within}
        groups = list(of_columns(within if is_of_rows else within[:-1]))
        classes = pd.Series(data.classes(rated), data.nodes)
        if classes.iloc[rated.source].nunique() > 1:
            names = [*within * (data.groups is not None and len(within) == 1), GROUP, "groups"]
            taken = {*coded.table, *coded.attributes, *coded.dyads, *coded.variables}
            taken |= {*self.frame, *self.nodes} - {*within}
            name = next((x for x in names if isinstance(x, str) and x not in taken), "design_group")
            groups.append(Variable(Part("same", name), classes))
        times = data.stored.times if data.stored and self.uses_times else None
        time = next(of_columns([times.column.name] if times else []), None)
        return Study(groups, time, lambda: of_columns(self.frame))

    def _placed(self, directed: bool) -> dict[str, tuple[Part, ...]]:
        """The terms with a bar, with the kind of each variable."""

        def placed(term: str, part: Part) -> Part:
            if part.kind in ENDS or (part.kind and part.name in self.nodes):
                return part
            if part.name == self.outcome:
                raise FormulaError(
                    f"(1 | {term}) uses {part.name!r}, which is what the model explains."
                )
            if not part.kind and (part.name in self.frame or part.name in (*self.nodes, GROUP)):
                return part._replace(kind="row" if part.name in self.frame else "same")
            have = first_few([*list(self.frame) * (not part.kind), *self.nodes], 10) or "none"
            hint = Message(
                " To use a column of the file, read it with ", Option("keep", [part.name]), "."
            )
            where = Message("the edge list or " * (not part.kind), _NODES)
            text = f"{part.name!r} in (1 | {term}) is not in " + where + f" (they have: {have})."
            raise FormulaError(text + (hint if self.frame.empty and not part.kind else ""))

        found = {term: tuple(placed(term, x) for x in parts) for term, parts in self.bars.items()}
        for term, parts in found.items():
            kinds = {part.kind for part in parts} - {"row", "same"}
            if not directed and kinds not in (set(), set(ENDS)):
                raise FormulaError(
                    f"An undirected tie has no sender, but (1 | {term}) depends on the direction."
                )
        return found

    def _row_column(self, name: str, rated: Ratings) -> pd.Series:
        column = _one_column(self.frame, name, "The edge list").iloc[rated.row]
        if (lacks := column.isna().to_numpy()).any():
            raise _missing(name, self.data.nodes, rated.keys(len(self.data.nodes))[lacks])
        return plain_values(column)

    def _gather(
        self,
        codes: list[str],
        pairs: ObservedPairs | None,
        needed: Callable[[str], Array],
        of_rows: Callable[[str], pd.Series] | None = None,
    ) -> tuple[FormulaColumns, dict[str, pd.Series]]:
        """The formula with the data that it names, and the columns that it takes from the rows.

        `needed` gives the nodes whose attribute a function of nodes needs, and `of_rows` a column
        of the edge list, if the terms are set on rows.
        """
        nodes, on_rows = self.data.nodes, of_rows is not None
        attributes, table, matrices, variables = {}, {}, {}, {}
        columns = {*self.frame, *self.nodes, *self.dyads}
        functions = {name for code in codes for name in called(code)}
        for code in codes:
            check_dotted_names(code, columns)
            _check_form(code, self.dyads, on_rows)
            if taken := (names_in(code) - called(code)) & columns & {*functions, *FUNCTIONS, "C"}:
                raise FormulaError(
                    f"The column {first_few(taken)} has the name of a function. Rename it."
                )
            for name, function in sorted(uses_in(code)):
                home = self._home(name, function, code, on_rows)
                if home == "nodes":
                    attributes[name] = self._attribute(name, needed(function), on_rows)
                elif home == "frame" and of_rows:
                    table[name] = of_rows(name)
                elif home == "dyads" and name not in matrices:
                    matrices[name] = read_matrix(name, self.dyads[name], nodes, pairs)
                elif home is None and self._is_the_callers(name, code, on_rows):
                    value = self.scope.namespace.get(name, np)
                    variables[name] = widened(value) if isinstance(value, np.ndarray) else value
            if not names_in(code) & {*FUNCTIONS, *table, *matrices}:
                raise FormulaError(
                    Message(f"The term {code} has no value per ", _NO_VALUE[on_rows])
                )
            refuse_odd_text(
                code, {x: y for x, y in (attributes | table).items() if x in names_in(code)}
            )
            if on_rows:
                _check_levels(code, attributes | table)
        if both := attributes.keys() & (table.keys() | matrices.keys()):
            raise FormulaError(
                f"{first_few(both)} is used both for nodes and for pairs; rename one."
            )
        self._check_order(matrices, variables)
        return FormulaColumns(
            self.text, nodes, attributes, matrices, variables, in_days=True
        ), table

    def _home(self, name: str, function: str, code: str, on_rows: bool) -> str | None:
        """The field that has a name, given the function of nodes that it is in, if any."""
        homes = [x for x in ("frame", "dyads", "nodes") if name in getattr(self, x)]
        homes = [] if name in called(code) else homes
        if function and "nodes" in homes:
            return "nodes"
        if name == self.outcome:
            raise FormulaError(f"{code} uses {name!r}, which is what the model explains.")
        if homes == ["nodes"]:
            raise FormulaError(
                f"{name!r} in {code} is an attribute of nodes. Say whose: sender({name}), "
                f"receiver({name}), same({name}) or absdiff({name})."
            )
        if homes and function:
            raise FormulaError(
                f"{function}() takes an attribute in nodes=, but {name!r} has a value for each "
                f"pair. Write it without {function}()."
            )
        if homes[:1] == ["frame"] and not on_rows:
            if "dyads" in homes:
                return "dyads"
            text = (
                f"{name!r} in {code} is a column of the edge list, so it exists only for observed "
                "edges. A covariate needs a value for every pair: give it in "
            )
            raise FormulaError(Message(text, Option("dyads"), " or ", Option("nodes"), "."))
        if homes[:2] == ["frame", "dyads"]:
            raise FormulaError(f"{name!r} is both in the edge list and in dyads; rename one.")
        return homes[0] if homes else None

    def _is_the_callers(self, name: str, code: str, on_rows: bool) -> bool:
        """Whether a name that the data lack is the caller's own, and not built in."""
        is_called, namespace = name in called(code), self.scope.namespace
        # A variable such as I = np.eye(3) does not stand in the way of the function I().
        if name == "np" or (name in namespace and (callable(namespace[name]) or not is_called)):
            return True
        if hasattr(patsy.builtins, name) or (is_called and hasattr(builtins, name)):
            return False
        if is_called:
            refuse_r_function(name)
        if on_rows and name + "()" in (RECIPROCITY, TRIADS):
            raise FormulaError(f"Write {name}(), with its brackets.")
        have = first_few([*list(self.frame) * on_rows, *self.nodes, *self.dyads], 10) or "none"
        where = "the edge list, nodes or dyads" if on_rows else Message(_NODES, " or ", _DYADS)
        text = f" (they have: {have}), and is not otherwise defined."
        raise FormulaError(Message(f"{name!r} in {code} is not in ", where, text))

    def _attribute(self, name: str, needed: Array, on_rows: bool) -> pd.Series:
        """An attribute, which may be missing for a node that is not `needed`."""
        nodes = self.data.nodes
        column = _one_column(self.nodes, name, "nodes").iloc[rows_of(self.nodes, nodes)]
        if len(missing := needed[column.isna().to_numpy()[needed]]):
            raise FormulaError(
                f"The attribute {name!r} is missing for {first_few(nodes[missing])}. Fill it in, "
                "or leave their pairs out with missing='drop'."
            )
        return plain_values(column, keep_levels=not on_rows).set_axis(nodes)

    def _edge_column(self, name: str, keys: Array, directed: bool) -> pd.Series:
        nodes, ratings, rule = self.data.nodes, self.data.ratings(), self.data.report.duplicates
        n, column = len(nodes), _one_column(self.frame, name, "The edge list")
        chosen = one_per_pair(ratings, n, rule) if rule in ("first", "last") else ratings
        assert chosen.row is not None
        own = pair_keys(n, chosen.source, chosen.target, directed)
        distinct, first, place = np.unique(own, return_index=True, return_inverse=True)
        rows = positions(distinct, keys)
        if (rows < 0).any():
            raise FormulaError(
                f"{name!r} is a column of the edge list, which has no row for "
                f"{name_senders(nodes, keys[rows < 0])}. Give it for every pair, in dyads=."
            )
        codes = pd.factorize(column)[0][chosen.row]
        is_needed = (np.bincount(rows, minlength=len(distinct)) > 0)[place]
        if len(missing := np.unique(own[is_needed & (codes < 0)])):
            raise _missing(name, nodes, missing)
        if len(unclear := np.unique(own[is_needed & (codes != codes[first][place])])):
            raise FormulaError(
                Message(
                    f"The column {name!r} has several values for {name_senders(nodes, unclear)}. "
                    "Give each pair one value, or choose among repeated rows with ",
                    Option("duplicates", "last"),
                    ".",
                )
            )
        return plain_values(column.iloc[chosen.row[first[rows]]])

    def _check_order(self, matrices: Mapping[str, object], variables: Mapping[str, object]) -> None:
        nodes = self.data.nodes
        if not len(self.nodes) or as_index(self.nodes.index).equals(nodes):
            return
        bare = [name for name in matrices if not is_labelled(self.dyads[name])]
        for name, value in variables.items():
            if isinstance(value, np.ndarray | list) and np.shape(value)[:1] == (len(nodes),):
                bare.append(name)
        if bare:
            raise FormulaError(
                f"{first_few(bare)} has no labels, and the rows of nodes are not in the network's "
                "order, so its own order is unclear. Label it by node."
            )


def _missing(name: str, nodes: pd.Index, keys: Array) -> FormulaError:
    return FormulaError(
        f"The column {name!r} is missing for {name_senders(nodes, keys)}. Fill it in, or leave "
        "those rows out with missing='drop'."
    )


def _levels(coded: RowColumns, bars: Sequence[Bar], rated: Ratings) -> dict[str, Grouping]:
    """The checked levels of what stands after each bar."""
    source, target, levels = rated.source, rated.target, {}
    members = {"the senders": source, "the receivers": target} if coded.directed and bars else {}
    for bar in bars:
        if bar.is_of_nodes:
            levels[bar.name] = replace(of_nodes(bar.parts[0], coded.n), name=bar.name)
            continue
        columns = [coded.values_of(part, source, target) for part in bar.parts]
        for part, lacks in zip(bar.parts, map(pd.isna, columns), strict=True):
            if lacks.any():
                raise FormulaError(
                    f"(1 | {bar.name}) needs both ends to have the same {part.name!r}, unlike "
                    f"{name_senders(coded.nodes, rated.keys(coded.n)[lacks])}. Say whose it is: "
                    f"sender({part.name}) or receiver({part.name})."
                )
        levels[bar.name] = Grouping.of(bar.name, bar.parts, columns)
        if bar.has_intercept:
            members[f"(1 | {bar.name})"] = levels[bar.name].members(columns)
    refuse_equal(members)
    return levels


def _dyads(coded: RowColumns, rated: Ratings) -> Grouping:
    dyads = Grouping.of_dyads(coded.n, rated.source, rated.target)
    if len(dyads.keys) == len(np.unique(coded.keys)):
        text = " needs pairs that are rated in both directions, and there are none."
        raise OptionError(Message(Option("correlated", True), text))
    return dyads


def _check_form(code: str, dyads: Mapping[str, object], on_rows: bool) -> None:
    if on_rows and (built_in := names_in(code) & called(code) & {"reciprocity", "triads"}):
        raise FormulaError(
            f"{built_in.pop()}() takes no arguments and cannot stand inside {code}. It can be part "
            "of an interaction, as in reciprocity():same(team)."
        )
    if names_in(code) & set(dyads) and re.search(r"\.(T|transpose|swapaxes)\b", code):
        raise FormulaError(
            f"In {code} a matrix stands for its value at each pair, so it cannot be transposed. "
            "Give the transpose its own name in dyads=."
        )


def _check_levels(code: str, columns: Mapping[str, pd.Series]) -> None:
    """Refuse a factor such as a text of comments before patsy gives each value a column."""
    bare = re.fullmatch(r"(?:(?:C|sender|receiver)\()*(\w+)\)*", code)
    if not bare or (column := columns.get(bare[1])) is None:
        return
    is_categorical = "C(" in code or not pd.api.types.is_numeric_dtype(column)
    if is_categorical and column.nunique() > MAX_COLUMNS:
        raise FormulaError(
            f"The term {code} has {column.nunique():,} categories, and the limit is {MAX_COLUMNS}. "
            "Merge them, or turn it into a number."
        )


def _one_column(frame: pd.DataFrame, name: str, where: str) -> pd.Series:
    if isinstance(column := frame[name], pd.DataFrame):
        raise FormulaError(f"{where} has several columns named {name!r}.")
    return column


def _check_outcome(network: NetworkData, name: str) -> None:
    """A network has its values already, so the left side cannot choose another column."""
    if name != network.value_name and (name not in ("sign", "rating") or name in network.columns):
        own = network.value_name or "sign"
        text = (
            f"The left side {name!r} is not what the network holds: its values are {own!r}. Write "
            "that. To fit another column, pass the edge list as a frame, or read the network with "
        )
        raise FormulaError(Message(text, Option("sign", name), "."))


def _refuse_unused(
    network: NetworkData,
    ends: Sequence[Hashable],
    duplicates: str | None,
    time: object,
    missing: str,
) -> None:
    """Options for reading an edge list come too late for a network that is built."""
    rules = network.rules or ReadingRules()
    is_unused = {
        "source": ends[0] not in ("source", rules.source),
        "target": ends[1] not in ("target", rules.target),
        "duplicates": duplicates not in (None, "sum", network.report.duplicates),
        "time": time is not None and time is not False and network.ratings().times is None,
        "missing": missing != "error",
    }
    for name in (name for name, unused in is_unused.items() if unused):
        text = " applies to an edge list only. Pass a frame, or build the network with it."
        raise OptionError(Message(Option(name), text))


def rows_of(table: pd.DataFrame, labels: pd.Index) -> Array:
    """The row of each label in a table of attributes."""
    index = node_index(table.index)
    _refuse_row_numbers(table, labels)
    rows = index.get_indexer(labels)
    if (rows < 0).any():
        absent = labels[rows < 0]
        raise FormulaError(
            Message("These nodes have no row in ", _NODES, f": {first_few(absent)}.")
            + (suggestion(index, absent[0]) or " The table must be indexed by node.")
        )
    return rows


def _refuse_row_numbers(table: pd.DataFrame, labels: pd.Index) -> None:
    """Row numbers can pass for labels, and would give each node another's attributes."""
    if table.index.name is not None or not table.index.equals(pd.RangeIndex(len(table))):
        return
    for name, column in table.items():
        is_label = re.fullmatch(r"(.*[ ._])?(node|id|name|label)s?", str(name), re.IGNORECASE)
        holds_labels = is_label and column.is_unique and labels.isin(column).all()
        if holds_labels and column.tolist() != table.index.tolist():
            text = f" is indexed by row number, but its column {name!r} holds the labels. "
            raise FormulaError(
                Message(
                    _NODES,
                    text,
                    f"Use .set_index({name!r}) on it; in a "
                    "polars or Arrow table, call the column 'node'.",
                )
            )
