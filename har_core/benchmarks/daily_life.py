"""Evaluate walking detection in free-living recordings that have activity labels."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core._utils.intervals import find_runs
from har_core.errors import InputError
from har_core.recording import Recording, select_rows
from har_core.steps import WalkingDetector

__all__ = ["find_true_bouts", "laboratory_detector", "only", "score_walking_time"]


def laboratory_detector() -> WalkingDetector:
    """Load version 0.1's detector, which has no context network and no free-living training."""
    return WalkingDetector.load(Path(__file__).with_name("laboratory_detector.npz"))


def binarize_walking_labels(
    recordings: Iterable[Recording], labels: str | Iterable[str]
) -> dict[int, Recording]:
    """Map ``labels`` to ``walking`` and all others to ``other``. Unlabelled samples stay so.

    Return the recordings that have any of ``labels``, by their index in ``recordings``.
    """
    walking_labels = [labels] if isinstance(labels, str) else list(labels)
    available_labels, binarized = set(), {}
    for index, recording in enumerate(recordings):
        if recording.labels is None:
            continue
        available_labels.update(recording.labels.categories)
        if (is_walking := recording.labels.isin(walking_labels)).any():
            codes = np.where(recording.labels.isna(), -1, is_walking)
            binary_labels = pd.Categorical.from_codes(codes, ["other", "walking"])
            binarized[index] = replace(recording, labels=binary_labels)
    if not binarized:
        raise InputError(
            f"No recording is labelled {' or '.join(map(repr, walking_labels))}; the labels are "
            f"{sorted(available_labels)}. Set walking_labels, as in -y 'walking_labels: [walk]'.",
            code="no_walking_labels",
            value=walking_labels,
            choices=sorted(available_labels),
        )
    return binarized


def find_true_bouts(recording: Recording) -> NDArray[np.float64]:
    """Return ``(n, 2)``: the start and stop in seconds of each gapless run labelled ``walking``."""
    is_walking = np.asarray(recording.labels == "walking")
    bouts_s = [
        start_s + find_runs(is_walking[rows]) / recording.rate_hz
        for start_s, rows in recording.segments()
    ]
    return np.concatenate([np.empty((0, 2)), *bouts_s])


def score_walking_time(recording: Recording, walks_s: NDArray) -> dict[str, float]:
    """Score detected walking against the label ``walking``, sample by sample.

    Parameters
    ----------
    recording
        A labelled recording. Unlabelled samples are excluded.
    walks_s
        The start and stop of each detected bout in seconds, shape ``(n, 2)``. Bouts may overlap.

    Returns
    -------
    dict
        ``F1``, ``Precision``, ``Sensitivity``, ``Specificity``, and ``Total error (%)``, the
        signed relative error of the total walking time.
    """
    is_labelled = recording.labels.codes >= 0
    true = np.asarray(recording.labels == "walking")[is_labelled]
    detected = _mask_intervals(recording.times_s[is_labelled], walks_s)
    true_positives = np.sum(true & detected)
    true_count, detected_count = max(true.sum(), 1), detected.sum()
    return {
        "F1": 2 * true_positives / (true_count + detected_count),
        "Precision": true_positives / max(detected_count, 1),
        "Sensitivity": true_positives / true_count,
        "Specificity": np.sum(~true & ~detected) / max(np.sum(~true), 1),
        "Total error (%)": 100 * (detected_count / true_count - 1),
    }


def measure_bout_coverage(recording: Recording, walks_s: NDArray) -> pd.DataFrame:
    """Return each true bout's ``length_s``, and the ``detected_s`` of it inside ``walks_s``."""
    times_s, rate_hz = recording.times_s, recording.rate_hz
    cumulative_s = np.cumsum(np.r_[0, _mask_intervals(times_s, walks_s)]) / rate_hz
    start, stop = np.searchsorted(times_s, find_true_bouts(recording) - 0.5 / rate_hz).T
    detected_s = cumulative_s[stop] - cumulative_s[start]
    return pd.DataFrame({"length_s": (stop - start) / rate_hz, "detected_s": detected_s})


def _mask_intervals(times_s: NDArray, intervals_s: NDArray) -> NDArray[np.bool_]:
    """Return whether each time lies in any interval. Intervals may overlap."""
    start_count, stop_count = (
        np.searchsorted(np.sort(bounds_s), times_s, side="right") for bounds_s in intervals_s.T
    )
    return start_count > stop_count


def only(recording: Recording, label: str) -> Recording:
    """Select the samples with ``label``, an activity without steps, to measure false steps.

    The result keeps their original times, and has ``true_steps`` of 0.
    """
    selected = select_rows(recording, np.asarray(recording.labels == label))[0]
    return replace(selected, true_steps=0, true_step_times_s=None)


def decimate_by_three(recording: Recording) -> Recording:
    """Keep every third sample, to simulate a slower sensor with no anti-aliasing filter."""
    return replace(
        recording,
        acc_g=recording.acc_g[::3],
        rate_hz=recording.rate_hz / 3,
        labels=None if recording.labels is None else recording.labels[::3],
        segment_rows=-(-recording.segment_rows // 3),
        channels={},
    )
