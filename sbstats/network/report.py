"""The account of what became of every input row."""

from dataclasses import dataclass, replace

from sbstats.report.page import bullets
from sbstats.report.remedies import Message, Tool, joined


@dataclass(frozen=True)
class NetworkReport:
    """What was read, merged and dropped on the way to a network.

    The rows add up in two ways: ``rows = positive_rows + negative_rows + zero_rows +
    unknown_rows``, and ``edges = positive_rows + negative_rows + mirrored_rows - self_loops -
    repeated_rows - cancelled_pairs - outside_edges - trimmed_edges``.

    Attributes
    ----------
    rows : int
        Rows of an edge list, or non-zero cells of a matrix.
    positive_rows, negative_rows : int
        Rows by the sign of their value, self-loops and repeats included.
    zero_rows : int
        Rows with a zero or neutral value. They are no edge, but their nodes stay.
    unknown_rows : int
        Rows whose sign is marked as unknown. They are no edge, but their nodes stay.
    self_loops : int
        Signed rows from a node to itself, which are in no fit.
    mirrored_rows : int
        Rows added as the reverse of undirected ones.
    repeated_rows : int
        Signed rows beyond the first for their pair, merged by the rule in `duplicates`.
    conflicting_pairs : int
        Pairs that appear with both signs.
    cancelled_pairs : int
        Pairs with a signed row that are no edge: their values sum to zero, or the row that
        `duplicates` chose holds 0.
    duplicates : str
        The rule for repeated pairs. ``"latest"`` is the default for rows with times.
    trimmed_nodes, trimmed_edges : int
        What `SignedNetwork.trim` removed.
    notes : tuple of str
        How the input was understood: its format, its columns and its design.
    unobserved_pairs : int
        Ordered pairs that were not observed, and so count as neither an edge nor the lack of one.
    outside_edges : int
        Edges on such pairs, which are dropped.
    merged_times : int
        Pairs whose rows of several times are merged.
    skipped_lines : int
        Lines among the rows of a file that were taken for comments.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.SignedNetwork.from_edges([("a", "b", 1), ("b", "b", 1)])
    >>> net.report.self_loops
    1
    """

    rows: int = 0
    positive_rows: int = 0
    negative_rows: int = 0
    zero_rows: int = 0
    unknown_rows: int = 0
    self_loops: int = 0
    mirrored_rows: int = 0
    repeated_rows: int = 0
    conflicting_pairs: int = 0
    cancelled_pairs: int = 0
    duplicates: str = "sum"
    trimmed_nodes: int = 0
    trimmed_edges: int = 0
    notes: tuple[str, ...] = ()
    unobserved_pairs: int = 0
    outside_edges: int = 0
    merged_times: int = 0
    skipped_lines: int = 0

    def changes(self) -> list[str]:
        """One sentence for each way in which the network differs from the rows that were read."""
        rule = "the sign of the sum" if self.duplicates == "sum" else f"the {self.duplicates} row"
        cancelled = "values cancel" if self.duplicates == "sum" else f"{self.duplicates} row is 0"
        counts = {
            "Lines among the rows, skipped as comments": self.skipped_lines,
            "Zero or neutral rows, which are no edge": self.zero_rows,
            "Rows of unknown sign, skipped": self.unknown_rows,
            "Self-ratings, kept apart": self.self_loops,
            "Undirected rows, taken in both directions": self.mirrored_rows,
            f"Repeated rows, merged by {rule}": self.repeated_rows,
            "Pairs with both signs": self.conflicting_pairs,
            f"Pairs whose {cancelled}, which are no edge": self.cancelled_pairs,
            "Ordered pairs that were not observed": self.unobserved_pairs,
            "Edges outside the observed pairs, dropped": self.outside_edges,
            "Nodes removed by trimming": self.trimmed_nodes,
            "Edges removed by trimming": self.trimmed_edges,
        }
        lines = [f"{what}: {count:,}." for what, count in counts.items() if count]
        return [*lines, merged_times_note(self.merged_times)] if self.merged_times else lines

    def __str__(self) -> str:
        read = (
            f"Rows read: {self.rows:,} "
            f"({self.positive_rows:,} positive, {self.negative_rows:,} negative)."
        )
        return joined([*self.notes, read, *(self.changes() or ["Nothing was dropped."])], "\n")

    def _repr_html_(self) -> str:
        return str(bullets(str(self).splitlines()))


def without_merging(report: NetworkReport) -> NetworkReport:
    """The report for a fit in which every row counts."""
    return replace(report, repeated_rows=0, conflicting_pairs=0, cancelled_pairs=0, merged_times=0)


def merged_times_note(pairs: int) -> Message:
    """The sentence that says that rows of several times became one edge."""
    return Message(
        f"Pairs whose rows of several times are merged into one edge: {pairs:,}. ",
        Tool("waves()"),
        " keeps the times apart.",
    )
