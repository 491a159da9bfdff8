"""Edges that carry named attributes, as in graph files and networkx's edge lists."""

from dataclasses import replace
from typing import Any

import numpy as np

from sbstats.errors import ReadError, first_few, show
from sbstats.io.options import Options
from sbstats.io.tables.sign_column import choose_sign, describe_sign, read_sign
from sbstats.io.text.names import is_aside
from sbstats.io.text.table import Table, cell_text
from sbstats.network.assemble import Rows
from sbstats.network.time.times import Times, time_column
from sbstats.report.remedies import Message, Option


def with_attributes(
    rows: Rows, edges: list[dict[str, Any]], kind: str, options: Options, notes: list[str]
) -> Rows:
    """The rows with the signs and times that their attributes give. `kind` names the file."""
    keys = list(dict.fromkeys(key for edge in edges for key in edge))
    cells = [[cell_text(edge.get(key)) for key in keys] for edge in edges]
    table = Table.from_rows(cells, np.arange(len(edges)))
    chosen = {role: _find(role, name, keys) for role, name in options.columns.items() if edges}
    time = time_column(keys) if options.time is None else chosen.get("time")
    free = [i for i, key in enumerate(keys) if i != time and key != "id" and not is_aside(key)]
    sign: tuple[int, ...] = (chosen["sign"],) if "sign" in chosen else ()
    if options.sign is None and free:
        sample = table.sample()
        titles, columns = [keys[i] for i in free], [sample.column(i) for i in free]
        sign = tuple(free[i] for i in choose_sign(titles, columns, options, "edge attribute"))

    def where(row: int) -> str:
        source, target = (show(rows.nodes[end[row]]) for end in (rows.source, rows.target))
        return f"The edge from {source} to {target}"

    value, words = read_sign(table, sign, keys, where, options)
    reading = describe_sign([repr(keys[i]) for i in sign])
    if time is not None:
        reading += f", time is {keys[time]!r}"
        times = Times.of(table.column(time), keys[time], is_named="time" in chosen)
        rows = replace(rows, times=times)
    notes.append(f"{kind}: {reading}.")
    return replace(
        rows, value=value, words=words, value_name=keys[sign[0]] if len(sign) == 1 else None
    )


def _find(role: str, name: str | int, keys: list[str]) -> int:
    if name not in keys:
        held = first_few(keys, 10) or "none"
        raise ReadError(
            Message(Option(role, name), f" is no attribute of the edges, which have {held}.")
        )
    return keys.index(str(name))
