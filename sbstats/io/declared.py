"""The CSV of a network that holds more than signs. It declares its design, so nothing is guessed.

The title of the last column is `MARK` and a JSON object, which says what the other columns hold.
The cells below that title say what each row is. They are empty for a rating.
"""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats._options import listed
from sbstats.errors import LimitError, NetworkError, OptionError, ReadError, SbstatsError
from sbstats.io.typed_cells import from_cells, to_cells
from sbstats.network.assemble import Rows
from sbstats.network.contents import NetworkData
from sbstats.network.kept import Kept
from sbstats.network.labels import as_index, sort_order
from sbstats.network.origin import ReadingRules
from sbstats.network.ratings import DUPLICATE_RULES, LATEST, Ratings
from sbstats.network.table.cells import Table
from sbstats.network.table.labels import guard, sorted_nodes, unguard
from sbstats.network.table.options import Options
from sbstats.network.table.roles import locate
from sbstats.network.table.values import sign_values, written_words
from sbstats.network.time.times import Times
from sbstats.numerics.pairs import Array, ObservedPairs, pair_ends, pair_keys, reverse_keys
from sbstats.report.remedies import Message, Option

MARK, _VERSION = "sbstats ", 1
# The csv module, with which people may open the file, reads no longer cell.
_LONGEST_TITLE = 130_000
_TITLE_ROWS = 20
#: What a row can be, beside a rating: a node; the kept columns of a node that has no rating; a pair
#: without a value at some time; and a pair that was observed, or was not, against its groups.
NODE, COLUMNS, BLANK, OBSERVED, UNOBSERVED = "node", "columns", "blank", "observed", "unobserved"

# --------------------------------------------------------------------------------------------------
# Writing


def declared_cells(data: NetworkData, labels: Array) -> tuple[list[str], pd.DataFrame]:
    """The header and the rows of a network's file. `labels` holds the cell of each node."""
    rated, kept = _once(data, data.ratings()), data.kept if len(data.columns.columns) else None
    rated = rated.followed_by(data.selves) if data.selves else rated
    blank = _once(data, data.blanks.rows) if data.blanks else rated.take(np.empty(0, np.intp))
    pairs = data.blanks.possible if data.blanks else data.observed
    about: dict[str, Any] = {"version": _VERSION, "directed": data.directed}
    about |= {"duplicates": data.report.duplicates, "from_matrix": data.from_matrix}
    about |= {"value_name": data.value_name, "levels": data.levels, "columns": {}}
    about["rules"] = (data.rules or ReadingRules())._asdict()
    titles = {"source": "source", "target": "target", "value": data.value_name or "rating"}

    nodes, of_nodes = _columns_of_silent(data, kept, rated, blank)
    ends = [[rated.source, nodes, blank.source], [rated.target, nodes, blank.target]]
    source, target = map(np.concatenate, ends)
    kinds = np.repeat(np.array(["", COLUMNS, BLANK], object), list(map(len, ends[0])))
    rows = pd.DataFrame({"source": labels[source], "target": labels[target], "kind": kinds})

    def add(key: str, title: str, column: pd.Series, frame: pd.DataFrame = rows) -> None:
        cells, about["columns"][key] = to_cells(column.rename(title))
        titles[key], frame[key] = title, pd.Series(cells, dtype=object)

    rows["value"] = pd.Series(to_cells(pd.Series(rated.value))[0], dtype=object)
    if rated.words is not None:
        add("word", "word", pd.Series(np.asarray(rated.words, dtype=object), dtype=object))
    if rated.times is not None:
        of_silent = (
            rated.times.codes[:0] if kept is None or kept.time is None else kept.time[of_nodes]
        )
        codes = [rated.times.codes, of_silent, *([blank.times.codes] if blank.times else [])]
        column, about["time"] = _plain_times(replace(rated.times, codes=np.concatenate(codes)))
        add("time", rated.times.column.name, column)
    if kept is not None:
        chosen = kept.frame.iloc[np.append(rated.row, of_nodes)]  # type: ignore[arg-type]
        for k, (name, column) in enumerate(chosen.items()):
            add(f"kept {k}", str(name), column)
        about["ids_within"], about["named"] = kept.ids_within, kept.named

    listing = pd.DataFrame({"source": labels, "kind": NODE})
    if data.groups is not None:
        add("group", "group", pd.Series(data.groups), listing)
    if not pairs.is_complete:
        for key, groups in (("sends_in", pairs.sends), ("receives_in", pairs.receives)):
            add(key, key, pd.Series(groups + 1, dtype="Int64").mask(groups < 0), listing)
    is_sorted = np.array_equal(sort_order(data.nodes), np.arange(len(labels)))
    is_implied = (
        listing.shape[1] == 2 and is_sorted and len(np.union1d(source, target)) == len(labels)
    )
    parts = [rows, _exceptions(data, pairs, labels), listing[: 0 if is_implied else None]]

    mark = MARK + json.dumps(about, separators=(",", ":"))
    if len(mark) > _LONGEST_TITLE:
        raise LimitError("The categories of the kept columns are too many. Keep those as text.")
    header = [*(guard(title, integers=False) for title in titles.values()), mark]
    return header, pd.concat(parts).reindex(columns=[*titles, "kind"]).fillna("")


