"""Model development in Konsolakis (2018): feature selection, classifiers and subject groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import (
    RFE,
    SelectFromModel,
    SelectKBest,
    SelectorMixin,
    VarianceThreshold,
)
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC, LinearSVC
from sklearn.utils.validation import check_is_fitted, validate_data

from har_core._utils.validation import make_parameter_error, validate_integer
from har_core.errors import InputError
from har_core.evaluation import make_splits, make_subject_search_options

__all__ = [
    "SubjectGroups",
    "TwoStageSelector",
    "make_comparison_classifiers",
    "make_feature_selectors",
    "make_forest_search",
    "make_published_forest",
    "split_groups",
]


@dataclass(kw_only=True, eq=False, repr=False)
class TwoStageSelector(SelectorMixin, BaseEstimator):
    """Feature selection by a correlation filter, then by an L1-penalised linear SVC.

    Parameters
    ----------
    max_correlation
        A feature is dropped if it is constant, or if its absolute Pearson correlation with an
        earlier selected feature exceeds this. The result therefore depends on the column order.
    C
        Inverse regularisation strength of the SVC on standardised features; lower selects fewer.
        The thesis specifies neither the penalty nor ``C``. ``None`` skips the second stage.
    seed
        Seeds the SVC's solver.

    Attributes
    ----------
    uncorrelated_, support_
        Masks of the features that remain after the first stage and after both.
    """

    max_correlation: float = 0.8
    C: float | None = 0.01
    seed: int = 0

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Select features. Raise ``InputError`` if none remains."""
        if not 0 < self.max_correlation <= 1:
            raise make_parameter_error("max_correlation", "in (0, 1]", self.max_correlation)
        features, y = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        scaled = StandardScaler().fit_transform(features)
        self.uncorrelated_ = _filter_correlated(scaled, self.max_correlation)
        self.support_ = self.uncorrelated_.copy()
        if self.C is not None and self.support_.any():
            selector = SelectFromModel(_make_sparse_svc(self.C, self.seed))
            selector.fit(scaled[:, self.uncorrelated_], y)
            self.support_[self.uncorrelated_] = selector.get_support()
        if not self.support_.any():
            raise InputError(
                f"No feature was selected from {len(features)} windows with C={self.C}. "
                "Increase C, or give more windows that contain movement.",
                code="no_features_selected",
            )
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_


def _filter_correlated(scaled: NDArray[Any], max_correlation: float) -> NDArray[np.bool_]:
    correlations = np.abs(scaled.T @ scaled) / len(scaled)
    support = np.zeros(len(correlations), dtype=bool)
    for column, row in enumerate(correlations):
        has_variance = row[column] > 0.5  # 1 after standardisation, or 0 if constant
        support[column] = has_variance and not (row[support] > max_correlation + 1e-12).any()
    return support


def _make_sparse_svc(C: float, seed: int) -> LinearSVC:
    return LinearSVC(penalty="l1", C=C, tol=1e-3, max_iter=5000, random_state=seed)


def make_feature_selectors(
    n_features: int | None = None, *, C: float = 0.01, seed: int = 0
) -> dict[str, Pipeline]:
    """Create the five selectors that section 4.1.1 compares after ``TwoStageSelector(C=None)``.

    Parameters
    ----------
    n_features
        The number of features to select, which the thesis does not state. ``None`` uses
        scikit-learn's defaults: non-zero SVC weights, non-zero variance, the ten largest F
        statistics, half of the features, and above-mean importance, respectively.
    C, seed
        As for :class:`TwoStageSelector`.

    Returns
    -------
    dict
        Pipelines of a scaler and a selector, by name. The thesis chose ``"Linear SVC"``.

    Raises
    ------
    InputError
        If ``n_features`` is below 1.
    """
    limit: dict[str, float] = {}
    if n_features is not None:
        validate_integer("n_features", n_features, 1)
        limit = {"max_features": n_features, "threshold": -np.inf}
    variance = SelectKBest(_score_variance, k=n_features) if n_features else VarianceThreshold()
    forest = RandomForestClassifier(10, random_state=seed)
    selectors = {
        "Linear SVC": SelectFromModel(_make_sparse_svc(C, seed), **limit),
        "Variance": variance,
        "F-test": SelectKBest(k=n_features or 10),
        "Recursive elimination": RFE(
            LinearSVC(C=C, random_state=seed), n_features_to_select=n_features, step=0.1
        ),
        "Forest importance": SelectFromModel(forest, **limit),
    }
    # Standardised features all have unit variance, so the variance selector gets min-max scaling.
    return {
        name: make_pipeline(MinMaxScaler() if name == "Variance" else StandardScaler(), selector)
        for name, selector in selectors.items()
    }


