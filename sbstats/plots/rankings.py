"""Figures of a ranking: the paper's Figure 1, and estimates or ranks with their intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, StrMethodFormatter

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
from sbstats.report.frames import ranked_by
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


def plot_ranking(
    ranking: pd.DataFrame, *, name: str, alpha: float, ax: Axes | None = None
) -> Figure:
    """Draw the estimates of a ranking with their intervals, the highest at the top."""
    figure, ax = _rows(ranking, ["estimate", "ci_low", "ci_high"], name, ax)
    label = canvas.status_label(ranking, name)
    if "which" in ranking.attrs:
        name = ranked_by(ranking, name)
        label = f"{name.capitalize()}, with a random partner"
    ax.set_xlabel(label)
    low, high = ax.get_xlim()
    if low < 0 < high:
        ax.axvline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    level = percent(1 - alpha)
    canvas.heading(ax, f"{canvas.title(ranking, name)}\n{level} intervals, each on its own")
    return figure


def plot_rank_intervals(intervals: pd.DataFrame, *, name: str, ax: Axes | None = None) -> Figure:
    """Draw ranks with their confidence sets, the highest at the top."""
    facts = intervals.attrs
    figure, ax = _rows(intervals, ["rank", "rank_low", "rank_high"], name, ax)
    last = intervals["rank_high"].max()
    label = (
        "Rank in its group" if "group" in intervals else f"Rank among {facts['n_nodes']:,} nodes"
    )
    if last > _LOG_FROM and intervals["rank"].max() <= _LOG_FROM:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(NullFormatter())
        label += " (log scale)"
    else:
        steps = MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(1, last + 1)
        ax.set_xticks([1, *(step for step in steps if 1 < step <= last)])
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set_xlabel(label)
    kind = "simultaneous" if facts["simultaneous"] else "marginal"
    level = percent(1 - facts["alpha"])
    canvas.heading(ax, f"Ranks by {name}\n{level} {kind} intervals, {facts['method']}")
    return figure


def _rows(
    table: pd.DataFrame, columns: list[str], name: str, ax: Axes | None
) -> tuple[Figure, Axes]:
    """Draw the first of the columns as points, between the second and the third."""
    count = len(table)
    few = count <= canvas.MAX_NAMED
    height = max(2.5, 1.6 + 0.2 * count) if few else 6
    figure, ax = canvas.axes(ax, 6 + canvas.label_inches(table.index), height)
    places, (centre, low, high) = np.arange(1, count + 1), table[columns].to_numpy(dtype=float).T
    raster = count >= canvas.RASTER_FROM
    colour, width = (canvas.BLUE, 2) if few else (canvas.SKY, 1.2)
    # An interval without an end runs to the edge of what the others span.
    finite = np.concatenate([values[np.isfinite(values)] for values in (centre, low, high)])
    margin = np.ptp(finite) / 10
    low, high = np.clip([low, high], finite.min() - margin, finite.max() + margin)
    ax.hlines(places, low, high, color=colour, linewidth=width, rasterized=raster)
    ax.plot(centre, places, "o", color="black", markersize=5 if few else 1.5, rasterized=raster)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    canvas.name_nodes(ax, "y", table.index, name)
    canvas.mark(ax, "y", table)
    return figure, ax
