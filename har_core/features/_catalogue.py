"""The derived signals, the catalogue of features, and the theses' feature sets."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from har_core.features._statistics import (
    BANDS_HZ,
    PAIR_STATISTICS,
    RELATIVE_TOLERANCE,
    STATISTICS,
    Array,
    divide_or_zero,
)
from har_core.signals import magnitude


class WindowBatch:
    """``(windows, samples, axes)`` acceleration, with cached quantities that signals share."""

    def __init__(self, acc_g: Array, rate_hz: float) -> None:
        self.acc_g = np.asarray(acc_g, dtype=np.float64)
        self.rate_hz = rate_hz

    @cached_property
    def magnitude(self) -> Array:
        return magnitude(self.acc_g)

    @cached_property
    def jerk(self) -> Array:
        return np.diff(self.acc_g, axis=1) * self.rate_hz

    @cached_property
    def gravity_direction(self) -> Array:
        """The unit vector of each window's mean; 0 if the mean is 0."""
        mean = self.acc_g.mean(axis=1)
        norm = magnitude(mean)[:, None]
        return divide_or_zero(mean, norm * (norm > RELATIVE_TOLERANCE))

    @cached_property
    def vertical(self) -> Array:
        return np.einsum("ijk,ik->ij", self.acc_g, self.gravity_direction)

    @cached_property
    def principal_components(self) -> Array:
        """Each window's principal components, by decreasing variance. Signs are arbitrary."""
        centred = self.acc_g - self.acc_g.mean(axis=1, keepdims=True)
        axes = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred).eigenvectors
        return centred @ axes[:, :, ::-1]


def _compute_turn_angle(batch: WindowBatch) -> Array:
    """Return radians between successive acceleration vectors (Filippou's "angular velocity")."""
    before, after = batch.acc_g[:, :-1], batch.acc_g[:, 1:]
    return np.arctan2(magnitude(np.cross(before, after)), np.einsum("ijk,ijk->ij", before, after))


def _compute_inclination(batch: WindowBatch, axis: int) -> Array:
    return np.arccos(np.clip(divide_or_zero(batch.acc_g[..., axis], batch.magnitude), -1, 1))


def _compute_horizontal(batch: WindowBatch) -> Array:
    return magnitude(batch.acc_g - batch.vertical[..., None] * batch.gravity_direction[:, None])


def _get_axis(attribute: str, batch: WindowBatch, axis: int) -> Array:
    return getattr(batch, attribute)[..., axis]


SIGNALS: dict[str, Callable[[WindowBatch], Array]] = {
    **{name: partial(_get_axis, "acc_g", axis=i) for i, name in enumerate("xyz")},
    "magnitude": lambda batch: batch.magnitude,
    **{f"jerk_{name}": partial(_get_axis, "jerk", axis=i) for i, name in enumerate("xyz")},
    "jerk_magnitude": lambda batch: magnitude(batch.jerk),
    **{f"inclination_{a}": partial(_compute_inclination, axis=i) for i, a in enumerate("xyz")},
    "turn": _compute_turn_angle,
    "vertical": lambda batch: batch.vertical,
    "horizontal": _compute_horizontal,
    **{f"principal{i + 1}": partial(_get_axis, "principal_components", axis=i) for i in range(3)},
}

_AXES = "x y z"
_CHANNELS = "x y z magnitude"
_PAIRS = [*combinations(_CHANNELS.split(), 2), ("vertical", "horizontal")]

# Maps a feature's name to its statistic and its one or two signals.
CATALOGUE: dict[str, tuple[str, ...]] = {
    "_".join(parts): parts
    for parts in [
        *((statistic, signal) for statistic in STATISTICS for signal in SIGNALS),
        *((statistic, *pair) for statistic in PAIR_STATISTICS for pair in _PAIRS),
    ]
}


def _expand_names(statistics: str, signals: str) -> tuple[str, ...]:
    return tuple(f"{name}_{signal}" for name in statistics.split() for signal in signals.split())


def _expand_pairs(statistic: str, signals: str) -> tuple[str, ...]:
    return tuple(f"{statistic}_{a}_{b}" for a, b in combinations(signals.split(), 2))


def _replace_in_names(names: Iterable[str], old: str, new: str) -> tuple[str, ...]:
    return tuple(name.replace(old, new) for name in names)


_FASCIGLIONE = _expand_names("mean variance std median_abs_deviation p10 p25 p75 p90", _AXES)
_FRIDRIKSDOTTIR = _expand_names(
    "mean abs_mean median min max mean_abs_deviation std variance range iqr sum abs_sum energy "
    "skewness kurtosis spectral_entropy dft_mean dft_variance dft_skewness dft_kurtosis",
    _CHANNELS,
) + _expand_pairs("correlation", _CHANNELS)
_FILIPPOU = _expand_names(
    "mean std median skewness excess_kurtosis iqr rms median_abs_deviation mean_power energy "
    "bin1_frequency bin2_frequency spectral_centroid spectral_entropy",
    f"{_CHANNELS} jerk_x jerk_y jerk_z jerk_magnitude",
) + _expand_names("mean std", "turn inclination_x inclination_y inclination_z")
_SPECTRAL_PEAKS = "peak1_amplitude peak1_frequency peak2_amplitude peak2_frequency"
_PERIODICITY = "spectral_entropy spectral_centroid bin1_frequency periodicity period " + " ".join(
    f"{band}_band_share" for band in BANDS_HZ
)

FEATURE_SETS: Mapping[str, tuple[str, ...]] = frozendict(
    fasciglione=_FASCIGLIONE,
    fasciglione42=(
        *_FASCIGLIONE,
        *_expand_names(f"{_SPECTRAL_PEAKS} energy", _AXES),
        *_expand_pairs("correlation", _AXES),
    ),
    fridriksdottir=_FRIDRIKSDOTTIR,
    # Alternative interpretation: the spectral moments are of frequency, weighted by magnitude.
    fridriksdottir_weighted=_replace_in_names(
        _replace_in_names(_FRIDRIKSDOTTIR, "dft_mean", "dft_centroid"), "dft_", "spectral_"
    ),
    konsolakis=(
        *_expand_names(
            "mean median max min abs_mean variance std skewness excess_kurtosis range iqr "
            "sum abs_sum",
            _AXES,
        ),
        *_expand_pairs("mean_difference", _AXES),
        "mean_magnitude",
        *_expand_names("spectral_entropy total_power bin1_frequency", _AXES),
    ),
    filippou=_FILIPPOU,
    # Alternative interpretation: "max frequency" is the largest bin's amplitude.
    filippou_amplitudes=_replace_in_names(_FILIPPOU, "_frequency", "_amplitude"),
    amrani=_expand_names(
        "min max mean median sum rms sample_std sample_variance iqr range moment4 moment5 "
        "sample_skewness sample_kurtosis histogram_entropy sdnn rmssd pnn50 total_power "
        "dft_mean dft_median",
        _CHANNELS,
    ),
    # Invariant to any fixed rotation or reflection of the sensor.
    invariant=(
        *_expand_names(
            "mean std skewness kurtosis p10 median p90", "magnitude vertical horizontal"
        ),
        *_expand_names(_PERIODICITY, "magnitude vertical horizontal principal1"),
        *_expand_names("std", "principal1 principal2 principal3"),
        *_expand_names("mean std", "jerk_magnitude turn"),
        "correlation_vertical_horizontal",
    ),
)
"""The feature names of each set, in column order."""
