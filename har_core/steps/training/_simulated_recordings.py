"""Recordings that no distributable data set has: impaired gait, feet, transfers and machines."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from har_core.recording import PLACEMENTS, Recording
from har_core.signals import butterworth
from har_core.steps.preprocessing import RATE_HZ, Array, gaussian_filter
from har_core.steps.training._augmentation import draw_log_uniform
from har_core.steps.training._simulated_movements import GRAVITY, compute_specific_force
from har_core.synthetic import make_cohort, make_walk

_FIRST_SEED = 1_000_000  # far from the seeds that tests and chapters score
_DURATION_S = 30
_LENGTH = int(_DURATION_S * RATE_HZ)


def simulate_recordings(rng: Generator, walk_count: int) -> Iterator[Recording]:
    """Yield walks, a laboratory protocol, and movement without steps."""
    for seed in range(_FIRST_SEED, _FIRST_SEED + walk_count):
        yield from (_simulate_walk(rng, seed + index * walk_count) for index in range(3))
        for simulate in (_simulate_noise, _simulate_tone, _simulate_posture_changes):
            placement = str(rng.choice(PLACEMENTS))
            yield Recording(simulate(rng), RATE_HZ, placement=placement, true_steps=0)
        if seed % 2:
            yield Recording(_simulate_waving(rng), RATE_HZ, placement="wrist", true_steps=0)
        else:
            yield _simulate_harmonic_walk(rng)
    yield from make_cohort(1 + walk_count // 50, seconds_per_activity=20, seed=_FIRST_SEED)
    # Hand movements vary between subjects far more than leg movements do.
    yield from make_cohort(
        1 + walk_count // 8, placements="wrist", seconds_per_activity=25, seed=_FIRST_SEED + 1
    )


def _simulate_walk(rng: Generator, seed: int) -> Recording:
    pause_s = rng.uniform(8, 18)
    return make_walk(
        _DURATION_S,
        placement=str(rng.choice(["trunk", "foot", "wrist", "pocket"], p=[0.28, 0.2, 0.3, 0.22])),
        cadence_spm=draw_log_uniform(rng, 38, 135),
        variability=0.01 + 0.15 * rng.random() ** 2,
        asymmetry=rng.uniform(-0.45, 0.45) * rng.random() ** rng.choice([0, 1, 1]),
        shuffling=0.8 * rng.random() ** 2,
        tremor_g=0.1 * rng.random() * (rng.random() < 0.1),
        pauses=[(pause_s, pause_s + rng.uniform(3, 6))] if rng.random() < 0.4 else [],
        noise_g=0.002,
        rate_hz=50,
        seed=seed,
    )


def _simulate_harmonic_walk(rng: Generator) -> Recording:
    """Build a walk from a few sinusoids or pulses. Unlike a tone, it has overtones or sway."""
    step_hz = np.exp(rng.uniform(np.log(0.66), np.log(3.1)))
    speed = np.exp(gaussian_filter(rng.standard_normal(_LENGTH), 20) * 0.4 * rng.random() ** 2)
    step_phase = np.cumsum(step_hz * speed) / RATE_HZ
    harmonics = np.cos(np.pi * np.outer(step_phase, [1, 2, 4]) + rng.uniform(0, 2 * np.pi, 3))
    vertical = harmonics[:, 1] + rng.uniform(0.15, 0.6) * harmonics[:, 2]
    if rng.random() < 0.4:
        vertical = 2 * np.exp(-0.5 * ((step_phase % 1 - 0.5) / rng.uniform(0.07, 0.2)) ** 2)
    vertical *= 1 + rng.uniform(0, 0.6) * rng.integers(2) * harmonics[:, 0]
    horizontal = harmonics[:, :2] * rng.random(2) * rng.integers(2, size=2)
    acc = np.column_stack([horizontal, vertical]) * step_hz * rng.uniform(0.05, 0.25) + GRAVITY
    steps_s = np.interp(np.arange(0.5, step_phase[-1]), step_phase, np.arange(_LENGTH) / RATE_HZ)
    placement = str(rng.choice(["trunk", "wrist", "pocket"]))
    return Recording(acc, RATE_HZ, placement=placement, true_step_times_s=steps_s)


def _simulate_noise(rng: Generator) -> Array:
    """Return white noise, or the band of it that a vehicle's suspension passes."""
    noise = rng.standard_normal((_LENGTH, 3)) * rng.uniform(0.3, 1, 3)
    amplitude_g = draw_log_uniform(rng, 0.005, 1.2)
    if rng.random() < 0.6:
        centre_hz, width = rng.uniform(0.8, 3.5), rng.uniform(1.6, 3.2)
        band = {"low_hz": centre_hz / width, "high_hz": centre_hz * width}
        noise = butterworth(noise, RATE_HZ, order=int(rng.integers(1, 3)), **band)
        amplitude_g = rng.uniform(0.02, 0.45)
    return amplitude_g * noise + GRAVITY


def _simulate_tone(rng: Generator) -> Array:
    """Return machine vibration, which a low rate can alias to any frequency, that of steps too."""
    tone_hz = rng.uniform(0.3, 4 if rng.random() < 0.4 else 12.4)
    angle = 2 * np.pi * tone_hz * np.arange(_LENGTH)[:, None] / RATE_HZ
    tone = np.sin(angle + rng.uniform(0, 6, 3) * rng.integers(2)) * rng.uniform([0, 0, 0.3], 1)
    noise = rng.standard_normal((_LENGTH, 3)) * (0.3 if tone_hz > 4 else 0.05) * rng.random() ** 2
    return draw_log_uniform(rng, 0.005, 0.7) * (tone + noise) + GRAVITY


def _simulate_waving(rng: Generator) -> Array:
    """Return a wide, smooth arm swing of a subject who stands still."""
    drift = gaussian_filter(rng.standard_normal((2, _LENGTH)).T, 25).T
    speed, amplitude = np.exp(drift * rng.uniform(0.3, 1.2))
    phase = 2 * np.pi * np.cumsum(rng.uniform(0.5, 1.1) * speed) / RATE_HZ
    angle = rng.uniform(0.5, 1.1) * amplitude * np.sin(phase) + rng.uniform(-1, 1) * rng.random()
    axis = (
        [0, 1, 0] if rng.random() < 0.6 else Rotation.from_quat(rng.normal(size=4)).apply([0, 1, 0])
    )
    arm = Rotation.from_rotvec(np.outer(angle, axis))
    path_m = arm.apply([rng.uniform(0, 0.3), 0, -rng.uniform(0.2, 0.55)])
    noise = gaussian_filter(rng.standard_normal((_LENGTH, 3)), 1.0) * rng.uniform(0.02, 0.12)
    return arm.inv().apply(compute_specific_force(path_m) + noise)


def _simulate_posture_changes(rng: Generator) -> Array:
    """Return leaning, standing up and sitting down, at irregular times."""
    pose_indices = np.cumsum(rng.random(_LENGTH) < 1 / (RATE_HZ * rng.uniform(2, 8)))
    poses = rng.standard_normal((pose_indices[-1] + 1, 6)) * [0.5, 0.2, 0.2, 0.1, 0.05, 0.2]
    path = gaussian_filter(poses[pose_indices] * rng.uniform(0.2, 1.2), rng.uniform(6, 14))
    noise = gaussian_filter(rng.standard_normal((_LENGTH, 3)), rng.uniform(1, 5))
    acc = compute_specific_force(path[:, 3:]) + noise * rng.uniform(0, 0.05)
    return Rotation.from_rotvec(path[:, :3]).apply(acc)
