"""The inputs of the pace and context networks. All are invariant to rotation and reflection.

They describe three signals (vertical, horizontal and impact), stored as five channels. The pace
network's harmonics and lags are in units of the candidate stride time, so what it learns at one
cadence transfers to others.
"""

from functools import cache

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from har_core.recording import PLACEMENTS
from har_core.steps.preprocessing import (
    HOP,
    RATE_HZ,
    Array,
    MotionSignals,
    compute_frame_means,
    compute_norm,
    compute_squared_norm,
    compute_trend,
    convolve_rows,
    gaussian_filter,
    pad_with_zeros,
)

CANDIDATES_PER_OCTAVE = 12
STRIDE_TIMES_S = 0.55 * 2 ** (np.arange(33) / CANDIDATES_PER_OCTAVE)
"""The candidate stride times, or paces: from 218 down to 34 steps a minute."""
BATCH_FRAMES = 64
"""Frames processed at once: few enough to stay in the CPU cache."""
WAVEFORM_CHANNEL_COUNT = 6
FRAME_FEATURE_COUNT = 24
"""The leading context features, which the pace network also uses. The rest are spectral."""

_SIGNAL_OF_CHANNEL = (0, 1, 1, 1, 2)  # vertical, three horizontal axes, impact
_NOISE_POWER = 0.004**2  # in g²

# Pace features
_HARMONICS = np.array([0.5, 1, 1.5, 2, 2.5, 3, 4, 6])
_BAND_SHIFTS = np.rint(CANDIDATES_PER_OCTAVE * np.log2(_HARMONICS / _HARMONICS[0])).astype(np.int64)
_BAND_OCTAVES = np.arange(33 + _BAND_SHIFTS[-1]) / CANDIDATES_PER_OCTAVE
_BANDS_HZ = _HARMONICS[0] / STRIDE_TIMES_S[-1] * 2**_BAND_OCTAVES
_LAGS = np.array([1 / 4, 1 / 3, 1 / 2, 1, 3 / 2, 2])
_WIDE_LAGS = np.array([1 / 2, 1, 2])
_MAX_LAG = 190  # two of the longest strides, rounded up to suit SIMD instructions
_HALF_LAG_COUNT = _MAX_LAG // 2 + 1
_KERNEL_RADIUS = 112
_STRIDES = STRIDE_TIMES_S * RATE_HZ
_MIN_STRIDES, _MAX_STRIDES = ((ratio * _STRIDES + 0.5).astype(np.uint64) for ratio in (0.97, 1.03))
_RADII = (0.8 * _STRIDES / HOP + 1).astype(np.int64)  # of the correlation window, in frames
_WIDE_RADII = 2 * _RADII + 5
# The lags in samples, indexed by the stride length in samples
_LAG_TABLE = (np.outer(np.arange(_HALF_LAG_COUNT), _LAGS) + 0.5).astype(np.int64)
_WIDE_LAG_TABLE = (np.outer(np.arange(_HALF_LAG_COUNT), _WIDE_LAGS) + 0.5).astype(np.int64)
_unsigned = np.uint64  # numba omits the negative-index check for an unsigned index
_PACE_FEATURE_COUNT = 3 * (len(_HARMONICS) + len(_LAGS) + len(_WIDE_LAGS)) + 1
STRIDE_CORRELATIONS = slice(3 * len(_HARMONICS) + 3, 3 * (len(_HARMONICS) + len(_LAGS)), len(_LAGS))
"""The pace features that hold each signal's autocorrelation at a lag of one stride."""

# Context features
_FFT_SIZE = 128
_SPECTRUM_BINS = (slice(2, 34), slice(2, 26), slice(3, 23))  # for each signal; 0.2 Hz wide
_CONTEXT_LAGS = np.r_[4:24:2, 24:64:3]
_AMPLITUDE_FLOOR_G = 0.02


def compute_moving_mean(values: Array, length: int) -> Array:
    """Return the centred mean over an odd ``length`` of rows."""
    return convolve_rows(values, _make_uniform_kernel(length))


