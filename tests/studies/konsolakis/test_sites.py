import numpy as np
import pandas as pd
import pytest

from har_core import Recording
from har_core.errors import InputError
from har_core.studies.konsolakis.sites import align_recordings, align_sites


def make_recording(placement, trial, *, label="walking", delay_s=0):
    """Create 10 s of samples with the clock time on x."""
    acc_g = np.outer(delay_s + np.arange(100) / 10, [1, 0, 0])
    fields = {"start": f"2024-03-04 09:00:0{delay_s}", "labels": label, "meta": {"trial": trial}}
    return Recording(acc_g, 10, subject="a", name=trial, placement=placement, **fields)


def test_sites_are_cropped_to_common_times():
    sites = align_sites([make_recording("wrist", "1"), make_recording("trunk", "1", delay_s=2)], 10)
    for [recording] in sites.values():
        np.testing.assert_allclose(recording.acc_g[:, 0], np.arange(20, 100) / 10)
    assert list(sites) == ["wrist", "trunk"]


def test_trials_are_matched_by_name():
    recordings = [
        make_recording("wrist", "1"),
        make_recording("wrist", "2"),
        make_recording("trunk", "2"),
        make_recording("trunk", "1"),
    ]
    assert [[r.name for r in group] for group in align_sites(recordings, 10).values()] == [
        ["1", "2"]
    ] * 2


def test_distinct_trial_names_are_matched_by_order():
    recordings = [
        make_recording("wrist", "w2"),
        make_recording("wrist", "w1"),
        make_recording("trunk", "t1"),
        make_recording("trunk", "t2"),
    ]
    sites = align_sites(recordings, 10)
    assert [[r.name for r in group] for group in sites.values()] == [["w2", "w1"], ["t1", "t2"]]


@pytest.mark.parametrize(
    ("recordings", "message"),
    [
        (
            [make_recording("wrist", "1")],
            "two or more worn at once, and these recordings have wrist",
        ),
        (
            [
                make_recording("wrist", "1"),
                make_recording("wrist", "2"),
                make_recording("foot", "1"),
            ],
            "2 at wrist, 1 at foot",
        ),
        (
            [
                make_recording("wrist", "1"),
                make_recording("wrist", "2"),
                make_recording("foot", "1"),
                make_recording("foot", "3"),
            ],
            "differ between sites",
        ),
        (
            [make_recording("wrist", "w"), make_recording("foot", "f", label="sitting")],
            "no activity in common",
        ),
    ],
)
def test_unmatched_recordings_raise(recordings, message):
    with pytest.raises(InputError, match=message):
        align_sites(recordings, 10)


def make_sine(rate_hz, delay_s=0.0, **fields):
    """Create 30 s of a 1 Hz sine on every axis, starting at time delay_s."""
    times_s = delay_s + np.arange(30 * rate_hz) / rate_hz
    return Recording(np.outer(np.sin(2 * np.pi * times_s), [1, 1, 1]), rate_hz, **fields)


def test_aligned_rows_are_simultaneous():
    chest = make_sine(100, start="2024-01-01 10:00:00", labels="a")
    wrist = make_sine(50, delay_s=4.25, start="2024-01-01 10:00:04.25")
    a, b = align_recordings([chest, wrist], 32)
    assert a.start == b.start == pd.Timestamp("2024-01-01 10:00:04.25")
    assert a.duration_s == b.duration_s == 25.75
    assert a.acc_g[20:-20, 0] == pytest.approx(b.acc_g[20:-20, 0], abs=5e-3)
    assert set(b.labels) == {"a"}


def test_gap_in_one_sensor_applies_to_all():
    gapped = Recording(np.ones((100, 3)), 10, segment_rows=[0, 50], segment_times_s=[0, 20])
    for recording in align_recordings([make_sine(10), gapped], 10):
        assert list(recording.segments()) == list(gapped.segments())


def test_inconsistent_start_times_raise():
    reference = make_sine(10, start="2024-01-01")
    with pytest.raises(InputError, match="start time"):
        align_recordings([reference, make_sine(10)], 10)
    with pytest.raises(InputError, match="do not overlap"):
        align_recordings([reference, make_sine(10, start="2024-01-02")], 10)
