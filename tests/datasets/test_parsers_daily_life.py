"""Parsers of the daily-life data sets: synthetic files with known values, then real files."""

import io

import numpy as np
import pandas as pd
import pytest
from publisher_files import G, make_mirror_files, make_shank_gyro, make_xsens_file

from har_core.datasets import load_dataset
from har_core.errors import HarWarning, InputError, MissingDataError
from har_core.signals import magnitude

OTHER_TRIAL = "data/1019_pp03/Xsens/exported000/MT_01_000-000_00B477"


def test_parkinson_preserves_sample_times(load_fixture):
    less_affected, more_affected, control = load_fixture("parkinson_at_home")
    np.testing.assert_allclose(more_affected.times_s, [0, 0.03, 0.06, 0.11, 0.14, 60.14])
    assert more_affected.segment_rows.tolist() == [0, 3, 5]
    assert list(more_affected.labels) == ["not walking", *["walking"] * 3, *["not walking"] * 2]
    assert (less_affected.meta["side"], more_affected.meta["site"]) == (
        "less affected",
        "more_affected_wrist",
    )
    assert less_affected.subject == more_affected.subject != control.subject
    assert (more_affected.meta["group"], control.meta["group"]) == ("parkinson", "control")


@pytest.mark.parametrize("change", [{"time_ms": range(0, 60, 10)}, {"gait": np.nan}])
def test_parkinson_rejects_another_rate_or_a_missing_label(load_fixture, change):
    path = "processed_data/hbv002_LAS.parquet"
    table = pd.read_parquet(io.BytesIO(make_mirror_files("parkinson_at_home")[path]))
    with pytest.raises(InputError, match=r"hbv002_LAS.*30 ms apart, with a gait of 0 or 1"):
        load_fixture("parkinson_at_home", {path: table.assign(**change).to_parquet()})


def test_movingreality_is_cropped_to_alternating_steps(load_fixture):
    (recording,) = load_fixture("movingreality")
    start_s = recording.acc_g[0, 0] * G / 100  # x is the sample index
    swing_ends_s = np.sort([*np.arange(5, 19, 1.2), *np.arange(5.5, 19, 1.2)])
    assert start_s == pytest.approx(5.25, abs=0.05)
    np.testing.assert_allclose(recording.true_step_times_s + start_s, swing_ends_s[1:-1], atol=0.05)
    assert (recording.true_steps, recording.meta["cadence_spm"]) == (22, 100)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (None, "0 files for the leftshank"),
        (make_xsens_file("Gyr", make_shank_gyro([5], [0, 1, 0]), first_packet=3), "lost samples"),
        (make_xsens_file("Gyr", make_shank_gyro([5], [0, 1, 0])), "no steady walk"),
    ],
    ids=["absent", "misaligned", "still"],
)
def test_movingreality_reports_why_a_trial_is_excluded(load_fixture, text, reason):
    files = make_mirror_files("movingreality")
    second_trial = {
        path.replace("ted000", "ted001"): files[path] for path in files if "ted000" in path
    }
    with pytest.warns(HarWarning, match=f"pp03/000 is excluded.*{reason}"):
        recordings = load_fixture(
            "movingreality", {**second_trial, f"{OTHER_TRIAL}83.txt": text}, population="test"
        )
    assert [recording.name for recording in recordings] == ["pp03/001"]


def test_affectiveroad_is_cropped_by_per_wrist_markers(load_fixture):
    left, right, *others = load_fixture("affectiveroad")
    assert (left.acc_g[[0, -1], 0] * 64).tolist() == [2, 16]  # x is the marker index
    assert (right.acc_g[[0, -1], 0] * 64).tolist() == [5, 19]
    assert {(recording.subject, recording.true_steps) for recording in (left, right, *others)} == {
        ("NM", 0)
    }


def test_affectiveroad_rejects_a_file_that_ends_during_the_drive(load_fixture):
    path = "Database/E4/1-E4-NM1/Left/ACC.csv"
    truncated = "".join(make_mirror_files("affectiveroad")[path].splitlines(keepends=True)[:50])
    with pytest.raises(InputError, match=r"NM1/Left/ACC\.csv.*does not cover the drive"):
        load_fixture("affectiveroad", {path: truncated})


def test_qrowd_has_one_subject_and_steps_only_when_walking(load_fixture):
    actual = [
        (recording.subject, recording.labels[0], recording.true_steps)
        for recording in load_fixture("qrowd", population="all")
    ]
    assert actual == [("1", "bus", 0), ("1", "train", 0), ("1", "walking", None)]


def test_ulift_is_resampled_from_the_measured_rate(load_fixture):
    squat, burpee = load_fixture("ulift")
    np.testing.assert_allclose(squat.acc_g[20:-20, 0], squat.times_s[20:-20], atol=0.005)
    assert (len(squat), squat.meta["measured_rate_hz"]) == (401, 80)
    assert (squat.labels[0], squat.true_steps) == ("squat", 0)
    assert (burpee.labels[0], burpee.true_steps, burpee.meta["exercise"]) == ("burpee", None, 12)


def test_a_missing_test_population_names_the_full_archive(load_fixture):
    test_path = next(path for path in make_mirror_files("ulift") if "0112" in path)
    with pytest.raises(MissingDataError, match=r"Download https\S+\.zip and run: har data add"):
        load_fixture("ulift", {test_path: None}, population="test")


def test_ichi14_is_run_length_decoded(load_fixture):
    first, second = load_fixture("ichi14")
    assert (first.name, second.name, first.subject, second.subject) == ("p08a", "p08b", "8", "8")
    lengths = [100, 50, 250, 100, 50]
    np.testing.assert_allclose(first.acc_g[:, 0], np.repeat([0, 1, 0, -1, 0], lengths), atol=0.02)
    labels = first.labels.add_categories("-").fillna("-")
    assert list(labels) == list(np.repeat(["-", "awake", "asleep", "-", "asleep"], lengths))
    assert (first.acc_g.dtype, first.start) == (np.float32, pd.Timestamp("2012-05-10 18:00"))


def test_ichi14_is_not_cached(mirror, cache):
    mirror("ichi14")
    assert load_dataset("ichi14").recordings and not cache.exists()


def test_parkinson_wrists_move_more_during_labelled_walking(public):
    recordings = public("parkinson_at_home").recordings
    assert [recording.meta["group"] for recording in recordings].count("parkinson") == 2 * 13
    for recording in recordings:
        deviation_g, walking = np.abs(magnitude(recording.acc_g) - 1), recording.labels == "walking"
        assert np.median(deviation_g[walking]) > 1.5 * np.median(deviation_g[~walking]), (
            recording.name
        )


def test_movingreality_steps_are_phase_locked_to_the_lower_back(public):
    for recording in public("movingreality").recordings:
        assert recording.duration_s > 100 and 55 < recording.meta["cadence_spm"] < 135
        rows = np.rint(recording.true_step_times_s[2:-2:2] * recording.rate_hz).astype(int)
        epochs = magnitude(recording.acc_g)[rows[:, None] + np.arange(-40, 40)]
        assert epochs.mean(axis=0).var() > 0.25 * epochs.var(), recording.name


def test_affectiveroad_vibration_is_correlated_between_wrists(public):
    recordings = public("affectiveroad").recordings
    for pair in zip(recordings[::2], recordings[1::2], strict=True):
        magnitudes = [
            magnitude(recording.acc_g)[: 140 * 640].reshape(140, -1) for recording in pair
        ]
        vibration = [np.median(np.abs(np.diff(values)), axis=1) for values in magnitudes]
        assert np.corrcoef(*vibration)[0, 1] > 0.4, pair[0].name
