"""The shared contract of the five counters, and each against a naive implementation."""

from dataclasses import replace

import numpy as np
import pytest
from dtaidistance import dtw as peer
from hypothesis import given, strategies as st
from scipy.signal import argrelmax, find_peaks

from har_core.dtw import dba
from har_core.errors import InputError
from har_core.recording import Recording
from har_core.signals import butterworth
from har_core.studies.filippou.counters import (
    COUNTERS,
    CorrelationTemplateCounter,
    DominantFrequencyCounter,
    DtwTemplateCounter,
    PeakScoreCounter,
    ThresholdCounter,
)

parametrize_counters = pytest.mark.parametrize("counter", COUNTERS.values(), ids=list(COUNTERS))


def make_sinusoid(step_hz=1.6, seconds=25, rate_hz=100, amplitude_g=0.3, noise_g=0.0, **options):
    """Return gravity plus one cycle per step along x, with crests at a quarter cycle."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    acc_g = np.random.default_rng(0).normal(0, noise_g, (len(times_s), 3))
    acc_g[:, 0] += 1 + amplitude_g * np.sin(2 * np.pi * step_hz * times_s)
    return Recording(acc_g, rate_hz, **options)


@parametrize_counters
@pytest.mark.parametrize(("step_hz", "rate_hz"), [(1.0, 25), (1.6, 100), (2.0, 50), (1.25, 200)])
def test_sinusoid_has_one_step_per_cycle(counter, step_hz, rate_hz):
    detection = counter.count(make_sinusoid(step_hz, 40 / step_hz, rate_hz))
    assert abs(detection.count - 40) <= 2
    assert np.median(np.diff(detection.times_s)) == pytest.approx(1 / step_hz, 0.01, 1 / rate_hz)
    assert not detection.notes


@pytest.mark.parametrize("name", ["Peak score", "Threshold", "Correlation template"])
def test_steps_are_timed_at_crests(name):
    cycles = COUNTERS[name].count(make_sinusoid()).times_s[2:-2] * 1.6
    np.testing.assert_allclose(cycles % 1, 0.25, atol=0.04)


@parametrize_counters
@pytest.mark.parametrize("channel", ["magnitude", "vertical"])
def test_count_is_rotation_invariant(counter, channel):
    walk, counter = make_sinusoid(noise_g=0.05), replace(counter, channel=channel)
    rotated = Recording(walk.acc_g @ np.linalg.qr(np.arange(9).reshape(3, 3) ** 2)[0], 100)
    np.testing.assert_allclose(counter.count(rotated).times_s, counter.count(walk).times_s)


@parametrize_counters
def test_segments_are_counted_separately_and_timed_across_gap(counter):
    slow, fast = make_sinusoid(1.0), make_sinusoid(1.8)
    joined = Recording(
        np.vstack([slow.acc_g, fast.acc_g]), 100, segment_rows=[0, 2500], segment_times_s=[0, 900]
    )
    expected = [*counter.count(slow).times_s, *(counter.count(fast).times_s + 900)]
    np.testing.assert_allclose(counter.count(joined).times_s, expected)


@parametrize_counters
def test_foot_cycle_is_two_steps(counter):
    cycles, steps = (
        counter.count(make_sinusoid(1.0, placement=placement)).times_s
        for placement in ("wrist", "foot")
    )
    np.testing.assert_allclose(steps[::2], cycles)
    np.testing.assert_allclose(steps[1:-1:2], (cycles[1:] + cycles[:-1]) / 2)
    assert len(steps) == 2 * len(cycles)


@parametrize_counters
def test_constant_signal_gives_no_steps_and_note(counter):
    detection = counter.count(make_sinusoid(amplitude_g=0))
    assert (detection.count, detection.notes) == (0, ("The segment at 0 s is constant.",))


@parametrize_counters
@given(samples=st.integers(0, 150), placement=st.sampled_from(["wrist", "foot"]))
def test_short_recording_gives_ordered_times_within_duration(counter, samples, placement):
    recording = make_sinusoid(seconds=samples / 25, rate_hz=25, noise_g=0.5, placement=placement)
    times_s = counter.count(recording).times_s
    assert (np.diff([0, *times_s, recording.duration_s]) >= 0).all()


@pytest.mark.parametrize("name", ["Correlation template", "DTW template"])
def test_slow_drift_gives_no_template(name):
    detection = COUNTERS[name].count(make_sinusoid(0.01, 1000, 25))
    assert detection.count == 0 and "no cycle shorter" in detection.notes[0]


def test_replace_dips_fails_on_inverted_axis():
    inverted = Recording(-0.3 - make_sinusoid(amplitude_g=0.7).acc_g, 100)
    assert "erases it" in DtwTemplateCounter(channel="x").count(inverted).notes[0]
    assert DtwTemplateCounter(channel="x", replace_dips=False).count(inverted).count >= 38


def test_dtw_template_matches_published_oxford_count(public):
    hand_recording = next(
        recording
        for recording in public("oxford_steps").recordings
        if recording.name == "user1_hand"
    )
    assert DtwTemplateCounter().count(hand_recording).count == 328  # Filippou 2021, Table 5.5


def test_only_absolute_thresholds_reject_rest():
    rest = make_sinusoid(amplitude_g=0, noise_g=0.003)
    zero_counters = {name for name, counter in COUNTERS.items() if not counter.count(rest).count}
    assert zero_counters == {"Threshold", "Frequency (stand-in)"}


def test_peak_score_matches_definition():
    x, k = np.random.default_rng(1).normal(size=400), 4
    padded = np.pad(x, k, mode="reflect")
    scores = np.array([v - np.delete(padded[i : i + 2 * k + 1], k).mean() for i, v in enumerate(x)])
    positive, peaks = scores[scores > 0], []
    for i in sorted(np.flatnonzero(scores > positive.mean() + positive.std()), key=lambda i: -x[i]):
        if all(abs(i - other) > k for other in peaks):
            peaks.append(i)
    counter = PeakScoreCounter(neighbourhood_s=k, deviations=1, lowpass_hz=None)
    assert counter.count(Recording(x, 1)).times_s.tolist() == sorted(peaks)


@pytest.mark.parametrize(("deviations", "steps"), [(1.15, 40), (1.21, 0)])
def test_sinusoid_scores_1_18_deviations(deviations, steps):
    assert PeakScoreCounter(deviations=deviations).count(
        make_sinusoid(seconds=250)
    ).count == pytest.approx(10 * steps, abs=2)


@pytest.mark.parametrize(
    ("counter", "threshold_g"), [(ThresholdCounter(), 0.11), (DominantFrequencyCounter(), 0.05)]
)
def test_thresholds_are_amplitudes_in_g(counter, threshold_g):
    assert counter.count(make_sinusoid(amplitude_g=0.95 * threshold_g)).count == 0
    assert counter.count(make_sinusoid(amplitude_g=1.05 * threshold_g)).count == 40


@pytest.mark.parametrize(
    ("above", "rows"), [("mean", [3, 5]), ("last trough", [1, 3, 7, 9]), ("base", [1, 3, 9])]
)
def test_threshold_baseline_variants(above, rows):
    values = np.array([0, 3, 0, 9, 8, 8.9, 2, 3.5, 3, 4.5, 0])
    counter = ThresholdCounter(threshold_g=1.2, above=above, lowpass_hz=None)
    assert list(counter.count(Recording(values, 1)).times_s) == rows


def test_frequency_counter_follows_cadence_change_and_pause():
    recordings = [
        make_sinusoid(1.3, 10),
        make_sinusoid(seconds=10, amplitude_g=0),
        make_sinusoid(2.2, 5),
    ]
    detection = DominantFrequencyCounter().count(
        Recording(np.vstack([p.acc_g for p in recordings]), 100)
    )
    assert np.histogram(detection.times_s, [0, 10, 20, 25])[0].tolist() == [13, 0, 11]


def test_correlation_template_matches_definition():
    x = butterworth(make_sinusoid(noise_g=0.6).acc_g[:, 0], 100, high_hz=3)
    n = argrelmax(np.correlate(x - x.mean(), x - x.mean(), "full")[len(x) - 1 :])[0][0]
    margin, lead = round(1.15 * n), round(0.05 * n)
    cuts = margin + find_peaks(x[margin:-margin], distance=int(0.4 * n))[0]
    template, similarities = dba([x[cut - lead : cut + n] for cut in cuts]), []
    for start in range(len(x) - n - lead):
        window = x[start : start + n + lead]
        ranges = sorted([np.ptp(window), np.ptp(template)])
        similarity = np.corrcoef(window, template)[0, 1] * ranges[0] / ranges[1]
        similarities.append(similarity / np.std(template - window))
    expected = (find_peaks(similarities, distance=int(0.6 * n))[0] + lead) / 100
    times_s = CorrelationTemplateCounter(lowpass_hz=None).count(Recording(x, 100)).times_s
    np.testing.assert_allclose(times_s[abs(times_s - 12) < 10], expected[abs(expected - 12) < 10])


@pytest.mark.parametrize(("c1", "c2"), [(0.1, 0.9), (0.9, 0.4), (1.3, 0.0)])
@pytest.mark.parametrize("offset_g", [0, -1.5])
def test_dtw_template_matches_definition(c1, c2, offset_g):
    raw = make_sinusoid(1.1, noise_g=1.5).acc_g[:, 0] + offset_g
    x = butterworth(raw, 100, high_hz=2)
    z = np.where(x < -0.5, x.mean(), x) if np.ptp(x) > 1 else x
    z = z - z.mean()
    unbiased = np.array([np.mean(z[: len(z) - lag] * z[lag:]) for lag in range(len(z))])
    gaps = []
    for sign in (1, -1):
        first, second = argrelmax(sign * unbiased)[0][:2]
        gaps.append(np.diff(find_peaks(sign * x, distance=int(c1 * (second - first)))[0]).mean())
    n = int(np.mean(gaps))
    windows = [x[start : start + n] for start in range(0, len(x) - n + 1, n)]
    s = np.array([peer.distance(np.mean(windows, axis=0), w.copy()) for w in windows])
    counter = DtwTemplateCounter(spacing=c1, tolerance=c2, lowpass_hz=None)
    np.testing.assert_allclose(counter.match(Recording(raw, 100)).distances, s)
    assert counter.count(Recording(raw, 100)).count == sum(s <= (1 + c2) * (max(s) + min(s)) / 2)


@pytest.mark.parametrize(("smoothing_hz", "gain"), [(2, 0.5), (4, 1.0)])
def test_second_filter_halves_amplitude_at_cutoff(smoothing_hz, gain):
    match = DtwTemplateCounter(smoothing_hz=smoothing_hz).match(make_sinusoid(2.0))
    assert np.ptp(match.windows_g[10:-10]) == pytest.approx(0.6 * gain, rel=0.02)


def test_dtw_template_stages_are_configurable():
    walk = make_sinusoid(noise_g=0.3)
    default, unwarped, averaged, tolerant = (
        DtwTemplateCounter(**{"tolerance": 0, **change}).match(walk)
        for change in ({}, {"band": 0}, {"dba_iterations": 30}, {"tolerance": 1})
    )
    euclidean = np.linalg.norm(default.windows_g - default.template_g, axis=1)
    np.testing.assert_allclose(unwarped.distances, euclidean)
    assert (averaged.distances**2).sum() < (default.distances**2).sum()
    assert tolerant.accepted.all() and not default.accepted.all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ThresholdCounter(channel="vertcal"), "Did you mean 'vertical'"),
        (lambda: ThresholdCounter(threshold_g="0.1"), "threshold_g must be a number"),
        (lambda: PeakScoreCounter(neighbourhood_s=0), "above zero"),
        (lambda: DtwTemplateCounter(tolerance=np.nan), "tolerance"),
        (lambda: DominantFrequencyCounter(low_hz=4).count(make_sinusoid()), "Widen the band"),
        (lambda: ThresholdCounter().count(np.ones((9, 3))), "must be a Recording"),
        (lambda: ThresholdCounter(channel="y").count(Recording(np.ones(9), 50)), "single-axis"),
        (
            lambda: ThresholdCounter(channel="vertical").count(Recording(np.zeros((9, 3)), 50)),
            "mean acceleration",
        ),
        (lambda: DtwTemplateCounter().match(make_sinusoid(seconds=0.3)), "too few peaks"),
        (lambda: DtwTemplateCounter().match(make_sinusoid(seconds=0)), "one segment, not 0"),
    ],
)
def test_invalid_input_raises(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_lowpass_above_nyquist_raises():
    with pytest.raises(InputError, check=lambda error: error.code == "cutoff_above_nyquist"):
        ThresholdCounter().count(make_sinusoid(rate_hz=5))
