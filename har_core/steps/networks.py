"""The walking detector: its two networks, their forward passes, and their file format.

The pace network is a multilayer perceptron that scores each candidate stride time against not
walking. The context network classifies each frame from the surrounding 45 s: three convolutions
reduce the waveforms to one row per frame, the context features are concatenated, and dilated
residual convolutions follow.
"""

import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path

import numba
import numpy as np

from har_core._utils.files import atomic_path
from har_core.errors import InputError
from har_core.steps.features import WAVEFORM_CHANNEL_COUNT
from har_core.steps.preprocessing import HOP, Array, pad_with_zeros

GAIT_CLASSES = ("walking", "stairs", "running")
CONTEXT_CLASSES = (*GAIT_CLASSES, "still", "cycling", "other")
WAVEFORM_ROWS_PER_FRAME = (4, 2, 1)
"""The time resolution of each convolution over the waveforms."""
DILATIONS = (1, 2, 4, 8, 16)
RECEPTIVE_RADIUS = sum(DILATIONS) + len(WAVEFORM_ROWS_PER_FRAME)
"""The number of frames on either side that affect a frame's output."""
CONTEXT_ARRAY_COUNT = 2 * (len(WAVEFORM_ROWS_PER_FRAME) + len(DILATIONS) + 3)

_FORMAT_VERSION = 2
_SHIPPED_PATH = Path(__file__).with_name("detector.npz")


@dataclass(frozen=True, eq=False, repr=False)
class WalkingDetector:
    """The weights of the pace network and the context network.

    Get one from :func:`har_core.steps.training.fit_detector` or :meth:`load`.

    Attributes
    ----------
    pace_weights, frame_weights, first_bias, hidden_weights, second_bias, output_weights
        The pace network, which scores each candidate stride time.
    context
        The kernel and bias of each layer of the context network, which detects walking. It is
        empty in a detector from version 0.1, whose pace network then detects the bouts alone.
    """

    pace_weights: Array
    frame_weights: Array
    first_bias: Array
    hidden_weights: Array
    second_bias: Array
    output_weights: Array
    context: tuple[Array, ...] = ()

    def save(self, path: str | Path) -> None:
        """Write the weights to ``path`` atomically, as plain arrays in NumPy's ``.npz`` format."""
        arrays = {name: getattr(self, name) for name in PACE_FIELDS}
        arrays |= {f"context_{index}": array for index, array in enumerate(self.context)}
        with atomic_path(Path(path)) as temporary_path, temporary_path.open("wb") as file:
            np.savez(file, format_version=_FORMAT_VERSION, **arrays)

    @classmethod
    def load(cls, path: str | Path) -> WalkingDetector:
        """Read a file that :meth:`save` of any release wrote. No code in it is executed.

        Raises
        ------
        InputError
            If the file is not a detector, or has a newer format.
        """
        try:
            with np.load(path, allow_pickle=False) as arrays:
                version = int(arrays["format_version"])
                if 1 <= version <= _FORMAT_VERSION:
                    pace_arrays = {name: arrays[name] for name in PACE_FIELDS}
                    return cls(**pace_arrays, context=_read_context(arrays))
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                t"{Path(path)} is not a walking detector. "
                t"Create one with: python -m har_core.steps.training --out FILE",
                code="not_a_detector",
                path=path,
            ) from error
        raise InputError(
            t"{Path(path)} has detector format {version}, and this release reads up to "
            t"{_FORMAT_VERSION}. Upgrade har-core.",
            code="unsupported_format_version",
            path=path,
            format_version=version,
        )


PACE_FIELDS = tuple(field.name for field in fields(WalkingDetector) if field.name != "context")


def _read_context(arrays: Mapping[str, Array]) -> tuple[Array, ...]:
    """Return the context network's arrays. Format 1 is format 2 with none of them."""
    names = [f"context_{index}" for index in range(CONTEXT_ARRAY_COUNT)]
    return tuple(arrays[name] for name in names) if any(name in arrays for name in names) else ()


