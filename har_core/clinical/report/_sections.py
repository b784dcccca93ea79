"""The template context of each section of a report."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from har_core.activity import ACTIVITIES
from har_core.clinical._days import (
    LONG_BOUT_S,
    compute_gait_means,
    compute_peak_cadence,
    is_duty_cycled,
)
from har_core.clinical._messages import format_duration
from har_core.clinical._minutes import get_activity_columns
from har_core.clinical._summary import Summary, list_quality_warnings
from har_core.clinical.report._accuracy import load_accuracy
from har_core.clinical.report._charts import (
    build_signal_context,
    build_timeline_context,
    get_day_labels,
    is_short,
)
from har_core.clinical.report._rendering import (
    Table,
    format_minutes,
    format_number,
    format_wear_hours,
    render_template,
)

type Context = dict[str, Any]

_DAY_HEADINGS = {
    "wear_h": "Worn\n(h)",
    "steps": "Steps",
    "mvpa_min": "Active\n(min)",
    "night_sleep_min": "Sleep\n(h)",
    "peak_1min_cadence_spm": "Peak\n1\u2011min",
    "peak_30min_cadence_spm": "Peak\n30\u2011min",
}
_INTENSITY_LABELS = {
    "sleep_min": "Asleep, naps included",
    "inactive_min": "Inactive",
    "sedentary_bout_min": "… in spells of 30 min or more",
    "light_min": "Light activity",
    "mvpa_min": "Moderate or vigorous activity",
    "brisk_min": "Minutes with 100 steps or more",
}
_BOUT_BIN_STARTS_S = {
    "Under 10 s": 0,
    "10 to 30 s": 10,
    "30 to 60 s": 30,
    "1 to 2 min": 60,
    "2 to 10 min": 120,
    "From 10 min": 600,
}
_ENMO_LABEL = "Mean acceleration (mg)"
_IDLE_LABEL = "Device paused"
_MIN_UNCLASSIFIED_FRACTION = 0.001


def render_section(name: str, summary: Summary) -> str:
    """Render ``templates/sections/<name>.html``."""
    return render_template(
        f"sections/{name}.html",
        summary=summary,
        source=summary.source,
        settings=summary.settings,
        quality=summary.quality,
        totals=summary.totals,
        is_short=is_short(summary),
        has_daily_means=_has_daily_means(summary),
        has_cycles=is_duty_cycled(summary.days).any(),
        **_CONTEXT_BUILDERS[name](summary),
    )


def _has_daily_means(summary: Summary) -> bool:
    """Return whether the page shows means of valid days instead of totals."""
    return summary.totals["valid_days"] > 0 and not is_short(summary)


def _sum_column(table: pd.DataFrame, column: str) -> float | None:
    """Return a column's sum, or ``None`` if all its values are NA."""
    return float(table[column].sum()) if table[column].notna().any() else None


def _build_heading_context(summary: Summary) -> Context:
    if summary.source["start"] is None:
        return {"period": "no date in the file"}
    first, last = summary.minutes["local_time"].iloc[[0, -1]]
    if first.date() == last.date():
        return {"period": f"{first.day} {first:%B %Y}, from {first:%H:%M}"}
    month = "" if (first.year, first.month) == (last.year, last.month) else f" {first:%B}"
    year = "" if first.year == last.year else f" {first:%Y}"
    return {"period": f"{first.day}{month}{year} to {last.day} {last:%B %Y}"}


def _build_key_metrics_context(summary: Summary) -> Context:
    return {
        "valid_day_steps": summary.days["steps"][summary.days["valid"]].tolist(),
        "mvpa_min": _sum_column(summary.days, "mvpa_min"),
        "brisk_min": _sum_column(summary.days, "brisk_min"),
        "walking_s": _sum_column(summary.minutes, "bout_time_s"),
        "warning_count": len(list_quality_warnings(summary)),
        "accuracy": load_accuracy(),
    }


def _build_steps_context(summary: Summary) -> Context:
    if is_short(summary):
        return {"cadences_spm": _compute_cadences(summary)}
    days = summary.days
    names = [name for name in _DAY_HEADINGS if name == "steps" or days[name].notna().any()]
    columns = {
        "Day": get_day_labels(days) + np.where(days["partial"], "*", ""),
        "Valid": np.select([days["valid"], is_duty_cycled(days)], ["yes", "no, in cycles"], "no"),
    }
    for name in names:
        columns[_DAY_HEADINGS[name]] = [_format_day_value(name, value) for value in days[name]]
    footer = []
    if _has_daily_means(summary):
        means = summary.totals | {"mean_steps": summary.totals["mean_daily_steps"]}
        footer = ["Mean", "", *(_format_day_value(name, means[f"mean_{name}"]) for name in names)]
    return {
        "day_table": Table(columns, text_column_count=2, footer=footer),
        "has_partial_days": days["partial"].any(),
        "has_nights": "night_sleep_min" in names,
    }


def _compute_cadences(summary: Summary) -> dict[str, float | None]:
    bouts, walking_s = summary.bouts, summary.bouts["duration_s"].sum()
    mean_spm = 60 * (bouts["steps"] - 1).sum() / walking_s if walking_s else np.nan
    cadences_spm = {
        "Cadence while walking": mean_spm,
        "Peak 1-minute cadence": compute_peak_cadence(summary.minutes, 1),
        "Peak 30-minute cadence": compute_peak_cadence(summary.minutes, 30),
    }
    return {label: None if np.isnan(value) else value for label, value in cadences_spm.items()}


def _format_day_value(column: str, value: Any) -> str:
    if column == "night_sleep_min" and pd.notna(value):
        return format_number(value / 60, ".1f")
    return format_wear_hours(value) if column == "wear_h" else format_number(value)


