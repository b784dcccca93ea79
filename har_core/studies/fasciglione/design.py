"""The experimental design of Fasciglione (2024): windows, the "other" class, splits and scores."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from har_core._utils.validation import make_parameter_error, validate_positive
from har_core.cache import cached
from har_core.datasets import Dataset
from har_core.errors import InputError
from har_core.evaluation import bootstrap_mean, make_splits, predict_splits, subject_scores
from har_core.recording import Recording
from har_core.studies.fasciglione.personal_models import Splits, make_holdout_splits
from har_core.windows import Windows, make_windows

__all__ = ["OTHER", "Study", "score_subjects"]

OTHER = "other"
"""The label of everything that is not an activity of interest."""


@dataclass(frozen=True, kw_only=True)
class Study:
    """Settings that turn a data set into windows and splits. The defaults are the thesis's.

    Parameters
    ----------
    length_s, step_s
        Window length and step in seconds.
    seconds
        Maximum duration of each subject's activity. A recorded "other" class is never truncated.
    other_share
        Fraction of the activities that is pooled into "other" if the data has no such class.
    n_splits, max_training
        Number of subject-wise folds, and the maximum number of training windows in each.
    seed
        Seed of the pooled activities and of the folds.
    """

    length_s: float = 2.0
    step_s: float = 0.1
    seconds: float | None = None
    other_share: float = 0.25
    n_splits: int = 4
    max_training: int | None = None
    seed: int = 0

    @property
    def gap(self) -> int:
        """The number of later windows that overlap a window."""
        return math.ceil(self.length_s / validate_positive("step_s", self.step_s) - 1e-9) - 1

    def get_half_width(self, width_s: float) -> int:
        """Return the number of labels on each side of a mode filter of ``width_s`` seconds."""
        return math.floor(width_s / validate_positive("step_s", self.step_s) / 2 + 1e-9)

    def make_windows(self, data: Dataset) -> Windows:
        """Cut windows that hold one activity each.

        The index gains ``activity``, the label before pooling into "other", and ``stream``, which
        identifies the sequence that a mode filter runs along: here, the subject.
        """
        has_other = OTHER in data.card.publisher_labels
        recordings = map(_fill_other, data.recordings) if has_other else data.recordings
        windows = make_windows(recordings, self.length_s, self.step_s, labels="pure")
        if self.seconds is not None:
            positions = windows.index.groupby(["subject", "label"]).cumcount()
            stops_s = positions * self.step_s + self.length_s
            windows = windows.select((stops_s <= self.seconds + 1e-9) | (windows.labels == OTHER))
        labels = windows.index["label"]
        index = windows.index.assign(
            label=labels.mask(labels.isin(self._draw_pooled(sorted(set(labels)))), OTHER),
            activity=labels,
            stream=pd.factorize(windows.index["subject"])[0],
        )
        return replace(windows, index=index)

    def make_stream_windows(self, data: Dataset) -> Windows:
        """Cut all windows of continuous recordings, with unlabelled time as "other".

        A window takes its majority label. The index gains ``pure``, which is false if the label
        changes inside the window, and ``stream``, which identifies the segment.
        """
        recordings = [_fill_other(recording) for recording in data.recordings]
        windows = make_windows(recordings, self.length_s, self.step_s, labels="majority")
        index, last_offset = windows.index, windows.acc_g.shape[1] - 1
        if index.groupby("recording")["label"].nunique().le(1).all():
            raise InputError(
                f"No recording of {data.name} changes activity. Streams need continuous "
                "recordings with labelled intervals, such as those of hapt.",
                code="no_activity_changes",
            )
        is_pure, segments = np.ones(len(index), dtype=bool), np.zeros(len(index), dtype=int)
        for number, rows in index.groupby("recording").indices.items():
            recording, starts = recordings[number], index["row"].to_numpy()[rows]
            run_ids = np.cumsum(np.diff(recording.labels.codes, prepend=0) != 0)
            is_pure[rows] = run_ids[starts] == run_ids[starts + last_offset]
            segments[rows] = np.searchsorted(recording.segment_rows, starts, "right")
        streams = index.groupby(["recording", segments]).ngroup()
        index = index.assign(activity=index["label"], pure=is_pure, stream=streams)
        return replace(windows, index=index)

    def make_protocol_splits(self, index: pd.DataFrame) -> dict[str, Splits]:
        """Return the splits of the protocols ``"Personal"`` (published) and ``"Unseen people"``.

        Both test the same windows: the last quarter of each subject's activities.
        """
        personal_splits = make_holdout_splits(index.assign(label=index["activity"]))
        test_rows = np.concatenate([test for _, test in personal_splits])
        subject_splits = [
            (train, np.intersect1d(test, test_rows))
            for train, test in self.make_subject_splits(index)
        ]
        return {"Personal": personal_splits, "Unseen people": subject_splits}

    def make_subject_splits(self, index: pd.DataFrame) -> Splits:
        """Return subject-wise folds that train on pure windows and test on all windows."""
        is_pure = index["pure"].to_numpy() if "pure" in index else np.ones(len(index), dtype=bool)
        splits = make_splits(index, "subject", n_splits=self.n_splits, seed=self.seed)
        pure_splits = [(train[is_pure[train]], test) for train, test in splits]
        return subsample_training(pure_splits, self.max_training)

    def make_inner_splits(self, index: pd.DataFrame) -> Splits:
        """Return purged folds of each subject's training windows, for model selection."""
        index = index.assign(label=index["activity"])
        return [
            (rows[train], rows[test])
            for rows, _ in make_holdout_splits(index)
            for train, test in make_splits(index.iloc[rows], "purged", n_splits=self.n_splits)
        ]

    def _draw_pooled(self, activities: list[str]) -> list[str]:
        if not 0 <= self.other_share < 1:
            raise make_parameter_error("other_share", "at least 0 and below 1", self.other_share)
        count = 0 if OTHER in activities else max(round(self.other_share * len(activities)), 1)
        if len(activities) < 2 or count >= len(activities):
            raise InputError(
                f"Windows of {self.length_s:g} s cover {len(activities)} activities, too few to "
                "classify. Add activities, or reduce length_s or other_share.",
                code="too_few_activities",
                activities=activities,
            )
        pooled = np.random.default_rng(self.seed).permutation(activities)[:count]
        return list(pooled) if self.other_share else []


