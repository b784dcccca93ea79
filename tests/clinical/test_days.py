"""Intensity, sleep and gait by minute, day and night."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scenes import make_sleep_interval, make_wrist_recording

from har_core import Recording
from har_core.benchmarks.actigraphy import compute_skdh_intensity
from har_core.clinical import summarise
from har_core.clinical._days import compute_day_outcomes, compute_means
from har_core.errors import HarWarning, InputError
from har_core.synthetic import make_walk

STATES = ["sleep_s", "inactive_s", "light_s", "mvpa_s"]
NO_BOUTS = pd.DataFrame({"day": [], "duration_s": []}).astype({"day": int})


def make_oscillation(*enmo_mg, **attributes):
    """Return one minute of signal at each ENMO, at 25 Hz."""
    amplitude_g = np.pi * np.repeat(enmo_mg, 1500) / 1000
    wave = amplitude_g * np.sin(2 * np.pi * 1.6 * np.arange(len(amplitude_g)) / 25)
    return Recording(np.outer(1 + wave, [0, 0.6, 0.8]), 25, **attributes)


@pytest.fixture(scope="module")
def night():
    """Asleep from 23:00 on a Friday until 03:00."""
    return make_wrist_recording(
        ("awake", 20), make_sleep_interval(4), ("awake", 20), start="2024-03-08 22:40"
    )


@pytest.mark.parametrize(
    ("options", "minutes"),
    [
        ({"placement": "wrist"}, [1, 2, 1]),
        ({"placement": "trunk"}, [1, 1, 2]),
        ({"placement": "foot", "cut_points_mg": (70, 200)}, [2, 2, 0]),
        ({"placement": "foot"}, [np.nan] * 3),
    ],
)
def test_cut_points_come_from_the_placement_or_the_user(options, minutes):
    summary = summarise(make_oscillation(20, 60, 85, 150), **options)
    day = summary.days.iloc[0]
    assert np.allclose(summary.minutes.enmo_mg, [20, 60, 85, 150], rtol=0.005)
    assert day.mean_enmo_mg == pytest.approx(78.75, rel=0.005)
    np.testing.assert_array_equal(list(day[["inactive_min", "light_min", "mvpa_min"]]), minutes)
    assert bool(summary.quality["no_intensity"]) == np.isnan(minutes[0])
    assert np.isnan(day.sleep_min) == (options["placement"] != "wrist")


def test_gravity_free_signal_has_no_enmo_intensity_or_sleep():
    summary = summarise(make_oscillation(60, placement="wrist", meta={"has_gravity": False}))
    assert summary.minutes[["enmo_mg", *STATES]].isna().all(axis=None)
    assert summary.totals["sleep_min"] is summary.totals["mvpa_min"] is None


def test_day_matches_scikit_digital_health():
    pytest.importorskip("skdh", reason="needs the peers: make peers")
    recording = make_oscillation(*np.random.default_rng(0).uniform(0, 150, 12), placement="wrist")
    expected = compute_skdh_intensity(recording)
    assert min(expected.values()) > 0
    day = summarise(recording).days.iloc[0]
    assert day.mean_enmo_mg == pytest.approx(expected.pop("mean_enmo_mg"), abs=0.001)
    extra_epochs = sorted(12 * (day[name] - minutes) for name, minutes in expected.items())
    assert extra_epochs == pytest.approx([0, 0, 1], abs=0.1)  # skdh omits a recording's last epoch


def test_night_across_midnight_belongs_to_the_day_it_ends(night):
    summary = summarise(night)
    days, minutes = summary.days, summary.minutes
    assert np.allclose(minutes[STATES].sum(axis=1), minutes.wear_s, atol=0.01)
    assert list(days.sleep_min) == pytest.approx([50, 175], abs=8)
    assert np.isnan(days.night_sleep_min[0])
    assert days.night_sleep_min[1] == pytest.approx(days.sleep_min.sum(), abs=0.02)
    assert summary.totals["weekend_mean_night_sleep_min"] == days.night_sleep_min[1]
    assert summary.quality["non_wear_s"] == 0
    undated = summarise(replace(night, start=None))
    assert list(undated.days.night_sleep_min) == [days.night_sleep_min[1]]


def test_valid_day_can_require_waking_wear(night):
    assert list(summarise(night, min_wear_h=1).days.valid) == [True, True]
    assert list(summarise(night, min_wear_h=1, min_waking_wear_h=0.45).days.valid) == [True, False]
    with pytest.warns(HarWarning, match="total wear only"):
        summary = summarise(make_oscillation(60), min_wear_h=0, min_waking_wear_h=8)
    assert summary.days.valid.all()
    with pytest.raises(InputError, match="min_waking_wear_h"):
        summarise(night, min_waking_wear_h=600)


def test_non_wear_minutes_have_no_measures():
    minutes = summarise(make_wrist_recording(("awake", 5), ("still", 70), ("awake", 5))).minutes
    assert (minutes.wear_s == 0).sum() == 70
    assert minutes[["enmo_mg", *STATES]].isna().eq(minutes.wear_s == 0, axis=0).all(axis=None)


def make_minutes(*runs):
    """Return minutes from midnight, given pairs of a state (or "off") and its length in minutes."""
    state = np.repeat([name for name, _ in runs], [n for _, n in runs])
    index, is_worn = np.arange(len(state)), state != "off"
    counts = pd.DataFrame({name: 60.0 * (state == name[:-2]) for name in STATES}).assign(steps=0)
    clock = pd.DataFrame(
        {"day": index // 1440 + 1, "start_s": 60.0 * index, "wear_s": 60.0 * is_worn}
    )
    return clock.join(counts[is_worn])


@pytest.mark.parametrize(
    ("night", "expected"),
    [
        ([("sleep", 200), ("light", 90), ("sleep", 190)], [390, 480]),
        ([("sleep", 400), ("light", 200), ("sleep", 60)], [400, 400]),
        ([("sleep", 200), ("off", 90), ("sleep", 190)], None),
        ([("sleep", 300), ("off", 180)], None),
        ([("off", 600), ("light", 200), ("sleep", 60)], None),
    ],
    ids=["long awakening", "nap", "non-wear inside", "non-wear at the end", "nap only"],
)
def test_only_complete_nights_are_reported(night, expected):
    minutes = make_minutes(("sleep", 420), ("light", 960), *night, ("light", 100))
    nights = compute_day_outcomes(minutes, NO_BOUTS)[["night_sleep_min", "night_span_min"]]
    np.testing.assert_array_equal(nights, [[np.nan] * 2, expected or [np.nan] * 2])


def test_night_cut_by_the_start_of_a_dated_recording_is_omitted():
    minutes = make_minutes(("sleep", 420), ("light", 300))
    assert np.isnan(compute_day_outcomes(minutes, NO_BOUTS).night_sleep_min[1])
    assert (
        compute_day_outcomes(minutes.assign(local_time=pd.NaT), NO_BOUTS).night_sleep_min[1] == 420
    )


def test_sedentary_bouts_are_awake_contiguous_and_counted_once():
    minutes = make_minutes(
        *[("sleep", 1300), ("inactive", 29), ("light", 1), ("inactive", 20), ("off", 1)],
        *[("inactive", 30), ("mvpa", 49), ("inactive", 45), ("light", 5)],
    )
    days = compute_day_outcomes(minutes, NO_BOUTS)
    assert list(days.sedentary_bouts) == [2, 0]
    assert list(days.sedentary_bout_min) == [30 + 10, 35]


def test_walking_time_is_binned_and_gait_uses_long_bouts():
    minutes = make_minutes(("light", 3)).assign(steps=[99, 100, 130])
    bouts = pd.DataFrame(
        {"day": 1, "duration_s": [6, 12, 30, 90], "cadence_spm": [50, 60, 80, 120]}
    ).assign(regularity=[0.1, 0.1, np.nan, 0.8])
    day = compute_day_outcomes(minutes, bouts).iloc[0]
    assert list(day.filter(like="walk_")) == [0.1, 0.2, 0.5, 1.5]
    assert (day.brisk_min, day.long_bout_cadence_spm, day.stride_regularity) == (2, 110, 0.8)


def test_cadence_and_regularity_are_aggregated_by_day():
    day = summarise(make_walk(90, rate_hz=25, cadence_spm=104)).days.iloc[0]
    assert day.long_bout_cadence_spm == pytest.approx(104, abs=1)
    assert 0.7 < day.stride_regularity < 1


def test_weekdays_and_weekends_are_averaged_separately():
    days = pd.DataFrame(
        {"date": pd.date_range("2024-03-07", periods=5), "mvpa_min": [10, 20, 40, 99, 60]}
    ).assign(valid=[True, True, True, False, True], night_sleep_min=[np.nan, 1, 2, 6, 3])
    means = compute_means(days)
    assert [means[f"{part}mean_mvpa_min"] for part in ("", "weekday_", "weekend_")] == [
        32.5,
        30,
        40,
    ]
    assert (means["valid_weekdays"], means["valid_weekend_days"]) == (3, 1)
    assert (means["nights"], means["mean_night_sleep_min"]) == (4, 3)
    undated = compute_means(days.assign(date=pd.NaT))
    assert undated["valid_weekdays"] is undated["weekday_mean_mvpa_min"] is None


def test_command_accepts_cut_points_and_waking_wear(har, tmp_path):
    np.savetxt(
        tmp_path / "a.csv",
        make_oscillation(60, 150).acc_g,
        delimiter=",",
        header="x,y,z",
        comments="",
    )
    options = ["--rate", 25, "--placement", "wrist", "--cut-points", "70,140", "--min-wear", 0]
    result = har(
        "report", tmp_path / "a.csv", *options, "--min-waking-wear", 1, "--out", tmp_path / "r"
    )
    assert result.status == 0, result.err
    day = pd.read_csv(tmp_path / "r" / "days.csv").iloc[0]
    assert (day.inactive_min, day.mvpa_min, day.valid) == (1, 1, False)
