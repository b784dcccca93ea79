from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from har_core import Recording, read_recording
from har_core.errors import InputError
from har_core.signals.quality import (
    calibrate,
    find_clipping,
    find_duty_cycle_pauses,
    find_non_wear,
    remove_intervals,
)
from har_core.synthetic import make_days

RATE_HZ = 10
GAIN, OFFSET = np.array([1.04, 0.97, 1.02]), np.array([0.05, -0.03, 0.08])


def make_miscalibrated(directions, seconds=20):
    """Simulate a miscalibrated sensor that is stationary in each direction in turn."""
    directions = np.asarray(directions, dtype=float)
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    true_g = np.repeat(unit, seconds * RATE_HZ, axis=0)
    true_g += np.random.default_rng(0).normal(0, 0.004, true_g.shape)
    return Recording(((true_g - OFFSET) / GAIN).astype(np.float32), RATE_HZ)


def make_recording(*parts, **fields):
    """Create a recording from (kind, minutes) pairs, where the kind is move, still or gap."""
    rng = np.random.default_rng(0)
    kinds = np.repeat([kind for kind, _ in parts], [round(m * 60 * RATE_HZ) for _, m in parts])
    acc = [0, 0, 1] + rng.normal(size=(len(kinds), 3)) * np.where(kinds == "move", 0.2, 0.005)[
        :, None
    ]
    recorded_rows = np.flatnonzero(kinds != "gap")
    rows = np.flatnonzero(np.diff(recorded_rows, prepend=-2) > 1)
    return Recording(
        acc[recorded_rows],
        RATE_HZ,
        segment_rows=rows,
        segment_times_s=recorded_rows[rows] / RATE_HZ,
        **fields,
    )


@pytest.mark.parametrize(
    "directions", [np.random.default_rng(1).normal(size=(30, 3)), [*np.eye(3), *-np.eye(3)]]
)
def test_calibration_recovers_gain_and_offset(directions):
    recording = make_miscalibrated(directions)
    before = recording.acc_g.copy()
    calibrated, result = calibrate(recording)
    assert result.applied
    assert result.gain == pytest.approx(GAIN, abs=0.002)
    assert result.offset_g == pytest.approx(OFFSET, abs=0.002)
    assert result.error_after_g < 0.001 < 0.03 < result.error_before_g
    assert calibrated.acc_g.dtype == np.float32
    np.testing.assert_allclose(calibrated.acc_g, before * GAIN + OFFSET, atol=0.004)
    np.testing.assert_array_equal(recording.acc_g, before)


@pytest.mark.parametrize(
    ("recording", "reason"),
    [
        (
            make_miscalibrated(np.abs(np.random.default_rng(1).normal(size=(30, 3)))),
            "too few orientations",
        ),
        (make_miscalibrated([[1, 1, 1], [-1, -1, -1]] * 9), "too few orientations"),
        (
            make_miscalibrated([[np.cos(a), np.sin(a), np.sin(a)] for a in range(30)]),
            "too few orientations",
        ),
        (make_recording(("move", 2)), "never still"),
        (Recording(np.empty((0, 3)), RATE_HZ), "never still"),
        (Recording(np.ones(500), RATE_HZ), "three axes"),
        (make_recording(("still", 2), meta={"has_gravity": False}), "with gravity"),
    ],
)
def test_calibration_returns_input_without_enough_data(recording, reason):
    returned, result = calibrate(recording)
    assert returned is recording
    assert not result.applied
    assert reason in result.reason


def test_calibration_rejects_non_ellipsoidal_points():
    rng = np.random.default_rng(1)
    recording = make_miscalibrated(rng.normal(size=(40, 3)))
    scales = np.repeat(rng.uniform(0.8, 1.2, 40), 20 * RATE_HZ)[:, None]
    assert "no plausible" in calibrate(replace(recording, acc_g=recording.acc_g * scales))[1].reason


@pytest.mark.parametrize("meta", [{"range_g": 2}, {}])
def test_clipping_matches_closed_form(meta):
    wave = 4 * np.sin(2 * np.pi * np.arange(10_000) / 1000)
    result = find_clipping(Recording(np.clip(wave, -2, 2)[:, None] * [0, 1, 0], 1000, meta=meta))
    rise_s = np.arcsin(1.9 / 4) / (2 * np.pi)
    assert result.range_g == 2
    assert result.fraction == pytest.approx(1 - 4 * rise_s, abs=0.003)
    assert len(result.intervals_s) == 20
    assert result.intervals_s[0] == pytest.approx([rise_s, 0.5 - rise_s], abs=0.0011)


def test_large_unsaturated_signal_is_not_clipped():
    result = find_clipping(Recording(4 * np.sin(np.arange(5000) / 7), 50))
    assert (result.n_samples, result.range_g, result.intervals_s.shape) == (0, None, (0, 2))


def test_clipping_intervals_split_at_gaps():
    recording = Recording(np.full(20, 8.0), 10, segment_rows=[0, 10], segment_times_s=[0, 100])
    assert find_clipping(recording, range_g=8).intervals_s.tolist() == [[0, 1], [100, 101]]


