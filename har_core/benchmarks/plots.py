"""Figures that compare har-core with its peers. They serve the book, and are not API."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray
lazy from matplotlib.figure import Figure

from har_core.evaluation import bland_altman
from har_core.plots import COLOURS, GREY, MARKERS
from har_core.plots.figures import create_figure
from har_core.recording import Recording
from har_core.signals import magnitude


def plot_comparison(daily: pd.DataFrame, slowed: pd.DataFrame) -> Figure:
    """Plot each counter's walking error against its false steps, and against cadence.

    ``daily`` has a row for each counter, har-core first: error on walks in %, then false steps
    per hour. ``slowed`` has a column for each counter: error in %, indexed by cadence.
    """
    figure = create_figure(3.7)
    trade_off_ax, cadence_ax = figure.subplots(1, 2)
    for index, name in enumerate(daily.index):
        style = {"color": COLOURS[index], "marker": MARKERS[index], "zorder": 9 - index}
        style |= {"ms": 9, "lw": 2.6} if index == 0 else {"ms": 5.5, "lw": 1.1}
        error, false_steps = map(float, daily.loc[name])
        trade_off_ax.plot(false_steps, error, ls="", label=name, clip_on=False, **style)
        cadence_ax.plot(slowed.index, slowed[name].map(float), clip_on=False, **style)
    trade_off_ax.set_xscale("symlog", linthresh=10)
    trade_off_ax.set_xticks([0, 10, 100, 1000], ["0", "10", "100", "1,000"])
    trade_off_ax.set(xlabel="False steps an hour of hand activity", ylabel="Error on walks (%)")
    x_max, y_max = trade_off_ax.get_xlim()[1], trade_off_ax.get_ylim()[1]
    trade_off_ax.set(title="Wrist", xlim=(0, 1.5 * x_max), ylim=(0, 1.05 * y_max))
    cadence_ax.set(xlabel="Steps a minute", ylabel="Error (%)", ylim=(0, None))
    cadence_ax.set_title("Lower back, real walks slowed")
    cadence_ax.invert_xaxis()
    for ax in (trade_off_ax, cadence_ax):
        ax.grid(axis="y")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def plot_agreement(outcomes: Mapping[str, pd.DataFrame]) -> Figure:
    """Plot a Bland-Altman panel for each table of ``true`` and ``counted`` steps."""
    row_count = -(-len(outcomes) // 2)
    figure = create_figure(0.3 + 2.2 * row_count)
    for position, (name, table) in enumerate(outcomes.items(), start=1):
        ax = figure.add_subplot(row_count, 2, position)
        limits = bland_altman(table.true, table.counted)
        ax.scatter((table.true + table.counted) / 2, table.counted - table.true, s=9, alpha=0.45)
        ax.axhline(limits.bias, color="black", lw=1)
        for limit in (limits.lower, limits.upper):
            ax.axhline(limit, color=GREY, lw=1, ls="--")
        ax.set(title=name, xlabel="Mean of counted and true steps", ylabel="Counted − true")
    return figure


def plot_hour(
    recording: Recording, walks: Mapping[str, NDArray], *, seconds: float = 3600
) -> Figure:
    """Plot the first ``seconds`` of a recording above each method's bouts, given in seconds."""
    recording = recording.between(0, seconds)
    figure = create_figure(2.2 + 0.3 * len(walks))
    signal_ax, bout_ax = figure.subplots(2, sharex=True, height_ratios=[4, len(walks)])
    gap_rows = recording.segment_rows[1:]
    times_min = np.insert(recording.times_s / 60, gap_rows, np.nan)
    magnitude_g = np.insert(magnitude(recording.acc_g), gap_rows, np.nan)
    signal_ax.plot(times_min, magnitude_g, lw=0.3, color=GREY)
    signal_ax.set(ylabel="Magnitude (g)", ylim=(0, 2.5))
    for row, (bouts_s, colour) in enumerate(zip(walks.values(), ("black", *COLOURS), strict=False)):
        bars = [(start_s / 60, (stop_s - start_s) / 60) for start_s, stop_s in bouts_s]
        bout_ax.broken_barh(bars, (row - 0.35, 0.7), color=colour, lw=0)
    bout_ax.set_yticks(range(len(walks)), list(walks))
    bout_ax.set(
        xlabel="Time (min)", xlim=(0, recording.duration_s / 60), ylim=(len(walks) - 0.5, -0.5)
    )
    return figure


def plot_cost(reports: pd.DataFrame) -> Figure:
    """Plot wall time and peak memory against days of signal, from ``speed.time_reports``."""
    figure = create_figure(3.2)
    panels = {"wall_s": "Time (s)", "peak_gb": "Peak memory (GB)"}
    programs = sorted(reports.index.unique("Code"), key=lambda program: program != "har-core")
    for ax, (column, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for program, colour, marker in zip(programs, COLOURS, MARKERS, strict=False):
            ax.plot(reports.loc[program, column], color=colour, marker=marker, label=program)
        ax.set(xlabel="Days of signal", ylabel=label, xticks=reports.index.unique("Days"))
        ax.set(xlim=(0, None), ylim=(0, 1.1 * reports[column].max()))
        ax.grid(axis="y")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
