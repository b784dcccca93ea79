"""Convert labelled recordings to feature tables for training, with optional augmentation."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial.transform import Rotation
from scipy.stats import loguniform

from har_core._utils.arrays import group_by_block
from har_core.activity._epochs import (
    RATE_HZ,
    compute_movement_g,
    find_epoch_starts,
    get_epoch_length,
    read_epochs,
    resample_epochs,
    resample_windows,
)
from har_core.activity._gait_features import (
    GAIT_FEATURES,
    GAITS,
    compute_gait_features,
    compute_stride_times,
    find_gait_epochs,
)
from har_core.activity._model import Array
from har_core.features import FEATURE_SETS, extract_features
from har_core.recording import Recording
from har_core.steps import count_steps
from har_core.windows import make_windows

# The frequency of the highest peak jumps between harmonics, and did not help on unseen subjects.
FEATURES = tuple(
    name for name in FEATURE_SETS["invariant"] if not name.startswith(("bin1_", "period_"))
)

# Augmentation for the main network, tuned by cross-validation over subjects and data sets
_SPEED_RANGE = (0.7, 1.3)
_AMPLITUDE_RANGE = (0.5, 1.6)
_TILT_RAD = 0.25
_CALIBRATION_ERROR = 0.02  # of gain, and of offset in g
_LOW_RATE_FRACTION = 0.15  # of windows, which are sampled at 10 Hz

# Sampling for the gait network
_WINDOW_MARGIN = 1.2  # a window is this much longer than an epoch, so that it can be sped up
_GAIT_WEIGHTS = {"walking": 1.5, "stairs": 1.0, "running": 0.3}
_NO_STAIRS_WEIGHT = 0.4  # otherwise the device of a set without stairs predicts the class
_MAX_WEIGHTED_SUBJECTS, _MIN_WEIGHTED_WINDOWS = 16, 150
_BATCH_SIZE = 2000

# Augmentation for the gait network: factors on the stride time, and on parts of the signal
_SLOWDOWN_RANGE, _IMPAIRED_SLOWDOWN_RANGE = (0.87, 1.25), (1.1, 1.9)
_IMPAIRED_FRACTION = 0.25  # of level walking
_ATTENUATION_EXPONENT = 1.3  # acceleration falls with this power of the slowdown
_GAIT_AMPLITUDE_RANGE, _HORIZONTAL_RANGE, _IMPACT_RANGE = (0.75, 1.35), (0.65, 1.5), (0.4, 1.8)
_GAIT_TILT_RAD = 0.2


@dataclass(frozen=True, eq=False)
class Examples:
    """The features of some windows. ``index`` has each one's subject, placement and label."""

    features: pd.DataFrame
    index: pd.DataFrame
    epoch_s: float

    def select(self, mask: Array | pd.Series) -> Examples:
        mask = np.asarray(mask)
        return Examples(self.features[mask], self.index[mask], self.epoch_s)


def get_dataset_names(table: pd.DataFrame) -> pd.Series:
    """Return each row's data set, from a ``subject`` column of the form ``dataset/subject``."""
    return table["subject"].str.partition("/")[0]


def sample_rows(weights: Array, count: int, rng: Generator) -> Array:
    """Draw row indices in proportion to ``weights``, with replacement."""
    return rng.choice(len(weights), count, p=weights / weights.sum())


def make_examples(
    recordings: Sequence[Recording],
    epoch_s: float,
    features: Sequence[str],
    *,
    step_s: float,
    augmentation_count: int = 0,
) -> Examples:
    """Return windows of one activity each, and ``augmentation_count`` augmented sets of them."""
    rng = np.random.default_rng(0)
    tables, indexes = [], []
    for recording in recordings:
        speeds = [1.0, *loguniform.rvs(*_SPEED_RANGE, size=augmentation_count, random_state=rng)]
        sets = [make_windows(recording, epoch_s * speed, step_s, labels="pure") for speed in speeds]
        original, *copies = (resample_epochs(window_set.acc_g, epoch_s) for window_set in sets)
        windows = np.concatenate([original, *(_augment_windows(copy, rng) for copy in copies)])
        tables.append(extract_features(windows, RATE_HZ, features))
        index = pd.concat([window_set.index[["subject", "label"]] for window_set in sets])
        movement_g = compute_movement_g(windows)
        indexes.append(index.assign(placement=recording.placement, movement_g=movement_g))
    return Examples(
        pd.concat(tables, ignore_index=True), pd.concat(indexes, ignore_index=True), epoch_s
    )


def _augment_windows(windows: Array, rng: Generator) -> Array:
    """Tilt and scale the movement, and simulate another sensor."""
    if not len(windows):
        return windows
    gravity, dynamic = _tilt_movement(windows, _TILT_RAD, rng)
    gains = _draw_gains(_AMPLITUDE_RANGE, len(windows), rng)
    return _simulate_sensor(gravity + dynamic * gains, rng)


def _tilt_movement(windows: Array, tilt_rad: float, rng: Generator) -> tuple[Array, Array]:
    """Return each window's gravity vector, and the rest of its signal randomly rotated."""
    gravity = windows.mean(axis=1, keepdims=True)
    rotations = Rotation.from_rotvec(rng.normal(0, tilt_rad, (len(windows), 3))).as_matrix()
    return gravity, (windows - gravity) @ rotations


def _draw_gains(limits: tuple[float, float], count: int, rng: Generator) -> Array:
    return loguniform.rvs(*limits, size=(count, 1, 1), random_state=rng)


