"""Model inputs: label cleaning, augmentation by shifting, and the channels of UCI HAR."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import binary_dilation

from har_core._utils.validation import validate_positive
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals import butterworth, magnitude
from har_core.windows import Windows, make_windows

__all__ = ["InertialWindows", "append_magnitude", "make_inertial_windows", "make_shifted_windows"]

_GYROSCOPE_CHANNEL = "gyro_rad_s"
_GRAVITY_CUTOFF_HZ = 0.3


def unlabel_stationary(
    recording: Recording, dynamic_labels: Collection[str], threshold_g: float
) -> Recording:
    """Return a copy in which no stationary second has one of the ``dynamic_labels``.

    Some data sets label a whole trial, including the wait before and after it. A second is
    stationary if the standard deviation of its magnitude is below ``threshold_g``.
    """
    validate_positive("threshold_g", threshold_g)
    if recording.labels is None:
        return recording
    width = round(recording.rate_hz) | 1  # one second, as an odd sample count
    is_stationary = np.zeros(len(recording.acc_g), dtype=bool)
    for _, rows in recording.segments():
        sd_g = pd.Series(magnitude(recording.acc_g[rows])).rolling(width, center=True).std()
        is_stationary[rows] = binary_dilation(sd_g < threshold_g, np.ones(width))
    labels = recording.labels.copy()
    labels[is_stationary & labels.isin(list(dynamic_labels))] = None
    return replace(recording, labels=labels)


def make_shifted_windows(
    recordings: Iterable[Recording],
    length_s: float = 3.0,
    step_s: float = 1.5,
    *,
    shift_s: float = 0.2,
    copies: int = 5,
) -> Windows:
    """Segment into single-activity windows, augmented with shifted copies (section 2.3.1).

    An activity bout with *n* unshifted windows gives ``n + copies * (n - 1)``, as the thesis's
    window counts imply.

    Parameters
    ----------
    recordings
        Labelled recordings at one sampling rate.
    length_s, step_s
        Window length, and the step between unshifted windows, in seconds.
    copies, shift_s
        Number of copies between two consecutive unshifted windows, and their step in seconds.

    Returns
    -------
    Windows
        The index has an extra column, ``shift``: the copy's number, or 0 if unshifted.

    Raises
    ------
    InputError
        Unless ``0 <= copies * shift_s < step_s < length_s``.
    """
    recordings = list(recordings)
    unshifted = make_windows(recordings, length_s, step_s, labels="pure")
    rate_hz = unshifted.rate_hz
    length, step = unshifted.acc_g.shape[1], round(step_s * rate_hz)
    shift = max(round(validate_positive("shift_s", shift_s) * rate_hz), 1)
    if not 0 <= copies * shift < step < length:
        raise InputError(
            f"Expected 0 <= copies * shift_s < step_s < length_s, not {copies=}, {shift_s=:g}, "
            f"{step_s=:g}, {length_s=:g}. Use fewer copies, or a smaller shift.",
            code="invalid_shift",
        )
    has_next = unshifted.index.groupby("recording")["row"].diff(-1).eq(-step).to_numpy()
    index = unshifted.index.loc[unshifted.index.index.repeat(1 + copies * has_next)]
    index = index.assign(shift=index.groupby(level=0).cumcount()).reset_index(drop=True)
    index["row"] += index["shift"] * shift
    for column in ("start_s", "stop_s"):
        index[column] += index["shift"] * shift / rate_hz
    blocks = [
        recordings[number].acc_g[starts.to_numpy()[:, None] + np.arange(length)]
        for number, starts in index.groupby("recording")["row"]
    ]
    return Windows(np.concatenate(blocks) if blocks else unshifted.acc_g, rate_hz, index)


def append_magnitude(acc_g: ArrayLike) -> NDArray[Any]:
    """Return ``acc_g`` with its magnitude appended to the last axis: the thesis's fourth channel.

    Parameters
    ----------
    acc_g
        Acceleration in g, of shape ``(..., axes)``.
    """
    acc_g = np.asarray(acc_g)
    return np.concatenate([acc_g, magnitude(acc_g)[..., None]], axis=-1)


@dataclass(frozen=True, eq=False)
class InertialWindows:
    """Windows with named channels.

    Attributes
    ----------
    values
        Shape ``(windows, samples, channels)``, in g or rad/s.
    channels, rate_hz
        The channel names, and the sampling rate of ``values``.
    index
        One row per window, as in :class:`~har_core.windows.Windows`.
    """

    values: NDArray[np.floating]
    channels: tuple[str, ...]
    rate_hz: float
    index: pd.DataFrame


def make_inertial_windows(
    recordings: Iterable[Recording],
    length_s: float = 2.56,
    step_s: float = 1.28,
    *,
    max_rate_hz: float | None = None,
    magnitudes: bool = False,
    dtype: str = "float32",
) -> InertialWindows:
    """Return single-activity :class:`InertialWindows` with the channels of the UCI HAR data set.

    These are body acceleration (above 0.3 Hz), angular velocity if every recording has it, and
    total acceleration.

    Parameters
    ----------
    recordings
        Labelled recordings at one sampling rate.
    length_s, step_s
        Window length and step, in seconds.
    max_rate_hz
        Low-pass filter and decimate by the smallest integer factor that meets this limit.
    magnitudes
        Whether to replace each three-axis signal with its magnitude.
    dtype
        The dtype of ``values``.

    Raises
    ------
    InputError
        If no labelled activity lasts ``length_s``.
    """
    recordings = list(recordings)
    windows = make_windows(recordings, length_s, step_s, labels="pure")
    if not len(windows):
        raise InputError(
            f"No labelled activity lasts {length_s=:g}. Use shorter windows.", code="no_windows"
        )
    stride = 1
    if max_rate_hz is not None:
        stride = ceil(windows.rate_hz / validate_positive("max_rate_hz", max_rate_hz))
    has_gyroscope = all(_GYROSCOPE_CHANNEL in recording.channels for recording in recordings)
    offsets = np.arange(0, windows.acc_g.shape[1], stride)
    blocks = []
    for number, starts in windows.index.groupby("recording")["row"]:
        channels = _compute_channels(recordings[number], has_gyroscope, magnitudes, stride)
        blocks.append(channels.to_numpy(dtype)[starts.to_numpy()[:, None] + offsets])
    rate_hz = windows.rate_hz / stride
    return InertialWindows(np.concatenate(blocks), tuple(channels), rate_hz, windows.index)


def _compute_channels(
    recording: Recording, has_gyroscope: bool, magnitudes: bool, stride: int
) -> pd.DataFrame:
    total_g = recording.acc_g
    signals = {"body": total_g - _apply_low_pass(recording, total_g, _GRAVITY_CUTOFF_HZ)}
    if has_gyroscope:
        signals["gyro"] = recording.channels[_GYROSCOPE_CHANNEL]
    signals["total"] = total_g
    columns = {}
    for name, signal in signals.items():
        if magnitudes or signal.shape[1] == 1:
            columns[name] = magnitude(signal)
        else:
            columns |= {f"{name} {axis}": signal[:, i] for i, axis in enumerate("xyz")}
    values = np.column_stack(list(columns.values()))
    if stride > 1:
        values = _apply_low_pass(recording, values, 0.4 * recording.rate_hz / stride)
    return pd.DataFrame(values, columns=list(columns))


def _apply_low_pass(recording: Recording, values: NDArray, cutoff_hz: float) -> NDArray[np.float64]:
    segments = (values[rows] for _, rows in recording.segments())
    return np.concatenate([butterworth(x, recording.rate_hz, high_hz=cutoff_hz) for x in segments])
