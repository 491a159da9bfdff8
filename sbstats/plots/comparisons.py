"""The paper's Figure 2: one node among others, which are marked by significance."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sbstats.plots import canvas
from sbstats.plots.degrees import draw_degrees, size_for

#: Beyond this many nodes the marks would merge into one curve, so they are spread out by their
#: standard errors instead, which puts each verdict in a region of its own.
MAX_IN_A_ROW = 300

VERDICTS: dict[str, dict[str, Any]] = {
    "not significant": {"marker": "o", "markerfacecolor": "white", "color": canvas.GREY},
    "significant alone": {"marker": "X", "color": canvas.RUST, "markeredgewidth": 0.3},
    "significant after adjustment": {"marker": "s", "color": "black"},
}
_FOCAL: dict[str, Any] = {
    "marker": "^",
    "markersize": 11,
    "linestyle": "",
    "color": canvas.BLUE,
    "markeredgecolor": "white",
}


def plot_comparison(
    nodes: pd.DataFrame, tests: pd.DataFrame, *, name: str, alpha: float, ax: Axes | None = None
) -> Figure:
    """Draw the focal node, which is the first of `nodes`, and the others with their `tests`."""
    figure, ax = canvas.axes(ax, *size_for(nodes))
    estimate = nodes["estimate"].to_numpy()
    key: list[Artist] = []
    if len(nodes) <= MAX_IN_A_ROW:
        order = np.argsort(-estimate, kind="stable")
        across = np.argsort(order) + 1.0
        status, key = draw_degrees(ax, nodes.iloc[order], name)
        canvas.name_nodes(ax, "x", nodes.index[order], name)
    else:
        across, status = np.append(0, tests["se"]), ax
        ax.set_xlabel("Standard error of the difference from the focal node")
        ax.set_ylabel(f"{canvas.capital(name)} minus its mean")
    verdict = np.where(tests["reject"], 2, tests["pvalue"] <= alpha)
    marks: list[Artist] = []
    for number, (meaning, style) in enumerate(VERDICTS.items()):
        chosen = 1 + np.flatnonzero(verdict == number)
        label = f"{meaning} ({len(chosen):,})"
        status.plot(
            across[chosen],
            estimate[chosen],
            linestyle="",
            markersize=7 if len(nodes) <= canvas.MAX_NAMED else 4,
            rasterized=len(nodes) >= canvas.RASTER_FROM,
            label=label,
            **style,
        )
        marks.append(Line2D([], [], linestyle="", label=label, **style))
    status.axhline(estimate[0], color=canvas.BLUE, linestyle="--", linewidth=0.8)
    focal = status.plot(across[:1], estimate[:1], label="focal node", **_FOCAL)
    node = canvas.label_texts(nodes.index[:1])[0]
    others = f"{len(tests):,} other{'s' * (len(tests) > 1)}"
    title = f"{canvas.capital(name)} of {node} against {others}, at level {alpha:g}"
    canvas.heading(ax, title, [*focal, *marks, *key])
    return figure
