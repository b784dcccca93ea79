"""Figures with sliders. Every slider position is precomputed, so a page needs no kernel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
lazy from matplotlib.figure import Figure

from har_core._utils.validation import make_parameter_error
from har_core.errors import InputError
from har_core.plots.figures import COLOURS, create_panels

__all__ = ["Panel"]

type SliderValues = Sequence[Any] | Mapping[str, Any]


@dataclass(frozen=True)
class Panel:
    """One plot at one position of the sliders.

    Parameters
    ----------
    title
        The title, which may depend on the sliders.
    x_label, y_label
        The axis labels.
    lines
        The x and y values of each line, by name. NaN breaks a line. The names must be the same
        at every position.
    image
        A background that does not depend on the sliders. Rows run along y and columns along x,
        at one axis unit per cell.
    """

    title: str
    x_label: str
    y_label: str
    lines: Mapping[str, tuple[ArrayLike, ArrayLike]] = field(default_factory=dict)
    image: ArrayLike | None = None


def tabulate_frames(
    draw: Callable[..., Sequence[Panel]],
    sliders: Mapping[str, Sequence[Any]],
    start: SliderValues | None = None,
) -> dict[str, Any]:
    """Call ``draw`` at every slider position, and return the panels as a JSON-compatible table.

    Each distinct array is stored once, in ``arrays``. In ``frames``, the last slider varies
    fastest. A frame has each panel's title and, for each line, the indices of x and y in
    ``arrays``.
    """
    choices = {name: list(values) for name, values in sliders.items()}
    panels_by_frame = [draw(*values) for values in product(*choices.values())]
    if len({tuple(tuple(panel.lines) for panel in panels) for panels in panels_by_frame}) != 1:
        raise InputError(
            "draw must return the same panels and lines at every slider position. "
            "Use empty arrays to hide a line.",
            code="inconsistent_panels",
        )
    array_indices: dict[tuple[float | None, ...], int] = {}

    def intern_array(values: ArrayLike) -> int:
        return array_indices.setdefault(tuple(_round_values(values)), len(array_indices))

    def encode_panel(panel: Panel) -> list[Any]:
        return [panel.title, [[intern_array(x), intern_array(y)] for x, y in panel.lines.values()]]

    frames = [[encode_panel(panel) for panel in panels] for panels in panels_by_frame]
    start_indices = _find_start_indices(choices, start)
    return {
        "format_version": 1,
        "sliders": [
            {"title": name, "values": [_format_value(value) for value in values], "start": index}
            for (name, values), index in zip(choices.items(), start_indices, strict=True)
        ],
        "panels": [_describe_panel(panels) for panels in zip(*panels_by_frame, strict=True)],
        "frames": frames,
        "arrays": [list(array) for array in array_indices],
    }


def _find_start_indices(choices: Mapping[str, list[Any]], start: SliderValues | None) -> list[int]:
    if start is None:
        return [0] * len(choices)
    try:
        start_values = [start[name] for name in choices] if isinstance(start, Mapping) else start
        pairs = zip(choices.values(), start_values, strict=True)
        return [values.index(value) for values, value in pairs]
    except (KeyError, ValueError) as error:
        raise make_parameter_error("start", "one value of each slider", start) from error


def _format_value(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _round_values(values: ArrayLike) -> list[float | None]:
    """Round to four significant digits. A non-finite value becomes ``None``."""
    numbers = np.asarray(values, dtype=float).ravel()
    return [float(f"{number:.4g}") if np.isfinite(number) else None for number in numbers]


def _describe_panel(panel_by_frame: Sequence[Panel]) -> dict[str, Any]:
    """Return the properties of a panel that all frames share, including the axis limits."""
    first = panel_by_frame[0]
    shared: dict[str, Any] = {"labels": [first.x_label, first.y_label], "lines": list(first.lines)}
    if first.image is not None:
        image = np.asarray(first.image, dtype=float)
        limits = [[-0.5, size - 0.5] for size in image.shape[::-1]]
        return shared | {"limits": limits, "image": [_round_values(row) for row in image]}
    lines = [*panel.lines.values() for panel in panel_by_frame]
    limits = []
    for axis, margin in enumerate((0.02, 0.06)):
        values = np.concatenate([np.ravel(line[axis]) for line in lines]).astype(float)
        low, high = np.nanmin(values), np.nanmax(values)
        padding = margin * (high - low) or 0.5
        limits.append([float(low - padding), float(high + padding)])
    return shared | {"limits": limits}


def get_initial_frame(table: Mapping[str, Any]) -> list[tuple[str, list[list[Any]]]]:
    """Return each panel's title, and its lines' x and y, at the sliders' start position."""
    frame_index = 0
    for slider in table["sliders"]:
        frame_index = frame_index * len(slider["values"]) + slider["start"]
    return [
        (title, [[np.array(table["arrays"][i], dtype=float) for i in line] for line in lines])
        for title, lines in table["frames"][frame_index]
    ]


def plot_initial_frame(table: Mapping[str, Any]) -> Figure:
    """Plot the start position as a static figure, for print and for pages without JavaScript."""
    heights = [3.8 if "image" in panel else 2.3 for panel in table["panels"]]
    figure, axes = create_panels(len(heights), 1, sum(heights) + 0.3, height_ratios=heights)
    frame = get_initial_frame(table)
    for ax, panel, (title, lines) in zip(axes.flat, table["panels"], frame, strict=True):
        if "image" in panel:
            image = np.array(panel["image"], dtype=float)
            ax.imshow(image, cmap="Greys", origin="lower", alpha=0.6)
        for name, (x, y), colour in zip(panel["lines"], lines, cycle(COLOURS)):
            ax.plot(x, y, color=colour, label=name, marker="o" if len(x) == 1 else "")
        (x_label, y_label), (x_limits, y_limits) = panel["labels"], panel["limits"]
        ax.set(title=title, xlabel=x_label, ylabel=y_label, xlim=x_limits, ylim=y_limits)
        if len(lines) > 1:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    settings = [
        f"{slider['title']}: {slider['values'][slider['start']]}" for slider in table["sliders"]
    ]
    figure.supxlabel("; ".join(settings), fontsize="medium")
    return figure