def _score_variance(X: NDArray[Any], y: Any) -> NDArray[Any]:
    return X.var(axis=0)


def make_published_forest(
    *, n_trees: int = 600, min_samples_leaf: int = 40, seed: int = 0
) -> RandomForestClassifier:
    """Return the unfitted forest that the thesis's grid search selected, of maximum depth 18.

    The thesis's out-of-bag score is disabled, since it changes no prediction.

    Parameters
    ----------
    n_trees, min_samples_leaf, seed
        scikit-learn's ``n_estimators``, ``min_samples_leaf`` and ``random_state``.
    """
    return RandomForestClassifier(
        n_trees, max_depth=18, min_samples_leaf=min_samples_leaf, random_state=seed
    )


def make_forest_search(
    *, leaf_sizes: Sequence[int] = (1, 10, 40), n_trees: int = 600, n_splits: int = 3, seed: int = 0
) -> GridSearchCV:
    """Return a subject-wise grid search over the published forest's ``min_samples_leaf``.

    Parameters
    ----------
    leaf_sizes
        The candidate values. The thesis does not report its grid.
    n_trees, seed
        As for :func:`make_published_forest`.
    n_splits
        The number of inner folds. ``fit`` needs each window's subject as ``groups``.
    """
    forest = make_published_forest(n_trees=n_trees, seed=seed)
    grid = {"min_samples_leaf": list(leaf_sizes)}
    return GridSearchCV(forest, grid, **make_subject_search_options(n_splits))


def make_comparison_classifiers() -> dict[str, Pipeline]:
    """Return the forest's three baselines by name: scaled, and with scikit-learn's defaults."""
    return {
        "Nearest neighbours": make_pipeline(StandardScaler(), KNeighborsClassifier()),
        "Naive Bayes": make_pipeline(StandardScaler(), GaussianNB()),
        "SVC": make_pipeline(StandardScaler(), SVC()),
    }


@dataclass(frozen=True, eq=False)
class SubjectGroups:
    """The thesis's development and validation groups, with one test subject per fold.

    Attributes
    ----------
    rows
        The indices of the development group's windows, on which all model selection is done.
    development
        ``(train, test)`` folds that train on the rest of the development group.
    validation
        ``(train, test)`` folds that train on all other subjects of both groups.
    """

    rows: NDArray[np.intp]
    development: list[tuple[Any, Any]]
    validation: list[tuple[Any, Any]]


def split_groups(index: pd.DataFrame, *, fraction: float = 15 / 40, seed: int = 0) -> SubjectGroups:
    """Assign subjects at random to development and validation :class:`SubjectGroups`.

    Parameters
    ----------
    index
        The windows' index, with a ``subject`` column.
    fraction, seed
        The fraction of subjects in the development group, which has at least two, and its seed.

    Raises
    ------
    InputError
        If the validation group would be empty.
    """
    subjects = np.unique(index["subject"])
    size = max(round(fraction * len(subjects)), 2)
    if size >= len(subjects):
        raise InputError(
            f"fraction={fraction:g} gives a development group of {size}, which leaves none of "
            f"{len(subjects)} subjects for validation. Add subjects, or reduce fraction.",
            code="too_few_subjects",
            subject_count=len(subjects),
        )
    development_subjects = np.random.default_rng(seed).permutation(subjects)[:size]
    in_development = index["subject"].isin(development_subjects).to_numpy()
    folds = make_splits(index, "subject", n_splits=len(subjects), seed=seed)
    return SubjectGroups(
        np.flatnonzero(in_development),
        [(train[in_development[train]], test) for train, test in folds if in_development[test[0]]],
        [(train, test) for train, test in folds if not in_development[test[0]]],
    )