@cache
def load_shipped_detector() -> WalkingDetector:
    """Load the default detector of :func:`count_steps`. Every call returns the same object."""
    return WalkingDetector.load(_SHIPPED_PATH)


def run_pace_network(
    detector: WalkingDetector, pace_features: Array, frame_features: Array
) -> tuple[Array, Array, Array]:
    """Return both hidden activations, and the log-odds of each pace against not walking."""
    frame_count, pace_count, feature_count = pace_features.shape
    first = pace_features.reshape(-1, feature_count) @ detector.pace_weights
    frame_biases = frame_features @ detector.frame_weights + detector.first_bias
    _apply_bias_relu(first.reshape(frame_count, pace_count, -1), frame_biases)
    second = first @ detector.hidden_weights
    _apply_bias_relu(second[None], detector.second_bias[None])
    return first, second, (second @ detector.output_weights).reshape(frame_count, pace_count)


@numba.njit(cache=True)
def _apply_bias_relu(layer: Array, biases: Array) -> None:
    """Add ``(groups, units)`` biases to ``(groups, rows, units)`` and apply ReLU, in place."""
    if biases.shape[1] != layer.shape[2]:
        raise ValueError("A layer of the detector needs one bias for each of its units.")
    for group in range(layer.shape[0]):
        for row in range(layer.shape[1]):
            for unit in range(layer.shape[2]):
                total = layer[group, row, unit] + biases[group, unit]
                layer[group, row, unit] = 0 if total < 0 else total


def predict_context(weights: Sequence[Array], waveforms: Array, features: Array) -> Array:
    """Return ``(frames, CONTEXT_CLASSES)`` log-probabilities, with zero input beyond the ends."""
    margin = RECEPTIVE_RADIUS // 2
    waveforms = pad_with_zeros(waveforms, HOP * margin, HOP * margin)
    features = pad_with_zeros(features, margin, margin)
    logits = run_context_network(weights, waveforms, features)[margin:-margin]
    logits -= logits.max(axis=1, keepdims=True)
    return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))


def compute_gait_log_odds(log_probabilities: Array) -> Array:
    """Return the log-odds of ``GAIT_CLASSES`` against the other context classes."""
    probabilities, gait_count = np.exp(log_probabilities), len(GAIT_CLASSES)
    gait = probabilities[:, :gait_count].sum(axis=1)
    other = probabilities[:, gait_count:].sum(axis=1)
    return np.log((gait + 1e-9) / (other + 1e-9))


def run_context_network(
    weights: Sequence[Array], waveforms: Array, features: Array, trace: list[Array] | None = None
) -> Array:
    """Return each frame's class logits. ``trace`` collects each layer's input and output."""
    layers = iter(zip(weights[::2], weights[1::2], strict=True))

    def apply_layer(values: Array, dilation: int = 1, *, relu: bool = True) -> Array:
        out = apply_convolution(values, *next(layers), dilation)
        if relu:
            np.maximum(out, 0, out=out)
        if trace is not None:
            trace.extend([values, out])
        return out

    values = waveforms.reshape(len(features), HOP * WAVEFORM_CHANNEL_COUNT)
    for rows_per_frame in WAVEFORM_ROWS_PER_FRAME:
        values = apply_layer(values.reshape(len(features) * rows_per_frame, -1))
    values = apply_layer(np.hstack([values, features]))
    for dilation in DILATIONS:
        values = values + apply_layer(values, dilation)
    return apply_layer(apply_layer(values), relu=False)


def apply_convolution(values: Array, kernel: Array, bias: Array, dilation: int) -> Array:
    """Convolve along the rows with a ``(1 or 3, inputs, outputs)`` kernel and zero padding."""
    out = values @ kernel[len(kernel) // 2]
    out += bias
    if len(kernel) == 3:
        out[dilation:] += values[:-dilation] @ kernel[0]
        out[:-dilation] += values[dilation:] @ kernel[2]
    return out
