from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.distance import cdist
from sklearn import preprocessing

from har_core import Recording
from har_core.errors import InputError
from har_core.signals.homogenisation import homogenise
from har_core.studies.amrani.label_matching import (
    compute_class_distances,
    estimate_match_rate,
    extract_label_features,
    levenshtein,
    rank_candidates,
    signal_distances,
    summarise_labels,
)
from har_core.windows import make_windows

PUBLISHED = {
    "walking": {"walk": 3, "wlk": 4, "Walking": 1, "walking": 0},
    "jogging": {"running": 4, "jog": 4},
    "sitting/standing": {"sitting": 9, "standing": 8, "idling": 12, "sit": 13, "std": 13},
    "walking downstairs": {"stairs down": 12, "go downstairs": 7, "Going Down": 11, "dws": 15},
    "walking upstairs": {"stairs up": 12, "go upstairs": 7, "Going Up": 11, "ups": 13},
}


def test_levenshtein_gives_the_published_distances():
    assert {a: {b: levenshtein(a, b) for b in row} for a, row in PUBLISHED.items()} == PUBLISHED


@cache
def compute_edit_distance(a, b):
    if not a or not b:
        return len(a + b)
    substituted = compute_edit_distance(a[1:], b[1:]) + (a[0] != b[0])
    return min(
        substituted, compute_edit_distance(a[1:], b) + 1, compute_edit_distance(a, b[1:]) + 1
    )


@given(st.text("abé", max_size=7), st.text("abé", max_size=7))
def test_levenshtein_matches_the_recursive_definition(a, b):
    assert levenshtein(a, b) == compute_edit_distance(a, b)


def make_noise_windows(rate_hz=50, **sizes):
    noise = np.random.default_rng(0).normal(size=(600, 3))
    recordings = [Recording(size * noise, rate_hz, labels=name) for name, size in sizes.items()]
    return make_windows(recordings, 3, labels="pure")


def test_similar_signals_are_nearest_regardless_of_label():
    distances = signal_distances(
        {"a": make_noise_windows(sit=0.01, run=1), "b": make_noise_windows(run=0.01, jog=0.9)}
    )
    assert distances.loc["b", "a"].idxmin(axis=1).to_dict() == {"jog": "run", "run": "sit"}
    assert distances.loc[("a", "sit"), ("b", "run")] == 0
    assert 0.8 < distances.to_numpy().max() <= 1


def test_mixed_sampling_rates_raise():
    with pytest.raises(InputError, check=lambda error: error.code == "window_shape_mismatch"):
        signal_distances({"a": make_noise_windows(sit=1), "b": make_noise_windows(25, sit=1)})


def test_summaries_give_the_same_distances_and_a_median_example():
    def make_sinusoid(amplitude_g, label, seconds=12):
        wave = amplitude_g * np.sin(2 * np.pi * 3 * np.arange(50 * seconds) / 50)
        return Recording(np.outer(1 + wave, [0, 0, 1]), 50, labels=label, placement="wrist")

    query_recordings = [make_sinusoid(0.5, "wlk")]
    candidate_recordings = [
        *(make_sinusoid(g, "walking") for g in (0.3, 0.5, 0.9)),
        make_sinusoid(0.01, "sit"),
    ]
    queries, candidates = (
        summarise_labels(query_recordings),
        summarise_labels([*candidate_recordings, make_sinusoid(1, "fall", 2)]),
    )
    ((walking, sit, fall),) = rank_candidates(queries, candidates)
    datasets = {"a": query_recordings, "b": candidate_recordings}
    windows = {
        name: make_windows(map(homogenise, item), 3, labels="pure")
        for name, item in datasets.items()
    }
    expected = signal_distances(windows).loc["a", "wlk"]["b"]
    assert [walking["signal_distance"], sit["signal_distance"]] == pytest.approx(
        [expected["walking"], expected["sit"]]
    )
    assert walking["spelling_distance"] == PUBLISHED["walking"]["wlk"]
    assert max(walking["example_g"]) == pytest.approx(0.5, abs=0.03)
    assert (fall["label"], fall["signal_distance"], fall["example_g"]) == ("fall", None, [])
    within_dataset = rank_candidates(candidates, candidates)
    assert [item["label"] for item in within_dataset[1]] == ["walking", "fall"]


def test_features_that_differ_only_by_rounding_do_not_contribute():
    profiles = {"a": [0.0, 1.0], "b": [1.0, 1 + 1e-12], "c": [0.0, 1 + 1e-12]}
    summaries = [{"label": label, "profile": profile} for label, profile in profiles.items()]
    nearest = rank_candidates(summaries, summaries)[0][0]
    assert (nearest["label"], nearest["signal_distance"]) == ("c", 0)


CLASS_OF = {"sit": "still", "idle": "still", "run": "fast", "jog": "fast"}


def make_two_subject_windows(**sizes):
    rng = np.random.default_rng(0)
    recordings = [
        Recording(size * rng.normal(size=(450, 3)), 50, labels=name, subject=subject)
        for name, size in sizes.items()
        for subject in "pq"
    ]
    return make_windows(recordings, 3, labels="pure")


WINDOWS = {
    "a": make_two_subject_windows(run=1, sit=0.01),
    "b": make_two_subject_windows(idle=0.02, jog=0.8),
}
FEATURES = extract_label_features(WINDOWS)


def test_default_scaling_matches_signal_distances():
    expected = signal_distances(WINDOWS).loc["b", "a"]
    np.testing.assert_allclose(compute_class_distances(FEATURES, CLASS_OF), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("scaling", "scaler"),
    [
        ("range of windows", preprocessing.MinMaxScaler()),
        ("standard", preprocessing.StandardScaler()),
        ("unit length", preprocessing.Normalizer()),
        ("none", preprocessing.FunctionTransformer()),
    ],
)
def test_other_scalings_match_scikit_learn(scaling, scaler):
    means = FEATURES.groupby(["dataset", "label"]).mean().to_numpy()
    scaled = scaler.fit(FEATURES.to_numpy()).transform(means)
    expected = cdist(scaled[2:], scaled[:2]) / np.sqrt(21)
    np.testing.assert_allclose(compute_class_distances(FEATURES, CLASS_OF, scaling), expected)


def test_match_rate_interval_reflects_subject_variation():
    rows = [("a", "sit", "p"), ("a", "run", "p"), ("b", "jog", "p"), ("b", "jog", "q")]
    rows += [("b", "idle", "p")]
    index = pd.MultiIndex.from_tuples(rows, names=["dataset", "label", "subject"])
    stable = estimate_match_rate(pd.DataFrame([0.0, 10, 8, 9, 1], index), CLASS_OF, "none")
    unstable = estimate_match_rate(pd.DataFrame([0.0, 10, 2, 9, 1], index), CLASS_OF, "none")
    assert (stable.value, stable.low, unstable.value) == (1, 1, 1)
    assert unstable.low < 1
    assert (
        estimate_match_rate(pd.DataFrame([0.0, 10, 2, 3, 1], index), CLASS_OF, "none").value == 0.5
    )


def test_a_single_dataset_raises():
    with pytest.raises(InputError, check=lambda error: error.code == "no_common_class"):
        compute_class_distances(FEATURES.loc[["a"]], CLASS_OF)
