"""The posture and motion of a body segment during episodes, and the sensor that samples them.

A motion has five rows: forward, left and upward acceleration in g, then pitch and roll in radians.
``t`` is the time in seconds from the start of the episode.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from har_core.recording import STANDARD_GRAVITY, Recording
from har_core.synthetic._episodes import NOT_WORN, Episode, Subject, make_rng
from har_core.synthetic._stride import PHASE_COUNT, SITES, make_gait_cycle

type Signal = NDArray[np.floating]

DEFAULT_NOISE_G = 0.004
_POSTURE_TRANSITION_S = 1.5
_MAX_FLOAT32_TIME_S = 2048  # float32 is faster, and resolves 0.1 ms up to this time

# The mean pitch of wrist, trunk, pocket and foot, in degrees from standing with the arms down.
_PITCH_DEG = {
    "lying": (85, 85, 90, 60),
    "sleeping": (85, 85, 90, 60),
    "sitting": (75, 12, 80, 0),
    "standing": (12, 0, 0, 0),
    "walking": (16, -4, 6, 0),
    "upstairs": (28, -11, 32, 0),
    "downstairs": (24, -1, 20, 0),
    "jogging": (85, -9, 14, 0),
    "cycling": (65, -25, 48, -12),
    "typing": (92, -4, 82, 0),
    "eating": (112, -8, 82, 0),
    "brushing teeth": (138, -6, 2, 0),
    "washing dishes": (72, -14, 3, 0),
    "folding clothes": (80, -8, 2, 0),
    "wiping": (58, -20, 5, 0),
}
_POSTURE_SD_DEG = {"wrist": (11, 16), "trunk": (5, 3), "pocket": (7, 8), "foot": (2, 2)}
_HAND_MOTION_GAIN = {"wrist": 1.0, "trunk": 0.12, "pocket": 0.07, "foot": 0.015}
_FIDGETS_PER_MINUTE = {"sleeping": 0.15, "lying": 0.6, "sitting": 1.5, "standing": 2.5}


@dataclass(frozen=True)
class _Chore:
    """Bursts of irregular hand movement, with a periodic component."""

    irregular_g: float
    rotation_deg: float
    periodic_hz: float
    periodic_g: float
    duty_cycle: float


_CHORE_PARAMETERS = {
    "typing": _Chore(0.03, 4, 5.0, 0.025, 0.75),
    "eating": _Chore(0.07, 26, 0.4, 0.05, 0.6),
    "brushing teeth": _Chore(0.06, 12, 4.2, 0.4, 0.9),
    "washing dishes": _Chore(0.16, 20, 2.6, 0.2, 0.8),
    "folding clothes": _Chore(0.24, 30, 0.8, 0.12, 0.85),
    "wiping": _Chore(0.1, 10, 1.6, 0.35, 0.8),
}
CHORES = tuple(_CHORE_PARAMETERS)


@dataclass(frozen=True)
class Sensor:
    """A sensor's site, sampling rate, rotation relative to the body segment, and noise."""

    site: str
    rate_hz: float
    mounting: Rotation
    noise_g: float = DEFAULT_NOISE_G

    def get_rows(self, episode: Episode) -> range:
        """Return the indices of the samples during ``episode``, counted from time 0."""
        times_s = episode.start_s, episode.stop_s
        return range(*(int(np.ceil(time_s * self.rate_hz - 1e-6)) for time_s in times_s))


def mount_sensor(subject: Subject, site: str, rate_hz: float) -> Sensor:
    """Create a sensor with a small misalignment that is specific to ``subject``."""
    sd_deg = {"wrist": [8, 8, 22], "pocket": [12, 12, 25]}.get(site, [7, 7, 7])
    misalignment_deg = subject.make_trait_rng("mounting", site).normal(0, sd_deg)
    return Sensor(site, rate_hz, Rotation.from_rotvec(misalignment_deg, degrees=True))


