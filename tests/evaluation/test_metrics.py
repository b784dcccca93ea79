import warnings

import numpy as np
import pytest
from hypothesis import given, strategies as st
from sklearn import metrics

from har_core.errors import InputError
from har_core.evaluation import (
    classification_scores,
    clustering_scores,
    confusion_matrix,
    log_loss,
    other_rates,
)


def expand_matrix(matrix):
    true, predicted = np.indices(np.shape(matrix)).reshape(2, -1)
    return np.repeat(true, np.ravel(matrix)), np.repeat(predicted, np.ravel(matrix))


@pytest.mark.parametrize(
    ("matrix", "printed"),
    [
        ([[7415, 684], [595, 16530]], (0.949, 0.942, 0.943, 0.940)),
        ([[1893, 291], [93, 9306]], (0.967, 0.943, 0.961, 0.928)),
        ([[590, 34], [18, 2635]], (0.984, 0.974, 0.979, 0.969)),
        ([[315, 7], [5, 1775]], (0.994, 0.989, 0.990, 0.988)),
        ([[263, 24], [6, 1603]], (0.984, 0.968, 0.982, 0.956)),
    ],
)
def test_filippous_confusion_matrices_give_her_scores(matrix, printed):
    scores = classification_scores(*expand_matrix(matrix))
    actual = [scores[name] for name in ("accuracy", "macro_f1", "macro_precision", "macro_recall")]
    assert actual == pytest.approx(printed, abs=0.001)
    assert confusion_matrix(*expand_matrix(matrix)).to_numpy().tolist() == matrix


def test_a_majority_classifier_scores_as_the_theses_imply():
    assert classification_scores(*expand_matrix([[9900, 0], [100, 0]]))["accuracy"] == 0.99
    sitting = classification_scores(*expand_matrix([[8089, 0], [1911, 0]]))
    assert sitting["weighted_f1"] == pytest.approx(0.723, abs=0.001)
    assert (sitting["mean_recall"], sitting["kappa"]) == (0.5, 0)


@given(st.lists(st.tuples(st.sampled_from("abcd"), st.sampled_from("abce")), min_size=1))
def test_scores_match_scikit_learn(pairs):
    true, predicted = zip(*pairs, strict=True)
    actual = classification_scores(true, predicted)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for average in ("macro", "weighted"):
            expected = metrics.precision_recall_fscore_support(true, predicted, average=average)[:3]
            names = [f"{average}_{name}" for name in ("precision", "recall", "f1")]
            assert [actual[name] for name in names] == pytest.approx(expected)
        assert actual["mean_recall"] == pytest.approx(
            metrics.balanced_accuracy_score(true, predicted)
        )
        kappa = np.nan_to_num(metrics.cohen_kappa_score(true, predicted))
    assert actual["kappa"] == pytest.approx(kappa)
    assert actual["weighted_recall"] == pytest.approx(actual["accuracy"])


def test_konsolakis_balanced_accuracy_is_not_the_mean_recall():
    scores = classification_scores(*expand_matrix([[8, 2, 0], [1, 3, 0], [0, 3, 3]]))
    specificity = (9 / 10 + 11 / 16 + 14 / 14) / 3
    assert scores["specificity"] == pytest.approx(specificity)
    assert scores["mean_sensitivity_specificity"] == pytest.approx((14 / 20 + specificity) / 2)


def test_other_rates_weight_activities_equally():
    true = ["other"] * 4 + ["a"] * 10 + ["b"] * 2
    predicted = ["other"] * 3 + ["a"] * 10 + ["other"] * 2 + ["b"]
    assert other_rates(true, predicted) == pytest.approx({"tp_other": 0.75, "fp_other": 0.3})
    with pytest.raises(InputError, match="must contain 'other'"):
        other_rates(["a"], ["other"])


def test_log_loss_follows_the_order_of_its_columns():
    loss = log_loss(["b", "a"], [[0.8, 0.2], [0.5, 0.5]], classes=["b", "a"])
    assert loss == pytest.approx(-np.log(0.8 * 0.5) / 2)


def test_clusters_are_matched_one_to_one():
    assert clustering_scores(list("aabb"), [7, 7, 3, 3]) == {"accuracy": 1, "nmi": 1}
    split = clustering_scores(list("aabb"), [0, 1, 2, 3])
    assert split == pytest.approx({"accuracy": 0.5, "nmi": 2 * 1 / (1 + 2)})


def test_a_normalised_matrix_has_a_zero_row_for_a_class_that_is_only_predicted():
    fractions = confusion_matrix(["a", "a"], ["a", "b"], normalise=True)
    assert fractions.to_numpy().tolist() == [[0.5, 0.5], [0, 0]]