@pytest.mark.parametrize(
    ("parts", "idle_sleep", "minutes", "wear_min", "missing_min"),
    [
        ([("move", 5), ("still", 61), ("move", 1), ("still", 59)], False, [[5, 66]], 65, 0),
        ([("still", 2)], False, [], 2, 0),
        ([("still", 40), ("gap", 9), ("still", 30), ("move", 1)], False, [[0, 79]], 1, 0),
        ([("move", 1), ("still", 1), ("gap", 90), ("still", 1)], False, [], 3, 90),
        ([("move", 1), ("gap", 90), ("move", 1)], True, [[1, 91]], 2, 0),
        ([("move", 1), *[("still", 0.5), ("gap", 19.5)] * 4, ("move", 1)], True, [[1, 81]], 2, 0),
        ([("move", 1), ("gap", 40), ("move", 1), ("gap", 40), ("move", 1)], True, [], 3, 80),
    ],
)
def test_non_wear_intervals_and_totals(parts, idle_sleep, minutes, wear_min, missing_min):
    recording = make_recording(*parts, meta={"idle_sleep": idle_sleep})
    result = find_non_wear(recording)
    np.testing.assert_allclose(result.intervals_s / 60, np.reshape(minutes, (-1, 2)))
    assert (result.wear_s / 60, result.missing_s / 60) == pytest.approx((wear_min, missing_min))
    assert np.diff(result.idle_intervals_s).sum() == pytest.approx(result.missing_s * idle_sleep)
    assert remove_intervals(recording, result.intervals_s).recorded_s == pytest.approx(
        result.wear_s
    )


def test_synthetic_day_wear_time_includes_sleep():
    recording = make_days(1, placement="wrist", rate_hz=20, non_wear_h=2, gap_h=1)
    assert find_non_wear(recording).wear_s == pytest.approx(
        recording.meta["days"][0]["wear_s"], abs=30
    )


def test_empty_recording_has_no_wear_or_clipping():
    empty = Recording(np.empty((0, 3)), RATE_HZ)
    assert find_non_wear(empty).wear_s == find_clipping(empty).fraction == 0


@given(st.lists(st.tuples(st.integers(-5, 70), st.integers(0, 80)), max_size=4))
def test_remove_intervals_preserves_clock_times(intervals):
    times = np.append(np.arange(200), 400 + np.arange(200)) / RATE_HZ
    recording = Recording(
        times,
        RATE_HZ,
        start="2024-01-01",
        labels=times.astype(str),
        segment_rows=[0, 200],
        segment_times_s=[0, 40],
        true_step_times_s=times[::7],
    )
    remaining = remove_intervals(
        recording, [(start, start + length) for start, length in intervals]
    )
    expected = [t for t in times if not any(a <= t < a + length for a, length in intervals)]
    offset_s = remaining.meta.get("offset_s", 0)
    assert remaining.acc_g[:, 0].tolist() == list(map(float, remaining.labels)) == expected
    assert remaining.start == recording.start + pd.Timedelta(seconds=offset_s)
    np.testing.assert_allclose(remaining.times_s + offset_s, expected)
    np.testing.assert_allclose(
        remaining.true_step_times_s + offset_s, np.intersect1d(times[::7], expected)
    )


def test_reversed_intervals_raise():
    with pytest.raises(InputError, match="later stop"):
        remove_intervals(make_recording(("move", 1)), [[5, 2]])


def test_real_device_with_idle_sleep(devices):
    recording = read_recording(devices / "actigraph/TAS1H30182785_2019-09-17.gt3x")
    assert find_non_wear(recording).non_wear_s == 0
    # ActiLife's export repeats one value from 945 s to 2,071 s.
    ((start, stop),) = find_non_wear(recording, min_duration_s=900).intervals_s
    assert (start, stop) == pytest.approx((945, 2071), abs=15)
    assert not calibrate(recording)[1].applied


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("on_s", "off_s", "n_pauses"),
    [
        ([4, 10, 10, 10], [10] * 3, 3),
        ([300] * 5, [1500] * 4, 4),
        (RNG.integers(5, 30, 21), RNG.integers(5, 60, 20), 20),
        ([5000, 60, 10, 10, 10, 10], [700, 10, 10, 10, 10], 3),
        ([10] * 3, [10] * 2, 0),
        ([40, 700, 90, 2000, 30], [5, 300, 60, 8], 0),
        ([3598] * 5, [2] * 4, 0),
        ([50_000] * 5, [36_400] * 4, 0),
    ],
    ids=["even", "slow", "uneven", "later", "too few", "dropouts", "brief pauses", "nights"],
)
def test_duty_cycle_pauses_are_identified(on_s, off_s, n_pauses):
    rows = np.cumsum([0, *on_s])
    times_s = rows[:-1] + np.cumsum([0, *off_s])
    recording = Recording(np.ones(rows[-1]), 1, segment_rows=rows[:-1], segment_times_s=times_s)
    assert len(find_duty_cycle_pauses(recording)) == n_pauses
