"""Other step counters, with their default settings, for comparison. ``make peers`` installs them.

Oak is the walking detector of beiwe-forest. mobgap (designed for the lower back) and multigait
(designed for the wrist) each have a preset for regular and for impaired gait. Their count is the
number of initial contacts that a preset detects inside its own gait sequences, before stride
filtering. Their input is resampled to 100 Hz and rotated so that gravity is vertical; the
anterior direction is unknown.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib import import_module, metadata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import signal
from scipy.spatial.transform import Rotation

from har_core._utils.intervals import find_runs
from har_core._utils.validation import validate_choice
from har_core.cache import cached as call_cached
from har_core.errors import MissingExtraError
from har_core.recording import STANDARD_GRAVITY, Recording
from har_core.signals import butterworth, magnitude, resample

__all__ = [
    "PEERS",
    "count_with_peer",
    "detect_walking_with_peer",
    "installed_peers",
    "peer_version",
]

_PIPELINE_RATE_HZ = 100.0  # the rate for which mobgap and multigait were designed
_PIPELINES = {  # the module and class that hold each package's presets
    "mobgap": ("mobgap.pipeline", "GenericMobilisedPipeline"),
    "multigait": ("multigait.pipeline.multimobility_pipeline", "MultiGaitPipeline"),
}
_MIN_SEGMENT_S = 2
_PEER_ERRORS = ValueError, LookupError, ZeroDivisionError  # as raised on a short or flat signal


def _count_peaks(segment: Recording) -> float:
    """Count peaks of the 0.5-3 Hz magnitude that exceed 0.05 g and are at least 0.3 s apart.

    At the foot a peak is a stride, so it counts twice, and the time scales are doubled.
    """
    steps_per_peak = 2 if segment.placement == "foot" else 1
    low_hz, high_hz = 0.5 / steps_per_peak, 3.0 / steps_per_peak
    filtered = butterworth(
        magnitude(segment.acc_g), segment.rate_hz, low_hz=low_hz, high_hz=high_hz
    )
    min_distance = max(1, round(0.3 * steps_per_peak * segment.rate_hz))
    return steps_per_peak * len(signal.find_peaks(filtered, height=0.05, distance=min_distance)[0])


def _compute_oak_cadence(segment: Recording) -> NDArray[np.float64]:
    """Return Oak's step count for each second, which is 0 outside walking."""
    oak = import_module("forest.oak.base")
    _, magnitude_g = oak.preprocess_bout(segment.times_s, *_pad_to_three_axes(segment.acc_g).T)
    return np.asarray(oak.find_walking(magnitude_g))


def _count_initial_contacts(package: str, preset_name: str, segment: Recording) -> float:
    """Count the initial contacts inside gait sequences, by the two algorithms of a preset."""
    preset, samples = _load_preset(package, preset_name), _convert_to_body_frame(segment)
    sequences = _run_stage(preset, "gait_sequence_detection", samples).gs_list_
    bouts = (
        samples[int(start) : int(end)].reset_index(drop=True)
        for start, end in zip(sequences["start"], sequences["end"], strict=True)
    )
    return sum(len(_run_stage(preset, "initial_contact_detection", b).ic_list_) for b in bouts)


def _detect_multigait_walking(segment: Recording) -> NDArray[np.float64]:
    """Return the gait sequences of the preset for regular gait, in seconds."""
    preset = _load_preset("multigait", "healthy_comobility")
    detector = _run_stage(preset, "gait_sequence_detection", _convert_to_body_frame(segment))
    return detector.gs_list_[["start", "end"]].to_numpy(float) / _PIPELINE_RATE_HZ


def _load_preset(package: str, preset_name: str) -> Mapping[str, Any]:
    module, class_name = _PIPELINES[package]
    return getattr(getattr(import_module(module), class_name).PredefinedParameters, preset_name)


def _run_stage(preset: Mapping[str, Any], stage: str, samples: pd.DataFrame) -> Any:
    return preset[stage].clone().detect(samples, sampling_rate_hz=_PIPELINE_RATE_HZ)


def _convert_to_body_frame(segment: Recording) -> pd.DataFrame:
    """Return the pipelines' input: m/s² at 100 Hz, with mean gravity along the first axis."""
    acc = _pad_to_three_axes(resample(segment, _PIPELINE_RATE_HZ).acc_g) * STANDARD_GRAVITY
    if acc.mean(axis=0).any():
        acc = Rotation.align_vectors([[1, 0, 0]], [acc.mean(axis=0)])[0].apply(acc)
    samples = pd.DataFrame(acc, columns=["acc_is", "acc_ml", "acc_pa"])
    return samples.assign(gyr_is=0.0, gyr_ml=0.0, gyr_pa=0.0)


def _pad_to_three_axes(acc_g: NDArray) -> NDArray[np.float64]:
    return np.pad(acc_g.astype(float), ((0, 0), (0, 3 - acc_g.shape[1])))


