"""Figures that explain each stage of the step counter. They serve the book, and are not API."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
lazy from matplotlib.axes import Axes
lazy from matplotlib.figure import Figure

from har_core.errors import InputError
from har_core.plots import COLOURS, GREY
from har_core.plots.figures import create_axes, create_figure, create_panels, draw_arrow, draw_box
from har_core.recording import Recording
from har_core.signals import magnitude
from har_core.steps import WalkingDetector

_HARMONIC_COUNT = 6
_WAVEFORM_LAYER_COUNT = 3
_INPUT_COLOUR, _HIDDEN_COLOUR, _OUTPUT_COLOUR = GREY, COLOURS[0], COLOURS[1]


def plot_step_symmetry(signals: Mapping[str, NDArray], rate_hz: float, stride_s: float) -> Figure:
    """Plot each signal of a steady walk over its copy one step later, and its spectrum."""
    figure, axes = create_panels(
        len(signals), 2, 0.7 + 1.15 * len(signals), sharex="col", width_ratios=[3, 2]
    )
    window_s = np.arange(0, 2.5 * stride_s, 1 / rate_hz)
    harmonics = np.linspace(0, _HARMONIC_COUNT + 0.5, 40 * _HARMONIC_COUNT)
    for (signal_ax, spectrum_ax), (name, values) in zip(axes, signals.items(), strict=True):
        times_s, taper = np.arange(len(values)) / rate_hz, np.hanning(len(values))
        signal_ax.plot(window_s, values[: len(window_s)], color=COLOURS[0], label="Now")
        shifted = np.interp(window_s + stride_s / 2, times_s, values)
        signal_ax.plot(window_s, shifted, color=COLOURS[1], ls="--", label="One step later")
        signal_ax.set(title=name, ylabel="g")
        basis = np.exp(-2j * np.pi * np.outer(times_s, harmonics / stride_s))
        amplitudes_g = 2 * np.abs((taper * values) @ basis) / taper.sum()
        spectrum_ax.plot(harmonics, amplitudes_g, color="black")
        spectrum_ax.set_xticks(range(1, _HARMONIC_COUNT + 1))
        spectrum_ax.set(ylim=(0, None), ylabel="Amplitude (g)")
        spectrum_ax.grid(axis="x")
    axes[-1, 0].set_xlabel("Time (s)")
    axes[-1, 1].set_xlabel("Cycles a stride")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=2)
    return figure


def plot_cadence_path(
    times_s: NDArray, cadences_spm: NDArray, scores: NDArray, path: NDArray
) -> Figure:
    """Plot ``(frames, cadences)`` scores, each frame's maximum, and a path of cadence indices."""
    ax = create_axes(2.9)
    ax.pcolormesh(times_s, cadences_spm, scores.T, cmap="Blues", shading="nearest")
    ax.plot(times_s, cadences_spm[path], color=COLOURS[4], lw=3, label="Best path")
    best_spm = cadences_spm[scores.argmax(axis=1)]
    ax.plot(times_s, best_spm, "o", mfc="white", mec="black", ms=4, label="Best of each frame")
    ax.set(yscale="log", xlabel="Time (s)", ylabel="Steps a minute")
    ax.set_yticks([40, 60, 90, 130, 200], ["40", "60", "90", "130", "200"])
    ax.minorticks_off()
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
    return ax.figure


class _Layer(NamedTuple):
    name: str
    output_size: str = ""
    colour: str = _HIDDEN_COLOUR


def plot_networks(detector: WalkingDetector, candidate_count: int) -> Figure:
    """Draw the layers of both networks, with sizes taken from the detector's weights."""
    if not detector.context:
        raise InputError(
            "detector has no context network to draw. Use the shipped detector.",
            code="no_context_network",
        )
    context_weight_count = sum(array.size for array in detector.context)
    pace_weight_count = sum(
        array.size for name, array in vars(detector).items() if name != "context"
    )
    figure, ((pace_ax, context_ax),) = create_panels(1, 2, 3.5, sharey=True)
    _draw_layers(pace_ax, _list_pace_layers(detector, candidate_count))
    _draw_layers(context_ax, _list_context_layers(detector.context[::2]))
    pace_ax.set_title(f"Pace network: {pace_weight_count:,} weights")
    context_ax.set_title(f"Context network: {context_weight_count:,} weights")
    return figure


def _list_pace_layers(detector: WalkingDetector, candidate_count: int) -> list[_Layer]:
    feature_count, first_width = detector.pace_weights.shape
    input_size = f"{candidate_count} × {feature_count}"
    return [
        _Layer(f"{feature_count} measures of each candidate", input_size, _INPUT_COLOUR),
        _Layer(f"+ {len(detector.frame_weights)} of the frame: size, placement", "", _INPUT_COLOUR),
        _Layer("Dense layer", f"{candidate_count} × {first_width}"),
        _Layer("Dense layer", f"{candidate_count} × {len(detector.output_weights)}"),
        _Layer("Log-odds of each pace", f"{candidate_count}", _OUTPUT_COLOUR),
    ]


