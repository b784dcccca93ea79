"""t-SNE plots of embeddings, a diagram of DISC, and the signals of candidate labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE

from har_core._utils.validation import make_parameter_error
from har_core.errors import InputError
from har_core.plots import COLOURS, GREY, MARKERS
from har_core.plots.figures import create_figure, create_panels, draw_arrow, draw_box
from har_core.signals import magnitude
from har_core.windows import Windows

__all__ = ["plot_candidates", "plot_embeddings"]

type _Box = tuple[str, str, str]  # title, output, colour


def compute_tsne(X: ArrayLike, *, seed: int = 0) -> NDArray[Any]:
    """Return two coordinates for each row: PCA to at most 50 dimensions, then t-SNE."""
    X = np.asarray(X)
    if X.ndim != 2 or len(X) < 4 or X.shape[1] < 2:
        raise make_parameter_error("X.shape", "2-D and at least (4, 2)", X.shape)
    reduced = PCA(min(50, *X.shape), random_state=seed).fit_transform(X)
    return TSNE(perplexity=min(30, (len(X) - 1) / 3), random_state=seed).fit_transform(reduced)


def plot_embeddings(maps: Mapping[str, ArrayLike], labels: ArrayLike) -> Any:
    """Return a figure of 2-D embeddings of the same windows, side by side and coloured by label.

    Parameters
    ----------
    maps, labels
        A ``(windows, 2)`` array for each panel title, and each window's label.

    Raises
    ------
    InputError
        If ``maps`` is empty or an array has another shape.
    """
    labels, shapes = np.asarray(labels), [np.shape(points) for points in maps.values()]
    if set(shapes) != {(len(labels), 2)}:
        raise make_parameter_error("maps", f"one or more arrays of shape {len(labels), 2}", shapes)
    figure, (axes,) = create_panels(1, len(maps), 3.2)
    for ax, (title, points) in zip(axes, maps.items(), strict=True):
        for index, name in enumerate(np.unique(labels)):
            marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
            x, y = np.asarray(points)[labels == name].T
            ax.scatter(x, y, s=9, lw=0, color=COLOURS[index % len(COLOURS)], marker=marker)
        ax.set(title=title, xticks=[], yticks=[])
        ax.spines[:].set(visible=True, color="#CCCCCC")
    names = [str(name) for name in np.unique(labels)]
    figure.legend(axes[0].collections, names, loc="outside lower center", ncols=3, markerscale=2)
    return figure


def draw_autoencoder(model: Any, n_samples: int, n_channels: int, *, n_clusters: int) -> Any:
    """Draw DISC from its input to its three losses, with the sizes of ``model``.

    ``model`` is a ``RecurrentAutoencoder``, and ``n_samples`` is the length of a whole window.
    """
    half_length, state_size = n_samples // 2, 2 * model.units
    signal_shape = f"{half_length} × {n_channels}"
    hidden_layer = "GRUs, forwards and backwards", f"{half_length} × {state_size}", COLOURS[1]
    decoder = "GRU decoder", signal_shape, COLOURS[1]
    encoder = [
        ("First half of a window", signal_shape, GREY),
        *[hidden_layer] * (model.layers - 1),
        ("GRUs, their last states", f"{state_size}", COLOURS[1]),
        ("Dense, normalise, tanh", f"the embedding: {model.embedding_size}", COLOURS[2]),
    ]
    heads = [
        [decoder, ("Error against", "the first half", GREY)],
        [decoder, ("Error against", "the second half", GREY)],
        [("Centres", f"{n_clusters} shares", COLOURS[0]), ("Divergence from", "the target", GREY)],
    ]
    row_count = len(encoder) + 2
    ax = create_figure(0.68 * row_count, 4.4).subplots()
    ax.set(xlim=(-1.5, 1.5), ylim=(row_count - 0.6, -0.4))
    ax.set_axis_off()
    for row, box in enumerate(encoder):
        _draw_node(ax, box, 0, row, width=1.9, source_x=0 if row else None)
    for x, head in enumerate(heads, start=-1):
        for row, box in enumerate(head):
            _draw_node(ax, box, x, len(encoder) + row, width=0.94, source_x=x if row else x / 2)
    return ax.figure


def _draw_node(ax: Any, box: _Box, x: int, y: int, *, width: float, source_x: float | None) -> None:
    """Draw a box, with an arrow from ``source_x`` in the row above."""
    title, output, colour = box
    draw_box(ax, (x, y), (width, 0.66), colour)
    ax.text(x, y - 0.13, title, ha="center", va="center", weight="bold", size=9.5)
    ax.text(x, y + 0.15, output, ha="center", va="center", size=9.5)
    if source_x is not None:
        draw_arrow(ax, (source_x, y - 0.67), (x, y - 0.33))


def plot_candidates(query: Windows, candidates: Mapping[str, Windows], *, seed: int = 0) -> Any:
    """Return a figure of a random window's magnitude against one of each candidate label.

    Parameters
    ----------
    query, candidates
        The windows of the label to match, and those of each candidate by panel title.
    seed
        Seeds the choice of windows.

    Raises
    ------
    InputError
        If there is no candidate, or a label has no window.
    """
    if not candidates or not all(map(len, [query, *candidates.values()])):
        raise InputError(
            "query and one or more candidates must each have at least one window.",
            code="no_windows",
        )
    rng = np.random.default_rng(seed)

    def sample_magnitude(windows: Windows) -> tuple[NDArray[Any], NDArray[Any]]:
        magnitude_g = magnitude(windows.acc_g[rng.integers(len(windows))])
        return np.arange(len(magnitude_g)) / windows.rate_hz, magnitude_g

    query_trace = sample_magnitude(query)
    figure, axes = create_panels(len(candidates), 1, 0.8 + 1.2 * len(candidates))
    for ax, (title, windows) in zip(axes[:, 0], candidates.items(), strict=True):
        ax.plot(*query_trace, color=GREY, lw=1.2)
        ax.plot(*sample_magnitude(windows), color=COLOURS[0], lw=1.2)
        ax.set(title=title, ylabel="Magnitude (g)")
    ax.set_xlabel("Time (s)")
    figure.legend(ax.lines, ["The new label", "The candidate"], loc="outside lower center", ncols=2)
    return figure
