"""The data of a report's SVG charts: the timelines and the signal excerpt.

Horizontal positions are fractions of the width, from 0 to 1. ``templates/charts.svg`` draws them.
Matplotlib is not used: it takes seconds to load and draw, and its text shrinks with the image.
"""

from collections.abc import Iterable
from itertools import batched
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from har_core._utils.formatting import format_count
from har_core.clinical._messages import format_duration
from har_core.clinical._minutes import CYCLE_PAUSE_COLUMN, DAY_S, WEAR_COLUMNS
from har_core.clinical._summary import Summary
from har_core.clinical.report._rendering import format_minutes
from har_core.plots import COLOURS
from har_core.plots.clinical import compute_strip_layout, format_day_names

_MAX_SHORT_DURATION_S = 3 * 3600
_DAY_MIN = 1440
_DAYS_PER_GROUP = 7
_BAR_WIDTH_MIN = 5
_MIN_SCALE_SPM = 120
_MAX_TICK_COUNT = 7
_MIN_CLOCK_AXIS_S = 180
_TICK_INTERVALS_S = (1, 2, 5, 10, 15, 30)
_TICK_INTERVALS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240)
_GRID_INTERVALS_G = (0.1, 0.2, 0.5, 1, 2)


class StateStyle(NamedTuple):
    """How a state is drawn. Styles differ in lightness or shape, so none relies on colour alone.

    ``top`` and ``bottom`` are fractions of the band's height. ``background`` fills the plot area.
    """

    label: str
    colour: str
    top: float = 0
    bottom: float = 1
    background: str = ""


STATE_STYLES = {
    "awake": StateStyle("Worn", "#8FC7EA"),
    "asleep": StateStyle("Asleep", "#1B2550", background="#E3E4EE"),
    "idle": StateStyle("Worn, but paused while still", "#8FC7EA", top=0.55),
    "cycled": StateStyle("Recording in cycles", "#767676", top=0.55),
    "non_wear": StateStyle("Not worn", COLOURS[1], top=0.35, bottom=0.65),
    "missing": StateStyle("No data", "none"),
}


def _get_span_s(summary: Summary) -> tuple[float, float]:
    """Return the start and end of the minute table, in seconds from the first sample."""
    first_s, last_s = summary.minutes["start_s"].iloc[[0, -1]].clip(lower=0)
    return float(first_s), float(last_s + summary.minutes[WEAR_COLUMNS].iloc[-1].sum())


def is_short(summary: Summary) -> bool:
    """Return whether this is a walk test or clinic visit, shown by bout instead of by day."""
    start_s, end_s = _get_span_s(summary)
    return end_s - start_s <= _MAX_SHORT_DURATION_S


def get_day_labels(days: pd.DataFrame) -> pd.Series:
    """Return each day's name, with non-breaking spaces."""
    return format_day_names(days).str.replace(" ", "\u00a0")


def build_timeline_context(summary: Summary) -> dict[str, Any]:
    """Build one timeline for each day or, for under 24 hours, one for the whole recording."""
    start_s, end_s = _get_span_s(summary)
    is_daily = end_s - start_s >= DAY_S
    context = _build_daily_timelines(summary) if is_daily else _build_single_timeline(summary)
    return context | {"is_daily": is_daily, "bar_width_min": _BAR_WIDTH_MIN}


def _classify_minutes(minutes: pd.DataFrame) -> pd.Series:
    """Return the key in :data:`STATE_STYLES` of the state that covers most of each minute."""
    seconds = minutes.reindex(columns=["sleep_s", "idle_sleep_s", CYCLE_PAUSE_COLUMN]).fillna(0)
    is_worn = minutes["wear_s"] >= minutes[["non_wear_s", "missing_s"]].max(axis=1)
    conditions = {
        "non_wear": minutes["non_wear_s"] > minutes[["wear_s", "missing_s"]].max(axis=1),
        "cycled": seconds[CYCLE_PAUSE_COLUMN] > 0,
        "asleep": is_worn & (seconds["sleep_s"] > minutes["wear_s"] / 2),
        "idle": is_worn & (seconds["idle_sleep_s"] > minutes["wear_s"] / 2),
        "awake": is_worn,
    }
    states = np.select(list(conditions.values()), list(conditions), "missing")
    return pd.Series(states, minutes.index)


