"""The feature-based classifiers of Fridriksdottir (2019, chapter 4), as published and tuned.

Each function returns an unfitted scikit-learn estimator for a feature table. Scaling, PCA,
resampling and tuning are steps of the estimator, so they are fitted on training windows only.
"""

from collections.abc import Sequence
from typing import Any

from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
lazy from imblearn.ensemble import BalancedRandomForestClassifier
lazy from imblearn.over_sampling import SMOTE
lazy from imblearn.pipeline import make_pipeline as make_resampling_pipeline

from har_core._utils.extras import import_extra
from har_core.evaluation import make_subject_search_options

__all__ = [
    "make_balanced_forest",
    "make_naive_bayes",
    "make_svm",
    "make_tuned_forest",
    "make_tuned_svm",
]

_FOREST_GRID = {
    "criterion": ["gini", "entropy"],
    "max_depth": [25, 50, 75, 100, None],
    "min_samples_split": [2, 10, 30, 50],
    "min_samples_leaf": [1, 2, 5, 10, 20, 30, 40],
    "max_features": [10, 30, 60, None],
    "min_impurity_decrease": [0, 1e-6, 1e-5, 1e-4],
}


def make_naive_bayes(
    *, n_components: int | None = 30, smote: bool = False, seed: int = 0
) -> Pipeline:
    """Return Gaussian naive Bayes on standardised features.

    Parameters
    ----------
    n_components
        Number of principal components. ``None`` omits PCA.
    smote, seed
        Whether to oversample with SMOTE, which needs six windows of each class, and its seed.

    Raises
    ------
    MissingExtraError
        If ``smote`` is true and imbalanced-learn is not installed.
    """
    steps = [StandardScaler(), *([PCA(n_components, svd_solver="full")] if n_components else [])]
    if not smote:
        return make_pipeline(*steps, GaussianNB())
    import_extra("imblearn", "book")
    return make_resampling_pipeline(*steps, SMOTE(random_state=seed), GaussianNB())


def make_balanced_forest(
    *, n_trees: int = 500, sampling: str = "not majority", seed: int = 0
) -> Any:
    """Return the balanced random forest of Table A.1, without scaling, which trees do not need.

    Parameters
    ----------
    n_trees, seed
        Number of trees, and the seed of the trees and the sampling.
    sampling
        The classes that each tree undersamples to the size of the smallest. The published
        ``"not majority"`` exempts the largest class; ``"all"`` equalises them.

    Raises
    ------
    MissingExtraError
        If imbalanced-learn is not installed.
    """
    import_extra("imblearn", "book")
    return BalancedRandomForestClassifier(
        n_trees,
        max_depth=25,
        max_features=None,
        min_impurity_decrease=1e-6,
        class_weight="balanced_subsample",
        sampling_strategy=sampling,
        replacement=False,  # replacement and bootstrap are the library's defaults of 2019
        bootstrap=True,
        random_state=seed,
    )


def make_svm(*, C: float = 1.0, gamma: float | str = 0.001) -> Pipeline:
    """Return an RBF support vector classifier with standardisation and balanced class weights.

    Parameters
    ----------
    C, gamma
        As in scikit-learn's ``SVC``. The thesis gives ``gamma`` but not ``C``.
    """
    return make_pipeline(StandardScaler(), SVC(C=C, gamma=gamma, class_weight="balanced"))


def make_tuned_svm(
    *,
    C: Sequence[float] = (1, 10, 100),
    gamma: Sequence[float] = (0.001, 0.004, 0.016),
    n_splits: int = 3,
) -> GridSearchCV:
    """Return a grid search over :func:`make_svm` that maximises weighted F1.

    Parameters
    ----------
    C, gamma
        Candidate values.
    n_splits
        Number of subject-wise folds. ``fit`` needs each window's subject as ``groups``.
    """
    grid = {"svc__C": list(C), "svc__gamma": list(gamma)}
    return GridSearchCV(make_svm(), grid, **make_subject_search_options(n_splits))


def make_tuned_forest(
    *, n_trees: int = 500, n_draws: int = 20, n_splits: int = 5, seed: int = 0
) -> RandomizedSearchCV:
    """Return the thesis's random search over :func:`make_balanced_forest`.

    Parameters
    ----------
    n_trees, n_draws, seed
        Trees per forest, number of sampled settings, and the seed of the search and the forests.
    n_splits
        Number of subject-wise folds. ``fit`` needs each window's subject as ``groups``.
    """
    forest = make_balanced_forest(n_trees=n_trees, seed=seed)
    options = make_subject_search_options(n_splits)
    return RandomizedSearchCV(forest, _FOREST_GRID, n_iter=n_draws, random_state=seed, **options)
