"""Detect a table's layout: its first data row, column names, and the metadata in its preamble."""

import re
from dataclasses import dataclass, field
from datetime import tzinfo

import pandas as pd

from har_core.errors import InputError
from har_core.readers._cells import Row, is_majority, is_number, normalize_text, quote_text
from har_core.readers._columns import (
    ColumnSamples,
    find_acceleration_unit,
    find_axis_triples,
    find_time_unit,
    match_columns,
    select_by_header,
    select_by_option,
    select_by_position,
)
from har_core.readers._context import COLUMNS, MAX_RATE_HZ, ReadOptions
from har_core.readers._dates import is_date, parse_date_order
from har_core.readers._timestamps import (
    MINUTES_SECONDS,
    are_compact_timestamps,
    detect_fraction_width,
    is_dated_timestamp,
    is_timestamp,
)
from har_core.readers._units import match_unit

type Preamble = list[list[str]]
"""The cells of each row above the data, including the header."""

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d{1,3})?)"
_RATE = (
    r"(?:(?:sampl|updat|output|measur|record|logg|acquis|data|abtast)\w{0,9}[ _-]?"
    r"(?:rate|freq[a-z]*)"
    r"|^\W*(?:acc\w*\W?)?(?:rate|freq[a-z]*|fs)|\bodr|(?:sampled|recorded) at)"
    rf"(?:[\W_]*(?:in )?hz)?[^\w-]*{_NUMBER}"
    r"(?!\.?\d| ?(?:[mu]?s|[mu]?sec\w*|min\w*|bpm|baud)\b) ?(khz)?"
)
_OTHER_SIGNALS = r"gyr|magn|emg|ecg|ppg|gps|heart|cut.?off|temp|baro|press|light|audio|video|camera"


@dataclass
class TableLayout:
    """How to read a table of samples.

    Attributes
    ----------
    skip_rows
        The number of the last row above the data.
    time_columns
        Empty; or one column; or a date column and a time-of-day column.
    fraction_width
        The digit count of fractional seconds that lack leading zeros, or 0.
    unit, default_unit
        The stated unit, and the one to assume if gravity does not indicate a unit.
    has_vendor_rate
        Whether ``rate_hz`` is from a vendor's header, which overrides the option.
    has_local_clock
        Whether the clock shows local time, even as a count since 1970, and ignores DST.
    zero_offset
        The value that represents 0 g.
    run_length_rate_hz
        The rate of a table that omits each row equal to the previous one.
    """

    skip_rows: int
    column_names: list[str]
    axis_columns: list[int]
    time_columns: list[int] = field(default_factory=list)
    time_is_text: bool = False
    fraction_width: int = 0
    unit: str | None = None
    default_unit: str | None = None
    rate_hz: float | None = None
    has_vendor_rate: bool = False
    start: pd.Timestamp | None = None
    zone: tzinfo | None = None
    date_order: str | None = None
    vendor_ticks_s: tuple[float, ...] = ()
    has_local_clock: bool = False
    zero_offset: float = 0.0
    run_length_rate_hz: float | None = None
    fills_idle_sleep: bool = False

    def format_columns(self, columns: list[int]) -> str:
        names = self.column_names
        return ", ".join(quote_text(names[i]) if names[i] else f"column {i + 1}" for i in columns)


