"""Cross-validation splits of windows: shuffled, purged and by subject."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.model_selection import GroupKFold, StratifiedKFold

from har_core._utils.validation import make_parameter_error, validate_choice
from har_core.errors import InputError

PROTOCOLS = ("shuffled", "purged", "subject")
"""The protocol names that :func:`make_splits` accepts, from the most leakage to the least."""

type Split = tuple[NDArray[np.intp], NDArray[np.intp]]


def make_splits(
    index: pd.DataFrame, protocol: str, *, n_splits: int = 5, seed: int = 0, gap_s: float = 0.0
) -> list[Split]:
    """Split windows into folds, so that each window is tested once.

    Parameters
    ----------
    index
        :attr:`Windows.index <har_core.windows.Windows>`.
    protocol
        ``"shuffled"`` assigns windows at random, stratified by class, so overlapping windows fall
        on both sides. ``"purged"`` cuts each subject's windows of each activity into
        chronological blocks, and drops the training windows within ``gap_s`` of a test window of
        the same recording. ``"subject"`` assigns subjects at random.
    n_splits
        The number of folds. By subject, at least as many folds as subjects is leave-one-out.
    seed
        Seed of the random assignment.
    gap_s
        The margin of ``"purged"``, in seconds.

    Returns
    -------
    list of tuple
        The training and test row positions of each fold. scikit-learn accepts it as ``cv``.

    Raises
    ------
    InputError
        If a parameter is invalid, or there are too few subjects or windows for the folds.
    """
    validate_choice("protocol", protocol, PROTOCOLS)
    if n_splits < 2:
        raise make_parameter_error("n_splits", "at least 2", n_splits)
    if gap_s < 0:
        raise make_parameter_error("gap_s", "at least 0", gap_s)
    if protocol == "subject":
        folds = _assign_subject_folds(index, n_splits, seed)
    elif not len(index) or index["label"].value_counts().max() < n_splits:
        raise InputError(
            f"n_splits={n_splits} requires at least {n_splits} windows of an activity. "
            "Use shorter windows, fewer folds or longer recordings.",
            code="too_few_windows",
            n_splits=n_splits,
        )
    elif protocol == "shuffled":
        folds = _assign_shuffled_folds(index, n_splits, seed)
    else:
        folds = _assign_chronological_folds(index, n_splits)
    splits = []
    for fold in np.unique(folds):
        is_test = folds == fold
        is_excluded = _find_overlaps(index, is_test, gap_s) if protocol == "purged" else is_test
        if is_excluded.all():
            raise InputError(
                f"No training window remains after purging with gap_s={gap_s:g}. "
                "Use shorter windows, a smaller gap_s or longer recordings.",
                code="empty_training_set",
                gap_s=gap_s,
            )
        splits.append((np.flatnonzero(~is_excluded), np.flatnonzero(is_test)))
    return splits


def compute_overlap_fraction(index: pd.DataFrame, splits: list[Split]) -> float:
    """Compute the fraction of test windows that have a sample in common with a training window.

    ``index`` is the argument of :func:`make_splits`, and ``splits`` its result.
    """
    rows = np.arange(len(index))
    overlaps = [_find_overlaps(index, np.isin(rows, train), 0)[test] for train, test in splits]
    return float(np.concatenate(overlaps).mean())


def make_subject_search_options(n_splits: int) -> dict[str, Any]:
    """Return the keywords for a scikit-learn search that maximizes weighted F1 by subject."""
    return {"cv": _SubjectKFold(n_splits), "scoring": "f1_weighted", "error_score": "raise"}


class _SubjectKFold(GroupKFold):
    """``GroupKFold`` that raises ``InputError`` if there are too few subjects."""

    def split(self, X: ArrayLike, y: Any = None, groups: Any = None) -> Any:
        subject_count = 0 if groups is None else len(np.unique(groups))
        if subject_count < self.n_splits:
            raise InputError(
                f"Tuning with n_splits={self.n_splits} requires as many training subjects, not "
                f"{subject_count}. Pass each window's subject as groups, add subjects or lower "
                "n_splits.",
                code="too_few_subjects",
                subject_count=subject_count,
            )
        return super().split(X, y, groups)


def _assign_subject_folds(index: pd.DataFrame, n_splits: int, seed: int) -> NDArray[Any]:
    codes, subjects = pd.factorize(index["subject"], sort=True)
    if len(subjects) < 2:
        raise InputError(
            f"A split by subject requires at least two subjects, not {len(subjects)}. "
            "Set the subject of each recording.",
            code="too_few_subjects",
            subject_count=len(subjects),
        )
    return (np.random.default_rng(seed).permutation(len(subjects)) % n_splits)[codes]


def _assign_shuffled_folds(index: pd.DataFrame, n_splits: int, seed: int) -> NDArray[Any]:
    folds = np.empty(len(index), dtype=int)
    splitter = StratifiedKFold(n_splits, shuffle=True, random_state=seed)
    with warnings.catch_warnings():  # a rare class may be absent from some test folds
        warnings.filterwarnings("ignore", "The least populated class")
        for fold, (_, test) in enumerate(splitter.split(folds, index["label"])):
            folds[test] = fold
    return folds


def _assign_chronological_folds(index: pd.DataFrame, n_splits: int) -> NDArray[Any]:
    ordered = index.reset_index(drop=True).sort_values(["recording", "start_s"], kind="stable")
    groups = ordered.groupby(["subject", "label"])
    folds = groups.cumcount() * n_splits // groups["start_s"].transform("size")
    return folds.sort_index().to_numpy()


def _find_overlaps(index: pd.DataFrame, mask: NDArray[np.bool_], gap_s: float) -> NDArray[np.bool_]:
    """Mark the windows within ``gap_s`` of a window in ``mask`` from the same recording."""
    starts_s, stops_s = index["start_s"].to_numpy(), index["stop_s"].to_numpy()
    overlaps = np.zeros(len(index), dtype=bool)
    margin_s = gap_s - 1e-7  # adjacent windows have no sample in common
    for rows in index.groupby("recording").indices.values():
        masked_rows = rows[mask[rows]]
        started_count = np.searchsorted(np.sort(starts_s[masked_rows]), stops_s[rows] + margin_s)
        stopped_count = np.searchsorted(np.sort(stops_s[masked_rows]), starts_s[rows] - margin_s)
        overlaps[rows] = started_count > stopped_count
    return overlaps
