"""Select the epochs with gait, and compute the gait network's features for them.

The features describe the shape and regularity of the strides, and are invariant to rotation and
reflection. The spectrum is sampled at harmonics of the stride frequency, because bands at fixed
frequencies transferred less well between studies.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from har_core.activity._epochs import RATE_HZ
from har_core.activity._model import Array
from har_core.steps import GaitAnalysis, StepCount

GAITS = GaitAnalysis.GAITS
GAIT_FEATURES = tuple(f"gait_cue_{index}" for index in range(82))  # as named in model files
_HARMONIC_COUNT = 8  # from 0; the last includes all higher ones
_AMPLITUDE_FLOOR_G = 0.005


def find_gait_epochs(steps: StepCount, start_s: Array, epoch_s: float) -> Array:
    """Mark the epochs that are at least half covered by the step counter's bouts."""
    edges_s = np.maximum.accumulate(steps.walks_s.ravel())
    if not len(edges_s):
        return np.zeros(len(start_s), bool)
    walked_s = np.cumsum(np.diff(edges_s, prepend=0) * (np.arange(len(edges_s)) % 2))
    before_s, after_s = np.interp([start_s, start_s + epoch_s], edges_s, walked_s)
    return after_s - before_s >= epoch_s / 2


def compute_stride_times(steps: StepCount, start_s: Array, epoch_s: float) -> Array:
    """Return the median duration of two consecutive steps, in each of these gait epochs."""
    bout_sizes = steps.bouts["steps"].to_numpy()
    bout_stops = np.cumsum(bout_sizes)
    centres = np.arange(steps.count)
    centres[bout_stops - bout_sizes] += 1  # a bout's outer steps take their neighbours' strides
    centres[bout_stops - 1] -= 1
    strides_s = steps.times_s[centres + 1] - steps.times_s[centres - 1]
    first, stop = np.searchsorted(steps.times_s, [start_s, start_s + epoch_s])
    counts = np.maximum(stop - first, 1)
    offsets = np.arange(counts.max(initial=1))
    by_epoch = strides_s.take(first[:, None] + offsets, mode="clip")
    ordered = np.sort(np.where(offsets < counts[:, None], by_epoch, np.inf), axis=1)
    return np.take_along_axis(ordered, np.column_stack([counts - 1, counts]) // 2, 1).mean(axis=1)


def compute_gait_features(windows: Array, stride_s: Array) -> Array:
    """Return ``(windows, GAIT_FEATURES)`` for ``(windows, samples, 3)`` at ``RATE_HZ``."""
    acc = np.ascontiguousarray(windows.transpose(0, 2, 1), dtype=np.float32)
    gravity, magnitude = acc.mean(axis=2, keepdims=True), _compute_norm(acc)
    gravity_g, mean_g = _compute_norm(gravity), magnitude.mean(axis=1)
    up, dynamic = gravity / (gravity_g[:, None] + 1e-6), acc - gravity
    vertical = up.mT @ dynamic
    horizontal, centred_magnitude = dynamic - up * vertical, _subtract_mean(magnitude)[:, None]
    jerk, rotation = (
        _compute_norm(np.gradient(values, axis=2))
        for values in (acc, acc / (magnitude[:, None] + 1e-6))
    )
    norms = np.stack([_compute_norm(horizontal), jerk, rotation], axis=1)
    periodic = np.hstack([centred_magnitude, horizontal])
    amplitudes = _compute_amplitudes(dynamic, centred_magnitude, vertical, norms)
    columns = [
        np.log(stride_s),
        *(mean_g, gravity_g, mean_g - gravity_g[:, 0]),
        np.log(amplitudes + _AMPLITUDE_FLOOR_G),
        *_compute_shape_features(centred_magnitude, vertical, horizontal, norms),
        _compute_harmonics(np.hstack([centred_magnitude, vertical, horizontal]), stride_s),
        *(_compute_regularity(periodic, stride_s * strides) for strides in (0.5, 1)),
    ]
    return np.column_stack([column.reshape(len(acc), -1) for column in columns])


def _compute_amplitudes(dynamic: Array, magnitude: Array, vertical: Array, norms: Array) -> Array:
    """Return the spread along the principal axes and of each signal, and mean jerk and rotation."""
    variances = np.linalg.eigvalsh(dynamic.astype(float) @ dynamic.mT / dynamic.shape[2])
    signals = np.hstack([magnitude, vertical, norms[:, :1], _subtract_mean(norms[:, 1:])])
    return np.hstack([np.sqrt(np.abs(variances)), _compute_rms(signals), norms[:, 1:].mean(axis=2)])


def _compute_shape_features(
    magnitude: Array, vertical: Array, horizontal: Array, norms: Array
) -> list[Array]:
    """Return each waveform's skewness and mean absolute value, and their correlations.

    The covariance of the horizontal acceleration with the magnitude, its derivative, its integral
    and the jerk is a horizontal vector each. Their dot products give the phase relations without
    a forward direction.
    """
    window_count, _, sample_count = magnitude.shape
    filter_bank, high_pass = _make_filters(sample_count)
    filtered = (magnitude[:, 0] @ filter_bank).reshape(window_count, -1, sample_count)
    waveforms = _subtract_mean(np.hstack([filtered, vertical, norms]))
    waveforms /= _compute_rms(waveforms)[..., None] + _AMPLITUDE_FLOOR_G
    detrended = (horizontal.reshape(-1, sample_count) @ high_pass).reshape(horizontal.shape)
    covariances = waveforms[:, [0, 1, 2, -2]] @ detrended.mT / sample_count
    covariances /= _compute_rms(norms[:, :1])[..., None] + _AMPLITUDE_FLOOR_G
    return [
        np.arcsinh(np.einsum("ijk,ijk,ijk->ij", waveforms, waveforms, waveforms) / sample_count),
        np.abs(waveforms).mean(axis=2),
        waveforms[:, [0, 1, 2, -4]] @ waveforms[:, -3:].mT / sample_count,
        (covariances @ covariances.mT)[:, *np.triu_indices(4)],
    ]


@cache
def _make_filters(sample_count: int) -> tuple[Array, Array]:
    """Return a filter bank and a high-pass filter, as matrices.

    The bank gives the smoothed signal, its derivative, the integral, the signal and its derivative.
    """
    identity = np.eye(sample_count, dtype=np.float32)
    smoothed, drift, trend = (ndimage.gaussian_filter1d(identity, sigma) for sigma in (1.2, 6, 10))
    integral = np.cumsum(identity, axis=1) @ (identity - drift)
    bank = [smoothed, np.gradient(smoothed, axis=1), integral, identity]
    return np.hstack([*bank, np.gradient(identity, axis=1)]), identity - trend


def _compute_harmonics(signals: Array, stride_s: Array) -> Array:
    """Return the relative amplitude of the three signals near each harmonic of the stride."""
    sample_count = signals.shape[2]
    spectra = fft.rfft(signals * np.sqrt(np.hanning(sample_count + 2)[1:-1], dtype=np.float32))
    power = np.add.reduceat(spectra.real**2 + spectra.imag**2, [0, 1, 2], axis=1)
    power /= power.sum(axis=2, keepdims=True) + 1e-3
    orders = np.outer(stride_s, fft.rfftfreq(sample_count, 1 / RATE_HZ)).astype(np.float32)
    harmonics = np.arange(_HARMONIC_COUNT, dtype=np.float32)[:, None]
    distances = np.minimum(orders, _HARMONIC_COUNT - 1)[:, None] - harmonics
    return np.sqrt(power @ np.maximum(1 - np.abs(distances), 0).mT)


def _compute_regularity(signals: Array, lag_s: Array) -> Array:
    """Return Fisher's z of the concordance at ``lag_s``, of the magnitude and the horizontal."""
    window_count, _, sample_count = signals.shape
    lag = np.minimum(lag_s * RATE_HZ, sample_count - 2)
    floor, fraction = lag.astype(int), (lag % 1).astype(np.float32)[:, None, None]
    padded = np.pad(signals, ((0, 0), (0, 0), (0, sample_count)))
    shifts = sliding_window_view(padded, sample_count + 1, axis=2)
    shifted = shifts[np.arange(window_count), :, floor]
    overlap = (np.arange(sample_count) + lag[:, None] < sample_count - 1)[:, None]
    early, late = signals * overlap, (shifted[..., :-1] + fraction * np.diff(shifted)) * overlap
    product, early_power, late_power = (
        np.add.reduceat(np.einsum("ijk,ijk->ij", a, b), [0, 1], axis=1)
        for a, b in ((early, late), (early, early), (late, late))
    )
    return np.arctanh(0.97 * 2 * product / (early_power + late_power + 1e-5))


def _compute_norm(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ijk,ijk->ik", vectors, vectors))


def _compute_rms(signals: Array) -> Array:
    return np.sqrt(np.einsum("ijk,ijk->ij", signals, signals) / signals.shape[2])


def _subtract_mean(signals: Array) -> Array:
    return signals - signals.mean(axis=-1, keepdims=True)
