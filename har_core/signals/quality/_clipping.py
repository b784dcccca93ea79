"""Detection of samples at the limit of the sensor's dynamic range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from har_core._utils.arrays import any_per_row, compute_column_ranges
from har_core._utils.intervals import find_runs_where, is_in_intervals
from har_core._utils.validation import validate_positive
from har_core.recording import Recording

_CLIPPING_FRACTION = 0.95  # of the range; factory calibration shifts the limit by a few per cent
_MIN_RANGE_G = 1.4


@dataclass(frozen=True, eq=False)
class Clipping:
    """The result of :func:`find_clipping`.

    Attributes
    ----------
    n_samples, fraction
        The number of clipped samples, and their fraction of all samples.
    range_g
        The dynamic range in g; ``None`` if it is unknown and the signal does not saturate.
    intervals_s
        ``(k, 2)`` start and stop times of the clipped runs, in seconds after the first sample.
    """

    n_samples: int
    fraction: float
    range_g: float | None
    intervals_s: NDArray[np.float64]


def find_clipping(recording: Recording, *, range_g: float | None = None) -> Clipping:
    """Find the samples with an axis within 5% of the sensor's dynamic range.

    Parameters
    ----------
    recording
        A recording before :func:`calibrate`.
    range_g
        The dynamic range in g. Defaults to ``meta["range_g"]``, and then to an axis's extreme
        value, if at least two runs of three samples equal it.

    Returns
    -------
    Clipping
        The count and the intervals, none of which spans a gap.

    Raises
    ------
    InputError
        If ``range_g`` is not positive.
    """
    acc_g = recording.acc_g
    if range_g is None:
        range_g = recording.meta.get("range_g") or _infer_range_g(acc_g)
    runs = np.empty((0, 2), np.int64)
    if range_g is not None:
        range_g = validate_positive("range_g", range_g)
        limit_g = _CLIPPING_FRACTION * range_g
        runs = find_runs_where(acc_g, lambda block: any_per_row(np.abs(block) >= limit_g))
    gap_rows = recording.segment_rows[1:]
    split_rows = gap_rows[is_in_intervals(gap_rows, runs) & is_in_intervals(gap_rows - 1, runs)]
    starts, stops = (np.sort(np.append(edges, split_rows)) for edges in runs.T)
    stops_s = recording.times_of(stops - 1) + 1 / recording.rate_hz
    count = int(np.diff(runs).sum())
    intervals_s = np.column_stack([recording.times_of(starts), stops_s])
    return Clipping(count, count / max(len(acc_g), 1), range_g, intervals_s)


def _infer_range_g(acc_g: NDArray[Any]) -> float | None:
    def is_saturated(axis: int, level_g: float) -> bool:
        runs = find_runs_where(acc_g, lambda block: block[:, axis] == level_g)
        return bool((np.diff(runs) >= 3).sum() >= 2)

    saturation_levels_g = [
        float(abs(level_g))
        for sign, extremes_g in zip((-1, 1), compute_column_ranges(acc_g), strict=True)
        for axis, level_g in enumerate(extremes_g)
        if sign * level_g >= _MIN_RANGE_G and is_saturated(axis, level_g)
    ]
    return min(saturation_levels_g, default=None)
