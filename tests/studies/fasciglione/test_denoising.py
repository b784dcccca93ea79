from functools import partial

import numpy as np
import pytest
from hypothesis import given, strategies as st
from sklearn.naive_bayes import GaussianNB

from har_core import Recording
from har_core.datasets import Dataset, list_datasets
from har_core.errors import InputError
from har_core.signals import filter_recording
from har_core.studies.fasciglione.denoising import (
    apply_causal_lowpass,
    apply_kalman_filter,
    compute_kalman_cutoff_hz,
    compute_power_fractions,
    kalman_filter,
    make_variant_search,
    score_filtered_vote,
    score_kalman_svm,
)
from har_core.studies.fasciglione.design import Study
from har_core.studies.fasciglione.personal_models import BlockedFolds
from har_core.studies.fasciglione.voting import make_member_classifiers
from har_core.windows import make_windows


@given(st.floats(0.001, 100), st.integers(1, 60))
def test_kalman_estimate_is_least_squares_given_past_samples(ratio, n):
    values = np.random.default_rng(n).normal(size=(n, 2))
    differences = np.diff(np.eye(n), axis=0)
    optimal_path = np.linalg.solve(np.eye(n) + differences.T @ differences / ratio, values)
    np.testing.assert_allclose(kalman_filter(values, ratio)[-1], optimal_path[-1], atol=1e-9)


@pytest.mark.parametrize("ratio", [0.01, 1])
def test_kalman_cutoff_halves_power(ratio):
    wave = np.sin(2 * np.pi * compute_kalman_cutoff_hz(ratio, 100) * np.arange(20_000) / 100)
    assert kalman_filter(wave, ratio).var() / wave.var() == pytest.approx(0.5, abs=0.005)
    assert compute_kalman_cutoff_hz(5, 100) == np.inf


def test_kalman_state_resets_at_gap():
    steps = np.repeat([[0.0] * 3, [1.0] * 3], 50, axis=0)
    recording = Recording(steps, 10, segment_rows=[0, 50], segment_times_s=[0, 60])
    np.testing.assert_allclose(apply_kalman_filter(recording, 0.01).acc_g, steps)
    with pytest.raises(InputError, match="noise_ratio"):
        apply_kalman_filter(recording, 0)


def test_power_fractions_follow_squared_amplitude_without_gravity():
    phase = 2 * np.pi * np.arange(400) / 50
    waves = np.column_stack([2 * np.sin(2 * phase), np.sin(10 * phase), np.ones(400)])
    recordings = [Recording(waves, 50, labels="walk"), Recording(0 * waves, 50, labels="still")]
    fractions = compute_power_fractions(make_windows(recordings, 4)).droplevel("subject")
    assert fractions.loc["walk", 6:].sum() == pytest.approx(1 / 5)
    assert fractions.loc["walk"].idxmax() == 2
    assert not fractions.loc["still"].any()


def test_causal_lowpass_halves_power_at_cutoff_and_is_causal():
    wave = 1 + np.sin(2 * np.pi * 4 * np.arange(3000) / 100)
    full, prefix = (
        apply_causal_lowpass(Recording(wave[:n, None], 100), 4).acc_g for n in (3000, 500)
    )
    assert full[1000:].var() / wave.var() == pytest.approx(0.5, abs=1e-3)
    assert full[0, 0] == pytest.approx(wave[0])
    np.testing.assert_array_equal(full[:500], prefix)


def test_causal_lowpass_rejects_cutoff_above_nyquist():
    with pytest.raises(InputError, match="below 10 Hz"):
        apply_causal_lowpass(Recording(np.ones((50, 1)), 20), 16)


STUDY = Study(length_s=1, step_s=0.25, other_share=0, n_splits=2)


@pytest.fixture(scope="module")
def data():
    """Two activities that differ only by a 20 Hz vibration, in the same noise."""
    rng, times_s, recordings = np.random.default_rng(0), np.arange(2000) / 50, []
    vibration = 0.1 * np.sin(2 * np.pi * 20 * times_s)[:, None]
    for subject in "ab":
        for label, amplitude in {"still": 0, "vibrating": 1}.items():
            acc_g = np.array([0, 0, 1]) + rng.normal(0, 0.02, (2000, 3)) + amplitude * vibration
            recordings.append(Recording(acc_g, 50, subject=subject, labels=label))
    return Dataset("vibration", tuple(recordings), list_datasets(kind="embedded")[0])


def test_lowpass_that_removes_class_difference_lowers_scores(data):
    classifiers = make_member_classifiers(n_trees=3)
    raw = score_filtered_vote(data, STUDY, None, classifiers, 0.5)
    filtered = score_filtered_vote(
        data, STUDY, partial(filter_recording, high_hz=4), classifiers, 0.5, ["Personal"]
    )
    assert list(raw.index) == [
        (protocol, subject) for protocol in ("Personal", "Unseen people") for subject in "ab"
    ]
    assert (raw == 1).all(axis=None)
    assert filtered.shape == (2, 3)
    assert (filtered < 0.8).all(axis=None)


def test_tuning_selects_kalman_filter_that_preserves_class_difference(data):
    # With Q/R near zero the filter is a cumulative mean, which cancels the vibration.
    assert score_kalman_svm(data, STUDY, [1e-9]).mean() < 0.9
    assert (score_kalman_svm(data, STUDY, [1e-9, 10]) == 1).all()


def test_variant_search_selects_and_uses_best_variant():
    labels = np.repeat(["a", "b", "c"], 60)
    variants = np.random.default_rng(0).normal(size=(180, 3, 2))
    variants[:, 1] += 4 * (labels[:, None] == ["a", "b"])
    search = make_variant_search(GaussianNB(), 3, cv=BlockedFolds(2)).fit(variants, labels)
    assert search.best_index_ == 1
    assert np.mean(search.predict(variants) == labels) > 0.9
