"""Refit the shipped models, and evaluate them for their cards."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import pandas as pd

from har_core.activity._model import ACTIVITIES, ActivityModel
from har_core.activity._model_card import format_score
from har_core.activity.training._examples import Examples, get_dataset_names
from har_core.activity.training._recipe import (
    LEVEL_WALKING_SETS,
    TEST_SETS,
    TRAINING_SETS,
    fit_shipped_models,
    prepare_gait_examples,
    prepare_main_examples,
    relabel_recordings,
)
from har_core.activity.training._scoring import (
    TEST_SET,
    UNSEEN_DATASET,
    UNSEEN_SUBJECTS,
    CardEntry,
    describe_training_data,
    predict_labelled_epochs,
    score_level_walking,
    score_predictions,
)
from har_core.recording import Recording
from har_core.signals import resample
from har_core.steps.training import SET_ASIDE, HeldOut

type RecordingsByDataset = Mapping[str, list[Recording]]

_POOLED = "all training sets"
_OLDER_ADULTS = "weda_fall, aged 77 to 95"
_TEST_DESCRIPTIONS = {
    "selfback, set aside": "a study that it never saw (selfback)",
    "hapt, set aside": "a study that it never saw (hapt)",
    _OLDER_ADULTS: "short trials by people aged 77 to 95 (weda_fall)",  # only two are held out
}
# The notes state which data influenced the design. Update them whenever the recipe changes.
_PLACEMENT_NOTES = {
    "wrist": (
        "A wrist hardly moves on a bicycle, a handrail or a walking aid, so expect mistakes there.",
    ),
    "trunk": (
        "The trunk's only set of activities is dsads, worn on the chest. With that set left out, "
        "the model has seen no real trunk on stairs or running.",
    ),
    "pocket": ("The pocket has no test set. The dsads sensor was strapped to the leg.",),
}
_COMMON_NOTES = (
    "The step counter's detector and both networks are refitted without whoever is scored; only "
    "the stride times of the training windows come from the shipped detector. The tables of "
    "training data list the four scripted sets.",
    "Constants were chosen on two thirds of each data set's people, the test sets' too; the rows "
    "marked 'set aside' hold the rest.",
    "Cycling was learnt from exercise bikes in one data set, and is untested on any other.",
)


def refit_shipped_models(
    held_out: HeldOut, report_stage: Callable[[str], None]
) -> dict[str, ActivityModel]:
    """Return a model for each placement, with a card from cross-validation and the test sets."""
    fitted_sets = (*TRAINING_SETS, *LEVEL_WALKING_SETS)
    datasets = {name: held_out.load(name) for name in (*fitted_sets, *TEST_SETS)}
    recordings = {
        name: relabel_recordings(dataset.recordings, dataset.name)
        for name, dataset in datasets.items()
    }
    scripted = [*recordings[name] for name in TRAINING_SETS]
    fitted = [*recordings[name] for name in fitted_sets]
    report_stage("Computing features")
    examples = prepare_main_examples(scripted), prepare_gait_examples(fitted)
    report_stage("Cross-validating by subject, then by data set")
    by_subject = _cross_predict(examples, fitted, _group_subjects(held_out, fitted_sets), held_out)
    groups = {name: {recording.subject for recording in recordings[name]} for name in TRAINING_SETS}
    by_dataset = _cross_predict(examples, scripted, groups, held_out, trained_classes_only=True)
    by_dataset = _merge_still_and_other(by_dataset)
    report_stage("Fitting to all subjects, and scoring the test sets")
    models = fit_shipped_models(*examples)
    fingerprints = {name: dataset.fingerprint for name, dataset in datasets.items()}
    set_aside = _group_subjects(held_out, list(datasets)).get(SET_ASIDE, set())
    for placement, model in models.items():
        subject_folds, dataset_folds = (
            table[table["placement"] == placement] for table in (by_subject, by_dataset)
        )
        scores = [
            *_iter_cross_validation_scores(subject_folds, dataset_folds, set_aside),
            *_score_test_sets(model, recordings, set_aside),
        ]
        card = {
            "summary": _format_summary(placement, scores),
            "training": _describe_training_sets(_select_placement(scripted, placement)),
            "scores": scores,
            "level_walking": list(_iter_level_walking_scores(model, subject_folds, recordings)),
            "fingerprints": fingerprints,
            "notes": [*_COMMON_NOTES, *_PLACEMENT_NOTES[placement]],
        }
        models[placement] = replace(model, card=card)
    return models


def score_test_set(model: ActivityModel, recordings: Sequence[Recording], data: str) -> CardEntry:
    """Score recordings of a data set that was not trained on, with still and other merged."""
    predictions = _merge_still_and_other(predict_labelled_epochs(model, recordings, ACTIVITIES))
    return score_predictions(predictions, test=TEST_SET, data=data)


def _select_placement(recordings: Sequence[Recording], placement: str) -> list[Recording]:
    return [recording for recording in recordings if recording.placement == placement]


def _select_subjects(recordings: Sequence[Recording], subjects: set[str]) -> list[Recording]:
    return [recording for recording in recordings if recording.subject in subjects]


def _cross_predict(
    examples: Sequence[Examples],
    recordings: Sequence[Recording],
    groups: Mapping[Any, set[str]],
    held_out: HeldOut,
    *,
    trained_classes_only: bool = False,
) -> pd.DataFrame:
    """Predict each fold or data set with networks trained without its subjects at any placement."""
    tables = []
    for group, subjects in groups.items():
        training = (part.select(~part.index["subject"].isin(subjects)) for part in examples)
        for placement, model in fit_shipped_models(*training).items():
            if test := _select_placement(_select_subjects(recordings, subjects), placement):
                labels = model.classes if trained_classes_only else ACTIVITIES
                predictions = predict_labelled_epochs(model, test, labels, held_out.without(group))
                tables.append(predictions.assign(placement=placement))
    return pd.concat(tables, ignore_index=True)


def _group_subjects(held_out: HeldOut, dataset_names: Sequence[str]) -> dict[int, set[str]]:
    """Return the subjects of each of the step counter's folds, as ``dataset/subject``."""
    folds = defaultdict(set)
    for name in dataset_names:
        for subject, fold in held_out.folds(name).items():
            folds[fold].add(f"{name}/{subject}")
    return dict(sorted(folds.items()))


