"""Examples get their targets from each kind of annotation, and simulations obey physics."""

from dataclasses import replace

import numpy as np
import pytest

from har_core.steps.training._examples import iter_context_examples, iter_pace_examples
from har_core.steps.training._sampling import sample_simulated_examples
from har_core.steps.training._simulated_movements import (
    simulate_jumping,
    simulate_pendulum_exercise,
)
from har_core.synthetic import make_walk


@pytest.mark.parametrize(
    "truth",
    [{}, {"true_step_times_s": None}, {"true_step_times_s": None, "true_steps": None}],
    ids=["times", "total", "label"],
)
def test_each_kind_of_truth_gives_the_stride_time(truth):
    walk = replace(make_walk(30, cadence_spm=100), labels="walking", **truth)
    (example,) = iter_pace_examples(walk)
    assert np.median(example.stride_s[example.stride_s > 0]) == pytest.approx(1.2, rel=0.04)


def test_an_unknown_label_is_ignored():
    walk = replace(make_walk(10), labels="strolling", true_steps=None, true_step_times_s=None)
    assert not list(iter_pace_examples(walk))


def test_binary_daily_life_labels_give_both_targets():
    walk = make_walk(30, pauses=[(10, 20)], rate_hz=25)
    labels = np.where(walk.labels == "walking", "walking", "not walking")
    (example,) = iter_context_examples(
        replace(walk, labels=labels, true_steps=None, true_step_times_s=None)
    )
    assert (example.stride_s > 0).tolist() == (labels == "walking").tolist()
    assert "stairs" not in example.classes


def test_jumping_has_free_fall_and_a_mean_of_1_g():
    for seed in range(10):
        magnitude_g = np.linalg.norm(simulate_jumping(1500, np.random.default_rng(seed)), axis=1)
        assert magnitude_g.mean() == pytest.approx(1, abs=0.15)
        assert magnitude_g.min() < 0.4


def test_a_hanging_arm_points_down():
    for seed in range(10):
        mean_g = simulate_pendulum_exercise(1500, np.random.default_rng(seed)).mean(axis=0)
        assert mean_g[2] > 0.7
        assert np.linalg.norm(mean_g) == pytest.approx(1, abs=0.2)


def test_only_the_simulated_walks_have_strides():
    examples = list(sample_simulated_examples(120, np.random.default_rng(0)))
    assert all(np.isfinite(example.acc).all() for example in examples)
    combinations = {
        ("walking" in example.classes, bool((example.stride_s > 0).any())) for example in examples
    }
    assert combinations == {(True, True), (False, False)}
