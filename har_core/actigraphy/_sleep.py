"""Sleep detection at the wrist: infrequent movement, with occasional posture changes.

The method starts from van Hees et al. (2015), who define a movement as a change of 5 degrees
between epochs, and (2018), who join rest into periods across breaks of up to an hour. It differs:

- The angle is between successive gravity vectors, not between one axis and the horizontal, so it
  does not depend on the sensor's orientation in its case.
- A weighted movement rate replaces the requirement of five minutes without movement.
- A posture that lasts too long, or has no other postures near it, indicates an unworn sensor.

It was developed on the two thirds of the subjects of ichi14 and parkinson_at_home that are not
held out. Durations without a unit suffix are in epochs.
"""

from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import signal

from har_core._utils.intervals import find_runs
from har_core._utils.validation import validate_choice
from har_core.actigraphy._epochs import (
    AXIS_COLUMNS,
    EPOCH_S,
    add_idle_epochs,
    add_wear_time,
    compute_overlap_s,
    epoch_table,
)
from har_core.errors import InputError
from har_core.recording import PLACEMENTS, Recording
from har_core.signals.quality import NonWear, find_duty_cycle_pauses, find_idle_sleep, find_non_wear

type Array = NDArray[Any]

_MINUTE = round(60 / EPOCH_S)
_MOVEMENT_ANGLE_DEG, _MOVEMENT_SD_G = 5.0, 0.1
_POSTURE_CHANGE_G = 0.02
_PAST_TIME_CONSTANT, _FUTURE_TIME_CONSTANT = 7 * _MINUTE, 4 * _MINUTE
_MAX_RESTLESSNESS = 0.09  # minimises the error in nightly totals at 90% sensitivity
_MAX_POSTURE_LENGTH, _MAX_ISOLATED_POSTURE_LENGTH = 100 * _MINUTE, 20 * _MINUTE
_MAX_MOTIONLESS_LENGTH = 240 * _MINUTE
_MIN_POSTURE_COUNT, _MAX_REST_BREAK = 3, 10 * _MINUTE
_MIN_SLEEP_BOUT, _MAX_SLEEP_BREAK = 20 * _MINUTE, 60 * _MINUTE
_MIN_ADJACENT_REST = 60 * _MINUTE
_MAX_GAP_S = 1800.0


@dataclass(frozen=True, eq=False)
class Sleep:
    """The result of :func:`find_sleep`.

    Attributes
    ----------
    epochs
        The :func:`epoch_table`, with added rows for the device's idle sleep, and added columns
        ``idle_s``, ``wear_s``, ``restlessness`` (0 to 1) and ``asleep``.
    wear
        The recording's non-wear, without the intervals that were reclassified as sleep.
    """

    epochs: pd.DataFrame
    wear: NonWear

    @property
    def total_s(self) -> float:
        """Total sleep time in seconds."""
        return float(self.epochs["wear_s"][self.epochs["asleep"]].sum())


def find_sleep(recording: Recording, placement: str | None = None) -> Sleep:
    """Detect sleep in a wrist recording, without using the time of day.

    Motionless wakefulness is classified as sleep; the chapter on intensity and sleep measures the
    resulting bias.

    Parameters
    ----------
    recording
        Three axes with gravity.
    placement
        Overrides ``recording.placement``. Only ``"wrist"`` is supported.

    Raises
    ------
    InputError
        If the recording is empty, is not from the wrist, lacks three axes or gravity, or consists
        mostly of duty-cycle pauses.
    """
    epochs = epoch_table(recording)
    if reason := get_sleep_unavailable_reason(recording, placement or recording.placement):
        raise InputError(reason, code="sleep_unavailable")
    return detect_sleep_in_epochs(epochs, recording, find_non_wear(recording))


def get_sleep_unavailable_reason(recording: Recording, placement: str) -> str | None:
    """Return a sentence that explains why sleep detection is unavailable, or ``None``."""
    validate_choice("placement", placement, PLACEMENTS)
    if placement != "wrist":
        return "Sleep is estimated only when the placement is given as the wrist."
    if recording.acc_g.shape[1] != 3 or not recording.has_gravity:
        return "Sleep is estimated from the arm's posture, which needs three axes with gravity."
    if np.diff(find_duty_cycle_pauses(recording)).sum() > 2 * recording.recorded_s:
        return "The device recorded in brief cycles, which cover too little time to estimate sleep."
    return None


def detect_sleep_in_epochs(epochs: pd.DataFrame, recording: Recording, wear: NonWear) -> Sleep:
    """Run :func:`find_sleep` on precomputed ``epochs`` and ``wear``, without reading samples."""
    epochs = add_idle_epochs(epochs, recording)
    starts_s = epochs["start_s"].to_numpy()
    breaks = np.flatnonzero(np.diff(starts_s) > _MAX_GAP_S) + 1
    segments = list(starmap(slice, pairwise([0, *breaks, len(epochs)])))
    results = [_classify_rest(epochs.iloc[rows]) for rows in segments]
    restlessness, asleep, posture_lengths, rest_lengths = map(
        np.concatenate, zip(*results, strict=True)
    )
    is_sleep = [
        start < stop and _is_within_sleep(posture_lengths[start:stop], rest_lengths[start:stop])
        for start, stop in np.searchsorted(starts_s, wear.intervals_s - EPOCH_S / 2)
    ]
    wear = _reclassify_as_wear(wear, np.array(is_sleep, bool), recording)
    asleep &= compute_overlap_s(wear.intervals_s, epochs) == 0
    asleep = np.concatenate(
        [_filter_sleep_periods(asleep[rows], rest_lengths[rows] > 0) for rows in segments]
    )
    return Sleep(add_wear_time(epochs, wear).assign(restlessness=restlessness, asleep=asleep), wear)


