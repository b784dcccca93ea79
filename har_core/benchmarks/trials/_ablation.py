"""Ablations of the step counter, and its intermediate results for plotting."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

from har_core._utils.validation import validate_choice
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals import butterworth
from har_core.steps import (
    StepCount,
    WalkingDetector,
    count_steps,
    load_shipped_detector,
    preprocessing,
    step_localization,
    stride_matching,
)
from har_core.steps.bout_detection import GaitTrack, score_paces, track_gait
from har_core.steps.features import STRIDE_TIMES_S
from har_core.steps.networks import GAIT_CLASSES, compute_gait_log_odds
from har_core.steps.parameters import CounterParameters, get_parameters
from har_core.steps.pipeline import StepLocator, run_pipeline
from har_core.steps.preprocessing import HOP, RATE_HZ, Array, MotionSignals


def _make_steps(positions: Array, track: GaitTrack) -> Array:
    """Return rows like those of ``locate_steps``, for the positions that lie in a bout."""
    frames = positions // HOP
    strides, no_fit = track.stride_s[frames] * RATE_HZ, np.full(len(positions), np.nan)
    steps = np.column_stack([positions, strides, track.confidence[frames], no_fit])
    return steps[track.is_walking[frames]]


def _locate_peaks(motion: MotionSignals, track: GaitTrack, _: CounterParameters) -> Array:
    filtered = butterworth(motion.vertical, RATE_HZ, low_hz=0.5, high_hz=3.0)
    return _make_steps(signal.find_peaks(filtered, height=0.05, distance=8)[0], track)


def _integrate_cadence(motion: MotionSignals, track: GaitTrack, _: CounterParameters) -> Array:
    steps_per_sample = np.repeat(track.is_walking * 2 / (track.stride_s * RATE_HZ), HOP)
    totals = np.rint(np.cumsum(steps_per_sample[: len(motion)]))
    return _make_steps(np.flatnonzero(np.diff(totals)) + 1, track)


class _Variant(NamedTuple):
    change_parameters: Callable[[CounterParameters], CounterParameters] = replace
    locator: StepLocator = step_localization.locate_steps


_VARIANTS = {
    "template (DBA and DTW)": _Variant(),
    "one stride instead of DBA": _Variant(partial(replace, dba_iterations=0)),
    "template without warping": _Variant(partial(replace, warp_cost=1e6)),
    "no search beyond the walk's ends": _Variant(partial(replace, margin_strides=0.0)),
    "no rejection of other movement": _Variant(
        partial(
            replace,
            walking_bias=100.0,
            min_bout_score=0.0,
            min_context_log_odds=-100.0,
            min_confidence=(0, 0),
            min_periodic_fraction=0.0,
        )
    ),
    "rhythm (no template)": _Variant(partial(replace, method="rhythm")),
    "tracked pace alone": _Variant(locator=_integrate_cadence),
    "detector and plain peaks": _Variant(locator=_locate_peaks),
}
VARIANTS = tuple(_VARIANTS)
"""The template method, then that method with one component removed, then three simpler ones."""


def count_variant(
    recording: Recording, variant: str, *, detector: WalkingDetector | None = None
) -> StepCount:
    """Run :func:`~har_core.count_steps` with one component removed or replaced.

    Raises
    ------
    InputError
        If ``variant`` is not one of ``VARIANTS``.
    """
    validate_choice("variant", variant, VARIANTS)
    change_parameters, locator = _VARIANTS[variant]
    parameters = change_parameters(replace(get_parameters(recording), method="template"))
    return run_pipeline(recording, parameters, detector or load_shipped_detector(), locator).steps


def count_with_bias(
    recording: Recording, log_odds: float, *, detector: WalkingDetector | None = None
) -> StepCount:
    """Count steps with ``log_odds`` added to the context network's logits of the gait classes."""
    detector = _require_context(detector)
    *layers, biases = detector.context
    shifted = biases + np.float32(log_odds) * (np.arange(len(biases)) < len(GAIT_CLASSES))
    return count_steps(recording, detector=replace(detector, context=(*layers, shifted)))


@dataclass(frozen=True, eq=False)
class CounterTrace:
    """The counter's intermediate results for a short recording."""

    times_s: Array
    bounce_g: Array  # the detrended magnitude
    frame_times_s: Array
    cadences_spm: Array
    scores: Array  # (frames, cadences): log-odds against not walking
    tracked_spm: Array  # NaN where not walking
    template: Array  # (points, 5) of the longest bout: vertical, three horizontal axes, impact


def trace_counter(recording: Recording, *, detector: WalkingDetector | None = None) -> CounterTrace:
    """Return the pace scores, tracked cadence and stride template of the first segment."""
    detector, parameters = detector or load_shipped_detector(), get_parameters(recording)
    motion = _preprocess_first_segment(recording)
    track = track_gait(motion, parameters, detector)
    return CounterTrace(
        np.arange(len(motion)) / RATE_HZ,
        motion.vertical,
        _get_frame_times_s(track),
        120 / STRIDE_TIMES_S,
        score_paces(motion, parameters, detector),
        np.where(track.is_walking, 120 / track.stride_s, np.nan),
        _fit_longest_template(motion, track, parameters),
    )


def network_odds(recording: Recording, *, detector: WalkingDetector | None = None) -> pd.DataFrame:
    """Compute each network's log-odds of walking in the recording's first segment.

    ``recording`` and ``detector`` are as in :func:`~har_core.count_steps`.

    Returns
    -------
    DataFrame
        Indexed by each frame's ``time_s``: the log-odds of the likeliest ``pace``, and of any gait
        by the ``context`` network.

    Raises
    ------
    InputError
        If the recording is empty, or the detector has no context network.
    """
    detector, parameters = _require_context(detector), get_parameters(recording)
    motion = _preprocess_first_segment(recording)
    track = track_gait(motion, parameters, detector)
    log_odds = {
        "pace": score_paces(motion, parameters, detector).max(axis=1),
        "context": compute_gait_log_odds(track.log_probabilities),
    }
    return pd.DataFrame(log_odds, pd.Index(_get_frame_times_s(track), name="time_s"))


def _require_context(detector: WalkingDetector | None) -> WalkingDetector:
    detector = detector or load_shipped_detector()
    if not detector.context:
        raise InputError(
            "detector has no context network. Refit it, or use the shipped one.",
            code="no_context_network",
        )
    return detector


def _get_frame_times_s(track: GaitTrack) -> Array:
    return (np.arange(len(track.is_walking)) + 0.5) * HOP / RATE_HZ


def _preprocess_first_segment(recording: Recording) -> MotionSignals:
    for _, rows in recording.segments():
        acc = preprocessing.resample_to_working_rate(recording.acc_g[rows], recording.rate_hz)
        return preprocessing.decompose_motion(acc)
    raise InputError("recording is empty. Give one that contains a walk.", code="empty_recording")


def _fit_longest_template(
    motion: MotionSignals, track: GaitTrack, parameters: CounterParameters
) -> Array:
    chunks = (frames for _, frames in step_localization.iter_bout_chunks(track))
    for frames in sorted(chunks, key=lambda frames: frames.start - frames.stop):
        bout = step_localization.normalize_chunk(motion, track, frames, parameters)
        steps = stride_matching.find_phase_crossings(stride_matching.compute_step_signal(bout))
        if len(steps) >= stride_matching.MIN_TEMPLATE_STRIDES + 2:
            return stride_matching.match_template(bout, steps[:-2], steps[2:], parameters).template
    raise InputError(
        "No walking was detected. Give a recording with a walk in its first segment.",
        code="no_walking",
    )
