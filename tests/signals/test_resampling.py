import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from har_core import Recording
from har_core._utils.arrays import BLOCK_ROWS
from har_core.errors import InputError
from har_core.signals import from_timestamps, resample

RATES = [(100, 50), (30, 100), (100, 30), (98.87, 50), (32.003, 50)]


def make_sine(frequency_hz, rate_hz, n_samples):
    return 1 + np.sin(2 * np.pi * frequency_hz * np.arange(n_samples) / rate_hz)


@pytest.mark.parametrize(("old_hz", "new_hz"), RATES)
def test_sine_keeps_amplitude_and_phase_across_blocks(old_hz, new_hz):
    n_samples = int(1.1 * BLOCK_ROWS * old_hz / new_hz)
    resampled = resample(Recording(make_sine(2, old_hz, n_samples), old_hz), new_hz)
    error = resampled.acc_g[:, 0] - make_sine(2, new_hz, len(resampled))
    assert len(resampled) > BLOCK_ROWS
    assert np.abs(error[50:-50]).max() < 0.003


@pytest.mark.parametrize("old_hz", [100, 98.87])
def test_frequencies_above_nyquist_are_removed(old_hz):
    resampled = resample(Recording(make_sine(23, old_hz, 3000), old_hz), 25)
    np.testing.assert_allclose(resampled.acc_g[25:-25], 1, atol=0.003)


