"""Compare step counts with the truth: one row per recording, and the errors over such rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from har_core.benchmarks.trials._ablation import count_variant
from har_core.errors import InputError
from har_core.evaluation import Estimate, bootstrap, bootstrap_mean, match_events, percentage_errors
from har_core.recording import Recording
from har_core.steps import StepCount, WalkingDetector, count_steps

type Detectors = Sequence[WalkingDetector | None]


def score_count(recording: Recording, counted: StepCount | float) -> dict[str, Any]:
    """Build one row of a results table.

    Parameters
    ----------
    recording
        The recording, with its true steps.
    counted
        A counter's result, or only its number of steps (NaN if it failed).

    Returns
    -------
    dict
        ``recording``, ``subject``, ``placement``, ``group``, ``hours``, ``cadence_spm``, ``true``
        and ``counted``. For a ``StepCount``, also ``confidence`` and the ``matched`` steps.
    """
    steps_s = recording.true_step_times_s
    has_cadence = steps_s is not None and len(steps_s) > 1
    row = {
        "recording": recording.name,
        "subject": recording.subject,
        "placement": recording.placement,
        "group": recording.meta.get("group", recording.meta.get("gait", "")),
        "hours": recording.recorded_s / 3600,
        "cadence_spm": 60 / np.median(np.diff(np.asarray(steps_s))) if has_cadence else np.nan,
        "true": recording.true_steps or 0,
    }
    if not isinstance(counted, StepCount):
        return row | {"counted": counted}
    matched = np.nan if steps_s is None else match_events(steps_s, counted.times_s).matched
    return row | {"counted": counted.count, "confidence": counted.confidence, "matched": matched}


def score_recordings(
    recordings: Sequence[Recording], detectors: Detectors, variant: str | None = None
) -> pd.DataFrame:
    """Count and score many recordings in one call, which can be cached.

    Parameters
    ----------
    recordings
        The recordings, with their true steps.
    detectors
        One for each recording; ``None`` is the shipped detector.
    variant
        One of ``VARIANTS``, in place of the full counter.

    Returns
    -------
    DataFrame
        The :func:`score_count` of each recording.
    """
    return pd.DataFrame(
        score_count(
            recording,
            count_steps(recording, detector=detector)
            if variant is None
            else count_variant(recording, variant, detector=detector),
        )
        for recording, detector in zip(recordings, detectors, strict=True)
    )


def count_steps_by_label(recordings: Sequence[Recording], detectors: Detectors) -> pd.DataFrame:
    """Sum the ``steps`` counted and the ``minutes`` recorded, by placement and activity."""
    rows = []
    for recording, detector in zip(recordings, detectors, strict=True):
        times_s = count_steps(recording, detector=detector).times_s
        indices = np.searchsorted(recording.times_s, times_s).clip(max=len(recording) - 1)
        step_counts = recording.labels[indices].value_counts()
        for activity, sample_count in recording.labels.value_counts().items():
            if sample_count:
                minutes = sample_count / recording.rate_hz / 60
                rows.append((recording.placement, activity, step_counts[activity], minutes))
    table = pd.DataFrame(rows, columns=["placement", "activity", "steps", "minutes"])
    return table.groupby(["placement", "activity"]).sum()


def count_error(outcomes: pd.DataFrame) -> Estimate | None:
    """Estimate a counter's error, with an interval from resampling subjects.

    Parameters
    ----------
    outcomes
        Rows from :func:`score_count`. A failed count (NaN) is taken as zero.

    Returns
    -------
    Estimate or None
        The mean absolute percentage error, or false steps per hour if no recording has true
        steps. ``None`` if there are no rows.
    """
    if outcomes.empty:
        return None
    counted, subjects = outcomes["counted"].fillna(0), outcomes["subject"]
    if not outcomes["true"].any():
        return bootstrap(_divide_sums, counted, outcomes["hours"], subjects=subjects)
    return bootstrap_mean(np.abs(percentage_errors(outcomes["true"], counted)), subjects)


def _divide_sums(steps: Any, hours: Any) -> float:
    return steps.sum() / hours.sum()


def error_difference(first: pd.DataFrame, second: pd.DataFrame) -> Estimate | None:
    """Estimate the paired difference between two counters' errors.

    Parameters
    ----------
    first, second
        Rows from :func:`score_count`, for the same recordings in the same order.

    Returns
    -------
    Estimate or None
        The :func:`count_error` of ``first`` minus that of ``second``; ``None`` without rows.

    Raises
    ------
    InputError
        If the tables list different recordings.
    """
    if first["recording"].tolist() != second["recording"].tolist():
        raise InputError(
            "first and second list different recordings. Score the same ones, in the same order.",
            code="mismatched_recordings",
        )
    counts = [table["counted"].fillna(0).to_numpy() for table in (first, second)]
    if not first["true"].any():
        return count_error(first.assign(counted=counts[0] - counts[1]))
    errors = [np.abs(percentage_errors(first["true"], counted)) for counted in counts]
    return bootstrap_mean(errors[0] - errors[1], first["subject"])
