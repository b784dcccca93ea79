import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from sklearn.linear_model import LogisticRegression

from har_core.errors import InputError
from har_core.evaluation import compute_overlap_fraction
from har_core.studies.amrani.incremental import LearnPlusPlus
from har_core.studies.amrani.personalisation import (
    QueryStrategy,
    adapt_model,
    assign_parts,
    evaluate_personalisation,
)


def make_index(n_windows):
    start_s = np.tile(np.arange(n_windows) * 0.5, 2)
    number = np.repeat([0, 1], n_windows)
    columns = {"label": np.array(["a", "b"])[number], "recording": number, "start_s": start_s}
    return pd.DataFrame({"subject": "1", **columns, "stop_s": start_s + 3})


@given(st.integers(40, 90), st.sampled_from([0, 1, 3]))
def test_chronological_parts_purge_exactly_the_gap(n_windows, gap_s):
    index = make_index(n_windows).sample(frac=1, random_state=0)
    parts = assign_parts(index, "chronological", gap_s=gap_s)
    earlier, test = index[np.isin(parts, (1, 2))], index[parts == 3]
    assert test["start_s"].min() - earlier["stop_s"].max() == gap_s
    assert len(test) / 2 == pytest.approx(n_windows / 3, abs=1)


def test_random_parts_have_equal_size_and_overlap():
    parts = assign_parts(make_index(60), "random")
    assert np.bincount(parts).tolist() == [0, 40, 40, 40]
    assert (
        compute_overlap_fraction(
            make_index(60), [(np.flatnonzero(parts < 3), np.flatnonzero(parts == 3))]
        )
        == 1
    )


def test_query_selection():
    confidence, rng = np.array([0.95, 0.5, 1, 0.9, 0.6]), np.random.default_rng(0)
    assert QueryStrategy(threshold=0.9).select_queries(confidence, rng).tolist() == [1, 4, 3]
    assert QueryStrategy(budget=2).select_queries(confidence, rng).tolist() == [1, 4]
    assert [len(QueryStrategy(budget=n).select_queries(confidence, rng)) for n in (0, None)] == [
        0,
        5,
    ]
    draws = np.array(
        [
            QueryStrategy(threshold=0.9, at_random=True).select_queries(confidence, rng)
            for _ in "abcdef"
        ]
    )
    assert (draws.shape, set(draws.flat)) == ((6, 3), set(range(5)))


@pytest.mark.parametrize("model", [LearnPlusPlus(n_rounds=1), LogisticRegression()])
def test_only_true_labels_correct_a_confidently_wrong_model(model):
    index = make_index(30).assign(part=assign_parts(make_index(30), "random"))
    X = np.where(index[["label"]] == "a", -9.0, 9.0)
    others = -X, index["label"].to_numpy(dtype=str)
    results = evaluate_personalisation(model.fit(*others), X, index, others=others)
    assert results["accuracy"].tolist() == [0, 0, 0, 1]
    assert results["retained"].tolist() == [1, 1, 1, 0]
    assert results["asked"].tolist() == [0, 0, 0, 40]
    assert model.score(*others) == 1


def test_a_query_that_confirms_the_prediction_is_not_a_correction():
    index = make_index(30).assign(part=assign_parts(make_index(30), "random"))
    always_a = LearnPlusPlus().fit([[0], [0], [0], [0], [1]], list("aaaab"))
    results = evaluate_personalisation(always_a, np.zeros((60, 1)), index).set_index("mode")
    assert results.loc["Supervised", ["asked", "corrected"]].tolist() == [40, 20]
    assert results.loc["Non-supervised", "corrected"] == 0


def test_test_labels_are_not_used_for_adaptation():
    index = make_index(30).assign(part=assign_parts(make_index(30), "random"))
    X = np.where(index[["label"]] == "a", -9.0, 9.0) + 100 * (index[["part"]] == 3).to_numpy()
    model = LearnPlusPlus().fit(X[index["part"] < 3], index["label"][index["part"] < 3])
    assert set(evaluate_personalisation(model, X, index)["accuracy"]) == {0.5}


def test_a_network_adapts_with_its_backbone_frozen():
    nets = pytest.importorskip("har_core.studies.amrani.networks", exc_type=ImportError)
    X, y = np.random.default_rng(0).normal(size=(20, 16, 3)), np.repeat(["a", "b"], 10)
    net = nets.SimpleCnnClassifier(widths=(2,), epochs=1).fit(X, y)
    adapted = adapt_model(net, [(net.embed(X), y)])
    assert np.array_equal(adapted.embed(X), net.embed(X))
    assert not np.allclose(adapted.predict_proba(X), net.predict_proba(X))
    assert len(adapt_model(net, [(net.embed(X), y)], training=net).history_) == net.epochs


def test_too_few_windows_and_unknown_labels_raise():
    model = LearnPlusPlus().fit([[0], [1], [2]], ["a", "a", "a"])
    for n_windows, code in ((6, "too_few_windows"), (60, "unknown_labels")):
        index = make_index(n_windows).assign(
            part=assign_parts(make_index(n_windows), "chronological")
        )
        with pytest.raises(InputError) as raised:
            evaluate_personalisation(model, np.zeros((len(index), 1)), index)
        assert raised.value.code == code
