"""The local clock, and the tables of minutes and bouts that are aligned to it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core.recording import Recording
from har_core.steps import StepCount

type Intervals = NDArray[np.float64]
"""``(k, 2)`` starts and stops in seconds, sorted and disjoint."""

DAY_S = 86_400
ACTIVITY_PREFIX = "activity_"
CYCLE_PAUSE_COLUMN = "cycle_pause_s"
WEAR_COLUMNS = ["wear_s", "non_wear_s", "missing_s"]
EPOCH_MEASURE_COLUMNS = ["enmo_mg", "sleep_s", "inactive_s", "light_s", "mvpa_s"]

_MAX_LISTED_GAP_DAYS = 7
_DAY_MARGIN_MIN = 27 * 60  # longer than any day


def compute_local_times(start: pd.Timestamp | None, times_s: NDArray[np.float64]) -> pd.DataFrame:
    """Return ``day`` (from 1), ``local_time`` and ``utc_offset_min`` for each time.

    If ``start`` is ``None``, days are 24-hour periods from the first sample, and the other columns
    are NA.
    """
    if start is None:
        day = (np.maximum(times_s, -DAY_S) // DAY_S).astype(int) + 1
        local, offset_min = pd.Series(pd.NaT, range(len(day)), "datetime64[ms]"), np.nan
    else:
        instants = pd.DatetimeIndex(start + pd.to_timedelta(times_s, unit="s"))
        if start.tz is None:
            local, offset_min = instants.round("ms").as_unit("ms"), np.nan
        else:
            utc = instants.tz_convert("UTC").round("ms").as_unit("ms")
            local = utc.tz_convert(start.tz).tz_localize(None)
            offset_min = (local - utc.tz_localize(None)).total_seconds() // 60
        day = (local.normalize() - start.tz_localize(None).normalize()).days + 1
    table = pd.DataFrame({"day": day, "local_time": local, "utc_offset_min": offset_min})
    return table.astype({"day": "int64", "utc_offset_min": "Int64"})


def build_minute_grid(start: pd.Timestamp | None, recorded: Intervals) -> pd.DataFrame:
    """Return every clock minute of every day in or between the ``recorded`` intervals.

    Days inside a gap of over a week are omitted, so that the cost is independent of its length.
    Day boundaries come from each minute's local time, so no day length is assumed.
    """
    phase_s = 0.0 if start is None else start.second + start.microsecond / 1e6
    is_long_gap = recorded[1:, 0] - recorded[:-1, 1] > _MAX_LISTED_GAP_DAYS * DAY_S
    grids = []
    for intervals in np.split(recorded, np.flatnonzero(is_long_gap) + 1):
        # A last sample that ends within 2 ms of midnight does not start another day.
        bounds_s = np.array([intervals[0, 0], max(intervals[-1, 1] - 0.002, intervals[0, 0])])
        first, last = (bounds_s + phase_s) // 60
        starts_s = 60 * np.arange(first - _DAY_MARGIN_MIN, last + _DAY_MARGIN_MIN + 1) - phase_s
        grid = compute_local_times(start, starts_s).assign(start_s=starts_s)
        first_day, last_day = grid["day"].iloc[[_DAY_MARGIN_MIN, -_DAY_MARGIN_MIN - 1]]
        grids.append(grid[grid["day"].between(first_day, last_day)])
    return pd.concat(grids, ignore_index=True)


def build_calendar(grid: pd.DataFrame) -> pd.DataFrame:
    """Return the ``day``, ``date`` and ``length_h`` of each day of a minute grid."""
    days = grid.groupby("day")["local_time"]
    table = pd.DataFrame({"date": days.first().dt.normalize(), "length_h": days.size() / 60})
    return table.reset_index()


def is_inside(times_s: NDArray[np.float64], intervals: Intervals) -> NDArray[np.bool_]:
    """Return whether each time is in a half-open interval. Neighbours may overlap by rounding."""
    started, ended = (np.searchsorted(bounds_s, times_s, side="right") for bounds_s in intervals.T)
    return started > ended


def get_recorded_intervals(recording: Recording) -> Intervals:
    """Return the interval that each segment covers."""
    lengths_s = np.diff([*recording.segment_rows, len(recording)]) / recording.rate_hz
    return np.column_stack([recording.segment_times_s, recording.segment_times_s + lengths_s])


def extend_last_interval(recorded: Intervals, non_wear: Intervals, idle: Intervals) -> Intervals:
    """Return ``recorded`` with its last interval extended over any trailing idle sleep."""
    end_s = max(intervals.max(initial=0) for intervals in (recorded, non_wear, idle))
    return np.vstack([recorded[:-1], [recorded[-1, 0], end_s]])


def build_minute_table(
    grid: pd.DataFrame,
    recorded: Intervals,
    non_wear: Intervals,
    idle: Intervals,
    steps: StepCount,
    activities: Mapping[str, Intervals],
    cycle_pauses: Intervals | None = None,
) -> pd.DataFrame:
    """Return one row for each minute from the first sample to the last.

    A minute has counts only if part of it was both recorded and worn. ``idle`` holds idle-sleep
    gaps that are too short for non-wear: they are wear, but have no counts. ``cycle_pauses`` holds
    the gaps of a duty-cycled recording.
    """
    starts_s = grid["start_s"].to_numpy()
    end_s = extend_last_interval(recorded, non_wear, idle)[-1, 1]
    bouts = steps.bouts[["start_s", "stop_s"]].to_numpy(float)

    # Split time at every boundary, so that each slice has one minute, one state and one label.
    boundaries = [starts_s, starts_s + 60, recorded, non_wear, idle, bouts, *activities.values()]
    edges_s = np.unique(np.concatenate([times_s.ravel() for times_s in boundaries]).clip(0, end_s))
    midpoints_s = (edges_s[1:] + edges_s[:-1]) / 2
    minute_index = np.searchsorted(starts_s, midpoints_s, side="right") - 1
    lengths_s = np.diff(edges_s) * (midpoints_s < starts_s[minute_index] + 60)

    def sum_seconds(mask: NDArray[np.bool_]) -> NDArray[np.float64]:
        return np.bincount(minute_index, lengths_s * mask, len(starts_s)).astype(float).round(3)

    is_non_wear = is_inside(midpoints_s, non_wear)
    is_worn = is_inside(midpoints_s, recorded) & ~is_non_wear
    is_idle = is_inside(midpoints_s, idle)
    table = grid.assign(
        start_s=starts_s.round(3),
        wear_s=sum_seconds(is_worn | is_idle),
        non_wear_s=sum_seconds(is_non_wear),
        missing_s=sum_seconds(~(is_worn | is_idle | is_non_wear)),
        idle_sleep_s=sum_seconds(is_idle),
    )
    if cycle_pauses is not None and len(cycle_pauses):
        is_paused = is_inside(midpoints_s, cycle_pauses)
        table[CYCLE_PAUSE_COLUMN] = sum_seconds(is_paused & ~is_non_wear)

    step_minutes = (np.searchsorted(starts_s, steps.times_s, side="right") - 1).clip(0)
    step_counts = np.bincount(step_minutes, minlength=len(starts_s))
    counts = pd.DataFrame({"steps": pd.array(step_counts, "Int64")})
    activity_columns = [f"{ACTIVITY_PREFIX}{name}_s" for name in activities]
    for column, intervals in zip(
        ["bout_time_s", *activity_columns], [bouts, *activities.values()], strict=True
    ):
        counts[column] = sum_seconds(is_worn & is_inside(midpoints_s, intervals))
    if activities:  # a segment too short to classify is unknown, not zero seconds of each class
        counts.loc[counts[activity_columns].sum(axis=1) == 0, activity_columns] = np.nan

    table = table.join(counts[(sum_seconds(is_worn) > 0) | (counts["steps"] > 0)])
    return table[table[WEAR_COLUMNS].sum(axis=1) > 0].reset_index(drop=True)


def build_bout_table(start: pd.Timestamp | None, steps: StepCount) -> pd.DataFrame:
    """Return one row for each walking bout, assigned to the day on which it starts."""
    bouts = steps.bouts.reset_index(drop=True)
    stride_fit = pd.Series(steps.stride_fit, np.repeat(bouts.index, bouts["steps"]), float)
    return compute_local_times(start, bouts["start_s"].to_numpy(float)).assign(
        start_s=bouts["start_s"].round(3),
        duration_s=(bouts["stop_s"] - bouts["start_s"]).round(3),
        steps=bouts["steps"].astype("int64"),
        cadence_spm=bouts["cadence_spm"].round(1),
        confidence=bouts["confidence"].round(3),
        regularity=stride_fit.groupby(level=0).mean().round(3),
    )


def get_activity_columns(table: pd.DataFrame) -> dict[str, str]:
    """Map each activity column of a minute or day table to its class name."""
    columns = [name for name in table if name.startswith(ACTIVITY_PREFIX)]
    return {name: name.removeprefix(ACTIVITY_PREFIX).rpartition("_")[0] for name in columns}
