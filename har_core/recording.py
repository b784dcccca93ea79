"""The central data type: evenly sampled acceleration, in one or more segments."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har_core._utils.disk_array import DiskArray, view_rows
from har_core._utils.intervals import (
    Intervals,
    concatenate_intervals,
    find_runs,
    intervals_to_mask,
    is_in_intervals,
)
from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.errors import InputError

__all__ = ["PLACEMENTS", "STANDARD_GRAVITY", "Recording"]

PLACEMENTS = ("wrist", "trunk", "pocket", "foot", "unknown")
STANDARD_GRAVITY = 9.80665
"""Metres per second squared in one g."""


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Acceleration from one sensor, as one or more evenly sampled segments.

    The segments are contiguous in ``acc_g``, so a gap takes no memory. No function in har-core
    filters or windows across a gap. Times are in seconds after the first sample.

    Parameters
    ----------
    acc_g
        ``(n, 3)`` acceleration in g, or one column for a source that has only the magnitude.
        A float32 or float64 array is not copied; any other type is converted to float64.
    rate_hz
        Sampling rate in Hz.
    start
        Timestamp of the first sample. Without a time zone it is the device's local time.
    labels
        One activity name for the whole recording, or one per sample, with ``None`` or ``""``
        for unlabelled samples. Stored as a ``pandas.Categorical``.
    subject, name
        Identifiers of the subject and of the file or trial.
    placement
        One of ``wrist``, ``trunk``, ``pocket``, ``foot`` and ``unknown``.
    segment_rows, segment_times_s
        Each segment's first row in ``acc_g``, and its start time. Both begin with 0.
    channels
        Other signals with one row per sample, such as ``{"gyro_rad_s": ...}``.
    true_steps, true_step_times_s
        The reference step count and, if known, the step times of both feet.
    meta
        JSON-serialisable metadata.

    Raises
    ------
    InputError
        If ``acc_g`` has another shape or a non-finite value, a per-sample field has another
        length, segments overlap, or a parameter is invalid.
    """

    acc_g: NDArray[Any]
    rate_hz: float
    _: KW_ONLY
    start: Any = None
    labels: Any = None
    subject: str = ""
    name: str = ""
    placement: str = "unknown"
    segment_rows: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, np.int64))
    segment_times_s: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))
    channels: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    true_steps: int | None = None
    true_step_times_s: NDArray[np.float64] | None = None
    meta: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        validate_choice("placement", self.placement, PLACEMENTS)
        acc_g = _validate_samples(self.acc_g)
        fields: dict[str, Any] = {
            "acc_g": acc_g,
            "rate_hz": validate_positive("rate_hz", self.rate_hz),
            "start": _validate_start(self.start),
            "labels": _validate_labels(self.labels, len(acc_g)),
            "subject": str(self.subject),
            "segment_rows": np.asarray(self.segment_rows, dtype=np.int64),
            "segment_times_s": np.asarray(self.segment_times_s, dtype=np.float64),
            "channels": {name: np.asarray(values) for name, values in self.channels.items()},
            "meta": dict(self.meta),
        }
        for name, values in fields["channels"].items():
            validate_length(f"channels[{name!r}]", values, len(acc_g))
        if self.true_step_times_s is not None:
            fields["true_step_times_s"] = np.sort(np.asarray(self.true_step_times_s, dtype=float))
            if self.true_steps is None:
                fields["true_steps"] = len(self.true_step_times_s)
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        self._validate_segments()

    def _validate_segments(self) -> None:
        rows, times_s = self.segment_rows, self.segment_times_s
        if rows.ndim != 1 or rows.shape != times_s.shape or not len(rows) or rows[0] or times_s[0]:
            constraint = "have one entry per segment, starting with 0"
        elif (np.diff(rows) <= 0).any() or rows[-1] >= max(len(self), 1):
            constraint = f"increase, with every row below {len(self)}"
        elif not (np.diff(times_s) * self.rate_hz > np.diff(rows) - 1).all():
            constraint = f"describe segments that do not overlap at {self.rate_hz:g} Hz"
        else:
            return
        raise InputError(
            f"segment_rows={rows} and segment_times_s={times_s} must {constraint}.",
            code="invalid_segments",
        )

    def __len__(self) -> int:
        return len(self.acc_g)

    def __repr__(self) -> str:
        return (
            f"Recording({self.name!r}, {len(self)} samples at {self.rate_hz:g} Hz, "
            f"{len(self.segment_rows)} segment(s), {self.placement})"
        )

    @property
    def has_gravity(self) -> bool:
        """Whether ``acc_g`` includes gravity: ``meta["has_gravity"]``, true by default."""
        return bool(self.meta.get("has_gravity", True))

    @property
    def duration_s(self) -> float:
        """Seconds from the first sample to the end of the last, including gaps."""
        return float(self.segment_times_s[-1] + (len(self) - self.segment_rows[-1]) / self.rate_hz)

    @property
    def recorded_s(self) -> float:
        """Seconds of samples, excluding gaps."""
        return len(self) / self.rate_hz

    @property
    def times_s(self) -> NDArray[np.float64]:
        """The time of every sample, in seconds after the first."""
        return self.times_of(np.arange(len(self)))

    def times_of(self, rows: ArrayLike) -> NDArray[np.float64]:
        """Convert row indices of ``acc_g`` to seconds after the first sample."""
        rows = np.asarray(rows)
        segment = np.searchsorted(self.segment_rows, rows, side="right") - 1
        return self.segment_times_s[segment] + (rows - self.segment_rows[segment]) / self.rate_hz

    def rows_at(self, times_s: ArrayLike) -> NDArray[np.int64]:
        """Return the first row at or after each time, or ``len(self)`` if there is none."""
        times_s = np.asarray(times_s, dtype=np.float64)
        if np.isnan(times_s).any():
            raise InputError(
                "times_s contains NaN. Give seconds after the first sample.",
                code="non_finite_values",
                parameter="times_s",
            )
        segment = np.maximum(np.searchsorted(self.segment_times_s, times_s, side="right") - 1, 0)
        edges = np.append(self.segment_rows, len(self))
        offset = np.ceil((times_s - self.segment_times_s[segment]) * self.rate_hz - 1e-6)
        return np.clip(edges[segment] + offset, edges[segment], edges[segment + 1]).astype(np.int64)

    def segments(self) -> Iterator[tuple[float, slice]]:
        """Yield each segment's start time in seconds, and its slice of rows."""
        stops = [*self.segment_rows[1:], len(self)]
        for time_s, start, stop in zip(self.segment_times_s, self.segment_rows, stops, strict=True):
            if stop > start:
                yield float(time_s), slice(int(start), int(stop))

    def between(self, start_s: float, stop_s: float) -> Recording:
        """Return the samples in ``[start_s, stop_s)``, with times relative to the first of them.

        ``true_step_times_s`` is cropped to match. ``true_steps`` without times becomes ``None``.
        """
        start, stop = self.rows_at([start_s, stop_s]).tolist()
        stop = max(start, stop)
        inner_rows = self.segment_rows[(self.segment_rows > start) & (self.segment_rows < stop)]
        rows = np.concatenate([[start], inner_rows])
        times_s = self.times_of(rows)
        steps_s = self.true_step_times_s
        if steps_s is not None:
            steps_s = steps_s[(steps_s >= start_s) & (steps_s < stop_s)] - times_s[0]
        return replace(
            self,
            acc_g=view_rows(self.acc_g, slice(start, stop)),
            start=None if self.start is None else self.start + pd.Timedelta(seconds=times_s[0]),
            labels=None if self.labels is None else self.labels[start:stop],
            segment_rows=rows - start,
            segment_times_s=times_s - times_s[0],
            channels={name: values[start:stop] for name, values in self.channels.items()},
            true_steps=None,
            true_step_times_s=steps_s,
        )


