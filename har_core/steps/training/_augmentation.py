"""Augmentations that make healthy gait slower, weaker and less regular, and vary the sensor."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from har_core.steps.features import STRIDE_TIMES_S
from har_core.steps.preprocessing import (
    RATE_HZ,
    Array,
    compute_norm,
    compute_trend,
    gaussian_filter,
    normalize_gravity,
)
from har_core.steps.training._examples import NOT_WALKING, Example


def draw_log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_smooth_noise(length: int, sigma: float, rng: Generator) -> Array:
    """Return noise of about unit variance, smoothed over ``sigma`` samples."""
    return gaussian_filter(rng.standard_normal(length), sigma) * np.sqrt(3.5 * sigma)


def crop_randomly(example: Example, length: int, rng: Generator) -> Example:
    first = max(int(rng.integers(-length // 4, max(len(example) - 3 * length // 4, 1))), 0)
    return example.slice_rows(slice(first, first + length))


def is_brisk_wrist_walk(example: Example) -> bool:
    """Test for a brisk walk with three wrist axes. A slow, wide arm swing is an exercise."""
    strides_s = example.stride_s[example.stride_s > 0]
    is_brisk = len(strides_s) > 0 and bool(np.median(strides_s) < 1.3)
    return is_brisk and example.placement == "wrist" and example.acc.shape[1] == 3


def simulate_impairment(
    example: Example, rng: Generator, *, is_gait: bool, min_attenuation: float = 0.8
) -> Example:
    """Randomly slow, distort and interrupt a walk. Other movement is changed less."""
    if rng.random() < (0.75 if is_gait else 0.5):
        example = warp_time(example, rng, 2.6 if is_gait else 1.5, min_attenuation=min_attenuation)
    if is_gait and example.placement != "foot" and rng.random() < 0.6:
        example = rescale_components(example, rng)
    if is_gait and example.placement == "trunk" and rng.random() < 0.45:
        example = _add_stride_harmonics(example, rng)
    return insert_pauses(example, rng) if rng.random() < (0.35 if is_gait else 0.1) else example


def warp_time(
    example: Example,
    rng: Generator,
    max_slowdown: float,
    irregularity: float = 1.0,
    limp_probability: float = 0.4,
    min_attenuation: float = 0.8,
) -> Example:
    """Stretch time by up to ``max_slowdown``, irregularly and sometimes with a limp.

    Acceleration falls with a random power of the slowdown, of at least ``min_attenuation``.
    """
    length, known_s = len(example), example.stride_s[example.stride_s > 0]
    stride_s = float(np.median(known_s)) if len(known_s) else 1.1
    low = max(0.85, STRIDE_TIMES_S[1] / stride_s)
    high = max(min(max_slowdown, STRIDE_TIMES_S[-2] / stride_s), low)
    slowdown = draw_log_uniform(rng, low, high)
    jitter = irregularity * rng.random() ** 2 * (1.0 if example.placement == "trunk" else 0.6)
    phase = 2 * np.pi * np.cumsum(1 / np.where(example.stride_s > 0, example.stride_s, stride_s))
    limp = rng.random() * (rng.random() < limp_probability and len(known_s) > 0)
    time_limp, gain_limp = (
        limp * np.cos(phase / RATE_HZ + rng.uniform(0, 2 * np.pi)) for _ in range(2)
    )
    time_noise = draw_smooth_noise(length, 7 * stride_s, rng)
    dilation = slowdown * np.exp(0.25 * jitter * time_noise + 0.4 * time_limp)
    if slowdown > 1.3 and rng.random() < 0.4:  # heel strikes stay brief in real slow walking
        impact = compute_norm(example.acc - gaussian_filter(example.acc, 1.2))
        weights = 1 / (gaussian_filter(impact, 1.0) + 0.003) ** 2
        dilation = 1 + (dilation - 1).clip(0) * weights / gaussian_filter(weights, 12 * stride_s)
    gain_noise = draw_smooth_noise(length, 7 * stride_s, rng)
    gain = np.exp(0.45 * jitter * gain_noise) * (1 + 0.6 * gain_limp)
    trend, attenuation = compute_trend(example.acc), slowdown ** rng.uniform(min_attenuation, 2.1)
    acc = trend + (example.acc - trend) * gain[:, None] / attenuation
    strides_s = example.stride_s * ndimage.uniform_filter1d(dilation, int(stride_s * RATE_HZ))
    positions = np.interp(np.arange(int(dilation.sum())), np.cumsum(dilation), np.arange(length))
    columns = [ndimage.map_coordinates(column, [positions], mode="nearest") for column in acc.T]
    strides_s = strides_s[np.rint(positions).astype(int)]
    return replace(example, acc=np.column_stack(columns), stride_s=strides_s)


def rescale_components(example: Example, rng: Generator) -> Example:
    """Rescale the frequency bands and the directions separately, and add aperiodic sway."""
    trend = compute_trend(example.acc)
    dynamic = example.acc - trend
    low_band = gaussian_filter(dynamic, rng.uniform(1.5, 4))
    low_gain, high_gain = draw_log_uniform(rng, 0.6, 1.6), draw_log_uniform(rng, 0.5, 2)
    dynamic = low_band * low_gain + (dynamic - low_band) * high_gain
    if dynamic.shape[1] == 3:
        up = normalize_gravity(trend)
        side = _draw_horizontal_direction(up, rng)
        gains = draw_log_uniform(rng, 0.45, 1.2), draw_log_uniform(rng, 0.7, 2.2)
        for axis, gain in zip((up, side), gains, strict=True):
            dynamic = dynamic + (gain - 1) * axis * np.einsum("ij,ij->i", dynamic, axis)[:, None]
        sway = [draw_smooth_noise(len(trend), draw_log_uniform(rng, 3, 20), rng) for _ in range(3)]
        dynamic = dynamic + np.column_stack(sway) * dynamic.std() * rng.random() ** 2
    return replace(example, acc=trend + dynamic)


def skew_arm_swing(example: Example, rng: Generator) -> Example:
    """Swing the arm further, and more to the front, so that it rises only once per stride."""
    trend = compute_trend(example.acc)
    up = normalize_gravity(trend)
    swing = gaussian_filter(example.acc - trend, 2.5)
    swing -= up * np.einsum("ij,ij->i", swing, up)[:, None]
    forward = np.linalg.eigh(swing.T @ swing)[1][:, -1]
    vertical = np.roll(swing @ forward, rng.integers(-6, 7)) * rng.uniform(-2.5, 2.5)
    return replace(example, acc=example.acc + swing * rng.uniform(0, 1.5) + up * vertical[:, None])


def amplify_trunk_gait(example: Example, rng: Generator) -> Example:
    """Simulate vigorous gait at the lower back, whose heel strikes far exceed the chest's."""
    example = warp_time(example, rng, 1.1, irregularity=0.3, limp_probability=0)
    trend = compute_trend(example.acc)
    low_band = gaussian_filter(example.acc - trend, rng.uniform(1, 2.5))
    dynamic = low_band + (example.acc - trend - low_band) * draw_log_uniform(rng, 1, 3)
    if dynamic.shape[1] == 3:
        up = normalize_gravity(trend)
        vertical = np.einsum("ij,ij->i", dynamic, up)[:, None]
        forward = _draw_horizontal_direction(up, rng)
        dynamic = dynamic + forward * np.roll(vertical, rng.integers(-3, 4)) * rng.uniform(0, 1.1)
    rms_g = np.sqrt(np.mean(compute_norm(dynamic) ** 2)) + 1e-9
    return replace(example, acc=trend + dynamic * min(rng.uniform(0.35, 0.8) / rms_g, 4))


