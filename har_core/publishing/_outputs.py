"""Convert a notebook's values to results, and its tables, notes and figures to cell outputs."""

import base64
import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import pandas as pd

from har_core._utils.validation import validate_choice
from har_core.errors import InputError
from har_core.evaluation import Estimate
from har_core.plots import WIDTH, to_png
from har_core.publishing._results import Result
from har_core.publishing._templating import load_macros

_KINDS = ("count", "score", "network", "timing", "text")


def to_result(value: Any, fmt: str | None = None, kind: str | None = None) -> Result:
    """Convert text, a number or an ``Estimate`` to a result."""
    if kind is not None:
        validate_choice("kind of result", kind, _KINDS)
    if isinstance(value, str):
        return Result(str(value), "timing" if kind == "timing" else "text")
    if isinstance(value, Integral):
        return Result(int(value), kind or "count", fmt or ",")
    if isinstance(value, Real):
        return Result(_round_value(float(value)), kind or "score", fmt or ".2f")
    if isinstance(value, Estimate):
        interval = _round_value(value.low), _round_value(value.high)
        return Result(_round_value(value.value), kind or "score", fmt or ".2f", *interval)
    raise InputError(f"value must be text, a number or an Estimate, not {type(value).__name__}.")


def _round_value(number: float) -> float | None:
    """Round to seven significant digits; further digits differ between processors."""
    return float(f"{number:.7g}") if math.isfinite(number) else None


def convert_table(
    name: str, table: pd.DataFrame, fmt: str | Mapping[str, str], kind: str | None
) -> tuple[dict[str, Result], pd.DataFrame]:
    """Return each number of ``table`` under ``name/row/column``, and the formatted table."""
    if not (table.index.is_unique and table.columns.is_unique):
        raise InputError(f"Table {name!r} has a duplicate row or column label. Make them unique.")
    cells, results = table.astype(object), {}
    formatted = pd.DataFrame("", index=table.index, columns=table.columns)
    for j, column in enumerate(table.columns):
        for i, row in enumerate(table.index):
            value = cells.iloc[i, j]
            if pd.isna(value):
                continue
            result = to_result(value, _get_cell_format(fmt, column, value), kind)
            formatted.iloc[i, j] = str(result)
            if result.kind != "text":
                results["/".join([name, *_split_label(row), *_split_label(column)])] = result
    return results, formatted


def _get_cell_format(fmt: str | Mapping[str, str], column: Any, value: Any) -> str | None:
    if isinstance(fmt, str):
        return None if pd.api.types.is_integer(value) else fmt
    return fmt.get(column)


def _split_label(label: Any) -> list[str]:
    return [str(level) for level in (label if isinstance(label, tuple) else [label])]


def render_table(formatted: pd.DataFrame, caption: str) -> str:
    """Return the HTML of a table of text, with its caption."""
    if any(formatted.index.names) and formatted.columns.nlevels == 1:
        html = formatted.rename_axis(columns=None).reset_index().to_html(index=False)
    else:
        html = formatted.to_html()
    rows = html[html.index("<thead>") :].removesuffix("</table>")
    rows = "".join(map(str.strip, rows.replace(' style="text-align: right;"', "").splitlines()))
    return str(load_macros("outputs").table(rows, caption))


def make_note_output(text: str) -> dict[str, str]:
    """Return the MIME bundle of a note."""
    return {"text/html": str(load_macros("outputs").note(text)), "text/plain": text}


def make_figure_output(
    figure: Any, alt: str, export: str | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the MIME bundle and the metadata of a matplotlib figure, or of some axes' figure."""
    png = base64.b64encode(to_png(figure.figure)).decode()
    metadata: dict[str, Any] = {"har": {"alt": alt, "export": export}}
    if (inches := figure.figure.get_figwidth()) < WIDTH:  # stretching would enlarge its text
        metadata["image/png"] = {"width": round(100 * inches)}
    return {"image/png": png, "text/plain": alt}, metadata
