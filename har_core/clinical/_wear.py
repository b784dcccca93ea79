"""Stage 2: classify epochs by wear, sleep and intensity, without reading samples."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from har_core.actigraphy import (
    EPOCH_S,
    INTENSITY_LEVELS,
    add_idle_epochs,
    add_wear_time,
    detect_sleep_in_epochs,
    get_sleep_unavailable_reason,
    intensity_of,
)
from har_core.clinical._minutes import Intervals, is_inside
from har_core.clinical._settings import Settings
from har_core.errors import HarWarning
from har_core.recording import Recording
from har_core.signals.quality import NonWear
from har_core.steps import StepCount


@dataclass(frozen=True, eq=False)
class ClassifiedEpochs:
    """Epochs with their wear time, and the non-wear that remains after sleep detection.

    Each ``no_*_reason`` is ``None`` if that measure is available.
    """

    epochs: pd.DataFrame
    non_wear: NonWear
    cut_points_mg: list[float] | None
    no_sleep_reason: str | None
    no_intensity_reason: str | None


def detect_wear_and_sleep(
    epochs: pd.DataFrame, recording: Recording, non_wear: NonWear, settings: Settings
) -> ClassifiedEpochs:
    """Add wear time to ``epochs``, and detect sleep if the placement and signal allow it."""
    if no_sleep_reason := get_sleep_unavailable_reason(recording, settings.placement):
        if settings.min_waking_wear_h:
            message = t"Valid days depend on total wear only, not waking wear. {no_sleep_reason}"
            warnings.warn(HarWarning(message, code="waking_wear_unavailable"), stacklevel=3)
        epochs = add_wear_time(add_idle_epochs(epochs, recording), non_wear)
    else:
        sleep = detect_sleep_in_epochs(epochs, recording, non_wear)
        epochs, non_wear = sleep.epochs, sleep.wear
    cut_points_mg = settings.effective_cut_points_mg
    no_intensity_reason = _get_no_intensity_reason(recording, cut_points_mg)
    return ClassifiedEpochs(epochs, non_wear, cut_points_mg, no_sleep_reason, no_intensity_reason)


def _get_no_intensity_reason(recording: Recording, cut_points_mg: list[float] | None) -> str | None:
    if not recording.has_gravity:
        return "ENMO and intensity need a signal that includes gravity."
    if not cut_points_mg:
        return (
            "Cut points for intensity are built in for the wrist and the trunk only. State one of "
            "those placements, or give cut points of your own."
        )
    return None


def add_epoch_measures(minutes: pd.DataFrame, classified: ClassifiedEpochs) -> pd.DataFrame:
    """Add each minute's ENMO, and divide its wear among sleep and the intensity levels."""
    epochs = classified.epochs
    midpoints_s = epochs["start_s"].to_numpy() + EPOCH_S / 2
    minute_index = np.searchsorted(minutes["start_s"], midpoints_s).clip(1) - 1
    wear_s = epochs["wear_s"].to_numpy(float)
    total_s = pd.Series(np.bincount(minute_index, wear_s, len(minutes)), minutes.index)
    total_s = total_s.where((total_s > 0) & (minutes["wear_s"] > 0))

    def average_by_minute(values: Any) -> pd.Series:
        return np.bincount(minute_index, wear_s * values, len(minutes)) / total_s

    columns = {"enmo_mg": average_by_minute(epochs["enmo_mg"].to_numpy())}
    for state, mask in _compute_state_masks(classified).items():
        columns[f"{state}_s"] = average_by_minute(mask) * minutes["wear_s"]
    return minutes.join(pd.DataFrame(columns).round(3))


def _compute_state_masks(classified: ClassifiedEpochs) -> dict[str, Any]:
    """Return an epoch mask for sleep and each intensity level, or NaN if it is unavailable."""
    masks = dict.fromkeys(["sleep", *INTENSITY_LEVELS], np.nan)
    is_awake = True
    if not classified.no_sleep_reason:
        masks["sleep"] = classified.epochs["asleep"].to_numpy()
        is_awake = ~classified.epochs["asleep"].to_numpy()
    if classified.cut_points_mg and not classified.no_intensity_reason:
        levels = intensity_of(classified.epochs["enmo_mg"], classified.cut_points_mg)
        masks |= {level: (levels == level) & is_awake for level in INTENSITY_LEVELS}
    return masks


def drop_non_wear_steps(steps: StepCount, non_wear_s: Intervals) -> StepCount:
    """Remove the steps inside the intervals ``non_wear_s``, and trim their bouts to match."""
    is_worn = ~is_inside(steps.times_s, non_wear_s)
    if is_worn.all():
        return steps
    times_s = pd.Series(steps.times_s, np.repeat(steps.bouts.index, steps.bouts["steps"]))[is_worn]
    bouts = times_s.groupby(level=0).agg(start_s="min", stop_s="max", steps="size")
    bouts["cadence_spm"] = 60 * (bouts["steps"] - 1) / (bouts["stop_s"] - bouts["start_s"])
    bouts["confidence"] = steps.bouts["confidence"].loc[bouts.index]
    stride_fit = None if steps.stride_fit is None else steps.stride_fit[is_worn]
    return StepCount(times_s.to_numpy(), bouts.reset_index(drop=True), stride_fit)
