"""The counter's contract, on synthetic walks whose steps are known exactly, and on real ones."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from joblib.externals.loky import ProcessPoolExecutor
from scipy.spatial.transform import Rotation

from har_core import Recording, count_steps
from har_core.benchmarks.trials import STRESSES, cut_to_events, stress
from har_core.errors import HarWarning, InputError
from har_core.evaluation import match_events, mean_absolute_percentage_error
from har_core.recording import PLACEMENTS
from har_core.signals import butterworth
from har_core.steps import analyze_gait, preprocessing
from har_core.synthetic import make_walk

KNOWN_PLACEMENTS = ["wrist", "trunk", "pocket", "foot"]
GRAVITY = np.array([0, 0, 1])
MISSED = pytest.mark.xfail(
    strict=True, reason="so irregular a walk is missed entirely at the wrist"
)


def assert_close(walk, counted, tolerance=3):
    assert abs(counted.count - walk.true_steps) <= tolerance


@pytest.mark.parametrize("method", ["template", "rhythm"])
@pytest.mark.parametrize("cadence_spm", [40, 60, 110, 160])
@pytest.mark.parametrize("placement", KNOWN_PLACEMENTS)
def test_counts_both_feet_at_any_cadence(placement, cadence_spm, method):
    walk = make_walk(40, placement=placement, cadence_spm=cadence_spm, orientation="random")
    counted = count_steps(walk, method=method)
    assert_close(walk, counted)
    assert counted.bouts["cadence_spm"].item() == pytest.approx(cadence_spm, rel=0.06)


@pytest.mark.parametrize("name", STRESSES)
@pytest.mark.parametrize("placement", KNOWN_PLACEMENTS)
def test_a_perturbed_walk_keeps_its_count(placement, name):
    walk = stress(make_walk(30, placement=placement, seed=1), name)
    assert_close(walk, count_steps(walk))


@pytest.mark.parametrize("placement", KNOWN_PLACEMENTS)
def test_steps_fall_on_the_heel_strikes(placement):
    walk = make_walk(40, placement=placement, variability=0.05, seed=2)
    assert match_events(walk.true_step_times_s, count_steps(walk).times_s).recall > 0.9


def test_a_pause_ends_a_bout():
    walk = make_walk(50, placement="trunk", cadence_spm=70, asymmetry=0.2, pauses=[(20, 30)])
    counted = count_steps(walk)
    assert_close(walk, counted)
    assert counted.bouts["stop_s"].tolist() == pytest.approx([20, 50], abs=2)
    assert counted.bouts["start_s"].tolist() == pytest.approx([0, 30], abs=2)
    assert counted.confidence > 0.8


def test_a_gap_is_never_crossed_and_shifts_the_times():
    walk = make_walk(40, placement="trunk")
    with_gap = replace(walk, segment_rows=[0, 2000], segment_times_s=[0, 20.5])
    halves = [count_steps(walk.between(a, a + 20)).times_s for a in (0, 20)]
    counted = count_steps(with_gap)
    assert len(counted.bouts) == 2
    assert counted.times_s == pytest.approx(np.concatenate([halves[0], halves[1] + 20.5]))


def test_no_step_is_lost_or_duplicated_at_block_and_chunk_boundaries(monkeypatch):
    walk = make_walk(400, placement="pocket", rate_hz=51.2)
    single_block = count_steps(walk)
    monkeypatch.setattr(preprocessing, "_BLOCK_S", 47.0)
    assert_close(walk, single_block, tolerance=1)
    assert count_steps(walk).times_s == pytest.approx(single_block.times_s, abs=0.1)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(KNOWN_PLACEMENTS))
def test_orientation_does_not_matter(seed, placement):
    walk = make_walk(20, placement=placement, rate_hz=50)
    rotation = Rotation.from_quat(np.random.default_rng(seed).normal(size=4))
    rotated = replace(walk, acc_g=rotation.apply(walk.acc_g))
    assert count_steps(rotated).times_s == pytest.approx(count_steps(walk).times_s, abs=0.03)


@given(st.integers(0, 1500), st.integers(0, 1500), st.sampled_from(PLACEMENTS), st.booleans())
def test_any_excerpt_gives_a_consistent_result(first, length, placement, is_magnitude):
    acc = make_walk(40, placement="trunk", rate_hz=50, pauses=[(15, 21)]).acc_g
    recording = Recording(acc[first : first + length, 2 * is_magnitude :], 50)
    counted = count_steps(recording, placement)
    assert counted.bouts["steps"].sum() == counted.count == len(counted.times_s)
    assert (np.diff(counted.times_s) > 0).all()
    assert ((counted.times_s >= 0) & (counted.times_s <= recording.duration_s)).all()
    assert counted.bouts["confidence"].between(0, 1).all()


def iter_non_gait_signals():
    noise, time_s = np.random.default_rng(0).normal(size=(3000, 3)), np.arange(3000) / 100
    yield from (np.empty((0, 3)), noise[:1], make_walk(10).acc_g[500:600], 0 * noise)
    yield from (GRAVITY + amplitude_g * noise for amplitude_g in (0, 0.01, 0.1, 0.5, 1))
    yield GRAVITY + 0.2 * butterworth(noise, 100, low_hz=0.7, high_hz=6, order=2)  # a bus
    for tone_hz in (1, 2, 5, 8, 23, 30, 48):
        yield GRAVITY + np.outer(np.sin(2 * np.pi * tone_hz * time_s), [0.1, 0, 0.3])


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_rest_noise_vibration_and_tiny_inputs_give_zero(placement):
    results = [count_steps(Recording(acc, 100), placement) for acc in iter_non_gait_signals()]
    assert [result.count for result in results] == [0] * len(results)
    assert results[0].confidence == 0
    assert results[0].bouts.dtypes.equals(count_steps(make_walk(10)).bouts.dtypes)


def test_a_corrupt_sample_costs_a_few_steps_at_most():
    walk = make_walk(60, placement="trunk")
    acc = walk.acc_g.copy()
    acc[3000] = 1e30
    assert_close(walk, count_steps(replace(walk, acc_g=acc)), tolerance=20)


def test_the_input_may_be_read_only():
    walk = make_walk(20, rate_hz=25)
    walk.acc_g.flags.writeable = False
    assert_close(walk, count_steps(walk))


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"placement": "wirst"}, "invalid_choice", "Did you mean 'wrist'"),
        ({"method": "dtw"}, "invalid_choice", "rhythm, template"),
        ({"detector": "mine.npz"}, "invalid_parameter", "WalkingDetector"),
        ({"workers": 0}, "invalid_parameter", "workers"),
        ({"recording": np.zeros((9, 3))}, "invalid_parameter", "must be a Recording"),
        ({"recording": Recording(np.zeros((9, 3)), 1)}, "rate_too_low", "not epochs"),
    ],
)
def test_invalid_input_is_rejected(options, code, message):
    with pytest.raises(InputError, match=message) as raised:
        count_steps(**{"recording": Recording(np.zeros((9, 3)), 50), **options})
    assert raised.value.code == code


@pytest.mark.parametrize(
    ("scale", "rate_hz", "code"), [(9.81, 50, "implausible_unit"), (1, 10, "low_rate")]
)
def test_an_implausible_unit_or_low_rate_warns_at_the_caller(scale, rate_hz, code):
    with pytest.warns(HarWarning) as caught:
        count_steps(Recording(np.tile(GRAVITY * scale, (100, 1)), rate_hz))
    assert [(warning.message.code, warning.filename) for warning in caught] == [(code, __file__)]


def test_the_result_does_not_depend_on_which_process_counts(monkeypatch):
    monkeypatch.setattr("har_core._utils.parallel.MIN_PARALLEL_DURATION_S", 0)
    monkeypatch.setattr(preprocessing, "_BLOCK_S", 47.0)
    walk = make_walk(300, placement="wrist", rate_hz=50, pauses=[(100, 160)])
    serial, parallel = (count_steps(walk, workers=workers) for workers in (1, 2))
    np.testing.assert_array_equal(parallel.times_s, serial.times_s)
    assert parallel.bouts.equals(serial.bouts)
    with ProcessPoolExecutor(1) as executor:
        remote = analyze_gait(walk, map_function=executor.map).steps
    np.testing.assert_array_equal(remote.times_s, serial.times_s)


def test_the_gait_analysis_has_the_steps_and_each_frames_gait():
    walk, fractions = make_walk(30, placement="trunk"), []
    gait = analyze_gait(walk, report_progress=fractions.append)
    np.testing.assert_array_equal(gait.steps.times_s, count_steps(walk).times_s)
    assert gait.gait_log_probabilities.shape == (len(gait.frame_times_s), len(gait.GAITS))
    assert gait.GAITS[gait.gait_log_probabilities.mean(axis=0).argmax()] == "walking"
    assert fractions == [1]


@pytest.mark.parametrize(
    ("name", "perturbation", "max_error"),
    [("voisard", "as recorded", 4.5), ("voisard", "slowed 2 times", 6), ("truong", "rotated", 2.5)],
)
def test_error_on_held_out_real_walks(public, name, perturbation, max_error):
    walks = [
        stress(cut_to_events(recording), perturbation)
        for recording in public(name).recordings[:150]
    ]
    true, counted = [walk.true_steps for walk in walks], [count_steps(walk).count for walk in walks]
    assert mean_absolute_percentage_error(true, counted) < max_error


@pytest.mark.parametrize(
    ("placement", "variability"),
    [("wrist", 0.1), pytest.param("wrist", 0.15, marks=MISSED), ("foot", 0.15)],
)
def test_uneven_strides_fit_their_template_less_well(placement, variability):
    even, uneven = (
        count_steps(make_walk(40, placement=placement, variability=value, rate_hz=50))
        for value in (0.01, variability)
    )
    assert len(even.stride_fit) == even.count
    assert 1 > even.stride_fit.mean() > uneven.stride_fit.mean() + 0.02


def test_without_a_template_there_is_no_fit():
    steps = count_steps(make_walk(20, rate_hz=50), method="rhythm")
    assert np.isnan(steps.stride_fit).sum() == steps.count > 0