def _fill_other(recording: Recording) -> Recording:
    labels = recording.labels
    if labels is None:
        raise InputError(
            f"{recording.name} has no activity labels. Add them, or exclude the recording.",
            code="missing_labels",
            recording=recording.name,
        )
    labels = labels.set_categories(sorted({*labels.categories, OTHER}))
    return replace(recording, labels=labels.fillna(OTHER))


def subsample_training(splits: Splits, max_windows: int | None) -> Splits:
    """Reduce each training set to at most ``max_windows`` evenly spaced windows."""
    if max_windows is None:
        return splits
    count = int(validate_positive("max_windows", max_windows))
    return [
        (train[np.arange(count) * len(train) // count] if len(train) > count else train, test)
        for train, test in splits
    ]


def select_activities(splits: Splits, index: pd.DataFrame, labels: Collection[str]) -> Splits:
    """Restrict the splits to ``labels``; drop those without test rows or two training classes."""
    is_selected, y = index["label"].isin(set(labels)).to_numpy(), index["label"].to_numpy()
    splits = [(train[is_selected[train]], test[is_selected[test]]) for train, test in splits]
    splits = [(train, test) for train, test in splits if len(test) and len(set(y[train])) > 1]
    if not splits:
        raise InputError(
            f"No split has two of {sorted(set(labels))} in its training set. Add activities.",
            code="too_few_activities",
        )
    return splits


def predict_protocols(
    model: Any, X: Any, index: pd.DataFrame, protocol_splits: Mapping[str, Splits]
) -> pd.Series:
    """Return the cached prediction table of each protocol."""
    predict = partial(cached, predict_splits, model, X, index)
    return pd.Series({protocol: predict(splits) for protocol, splits in protocol_splits.items()})


def score_subjects(predictions: pd.DataFrame) -> pd.DataFrame:
    """Compute the thesis's scores for each subject.

    Parameters
    ----------
    predictions
        A table of ``evaluation.predict_splits``, optionally with a boolean ``withheld`` column.

    Returns
    -------
    pandas.DataFrame
        Macro ``F1``. If "other" is a label, also ``TP-Other`` and ``FP-Other``, as in
        ``evaluation.other_rates``. Those two exclude withheld windows; the fraction of these that
        is predicted as "other" is ``Withheld caught``.
    """
    scores = {"F1": subject_scores(predictions)}
    table = predictions.assign(rejected=predictions["predicted"] == OTHER)
    is_withheld = table.get("withheld", pd.Series(False, table.index))
    rejection_rates = table[~is_withheld].groupby(["subject", "label"])["rejected"].mean().unstack()
    if OTHER in rejection_rates:
        scores["TP-Other"] = rejection_rates[OTHER]
    if OTHER in rejection_rates or is_withheld.any():
        scores["FP-Other"] = rejection_rates.drop(columns=OTHER, errors="ignore").mean(axis=1)
    if is_withheld.any():
        scores["Withheld caught"] = table[is_withheld].groupby("subject")["rejected"].mean()
    return pd.DataFrame(scores)


def estimate_mean_scores(
    predictions: pd.DataFrame, baseline: pd.DataFrame | None = None
) -> pd.Series:
    """Estimate the mean of each :func:`score_subjects` column, or its change from ``baseline``.

    The change is paired by subject. A mean excludes subjects whose score is undefined.
    """
    scores = score_subjects(predictions)
    if baseline is not None:
        scores = scores - score_subjects(baseline)
    return pd.Series({name: bootstrap_mean(scores[name].dropna()) for name in scores})
