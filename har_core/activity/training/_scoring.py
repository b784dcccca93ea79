"""Score a model on labelled recordings, through the code path that users' recordings take."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from har_core.activity._classification import classify_epochs
from har_core.activity._epochs import find_epoch_starts, get_epoch_length
from har_core.activity._model import ActivityModel, Array
from har_core.evaluation import bootstrap
from har_core.recording import Recording
from har_core.steps import WalkingDetector, analyze_gait

type CardEntry = dict[str, Any]
"""One row of a table in a model file's card."""

# The values of a card's "test" column
UNSEEN_SUBJECTS = "unseen people"
UNSEEN_DATASET = "unseen data set"
TEST_SET = "test set"


def predict_labelled_epochs(
    model: ActivityModel,
    recordings: Iterable[Recording],
    scored_labels: Collection[str],
    detector: WalkingDetector | None = None,
) -> pd.DataFrame:
    """Return subject, label, predicted, confidence and unsmoothed for each scored epoch.

    An epoch's label is that of its centre sample.
    """
    unsmoothed_model = replace(model, stay=1 / len(model.classes))
    tables = []
    for recording in recordings:
        gait = analyze_gait(recording, model.placement, detector=detector) if model.gait else None
        epochs = classify_epochs(recording, model, gait).rename(columns={"activity": "predicted"})
        start_s, rows = find_epoch_starts(recording, model.epoch_s)
        centres = rows + get_epoch_length(recording, model.epoch_s) // 2
        labels = recording.labels[centres[np.isin(start_s, epochs["start_s"])]]
        unsmoothed = classify_epochs(recording, unsmoothed_model, gait)["activity"]
        epochs = epochs.assign(subject=recording.subject, label=labels, unsmoothed=unsmoothed)
        tables.append(epochs[epochs["label"].isin(scored_labels)].astype({"label": str}))
    return pd.concat(tables, ignore_index=True)


def score_predictions(predictions: pd.DataFrame, *, test: str, data: str) -> CardEntry:
    """Return one row of a card's scores.

    Macro F1 is the mean over the true classes. Predicting a class that the data lacks is a miss,
    but adds no class to the mean. The baseline always predicts the majority class.
    """
    label_counts = predictions["label"].value_counts().sort_index()
    classes = list(label_counts.index)
    majority = pd.Series(label_counts.idxmax(), index=predictions.index)
    counts, unsmoothed_counts, baseline_counts = (
        _count_by_subject(predictions, predicted, classes)
        for predicted in (predictions["predicted"], predictions["unsmoothed"], majority)
    )
    return {
        "test": test,
        "data": data,
        "people": len(counts),
        "epochs": len(predictions),
        **_bootstrap_f1(counts, "macro_f1"),
        "unsmoothed": _round_score(_compute_macro_f1(unsmoothed_counts)),
        "baseline": _round_score(_compute_macro_f1(baseline_counts)),
        "accuracy": _round_score((predictions["label"] == predictions["predicted"]).mean()),
        "mean_confidence": _round_score(predictions["confidence"].mean()),
        "by_class": [
            _score_class(name, counts[:, :, [index]], predictions)
            for index, name in enumerate(classes)
        ],
    }


def score_level_walking(predictions: pd.DataFrame, *, test: str, data: str) -> CardEntry:
    """Return the fraction of level walking classified as stairs: overall, and the worst subject."""
    walking = predictions[predictions["label"] == "walking"]
    is_stairs = walking["predicted"] == "stairs"
    return {
        "test": test,
        "data": data,
        "people": walking["subject"].nunique(),
        "epochs": len(walking),
        "as_stairs": _round_score(is_stairs.mean()),
        "worst_person": _round_score(is_stairs.groupby(walking["subject"]).mean().max()),
    }


def describe_training_data(
    recordings: Sequence[Recording], classes: Iterable[str]
) -> list[CardEntry]:
    """Return the subject count and the labelled minutes of each class."""
    label_counts = [(recording, recording.labels.value_counts()) for recording in recordings]
    entries = []
    for name in classes:
        sample_counts = [(recording, counts.get(name, 0)) for recording, counts in label_counts]
        subjects = {recording.subject for recording, count in sample_counts if count}
        minutes = sum(count / recording.rate_hz for recording, count in sample_counts) / 60
        entries.append({"activity": name, "people": len(subjects), "minutes": round(minutes, 1)})
    return entries


def _count_by_subject(predictions: pd.DataFrame, predicted: pd.Series, classes: list[str]) -> Array:
    """Return ``(subjects, 3, classes)``: the correct, the true and the predicted epochs."""
    is_true = predictions["label"].to_numpy(dtype=str)[:, None] == np.array(classes)
    is_predicted = predicted.to_numpy(dtype=str)[:, None] == np.array(classes)
    indicators = np.stack([is_true & is_predicted, is_true, is_predicted], axis=1)
    subject_rows = predictions.groupby("subject").indices.values()
    return np.array([indicators[rows].sum(axis=0) for rows in subject_rows])


def _compute_macro_f1(counts: Array) -> float:
    correct, true, predicted = counts.sum(axis=0)
    present = true > 0  # a bootstrap sample can lack every subject who did an activity
    return np.mean(2 * correct[present] / (true + predicted)[present]) if present.any() else np.nan


def _bootstrap_f1(counts: Array, key: str) -> dict[str, float | None]:
    f1 = bootstrap(_compute_macro_f1, counts, subjects=np.arange(len(counts)))
    return {key: _round_score(f1.value), "low": _round_score(f1.low), "high": _round_score(f1.high)}


def _score_class(name: str, counts: Array, predictions: pd.DataFrame) -> CardEntry:
    correct, true, predicted = counts.sum(axis=0)[:, 0]
    outputs = predictions.loc[predictions["label"] == name, "predicted"]
    confusions = outputs[outputs != name].mode()
    return {
        "activity": name,
        "epochs": int(true),
        "precision": _round_score(correct / max(predicted, 1)),
        "recall": _round_score(correct / true),
        **_bootstrap_f1(counts, "f1"),
        "mistaken_for": str(confusions.iloc[0]) if len(confusions) else "",
    }


def _round_score(value: float) -> float | None:
    return None if np.isnan(value) else round(float(value), 4)
