"""Charts in the book's style. Requires the ``report`` extra."""

from har_core.plots._charts import (
    add_colour_legend,
    plot_curves,
    plot_estimates,
    plot_grid,
    plot_signal,
)
from har_core.plots.figures import COLOURS, GREY, MARKERS as MARKERS, WIDTH, to_png, use_style

__all__ = [
    "COLOURS",
    "GREY",
    "WIDTH",
    "add_colour_legend",
    "plot_curves",
    "plot_estimates",
    "plot_grid",
    "plot_signal",
    "to_png",
    "use_style",
]
