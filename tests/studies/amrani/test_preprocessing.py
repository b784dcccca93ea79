from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from har_core import Recording
from har_core.errors import InputError
from har_core.studies.amrani.preprocessing import (
    make_inertial_windows,
    make_shifted_windows,
    unlabel_stationary,
)
from har_core.windows import join_by_activity, make_windows


def make_trial(label):
    time_s = np.arange(500) / 50
    magnitude_g = 1 + 0.5 * np.cos(2 * np.pi * 2 * time_s) * ((time_s >= 3) & (time_s < 7))
    return Recording(np.outer(magnitude_g, [0, 0, 1]), 50, labels=label)


def test_stationary_seconds_lose_a_dynamic_label():
    trial = make_trial("stairs")
    labelled_s = trial.times_s[unlabel_stationary(trial, ["stairs"], 0.03).labels.notna()]
    assert (labelled_s[0], labelled_s[-1], len(labelled_s)) == pytest.approx((3, 6.98, 200))
    assert trial.labels.notna().all()


def test_postures_and_unlabelled_recordings_are_unchanged():
    assert unlabel_stationary(make_trial("sitting"), ["stairs"], 0.03).labels.notna().all()
    assert unlabel_stationary(make_trial(None), ["stairs"], 0.03).labels is None
    with pytest.raises(InputError, check=lambda error: error.fields["parameter"] == "threshold_g"):
        unlabel_stationary(make_trial("stairs"), ["stairs"], -1)


def make_ramp(n_samples, **options):
    return Recording(np.arange(n_samples), 50, **{"labels": "walking", **options})


@given(st.lists(st.integers(150, 900), min_size=1, max_size=3))
def test_shifted_window_count_and_samples(lengths):
    recordings = [make_ramp(n) for n in lengths]
    windows, unshifted = make_shifted_windows(recordings), make_windows(recordings, 3, 1.5)
    assert len(windows) == 6 * len(unshifted) - 5 * len(recordings)
    rows = windows.index["row"].to_numpy()
    assert np.array_equal(windows.acc_g[..., 0], rows[:, None] + np.arange(150))
    assert np.allclose(windows.index["start_s"], rows / 50)
    assert np.array_equal(windows.acc_g[windows.index["shift"] == 0], unshifted.acc_g)


@pytest.mark.parametrize(
    "boundary",
    [{"labels": ["a"] * 225 + ["b"] * 225}, {"segment_rows": [0, 225], "segment_times_s": [0, 9]}],
)
def test_no_copy_crosses_a_label_or_a_gap(boundary):
    starts = [0, 10, 20, 30, 40, 50, 75]
    rows = make_shifted_windows([make_ramp(450, **boundary)]).index["row"]
    assert rows.tolist() == starts + [225 + start for start in starts]


def test_short_recording_gives_no_window_and_too_many_copies_raise():
    assert make_shifted_windows([make_ramp(100)]).acc_g.shape == (0, 150, 1)
    with pytest.raises(InputError, check=lambda error: error.code == "invalid_shift"):
        make_shifted_windows([make_ramp(400)], copies=8)


def test_hapt_gives_the_published_window_count(public):
    hapt = public("hapt")
    recordings = join_by_activity(hapt.select(labels=hapt.card.main_activities).recordings)
    assert len(make_shifted_windows(recordings)) == 57_372


TIME_S = np.arange(1500) / 50
BODY_G = np.outer(np.sin(2 * np.pi * 2 * TIME_S), [0.3, 0, 0])
GYRO_RAD_S = np.outer(TIME_S, [0, 3, 4])
WALK = Recording(
    BODY_G + np.array([0, 0, 1]), 50, labels="walk", channels={"gyro_rad_s": GYRO_RAD_S}
)


def test_nine_channels_of_body_gyroscope_and_total():
    windows = make_inertial_windows([WALK.between(0, 1), WALK])
    assert windows.values.shape == (22, 128, 9)
    assert windows.channels[::3] == ("body x", "gyro x", "total x")
    expected = np.hstack([BODY_G, GYRO_RAD_S, WALK.acc_g])[640:768]
    np.testing.assert_allclose(windows.values[10], expected, atol=1e-3)


def test_the_gyroscope_is_used_only_if_every_recording_has_one():
    channels = make_inertial_windows([WALK, replace(WALK, channels={})]).channels
    assert channels == tuple(f"{kind} {axis}" for kind in ("body", "total") for axis in "xyz")


def test_magnitudes():
    windows = make_inertial_windows([WALK], magnitudes=True)
    assert windows.channels == ("body", "gyro", "total")
    np.testing.assert_allclose(windows.values[0, :, 1], 5 * TIME_S[:128], atol=1e-5)
    one_column = Recording(np.ones((200, 1)), 50, labels="sit")
    assert make_inertial_windows([one_column]).channels == ("body", "total")


def test_decimation_keeps_low_frequencies_without_aliasing():
    noisy = replace(WALK, acc_g=WALK.acc_g + np.sin(2 * np.pi * 22 * TIME_S)[:, None])
    windows = make_inertial_windows([noisy], max_rate_hz=30)
    assert windows.rate_hz == 25
    np.testing.assert_allclose(windows.values[10, :, 6:], WALK.acc_g[640:768:2], atol=1e-3)


def test_recordings_shorter_than_a_window_raise():
    with pytest.raises(InputError, check=lambda error: error.code == "no_windows"):
        make_inertial_windows([WALK], 60)