def simulate_recording(
    subject: Subject,
    sensor: Sensor,
    episodes: Sequence[Episode],
    previous: Episode | None = None,
    /,
    **fields: Any,
) -> Recording:
    """Sample ``episodes``, which follow ``previous``. Time between episodes becomes a gap.

    ``fields`` are further arguments of ``Recording``.
    """
    spans = [sensor.get_rows(episode) for episode in episodes]
    lengths = np.array([len(span) for span in spans])
    offsets = np.cumsum(lengths) - lengths
    acc_g = np.empty((lengths.sum(), 3), np.float32)
    preceding = [previous or episodes[0], *episodes[:-1]]
    for before, episode, offset, length in zip(preceding, episodes, offsets, lengths, strict=True):
        if length:
            acc_g[offset : offset + length] = _simulate_sensor(subject, sensor, episode, before).T
    skipped_rows = np.array([span.start for span in spans]) - offsets
    segment_starts = np.flatnonzero(np.diff(skipped_rows, prepend=-1))
    origin_s = spans[0].start / sensor.rate_hz
    activities = pd.Categorical([episode.activity for episode in episodes])
    codes = np.repeat(activities.codes, lengths)
    return Recording(
        acc_g,
        sensor.rate_hz,
        labels=pd.Categorical.from_codes(codes, activities.categories),
        placement=sensor.site,
        segment_rows=offsets[segment_starts],
        segment_times_s=(offsets + skipped_rows - spans[0].start)[segment_starts] / sensor.rate_hz,
        true_step_times_s=np.concatenate([episode.step_times_s for episode in episodes]) - origin_s,
        **fields,
    )


def _simulate_sensor(
    subject: Subject, sensor: Sensor, episode: Episode, previous: Episode
) -> Signal:
    """Return ``(3, samples)`` acceleration in the sensor's frame, with gravity and noise."""
    rows = sensor.get_rows(episode)
    t = (np.arange(rows.start, rows.stop) / sensor.rate_hz - episode.start_s).clip(0)
    t = t.astype(np.float32) if t[-1] < _MAX_FLOAT32_TIME_S else t
    motion = _simulate_motion(subject, episode, sensor.site, t, sensor.rate_hz)
    posture = _sample_posture(subject, episode, sensor.site)[:, None]
    offset = _sample_posture(subject, previous, sensor.site)[:, None] - posture
    motion[3:] += posture.astype(np.float32)
    transition = slice(int(_POSTURE_TRANSITION_S * sensor.rate_hz) + 1)
    motion[3:, transition] += offset * (1 - _smooth_step(t[transition] / _POSTURE_TRANSITION_S))
    acc_g = (sensor.mounting.as_matrix().T @ _to_segment_frame(motion)).astype(np.float32)
    noise = make_rng(episode.seed, "noise", sensor.site).standard_normal(acc_g.shape, np.float32)
    return acc_g + sensor.noise_g * noise


def _to_segment_frame(motion: Signal) -> Signal:
    """Add gravity, then invert the roll about the forward axis, then the pitch."""
    forward, left, up = motion[0], motion[1], motion[2] + 1
    (cos_p, cos_r), (sin_p, sin_r) = _compute_cos(motion[3:]), _compute_sin(motion[3:])
    left, up = cos_r * left + sin_r * up, cos_r * up - sin_r * left
    return np.array([cos_p * forward + sin_p * up, left, cos_p * up - sin_p * forward])


def _compute_sin(x: Signal) -> Signal:
    """Evaluate in float64, since NumPy's float32 kernels round differently on each processor."""
    return np.sin(x, dtype=np.float64).astype(x.dtype)


def _compute_cos(x: Signal) -> Signal:
    return np.cos(x, dtype=np.float64).astype(x.dtype)


def _smooth_step(x: Signal) -> Signal:
    """Return the cubic smoothstep: 0 below 0, and 1 above 1."""
    clipped = np.clip(x, 0, 1).astype(np.float32)
    return clipped * clipped * (3 - 2 * clipped)


def _sample_noise(rng: np.random.Generator, t: Signal, knots_hz: float, count: int = 1) -> Signal:
    """Draw ``count`` rows of smooth value noise of about unit size, independent of the rate."""
    position = t * np.float32(knots_hz)
    knot = position.astype(np.intp)
    values = rng.spawn(1)[0].standard_normal((knot[-1] + 2, count), dtype=np.float32).T
    differences = np.diff(values).take(knot, axis=1)
    return values.take(knot, axis=1) + differences * _smooth_step(position - np.floor(position))


