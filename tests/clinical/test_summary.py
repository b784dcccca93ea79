"""Summaries of synthetic recordings, against their known contents."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from har_core import Recording, count_steps
from har_core.clinical import ReportPage, read_summary, summarise, summarise_file
from har_core.errors import InputError
from har_core.synthetic import make_days, make_walk


@pytest.fixture(scope="module")
def summarised_week():
    hours = {"non_wear_h": [1.5, 0, 15, 2, 1.5, 3, 1.5], "gap_h": [0, 3, 0, 0, 0, 0, 0]}
    week = make_days(7, rate_hz=20, walking_h=[1, 2, 0.5, 1, 1, 2, 1], **hours)
    return summarise(week), pd.DataFrame(week.meta["days"]), hours


@pytest.mark.xfail(strict=True, reason="some synthetic folding of clothes is taken for walking")
def test_false_steps_in_a_week_are_within_the_target(summarised_week):
    days, truth = summarised_week[0].days, summarised_week[1]
    # Two errors add up: a fraction of the steps walked, and false steps in the day's 4 h of chores,
    # of which the counter's target allows 60 an hour.
    excess = days["steps"].astype(float) - truth["steps"]
    assert excess.between(-0.02 * truth["steps"], 0.02 * truth["steps"] + 4 * 60).all()


def test_report_of_a_week_has_its_true_steps_and_wear(summarised_week, tmp_path):
    summary, truth, hours = summarised_week
    page = ReportPage(summary).save(tmp_path)
    report = read_summary(tmp_path)
    days = report.days
    assert list(days["date"].astype(str)) == list(truth["date"])
    np.testing.assert_allclose(days["wear_h"], truth["wear_s"] / 3600, atol=1 / 60)
    np.testing.assert_allclose(days["missing_h"], hours["gap_h"], atol=1e-3)
    assert (days["steps"] >= 0.98 * truth["steps"]).all()
    assert list(days["valid"]) == [True, True, False, True, True, True, True]
    assert not days["partial"].any()
    assert report.totals["mean_daily_steps"] == pytest.approx(days["steps"].drop(2).mean())
    assert report.minutes["steps"].sum() == report.bouts["steps"].sum() == report.totals["steps"]
    activities = days.filter(like="activity_").sum(axis=1) / 60
    np.testing.assert_allclose(activities, days["wear_h"], atol=0.01)
    text = page.read_text(encoding="utf-8")
    assert all(f"<td>{steps:,}</td>" in text for steps in days["steps"])
    assert "6 of 7" in text


def test_long_clock_jump_uses_little_memory():
    walk = make_walk(120, placement="trunk")
    jump = {"segment_rows": [0, 3000], "segment_times_s": [0, 8766 * 86_400.0]}
    reset = replace(walk, start="2000-01-01 10:00", **jump)
    summarise(walk)
    tracemalloc.start()
    summary = summarise(reset)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
    assert list(summary.days["date"].astype(str)) == ["2000-01-01", "2024-01-01"]
    assert summary.totals["steps"] == count_steps(reset).count > 150
    assert "8,765 days in long gaps" in ReportPage(summary).add("quality", "hours")._repr_html_()


def test_undated_walk_has_elapsed_times_and_step_markers():
    walk = replace(make_walk(120, placement="trunk"), start=None)
    summary, steps = summarise(walk), count_steps(walk)
    assert list(summary.minutes["start_s"]) == [0, 60]
    assert summary.minutes["local_time"].isna().all()
    assert summary.totals["steps"] == steps.count
    strip = summary.strip
    step_times_s = steps.times_s[steps.times_s <= strip["time_s"].iloc[-1]]
    np.testing.assert_allclose(strip["time_s"][strip["step"]], step_times_s, atol=0.011)


@pytest.mark.parametrize("case", ["foot", "magnitude"])
def test_steps_are_counted_without_an_activity_model(case):
    walk = make_walk(60, placement="foot" if case == "foot" else "trunk")
    if case == "magnitude":
        walk = replace(walk, acc_g=np.linalg.norm(walk.acc_g, axis=1))
    summary = summarise(walk)
    assert summary.totals["steps"] > 80
    assert summary.days.filter(like="activity_").columns.empty
    assert "were not estimated" in ReportPage(summary).add("activities")._repr_html_()


@pytest.mark.parametrize(
    ("options", "parameter"),
    [
        ({"min_wear_h": 25}, "min_wear_h"),
        ({"non_wear_min": 0}, "non_wear_min"),
        ({"placement": "ear"}, "placement"),
    ],
)
def test_invalid_settings_are_rejected(options, parameter):
    with pytest.raises(InputError) as caught:
        summarise(Recording(np.ones((100, 3)), 50), **options)
    assert caught.value.fields["parameter"] == parameter


def test_invalid_worker_count_is_rejected_before_the_first_stage(tmp_path):
    stages = []
    for function, source in ((summarise, make_walk(10)), (summarise_file, tmp_path / "a.csv")):
        with pytest.raises(InputError) as caught:
            function(source, workers=0, progress=stages.append)
        assert caught.value.message.render().startswith("--workers must be")
    assert not stages
