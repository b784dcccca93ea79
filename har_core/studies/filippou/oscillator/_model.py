"""Filippou's gait generator: a limit cycle that drives one signal through four Gaussian events.

The model is chapter 6 of Filippou (2021), after the ECG model of McSharry et al. (2003)::

    dx/dt = αx - ωy,   dy/dt = αy + ωx,   α = 1 - √(x² + y²),   θ = atan2(y, x)
    dz/dt = -Σ aᵢ Δθᵢ exp(-Δθᵢ² / 2cᵢ²) - z,   Δθᵢ = fmod(θ - θᵢ, 2π)
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.signal import savgol_filter

from har_core._utils.validation import (
    make_parameter_error,
    validate_integer,
    validate_positive,
    validate_range,
    validate_synthetic_rate,
)

type Array = NDArray[np.float64]
EVENT_COUNT = 4
_SMOOTHING_S = 0.11
_RK4_NODES, _RK4_WEIGHTS = (0.0, 0.5, 0.5, 1.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


@dataclass(frozen=True)
class Oscillator:
    """The generator's parameters. An invalid value raises ``InputError``.

    Parameters
    ----------
    amplitudes, angles_deg, widths_rad
        aᵢ, θᵢ in degrees and cᵢ in radians, for each of the four events.
    start_g
        z at time 0.
    amplitude_noise
        Standard deviation of the noise that :meth:`generate` adds to the amplitudes.
    """

    amplitudes: tuple[float, ...]
    angles_deg: tuple[float, ...]
    widths_rad: tuple[float, ...]
    start_g: float = 0.0
    amplitude_noise: float = 0.0

    def __post_init__(self) -> None:
        for name in ("amplitudes", "angles_deg", "widths_rad"):
            values = getattr(self, name)
            if np.shape(values) != (EVENT_COUNT,) or not np.isfinite(values).all():
                raise make_parameter_error(name, "four finite numbers", values)
        validate_range("start_g", self.start_g, -100, 100)
        validate_range("amplitude_noise", self.amplitude_noise, 0, 100)

    def solve(self, n_samples: int, frequency_hz: float, *, rate_hz: float = 100.0) -> Array:
        """Integrate z by RK4 from (1, 0, z₀), without noise, rescaling or smoothing.

        ``frequency_hz`` is in cycles per second, at most ``rate_hz / 6``.
        """
        return self._integrate(n_samples, frequency_hz, rate_hz, jitter_hz=0.0, noise=0.0, seed=0)

    def generate(
        self,
        n_samples: int,
        frequency_hz: float,
        *,
        range_g: tuple[float, float],
        rate_hz: float = 100.0,
        jitter_hz: float = 0.1,
        seed: int = 0,
    ) -> Array:
        """Generate a walk as published: integrate with noise, rescale to ``range_g``, and smooth.

        As in the author's script, the uniform frequency jitter of ±``jitter_hz`` and the Gaussian
        amplitude noise are redrawn at every evaluation of the derivative. The thesis gives no
        settings for its Savitzky-Golay filter; this one is cubic, over 0.11 s.
        """
        window = max(5, round(_SMOOTHING_S * validate_synthetic_rate(rate_hz)) | 1)
        validate_integer("n_samples", n_samples, window)
        jitter_hz = validate_range("jitter_hz", jitter_hz, 0, 10)
        z = self._integrate(n_samples, frequency_hz, rate_hz, jitter_hz, self.amplitude_noise, seed)
        return savgol_filter(rescale_signal(z, range_g), window, 3)

    def _integrate(
        self,
        n_samples: int,
        frequency_hz: float,
        rate_hz: float,
        jitter_hz: float,
        noise: float,
        seed: int,
    ) -> Array:
        rng = np.random.default_rng(validate_integer("seed", seed))
        shape = (validate_integer("n_samples", n_samples, 1) - 1, len(_RK4_NODES))
        frequency_hz = validate_frequency(frequency_hz, rate_hz)
        dt = 1 / rate_hz
        phase = integrate_phase(frequency_hz + rng.uniform(-jitter_hz, jitter_hz, shape), dt)
        events = np.array([self.amplitudes, np.radians(self.angles_deg), self.widths_rad], float)
        return _integrate_signal(events, phase, rng.normal(0, noise, shape), self.start_g, dt)


# Table 6.2 of the thesis. z₀ and the noise are from the author's script, which does not say which
# of its three values of z₀ belongs to which normal case; they are taken in the order listed.
OSCILLATORS: Mapping[str, Oscillator] = frozendict({
    "N-A": Oscillator(
        (-8.1085, -6.0593, -11.1617, -3.4723), (36.2864, -118.9687, 87.3911, 183.1252),
        (0.5303, 1.0831, 0.5909, 0.8357), 0.3349,
    ),
    "N-B": Oscillator(
        (1.0227, -6.8367, 3.5758, 4.6952), (32.22, 4.6672, 96.9272, 114.0162),
        (3.3918, 0.7658, 0.1592, -0.1266), 0.2598,
    ),
    "N-C": Oscillator(
        (8.2461, 10.7214, 5.1627, 4.9345), (21.2639, 67.3084, 109.5181, 246.471),
        (0.4658, -0.4913, 0.3502, -0.6197), 0.3066,
    ),
    "S-A": Oscillator(
        (0.4236, 0.2936, 1.2551, 0.4934), (-41.1673, 180.194, 98.2208, 191.8672),
        (0.6617, 2.77, -0.0007, 0.6781), 0.3376, 0.10,
    ),
    "S-B": Oscillator(
        (4.1021, 1.3508, 0.9692, 4.2263), (-49.8088, 106.1262, 150.0181, 110.2147),
        (0.5865, -0.0004, 1.7954, 0.3665), 0.3062, 0.35,
    ),
    "S-C": Oscillator(
        (0.1100, 0.2127, 0.1792, 0.4171), (-62.186, -3.214, 174.6702, 192.1822),
        (1.3449, 0.5569, 2.1935, 0.3793), 0.1301, 0.05,
    ),
})  # fmt: skip
"""Parameters for the wrists of three normal (N) and three simulated-pathological (S) walkers."""


def rescale_signal(signal: Array, range_g: tuple[float, float]) -> Array:
    """Map the signal's minimum and maximum linearly onto ``range_g``."""
    if np.shape(range_g) != (2,) or not -np.inf < range_g[0] <= range_g[1] < np.inf:
        raise make_parameter_error("range_g", "a finite (minimum, maximum)", range_g)
    return np.interp(signal, [signal.min(), signal.max()], range_g)


