"""Meta-estimators for imbalanced classes: oversampling and prior correction."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, clone

from har_core._utils.extras import import_extra
from har_core._utils.validation import validate_positive
from har_core.errors import InputError
from har_core.studies._checks import validate_prediction_data, validate_training_data

__all__ = ["Oversampled", "PriorCorrected"]


@dataclass(eq=False, repr=False)
class Oversampled(ClassifierMixin, BaseEstimator):
    """A classifier trained after SMOTE has oversampled every class to the size of the largest.

    Parameters
    ----------
    estimator
        The classifier to clone and fit.
    n_neighbours
        SMOTE interpolates between a window and one of this many nearest neighbours in its class,
        by standardised features. A smaller class uses all its windows; a single one is repeated.
    seed
        Seeds SMOTE.
    """

    estimator: Any
    _: KW_ONLY
    n_neighbours: int = 5
    seed: int = 0

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Oversample, and fit a clone of ``estimator``. Requires the ``book`` extra."""
        over_sampling = import_extra("imblearn.over_sampling", "book")
        X, y = validate_training_data(self, X, y)
        self.classes_, counts = np.unique(y, return_counts=True)
        is_singleton = np.isin(y, self.classes_[counts == 1])
        X, y = np.vstack([X, X[is_singleton]]).astype(float), np.concatenate([y, y[is_singleton]])
        counts = np.maximum(counts, 2)
        scale = np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
        scaled = X / scale
        for label, count in zip(self.classes_, counts, strict=True):
            smote = over_sampling.SMOTE(
                sampling_strategy={label: counts.max()},
                k_neighbors=min(self.n_neighbours, count - 1),
                random_state=self.seed,
            )
            scaled, y = smote.fit_resample(scaled, y)
        self.estimator_ = clone(self.estimator).fit(scaled * scale, y)
        return self

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Predict the class of each window."""
        X = validate_prediction_data(self, X).astype(float)
        return self.estimator_.predict(X)


@dataclass(eq=False, repr=False)
class PriorCorrected(ClassifierMixin, BaseEstimator):
    """A classifier whose probabilities are adjusted to other class priors by Bayes' rule.

    Parameters
    ----------
    estimator
        The classifier to clone and fit. It needs ``predict_proba``.
    priors
        Relative class frequencies, on any scale. Each probability is multiplied by its class's
        prior over its training frequency. Equal priors maximise the expected mean recall.
    """

    estimator: Any
    priors: Mapping[str, float]

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit a clone of ``estimator``. Raise ``InputError`` if a class has no positive prior."""
        y = validate_training_data(self, X, y)[1]
        self.classes_, counts = np.unique(y, return_counts=True)
        labels = self.classes_.tolist()
        if missing := sorted(set(labels) - set(self.priors)):
            raise InputError(
                f"priors has no entry for {missing}. Give one for every class.",
                code="missing_priors",
                classes=missing,
            )
        priors = [validate_positive(f"priors[{label!r}]", self.priors[label]) for label in labels]
        self.factors_ = np.array(priors) / counts
        self.estimator_ = clone(self.estimator).fit(X, y)
        return self

    def predict_proba(self, X: ArrayLike) -> NDArray[Any]:
        """Return the corrected probabilities, in the order of ``classes_``."""
        validate_prediction_data(self, X)
        weighted = self.estimator_.predict_proba(X) * self.factors_
        return weighted / weighted.sum(axis=1, keepdims=True)

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Predict the most probable class of each window."""
        indices = self.predict_proba(X).argmax(axis=1)
        return self.classes_[indices]
