"""Plots of the tables of a ``har_core.clinical.Summary`` or ``Cohort``."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
lazy from matplotlib.figure import Figure
lazy from matplotlib.patches import Patch

from har_core.plots.figures import COLOURS, GREY, WIDTH, create_axes

__all__ = [
    "plot_cohort_steps",
    "plot_daily_steps",
    "plot_day_by_hour",
    "plot_minute_steps",
    "plot_strip",
    "plot_wear",
]

_BLUE, _VERMILION, _ORANGE, _SKY_BLUE = COLOURS[0], COLOURS[1], COLOURS[4], COLOURS[5]
_LIGHT_GREY = "#DDDDDD"
_MAX_ROW_LABELS = 35


def _add_legend(ax: Any, handles: Any = None) -> None:
    ax.figure.legend(
        handles=handles or ax.get_legend_handles_labels()[0],
        loc="outside upper right",
        ncols=2 if ax.figure.get_figwidth() < 5 else 4,
        columnspacing=1.2,
        handlelength=1.2,
    )


def format_day_names(days: pd.DataFrame) -> pd.Series:
    """Return each day's date as text, or its number if the recording has no date."""
    date_format = "%a %d %b" if days["date"].dt.year.nunique() < 2 else "%d %b %Y"
    return days["date"].dt.strftime(date_format).fillna("Day " + days["day"].astype(str))


