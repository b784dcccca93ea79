import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from har_core.errors import InputError
from har_core.evaluation import compute_overlap_fraction
from har_core.studies.fasciglione.personal_models import (
    BlockedFolds,
    ThinnedFolds,
    make_holdout_splits,
    make_personal_svm,
    make_personal_svm_search,
    make_stream_splits,
    predict_holdout,
)


def make_index(n=40):
    """Windows of 2 s every 0.5 s, in one recording for each subject and activity."""
    trials = [(subject, label) for subject in "ab" for label in ("sit", "walk")]
    rows = [
        (subject, number, k / 2, k / 2 + 2, label)
        for number, (subject, label) in enumerate(trials)
        for k in range(n)
    ]
    return pd.DataFrame(rows, columns=["subject", "recording", "start_s", "stop_s", "label"])


def test_holdout_tests_last_quarter_without_overlap():
    index = make_index()
    splits = make_holdout_splits(index)
    assert compute_overlap_fraction(index, splits) == 0
    for subject, (train, test) in zip("ab", splits, strict=True):
        assert set(index["subject"].iloc[[*train, *test]]) == {subject}
        assert index["start_s"].iloc[test].min() == index["stop_s"].iloc[train].max() == 15
        assert len(test) == 20


def test_holdout_fits_one_model_per_subject():
    index = make_index()
    feature = (index["subject"] == "a") == (index["label"] == "sit")
    predictions = predict_holdout(make_personal_svm(), feature.to_numpy(float)[:, None], index)
    assert (predictions["predicted"] == predictions["label"]).all()


def test_search_selects_suitable_kernel():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 2))
    is_outside = np.hypot(*X.T) > 1.2  # an odd polynomial cannot enclose the centre
    search = make_personal_svm_search(gap=1, C=[10], gamma=[1]).fit(X, is_outside)
    assert search.best_params_["svc__kernel"] == "rbf"


@given(st.integers(20, 50), st.integers(20, 50), st.integers(2, 5), st.integers(0, 4))
def test_blocked_folds_test_every_row_once_and_apply_gap(a_count, b_count, n_splits, gap):
    y = np.repeat(["a", "b"], [a_count, b_count])
    folds = list(BlockedFolds(n_splits, gap=gap).split(y, y))
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(y)))
    for train, test in folds:
        distances = np.abs(train[:, None] - test)[y[train][:, None] == y[test]]
        assert distances.min() == gap + 1


def test_insufficient_data_raises():
    index = make_index()
    with pytest.raises(InputError, match="Subject b has one activity"):
        make_holdout_splits(index[index["recording"] < 3])
    with pytest.raises(InputError, match="no windows"):
        make_holdout_splits(index[:0])
    with pytest.raises(InputError, check=lambda error: error.code == "too_few_windows"):
        list(BlockedFolds(gap=40).split(index, index["label"][:80]))


def convert_to_lists(folds):
    return [(train.tolist(), test.tolist()) for train, test in folds]


def test_thinned_folds_apply_gap_and_step():
    labels = np.repeat(["a", "b"], 8)
    assert convert_to_lists(ThinnedFolds(2, gap=2, every=2).split(labels, labels)) == [
        ([6, 14], [0, 2, 8, 10]),
        ([0, 8], [4, 6, 12, 14]),
    ]


def test_stream_splits_exclude_overlapping_and_impure_training_windows():
    index = pd.DataFrame({"subject": ["a"] * 8 + ["b"] * 4, "pure": np.arange(12) != 6})
    assert convert_to_lists(make_stream_splits(index, n_splits=2, gap=1)) == [
        ([5, 7], [0, 1, 2, 3]),
        ([0, 1, 2], [4, 5, 6, 7]),
        ([11], [8, 9]),
        ([8], [10, 11]),
    ]


def test_invalid_fold_parameters_raise():
    with pytest.raises(InputError, match="every must be"):
        list(ThinnedFolds(every=0).split([0, 1], ["a", "b"]))
    with pytest.raises(InputError, match="n_splits must be"):
        make_stream_splits(pd.DataFrame(), n_splits=1)
