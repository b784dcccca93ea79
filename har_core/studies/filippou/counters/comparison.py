"""Compare the published counters on recordings with true steps, segmented as in the thesis.

>>> sweep = sweep_settings({"My study": cut_walks(recordings)})  # doctest: +SKIP
>>> score_counts(sweep.select_counts("held-out"), "error_percent")  # doctest: +SKIP
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core._utils.intervals import find_runs
from har_core._utils.validation import validate_choice
from har_core.errors import InputError
from har_core.evaluation import Estimate, bootstrap, bootstrap_mean, match_events, percentage_errors
from har_core.recording import Recording
from har_core.studies.filippou.counters._base import Counter, run_counters
from har_core.studies.filippou.counters._tuning import (
    RecordingGroups,
    Sweep,
    make_count_index,
    sweep_settings,
    tabulate_counts,
)

__all__ = [
    "Sweep",
    "count_predicted",
    "cut_walks",
    "score_counts",
    "sweep_settings",
    "tabulate_counts",
]

_MAX_PAUSE_S, _MIN_WALK_STEPS = 5.0, 6
_REST_MARGIN_S, _MIN_REST_S = 2.0, 10.0
_MEASURES = ("rmse", "error_percent", "bias_percent", "steps_per_hour")


def cut_walks(recordings: Iterable[Recording], *, margin_s: float = 0.0) -> list[Recording]:
    """Return the walks in recordings with true steps, each a recording with its true step count.

    Parameters
    ----------
    recordings
        With true step times, a walk is at least six steps with no pause over 5 s, plus half a step
        at each end. A recording with only a total count is one walk.
    margin_s
        Seconds added to each end, or removed if negative.
    """
    walks = []
    for recording in recordings:
        if recording.true_step_times_s is None:
            walks.append(recording)
            continue
        for start_s, stop_s in _iter_walk_intervals(recording.true_step_times_s):
            walks.append(recording.between(start_s - margin_s, stop_s + margin_s))
    return [walk for walk in walks if len(walk) and walk.true_steps]


def _iter_walk_intervals(times_s: NDArray[Any]) -> Iterator[tuple[float, float]]:
    for steps_s in np.split(times_s, np.flatnonzero(np.diff(times_s) > _MAX_PAUSE_S) + 1):
        if len(steps_s) >= _MIN_WALK_STEPS:
            half_step_s = np.median(np.diff(steps_s)) / 2
            yield steps_s[0] - half_step_s, steps_s[-1] + half_step_s


def cut_rests(recordings: Iterable[Recording]) -> list[Recording]:
    """Return the recordings without steps, and intervals of 10 s or more, 2 s from any step."""
    rests = []
    for recording in recordings:
        if recording.true_steps == 0:
            rests.append(recording)
        elif (times_s := recording.true_step_times_s) is not None:
            starts_s = np.append(0, times_s + _REST_MARGIN_S)
            stops_s = np.append(times_s - _REST_MARGIN_S, recording.duration_s)
            is_long = stops_s - starts_s >= _MIN_REST_S
            rests += map(recording.between, starts_s[is_long], stops_s[is_long], strict=True)
    return [replace(rest, true_steps=0) for rest in rests if len(rest)]


def label_walks(recording: Recording) -> Recording:
    """Label the walks of :func:`cut_walks` ``"dynamic"``, and all other samples ``"static"``."""
    if recording.true_step_times_s is None:
        raise InputError(
            f"{recording.name} has no true step times, which labelling its walks requires.",
            code="missing_step_times",
            recording=recording.name,
        )
    codes = np.zeros(len(recording), np.int8)
    for interval_s in _iter_walk_intervals(recording.true_step_times_s):
        codes[slice(*recording.rows_at(interval_s))] = 1
    return replace(recording, labels=pd.Categorical.from_codes(codes, ["static", "dynamic"]))


def count_predicted(
    group: str,
    recordings: Sequence[Recording],
    predictions: pd.DataFrame,
    counters: Mapping[Any, Counter],
) -> pd.DataFrame:
    """Count steps only where a classifier predicts ``"dynamic"``, each interval as one bout.

    The result and the errors are those of :func:`tabulate_counts`.

    Parameters
    ----------
    group, recordings
        A group's name, and its uncut recordings with true step counts.
    predictions
        A row for each window of ``recordings``. A sample takes the ``predicted`` label of the
        window whose centre is nearest.
    counters
        Counters by name.
    """
    index = make_count_index({group: recordings})
    counts = np.zeros((len(index), len(counters)), int)
    for number, rows in predictions.groupby("recording").indices.items():
        windows, recording = predictions.iloc[rows].sort_values("start_s"), recordings[number]
        centres_s = ((windows["start_s"] + windows["stop_s"]) / 2).to_numpy()
        edges_s = np.r_[0, (centres_s[1:] + centres_s[:-1]) / 2, recording.duration_s]
        for interval_s in edges_s[find_runs(windows["predicted"].to_numpy() == "dynamic")]:
            if len(bout := recording.between(*interval_s)):
                detections = run_counters(counters.values(), bout)
                counts[number] += [detection.count for detection in detections]
    return pd.DataFrame(counts, index, list(counters))


def score_counts(counts: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Score each counter in each group, with intervals from resampling subjects.

    Parameters
    ----------
    counts
        A count table, as from :func:`tabulate_counts`.
    measure
        ``rmse`` (steps), ``error_percent`` (mean absolute), ``bias_percent`` (mean signed) or
        ``steps_per_hour``.

    Returns
    -------
    pandas.DataFrame
        An ``Estimate`` for each counter (rows) and group (columns).

    Raises
    ------
    InputError
        If ``measure`` is unknown.
    """
    validate_choice("measure", measure, _MEASURES)
    return pd.DataFrame(
        {
            group: {name: _estimate_measure(table[name], measure) for name in table}
            for group, table in counts.groupby("group", sort=False)
        }
    )


