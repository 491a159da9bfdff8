"""What all figures share: the axes, the palette, and node labels that stay text."""

import io
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any, Literal

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from sbstats.errors import OptionError
from sbstats.numerics.pairs import Array
from sbstats.report.escapes import printable
from sbstats.report.frames import ends_shown, follows_gap, opens_group

# Blues and oranges, which colour-blind people tell apart. Colour never carries a meaning alone.
BLUE, SKY, VERMILION, RUST, GREY = "#0072B2", "#A6D4F0", "#D55E00", "#8F3500", "#666666"
#: For up to eight lines.
COLOURS = [BLUE, VERMILION, "#009E73", "black", "#CC79A7", "#E69F00", "#56B4E9", GREY]
MARKS = "os^DvPX*"

#: Unless told otherwise, matplotlib reads a pair of dollar signs as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

#: A figure of our own grows to name this many nodes.
MAX_NAMED = 60
#: From this many marks on they are stored as an image, or a PDF would take minutes to open.
RASTER_FROM = 2000

FONT = 9
_LABEL_WIDTHS = (32, 48, 64)


def axes(ax: Axes | None, width: float, height: float) -> tuple[Figure, Axes]:
    """The caller's axes and the figure that holds them, or new ones of this size in inches."""
    if ax is None:
        # Through pyplot, so that plt.show() finds the figure.
        return pyplot.subplots(figsize=(width, height), layout="constrained")
    if not isinstance(ax, Axes):
        raise OptionError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    # ax.figure may be a subfigure, which cannot be saved.
    return ax.figure.figure, ax


def panels(ax: Axes, rows: int, columns: int, count: int, widths: object = None) -> list[Axes]:
    """The first `count` axes of a grid that takes the place of `ax`."""
    place, holder = ax.get_subplotspec(), ax.figure
    if place is None:
        raise OptionError("The panels need an ax that is part of a grid, as from plt.subplots().")
    # Without a layout engine nothing else makes room for the panels' labels.
    hspace, wspace = (None, None) if holder.figure.get_layout_engine() else (0.9, 0.35)
    grid = place.subgridspec(rows, columns, width_ratios=widths, hspace=hspace, wspace=wspace)
    ax.remove()
    return [holder.add_subplot(grid[number]) for number in range(count)]


def label_texts(labels: Iterable[Hashable]) -> list[str]:
    """Labels on one line each. Long ones lose their middle, less of it if they then look alike."""
    texts = [printable(str(label)) for label in labels]
    for width in _LABEL_WIDTHS:
        half = width // 2
        short = [t if len(t) <= width else f"{t[:half]}…{t[1 - half :]}" for t in texts]
        if len(set(short)) == len(set(texts)):
            break
    return short


def label_inches(labels: Sequence[Hashable]) -> float:
    """About how much room the longest label needs, if the nodes are few enough to be named."""
    if len(labels) > MAX_NAMED:
        return 0.0
    return 0.6 * FONT / 72 * max(map(len, label_texts(labels)))


def name_nodes(ax: Axes, along: Literal["x", "y"], labels: Sequence[Hashable], name: str) -> None:
    """Name the nodes at 1, 2, ... along an axis, or number them where names would overlap."""
    count, box = len(labels), ax.get_window_extent()
    axis, pixels = (ax.xaxis, box.width) if along == "x" else (ax.yaxis, box.height)
    points_each = pixels * 72 / ax.figure.dpi / count
    margin = 0.6 + count / 100
    if along == "x":
        ax.set_xlim(1 - margin, count + margin)
    else:
        ax.set_ylim(count + margin, 1 - margin)
    if points_each < FONT or count > 10 * MAX_NAMED:
        steps = MaxNLocator(6, integer=True).tick_values(1, count)
        axis.set_ticks([1, *(step for step in steps if 1 < step <= count)])
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axis.set_label_text(f"Nodes in order of {name}")
        return
    texts = label_texts(labels)
    style: dict[str, Any] = PLAIN | {"fontsize": FONT}
    if along == "x" and 0.7 * FONT * max(map(len, texts)) > points_each:
        style |= {"rotation": 90}
    axis.set_ticks(range(1, count + 1), texts, **style)


def heading(ax: Axes, title: str, key: Sequence[Artist] = (), columns: int = 3) -> None:
    """Set the title, with any legend between it and the axes, where it hides no data."""
    rows = -(-len(key) // columns)
    title = "\n".join(map(printable, title.split("\n")))
    ax.set_title(title, loc="left", fontsize=FONT + 2, pad=8 + 1.6 * FONT * rows, **PLAIN)
    if not key:
        return
    legend = ax.legend(
        handles=key,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        fontsize=FONT,
        frameon=False,
        borderaxespad=0,
        columnspacing=1.2,
    )
    for text in legend.get_texts():
        text.set(**PLAIN)


def capital(name: str) -> str:
    """A name as the start of a label."""
    return name[:1].upper() + name[1:]


# --------------------------------------------------------------------------------------------------
# A figure as the bytes of a file.

# Without a date and random names, the same figure gives the same bytes.
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def render(draw: Callable[[], Figure], kind: str) -> bytes:
    """Draw a figure as ``png``, ``pdf`` or ``svg``, and leave no window open."""
    with pyplot.ioff():
        figure = draw()
    image = io.BytesIO()
    try:
        # Text stays text in an SVG, so the viewer finds a font for any script.
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sbstats"}):
            figure.savefig(image, format=kind, dpi=150, metadata=_UNDATED.get(kind))
    finally:
        pyplot.close(figure)
    return image.getvalue()


# --------------------------------------------------------------------------------------------------
# The sections of a ranking: its groups, and within each its top and its bottom.


def starts(ranking: pd.DataFrame) -> Array:
    """The rows, other than the first, at which a section begins."""
    return np.flatnonzero(opens_group(ranking) | follows_gap(ranking))[1:]


def title(ranking: pd.DataFrame, name: str) -> str:
    """Which end of the ranking is shown."""
    return f"{ends_shown(ranking)} {name}" + (" in each group" if "group" in ranking else "")


def status_label(ranking: pd.DataFrame, name: str) -> str:
    """The label of an axis of estimates."""
    mean = "its group's mean" if "group" in ranking else "its mean"
    return f"{capital(name)} minus {mean}"


def mark(ax: Axes, along: Literal["x", "y"], ranking: pd.DataFrame) -> None:
    """Rule a line between groups and name them, and dot one where nodes are left out."""
    opens, sections = opens_group(ranking), starts(ranking)
    if len(sections) > MAX_NAMED:
        return
    rule = ax.axvline if along == "x" else ax.axhline
    for row in sections:
        rule(row + 0.5, color=GREY, linewidth=0.8, linestyle="-" if opens[row] else ":")
    if "group" not in ranking:
        return
    names = label_texts(ranking["group"][opens])
    middles = [(a + b + 1) / 2 for a, b in pairwise([*np.flatnonzero(opens), len(ranking)])]
    style: dict[str, Any] = PLAIN | {"fontsize": FONT, "color": GREY}
    for name, middle in zip(names, middles, strict=True):
        if along == "x":
            place = ax.get_xaxis_transform()
            ax.text(middle, 0.01, name, transform=place, ha="center", va="bottom", **style)
        else:
            place = ax.get_yaxis_transform()
            ax.text(1.02, middle, f"group {name}", transform=place, va="center", **style)
