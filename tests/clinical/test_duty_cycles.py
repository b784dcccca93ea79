"""Recordings from phones that sample in duty cycles."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from table_writers import ACC, EPOCH_MS, T, format_table

from har_core.clinical import ReportPage, _cluster, read_summary, run_cohort, summarise
from har_core.clinical._storage import write_summary
from har_core.synthetic import make_walk


@pytest.fixture(scope="module")
def summary():
    """Ten minutes recorded continuously, up to midnight, and ten more in cycles."""
    walk = make_walk(900, placement="trunk")
    starts_s = np.array([0, *range(610, 900, 10)])
    recording = replace(
        walk,
        start="2024-03-04 23:50:00",
        segment_rows=np.rint(starts_s * walk.rate_hz),
        segment_times_s=starts_s + 10 * np.arange(len(starts_s)),
    )
    return summarise(recording, min_wear_h=0.05)


def test_duty_cycled_day_has_no_daily_count(summary, tmp_path):
    continuous, cycled = summary.days.itertuples()
    assert (continuous.valid, cycled.valid, cycled.wear_h > 0.05) == (True, False, True)
    assert pd.isna([cycled.steps, cycled.peak_1min_cadence_spm, continuous.steps_in_cycles]).all()
    assert summary.totals["mean_daily_steps"] == continuous.steps
    assert summary.totals["steps"] == continuous.steps + cycled.steps_in_cycles > continuous.steps
    write_summary(summary, tmp_path)
    pd.testing.assert_frame_equal(read_summary(tmp_path).days, summary.days)


@pytest.mark.usefixtures("figures")
def test_report_and_cohort_flag_duty_cycles(summary, tmp_path, monkeypatch):
    ReportPage(summary).save(tmp_path / "report")
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.csv").touch()
    stored = replace(summary, source=summary.source | {"sha256": ""})
    monkeypatch.setattr(_cluster, "compute_file_summary", lambda *_, **__: stored)
    cohort = run_cohort(tmp_path / "in", tmp_path, min_wear_h=0.05, workers=0)
    continuous, cycled = cohort.days.itertuples()
    assert (continuous.valid, cycled.valid, cohort.days["steps"].count()) == (True, False, 1)
    (visit,) = cohort.visits.itertuples()
    assert (visit.days, visit.valid_days, visit.days_in_cycles) == (2, 1, 1)
    assert visit.steps == visit.mean_daily_steps == continuous.steps
    assert visit.steps_in_cycles == cycled.steps_in_cycles
    assert {"steps_in_cycles", "cycle_pause_s"} <= set(cohort.dictionary["column"])
    assert cohort.dictionary["meaning"].all()
    for page in ("report/report.html", "overview.html"):
        assert "records in cycles" in (tmp_path / page).read_text(encoding="utf-8")


def test_steps_command_flags_duty_cycles(har, tmp_path):
    (tmp_path / "a.csv").write_text(format_table("time,x,y,z", EPOCH_MS + T // 2 * 2000, ACC))
    result = har("steps", tmp_path / "a.csv", "--placement", "pocket")
    assert "cycles" in result.err
    assert "56%" in result.out
