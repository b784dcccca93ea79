"""Missing data: detect placeholder rows, interpolate or remove them, and report gaps."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core._utils.arrays import any_per_row, group_by_block, iter_blocks
from har_core._utils.disk_array import view_rows
from har_core._utils.formatting import format_count
from har_core._utils.intervals import (
    complement_intervals,
    find_runs,
    find_runs_where,
    merge_intervals,
)
from har_core.readers._context import DAY_S, ReadContext, make_no_samples_error
from har_core.recording import Recording, select_intervals
from har_core.signals.quality import find_duty_cycle_pauses, find_missing_intervals

type Intervals = NDArray[np.int64]
"""Shape ``(k, 2)``: the start and stop rows of sorted, disjoint intervals."""

MAX_INTERPOLATED_GAP_S = 1.0
_WARNING_GAP_S = 10.0
_WARNING_MISSING_FRACTION = 0.02


def find_zero_intervals(acc: NDArray[Any], context: ReadContext) -> Intervals:
    """Return the rows that are zero on every axis, which no sensor under gravity outputs.

    If short runs are common, they are rounding in a gravity-free signal, and are not returned.
    """
    intervals = find_runs_where(acc, lambda block: ~any_per_row(block != 0))
    is_short = np.diff(intervals)[:, 0] < 10
    if is_short.sum() > max(0.01 * len(acc), 3):
        intervals = intervals[~is_short]
    if row_count := np.diff(intervals).sum():
        context.add_note(f"{row_count:,} all-zero samples are missing data.")
    return intervals


def set_idle_sleep(intervals_s: Any, context: ReadContext) -> None:
    """Record idle-sleep intervals, in seconds after the first sample, in the metadata."""
    intervals = {"intervals_s": np.round(intervals_s, 3).tolist()}
    context.metadata.update(idle_sleep=True, idle_spells=intervals)


def find_idle_sleep_fill(recording: Recording, context: ReadContext) -> Intervals:
    """Return the rows where ActiLife filled seconds of idle sleep by repeating the last sample."""
    rate_hz = recording.rate_hz
    intervals = np.concatenate(
        [
            rows.start + _find_constant_runs(view_rows(recording.acc_g, rows), rate_hz)
            for _, rows in recording.segments()
        ]
    )
    if row_count := np.diff(intervals).sum():
        context.add_note(
            f"{row_count:,} rows that repeat one value are pauses of the device (idle sleep)."
        )
        set_idle_sleep(recording.times_of(intervals - 1) + 1 / rate_hz, context)
    return intervals


def _find_constant_runs(acc: NDArray[Any], min_length: float) -> Intervals:
    """Return the runs of at least ``min_length`` rows that each equal the previous row."""
    parts = [np.empty((0, 2), np.int64)]
    for block in iter_blocks(len(acc) - 1):
        values = acc[block.start : block.stop + 1]
        runs = find_runs(~any_per_row(values[1:] != values[:-1]))
        at_block_edge = (runs[:, 0] == 0) | (runs[:, 1] == len(values) - 1)
        parts.append(block.start + 1 + runs[at_block_edge | (np.diff(runs)[:, 0] >= min_length)])
    runs = merge_intervals(np.concatenate(parts))
    return runs[np.diff(runs)[:, 0] >= min_length]


def remove_missing_rows(recording: Recording, missing: Intervals) -> Recording:
    """Interpolate short intervals inside a segment, and turn the others into gaps, in place."""
    if np.diff(missing).sum() == len(recording):
        raise make_no_samples_error()
    edges = np.append(recording.segment_rows, len(recording))
    starts, stops = missing.T
    is_interior = np.searchsorted(edges, starts) == np.searchsorted(edges, stops, "right")
    is_short = stops - starts < MAX_INTERPOLATED_GAP_S * recording.rate_hz
    dropouts, gaps = missing[is_interior & is_short], missing[~(is_interior & is_short)]
    for group in group_by_block(dropouts[:, 0]):
        _interpolate_dropouts(recording.acc_g, dropouts[group])
    return select_intervals(recording, complement_intervals(gaps, len(recording)), in_place=True)[0]


def _interpolate_dropouts(acc: NDArray[Any], dropouts: Intervals) -> None:
    window = slice(dropouts[0, 0] - 1, dropouts[-1, 1] + 1)
    values, dropouts = acc[window], dropouts - window.start
    lengths = dropouts[:, 1] - dropouts[:, 0]
    rows = np.arange(lengths.sum()) + np.repeat(dropouts[:, 1] - np.cumsum(lengths), lengths)
    neighbours = (dropouts - [1, 0]).ravel()
    for axis in values.T:
        axis[rows] = np.interp(rows, neighbours, axis[neighbours])
    acc[window] = values


def remove_zero_rows(
    recording: Recording, context: ReadContext, *, resampled: bool = False
) -> Recording:
    """Remove all-zero rows and, if ``resampled``, the neighbours interpolated from them."""
    intervals = find_zero_intervals(recording.acc_g, context)
    if resampled:
        intervals = merge_intervals(np.clip(intervals + np.array([-1, 1]), 0, len(recording)))
    return remove_missing_rows(recording, intervals)


def report_gaps(recording: Recording, context: ReadContext) -> None:
    """Report a duty cycle and other gaps, except idle sleep. Long or frequent gaps are warnings."""
    gaps_s, pauses_s = find_missing_intervals(recording), find_duty_cycle_pauses(recording)
    if len(pauses_s):
        _report_duty_cycle(recording, pauses_s, context)
    gaps_s = gaps_s[~np.isin(gaps_s[:, 0], pauses_s[:, 0])]
    if not len(gaps_s):
        return
    durations_s = gaps_s[:, 1] - gaps_s[:, 0]
    total_s, longest_s = durations_s.sum(), durations_s.max()
    onset_s = float(gaps_s[durations_s.argmax(), 0])
    onset = f"{_format_duration(onset_s)} after the start"
    if recording.start is not None:
        onset = f"at {recording.start + pd.Timedelta(seconds=round(onset_s, 3)):%Y-%m-%d %H:%M:%S}"
    subject = f"the longest, of {_format_duration(longest_s)}," if len(gaps_s) > 1 else "it"
    text = (
        f"The file has no samples for {_format_duration(total_s)}, in "
        f"{format_count(len(gaps_s), 'gap')}; {subject} begins {onset}. "
        "That time counts as no data."
    )
    if longest_s > max(86_000, recording.recorded_s):
        text += " If recording did not stop then, the clock or a date is wrong."
    if total_s >= _WARNING_MISSING_FRACTION * recording.duration_s or longest_s >= _WARNING_GAP_S:
        context.warn("gaps", text)
    else:
        context.add_note(text)


def _report_duty_cycle(recording: Recording, pauses_s: NDArray[Any], context: ReadContext) -> None:
    on_s, off_s = np.median(pauses_s[1:, 0] - pauses_s[:-1, 1]), np.median(np.diff(pauses_s))
    context.warn(
        "duty_cycle",
        f"The device recorded in cycles, about {_format_duration(on_s)} on and "
        f"{_format_duration(off_s)} off. Steps in the pauses cannot be counted, so no count from "
        "this file is a daily total.",
    )
    fraction = recording.recorded_s / recording.duration_s
    context.add_note(
        f"Counts cover only the {fraction:.0%} of the time that was recorded, in cycles."
    )


def _format_duration(duration_s: float) -> str:
    for unit, unit_s in (("days", DAY_S), ("h", 3600), ("min", 60)):
        if duration_s >= 3 * unit_s:
            return f"{duration_s / unit_s:.3g} {unit}"
    return f"{duration_s:.3g} s"
