"""Aggregation of minutes and bouts into days, and of days into totals and means."""

from typing import Any

import numpy as np
import pandas as pd

from har_core.clinical._minutes import (
    ACTIVITY_PREFIX,
    CYCLE_PAUSE_COLUMN,
    EPOCH_MEASURE_COLUMNS,
    WEAR_COLUMNS,
    get_activity_columns,
)
from har_core.clinical._nights import NIGHT_COLUMNS, find_nights
from har_core.clinical._settings import ValidDayRule
from har_core.signals.quality import MIN_PAUSE_RATIO

LONG_BOUT_S = 30.0
CYCLED_STEPS_COLUMN = "steps_in_cycles"

_BRISK_SPM = 100
_FULL_MINUTE_S = 59.0
_MIN_INACTIVE_S = 45.0  # in a sedentary minute
_MIN_SEDENTARY_BOUT_MIN = 30
_SATURDAY = 5
_PEAK_MINUTE_COUNTS = {"peak_1min_cadence_spm": 1, "peak_30min_cadence_spm": 30}
_BOUT_RANGES_S = {
    "walk_under_10s_min": (0, 10),
    "walk_10_30s_min": (10, 30),
    "walk_30_60s_min": (30, 60),
    "walk_over_60s_min": (60, np.inf),
}
_GAIT_COLUMNS = {"cadence_spm": "long_bout_cadence_spm", "regularity": "stride_regularity"}

OUTCOME_COLUMNS = [
    "mean_enmo_mg",
    "inactive_min",
    "light_min",
    "mvpa_min",
    "sleep_min",
    "waking_wear_h",
    *NIGHT_COLUMNS,
    "sedentary_bouts",
    "sedentary_bout_min",
    "brisk_min",
    *_BOUT_RANGES_S,
    *_GAIT_COLUMNS.values(),
]
MEAN_COLUMNS = {"wear_h": "mean_wear_h", "steps": "mean_daily_steps"} | {
    name: f"mean_{name.removeprefix('mean_')}" for name in (*_PEAK_MINUTE_COUNTS, *OUTCOME_COLUMNS)
}
"""Maps each day column that is averaged to the name of its mean."""


def build_day_table(
    calendar: pd.DataFrame, minutes: pd.DataFrame, bouts: pd.DataFrame, rule: ValidDayRule
) -> pd.DataFrame:
    """Return one row for each day of ``calendar``. A day without wear has NA counts."""
    days = calendar.set_index("day")
    duration_columns = {"bout_time_s": "bout_time_min"} | {
        column: f"{ACTIVITY_PREFIX}{name}_min"
        for column, name in get_activity_columns(minutes).items()
    }
    by_day = minutes.groupby("day")
    sums = by_day[[*WEAR_COLUMNS, "steps", *duration_columns]].sum(min_count=1).reindex(days.index)
    hours = sums[WEAR_COLUMNS].fillna(0) / 3600
    bout_durations_s = bouts.groupby("day")["duration_s"]
    peaks = {
        name: pd.Series({day: compute_peak_cadence(rows, n) for day, rows in by_day}, dtype=float)
        for name, n in _PEAK_MINUTE_COUNTS.items()
    }
    days = days.assign(
        partial=hours.sum(axis=1) < days["length_h"] - 1 / 60,
        valid=sums["steps"].notna() & (hours["wear_s"].round(4) >= rule.min_wear_h),
        wear_h=hours["wear_s"].round(4),
        non_wear_h=hours["non_wear_s"].round(4),
        missing_h=(days["length_h"] - hours["wear_s"] - hours["non_wear_s"]).clip(0).round(4),
        steps=sums["steps"].astype("Int64"),
        **peaks,
        bouts=bout_durations_s.size().reindex(days.index, fill_value=0).astype("Int64"),
        longest_bout_s=bout_durations_s.max(),
    )
    days["bouts"] = days["bouts"].where(days["steps"].notna())
    days = days.join((sums[list(duration_columns)] / 60).round(2).rename(columns=duration_columns))
    days = days.join(compute_day_outcomes(minutes, bouts))
    if rule.min_waking_wear_h:  # without sleep, waking wear is NaN and total wear decides
        days["valid"] &= ~(days["waking_wear_h"] < rule.min_waking_wear_h)
    if CYCLE_PAUSE_COLUMN in minutes:
        paused_s = by_day[CYCLE_PAUSE_COLUMN].sum().reindex(days.index)
        days = _mask_cycled_days(days, paused_s > MIN_PAUSE_RATIO * sums["wear_s"])
    return days.reset_index()