def _sample_posture(subject: Subject, episode: Episode, site: str) -> NDArray[np.float64]:
    """Draw mean pitch and roll: the activity's, plus subject and episode random effects."""
    rng = make_rng(episode.seed, "pose", site)
    if episode.activity == NOT_WORN:
        return np.radians(rng.normal([rng.choice([-90, 90]), 0], 4))
    pitch_deg = _PITCH_DEG[episode.activity][SITES.index(site)]
    subject_effect = subject.make_trait_rng("pose", episode.activity, site).normal(size=2)
    angles_deg = [pitch_deg, 0] + (subject_effect + rng.normal(0, 0.4, 2)) * _POSTURE_SD_DEG[site]
    if episode.activity == "sleeping":  # supine or lateral, with any arm position
        angles_deg[1] += make_rng(episode.seed, "side").choice([-80, 0, 80])
        angles_deg += rng.normal(0, 40 if site == "wrist" else 8, 2)
    return np.radians(angles_deg)


def _simulate_motion(
    subject: Subject, episode: Episode, site: str, t: Signal, rate_hz: float
) -> Signal:
    """Return the motion about the mean posture."""
    if episode.activity == NOT_WORN:
        return np.zeros((5, len(t)), np.float32)
    rng = make_rng(episode.seed, "motion", site)
    motion = _simulate_physiology(subject, episode, site, t)
    if episode.gait is not None:
        motion += _simulate_gait(subject, episode, site, t, rate_hz)
    elif episode.activity == "cycling":
        motion += _simulate_cycling(subject, episode, site, t, rng)
    elif episode.activity in CHORES:
        motion += _simulate_chore(subject, episode, site, t, rng)
    else:
        _add_fidgets(motion, episode, site, t)
    return motion * _smooth_step(np.minimum(t, episode.stop_s - episode.start_s - t) / 0.1)


def _simulate_physiology(subject: Subject, episode: Episode, site: str, t: Signal) -> Signal:
    """Simulate breathing, postural sway and tremor, which distinguish rest from non-wear."""
    rng, is_asleep = make_rng(episode.seed, "life", site), episode.activity == "sleeping"
    motion = np.zeros((5, len(t)), np.float32)
    trait_rng = subject.make_trait_rng("rhythms")
    breathing_hz, tremor_hz = trait_rng.uniform([0.2, 4.0], [0.3, 6.0]).tolist()
    breathing_rad = {"trunk": 0.008, "wrist": 0.003}.get(site, 0.001)
    sway_rad = (0.002 if is_asleep else 0.012) * (0.2 if site == "foot" else 1.0)
    motion[3:] = sway_rad * _sample_noise(rng, t, 0.4, 2)
    breathing = breathing_rad * _compute_sin(2 * np.pi * breathing_hz * t)
    motion[3] += breathing
    motion[4] += 0.6 * breathing  # keeps it observable in lateral postures
    if subject.tremor_g and not is_asleep:
        amplitude_noise, phase_noise = _sample_noise(rng, t, 0.5, 2)
        amplitude_g = subject.tremor_g * _HAND_MOTION_GAIN[site] * (1 + 0.2 * amplitude_noise)
        tremor = amplitude_g * _compute_sin(2 * np.pi * tremor_hz * t + 0.5 * phase_noise)
        motion[:3] += np.array([[0.48], [0.8], [0.36]], np.float32) * tremor
    return motion


def _simulate_gait(
    subject: Subject, episode: Episode, site: str, t: Signal, rate_hz: float
) -> Signal:
    """Time-warp the gait cycle onto the heel strikes, and add stride-to-stride variation."""
    gait, strikes_s = episode.gait, episode.step_times_s - episode.start_s
    if gait is None or not len(strikes_s):
        return np.zeros((5, len(t)), np.float32)
    step_s, last_step = 60 / gait.cadence_spm, len(strikes_s) - 1
    steps = np.interp(t, [0, *strikes_s, strikes_s[-1] + step_s], np.arange(-1, last_step + 2))
    cycle = make_gait_cycle(subject, episode.activity, gait, site, rate_hz).astype(np.float32)
    position = (steps / 2 % 1 * PHASE_COUNT).astype(np.float32)
    index = position.astype(np.intp)
    differences = (np.roll(cycle, -1, axis=1) - cycle).take(index, axis=1, mode="wrap")
    motion = cycle.take(index, axis=1, mode="wrap") + differences * (position - np.floor(position))

    rng = make_rng(episode.seed, "strides", site)
    motion *= 1 + (0.05 + 1.5 * gait.variability) * _sample_noise(rng, t, 1 / step_s, 5)
    if site != "foot":  # aperiodic motion from soft tissue, clothing and balance
        artefact_g = 0.3 * float(cycle[:3].std()) + 0.004
        motion[:3] += artefact_g * _sample_noise(rng, t, min(9.0, rate_hz / 2), 3)
        motion[3:] += (0.07 if site == "wrist" else 0.02) * _sample_noise(rng, t, 0.4, 2)
    fade_steps = 0.15 if site == "foot" else 0.35  # the foot must not start an incomplete swing
    fade_out = _smooth_step((last_step + 0.1 + fade_steps - steps) / fade_steps)
    return motion * _smooth_step((steps + 0.9) / 0.5) * fade_out


