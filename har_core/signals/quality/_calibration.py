"""Gravity autocalibration: a stationary sensor must read 1 g in every orientation."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from har_core._utils.arrays import group_by_block, rescale_columns
from har_core._utils.disk_array import DiskArray
from har_core.recording import Recording

STATIONARY_SD_G = 0.013
"""Just above the noise floor of research accelerometers (van Hees et al. 2014)."""
MAX_ERROR_G = 0.01
_WINDOW_S = 10.0
_MIN_AXIS_EXTENT_G = 0.3
_VOXEL_SIZE_G = 0.1
_MIN_SINGULAR_VALUE = 0.3
_MAX_CORRECTION = 0.25


@dataclass(frozen=True)
class Calibration:
    """The diagnostics of :func:`calibrate`.

    Attributes
    ----------
    applied, reason
        Whether the recording was corrected, and a sentence that explains it in a report.
    n_still_windows
        The number of stationary windows in the fit.
    error_before_g, error_after_g
        Their mean absolute deviation from 1 g; ``None`` if there are none.
    offset_g, gain
        Per-axis coefficients: ``calibrated = recorded * gain + offset_g``.
    """

    applied: bool
    reason: str
    n_still_windows: int = 0
    error_before_g: float | None = None
    error_after_g: float | None = None
    offset_g: tuple[float, ...] = (0.0, 0.0, 0.0)
    gain: tuple[float, ...] = (1.0, 1.0, 1.0)


class WindowStatistics(NamedTuple):
    start_s: NDArray[np.float64]
    length_s: NDArray[np.float64]
    mean_g: NDArray[np.float64]
    is_stationary: NDArray[np.bool_]


def calibrate(recording: Recording) -> tuple[Recording, Calibration]:
    """Fit each axis's gain and offset so that stationary windows lie on the unit sphere.

    The method is that of van Hees et al. (2014), without temperature. Each orientation counts
    once, whatever its duration, and a robust loss replaces their weights.

    Parameters
    ----------
    recording
        The input, which is not modified. Calibration needs three axes with gravity.

    Returns
    -------
    Recording
        The calibrated recording; or the input, if there are too few orientations or the fit is
        poor.
    Calibration
        The coefficients, the errors and the reason for the outcome.
    """
    if recording.acc_g.shape[1] != 3 or not recording.has_gravity:
        return recording, Calibration(False, "Not calibrated: that needs three axes with gravity.")
    windows = compute_window_statistics(recording)
    is_near_1_g = np.abs(np.linalg.norm(windows.mean_g, axis=1) - 1) < 0.4
    is_usable = windows.is_stationary & is_near_1_g & (windows.length_s > _WINDOW_S / 2)
    calibration = _fit_calibration(windows.mean_g[is_usable])
    if not calibration.applied:
        return recording, calibration
    correct = partial(rescale_columns, gain=calibration.gain, offset=calibration.offset_g)
    acc_g: Any = recording.acc_g
    acc_g = acc_g.map_rows(correct) if isinstance(acc_g, DiskArray) else correct(acc_g)
    return replace(recording, acc_g=acc_g), calibration


def compute_window_statistics(
    recording: Recording, sd_g: float = STATIONARY_SD_G
) -> WindowStatistics:
    """Summarise consecutive 10 s windows. A segment's last window includes the remainder.

    A window is stationary if the standard deviation of every axis is below ``sd_g``.
    """
    length = max(round(_WINDOW_S * recording.rate_hz), 1)
    starts = [
        np.arange(rows.start, max(rows.stop - length, rows.start) + 1, length)
        for _, rows in recording.segments()
    ]
    edges = np.concatenate([*starts, [len(recording)]])
    counts = np.diff(edges)
    mean, mean_square = np.empty((2, len(counts), recording.acc_g.shape[1]))
    for block in group_by_block(edges[:-1]):
        values = recording.acc_g[edges[block.start] : edges[block.stop]].T.astype(np.float64, "C")
        offsets = edges[block] - edges[block.start]
        mean[block] = (np.add.reduceat(values, offsets, axis=1) / counts[block]).T
        mean_square[block] = (np.add.reduceat(values**2, offsets, axis=1) / counts[block]).T
    is_stationary = (mean_square - mean**2).max(axis=1) < sd_g**2
    start_s = recording.times_of(edges[:-1])
    return WindowStatistics(start_s, counts / recording.rate_hz, mean, is_stationary)


def _fit_calibration(means_g: NDArray[np.float64]) -> Calibration:
    if not len(means_g):
        return Calibration(False, "Not calibrated: the sensor was never still for 10 seconds.")
    before_g = _compute_error_g(means_g)
    orientations = _average_by_voxel(means_g)
    if not _has_sphere_coverage(orientations):
        reason = "Not calibrated: the sensor was still in too few orientations."
        return Calibration(False, reason, len(means_g), before_g, before_g)
    correction = optimize.least_squares(
        lambda p: np.linalg.norm(orientations * (1 + p[:3]) + p[3:], axis=1) - 1,
        np.zeros(6),
        loss="soft_l1",
        f_scale=0.005,
    ).x
    gain, offset_g = 1 + correction[:3], correction[3:]
    after_g = _compute_error_g(means_g * gain + offset_g)
    if after_g > MAX_ERROR_G or np.abs(correction).max() > _MAX_CORRECTION:
        reason = "Not calibrated: no plausible gain and offset bring the still periods to 1 g."
    elif after_g >= before_g:
        reason = "Not calibrated: the fit was no better than the device's own calibration."
    else:
        change = f"from {before_g * 1e3:.1f} to {after_g * 1e3:.1f} mg"
        reason = f"Calibrated: the error at rest fell {change}."
        coefficients = tuple(offset_g.tolist()), tuple(gain.tolist())
        return Calibration(True, reason, len(means_g), before_g, after_g, *coefficients)
    return Calibration(False, reason, len(means_g), before_g, before_g)


def _compute_error_g(means_g: NDArray[np.float64]) -> float:
    return float(np.abs(np.linalg.norm(means_g, axis=1) - 1).mean())


def _average_by_voxel(means_g: NDArray[np.float64]) -> NDArray[np.float64]:
    """Average the points in each voxel, so that one long posture does not dominate the fit."""
    _, voxel = np.unique(np.rint(means_g / _VOXEL_SIZE_G).astype(int), axis=0, return_inverse=True)
    return np.column_stack([np.bincount(voxel, axis) / np.bincount(voxel) for axis in means_g.T])


def _has_sphere_coverage(orientations: NDArray[np.float64]) -> bool:
    """Return whether every axis takes both signs, and the six coefficients are identifiable."""
    extent_g = min(orientations.max(axis=0).min(), -orientations.min(axis=0).max())
    if len(orientations) < 6 or extent_g < _MIN_AXIS_EXTENT_G:
        return False
    singular_values = np.linalg.svd(np.hstack([orientations**2, orientations]), compute_uv=False)
    return bool(singular_values[-1] >= _MIN_SINGULAR_VALUE)