def compute_peak_cadence(minutes: pd.DataFrame, minute_count: int) -> float:
    """Return the mean steps of the ``minute_count`` highest minutes, consecutive or not.

    The result is NaN unless that many minutes were fully worn and sampled, since a partial minute
    underestimates cadence. Idle sleep is wear, but has no samples.
    """
    if (minutes["wear_s"] - minutes["idle_sleep_s"] >= _FULL_MINUTE_S).sum() < minute_count:
        return np.nan
    return round(float(minutes["steps"].nlargest(minute_count).sum() / minute_count), 1)


def _mask_cycled_days(days: pd.DataFrame, is_cycled: pd.Series) -> pd.DataFrame:
    """Invalidate duty-cycled days, and move their partial step counts to a separate column."""
    columns = {
        name: days[name].mask(is_cycled)
        for name in ("steps", *_PEAK_MINUTE_COUNTS, *OUTCOME_COLUMNS)
    }
    columns[CYCLED_STEPS_COLUMN] = days["steps"].where(is_cycled)
    return days.assign(valid=days["valid"] & ~is_cycled, **columns)


def is_duty_cycled(days: pd.DataFrame) -> pd.Series:
    """Return whether each day was recorded in duty cycles."""
    if CYCLED_STEPS_COLUMN in days:
        return days[CYCLED_STEPS_COLUMN].notna()
    return pd.Series(False, days.index)


def compute_day_outcomes(minutes: pd.DataFrame, bouts: pd.DataFrame) -> pd.DataFrame:
    """Return :data:`OUTCOME_COLUMNS` for each ``day`` that has minutes."""
    minutes = minutes.reindex(columns=minutes.columns.union(EPOCH_MEASURE_COLUMNS, sort=False))
    minutes = minutes.astype(dict.fromkeys(EPOCH_MEASURE_COLUMNS, float))
    minutes["elapsed_min"] = _compute_elapsed_min(minutes)
    has_steps = minutes["steps"].notna().groupby(minutes["day"]).any()
    walking = _sum_bout_durations(bouts, has_steps.index).join(compute_gait_means(bouts, "day"))
    is_brisk = (minutes["steps"] >= _BRISK_SPM).astype(float)
    walking["brisk_min"] = is_brisk.groupby(minutes["day"]).sum()
    tables = [
        _sum_intensities(minutes),
        find_nights(minutes),
        _count_sedentary_bouts(minutes),
        walking.where(has_steps, axis=0),
    ]
    return pd.concat(tables, axis=1).reindex(has_steps.index)[OUTCOME_COLUMNS]


def _compute_elapsed_min(minutes: pd.DataFrame) -> pd.Series:
    """Return whole minutes since the first row. Joined files share ``minute``, not ``start_s``."""
    if "minute" in minutes:
        elapsed_s = (minutes["minute"] - minutes["minute"].min()).dt.total_seconds()
    else:
        elapsed_s = minutes["start_s"] - minutes["start_s"].min()
    return (elapsed_s / 60).round().astype("int64")


def _sum_intensities(minutes: pd.DataFrame) -> pd.DataFrame:
    wear_s = minutes["wear_s"]
    terms = minutes[EPOCH_MEASURE_COLUMNS].assign(
        enmo_mg=minutes["enmo_mg"] * wear_s,
        weight=wear_s.where(minutes["enmo_mg"].notna()),
        awake_s=wear_s - minutes["sleep_s"],
    )
    sums = terms.groupby(minutes["day"]).sum(min_count=1)
    states = ("inactive", "light", "mvpa", "sleep")
    return pd.DataFrame(
        {"mean_enmo_mg": (sums["enmo_mg"] / sums["weight"]).round(3)}
        | {f"{state}_min": (sums[f"{state}_s"] / 60).round(2) for state in states}
        | {"waking_wear_h": (sums["awake_s"] / 3600).round(4)}
    )