@cache
def _make_uniform_kernel(length: int) -> Array:
    return np.full(length, 1 / length)


def _sum_by_signal(power: Array) -> Array:
    """Reduce five channels to three signals. Summing the horizontal axes removes orientation."""
    signals = power[::2].copy()
    signals[1] += power[1]
    signals[1] += power[3]
    return signals


def _compute_frame_features(motion: MotionSignals, power: Array, placement: str) -> Array:
    """Return each frame's log power, waveform statistics, rate of rotation and sensor flags."""
    levels = [
        0.25 * np.log(compute_moving_mean(power, length) + _NOISE_POWER) + 1.5
        for length in (1, 3, 7, 21)
    ]
    variance = compute_moving_mean(power[:, 0], 7) + _NOISE_POWER
    cubes = compute_frame_means(motion.vertical**2 * motion.vertical)
    skewness = compute_moving_mean(cubes, 7) / variance**1.5
    troughs = ndimage.minimum_filter1d(gaussian_filter(motion.impact, 1.5), 37)
    impact, trough = (
        compute_moving_mean(compute_frame_means(values), 5) + 0.002
        for values in (motion.impact, troughs)
    )
    up = compute_frame_means(motion.up)
    angles = pad_with_zeros(compute_norm(up[1:] - up[:-1]), 1, 0)
    rotation = [
        0.5 * np.log(compute_moving_mean(angles, length) + 0.005) + 1.5 for length in (3, 11)
    ]
    flags = [motion.has_axes, motion.has_gravity, *(placement == name for name in PLACEMENTS)]
    shape = [np.tanh(skewness / 2), 0.5 * np.log(impact) + 1.5, np.log(trough / impact) + 1]
    columns = [*levels, *shape, *rotation, np.tile(flags, (len(power), 1))]
    return np.column_stack(columns).astype(np.float32)


class PeriodicityFeatures:
    """The pace network's inputs for one interval: per frame, and per frame and candidate pace."""

    def __init__(
        self, motion: MotionSignals, placement: str, frame_features: Array | None = None
    ) -> None:
        """Pass ``frame_features`` if they are already computed."""
        impact = motion.impact - compute_trend(motion.impact)
        channels = np.column_stack([motion.vertical, motion.horizontal, impact])
        power = compute_frame_means(_sum_by_signal(channels.T**2).T)
        if frame_features is None:
            frame_features = _compute_frame_features(motion, power, placement)
        self.frame_features = frame_features
        self._bands = _compute_band_amplitudes(channels, compute_moving_mean(power, 7))
        smoothed = np.ascontiguousarray(gaussian_filter(channels, 1.0).T)
        self._products = _compute_lagged_products(smoothed)
        squares = pad_with_zeros(_sum_by_signal(smoothed**2), 1, 0, axis=1)
        self._energy = np.cumsum(squares, 1, dtype=float)

    def compute_pace_features(self, frames: Array, candidates: Array | None = None) -> Array:
        """Return ``(frames, candidates, features)``, by default for all candidate paces."""
        if candidates is None:
            candidates = np.arange(len(STRIDE_TIMES_S))[None].repeat(len(frames), axis=0)
        if len(frames):
            products = self._products[frames[0] : frames[-1] + _WIDE_RADII[-1]]
            _prefetch_values(products[: 4 * BATCH_FRAMES])
        out = np.empty((*candidates.shape, _PACE_FEATURE_COUNT), np.float32)
        _copy_harmonics(self._bands, frames, candidates, out)
        strides = _refine_strides(self._products, frames, candidates)
        remaining = out[..., 3 * len(_HARMONICS) :]
        for radii, lags in ((_RADII, _LAG_TABLE), (_WIDE_RADII, _WIDE_LAG_TABLE)):
            _fill_correlations(
                self._products, self._energy, frames, radii[candidates], lags, strides, remaining
            )
            remaining = remaining[..., 3 * lags.shape[1] :]
        out[..., -1] = candidates / CANDIDATES_PER_OCTAVE - 1.3
        return out


