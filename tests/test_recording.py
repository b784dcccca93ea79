import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from har_core import Recording
from har_core.errors import InputError


def make_gapped_recording(**fields):
    """Create segments of 2 s and 3 s, 14 days apart, with the sample index on x."""
    acc = np.column_stack([np.arange(50.0), np.zeros(50), np.ones(50)])
    return Recording(acc, 10, segment_rows=[0, 20], segment_times_s=[0, 1_209_600], **fields)


def test_gap_counts_towards_duration_without_samples():
    recording = make_gapped_recording()
    assert (recording.duration_s, recording.recorded_s, len(recording)) == (1_209_603, 5, 50)
    assert recording.times_s[[19, 20]].tolist() == [1.9, 1_209_600]
    assert list(recording.segments()) == [(0, slice(0, 20)), (1_209_600, slice(20, 50))]


def test_empty_and_magnitude_only_recordings_are_valid():
    empty = Recording(np.empty((0, 3)), 100)
    assert (empty.duration_s, list(empty.segments()), len(empty.between(0, 5))) == (0, [], 0)
    assert Recording([1, 2, 3], 25).acc_g.shape == (3, 1)


def test_float32_is_not_copied_or_converted():
    acc = np.ones((5, 3), np.float32)
    assert Recording(acc, 50).acc_g is acc


def test_labels_are_strings_and_blanks_are_missing():
    labels = Recording(np.ones((4, 3)), 1, labels=["a", "", None, "b"]).labels
    assert labels.isna().tolist() == [False, True, True, False]
    assert list(Recording(np.ones((2, 3)), 1, labels=[1, 2]).labels) == ["1", "2"]
    assert list(Recording(np.ones((2, 3)), 1, labels="sit").labels) == ["sit", "sit"]


@given(st.floats(-1, 9), st.floats(-1, 9))
def test_between_selects_half_open_interval(start_s, stop_s):
    acc = np.arange(50.0)
    recording = Recording(acc, 10, segment_rows=[0, 20], segment_times_s=[0, 5], start="2024-01-01")
    start_s, stop_s = round(start_s, 2), round(stop_s, 2)
    times = recording.times_s.round(6)
    in_interval = (times >= start_s) & (times < stop_s)
    cropped = recording.between(start_s, stop_s)
    assert cropped.acc_g[:, 0].tolist() == acc[in_interval].tolist()
    shift_s = (cropped.start - recording.start).total_seconds()
    assert cropped.times_s + shift_s == pytest.approx(times[in_interval], abs=1e-5)


def test_between_shifts_step_times_and_start():
    cropped = make_gapped_recording(
        start="2024-01-01", true_step_times_s=[0.5, 1.5, 1_209_601]
    ).between(1, 10)
    assert (cropped.true_steps, cropped.true_step_times_s.tolist()) == (1, [0.5])
    assert cropped.start == pd.Timestamp("2024-01-01 00:00:01")


@pytest.mark.parametrize(
    ("overrides", "code", "message"),
    [
        ({"acc_g": np.ones((3, 10))}, "invalid_shape", r"\(3, 10\)"),
        ({"acc_g": [[0, 0, 1], [0, np.nan, 1]]}, "non_finite_values", "row 1"),
        ({"acc_g": [["a", "b", "c"]]}, "invalid_dtype", "acc_g"),
        ({"rate_hz": 0}, "invalid_parameter", "rate_hz"),
        ({"rate_hz": float("nan")}, "invalid_parameter", "rate_hz"),
        ({"placement": "wirst"}, "invalid_choice", "Did you mean 'wrist'"),
        ({"labels": ["a"]}, "length_mismatch", "labels .* 10 rows"),
        ({"start": 1_700_000_000}, "invalid_parameter", "start"),
        ({"start": "soon"}, "invalid_parameter", "start"),
        ({"channels": {"gyro": np.ones(3)}}, "length_mismatch", "gyro.* 10 rows"),
        ({"segment_rows": [0, 5], "segment_times_s": [0, 0.2]}, "invalid_segments", "overlap"),
        ({"segment_rows": [0, 10], "segment_times_s": [0, 9]}, "invalid_segments", "below 10"),
        ({"segment_rows": [0, 5]}, "invalid_segments", "one entry per segment"),
    ],
)
def test_invalid_input_raises(overrides, code, message):
    with pytest.raises(InputError, match=message) as error:
        Recording(**{"acc_g": np.ones((10, 3)), "rate_hz": 10, **overrides})
    assert error.value.code == code


def test_rows_at_returns_first_row_at_or_after_time():
    recording = Recording(np.ones((4, 3)), 1, segment_rows=[0, 2], segment_times_s=[0, 10])
    times_s = [-np.inf, 0, 0.5, 5, 10, 11, 11.5, np.inf]
    assert recording.rows_at(times_s).tolist() == [0, 0, 1, 2, 2, 3, 4, 4]
    with pytest.raises(InputError, match="NaN"):
        recording.between(np.nan, 1)


@pytest.mark.parametrize(("meta", "expected"), [({}, True), ({"has_gravity": False}, False)])
def test_has_gravity_reads_meta(meta, expected):
    assert Recording(np.ones((4, 3)), 10, meta=meta).has_gravity is expected
