"""Draw augmented excerpts for each network, from recordings and from simulated movements."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from har_core.recording import PLACEMENTS, Recording
from har_core.steps.preprocessing import (
    RATE_HZ,
    Array,
    compute_norm,
    compute_trend,
    gaussian_filter,
    resample_to_working_rate,
)
from har_core.steps.training import _augmentation as augmentation, _simulated_movements as movements
from har_core.steps.training._augmentation import draw_log_uniform
from har_core.steps.training._examples import (
    DAILY_LIFE_CLASSES,
    Example,
    iter_context_examples,
    iter_pace_examples,
)

_SAMPLES_PER_MINUTE = int(60 * RATE_HZ)
_CLASS_WEIGHTS = {
    "walking": 3,
    "stairs": 2.2,
    "running": 0.7,
    "still": 0.5,
    "cycling": 0.6,
    "other": 3,
}
_VEHICLE_CLASSES = ("still", "other")


class _Movement(NamedTuple):
    """A simulated movement without steps, and how often it is drawn."""

    simulate: Callable[[int, Generator], Array]
    weight: float
    wrist_probability: float
    classes: tuple[str, ...] = ("other",)
    length_factor: float = 1.0


_MOVEMENTS = (
    _Movement(movements.simulate_lifting, 25, 0.78),
    _Movement(movements.simulate_fast_repetitions, 9, 1),
    _Movement(movements.simulate_pendulum_exercise, 8, 1),
    _Movement(movements.simulate_jumping, 4, 0.5),
    _Movement(movements.simulate_clapping, 6, 1),
    _Movement(movements.simulate_passenger, 24, 0.45, _VEHICLE_CLASSES, length_factor=1.5),
    _Movement(movements.simulate_sleep, 7, 0.75, ("still",)),
)
_ARM_SWING_WALK_WEIGHT = 15


def sample_pace_examples(
    recordings: Iterable[Recording], walking_count: int, other_count: int, rng: Generator
) -> Iterator[Example]:
    """Yield excerpts for the pace network, favouring long and active ones: stillness is easy."""
    examples = [*iter_pace_examples(recording) for recording in recordings]
    examples = [example for example in examples if len(example) >= 5 * RATE_HZ]
    walks = [example for example in examples if example.has_steps]
    for example in _sample_by_length(walks, 1, walking_count, rng):
        # A hip pocket is the closest real substitute for the lower back of a subject who limps.
        as_trunk = example.placement in ("pocket", "unknown") and rng.random() < 0.2
        yield _augment_for_pace(replace(example, placement="trunk") if as_trunk else example, rng)
    others = [example for example in examples if example.is_non_gait]
    spreads_g = [(example.acc - compute_trend(example.acc)).std() for example in others]
    activity_g = [np.clip(spread_g, 0.015, 0.08) for spread_g in spreads_g]
    for example in _sample_by_length(others, activity_g, other_count, rng):
        yield _augment_for_pace(example, rng)


def _sample_by_length(
    examples: list[Example], factors: float | list[float], count: int, rng: Generator
) -> list[Example]:
    if not examples:
        return []
    weights = np.sqrt([len(example) for example in examples]) * factors
    return [examples[i] for i in rng.choice(len(examples), count, p=weights / weights.sum())]


def _augment_for_pace(example: Example, rng: Generator) -> Example:
    """Return a random excerpt, as another subject and another device might have produced it."""
    is_gait = example.has_steps
    example = augmentation.crop_randomly(example, int(RATE_HZ * rng.uniform(6, 30)), rng)
    if is_gait and example.placement == "trunk" and rng.random() < 0.15:
        example = augmentation.amplify_trunk_gait(example, rng)
    else:
        example = augmentation.simulate_impairment(example, rng, is_gait=is_gait)
    if augmentation.is_brisk_wrist_walk(example) and rng.random() < 0.35:
        example = augmentation.skew_arm_swing(example, rng)
    acc = augmentation.add_impact_noise(example.acc, rng) if rng.random() < 0.12 else example.acc
    acc = _simulate_pace_sensor(acc, rng)
    if example.placement != "foot" and rng.random() < 0.12:  # some watches low-pass their samples
        acc = gaussian_filter(acc, rng.uniform(1, 2.5))
    placement = "unknown" if rng.random() < 0.3 else example.placement
    return replace(example, acc=acc, placement=placement)


def _simulate_pace_sensor(acc: Array, rng: Generator) -> Array:
    """Add noise; sometimes halve the rate, remove gravity or keep only the magnitude."""
    acc = acc + rng.standard_normal(acc.shape) * draw_log_uniform(rng, 0.0005, 0.008)
    if rng.random() < 0.15:
        acc = resample_to_working_rate(gaussian_filter(acc, rng.uniform(0.2, 1))[::2], RATE_HZ / 2)
    draw = rng.random()
    if acc.shape[1] == 3 and draw < 0.17:
        return augmentation.remove_gravity(acc, rng)
    return compute_norm(acc)[:, None] if acc.shape[1] == 3 and draw < 0.29 else acc


def sample_context_examples(
    recordings: Iterable[Recording], count: int, rng: Generator
) -> Iterator[Example]:
    """Yield excerpts for the context network by ``_CLASS_WEIGHTS``, favouring active minutes."""
    windows = [
        example.slice_rows(slice(first, first + 2 * _SAMPLES_PER_MINUTE))
        for recording in recordings
        for example in iter_context_examples(recording)
        for first in range(0, max(len(example) - _SAMPLES_PER_MINUTE, 1), _SAMPLES_PER_MINUTE)
        if len(example) >= 4 * RATE_HZ
    ]
    if not windows:
        return
    changes_g = [np.abs(np.diff(window.acc[::4], axis=0)).mean() for window in windows]
    activity_g = np.array([np.clip(change_g, 0.003, 0.05) for change_g in changes_g])
    weights = np.array([len(window) for window in windows]) * activity_g
    classes = np.array([window.classes[0] for window in windows])
    for name in set(classes):
        weights[classes == name] *= _CLASS_WEIGHTS[name] / weights[classes == name].sum()
    for index in rng.choice(len(windows), count, p=weights / weights.sum()):
        yield _simulate_context_sensor(_augment_for_context(windows[index], rng), rng)


def sample_simulated_examples(count: int, rng: Generator) -> Iterator[Example]:
    """Yield simulated exercise, vehicle rides, sleep, and walks with a smooth arm swing."""
    weights = np.array([_ARM_SWING_WALK_WEIGHT, *(movement.weight for movement in _MOVEMENTS)])
    for index in rng.choice(len(weights), count, p=weights / weights.sum()):
        length = int(RATE_HZ * rng.uniform(10, 40))
        if index:
            example = _simulate_movement(_MOVEMENTS[index - 1], length, rng)
        else:
            example = movements.simulate_arm_swing_walk(length, rng)
        yield _simulate_context_sensor(example, rng)


def _simulate_movement(movement: _Movement, length: int, rng: Generator) -> Example:
    orientation = Rotation.from_quat(rng.normal(size=4))
    acc = orientation.apply(movement.simulate(int(movement.length_factor * length), rng))
    other_placement = str(rng.choice(["pocket", "pocket", "trunk"]))
    placement = "wrist" if rng.random() < movement.wrist_probability else other_placement
    return Example(acc, np.zeros(len(acc)), placement, movement.classes)


def _augment_for_context(example: Example, rng: Generator) -> Example:
    """Simulate another subject doing the same activity. Only level walking is impaired.

    Daily life is already varied, so it is augmented about half as often as scripted activities.
    """
    is_scripted = example.classes != DAILY_LIFE_CLASSES
    duration_s, frequency = (rng.uniform(5, 35), 1) if is_scripted else (rng.uniform(25, 60), 0.55)
    example = augmentation.crop_randomly(example, int(RATE_HZ * duration_s), rng)
    is_scripted_gait = is_scripted and example.has_steps
    if example.is_non_gait and example.classes != ("cycling",):
        example = _augment_non_gait(example, rng)
    if is_scripted_gait and example.classes[0] == "walking":
        if augmentation.is_brisk_wrist_walk(example) and rng.random() < 0.25:
            return augmentation.skew_arm_swing(example, rng)
        if rng.random() < {"trunk": 0.18, "pocket": 0.05, "unknown": 0.1}.get(example.placement, 0):
            return augmentation.amplify_trunk_gait(replace(example, placement="trunk"), rng)
        if example.placement in ("trunk", "unknown") and rng.random() < 0.2:
            # A hand that carries something, or rests in a pocket, moves much as the trunk does.
            acc = gaussian_filter(example.acc, rng.uniform(0.4, 1.6))
            example = replace(example, acc=acc, placement="wrist")
    impairment_probability = {"trunk": 0.6, "foot": 0.6, "pocket": 0.5}.get(example.placement, 0.35)
    if is_scripted_gait and "walking" in example.classes and rng.random() < impairment_probability:
        if example.placement in ("pocket", "unknown") and rng.random() < 0.3:
            example = replace(example, placement="trunk")
        return augmentation.simulate_impairment(example, rng, is_gait=True, min_attenuation=1.4)
    if rng.random() < 0.7 * frequency:
        max_slowdown = 1.15 if example.classes[0] == "running" else 1.4
        example = augmentation.warp_time(
            example, rng, max_slowdown, irregularity=0.4, limp_probability=0.1
        )
    if example.placement != "foot" and rng.random() < 0.4 * frequency:
        example = augmentation.rescale_components(example, rng)
    if is_scripted and rng.random() < 0.3:
        trend, gain = compute_trend(example.acc), draw_log_uniform(rng, 0.7, 2)
        example = replace(example, acc=trend + (example.acc - trend) * gain)
    if is_scripted_gait and rng.random() < 0.2:
        return augmentation.insert_pauses(example, rng)
    return example


def _augment_non_gait(example: Example, rng: Generator) -> Example:
    """Sometimes change the placement, loop one gesture, or add a vehicle's vibration."""
    if example.classes != DAILY_LIFE_CLASSES and "still" in example.classes and rng.random() < 0.3:
        example = replace(example, placement=str(rng.choice(PLACEMENTS)))
    draw = rng.random()
    if example.acc.shape[1] != 3 or draw > 0.33:
        return example
    if draw < 0.11:
        return replace(example, acc=movements.loop_gesture(example.acc, rng), classes=("other",))
    to_sensor, _ = Rotation.align_vectors([example.acc.mean(axis=0) + 1e-6], [movements.GRAVITY])
    acc = example.acc + to_sensor.apply(movements.simulate_vehicle(len(example), rng))
    return replace(example, acc=acc, classes=_VEHICLE_CLASSES)


