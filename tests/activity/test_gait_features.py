"""The gait features against closed forms, and the rate of false stairs."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import ortho_group

from har_core import classify_activity
from har_core.activity import shipped_model
from har_core.activity._classification import discount_habitual_stairs
from har_core.activity._gait_features import (
    GAIT_FEATURES,
    compute_gait_features,
    compute_stride_times,
)
from har_core.steps._result import build_step_count
from har_core.synthetic import make_days, make_walk

TIMES_S = np.arange(100) / 20


def make_pendulum(stride_s):
    """Return one vertical cycle for each step, and one lateral cycle for each stride."""
    phase = 2 * np.pi * TIMES_S / stride_s
    return np.column_stack([0.05 * np.sin(phase), 0 * phase, 1 + 0.3 * np.cos(2 * phase)])[None]


@pytest.mark.parametrize("stride_s", [0.72, 1.0, 1.13, 1.6])
def test_a_pendulum_has_the_expected_harmonics_and_regularity(stride_s):
    features = compute_gait_features(make_pendulum(stride_s), np.array([stride_s]))[0]
    assert features.shape == (len(GAIT_FEATURES),)
    assert features[-28:-4].reshape(3, 8).argmax(axis=1).tolist() == [2, 2, 1]
    np.testing.assert_allclose(np.tanh(features[-4:]) / 0.97, [1, -1, 1, 1], atol=0.03)


@settings(max_examples=10)
@given(seed=st.integers(0, 10_000))
def test_features_are_invariant_to_rotation_and_reflection(seed):
    windows = make_walk(20, placement="pocket", rate_hz=20).acc_g[:400].reshape(4, 100, 3)
    rotated, stride_s = windows @ ortho_group.rvs(3, random_state=seed), np.full(4, 1.09)
    np.testing.assert_allclose(
        compute_gait_features(rotated, stride_s),
        compute_gait_features(windows, stride_s),
        atol=2e-3,
    )


@pytest.mark.parametrize("level_g", [0, 1])
@pytest.mark.parametrize("stride_s", [0.2, 6.0])
def test_features_are_finite_without_movement_and_at_any_stride_time(level_g, stride_s):
    assert np.isfinite(
        compute_gait_features(np.full((1, 100, 3), level_g), np.array([stride_s]))
    ).all()


def test_a_limp_has_one_stride_time_and_a_pause_is_no_stride():
    limp, fast = np.cumsum(np.tile([0.4, 0.9], 6)), 10.6 + 0.5 * np.arange(4)
    steps = build_step_count([(limp, 1.0), (fast, 1.0)])
    np.testing.assert_allclose(
        compute_stride_times(steps, np.array([0.0, 5, 10]), 5), [1.3, 1.3, 1]
    )
    assert compute_stride_times(build_step_count([]), np.empty(0), 5).shape == (0,)


@pytest.mark.parametrize("placement", ["wrist", "trunk", "pocket"])
def test_level_walks_of_many_styles_are_seldom_stairs(placement):
    rng, predicted = np.random.default_rng(0), []
    for seed in range(40):
        cadence_spm, asymmetry, shuffling = rng.uniform([55, -0.2, 0], [125, 0.2, 0.6])
        style = {"cadence_spm": cadence_spm, "asymmetry": asymmetry, "shuffling": shuffling}
        walk = make_walk(20, placement=placement, rate_hz=25, seed=seed, **style)
        predicted.extend(classify_activity(walk)["activity"])
    assert predicted.count("stairs") <= 0.03 * len(predicted)
    assert predicted.count("walking") > 0.8 * len(predicted)


@pytest.mark.parametrize(
    ("minutes", "median_odds", "factor"), [(19, 2, 1), (21, 2, 0.05), (21, 0.01, 1)]
)
def test_only_a_long_walk_that_looks_like_stairs_is_discounted(minutes, median_odds, factor):
    model = shipped_model("wrist")
    habitual, climb = {"walking": 1, "stairs": median_odds}, {"walking": 1, "stairs": 500}
    run, rest = {"walking": 0.001, "stairs": 0.1, "running": 1}, {"still": 1}
    epochs = [habitual] * 11 * minutes + [climb] * minutes + [run, rest] * 1000
    before = np.array([[epoch.get(name, 0) for name in model.classes] for epoch in epochs])
    after = before.copy()
    discount_habitual_stairs(after, model)
    np.testing.assert_allclose(
        after, before * [factor if name == "stairs" else 1 for name in model.classes]
    )


@pytest.mark.parametrize("impaired", [False, True])
@pytest.mark.parametrize("placement", ["wrist", "trunk", "pocket"])
def test_a_synthetic_day_has_minutes_of_stairs_and_hours_of_walking(placement, impaired):
    day = make_days(1, placement=placement, rate_hz=20, impaired=impaired).between(28_000, 80_000)
    epochs = classify_activity(day)
    predicted, truth = epochs["activity"], day.labels[day.rows_at(epochs["start_s"] + 2.5)]
    level, climbing = truth == "walking", truth.isin(["upstairs", "downstairs"])
    assert (predicted[level] == "walking").mean() > 0.8
    assert (predicted[level] == "stairs").mean() <= 0.03
    assert (predicted == "stairs").sum() <= 2 * climbing.sum()
    assert (
        predicted.isin(["cycling", "running"]).sum() < 60
    )  # five minutes, where the truth is none
    assert impaired or (predicted[climbing] == "stairs").mean() > 0.3
