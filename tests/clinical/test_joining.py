"""Joining the files of one subject into one table of days."""

from dataclasses import replace

import pandas as pd
import pytest

from har_core.clinical import summarise
from har_core.clinical._joining import join_days
from har_core.clinical._settings import ValidDayRule
from har_core.synthetic import make_walk


@pytest.fixture(scope="module")
def walk():
    return replace(make_walk(300, placement="trunk"), start="2024-03-04 23:57:20")


def summarise_and_join(*recordings):
    summaries = [summarise(recording) for recording in recordings]
    files = {
        f"{n}.csv": replace(s, source=s.source | {"sha256": str(len(recordings[n]))})
        for n, s in enumerate(summaries)
    }
    return (*join_days(files, ValidDayRule(10)), summaries)


def test_single_file_joins_to_its_own_days(walk):
    days, notes, (single,) = summarise_and_join(walk)
    pd.testing.assert_frame_equal(days.drop(columns=["overlap_min", "files"]), single.days)
    assert not notes


def test_consecutive_files_sum_within_a_minute(walk):
    days, notes, parts = summarise_and_join(walk.between(0, 70), walk.between(70, 300))
    assert list(days["wear_h"] * 3600) == pytest.approx([160, 140], abs=0.2)
    assert days["steps"].sum() == sum(part.totals["steps"] for part in parts)
    assert list(days["files"]) == ["0.csv; 1.csv", "1.csv"]
    assert not notes


def test_minute_split_between_files_has_weighted_mean_enmo(walk):
    resting = replace(walk, acc_g=walk.acc_g * 0 + [0, 0, 1.02])
    days, _, (moving, _) = summarise_and_join(walk.between(40, 55), resting.between(55, 100))
    expected = (15 * moving.days["mean_enmo_mg"][0] + 45 * 20) / 60
    assert days["mean_enmo_mg"][0] == pytest.approx(expected, abs=0.01)
    assert days[["inactive_min", "light_min", "mvpa_min"]].sum(axis=None) == pytest.approx(1)


def test_measure_missing_from_one_file_is_nan_on_its_days(walk):
    gravity_free = replace(walk.between(0, 70), meta={"has_gravity": False})
    days, _, _ = summarise_and_join(gravity_free, walk.between(70, 300))
    assert list(days["mvpa_min"].isna()) == list(days["mean_enmo_mg"].isna()) == [True, False]


def test_night_split_between_files_is_one_night(walk):
    single = summarise(replace(walk, start="2024-03-04 12:00"))
    clock = pd.date_range("2024-03-04 12:00", periods=36 * 60, freq="min")
    asleep = (clock >= "2024-03-04 23:00") & (clock < "2024-03-05 06:00")
    minutes = single.minutes.loc[[0] * len(clock)].assign(local_time=clock, sleep_s=60.0 * asleep)

    def make_file(rows):
        source = {"start": str(rows["local_time"].iloc[0]), "duration_s": 60 * len(rows)}
        days = pd.DataFrame({"date": rows["local_time"].dt.normalize().unique(), "length_h": 24})
        return replace(single, minutes=rows, days=days, source=single.source | source)

    split_at_2am = {"a": make_file(minutes[: 14 * 60]), "b": make_file(minutes[14 * 60 :])}
    days, _ = join_days(split_at_2am, ValidDayRule(10, 12))
    assert list(days["night_sleep_min"].fillna(0)) == [0, 7 * 60]
    assert (list(days["waking_wear_h"]), list(days["valid"])) == ([11, 18], [False, True])


def test_duplicate_file_is_counted_once_and_noted(walk):
    days, notes, (single, _) = summarise_and_join(walk, walk)
    pd.testing.assert_frame_equal(days.drop(columns=["overlap_min", "files"]), single.days)
    assert list(days["overlap_min"]) == [3, 3]
    assert "overlap by 5\u00a0min" in notes[0]


def test_partial_overlap_is_counted_once(walk):
    days, notes, _ = summarise_and_join(walk.between(0, 200), walk.between(90, 300))
    assert days["wear_h"].sum() * 3600 == pytest.approx(300, abs=0.4)
    assert days["steps"].sum() == pytest.approx(walk.true_steps, rel=0.03)
    assert len(notes) == 1


def test_repeated_clock_hour_is_not_an_overlap(walk):
    first = pd.Timestamp("2024-10-27 00:30Z").tz_convert("Europe/London")
    days, notes, _ = summarise_and_join(
        *(replace(walk, start=first + pd.Timedelta(hours=h)) for h in (0, 1))
    )
    assert days["wear_h"][0] * 3600 == pytest.approx(600, abs=0.2)
    assert not notes


def test_undated_files_have_separate_rows(walk):
    undated = replace(walk, start=None)
    days, notes, _ = summarise_and_join(undated, undated, undated.between(0, 60))
    assert list(days["files"]) == ["0.csv", "2.csv"]
    assert "1.csv is a copy of 0.csv" in notes[0]
    assert "cannot be ruled out" in notes[1]
