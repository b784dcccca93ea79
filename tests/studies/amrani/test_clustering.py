import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from sklearn.base import clone
from sklearn.datasets import make_blobs

from har_core.errors import InputError
from har_core.evaluation import clustering_scores
from har_core.studies.amrani.clustering import (
    Agglomerative,
    bootstrap_cluster_scores,
    hold_out_subjects,
    label_clusters,
    make_summary_kmeans,
    select_cluster_count,
    to_estimate,
)

POINTS, BLOBS = make_blobs(80, centers=10 * np.eye(4), random_state=0)


@pytest.mark.parametrize("linkage", ["average", "complete", "ward"])
def test_new_rows_join_the_nearest_cluster(linkage):
    model = clone(Agglomerative(4, linkage=linkage)).fit(POINTS[:50])
    clusters = np.concatenate([model.labels_, model.predict(POINTS[50:])])
    assert clustering_scores(BLOBS, clusters)["accuracy"] == 1


def test_silhouette_selects_the_number_of_separated_blobs():
    assert select_cluster_count(POINTS, max_clusters=6) == 4
    with pytest.raises(InputError, check=lambda error: error.fields["parameter"] == "len(X)"):
        select_cluster_count(POINTS[:2])


def test_summary_kmeans_separates_mean_and_variance_but_not_phase():
    classes = np.arange(60) % 3
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, (60, 1))
    waves = np.sin(np.arange(20) * np.pi / 5 + phase) * (classes == 1)[:, None]
    windows = (waves + (classes == 2)[:, None])[..., None]
    assert clustering_scores(classes, make_summary_kmeans(3).fit_predict(windows))["accuracy"] == 1
    with pytest.raises(InputError, check=lambda error: error.fields["parameter"] == "X.shape"):
        make_summary_kmeans(3).fit(POINTS)


INDEX = pd.DataFrame({"subject": np.repeat(list("0123456789"), 4), "label": ["sit", "walk"] * 20})
CORRECT = np.arange(40) % 2


@settings(max_examples=10)
@given(st.lists(st.integers(0, 3), min_size=80, max_size=80))
def test_observed_row_is_the_mean_score_over_runs(clusters):
    runs = np.reshape(clusters, (2, 40))
    expected = pd.DataFrame([clustering_scores(INDEX["label"], run) for run in runs]).mean()
    assert bootstrap_cluster_scores(INDEX, runs).loc[0].to_dict() == pytest.approx(
        expected.to_dict()
    )


def test_interval_covers_subjects_and_runs():
    over_runs = to_estimate(bootstrap_cluster_scores(INDEX, [CORRECT, 0 * CORRECT])["accuracy"])
    assert (over_runs.value, over_runs.low, over_runs.high) == pytest.approx((0.75, 0.5, 1))
    half_correct = bootstrap_cluster_scores(INDEX, [CORRECT * (np.arange(40) < 20)])["accuracy"]
    over_subjects = to_estimate(half_correct)  # a binomial's quantiles: 2 and 8 subjects in 10
    assert (over_subjects.low, over_subjects.high) == pytest.approx((0.6, 0.9))
    assert np.isnan(to_estimate(bootstrap_cluster_scores(INDEX[:4], [CORRECT[:4]])["nmi"]).low)


def test_tables_are_paired_by_subject_for_any_run_count():
    run = CORRECT * (np.arange(40) < 20)
    difference = bootstrap_cluster_scores(INDEX, [run]) - bootstrap_cluster_scores(INDEX, [run] * 3)
    np.testing.assert_allclose(difference, 0, atol=1e-12)


def test_labelled_runs_are_not_reassigned():
    assert list(label_clusters(list("aabbb"), [7, 7, 3, 3, 5], [3, 5, 7, 9])) == ["b", "", "a", ""]
    swapped = label_clusters(INDEX["label"], CORRECT, 1 - CORRECT)
    assert bootstrap_cluster_scores(INDEX, [swapped], labelled=True)["accuracy"][0] == 0
    assert bootstrap_cluster_scores(INDEX, [swapped])["accuracy"][0] == 1
    for name, accuracy in [("sit", 0.5), ("walk", 0.5), ("", 0)]:
        assert (
            bootstrap_cluster_scores(INDEX, [[name] * 40], labelled=True)["accuracy"][0] == accuracy
        )
    with pytest.raises(InputError, check=lambda error: error.fields["parameter"] == "runs.shape"):
        bootstrap_cluster_scores(INDEX, CORRECT)


def test_training_and_test_subjects_are_disjoint():
    train, test = hold_out_subjects(INDEX, max_train=20)
    assert (len(train), len(test)) == (20, 12)
    assert not set(INDEX["subject"][train]) & set(INDEX["subject"][test])
    for subject in ([1], ["1"], 1):
        assert list(hold_out_subjects(INDEX, subject)[1]) == [4, 5, 6, 7]


@pytest.mark.parametrize(
    ("index", "subjects", "code"),
    [
        (INDEX, [11], "unknown_subjects"),
        (INDEX[:4], None, "too_few_subjects"),
        (INDEX.assign(label="sit"), None, "too_few_classes"),
        (INDEX.assign(label=["run", *INDEX["label"][1:]]), [0], "unknown_labels"),
    ],
)
def test_invalid_split_raises(index, subjects, code):
    with pytest.raises(InputError, check=lambda error: error.code == code):
        hold_out_subjects(index, subjects)
