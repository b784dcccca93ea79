import numpy as np
import pytest
from hypothesis import given, strategies as st

from har_core import Recording
from har_core.errors import InputError
from har_core.signals import butterworth, filter_recording, magnitude

TIMES_S = np.arange(6000) / 100


@given(st.floats(0.5, 20), st.integers(1, 6), st.booleans())
def test_gain_matches_closed_form_with_zero_phase(tone_hz, order, lowpass):
    tone = np.sin(2 * np.pi * tone_hz * TIMES_S)
    warped = np.tan(np.pi * tone_hz / 100) / np.tan(np.pi * 3 / 100)
    gain = 1 / (1 + warped ** (2 * order if lowpass else -2 * order))
    filtered = butterworth(tone, 100, order=order, **{"high_hz" if lowpass else "low_hz": 3})
    assert filtered[1000:-1000] == pytest.approx(gain * tone[1000:-1000], abs=1e-6)


def test_band_pass_rejects_other_frequencies():
    expected = np.sin(4 * np.pi * TIMES_S)
    filtered = butterworth(1 + expected + np.sin(60 * np.pi * TIMES_S), 100, low_hz=0.5, high_hz=8)
    assert filtered[1000:-1000] == pytest.approx(expected[1000:-1000], abs=1e-3)


@pytest.mark.parametrize("length", [0, 1, 2, 5, 30])
def test_low_pass_preserves_short_constant_signal(length):
    assert butterworth(np.ones(length), 100, high_hz=3) == pytest.approx(np.ones(length))


def test_segments_are_filtered_independently():
    acc = np.repeat([0.0, 1.0], 100)
    recording = Recording(acc, 50, segment_rows=[0, 100], segment_times_s=[0, 60])
    assert filter_recording(recording, high_hz=2).acc_g[:, 0] == pytest.approx(acc)


@pytest.mark.parametrize(
    ("band", "code"),
    [
        ({"high_hz": 16}, "cutoff_above_nyquist"),
        ({}, "invalid_band"),
        ({"low_hz": 3, "high_hz": 2}, "invalid_band"),
    ],
)
def test_invalid_band_raises(band, code):
    with pytest.raises(InputError) as error:
        butterworth(np.ones(50), 20, **band)
    assert error.value.code == code


def test_magnitude_is_euclidean_norm():
    assert magnitude([[2, 3, 6]]).tolist() == [7]
    assert magnitude([[-0.5]]).tolist() == [-0.5]
