"""Cross-validation of one setting in a sweep over window parameters (F9, K5).

A sweep segments the same recordings in dozens of ways, so only confusion counts are retained.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from har_core.evaluation import cross_predict
from har_core.features import extract_features
from har_core.recording import Recording
from har_core.windows import Preprocessing

__all__ = ["compute_subject_accuracy", "count_predictions"]


def count_predictions(
    recordings: Sequence[Recording],
    preprocessing: Preprocessing,
    feature_set: str,
    model: Any,
    protocols: Sequence[str],
    **split_options: Any,
) -> pd.DataFrame:
    """Extract window features once, and cross-validate under each protocol.

    Parameters
    ----------
    recordings, preprocessing
        Labelled recordings, and their segmentation into windows.
    feature_set
        A key of :data:`~har_core.features.FEATURE_SETS`.
    model, protocols, **split_options
        Passed to :func:`~har_core.evaluation.cross_predict`, one protocol at a time.

    Returns
    -------
    pandas.DataFrame
        The number of ``windows`` per ``split`` (protocol), ``subject``, ``label`` and
        ``predicted`` label.
    """
    windows = preprocessing.apply(recordings)
    X, index = extract_features(windows, feature_set=feature_set), windows.index
    del windows  # at high overlap they hold many copies of each sample
    predictions = pd.concat(
        cross_predict(model, X, index, protocol, **split_options).assign(split=protocol)
        for protocol in protocols
    )
    counts = predictions.groupby(["split", "subject", "label", "predicted"]).size()
    return counts.reset_index(name="windows")


def compute_subject_accuracy(counts: pd.DataFrame) -> pd.Series:
    """Compute each subject's accuracy from confusion counts.

    Parameters
    ----------
    counts
        A table from :func:`count_predictions`.

    Returns
    -------
    pandas.Series
        Accuracy from 0 to 1, indexed by ``split`` and ``subject``.
    """
    correct = counts["windows"].where(counts["label"] == counts["predicted"], 0)
    groups = counts.assign(correct=correct).groupby(["split", "subject"])
    return groups["correct"].sum() / groups["windows"].sum()