def _draw_horizontal_direction(up: Array, rng: Generator) -> Array:
    direction = np.cross(up, rng.standard_normal(3))
    return direction / np.maximum(compute_norm(direction), 1e-6)[:, None]


def _add_stride_harmonics(example: Example, rng: Generator) -> Example:
    """Add a random waveform that repeats each stride, as hip hiking or a walking stick does."""
    is_walking = example.stride_s > 0
    phase = 2 * np.pi * np.cumsum(is_walking / np.where(is_walking, example.stride_s, 1)) / RATE_HZ
    orders = np.arange(1, 8)
    coefficients = rng.standard_normal((len(orders), example.acc.shape[1], 2)) @ [1, 1j]
    harmonics = np.exp(1j * np.outer(phase, orders)) / orders ** rng.uniform(0.4, 1.4)
    waveform = (harmonics @ coefficients).real
    amplitude_g = (example.acc - compute_trend(example.acc)).std() * rng.uniform(0.3, 1.2)
    envelope = gaussian_filter(is_walking.astype(float), 4)[:, None]
    waveform *= envelope * amplitude_g / (waveform.std() + 1e-9)
    return replace(example, acc=example.acc + waveform)


def insert_pauses(example: Example, rng: Generator) -> Example:
    """Fade the movement out and in, which leaves short bouts between pauses."""
    durations_s = rng.uniform([3.5, 2], [12, 6], size=(len(example) // 100 + 2, 2)).ravel()
    times_s = np.arange(len(example)) / RATE_HZ + rng.uniform(0, durations_s[:2].sum())
    is_moving = np.searchsorted(np.cumsum(durations_s), times_s) % 2 == 0
    trend = compute_trend(example.acc)
    envelope = gaussian_filter(is_moving.astype(float), rng.uniform(2, 8))[:, None]
    acc = trend + (example.acc - trend) * envelope
    return replace(example, acc=acc, stride_s=np.where(is_moving, example.stride_s, NOT_WALKING))


def add_impact_noise(acc: Array, rng: Generator) -> Array:
    """Add a burst of noise at each impact, as a loose strap or an unfiltered sensor does."""
    impact = compute_norm(acc - gaussian_filter(acc, 1.5))[:, None]
    return acc + rng.standard_normal(acc.shape) * impact * draw_log_uniform(rng, 0.2, 1.1)


def remove_gravity(acc: Array, rng: Generator) -> Array:
    """Subtract either the trend, as a high-pass filter does, or the mean."""
    return acc - (compute_trend(acc) if rng.random() < 0.6 else acc.mean(axis=0))