def _count_sedentary_bouts(minutes: pd.DataFrame) -> pd.DataFrame:
    """Count each bout on the day that it starts, and each of its minutes on that minute's day."""
    inactive = minutes[minutes["inactive_s"] >= _MIN_INACTIVE_S]
    run_ids = (inactive["elapsed_min"].diff() != 1).cumsum()
    is_in_bout = run_ids.map(run_ids.value_counts()) >= _MIN_SEDENTARY_BOUT_MIN
    flags = pd.DataFrame(
        {"sedentary_bouts": is_in_bout & ~run_ids.duplicated(), "sedentary_bout_min": is_in_bout}
    )
    has_intensity = minutes["inactive_s"].notna().groupby(minutes["day"]).any()
    counts = flags.groupby(inactive["day"]).sum().reindex(has_intensity.index, fill_value=0)
    return counts.astype(float).where(has_intensity, axis=0)


def _sum_bout_durations(bouts: pd.DataFrame, days: pd.Index) -> pd.DataFrame:
    duration_s = bouts["duration_s"]
    durations_min = {
        name: duration_s * duration_s.between(*bounds_s, "left") / 60
        for name, bounds_s in _BOUT_RANGES_S.items()
    }
    sums = pd.DataFrame(durations_min).groupby(bouts["day"]).sum()
    return sums.reindex(days, fill_value=0.0).round(2)


def compute_gait_means(bouts: pd.DataFrame, by: str) -> pd.DataFrame:
    """Return the duration-weighted cadence and regularity of long bouts, grouped by a column."""
    bouts = bouts[bouts["duration_s"] >= LONG_BOUT_S]
    values = bouts.reindex(columns=list(_GAIT_COLUMNS)).astype(float)
    weighted_sums, weights = (
        terms.mul(bouts["duration_s"], axis=0).groupby(bouts[by]).sum()
        for terms in (values, values.notna())
    )
    means = (weighted_sums / weights).round({"cadence_spm": 1, "regularity": 3})
    return means.rename(columns=_GAIT_COLUMNS)


def compute_totals(days: pd.DataFrame) -> dict[str, Any]:
    """Return sums over all days and means over valid days. Unknown values are ``None``."""
    steps = days["steps"]
    if CYCLED_STEPS_COLUMN in days:
        steps = steps.fillna(days[CYCLED_STEPS_COLUMN])
    totals = {
        "days": len(days),
        "valid_days": days["valid"].sum(),
        "wear_h": days["wear_h"].sum(),
        "steps": steps.sum(min_count=1),
        "bouts": days["bouts"].sum(min_count=1),
        **compute_means(days),
        **days.reindex(columns=["sleep_min", "mvpa_min"]).sum(min_count=1),
    }
    return {name: _to_json_number(value) for name, value in totals.items()}


def compute_means(days: pd.DataFrame) -> dict[str, Any]:
    """Return the means of all valid days, of weekdays and of weekend days, with their counts.

    A complete night is included whether or not the day on which it ends is valid.
    """
    days = days.reindex(columns=["date", "valid", *MEAN_COLUMNS])
    weekday = pd.to_datetime(days["date"]).dt.day_of_week
    means = _average_columns(days, "") | {"nights": days["night_sleep_min"].count()}
    for prefix, count_name, subset in (
        ("weekday_", "valid_weekdays", days[weekday < _SATURDAY]),
        ("weekend_", "valid_weekend_days", days[weekday >= _SATURDAY]),
    ):
        means[count_name] = subset["valid"].sum() if weekday.notna().any() else None
        means |= _average_columns(subset, prefix)
    return {name: _to_json_number(value) for name, value in means.items()}


def _average_columns(days: pd.DataFrame, prefix: str) -> dict[str, Any]:
    valid_days = days[days["valid"]]
    return {
        prefix + name: (days if column in NIGHT_COLUMNS else valid_days)[column].mean()
        for column, name in MEAN_COLUMNS.items()
    }


def _to_json_number(value: Any) -> int | float | None:
    if pd.isna(value):
        return None
    return int(value) if pd.api.types.is_integer(value) else round(float(value), 4)
