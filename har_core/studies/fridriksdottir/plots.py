"""Plots of classification errors: by sub-activity, and along a recording."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from har_core.plots import COLOURS
from har_core.plots.figures import create_axes

__all__ = ["plot_errors", "plot_timeline"]

_HATCHES = ("", "////", "....")


def plot_errors(
    predictions: pd.DataFrame, by: str, *, classes: Iterable[str] = (), ax: Any = None
) -> Any:
    """Plot each group's error rate in percent, as bars stacked by predicted class.

    Parameters
    ----------
    predictions, by
        One row per window with ``label`` and ``predicted``, and the column that defines the groups.
    classes
        Further classes to reserve a colour for, so that several panels use the same colours.
    ax
        The axes to draw on and return. By default, those of a new figure.
    """
    totals = predictions[by].value_counts().sort_index()
    errors = predictions[predictions["label"] != predictions["predicted"]]
    ax = ax or create_axes(1.2 + 0.27 * len(totals))
    rows, bar_ends = np.arange(len(totals)), np.zeros(len(totals))
    names = sorted({*classes, *predictions["label"], *predictions["predicted"]})
    for index, name in enumerate(names):
        counts = errors.loc[errors["predicted"] == name, by].value_counts()
        percentages = 100 * (counts.reindex(totals.index, fill_value=0) / totals).to_numpy()
        cycle, colour_index = divmod(index, len(COLOURS))
        style = {"color": COLOURS[colour_index], "hatch": _HATCHES[cycle % len(_HATCHES)]}
        ax.barh(rows, percentages, left=bar_ends, label=name, **style)
        bar_ends = bar_ends + percentages
    for row, end, total in zip(rows, bar_ends, totals, strict=True):
        ax.text(end, row, f" {round(end * total / 100)}/{total}", va="center", fontsize=8)
    ax.set_yticks(rows, [str(name) for name in totals.index])
    ax.set(xlabel="Wrong windows (%)", xlim=(0, 1.2 * max(bar_ends.max(), 1)))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, labelspacing=0.25)
    return ax


def plot_timeline(predictions: Mapping[str, pd.DataFrame], *, ax: Any = None) -> Any:
    """Plot each model's predictions along one recording, over its annotations.

    Parameters
    ----------
    predictions
        A table per model, of the same windows: ``start_s``, ``stop_s``, ``label``, ``predicted``.
    ax
        The axes to draw on and return. By default, those of a new figure.
    """
    tables = list(predictions.values())
    names = sorted({*(*table["label"], *table["predicted"]) for table in tables} - {""})
    row_by_name = {name: row for row, name in enumerate(names)}
    ax = ax or create_axes(1.3 + 0.32 * len(names))
    centres_s = ((tables[0]["start_s"] + tables[0]["stop_s"]) / 2).to_numpy()
    step_s = np.median(np.diff(centres_s)) if len(centres_s) > 1 else 2 * centres_s[0]
    for name, row in row_by_name.items():
        spans = [(t - step_s / 2, step_s) for t in centres_s[tables[0]["label"] == name]]
        ax.broken_barh(spans, (row - 0.42, 0.84), color="#DDDDDD", lw=0, antialiased=False)
    for index, (model, table) in enumerate(predictions.items()):
        rows = table["predicted"].map(row_by_name) + 0.7 * ((index + 0.5) / len(tables) - 0.5)
        ax.plot(centres_s, rows, "so^v"[index % 4], ms=2.5, color=COLOURS[index], label=model)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="Time (s)", ylim=(len(names) - 0.5, -0.5))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=len(tables), markerscale=2)
    return ax
