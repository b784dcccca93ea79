"""The gait cycle of each body segment, from a simple mechanical model of walking and running.

Axes are forward, left and up. A stride runs from one left heel strike (phase 0) to the next, with
the right heel strike at 0.5. Limb sensors are on the left. Pitch is positive when a hanging limb
swings forward or the toes rise. The waveforms are closed forms with rounded, typical constants.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from har_core.recording import STANDARD_GRAVITY
from har_core.synthetic._episodes import REFERENCE_CADENCE_SPM, Gait, Subject

type Array = NDArray[np.float64]

PHASE_COUNT = 256
_PHASES = np.arange(PHASE_COUNT) / PHASE_COUNT
_PHASES_RAD = 2 * np.pi * _PHASES
_HARMONICS = np.arange(PHASE_COUNT // 2 + 1)
_LEG_LENGTH_M = 0.92


@dataclass(frozen=True)
class _ActivityFactors:
    """An activity's amplitudes, relative to level walking at the same cadence."""

    step_length: float = 1.0
    vertical: float = 1.0
    impact: float = 1.0
    arm_swing: float = 1.0
    thigh_swing: float = 1.0
    rise_m: float = 0.0  # absolute height gained per step


_ACTIVITY_FACTORS = {
    "walking": _ActivityFactors(),
    "upstairs": _ActivityFactors(0.48, 1.25, 0.45, arm_swing=0.6, thigh_swing=1.3, rise_m=0.17),
    "downstairs": _ActivityFactors(0.45, 1.35, 2.0, arm_swing=0.4, thigh_swing=0.6, rise_m=-0.17),
    "jogging": _ActivityFactors(1.1, 0.9, 1.1, arm_swing=0.5, thigh_swing=0.95),
}


@dataclass(frozen=True)
class _Stride:
    """The mechanical parameters of one subject's stride at one cadence."""

    frequency_hz: float
    step_length_m: float
    scale: float  # step length relative to the reference walk; joint angles are proportional
    vertical_g: float
    impact_g: float
    toe_off_phase: float
    gait: Gait
    factors: _ActivityFactors

    @property
    def load_asymmetry(self) -> float:
        return np.clip(2 * self.gait.asymmetry, -0.9, 0.9)

    def to_acceleration(self, position_m: Array) -> Array:
        """Return the second derivative of a periodic trajectory, in g."""
        gain = -((2 * np.pi * self.frequency_hz * _HARMONICS) ** 2) / STANDARD_GRAVITY
        return np.fft.irfft(np.fft.rfft(position_m) * gain)

    def make_transient(self, phase: float, resonance_hz: float, decay_s: float) -> Array:
        """Return the damped oscillation after an impact at ``phase``, of about unit amplitude."""
        elapsed_s = (_PHASES - phase) % 1 / self.frequency_hz
        wave = np.exp(-elapsed_s / decay_s) * np.sin(2 * np.pi * resonance_hz * elapsed_s)
        return 1.6 * (wave - wave.mean())

    def make_strikes(self, resonance_hz: float, decay_s: float, right_gain: float = 1.0) -> Array:
        """Return both heel strikes in g. The foot with the longer step time has less impact."""
        left, right = (self.make_transient(phase, resonance_hz, decay_s) for phase in (0, 0.5))
        asymmetry = self.load_asymmetry
        return self.impact_g * ((1 - asymmetry) * left + right_gain * (1 + asymmetry) * right)


def make_gait_cycle(
    subject: Subject, activity: str, gait: Gait, site: str, rate_hz: float
) -> Array:
    """Return ``(5, PHASE_COUNT)``: forward, left and up in g, then pitch and roll in radians."""
    stride = _derive_stride(subject, activity, gait)
    spectrum = np.fft.rfft(_SEGMENT_MODELS[site](stride, subject.make_trait_rng("stride", site)))
    if site != "foot":  # the perturbation would move the foot during stance
        spectrum[:3] *= _sample_harmonic_gains(subject.make_trait_rng("signature", site))
    # A real sensor has an anti-aliasing filter; without one, impacts would alias at low rates.
    spectrum /= np.sqrt(1 + (_HARMONICS * stride.frequency_hz / (0.42 * rate_hz)) ** 16)
    return np.fft.irfft(spectrum)


