import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from sklearn.metrics import f1_score
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier

from har_core import Recording
from har_core.errors import InputError
from har_core.evaluation import (
    PROTOCOLS,
    bootstrap,
    compute_overlap_fraction,
    cross_predict,
    learning_curve,
    make_splits,
    score,
    score_difference,
    subject_scores,
)
from har_core.windows import make_windows

NEAREST = KNeighborsClassifier(1)


def make_numbered_windows(subject_count=4, length=6, step=1):
    """Return windows with unique sample values, so that overlap is directly visible."""
    labels = np.repeat(list("abab"), 40)
    recordings = [
        Recording(1000 * subject + np.arange(160), 10, subject=f"p{subject}", labels=labels)
        for subject in range(subject_count)
    ]
    return make_windows(recordings, length / 10, step / 10, labels="majority")


@given(st.sampled_from(PROTOCOLS), st.integers(2, 6), st.integers(0, 99))
def test_every_window_is_tested_once_and_excluded_from_that_training_set(protocol, n_splits, seed):
    windows = make_numbered_windows()
    splits = make_splits(windows.index, protocol, n_splits=n_splits, seed=seed)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(len(windows)))
    for train, test in splits:
        assert not set(train) & set(test)
        shared = set(windows.subjects[train]) & set(windows.subjects[test])
        assert bool(shared) == (protocol != "subject")


@given(st.integers(2, 8), st.integers(1, 8), st.integers(0, 5))
def test_purging_drops_exactly_the_windows_within_the_gap(length, step, gap):
    windows = make_numbered_windows(2, length, step)
    samples = windows.acc_g[..., 0]
    for train, test in make_splits(windows.index, "purged", n_splits=4, gap_s=gap / 10):
        distance = np.abs(samples[..., None] - np.unique(samples[test])).min(axis=(1, 2))
        assert train.tolist() == np.flatnonzero(distance > gap).tolist()


def test_overlap_fraction_matches_the_samples():
    windows = make_numbered_windows(step=3)
    splits = make_splits(windows.index, "shuffled", n_splits=2)
    leaks = [np.isin(windows.acc_g[b], windows.acc_g[a]).any(axis=(1, 2)) for a, b in splits]
    assert 0.5 < compute_overlap_fraction(windows.index, splits) == np.concatenate(leaks).mean() < 1
    assert compute_overlap_fraction(windows.index, make_splits(windows.index, "purged")) == 0


def test_predictions_match_scikit_learn():
    windows = make_numbered_windows()
    X = np.random.default_rng(0).normal(size=(len(windows), 2))
    expected = cross_val_predict(
        NEAREST, X, windows.labels, cv=make_splits(windows.index, "subject")
    )
    assert cross_predict(NEAREST, X, windows.index)["predicted"].tolist() == expected.tolist()


def test_an_inner_search_receives_the_subjects():
    windows = make_numbered_windows()
    X = (windows.labels == "a")[:, None] * 1.0
    search = GridSearchCV(NEAREST, {"n_neighbors": [1, 3]}, cv=LeaveOneGroupOut())
    assert score(cross_predict(search, X, windows.index)).value == 1


def test_only_a_shuffled_split_scores_above_chance_on_noise():
    rng = np.random.default_rng(0)
    labels = np.repeat(list("ab"), 2000)
    recordings = [Recording(rng.normal(size=4000), 10, subject=p, labels=labels) for p in "pqrs"]
    windows = make_windows(recordings, 5, 0.5, labels="pure")
    X = np.abs(np.fft.rfft(windows.acc_g[..., 0]))
    scores = {p: score(cross_predict(NEAREST, X, windows.index, p)).value for p in PROTOCOLS}
    assert scores["shuffled"] > 0.9
    assert [scores["purged"], scores["subject"]] == pytest.approx([0.5, 0.5], abs=0.07)


def test_a_personal_model_trains_on_one_subject():
    windows = make_numbered_windows(2)
    X = ((windows.labels == "a") ^ (windows.subjects == "p0"))[:, None] * 1.0
    assert score(cross_predict(NEAREST, X, windows.index, "purged", personal=True)).value == 1
    assert score(cross_predict(NEAREST, X, windows.index, "subject")).value == 0


def test_the_learning_curve_trains_on_size_other_subjects():
    class SpyClassifier(KNeighborsClassifier):
        def predict(self, X):
            return [set(self._fit_X[:, 0])] * len(X)

    windows = make_numbered_windows(7)
    subject = windows.acc_g[:, 0] // 1000
    curve = learning_curve(SpyClassifier(), subject, windows.index, n_splits=7)
    assert list(curve) == [1, 2, 4, 6]
    for size, table in curve.items():
        for test_subject, training_subjects in zip(subject[:, 0], table["predicted"], strict=True):
            assert len(training_subjects) == size
            assert test_subject not in training_subjects


def make_predictions(seed):
    rng = np.random.default_rng(seed)
    labels = np.tile(list("abc"), 40)
    predicted = np.where(rng.random(120) < 0.7, labels, rng.choice(list("abc"), 120))
    return pd.DataFrame({"subject": np.arange(120) // 15, "label": labels, "predicted": predicted})


def test_the_matrix_bootstrap_equals_the_generic_bootstrap():
    table = make_predictions(0)

    def compute_accuracy(true, predicted):
        return np.mean(true == predicted)

    expected = bootstrap(
        compute_accuracy, table["label"], table["predicted"], subjects=table["subject"]
    )
    assert score(table, "accuracy") == expected
    first = table[table["subject"] == 0]
    assert subject_scores(table)[0] == pytest.approx(
        f1_score(first["label"], first["predicted"], average="macro")
    )


def test_a_difference_is_paired():
    a, b = make_predictions(0), make_predictions(1)
    assert score_difference(a, b).value == pytest.approx(score(a).value - score(b).value)
    same = score_difference(a, a)
    assert (same.low, same.high) == (0, 0)
    with pytest.raises(InputError, match="same subjects"):
        score_difference(a, b[b["subject"] > 0])


def test_insufficient_data_names_the_requirement():
    windows = make_numbered_windows(1)
    X = windows.acc_g[:, 0]
    with pytest.raises(InputError, match="at least two subjects"):
        cross_predict(NEAREST, X, windows.index)
    with pytest.raises(InputError, match="at least 5 windows"):
        make_splits(windows.index[:3], "shuffled")
    with pytest.raises(InputError, match="No training window remains"):
        make_splits(windows.index, "purged", gap_s=60)
    with pytest.raises(InputError, match="fewer than two activities"):
        cross_predict(NEAREST, X[:20], windows.index[:20], "shuffled")