def _once(data: NetworkData, rows: Ratings) -> Ratings:
    """The rows, with an undirected one in the first of its two directions only."""
    if data.directed:
        return rows
    are_mirrored = np.array_equal(rows.source[::2], rows.target[1::2]) and np.array_equal(
        rows.target[::2], rows.source[1::2]
    )
    return rows.take(np.arange(len(rows)) % 2 == 0 if are_mirrored else rows.source < rows.target)


def _columns_of_silent(
    data: NetworkData, kept: Kept | None, rated: Ratings, blank: Ratings
) -> tuple[Array, Array]:
    """The nodes that give no rating at some time, each with a kept row that shows its group.

    Whom that row names is not written, since it may have been cut from the network on purpose.
    """
    if kept is None:
        return np.empty(0, np.intp), np.empty(0, np.intp)
    place, times = data.nodes.get_indexer(kept.nodes), rated.times
    time = np.zeros(len(kept.source), np.intp) if kept.time is None else kept.time
    rows = pd.DataFrame({"node": place[kept.source], "time": time})
    is_now = np.isin(time, [0] if times is None else [*times.codes, *(blank.times or times).codes])
    now = pd.concat([rows.iloc[rated.row], rows[is_now]]).drop_duplicates()
    now = now[~now.index.isin(rated.row)]
    # A node that is in none of these rows keeps the first row that has it at all.
    ever = pd.concat([rows, rows.assign(node=place[kept.target])]).drop_duplicates("node")
    ever = ever[~ever["node"].isin(np.concatenate([rated.source, rated.target, now["node"]]))]
    silent = pd.concat([now, ever]).query("node >= 0")
    return silent["node"].to_numpy(), silent.index.to_numpy()


def _plain_times(times: Times) -> tuple[pd.Series, dict[str, object]]:
    """The times as they were understood, and what else it takes to understand them so again.

    Times that cannot be understood stay as they were written.
    """
    about: dict[str, object] = {"is_named": times.column.is_named}
    with suppress(NetworkError):
        values, names, is_ordered = times.column.parsed
        if names is not None:
            return pd.Series(pd.Categorical(times.labels, names, is_ordered)), about
        # Some of the numbers alone might pass for dates.
        is_numeric = values.dtype.kind != "M" and len(values)
        about["range"] = [values.min().item(), values.max().item()] if is_numeric else []
        return pd.Series(times.labels), about
    return pd.Series(np.asarray(times.column.cells)[times.codes]), about


def _exceptions(data: NetworkData, pairs: ObservedPairs, labels: Array) -> pd.DataFrame:
    keys, kind = (pairs.excluded, UNOBSERVED) if pairs.listed is None else (pairs.listed, OBSERVED)
    source, target = pair_ends(pairs.n, keys)
    once = data.directed | (source < target)
    return pd.DataFrame(
        {"source": labels[source[once]], "target": labels[target[once]], "kind": kind}
    )


# --------------------------------------------------------------------------------------------------
# Reading


