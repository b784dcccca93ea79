"""Epochs and intensity, against closed forms and a pandas reference."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from har_core import Recording
from har_core.actigraphy import epoch_table, intensity_of
from har_core.errors import InputError

FLOAT32_RTOL = 8 * np.finfo(np.float32).eps


def make_sine(amplitude_g, rate_hz, seconds=60):
    t = np.arange(round(seconds * rate_hz)) / rate_hz
    return Recording(
        np.outer(1 + amplitude_g * np.sin(2 * np.pi * 1.7 * t), [0.6, 0, -0.8]), rate_hz
    )


def make_gapped_recording(rate_hz, start):
    acc = np.random.default_rng(0).normal(0.5, 0.4, (900, 3)).astype(np.float32)
    times_s = np.array([0, 300, 301]) / rate_hz + [0, 0.7, 1e7]
    return Recording(acc, rate_hz, start=start, segment_rows=[0, 300, 301], segment_times_s=times_s)


@pytest.mark.parametrize("rate_hz", [12.5, 100 / 3, 85.7, 100])
def test_enmo_of_sine_is_amplitude_over_pi(rate_hz):
    epochs = epoch_table(make_sine(0.3, rate_hz))
    assert epochs.enmo_mg.mean() == pytest.approx(300 / np.pi, rel=0.002)
    assert epochs.sd_g.mean() == pytest.approx(0.3 / np.sqrt(2), rel=0.002)


def test_enmo_needs_gravity_but_not_three_axes():
    triaxial = make_sine(0.3, 50)
    magnitude_only = Recording(np.linalg.norm(triaxial.acc_g, axis=1), 50)
    assert np.allclose(epoch_table(magnitude_only).enmo_mg, epoch_table(triaxial).enmo_mg)
    assert epoch_table(replace(triaxial, meta={"has_gravity": False})).enmo_mg.isna().all()


@given(st.sampled_from([10, 100 / 3, 85.7]), st.sampled_from([0, 2.5, 58.123]))
def test_epochs_align_to_clock_across_gaps(rate_hz, second):
    recording = make_gapped_recording(
        rate_hz, pd.Timestamp("2024-03-04") + pd.Timedelta(seconds=second)
    )
    enmo_mg = 1000 * (np.linalg.norm(recording.acc_g, axis=1) - 1).clip(0)
    expected = pd.Series(enmo_mg).groupby((recording.times_s + second + 1e-6) // 5).mean()
    epochs = epoch_table(recording)
    assert np.allclose(epochs.start_s, 5 * expected.index - second, rtol=0)
    assert np.allclose(epochs.enmo_mg, expected, atol=0.001)


@given(st.sampled_from([10, 100 / 3, 85.7]), st.integers(1, 899))
def test_epochs_are_independent_of_block_size(rate_hz, block_rows):
    recording = make_gapped_recording(rate_hz, "2024-03-04 10:00:02.5")
    expected = epoch_table(recording)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("har_core.actigraphy._epochs._BLOCK_ROWS", block_rows)
        pd.testing.assert_frame_equal(epoch_table(recording), expected, rtol=FLOAT32_RTOL)


def test_cut_points_are_inclusive_and_nan_is_missing():
    levels = intensity_of([0, 39.9, 40, 100, np.nan], "40, 100")
    assert list(levels[:4]) == ["inactive", "inactive", "light", "mvpa"]
    assert pd.isna(levels[4])


@pytest.mark.parametrize("value", ["100,40", "40", 40, (0.04, 0.1), "a,b", (40, np.inf), (1, 2, 3)])
def test_invalid_cut_points_raise(value):
    with pytest.raises(InputError, match="in mg") as error:
        intensity_of([10], value)
    assert error.value.code == "invalid_cut_points"
    assert "--cut-points" in error.value.message.render()
