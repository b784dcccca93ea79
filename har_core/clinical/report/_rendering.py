"""The Jinja environment, its filters, and the table type that templates render."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from har_core._utils.formatting import format_count
from har_core.clinical._messages import MISSING_VALUE, format_duration, render_message
from har_core.plots import COLOURS


@dataclass(frozen=True)
class Table:
    """The input of the ``table`` macro.

    Attributes
    ----------
    columns
        Cells by heading. A cell is text, or a mapping of link texts to relative URLs.
    text_column_count
        The number of leading columns that are left-aligned.
    fractions
        If set, each row's fraction from 0 to 1, shown as a percentage and a bar.
    footer
        A final summary row.
    """

    columns: Mapping[str, Iterable[str | Mapping[str, str]]]
    text_column_count: int = 1
    fractions: Sequence[float] = ()
    footer: Sequence[str] = ()

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def format_number(value: Any, format_spec: str = ",.0f") -> str:
    """Format a number, or return a dash if it is NA."""
    return MISSING_VALUE if pd.isna(value) else format(value, format_spec)


def format_minutes(minutes: Any) -> str:
    """Format an estimated or mean duration, rounded to whole minutes."""
    if pd.isna(minutes):
        return MISSING_VALUE
    if round(minutes) == 0:
        return f"{'<1' if minutes else 0}\u00a0min"
    return format_duration(60 * round(minutes))


def format_wear_hours(hours: Any) -> str:
    """Format hours rounded down to a tenth, so that 9.99 does not appear to meet a limit of 10."""
    return MISSING_VALUE if pd.isna(hours) else f"{math.floor(10 * hours + 1e-6) / 10:.1f}"


def _encode_data_uri(content: str | bytes, media_type: str) -> str:
    data = content.encode() if isinstance(content, str) else content
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def _escape_css_string(text: str) -> str:
    """Escape every character, since HTML escaping does not apply inside a style element."""
    return "".join(f"\\{ord(character):06x}" for character in text)


@cache
def _get_environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=render_message,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals["COLOURS"] = COLOURS
    environment.filters |= {
        "number": format_number,
        "quantity": format_count,
        "duration": format_duration,
        "minutes": format_minutes,
        "wear_hours": format_wear_hours,
        "data_uri": _encode_data_uri,
        "css_string": _escape_css_string,
    }
    return environment


def render_template(name: str, /, **context: Any) -> str:
    """Render a template. Values are escaped, and a ``Message`` names its options by flag."""
    return _get_environment().get_template(name).render(context)