@given(st.sampled_from(RATES), st.lists(st.integers(1, 60), min_size=1, max_size=4))
def test_segments_keep_times_values_and_labels(rates, lengths):
    segment_indices = np.repeat(np.arange(len(lengths)), lengths)
    recording = Recording(
        segment_indices.astype(np.float32),
        rates[0],
        labels=segment_indices,
        channels={"segment": segment_indices},
        segment_rows=np.cumsum([0, *lengths[:-1]]),
        segment_times_s=10.0 * np.arange(len(lengths)),
    )
    resampled = resample(recording, rates[1])
    expected = (resampled.times_s // 10).astype(int)
    assert resampled.acc_g.dtype == np.float32
    np.testing.assert_allclose(resampled.acc_g[:, 0], expected, atol=1e-5)
    np.testing.assert_allclose(resampled.channels["segment"], expected, atol=1e-5)
    assert list(resampled.labels) == list(map(str, expected))
    assert -1e-6 < recording.times_s[-1] - resampled.times_s[-1] < 1 / rates[1]


@pytest.mark.parametrize(("old_hz", "new_hz"), RATES)
def test_nan_in_channel_does_not_propagate(old_hz, new_hz):
    channel = np.ones(500)
    channel[100] = np.nan
    resampled = resample(Recording(np.ones(500), old_hz, channels={"c": channel}), new_hz)
    assert np.isnan(resampled.channels["c"]).sum() <= 7


def make_signal(times_s):
    return np.column_stack([np.sin(2 * np.pi * times_s), 0.01 * times_s, np.ones_like(times_s)])


@pytest.mark.parametrize("rate_hz", [12.5, 30, 80, 85.7, 98.04, 100])
def test_millisecond_timestamps_preserve_rate_and_values(rate_hz):
    times = np.arange(6000) / rate_hz
    recording = from_timestamps(1.7e9 + np.floor(times * 1000) / 1000, make_signal(times))
    assert recording.rate_hz == rate_hz
    np.testing.assert_array_equal(recording.acc_g, make_signal(times))


def test_clock_drift_is_interpolated():
    times = np.cumsum(np.linspace(1 / 98, 1 / 102, 20_000))
    times -= times[0]
    recording = from_timestamps(times, make_signal(times))
    np.testing.assert_allclose(recording.acc_g[:-1], make_signal(recording.times_s[:-1]), atol=1e-3)


def test_jitter_does_not_bias_rate():
    times = np.arange(5000) / 50 + np.random.default_rng(0).uniform(-0.007, 0.007, 5000)
    assert from_timestamps(times, make_signal(times)).rate_hz == pytest.approx(50, abs=0.01)


def test_dropped_samples_are_interpolated_at_true_rate():
    times = np.delete(np.arange(1000) / 50, [7, 500, 501, 502, 900])
    recording = from_timestamps(times, make_signal(times))
    assert (recording.rate_hz, len(recording)) == (50, 1000)
    np.testing.assert_allclose(recording.acc_g[:, 1], 0.01 * recording.times_s, atol=1e-12)


@pytest.mark.parametrize("tick_s", [0.1, 1, 60])
def test_coarse_clock_with_partial_first_tick(tick_s):
    rows = np.arange(1702, 20_000)
    stamps = rows // round(50 * tick_s) * tick_s
    start = pd.Timestamp("2024-01-01") + pd.Timedelta(seconds=stamps[0])
    recording = from_timestamps(1.7e9 + stamps, make_signal(rows / 50), start=start)
    assert recording.rate_hz == 50
    assert recording.start.round("ms") == pd.Timestamp("2024-01-01 00:00:34.040")
    np.testing.assert_array_equal(recording.acc_g, make_signal(rows / 50))


def test_packet_timestamps_are_spread():
    rows = np.arange(2000)
    recording = from_timestamps(rows // 20 * 0.4 + rows % 20 * 1e-4, make_signal(rows / 50))
    assert recording.rate_hz == 50
    np.testing.assert_array_equal(recording.acc_g, make_signal(rows / 50))


def test_long_gap_starts_new_segment():
    times = np.append(np.arange(100) / 50, 3e6 + np.arange(100) / 50)
    recording = from_timestamps(times, make_signal(times))
    assert len(recording) == 200
    np.testing.assert_allclose(recording.times_s, times)


def test_labels_channels_start_and_steps_stay_aligned():
    times = np.arange(200) / 50
    acc = make_signal(times)
    acc[:50] = np.nan
    order = np.random.default_rng(0).permutation(200)
    recording = from_timestamps(
        times[order],
        acc[order],
        labels=np.where(times < 2, "a", "b")[order],
        channels={"clock": times[order]},
        start="2024-01-01",
        true_step_times_s=[1.5],
    )
    assert recording.start == pd.Timestamp("2024-01-01 00:00:01")
    assert recording.true_step_times_s == pytest.approx([0.5])
    assert list(recording.labels) == ["a"] * 50 + ["b"] * 100
    np.testing.assert_allclose(recording.channels["clock"], 1 + recording.times_s)


@pytest.mark.parametrize(
    ("times", "options", "code", "parameter"),
    [
        ([0, 1], {}, "length_mismatch", "times_s"),
        ([0, 0.1, 0.2], {"labels": list("abcd")}, "length_mismatch", "labels"),
        ([0, 0.1, 0.2], {"channels": {"c": [1, 2]}}, "length_mismatch", "channels['c']"),
        ([1, 1, np.nan], {}, "too_few_timestamps", None),
        ([0, 60, 120], {}, "sparse_timestamps", None),
    ],
)
def test_invalid_input_raises(times, options, code, parameter):
    with pytest.raises(InputError) as error:
        from_timestamps(times, np.ones((3, 3)), **options)
    assert (error.value.code, error.value.fields.get("parameter")) == (code, parameter)


@given(st.lists(st.sampled_from([0, 1e-5, 0.01, 0.02, 0.3, 1.0, 1.01, 60, 1e6]), max_size=80))
def test_arbitrary_times_give_bounded_ordered_recording(deltas_s):
    times = np.cumsum([0, 0.02, *deltas_s])
    recording = from_timestamps(times, np.arange(len(times), dtype=np.float32))
    assert recording.acc_g.dtype == np.float32
    assert recording.acc_g[0, 0] == 0
    assert (np.diff(recording.acc_g[:, 0]) >= 0).all()
    assert len(recording) <= 2 * len(times) + 1
