from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.metrics import f1_score

from har_core.errors import InputError
from har_core.evaluation import score
from har_core.studies.amrani.transfer import Transfer, estimate_mean_score, make_test_masks
from har_core.windows import Windows


@dataclass(eq=False)
class SpyNetwork(BaseEstimator):
    """Predicts the ids of its training data sets, and fails on a window that it was trained on."""

    epochs: int = 2
    drop_every: int | None = None
    validation_fraction: float = 0
    seen = ()

    def fit(self, X, y, groups=None):
        self.seen = (*self.seen, *X[:, 0, 0])
        return self

    def retrain_last_layer(self, X, y, training):
        assert training.epochs == self.epochs
        return SpyNetwork().fit(np.array(self.seen)[:, None, None], y).fit(X, y)

    def predict(self, X):
        assert not set(self.seen) & set(X[:, 0, 0])
        dataset_ids = sorted({int(value) // 100 for value in self.seen})
        return [f"{dataset_ids} on {int(X[0, 0, 0]) // 100}"] * len(X)


def make_windows_with_ids(dataset_id, labels="ab"):
    index = pd.DataFrame({"subject": np.repeat(list("0123456789"), 4), "label": list(labels) * 20})
    return Windows((100 * dataset_id + np.arange(40.0))[:, None, None], 50, index)


RAW, HOMOGENISED = (
    {"s": make_windows_with_ids(1), "t": make_windows_with_ids(2)},
    {"s": make_windows_with_ids(3), "t": make_windows_with_ids(4)},
)


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setenv("HAR_NO_CACHE", "1")


@pytest.mark.parametrize("protocol", ["shuffled", "subject"])
def test_each_condition_trains_on_the_expected_data_and_never_on_test_data(protocol):
    table = Transfer(network=SpyNetwork()).predict_conditions(RAW, HOMOGENISED, "t", [protocol])
    predicted = table.groupby("condition")["predicted"].first()
    assert predicted.to_dict() == {
        "Baseline": "[4] on 4",
        "Heterogeneous": "[1] on 2",
        "Homogenised": "[3] on 4",
        "Pooled": "[3, 4] on 4",
        "Fine-tuned": "[3, 4] on 4",
    }
    assert len(table) == 5 * {"shuffled": 12, "subject": 40}[protocol]


def test_every_subject_is_held_out_once():
    index = make_windows_with_ids(0).index
    masks = make_test_masks(index, "subject")
    assert (np.sum(masks, axis=0) == 1).all()
    assert not any(set(index["subject"][mask]) & set(index["subject"][~mask]) for mask in masks)


def test_conditions_train_on_the_same_target_windows(monkeypatch):
    def report_target_windows(self, X):
        return [str((self.epochs, sorted(x for x in self.seen if x >= 400)))] * len(X)

    monkeypatch.setattr(SpyNetwork, "predict", report_target_windows)
    table = Transfer(network=SpyNetwork(), max_windows=10).predict_conditions(RAW, HOMOGENISED, "t")
    predicted = table.groupby("condition")["predicted"].first()
    assert predicted["Baseline"] == predicted["Pooled"] == predicted["Fine-tuned"]
    assert predicted["Baseline"].count(",") == 10


@pytest.mark.parametrize("seed", range(5))
def test_a_rare_activity_is_spread_over_folds(seed):
    index = make_windows_with_ids(0).index
    index.loc[[0, 20], "label"] = "stairs"
    masks = make_test_masks(index, "subject", seed=seed)
    assert sorted(mask[index["label"] == "stairs"].sum() for mask in masks) == [0, 1, 1]


def test_missing_sources_labels_and_subjects_raise():
    experiment = Transfer(network=SpyNetwork())
    with pytest.raises(InputError, check=lambda error: error.code == "too_few_datasets"):
        experiment.predict_from_sources({"t": make_windows_with_ids(1)}, "t")
    with pytest.raises(InputError, check=lambda error: error.fields["labels"] == ["c"]):
        experiment.predict_from_sources(
            {"s": make_windows_with_ids(1), "t": make_windows_with_ids(2, "ac")}, "t"
        )
    with pytest.raises(InputError, check=lambda error: error.code == "too_few_subjects"):
        make_test_masks(make_windows_with_ids(1).index[:8], "subject")


def make_predictions(seed):
    rng = np.random.default_rng(seed)
    options = {"dataset": "ppq", "method": "mn", "subject": "123456789", "label": "abc"}
    table = pd.DataFrame({name: rng.choice(list(x), 600) for name, x in options.items()})
    return table.assign(predicted=table["label"].where(rng.random(600) < 0.6, "a"))


def compute_mean_f1(table):
    groups = table.groupby(["dataset", "method"])
    return np.mean([f1_score(t["label"], t["predicted"], average="macro") for _, t in groups])


def test_mean_score_matches_scikit_learn():
    a, b = make_predictions(0), make_predictions(1)
    assert estimate_mean_score(a).value == pytest.approx(compute_mean_f1(a))
    assert estimate_mean_score(a, b).value == pytest.approx(compute_mean_f1(a) - compute_mean_f1(b))


def test_interval_is_paired_and_matches_score_for_one_model():
    table = make_predictions(0).assign(dataset="p", method="m")
    assert (estimate_mean_score(table, table).low, estimate_mean_score(table, table).high) == (0, 0)
    actual, expected = estimate_mean_score(table), score(table)
    assert (actual.low, actual.high) == pytest.approx((expected.low, expected.high), abs=0.005)


def test_unpaired_tables_raise():
    with pytest.raises(InputError, check=lambda error: error.code == "unpaired_predictions"):
        estimate_mean_score(make_predictions(0), make_predictions(0).assign(method="m"))
