"""Perturb a real walk in one known way, which preserves its true steps."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from har_core._utils.validation import validate_choice
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals import filter_recording, magnitude, resample

_LIMP_TIMING = 0.2  # alternate steps take 20% more and 20% less time
_LIMP_AMPLITUDE = 0.4


def _make_rng(recording: Recording) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(recording.name.encode()))


def _slow_down(recording: Recording, factor: float) -> Recording:
    """Stretch time. On the same path, acceleration about its mean falls with ``factor`` squared."""
    mean, steps_s = recording.acc_g.mean(axis=0), recording.true_step_times_s
    slowed = replace(
        recording,
        acc_g=mean + (recording.acc_g - mean) / factor**2,
        rate_hz=recording.rate_hz / factor,
        segment_times_s=recording.segment_times_s * factor,
        true_step_times_s=None if steps_s is None else steps_s * factor,
    )
    return resample(slowed, recording.rate_hz)


def _add_limp(recording: Recording) -> Recording | None:
    """Make alternate steps longer and stronger, and the others shorter and weaker."""
    steps_s, times_s = recording.true_step_times_s, recording.times_s
    if steps_s is None or len(steps_s) < 3:
        return None
    shifted_s = steps_s.copy()
    before, after = np.diff(steps_s)[:-1:2], np.diff(steps_s)[1::2]
    shifted_s[1:-1:2] += _LIMP_TIMING * np.minimum(before, after)
    source_s = times_s + np.interp(times_s, shifted_s, steps_s - shifted_s)
    acc = np.column_stack([np.interp(source_s, times_s, axis) for axis in recording.acc_g.T])
    gain = 1 + _LIMP_AMPLITUDE * np.cos(
        np.pi * np.interp(times_s, shifted_s, np.arange(len(shifted_s)))
    )
    mean = acc.mean(axis=0)
    return replace(
        recording, acc_g=mean + (acc - mean) * gain[:, None], true_step_times_s=shifted_s
    )


def _crop_short_bout(recording: Recording) -> Recording | None:
    """Return ten steps from the start, the middle or the end of the walk."""
    steps_s = recording.true_step_times_s
    if steps_s is None or len(steps_s) < 10:
        return None
    first = _make_rng(recording).integers(3) * (len(steps_s) - 10) // 2
    half_s = np.median(np.diff(steps_s)) / 2
    bout = recording.between(steps_s[first] - half_s, steps_s[first + 9] + half_s)
    return bout if len(bout) else None


def _rotate_randomly(recording: Recording) -> Recording | None:
    if recording.acc_g.shape[1] == 1:
        return None
    rotation = Rotation.from_quat(_make_rng(recording).normal(size=4))
    return replace(recording, acc_g=recording.acc_g @ rotation.as_matrix().T)


_STRESSES: dict[str, Callable[[Recording], Any]] = {
    "as recorded": lambda recording: recording,
    "slowed 1.5 times": partial(_slow_down, factor=1.5),
    "slowed 2 times": partial(_slow_down, factor=2.0),
    "limping": _add_limp,
    "limping and slowed 2 times": lambda walk: (limp := _add_limp(walk)) and _slow_down(limp, 2.0),
    "ten steps only": _crop_short_bout,
    "rotated": _rotate_randomly,
    "at 12.5 Hz": partial(resample, rate_hz=12.5),
    "at 256 Hz": partial(resample, rate_hz=256.0),
    "gravity removed": partial(filter_recording, low_hz=0.2, order=2),
    "magnitude only": lambda recording: replace(recording, acc_g=magnitude(recording.acc_g)),
    "placement unknown": partial(replace, placement="unknown"),
}
STRESSES = tuple(_STRESSES)
"""The perturbations that :func:`stress` can apply."""


def stress(recording: Recording, name: str) -> Recording | None:
    """Apply one perturbation to a walk.

    Parameters
    ----------
    recording
        The walk. Its name seeds any random choice.
    name
        One of ``STRESSES``.

    Returns
    -------
    Recording or None
        The perturbed walk with matching true steps, or ``None`` if the perturbation needs step
        times or axes that the recording lacks.

    Raises
    ------
    InputError
        If ``name`` is unknown.
    """
    validate_choice("stress", name, STRESSES)
    return _STRESSES[name](recording)


def cut_to_events(recording: Recording, *, margin_s: float = 0.5) -> Recording:
    """Crop a walk to its annotated gait events, with ``margin_s`` seconds at each end.

    The first event is a toe-off, if those are annotated.

    Raises
    ------
    InputError
        If the recording has no true step times.
    """
    steps_s = recording.true_step_times_s
    if steps_s is None or not len(steps_s):
        raise InputError(
            f"{recording.name!r} has no true step times to crop to.", code="missing_step_times"
        )
    swings = [*recording.meta.get(f"{foot}_swings_s", []) for foot in ("left", "right")]
    first_s = min([steps_s[0], *(start_s for start_s, _ in swings)])
    return recording.between(first_s - margin_s, steps_s[-1] + margin_s)
