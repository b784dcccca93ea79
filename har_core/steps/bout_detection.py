"""Detect the walking bouts in a moving interval, and track the stride time through each.

A path has an index into ``STRIDE_TIMES_S`` for each frame, or -1 where there is no walking.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import fft, ndimage
from scipy.special import expit

from har_core._utils.intervals import find_runs
from har_core.steps.features import (
    BATCH_FRAMES,
    FRAME_FEATURE_COUNT,
    STRIDE_CORRELATIONS,
    STRIDE_TIMES_S,
    PeriodicityFeatures,
    compute_context_features,
    compute_moving_mean,
)
from har_core.steps.networks import (
    CONTEXT_CLASSES,
    WalkingDetector,
    compute_gait_log_odds,
    predict_context,
    run_pace_network,
)
from har_core.steps.parameters import PACE_ONLY_PARAMETERS, CounterParameters
from har_core.steps.preprocessing import (
    HOP,
    RATE_HZ,
    Array,
    MotionSignals,
    compute_frame_means,
    compute_median,
    compute_squared_norm,
    gaussian_filter,
)

_PACE_CHANGE_COSTS = 0.6 * np.arange(5) ** 1.5  # in log-odds, by candidates moved in one frame
_PACE_RESTART_COST = 4.0
_PACE_SATURATION = 5.0  # larger log-odds are discounted, since adjacent frames share samples
_CONTEXT_SATURATION = 8.0
_MAX_GAP_FRAMES = 5
_LONG_BOUT_FRAMES = 40
_SUSTAINED_FRAMES, _SUSTAINED_LOG_ODDS = 75, -1.5
_MARGIN_FRAMES = 6
_COARSE_STEP = 3  # in frames
_STEP_CORRELATION = STRIDE_CORRELATIONS.start - 1  # of the vertical signal, at half a stride
_SLOW_STRIDE_S, _MAX_SLOW_GAIT_G = 1.9, 0.15
_MIN_TONE_FRAMES = 12
_TONE_FFT_SIZE = 1024
_PURE_TONE_RATIO = 0.0002  # the overtones of every arm swing have more relative power than this
_MIN_OVERTONE_RATIO = 0.004  # of the strongest frequency's power
_MIN_PEAK_RATIO = 10.0  # to the median power


@dataclass(frozen=True)
class GaitTrack:
    """The state of each frame of a moving interval."""

    is_walking: Array
    stride_s: Array
    confidence: Array
    log_probabilities: Array  # (frames, CONTEXT_CLASSES), from the context network

    def interpolate_stride(self, frames: slice, positions: Array) -> Array:
        """Return the samples per stride at sample ``positions`` in or near one bout's frames."""
        walking = frames.start + np.flatnonzero(self.is_walking[frames])
        stride_s = gaussian_filter(self.stride_s[walking], 1.0)
        return RATE_HZ * np.interp(positions, (walking + 0.5) * HOP, stride_s)


def track_gait(
    motion: MotionSignals, parameters: CounterParameters, detector: WalkingDetector
) -> GaitTrack:
    """Decode whether the subject walks in each frame, and with what stride time.

    The pace network is expensive, so it runs only near frames above ``min_context_log_odds``.
    """
    if not detector.context:
        path, confidence = _decode_without_context(motion, parameters, detector)
        no_context = np.zeros((len(path), len(CONTEXT_CLASSES)))
        return GaitTrack(path >= 0, STRIDE_TIMES_S[path], confidence, no_context)
    waveforms, features = compute_context_features(motion, parameters.placement)
    log_probabilities = predict_context(detector.context, waveforms, features)
    movement_g = compute_movement_g(motion)
    context = compute_gait_log_odds(log_probabilities)
    context = np.clip(context, -_CONTEXT_SATURATION, _CONTEXT_SATURATION)
    context[movement_g < parameters.min_movement_g] = -_CONTEXT_SATURATION
    path, confidence = np.full(len(context), -1), np.zeros(len(context))
    is_candidate = context > parameters.min_context_log_odds
    is_candidate = ndimage.maximum_filter1d(is_candidate, 2 * _MARGIN_FRAMES + 1)
    for first, stop in find_runs(is_candidate).tolist():
        frames = slice(first, stop)
        frame_features = features[frames, :FRAME_FEATURE_COUNT]
        scores = score_paces(motion.slice_frames(first, stop), parameters, detector, frame_features)
        bonus = parameters.slow_gait_bonus * _is_slow_gait(scores, movement_g[frames])
        path[frames], confidence[frames] = _decode_with_context(
            context[frames] + bonus, scores, parameters
        )
    for first, stop in find_bouts(path >= 0):
        if stop - first >= _MIN_TONE_FRAMES and _is_pure_tone(motion.slice_frames(first, stop)):
            path[first:stop], confidence[first:stop] = -1, 0
    return GaitTrack(path >= 0, STRIDE_TIMES_S[path], confidence, log_probabilities)


