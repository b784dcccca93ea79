"""Find the gait cycles of one bout, by a band-pass filter's phase and by template matching.

The bout is first time-normalized to ``POINTS_PER_STRIDE`` points for each tracked stride, so one
fixed filter suits every cadence. A phase index is a fractional index into those points.
"""

from dataclasses import dataclass
from functools import cache

import numba
import numpy as np

from har_core.dtw import dba
from har_core.steps.parameters import CounterParameters
from har_core.steps.preprocessing import (
    Array,
    MotionSignals,
    compute_median,
    compute_norm,
    compute_squared_norm,
    convolve_rows,
    gaussian_filter,
)

POINTS_PER_STRIDE = 24
POINTS_PER_STEP = POINTS_PER_STRIDE // 2
MIN_TEMPLATE_STRIDES = 3

_STEP_WAVELET_WIDTH = 0.6  # in steps: short enough to follow a stumble, too long for the arm swing
_MAX_CANDIDATE_STRIDES = 60
_MAX_AVERAGED_STRIDES = 10
_DBA_BAND = 2


@dataclass(frozen=True)
class NormalizedBout:
    """A bout's signals at ``POINTS_PER_STRIDE`` points per stride."""

    positions: Array  # the fractional sample index of each point
    channels: Array  # columns: vertical, three horizontal axes, impact
    jerk: Array  # the norm of the acceleration's derivative: zero while a foot is planted
    has_gravity: bool


def interpolate_at(values: Array, indices: Array) -> Array:
    """Interpolate linearly at fractional ``indices``."""
    return np.interp(indices, np.arange(len(values)), values)


def normalize_time(motion: MotionSignals, rows: slice, stride_samples: Array) -> NormalizedBout:
    """Resample ``rows`` at equal intervals of gait phase, given the stride length at each row."""
    phase = np.cumsum(POINTS_PER_STRIDE / stride_samples)
    positions = np.interp(np.arange(phase[0], phase[-1]), phase, np.arange(len(stride_samples)))
    impact = motion.impact[rows]
    jerk = compute_norm(np.gradient(motion.acc[rows], axis=0))
    columns = [motion.vertical[rows], motion.horizontal[rows], impact - impact.mean(), jerk]
    sigma = 0.5 * float(stride_samples.mean()) / POINTS_PER_STRIDE
    channels, jerk = _interpolate_rows(gaussian_filter(np.column_stack(columns), sigma), positions)
    return NormalizedBout(rows.start + positions, channels, jerk, motion.has_gravity)


@numba.njit(cache=True)
def _interpolate_rows(values: Array, positions: Array) -> tuple[Array, Array]:
    """Interpolate rows linearly, and return the last column separately from the others."""
    width = values.shape[1] - 1
    leading = np.empty((len(positions), width), np.float32)
    last = np.empty(len(positions), np.float32)
    for i in range(len(positions)):
        floor = int(positions[i])
        below, above = np.uint64(floor), np.uint64(min(floor + 1, len(values) - 1))
        fraction = np.float32(positions[i] - floor)
        for k in range(width):
            leading[i, k] = values[below, k] + (values[above, k] - values[below, k]) * fraction
        last[i] = values[below, width] + (values[above, width] - values[below, width]) * fraction
    return leading, last


@cache
def _make_wavelet(period: int, width: float) -> Array:
    cycles = np.arange(-2 * period, 2 * period + 1) / period
    window, carrier = np.exp(-0.5 * (cycles / width) ** 2), np.exp(2j * np.pi * cycles)
    window /= window.sum()
    # Orthogonalize against DC, and against the half frequency of an arm swing or a limp.
    subharmonic = np.exp(1j * np.pi * cycles) - window @ np.cos(np.pi * cycles)
    for basis in (np.ones(len(cycles)), subharmonic):
        projection = basis * (window @ (carrier * basis.conj())) / (window @ np.abs(basis) ** 2)
        carrier = carrier - projection
    return 2 * window * carrier


def filter_band(values: Array, period: int, width: float) -> Array:
    """Return the analytic signal at ``period`` points per cycle, with phase zero at its peaks."""
    wavelet = _make_wavelet(period, width)
    analytic = np.empty(values.shape, np.complex64)
    analytic.real = convolve_rows(values, wavelet.real)
    analytic.imag = convolve_rows(values, wavelet.imag)
    return analytic


def compute_step_signal(bout: NormalizedBout) -> Array:
    """Return the first principal component at the step frequency.

    It is in phase with the vertical signal or, without gravity, with the impact signal.
    """
    analytic = filter_band(bout.channels, POINTS_PER_STEP, _STEP_WAVELET_WIDTH)
    # Limit the amplitude, so that one impact cannot determine the component.
    decimated = analytic[::4]
    amplitude = compute_norm(np.abs(decimated))
    limited = decimated / np.maximum(amplitude, compute_median(amplitude) + 1e-9)[:, None]
    loadings = np.linalg.eigh(limited.conj().T @ limited)[1][:, -1]
    return analytic @ loadings * np.exp(-1j * np.angle(loadings[0 if bout.has_gravity else -1]))


def find_phase_crossings(analytic: Array) -> Array:
    """Return the phase indices at which an analytic signal completes each cycle."""
    increments = np.angle(analytic[1:] * analytic[:-1].conj())
    phase = np.cumsum(np.concatenate([np.angle(analytic[:1]), increments]), dtype=float)
    cycles = np.maximum.accumulate(phase) / (2 * np.pi)
    return np.interp(np.arange(np.ceil(cycles[0]), cycles[-1]), cycles, np.arange(len(analytic)))


