"""Five classifiers, a mode filter and a majority vote (Fasciglione 2024, chapter 7)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from har_core._utils.validation import make_parameter_error, validate_integer
from har_core.evaluation import predict_splits, subject_scores
from har_core.studies._checks import validate_prediction_data, validate_training_data
from har_core.studies.fasciglione.design import OTHER
from har_core.studies.fasciglione.personal_models import Split, make_personal_svm

__all__ = [
    "SmoothedVote",
    "combine_votes",
    "count_agreement",
    "make_member_classifiers",
    "mode_filter",
    "score_filter_widths",
]


def make_member_classifiers(
    *, svm: Any = None, n_trees: int = 100, seed: int = 0
) -> dict[str, Any]:
    """Return the ensemble's five unfitted classifiers by name.

    They have scikit-learn's default settings, since the thesis gives none.

    Parameters
    ----------
    svm
        A replacement for ``make_personal_svm()``.
    n_trees, seed
        Size of the forest, and the seed of the tree and the forest.
    """
    return {
        "SVM": make_personal_svm() if svm is None else svm,
        "Tree": DecisionTreeClassifier(random_state=seed),
        "Forest": RandomForestClassifier(n_trees, random_state=seed),
        "k-NN": make_pipeline(StandardScaler(), KNeighborsClassifier()),
        "Bayes": make_pipeline(StandardScaler(), GaussianNB()),
    }


def mode_filter(labels: ArrayLike, half_width: int) -> NDArray[Any]:
    """Replace each label with the mode of its neighbourhood.

    Parameters
    ----------
    labels
        Labels in time order.
    half_width
        Number of labels on each side. The neighbourhood is truncated at the ends.

    Returns
    -------
    numpy.ndarray
        On a tie, the original label if it is a mode, and otherwise the first in sorted order.

    Raises
    ------
    InputError
        If ``half_width`` is negative.
    """
    validate_integer("half_width", half_width)
    codes, classes = pd.factorize(np.asarray(labels), sort=True)
    if not len(codes):
        return np.asarray(labels)
    indicators = codes[:, None] == np.arange(len(classes))
    cumulative_counts = np.vstack([np.zeros(len(classes), dtype=int), indicators.cumsum(axis=0)])
    positions = np.arange(len(codes))
    counts = cumulative_counts[np.minimum(positions + half_width + 1, len(codes))]
    counts -= cumulative_counts[np.maximum(positions - half_width, 0)]
    return classes[(2 * counts + indicators).argmax(axis=1)]


def count_agreement(votes: ArrayLike) -> NDArray[Any]:
    """Return, for each window, the number of classifiers that vote for its most frequent label.

    Parameters
    ----------
    votes
        Labels of shape (windows, classifiers).
    """
    return _count_matching_votes(np.asarray(votes)).max(axis=1)


def combine_votes(votes: ArrayLike, *, min_votes: int = 3) -> NDArray[Any]:
    """Return each window's label that has ``min_votes``, or "other" if none has.

    Parameters
    ----------
    votes
        Labels of shape (windows, classifiers).
    min_votes
        The thesis requires both a majority, which is 3 of 5, and more than three votes, which is 4.

    Raises
    ------
    InputError
        If ``votes`` is not 2-D, or ``min_votes`` is not a majority of its columns.
    """
    votes = np.asarray(votes)
    counts, member_count = _count_matching_votes(votes), votes.shape[1]
    if not member_count / 2 < min_votes <= member_count:
        constraint = f"a majority, from {member_count // 2 + 1} to {member_count}"
        raise make_parameter_error("min_votes", constraint, min_votes)
    majority_labels = votes[np.arange(len(votes)), counts.argmax(axis=1)].astype(str)
    return np.where(counts.max(axis=1) >= min_votes, majority_labels, OTHER)


def _count_matching_votes(votes: NDArray[Any]) -> NDArray[Any]:
    """Count, for each vote, the equal votes in its row, itself included."""
    if votes.ndim != 2 or not votes.shape[1]:
        raise make_parameter_error("votes", "of shape (windows, classifiers)", votes.shape)
    codes = pd.factorize(votes.ravel())[0].reshape(votes.shape)
    return (codes[:, :, None] == codes[:, None, :]).sum(axis=2)


@dataclass(eq=False, repr=False)
class SmoothedVote(ClassifierMixin, BaseEstimator):
    """The complete method: :func:`mode_filter` on each classifier, then :func:`combine_votes`.

    Parameters
    ----------
    classifiers
        Estimators by name; by default :func:`make_member_classifiers`.
    half_width
        Labels on each side of the mode filter. The published 25 is 2.5 s at a step of 0.1 s.
    min_votes
        Votes that a label needs; otherwise the prediction is "other".
    """

    classifiers: Mapping[str, Any] | None = None
    _: KW_ONLY
    half_width: int = 25
    min_votes: int = 3

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit every classifier to the same windows."""
        y = validate_training_data(self, X, y)[1]
        models = make_member_classifiers() if self.classifiers is None else self.classifiers
        self.classifiers_ = {name: clone(model).fit(X, y) for name, model in models.items()}
        self.classes_ = np.unique(y)
        return self

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Predict a label for each row of ``X``, which must be one sequence in time order."""
        validate_prediction_data(self, X)
        models = self.classifiers_.values()
        votes = [mode_filter(model.predict(X), self.half_width) for model in models]
        labels = combine_votes(np.column_stack(votes), min_votes=self.min_votes)
        if isinstance(self.classes_[0], str):
            return labels
        classes_by_name = dict(zip(self.classes_.astype(str), self.classes_, strict=True))
        return pd.Series([classes_by_name.get(label, OTHER) for label in labels]).to_numpy()


def predict_members(
    classifiers: Mapping[str, Any], X: ArrayLike, index: pd.DataFrame, splits: Iterable[Split]
) -> pd.DataFrame:
    """Run ``evaluation.predict_splits`` for each classifier, into a column of its name.

    One set of fits then serves every filter width and voting rule.
    """
    splits = list(splits)
    tables = {name: predict_splits(model, X, index, splits) for name, model in classifiers.items()}
    labels = {name: table["predicted"].to_numpy() for name, table in tables.items()}
    return next(iter(tables.values())).drop(columns="predicted").assign(**labels)


def filter_members(table: pd.DataFrame, names: Iterable[str], half_width: int) -> pd.DataFrame:
    """Apply :func:`mode_filter` to the columns ``names``, within each ``fold`` and ``stream``."""
    sequences = table.groupby(["fold", "stream"]).indices.values()
    filtered = {name: table[name].to_numpy(dtype=object, copy=True) for name in names}
    for labels in filtered.values():
        for rows in sequences:
            labels[rows] = mode_filter(labels[rows], half_width)
    return table.assign(**filtered)


def score_filter_widths(
    table: pd.DataFrame,
    names: Sequence[str],
    half_widths: Mapping[float, int],
    *,
    min_votes: Sequence[int] = (3, 4),
) -> pd.DataFrame:
    """Score the vote at several widths of the mode filter (section 7.4.1).

    Parameters
    ----------
    table, names
        Windows with ``subject``, ``label``, ``fold`` and ``stream``, and the names of its columns
        of predicted labels.
    half_widths
        The half width in labels for each width in seconds.
    min_votes
        The voting rules to score.

    Returns
    -------
    pandas.DataFrame
        Macro F1, with a row for each subject and a column for each (``min_votes``, width).
    """
    scores = {}
    for width_s, half_width in half_widths.items():
        votes = filter_members(table, names, half_width)[list(names)].to_numpy()
        for vote_count in min_votes:
            predicted = combine_votes(votes, min_votes=vote_count)
            scores[vote_count, width_s] = subject_scores(table.assign(predicted=predicted))
    return pd.DataFrame(scores).sort_index(axis=1)