def _simulate_sensor(windows: Array, rng: Generator) -> Array:
    """Add calibration error, and sometimes halve the sampling rate."""
    count, sample_count, _ = windows.shape
    gain, offset_g = rng.normal(0, _CALIBRATION_ERROR, (2, count, 1, 3))
    recorded = windows * (1 + gain) + offset_g
    is_low_rate = rng.random(count) < _LOW_RATE_FRACTION
    recorded[is_low_rate] = resample_windows(recorded[is_low_rate, ::2], sample_count)
    return recorded


def make_gait_examples(recordings: Iterable[Recording], epoch_s: float, count: int) -> Examples:
    """Draw ``count`` augmented windows that have gait by both the step counter and the label."""
    rng = np.random.default_rng(0)
    chunks = [*_iter_gait_windows(recording, epoch_s * _WINDOW_MARGIN) for recording in recordings]
    windows = np.concatenate([chunk[0] for chunk in chunks])
    index = pd.concat([chunk[1] for chunk in chunks], ignore_index=True)
    rows = sample_rows(balance_gaits(index, _compute_source_weights(index)), count, rng)
    tables = [
        _compute_augmented_features(windows[batch], index.iloc[batch], epoch_s, rng)
        for batch in np.array_split(rows, count // _BATCH_SIZE + 1)
    ]
    table = pd.DataFrame(np.concatenate(tables), columns=GAIT_FEATURES)
    return Examples(table, index.iloc[rows].reset_index(drop=True), epoch_s)


def balance_gaits(index: pd.DataFrame, weights: Array) -> Array:
    """Rescale ``weights`` so that the gaits have the same proportions at every placement."""
    groups = pd.Series(weights, index.index).groupby([index["placement"], index["label"]])
    factors = index["label"].map(_GAIT_WEIGHTS) / groups.transform("sum")
    return weights * factors.to_numpy(dtype=float)


def _iter_gait_windows(
    recording: Recording, length_s: float
) -> Iterator[tuple[Array, pd.DataFrame]]:
    steps = count_steps(recording, workers=1)
    start_s, rows = find_epoch_starts(recording, length_s)
    labels = np.asarray(recording.labels[rows + get_epoch_length(recording, length_s) // 2])
    is_gait = find_gait_epochs(steps, start_s, length_s) & np.isin(labels, GAITS)
    rows, stride_s = rows[is_gait], compute_stride_times(steps, start_s[is_gait], length_s)
    index = pd.DataFrame({"label": labels[is_gait], "stride_s": stride_s})
    index = index.assign(subject=recording.subject, placement=recording.placement)
    for block in group_by_block(rows):
        yield resample_epochs(read_epochs(recording, rows[block], length_s), length_s), index[block]


def _compute_source_weights(index: pd.DataFrame) -> Array:
    """Weight a data set by its subject count and not by its length, unless it is very short."""
    source = [get_dataset_names(index), index["placement"]]
    subjects = index.groupby([*source, index["label"]])["subject"]
    weights = np.sqrt(subjects.transform("nunique").clip(upper=_MAX_WEIGHTED_SUBJECTS))
    weights /= subjects.transform("size").clip(lower=_MIN_WEIGHTED_WINDOWS)
    has_stairs = (index["label"] == "stairs").groupby(source).transform("any")
    return np.where(has_stairs, weights, _NO_STAIRS_WEIGHT * weights)


def _compute_augmented_features(
    windows: Array, index: pd.DataFrame, epoch_s: float, rng: Generator
) -> Array:
    """Slow each window (some level walks greatly), rescale it, and simulate another sensor."""
    sample_count = round(epoch_s * RATE_HZ)
    is_impaired = (index["label"] == "walking") & (rng.random(len(index)) < _IMPAIRED_FRACTION)
    limits = np.where(is_impaired.to_numpy()[:, None], _IMPAIRED_SLOWDOWN_RANGE, _SLOWDOWN_RANGE).T
    lengths = np.rint(sample_count / loguniform.rvs(*limits, random_state=rng)).astype(int)
    slowed = np.empty((len(windows), sample_count, 3))
    for length in np.unique(lengths):
        first, mask = rng.integers(windows.shape[1] - length + 1), lengths == length
        slowed[mask] = resample_windows(windows[mask, first : first + length], sample_count)
    slowdown = sample_count / lengths
    rescaled = _rescale_components(slowed, slowdown**-_ATTENUATION_EXPONENT, rng)
    stride_s = index["stride_s"].to_numpy() * slowdown
    return compute_gait_features(_simulate_sensor(rescaled, rng), stride_s)


def _rescale_components(windows: Array, gains: Array, rng: Generator) -> Array:
    """Tilt the movement, and scale its impacts, its horizontal part and the whole."""
    count = len(windows)
    gravity, dynamic = _tilt_movement(windows, _GAIT_TILT_RAD, rng)
    low_band = ndimage.gaussian_filter1d(dynamic, 1.2, axis=1)
    dynamic = low_band + (dynamic - low_band) * _draw_gains(_IMPACT_RANGE, count, rng)
    vertical = dynamic @ gravity.mT * gravity / (gravity @ gravity.mT)
    dynamic = vertical + (dynamic - vertical) * _draw_gains(_HORIZONTAL_RANGE, count, rng)
    return gravity + dynamic * _draw_gains(_GAIT_AMPLITUDE_RANGE, count, rng) * gains[:, None, None]