def _simulate_context_sensor(example: Example, rng: Generator) -> Example:
    """Add calibration error and noise; sometimes filter, alias, quantize, clip or drop gravity."""
    axis_count, is_foot = example.acc.shape[1], example.placement == "foot"
    acc = example.acc * rng.normal(1, 0.02, axis_count) + rng.normal(0, 0.02, axis_count)
    if (draw := rng.random()) < 0.12:
        acc = gaussian_filter(acc, rng.uniform(0.7, 2.2))
    elif draw < 0.27:
        acc = augmentation.add_impact_noise(acc, rng)
    acc = acc + rng.standard_normal(acc.shape) * draw_log_uniform(rng, 0.0005, 0.01)
    rate_hz = RATE_HZ
    if rng.random() < (0.45 if example.classes == _VEHICLE_CLASSES else 0.2):
        rate_hz = float(rng.choice([10, 12.5, 12.5, 16]))
        acc = _downsample_with_aliasing(gaussian_filter(acc, rng.uniform(0.1, 1)), rate_hz)
    if rng.random() < (0.4 if example.classes == ("still",) else 0.2):
        levels_per_g, range_g = rng.choice([32, 64]), rng.choice([2, 4])
        acc = np.clip(np.rint(acc * levels_per_g) / levels_per_g, -range_g, range_g)
    acc = resample_to_working_rate(acc, rate_hz)[: len(example)]
    draw = rng.random() * (0.25 if is_foot else 1)
    if axis_count == 3 and draw < 0.1:
        acc = augmentation.remove_gravity(acc, rng)
    elif axis_count == 3 and draw > 0.92:
        acc = compute_norm(acc)[:, None]
    placement = "unknown" if rng.random() < (0.35 if is_foot else 0.2) else example.placement
    return replace(example, acc=acc, stride_s=example.stride_s[: len(acc)], placement=placement)


def _downsample_with_aliasing(acc: Array, rate_hz: float) -> Array:
    upsampled = resample_to_working_rate(acc, RATE_HZ / 4)
    return upsampled[np.arange(0, len(upsampled) - 1, 4 * RATE_HZ / rate_hz).astype(int)]