class _Counter(NamedTuple):
    package: str
    count_steps: Callable[[Recording], float]


def _make_pipeline_counter(package: str, preset_name: str) -> _Counter:
    return _Counter(package, partial(_count_initial_contacts, package, preset_name))


_COUNTERS = {
    "plain peaks": _Counter("scipy", _count_peaks),
    "Oak": _Counter("beiwe-forest", lambda segment: float(_compute_oak_cadence(segment).sum())),
    "mobgap": _make_pipeline_counter("mobgap", "regular_walking"),
    "mobgap impaired": _make_pipeline_counter("mobgap", "impaired_walking"),
    "multigait": _make_pipeline_counter("multigait", "healthy_comobility"),
    "multigait impaired": _make_pipeline_counter("multigait", "impaired_multimorbid"),
}
_WALKING_DETECTORS: dict[str, Callable[[Recording], NDArray]] = {
    "Oak": lambda segment: find_runs(_compute_oak_cadence(segment) > 0),
    "multigait": _detect_multigait_walking,
}
PEERS = tuple(_COUNTERS)
"""The name of every peer, installed or not."""


@cache
def peer_version(peer: str) -> str | None:
    """Return the version of a peer's package, or ``None`` if it is not installed.

    Raises
    ------
    InputError
        If ``peer`` is not one of :data:`PEERS`.
    """
    validate_choice("peer", peer, PEERS)
    try:
        return metadata.version(_COUNTERS[peer].package)
    except metadata.PackageNotFoundError:
        return None


def installed_peers() -> tuple[str, ...]:
    """Return the installed subset of :data:`PEERS`, which always includes ``"plain peaks"``."""
    return tuple(peer for peer in PEERS if peer_version(peer))


def count_with_peer(peer: str, recording: Recording, *, cached: bool = False) -> float:
    """Count the steps in a recording with a peer.

    Parameters
    ----------
    peer
        One of :data:`PEERS`.
    recording
        Each segment is counted separately. Segments shorter than 2 s are skipped.
    cached
        Whether to use :func:`~har_core.cache.cached`. The key includes the peer's version.

    Returns
    -------
    float
        The steps of both feet, or NaN if the peer raises an error on any segment.

    Raises
    ------
    InputError
        If ``peer`` is unknown.
    MissingExtraError
        If the peer's package is not installed.
    """
    version = _require_peer(peer)
    segments = [segment for _, segment in _iter_segments(recording)]
    if cached:
        return call_cached(_count_segments, peer, segments, version)
    return _count_segments(peer, segments, version)


def _count_segments(peer: str, segments: Sequence[Recording], _version: str) -> float:
    """Sum a peer's counts. ``_version`` is an argument only so that the cache key includes it."""
    long_segments = [segment for segment in segments if segment.duration_s >= _MIN_SEGMENT_S]
    with warnings.catch_warnings(action="ignore"):
        try:
            return float(sum(map(_COUNTERS[peer].count_steps, long_segments)))
        except _PEER_ERRORS:
            return float("nan")


def detect_walking_with_peer(peer: str, recording: Recording) -> NDArray[np.float64]:
    """Detect walking bouts with a peer.

    Parameters
    ----------
    peer
        ``"Oak"`` or ``"multigait"``.
    recording
        Each segment is processed separately. A segment on which the peer raises an error, as on
        one that is too short, has no bouts.

    Returns
    -------
    ndarray of shape (n, 2)
        The start and stop of each bout, in seconds.

    Raises
    ------
    InputError
        If ``peer`` is neither of the two.
    MissingExtraError
        If the peer's package is not installed.
    """
    validate_choice("peer", peer, _WALKING_DETECTORS)
    _require_peer(peer)
    bouts_s = [np.empty((0, 2))]
    for start_s, segment in _iter_segments(recording):
        with warnings.catch_warnings(action="ignore"), suppress(*_PEER_ERRORS):
            bouts_s.append(start_s + _WALKING_DETECTORS[peer](segment))
    return np.concatenate(bouts_s)


def _require_peer(peer: str) -> str:
    """Return the peer's version, or raise ``MissingExtraError``."""
    if version := peer_version(peer):
        return version
    raise make_missing_peer_error(_COUNTERS[peer].package)


def make_missing_peer_error(package: str) -> MissingExtraError:
    """Return the error for a peer's ``package`` that is not installed."""
    message = f"The package {package} is not installed. In a clone of har-core, run: make peers"
    return MissingExtraError(message, code="missing_peer", package=package)


def _iter_segments(recording: Recording) -> Iterator[tuple[float, Recording]]:
    """Yield each segment's start in seconds, and its samples without labels or metadata."""
    for start_s, rows in recording.segments():
        acc_g = recording.acc_g[rows]
        yield start_s, Recording(acc_g, recording.rate_hz, placement=recording.placement)
