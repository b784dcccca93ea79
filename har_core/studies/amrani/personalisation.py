"""The personalisation protocol of Amrani (2021, section 2.5).

A model is adapted to one subject at a time, who is queried for all, some or none of the labels.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone

from har_core._utils.validation import (
    make_parameter_error,
    validate_choice,
    validate_integer,
    validate_range,
)
from har_core.errors import InputError
from har_core.studies._checks import validate_known_labels

__all__ = ["MODES", "QueryStrategy", "adapt_model", "assign_parts", "evaluate_personalisation"]

type Array = NDArray[Any]

_ADAPTATION_PARTS = (1, 2)
_TEST_PART = 3


@dataclass(frozen=True, kw_only=True)
class QueryStrategy:
    """Selects the windows that the subject labels. The rest get the model's pseudo-labels.

    Parameters
    ----------
    threshold
        Windows with this confidence or less are queried, least confident first.
    budget
        Maximum number of queries. ``None`` sets no limit.
    at_random
        Whether to query the same number of windows, but at random.
    """

    threshold: float = 1.0
    budget: int | None = None
    at_random: bool = False

    def select_queries(self, confidence: Array, rng: np.random.Generator) -> NDArray[np.intp]:
        """Return the indices to query. Ties are broken at random."""
        validate_range("threshold", self.threshold, 0, 1)
        if self.budget is not None:
            validate_integer("budget", self.budget)
        order = rng.permutation(len(confidence))
        if not self.at_random:
            order = order[np.argsort(confidence[order], kind="stable")]
        return order[: np.sum(confidence <= self.threshold)][: self.budget]


MODES: Mapping[str, QueryStrategy | None] = {
    "Unadapted": None,
    "Non-supervised": QueryStrategy(budget=0),
    "Semi-supervised": QueryStrategy(threshold=0.9),
    "Supervised": QueryStrategy(),
}
"""The four modes of the thesis. ``None`` does not adapt the model."""


def assign_parts(
    index: pd.DataFrame, order: str, *, gap_s: float = 3.0, seed: int = 0
) -> NDArray[np.int64]:
    """Split each subject's windows of each activity into thirds: two for adaptation, one for test.

    Parameters
    ----------
    index
        The index of a :class:`~har_core.windows.Windows`.
    order, seed
        ``"random"`` with its seed, or ``"chronological"`` to test on the last third recorded.
    gap_s
        In chronological order, earlier windows that end within this many seconds of the test part
        are purged, so that the two share no sample.

    Returns
    -------
    numpy.ndarray
        For each window, 1 or 2 (adaptation), 3 (test) or 0 (purged).
    """
    validate_choice("order", order, ("random", "chronological"))
    if not gap_s >= 0:
        raise make_parameter_error("gap_s", "at least 0", gap_s)
    rng, parts = np.random.default_rng(seed), np.zeros(len(index), np.int64)
    recording, start_s, stop_s = (index[c].to_numpy() for c in ("recording", "start_s", "stop_s"))
    for group in index.groupby(["subject", "label"]).indices.values():
        time_order = group[np.lexsort((start_s[group], recording[group]))]
        rows = rng.permutation(group) if order == "random" else time_order
        parts[rows] = _TEST_PART - (3 * np.arange(len(rows)) // len(rows))[::-1]
        if order == "chronological":
            first_test = rows[parts[rows] == _TEST_PART][0]
            is_earlier = (recording[rows] == recording[first_test]) & (parts[rows] < _TEST_PART)
            parts[rows[is_earlier & (stop_s[rows] + gap_s > start_s[first_test] + 1e-9)]] = 0
    return parts


def adapt_model(model: Any, batches: Sequence[tuple[Array, Array]], *, training: Any = None) -> Any:
    """Return a copy of a fitted model, updated with labelled batches.

    Parameters
    ----------
    model
        A network fine-tunes its last layer on all batches. A model with ``partial_fit`` takes them
        in order. Any other model is refitted from scratch, on these batches only.
    batches
        ``(X, y)`` pairs. For a network, ``X`` is the output of its ``embed``.
    training
        For a network, the :class:`~har_core.studies.nets.Training` settings of the fine-tuning.
    """
    X, y = (np.concatenate(column) for column in zip(*batches, strict=True))
    if _is_network(model):
        return model.retrain_last_layer(X, y, embedded=True, training=training)
    if not hasattr(model, "partial_fit"):
        return clone(model).fit(X, y)
    adapted = deepcopy(model)
    for batch in batches:
        adapted.partial_fit(*batch)
    return adapted


def evaluate_personalisation(
    model: Any,
    X: ArrayLike,
    index: pd.DataFrame,
    modes: Mapping[str, QueryStrategy | None] = MODES,
    *,
    others: tuple[Array, Array] | None = None,
    training: Any = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Adapt a model to each subject in each mode, and score it on that subject's test part.

    Parameters
    ----------
    model, training
        As for :func:`adapt_model`. The model was fitted on other subjects.
    X
        One row per window: features, or for a network the output of its ``embed``.
    index
        Each window's ``subject``, ``label`` and ``part``, from :func:`assign_parts`.
    modes, seed
        The query strategy of each mode, and the seed of the queries.
    others
        ``(X, y)`` of the original training subjects, to measure forgetting.

    Returns
    -------
    pandas.DataFrame
        One row per ``subject`` and ``mode``: ``accuracy`` (macro recall); the numbers of adaptation
        windows (``offered``), queries (``asked``) and queries that ``corrected`` the model; and
        with ``others``, the macro recall on them (``retained``).

    Raises
    ------
    InputError
        If a subject has an empty part, or a label outside ``model.classes_``.
    """
    X, labels, parts = np.asarray(X), index["label"].to_numpy(dtype=str), index["part"].to_numpy()
    rng, results = np.random.default_rng(seed), []
    for subject, rows in index.groupby("subject").indices.items():
        _validate_subject(model, str(subject), labels[rows], parts[rows])
        test, pool = rows[parts[rows] == _TEST_PART], rows[np.isin(parts[rows], _ADAPTATION_PARTS)]
        pool_data = X[pool], labels[pool], parts[pool]
        for mode, strategy in modes.items():
            adapted, counts = model, {"asked": 0, "corrected": 0}
            if strategy is not None:
                batches, counts = _query_labels(model, *pool_data, strategy, rng)
                adapted = adapt_model(model, batches, training=training)
            scores = {"accuracy": _compute_macro_recall(adapted, X[test], labels[test])}
            if others is not None:
                scores["retained"] = _compute_macro_recall(adapted, *others)
            counts["offered"] = len(pool)
            results.append({"subject": subject, "mode": mode, **scores, **counts})
    return pd.DataFrame(results)


