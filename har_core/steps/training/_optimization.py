"""The training tables, gradients and optimizer of the pace and context networks."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from har_core.steps.features import (
    CANDIDATES_PER_OCTAVE,
    FRAME_FEATURE_COUNT,
    STRIDE_CORRELATIONS,
    STRIDE_TIMES_S,
    WAVEFORM_CHANNEL_COUNT,
    PeriodicityFeatures,
    compute_context_features,
)
from har_core.steps.networks import (
    CONTEXT_CLASSES,
    DILATIONS,
    GAIT_CLASSES,
    PACE_FIELDS,
    RECEPTIVE_RADIUS,
    WAVEFORM_ROWS_PER_FRAME,
    WalkingDetector,
    apply_convolution,
    run_context_network,
    run_pace_network,
)
from har_core.steps.preprocessing import HOP, Array, decompose_motion
from har_core.steps.training._examples import Example

type Table = tuple[Array, Array, Array]
"""A network's two inputs and its target, with one row for each frame."""

_LEARNING_RATE = 0.006
_WEIGHT_DECAY = 0.05
_WARMUP_STEPS = 50
_MOMENTUM = 0.95
_ADAM_UPDATE_RMS = 0.2
_NEWTON_SCHULZ_COEFFICIENTS = (3.4445, -4.775, 2.0315)

_SAMPLED_PACE_COUNT = 8
_PACE_WIDTHS = (64, 32)
_PACE_BATCH_SIZE = 256
_PACE_EPOCHS = 8

_WAVEFORM_WIDTHS = (24, 32, 48)
_CONTEXT_WIDTH = 64
_CROP_FRAMES, _CROPS_PER_BATCH = 96, 24
_CONTEXT_EPOCHS = 3
_SPECTRAL_DROPOUT = 0.1  # the fraction of spectral features zeroed in each crop


def optimize_weights(
    weights: list[Array],
    compute_gradients: Callable[[], list[Array]],
    step_count: int,
    learning_rate: float,
) -> None:
    """Update ``weights`` in place, with a learning rate that decays linearly to zero.

    Hidden matrices use Muon (Jordan et al. 2024); biases and the output layer, which is the last
    two arrays, use AdamW. Muon steps equally far along every singular direction of the mean
    gradient, so rare kinds of movement are learnt as quickly as common ones. Its updates are scaled
    to the size of Adam's (Liu et al. 2025), so both use one learning rate.
    """
    means, squares = ([np.zeros_like(weight) for weight in weights] for _ in range(2))
    is_hidden = [array.ndim > 1 and index < len(weights) - 2 for index, array in enumerate(weights)]
    for step in range(1, step_count + 1):
        rate = learning_rate * min(step / _WARMUP_STEPS, 1) * (1 - step / (step_count + 1))
        for weight, gradient, mean, square, use_muon in zip(
            weights, compute_gradients(), means, squares, is_hidden, strict=True
        ):
            if use_muon:
                mean += (1 - _MOMENTUM) * (gradient - mean)
                nesterov = (gradient + _MOMENTUM * (mean - gradient)).reshape(-1, weight.shape[-1])
                scale = _ADAM_UPDATE_RMS * max(nesterov.shape) ** 0.5
                update = scale * orthogonalize_matrix(nesterov).reshape(weight.shape)
            else:
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient**2 - square)
                update = mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
            weight -= rate * (update + _WEIGHT_DECAY * weight)
            if step % 20 == 0:  # subnormal numbers are very slow to multiply
                weight[np.abs(weight) < 1e-12] = mean[np.abs(mean) < 1e-15] = 0
                square[square < 1e-30] = 0


def orthogonalize_matrix(matrix: Array) -> Array:
    """Bring the singular values near 1, by five Newton-Schulz iterations."""
    a, b, c = _NEWTON_SCHULZ_COEFFICIENTS
    matrix = matrix / (np.linalg.norm(matrix) + 1e-12)
    for _ in range(5):
        gram = matrix.T @ matrix
        matrix = a * matrix + matrix @ (b * gram + c * gram @ gram)
    return matrix


def _concatenate_tables(tables: Sequence[Table]) -> Table:
    first, second, target = map(np.concatenate, zip(*tables, strict=True))
    return first, second, target


