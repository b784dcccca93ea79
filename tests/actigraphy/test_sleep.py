"""Sleep detection, and its separation from wakefulness and non-wear."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import make_sleep_interval, make_wrist_recording

from har_core import Recording, read_recording
from har_core.actigraphy import find_sleep
from har_core.benchmarks.actigraphy import DEVICES, simulate_device
from har_core.errors import InputError
from har_core.recording import select_rows
from har_core.signals.quality import find_non_wear, remove_intervals
from har_core.synthetic import make_walk

AWAKE = ("awake", 40)
LATENCY_MIN = 25  # smoothing delays sleep onset and advances wake time


def compute_sleep_min(recording):
    return find_sleep(recording).total_s / 60


@pytest.mark.parametrize("device", [name for name in DEVICES if "Stops" not in name])
def test_night_is_detected_for_each_device(device):
    night = simulate_device(make_wrist_recording(AWAKE, make_sleep_interval(3), AWAKE), device)
    assert 180 - LATENCY_MIN < compute_sleep_min(night) <= 180


@pytest.mark.parametrize("noise_g", [0, 0.004, 0.03])
@pytest.mark.parametrize(
    "minutes", [[30], [90], [480], [50, 50], [15, 18], [150, 150, 150]], ids=str
)
def test_stationary_sensor_is_not_sleep(minutes, noise_g):
    assert (
        compute_sleep_min(make_wrist_recording(AWAKE, ("still", *minutes), AWAKE, noise_g=noise_g))
        == 0
    )
    assert compute_sleep_min(make_wrist_recording(("still", *minutes), noise_g=noise_g)) == 0


def test_real_unworn_device_is_not_sleep(devices):
    recording = read_recording(devices / "actigraph" / "TAS1H30182785_2019-09-17.gt3x")
    assert find_sleep(recording, "wrist").total_s == 0


def test_non_wear_before_bed_is_not_sleep():
    epochs = find_sleep(
        make_wrist_recording(AWAKE, ("still", 45), ("awake", 10), make_sleep_interval(2))
    ).epochs
    assert epochs.start_s[epochs.asleep].min() > 95 * 60


def test_walking_with_constant_arm_angle_is_not_sleep():
    walk = make_walk(3600, rate_hz=10)
    offsets_g = np.repeat([[0, 0, 0], [0.05, 0, 0]] * 3, 6000, axis=0)
    assert compute_sleep_min(replace(walk, acc_g=walk.acc_g + offsets_g)) == 0


def test_motionless_sleep_is_reclassified_as_wear():
    night = make_wrist_recording(AWAKE, ("still", 30, 85, 30, 30), AWAKE)
    assert find_non_wear(night).non_wear_s >= 85 * 60
    sleep = find_sleep(night)
    assert (sleep.wear.non_wear_s, sleep.wear.wear_s) == (0, night.duration_s)
    assert sleep.total_s / 60 > 175 - LATENCY_MIN


def test_long_non_wear_within_night_stays_non_wear():
    movement = ("awake", 1)
    sleep = find_sleep(
        make_wrist_recording(
            make_sleep_interval(2), movement, ("still", 150), movement, make_sleep_interval(2)
        )
    )
    assert sleep.wear.non_wear_s == 150 * 60
    assert sleep.total_s / 60 == pytest.approx(240, abs=10)


def simulate_idle_sleep(recording):
    """Keep the first and last half-minute of each still posture, as idle sleep would."""
    is_posture_change = (
        np.linalg.norm(np.diff(recording.acc_g, axis=0, prepend=9, append=9), axis=1) > 0.1
    )
    is_recorded = np.convolve(is_posture_change, np.ones(900), "same")[1:] > 0
    return replace(select_rows(recording, is_recorded)[0], meta={"idle_sleep": True})


def test_idle_sleep_carries_posture_forward_but_other_gaps_do_not():
    night = make_wrist_recording(AWAKE, ("still", 30, 30, 85, 30, 30), AWAKE)
    sparse = simulate_idle_sleep(night)
    sleep = find_sleep(sparse)
    assert sparse.recorded_s < night.recorded_s / 3
    assert sleep.total_s / 60 == pytest.approx(compute_sleep_min(night), abs=1)
    assert np.diff(sleep.wear.idle_intervals_s).sum() == pytest.approx(sleep.wear.missing_s)
    assert compute_sleep_min(replace(sparse, meta={})) == 0


def test_sleep_is_detected_on_both_sides_of_long_gap():
    night = remove_intervals(make_wrist_recording(make_sleep_interval(5)), [[7200, 10800]])
    assert compute_sleep_min(night) == pytest.approx(240, abs=1)


@pytest.mark.parametrize(
    ("transform", "reason"),
    [
        (lambda r: replace(r, placement="trunk"), "wrist"),
        (lambda r: replace(r, acc_g=r.acc_g[:, :1]), "three axes"),
        (lambda r: replace(r, meta={"has_gravity": False}), "gravity"),
        (lambda r: select_rows(r, r.times_s % 60 < 10)[0], "cycles"),
        (lambda r: r.acc_g, "not ndarray"),
        (lambda r: r.between(0, 0), "0 samples"),
    ],
)
def test_unsupported_recording_raises(transform, reason):
    with pytest.raises(InputError, match=reason):
        find_sleep(transform(make_wrist_recording(make_sleep_interval(1))))


@pytest.mark.parametrize("acc_g", [[[0, 0, 1]], np.zeros((40_000, 3))], ids=["one", "zeros"])
def test_degenerate_recording_has_no_sleep(acc_g):
    assert compute_sleep_min(Recording(acc_g, 10, placement="wrist")) == 0
