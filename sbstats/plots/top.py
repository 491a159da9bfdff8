"""The paper's Figure 1: the highest nodes with their signed degrees."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbstats.plots.canvas import MAX_NAMED, axes, heading, name_nodes
from sbstats.plots.degrees import draw_degrees, size_for


def plot_top(ranking: pd.DataFrame, *, name: str, ax: Axes | None = None) -> Figure:
    """Draw the degrees of a ranking as bars, and its estimates as a line on their own axis."""
    figure, ax = axes(ax, *size_for(ranking))
    status, key = draw_degrees(ax, ranking, name)
    line = status.plot(
        np.arange(1, len(ranking) + 1),
        ranking["estimate"].to_numpy(),
        color="black",
        marker="o" if len(ranking) <= MAX_NAMED else "",
        markersize=5,
        label=f"{name} (right axis)",
    )
    name_nodes(ax, "x", ranking.index, name)
    heading(ax, f"Highest {name}: top {len(ranking):,}", [*key, *line])
    return figure
