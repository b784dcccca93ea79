"""Convert recordings to training examples: acceleration with a stride time for every sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from har_core._utils.intervals import find_runs
from har_core.recording import Recording
from har_core.steps.features import STRIDE_CORRELATIONS, STRIDE_TIMES_S, PeriodicityFeatures
from har_core.steps.preprocessing import (
    HOP,
    RATE_HZ,
    Array,
    compute_norm,
    decompose_motion,
    gaussian_filter,
    resample_to_working_rate,
)

NOT_WALKING = 0.0
DAILY_LIFE_CLASSES = ("walking", "running", "still", "cycling", "other")
"""The classes allowed where labels say only walking or not. The few stairs count as walking."""

# Healthy stride times. Each range spans a factor of two at most, so the period is unambiguous.
_WALKING_RANGE_S, _STAIRS_RANGE_S, _RUNNING_RANGE_S = (0.84, 1.5), (0.8, 1.6), (0.55, 0.92)
_STRIDE_RANGES_S = {
    "walking": _WALKING_RANGE_S,
    "treadmill walking": _WALKING_RANGE_S,
    "inclined treadmill walking": _WALKING_RANGE_S,
    "stairs": _STAIRS_RANGE_S,
    "upstairs": _STAIRS_RANGE_S,
    "downstairs": _STAIRS_RANGE_S,
    "jogging": _RUNNING_RANGE_S,
}
_DEFAULT_STRIDES_S = {"walking": 1.1, "stairs": 1.2, "running": 0.75}
# The pace network ignores a label that is neither here nor above, as it may contain steps.
_NON_GAIT_LABELS = frozenset(
    {"sitting", "standing", "lying", "lying on right side", "standing in a lift"}
    | {"sitting down and rising", "cycling", "recumbent cycling", "rowing", "driving"}
    | {"typing", "writing", "brushing teeth", "folding clothes", "clapping", "drinking"}
    | {"eating soup", "eating chips", "eating pasta", "eating a sandwich", "not walking"}
)
_LABELS_BY_CLASS = {
    "other": {*_NON_GAIT_LABELS, "playing catch", "dribbling", "jumping", "kicking", "basketball"}
    | {"stepper", "cross trainer", "washing dishes"},
    "still": {"sitting", "standing", "lying", "lying on right side", "standing in a lift"},
    "cycling": {"cycling", "recumbent cycling"},
    "walking": {"slow walking", "fast walking", *_STRIDE_RANGES_S},
    "stairs": {"stairs", "upstairs", "downstairs"},
    "running": {"jogging"},
}
CLASS_BY_LABEL = {label: name for name, labels in _LABELS_BY_CLASS.items() for label in labels}


@dataclass(frozen=True)
class Example:
    """Samples at ``RATE_HZ``, each with a stride time, ``NOT_WALKING``, or NaN if unknown."""

    acc: Array
    stride_s: Array
    placement: str
    classes: tuple[str, ...] = ()  # the allowed context classes; stride_s says which are gaits

    def __len__(self) -> int:
        return len(self.acc)

    @property
    def has_steps(self) -> bool:
        return bool((self.stride_s > 0).any())

    @property
    def is_non_gait(self) -> bool:
        """Whether every sample is known to have no steps."""
        return bool((self.stride_s == NOT_WALKING).all())

    def slice_rows(self, rows: slice) -> Example:
        return replace(self, acc=self.acc[rows], stride_s=self.stride_s[rows])


def iter_pace_examples(recording: Recording) -> Iterator[Example]:
    """Yield examples with stride times from the step times, the step total or the labels."""
    for start_s, rows, acc in _iter_resampled_segments(recording):
        if recording.true_step_times_s is not None:
            steps_s, times_s = recording.true_step_times_s, start_s + np.arange(len(acc)) / RATE_HZ
            stride_s = _interpolate_stride_times(steps_s, times_s)
            if len(steps_s) and not recording.meta.get("synthetic"):
                # Real subjects also take unannotated steps before and after a trial.
                stride_s[(times_s < steps_s[0]) | (times_s > steps_s[-1])] = np.nan
            yield Example(acc, stride_s, recording.placement)
        elif recording.true_steps is not None:
            if (estimate_s := _estimate_from_total(acc, recording.true_steps)) is not None:
                yield Example(acc, estimate_s, recording.placement)
        elif recording.labels is not None:
            for label, part in _iter_labelled_intervals(acc, recording, rows):
                if label in _STRIDE_RANGES_S:
                    stride_s = _estimate_stride_times(part, _STRIDE_RANGES_S[label])
                    yield Example(part, stride_s, recording.placement)
                elif label in _NON_GAIT_LABELS:
                    yield Example(part, np.full(len(part), NOT_WALKING), recording.placement)


def iter_context_examples(recording: Recording) -> Iterator[Example]:
    """Yield examples with their allowed classes. An unknown stride time gets a default."""
    labels = set() if recording.labels is None else set(recording.labels.categories)
    has_count = recording.true_steps is not None or recording.true_step_times_s is not None
    if "not walking" in labels:
        yield from _iter_daily_life_examples(recording)
    elif has_count and len(labels) <= 2:  # one walk, perhaps with pauses
        gait = "running" if "jogging" in labels else "walking"
        for example in iter_pace_examples(recording):
            gaits = [gait] if example.has_steps else []
            yield replace(example, classes=(*gaits, "other", "still"))
    elif labels:
        for _, rows, acc in _iter_resampled_segments(recording):
            for label, part in _iter_labelled_intervals(acc, recording, rows):
                if label in CLASS_BY_LABEL:
                    yield _make_class_example(part, CLASS_BY_LABEL[label], recording.placement)


def _iter_resampled_segments(recording: Recording) -> Iterator[tuple[float, slice, Array]]:
    for start_s, rows in recording.segments():
        yield start_s, rows, resample_to_working_rate(recording.acc_g[rows], recording.rate_hz)


def _resample_labels(acc: Array, recording: Recording, rows: slice) -> Any:
    return recording.labels[rows][(np.arange(len(acc)) * recording.rate_hz / RATE_HZ).astype(int)]


def _iter_labelled_intervals(
    acc: Array, recording: Recording, rows: slice
) -> Iterator[tuple[str, Array]]:
    labels = _resample_labels(acc, recording, rows)
    for code, label in enumerate(labels.categories):
        for first, stop in find_runs(labels.codes == code).tolist():
            yield label, acc[first:stop]


def _interpolate_stride_times(steps_s: Array, times_s: Array) -> Array:
    """Return the local stride time, from half a step before each bout to half a step after it."""
    stride_s = np.full(len(times_s), NOT_WALKING)
    intervals_s = np.diff(steps_s)
    if len(intervals_s) < 3:
        return stride_s
    median_s = ndimage.median_filter(intervals_s, 9, mode="mirror")
    for first, stop in find_runs(intervals_s < np.minimum(2.4 * median_s, 2.6)).tolist():
        bout_s = steps_s[first : stop + 1]
        limits_s = bout_s[[0, -1]] + median_s[first] * np.array([-1, 1]) / 2
        rows = slice(*np.searchsorted(times_s, limits_s))
        if len(bout_s) < 4:
            stride_s[rows] = np.nan
        else:
            strides_s = ndimage.median_filter(bout_s[2:] - bout_s[:-2], 3, mode="nearest")
            stride_s[rows] = np.interp(times_s[rows], bout_s[1:-1], strides_s)
    return stride_s


def _estimate_from_total(acc: Array, true_steps: int) -> Array | None:
    """Return the first stride time estimate that agrees with the reported total, if any."""
    if not true_steps:
        return np.full(len(acc), NOT_WALKING)
    for range_s in (_WALKING_RANGE_S, _RUNNING_RANGE_S, (1.2, 2.2), (1.8, 3.4)):
        stride_s = _estimate_stride_times(acc, range_s)
        if 0.6 < np.nansum(2 / stride_s) / RATE_HZ / true_steps < 1.15:
            return _fill_stride_gaps(stride_s, true_steps)
    return None


def _fill_stride_gaps(stride_s: Array, true_steps: int) -> Array:
    """Interpolate the unknown parts inside a walk, unless that exceeds the reported total."""
    known = np.flatnonzero(stride_s > 0)
    filled = np.interp(np.arange(len(stride_s)), known, stride_s[known], np.nan, np.nan)
    return filled if np.nansum(2 / filled) / RATE_HZ < 1.05 * true_steps else stride_s


def _estimate_stride_times(acc: Array, range_s: tuple[float, float]) -> Array:
    """Return the autocorrelation peak within ``range_s`` at each sample; NaN where it is weak."""
    features = PeriodicityFeatures(decompose_motion(acc), "unknown")
    candidates = np.flatnonzero((range_s[0] <= STRIDE_TIMES_S) & (range_s[1] >= STRIDE_TIMES_S))
    frames = np.arange(len(features.frame_features))
    pace_features = features.compute_pace_features(frames, np.tile(candidates, (len(frames), 1)))
    signal_weights = [0.5, 0.35, 0.15] if acc.shape[1] == 3 else [0.8, 0, 0.2]
    correlation = pace_features[..., STRIDE_CORRELATIONS] @ signal_weights
    correlation = ndimage.uniform_filter1d(correlation, 3, axis=0)
    correlation[:, np.abs(candidates - candidates[correlation.mean(axis=0).argmax()]) > 3] = -1
    weights = np.exp(15 * correlation)
    stride_s = weights @ STRIDE_TIMES_S[candidates] / weights.sum(axis=1)
    is_periodic = ndimage.binary_closing(np.pad(correlation.max(axis=1) > 0.3, 4), np.ones(5))[4:-4]
    stride_s = ndimage.median_filter(stride_s, 5, mode="nearest")
    return np.repeat(np.where(is_periodic, stride_s, np.nan), HOP)[: len(acc)]


def _make_class_example(acc: Array, class_name: str, placement: str) -> Example:
    if class_name not in _DEFAULT_STRIDES_S:
        return Example(acc, np.zeros(len(acc)), placement, (class_name,))
    # In a gait trial, a subject who hardly moves is waiting to start or has stopped.
    movement_g = gaussian_filter(compute_norm(acc - gaussian_filter(acc, 8.0)), 12.0)
    is_moving = movement_g > max(0.04, 0.4 * np.median(movement_g))
    stride_s = np.where(is_moving, _DEFAULT_STRIDES_S[class_name], np.nan)
    return Example(acc, stride_s, placement, (class_name, "other", "still"))


def _iter_daily_life_examples(recording: Recording) -> Iterator[Example]:
    """Yield examples from binary labels, in which walking includes stairs and running."""
    for _, rows, acc in _iter_resampled_segments(recording):
        labels = _resample_labels(acc, recording, rows)
        conditions = [labels == "walking", labels == "not walking"]
        stride_s = np.select(conditions, [_DEFAULT_STRIDES_S["walking"], NOT_WALKING], np.nan)
        yield Example(acc, stride_s, recording.placement, DAILY_LIFE_CLASSES)
