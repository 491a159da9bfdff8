"""Figures of a ranking: the paper's Figure 1, and estimates or ranks with their intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, StrMethodFormatter

from sbstats.errors import DataWarning, warn
from sbstats.plots import canvas
from sbstats.plots.canvas import (
    MAX_NAMED,
    RASTER_FROM,
    SKY,
    VERMILION,
    axes,
    heading,
    label_inches,
    name_nodes,
    status_label,
)
from sbstats.report.frames import first_groups, opens_group, ranked_by
from sbstats.report.tables import percent

# --------------------------------------------------------------------------------------------------
# The backdrop of the paper's two figures: signed degrees as bars, under a second axis.

_STYLES: dict[str, dict[str, Any]] = {
    "positive": {"facecolor": SKY, "edgecolor": SKY, "linewidth": 0},
    "negative": {"facecolor": "#F5C9A6", "edgecolor": VERMILION, "hatch": "////", "linewidth": 0.5},
}
_MAX_BARS = 300


def size_for(nodes: pd.DataFrame) -> tuple[float, float]:
    """The width and height, in inches, of a figure with a bar for each node."""
    width = max(7.5, 1.5 + 0.17 * len(nodes)) if len(nodes) <= MAX_NAMED else 9
    return width, 4.5 + label_inches(nodes.index)


def draw_degrees(ax: Axes, nodes: pd.DataFrame, name: str) -> tuple[Axes, list[Artist]]:
    """Draw positive degrees up and negative ones down. Returns the status axes, and a legend."""
    places = np.arange(1, len(nodes) + 1)
    for (sign, style), direction in zip(_STYLES.items(), (1, -1), strict=True):
        heights = direction * nodes[sign].to_numpy()
        if len(nodes) <= _MAX_BARS:
            ax.bar(places, heights, **style)
        else:
            # An outline keeps a bar that is narrower than a pixel in sight.
            ax.plot(
                np.repeat(places, 3),
                np.column_stack([0 * heights, heights, np.full(len(nodes), np.nan)]).ravel(),
                color=style["edgecolor"],
                linewidth=1.2,
                solid_capstyle="butt",
                rasterized=len(nodes) >= RASTER_FROM,
            )
    ax.axhline(0, color="black", linewidth=0.6)
    ax.use_sticky_edges = False
    ax.yaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{abs(count):,.0f}"))
    ax.set_ylabel("Edges: positive above 0, negative below")
    status: Any = ax.twinx()
    status.set_ylabel(status_label(nodes, name))
    status.grid(False)
    return status, [Patch(label=f"{sign} edges", **style) for sign, style in _STYLES.items()]


# --------------------------------------------------------------------------------------------------
# The paper's Figure 1: the highest nodes with their signed degrees.


def plot_top(ranking: pd.DataFrame, *, name: str, ax: Axes | None = None) -> Figure:
    """Draw the degrees of a ranking as bars, and its estimates as a line on their own axis."""
    figure, ax = axes(ax, *size_for(ranking))
    status, key = draw_degrees(ax, ranking, name)
    # The line breaks where a group ends or nodes are left out.
    breaks = canvas.starts(ranking)
    line = status.plot(
        np.insert(np.arange(1.0, len(ranking) + 1), breaks, np.nan),
        np.insert(ranking["estimate"].to_numpy(), breaks, np.nan),
        color="black",
        marker="o" if len(ranking) <= MAX_NAMED else "",
        markersize=5,
        label=f"{name} (right axis)",
    )
    name_nodes(ax, "x", ranking.index, name)
    canvas.mark(ax, "x", ranking)
    heading(ax, f"{canvas.title(ranking, name)}: {len(ranking):,} nodes", [*key, *line])
    return figure


# --------------------------------------------------------------------------------------------------
# A row for each node: its estimate or its rank, with an interval.

# Beyond this rank a linear axis would squeeze the highest nodes' intervals into a dot.
_LOG_FROM = 300
_MAX_PANELS = 60


def plot_ranking(
    ranking: pd.DataFrame, *, name: str, alpha: float, ax: Axes | None = None
) -> Figure:
    """Draw the estimates of a ranking with their intervals, the highest at the top."""
    label = canvas.status_label(ranking, name)
    if "which" in ranking.attrs:
        name = ranked_by(ranking, name)
        label = f"{name.capitalize()}, with a random partner"
    heading = f"{canvas.title(ranking, name)}\n{percent(1 - alpha)} intervals, each on its own"
    figure, panels = _rows(ranking, ["estimate", "ci_low", "ci_high"], name, ax, heading, label)
    for panel in panels:
        low, high = panel.get_xlim()
        if low < 0 < high:
            panel.axvline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    return figure


def plot_rank_intervals(intervals: pd.DataFrame, *, name: str, ax: Axes | None = None) -> Figure:
    """Draw ranks with their confidence sets, the highest at the top."""
    facts, last = intervals.attrs, intervals["rank_high"].max()
    is_log = last > _LOG_FROM and intervals["rank"].max() <= _LOG_FROM
    label = (
        "Rank in its group" if "group" in intervals else f"Rank among {facts['n_nodes']:,} nodes"
    )
    kind = "simultaneous" if facts["simultaneous"] else "marginal"
    heading = f"Ranks by {name}\n{percent(1 - facts['alpha'])} {kind} intervals, {facts['method']}"
    columns, label = ["rank", "rank_low", "rank_high"], label + " (log scale)" * bool(is_log)
    figure, panels = _rows(intervals, columns, name, ax, heading, label)
    for panel in panels:
        if is_log:
            panel.set_xscale("log")
            panel.xaxis.set_minor_formatter(NullFormatter())
        else:
            locator = MaxNLocator(8 if len(panels) == 1 else 4, integer=True, steps=[1, 2, 5, 10])
            panel.set_xticks([1, *(x for x in locator.tick_values(1, last + 1) if 1 < x <= last)])
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return figure


def _rows(
    table: pd.DataFrame, columns: list[str], name: str, ax: Axes | None, heading: str, label: str
) -> tuple[Figure, list[Axes]]:
    """Draw the first of the columns as points, between the second and the third."""
    # An interval without an end runs to the edge of what the others span.
    values = table[columns].to_numpy(dtype=float)
    finite = values[np.isfinite(values)]
    span = finite.min() - np.ptp(finite) / 10, finite.max() + np.ptp(finite) / 10
    table = table.assign(**dict(zip(columns, values.clip(*span).T, strict=True)))
    if "group" in table and (table.attrs.get("by") or len(table) > MAX_NAMED):
        figure, panels = _group_panels(table, columns, name, ax, heading, label)
        for panel in panels if span[0] < span[1] else ():
            panel.set_xlim(span)
        return figure, panels
    figure, ax = axes(ax, 6 + label_inches(table.index), _height(len(table)))
    _draw_rows(ax, table, columns, name)
    canvas.mark(ax, "y", table)
    ax.set_xlabel(label)
    canvas.heading(ax, heading)
    return figure, [ax]


def _height(count: int) -> float:
    return max(2.5, 1.6 + 0.2 * count) if count <= MAX_NAMED else 6


def _draw_rows(ax: Axes, table: pd.DataFrame, columns: list[str], name: str) -> None:
    count, (centre, low, high) = len(table), table[columns].to_numpy().T
    places, few, raster = np.arange(1, count + 1), count <= MAX_NAMED, count >= RASTER_FROM
    colour, width = (canvas.BLUE, 2) if few else (SKY, 1.2)
    ax.hlines(places, low, high, color=colour, linewidth=width, rasterized=raster)
    ax.plot(centre, places, "o", color="black", markersize=5 if few else 1.5, rasterized=raster)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    name_nodes(ax, "y", table.index, name)


def _group_panels(
    table: pd.DataFrame, columns: list[str], name: str, ax: Axes | None, heading: str, label: str
) -> tuple[Figure, list[Axes]]:
    """A panel for each group. The heading and the label of the caller's figure are left alone."""
    table, is_own = first_groups(table, _MAX_PANELS), ax is None
    parts = [part for _, part in table.groupby(np.cumsum(opens_group(table)))]
    across = min(len(parts), 6, int(np.ceil(np.sqrt(1.5 * len(parts)))))
    down, most = -(-len(parts) // across), max(map(len, parts))
    width = 2.2 + max(label_inches(part.index) for part in parts)
    height = 0.8 + 0.18 * min(most, MAX_NAMED)
    figure, ax = axes(ax, max(6, width * across), 1 + height * down)
    panels = canvas.panels(ax, down, across, len(parts))
    titles = canvas.label_texts(part["group"].iloc[0] for part in parts)
    for panel, part, title in zip(panels, parts, titles, strict=True):
        _draw_rows(panel, part, columns, name)
        canvas.mark(panel, "y", part.drop(columns="group"))
        panel.set_title(title, loc="left", fontsize=canvas.FONT + 1, **canvas.PLAIN)
        panel.tick_params(axis="x", labelsize=canvas.FONT)
    if "n_groups" in table.attrs:
        heading += f"\nThe first {len(parts)} of {table.attrs['n_groups']:,} groups"
        warn(
            f"Only the first {len(parts)} groups are drawn. Choose others with among=.", DataWarning
        )
    if is_own:
        figure.suptitle(heading, fontsize=canvas.FONT + 3, **canvas.PLAIN)
        figure.supxlabel(label, fontsize=canvas.FONT + 1)
    else:
        for panel in panels[-across:]:
            panel.set_xlabel(label, fontsize=canvas.FONT)
    return figure, panels