def _build_bands(
    starts_min: pd.Series, states: pd.Series, span_min: float
) -> list[tuple[StateStyle, list[list[float]]]]:
    """Return the style of each state that occurs, with the left and right edge of its runs."""
    run_ids = ((states != states.shift()) | (starts_min.diff() > 1.5)).cumsum()
    is_first, is_last = ~run_ids.duplicated(), ~run_ids.duplicated(keep="last")
    edges = (np.column_stack([starts_min[is_first], starts_min[is_last] + 1]) / span_min).clip(0, 1)
    return [
        (style, runs)
        for state, style in STATE_STYLES.items()
        if (runs := edges[states[is_first] == state].tolist())
    ]


def _build_bars(
    starts_min: Any, stops_min: Any, rates_spm: Any, span_min: float
) -> list[list[float]]:
    """Return the left edge, right edge and step rate of each bar."""
    edges = (np.column_stack([starts_min, stops_min]) / span_min).clip(0, 1)
    return np.column_stack([edges, rates_spm]).tolist()


def _bin_steps(starts_min: pd.Series, steps: pd.Series, span_min: float) -> list[list[float]]:
    """Return a bar of mean steps per minute for each bin with steps. NA counts draw no bar."""
    bins_min = starts_min // _BAR_WIDTH_MIN * _BAR_WIDTH_MIN
    rates_spm = steps.astype(float).groupby(bins_min).sum() / _BAR_WIDTH_MIN
    rates_spm = rates_spm[rates_spm > 0]
    return _build_bars(rates_spm.index, rates_spm.index + _BAR_WIDTH_MIN, rates_spm, span_min)


def _compute_scale_spm(bars: Iterable[list[float]]) -> int:
    """Return a round axis maximum that contains every bar, and is the same for most subjects."""
    return int(20 * np.ceil(max([_MIN_SCALE_SPM, *(rate_spm for *_, rate_spm in bars)]) / 20))


def _build_legend(states: set[str]) -> list[StateStyle]:
    styles = {state: style for state, style in STATE_STYLES.items() if state in states}
    if {"awake", "asleep"} <= states:
        styles["awake"] = styles["awake"]._replace(label="Worn, awake")
    return list(styles.values())


