"""From the flags to a network: read it, cut it by time, restrict it and trim it."""

import csv
import os
import re
import unicodedata
from argparse import Namespace
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import sbstats as sb
from sbstats._facade import inner
from sbstats._state import State
from sbstats.cli.messages import WARNED, CommandError, UsageError, in_python, plain_warnings, say
from sbstats.cli.parser import name_or_position
from sbstats.errors import first_few
from sbstats.formula.bars import parsed
from sbstats.formula.groupings import GROUP
from sbstats.io.decoding import decode
from sbstats.models.choice import Needs, shortlist
from sbstats.models.names import (
    BETA,
    HURDLE,
    LINEAR,
    OF_RATINGS,
    ORDINAL,
    SOCIOMETRIC,
    WITH_EFFECTS,
)
from sbstats.models.one_call import give_warnings, held_warnings, needs_of
from sbstats.network.assemble import MergeWarning
from sbstats.network.labels import as_index, locate
from sbstats.network.report import without_merging
from sbstats.network.signs import Vocabulary, scale_of
from sbstats.network.subnetworks import on_nodes
from sbstats.network.table.identity import matched
from sbstats.network.time.windows import find_wave, times_of
from sbstats.report.remedies import Message, Option, joined, message_of, spell


class Data(NamedTuple):
    """The network to work on, and any attributes and groups of its nodes."""

    network: sb.SignedNetwork
    attributes: pd.DataFrame | None = None
    groups: pd.Series | str | None = None
    by: pd.Series | str | None = None

    def facts(self) -> State:
        """The size of the network and the account of its rows, as plain data."""
        sizes = ("n_nodes", "n_edges", "n_positive", "n_negative", "n_pairs", "directed")
        report = self.network.report
        account = {part.name: getattr(report, part.name) for part in fields(report)}
        return {name: getattr(self.network, name) for name in sizes} | account


def load(args: Namespace, *, quiet: bool = False) -> Data:
    """The network that the flags describe. Unless `quiet`, say how it was read and changed."""
    data = read(args)
    if getattr(args, "wave", None) is not None:
        (data,) = waves(args, data, [args.wave]).values()
    data = narrow(args, data)
    if not quiet:
        say_reading(args, data.network)
        say_changes(args, data.network)
    return data


def say_reading(args: Namespace, network: sb.SignedNetwork, where: str = "") -> None:
    """Say in one line how the file was read."""
    report = network.report
    signs = f" ({report.positive_rows:,} positive, {report.negative_rows:,} negative)"
    if not report.negative_rows and _takes_ratings(args, network):
        signs = ""  # On a scale from 1 to 7, a 1 is not positive.
    say(f"read: {where}" + joined([*report.notes, f"Rows: {report.rows:,}{signs}."]))


def needs(args: Namespace) -> Needs:
    """What the flags ask for that only some models offer."""
    found = dict(needs_of(args.formula, vars(args)))
    if args.status in ("activity", "popularity"):
        found[Message(Option("status", args.status))] = (HURDLE,)
    if (which := getattr(args, "which", None)) not in (None, "status"):
        found[Message(Option("which", which))] = (*WITH_EFFECTS, SOCIOMETRIC)
    # Only statuses without a prior have a likelihood to profile.
    for name, value in (("interval", "profile"), ("test", "lr")):
        if getattr(args, name, None) == value and args.status not in ("activity", "popularity"):
            found[Message(Option(name, value))] = (BETA,)
    return found


def _takes_ratings(args: Namespace, network: sb.SignedNetwork) -> bool:
    if getattr(args, "model", None) == "auto":
        return shortlist(inner(network), needs(args)).models in ((ORDINAL,), (LINEAR,))
    return args.command == "check" or getattr(args, "model", None) in OF_RATINGS


def _counts_rows(args: Namespace, network: sb.SignedNetwork) -> bool:
    return getattr(args, "model", None) == HURDLE or _takes_ratings(args, network)


def say_changes(args: Namespace, network: sb.SignedNetwork, where: str = "") -> None:
    """Say how the network differs from the rows of the file."""
    report, takes_ratings = network.report, _takes_ratings(args, network)
    if takes_ratings:
        # That model takes them as ratings. check tells of them once it has chosen a model.
        report = replace(report, zero_rows=0)
    if _counts_rows(args, network) and args.command != "check" and inner(network).has_repeats:
        report = without_merging(report)
    if parsed(getattr(args, "formula", None) or "").bars or getattr(args, "drift", None):
        # Every row may count. If not, the summary tells of those that were merged.
        report = without_merging(report)
    for change in report.changes():
        if not any(change in warning for warning in WARNED):
            say(f"note: {where}" + change)


