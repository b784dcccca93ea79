"""Figures of DTW, of the template counter, and of real and synthetic gait."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har_core.dtw import dtw_path
from har_core.evaluation import bland_altman
from har_core.plots import COLOURS, GREY, plot_estimates, plot_grid
from har_core.plots.figures import create_figure, create_panels
from har_core.recording import Recording
from har_core.studies.filippou.counters import TemplateMatch

_COLOUR_LIMIT_PERCENT = 50


def plot_alignment(a: NDArray[Any], b: NDArray[Any], rate_hz: float) -> Any:
    """Plot the Euclidean and DTW alignments of two equal-length series, with ``a`` offset."""
    figure, axes = create_panels(1, 2, 2.8, sharey=True)
    times_s, offset_a = np.arange(len(a)) / rate_hz, a + 1.1 * (b.max() - a.min())
    for ax, name, band in zip(axes[0], ("Euclidean", "DTW"), (0, None), strict=True):
        alignment = dtw_path(a, b, band=band)
        i, j = alignment.path[:: len(alignment.path) // 100 + 1].T
        ax.plot([times_s[i], times_s[j]], [offset_a[i], b[j]], color=GREY, lw=0.4)
        ax.plot(times_s, offset_a, color=COLOURS[0])
        ax.plot(times_s, b, color=COLOURS[1])
        ax.set(xlabel="Time (s)", title=f"{name}: {alignment.distance:.2f} g")
    axes[0, 0].set_ylabel("Acceleration (g)")
    return figure


def plot_warping_table(
    q: NDArray[Any], p: NDArray[Any], costs: NDArray[Any], path: ArrayLike
) -> Any:
    """Plot a small cumulative cost matrix with its warping path, beside the two series.

    ``costs`` has a row for each sample of ``q``, and ``path`` holds (row, column) pairs.
    """
    ratios = {"width_ratios": [1, 6], "height_ratios": [5, 1]}
    axes = create_figure(4.6).subplot_mosaic("qD;.p", **ratios)
    table, on_path = axes["D"], np.zeros(costs.shape)
    on_path[tuple(np.transpose(path))] = 1
    table.imshow(on_path, origin="lower", aspect="auto", cmap="Oranges", vmin=0, vmax=2.5)
    for (row, column), cost in np.ndenumerate(costs):
        weight = "bold" if on_path[row, column] else "normal"
        table.text(column, row, f"{cost:.1f}", ha="center", va="center", size=8, weight=weight)
    table.set(xticks=[], yticks=[])
    axes["q"].plot(q, range(len(q)), "o-", color=COLOURS[0])
    axes["q"].set(ylim=table.get_ylim(), ylabel="Sample of q", xticks=[])
    axes["p"].plot(p, "s-", color=COLOURS[1])
    axes["p"].set(xlim=table.get_xlim(), xlabel="Sample of p", yticks=[])
    axes["q"].margins(x=0.15)
    axes["p"].margins(y=0.2)
    return table.figure


def plot_template_matches(matches: Mapping[str, tuple[TemplateMatch, float]]) -> Any:
    """Plot each (match, rate in Hz) in a column: windows and template above, distances below."""
    figure, axes = create_panels(2, len(matches), 4.0, sharex="col")
    for (top, bottom), (title, (match, rate_hz)) in zip(axes.T, matches.items(), strict=True):
        times_s = np.arange(match.windows_g.size).reshape(match.windows_g.shape) / rate_hz
        for start_s in times_s[:, 0]:
            top.axvline(start_s, color="#E6E6E6", lw=0.6, zorder=0)
        top.plot(times_s.ravel(), match.windows_g.ravel(), color=COLOURS[0], label="Signal")
        repeated = np.tile(match.template_g, (len(times_s), 1))
        top.plot(times_s.T, repeated.T, color=COLOURS[1])[0].set_label("Template")
        top.set_title(f"{title}: {match.accepted.sum()} of {len(times_s)} windows pass")
        top.ticklabel_format(axis="y", useOffset=False)
        bottom.plot(times_s.mean(axis=1), match.distances, "o", color=COLOURS[0])
        bottom.axhline(match.threshold, color=GREY, ls="--", label="Threshold")
        bottom.set(xlabel="Time (s)", ylim=(0, None))
    axes[0, 0].set_ylabel("Acceleration (g)")
    axes[1, 0].set_ylabel("DTW distance (g)")
    handles = [line for ax in axes[:, 0] for line in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


def plot_agreement(counts: pd.Series) -> Any:
    """Plot a Bland-Altman panel for each group in one column of a count table."""
    groups = list(counts.groupby("group", sort=False))
    columns = min(len(groups), 2)
    rows = math.ceil(len(groups) / columns)
    figure, axes = create_panels(rows, columns, 0.4 + 2.1 * rows)
    for ax, (name, group_counts) in zip(axes.flat, groups, strict=False):
        true_steps = group_counts.index.get_level_values("true").to_numpy()
        limits = bland_altman(true_steps, group_counts, ddof=0)
        errors = group_counts.to_numpy() - true_steps
        ax.plot(true_steps, errors, "o", ms=3, alpha=0.5, color=COLOURS[1])
        for level, style in [(limits.bias, "-"), (limits.lower, "--"), (limits.upper, "--")]:
            ax.axhline(level, color=GREY, ls=style)
        ax.set(title=name, xlabel="True steps", ylabel="Counted − true")
    for ax in axes.flat[len(groups) :]:
        ax.remove()
    return figure


def plot_by_group(
    tables: Mapping[str, pd.DataFrame], label: str, *, log: bool = False, zero: bool = False
) -> Any:
    """Plot a panel for each group (column) of ``score_counts`` tables, keyed by protocol.

    ``log`` makes the scale logarithmic above 1, and ``zero`` draws a line at 0.
    """
    reference = next(iter(tables.values()))
    columns = 2 if reference.shape[1] == 4 else min(reference.shape[1], 3)
    rows = math.ceil(reference.shape[1] / columns)
    height = 0.2 + 0.3 * len(tables) + rows * (0.5 + (0.08 + 0.08 * len(tables)) * len(reference))
    figure, axes = create_panels(rows, columns, height, sharey=True)
    for ax, group in zip(axes.flat, reference, strict=False):
        estimates = pd.DataFrame({name: table[group] for name, table in tables.items()})
        colours = {"As published": COLOURS[1]}
        plot_estimates(estimates.loc[reference.index], "", ax=ax, colours=colours).legend().remove()
        ax.set_title(group, size="small")
        if log:
            ax.set_xscale("symlog", linthresh=1, linscale=0.3)
            ax.set_xticks([0, 1, 10, 100], ["0", "1", "10", "100"])
            ax.set_xlim(0, max(200, ax.get_xlim()[1]))
        if zero:
            ax.axvline(0, color=GREY, lw=1)
    for ax in axes.flat[reference.shape[1] :]:
        ax.remove()
    if len(tables) > 1:
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    figure.supxlabel(label, size="medium")
    return figure


def plot_events(
    angles_deg: Sequence[float], times_s: NDArray[Any], forcing: NDArray[Any], z: ArrayLike
) -> Any:
    """Plot the oscillator's event angles, each event's column of ``forcing``, and z."""
    axes = create_figure(3.2).subplot_mosaic(
        "CPP;CZZ", per_subplot_kw={"C": {"projection": "polar"}}
    )
    phase_ax, forcing_ax, signal_ax = axes["C"], axes["P"], axes["Z"]
    for angle, term, colour in zip(np.radians(angles_deg), forcing.T, COLOURS, strict=False):
        phase_ax.plot(angle, 1, "o", ms=10, color=colour, clip_on=False, zorder=3)
        forcing_ax.plot(times_s, term, color=colour)
    phase_ax.annotate("", (0, 0.9), (0, 0), arrowprops={"arrowstyle": "-|>", "color": "black"})
    phase_ax.set(ylim=(0, 1), yticks=[], xticks=np.arange(4) * np.pi / 2, title="The clock at 0 s")
    phase_ax.grid(False)
    forcing_ax.set(ylabel="Push (g/s)", title="Four events", xticklabels=[])
    signal_ax.plot(times_s, z, color="black")
    signal_ax.set(xlabel="Time (s)", ylabel="z (g)", title="The signal")
    return phase_ax.figure


def plot_overlays(
    panels: Mapping[str, Mapping[str, NDArray[Any]]], rate_hz: float, *, columns: int = 1
) -> Any:
    """Plot each title's named signals in a panel. Of several, the first is the grey reference."""
    rows = math.ceil(len(panels) / columns)
    figure, axes = create_panels(rows, columns, 0.6 + 1.35 * rows, sharex=True)
    for ax, (title, signals) in zip(axes.flat, panels.items(), strict=False):
        colours = (GREY, COLOURS[1], COLOURS[0]) if len(signals) > 1 else (COLOURS[1],)
        for (name, values), colour in zip(signals.items(), colours, strict=False):
            width = 2.2 if colour == GREY else 1.1
            ax.plot(np.arange(len(values)) / rate_hz, values, color=colour, lw=width, label=name)
        ax.set_title(title)
        ax.margins(x=0)
    handles, names = axes[0, 0].get_legend_handles_labels()
    if len(names) > 1:
        figure.legend(handles, names, loc="outside upper right", ncols=len(names))
    figure.supxlabel("Time (s)", size="medium")
    figure.supylabel("Acceleration (g)", size="medium")
    return figure


