"""Each node's status after against its status before, marked by significance."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from sbstats.plots import canvas
from sbstats.plots.comparisons import VERDICTS

_MOST_NAMED = 12


def plot_change(
    statuses: pd.DataFrame,
    tests: pd.DataFrame,
    *,
    name: str,
    waves: tuple[str, str],
    alpha: float,
    ax: Axes | None = None,
) -> Figure:
    """Draw the columns ``before`` and ``after``, and name the nodes whose change is clearest."""
    figure, ax = canvas.axes(ax, 7, 6.2)
    points, count = statuses[["before", "after"]].to_numpy(), len(statuses)
    verdict = np.where(tests["reject"], 2, tests["pvalue"] <= alpha)
    key: list[Artist] = []
    for number, (meaning, style) in enumerate(VERDICTS.items()):
        key += ax.plot(
            *points[verdict == number].T,
            linestyle="",
            markersize=7 if count <= canvas.MAX_NAMED else 4,
            rasterized=count >= canvas.RASTER_FROM,
            label=f"{meaning} ({(verdict == number).sum():,})",
            **style,
        )
    key.append(ax.axline((0, 0), slope=1, color=canvas.BLUE, linestyle="--", label="no change"))
    margin = np.ptp(points) / 12 or 1
    limits = points.min() - margin, points.max() + margin
    ax.set(xlim=limits, ylim=limits)
    clearest = np.argsort(tests["pvalue"].to_numpy(), kind="stable")[:_MOST_NAMED]
    _name_points(ax, points, statuses.index, clearest[verdict[clearest] > 0])
    for axis, wave in zip((ax.xaxis, ax.yaxis), canvas.label_texts(waves), strict=True):
        axis.set_label_text(
            f"{canvas.capital(name)} in wave {wave}, minus its mean", **canvas.PLAIN
        )
    canvas.heading(ax, f"Change of {name} of {count:,} nodes, at level {alpha:g}", key, columns=2)
    return figure


def _name_points(ax: Axes, points: np.ndarray, nodes: pd.Index, chosen: np.ndarray) -> None:
    """Set each name on the side away from the diagonal, unless it would cover an earlier one."""
    taken: list[Bbox] = []
    for (x, y), text in zip(points[chosen], canvas.label_texts(nodes[chosen]), strict=True):
        has_risen = y > x
        label = ax.annotate(
            text,
            (x, y),
            (-4, 4) if has_risen else (4, -4),
            textcoords="offset points",
            ha="right" if has_risen else "left",
            va="bottom" if has_risen else "top",
            fontsize=canvas.FONT,
            **canvas.PLAIN,
        )
        box = label.get_window_extent()
        if box.count_overlaps(taken):
            label.remove()
        else:
            taken.append(box)
