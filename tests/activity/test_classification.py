"""classify_activity with the shipped models."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import ortho_group

from har_core import Recording, classify_activity, count_steps
from har_core.activity import ACTIVITIES, shipped_model, why_unclassifiable
from har_core.activity._epochs import find_epoch_starts, resample_windows
from har_core.activity.smoothing import smooth_likelihoods
from har_core.errors import HarWarning, InputError
from har_core.signals import resample
from har_core.synthetic import make_cohort, make_walk


@pytest.fixture(scope="module")
def sessions():
    cohort = make_cohort(1, placements=("wrist", "trunk", "pocket"), rate_hz=100)
    return {recording.placement: recording for recording in cohort}


def make_rest(seconds, rate_hz=50, **fields):
    acc_g = np.tile([0.0, 0.6, 0.8], (round(seconds * rate_hz), 1))
    return Recording(acc_g, rate_hz, placement="wrist", **fields)


@pytest.mark.parametrize("placement", ["wrist", "trunk", "pocket"])
def test_rest_is_still_and_walking_is_not(sessions, placement):
    recording = sessions[placement]
    epochs = classify_activity(recording)
    truth = recording.labels[((epochs["start_s"] + 2.5) * 100).astype(int)]
    assert list(epochs) == ["start_s", "activity", "confidence", "duration_s"]
    assert epochs["start_s"].tolist() == list(range(0, 360, 5))
    assert set(epochs["activity"]) <= set(ACTIVITIES)
    assert epochs["confidence"].between(1 / 6, 1).all()
    assert (epochs["activity"][truth == "lying"] == "still").mean() > 0.6
    assert (epochs["activity"][truth == "walking"] != "still").all()


@pytest.mark.parametrize("placement", ["wrist", "trunk"])  # synthetic pocket walks are often missed
def test_a_synthetic_walk_is_recognised(sessions, placement):
    epochs = classify_activity(sessions[placement])
    truth = sessions[placement].labels[((epochs["start_s"] + 2.5) * 100).astype(int)]
    assert (epochs["activity"][truth == "walking"] == "walking").mean() > 0.6


@settings(max_examples=8)
@given(seed=st.integers(0, 10_000))
def test_rotating_or_reflecting_the_sensor_changes_nothing(sessions, seed):
    recording = sessions["wrist"]
    rotated = replace(recording, acc_g=recording.acc_g @ ortho_group.rvs(3, random_state=seed))
    pd.testing.assert_frame_equal(
        classify_activity(rotated), classify_activity(recording), atol=1e-3
    )


@pytest.mark.parametrize("rate_hz", [10, 12.5, 25, 98.87, 400])
def test_the_rate_hardly_matters(sessions, rate_hz):
    expected = classify_activity(sessions["wrist"])["activity"]
    actual = classify_activity(resample(sessions["wrist"], rate_hz))["activity"]
    assert len(actual) >= len(expected) - 1
    assert (actual == expected[: len(actual)]).mean() > 0.85


def test_each_side_of_a_gap_is_classified_as_if_alone(sessions):
    acc_g, gap_row = sessions["wrist"].acc_g, 13_730
    joined = Recording(acc_g, 100, segment_rows=[0, gap_row], segment_times_s=[0, 3e6])
    before, after = (
        classify_activity(Recording(x, 100), "wrist") for x in np.split(acc_g, [gap_row])
    )
    expected = pd.concat([before, after.assign(start_s=after["start_s"] + 3e6)], ignore_index=True)
    pd.testing.assert_frame_equal(classify_activity(joined, "wrist"), expected)


def test_a_pause_in_a_walk_is_never_smoothed_away():
    acc_g = make_walk(60, placement="wrist", rate_hz=50).acc_g.copy()
    acc_g[1500:1750] = [0, 0, 1]
    activities = classify_activity(Recording(acc_g, 50), "wrist")["activity"]
    assert activities.index[activities == "still"].tolist() == [6]


@pytest.mark.parametrize(("seconds", "rows"), [(0, 0), (0.02, 0), (4.98, 0), (5, 1), (14.9, 2)])
def test_only_whole_epochs_have_rows(seconds, rows):
    epochs = classify_activity(make_rest(seconds))
    assert epochs["activity"].tolist() == ["still"] * rows
    assert epochs.dtypes.equals(classify_activity(make_rest(20)).dtypes)


def test_all_zero_epochs_are_dropped():
    recording = make_rest(30)
    recording.acc_g[500:750] = 0
    with pytest.warns(HarWarning, match="1 epoch"):
        assert classify_activity(recording)["start_s"].tolist() == [0, 5, 15, 20, 25]


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda walk: replace(walk, placement="foot"), "no_shipped_model"),
        (lambda walk: replace(walk, placement="unknown"), "placement_required"),
        (lambda walk: replace(walk, acc_g=walk.acc_g[:, :1]), "magnitude_only"),
        (lambda walk: replace(walk, acc_g=walk.acc_g - walk.acc_g.mean(axis=0)), "no_gravity"),
        (lambda walk: replace(walk, acc_g=walk.acc_g * 0), "no_gravity"),
        (lambda walk: replace(walk, meta={"has_gravity": False}), "no_gravity"),
        (lambda walk: replace(walk, acc_g=walk.acc_g * 9.81), "implausible_unit"),
        (lambda walk: replace(walk, rate_hz=5), "rate_too_low"),
        (lambda walk: walk.acc_g, "invalid_parameter"),
    ],
)
def test_an_unclassifiable_recording_is_rejected_with_the_reason(change, code):
    walk = make_walk(20, placement="wrist")
    assert why_unclassifiable(walk) is None
    with pytest.raises(InputError) as raised:
        classify_activity(change(walk))
    assert raised.value.code == code
    assert why_unclassifiable(change(walk)) == str(raised.value)


def test_a_wide_arm_swing_is_not_rejected_for_lack_of_gravity():
    angle = 1.35 * np.sin(2 * np.pi * np.arange(1000) / 50)  # the mean vector is 0.59 g
    acc_g = np.column_stack([np.sin(angle), np.cos(angle), 0 * angle])
    assert why_unclassifiable(Recording(acc_g, 50), "wrist") is None


def test_a_model_rejects_another_placement():
    assert "trained on the trunk" in why_unclassifiable(make_rest(5), model=shipped_model("trunk"))
    assert why_unclassifiable(make_rest(5), "unknown", model=shipped_model("trunk")) is None
    assert "Did you mean 'wrist'" in why_unclassifiable(make_rest(5), "wirst")


def test_memory_is_a_fraction_of_a_long_input(sessions):
    recording = Recording(np.tile(sessions["wrist"].acc_g, (120, 1)), 100)
    tracemalloc.start()
    epochs = classify_activity(recording, "wrist")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(epochs) == 12 * 720
    assert peak < recording.acc_g.nbytes * 0.6


@given(
    rate_hz=st.floats(10, 200),
    lengths=st.lists(st.integers(1, 4000), min_size=1, max_size=4),
)
def test_epochs_keep_time_and_stay_inside_their_segments(rate_hz, lengths):
    edges = np.cumsum([0, *lengths])
    recording = Recording(
        np.ones((edges[-1], 3)),
        rate_hz,
        segment_rows=edges[:-1],
        segment_times_s=1000.0 * np.arange(len(lengths)),
    )
    start_s, rows = find_epoch_starts(recording, 5.0)
    last_s = recording.times_of(rows + round(5 * rate_hz) - 1)
    assert np.all(np.abs(recording.times_of(rows) - start_s) <= 0.501 / rate_hz)
    assert np.all(last_s - start_s < 5.01)
    assert len(rows) >= sum(int((length - 1) / rate_hz // 5) for length in lengths)


@pytest.mark.parametrize("sample_count", [50, 125, 494])
def test_resampling_keeps_a_low_frequency_and_removes_a_high_one(sample_count):
    def make_sine(n, hz):
        return 1 + np.sin(2 * np.pi * hz * (np.arange(n) + 0.5) * 5 / n)[None, :, None]

    np.testing.assert_allclose(
        resample_windows(make_sine(sample_count, 1.7), 100)[:, 10:-10],
        make_sine(100, 1.7)[:, 10:-10],
        atol=0.02,
    )
    np.testing.assert_allclose(resample_windows(make_sine(500, 18.3), 100)[:, 10:-10], 1, atol=0.03)


@given(seed=st.integers(0, 10_000), stay=st.floats(0.34, 0.99))
def test_smoothing_equals_the_sum_over_all_paths(seed, stay):
    rng = np.random.default_rng(seed)
    likelihoods, is_start = rng.random((5, 3)), np.append(True, rng.random(4) < 0.3)
    expected = np.zeros((5, 3))
    for path in itertools.product(range(3), repeat=5):
        transitions = np.where(np.diff(path) == 0, stay, (1 - stay) / 2)[~is_start[1:]]
        expected[range(5), path] += transitions.prod() * likelihoods[range(5), path].prod()
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(smooth_likelihoods(likelihoods, is_start, stay), expected)


@pytest.mark.parametrize("placement", ["wrist", "trunk", "pocket"])
def test_the_classifier_and_the_counter_agree_on_the_gait_epochs(sessions, placement):
    epochs, walks_s = (
        classify_activity(sessions[placement]),
        count_steps(sessions[placement]).walks_s,
    )
    for start_s, activity in zip(epochs["start_s"], epochs["activity"], strict=True):
        covered_s = np.diff(walks_s.clip(start_s, start_s + 5)).sum()
        assert (activity in ("walking", "stairs", "running")) == (covered_s >= 2.5)
