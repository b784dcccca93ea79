"""Locate the steps within tracked bouts, and reject the cycles that are not steps.

A step is a row of four values: its fractional sample index, the stride length in samples, the
confidence, and the fit to the template.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from scipy import ndimage

from har_core._utils.intervals import find_runs
from har_core.steps.bout_detection import GaitTrack, find_bouts
from har_core.steps.parameters import CounterParameters
from har_core.steps.preprocessing import (
    HOP,
    RATE_HZ,
    Array,
    MotionSignals,
    compute_median,
    compute_norm,
    gaussian_filter,
)
from har_core.steps.stride_matching import (
    MIN_TEMPLATE_STRIDES,
    POINTS_PER_STEP,
    POINTS_PER_STRIDE,
    NormalizedBout,
    compute_envelope,
    compute_step_signal,
    filter_band,
    find_phase_crossings,
    interpolate_at,
    match_template,
    normalize_time,
)

_CHUNK_FRAMES = 235
_OVERLAP_FRAMES = 8
_MAX_TRANSFER_STEPS = 6  # the false steps that standing up or sitting down can add
_NO_STEPS = np.empty((0, 4))

# A sensor on the trunk, thigh or arm
_MIN_MARGIN_AMPLITUDE, _MAX_MARGIN_AMPLITUDE = 0.35, 2.5  # relative to the bout's median
_MIN_MARGIN_FIT = 0.3
_LOCAL_MEDIAN_STEPS = 21
_MAX_RUNNING_STRIDE = 0.92 * RATE_HZ  # in samples

# A sensor on a foot
_MAX_STANCE_JERK = 0.25  # the 20th percentile, relative to the mean
_SWING_WAVELET_WIDTH = 0.5  # in strides
_MIN_SWING_JERK = 0.13  # relative to the median; a pivot in a turn is about this small
_FULL_FIRST_SWING, _FULL_LAST_SWING = 0.72, 0.63  # the minimum speed, relative to the median
_SWING_TO_STRIKE = 0.28 * POINTS_PER_STRIDE
_MAX_STRIDE = 2.2 * POINTS_PER_STRIDE


def locate_steps(motion: MotionSignals, track: GaitTrack, parameters: CounterParameters) -> Array:
    """Return the steps of every bout in ``track``."""
    return merge_steps(
        (boundary * HOP, _locate_chunk_steps(motion, track, frames, parameters))
        for boundary, frames in iter_bout_chunks(track)
    )


def iter_bout_chunks(track: GaitTrack) -> Iterator[tuple[int, slice]]:
    """Yield the boundary and frames of overlapping chunks of up to 150 s, as a stride drifts."""
    for first, stop in find_bouts(track.is_walking):
        edges = np.linspace(first, stop, 1 - (first - stop) // _CHUNK_FRAMES).astype(int)
        for left, right in pairwise(edges):
            yield (
                left,
                slice(max(left - _OVERLAP_FRAMES, first), min(right + _OVERLAP_FRAMES, stop)),
            )


def merge_steps(chunks: Iterable[tuple[float, Array]]) -> Array:
    """Concatenate overlapping ``(boundary, steps)`` chunks, without counting a step twice."""
    merged: list[Array] = []
    for boundary, steps in chunks:
        if merged and len(steps):
            previous = merged.pop()
            previous = previous[previous[:, 0] < max(boundary, steps[0, 0])]
            merged += [previous] if len(previous) else []
        if merged:
            last_position, stride = merged[-1][-1, :2]
            steps = steps[steps[:, 0] > last_position + stride / 4]
        merged += [steps] if len(steps) else []
    return np.concatenate([_NO_STEPS, *merged])


def normalize_chunk(
    motion: MotionSignals, track: GaitTrack, frames: slice, parameters: CounterParameters
) -> NormalizedBout:
    """Time-normalize one chunk, with a margin of ``parameters.margin_strides`` at both ends."""
    ends = HOP * np.array([frames.start, frames.stop])
    before, after = (parameters.margin_strides * track.interpolate_stride(frames, ends)).astype(int)
    rows = slice(max(ends[0] - before, 0), min(ends[1] + after, len(motion)))
    stride_samples = track.interpolate_stride(frames, np.arange(rows.start, rows.stop))
    return normalize_time(motion, rows, stride_samples)


def _locate_chunk_steps(
    motion: MotionSignals, track: GaitTrack, frames: slice, parameters: CounterParameters
) -> Array:
    if track.is_walking[frames].sum() < 2:
        return _NO_STEPS
    bout = normalize_chunk(motion, track, frames, parameters)
    is_walking = track.is_walking[(bout.positions / HOP).astype(int)]
    if is_walking.sum() < POINTS_PER_STRIDE:
        return _NO_STEPS
    placement = parameters.placement
    is_foot = placement == "foot" or (placement == "unknown" and _is_foot_worn(bout, is_walking))
    find_steps = _find_foot_steps if is_foot else _find_body_steps
    phase_indices, fit = find_steps(bout, is_walking, parameters)
    positions = interpolate_at(bout.positions, phase_indices)
    strides = track.interpolate_stride(frames, positions)
    confidence = track.confidence[(positions / HOP).astype(int)]
    steps = np.column_stack([positions, strides, confidence, interpolate_at(fit, phase_indices)])
    if parameters.max_tilt_deg is None or not (motion.has_axes and motion.has_gravity):
        return steps
    leading = _count_transfer_steps(motion, steps, parameters.max_tilt_deg)
    trailing = _count_transfer_steps(motion, steps[::-1], parameters.max_tilt_deg)
    return steps[leading : len(steps) - trailing]


def _count_transfer_steps(motion: MotionSignals, steps: Array, max_tilt_deg: float) -> int:
    """Count the leading steps in which the thigh is tilted, as in standing up or sitting down."""
    candidate_count = min(_MAX_TRANSFER_STEPS, len(steps) // 2)
    if not candidate_count:
        return 0
    postures = np.array(
        [
            motion.acc[max(int(centre - stride / 2), 0) : int(centre + stride / 2) + 1].mean(axis=0)
            for centre, stride in steps[: 3 * _MAX_TRANSFER_STEPS, :2]
        ]
    )
    median, candidates = np.median(postures, axis=0, keepdims=True), postures[:candidate_count]
    limit = np.cos(np.radians(max_tilt_deg)) * compute_norm(candidates) * compute_norm(median)
    return int(np.flatnonzero(candidates @ median[0] < limit).max(initial=-1)) + 1


def _is_foot_worn(bout: NormalizedBout, is_walking: Array) -> bool:
    """Test for a stance phase: only a foot is at rest once in each stride."""
    root_jerk = np.sqrt(bout.jerk)
    stride_amplitude, step_amplitude = (
        np.abs(filter_band(root_jerk, period, 1.0))[is_walking].mean()
        for period in (POINTS_PER_STRIDE, POINTS_PER_STEP)
    )
    jerk = bout.jerk[is_walking]
    has_stance = np.quantile(jerk, 0.2) < _MAX_STANCE_JERK * jerk.mean()
    return bool(has_stance and stride_amplitude > 1.5 * step_amplitude)


def _find_body_steps(
    bout: NormalizedBout, is_walking: Array, parameters: CounterParameters
) -> tuple[Array, Array]:
    """Return each step's phase index, and the template fit at every point (NaN without one).

    A sensor on the trunk, thigh or arm registers the steps of both feet.
    """
    step_signal = compute_step_signal(bout)
    indices, fit = find_phase_crossings(step_signal), np.full(len(step_signal), np.nan)
    initial = indices[is_walking[indices.astype(int)]]
    if parameters.method == "template" and len(initial) >= MIN_TEMPLATE_STRIDES + 2:
        match = match_template(bout, initial[:-2], initial[2:], parameters)
        step_fractions = np.diff(initial)[:-1] / (initial[2:] - initial[:-2])
        step_fraction = np.clip(compute_median(step_fractions[match.averaged_strides]), 0.3, 0.7)
        indices, fit = match.find_crossings(0, POINTS_PER_STRIDE * step_fraction), match.fit
    stride_samples = POINTS_PER_STRIDE * compute_median(np.diff(bout.positions)[is_walking[1:]])
    is_running = stride_samples < _MAX_RUNNING_STRIDE
    broadband, narrowband = (
        _compute_relative_amplitude(envelope, is_walking, indices, is_running)
        for envelope in (compute_envelope(bout), np.abs(step_signal))
    )
    is_strong = np.sqrt(broadband * narrowband) > parameters.min_relative_amplitude
    is_plausible = np.minimum(narrowband, broadband) > _MIN_MARGIN_AMPLITUDE
    is_plausible &= broadband < _MAX_MARGIN_AMPLITUDE
    is_mismatch = interpolate_at(fit, indices) <= _MIN_MARGIN_FIT
    is_seed = is_walking[indices.astype(int)] & is_strong
    return indices[_apply_hysteresis(is_seed, is_plausible & ~is_mismatch)], fit


def _compute_relative_amplitude(
    envelope: Array, is_walking: Array, indices: Array, is_running: bool
) -> Array:
    """Divide the envelope at ``indices`` by the bout's median, or in a run by a lower local one.

    A run can contain intervals of walking, whose amplitude is far lower.
    """
    amplitudes, is_in_bout = interpolate_at(envelope, indices), is_walking[indices.astype(int)]
    reference = compute_median(envelope[is_walking][::3])
    if is_running and is_in_bout.sum() > _LOCAL_MEDIAN_STEPS:
        local = ndimage.median_filter(amplitudes[is_in_bout], _LOCAL_MEDIAN_STEPS, mode="mirror")
        reference = np.minimum(reference, np.interp(indices, indices[is_in_bout], local))
    return amplitudes / (reference + 1e-9)


def _apply_hysteresis(is_seed: Array, is_plausible: Array) -> Array:
    """Mark the seeds, and the plausible candidates that are contiguous with a seed."""
    is_candidate = is_seed | is_plausible
    run_ids = np.cumsum(~is_candidate)
    has_seed = np.zeros(len(run_ids) + 1, bool)
    has_seed[run_ids[is_seed]] = True
    return is_candidate & has_seed[run_ids]


def _find_foot_steps(
    bout: NormalizedBout, is_walking: Array, parameters: CounterParameters
) -> tuple[Array, Array]:
    """Return what ``_find_body_steps`` does, for a foot, which registers only its own swings."""
    swing_signal = filter_band(np.sqrt(bout.jerk), POINTS_PER_STRIDE, _SWING_WAVELET_WIDTH)
    swings = find_phase_crossings(swing_signal)
    initial, fit = swings[is_walking[swings.astype(int)]], np.full(len(is_walking), np.nan)
    if len(initial) < 2:
        return np.empty(0), fit
    if parameters.method == "template" and len(initial) > MIN_TEMPLATE_STRIDES:
        match = match_template(bout, initial[:-1], initial[1:], parameters)
        swings, fit = match.find_crossings(0), match.fit
    jerk, speed = (
        interpolate_at(values, swings) / (compute_median(interpolate_at(values, initial)) + 1e-9)
        for values in (gaussian_filter(bout.jerk, POINTS_PER_STEP / 3), _estimate_speed(bout))
    )
    is_moving = jerk > _MIN_SWING_JERK
    is_swing = _apply_hysteresis(is_moving & is_walking[swings.astype(int)], is_moving)
    strikes, speed = swings[is_swing] + _SWING_TO_STRIKE, speed[is_swing]
    runs = [
        _add_contralateral_steps(strikes[first : last + 1], speed[first], speed[last])
        for first, last in find_runs(np.diff(strikes) < _MAX_STRIDE).tolist()
    ]
    indices = np.concatenate([np.empty(0), *runs])
    return indices[(indices >= 0) & (indices <= len(is_walking) - 1)], fit


def _estimate_speed(bout: NormalizedBout) -> Array:
    """Integrate the acceleration to a speed, as a proxy for the length of each swing."""
    velocity = np.cumsum(bout.channels[:, :-1], axis=0)
    speed = compute_norm(velocity - gaussian_filter(velocity, 0.8 * POINTS_PER_STEP))
    return gaussian_filter(speed, POINTS_PER_STEP / 3)


def _add_contralateral_steps(strikes: Array, first_speed: float, last_speed: float) -> Array:
    """Insert the other foot's steps midway between this foot's heel strikes.

    A bout starts and ends with a half stride. If this foot's first or last swing is a full one,
    that half stride was the other foot's.
    """
    before = [strikes[0] - POINTS_PER_STEP] if first_speed > _FULL_FIRST_SWING else []
    after = [strikes[-1] + POINTS_PER_STEP] if last_speed > _FULL_LAST_SWING else []
    both_feet = interpolate_at(strikes, np.arange(2 * len(strikes) - 1) / 2)
    return np.concatenate([before, both_feet, after])