def make_pace_table(example: Example, rng: Generator) -> Table:
    """Return pace features, frame features and target probabilities for alternate known frames."""
    features = PeriodicityFeatures(decompose_motion(example.acc), example.placement)
    stride_s = example.stride_s[HOP // 2 :: HOP]
    is_in_range = (stride_s >= STRIDE_TIMES_S[0]) & (stride_s <= STRIDE_TIMES_S[-1])
    frames = np.flatnonzero((stride_s == 0) | is_in_range)[::2]
    pace_features = features.compute_pace_features(frames)
    ratios = np.maximum(stride_s[frames, None], 1e-3) / STRIDE_TIMES_S
    distance = np.abs(CANDIDATES_PER_OCTAVE * np.log2(ratios))
    # Keep the true pace and hard negatives: half and double it, and autocorrelation peaks.
    priority = 100 * (distance < 1) + 2.5 * (np.abs(distance - CANDIDATES_PER_OCTAVE) < 0.5)
    correlation = pace_features[..., STRIDE_CORRELATIONS].mean(axis=2)
    priority = priority + 3 * correlation + rng.gumbel(size=distance.shape)
    sampled = np.argsort(-priority, axis=1)[:, :_SAMPLED_PACE_COUNT]
    target = np.maximum(1 - np.take_along_axis(distance, sampled, axis=1), 0).astype(np.float32)
    pace_features = np.take_along_axis(pace_features, sampled[..., None], axis=1)
    return pace_features, features.frame_features[frames], target


def fit_pace_network(tables: Sequence[Table], rng: Generator) -> WalkingDetector:
    """Fit a softmax over each frame's sampled paces and "not walking"."""
    pace_features, frame_features, target = _concatenate_tables(tables)
    detector = initialize_pace_network(pace_features.shape[2], frame_features.shape[1], rng)
    order = np.concatenate([rng.permutation(len(target)) for _ in range(_PACE_EPOCHS)])
    batches = np.array_split(order, max(len(order) // _PACE_BATCH_SIZE, 1))
    gradients = (
        compute_pace_gradients(detector, pace_features[rows], frame_features[rows], target[rows])
        for rows in batches
    )
    weights = [getattr(detector, name) for name in PACE_FIELDS]
    optimize_weights(weights, gradients.__next__, len(batches), _LEARNING_RATE)
    return detector


def initialize_pace_network(pace_width: int, frame_width: int, rng: Generator) -> WalkingDetector:
    """Return random weights for inputs with these numbers of features."""
    first, second = _PACE_WIDTHS
    shapes = [(pace_width, first), (frame_width, first), (first,), (first, second)]
    shapes += [(second,), (second,)]
    arrays: list[Any] = [rng.normal(0, 0.15, shape).astype(np.float32) for shape in shapes]
    return WalkingDetector(*arrays)


def compute_pace_gradients(
    detector: WalkingDetector, pace_features: Array, frame_features: Array, target: Array
) -> list[Array]:
    """Return the gradient of the mean cross-entropy for each of ``PACE_FIELDS``."""
    first, second, logits = run_pace_network(detector, pace_features, frame_features)
    odds = np.exp(np.clip(logits, -25, 25))
    d_logits = (odds / (1 + odds.sum(axis=1, keepdims=True)) - target).ravel() / len(pace_features)
    d_second = np.outer(d_logits, detector.output_weights) * (second > 0)
    d_first = d_second @ detector.hidden_weights.T * (first > 0)
    d_frames = d_first.reshape(*logits.shape, -1).sum(axis=1)
    return [
        pace_features.reshape(len(first), -1).T @ d_first,
        frame_features.T @ d_frames,
        d_frames.sum(axis=0),
        first.T @ d_second,
        d_second.sum(axis=0),
        d_logits @ second,
    ]


def make_context_table(example: Example, rng: Generator) -> Table:
    """Return each frame's waveforms, features and allowed classes. With none, it has no loss."""
    waveforms, features = compute_context_features(decompose_motion(example.acc), example.placement)
    stride_s = np.append(example.stride_s[HOP // 2 :: HOP], np.nan)[: len(features), None]
    is_consistent = np.where(np.isin(CONTEXT_CLASSES, GAIT_CLASSES), stride_s > 0, stride_s == 0)
    allowed = np.isin(CONTEXT_CLASSES, example.classes) & is_consistent
    # Zero padding simulates the end of a recording; without it, two activities meet abruptly.
    padding = (0, int(rng.integers(4, RECEPTIVE_RADIUS // 2)) * (rng.random() < 0.6)), (0, 0)
    waveforms, features = (
        np.pad(values.reshape(len(features), -1), padding).astype(np.float16)
        for values in (waveforms, features)
    )
    return waveforms, features, np.pad(allowed, padding)


def fit_context_network(tables: Sequence[Table], rng: Generator) -> tuple[Array, ...]:
    """Fit the weights to random crops of the tables, concatenated in a random order."""
    shuffled = [tables[index] for index in rng.permutation(len(tables))]
    waveforms, features, allowed = _concatenate_tables(shuffled)
    frame_count, feature_count = features.shape
    weights = initialize_context_network(feature_count, rng)

    def compute_batch_gradients() -> list[Array]:
        starts = rng.integers(frame_count, size=(_CROPS_PER_BATCH, 1))
        rows = (starts + np.arange(_CROP_FRAMES)).ravel() % frame_count
        mask = rng.random((_CROPS_PER_BATCH, 1, feature_count)) >= _SPECTRAL_DROPOUT
        mask[..., :FRAME_FEATURE_COUNT] = True
        crops = features[rows].reshape(_CROPS_PER_BATCH, _CROP_FRAMES, -1).astype(np.float32) * mask
        return compute_context_gradients(
            weights, waveforms[rows].astype(np.float32), crops.reshape(len(rows), -1), allowed[rows]
        )

    step_count = max(_CONTEXT_EPOCHS * frame_count // (_CROP_FRAMES * _CROPS_PER_BATCH), 150)
    optimize_weights(weights, compute_batch_gradients, step_count, _LEARNING_RATE)
    return tuple(weights)


def initialize_context_network(feature_count: int, rng: Generator) -> list[Array]:
    """Return a random kernel and a zero bias for each layer, in order."""
    rows = pairwise((HOP, *WAVEFORM_ROWS_PER_FRAME))
    widths = pairwise((WAVEFORM_CHANNEL_COUNT, *_WAVEFORM_WIDTHS))
    shapes = [
        (3, width_in * rows_in // rows_out, width_out)
        for (rows_in, rows_out), (width_in, width_out) in zip(rows, widths, strict=True)
    ]
    shapes += [(1, _WAVEFORM_WIDTHS[-1] + feature_count, _CONTEXT_WIDTH)]
    shapes += [(3, _CONTEXT_WIDTH, _CONTEXT_WIDTH)] * len(DILATIONS)
    shapes += [(1, _CONTEXT_WIDTH, _CONTEXT_WIDTH), (1, _CONTEXT_WIDTH, len(CONTEXT_CLASSES))]
    gains = [1.4] * (len(WAVEFORM_ROWS_PER_FRAME) + 1) + [0.3] * len(DILATIONS) + [1, 0.3]
    return [
        array.astype(np.float32)
        for shape, gain in zip(shapes, gains, strict=True)
        for array in (rng.normal(0, gain / np.sqrt(shape[0] * shape[1]), shape), np.zeros(shape[2]))
    ]


def compute_context_gradients(
    weights: Sequence[Array], waveforms: Array, features: Array, allowed: Array
) -> list[Array]:
    """Return the gradient of the mean of −log P(any allowed class) for each weight array."""
    trace: list[Array] = []
    logits = run_context_network(weights, waveforms, features, trace)
    odds = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -16))
    target = odds * allowed
    target /= target.sum(axis=1, keepdims=True) + 1e-30
    has_target = allowed.any(axis=1, keepdims=True)
    d_output = (odds / odds.sum(axis=1, keepdims=True) - target) * has_target
    d_output /= len(logits)
    residual_dilations = dict(enumerate(DILATIONS, start=len(WAVEFORM_ROWS_PER_FRAME) + 1))
    gradients: list[Array] = []
    for layer in reversed(range(len(weights) // 2)):
        kernel, inputs, output = weights[2 * layer], trace[2 * layer], trace[2 * layer + 1]
        d_output = d_output.reshape(len(output), -1)[:, : output.shape[1]]  # drop the features
        d_linear = d_output if output is logits else d_output * (output > 0)
        dilation = residual_dilations.get(layer, 1)
        d_kernel = _compute_kernel_gradient(inputs, d_linear, len(kernel), dilation)
        gradients[:0] = [d_kernel, d_linear.sum(axis=0)]
        if layer:
            transposed, no_bias = kernel[::-1].transpose(0, 2, 1), np.zeros(1, d_linear.dtype)
            d_input = apply_convolution(d_linear, transposed, no_bias, dilation)
            d_output = d_input + d_output if layer in residual_dilations else d_input
    return gradients


def _compute_kernel_gradient(inputs: Array, d_output: Array, size: int, dilation: int) -> Array:
    centre = inputs.T @ d_output
    if size == 1:
        return centre[None]
    before = inputs[:-dilation].T @ d_output[dilation:]
    after = inputs[dilation:].T @ d_output[:-dilation]
    return np.stack([before, centre, after])
