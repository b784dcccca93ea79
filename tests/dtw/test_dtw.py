"""DTW against dtaidistance and against exhaustive search over paths."""

import numpy as np
import pandas as pd
import pytest
from dtaidistance import dtw as peer, dtw_barycenter, dtw_ndim
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

from har_core.dtw import dba, dtw_distance, dtw_distances, dtw_path
from har_core.errors import InputError

SHORT_SERIES = arrays(
    float, st.integers(1, 6), elements=st.integers(-4, 4)
)  # small integers make ties
BANDS = st.none() | st.integers(0, 4)


def make_noise(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).normal(size=shape)


def enumerate_paths(i, j):
    if i == j == 0:
        yield [(0, 0)]
    elif i >= 0 and j >= 0:
        for previous in [(i - 1, j - 1), (i - 1, j), (i, j - 1)]:
            for path in enumerate_paths(*previous):
                yield [*path, (i, j)]


def is_within_band(path, band):
    length_difference = path[-1][1] - path[-1][0]
    return band is None or all(
        min(length_difference, 0) - band <= j - i <= max(length_difference, 0) + band
        for i, j in path
    )


def compute_path_distance(path, a, b):
    return np.sqrt(sum((a[i] - b[j]) ** 2 for i, j in path))


@given(SHORT_SERIES, SHORT_SERIES, BANDS)
def test_distance_and_path_match_exhaustive_search(a, b, band):
    allowed = [
        path for path in enumerate_paths(len(a) - 1, len(b) - 1) if is_within_band(path, band)
    ]
    best = min(compute_path_distance(path, a, b) for path in allowed)
    actual = dtw_path(a, b, band=band)
    assert [tuple(pair) for pair in actual.path] in allowed
    assert compute_path_distance(actual.path, a, b) == actual.distance == best
    assert dtw_distance(a, b, band=band) == dtw_distance(b, a, band=band) == best
    assert (dtw_distances(a, np.tile(b, (20, 1)), band=band) == best).all()


@pytest.mark.parametrize("band", [None, 0, 3, 500])
@pytest.mark.parametrize(("m", "k"), [(40, 40), (25, 40), (40, 25), (1, 9), (9, 1)])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_distances_match_dtaidistance(m, k, band, channels):
    pytest.importorskip("dtaidistance.dtw_cc", reason="needs the C extension of dtaidistance")
    template, segments = make_noise(m, *channels), make_noise(131, k, *channels)
    distance = dtw_ndim.distance if channels else peer.distance
    window = None if band is None else band + 1
    expected = [
        distance(template, segment, window=window, use_pruning=False) for segment in segments
    ]
    actual = dtw_distances(template, segments, band=band)
    np.testing.assert_allclose(actual, expected, rtol=(m + k) * 3 * np.finfo(np.float64).eps)
    assert actual.tolist() == [dtw_distance(template, segment, band=band) for segment in segments]


def test_path_matches_dtaidistance():
    a, b = make_noise(50), make_noise(70)
    assert [tuple(pair) for pair in dtw_path(a, b).path] == peer.warping_path(a, b)


def test_zero_band_gives_euclidean_distance():
    template, segments = make_noise(30), make_noise(70, 30)
    expected = np.linalg.norm(segments - template, axis=1)
    np.testing.assert_allclose(dtw_distances(template, segments, band=0), expected)


def test_band_bounds_memory_of_long_alignment():
    a = make_noise(300_000)
    assert (dtw_path(a, a, band=2).path == np.arange(len(a))[:, None]).all()


def test_mixed_length_segments_keep_order():
    template, segments = make_noise(12), [make_noise(8 + n % 3, seed=n) for n in range(40)]
    expected = [dtw_distance(template, segment, band=2) for segment in segments]
    assert dtw_distances(template, segments, band=2).tolist() == expected


@pytest.mark.parametrize(
    "convert", [np.float32, np.int16, np.asfortranarray, np.ndarray.tolist, pd.DataFrame, iter]
)
def test_array_like_inputs_give_equal_distances(convert):
    template, segments = make_noise(9), np.round(10 * make_noise(70, 11))
    assert (dtw_distances(template, convert(segments)) == dtw_distances(template, segments)).all()


@pytest.mark.parametrize("segments", [[], np.empty((0, 5))])
def test_empty_segments_give_empty_result(segments):
    assert dtw_distances([1.0], segments).shape == (0,)


@pytest.mark.parametrize("channels", [(), (2,)])
def test_dba_iterations_match_dtaidistance(channels):
    sequences = [make_noise(length, *channels) for length in (15, 18, 20, 23)]
    expected = sequences[1]
    for _ in range(2):
        expected = dtw_barycenter.dba(sequences, expected, use_c=False)
    np.testing.assert_allclose(dba(sequences, initial=sequences[1], iterations=2), expected)


def test_dba_starts_at_mean_and_cost_never_increases():
    sequences = make_noise(12, 25)
    averages = [dba(sequences, iterations=iterations, band=5) for iterations in range(6)]
    costs = [(dtw_distances(average, sequences, band=5) ** 2).sum() for average in averages]
    np.testing.assert_allclose(averages[0], sequences.mean(axis=0))
    assert (np.diff(costs) <= 0).all() and costs[-1] < 0.8 * costs[0]


def test_dba_preserves_peak_height():
    pulses = np.exp(-(((np.arange(60) - np.arange(20, 41, 4)[:, None]) / 4) ** 2))
    assert pulses.mean(axis=0).max() < 0.4
    assert dba(pulses, initial=pulses[2]).max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dtw_distance([], [1]), "at least one sample"),
        (lambda: dtw_distance([1, np.nan], [1]), r"nan at \[1\]"),
        (lambda: dtw_path([1e200], [0, 1]), r"1e\+200"),
        (lambda: dtw_distance(["a"], [1]), "real numbers"),
        (lambda: dtw_distance([1j], [1]), "complex"),
        (lambda: dtw_distance(make_noise(4, 3), make_noise(4, 2)), "2 channel"),
        (lambda: dtw_distance([1], [1], band=0.1), "band must be an integer"),
        (lambda: dtw_distance([1], [1], band=-1), "band must be an integer"),
        (lambda: dtw_distances([1], make_noise(5)), r"\(n, samples\)"),
        (lambda: dtw_distances([1], np.empty((3, 0))), "at least one sample"),
        (lambda: dtw_distances([1], np.array([[0, 1], [np.inf, 0]])), r"\[1, 0\]"),
        (lambda: dtw_distances(make_noise(4, 3), make_noise(5, 4)), "1 channel"),
        (lambda: dba([]), "sequences is empty"),
        (lambda: dba([make_noise(4, 3), make_noise(4)]), r"sequences\[1\] has 1 channel"),
        (lambda: dba(make_noise(3, 4), initial=make_noise(4, 2)), "initial has 2"),
        (lambda: dba(make_noise(3, 4), iterations=-1), "iterations"),
    ],
)
def test_invalid_input_raises(call, message):
    with pytest.raises(InputError, match=message):
        call()
