"""Classify each epoch of a recording.

In a gait epoch, the likelihoods of the gait network and of the step counter's context network are
multiplied. Each mistakes some unfamiliar walks for stairs, but seldom the same ones.
"""

import os
import warnings
from functools import partial

import numpy as np
import pandas as pd

from har_core._utils.arrays import group_by_block
from har_core._utils.parallel import MapFunction, ProgressCallback, map_chunks
from har_core._utils.validation import make_parameter_error, validate_choice
from har_core.activity._epochs import (
    RATE_HZ,
    compute_movement_g,
    find_epoch_starts,
    read_epochs,
    resample_epochs,
    validate_signal,
)
from har_core.activity._gait_features import (
    GAITS,
    compute_gait_features,
    compute_stride_times,
    find_gait_epochs,
)
from har_core.activity._model import PLACEMENT_OPTION, ActivityModel, Array, predict_probabilities
from har_core.activity._serialization import load_model, shipped_model
from har_core.activity.smoothing import smooth_likelihoods
from har_core.errors import HarWarning, InputError, Message
from har_core.features import extract_features
from har_core.recording import PLACEMENTS, Recording
from har_core.steps import GaitAnalysis, analyze_gait

type ModelSource = ActivityModel | str | os.PathLike[str] | None

# Added to every probability, so that no single epoch or network can veto a class.
_PROBABILITY_FLOOR, _CONTEXT_PROBABILITY_FLOOR = 0.001, 0.02
# The exponents of the two networks' probabilities. At the trunk the gait network has only eight
# subjects on stairs, so its exponent is lower.
_GAIT_EXPONENT, _CONTEXT_EXPONENT, _TRUNK_EXPONENT = 1.0, 0.35, 0.5
_MIN_SIGNAL_G = 0.1  # a sensor that registers no gravity for a whole epoch is not measuring
_MAX_RUNNING_STRIDE_S = 0.92  # running cadence is rarely under 130 steps a minute
_MIN_HABITUAL_GAIT_S = 1200.0  # this much walking and stairs shows a subject's habitual gait
_MAX_MEDIAN_STAIRS_ODDS = 0.1  # against walking, in the median epoch of such a recording


def classify_activity(
    recording: Recording, placement: str | None = None, *, model: ModelSource = None
) -> pd.DataFrame:
    """Classify the activity in each epoch of a recording.

    The shipped models take the gait epochs from :func:`~har_core.count_steps`, so the two agree.

    Parameters
    ----------
    recording
        Three axes in g with gravity, at 10 Hz or more, in any orientation.
    placement
        ``wrist``, ``trunk`` or ``pocket``; by default the recording's own.
    model
        A model of your own, or the path of its file, in place of the shipped one.

    Returns
    -------
    DataFrame
        A row for each epoch: ``start_s`` (seconds after the first sample, gaps included),
        ``activity``, ``confidence`` (its probability after smoothing) and ``duration_s`` (5 for
        the shipped models). Epochs restart after a gap. Gaps and partial epochs have no rows.

    Raises
    ------
    InputError
        With the message that :func:`~har_core.activity.why_unclassifiable` returns.
    """
    return classify_epochs(recording, select_model(recording, placement, model))


def why_unclassifiable(
    recording: Recording, placement: str | None = None, *, model: ModelSource = None
) -> Message | None:
    """Return the error message of :func:`classify_activity` for these arguments, or ``None``."""
    try:
        select_model(recording, placement, model)
    except InputError as error:
        return error.message
    return None


def select_model(recording: Recording, placement: str | None, model: ModelSource) -> ActivityModel:
    """Return the model for a recording. Raise ``InputError`` if it cannot be classified."""
    if not isinstance(recording, Recording):
        constraint = "a Recording, from Recording(acc_g, rate_hz) or read_recording(path)"
        raise make_parameter_error("recording", constraint, type(recording).__name__)
    model = resolve_model(recording.placement if placement is None else placement, model)
    validate_signal(recording)
    return model


def resolve_model(placement: str, model: ModelSource) -> ActivityModel:
    """Return the shipped model for ``placement``, or ``model`` if its placement is compatible."""
    validate_choice(PLACEMENT_OPTION, placement, PLACEMENTS)
    if model is None:
        return shipped_model(placement)
    model = model if isinstance(model, ActivityModel) else load_model(model)
    if "unknown" not in (placement, model.placement) and placement != model.placement:
        raise InputError(
            f"This model was trained on the {model.placement}, and the recording is from the "
            f"{placement}. Use a model for the {placement}.",
            code="placement_mismatch",
            placement=placement,
            model_placement=model.placement,
        )
    return model


