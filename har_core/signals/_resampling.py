"""Resampling: from one uniform rate to another, and from timestamps to a uniform grid."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise, starmap
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import interpolate, signal

from har_core._utils.arrays import interpolate_rows, iter_blocks, round_rate
from har_core._utils.validation import validate_positive
from har_core.errors import InputError
from har_core.recording import Recording, validate_length
from har_core.signals._filters import butterworth

_BLOCK_MARGIN = 100  # samples at the lower rate, within which a filter's edge transient decays
_MAX_CLOCK_TICK_S = 60.0


def resample(recording: Recording, rate_hz: float) -> Recording:
    """Resample each segment independently, with an anti-aliasing filter.

    Long segments are processed in blocks, so little memory is needed beyond the result.

    Parameters
    ----------
    recording
        The input, which is not modified.
    rate_hz
        Target sampling rate in Hz.

    Returns
    -------
    Recording
        ``acc_g`` and ``channels`` at ``rate_hz``, with no sample after a segment's last input
        sample. Each sample has the label of the nearest input sample.

    Raises
    ------
    InputError
        If ``rate_hz`` is not positive.
    """
    rate_hz = validate_positive("rate_hz", rate_hz)
    if rate_hz == recording.rate_hz or not len(recording):
        return replace(recording, rate_hz=rate_hz)
    step = recording.rate_hz / rate_hz
    sources = [rows for _, rows in recording.segments()]
    edges = np.cumsum([0, *(int((s.stop - s.start - 1) / step + 1e-6) + 1 for s in sources)])
    segments = list(zip(sources, starmap(slice, pairwise(edges)), strict=True))

    def resample_array(values: NDArray[Any]) -> NDArray[Any]:
        result = np.empty((edges[-1], *values.shape[1:]), np.result_type(values.dtype, np.float32))
        for source, target in segments:
            _resample_into(result[target], values[source], step)
        return result

    labels = recording.labels
    if labels is not None:
        nearest_rows = [
            source.start + np.rint(np.arange(target.stop - target.start) * step)
            for source, target in segments
        ]
        labels = labels[np.concatenate(nearest_rows).astype(np.int64)]
    return replace(
        recording,
        acc_g=resample_array(recording.acc_g),
        rate_hz=rate_hz,
        labels=labels,
        segment_rows=edges[:-1],
        channels={name: resample_array(values) for name, values in recording.channels.items()},
    )


def _resample_into(result: NDArray[Any], values: NDArray[Any], step: float) -> None:
    """Fill ``result`` with band-limited ``values`` at rows 0, ``step``, ``2 * step`` and so on."""
    # The mean bypasses the filter, whose pass-band ripple would otherwise modulate gravity.
    mean = values.mean(axis=0, dtype=np.float64)
    ratio = Fraction(step).limit_denominator(200)
    margin = math.ceil(_BLOCK_MARGIN * max(step, 1))
    for block in iter_blocks(len(result)):
        positions = np.minimum(np.arange(block.start, block.stop) * step, len(values) - 1)
        start, stop = max(int(positions[0]) - margin, 0), int(positions[-1]) + margin
        if len(values) < 4 or not np.isfinite(mean).all():  # a filter would propagate NaN
            result[block] = interpolate_rows(values, positions)
        elif abs(ratio - step) < 1e-12:
            up, down = ratio.denominator, ratio.numerator
            start -= start % down
            output = signal.resample_poly(values[start:stop] - mean, up, down, padtype="edge")
            result[block] = output[block.start - start // down * up :][: len(positions)] + mean
        else:  # a polyphase filter would round a ratio such as 98.87:50, causing clock drift
            result[block] = _fit_spline(values[start:stop], step)(positions - start)


def _fit_spline(values: NDArray[Any], step: float) -> Any:
    if step > 1:
        values = butterworth(values, 1.0, high_hz=0.45 / step, order=8)
    return interpolate.CubicSpline(np.arange(len(values)), values, axis=0)


def from_timestamps(
    times_s: ArrayLike,
    acc_g: ArrayLike,
    *,
    max_gap_s: float = 1.0,
    labels: Any = None,
    channels: Mapping[str, ArrayLike] | None = None,
    **fields: Any,
) -> Recording:
    """Build a recording from irregularly timestamped samples, at their estimated rate.

    Rows are sorted by time, and rows with a missing value are dropped. Samples with the same
    timestamp are spaced evenly up to the next. The rate is the mean over all segments, counting
    samples dropped from a regular clock, so rounded timestamps do not bias it.

    Parameters
    ----------
    times_s
        ``(n,)`` timestamps in seconds, from any origin.
    acc_g
        ``(n, 3)`` acceleration in g, or ``(n,)`` magnitudes.
    max_gap_s
        A longer interval starts a new segment; a shorter one is interpolated linearly.
    labels, channels
        As for :class:`~har_core.Recording`, with one row per timestamp.
    **fields
        Other arguments of :class:`~har_core.Recording`. ``start`` and ``true_step_times_s`` refer
        to the earliest of ``times_s``, and are shifted if that row is dropped.

    Returns
    -------
    Recording
        A segment whose timestamps are all within half a sample of the grid is not interpolated.

    Raises
    ------
    InputError
        If lengths differ, fewer than two complete rows have distinct timestamps, or every interval
        exceeds ``max_gap_s``.
    """
    times, acc = np.asarray(times_s, dtype=np.float64), np.asarray(acc_g)
    acc = acc[:, None] if acc.ndim == 1 else acc
    if times.ndim != 1:
        raise InputError(f"times_s has shape {times.shape}; expected (n,).", code="invalid_shape")
    validate_length("times_s", times, len(acc))
    arrays = {name: np.asarray(values) for name, values in (channels or {}).items()}
    for name, values in arrays.items():
        validate_length(f"channels[{name!r}]", values, len(acc))
    if labels is not None and not isinstance(labels, str):
        labels = pd.Categorical(labels)
        validate_length("labels", labels, len(acc))

    rows = _find_complete_rows(times, acc)
    origin_s = times.min(where=np.isfinite(times), initial=np.inf)
    max_gap_s = validate_positive("max_gap_s", max_gap_s)
    times, starts = _spread_repeated_times(times[rows] - origin_s, max_gap_s)
    _shift_origin(fields, times[0])
    segments = np.split(times, starts[1:])
    rate_hz = _estimate_rate(segments, max_gap_s)
    grids = [
        start + _compute_grid_positions(segment, rate_hz)
        for start, segment in zip(starts, segments, strict=True)
    ]
    segment_rows, positions = np.cumsum([0, *map(len, grids[:-1])]), np.concatenate(grids)
    del grids  # reduces peak memory
    if isinstance(labels, pd.Categorical):
        labels = labels[rows][np.rint(positions).astype(np.int64)]
    return Recording(
        interpolate_rows(acc[rows], positions),
        rate_hz,
        labels=labels,
        segment_rows=segment_rows,
        segment_times_s=times[starts] - times[0],
        channels={name: interpolate_rows(v[rows], positions) for name, v in arrays.items()},
        **fields,
    )


def _find_complete_rows(times_s: NDArray[np.float64], acc_g: NDArray[Any]) -> Any:
    """Return an index of the finite rows in time order; a slice, to avoid a copy, if possible."""
    is_complete = np.isfinite(times_s) & np.isfinite(acc_g).all(axis=1)
    valid_s = times_s[is_complete]
    if len(valid_s) < 2 or valid_s.min() == valid_s.max():
        raise InputError(
            "Cannot estimate the sampling rate. Give at least two samples with different times.",
            code="too_few_timestamps",
        )
    if (valid_s[1:] >= valid_s[:-1]).all():
        return slice(None) if is_complete.all() else is_complete
    return np.flatnonzero(is_complete)[np.argsort(valid_s, kind="stable")]


def _shift_origin(fields: dict[str, Any], shift_s: float) -> None:
    if shift_s and fields.get("start") is not None:
        fields["start"] = pd.Timestamp(fields["start"]) + pd.Timedelta(round(shift_s * 1e6), "us")
    if fields.get("true_step_times_s") is not None:
        fields["true_step_times_s"] = np.asarray(fields["true_step_times_s"]) - shift_s


def _spread_repeated_times(times_s: NDArray[np.float64], max_gap_s: float) -> tuple[Any, Any]:
    """Return times with repeats spaced evenly, and the first row of each segment.

    Repeats come from a coarse clock, or from packets whose samples are timestamped on arrival.
    """
    deltas_s = np.diff(times_s)
    in_segment = deltas_s <= max_gap_s
    tolerance_s = min(0.002, 0.1 * deltas_s.mean(where=in_segment)) if in_segment.any() else 0.0
    if deltas_s.min() > tolerance_s:
        return times_s, np.flatnonzero(np.append(True, deltas_s > max_gap_s + 1e-6))
    starts = np.flatnonzero(np.append(True, deltas_s > tolerance_s))
    stamps_s, counts = times_s[starts], np.diff(starts, append=len(times_s))
    spans_s = np.diff(stamps_s, append=np.inf)
    tick_s = np.median(spans_s[:-1])
    median_count = np.median(counts[1:-1] if len(counts) > 2 else counts)
    period_s = tick_s / median_count
    if period_s < max_gap_s / 2 and tick_s <= _MAX_CLOCK_TICK_S + 1e-6 and median_count > 2:
        max_gap_s = max(max_gap_s, 1.5 * tick_s)
    is_last = spans_s > max_gap_s + 1e-6
    is_first = np.append(True, is_last[:-1])
    spacing_s = np.where(is_last, np.minimum(period_s, max_gap_s / counts), spans_s / counts)
    # A segment that starts part-way through a clock tick fills only the end of that tick.
    is_partial = is_first & ~is_last & (counts < median_count)
    is_partial &= (spacing_s > period_s) & (median_count > 2)
    stamps_s[is_partial] += spans_s[is_partial] - counts[is_partial] * period_s
    spacing_s[is_partial] = period_s
    ranks = np.arange(len(times_s)) - np.repeat(starts, counts)
    return np.repeat(stamps_s, counts) + ranks * np.repeat(spacing_s, counts), starts[is_first]


def _estimate_rate(segments: list[NDArray[np.float64]], max_gap_s: float) -> float:
    deltas_s = np.concatenate([np.diff(times_s) for times_s in segments])
    if not len(deltas_s):
        raise InputError(
            f"Every interval between samples exceeds {max_gap_s:g} s. "
            "Give the times in seconds, and raw samples rather than epochs.",
            code="sparse_timestamps",
            max_gap_s=max_gap_s,
        )
    max_span_s = max(times_s[-1] - times_s[0] for times_s in segments)
    interval_count = len(deltas_s) + _count_dropped_samples(deltas_s)
    return round_rate(interval_count / deltas_s.sum(), max_span_s)


def _count_dropped_samples(deltas_s: NDArray[np.float64]) -> float:
    """Count samples missing from a regular clock; 0 for jitter, which also has short intervals."""
    median_s = np.median(deltas_s)
    is_long = deltas_s > 1.5 * median_s
    if is_long.mean() > 0.1 or 10 * np.count_nonzero(deltas_s < 0.5 * median_s) >= is_long.sum():
        return 0.0
    count = float((np.rint(deltas_s[is_long] / deltas_s.mean(where=~is_long)) - 1).sum())
    return count if count <= len(deltas_s) else 0.0


def _compute_grid_positions(times_s: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """Return the fractional row indices of a uniform grid over one segment's timestamps."""
    rows = np.arange(len(times_s), dtype=np.float64)
    ticks = (times_s - times_s[0]) * rate_hz
    if np.abs(ticks - rows).max() < 0.5:
        return rows
    return np.interp(np.arange(int(ticks[-1] + 0.1) + 1), ticks, rows)
