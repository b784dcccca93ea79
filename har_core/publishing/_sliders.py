"""Convert the frames that ``Chapter.explore`` recorded to a Bokeh figure with sliders."""

import json
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
lazy from bokeh import embed, layouts, models, palettes, plotting
lazy from bokeh.models.annotations.legends import Legend
lazy from bokeh.models.widgets.markups import Div
lazy from bokeh.models.widgets.sliders import CategoricalSlider
lazy from bokeh.util.paths import static_path

from har_core.plots import COLOURS
from har_core.plots.interactive import get_initial_frame
from har_core.publishing._templating import load_macros

SCRIPT_NAMES = ("bokeh.min.js", "bokeh-widgets.min.js")
_ON_CHANGE = """
const table = JSON.parse(text);
const frame = sliders.reduce((n, s) => n * s.categories.length + s.categories.indexOf(s.value), 0);
const getArray = (index) => table.arrays[index].map((value) => value ?? NaN);
table.frames[frame].forEach(([title, lines], i) => {
  titles[i].text = title;
  lines.forEach(([x, y], j) => { sources[i][j].data = {x: getArray(x), y: getArray(y)}; });
});
"""


def get_script_paths() -> list[Path]:
    """Return the installed Bokeh scripts, which a page must load before any such figure."""
    return [Path(static_path(), "js", name) for name in SCRIPT_NAMES]


def render_sliders(table: Mapping[str, Any], element_id: str) -> str:
    """Return the HTML of the figure."""
    sliders = [
        CategoricalSlider(
            title=slider["title"],
            categories=slider["values"],
            value=slider["values"][slider["start"]],
            sizing_mode="stretch_width",
        )
        for slider in table["sliders"]
    ]
    titles, sources = [], []
    children: list[Any] = [*sliders]
    for panel, (title, lines) in zip(table["panels"], get_initial_frame(table), strict=True):
        titles.append(Div(text=title, render_as_text=True, styles={"font-weight": "bold"}))
        sources.append([models.ColumnDataSource({"x": x, "y": y}) for x, y in lines])
        children += [titles[-1], _plot_panel(panel, sources[-1])]
    text = json.dumps({key: table[key] for key in ("frames", "arrays")}, separators=(",", ":"))
    arguments = {"text": text, "sliders": sliders, "titles": titles, "sources": sources}
    callback = models.CustomJS(args=arguments, code=_ON_CHANGE)
    for slider in sliders:
        slider.js_on_change("value", callback)
    item = embed.json_item(layouts.column(*children, sizing_mode="stretch_width"))
    return str(load_macros("outputs").sliders(element_id, item))


def _plot_panel(panel: Mapping[str, Any], sources: list[Any]) -> Any:
    (x_label, y_label), (x_range, y_range) = panel["labels"], panel["limits"]
    plot: Any = plotting.figure(
        x_axis_label=x_label,
        y_axis_label=y_label,
        x_range=x_range,
        y_range=y_range,
        frame_height=300 if "image" in panel else 160,
        sizing_mode="stretch_width",
        tools="",
        toolbar_location=None,
    )
    plot.axis.axis_label_text_font_style, plot.grid.visible = "normal", False
    if "image" in panel:
        image = np.array(panel["image"], dtype=np.float32)
        extent = {"x": -0.5, "y": -0.5, "dw": image.shape[1], "dh": image.shape[0]}
        plot.image([image], palette=palettes.Greys256[::-1], global_alpha=0.6, **extent)
    legend_items = []
    for name, source, colour in zip(panel["lines"], sources, cycle(COLOURS)):
        if len(source.data["x"]) == 1:
            renderer = plot.scatter("x", "y", source=source, color=colour, size=9)
        else:
            renderer = plot.line("x", "y", source=source, color=colour, line_width=2)
        legend_items.append((name, [renderer]))
    if len(legend_items) > 1:
        options: dict[str, Any] = {"items": legend_items, "ncols": 2, "location": "left"}
        options |= {"border_line_color": None, "padding": 0, "margin": 4, "spacing": 6}
        plot.add_layout(Legend(**options), "below")
    return plot
