"""The figure style, figure factories, diagram primitives and PNG export."""

from io import BytesIO
from typing import Any

lazy import matplotlib.pyplot as plt
lazy from matplotlib.axes import Axes
lazy from matplotlib.figure import Figure
lazy from PIL import Image

from har_core._utils.extras import import_extra

# Okabe and Ito's palette, which is distinguishable under every common colour vision deficiency.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
"""Series colours, in order. Blue is the strict protocol or har-core; vermilion is as published."""
MARKERS = "osD^vPX*"
"""Series markers, in order, so that series differ without colour."""

GREY = COLOURS[-1]
"""The colour of baselines and reference lines."""
WIDTH = 7.2
"""The width of a figure, in inches."""


def use_style() -> None:
    """Apply the book's style to all later figures, by setting matplotlib's ``rcParams``.

    Raises
    ------
    MissingExtraError
        If the ``report`` extra is not installed.
    """
    import_extra("seaborn", "report").set_theme(
        context="paper",
        style="ticks",
        palette=list(COLOURS),
        font="DejaVu Sans",  # ships with matplotlib, so figures are the same on every machine
        font_scale=1.1,
        rc={
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlelocation": "left",
            "axes.titleweight": "bold",
            "figure.constrained_layout.use": True,
            "figure.figsize": (WIDTH, 3.2),
            "grid.color": "#E6E6E6",
            "image.cmap": "cividis",
            "legend.frameon": False,
            "text.parse_math": False,  # a dollar sign in a user's label is literal
        },
    )


def create_figure(height: float, width: float = WIDTH) -> Any:
    """Create a figure with no axes. ``height`` and ``width`` are in inches."""
    return import_extra("matplotlib.pyplot", "report").figure(figsize=(width, height))


def create_axes(height: float, width: float = WIDTH) -> Any:
    """Create a figure with a single ``Axes``, and return the ``Axes``."""
    return create_figure(height, width).subplots()


def create_panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Any, Any]:
    """Create a figure and its ``(rows, columns)`` axes. ``options`` go to ``Figure.subplots``."""
    figure = create_figure(height)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def draw_box(ax: Axes, centre: tuple[float, float], size: tuple[float, float], colour: str) -> None:
    """Draw an outlined, tinted box of a block diagram. ``size`` is ``(width, height)``."""
    (x, y), (width, height) = centre, size
    ax.bar(x, height, width, y - height / 2, color=(colour, 0.13), ec=colour, lw=1)


def draw_arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    """Draw an arrow of a block diagram between two points in data coordinates."""
    style = {"arrowstyle": "-|>", "color": "#333333", "shrinkA": 0, "shrinkB": 0, "lw": 1}
    ax.annotate("", end, start, arrowprops=style)


def to_png(figure: Figure) -> bytes:
    """Render a figure as a PNG, and close it.

    Parameters
    ----------
    figure
        A matplotlib figure.

    Returns
    -------
    bytes
        A 150 dpi image of at most 128 colours. It has no date or version metadata, so equal
        figures give equal bytes.
    """
    rendered, compressed = BytesIO(), BytesIO()
    figure.savefig(rendered, format="png", dpi=150, facecolor="white")
    plt.close(figure)
    image = Image.open(rendered).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=1)
    image.save(compressed, format="png", optimize=True)
    return compressed.getvalue()
