"""Figures that compare: one node with others, and statuses between waves."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from sbstats.errors import OptionError
from sbstats.network.time.windows import wave_name
from sbstats.plots import canvas
from sbstats.plots.rankings import draw_degrees, size_for
from sbstats.report.tables import percent

# --------------------------------------------------------------------------------------------------
# The paper's Figure 2: one node among others, which are marked by significance.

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


# --------------------------------------------------------------------------------------------------
# Each node's status after against its status before, marked by significance.

_MOST_NAMED = 12


def plot_change(
    statuses: pd.DataFrame,
    tests: pd.DataFrame,
    *,
    name: str,
    times: tuple[str, str],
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
    for axis, time in zip((ax.xaxis, ax.yaxis), canvas.label_texts(times), strict=True):
        word = "in" if time.startswith("wave ") else "at"
        axis.set_label_text(f"{canvas.capital(name)} {word} {time}, minus its mean", **canvas.PLAIN)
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


# --------------------------------------------------------------------------------------------------
# The paths of some nodes' statuses through the waves.

# Okabe and Ito's colours. Each path also has a mark of its own.
_MOST_TICKS = 12


def plot_paths(
    by_wave: Sequence[pd.DataFrame],
    waves: pd.Index,
    *,
    name: str,
    alpha: float,
    ax: Axes | None = None,
) -> Figure:
    """Draw a path with a band for each node. Every wave's frame has the same nodes as its rows."""
    nodes = by_wave[0].index
    _check_count(nodes)
    figure, ax = canvas.axes(ax, 7.5, 4.8)
    places = _places(waves)
    # A small step aside keeps one node's interval from hiding another's.
    step = min(0.04, 0.25 / len(nodes)) * (np.diff(places).min() if len(places) > 1 else 1)
    values = np.array([frame[["estimate", "ci_low", "ci_high"]].to_numpy() for frame in by_wave])
    key = []
    for k, label in enumerate(canvas.label_texts(nodes)):
        (estimate, low, high), colour = values[:, k].T, canvas.COLOURS[k]
        across = places + step * (k - (len(nodes) - 1) / 2)
        ax.fill_between(across, low, high, color=colour, alpha=0.12, linewidth=0)
        ax.vlines(across, low, high, color=colour, alpha=0.5, linewidth=1)
        key += ax.plot(across, estimate, color=colour, marker=canvas.MARKS[k], label=label)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    every = -(-len(waves) // _MOST_TICKS)
    texts = _tick_texts(waves)[::every]
    is_crowded = len(texts) * max(map(len, texts)) > 70
    style: dict[str, Any] = canvas.PLAIN | ({"rotation": 30, "ha": "right"} if is_crowded else {})
    ax.set_xticks(places[::every], texts, **style)
    ax.set_xlabel("Wave")
    ax.set_ylabel(f"{canvas.capital(name)} minus the mean of the shared nodes")
    title = f"{canvas.capital(name)} by wave, with {percent(1 - alpha)} intervals, each on its own"
    canvas.heading(ax, title, key, columns=4 if canvas.label_inches(nodes) < 1.2 else 2)
    return figure


def plot_walks(
    paths: pd.DataFrame,
    jumps: pd.DataFrame | None,
    *,
    name: str,
    smooth: bool,
    alpha: float,
    ax: Axes | None = None,
) -> Figure:
    """Draw the paths of a fit with drift. Those that are not `smooth` move only at a rating."""
    is_common = paths.index.nlevels == 1
    nodes = pd.Index([name]) if is_common else paths.index.unique("node")
    _check_count(nodes)
    figure, ax = canvas.axes(ax, 7.5, 4.8)
    times, key = paths.index.get_level_values("time"), []
    step: Literal["post"] | None = None if smooth else "post"
    across = times.to_numpy()
    if times.dtype.kind not in "iufM":
        # Names of waves. The level of an index has them in order.
        names = times if is_common else paths.index.levels[1]  # type: ignore[attr-defined]
        across = names.get_indexer(times)
        ax.set_xticks(range(len(names)), canvas.label_texts(names), **canvas.PLAIN)
    owner = (
        np.zeros(len(paths)) if is_common else nodes.get_indexer(paths.index.get_level_values(0))
    )
    for k, label in enumerate(canvas.label_texts(nodes)):
        x, (estimate, _, low, high) = across[owner == k], paths[owner == k].to_numpy().T
        ax.fill_between(x, low, high, step=step, color=canvas.COLOURS[k], alpha=0.12, linewidth=0)
        style: dict[str, Any] = {"drawstyle": "default" if smooth else "steps-post", "label": label}
        key += ax.plot(
            x, estimate, color=canvas.COLOURS[k], marker=canvas.MARKS[k], markevery=[0, -1], **style
        )
        if jumps is not None and nodes[k] in jumps.index:
            _, time, size = jumps.loc[[nodes[k]]].iloc[0]
            at, mark = times[owner == k] == time, "v" if size < 0 else "^"
            look: dict[str, Any] = {"ms": 10, "mfc": "white", "mec": canvas.COLOURS[k], "zorder": 3}
            ax.plot(x[at], estimate[at], mark, **look)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    if times.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif times.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    name = "Common level" if is_common else canvas.capital(name)
    ax.set(
        xlabel="Time", ylabel=f"{name} minus {'its mean' if is_common else 'the mean of all nodes'}"
    )
    view = "in hindsight" if smooth else "as known then"
    title = f"{name} {view}, with {percent(1 - alpha)} intervals"
    if jumps is not None and nodes.isin(jumps.index).any():
        key += ax.plot([], [], "v", ms=8, mfc="white", mec=canvas.GREY, label="jump")
    canvas.heading(
        ax, title, key * (not is_common), columns=4 if canvas.label_inches(nodes) < 1.2 else 2
    )
    return figure


def _check_count(nodes: pd.Index) -> None:
    if not 0 < len(nodes) <= len(canvas.MARKS):
        raise OptionError(f"Choose 1 to {len(canvas.MARKS)} nodes to draw, not {len(nodes):,}.")


def _places(waves: pd.Index) -> np.ndarray:
    """Numbers and dates in order keep their distances; other waves are spaced evenly."""
    if waves.dtype.kind not in "iufM" or not waves.is_monotonic_increasing:
        return np.arange(len(waves), dtype=float)
    is_dated = waves.dtype.kind == "M"
    return np.asarray((waves - waves[0]) / pd.Timedelta(days=1) if is_dated else waves, dtype=float)


def _tick_texts(waves: pd.Index) -> list[str]:
    texts = list(map(wave_name, waves))
    for ending in ("-01-01", "-01") if waves.dtype.kind == "M" else ():
        if all(text.endswith(ending) for text in texts):
            return [text.removesuffix(ending) for text in texts]
    return canvas.label_texts(texts)
