"""From the flags to a network, and to its table of nodes."""

from argparse import Namespace
from collections.abc import Hashable, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import pandas as pd

import sbstats as sb
from sbstats.cli.messages import CommandError, UsageError, plain_warnings, say


class Data(NamedTuple):
    """The network to work on, the account of its file, and any attributes."""

    network: sb.SignedNetwork
    report: sb.NetworkReport
    attributes: pd.DataFrame | None

    def facts(self) -> dict[str, Any]:
        """The size of the network and the account, as plain data."""
        sizes = ("n_nodes", "n_edges", "n_positive", "n_negative")
        return {name: getattr(self.network, name) for name in sizes} | asdict(self.report)


def load(args: Namespace, *, quiet: bool = False) -> Data:
    """Read and trim the network. Unless `quiet`, say how it differs from the file."""
    network = sb.read_network(
        args.file,
        format=args.input_format,
        source=args.source,
        target=args.target,
        sign=False if args.no_sign else args.sign,
        signs=_sign_map(args.signs or []),
        duplicates=args.duplicates,
        missing=args.missing,
        directed=args.directed,
        header=args.header,
        delimiter=args.delimiter,
        comments=not args.no_comments,
        encoding=args.encoding,
        sheet=args.sheet,
        member=args.member,
    )
    if args.trim is not None:
        network = network.trim(args.trim)
    report = network.report
    for change in () if quiet else report.changes():
        say(f"note: {change}")
    if getattr(args, "nodes", None) is None:
        return Data(network, report, None)
    table = _matched(_read_nodes(args.nodes), network.nodes)
    if extra := len(table) - network.n_nodes:
        fate = "added without edges" if args.trim is None else "left out by --trim"
        say(f"note: Rows of --nodes that are not in the network, {fate}: {extra:,}.")
    if args.trim is None and not table.index.equals(network.nodes):
        network, table = _on_all_rows(network, table)
    return Data(network, report, table)


def find_nodes(network: sb.SignedNetwork, texts: Sequence[str]) -> list[Hashable]:
    """The labels that are written as `texts`. An unknown one stays, for the library to refuse."""
    labels = {str(label): label for label in network.nodes.tolist()}
    # Reading composes accents, and a terminal may not.
    composed = pd.Series(texts, dtype=object).str.normalize("NFC")
    return [
        labels.get(text, labels.get(nfc, text)) for text, nfc in zip(texts, composed, strict=True)
    ]


def _sign_map(entries: list[tuple[str, int | None]]) -> dict[Hashable, int | None] | None:
    meanings: dict[Hashable, int | None] = {}
    for value, meaning in entries:
        if meanings.setdefault(value, meaning) != meaning:
            raise UsageError(f"--signs gives {value!r} two meanings.")
    return meanings or None


def _read_nodes(file: str) -> pd.DataFrame:
    def reword(message: str) -> str:
        # The reading flags belong to the network's file, so they are no way out here.
        if "=." in message:
            message += (
                " That option is for Python; here, save the table as UTF-8 CSV with the labels in "
                "a column called node."
            )
        return f"--nodes: {message}"

    try:
        with plain_warnings(reword):
            return sb.read_node_table(file)
    except sb.SbstatsError as error:
        raise CommandError(reword(str(error))) from None


def _matched(table: pd.DataFrame, nodes: pd.Index) -> pd.DataFrame:
    """The table under the network's labels: 7 may be a number in one file and text in the other."""
    known = {str(label): label for label in nodes.tolist()}
    rows = table.index.tolist()
    listed = set(map(str, rows))
    if absent := [label for text, label in known.items() if text not in listed]:
        more = f" and {len(absent) - 5:,} more" if len(absent) > 5 else ""
        raise CommandError(
            f"These nodes have no row in --nodes: {', '.join(map(repr, absent[:5]))}{more}. Labels "
            "are read from the column node, id or name, or else from the first."
        )
    return table.set_axis(pd.Index([known.get(str(row), row) for row in rows], name="node"))


def _on_all_rows(
    network: sb.SignedNetwork, table: pd.DataFrame
) -> tuple[sb.SignedNetwork, pd.DataFrame]:
    edges = network.to_frame()
    if table.index.inferred_type.startswith("mixed"):
        # As in one file, labels are integers only if all of them are.
        edges, table = edges.astype({"source": str, "target": str}), table.rename(index=str)
    return sb.SignedNetwork.from_edges(edges, nodes=table.index), table