@cache
def _make_wavelets() -> Array:
    """Return ``(2, samples, bands)``: the right halves of the cosine and sine Gabor wavelets."""
    time_s = (np.arange(_KERNEL_RADIUS)[:, None] + 0.5) / RATE_HZ
    window = np.exp(-0.5 * (time_s / np.clip(1.2 / _BANDS_HZ, 0.55, 1.8)) ** 2)
    wavelets = window / (2 * window.sum(axis=0)) * np.exp(2j * np.pi * _BANDS_HZ * time_s)
    return np.array([wavelets.real, wavelets.imag], dtype=np.float32)


def _compute_band_amplitudes(channels: Array, power: Array) -> Array:
    """Return ``(frames, 3, bands)``: each band's amplitude, relative to that of its signal."""
    padded = pad_with_zeros(channels.T, _KERNEL_RADIUS - HOP // 2, _KERNEL_RADIUS + HOP, axis=1)
    bands = np.zeros((len(power), 3, len(_BANDS_HZ)), np.float32)
    for first in range(0, len(power), BATCH_FRAMES):
        batch = bands[first : first + BATCH_FRAMES]
        _add_band_powers(_split_even_odd(padded, first, len(batch)) @ _make_wavelets(), batch)
    bands = compute_moving_mean(bands, 3)
    bands *= 8 / (power[:, :, None] + _NOISE_POWER)
    return np.sqrt(bands, out=bands)


@numba.njit(cache=True, fastmath=True)
def _split_even_odd(channels: Array, first: int, frame_count: int) -> Array:
    """Return each channel's even and odd part about each frame, which halves the multiplies."""
    parts = np.empty((2, len(channels) * frame_count, _KERNEL_RADIUS), np.float32)
    for row in range(parts.shape[1]):
        window = channels[row // frame_count, (first + row % frame_count) * HOP :]
        for lag in range(_KERNEL_RADIUS):
            late, early = window[_KERNEL_RADIUS + lag], window[_KERNEL_RADIUS - 1 - lag]
            parts[0, row, lag], parts[1, row, lag] = late + early, late - early
    return parts


@numba.njit(cache=True, fastmath=True)
def _add_band_powers(parts: Array, bands: Array) -> None:
    frame_count, _, band_count = bands.shape
    for row in range(parts.shape[1]):
        out = bands[row % frame_count, _SIGNAL_OF_CHANNEL[row // frame_count]]
        for band in range(band_count):
            out[band] += parts[0, row, band] ** 2 + parts[1, row, band] ** 2


def _compute_lagged_products(channels: Array) -> Array:
    """Return ``(frames + 1, 3, lags)``: cumulative sums of x(t − lag/2) x(t + lag/2)."""
    sums = np.empty((-(-channels.shape[1] // HOP) + 1, 3, 2 * _HALF_LAG_COUNT))
    padded = pad_with_zeros(channels, _HALF_LAG_COUNT, _HALF_LAG_COUNT + HOP + 1, axis=1)
    _accumulate_products(padded, padded[:, ::-1].copy(), sums)
    return sums


@numba.njit(cache=True, fastmath={"contract"})
def _accumulate_products(forward: Array, backward: Array, sums: Array) -> None:
    """Fill ``sums``. ``backward`` is ``forward`` reversed, so that the lag loop vectorizes."""
    channel_sums = np.zeros((len(forward), 2 * _HALF_LAG_COUNT))
    frame_sums = np.empty(2 * _HALF_LAG_COUNT, np.float32)
    sums[0] = 0
    for frame in range(len(sums) - 1):
        sums[frame + 1] = 0
        start = _HALF_LAG_COUNT + frame * HOP
        for channel in range(len(forward)):
            late = forward[channel, start:]
            early = backward[channel, forward.shape[1] - start - HOP :]
            for half in range(_HALF_LAG_COUNT):
                even = odd = np.float32(0)
                for t in range(HOP):
                    even += early[half + HOP - 1 - t] * late[half + t]
                    odd += early[half + HOP - 1 - t] * late[half + t + 1]
                frame_sums[2 * half], frame_sums[2 * half + 1] = even, odd
            running, out = channel_sums[channel], sums[frame + 1, _SIGNAL_OF_CHANNEL[channel]]
            for lag in range(2 * _HALF_LAG_COUNT):
                running[lag] += frame_sums[lag]
                out[lag] += running[lag]


@numba.njit(cache=True, fastmath=True)
def _prefetch_values(values: Array) -> float:
    """Read one value of each cache line in order, so that later random reads hit the cache."""
    return values.ravel()[::8].sum()


@numba.njit(cache=True)
def _refine_strides(products: Array, frames: Array, candidates: Array) -> Array:
    """Return the lag within 3% of each candidate stride that has the highest autocorrelation."""
    strides = np.empty(candidates.shape, np.int64)
    for row in range(len(frames)):
        for column in range(candidates.shape[1]):
            candidate = _unsigned(candidates[row, column])
            first, stop = _clip_window(frames[row], _RADII[candidate], len(products) - 1)
            best_lag, best_product = _MIN_STRIDES[candidate], -np.inf
            for lag in range(_MIN_STRIDES[candidate], _MAX_STRIDES[candidate] + _unsigned(1)):
                product = products[stop, 0, lag] - products[first, 0, lag]
                product += products[stop, 1, lag] - products[first, 1, lag]
                best_lag, best_product = (
                    (lag, product) if product > best_product else (best_lag, best_product)
                )
            strides[row, column] = best_lag
    return strides


@numba.njit(cache=True)
def _clip_window(frame: int, radius: int, frame_count: int) -> tuple[np.uint64, np.uint64]:
    """Return the first and stop index of the frames within ``radius`` of ``frame``."""
    return _unsigned(max(frame - radius, 0)), _unsigned(min(frame + radius + 1, frame_count))


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _fill_correlations(
    products: Array,
    energy: Array,
    frames: Array,
    radii: Array,
    lags: Array,
    strides: Array,
    out: Array,
) -> None:
    """Write each signal's local autocorrelation, at ``lags[stride]`` samples, to ``out``."""
    sample_count, lag_count = energy.shape[1] - 1, lags.shape[1]
    for row in range(len(frames)):
        for column in range(strides.shape[1]):
            radius, stride = radii[row, column], _unsigned(strides[row, column])
            first, stop = _clip_window(frames[row], radius, len(products) - 1)
            noise = _NOISE_POWER * HOP * (2 * radius + 1)
            for i in range(lag_count):
                lag = lags[stride, i]
                left, right = lag // 2, lag - lag // 2
                a = max(np.int64(first) * HOP, left)
                b = min(np.int64(stop) * HOP, sample_count - right)
                for signal in range(3):
                    correlation = 0.0
                    if a < b:
                        power = energy[signal, _unsigned(b - left)]
                        power -= energy[signal, _unsigned(a - left)]
                        power += (
                            energy[signal, _unsigned(b + right)]
                            - energy[signal, _unsigned(a + right)]
                        )
                        product = products[stop, signal, _unsigned(lag)]
                        product -= products[first, signal, _unsigned(lag)]
                        correlation = 2 * product / (power + noise)
                    out[row, column, _unsigned(signal * lag_count + i)] = correlation


@numba.njit(cache=True)
def _copy_harmonics(bands: Array, frames: Array, candidates: Array, out: Array) -> None:
    """Write each signal's relative amplitude at each candidate's harmonics to ``out``."""
    for row in range(len(frames)):
        for column in range(candidates.shape[1]):
            frame, lowest_band = _unsigned(frames[row]), 32 - candidates[row, column]
            for signal in range(3):
                for i in range(len(_BAND_SHIFTS)):
                    amplitude = bands[frame, signal, _unsigned(lowest_band + _BAND_SHIFTS[i])]
                    out[row, column, signal * len(_BAND_SHIFTS) + i] = amplitude


def compute_context_features(motion: MotionSignals, placement: str) -> tuple[Array, Array]:
    """Return the waveforms, ``(frames × HOP, channels)``, and ``(frames, features)``."""
    impact = motion.impact - gaussian_filter(motion.impact, 8.0)
    channels = np.column_stack([motion.vertical, motion.horizontal, impact])
    power = compute_frame_means(_sum_by_signal(channels.T**2).T)
    spectral = np.column_stack(_compute_spectral_features(channels)).repeat(2, axis=0)
    columns = [_compute_frame_features(motion, power, placement), spectral[: len(power)]]
    return _compute_waveforms(motion, power), np.column_stack(columns)


def _compute_waveforms(motion: MotionSignals, power: Array) -> Array:
    """Return the signals normalized by their local amplitude.

    A horizontal axis has no intrinsic sign. The two that are used take theirs from the vertical
    signal: the direction in phase with it, and the one that leads it (forwards, at the hip).
    """
    sample_count = len(motion)

    def upsample_frames(values: Array) -> Array:
        return np.repeat(values, HOP, axis=0)[:sample_count]

    amplitudes_g = np.sqrt(compute_moving_mean(power, 5) + _AMPLITUDE_FLOOR_G**2)
    vertical_g, horizontal_g, _ = upsample_frames(amplitudes_g).T
    vertical, horizontal = motion.vertical / vertical_g, motion.horizontal / horizontal_g[:, None]
    waveforms = np.zeros((len(power) * HOP, WAVEFORM_CHANNEL_COUNT), np.float32)
    out = waveforms[:sample_count]
    out[:, 0] = vertical
    out[:, 1] = np.einsum("ij,ij->i", motion.dynamic, motion.up) / vertical_g
    out[:, 2] = compute_norm(horizontal) - 1
    out[:, 3] = 2 * motion.impact / np.hypot(vertical_g, horizontal_g) - 0.5
    for column, reference in ((4, vertical), (5, np.gradient(vertical))):
        direction = compute_moving_mean(compute_frame_means(horizontal * reference[:, None]), 7)
        direction /= np.sqrt(compute_squared_norm(direction) + 0.005)[:, None]
        out[:, column] = np.einsum("ij,ij->i", horizontal, upsample_frames(direction))
    return np.clip(waveforms, -4, 4, out=waveforms)


def _compute_spectral_features(channels: Array) -> list[Array]:
    """Return each signal's spectrum, autocorrelation and peak autocorrelation over 5 s.

    They are expensive and change slowly, so there is one row for each pair of frames.
    """
    padded = pad_with_zeros(channels.T, _FFT_SIZE // 2 - HOP, _FFT_SIZE // 2 + HOP - 1, axis=1)
    window, to_correlations = _make_spectral_transforms()
    spectra = fft.rfft(sliding_window_view(padded, _FFT_SIZE, axis=1)[:, :: 2 * HOP] * window)
    power = _sum_by_signal(spectra.real**2 + spectra.imag**2)
    noise = np.float32(_NOISE_POWER * _FFT_SIZE * (window @ window) / 2)
    power /= power.sum(axis=2, keepdims=True) + noise
    correlations = power @ to_correlations
    peaks = [values[:, 4:].max(axis=1) for values in (*correlations, correlations.mean(axis=0))]
    amplitudes = [
        4 * np.sqrt(spectrum[:, bins]) for spectrum, bins in zip(power, _SPECTRUM_BINS, strict=True)
    ]
    return [*amplitudes, *correlations, *peaks]


@cache
def _make_spectral_transforms() -> tuple[Array, Array]:
    """Return the taper, and the matrix from a power spectrum to taper-corrected correlations."""
    window = np.sin(np.pi * (np.arange(_FFT_SIZE) + 0.5) / _FFT_SIZE)
    overlap = np.array([window[lag:] @ window[:-lag] for lag in _CONTEXT_LAGS]) / (window @ window)
    cosines = np.cos(2 * np.pi * np.outer(np.arange(_FFT_SIZE // 2 + 1), _CONTEXT_LAGS) / _FFT_SIZE)
    return window.astype(np.float32), (cosines / np.sqrt(overlap)).astype(np.float32)
