"""The counter's kernels, each against a library, a closed form or a brute-force search."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import ndimage

from har_core.steps.bout_detection import _decode_viterbi
from har_core.steps.features import (
    STRIDE_CORRELATIONS,
    STRIDE_TIMES_S,
    PeriodicityFeatures,
    _compute_lagged_products,
)
from har_core.steps.preprocessing import convolve_rows, decompose_motion, resample_to_working_rate
from har_core.steps.stride_matching import _align_cyclic


@given(st.integers(1, 60), st.integers(0, 40))
def test_convolution_equals_scipy(length, radius):
    rng = np.random.default_rng(length)
    values, weights = rng.normal(size=(length, 2)), rng.normal(size=2 * radius + 1)
    reflected = np.pad(values, ((radius, radius), (0, 0)), mode="symmetric")
    expected = ndimage.convolve1d(reflected, weights, axis=0)[radius : radius + length]
    assert convolve_rows(values, weights) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("rate_hz", [12.5, 20, 30, 98.7, 256])
def test_resampling_keeps_a_step_and_its_timing(rate_hz):
    wave = np.sin(2 * np.pi * 2 * np.arange(int(20 * rate_hz)) / rate_hz)
    resampled = resample_to_working_rate(wave[:, None], rate_hz)[:, 0]
    expected = np.sin(2 * np.pi * 2 * np.arange(len(resampled)) / 25)
    assert resampled[15:-15] == pytest.approx(expected[15:-15], abs=0.02)


def test_resampling_does_not_alias_an_engine_into_steps():
    vibration = np.sin(2 * np.pi * 23 * np.arange(2000) / 100)
    assert np.abs(resample_to_working_rate(vibration[:, None], 100)[15:-15]).max() < 0.01


def test_lagged_products_sum_to_the_autocorrelation():
    channels = np.random.default_rng(0).normal(size=(5, 333)).astype(np.float32)
    correlations = np.array(
        [np.correlate(channel, channel, "full")[332:][:190] for channel in channels]
    )
    expected = np.array([correlations[0], correlations[1:4].sum(axis=0), correlations[4]])
    assert _compute_lagged_products(channels)[-1, :, :190] == pytest.approx(expected, abs=1e-3)


def test_horizontal_autocorrelation_distinguishes_a_stride_from_a_step():
    phase = 2 * np.pi * np.arange(1000) / 25 / STRIDE_TIMES_S[24]
    acc = np.column_stack([0.1 * np.sin(phase), 0 * phase, 1 + 0.2 * np.sin(2 * phase)])
    features = PeriodicityFeatures(decompose_motion(acc), "trunk")
    correlations = features.compute_pace_features(np.array([30]))[0, :, STRIDE_CORRELATIONS]
    assert correlations[24, :2] == pytest.approx([1, 1], abs=0.05)
    assert correlations[12, :2] == pytest.approx([1, -1], abs=0.05)


@given(st.integers(0, 1000))
def test_cyclic_dtw_finds_the_minimum_cost_path(seed):
    costs = np.random.default_rng(seed).random((5, 4)).astype(np.float32)

    def compute_total(path):
        return costs[range(5), path % 4].sum() + 0.2 * (np.diff(path) != 1).sum()

    paths = (np.cumsum(moves) for moves in product(range(4), *[range(3)] * 4))
    assert compute_total(_align_cyclic(costs, 0.2)) == pytest.approx(
        min(map(compute_total, paths)), abs=1e-5
    )


@given(st.integers(0, 1000))
def test_viterbi_finds_the_maximum_score_path(seed):
    emissions = np.random.default_rng(seed).normal(0, 2, (4, 3)).astype(np.float32)

    def compute_total(path):
        moves = pairwise(path)
        costs = [
            1.0 * (a != b) if min(a, b) < 0 else [0, 0.3, np.inf][abs(a - b)] for a, b in moves
        ]
        ends = 0.5 * (path[0] >= 0) + 0.5 * (path[-1] >= 0)
        return (
            sum(emissions[i, pace] for i, pace in enumerate(path) if pace >= 0) - sum(costs) - ends
        )

    best = max(map(compute_total, product(range(-1, 3), repeat=4)))
    assert compute_total(_decode_viterbi(emissions, 1.0, np.array([0, 0.3]))) == pytest.approx(
        best, abs=1e-5
    )