def read(args: Namespace) -> Data:
    """The file on the nodes of ``--nodes``, between ``--from`` and ``--until``."""
    if args.nodes is not None and any(isinstance(x, int) for x in args.ids_within or ()):
        raise UsageError("With --nodes, give --ids-within the name that both files have for it.")
    table = None if args.nodes is None else read_table(args.nodes, args.ids_within)
    names = [args.within or None, getattr(args, "by", None) or None]
    of_rows = [x for x in names if x is not None and (table is None or x not in table)]
    bars = parsed(getattr(args, "formula", None) or "").bars
    barred = {x.name for bar in bars for x in bar.parts if not x.kind} - {GROUP}
    barred = barred if table is None else barred - {*table}
    keep = [*dict.fromkeys([*map(name_or_position, of_rows), *(args.keep or []), *sorted(barred)])]
    has_positions = any(isinstance(x, int) for x in keep)
    within = name_or_position(args.within) if args.within in of_rows else args.within and False
    with held_warnings() as held, _levels_for_words(args):
        options = {
            "keep": keep if args.keep or has_positions else None,
            "within": within,
            **_reading_options(args),
        }
        if (formula := getattr(args, "formula", None)) and options.get("sign") is None:
            outcome = parsed(formula).outcomes[0]
            options["sign"] = None if outcome in ("sign", "rating") else outcome
        network = sb.read_network(args.file, **options)
    counts_rows = "model" in args and _counts_rows(args, network)
    if args.cuts_by_time or bars or getattr(args, "drift", None) or counts_rows:
        # It may be about rows that are not fitted so. What is merged is noted later.
        held = [each for each in held if each.category is not MergeWarning]
    give_warnings(held)
    # A column of the file goes by the name that it has there, which may have been a position.
    titles = [*inner(network).columns]
    columns = {name.casefold(): name for name in titles} | {name: name for name in titles}
    if has_positions:
        columns |= dict(zip(map(str, keep), titles[len(args.ids_within or ()) :], strict=False))
    if table is not None:
        network, table = with_table(network, table, trims=args.trim is not None)
    groups, by = (
        table[x]
        if table is not None and x in table
        else columns.get(x or "", columns.get(str(x).casefold(), x))
        for x in names
    )
    if args.start is not None or args.end is not None:
        network = network.window(args.start, args.end, present=args.present)
    return Data(network, table, groups, by)


def waves(args: Namespace, data: Data, names: list[str]) -> dict[Hashable, Data]:
    """The waves with these names, by their keys."""
    found = data.network.waves(args.freq or _period(data.network, names), present=args.present)
    keys = [find_wave(list(found), name) for name in names]
    return {key: data._replace(network=found[key]) for key in keys}


def narrow(args: Namespace, data: Data) -> Data:
    """Keep the pairs that could have had an edge, and then trim."""
    network = data.network
    conditions: dict[str, Any] = {
        role: text if text == "active" else listed(network, text, f"--{role}")
        for role in ("senders", "receivers")
        if (text := getattr(args, role)) is not None
    }
    if data.groups is not None:
        conditions["within"] = data.groups
    if conditions:
        network = network.restrict(**conditions)
    return data._replace(network=network if args.trim is None else network.trim(args.trim))


@contextmanager
def _levels_for_words(args: Namespace) -> Iterator[None]:
    """The reader advises signs for words that it does not know. The ordinal model needs levels."""
    try:
        yield
    except sb.NetworkError as error:
        remedies = Message(message_of(error)).parts
        asks_for_signs = any(isinstance(x, Option) and x.name == "signs" for x in remedies)
        if getattr(args, "model", None) != "ordinal" or not asks_for_signs:
            raise
        raise CommandError(
            "For ratings in words, --model ordinal needs every word of the scale in --levels, from "
            "low to high, as in --levels poor,fair,good. Read as signs: " + message_of(error)
        ) from None


def _reading_options(args: Namespace) -> dict[str, Any]:
    same_name = ("source", "target", "duplicates", "missing", "directed", "header", "delimiter")
    design = ("two_mode", "ids_within", "lower_is_better", "transpose")
    signs, scale = _sign_map(args.signs or []), scale_of(getattr(args, "levels", None)) or {}
    is_given = Vocabulary(signs).overrides
    signs |= {word: x for word, x in scale.items() if not is_given(word)}
    return {
        name: getattr(args, name)
        for name in (*same_name, "encoding", "sheet", "member", "comments", *design)
    } | {
        "format": args.input_format,
        "sign": False if args.no_sign else args.sign,
        "signs": signs or None,
        "time": False if args.no_time else args.time,
        "accept": args.accept or (),
    }