def declared_part(table: Table) -> Table | None:
    """The table from its header on, if it is such a file. Somebody may have put a title above."""
    for row in range(min(len(table), _TITLE_ROWS)):
        if any(cell.startswith(MARK + "{") for cell in table.row(row)):
            return table[row:].compact()
    return None


def read_declared(table: Table, options: Options, notes: list[str]) -> Rows:
    """The rows of such a file. Options may choose other values or times, but no other nodes."""
    *titles, mark = table.row(0)
    try:
        if [*map(str.casefold, titles[:2]), mark[: len(MARK)]] != ["source", "target", MARK]:
            raise ValueError("its columns are not the declared ones")
        about = json.loads(mark.removeprefix(MARK))
        if about["version"] > _VERSION:
            raise ReadError("This file was written by a later release. Upgrade sbstats.")
        if len(titles) != 3 + len(about["columns"]) or table.width != len(titles) + 1:
            raise ValueError("its columns are not the declared ones")
        rows = _File(table[1:], list(map(unguard, titles)), about, options).rows()
    except SbstatsError:
        raise
    except (AttributeError, ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise ReadError(
            f"This file was written by sbstats, and has been changed since: {error}. Undo that. "
            "For a plain edge list, delete the column sbstats and the rows that have a word in it."
        ) from None
    notes.append("Written by sbstats: the header declares the columns and the design.")
    return rows


class _File:
    """The rows below the header, sorted by their kind."""

    def __init__(self, body: Table, titles: list[str], about: Any, options: Options) -> None:
        self.titles, self.about, self.options = titles, about, options
        self.keys = ["source", "target", "value", *about["columns"]]
        kinds, order = body.column(body.width - 1), ("", COLUMNS, BLANK, OBSERVED, UNOBSERVED, NODE)
        if len(odd := np.flatnonzero(~np.isin(kinds, order))):
            raise ValueError(f"{body.where(odd[0]).lower()} is of no known kind")
        self.body = body[np.concatenate([np.flatnonzero(kinds == kind) for kind in order])]
        self.kinds = self.body.column(body.width - 1)
        is_node = self.kinds == NODE
        ends = np.where(is_node, self.body.codes[:, 0], self.body.codes.T[:2])
        if not ends.all():
            raise ValueError(
                f"{self.body.where(int(ends.all(axis=0).argmin())).lower()} lacks a node"
            )
        codes, cells = self.body.distinct(ends)
        self.nodes, position = sorted_nodes(cells)
        self.ends = position[codes]
        if is_node.any():
            own = self.ends[0, is_node]
            if not np.array_equal(np.sort(own), np.arange(len(self.nodes))):
                raise ValueError(f"each node must have one row of the kind {NODE!r}")
            self.nodes, self.ends = self.nodes[own], np.argsort(own)[self.ends]

    def _of(self, *kinds: str) -> Array:
        return np.isin(self.kinds, kinds)

    def _column(self, key: str, *kinds: str) -> pd.Series:
        position = self.keys.index(key)
        try:
            return from_cells(
                self.body[self._of(*kinds)].column(position), self.about["columns"][key]
            )
        except ValueError as error:
            raise ValueError(f"in the column {self.titles[position]!r}, {error}") from None

    def _chosen(self, option: str, choice: str | int | None, default: str) -> str:
        """The key of the column that an option names."""
        if choice is None or choice is False:
            return default
        return self.keys[locate(option, choice, self.titles, self.body)]

    def rows(self) -> Rows:
        about, options, is_row = self.about, self.options, self._of("", COLUMNS, BLANK)
        rules = ReadingRules(**{key: _tupled(x) for key, x in about["rules"].items()})
        self._refuse_other_nodes(rules)
        if about["duplicates"] not in (*DUPLICATE_RULES, LATEST):
            raise ValueError("its rule for duplicates is not known")
        source, target = self.ends[:, is_row]
        rows = Rows(self.nodes, source, target, np.full(len(source), np.nan), rules=rules)
        rows = self._with_values(rows)
        if self._of(BLANK).any():
            options.missing = "unobserved"
        return replace(
            rows,
            undirected=not about["directed"],
            observed=self._observed(),
            times=(times := self._times()),
            from_matrix=about["from_matrix"],
            groups=as_index(self._column("group", NODE)) if "group" in self.keys else None,
            kept=self._kept(times),
            places=self.body[is_row].places,
            declared=about["duplicates"],
        )

    def _refuse_other_nodes(self, rules: ReadingRules) -> None:
        options = self.options
        differs = {
            end: getattr(options, end) not in (None, end, k, rules[k])
            for k, end in enumerate(("source", "target"))
        }
        differs["ids_within"] = listed(options.ids_within) not in ((), rules.id_columns)
        for option in (option for option, is_other in differs.items() if is_other):
            text = "This file was written by sbstats, and declares who is who. Leave out "
            raise OptionError(Message(text, Option(option), "."))
        for choice in listed(options.keep):
            self._chosen("keep", choice, "")

    def _with_values(self, rows: Rows) -> Rows:
        options, body = self.options, self.body[self._of("")]
        key = self._chosen("sign", options.sign, "value")
        cells, words = body.column(self.keys.index(key)), None
        if key == "value" and "word" in self.keys:
            words = pd.Categorical(self._column("word", ""))
            is_meant = np.array([*map(options.vocabulary.overrides, words.categories), False])
            cells = np.where(is_meant[words.codes], np.asarray(words, dtype=object), cells)
        codes, texts = pd.factorize(cells)
        if options.sign is False:
            rows.value[: len(body)] = 1
            return rows
        rows.value[: len(body)] = sign_values(codes, list(texts), body.where, options, is_part=True)
        words = written_words(codes, list(texts), options) if words is None else words
        if words is not None:
            padded = np.pad(words.codes, (0, len(rows.value) - len(body)), constant_values=-1)
            words = pd.Categorical.from_codes(padded, words.categories)
        if key == "value" and not options.vocabulary.has_own:
            levels, name = self.about["levels"], self.about["value_name"]
            return replace(rows, words=words, value_name=name, levels=levels and tuple(levels))
        rows = replace(rows, words=words, value_name=self.titles[self.keys.index(key)])
        return options.noted_in(rows)

    def _times(self) -> Times | None:
        key, about = self._chosen("time", self.options.time, "time"), self.about.get("time", {})
        if self.options.time is False or key not in self.about["columns"]:
            return None
        column, name = self._column(key, "", COLUMNS, BLANK), self.titles[self.keys.index(key)]
        is_named = self.options.time is not None or about["is_named"]
        if (
            isinstance(column.dtype, pd.CategoricalDtype)
            and not column.cat.ordered
            and key == "time"
        ):
            return Times.of(column.cat.categories, name, is_named=is_named, codes=column.cat.codes)
        if key == "time" and about.get("range"):
            codes, cells = pd.factorize(np.append(column, about["range"]))
            return Times.of(cells, name, is_named=is_named, codes=codes[:-2])
        return Times.of(column, name, is_named=is_named)

    def _kept(self, times: Times | None) -> Kept | None:
        names = {key: x for key, x in zip(self.keys, self.titles, strict=True) if key[:4] == "kept"}
        if not names:
            return None
        frame = pd.DataFrame({name: self._column(key, "", COLUMNS) for key, name in names.items()})
        source, target = self.ends[:, : len(frame)]
        time = None if times is None else times.codes[: len(frame)]
        ids_within, named = (_tupled(self.about.get(key)) for key in ("ids_within", "named"))
        return Kept(frame, self.nodes, source, target, time, ids_within, named)

    def _observed(self) -> ObservedPairs:
        n = len(self.nodes)
        if "sends_in" not in self.keys:
            return ObservedPairs.everything(n)
        groups = pd.concat([self._column(key, NODE) for key in ("sends_in", "receives_in")])
        pairs = ObservedPairs(*pd.factorize(groups)[0].reshape(2, n))
        keys = pair_keys(n, *self.ends[:, self._of(OBSERVED, UNOBSERVED)])
        keys = keys if self.about["directed"] else np.append(keys, reverse_keys(keys, n))
        return pairs.only(keys) if self._of(OBSERVED).any() else pairs.without(keys)


def _tupled(value: object) -> Any:
    """JSON has lists only."""
    return tuple(map(_tupled, value)) if isinstance(value, list) else value
