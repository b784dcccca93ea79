import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from har_core.evaluation import score, score_difference
from har_core.evaluation.contrasts import merge_classes, score_gap, weighted_score


def make_predictions(seed, subject_ids="abcdef"):
    rng = np.random.default_rng(seed)
    classes = rng.choice(["sitting", "typing", "walking"], (2, 120))
    subjects = np.resize(list(subject_ids), 120)
    return pd.DataFrame({"subject": subjects, "label": classes[0], "predicted": classes[1]})


def test_merging_renames_both_columns_and_keeps_other_classes():
    table = pd.DataFrame({"label": ["typing", "walking"], "predicted": ["sitting", "typing"]})
    merged = merge_classes(table, {"typing": "sitting"})
    assert merged.to_numpy().tolist() == [["sitting", "sitting"], ["walking", "sitting"]]


def test_weights_match_scikit_learn():
    table = make_predictions(0).assign(weight=np.random.default_rng(0).exponential(size=120))
    expected = metrics.f1_score(
        table["label"], table["predicted"], average="weighted", sample_weight=table["weight"]
    )
    assert weighted_score(table, "weighted_f1").value == pytest.approx(expected)


def test_unweighted_paired_scores_match_the_plain_functions():
    first, second = make_predictions(0), make_predictions(1)
    assert weighted_score(first, "kappa") == score(first, "kappa")
    assert score_gap(first, second, "kappa") == score_difference(first, second, "kappa")


def test_resamples_with_an_empty_group_are_ignored():
    correct = make_predictions(0, "ab").assign(predicted=lambda table: table["label"])
    gap = score_gap(correct, correct.assign(subject="c"), "accuracy")
    assert (gap.value, gap.low, gap.high) == (0, 0, 0)


def test_disjoint_subjects_widen_the_interval():
    table = make_predictions(0)
    gap = score_gap(table, table.assign(subject=table["subject"].str.upper()), "accuracy")
    assert gap.low < gap.value == 0 < gap.high
