import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from har_core.errors import InputError
from har_core.evaluation import cross_predict, score
from har_core.studies.fridriksdottir import feature_classifiers

pytest.importorskip("imblearn", reason="needs the book extra")


def make_problem(seed=0):
    """Return classes of 80, 20 and 20 windows from six subjects, with 86 unscaled features."""
    codes = np.tile([0, 0, 0, 0, 1, 2], 20)
    X = np.random.default_rng(seed).normal(size=(120, 86)) + 4 * (
        np.arange(86) % 3 == codes[:, None]
    )
    return X * np.logspace(-3, 3, 86), np.array(list("abc"))[codes], np.arange(120) // 20


@pytest.mark.parametrize(
    "model",
    [
        feature_classifiers.make_naive_bayes(),
        feature_classifiers.make_naive_bayes(n_components=None),
        feature_classifiers.make_naive_bayes(smote=True),
        feature_classifiers.make_balanced_forest(n_trees=15),
        feature_classifiers.make_svm(),
        feature_classifiers.make_tuned_svm(C=(1, 10), gamma=(0.001,)),
        feature_classifiers.make_tuned_forest(n_trees=9, n_draws=4, n_splits=2),
    ],
)
def test_each_classifier_generalises_to_unseen_subjects(model):
    X, y, subjects = make_problem()
    index = pd.DataFrame({"subject": subjects, "label": y})
    assert score(cross_predict(model, X, index, n_splits=2), "accuracy").value > 0.9


def test_naive_bayes_is_bayes_rule_with_the_training_priors():
    model = feature_classifiers.make_naive_bayes(n_components=None)
    model.fit([[-1], [1], [-1], [1], [1], [5]], list("aaaabb"))
    joint = np.array([4 * norm.pdf(2, 0, 1), 2 * norm.pdf(2, 3, 2)])
    np.testing.assert_allclose(model.predict_proba([[2]])[0], joint / joint.sum(), rtol=1e-6)


def test_smote_balances_the_classes():
    model = feature_classifiers.make_naive_bayes(smote=True).fit(*make_problem()[:2])
    assert model[-1].class_count_.tolist() == [80, 80, 80]


@pytest.mark.parametrize(("sampling", "rows"), [("not majority", 120), ("all", 60)])
def test_published_sampling_exempts_the_majority_class(sampling, rows):
    forest = feature_classifiers.make_balanced_forest(n_trees=1, sampling=sampling).fit(
        *make_problem()[:2]
    )
    assert len(forest.samplers_[0].sample_indices_) == rows


def test_tuning_rejects_an_overfitting_kernel():
    X, y, subjects = make_problem()
    search = feature_classifiers.make_tuned_svm(C=(1,), gamma=(100, 0.01)).fit(
        X, y, groups=subjects
    )
    assert search.best_params_["svc__gamma"] == 0.01


@pytest.mark.parametrize("groups", [None, np.arange(120) % 2])
def test_tuning_with_too_few_subjects_raises(groups):
    with pytest.raises(InputError, check=lambda error: error.code == "too_few_subjects"):
        feature_classifiers.make_tuned_svm().fit(*make_problem()[:2], groups=groups)
