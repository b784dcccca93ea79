"""Study windows: parse them from a manifest, and crop a summary to one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from har_core.clinical._days import build_day_table, compute_totals
from har_core.clinical._minutes import WEAR_COLUMNS
from har_core.clinical._settings import ValidDayRule
from har_core.clinical._summary import Summary
from har_core.errors import InputError

START_COLUMN, END_COLUMN = WINDOW_COLUMNS = ("window_start", "window_end")

_DATE_TIME_PATTERN = re.compile(
    r"(?P<date>\d.*?)(?:[T ]+(?P<time>\d\d?:\d\d(?::\d\d)?)(?:\.0+)? ?(?P<meridiem>[AP]M)?)?", re.I
)
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%d %B %Y"),
)
_STORED_FORMAT = "%Y-%m-%d %H:%M"
_FORMAT_HINT = "Write it as 2024-03-31 or 2024-03-31 09:30, in local time and with no offset."


@dataclass(frozen=True)
class StudyWindow:
    """The first minute inside and the first minute after a window, in the wearer's local time."""

    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None

    def to_dict(self) -> dict[str, str]:
        """Return the bounds that are set, as stored in ``Summary.settings`` and ``files.csv``."""
        bounds = {START_COLUMN: self.start, END_COLUMN: self.end}
        return {name: f"{time:{_STORED_FORMAT}}" for name, time in bounds.items() if time}


class _Cell(NamedTuple):
    """A manifest cell, with the date that each matching format gives, and any time of day."""

    line: int
    column: str
    text: str
    dates: dict[str, pd.Timestamp]
    time: timedelta | None


def parse_windows(manifest: Path, rows: Mapping[int, Mapping[str, str]]) -> dict[int, StudyWindow]:
    """Return the window of each manifest row, by line number.

    An end without a time includes that day. Date cells in Excel and Parquet files always have a
    time, so in those formats midnight means a date without a time.
    """
    has_typed_dates = manifest.suffix.lower() in (".xlsx", ".parquet")
    cells = [
        _parse_cell(manifest, line, column, row[column])
        for line, row in rows.items()
        for column in WINDOW_COLUMNS
        if row.get(column)
    ]
    # 04/03/2024 is accepted only if other dates determine the order of day and month.
    known_formats = {*cell.dates for cell in cells if len(cell.dates) == 1}
    bounds = {}
    for cell in cells:
        dates = {cell.dates[name] for name in known_formats & cell.dates.keys()}
        if len(dates := dates or set(cell.dates.values())) > 1:
            reason = f"the day and month of {cell.text!r} are ambiguous. {_FORMAT_HINT}"
            raise _make_window_error(manifest, cell.line, reason)
        time = cell.time
        if time is None or (has_typed_dates and not time):
            time = timedelta(days=cell.column == END_COLUMN)
        bounds[cell.line, cell.column] = (dates.pop() + time + timedelta(seconds=30)).floor("min")

    windows = {}
    for line in rows:
        start, end = (bounds.get((line, column)) for column in WINDOW_COLUMNS)
        if start and end and start >= end:
            reason = f"{END_COLUMN} is not after {START_COLUMN}. Correct one of them."
            raise _make_window_error(manifest, line, reason)
        windows[line] = StudyWindow(start, end)
    return windows


def _parse_cell(manifest: Path, line: int, column: str, text: str) -> _Cell:
    match = _DATE_TIME_PATTERN.fullmatch(text)
    if match and (dates := _parse_date(match["date"])):
        if not match["time"]:
            return _Cell(line, column, text, dates, None)
        time_text = f"2000-01-01 {match['time']} {match['meridiem'] or ''}"
        if pd.notna(time := pd.to_datetime(time_text, errors="coerce")):
            return _Cell(line, column, text, dates, time - time.normalize())
    raise _make_window_error(manifest, line, f"{column} is {text!r}. {_FORMAT_HINT}")


