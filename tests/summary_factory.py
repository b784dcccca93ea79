"""Summaries built from given intervals, for testing pages and plots without processing a signal."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from har_core.clinical import summarise
from har_core.clinical._days import build_day_table, compute_totals
from har_core.clinical._minutes import (
    WEAR_COLUMNS,
    build_bout_table,
    build_calendar,
    build_minute_grid,
    build_minute_table,
    is_inside,
)
from har_core.clinical._settings import ValidDayRule
from har_core.steps._result import build_step_count
from har_core.synthetic import make_walk

HOUR_S = 3600


@cache
def _make_base_summary():
    return summarise(replace(make_walk(20, placement="wrist"), name="walk"))


def make_summary(start, recorded, *, non_wear=(), bouts=(), asleep=(), active=()):
    """Build a summary from intervals in hours after ``start``. Bouts have 120 steps a minute."""
    start, base = start and pd.Timestamp(start), _make_base_summary()
    recorded, non_wear, bouts, asleep, active = (
        HOUR_S * np.reshape(intervals_h, (-1, 2)).astype(float)
        for intervals_h in (recorded, non_wear, bouts, asleep, active)
    )
    steps = build_step_count([(np.arange(*bout.round(3), 0.5), 1.0) for bout in bouts])
    grid, bout_table = build_minute_grid(start, recorded), build_bout_table(start, steps)
    minutes = build_minute_table(grid, recorded, non_wear, non_wear[:0], steps, {"still": recorded})
    wear_s = minutes["wear_s"].where(minutes["wear_s"] > 0)
    sleep_s, mvpa_s = (
        wear_s * is_inside(minutes["start_s"].to_numpy(), intervals)
        for intervals in (asleep, active)
    )
    minutes = minutes.assign(
        sleep_s=sleep_s,
        mvpa_s=mvpa_s,
        inactive_s=wear_s - sleep_s - mvpa_s,
        light_s=0 * wear_s,
        enmo_mg=2 * mvpa_s,
    )
    days = build_day_table(build_calendar(grid), minutes, bout_table, ValidDayRule(10))
    return replace(
        base,
        source=base.source | {"start": start and start.isoformat(), "duration_s": recorded[-1, 1]},
        quality=base.quality | dict(minutes[WEAR_COLUMNS].sum()),
        totals=compute_totals(days),
        minutes=minutes,
        bouts=bout_table,
        days=days,
    )
