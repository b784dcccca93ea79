import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import minmax_scale

from har_core.errors import InputError
from har_core.evaluation import cross_predict
from har_core.studies.filippou.classifiers import (
    make_activity_classifiers,
    make_condition_svm,
    make_condition_svm_search,
    make_scaled_pca,
)


@pytest.fixture
def labelled_features():
    impaired = np.repeat([0, 1] * 4, 20)
    X = impaired[:, None] + np.random.default_rng(0).normal(0, 0.1, (160, 5))
    labels = np.where(impaired, "impaired", "normal")
    return X, pd.DataFrame({"label": labels, "subject": np.repeat(list("abcdefgh"), 20)})


def test_scaled_pca_retains_minimum_components_for_variance():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 12)) @ rng.normal(size=(12, 12)) * 10.0 ** np.arange(12)
    variances = np.linalg.eigvalsh(np.cov(minmax_scale(X).T))[::-1]
    component_count = np.searchsorted(np.cumsum(variances) / variances.sum(), 0.95) + 1
    np.testing.assert_allclose(
        make_scaled_pca().fit_transform(X).var(0, ddof=1), variances[:component_count]
    )


@pytest.mark.parametrize(
    ("target", "condition", "units", "C"),
    [
        ("type", "normal", 35, 1),
        ("task", "normal", 60, 1),
        ("type", "impaired", 55, 10),
        ("task", "impaired", 75, 10),
    ],
)
def test_settings_match_table_3_21(target, condition, units, C):
    models = make_activity_classifiers(target, condition)
    assert models["Perceptron"].hidden_layer_sizes == (units,)
    assert (models["SVM"].C, models["SVM"].gamma) == (C, 1)
    assert models["Nearest neighbours"].n_neighbors == 4
    assert (models["Forest"].n_estimators, models["Forest"].min_samples_split) == (4, 12)


@pytest.mark.filterwarnings("error")
def test_classifiers_separate_distinct_classes_without_warning(labelled_features):
    models = make_activity_classifiers("type", "normal", epochs=20, learning_rate=0.05)
    for model in [make_condition_svm(), *models.values()]:
        predictions = cross_predict(
            make_pipeline(make_scaled_pca(), model), *labelled_features, n_splits=4
        )
        assert (predictions["label"] == predictions["predicted"]).all()


def test_search_receives_subjects_and_rejects_overfitting_kernel(labelled_features):
    search = make_condition_svm_search(C=[1], gamma=[1e12, 1], n_splits=2)
    predictions = cross_predict(search, *labelled_features, n_splits=4)
    assert (predictions["label"] == predictions["predicted"]).all()


def test_search_with_too_few_subjects_raises(labelled_features):
    X, index = labelled_features
    with pytest.raises(InputError, match="n_splits=5") as error:
        make_condition_svm_search(n_splits=5).fit(X, index["label"], groups=index["subject"])
    assert (error.value.code, error.value.fields) == ("too_few_subjects", {"subject_count": 4})


def test_unknown_target_raises():
    with pytest.raises(InputError, match="type, task"):
        make_activity_classifiers("activity", "normal")
