"""The signed network."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._facade import Storable, inner
from sbstats._options import check_count
from sbstats._state import State
from sbstats._tables import as_pandas
from sbstats.errors import NetworkError
from sbstats.network import convert
from sbstats.network.assemble import from_rows
from sbstats.network.contents import NetworkData
from sbstats.network.convert import require
from sbstats.network.labels import Labels
from sbstats.network.nominations import frame_sheet, nomination_rows
from sbstats.network.ratings import Ratings
from sbstats.network.report import NetworkReport
from sbstats.network.signs import SignMap, scale_of
from sbstats.network.subnetworks import restricted, trimmed, without_nodes
from sbstats.network.table import names
from sbstats.network.time import windows
from sbstats.numerics.pairs import Array
from sbstats.report.page import bullets

if TYPE_CHECKING:
    from networkx import DiGraph


class SignedNetwork(Storable[NetworkData]):
    """A directed network whose edges are positive or negative. It cannot be changed.

    Build one with `from_edges`, `from_adjacency`, `from_networkx` or `sbstats.read_network`.
    Values count by their sign, a zero is no edge, and self-ratings are kept apart; `report`
    counts all of that, and states the design. Two networks are equal if they have the same nodes,
    in order, the same edges and the same observed pairs.

    Examples
    --------
    >>> import sbstats as sb
    >>> sb.SignedNetwork.from_edges([("a", "b", 1), ("b", "c", -1)])
    <SignedNetwork: 3 nodes, 1 positive and 1 negative edges>
    """

    def __init__(self, data: NetworkData) -> None:
        if not isinstance(data, NetworkData):
            raise NetworkError("Build a network with from_edges, from_adjacency or from_networkx.")
        self._inner = data

    def _restored(self, state: State) -> NetworkData:
        return NetworkData.restore(state)

    @classmethod
    def from_edges(
        cls,
        edges: object,
        *,
        source: Hashable = "source",
        target: Hashable = "target",
        sign: Hashable | None = "sign",
        signs: SignMap | None = None,
        nodes: Iterable[Hashable] | None = None,
        duplicates: str | None = None,
        missing: str = "error",
        time: Hashable | None = None,
        directed: bool | None = None,
        two_mode: bool | None = None,
        ids_within: Labels = None,
        within: Hashable | None = None,
        lower_is_better: bool | None = None,
        keep: Iterable[Hashable] | None = None,
        accept: Iterable[str] = (),
    ) -> "SignedNetwork":
        """Build a network from an edge list.

        The modes, the groups and the times are worked out from the columns, and `report` states
        them. What can be read in two ways is refused, and the error names the option.

        Parameters
        ----------
        edges : DataFrame or list of tuples
            One row per edge.
        source, target, sign : label
            The columns. If one with the default name is absent, it is found as in a file. With
            ``sign=None`` every edge is positive.
        signs : dict, optional
            Meanings for values other than numbers and the usual words (``"trust"``, ``"-"``, ...),
            such as ``{"yes": 1, "no": -1, "?": None}``. None skips the row as unknown.
        nodes : list, optional
            All nodes in the order wanted, those without edges included. By default, the sorted
            labels of the edge list.
        duplicates : {"sum", "first", "last", "error"}, optional
            A repeated pair takes the sign of the sum of its values, or of its first or last
            row, or is an error. Rows of 0 count. First and last go by any clear times.
            By default a pair with times takes its latest row, and any other the sum.
        missing : {"error", "unobserved", "skip"}
            A missing value is an error, or marks its pair as not observed, or counts as no edge.
        time : label or False, optional
            The column of times; by default one named time, timestamp, date or wave. In a list of
            tuples, any name makes the last value the time. With False, no times are kept.
        directed : bool, optional
            By default the network is directed, unless ten or more pairs all have equal values
            and times both ways.
        two_mode : bool, optional
            With True, judge 1 is not entry 1: shared labels get the name of their column in front,
            and only pairs across the modes are observed. With False, equal labels are one node. By
            default, names such as judge and entry give two modes, and so do columns that share no
            label in twenty rows or more.
        ids_within : label, list of labels or False, optional
            The columns, such as the class, in each of whose groups the ids start again. Each label
            gets its group in front. With False, equal labels are one node in whatever group.
        within : label or False, optional
            The column of groups; by default one called class, team, group or the like. If no row
            crosses the groups, only pairs within a group are observed. With False there are none.
        lower_is_better : bool, optional
            With True the scale is turned round, as for places. False confirms that it is not.
        keep : list of labels, optional
            The further columns that stay with the rows; by default all.
        accept : list of str, optional
            The refusals to overrule: ``"spellings"`` of labels that look like slips, ``"short"``
            files, ``"uneven"`` rows, and a ``"lone_time"`` far from all others in a fit with drift.

        Examples
        --------
        >>> import sbstats as sb
        >>> rows = [("a", "b", 3), ("b", "c", -1), ("c", "a", None)]
        >>> sb.SignedNetwork.from_edges(rows, missing="unobserved")
        <SignedNetwork: 3 nodes, 1 positive and 1 negative edges, 5 of 6 pairs observed>
        """
        notes: list[str] = []
        design = {"two_mode": two_mode, "ids_within": ids_within, "keep": keep, "accept": accept}
        design |= {"within": within, "lower_is_better": lower_is_better, "missing": missing}
        rows = convert.edge_rows(
            edges, source, target, sign, nodes, signs, time=time, notes=notes, **design
        )
        return cls(from_rows(rows, duplicates, notes, missing=missing, directed=directed))

    @classmethod
    def from_adjacency(
        cls, adjacency: object, *, nodes: Iterable[Hashable] | None = None, missing: str = "error"
    ) -> "SignedNetwork":
        """Build a network from a square matrix whose rows send and whose columns receive.

        Parameters
        ----------
        adjacency : ndarray, sparse matrix or DataFrame
            The columns of a frame are matched to its rows by label.
        nodes : list, optional
            Labels for a matrix that has none; by default 0 to n − 1.
        missing : {"error", "unobserved", "skip"}
            What a missing cell off the diagonal means, as in `from_edges`.

        Examples
        --------
        >>> import sbstats as sb
        >>> sb.SignedNetwork.from_adjacency([[0, 1], [-1, 0]], nodes=["a", "b"])
        <SignedNetwork: 2 nodes, 1 positive and 1 negative edges>
        """
        return cls(from_rows(convert.adjacency_rows(adjacency, nodes, missing), missing=missing))

    @classmethod
    def from_nominations(
        cls,
        sheet: object,
        *,
        node: Hashable,
        positive: Labels = (),
        negative: Labels = (),
        nodes: Iterable[Hashable] | None = None,
        missing: str | None = None,
        ids_within: Labels = None,
        within: Hashable | None = None,
        accept: Iterable[str] = (),
    ) -> "SignedNetwork":
        """Build a network from a sheet with a row for each respondent and a name in each cell.

        Whoever is named, or listed in `nodes`, but has no row did not answer: the pairs that they
        would send are not observed. An empty cell is a nomination that was not used.

        Parameters
        ----------
        sheet : DataFrame
        node : label
            The column of the respondents.
        positive, negative : list of labels
            The columns of those whom they like, and dislike.
        nodes : list, optional
            The whole roster, in the order wanted.
        missing : {"unobserved", "skip", "error"}, optional
            A row without any name is an absent respondent, or one who named nobody, or an error.
            By default it is an absent one, and a warning says so.
        ids_within, within, accept
            As in `from_edges`. A few choices across the groups are left out, and counted.

        Examples
        --------
        >>> import sbstats as sb
        >>> sheet = {"pupil": ["Ann", "Bo"], "like": ["Bo", "Cy"], "dislike": ["Cy", None]}
        >>> sb.SignedNetwork.from_nominations(
        ...     sheet, node="pupil", positive=["like"], negative=["dislike"]
        ... )
        <SignedNetwork: 3 nodes, 2 positive and 1 negative edges, 4 of 6 pairs observed>
        """
        notes: list[str] = []
        design = {"ids_within": ids_within, "within": within, "accept": accept}
        answers, options = frame_sheet(sheet, node, positive, negative, **design)
        rows = nomination_rows(answers, options, nodes, missing, notes)
        return cls(from_rows(rows, notes=notes))

    @classmethod
    def from_networkx(
        cls,
        graph: object,
        *,
        sign: Hashable | None = "sign",
        signs: SignMap | None = None,
        duplicates: str | None = None,
        time: Hashable | None = None,
    ) -> "SignedNetwork":
        """Build a network from a networkx graph. An undirected edge gives both directions.

        Parameters
        ----------
        graph : networkx.Graph
            Any of the four graph classes. Its nodes keep their order.
        sign : label
            The edge attribute that holds the value. With None every edge is positive.
        signs : dict, optional
            Meanings for values other than numbers and the usual words (``"trust"``, ``"-"``, ...),
            such as ``{"yes": 1, "no": -1, "?": None}``. None skips the row as unknown.
        duplicates : {"sum", "first", "last", "error"}, optional
            The rule for the parallel edges of a multigraph, as in `from_edges`.
        time : label or False, optional
            The edge attribute of times, as in `from_edges`.
        """
        return cls(from_rows(convert.graph_rows(graph, sign, signs, time), duplicates))

    @property
    def nodes(self) -> pd.Index:
        """The node labels."""
        return self._inner.nodes.view()

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return self._inner.edges.n

    @property
    def n_edges(self) -> int:
        """The number of edges."""
        return len(self._inner.edges)

    @property
    def n_positive(self) -> int:
        """The number of positive edges."""
        return int((self._inner.edges.sign > 0).sum())

    @property
    def n_negative(self) -> int:
        """The number of negative edges."""
        return self.n_edges - self.n_positive

    @property
    def n_pairs(self) -> int:
        """The number of observed pairs. They are ordered, unless the network is undirected."""
        return self._inner.observed.count // (1 if self.directed else 2)

    @property
    def directed(self) -> bool:
        """False if the input says that its ties have no direction, or is symmetric."""
        return self._inner.directed

    @property
    def ratings(self) -> pd.DataFrame:
        """The rows' ``source``, ``target``, ``rating`` and any ``time``, with zeros and repeats.

        The further columns follow.
        """
        ratings = self._inner.ratings()
        return self._table(ratings, source=ratings.source, target=ratings.target)

    @property
    def self_ratings(self) -> pd.DataFrame:
        """The rows in which a ``node`` rates itself, as in `ratings`. They are in no fit."""
        selves = self._inner.selves or self._inner.ratings().take(np.arange(0))
        return self._table(selves, node=selves.source)

    def _table(self, rows: Ratings, **ends: Array) -> pd.DataFrame:
        columns = {name: self._inner.nodes.take(end) for name, end in ends.items()}
        columns["rating"] = rows.value
        if rows.times is not None:
            columns["time"] = rows.times.labels
        for name, column in self._inner.columns.items():
            columns.setdefault(str(name), column.array[rows.row])
        return pd.DataFrame(columns, copy=True)

    @property
    def report(self) -> NetworkReport:
        """What was read, merged and dropped, and why."""
        return self._inner.report

    def degrees(self) -> pd.DataFrame:
        """Per node: ``out_positive``, ``out_negative``, ``in_positive`` and ``in_negative``."""
        return pd.DataFrame(self._inner.edges.degrees._asdict(), index=self.nodes, copy=True)

    def restrict(
        self,
        *,
        senders: Labels = None,
        receivers: Labels = None,
        within: object = None,
        pairs: object = None,
        exclude: object = None,
    ) -> "SignedNetwork":
        """A network in which only the pairs that meet all conditions were observed.

        The nodes stay. Edges on other pairs are dropped, counted in `report` and warned about. In
        an undirected network a pair stays if either of its directions meets the conditions.

        Parameters
        ----------
        senders, receivers : labels or "active"
            The nodes that could send, or receive. "active" takes those with a row in that role.
        within : Series, dict or str
            The group of each node, or a column of the rows. Only pairs within one were observed.
        pairs, exclude : DataFrame or list of tuples
            The observed pairs, and pairs that were not observed. A frame needs the columns
            ``source`` and ``target``.

        Examples
        --------
        >>> import sbstats as sb
        >>> net = sb.SignedNetwork.from_edges([("a", "b", 1), ("c", "d", -1)])
        >>> net.restrict(within={"a": 1, "b": 1, "c": 2, "d": 2}).n_pairs
        4
        """
        return SignedNetwork(restricted(self._inner, senders, receivers, within, pairs, exclude))

    def window(
        self, start: Hashable = None, end: Hashable = None, *, present: Labels = None
    ) -> "SignedNetwork":
        """The network of the rows with ``start <= time < end``, on the same nodes.

        Parameters
        ----------
        start, end : number, date or text, optional
            Times such as ``3``, ``"2013"`` or ``"2013-06-30"``. None leaves that side open.
        present : labels or "active", optional
            The nodes that were there; only pairs among them are observed. "active" takes those
            that give or get a rating in the window. By default all nodes were there.

        Examples
        --------
        >>> import sbstats as sb
        >>> edges = {"source": ["a", "b"], "target": ["b", "a"], "sign": 1, "year": [2020, 2021]}
        >>> sb.SignedNetwork.from_edges(edges, time="year").window(2021, 2022).n_edges
        1
        """
        return SignedNetwork(windows.window(self._inner, start, end, present))

    def waves(
        self, freq: object = None, *, present: object = None
    ) -> dict[Hashable, "SignedNetwork"]:
        """A dict of networks on the same nodes, one for each time, in order.

        Parameters
        ----------
        freq : str, optional
            For dates, a frequency of pandas such as ``"YS"`` for years. Each period with a row is
            a wave, under pandas' label for it.
        present : "active" or dict, optional
            As in `window`. A dict gives labels by wave; in a wave that it omits, all were there.

        Examples
        --------
        >>> import sbstats as sb
        >>> rows = [("a", "b", 1, 2020), ("b", "c", 1, 2020), ("c", "a", -1, 2021)]
        >>> sb.SignedNetwork.from_edges(rows, time="year").waves()[2021]
        <SignedNetwork: 3 nodes, 0 positive and 1 negative edges>
        """
        parts = windows.waves(self._inner, freq, present)
        return {key: SignedNetwork(data) for key, data in parts.items()}

    def trim(self, min_degree: int = 5) -> "SignedNetwork":
        """Apply the paper's preprocessing, repeated until nothing changes.

        A node is removed if it sends or receives fewer than `min_degree` edges, or sends or
        receives more negative edges than positive ones. A role in which a node has no observed
        pair, such as sending for an absent respondent, is no reason to remove it.
        """
        return SignedNetwork(trimmed(self._inner, check_count("min_degree", min_degree, minimum=0)))

    def drop(self, nodes: Labels) -> "SignedNetwork":
        """The network without these nodes, their edges and their pairs.

        Examples
        --------
        >>> import sbstats as sb
        >>> sb.SignedNetwork.from_edges([("a", "b", 1), ("b", "c", -1)]).drop(["c"])
        <SignedNetwork: 2 nodes, 1 positive and 0 negative edges>
        """
        return SignedNetwork(without_nodes(self._inner, nodes))

    def to_frame(self) -> pd.DataFrame:
        """The edge list, with columns ``source``, ``target`` and ``sign``."""
        edges = self._inner.edges
        return pd.DataFrame(
            {
                "source": self._inner.nodes.take(edges.source),
                "target": self._inner.nodes.take(edges.target),
                "sign": edges.sign.astype(np.int64),
            }
        )

    def to_sparse(self) -> sparse.csr_array:
        """The adjacency matrix of −1, 0 and +1, in the order of `nodes`. Rows send."""
        return self._inner.edges.matrix(self._inner.edges.sign.astype(np.int64))

    def to_networkx(self) -> "DiGraph":
        """A ``networkx.DiGraph`` whose edges have the attribute ``sign``."""
        networkx = require("networkx", "to_networkx")
        graph, frame = networkx.DiGraph(), self.to_frame()
        graph.add_nodes_from(self._inner.nodes.tolist())
        columns = (frame[name].tolist() for name in frame)
        graph.add_weighted_edges_from(zip(*columns, strict=True), weight="sign")
        return graph

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SignedNetwork):
            return NotImplemented
        return (
            self._inner.nodes.equals(inner(other).nodes)
            and np.array_equal(self._inner.edges.keys, inner(other).edges.keys)
            and np.array_equal(self._inner.edges.sign, inner(other).edges.sign)
            and self._inner.observed.equals(inner(other).observed)
        )

    def __hash__(self) -> int:
        return hash((self.n_nodes, self.n_edges))

    def __repr__(self) -> str:
        return f"<SignedNetwork: {self._description()}>"

    def _repr_html_(self) -> str:
        heading = f"<p><b>SignedNetwork</b>: {self._description()}</p>"
        return heading + str(bullets(str(self.report).splitlines()))

    def _description(self) -> str:
        text = f"{self.n_nodes:,} nodes, {self.n_positive:,} positive and "
        text += f"{self.n_negative:,} negative edges"
        if not self.directed:
            text += " (undirected: two for each tie)"
        if not self._inner.observed.is_complete:
            possible = self.n_nodes * (self.n_nodes - 1) // (1 if self.directed else 2)
            text += f", {self.n_pairs:,} of {possible:,} pairs observed"
        return text


def as_network(
    data: object, *, levels: Iterable[Hashable] | None = None, keep_rows: bool = False
) -> SignedNetwork:
    """A network from anything that the ``from_*`` methods take with their defaults.

    A frame's values may also stand in a column ``rating``. If `levels` holds words, the values of
    an edge list are those words, and count 1, 2, ... in their order. With `keep_rows` each rating
    of an edge list keeps its place in it.
    """
    if isinstance(data, SignedNetwork):
        return data
    signs, table = scale_of(levels), as_pandas(data)
    if convert.is_graph(data):
        return SignedNetwork.from_networkx(data, signs=signs)
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise NetworkError(f"Read the file first: sbstats.read_network({str(data)!r}).")
    if isinstance(table, dict) or (isinstance(table, pd.DataFrame) and is_edge_list(table)):
        sign, notes = "rating" if "rating" in table and "sign" not in table else "sign", list[str]()
        with convert.without_options():
            rows = convert.edge_rows(table, "source", "target", sign, None, signs, notes=notes)
            return SignedNetwork(from_rows(rows, notes=notes, keep_rows=keep_rows))
    # Rows that are tuples are edges; a list of lists is a matrix.
    if isinstance(data, list) and all(isinstance(row, tuple) for row in data):
        return SignedNetwork.from_edges(data, signs=signs)
    return SignedNetwork.from_adjacency(data)


def is_edge_list(frame: pd.DataFrame) -> bool:
    """A matrix is square, and its columns are named as its rows are."""
    titles = [str(name) for name in frame.columns if name not in frame.index]
    is_oblong = frame.shape[0] != frame.shape[1] and len(titles) == frame.shape[1]
    has_names = any(dtype.kind not in "biuf" for dtype in frame.dtypes)
    return names.is_header(titles) or (
        is_oblong and (has_names or "sign" in map(names.role, titles))
    )
