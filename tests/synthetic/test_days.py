import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.signal import welch

from har_core.errors import InputError
from har_core.synthetic import make_days, plan_days

RATE_HZ = 12.5


@pytest.fixture(scope="module")
def plan():
    return plan_days(2, rate_hz=RATE_HZ, non_wear_h=[1.5, 3], gap_h=[0.5, 0], start="2024-02-29")


@pytest.fixture(scope="module")
def days(plan):
    return plan.recording()


def test_daily_truth_matches_samples(plan, days):
    assert days.duration_s == 2 * 86_400 and days.acc_g.dtype == np.float32
    assert plan.days.date.tolist() == ["2024-02-29", "2024-03-01"]
    assert plan.days.wear_s.tolist() == [22 * 3600, 21 * 3600]
    for number, truth in enumerate(days.meta["days"]):
        day = days.between(number * 86_400, (number + 1) * 86_400)
        seconds = day.labels.value_counts() / RATE_HZ
        assert day.true_steps == truth["steps"] > 10_000
        assert day.recorded_s == pytest.approx(truth["recorded_s"], abs=1)
        assert day.recorded_s - seconds["not worn"] == pytest.approx(truth["wear_s"], abs=1)
        assert seconds[["walking", "upstairs", "downstairs"]].sum() == pytest.approx(7200, abs=2)
        assert seconds["sleeping"] == pytest.approx(8 * 3600, abs=1)


def test_steps_after_gap_align_with_labels(days):
    assert len(days.segment_rows) == 2
    rows = np.searchsorted(days.times_s, days.true_step_times_s)
    assert set(days.labels[rows]) == {"walking", "upstairs", "downstairs"}


def test_chunks_concatenate_to_recording(plan, days):
    chunks = list(plan.chunks())
    offsets = [(chunk.start - days.start).total_seconds() for chunk in chunks]
    assert all(len(chunk.segment_rows) == 1 for chunk in chunks) and len(chunks) > 30
    np.testing.assert_array_equal(np.concatenate([chunk.acc_g for chunk in chunks]), days.acc_g)
    for name in ("times_s", "true_step_times_s"):
        joined = [getattr(c, name) + offset for c, offset in zip(chunks, offsets, strict=True)]
        np.testing.assert_allclose(np.concatenate(joined), getattr(days, name), rtol=0, atol=1e-5)


def test_sleep_has_hourly_movement_and_non_wear_has_none(days):
    def compute_hourly_sd(label):
        samples = days.acc_g[np.asarray(days.labels == label)][50:].astype(float)
        hour = int(3600 * RATE_HZ)
        return samples[: len(samples) // hour * hour].reshape(-1, hour, 3).std(axis=1).max(axis=1)

    assert compute_hourly_sd("sleeping").min() > 0.05
    assert compute_hourly_sd("not worn")[0] == pytest.approx(0.004, rel=0.05)


def test_trunk_shows_breathing_during_sleep():
    night = next(plan_days(placement="trunk", rate_hz=10).chunks()).between(5, 305)
    frequencies_hz, power = welch(night.acc_g, 10, nperseg=300, average="median", axis=0)
    assert 12 <= 60 * frequencies_hz[power.sum(axis=1).argmax()] <= 18  # breaths a minute


def test_truth_is_independent_of_placement_and_rate():
    pd.testing.assert_frame_equal(plan_days().days, plan_days(placement="foot", rate_hz=100).days)
    assert plan_days(impaired=True).days.steps[0] < plan_days().days.steps[0]


def test_non_wear_with_gap_preserves_duration():
    day = make_days(rate_hz=10, walking_h=0, chores_h=0, non_wear_h=1, gap_h=23)
    assert (day.duration_s, day.recorded_s, day.true_steps) == (86_400, 3600, 0)


@settings(max_examples=15)
@given(st.lists(st.floats(0, 5.99), min_size=4, max_size=4), st.integers(0, 1000))
def test_durations_match_time_budget(hours, seed):
    names = ["walking_h", "chores_h", "non_wear_h", "gap_h"]
    day = plan_days(**dict(zip(names, hours, strict=True)), seed=seed).days.iloc[0]
    assert day.walking_s == pytest.approx(3600 * hours[0], abs=1)
    assert day.wear_s == pytest.approx(3600 * (24 - hours[2] - hours[3]), abs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"walking_h": 20}, "add up to 25.5 hours on day 1"),
        ({"gap_h": [1, 2]}, "gap_h must be one number, or one per day"),
        ({"gap_h": 24, "walking_h": 0, "chores_h": 0, "non_wear_h": 0}, "leave a minute of day 1"),
        ({"start": "2024-03-04 09:00"}, "must be a date"),
        ({"start": "03/04/2024"}, "must be a date"),
        ({"n_days": 1.5}, "n_days must be an integer"),
    ],
)
def test_invalid_options_raise(options, message):
    with pytest.raises(InputError, match=message):
        plan_days(**options)