def _simulate_cycling(
    subject: Subject, episode: Episode, site: str, t: Signal, rng: np.random.Generator
) -> Signal:
    """Simulate crank rotation at the legs, and road vibration at every site."""
    crank_hz, road_g = subject.make_trait_rng("cycling").uniform([0.9, 0.03], [1.4, 0.08]).tolist()
    crank = 2 * np.pi * crank_hz * t + _sample_noise(make_rng(episode.seed, "crank"), t, 0.15)[0]
    radius_m, pitch_rad = {"foot": (0.17, 0.25), "pocket": (0.06, 0.36)}.get(site, (0.004, 0.02))
    centripetal_g = radius_m * (2 * np.pi * crank_hz) ** 2 / STANDARD_GRAVITY
    motion = np.zeros((5, len(t)), np.float32)
    motion[:3] = road_g * (2 if site == "wrist" else 1) * _sample_noise(rng, t, 12, 3)
    motion[0] += centripetal_g * _compute_sin(crank)
    motion[2] -= centripetal_g * _compute_cos(crank)
    motion[3] += pitch_rad * _compute_cos(crank)
    return motion


def _simulate_chore(
    subject: Subject, episode: Episode, site: str, t: Signal, rng: np.random.Generator
) -> Signal:
    chore = _CHORE_PARAMETERS[episode.activity]
    trait_rng = subject.make_trait_rng("chore", episode.activity)
    gain, speed = np.exp(trait_rng.normal(0, [0.25, 0.12])).tolist()
    axis = trait_rng.normal([0.8, 0.5, 0.2], 0.35)
    direction = (axis / np.linalg.norm(axis)).astype(np.float32)[:, None]
    common_rng = make_rng(episode.seed, "hands")  # the same bursts at every site
    (bursts,) = _sample_noise(common_rng, t, 0.35)
    phase_noise, amplitude_noise = _sample_noise(common_rng, t, 0.9, 2)
    phase = 2 * np.pi * chore.periodic_hz * speed * t + 1.2 * phase_noise
    periodic = chore.periodic_g * direction * (_compute_sin(phase) * (1 + 0.35 * amplitude_noise))
    motion = np.empty((5, len(t)), np.float32)
    motion[:3] = chore.irregular_g * _sample_noise(rng, t, 4.5, 3) + periodic
    motion[3:] = float(np.radians(chore.rotation_deg)) * _sample_noise(rng, t, 0.8, 2)
    envelope = 0.08 + 0.92 * _smooth_step(bursts + 3 * chore.duty_cycle - 1)
    return motion * (gain * _HAND_MOTION_GAIN[site] * envelope)


def _add_fidgets(motion: Signal, episode: Episode, site: str, t: Signal) -> None:
    """Add movements of 1 to 4 s at Poisson-distributed times, in place."""
    rng, duration_s = make_rng(episode.seed, "fidgets"), episode.stop_s - episode.start_s
    count = rng.poisson(_FIDGETS_PER_MINUTE[episode.activity] * duration_s / 60)
    amplitude = np.array([[0.08], [0.08], [0.08], [0.15], [0.15]]) * _HAND_MOTION_GAIN[site] ** 0.6
    for start_s, length_s in rng.uniform([0, 1], [duration_s, 4], (count, 2)).tolist():
        rows = slice(*np.searchsorted(t, np.array([start_s, start_s + length_s], t.dtype)))
        elapsed_s = np.maximum(t[rows] - start_s, 0)
        if len(elapsed_s):
            envelope = amplitude * _compute_sin(np.pi * elapsed_s / length_s) ** 2
            motion[:, rows] += envelope * _sample_noise(rng, elapsed_s, 3, 5)