def _derive_stride(subject: Subject, activity: str, gait: Gait) -> _Stride:
    stature, vertical, impact = np.exp(
        subject.make_trait_rng("build").normal(0, [0.05, 0.12, 0.25])
    )
    effort = np.exp(subject.make_trait_rng("effort", activity).normal(0, 0.1))
    factors, step_hz = _ACTIVITY_FACTORS[activity], gait.cadence_spm / 60
    # Step length decreases with cadence and with shuffling.
    cadence_factor = min(gait.cadence_spm / REFERENCE_CADENCE_SPM, 1.3) ** 0.6
    scale = stature * cadence_factor * (1 - gait.shuffling / 2)
    step_m = 0.68 * scale
    # Inverted pendulum model of the hip's vertical excursion, reduced by knee flexion.
    excursion_m = 0.62 * (_LEG_LENGTH_M - np.sqrt(_LEG_LENGTH_M**2 - (step_m / 2) ** 2))
    pendulum_g = excursion_m / 2 * (2 * np.pi * step_hz) ** 2 / STANDARD_GRAVITY
    speed = scale * gait.cadence_spm / REFERENCE_CADENCE_SPM
    toe_off = 0.42 if activity == "jogging" else float(np.clip(0.72 - 0.11 * speed, 0.58, 0.72))
    return _Stride(
        frequency_hz=step_hz / 2,
        step_length_m=step_m * factors.step_length,
        scale=scale,
        vertical_g=np.tanh(pendulum_g * vertical * factors.vertical * effort),  # free fall is 1 g
        impact_g=0.25 * speed**1.3 * impact * factors.impact * (1 - 0.7 * gait.shuffling),
        toe_off_phase=toe_off,
        gait=gait,
        factors=factors,
    )


def _sample_harmonic_gains(rng: np.random.Generator) -> NDArray[np.complex128]:
    """Draw a complex gain per axis and harmonic. Low harmonics, and so step times, vary little."""
    sigma = np.minimum(0.05 * _HARMONICS, 0.3)
    log_gain, phase = sigma * rng.standard_normal((2, 3, len(_HARMONICS)))
    return np.exp(log_gain + 1j * phase)


def _make_cosine(harmonic: int, peak_phase: float) -> Array:
    return np.cos(harmonic * (_PHASES_RAD - 2 * np.pi * peak_phase))


def _make_pulse(start: float, stop: float) -> Array:
    """Return a Hann pulse of height 1 between the phases ``start`` and ``stop``."""
    return np.sin(np.pi * np.minimum((_PHASES - start) % 1 / (stop - start), 1)) ** 2


def _model_pelvis(stride: _Stride) -> Array:
    """Model the centre of mass, accelerated up in double support and braked at heel strike."""
    side_gain = 1 - stride.load_asymmetry * _make_cosine(1, 0.05)
    up = stride.vertical_g * side_gain * (_make_cosine(2, 0.05) + 0.2 * _make_cosine(4, 0.09))
    forward_g = 0.2 * stride.step_length_m / 0.68 * np.sqrt(stride.scale * stride.frequency_hz)
    waveform = 0.8 * _make_cosine(2, -0.07) + 0.35 * _make_cosine(4, -0.035)
    forward = forward_g * side_gain * waveform
    sway_m = 0.02 / np.sqrt(max(stride.frequency_hz, 0.4))  # slow walking has more lateral sway
    left = stride.to_acceleration(sway_m * _make_cosine(1, 0.28))
    left += 0.2 * stride.vertical_g * _make_cosine(3, 0.06)
    return np.array([forward - forward.mean(), left, up - up.mean()])


def _model_trunk(stride: _Stride, rng: np.random.Generator) -> Array:
    forward, left, up = _model_pelvis(stride)
    strikes = stride.make_strikes(rng.uniform(6, 9), 0.06)
    lateral = stride.make_strikes(rng.uniform(5, 8), 0.09, right_gain=-1)
    pitch = np.radians(1.5) * _make_cosine(2, 0.2)
    roll = np.radians(rng.uniform(1, 3)) * _make_cosine(1, 0.15)
    return np.array([forward - 0.6 * strikes, left + 0.5 * lateral, up + strikes, pitch, roll])


def _model_pendulum(stride: _Stride, angle: Array, length_m: float) -> Array:
    """Return the acceleration of a point on a hanging limb, relative to the proximal joint."""
    return stride.to_acceleration(length_m * np.array([np.sin(angle), 0 * angle, -np.cos(angle)]))


