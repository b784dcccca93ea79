"""Text dates: pandas parses each field order, and the order that fits the data is selected."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core.errors import InputError
from har_core.readers._cells import quote_text
from har_core.readers._context import DAY_FIRST, ReadContext

_DELIMITED_DATE = r"(\d{1,4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d{1,4})[.日일]?"
_NUMERIC_DATES = (_DELIMITED_DATE, r"(19\d\d|20\d\d)([01]\d)(\d\d)", r"(\d\d)(\d\d)(\d{4}|\d\d)")
_MONTH_NAMES = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# Month prefixes in German, French, Spanish, Italian, Portuguese and Dutch, where they differ.
_LOCALIZED_MONTHS = {
    "jan": "jän|ene|gen",
    "feb": "fév|fev",
    "mar": "mär|mrz|mrt|maa",
    "apr": "avr|abr",
    "may": "mai|mag|mei|may",
    "jun": "juin|giu",
    "jul": "juil|lug",
    "aug": "aoû|ago",
    "sep": "set",
    "oct": "okt|ott|out",
    "dec": "dez|déc|dic",
}
_FIELD = r"(d{1,2}|m{1,4}|y{1,4}|tt|gg|jj|jjjj|aa|aaaa)"
_FORMAT = rf"(?<![a-z]){_FIELD}[^a-z\d]{{0,4}}{_FIELD}[^a-z\d]{{0,4}}{_FIELD}(?![a-gi-su-z])"
_MAX_OUTLIER_ROWS = 3


def is_date(cell: str) -> bool:
    """Return whether a cell is a date without a time of day."""
    if len(cell) < 30 and ":" not in cell and re.search(rf"(?i)({_MONTH_NAMES}).*\d\d", cell):
        return True
    return re.fullmatch(_DELIMITED_DATE + "( 00:00:00)?", cell) is not None


def parse_date_order(text: str) -> str | None:
    """Return the field order, such as ``ymd``, of ``yy/MM/dd``, ``%y%m%d`` or ``TT.MM.JJJJ``."""
    text = re.sub("%([dmy])", r"\1\1", text.lower().replace("%b", "%m").replace("%e", "%d"))
    for fields in re.findall(_FORMAT, text):
        initials = "".join(field[0] for field in fields)
        initials = initials.replace("j", "d" if "a" in initials else "y")  # jour, or Jahr
        order = initials.translate(str.maketrans("tga", "ddy"))
        if set(order) == set("dmy"):
            return order
    return None


def parse_dates(
    texts: list[str], row_counts: NDArray[Any], stated_order: str | None, context: ReadContext
) -> NDArray[np.float64]:
    """Return distinct date ``texts`` as days since 1970, with NaN for an invalid date.

    ``row_counts`` is the number of rows with each text. Raise ``InputError`` if the order of day
    and month is ambiguous.
    """
    days = _parse_in_orders(texts, [*dict.fromkeys(["dmy", "mdy", "ymd", stated_order or "dmy"])])
    # A date on only a few rows may be corrupt, and must not determine the order for the others.
    is_present = np.array([bool(text) for text in texts])
    is_reliable = is_present & (row_counts > _MAX_OUTLIER_ROWS)
    is_reliable = is_reliable if is_reliable.any() else is_present
    example = texts[int(is_reliable.argmax())]
    reliable_days = {order: values[is_reliable] for order, values in days.items()}
    if not any(np.isfinite(values).any() for values in reliable_days.values()):
        raise InputError(
            f"{quote_text(example)} is not a date. Write dates like 2024-03-31.",
            code="invalid_date",
            value=example,
        )
    if stated_order and np.isnan(reliable_days[stated_order]).all():
        raise InputError(
            f"{quote_text(example)} does not match the date format in the header. Correct it.",
            code="date_format_mismatch",
            value=example,
        )
    return days[stated_order or _select_order(reliable_days, example, context)]


def _parse_in_orders(texts: list[str], orders: list[str]) -> dict[str, NDArray[np.float64]]:
    """Return the days since 1970 that ``texts`` denote under each field order."""
    series = pd.Series(texts, dtype=object)
    for month, prefixes in _LOCALIZED_MONTHS.items():
        series = series.str.replace(rf"(?i)\b({prefixes})[^\W\d]*\.?", month, regex=True)
    named = series.where(series.map(is_date) & (series.str.count(r"\d+") == 2))
    numeric = series
    for pattern in _NUMERIC_DATES:
        numeric = numeric.str.replace(f"^{pattern}$", r"\1/\2/\3", regex=True)
    numeric = numeric.str.replace(r"\b(\d)\b", r"0\1", regex=True)
    starts_with_year = numeric.str.match(r"\d{3}|3[2-9]|[4-9]\d")
    days = {}
    for order in orders:
        year_first = order[0] == "y"
        dates = _parse_numeric_dates(numeric, order)
        if not year_first:
            dates = dates.mask(starts_with_year, _parse_numeric_dates(numeric, "ymd"))
        dates = dates.fillna(
            pd.to_datetime(named, format="mixed", yearfirst=year_first, errors="coerce", utc=True)
        )
        dates = dates.where(dates.dt.year.between(1901, 2199))
        days[order] = (dates - pd.Timestamp(0, tz="UTC").as_unit("s")).dt.days.to_numpy(np.float64)
    return days


def _parse_numeric_dates(texts: pd.Series, order: str) -> pd.Series:
    short_format = "/".join(f"%{field}" for field in order)
    long_year, short_year = (
        pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
        for date_format in (short_format.replace("y", "Y"), short_format)
    )
    return long_year.fillna(short_year)


def _select_order(days: dict[str, NDArray[Any]], example: str, context: ReadContext) -> str:
    valid_counts = {order: int(np.isfinite(values).sum()) for order, values in days.items()}
    if all(np.array_equal(days["dmy"], values, equal_nan=True) for values in days.values()):
        return "dmy"
    if context.options.day_first is None:
        return _infer_order(days, valid_counts, example, context)
    order, opposite = ("dmy", "mdy") if context.options.day_first else ("mdy", "dmy")
    if valid_counts[order] < valid_counts[opposite]:
        raise InputError(
            t"The dates do not fit that order of day and month. Set {DAY_FIRST}.",
            code="date_order_mismatch",
            value=example,
        )
    return order


def _infer_order(
    days: dict[str, NDArray[Any]], valid_counts: dict[str, int], example: str, context: ReadContext
) -> str:
    candidates = [order for order in days if valid_counts[order] == max(valid_counts.values())]
    consecutive = [
        order
        for order in candidates
        if 0 < np.nanmax(days[order]) - np.nanmin(days[order]) < valid_counts[order]
    ]
    preferred = [order for order in candidates if order != "ymd"] or candidates
    if len(consecutive) == 1 and len(candidates) > 1:
        order, reason = consecutive[0], "that makes the days consecutive"
    elif len(preferred) == 1 or np.array_equal(days["dmy"], days["mdy"], equal_nan=True):
        order, reason = preferred[0], "no other common order fits"
    elif "." in example:
        order, reason = "dmy", "that is the convention with dots"
    else:
        raise InputError(
            t"In {quote_text(example)} the day or the month may be first. Set {DAY_FIRST}.",
            code="ambiguous_date_order",
            value=example,
        )
    if "ymd" in candidates and not consecutive and "." not in example:
        _warn_if_year_may_be_first(example, days[order], days["ymd"], context)
    first_field = {"d": "day", "m": "month", "y": "year"}[order[0]]
    context.add_note(f"The {first_field} is first in dates, because {reason}.")
    return order


def _warn_if_year_may_be_first(
    example: str, days: NDArray[Any], year_first_days: NDArray[Any], context: ReadContext
) -> None:
    date, alternative = (np.datetime64(int(np.nanmin(v)), "D") for v in (days, year_first_days))
    if date != alternative:
        context.warn(
            "ambiguous_date_order",
            f"{quote_text(example)} was read as {date}, but may be {alternative}. If the year is "
            "first, put the line 'date format yy/MM/dd' at the top of the file.",
        )
