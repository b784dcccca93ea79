"""Time zones: names, offsets, abbreviations, and daylight saving time (DST) transitions."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core.errors import InputError, Option
from har_core.readers._cells import quote_text
from har_core.readers._context import CLOCK_TIMEZONE, DAY_S, TIMEZONE, ReadContext

YEAR_1_S = -62_135_596_800
"""The start of the year 1, in seconds since 1970."""

# UTC offsets in hours. Ambiguous abbreviations (CST, IST, AST, GST, ...) are omitted.
_ABBREVIATION_OFFSETS_H = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST",
        -8: "PST AKDT",
        -7: "MST PDT",
        -6: "MDT",
        -5: "EST CDT",
        -4: "EDT",
        -3.5: "NST",
        -3: "ADT BRT ART",
        -2.5: "NDT",
        0: "Z UT UTC GMT WET",
        1: "BST CET MET MEZ WAT WEST",
        2: "CEST MEST MESZ EET CAT SAST",
        3: "EEST MSK EAT IDT",
        5: "PKT",
        7: "ICT WIB",
        8: "AWST HKT SGT",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
_DST_ABBREVIATIONS = {"CST": "CDT", "AST": "ADT", "IST": "IDT"}


class ZoneSuffix(NamedTuple):
    """The time zone information after a timestamp. An absent part is NaN, ``None`` or empty."""

    offset_s: float = np.nan
    zone: tzinfo | None = None
    abbreviation: str = ""


@cache
def _get_zone_names() -> dict[str, str]:
    """Return the IANA zone names by their lower-case form."""
    return {name.lower(): name for name in available_timezones()}


def parse_timezone(value: str | tzinfo, option: Option = TIMEZONE) -> tzinfo:
    """Return the zone for a case-insensitive IANA name, or an offset such as ``+02:00``."""
    if isinstance(value, tzinfo):
        return value
    names = _get_zone_names()
    key = str(value).strip().replace(" ", "_").lower()
    if key in names:
        return ZoneInfo(names[key])
    offset = key.removeprefix("utc")
    if re.fullmatch(r"[-+]\d\d?(:?\d\d)?", offset) and (zone := parse_fixed_timezone(offset)):
        return zone
    matches = (names[name] for name in sorted(names) if name.endswith(f"/{key}"))
    raise InputError(
        t"Unknown time zone {quote_text(value)}. Set {option} to a name such as "
        t"{next(matches, 'Europe/London')}, or an offset such as +02:00.",
        code="invalid_timezone",
        parameter=option.name,
        value=value,
    )


def _parse_utc_offset(text: str) -> float:
    """Return the offset in seconds in ``Z``, ``+01:00`` or ``GMT -04``; NaN for empty text."""
    if match := re.search(r"([-+]?)(\d\d?)(?::?(\d\d))?", text):
        return (-1 if match[1] == "-" else 1) * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
    return 0.0 if text else np.nan


def make_fixed_timezone(offset_s: float) -> tzinfo | None:
    """Return the zone with a fixed UTC offset, or ``None`` if no zone has such an offset."""
    return timezone(timedelta(seconds=float(offset_s))) if abs(offset_s) <= 14 * 3600 else None


def parse_fixed_timezone(text: str) -> tzinfo | None:
    """Return the zone for an offset in a header, or ``None`` if it is absent or out of range."""
    return make_fixed_timezone(_parse_utc_offset(text))


def parse_zone_suffix(text: str) -> ZoneSuffix | None:
    """Parse a suffix such as ``+0100 [Europe/London]`` or ``CET``; ``None`` for other text."""
    zone, names = None, _get_zone_names()
    if (name := re.search(r"[A-Za-z]+/[\w/+-]+", text)) and name[0].lower() in names:
        zone, text = ZoneInfo(names[name[0].lower()]), text.replace(name[0], "")
    if offset := re.search(r"(?<!\d)[-+](\d{3,4}|\d\d?(:\d\d)?)(?!\d)", text):
        return ZoneSuffix(_parse_utc_offset(re.sub(r"^(.)(\d{3})$", r"\g<1>0\2", offset[0])), zone)
    words = re.sub(r"[\[\]()]", " ", text).strip()
    if not words or words.split()[0].upper() in ("Z", "UTC"):
        return ZoneSuffix(0.0 if words else np.nan, zone)
    is_known = words.upper() in _ABBREVIATION_OFFSETS_H
    if is_known or re.fullmatch(r"[A-Z]{2,5}|[A-Z][\w. ]+ Time", words):
        return ZoneSuffix(zone=zone, abbreviation=words.upper())
    return None


def resolve_abbreviations(names: set[str], zone: tzinfo | None, year: int) -> dict[str, float]:
    """Return the offset in seconds of each name that is unambiguous, or that ``zone`` uses."""
    offsets_s = {name: 3600.0 * hours for name, hours in _ABBREVIATION_OFFSETS_H.items()}
    for standard_name, dst_name in _DST_ABBREVIATIONS.items():
        if dst_name in names:
            offsets_s[standard_name] = offsets_s[dst_name] - 3600
    for month in (1, 7) if zone else ():
        time = datetime(year, month, 15, tzinfo=zone)
        if (offset := time.utcoffset()) is not None:
            offsets_s[time.tzname() or ""] = offset.total_seconds()
    return {name: offsets_s[name] for name in names if name in offsets_s}


def make_timestamp(wall_time_s: float, zone: tzinfo | None = None) -> pd.Timestamp:
    """Return the timestamp for a wall-clock time in seconds since 1970."""
    return pd.Timestamp(round(float(wall_time_s) * 1e6), unit="us").tz_localize(zone)


def localize_start(start: pd.Timestamp, zone: tzinfo, context: ReadContext) -> pd.Timestamp:
    """Return the instant at which the wall clock in ``zone`` showed the naive time ``start``."""
    if pd.isna(start.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")):
        context.warn(
            "ambiguous_start",
            f"The recording starts during a clock change in {zone}; the earlier offset was used.",
        )
    offset = start.to_pydatetime(warn=False).replace(tzinfo=zone).utcoffset()
    return (start - offset).tz_localize("UTC").tz_convert(zone)


def apply_timezone_options(start: pd.Timestamp | None, context: ReadContext) -> pd.Timestamp | None:
    """Return ``start`` in the ``timezone`` option's zone, localizing it first if it is naive."""
    zone, clock_zone = context.options.timezone, context.options.clock_timezone
    if start is None and clock_zone:
        context.warn("ignored_option", t"The file has no date, so {CLOCK_TIMEZONE} was not used.")
    if start is None or zone is None:
        return start
    if clock_zone:
        return _convert_from_clock_zone(start, clock_zone, zone, context)
    if start.tz is None:
        return localize_start(start, zone, context)
    converted = start.tz_convert(zone)
    if start.utcoffset() and converted.utcoffset() != start.utcoffset():
        context.warn(
            "timezone_mismatch",
            f"The file's clock was UTC{start:%z}, but {zone} was UTC{converted:%z}. "
            f"Times were converted to {zone}.",
        )
    return converted


