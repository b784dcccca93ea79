"""Validate a recording's signal, split it into epochs, and resample them to the models' rate."""

import numpy as np
from scipy import fft

from har_core.activity._model import Array
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals import magnitude

RATE_HZ = 20.0
_MIN_RATE_HZ = 9.5  # a nominal 10 Hz, on a clock that runs slow
_MIN_GRAVITY_G, _MAX_GRAVITY_G = 0.5, 2.0  # bouncing a ball lowers a wrist's mean vector to 0.6 g


def find_epoch_starts(recording: Recording, epoch_s: float) -> tuple[Array, Array]:
    """Return the start time and first row of each whole epoch. The grid restarts at each gap."""
    length = get_epoch_length(recording, epoch_s)
    times_s, rows = [np.empty(0)], [np.empty(0, np.int64)]
    for start_s, segment in recording.segments():
        duration_s = (segment.stop - segment.start) / recording.rate_hz
        elapsed_s = np.arange(duration_s // epoch_s + 1) * epoch_s
        first_rows = segment.start + np.rint(elapsed_s * recording.rate_hz).astype(np.int64)
        is_whole = first_rows + length <= segment.stop
        times_s.append(start_s + elapsed_s[is_whole])
        rows.append(first_rows[is_whole])
    return np.concatenate(times_s), np.concatenate(rows)


def get_epoch_length(recording: Recording, epoch_s: float) -> int:
    """Return the number of the recording's samples in an epoch."""
    return round(epoch_s * recording.rate_hz)


def read_epochs(recording: Recording, rows: Array, epoch_s: float) -> Array:
    """Return ``(epochs, samples, axes)`` at the recording's rate, from one read of nearby rows."""
    length, first = get_epoch_length(recording, epoch_s), rows.min()
    samples = recording.acc_g[first : rows.max() + length]
    return np.stack([samples[row : row + length] for row in (rows - first).tolist()])


def resample_epochs(windows: Array, epoch_s: float) -> Array:
    """Resample windows of ``epoch_s`` to ``RATE_HZ``."""
    return resample_windows(windows, round(epoch_s * RATE_HZ))


def resample_windows(windows: Array, sample_count: int) -> Array:
    """Resample ``(windows, samples, axes)`` to ``sample_count`` by truncating their DCT.

    The cosine transform allows any ratio of rates and reads nothing outside the window, so epochs
    are independent, and a difference between a window's two ends causes no ringing.
    """
    coefficients = fft.dct(windows, axis=1, norm="forward")
    return fft.idct(coefficients, n=sample_count, axis=1, norm="forward")


def compute_movement_g(windows: Array) -> Array:
    """Return each window's root mean square distance from its mean vector."""
    centred = windows - windows.mean(axis=1, keepdims=True)
    return np.sqrt(np.einsum("ijk,ijk->i", centred, centred) / windows.shape[1])


def validate_signal(recording: Recording) -> None:
    """Raise ``InputError`` unless the signal has three axes, gravity in g, and 10 Hz or more."""
    if recording.acc_g.shape[1] != 3:
        raise InputError(
            "This recording has only a magnitude. Activity classification needs x, y and z.",
            code="magnitude_only",
        )
    if recording.rate_hz < _MIN_RATE_HZ:
        raise InputError(
            f"This recording is at {recording.rate_hz:g} Hz. "
            "Activity classification needs at least 10 Hz.",
            code="rate_too_low",
            rate_hz=recording.rate_hz,
        )
    gravity_g = _estimate_gravity_g(recording)
    if gravity_g < _MIN_GRAVITY_G or not recording.has_gravity:
        raise InputError(
            f"This recording has no gravity in it (its level is {gravity_g:.2f} g, not about 1). "
            "Activity classification needs raw acceleration in g, including gravity.",
            code="no_gravity",
            gravity_g=gravity_g,
        )
    if gravity_g > _MAX_GRAVITY_G:
        raise InputError(
            f"This recording's level is {gravity_g:.3g} g, where gravity gives about 1. "
            "Check its unit, and convert it to g.",
            code="implausible_unit",
            gravity_g=gravity_g,
        )


def _estimate_gravity_g(recording: Recording) -> float:
    """Return the median norm of the mean vector, over the stillest quarter of 1,000 windows."""
    length = get_epoch_length(recording, 2.0)
    window_count = min(len(recording) // length, 1000)
    if not window_count:
        return 1.0
    rows = np.linspace(0, len(recording) - length, window_count).astype(np.int64)
    windows = np.stack([recording.acc_g[row : row + length] for row in rows])
    windows = windows[windows.any(axis=(1, 2))]  # some devices fill their pauses with zeros
    if not len(windows):
        return 0.0
    stillest = windows[np.argsort(compute_movement_g(windows))[: len(windows) // 4 + 1]]
    return float(np.median(magnitude(stillest.mean(axis=1))))
