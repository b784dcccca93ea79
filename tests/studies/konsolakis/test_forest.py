import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from sklearn.feature_selection import SelectFromModel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

from har_core.errors import InputError
from har_core.evaluation import cross_predict
from har_core.studies.konsolakis.forest import (
    TwoStageSelector,
    make_comparison_classifiers,
    make_feature_selectors,
    make_forest_search,
    make_published_forest,
    split_groups,
)


@pytest.fixture
def dataset():
    rng = np.random.default_rng(0)
    labels = np.tile(["sitting", "walking"], 200)
    signal = (labels == "walking") + rng.normal(0, 0.1, 400)
    table = pd.DataFrame(
        {"signal": signal, "copy": -3 * signal, "noise": rng.normal(size=400), "constant": 0.1}
    )
    return table, pd.DataFrame({"label": labels, "subject": np.repeat(list("abcd"), 100)})


def select_features(selector, table, index):
    return list(selector.fit(table, index["label"]).get_feature_names_out())


def test_stages_drop_redundant_then_uninformative_features(dataset):
    assert select_features(TwoStageSelector(C=None), *dataset) == ["signal", "noise"]
    assert select_features(TwoStageSelector(), *dataset) == ["signal"]


def test_earlier_correlated_feature_is_selected(dataset):
    table, index = dataset
    assert select_features(TwoStageSelector(), table.iloc[:, ::-1], index) == ["copy"]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.2, 0.95))
def test_correlation_filter_matches_definition(seed, limit):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(50, 3)) @ rng.normal(size=(3, 10))
    mask = TwoStageSelector(max_correlation=limit, C=None).fit(X, np.arange(50) % 2).get_support()
    is_correlated = np.tril(np.abs(np.corrcoef(X.T)) > limit, -1)
    assert list(mask) == list(~is_correlated[:, mask].any(axis=1))


def test_second_stage_matches_select_from_model():
    X = np.random.default_rng(1).normal(size=(600, 8))
    y = X[:, :3].argmax(axis=1)
    expected = SelectFromModel(LinearSVC(penalty="l1", C=0.01)).fit(scale(X), y).get_support()
    assert list(TwoStageSelector().fit(X, y).get_support()) == list(expected)
    assert list(np.flatnonzero(expected)) == [0, 1, 2]


def test_empty_selection_and_invalid_threshold_raise(dataset):
    with pytest.raises(InputError, match="Increase C"):
        select_features(TwoStageSelector(C=1e-6), *dataset)
    with pytest.raises(InputError, match="max_correlation"):
        select_features(TwoStageSelector(max_correlation=80), *dataset)


def test_forest_has_published_parameters():
    published = {"n_estimators": 600, "criterion": "gini", "max_depth": 18, "min_samples_leaf": 40}
    assert (
        published | {"max_features": "sqrt"}
    ).items() <= make_published_forest().get_params().items()


@pytest.mark.parametrize(
    "model", [make_published_forest(n_trees=3), *make_comparison_classifiers().values()]
)
def test_classifiers_generalise_to_held_out_subjects(dataset, model):
    predictions = cross_predict(make_pipeline(TwoStageSelector(), model), *dataset, n_splits=2)
    assert (predictions["label"] == predictions["predicted"]).all()


def test_search_rejects_oversized_leaf(dataset):
    table, index = dataset
    search = make_forest_search(leaf_sizes=[500, 5], n_trees=3, n_splits=2)
    search.fit(table, index["label"], groups=index["subject"])
    assert search.best_params_ == {"min_samples_leaf": 5}


LABELS = np.tile(["sitting", "walking"], 200)


@pytest.fixture(scope="module")
def features():
    """Column 3 separates the classes. Column 7 is Bernoulli noise, with most scaled variance."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 12))
    values[:, 3] += 6 * (LABELS == "walking")
    values[:, 7] = rng.integers(2, size=400)
    return values


def fit_selectors(selectors, features):
    return {
        name: selector.fit(features, LABELS)[-1].get_support(indices=True).tolist()
        for name, selector in selectors.items()
    }


def test_supervised_selectors_find_informative_feature(features):
    selected = fit_selectors(make_feature_selectors(1), features)
    assert selected.pop("Variance") == [7]
    assert list(selected.values()) == [[3]] * 4


def test_selectors_keep_requested_or_default_count(features):
    assert {
        len(columns) for columns in fit_selectors(make_feature_selectors(5), features).values()
    } == {5}
    sizes = {
        name: len(columns)
        for name, columns in fit_selectors(make_feature_selectors(), features).items()
    }
    assert (sizes["Variance"], sizes["F-test"], sizes["Recursive elimination"]) == (12, 10, 6)
    assert sizes["Linear SVC"] == sizes["Forest importance"] == 1


def test_zero_features_raise():
    with pytest.raises(InputError, match="n_features"):
        make_feature_selectors(0)


def test_groups_of_40_subjects_match_thesis():
    subjects = np.repeat([f"p{number}" for number in range(40)], 2)
    groups = split_groups(pd.DataFrame({"subject": subjects}))
    development_subjects = set(subjects[groups.rows])

    def count_subjects(folds):
        return [(len(set(subjects[train])), len(set(subjects[test]))) for train, test in folds]

    assert count_subjects(groups.development) == [(14, 1)] * 15
    assert count_subjects(groups.validation) == [(39, 1)] * 25
    assert all(
        {*subjects[train], *subjects[test]} == development_subjects
        for train, test in groups.development
    )
    assert {subjects[test[0]] for _, test in groups.validation} == set(
        subjects
    ) - development_subjects


def test_two_subjects_raise():
    with pytest.raises(InputError, match="none of 2 subjects"):
        split_groups(pd.DataFrame({"subject": ["a", "b"]}))