def compute_envelope(bout: NormalizedBout) -> Array:
    """Return the amplitude envelope of the signal at and above the step frequency."""
    high_passed = bout.channels - gaussian_filter(bout.channels, 0.3 * POINTS_PER_STEP)
    return np.sqrt(gaussian_filter(compute_norm(high_passed) ** 2, 0.22 * POINTS_PER_STEP))


@dataclass(frozen=True)
class TemplateMatch:
    """A bout aligned with its own stride template."""

    template: Array  # (POINTS_PER_STRIDE, channels)
    averaged_strides: Array  # the indices of the candidate strides in the template
    warping_path: Array  # for each point, the template index, unwrapped over cycles
    fit: Array  # for each point, the similarity of bout and template, from -1 to 1

    def find_crossings(self, *template_indices: float) -> Array:
        """Return every phase index at which the warping path passes one of these indices."""
        path = self.warping_path
        cycle_starts = np.arange(path[-1] // POINTS_PER_STRIDE + 1) * POINTS_PER_STRIDE
        targets = np.add.outer(cycle_starts, template_indices).ravel()
        targets = targets[(targets >= path[0]) & (targets <= path[-1])]
        return np.interp(targets, path, np.arange(len(path)))


def match_template(
    bout: NormalizedBout, starts: Array, stops: Array, parameters: CounterParameters
) -> TemplateMatch:
    """Average a template from candidate strides by DBA, and align it with the bout by DTW."""
    channels = _normalize_amplitude(bout)
    count = min(len(starts), _MAX_CANDIDATE_STRIDES)
    candidates = np.linspace(0, len(starts) - 1, count).astype(int)
    offsets = (stops - starts)[candidates, None] * np.arange(POINTS_PER_STRIDE) / POINTS_PER_STRIDE
    strides = channels[np.rint(starts[candidates, None] + offsets).astype(int)]
    typical = _select_typical_strides(strides)
    template = _average_strides(strides[typical], parameters.dba_iterations).astype(np.float32)
    template_power, products = compute_squared_norm(template), channels @ template.T
    path = _align_cyclic(template_power - 2 * products, parameters.warp_cost)
    indices, sigma = path % POINTS_PER_STRIDE, POINTS_PER_STEP / 3
    covariance = gaussian_filter(products[np.arange(len(indices)), indices], sigma)
    power = gaussian_filter(compute_squared_norm(channels) + template_power[indices], sigma)
    fit = 2 * covariance / (power + 1e-9)
    return TemplateMatch(template, candidates[typical], gaussian_filter(path, 1.0), fit)


def _normalize_amplitude(bout: NormalizedBout) -> Array:
    """Band-pass the channels and divide by their envelope, so weak strides match strong ones."""
    band = gaussian_filter(bout.channels, 0.75) - gaussian_filter(bout.channels, POINTS_PER_STEP)
    envelope = np.sqrt(gaussian_filter(compute_squared_norm(band), POINTS_PER_STEP / 2))
    return band / (envelope + 0.2 * envelope.mean() + 1e-9)[:, None]


def _select_typical_strides(strides: Array) -> Array:
    """Return the indices of the medoid stride's nearest neighbours, most similar first.

    At most a third are used: half of the candidates start on the other foot, and some are wrong.
    """
    flat = strides.reshape(len(strides), -1)
    similarity, count = flat @ flat.T, min(len(flat) // 3 + 1, _MAX_AVERAGED_STRIDES)
    medoid = np.sort(similarity, axis=1)[:, -count:].sum(axis=1).argmax()
    return np.argsort(-similarity[medoid])[:count]


def _average_strides(strides: Array, iterations: int) -> Array:
    if not iterations:
        return strides[0]
    return dba(strides, initial=strides.mean(axis=0), iterations=iterations, band=_DBA_BAND)


@numba.njit(cache=True)
def _align_cyclic(costs: Array, warp_cost: float) -> Array:
    """Return the DTW path against a periodic template. ``costs`` is ``(points, template points)``.

    At each point the template index advances by 0, 1 or 2. Advances of 0 and 2 add ``warp_cost``,
    so the pace changes only where the signal supports it. ``har_core.dtw`` has neither the
    periodicity nor this slope constraint.
    """
    length, period = costs.shape
    totals = np.empty((length + 1, period + 2))  # the first two columns repeat the last two
    totals[0] = 0
    for row in range(length):
        for index in range(period):
            warped = min(totals[row, index + 2], totals[row, index]) + warp_cost
            totals[row + 1, index + 2] = min(warped, totals[row, index + 1]) + costs[row, index]
        for column in range(2):
            totals[row + 1, column] = totals[row + 1, period + column]
    path = np.empty(length, np.int64)
    unwrapped = index = int(totals[-1, 2:].argmin())
    for row in range(length - 1, 0, -1):
        path[row] = unwrapped
        repeat, skip = totals[row, index + 2] + warp_cost, totals[row, index] + warp_cost
        advance = 1 if totals[row, index + 1] <= min(repeat, skip) else 2 * (skip < repeat)
        unwrapped -= advance
        index = index - advance + (period if index < advance else 0)
    path[0] = unwrapped
    return path - (unwrapped - index)
