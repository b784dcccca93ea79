"""Kinematic models of movements that no distributable data set has enough of.

They cover gym work, physiotherapy, games, vehicles, sleep, and a loosely swinging arm. Each
returns ``length`` samples of acceleration in g at ``RATE_HZ``. A phase is in cycles.
"""

import numpy as np
from numpy.random import Generator
from scipy import signal
from scipy.spatial.transform import Rotation

from har_core.recording import STANDARD_GRAVITY
from har_core.steps.preprocessing import RATE_HZ, Array, compute_trend, gaussian_filter
from har_core.steps.training._augmentation import draw_log_uniform, draw_smooth_noise
from har_core.steps.training._examples import Example

GRAVITY = np.array([0.0, 0.0, 1.0])


def compute_specific_force(path_m: Array) -> Array:
    """Return the reading, in g, of an upright accelerometer that follows ``path_m``."""
    second_difference = np.gradient(np.gradient(path_m, axis=0), axis=0)
    return second_difference * RATE_HZ**2 / STANDARD_GRAVITY + GRAVITY


def _draw_phase(length: int, period_s: float, rng: Generator, drift: float = 0.18) -> Array:
    """Return the phase of a repeated movement whose frequency drifts."""
    speed = np.exp(rng.uniform(0.01, drift) * draw_smooth_noise(length, RATE_HZ * period_s, rng))
    return np.cumsum(speed) / (RATE_HZ * period_s)


def _make_impulse_train(phase: Array) -> Array:
    """Return 1 at the samples where a cycle starts, and 0 at the others."""
    return np.diff(np.floor(phase), prepend=0).clip(0, 1)


def _apply_resonator(excitation: Array, centre_hz: float, quality: float) -> Array:
    """Return the response of a damped spring."""
    numerator, denominator = signal.iirpeak(centre_hz, max(quality, centre_hz / 8), RATE_HZ)
    return signal.lfilter(numerator, denominator, excitation, 0)


def _draw_stroke(phase: Array, rng: Generator) -> Array:
    """Return a displacement from 0 to 1 and back in each cycle, asymmetric and with holds."""
    moving = rng.uniform(0.55, 1)
    outward = moving * rng.uniform(0.3, 0.7)
    hold = min(rng.uniform(-0.1, 0.15), 1 - moving)
    knots = np.cumsum([0, outward, max(hold, 0), moving - outward])
    return gaussian_filter(np.sin(np.pi / 2 * np.interp(phase % 1, knots, [0, 1, 1, 0])) ** 2, 1.5)


def _draw_tremor(strain: Array, rng: Generator) -> Array:
    noise = gaussian_filter(rng.standard_normal((len(strain), 3)), draw_log_uniform(rng, 0.3, 1.5))
    return noise * strain[:, None] * draw_log_uniform(rng, 0.01, 0.13)