def compute_movement_g(motion: MotionSignals) -> Array:
    """Return the root mean square dynamic acceleration around each frame."""
    power = compute_squared_norm(motion.dynamic) if motion.has_axes else 3 * motion.vertical**2
    return np.sqrt(compute_moving_mean(compute_frame_means(power), 7))


def find_bouts(is_walking: Array) -> list[tuple[int, int]]:
    """Return the first and stop frame of each bout, bridging gaps up to ``_MAX_GAP_FRAMES``."""
    bouts: list[tuple[int, int]] = []
    for first, stop in find_runs(is_walking).tolist():
        if bouts and first - bouts[-1][1] <= _MAX_GAP_FRAMES:
            first = bouts.pop()[0]
        bouts.append((first, stop))
    return bouts


def _is_slow_gait(scores: Array, movement_g: Array) -> Array:
    """Mark very slow, low-amplitude gait, which the context network confuses with exercise."""
    is_slow = (STRIDE_TIMES_S[scores.argmax(axis=1)] > _SLOW_STRIDE_S) & (scores.max(axis=1) > 0)
    return is_slow & (movement_g < _MAX_SLOW_GAIT_G)


def _decode_with_context(
    context: Array, scores: Array, parameters: CounterParameters
) -> tuple[Array, Array]:
    """Return the path and confidence: first decode the bouts, then the pace within them."""
    best = scores.max(axis=1)
    periodicity = np.clip(best, -_PACE_SATURATION, _PACE_SATURATION)
    emissions = _compute_emissions(context, periodicity, parameters)
    biased = (emissions + parameters.walking_bias)[:, None]
    is_walking = _decode_viterbi(biased, parameters.transition_cost, _PACE_CHANGE_COSTS) >= 0
    for first, stop in find_bouts(is_walking):
        is_periodic = (
            stop - first <= _LONG_BOUT_FRAMES
            or np.mean(periodicity[first:stop] > 0) >= parameters.min_periodic_fraction
        )
        bout_score = _compute_max_subarray_sum(emissions[first:stop])
        is_walking[first:stop] &= is_periodic and bout_score >= parameters.min_bout_score
    floor = np.minimum(best - _PACE_SATURATION, -_PACE_SATURATION)[:, None]
    pace_emissions = np.maximum(_saturate_scores(scores), floor)
    forced = np.where(is_walking, 30, -30)[:, None]
    pace_emissions += forced - pace_emissions.max(axis=1, keepdims=True)
    path = _decode_viterbi(pace_emissions, _PACE_RESTART_COST, _PACE_CHANGE_COSTS)
    odds = np.exp(scores - best[:, None])
    return path, expit(emissions) * _sum_near_path(odds, path) / odds.sum(axis=1)


def _compute_emissions(context: Array, periodicity: Array, parameters: CounterParameters) -> Array:
    """Combine the two networks' log-odds into each frame's emission score for walking."""
    weights = np.where(periodicity > 0, parameters.periodic_weight, parameters.aperiodic_weight)
    emissions = parameters.context_weight * context + periodicity * weights
    # Pad with aperiodic frames, so that a brief set of repetitions does not count as sustained.
    sustained = ndimage.uniform_filter1d(
        periodicity, _SUSTAINED_FRAMES, mode="constant", cval=-_PACE_SATURATION
    )
    emissions += parameters.sustained_weight * np.maximum(sustained - _SUSTAINED_LOG_ODDS, 0)
    return emissions


def _decode_without_context(
    motion: MotionSignals, parameters: CounterParameters, detector: WalkingDetector
) -> tuple[Array, Array]:
    """Return the path and confidence from the pace network alone, decoded in one pass."""
    scores = score_paces(motion, parameters, detector)
    walking_bias, min_bout_score, transition_cost = PACE_ONLY_PARAMETERS[parameters.placement]
    biased = np.maximum(_saturate_scores(scores) + walking_bias, -_PACE_SATURATION)
    path = _decode_viterbi(biased, transition_cost, _PACE_CHANGE_COSTS)
    emissions = np.clip(scores[np.arange(len(path)), path], -_PACE_SATURATION, _PACE_SATURATION)
    for first, stop in find_bouts(path >= 0):
        overtone_ratio, peak_ratio = _compute_spectral_ratios(motion.slice_frames(first, stop))
        is_machine = overtone_ratio < _MIN_OVERTONE_RATIO or peak_ratio < _MIN_PEAK_RATIO
        if is_machine or _compute_max_subarray_sum(emissions[first:stop]) < min_bout_score:
            path[first:stop] = -1
    odds = np.exp(np.clip(scores, -30, 30))
    return path, _sum_near_path(odds, path) / (1 + odds.sum(axis=1))


def _saturate_scores(scores: Array) -> Array:
    return np.minimum(scores, _PACE_SATURATION + 0.3 * (scores - _PACE_SATURATION))


def _compute_max_subarray_sum(values: Array) -> float:
    cumulative = np.cumsum(np.concatenate([[0], values]))
    return float((cumulative - np.minimum.accumulate(cumulative)).max())