def _model_wrist(stride: _Stride, rng: np.random.Generator) -> Array:
    """Model arm swing in antiphase with the ipsilateral leg; at the step frequency if slow."""
    gait = stride.gait
    speed = stride.scale * min(gait.cadence_spm / REFERENCE_CADENCE_SPM, 1.1)
    swing = np.radians(rng.uniform(8, 27)) * speed * stride.factors.arm_swing * (1 - gait.shuffling)
    step_weight = np.clip(1.6 - 2 * stride.frequency_hz, 0.05, 0.6)
    lag = rng.uniform(0.4, 0.5)
    shoulder = swing * (_make_cosine(1, lag) + 0.5 * step_weight * _make_cosine(2, 0.05))
    forearm = shoulder + 0.7 * swing * _make_cosine(1, lag + rng.uniform(0, 0.06))
    linear = _model_pelvis(stride) * [[0.6], [1.0], [rng.uniform(1.1, 1.6)]]
    linear += _model_pendulum(stride, shoulder, 0.3) + _model_pendulum(stride, forearm, 0.24)
    linear[1] += stride.to_acceleration(rng.uniform(0.03, 0.15) * shoulder)
    linear[2] += 0.6 * stride.make_strikes(rng.uniform(4, 7), 0.07)
    return np.array([*linear, forearm, rng.uniform(-0.3, 0.3) * forearm])


def _model_pocket(stride: _Stride, rng: np.random.Generator) -> Array:
    """Model the thigh, which extends slowly in stance and flexes quickly in swing."""
    waveform = _make_cosine(1, -0.02) + 0.22 * _make_cosine(2, 0.25) + 0.07 * _make_cosine(3, 0.12)
    thigh = np.radians(19) * stride.scale * stride.factors.thigh_swing * waveform
    linear = rng.uniform(1.2, 2.0) * _model_pelvis(stride)
    linear += _model_pendulum(stride, thigh, rng.uniform(0.16, 0.3))
    resonance_hz = rng.uniform(6, 9)
    gain = rng.uniform(1.4, 3.0)  # a loose phone amplifies the thigh's impacts
    strikes = gain * stride.make_strikes(resonance_hz, 0.11, right_gain=rng.uniform(0.1, 0.4))
    transient = stride.make_transient(stride.toe_off_phase - 0.04, resonance_hz * 0.7, 0.08)
    push_off = gain * stride.impact_g * transient
    linear += np.outer([-1.5, 0.8, 1.8], strikes) + np.outer([1.0, -0.5, 0.5], push_off)
    return np.array([*linear, thigh, np.radians(4) * stride.scale * _make_cosine(1, 0.2)])


def _model_foot(stride: _Stride, rng: np.random.Generator) -> Array:
    """Model stationary mid-stance, heel rise, a swing of two step lengths, and heel strike."""
    clearance = stride.scale * (1 - 0.75 * stride.gait.shuffling)
    toe_off, heel_off = stride.toe_off_phase, stride.toe_off_phase - 0.2
    velocity = _make_pulse(toe_off - 0.14, 1.05) + rng.uniform(0.05, 0.35) * _make_pulse(0.76, 1.04)
    derivative = np.gradient(velocity / velocity.mean(), 1 / PHASE_COUNT)
    swing_g_per_m = derivative * stride.frequency_hz**2 / STANDARD_GRAVITY
    height_m = rng.uniform(0.06, 0.1) * _make_pulse(heel_off, 0.92)
    height_m += 0.025 * _make_pulse(0.76, 1.07)
    toes_down, toes_up = np.radians(rng.uniform([55, 18], [70, 28]))
    pitch = toes_up * _make_pulse(0.84, 1.12) - toes_down * _make_pulse(heel_off, 0.92)
    left = stride.to_acceleration(rng.uniform(0.01, 0.03) * _make_pulse(toe_off, 1.0))
    up = stride.to_acceleration(clearance * height_m) + 2 * stride.factors.rise_m * swing_g_per_m
    linear = np.array([2 * stride.step_length_m * swing_g_per_m, left, up])
    resonance_hz = rng.uniform(11, 16)
    strike = stride.make_strikes(resonance_hz, 0.03, right_gain=0)
    push_off = stride.impact_g * stride.make_transient(toe_off, resonance_hz * 0.7, 0.04)
    linear += np.outer([-3.0, 2.0, 6.0], strike) + np.outer([3.0, -1.0, 2.0], push_off)
    return np.array([*linear, clearance * pitch, 0.12 * clearance * pitch])


_SEGMENT_MODELS = {
    "wrist": _model_wrist,
    "trunk": _model_trunk,
    "pocket": _model_pocket,
    "foot": _model_foot,
}
SITES = tuple(_SEGMENT_MODELS)
