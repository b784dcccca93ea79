"""Regression tests for errors seen outside the laboratory, on synthetic and real signals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from har_core import Recording, count_steps
from har_core.benchmarks.daily_life import decimate_by_three, laboratory_detector
from har_core.datasets import load_dataset
from har_core.signals import filter_recording
from har_core.synthetic import make_walk


def concatenate_recordings(*parts):
    acc_g = np.vstack([part.acc_g for part in parts])
    return Recording(acc_g, parts[0].rate_hz, placement=parts[0].placement)


def count_steps_per_hour(recordings, **options):
    steps = sum(count_steps(recording, **options).count for recording in recordings)
    return 3600 * steps / sum(recording.recorded_s for recording in recordings)


@pytest.mark.parametrize("placement", ["wrist", "pocket", "trunk"])
def test_a_synthetic_walk_survives_the_run_that_follows(placement):
    walk = make_walk(40, placement=placement, cadence_spm=125)
    run = make_walk(120, placement=placement, cadence_spm=165)
    run = replace(run, acc_g=run.acc_g + 2 * (run.acc_g - run.acc_g.mean(axis=0)))
    before = np.sum(count_steps(concatenate_recordings(walk, run)).times_s < 40)
    assert before == pytest.approx(walk.true_steps, abs=3)


def test_real_walks_survive_the_jogging_that_follows(public):
    data = public("selfback")
    by_subject_and_label = {
        (recording.subject, recording.labels[0]): recording for recording in data.recordings
    }
    isolated_count = combined_count = 0
    for subject in data.subjects:
        walk = by_subject_and_label[subject, "fast walking"].between(20, 60)
        isolated_count += count_steps(walk).count
        combined = concatenate_recordings(
            walk, by_subject_and_label[subject, "jogging"].between(20, 140)
        )
        combined_count += np.sum(count_steps(combined).times_s < 40)
    assert combined_count == pytest.approx(isolated_count, rel=0.02)


def test_real_walks_keep_their_steps_after_low_pass_filtering_at_a_low_rate(public):
    walks = [
        recording for recording in public("selfback").recordings if recording.labels[0] == "walking"
    ]
    walks = [recording.between(10, 70) for recording in walks]
    filtered = [filter_recording(recording, high_hz=2.4, order=2).acc_g[::8] for recording in walks]
    counted = [count_steps(Recording(acc_g, 12.5), "wrist").count for acc_g in filtered]
    assert sum(counted) == pytest.approx(
        sum(count_steps(recording).count for recording in walks), rel=0.03
    )


def test_real_walks_keep_their_steps_when_the_arm_rises_once_a_stride(public):
    ratios = []
    for recording in public("selfback").recordings:
        if recording.labels[0] == "walking":
            walk = recording.between(10, 70)
            up = walk.acc_g.mean(axis=0) / np.linalg.norm(walk.acc_g.mean(axis=0))
            steps_s = count_steps(walk).times_s
            strides = np.interp(walk.times_s, steps_s, np.arange(len(steps_s)) / 2)
            asymmetric = walk.acc_g + np.outer(0.25 * np.sin(2 * np.pi * strides), up)
            ratios.append(count_steps(replace(walk, acc_g=asymmetric)).count / len(steps_s))
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("asymmetry", [-0.4, 0.4])
@pytest.mark.parametrize("placement", ["wrist", "trunk"])
def test_a_synthetic_limp_keeps_its_steps(placement, asymmetry):
    walks = [make_walk(placement=placement, asymmetry=asymmetry, seed=seed) for seed in range(4)]
    ratios = [count_steps(walk).count / walk.true_steps for walk in walks]
    assert ratios == pytest.approx([1] * 4, abs=0.05)


def test_no_real_short_bout_with_a_turn_is_missed_between_other_tasks(public):
    tasks = public("hapt").recordings[0]
    first_s = tasks.times_s[np.argmax(np.asarray(tasks.labels == "stand to sit"))]
    sitting_down = tasks.between(first_s - 3, first_s + 8).acc_g.repeat(2, axis=0)
    ratios = []
    for trial in public("voisard").recordings:
        steps_s = trial.true_step_times_s
        turn = np.searchsorted(steps_s, np.mean(trial.meta["u_turn_s"]))
        bout = trial.between(steps_s[max(turn - 7, 0)] - 0.25, steps_s[: turn + 7][-1] + 0.25)
        upright, _ = Rotation.align_vectors([bout.acc_g.mean(axis=0)], [sitting_down[0]])
        task = replace(bout, acc_g=upright.apply(sitting_down), labels=None, true_step_times_s=None)
        counted = count_steps(
            concatenate_recordings(replace(task, acc_g=task.acc_g[::-1]), bout, task)
        )
        ratios.append(counted.count / bout.true_steps)
    assert min(ratios) > 0.5
    assert np.mean(np.abs(np.array(ratios) - 1)) < 0.08


@pytest.mark.parametrize("placement", ["pocket", "unknown"])
def test_a_thigh_that_rises_and_sits_down_adds_no_step_to_a_synthetic_walk(placement):
    errors = []
    for seed in range(4):
        walk = make_walk(14, placement="pocket", seed=seed)
        walk = walk.between(*walk.true_step_times_s[[2, -3]] + [-0.25, 0.25])
        time_s = np.arange(0, 4, 1 / walk.rate_hz)
        tilt = np.radians(80) * np.sin(np.pi / 2 * np.clip(time_s / 1.5, 0, 1)) ** 2
        bumps = 1 + 0.3 * np.sin(2 * np.pi * 1.8 * time_s) * (time_s < 2)
        up = walk.acc_g.mean(axis=0) / np.linalg.norm(walk.acc_g.mean(axis=0))
        axis = np.cross(up, [0.6, 0, 0.8])
        rotations = Rotation.from_rotvec(np.outer(tilt, axis / np.linalg.norm(axis)))
        down = Recording(rotations.apply(up) * bumps[:, None], walk.rate_hz, placement=placement)
        combined = concatenate_recordings(replace(down, acc_g=down.acc_g[::-1]), walk, down)
        errors.append(count_steps(combined).count - walk.true_steps)
    assert np.mean(np.abs(errors)) < 2


def test_real_shoulder_exercises_give_under_a_third_of_the_laboratorys_false_steps():
    pytest.importorskip("seglearn", reason="needs the book extra")
    exercises = load_dataset("watch_exercises").recordings
    assert (
        count_steps_per_hour(exercises)
        < count_steps_per_hour(exercises, detector=laboratory_detector()) / 3
    )


def test_real_driving_and_gym_work_give_few_false_steps(public):
    drives = public("affectiveroad").recordings
    assert count_steps_per_hour(drives) < 10
    with pytest.warns(UserWarning, match="12.5 Hz"):
        assert count_steps_per_hour([decimate_by_three(recording) for recording in drives]) < 10
    assert (
        count_steps_per_hour(
            [recording for recording in public("ulift").recordings if recording.true_steps == 0]
        )
        < 150
    )


def test_quantization_noise_is_not_walking():
    rng, time_s = np.random.default_rng(0), np.arange(30_000) / 25
    breath = 0.01 * np.sin(2 * np.pi * 0.3 * time_s)[:, None] + rng.normal(0, 0.002, (30_000, 3))
    acc_g = np.rint(32 * (breath + np.array([0.5 / 32, 19.5 / 32, 25.4 / 32]))) / 32
    assert count_steps(Recording(acc_g, 25), "wrist").count == 0
