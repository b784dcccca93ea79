"""Convert a table's time column to seconds, and identify the origin of a numeric one."""

import re
from dataclasses import replace
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core.readers._cells import parse_numbers
from har_core.readers._context import (
    DAY_S,
    MIN_MEASURED_RATE_HZ,
    MIN_RATE_HZ,
    TIME_UNIT,
    TIMEZONE,
    ReadContext,
)
from har_core.readers._layout import TableLayout
from har_core.readers._time_units import (
    CounterStats,
    compute_counter_stats,
    format_tick,
    infer_tick,
    match_tick_to_rate,
    parse_tick,
)
from har_core.readers._timestamp_repair import unwrap_counter
from har_core.readers._timestamps import UNPADDED_FRACTION_NOTE, TimestampParser, Timestamps
from har_core.readers._timezones import YEAR_1_S
from har_core.readers._units import TIME_UNITS

_YEAR_1601_S = -11_644_473_600
_YEAR_2000_S, _YEAR_2050_S, _YEAR_2100_S = 946_684_800, 2_524_608_000, 4_102_444_800
_MAX_UPTIME_S = 3e8
_EPOCH_LENGTHS_S = (2, 5, 10, 15, 30, 60)  # of activity monitors that export counts


class _TimeBase(NamedTuple):
    """A count of ticks since ``origin_s``. It applies only if the column matches ``pattern``."""

    name: str
    tick_s: float
    origin_s: float
    is_local: bool = False
    pattern: str = ""

    @property
    def is_distinctive(self) -> bool:
        """Whether an uptime counter is unlikely to give a plausible date by chance."""
        return bool(self.origin_s) or self.tick_s in (*TIME_UNITS.values(), DAY_S)


def _make_time_bases(origin: str, pattern: str = "") -> list[_TimeBase]:
    origin_s = pd.Timestamp(origin).timestamp()
    return [
        _TimeBase(f"{unit} since {origin}", tick_s, origin_s, pattern=pattern)
        for unit, tick_s in TIME_UNITS.items()
    ]


_TIME_BASES = (  # by priority
    *_make_time_bases("1900", r"1900|\bntp"),
    *_make_time_bases("1904", "1904|labview"),
    *_make_time_bases("1980-01-06", "1980|gps.?(sec|epoch)"),
    *_make_time_bases("1989-12-31", "1989|garmin"),
    *_make_time_bases("2000", "(since|epoch|from).?2000"),
    *_make_time_bases("2001", "2001|apple|cocoa|reference.?date"),
    *_make_time_bases("1970"),
    _TimeBase("ticks of 100 ns since the year 1", 1e-7, YEAR_1_S, is_local=True),
    _TimeBase("ticks of 100 ns since 1601", 1e-7, _YEAR_1601_S),
    _TimeBase("us since 1601", 1e-6, _YEAR_1601_S),
    _TimeBase("s since the year 1", 1.0, YEAR_1_S, is_local=True),
    _TimeBase("ms since the year 1", 1e-3, YEAR_1_S, is_local=True),
    *(_TimeBase(f"ticks of {10.0**-n:g} s since 1970", 10.0**-n, 0) for n in (1, 2, 4, 5, 7)),
    _TimeBase("spreadsheet day numbers", DAY_S, -25_569 * DAY_S, is_local=True),
    _TimeBase("MATLAB day numbers", DAY_S, -719_529 * DAY_S, is_local=True),
    _TimeBase("Julian days", DAY_S, -2_440_587.5 * DAY_S),
    _TimeBase("modified Julian days", DAY_S, -40_587 * DAY_S),
    _TimeBase("days since 1970", DAY_S, 0),
)


def _find_time_bases(value: float, column_name: str) -> list[_TimeBase]:
    """Return the time bases in which ``value`` is a date from 2000 to 2050."""
    return [
        base
        for base in _TIME_BASES
        if re.search(base.pattern, column_name.lower())
        and _YEAR_2000_S < base.origin_s + value * base.tick_s < _YEAR_2050_S
    ]