def _convert_from_clock_zone(
    start: pd.Timestamp, clock_zone: tzinfo, zone: tzinfo, context: ReadContext
) -> pd.Timestamp:
    if start.tz is None:
        start = localize_start(start, clock_zone, context)
    elif start.utcoffset() != start.tz_convert(clock_zone).utcoffset():
        context.warn(
            "ignored_option",
            t"The file's own offset, UTC{start:%z}, was used, not {CLOCK_TIMEZONE}.",
        )
    converted = start.tz_convert(zone)
    context.add_note(
        f"The device's {start:%H:%M} was {converted:%H:%M} in {zone}, where it was worn."
    )
    return converted


def remove_dst_jumps(local_s: NDArray[Any], zone: tzinfo | None, context: ReadContext) -> None:
    """Convert wall-clock times, in file order and in place, to the first row's UTC offset.

    A phone's clock follows a DST transition and a logger's does not; the times show which applies.
    Without a ``zone``, only report a probable transition.
    """
    if zone is None:
        _report_dst_jumps(local_s, context)
        return
    removed_s = 0.0
    for wall_s, shift_s in _find_transitions(local_s.min(), local_s.max(), zone):
        is_shifted = _find_shifted_rows(local_s + removed_s, wall_s, shift_s)
        date = f"{make_timestamp(wall_s):%Y-%m-%d}"
        if is_shifted is None:
            context.add_note(f"The device's clock did not follow the clock change of {date}.")
            return
        if is_shifted.any():
            local_s[is_shifted] -= shift_s
            removed_s += shift_s
            context.add_note(f"The timestamps were assumed to follow the clock change of {date}.")


def _find_transitions(start_s: float, end_s: float, zone: tzinfo) -> list[tuple[float, float]]:
    """Return the wall-clock time just before each DST transition, and the change in offset."""
    utc_s = np.arange(start_s // DAY_S - 1, end_s // DAY_S + 2, 1 / 96) * DAY_S
    utc_s = np.rint(utc_s / 900).astype(np.int64) * 900
    wall_times = pd.to_datetime(utc_s, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    offsets_s = wall_times.as_unit("s").asi8 - utc_s
    transitions = [
        (float(utc_s[index + 1] + offsets_s[index]), float(offsets_s[index + 1] - offsets_s[index]))
        for index in np.flatnonzero(np.diff(offsets_s))
    ]
    return [(wall_s, shift_s) for wall_s, shift_s in transitions if start_s < wall_s]


def _find_shifted_rows(local_s: NDArray[Any], wall_s: float, shift_s: float) -> NDArray[Any] | None:
    """Return a mask of the rows that include a transition's shift; ``None`` if it was ignored."""
    is_after = local_s >= wall_s
    if shift_s > 0:
        return None if (is_after & (local_s < wall_s + shift_s)).any() else is_after
    ambiguous_rows = np.flatnonzero(~is_after & (local_s >= wall_s + shift_s))
    backward_jumps = np.flatnonzero(np.diff(local_s[ambiguous_rows]) < -60)
    if len(backward_jumps):
        is_after[ambiguous_rows[backward_jumps[0] + 1 :]] = True
    elif is_after.any() and local_s[is_after].min() - local_s[~is_after].max() < -shift_s:
        return None
    return is_after


def _report_dst_jumps(local_s: NDArray[Any], context: ReadContext) -> None:
    deltas_s = np.diff(local_s)
    for row in np.flatnonzero(np.abs(np.abs(deltas_s) - 3600) < 2)[:10]:
        if abs((local_s[row + 1] + 900) % 1800 - 900) > 2:  # transitions occur on the half hour
            continue
        jump = f"an hour, to {make_timestamp(local_s[row + 1]):%Y-%m-%d %H:%M}"
        if deltas_s[row] < 0:
            raise InputError(
                t"The timestamps go back {jump}, as at a clock change. Set {TIMEZONE}.",
                code="dst_transition",
            )
        if row and deltas_s[row - 1] < 2:
            context.warn(
                "dst_transition",
                t"The timestamps skip {jump}. If the clocks changed then, set {TIMEZONE}.",
            )
