"""Scores for test sets that are reweighted, have merged classes, or differ in their subjects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core._utils.validation import validate_choice
from har_core.evaluation._cross_validation import compute_subject_matrices
from har_core.evaluation._intervals import Estimate, bootstrap_totals
from har_core.evaluation._metrics import METRIC_FUNCTIONS

__all__ = ["merge_classes", "score_gap", "weighted_score"]


def merge_classes(predictions: pd.DataFrame, merged: Mapping[str, str]) -> pd.DataFrame:
    """Rename true and predicted classes in a copy of ``predictions``, without retraining.

    Parameters
    ----------
    predictions
        A table with the columns ``label`` and ``predicted``.
    merged
        The new name of each class to rename. New names may coincide.
    """
    renamed_columns = {
        column: predictions[column].map(merged).fillna(predictions[column])
        for column in ("label", "predicted")
    }
    return predictions.assign(**renamed_columns)


def weighted_score(predictions: pd.DataFrame, metric: str, *, seed: int = 0) -> Estimate:
    """Compute a metric with each window weighted by the ``weight`` column, if there is one.

    The parameters, result and errors are as for :func:`~har_core.evaluation.score`.
    """
    validate_choice("metric", metric, METRIC_FUNCTIONS)
    matrices = compute_subject_matrices(predictions, weighted=True)
    return bootstrap_totals(matrices[:, 0], METRIC_FUNCTIONS[metric], seed)


def score_gap(first: pd.DataFrame, second: pd.DataFrame, metric: str, *, seed: int = 0) -> Estimate:
    """Compute the score of ``first`` minus that of ``second``, whose subjects need not be equal.

    The union of the subjects is resampled, so a subject in both tables stays paired. The interval
    ignores resamples that have no subject from one table. The two tables of predictions, the other
    parameters and the errors are as for :func:`weighted_score`.
    """
    validate_choice("metric", metric, METRIC_FUNCTIONS)

    def compute_difference(matrices: NDArray[Any]) -> NDArray[Any]:
        scores = np.where(matrices.any(axis=(-2, -1)), METRIC_FUNCTIONS[metric](matrices), np.nan)
        return scores[:, 0] - scores[:, 1]

    matrices = compute_subject_matrices(first, second, weighted=True)
    return bootstrap_totals(matrices, compute_difference, seed)
