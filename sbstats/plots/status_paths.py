"""The paths of some nodes' statuses through the waves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbstats.errors import OptionError
from sbstats.network.time.windows import wave_name
from sbstats.plots import canvas
from sbstats.report.tables import percent

# Okabe and Ito's colours. Each path also has a mark of its own.
_COLOURS = [canvas.BLUE, canvas.VERMILION, "#009E73", "black"]
_COLOURS += ["#CC79A7", "#E69F00", "#56B4E9", canvas.GREY]
_MARKS = "os^DvPX*"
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
    if not 0 < len(nodes) <= len(_MARKS):
        raise OptionError(f"Choose 1 to {len(_MARKS)} nodes to draw, not {len(nodes):,}.")
    figure, ax = canvas.axes(ax, 7.5, 4.8)
    places = _places(waves)
    # A small step aside keeps one node's interval from hiding another's.
    step = min(0.04, 0.25 / len(nodes)) * (np.diff(places).min() if len(places) > 1 else 1)
    values = np.array([frame[["estimate", "ci_low", "ci_high"]].to_numpy() for frame in by_wave])
    key = []
    for k, label in enumerate(canvas.label_texts(nodes)):
        (estimate, low, high), colour = values[:, k].T, _COLOURS[k]
        across = places + step * (k - (len(nodes) - 1) / 2)
        ax.fill_between(across, low, high, color=colour, alpha=0.12, linewidth=0)
        ax.vlines(across, low, high, color=colour, alpha=0.5, linewidth=1)
        key += ax.plot(across, estimate, color=colour, marker=_MARKS[k], label=label)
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
