"""A support vector machine for each subject (Fasciglione 2024, chapter 6), and its purged folds.

The models take features whose rows are in time order. :func:`predict_holdout` evaluates a model as
the thesis does; ``evaluation.cross_predict`` evaluates it on held-out subjects.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.model_selection import BaseCrossValidator, GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from har_core._utils.validation import make_parameter_error, validate_integer
from har_core.errors import InputError
from har_core.evaluation import make_splits, predict_splits

__all__ = [
    "BlockedFolds",
    "make_holdout_splits",
    "make_personal_svm",
    "make_personal_svm_search",
    "predict_holdout",
]

type Split = tuple[NDArray[Any], NDArray[Any]]
type Splits = list[Split]


def make_personal_svm(*, C: float = 10.0, gamma: float | str = "scale") -> Pipeline:
    """Return the baseline pipeline: standardization, then an RBF support vector classifier.

    Parameters
    ----------
    C, gamma
        As in ``sklearn.svm.SVC``. The thesis does not give its values.
    """
    return make_pipeline(StandardScaler(), SVC(C=C, gamma=gamma))


def make_personal_svm_search(
    *,
    gap: int,
    kernels: Sequence[str] = ("rbf", "poly"),
    C: Sequence[float] = (0.1, 1, 10, 100),
    gamma: Sequence[float] = (0.001, 0.01, 0.1, 1),
    n_splits: int = 4,
) -> GridSearchCV:
    """Return a grid search over :func:`make_personal_svm` that maximizes macro F1 and refits.

    Parameters
    ----------
    gap, n_splits
        As in :class:`BlockedFolds`.
    kernels, C, gamma
        The grid. The thesis names the kernels; the other values are ours.
    """
    grid = {"svc__kernel": list(kernels), "svc__C": list(C), "svc__gamma": list(gamma)}
    cv = BlockedFolds(n_splits, gap=gap)
    return GridSearchCV(make_personal_svm(), grid, cv=cv, scoring="f1_macro", error_score="raise")


class BlockedFolds(BaseCrossValidator):
    """Purged folds for an inner search, which receives rows in time order but no timestamps.

    Parameters
    ----------
    n_splits
        Number of contiguous blocks in each class, at least 2.
    gap
        Rows of the class that training omits on each side of the test block. Use the number of
        later windows that overlap a window, ``ceil(length_s / step_s) - 1``: 19 as published.
    """

    def __init__(self, n_splits: int = 4, *, gap: int = 0) -> None:
        self.n_splits = n_splits
        self.gap = gap

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def split(self, X: ArrayLike, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield training and test indices. Raise ``InputError`` if a fold has too few rows."""
        validate_integer("n_splits", self.n_splits, 2)
        validate_integer("gap", self.gap)
        if y is None:
            raise make_parameter_error("y", "the class labels", y)
        labels = pd.Series(np.asarray(y))
        positions = labels.groupby(labels).cumcount().to_numpy()
        sizes = labels.groupby(labels).transform("size").to_numpy()
        for fold in range(self.n_splits):
            start, stop = sizes * fold // self.n_splits, sizes * (fold + 1) // self.n_splits
            test = (positions >= start) & (positions < stop)
            train = (positions < start - self.gap) | (positions >= stop + self.gap)
            if labels[train].nunique() < 2 or not test.any():
                raise InputError(
                    f"n_splits={self.n_splits} with gap={self.gap} leaves a fold without test "
                    "windows or two training classes. Use longer recordings or fewer folds.",
                    code="too_few_windows",
                )
            yield np.flatnonzero(train), np.flatnonzero(test)


class ThinnedFolds(BlockedFolds):
    """:class:`BlockedFolds` subsampled to one window in ``every``.

    Adjacent windows are nearly identical, so a search loses little. It still refits on all rows.
    """

    def __init__(self, n_splits: int = 4, *, gap: int = 0, every: int = 1) -> None:
        super().__init__(n_splits, gap=gap)
        self.every = every

    def split(self, X: ArrayLike, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield the subsampled training and test indices."""
        step = validate_integer("every", self.every, 1)
        for train, test in super().split(X, y):
            yield train[::step], test[::step]


def make_holdout_splits(index: pd.DataFrame, *, n_blocks: int = 4) -> Splits:
    """Split each subject's windows: test on the last block of each activity, train on the rest.

    Parameters
    ----------
    index, n_blocks
        The windows' index, and the number of blocks in each activity: 4 tests on the last quarter.

    Returns
    -------
    list of (train, test)
        Row indices for each subject. No training window shares a sample with a test window.

    Raises
    ------
    InputError
        If ``index`` is empty, or a subject has only one activity.
    """
    if not len(index):
        message = "index has no windows. Use shorter windows or longer recordings."
        raise InputError(message, code="no_windows")
    splits = []
    for subject, rows in index.groupby("subject").indices.items():
        subject_index = index.iloc[rows]
        if subject_index["label"].nunique() < 2:
            raise InputError(
                f"Subject {subject} has one activity; a personal model needs at least two. "
                "Add the subject's other activities, or exclude the subject.",
                code="too_few_activities",
                subject=subject,
            )
        train, test = make_splits(subject_index, "purged", n_splits=n_blocks)[-1]
        splits.append((rows[train], rows[test]))
    return splits


def predict_holdout(model: Any, X: ArrayLike, index: pd.DataFrame) -> pd.DataFrame:
    """Run the published protocol: one model for each split of :func:`make_holdout_splits`.

    Parameters
    ----------
    model, X, index
        A classifier, and the features and index of the windows.

    Returns
    -------
    pandas.DataFrame
        The table of ``evaluation.predict_splits``. The thesis reports its mean subject score.
    """
    return predict_splits(model, X, index, make_holdout_splits(index))


def make_stream_splits(index: pd.DataFrame, *, n_splits: int = 4, gap: int = 0) -> Splits:
    """Split each subject's stream windows into ``n_splits`` contiguous test blocks.

    Training uses the subject's other pure windows, less ``gap`` on each side of the test block.
    """
    validate_integer("n_splits", n_splits, 2)
    validate_integer("gap", gap)
    is_pure, splits = index["pure"].to_numpy(), []
    for rows in index.groupby("subject").indices.values():
        for test in np.array_split(np.arange(len(rows)), min(n_splits, len(rows))):
            train = np.r_[rows[: max(test[0] - gap, 0)], rows[test[-1] + 1 + gap :]]
            splits.append((train[is_pure[train]], rows[test]))
    return splits