def plot_walks(rows: list[Mapping[str, Recording]]) -> Any:
    """Plot titled walks in rows that share a scale, with dotted lines at the true steps.

    Each axis has its median removed, because the sensors' orientations differ.
    """
    figure, axes = create_panels(
        len(rows), len(rows[0]), 0.6 + 1.4 * len(rows), sharex=True, sharey="row"
    )
    for row, walks in zip(axes, rows, strict=True):
        for ax, (title, walk) in zip(row, walks.items(), strict=True):
            centred = walk.acc_g - np.median(walk.acc_g, axis=0)
            axes_by_std = np.argsort(-centred.std(axis=0))
            for axis, colour in zip(axes_by_std, COLOURS, strict=False):
                ax.plot(walk.times_s, centred[:, axis], color=colour, lw=0.8)
            for time_s in () if walk.true_step_times_s is None else walk.true_step_times_s:
                ax.axvline(time_s, color=GREY, lw=0.7, ls=":")
            ax.set_title(title, size="small")
            ax.margins(x=0)
    figure.supxlabel("Time (s)", size="medium")
    figure.supylabel("Acceleration (g)", size="medium")
    return figure


def plot_error_grids(errors: pd.DataFrame, labels: Mapping[str, str]) -> Any:
    """Plot heat maps of percentage errors, with an axis label for each setting in ``labels``.

    The rows of ``errors`` are (placement, counter), and its columns are (setting, value).
    """
    placements = errors.index.unique(0)
    ratios = {
        "height_ratios": [len(errors.loc[placement]) for placement in placements],
        "width_ratios": [errors[setting].shape[1] for setting in labels],
    }
    height = 0.6 * len(placements) + 0.2 * len(errors)
    figure, axes = create_panels(len(placements), len(labels), height, **ratios)
    for row, placement in zip(axes, placements, strict=True):
        for ax, (setting, label) in zip(row, labels.items(), strict=True):
            table = errors.loc[placement][setting].rename(columns="{:g}".format)
            plot_grid(table, ax=ax, limits=(0, _COLOUR_LIMIT_PERCENT), fmt=".0f")
            ax.set(xlabel=label if placement == placements[-1] else "", ylabel="")
            ax.tick_params(labelleft=ax is row[0])
        row[0].set_title(f"{placement.capitalize()}, synthetic: error (%)")
    return figure
