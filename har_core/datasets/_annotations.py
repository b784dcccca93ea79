"""Annotation tables of labelled intervals and step times, validated against their recording."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core.datasets._tables import (
    clear_na_markers,
    drop_non_data_rows,
    locate_errors,
    normalize_column_names,
    normalize_label,
)
from har_core.errors import InputError
from har_core.recording import Recording
lazy from har_core.readers import parse_numbers, read_table

# The accepted names of each column; the first is the documented one.
_START_NAMES = ("start_s", "start")
_STOP_NAMES = ("stop_s", "stop", "end_s", "end")
_LABEL_NAMES = ("label", "activity")
_STEP_TIME_NAMES = ("time_s", "time")
_TOLERANCE_S = 1.0  # annotations are often rounded to the second
_ISO_TIME_PATTERN = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")


class _Interval(NamedTuple):
    start_s: float
    stop_s: float
    label: str
    line: int


def read_interval_labels(path: Path, recording: Recording, notes: list[str]) -> Any:
    """Return the label of each sample, from half-open intervals. Append to ``notes`` if clipped."""
    intervals = sorted(_read_intervals(path, recording))
    for previous, interval in pairwise(intervals):
        if interval.start_s < previous.stop_s - 1e-6:
            with locate_errors(path, interval.line):
                raise InputError(
                    f"The interval overlaps that of line {previous.line}. "
                    "End one where the other starts.",
                    code="overlapping_intervals",
                )
    max_time_s = recording.duration_s + _TOLERANCE_S
    if intervals[0].start_s < -_TOLERANCE_S or intervals[-1].stop_s > max_time_s:
        notes.append(f"The intervals in {path.name} exceed {recording.name}, and are clipped.")
    names = sorted({interval.label for interval in intervals} - {""})
    codes = np.full(len(recording), -1, np.int32)
    bounds_s = np.array([(interval.start_s, interval.stop_s) for interval in intervals])
    row_bounds = np.searchsorted(recording.times_s, bounds_s - 1e-6)
    for interval, (start, stop) in zip(intervals, row_bounds, strict=True):
        codes[start:stop] = names.index(interval.label) if interval.label else -1
    return pd.Categorical.from_codes(codes, names)


def read_step_times(path: Path, recording: Recording) -> NDArray[np.float64]:
    """Return the time of each step, in seconds after the first sample."""
    (cells,) = _read_columns(path, _STEP_TIME_NAMES)
    times_s = _parse_times(path, cells, recording)
    is_outside = (times_s < -_TOLERANCE_S) | (times_s > recording.duration_s + _TOLERANCE_S)
    if is_outside.any():
        with locate_errors(path, cells.index[is_outside][0]):
            raise _make_range_error(f"The step at {times_s[is_outside][0]:g} s", recording)
    is_duplicate = pd.Series(times_s).duplicated().to_numpy()
    if is_duplicate.any():
        with locate_errors(path, cells.index[is_duplicate][0]):
            raise InputError(
                f"A step at {times_s[is_duplicate][0]:g} s is already listed. "
                "List each step once, with fractions of a second.",
                code="duplicate_step",
            )
    return times_s


def _read_intervals(path: Path, recording: Recording) -> list[_Interval]:
    starts, stops, labels = _read_columns(path, _START_NAMES, _STOP_NAMES, _LABEL_NAMES)
    if not any(labels):
        raise InputError(
            f"{path.name} has no labelled intervals. Add some, or remove it from the manifest.",
            code="no_intervals",
            path=path,
        )
    bounds_s = [_parse_times(path, cells, recording) for cells in (starts, stops)]
    rows = zip(*bounds_s, map(normalize_label, labels), labels.index, strict=True)
    intervals = [_Interval(*row) for row in rows]
    for start_s, stop_s, _, line in intervals:
        with locate_errors(path, line):
            if stop_s <= start_s:
                raise InputError(
                    f"The interval starts at {start_s:g} s and stops at {stop_s:g} s. "
                    "stop_s must be a time after start_s, not a duration.",
                    code="invalid_interval",
                )
            if start_s >= recording.duration_s or stop_s <= 0:
                raise _make_range_error(f"The interval from {start_s:g} to {stop_s:g} s", recording)
    return intervals


def _make_range_error(annotation: str, recording: Recording) -> InputError:
    return InputError(
        f"{annotation} is outside {recording.name}, which lasts {recording.duration_s:g} s. "
        "Use seconds after its first sample.",
        code="annotation_out_of_range",
        duration_s=recording.duration_s,
    )


def _read_columns(path: Path, *name_groups: tuple[str, ...]) -> list[pd.Series]:
    """Return one column for each group of alternative names."""
    documented_names = [names[0] for names in name_groups]
    try:
        table = read_table(path, required=documented_names)
    except InputError:
        table = read_table(path)
    table = normalize_column_names(table, [*names for names in name_groups])
    columns = [next((name for name in names if name in table), None) for names in name_groups]
    if None in columns:
        raise InputError(
            f"{path.name} has the columns {', '.join(map(repr, table.columns[:20]))}. "
            f"It needs: {', '.join(documented_names)}.",
            code="missing_column",
            path=path,
        )
    # A row with both a start and a stop is data, whatever its label. One number may be a total.
    bounds = [name for name in _START_NAMES + _STOP_NAMES if name in columns]
    table = drop_non_data_rows(
        path, table, lambda row: bool(bounds) and all(_is_time(row[name]) for name in bounds)
    )
    return [clear_na_markers(table[name]) for name in columns]


def _is_time(cell: str) -> bool:
    return bool(_ISO_TIME_PATTERN.fullmatch(cell) or np.isfinite(parse_numbers([cell])[0]))


def _parse_times(path: Path, cells: pd.Series, recording: Recording) -> NDArray[np.float64]:
    """Convert numbers or ISO timestamps to seconds after the first sample."""
    times_s = parse_numbers(cells)
    for index in np.flatnonzero(np.isnan(times_s)):
        with locate_errors(path, cells.index[index]):
            times_s[index] = _parse_timestamp(cells.iloc[index], recording)
    return times_s


def _parse_timestamp(cell: str, recording: Recording) -> float:
    if not cell:
        raise InputError("A time is missing. Fill it in, or delete the line.", code="missing_time")
    is_iso = _ISO_TIME_PATTERN.fullmatch(cell)
    timestamp = pd.to_datetime(cell, errors="coerce") if is_iso else pd.NaT
    if pd.isna(timestamp):
        raise InputError(
            f"{cell!r} is not a time. Use seconds after the first sample, "
            "or a timestamp such as 2024-03-04 09:30:00.",
            code="invalid_time",
            value=cell,
        )
    start = recording.start
    if start is None or (timestamp.tz and not start.tz):
        raise InputError(
            f"{recording.name} has no {'dates' if start is None else 'time zone'}. "
            "Use seconds after its first sample.",
            code="incomparable_time",
            value=cell,
        )
    if start.tz and not timestamp.tz:
        timestamp = timestamp.tz_localize(start.tz, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(timestamp):
        raise InputError(
            f"{cell} is in a daylight saving transition. Add its UTC offset, such as +01:00.",
            code="ambiguous_time",
            value=cell,
        )
    return float((timestamp - start).total_seconds())