def find_gaps_s(recording: Recording) -> NDArray[np.float64]:
    """Return the ``(k, 2)`` start and stop times of the gaps between segments."""
    ends_s = recording.segment_times_s[:-1] + np.diff(recording.segment_rows) / recording.rate_hz
    starts_s = recording.segment_times_s[1:]
    return np.column_stack([np.minimum(ends_s, starts_s), starts_s])


def select_rows(recording: Recording, mask: NDArray[np.bool_]) -> tuple[Recording, float]:
    """Apply :func:`select_intervals` to the runs of true values in ``mask``."""
    return select_intervals(recording, find_runs(mask))


def select_intervals(
    recording: Recording, intervals: Intervals, *, in_place: bool = False
) -> tuple[Recording, float]:
    """Keep the rows in ``intervals``, and replace the others with gaps.

    Return the new recording, and the time in seconds of its first sample in ``recording``.
    ``in_place`` overwrites the arrays of ``recording`` to avoid a copy.
    """
    row_count, old_starts = len(recording), recording.segment_rows
    if np.diff(intervals).sum() == row_count:
        return recording, 0.0
    starts = np.union1d(intervals[:, 0], old_starts[is_in_intervals(old_starts, intervals)])
    interval = np.searchsorted(intervals[:, 0], starts, side="right") - 1
    rows = np.cumsum([0, *np.diff(intervals)[:, 0]])[interval] + starts - intervals[interval, 0]
    times_s = recording.times_of(starts) if len(starts) else np.zeros(1)
    start, labels, steps_s = recording.start, recording.labels, recording.true_step_times_s
    if steps_s is not None:
        step_rows = np.minimum(recording.rows_at(steps_s), row_count - 1)
        steps_s = steps_s[is_in_intervals(step_rows, intervals)] - times_s[0]
    selection = replace(
        recording,
        acc_g=concatenate_intervals(recording.acc_g, intervals, in_place),
        start=None if start is None else start + pd.Timedelta(round(times_s[0] * 1e6), "us"),
        labels=None if labels is None else labels[intervals_to_mask(intervals, row_count)],
        segment_rows=rows if len(rows) else np.zeros(1, np.int64),
        segment_times_s=times_s - times_s[0],
        channels={
            name: concatenate_intervals(values, intervals, in_place)
            for name, values in recording.channels.items()
        },
        true_steps=None,
        true_step_times_s=steps_s,
    )
    return selection, float(times_s[0])


