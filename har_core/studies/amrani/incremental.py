"""Learn++: an incremental boosting ensemble that stores no training examples."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from har_core._utils.validation import make_parameter_error, validate_integer
from har_core.errors import InputError

__all__ = ["LearnPlusPlus"]

_MIN_ERROR = 1e-10
_MAX_ERROR = 0.5 + 1e-9  # after reweighting, the previous composite's error is exactly 0.5
_MAX_RETRIES = 10


class Member(NamedTuple):
    """A weak learner, its voting weight, and that of the composite hypothesis that it completes."""

    learner: Any
    vote: float
    composite_vote: float


@dataclass(eq=False, repr=False)
class LearnPlusPlus(ClassifierMixin, BaseEstimator):
    """Learn++ on a feature table, as in Amrani (2021, section 2.2.1).

    The thesis specifies none of the first three parameters.

    Parameters
    ----------
    estimator
        The weak learner. By default, a decision tree.
    n_rounds
        Number of learners that each batch adds.
    subset
        Fraction of the batch, sampled by weight, on which each learner is fitted.
    seed
        Seeds the sampling and the learners.

    Attributes
    ----------
    classes_, batches_
        The class labels so far, and the list of members of each batch.
    """

    estimator: Any = None
    n_rounds: int = 3
    subset: float = 2 / 3
    seed: int = 0

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Discard all members, and fit the first batch."""
        self.batches_: list[list[Member]] = []
        return self.partial_fit(X, y)

    def partial_fit(self, X: ArrayLike, y: ArrayLike, classes: ArrayLike | None = None) -> Self:
        """Add the members of one batch. New classes need not be in ``classes``.

        Raises ``InputError`` if no learner reaches a weighted error of 0.5 or less.
        """
        validate_integer("n_rounds", self.n_rounds, minimum=1)
        if not 0 < self.subset <= 1:
            raise make_parameter_error("subset", "in (0, 1]", self.subset)
        batches: list[list[Member]] = getattr(self, "batches_", [])
        features, labels = validate_data(self, X, y, reset=not batches)
        check_classification_targets(labels)
        rng = np.random.default_rng([self.seed, len(batches)])
        members = self._fit_members(features, labels, rng)
        names = labels if classes is None else np.union1d(classes, labels)
        self.classes_: NDArray[Any] = np.union1d(self.classes_ if batches else names, names)
        self.batches_ = [*batches, members]
        return self

    def predict_proba(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return each class's fraction of the composite votes, which is not calibrated."""
        check_is_fitted(self, "batches_")
        features = validate_data(self, X, reset=False)
        total = np.full((len(features), len(self.classes_)), _MIN_ERROR)
        for members in self.batches_:
            votes = np.zeros_like(total)
            for member in members:
                votes += member.vote * (member.learner.predict(features)[:, None] == self.classes_)
                total[np.arange(len(total)), votes.argmax(axis=1)] += member.composite_vote
        return total / total.sum(axis=1, keepdims=True)

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return the class with the largest weighted vote."""
        codes = self.predict_proba(X).argmax(axis=1)
        return self.classes_[codes]

    def _fit_members(
        self, X: NDArray[Any], y: NDArray[Any], rng: np.random.Generator
    ) -> list[Member]:
        classes = np.unique(y)
        weights, votes = np.full(len(y), 1 / len(y)), np.zeros((len(y), len(classes)))
        members: list[Member] = []
        for _ in range(self.n_rounds + _MAX_RETRIES):
            learner = self._fit_learner(X, y, weights, rng)
            predicted = learner.predict(X)
            error = weights[predicted != y].sum()
            new_votes = votes + _compute_vote(error) * (predicted[:, None] == classes)
            is_misclassified = classes[new_votes.argmax(axis=1)] != y
            composite_error = weights[is_misclassified].sum()
            if max(error, composite_error) > _MAX_ERROR:
                continue
            members.append(Member(learner, _compute_vote(error), _compute_vote(composite_error)))
            if len(members) == self.n_rounds:
                break
            votes = new_votes
            weights *= np.where(is_misclassified, 1, np.exp(-members[-1].composite_vote))
            weights /= weights.sum()
        if not members:
            raise InputError(
                "Every learner's weighted error on this batch is above 0.5. "
                "Use a stronger estimator.",
                code="learner_too_weak",
            )
        return members

    def _fit_learner(
        self, X: NDArray[Any], y: NDArray[Any], weights: NDArray[Any], rng: np.random.Generator
    ) -> Any:
        size = max(round(self.subset * len(y)), 1)
        rows = np.argsort(rng.exponential(size=len(y)) / weights)[:size]  # without replacement
        learner = DecisionTreeClassifier() if self.estimator is None else clone(self.estimator)
        if hasattr(learner, "random_state"):
            learner.set_params(random_state=int(rng.integers(2**31)))
        return learner.fit(X[rows], y[rows])


def _compute_vote(error: float) -> float:
    """Return log(1 / beta), where beta = error / (1 - error)."""
    error = float(np.clip(error, _MIN_ERROR, 0.5))
    return float(np.log((1 - error) / error))