def _merge_still_and_other(predictions: pd.DataFrame) -> pd.DataFrame:
    """Merge the two classes, since data sets differ in how much fidgeting counts as sitting."""
    mapping = dict.fromkeys(("still", "other"), "still or other")
    return predictions.replace(dict.fromkeys(("label", "predicted", "unsmoothed"), mapping))


def _iter_cross_validation_scores(
    by_subject: pd.DataFrame, by_dataset: pd.DataFrame, set_aside: set[str]
) -> Iterator[CardEntry]:
    scripted = by_subject[get_dataset_names(by_subject).isin(TRAINING_SETS)]
    yield score_predictions(scripted, test=UNSEEN_SUBJECTS, data=_POOLED)
    for name, predictions in by_dataset.groupby(get_dataset_names(by_dataset)):
        yield score_predictions(predictions, test=UNSEEN_DATASET, data=str(name))
        if len(subset := predictions[predictions["subject"].isin(set_aside)]):
            yield score_predictions(subset, test=UNSEEN_DATASET, data=f"{name}, set aside")


def _iter_level_walking_scores(
    model: ActivityModel, by_subject: pd.DataFrame, recordings: RecordingsByDataset
) -> Iterator[CardEntry]:
    """Yield each data set's rate of false stairs, from a model not trained on its subjects."""
    for name, predictions in by_subject.groupby(get_dataset_names(by_subject)):
        yield score_level_walking(predictions, test=UNSEEN_SUBJECTS, data=str(name))
    for name in TEST_SETS:
        if test := _select_placement(recordings[name], model.placement):
            predictions = predict_labelled_epochs(model, test, ["walking"])
            yield score_level_walking(predictions, test=TEST_SET, data=name)


def _score_test_sets(
    model: ActivityModel, recordings: RecordingsByDataset, set_aside: set[str]
) -> list[CardEntry]:
    name = {"wrist": "selfback", "trunk": "hapt"}.get(model.placement)
    if name is None:
        return []
    tests = {name: recordings[name]}
    if name == "selfback":
        tests[_OLDER_ADULTS] = [
            recording for recording in recordings["weda_fall"] if recording.meta["group"] == "older"
        ]
    tests |= {
        f"{data}, set aside": _select_subjects(test, set_aside) for data, test in tests.items()
    }
    tests[f"{name} at 10 Hz"] = [resample(recording, 10) for recording in recordings[name]]
    return [score_test_set(model, test, data) for data, test in sorted(tests.items()) if test]


def _describe_training_sets(recordings: Sequence[Recording]) -> list[CardEntry]:
    entries = describe_training_data(recordings, ACTIVITIES)
    for entry in entries:
        names = {
            recording.subject.partition("/")[0]
            for recording in recordings
            if entry["activity"] in recording.labels
        }
        entry["data"] = ", ".join(sorted(names))
    return entries


def _format_summary(placement: str, scores: Sequence[CardEntry]) -> str:
    by_data = {entry["data"]: entry for entry in scores}
    transfers = [by_data[name] for name in TRAINING_SETS if name in by_data]
    values = sorted(f"{entry['macro_f1']:.2f}" for entry in transfers)
    transfer_range = " to ".join(dict.fromkeys([values[0], values[-1]]))
    tests = [by_data[data] for data in _TEST_DESCRIPTIONS if data in by_data]
    weakest = min([*entry["by_class"] for entry in tests or transfers], key=itemgetter("f1"))
    sentences = [
        f"The {placement} model learnt its classes from healthy adults who followed a script.",
        f"Its macro F1 (1 is perfect) is {format_score(by_data[_POOLED])} on unseen people, and "
        f"{transfer_range} when a whole data set is left out of training.",
        *(f"On {_TEST_DESCRIPTIONS[test['data']]} it is {format_score(test)}." for test in tests),
        f"Its weakest class in another study is {weakest['activity']} (F1 {weakest['f1']:.2f})"
        + (f", most often mistaken for {other}." if (other := weakest["mistaken_for"]) else "."),
        "Where stairs are in doubt it says walking. Only its time on foot, at the wrist, has been "
        "tested in daily life.",
    ]
    return " ".join(sentences)
