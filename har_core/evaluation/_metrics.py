"""Classification and clustering metrics, as the five theses define them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from sklearn import metrics

from har_core.errors import InputError

type Array = NDArray[Any]


def _safe_divide(numerator: Array, denominator: Array) -> Array:
    return numerator / np.where(denominator == 0, 1, denominator)


def _average_class_scores(matrix: Array, score: str, weighting: str) -> Array:
    true_positives = np.diagonal(matrix, axis1=-2, axis2=-1)
    true, predicted = matrix.sum(axis=-1), matrix.sum(axis=-2)
    negatives = true.sum(axis=-1, keepdims=True) - true
    numerator, denominator = {
        "precision": (true_positives, predicted),
        "recall": (true_positives, true),
        "f1": (2 * true_positives, true + predicted),
        "specificity": (negatives - (predicted - true_positives), negatives),
    }[score]
    weights = {"weighted": true, "macro": true + predicted > 0, "present": true > 0}[weighting]
    class_scores = _safe_divide(numerator, denominator)
    return _safe_divide((class_scores * weights).sum(axis=-1), weights.sum(axis=-1))


def _compute_accuracy(matrix: Array) -> Array:
    return _safe_divide(np.trace(matrix, axis1=-2, axis2=-1), matrix.sum(axis=(-2, -1)))


def _compute_kappa(matrix: Array) -> Array:
    marginal_products = (matrix.sum(axis=-1) * matrix.sum(axis=-2)).sum(axis=-1)
    chance = _safe_divide(marginal_products, matrix.sum(axis=(-2, -1)) ** 2)
    return _safe_divide(_compute_accuracy(matrix) - chance, 1 - chance)


def _average_sensitivity_specificity(matrix: Array) -> Array:
    return (_compute_accuracy(matrix) + _average_class_scores(matrix, "specificity", "macro")) / 2


METRIC_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "accuracy": _compute_accuracy,
    **{
        f"{weighting}_{score}": partial(_average_class_scores, score=score, weighting=weighting)
        for weighting in ("macro", "weighted")
        for score in ("precision", "recall", "f1")
    },
    # Amrani's "macro accuracy": unlike macro_recall, it excludes a class that is only predicted.
    "mean_recall": partial(_average_class_scores, score="recall", weighting="present"),
    "specificity": partial(_average_class_scores, score="specificity", weighting="macro"),
    # Konsolakis's "balanced accuracy", which is not the mean recall.
    "mean_sensitivity_specificity": _average_sensitivity_specificity,
    "kappa": _compute_kappa,
}
"""Functions of stacked confusion matrices, with shape ``(..., true class, predicted class)``."""

METRICS = tuple(METRIC_FUNCTIONS)
"""The metric names that :func:`score` accepts."""


def confusion_matrix(
    true: ArrayLike, predicted: ArrayLike, *, normalise: bool = False
) -> pd.DataFrame:
    """Count each pair of true and predicted class.

    Parameters
    ----------
    true, predicted
        One class label per window.
    normalise
        Divide each row by its sum.

    Returns
    -------
    pandas.DataFrame
        True classes in rows and predicted classes in columns, both in sorted order.

    Raises
    ------
    InputError
        If the labels are empty or differ in length.
    """
    true, predicted = _validate_labels(true, predicted)
    classes = np.union1d(true, predicted)
    counts = pd.crosstab(true, predicted, rownames=["true"], colnames=["predicted"])
    counts = counts.reindex(index=classes, columns=classes, fill_value=0)
    return counts.div(counts.sum(axis=1).clip(lower=1), axis=0) if normalise else counts


def classification_scores(true: ArrayLike, predicted: ArrayLike) -> dict[str, float]:
    """Compute every metric in :data:`METRICS`, by name. A ratio with a zero denominator is 0.

    The parameters and errors are as for :func:`confusion_matrix`.
    """
    matrix = confusion_matrix(true, predicted).to_numpy(dtype=float)
    return {name: float(function(matrix)) for name, function in METRIC_FUNCTIONS.items()}


def other_rates(true: ArrayLike, predicted: ArrayLike, *, other: str = "other") -> dict[str, float]:
    """Compute Fasciglione's true and false positive rates for a null class.

    Parameters
    ----------
    true, predicted
        One class label per window.
    other
        The label of the null class.

    Returns
    -------
    dict
        ``tp_other``, the recall of the null class, and ``fp_other``, the fraction of an
        activity's windows that are predicted as the null class, averaged over activities.

    Raises
    ------
    InputError
        If ``true`` lacks the null class, or has no other class.
    """
    true, predicted = _validate_labels(true, predicted)
    rejection_rates = pd.Series(predicted == other).groupby(true).mean()
    if other not in rejection_rates.index or len(rejection_rates) < 2:
        raise InputError(
            f"true must contain {other!r} and at least one activity, "
            f"not only {list(rejection_rates.index)}.",
            code="missing_class",
        )
    return {
        "tp_other": float(rejection_rates[other]),
        "fp_other": float(rejection_rates.drop(other).mean()),
    }


def log_loss(true: ArrayLike, probabilities: ArrayLike, classes: ArrayLike) -> float:
    """Compute the mean negative log probability of the true class, in nats.

    Parameters
    ----------
    true
        One class label per window.
    probabilities
        Shape ``(windows, classes)``.
    classes
        The class of each column of ``probabilities``, in any order.
    """
    classes = np.asarray(classes)
    order = np.argsort(classes)
    return float(metrics.log_loss(true, np.asarray(probabilities)[:, order], labels=classes[order]))


def clustering_scores(true: ArrayLike, clusters: ArrayLike) -> dict[str, float]:
    """Score a clustering against class labels.

    Parameters
    ----------
    true, clusters
        The class and the cluster of each window.

    Returns
    -------
    dict
        ``accuracy`` under the optimal one-to-one assignment of clusters to classes, and ``nmi``,
        the normalized mutual information.

    Raises
    ------
    InputError
        If the labels are empty or differ in length.
    """
    true, clusters = _validate_labels(true, clusters)
    counts = metrics.cluster.contingency_matrix(true, clusters)
    return {
        "accuracy": float(counts[linear_sum_assignment(counts, maximize=True)].sum() / len(true)),
        "nmi": float(metrics.normalized_mutual_info_score(true, clusters)),
    }


def _validate_labels(true: ArrayLike, predicted: ArrayLike) -> tuple[Array, Array]:
    true, predicted = np.asarray(true), np.asarray(predicted)
    if true.ndim != 1 or true.shape != predicted.shape or not len(true):
        raise InputError(
            f"true has shape {true.shape} and the predictions {predicted.shape}. "
            "Pass at least one label, and a prediction for each.",
            code="length_mismatch",
        )
    return true, predicted