def _create_day_axes(days: pd.DataFrame, width: float, margin: float) -> tuple[Any, Any]:
    """Return axes and each day's row. A run of days that ``days`` omits takes one extra row."""
    skipped = days["day"].diff().fillna(1).to_numpy(int) - 1
    rows = np.arange(len(days)) + np.cumsum(skipped > 0)
    ax = create_axes(margin + 0.21 * min(rows[-1] + 1, _MAX_ROW_LABELS), width)
    stride = -(-len(days) // _MAX_ROW_LABELS)
    ax.set_yticks(rows[::stride], format_day_names(days)[::stride])
    ax.set_ylim(rows[-1] + 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    style = {"transform": ax.get_yaxis_transform(), "va": "center", "style": "italic", "size": 8}
    for row, count in zip(rows[skipped > 0], skipped[skipped > 0], strict=True):
        ax.text(0.01, row - 1, f"{count:,} days with no data", **style)
    return ax, rows


def plot_wear(days: pd.DataFrame, min_wear_h: float, *, width: float = WIDTH) -> Figure:
    """Return a figure of each day's total hours of wear, non-wear and missing data.

    Parameters
    ----------
    days
        ``Summary.days``.
    min_wear_h
        The hours of wear that make a day valid, drawn as a line.
    width
        The figure's width in inches.
    """
    ax, rows = _create_day_axes(days, width, 0.9 if width >= 5 else 1.1)
    left = np.zeros(len(days))
    labels = {"wear_h": "Worn", "non_wear_h": "Not worn", "missing_h": "No data"}
    for (column, label), colour in zip(labels.items(), (_BLUE, _ORANGE, _LIGHT_GREY), strict=True):
        ax.barh(rows, days[column], 0.75, left, color=colour, label=label, lw=0)
        left = left + days[column].to_numpy()
    ax.axvline(min_wear_h, color="black", ls="--", lw=1, label="Valid from")
    ax.set(xlabel="Total in the day (not the time of day)", xlim=(0, max(24, left.max())))
    ax.set_xticks(range(0, 25, 5), [f"{hours} h" for hours in range(0, 25, 5)])
    _add_legend(ax)
    return ax.figure


def plot_daily_steps(days: pd.DataFrame, *, width: float = WIDTH) -> Figure:
    """Return a figure of steps by day. An invalid day's bar is unfilled; an unworn day has none.

    Parameters
    ----------
    days
        ``Summary.days``.
    width
        The figure's width in inches.
    """
    ax, rows = _create_day_axes(days, width, 0.9)
    steps = days["steps"].to_numpy(float, na_value=np.nan)
    colours = np.where(days["valid"], _BLUE, "white")
    ax.barh(rows, steps, 0.7, color=colours, edgecolor=_BLUE, lw=0.8)
    if len(days) <= _MAX_ROW_LABELS:
        for row, count in zip(rows, steps, strict=True):
            text = "no count" if np.isnan(count) else f"{count:,.0f}"
            ax.text(np.nan_to_num(count), row, f" {text}", va="center", size=8)
    ax.set(xlabel="Steps", xlim=(0, 1.22 * np.nanmax([10, *steps])))
    ax.locator_params(axis="x", nbins=int(width), integer=True)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    invalid_patch = Patch(label="Not valid", facecolor="white", edgecolor=_BLUE)
    _add_legend(ax, [Patch(label="Valid day", color=_BLUE), invalid_patch])
    return ax.figure


def plot_minute_steps(minutes: pd.DataFrame, *, width: float = WIDTH) -> Figure:
    """Return a figure of a short recording's steps by minute. A bar spans the time it covers.

    Parameters
    ----------
    minutes
        ``Summary.minutes``.
    width
        The figure's width in inches.
    """
    ax = create_axes(2.2, width)
    starts_min = minutes["start_s"].clip(lower=0) / 60
    widths_min = minutes[["wear_s", "non_wear_s", "missing_s"]].sum(axis=1) / 60
    steps = minutes["steps"].to_numpy(float, na_value=np.nan)
    top = 1.1 * np.nanmax([10, *steps])
    colours = np.where(minutes["wear_s"] >= 59, _BLUE, _SKY_BLUE)
    ax.bar(starts_min, steps, widths_min, align="edge", color=colours, lw=0.5 * (len(minutes) < 60))
    ax.bar(starts_min, top * np.isnan(steps), widths_min, align="edge", color=_LIGHT_GREY, lw=0)
    ax.set(xlabel="Time from the start (min)", ylabel="Steps", ylim=(0, top))
    ax.margins(x=0)
    legend = {"Whole minute": _BLUE, "Part of a minute": _SKY_BLUE, "No count": _LIGHT_GREY}
    _add_legend(ax, [Patch(label=label, color=colour) for label, colour in legend.items()])
    return ax.figure


def plot_day_by_hour(days: pd.DataFrame, minutes: pd.DataFrame, *, width: float = WIDTH) -> Figure:
    """Return a figure of steps by day and hour. An hour without wear is hatched, not zero.

    Parameters
    ----------
    days, minutes
        ``Summary.days`` and ``Summary.minutes``.
    width
        The figure's width in inches.
    """
    ax, rows = _create_day_axes(days, width, 1.4)
    is_dated = minutes["local_time"].notna().all()
    hour = minutes["local_time"].dt.hour if is_dated else minutes["start_s"] // 3600 % 24
    by_hour = minutes[["steps", "wear_s"]].astype(float).groupby([minutes["day"], hour.astype(int)])
    sums = by_hour.sum(min_count=1)
    steps, wear_s = np.full((2, rows[-1] + 1, 24), np.nan)
    for grid, name in ((steps, "steps"), (wear_s, "wear_s")):
        grid[rows] = sums[name].unstack().reindex(index=days["day"], columns=range(24))
    hatched: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY, "hatch": "////", "lw": 0}
    ax.barh(rows, 24, 1, zorder=0, **hatched)
    edges = np.arange(25), np.arange(len(steps) + 1) - 0.5
    mesh = ax.pcolormesh(*edges, steps, cmap="Blues", vmin=0, vmax=np.nanmax([10, *steps.flat]))
    row, column = np.nonzero((wear_s > 0) & (wear_s < 1800))
    (markers,) = ax.plot(column + 0.5, row, "o", ms=3.5, mfc="white", mec="black", mew=0.7)
    markers.set_label("Under half worn")
    label = "Hour of the day" if is_dated else "Hours into each 24 from the start"
    ax.set(xlabel=label, xticks=range(0, 25, 3), xlim=(0, 24))
    ax.figure.colorbar(mesh, location="bottom", label="Steps in the hour", aspect=50, fraction=0.3)
    _add_legend(ax, [Patch(label="No count", **hatched), markers])
    return ax.figure


class StripLayout(NamedTuple):
    """A strip's times from its start, the samples that start a segment, and its vertical range."""

    times_s: NDArray[np.float64]
    is_segment_start: NDArray[np.bool_]
    centre_g: float
    amplitude_g: float


def compute_strip_layout(strip: pd.DataFrame) -> StripLayout:
    """Lay out ``Summary.strip``. A minimum range keeps sensor noise from resembling movement."""
    times_s = strip["time_s"].to_numpy() - strip["time_s"].iloc[0]
    magnitude_g, intervals_s = strip["magnitude_g"].to_numpy(), np.diff(times_s)
    is_segment_start = np.append(True, intervals_s > 1.5 * intervals_s.min(initial=np.inf) + 2e-4)
    centre_g = (magnitude_g.min() + magnitude_g.max()) / 2
    return StripLayout(times_s, is_segment_start, centre_g, max(np.ptp(magnitude_g), 0.3) / 2)


def plot_strip(strip: pd.DataFrame, *, width: float = WIDTH) -> Figure:
    """Return a figure of the acceleration magnitude and the counted steps. Gaps are blank.

    Parameters
    ----------
    strip
        ``Summary.strip``.
    width
        The figure's width in inches.
    """
    ax = create_axes(2.2, width)
    times_s, is_segment_start, centre_g, amplitude_g = compute_strip_layout(strip)
    gap_rows = np.flatnonzero(is_segment_start)[1:]
    x, y = (np.insert(values, gap_rows, np.nan) for values in (times_s, strip["magnitude_g"]))
    ax.plot(x, y, color=_BLUE, lw=0.9, label="Magnitude")
    steps_s = times_s[strip["step"]]
    bottom_g, top_g = centre_g - 1.1 * amplitude_g, centre_g + 1.2 * amplitude_g
    ax.vlines(steps_s, bottom_g, top_g, color=_VERMILION, lw=0.5, alpha=0.4)
    ax.plot(steps_s, np.full(len(steps_s), top_g), "v", color=_VERMILION, label="Counted step")
    ax.set(xlabel="Time (s)", ylabel="Acceleration (g)")
    ax.set_ylim(bottom_g, centre_g + 1.35 * amplitude_g)
    ax.margins(x=0)
    _add_legend(ax)
    return ax.figure


def plot_cohort_steps(days: pd.DataFrame, *, width: float = WIDTH) -> Figure:
    """Return a figure of each subject's valid days and mean; above 35, a histogram of means.

    Parameters
    ----------
    days
        ``Cohort.days``, with at least one valid day.
    width
        The figure's width in inches.
    """
    valid_days = days[days["valid"]].astype({"steps": float})
    by_subject = valid_days.groupby(["subject", "placement"])["steps"]
    means = by_subject.mean().sort_values()
    if len(means) > _MAX_ROW_LABELS:
        ax = create_axes(2.6, width)
        ax.hist(means, bins="auto", color=_BLUE)
        ax.set(xlabel="Mean steps on valid days", ylabel="People")
    else:
        ax = create_axes(0.95 + 0.21 * len(means), width)
        for row, key in enumerate(means.index):
            steps = by_subject.get_group(key)
            (dots,) = ax.plot(steps, [row] * len(steps), "o", color=_BLUE, alpha=0.5, mew=0)
        (bars,) = ax.plot(means.to_numpy(), range(len(means)), "|", color=_VERMILION, ms=11, mew=2)
        dots.set_label("Valid day")
        bars.set_label("Mean")
        names = [name if len(name) <= 18 else f"…{name[-17:]}" for name, _ in means.index]
        ax.set_yticks(range(len(means)), names, parse_math=False)
        ax.set(xlabel="Steps a day", ylim=(-0.6, len(means) - 0.4))
        ax.set_xlim(left=-0.02 * ax.get_xlim()[1])
        _add_legend(ax, [dots, bars])
    ax.locator_params(axis="x", nbins=int(width))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    return ax.figure
