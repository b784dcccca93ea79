"""Network input: validation, per-channel scaling and the validation split."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from har_core._utils.validation import make_parameter_error, validate_choice
from har_core.errors import InputError

DTYPES = ("float32", "float64")
# The percentiles that give the centre, and the lower and upper end of the scale.
_PERCENTILES = {"minmax": (0, 0, 100), "robust": (50, 25, 75), "robust_10": (50, 10, 90)}
_SCALINGS = ("none", "standard", *_PERCENTILES)


def validate_windows(X: ArrayLike, dtype: str) -> NDArray[np.floating]:
    """Return ``X`` as a finite ``(windows, samples, channels)`` array of ``dtype``."""
    validate_choice("dtype", dtype, DTYPES)
    X = np.asarray(X, dtype=dtype)
    if X.ndim != 3 or not X.size:
        expected = "a non-empty (windows, samples, channels), as from har_core.windows.make_windows"
        raise _make_shape_error("X", X, expected, "invalid_shape")
    if not np.isfinite(X).all():
        raise InputError("X contains NaN or inf. Drop those windows.", code="non_finite_values")
    return X


def validate_per_window(parameter: str, values: ArrayLike, n_windows: int) -> NDArray[Any]:
    """Return ``values`` as an array. Raise ``InputError`` unless it has one entry per window."""
    values = np.asarray(values)
    if values.shape != (n_windows,):
        expected = f"({n_windows},), one entry per window"
        raise _make_shape_error(parameter, values, expected, "length_mismatch")
    return values


def validate_embeddings(X: ArrayLike, size: int, dtype: str) -> NDArray[np.floating]:
    """Return ``X`` as an array of ``dtype``. Raise ``InputError`` unless it is ``(n, size)``."""
    X = np.asarray(X, dtype=dtype)
    if X.shape[1:] != (size,) or not len(X):
        expected = f"(windows, {size}), as computed by the same network"
        raise _make_shape_error("embeddings", X, expected, "invalid_embeddings")
    return X


def _make_shape_error(parameter: str, values: NDArray[Any], expected: str, code: str) -> InputError:
    message = f"{parameter} has shape {values.shape}; expected {expected}."
    return InputError(message, code=code, parameter=parameter, shape=values.shape)


def fit_scaling(X: NDArray[np.floating], scaling: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return each channel's centre and scale in ``X``'s dtype. A constant channel has scale 1."""
    validate_choice("scaling", scaling, _SCALINGS)
    samples = X.reshape(-1, X.shape[-1])
    if scaling == "none":
        centre, scale = np.zeros(X.shape[-1]), np.ones(X.shape[-1])
    elif scaling == "standard":
        centre, scale = samples.mean(axis=0, dtype=float), samples.std(axis=0, dtype=float)
    else:
        centre, low, high = np.percentile(samples, _PERCENTILES[scaling], axis=0)
        scale = high - low
    return centre.astype(X.dtype), np.where(scale > 1e-9, scale, 1).astype(X.dtype)


def scale_windows(model: Any, X: ArrayLike) -> NDArray[np.floating]:
    """Apply a fitted ``model``'s scaling to windows of the shape that it was fitted on."""
    X = validate_windows(X, model.dtype)
    if X.shape[1:] != model.window_shape_:
        expected = f"{(len(X), *model.window_shape_)}, the window length and rate used for fitting"
        raise _make_shape_error("X", X, expected, "window_shape_mismatch")
    return (X - model.centre_) / model.scale_


def make_validation_mask(groups: NDArray[Any], fraction: float, seed: int) -> NDArray[np.bool_]:
    """Mark the rows of a random ``fraction`` of the groups: unless 0, at least one and not all."""
    if not 0 <= fraction < 1:
        raise make_parameter_error("validation_fraction", "in [0, 1)", fraction)
    names = np.unique(groups)
    if fraction and len(names) < 2:
        raise InputError(
            f"Validation by subject needs at least 2 training subjects, not {len(names)}. "
            "Add subjects, or set validation_fraction=0.",
            code="too_few_subjects",
            subject_count=len(names),
        )
    count = np.clip(round(fraction * len(names)), 1, len(names) - 1) if fraction else 0
    return np.isin(groups, np.random.default_rng(seed).permutation(names)[:count])