def _list_context_layers(kernels: Sequence[NDArray]) -> list[_Layer]:
    waveform = kernels[:_WAVEFORM_LAYER_COUNT]
    fusion, *dilated, hidden, output = kernels[_WAVEFORM_LAYER_COUNT:]
    widths = ", ".join(str(kernel.shape[2]) for kernel in waveform)
    dilations = ", ".join(str(2**index) for index in range(len(dilated)))
    frame_feature_count = fusion.shape[1] - waveform[-1].shape[2]
    return [
        _Layer("The signals' shapes", "each sample", _INPUT_COLOUR),
        _Layer(f"{len(waveform)} convolutions", widths),
        _Layer(f"+ {frame_feature_count} of the frame: size, spectrum", "", _INPUT_COLOUR),
        _Layer("Dense layer", f"{fusion.shape[2]}"),
        _Layer(f"{len(dilated)} convolutions, gaps {dilations}", f"{dilated[-1].shape[2]}"),
        _Layer("Dense layer", f"{hidden.shape[2]}"),
        _Layer("A score for each activity", f"{output.shape[2]}", _OUTPUT_COLOUR),
    ]


def _draw_layers(ax: Axes, layers: Sequence[_Layer]) -> None:
    for row, layer in enumerate(layers):
        draw_box(ax, (0.5, row), (1, 0.66), layer.colour)
        ax.text(0.03, row, layer.name, va="center")
        ax.text(0.97, row, layer.output_size, va="center", ha="right", weight="bold")
        if row:
            draw_arrow(ax, (0.5, row - 0.67), (0.5, row - 0.33))
    ax.set(xlim=(-0.01, 1.03), ylim=(len(layers) - 0.5, -0.5))
    ax.axis("off")


def plot_log_odds(panels: Mapping[str, tuple[Recording, pd.DataFrame]]) -> Figure:
    """Plot one column for each title: a recording above the log-odds of both networks."""
    figure, axes = create_panels(2, len(panels), 3.5, sharex="col", sharey="row")
    for (top, bottom), (title, (recording, log_odds)) in zip(axes.T, panels.items(), strict=True):
        top.plot(recording.times_s, magnitude(recording.acc_g), lw=0.6, color="black")
        top.set_title(title)
        bottom.axhline(0, color=GREY, lw=1)
        bottom.plot(log_odds["pace"], color=COLOURS[1], ls="--", label="Pace network's best")
        bottom.plot(log_odds["context"], color=COLOURS[0], label="Context network")
        bottom.set_xlabel("Time (s)")
        top.margins(x=0)
        bottom.margins(x=0)
    axes[0, 0].set_ylabel("Magnitude (g)")
    axes[1, 0].set_ylabel("Log-odds")
    figure.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def plot_template_alignment(
    times_s: NDArray,
    costs: NDArray,
    path: NDArray,
    template: Mapping[str, NDArray],
    steps_s: Mapping[str, NDArray],
) -> Figure:
    """Plot a cyclic warping path over ``(times, template points)`` costs, below the step times."""
    layout = [[".", "steps"], ["template", "costs"]]
    axes = create_figure(3.4).subplot_mosaic(layout, width_ratios=[1, 4], height_ratios=[1, 4])
    cost_ax, template_ax, step_ax = axes["costs"], axes["template"], axes["steps"]
    points = np.arange(costs.shape[1])
    cost_ax.pcolormesh(times_s, points, np.sqrt(costs.T), cmap="Blues_r", shading="nearest")
    wrap_indices = np.flatnonzero(np.diff(path) < 0) + 1
    line = (np.insert(values, wrap_indices, np.nan) for values in (times_s, path.astype(float)))
    cost_ax.plot(*line, color=COLOURS[4], lw=2)
    cost_ax.set(xlabel="Time (s)", yticks=[])
    for index, values in enumerate(template.values()):
        scaled = 0.8 * (values - values.mean()) / np.ptp(values)
        template_ax.plot(index + scaled, points, color="black")
    template_ax.set_xticks(range(len(template)), list(template), rotation=45, ha="right")
    template_ax.set(ylim=cost_ax.get_ylim(), yticks=points[:: len(points) // 4])
    template_ax.set_ylabel("Point of the template")
    step_ax.eventplot(list(steps_s.values()), colors="black", linelengths=0.7)
    step_ax.set_yticks(range(len(steps_s)), list(steps_s))
    step_ax.set(xlim=cost_ax.get_xlim(), xticks=[])
    return cost_ax.figure
