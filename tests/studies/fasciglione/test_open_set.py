from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsClassifier

from har_core.errors import InputError
from har_core.evaluation import predict_splits
from har_core.studies.fasciglione.design import score_subjects
from har_core.studies.fasciglione.open_set import (
    mark_withheld,
    partition_activities,
    predict_probabilities,
    predict_with_rejection,
    withhold_activities,
)


def test_withheld_activity_is_excluded_from_training_and_labelled_other():
    index = pd.DataFrame(product("xyz", ["a", "b", "c", "other"]), columns=["subject", "label"])
    X = np.tile([0, 1, 10, 11], 3)[:, None]  # only c is adjacent to other
    groups = partition_activities(index, 5)
    assert sorted(groups) == [["a"], ["b"], ["c"]]
    splits = withhold_activities(
        [(rows, rows) for rows in np.arange(12).reshape(3, 4)], index, groups
    )
    model = KNeighborsClassifier(1)
    table = mark_withheld(predict_splits(model, X, index, splits), groups)
    assert index["label"][table["withheld"]].tolist() == [name for (name,) in groups]
    scores = score_subjects(table)
    assert scores["Withheld caught"].tolist() == [group == ["c"] for group in groups]
    assert (scores["TP-Other"] == 1).all() and (scores["FP-Other"] == 0).all()
    probabilities = predict_probabilities(model, X, index, splits)
    assert predict_with_rejection(probabilities, 0).tolist() == table["predicted"].tolist()
    assert probabilities.isna().sum(axis=1).eq(1).all()


def test_window_below_threshold_is_rejected():
    probabilities = pd.DataFrame({"walk": [0.9, 0.6, 0.45], "sit": [0.1, 0.4, 0.55]})
    assert predict_with_rejection(probabilities, 0.6).tolist() == ["walk", "walk", "other"]


def test_smoothing_matches_sum_over_all_paths():
    probabilities = pd.DataFrame(np.random.default_rng(4).dirichlet([1, 1], 6), columns=["a", "b"])
    likelihoods = probabilities.assign(other=0.62).to_numpy() + 0.01
    posterior = np.zeros((6, 3))
    for path in map(np.array, product(range(3), repeat=6)):
        transition_probability = np.where(np.diff(path) == 0, 0.6, 0.2).prod()
        posterior[range(6), path] += transition_probability * likelihoods[range(6), path].prod()
    smoothed = predict_with_rejection(probabilities, 0.62, stay_probability=0.6).tolist()
    assert smoothed == [["a", "b", "other"][k] for k in posterior.argmax(axis=1)]
    independent = predict_with_rejection(
        probabilities, 0.62, stay_probability=0.6, streams=range(6)
    ).tolist()
    assert independent == predict_with_rejection(probabilities, 0.62).tolist() != smoothed


def test_invalid_parameters_raise():
    with pytest.raises(InputError, check=lambda error: error.code == "too_few_activities"):
        partition_activities(pd.DataFrame({"label": ["a", "b", "other"]}), 2)
    with pytest.raises(InputError, match="threshold"):
        predict_with_rejection(pd.DataFrame({"a": [1.0]}), 50)
