"""A row for each rater, with her leniency, her discrimination and her noise side by side."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from sbstats.plots import canvas
from sbstats.report.tables import percent


def plot_raters(table: pd.DataFrame, *, alpha: float, ax: Axes | None = None) -> Figure:
    """Draw a table of ``raters``, from the lowest discrimination down."""
    shown = table.sort_values(["marked", "discrimination"], ascending=[False, True]).head(
        canvas.MAX_NAMED
    )
    figure, ax = canvas.axes(ax, 7 + canvas.label_inches(shown.index), 1.8 + 0.2 * len(shown))
    rows, colours = (
        np.arange(1, len(shown) + 1),
        np.where(shown["marked"], canvas.VERMILION, canvas.BLUE),
    )
    typical = {"leniency": [0], "discrimination": [0, 1], "noise": [table["noise"].median()]}
    panels = canvas.panels(ax, 1, 3, 3)
    for panel, (name, marks) in zip(panels, typical.items(), strict=True):
        estimate, margin = shown[name], stats.norm.isf(alpha / 2) * shown[f"{name}_se"]
        low = (estimate - margin).clip(lower=0 if name == "noise" else None)
        panel.hlines(rows, low, estimate + margin, colours.tolist())
        panel.scatter(estimate, rows, 18, colours.tolist(), zorder=3)
        for mark in marks:
            panel.axvline(mark, color=canvas.GREY, linewidth=0.8, zorder=1)
        panel.set(xlabel=name.capitalize(), ylim=(len(shown) + 0.6, 0.4), yticks=[])
    canvas.name_nodes(panels[0], "y", shown.index, "rater")
    panels[0].set_ylim(panels[1].get_ylim())
    count = f"{len(shown):,} of {len(table):,}" if len(shown) < len(table) else f"{len(table):,}"
    marked = f"; {table['marked'].sum():,} marked in orange" * bool(table["marked"].any())
    panels[1].set_title(f"{count} raters, with {percent(1 - alpha)} intervals{marked}")
    return figure
