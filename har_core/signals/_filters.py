"""Butterworth filters and the vector magnitude."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from har_core._utils.validation import validate_positive
from har_core.errors import InputError
from har_core.recording import Recording, apply_per_segment


def magnitude(acc: ArrayLike) -> NDArray[Any]:
    """Compute the Euclidean norm of ``(..., axes)`` acceleration over its last axis, in its unit.

    A single column is already a magnitude, and keeps its sign.
    """
    acc = np.asarray(acc)
    if acc.shape[-1] == 1:
        return acc[..., 0]
    return np.sqrt(np.einsum("...i,...i->...", acc, acc))


def butterworth(
    values: ArrayLike,
    rate_hz: float,
    *,
    low_hz: float | None = None,
    high_hz: float | None = None,
    order: int = 4,
) -> NDArray[np.float64]:
    """Apply a zero-phase Butterworth filter along the first axis.

    Parameters
    ----------
    values
        ``(samples, ...)`` signal.
    rate_hz
        Sampling rate in Hz.
    low_hz, high_hz
        Edges of the pass band in Hz. ``high_hz`` alone gives a low-pass, ``low_hz`` a high-pass.
    order
        Order of each pass. The filter runs forwards and backwards, so its gain at a cut-off is 0.5.

    Returns
    -------
    numpy.ndarray
        The filtered signal, as float64.

    Raises
    ------
    InputError
        Unless at least one cut-off is given and ``0 < low_hz < high_hz < rate_hz / 2``.
    """
    values = np.asarray(values, dtype=np.float64)
    cutoffs_hz = _validate_cutoffs(validate_positive("rate_hz", rate_hz), low_hz, high_hz)
    if len(cutoffs_hz) == 2:
        sections = signal.butter(order, cutoffs_hz, "bandpass", fs=rate_hz, output="sos")
    else:
        band_type = "lowpass" if low_hz is None else "highpass"
        sections = signal.butter(order, cutoffs_hz[0], band_type, fs=rate_hz, output="sos")
    if not len(values):
        return values
    # Pad by the impulse response's length: SciPy's default padding rings at low cut-offs.
    pad_length = min(len(values) - 1, int(3 * rate_hz / cutoffs_hz[0]))
    pad_type = "odd" if low_hz is None else "even"
    return signal.sosfiltfilt(sections, values, axis=0, padtype=pad_type, padlen=pad_length)


def filter_recording(
    recording: Recording,
    *,
    low_hz: float | None = None,
    high_hz: float | None = None,
    order: int = 4,
) -> Recording:
    """Return a copy of ``recording`` with each segment of ``acc_g`` filtered independently.

    ``channels`` are not filtered. The other parameters and the errors are as for
    :func:`butterworth`.
    """
    apply_filter = partial(
        butterworth, rate_hz=recording.rate_hz, low_hz=low_hz, high_hz=high_hz, order=order
    )
    return apply_per_segment(recording, apply_filter)


def _validate_cutoffs(rate_hz: float, low_hz: float | None, high_hz: float | None) -> list[float]:
    """Return the cut-offs that are set, in increasing order."""
    band = {"low_hz": low_hz, "high_hz": high_hz}
    cutoffs_hz = [validate_positive(name, hz) for name, hz in band.items() if hz is not None]
    if not cutoffs_hz or cutoffs_hz != sorted(set(cutoffs_hz)):
        raise InputError(
            f"Give low_hz, high_hz, or both with low_hz < high_hz; got {low_hz=}, {high_hz=}.",
            code="invalid_band",
            low_hz=low_hz,
            high_hz=high_hz,
        )
    if cutoffs_hz[-1] >= rate_hz / 2:
        raise InputError(
            f"A cut-off must be below {rate_hz / 2:g} Hz, the Nyquist frequency at "
            f"rate_hz={rate_hz:g}, not {cutoffs_hz[-1]:g} Hz.",
            code="cutoff_above_nyquist",
            cutoff_hz=cutoffs_hz[-1],
            rate_hz=rate_hz,
        )
    return cutoffs_hz