def _normalize_vector(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def simulate_lifting(length: int, rng: Generator) -> Array:
    """Simulate an arm that lifts, curls, presses or rotates, on a body that may squat or bend."""
    period_s = draw_log_uniform(rng, 1.2, 4.2)
    phase = _draw_phase(length, period_s, rng)
    stroke = _draw_stroke(phase, rng)
    stroke = stroke * np.exp(0.08 * draw_smooth_noise(length, RATE_HZ * period_s, rng))
    scale, variant = min(period_s / 1.8, 1), rng.random()
    angle = scale * (rng.uniform(0.6, 2.6) if variant < 0.5 else rng.uniform(0, 0.6)) * stroke
    axis = Rotation.from_quat(rng.normal(size=4)).apply([0, 1, 0]) * [1, 1, rng.random() ** 2]
    arm = Rotation.from_rotvec(np.outer(angle + rng.normal(0, 0.6), _normalize_vector(axis)))
    lift_m = scale * rng.uniform(0.08, 0.55) * (variant > 0.3) * rng.choice([-1, 1])
    lift_stroke = stroke if rng.random() < 0.6 else _draw_stroke(phase + rng.random(), rng)
    path_m = arm.apply([0, 0, -rng.uniform(0.1, 0.6)])
    path_m += np.outer(lift_stroke, lift_m * (GRAVITY + rng.normal(0, 0.35, 3)))
    acc = arm.inv().apply(compute_specific_force(path_m))
    for _ in range(rng.integers(3)):  # a weight that stops, or a joint that locks
        impulses = _make_impulse_train(phase + rng.random())
        impulses = impulses * (1 + 0.3 * rng.standard_normal(length))
        impact = _apply_resonator(impulses, rng.uniform(2, 9), 1.5)
        impact = impact / (np.abs(impact).max() + 1e-9)
        acc += np.outer(impact, rng.normal(size=3)) * draw_log_uniform(rng, 0.02, 0.4)
    strain = (1 + np.abs(np.gradient(stroke)) * period_s * 8)[:, None]
    noise = gaussian_filter(rng.standard_normal((length, 3)), draw_log_uniform(rng, 0.3, 2))
    return acc + noise * draw_log_uniform(rng, 0.005, 0.09) * strain


def simulate_fast_repetitions(length: int, rng: Generator) -> Array:
    """Simulate repetitions at the stride frequency: forearm rotation, a wide swing, or a press."""
    period_s, variant = draw_log_uniform(rng, 0.85, 1.7), rng.random()
    phase = _draw_phase(length, period_s, rng, drift=0.1)
    stroke = gaussian_filter(_draw_stroke(phase, rng), rng.uniform(0.5, 2))
    stroke *= np.exp(0.08 * draw_smooth_noise(length, RATE_HZ * period_s, rng))
    mean_axis, hand = ([0, 0, 1], [0.6, 0, 0]) if variant < 0.3 else ([0, 1, 0], [0, 0, -1])
    axis = _normalize_vector(mean_axis + rng.normal(0, 0.25, 3))
    angle = stroke * (rng.uniform(0.7, 2.2) if variant < 0.65 else rng.uniform(0, 0.5))
    arm = Rotation.from_rotvec(np.outer(angle + rng.normal(0, 0.6), axis))
    lift_m = (variant > 0.5) * rng.uniform(0.05, 0.35) * rng.choice([-1, 1])
    path_m = arm.apply(hand) * rng.uniform(0.15, 0.5)
    path_m += np.outer(stroke, lift_m * (GRAVITY + rng.normal(0, 0.5, 3)))
    strain = 1 + np.abs(np.gradient(stroke)) * period_s * 6
    return arm.inv().apply(compute_specific_force(path_m)) + _draw_tremor(strain, rng)


def simulate_pendulum_exercise(length: int, rng: Generator) -> Array:
    """Simulate an arm that hangs from a swaying body, and swings in a line or a circle."""
    period_s = draw_log_uniform(rng, 1.2, 2.2)
    angle = 2 * np.pi * _draw_phase(length, period_s, rng, drift=0.08)
    twist, body_sway, strain = np.sin(angle + rng.uniform(0, 2 * np.pi, (3, 1)))
    amplitude = rng.uniform(0.1, 0.6) * np.exp(0.12 * draw_smooth_noise(length, RATE_HZ, rng))
    circularity = rng.random() ** 0.5 * (rng.random() < 0.6)
    lateral = amplitude * circularity * np.cos(angle + rng.normal(0, 0.4))
    angles = np.column_stack([lateral, amplitude * np.sin(angle), rng.normal(0, 0.15) * twist])
    arm = Rotation.from_rotvec(angles + rng.normal(0, [0.25, 0.3, 0]))
    path_m = arm.apply([rng.uniform(0, 0.15), 0, -rng.uniform(0.35, 0.6)])
    path_m += np.outer(body_sway, rng.normal(0, [0.03, 0.03, 0.05])) * (period_s / 1.5) ** 2
    tremor = _draw_tremor(1 + rng.random() * strain, rng)
    return arm.inv().apply(compute_specific_force(path_m)) + tremor


def simulate_jumping(length: int, rng: Generator) -> Array:
    """Simulate free fall and one push-off, or in a slow jump a separate landing and take-off."""
    period_s = draw_log_uniform(rng, 0.42, 1.3)
    phase = _draw_phase(length, period_s, rng, drift=0.06)
    flight_fraction = min(rng.uniform(0.12, 0.42) / period_s, 0.55)
    contact = np.pi * np.clip((phase % 1 - flight_fraction) / (1 - flight_fraction), 0, 1)
    crouch = 1.4 * np.clip(period_s - 0.5, 0, 0.6) * np.cos(2 * contact + rng.normal(0, 0.4))
    force = np.sin(contact) ** rng.uniform(0.5, 1.5) * (1 + crouch)
    force = gaussian_filter(force / force.mean(), rng.uniform(0.4, 1))
    force *= np.exp(0.06 * draw_smooth_noise(length, RATE_HZ * period_s, rng))
    noise = rng.standard_normal((length, 3)) * draw_log_uniform(rng, 0.02, 0.15)
    acc = force[:, None] * (GRAVITY + noise)
    acc += np.outer(np.roll(force - 1, rng.integers(-4, 5)), rng.normal(0, 0.15, 3))
    lean = np.sin(2 * np.pi * (phase + rng.random())) * rng.uniform(0, 0.6) * min(period_s, 1)
    return Rotation.from_rotvec(np.outer(lean, [0, 1, 0])).apply(acc)


def simulate_clapping(length: int, rng: Generator) -> Array:
    """Simulate a hand that claps, knocks or bounces a ball."""
    period_s = draw_log_uniform(rng, 0.25, 0.9)
    phase = _draw_phase(length, period_s, rng, drift=0.15)
    gain = np.exp(rng.uniform(0.05, 0.35) * draw_smooth_noise(length, 2 * RATE_HZ * period_s, rng))
    arch, sharpness = np.abs(np.sin(np.pi * phase)), rng.random()
    profile = (sharpness * arch + (1 - sharpness) * arch**2 - 0.6) * gain
    displacement = gaussian_filter(profile, rng.uniform(0.3, 0.8))
    direction = _normalize_vector(rng.normal(0, [1.0, 1.0, float(rng.choice([0.3, 3]))]))
    axis = np.cross(direction, rng.normal(size=3))
    angles = np.outer(displacement, axis) * rng.uniform(0, 0.9) * period_s
    drift = np.column_stack([draw_smooth_noise(length, 40, rng) for _ in range(3)])
    angles += drift * rng.uniform(0, 0.2)
    path_m = np.outer(displacement, direction) * period_s**2 * draw_log_uniform(rng, 0.12, 1.2)
    impulses = _make_impulse_train(phase) * gain * (1 + 0.3 * rng.standard_normal(length))
    impact = _apply_resonator(impulses, rng.uniform(6, 11), 1.2)
    impact *= draw_log_uniform(rng, 0.03, 0.5) / impact.std()
    acc = Rotation.from_rotvec(angles).apply(compute_specific_force(path_m))
    acc = acc + _draw_tremor(np.ones(length), rng)
    return acc + np.outer(impact, direction + rng.normal(0, 0.4, 3))


def loop_gesture(acc: Array, rng: Generator) -> Array:
    """Repeat one real gesture periodically, as an example of rhythm without gait."""
    period = min(int(RATE_HZ * draw_log_uniform(rng, 0.7, 4)), len(acc) // 2)
    starts = rng.integers(len(acc) - 2 * period + 1, size=4)
    windows = (acc[start : start + 2 * period] for start in starts)
    gesture = max(windows, key=lambda window: window.std(0).sum())
    fade = np.sin(np.pi / 2 * np.arange(period) / period)[:, None] ** 2
    cycle = fade * gesture[:period] + (1 - fade) * gesture[period:]
    positions = _draw_phase(len(acc), period / RATE_HZ, rng) * period
    columns = [np.interp(positions, np.arange(period), axis, period=period) for axis in cycle.T]
    background = acc - compute_trend(acc)
    scale = min(cycle.std(0).sum() / (background.std(0).sum() + 1e-9), 1)
    return np.column_stack(columns) + background * rng.uniform(0, 0.4) * scale


def simulate_vehicle(length: int, rng: Generator) -> Array:
    """Simulate a seat's suspension, bumps or rail joints, bends and vibration, without gravity."""
    roughness = np.exp(rng.uniform(0, 0.7) * draw_smooth_noise(length, 40, rng))[:, None]
    road = rng.standard_normal((length, 3)) * roughness
    if rng.random() < 0.3:
        joints = _make_impulse_train(_draw_phase(length, draw_log_uniform(rng, 0.4, 2.5), rng))
        road[:, 2] += (joints + np.roll(joints, rng.integers(2, 9))) * rng.uniform(1, 6)
    acc = np.zeros((length, 3))
    for axis, low_hz, high_hz, gain in ((2, 0.7, 2.8, 1), (0, 0.4, 2, 0.7), (1, 0.5, 3, 0.5)):
        centre_hz = draw_log_uniform(rng, low_hz, high_hz)
        sway = _apply_resonator(road[:, axis], centre_hz, draw_log_uniform(rng, 1, 7))
        acc[:, axis] = sway / sway.std() * gain * draw_log_uniform(rng, 0.4, 1.5)
    if rng.random() < 0.25:  # a train
        acc = gaussian_filter(acc, rng.uniform(1, 3)) * draw_log_uniform(rng, 0.005, 0.04)
    else:
        vibration = _apply_resonator(road @ rng.normal(size=(3, 3)), rng.uniform(3, 11), 1)
        acc += vibration * draw_log_uniform(rng, 0.1, 1.2)
        acc += rng.standard_normal((length, 3)) * roughness * draw_log_uniform(rng, 0.05, 1)
        acc *= draw_log_uniform(rng, 0.015, 0.13)
    bends = [draw_smooth_noise(length, sigma, rng) for sigma in (50, 35)]
    return acc + np.column_stack([*bends, np.zeros(length)]) * rng.uniform(0, 0.08)


def simulate_passenger(length: int, rng: Generator) -> Array:
    """Simulate a sensor at rest in a vehicle, or on a hand that steers and sometimes reaches."""
    acc = simulate_vehicle(length, rng) + GRAVITY
    if rng.random() < 0.4:
        return acc
    steering = draw_smooth_noise(length, rng.uniform(8, 40), rng)
    steering = steering * np.exp(draw_smooth_noise(length, 100, rng))
    angles = np.outer(steering, rng.normal(size=3)) * draw_log_uniform(rng, 0.01, 0.15)
    reaches = (rng.random((length, 1)) < 0.003) * rng.normal(0, 0.5, (length, 3))
    angles += gaussian_filter(np.cumsum(reaches, axis=0), rng.uniform(3, 8))
    hand = Rotation.from_rotvec(angles)
    path_m = hand.apply([rng.uniform(0.1, 0.3), 0, 0])
    return hand.inv().apply(acc + compute_specific_force(path_m) - GRAVITY)


def simulate_arm_swing_walk(length: int, rng: Generator) -> Example:
    """Simulate a steady walk in which the arm swing masks the steps, often without impacts."""
    phase = _draw_phase(length, rng.uniform(0.88, 1.3), rng, drift=0.04)
    swing, step = (2 * np.pi * (harmonic * phase + rng.random()) for harmonic in (1, 2))
    amplitude = rng.uniform(0.12, 0.65) * np.exp(0.1 * draw_smooth_noise(length, 20, rng))
    angle = amplitude * (np.sin(swing) + rng.uniform(0, 0.12) * np.sin(step + rng.uniform(0, 6)))
    arm = Rotation.from_rotvec(np.outer(angle + rng.uniform(0, 0.7), [0, 1, rng.normal(0, 0.3)]))
    path_m = arm.apply([rng.uniform(0, 0.25), 0, -rng.uniform(0.3, 0.55)])
    path_m += np.outer(np.sin(step), [rng.normal(0, 0.003), 0, draw_log_uniform(rng, 0.004, 0.02)])
    path_m[:, 1] += rng.uniform(0, 0.02) * np.sin(swing + rng.uniform(0, 6))
    noise = gaussian_filter(rng.standard_normal((length, 3)), rng.uniform(0.7, 3))
    noise = noise * rng.uniform(0.01, 0.1)
    if rng.random() < 0.5:
        step_phase = 2 * phase + rng.random()
        strikes = _make_impulse_train(step_phase)
        strikes *= 1 + rng.uniform(-0.8, 0.8) * np.cos(np.pi * step_phase)
        impact = _apply_resonator(strikes, rng.uniform(4, 9), 1.5)
        noise[:, 2] += impact / (impact.std() + 1e-9) * draw_log_uniform(rng, 0.03, 0.15)
    acc = arm.inv().apply(compute_specific_force(path_m) + noise)
    return Example(acc, 1 / (RATE_HZ * np.gradient(phase)), "wrist", ("walking",))


def simulate_sleep(length: int, rng: Generator) -> Array:
    """Simulate breathing, a pulse, and an occasional twitch, turn or scratch."""
    breathing = np.sin(2 * np.pi * _draw_phase(length, rng.uniform(2.5, 5), rng))
    beats = _make_impulse_train(_draw_phase(length, rng.uniform(0.7, 1.3), rng))
    onsets = rng.random(length) < 1 / (RATE_HZ * rng.uniform(3, 30))
    envelope = gaussian_filter(onsets, rng.uniform(3, 40))
    twitches = gaussian_filter(rng.standard_normal((length, 3)), rng.uniform(0.7, 3))
    if rng.random() < 0.4:
        scratching = _draw_phase(length, draw_log_uniform(rng, 0.2, 0.9), rng, drift=0.4)
        scratching = np.sin(2 * np.pi * scratching)
        twitches += np.outer(scratching, rng.normal(size=3)) * rng.uniform(0.3, 1)
    twitches *= envelope[:, None]
    twitches *= draw_log_uniform(rng, 0.02, 0.9) / (np.abs(twitches).max() + 1e-9)
    angles = np.outer(breathing, rng.normal(size=3)) * draw_log_uniform(rng, 0.002, 0.04)
    angles += np.cumsum(twitches, axis=0) * rng.random() ** 2
    pulse = np.outer(_apply_resonator(beats, rng.uniform(3, 8), 1.5), rng.normal(size=3))
    gravity = Rotation.from_rotvec(angles).apply(GRAVITY)
    return gravity + twitches + pulse * draw_log_uniform(rng, 0.002, 0.03)
