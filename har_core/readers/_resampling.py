"""Resample a logger's pages of samples, each with one timestamp, to a uniform grid."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from har_core._utils.arrays import iter_blocks, round_rate
from har_core._utils.disk_array import view_rows
from har_core.readers._context import ReadContext, make_no_samples_error
from har_core.readers._timestamp_repair import repair_page_times
from har_core.recording import Recording


class Pages(NamedTuple):
    """Each page's sample count, its timestamp, and the row within it that the timestamp marks."""

    sizes: NDArray[Any]
    times_s: NDArray[Any]
    timestamp_rows: Any = 0


class _Knots(NamedTuple):
    """The rows of one segment that have known times. The rate is constant between knots."""

    rows: NDArray[Any]
    times_s: NDArray[Any]


def compile_kernel(function: Any) -> Any:
    """Compile ``function`` with numba, without caching if no cache directory is writable."""
    try:
        return numba.njit(cache=True)(function)
    except RuntimeError:
        return numba.njit(function)


def resample_pages(
    counts: NDArray[np.int16],
    pages: Pages,
    nominal_hz: float,
    context: ReadContext,
    resolution_s: float = 0.0,
    divisor: int = 1,
) -> tuple[Recording, float]:
    """Resample ``counts / divisor`` at the mean measured rate.

    ``resolution_s`` is the resolution of a coarse clock. Return the recording, and the time of its
    first sample in seconds since 1970 on the device's clock.
    """
    if not len(counts):
        raise make_no_samples_error()
    segments, edges, start_s = _split_segments(pages, nominal_hz, resolution_s, context)
    rate_hz = _measure_rate(segments, nominal_hz)
    segments = [
        _extend_knots(knots, start, stop - 1, rate_hz)
        for knots, start, stop in zip(segments, edges[:-1], edges[1:], strict=True)
    ]
    acc, segment_rows = _resample_segments(counts, segments, rate_hz, divisor, context)
    # Without the lower bound, a segment timed from a single page could overlap the next.
    spacings_s = np.maximum(
        np.diff([knots.times_s[0] for knots in segments]), np.diff(segment_rows) / rate_hz
    )
    context.metadata["stored_samples"] = len(counts)
    context.add_note(
        f"The rate is {rate_hz:.5g} Hz by the device's clock (nominally {nominal_hz:g})."
    )
    segment_times_s = np.cumsum(np.append(0, spacings_s))
    recording = Recording(acc, rate_hz, segment_rows=segment_rows, segment_times_s=segment_times_s)
    return recording, start_s


def _split_segments(
    pages: Pages, nominal_hz: float, resolution_s: float, context: ReadContext
) -> tuple[list[_Knots], NDArray[Any], float]:
    """Return each segment's knots, the boundary rows of the segments, and the start time."""
    offsets_s = pages.timestamp_rows / nominal_hz
    starts_s, gap_pages = repair_page_times(
        pages.times_s - offsets_s, pages.sizes / nominal_hz, context, resolution_s
    )
    edges = np.cumsum(np.append(0, pages.sizes))
    rows = np.split(edges[:-1] + pages.timestamp_rows, gap_pages)
    times_s = np.split(starts_s - starts_s[0] + offsets_s, gap_pages)
    segments = [_select_knots(*pair, resolution_s) for pair in zip(rows, times_s, strict=True)]
    return segments, edges[[0, *gap_pages, -1]], float(starts_s[0])


def _select_knots(rows: NDArray[Any], times_s: NDArray[Any], resolution_s: float) -> _Knots:
    """Drop timestamps that do not increase, or are too close for the clock to resolve a rate."""
    time_bins = (times_s - times_s[0]) // (1000 * resolution_s) if resolution_s else times_s
    is_increasing = np.ones(len(rows), dtype=bool)
    for values in (rows, time_bins):
        is_increasing[1:] &= values[1:] > np.maximum.accumulate(values)[:-1]
    return _Knots(rows[is_increasing].astype(np.float64), times_s[is_increasing])


def _measure_rate(segments: list[_Knots], default_hz: float) -> float:
    durations_s = [np.ptp(knots.times_s) for knots in segments]
    if not any(durations_s):
        return default_hz
    row_count = sum(np.ptp(knots.rows) for knots in segments)
    return round_rate(row_count / sum(durations_s), max(durations_s))


def _extend_knots(knots: _Knots, first_row: int, last_row: int, rate_hz: float) -> _Knots:
    """Return knots that span ``first_row`` to ``last_row``, extrapolated at the local rate."""
    inner_rows = knots.rows[(knots.rows > first_row) & (knots.rows < last_row)]
    rows = np.unique(np.concatenate([[first_row, last_row], inner_rows]))
    times_s = np.interp(rows, *knots)
    for end, nearest in ((0, slice(5)), (-1, slice(-5, None))):
        local_hz = _measure_rate([_Knots(knots.rows[nearest], knots.times_s[nearest])], rate_hz)
        times_s[end] += (rows[end] - np.clip(rows[end], *knots.rows[[0, -1]])) / local_hz
    return _Knots(rows, times_s)


def _compute_grid_positions(knots: _Knots, rate_hz: float) -> NDArray[Any]:
    """Return the knots' output rows: their input rows, if all agree within half a sample."""
    positions, input_rows = (knots.times_s - knots.times_s[0]) * rate_hz, knots.rows - knots.rows[0]
    return input_rows if np.abs(positions - input_rows).max() < 0.5 else positions


def _resample_segments(
    counts: NDArray[Any], segments: list[_Knots], rate_hz: float, divisor: int, context: ReadContext
) -> tuple[Any, NDArray[Any]]:
    grids = [_compute_grid_positions(knots, rate_hz) for knots in segments]
    edges = np.cumsum([0, *(int(grid[-1] + 0.1) + 1 for grid in grids)])
    acc = context.allocate_samples(edges[-1], np.float32)
    for index, (knots, grid) in enumerate(zip(segments, grids, strict=True)):
        output = view_rows(acc, slice(edges[index], edges[index + 1]))
        for block in iter_blocks(len(output)):
            positions = np.interp(np.arange(block.start, block.stop), grid, knots.rows)
            start, stop = int(positions.min()), int(positions.max()) + 2
            values = _interpolate_counts(counts[start:stop], positions - start)
            output[block] = np.divide(values, divisor, out=values)
    return acc, edges[:-1]


@compile_kernel
def _interpolate_counts(counts: NDArray[np.int16], positions: NDArray[Any]) -> NDArray[np.float32]:
    """Linearly interpolate ``(n, 3)`` counts at fractional row ``positions`` in ``[0, n)``."""
    values = np.empty((len(positions), 3), np.float32)
    for index in range(len(positions)):
        lower = int(positions[index])
        upper, weight = min(lower + 1, len(counts) - 1), np.float32(positions[index] - lower)
        for axis in range(3):
            base = np.float32(counts[lower, axis])
            values[index, axis] = base + (np.float32(counts[upper, axis]) - base) * weight
    return values
