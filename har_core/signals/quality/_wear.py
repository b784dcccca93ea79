"""Non-wear detection, and the classification of gaps as idle sleep, duty cycling or data loss.

Intervals are ``(k, 2)`` arrays of start and stop times, in seconds after the first sample.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from har_core._utils.intervals import find_runs
from har_core._utils.validation import make_parameter_error, validate_positive
from har_core.recording import Recording, find_gaps_s, select_rows
from har_core.signals.quality._calibration import STATIONARY_SD_G, compute_window_statistics

MIN_PAUSE_RATIO = 0.05
"""Paused time over recorded time, below which a duty cycle does not bias a count materially."""
_END_TOLERANCE_S = 1.5
_MAX_PHASE_S = 3 * 3600
_MAX_SHORT_BURST_S = 300


@dataclass(frozen=True, eq=False)
class NonWear:
    """The result of :func:`find_non_wear`.

    The three totals sum to the recording's duration plus any idle sleep after its last sample.

    Attributes
    ----------
    intervals_s
        ``(k, 2)`` start and stop times of non-wear, in seconds after the first sample. An interval
        may span gaps.
    non_wear_s, wear_s, missing_s
        Seconds inside the intervals, of samples outside them, and of gaps outside them.
    idle_intervals_s
        The missing time that is idle sleep too short to be non-wear: there are no samples, but the
        device was stationary and probably worn.
    """

    intervals_s: NDArray[np.float64]
    non_wear_s: float
    wear_s: float
    missing_s: float
    idle_intervals_s: NDArray[np.float64]


def find_non_wear(
    recording: Recording, *, min_duration_s: float = 3600.0, sd_g: float = STATIONARY_SD_G
) -> NonWear:
    """Find long runs of stationary 10 s windows, as in Doherty et al. (2017).

    Parameters
    ----------
    recording
        A gap does not end a run. It counts towards the duration only if ``meta`` marks it as idle
        sleep, in which a stationary device stops recording.
    min_duration_s
        The minimum duration of non-wear, in seconds.
    sd_g
        A window is stationary if every axis has a standard deviation below this, in g.

    Raises
    ------
    InputError
        If ``min_duration_s`` or ``sd_g`` is not positive.
    """
    min_duration_s = validate_positive("min_duration_s", min_duration_s)
    windows = compute_window_statistics(recording, validate_positive("sd_g", sd_g))
    idle = find_idle_sleep(recording)
    spans = np.column_stack([windows.start_s, windows.start_s + windows.length_s])
    spans = np.vstack([spans, idle])
    is_stationary = np.append(windows.is_stationary, np.ones(len(idle), dtype=bool))
    order = np.argsort(spans.sum(axis=1), kind="stable")
    spans, runs = spans[order], find_runs(is_stationary[order])
    elapsed_s = np.append(0, np.cumsum(np.diff(spans)))
    runs = runs[np.diff(elapsed_s[runs])[:, 0] >= min_duration_s - 1e-6]
    intervals_s = np.column_stack([spans[runs[:, 0], 0], spans[runs[:, 1] - 1, 1]])
    non_wear_s = float(np.diff(intervals_s).sum())
    worn_count = len(recording) - np.diff(recording.rows_at(intervals_s)).sum()
    wear_s = float(worn_count / recording.rate_hz)
    end_s = idle.max(initial=recording.duration_s)
    missing_s = max(round(float(end_s) - non_wear_s - wear_s, 6), 0.0)
    is_worn = np.searchsorted(intervals_s.ravel(), idle.mean(axis=1)) % 2 == 0
    return NonWear(intervals_s, non_wear_s, wear_s, missing_s, idle[is_worn])


def remove_intervals(recording: Recording, intervals_s: ArrayLike) -> Recording:
    """Replace intervals, such as non-wear, with gaps.

    Parameters
    ----------
    recording
        The input, which is not modified.
    intervals_s
        ``(k, 2)`` start and stop times, in seconds after the first sample.

    Returns
    -------
    Recording
        The remaining samples, possibly none. If the first sample is removed, ``start`` and
        ``meta["offset_s"]`` advance to the first that remains. ``true_step_times_s`` is cropped to
        match; ``true_steps`` without times becomes ``None``.

    Raises
    ------
    InputError
        If ``intervals_s`` has another shape, or a stop before its start.
    """
    intervals = np.asarray(intervals_s, dtype=np.float64)
    if not intervals.size:
        return recording
    if intervals.ndim != 2 or intervals.shape[1] != 2 or not (np.diff(intervals) >= 0).all():
        raise make_parameter_error("intervals_s", "rows of a start and a later stop", intervals)
    mask = np.ones(len(recording), dtype=bool)
    for start, stop in recording.rows_at(intervals):
        mask[start:stop] = False
    result, shift_s = select_rows(recording, mask)
    if result is recording:
        return recording
    offset_s = result.meta.get("offset_s", 0.0) + shift_s
    return replace(result, meta={**result.meta, "offset_s": offset_s})


def find_idle_sleep(recording: Recording) -> NDArray[np.float64]:
    """Return the intervals of the device's idle sleep. The last may follow the last sample.

    Readers list them in ``meta["idle_spells"]``. Without that key, ``meta["idle_sleep"]`` marks
    every gap as idle sleep.
    """
    if not recording.meta.get("idle_sleep"):
        return np.empty((0, 2))
    gaps, stored = find_gaps_s(recording), recording.meta.get("idle_spells")
    if not stored:
        return gaps
    idle = np.reshape(stored["intervals_s"], (-1, 2)) - _get_crop_offset_s(recording)
    end_s = recording.duration_s
    trailing = idle[(np.abs(idle[:, 0] - end_s) < _END_TOLERANCE_S) & (idle[:, 1] > end_s)]
    gaps = np.vstack([gaps, [end_s, trailing[0, 1] if len(trailing) else end_s]])
    gaps = gaps[np.searchsorted(gaps[:, 1], idle.mean(axis=1)).clip(max=len(gaps) - 1)]
    idle = np.where(np.abs(idle - gaps) < 0.1, gaps, idle.clip(gaps[:, :1], gaps[:, 1:]))
    return idle[idle[:, 1] > idle[:, 0]]


def _get_crop_offset_s(recording: Recording) -> float:
    """Return the seconds cropped from the start since ``meta["idle_spells"]`` was written."""
    stored = recording.meta["idle_spells"]
    if abs(recording.duration_s - stored["duration_s"]) < 0.1:
        return 0.0
    if recording.start is None or stored["start_s"] is None:
        return float(recording.meta.get("offset_s", 0.0))
    return float(recording.start.timestamp() - stored["start_s"])


def find_missing_intervals(recording: Recording) -> NDArray[np.float64]:
    """Return the parts of the gaps that are not idle sleep."""
    idle = find_idle_sleep(recording)
    edges = np.append(find_gaps_s(recording), idle[idle[:, 0] < recording.duration_s - 1e-6])
    intervals = np.sort(edges).reshape(-1, 2)
    return intervals[intervals[:, 1] - intervals[:, 0] > 1e-3]


def find_duty_cycle_pauses(recording: Recording) -> NDArray[np.float64]:
    """Return the gaps that result from duty cycling, which phones use to save power.

    These are three or more similar pauses between similar bursts, or ten or more pauses after
    short bursts.
    """
    gaps = find_missing_intervals(recording)
    off_s, on_s = gaps[:, 1] - gaps[:, 0], gaps[:, 0] - np.append(0, gaps[:-1, 1])
    is_candidate = (np.maximum(on_s, off_s) <= _MAX_PHASE_S) & (off_s >= MIN_PAUSE_RATIO * on_s)
    is_regular = is_candidate[1:] & is_candidate[:-1] & _is_similar_to_next(off_s)
    is_regular[1:] &= _is_similar_to_next(on_s)[1:]  # the first burst may be truncated
    is_pause = np.zeros(len(gaps), dtype=bool)
    for start, stop in find_runs(is_regular):
        is_pause[start : stop + 1] |= stop - start >= 2
    for start, stop in find_runs(is_candidate & (on_s <= _MAX_SHORT_BURST_S)):
        is_pause[start:stop] |= stop - start >= 10
    return gaps[is_pause]


def _is_similar_to_next(durations_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.abs(np.diff(durations_s)) <= 0.2 * np.maximum(durations_s[1:], durations_s[:-1])
