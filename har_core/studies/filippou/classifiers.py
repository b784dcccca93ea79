"""Classifiers of condition, activity type and task (Filippou 2021, chapter 3).

Each takes principal components. ``make_pipeline(make_scaled_pca(), classifier)`` fits those inside
a fold; the thesis fitted them once, on all windows.
"""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVC

from har_core._utils.validation import validate_choice
from har_core.errors import InputError

__all__ = [
    "make_activity_classifiers",
    "make_condition_svm",
    "make_condition_svm_search",
    "make_scaled_pca",
]

_HIDDEN_UNITS = {"type": {"normal": 35, "impaired": 55}, "task": {"normal": 60, "impaired": 75}}
_GRID = (0.01, 0.1, 1, 10)


def make_scaled_pca(variance: float = 0.95) -> Pipeline:
    """Return a pipeline of min-max scaling followed by principal component analysis.

    Parameters
    ----------
    variance
        Fraction of the variance that the components must explain.
    """
    return make_pipeline(MinMaxScaler(), PCA(variance, svd_solver="covariance_eigh"))


def make_condition_svm(*, C: float = 10.0, gamma: float = 1.0) -> SVC:
    """Return the RBF support vector classifier of normal against impaired movement.

    Parameters
    ----------
    C, gamma
        The defaults are the thesis's values for all activities together.
    """
    return SVC(C=C, gamma=gamma)


def make_condition_svm_search(
    *,
    C: Sequence[float] = _GRID,
    gamma: Sequence[float] = _GRID,
    variance: float = 0.95,
    n_splits: int = 3,
) -> GridSearchCV:
    """Return a subject-wise grid search over the PCA and SVM pipeline.

    It maximizes macro F1, on which a majority-class predictor scores poorly.

    Parameters
    ----------
    C, gamma
        The grid; by default the thesis's.
    variance
        As in :func:`make_scaled_pca`.
    n_splits
        Number of inner folds. ``fit`` takes features, and subjects as ``groups``. It raises
        ``InputError`` if a condition has fewer than ``n_splits`` subjects.
    """
    model = make_pipeline(make_scaled_pca(variance), make_condition_svm())
    grid = {"svc__C": list(C), "svc__gamma": list(gamma)}
    cv = _ConditionFolds(n_splits)
    return GridSearchCV(model, grid, cv=cv, scoring="f1_macro", error_score="raise")


class _ConditionFolds(StratifiedGroupKFold):
    """Subject-wise folds with both conditions in each."""

    def split(self, X: ArrayLike, y: Any = None, groups: Any = None) -> Any:
        subject_count = 0 if groups is None else pd.Series(groups).groupby(y).nunique().min()
        if subject_count < self.n_splits:
            raise InputError(
                f"n_splits={self.n_splits} needs as many training subjects in each condition, not "
                f"{subject_count}. Pass subjects as groups, or add subjects or outer folds.",
                code="too_few_subjects",
                subject_count=subject_count,
            )
        return super().split(X, y, groups)


def make_activity_classifiers(
    target: str, condition: str, *, epochs: int = 200, learning_rate: float = 0.001, seed: int = 0
) -> dict[str, Any]:
    """Return the five unfitted classifiers of Table 3.21 by name.

    Parameters
    ----------
    target, condition
        ``"type"`` or ``"task"``, and ``"normal"`` or ``"impaired"``.
    epochs, learning_rate
        The perceptron's training settings; the defaults are scikit-learn's.
    seed
        Seed of the perceptron and the forest.

    Raises
    ------
    InputError
        If ``target`` or ``condition`` is unknown.
    """
    validate_choice("target", target, _HIDDEN_UNITS)
    validate_choice("condition", condition, _HIDDEN_UNITS[target])
    layers = (_HIDDEN_UNITS[target][condition],)
    return {
        "Nearest neighbours": KNeighborsClassifier(4),
        "Perceptron": _Perceptron(
            layers, max_iter=epochs, learning_rate_init=learning_rate, random_state=seed
        ),
        "Forest": RandomForestClassifier(4, min_samples_split=12, random_state=seed),
        "SVM": SVC(C=1 if condition == "normal" else 10, gamma=1),
        "Naive Bayes": GaussianNB(),
    }


class _Perceptron(MLPClassifier):
    """An MLP that does not warn at ``max_iter``, which is a deliberate training budget here."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return super().fit(X, y)
