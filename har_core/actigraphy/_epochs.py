"""The table of 5-second epochs: ENMO, posture, wear time and intensity."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har_core._utils.arrays import iter_blocks
from har_core.errors import InputError, Option
from har_core.recording import Recording
from har_core.signals.quality import NonWear, find_idle_sleep

EPOCH_S = 5.0
AXIS_COLUMNS = ["x_g", "y_g", "z_g"]
INTENSITY_LEVELS = ("inactive", "light", "mvpa")
CUT_POINTS_MG = {"wrist": (44.8, 100.6), "trunk": (47.4, 69.1)}
"""The ENMO thresholds of light and of moderate activity in adults, by placement.

From Hildebrand et al. (2014, 2017), for an ActiGraph on the non-dominant wrist and on the hip.
"""

_CUT_POINTS = Option("cut_points_mg", "--cut-points")
_SUM_COLUMNS = ["recorded_s", "enmo", "square", *AXIS_COLUMNS]
_BLOCK_ROWS = 1 << 20
_EDGE_TOLERANCE_S = 1e-5  # assigns a sample on an edge to the later epoch, despite rounding
_MAX_IDLE_S = 86_400  # a device may idle for months; one day suffices to establish non-wear


def epoch_table(recording: Recording) -> pd.DataFrame:
    """Reduce a recording to 5-second epochs, aligned to the clock.

    Parameters
    ----------
    recording
        A calibrated recording: a gain error of 1% adds up to 10 mg of ENMO at rest.

    Returns
    -------
    pandas.DataFrame
        One row per epoch that has samples: ``start_s``, after the first sample; ``recorded_s``;
        ``enmo_mg``, the mean of ``max(|a| - 1 g, 0)``, or NaN without gravity; ``sd_g``, the root
        of the summed axis variances; and the axis means ``x_g``, ``y_g`` and ``z_g``. A
        magnitude-only signal is in ``x_g``.

    Raises
    ------
    InputError
        If ``recording`` is empty or is not a ``Recording``.
    """
    if not isinstance(recording, Recording) or not len(recording):
        actual = recording if isinstance(recording, Recording) else type(recording).__name__
        raise InputError(
            f"recording must be a Recording with samples, not {actual}. "
            "Load a file with read_recording.",
            code="invalid_recording",
        )
    sums = _integrate_blocks(recording).groupby("start_s").sum(min_count=1)
    recorded_s = sums["recorded_s"]
    means = sums[AXIS_COLUMNS].div(recorded_s, axis=0)
    variance = sums["square"] / recorded_s - (means**2).sum(axis=1)
    columns = {
        "recorded_s": recorded_s.round(6),
        "enmo_mg": 1000 * sums["enmo"] / recorded_s,
        "sd_g": np.sqrt(variance.clip(lower=0)),
    }
    return pd.DataFrame(columns).join(means).astype(np.float32).reset_index()


def _integrate_blocks(recording: Recording) -> pd.DataFrame:
    """Integrate ``_SUM_COLUMNS`` over time. An epoch has a row per block and segment it spans."""
    start, rate_hz = recording.start, recording.rate_hz
    phase_s = 0.0 if start is None else (start.second + start.microsecond / 1e6) % EPOCH_S
    times_s = recording.segment_times_s + (phase_s + _EDGE_TOLERANCE_S)
    epoch_indices, sums = [], []
    for block in iter_blocks(len(recording), _BLOCK_ROWS):
        indices, rows = _find_epoch_starts(
            times_s, recording.segment_rows, rate_hz, block.start, block.stop
        )
        epoch_indices.append(indices)
        sums.append(_sum_samples(np.ascontiguousarray(recording.acc_g[block]), rows - block.start))
    starts_s = pd.Index(np.concatenate(epoch_indices) * EPOCH_S - phase_s, name="start_s")
    table = pd.DataFrame(np.concatenate(sums) / rate_hz, starts_s, _SUM_COLUMNS)
    return table if recording.has_gravity else table.assign(enmo=np.nan)


@numba.njit(cache=True, nogil=True)
def _find_epoch_starts(
    segment_times_s: NDArray[np.float64],
    segment_rows: NDArray[np.int64],
    rate_hz: float,
    row: int,
    stop: int,
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Split rows ``row:stop`` at epoch and segment edges. Return epoch indices and first rows."""
    indices, rows = [], []
    while row < stop:
        segment = np.searchsorted(segment_rows, row, side="right") - 1
        start, start_s = segment_rows[segment], segment_times_s[segment]
        index = int((start_s + (row - start) / rate_hz) // EPOCH_S)
        indices.append(index)
        rows.append(row)
        row = max(start + int(np.ceil(((index + 1) * EPOCH_S - start_s) * rate_hz)), row + 1)
        if segment + 1 < len(segment_rows):
            row = min(row, segment_rows[segment + 1])
    return np.array(indices), np.array(rows)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _sum_samples(acc_g: NDArray[Any], starts: NDArray[np.int64]) -> NDArray[np.float64]:
    """Sum ``_SUM_COLUMNS`` over the samples from each row in ``starts`` to the next."""
    sums, has_axes = np.empty((len(starts), 6)), acc_g.shape[1] == 3
    for index, start in enumerate(starts):
        stop = starts[index + 1] if index + 1 < len(starts) else len(acc_g)
        enmo = squares = xs = ys = zs = 0.0
        for row in range(start, stop):
            x = np.float64(acc_g[row, 0])
            y = np.float64(acc_g[row, 1]) if has_axes else 0.0
            z = np.float64(acc_g[row, 2]) if has_axes else 0.0
            square = x * x + y * y + z * z
            enmo += max(np.sqrt(square) - 1, 0.0)
            squares, xs, ys, zs = squares + square, xs + x, ys + y, zs + z
        sums[index] = (float(stop - start), enmo, squares, xs, ys, zs)
    return sums


def compute_overlap_s(
    intervals_s: NDArray[np.float64], epochs: pd.DataFrame
) -> NDArray[np.float64]:
    """Return each epoch's overlap in seconds with ``(k, 2)`` sorted, disjoint intervals."""
    if not len(intervals_s):
        return np.zeros(len(epochs))
    cumulative_s = np.repeat(np.append(0, np.cumsum(np.diff(intervals_s))), 2)[1:-1]
    starts_s = epochs["start_s"].to_numpy()
    at_start, at_stop = (
        np.interp(t, intervals_s.ravel(), cumulative_s) for t in (starts_s, starts_s + EPOCH_S)
    )
    return (at_stop - at_start).round(6)


def add_idle_epochs(epochs: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    """Add a column ``idle_s``, and rows for idle sleep that carry the last posture forward."""
    idle, origin_s = find_idle_sleep(recording), epochs["start_s"].iloc[0]
    if not len(idle):
        return epochs.assign(idle_s=np.float32(0))
    recorded = np.rint((epochs["start_s"].to_numpy() - origin_s) / EPOCH_S)
    bounds = (np.minimum(idle, idle[:, :1] + _MAX_IDLE_S) - origin_s) / EPOCH_S
    indices = np.unique(np.concatenate([recorded, *(np.arange(a // 1, b) for a, b in bounds)]))
    table = epochs.set_index(recorded).reindex(indices).reset_index(drop=True)
    table["start_s"] = origin_s + indices * EPOCH_S
    table[AXIS_COLUMNS] = table[AXIS_COLUMNS].ffill()
    table["idle_s"] = compute_overlap_s(idle, table)
    table = table.fillna({"recorded_s": 0.0, "sd_g": 0.0})
    if recording.has_gravity:
        recorded_fraction = table["recorded_s"] / (table["recorded_s"] + table["idle_s"])
        table["enmo_mg"] = (table["enmo_mg"] * recorded_fraction).fillna(0.0)
    return table


def add_wear_time(epochs: pd.DataFrame, wear: NonWear) -> pd.DataFrame:
    """Add a column ``wear_s`` to a table from :func:`add_idle_epochs`."""
    observed_s = np.minimum(epochs["recorded_s"] + epochs["idle_s"], EPOCH_S)
    non_wear_s = compute_overlap_s(wear.intervals_s, epochs)
    return epochs.assign(wear_s=np.maximum(observed_s - non_wear_s, 0))


def intensity_of(enmo_mg: ArrayLike, cut_points_mg: Sequence[float] | str) -> pd.Categorical:
    """Classify ENMO values by intensity.

    Parameters
    ----------
    enmo_mg
        ENMO in mg.
    cut_points_mg
        The thresholds of light and of moderate activity in mg: a pair, or text such as
        ``"40,100"``. A value equal to a threshold takes the higher level.

    Returns
    -------
    pandas.Categorical
        ``inactive``, ``light`` or ``mvpa``; missing where ``enmo_mg`` is NaN.

    Raises
    ------
    InputError
        Unless the cut points are two increasing, finite numbers of at least 1 mg.
    """
    values = np.asarray(enmo_mg, dtype=float)
    codes = np.digitize(values, parse_cut_points(cut_points_mg))
    return pd.Categorical.from_codes(np.where(np.isnan(values), -1, codes), INTENSITY_LEVELS)


def parse_cut_points(value: Any) -> list[float]:
    """Return two increasing thresholds in mg, from a pair or from text such as ``"40,100"``."""
    try:
        light, moderate = map(float, value.split(",") if isinstance(value, str) else value)
    except TypeError, ValueError:
        light = moderate = np.nan
    if not 1 <= light < moderate < np.inf:
        raise InputError(
            t"{_CUT_POINTS} must be two increasing numbers, not {value!r}. Give the ENMO "
            t"thresholds of light and moderate activity, in mg and not in g, such as 40,100.",
            code="invalid_cut_points",
            parameter=_CUT_POINTS.name,
            value=value,
        )
    return [light, moderate]