def classify_epochs(
    recording: Recording,
    model: ActivityModel,
    gait: GaitAnalysis | None = None,
    *,
    map_function: MapFunction = map,
    report_progress: ProgressCallback | None = None,
) -> pd.DataFrame:
    """Classify with a model from :func:`select_model`. Pass ``gait`` if it is already computed."""
    start_s, rows = find_epoch_starts(recording, model.epoch_s)
    stride_s = np.zeros(len(rows))  # 0 in an epoch without gait
    if model.gait:
        gait = gait or analyze_gait(
            recording, model.placement, map_function=map_function, report_progress=report_progress
        )
        is_gait = find_gait_epochs(gait.steps, start_s, model.epoch_s)
        stride_s[is_gait] = compute_stride_times(gait.steps, start_s[is_gait], model.epoch_s)
    chunks = map_chunks(
        partial(_compute_likelihoods, model),
        lambda epochs: (read_epochs(recording, rows[epochs], model.epoch_s), stride_s[epochs]),
        group_by_block(rows),
        map_function,
        report_progress,
    )
    likelihoods = np.concatenate([np.empty((0, len(model.classes))), *chunks])
    del chunks  # a month's likelihoods are large, so there is one copy, updated in place
    if model.gait and gait:
        likelihoods[np.ix_(~is_gait, np.isin(model.classes, GAITS))] = 0
        likelihoods[is_gait] *= _compute_context_likelihoods(gait, start_s[is_gait], model)
        likelihoods *= model.life_weights
        discount_habitual_stairs(likelihoods, model)
    has_signal = likelihoods.sum(axis=1) > 0
    if not has_signal.all():
        _warn_about_zero_signal(int(np.sum(~has_signal)))
        start_s, rows, likelihoods = start_s[has_signal], rows[has_signal], likelihoods[has_signal]
    is_start = _find_sequence_starts(recording, rows, has_signal)
    posterior = smooth_likelihoods(likelihoods, is_start, model.stay)
    return pd.DataFrame(
        {
            "start_s": start_s,
            "activity": pd.Index(model.classes)[posterior.argmax(axis=1)],
            "confidence": posterior.max(axis=1),
            "duration_s": model.epoch_s,
        }
    )


def _compute_likelihoods(model: ActivityModel, chunk: tuple[Array, Array]) -> Array:
    """Return ``(epochs, classes)`` for epochs and their stride times; all 0 without a signal."""
    windows, stride_s = resample_epochs(chunk[0], model.epoch_s), chunk[1]
    likelihoods = np.zeros((len(windows), len(model.classes)))
    is_gait = stride_s > 0
    if model.gait and is_gait.any():
        gaits = _compute_gait_likelihoods(model.gait, windows[is_gait], stride_s[is_gait])
        likelihoods[is_gait] = gaits @ np.equal.outer(GAITS, model.classes)
    is_non_gait = ~is_gait & (np.abs(windows).max(axis=(1, 2)) >= _MIN_SIGNAL_G)
    is_still = is_non_gait & (compute_movement_g(windows) < model.still_below_g)
    if is_still.any():
        likelihoods[is_still, model.classes.index("still")] = 1
    is_moving = is_non_gait & ~is_still
    if is_moving.any():
        table = extract_features(windows[is_moving], RATE_HZ, model.features).to_numpy()
        likelihoods[is_moving] = predict_probabilities(model, table) + _PROBABILITY_FLOOR
    return likelihoods


def _compute_gait_likelihoods(gait_model: ActivityModel, windows: Array, stride_s: Array) -> Array:
    """Return ``(epochs, GAITS)``. The last word of each of the network's classes is its gait."""
    class_gaits = [name.rpartition(" ")[2] for name in gait_model.classes]
    probabilities = predict_probabilities(gait_model, compute_gait_features(windows, stride_s))
    probabilities = probabilities @ np.equal.outer(class_gaits, GAITS)
    probabilities[stride_s > _MAX_RUNNING_STRIDE_S, GAITS.index("running")] = 0
    exponent = _TRUNK_EXPONENT if gait_model.placement == "trunk" else _GAIT_EXPONENT
    return (probabilities + _PROBABILITY_FLOOR) ** exponent


def _compute_context_likelihoods(gait: GaitAnalysis, start_s: Array, model: ActivityModel) -> Array:
    """Average the context network over each epoch. Its non-gait classes count as walking."""
    order = np.argsort(gait.frame_times_s, kind="stable")
    first, stop = np.searchsorted(gait.frame_times_s[order], [start_s, start_s + model.epoch_s])
    means = np.empty((len(start_s), len(GAITS)))
    for column in range(1, len(GAITS)):  # column 0 is walking
        probabilities = np.exp(gait.gait_log_probabilities[order, column], dtype=float)
        cumulative = np.cumsum(np.append(0, probabilities))
        means[:, column] = (cumulative[stop] - cumulative[first]) / np.maximum(stop - first, 1)
    means[:, 0] = np.maximum(1 - means[:, 1:].sum(axis=1), 0)
    exponent = _TRUNK_EXPONENT if model.placement == "trunk" else _CONTEXT_EXPONENT
    return (means + _CONTEXT_PROBABILITY_FLOOR) ** exponent @ np.equal.outer(GAITS, model.classes)


def discount_habitual_stairs(likelihoods: Array, model: ActivityModel) -> None:
    """Scale down the stairs likelihood, in place, if most of a long recording's walking has it.

    Stairs are a small fraction of a day's walking, so that pattern is the subject's level gait.
    """
    walking, stairs, running = (likelihoods[:, model.classes.index(name)] for name in GAITS)
    is_walk = walking + stairs > running
    if is_walk.sum() * model.epoch_s >= _MIN_HABITUAL_GAIT_S:
        stairs *= min(1, _MAX_MEDIAN_STAIRS_ODDS / np.median(stairs[is_walk] / walking[is_walk]))


def _warn_about_zero_signal(epoch_count: int) -> None:
    message = (
        f"{epoch_count} epoch(s) read about 0 g throughout, which a working sensor does not. "
        "They are treated as having no data."
    )
    warning = HarWarning(message, code="zero_signal_epochs", epoch_count=epoch_count)
    warnings.warn(warning, stacklevel=4)


def _find_sequence_starts(recording: Recording, rows: Array, has_signal: Array) -> Array:
    """Mark the retained epochs that start a segment or follow a dropped epoch."""
    segments = np.searchsorted(recording.segment_rows, rows, side="right")
    follows_dropped = np.diff(np.flatnonzero(has_signal), prepend=-1) > 1
    return (np.diff(segments, prepend=0) > 0) | follows_dropped
