"""Feature extraction, as a function and as a scikit-learn transformer."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin

from har_core._utils.arrays import iter_blocks
from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.errors import InputError
from har_core.features._catalogue import CATALOGUE, FEATURE_SETS, SIGNALS, WindowBatch
from har_core.features._statistics import PAIR_STATISTICS, STATISTICS, Array, SignalBatch
from har_core.windows import Windows

_MIN_WINDOW_LENGTH = 4
_SAMPLES_PER_BLOCK = 60_000  # keeps a block's intermediate arrays in the CPU cache


def extract_features(
    windows: ArrayLike | Windows,
    rate_hz: float | None = None,
    feature_set: str | Sequence[str] = "fasciglione",
) -> pd.DataFrame:
    """Compute the features of each window.

    Parameters
    ----------
    windows
        :class:`~har_core.windows.Windows`, or a ``(windows, samples, 3)`` array in g. One axis
        suffices for features of the magnitude.
    rate_hz
        Sampling rate in Hz. Required for an array.
    feature_set
        A key of :data:`FEATURE_SETS`, or a list of names from :func:`list_features`.

    Returns
    -------
    pandas.DataFrame
        One row per window and one column per feature. Every value is finite: a ratio that is
        undefined for a constant window is 0.

    Raises
    ------
    InputError
        If a feature is unknown or repeated, or the windows have another shape or rate, fewer than
        four samples, or a non-finite value.
    """
    names = _resolve_feature_names(feature_set)
    acc_g, rate_hz = _validate_windows(windows, rate_hz, names)
    features = np.empty((len(acc_g), len(names)))
    for rows in iter_blocks(len(acc_g), max(_SAMPLES_PER_BLOCK // acc_g.shape[1], 1)):
        features[rows] = _compute_features(WindowBatch(acc_g[rows], rate_hz), names)
    return pd.DataFrame(features, columns=names)


def list_features() -> list[str]:
    """List every feature's name: a statistic, then its signal(s), as in ``iqr_magnitude``."""
    return list(CATALOGUE)


class FeatureExtractor(TransformerMixin, BaseEstimator):
    """A stateless scikit-learn transformer that calls :func:`extract_features`.

    Parameters
    ----------
    rate_hz, feature_set
        As for :func:`extract_features`.
    """

    def __init__(
        self, rate_hz: float | None = None, feature_set: str | Sequence[str] = "fasciglione"
    ) -> None:
        self.rate_hz = rate_hz
        self.feature_set = feature_set

    def fit(self, X: ArrayLike | Windows, y: Any = None) -> Self:
        """Validate the parameters against the windows ``X``."""
        _validate_windows(X, self.rate_hz, _resolve_feature_names(self.feature_set))
        return self

    def transform(self, X: ArrayLike | Windows) -> pd.DataFrame:
        """Compute the features of the windows ``X``."""
        return extract_features(X, self.rate_hz, self.feature_set)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the column names of :meth:`transform`."""
        return np.array(_resolve_feature_names(self.feature_set), dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return True


def _compute_features(batch: WindowBatch, names: list[str]) -> Array:
    signals = {
        name: SignalBatch(SIGNALS[name](batch), batch.rate_hz) for name in _get_signal_names(names)
    }
    columns = []
    for statistic, *inputs in (CATALOGUE[name] for name in names):
        function: Any = (STATISTICS if len(inputs) == 1 else PAIR_STATISTICS)[statistic]
        columns.append(function(*(signals[name] for name in inputs)))
    return np.column_stack(columns)


def _get_signal_names(feature_names: list[str]) -> set[str]:
    return {signal for name in feature_names for signal in CATALOGUE[name][1:]}


def _resolve_feature_names(feature_set: str | Sequence[str]) -> list[str]:
    if isinstance(feature_set, str):
        validate_choice("feature_set", feature_set, FEATURE_SETS)
        return list(FEATURE_SETS[feature_set])
    names = list(feature_set)
    if not names or len(set(names)) < len(names):
        raise make_parameter_error("feature_set", "a non-empty list of distinct names", names)
    for name in names:
        if name not in CATALOGUE:
            matches = ", ".join(get_close_matches(str(name), CATALOGUE)) or "none"
            raise InputError(
                f"Unknown feature {name!r} in feature_set (closest: {matches}). "
                "Choose from list_features().",
                code="unknown_feature",
                value=name,
            )
    return names


def _validate_windows(
    windows: ArrayLike | Windows, rate_hz: float | None, names: list[str]
) -> tuple[Array, float]:
    """Return the windows' array and sampling rate."""
    if isinstance(windows, Windows):
        if rate_hz not in (None, windows.rate_hz):
            constraint = f"omitted for Windows at {windows.rate_hz:g} Hz"
            raise make_parameter_error("rate_hz", constraint, rate_hz)
        rate_hz = windows.rate_hz
        windows = windows.acc_g
    if rate_hz is None:
        raise InputError("rate_hz is required when windows is an array.", code="missing_rate")
    acc_g = np.asarray(windows)
    if acc_g.ndim != 3 or acc_g.shape[2] not in (1, 3) or acc_g.dtype.kind not in "fiu":
        raise InputError(
            f"windows must be numbers of shape (windows, samples, 3), not {acc_g.dtype} of shape "
            f"{acc_g.shape}. Create them with har_core.windows.make_windows.",
            code="invalid_shape",
            shape=acc_g.shape,
        )
    if acc_g.shape[1] < _MIN_WINDOW_LENGTH:
        raise InputError(
            f"windows must have at least {_MIN_WINDOW_LENGTH} samples each, not {acc_g.shape[1]}.",
            code="window_too_short",
            sample_count=acc_g.shape[1],
        )
    if acc_g.shape[2] == 1 and _get_signal_names(names) != {"magnitude"}:
        raise InputError(
            "feature_set needs three axes, but windows has only a magnitude. "
            "List features of the magnitude, such as ['std_magnitude'].",
            code="needs_three_axes",
        )
    if acc_g.size and not np.isfinite([acc_g.min(), acc_g.max()]).all():
        index = int(np.flatnonzero(~np.isfinite(acc_g).all(axis=(1, 2)))[0])
        raise InputError(
            f"windows[{index}] has a missing or infinite value. Remove such windows.",
            code="non_finite_values",
            parameter="windows",
            index=index,
        )
    return acc_g, validate_positive("rate_hz", rate_hz)