def validate_frequency(frequency_hz: float, rate_hz: float) -> float:
    """Return ``frequency_hz`` if a cycle has six samples, which RK4 needs to follow the circle."""
    max_hz = validate_synthetic_rate(rate_hz) / 6
    frequency_hz = validate_positive("frequency_hz", frequency_hz)
    return validate_range("frequency_hz", frequency_hz, 0, max_hz)


@njit(cache=True)
def integrate_phase(frequencies_hz: Array, dt: float) -> Array:
    """Return θ at the four stages of each RK4 step. x + iy depends on neither z nor the events."""
    phase, state = np.empty_like(frequencies_hz), 1.0 + 0.0j
    for i in range(len(phase)):
        derivative = mean_derivative = 0.0j
        for stage in range(4):
            point = state + _RK4_NODES[stage] * dt * derivative
            phase[i, stage] = math.atan2(point.imag, point.real)
            derivative = (1 - abs(point) + 2j * np.pi * frequencies_hz[i, stage]) * point
            mean_derivative += _RK4_WEIGHTS[stage] * derivative
        state += dt * mean_derivative
    return phase


@njit(cache=True)
def _integrate_signal(
    events: Array, phase: Array, noise: Array, start_g: float, dt: float
) -> Array:
    """Return z. The rows of ``events`` are amplitudes, angles and widths, in radians."""
    z = np.full(len(phase) + 1, start_g, np.float64)
    exponent_scales = -1 / (2 * events[2] ** 2 + 1e-300)
    for i in range(len(phase)):
        derivative = mean_derivative = 0.0
        for stage in range(4):
            derivative = -(z[i] + _RK4_NODES[stage] * dt * derivative)
            for k in range(events.shape[1]):
                offset = phase[i, stage] - events[1, k]
                if abs(offset) >= 2 * np.pi:  # fmod is slow, and rarely changes the offset
                    offset -= 2 * np.pi * np.trunc(offset / (2 * np.pi))
                gaussian = math.exp(max(offset**2 * exponent_scales[k], -300.0))
                derivative -= (events[0, k] + noise[i, stage]) * offset * gaussian
            mean_derivative += _RK4_WEIGHTS[stage] * derivative
        z[i + 1] = z[i] + dt * mean_derivative
    return z
