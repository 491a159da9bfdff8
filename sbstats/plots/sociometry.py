"""Pictures of one class: its status groups, and who chose whom."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.cluster import hierarchy

from sbstats.mixed.choices.groups import Scores
from sbstats.numerics.pairs import Array
from sbstats.plots import canvas
from sbstats.plots.canvas import BLUE, FONT, GREY, PLAIN, RUST, SKY

# From left to right in a bar. Each differs from the others in grey too.
_FILLS: dict[str, dict[str, Any]] = {
    "rejected": {"facecolor": RUST},
    "neglected": {"facecolor": "white", "hatch": "...."},
    "average": {"facecolor": "#F0F0F0"},
    "controversial": {"facecolor": "white", "hatch": "/////"},
    "popular": {"facecolor": "#6DB6E3"},
}
# In the order of `Scores.groups`, each with the side of the map that it lies on.
_REGIONS = {
    "popular": (SKY, 0.97, 0.5),
    "rejected": ("#F3CDB2", 0.03, 0.5),
    "neglected": ("#E4E4E4", 0.5, 0.03),
    "controversial": ("#E4E4E4", 0.5, 0.97),
}
_DISC, _ONE_WAY = 13, "#808080"


def plot_status_groups(
    table: pd.DataFrame, spreads: tuple[Array, Array], *, name: str, ax: Axes | None
) -> Figure:
    """A map on which the pupils are numbers, and a list that names them."""
    table = table.sort_values("preference", ascending=False, kind="stable")
    height = max(6.0, 0.17 * min(len(table), canvas.MAX_NAMED) + 1.7)
    figure, whole = canvas.axes(ax, 10.5 + canvas.label_inches(table.index), height)
    left, right = canvas.panels(whole, 1, 2, 2, widths=[2, 1])
    _regions(left, table, spreads)
    _pupils(left, table)
    error = "the typical error of a pupil's two scores"
    key = [
        Patch(facecolor="white", edgecolor=GREY, label="average"),
        Line2D([], [], label=error, color=GREY, marker="+", markersize=14, linestyle=""),
    ]
    canvas.heading(
        left, ": ".join(filter(None, [name, "Status groups by the classical rule"])), key
    )
    _chances(right, table)
    return figure


def _regions(ax: Axes, table: pd.DataFrame, spreads: tuple[Array, Array]) -> None:
    """The rule itself says where they lie, which depends on the class."""
    reach = [max(2.8, table[x].abs().max() + 0.8) for x in ("preference", "impact")]
    x, y = np.meshgrid(*(np.linspace(-end, end, 500) for end in reach))
    difference, total = spreads[0] * x, spreads[1] * y
    masks = Scores(total + difference, total - difference, x, y, spreads).groups()
    for mask, (label, (colour, across, up)) in zip(masks, _REGIONS.items(), strict=False):
        ax.contourf(x, y, mask, [0.5, 2], colors=[colour], zorder=0)
        ax.contour(x, y, mask, [0.5], colors=GREY, linewidths=0.6, zorder=0)
        style: dict[str, Any] = {"ha": "center", "va": "center", "rotation": 90 * (up == 0.5)}
        ax.text(across, up, label, transform=ax.transAxes, weight="bold", **style)
    ax.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]))
    ax.set_xlabel("Preference: liked minus disliked (z-score)")
    ax.set_ylabel("Impact: liked plus disliked (z-score)")


def _pupils(ax: Axes, table: pd.DataFrame) -> None:
    """A number that would hide another is moved aside, and a line leads back to its point."""
    points = table[["preference", "impact"]].to_numpy()
    errors = {"xerr": table["preference_error"], "yerr": table["impact_error"]}
    ax.errorbar(points[:, 0], points[:, 1], fmt="k.", ecolor="#00000040", elinewidth=0.7, **errors)
    if len(table) > canvas.MAX_NAMED:
        return
    unit = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1) * _DISC / 330
    turn = np.arange(400)
    spiral = 0.4 * np.sqrt(turn)[:, None] * np.transpose([np.cos(2.4 * turn), np.sin(2.4 * turn)])
    taken = np.full((1, 2), np.inf)
    for number, point in enumerate(points / unit, 1):
        room = np.linalg.norm((point + spiral)[:, None] - taken, axis=2).min(axis=1)
        taken = np.vstack([taken, point + spiral[np.argmax(room > 1)]])
        ax.plot(*(np.array([point, taken[-1]]) * unit).T, color="black", linewidth=0.6)
        x, y = taken[-1] * unit
        ax.plot(x, y, "o", markersize=_DISC, color="white", markeredgecolor="black", zorder=3)
        ax.text(x, y, str(number), fontsize=FONT - 1.5, ha="center", va="center_baseline")


def _chances(ax: Axes, table: pd.DataFrame) -> None:
    rows, start = np.arange(1, len(table) + 1), np.zeros(len(table))
    for label, fill in _FILLS.items():
        ax.barh(rows, table[label], left=start, edgecolor="#333333", linewidth=0.4, **fill)
        start = start + table[label].to_numpy()
    key = [Patch(label=x, edgecolor="#333333", linewidth=0.4, **y) for x, y in _FILLS.items()]
    canvas.heading(ax, "The chance of each group", key)
    canvas.name_nodes(ax, "y", table.index, "preference")
    if len(ax.get_yticks()) == len(table):
        ax.tick_params("y", length=0, pad=2.6 * FONT)
        style: dict[str, Any] = {"ha": "right", "va": "center_baseline", "fontsize": FONT}
        for row in rows.tolist():
            ax.text(0, row, f"{row} ", weight="bold", **style)
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter("{x:.0%}")


def plot_sociogram(choices: pd.DataFrame, *, name: str, ax: Axes | None) -> Figure:
    """A circle for likes and one for dislikes. Pupils with the same friends sit together."""
    signs, count = choices.to_numpy(), len(choices)
    friends = np.eye(count) * 2 + (signs > 0) + (signs > 0).T
    order = hierarchy.leaves_list(hierarchy.linkage(friends, "ward", optimal_ordering=count < 200))
    signs, names = signs[np.ix_(order, order)], canvas.label_texts(choices.index[order])
    margin, radius = canvas.label_inches(choices.index) + 0.2, 2.2
    side = 2 * (radius + margin)
    figure, whole = canvas.axes(ax, 2 * side, side + 0.7)
    angle = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.cos(angle), np.sin(angle)])
    kinds = (("Likes", signs > 0, BLUE), ("Dislikes", signs < 0, RUST))
    for own, (kind, chosen, colour) in zip(canvas.panels(whole, 1, 2, 2), kinds, strict=True):
        key = _ties(own, places, chosen, colour)
        own.plot(*places.T, "o", markersize=5.5, color="white", markeredgecolor="black", zorder=3)
        for text, (x, y), turn in zip(names, 1.05 * places, np.degrees(angle), strict=True):
            label = own.text(x, y, text, fontsize=FONT, rotation_mode="anchor", **PLAIN)
            label.set(rotation=turn + 180 * (x < 0), ha="right" if x < 0 else "left", va="center")
            label.set_visible(count <= canvas.MAX_NAMED)
        own.update_datalim(np.outer([-1, 1], [1, 1]) * side / 2 / radius)
        own.margins(0)
        # A box that shrinks to a square would mislead the layout, which then cuts off the heading.
        own.set_aspect("equal", adjustable="datalim")
        own.set_axis_off()
        canvas.heading(own, ": ".join(filter(None, [name, kind])), key)
    return figure


def _arcs(places: Array, chosen: Array) -> Array:
    """Shape (ties, points, 2). They bend inward, or those of neighbours would hide each other."""
    start, end = places[np.argwhere(chosen).T][:, :, None]
    share = np.linspace(0, 1, 25)[:, None]
    return (1 - share) ** 2 * start + share**2 * end + 0.6 * share * (1 - share) * (start + end)


def _ties(ax: Axes, places: Array, chosen: Array, colour: str) -> list[Line2D]:
    """Draw those of one kind, and return their key."""
    mutual, one_way = (_arcs(places, x) for x in (np.triu(chosen & chosen.T), chosen & ~chosen.T))
    ax.add_collection(LineCollection(list(mutual), colors=colour, linewidths=1.5, zorder=2))
    ax.add_collection(LineCollection(list(one_way), colors=_ONE_WAY, linewidths=0.5, zorder=1))
    if len(one_way):
        along = one_way[:, -1] - one_way[:, -3]
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches"}
        style |= {"width": 0.007, "headwidth": 9, "headlength": 14, "headaxislength": 12}
        ax.quiver(*(one_way[:, -1] - 0.1 * along).T, *0.08 * along.T, color=_ONE_WAY, **style)
    return [
        Line2D([], [], color=colour, linewidth=1.5, label="mutual"),
        Line2D([], [], color=_ONE_WAY, linewidth=0.6, marker=">", label="one way, to the chosen"),
    ]
