"""Input checks that the studies share."""

from collections.abc import Iterable
from typing import Any

from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from har_core.errors import InputError

# A meta-estimator delegates checks on the values to the estimator that it wraps.
_ARRAY_OPTIONS: dict[str, Any] = {"dtype": None, "allow_nd": True, "ensure_all_finite": False}


def validate_training_data(estimator: Any, X: Any, y: Any) -> tuple[Any, Any]:
    """Return ``X`` and ``y`` as arrays, and store the feature count and names on ``estimator``."""
    X, y = validate_data(estimator, X, y, **_ARRAY_OPTIONS)
    check_classification_targets(y)
    return X, y


def validate_prediction_data(estimator: Any, X: Any) -> Any:
    """Return ``X`` as an array. Raise unless ``estimator`` was fitted to the same columns."""
    check_is_fitted(estimator)
    return validate_data(estimator, X, reset=False, **_ARRAY_OPTIONS)


def validate_known_labels(
    owner: str, labels: Iterable[Any], training_labels: Iterable[Any], remedy: str
) -> None:
    """Raise ``InputError``, which names ``owner``, if a label is not in ``training_labels``."""
    if unknown := sorted(set(labels) - set(training_labels)):
        message = f"{owner} has the labels {unknown}, which no training window has. {remedy}"
        raise InputError(message, code="unknown_labels", labels=unknown)
