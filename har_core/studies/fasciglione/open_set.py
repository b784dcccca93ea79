"""Open-set evaluation: withhold activities from training, and reject low-confidence windows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone

from har_core._utils.validation import make_parameter_error, validate_integer, validate_range
from har_core.activity.smoothing import smooth_likelihoods
from har_core.errors import InputError
from har_core.studies.fasciglione.design import OTHER
from har_core.studies.fasciglione.personal_models import Split, Splits

__all__ = ["predict_with_rejection"]

type ActivityGroups = Sequence[Sequence[str]]
_MIN_LIKELIHOOD = 0.01  # a forest's probability of exactly 0 would override all other windows


def partition_activities(index: pd.DataFrame, n_groups: int, *, seed: int = 0) -> list[list[str]]:
    """Partition the activities, except "other", at random into at most ``n_groups`` groups."""
    validate_integer("n_groups", n_groups, 2)
    activities = sorted(set(index["label"]) - {OTHER})
    if len(activities) < 3:
        raise InputError(
            f"Withholding needs at least 3 activities besides {OTHER!r}, not {len(activities)}. "
            "Add activities, or reduce other_share.",
            code="too_few_activities",
            activities=activities,
        )
    shuffled = np.random.default_rng(seed).permutation(activities).tolist()
    return [sorted(shuffled[start::n_groups]) for start in range(min(n_groups, len(activities)))]


def withhold_activities(splits: Splits, index: pd.DataFrame, groups: ActivityGroups) -> Splits:
    """Remove one group of activities from each training set, cycling through ``groups``."""
    masks = [~index["label"].isin(group).to_numpy() for group in groups]
    return [
        (train[masks[fold % len(groups)][train]], test) for fold, (train, test) in enumerate(splits)
    ]


def mark_withheld(predictions: pd.DataFrame, groups: ActivityGroups) -> pd.DataFrame:
    """Flag the windows whose activity was withheld from their fold, and relabel them "other"."""
    labels, group_numbers = predictions["label"], predictions["fold"] % len(groups)
    masks = [(group_numbers == number) & labels.isin(group) for number, group in enumerate(groups)]
    is_withheld = np.any(masks, axis=0)
    return predictions.assign(withheld=is_withheld, label=labels.mask(is_withheld, OTHER))


def predict_probabilities(
    model: Any, X: ArrayLike, index: pd.DataFrame, splits: Iterable[Split]
) -> pd.DataFrame:
    """Predict class probabilities, in the row order of ``evaluation.predict_splits``.

    A class that is absent from a fold's training set is NaN in that fold's rows.
    """
    X, y = np.asarray(X), index["label"].to_numpy(dtype=str)
    tables = []
    for train, test in splits:
        fitted_model = clone(model).fit(X[train], y[train])
        probabilities = fitted_model.predict_proba(X[test])
        tables.append(pd.DataFrame(probabilities, index.index[test], fitted_model.classes_))
    return pd.concat(tables).sort_index(kind="stable").sort_index(axis=1)


def predict_with_rejection(
    probabilities: pd.DataFrame,
    threshold: float,
    *,
    stay_probability: float | None = None,
    streams: ArrayLike | None = None,
) -> NDArray[Any]:
    """Predict the most probable class, or "other" if no class reaches ``threshold``.

    Parameters
    ----------
    probabilities
        A row for each window in time order, and a column for each class.
    threshold
        From 0 to 1. The likelihood of "other" is the greater of this and its own probability.
    stay_probability
        If set, smooth the likelihoods with a hidden Markov model that has this probability of
        staying in an activity from one window to the next.
    streams
        The sequence of each window. Smoothing does not cross sequences.

    Returns
    -------
    numpy.ndarray
        One label for each window. A tie with "other" goes to the activity.

    Raises
    ------
    InputError
        If ``threshold`` or ``stay_probability`` is out of range.
    """
    validate_range("threshold", threshold, 0, 1)
    classes = [*probabilities.columns.drop(OTHER, errors="ignore"), OTHER]
    likelihoods = probabilities.reindex(columns=classes).to_numpy(dtype=float, copy=True)
    likelihoods[:, -1] = np.fmax(likelihoods[:, -1], threshold)
    likelihoods = np.nan_to_num(likelihoods + _MIN_LIKELIHOOD)
    if stay_probability is not None:
        if not 0 < stay_probability < 1:
            raise make_parameter_error("stay_probability", "between 0 and 1", stay_probability)
        streams = np.zeros(len(likelihoods)) if streams is None else np.asarray(streams)
        is_start = np.diff(pd.factorize(streams)[0], prepend=-1) != 0
        likelihoods = smooth_likelihoods(likelihoods, is_start, stay_probability)
    return np.array(classes)[likelihoods.argmax(axis=1)]
