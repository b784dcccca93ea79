"""Plots of a trial, from the table ``har_core.clinical.Cohort.visits``."""

import pandas as pd
lazy from matplotlib.figure import Figure

from har_core.plots.figures import COLOURS, WIDTH, create_axes

__all__ = ["plot_visits"]

_MAX_LABEL_LENGTH = 16


def plot_visits(visits: pd.DataFrame, by: str | None = None, *, width: float = WIDTH) -> Figure:
    """Return a figure of each subject's mean daily steps across visits.

    Parameters
    ----------
    visits
        ``Cohort.visits``. Visits are in category order or, if they are strings, in order of first
        appearance.
    by
        A column, such as ``arm``, that sets the colour and marker.
    width
        The figure's width in inches.
    """
    names = list(getattr(visits["visit"].dtype, "categories", visits["visit"].unique()))
    points = visits.assign(x=[names.index(name) for name in visits["visit"]])
    points = points.dropna(subset="mean_daily_steps").sort_values("x")
    ax = create_axes(3.0, width)
    for index, (name, group) in enumerate(points.groupby(by) if by else [("", points)]):
        style = {"color": COLOURS[index % len(COLOURS)], "marker": "osD^v"[index % 5], "ms": 4}
        for _, subject in group.groupby(["subject", "placement"]):
            ax.plot(subject["x"], subject["mean_daily_steps"], alpha=0.6, lw=1, mew=0, **style)
        ax.plot([], [], label=name, **style)
    labels = [name[:_MAX_LABEL_LENGTH] or "(no name)" for name in map(str, names)]
    label_style = {"rotation": 40, "ha": "right"} if sum(map(len, labels)) > 8 * width else {}
    ax.set_xticks(range(len(names)), labels, parse_math=False, **label_style)
    ax.set(xlabel="Visit", ylabel="Mean steps a day", xlim=(-0.3, len(names) - 0.7), ylim=(0, None))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    if by:
        ax.figure.legend(loc="outside upper right", ncols=4)
    return ax.figure