def _period(network: sb.SignedNetwork, names: list[str]) -> str | None:
    """Among dates, a wave that is named as a year, a month or a day is that whole period."""
    if not isinstance(times_of(inner(network).ratings()).labels, pd.DatetimeIndex):
        return None
    spellings = {"YS": r"\d{4}", "MS": r"\d{4}-\d\d", "D": r"\d{4}-\d\d-\d\d"}
    for freq, spelling in spellings.items():
        if all(re.fullmatch(spelling, name) for name in names):
            return freq
    raise UsageError(
        "The times are dates, so name waves alike as years (2013), months (2013-06) or days "
        "(2013-06-30), or give --freq."
    )


def _sign_map(entries: list[tuple[str, int | None]]) -> dict[Hashable, int | None]:
    meanings: dict[Hashable, int | None] = {}
    for value, meaning in entries:
        if meanings.setdefault(value, meaning) != meaning:
            raise UsageError(f"--signs gives {value!r} two meanings.")
    return meanings


# --------------------------------------------------------------------------------------------------
# Nodes as the user names them: in arguments, in a list, or in the table of ``--nodes``.


def find_nodes(network: sb.SignedNetwork, texts: Sequence[str]) -> list[Hashable]:
    """The labels that are written as `texts`. An unknown one is refused, with its near matches."""
    labels = {str(label): label for label in network.nodes.tolist()}
    # Reading composes accents, and a terminal may not.
    found = [labels.get(t, labels.get(unicodedata.normalize("NFC", t), t)) for t in texts]
    locate(network.nodes, as_index(found))
    return found


def listed(network: sb.SignedNetwork, text: str, flag: str) -> list[Hashable]:
    """The nodes in a flag's value: labels between commas, or a file with one on each line."""
    path = os.path.expanduser(text)
    if text in set(map(str, network.nodes)):
        texts = [text]
    elif os.path.exists(path) and not os.path.isdir(path):
        texts = decode(Path(path).read_bytes(), None, []).splitlines()
    else:
        texts = next(csv.reader([text.replace("\n", ",")], skipinitialspace=True), [])
    labels = list(dict.fromkeys(filter(None, map(str.strip, texts))))
    if not labels:
        raise CommandError(f"{flag} names no node.")
    try:
        return find_nodes(network, labels)
    except sb.UnknownNodeError as error:
        takes = "labels between commas, or a file with one label on each line"
        raise CommandError(f"{flag} takes {takes}. " + message_of(error)) from None


def with_table(
    network: sb.SignedNetwork, table: pd.DataFrame, *, trims: bool
) -> tuple[sb.SignedNetwork, pd.DataFrame]:
    """The table of nodes, and the network with a node for each of its rows unless it `trims`."""
    table = _matched(matched(table, inner(network)), network.nodes)
    if extra := len(table) - network.n_nodes:
        fate = "left out by --trim" if trims else "added without edges"
        say(f"note: Rows of --nodes that are not in the network, {fate}: {extra:,}.")
    if trims or table.index.equals(network.nodes):
        return network, table
    data = inner(network)
    if table.index.inferred_type.startswith("mixed"):
        # As in one file, labels are integers only if all of them are.
        data, table = replace(data, nodes=data.nodes.astype(str)), table.rename(index=str)
    return sb.SignedNetwork(on_nodes(data, table.index)), table


def read_table(file: str, ids_within: object) -> pd.DataFrame:
    """The table of ``--nodes``."""

    def word(message: str) -> str:
        # The reading flags belong to the network's file, so they are no way out here.
        text = spell(message, in_python)
        if text != message:
            text += " Or save the table as UTF-8 CSV, with the labels in a column called node."
        return f"--nodes: {text}"

    try:
        with plain_warnings(word):
            return sb.read_node_table(file, ids_within=ids_within)
    except sb.SbstatsError as error:
        raise CommandError(word(message_of(error))) from None


def _matched(table: pd.DataFrame, nodes: pd.Index) -> pd.DataFrame:
    """The table under the network's labels: 7 may be a number in one file and text in the other."""
    known = {str(label): label for label in nodes.tolist()}
    rows = table.index.tolist()
    present = set(map(str, rows))
    if absent := [label for text, label in known.items() if text not in present]:
        raise CommandError(
            f"These nodes have no row in --nodes: {first_few(absent)}. Labels are read from the "
            "column node, id or name, or else from the first."
        )
    return table.set_axis(pd.Index([known.get(str(row), row) for row in rows], name="node"))
