"""Architecture diagrams, traced from a forward pass through the module."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from har_core.plots import COLOURS, GREY
from har_core.plots.figures import create_figure, draw_arrow, draw_box
from har_core.studies.nets.layers import count_parameters

import torch
from torch import nn

__all__ = ["draw_network"]

# In inches. The figure is narrow so that its text stays legible on a phone.
_FIGURE_WIDTH, _ROW_HEIGHT, _BOX_WIDTH = 4.4, 0.6, 2.75
_CONVOLUTIONS = nn.Conv1d, nn.Conv2d, nn.ConvTranspose1d, nn.ConvTranspose2d
# These modules are drawn as a note on the preceding layer.
_NOTE_BY_TYPE = {
    "BatchNorm1d": "normalise",
    "BatchNorm2d": "normalise",
    "Dropout": "dropout",
    "ReLU": "ReLU",
    "Tanh": "tanh",
}


@dataclass
class Layer:
    """One box of a diagram. ``shape`` is its output for one window, channels last."""

    title: str
    shape: tuple[int, ...]
    weights: int = 0
    notes: list[str] = field(default_factory=list)
    colour: str = GREY
    shortcut: bool = False


def trace_layers(
    module: nn.Module, shape: Sequence[int], *, opened: tuple[type, ...] = ()
) -> list[Layer]:
    """List the layers of a copy of ``module`` in execution order. See :func:`draw_network`."""
    module, layers = deepcopy(module).cpu().eval(), [Layer("Input", tuple(shape))]
    visited: set[nn.Module] = set()

    def record_output(submodule: nn.Module, _: Any, output: Any) -> None:
        if submodule not in visited:
            visited.add(submodule)
            _append_layer(layers, submodule, output[0] if isinstance(output, tuple) else output)

    for submodule in list(_iter_submodules(module, opened)) or [module]:
        submodule.register_forward_hook(record_output)
    with torch.no_grad():
        module(next(module.parameters(), torch.empty(0)).new_zeros(1, *shape))
    return layers


def draw_network(
    module: nn.Module, shape: Sequence[int], *, opened: tuple[type, ...] = (), title: str = ""
) -> Any:
    """Return a figure of a module's layers from top to bottom, each beside its output shape.

    Activations, normalisation and dropout are notes on the preceding layer. A composite module is
    one box, labelled with its ``title`` attribute or its class name. The bar beside a layer is
    wider for more time steps, and taller for more channels.

    Parameters
    ----------
    module, shape
        A network such as ``model.build(...)``, which is not modified, and the
        ``(samples, channels)`` of one window.
    opened
        Composite types to expand into their submodules, as ``Sequential`` always is.
    title
        Text before the parameter count.
    """
    layers = trace_layers(module, shape, opened=opened)
    height = _ROW_HEIGHT * len(layers) + 0.35
    figure = create_figure(height, _FIGURE_WIDTH)
    figure.set_layout_engine("none")
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, _FIGURE_WIDTH), ylim=(height, 0))
    ax.set_axis_off()
    total = sum(layer.weights for layer in layers)
    ax.text(0.25, 0.2, f"{title}{': ' * bool(title)}{total:,} weights", weight="bold", size=10)
    ax.text(3.75, 0.2, "time × channels", ha="center", size=9)
    max_steps = max(np.prod(layer.shape[:-1]) for layer in layers)
    max_channels = max(layer.shape[-1] for layer in layers)
    for row, layer in enumerate(layers):
        top = 0.35 + _ROW_HEIGHT * row
        _draw_layer(ax, layer, top, is_first=not row)
        bar_width = max(1.15 * (np.prod(layer.shape[:-1]) / max_steps) ** 0.6, 0.03)
        bar_height = max(0.26 * (layer.shape[-1] / max_channels) ** 0.6, 0.03)
        ax.bar(3.75, bar_height, bar_width, top + 0.15 - bar_height / 2, color=layer.colour, lw=0)
        shape_text = " × ".join(f"{size:,}" for size in layer.shape)
        ax.text(3.75, top + 0.43, shape_text, ha="center", size=9.5)
    return figure


def _draw_layer(ax: Any, layer: Layer, top: float, is_first: bool) -> None:
    draw_box(ax, (0.25 + _BOX_WIDTH / 2, top + 0.225), (_BOX_WIDTH, 0.45), layer.colour)
    notes = ", ".join(layer.notes)
    title_y = top + (0.14 if notes else 0.23)
    ax.text(0.32, title_y, layer.title, va="center", weight="bold", size=9.5)
    ax.text(0.32, top + 0.33, notes, va="center", size=min(9, 355 / max(len(notes), 1)))
    if not is_first:
        draw_arrow(ax, (1.6, top + 0.45 - _ROW_HEIGHT), (1.6, top))
    if layer.shortcut:
        ax.plot([1.6, 0.08, 0.08], [top - 0.12, top - 0.12, top + 0.38], color="#333333", lw=1)
        draw_arrow(ax, (0.08, top + 0.38), (0.25, top + 0.38))


def _iter_submodules(module: nn.Module, opened: tuple[type, ...]) -> Iterator[nn.Module]:
    for child in module.children():
        if isinstance(child, (nn.Sequential, nn.ModuleList, *opened)):
            yield from _iter_submodules(child, opened)
        else:
            yield child


def _append_layer(layers: list[Layer], module: nn.Module, output: Any) -> None:
    type_name, weights = type(module).__name__, count_parameters(module)
    shape = tuple(output.shape[1:])
    if output.ndim == 4 or (output.ndim == 3 and type_name.endswith("1d")):  # channels first
        shape = (*(size for size in shape[1:-1] if size > 1), shape[-1], shape[0])
    if type_name in _NOTE_BY_TYPE:
        layers[-1].notes.append(_NOTE_BY_TYPE[type_name])
        layers[-1].weights += weights
    elif weights or (shape != layers[-1].shape and "Pad" not in type_name):
        title, notes, colour = _describe_module(module)
        layers.append(Layer(title, shape, weights, notes, colour, hasattr(module, "shortcut")))


def _describe_module(module: nn.Module) -> tuple[str, list[str], str]:
    """Return a module's title, notes on its size, and the colour of its type."""
    if isinstance(module, _CONVOLUTIONS):
        title = "Transposed convolution" if module.transposed else "Convolution"
        notes = [f"{module.out_channels} filters of {module.kernel_size[-1]}"]
        if module.stride[-1] > 1:
            notes.append(f"stride {module.stride[-1]}")
        return title, notes, COLOURS[0]
    if isinstance(module, nn.Linear):
        return "Dense", [f"{module.out_features} units"], COLOURS[3]
    if isinstance(module, (nn.MaxPool1d, nn.MaxPool2d)):
        return "Max pooling", [f"largest of {np.prod(module.kernel_size)}"], COLOURS[2]
    title = str(getattr(module, "title", type(module).__name__.strip("_")))
    for submodule in module.modules():
        if isinstance(submodule, (nn.RNNBase, nn.GRUCell)):
            return title, [f"{submodule.hidden_size} units"], COLOURS[1]
    if summary := getattr(module, "summary", ""):
        return title, [str(summary)], COLOURS[0 if hasattr(module, "shortcut") else 1]
    return title, [], COLOURS[1 if list(module.parameters()) else 2]
