"""Segmentation into windows that never cross a gap, a recording or, optionally, a label change."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals import filter_recording, resample

__all__ = ["Preprocessing", "Windows", "join_by_activity", "limit_activities", "make_windows"]


@dataclass(frozen=True, eq=False)
class Windows:
    """Equal-length windows and their origins.

    Attributes
    ----------
    acc_g
        ``(windows, samples, axes)`` acceleration in g.
    rate_hz
        Sampling rate in Hz.
    index
        One row per window: ``subject``, ``recording`` (its index in the input), ``row`` (the
        window's first sample), ``start_s``, ``stop_s`` and ``label`` (``""`` if unlabelled).
    """

    acc_g: NDArray[Any]
    rate_hz: float
    index: pd.DataFrame

    def __len__(self) -> int:
        return len(self.acc_g)

    @property
    def labels(self) -> NDArray[np.str_]:
        """The activity of each window."""
        return self.index["label"].to_numpy(dtype=str)

    @property
    def subjects(self) -> NDArray[np.str_]:
        """The subject of each window."""
        return self.index["subject"].to_numpy(dtype=str)

    def select(self, which: ArrayLike) -> Windows:
        """Return the windows selected by ``which``, a boolean mask or an array of indices."""
        which = np.asarray(which)
        index = self.index.iloc[which].reset_index(drop=True)
        return replace(self, acc_g=self.acc_g[which], index=index)


@dataclass(frozen=True)
class Preprocessing:
    """A pipeline from labelled recordings to windows: resample, filter, join, segment.

    Derive a variant with ``dataclasses.replace``.

    Parameters
    ----------
    length_s, step_s, labels
        Arguments of :func:`make_windows`.
    rate_hz
        Target sampling rate in Hz. ``None`` skips resampling.
    lowpass_hz, lowpass_order
        Cut-off in Hz and order of a zero-phase Butterworth low-pass. ``None`` skips filtering.
    join_activities
        Whether to apply :func:`join_by_activity`.
    """

    length_s: float
    step_s: float
    _: KW_ONLY
    labels: str = "pure"
    rate_hz: float | None = None
    lowpass_hz: float | None = None
    lowpass_order: int = 4
    join_activities: bool = False

    def apply(self, recordings: Iterable[Recording]) -> Windows:
        """Run the pipeline on ``recordings``."""
        if self.rate_hz is not None:
            recordings = [resample(recording, self.rate_hz) for recording in recordings]
        if self.lowpass_hz is not None:
            recordings = [
                filter_recording(recording, high_hz=self.lowpass_hz, order=self.lowpass_order)
                for recording in recordings
            ]
        if self.join_activities:
            recordings = join_by_activity(recordings)
        return make_windows(recordings, self.length_s, self.step_s, labels=self.labels)


def make_windows(
    recordings: Recording | Iterable[Recording],
    length_s: float,
    step_s: float | None = None,
    *,
    labels: str = "ignore",
) -> Windows:
    """Segment recordings into sliding windows.

    Parameters
    ----------
    recordings
        One or more recordings with the same sampling rate and number of axes.
    length_s, step_s
        Window length and step in seconds, rounded to whole samples. ``step_s`` defaults to
        ``length_s``.
    labels
        The rule at a label change. ``"pure"`` restarts at each labelled interval, so a window has
        one activity. ``"majority"`` slides across changes, assigns the most frequent label (the
        earliest in a tie) and drops windows that are mostly unlabelled. ``"ignore"`` labels as
        ``"majority"`` does, but keeps every window.

    Returns
    -------
    Windows
        The complete windows, in input order.

    Raises
    ------
    InputError
        If ``recordings`` is empty, mixes rates or axes, or lacks the labels that the rule needs,
        or if a duration is shorter than one sample.
    """
    validate_choice("labels", labels, ("pure", "majority", "ignore"))
    recordings = [recordings] if isinstance(recordings, Recording) else list(recordings)
    rate_hz = _get_common_rate(recordings)
    length = _to_sample_count("length_s", length_s, rate_hz)
    step = length if step_s is None else _to_sample_count("step_s", step_s, rate_hz)
    if labels != "ignore" and all(recording.labels is None for recording in recordings):
        raise InputError(
            f"No recording has activity labels, which labels={labels!r} requires. "
            "Add labels, or use labels='ignore'.",
            code="missing_labels",
        )
    tables = [_build_index(recording, length, step, labels) for recording in recordings]
    samples = [
        recording.acc_g[table["row"].to_numpy()[:, None] + np.arange(length)]
        for recording, table in zip(recordings, tables, strict=True)
    ]
    index = pd.concat(tables, ignore_index=True)
    index.insert(1, "recording", np.repeat(np.arange(len(tables)), [len(t) for t in tables]))
    return Windows(np.concatenate(samples), rate_hz, index)


def join_by_activity(recordings: Iterable[Recording]) -> list[Recording]:
    """Concatenate each subject's samples of each activity, without gaps.

    The window counts of Amrani (2021) imply this step. Windows then span the joins and contain
    discontinuities, so use it only to reproduce that work.

    Parameters
    ----------
    recordings
        Labelled recordings with the same sampling rate and number of axes.

    Returns
    -------
    list of Recording
        One recording per subject, placement and activity.

    Raises
    ------
    InputError
        If ``recordings`` is empty, or mixes rates or axes.
    """
    recordings = list(recordings)
    rate_hz = _get_common_rate(recordings)
    groups: dict[tuple[str, str, str], list[NDArray[Any]]] = defaultdict(list)
    for recording in recordings:
        for rows in _iter_label_runs(recording):
            key = (recording.subject, recording.placement, recording.labels[rows.start])
            groups[key].append(recording.acc_g[rows])
    return [
        Recording(np.concatenate(runs), rate_hz, subject=subject, placement=placement, labels=label)
        for (subject, placement, label), runs in groups.items()
    ]


def limit_activities(recordings: Iterable[Recording], seconds: float | None) -> list[Recording]:
    """Scale an experiment down by keeping only the first ``seconds`` of each activity's labels.

    Parameters
    ----------
    recordings
        Labelled recordings.
    seconds
        The limit per subject, sensor site and activity. ``None`` keeps all labels.

    Returns
    -------
    list of Recording
        The same samples, unlabelled beyond the limit.

    Raises
    ------
    InputError
        If ``seconds`` is shorter than one sample.
    """
    if seconds is None:
        return list(recordings)
    sample_counts: Counter[tuple[str, ...]] = Counter()
    results = []
    for recording in recordings:
        limit = _to_sample_count("seconds", seconds, recording.rate_hz)
        labels: Any = None if recording.labels is None else recording.labels.copy()
        sensor = recording.subject, recording.placement, recording.meta.get("site", "")
        for rows in _iter_label_runs(recording):
            key = (*sensor, recording.labels[rows.start])
            labels[rows.start + max(limit - sample_counts[key], 0) : rows.stop] = None
            sample_counts[key] += rows.stop - rows.start
        results.append(replace(recording, labels=labels))
    return results


def _get_common_rate(recordings: list[Recording]) -> float:
    """Return the sampling rate, after validating that the recordings can be stacked."""
    if not recordings:
        raise InputError("recordings is empty. Give at least one.", code="no_recordings")
    rates_hz = sorted({recording.rate_hz for recording in recordings})
    if len(rates_hz) > 1:
        raise InputError(
            f"recordings must have one sampling rate, not {rates_hz[0]:g} to {rates_hz[-1]:g} Hz. "
            "Convert them with har_core.signals.resample.",
            code="mixed_rates",
            rates_hz=rates_hz,
        )
    if len({recording.acc_g.shape[1] for recording in recordings}) > 1:
        raise InputError(
            "recordings mixes three axes with magnitude only. Window the two kinds separately.",
            code="mixed_axes",
        )
    return rates_hz[0]


def _to_sample_count(parameter: str, seconds: float, rate_hz: float) -> int:
    sample_count = round(validate_positive(parameter, seconds) * rate_hz)
    if sample_count < 1:
        constraint = f"at least one sample ({1 / rate_hz:g} s at {rate_hz:g} Hz)"
        raise make_parameter_error(parameter, constraint, seconds)
    return sample_count


def _iter_label_runs(recording: Recording) -> Iterator[slice]:
    """Yield the rows of each labelled run that has one label and no gap."""
    if recording.labels is None or not len(recording):
        return
    codes = recording.labels.codes
    starts = np.union1d(np.flatnonzero(np.diff(codes)) + 1, recording.segment_rows)
    for start, stop in pairwise([*starts.tolist(), len(codes)]):
        if codes[start] >= 0:
            yield slice(start, stop)


def _build_index(recording: Recording, length: int, step: int, rule: str) -> pd.DataFrame:
    spans = _iter_label_runs(recording) if rule == "pure" else (s for _, s in recording.segments())
    starts = [np.arange(span.start, span.stop - length + 1, step) for span in spans]
    rows = np.concatenate([np.empty(0, np.int64), *starts])
    labels = _find_majority_labels(recording, rows, length)
    if rule == "majority":
        rows, labels = rows[labels != ""], labels[labels != ""]
    start_s = recording.times_of(rows)
    return pd.DataFrame(
        {
            "subject": recording.subject,
            "row": rows,
            "start_s": start_s,
            "stop_s": start_s + length / recording.rate_hz,
            "label": labels,
        }
    )


def _find_majority_labels(
    recording: Recording, rows: NDArray[Any], length: int
) -> NDArray[np.str_]:
    """Return the most frequent label of each window, or ``""`` if it is mostly unlabelled."""
    if recording.labels is None or not len(rows):
        return np.full(len(rows), "")
    codes = recording.labels.codes
    majority = codes[rows]
    changes = np.flatnonzero(np.diff(codes)) + 1
    is_mixed = np.searchsorted(changes, rows, "right") != np.searchsorted(changes, rows + length)
    for index in np.flatnonzero(is_mixed):
        window = codes[rows[index] : rows[index] + length]
        window = window[window >= 0]
        is_labelled = 2 * len(window) >= length
        majority[index] = window[np.bincount(window)[window].argmax()] if is_labelled else -1
    return np.array([*recording.labels.categories, ""])[majority]