def _classify_rest(epochs: pd.DataFrame) -> tuple[Array, Array, Array, Array]:
    """Return each epoch's restlessness, rest flag, posture length and rest period length.

    A rest period spans breaks of up to ``_MAX_REST_BREAK``. Its length is 0 if it has too few
    postures to show that the sensor was worn.
    """
    is_movement, postures = _detect_movements(epochs), _label_postures(epochs)
    restlessness, posture_lengths = _compute_restlessness(is_movement), _get_run_lengths(postures)
    is_rest = (restlessness < _MAX_RESTLESSNESS) & (posture_lengths < _MAX_POSTURE_LENGTH)
    is_rest &= _get_run_lengths(np.cumsum(is_movement)) < _MAX_MOTIONLESS_LENGTH
    rest_lengths = np.zeros_like(posture_lengths)
    for rows in _group_runs(is_rest, _MAX_REST_BREAK):
        _, lengths = np.unique(postures[rows][is_rest[rows]], return_counts=True)
        if (lengths >= 2 * _MINUTE).sum() >= _MIN_POSTURE_COUNT:  # one minute may be a transition
            rest_lengths[rows] = rows.stop - rows.start
    is_rest &= (rest_lengths > 0) | (posture_lengths < _MAX_ISOLATED_POSTURE_LENGTH)
    return restlessness.astype(np.float32), is_rest, posture_lengths, rest_lengths


def _detect_movements(epochs: pd.DataFrame) -> NDArray[np.bool_]:
    """Flag epochs with a change of orientation, or with high variance, as in walking."""
    mean = epochs[AXIS_COLUMNS].to_numpy()
    direction = mean / (np.linalg.norm(mean, axis=1, keepdims=True) + 1e-9)
    is_rotation = _compute_changes(direction) > 2 * np.sin(np.radians(_MOVEMENT_ANGLE_DEG) / 2)
    return is_rotation | (epochs["sd_g"].to_numpy() > _MOVEMENT_SD_G)


def _label_postures(epochs: pd.DataFrame) -> NDArray[np.int64]:
    """Number the postures. A sustained change of about a degree starts one; a transient cannot."""
    minute = np.arange(len(epochs)) // _MINUTE
    medians = epochs[AXIS_COLUMNS].groupby(minute).median().to_numpy()
    return np.cumsum(_compute_changes(medians) > _POSTURE_CHANGE_G, dtype=np.int64)[minute]


def _compute_changes(vectors: Array) -> Array:
    """Return the Euclidean distance of each row from the previous row."""
    return np.linalg.norm(np.diff(vectors, axis=0, prepend=vectors[:1]), axis=1)


def _compute_restlessness(is_movement: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return the exponentially weighted fraction of neighbouring epochs with movement.

    Weights decay more slowly into the past, because sleep onset lags the last movement.
    """
    total_weights = _sum_neighbours(np.ones(len(is_movement)))
    return _sum_neighbours(is_movement.astype(float)) / total_weights


def _sum_neighbours(values: NDArray[np.float64]) -> NDArray[np.float64]:
    past = signal.lfilter([1], [1, -np.exp(-1 / _PAST_TIME_CONSTANT)], values)
    future = signal.lfilter([1], [1, -np.exp(-1 / _FUTURE_TIME_CONSTANT)], values[::-1])
    return past + future[::-1] - values


def _get_run_lengths(run_indices: Array) -> Array:
    """Return the length of the run that each epoch belongs to."""
    return np.bincount(run_indices).astype(np.int32)[run_indices]


def _is_within_sleep(posture_lengths: Array, rest_lengths: Array) -> bool:
    """Return whether a non-wear interval lies in rest an hour longer than its longest posture."""
    longest = posture_lengths.max()
    return bool(
        longest < _MAX_POSTURE_LENGTH and np.median(rest_lengths) >= longest + _MIN_ADJACENT_REST
    )


def _reclassify_as_wear(wear: NonWear, mask: NDArray[np.bool_], recording: Recording) -> NonWear:
    """Remove the non-wear intervals that ``mask`` selects, and update the totals."""
    removed, remaining = wear.intervals_s[mask], wear.intervals_s[~mask]
    removed_s = float(np.diff(removed).sum())
    recorded_s = float(np.diff(recording.rows_at(removed)).sum() / recording.rate_hz)
    idle = find_idle_sleep(recording)
    return replace(
        wear,
        intervals_s=remaining,
        non_wear_s=float(np.diff(remaining).sum()),
        wear_s=wear.wear_s + recorded_s,
        missing_s=max(round(wear.missing_s + removed_s - recorded_s, 6), 0.0),
        idle_intervals_s=idle[np.searchsorted(remaining.ravel(), idle.mean(axis=1)) % 2 == 0],
    )


def _filter_sleep_periods(asleep: Array, is_worn: Array) -> Array:
    """Keep the sleep periods that contain a worn bout of at least ``_MIN_SLEEP_BOUT``."""
    is_valid = np.zeros(len(asleep), bool)
    for rows in _group_runs(asleep, _MAX_SLEEP_BREAK):
        is_valid[rows] = (np.diff(find_runs(asleep[rows] & is_worn[rows])) >= _MIN_SLEEP_BOUT).any()
    return asleep & is_valid


def _group_runs(mask: Array, max_break: int) -> list[slice]:
    """Join the runs of ``mask`` across breaks of up to ``max_break`` epochs."""
    runs = find_runs(mask)
    splits = np.flatnonzero(runs[1:, 0] - runs[:-1, 1] > max_break) + 1
    return [slice(group[0, 0], group[-1, 1]) for group in np.split(runs, splits) if len(group)]