def detect_layout(
    head: list[Row], options: ReadOptions, time_patterns: tuple[str, ...], sensor_pattern: str
) -> TableLayout:
    """Return the layout of a table from its first rows and the vendor's column-name patterns."""
    first = find_first_data_row(head)
    preamble = [cells for _, cells in head[:first]]
    if head[first + 1 :] and head[first][1] == list(map(str, range(max(len(head[first][1]), 3)))):
        first += 1  # pandas writes the header 0, 1, 2 for unnamed columns
    body = [cells for _, cells in head[first:]]
    header = _find_header(preamble, body, options.columns)
    names = header + [""] * (max(map(len, body)) - len(header))
    samples = [[row[i] for row in body if i < len(row) and row[i]] for i in range(len(names))]
    if options.columns:
        time_columns, axes = select_by_option(names, options.columns)
    elif header:
        time_columns, axes = select_by_header(names, samples, time_patterns, sensor_pattern)
    else:
        time_columns, axes = select_by_position(samples)
    for column in [*time_columns, *axes]:
        _reject_thousands_separators(samples[column])
    for cells in samples:
        _reject_interleaved_sensors(cells)
    layout = TableLayout(head[first - 1][0] if first else 0, names, axes, time_columns)
    layout.unit = None if options.unit else _find_common_unit([names[column] for column in axes])
    layout.rate_hz = _find_stated_rate(preamble, axes[0])
    layout.date_order = _find_stated_date_order(preamble)
    if time_columns:
        _detect_time_format(layout, samples)
    return layout


def find_first_data_row(head: list[Row]) -> int:
    """Return the index of the first row with values in most data columns of the last 20 rows."""
    value_columns = [
        {column for column, cell in enumerate(cells) if is_number(cell) or is_timestamp(cell)}
        for _, cells in head
    ]
    tail = value_columns[-20:]
    typical = sorted(tail, key=len)[3 * len(tail) // 4] if tail else set()
    typical = typical or max(value_columns, key=len, default=set())
    if not typical:
        raise InputError(
            "There are no rows of numbers. Export the raw data again.", code="no_samples"
        )
    overlaps = (len(columns & typical) for columns in value_columns)
    return next(index for index, overlap in enumerate(overlaps) if overlap > len(typical) / 2)


def _find_header(
    preamble: Preamble, body: list[list[str]], selectors: tuple[str, ...]
) -> list[str]:
    """Return the column names, merged with a row of units below and a row of sensors above."""
    widths = sorted(max(number for number, cell in enumerate(row, 1) if cell) for row in body)
    width = widths[len(body) // 2]
    axis_rows = [index for index, row in enumerate(preamble) if find_axis_triples(row)]
    required = [selector for selector in selectors if not selector.isdecimal()]
    candidates = [_merge_sensor_row(preamble, index) for index in axis_rows[-1:]]
    if required:
        candidates += [_merge_unit_rows(preamble, i) for i in reversed(range(len(preamble)))]
    matches = (row for row in candidates if all(match_columns(name, row) for name in required))
    header = next(matches, candidates[0] if axis_rows else [])
    if not header and preamble and sum(map(bool, preamble[-1])) >= max(width - 1, min(width, 3)):
        header = preamble[-1]
    if header and len(header) < width and not selectors:
        raise InputError(
            f"The rows have {width} cells, but the header has {len(header)}. If commas are both "
            "the decimal separator and the delimiter, export the table with semicolons or tabs.",
            code="column_count_mismatch",
            row_width=width,
            header_width=len(header),
        )
    return header


def _merge_unit_rows(preamble: Preamble, index: int) -> list[str]:
    names = [preamble[index][0].lstrip("#% "), *preamble[index][1:]]
    for row in preamble[index + 1 : index + 3]:
        for column, cell in enumerate(row[: len(names)]):
            unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell.rstrip("*"))
            if cell.lower() in ("raw", "cal", "uncal"):
                names[column] += f" {cell}"
            elif match_unit(unit) or "/" in unit or (find_time_unit(unit) and unit.isalpha()):
                names[column] += f" ({unit})"
    return names


def _merge_sensor_row(preamble: Preamble, index: int) -> list[str]:
    """Return the column names, prefixed from the row above if several sensors have equal names."""
    names = _merge_unit_rows(preamble, index)
    sensors = [sensor for sensor, _ in find_axis_triples(names)]
    if index and len(set(sensors)) < len(sensors):
        prefix = ""
        for column, cell in enumerate([*preamble[index - 1], *[""] * len(names)][: len(names)]):
            prefix = cell or prefix
            names[column] = f"{prefix} {names[column]}".strip()
    return names


def _reject_thousands_separators(cells: list[str]) -> None:
    """Reject 1,002 in a column that has 980 and no other fractions: it is probably 1002."""
    separated = [cell for cell in cells if is_number(cell) and re.search("[.,]", cell)]
    has_hundreds = any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in cells)
    are_thousands = all(re.fullmatch(r"-?[1-9]\d?[.,]\d{3}", cell) for cell in separated)
    if separated and has_hundreds and are_thousands:
        raise InputError(
            f"{quote_text(separated[0])} may be thousands or a fraction. "
            "Save the table without thousands separators.",
            code="ambiguous_number",
            value=separated[0],
        )


