from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from har_core import Recording
from har_core.datasets import Dataset, list_datasets
from har_core.errors import InputError
from har_core.evaluation import compute_overlap_fraction, other_rates
from har_core.studies.fasciglione.design import (
    Study,
    estimate_mean_scores,
    score_subjects,
    select_activities,
)

STUDY = Study(step_s=1, n_splits=3)


def make_cohort(activities=("a", "b", "c", "d"), seconds=21):
    labels = np.repeat(activities, 10 * seconds)
    recordings = [Recording(np.ones((len(labels), 3)), 10, labels=labels, subject=s) for s in "xyz"]
    return Dataset("toy", tuple(recordings), list_datasets()[0])


def test_published_gap_and_half_width():
    assert (Study().gap, Study().get_half_width(5)) == (19, 25)


def test_protocols_split_pooled_activities_and_share_test_windows():
    index = replace(STUDY, other_share=0.5).make_windows(make_cohort()).index
    pooled = set(index.loc[index["label"] == "other", "activity"])
    personal_splits, subject_splits = STUDY.make_protocol_splits(index).values()
    assert len(pooled) == 2
    for train, test in personal_splits:
        assert set(index["activity"][train]) == set(index["activity"][test]) == set("abcd")
    for train, test in subject_splits:
        assert not set(index["subject"][train]) & set(index["subject"][test])
    test_rows = [
        sorted(np.concatenate([test for _, test in s])) for s in (personal_splits, subject_splits)
    ]
    assert test_rows[0] == test_rows[1] and compute_overlap_fraction(index, personal_splits) == 0
    inner = STUDY.make_inner_splits(index)
    assert len(inner) == 9 and compute_overlap_fraction(index, inner) == 0
    assert not {row for split in inner for row in np.concatenate(split)} & set(test_rows[0])


def test_truncation_retains_all_activities_and_recorded_other():
    study = replace(STUDY, seconds=10, max_training=12)
    index = study.make_windows(make_cohort(("a", "other", "b"))).index
    assert index["label"].value_counts().to_dict() == {"other": 60, "a": 27, "b": 27}
    for train, _ in study.make_subject_splits(index):
        assert (len(train), index["label"][train].nunique()) == (12, 3)
    for train, test in select_activities(study.make_subject_splits(index), index, ["a", "b"]):
        assert set(index["label"][[*train, *test]]) == {"a", "b"}


def test_impure_stream_windows_are_only_tested():
    index = STUDY.make_stream_windows(make_cohort(("a", "", "b"), seconds=4)).index
    first_stream = index[index["stream"] == 0]
    assert first_stream["label"].tolist() == ["a"] * 4 + ["other"] * 4 + ["b"] * 3
    assert first_stream.loc[~first_stream["pure"], "start_s"].tolist() == [3, 7]
    for train, test in STUDY.make_subject_splits(index):
        assert index["pure"][train].all() and len(test) == 11


def test_subject_scores_match_other_rates_and_are_paired():
    rng = np.random.default_rng(0)
    y_true, y_pred = rng.choice(["a", "b", "other"], (2, 90))
    table = pd.DataFrame({"subject": np.repeat(list("xyz"), 30), "label": y_true})
    scores = score_subjects(table.assign(predicted=y_pred))
    expected = other_rates(y_true[:30], y_pred[:30])
    assert scores.loc["x", ["TP-Other", "FP-Other"]].tolist() == pytest.approx([*expected.values()])
    change = estimate_mean_scores(table.assign(predicted=y_true), table.assign(predicted=y_pred))
    assert change["F1"].value == pytest.approx(1 - scores["F1"].mean())


def test_unsuitable_data_raises():
    with pytest.raises(InputError, check=lambda error: error.code == "no_activity_changes"):
        STUDY.make_stream_windows(make_cohort(("a",)))
    with pytest.raises(InputError, check=lambda error: error.code == "too_few_activities"):
        replace(STUDY, length_s=30).make_windows(make_cohort())
    with pytest.raises(InputError, match="other_share"):
        replace(STUDY, other_share=1).make_windows(make_cohort())