def _query_labels(
    model: Any, X: Array, y: Array, parts: Array, strategy: QueryStrategy, rng: np.random.Generator
) -> tuple[list[tuple[Array, Array]], dict[str, int]]:
    """Return the two adaptation batches, and the counts of queries and corrections."""
    probabilities = _predict_probabilities(model, X)
    queries = strategy.select_queries(probabilities.max(axis=1), rng)
    predicted = model.classes_[probabilities.argmax(axis=1)]
    labels = np.where(np.isin(np.arange(len(X)), queries), y, predicted)
    counts = {"asked": len(queries), "corrected": int(np.sum(labels != predicted))}
    return [(X[parts == part], labels[parts == part]) for part in _ADAPTATION_PARTS], counts


def _validate_subject(model: Any, subject: str, labels: Array, parts: Array) -> None:
    if not {*_ADAPTATION_PARTS, _TEST_PART} <= set(parts):
        raise InputError(
            f"Subject {subject} has too few windows ({len(parts)}) for three non-empty parts. "
            "Use longer recordings, shorter windows or a smaller gap_s.",
            code="too_few_windows",
            subject=subject,
        )
    remedy = "Add training subjects with these labels, or drop the labels."
    validate_known_labels(f"Subject {subject}", labels.tolist(), model.classes_, remedy)


def _is_network(model: Any) -> bool:
    return hasattr(model, "retrain_last_layer")


def _predict_probabilities(model: Any, X: Array) -> Array:
    return model.predict_proba(X, embedded=True) if _is_network(model) else model.predict_proba(X)


def _compute_macro_recall(model: Any, X: Array, labels: Array) -> float:
    is_correct = model.classes_[_predict_probabilities(model, X).argmax(axis=1)] == labels
    return float(np.mean([is_correct[labels == name].mean() for name in np.unique(labels)]))
