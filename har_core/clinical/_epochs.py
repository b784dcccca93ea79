"""Stage 1, the pass over all samples: reduce a recording to epochs, steps and activities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from har_core._utils.parallel import ProgressCallback, open_parallel_map
from har_core.actigraphy import epoch_table
from har_core.activity import ACTIVITIES, ActivityModel, classify_epochs, select_model
from har_core.clinical._messages import StageCallback
from har_core.clinical._minutes import Intervals
from har_core.clinical._settings import Settings
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals.quality import (
    Calibration,
    Clipping,
    NonWear,
    calibrate,
    find_clipping,
    find_non_wear,
)
from har_core.steps import StepCount, analyze_gait

_EXCERPT_DURATION_S = 12.0
_MAX_EXCERPT_CANDIDATES = 5000


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducedRecording:
    """The result of stage 1.

    Attributes
    ----------
    recording
        The calibrated recording.
    epochs
        The output of :func:`~har_core.actigraphy.epoch_table`.
    non_wear
        Non-wear by stillness alone, before sleep is taken into account.
    steps
        All steps, including those in non-wear.
    activities
        The intervals of each class of the activity model. Empty if no model applies, in which
        case ``no_activities_reason`` is set.
    """

    recording: Recording
    clipping: Clipping
    calibration: Calibration
    epochs: pd.DataFrame
    non_wear: NonWear
    steps: StepCount
    activities: dict[str, Intervals]
    no_activities_reason: str | None


def reduce_recording(
    recording: Recording,
    settings: Settings,
    workers: int | None,
    progress: StageCallback,
    advance: ProgressCallback,
) -> ReducedRecording:
    """Calibrate ``recording``, and compute its epochs, non-wear, steps and activities."""
    progress("Checking quality and wear")
    clipping = find_clipping(recording)
    advance(1 / 4)
    recording, calibration = calibrate(recording)
    advance(2 / 4)
    non_wear = find_non_wear(recording, min_duration_s=60 * settings.non_wear_min)
    advance(3 / 4)
    epochs = epoch_table(recording)
    advance(1.0)

    reason: str | None
    with open_parallel_map(workers, recording.recorded_s) as map_function:
        progress("Counting steps")
        gait = analyze_gait(
            recording, settings.placement, map_function=map_function, report_progress=advance
        )
        progress("Classifying activities")
        try:
            model = select_model(recording, settings.placement, settings.model)
        except InputError as error:
            activities, reason = {}, error.message
        else:
            predictions = classify_epochs(
                recording, model, gait, map_function=map_function, report_progress=advance
            )
            activities, reason = _merge_activity_epochs(predictions, model), None
    return ReducedRecording(
        recording=recording,
        clipping=clipping,
        calibration=calibration,
        epochs=epochs,
        non_wear=non_wear,
        steps=gait.steps,
        activities=activities,
        no_activities_reason=reason,
    )


def _merge_activity_epochs(epochs: pd.DataFrame, model: ActivityModel) -> dict[str, Intervals]:
    """Return the intervals of every class of ``model``, including classes that never occur.

    Contiguous epochs of one class are merged, which keeps the tables of a month small.
    """
    starts_s = epochs["start_s"].to_numpy(float)
    stops_s = np.minimum(starts_s + model.epoch_s, np.append(starts_s[1:], np.inf))
    codes, labels = pd.factorize(epochs["activity"])
    is_first = np.diff(codes, prepend=-1).astype(bool) | (starts_s != np.roll(stops_s, 1))
    intervals = np.column_stack([starts_s[is_first], stops_s[np.roll(is_first, -1)]])
    standard_classes = [name for name in ACTIVITIES if name in model.classes]
    classes = dict.fromkeys([*standard_classes, *model.classes])
    return {name: intervals[labels[codes[is_first]] == name] for name in classes}


def extract_signal_excerpt(recording: Recording, steps: StepCount) -> pd.DataFrame:
    """Return the table ``Summary.strip``: a few seconds of signal for checking steps visually.

    It shows the start of a typical bout or, if there are no steps, the window of highest variance.
    """
    start_s = _find_typical_bout_s(steps) - 2 if steps.count else _find_max_variance_s(recording)
    start_s = max(min(start_s, recording.duration_s - _EXCERPT_DURATION_S), 0)
    start_row, stop_row = recording.rows_at([start_s, start_s + _EXCERPT_DURATION_S])
    times_s = recording.times_of(np.arange(start_row, stop_row))
    acc_g = recording.acc_g[start_row:stop_row].astype(float)
    axes = dict(zip(["x_g", "y_g", "z_g"], acc_g.T, strict=True)) if acc_g.shape[1] == 3 else {}
    magnitude_g = np.linalg.norm(acc_g, axis=1) if axes else acc_g[:, 0]
    excerpt = pd.DataFrame({"time_s": times_s, **axes, "magnitude_g": magnitude_g}).round(4)
    step_times_s = steps.times_s[(steps.times_s >= times_s[0]) & (steps.times_s <= times_s[-1])]
    step_rows = np.searchsorted(times_s, step_times_s - 0.5 / recording.rate_hz)
    return excerpt.assign(step=excerpt.index.isin(step_rows))


def _find_typical_bout_s(steps: StepCount) -> float:
    """Return the start of the bout at the step-weighted median confidence, an unbiased example."""
    bouts = steps.bouts.sort_values("confidence", kind="stable")
    return float(bouts["start_s"][bouts["steps"].cumsum() >= steps.count / 2].iloc[0])


def _find_max_variance_s(recording: Recording) -> float:
    length = max(round(_EXCERPT_DURATION_S * recording.rate_hz), 1)
    hop = max(length // 2, len(recording) // _MAX_EXCERPT_CANDIDATES, 1)
    start_row = max(
        range(0, len(recording), hop),
        key=lambda row: recording.acc_g[row : row + length].var(axis=0).sum(),
    )
    return float(recording.times_of(start_row))
