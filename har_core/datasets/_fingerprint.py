"""A content hash of recordings that is identical on every platform and in every release."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from har_core.recording import Recording

# These keys describe the copy, not the data: an optional file's content, and how a file was read.
_UNHASHED_META_KEYS = ("body", "format", "inferred", "warnings", "stored_samples")
# Maths libraries differ in the last bit, so values are quantized to 2**-14 (0.06 mg). The
# irrational offset keeps the bin edges away from the round numbers that are common in real files.
_LEVELS_PER_UNIT = 2**14
_OFFSET = 0.3819660112501051


def compute_fingerprint(recordings: Iterable[Recording]) -> str:
    """Return the SHA-256 of the samples, labels, step truth, identifiers and metadata, in order."""
    digest = hashlib.sha256()
    for recording in recordings:
        digest.update(json.dumps(_describe_recording(recording), sort_keys=True).encode())
        digest.update(_quantize_array(_get_hashed_samples(recording)))
        for name in sorted(recording.channels):
            digest.update(_quantize_array(recording.channels[name]))
    return digest.hexdigest()


def encode_label_runs(recording: Recording) -> list[tuple[int, str]] | None:
    """Run-length encode the labels as ``(first row, label)``, with ``""`` for unlabelled."""
    if recording.labels is None:
        return None
    codes, names = recording.labels.codes, [*recording.labels.categories, ""]
    return [(int(row), names[codes[row]]) for row in np.flatnonzero(np.diff(codes, prepend=-2))]


def _get_hashed_samples(recording: Recording) -> ArrayLike:
    """Return the samples, or for synthetic data each axis's mean and deviation, to about 1 mg.

    Synthetic samples are computed in float32, so some round differently on another processor.
    """
    if recording.meta.get("synthetic") is not True:
        return recording.acc_g
    acc_g = recording.acc_g.astype(np.float64)
    return np.array([acc_g.mean(axis=0), acc_g.std(axis=0)]) / 16


def _get_hashed_meta(meta: Mapping[str, Any]) -> dict[str, Any]:
    hashed_meta = {key: value for key, value in meta.items() if key not in _UNHASHED_META_KEYS}
    # Recorded results and exports hold fingerprints from when truong's recordings had this key.
    is_truong = meta.get("has_gravity") is False and {"sensor", "left_swings_s"} <= meta.keys()
    return hashed_meta | {"gravity_removed": True} if is_truong else hashed_meta


def _describe_recording(recording: Recording) -> Any:
    return _quantize_json(
        {
            "identity": [recording.name, recording.subject, recording.placement],
            "shape": recording.acc_g.shape,
            "rate_hz": recording.rate_hz,
            "start": None if recording.start is None else recording.start.isoformat(),
            "segments": [recording.segment_rows, recording.segment_times_s],
            "labels": encode_label_runs(recording),
            "steps": [recording.true_steps, recording.true_step_times_s],
            "channels": sorted(recording.channels),
            "meta": _get_hashed_meta(recording.meta),
        }
    )


def _quantize_json(value: Any) -> Any:
    match value:
        case np.ndarray() | np.generic():
            return _quantize_json(value.tolist())
        case Mapping():
            return {str(key): _quantize_json(item) for key, item in value.items()}
        case list() | tuple():
            return [_quantize_json(item) for item in value]
        case float():
            return (value * _LEVELS_PER_UNIT + _OFFSET) // 1
    return value


def _quantize_array(values: ArrayLike) -> bytes:
    levels = np.floor(np.asarray(values, dtype=np.float64) * _LEVELS_PER_UNIT + _OFFSET)
    return np.nan_to_num(levels, copy=False, nan=0.5).astype("<f8", copy=False).tobytes()
