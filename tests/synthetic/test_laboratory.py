import json

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import signal
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

from har_core.errors import InputError
from har_core.features import extract_features
from har_core.signals import butterworth, magnitude
from har_core.synthetic import make_cohort, make_walk
from har_core.synthetic._episodes import Gait, Subject
from har_core.synthetic._stride import PHASE_COUNT, make_gait_cycle
from har_core.windows import make_windows

SITES = ["wrist", "trunk", "pocket", "foot"]
FLOAT32_ATOL_G = 64 * np.finfo(np.float32).eps


def compute_amplitude(values, frequency_hz, rate_hz=100):
    phasor = np.exp(-2j * np.pi * frequency_hz * np.arange(len(values)) / rate_hz)
    return 2 * abs(np.mean((values - values.mean()) * phasor))


def compute_total_sd(walk):
    return np.sqrt(walk.acc_g.var(axis=0).sum())


@pytest.mark.parametrize("cadence", [40, 110, 170])
def test_step_times_match_gait_parameters(cadence):
    walk = make_walk(3600, cadence_spm=cadence, variability=0.06, asymmetry=0.2, rate_hz=10)
    steps = np.diff(walk.true_step_times_s)
    right, left = steps[::2].mean(), steps[1::2].mean()
    strides = np.diff(walk.true_step_times_s[::2])
    assert walk.true_steps / 60 == pytest.approx(cadence, rel=0.01)
    assert strides.std() / strides.mean() == pytest.approx(0.06, rel=0.08)
    assert (left - right) / (left + right) == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize("cadence", [50, 80, 120])
def test_trunk_vertical_peaks_follow_heel_strikes(cadence):
    walk = make_walk(40, placement="trunk", cadence_spm=cadence, variability=0.06)
    up = butterworth(walk.acc_g[:, 2], 100, high_hz=1.4 * cadence / 60)
    peaks_s = signal.find_peaks(up, prominence=0.7 * up.std())[0] / 100
    assert len(peaks_s) == walk.true_steps
    delays = (peaks_s - walk.true_step_times_s) * cadence / 60
    assert delays.min() > -0.05 and delays.max() < 0.25


@pytest.mark.parametrize("duration_s", [20, 20.55])
def test_foot_swings_before_and_rests_after_left_strike(duration_s):
    walk = make_walk(duration_s, placement="foot", noise_g=0)
    deviation_g = np.abs(magnitude(walk.acc_g) - 1)
    for row in (walk.true_step_times_s[:-1:2] * 100).astype(int):
        assert deviation_g[row - 30 : row].max() > 0.5
        assert deviation_g[row + 20 : row + 35].max() < 0.06


def test_foot_stride_length_is_plausible():
    forward = make_gait_cycle(Subject(0), "walking", Gait(), "foot", 100)[0] * 9.80665
    dt = 120 / 110 / PHASE_COUNT
    velocity = np.cumsum(np.roll(forward, -PHASE_COUNT // 4)) * dt  # from mid-stance
    assert abs(velocity[-1]) < 0.01
    assert 1.1 < velocity.sum() * dt < 1.6


def test_trunk_is_vertical_at_step_and_lateral_at_stride_frequency():
    walk = make_walk(60, placement="trunk", cadence_spm=120, variability=0)
    _, left, up = walk.acc_g.T
    assert compute_amplitude(up, 2) > 10 * compute_amplitude(up, 1)
    assert compute_amplitude(left, 1) > 2 * compute_amplitude(left, 2)


def test_asymmetry_adds_stride_frequency_to_vertical():
    up = make_walk(60, placement="trunk", cadence_spm=120, variability=0, asymmetry=0.2).acc_g[:, 2]
    assert compute_amplitude(up, 1) > 0.2 * compute_amplitude(up, 2)


@pytest.mark.parametrize("site", SITES)
def test_slow_and_shuffling_walks_have_lower_amplitude(site):
    amplitudes = [
        compute_total_sd(make_walk(20, placement=site, cadence_spm=c)) for c in (50, 80, 110)
    ]
    assert amplitudes == sorted(amplitudes) and amplitudes[0] < amplitudes[2] / 2
    assert compute_total_sd(make_walk(20, placement=site, shuffling=0.8)) < 0.85 * amplitudes[2]


def test_pause_has_no_steps_and_reads_gravity_with_noise():
    walk = make_walk(60, placement="foot", pauses=[(40, 45), (10, 30)], noise_g=0.02)
    pause = walk.between(12, 28)
    assert pause.true_steps == 0 and set(pause.labels) == {"standing"}
    assert magnitude(pause.acc_g).mean() == pytest.approx(1, abs=0.003)
    assert magnitude(pause.acc_g).std() == pytest.approx(0.02, rel=0.1)
    assert walk.true_steps == pytest.approx(35 * 110 / 60, abs=4)


def test_tremor_has_requested_amplitude_and_band():
    baseline, with_tremor = (make_walk(60, pauses=[(0, 60)], tremor_g=g).acc_g for g in (0, 0.1))
    frequency_hz, power = signal.welch(with_tremor - baseline, 100, nperseg=512, axis=0)
    assert 3.8 < frequency_hz[power.sum(axis=1).argmax()] < 6.2
    assert np.sqrt(2 * (with_tremor - baseline).var(axis=0).sum()) == pytest.approx(0.1, rel=0.1)


def test_orientation_only_rotates_axes():
    upright, rotated, random = (
        make_walk(10, noise_g=0, orientation=orientation).acc_g
        for orientation in ("upright", (0, 0, 90), "random")
    )
    np.testing.assert_allclose(rotated, upright[:, [1, 0, 2]] * [1, -1, 1], atol=FLOAT32_ATOL_G)
    np.testing.assert_allclose(magnitude(random), magnitude(upright), atol=FLOAT32_ATOL_G)
    assert np.abs(random - upright).max() > 0.3


def test_rate_only_changes_sampling():
    slow, fast = (make_walk(10, noise_g=0, rate_hz=rate) for rate in (100, 200))
    np.testing.assert_array_equal(slow.true_step_times_s, fast.true_step_times_s)
    np.testing.assert_allclose(slow.acc_g, fast.acc_g[::2], atol=0.02)


def test_seed_determines_walk():
    np.testing.assert_array_equal(make_walk(5, seed=3).acc_g, make_walk(5, seed=3).acc_g)
    assert not np.allclose(make_walk(5, seed=3).acc_g, make_walk(5, seed=4).acc_g, atol=0.05)


@given(
    duration_s=st.floats(0.01, 12),
    placement=st.sampled_from(SITES),
    cadence_spm=st.floats(20, 200),
    variability=st.floats(0, 0.25),
    asymmetry=st.floats(-0.5, 0.5),
    shuffling=st.floats(0, 1),
    rate_hz=st.floats(10, 400),
    seed=st.integers(0, 2**70),
)
def test_valid_parameters_give_plausible_walk(duration_s, **settings):
    walk = make_walk(duration_s, **settings)
    assert walk.duration_s == pytest.approx(duration_s, abs=1 / walk.rate_hz)
    assert walk.acc_g.dtype == np.float32 and np.abs(walk.acc_g).max() < 32
    assert (np.diff([0, *walk.true_step_times_s, duration_s]) > 0).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"placement": "ankle"}, "Unknown placement"),
        ({"duration_s": 0}, "duration_s"),
        ({"cadence_spm": 1.8}, "from 20 to 200"),
        ({"asymmetry": float("nan")}, "asymmetry"),
        ({"shuffling": "much"}, "shuffling"),
        ({"pauses": [(5, 20), (10, 30)]}, "overlap"),
        ({"pauses": [(50, 70)]}, "between 0 and 60"),
        ({"pauses": (5, 10)}, "pairs"),
        ({"orientation": (1, 2)}, "three angles"),
        ({"seed": -1}, "seed"),
        ({"rate_hz": 1}, "rate_hz"),
    ],
)
def test_invalid_walk_settings_raise(settings, message):
    with pytest.raises(InputError, match=message):
        make_walk(**settings)


