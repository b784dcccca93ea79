"""Text timestamps: recognize their formats, and parse a column of them to seconds.

Each cell is split into date, time of day and zone suffix, and each distinct part is parsed once.
Unlike ``pandas.to_datetime`` on whole cells, this handles times without a date, fractions without
leading zeros and zone names, and defers the choice of day or month first to the last chunk.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute as pc

from har_core._utils.formatting import format_count
from har_core.errors import InputError
from har_core.readers._cells import quote_text
from har_core.readers._context import DAY_S, MIN_MEASURED_RATE_HZ, TIMEZONE, ReadContext
from har_core.readers._dates import parse_dates
from har_core.readers._timestamp_repair import unwrap_rollovers
from har_core.readers._timezones import (
    ZoneSuffix,
    make_fixed_timezone,
    make_timestamp,
    parse_zone_suffix,
    resolve_abbreviations,
)

UNPADDED_FRACTION_NOTE = "The fractions of a second lack their leading zeros."
MINUTES_SECONDS = r"^(\d{1,3}):([0-5]?\d)([.,]\d+|:\d{3})$"
"""The format ``mm:ss.f`` of spreadsheets and stopwatches."""

_TIMESTAMP = (
    r"^(?:(?P<date>.*\d[.日일]?)(?:T|,? +|_))?"
    r"(?P<hour>\d{1,3})(?::(?P<minute>\d\d?)|\.(?P<dotted_minute>\d\d)\.)"
    r"(?::?(?P<second>\d\d?)(?:(?P<separator>[.,:])(?P<fraction>\d{0,12}))?)?"
    r" ?(?P<meridiem>[AaPp]\.?[Mm]\b\.?)? ?(?P<zone>[-+(\[A-Za-z].*)?$"
)
_MMDD = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_HHMMSS = r"[T_ -]?([01]\d|2[0-3])([0-5]\d)([0-5]\d)"
_COMPACT = rf"^((?:19|20)\d\d{_MMDD}){_HHMMSS}[.,_]?(\d*)(?:\.0)?([-+Z ].*)?$"
_COMPACT_SHORT_YEAR = rf"^([0-4]\d{_MMDD}){_HHMMSS}(?:[.,_](\d+)|(\d{{3}}|\d{{6}}))?$"
# Substitutions that convert other formats to _TIMESTAMP; the last two are file names and ctime.
_REWRITES = {
    MINUTES_SECONDS: r"\1:\2:0\3",
    _COMPACT: r"\1 \2:\3:\4.\5\6",
    _COMPACT_SHORT_YEAR: r"20\1 \2:\3:\4.\5\6",
    r"^(.{7,}\d)[T _-](\d\d)[-_](\d\d)[-_](\d\d)(?:[-_.,](\d+))?$": r"\1 \2:\3:\4.\5",
    r"^(?:\w{3},? )?([A-Za-z]{3} +\d\d?) (\d\d:\d\d:\d\d.*) (\d{4})$": r"\1 \3 \2",
}
_SAMPLE_ROWS = 3000


@dataclass
class Timestamps:
    """Each row's time in seconds. If ``has_date``, they count from 1970.

    With a ``zone`` they are in UTC. Otherwise they are wall-clock times, in ``local_zone`` if the
    file names one.
    """

    seconds: NDArray[np.float64]
    has_date: bool = False
    zone: tzinfo | None = None
    local_zone: tzinfo | None = None

    def make_start(self, start_s: float) -> pd.Timestamp | None:
        if not self.has_date:
            return None
        if self.zone:
            return make_timestamp(start_s, UTC).tz_convert(self.zone)
        return make_timestamp(start_s)


def _find_rewrite_pattern(cells: list[str]) -> str | None:
    """Return the key of ``_REWRITES`` that matches over half of ``cells``."""
    for pattern in _REWRITES:
        if sum(re.match(pattern, cell[:100]) is not None for cell in cells) > len(cells) / 2:
            return pattern
    return None


def _match_timestamp(cell: str) -> re.Match[str] | None:
    if len(cell) > 100 or not re.search(r"\d[-:._T ]\d.*\d[-:._T ]\d|\d[:T_ ]\d", cell):
        return None
    if pattern := _find_rewrite_pattern([cell]):
        cell = re.sub(pattern, _REWRITES[pattern], cell)
    match = re.match(_TIMESTAMP, cell)
    return match if match and (not match["zone"] or parse_zone_suffix(match["zone"])) else None


def is_timestamp(cell: str) -> bool:
    """Return whether a cell is a time of day, with or without a date, and not a plain number."""
    match = _match_timestamp(cell)
    return bool(match and (match["minute"] or match["date"]))


def is_dated_timestamp(cell: str) -> bool:
    """Return whether a cell is a time with a date, or a plausible Unix time."""
    match = _match_timestamp(cell)
    return bool((match and match["date"]) or re.fullmatch(r"[1-3]\d{9}(\d{3})*([.,]\d+)?", cell))


def are_compact_timestamps(cells: list[str]) -> bool:
    """Return whether numbers are timestamps without separators, such as 20240314100000020.

    A counter can match the format briefly, but then changes minute too often or stops matching.
    """
    for pattern in (_COMPACT, _COMPACT_SHORT_YEAR):
        matches = [match for cell in cells if (match := re.match(pattern, cell))]
        if len(matches) > 0.95 * len(cells):
            minutes = [match.group(1, 2, 3) for match in matches]
            return sum(a != b for a, b in pairwise(minutes)) <= 3 + len(matches) / 100
    return False


def detect_fraction_width(cells: list[str]) -> int | None:
    """Return the digit count of fractional seconds that were written without leading zeros.

    In such a column, 1.20 lies between 0.980 and 1.40, and means 1.020. Return 0 for ordinary
    fractions, and ``None`` if the cells are inconclusive.
    """
    pattern = r"(.*\d)[.,:](\d{1,9})(?: ?[-+A-Za-z].*)?"
    matches = [match for cell in cells if (match := re.fullmatch(pattern, cell[:100]))]
    same_second_count = sum(a[1] == b[1] for a, b in pairwise(matches))
    if len(matches) < 10 or same_second_count < 0.7 * len(cells):
        return None
    fractions = [match[2] for match in matches]
    width = next(width for width in (2, 3, 6, 9) if width >= max(map(len, fractions)))
    if all(len(digits) == width for digits in fractions):
        return 0 if any(digits[0] == "0" for digits in fractions) else None
    if width not in map(len, fractions) or any(re.match(r"0\d", digits) for digits in fractions):
        return None
    literal = _compute_fraction_deltas(fractions)
    padded = _compute_fraction_deltas([digits.zfill(width) for digits in fractions])
    is_monotonic = padded.sum() < 2 * (len(matches) - same_second_count) + 1  # one wrap a second
    return width if is_monotonic and padded @ padded < 0.95 * (literal @ literal) else None


def _compute_fraction_deltas(fractions: list[str]) -> NDArray[np.float64]:
    """Return successive differences modulo one second, for ascending or descending rows."""
    deltas = np.diff([float(f"0.{digits}") for digits in fractions])
    return min(deltas % 1, -deltas % 1, key=np.sum)


class TimestampParser:
    """Parses a text column chunk by chunk, and resolves dates and zones at the end."""

    def __init__(self, context: ReadContext) -> None:
        self._context = context
        self._date_codes: dict[str, int] = {}
        self._zone_codes: dict[str, int] = {}
        self._chunks: list[tuple[NDArray[Any], ...]] = []
        self._rewrite_pattern: str | None = None
        self._fraction_width: int | None = None
        self._has_two_fields = False  # 12:34 is either hh:mm or mm:ss

    def add_chunk(self, cells: pd.Series) -> NDArray[np.bool_]:
        """Parse ``cells``, and return a mask of those that are valid times."""
        text = pc.utf8_trim_whitespace(pa.chunked_array([pa.array(cells.astype("string"))]))
        if not self._chunks:
            self._detect_format(text[:_SAMPLE_ROWS].drop_null().to_pylist())
        pattern = self._rewrite_pattern
        rewritten = (
            pc.replace_substring_regex(text, pattern, _REWRITES[pattern]) if pattern else text
        )
        fields = pc.extract_regex(rewritten, _TIMESTAMP)
        hour, minute, second = self._parse_time_fields(fields)
        seconds = 3600 * hour + 60 * minute + second
        seconds[((hour > 24) & (not self._has_two_fields)) | (minute > 59)] = np.nan
        if pattern == MINUTES_SECONDS:  # such a column gains an hour field after 59:59
            has_hour = pc.match_substring_regex(text, r":.*:\d\d?([.,].*)?$").fill_null(True)
            seconds = np.where(has_hour.to_numpy(), seconds, 60 * hour + minute + second)
        date_codes = _map_field(fields, "date", self._encode_date)
        zone_codes = _map_field(fields, "zone", self._encode_zone)
        seconds[zone_codes < 0] = np.nan
        self._chunks.append((date_codes.astype(np.int32), zone_codes.astype(np.int16), seconds))
        return np.isfinite(seconds)

    def _detect_format(self, cells: list[str]) -> None:
        self._rewrite_pattern = _find_rewrite_pattern(cells[:400])
        self._fraction_width = detect_fraction_width(cells)
        two_field_count = sum(bool(re.fullmatch(r"\d+:\d\d", cell)) for cell in cells)
        self._has_two_fields = two_field_count > 0.9 * len(cells)
        if self._fraction_width:
            self._context.add_note(UNPADDED_FRACTION_NOTE)
        if self._rewrite_pattern == _COMPACT_SHORT_YEAR:
            self._context.warn(
                "ambiguous_date_order",
                f"{quote_text(cells[0])} was read as year, month, day and time.",
            )

    def _encode_date(self, text: str) -> int:
        return self._date_codes.setdefault(text, len(self._date_codes))

    def _encode_zone(self, text: str) -> int:
        if len(self._zone_codes) > 1000 or parse_zone_suffix(text) is None:
            return -1
        return self._zone_codes.setdefault(text, len(self._zone_codes))

    def _parse_time_fields(self, fields: Any) -> tuple[NDArray[Any], ...]:
        hour = _map_field(fields, "hour", lambda text: float(text or "nan"))
        meridiem = _map_field(fields, "meridiem", lambda text: text[:1].lower())
        hour = np.where(meridiem == "", hour, hour % 12 + 12 * (meridiem == "p"))
        minute, dotted_minute, second = (
            _map_field(fields, name, lambda text: float(text or 0))
            for name in ("minute", "dotted_minute", "second")
        )
        width = self._fraction_width
        if width is None:  # then a fraction after a colon is an integer number of milliseconds
            width = 3 if _map_field(fields, "separator", ":".__eq__).mean() > 0.5 else 0
        fraction = _map_field(fields, "fraction", lambda text: float("0." + text.zfill(width)))
        return hour, minute + dotted_minute, np.where(second > 60, np.nan, second + fraction)

    def finish(self, date_order: str | None = None, rate_hz: float | None = None) -> Timestamps:
        """Return the times of all chunks, given any stated date order and sampling rate."""
        date_codes, zone_codes, seconds = map(np.concatenate, zip(*self._chunks, strict=True))
        self._chunks.clear()
        dates = list(self._date_codes)
        suffixes = [parse_zone_suffix(text) or ZoneSuffix() for text in self._zone_codes]
        row_counts = np.bincount(date_codes, minlength=len(dates))
        if row_counts[[bool(date) for date in dates]].sum() < len(seconds) / 100:
            seconds -= np.nan_to_num([*(suffix.offset_s for suffix in suffixes), 0])[zone_codes]
            return Timestamps(self._unwrap_undated(seconds, rate_hz))
        days = parse_dates(dates, row_counts, date_order, self._context)
        if invalid_count := (np.isnan(days)[date_codes] & (seconds >= 0)).sum():
            self._context.warn(
                "invalid_rows",
                f"Skipped {format_count(invalid_count, 'row')} with an invalid or missing date.",
            )
        seconds += DAY_S * days[date_codes]
        if any(self._zone_codes):
            return _apply_zone_suffixes(seconds, suffixes, zone_codes, self._context)
        return Timestamps(seconds, has_date=True)

    def _unwrap_undated(self, seconds: NDArray[Any], rate_hz: float | None) -> NDArray[Any]:
        is_valid = np.isfinite(seconds)
        if self._has_two_fields and self._are_minutes_seconds(seconds[is_valid], rate_hz):
            seconds /= 60
        elif self._rewrite_pattern != MINUTES_SECONDS:
            self._context.add_note("The timestamps are times of day, with no date.")
            seconds[is_valid] = unwrap_rollovers(seconds[is_valid], DAY_S)
            return seconds
        self._context.add_note("The timestamps are minutes and seconds, with no hour or date.")
        if np.nanmax(seconds) < 3600:
            seconds[is_valid] = unwrap_rollovers(seconds[is_valid], 3600)
        return seconds

    def _are_minutes_seconds(self, seconds: NDArray[Any], rate_hz: float | None) -> bool:
        """Return whether 12:34 is mm:ss, from the number of rows per distinct value."""
        if seconds.max(initial=0) >= 25 * 3600:
            return True
        rows_per_tick = np.median(np.unique(seconds, return_counts=True)[1])
        if rate_hz:
            return bool(abs(rows_per_tick / rate_hz - 1) < 0.1)
        if MIN_MEASURED_RATE_HZ <= rows_per_tick < 60 * MIN_MEASURED_RATE_HZ:
            self._context.warn(
                "ambiguous_time_unit",
                f"Timestamps were read as minutes and seconds ({rows_per_tick:.3g} Hz). As hours "
                f"and minutes they would give {rows_per_tick / 60:.2g} Hz, too low for steps.",
            )
            return True
        return False


def _map_field(fields: Any, name: str, convert: Callable[[str], Any]) -> NDArray[Any]:
    """Return one regex group of every row, calling ``convert`` once per distinct text."""
    encoded = pc.struct_field(fields, name).fill_null("").combine_chunks().dictionary_encode()
    values = [convert(text) for text in encoded.dictionary.to_pylist()]
    return np.array(values)[encoded.indices.to_numpy()]


def _apply_zone_suffixes(
    seconds: NDArray[Any], suffixes: list[ZoneSuffix], codes: NDArray[Any], context: ReadContext
) -> Timestamps:
    """Return times in UTC if the suffixes give offsets, and otherwise wall-clock times."""
    first_row = int(np.isfinite(seconds).argmax())
    if np.isnan(seconds[first_row]):
        raise InputError(
            "No row has both a date and a time. Write them like 2024-03-31 14:00.",
            code="invalid_date",
        )
    file_zone = next((suffix.zone for suffix in suffixes if suffix.zone), None)
    option_zone = context.options.device_timezone
    names = {suffix.abbreviation for suffix in suffixes} - {""}
    year = make_timestamp(seconds[first_row]).year
    resolved = resolve_abbreviations(names, file_zone or option_zone, year)
    offsets_s = np.array([resolved.get(s.abbreviation, s.offset_s) for s in suffixes])
    if unresolved := sorted(names - set(resolved)):
        context.warn(
            "ambiguous_timezone",
            t"{quote_text(unresolved[0])} does not identify one time zone, so the timestamps were "
            t"read as local time. Set {TIMEZONE} to the zone that it denotes.",
        )
    if unresolved or np.isnan(offsets_s).all():
        return Timestamps(seconds, has_date=True, local_zone=file_zone)
    offsets_s[np.isnan(offsets_s)] = offsets_s[np.isfinite(offsets_s)][0]  # for truncated rows
    seconds -= offsets_s[codes]
    first_offset_s = offsets_s[codes[first_row]]
    if file_zone:
        start = make_timestamp(seconds[first_row], UTC).tz_convert(file_zone)
        if start.utcoffset().total_seconds() == first_offset_s:
            return Timestamps(seconds, has_date=True, zone=file_zone)
        context.warn(
            "timezone_mismatch",
            f"The timestamps' UTC offset is not that of {file_zone}. The offset was used.",
        )
    if np.ptp(offsets_s) and not option_zone:
        context.warn(
            "dst_transition", t"The UTC offset changes. For days to follow it, set {TIMEZONE}."
        )
    return Timestamps(seconds, has_date=True, zone=make_fixed_timezone(first_offset_s) or UTC)
