"""Observed statistics beside their simulated range, a panel for each."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from sbstats.plots import canvas
from sbstats.report.tables import percent

#: For each statistic that is no degree: its title, what is counted, and by what.
_COUNTED = {
    "reciprocity": ("Reciprocity", "Mutual pairs", "Signs"),
    "triangles": ("Triangles", "Triangles", "Signs"),
    "levels": ("Levels", "Ratings", "Level"),
    "answers": ("Answers", "Mutual pairs", "Levels apart"),
    "edges": ("Edges, whatever their signs", "Count", ""),
}
_OBSERVED: dict[str, Any] = {"marker": "o", "markersize": 4, "color": "black", "linestyle": ""}
_MEAN: dict[str, Any] = {"marker": "_", "markersize": 10, "color": canvas.BLUE, "linestyle": ""}
_LOG_FROM = 300


def plot_gof(
    table: pd.DataFrame,
    tests: pd.DataFrame,
    *,
    model: str,
    directed: bool,
    alpha: float,
    ax: Axes | None = None,
) -> Figure:
    """Draw a panel per statistic of `table`, in the place of `ax`. A failed one says "misfit".

    A figure of our own is headed by the `model`; the heading of the caller's is left alone.
    """
    is_own = ax is None
    statistics = list(table.index.unique("statistic"))
    columns = min(2, len(statistics))
    rows = -(-len(statistics) // columns)
    figure, ax = canvas.axes(ax, 4.8 * columns, 0.7 + 2.8 * rows)
    if is_own:
        figure.suptitle(f"Goodness of fit: {model}", fontsize=canvas.FONT + 4)
    panels = canvas.panels(ax, rows, columns, len(statistics))
    failed = tests.index[tests["misfit"]]
    key = [
        Line2D([], [], label="observed", **_OBSERVED),
        Line2D([], [], label="simulated mean", **_MEAN),
        Patch(label=f"middle {percent(1 - alpha)}", color=canvas.SKY),
    ]
    for panel, statistic in zip(panels, statistics, strict=True):
        _draw_panel(panel, table.loc[statistic], statistic)
        title = _words(statistic)[0]
        if not directed:
            title = title.replace("out-degree", "degree")
        # A check is named as its statistic, followed by the signs of a pattern if it has any.
        checks = [check.split() for check in failed if check.split()[0] == statistic]
        if checks:
            signs = ", ".join(_signs(check[1]) for check in checks if len(check) > 1)
            title += f": misfit in {signs}" if signs else ": misfit"
            panel.spines[:].set(color=canvas.VERMILION, linewidth=2.2)
        canvas.heading(panel, title, key if panel is panels[0] else ())
    return figure


def _draw_panel(ax: Axes, bands: pd.DataFrame, statistic: str) -> None:
    places, low, high = np.arange(len(bands)), bands["sim_low"], bands["sim_high"]
    ax.bar(places, high - low, 0.6, bottom=low, color=canvas.SKY, edgecolor=canvas.SKY)
    ax.plot(places, bands["sim_mean"].to_numpy(), **_MEAN)
    ax.plot(places, bands["observed"].to_numpy(), **_OBSERVED)
    most, (_, counted, by) = max(bands.to_numpy().max(), 1), _words(statistic)
    if most > _LOG_FROM and bands.to_numpy().min() < most / 30:
        # Linear near 0, because an empty band is often the misfit itself.
        ax.set_yscale("symlog", linthresh=1, linscale=0.5)
        ax.set_ylim(-0.3, 2 * most)
        counted += " (log scale)"
    else:
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        ax.set_ylim(-0.05 * most, 1.08 * most)
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set_ylabel(counted, fontsize=canvas.FONT)
    if statistic in _COUNTED:
        ax.set_xticks(places, list(map(_signs, canvas.label_texts(bands.index))), **canvas.PLAIN)
    else:
        slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(places, bands.index, **(slant if max(map(len, bands.index)) > 3 else {}))
    ax.set_xlabel(by, fontsize=canvas.FONT)
    ax.tick_params(labelsize=canvas.FONT - 1)


def _words(statistic: str) -> tuple[str, str, str]:
    if statistic in _COUNTED:
        return _COUNTED[statistic]
    direction, _, sign = statistic.partition("_")
    return canvas.capital(f"{sign} {direction}-degree" if sign else statistic), "Nodes", "Degree"


def _signs(pattern: str) -> str:
    return pattern.replace("-", "−")
