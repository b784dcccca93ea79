"""Charts that several chapters use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
lazy from matplotlib.axes import Axes
lazy from matplotlib.patches import Patch

from har_core._utils.extras import import_extra
from har_core.evaluation import Estimate
from har_core.plots.figures import COLOURS, MARKERS, create_axes
from har_core.recording import Recording


def plot_signal(recording: Recording, *, ax: Axes | None = None, title: str = "") -> Axes:
    """Plot acceleration in g against time in seconds, with gaps left blank.

    Parameters
    ----------
    recording
        A recording of three axes or of magnitude. Each channel is one labelled line.
    ax
        The axes to draw on and return. By default, those of a new figure.
    title
        The title of the axes.
    """
    ax = ax or create_axes(2.4)
    names = "xyz" if recording.acc_g.shape[1] == 3 else ["magnitude"]
    gap_rows = recording.segment_rows[1:]
    times_s = np.insert(recording.times_s, gap_rows, np.nan)
    for name, values, colour in zip(names, recording.acc_g.T, COLOURS, strict=False):
        ax.plot(times_s, np.insert(values, gap_rows, np.nan), lw=0.8, color=colour, label=name)
    ax.set(xlabel="Time (s)", ylabel="Acceleration (g)", title=title)
    ax.margins(x=0)
    return ax


def plot_estimates(
    table: pd.DataFrame,
    label: str,
    *,
    ax: Axes | None = None,
    colours: Mapping[str, str] | None = None,
) -> Axes:
    """Plot each cell of a table as a point with its interval (a forest plot).

    Parameters
    ----------
    table
        Cells of type ``Estimate`` or numbers. Rows go on the y axis. Each column is a series,
        with a legend if there are several.
    label
        The label of the x axis.
    ax
        The axes to draw on and return. By default, those of a new figure.
    colours
        Colours by column name. Other columns take :data:`COLOURS` by position.
    """
    row_count, series_count = table.shape
    ax = ax or create_axes(1.2 + row_count * (0.16 + 0.14 * series_count))
    for index, name in enumerate(table):
        values, low, high = _unpack_estimates(table[name])
        positions = np.arange(row_count) + 0.7 * (index - (series_count - 1) / 2) / series_count
        colour = (colours or {}).get(name, COLOURS[index % len(COLOURS)])
        ax.hlines(positions, low, high, color=colour, lw=1.6)
        ax.plot(values, positions, MARKERS[index % len(MARKERS)], color=colour, label=name)
    ax.set_yticks(range(row_count), [str(name) for name in table.index])
    ax.set_yticks(np.arange(row_count - 1) + 0.5, minor=True)
    ax.set(xlabel=label, ylim=(row_count - 0.5, -0.5))
    ax.tick_params(axis="y", which="both", length=0)
    ax.grid(axis="x")
    ax.grid(axis="y", which="minor")
    if series_count > 1:
        column_count = min(series_count, 3)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=column_count, borderaxespad=0.2)
    return ax


def plot_curves(table: pd.DataFrame, label: str, *, ax: Axes | None = None) -> Axes:
    """Plot each column of a table against the index, as a line with an interval band.

    Parameters
    ----------
    table
        Cells of type ``Estimate`` or numbers; NaN is skipped. The index name labels the x axis.
        Several columns get a legend.
    label
        The label of the y axis.
    ax
        The axes to draw on and return. By default, those of a new figure.
    """
    ax = ax or create_axes(3.2)
    for index, name in enumerate(table):
        cells = table[name].dropna()
        values, low, high = _unpack_estimates(cells)
        colour, marker = COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)]
        ax.fill_between(cells.index, low, high, color=colour, alpha=0.15, lw=0)
        ax.plot(cells.index, values, marker=marker, color=colour, label=name)
    ax.set(xlabel=table.index.name, ylabel=label)
    ax.grid(axis="y")
    if table.shape[1] > 1:
        ax.legend()
    return ax


def _unpack_estimates(cells: pd.Series) -> NDArray[np.float64]:
    """Return the values, lower bounds and upper bounds. A number is its own bounds."""
    rows = [
        (cell.value, cell.low, cell.high) if isinstance(cell, Estimate) else (cell, cell, cell)
        for cell in cells
    ]
    return np.array(rows, dtype=float).T


def plot_grid(
    table: pd.DataFrame,
    *,
    ax: Axes | None = None,
    title: str = "",
    limits: tuple[float, float] | None = None,
    fmt: str = ".2f",
) -> Axes:
    """Plot a table, such as a confusion matrix, as an annotated heat map.

    Parameters
    ----------
    table
        Cells that ``float`` accepts.
    ax
        The axes to draw on and return. By default, those of a new figure.
    title
        The title of the axes.
    limits
        The values of the lightest and the darkest colour. By default, the range of ``table``.
    fmt
        The format specification of the annotations.
    """
    ax = ax or create_axes(1.4 + 0.32 * len(table))
    low, high = limits or (None, None)
    import_extra("seaborn", "report").heatmap(
        table.map(float),
        ax=ax,
        vmin=low,
        vmax=high,
        cmap="Blues",
        cbar=False,
        annot=True,
        fmt=fmt,
        annot_kws={"size": 8},
        linewidths=0.5,
        xticklabels=True,
        yticklabels=True,
    )
    ax.set_title(title)
    ax.tick_params(length=0)
    ax.tick_params(axis="y", rotation=0)
    return ax


def add_colour_legend(
    figure: Any, colours: Mapping[str, str], loc: str = "outside lower right"
) -> None:
    """Add a one-row legend of colour patches to a figure whose colours encode categories.

    Parameters
    ----------
    figure
        A matplotlib figure.
    colours
        The colour of each category, by its label.
    loc
        The position, as in ``Figure.legend``.
    """
    patches = [Patch(color=colour) for colour in colours.values()]
    figure.legend(patches, colours, loc=loc, ncols=len(colours))