def _parse_date(text: str) -> dict[str, pd.Timestamp]:
    """Return the date under each format that matches ``text``."""
    dates = {name: pd.to_datetime(text, format=name, errors="coerce") for name in _DATE_FORMATS}
    return {name: date for name, date in dates.items() if pd.notna(date) and date.year > 1900}


def _make_window_error(manifest: Path, line: int, reason: str) -> InputError:
    message = f"{manifest.name}, line {line}: {reason}"
    return InputError(message, code="invalid_study_window", path=manifest, line=line)


def crop_summary(summary: Summary, window: StudyWindow) -> Summary:
    """Return the summary of ``window``, with days recomputed and times relative to its start.

    Calibration and non-wear remain those of the whole file, which has more evidence for them. A
    bout belongs to the minute in which it starts.
    """
    if window == StudyWindow():
        return summary
    minutes = _select_minutes(summary, window)
    start_s, end_s = max(minutes["start_s"].iloc[0], 0), minutes["start_s"].iloc[-1] + 60
    bouts = summary.bouts[summary.bouts["start_s"].between(start_s, end_s, inclusive="left")]
    calendar = summary.days.loc[summary.days["day"].isin(minutes["day"])]
    minutes, bouts, calendar = (
        _shift_origin(table, start_s, minutes["day"].iloc[0])
        for table in (minutes, bouts, calendar[["day", "date", "length_h"]])
    )
    rule = ValidDayRule(summary.settings["min_wear_h"], summary.settings["min_waking_wear_h"])
    days = build_day_table(calendar, minutes, bouts, rule)
    strip = summary.strip[summary.strip["time_s"].between(start_s, end_s, inclusive="left")]
    durations_s = minutes[[*WEAR_COLUMNS, "idle_sleep_s"]].sum().round(3)
    return replace(
        summary,
        source=_crop_source(summary.source, minutes, start_s, end_s),
        settings=summary.settings | window.to_dict(),
        quality=summary.quality | durations_s.to_dict(),
        totals=compute_totals(days),
        minutes=minutes,
        bouts=bouts,
        days=days,
        strip=strip.assign(time_s=(strip["time_s"] - start_s).round(4)).reset_index(drop=True),
    )


def _select_minutes(summary: Summary, window: StudyWindow) -> pd.DataFrame:
    if not summary.source["start"]:
        raise InputError(
            f"The file has no dates. Leave its {START_COLUMN} and {END_COLUMN} empty.",
            code="undated_recording",
        )
    times = summary.minutes["local_time"].cummax()  # a repeated hour means its first occurrence
    is_inside = times >= (window.start or times.iloc[0])
    if window.end:
        is_inside &= times < window.end
    minutes = summary.minutes[is_inside]
    if not (minutes["wear_s"] + minutes["non_wear_s"]).any():
        first, last = times.iloc[[0, -1]].dt.strftime(_STORED_FORMAT)
        raise InputError(
            f"The study window has no samples. The file runs from {first} to {last}. Check "
            f"{START_COLUMN}, {END_COLUMN} and the device's clock.",
            code="empty_study_window",
            first=first,
            last=last,
        )
    return minutes


def _shift_origin(table: pd.DataFrame, start_s: float, first_day: int) -> pd.DataFrame:
    table = table.assign(day=table["day"] - first_day + 1).reset_index(drop=True)
    if "start_s" in table:
        table["start_s"] = (table["start_s"] - start_s).round(3)
    return table


def _crop_source(
    source: dict[str, Any], minutes: pd.DataFrame, start_s: float, end_s: float
) -> dict[str, Any]:
    start, offset_min = minutes[["local_time", "utc_offset_min"]].iloc[0]
    if pd.notna(offset_min):
        start = start.tz_localize(timezone(timedelta(minutes=int(offset_min))))
    note = (
        "Only the study window is counted. Gaps, clipping and calibration are those of the whole "
        "file."
    )
    return source | {
        "start": start.isoformat(timespec="milliseconds") if start_s else source["start"],
        "duration_s": round(float(min(end_s, source["duration_s"]) - start_s), 3),
        "inferred": [*source["inferred"], note],
    }