def _estimate_measure(counts: pd.Series, measure: str) -> Estimate:
    subjects = _get_level(counts, "subject")
    match measure:
        case "rmse":
            mse = bootstrap_mean((counts - _get_level(counts, "true")) ** 2, subjects)
            return Estimate(*np.sqrt([mse.value, mse.low, mse.high]).tolist())
        case "error_percent":
            return bootstrap_mean(np.abs(_compute_percentage_errors(counts)), subjects)
        case "bias_percent":
            return bootstrap_mean(_compute_percentage_errors(counts), subjects)
        case _:
            return _estimate_ratio(counts, _get_level(counts, "seconds") / 3600, subjects)


def estimate_rmse_contrast(counts: pd.DataFrame, contrast: Callable[..., float]) -> Estimate:
    """Estimate ``contrast(*column RMSEs)``, resampling the same subjects for every column.

    Each RMSE skips its column's missing counts, so the columns may cover different subjects.
    """

    def compute_contrast(squared_errors: NDArray[Any], is_valid: NDArray[Any]) -> float:
        sizes = is_valid.sum(axis=0)
        return contrast(*np.sqrt(squared_errors.sum(axis=0) / sizes)) if sizes.all() else np.nan

    squares = counts.sub(_get_level(counts, "true"), axis=0) ** 2
    subjects = _get_level(counts, "subject")
    return bootstrap(compute_contrast, squares.fillna(0), squares.notna(), subjects=subjects)


def estimate_error_difference(counts: pd.Series, reference: pd.Series) -> Estimate:
    """Estimate the mean absolute percentage error of ``counts`` minus that of ``reference``."""
    errors, reference_errors = map(_compute_percentage_errors, (counts, reference))
    return bootstrap_mean(np.abs(errors) - np.abs(reference_errors), _get_level(counts, "subject"))


def score_events(
    groups: RecordingGroups, settings: pd.DataFrame, *, tolerance_s: float = 0.25
) -> pd.DataFrame:
    """Estimate the precision and recall of step times in each group that has all true times.

    ``settings`` holds the counters for each recording, as from ``Sweep.select_settings``.
    """
    scores = {}
    for group, walks in groups.items():
        if any(walk.true_step_times_s is None for walk in walks):
            continue
        counters = settings.xs(group, level="group")
        match_counts = [
            _count_matches(walk, walk_counters, tolerance_s)
            for walk, walk_counters in zip(walks, counters.to_numpy(), strict=True)
        ]
        subjects = _get_level(counters, "subject")
        by_counter = np.transpose(match_counts, (1, 2, 0))
        for name, (matched, *totals) in zip(counters, by_counter, strict=True):
            scores[group, name] = [_estimate_ratio(matched, total, subjects) for total in totals]
    return pd.DataFrame(list(scores.values()), pd.Index(list(scores)), ["Precision", "Recall"])


def _count_matches(
    walk: Any, counters: Iterable[Counter], tolerance_s: float
) -> list[tuple[int, int, int]]:
    """Return each counter's numbers of matched, detected and true steps."""
    matches = (
        match_events(walk.true_step_times_s, detection.times_s, tolerance_s=tolerance_s)
        for detection in run_counters(counters, walk)
    )
    return [(match.matched, match.n_detected, match.n_true) for match in matches]


def _estimate_ratio(numerators: Any, denominators: Any, subjects: Any) -> Estimate:
    def divide_sums(numerators: NDArray[Any], denominators: NDArray[Any]) -> float:
        return numerators.sum() / denominators.sum() if denominators.any() else np.nan

    if not np.any(denominators):
        return Estimate(np.nan, np.nan, np.nan)
    return bootstrap(divide_sums, numerators, denominators, subjects=subjects)


def _compute_percentage_errors(counts: pd.Series) -> NDArray[Any]:
    return percentage_errors(_get_level(counts, "true"), counts)


def _get_level(counts: pd.Series | pd.DataFrame, name: str) -> NDArray[Any]:
    return counts.index.get_level_values(name).to_numpy()