def align_to_clock(minutes: pd.DataFrame) -> pd.DataFrame:
    """Return ``state`` and ``steps`` by ``day`` and ``minute_of_day``.

    A minute that a clock change repeats has its first state, and the mean of its steps.
    """
    clock = minutes["local_time"].dt
    minute_of_day = (60 * clock.hour + clock.minute).fillna(minutes["start_s"] // 60 % _DAY_MIN)
    table = minutes[["day"]].assign(
        minute_of_day=minute_of_day.astype(int),
        state=_classify_minutes(minutes),
        steps=minutes["steps"].astype(float).fillna(0),
    )
    groups = table.groupby(["day", "minute_of_day"], as_index=False)
    return groups.agg({"state": "first", "steps": "mean"})


def _build_daily_timelines(summary: Summary) -> dict[str, Any]:
    days, aligned = summary.days, align_to_clock(summary.minutes)
    days = days.assign(label=get_day_labels(days), skipped=days["day"].diff().fillna(1) - 1)
    timelines: list[dict[str, Any]] = []
    for day in days.itertuples():
        minutes = aligned[aligned["day"] == day.day]
        timelines.append(
            {
                "day": day,
                "bands": _build_bands(minutes["minute_of_day"], minutes["state"], _DAY_MIN),
                "bars": _bin_steps(minutes["minute_of_day"], minutes["steps"], _DAY_MIN),
                "alt_text": _describe_day(day, minutes),
            }
        )
    states = set(aligned["state"])
    if len(aligned) < _DAY_MIN * len(days):
        states.add("missing")
    tick_format = "{} h" if summary.source["start"] is None else "{:02d}:00"
    return {
        # Each group repeats the legend and the axis, so that a page can break between groups.
        "groups": list(batched(timelines, _DAYS_PER_GROUP, strict=False)),
        "scale_spm": _compute_scale_spm(*timeline["bars"] for timeline in timelines),
        "legend": _build_legend(states),
        "ticks": {hour / 24: tick_format.format(hour) for hour in range(0, 25, 4)},
    }


def _describe_day(day: Any, minutes: pd.DataFrame) -> str:
    """Return the alternative text of a day's timeline."""
    clauses = [f"worn for {format_minutes(60 * day.wear_h)}"]
    if day.sleep_min > 0:
        clauses.append(f"asleep for {format_minutes(day.sleep_min)}")
    if day.non_wear_h:
        clauses.append(f"not worn for {format_minutes(60 * day.non_wear_h)}")
    if minutes["steps"].any():
        hour = minutes["steps"].groupby(minutes["minute_of_day"] // 60).sum().idxmax()
        period = f"hour {hour + 1}" if pd.isna(day.date) else f"the hour from {hour:02d}:00"
        clauses.append(f"most steps in {period}")
    return f"{day.label}: {', '.join(clauses)}."


def _build_single_timeline(summary: Summary) -> dict[str, Any]:
    """Put the whole recording on one axis. A short recording has one bar for each bout."""
    minutes, bouts, (start_s, end_s) = summary.minutes, summary.bouts, _get_span_s(summary)
    span_min = (end_s - start_s) / 60
    starts_min, states = (minutes["start_s"] - start_s) / 60, _classify_minutes(minutes)
    if is_short(summary):
        bout_starts_min = (bouts["start_s"] - start_s) / 60
        bout_stops_min = bout_starts_min + bouts["duration_s"] / 60
        cadences_spm = bouts["cadence_spm"].fillna(0)
        bars = _build_bars(bout_starts_min, bout_stops_min, cadences_spm, span_min)
    else:
        bars = _bin_steps(starts_min.clip(lower=0), minutes["steps"], span_min)
    fractions = " ".join(
        f"{STATE_STYLES[state].label}: {fraction:.0%}."
        for state, fraction in states.value_counts(normalize=True).items()
    )
    bout_count, duration = format_count(len(bouts), "walk"), format_duration(end_s - start_s)
    return {
        "bands": _build_bands(starts_min, states, span_min),
        "bars": bars,
        "scale_spm": _compute_scale_spm(bars),
        "legend": _build_legend(set(states)),
        "ticks": _build_ticks(summary),
        "has_clock_axis": _has_clock_axis(summary),
        "alt_text": f"{bout_count} in {duration}. {fractions}",
    }


def _has_clock_axis(summary: Summary) -> bool:
    start_s, end_s = _get_span_s(summary)
    return summary.source["start"] is not None and end_s - start_s >= _MIN_CLOCK_AXIS_S


def _build_ticks(summary: Summary) -> dict[float, str]:
    """Return tick labels by position: round clock times, or else times from the start."""
    minutes, (start_s, end_s) = summary.minutes, _get_span_s(summary)
    span_s = end_s - start_s
    if span_s < _MIN_CLOCK_AXIS_S:
        interval_s = next(step for step in _TICK_INTERVALS_S if span_s / step < _MAX_TICK_COUNT)
        times_s = np.arange(0, span_s + 1e-3, interval_s)
        return {time_s / span_s: f"{time_s:g} s" for time_s in times_s}
    span_min = span_s / 60
    interval_min = next(step for step in _TICK_INTERVALS_MIN if span_min / step < _MAX_TICK_COUNT)
    if not _has_clock_axis(summary):
        times_min = np.arange(0, span_min + 1e-3, interval_min)
        return {time / span_min: format_minutes(time) if time else "0" for time in times_min}
    clock = minutes["local_time"].dt
    is_round = (60 * clock.hour + clock.minute) % interval_min == 0
    ticks = minutes[is_round & (minutes["start_s"] >= 0)]
    positions = (ticks["start_s"] - start_s) / span_s
    return dict(zip(positions, ticks["local_time"].dt.strftime("%H:%M"), strict=True))


def build_signal_context(summary: Summary) -> dict[str, Any]:
    """Build the trace of ``summary.strip``, with amplitudes scaled to the range -1 to 1."""
    strip = summary.strip
    if strip.empty:
        return {"points": []}
    times_s, is_segment_start, centre_g, amplitude_g = compute_strip_layout(strip)
    span_s = max(times_s[-1], 0.1)
    positions, heights = times_s / span_s, (strip["magnitude_g"] - centre_g) / amplitude_g
    interval_g = next(
        (step for step in _GRID_INTERVALS_G if amplitude_g < 2.5 * step), amplitude_g // 2 + 1
    )
    low = np.ceil((centre_g - amplitude_g) / interval_g)
    high = (centre_g + amplitude_g) // interval_g
    levels_g = interval_g * np.arange(low, high + 1)

    start_s, minutes = strip["time_s"].iloc[0], summary.minutes
    local_time = minutes["local_time"][minutes["start_s"] <= start_s + 0.001].iloc[-1]
    if is_short(summary) or pd.isna(local_time):
        start_label = f"{format_duration(start_s)} into the recording"
    else:
        start_label = f"{local_time:%a %d %b, %H:%M}"
    return {
        "points": list(zip(positions, heights, is_segment_start, strict=True)),
        "step_positions": positions[strip["step"]].tolist(),
        "levels": {(level_g - centre_g) / amplitude_g: f"{level_g:g} g" for level_g in levels_g},
        "ticks": {time_s / span_s: f"{time_s:g} s" for time_s in np.arange(0, span_s, 2)},
        "start_label": start_label,
    }
