"""Pajek networks and projects.

networkx reads only the first section of edges, and takes ``*Edges`` after ``*Arcs`` for an arc.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, LimitError, ReadError, first_few, warn
from sbstats.io.decoding import lines
from sbstats.io.formats import members
from sbstats.network.assemble import Rows
from sbstats.network.signs import MISSING, fold, number
from sbstats.network.table.identity import across_modes
from sbstats.network.table.labels import parse_labels
from sbstats.network.table.options import Options, check_nodes
from sbstats.network.table.values import sign_list
from sbstats.network.time.times import Times
from sbstats.report.remedies import Message, Option

_MAX_TIMED = 5_000_000
_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
# The drawing parameters that may follow an arc in place of its value.
_DRAWING = re.compile(r"c|p|w|s|a|ap|l|lp|lr|lphi|lc|la|fos|font|[hak][12]")

_TIMES = re.compile(r" \[ *((?:[0-9]{1,9}(?:-(?:[0-9]{1,9}|\*))?[, ]*)+)\]")
_Line = tuple[int, list[str]]


class _Arc(NamedTuple):
    source: int
    target: int
    undirected: bool
    relation: int
    line: int


@dataclass
class _Network:
    """What has been read so far. `first_mode` counts the vertices of that mode, or is 0."""

    n: int
    first_mode: int
    names: dict[int, str] = field(default_factory=dict)
    arcs: list[_Arc] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    # The times of some arcs as written, such as "1-3,5", by their position.
    times: dict[int, str] = field(default_factory=dict)
    # The title of each relation by its number, and the position of the present one among them.
    relations: dict[str, str] = field(default_factory=dict)
    relation: int = 0
    matrix_cells: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.first_mode or self.n, self.n - self.first_mode

    def begin(self, words: list[str]) -> None:
        """Start a section such as ``*Arcs :2 "dislikes"``."""
        numbered = re.match(r":\s*(\d+)\s*", text := " ".join(words))
        key, title = (numbered[1], text[numbered.end() :]) if numbered else ("", text)
        self.relations[key or title] = title or self.relations.get(key, key)
        self.relation = list(self.relations).index(key or title)

    def vertex(self, word: str, line: int) -> int:
        if not (word.isdecimal() and len(word) < 19 and 1 <= int(word) <= self.n):
            advice = " Write a negative tie under *Arcs, as in 1 3 -1." * word.startswith("-")
            raise ReadError(
                f"Line {line}: {word!r} is not a vertex number from 1 to {self.n:,}.{advice}"
            )
        return int(word) - 1

    def add(self, section: str, words: list[str], line: int) -> None:
        if section == "*matrix":
            rows, columns = self.shape
            for word in words:
                source, target = divmod(self.matrix_cells % (rows * columns), columns)
                target += self.first_mode
                self.matrix_cells += 1
                if number(word) != 0 and not (source == target and fold(word) in MISSING):
                    self.arcs.append(_Arc(source, target, False, self.relation, line))
                    self.values.append(word)
            return
        first = self.vertex(words[0], line)
        if section == "*vertices":
            if first in self.names:
                raise ReadError(f"Line {line} lists vertex {first + 1} a second time.")
            self.names[first] = "".join(words[1:2]).strip() or str(first + 1)
            return
        if (when := _TIMES.search(" ".join(words))) and not section.endswith("list"):
            self.times[len(self.arcs)] = when[1]
            words = words[: next(k for k, word in enumerate(words) if "[" in word)]
        is_list, undirected = section.endswith("list"), section.startswith("*edges")
        if len(words) < 2 and not is_list:
            raise ReadError(f"Line {line} ({words[0]!r}) is short: an arc needs two vertices.")
        has_value = not is_list and len(words) > 2 and not _DRAWING.fullmatch(words[2])
        for word in words[1:] if is_list else words[1:2]:
            self.arcs.append(_Arc(first, self.vertex(word, line), undirected, self.relation, line))
            self.values.append(words[2] if has_value else "1")


def read_pajek(text: str, options: Options, notes: list[str]) -> Rows:
    """The arcs and edges of one network, on its declared vertices."""
    titles, parts, skipped = _networks(text)
    chosen = members.choose_member(titles, "networks", options)
    network = _read(parts[chosen])
    notes.append(f"Pajek file{f', network {titles[chosen]!r}' if len(titles) > 1 else ''}.")
    if skipped:
        notes.append(f"Ignored: {first_few(skipped, 3)}.")
    factor = _factors(network, options, notes, may_choose=len(titles) == 1)
    source, target, undirected, relation, at = np.array(network.arcs, np.intp).reshape(-1, 5).T
    kept = np.flatnonzero(factor[relation])
    times = None
    if network.times and options.time is not False:
        kept, times = _by_time(network, kept)
        notes.append("An arc has a row at each of its times.")
    values = ["1" if options.sign is False else network.values[i] for i in kept]
    is_part = bool((factor < 0).any())
    value = sign_list(values, lambda row: f"Line {at[kept[row]]}", options, is_part=is_part)
    rows = Rows(
        _nodes(network),
        source[kept],
        target[kept],
        members.signed(value, factor[relation[kept]]),
        undirected[kept].astype(bool),
        times=times,
        from_matrix=bool(network.matrix_cells),
    )
    if network.first_mode:
        return across_modes(rows, np.arange(network.n) < network.first_mode, notes)
    return rows


def _by_time(network: _Network, kept: np.ndarray) -> tuple[np.ndarray, Times]:
    """The arc and the time of each row. An arc without times, or with a star, lasts to the end."""
    known = [int(x) for text in network.times.values() for x in re.findall("[0-9]+", text)]
    spans = [
        (arc, range(int(first), 1 + (max(known) if last == "*" else int(last or first))))
        for arc in kept.tolist()
        for first, last in re.findall(
            r"([0-9]+)-?([0-9]*\*?)", network.times.get(arc, f"{min(known)}-*")
        )
    ]
    if (count := sum(len(span) for _, span in spans)) > _MAX_TIMED:
        text = f"The arcs' times make {count:,} rows, and the limit is {_MAX_TIMED:,}. Pass "
        raise LimitError(Message(text, Option("time", False), "."))
    arcs = np.repeat([arc for arc, _ in spans], [len(span) for _, span in spans]).astype(np.intp)
    return arcs, Times.of([time for _, span in spans for time in span], "wave")


def _networks(text: str) -> tuple[list[str], list[list[_Line]], list[str]]:
    """The title and the lines of each network in a project, and its other objects."""
    titles: list[str] = []
    parts: list[list[_Line]] = []
    skipped: list[str] = []
    present: list[_Line] | None = None
    for line, content in enumerate(lines(text), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(content)]
        if not words or words[0].startswith(("%", "#")):
            continue
        if words[0].lower() in _OTHER_OBJECTS:
            skipped.append(" ".join(words))
            present = []
            continue
        is_title = words[0].lower() == "*network"
        if is_title or present is None:
            present = []
            parts.append(present)
            titles.append(" ".join(words[1:]) if is_title else "")
        if not is_title:
            present.append((line, words))
    if not parts:
        raise ReadError("The Pajek file holds no network.")
    return titles, parts, skipped


def _read(part: list[_Line]) -> _Network:
    if not part:
        raise ReadError("The Pajek file has no line *Vertices.")
    (line, words), section = part[0], "*vertices"
    if words[0].lower() != section:
        raise ReadError(f"Line {line} ({' '.join(words)[:60]!r}) comes before *Vertices.")
    network = _declared(words, line)
    for line, words in part[1:]:
        if not words[0].startswith("*"):
            network.add(section, words, line)
        elif (section := words[0].lower()) in _SECTIONS:
            network.begin(words[1:])
        else:
            raise ReadError(
                f"Line {line} ({' '.join(words)[:60]!r}) begins a section that cannot be read. A "
                "network is *Network, *Vertices, and then *Arcs, *Edges or *Matrix."
            )
    if network.matrix_cells % np.prod(network.shape):
        raise ReadError(
            f"*Matrix has {network.matrix_cells:,} values for {network.n:,} vertices. "
            "The file is cut short, or a row is."
        )
    return network


def _factors(network: _Network, options: Options, notes: list[str], may_choose: bool) -> np.ndarray:
    """The factor for the values of each relation; 0 leaves it out."""
    titles = list(network.relations.values())
    factors = members.signed_members(titles, options)
    named = [title for title in titles if title]
    if not factors and len(named) > 1 and may_choose and options.member is not None:
        factors = {titles.index(named[members.choose_member(named, "relations", options)]): 1}
    if factors:
        notes.append(f"Relations: {members.describe_members(titles, factors)}.")
        return np.array([factors.get(i, 0) for i in range(len(titles))], dtype=float)
    if len(named) > 1:
        choice = Message(" Choose one as in ", Option("member", named[0]), ".")
        problem = f"The network has several relations: {first_few(named)}."
        raise ReadError(problem + (choice if may_choose else "") + members.how_to_join(named))
    return np.ones(len(titles))


def _declared(words: list[str], line: int) -> _Network:
    if len(words) < 2 or not re.fullmatch("[1-9][0-9]{0,30}", words[1]):
        raise ReadError(f"Line {line}: *Vertices must be followed by their number.")
    n, first_mode = int(words[1]), "".join(words[2:3])
    check_nodes(n)
    is_two_mode = first_mode.isdecimal() and len(first_mode) < 19 and int(first_mode) < n
    return _Network(n, int(first_mode) if is_two_mode else 0)


def _nodes(network: _Network) -> pd.Index:
    numbered = pd.RangeIndex(1, network.n + 1)
    if not network.names:
        return numbered
    check_nodes(network.n, are_named=True)
    nodes = parse_labels([network.names.get(i) or str(i + 1) for i in range(network.n)])
    if nodes.is_unique:
        return nodes
    warn(
        f"Several vertices have the same name ({first_few(nodes[nodes.duplicated()].unique())}), "
        "so all are labelled by their numbers.",
        DataWarning,
    )
    return numbered
