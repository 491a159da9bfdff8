"""The figures of an experiment: its means, and the power of planned designs."""

from collections.abc import Hashable, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbstats.plots import canvas
from sbstats.report.frames import label_text
from sbstats.report.tables import percent


def _lines(ax: Axes, frame: pd.DataFrame, along: int, *, is_curve: bool = False) -> list[Artist]:
    """Draw estimates with their limits over one level of the index, with a line for the others."""
    keys = frame.index.to_frame(index=False)
    across, others = keys.iloc[:, along], keys.drop(columns=keys.columns[along])
    place, ticks = pd.factorize(across)
    line, names = pd.factorize(pd.Series([_text(x) for x in others.to_numpy(object)]))
    if not is_curve:
        ax.set_xticks(range(len(ticks)), canvas.label_texts(map(_text, zip(ticks))), **canvas.PLAIN)
        ax.set_xlim(-0.4, len(ticks) - 0.6)
    key: list[Artist] = []
    styles = zip(cycle(canvas.COLOURS), cycle(canvas.MARKS), canvas.label_texts(names))
    for k, (colour, mark, label) in enumerate(styles):
        order = np.argsort(across[line == k].to_numpy()) if is_curve else slice(None)
        estimate, low, high = (
            frame[["estimate", "ci_low", "ci_high"]].to_numpy()[line == k][order].T
        )
        x = place[line == k] + 0.3 * (k - (len(names) - 1) / 2) / (len(names) + 2)
        if is_curve:
            x = across[line == k].to_numpy()[order]
            ax.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        else:
            ax.vlines(x, low, high, colour)
        marked = [0, -1] if is_curve else None
        key += ax.plot(x, estimate, color=colour, marker=mark, markevery=marked, label=label)
    ax.set_xlabel(canvas.label_texts([across.name])[0], **canvas.PLAIN)
    return key if others.shape[1] else []


def _text(values: Sequence[Hashable]) -> str:
    return ", ".join(map(label_text, values))


def plot_means(
    frame: pd.DataFrame, title: str, alpha: float, *, is_curve: bool, ax: Axes | None = None
) -> Figure:
    """Draw `Means.frame`: across the second variable if there is one, unless it is a curve."""
    figure, ax = canvas.axes(ax, 6.4, 4.4)
    along = int(frame.index.nlevels > 1 and not is_curve)
    key = _lines(ax, frame, along, is_curve=is_curve)
    ax.set_ylabel(canvas.label_texts([title])[0], **canvas.PLAIN)
    others = " and ".join(str(x) for k, x in enumerate(frame.index.names) if k != along)
    title += f" by {others}" * bool(others) + f", with {percent(1 - alpha)} intervals"
    canvas.heading(ax, title, key)
    return figure


def plot_power(estimate: pd.Series, error: pd.Series, alpha: float, ax: Axes | None) -> Figure:
    """Draw some shares by design and measure, with two Monte Carlo errors on either side."""
    figure, ax = canvas.axes(ax, 6.4, 4.4)
    limits = {"ci_low": estimate - 2 * error, "ci_high": estimate + 2 * error}
    key = _lines(ax, pd.DataFrame({"estimate": estimate, **limits}).clip(0, 1), 0)
    ax.axhline(0.8, color=canvas.GREY, linewidth=0.8, zorder=1)
    is_power = estimate.name == "power"
    ax.set(ylim=(0, 1.02), ylabel="Power" if is_power else "Share")
    title = f"Power at the {percent(alpha)} level" if is_power else "What the ranking is worth"
    canvas.heading(ax, f"{title}, with two Monte Carlo errors", key, columns=2)
    return figure