def _build_intensity_context(summary: Summary) -> Context:
    names = [name for name in _INTENSITY_LABELS if summary.days[name].notna().any()]
    if not names:
        return {"measures": names}
    build_table = _build_mean_day_table if _has_daily_means(summary) else _build_total_time_table
    return {"measures": names, "intensity_table": build_table(summary, names)}


def _build_mean_day_table(summary: Summary, names: list[str]) -> Table:
    totals = summary.totals
    headings = {"": f"Valid days\n({totals['valid_days']})"}
    if totals["valid_weekdays"] and totals["valid_weekend_days"]:
        headings["weekday_"] = f"Weekdays\n({totals['valid_weekdays']})"
        headings["weekend_"] = f"Weekend\n({totals['valid_weekend_days']})"
    columns = {"Measure": ["Steps", *(_INTENSITY_LABELS[name] for name in names), _ENMO_LABEL]}
    for prefix, heading in headings.items():
        columns[heading] = [
            format_number(totals[f"{prefix}mean_daily_steps"]),
            *(format_minutes(totals[f"{prefix}mean_{name}"]) for name in names),
            format_number(totals[f"{prefix}mean_enmo_mg"], ".1f"),
        ]
    return Table(columns)


def _build_total_time_table(summary: Summary, names: list[str]) -> Table:
    minutes = summary.minutes.dropna(subset="enmo_mg")
    enmo_mg = np.average(minutes["enmo_mg"], weights=minutes["wear_s"]) if len(minutes) else None
    labels = [_INTENSITY_LABELS[name] for name in names]
    durations = [format_minutes(summary.days[name].sum()) for name in names]
    return Table(
        {"Measure": [*labels, _ENMO_LABEL], "In all": [*durations, format_number(enmo_mg, ".1f")]}
    )


def _build_bouts_context(summary: Summary) -> Context:
    bouts = summary.bouts
    if bouts.empty:
        return {}
    bins = pd.cut(bouts["duration_s"], [*_BOUT_BIN_STARTS_S.values(), np.inf], right=False)
    groups = bouts.groupby(bins, observed=False)
    steps = groups["steps"].sum()
    columns = {
        "Length": [label.replace(" ", "\u00a0") for label in _BOUT_BIN_STARTS_S],
        "Walks": groups.size().map(format_number),
        "Median cadence\n(steps/min)": groups["cadence_spm"].median().map(format_number),
        "Steps": steps.map(format_number),
    }
    gait = compute_gait_means(bouts.assign(group=0), "group")
    return {
        "bout_table": Table(columns, fractions=list(steps / steps.sum())),
        "gait": {} if gait.empty else gait.iloc[0].dropna().to_dict(),
        "long_bout_s": LONG_BOUT_S,
    }


def _build_activities_context(summary: Summary) -> Context:
    minutes, wear_s = summary.minutes, summary.minutes["wear_s"].sum()
    if summary.quality["no_activities"] or not wear_s:
        return {"activity_table": None}
    labels, durations_s = _compute_activity_durations(minutes)
    columns = {"Activity": labels}
    if _has_daily_means(summary):
        valid_days = summary.days["day"][summary.days["valid"]]
        daily_min = durations_s[minutes["day"].isin(valid_days)].sum() / len(valid_days) / 60
        columns["Mean of valid days"] = list(map(format_minutes, daily_min))
    columns["In all"] = list(map(format_duration, durations_s.sum()))
    fractions = (durations_s.sum() / wear_s).clip(upper=1)
    return {
        "activity_table": Table(columns, fractions=list(fractions)),
        "has_sleep": minutes["sleep_s"].notna().any(),
    }


def _compute_activity_durations(minutes: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """Return row labels and their seconds in each minute, with sleep subtracted from the rest."""
    labels = {
        column: name.capitalize() if name in ACTIVITIES else name
        for column, name in get_activity_columns(minutes).items()
    }
    durations_s = minutes[list(labels)].fillna(0)
    if minutes["idle_sleep_s"].any():
        labels["idle"], durations_s["idle"] = _IDLE_LABEL, minutes["idle_sleep_s"]
    unclassified_s = (minutes["wear_s"] - durations_s.sum(axis=1)).clip(0)
    if unclassified_s.sum() >= _MIN_UNCLASSIFIED_FRACTION * minutes["wear_s"].sum():
        labels["unclassified"], durations_s["unclassified"] = "Not classified", unclassified_s
    if not minutes["sleep_s"].sum():
        return list(labels.values()), durations_s
    durations_s = durations_s.mul(1 - (minutes["sleep_s"] / minutes["wear_s"]).fillna(0), axis=0)
    durations_s.insert(0, "asleep", minutes["sleep_s"].fillna(0))
    awake_labels = [
        f"{label}, awake" if label in ("Still", _IDLE_LABEL) else label for label in labels.values()
    ]
    return ["Asleep", *awake_labels], durations_s


def _build_quality_context(summary: Summary) -> Context:
    return {
        "warnings": list_quality_warnings(summary),
        "clock_change_days": summary.days[summary.days["length_h"] != 24].to_dict("records"),
    }


_CONTEXT_BUILDERS: dict[str, Callable[[Summary], Context]] = {
    "heading": _build_heading_context,
    "glance": _build_key_metrics_context,
    "hours": build_timeline_context,
    "steps": _build_steps_context,
    "intensity": _build_intensity_context,
    "bouts": _build_bouts_context,
    "activities": _build_activities_context,
    "accuracy": lambda _: {"accuracy": load_accuracy()},
    "signal": build_signal_context,
    "quality": _build_quality_context,
    "provenance": lambda _: {},
}
SECTION_NAMES = tuple(_CONTEXT_BUILDERS)
