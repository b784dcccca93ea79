"""Cross-validation: predict every window out of fold, then score by resampling subjects."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from har_core._utils.validation import make_parameter_error, validate_choice
from har_core.errors import InputError
from har_core.evaluation._intervals import Estimate, bootstrap_totals, encode_subjects
from har_core.evaluation._metrics import METRIC_FUNCTIONS
from har_core.evaluation._splits import Split, make_splits


def predict_splits(
    model: Any, X: ArrayLike, index: pd.DataFrame, splits: Iterable[Split]
) -> pd.DataFrame:
    """Fit a clone of ``model`` on each training set, and predict its test set.

    Parameters
    ----------
    model
        A scikit-learn classifier. Put scaling, selection and tuning inside it, so that they are
        fitted within the fold. If its ``fit`` or its ``cv`` takes ``groups``, it gets the subjects.
    X
        One row per window.
    index
        :attr:`Windows.index <har_core.windows.Windows>`.
    splits
        Training and test row positions, as from :func:`make_splits`.

    Returns
    -------
    pandas.DataFrame
        The tested rows of ``index``, with the columns ``predicted`` and ``fold`` added.

    Raises
    ------
    InputError
        If ``X`` and ``index`` differ in length, or a training set has fewer than two classes.
    """
    X = _validate_features(X, index)
    labels = index["label"].to_numpy(dtype=str)
    subjects = index["subject"].to_numpy(dtype=str)
    tables = []
    for fold, (train, test) in enumerate(splits):
        if len(set(labels[train])) < 2:
            raise InputError(
                f"Fold {fold + 1} has fewer than two activities to train on. "
                "Add activities or subjects, or use shorter windows.",
                code="too_few_classes",
                fold=fold,
            )
        fit_options = {"groups": subjects[train]} if _accepts_groups(model) else {}
        predicted = clone(model).fit(X[train], labels[train], **fit_options).predict(X[test])
        tables.append(index.iloc[test].assign(predicted=predicted, fold=fold))
    return pd.concat(tables).sort_index(kind="stable")


def cross_predict(
    model: Any,
    X: ArrayLike,
    index: pd.DataFrame,
    protocol: str = "subject",
    *,
    n_splits: int = 5,
    seed: int = 0,
    gap_s: float = 0.0,
    personal: bool = False,
) -> pd.DataFrame:
    """Predict every window out of fold.

    Parameters
    ----------
    model, X, index
        As for :func:`predict_splits`.
    protocol, n_splits, seed, gap_s
        As for :func:`make_splits`.
    personal
        Cross-validate within each subject, so that each model is subject-specific.

    Returns
    -------
    pandas.DataFrame
        ``index``, with the columns ``predicted`` and ``fold`` added.

    Raises
    ------
    InputError
        As for :func:`predict_splits` and :func:`make_splits`, or if ``personal`` is combined with
        ``protocol="subject"``.
    """
    if personal and protocol == "subject":
        raise make_parameter_error("protocol", "'shuffled' or 'purged' if personal=True", protocol)
    X = _validate_features(X, index)
    subject_rows = list(index.groupby("subject").indices.values()) if personal else []
    tables = []
    for rows in subject_rows or [slice(None)]:
        subset = index.iloc[rows]
        splits = make_splits(subset, protocol, n_splits=n_splits, seed=seed, gap_s=gap_s)
        tables.append(predict_splits(model, X[rows], subset, splits))
    return pd.concat(tables).sort_index(kind="stable")


def learning_curve(
    model: Any,
    X: ArrayLike,
    index: pd.DataFrame,
    sizes: Iterable[int] | None = None,
    *,
    n_splits: int = 5,
    seed: int = 0,
) -> dict[int, pd.DataFrame]:
    """Predict held-out subjects from nested training sets of increasing size.

    Parameters
    ----------
    model, X, index
        As for :func:`predict_splits`.
    sizes
        Numbers of training subjects. By default, the powers of two and the largest number that
        every fold has.
    n_splits, seed
        As for :func:`make_splits`. ``seed`` also orders the training subjects.

    Returns
    -------
    dict
        For each size, a table as from :func:`predict_splits`.

    Raises
    ------
    InputError
        If a size is below 1 or exceeds a fold's training subjects.
    """
    subjects = index["subject"].to_numpy(dtype=str)
    splits = make_splits(index, "subject", n_splits=n_splits, seed=seed)
    rng = np.random.default_rng(seed)
    subject_orders = [rng.permutation(np.unique(subjects[train])) for train, _ in splits]
    max_size = min(map(len, subject_orders))
    if sizes is None:
        sizes = {max_size, *(2**exponent for exponent in range(max_size.bit_length()))}
    sizes = sorted(sizes)
    if not sizes or sizes[0] < 1 or sizes[-1] > max_size:
        raise make_parameter_error("sizes", f"numbers of subjects from 1 to {max_size}", sizes)
    curve = {}
    for size in sizes:
        reduced_splits = [
            (np.flatnonzero(np.isin(subjects, order[:size])), test)
            for order, (_, test) in zip(subject_orders, splits, strict=True)
        ]
        curve[size] = predict_splits(model, X, index, reduced_splits)
    return curve


def score(predictions: pd.DataFrame, metric: str = "macro_f1", *, seed: int = 0) -> Estimate:
    """Compute a metric over all windows, with an interval from resampling subjects.

    The interval reflects the choice of test subjects only: no model is refitted.

    Parameters
    ----------
    predictions
        One row per window, with the columns ``subject``, ``label`` and ``predicted``.
    metric
        One of :data:`METRICS`.
    seed
        Seed of the 2,000 resamples.

    Raises
    ------
    InputError
        If ``metric`` is unknown, or a subject, label or prediction is missing.
    """
    validate_choice("metric", metric, METRIC_FUNCTIONS)
    matrices = compute_subject_matrices(predictions)[:, 0]
    return bootstrap_totals(matrices, METRIC_FUNCTIONS[metric], seed)


def score_difference(
    first: pd.DataFrame, second: pd.DataFrame, metric: str = "macro_f1", *, seed: int = 0
) -> Estimate:
    """Compute the score of ``first`` minus that of ``second``, with paired resampling of subjects.

    Both are tables of predictions. They, the other parameters and the errors are as for
    :func:`score`. A subject that is in only one table also raises ``InputError``.
    """
    validate_choice("metric", metric, METRIC_FUNCTIONS)
    if unpaired := sorted(set(first["subject"]) ^ set(second["subject"])):
        raise InputError(
            f"first and second must have the same subjects, but {unpaired} are in only one.",
            code="unpaired_subjects",
            subjects=unpaired,
        )
    function = METRIC_FUNCTIONS[metric]
    matrices = compute_subject_matrices(first, second)
    return bootstrap_totals(
        matrices, lambda sums: function(sums[:, 0]) - function(sums[:, 1]), seed
    )


def subject_scores(predictions: pd.DataFrame, metric: str = "macro_f1") -> pd.Series:
    """Compute a metric for each subject, as a Series indexed by subject in sorted order.

    The parameters and errors are as for :func:`score`.
    """
    validate_choice("metric", metric, METRIC_FUNCTIONS)
    subjects = pd.Index(np.unique(predictions["subject"]), name="subject")
    scores = METRIC_FUNCTIONS[metric](compute_subject_matrices(predictions)[:, 0])
    return pd.Series(scores, index=subjects, name=metric)


def compute_subject_matrices(*tables: pd.DataFrame, weighted: bool = False) -> NDArray[Any]:
    """Return confusion counts with shape ``(subject, table, true class, predicted class)``.

    With ``weighted``, each window counts by its table's ``weight`` column, if there is one.
    """
    rows = pd.concat(
        table.assign(table=table_index, weight=table.get("weight", 1.0) if weighted else 1.0)
        for table_index, table in enumerate(tables)
    )
    subject_codes = encode_subjects(rows["subject"], len(rows))
    class_codes, classes = pd.factorize(pd.concat([rows["label"], rows["predicted"]]), sort=True)
    if class_codes.min() < 0:
        raise InputError(
            "The label and predicted columns must have no missing values. Exclude those windows.",
            code="missing_labels",
        )
    counts = np.zeros((subject_codes.max() + 1, len(tables), len(classes), len(classes)))
    indices = subject_codes, rows["table"].to_numpy(), *class_codes.reshape(2, -1)
    np.add.at(counts, indices, rows["weight"].to_numpy())
    return counts


def _accepts_groups(model: Any) -> bool:
    splitter: Any = getattr(model, "cv", None)
    if hasattr(splitter, "get_metadata_routing"):
        return bool(splitter.get_metadata_routing().consumes("split", ["groups"]))
    return has_fit_parameter(model, "groups")


def _validate_features(X: ArrayLike, index: pd.DataFrame) -> NDArray[Any]:
    X = np.asarray(X)
    if len(X) != len(index):
        raise InputError(
            f"X has {len(X)} rows; expected {len(index)}, one per window of index.",
            code="length_mismatch",
        )
    return X
