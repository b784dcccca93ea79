"""The minute and day tables of given intervals and step times."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from har_core.clinical._days import build_day_table, compute_totals
from har_core.clinical._minutes import (
    build_bout_table,
    build_calendar,
    build_minute_grid,
    build_minute_table,
)
from har_core.clinical._settings import ValidDayRule
from har_core.clinical._wear import drop_non_wear_steps
from har_core.steps._result import build_step_count

NO_INTERVALS = np.empty((0, 2))


def build_tables(
    start, recorded, non_wear=NO_INTERVALS, bouts=(), min_wear_h=10, idle=NO_INTERVALS
):
    """Return the minute and day tables of given intervals and step times, without a signal."""
    start = start and pd.Timestamp(*start[:1], tz=start[1])
    recorded, non_wear = np.array(recorded, float), np.array(non_wear, float)
    steps = drop_non_wear_steps(
        build_step_count([(np.array(t, float), 1.0) for t in bouts]), non_wear
    )
    grid = build_minute_grid(start, recorded)
    minutes = build_minute_table(grid, recorded, non_wear, np.array(idle), steps, {})
    bout_table = build_bout_table(start, steps)
    return minutes, build_day_table(
        build_calendar(grid), minutes, bout_table, ValidDayRule(min_wear_h)
    )


@pytest.mark.parametrize(
    ("day", "zone", "length_h"),
    [
        ("2024-03-31", "Europe/London", 23),
        ("2024-10-27", "Europe/London", 25),
        ("2024-03-31", None, 24),
        ("2024-10-06", "Australia/Lord_Howe", 23.5),
        ("2018-11-04", "America/Sao_Paulo", 23),  # it had no midnight
        ("2023-11-05", "America/Havana", 25),  # it had two
    ],
)
def test_days_follow_the_local_clock(day, zone, length_h):
    noon_before = pd.Timestamp(day) - pd.Timedelta(hours=12)
    midnight_after_s = (12 + length_h) * 3600
    bout = [midnight_after_s - 1, midnight_after_s - 0.5, midnight_after_s]
    _, days = build_tables((noon_before, zone), [[0, midnight_after_s + 3600]], bouts=[bout])
    assert list(days["length_h"]) == [24, length_h, 24]
    assert list(days["wear_h"]) == [12, length_h, 1]
    assert list(days["steps"]) == [0, 2, 1]
    assert list(days["partial"]) == [True, False, True]


def test_missing_time_has_na_counts():
    day = 86_400
    minutes, days = build_tables(
        ("2024-01-01", None), [[0, 120], [300, 600], [2 * day, 2 * day + 60]], [[420, 600]]
    )
    assert list(minutes["steps"][:10].isna()) == [0, 0, 1, 1, 1, 0, 0, 1, 1, 1]
    assert list(days["steps"].isna()) == list(days["bouts"].isna()) == [False, True, False]
    assert days["missing_h"][1] == 24
    assert compute_totals(days)["mean_daily_steps"] is None


def test_idle_sleep_is_wear_without_counts():
    minutes, days = build_tables(
        None, [[0, 60], [1800, 1860]], idle=[[60.0, 1800]], bouts=[range(60)]
    )
    assert (minutes["wear_s"] == 60).all()
    assert minutes["steps"].count() == 2
    assert days["peak_1min_cadence_spm"][0] == 60
    assert np.isnan(days["peak_30min_cadence_spm"][0])  # two minutes have samples


def test_steps_in_non_wear_are_dropped():
    counted = build_step_count([(np.arange(95.0, 105), 0.9), (np.arange(150.0, 160), 0.5)])
    worn = drop_non_wear_steps(counted, np.array([[100.0, 200]]))
    assert list(worn.times_s) == [95, 96, 97, 98, 99]
    assert worn.bouts.to_numpy().tolist() == [[95, 99, 5, 60, 0.9]]
    assert drop_non_wear_steps(counted, np.array([[0.0, 200]])).bouts.empty


def test_peak_cadence_uses_the_highest_minutes_in_any_order():
    counts = np.random.default_rng(0).permutation(np.arange(2, 42))
    bouts = [60 * minute + np.arange(n) for minute, n in enumerate(counts)]
    _, days = build_tables(None, [[0, 2400]], bouts=bouts)
    assert days["peak_1min_cadence_spm"][0] == 41
    assert days["peak_30min_cadence_spm"][0] == (12 + 41) / 2
    _, days = build_tables(None, [[0, 29 * 60]], bouts=bouts[:29])
    assert np.isnan(days["peak_30min_cadence_spm"][0])


@pytest.mark.parametrize(("min_wear_h", "valid"), [(10, True), (10.01, False), (0, True)])
def test_min_wear_sets_validity(min_wear_h, valid):
    assert build_tables(None, [[0, 36_000]], min_wear_h=min_wear_h)[1]["valid"][0] == valid


@given(
    st.lists(st.floats(0.5, 30_000), min_size=1, max_size=9),
    st.integers(0, 86_399_999),
    st.sampled_from([None, "Europe/London", "Asia/Kathmandu"]),
)
def test_time_and_steps_are_conserved(lengths_s, start_ms, zone):
    recorded = np.cumsum([0, *lengths_s])[: (len(lengths_s) + 1) // 2 * 2].reshape(-1, 2)
    start = pd.Timestamp("2024-10-26") + pd.Timedelta(milliseconds=start_ms)
    bouts = [np.linspace(first, stop - 0.02, 7) for first, stop in recorded]
    minutes, days = build_tables((start, zone), recorded, bouts=bouts)
    assert minutes["wear_s"].sum() == pytest.approx(np.diff(recorded).sum(), abs=0.02)
    assert minutes[["wear_s", "missing_s"]].sum().sum() == pytest.approx(recorded[-1, 1], abs=0.02)
    assert days["steps"].sum() == 7 * len(recorded)
    assert days["bouts"].sum() == len(recorded)
    assert (minutes["local_time"].dt.second == 0).all()
    np.testing.assert_allclose(days["wear_h"] + days["missing_h"], days["length_h"], atol=1e-3)
