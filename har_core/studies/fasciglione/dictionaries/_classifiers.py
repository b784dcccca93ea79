"""The thesis's three dictionary classifiers of raw windows of shape (windows, samples, 3)."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from itertools import chain, product
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.svm import SVC
from sklearn.utils.validation import check_is_fitted

from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.studies.fasciglione.dictionaries._learning import CODERS, Array, SparseDictionary
from har_core.studies.fasciglione.personal_models import Split

_RULES = ("error", "sparsity")


@dataclass(eq=False, repr=False)
class ReconstructionClassifier(ClassifierMixin, BaseEstimator):
    """Learn a dictionary for each activity and axis, and predict the activity of lowest cost.

    Parameters
    ----------
    dictionary
        The unfitted dictionary; by default ``SparseDictionary()``.
    rule
        The cost, summed over axes: ``"error"`` is the squared reconstruction error, and
        ``"sparsity"`` the number of nonzero coefficients. A tie goes to the first sorted activity.
    """

    dictionary: SparseDictionary | None = None
    _: KW_ONLY
    rule: str = "error"

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn ``dictionaries_``, indexed by activity and then by axis."""
        validate_choice("rule", self.rule, _RULES)
        axes, y = _split_axes(X), np.asarray(y)
        dictionary = self.dictionary or SparseDictionary()
        self.classes_ = np.unique(y)
        self.dictionaries_ = [
            [clone(dictionary).fit(axis[y == label]) for axis in axes] for label in self.classes_
        ]
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Predict the activity of each window."""
        check_is_fitted(self)
        axes = _split_axes(X)
        costs = [
            sum(map(self._compute_cost, dictionaries, axes, strict=True))
            for dictionaries in self.dictionaries_
        ]
        return self.classes_[np.argmin(costs, axis=0)]

    def _compute_cost(self, dictionary: SparseDictionary, axis: Array) -> Any:
        if self.rule == "error":
            return dictionary.compute_errors(axis)
        return np.count_nonzero(dictionary.transform(axis), axis=1)


def predict_by_rule_and_coder(
    dictionary: SparseDictionary, X: ArrayLike, index: pd.DataFrame, splits: Iterable[Split]
) -> dict[tuple[str, str], pd.DataFrame]:
    """Return the prediction table of a :class:`ReconstructionClassifier` by (rule, coder).

    All four variants share each fold's dictionaries.
    """
    X, y = np.asarray(X), index["label"].to_numpy(dtype=str)
    variants: dict[Any, list[pd.DataFrame]] = {key: [] for key in product(_RULES, CODERS)}
    for fold, (train, test) in enumerate(splits):
        model = ReconstructionClassifier(dictionary).fit(X[train], y[train])
        for (rule, coder), tables in variants.items():
            model.rule = rule
            for fitted_dictionary in chain(*model.dictionaries_):
                fitted_dictionary.coder = coder
            tables.append(index.iloc[test].assign(predicted=model.predict(X[test]), fold=fold))
    return {key: pd.concat(tables).sort_index(kind="stable") for key, tables in variants.items()}


@dataclass(eq=False, repr=False)
class InnerProductClassifier(ClassifierMixin, BaseEstimator):
    """An SVM for each axis, on a window's standardized inner products with all activities' atoms.

    The prediction is the majority of the three axes, or that of the y axis if all differ.

    Parameters
    ----------
    dictionary
        By default the published one, of 30 non-negative atoms. With ``"samples"``, no atoms are
        learned and the SVMs receive the raw samples.
    C, sharpness
        The SVMs' penalty, and their gamma as a multiple of scikit-learn's default, 1 / n_features.
    other
        The class that has no dictionary.
    """

    dictionary: Any = None
    _: KW_ONLY
    C: float = 10.0
    sharpness: float = 1.0
    other: str = "other"

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn ``atoms_`` and an SVM for each axis."""
        validate_positive("sharpness", self.sharpness)
        axes, y = _split_axes(X), np.asarray(y)
        self.classes_ = np.unique(y)
        self.atoms_ = [self._learn_atoms(axis, y) for axis in axes]
        self.projections_, self.svms_ = [], []
        for axis, atoms in zip(axes, self.atoms_, strict=True):
            stds = (axis @ atoms.T).std(axis=0)
            scaled = atoms[stds > 1e-12] / stds[stds > 1e-12, None]
            # The kernel depends only on distances, which the smaller triangular factor preserves.
            factor = np.asarray(np.linalg.qr(scaled, mode="r")) if len(scaled) else atoms[:1]
            self.projections_.append(factor.T)
            svm = SVC(C=self.C, gamma=self.sharpness / max(len(scaled), 1))
            self.svms_.append(svm.fit(axis @ factor.T, y))
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Predict the activity of each window."""
        check_is_fitted(self)
        by_axis = zip(self.svms_, _split_axes(X), self.projections_, strict=True)
        x, y, z = (svm.predict(axis @ projection) for svm, axis, projection in by_axis)
        return np.where(x == z, x, y)

    def _learn_atoms(self, axis: Array, y: Array) -> Array:
        if isinstance(self.dictionary, str):
            validate_choice("dictionary", self.dictionary, ["samples"])
            return np.eye(axis.shape[1])
        dictionary = self.dictionary or SparseDictionary(30, positive=True)
        labels = [label for label in self.classes_ if label != self.other]
        return np.vstack([clone(dictionary).fit(axis[y == label]).components_ for label in labels])


def _split_axes(X: ArrayLike) -> Array:
    X = np.asarray(X, dtype=np.float64)
    if X.ndim != 3 or X.shape[2] != 3:
        raise make_parameter_error("X", "raw windows of shape (windows, samples, 3)", X.shape)
    return np.ascontiguousarray(np.moveaxis(X, 2, 0))
