"""Scores of walking time, against scikit-learn and analytic cases."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from sklearn.metrics import f1_score, precision_score, recall_score

from har_core import Recording, count_steps
from har_core.benchmarks import daily_life
from har_core.benchmarks.peers import detect_walking_with_peer, peer_version
from har_core.benchmarks.trials import count_with_bias, error_difference
from har_core.errors import InputError
from har_core.synthetic import make_walk


def make_labelled_recording(walking, **fields):
    labels = np.where(walking, "walking", "not walking")
    return Recording(np.ones((len(labels), 3)), 1, labels=labels, **fields)


@given(st.integers(0, 1000))
def test_walking_time_scores_match_sklearn_with_overlapping_bouts(seed):
    rng = np.random.default_rng(seed)
    true, starts_s = np.append(rng.random(59) < 0.4, True), rng.uniform(0, 55, 5)
    bouts_s = np.column_stack([starts_s, starts_s + rng.uniform(1, 12, 5)])
    detected = [any(a <= time < b for a, b in bouts_s) for time in range(60)]
    scores = daily_life.score_walking_time(make_labelled_recording(true), bouts_s)
    expected = [score(true, detected) for score in (f1_score, precision_score, recall_score)]
    assert [scores[n] for n in ("F1", "Precision", "Sensitivity")] == pytest.approx(expected)
    assert scores["Total error (%)"] == pytest.approx(100 * (sum(detected) / true.sum() - 1))


def test_gap_ends_a_true_bout():
    recording = make_labelled_recording(
        [0, 1, 1, 1, 1, 1, 0], segment_rows=[0, 3], segment_times_s=[0, 100]
    )
    assert daily_life.find_true_bouts(recording).tolist() == [[1, 3], [100, 103]]
    table = daily_life.measure_bout_coverage(recording, np.array([[2, 101.5]]))
    assert table.to_numpy().tolist() == [[2, 1], [3, 2]]
    assert daily_life.only(recording, "not walking").times_s.tolist() == [0, 103]


def test_walking_time_extends_half_a_step_beyond_a_bout():
    step_count = count_steps(make_walk(20, cadence_spm=120, variability=0))
    assert (step_count.walks_s[0] - step_count.times_s[[0, -1]]) == pytest.approx(
        [-0.25, 0.25], abs=0.01
    )


@pytest.mark.parametrize("peer", ["Oak", "multigait"])
def test_peer_detects_walking_and_not_the_pause(peer):
    if not peer_version(peer):
        pytest.skip("needs `make peers`")
    walk = make_walk(120, placement="wrist", pauses=[(50, 80)])
    scores = daily_life.score_walking_time(walk, detect_walking_with_peer(peer, walk))
    assert scores["Sensitivity"] > 0.8
    assert scores["Specificity"] > 0.6


def test_log_odds_offset_shifts_the_threshold():
    walk = make_walk(30, placement="wrist")
    assert count_with_bias(walk, 0).count == count_steps(walk).count > 0
    assert count_with_bias(walk, -40).count == 0
    with pytest.raises(InputError, match="no context"):
        count_with_bias(walk, 1, detector=daily_life.laboratory_detector())


@pytest.mark.parametrize(("true", "expected"), [(100, -7.5), (0, 5)])
def test_error_difference_is_paired(true, expected):
    first = pd.DataFrame(
        {"recording": ["a", "b"], "subject": ["a", "b"], "hours": 0.5, "true": true}
    )
    first, second = first.assign(counted=[105, 100]), first.assign(counted=[110, 90])
    assert error_difference(first, second).value == pytest.approx(expected)
    with pytest.raises(InputError, match="different recordings"):
        error_difference(first, second[::-1])


def test_binarize_walking_labels_merges_labels_and_preserves_missing_ones():
    mixed = Recording(np.ones((4, 3)), 1, labels=["stroll", "seated", None, "stairs"])
    seated = Recording(np.ones((2, 3)), 1, labels=["seated"] * 2)
    binarized = daily_life.binarize_walking_labels(
        [seated, Recording(np.ones(2), 1), mixed], ["stroll", "stairs"]
    )
    assert list(binarized) == [2]
    assert daily_life.find_true_bouts(binarized[2]).tolist() == [[0, 1], [3, 4]]
    assert binarized[2].labels.isna().tolist() == [False, False, True, False]
    with pytest.raises(InputError, match="walking_labels") as raised:
        daily_life.binarize_walking_labels([seated], "walking")
    assert raised.value.fields == {"value": ["walking"], "choices": ["seated"]}
