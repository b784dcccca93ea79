"""Fit a model to a user's labelled recordings, and cross-validate it by subject."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from har_core._utils.validation import make_parameter_error, validate_choice, validate_positive
from har_core.activity._epochs import validate_signal
from har_core.activity._model import EPOCH_LIMITS_S, PLACEMENT_OPTION, ActivityModel
from har_core.activity._model_card import format_score
from har_core.activity.training._examples import FEATURES, Examples, make_examples, sample_rows
from har_core.activity.training._network import convert_pipeline, fit_network
from har_core.activity.training._scoring import (
    UNSEEN_SUBJECTS,
    CardEntry,
    describe_training_data,
    predict_labelled_epochs,
    score_predictions,
)
from har_core.datasets import Dataset, load_dataset
from har_core.errors import HarWarning, InputError, Option
from har_core.evaluation import make_splits
from har_core.recording import PLACEMENTS, Recording

_EPOCH = Option("epoch_s", "--epoch")
_SEED = Option("seed", "--seed")
_AXIS_FEATURES = tuple(f"{name}_{axis}" for name in ("mean", "std") for axis in "xyz")
_MIN_WINDOWS_PER_CLASS = 6
_MAX_WINDOWS = 60_000  # longer data is windowed more sparsely
_MAX_CLASSES = 100
_SAMPLE_COUNT_LIMITS = (5_000, 40_000)


def train_model(
    data: Dataset | str | os.PathLike[str],
    *,
    placement: str | None = None,
    epoch_s: float = 5.0,
    oriented: bool = False,
    seed: int = 0,
) -> ActivityModel:
    """Fit a model to all of the data, and score it by five-fold cross-validation over subjects.

    There is no augmentation and no threshold for stillness. An activity with fewer than six
    half-overlapping windows is excluded, with a warning and a note in the card.

    Parameters
    ----------
    data
        A manifest, a data set's name, or a loaded data set. Its labels become the classes.
    placement
        Which sensor to use, if the data has several; or where it was, if the data does not say.
    epoch_s
        The length of an epoch, from 1 to 60 s. A shorter labelled interval is not used.
    oriented
        Also use the sensor's own axes. This separates postures, but the model then needs a sensor
        that is worn in the same orientation.
    seed
        The seed of the folds and of the network's initial weights.

    Returns
    -------
    ActivityModel
        The model, with the scores in its card.

    Raises
    ------
    InputError
        If a setting is invalid, a recording cannot be classified, or fewer than two activities
        have enough windows from two subjects.
    """
    epoch_s = _validate_settings(epoch_s, placement, seed)
    dataset = data if isinstance(data, Dataset) else load_dataset(data)
    recordings = _select_recordings(dataset, placement)
    _validate_recordings(recordings, dataset.name)
    features = FEATURES + _AXIS_FEATURES * bool(oriented)
    labelled_s = sum(
        np.sum(recording.labels.codes >= 0) / recording.rate_hz for recording in recordings
    )
    step_s = max(epoch_s / 2, labelled_s / _MAX_WINDOWS)
    examples = make_examples(recordings, epoch_s, features, step_s=step_s)
    examples, class_warnings = _drop_rare_classes(examples, recordings)
    for warning in class_warnings:
        warnings.warn(warning, stacklevel=2)
    notes = [str(warning) for warning in class_warnings]
    if oriented:
        notes.append("The model uses the sensor's axes, so it must be worn the same way round.")
    model = _fit_model(examples, seed)
    predictions = _cross_predict(examples, recordings, seed)
    score = score_predictions(predictions, test=UNSEEN_SUBJECTS, data=dataset.name)
    card = {
        "summary": _format_summary(score, len(model.classes)),
        "training": describe_training_data(recordings, model.classes),
        "scores": [score],
        "fingerprints": {dataset.name: dataset.fingerprint},
        "notes": notes,
    }
    return replace(model, card=card)


def _validate_settings(epoch_s: float, placement: str | None, seed: int) -> float:
    epoch_s, (min_s, max_s) = validate_positive(_EPOCH, epoch_s), EPOCH_LIMITS_S
    if not min_s <= epoch_s <= max_s:
        raise make_parameter_error(_EPOCH, f"from {min_s:g} to {max_s:g} s", epoch_s)
    if placement is not None:
        validate_choice(PLACEMENT_OPTION, placement, PLACEMENTS)
    if not 0 <= seed < 2**32:
        raise make_parameter_error(_SEED, f"from 0 to {2**32 - 1}", seed)
    return epoch_s


def _select_recordings(dataset: Dataset, placement: str | None) -> list[Recording]:
    """Return the labelled recordings of one placement."""
    recordings = [recording for recording in dataset.recordings if recording.labels is not None]
    if not recordings:
        raise InputError(
            f"{dataset.name} has no activity labels. Add a labels column.", code="missing_labels"
        )
    placements = sorted({recording.placement for recording in recordings})
    if placement is None:
        if len(placements) > 1:
            raise InputError(
                t"{dataset.name} has the placements {', '.join(placements)}, and a model is for "
                t"one. Choose it with {PLACEMENT_OPTION}.",
                code="ambiguous_placement",
                placements=placements,
            )
        return recordings
    if placements == ["unknown"]:
        return [replace(recording, placement=placement) for recording in recordings]
    if placement not in placements:
        raise InputError(
            t"{dataset.name} has no labelled recording with {PLACEMENT_OPTION} {placement!r}. "
            t"Choose from: {', '.join(placements)}.",
            code="invalid_choice",
            parameter=str(PLACEMENT_OPTION),
            value=placement,
            choices=placements,
        )
    return [recording for recording in recordings if recording.placement == placement]


def _validate_recordings(recordings: Sequence[Recording], dataset_name: str) -> None:
    for recording in recordings:
        try:
            validate_signal(recording)
        except InputError as error:
            raise InputError(
                t"{recording.name}: {error}", error.code, recording=recording.name, **error.fields
            ) from None
    if len({recording.subject for recording in recordings}) < 2:
        raise InputError(
            f"{dataset_name} has labelled recordings of one subject. Cross-validation needs at "
            "least two, and five or more make its score useful. Add subjects.",
            code="too_few_subjects",
        )


def _drop_rare_classes(
    examples: Examples, recordings: Sequence[Recording]
) -> tuple[Examples, list[HarWarning]]:
    """Drop the classes with too few windows, and warn of those and of single-subject ones."""
    labels = sorted({*recording.labels.unique().dropna() for recording in recordings})
    if len(labels) > _MAX_CLASSES:
        raise InputError(
            f"There are {len(labels)} different labels, and a model takes up to {_MAX_CLASSES}. "
            "Check that the labels are activities.",
            code="too_many_classes",
            class_count=len(labels),
        )
    groups = examples.index.groupby("label")["subject"]
    counts = groups.agg(windows="size", subjects="nunique").reindex(labels, fill_value=0)
    is_frequent = counts["windows"] >= _MIN_WINDOWS_PER_CLASS
    has_subjects = counts["subjects"] >= 2
    minimum = f"{_MIN_WINDOWS_PER_CLASS} half-overlapping windows of {examples.epoch_s:g} s"
    if (is_frequent & has_subjects).sum() < 2:
        rows = counts.head(12).itertuples()
        listing = "; ".join(f"{row.Index!r}: {row.windows} from {row.subjects}" for row in rows)
        raise InputError(
            t"Training needs two activities that each have {minimum}, from at least two subjects. "
            t"Windows from subjects are {listing}. Add recordings, or reduce {_EPOCH}.",
            code="too_few_classes",
        )
    class_warnings = [
        HarWarning(f"{reason}: {', '.join(names)}.", code, classes=names)
        for code, mask, reason in (
            ("rare_classes", ~is_frequent, f"Neither trained nor scored, for lack of {minimum}"),
            (
                "single_subject_classes",
                is_frequent & ~has_subjects,
                "Recorded in one subject only, and so never correct in cross-validation",
            ),
        )
        if (names := list(counts.index[mask]))
    ]
    return examples.select(examples.index["label"].isin(counts.index[is_frequent])), class_warnings


def _fit_model(examples: Examples, seed: int) -> ActivityModel:
    """Sample each class by the root of its size, so rare ones are learnt but not made common."""
    index, features = examples.index, tuple(examples.features.columns)
    weights = index.groupby("label")["label"].transform("size").to_numpy() ** -0.5
    sample_count = int(np.clip(5 * len(index), *_SAMPLE_COUNT_LIMITS))
    sampled_rows = sample_rows(weights, sample_count, np.random.default_rng(seed))
    labels = index["label"].to_numpy(dtype=str)
    rows = np.concatenate([sampled_rows, np.unique(labels, return_index=True)[1]])
    pipeline = fit_network(examples.features.to_numpy()[rows], features, labels[rows], seed=seed)
    placement = index["placement"].iloc[0]
    return convert_pipeline(pipeline, features, placement=placement, epoch_s=examples.epoch_s)


def _cross_predict(examples: Examples, recordings: Sequence[Recording], seed: int) -> pd.DataFrame:
    """Classify each subject's recordings with a model fitted to other subjects."""
    index, tables = examples.index, []
    for _, test_rows in make_splits(index, "subject", seed=seed):
        subjects = set(index["subject"].iloc[test_rows])
        training = examples.select(~index["subject"].isin(subjects))
        if training.index["label"].nunique() < 2:
            raise InputError(
                f"Without {', '.join(sorted(subjects))} only one activity is left, so "
                "cross-validation is not possible. Add subjects who did the other activities.",
                code="single_class_fold",
                subjects=sorted(subjects),
            )
        test = [recording for recording in recordings if recording.subject in subjects]
        model = _fit_model(training, seed)
        tables.append(predict_labelled_epochs(model, test, set(index["label"])))
    return pd.concat(tables, ignore_index=True)


def _format_summary(score: CardEntry, class_count: int) -> str:
    return (
        f"This model was trained on {class_count} activities of {score['people']} people in "
        f"{score['data']}. On people left out of training, its macro F1 is {format_score(score)}, "
        f"where 1 is perfect and always answering the commonest activity gives "
        f"{score['baseline']:.2f}. It was not tested on another study's data."
    )