def _sum_near_path(weights: Array, path: Array) -> Array:
    """Sum the weights of the paces within two candidates of the path; 0 where not walking."""
    is_near = np.abs(np.arange(len(STRIDE_TIMES_S)) - path[:, None]) <= 2
    return (weights * is_near).sum(axis=1) * (path >= 0)


def _is_pure_tone(motion: MotionSignals) -> bool:
    return _compute_spectral_ratios(motion)[0] < _PURE_TONE_RATIO


def _compute_spectral_ratios(motion: MotionSignals) -> tuple[float, float]:
    """Return the power ratios of the second peak to the first, and of the first to the median.

    Machine vibration can be a pure tone or broadband noise. Gait is neither.
    """
    samples = (motion.dynamic if motion.has_axes else motion.vertical[:, None])[:_TONE_FFT_SIZE]
    spectra = fft.rfft(samples.T * np.hanning(len(samples)), _TONE_FFT_SIZE)
    power = (np.abs(spectra) ** 2).sum(axis=0)
    power += 1e-12
    is_off_peak = np.abs(np.arange(len(power)) - power.argmax()) > 3 * _TONE_FFT_SIZE / len(samples)
    return power[is_off_peak].max(initial=0) / power.max(), power.max() / compute_median(power)


def score_paces(
    motion: MotionSignals,
    parameters: CounterParameters,
    detector: WalkingDetector,
    frame_features: Array | None = None,
) -> Array:
    """Return ``(frames, candidates)``: the log-odds of each pace against not walking.

    Every third frame is scored first. Where two consecutive ones agree confidently, on a pace or on
    its absence, the frames between them copy the nearer one's scores. All others are then scored.
    """
    features = PeriodicityFeatures(motion, parameters.placement, frame_features)
    frames = np.arange(len(features.frame_features))
    coarse = _score_frames(features, frames[::_COARSE_STEP], parameters, detector)
    best, pace = coarse.max(axis=1), coarse.argmax(axis=1)
    is_steady = (np.minimum(best[:-1], best[1:]) > _PACE_SATURATION) & (np.abs(np.diff(pace)) <= 1)
    is_aperiodic = np.maximum(best[:-1], best[1:]) < -1.5 * _PACE_SATURATION
    is_resolved = np.append(is_steady | is_aperiodic, False)
    scores = coarse[np.minimum((frames + _COARSE_STEP // 2) // _COARSE_STEP, len(coarse) - 1)]
    unresolved = frames[~is_resolved[frames // _COARSE_STEP] & (frames % _COARSE_STEP > 0)]
    if len(unresolved):
        scores[unresolved] = _score_frames(features, unresolved, parameters, detector)
    return scores


def _score_frames(
    features: PeriodicityFeatures,
    frames: Array,
    parameters: CounterParameters,
    detector: WalkingDetector,
) -> Array:
    """Run the pace network, and penalize strides whose halves are vertically anticorrelated.

    The training data has limps so marked that one slow, even step can resemble a whole stride.
    """
    scores = []
    for first in range(0, len(frames), BATCH_FRAMES):
        batch = frames[first : first + BATCH_FRAMES]
        pace_features = features.compute_pace_features(batch)
        penalty = parameters.asymmetry_cost * np.maximum(-pace_features[..., _STEP_CORRELATION], 0)
        *_, log_odds = run_pace_network(detector, pace_features, features.frame_features[batch])
        scores.append(log_odds - penalty)
    return np.concatenate(scores)


@numba.njit(cache=True)
def _decode_viterbi(emissions: Array, transition_cost: float, change_costs: Array) -> Array:
    """Return the best path through the paces and an idle state, whose emission score is 0."""
    (frame_count, pace_count), max_change = emissions.shape, len(change_costs) - 1
    idle = pace_count
    backpointers = np.empty((frame_count, pace_count + 1), np.int8)
    totals, updated = np.zeros(pace_count + 1), np.zeros(pace_count + 1)
    for pace in range(pace_count):
        totals[pace] = -transition_cost / 2
    for frame in range(frame_count):
        updated[idle], backpointers[frame, idle] = totals[idle], idle
        for pace in range(pace_count):
            if totals[pace] - transition_cost > updated[idle]:
                updated[idle], backpointers[frame, idle] = totals[pace] - transition_cost, pace
            best, source = totals[idle] - transition_cost, idle
            for other in range(max(pace - max_change, 0), min(pace + max_change + 1, pace_count)):
                total = totals[other] - change_costs[abs(pace - other)]
                if total > best:
                    best, source = total, other
            updated[pace], backpointers[frame, pace] = best + emissions[frame, pace], source
        totals, updated = updated, totals
    totals[idle] += transition_cost / 2
    path, state = np.empty(frame_count, np.int64), totals.argmax()
    for frame in range(frame_count - 1, -1, -1):
        path[frame] = -1 if state == idle else state
        state = backpointers[frame, state]
    return path