class TimeColumnParser:
    """Parses a text, numeric or datetime column chunk by chunk."""

    def __init__(self, layout: TableLayout, context: ReadContext) -> None:
        self._layout, self._context = layout, context
        self._name = layout.column_names[layout.time_columns[-1]]
        self._rate_hz = context.options.rate_hz or layout.rate_hz
        self._text_parser = TimestampParser(context)
        self._numeric_chunks: list[NDArray[np.float64]] = []
        self._temporal_dtype: Any = None

    def add_chunk(self, chunk: pd.DataFrame) -> NDArray[np.bool_]:
        """Parse the time columns of ``chunk``, and return a mask of the rows with a valid time."""
        *date_columns, time_column = self._layout.time_columns
        cells = chunk[time_column]
        if cells.dtype.kind in "Mm":
            self._temporal_dtype = cells.dtype
            if cells.dtype.kind == "M":
                cells = cells - pd.Timestamp(0, unit="s", tz=UTC if cells.dt.tz else None)
            cells = cells / pd.Timedelta(seconds=1)
        elif self._layout.time_is_text:
            if date_columns:
                dates = chunk[date_columns[0]].astype("string").str.removesuffix(" 00:00:00")
                cells = dates + " " + cells.astype("string")
            return self._text_parser.add_chunk(cells)
        elif self._layout.fraction_width:
            self._context.add_note(UNPADDED_FRACTION_NOTE)
            cells = _pad_fractions(cells, self._layout.fraction_width)
        self._numeric_chunks.append(parse_numbers(cells))
        return np.isfinite(self._numeric_chunks[-1])

    def finish(self, acc: NDArray[Any]) -> Timestamps:
        """Return every row's time. The movement in ``acc`` helps to infer an unstated unit."""
        if not self._numeric_chunks:
            return self._finish_text()
        numbers = np.concatenate(self._numeric_chunks)
        self._numeric_chunks.clear()
        if (dtype := self._temporal_dtype) is not None:
            numbers[np.abs(numbers) > 2 * _YEAR_2100_S] = np.nan
            return Timestamps(numbers, dtype.kind == "M", getattr(dtype, "tz", None))
        numbers[np.abs(numbers) > 1e25] = np.nan
        return self._finish_counter(unwrap_counter(numbers, self._context), acc)

    def _finish_text(self) -> Timestamps:
        timestamps = self._text_parser.finish(self._layout.date_order, self._rate_hz)
        if timestamps.has_date and not timestamps.zone and not timestamps.local_zone:
            if "utc" in self._name.lower():
                return replace(timestamps, zone=UTC)
            if not self._layout.zone:
                self._context.add_note("The timestamps are on the device's local clock.")
        return timestamps

    def _finish_counter(self, numbers: NDArray[np.float64], acc: NDArray[Any]) -> Timestamps:
        context, stats = self._context, compute_counter_stats(numbers)
        bases = _find_time_bases(stats.median, self._name)
        tick_s = self._get_stated_tick(stats) or self._infer_tick(stats, bases, acc)
        numbers *= tick_s
        if base := next((b for b in bases if np.isclose(b.tick_s, tick_s, atol=0)), None):
            return self._apply_time_base(numbers, base)
        context.add_note(f"The timestamps are in {format_tick(tick_s)}, with no date.")
        if stats.median * tick_s > _MAX_UPTIME_S:
            context.warn(
                "missing_date",
                "The timestamps count from an unknown origin, so the recording has no date. If it "
                "is 1900, 1904, 1980, 2000 or 2001, name the column like 'time since 2001'.",
            )
        return Timestamps(numbers)

    def _get_stated_tick(self, stats: CounterStats) -> float | None:
        if unit := self._context.options.time_unit:
            return TIME_UNITS[unit]
        tick_s = parse_tick(self._name)
        if tick_s and 1 < stats.increment * tick_s < 1000 / MIN_RATE_HZ:
            self._context.warn(
                "ambiguous_time_unit",
                t"If the timestamps are not in {format_tick(tick_s)}, set {TIME_UNIT}.",
            )
        return tick_s

    def _infer_tick(self, stats: CounterStats, bases: list[_TimeBase], acc: NDArray[Any]) -> float:
        """Return the tick. Precedence: a plausible date, a stated rate, the vendor, the signal."""
        context, increment = self._context, stats.packet_increment or stats.increment
        distinctive_ticks_s = [base.tick_s for base in bases if base.is_distinctive]
        for tick_s in distinctive_ticks_s:
            resolution = stats.resolution if tick_s <= 1 else max(stats.resolution, increment)
            if resolution * tick_s < 2:
                return tick_s
        for base in bases:
            if 1e-3 < increment * base.tick_s < 1.02 / MIN_RATE_HZ:
                return base.tick_s
        rate_hz = self._rate_hz
        if rate_hz and (matching_tick_s := match_tick_to_rate(stats, rate_hz, self._name, context)):
            return matching_tick_s
        for tick_s in distinctive_ticks_s:
            if any(abs(stats.resolution * tick_s - epoch_s) < 1e-3 for epoch_s in _EPOCH_LENGTHS_S):
                context.warn(
                    "ambiguous_time_unit",
                    t"If the timestamps count from the device's start, set {TIME_UNIT}.",
                )
                return tick_s
        for tick_s in self._layout.vendor_ticks_s:
            if stats.is_integer and MIN_MEASURED_RATE_HZ < 1 / (increment * tick_s) < 1100:
                return tick_s
        return infer_tick(stats, acc, self._name, context)

    def _apply_time_base(self, seconds: NDArray[np.float64], base: _TimeBase) -> Timestamps:
        context, layout = self._context, self._layout
        seconds += base.origin_s
        if base.origin_s:  # such large counts are precise only to a few microseconds
            start_s = np.nanmin(seconds[:100_000], initial=np.nanmax(seconds))
            seconds += round(start_s, 3) - start_s
        if (base.is_local and "utc" not in self._name.lower()) or layout.has_local_clock:
            context.add_note(f"The timestamps are {base.name}, on the device's local clock.")
            return Timestamps(seconds, has_date=True)
        has_zone = context.options.device_timezone or layout.zone
        advice = "" if has_zone else t" For local days, set {TIMEZONE}."
        context.add_note(t"The timestamps are {base.name}, in UTC.{advice}")
        return Timestamps(seconds, has_date=True, zone=layout.zone or UTC)


def _pad_fractions(cells: pd.Series, width: int) -> pd.Series:
    cells = cells.astype("string").str.strip()
    for digit_count in range(1, width):
        replacement = r"\1." + "0" * (width - digit_count) + r"\2"
        cells = cells.str.replace(rf"^(-?\d+)[.,](\d{{{digit_count}}})$", replacement, regex=True)
    return cells