def _reject_interleaved_sensors(cells: list[str]) -> None:
    """Reject a column that labels some rows as accelerometer data and some as another sensor's."""
    labels = {cell.lower() for cell in cells}
    other_labels = {label for label in labels if re.search(r"gyr|magnet", label)}
    if other_labels and any("acc" in label for label in labels - other_labels):
        raise InputError(
            "The rows come from several sensors. Keep only the accelerometer's.",
            code="interleaved_sensors",
        )


def _find_common_unit(names: list[str]) -> str | None:
    units = sorted({unit for name in names if (unit := find_acceleration_unit(name))})
    if len(units) > 1:
        raise InputError(
            t"The axes have different units ({', '.join(units)}). Select axes with {COLUMNS}.",
            code="mixed_units",
            units=units,
        )
    return units[0] if units else None


def _find_stated_rate(preamble: Preamble, column: int) -> float | None:
    """Return the rate in Hz under the name of ``column``, or on a line about no other signal."""
    for row in preamble[-2:]:
        matches = [re.fullmatch(rf"{_NUMBER} ?hz", normalize_text(cell)) for cell in row]
        if sum(map(bool, matches)) >= 3 and column < len(row) and (match := matches[column]):
            return _get_unique_rate([(match[1], "")])
    lines = [normalize_text(" ".join(row))[:500] for row in preamble]
    specific = [line for line in lines if re.search(r"(\b|_)acc", line) and re.search(_RATE, line)]
    generic = [line for line in lines if not re.search(_OTHER_SIGNALS, line)]
    return _get_unique_rate([*re.findall(_RATE, line) for line in specific or generic])


def _get_unique_rate(matches: list[tuple[str, str]]) -> float | None:
    rates_hz = {float(number.replace(",", ".")) * (1000 if khz else 1) for number, khz in matches}
    rate_hz = rates_hz.pop() if len(rates_hz) == 1 else 0
    return rate_hz if 0 < rate_hz <= MAX_RATE_HZ else None


def _find_stated_date_order(preamble: Preamble) -> str | None:
    orders = {parse_date_order(" ".join(row)[:2000]) for row in preamble} - {None}
    return orders.pop() if len(orders) == 1 else None


def _detect_time_format(layout: TableLayout, samples: ColumnSamples) -> None:
    """Set the time format in ``layout``, and add a date column if the times need one."""
    cells = samples[layout.time_columns[0]]
    is_compact = are_compact_timestamps(cells)
    layout.time_is_text = is_compact or is_majority(is_timestamp, cells)
    if not layout.time_is_text:
        layout.fraction_width = detect_fraction_width(cells) or 0
        return
    has_date = is_compact or is_majority(is_dated_timestamp, cells)
    if not has_date and not re.match(MINUTES_SECONDS, cells[len(cells) // 2]):
        date_columns = [i for i, sample in enumerate(samples) if is_majority(_is_date_cell, sample)]
        layout.time_columns[:0] = date_columns[:1]


def _is_date_cell(cell: str) -> bool:
    return is_date(cell) or re.fullmatch(r"20[0-4]\d[01]\d[0-3]\d", cell) is not None
