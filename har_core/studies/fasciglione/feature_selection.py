"""Feature selection, bootstrap evaluation and augmentation (Fasciglione 2024, chapter 8)."""

import warnings
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectorMixin
from sklearn.linear_model import lasso_path
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.validation import check_is_fitted, validate_data

from har_core._utils.validation import make_parameter_error, validate_integer, validate_range
from har_core.studies._checks import validate_prediction_data, validate_training_data
from har_core.studies.fasciglione.personal_models import BlockedFolds, Splits

__all__ = [
    "LassoSelector",
    "NoiseAugmented",
    "RandomSelector",
    "make_bootstrap_splits",
    "make_pca_svm",
]

type Array = NDArray[Any]
_RELATIVE_PENALTIES = np.geomspace(1, 0.001, 31)  # 1 is the smallest that selects no feature


def make_pca_svm(*, n_components: int = 7, C: float = 10.0) -> Pipeline:
    """Return the personal SVM pipeline on principal components of the standardized features.

    Parameters
    ----------
    n_components, C
        Number of components, and the SVM's penalty.
    """
    return make_pipeline(StandardScaler(), PCA(n_components, svd_solver="full"), SVC(C=C))


@dataclass(eq=False, repr=False)
class LassoSelector(SelectorMixin, BaseEstimator):
    """Select the features that a multi-task Lasso uses to predict the one-hot activities.

    Parameters
    ----------
    n_features
        The penalty decreases until this many features have nonzero weights; if several enter at
        once, those with the largest weights are selected. The thesis gives no penalty, but reports
        17 features on average. ``None`` minimizes the cross-validated squared error instead.
    cv
        The folds for ``n_features=None``; by default four blocks in time.
    """

    n_features: int | None = 17
    _: KW_ONLY
    cv: Any = None

    def fit(self, X: Any, y: Any) -> Self:
        """Select the features. Raise ``InputError`` if ``n_features`` is out of range."""
        X, y = validate_data(self, X, y)
        if self.n_features is not None and not 0 < self.n_features <= X.shape[1]:
            constraint = f"from 1 to {X.shape[1]}, or None"
            raise make_parameter_error("n_features", constraint, self.n_features)
        X, targets = StandardScaler().fit_transform(X), (y[:, None] == np.unique(y)).astype(float)
        penalties = _RELATIVE_PENALTIES * np.linalg.norm(X.T @ targets, axis=1).max() / len(X)
        if self.n_features is None:
            penalties = penalties[: self._cross_validate(X, y, targets, penalties).argmin() + 1]
        path = _iter_lasso_path(X, targets, penalties)
        for penalty, weights in zip(penalties, path, strict=True):
            self.penalty_, self.weights_ = penalty, np.linalg.norm(weights, axis=0)
            if np.count_nonzero(self.weights_) >= (self.n_features or np.inf):
                break
        return self

    def _cross_validate(self, X: Array, y: Array, targets: Array, penalties: Array) -> Array:
        """Return the total squared test error at each penalty."""
        errors = np.zeros(len(penalties))
        for train, test in (self.cv or BlockedFolds()).split(X, y):
            X_test, expected = X[test] - X[train].mean(0), targets[test] - targets[train].mean(0)
            path = _iter_lasso_path(X[train], targets[train], penalties)
            errors += [np.sum((X_test @ weights.T - expected) ** 2) for weights in path]
        return errors

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        ranks = np.argsort(np.argsort(-self.weights_, kind="stable"))
        return (self.weights_ > 0) & (ranks < (self.n_features or len(ranks)))


def _iter_lasso_path(X: Array, targets: Array, penalties: Array) -> Iterator[Array]:
    """Yield the weights, of shape (classes, features), at each penalty."""
    # The squared error depends on X only through its triangular factor, which has far fewer rows.
    basis, factor = np.linalg.qr(X - X.mean(axis=0))
    factor, projections = np.asfortranarray(factor), np.asfortranarray(basis.T @ targets)
    weights = np.zeros((targets.shape[1], X.shape[1]), order="F")
    for penalty in penalties * len(X) / len(factor):
        with warnings.catch_warnings():  # weights of nearly collinear features converge slowly
            warnings.simplefilter("ignore", ConvergenceWarning)
            path = lasso_path(factor, projections, alphas=[penalty], coef_init=weights, tol=1e-6)
        weights = np.asfortranarray(path[1][..., 0])
        yield weights.copy()


@dataclass(eq=False, repr=False)
class RandomSelector(SelectorMixin, BaseEstimator):
    """The baseline for feature selection: a random subset, redrawn for each training set.

    Parameters
    ----------
    n_features, seed
        Size of the subset, and its seed.
    """

    n_features: int = 17
    _: KW_ONLY
    seed: int = 0

    def fit(self, X: Any, y: Any = None) -> Self:
        """Draw the features."""
        X = validate_data(self, X)
        # Folds must not share a draw, so the seed includes a fingerprint of the training set.
        rng = np.random.default_rng([self.seed, len(X), int(X[:, 0].argmax())])
        self.support_ = rng.permutation(X.shape[1]) < self.n_features
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_


def compute_selection_masks(
    selector: Any, X: pd.DataFrame, index: pd.DataFrame, splits: Splits
) -> pd.DataFrame:
    """Fit ``selector`` to each split's training set, and return its support mask as a row."""
    values, y = X.to_numpy(), index["label"].to_numpy(dtype=str)
    masks = [clone(selector).fit(values[train], y[train]).get_support() for train, _ in splits]
    return pd.DataFrame(masks, columns=X.columns)


def make_bootstrap_splits(
    splits: Splits, n_runs: int, *, out_of_bag: bool = False, seed: int = 0
) -> Splits:
    """Return ``(train, test)`` pairs that resample each split's training set with replacement.

    Parameters
    ----------
    splits
        Pairs of training and test indices.
    n_runs, seed
        Number of samples from each split, at least 1, and their seed.
    out_of_bag
        Sample from the training and test windows together, and test on the windows not drawn.
        These overlap training windows, so the score is optimistically biased.
    """
    validate_integer("n_runs", n_runs, 1)
    rng, bootstrap_splits = np.random.default_rng(seed), []
    for train, test in splits:
        pool = np.union1d(train, test) if out_of_bag else train
        for sample in np.sort(rng.choice(pool, (n_runs, len(pool)))):
            bootstrap_splits.append((sample, np.setdiff1d(pool, sample) if out_of_bag else test))
    return bootstrap_splits


@dataclass(eq=False, repr=False)
class NoiseAugmented(ClassifierMixin, BaseEstimator):
    """Train a classifier on the real windows and noisy copies. Test windows are unchanged.

    Parameters
    ----------
    model, factor
        The classifier, and the size of its training set as a multiple of the original.
    noise, seed
        Standard deviation of the Gaussian noise, relative to each feature's, and its seed.
    """

    model: Any
    _: KW_ONLY
    factor: int = 10
    noise: float = 0.1
    seed: int = 0

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Generate the copies, and fit the classifier."""
        validate_integer("factor", self.factor, 1)
        validate_range("noise", self.noise, 0, np.inf)
        X, y = validate_training_data(self, X, y)
        X = X.astype(float)
        shape = (self.factor - 1, *X.shape)
        copies = np.random.default_rng(self.seed).normal(X, self.noise * X.std(axis=0), shape)
        self.model_ = clone(self.model).fit(np.vstack([X, *copies]), np.tile(y, self.factor))
        self.classes_ = self.model_.classes_
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Predict a label for each window."""
        X = validate_prediction_data(self, X).astype(float)
        return self.model_.predict(X)