@pytest.mark.parametrize(
    ("name", "site"), [("wisdm", "wrist"), ("dsads", "trunk"), ("motionsense", "pocket")]
)
def test_default_amplitude_is_within_range_of_real_walks(public, name, site):
    windows = make_windows(public(name, placement=site).recordings, 5, labels="pure")
    walking = windows.acc_g[np.asarray(windows.labels) == "walking"]
    low, high = np.percentile(np.sqrt(walking.var(axis=1).sum(axis=1)), [5, 95])
    walks = [make_walk(20, placement=site, rate_hz=windows.rate_hz, seed=s) for s in range(9)]
    assert low < np.median([compute_total_sd(walk) for walk in walks]) < high


GAIT_ACTIVITIES = {"walking", "upstairs", "downstairs", "jogging"}


@pytest.fixture(scope="module")
def cohort():
    return make_cohort()


def test_simultaneous_sensors_have_equal_labels_and_steps(cohort):
    trial = [recording for recording in cohort if recording.meta["trial"] == "s02"]
    assert [recording.meta["site"] for recording in trial] == ["wrist", "trunk", "pocket", "foot"]
    for other in trial[1:]:
        assert other.labels.equals(trial[0].labels)
        np.testing.assert_array_equal(other.true_step_times_s, trial[0].true_step_times_s)


def test_steps_occur_in_exactly_the_gait_activities(cohort):
    for recording in cohort:
        rows = (recording.true_step_times_s * recording.rate_hz).astype(int)
        assert set(recording.labels[rows]) == GAIT_ACTIVITIES
        json.dumps(recording.meta)


def test_impaired_subjects_have_lower_cadence(cohort):
    normal, impaired = (
        [recording.meta["cadence_spm"] for recording in cohort if recording.meta["gait"] == gait]
        for gait in ("normal", "impaired")
    )
    assert max(impaired) < min(normal)


def test_subject_is_independent_of_cohort_size(cohort):
    from_small_cohort = make_cohort(2, placements=["pocket"])[1]
    (expected,) = (recording for recording in cohort if recording.name == from_small_cohort.name)
    np.testing.assert_array_equal(from_small_cohort.acc_g, expected.acc_g)
    assert not np.allclose(make_cohort(2, placements=["pocket"], seed=1)[1].acc_g, expected.acc_g)


def test_subject_split_scores_below_shuffled_split(cohort):
    windows = make_windows([r for r in cohort if r.placement == "wrist"], 3, labels="pure")
    table, labels = extract_features(windows), np.asarray(windows.labels)
    forest = ExtraTreesClassifier(20, random_state=0)
    shuffled = cross_val_score(forest, table, labels, cv=KFold(4, shuffle=True, random_state=0))
    by_subject = cross_val_score(forest, table, labels, groups=windows.subjects, cv=GroupKFold(4))
    assert 0.4 < by_subject.mean() < shuffled.mean() - 0.1


def test_fractional_sample_counts_leave_no_gap():
    (recording,) = make_cohort(1, placements=["foot"], rate_hz=12.5, seconds_per_activity=3.3)
    assert len(recording.segment_rows) == 1
    assert recording.duration_s == pytest.approx(12 * 3.3, abs=0.08)


@pytest.mark.parametrize(
    "settings", [{"n_subjects": 0}, {"placements": ["hip"]}, {"seconds_per_activity": -1}]
)
def test_invalid_cohort_settings_raise(settings):
    with pytest.raises(InputError):
        make_cohort(**settings)
