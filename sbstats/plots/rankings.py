"""A row for each node: its estimate or its rank, with an interval."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from sbstats.plots import canvas, sections
from sbstats.report.ranking_rows import ranked_by
from sbstats.report.tables import percent

# Beyond this rank a linear axis would squeeze the highest nodes' intervals into a dot.
_LOG_FROM = 300


def plot_ranking(
    ranking: pd.DataFrame, *, name: str, alpha: float, ax: Axes | None = None
) -> Figure:
    """Draw the estimates of a ranking with their intervals, the highest at the top."""
    figure, ax = _rows(ranking, ["estimate", "ci_low", "ci_high"], name, ax)
    label = sections.status_label(ranking, name)
    if "which" in ranking.attrs:
        name = ranked_by(ranking, name)
        label = f"{name.capitalize()}, with a random partner"
    ax.set_xlabel(label)
    low, high = ax.get_xlim()
    if low < 0 < high:
        ax.axvline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    level = percent(1 - alpha)
    canvas.heading(ax, f"{sections.title(ranking, name)}\n{level} intervals, each on its own")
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
    sections.mark(ax, "y", table)
    return figure, ax