def apply_per_segment(recording: Recording, transform: Callable[[NDArray[Any]], Any]) -> Recording:
    """Apply ``transform`` to each segment of ``acc_g`` independently."""
    acc_g = np.empty_like(recording.acc_g)
    for _, rows in recording.segments():
        acc_g[rows] = transform(recording.acc_g[rows])
    return replace(recording, acc_g=acc_g)


def validate_length(parameter: str, values: Any, sample_count: int) -> None:
    """Raise ``InputError`` unless ``values`` has one row for each of ``sample_count`` samples."""
    if (shape := np.shape(values))[:1] != (sample_count,):
        raise InputError(
            f"{parameter} has shape {shape}; expected {sample_count} rows, one per sample.",
            code="length_mismatch",
            parameter=parameter,
            shape=shape,
            expected=sample_count,
        )


def _validate_samples(values: ArrayLike) -> Any:
    if isinstance(values, DiskArray):  # only the package's readers create these
        return values
    try:
        acc_g = np.asarray(values)
        acc_g = acc_g if acc_g.dtype == np.float32 else acc_g.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"acc_g must be an (n, 3) array of numbers: {error}",
            code="invalid_dtype",
            parameter="acc_g",
        ) from error
    if acc_g.ndim == 1:
        acc_g = acc_g[:, None]
    if acc_g.ndim != 2 or acc_g.shape[1] not in (1, 3):
        raise InputError(
            f"acc_g has shape {acc_g.shape}; expected (n, 3) for x, y, z or (n, 1) for magnitudes.",
            code="invalid_shape",
            parameter="acc_g",
            shape=acc_g.shape,
        )
    if acc_g.size and not np.isfinite([acc_g.min(), acc_g.max()]).all():
        row = int(np.flatnonzero(~np.isfinite(acc_g).all(axis=1))[0])
        raise InputError(
            f"acc_g has a missing or infinite value in row {row}. "
            "Use har_core.signals.from_timestamps to convert such rows to gaps.",
            code="non_finite_values",
            parameter="acc_g",
            index=row,
        )
    return acc_g


def _validate_start(start: Any) -> Any:
    if start is None:
        return None
    constraint = "a datetime or an ISO 8601 string"
    if isinstance(start, int | float):  # pandas would read it as nanoseconds since 1970
        raise make_parameter_error("start", constraint, start)
    try:
        return pd.Timestamp(start)
    except (TypeError, ValueError) as error:
        raise make_parameter_error("start", constraint, start) from error


def _validate_labels(labels: Any, sample_count: int) -> Any:
    if labels is None:
        return None
    if isinstance(labels, str):
        labels = pd.Categorical.from_codes(np.zeros(sample_count, np.int8), [labels])
    labels = pd.Categorical(labels)
    validate_length("labels", labels, sample_count)
    labels = labels.rename_categories([str(name) for name in labels.categories])
    return labels.remove_categories("") if "" in labels.categories else labels
