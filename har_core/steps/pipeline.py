"""Run the stages of the step counter over a whole recording, one block at a time."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from har_core._utils.arrays import take_every_nth
from har_core._utils.intervals import find_runs
from har_core._utils.parallel import MapFunction, ProgressCallback, map_chunks, open_parallel_map
from har_core._utils.validation import make_parameter_error, validate_choice
from har_core.errors import HarWarning, InputError, Option
from har_core.recording import Recording
from har_core.steps._result import GaitAnalysis, StepCount, build_step_count
from har_core.steps.bout_detection import GaitTrack, compute_movement_g, track_gait
from har_core.steps.networks import GAIT_CLASSES, WalkingDetector, load_shipped_detector
from har_core.steps.parameters import METHODS, CounterParameters, get_parameters
from har_core.steps.preprocessing import (
    HOP,
    RATE_HZ,
    Array,
    Block,
    MotionSignals,
    compute_norm,
    decompose_motion,
    iter_moving_intervals,
    load_block,
    split_into_blocks,
)
from har_core.steps.step_localization import locate_steps, merge_steps

type StepLocator = Callable[[MotionSignals, GaitTrack, CounterParameters], Array]

_METHOD = Option("method", "--method")
_MIN_BOUT_STEPS = 4
_MAX_PAUSE_S = 3.0
_MIN_RATE_HZ, _WARNING_RATE_HZ = 5.0, 12.0
_SHORT_BOUT_S, _LONG_BOUT_S = 5.0, 30.0
_MAX_MEDIAN_G = 4.0
_CLIP_G = 16.0  # a larger sample is corrupt, and would dominate the features around it
_STEP_VICINITY = 10 * RATE_HZ  # in samples; every frame of a gait epoch is this close to a step
_PACKAGE_PREFIX = str(Path(__file__).parent)


def count_steps(
    recording: Recording,
    placement: str | None = None,
    *,
    method: str | None = None,
    detector: WalkingDetector | None = None,
    workers: int | None = None,
) -> StepCount:
    """Detect the walking bouts in a recording, and the time of each step of both feet.

    A bout has at least four steps and never spans a gap.

    Parameters
    ----------
    recording
        Acceleration in g, in any orientation, with or without gravity, or its magnitude alone.
    placement
        ``wrist``, ``trunk``, ``pocket``, ``foot`` or ``unknown``; by default the recording's own.
    method
        How steps are located within a bout. ``"template"``, the default, averages the subject's
        stride by DBA and aligns it by DTW. ``"rhythm"`` takes the phase crossings of a band-pass
        filter that follows the cadence.
    detector
        A detector from :mod:`har_core.steps.training`, in place of the shipped one.
    workers
        The number of processes for a recording of 12 hours or more; by default two. The result
        does not depend on it.

    Returns
    -------
    StepCount
        The step times and bouts. Without walking, the count is zero.

    Raises
    ------
    InputError
        If an argument is invalid, or the sampling rate is below 5 Hz.

    Warns
    -----
    HarWarning
        If the rate is below 12 Hz, or the median magnitude is above 4 g.
    """
    _validate_recording(recording)
    with open_parallel_map(workers, recording.recorded_s) as map_function:
        return analyze_gait(
            recording, placement, method=method, detector=detector, map_function=map_function
        ).steps


def analyze_gait(
    recording: Recording,
    placement: str | None = None,
    *,
    method: str | None = None,
    detector: WalkingDetector | None = None,
    map_function: MapFunction = map,
    report_progress: ProgressCallback | None = None,
) -> GaitAnalysis:
    """Count steps, and also return the gait probabilities that the activity classifier uses.

    Parameters
    ----------
    recording, placement, method, detector
        As in :func:`count_steps`.
    map_function
        A function like ``map``, which applies the counter to each 20-minute block.
    report_progress
        Called with the completed fraction, from 0 to 1.

    Returns
    -------
    GaitAnalysis
        The steps, and the probability of each gait in the frames near them.

    Raises
    ------
    InputError
        As :func:`count_steps` does.
    """
    _validate_recording(recording)
    _warn_about_signal(recording)
    parameters = get_parameters(recording, placement)
    if method is not None:
        validate_choice(_METHOD, method, METHODS)
        parameters = replace(parameters, method=method)
    if not isinstance(detector, WalkingDetector | None):
        raise make_parameter_error("detector", "a WalkingDetector (see its load method)", detector)
    return run_pipeline(
        recording,
        parameters,
        detector or load_shipped_detector(),
        map_function=map_function,
        report_progress=report_progress,
    )


def run_pipeline(
    recording: Recording,
    parameters: CounterParameters,
    detector: WalkingDetector,
    locator: StepLocator = locate_steps,
    *,
    map_function: MapFunction = map,
    report_progress: ProgressCallback | None = None,
) -> GaitAnalysis:
    """Run the counter with explicit parameters and step locator, and without validation."""
    block_results = map_chunks(
        partial(_process_block, parameters, detector, locator),
        lambda block: (block, load_block(recording, block)),
        split_into_blocks(recording),
        map_function,
        report_progress,
    )
    results, bouts = [*block_result for block_result in block_results], []
    for start_s, group in groupby(results, attrgetter("segment_start_s")):
        steps = merge_steps((result.boundary, result.steps) for result in group)
        bouts += _split_into_bouts(steps, start_s)
    if detector.context:
        bouts = [bout for bout in bouts if _is_confident(bout, parameters)]
    no_frames = np.empty((0, len(GAIT_CLASSES)), np.float32)
    return GaitAnalysis(
        build_step_count(
            [(bout.times_s, bout.confidence) for bout in bouts], [bout.stride_fit for bout in bouts]
        ),
        np.concatenate([np.empty(0), *(result.frame_times_s for result in results)]),
        np.concatenate([no_frames, *(result.gait_log_probabilities for result in results)]),
    )


class _IntervalResult(NamedTuple):
    """The output for one moving interval. Sample indices count from the start of its segment."""

    segment_start_s: float
    boundary: float
    steps: Array
    frame_times_s: Array
    gait_log_probabilities: Array


class _Bout(NamedTuple):
    times_s: Array
    confidence: float
    stride_fit: Array


def _process_block(
    parameters: CounterParameters,
    detector: WalkingDetector,
    locator: StepLocator,
    chunk: tuple[Block, Array],
) -> list[_IntervalResult]:
    block, acc = chunk
    start_s, results = block.segment_start_s, []
    for boundary, offset, samples in iter_moving_intervals(block, acc):
        motion = decompose_motion(samples.clip(-_CLIP_G, _CLIP_G))
        if detector.context and compute_movement_g(motion).max() < parameters.min_movement_g:
            continue  # track_gait would reject every frame
        track = track_gait(motion, parameters, detector)
        steps = locator(motion, track, parameters) + np.array([offset, 0, 0, 0])
        centres = offset + HOP * (np.arange(len(track.is_walking)) + 0.5)
        first = np.searchsorted(steps[:, 0], centres - _STEP_VICINITY)
        is_near_step = np.searchsorted(steps[:, 0], centres + _STEP_VICINITY) > first
        times_s = start_s + centres[is_near_step] / RATE_HZ
        gaits = track.log_probabilities[is_near_step, : len(GAIT_CLASSES)]
        results.append(_IntervalResult(start_s, boundary, steps, times_s, gaits))
    return results


def _split_into_bouts(steps: Array, start_s: float) -> list[_Bout]:
    """Split the steps at pauses, and drop runs of fewer than ``_MIN_BOUT_STEPS``."""
    positions, _, confidence, fit = steps.T
    runs = find_runs(np.diff(positions) < _MAX_PAUSE_S * RATE_HZ).tolist()
    return [
        _Bout(start_s + positions[rows] / RATE_HZ, float(confidence[rows].mean()), fit[rows])
        for rows in (slice(first, last + 1) for first, last in runs)
        if rows.stop - rows.start >= _MIN_BOUT_STEPS
    ]


def _is_confident(bout: _Bout, parameters: CounterParameters) -> bool:
    """Apply a threshold that depends on duration: a long bout has more evidence of its cadence."""
    duration_s = bout.times_s[-1] - bout.times_s[0]
    threshold = np.interp(duration_s, [_SHORT_BOUT_S, _LONG_BOUT_S], parameters.min_confidence)
    return bool(bout.confidence >= threshold)


def _validate_recording(recording: Recording) -> None:
    if not isinstance(recording, Recording):
        constraint = "a Recording, from Recording(acc_g, rate_hz) or read_recording(path)"
        raise make_parameter_error("recording", constraint, type(recording).__name__)
    if recording.rate_hz < _MIN_RATE_HZ:
        raise InputError(
            f"The sampling rate is {recording.rate_hz:g} Hz, too low for step counting. "
            "Give raw samples at 12.5 Hz or more, not epochs.",
            code="rate_too_low",
            rate_hz=recording.rate_hz,
        )


def _warn_about_signal(recording: Recording) -> None:
    if recording.rate_hz < _WARNING_RATE_HZ:
        message = f"{recording.rate_hz:g} Hz is below the 12.5 Hz tested; fast steps may be missed."
        warning = HarWarning(message, code="low_rate", rate_hz=recording.rate_hz)
        warnings.warn(warning, skip_file_prefixes=(_PACKAGE_PREFIX,))
    samples = take_every_nth(recording.acc_g, len(recording) // 2000 + 1)
    if len(samples) and (median_g := np.median(compute_norm(samples))) > _MAX_MEDIAN_G:
        message = (
            f"The median acceleration is {median_g:.3g}, where gravity would be 1. "
            "Convert it to g, or the count will be wrong."
        )
        warning = HarWarning(message, code="implausible_unit", median_g=float(median_g))
        warnings.warn(warning, skip_file_prefixes=(_PACKAGE_PREFIX,))
