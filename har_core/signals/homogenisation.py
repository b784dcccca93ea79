"""Signal homogenisation across devices, as in Amrani (2021, section 3.3.1)."""

from dataclasses import replace

from har_core.recording import Recording
from har_core.signals._filters import filter_recording
from har_core.signals._resampling import resample

__all__ = ["homogenise"]

_GRAVITY_CUTOFF_HZ = 0.5
_FILTER_ORDER = 5


def homogenise(
    recording: Recording, *, rate_hz: float | None = 50.0, remove_gravity: bool = True
) -> Recording:
    """Resample a recording and remove gravity.

    The thesis's third step, unit conversion, happens on input: every recording is in g.

    Parameters
    ----------
    recording
        The input, which is not modified.
    rate_hz
        Target sampling rate in Hz. ``None`` skips resampling.
    remove_gravity
        Whether to subtract the output of a fifth-order Butterworth low-pass at 0.5 Hz. The thesis
        specifies the filter but not the subtraction, without which only gravity would remain.

    Returns
    -------
    Recording
        With ``has_gravity`` false if gravity was removed.

    Raises
    ------
    InputError
        If the sampling rate is too low for the filter.
    """
    if rate_hz is not None:
        recording = resample(recording, rate_hz)
    if not remove_gravity:
        return recording
    gravity_g = filter_recording(recording, high_hz=_GRAVITY_CUTOFF_HZ, order=_FILTER_ORDER).acc_g
    meta = {**recording.meta, "has_gravity": False}
    return replace(recording, acc_g=recording.acc_g - gravity_g, meta=meta)
